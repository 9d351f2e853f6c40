"""From radar moments to the projected area of precipitation, which Eq. 3 of Garrett and Zhao 2013 needs.

The paper takes its relations from Zhao and Garrett 2008. We derive ours from published power laws in the
diameter D, for an exponential size distribution N(D) = N_0 exp(-lambda D).
"""

from math import gamma, pi
from typing import NamedTuple

import numpy as np

from ...compute.backends import get_backend
from ...kernels.arrays import Array
from ...kernels.constants import FREEZING_POINT, ICE_DENSITY
from ...kernels.methods.thin_cloud.records import FallLaws
from ...optics.particles import Particles
from ...optics.refractive_index import ice_index, liquid_index
from ...optics.scattering import SizeDistribution, bulk_optics


class _PowerLaw(NamedTuple):
    """A property of one particle, as coefficient * D ** power with D in mm."""

    coefficient: float
    power: float

    def integral(self) -> float:
        """Return its integral over the size distribution, in units of N_0 / lambda ** (1 + power)."""
        return self.coefficient * gamma(1 + self.power)


class _Hydrometeor(NamedTuple):
    """One kind of precipitation."""

    reflectivity: _PowerLaw  # mm6
    fall_speed: _PowerLaw  # m s-1
    area: _PowerLaw  # mm2
    # In m s-1. Slower echoes are mostly updraughts, and would imply a dense cloud of tiny particles.
    slowest: float

    def area_scale(self) -> float:
        """Return the area per reflectivity, in m-1 per mm6 m-3, for lambda = 1 mm-1."""
        return _SQUARE_METRES_PER_SQUARE_MILLIMETRE * self.area.integral() / self.reflectivity.integral()

    def speed_scale(self) -> float:
        """Return the Doppler velocity (the fall speed weighted by reflectivity) for lambda = 1 mm-1."""
        power = self.reflectivity.power
        return self.fall_speed.coefficient * gamma(1 + power + self.fall_speed.power) / gamma(1 + power)

    def speed_exponent(self) -> float:
        """Return the power of (speed_scale / velocity) in the area per reflectivity.

        That ratio is lambda to the fall speed's power. The area per reflectivity goes as lambda to the
        reflectivity's power less the area's.
        """
        return (self.reflectivity.power - self.area.power) / self.fall_speed.power


_SQUARE_METRES_PER_SQUARE_MILLIMETRE = 1e-6
# Drizzle falls as in Rogers and Yau 1989.
_DRIZZLE = _Hydrometeor(
    reflectivity=_PowerLaw(coefficient=1.0, power=6.0),
    fall_speed=_PowerLaw(coefficient=4.0, power=1.0),
    area=_PowerLaw(coefficient=pi / 4, power=2.0),
    slowest=0.5,
)
# Snow is Locatelli and Hobbs 1974's unrimed aggregates, with Mitchell 1996's area. It scatters as solid ice
# spheres of its mass, whose diameter cubed is 6 mass / (pi density).
_SNOW_MASS = _PowerLaw(coefficient=0.037, power=1.9)  # mg
_ICE_DIELECTRIC_FACTOR = 0.176
_WATER_DIELECTRIC_FACTOR = 0.93
_SNOW_SPHERE_CUBED = 6 * _SNOW_MASS.coefficient / (pi * ICE_DENSITY)  # mm3, for D = 1 mm
_SNOW = _Hydrometeor(
    reflectivity=_PowerLaw(
        coefficient=_ICE_DIELECTRIC_FACTOR / _WATER_DIELECTRIC_FACTOR * _SNOW_SPHERE_CUBED**2,
        power=2 * _SNOW_MASS.power,
    ),
    fall_speed=_PowerLaw(coefficient=0.69, power=0.41),
    area=_PowerLaw(coefficient=0.301, power=1.88),
    slowest=0.6,
)
_KINDS = (_DRIZZLE, _SNOW)  # in the order of RAIN and SNOW
_EFFECTIVE_RADIUS = 100.0  # um: that of this snow at any size, and typical of drizzle


def _absorption_efficiency(wavenumber: Array, particles: Particles) -> Array:
    """Return Q of Eq. 3 as (kind, band), from Mie theory."""
    wavelength = 1e4 / wavenumber  # um
    of_rain = liquid_index(wavelength, FREEZING_POINT, particles.liquid_index)
    of_snow = ice_index(wavelength, particles.ice_index)
    refractive_index = np.vstack([of_rain, of_snow])
    radius = np.array([_EFFECTIVE_RADIUS])
    moments = 2  # of the phase function, which is not needed
    optics = bulk_optics(
        get_backend("cpu"),
        np.tile(wavelength, len(_KINDS)),
        refractive_index,
        radius,
        SizeDistribution(),
        moments,
    )
    return (optics.extinction * (1 - optics.albedo)).reshape(len(_KINDS), -1)


def fall_laws(wavenumber: Array, particles: Particles) -> FallLaws:
    """Return the relations for rain and snow, in bands at `wavenumber` (band,) in cm-1."""
    return FallLaws(
        scale=np.array([kind.area_scale() for kind in _KINDS]),
        speed_scale=np.array([kind.speed_scale() for kind in _KINDS]),
        exponent=np.array([kind.speed_exponent() for kind in _KINDS]),
        slowest=np.array([kind.slowest for kind in _KINDS]),
        absorption_efficiency=_absorption_efficiency(wavenumber, particles),
    )

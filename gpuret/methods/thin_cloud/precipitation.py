"""From radar moments to the projected area of precipitation, for exponential size distributions."""

from math import gamma, pi

import numpy as np

from ...compute.backends import get_backend
from ...kernels.arrays import Array
from ...kernels.constants import FREEZING_POINT, ICE_DENSITY
from ...kernels.methods.thin_cloud.records import FallLaws
from ...optics.particles import Particles
from ...optics.refractive_index import ice_index, liquid_index
from ...optics.scattering import SizeDistribution, bulk_optics

# Each law is (a, b) of a * D**b, with D in mm: reflectivity in mm6, fall speed in m s-1, area in mm2.
# Drizzle falls as in Rogers and Yau 1989.
_DRIZZLE = (1.0, 6.0), (4.0, 1.0), (pi / 4, 2.0)
# Snow is Locatelli and Hobbs 1974's unrimed aggregates (0.037 D**1.9 mg), with Mitchell 1996's area, and
# scatters as solid ice spheres of its mass (dielectric factors 0.176 for ice, 0.93 for water).
_SNOW = (0.176 / 0.93 * (6 * 0.037 / (pi * ICE_DENSITY)) ** 2, 3.8), (0.69, 0.41), (0.301, 1.88)
# m s-1. Slower echoes are mostly updraughts, and would imply a dense cloud of tiny particles.
_SLOWEST = (0.5, 0.6)
_EFFECTIVE_RADIUS = 100.0  # um: that of this snow at any size, and typical of drizzle


def fall_laws(wavenumber: Array, particles: Particles) -> FallLaws:
    """wavenumber (band,) in cm-1."""
    constants = [
        (
            1e-6 * area * gamma(1 + q) / (echo * gamma(1 + p)),
            speed * gamma(1 + p + b) / gamma(1 + p),
            (p - q) / b,
        )
        for (echo, p), (speed, b), (area, q) in (_DRIZZLE, _SNOW)
    ]
    wavelength = 1e4 / wavenumber
    indices = (
        liquid_index(wavelength, FREEZING_POINT, particles.liquid_index),
        ice_index(wavelength, particles.ice_index),
    )
    radius = np.array([_EFFECTIVE_RADIUS])
    bulk = bulk_optics(
        get_backend("cpu"), np.tile(wavelength, 2), np.vstack(indices), radius, SizeDistribution(), 2
    )
    absorption = (bulk.extinction * (1 - bulk.albedo)).reshape(2, -1)
    return FallLaws._make([*np.array(constants).T.copy(), np.array(_SLOWEST), absorption])

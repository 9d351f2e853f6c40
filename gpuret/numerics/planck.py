"""The Planck function per wavenumber, in mW m-2 sr-1 cm for cm-1; and for microwaves, in K for GHz."""

import numpy as np
import scipy

from ..kernels.arrays import Array, Real
from ..kernels.constants import FIRST_RADIATION_CONSTANT as C1
from ..kernels.constants import SECOND_RADIATION_CONSTANT as C2
from ..kernels.physics.microwave.records import KELVIN_PER_GIGAHERTZ


def blackbody(wavenumber: Array, temperature: Array) -> tuple[Array, Array]:
    """wavenumber (channel,), temperature (...) -> B and dB/dT, each (..., channel)."""
    temperature = temperature[..., None]
    energy = C2 * wavenumber / temperature
    radiance = C1 * wavenumber**3 / np.expm1(energy)
    return radiance, radiance * energy / temperature / -np.expm1(-energy)


def brightness_temperature(wavenumber: Array, radiance: Array) -> Array:
    """wavenumber (channel,), radiance (sample, channel) -> K."""
    return C2 * wavenumber / np.log1p(C1 * wavenumber**3 / np.where(radiance > 0, radiance, np.nan))


def radiance_in_kelvin(kelvin: Real, frequency: Real) -> Real:
    return kelvin / scipy.special.exprel(KELVIN_PER_GIGAHERTZ * frequency / kelvin)


def brightness_of(radiance: Real, frequency: Real) -> Real:
    return KELVIN_PER_GIGAHERTZ * frequency / np.log1p(KELVIN_PER_GIGAHERTZ * frequency / radiance)

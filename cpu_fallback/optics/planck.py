"""The Planck function per wavenumber: cm-1, K and mW m-2 sr-1 cm."""

import numpy as np

from ...kernels.records import FIRST_RADIATION_CONSTANT as C1
from ...kernels.records import SECOND_RADIATION_CONSTANT as C2
from ...kernels.records import Array


def blackbody(wavenumber: Array, temperature: Array) -> tuple[Array, Array]:
    """wavenumber (channel,), temperature (...) -> B and dB/dT, each (..., channel)."""
    temperature = temperature[..., None]
    energy = C2 * wavenumber / temperature
    radiance = C1 * wavenumber**3 / np.expm1(energy)
    return radiance, radiance * energy / temperature / -np.expm1(-energy)


def brightness_temperature(wavenumber: Array, radiance: Array) -> Array:
    """wavenumber (channel,), radiance (sample, channel) -> K."""
    return C2 * wavenumber / np.log1p(C1 * wavenumber**3 / np.where(radiance > 0, radiance, np.nan))

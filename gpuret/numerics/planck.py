"""The Planck function: per wavenumber for the infrared, and as a temperature for microwaves."""

import numpy as np
import scipy

from ..kernels.arrays import Array, Real
from ..kernels.constants import FIRST_RADIATION_CONSTANT as C1
from ..kernels.constants import SECOND_RADIATION_CONSTANT as C2
from ..kernels.physics.microwave.records import KELVIN_PER_GIGAHERTZ


def blackbody(wavenumber: Array, temperature: Array) -> tuple[Array, Array]:
    """Return B = c1 nu^3 / (exp(c2 nu / T) - 1) in mW m-2 sr-1 cm, and dB/dT, each (..., channel).

    `wavenumber` is (channel,) in cm-1, and `temperature` is (...) in K.
    """
    temperature = temperature[..., None]
    energy = C2 * wavenumber / temperature  # a photon's, over k T
    radiance = C1 * wavenumber**3 / np.expm1(energy)
    d_radiance_d_temperature = radiance * energy / temperature / -np.expm1(-energy)
    return radiance, d_radiance_d_temperature


def brightness_temperature(wavenumber: Array, radiance: Array) -> Array:
    """Return T = c2 nu / ln(1 + c1 nu^3 / B) in K, or NaN unless the radiance is positive.

    `wavenumber` is (channel,) in cm-1, and `radiance` is (sample, channel) in mW m-2 sr-1 cm.
    """
    positive_radiance = np.where(radiance > 0, radiance, np.nan)
    return C2 * wavenumber / np.log1p(C1 * wavenumber**3 / positive_radiance)


def radiance_in_kelvin(temperature: Real, frequency: Real) -> Real:
    """Return a blackbody's radiance as a Rayleigh-Jeans temperature in K, at a frequency in GHz.

    It is (h f / k) / (exp(h f / (k T)) - 1). Unlike brightness temperatures, such radiances add up.
    """
    return temperature / scipy.special.exprel(KELVIN_PER_GIGAHERTZ * frequency / temperature)


def microwave_brightness_temperature(radiance: Real, frequency: Real) -> Real:
    """Invert `radiance_in_kelvin`: return the temperature in K of the blackbody that has this radiance."""
    photon_temperature = KELVIN_PER_GIGAHERTZ * frequency  # h f / k
    return photon_temperature / np.log1p(photon_temperature / radiance)

"""Formulas of moist air, and of the errors of a profile."""

import numpy as np
import scipy

from ..kernels.arrays import Array

_VAPOUR_GAS_CONSTANT = 461.52  # J kg-1 K-1


def _saturation_over_ice(temperature: Array) -> Array:
    """Murphy and Koop 2005, Eq. 7, in Pa for K."""
    return np.exp(
        9.550426 - 5723.265 / temperature + 3.53068 * np.log(temperature) - 0.00728332 * temperature
    )


def _saturation_over_liquid(temperature: Array) -> Array:
    """Murphy and Koop 2005, Eq. 10, in Pa for K. It holds for supercooled water too."""
    log_temperature = np.log(temperature)
    main_term = 54.842763 - 6763.22 / temperature - 4.210 * log_temperature + 0.000367 * temperature
    transition = np.tanh(0.0415 * (temperature - 218.8))
    correction = 53.878 - 1331.22 / temperature - 9.44523 * log_temperature + 0.014025 * temperature
    return np.exp(main_term + transition * correction)


def saturation_pressure(temperature: Array, over_ice: bool = False) -> Array:
    """Return the saturation vapour pressure in Pa, over liquid water or over ice, at temperatures in K."""
    return _saturation_over_ice(temperature) if over_ice else _saturation_over_liquid(temperature)


def precipitable_water(height: Array, temperature: Array, pressure: Array, vapour: Array) -> Array:
    """Return the column of water vapour (sample,) in kg m-2.

    The profiles are (sample, level) in K, Pa and mol mol-1. The vapour's density is exponential between
    the heights (level,), which are in m.
    """
    density = vapour * pressure / (_VAPOUR_GAS_CONSTANT * temperature)
    lower = density[:, :-1]
    upper = density[:, 1:]
    # This is (lower - upper) / ln(lower / upper), in a form that holds where the two are equal.
    layer_mean = upper * scipy.special.exprel(np.log(lower / upper))
    return layer_mean @ np.diff(height)


def height_correlation(height: Array, length: float) -> Array:
    """Return the correlation (level, level) of a profile's errors, at heights in m.

    Their correlation length is `length` plus the height. Between z1 and a higher z2, that gives
    exp(-integral of dz / (length + z)) = (length + z1) / (length + z2).
    """
    local_length = length + np.maximum(height, 0).astype(float)
    return np.minimum.outer(local_length, local_length) / np.maximum.outer(local_length, local_length)

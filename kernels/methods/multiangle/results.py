"""A fitted window's results: its optical depth's uncertainty, and the inhomogeneity of section 3.1.8.

Throughout, `sightings` (Sighting, view) are one window of a cleaned scan, and `model` (ViewModel, view) has
been filled at the window's best optical depth.
"""

import math

from ...arrays import Array
from ...runtime.core import formula
from .least_squares import normal_sums
from .model import Emission, ViewModel, modelled_radiance
from .records import MultiangleResult, Sighting


@formula
def per_window(results: Array, quantity: int, windows: int) -> Array:
    """Return the part (window,) of one scan's results that holds a quantity of `PerWindow`."""
    first = MultiangleResult.width + quantity * windows
    return results[first : first + windows]


@formula
def log_depth_uncertainty(
    sightings: Array, emission: Emission, planck_slope: float, temperature_variance: float, model: Array
) -> float:
    """Return the standard deviation of ln(optical depth), from the noise and from the temperature's error.

    `planck_slope` is dB/dT at the cloud's temperature.
    """
    sums = normal_sums(sightings, emission, model)
    log_depth_per_kelvin = planck_slope * sums.depth_cloud / sums.depth_depth  # apart from its sign
    return math.sqrt(1.0 / sums.depth_depth + log_depth_per_kelvin**2 * temperature_variance)


@formula
def _squared_residuals(sightings: Array, emission: Emission, model: Array) -> float:
    """Return the sum of Delta L^2 in Eqs. 7 and 8, over the views that are there and without weights."""
    total = 0.0
    for view in range(sightings.shape[1]):
        if sightings[Sighting.weight, view] > 0.0:
            residual = sightings[Sighting.radiance, view] - modelled_radiance(model[:, view], emission)
            total += residual * residual
    return total


@formula
def temperature_inhomogeneity(
    sightings: Array, emission: Emission, planck_slope: float, model: Array
) -> float:
    """Return IM_T in K, by Eq. 7: sqrt(sum Delta L^2 / sum (1 - t)^2) / (dB/dT), for the transmittances t."""
    sensitivity = 0.0
    for view in range(sightings.shape[1]):
        if sightings[Sighting.weight, view] > 0.0:
            sensitivity += (1.0 - model[ViewModel.transmittance, view]) ** 2
    return math.sqrt(_squared_residuals(sightings, emission, model) / sensitivity) / planck_slope


@formula
def optical_depth_inhomogeneity(sightings: Array, emission: Emission, model: Array) -> float:
    """Return IM_delta by Eq. 8: sqrt(sum Delta L^2 / sum (t / mu)^2) / B, for the transmittances t."""
    sensitivity = 0.0
    for view in range(sightings.shape[1]):
        if sightings[Sighting.weight, view] > 0.0:
            sensitivity += (model[ViewModel.transmittance, view] * sightings[Sighting.secant, view]) ** 2
    return math.sqrt(_squared_residuals(sightings, emission, model) / sensitivity) / emission.cloud

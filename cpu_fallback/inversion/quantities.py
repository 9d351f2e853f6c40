"""The quantities that follow from a fitted state. Their derivatives are found by a complex step."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.constants import ICE_DENSITY, WATER_DENSITY
from ...kernels.inversion.records import Fits, Quantity
from ...kernels.maths.records import Progress
from ...kernels.physics.infrared.records import RADIUS_PER_DIAMETER, State, Summary
from ...numerics.bulk import water_path
from ..physics.infrared.radiance import air_shifts, sheet_contents
from .problem import DEPTHS, RADII

# For an analytic function, f'(x) = Im f(x + i h) / h. Nothing is subtracted, so h can be tiny.
_COMPLEX_STEP = 1e-20


def _quantities(state: Array, sheets: Array, summary: Array, linearised: Array) -> Array:
    """Return (fit, Quantity) for states that may be complex. Every argument has a row for each fit."""
    liquid_depth = state[:, State.liquid_depth]
    ice_depth = state[:, State.ice_depth]
    total_depth = liquid_depth + ice_depth
    liquid_radius, ice_radius = np.exp(state[:, RADII].T)
    liquid_path = water_path(liquid_depth, liquid_radius, WATER_DENSITY)
    ice_path = water_path(ice_depth, ice_radius, ICE_DENSITY)

    air = np.einsum("sp,spk->sk", air_shifts(state, linearised), summary)
    # These are (fit, sheet, phase), and (fit, sheet, base and top).
    sheet_depths, sheet_temperatures = sheet_contents(sheets, state, air)
    weighted_temperature = (sheet_depths.sum(axis=2) * sheet_temperatures.mean(axis=2)).sum(axis=1)

    columns = {
        Quantity.optical_depth: total_depth,
        Quantity.liquid_optical_depth: liquid_depth,
        Quantity.liquid_effective_radius: liquid_radius,
        Quantity.liquid_water_path: liquid_path,
        Quantity.ice_optical_depth: ice_depth,
        Quantity.ice_effective_radius: ice_radius,
        Quantity.ice_water_path: ice_path,
        Quantity.effective_diameter: ice_radius / RADIUS_PER_DIAMETER,
        Quantity.water_path: liquid_path + ice_path,
        Quantity.effective_radius: (liquid_depth * liquid_radius + ice_depth * ice_radius) / total_depth,
        Quantity.ice_fraction: ice_depth / total_depth,
        Quantity.cloud_base_height: state[:, State.base],
        Quantity.cloud_temperature: weighted_temperature / sheet_depths.sum(axis=(1, 2)),
        Quantity.precipitable_water: air[:, Summary.precipitable_water],
    }
    return np.column_stack([columns[quantity] for quantity in range(Quantity.width)])


def _parameter_errors(fits: Fits, model_error: Array) -> Array:
    """Return the forward model's own error in each parameter (fit, parameter), from its relative ones."""
    within_bounds, on_bound = model_error
    is_on_bound = (fits.state <= fits.lower) | (fits.state >= fits.upper)
    errors = np.zeros(fits.state.shape)
    errors[:, : State.base] = np.where(is_on_bound[:, : State.base], on_bound, within_bounds)
    # The prior's part of a radius has no such error.
    measured_share = np.where(is_on_bound, 1, np.diagonal(fits.averaging, axis1=1, axis2=2))
    errors[:, RADII] *= measured_share[:, RADII]
    errors[:, DEPTHS] *= fits.state[:, DEPTHS]
    return errors


def derive_quantities(
    fits: Fits, sheets: Array, summary: Array, linearised: Array, model_error: Array
) -> Array:
    """Return (fit, 2 Quantity): each value, and then its uncertainty."""
    state = fits.state
    summary = np.repeat(summary, len(state) // len(summary), axis=0)
    linearised = np.repeat(linearised, len(state) // len(linearised), axis=0)
    values = _quantities(state, sheets, summary, linearised)
    values[state[:, State.liquid_depth] <= 0, Quantity.liquid_effective_radius] = np.nan
    values[state[:, State.ice_depth] <= 0, Quantity.ice_effective_radius] = np.nan
    values[state[:, State.ice_depth] <= 0, Quantity.effective_diameter] = np.nan
    values[fits.progress == Progress.IDLE] = np.nan

    steps = 1j * _COMPLEX_STEP * np.eye(state.shape[1])
    stepped = np.dstack([_quantities(state + step, sheets, summary, linearised) for step in steps])
    gradient = stepped.imag / _COMPLEX_STEP  # (fit, Quantity, parameter)
    of_solution = np.einsum("sqi,sij,sqj->sq", gradient, fits.covariance, gradient)
    of_model = ((gradient * _parameter_errors(fits, model_error)[:, None]) ** 2).sum(axis=2)
    uncertainties = np.where(np.isfinite(values), np.sqrt(np.maximum(of_solution + of_model, 0)), np.nan)
    return np.dstack([values, uncertainties]).reshape(len(state), -1)

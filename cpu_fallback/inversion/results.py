"""From an optimal estimate to products."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.constants import ICE_DENSITY, WATER_DENSITY
from ...kernels.inversion import records as er
from ...kernels.inversion.records import Fits
from ...kernels.maths.records import Progress
from ...kernels.physics.gas.records import Profile
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.records import State, Summary, View
from ...numerics.bulk import water_path
from ..physics.infrared.gas_slopes import adjustment_shares
from ..physics.infrared.radiance import air_shifts, sheet_contents
from ..physics.infrared.surroundings import clear_and_black
from .problem import DEPTHS, RADII


def _quantities(state: Array, sheets: Array, summary: Array, linearised: Array) -> Array:
    (liquid, ice), (droplets, crystals) = state[:, DEPTHS].T, np.exp(state[:, RADII].T)
    air, total = np.einsum("sp,spk->sk", air_shifts(state, linearised), summary), liquid + ice
    depths, kelvins = sheet_contents(sheets, state, air)
    of_liquid = liquid, droplets, water_path(liquid, droplets, WATER_DENSITY)
    of_ice = ice, crystals, water_path(ice, crystals, ICE_DENSITY), crystals / ir.RADIUS_PER_DIAMETER
    of_both = of_liquid[2] + of_ice[2], (liquid * droplets + ice * crystals) / total, ice / total
    kelvin = (depths.sum(axis=2) * kelvins.mean(axis=2)).sum(axis=1) / depths.sum(axis=(1, 2))
    water = air[:, Summary.precipitable_water]
    return np.column_stack([total, *of_liquid, *of_ice, *of_both, state[:, State.base], kelvin, water])


def derive_quantities(fits: Fits, sheets: Array, summary: Array, linearised: Array, floor: Array) -> Array:
    """Each Quantity with its uncertainty."""
    state, known = (
        fits.state,
        [np.repeat(own, len(sheets) // len(own), axis=0) for own in (sheets, summary, linearised)],
    )
    values = _quantities(state, *known)
    values[state[:, State.liquid_depth] <= 0, er.Quantity.liquid_effective_radius] = np.nan
    for column in (er.Quantity.ice_effective_radius, er.Quantity.effective_diameter):
        values[state[:, State.ice_depth] <= 0, column] = np.nan
    values[fits.progress == Progress.IDLE] = np.nan
    gradient = 1e20 * np.dstack(
        [_quantities(state + step, *known).imag for step in 1e-20j * np.eye(state.shape[1])]
    )
    own = np.zeros(state.shape)
    is_pinned = (state <= fits.lower) | (state >= fits.upper)
    own[:, : State.base] = np.where(is_pinned[:, : State.base], *floor[::-1])
    own[:, RADII] *= np.where(is_pinned, 1, np.diagonal(fits.averaging, 0, 1, 2))[:, RADII]
    own[:, DEPTHS] *= state[:, DEPTHS]
    variance = np.einsum("sqi,sij,sqj->sq", gradient, fits.covariance, gradient) + (
        (gradient * own[:, None]) ** 2
    ).sum(axis=2)
    return np.dstack([values, np.sqrt(np.maximum(variance, 0)) + 0 * values]).reshape(len(state), -1)


def adjusted_profiles(height: Array, profiles: Array, basis: Array, state: Array, covariance: Array) -> Array:
    """(sample, AdjustedProfile, level)."""
    own = slice(ir.FIRST_ADJUSTMENT, ir.FIRST_ADJUSTMENT + len(basis))
    shares = adjustment_shares(basis, height) * (basis[:, 0] == np.array([[[ir.WARMING]], [[ir.MOISTENING]]]))
    warming, moistening = np.einsum("klj,sj->ksl", shares, state[:, own])
    spread = np.sqrt(np.maximum(np.einsum("kli,sij,klj->ksl", shares, covariance[:, own, own], shares), 0))
    vapour = profiles[:, Profile.h2o, : len(height)] * np.exp(moistening)
    return np.stack(
        [profiles[:, Profile.temperature, : len(height)] + warming, spread[0], vapour, vapour * spread[1]],
        axis=1,
    )


def effective_depth(wavenumber: Array, radiance: Array, around: Array, kelvin: Array, view: Array) -> Array:
    """(sample, band)."""
    clear, black = clear_and_black(wavenumber, around, kelvin)
    through = (black - radiance) / (black - clear)
    return -view[:, [View.cosine]] * np.log(np.where((through > 0) & (black != clear), through, np.nan))


def subtract_model(measurement: Array, model: Array) -> Array:
    return measurement - model[:, 0]


def split_correlations(covariance: Array) -> Array:
    first, second = [State.liquid_depth, *DEPTHS], [State.ice_depth, *RADII]
    return covariance[:, first, second] / np.sqrt(covariance[:, first, first] * covariance[:, second, second])

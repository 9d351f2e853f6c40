"""From an optimal estimate to products."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Phase, Verdict
from ...kernels.constants import ICE_DENSITY, WATER_DENSITY
from ...kernels.estimation import records as er
from ...kernels.estimation.records import Quality, Rules, State, Status, View
from ...kernels.gas.records import Profile
from ...kernels.maths.records import Progress
from .gas_slopes import adjustment_shares
from .problem import DEPTHS, RADII, clear_and_black


def _quantities(state: Array, summary: Array, linearised: Array) -> Array:
    liquid, droplets, ice, crystals = state[:, 0], np.exp(state[:, 1]), state[:, 2], np.exp(state[:, 3])
    shift = np.column_stack([np.ones(len(state)), (state - linearised)[:, State.base :]])
    base, top, water, _ = np.einsum("sp,spk->ks", shift, summary)
    of_liquid = liquid, droplets, 2 / 3 * WATER_DENSITY * liquid * droplets
    of_ice = ice, crystals, 2 / 3 * ICE_DENSITY * ice * crystals, crystals / er.RADIUS_PER_DIAMETER
    return np.column_stack(
        [
            liquid + ice,
            *of_liquid,
            *of_ice,
            ice / (liquid + ice),
            state[:, State.base],
            (base + top) / 2,
            water,
        ]
    )


def derive_quantities(
    state: Array, covariance: Array, summary: Array, linearised: Array, floor: Array
) -> Array:
    """Each Quantity with its uncertainty."""
    values = _quantities(state, summary, linearised)
    values[state[:, State.liquid_depth] <= 0, er.Quantity.liquid_effective_radius] = np.nan
    for column in (er.Quantity.ice_effective_radius, er.Quantity.effective_diameter):
        values[state[:, State.ice_depth] <= 0, column] = np.nan
    gradient = 1e20 * np.dstack(
        [_quantities(state + step, summary, linearised).imag for step in 1e-20j * np.eye(state.shape[1])]
    )
    variance = np.maximum(np.einsum("sqi,sij,sqj->sq", gradient, covariance, gradient), 0)
    variance += (floor[0] * (gradient * state[:, None])[..., DEPTHS].sum(axis=2)) ** 2 + (
        floor[1] * gradient[..., RADII].sum(axis=2)
    ) ** 2
    return np.dstack([values, np.sqrt(variance) + 0 * values]).reshape(len(state), -1)


def judge_fit(
    state: Array,
    lower: Array,
    upper: Array,
    progress: Array,
    restarted: Array,
    averaging: Array,
    chi_square: Array,
    codes: Array,
    rules: Rules,
) -> Array:
    """The final status and quality."""
    (status, quality), total = codes.T, state[:, DEPTHS].sum(axis=1)
    failures = [
        status != Status.OK,
        progress != Progress.CONVERGED,
        total >= er.OPAQUE_DEPTH,
        ~(chi_square <= rules.largest_chi_square),
        ~(total > 0),
    ]
    status = np.select(
        failures, [status, Status.NOT_CONVERGED, Status.OPAQUE, Status.POOR_FIT, Status.CLEAR], Status.OK
    )
    is_pinned = (((state <= lower) | (state >= upper))[:, RADII] & (state[:, DEPTHS] > 0)).any(axis=1)
    resolved = averaging[:, DEPTHS][:, :, DEPTHS] @ [1, -1] @ [0.5, -0.5]
    from_prior = (upper[:, DEPTHS] > 0).all(axis=1) & (resolved < er.SPLIT_THRESHOLD)
    cautions = (
        Quality.NOISE_INFLATED * (restarted == Progress.RUNNING)
        + Quality.RADIUS_AT_LIMIT * is_pinned
        + Quality.SPLIT_FROM_PRIOR * from_prior
    )
    return np.column_stack([status, quality + cautions * (status == Status.OK)]).astype(float)


def adjusted_profiles(height: Array, profiles: Array, basis: Array, state: Array, covariance: Array) -> Array:
    """(sample, AdjustedProfile, level)."""
    own = slice(er.FIRST_ADJUSTMENT, None)
    shares = adjustment_shares(basis, height) * (basis[:, 0] == np.array([[[er.WARMING]], [[er.MOISTENING]]]))
    warming, moistening = np.einsum("klj,sj->ksl", shares, state[:, own])
    spread = np.sqrt(np.maximum(np.einsum("kli,sij,klj->ksl", shares, covariance[:, own, own], shares), 0))
    vapour = profiles[:, Profile.h2o, : len(height)] * np.exp(moistening)
    return np.stack(
        [profiles[:, Profile.temperature, : len(height)] + warming, spread[0], vapour, vapour * spread[1]],
        axis=1,
    )


def effective_depth(wavenumber: Array, radiance: Array, sky: Array, summary: Array, view: Array) -> Array:
    """(sample, band)."""
    clear, black = clear_and_black(wavenumber, sky, summary)
    through = (black - radiance) / (black - clear)
    return -view[:, [View.cosine]] * np.log(np.where((through > 0) & (black != clear), through, np.nan))


def keep_better_phase(liquid: Array, ice: Array, costs: Array, rules: Rules) -> Array:
    """The better result, with the phase as its third column."""
    advantage, is_ice_ok = costs[:, 0] - costs[:, 1], ice[:, Verdict.status] == Status.OK
    by_cost = ((liquid[:, Verdict.status] == Status.OK) == is_ice_ok) | (
        abs(advantage) > rules.phase_evidence
    )
    is_ice = np.where(by_cost, advantage > 0, is_ice_ok)
    chosen = np.where(is_ice[:, None], ice, liquid)
    is_ok = chosen[:, Verdict.status] == Status.OK
    chosen[:, Verdict.quality] += Quality.PHASE_UNCERTAIN * (is_ok & (abs(advantage) < rules.phase_evidence))
    return np.insert(chosen, Verdict.width, np.where(is_ice, Phase.ICE, Phase.LIQUID) * is_ok, axis=1)


def blank_failures(results: Array, flags: int) -> Array:
    return np.where(
        (np.arange(results.shape[1]) < flags) | (results[:, [Verdict.status]] == Status.OK), results, np.nan
    )


def subtract_model(measurement: Array, model: Array) -> Array:
    return measurement - model[:, 0]


def split_correlations(covariance: Array) -> Array:
    first, second = [State.liquid_depth, *DEPTHS], [State.ice_depth, *RADII]
    return covariance[:, first, second] / np.sqrt(covariance[:, first, first] * covariance[:, second, second])

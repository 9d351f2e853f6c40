"""The prior of each fit of a cloud: its mean, its bounds and its precision, and whether to fit at all."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Verdict
from ...kernels.inversion.records import (
    IMPLAUSIBLE_EMISSIVITY,
    LEAST_EMISSIVITY_WITHOUT_BASE,
    THICK_EMISSIVITY,
    Appearance,
    Assumed,
    CloudPrior,
    EstimationRules,
    KnownCloud,
    Prior,
    Quality,
    Status,
)
from ...kernels.maths.records import Progress
from ...kernels.physics.cloud.records import Chance, Hypothesis
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, Form, State, View
from .spectrum import absorption_depth, for_each_row

# The places in the state of the two phases' optical depths, and of their radii.
DEPTHS = [State.liquid_depth, State.ice_depth]
RADII = [State.liquid_radius, State.ice_radius]


def tiled_prior(prior: Prior, rows: int) -> Prior:
    """Copy a prior (parameter,) into one (row, parameter)."""
    return Prior._make(np.tile(values, (rows, 1)) for values in prior)


def hold(prior: Prior, is_held: Array, parameters: list[int]) -> None:
    """Keep these parameters at their mean, in the rows of a prior (row, parameter) where `is_held`."""
    held = np.ix_(is_held, np.array(parameters, int))
    prior.lower[held] = prior.mean[held]
    prior.upper[held] = prior.mean[held]


def _screen(view_status: Array, appearance: Array, has_base: Array, rules: EstimationRules) -> Array:
    """Return each sample's status: that of the first test below that it meets, and else OK."""
    emissivity = appearance[:, Appearance.window_emissivity]
    clear_without_base = max(rules.clear_emissivity, LEAST_EMISSIVITY_WITHOUT_BASE)
    tests = (
        (view_status != Status.OK, view_status),
        (appearance[:, Appearance.measured_bands] < rules.least_bands, Status.MISSING_INPUT),
        (emissivity <= IMPLAUSIBLE_EMISSIVITY, Status.POOR_FIT),
        (emissivity < np.where(has_base, rules.clear_emissivity, clear_without_base), Status.CLEAR),
        (~has_base & (not rules.retrieves_base), Status.MISSING_INPUT),
        (has_base & (emissivity > rules.opaque_emissivity), Status.OPAQUE),
    )
    return np.select([is_met for is_met, _ in tests], [status for _, status in tests], Status.OK)


def _prior_of_samples(
    appearance: Array, prior: CloudPrior, assumed: Assumed, rules: EstimationRules
) -> Prior:
    """Return a prior (sample, parameter) with the adjustments bounded or held, and the Form centred."""
    samples = tiled_prior(prior.parameters, len(appearance))
    first_form = samples.mean.shape[1] - Form.width
    for values in samples:
        values[:, first_form:] += np.hstack([assumed.habit, assumed.lift])

    reach = rules.prior_bound * prior.adjustment_spread[assumed.season]
    samples.lower[:, FIRST_ADJUSTMENT:first_form] = -reach
    samples.upper[:, FIRST_ADJUSTMENT:first_form] = reach
    is_thick = appearance[:, Appearance.window_emissivity] > THICK_EMISSIVITY
    hold(samples, ~is_thick, list(range(FIRST_ADJUSTMENT, FIRST_ADJUSTMENT + rules.held_temperature)))
    sees_vapour_lines = appearance[:, Appearance.sees_vapour_lines] > 0
    hold(samples, ~sees_vapour_lines, list(range(first_form - rules.held_vapour, first_form)))
    return samples


def _divide_phases(fits: Prior, ice_fraction: Array) -> None:
    """Share each fit's optical depth between liquid and ice, and hold the parameters of an absent phase."""
    fits.mean[:, DEPTHS] *= np.column_stack([1 - ice_fraction, ice_fraction])
    first_form = fits.mean.shape[1] - Form.width
    form_of_ice = [first_form + field for field in range(Form.width) if field != Form.lift]
    hold(fits, ice_fraction == 0, [State.ice_depth, State.ice_radius, *form_of_ice])
    hold(fits, ice_fraction == 1, [State.liquid_depth, State.liquid_radius])


def pose_problem(
    cloud: KnownCloud, appearance: Array, prior: CloudPrior, assumed: Assumed, rules: EstimationRules
) -> tuple[Array, ...]:
    """Return the prior's mean, the two bounds, the precision of the split, the codes and the progress."""
    hypotheses = len(prior.hypotheses)
    chance = cloud.chances[:, prior.hypotheses].reshape(-1, Chance.width)
    quality = cloud.codes[:, Verdict.quality]
    has_base = quality & Quality.RETRIEVED_CLOUD_BASE == 0
    status = _screen(cloud.codes[:, Verdict.status], appearance, has_base, rules)

    samples = _prior_of_samples(appearance, prior, assumed, rules)
    samples.mean[has_base, State.base] = cloud.geometry[has_base, View.base]
    hold(samples, has_base, [State.base])
    fits = Prior._make(np.repeat(values, hypotheses, axis=0) for values in samples)
    _divide_phases(fits, chance[:, Chance.ice_fraction])

    # Large particles absorb about half of the light that they take out of a beam.
    slant_absorption = absorption_depth(appearance[:, Appearance.window_emissivity])
    optical_depth = 2 * cloud.geometry[:, View.cosine] * slant_absorption
    split_spread = chance[:, Chance.fraction_spread] * np.repeat(optical_depth, hypotheses)
    split_precision = np.where(split_spread > 0, split_spread**-2, 0)

    least_probability = np.tile(rules.least_prior * (prior.hypotheses == Hypothesis.ICE), len(status))
    is_possible = (chance[:, Chance.probability] > least_probability) | (hypotheses == 1)
    is_fitted = np.repeat(status == Status.OK, hypotheses) & is_possible
    progress = np.where(is_fitted, Progress.RUNNING, Progress.IDLE)

    has_one_phase = (cloud.chances[:, Hypothesis.MIXED, Chance.probability] == 0) & (hypotheses > 1)
    codes = np.column_stack([status, quality + Quality.PHASE_FROM_TEMPERATURE * has_one_phase])
    return fits.mean, fits.lower, fits.upper, split_precision, codes, progress


def prior_precision(seasonal_precision: Array, season: Array, mean: Array, split_precision: Array) -> Array:
    """Return the season's precision plus split_precision v v^T, as (fit, parameter, parameter).

    The vector v takes from a state the ice's departure from its expected share of the optical depth.
    """
    optical_depth = mean[:, DEPTHS].sum(axis=1)
    departure = np.zeros(mean.shape)
    departure[:, State.liquid_depth] = -mean[:, State.ice_depth] / optical_depth
    departure[:, State.ice_depth] = mean[:, State.liquid_depth] / optical_depth
    of_split = np.einsum("s,si,sj->sij", split_precision, departure, departure)
    return seasonal_precision[for_each_row(season, len(mean))] + of_split

"""The prior of each fit of a cloud: its mean, its bounds and its precision, and whether to fit at all.

The state is a State, then the adjustments of temperature and of water vapour, and then a Form.
"""

import numpy as np

from ..arrays import Array, OutArray, Real
from ..codes import Verdict
from ..maths.arithmetic import ONE, TWO, ZERO, f32
from ..maths.records import Progress
from ..physics.cloud.records import Chance, Hypothesis
from ..physics.infrared.records import FIRST_ADJUSTMENT, Form, State, View
from ..runtime.core import Output, Plan, formula, kernel
from .records import (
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
from .spectrum import absorption_depth


@formula
def copy_prior(source: Prior, fit: Prior) -> None:
    """Start one fit's mean and bounds from those that all fits share."""
    for parameter in range(len(fit.mean)):
        fit.mean[parameter] = source.mean[parameter]
        fit.lower[parameter] = source.lower[parameter]
        fit.upper[parameter] = source.upper[parameter]


@formula
def hold(fit: Prior, parameter: int) -> None:
    """Keep a parameter at the prior's mean, by closing both bounds on it."""
    fit.lower[parameter] = fit.mean[parameter]
    fit.upper[parameter] = fit.mean[parameter]


@formula
def centre_on(fit: Prior, parameter: int, mean: Real) -> None:
    """Give a new mean to a parameter whose mean was 0, and move its bounds along."""
    fit.mean[parameter] = mean
    fit.lower[parameter] += mean
    fit.upper[parameter] += mean


@formula
def _screen(appearance: Array, has_base: bool, rules: EstimationRules) -> int:
    """Return the status that a sample's Appearance earns. Only a sample that is OK is fitted."""
    if appearance[Appearance.measured_bands] < f32(rules.least_bands):
        return Status.MISSING_INPUT
    emissivity = appearance[Appearance.window_emissivity]
    is_too_thin_to_place = not has_base and emissivity < f32(LEAST_EMISSIVITY_WITHOUT_BASE)
    if emissivity < rules.clear_emissivity or is_too_thin_to_place:
        return Status.CLEAR if emissivity > f32(IMPLAUSIBLE_EMISSIVITY) else Status.POOR_FIT
    if not has_base and not rules.retrieves_base:
        return Status.MISSING_INPUT
    if has_base and emissivity > rules.opaque_emissivity:
        return Status.OPAQUE
    return Status.OK


@formula
def _bound_adjustments(fit: Prior, spread: Array, appearance: Array, rules: EstimationRules) -> None:
    """Bound the profile's adjustments by their `spread` (adjustment,), and hold those that cannot be told."""
    adjustments = len(spread)
    for adjustment in range(adjustments):
        reach = rules.prior_bound * spread[adjustment]
        fit.lower[FIRST_ADJUSTMENT + adjustment] = -reach
        fit.upper[FIRST_ADJUSTMENT + adjustment] = reach
    if not appearance[Appearance.window_emissivity] > f32(THICK_EMISSIVITY):
        for adjustment in range(rules.held_temperature):
            hold(fit, FIRST_ADJUSTMENT + adjustment)
    if appearance[Appearance.sees_vapour_lines] == ZERO:
        for adjustment in range(adjustments - rules.held_vapour, adjustments):
            hold(fit, FIRST_ADJUSTMENT + adjustment)


@formula
def _centre_form(fit: Prior, habit: Array, lift: Array) -> None:
    """Centre the Form on what is assumed of the sample's habit and of its phases' lifts."""
    first_form = len(fit.mean) - Form.width
    for mode in range(len(habit)):
        centre_on(fit, first_form + Form.habit + mode, habit[mode])
    for phase in range(len(lift)):
        centre_on(fit, first_form + Form.lift + phase, lift[phase])


@formula
def _divide_phases(fit: Prior, ice_fraction: Real) -> None:
    """Share the prior's optical depth between liquid and ice, and hold the parameters of an absent phase."""
    fit.mean[State.liquid_depth] *= ONE - ice_fraction
    fit.mean[State.ice_depth] *= ice_fraction
    if ice_fraction == ONE:
        hold(fit, State.liquid_depth)
        hold(fit, State.liquid_radius)
    if ice_fraction == ZERO:
        hold(fit, State.ice_depth)
        hold(fit, State.ice_radius)
        first_form = len(fit.mean) - Form.width
        for field in range(Form.width):
            if field != Form.lift:  # which is the liquid's; the habit and the other lift are the ice's
                hold(fit, first_form + field)


@formula
def _split_precision(fraction_spread: Real, emissivity: Real, view_cosine: Real) -> Real:
    """Return one over the variance of the ice's optical depth given the total, or 0 for a single phase."""
    # Large particles absorb about half of the light that they take out of a beam.
    optical_depth = TWO * view_cosine * absorption_depth(emissivity)
    spread = fraction_spread * optical_depth
    return ONE / (spread * spread) if spread > ZERO else ZERO


def _plan_pose_problem(cloud: KnownCloud, prior: CloudPrior) -> Plan:
    samples = len(cloud.geometry)
    fits = samples * len(prior.hypotheses)
    per_parameter = Output((fits, len(prior.parameters.mean)), interleaved=True)
    outputs = {
        "mean": per_parameter,
        "lower": per_parameter,
        "upper": per_parameter,
        "split_precision": Output((fits,)),
        "codes": Output((samples, Verdict.width), np.int32),
        "progress": Output((fits,), np.int32),
    }
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_pose_problem)
def pose_problem(
    item: int,
    scratch: Array,
    cloud: KnownCloud,
    appearance: Array,
    prior: CloudPrior,
    assumed: Assumed,
    rules: EstimationRules,
    mean: OutArray,
    lower: OutArray,
    upper: OutArray,
    split_precision: OutArray,
    codes: OutArray,
    progress: OutArray,
) -> None:
    """Screen each sample, and give each of its fits the x_a of Di Natale et al. 2017, Eq. 9, and bounds.

    A work item is one sample, with a fit for each hypothesis.

    Args:
        cloud: What was known of each cloud before its spectrum was seen.
        appearance: (sample, Appearance), from `weigh_spectrum`.
        prior: The prior that all samples start from.
        assumed: Each sample's season, habit and lifts.
        rules: The method's choices.

    Outputs:
        mean: (fit, parameter), the prior's mean, in the units of the state.
        lower: (fit, parameter), the lower bounds.
        upper: (fit, parameter), the upper bounds.
        split_precision: (fit,), one over the variance of the ice's optical depth given the total.
        codes: (sample, Verdict).
        progress: (fit,), RUNNING for the fits that are to be made, and IDLE for the others.
    """
    view = cloud.geometry[item]
    status = cloud.codes[item, Verdict.status]
    quality = cloud.codes[item, Verdict.quality]
    has_base = not quality & Quality.RETRIEVED_CLOUD_BASE
    if status == Status.OK:
        status = _screen(appearance[item], has_base, rules)

    fits = len(prior.hypotheses)
    for place in range(fits):
        row = item * fits + place
        hypothesis = prior.hypotheses[place]
        chance = cloud.chances[item, hypothesis]

        fit = Prior(mean=mean[row], lower=lower[row], upper=upper[row])
        copy_prior(source=prior.parameters, fit=fit)
        if has_base:
            fit.mean[State.base] = view[View.base]
            hold(fit, State.base)
        _bound_adjustments(fit, prior.adjustment_spread[assumed.season[item]], appearance[item], rules)
        _centre_form(fit, habit=assumed.habit[item], lift=assumed.lift[item])
        _divide_phases(fit, chance[Chance.ice_fraction])
        split_precision[row] = _split_precision(
            fraction_spread=chance[Chance.fraction_spread],
            emissivity=appearance[item, Appearance.window_emissivity],
            view_cosine=view[View.cosine],
        )

        least_probability = rules.least_prior if hypothesis == Hypothesis.ICE else ZERO
        is_possible = fits == 1 or chance[Chance.probability] > least_probability
        progress[row] = Progress.RUNNING if status == Status.OK and is_possible else Progress.IDLE

    if fits > 1 and cloud.chances[item, Hypothesis.MIXED, Chance.probability] == ZERO:
        quality |= Quality.PHASE_FROM_TEMPERATURE
    codes[item, Verdict.status] = status
    codes[item, Verdict.quality] = quality


def _plan_prior_precision(mean: Array) -> Plan:
    fits, parameters = mean.shape
    return Plan(items=fits, outputs={"precision": Output((fits, parameters, parameters), interleaved=True)})


@kernel(_plan_prior_precision, np.float64)
def prior_precision(
    item: int,
    scratch: Array,
    seasonal_precision: Array,
    season: Array,
    mean: Array,
    split_precision: Array,
    precision: OutArray,
) -> None:
    """Compute the inverse of S_a, the prior's covariance in Di Natale et al. 2017, Eqs. 9 and 11.

    The season's precision constrains only the sum of the two optical depths. To it is added that of the
    ice's departure from its expected share f of the sum, tau_ice - f (tau_liquid + tau_ice). That is
    split_precision v v^T, with v = (-f, 1 - f) for (tau_liquid, tau_ice). A work item is one fit.

    Args:
        seasonal_precision: (season, parameter, parameter).
        season: (sample,), an index into it.
        mean: (fit, parameter), the prior's.
        split_precision: (fit,), from `pose_problem`.

    Outputs:
        precision: (fit, parameter, parameter), in the inverse units of the state.
    """
    sample = item // (len(mean) // len(season))
    seasonal = seasonal_precision[season[sample]]
    for row in range(len(seasonal)):
        for column in range(len(seasonal)):
            precision[item, row, column] = seasonal[row, column]

    liquid = State.liquid_depth
    ice = State.ice_depth
    ice_share = mean[item, ice] / (mean[item, liquid] + mean[item, ice])
    liquid_share = 1.0 - ice_share
    split = split_precision[item]
    precision[item, liquid, liquid] = seasonal[liquid, liquid] + split * ice_share * ice_share
    precision[item, ice, ice] = seasonal[ice, ice] + split * liquid_share * liquid_share
    off_diagonal = seasonal[liquid, ice] - split * ice_share * liquid_share
    precision[item, liquid, ice] = off_diagonal
    precision[item, ice, liquid] = off_diagonal

"""From the fits of liquid, ice and both to one answer: their probabilities, a verdict, and the quantities.

A sample has one fit for each hypothesis, in neighbouring rows. These steps are gpuret's own.
"""

import math

import numpy as np

from ..arrays import Array, OutArray, Real
from ..codes import Phase, Verdict
from ..maths.arithmetic import HALF, HUGE, NAN, ONE, TWO, ZERO, exp, f32
from ..maths.records import Progress
from ..physics.cloud.phase import below_normal, name_phase
from ..physics.cloud.records import Chance, Hypothesis
from ..physics.infrared.records import OPAQUE_DEPTH, State
from ..runtime.core import Output, Plan, formula, kernel
from .records import (
    LEAST_EVIDENCE,
    SATURATED_DEPTH,
    SPLIT_THRESHOLD,
    UNCONVERGED_SHARE,
    Choice,
    EstimationRules,
    Fits,
    Judgement,
    Quality,
    Quantity,
    Status,
)
from .solver_records import NOTABLE_INFLATION, Diagnostic, Misfit

# The places of the two optical depths in a state.
_LIQUID = State.liquid_depth
_ICE = State.ice_depth
_TINY = f32(1e-20)  # what stands in for 0 in a divisor or a logarithm


@formula
def _standard_score(fits: Fits, fit: int, liquid_weight: Real, ice_weight: Real) -> Real:
    """Return by how many of its standard deviations a weighted sum of a fit's optical depths exceeds zero."""
    covariance = fits.covariance[fit]
    state = fits.state[fit]
    with_liquid = liquid_weight * covariance[_LIQUID, _LIQUID] + ice_weight * covariance[_LIQUID, _ICE]
    variance = liquid_weight * with_liquid
    with_ice = liquid_weight * covariance[_LIQUID, _ICE] + ice_weight * covariance[_ICE, _ICE]
    variance += ice_weight * with_ice
    weighted_sum = liquid_weight * state[_LIQUID] + ice_weight * state[_ICE]
    return weighted_sum / f32(math.sqrt(max(variance, _TINY)))


@formula
def _prior_probability(hypotheses: Array, chances: Array, place: int) -> Real:
    """Return the probability of `hypotheses[place]` before the spectrum is seen, but for a common factor."""
    hypothesis = hypotheses[place]
    probability = chances[hypothesis, Chance.probability] if len(hypotheses) > 1 else ONE
    if hypothesis == Hypothesis.LIQUID and len(hypotheses) < len(chances):
        # No mixed cloud is fitted, so the liquid one stands for it too.
        probability += chances[Hypothesis.MIXED, Chance.probability]
    return probability


@formula
def _fill_probabilities(
    fits: Fits, first_fit: int, hypotheses: Array, chances: Array, probability: Array
) -> int:
    """Fill in each hypothesis' probability by Bayes' theorem, and return the place of the likeliest.

    It is proportional to the prior probability times the evidence, which is Laplace's approximation.
    """
    likeliest = 0
    for place in range(len(hypotheses)):
        fit = first_fit + place
        odds = _prior_probability(hypotheses, chances, place)
        if hypotheses[place] == Hypothesis.MIXED:
            # Its Gaussian reaches beyond the bounds. Only the part with both optical depths positive counts.
            odds *= below_normal(_standard_score(fits, fit, ONE, ZERO))
            odds *= below_normal(_standard_score(fits, fit, ZERO, ONE))
        log_odds = fits.diagnostics[fit, Diagnostic.log_evidence] + f32(math.log(max(odds, _TINY)))
        is_fitted = fits.progress[fit] != Progress.IDLE and log_odds > -HUGE
        probability[place] = log_odds if is_fitted else -HUGE  # a logarithm, until the next loop
        if probability[place] > probability[likeliest]:
            likeliest = place

    largest_log_odds = probability[likeliest]
    total = _TINY
    for place in range(len(hypotheses)):
        log_odds = probability[place]
        log_ratio = max(log_odds - largest_log_odds, -f32(LEAST_EVIDENCE))
        probability[place] = exp(log_ratio) if log_odds > -HUGE else ZERO
        total += probability[place]
    for place in range(len(hypotheses)):
        probability[place] /= total
    return likeliest


@formula
def _is_radius_at_limit(fits: Fits, fit: int, depth: int, radius: int) -> bool:
    """Return whether a phase is present with its radius on a bound. The last two are places in the state."""
    log_radius = fits.state[fit, radius]
    is_on_bound = log_radius <= fits.lower[fit, radius] or log_radius >= fits.upper[fit, radius]
    return fits.state[fit, depth] > ZERO and is_on_bound


@formula
def _is_split_from_prior(fits: Fits, fit: int) -> bool:
    """Return whether a fit has both phases, and takes their depths' difference mostly from the prior."""
    averaging = fits.averaging[fit]
    # The averaging kernel of liquid less ice is d^T A d, with d = (1, -1) / sqrt(2).
    diagonal = averaging[_LIQUID, _LIQUID] + averaging[_ICE, _ICE]
    measured_share = HALF * (diagonal - averaging[_LIQUID, _ICE] - averaging[_ICE, _LIQUID])
    has_both_phases = fits.upper[fit, _LIQUID] > ZERO and fits.upper[fit, _ICE] > ZERO
    return has_both_phases and measured_share < f32(SPLIT_THRESHOLD)


@formula
def _status_of_fit(
    fits: Fits, lead: int, chi_square: Real, unconverged: Real, quality: int, rules: EstimationRules
) -> int:
    """Return the Status of a sample that was fitted. `unconverged` is the probability of its running fits."""
    optical_depth = fits.state[lead, _LIQUID] + fits.state[lead, _ICE]
    uncertainty = optical_depth / max(_standard_score(fits, lead, ONE, ONE), _TINY)
    may_be_saturated = optical_depth + TWO * min(uncertainty, optical_depth) > f32(SATURATED_DEPTH)
    # A limit on the emissivity above 1 turns that test off.
    is_opaque = optical_depth >= f32(OPAQUE_DEPTH) or (may_be_saturated and rules.opaque_emissivity <= ONE)
    if not chi_square <= rules.largest_chi_square:  # NaN is a poor fit too
        return Status.POOR_FIT
    if is_opaque and not quality & Quality.RADIOMETER_USED:
        return Status.OPAQUE
    if unconverged > f32(UNCONVERGED_SHARE):
        return Status.NOT_CONVERGED
    if not optical_depth > ZERO and not quality & Quality.MICROWAVE_ONLY:
        return Status.CLEAR
    return Status.OK


@formula
def _infrared_cautions(fits: Fits, lead: int, split_fit: int) -> int:
    """Return the Quality bits of a sample whose spectrum was fitted. `split_fit` divides liquid from ice."""
    if fits.state[lead, _LIQUID] + fits.state[lead, _ICE] >= f32(OPAQUE_DEPTH):
        return Quality.MICROWAVE_ONLY | Quality.OPAQUE_TO_INFRARED
    cautions = 0
    if _is_radius_at_limit(fits, lead, _LIQUID, State.liquid_radius):
        cautions |= Quality.RADIUS_AT_LIMIT
    if _is_radius_at_limit(fits, lead, _ICE, State.ice_radius):
        cautions |= Quality.RADIUS_AT_LIMIT
    if _is_split_from_prior(fits, split_fit):
        cautions |= Quality.SPLIT_FROM_PRIOR
    return cautions


def _plan_judge_fits(hypotheses: Array, codes: Array) -> Plan:
    samples = len(codes)
    outputs = {
        "judgement": Output((samples, Judgement.width)),
        "probability": Output((samples, len(hypotheses))),
        "choice": Output((samples, Choice.width), np.int32),
    }
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_judge_fits)
def judge_fits(
    item: int,
    scratch: Array,
    fits: Fits,
    hypotheses: Array,
    chances: Array,
    misfit: Array,
    is_reweighed: Array,
    codes: Array,
    rules: EstimationRules,
    judgement: OutArray,
    probability: OutArray,
    choice: OutArray,
) -> None:
    """Weigh a sample's fits against each other, and give it a status, cautions and a phase.

    A work item is one sample.

    Args:
        fits: the solver's results, with a row for each hypothesis of each sample.
        hypotheses: (hypothesis,), the Hypothesis of each of a sample's fits.
        chances: (sample, Hypothesis, Chance), before the spectrum is seen.
        misfit: (sample, Misfit).
        is_reweighed: (sample,), 1 where `inflate_noise` changed a weight.
        codes: (sample, Verdict), from before the fit.
        rules: the method's thresholds.

    Outputs:
        judgement: (sample, Judgement). A cloud counts as ice if ice has the greater optical depth.
        probability: (sample, hypothesis). It is 0 for one that was not fitted, and the rest add up to 1.
        choice: (sample, Choice), as rows of `fits`.
    """
    first_fit = item * len(hypotheses)
    probabilities = probability[item]
    lead = first_fit + _fill_probabilities(fits, first_fit, hypotheses, chances[item], probabilities)

    widest = lead
    ice_probability = ZERO
    unconverged = ZERO
    for place in range(len(hypotheses)):
        fit = first_fit + place
        if fits.progress[fit] == Progress.RUNNING:
            unconverged += probabilities[place]
        if hypotheses[place] == Hypothesis.ICE:
            ice_probability += probabilities[place]
        if hypotheses[place] == Hypothesis.MIXED and probabilities[place] > ZERO:
            widest = fit
            chance_of_mostly_ice = below_normal(_standard_score(fits, fit, -ONE, ONE))
            ice_probability += probabilities[place] * chance_of_mostly_ice

    status = codes[item, Verdict.status]
    quality = codes[item, Verdict.quality]
    phase = Phase.NONE
    if status == Status.OK:
        status = _status_of_fit(fits, lead, misfit[item, Misfit.chi_square], unconverged, quality, rules)
    if status == Status.OK:
        phase = name_phase(ice_probability, rules.phase_evidence)
        if not quality & Quality.MICROWAVE_ONLY:
            quality |= _infrared_cautions(fits, lead, lead if rules.names_phase else widest)
        if is_reweighed[item] != 0 or misfit[item, Misfit.inflation] > f32(NOTABLE_INFLATION):
            quality |= Quality.NOISE_INFLATED
        if rules.names_phase and phase == Phase.UNCERTAIN:
            quality |= Quality.PHASE_UNCERTAIN

    judgement[item, Judgement.status] = status
    judgement[item, Judgement.quality] = quality
    judgement[item, Judgement.phase] = phase
    judgement[item, Judgement.ice_probability] = min(ice_probability, ONE)
    choice[item, Choice.lead] = lead
    choice[item, Choice.widest] = widest


@formula
def _weighted_mean(values: Array, probability: Array) -> tuple[Real, Real]:
    """Return the mean of the fits' values that are not NaN, and the total probability of those fits."""
    # The sum is taken about the likeliest value, so that a value on which all fits agree stays exact.
    centre = NAN
    greatest_probability = ZERO
    for place in range(len(probability)):
        if probability[place] > greatest_probability and not math.isnan(values[place]):
            greatest_probability = probability[place]
            centre = values[place]
    total_probability = ZERO
    first_moment = ZERO
    for place in range(len(probability)):
        if probability[place] > ZERO and not math.isnan(values[place]):
            total_probability += probability[place]
            first_moment += probability[place] * (values[place] - centre)
    return centre + first_moment / max(total_probability, _TINY), total_probability


def _plan_combine_fits(lead: Array) -> Plan:
    samples = len(lead)
    return Plan(items=samples * Quantity.width, outputs={"combined": Output((samples, 2 * Quantity.width))})


@kernel(_plan_combine_fits)
def combine_fits(
    item: int,
    scratch: Array,
    quantities: Array,
    probability: Array,
    lead: Array,
    names_phase: int,
    combined: OutArray,
) -> None:
    """Reduce a sample's fits to one value of each quantity, with an uncertainty that covers them all.

    The variance is the mean, by probability, of sigma^2 + (a fit's value - the combined value)^2. A fit whose
    value is NaN is left out, so a radius counts among the fits that have its phase. A work item is one
    Quantity of one sample.

    Args:
        quantities: (fit, 2 Quantity), each value and then its uncertainty, from `derive_quantities`.
        probability: (sample, hypothesis), from `judge_fits`.
        lead: (sample,), the row of the likeliest fit.
        names_phase: 1 takes the value of the likeliest fit, and 0 the mean over the fits.

    Outputs:
        combined: (sample, 2 Quantity), laid out as `quantities` and in the same units.
    """
    sample, quantity = divmod(item, Quantity.width)
    value_column = 2 * quantity
    uncertainty_column = value_column + 1
    probabilities = probability[sample]
    first_fit = sample * len(probabilities)
    values = quantities[first_fit:, value_column]
    uncertainties = quantities[first_fit:, uncertainty_column]

    mean, total_probability = _weighted_mean(values, probabilities)
    value = quantities[lead[sample], value_column] if names_phase else mean
    second_moment = ZERO
    for place in range(len(probabilities)):
        if probabilities[place] > ZERO and not math.isnan(values[place]):
            variance = uncertainties[place] * uncertainties[place]
            departure = values[place] - value
            second_moment += probabilities[place] * (variance + departure * departure)
    uncertainty = f32(math.sqrt(second_moment / total_probability)) if total_probability > ZERO else NAN
    combined[sample, value_column] = value
    combined[sample, uncertainty_column] = uncertainty

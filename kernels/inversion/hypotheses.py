"""From the fits of liquid, ice and both to one answer: their probabilities, a verdict, and the quantities."""

import math

import numpy as np

from ..arrays import Array, Real
from ..codes import Phase, Verdict
from ..maths.arithmetic import HALF, HUGE, NAN, ONE, TWO, ZERO, exp, f32
from ..maths.records import Progress
from ..physics.cloud.phase import below_normal, name_phase
from ..physics.cloud.records import Chance, Hypothesis
from ..physics.infrared import records as ir
from ..physics.infrared.records import State
from ..runtime.core import Output, Plan, formula, kernel
from . import records as er
from .records import Choice, EstimationRules, Fits, Judgement, Quality, Quantity, Status
from .solver_records import NOTABLE_INFLATION, Diagnostic, Misfit

_LIQUID, _ICE, _TINY = State.liquid_depth, State.ice_depth, f32(1e-20)


@formula
def _deviations(covariance: Array, x: Array, liquid: Real, ice: Real) -> Real:
    """By how many of its standard deviations a sum of the two optical depths exceeds zero."""
    variance = liquid * (liquid * covariance[_LIQUID, _LIQUID] + ice * covariance[_LIQUID, _ICE])
    variance += ice * (liquid * covariance[_LIQUID, _ICE] + ice * covariance[_ICE, _ICE])
    return (liquid * x[_LIQUID] + ice * x[_ICE]) / f32(math.sqrt(max(variance, _TINY)))


@formula
def _fill_probabilities(fits: Fits, first: int, hypotheses: Array, chances: Array, probability: Array) -> int:
    """By Laplace's approximation. Returns the likeliest."""
    likeliest, total = 0, _TINY
    for k in range(len(hypotheses)):
        row, odds = first + k, chances[hypotheses[k], Chance.probability] if len(hypotheses) > 1 else ONE
        if hypotheses[k] == Hypothesis.LIQUID and len(hypotheses) < len(chances):  # it stands for both
            odds += chances[Hypothesis.MIXED, Chance.probability]
        if hypotheses[k] == Hypothesis.MIXED:  # whose Gaussian reaches beyond the bounds
            odds *= below_normal(_deviations(fits.covariance[row], fits.state[row], ONE, ZERO))
            odds *= below_normal(_deviations(fits.covariance[row], fits.state[row], ZERO, ONE))
        log_odds = fits.diagnostics[row, Diagnostic.log_evidence] + f32(math.log(max(odds, _TINY)))
        probability[k] = log_odds if fits.progress[row] != Progress.IDLE and log_odds > -HUGE else -HUGE
        likeliest = k if probability[k] > probability[likeliest] else likeliest
    largest = probability[likeliest]
    for k in range(len(hypotheses)):
        is_made = probability[k] > -HUGE
        probability[k] = exp(max(probability[k] - largest, -f32(er.LEAST_EVIDENCE))) if is_made else ZERO
        total += probability[k]
    for k in range(len(hypotheses)):
        probability[k] /= total
    return likeliest


@formula
def _cautions(fits: Fits, lead: int, widest: int) -> int:
    quality, x, own = 0, fits.state[lead], fits.averaging[widest]
    for depth in range(_LIQUID, _ICE + 1, 2):
        is_pinned = x[depth + 1] <= fits.lower[lead, depth + 1] or x[depth + 1] >= fits.upper[lead, depth + 1]
        quality |= Quality.RADIUS_AT_LIMIT if x[depth] > ZERO and is_pinned else 0
    resolved = HALF * (own[_LIQUID, _LIQUID] + own[_ICE, _ICE] - own[_LIQUID, _ICE] - own[_ICE, _LIQUID])
    is_split = fits.upper[widest, _LIQUID] > ZERO and fits.upper[widest, _ICE] > ZERO
    return quality | (Quality.SPLIT_FROM_PRIOR if is_split and resolved < f32(er.SPLIT_THRESHOLD) else 0)


def _plan_judge(
    fits: Fits,
    hypotheses: Array,
    chances: Array,
    misfit: Array,
    is_reweighed: Array,
    codes: Array,
    rules: EstimationRules,
) -> Plan:
    n = len(codes)
    return Plan(
        n, (Output((n, Judgement.width)), Output((n, len(hypotheses))), Output((n, Choice.width), np.int32))
    )


@kernel(_plan_judge)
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
    judgement: Array,
    probability: Array,
    choice: Array,
) -> None:
    """(sample, Judgement), each hypothesis' probability, and (sample, Choice)."""
    first, own = item * len(hypotheses), probability[item]
    lead = first + _fill_probabilities(fits, first, hypotheses, chances[item], own)
    ice, unconverged, widest = ZERO, ZERO, lead + 0
    for k in range(len(hypotheses)):
        unconverged += own[k] if fits.progress[first + k] == Progress.RUNNING else ZERO
        ice += own[k] if hypotheses[k] == Hypothesis.ICE else ZERO
        if hypotheses[k] == Hypothesis.MIXED and own[k] > ZERO:
            widest = first + k
            ice += own[k] * below_normal(_deviations(fits.covariance[widest], fits.state[widest], -ONE, ONE))
    status, quality = codes[item, Verdict.status] + 0, codes[item, Verdict.quality] | 0
    depth = fits.state[lead, _LIQUID] + fits.state[lead, _ICE]
    spread = depth / max(_deviations(fits.covariance[lead], fits.state[lead], ONE, ONE), _TINY)
    is_saturated = (
        depth + TWO * min(spread, depth) > f32(er.SATURATED_DEPTH) and rules.opaque_emissivity <= ONE
    )
    if status == Status.OK:
        if not misfit[item, Misfit.chi_square] <= rules.largest_chi_square:
            status = Status.POOR_FIT
        elif (depth >= f32(ir.OPAQUE_DEPTH) or is_saturated) and not quality & Quality.RADIOMETER_USED:
            status = Status.OPAQUE
        elif unconverged > f32(er.UNCONVERGED_SHARE):
            status = Status.NOT_CONVERGED
        elif not depth > ZERO and not quality & Quality.MICROWAVE_ONLY:
            status = Status.CLEAR
    phase = name_phase(ice, rules.phase_evidence) if status == Status.OK else Phase.NONE
    if status == Status.OK:
        if depth >= f32(ir.OPAQUE_DEPTH) and not quality & Quality.MICROWAVE_ONLY:
            quality |= Quality.MICROWAVE_ONLY | Quality.OPAQUE_TO_INFRARED
        if not quality & Quality.MICROWAVE_ONLY:
            quality |= _cautions(fits, lead, lead if rules.names_phase else widest)
        is_inflated = is_reweighed[item] != 0 or misfit[item, Misfit.inflation] > f32(NOTABLE_INFLATION)
        quality |= Quality.NOISE_INFLATED if is_inflated else 0
        quality |= Quality.PHASE_UNCERTAIN if rules.names_phase and phase == Phase.UNCERTAIN else 0
    judgement[item, Judgement.status], judgement[item, Judgement.quality] = status, quality
    judgement[item, Judgement.phase], judgement[item, Judgement.ice_probability] = phase, min(ice, ONE)
    choice[item, Choice.lead], choice[item, Choice.widest] = lead, widest


def _plan_combine(quantities: Array, probability: Array, lead: Array, names_phase: int) -> Plan:
    return Plan(len(lead) * Quantity.width, (Output((len(lead), 2 * Quantity.width)),))


@kernel(_plan_combine)
def combine_fits(
    item: int,
    scratch: Array,
    quantities: Array,
    probability: Array,
    lead: Array,
    names_phase: int,
    results: Array,
) -> None:
    """The mean over the fits, or the lead's value; and the root mean square of all their errors about it.

    A radius counts among the fits that have its phase.
    """
    sample, quantity = divmod(item, Quantity.width)
    own = quantities[sample * probability.shape[1] :, 2 * quantity :]
    total, moment, likeliest, centre, square = ZERO, ZERO, ZERO, NAN, ZERO
    for k in range(probability.shape[1]):
        if probability[sample, k] > likeliest and not math.isnan(own[k, 0]):
            likeliest, centre = probability[sample, k], own[k, 0]
    for k in range(probability.shape[1]):  # about the likeliest, so that what they agree on stays exact
        if probability[sample, k] > ZERO and not math.isnan(own[k, 0]):
            total, moment = (
                total + probability[sample, k],
                moment + probability[sample, k] * (own[k, 0] - centre),
            )
    value = quantities[lead[sample], 2 * quantity] if names_phase else centre + moment / max(total, _TINY)
    for k in range(probability.shape[1]):
        if probability[sample, k] > ZERO and not math.isnan(own[k, 0]):
            square += probability[sample, k] * (
                own[k, 1] * own[k, 1] + (own[k, 0] - value) * (own[k, 0] - value)
            )
    results[sample, 2 * quantity] = value
    results[sample, 2 * quantity + 1] = f32(math.sqrt(square / total)) if total > ZERO else NAN

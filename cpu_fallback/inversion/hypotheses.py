"""From the fits of liquid, ice and both to one answer."""

from typing import Any

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Phase
from ...kernels.inversion import records as er
from ...kernels.inversion.records import EstimationRules, Fits, Quality, Status
from ...kernels.inversion.solver_records import NOTABLE_INFLATION, Diagnostic, Misfit
from ...kernels.maths.records import Progress
from ...kernels.physics.cloud.records import Chance, Hypothesis
from ...kernels.physics.infrared import records as ir
from ..physics.cloud.phase import below_normal, name_phase
from .problem import DEPTHS, RADII


def judge_fits(
    fits: Fits,
    hypotheses: Array,
    chances: Array,
    misfit: Array,
    is_reweighed: Array,
    codes: Array,
    rules: EstimationRules,
) -> tuple[Array, Array, Array]:
    """The judgement, the probabilities and the choice."""
    shape, is_mixed = (len(codes), len(hypotheses)), hypotheses == Hypothesis.MIXED
    depths, covariance = fits.state[:, DEPTHS], fits.covariance[:, DEPTHS][:, :, DEPTHS]

    def is_positive(*sum_of: int) -> Array:
        spread = np.sqrt(np.maximum(covariance @ sum_of @ sum_of, 1e-20))
        return below_normal(depths @ sum_of / spread).reshape(shape)

    odds = chances[:, hypotheses, Chance.probability] if len(hypotheses) > 1 else 1
    stands_in = (hypotheses == Hypothesis.LIQUID) & ~is_mixed.any()
    odds = odds + stands_in * chances[:, [Hypothesis.MIXED], Chance.probability]
    odds = odds * np.where(is_mixed, is_positive(1, 0) * is_positive(0, 1), 1)
    log_odds = fits.diagnostics[:, Diagnostic.log_evidence].reshape(shape) + np.log(np.maximum(odds, 1e-20))
    progress = fits.progress.reshape(shape)
    is_made = (progress != Progress.IDLE) & np.isfinite(log_odds)
    log_odds = np.where(is_made, log_odds, -1e30)
    probability = is_made * np.exp(
        np.maximum(log_odds - log_odds.max(axis=1, keepdims=True), -er.LEAST_EVIDENCE)
    )
    probability /= probability.sum(axis=1, keepdims=True) + 1e-20
    ice = (probability * np.where(is_mixed & is_made, is_positive(-1, 1), hypotheses == Hypothesis.ICE)).sum(
        axis=1
    )

    first, has_both = len(hypotheses) * np.arange(len(codes)), is_mixed & is_made
    lead = first + log_odds.argmax(axis=1)
    widest = np.where(has_both.any(axis=1), first + has_both.argmax(axis=1), lead)
    (status, quality), total = codes.T, depths[lead].sum(axis=1)
    unconverged = (probability * (progress == Progress.RUNNING)).sum(axis=1)
    spread = np.minimum(np.sqrt(np.maximum(covariance[lead].sum(axis=(1, 2)), 1e-20)), total)
    is_saturated = (total + 2 * spread > er.SATURATED_DEPTH) & (rules.opaque_emissivity <= 1)
    has_spectrum = quality & Quality.MICROWAVE_ONLY == 0
    is_seen = has_spectrum & ~(total >= ir.OPAQUE_DEPTH)
    in_order = (
        (status != Status.OK, status),
        (~(misfit[:, Misfit.chi_square] <= rules.largest_chi_square), Status.POOR_FIT),
        (
            (is_saturated | (total >= ir.OPAQUE_DEPTH)) & (quality & Quality.RADIOMETER_USED == 0),
            Status.OPAQUE,
        ),
        (unconverged > er.UNCONVERGED_SHARE, Status.NOT_CONVERGED),
        (~(total > 0) & has_spectrum, Status.CLEAR),
    )
    status = np.select([holds for holds, _ in in_order], [code for _, code in in_order], Status.OK)
    phase = name_phase(ice, rules.phase_evidence) * (status == Status.OK)
    is_pinned: Any = (((fits.state <= fits.lower) | (fits.state >= fits.upper))[:, RADII] & (depths > 0)).any(
        axis=1
    )
    resolved = fits.averaging[:, DEPTHS][:, :, DEPTHS] @ [1, -1] @ [0.5, -0.5]
    from_prior = (fits.upper[:, DEPTHS] > 0).all(axis=1) & (resolved < er.SPLIT_THRESHOLD)
    cautions = (
        Quality.NOISE_INFLATED * ((is_reweighed != 0) | (misfit[:, Misfit.inflation] > NOTABLE_INFLATION))
        + Quality.RADIUS_AT_LIMIT * (is_pinned[lead] & is_seen)
        + (Quality.MICROWAVE_ONLY + Quality.OPAQUE_TO_INFRARED) * (has_spectrum & ~is_seen)
        + Quality.SPLIT_FROM_PRIOR * (from_prior[lead if rules.names_phase else widest] & is_seen)
        + Quality.PHASE_UNCERTAIN * (phase == Phase.UNCERTAIN) * bool(rules.names_phase)
    )
    judgement = np.column_stack(
        [status, quality + cautions * (status == Status.OK), phase, np.minimum(ice, 1)]
    )
    return judgement, probability, np.column_stack([lead, widest])


def combine_fits(quantities: Array, probability: Array, lead: Array, names_phase: int) -> Array:
    """Each Quantity with its uncertainty."""
    value, spread = np.moveaxis(quantities.reshape(*probability.shape, -1, 2), 3, 0)
    weight = probability[..., None] * np.isfinite(value)
    weight = weight / weight.sum(axis=1, keepdims=True)

    def mean(values: Array) -> Array:
        return np.where(weight == 0, 0, weight * values).sum(axis=1)

    centre = quantities[lead, ::2] if names_phase else mean(value)
    return np.dstack([centre, np.sqrt(mean(spread**2 + (value - centre[:, None]) ** 2))]).reshape(
        len(lead), -1
    )

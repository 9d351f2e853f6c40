"""From the fits of liquid, ice and both to one answer."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Phase, Verdict
from ...kernels.inversion.records import (
    LEAST_EVIDENCE,
    SATURATED_DEPTH,
    SPLIT_THRESHOLD,
    UNCONVERGED_SHARE,
    EstimationRules,
    Fits,
    Quality,
    Status,
)
from ...kernels.inversion.solver_records import NOTABLE_INFLATION, Diagnostic, Misfit
from ...kernels.maths.records import Progress
from ...kernels.physics.cloud.records import Chance, Hypothesis
from ...kernels.physics.infrared.records import OPAQUE_DEPTH
from ..physics.cloud.phase import below_normal, name_phase
from .problem import DEPTHS, RADII

_TINY = 1e-20  # what stands in for 0 in a divisor or a logarithm
_NEVER = -1e30  # the log-odds of a hypothesis that was not fitted


def _between_depths(matrices: Array) -> Array:
    """Cut (fit, parameter, parameter) down to (fit, 2, 2), for the liquid's and the ice's optical depth."""
    return matrices[:, DEPTHS][:, :, DEPTHS]


def _chance_of_positive(fits: Fits, liquid_weight: int, ice_weight: int) -> Array:
    """Return the probability (fit,) that a weighted sum of the two optical depths exceeds zero."""
    weights = (liquid_weight, ice_weight)
    variance = _between_depths(fits.covariance) @ weights @ weights
    return below_normal(fits.state[:, DEPTHS] @ weights / np.sqrt(np.maximum(variance, _TINY)))


def _log_odds(fits: Fits, hypotheses: Array, chances: Array) -> Array:
    """Return ln(prior probability times evidence) as (sample, hypothesis), or _NEVER without a fit."""
    shape = len(chances), len(hypotheses)
    is_mixed = hypotheses == Hypothesis.MIXED
    prior = chances[:, hypotheses, Chance.probability] if len(hypotheses) > 1 else 1
    stands_for_mixed = (hypotheses == Hypothesis.LIQUID) & ~is_mixed.any()
    prior = prior + stands_for_mixed * chances[:, [Hypothesis.MIXED], Chance.probability]
    # A mixed cloud's Gaussian reaches beyond the bounds. Only the part with both depths positive counts.
    has_liquid = _chance_of_positive(fits, liquid_weight=1, ice_weight=0)
    has_ice = _chance_of_positive(fits, liquid_weight=0, ice_weight=1)
    odds = prior * np.where(is_mixed, (has_liquid * has_ice).reshape(shape), 1)
    log_odds = fits.diagnostics[:, Diagnostic.log_evidence].reshape(shape) + np.log(np.maximum(odds, _TINY))
    is_fitted = (fits.progress.reshape(shape) != Progress.IDLE) & np.isfinite(log_odds)
    return np.where(is_fitted, log_odds, _NEVER)


def _is_radius_at_limit(fits: Fits) -> Array:
    """Return whether each fit has a phase whose radius is on a bound."""
    is_on_bound = (fits.state <= fits.lower) | (fits.state >= fits.upper)
    return np.asarray((is_on_bound[:, RADII] & (fits.state[:, DEPTHS] > 0)).any(axis=1))


def _is_split_from_prior(fits: Fits) -> Array:
    """Return whether each fit has both phases, and takes the difference of their depths from the prior."""
    measured_share = _between_depths(fits.averaging) @ [1, -1] @ [0.5, -0.5]
    return (fits.upper[:, DEPTHS] > 0).all(axis=1) & (measured_share < SPLIT_THRESHOLD)


def judge_fits(
    fits: Fits,
    hypotheses: Array,
    chances: Array,
    misfit: Array,
    is_reweighed: Array,
    codes: Array,
    rules: EstimationRules,
) -> tuple[Array, Array, Array]:
    """Return (sample, Judgement), the probabilities (sample, hypothesis), and (sample, Choice)."""
    log_odds = _log_odds(fits, hypotheses, chances)
    is_fitted = log_odds > _NEVER
    log_ratio = log_odds - log_odds.max(axis=1, keepdims=True)
    probability = is_fitted * np.exp(np.maximum(log_ratio, -LEAST_EVIDENCE))
    probability /= probability.sum(axis=1, keepdims=True) + _TINY

    has_both_phases = (hypotheses == Hypothesis.MIXED) & is_fitted
    mostly_ice = _chance_of_positive(fits, liquid_weight=-1, ice_weight=1).reshape(probability.shape)
    chance_of_ice = np.where(has_both_phases, mostly_ice, hypotheses == Hypothesis.ICE)
    ice_probability = (probability * chance_of_ice).sum(axis=1)
    unconverged = (probability * (fits.progress.reshape(probability.shape) == Progress.RUNNING)).sum(axis=1)

    first_fit = len(hypotheses) * np.arange(len(codes))
    lead = first_fit + log_odds.argmax(axis=1)
    widest = np.where(has_both_phases.any(axis=1), first_fit + has_both_phases.argmax(axis=1), lead)

    optical_depth = fits.state[:, DEPTHS][lead].sum(axis=1)
    uncertainty = np.sqrt(np.maximum(_between_depths(fits.covariance)[lead].sum(axis=(1, 2)), _TINY))
    may_be_saturated = optical_depth + 2 * np.minimum(uncertainty, optical_depth) > SATURATED_DEPTH
    is_black = optical_depth >= OPAQUE_DEPTH
    is_opaque = is_black | (may_be_saturated & (rules.opaque_emissivity <= 1))

    status = codes[:, Verdict.status]
    quality = codes[:, Verdict.quality]
    has_spectrum = quality & Quality.MICROWAVE_ONLY == 0
    failures = {  # the first that holds gives the status
        Status.POOR_FIT: ~(misfit[:, Misfit.chi_square] <= rules.largest_chi_square),
        Status.OPAQUE: is_opaque & (quality & Quality.RADIOMETER_USED == 0),
        Status.NOT_CONVERGED: unconverged > UNCONVERGED_SHARE,
        Status.CLEAR: ~(optical_depth > 0) & has_spectrum,
    }
    status_of_fit = np.select(list(failures.values()), list(failures), Status.OK)
    status = np.where(status == Status.OK, status_of_fit, status)
    is_ok = status == Status.OK
    phase = name_phase(ice_probability, rules.phase_evidence) * is_ok

    is_seen_through = has_spectrum & ~is_black
    split_fit = lead if rules.names_phase else widest
    cautions = (
        Quality.NOISE_INFLATED * ((is_reweighed != 0) | (misfit[:, Misfit.inflation] > NOTABLE_INFLATION))
        + Quality.RADIUS_AT_LIMIT * (_is_radius_at_limit(fits)[lead] & is_seen_through)
        + (Quality.MICROWAVE_ONLY + Quality.OPAQUE_TO_INFRARED) * (has_spectrum & is_black)
        + Quality.SPLIT_FROM_PRIOR * (_is_split_from_prior(fits)[split_fit] & is_seen_through)
        + Quality.PHASE_UNCERTAIN * (phase == Phase.UNCERTAIN) * bool(rules.names_phase)
    )
    judgement = np.column_stack([status, quality + cautions * is_ok, phase, np.minimum(ice_probability, 1)])
    return judgement, probability, np.column_stack([lead, widest])


def combine_fits(quantities: Array, probability: Array, lead: Array, names_phase: int) -> Array:
    """Return (sample, 2 Quantity): each value, and the root mean square of the fits' errors about it."""
    by_hypothesis = quantities.reshape(*probability.shape, -1)
    values = by_hypothesis[..., 0::2]
    uncertainties = by_hypothesis[..., 1::2]
    weight = probability[..., None] * np.isfinite(values)
    weight = weight / weight.sum(axis=1, keepdims=True)

    def mean_over_fits(terms: Array) -> Array:
        return np.where(weight == 0, 0, weight * terms).sum(axis=1)

    value = quantities[lead, 0::2] if names_phase else mean_over_fits(values)
    uncertainty = np.sqrt(mean_over_fits(uncertainties**2 + (values - value[:, None]) ** 2))
    return np.dstack([value, uncertainty]).reshape(len(lead), -1)

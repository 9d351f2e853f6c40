"""Which phase to expect of a cloud, and which to name once the spectrum is seen."""

import numpy as np
from scipy.special import expit

from ....kernels.arrays import Array
from ....kernels.codes import Phase
from ....kernels.constants import FREEZING_POINT, HOMOGENEOUS_FREEZING
from ....kernels.physics.cloud.records import (
    COLD_ENOUGH,
    DEEP_ICE_ODDS,
    DEEP_MIXED_ODDS,
    DEEPEST_LIQUID,
    ECHO_ODDS,
    ICE_FRACTION_FACTOR,
    LARGEST_ICE_FRACTION,
    LEAST_GAP,
    MIXED_ODDS,
    PROBIT_SCALE,
    Chance,
    Extent,
    Hypothesis,
    PhasePrior,
)

_JUST_OVER_ONE = 1.001  # in place of 1 in p / (1 - p), so that the odds stay finite


def below_normal(deviations: Array) -> Array:
    """Return the probability that a standard normal number is less than `deviations`, to 0.01."""
    return expit(PROBIT_SCALE * deviations)


def ice_chance(prior: PhasePrior, temperature: Array) -> Array:
    """Return the prior probability of ice at temperatures in K. It is one half where they are NaN."""
    log_odds = np.interp(temperature, prior.temperature, prior.log_odds)
    return expit(np.nan_to_num(log_odds))


def _mixed_odds(ice_at_top: Array, base_temperature: Array, extents: Array) -> Array:
    """Return the odds (sample,) that a cloud with liquid holds ice too."""
    observed_odds = MIXED_ODDS * np.minimum(ice_at_top / COLD_ENOUGH, 1)
    odds = np.maximum(observed_odds, ice_at_top / (_JUST_OVER_ONE - ice_at_top))
    lowest = extents[:, Extent.lowest]
    is_falling = lowest < extents[:, Extent.base]
    is_snowing = is_falling & (base_temperature < FREEZING_POINT)
    is_seen_dry = ~is_falling & (lowest > LEAST_GAP) & np.isnan(extents[:, Extent.upper_base])
    return odds * np.select([is_snowing, is_seen_dry], [ECHO_ODDS, 1 / ECHO_ODDS], 1)


def chances_of(prior: PhasePrior, temperatures: Array, extents: Array, has_structure: bool) -> Array:
    """Return what is expected of each hypothesis before the spectrum is seen: (sample, Hypothesis, Chance).

    `temperatures` is (3, sample) in K: at the base, at the lowest layer's middle, and at the highest top.
    """
    base_temperature, middle_temperature, top_temperature = temperatures
    has_limits = bool(prior.has_limits)
    is_frozen = has_limits & (np.maximum(base_temperature, top_temperature) < HOMOGENEOUS_FREEZING)
    is_melted = has_limits & (np.minimum(base_temperature, top_temperature) > FREEZING_POINT)
    ice_probability = np.select([is_frozen, is_melted], [1, 0], ice_chance(prior, middle_temperature))
    ice_at_top = ice_chance(prior, top_temperature)
    mixed_odds = np.where(is_melted, 0, _mixed_odds(ice_at_top, base_temperature, extents))

    chances = np.zeros((len(extents), len(Hypothesis.numbers), Chance.width))
    probability = chances[..., Chance.probability]
    probability[:, Hypothesis.LIQUID] = (1 - ice_probability) / (1 + mixed_odds)
    probability[:, Hypothesis.ICE] = ice_probability
    probability[:, Hypothesis.MIXED] = (1 - ice_probability) * mixed_odds / (1 + mixed_odds)

    # Bayes' rule, for a layer so deep that it would be opaque if it were all liquid.
    thickness = extents[:, Extent.top] - extents[:, Extent.base]
    is_deep = has_structure & (thickness > DEEPEST_LIQUID) & (middle_temperature < FREEZING_POINT)
    probability[is_deep, Hypothesis.ICE] *= DEEP_ICE_ODDS
    probability[is_deep, Hypothesis.MIXED] *= DEEP_MIXED_ODDS
    probability /= probability.sum(axis=1, keepdims=True)

    ice_fraction = np.minimum(ICE_FRACTION_FACTOR * np.sqrt(ice_at_top), LARGEST_ICE_FRACTION)
    chances[:, Hypothesis.ICE, Chance.ice_fraction] = 1
    chances[:, Hypothesis.MIXED, Chance.ice_fraction] = ice_fraction
    chances[:, Hypothesis.MIXED, Chance.fraction_spread] = ice_fraction / 2
    return chances


def name_phase(ice_probability: Array, evidence: float) -> Array:
    """Return each Phase. `evidence` is twice the ln(odds) that ice or liquid needs to be named."""
    is_ice = ice_probability >= expit(evidence / 2)
    is_liquid = ice_probability <= expit(-evidence / 2)
    return np.select([is_ice, is_liquid], [Phase.ICE, Phase.LIQUID], Phase.UNCERTAIN)

"""Which phase to expect of a cloud, and which to name once the spectrum is seen."""

import math

from ...arrays import Array, Real
from ...codes import Phase
from ...constants import FREEZING_POINT, HOMOGENEOUS_FREEZING
from ...maths.arithmetic import HALF, ONE, ZERO, exp, f32, lerp
from ...runtime.core import formula
from ..gas.atmosphere import level_below
from .records import (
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

_FREEZING_POINT = f32(FREEZING_POINT)
_LEAST_LIQUID_PROBABILITY = f32(1e-3)  # added to that at a cloud's top, so that the odds of ice stay finite


@formula
def logistic(log_odds: Real) -> Real:
    """Return the probability that belongs to ln(odds)."""
    return ONE / (ONE + exp(-log_odds))


@formula
def below_normal(deviations: Real) -> Real:
    """Return the probability that a standard normal number is less than `deviations`, to 0.01."""
    return logistic(f32(PROBIT_SCALE) * deviations)


@formula
def ice_chance(prior: PhasePrior, temperature: Real) -> Real:
    """Return the prior probability of ice at a temperature in K. It is one half if that is NaN."""
    if math.isnan(temperature):
        return HALF
    node, fraction = level_below(prior.temperature, temperature)
    return logistic(lerp(prior.log_odds[node], prior.log_odds[node + 1], fraction))


@formula
def _mixed_odds(ice_at_top: Real, base_temperature: Real, extent: Array) -> Real:
    """Return the odds that a cloud with liquid holds ice too, given the probability of ice at its top.

    They are the observed MIXED_ODDS, less for a top that is hardly cold enough, and at least the odds of ice
    at the top. An echo that falls from a freezing base raises them. They fall if a radar could have seen
    such an echo and does not, unless there is a higher layer.
    """
    observed_odds = f32(MIXED_ODDS) * min(ice_at_top / f32(COLD_ENOUGH), ONE)
    odds_at_top = ice_at_top / (ONE - ice_at_top + _LEAST_LIQUID_PROBABILITY)
    odds = max(observed_odds, odds_at_top)
    if extent[Extent.lowest] < extent[Extent.base]:
        odds *= f32(ECHO_ODDS) if base_temperature < _FREEZING_POINT else ONE
    elif extent[Extent.lowest] > f32(LEAST_GAP) and math.isnan(extent[Extent.upper_base]):
        odds /= f32(ECHO_ODDS)
    return odds


@formula
def _given_a_deep_layer(ice_probability: Real, mixed_odds: Real) -> tuple[Real, Real]:
    """Update both by Bayes' rule for a layer so deep that, were it all liquid, it would be opaque."""
    deep_mixed_odds = mixed_odds * f32(DEEP_MIXED_ODDS)
    likelihood_with_liquid = (ONE + deep_mixed_odds) / (ONE + mixed_odds)
    ice_weight = ice_probability * f32(DEEP_ICE_ODDS)
    return ice_weight / (ice_weight + (ONE - ice_probability) * likelihood_with_liquid), deep_mixed_odds


@formula
def _set_chance(chance: Array, probability: Real, ice_fraction: Real, fraction_spread: Real) -> None:
    chance[Chance.probability] = probability
    chance[Chance.ice_fraction] = ice_fraction
    chance[Chance.fraction_spread] = fraction_spread


@formula
def fill_chances(
    prior: PhasePrior,
    temperatures: tuple[Real, Real, Real],
    extent: Array,
    has_structure: bool,
    chances: Array,
) -> None:
    """Fill in what is expected of each hypothesis, before the spectrum is seen.

    Liquid is likely if the lowest layer's middle is warm. Ice is likely with it if the cloud's top is cold,
    or if an echo falls from it.

    Args:
        prior: the odds of ice by temperature.
        temperatures: in K, at the base, at the lowest layer's middle, and at the top of the highest layer.
        extent: (Extent,) in m.
        has_structure: whether the lowest layer's depth is to count.
        chances: (Hypothesis, Chance), to be filled.
    """
    base_temperature, middle_temperature, top_temperature = temperatures
    has_limits = prior.has_limits != 0
    is_frozen = has_limits and max(base_temperature, top_temperature) < f32(HOMOGENEOUS_FREEZING)
    is_melted = has_limits and min(base_temperature, top_temperature) > _FREEZING_POINT
    if is_frozen:
        ice_probability = ONE
    elif is_melted:
        ice_probability = ZERO
    else:
        ice_probability = ice_chance(prior, middle_temperature)

    ice_at_top = ice_chance(prior, top_temperature)
    mixed_odds = _mixed_odds(ice_at_top=ice_at_top, base_temperature=base_temperature, extent=extent)
    is_deep = has_structure and extent[Extent.top] - extent[Extent.base] > f32(DEEPEST_LIQUID)
    if is_deep and middle_temperature < _FREEZING_POINT:
        ice_probability, mixed_odds = _given_a_deep_layer(ice_probability, mixed_odds)
    mixed_share = ZERO if is_melted else mixed_odds / (ONE + mixed_odds)  # among the clouds with liquid
    ice_fraction = min(f32(ICE_FRACTION_FACTOR) * f32(math.sqrt(ice_at_top)), f32(LARGEST_ICE_FRACTION))

    _set_chance(
        chances[Hypothesis.LIQUID],
        probability=(ONE - ice_probability) * (ONE - mixed_share),
        ice_fraction=ZERO,
        fraction_spread=ZERO,
    )
    _set_chance(chances[Hypothesis.ICE], probability=ice_probability, ice_fraction=ONE, fraction_spread=ZERO)
    _set_chance(
        chances[Hypothesis.MIXED],
        probability=(ONE - ice_probability) * mixed_share,
        ice_fraction=ice_fraction,
        fraction_spread=HALF * ice_fraction,
    )


@formula
def name_phase(ice_probability: Real, evidence: Real) -> int:
    """Return the Phase: ice or liquid if the odds for it are high enough, and else uncertain.

    `evidence` is twice the ln(odds) that a phase needs, so it is on the scale of a difference of chi-squares.
    """
    if ice_probability >= logistic(HALF * evidence):
        return Phase.ICE
    if ice_probability <= logistic(-HALF * evidence):
        return Phase.LIQUID
    return Phase.UNCERTAIN

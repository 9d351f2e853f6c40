"""Which phase to expect of a cloud, and which to name once the spectrum is seen."""

import math

from ...arrays import Array, Real
from ...codes import Phase
from ...constants import FREEZING_POINT, HOMOGENEOUS_FREEZING
from ...maths.arithmetic import HALF, ONE, ZERO, exp, f32, lerp
from ...runtime.core import formula
from ..gas.atmosphere import level_below
from . import records as cr
from .records import Chance, Extent, Hypothesis, PhasePrior


@formula
def logistic(log_odds: Real) -> Real:
    return ONE / (ONE + exp(-log_odds))


@formula
def below_normal(deviations: Real) -> Real:
    """The normal distribution function, to 0.01."""
    return logistic(f32(1.702) * deviations)


@formula
def ice_chance(prior: PhasePrior, kelvin: Real) -> Real:
    """Even for a temperature that is NaN."""
    if math.isnan(kelvin):
        return HALF
    node, along = level_below(prior.kelvin, kelvin)
    return logistic(lerp(prior.log_odds[node], prior.log_odds[node + 1], along))


@formula
def fill_chances(
    prior: PhasePrior, kelvins: tuple[Real, Real, Real], extent: Array, has_structure: bool, chances: Array
) -> None:
    """chances (Hypothesis, Chance), from `kelvins` at the base, the lowest layer's middle and the top.

    Liquid is likely if that middle is warm, and ice with it if the top is cold or an echo falls from it.
    """
    base, middle, top = kelvins
    is_frozen = prior.has_limits != 0 and max(base, top) < f32(HOMOGENEOUS_FREEZING)
    is_melted = prior.has_limits != 0 and min(base, top) > f32(FREEZING_POINT)
    ice = ONE if is_frozen else ZERO if is_melted else ice_chance(prior, middle)
    at_top = ice_chance(prior, top)
    odds = max(
        f32(cr.MIXED_ODDS) * min(at_top / f32(cr.COLD_ENOUGH), ONE), at_top / (ONE - at_top + f32(1e-3))
    )
    if extent[Extent.lowest] < extent[Extent.base]:
        odds *= f32(cr.ECHO_ODDS) if base < f32(FREEZING_POINT) else ONE
    elif extent[Extent.lowest] > f32(cr.LEAST_GAP) and math.isnan(extent[Extent.upper_base]):
        odds /= f32(cr.ECHO_ODDS)
    is_deep = has_structure and extent[Extent.top] - extent[Extent.base] > f32(cr.DEEPEST_LIQUID)
    if is_deep and middle < f32(FREEZING_POINT):  # so deep a layer of liquid would be opaque
        of_liquid = (ONE + odds * f32(cr.DEEP_ODDS[0])) / (ONE + odds)
        odds, of_ice = odds * f32(cr.DEEP_ODDS[0]), ice * f32(cr.DEEP_ODDS[1])
        ice = of_ice / (of_ice + (ONE - ice) * of_liquid)
    mixed = ZERO if is_melted else odds / (ONE + odds)
    fraction = min(f32(1.5) * f32(math.sqrt(at_top)), f32(0.4))
    for hypothesis in range(len(chances)):
        own = chances[hypothesis]
        own[Chance.probability], own[Chance.ice_fraction], own[Chance.fraction_spread] = ice, ONE, ZERO
        if hypothesis == Hypothesis.LIQUID:
            own[Chance.probability], own[Chance.ice_fraction] = (ONE - ice) * (ONE - mixed), ZERO
        elif hypothesis == Hypothesis.MIXED:
            own[Chance.probability], own[Chance.ice_fraction] = (ONE - ice) * mixed, fraction
            own[Chance.fraction_spread] = HALF * fraction


@formula
def name_phase(ice_probability: Real, evidence: Real) -> int:
    """`evidence` is twice the ln(odds) that a phase needs, as a difference of chi-squares is."""
    if ice_probability >= logistic(HALF * evidence):
        return Phase.ICE
    return Phase.LIQUID if ice_probability <= logistic(-HALF * evidence) else Phase.UNCERTAIN

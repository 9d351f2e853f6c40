"""A layered cloud as thin-cloud's table holds it: for each phase, a layer and its doubt in K."""

import math

from ...arrays import Array, Real
from ...maths.arithmetic import HALF, ONE, ZERO, f32
from ...physics.cloud.phase import fill_chances
from ...physics.cloud.records import (
    ICE_THICKNESS,
    LIQUID_THICKNESS,
    Chance,
    Extent,
    Hypothesis,
    PhasePrior,
    Sheet,
)
from ...physics.gas.atmosphere import temperature_at
from ...physics.gas.records import Cut, Profile
from ...runtime.core import Output, Plan, formula, kernel
from . import records as tc
from .records import Cloud, Emitter, ThinCloudRules

# K: what a layer's unknown depth does to its mean temperature, where there is no profile to tell.
_LIQUID_DOUBT, _ICE_DOUBT = (f32(tc.USUAL_COOLING * own) for own in (LIQUID_THICKNESS, ICE_THICKNESS / 2))


@formula
def _merge_sheets(
    height: Array, profile: Array, cuts: Array, sheets: Array, phase: int, air: Real
) -> tuple[Real, Real, Real]:
    """K from `air` to the two ends of the line in one phase's optical depth, and K per lift."""
    depth, mean, moment, warming, tilt, tilted = ZERO, ZERO, ZERO, ZERO, ZERO, ZERO
    for sheet in range(len(sheets)):
        own = sheets[sheet]
        share, rise = own[Sheet.share + phase], own[Sheet.top_offset] - own[Sheet.base_offset]
        if share > ZERO:
            kelvin = (
                temperature_at(height, profile, cuts[sheet, Cut.base])
                - air
                + own[Sheet.base_offset]
                + HALF * rise
            )
            moment += share * ((depth + HALF * share - HALF) * kelvin + share * rise / f32(12))
            depth, mean, warming = (
                depth + share,
                mean + share * kelvin,
                warming + share * own[Sheet.warming + phase],
            )
            tilt, tilted = (
                tilt + share * own[Sheet.tilt + phase],
                tilted + share * own[Sheet.tilt + phase] * kelvin,
            )
    return mean - f32(6) * moment, mean + f32(6) * moment, warming + tilted - tilt * mean


def _plan(
    height: Array,
    profiles: Array,
    measured_top: Array,
    extents: Array,
    cuts: Array,
    sheets: Array,
    cloud: Array,
    lifts: Array,
    prior: PhasePrior,
    rules: ThinCloudRules,
) -> Plan:
    count = len(Hypothesis.numbers)
    return Plan(len(cloud), tuple(Output((len(cloud), count, own.width)) for own in (Emitter, Chance)))


@kernel(_plan)
def expect_cloud(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    extents: Array,
    cuts: Array,
    sheets: Array,
    cloud: Array,
    lifts: Array,
    prior: PhasePrior,
    rules: ThinCloudRules,
    emitters: Array,
    chances: Array,
) -> None:
    """(sample, Hypothesis, Emitter) and their chances. A mixed cloud's Emitter is its ice.

    cuts and sheets are from `arrange_cloud`, and lifts (sample, phase) in standard deviations.
    """
    profile, extent, base = profiles[item], extents[item], cloud[item, Cloud.base_temperature]
    has_air = not math.isnan(measured_top[item, Profile.temperature] + extent[Extent.base])
    air, top = (
        temperature_at(height, profile, extent[Extent.base] if has_air else ZERO),
        cloud[item, Cloud.top_temperature],
    )
    highest = top
    if has_air and extent[Extent.upper_top] > ZERO:
        highest = base + temperature_at(height, profile, extent[Extent.upper_top]) - air
    fill_chances(prior, (base, HALF * (base + top), highest), extent, rules.structure != 0, chances[item])
    for hypothesis in range(chances.shape[1] if rules.phase else 0):
        chances[item, hypothesis, Chance.probability] = ONE if hypothesis + 1 == rules.phase else ZERO
    for hypothesis in range(emitters.shape[1]):
        phase = 0 if hypothesis == Hypothesis.LIQUID else 1
        lower, upper, warming = ZERO, top - base, ZERO
        if rules.structure and has_air and rules.temperature_gradient:
            lower, upper, warming = _merge_sheets(
                height, profile, cuts[item], sheets[item, hypothesis], phase, air
            )
            if phase == 0 and math.isnan(extent[Extent.top]):  # at its base, as in the paper, at this cost
                mean = HALF * (lower + upper)
                lower, upper, warming = ZERO, ZERO, -f32(math.sqrt(mean * mean + warming * warming))
        elif rules.structure:
            warming = -_ICE_DOUBT if phase else -_LIQUID_DOUBT
        own, shift = emitters[item, hypothesis], base + warming * lifts[item, phase]
        own[Emitter.base_temperature], own[Emitter.top_temperature] = shift + lower, shift + upper
        own[Emitter.doubt] = f32(
            math.sqrt(warming * warming + rules.temperature_uncertainty * rules.temperature_uncertainty)
        )
    if not rules.structure:
        chances[item, Hypothesis.LIQUID, Chance.probability] += chances[
            item, Hypothesis.MIXED, Chance.probability
        ]
        chances[item, Hypothesis.MIXED, Chance.probability] = ZERO

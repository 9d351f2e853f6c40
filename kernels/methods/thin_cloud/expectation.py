"""What to expect of a cloud before its spectrum is seen: how likely each phase is, and how warm.

The paper's cloud is one isothermal layer. Ours may have its liquid and ice at different heights, but the
lookup table holds one layer. So each phase's sheets are merged into one layer, whose temperature is linear in
optical depth. A "lift" is one standard deviation of how high a phase lies.
"""

import math
from typing import NamedTuple

from ...arrays import Array, OutArray, Real
from ...codes import Phase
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
from .constants import USUAL_LAPSE_RATE
from .records import Cloud, Emitter, ThinCloudRules

# In K: what a layer's unknown thickness does to its mean temperature, where there is no profile to tell.
_LIQUID_COOLING_PER_LIFT = f32(USUAL_LAPSE_RATE * LIQUID_THICKNESS)
_ICE_COOLING_PER_LIFT = f32(USUAL_LAPSE_RATE * (ICE_THICKNESS / 2))


class _Layer(NamedTuple):
    """One phase's temperatures, in K above that of the cloud's base."""

    base: Real
    top: Real
    warming_per_lift: Real


@formula
def _merge_sheets(
    height: Array, profile: Array, cuts: Array, sheets: Array, phase: int, air_at_base: Real
) -> _Layer:
    """Return the straight line that best fits one phase's temperature, against its optical depth.

    Let x run from 0 to 1 through the phase's optical depth. The line of least squares has the mean
    m = integral of T dx and the slope 12 M, where M = integral of (x - 1/2) T dx. So its ends are m - 6 M and
    m + 6 M. `cuts` is (sheet, Cut), and `sheets` is (sheet, Sheet).
    """
    share_below = ZERO  # x at the base of a sheet
    mean = ZERO
    moment = ZERO
    mean_warming = ZERO
    mean_tilt = ZERO
    tilted_temperature = ZERO
    for number in range(len(sheets)):
        sheet = sheets[number]
        share = sheet[Sheet.share + phase]
        if share > ZERO:
            rise = sheet[Sheet.top_offset] - sheet[Sheet.base_offset]
            air_offset = temperature_at(height, profile, cuts[number, Cut.base]) - air_at_base
            temperature = air_offset + sheet[Sheet.base_offset] + HALF * rise  # at the sheet's middle
            lever = share_below + HALF * share - HALF
            moment += share * (lever * temperature + share * rise / f32(12))
            share_below += share
            mean += share * temperature
            mean_warming += share * sheet[Sheet.warming + phase]
            d_share_d_lift = share * sheet[Sheet.tilt + phase]
            mean_tilt += d_share_d_lift
            tilted_temperature += d_share_d_lift * temperature
    # A lift warms each sheet, and also moves optical depth between them. The shares keep a sum of one.
    warming_per_lift = mean_warming + tilted_temperature - mean_tilt * mean
    return _Layer(base=mean - f32(6) * moment, top=mean + f32(6) * moment, warming_per_lift=warming_per_lift)


@formula
def _held_at_base(layer: _Layer) -> _Layer:
    """Put a layer at the temperature of the cloud's base, as the paper does, and count that as an error."""
    mean = HALF * (layer.base + layer.top)
    uncertainty = f32(math.sqrt(mean * mean + layer.warming_per_lift * layer.warming_per_lift))
    return _Layer(base=ZERO, top=ZERO, warming_per_lift=-uncertainty)


@formula
def _apply_settings(rules: ThinCloudRules, chances: Array) -> None:
    """Change the `chances` (Hypothesis, Chance) for an imposed phase, and for a cloud without structure."""
    if rules.phase != Phase.NONE:
        imposed = Hypothesis.ICE if rules.phase == Phase.ICE else Hypothesis.LIQUID
        for hypothesis in range(len(chances)):
            chances[hypothesis, Chance.probability] = ONE if hypothesis == imposed else ZERO
    if not rules.structure:  # a mixed cloud then counts as liquid
        chances[Hypothesis.LIQUID, Chance.probability] += chances[Hypothesis.MIXED, Chance.probability]
        chances[Hypothesis.MIXED, Chance.probability] = ZERO


def _plan_expect_cloud(cloud: Array) -> Plan:
    samples = len(cloud)
    hypotheses = len(Hypothesis.numbers)
    return Plan(
        items=samples,
        outputs={
            "emitters": Output((samples, hypotheses, Emitter.width)),
            "chances": Output((samples, hypotheses, Chance.width)),
        },
    )


@kernel(_plan_expect_cloud)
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
    emitters: OutArray,
    chances: OutArray,
) -> None:
    """For each hypothesis of the phase, find the layer that emits and the prior probability.

    A work item is one sample.

    Args:
        height: (level,) in m.
        profiles: (sample, Profile, level), of which the temperature is read.
        measured_top: (sample, Profile), the height in m to which each is measured; NaN if it is not.
        extents: (sample, Extent) in m.
        cuts: (sample, sheet, Cut), from `arrange_cloud`.
        sheets: (sample, Hypothesis, sheet, Sheet), from `arrange_cloud`.
        cloud: (sample, Cloud), from `place_cloud`.
        lifts: (sample, phase), how much higher than usual the liquid and the ice lie, in standard deviations.
        prior: the odds of ice, by temperature.
        rules: the settings.

    Outputs:
        emitters: (sample, Hypothesis, Emitter) in K. That of a mixed cloud is its ice.
        chances: (sample, Hypothesis, Chance).
    """
    sample = item
    profile = profiles[sample]
    extent = extents[sample]
    base_temperature = cloud[sample, Cloud.base_temperature]
    top_temperature = cloud[sample, Cloud.top_temperature]
    # Temperatures aloft need both a measured profile and a measured base.
    has_air = not math.isnan(measured_top[sample, Profile.temperature] + extent[Extent.base])
    air_at_base = temperature_at(height, profile, extent[Extent.base] if has_air else ZERO)

    middle_temperature = HALF * (base_temperature + top_temperature)
    uppermost_temperature = top_temperature
    if has_air and extent[Extent.upper_top] > ZERO:
        air_at_upper_top = temperature_at(height, profile, extent[Extent.upper_top])
        uppermost_temperature = base_temperature + air_at_upper_top - air_at_base
    temperatures = (base_temperature, middle_temperature, uppermost_temperature)
    fill_chances(prior, temperatures, extent, rules.structure != 0, chances[sample])
    _apply_settings(rules, chances[sample])

    top_offset = top_temperature - base_temperature
    for hypothesis in range(emitters.shape[1]):
        is_liquid = hypothesis == Hypothesis.LIQUID
        phase = Hypothesis.LIQUID if is_liquid else Hypothesis.ICE
        if not rules.structure:
            layer = _Layer(base=ZERO, top=top_offset, warming_per_lift=ZERO)
        elif has_air and rules.temperature_gradient:
            layer = _merge_sheets(
                height, profile, cuts[sample], sheets[sample, hypothesis], phase, air_at_base
            )
            if is_liquid and math.isnan(extent[Extent.top]):
                layer = _held_at_base(layer)
        else:
            cooling_per_lift = _LIQUID_COOLING_PER_LIFT if is_liquid else _ICE_COOLING_PER_LIFT
            layer = _Layer(base=ZERO, top=top_offset, warming_per_lift=-cooling_per_lift)

        lifted_temperature = base_temperature + layer.warming_per_lift * lifts[sample, phase]
        variance = (
            layer.warming_per_lift * layer.warming_per_lift
            + rules.temperature_uncertainty * rules.temperature_uncertainty
        )
        emitter = emitters[sample, hypothesis]
        emitter[Emitter.base_temperature] = lifted_temperature + layer.base
        emitter[Emitter.top_temperature] = lifted_temperature + layer.top
        emitter[Emitter.temperature_uncertainty] = f32(math.sqrt(variance))

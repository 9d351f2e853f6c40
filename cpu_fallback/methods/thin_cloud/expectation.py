"""What to expect of a cloud before its spectrum is seen: how likely each phase is, and how warm."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Phase
from ....kernels.methods.thin_cloud.constants import USUAL_LAPSE_RATE
from ....kernels.methods.thin_cloud.records import Cloud, Emitter, ThinCloudRules
from ....kernels.physics.cloud.records import (
    ICE_THICKNESS,
    LIQUID_THICKNESS,
    Chance,
    Extent,
    Hypothesis,
    PhasePrior,
    Sheet,
)
from ....kernels.physics.gas.records import Cut, Profile
from ...physics.cloud.phase import chances_of
from ...physics.cloud.zones import air_at

# The phase that each hypothesis' Emitter stands for. That of a mixed cloud is its ice.
_EMITTING_PHASE = {
    Hypothesis.LIQUID: Hypothesis.LIQUID,
    Hypothesis.ICE: Hypothesis.ICE,
    Hypothesis.MIXED: Hypothesis.ICE,
}
# In m: one sigma of a phase's mean height, where there is no profile to place it in.
_LIFT = {Hypothesis.LIQUID: LIQUID_THICKNESS, Hypothesis.ICE: ICE_THICKNESS / 2}


class _Layer(NamedTuple):
    """One phase's temperatures, each (sample,), in K above that of the cloud's base."""

    base: Array
    top: Array
    warming_per_lift: Array


def _merge_sheets(sheets: Array, air_offset: Array, phase: int) -> _Layer:
    """Return the straight line that best fits one phase's temperature, against its optical depth.

    `sheets` is (sample, sheet, Sheet), and `air_offset` (sample, sheet) the air's K above that at the base.
    """
    share = sheets[..., Sheet.share + phase]
    base = air_offset + sheets[..., Sheet.base_offset]
    top = air_offset + sheets[..., Sheet.top_offset]
    middle = (base + top) / 2
    mean = (share * middle).sum(axis=1)
    # With x from -1/2 to 1/2 through the optical depth, the slope is 12 times the integral of x T.
    # Simpson's rule is exact for that product of two lines.
    x_at_top = np.cumsum(share, axis=1) - 0.5
    simpson_sum = (x_at_top - share) * base + 4 * (x_at_top - share / 2) * middle + x_at_top * top
    slope = 2 * (share * simpson_sum).sum(axis=1)
    from_tilt = sheets[..., Sheet.tilt + phase] * (middle - mean[:, None])
    warming_per_lift = (share * (sheets[..., Sheet.warming + phase] + from_tilt)).sum(axis=1)
    return _Layer(base=mean - slope / 2, top=mean + slope / 2, warming_per_lift=warming_per_lift)


def _choose(condition: Array, chosen: _Layer, other: _Layer) -> _Layer:
    return _Layer(
        base=np.where(condition, chosen.base, other.base),
        top=np.where(condition, chosen.top, other.top),
        warming_per_lift=np.where(condition, chosen.warming_per_lift, other.warming_per_lift),
    )


def _held_at_base(layer: _Layer) -> _Layer:
    """Put a layer at the temperature of the cloud's base, as the paper does, and count that as an error."""
    uncertainty = np.hypot((layer.base + layer.top) / 2, layer.warming_per_lift)
    zeros = np.zeros_like(uncertainty)
    return _Layer(base=zeros, top=zeros, warming_per_lift=-uncertainty)


def _apply_settings(rules: ThinCloudRules, chances: Array) -> None:
    """Change the `chances` for an imposed phase, and for a cloud without structure."""
    probability = chances[..., Chance.probability]
    if rules.phase != Phase.NONE:
        probability[:] = 0
        probability[:, Hypothesis.ICE if rules.phase == Phase.ICE else Hypothesis.LIQUID] = 1
    if not rules.structure:
        probability[:, Hypothesis.LIQUID] += probability[:, Hypothesis.MIXED]
        probability[:, Hypothesis.MIXED] = 0


def expect_cloud(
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
) -> tuple[Array, Array]:
    """Return `emitters` (sample, Hypothesis, Emitter) and `chances` (sample, Hypothesis, Chance)."""
    samples = len(cloud)
    base_temperature = cloud[:, Cloud.base_temperature]
    top_temperature = cloud[:, Cloud.top_temperature]
    has_air = np.isfinite(measured_top[:, Profile.temperature] + extents[:, Extent.base])
    air_at_base, air_at_upper_top = air_at(height, profiles, extents[:, [Extent.base, Extent.upper_top]]).T

    has_upper_layer = has_air & np.isfinite(air_at_upper_top)
    uppermost = np.where(has_upper_layer, base_temperature + air_at_upper_top - air_at_base, top_temperature)
    temperatures = np.array([base_temperature, (base_temperature + top_temperature) / 2, uppermost])
    chances = chances_of(prior, temperatures, extents, bool(rules.structure))
    _apply_settings(rules, chances)

    air_offset = air_at(height, profiles, cuts[..., Cut.base]) - air_at_base[:, None]
    emitters = np.empty((samples, len(_EMITTING_PHASE), Emitter.width))
    for hypothesis, phase in _EMITTING_PHASE.items():
        cooling_per_lift = USUAL_LAPSE_RATE * _LIFT[phase] if rules.structure else 0.0
        layer = _Layer(
            base=np.zeros(samples),
            top=top_temperature - base_temperature,
            warming_per_lift=np.full(samples, -cooling_per_lift),
        )
        if rules.structure and rules.temperature_gradient:
            merged = _merge_sheets(sheets[:, hypothesis], air_offset, phase)
            if phase == Hypothesis.LIQUID:
                merged = _choose(np.isnan(extents[:, Extent.top]), _held_at_base(merged), merged)
            layer = _choose(has_air, merged, layer)
        warming = layer.warming_per_lift * lifts[:, phase]
        emitter = emitters[:, hypothesis]
        emitter[:, Emitter.base_temperature] = base_temperature + layer.base + warming
        emitter[:, Emitter.top_temperature] = base_temperature + layer.top + warming
        emitter[:, Emitter.temperature_uncertainty] = np.hypot(
            layer.warming_per_lift, rules.temperature_uncertainty
        )
    return emitters, chances

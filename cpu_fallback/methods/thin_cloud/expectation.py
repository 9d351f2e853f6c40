"""A layered cloud as thin-cloud's table can hold it."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.thin_cloud import records as tc
from ....kernels.methods.thin_cloud.records import Cloud, ThinCloudRules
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
from ...physics.cloud.sheets import air_at

_PHASES = np.array([0, 1, 1])  # of each hypothesis' Emitter


def _merged(sheets: Array, above_base: Array) -> Array:
    """(3, sample, Hypothesis), given the air at each sheet in K from that at the base."""
    share, tilt, warming = (
        sheets[:, range(3), :, own + _PHASES].swapaxes(0, 1)
        for own in (Sheet.share, Sheet.tilt, Sheet.warming)
    )
    lower, upper = (above_base[:, None] + sheets[..., own] for own in (Sheet.base_offset, Sheet.top_offset))
    middle, stop = (lower + upper) / 2, np.cumsum(share, axis=2) - 0.5
    mean = (share * middle).sum(axis=2)
    # Simpson's rule is exact for the product of two lines.
    slope = 2 * (share * ((stop - share) * lower + 4 * (stop - share / 2) * middle + stop * upper)).sum(
        axis=2
    )
    return np.array(
        [
            mean - slope / 2,
            mean + slope / 2,
            (share * (warming + tilt * (middle - mean[..., None]))).sum(axis=2),
        ]
    )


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
    """The emitters and their chances."""
    base, top = cloud[:, Cloud.base_temperature], cloud[:, Cloud.top_temperature]
    has_air = np.isfinite(measured_top[:, Profile.temperature] + extents[:, Extent.base])
    air, aloft = air_at(height, profiles, extents[:, [Extent.base, Extent.upper_top]]).T
    highest = np.where(has_air & np.isfinite(aloft), base + aloft - air, top)
    chances = chances_of(prior, np.array([base, (base + top) / 2, highest]), extents, bool(rules.structure))
    if rules.phase:
        chances[..., Chance.probability] = np.arange(1, 4) == rules.phase
    if not rules.structure:
        chances[:, [Hypothesis.LIQUID, Hypothesis.MIXED], Chance.probability] = chances[
            :, ::2, Chance.probability
        ] @ [[1, 0], [1, 0]]
    lines = np.zeros((3, len(base), len(_PHASES)))
    lines[1] = (top - base)[:, None]
    lines[2] = (
        -tc.USUAL_COOLING * np.take([LIQUID_THICKNESS, ICE_THICKNESS / 2], _PHASES) * bool(rules.structure)
    )
    if rules.structure and rules.temperature_gradient:
        lines[:, has_air] = _merged(sheets, air_at(height, profiles, cuts[..., Cut.base]) - air[:, None])[
            :, has_air
        ]
        at_base = lines[:, has_air & np.isnan(extents[:, Extent.top]), Hypothesis.LIQUID]
        at_base = np.outer([0, 0, -1], np.hypot(at_base[:2].mean(axis=0), at_base[2]))
        lines[:, has_air & np.isnan(extents[:, Extent.top]), Hypothesis.LIQUID] = at_base
    ends = base[:, None] + lines[:2] + lines[2] * lifts[:, _PHASES]
    return np.dstack([*ends, np.hypot(lines[2], rules.temperature_uncertainty)]), chances

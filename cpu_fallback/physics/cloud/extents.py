"""A cloud's extents, from the heights that an archive gives and from its radar."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.physics.cloud import records as cr
from ....kernels.physics.cloud.records import Boundaries, Radar


def _reach(start: float, near: Array, far: Array) -> float:
    """How far the cells from `near` to `far`, ascending, carry on from `start` without a gap."""
    near, far = near[far > start], far[far > start]
    is_joined = np.minimum.accumulate(near - cr.LEAST_GAP <= np.append(start, far)[:-1])
    return far[is_joined].max(initial=start)


def _extent(base: float, top: float, layers: float, *others: Array) -> list[float]:
    given_base, given_top, lower, upper = others
    lowest = -_reach(-base, -upper[::-1], -lower[::-1])
    if not ((upper <= base) & (lower >= lowest)).any():
        lowest = base if len(lower) else np.nan
    top = top if top > base else _reach(base, lower, upper)
    top, floor = (top, top) if top > base else (np.nan, base)
    if (is_above := lower > floor + cr.LEAST_GAP).any():
        above = lower[is_above][0], upper[-1], cr.PROFILED_DOUBT * (upper[-1] - lower[is_above][0])
    elif given_top > given_base > floor:
        above = given_base, given_top, cr.BOUNDED_DOUBT * (given_top - given_base)
    elif given_base > floor:
        above = given_base, given_base + cr.UPPER_THICKNESS, cr.ICE_DOUBT
    elif layers > 1 and floor >= 0:
        above = floor + cr.UPPER_GAP, floor + cr.UPPER_GAP + cr.UPPER_THICKNESS, cr.UPPER_DOUBT
    else:
        above = np.nan, np.nan, np.nan
    return [lowest, base, top, *above]


def find_extents(given: Boundaries, radar: Radar) -> Array:
    """(sample, Extent)."""
    height = radar.height
    edges = np.concatenate([height[:1], (height[1:] + height[:-1]) / 2, height[-1:]])
    return np.array(
        [
            _extent(*own, edges[:-1][has_echo], edges[1:][has_echo])
            for has_echo, *own in zip(np.isfinite(radar.reflectivity), *given, strict=True)
        ]
    )

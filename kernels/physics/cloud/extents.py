"""A cloud's extents, from the heights that an archive gives and from its radar."""

import math

from ...arrays import Array, Real
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, f32
from ...runtime.core import Output, Plan, formula, kernel
from . import records as cr
from .records import Boundaries, Extent, Radar

_GAP = f32(cr.LEAST_GAP)


@formula
def _edges(height: Array, level: int) -> tuple[Real, Real]:
    below, above = height[max(level - 1, 0)], height[min(level + 1, len(height) - 1)]
    return HALF * (below + height[level]), HALF * (height[level] + above)


@formula
def _echo_bottom(height: Array, echo: Array, base: Real) -> Real:
    """The level that holds the base echoes for the cloud itself, so only a lower one shows a fall."""
    reach, has_echo, falls = base, False, False
    for level in range(len(echo) - 1, -1, -1):
        lower, upper = _edges(height, level)
        has_echo = has_echo or not math.isnan(echo[level])
        if not math.isnan(echo[level]) and lower < reach <= upper + _GAP:
            reach, falls = lower, falls or upper <= base
    return reach if falls else base if has_echo else NAN


@formula
def _echo_top(height: Array, echo: Array, base: Real) -> Real:
    reach = base
    for level in range(len(echo)):
        lower, upper = _edges(height, level)
        if not math.isnan(echo[level]) and lower - _GAP <= reach < upper:
            reach = upper
    return reach if reach > base else NAN


@formula
def _echoes_above(height: Array, echo: Array, floor: Real) -> tuple[Real, Real]:
    bottom, top = NAN, NAN
    for level in range(len(echo)):
        lower, upper = _edges(height, level)
        if not math.isnan(echo[level]) and lower > floor + _GAP:
            bottom, top = lower if math.isnan(bottom) else bottom, upper
    return bottom, top


def _plan(given: Boundaries, radar: Radar) -> Plan:
    return Plan(len(radar.reflectivity), (Output((len(radar.reflectivity), Extent.width)),))


@kernel(_plan)
def find_extents(item: int, scratch: Array, given: Boundaries, radar: Radar, extents: Array) -> None:
    """(sample, Extent)."""
    base, top, echo = given.cloud_base_height[item], given.cloud_top_height[item], radar.reflectivity[item]
    top = top if top > base else _echo_top(radar.height, echo, base)
    floor = base if math.isnan(top) else top
    lower, upper = _echoes_above(radar.height, echo, floor)
    doubt = f32(cr.PROFILED_DOUBT) * (upper - lower)
    if math.isnan(lower) and given.upper_cloud_base_height[item] > floor:
        lower, upper = given.upper_cloud_base_height[item], given.upper_cloud_top_height[item]
        doubt = f32(cr.BOUNDED_DOUBT) * (upper - lower)
        if not upper > lower:
            upper, doubt = lower + f32(cr.UPPER_THICKNESS), f32(cr.ICE_DOUBT)
    elif math.isnan(lower) and given.cloud_layers[item] > ONE and floor >= ZERO:
        lower = floor + f32(cr.UPPER_GAP)
        upper, doubt = lower + f32(cr.UPPER_THICKNESS), f32(cr.UPPER_DOUBT)
    own = extents[item]
    own[Extent.lowest], own[Extent.base], own[Extent.top] = _echo_bottom(radar.height, echo, base), base, top
    own[Extent.upper_base], own[Extent.upper_top], own[Extent.upper_doubt] = lower, upper, doubt

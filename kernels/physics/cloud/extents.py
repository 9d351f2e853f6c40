"""Where a cloud lies, from the heights that an archive gives and from its radar.

Each of the radar's levels stands for a cell that reaches halfway to its neighbours. Echoes with no more than
LEAST_GAP of clear air between them belong to one layer. All heights are in m.
"""

import math

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, f32
from ...runtime.core import Output, Plan, formula, kernel
from .records import (
    BOUNDED_HEIGHT_UNCERTAINTY,
    ICE_HEIGHT_UNCERTAINTY,
    LEAST_GAP,
    PROFILED_HEIGHT_UNCERTAINTY,
    UPPER_GAP,
    UPPER_HEIGHT_UNCERTAINTY,
    UPPER_THICKNESS,
    Boundaries,
    Extent,
    Radar,
)

_LEAST_GAP = f32(LEAST_GAP)


@formula
def _cell_edges(height: Array, level: int) -> tuple[Real, Real]:
    """Return the bottom and the top of a level's cell. The outermost cells end at their own levels."""
    level_below = height[max(level - 1, 0)]
    level_above = height[min(level + 1, len(height) - 1)]
    return HALF * (level_below + height[level]), HALF * (height[level] + level_above)


@formula
def _echo_bottom(height: Array, reflectivity: Array, base: Real) -> Real:
    """Return the bottom of the echo that falls from the base: the base if none does, NaN without any echo.

    The cell that holds the base echoes for the cloud itself, so only a lower one shows that something falls.
    """
    bottom = base
    has_echo = False
    is_falling = False
    for level in range(len(reflectivity) - 1, -1, -1):
        if math.isnan(reflectivity[level]):
            continue
        has_echo = True
        cell_bottom, cell_top = _cell_edges(height, level)
        if cell_bottom < bottom <= cell_top + _LEAST_GAP:
            bottom = cell_bottom
            is_falling = is_falling or cell_top <= base
    if is_falling:
        return bottom
    return base if has_echo else NAN


@formula
def _echo_top(height: Array, reflectivity: Array, base: Real) -> Real:
    """Return the top of the echo that goes on upward from the base, or NaN if there is none."""
    top = base
    for level in range(len(reflectivity)):
        cell_bottom, cell_top = _cell_edges(height, level)
        if not math.isnan(reflectivity[level]) and cell_bottom - _LEAST_GAP <= top < cell_top:
            top = cell_top
    return top if top > base else NAN


@formula
def _echoes_above(height: Array, reflectivity: Array, floor: Real) -> tuple[Real, Real]:
    """Return the bottom and the top of all echoes that lie clear above `floor`, or NaN if there are none."""
    bottom = NAN
    top = NAN
    for level in range(len(reflectivity)):
        cell_bottom, cell_top = _cell_edges(height, level)
        if not math.isnan(reflectivity[level]) and cell_bottom > floor + _LEAST_GAP:
            if math.isnan(bottom):
                bottom = cell_bottom
            top = cell_top
    return bottom, top


@formula
def _upper_layers(boundaries: Boundaries, radar: Radar, sample: int, floor: Real) -> tuple[Real, Real, Real]:
    """Return the base and top of the layers above `floor`, and the uncertainty of their mean height.

    The radar's echoes come first, then the archive's heights, and last its count of layers. Without any of
    these, all three results are NaN.
    """
    base, top = _echoes_above(radar.height, radar.reflectivity[sample], floor)
    if not math.isnan(base):
        return base, top, f32(PROFILED_HEIGHT_UNCERTAINTY) * (top - base)

    base = boundaries.upper_cloud_base_height[sample]
    top = boundaries.upper_cloud_top_height[sample]
    if base > floor:
        if top > base:
            return base, top, f32(BOUNDED_HEIGHT_UNCERTAINTY) * (top - base)
        return base, base + f32(UPPER_THICKNESS), f32(ICE_HEIGHT_UNCERTAINTY)

    if boundaries.cloud_layers[sample] > ONE and floor >= ZERO:
        base = floor + f32(UPPER_GAP)
        return base, base + f32(UPPER_THICKNESS), f32(UPPER_HEIGHT_UNCERTAINTY)
    return NAN, NAN, NAN


def _plan_find_extents(radar: Radar) -> Plan:
    sample_count = len(radar.reflectivity)
    return Plan(items=sample_count, outputs={"extents": Output((sample_count, Extent.width))})


@kernel(_plan_find_extents)
def find_extents(item: int, scratch: Array, boundaries: Boundaries, radar: Radar, extents: OutArray) -> None:
    """Find where a cloud lies. The archive's top is used if it lies above the base, and else the radar's.

    A work item is one sample.

    Args:
        boundaries: the archive's heights in m, each (sample,).
        radar: the reflectivity (sample, level) in dBZ, which may have no levels.

    Outputs:
        extents: (sample, Extent) in m.
    """
    reflectivity = radar.reflectivity[item]
    base = boundaries.cloud_base_height[item]
    top = boundaries.cloud_top_height[item]
    if not top > base:
        top = _echo_top(radar.height, reflectivity, base)
    highest_known = base if math.isnan(top) else top
    upper_base, upper_top, upper_uncertainty = _upper_layers(boundaries, radar, item, highest_known)

    extent = extents[item]
    extent[Extent.lowest] = _echo_bottom(radar.height, reflectivity, base)
    extent[Extent.base] = base
    extent[Extent.top] = top
    extent[Extent.upper_base] = upper_base
    extent[Extent.upper_top] = upper_top
    extent[Extent.upper_uncertainty] = upper_uncertainty

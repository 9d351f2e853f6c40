"""Where a cloud lies, from the heights that an archive gives and from its radar. Heights are in m."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.physics.cloud.records import (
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


class _Echoes(NamedTuple):
    """The cells of one radar profile that have an echo, in ascending order."""

    bottom: Array  # (cell,)
    top: Array  # (cell,)


def _reach_upward(start: float, echoes: _Echoes) -> float:
    """Return how far the echoes go on upward from `start`, with no more than LEAST_GAP between them."""
    is_higher = echoes.top > start
    bottom = echoes.bottom[is_higher]
    top = echoes.top[is_higher]
    previous_top = np.append(start, top)[:-1]
    is_joined = np.minimum.accumulate(bottom - LEAST_GAP <= previous_top)
    return top[is_joined].max(initial=start)


def _echo_bottom(base: float, echoes: _Echoes) -> float:
    """Return the bottom of the echo that falls from the base: the base if none does, NaN without any echo."""
    upside_down = _Echoes(bottom=-echoes.top[::-1], top=-echoes.bottom[::-1])
    lowest = -_reach_upward(-base, upside_down)
    is_wholly_below_base = (echoes.top <= base) & (echoes.bottom >= lowest)
    if is_wholly_below_base.any():
        return lowest
    return base if len(echoes.bottom) else np.nan


def _upper_layers(
    boundaries: Boundaries, sample: int, echoes: _Echoes, floor: float
) -> tuple[float, float, float]:
    """Return the base and top of the layers above `floor`, and the uncertainty of their mean height."""
    is_above = echoes.bottom > floor + LEAST_GAP
    if is_above.any():
        base = echoes.bottom[is_above][0]
        top = echoes.top[-1]
        return base, top, PROFILED_HEIGHT_UNCERTAINTY * (top - base)

    base = boundaries.upper_cloud_base_height[sample]
    top = boundaries.upper_cloud_top_height[sample]
    if top > base > floor:
        return base, top, BOUNDED_HEIGHT_UNCERTAINTY * (top - base)
    if base > floor:
        return base, base + UPPER_THICKNESS, ICE_HEIGHT_UNCERTAINTY
    if boundaries.cloud_layers[sample] > 1 and floor >= 0:
        return floor + UPPER_GAP, floor + UPPER_GAP + UPPER_THICKNESS, UPPER_HEIGHT_UNCERTAINTY
    return np.nan, np.nan, np.nan


def find_extents(boundaries: Boundaries, radar: Radar) -> Array:
    """Return the extents (sample, Extent)."""
    height = radar.height
    cell_edges = np.concatenate([height[:1], (height[1:] + height[:-1]) / 2, height[-1:]])
    extents = np.empty((len(radar.reflectivity), Extent.width))
    for sample, extent in enumerate(extents):
        has_echo = np.isfinite(radar.reflectivity[sample])
        echoes = _Echoes(bottom=cell_edges[:-1][has_echo], top=cell_edges[1:][has_echo])
        base = boundaries.cloud_base_height[sample]
        top = boundaries.cloud_top_height[sample]
        if not top > base:
            top = _reach_upward(base, echoes)
        has_top = top > base
        upper_base, upper_top, upper_uncertainty = _upper_layers(
            boundaries, sample, echoes, floor=top if has_top else base
        )
        extent[Extent.lowest] = _echo_bottom(base, echoes)
        extent[Extent.base] = base
        extent[Extent.top] = top if has_top else np.nan
        extent[Extent.upper_base] = upper_base
        extent[Extent.upper_top] = upper_top
        extent[Extent.upper_uncertainty] = upper_uncertainty
    return extents

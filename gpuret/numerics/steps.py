"""Smoothing that keeps steps."""

from itertools import pairwise

import numpy as np

from ..kernels.arrays import Array

_MAD_TO_SIGMA = 1.4826
_SHORTEST = 3  # points between two steps
_EVIDENCE = 5.0  # chi-square that a step must gain, for each e-fold of the number of points
_REACH = 30  # points on either side of a step that speak for it, so that a drift is none


def scatter(values: Array) -> float:
    """Of the noise in a series, whatever its steps, drifts and outliers."""
    return float(_MAD_TO_SIGMA * np.median(abs(np.diff(values))) / np.sqrt(2)) if len(values) > 1 else 0.0


def running_median(values: Array, starts: Array, stops: Array) -> Array:
    return np.array([np.median(values[start:stop]) for start, stop in zip(starts, stops, strict=True)])


def _best_step(values: Array, noise: float) -> tuple[int, float]:
    """Where the means before and after differ most, and the chi-square of that."""
    at, sums = np.arange(_SHORTEST, len(values) - _SHORTEST + 1), np.append(0, values.cumsum())
    if not len(at):
        return 0, 0.0
    low, high = np.maximum(at - _REACH, 0), np.minimum(at + _REACH, len(values))
    jump = (sums[high] - sums[at]) / (high - at) - (sums[at] - sums[low]) / (at - low)
    best = int(np.argmax(jump**2 / (1 / (high - at) + 1 / (at - low))))
    near, cut = values[low[best] : high[best]], at[best] - low[best]
    # A step must also beat a straight line through the same points.
    line = np.polyval(np.polyfit(np.arange(len(near)), near, 1), np.arange(len(near)))
    as_step = near[:cut].var() * cut + near[cut:].var() * (len(near) - cut)
    gain = (near.var() * len(near) - as_step) / noise**2
    return int(at[best]), gain if as_step < ((near - line) ** 2).sum() else 0.0


def segments(values: Array, least_noise: float) -> list[slice]:
    """The stretches between a series' steps, by binary segmentation. Single outliers are no steps."""
    places = np.arange(len(values))
    calm = running_median(values, np.maximum(places - 1, 0), places + 2)
    noise, edges, open_ends = max(scatter(values), least_noise), {0, len(values)}, [(0, len(values))]
    while open_ends:
        start, stop = open_ends.pop()
        at, gain = _best_step(calm[start:stop], noise)
        if gain > _EVIDENCE * np.log(max(len(values), 20)):
            edges.add(start + at)
            open_ends += [(start, start + at), (start + at, stop)]
    return [slice(*own) for own in pairwise(sorted(edges))]

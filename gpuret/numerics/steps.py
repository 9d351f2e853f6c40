"""Finding the steps in a series, so that smoothing can keep them."""

from itertools import pairwise

import numpy as np

from ..kernels.arrays import Array

_MAD_TO_SIGMA = 1.4826  # a normal distribution's standard deviation over its median absolute deviation
_SHORTEST_SEGMENT = 3  # points between two steps
_EVIDENCE = 5.0  # chi-square that a step must gain, for each e-fold of the number of points
_FEWEST_COUNTED_POINTS = 20  # a shorter series needs as much evidence as one of this length
_REACH = 30  # points on either side of a step that speak for it, so that a slow drift is not taken for one


def scatter(values: Array) -> float:
    """Estimate the standard deviation of the noise in a series, whatever its steps, drifts and outliers."""
    if len(values) < 2:
        return 0.0
    # The difference of two neighbours has twice the variance of one.
    return float(_MAD_TO_SIGMA * np.median(abs(np.diff(values))) / np.sqrt(2))


def running_median(values: Array, starts: Array, stops: Array) -> Array:
    """Return the median of the values in each window, from its start up to its stop."""
    return np.array([np.median(values[start:stop]) for start, stop in zip(starts, stops, strict=True)])


def _step_gain(window: Array, step: int, noise: float) -> float:
    """Return the chi-square that a step before this index gains over a constant.

    It is 0 unless the step also beats a straight line through the same points.
    """
    index = np.arange(len(window))
    line = np.polyval(np.polyfit(index, window, 1), index)
    squares_about_line = ((window - line) ** 2).sum()
    squares_about_step = window[:step].var() * step + window[step:].var() * (len(window) - step)
    squares_about_mean = window.var() * len(window)
    if squares_about_step < squares_about_line:
        return (squares_about_mean - squares_about_step) / noise**2
    return 0.0


def _best_step(values: Array, noise: float) -> tuple[int, float]:
    """Return the index at which the means before and after differ most, and the chi-square of that step."""
    candidates = np.arange(_SHORTEST_SEGMENT, len(values) - _SHORTEST_SEGMENT + 1)
    if not len(candidates):
        return 0, 0.0
    starts = np.maximum(candidates - _REACH, 0)
    stops = np.minimum(candidates + _REACH, len(values))
    count_before = candidates - starts
    count_after = stops - candidates
    sums = np.append(0, values.cumsum())
    mean_before = (sums[candidates] - sums[starts]) / count_before
    mean_after = (sums[stops] - sums[candidates]) / count_after
    significance = (mean_after - mean_before) ** 2 / (1 / count_after + 1 / count_before)
    best = int(np.argmax(significance))
    window = values[starts[best] : stops[best]]
    return int(candidates[best]), _step_gain(window, count_before[best], noise)


def segments(values: Array, least_noise: float) -> list[slice]:
    """Return the stretches between the steps of a series, by binary segmentation.

    The noise is estimated from the series, and is at least `least_noise`. A single outlier is not a step.
    """
    index = np.arange(len(values))
    without_outliers = running_median(values, starts=np.maximum(index - 1, 0), stops=index + 2)
    noise = max(scatter(values), least_noise)
    least_gain = _EVIDENCE * np.log(max(len(values), _FEWEST_COUNTED_POINTS))
    edges = {0, len(values)}
    unsearched = [(0, len(values))]
    while unsearched:
        start, stop = unsearched.pop()
        offset, gain = _best_step(without_outliers[start:stop], noise)
        if gain > least_gain:
            step = start + offset
            edges.add(step)
            unsearched += [(start, step), (step, stop)]
    return [slice(start, stop) for start, stop in pairwise(sorted(edges))]

"""Where values lie in an ascending series."""

import numpy as np

from ..kernels.arrays import Array


def neighbours(series: Array, at: Array) -> tuple[Array, Array]:
    """Return the indices of the elements before and after each of `at`.

    The two are the same for a value that equals an element, or lies beyond an end.
    """
    after = np.searchsorted(series, at).clip(0, len(series) - 1)
    before = np.where(series[after] <= at, after, np.maximum(after - 1, 0))
    return before, after

"""Where values lie in an ascending series."""

import numpy as np

from ..kernels.arrays import Array


def neighbours(series: Array, at: Array) -> tuple[Array, Array]:
    """Indices of the elements before and after each of `at`. Both are one on an element or beyond an end."""
    after = np.searchsorted(series, at).clip(0, len(series) - 1)
    return np.where(series[after] <= at, after, np.maximum(after - 1, 0)), after

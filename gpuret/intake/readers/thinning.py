"""Thin out profiles that come more often than any retrieval needs them."""

import numpy as np

from ...kernels.arrays import Array

_EPOCH = np.datetime64(0, "s")


def first_in_each_interval(time: Array, interval: np.timedelta64, origin: np.datetime64 = _EPOCH) -> Array:
    """Return the index of the first of the times (time,) in each interval, as counted from `origin`."""
    interval_number = (time - origin) // interval
    _, first_rows = np.unique(interval_number, return_index=True)
    return first_rows

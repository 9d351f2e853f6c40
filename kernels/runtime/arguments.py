"""A kernel's arguments: arrays and numbers, possibly in nested tuples, in the types that kernels take."""

from collections.abc import Callable

import numpy as np

from ..arrays import Argument


def map_leaves(function: Callable[..., Argument], value: Argument, *others: object) -> Argument:
    """Apply `function(leaf, *others)` to every array and number of a nested, possibly named tuple."""
    if not isinstance(value, tuple):
        return function(value, *others)
    mapped = [map_leaves(function, part, *others) for part in value]
    is_named = hasattr(value, "_fields")
    return type(value)(*mapped) if is_named else tuple(mapped)


def kernel_type(dtype: np.dtype[np.generic], precision: type) -> type:
    """Return the type that kernels are compiled for: `precision` for floats, and int32 for whole numbers."""
    return {"f": precision, "i": np.int32, "u": np.int32, "b": np.int32}[dtype.kind]


def conform(value: Argument, precision: type) -> Argument:
    """Convert a host array or number to the type and the order in memory that a kernel takes."""
    array = np.asarray(value)
    dtype = kernel_type(array.dtype, precision)
    return np.ascontiguousarray(array, dtype) if array.ndim else dtype(array)

"""Operations on each row of an array."""

import numpy as np
from scipy.sparse import csr_array

from ..kernels.arrays import Array
from ..kernels.maths.records import SparseRows


def interpolate_rows(grid: Array, values: Array, at: Array) -> Array:
    """values (sample, level) on `grid`, at (sample, point); held beyond the grid's ends."""
    position = np.interp(np.nan_to_num(at), grid, np.arange(len(grid)))
    below = np.minimum(position.astype(int), len(grid) - 2)
    lower, upper = np.take_along_axis(values, below, 1), np.take_along_axis(values, below + 1, 1)
    return lower + (position - below) * (upper - lower)


def as_matrix(rows: SparseRows, columns: int) -> csr_array:
    return csr_array((rows.weight, rows.column, rows.start), shape=(len(rows.start) - 1, columns))

"""Operations on each row of an array: interpolation, grouping, and sparse weights."""

from collections.abc import Iterator

import numpy as np
import scipy

from ..kernels.arrays import Array
from ..kernels.maths.records import SparseRows


def _cell_of(grid: Array, at: Array) -> Array:
    """Return the index of the grid's cell that holds each value. Beyond an end it is the last cell there."""
    return np.clip(np.searchsorted(grid, at) - 1, 0, len(grid) - 2)


def interpolate_rows(grid: Array, values: Array, at: Array) -> Array:
    """Interpolate each row of values (sample, level) on `grid` linearly to its own places (sample, point).

    Beyond the grid's ends the values are held. A place that is NaN counts as 0.
    """
    position = np.interp(np.nan_to_num(at), grid, np.arange(len(grid)))
    below = np.minimum(position.astype(int), len(grid) - 2)
    lower = np.take_along_axis(values, below, 1)
    upper = np.take_along_axis(values, below + 1, 1)
    return lower + (position - below) * (upper - lower)


def interpolate_last(grid: Array, values: Array, at: Array) -> Array:
    """Interpolate values (..., level) on `grid` linearly to places (point,), even beyond its ends."""
    cell = _cell_of(grid, at)
    fraction = ((at - grid[cell]) / np.diff(grid)[cell]).astype(values.dtype)
    # This is lower + fraction * (upper - lower), in place, since the arrays can be large.
    interpolated = np.take(np.diff(values), cell, axis=-1)
    interpolated *= fraction
    interpolated += np.take(values, cell, axis=-1)
    return interpolated


def interpolation_matrix(grid: Array, at: Array) -> Array:
    """Return the matrix (point, level) that interpolates linearly on `grid`, and holds its end values."""
    return np.array([np.interp(at, grid, unit_vector) for unit_vector in np.eye(len(grid))]).T


def spline_matrix(grid: Array, at: Array) -> Array:
    """Return the matrix (point, level) that interpolates by the cubic spline with not-a-knot ends.

    It is written out because SciPy's is slow to import. With steps h and slopes s between the nodes,
    the second derivatives M at the inner nodes obey

        h[i-1] M[i-1] + 2 (h[i-1] + h[i]) M[i] + h[i] M[i+1] = 6 (s[i] - s[i-1]).
    """
    step = np.diff(grid)
    identity = np.eye(len(grid))
    slope = np.diff(identity, axis=0) / step[:, None]
    slope_change = np.diff(slope, axis=0)
    inner_equations = (
        step[:-1, None] * identity[:-2]
        + 2 * (step[:-1] + step[1:])[:, None] * identity[1:-1]
        + step[1:, None] * identity[2:]
    )
    # Not-a-knot: the slope of M does not change at the second node, nor at the last but one.
    end_equations = slope_change[[0, -1]]
    curvature = np.linalg.solve(
        np.vstack([inner_equations, end_equations]),
        np.vstack([6 * slope_change, np.zeros_like(end_equations)]),
    )

    cell = _cell_of(grid, at)
    upper_share = ((at - grid[cell]) / step[cell])[:, None]
    lower_share = 1 - upper_share
    line = lower_share * identity[cell] + upper_share * identity[cell + 1]
    cubic = (lower_share**3 - lower_share) * curvature[cell] + (upper_share**3 - upper_share) * curvature[
        cell + 1
    ]
    return line + step[cell, None] ** 2 / 6 * cubic


def slice_if_consecutive(indices: Array) -> slice | Array:
    """Return indices as a slice where one will do, since a slice copies several times as fast."""
    is_consecutive = len(indices) and (np.diff(indices) == 1).all()
    return slice(int(indices[0]), int(indices[-1]) + 1) if is_consecutive else indices


def equal_rows(mask: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each group of equal rows in a mask (row, column): their indices, and their pattern (column,)."""
    if not len(mask):
        return
    # Each row becomes one string of bytes, which sorts fast. The padding gives a row of no columns a byte.
    packed = np.packbits(np.pad(mask, ((0, 0), (0, 1))), axis=1)
    patterns = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, group = np.unique(patterns, return_inverse=True)
    order = np.argsort(group, kind="stable")
    group_starts = np.flatnonzero(np.diff(group[order])) + 1
    for rows in np.split(order, group_starts):
        yield rows, mask[rows[0]]


def as_matrix(rows: SparseRows, columns: int) -> "scipy.sparse.csr_array":
    """Return the kernels' sparse weights as SciPy's matrix (row, column)."""
    shape = len(rows.start) - 1, columns
    return scipy.sparse.csr_array((rows.weight, rows.column, rows.start), shape=shape)

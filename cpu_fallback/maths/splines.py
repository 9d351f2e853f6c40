"""Lookup tables as bicubic B-splines: (slice, row + 2, column + 2, quantity), linear between slices."""

import numpy as np

from ...kernels.arrays import Array

# The four uniform cubic B-splines over a cell: a column for each, and a row for 1, t, t^2 and t^3.
_POLYNOMIALS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def spline_basis(position: Array, coefficients: int) -> tuple[Array, Array, Array]:
    """Return the indices, values and slopes, each (position, 4), of the splines that reach each position.

    `coefficients` is the length of the table's axis, which is two more than its number of nodes.
    """
    cell = np.minimum(position.astype(int), coefficients - 4)
    powers = np.vander(position - cell, 4, increasing=True)
    values = powers @ _POLYNOMIALS
    slopes = (powers[:, :3] * [1, 2, 3]) @ _POLYNOMIALS[1:]
    return cell[:, None] + np.arange(4), values, slopes


def evaluate_grids(grids: Array, grid_index: Array, row: Array, column: Array) -> Array:
    """Evaluate splines (grid, row + 2, column + 2, quantity) at places that are each in one of the grids.

    The result is (place, 3, quantity): the value, and its derivatives in row and in column.
    """
    rows, row_values, row_slopes = spline_basis(row, grids.shape[1])
    columns, column_values, column_slopes = spline_basis(column, grids.shape[2])
    patch = grids[grid_index[:, None, None], rows[:, :, None], columns[:, None, :]]

    def weighted_sum(row_weights: Array, column_weights: Array) -> Array:
        return np.einsum("ni,nj,nijq->nq", row_weights, column_weights, patch)

    value = weighted_sum(row_values, column_values)
    d_value_d_row = weighted_sum(row_slopes, column_values)
    d_value_d_column = weighted_sum(row_values, column_slopes)
    return np.stack([value, d_value_d_row, d_value_d_column], axis=1)


def slice_neighbours(table: Array, position: Array) -> tuple[Array, Array, Array]:
    """Return the indices of the slices below and above fractional ones, and the upper one's share."""
    lower = position.astype(int)
    return lower, np.minimum(lower + 1, len(table) - 1), position - lower


def table_values(table: Array, position: Array) -> Array:
    """Return the table's values (sample, Linear, quantity) at a slice, a row and a column (sample, 3)."""
    slice_position, row, column = position.T
    lower, upper, upper_share = slice_neighbours(table, slice_position)
    below = evaluate_grids(table, lower, row, column)
    above = evaluate_grids(table, upper, row, column)
    difference = above - below
    d_value_d_slice = difference[:, :1]
    return np.hstack([below + upper_share[:, None, None] * difference, d_value_d_slice])

"""The search of a lookup table, by scanning every node and then bracketing each dip."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Array
from ...kernels.maths.records import RIVAL_DISTANCE, RIVAL_MARGIN, SEARCH_TIE, Linear, SearchQuery, Solution
from .splines import evaluate_grids, slice_neighbours, table_values

_BLOCK = 256  # searches whose whole tables are held at once
_GAUSS_NEWTON_STEPS = 5  # along a row
_GOLDEN_SECTION = (np.sqrt(5) - 1) / 2
_GOLDEN_STEPS = 32  # which narrow a bracket of one row to 2e-7
_MOST_FITTED_TERMS = 3


class _Minima(NamedTuple):
    """Local minima of several searches. Each field is (minimum,)."""

    search: Array  # the index of the search that each belongs to
    row: Array
    column: Array
    misfit: Array


def _row_floor(residuals: Array, search: Array, row: Array, column: Array) -> tuple[Array, Array]:
    """Return the least misfit along each row, and its column, by Gauss-Newton steps from `column`.

    `residuals` is (search, row + 2, column + 2, term), and the other arguments are (place,).
    """
    last_column = residuals.shape[2] - 3
    for _ in range(_GAUSS_NEWTON_STEPS):
        local = evaluate_grids(residuals, search, row, column)
        residual = local[:, Linear.value]
        slope = local[:, Linear.d_value_d_column]
        step = -(residual * slope).sum(axis=1) / ((slope**2).sum(axis=1) + 1e-30)
        column = np.clip(column + np.clip(step, -1, 1), 0, last_column)
    residual = evaluate_grids(residuals, search, row, column)[:, Linear.value]
    return np.linalg.norm(residual, axis=1), column


def _golden_section(residuals: Array, search: Array, first_row: Array, column: Array) -> Array:
    """Return the fractional row of the least misfit, between each `first_row` and the next."""
    low = first_row
    high = first_row + 1
    for _ in range(_GOLDEN_STEPS):
        left = high - _GOLDEN_SECTION * (high - low)
        right = low + _GOLDEN_SECTION * (high - low)
        left_misfit, _ = _row_floor(residuals, search, left, column)
        right_misfit, _ = _row_floor(residuals, search, right, column)
        is_falling = right_misfit < left_misfit
        low = np.where(is_falling, left, low)
        high = np.where(is_falling, high, right)
    # If an end of the bracket never moved, the minimum is exactly there.
    return np.where(low == first_row, low, high)


def _local_minima(residuals: Array) -> _Minima:
    """Find every local minimum of the norm of residuals (search, row + 2, column + 2, term)."""
    searches = len(residuals)
    rows = residuals.shape[1] - 2
    search, row = np.divmod(np.arange(searches * rows), rows)
    best_node = (residuals[:, 1:-1, 1:-1] ** 2).sum(axis=3).argmin(axis=2).ravel()
    floor, column = _row_floor(residuals, search, row.astype(float), best_node.astype(float))
    floor = np.pad(floor.reshape(searches, rows), ((0, 0), (1, 1)), constant_values=np.inf)
    is_dip = ((floor[:, 1:-1] < floor[:, :-2]) & (floor[:, 1:-1] <= floor[:, 2:])).ravel()

    # Each side of a dip is searched apart, since a fold can hide two minima between three rows.
    search = np.repeat(search[is_dip], 2)
    dip_row = np.repeat(row[is_dip], 2)
    column = np.repeat(column[is_dip], 2)
    first_row = np.clip(dip_row - np.tile([1.0, 0.0], len(dip_row) // 2), 0, rows - 2)
    row = _golden_section(residuals, search, first_row, column)
    misfit, column = _row_floor(residuals, search, row, column)

    # A side that only leads down to the other side's minimum has none itself.
    either_side_moved = (row != dip_row).reshape(-1, 2).any(axis=1).repeat(2)
    is_minimum = (row != dip_row) | ~either_side_moved
    return _Minima(
        search=search[is_minimum], row=row[is_minimum], column=column[is_minimum], misfit=misfit[is_minimum]
    )


def _solution(minima: _Minima, search: int) -> Array:
    """Choose the best minimum and its rival (Solution,) among the local minima of one search."""
    belongs = minima.search == search
    row = minima.row[belongs]
    column = minima.column[belongs]
    misfit = minima.misfit[belongs]
    solution = np.full(Solution.width, np.nan)

    tied = np.flatnonzero(misfit < misfit.min() + SEARCH_TIE)
    best = tied[row[tied].argmin()]
    solution[Solution.row] = row[best]
    solution[Solution.column] = column[best]
    solution[Solution.misfit] = misfit[best]

    is_distinct = abs(row - row[best]) > RIVAL_DISTANCE
    rivals = np.flatnonzero(is_distinct & (misfit**2 - misfit[best] ** 2 < RIVAL_MARGIN))
    if len(rivals):
        rival = rivals[misfit[rivals].argmin()]
        solution[Solution.rival_row] = row[rival]
        solution[Solution.rival_column] = column[rival]
        solution[Solution.rival_misfit] = misfit[rival]
    return solution


def table_search(table: Array, query: SearchQuery, slices: Array, fitted_terms: Array) -> tuple[Array, Array]:
    """Minimise the norm of weights @ table - target (Garrett and Zhao 2013, Eq. 9).

    Returns the solution (sample, search, Solution) and its linearization (sample, search, term, Linear).
    """
    terms = query.target.shape[1]
    weights = query.weights[..., : table.shape[3]]
    solution = np.full((*slices.shape, Solution.width), np.nan)
    linearization = np.full((*slices.shape, terms, Linear.width), np.nan)
    wanted = np.argwhere(np.isfinite(slices))
    for first in range(0, len(wanted), _BLOCK):
        sample, search = wanted[first : first + _BLOCK].T
        lower, upper, upper_share = slice_neighbours(table, slices[sample, search])
        grids = table[lower] + upper_share[:, None, None, None] * (table[upper] - table[lower])
        residuals = grids @ weights[sample, None].swapaxes(2, 3) - query.target[sample, None, None]
        is_fitted = np.arange(_MOST_FITTED_TERMS) < fitted_terms[sample, search, None]
        minima = _local_minima(residuals[..., :_MOST_FITTED_TERMS] * is_fitted[:, None, None])

        solved = np.unique(minima.search)
        found = np.array([_solution(minima, index) for index in solved])
        sample = sample[solved]
        search = search[solved]
        solution[sample, search] = found
        position = np.column_stack([slices[sample, search], found[:, [Solution.row, Solution.column]]])
        linearization[sample, search] = weights[sample] @ table_values(table, position).swapaxes(1, 2)
        linearization[sample, search, :, Linear.value] -= query.target[sample]
    return solution, linearization

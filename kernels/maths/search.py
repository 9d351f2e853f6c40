"""The search for the place in a lookup table that fits a measurement best. `splines.py` describes the tables.

The cost, which is the squared norm of the residuals, must have one minimum along each row that matters.
Those minima form the floor of a valley. The search follows that floor from row to row, which visits every
fold of the table at about two nodes a row, and then refines its two deepest dips by Newton's method.
"""

import math
from typing import NamedTuple

from ..arrays import Array, OutArray, Real
from ..runtime.core import Output, Plan, formula, kernel
from .arithmetic import HALF, HUGE, NAN, ONE, TWO, ZERO, clamp, f32, lerp
from .records import RIVAL_DISTANCE, RIVAL_MARGIN, SEARCH_TIE, Linear, SearchQuery, Solution
from .splines import interpolate, spline_basis, spline_cell, table_slices

Vector = tuple[Real, Real, Real]  # the three residuals, or a derivative of them

_TIE = f32(SEARCH_TIE)
_TINY = f32(1e-20)  # added to a divisor that may be zero
_CONVERGED_STEP = f32(1e-4)  # in nodes: Newton's method ends with a step that is shorter
_MOST_STEPS = 24  # of Newton's method
_PATCH_SIZE = 4 * 4  # the coefficients whose splines reach one cell


class _Problem(NamedTuple):
    """One search of one sample."""

    lower: Array  # (row + 2, column + 2, quantity): the table's slice below the one to search
    upper: Array  # the slice above it
    upper_share: Real
    weights: Array  # (term, quantity)
    target: Array  # (term,)
    third_weight: Real  # 1 if the third residual is minimised too, and otherwise 0


class _Dip(NamedTuple):
    """A rough minimum, on straight lines between the table's coefficients."""

    cost: Real  # the squared norm of the residuals; HUGE if there is no dip
    row: Real
    column: Real


class _Minimum(NamedTuple):
    """A minimum on the spline."""

    misfit: Real  # the norm of the residuals; HUGE if there is no minimum
    row: Real
    column: Real


class _Expansion(NamedTuple):
    """The residuals at a place on the spline, and their first and second derivatives in row and column."""

    residual: Vector
    d_row: Vector
    d_column: Vector
    d_row_row: Vector
    d_row_column: Vector
    d_column_column: Vector


@formula
def _dot(a: Vector, b: Vector) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@formula
def _add_scaled(a: Vector, scale: Real, b: Vector) -> Vector:
    """Return a + scale * b."""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@formula
def _residual(problem: _Problem, row: int, column: int) -> Vector:
    """Return weights @ table - target at one coefficient of the spline. Node n is at coefficient n + 1."""
    first_sum, second_sum, third_sum = ZERO, ZERO, ZERO
    for quantity in range(problem.lower.shape[2]):
        value = lerp(
            problem.lower[row, column, quantity], problem.upper[row, column, quantity], problem.upper_share
        )
        first_sum += problem.weights[0, quantity] * value
        second_sum += problem.weights[1, quantity] * value
        third_sum += problem.weights[2, quantity] * value
    target = problem.target
    return first_sum - target[0], second_sum - target[1], problem.third_weight * (third_sum - target[2])


@formula
def _nearest_to_zero(start: Vector, stop: Vector) -> tuple[Real, Vector]:
    """Return the fraction f at which start + f step is closest to zero, and the step, stop - start."""
    step = _add_scaled(stop, -ONE, start)
    return -_dot(start, step) / (_dot(step, step) + _TINY), step


@formula
def _walk_row(problem: _Problem, row: int, first_guess: Real) -> tuple[Real, Vector]:
    """Walk downhill along a row, and return the column of its minimum and the residuals there.

    The first guess is the previous row's minimum, which is seldom a cell away.
    """
    columns = problem.lower.shape[1] - 2
    cell, _ = spline_cell(first_guess, columns)
    left = _residual(problem, row + 1, cell + 1)
    right = _residual(problem, row + 1, cell + 2)
    fraction, step = _nearest_to_zero(left, right)
    if fraction > ONE:
        while fraction > ONE and cell < columns - 2:
            cell += 1
            left = right
            right = _residual(problem, row + 1, cell + 2)
            fraction, step = _nearest_to_zero(left, right)
    else:
        while fraction < ZERO and cell > 0:
            cell -= 1
            right = left
            left = _residual(problem, row + 1, cell + 1)
            fraction, step = _nearest_to_zero(left, right)
    fraction = clamp(fraction, ZERO, ONE)
    return f32(cell) + fraction, _add_scaled(left, fraction, step)


@formula
def _deepest_dips(problem: _Problem) -> tuple[_Dip, _Dip]:
    """Follow the valley's floor from the first row to the last, and return its two deepest dips."""
    rows = problem.lower.shape[0] - 2
    deepest = _Dip(cost=HUGE, row=ZERO, column=ZERO)
    second = deepest
    column, residual = _walk_row(problem, 0, HALF * f32(problem.lower.shape[1]))
    was_falling = True
    for row in range(1, rows):
        next_column, next_residual = _walk_row(problem, row, column)
        fraction, step = _nearest_to_zero(residual, next_residual)
        # A dip lies between two rows if the floor falls at first, and then rises or meets the table's end.
        if (was_falling or fraction > ZERO) and (fraction < ONE or row == rows - 1):
            within = clamp(fraction, ZERO, ONE)
            closest = _add_scaled(residual, within, step)
            dip = _Dip(
                cost=_dot(closest, closest),
                row=f32(row - 1) + within,
                column=lerp(column, next_column, within),
            )
            if dip.cost < deepest.cost:
                second = deepest
                deepest = dip
            elif dip.cost < second.cost:
                second = dip
        was_falling = fraction >= ONE
        column = next_column
        residual = next_residual
    return deepest, second


@formula
def _fill_patch(problem: _Problem, cell_row: int, cell_column: int, patch: Array) -> None:
    """Write the residuals at the 4 by 4 coefficients of a cell into `patch` (residual, coefficient)."""
    for place in range(_PATCH_SIZE):
        residual = _residual(problem, cell_row + place // 4, cell_column + place % 4)
        patch[0, place] = residual[0]
        patch[1, place] = residual[1]
        patch[2, place] = residual[2]


@formula
def _expand(patch: Array, row_fraction: Real, column_fraction: Real) -> _Expansion:
    """Evaluate the spline of the residuals within the cell of a patch."""
    residual = d_row = d_column = d_row_row = d_row_column = d_column_column = (ZERO, ZERO, ZERO)
    for i in range(4):
        # First along one row of coefficients.
        value = slope = curvature = (ZERO, ZERO, ZERO)
        for j in range(4):
            column_basis = spline_basis(column_fraction, j)
            coefficient = (patch[0, 4 * i + j], patch[1, 4 * i + j], patch[2, 4 * i + j])
            value = _add_scaled(value, column_basis.value, coefficient)
            slope = _add_scaled(slope, column_basis.slope, coefficient)
            curvature = _add_scaled(curvature, column_basis.curvature, coefficient)
        row_basis = spline_basis(row_fraction, i)
        residual = _add_scaled(residual, row_basis.value, value)
        d_row = _add_scaled(d_row, row_basis.slope, value)
        d_row_row = _add_scaled(d_row_row, row_basis.curvature, value)
        d_column = _add_scaled(d_column, row_basis.value, slope)
        d_row_column = _add_scaled(d_row_column, row_basis.slope, slope)
        d_column_column = _add_scaled(d_column_column, row_basis.value, curvature)
    return _Expansion(
        residual=residual,
        d_row=d_row,
        d_column=d_column,
        d_row_row=d_row_row,
        d_row_column=d_row_column,
        d_column_column=d_column_column,
    )


@formula
def _step_along_floor(local: _Expansion, drift: Real) -> Real:
    """Return Newton's step in rows along the valley's floor, whose column falls by `drift` in each row.

    For residuals r with derivatives r' and r'' along the floor, the step is -r.r' / (r'.r' + r.r'').
    Where the table folds back on itself r' vanishes, and only r.r'' holds the step. That term may also be
    negative, so it is not allowed to take away more than half of the divisor.
    """
    slope = _add_scaled(local.d_row, -drift, local.d_column)
    curvature = _add_scaled(local.d_row_row, -TWO * drift, local.d_row_column)
    curvature = _add_scaled(curvature, drift * drift, local.d_column_column)
    second_order = _dot(local.residual, curvature)
    hessian = max(_dot(slope, slope) + second_order, HALF * _dot(slope, slope)) + _TINY
    return -_dot(local.residual, slope) / hessian


@formula
def _refine(problem: _Problem, row: Real, column: Real, patch: Array) -> _Minimum:
    """Find the minimum near a place by Newton's method on the spline, staying within the table.

    Each step goes along the valley's floor in rows, and down to that floor in columns.
    `patch` (3, _PATCH_SIZE) is scratch.
    """
    rows = problem.lower.shape[0] - 2
    columns = problem.lower.shape[1] - 2
    patch_row = -1  # the cell that the patch holds: none as yet
    patch_column = -1
    residual = (ZERO, ZERO, ZERO)
    longest_step = ONE  # in rows
    row_step = ZERO
    for _ in range(_MOST_STEPS):
        cell_row, row_fraction = spline_cell(row, rows)
        cell_column, column_fraction = spline_cell(column, columns)
        if cell_row != patch_row or cell_column != patch_column:
            patch_row = cell_row
            patch_column = cell_column
            _fill_patch(problem, cell_row, cell_column, patch)
        local = _expand(patch, row_fraction=row_fraction, column_fraction=column_fraction)

        column_hessian = (
            _dot(local.d_column, local.d_column)
            + max(_dot(local.residual, local.d_column_column), ZERO)
            + _TINY
        )
        to_floor = -_dot(local.residual, local.d_column) / column_hessian
        # Where the floor lies beyond the table's edge, the search follows the edge.
        is_at_edge = (column <= ZERO and to_floor < ZERO) or (column >= f32(columns - 1) and to_floor > ZERO)
        drift = ZERO if is_at_edge else _dot(local.d_row, local.d_column) / column_hessian

        newton_step = _step_along_floor(local, drift)
        if newton_step * row_step < ZERO:
            longest_step = HALF * abs(row_step)  # The last step overshot, so close in.
        row_step = clamp(row + clamp(newton_step, -longest_step, longest_step), ZERO, f32(rows - 1)) - row
        longest_step = min(TWO * longest_step, ONE)
        column_step = clamp(to_floor - drift * row_step, -ONE, ONE)
        column_step = clamp(column + column_step, ZERO, f32(columns - 1)) - column

        row = row + row_step
        column = column + column_step
        residual = _add_scaled(
            _add_scaled(local.residual, row_step, local.d_row), column_step, local.d_column
        )
        if abs(row_step) + abs(column_step) < _CONVERGED_STEP:
            break
    return _Minimum(misfit=f32(math.sqrt(_dot(residual, residual))), row=row, column=column)


@formula
def _best_two_minima(problem: _Problem, patch: Array) -> tuple[_Minimum, _Minimum]:
    """Return the best minimum and its rival. Of two that tie, the one in the lower row is the best."""
    best = _Minimum(misfit=HUGE, row=NAN, column=NAN)
    rival = best
    for dip in _deepest_dips(problem):
        if dip.cost < HUGE:
            rival = _refine(problem, row=dip.row, column=dip.column, patch=patch)
            if rival.misfit < best.misfit + (_TIE if rival.row < best.row else -_TIE):
                best, rival = rival, best
    return best, rival


def _plan_table_search(query: SearchQuery, slices: Array) -> Plan:
    _, _, quantities = query.weights.shape
    terms = query.target.shape[1]
    return Plan(
        items=slices.size,
        outputs={
            "solution": Output((*slices.shape, Solution.width)),
            "linearization": Output((*slices.shape, terms, Linear.width)),
        },
        # It is sized by the query and not by the table, so that the tables of one query share compiled code.
        scratch=Output((Linear.width, max(_PATCH_SIZE, quantities))),
        has_fixed_scratch=True,
    )


@kernel(_plan_table_search, reorder_sums=True)
def table_search(
    item: int,
    scratch: Array,
    table: Array,
    query: SearchQuery,
    slices: Array,
    fitted_terms: Array,
    solution: OutArray,
    linearization: OutArray,
) -> None:
    """Find the row and column that minimise the norm of the first two or three of weights @ table - target.

    This is the least-squares minimisation of Garrett and Zhao 2013, Eq. 9, when the terms are their weighted
    emissivity, difference of emissivities, and transmittance. The minimum is found between the table's
    nodes. A work item is one search of one sample.

    Args:
        table: (slice, row + 2, column + 2, quantity), spline coefficients.
        query: each sample's weights and target.
        slices: (sample, search), the fractional slice in which to search, or NaN for no search.
        fitted_terms: (sample, search), 2 or 3.

    Outputs:
        solution: (sample, search, Solution).
        linearization: (sample, search, term, Linear), every residual and its derivatives at the best minimum.
            Both are NaN where there is no search or no minimum.

    Scratch:
        A patch of residuals (3, _PATCH_SIZE), and afterwards the table's values (Linear, quantity).
    """
    sample, search = divmod(item, slices.shape[1])
    found = solution[sample, search]
    residuals = linearization[sample, search]
    weights = query.weights[sample]
    for field in range(Solution.width):
        found[field] = NAN
    for term in range(len(residuals)):
        for part in range(Linear.width):
            residuals[term, part] = NAN
    if math.isnan(slices[sample, search]):
        return

    lower, upper, upper_share = table_slices(table, slices[sample, search])
    third_weight = ONE if fitted_terms[sample, search] > 2 else ZERO
    problem = _Problem(
        lower=lower,
        upper=upper,
        upper_share=upper_share,
        weights=weights,
        target=query.target[sample],
        third_weight=third_weight,
    )
    best, rival = _best_two_minima(problem, scratch)
    if not best.misfit < HUGE:
        return
    found[Solution.misfit] = best.misfit
    found[Solution.row] = best.row
    found[Solution.column] = best.column
    is_distinct = abs(rival.row - best.row) > f32(RIVAL_DISTANCE)
    if is_distinct and rival.misfit * rival.misfit - best.misfit * best.misfit < f32(RIVAL_MARGIN):
        found[Solution.rival_misfit] = rival.misfit
        found[Solution.rival_row] = rival.row
        found[Solution.rival_column] = rival.column

    values = scratch
    interpolate(table, slice_position=slices[sample, search], row=best.row, column=best.column, values=values)
    for term in range(len(residuals)):
        for part in range(Linear.width):
            total = ZERO
            for quantity in range(table.shape[3]):
                total += weights[term, quantity] * values[part, quantity]
            residuals[term, part] = total
        residuals[term, Linear.value] -= query.target[sample, term]

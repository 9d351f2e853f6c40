"""Lookup tables as bicubic B-splines.

A table is (slice, row + 2, column + 2, quantity) of spline coefficients, and is linear between slices.
Positions count nodes, so row 0 is the first node and 2.5 lies between the third and the fourth.
"""

from typing import NamedTuple

from ..arrays import Array, OutArray, Real
from ..runtime.core import Output, Plan, formula, kernel
from .arithmetic import HALF, ONE, TWO, ZERO, f32, lerp
from .records import Linear

_SIXTH = f32(1 / 6)
_THREE = f32(3)
_FOUR = f32(4)


class Basis(NamedTuple):
    """One B-spline at one place, and its first two derivatives in the position."""

    value: Real
    slope: Real
    curvature: Real


@formula
def spline_cell(position: Real, nodes: int) -> tuple[int, Real]:
    """Return a position's cell along an axis of so many nodes, and the fraction of the way across it."""
    cell = min(int(position), nodes - 2)
    return cell, position - f32(cell)


@formula
def table_slices(table: Array, position: Real) -> tuple[Array, Array, Real]:
    """Return the slices below and above a fractional index, and the upper one's share."""
    lower = int(position)
    return table[lower], table[min(lower + 1, len(table) - 1)], position - f32(lower)


@formula
def spline_basis(fraction: Real, spline: int) -> Basis:
    """Evaluate one of the four uniform cubic B-splines, 0 to 3, at a fraction t of the way across a cell.

    Spline 3 is t^3 / 6, and spline 1 is t^3 / 2 - t^2 + 2 / 3. Splines 0 and 2 are their mirror images.
    """
    u = fraction if spline % 2 else ONE - fraction
    d_u_d_fraction = ONE if spline % 2 else -ONE
    if spline == 0 or spline == 3:
        return Basis(value=_SIXTH * u * u * u, slope=d_u_d_fraction * HALF * u * u, curvature=u)
    return Basis(
        value=(HALF * u - ONE) * u * u + _FOUR * _SIXTH,
        slope=d_u_d_fraction * (HALF * _THREE * u - TWO) * u,
        curvature=_THREE * u - TWO,
    )


@formula
def interpolate(table: Array, slice_position: Real, row: Real, column: Real, values: Array) -> None:
    """Write the table's quantities at a place, and their derivatives, into `values` (Linear, quantity)."""
    lower, upper, upper_share = table_slices(table, slice_position)
    cell_row, row_fraction = spline_cell(row, table.shape[1] - 2)
    cell_column, column_fraction = spline_cell(column, table.shape[2] - 2)
    for part in range(Linear.width):
        for quantity in range(table.shape[3]):
            values[part, quantity] = ZERO
    for i in range(4):
        for j in range(4):
            row_basis = spline_basis(row_fraction, i)
            column_basis = spline_basis(column_fraction, j)
            below = lower[cell_row + i, cell_column + j]
            above = upper[cell_row + i, cell_column + j]
            for quantity in range(table.shape[3]):
                coefficient = lerp(below[quantity], above[quantity], upper_share)
                values[Linear.value, quantity] += row_basis.value * column_basis.value * coefficient
                values[Linear.d_value_d_row, quantity] += row_basis.slope * column_basis.value * coefficient
                values[Linear.d_value_d_column, quantity] += (
                    row_basis.value * column_basis.slope * coefficient
                )
                values[Linear.d_value_d_slice, quantity] += (
                    row_basis.value * column_basis.value * (above[quantity] - below[quantity])
                )


def _plan_table_values(table: Array, position: Array) -> Plan:
    samples = len(position)
    return Plan(items=samples, outputs={"values": Output((samples, Linear.width, table.shape[3]))})


@kernel(_plan_table_values)
def table_values(item: int, scratch: Array, table: Array, position: Array, values: OutArray) -> None:
    """Evaluate a table: the sum of 4 by 4 coefficients, each times a B-spline in row and one in column.

    A work item is one sample.

    Args:
        table: (slice, row + 2, column + 2, quantity).
        position: (sample, 3), the fractional slice, row and column, all within the table.

    Outputs:
        values: (sample, Linear, quantity), in the table's units.
    """
    interpolate(
        table,
        slice_position=position[item, 0],
        row=position[item, 1],
        column=position[item, 2],
        values=values[item],
    )

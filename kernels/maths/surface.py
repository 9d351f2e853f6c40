"""A quadratic through a function's values at a few points, as a blend of those values.

The points are the origin; DESIGN_STEP to either side along each axis in turn; and that step along each pair
of axes together, with the later axis running slower. `numerics.design.design_points` lists them.
"""

from ..arrays import Array, OutArray
from ..runtime.core import Output, Plan, kernel
from ..runtime.lanes import spanned
from .arithmetic import HALF, ONE, ZERO, f32
from .records import DESIGN_STEP

_INVERSE_STEP = f32(1 / DESIGN_STEP)


def _plan_quadratic_weights(positions: Array) -> Plan:
    rows, axes = positions.shape
    pairs = axes * (axes - 1) // 2
    return Plan(items=rows, outputs={"weights": Output((rows, 2 * axes + pairs))})


@kernel(_plan_quadratic_weights)
def quadratic_weights(item: int, scratch: Array, positions: Array, weights: OutArray) -> None:
    """Compute the weights w for which the quadratic at a position is f(0) + sum of w_p (f(p) - f(0)).

    They are Lagrange's polynomials of the points. With u the position in steps, the weight is
    u_i ((u_i + 1) / 2 - sum of the other u) one step forward along axis i, u_i (u_i - 1) / 2 one step back,
    and u_i u_j for a pair of axes. A work item is one row.

    Args:
        positions: (row, axis), in standard deviations.

    Outputs:
        weights: (row, point), for every point but the origin.
    """
    position = positions[item]
    axes = positions.shape[1]
    total_steps = ZERO
    for axis in range(axes):
        total_steps += position[axis] * _INVERSE_STEP
    for axis in range(axes):
        steps = position[axis] * _INVERSE_STEP
        weights[item, 2 * axis] = steps * (HALF * (steps + ONE) - (total_steps - steps))
        weights[item, 2 * axis + 1] = steps * HALF * (steps - ONE)
        first_pair = 2 * axes + axis * (axis - 1) // 2
        for earlier_axis in range(axis):
            weights[item, first_pair + earlier_axis] = steps * position[earlier_axis] * _INVERSE_STEP


def _plan_blend_points(values: Array, weights: Array) -> Plan:
    rows = len(weights)
    elements = values.shape[2]
    return Plan(items=rows, outputs={"blended": Output((rows, elements))}, across=elements, packed=True)


@kernel(_plan_blend_points)
def blend_points(item: int, scratch: Array, values: Array, weights: Array, blended: OutArray) -> None:
    """Evaluate the quadratic f(0) + sum of w_p (f(p) - f(0)).

    An element that is the same at every point keeps its value exactly. A work item is one element of one row.

    Args:
        values: (sample, point, element), the function at the points, with the origin first.
        weights: (row, point) from `quadratic_weights`, with several rows for each sample in turn.

    Outputs:
        blended: (row, element), in the unit of the values.
    """
    row, element = spanned(item, values.shape[2])
    rows_per_sample = len(weights) // len(values)
    at_points = values[row // rows_per_sample]
    at_origin = at_points[0, element]
    change = ZERO
    for point in range(weights.shape[1]):
        change += weights[row, point] * (at_points[1 + point, element] - at_origin)
    blended[row, element] = at_origin + change

"""The optical properties of a state's liquid or ice at a node, interpolated from their table.

The tables hold properties that are already delta-scaled, by Di Natale et al. 2017, Eq. 6. The interpolation
is by cubic B-splines in ln(effective radius), and is linear in the view's cosine and between slices.
"""

from typing import Annotated

from ...arrays import Array, Real, Span
from ...fields import Fields
from ...maths.arithmetic import ONE, ZERO, clamp, f32
from ...maths.splines import spline_basis, spline_cell
from ...runtime.core import formula
from .records import FADING_RATES, HABIT_MODES, MOST_SCALED, VIEW_COSINES, Form, ParticleOptics, Scaled

FADING_RATES_F32 = tuple(f32(rate) for rate in FADING_RATES)  # as a float32 kernel needs them
_VIEWS_PER_COSINE = f32(1 / (VIEW_COSINES[0] - VIEW_COSINES[1]))  # the table's views per unit of the cosine
_NO_MODE = -1  # for a slice that is not a mode of the ice's habit


class Particle(Fields):
    """The rows of scratch for one phase's properties, per unit optical depth in the geometric limit."""

    value: Annotated[int, MOST_SCALED]  # a Scaled, and then the sizes of the fading terms
    d_value_d_log_radius: Annotated[int, MOST_SCALED]
    d_value_d_habit: Annotated[int, HABIT_MODES * Scaled.width]  # a Scaled for each mode


@formula
def _linear_weight(position: Real, index: int) -> Real:
    """Return the weight of one of the two grid points that enclose a fractional position."""
    return ONE - abs(position - f32(index))


@formula
def _enclosing_points(position: Real) -> tuple[int, int]:
    """Return the start and stop of the grid points that enclose a position: one, if it lies on a point."""
    lower = int(position)
    return lower, lower + (2 if position > f32(lower) else 1)


@formula
def _add_slice(
    optics: ParticleOptics,
    slice_index: int,
    slice_weight: Real,
    mode: int,
    cosine_and_log_radius: tuple[Real, Real],
    node: Span,
    particle: Array,
) -> None:
    """Interpolate one slice of the table, and add it to `particle` with its weight.

    If the slice is a `mode` of the ice's habit, it is also the derivative in that mode. Such a slice changes
    no fading terms.
    """
    cosine, log_radius = cosine_and_log_radius
    is_mode = mode > _NO_MODE
    view_count = len(optics.table)
    radius_count = optics.table.shape[2] - 2
    radius_position = (log_radius - optics.log_radius_start) / optics.log_radius_step
    cell, across_cell = spline_cell(clamp(radius_position, ZERO, f32(radius_count - 1)), radius_count)
    # The four B-splines that are not zero in that cell, and their derivatives across it.
    spline_0, slope_0, _ = spline_basis(across_cell, 0)
    spline_1, slope_1, _ = spline_basis(across_cell, 1)
    spline_2, slope_2, _ = spline_basis(across_cell, 2)
    spline_3, slope_3, _ = spline_basis(across_cell, 3)

    view_position = clamp((ONE - cosine) * _VIEWS_PER_COSINE, ZERO, f32(view_count - 1))
    first_view, stop_view = _enclosing_points(view_position)
    for view in range(first_view, stop_view):
        view_weight = _linear_weight(view_position, view)
        table = optics.table[view, slice_index]
        weight = slice_weight * view_weight
        weight_of_slope = weight / optics.log_radius_step
        quantity_count = Scaled.width if is_mode else table.shape[1]
        for quantity in range(quantity_count):
            c0 = table[cell, quantity, node]
            c1 = table[cell + 1, quantity, node]
            c2 = table[cell + 2, quantity, node]
            c3 = table[cell + 3, quantity, node]
            value = spline_0 * c0 + spline_1 * c1 + spline_2 * c2 + spline_3 * c3
            particle[Particle.value + quantity] += weight * value
            slope = slope_0 * c0 + slope_1 * c1 + slope_2 * c2 + slope_3 * c3
            particle[Particle.d_value_d_log_radius + quantity] += weight_of_slope * slope
            if is_mode:
                particle[Particle.d_value_d_habit + Scaled.width * mode + quantity] += view_weight * value


@formula
def fill_particles(
    optics: ParticleOptics,
    is_ice: bool,
    liquid_slice: Real,
    form: Array,
    cosine_and_log_radius: tuple[Real, Real],
    node: Span,
    particle: Array,
) -> None:
    """Add one phase's optical properties to `particle`, whose rows the caller has set to zero.

    Liquid lies between the two slices that enclose its temperature. Ice is the first slice, plus each of the
    others times the state's distance along that mode.

    Args:
        optics: that phase's table.
        is_ice: whether the phase is ice.
        liquid_slice: the `Summary.liquid_slice`. It is read only for liquid.
        form: (Form,) the end of the state. It is read only for ice.
        cosine_and_log_radius: the cosine of the view's zenith angle, and ln(effective radius / um).
        node: the node to look up.
        particle: (Particle,) rows of scratch.
    """
    first_slice, stop_slice = _enclosing_points(liquid_slice)
    if is_ice:
        first_slice = 0
        stop_slice = optics.table.shape[1]
    # One loop serves both phases, so that the compiler inlines `_add_slice` only once.
    for slice_index in range(first_slice, stop_slice):
        weight = _linear_weight(liquid_slice, slice_index)
        mode = _NO_MODE
        if is_ice:
            mode = slice_index - 1  # which is _NO_MODE for the first slice
            weight = f32(form[Form.habit + mode]) if slice_index else ONE
        _add_slice(optics, slice_index, weight, mode, cosine_and_log_radius, node, particle)

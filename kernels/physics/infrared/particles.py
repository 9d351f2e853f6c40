"""The optical properties of a state's liquid and ice at a node, with their slopes."""

from typing import Annotated

from ...arrays import Array, Real, Span
from ...fields import Fields
from ...maths.arithmetic import ONE, ZERO, clamp, f32
from ...maths.search import spline_basis, spline_cell
from ...runtime.core import formula
from .records import FADING_RATES, MOST_SCALED, VIEW_COSINES, Form, ParticleOptics, Scaled

RATES = tuple(map(f32, FADING_RATES))
_VIEWS_PER_COSINE = f32(1 / (VIEW_COSINES[0] - VIEW_COSINES[1]))


class Particle(Fields):
    """Rows of scratch, as in a table."""

    value: Annotated[int, MOST_SCALED]
    by_radius: Annotated[int, MOST_SCALED]  # per ln(radius)
    by_habit: Annotated[int, 2 * Scaled.width]


@formula
def _add_slice(
    optics: ParticleOptics,
    of_slice: int,
    weight: Real,
    mode: int,
    place: tuple[Real, Real],
    node: Span,
    rows: Array,
) -> None:
    """Add a slice at a view's cosine and a ln(radius). That of a `mode` is also the slope in the habit."""
    views, nodes = len(optics.table), optics.table.shape[2] - 2
    position = (place[1] - optics.log_radius_start) / optics.log_radius_step
    cell, t = spline_cell(clamp(position, ZERO, f32(nodes - 1)), nodes)
    b0, b1, b2, b3 = spline_basis(t, 0), spline_basis(t, 1), spline_basis(t, 2), spline_basis(t, 3)
    angle = clamp((ONE - place[0]) * _VIEWS_PER_COSINE, ZERO, f32(views - 1))
    lower = int(angle)
    for view in range(lower, lower + (2 if angle > f32(lower) else 1)):
        share, table = ONE - abs(angle - f32(view)), optics.table[view, of_slice]
        of_value, of_slope = weight * share, weight * share / optics.log_radius_step
        for quantity in range(Scaled.width if mode >= 0 else table.shape[1]):
            c0, c1 = table[cell, quantity, node], table[cell + 1, quantity, node]
            c2, c3 = table[cell + 2, quantity, node], table[cell + 3, quantity, node]
            value = b0[0] * c0 + b1[0] * c1 + b2[0] * c2 + b3[0] * c3
            rows[Particle.value + quantity] += of_value * value
            rows[Particle.by_radius + quantity] += of_slope * (
                b0[1] * c0 + b1[1] * c1 + b2[1] * c2 + b3[1] * c3
            )
            if mode >= 0:
                rows[Particle.by_habit + Scaled.width * mode + quantity] += share * value


@formula
def fill_particles(
    optics: ParticleOptics,
    is_ice: bool,
    liquid_slice: Real,
    form: Array,
    place: tuple[Real, Real],
    node: Span,
    rows: Array,
) -> None:
    """Add to `rows`, a Particle. `place` is the view's cosine and ln(radius)."""
    lower = int(liquid_slice)
    stop = optics.table.shape[1] if is_ice else lower + (2 if liquid_slice > f32(lower) else 1)
    for of_slice in range(0 if is_ice else lower, stop):
        weight, mode = ONE - abs(liquid_slice - f32(of_slice)), -1
        if is_ice:
            weight, mode = f32(form[Form.habit + of_slice - 1]) if of_slice else ONE, of_slice - 1
        _add_slice(optics, of_slice, weight, mode, place, node, rows)

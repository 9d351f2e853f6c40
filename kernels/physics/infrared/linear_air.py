"""The gases' part of the radiance, extrapolated linearly from the state at which it was computed.

The gases cost far more than the cloud does. So an Atmosphere holds their terms together with the derivatives
in the cloud's base and the profile's adjustments, and serves all states that are near its own.
"""

from typing import NamedTuple

from ...arrays import Array, Real, Span
from ...maths.arithmetic import ZERO, f32
from ...runtime.core import formula
from ...runtime.lanes import prefetch
from ..gas.records import Cut
from .adding import Level, level_at
from .records import AirRow, Atmosphere, Gap, State, Summary


class SampleAir(NamedTuple):
    """One sample of an Atmosphere."""

    paths: Array  # (AirRow, a Gap for each gap, node)
    summary: Array  # (AirRow, Summary)
    state: Array  # (parameter,) where it was linearised


@formula
def air_shift(state: Array, linearised: Array, air_row: int) -> Real:
    """Return how far the state lies from the `linearised` one, in the parameter of a row of derivatives."""
    parameter = State.base + air_row - AirRow.d_base
    return f32(state[parameter]) - linearised[parameter]


@formula
def _changes_gap(summary: Array, gap: int) -> bool:
    """Tell from a row of derivatives (Summary,) whether its parameter changes the gas in a gap."""
    return (int(summary[Summary.changed_parts]) >> (Cut.width * gap)) & 1 != 0


@formula
def _changes_sheet(summary: Array, sheet: int) -> bool:
    """Tell from a row of derivatives (Summary,) whether its parameter changes the gas inside a sheet."""
    return (int(summary[Summary.changed_parts]) >> (Cut.width * sheet + 1)) & 1 != 0


@formula
def fill_gaps(air: SampleAir, state: Array, node: Span, levels: Array) -> None:
    """Put each gap's terms at this state into its Level."""
    gap_count = air.paths.shape[1] // Gap.width
    for gap in range(gap_count):
        for term in range(Gap.width):
            levels[Level.width * gap + term] = air.paths[AirRow.value, Gap.width * gap + term, node]
            prefetch(air.paths[AirRow.value, Gap.width * gap + term], node, 1)

    for air_row in range(AirRow.d_base, len(air.paths)):
        shift = air_shift(state, air.state, air_row)
        if shift == ZERO:
            continue
        for gap in range(gap_count):
            level = level_at(levels, gap)
            d_gap_d_parameter = air.paths[air_row, Gap.width * gap :]
            if _changes_gap(air.summary[air_row], gap):
                for term in range(Gap.inside_depth):
                    level[term] += shift * d_gap_d_parameter[term, node]
                    prefetch(d_gap_d_parameter[term], node, 1)
            if _changes_sheet(air.summary[air_row], gap):
                level[Gap.inside_depth] += shift * d_gap_d_parameter[Gap.inside_depth, node]


@formula
def air_derivative(air: SampleAir, air_row: int, node: Span, levels: Array) -> Real:
    """Return the radiance's derivative in the parameter of a row of derivatives, by the chain rule.

    The parameter acts through the gaps' terms and the sheets' temperatures. The pass downward must have left
    the derivatives in those in the `levels`.
    """
    paths = air.paths[air_row]
    summary = air.summary[air_row]
    sheet_count = len(paths) // Gap.width - 1
    derivative = ZERO
    for gap in range(sheet_count + 1):
        d_radiance_d_gap = levels[Level.width * gap + Level.d_radiance_d_gap :]
        d_gap_d_parameter = paths[Gap.width * gap :]
        through_gap = ZERO
        if _changes_gap(summary, gap):
            for term in range(Gap.inside_depth):
                through_gap += d_radiance_d_gap[term] * d_gap_d_parameter[term, node]
                prefetch(d_gap_d_parameter[term], node, 1)
        if _changes_sheet(summary, gap):
            through_gap += d_radiance_d_gap[Gap.inside_depth] * d_gap_d_parameter[Gap.inside_depth, node]
        derivative += through_gap

    for sheet in range(sheet_count):
        level = level_at(levels, sheet)
        base_warming = summary[Summary.base_temperature + sheet]
        top_warming = summary[Summary.top_temperature + sheet]
        if base_warming != ZERO or top_warming != ZERO:
            derivative += (
                base_warming * level[Level.d_radiance_d_base_temperature]
                + top_warming * level[Level.d_radiance_d_top_temperature]
            )
    return derivative


def air_term_count(air: Atmosphere, wants_air_slopes: int) -> int:
    """Return the number of terms in `d_radiance_d_air`, which is zero unless they are wanted.

    The terms are a Gap for each gap, and then the air's temperature at each sheet's base and top in turn.
    """
    if not wants_air_slopes:
        return 0
    gap_terms = air.paths.shape[2]
    sheet_count = gap_terms // Gap.width - 1
    return gap_terms + Cut.width * sheet_count


@formula
def store_air_slopes(levels: Array, sheet_count: int, node: Span, d_radiance_d_air: Array) -> None:
    """Copy the derivatives in the terms of `air_term_count` from the levels to an array (term, node)."""
    gap_terms = Gap.width * (sheet_count + 1)
    for term in range(len(d_radiance_d_air)):
        if term < gap_terms:
            gap, field = divmod(term, Gap.width)
            row = Level.width * gap + Level.d_radiance_d_gap + field
        else:
            sheet, face = divmod(term - gap_terms, Cut.width)  # the top's row follows the base's
            row = Level.width * sheet + Level.d_radiance_d_base_temperature + face
        d_radiance_d_air[term, node] = levels[row]

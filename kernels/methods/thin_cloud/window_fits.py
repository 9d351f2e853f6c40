"""All the clean windows of one sample, side by side: which are used, their model, and their errors.

Each row of the scratch array has a column for each window. The CPU takes all MOST_WINDOWS columns in one
vector, and a GPU takes them one by one. The loop `for span in range(spans_in(count))` serves both: its
`span_at(span)` indexes a whole vector on the CPU, and one window on a GPU.
"""

import math
from typing import Annotated

from ...arrays import Array, Real, Span
from ...maths.arithmetic import HUGE, NAN, ONE, ZERO, clamp, f32
from ...maths.records import Linear
from ...maths.splines import spline_basis, spline_cell, table_slices
from ...physics.optics.records import Response
from ...runtime.core import formula
from ...runtime.lanes import select, span_at, spans_in, sqrt
from .bands import BandRow, add_emitter, fill_band
from .constants import (
    FAR_INFRARED_END,
    LEAST_CONTRAST,
    LOW_WINDOWS_END,
    MIDDLE_WINDOWS_END,
    SPIKE_EMISSIVITY,
    SPIKE_NOISE,
)
from .records import Bands, Cloud, Scene, SharedError, TableAxes, ThinCloudRules, Window, Windows

# The shared errors, two modes of habit, the radius, the optical depth, and the residual.
MOST_JACOBIAN_ROWS = SharedError.width + 5
_HARMLESS_WAVENUMBER = f32(900)  # cm-1: for a window that is not used, so that its Planck function is finite
_SPLINE_NODES = 4  # the cubic B-splines that overlap one cell, along each axis


class WindowRow(BandRow):
    """The rows of the scratch array in which the windows are fitted. It has MOST_WINDOWS columns.

    A "weighted" radiance is divided by its noise.
    """

    weight: int  # 1 / noise; 0 for a window that is not used
    observed_emissivity: int  # NaN for a window that is not clean
    # The model's weighted radiance above the clear sky's, and its derivatives, from `look_up`.
    model: Annotated[int, Linear.width]
    # The others are those of `least_squares.py`, whose letters they have.
    jacobian: Annotated[int, MOST_JACOBIAN_ROWS]  # k: each unknown's effect on the weighted radiances; then y
    reduced: Annotated[int, MOST_JACOBIAN_ROWS]  # w
    factor: Annotated[int, MOST_JACOBIAN_ROWS]  # L, with 1 / D on its diagonal; its columns are the unknowns
    solution: int  # x; its columns are the unknowns


@formula
def _is_spike(rows: Array, window: int, neighbours: Array) -> bool:
    """Say whether a window's emissivity lies far above those of both its neighbours, or far below."""
    emissivity = rows[WindowRow.observed_emissivity]
    contrast = rows[WindowRow.black, window] - rows[WindowRow.clear, window]
    limit = f32(SPIKE_EMISSIVITY) + f32(SPIKE_NOISE) * rows[WindowRow.noise, window] / abs(contrast)
    above_first = emissivity[window] - emissivity[neighbours[0]]
    above_second = emissivity[window] - emissivity[neighbours[1]]
    return (above_first > limit and above_second > limit) or (above_first < -limit and above_second < -limit)


@formula
def _blank_unused_windows(window_count: int, rows: Array) -> None:
    """Overwrite the BandRow of each window without weight, since its NaN would spoil sums over windows."""
    for span in range(spans_in(window_count)):
        window = span_at(span)
        is_used = rows[WindowRow.weight, window] > ZERO
        for row in range(BandRow.width):
            harmless = _HARMLESS_WAVENUMBER if row == BandRow.wavenumber else ZERO
            rows[row, window] = select(is_used, rows[row, window], harmless)


@formula
def fill_windows(
    sample: int, bands: Bands, windows: Windows, scene: Scene, rules: ThinCloudRules, rows: Array
) -> tuple[Real, int]:
    """Fill each window's BandRow and weight. Return the emissivity in window b, and how many are used.

    A window is used if it is clean and no spike. The paper's three always count as clean, and the others
    only if the gases are allowed for.
    """
    window_count = len(windows.band)
    has_gas = rules.gas_correction != 0 and not math.isnan(scene.cloud[sample, Cloud.base_height])
    for span in range(spans_in(window_count)):
        for row in range(WindowRow.weight + 1):
            rows[row, span_at(span)] = ZERO

    emissivity_b = NAN
    for window in range(window_count):
        emissivity = fill_band(sample, windows.band[window], bands, scene, rules, rows=rows, column=window)
        if window == Window.window_b:
            emissivity_b = emissivity
        black = rows[WindowRow.black, window]
        has_contrast = black - rows[WindowRow.clear, window] > f32(LEAST_CONTRAST) * black
        is_clean = window < Window.width or (has_gas and has_contrast)
        is_finite = abs(emissivity) < HUGE
        rows[WindowRow.observed_emissivity, window] = emissivity if is_finite and is_clean else NAN

    used_count = 0
    for window in range(window_count):
        is_candidate = not math.isnan(rows[WindowRow.observed_emissivity, window])
        if is_candidate and not _is_spike(rows, window, windows.neighbours[window]):
            rows[WindowRow.weight, window] = ONE / rows[WindowRow.noise, window]
            used_count += 1
    _blank_unused_windows(window_count, rows)
    return emissivity_b, used_count


@formula
def measured_signal(rows: Array, window: Span) -> Real:
    """Return the weighted radiance that is measured above the clear sky's."""
    return rows[WindowRow.weight, window] * (rows[WindowRow.measured, window] - rows[WindowRow.clear, window])


@formula
def place_emitter(emitter: Array, window_count: int, rows: Array) -> None:
    """Give the cloud this Emitter's temperatures in every window."""
    for span in range(spans_in(window_count)):
        add_emitter(emitter, rows=rows, column=span_at(span))


@formula
def _signal_at_node(rows: Array, node: Array, window: Span) -> Real:
    """Return the radiance above the clear sky's for one node (Response, MOST_WINDOWS) of the table."""
    signal = ZERO
    for quantity in range(Response.width):
        signal += rows[quantity, window] * node[quantity, window]
    return signal


@formula
def look_up(
    windows: Windows, table_slice: Real, log_radius: Real, log_depth: Real, axes: TableAxes, rows: Array
) -> None:
    """Fill `WindowRow.model` for a cloud, whose radius and optical depth are held within the table.

    The table is a cubic B-spline in ln(radius) and ln(optical depth), and linear between its slices. The
    derivatives along rows and columns are given per unit of those logarithms, and not per cell.
    """
    row = clamp((log_radius - axes.log_radius_start) / axes.log_radius_step, ZERO, f32(axes.rows - 1))
    column = clamp((log_depth - axes.log_depth_start) / axes.log_depth_step, ZERO, f32(axes.columns - 1))
    first_row, row_fraction = spline_cell(row, axes.rows)
    first_column, column_fraction = spline_cell(column, axes.columns)
    lower_slice, upper_slice, slice_fraction = table_slices(windows.table, table_slice)
    model = rows[WindowRow.model :]
    for span in range(spans_in(len(windows.band))):
        window = span_at(span)
        signal = ZERO
        d_signal_d_row = ZERO
        d_signal_d_column = ZERO
        d_signal_d_slice = ZERO
        for row_offset in range(_SPLINE_NODES):
            # First the spline along this row of nodes.
            node_row = first_row + row_offset
            line = ZERO
            d_line_d_column = ZERO
            d_line_d_slice = ZERO
            for column_offset in range(_SPLINE_NODES):
                node_column = first_column + column_offset
                lower = _signal_at_node(rows, lower_slice[node_row, node_column], window)
                upper = _signal_at_node(rows, upper_slice[node_row, node_column], window)
                between = lower + slice_fraction * (upper - lower)
                column_basis, d_basis_d_column, _ = spline_basis(column_fraction, column_offset)
                line += column_basis * between
                d_line_d_column += d_basis_d_column * between
                d_line_d_slice += column_basis * (upper - lower)
            row_basis, d_basis_d_row, _ = spline_basis(row_fraction, row_offset)
            signal += row_basis * line
            d_signal_d_row += d_basis_d_row * line
            d_signal_d_column += row_basis * d_line_d_column
            d_signal_d_slice += row_basis * d_line_d_slice
        weight = rows[WindowRow.weight, window]
        model[Linear.value, window] = weight * signal
        model[Linear.d_value_d_slice, window] = weight * d_signal_d_slice
        model[Linear.d_value_d_row, window] = weight * d_signal_d_row * (ONE / axes.log_radius_step)
        model[Linear.d_value_d_column, window] = weight * d_signal_d_column * (ONE / axes.log_depth_step)


@formula
def fill_shared_errors(windows: Windows, phase: int, rows: Array) -> None:
    """Fill the Jacobian's first rows: what one sigma of each SharedError does to the weighted radiances."""
    jacobian = rows[WindowRow.jacobian :]
    for span in range(spans_in(len(windows.band))):
        window = span_at(span)
        weight = rows[WindowRow.weight, window]
        wavenumber = rows[WindowRow.wavenumber, window]
        is_far_infrared = wavenumber < f32(FAR_INFRARED_END)
        gas = weight * rows[WindowRow.gas_shift, window]
        optics = measured_signal(rows, window) * windows.optics_error[phase, window]
        gas_and_optics = sqrt(gas * gas + optics * optics)
        low_optics = select(wavenumber < f32(LOW_WINDOWS_END), optics, ZERO)
        jacobian[SharedError.calibration, window] = weight * rows[WindowRow.calibration_shift, window]
        jacobian[SharedError.warming, window] = weight * rows[WindowRow.warming_shift, window]
        jacobian[SharedError.gas, window] = select(is_far_infrared, ZERO, gas)
        jacobian[SharedError.far_infrared, window] = select(is_far_infrared, gas_and_optics, ZERO)
        jacobian[SharedError.low_windows, window] = select(is_far_infrared, ZERO, low_optics)
        jacobian[SharedError.high_windows, window] = select(
            wavenumber > f32(MIDDLE_WINDOWS_END), optics, ZERO
        )

"""Linear fits of one cloud to all the clean windows, side by side in the CPU's vectors.

The unknowns have unit priors, and join the windows' covariance one at a time (Sherman and Morrison). So the
errors, which come first, are worked in once for all the steps of a fit.
"""

import math
from typing import Annotated

from ...arrays import Array, Real, Span
from ...maths.arithmetic import HUGE, NAN, ONE, ZERO, clamp, f32
from ...maths.records import Linear
from ...maths.search import spline_basis, spline_cell, table_slices
from ...physics.optics.records import Response
from ...runtime.core import formula
from ...runtime.lanes import lane_sum, select, span_at, spans_in, sqrt
from . import records as tc
from .bands import BandRow, add_emitter, fill_band
from .records import Bands, Cloud, Scene, TableAxes, ThinCloudRules, Unknown, Window, Windows

MOST_EFFECTS = Unknown.width + 5  # two modes of habit, the radius, the optical depth, and the residual


class Row(BandRow):
    """Of the scratch array, each over MOST_WINDOWS."""

    weight: int  # 1 / sigma; 0 for a window that is not used
    emissivity_seen: int
    signals: Annotated[int, Linear.width]  # the cloud's, weighed
    effects: Annotated[int, MOST_EFFECTS]  # of each unknown, on the weighed radiances
    weighed: Annotated[int, MOST_EFFECTS]  # those, times the inverse of the covariance with the earlier ones
    factor: Annotated[int, MOST_EFFECTS]  # over the unknowns: L of L D L', with 1 / D on its diagonal
    solution: int


@formula
def _is_spike(work: Array, place: int, neighbours: Array) -> bool:
    seen, contrast = work[Row.emissivity_seen], work[Row.black, place] - work[Row.clear, place]
    limit = f32(tc.SPIKE_EMISSIVITY) + f32(tc.SPIKE_NOISE) * work[Row.noise, place] / abs(contrast)
    first, second = seen[place] - seen[neighbours[0]], seen[place] - seen[neighbours[1]]
    return (first > limit and second > limit) or (first < -limit and second < -limit)


@formula
def fill_windows(
    sample: int, bands: Bands, windows: Windows, scene: Scene, rules: ThinCloudRules, work: Array
) -> tuple[Real, int]:
    """Returns the first window's emissivity, and how many are used. Only the paper's do without gases."""
    first, used, count = NAN, 0, len(windows.band)
    has_gas = rules.window_gas != 0 and not math.isnan(scene.cloud[sample, Cloud.base_height])
    for k in range(spans_in(count)):
        for row in range(Row.weight + 1):
            work[row, span_at(k)] = ZERO
    for place in range(count):
        emissivity = fill_band(sample, windows.band[place] + 0, bands, scene, rules, work, place)
        first, black = first if place else emissivity, work[Row.black, place]
        is_clean = has_gas and black - work[Row.clear, place] > f32(tc.LEAST_CONTRAST) * black
        is_used = abs(emissivity) < HUGE and (place < Window.width or is_clean)
        work[Row.emissivity_seen, place] = emissivity if is_used else NAN
    for place in range(count):
        if abs(work[Row.emissivity_seen, place]) < HUGE and not _is_spike(
            work, place, windows.neighbours[place]
        ):
            work[Row.weight, place], used = ONE / work[Row.noise, place], used + 1
    for k in range(spans_in(count)):
        is_there = work[Row.weight, span_at(k)] > ZERO
        for row in range(Row.weight):
            harmless = f32(900) if row == Row.wavenumber else ZERO
            work[row, span_at(k)] = select(is_there, work[row, span_at(k)], harmless)
    return first, used


@formula
def measured_signal(work: Array, node: Span) -> Real:
    return work[Row.weight, node] * (work[Row.measured, node] - work[Row.clear, node])


@formula
def place_emitter(emitter: Array, count: int, work: Array) -> None:
    for k in range(spans_in(count)):
        add_emitter(emitter, work, span_at(k))


@formula
def look_up(
    windows: Windows, position: Real, log_radius: Real, log_depth: Real, axes: TableAxes, work: Array
) -> None:
    """Into Row.signals, with slopes per ln(radius) and ln(optical depth)."""
    row = clamp((log_radius - axes.log_radius_start) / axes.log_radius_step, ZERO, f32(axes.rows - 1))
    column = clamp((log_depth - axes.log_depth_start) / axes.log_depth_step, ZERO, f32(axes.columns - 1))
    (cell_row, s), (cell_column, t) = spline_cell(row, axes.rows), spline_cell(column, axes.columns)
    lower, upper, share = table_slices(windows.table, position)
    for k in range(spans_in(len(windows.band))):
        node, value, per_row, per_column, per_slice = span_at(k), ZERO, ZERO, ZERO, ZERO
        for i in range(4):
            line, slope, change = ZERO, ZERO, ZERO
            for j in range(4):
                below, above = ZERO, ZERO
                for quantity in range(Response.width):
                    below += work[quantity, node] * lower[cell_row + i, cell_column + j, quantity, node]
                    above += work[quantity, node] * upper[cell_row + i, cell_column + j, quantity, node]
                b, between = spline_basis(t, j), below + share * (above - below)
                line, slope, change = (
                    line + b[0] * between,
                    slope + b[1] * between,
                    change + b[0] * (above - below),
                )
            a = spline_basis(s, i)
            value, per_row = value + a[0] * line, per_row + a[1] * line
            per_column, per_slice = per_column + a[0] * slope, per_slice + a[0] * change
        signals, weight = work[Row.signals :], work[Row.weight, node]
        signals[Linear.value, node], signals[Linear.per_slice, node] = weight * value, weight * per_slice
        signals[Linear.per_row, node] = weight * per_row * (ONE / axes.log_radius_step)
        signals[Linear.per_column, node] = weight * per_column * (ONE / axes.log_depth_step)


@formula
def fill_errors(windows: Windows, phase: int, work: Array) -> None:
    """The effects of every Unknown."""
    for k in range(spans_in(len(windows.band))):
        node, effects = span_at(k), work[Row.effects :]
        weight, wavenumber = work[Row.weight, node], work[Row.wavenumber, node]
        gas, is_far = weight * work[Row.more_gas, node], wavenumber < f32(tc.WINDOW_GROUPS[0])
        optics = measured_signal(work, node) * windows.optics_error[phase, node]
        effects[Unknown.calibration, node] = weight * work[Row.calibration, node]
        effects[Unknown.warming, node] = weight * work[Row.warmer, node]
        effects[Unknown.gas, node] = select(is_far, ZERO, gas)
        effects[Unknown.far_infrared, node] = select(is_far, sqrt(gas * gas + optics * optics), ZERO)
        effects[Unknown.low_window, node] = select(
            is_far, ZERO, select(wavenumber < f32(tc.WINDOW_GROUPS[1]), optics, ZERO)
        )
        effects[Unknown.high_window, node] = select(wavenumber > f32(tc.WINDOW_GROUPS[2]), optics, ZERO)


@formula
def dot(first: Array, second: Array, count: int) -> Real:
    total = ZERO
    for k in range(spans_in(count)):
        total += first[span_at(k)] * second[span_at(k)]
    return lane_sum(total)


@formula
def factorize(work: Array, first: int, stop: int, count: int) -> None:
    """Work in these effects. The last of a fit is its residual."""
    effects, weighed, factor = work[Row.effects :], work[Row.weighed :], work[Row.factor :]
    for i in range(first, stop):
        for j in range(i):
            factor[i, j] = dot(weighed[j], effects[i], count) * factor[j, j]
        total = ZERO
        for k in range(spans_in(count)):
            own = effects[i, span_at(k)]
            for j in range(i):
                own -= factor[i, j] * weighed[j, span_at(k)]
            weighed[i, span_at(k)], total = own, total + own * effects[i, span_at(k)]
        factor[i, i] = ONE / (ONE + max(lane_sum(total), ZERO))


@formula
def solve_last(work: Array, first: int, unknowns: int, last_shift: Real) -> None:
    """For the unknowns from `first` on, with the last so many of its standard deviations off."""
    factor, solution = work[Row.factor :], work[Row.solution]
    for i in range(unknowns - 1, first - 1, -1):
        total = factor[unknowns, i] + (last_shift * sqrt(factor[i, i]) if i == unknowns - 1 else ZERO)
        for k in range(i + 1, unknowns):
            total -= factor[k, i] * solution[k]
        solution[i] = total


@formula
def judge(work: Array, unknowns: int, count: int) -> tuple[Real, Real, Real]:
    """Solve. Returns the least cost, its chi-square, and ln of the posterior's share of the prior."""
    left, volume, prior = work[Row.weighed + unknowns], ONE, ZERO
    solve_last(work, 0, unknowns, ZERO)  # the cost as a sum of squares, in which nothing cancels
    for i in range(unknowns):
        volume *= sqrt(work[Row.factor + i, i])
        prior += work[Row.solution, i] * work[Row.solution, i]
    chi_square = dot(left, left, count)
    return chi_square + prior, chi_square, f32(math.log(volume))

"""Fits of a liquid, an ice and a mixed cloud to all the clean windows.

Every unknown is in standard deviations from the mean of its prior. That of ln(optical depth) is centred on
the first guess, with a standard deviation of 1. The unknowns are in this order, and the residual follows:

    liquid:  SharedError, ln(radius), ln(optical depth)
    ice:     SharedError, the second mode of habit, the first mode of habit, ln(radius), ln(optical depth)
    mixed:   SharedError, ln(radius), ln(optical depth), the ice's share of the optical depth

Those whose rows of the Jacobian change from step to step are last, so that only they are factorized again.
"""

import math
from typing import Annotated, NamedTuple

from ...arrays import Array, Real
from ...maths.arithmetic import HALF, ONE, TWO, ZERO, clamp, f32
from ...maths.records import Linear
from ...physics.cloud.records import RADII, RADIUS_SPREADS, Chance, Hypothesis
from ...physics.gas.atmosphere import level_below
from ...runtime.core import formula
from ...runtime.lanes import span_at, spans_in
from .constants import GAUSS_NEWTON_STEPS, LATER_STEP_SHARE, LONGEST_STEP
from .least_squares import Score, factorize, solve_and_score, solve_last
from .records import Emitter, SharedError, TableAxes, Windows
from .window_fits import WindowRow, fill_shared_errors, look_up, measured_signal, place_emitter

# The priors of ln(radius / um): their means, and their standard deviations.
_LIQUID_LOG_RADIUS = f32(math.log(RADII[Hypothesis.LIQUID]))
_ICE_LOG_RADIUS = f32(math.log(RADII[Hypothesis.ICE]))
_LIQUID_RADIUS_SPREAD = f32(RADIUS_SPREADS[Hypothesis.LIQUID])
_ICE_RADIUS_SPREAD = f32(RADIUS_SPREADS[Hypothesis.ICE])


class _IceUnknown(SharedError):
    """The unknowns of the ice's fit."""

    second_mode: int
    first_mode: int
    log_radius: int
    log_depth: int


class _LiquidUnknown(SharedError):
    """The unknowns of the liquid's fit."""

    log_radius: int
    log_depth: int


class _MixedUnknown(_LiquidUnknown):
    """The unknowns of the mixed cloud's fit, which goes on from the liquid's."""

    ice_share: int


class PhaseFit(Score):
    """The outcome of one hypothesis' fit."""

    log_depth: int  # ln(optical depth)
    log_radius: int  # ln(radius / um); for a mixed cloud, that of its droplets
    probability: int  # of the hypothesis, once all are weighed


class PhaseRow(WindowRow):
    """All the rows of the scratch array of `weigh_phases`."""

    fits: Annotated[int, len(Hypothesis.numbers)]  # for each Hypothesis; their columns are a PhaseFit


class IceShare(NamedTuple):
    """The ice's share of a mixed cloud's optical depth, as the fit finds it."""

    mean: Real
    spread: Real  # its standard deviation
    log_depth_shift: Real  # what one standard deviation more does to ln(optical depth)
    log_radius_shift: Real  # and to ln(radius)


@formula
def _keep_model(rows: Array, jacobian_row: int, window_count: int) -> None:
    """Copy the model's radiances into a row of the Jacobian, where they outlast the next `look_up`."""
    for span in range(spans_in(window_count)):
        window = span_at(span)
        rows[WindowRow.jacobian + jacobian_row, window] = rows[WindowRow.model + Linear.value, window]


@formula
def _fill_habit_rows(rows: Array, is_first_step: bool, window_count: int) -> None:
    """Fill the Jacobian's rows for the ice's habit, after a `look_up` of the likeliest ice.

    The first mode is the table's next slice. The second is a difference from the model that `_keep_model`
    kept, and is found only at the first step.
    """
    jacobian = rows[WindowRow.jacobian :]
    model = rows[WindowRow.model :]
    for span in range(spans_in(window_count)):
        window = span_at(span)
        jacobian[_IceUnknown.first_mode, window] = model[Linear.d_value_d_slice, window]
        if is_first_step:
            along_second_mode = jacobian[_IceUnknown.second_mode, window]
            jacobian[_IceUnknown.second_mode, window] = along_second_mode - model[Linear.value, window]


@formula
def _fill_cloud_rows(
    rows: Array,
    radius_row: int,
    radius_spread: Real,
    radius_offset: Real,
    depth_offset: Real,
    window_count: int,
) -> None:
    """Fill the Jacobian's rows for the radius and the optical depth, and then the residual.

    The model was looked up at logarithms that lie the two offsets from the priors' means. The residual is
    taken back to those means along the tangent, y = measured - F(x) + K x, as in any Gauss-Newton step.
    """
    jacobian = rows[WindowRow.jacobian :]
    model = rows[WindowRow.model :]
    for span in range(spans_in(window_count)):
        window = span_at(span)
        d_model_d_log_radius = model[Linear.d_value_d_row, window]
        d_model_d_log_depth = model[Linear.d_value_d_column, window]
        from_offsets = d_model_d_log_radius * radius_offset + d_model_d_log_depth * depth_offset
        residual = measured_signal(rows, window) - model[Linear.value, window] + from_offsets
        jacobian[radius_row, window] = radius_spread * d_model_d_log_radius
        jacobian[radius_row + 1, window] = d_model_d_log_depth
        jacobian[radius_row + 2, window] = residual


@formula
def fit_phase(
    phase: int, emitter: Array, log_depth_guess: Real, windows: Windows, axes: TableAxes, rows: Array
) -> Real:
    """Fit a cloud of Hypothesis.LIQUID or Hypothesis.ICE by Gauss-Newton steps, and fill its PhaseFit.

    Return the ln(optical depth) at which the model was last linearised.
    """
    window_count = len(windows.band)
    fit = rows[PhaseRow.fits + phase]
    is_ice = phase == Hypothesis.ICE
    if is_ice:
        table_slice = f32(len(axes.slice_temperature))
        prior_log_radius = _ICE_LOG_RADIUS
        radius_spread = _ICE_RADIUS_SPREAD
        radius_row = _IceUnknown.log_radius
        first_changing_row = _IceUnknown.first_mode
        unknowns = _IceUnknown.width
    else:
        temperature = HALF * (emitter[Emitter.base_temperature] + emitter[Emitter.top_temperature])
        colder, fraction = level_below(axes.slice_temperature, temperature)
        table_slice = f32(colder) + fraction
        prior_log_radius = _LIQUID_LOG_RADIUS
        radius_spread = _LIQUID_RADIUS_SPREAD
        radius_row = _LiquidUnknown.log_radius
        first_changing_row = _LiquidUnknown.log_radius
        unknowns = _LiquidUnknown.width
    largest_log_radius = axes.log_radius_start + axes.log_radius_step * f32(axes.rows - 1)
    longest_step = f32(LONGEST_STEP)

    place_emitter(emitter, window_count, rows)
    fill_shared_errors(windows, phase, rows)
    log_radius = prior_log_radius
    log_depth = log_depth_guess
    if is_ice:
        second_mode_slice = table_slice + TWO
        look_up(windows, second_mode_slice, log_radius=log_radius, log_depth=log_depth, axes=axes, rows=rows)
        _keep_model(rows, _IceUnknown.second_mode, window_count)

    for step in range(GAUSS_NEWTON_STEPS):
        look_up(windows, table_slice, log_radius=log_radius, log_depth=log_depth, axes=axes, rows=rows)
        if is_ice:
            _fill_habit_rows(rows, step == 0, window_count)
        _fill_cloud_rows(
            rows,
            radius_row=radius_row,
            radius_spread=radius_spread,
            radius_offset=log_radius - prior_log_radius,
            depth_offset=log_depth - log_depth_guess,
            window_count=window_count,
        )
        first_changed = 0 if step == 0 else first_changing_row
        factorize(rows, first_changed=first_changed, unknowns=unknowns, window_count=window_count)
        solve_last(rows, first_wanted=radius_row, unknowns=unknowns, last_shift=ZERO)
        best_log_radius = prior_log_radius + radius_spread * rows[WindowRow.solution, radius_row]
        fit[PhaseFit.log_radius] = clamp(best_log_radius, axes.log_radius_start, largest_log_radius)
        fit[PhaseFit.log_depth] = log_depth_guess + rows[WindowRow.solution, radius_row + 1]
        if step < GAUSS_NEWTON_STEPS - 1:
            # Later steps are taken only in part, since whole ones swing where the radius tells little.
            share = ONE if step == 0 else f32(LATER_STEP_SHARE)
            log_radius += share * clamp(fit[PhaseFit.log_radius] - log_radius, -longest_step, longest_step)
            log_depth += share * clamp(fit[PhaseFit.log_depth] - log_depth, -longest_step, longest_step)
    solve_and_score(rows, unknowns=unknowns, window_count=window_count, score=fit)
    return log_depth


@formula
def fit_mixed(
    chance: Array, log_depth_guess: Real, log_depth: Real, windows: Windows, axes: TableAxes, rows: Array
) -> IceShare:
    """Add a share of typical ice to the liquid's fit, which `rows` must still hold, and fill the PhaseFit.

    The model is (1 - share) * liquid + share * ice, both at the `log_depth` where the liquid's fit was last
    linearised. `chance` is the mixed cloud's Chance, and `place_emitter` must have placed its ice.
    """
    window_count = len(windows.band)
    jacobian = rows[WindowRow.jacobian :]
    solution = rows[WindowRow.solution]
    fit = rows[PhaseRow.fits + Hypothesis.MIXED]
    prior_share = chance[Chance.ice_fraction]
    prior_spread = chance[Chance.fraction_spread]
    unknowns = _MixedUnknown.width

    # The share takes the row that holds the liquid's residual, and the new residual takes the next.
    share_row = _MixedUnknown.ice_share
    residual_row = unknowns
    _keep_model(rows, residual_row, window_count)
    ice_slice = f32(len(axes.slice_temperature))
    look_up(windows, ice_slice, log_radius=_ICE_LOG_RADIUS, log_depth=log_depth, axes=axes, rows=rows)
    for span in range(spans_in(window_count)):
        window = span_at(span)
        liquid_model = jacobian[residual_row, window]
        liquid_residual = jacobian[share_row, window]
        d_model_d_share = rows[WindowRow.model + Linear.value, window] - liquid_model
        jacobian[residual_row, window] = liquid_residual - prior_share * d_model_d_share
        jacobian[share_row, window] = prior_spread * d_model_d_share
    factorize(rows, first_changed=share_row, unknowns=unknowns, window_count=window_count)
    solve_and_score(rows, unknowns=unknowns, window_count=window_count, score=fit)

    best_share = solution[_MixedUnknown.ice_share]
    best_depth = solution[_MixedUnknown.log_depth]
    best_radius = solution[_MixedUnknown.log_radius]
    fit[PhaseFit.log_depth] = log_depth_guess + best_depth
    fit[PhaseFit.log_radius] = _LIQUID_LOG_RADIUS + _LIQUID_RADIUS_SPREAD * best_radius
    share_variance = rows[WindowRow.factor + share_row, share_row]  # 1 / D, since it is the last unknown
    solve_last(rows, first_wanted=_MixedUnknown.log_radius, unknowns=unknowns, last_shift=ONE)
    return IceShare(
        mean=prior_share + prior_spread * best_share,
        spread=prior_spread * f32(math.sqrt(share_variance)),
        log_depth_shift=solution[_MixedUnknown.log_depth] - best_depth,
        log_radius_shift=_LIQUID_RADIUS_SPREAD * (solution[_MixedUnknown.log_radius] - best_radius),
    )

"""Fits of a liquid, an ice and a mixed cloud to all the clean windows.

Every unknown is in standard deviations from the mean of its prior. The first two are ln(radius) and
ln(optical depth). The shared errors and the two modes of habit follow, and in a mixed cloud its share of ice.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.thin_cloud.constants import GAUSS_NEWTON_STEPS, LATER_STEP_SHARE, LONGEST_STEP
from ....kernels.physics.cloud.records import RADII, RADIUS_SPREADS, Chance, Hypothesis
from .least_squares import LinearFit, linear_fit
from .window_fits import WeightedWindows

# Places among the unknowns.
_LOG_RADIUS = 0
_LOG_DEPTH = 1
_ICE_SHARE = -1


class PureFit(NamedTuple):
    """The fit of a cloud of one phase."""

    last_step: LinearFit
    log_radius: Array  # (sample,): ln(radius / um)
    log_depth: Array  # (sample,): ln(optical depth)
    last_log_depth: Array  # (sample,): where the model was last linearised
    last_signal: Array  # (sample, window): the model there


class MixedCloud(NamedTuple):
    """A cloud of droplets with a share of typical ice. Each is (sample,)."""

    log_radius: Array  # of the droplets
    log_depth: Array
    ice_share: Array  # of the optical depth


class MixedFit(NamedTuple):
    """The fit of a mixed cloud."""

    last_step: LinearFit
    ice_share: Array  # (sample,)
    share_spread: Array  # (sample,): its standard deviation
    sides: list[MixedCloud]  # the best clouds with one standard deviation less ice, and more


def fit_phase(windows: WeightedWindows, table_slice: Array, phase: int, log_depth_guess: Array) -> PureFit:
    """Fit a cloud of Hypothesis.LIQUID or Hypothesis.ICE by Gauss-Newton steps."""
    axes = windows.axes
    largest_log_radius = axes.log_radius_start + axes.log_radius_step * (axes.rows - 1)
    prior_log_radius = np.full(len(log_depth_guess), np.log(RADII[phase]))
    radius_spread = RADIUS_SPREADS[phase]
    shared_errors = windows.shared_errors(phase)
    is_ice = phase == Hypothesis.ICE
    log_radius = prior_log_radius
    log_depth = log_depth_guess
    second_mode = np.zeros_like(windows.measured_signal)
    if is_ice:
        along_second_mode = windows.look_up(table_slice + 2, log_radius=log_radius, log_depth=log_depth)
        likeliest = windows.look_up(table_slice, log_radius=log_radius, log_depth=log_depth)
        second_mode = along_second_mode.signal - likeliest.signal

    for step in range(GAUSS_NEWTON_STEPS):
        model = windows.look_up(table_slice, log_radius=log_radius, log_depth=log_depth)
        # The residual is taken back along the tangent to the priors' means.
        residual = windows.measured_signal - model.signal
        residual += model.d_signal_d_log_radius * (log_radius - prior_log_radius)[:, None]
        residual += model.d_signal_d_log_depth * (log_depth - log_depth_guess)[:, None]
        first_mode = is_ice * model.d_signal_d_slice
        of_cloud = [radius_spread * model.d_signal_d_log_radius, model.d_signal_d_log_depth]
        fit = linear_fit(np.dstack([*of_cloud, *shared_errors, first_mode, second_mode]), residual)
        best_log_radius = prior_log_radius + radius_spread * fit.solution[:, _LOG_RADIUS]
        best_log_radius = np.clip(best_log_radius, axes.log_radius_start, largest_log_radius)
        best_log_depth = log_depth_guess + fit.solution[:, _LOG_DEPTH]
        if step < GAUSS_NEWTON_STEPS - 1:
            share = 1 if step == 0 else LATER_STEP_SHARE
            log_radius = log_radius + share * np.clip(
                best_log_radius - log_radius, -LONGEST_STEP, LONGEST_STEP
            )
            log_depth = log_depth + share * np.clip(best_log_depth - log_depth, -LONGEST_STEP, LONGEST_STEP)
    return PureFit(
        last_step=fit,
        log_radius=best_log_radius,
        log_depth=best_log_depth,
        last_log_depth=log_depth,
        last_signal=model.signal,
    )


def fit_mixed(
    ice_windows: WeightedWindows, liquid: PureFit, chance: Array, log_depth_guess: Array
) -> MixedFit:
    """Add a share of typical ice to the liquid's last step. `chance` (sample, Chance) is its prior."""
    samples = len(chance)
    prior_share = chance[:, Chance.ice_fraction]
    prior_spread = chance[:, Chance.fraction_spread]
    typical_ice = ice_windows.look_up(
        table_slice=np.full(samples, len(ice_windows.axes.slice_temperature)),
        log_radius=np.full(samples, np.log(RADII[Hypothesis.ICE])),
        log_depth=liquid.last_log_depth,
    )
    d_signal_d_share = typical_ice.signal - liquid.last_signal
    fit = linear_fit(
        jacobian=np.dstack([liquid.last_step.jacobian, prior_spread[:, None] * d_signal_d_share]),
        residual=liquid.last_step.residual - prior_share[:, None] * d_signal_d_share,
    )

    def cloud_of(unknowns: Array) -> MixedCloud:
        radius_offset = RADIUS_SPREADS[Hypothesis.LIQUID] * unknowns[:, _LOG_RADIUS]
        return MixedCloud(
            log_radius=np.log(RADII[Hypothesis.LIQUID]) + radius_offset,
            log_depth=log_depth_guess + unknowns[:, _LOG_DEPTH],
            ice_share=prior_share + prior_spread * unknowns[:, _ICE_SHARE],
        )

    # How all the unknowns move when the share moves by one of its standard deviations.
    covariance_with_share = fit.covariance[:, _ICE_SHARE]
    one_sigma = covariance_with_share / np.sqrt(covariance_with_share[:, [_ICE_SHARE]])
    return MixedFit(
        last_step=fit,
        ice_share=cloud_of(fit.solution).ice_share,
        share_spread=prior_spread * one_sigma[:, _ICE_SHARE],
        sides=[cloud_of(fit.solution - one_sigma), cloud_of(fit.solution + one_sigma)],
    )

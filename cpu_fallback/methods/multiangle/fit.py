"""The geometric method of Rathke et al. 2002, one scan at a time with SciPy. Names are as in `model`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.methods.multiangle.records import (
    LEAST_SECANT_SPREAD,
    THICKEST,
    THINNEST,
    FitKind,
    MultiangleResult,
    MultiangleRules,
    PerWindow,
    Quality,
    Status,
)
from ....kernels.physics.gas.records import Profile
from .model import COLDEST_BACKGROUND, Window, jacobian, per_window, unexplained_part

# The values of ln(optical depth) on which a search starts: in the first step, and in the second, where a
# window may be far thinner than the reference window.
_LOG_DEPTHS = np.linspace(np.log(THINNEST), np.log(THICKEST), 49)
_SECOND_LOG_DEPTHS = np.unique([_LOG_DEPTHS - 6, _LOG_DEPTHS])
_SEARCH_TOLERANCE = 1e-9  # in ln(optical depth)
_END_TOLERANCE = 1e-5  # A minimum that is closer than this to an end of the grid lies at that end.
_JOINT_TOLERANCE = 1e-12

_COLDEST_CLOUD = 100  # K. A fit that is no warmer than this has found no cloud.
_TYPICAL_TEMPERATURE = 250.0  # K, for Eq. 4's ratio of Planck functions until the cloud's is known
_GRADIENT_PASSES = 4  # That ratio depends a little on the temperature, so the fit is made so many times.
_WARMEST_FIRST_GUESS = 320  # K, for the joint fit
# A cloud looks black if it is thicker than this, and 1 / variance of ln(optical depth) is below that.
_THINNEST_BLACK_CLOUD = 2
_LEAST_DEPTH_INFORMATION = 4
_LEAST_OPAQUE_CONTRAST = 30  # K, by which a black cloud must be warmer than the background


class _LinearFit(NamedTuple):
    """The best Planck functions at one optical depth."""

    cost: float  # the sum of the squared residuals
    cloud_radiance: float
    background_excess: float


class _Solution(NamedTuple):
    """What the first step finds, or the joint fit after it."""

    log_depth: float  # in the reference window
    background_excess: float  # in the reference window
    misfit: float  # the rms residual per degree of freedom; NaN if there is none
    is_black: bool  # whether the views fail to bound the optical depth
    temperature: float  # K
    temperature_variance: float  # K2


def _unknowns(rules: MultiangleRules) -> int:
    return 3 if rules.fit == FitKind.THREE_PARAMETER else 2


def _minimum(cost: Callable[[float], float], grid: Array) -> float:
    """Return where the cost is least within an ascending grid. If that is at an end, it is exactly there."""
    best = int(np.argmin([cost(node) for node in grid]))
    last = len(grid) - 1
    neighbours = grid[[max(best - 1, 0), min(best + 1, last)]]
    refined = minimize_scalar(cost, bounds=neighbours, options={"xatol": _SEARCH_TOLERANCE})
    if 0 < best < last:
        return refined.x
    has_left_the_end = abs(refined.x - grid[best]) > _END_TOLERANCE and refined.fun < cost(grid[best])
    return refined.x if has_left_the_end else grid[best]


def _fit_linearly(window: Window, log_ratio: float, log_depth: float) -> _LinearFit:
    """Fit the cloud's Planck function, and the background's if that is free, at one optical depth."""
    layer = window.layer(log_depth, log_ratio)
    signal = window.inverse_noise * (window.radiance - layer.surroundings)
    design = window.inverse_noise[:, None] * np.column_stack([layer.emissivity, layer.transmittance])
    if window.rules.fit == FitKind.THREE_PARAMETER:
        cloud_radiance, background_excess = np.linalg.lstsq(design, signal)[0]
    else:
        (cloud_radiance,) = np.linalg.lstsq(design[:, :1], signal)[0]
        background_excess = 0.0
    residuals = window.residuals(log_depth, log_ratio, cloud_radiance, background_excess)
    return _LinearFit(
        cost=(residuals**2).sum(), cloud_radiance=cloud_radiance, background_excess=background_excess
    )


def _linear_fit_cost(window: Window, log_ratio: float, log_depth: float) -> float:
    return _fit_linearly(window, log_ratio, log_depth).cost


def _fit_reference_window(window: Window) -> _Solution:
    """Take the first step of section 3.1.7: fit the temperature and the optical depth to one window."""
    temperature = _TYPICAL_TEMPERATURE
    for _ in range(_GRADIENT_PASSES if window.rules.cloud_warming else 1):
        log_ratio = window.log_planck_ratio(
            temperature if temperature > _COLDEST_CLOUD else _TYPICAL_TEMPERATURE
        )
        log_depth = _minimum(partial(_linear_fit_cost, window, log_ratio), _LOG_DEPTHS)
        best = _fit_linearly(window, log_ratio, log_depth)
        temperature = window.brightness_temperature(best.cloud_radiance)

    def residuals(unknowns: Array) -> Array:
        log_depth, cloud_radiance, background_excess = unknowns
        return window.residuals(log_depth, log_ratio, cloud_radiance, background_excess)

    depth, cloud, background = range(3)  # the Jacobian's columns
    slopes = jacobian(residuals, np.array([log_depth, best.cloud_radiance, best.background_excess]))
    beside_cloud = [depth, background] if window.rules.fit == FitKind.THREE_PARAMETER else [depth]
    cloud_information = np.linalg.norm(unexplained_part(slopes[:, cloud], slopes[:, beside_cloud])) ** 2
    depth_information = np.linalg.norm(unexplained_part(slopes[:, depth], slopes[:, [cloud]])) ** 2
    is_unbounded = log_depth > np.log(_THINNEST_BLACK_CLOUD) and depth_information < _LEAST_DEPTH_INFORMATION

    degrees_of_freedom = window.views - _unknowns(window.rules)
    return _Solution(
        log_depth=log_depth,
        background_excess=best.background_excess,
        misfit=np.sqrt(best.cost / degrees_of_freedom) if degrees_of_freedom > 0 else np.nan,
        is_black=bool(log_depth >= _LOG_DEPTHS[-1] or is_unbounded),
        temperature=temperature,
        temperature_variance=float(1 / (cloud_information * window.planck_slope(temperature) ** 2)),
    )


def _fit_log_depth(window: Window, temperature: float, background_excess: float = 0) -> float:
    """Take the second step: fit ln(optical depth) at a known temperature. It is NaN if no view bounds it."""
    if not window.views:
        return np.nan
    log_ratio = window.log_planck_ratio(temperature)
    cloud_radiance = window.planck(temperature)

    def cost(log_depth: float) -> float:
        return (window.residuals(log_depth, log_ratio, cloud_radiance, background_excess) ** 2).sum()

    log_depth = _minimum(cost, _SECOND_LOG_DEPTHS)
    return log_depth if _SECOND_LOG_DEPTHS[0] < log_depth < _SECOND_LOG_DEPTHS[-1] else np.nan


def _fit_jointly(windows: list[Window], first_guess: float) -> tuple[float, float]:
    """Fit one temperature and every window's optical depth. Return the temperature and its variance."""
    first_log_depths = np.array([_fit_log_depth(window, first_guess) for window in windows])
    has_depth = np.isfinite(first_log_depths)
    usable_windows = [windows[place] for place in np.flatnonzero(has_depth)]

    def residuals(unknowns: Array) -> Array:
        temperature, *log_depths = unknowns
        by_window = [
            window.residuals(log_depth, window.log_planck_ratio(temperature), window.planck(temperature))
            for window, log_depth in zip(usable_windows, log_depths, strict=True)
        ]
        return np.concatenate(by_window)

    start = np.append(first_guess, first_log_depths[has_depth])
    fit = least_squares(residuals, start, xtol=_JOINT_TOLERANCE, ftol=_JOINT_TOLERANCE, gtol=_JOINT_TOLERANCE)
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac)
    return fit.x[0], covariance[0, 0]


def _status(solution: _Solution, rules: MultiangleRules) -> int:
    """Return the `Status` for the first test that a solution fails."""
    if solution.misfit > rules.straight_line_limit:
        return Status.INHOMOGENEOUS
    if solution.is_black and solution.temperature > rules.background_temperature + _LEAST_OPAQUE_CONTRAST:
        return Status.OPAQUE
    tells_temperature = solution.temperature_variance <= rules.largest_temperature_uncertainty**2
    if solution.is_black or solution.log_depth <= _LOG_DEPTHS[0] or not tells_temperature:
        return Status.TOO_THIN
    if not rules.coldest <= solution.temperature <= rules.warmest:
        return Status.IMPLAUSIBLE_TEMPERATURE
    return Status.OK


def _log_depth_uncertainty(
    window: Window, solution: _Solution, log_depth: float, background_excess: float
) -> float:
    """Return the standard deviation of a window's ln(optical depth), with the temperature's error in it."""
    log_ratio = window.log_planck_ratio(solution.temperature)

    def residuals(unknowns: Array) -> Array:
        log_depth, temperature = unknowns
        return window.residuals(log_depth, log_ratio, window.planck(temperature), background_excess)

    slopes = jacobian(residuals, np.array([log_depth, solution.temperature]))
    d_residuals_d_log_depth, d_residuals_d_temperature = slopes.T
    information = d_residuals_d_log_depth @ d_residuals_d_log_depth
    log_depth_per_kelvin = d_residuals_d_log_depth @ d_residuals_d_temperature / information
    return np.sqrt(1 / information + log_depth_per_kelvin**2 * solution.temperature_variance)


def _inhomogeneities(
    window: Window, temperature: float, log_depth: float, background_excess: float
) -> tuple[float, float]:
    """Return IM_T in K by Eq. 7, and IM_delta by Eq. 8."""
    log_ratio = window.log_planck_ratio(temperature)
    cloud_radiance = window.planck(temperature)
    residuals = window.residuals(log_depth, log_ratio, cloud_radiance, background_excess)
    radiance_error = np.linalg.norm(residuals / window.inverse_noise)
    transmittance = window.layer(log_depth, log_ratio).transmittance
    of_temperature = radiance_error / np.linalg.norm(1 - transmittance) / window.planck_slope(temperature)
    of_optical_depth = radiance_error / np.linalg.norm(transmittance * window.secant) / cloud_radiance
    return float(of_temperature), float(of_optical_depth)


def _fill_results(windows: list[Window], solution: _Solution, rules: MultiangleRules, results: Array) -> None:
    """Write a good solution into one scan's results, and fit each window's optical depth."""
    reference = windows[rules.reference_window]
    fits_background = rules.fit == FitKind.THREE_PARAMETER
    background_temperature = np.nan
    if fits_background:
        background = reference.planck(rules.background_temperature) + solution.background_excess
        background_temperature = reference.brightness_temperature(background)
    results[MultiangleResult.cloud_temperature] = solution.temperature
    results[MultiangleResult.cloud_temperature_uncertainty] = np.sqrt(solution.temperature_variance)
    results[MultiangleResult.background_temperature] = background_temperature
    results[MultiangleResult.straight_line_misfit] = solution.misfit

    for window, window_results in zip(windows, per_window(results).T, strict=True):
        background_excess = solution.background_excess
        if fits_background and window is not reference:
            is_dark = not background_temperature > COLDEST_BACKGROUND
            background = 0 if is_dark else window.planck(background_temperature)
            background_excess = background - window.planck(rules.background_temperature)
        if window is reference and rules.fit != FitKind.JOINT:
            log_depth = solution.log_depth
        else:
            log_depth = _fit_log_depth(window, solution.temperature, background_excess)

        relative_uncertainty = _log_depth_uncertainty(window, solution, log_depth, background_excess)
        of_temperature, of_optical_depth = _inhomogeneities(
            window, solution.temperature, log_depth, background_excess
        )
        window_results[PerWindow.effective_optical_depth] = np.exp(log_depth)
        window_results[PerWindow.effective_optical_depth_uncertainty] = (
            np.exp(log_depth) * relative_uncertainty
        )
        window_results[PerWindow.optical_depth_inhomogeneity] = of_optical_depth
        if window is reference:
            results[MultiangleResult.temperature_inhomogeneity] = of_temperature


def _fit_one_scan(windows: list[Window], rules: MultiangleRules, results: Array) -> int:
    """Return a scan's `Status`, and fill in its results if that is OK."""
    reference = windows[rules.reference_window]
    distinct_angles = 1 + (np.diff(np.sort(reference.secant)) >= LEAST_SECANT_SPREAD).sum()
    if distinct_angles < _unknowns(rules):
        return Status.TOO_FEW_VIEWS
    solution = _fit_reference_window(reference)
    if rules.fit == FitKind.JOINT and solution.temperature > _COLDEST_CLOUD and not solution.is_black:
        temperature, variance = _fit_jointly(windows, min(solution.temperature, _WARMEST_FIRST_GUESS))
        solution = solution._replace(temperature=temperature, temperature_variance=variance)
    status = _status(solution, rules)
    if status == Status.OK:
        _fill_results(windows, solution, rules, results)
    return status


def fit_scan(wavenumber: Array, scan: Array, measured_top: Array, rules: MultiangleRules) -> Array:
    """Return the results (sample, column): a `MultiangleResult`, and then the quantities of `PerWindow`."""
    samples, _, window_count, views = scan.shape
    results = np.full((samples, MultiangleResult.width + PerWindow.width * window_count), np.nan)
    for sample in range(samples):
        windows = [Window(wavenumber[place], scan[sample, :, place], rules) for place in range(window_count)]
        results[sample, Verdict.status] = _fit_one_scan(windows, rules, results[sample])
        present_views = windows[rules.reference_window].views
        results[sample, Verdict.quality] = (
            Quality.FIXED_BACKGROUND * np.isnan(measured_top[sample, Profile.temperature])
            + Quality.MISSING_VIEWS * (present_views < views)
            + Quality.HOMOGENEITY_UNTESTED * (present_views <= _unknowns(rules))
        )
    return results

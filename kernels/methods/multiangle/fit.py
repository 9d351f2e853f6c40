"""The retrieval of section 3.1.7: one scan's cloud temperature and optical depths, and its status."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, OutArray
from ...codes import Verdict
from ...physics.gas.records import Profile
from ...runtime.core import Output, Plan, formula, kernel
from .least_squares import (
    COLDEST_CLOUD,
    DEPTH_GRID,
    TINY,
    cloud_information,
    fit_depth,
    fit_depth_and_emission,
    fit_jointly,
    normal_sums,
    try_depth,
)
from .model import (
    COLDEST_BACKGROUND,
    Emission,
    ViewModel,
    fill_model,
    log_planck_ratio,
    precise_inverse_planck,
    precise_planck,
    precise_planck_and_slope,
)
from .records import (
    DEPTH_STEPS,
    LEAST_SECANT_SPREAD,
    FitKind,
    MultiangleResult,
    MultiangleRules,
    PerWindow,
    Quality,
    Sighting,
    Status,
)
from .results import log_depth_uncertainty, optical_depth_inhomogeneity, per_window, temperature_inhomogeneity

_TYPICAL_TEMPERATURE = 250.0  # K, for Eq. 4's ratio of Planck functions until the cloud's is known
_GRADIENT_PASSES = 4  # That ratio depends a little on the temperature, so the fit is made so many times.
_WARMEST_FIRST_GUESS = 320.0  # K, for the joint fit

# A cloud looks black if it is thicker than this, and 1 / variance of ln(optical depth) is below that.
_THINNEST_BLACK_CLOUD = 2.0
_LEAST_DEPTH_INFORMATION = 4.0
# K. A clear sky is equally bright in all views too, so a black cloud must be this much warmer than it.
_LEAST_OPAQUE_CONTRAST = 30.0


class _ReferenceFit(NamedTuple):
    """What the first step finds in the reference window."""

    optical_depth: float
    log_ratio: float  # ln(B(T_top) / B(T_base)), with which that was found
    emission: Emission
    cost: float  # the sum of the squared residuals, in standard deviations
    is_black: bool  # whether the views fail to bound the optical depth
    temperature: float  # K; NaN if the cloud's radiance is not positive
    temperature_variance: float  # K2


@formula
def _count_views(sightings: Array) -> tuple[int, int]:
    """Return how many of a window's views (Sighting, view) are there, and how many of their angles differ."""
    present = 0
    distinct = 0
    for view in range(sightings.shape[1]):
        if sightings[Sighting.weight, view] > 0.0:
            present += 1
            is_new_angle = True
            for earlier in range(view):
                spread = abs(sightings[Sighting.secant, view] - sightings[Sighting.secant, earlier])
                if sightings[Sighting.weight, earlier] > 0.0 and spread < LEAST_SECANT_SPREAD:
                    is_new_angle = False
            if is_new_angle:
                distinct += 1
    return present, distinct


@formula
def _looks_black(sightings: Array, optical_depth: float, emission: Emission, model: Array) -> bool:
    """Return whether a fit, at which `model` stands, leaves the optical depth without an upper bound."""
    if optical_depth >= DEPTH_GRID[DEPTH_STEPS]:
        return True
    sums = normal_sums(sightings, emission, model)
    depth_information = sums.depth_depth - sums.depth_cloud**2 / sums.cloud_cloud
    return optical_depth > _THINNEST_BLACK_CLOUD and depth_information < _LEAST_DEPTH_INFORMATION


@formula
def _fit_reference_window(
    wavenumber: float, sightings: Array, rules: MultiangleRules, model: Array
) -> _ReferenceFit:
    """Take the first step: fit the temperature and the optical depth to one window (Sighting, view)."""
    fits_background = rules.fit == FitKind.THREE_PARAMETER
    passes_left = 1 if rules.cloud_warming == 0.0 else _GRADIENT_PASSES
    assumed_temperature = _TYPICAL_TEMPERATURE
    while True:
        log_ratio = log_planck_ratio(wavenumber, assumed_temperature, rules)
        optical_depth = fit_depth_and_emission(sightings, log_ratio, fits_background, model)
        best = try_depth(sightings, optical_depth, log_ratio, fits_background, model)
        temperature = precise_inverse_planck(wavenumber, best.emission.cloud)
        passes_left -= 1
        if passes_left == 0:
            break
        assumed_temperature = temperature if temperature > COLDEST_CLOUD else _TYPICAL_TEMPERATURE

    temperature_variance = math.inf
    if temperature > COLDEST_CLOUD:
        information = cloud_information(sightings, best.emission, fits_background, model)
        _, d_planck_d_temperature = precise_planck_and_slope(wavenumber, temperature)
        temperature_variance = 1.0 / (d_planck_d_temperature**2 * max(information, TINY))
    return _ReferenceFit(
        optical_depth=optical_depth,
        log_ratio=log_ratio,
        emission=best.emission,
        cost=best.cost,
        is_black=_looks_black(sightings, optical_depth, best.emission, model),
        temperature=temperature,
        temperature_variance=temperature_variance,
    )


@formula
def straight_line_misfit(cost: float, views: int, unknowns: int) -> float:
    """Return the rms residual per degree of freedom, in standard deviations, or NaN if there is none.

    The paper judges by eye whether the views lie on the straight line of Eq. 5 (section 3.1.6). That line is
    Eq. 3 rearranged, so we hold the residuals of Eq. 3 against the noise instead.
    """
    return math.sqrt(cost / (views - unknowns)) if views > unknowns else math.nan


@formula
def _status(
    reference: _ReferenceFit, misfit: float, temperature: float, variance: float, rules: MultiangleRules
) -> int:
    """Return the `Status` for the first test that a fit fails. The `variance` is the temperature's."""
    if misfit > rules.straight_line_limit:
        return Status.INHOMOGENEOUS
    if reference.is_black and temperature > rules.background_temperature + _LEAST_OPAQUE_CONTRAST:
        return Status.OPAQUE
    tells_temperature = variance <= rules.largest_temperature_uncertainty**2
    if reference.is_black or reference.optical_depth <= DEPTH_GRID[0] or not tells_temperature:
        return Status.TOO_THIN
    if not rules.coldest <= temperature <= rules.warmest:  # as in section 4
        return Status.IMPLAUSIBLE_TEMPERATURE
    return Status.OK


@formula
def _background_excess(wavenumber: float, fitted_temperature: float, rules: MultiangleRules) -> float:
    """Return by how much a background of the fitted temperature is brighter than the assumed one."""
    fitted = 0.0
    if fitted_temperature > COLDEST_BACKGROUND:
        fitted = precise_planck(wavenumber, fitted_temperature)
    return fitted - precise_planck(wavenumber, rules.background_temperature)


@formula
def _fit_windows(
    wavenumber: Array,
    scan: Array,
    reference: _ReferenceFit,
    temperature_variance: float,
    rules: MultiangleRules,
    model: Array,
    results: Array,
) -> None:
    """Take the second step: fit each window's optical depth, with the temperatures that `results` holds."""
    windows = len(wavenumber)
    temperature = results[MultiangleResult.cloud_temperature]
    background_temperature = results[MultiangleResult.background_temperature]
    optical_depths = per_window(results, PerWindow.effective_optical_depth, windows)
    uncertainties = per_window(results, PerWindow.effective_optical_depth_uncertainty, windows)
    inhomogeneities = per_window(results, PerWindow.optical_depth_inhomogeneity, windows)

    for window in range(windows):
        sightings = scan[:, window]
        is_reference = window == rules.reference_window
        background_excess = 0.0
        if is_reference:
            background_excess = reference.emission.background_excess
        elif rules.fit == FitKind.THREE_PARAMETER:
            background_excess = _background_excess(wavenumber[window], background_temperature, rules)
        planck, planck_slope = precise_planck_and_slope(wavenumber[window], temperature)
        emission = Emission(cloud=planck, background_excess=background_excess)

        if is_reference and rules.fit != FitKind.JOINT:
            optical_depth = reference.optical_depth
            fill_model(sightings, optical_depth, reference.log_ratio, model)
        else:
            log_ratio = log_planck_ratio(wavenumber[window], temperature, rules)
            optical_depth = fit_depth(sightings, emission, log_ratio, model)
        if math.isnan(optical_depth):
            continue

        relative = log_depth_uncertainty(sightings, emission, planck_slope, temperature_variance, model)
        optical_depths[window] = optical_depth
        uncertainties[window] = optical_depth * relative
        inhomogeneities[window] = optical_depth_inhomogeneity(sightings, emission, model)
        if is_reference:
            inhomogeneity = temperature_inhomogeneity(sightings, emission, planck_slope, model)
            results[MultiangleResult.temperature_inhomogeneity] = inhomogeneity


def _plan_fit_scan(scan: Array) -> Plan:
    samples, _, windows, views = scan.shape
    columns = MultiangleResult.width + PerWindow.width * windows
    outputs = {"results": Output((samples, columns))}
    return Plan(items=samples, outputs=outputs, scratch=Output((ViewModel.width, views)))


@kernel(_plan_fit_scan, np.float64)
def fit_scan(
    item: int,
    scratch: Array,
    wavenumber: Array,
    scan: Array,
    measured_top: Array,
    rules: MultiangleRules,
    results: OutArray,
) -> None:
    """Fit Eq. 3 or 4 to scans, for the cloud's temperature and then for each window's optical depth.

    The uncertainties hold the noise alone. A work item is one scan.

    Args:
        wavenumber: (window,) in cm-1.
        scan: (sample, Sighting, window, view), from `clean_scan`.
        measured_top: (sample, Profile) in m. A NaN for the temperature marks a sample without a profile.
        rules: the settings.

    Outputs:
        results: (sample, column), a `MultiangleResult` and then the quantities of `PerWindow`. All but the
            status and the quality are NaN unless the status is OK.

    Scratch:
        (ViewModel, view).
    """
    scan_results = results[item]
    for column in range(len(scan_results)):
        scan_results[column] = math.nan
    reference_sightings = scan[item, :, rules.reference_window]
    reference_wavenumber = wavenumber[rules.reference_window]
    fits_background = rules.fit == FitKind.THREE_PARAMETER
    unknowns = 3 if fits_background else 2
    present_views, distinct_angles = _count_views(reference_sightings)

    quality = 0
    if math.isnan(measured_top[item, Profile.temperature]):
        quality |= Quality.FIXED_BACKGROUND
    if present_views < scan.shape[3]:
        quality |= Quality.MISSING_VIEWS
    if present_views <= unknowns:
        quality |= Quality.HOMOGENEITY_UNTESTED
    scan_results[Verdict.quality] = quality
    if distinct_angles < unknowns:
        scan_results[Verdict.status] = Status.TOO_FEW_VIEWS
        return

    reference = _fit_reference_window(reference_wavenumber, reference_sightings, rules, scratch)
    misfit = straight_line_misfit(reference.cost, views=present_views, unknowns=unknowns)
    temperature = reference.temperature
    variance = reference.temperature_variance
    if rules.fit == FitKind.JOINT and temperature > COLDEST_CLOUD and not reference.is_black:
        first_guess = min(temperature, _WARMEST_FIRST_GUESS)
        temperature, variance = fit_jointly(wavenumber, scan[item], first_guess, rules, scratch)

    status = _status(reference, misfit=misfit, temperature=temperature, variance=variance, rules=rules)
    scan_results[Verdict.status] = status
    if status != Status.OK:
        return
    scan_results[MultiangleResult.cloud_temperature] = temperature
    scan_results[MultiangleResult.cloud_temperature_uncertainty] = math.sqrt(variance)
    scan_results[MultiangleResult.straight_line_misfit] = misfit
    if fits_background:
        assumed = precise_planck(reference_wavenumber, rules.background_temperature)
        background = assumed + reference.emission.background_excess
        background_temperature = precise_inverse_planck(reference_wavenumber, background)
        scan_results[MultiangleResult.background_temperature] = background_temperature
    _fit_windows(wavenumber, scan[item], reference, variance, rules, scratch, scan_results)

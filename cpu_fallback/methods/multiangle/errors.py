"""What the errors that all views share do to a fitted scan, by least squares on finite differences."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.methods.multiangle.records import (
    GIVEN_GROUND_UNCERTAINTY,
    TYPICAL_KIND,
    UNKNOWN_GROUND_UNCERTAINTY,
    FitKind,
    MultiangleResult,
    MultiangleRules,
    PerWindow,
    Status,
)
from .cleaning import scattering_at
from .model import COLDEST_BACKGROUND, Window, jacobian, per_window, unexplained_part

_TEMPERATURE, _LOG_DEPTH, _BACKGROUND = range(3)  # the columns of a window's Jacobian
_QUADRATURE_NODES = 40  # through the cloud, for the emission of a gradient
_NO_INFORMATION = 1e-300  # in place of 0, which could not divide


class _Sources(NamedTuple):
    """What one scan's errors depend on, beside the settings."""

    scattering_table: Array  # (particles, window, cosine, Scattering)
    shares: Array  # (particles,), how likely each kind is
    calibration_error: float  # mW m-2 sr-1 cm, one standard deviation


def _sky_error(window: Window, transmittance: Array, cloud_radiance: float) -> Array:
    """Return the radiances' error (view,) from the gases of a profile, or else from the fixed background."""
    rules = window.rules
    from_above = transmittance * window.background
    from_below = window.gas_below * (cloud_radiance - window.radiance)
    background_uncertainty = 0 if rules.fit == FitKind.THREE_PARAMETER else rules.background_uncertainty
    gas_error = rules.gas_uncertainty * (from_above + from_below)
    return np.where(window.has_gas, gas_error, background_uncertainty * from_above)


def _ramp_emission(transmittance: Array) -> Array:
    """Return what a source emits (view,) that is linear in optical depth, from -1/2 at the base to 1/2."""
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    fraction = (1 + nodes) / 2  # of the way from the base to the top
    source = nodes / 2
    path = -np.log(transmittance)[:, None]
    return (path * np.exp(-path * fraction)) @ (weights / 2 * source)


def _radiance_errors(
    window: Window, place: int, sources: _Sources, temperature: float, log_depth: float
) -> Array:
    """Return what one standard deviation of each source does to the residuals (view, source).

    `place` is that of the window in the scattering table.
    """
    cloud_radiance = window.planck(temperature)
    planck_slope = window.planck_slope(temperature)
    log_ratio = window.log_planck_ratio(temperature)
    layer = window.layer(log_depth, log_ratio)
    terms_of_kinds = [scattering_at(table, window.secant).T for table in sources.scattering_table[:, place]]

    ground_uncertainty = np.where(window.has_ground, GIVEN_GROUND_UNCERTAINTY, UNKNOWN_GROUND_UNCERTAINTY)
    reflectance = window.scattering(log_depth, terms_of_kinds[TYPICAL_KIND]).reflectance
    errors = [
        sources.calibration_error / (1 - window.gas_below * window.has_gas),
        _sky_error(window, layer.transmittance, cloud_radiance),
        ground_uncertainty * planck_slope * reflectance,
        window.rules.cloud_warming_uncertainty * planck_slope * _ramp_emission(layer.transmittance),
    ]
    for terms, share in zip(terms_of_kinds, sources.shares, strict=True):
        other = window.layer(log_depth, log_ratio, terms)
        emitted_change = cloud_radiance * (other.emissivity - layer.emissivity)
        errors.append((emitted_change + (other.surroundings - layer.surroundings)) * np.sqrt(share))
    return window.inverse_noise[:, None] * np.column_stack(errors)


def _window_jacobian(window: Window, results: Array, log_depth: float) -> Array:
    """Return the residuals' derivatives (view, 3) at a scan's results, and at the window's optical depth."""
    fitted_temperature = results[MultiangleResult.cloud_temperature]
    background_temperature = results[MultiangleResult.background_temperature]  # NaN unless it was fitted
    log_ratio = window.log_planck_ratio(fitted_temperature)
    fitted_excess = 0.0
    if background_temperature > COLDEST_BACKGROUND:
        fitted_excess = window.planck(background_temperature) - window.planck(
            window.rules.background_temperature
        )

    def residuals(unknowns: Array) -> Array:
        cloud_radiance = window.planck(unknowns[_TEMPERATURE])
        return window.residuals(unknowns[_LOG_DEPTH], log_ratio, cloud_radiance, unknowns[_BACKGROUND])

    return jacobian(residuals, np.array([fitted_temperature, log_depth, fitted_excess]))


def _widen(wavenumber: Array, scan: Array, sources: _Sources, rules: MultiangleRules, results: Array) -> None:
    """Widen the uncertainties in the results of one scan (Sighting, window, view)."""
    temperature = results[MultiangleResult.cloud_temperature]
    optical_depths = per_window(results)[PerWindow.effective_optical_depth]
    uncertainties = per_window(results)[PerWindow.effective_optical_depth_uncertainty]
    slopes = {}
    errors = {}
    for place in np.flatnonzero(np.isfinite(optical_depths)).tolist():
        window = Window(wavenumber[place], scan[:, place], rules)
        log_depth = np.log(optical_depths[place])
        slopes[place] = _window_jacobian(window, results, log_depth)
        errors[place] = _radiance_errors(window, place, sources, temperature, log_depth)

    # The temperature answers to the part of each error that the other unknowns cannot take up.
    other_unknowns = [_LOG_DEPTH, _BACKGROUND] if rules.fit == FitKind.THREE_PARAMETER else [_LOG_DEPTH]
    pull = np.zeros(1)
    information = _NO_INFORMATION
    for place, window_slopes in slopes.items():
        if place == rules.reference_window or rules.fit == FitKind.JOINT:
            pattern = unexplained_part(window_slopes[:, _TEMPERATURE], window_slopes[:, other_unknowns])
            pull = pull + pattern @ errors[place]
            information += pattern @ pattern
    temperature_changes = pull / information  # (source,)

    # Views that scatter about the fit by more than their noise do so because the cloud varies.
    inflation = np.fmax(results[MultiangleResult.straight_line_misfit], 1)
    for place, window_slopes in slopes.items():
        remaining_errors = errors[place] - np.outer(window_slopes[:, _TEMPERATURE], temperature_changes)
        log_depth_changes = np.linalg.lstsq(window_slopes[:, [_LOG_DEPTH]], remaining_errors)[0]
        shared_uncertainty = optical_depths[place] * np.linalg.norm(log_depth_changes)
        uncertainties[place] = np.hypot(inflation * uncertainties[place], shared_uncertainty)

    from_noise = inflation * results[MultiangleResult.cloud_temperature_uncertainty]
    temperature_uncertainty = np.hypot(from_noise, np.linalg.norm(temperature_changes))
    results[MultiangleResult.cloud_temperature_uncertainty] = temperature_uncertainty
    if not temperature_uncertainty <= rules.largest_temperature_uncertainty:
        results[Verdict.status] = Status.TOO_THIN
        results[Verdict.width :] = np.nan


def add_shared_errors(
    wavenumber: Array,
    scan: Array,
    scattering_table: Array,
    shares: Array,
    calibration_error: Array,
    fit: Array,
    rules: MultiangleRules,
) -> Array:
    """Return the results (sample, column) of `fit_scan`, with the whole uncertainties."""
    results = fit.copy()
    for sample in np.flatnonzero(fit[:, Verdict.status] == Status.OK):
        sources = _Sources(
            scattering_table=scattering_table,
            shares=shares[sample],
            calibration_error=calibration_error[sample],
        )
        _widen(wavenumber, scan[sample], sources, rules, results[sample])
    return results

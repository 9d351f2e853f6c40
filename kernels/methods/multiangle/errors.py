"""What the errors that all views share do to a fitted scan. This is not in the paper.

Each source of error changes the radiances in a known pattern. The fit's linear response turns that into a
change of the temperature, and then of each window's optical depth. The sources are independent, so their
changes add in quadrature. Radiances are in mW m-2 sr-1 cm.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from ...arrays import Array, OutArray
from ...codes import Verdict
from ...fields import Codes, Fields
from ...runtime.core import Output, Plan, formula, kernel
from .cleaning import scattering_term
from .least_squares import TINY
from .model import (
    COLDEST_BACKGROUND,
    Emission,
    ViewModel,
    fill_model,
    fill_view_model,
    log_planck_ratio,
    precise_planck,
    precise_planck_and_slope,
    radiance_slope,
    scattering_effect,
)
from .records import (
    GIVEN_GROUND_UNCERTAINTY,
    TYPICAL_KIND,
    UNKNOWN,
    UNKNOWN_GROUND_UNCERTAINTY,
    FitKind,
    MultiangleResult,
    MultiangleRules,
    PerWindow,
    Scattering,
    Sighting,
    Status,
)
from .results import per_window


class _Cause(Codes):
    """What can be wrong for all views at once."""

    CALIBRATION: int
    SKY: int  # the fixed background, or the gases of the profile
    GROUND: int  # its temperature
    GRADIENT: int  # of the temperature within the cloud
    PARTICLES: int  # The cloud scatters as one kind in the table does, and not as their blend. It comes last.


class _Row(Fields):
    """The rows of the scratch array (row, view)."""

    fitted_model: Annotated[int, ViewModel.width]  # It comes first, so that the array serves as a model.
    other_terms: Annotated[int, Scattering.width]  # of one kind of particles
    other_model: Annotated[int, ViewModel.width]  # of a cloud of that kind
    radiance_error: int  # what one standard deviation of a source does to the view
    # These two have a column for each window, and keep that part of its _Response.
    log_depth_change: int
    d_log_depth_d_temperature: int


class _Source(NamedTuple):
    """One source of error for one scan."""

    cause: int  # a _Cause
    scattering_table: Array  # (window, cosine, Scattering), of the kind of particles that it concerns
    calibration_error: float  # the standard deviation of the scan's calibration, as a radiance


class _Cloud(NamedTuple):
    """The fitted cloud in one window."""

    optical_depth: float
    log_ratio: float  # ln(B(T_top) / B(T_base))
    emission: Emission
    d_planck_d_temperature: float


class _Response(NamedTuple):
    """One window's linear response to one standard deviation of a source."""

    # The temperature changes by pull / information. For several windows, each of the two is summed.
    pull: float  # K-1
    information: float  # K-2
    log_depth_change: float  # at a fixed temperature
    d_log_depth_d_temperature: float  # K-1


@formula
def _calibration_effect(sighting: Array, calibration_error: float) -> float:
    """Return the calibration's error at the cloud's base, which the gas below makes larger."""
    gas_emissivity = sighting[Sighting.gas_below]
    gas_transmittance = 1.0 - gas_emissivity if gas_emissivity > UNKNOWN else 1.0
    return calibration_error / gas_transmittance


@formula
def _sky_effect(sighting: Array, transmittance: float, cloud: _Cloud, rules: MultiangleRules) -> float:
    """Return the radiance's error from the gases of a profile, or else from the fixed background."""
    from_above = transmittance * sighting[Sighting.background]
    gas_emissivity = sighting[Sighting.gas_below]
    if gas_emissivity > UNKNOWN:  # The gas below is taken to be as warm as the cloud.
        deficit = cloud.emission.cloud - sighting[Sighting.radiance]
        return rules.gas_uncertainty * (from_above + gas_emissivity * deficit)
    if rules.fit == FitKind.THREE_PARAMETER:  # The background is fitted, so nothing is assumed of it.
        return 0.0
    return rules.background_uncertainty * from_above


@formula
def _gradient_effect(transmittance: float, cloud: _Cloud, rules: MultiangleRules) -> float:
    """Return the radiance's error from a gradient that leaves the cloud's mean temperature as it is."""
    path = -math.log(max(transmittance, TINY))
    # What a source emits that is linear in optical depth, from -1/2 at the base to 1/2 at the top.
    ramp_emission = (1.0 - transmittance) * (1.0 / path - 0.5) - transmittance
    return rules.cloud_warming_uncertainty * cloud.d_planck_d_temperature * ramp_emission


@formula
def _ground_effect(sighting: Array, terms: Array, cloud: _Cloud) -> float:
    """Return the radiance's error from the ground's temperature, given the cloud's `Scattering` terms."""
    is_given = sighting[Sighting.ground] >= 0.0
    uncertainty = GIVEN_GROUND_UNCERTAINTY if is_given else UNKNOWN_GROUND_UNCERTAINTY
    reflectance, _ = scattering_effect(terms, Scattering.reflectance, cloud.optical_depth)
    return uncertainty * cloud.d_planck_d_temperature * reflectance


@formula
def _particle_effect(sighting: Array, terms: Array, cloud: _Cloud, view_scratch: Array) -> float:
    """Return how the radiance would change if the cloud's `Scattering` had these terms."""
    fitted = view_scratch[_Row.fitted_model :]
    other = view_scratch[_Row.other_model :]
    fill_view_model(sighting, terms, cloud.optical_depth, cloud.log_ratio, other)
    emitted_change = cloud.emission.cloud * (other[ViewModel.emissivity] - fitted[ViewModel.emissivity])
    return emitted_change + other[ViewModel.surroundings] - fitted[ViewModel.surroundings]


@formula
def _radiance_error(
    source: _Source, window: int, sighting: Array, cloud: _Cloud, rules: MultiangleRules, view_scratch: Array
) -> float:
    """Return what one standard deviation of a source does to one view's radiance."""
    transmittance = view_scratch[_Row.fitted_model + ViewModel.transmittance]
    if source.cause == _Cause.CALIBRATION:
        return _calibration_effect(sighting, source.calibration_error)
    if source.cause == _Cause.SKY:
        return _sky_effect(sighting, transmittance, cloud, rules)
    if source.cause == _Cause.GRADIENT:
        return _gradient_effect(transmittance, cloud, rules)

    terms = view_scratch[_Row.other_terms :]
    for term in range(Scattering.width):
        terms[term] = scattering_term(source.scattering_table[window], sighting[Sighting.secant], term)
    if source.cause == _Cause.GROUND:
        return _ground_effect(sighting, terms, cloud)
    return _particle_effect(sighting, terms, cloud, view_scratch)


@formula
def _fitted_cloud(wavenumber: float, optical_depth: float, results: Array, rules: MultiangleRules) -> _Cloud:
    """Return the cloud in a window of this wavenumber and optical depth, from one scan's results."""
    temperature = results[MultiangleResult.cloud_temperature]
    planck, d_planck_d_temperature = precise_planck_and_slope(wavenumber, temperature)
    background_temperature = results[MultiangleResult.background_temperature]  # NaN unless it was fitted
    background_excess = 0.0
    if background_temperature > COLDEST_BACKGROUND:
        fitted_background = precise_planck(wavenumber, background_temperature)
        background_excess = fitted_background - precise_planck(wavenumber, rules.background_temperature)
    return _Cloud(
        optical_depth=optical_depth,
        log_ratio=log_planck_ratio(wavenumber, temperature, rules),
        emission=Emission(cloud=planck, background_excess=background_excess),
        d_planck_d_temperature=d_planck_d_temperature,
    )


@formula
def _window_response(
    source: _Source, scan: Array, window: int, cloud: _Cloud, rules: MultiangleRules, scratch: Array
) -> _Response:
    """Solve one window's normal equations, with the source's error in place of the residual.

    Each sum is named by its two factors. `depth`, `cloud` and `background` are the radiance's
    derivatives in ln(optical depth), in the cloud's temperature and in the background's radiance.
    """
    sightings = scan[:, window]
    fill_model(sightings, cloud.optical_depth, cloud.log_ratio, scratch)
    # The errors get a loop of their own, since with the sums they would not fit a GPU thread's registers.
    for view in range(sightings.shape[1]):
        if sightings[Sighting.weight, view] > 0.0:
            error = _radiance_error(source, window, sightings[:, view], cloud, rules, scratch[:, view])
            scratch[_Row.radiance_error, view] = error

    depth_depth = TINY
    depth_cloud = 0.0
    depth_error = 0.0
    cloud_cloud = 0.0
    cloud_error = 0.0
    background_background = 0.0
    background_depth = 0.0
    background_cloud = 0.0
    background_error = 0.0
    for view in range(sightings.shape[1]):
        weight = sightings[Sighting.weight, view]
        if weight > 0.0:
            view_scratch = scratch[:, view]
            d_radiance_d_log_depth = radiance_slope(view_scratch, cloud.emission)
            d_radiance_d_temperature = cloud.d_planck_d_temperature * view_scratch[ViewModel.emissivity]
            transmittance = view_scratch[ViewModel.transmittance]
            error = view_scratch[_Row.radiance_error]
            depth_depth += weight * d_radiance_d_log_depth * d_radiance_d_log_depth
            depth_cloud += weight * d_radiance_d_log_depth * d_radiance_d_temperature
            depth_error += weight * d_radiance_d_log_depth * error
            cloud_cloud += weight * d_radiance_d_temperature * d_radiance_d_temperature
            cloud_error += weight * d_radiance_d_temperature * error
            background_background += weight * transmittance * transmittance
            background_depth += weight * transmittance * d_radiance_d_log_depth
            background_cloud += weight * transmittance * d_radiance_d_temperature
            background_error += weight * transmittance * error

    # Eliminate the optical depth, and then the background if that is fitted.
    pull = cloud_error - depth_cloud * depth_error / depth_depth
    information = cloud_cloud - depth_cloud * depth_cloud / depth_depth
    if rules.fit == FitKind.THREE_PARAMETER:
        background_background -= background_depth * background_depth / depth_depth
        background_background += TINY
        background_cloud -= background_depth * depth_cloud / depth_depth
        background_error -= background_depth * depth_error / depth_depth
        pull -= background_cloud * background_error / background_background
        information -= background_cloud * background_cloud / background_background
    return _Response(
        pull=pull,
        information=information,
        log_depth_change=depth_error / depth_depth,
        d_log_depth_d_temperature=-depth_cloud / depth_depth,
    )


@formula
def _widened(uncertainty: float, change: float, share: float) -> float:
    """Add in quadrature the change that a source causes, whose variance counts with this share."""
    return math.sqrt(uncertainty**2 + share * change * change)


@formula
def _add_source(
    source: _Source,
    share: float,
    wavenumber: Array,
    scan: Array,
    rules: MultiangleRules,
    scratch: Array,
    results: Array,
) -> None:
    """Widen one scan's uncertainties by a source, whose variance counts with this share."""
    windows = len(wavenumber)
    optical_depths = per_window(results, PerWindow.effective_optical_depth, windows)

    pull = 0.0
    information = TINY
    for window in range(windows):
        if math.isnan(optical_depths[window]):
            continue
        cloud = _fitted_cloud(wavenumber[window], optical_depths[window], results, rules)
        response = _window_response(source, scan, window, cloud, rules, scratch)
        scratch[_Row.log_depth_change, window] = response.log_depth_change
        scratch[_Row.d_log_depth_d_temperature, window] = response.d_log_depth_d_temperature
        if window == rules.reference_window or rules.fit == FitKind.JOINT:  # these give the temperature
            pull += response.pull
            information += response.information

    uncertainties = per_window(results, PerWindow.effective_optical_depth_uncertainty, windows)
    for window in range(windows):
        if not math.isnan(optical_depths[window]):
            through_temperature = scratch[_Row.d_log_depth_d_temperature, window] * pull / information
            log_depth_change = scratch[_Row.log_depth_change, window] + through_temperature
            depth_change = optical_depths[window] * log_depth_change
            uncertainties[window] = _widened(uncertainties[window], depth_change, share)
    column = MultiangleResult.cloud_temperature_uncertainty
    results[column] = _widened(results[column], pull / information, share)


def _plan_add_shared_errors(scan: Array, fit: Array) -> Plan:
    _, _, windows, views = scan.shape
    scratch = Output((_Row.width, max(views, windows)))
    return Plan(items=len(fit), outputs={"results": Output(fit.shape)}, scratch=scratch)


@kernel(_plan_add_shared_errors, np.float64, precisions={"scattering_table": np.float32})
def add_shared_errors(
    item: int,
    scratch: Array,
    wavenumber: Array,
    scan: Array,
    scattering_table: Array,
    shares: Array,
    calibration_error: Array,
    fit: Array,
    rules: MultiangleRules,
    results: OutArray,
) -> None:
    """Widen the uncertainties of `fit_scan` by the views' scatter, and by every error that they share.

    A work item is one scan.

    Args:
        wavenumber: (window,) in cm-1.
        scan: (sample, Sighting, window, view), as it was fitted.
        scattering_table: (particles, window, cosine, Scattering).
        shares: (sample, particles), how likely each kind of particles in that table is.
        calibration_error: (sample,), one standard deviation in mW m-2 sr-1 cm.
        fit: (sample, column), the results of `fit_scan`.
        rules: the settings.

    Outputs:
        results: (sample, column), as `fit` but with the whole uncertainties. A scan whose temperature is
            then too uncertain is TOO_THIN.

    Scratch:
        (_Row, view or window).
    """
    scan_results = results[item]
    for column in range(len(scan_results)):
        scan_results[column] = fit[item, column]
    if scan_results[Verdict.status] != Status.OK:
        return

    # Views that scatter about the fit by more than their noise do so because the cloud varies.
    misfit = scan_results[MultiangleResult.straight_line_misfit]
    inflation = misfit if misfit > 1.0 else 1.0
    scan_results[MultiangleResult.cloud_temperature_uncertainty] *= inflation
    uncertainties = per_window(scan_results, PerWindow.effective_optical_depth_uncertainty, len(wavenumber))
    for window in range(len(wavenumber)):
        uncertainties[window] *= inflation

    # Each cause is one source, but for the last, which is one for each kind of particles.
    for number in range(_Cause.PARTICLES + len(scattering_table)):
        kind = TYPICAL_KIND
        share = 1.0
        if number >= _Cause.PARTICLES:
            kind = number - _Cause.PARTICLES
            share = shares[item, kind]
        if share == 0.0:
            continue
        source = _Source(
            cause=min(number, _Cause.PARTICLES),
            scattering_table=scattering_table[kind],
            calibration_error=calibration_error[item],
        )
        _add_source(source, share, wavenumber, scan[item], rules, scratch, scan_results)

    temperature_uncertainty = scan_results[MultiangleResult.cloud_temperature_uncertainty]
    if not temperature_uncertainty <= rules.largest_temperature_uncertainty:
        scan_results[Verdict.status] = Status.TOO_THIN
        for column in range(Verdict.width, len(scan_results)):
            scan_results[column] = math.nan

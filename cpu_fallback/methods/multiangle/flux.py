"""The longwave flux from radiances at a few angles: Rathke et al. 2002, section 4.4."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.maths.records import Progress
from ....kernels.methods.multiangle.records import (
    FACTOR_UNCERTAINTY,
    LARGEST_ZENITH_ANGLE,
    MISMATCH_UNCERTAINTY,
    THICKEST,
    FluxBands,
    FluxCloud,
    MultiangleResult,
    PerWindow,
    Sighting,
    Status,
)
from ....kernels.physics.gas.records import Profile
from ....kernels.physics.infrared.records import FIRST_ADJUSTMENT, Form, State, View
from ....numerics.planck import blackbody, brightness_temperature
from ....numerics.rows import interpolate_rows

_LARGEST_WARMING = 60  # K, either way, of a standard atmosphere
_LEAST_TRANSMITTANCE = 1e-3  # of one view, where the fit has failed
_WATTS_PER_MILLIWATT = 1e-3


def _mean_optical_depth(sightings: Array, cloud_radiance: Array) -> Array:
    """Solve Eq. 3 in each view (sample, Sighting, view) alone, for radiances (sample, 1). Return the mean."""
    deficit = cloud_radiance - sightings[:, Sighting.radiance]
    contrast = cloud_radiance - sightings[:, Sighting.background]
    transmittance = np.clip(deficit / contrast, _LEAST_TRANSMITTANCE, 1)
    optical_depth = -np.log(transmittance) / sightings[:, Sighting.secant]
    is_present = sightings[:, Sighting.weight] > 0
    return (optical_depth * is_present).sum(axis=1) / is_present.sum(axis=1)


def flux_state(
    height: Array,
    profiles: Array,
    measured_top: Array,
    view: Array,
    fit: Array,
    scan: Array,
    bands: FluxBands,
    cloud: FluxCloud,
) -> tuple[Array, Array]:
    """Return the model cloud's state (sample, parameter), and the progress (sample,)."""
    status = fit[:, Verdict.status]
    is_ok = status == Status.OK
    is_opaque = status == Status.OPAQUE
    is_standard_atmosphere = np.isnan(measured_top[:, Profile.temperature])
    base_height = view[:, View.base]
    air_temperature = interpolate_rows(height, profiles[:, Profile.temperature], base_height[:, None])[:, 0]

    # What stands in where the fit has failed.
    brightest = np.nan_to_num(brightness_temperature(bands.wavenumber, bands.radiance)).max(axis=(1, 2))
    guess = np.where(is_standard_atmosphere, brightest, air_temperature)
    shows_temperature = is_opaque | bool(cloud.sees_air)
    guess = np.where(shows_temperature, guess, np.maximum(guess, air_temperature))
    guessed_radiance, _ = blackbody(np.array([cloud.wavenumber]), guess)
    guessed_depth = np.where(
        is_opaque, np.nan, _mean_optical_depth(scan[:, :, cloud.window], guessed_radiance)
    )

    per_window = fit[:, MultiangleResult.width :].reshape(len(fit), PerWindow.width, scan.shape[2])
    window_depth = np.where(
        is_ok, per_window[:, PerWindow.effective_optical_depth, cloud.window], guessed_depth
    )
    temperature = np.where(is_ok, fit[:, MultiangleResult.cloud_temperature], guess)
    scan_depth = np.nan_to_num(window_depth / cloud.absorption, nan=THICKEST)
    warming = np.clip(temperature - air_temperature, -_LARGEST_WARMING, _LARGEST_WARMING)

    follows_scan = np.isnan(cloud.optical_depth)
    state = np.zeros((len(fit), FIRST_ADJUSTMENT + 1 + Form.width))
    state[:, State.liquid_depth] = scan_depth if follows_scan else cloud.optical_depth
    state[:, [State.liquid_radius, State.ice_radius]] = cloud.log_radius
    state[:, State.base] = base_height
    state[:, FIRST_ADJUSTMENT] = np.where(follows_scan & is_standard_atmosphere, warming, 0)
    progress = np.where(status == Status.TOO_FEW_VIEWS, Progress.IDLE, Progress.RUNNING)
    return state, progress


def view_cosines(zenith_angle: Array) -> Array:
    """Return the cosines (sample, view), which are 1 for missing views."""
    return np.where(abs(zenith_angle) <= LARGEST_ZENITH_ANGLE, np.cos(np.radians(zenith_angle)), 1)


def convert_to_flux(
    bands: FluxBands, zenith_angle: Array, modelled: Array, quadrature: Array, calibration_error: Array
) -> Array:
    """Return the flux by Eq. 11, its uncertainty, and each view's flux, as (sample, column) in W m-2."""
    views = zenith_angle.shape[1]
    measured = bands.radiance
    expected = modelled[:, :views]
    isotropic_factor = _WATTS_PER_MILLIWATT * np.pi * bands.width
    modelled_flux = isotropic_factor * (quadrature @ modelled[:, views:])[:, None]
    factors = modelled_flux / expected  # Eq. 9
    view_flux = (factors * measured).sum(axis=2)  # Eq. 10

    is_present = (abs(zenith_angle) <= LARGEST_ZENITH_ANGLE) & np.isfinite(view_flux)
    present = is_present.sum(axis=1)
    count = np.where(present > 1, present, np.nan)  # One view gives no mean.

    def mean_over_views(values: Array) -> Array:
        return np.where(is_present, values, 0).sum(axis=1) / count

    mean_flux = mean_over_views(view_flux)  # Eq. 11
    noise_variance = ((factors * bands.noise) ** 2).sum(axis=2)
    excess_over_isotropic = view_flux - measured @ isotropic_factor
    mismatch = (measured * (measured - expected) / np.maximum(measured, expected)) @ isotropic_factor
    standard_error = np.sqrt(mean_over_views((view_flux - mean_flux[:, None]) ** 2) / (count - 1))
    errors = [
        np.sqrt(mean_over_views(noise_variance) / count),
        calibration_error * mean_over_views(factors.sum(axis=2)),
        FACTOR_UNCERTAINTY * mean_over_views(excess_over_isotropic),
        MISMATCH_UNCERTAINTY * mean_over_views(mismatch),
        standard_error * count / (count - 1),  # widened as Student's interval is, for so few views
    ]
    uncertainty = np.linalg.norm(errors, axis=0)
    return np.column_stack([mean_flux, uncertainty, np.where(is_present, view_flux, np.nan)])

"""The errors of a spectrum and of the sensors at the surface, as the profile method counts them."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.inversion.records import BandErrors, Spectrum
from ....kernels.methods.profile.instrument_records import (
    INDEPENDENT_SHARE,
    LEAST_HUMIDITY,
    NO_BAND,
    QBranch,
    SmoothErrors,
)
from ....kernels.methods.profile.records import WARM_Q_BRANCH
from ....kernels.physics.infrared.records import Sky
from ....numerics.planck import brightness_temperature
from ...inversion.spectrum import band_weights


def _shows_warm_air(spectrum: Spectrum, q_branch: QBranch) -> Array:
    """Say whether each sample's Q branch is much warmer than the opaque band beside it."""
    bands = [q_branch.neighbour, q_branch.band]
    outside, inside = brightness_temperature(spectrum.wavenumber[bands], spectrum.radiance[:, bands]).T
    return inside > outside + WARM_Q_BRANCH


def weigh_profile_spectrum(
    spectrum: Spectrum,
    sky: Sky,
    d_radiance_d_log_vapour: Array,
    band_errors: BandErrors,
    smooth_errors: SmoothErrors,
    q_branch: QBranch,
    least_bands: int,
) -> tuple[Array, ...]:
    """Return the weights and the smooth error (sample, band), and the two flags (sample,) of a Coverage."""
    weight, d_radiance_d_log_depth = band_weights(spectrum, sky, band_errors)
    has_spectrum = np.isfinite(spectrum.radiance).sum(axis=1) >= least_bands
    has_warm_air = np.zeros(len(weight), int)
    if q_branch.band != NO_BAND:
        has_warm_air[has_spectrum & _shows_warm_air(spectrum, q_branch)] = 1
        weight[:, q_branch.band] = 0

    vapour_error = smooth_errors.of_vapour * d_radiance_d_log_vapour
    air_error = smooth_errors.of_instrument_air[has_warm_air]
    added_variance = INDEPENDENT_SHARE**2 * np.hypot(vapour_error, air_error) ** 2
    weight = 1 / (1 / weight + added_variance)
    smooth_error = smooth_errors.of_optics * d_radiance_d_log_depth + vapour_error + air_error
    return weight * has_spectrum[:, None], smooth_error, has_spectrum.astype(int), has_warm_air


def weigh_surface(
    temperature: Array, relative_humidity: Array, temperature_uncertainty: float, humidity_uncertainty: float
) -> tuple[Array, Array, Array]:
    """Return the measurement, its weights and its smooth error, each (sample, Surface)."""
    humidity = np.maximum(relative_humidity, LEAST_HUMIDITY)
    measured = np.column_stack([temperature, np.log(humidity / 100)])
    temperature_error = np.where(np.isfinite(temperature), temperature_uncertainty, np.nan)
    error = np.column_stack([temperature_error, humidity_uncertainty / humidity])
    return measured, np.nan_to_num(error**-2), np.zeros(measured.shape)

"""What a spectrum gives before the fit: the errors of its bands, and a first guess of the cloud."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.records import (
    LARGEST_EMISSIVITY,
    LEAST_ABSORPTION,
    LEAST_CONTRAST,
    LEAST_EMISSIVITY,
    VAPOUR_LINES,
    WEIGHT_BEYOND_WINDOW,
    WINDOW_END,
    WINDOW_START,
    Appearance,
    BandErrors,
    Spectrum,
)
from ...kernels.physics.infrared.records import Sky, State, Summary, View
from ...numerics.planck import blackbody, brightness_temperature
from ..physics.infrared.surroundings import clear_and_black

_DEPTHS = [State.liquid_depth, State.ice_depth]
# These three keep a divisor above zero: a sum of squared radiances, a radiance, and an optical depth.
_TINY_SQUARE = 1e-20
_TINY_RADIANCE = 1e-3
_TINY_DEPTH = 1e-9


def for_each_row(values: Array, rows: int) -> Array:
    """Repeat each sample's values for each of its fits, so that there are so many rows in all."""
    return np.repeat(values, rows // len(values), axis=0)


def absorption_depth(emissivity: Array) -> Array:
    """Return the absorption optical depth along the view, -ln(1 - e)."""
    return -np.log1p(-np.clip(emissivity, LEAST_EMISSIVITY, LARGEST_EMISSIVITY))


def _clear_and_black(spectrum: Spectrum, sky: Sky) -> tuple[Array, Array]:
    """Return the radiances (row of the sky, band) of the clear sky and of a black cloud in the main sheet."""
    base_and_top = [Summary.base_temperature + sky.main_sheet, Summary.top_temperature + sky.main_sheet]
    cloud_temperature = sky.summary[:, 0, base_and_top].mean(axis=1)
    return clear_and_black(spectrum.wavenumber, sky.surroundings, cloud_temperature)


def _above_clear_sky(spectrum: Spectrum, sky: Sky) -> tuple[Array, Array]:
    """Return by how much the measured radiance, and that of a black cloud, exceed the clear sky's."""
    clear, black = _clear_and_black(spectrum, sky)
    return for_each_row(spectrum.radiance, len(clear)) - clear, black - clear


def _window_emissivity(spectrum: Spectrum, sky: Sky) -> Array:
    """Fit one emissivity to each row of the sky, by least squares."""
    signal, contrast = _above_clear_sky(spectrum, sky)
    is_in_window = (spectrum.wavenumber > WINDOW_START) & (spectrum.wavenumber < WINDOW_END)
    weight = np.where(is_in_window, 1, WEIGHT_BEYOND_WINDOW) * np.isfinite(signal) * contrast
    return np.nansum(weight * signal, axis=1) / (_TINY_SQUARE + (weight * contrast).sum(axis=1))


def _d_radiance_d_brightness(spectrum: Spectrum) -> Array:
    """Return dB/dT (sample, band) at each band's brightness temperature."""
    brightness = brightness_temperature(spectrum.wavenumber, np.maximum(spectrum.radiance, 1))
    derivative = np.empty(brightness.shape)
    for band in range(len(spectrum.wavenumber)):
        _, d_planck_d_temperature = blackbody(spectrum.wavenumber[[band]], brightness[:, band])
        derivative[:, band] = d_planck_d_temperature[:, 0]
    return derivative


def band_weights(spectrum: Spectrum, sky: Sky, errors: BandErrors) -> tuple[Array, Array]:
    """Return the weights (Di Natale et al. 2017, Eq. 10) and dL / d ln(tau), each (sample, band)."""
    signal, contrast = _above_clear_sky(spectrum, sky)
    depth = absorption_depth(signal / np.maximum(contrast, _TINY_RADIANCE))
    d_radiance_d_log_depth = contrast * depth * np.exp(-depth)
    variance = (
        errors.counts_noise * spectrum.noise**2
        + (errors.brightness_uncertainty * _d_radiance_d_brightness(spectrum)) ** 2
        + errors.radiance_uncertainty**2
        + (errors.optics_noise * d_radiance_d_log_depth) ** 2
    )
    return np.nan_to_num(1 / variance), np.where(np.isfinite(variance), d_radiance_d_log_depth, 0)


def weigh_spectrum(spectrum: Spectrum, sky: Sky, errors: BandErrors) -> tuple[Array, Array, Array]:
    """Return the two arrays of `band_weights`, and the appearance (sample, Appearance)."""
    weight, d_radiance_d_log_depth = band_weights(spectrum, sky, errors)
    is_measured = np.isfinite(spectrum.radiance)
    clear, black = _clear_and_black(spectrum, sky)
    tells_vapour = (spectrum.wavenumber < VAPOUR_LINES) & (black - clear > LEAST_CONTRAST * black)

    appearance = np.empty((len(weight), Appearance.width))
    appearance[:, Appearance.window_emissivity] = _window_emissivity(spectrum, sky)
    appearance[:, Appearance.measured_bands] = is_measured.sum(axis=1)
    appearance[:, Appearance.sees_vapour_lines] = (tells_vapour & is_measured).any(axis=1)
    return weight, d_radiance_d_log_depth, appearance


def optics_error(d_radiance_d_log_depth: Array, relative_error: Array, state: Array) -> Array:
    """Return the error (fit, band) that the particles' optics give the radiance, for each mix of phases."""
    ice_fraction = state[:, State.ice_depth] / np.maximum(state[:, _DEPTHS].sum(axis=1), _TINY_DEPTH)
    of_mixture = np.column_stack([1 - ice_fraction, ice_fraction]) @ relative_error
    return for_each_row(d_radiance_d_log_depth, len(state)) * of_mixture


def first_guess(
    spectrum: Spectrum, sky: Sky, view: Array, mean: Array, lower: Array, upper: Array, probe: Array
) -> Array:
    """Return the guess (fit, parameter), whose optical depths explain the emissivity in the window."""
    fits = len(mean)
    slant_absorption = for_each_row(absorption_depth(_window_emissivity(spectrum, sky)), fits)
    measured_absorption = slant_absorption * for_each_row(view[:, View.cosine], fits)
    prior_absorption = np.maximum(mean[:, _DEPTHS] @ probe[_DEPTHS], LEAST_ABSORPTION)

    guess = mean.copy()
    guess[:, : State.width] = probe
    guess[:, _DEPTHS] = mean[:, _DEPTHS] * (measured_absorption / prior_absorption)[:, None]
    return np.clip(guess, lower, upper)

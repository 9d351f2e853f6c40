"""What a spectrum gives before the fit: the errors of its bands, and a first guess of the cloud.

Both rest on a cloud that does not scatter. Its emissivity e along the view follows from the radiance L as

    L = L_clear + e (L_black - L_clear),

where L_clear is the clear sky's radiance, and L_black that under a black cloud in the same place.
"""

import math

import numpy as np

from ..arrays import Array, OutArray, Real
from ..maths.arithmetic import HALF, HUGE, ONE, ZERO, clamp, f32
from ..physics.infrared.records import Sky, State, Summary, View
from ..physics.infrared.surroundings import clear_and_black
from ..physics.optics.planck import inverse_planck, planck_slope
from ..runtime.core import Output, Plan, formula, kernel
from .records import (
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

# These three keep a divisor above zero: a sum of squared radiances, a radiance, and an optical depth.
_TINY_SQUARE = f32(1e-20)
_TINY_RADIANCE = f32(1e-3)
_TINY_DEPTH = 1e-9


@formula
def _cloud_temperature(sky: Sky, sky_row: int) -> Real:
    """Return the mean of the air's temperatures at the base and the top of the main sheet, in K."""
    summary = sky.summary[sky_row, 0]
    return HALF * (
        summary[Summary.base_temperature + sky.main_sheet] + summary[Summary.top_temperature + sky.main_sheet]
    )


@formula
def _window_emissivity(spectrum: Spectrum, sample: int, sky: Sky, sky_row: int) -> Real:
    """Fit one emissivity by least squares: to the window if the spectrum has it, and else to all bands.

    With a weight w for each band, e = sum w (L_black - L_clear) (L - L_clear) / sum w (L_black - L_clear)^2.
    """
    cloud_temperature = _cloud_temperature(sky, sky_row)
    numerator = ZERO
    denominator = _TINY_SQUARE
    for band in range(len(spectrum.wavenumber)):
        wavenumber = spectrum.wavenumber[band]
        measured = spectrum.radiance[sample, band]
        if not math.isnan(measured):
            clear, black = clear_and_black(sky.surroundings[sky_row, band], wavenumber, cloud_temperature)
            is_in_window = f32(WINDOW_START) < wavenumber < f32(WINDOW_END)
            weighted_contrast = (black - clear) * (ONE if is_in_window else f32(WEIGHT_BEYOND_WINDOW))
            numerator += weighted_contrast * (measured - clear)
            denominator += weighted_contrast * (black - clear)
    return numerator / denominator


@formula
def _bounded_emissivity(emissivity: Real) -> Real:
    """Hold an emissivity where its optical depth is positive and finite."""
    return clamp(emissivity, f32(LEAST_EMISSIVITY), f32(LARGEST_EMISSIVITY))


@formula
def absorption_depth(emissivity: Real) -> Real:
    """Return the absorption optical depth along the view, -ln(1 - e)."""
    return -f32(math.log(ONE - _bounded_emissivity(emissivity)))


@formula
def _as_radiance_error(brightness_error: Real, wavenumber: Real, measured: Real) -> Real:
    """Turn an error of the brightness temperature, in K, into one of the radiance, by dB/dT."""
    radiance = max(measured, ONE)  # since only a positive one has a brightness temperature
    error = brightness_error
    if error > ZERO:
        error *= planck_slope(wavenumber, inverse_planck(wavenumber, radiance), radiance)
    return error


@formula
def _d_radiance_d_log_depth(measured: Real, clear: Real, black: Real) -> Real:
    """Return dL / d ln(tau) = (L_black - L_clear) (1 - e) tau, which follows from e = 1 - exp(-tau)."""
    emissivity = _bounded_emissivity((measured - clear) / max(black - clear, _TINY_RADIANCE))
    return (black - clear) * (ONE - emissivity) * absorption_depth(emissivity)


@formula
def fill_band_weights(
    spectrum: Spectrum,
    sample: int,
    sky: Sky,
    errors: BandErrors,
    weight: Array,
    d_radiance_d_log_depth: Array,
) -> tuple[int, bool]:
    """Fill one sample's `weight` and `d_radiance_d_log_depth`, each (band,), as `weigh_spectrum` gives them.

    Return the number of measured bands, and whether any of them tells the water vapour.
    """
    cloud_temperature = _cloud_temperature(sky, sample)
    measured_bands = 0
    sees_vapour_lines = False
    for band in range(len(spectrum.wavenumber)):
        wavenumber = spectrum.wavenumber[band]
        measured = spectrum.radiance[sample, band]
        noise = spectrum.noise[sample, band] if errors.counts_noise else ZERO
        brightness_error = _as_radiance_error(errors.brightness_uncertainty, wavenumber, measured)
        # Di Natale et al. 2017, Eq. 10: NESR^2 + sigma_F^2. The model's error sigma_F has three parts, given
        # in brightness temperature, in radiance, and below as a share of the cloud's emission.
        variance = (
            noise * noise
            + brightness_error * brightness_error
            + errors.radiance_uncertainty * errors.radiance_uncertainty
        )
        clear, black = clear_and_black(sky.surroundings[sample, band], wavenumber, cloud_temperature)
        sensitivity = _d_radiance_d_log_depth(measured=measured, clear=clear, black=black)
        optics_noise = errors.optics_noise[band]
        variance += optics_noise * sensitivity * optics_noise * sensitivity
        is_usable = variance + measured > -HUGE  # which is false if either is NaN
        weight[band] = ONE / variance if is_usable else ZERO
        d_radiance_d_log_depth[band] = sensitivity if is_usable else ZERO
        if not math.isnan(measured):
            measured_bands += 1
            if wavenumber < f32(VAPOUR_LINES) and black - clear > f32(LEAST_CONTRAST) * black:
                sees_vapour_lines = True
    return measured_bands, sees_vapour_lines


def _plan_weigh_spectrum(spectrum: Spectrum) -> Plan:
    samples = len(spectrum.radiance)
    per_band = Output(spectrum.radiance.shape, interleaved=True)
    appearance = Output((samples, Appearance.width))
    outputs = {"weight": per_band, "d_radiance_d_log_depth": per_band, "appearance": appearance}
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_weigh_spectrum)
def weigh_spectrum(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    sky: Sky,
    errors: BandErrors,
    weight: OutArray,
    d_radiance_d_log_depth: OutArray,
    appearance: OutArray,
) -> None:
    """Weigh each band by the diagonal of Di Natale et al. 2017, Eq. 10, and take a first look at the cloud.

    A work item is one sample.

    Args:
        spectrum: The measured radiances and their noise.
        sky: The gases around each sample's cloud, at the prior.
        errors: The errors of the model that are independent from band to band.

    Outputs:
        weight: (sample, band), one over the variance in (mW m-2 sr-1 cm)^2. It is 0 for a missing band.
        d_radiance_d_log_depth: (sample, band) in mW m-2 sr-1 cm. A relative error of the particles' optics,
            times this, is an error of the radiance.
        appearance: (sample, Appearance).
    """
    measured_bands, sees_vapour_lines = fill_band_weights(
        spectrum, item, sky, errors, weight=weight[item], d_radiance_d_log_depth=d_radiance_d_log_depth[item]
    )
    appearance[item, Appearance.window_emissivity] = _window_emissivity(spectrum, item, sky, item)
    appearance[item, Appearance.measured_bands] = f32(measured_bands)
    appearance[item, Appearance.sees_vapour_lines] = ONE if sees_vapour_lines else ZERO


def _plan_optics_error(d_radiance_d_log_depth: Array, state: Array) -> Plan:
    shape = len(state), d_radiance_d_log_depth.shape[1]
    return Plan(items=len(state), outputs={"error": Output(shape, interleaved=True)})


@kernel(_plan_optics_error, np.float64, precisions={"d_radiance_d_log_depth": np.float32})
def optics_error(
    item: int,
    scratch: Array,
    d_radiance_d_log_depth: Array,
    relative_error: Array,
    state: Array,
    error: OutArray,
) -> None:
    """Compute the error of the radiance that comes from the particles' optics, for a state's mix of phases.

    A work item is one fit.

    Args:
        d_radiance_d_log_depth: (sample, band) in mW m-2 sr-1 cm.
        relative_error: (phase, band), one sigma of the optics of the liquid and of the ice.
        state: (fit, parameter).

    Outputs:
        error: (fit, band) in mW m-2 sr-1 cm, one sigma. The bands of a stretch share it.
    """
    sample = item // (len(state) // len(d_radiance_d_log_depth))
    optical_depth = state[item, State.liquid_depth] + state[item, State.ice_depth]
    ice_fraction = state[item, State.ice_depth] / max(optical_depth, _TINY_DEPTH)
    for band in range(error.shape[1]):
        of_mixture = (1.0 - ice_fraction) * relative_error[0, band] + ice_fraction * relative_error[1, band]
        error[item, band] = of_mixture * d_radiance_d_log_depth[sample, band]


def _plan_first_guess(mean: Array) -> Plan:
    return Plan(items=len(mean), outputs={"guess": Output(mean.shape)})


@kernel(_plan_first_guess)
def first_guess(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    sky: Sky,
    view: Array,
    mean: Array,
    lower: Array,
    upper: Array,
    probe: Array,
    guess: OutArray,
) -> None:
    """Guess the state: the prior's mean, with the probe's radii and base, and scaled optical depths.

    The optical depths keep the prior's ratio, and together they explain the emissivity in the window.
    Di Natale et al. 2017 start from the prior's mean itself. A work item is one fit.

    Args:
        spectrum: The measured radiances.
        sky: The gases around the cloud, with a row for each sample or else for each fit.
        view: (sample, View).
        mean: (fit, parameter), the prior's.
        lower: (fit, parameter), the lower bounds.
        upper: (fit, parameter), the upper bounds.
        probe: (State,). In place of each optical depth it holds that phase's absorption optical depth in the
            window, per unit of optical depth.

    Outputs:
        guess: (fit, parameter), within the bounds.
    """
    sample = item // (len(mean) // len(view))
    sky_row = item // (len(mean) // len(sky.surroundings))
    prior_mean = mean[item]
    emissivity = _window_emissivity(spectrum, sample, sky, sky_row)
    prior_absorption = (
        prior_mean[State.liquid_depth] * probe[State.liquid_depth]
        + prior_mean[State.ice_depth] * probe[State.ice_depth]
    )
    measured_absorption = view[sample, View.cosine] * absorption_depth(emissivity)
    scale = measured_absorption / max(prior_absorption, f32(LEAST_ABSORPTION))
    for parameter in range(len(prior_mean)):
        if parameter == State.liquid_depth or parameter == State.ice_depth:
            value = scale * prior_mean[parameter]
        elif parameter < State.width:
            value = probe[parameter]
        else:
            value = prior_mean[parameter]
        guess[item, parameter] = clamp(value, lower[item, parameter], upper[item, parameter])

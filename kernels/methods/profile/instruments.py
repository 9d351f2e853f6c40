"""The errors of a spectrum and of the sensors at the surface, as the profile method counts them."""

import math

import numpy as np

from ...arrays import Array, OutArray
from ...inversion.records import BandErrors, Spectrum
from ...inversion.spectrum import fill_band_weights
from ...maths.arithmetic import ONE, ZERO, f32
from ...physics.infrared.records import Sky
from ...physics.optics.planck import inverse_planck
from ...runtime.core import Output, Plan, formula, kernel
from .instrument_records import INDEPENDENT_SHARE, LEAST_HUMIDITY, NO_BAND, QBranch, SmoothErrors
from .records import WARM_Q_BRANCH, Surface

_PER_CENT = f32(0.01)
_INDEPENDENT_VARIANCE_SHARE = f32(INDEPENDENT_SHARE**2)


@formula
def _shows_warm_air(wavenumber: Array, radiance: Array, q_branch: QBranch) -> bool:
    """Say whether the Q branch of a spectrum (band,) is much warmer than the opaque band beside it."""
    inside = inverse_planck(wavenumber[q_branch.band], radiance[q_branch.band])
    outside = inverse_planck(wavenumber[q_branch.neighbour], radiance[q_branch.neighbour])
    return inside > outside + f32(WARM_Q_BRANCH)


def _plan_weigh_profile_spectrum(spectrum: Spectrum) -> Plan:
    samples = len(spectrum.radiance)
    per_band = Output(spectrum.radiance.shape, interleaved=True)
    flag = Output((samples,), np.int32)
    outputs = {"weight": per_band, "smooth_error": per_band, "has_spectrum": flag, "has_warm_air": flag}
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_weigh_profile_spectrum)
def weigh_profile_spectrum(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    sky: Sky,
    d_radiance_d_log_vapour: Array,
    band_errors: BandErrors,
    smooth_errors: SmoothErrors,
    q_branch: QBranch,
    least_bands: int,
    weight: OutArray,
    smooth_error: OutArray,
    has_spectrum: OutArray,
    has_warm_air: OutArray,
) -> None:
    """Weigh each band as `weigh_spectrum` does, and add the errors that matter in absorbing bands.

    Those are the errors of the water vapour's absorption, and of the air inside the instrument.
    A work item is one sample.

    Args:
        spectrum: The measured radiances and their noise.
        sky: The gases around each sample's cloud, at the first guess.
        d_radiance_d_log_vapour: (sample, band) in mW m-2 sr-1 cm, of the clear sky.
        band_errors: The errors that are independent from band to band.
        smooth_errors: The errors that the bands of a stretch share.
        q_branch: The bands that show warm air inside the instrument.
        least_bands: A spectrum with fewer measured bands is not used.

    Outputs:
        weight: (sample, band), one over the variance in (mW m-2 sr-1 cm)^2; 0 for a band that is not used.
        smooth_error: (sample, band) in mW m-2 sr-1 cm, one sigma.
        has_spectrum: (sample,), as in a Coverage.
        has_warm_air: (sample,), as in a Coverage.
    """
    d_radiance_d_log_depth = smooth_error[item]  # which lends its row until the loop below fills it
    measured_bands, _ = fill_band_weights(
        spectrum, item, sky, band_errors, weight=weight[item], d_radiance_d_log_depth=d_radiance_d_log_depth
    )
    is_used = measured_bands >= least_bands
    is_warm = False
    if is_used and q_branch.band != NO_BAND:
        is_warm = _shows_warm_air(spectrum.wavenumber, spectrum.radiance[item], q_branch)
        weight[item, q_branch.band] = ZERO
    has_spectrum[item] = 1 if is_used else 0
    has_warm_air[item] = 1 if is_warm else 0

    for band in range(len(spectrum.wavenumber)):
        vapour_error = smooth_errors.of_vapour * d_radiance_d_log_vapour[item, band]
        air_error = smooth_errors.of_instrument_air[has_warm_air[item], band]
        added_variance = _INDEPENDENT_VARIANCE_SHARE * (vapour_error * vapour_error + air_error * air_error)
        # This is 1 / (1 / weight + added_variance), in a form that allows a weight of 0.
        band_weight = weight[item, band]
        weight[item, band] = band_weight / (ONE + band_weight * added_variance) if is_used else ZERO
        optics_error = smooth_errors.of_optics * d_radiance_d_log_depth[band]
        smooth_error[item, band] = optics_error + vapour_error + air_error


def _plan_weigh_surface(temperature: Array) -> Plan:
    per_sensor = Output((len(temperature), Surface.width), interleaved=True)
    outputs = {"measured": per_sensor, "weight": per_sensor, "smooth_error": per_sensor}
    return Plan(items=len(temperature), outputs=outputs)


@kernel(_plan_weigh_surface)
def weigh_surface(
    item: int,
    scratch: Array,
    temperature: Array,
    relative_humidity: Array,
    temperature_uncertainty: float,
    humidity_uncertainty: float,
    measured: OutArray,
    weight: OutArray,
    smooth_error: OutArray,
) -> None:
    """Turn the readings of the thermometer and the hygrometer into two bands of the measurement.

    A work item is one sample.

    Args:
        temperature: (sample,) in K; NaN where it is missing.
        relative_humidity: (sample,) in per cent; NaN where it is missing.
        temperature_uncertainty: In K, one sigma.
        humidity_uncertainty: In per cent, one sigma.

    Outputs:
        measured: (sample, Surface), the temperature in K and ln(relative humidity).
        weight: (sample, Surface), one over their variances; 0 for a missing reading.
        smooth_error: (sample, Surface), all 0, since the two sensors share no error.
    """
    has_temperature = temperature[item] >= ZERO
    temperature_weight = ONE / (temperature_uncertainty * temperature_uncertainty)
    measured[item, Surface.temperature] = temperature[item]
    weight[item, Surface.temperature] = temperature_weight if has_temperature else ZERO
    smooth_error[item, Surface.temperature] = ZERO

    has_humidity = relative_humidity[item] >= ZERO
    humidity = max(relative_humidity[item], f32(LEAST_HUMIDITY))
    # A hygrometer errs by so many points however dry the air, so the logarithm errs most in dry air.
    log_humidity_error = humidity_uncertainty / humidity
    measured[item, Surface.humidity] = f32(math.log(_PER_CENT * humidity))
    weight[item, Surface.humidity] = ONE / (log_humidity_error * log_humidity_error) if has_humidity else ZERO
    smooth_error[item, Surface.humidity] = ZERO

"""The longwave flux from radiances at a few angles: section 4.4.

A model cloud gives the factors that convert each view's radiance to a flux. The paper has one cloud for all
scans. By default we take each scan's own optical depth and temperature.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, OutArray, Real
from ...codes import Verdict
from ...maths.arithmetic import NAN, ONE, ZERO, clamp, cos_degrees, f32
from ...maths.records import Progress
from ...physics.gas.atmosphere import temperature_at
from ...physics.gas.records import Profile
from ...physics.infrared.records import FIRST_ADJUSTMENT, Form, State, View
from ...physics.optics.planck import inverse_planck, planck
from ...runtime.core import Output, Plan, formula, kernel
from .cleaning import is_usable_angle
from .records import (
    FACTOR_UNCERTAINTY,
    MISMATCH_UNCERTAINTY,
    THICKEST,
    FluxBands,
    FluxCloud,
    FluxResult,
    MultiangleResult,
    PerWindow,
    Sighting,
    Status,
)
from .results import per_window

# The forward model's state is a `State`, one adjustment that warms the whole profile, and a `Form`.
_WARMING = FIRST_ADJUSTMENT
_FIRST_FORM = _WARMING + 1
_LARGEST_WARMING = f32(60)  # K, either way
_LEAST_TRANSMITTANCE = f32(1e-3)  # of one view, where the fit has failed
_ISOTROPIC_FACTOR = f32(1e-3 * math.pi)  # from an isotropic radiance in mW m-2 sr-1 to its flux in W m-2


@formula
def _highest_brightness_temperature(bands: FluxBands, sample: int) -> Real:
    """Return the highest brightness temperature in K of any band in any view, or 0 if there is none."""
    highest = ZERO
    for view in range(bands.radiance.shape[1]):
        for band in range(len(bands.wavenumber)):
            temperature = inverse_planck(bands.wavenumber[band], bands.radiance[sample, view, band])
            if temperature > highest:
                highest = temperature
    return highest


@formula
def _mean_optical_depth(sightings: Array, cloud_radiance: Real) -> Real:
    """Solve Eq. 3 for the optical depth in each view (Sighting, view) alone, and return the mean."""
    total = ZERO
    views = ZERO
    for view in range(sightings.shape[1]):
        if sightings[Sighting.weight, view] > ZERO:
            deficit = cloud_radiance - sightings[Sighting.radiance, view]
            contrast = cloud_radiance - sightings[Sighting.background, view]
            transmittance = clamp(deficit / contrast, _LEAST_TRANSMITTANCE, ONE)
            total -= f32(math.log(transmittance)) / sightings[Sighting.secant, view]
            views += ONE
    return total / views


def _plan_flux_state(fit: Array) -> Plan:
    samples = len(fit)
    outputs = {"state": Output((samples, _FIRST_FORM + Form.width)), "progress": Output((samples,), np.int32)}
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_flux_state)
def flux_state(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    view: Array,
    fit: Array,
    scan: Array,
    bands: FluxBands,
    cloud: FluxCloud,
    state: OutArray,
    progress: OutArray,
) -> None:
    """Set up the model cloud behind the conversion factors of Eq. 9, as a state of the infrared model.

    Where the fit has failed, the cloud is as warm as the air, and as thick as its views are on average.
    A standard atmosphere is warmed to the cloud's temperature. A work item is one scan.

    Args:
        height: (level,) in m.
        profiles: (sample, Profile, level), completed by a standard atmosphere.
        measured_top: (sample, Profile) in m. A NaN for the temperature marks a sample without a profile.
        view: (sample, View), which gives the cloud's base.
        fit: (sample, column), the results of `fit_scan`.
        scan: (sample, Sighting, window, view), as it was fitted.
        bands: the measurements in the bands of the flux.
        cloud: what all the model clouds share.

    Outputs:
        state: (sample, parameter), a `State`, the profile's warming in K, and a `Form` of zeros.
        progress: (sample,), RUNNING for a scan that gets a flux, and otherwise IDLE.
    """
    status = fit[item, Verdict.status]
    is_opaque = status == f32(Status.OPAQUE)
    is_standard_atmosphere = math.isnan(measured_top[item, Profile.temperature])
    base_height = view[item, View.base]
    air_temperature = temperature_at(height, profiles[item], base_height)

    if status == f32(Status.OK):
        temperature = fit[item, MultiangleResult.cloud_temperature]
        window_depth = per_window(fit[item], PerWindow.effective_optical_depth, scan.shape[2])[cloud.window]
    else:
        temperature = air_temperature
        if is_standard_atmosphere:
            # Opaque air or an opaque cloud shows the temperature. Anything thinner gives only a lower bound.
            temperature = _highest_brightness_temperature(bands, item)
            if not (cloud.sees_air or is_opaque):
                temperature = max(temperature, air_temperature)
        window_depth = NAN
        if not is_opaque:
            cloud_radiance = planck(cloud.wavenumber, temperature)
            window_depth = _mean_optical_depth(scan[item, :, cloud.window], cloud_radiance)

    follows_scan = math.isnan(cloud.optical_depth)
    optical_depth = window_depth / cloud.absorption if follows_scan else cloud.optical_depth
    warming = ZERO
    if follows_scan and is_standard_atmosphere:
        warming = clamp(temperature - air_temperature, -_LARGEST_WARMING, _LARGEST_WARMING)

    # An optical depth of NaN means that the cloud is black.
    state[item, State.liquid_depth] = optical_depth if optical_depth >= ZERO else f32(THICKEST)
    state[item, State.liquid_radius] = cloud.log_radius
    state[item, State.ice_depth] = ZERO
    state[item, State.ice_radius] = cloud.log_radius
    state[item, State.base] = base_height
    state[item, _WARMING] = warming
    for parameter in range(_FIRST_FORM, _FIRST_FORM + Form.width):
        state[item, parameter] = ZERO
    progress[item] = Progress.IDLE if status == f32(Status.TOO_FEW_VIEWS) else Progress.RUNNING


def _plan_view_cosines(zenith_angle: Array) -> Plan:
    return Plan(items=zenith_angle.size, outputs={"cosine": Output(zenith_angle.shape)})


@kernel(_plan_view_cosines)
def view_cosines(item: int, scratch: Array, zenith_angle: Array, cosine: OutArray) -> None:
    """Compute mu, the cosine of the zenith angle. A work item is one view of one sample.

    Args:
        zenith_angle: (sample, view) in degrees.

    Outputs:
        cosine: (sample, view). It is 1 for a missing view.
    """
    sample, view = divmod(item, zenith_angle.shape[1])
    angle = zenith_angle[sample, view]
    cosine[sample, view] = cos_degrees(angle) if is_usable_angle(angle) else ONE


class _ViewFlux(NamedTuple):
    """One view's flux and what its uncertainty needs, each summed over the bands."""

    flux: Real  # W m-2, by Eq. 10
    noise_variance: Real  # W2 m-4, of that flux
    gain: Real  # its change per unit of a radiance that is added to all bands
    isotropic_flux: Real  # W m-2, if the whole sky were as bright as this view
    mismatch: Real  # W m-2, the part of that which the model cloud's radiance misses


@formula
def conversion_factor(modelled: Array, view: int, quadrature: Array, isotropic_factor: Real) -> Real:
    """Return C = F / L of Eq. 9 for one band and view, times the band's width.

    `modelled` (angle,) is the model's radiance at the views, and then at the angles of the `quadrature`.
    `isotropic_factor` is what the result would be for an isotropic sky.
    """
    views = len(modelled) - len(quadrature)
    mean_radiance = ZERO  # F / pi
    for angle in range(len(quadrature)):
        mean_radiance += quadrature[angle] * modelled[views + angle]
    return isotropic_factor * mean_radiance / modelled[view]


@formula
def view_flux(bands: FluxBands, sample: int, view: int, modelled: Array, quadrature: Array) -> _ViewFlux:
    """Sum Eq. 10, F_i = C L_sky, over the bands. `modelled` (angle, band) holds the model's radiances."""
    flux = ZERO
    noise_variance = ZERO
    gain = ZERO
    isotropic_flux = ZERO
    mismatch = ZERO
    for band in range(len(bands.width)):
        isotropic_factor = _ISOTROPIC_FACTOR * bands.width[band]
        factor = conversion_factor(modelled[:, band], view, quadrature, isotropic_factor)
        measured = bands.radiance[sample, view, band]
        noise = bands.noise[sample, view, band]
        expected = modelled[view, band]
        flux += factor * measured
        gain += factor
        isotropic_flux += isotropic_factor * measured
        noise_variance += factor * factor * noise * noise
        mismatch += isotropic_factor * measured * (measured - expected) / max(measured, expected)
    return _ViewFlux(
        flux=flux, noise_variance=noise_variance, gain=gain, isotropic_flux=isotropic_flux, mismatch=mismatch
    )


@formula
def _sampling_variance(view_fluxes: Array, mean_flux: Real, views: Real) -> Real:
    """Return the variance of the mean of so many views, as a sample of an uneven sky. NaN is a missing view.

    For n views that is sum (F_i - mean)^2 / (n (n - 1)). So few views give Student's wider interval, which
    we take as n / (n - 1) times as wide.
    """
    squares = ZERO
    for view in range(len(view_fluxes)):
        deviation = view_fluxes[view] - mean_flux
        squares += ZERO if math.isnan(view_fluxes[view]) else deviation * deviation
    return squares * views / ((views - ONE) * (views - ONE) * (views - ONE))


def _plan_convert_to_flux(zenith_angle: Array) -> Plan:
    samples, views = zenith_angle.shape
    return Plan(items=samples, outputs={"flux": Output((samples, FluxResult.width + views))})


@kernel(_plan_convert_to_flux)
def convert_to_flux(
    item: int,
    scratch: Array,
    bands: FluxBands,
    zenith_angle: Array,
    modelled: Array,
    quadrature: Array,
    calibration_error: Array,
    flux: OutArray,
) -> None:
    """Convert each view's radiances to a flux by Eqs. 9 and 10, and average the views by Eq. 11.

    The uncertainty is not in the paper. It holds the noise, the calibration, the conversion factors, and the
    views' spread. A work item is one scan.

    Args:
        bands: the measurements.
        zenith_angle: (sample, view) in degrees.
        modelled: (sample, angle, band), the model cloud's radiance in mW m-2 sr-1 cm: at the views, and then
            at the quadrature's angles.
        quadrature: (angle,), the weights that give F / pi from the radiances at those last angles.
        calibration_error: (sample,), one standard deviation in mW m-2 sr-1 cm.

    Outputs:
        flux: (sample, column) in W m-2. A `FluxResult`, which is NaN for fewer than two views, and then each
            view's flux.
    """
    view_fluxes = flux[item, FluxResult.width :]
    views = ZERO  # that are there. The sums below are over those.
    total_flux = ZERO
    gain = ZERO
    variance = ZERO
    excess = ZERO  # of the flux over that of an isotropic sky
    mismatch = ZERO
    for view in range(zenith_angle.shape[1]):
        single = view_flux(bands, item, view, modelled[item], quadrature)
        is_present = math.isfinite(single.flux) and is_usable_angle(zenith_angle[item, view])
        view_fluxes[view] = single.flux if is_present else NAN
        if is_present:
            views += ONE
            total_flux += single.flux
            gain += single.gain
            variance += single.noise_variance
            excess = excess + single.flux - single.isotropic_flux
            mismatch += single.mismatch
    if views <= ONE:
        flux[item, FluxResult.downwelling_flux] = NAN
        flux[item, FluxResult.downwelling_flux_uncertainty] = NAN
        return

    # All views share these three errors, so each is summed over the views before it is squared.
    from_calibration = calibration_error[item] * gain
    from_factors = f32(FACTOR_UNCERTAINTY) * excess
    from_mismatch = f32(MISMATCH_UNCERTAINTY) * mismatch
    variance += from_calibration * from_calibration
    variance += from_factors * from_factors
    variance += from_mismatch * from_mismatch

    mean_flux = total_flux / views  # Eq. 11
    mean_variance = variance / (views * views) + _sampling_variance(view_fluxes, mean_flux, views)
    flux[item, FluxResult.downwelling_flux] = mean_flux
    flux[item, FluxResult.downwelling_flux_uncertainty] = f32(math.sqrt(mean_variance))

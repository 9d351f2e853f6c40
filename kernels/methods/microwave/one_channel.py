"""The liquid water path from one channel, over a surface of known emissivity.

This is the retrieval of Haggerty et al. 2002, section 4.1. Paths are in g m-2, and radiances in K.
"""

import math
from typing import NamedTuple

from ...arrays import Real
from ...maths.arithmetic import NAN, ONE, TWO, ZERO, clamp, f32
from ...physics.microwave.liquid import liquid_absorption
from ...physics.microwave.records import Scene, Sky
from ...physics.microwave.transfer import (
    as_radiance,
    d_radiance_d_emissivity,
    perturbed_sky_terms,
    sky_terms,
    surface_radiance,
    upwelling_radiance,
)
from ...runtime.core import formula
from .records import (
    CLOUD_TEMPERATURE_STEP,
    LARGEST_SEARCHED_PATH,
    LEAST_SENSITIVITY,
    PATH_STEP,
    VAPOUR_STEP,
    MicrowaveRules,
    Status,
)

_NO_CLOUD = ZERO  # as a liquid water path
_MOST_SECANT_STEPS = 30
_LONGEST_STEP = f32(300)  # g m-2
_CONVERGED_STEP = ONE  # g m-2


class ChannelView(NamedTuple):
    """One channel of one sample."""

    sky: Sky
    sample: int
    band: int  # the channel's index into the sky's frequencies
    measured: Real  # the radiance in K
    black_surface: Real  # the radiance in K of a black body at the surface's temperature
    emissivity: Real  # of the surface


@formula
def view_of_channel(
    sky: Sky, sample: int, channel: int, brightness_temperature: Real, emissivity: Real
) -> ChannelView:
    """Gather what the retrieval needs of a channel that measured this brightness temperature in K."""
    band = sky.band_of_channel[channel]
    return ChannelView(
        sky=sky,
        sample=sample,
        band=band,
        measured=as_radiance(brightness_temperature, sky.frequency[band]),
        black_surface=surface_radiance(sky, sample, band),
        emissivity=emissivity,
    )


@formula
def _modelled_radiance(view: ChannelView, path: Real) -> Real:
    """Return the radiance that the channel would see with this liquid water path."""
    terms = sky_terms(view.sky, view.sample, view.band, path)
    return upwelling_radiance(terms, view.black_surface, view.emissivity)


@formula
def _d_radiance_d_path(view: ChannelView, path: Real) -> Real:
    """Return the channel's sensitivity in K per g m-2, by a central difference."""
    thinner = _modelled_radiance(view, path - f32(PATH_STEP))
    thicker = _modelled_radiance(view, path + f32(PATH_STEP))
    return (thicker - thinner) / (TWO * f32(PATH_STEP))


@formula
def path_from_transmittance(transmittance: Real, mass_absorption: Real, cosine: Real) -> Real:
    """Return the path by Haggerty et al. 2002, Eq. 1: LWP = ln(1 / (1 - eps_c)) cos(theta) / Omega.

    The cloud's transmittance along the view is 1 - eps_c, and the mass absorption Omega is in m2 g-1.
    """
    return -cosine * f32(math.log(transmittance)) / mass_absorption


@formula
def _cloud_transmittance(view: ChannelView, cloud_temperature: Real) -> Real:
    """Solve the quadratic for the transmittance t of one isothermal cloud below all the gas, or return NaN.

    The paper cites Liu and Curry 1993 for its quadratic and does not print it, so this one is derived. With
    the gas's transmittance G and downwelling radiance D, and the surface's emissivity e, it is

        measured - clear = G [(t - 1) e (B_surface - B_cloud) + (t^2 - 1) (1 - e) (D - B_cloud)].

    The surface's emission crosses the cloud once, and the reflected sky twice.
    """
    clear = sky_terms(view.sky, view.sample, view.band, _NO_CLOUD)
    excess = view.measured - upwelling_radiance(clear, view.black_surface, view.emissivity)
    black_cloud = as_radiance(cloud_temperature, view.sky.frequency[view.band])
    reflected = (ONE - view.emissivity) * (clear.downwelling_at_surface - black_cloud)
    emitted = view.emissivity * (view.black_surface - black_cloud)
    # In u = t - 1 the equation is: reflected u^2 + linear u - excess / G = 0.
    linear = TWO * reflected + emitted
    discriminant = linear * linear + f32(4) * reflected * excess / clear.transmittance
    if not discriminant >= ZERO:
        return NAN
    # This is the root nearest to a clear sky, in the form that suffers no cancellation.
    sign = ONE if linear > ZERO else -ONE
    return ONE + TWO * excess / clear.transmittance / (linear + f32(math.sqrt(discriminant)) * sign)


@formula
def _path_by_quadratic(view: ChannelView, cloud_temperature: Real) -> Real:
    """Return the path as the paper finds it, from the quadratic and Eq. 1, or NaN if there is none."""
    transmittance = _cloud_transmittance(view, cloud_temperature)
    if not transmittance > ZERO:
        return NAN
    sky = view.sky
    mass_absorption = liquid_absorption(cloud_temperature, sky.frequency[view.band], sky.permittivity)
    cosine = sky.scene[view.sample, Scene.cosine]
    return path_from_transmittance(transmittance, mass_absorption, cosine)


@formula
def path_by_inversion(view: ChannelView) -> Real:
    """Return the path for which the full model gives the measured radiance, or NaN.

    The secant method starts from a clear sky. It gives up where the cloud's signal stops growing.
    """
    path = _NO_CLOUD
    radiance = _modelled_radiance(view, path)
    clear_slope = _d_radiance_d_path(view, path)
    slope = clear_slope
    for _ in range(_MOST_SECANT_STEPS):
        step = clamp((view.measured - radiance) / slope, -_LONGEST_STEP, _LONGEST_STEP)
        path += step
        if abs(step) < _CONVERGED_STEP:
            return path
        next_radiance = _modelled_radiance(view, path)
        slope = (next_radiance - radiance) / step
        radiance = next_radiance
        if not slope * clear_slope > ZERO or abs(path) > f32(LARGEST_SEARCHED_PATH):
            break
    return NAN


@formula
def _perturbed_radiance(view: ChannelView, path: Real, vapour_factor: Real, cloud_warming: Real) -> Real:
    """Return the radiance with the vapour's absorption scaled, and the cloud warmed by so many K."""
    terms = perturbed_sky_terms(view.sky, view.sample, view.band, path, vapour_factor, cloud_warming)
    return upwelling_radiance(terms, view.black_surface, view.emissivity)


@formula
def _radiance_variance(
    view: ChannelView, path: Real, emissivity_uncertainty: Real, rules: MicrowaveRules
) -> Real:
    """Return the variance in K2 of the measured less the modelled radiance, from five independent errors."""
    terms = sky_terms(view.sky, view.sample, view.band, path)
    radiance = upwelling_radiance(terms, view.black_surface, view.emissivity)
    vapour_factor = f32(1 + VAPOUR_STEP)
    moister = _perturbed_radiance(view, path, vapour_factor=vapour_factor, cloud_warming=ZERO)
    warmer = _perturbed_radiance(view, path, vapour_factor=ONE, cloud_warming=f32(CLOUD_TEMPERATURE_STEP))
    d_radiance_d_log_vapour = (moister - radiance) / (vapour_factor - ONE)
    d_radiance_d_cloud_temperature = (warmer - radiance) / f32(CLOUD_TEMPERATURE_STEP)
    d_radiance_d_surface_temperature = terms.transmittance * view.emissivity
    variance = rules.brightness_noise * rules.brightness_noise
    for error in (
        d_radiance_d_emissivity(terms, view.black_surface) * emissivity_uncertainty,
        d_radiance_d_surface_temperature * rules.surface_temperature_uncertainty,
        d_radiance_d_log_vapour * rules.vapour_uncertainty,
        d_radiance_d_cloud_temperature * rules.cloud_temperature_uncertainty,
    ):
        variance += error * error
    return variance


@formula
def retrieve_from_channel(
    view: ChannelView, emissivity_uncertainty: Real, cloud_temperature: Real, rules: MicrowaveRules
) -> tuple[int, Real, Real]:
    """Return the Status, the path, and the path's variance without the permittivity's part."""
    if not abs(_d_radiance_d_path(view, _NO_CLOUD)) >= f32(LEAST_SENSITIVITY):
        return Status.NO_CONTRAST, NAN, NAN
    path = _path_by_quadratic(view, cloud_temperature) if rules.uses_quadratic else path_by_inversion(view)
    # Errors can drive the path below zero. They are judged at the nearest path that can be true.
    possible_path = path if path > ZERO else ZERO
    sensitivity = _d_radiance_d_path(view, possible_path)
    radiance_variance = _radiance_variance(view, possible_path, emissivity_uncertainty, rules)
    is_found = not math.isnan(path) and abs(sensitivity) >= f32(LEAST_SENSITIVITY)
    status = Status.OK if is_found else Status.SATURATED
    return status, path, radiance_variance / (sensitivity * sensitivity)

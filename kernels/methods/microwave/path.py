"""The liquid water path that explains a brightness temperature over sea ice, and whether to trust it."""

import math

from ...arrays import Array, Real
from ...codes import Verdict
from ...maths.arithmetic import HALF, NAN, ONE, TWO, ZERO, clamp, f32
from ...physics.microwave import records as mw
from ...physics.microwave.liquid import absorption_doubt, liquid_absorption
from ...physics.microwave.records import Scene
from ...physics.microwave.transfer import (
    LARGEST_PATH,
    PATH_STEP,
    WETTER,
    air_at,
    as_brightness,
    as_radiance,
    leaving,
    sky_terms,
)
from ...runtime.core import Output, Plan, formula, kernel
from . import records as lwp
from .records import Joint, MicrowaveResult, PerChannel, Quality, Status


@formula
def _quadratic_path(
    sky: mw.Sky, sample: int, band: int, excess: Real, surface: Real, emissivity: Real, kelvin: Real
) -> Real:
    """One isothermal cloud of transmittance t below all the gas; then Haggerty et al. 2002, Eq. 1.

    excess = through ((t - 1) e (surface - cloud) + (t^2 - 1) (1 - e) (down - cloud)).
    """
    _, through, down, _ = sky_terms(sky, sample, band, ZERO, ONE, ZERO)
    cloud = as_radiance(kelvin, sky.frequency[band])
    a, b = (ONE - emissivity) * (down - cloud), emissivity * (surface - cloud)
    slope = TWO * a + b
    root = slope * slope + f32(4) * a * excess / through
    if not root >= ZERO:
        return NAN
    t = ONE + TWO * excess / through / (slope + f32(math.sqrt(root)) * (ONE if slope > ZERO else -ONE))
    return (
        -sky.scene[sample, Scene.cosine]
        * f32(math.log(t))
        / liquid_absorption(kelvin, sky.frequency[band], sky.permittivity)
        if t > ZERO
        else NAN
    )


@formula
def _value_and_slope(
    sky: mw.Sky, sample: int, band: int, path: Real, surface: Real, emissivity: Real
) -> tuple[Real, Real]:
    less = leaving(sky_terms(sky, sample, band, path - PATH_STEP, ONE, ZERO), surface, emissivity)
    more = leaving(sky_terms(sky, sample, band, path + PATH_STEP, ONE, ZERO), surface, emissivity)
    return leaving(sky_terms(sky, sample, band, path, ONE, ZERO), surface, emissivity), (more - less) / (
        TWO * PATH_STEP
    )


@formula
def path_of_channel(sky: mw.Sky, sample: int, kelvin: Real, emissivity: Real, channel: int) -> Real:
    """That gives this brightness temperature: by secants from a clear sky, while the signal keeps growing."""
    band = sky.of_channel[channel]
    measured = as_radiance(kelvin, sky.frequency[band])
    surface = as_radiance(sky.scene[sample, Scene.surface_temperature], sky.frequency[band])
    value, first_slope = _value_and_slope(sky, sample, band, ZERO, surface, emissivity)
    path, slope = ZERO, first_slope
    for _ in range(30):
        step = clamp((measured - value) / slope, f32(-300), f32(300))
        if abs(step) < ONE:
            return path + step
        reached = leaving(sky_terms(sky, sample, band, path + step, ONE, ZERO), surface, emissivity)
        path, value, slope = path + step, reached, (reached - value) / step
        if not slope * first_slope > ZERO or abs(path) > LARGEST_PATH:
            break
    return NAN


@formula
def _is_open_water(measured: Array, apparent: Array, rules: lwp.MicrowaveRules) -> bool:
    h, v = rules.screen_horizontal, rules.screen_vertical
    if h < 0:
        return False
    return apparent[h] < rules.least_emissivity or (
        v >= 0 and measured[v] - measured[h] > rules.largest_polarization_ratio * (measured[v] + measured[h])
    )


@formula
def _from_one_channel(
    sky: mw.Sky,
    sample: int,
    measured: Real,
    e: Real,
    its_uncertainty: Real,
    kelvin: Real,
    rules: lwp.MicrowaveRules,
) -> tuple[int, Real, Real]:
    """The status, the path and its variance."""
    band = sky.of_channel[rules.channel]
    surface = as_radiance(sky.scene[sample, Scene.surface_temperature], sky.frequency[band])
    clear, slope = _value_and_slope(sky, sample, band, ZERO, surface, e)
    if not abs(slope) >= f32(lwp.LEAST_SENSITIVITY):
        return Status.NO_CONTRAST, NAN, NAN
    if rules.uses_quadratic:
        excess = as_radiance(measured, sky.frequency[band]) - clear
        path = _quadratic_path(sky, sample, band, excess, surface, e, kelvin)
    else:
        path = path_of_channel(sky, sample, measured, e, rules.channel)
    # Errors that drive the path below zero are judged where the truth can be.
    held = path if path > ZERO else ZERO
    value, slope = _value_and_slope(sky, sample, band, held, surface, e)
    _, through, down, _ = sky_terms(sky, sample, band, held, ONE, ZERO)
    wetter = leaving(sky_terms(sky, sample, band, held, WETTER, ZERO), surface, e) - value
    warmer = leaving(sky_terms(sky, sample, band, held, ONE, TWO), surface, e) - value
    variance = rules.brightness_noise * rules.brightness_noise
    for error in (
        through * (surface - down) * its_uncertainty,
        through * e * rules.surface_temperature_uncertainty,
        wetter / (WETTER - ONE) * rules.vapour_uncertainty,
        HALF * warmer * rules.cloud_temperature_uncertainty,
    ):
        variance += error * error
    is_found = path == path and abs(slope) >= f32(lwp.LEAST_SENSITIVITY)
    return Status.OK if is_found else Status.SATURATED, path, variance / (slope * slope)


@formula
def _is_unexplained(joint: Array, path: Real, variance: Real) -> bool:
    """No cloud over the assumed surface fits all channels, or a bare one fits their polarisation better."""
    is_lead = joint[Joint.clear_evidence] > f32(lwp.LEAD_EVIDENCE) and path * path > f32(9) * variance
    return is_lead or not joint[Joint.surprise] <= f32(lwp.LARGEST_SURPRISE)


def _plan_path(sky: mw.Sky, measured: Array, *others: object) -> Plan:
    samples, channels = measured.shape
    return Plan(samples, (Output((samples, MicrowaveResult.width + PerChannel.width * channels)),))


@kernel(_plan_path)
def liquid_water_path(
    item: int,
    scratch: Array,
    sky: mw.Sky,
    measured: Array,
    emissivity: Array,
    surface: lwp.Ground,
    joint: Array,
    absorption_error: Array,
    rules: lwp.MicrowaveRules,
    result: Array,
) -> None:
    """From K (sample, channel) and the outputs of `fit_path_and_surface`: a MicrowaveResult and what follows it.

    absorption_error (sample, 1) is in standard deviations, and 0 but in a Monte Carlo draw.
    """
    own, scene, channels, channel = result[item], sky.scene[item], len(sky.of_channel), rules.channel
    clear_sky = own[MicrowaveResult.width + PerChannel.clear_sky_brightness_temperature * channels :]
    apparent = own[MicrowaveResult.width + PerChannel.apparent_emissivity * channels :]
    found = own[MicrowaveResult.width + PerChannel.surface_emissivity * channels :]
    fit, is_joint = joint[item], surface.is_learnt[item] > ZERO
    for band in range(len(sky.frequency)):
        terms, frequency = sky_terms(sky, item, band, ZERO, ONE, ZERO), sky.frequency[band]
        black = as_radiance(scene[Scene.surface_temperature], frequency)
        for k in range(channels):
            if sky.of_channel[k] == band:
                clear_sky[k] = as_brightness(leaving(terms, black, emissivity[item, k]), frequency)
                apparent[k] = (as_radiance(measured[item, k], frequency) - leaving(terms, black, ZERO)) / (
                    terms[1] * (black - terms[2])
                )
                found[k] = fit[Joint.width + k] if is_joint else emissivity[item, k]
    frequency, e, status = sky.frequency[sky.of_channel[channel]], emissivity[item, channel], Status.OK
    kelvin, path, variance = air_at(sky, item, HALF * (scene[Scene.base] + scene[Scene.top])), NAN, NAN
    if math.isnan(measured[item, channel]):
        status = Status.NO_MEASUREMENT
    elif not scene[Scene.cosine] > ZERO:
        status = Status.NO_ATMOSPHERE
    elif e != e:
        status = Status.NO_EMISSIVITY
    elif _is_open_water(measured[item], apparent, rules):
        status = Status.OPEN_WATER
    elif is_joint:
        path, variance = fit[Joint.path], fit[Joint.variance]
        if not variance <= f32(lwp.LEAST_SENSITIVITY**-2):
            status = Status.NO_CONTRAST if path <= ZERO else Status.SATURATED
    else:
        status, path, variance = _from_one_channel(
            sky, item, measured[item, channel], e, surface.uncertainty[item, channel], kelvin, rules
        )
    if status == Status.OK and rules.screen_surface and _is_unexplained(fit, path, variance):
        status = Status.UNEXPLAINED_SURFACE
    free, free_variance = (fit[Joint.free_path], fit[Joint.free_variance]) if is_joint else (path, variance)
    doubt = rules.permittivity_uncertainty * absorption_doubt(kelvin, frequency, sky.permittivity)
    scale = ONE + doubt * absorption_error[item, 0]
    spread = f32(math.sqrt(variance + doubt * doubt * path * path))
    path *= scale
    own[Verdict.status] = f32(status)
    own[Verdict.quality] = scene[Scene.cautions]
    own[MicrowaveResult.polarization_class] = ZERO
    own[MicrowaveResult.liquid_water_path] = path
    own[MicrowaveResult.liquid_water_path_uncertainty] = spread
    own[MicrowaveResult.unconstrained_liquid_water_path] = scale * free
    own[MicrowaveResult.unconstrained_liquid_water_path_uncertainty] = f32(
        math.sqrt(free_variance + doubt * doubt * free * free)
    )
    own[MicrowaveResult.cloud_temperature] = kelvin
    own[MicrowaveResult.normalized_polarization_difference] = NAN
    if status != Status.OK:
        for column in range(MicrowaveResult.liquid_water_path, len(own)):
            own[column] = NAN
        return
    own[Verdict.quality] += f32(
        Quality.BELOW_DETECTION_LIMIT * (path < rules.detection_limit)
        + Quality.UNCERTAINTY_EXCEEDS_PATH * (spread > path)
        + Quality.SURFACE_FITTED * is_joint
    )
    h, v = rules.horizontal, rules.vertical
    if h >= 0 and v >= 0 and emissivity[item, v] > emissivity[item, h]:
        difference = (measured[item, v] - measured[item, h]) / (emissivity[item, v] - emissivity[item, h])
        own[MicrowaveResult.normalized_polarization_difference] = difference
        own[MicrowaveResult.polarization_class] = f32(
            int(difference == difference)
            + int(difference <= f32(lwp.CLASS_LIMITS[0]))
            + int(difference < f32(lwp.CLASS_LIMITS[1]))
        )

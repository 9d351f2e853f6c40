"""Microwave brightness temperatures over a specular surface, and the liquid water path that explains one.

Radiances are in kelvin: Planck's function over 2 k f^2 / c^2.
"""

import math

from ..arrays import Array, Real
from ..codes import Verdict
from ..constants import FREEZING_POINT
from ..gas.atmosphere import exponential_mean, level_below
from ..maths.arithmetic import HALF, NAN, ONE, TWO, ZERO, clamp, exp, exp_parts, f32, lerp
from ..runtime.core import Output, Plan, formula, kernel
from . import records as mw
from .records import Gas, PerChannel, Quality, Result, Scene, Seen, Status

_PATH_STEP, _LARGEST_PATH = f32(10), f32(3000)  # g m-2
_WETTER = f32(1.05)


@formula
def _radiance(kelvin: Real, frequency: Real) -> Real:
    quantum = f32(mw.KELVIN_PER_GIGAHERTZ) * frequency
    return kelvin - HALF * quantum + quantum * quantum / (f32(12) * kelvin)


@formula
def _brightness(radiance: Real, frequency: Real) -> Real:
    quantum = f32(mw.KELVIN_PER_GIGAHERTZ) * frequency
    return radiance + HALF * quantum - quantum * quantum / (f32(12) * radiance + f32(6) * quantum)


@formula
def liquid_absorption(kelvin: Real, frequency: Real, model: int) -> Real:
    """m2 g-1 of small droplets, from two Debye relaxations: Turner et al. 2016 or Liebe et al. 1991."""
    if model == mw.LIEBE_1991:
        cold = ONE - f32(300) / kelvin
        static = f32(77.66) - f32(103.3) * cold
        slow = frequency / ((f32(316) * cold + f32(146.4)) * cold + f32(20.2))
        first, second, fast = f32(1 - 0.0671) * static, f32(0.0671) * static - f32(3.52), slow / f32(39.8)
    else:
        t = max(kelvin - f32(FREEZING_POINT), f32(-60))
        static = f32(87.9144) + t * (f32(-0.404399) + t * (f32(9.58726e-4) + t * f32(-1.32802e-6)))
        first, second = f32(81.11) * exp(f32(-4.434e-3) * t), f32(2.025) * exp(f32(-1.073e-2) * t)
        slow = f32(2e9 * math.pi * 1.302e-13) * frequency * exp(f32(662.7) / (t + f32(134.2)))
        fast = f32(2e9 * math.pi * 1.012e-14) * frequency * exp(f32(608.9) / (t + f32(134.2)))
    first, second = first * slow / (ONE + slow * slow), second * fast / (ONE + fast * fast)
    real, imaginary = static + TWO - first * slow - second * fast, first + second
    return f32(3 * 6.286e-5) * frequency * imaginary / (real * real + imaginary * imaginary)


@formula
def _air_at(sky: mw.Sky, sample: int, height: Real) -> Real:
    level, along = level_below(sky.height, height)
    return lerp(sky.temperature[sample, level], sky.temperature[sample, level + 1], along)


@formula
def _sky_terms(
    sky: mw.Sky, sample: int, band: int, path: Real, wetter: Real, warmer: Real
) -> tuple[Real, Real, Real, Real]:
    """Emission toward the sensor, transmittance to it, and the sky's radiance at the surface and the sensor.

    `wetter` scales the vapour's absorption, and `warmer` is added to the cloud's temperature.
    """
    scene, gas, frequency = sky.scene[sample], sky.absorption[sample, band], sky.frequency[band]
    base = scene[Scene.base]
    top = scene[Scene.top]
    sensor = scene[Scene.sensor]
    secant = ONE / scene[Scene.cosine]
    quantum = f32(mw.KELVIN_PER_GIGAHERTZ / mw.COSMIC_TEMPERATURE) * frequency
    down = f32(mw.COSMIC_TEMPERATURE) / exp_parts(quantum)[1]
    up, through, overhead = ZERO, ONE, down
    for level in range(len(sky.height) - 2, -1, -1):
        bottom, ceiling = sky.height[level], sky.height[level + 1]
        per_metre = wetter * exponential_mean(
            gas[Gas.vapour, level], gas[Gas.vapour, level + 1]
        ) + exponential_mean(gas[Gas.dry, level], gas[Gas.dry, level + 1])
        kelvin = sky.temperature[sample, level]
        lapse = (sky.temperature[sample, level + 1] - sky.temperature[sample, level]) / (ceiling - bottom)
        upper = ceiling
        while upper > bottom:  # in slabs that end at the sensor and at the cloud's faces
            lower = bottom
            for edge in (base, top, sensor):
                lower = edge if lower < edge < upper else lower
            depth = per_metre * (upper - lower)
            cool, warm = kelvin + lapse * (upper - bottom), kelvin + lapse * (lower - bottom)
            if base <= lower and upper <= top:
                cool, warm = cool + warmer, warm + warmer
                if path != ZERO:
                    depth += (
                        path
                        * (upper - lower)
                        / (top - base)
                        * liquid_absorption(HALF * (cool + warm), frequency, sky.permittivity)
                    )
            passing, mean = exp_parts(-depth * secant)
            absorbed = depth * secant * mean
            at_top = _radiance(cool, frequency)
            at_base = _radiance(warm, frequency)
            tilt = (at_base - at_top) * (mean - passing)  # for a source linear in optical depth
            down = down * passing + at_base * absorbed - tilt
            if upper <= sensor:
                up, through = up + through * (at_top * absorbed + tilt), through * passing
            else:
                overhead = down
            upper = lower
    return up, through, down, overhead


@formula
def _leaving(terms: tuple[Real, Real, Real, Real], surface: Real, emissivity: Real) -> Real:
    return terms[0] + terms[1] * lerp(terms[2], surface, emissivity)


def _plan_forward(sky: mw.Sky, emissivity: Array, path: Array) -> Plan:
    return Plan(len(path) * len(sky.frequency), (Output((*emissivity.shape, Seen.width)),))


@kernel(_plan_forward)
def microwave_brightness(
    item: int, scratch: Array, sky: mw.Sky, emissivity: Array, path: Array, seen: Array
) -> None:
    """emissivity (sample, channel) and liquid water path (sample,) in g m-2 -> (sample, channel, Seen)."""
    band, sample = divmod(item, len(path))
    terms, frequency = _sky_terms(sky, sample, band, path[sample], ONE, ZERO), sky.frequency[band]
    for channel in range(len(sky.of_channel)):
        if sky.of_channel[channel] == band:
            own = seen[sample, channel]
            own[Seen.from_below] = _leaving(
                terms,
                _radiance(sky.scene[sample, Scene.surface_temperature], frequency),
                emissivity[sample, channel],
            )
            own[Seen.brightness_temperature] = _brightness(own[Seen.from_below], frequency)
            own[Seen.from_above], own[Seen.surface_share] = terms[3], terms[1]


@formula
def _quadratic_path(
    sky: mw.Sky, sample: int, band: int, excess: Real, surface: Real, emissivity: Real, kelvin: Real
) -> Real:
    """One isothermal cloud of transmittance t below all the gas; then Haggerty et al. 2002, Eq. 1.

    excess = through ((t - 1) e (surface - cloud) + (t^2 - 1) (1 - e) (down - cloud)).
    """
    _, through, down, _ = _sky_terms(sky, sample, band, ZERO, ONE, ZERO)
    cloud = _radiance(kelvin, sky.frequency[band])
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
    less = _leaving(_sky_terms(sky, sample, band, path - _PATH_STEP, ONE, ZERO), surface, emissivity)
    more = _leaving(_sky_terms(sky, sample, band, path + _PATH_STEP, ONE, ZERO), surface, emissivity)
    return _leaving(_sky_terms(sky, sample, band, path, ONE, ZERO), surface, emissivity), (more - less) / (
        TWO * _PATH_STEP
    )


@formula
def _invert(
    sky: mw.Sky,
    sample: int,
    band: int,
    measured: Real,
    surface: Real,
    emissivity: Real,
    clear: Real,
    first_slope: Real,
) -> Real:
    """By secants from a clear sky, along the branch on which the signal keeps growing."""
    path, value, slope = ZERO, clear, first_slope
    for _ in range(30):
        step = clamp((measured - value) / slope, f32(-300), f32(300))
        if abs(step) < ONE:
            return path + step
        reached = _leaving(_sky_terms(sky, sample, band, path + step, ONE, ZERO), surface, emissivity)
        path, value, slope = path + step, reached, (reached - value) / step
        if not slope * first_slope > ZERO or abs(path) > _LARGEST_PATH:
            break
    return NAN


@formula
def _is_open_water(measured: Array, apparent: Array, rules: mw.Rules) -> bool:
    h, v = rules.screen_horizontal, rules.screen_vertical
    if h < 0:
        return False
    return apparent[h] < rules.least_emissivity or (
        v >= 0 and measured[v] - measured[h] > rules.largest_polarization_ratio * (measured[v] + measured[h])
    )


def _plan_path(sky: mw.Sky, measured: Array, *others: object) -> Plan:
    samples, channels = measured.shape
    return Plan(samples, (Output((samples, Result.width + PerChannel.width * channels)),))


@kernel(_plan_path)
def liquid_water_path(
    item: int,
    scratch: Array,
    sky: mw.Sky,
    measured: Array,
    emissivity: Array,
    its_uncertainty: Array,
    rules: mw.Rules,
    result: Array,
) -> None:
    """From K, emissivities and their uncertainties, each (sample, channel): a Result and what follows it."""
    own, scene, channels, channel = result[item], sky.scene[item], len(sky.of_channel), rules.channel
    clear_sky = own[Result.width + PerChannel.clear_sky_brightness_temperature * channels :]
    apparent = own[Result.width + PerChannel.apparent_emissivity * channels :]
    for band in range(len(sky.frequency)):
        terms, frequency = _sky_terms(sky, item, band, ZERO, ONE, ZERO), sky.frequency[band]
        surface = _radiance(scene[Scene.surface_temperature], frequency)
        for k in range(channels):
            if sky.of_channel[k] == band:
                clear_sky[k] = _brightness(_leaving(terms, surface, emissivity[item, k]), frequency)
                apparent[k] = (_radiance(measured[item, k], frequency) - _leaving(terms, surface, ZERO)) / (
                    terms[1] * (surface - terms[2])
                )
    band, e, status = sky.of_channel[channel], emissivity[item, channel], Status.OK
    surface = _radiance(scene[Scene.surface_temperature], sky.frequency[band])
    radiance = _radiance(measured[item, channel], sky.frequency[band])
    kelvin, path, spread = _air_at(sky, item, HALF * (scene[Scene.base] + scene[Scene.top])), NAN, NAN
    if radiance != radiance:
        status = Status.NO_MEASUREMENT
    elif not scene[Scene.cosine] > ZERO:
        status = Status.NO_ATMOSPHERE
    elif e != e:
        status = Status.NO_EMISSIVITY
    elif _is_open_water(measured[item], apparent, rules):
        status = Status.OPEN_WATER
    else:
        clear, slope = _value_and_slope(sky, item, band, ZERO, surface, e)
        if not abs(slope) >= f32(mw.LEAST_SENSITIVITY):
            status = Status.NO_CONTRAST
        elif rules.uses_quadratic:
            path = _quadratic_path(sky, item, band, radiance - clear, surface, e, kelvin)
        else:
            path = _invert(sky, item, band, radiance, surface, e, clear, slope)
    if path == path:
        # Errors that drive the path below zero are judged where the truth can be.
        held = max(path, ZERO)
        value, slope = _value_and_slope(sky, item, band, held, surface, e)
        _, through, down, _ = _sky_terms(sky, item, band, held, ONE, ZERO)
        wetter = _leaving(_sky_terms(sky, item, band, held, _WETTER, ZERO), surface, e) - value
        warmer = _leaving(_sky_terms(sky, item, band, held, ONE, TWO), surface, e) - value
        variance = rules.brightness_noise * rules.brightness_noise
        for error in (
            through * (surface - down) * its_uncertainty[item, channel],
            through * e * rules.surface_temperature_uncertainty,
            wetter / (_WETTER - ONE) * rules.vapour_uncertainty,
            HALF * warmer * rules.cloud_temperature_uncertainty,
        ):
            variance += error * error
        spread = f32(math.sqrt(variance)) / abs(slope) if abs(slope) >= f32(mw.LEAST_SENSITIVITY) else NAN
    status = Status.SATURATED if status == Status.OK and spread != spread else status
    own[Verdict.status] = f32(status)
    own[Verdict.quality] = scene[Scene.cautions]
    own[Result.polarization_class] = ZERO
    own[Result.liquid_water_path] = path
    own[Result.liquid_water_path_uncertainty] = spread
    own[Result.cloud_temperature] = kelvin
    own[Result.normalized_polarization_difference] = NAN
    if status != Status.OK:
        for column in range(Result.liquid_water_path, len(own)):
            own[column] = NAN
        return
    own[Verdict.quality] += f32(
        Quality.BELOW_DETECTION_LIMIT * (path < rules.detection_limit)
        + Quality.UNCERTAINTY_EXCEEDS_PATH * (spread > path)
    )
    h, v = rules.horizontal, rules.vertical
    if h >= 0 and v >= 0 and emissivity[item, v] > emissivity[item, h]:
        difference = (measured[item, v] - measured[item, h]) / (emissivity[item, v] - emissivity[item, h])
        own[Result.normalized_polarization_difference] = difference
        own[Result.polarization_class] = f32(
            int(difference == difference)
            + int(difference <= f32(mw.CLASS_LIMITS[0]))
            + int(difference < f32(mw.CLASS_LIMITS[1]))
        )

"""Microwave brightness temperatures over a specular surface.

Radiances are in kelvin: Planck's function over 2 k f^2 / c^2.
"""

from ...arrays import Array, Real
from ...maths.arithmetic import HALF, ONE, ZERO, exp_parts, f32, lerp
from ...runtime.core import Output, Plan, formula, kernel
from ..gas.atmosphere import exponential_mean, level_below
from . import records as mw
from .liquid import liquid_absorption
from .records import Gas, Scene, Seen

PATH_STEP, LARGEST_PATH = f32(10), f32(3000)  # g m-2
WETTER = f32(1.05)


@formula
def as_radiance(kelvin: Real, frequency: Real) -> Real:
    quantum = f32(mw.KELVIN_PER_GIGAHERTZ) * frequency
    return kelvin - HALF * quantum + quantum * quantum / (f32(12) * kelvin)


@formula
def as_brightness(radiance: Real, frequency: Real) -> Real:
    quantum = f32(mw.KELVIN_PER_GIGAHERTZ) * frequency
    return radiance + HALF * quantum - quantum * quantum / (f32(12) * radiance + f32(6) * quantum)


@formula
def air_at(sky: mw.Sky, sample: int, height: Real) -> Real:
    level, along = level_below(sky.height, height)
    return lerp(sky.temperature[sample, level], sky.temperature[sample, level + 1], along)


@formula
def sky_terms(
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
            at_top = as_radiance(cool, frequency)
            at_base = as_radiance(warm, frequency)
            tilt = (at_base - at_top) * (mean - passing)  # for a source linear in optical depth
            down = down * passing + at_base * absorbed - tilt
            if upper <= sensor:
                up, through = up + through * (at_top * absorbed + tilt), through * passing
            else:
                overhead = down
            upper = lower
    return up, through, down, overhead


@formula
def leaving(terms: tuple[Real, Real, Real, Real], surface: Real, emissivity: Real) -> Real:
    return terms[0] + terms[1] * lerp(terms[2], surface, emissivity)


def _plan_forward(sky: mw.Sky, emissivity: Array, path: Array) -> Plan:
    return Plan(len(path) * len(sky.frequency), (Output((*emissivity.shape, Seen.width)),))


@kernel(_plan_forward)
def microwave_brightness(
    item: int, scratch: Array, sky: mw.Sky, emissivity: Array, path: Array, seen: Array
) -> None:
    """emissivity (sample, channel) and liquid water path (sample,) in g m-2 -> (sample, channel, Seen)."""
    band, sample = divmod(item, len(path))
    terms, frequency = sky_terms(sky, sample, band, path[sample], ONE, ZERO), sky.frequency[band]
    for channel in range(len(sky.of_channel)):
        if sky.of_channel[channel] == band:
            own = seen[sample, channel]
            own[Seen.from_below] = leaving(
                terms,
                as_radiance(sky.scene[sample, Scene.surface_temperature], frequency),
                emissivity[sample, channel],
            )
            own[Seen.brightness_temperature] = as_brightness(own[Seen.from_below], frequency)
            own[Seen.from_above], own[Seen.surface_share] = terms[3], terms[1]

"""Microwave radiative transfer without scattering, for a view from above onto a specular surface.

Radiances are in kelvin: they are Planck's function over 2 k f^2 / c^2. Unlike brightness temperatures, these
add linearly. The cloud's liquid is spread evenly from its base to its top.
"""

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import HALF, ONE, ZERO, exp_parts, f32, lerp
from ...runtime.core import Output, Plan, formula, kernel
from ..gas.atmosphere import exponential_mean, level_below
from .liquid import liquid_absorption
from .records import COSMIC_TEMPERATURE, KELVIN_PER_GIGAHERTZ, AtSensor, Gas, Scene, Sky, SkyTerms


@formula
def as_radiance(temperature: Real, frequency: Real) -> Real:
    """Return the radiance in K of a black body, at a frequency in GHz.

    Planck's law is q / (exp(q / T) - 1) with q = h f / k. This is its series, T - q / 2 + q^2 / (12 T).
    """
    quantum = f32(KELVIN_PER_GIGAHERTZ) * frequency
    return temperature - HALF * quantum + quantum * quantum / (f32(12) * temperature)


@formula
def as_brightness(radiance: Real, frequency: Real) -> Real:
    """Return the brightness temperature q / ln(1 + q / radiance), by the inverse of that series."""
    quantum = f32(KELVIN_PER_GIGAHERTZ) * frequency
    return radiance + HALF * quantum - quantum * quantum / (f32(12) * radiance + f32(6) * quantum)


@formula
def _cosmic_radiance(frequency: Real) -> Real:
    """Return the cosmic background in K, by Planck's law in full, since it is too cold for the series."""
    energy = f32(KELVIN_PER_GIGAHERTZ / COSMIC_TEMPERATURE) * frequency
    _, expm1_over_energy = exp_parts(energy)
    return f32(COSMIC_TEMPERATURE) / expm1_over_energy


@formula
def surface_radiance(sky: Sky, sample: int, band: int) -> Real:
    """Return the radiance in K of a black body at the surface's temperature."""
    return as_radiance(sky.scene[sample, Scene.surface_temperature], sky.frequency[band])


@formula
def air_temperature_at(sky: Sky, sample: int, height: Real) -> Real:
    """Return the air's temperature in K at a height in m, linear between the levels."""
    level, fraction = level_below(sky.height, height)
    return lerp(sky.temperature[sample, level], sky.temperature[sample, level + 1], fraction)


@formula
def perturbed_sky_terms(
    sky: Sky, sample: int, band: int, path: Real, vapour_factor: Real, cloud_warming: Real
) -> SkyTerms:
    """Integrate the transfer equation from space down to the surface, with a liquid water path in g m-2.

    The layers are cut into slabs at the sensor and at the cloud's base and top. Within a slab of slant
    optical depth d, the source B is linear in optical depth. With t = exp(-d), it emits through its near face

        B_near (1 - t) + (B_far - B_near) ((1 - t) / d - t).

    For sensitivities, `vapour_factor` scales the vapour's absorption, and `cloud_warming` in K is added to
    the cloud's temperature.
    """
    scene = sky.scene[sample]
    gas = sky.absorption[sample, band]
    frequency = sky.frequency[band]
    cloud_base = scene[Scene.cloud_base]
    cloud_top = scene[Scene.cloud_top]
    sensor_height = scene[Scene.sensor_height]
    secant = ONE / scene[Scene.cosine]

    downwelling = _cosmic_radiance(frequency)
    downwelling_at_sensor = downwelling
    emission = ZERO
    transmittance = ONE
    for level in range(len(sky.height) - 2, -1, -1):
        layer_base = sky.height[level]
        layer_top = sky.height[level + 1]
        vapour_absorption = exponential_mean(gas[Gas.vapour, level], gas[Gas.vapour, level + 1])
        dry_absorption = exponential_mean(gas[Gas.dry, level], gas[Gas.dry, level + 1])
        gas_absorption = vapour_factor * vapour_absorption + dry_absorption
        level_temperature = sky.temperature[sample, level]
        temperature_rise = sky.temperature[sample, level + 1] - level_temperature
        d_temperature_d_height = temperature_rise / (layer_top - layer_base)

        slab_top = layer_top
        while slab_top > layer_base:
            slab_base = layer_base
            for cut in (cloud_base, cloud_top, sensor_height):
                slab_base = cut if slab_base < cut < slab_top else slab_base
            optical_depth = gas_absorption * (slab_top - slab_base)
            top_temperature = level_temperature + d_temperature_d_height * (slab_top - layer_base)
            base_temperature = level_temperature + d_temperature_d_height * (slab_base - layer_base)
            if cloud_base <= slab_base and slab_top <= cloud_top:
                top_temperature += cloud_warming
                base_temperature += cloud_warming
                if path != ZERO:
                    slab_path = path * (slab_top - slab_base) / (cloud_top - cloud_base)
                    mean_temperature = HALF * (top_temperature + base_temperature)
                    mass_absorption = liquid_absorption(mean_temperature, frequency, sky.permittivity)
                    optical_depth += slab_path * mass_absorption

            # These are t and (1 - t) / d, which stays accurate in a thin slab.
            slab_transmittance, mean_transmittance = exp_parts(-optical_depth * secant)
            slab_emissivity = optical_depth * secant * mean_transmittance
            top_source = as_radiance(top_temperature, frequency)
            base_source = as_radiance(base_temperature, frequency)
            gradient_term = (base_source - top_source) * (mean_transmittance - slab_transmittance)
            downwelling = downwelling * slab_transmittance + base_source * slab_emissivity - gradient_term
            if slab_top <= sensor_height:
                emission += transmittance * (top_source * slab_emissivity + gradient_term)
                transmittance *= slab_transmittance
            else:
                downwelling_at_sensor = downwelling
            slab_top = slab_base
    return SkyTerms(
        emission=emission,
        transmittance=transmittance,
        downwelling_at_surface=downwelling,
        downwelling_at_sensor=downwelling_at_sensor,
    )


@formula
def sky_terms(sky: Sky, sample: int, band: int, path: Real) -> SkyTerms:
    """Return the terms of the atmosphere as it is given, with a liquid water path in g m-2."""
    return perturbed_sky_terms(sky, sample, band, path, vapour_factor=ONE, cloud_warming=ZERO)


@formula
def upwelling_radiance(terms: SkyTerms, black_surface: Real, emissivity: Real) -> Real:
    """Return the radiance at the sensor: emission + transmittance (e B_surface + (1 - e) downwelling).

    `black_surface` is B_surface, as `surface_radiance` gives it, and e is the surface's emissivity.
    """
    leaving_surface = lerp(terms.downwelling_at_surface, black_surface, emissivity)
    return terms.emission + terms.transmittance * leaving_surface


@formula
def d_radiance_d_emissivity(terms: SkyTerms, black_surface: Real) -> Real:
    """Return the derivative of `upwelling_radiance` in the surface's emissivity, in K."""
    return terms.transmittance * (black_surface - terms.downwelling_at_surface)


def _plan_brightness(sky: Sky, emissivity: Array) -> Plan:
    samples, channels = emissivity.shape
    return Plan(
        items=samples * len(sky.frequency), outputs={"at_sensor": Output((samples, channels, AtSensor.width))}
    )


@kernel(_plan_brightness)
def microwave_brightness(
    item: int, scratch: Array, sky: Sky, emissivity: Array, path: Array, at_sensor: OutArray
) -> None:
    """Compute what a radiometer sees from above, by `sky_terms` and `upwelling_radiance`.

    A work item is one band of one sample, with all the channels of that band.

    Args:
        sky: the atmospheres and the views.
        emissivity: (sample, channel), of the surface.
        path: (sample,), the liquid water path in g m-2.

    Outputs:
        at_sensor: (sample, channel, AtSensor).
    """
    band, sample = divmod(item, len(path))
    terms = sky_terms(sky, sample, band, path[sample])
    for channel in range(len(sky.band_of_channel)):
        if sky.band_of_channel[channel] == band:
            black_surface = surface_radiance(sky, sample, band)
            radiance = upwelling_radiance(terms, black_surface, emissivity[sample, channel])
            seen = at_sensor[sample, channel]
            seen[AtSensor.brightness_temperature] = as_brightness(radiance, sky.frequency[band])
            seen[AtSensor.upwelling] = radiance
            seen[AtSensor.downwelling] = terms.downwelling_at_sensor
            seen[AtSensor.transmittance] = terms.transmittance

"""Microwave radiative transfer for a view from above, as sums over slabs. Radiances are in K."""

from itertools import product

import numpy as np
from scipy.special import exprel

from ....kernels.arrays import Array, Real
from ....kernels.physics.microwave.records import COSMIC_TEMPERATURE, AtSensor, Scene, Sky, SkyTerms
from ....numerics.planck import microwave_brightness_temperature, radiance_in_kelvin
from .gas import layer_means
from .liquid import liquid_absorption


def sky_terms(
    sky: Sky, sample: int, band: int, path: float, vapour_factor: float = 1, cloud_warming: float = 0
) -> SkyTerms:
    """Return what the air and a cloud with this liquid water path in g m-2 do along the view.

    `vapour_factor` scales the vapour's absorption, and `cloud_warming` in K is added to the cloud's
    temperature.
    """
    scene = sky.scene[sample]
    frequency = sky.frequency[band]
    sensor_height = scene[Scene.sensor_height]
    cloud_base = scene[Scene.cloud_base]
    cloud_top = scene[Scene.cloud_top]

    # The slabs run from the surface up. They are the layers, cut at the sensor and at the cloud's faces.
    cuts = np.append(sky.height, [sensor_height, cloud_base, cloud_top])
    edges = np.unique(np.clip(cuts, sky.height[0], sky.height[-1]))
    layer_of_slab = np.searchsorted(sky.height, edges[:-1], "right") - 1
    is_cloudy = (edges[:-1] >= cloud_base) & (edges[1:] <= cloud_top)
    edge_temperature = np.interp(edges, sky.height, sky.temperature[sample])
    base_temperature = edge_temperature[:-1] + cloud_warming * is_cloudy
    top_temperature = edge_temperature[1:] + cloud_warming * is_cloudy

    gas_absorption = np.array([vapour_factor, 1]) @ layer_means(sky.absorption[sample, band])
    water_content = is_cloudy * path / (cloud_top - cloud_base)
    mass_absorption = liquid_absorption((base_temperature + top_temperature) / 2, frequency, sky.permittivity)
    slant_length = np.diff(edges) / scene[Scene.cosine]
    optical_depth = slant_length * (gas_absorption[layer_of_slab] + water_content * mass_absorption)

    # With a source that is linear in optical depth, a slab emits a weighted sum of those at its two faces.
    base_source = radiance_in_kelvin(base_temperature, frequency)
    top_source = radiance_in_kelvin(top_temperature, frequency)
    near_weight = 1 - exprel(-optical_depth)
    far_weight = exprel(-optical_depth) - np.exp(-optical_depth)
    emitted_up = near_weight * top_source + far_weight * base_source
    emitted_down = near_weight * base_source + far_weight * top_source
    emitted_down = np.append(emitted_down, radiance_in_kelvin(COSMIC_TEMPERATURE, frequency))

    depth_from_surface = np.append(0, np.cumsum(optical_depth))  # to each edge
    sensor_edge = int((edges[1:] <= sensor_height).sum())
    sensor_depth = depth_from_surface[sensor_edge]
    up_to_sensor = np.exp(depth_from_surface[1 : sensor_edge + 1] - sensor_depth)
    down_to_sensor = np.exp(sensor_depth - depth_from_surface[sensor_edge:])
    return SkyTerms(
        emission=emitted_up[:sensor_edge] @ up_to_sensor,
        transmittance=np.exp(-sensor_depth),
        downwelling_at_surface=emitted_down @ np.exp(-depth_from_surface),
        downwelling_at_sensor=emitted_down[sensor_edge:] @ down_to_sensor,
    )


def surface_radiance(sky: Sky, sample: int, band: int | Array) -> Real:
    """Return the radiance of a black body at the surface's temperature."""
    return radiance_in_kelvin(sky.scene[sample, Scene.surface_temperature], sky.frequency[band])


def upwelling_radiance(terms: SkyTerms, black_surface: Real, emissivity: Real) -> Real:
    """Return the radiance at the sensor, over a specular surface whose `surface_radiance` is given."""
    leaving_surface = emissivity * black_surface + (1 - emissivity) * terms.downwelling_at_surface
    return terms.emission + terms.transmittance * leaving_surface


def microwave_brightness(sky: Sky, emissivity: Array, path: Array) -> Array:
    """Return the radiation at the sensor, (sample, channel, AtSensor)."""
    samples, channels = emissivity.shape
    at_sensor = np.empty((samples, channels, AtSensor.width))
    for sample, channel in product(range(samples), range(channels)):
        band = sky.band_of_channel[channel]
        terms = sky_terms(sky, sample, band, path[sample])
        radiance = upwelling_radiance(terms, surface_radiance(sky, sample, band), emissivity[sample, channel])
        seen = at_sensor[sample, channel]
        seen[AtSensor.brightness_temperature] = microwave_brightness_temperature(
            radiance, sky.frequency[band]
        )
        seen[AtSensor.upwelling] = radiance
        seen[AtSensor.downwelling] = terms.downwelling_at_sensor
        seen[AtSensor.transmittance] = terms.transmittance
    return at_sensor

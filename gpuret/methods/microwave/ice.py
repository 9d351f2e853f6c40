"""A thin scattering layer of ice in simulated microwave views. The retrieval ignores ice.

The layer is lit by the radiances that the model without it gives at its height. What it changes then travels
to the sensor directly, and by one reflection at the surface. A second bounce off the surface is left out.
Radiances are in K.
"""

from typing import NamedTuple

import numpy as np
from scipy.constants import c as LIGHT_SPEED

from ...compute.backends import Backend
from ...kernels.arrays import Array, BackendArray
from ...kernels.constants import ICE_DENSITY
from ...kernels.physics.microwave.records import AtSensor, Scene, Sky
from ...kernels.physics.microwave.transfer import microwave_brightness
from ...numerics.planck import radiance_in_kelvin
from ...optics.refractive_index import ice_index
from ...optics.scattering import SizeDistribution, bulk_optics, double_gauss, solve_layers
from .settings import MicrowaveSettings

_STREAMS = 16  # of both hemispheres together
_VIEW = -1  # the place of the sensor's direction, after those of the quadrature
_LEAST_TRANSMITTANCE = 1e-30  # It keeps a division finite where the air is opaque.


class IceOptics(NamedTuple):
    """The bulk optics of the ice at each frequency."""

    mass_extinction: Array  # (frequency,) in m2 g-1
    albedo: Array  # (frequency,), of single scattering
    moments: Array  # (frequency, moment), the phase function's Legendre moments


class Views(NamedTuple):
    """The simulated scenes that a sensor looks at."""

    sky: Sky[BackendArray]
    emissivity: Array  # (sample, channel), of the surface
    liquid_path: Array  # (sample,) in g m-2
    ice_path: Array  # (sample,) in g m-2


def _maxwell_garnett(permittivity: Array, volume_fraction: float) -> Array:
    """Return the permittivity of air in which a material fills this fraction of the volume."""
    polarisability = volume_fraction * (permittivity - 1) / (permittivity + 2)
    return (1 + 2 * polarisability) / (1 - polarisability)


def soft_sphere_optics(backend: Backend, settings: MicrowaveSettings, frequency: Array) -> IceOptics:
    """Return the Mie optics of spheres that are a mixture of ice and air, at frequencies in GHz."""
    wavelength = 1e-3 * LIGHT_SPEED / frequency  # um
    solid_index = ice_index(wavelength) @ [1, 1j]
    index = np.sqrt(_maxwell_garnett(solid_index**2, volume_fraction=settings.ice_density / ICE_DENSITY))
    index_parts = np.column_stack([index.real, index.imag])
    radius = np.array([settings.ice_radius])
    bulk = bulk_optics(backend, wavelength, index_parts, radius, SizeDistribution(), _STREAMS + 1)
    return IceOptics(
        # 3 Q / (4 rho r), which is in m2 g-1 for g cm-3 and um
        mass_extinction=0.75 * bulk.extinction[:, 0] / (settings.ice_density * settings.ice_radius),
        albedo=bulk.albedo[:, 0],
        moments=bulk.moments[:, 0],
    )


def _light_at_height(backend: Backend, views: Views, height: float) -> Array:
    """Return the radiation at a height in m without the ice, (sample, channel, AtSensor, direction)."""
    scene = backend.fetch(views.sky.scene)
    quadrature = double_gauss(_STREAMS, np.empty(0))
    by_direction = []
    for cosine in [*quadrature.cosine, scene[:, Scene.cosine]]:
        moved = scene.copy()
        moved[:, Scene.cosine] = cosine
        moved[:, Scene.sensor_height] = height
        at_height = backend.run(
            microwave_brightness,
            sky=views.sky._replace(scene=moved),
            emissivity=views.emissivity,
            path=views.liquid_path,
        )
        by_direction.append(backend.fetch(at_height))
    return np.stack(by_direction, axis=-1)


def _layer_matrices(
    backend: Backend, optics: IceOptics, ice_path: Array, cosine: float
) -> tuple[Array, Array]:
    """Return the reflection and the transmission (sample, channel, direction) into a view of this cosine."""
    samples = len(ice_path)
    optical_depth = np.outer(ice_path, optics.mass_extinction)
    albedo = np.tile(optics.albedo, samples)
    moments = np.tile(optics.moments, (samples, 1))
    streams = double_gauss(_STREAMS, np.array([cosine]))
    layers = solve_layers(backend, optical_depth.ravel(), albedo, moments, streams)
    shape = (*optical_depth.shape, -1)
    return layers.reflection.reshape(shape), layers.transmission.reshape(shape)


class IceLayer:
    """The layer of the settings, as a set of channels sees it."""

    def __init__(self, backend: Backend, settings: MicrowaveSettings, frequency: Array, bands: Array) -> None:
        """Take the distinct frequencies in GHz, and each channel's index into them."""
        self.backend = backend
        self.height = settings.ice_height
        self.frequency = frequency[bands]
        by_band = soft_sphere_optics(backend, settings, frequency)
        self.optics = IceOptics(
            mass_extinction=by_band.mass_extinction[bands],
            albedo=by_band.albedo[bands],
            moments=by_band.moments[bands],
        )

    def black_body(self, level_height: Array, air_temperature: Array) -> Array:
        """Return the radiance (sample, channel) of a black layer, from profiles (sample, level) in K."""
        temperature = np.array([np.interp(self.height, level_height, profile) for profile in air_temperature])
        return radiance_in_kelvin(temperature[:, None], self.frequency)

    def radiance_change(self, views: Views, black_body: Array, transmittance: Array) -> Array:
        """Return what the layer adds to the radiance at the sensor, (sample, channel).

        `transmittance` (sample, channel) is that from the surface to the sensor, without the layer.
        """
        scene = self.backend.fetch(views.sky.scene)
        light = _light_at_height(self.backend, views, self.height)
        has_ice = views.ice_path > 0
        change = np.zeros_like(views.emissivity, float)
        for cosine in np.unique(scene[has_ice, Scene.cosine]):
            chosen = has_ice & (scene[:, Scene.cosine] == cosine)
            reflection, transmission = _layer_matrices(
                self.backend, self.optics, views.ice_path[chosen], cosine
            )
            # An isothermal layer changes only the light's departure from its own black-body radiance.
            from_below = light[chosen, :, AtSensor.upwelling] - black_body[chosen, :, None]
            from_above = light[chosen, :, AtSensor.downwelling] - black_body[chosen, :, None]
            leaving_top = (transmission * from_below + reflection * from_above).sum(axis=-1)
            leaving_base = (transmission * from_above + reflection * from_below).sum(axis=-1)
            upward_change = leaving_top - from_below[..., _VIEW]
            downward_change = leaving_base - from_above[..., _VIEW]

            # Both parts are referred to the surface, from where `transmittance` takes them to the sensor.
            surface_to_layer = light[chosen, :, AtSensor.transmittance, _VIEW]
            is_sensor_above = scene[chosen, Scene.sensor_height, None] > self.height
            direct = is_sensor_above * upward_change / np.maximum(surface_to_layer, _LEAST_TRANSMITTANCE)
            reflected = (1 - views.emissivity[chosen]) * surface_to_layer * downward_change
            change[chosen] = transmittance[chosen] * (direct + reflected)
        return change

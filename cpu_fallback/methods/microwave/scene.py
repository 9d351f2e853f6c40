"""The air and the cloud's heights that a view from above looks through."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.microwave.records import WARMING_SCALE_HEIGHT, Ancillary, Quality
from ....kernels.physics.gas.records import Profile
from ....kernels.physics.microwave.records import Scene
from ...physics.microwave.gas import layer_means

_VAPOUR_GAS_CONSTANT = 461.52  # J kg-1 K-1


def _adjusted_air(height: Array, profiles: Array, is_measured: Array, ancillary: Ancillary) -> Array:
    """Fit the profiles that were not measured to the surface air temperature and the precipitable water."""
    air = profiles[:, : Profile.h2o + 1].copy()
    departure = ancillary.surface_air_temperature - air[:, Profile.temperature, 0]
    surface_warming = np.where(is_measured[:, Profile.temperature], 0, departure)
    fading = np.exp((height[0] - height) / WARMING_SCALE_HEIGHT)
    air[:, Profile.temperature] += np.outer(surface_warming, fading)

    vapour_pressure = air[:, Profile.h2o] * air[:, Profile.pressure]
    vapour_density = vapour_pressure / (_VAPOUR_GAS_CONSTANT * air[:, Profile.temperature])
    column = layer_means(vapour_density) @ np.diff(height)
    vapour_scale = np.where(is_measured[:, Profile.h2o], 1, ancillary.precipitable_water / column)
    air[:, Profile.h2o] *= vapour_scale[:, None]
    return air


def microwave_scene(
    height: Array,
    profiles: Array,
    measured_top: Array,
    ancillary: Ancillary,
    usual_base: float,
    usual_thickness: float,
) -> tuple[Array, Array]:
    """Return the air (sample, 3, level) and the scene (sample, Scene), completed where the input has gaps."""
    air = _adjusted_air(height, profiles, np.isfinite(measured_top), ancillary)
    has_air = np.isfinite(air).all(axis=(1, 2))
    lacks_surface = np.isnan(ancillary.surface_temperature)
    lowest_air = air[:, Profile.temperature, 0]

    base = ancillary.cloud_base_height
    top = ancillary.cloud_top_height
    lacks_heights = ~(top > base)
    base = np.select([np.isfinite(base), top > 0], [base, np.maximum(top - usual_thickness, 0)], usual_base)

    scene = np.empty((len(air), Scene.width))
    scene[:, Scene.cosine] = np.where(has_air, np.cos(np.radians(ancillary.incidence_angle)), np.nan)
    scene[:, Scene.surface_temperature] = np.where(lacks_surface, lowest_air, ancillary.surface_temperature)
    scene[:, Scene.sensor_height] = np.fmin(ancillary.sensor_height, height[-1])
    scene[:, Scene.cloud_base] = base
    scene[:, Scene.cloud_top] = np.where(top > base, top, base + usual_thickness)
    scene[:, Scene.cautions] = (
        Quality.ASSUMED_CLOUD_HEIGHTS * lacks_heights + Quality.SURFACE_AT_AIR_TEMPERATURE * lacks_surface
    )
    return air, scene

"""The air and the cloud's heights that a view from above looks through."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.microwave import records as lwp
from ....kernels.methods.microwave.records import Quality
from ....kernels.physics.gas.records import Profile
from ...physics.microwave.gas import layer_means


def microwave_scene(
    height: Array,
    profiles: Array,
    measured_top: Array,
    given: lwp.Given,
    usual_base: float,
    usual_thickness: float,
) -> tuple[Array, Array]:
    air, measured = profiles[:, :3].copy(), np.isfinite(measured_top)
    warmth = np.where(
        measured[:, Profile.temperature], 0, given.surface_air_temperature - air[:, Profile.temperature, 0]
    )
    air[:, Profile.temperature] += np.outer(warmth, np.exp((height[0] - height) / lwp.WARMTH_HEIGHT))
    column = layer_means(
        air[:, Profile.h2o] * air[:, Profile.pressure] / (461.52 * air[:, Profile.temperature])
    ) @ np.diff(height)
    air[:, Profile.h2o] *= np.where(measured[:, Profile.h2o], 1, given.precipitable_water / column)[:, None]
    base, top, surface = given.cloud_base_height, given.cloud_top_height, given.surface_temperature
    cautions = Quality.ASSUMED_CLOUD_HEIGHTS * ~(top > base) + Quality.SURFACE_AT_AIR_TEMPERATURE * np.isnan(
        surface
    )
    base = np.select([np.isfinite(base), top > 0], [base, np.maximum(top - usual_thickness, 0)], usual_base)
    cosine = np.where(np.isfinite(air).all(axis=(1, 2)), np.cos(np.radians(given.incidence_angle)), np.nan)
    surface = np.where(np.isnan(surface), air[:, Profile.temperature, 0], surface)
    top = np.where(top > base, top, base + usual_thickness)
    return air, np.column_stack(
        [cosine, surface, np.fmin(given.sensor_height, height[-1]), base, top, cautions]
    )

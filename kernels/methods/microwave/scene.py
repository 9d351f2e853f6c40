"""The air and the cloud's heights that a view from above looks through."""

from ...arrays import Array
from ...maths.arithmetic import NAN, ONE, ZERO, cos_degrees, exp, f32
from ...physics.gas.atmosphere import exponential_mean
from ...physics.gas.records import Profile
from ...physics.microwave.records import Scene
from ...runtime.core import Output, Plan, kernel
from . import records as lwp
from .records import Quality

_VAPOUR_DENSITY = f32(1 / 461.52)  # kg m-3 for a partial pressure over temperature of 1 Pa K-1


def _plan_scene(height: Array, profiles: Array, *others: object) -> Plan:
    samples = len(profiles)
    return Plan(samples, (Output((samples, Profile.h2o + 1, len(height))), Output((samples, Scene.width))))


@kernel(_plan_scene)
def microwave_scene(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    given: lwp.Given,
    usual_base: float,
    usual_thickness: float,
    air: Array,
    scene: Array,
) -> None:
    """From `complete_profiles` -> temperature, pressure and vapour (sample, 3, level), and the scene.

    A profile that was not measured is fitted to the surface air temperature or the precipitable water,
    or else is NaN.
    """
    own, place, column, below = air[item], scene[item], ZERO, ZERO
    warmth = (
        ZERO
        if measured_top[item, Profile.temperature] >= height[0]
        else given.surface_air_temperature[item] - profiles[item, Profile.temperature, 0]
    )
    for level in range(len(height)):
        own[Profile.temperature, level] = profiles[item, Profile.temperature, level] + warmth * exp(
            (height[0] - height[level]) / f32(lwp.WARMTH_HEIGHT)
        )
        own[Profile.pressure, level] = profiles[item, Profile.pressure, level]
        density = (
            _VAPOUR_DENSITY
            * profiles[item, Profile.h2o, level]
            * own[Profile.pressure, level]
            / own[Profile.temperature, level]
        )
        if level:
            column += (height[level] - height[level - 1]) * exponential_mean(below, density)
        below = density
    scale = ONE if measured_top[item, Profile.h2o] >= height[0] else given.precipitable_water[item] / column
    for level in range(len(height)):
        own[Profile.h2o, level] = scale * profiles[item, Profile.h2o, level]
    surface, sensor = given.surface_temperature[item], given.sensor_height[item]
    base, top = given.cloud_base_height[item], given.cloud_top_height[item]
    place[Scene.cautions] = f32(
        Quality.ASSUMED_CLOUD_HEIGHTS * (not top > base)
        + Quality.SURFACE_AT_AIR_TEMPERATURE * (surface != surface)
    )
    if base != base:
        base = max(top - usual_thickness, ZERO) if top > ZERO else usual_base
    place[Scene.base], place[Scene.top] = base, top if top > base else base + usual_thickness
    place[Scene.cosine] = (
        cos_degrees(given.incidence_angle[item]) if scale * warmth == scale * warmth else NAN
    )
    place[Scene.surface_temperature] = surface if surface == surface else own[Profile.temperature, 0]
    place[Scene.sensor] = sensor if sensor < height[len(height) - 1] else height[len(height) - 1]

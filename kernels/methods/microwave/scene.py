"""The air and the cloud's heights that a view from above looks through."""

import math

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import NAN, ONE, ZERO, cos_degrees, exp, f32
from ...physics.gas.atmosphere import exponential_mean
from ...physics.gas.records import Profile
from ...physics.microwave.records import Scene
from ...runtime.core import Output, Plan, formula, kernel
from .records import WARMING_SCALE_HEIGHT, Ancillary, Quality

_INVERSE_VAPOUR_GAS_CONSTANT = f32(1 / 461.52)  # kg K J-1
_AIR_ROWS = Profile.h2o + 1  # temperature, pressure and water vapour


@formula
def _precipitable_water(height: Array, mole_fraction: Array, pressure: Array, temperature: Array) -> Real:
    """Return the column of water vapour in kg m-2, from profiles (level,) in m, mol mol-1, Pa and K."""
    column = ZERO
    density_below = ZERO
    for level in range(len(height)):
        density = _INVERSE_VAPOUR_GAS_CONSTANT * mole_fraction[level] * pressure[level] / temperature[level]
        if level > 0:
            column += (height[level] - height[level - 1]) * exponential_mean(density_below, density)
        density_below = density
    return column


@formula
def _cloud_heights(base: Real, top: Real, usual_base: Real, usual_thickness: Real) -> tuple[Real, Real]:
    """Return the cloud's base and top in m, with the usual values in place of any that are NaN."""
    if math.isnan(base):
        base = max(top - usual_thickness, ZERO) if top > ZERO else usual_base
    if not top > base:
        top = base + usual_thickness
    return base, top


def _plan_scene(height: Array, profiles: Array) -> Plan:
    samples = len(profiles)
    return Plan(
        items=samples,
        outputs={"air": Output((samples, _AIR_ROWS, len(height))), "scene": Output((samples, Scene.width))},
    )


@kernel(_plan_scene)
def microwave_scene(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    ancillary: Ancillary,
    usual_base: float,
    usual_thickness: float,
    air: OutArray,
    scene: OutArray,
) -> None:
    """Complete the description of each view, where its input leaves something out.

    A profile that was not measured is the climatology's. Its temperature is shifted to meet the surface air
    temperature, and its vapour is scaled to the precipitable water. Without that value the profile is NaN.
    A work item is one sample.

    Args:
        height: (level,) in m.
        profiles: (sample, Profile, level), from `complete_profiles`.
        measured_top: (sample, Profile), the height in m up to which each was measured, or NaN.
        ancillary: the archive's values for each view.
        usual_base: the cloud's base in m, where the input has no heights.
        usual_thickness: the cloud's thickness in m, where the input lacks its base or its top.

    Outputs:
        air: (sample, 3, level), the first rows of a Profile: temperature, pressure and water vapour.
        scene: (sample, Scene).
    """
    profile = profiles[item]
    temperature = air[item, Profile.temperature]
    pressure = air[item, Profile.pressure]

    surface_warming = ZERO
    if not measured_top[item, Profile.temperature] >= height[0]:
        surface_warming = ancillary.surface_air_temperature[item] - profile[Profile.temperature, 0]
    for level in range(len(height)):
        fading = exp((height[0] - height[level]) / f32(WARMING_SCALE_HEIGHT))
        temperature[level] = profile[Profile.temperature, level] + surface_warming * fading
        pressure[level] = profile[Profile.pressure, level]

    vapour_scale = ONE
    if not measured_top[item, Profile.h2o] >= height[0]:
        column = _precipitable_water(height, profile[Profile.h2o], pressure, temperature)
        vapour_scale = ancillary.precipitable_water[item] / column
    for level in range(len(height)):
        air[item, Profile.h2o, level] = vapour_scale * profile[Profile.h2o, level]

    has_air = not math.isnan(vapour_scale * surface_warming)
    scene[item, Scene.cosine] = cos_degrees(ancillary.incidence_angle[item]) if has_air else NAN

    surface_temperature = ancillary.surface_temperature[item]
    lacks_surface = math.isnan(surface_temperature)
    scene[item, Scene.surface_temperature] = temperature[0] if lacks_surface else surface_temperature

    # A sensor of unknown height is in space.
    sensor_height = ancillary.sensor_height[item]
    highest_level = height[len(height) - 1]
    scene[item, Scene.sensor_height] = sensor_height if sensor_height < highest_level else highest_level

    measured_base = ancillary.cloud_base_height[item]
    measured_cloud_top = ancillary.cloud_top_height[item]
    base, top = _cloud_heights(
        base=measured_base, top=measured_cloud_top, usual_base=usual_base, usual_thickness=usual_thickness
    )
    scene[item, Scene.cloud_base] = base
    scene[item, Scene.cloud_top] = top

    lacks_heights = not measured_cloud_top > measured_base
    scene[item, Scene.cautions] = f32(
        Quality.ASSUMED_CLOUD_HEIGHTS * lacks_heights + Quality.SURFACE_AT_AIR_TEMPERATURE * lacks_surface
    )

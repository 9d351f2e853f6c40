"""Where a thin cloud is, and how warm: T_C of Eq. 5, and the thickness of Eq. 11."""

import math

import numpy as np

from ...arrays import Array, OutArray, Real
from ...codes import Phase, PhasedVerdict
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, f32
from ...physics.gas.atmosphere import is_sounded, temperature_at
from ...physics.gas.records import DEFAULT_BASE_HEIGHT, LOWEST_OZONE_TOP, Cut, Profile
from ...runtime.core import Output, Plan, formula, kernel
from .constants import LARGEST_ZENITH_ANGLE
from .records import Ancillary, Cloud, Quality, Status, ThinCloudRules


@formula
def _height_of_temperature(height: Array, profile: Array, temperature: Real, highest: Real) -> Real:
    """Return the height in m of the level, up to `highest`, whose air is nearest to this temperature."""
    air_temperature = profile[Profile.temperature]
    nearest = 0
    for level in range(len(height)):
        gap = abs(air_temperature[level] - temperature)
        if height[level] <= highest and gap < abs(air_temperature[nearest] - temperature):
            nearest = level
    return height[nearest]


@formula
def _first_status(ancillary: Ancillary, sample: int, has_profile: bool, rules: ThinCloudRules) -> int:
    """Return the status as far as it is known without the spectrum."""
    base_height = ancillary.cloud_base_height[sample]
    if abs(ancillary.zenith_angle[sample]) > f32(LARGEST_ZENITH_ANGLE):
        return Status.OFF_ZENITH
    if base_height > rules.highest_base:
        return Status.CLOUD_TOO_HIGH
    if math.isnan(ancillary.cloud_base_temperature[sample]) and not (has_profile and base_height >= ZERO):
        return Status.MISSING_INPUT  # which `cloud_terms` changes if the spectrum shows a clear sky
    return Status.OK


def _plan_place_cloud(profiles: Array) -> Plan:
    samples = len(profiles)
    return Plan(
        items=samples,
        outputs={
            "cloud": Output((samples, Cloud.width)),
            "cuts": Output((samples, Cut.width)),
            "codes": Output((samples, PhasedVerdict.width), np.int32),
        },
    )


@kernel(_plan_place_cloud)
def place_cloud(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    ancillary: Ancillary,
    cloud_warming: Array,
    rules: ThinCloudRules,
    cloud: OutArray,
    cuts: OutArray,
    codes: OutArray,
) -> None:
    """Find the cloud's heights and temperatures from what is measured, and note what had to be assumed.

    A work item is one sample.

    Args:
        height: (level,) in m.
        profiles: (sample, Profile, level), completed with a standard atmosphere.
        measured_top: (sample, Profile), the height in m to which each is measured; NaN if it is not.
        ancillary: what the archive says of the cloud.
        cloud_warming: (sample,) in K. It is added to the cloud's temperature, wherever that comes from.
        rules: the settings.

    Outputs:
        cloud: (sample, Cloud).
        cuts: (sample, Cut), for `cut_layers`. They make the cloud a sheet of no thickness at its middle,
            which treats the gas inside it correctly to second order.
        codes: (sample, PhasedVerdict), the first status and cautions.
    """
    sample = item
    profile = profiles[sample]
    has_profile = not math.isnan(measured_top[sample, Profile.temperature])
    uses_gas = has_profile or rules.standard_atmosphere != 0
    quality = rules.cautions

    # The base's height and its temperature can each be found from the other.
    base_height = ancillary.cloud_base_height[sample]
    base_temperature = ancillary.cloud_base_temperature[sample]
    if math.isnan(base_height):
        base_height = f32(DEFAULT_BASE_HEIGHT)
        if has_profile and not math.isnan(base_temperature):
            base_height = _height_of_temperature(
                height, profile, temperature=base_temperature, highest=rules.highest_base
            )
        if uses_gas:
            quality |= Quality.ASSUMED_CLOUD_BASE_HEIGHT
    air_at_base = temperature_at(height, profile, base_height)
    if math.isnan(base_temperature) and has_profile:
        base_temperature = air_at_base
    base_temperature += cloud_warming[sample]

    thickness = ancillary.cloud_top_height[sample] - ancillary.cloud_base_height[sample]
    has_top = thickness > ZERO
    if not has_top:
        thickness = NAN
        quality |= Quality.NO_CLOUD_TOP
    cooling = ZERO  # K, from the base to the top
    if has_top and has_profile and rules.temperature_gradient:
        cooling = air_at_base - temperature_at(height, profile, base_height + thickness)

    surface_temperature = ancillary.surface_temperature[sample]
    if math.isnan(surface_temperature):
        if has_profile:
            surface_temperature = profile[Profile.temperature, 0]
        else:
            surface_temperature = base_temperature
            quality |= Quality.ASSUMED_SURFACE_TEMPERATURE

    if uses_gas and not is_sounded(measured_top[sample], ancillary.sounding_top_height[sample], base_height):
        quality |= Quality.STANDARD_ATMOSPHERE
    if uses_gas and not measured_top[sample, Profile.o3] >= f32(LOWEST_OZONE_TOP):
        quality |= Quality.STANDARD_OZONE
    if not (uses_gas and rules.gas_correction):
        quality |= Quality.NO_GAS_CORRECTION
    if ancillary.cloud_layers[sample] > ONE:
        quality |= Quality.SEVERAL_CLOUD_LAYERS

    cloud[sample, Cloud.base_temperature] = base_temperature
    cloud[sample, Cloud.top_temperature] = base_temperature - cooling
    cloud[sample, Cloud.surface_temperature] = surface_temperature
    cloud[sample, Cloud.base_height] = base_height if uses_gas else NAN
    cloud[sample, Cloud.thickness] = thickness
    cuts[sample, Cut.base] = base_height + HALF * thickness if has_top else base_height
    cuts[sample, Cut.thickness] = ZERO
    codes[sample, PhasedVerdict.status] = _first_status(ancillary, sample, has_profile, rules)
    codes[sample, PhasedVerdict.quality] = quality
    codes[sample, PhasedVerdict.phase] = Phase.NONE

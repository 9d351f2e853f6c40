"""Where a thin cloud is, and how warm."""

import math

import numpy as np

from ...arrays import Array, Real
from ...codes import Phase, PhasedVerdict
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, f32
from ...physics.gas import records as gas_records
from ...physics.gas.atmosphere import is_sounded, temperature_at
from ...physics.gas.records import DEFAULT_BASE_HEIGHT, Cut, Profile
from ...runtime.core import Output, Plan, formula, kernel
from . import records as tc
from .records import Ancillary, Cloud, Quality, Status, ThinCloudRules


@formula
def _height_of_temperature(height: Array, profile: Array, temperature: Real, highest: Real) -> Real:
    """The level that is nearest in temperature."""
    best = 0
    for level in range(len(height)):
        gap = abs(profile[Profile.temperature, level] - temperature)
        if height[level] <= highest and gap < abs(profile[Profile.temperature, best] - temperature):
            best = level
    return height[best]


def _plan_cloud(
    height: Array,
    profiles: Array,
    measured_top: Array,
    given: Ancillary,
    warming: Array,
    rules: ThinCloudRules,
) -> Plan:
    samples = len(profiles)
    return Plan(
        samples,
        (
            Output((samples, Cloud.width)),
            Output((samples, Cut.width)),
            Output((samples, PhasedVerdict.width), np.int32),
        ),
    )


@kernel(_plan_cloud)
def place_cloud(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    given: Ancillary,
    warming: Array,
    rules: ThinCloudRules,
    cloud: Array,
    cuts: Array,
    codes: Array,
) -> None:
    """The cloud's temperatures and heights, the cuts for `cut_layers`, and its first status and cautions.

    `warming` (sample,) is added to the cloud's temperature, wherever that comes from.
    The cuts put the cloud at its middle, which treats the gas inside it correctly to second order.
    """
    profile, top_of = profiles[item], measured_top[item]
    has_profile = not math.isnan(top_of[Profile.temperature])
    base, kelvin = given.cloud_base_height[item], given.cloud_base_temperature[item]
    thickness = given.cloud_top_height[item] - base
    status, quality = Status.OK, rules.cautions | 0
    if base > rules.highest_base:
        status = Status.CLOUD_TOO_HIGH
    elif math.isnan(kelvin) and not (has_profile and base >= ZERO):
        status = Status.MISSING_INPUT  # unless the spectrum shows a clear sky
    if abs(given.zenith_angle[item]) > f32(tc.LARGEST_ZENITH_ANGLE):
        status = Status.OFF_ZENITH
    uses_gas = has_profile or rules.standard_gas != 0
    if math.isnan(base):
        base = f32(DEFAULT_BASE_HEIGHT)
        if has_profile and not math.isnan(kelvin):
            base = _height_of_temperature(height, profile, kelvin, rules.highest_base)
        quality |= Quality.ASSUMED_CLOUD_BASE_HEIGHT if uses_gas else 0
    air = temperature_at(height, profile, base)
    if math.isnan(kelvin) and has_profile:
        kelvin = air
    kelvin += warming[item]
    if not thickness > ZERO:
        thickness, quality = NAN, quality | Quality.NO_CLOUD_TOP
    cooling = ZERO
    if thickness > ZERO and has_profile and rules.temperature_gradient:
        cooling = air - temperature_at(height, profile, base + thickness)
    surface = given.surface_temperature[item]
    if math.isnan(surface):
        surface = profile[Profile.temperature, 0] if has_profile else kelvin
        quality |= 0 if has_profile else Quality.ASSUMED_SURFACE_TEMPERATURE
    if uses_gas:
        is_measured = is_sounded(top_of, given.sounding_top_height[item], base)
        quality |= 0 if is_measured else Quality.STANDARD_ATMOSPHERE
        quality |= 0 if top_of[Profile.o3] >= f32(gas_records.LOWEST_OZONE_TOP) else Quality.STANDARD_OZONE
    quality |= 0 if uses_gas and rules.window_gas else Quality.NO_GAS_CORRECTION
    quality |= Quality.SEVERAL_CLOUD_LAYERS if given.cloud_layers[item] > ONE else 0
    own = cloud[item]
    own[Cloud.base_temperature], own[Cloud.top_temperature] = kelvin, kelvin - cooling
    own[Cloud.surface_temperature], own[Cloud.thickness] = surface, thickness
    own[Cloud.base_height] = base if uses_gas else NAN
    cuts[item, Cut.base] = base + HALF * thickness if thickness > ZERO else base
    cuts[item, Cut.thickness] = ZERO
    codes[item, PhasedVerdict.status] = status
    codes[item, PhasedVerdict.quality] = quality
    codes[item, PhasedVerdict.phase] = Phase.NONE

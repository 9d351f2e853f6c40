"""Where a sample's cloud lies and how it is seen, with stand-ins for what was not measured."""

import math

import numpy as np

from ..arrays import Array, OutArray
from ..codes import Verdict
from ..maths.arithmetic import ONE, ZERO, cos_degrees, f32
from ..physics.cloud.records import THIN_LAYER
from ..physics.gas.atmosphere import is_sounded
from ..physics.gas.records import DEFAULT_BASE_HEIGHT, Profile
from ..physics.infrared.records import LARGEST_ZENITH_ANGLE, View
from ..runtime.core import Output, Plan, kernel
from .records import Ancillary, Quality, Status


def _plan_describe_view(profiles: Array) -> Plan:
    samples = len(profiles)
    outputs = {"view": Output((samples, View.width)), "codes": Output((samples, Verdict.width), np.int32)}
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_describe_view)
def describe_view(
    item: int,
    scratch: Array,
    profiles: Array,
    measured_top: Array,
    ancillary: Ancillary,
    cautions: int,
    default_thickness: float,
    view: OutArray,
    codes: OutArray,
) -> None:
    """Gather each sample's geometry, and give it a first status and its first cautions.

    A work item is one sample.

    Args:
        profiles: (sample, Profile, level), completed to the top of the atmosphere.
        measured_top: (sample, Profile) in m, the height up to which each profile was measured.
        ancillary: What the archive says of each sample.
        cautions: The bits of Quality that hold for every sample.
        default_thickness: In m, of a cloud that has a base but no top.

    Outputs:
        view: (sample, View). A cloud without a base is a thin layer at a default height.
        codes: (sample, Verdict).
    """
    base = ancillary.cloud_base_height[item]
    thickness = ancillary.cloud_top_height[item] - base
    quality = cautions
    if not thickness > ZERO:
        thickness = default_thickness
        quality |= Quality.NO_CLOUD_TOP
    if math.isnan(base):
        base = f32(DEFAULT_BASE_HEIGHT)
        thickness = f32(THIN_LAYER)
        quality |= Quality.RETRIEVED_CLOUD_BASE
    if not is_sounded(measured_top[item], ancillary.sounding_top_height[item], base):
        quality |= Quality.STANDARD_ATMOSPHERE
    if ancillary.cloud_layers[item] > ONE:
        quality |= Quality.SEVERAL_CLOUD_LAYERS

    zenith_angle = ancillary.zenith_angle[item]
    status = Status.OK
    if math.isnan(measured_top[item, Profile.temperature]) or math.isnan(zenith_angle):
        status = Status.MISSING_INPUT
    elif abs(zenith_angle) > f32(LARGEST_ZENITH_ANGLE):
        status = Status.VIEW_TOO_LOW

    surface_temperature = ancillary.surface_temperature[item]
    if math.isnan(surface_temperature):
        surface_temperature = profiles[item, Profile.temperature, 0]

    view[item, View.base] = base
    view[item, View.thickness] = thickness
    view[item, View.cosine] = cos_degrees(zenith_angle) if status == Status.OK else ONE
    view[item, View.surface_temperature] = surface_temperature
    codes[item, Verdict.status] = status
    codes[item, Verdict.quality] = quality

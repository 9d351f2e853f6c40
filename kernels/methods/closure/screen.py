"""Which samples are clear."""

import math

import numpy as np

from ...arrays import Array, OutArray, Real
from ...codes import Verdict
from ...maths.arithmetic import ZERO, cos_degrees, f32
from ...maths.records import Progress
from ...physics.gas.atmosphere import is_sounded
from ...physics.gas.records import LOWEST_OZONE_TOP, Profile
from ...physics.infrared.records import LARGEST_ZENITH_ANGLE, View
from ...runtime.core import Output, Plan, formula, kernel
from .records import (
    ABOVE_ALL_AIR,
    LONGEST_PAUSE,
    STEADY_SHARE,
    STEADY_SIGMAS,
    ClosureRules,
    Quality,
    Sky,
    Status,
)


@formula
def _compare_with_earlier(sky: Sky, sample: int, steadiness: Real) -> tuple[bool, bool]:
    """Return whether any earlier sample is recent, and whether the window differs from that of such a one."""
    window = sky.window[sample, 0]
    noise = sky.window_noise[sample, 0]
    allowed_change = steadiness + f32(STEADY_SHARE) * abs(window) + f32(STEADY_SIGMAS) * noise
    has_recent = False
    is_unsteady = False
    for earlier in range(sky.seconds.shape[1]):
        change = abs(sky.window[sample, 1 + earlier] - window)
        if abs(sky.seconds[sample, earlier]) <= f32(LONGEST_PAUSE) and not math.isnan(change):
            has_recent = True
            is_unsteady = is_unsteady or change > allowed_change
    return has_recent, is_unsteady


@formula
def _is_cloud_seen(sky: Sky, sample: int) -> bool:
    """Return whether a sample has a cloud layer, a cloud base or a radar echo."""
    has_echo = False
    for level in range(sky.radar_reflectivity.shape[1]):
        has_echo = has_echo or not math.isnan(sky.radar_reflectivity[sample, level])
    return sky.cloud_layers[sample] > ZERO or has_echo or not math.isnan(sky.cloud_base_height[sample])


def _plan_screen_sky(measured_top: Array) -> Plan:
    samples = len(measured_top)
    outputs = {
        "codes": Output((samples, Verdict.width), np.int32),
        "progress": Output((samples,), np.int32),
        "view": Output((samples, View.width)),
    }
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_screen_sky)
def screen_sky(
    item: int,
    scratch: Array,
    sky: Sky,
    measured_top: Array,
    rules: ClosureRules,
    codes: OutArray,
    progress: OutArray,
    view: OutArray,
) -> None:
    """Decide whether each sample's sky is known to be clear and steady. A work item is one sample.

    Args:
        sky: what the instruments saw.
        measured_top: (sample, Profile), the height in m up to which each profile was measured, or NaN.
        rules: the thresholds.

    Outputs:
        codes: (sample, Verdict).
        progress: (sample,), RUNNING for a sky that is to be modelled, and else IDLE.
        view: (sample, View), with a cloud above all the air. An unknown zenith angle is taken as 0.
    """
    top = measured_top[item]
    zenith_angle = ZERO if math.isnan(sky.zenith_angle[item]) else sky.zenith_angle[item]
    has_recent, is_unsteady = _compare_with_earlier(sky, item, rules.steadiness)

    if math.isnan(sky.window[item, 0]) or math.isnan(top[Profile.temperature]):
        status = Status.MISSING_INPUT
    elif _is_cloud_seen(sky, item):
        status = Status.CLOUDY
    elif math.isnan(sky.cloud_layers[item]) and not rules.no_base_is_clear:
        status = Status.SKY_UNKNOWN
    elif abs(zenith_angle) > f32(LARGEST_ZENITH_ANGLE):
        status = Status.VIEW_TOO_LOW
    elif is_unsteady:
        status = Status.UNSTEADY
    else:
        status = Status.OK

    quality = rules.cautions
    if not has_recent:
        quality |= Quality.STEADINESS_UNKNOWN
    if not is_sounded(top, sky.sounding_top_height[item], ZERO):
        quality |= Quality.STANDARD_ATMOSPHERE
    if not top[Profile.o3] >= f32(LOWEST_OZONE_TOP):
        quality |= Quality.STANDARD_OZONE

    codes[item, Verdict.status] = status
    codes[item, Verdict.quality] = quality
    progress[item] = Progress.RUNNING if status == Status.OK else Progress.IDLE
    view[item, View.base] = f32(ABOVE_ALL_AIR)
    view[item, View.thickness] = ZERO
    view[item, View.cosine] = cos_degrees(zenith_angle)
    view[item, View.surface_temperature] = ZERO  # without a cloud, nothing sends the ground's light back

"""Which samples are clear."""

import math

import numpy as np

from ...arrays import Array
from ...codes import Verdict
from ...maths.arithmetic import ZERO, cos_degrees, f32
from ...maths.records import Progress
from ...physics.gas.atmosphere import is_sounded
from ...physics.gas.records import LOWEST_OZONE_TOP, Profile
from ...physics.infrared.records import LARGEST_ZENITH_ANGLE, View
from ...runtime.core import Output, Plan, formula, kernel
from . import records as cl
from .records import ClosureRules, Quality, Sky, Status

_ABOVE_ALL_AIR = f32(1e6)  # m


@formula
def _unsteadiness(sky: Sky, sample: int, rules: ClosureRules) -> tuple[int, int]:
    """How many recent samples there are, and how many of them differ from this one."""
    now, recent, different = sky.window[sample, 0], 0, 0
    allowed = (
        rules.steadiness
        + f32(cl.STEADY_SHARE) * abs(now)
        + f32(cl.STEADY_SIGMAS) * sky.window_noise[sample, 0]
    )
    for back in range(sky.seconds.shape[1]):
        change = abs(sky.window[sample, 1 + back] - now)
        if abs(sky.seconds[sample, back]) <= f32(cl.LONGEST_PAUSE) and not math.isnan(change):
            recent += 1
            different += 1 if change > allowed else 0
    return recent, different


def _plan(sky: Sky, measured_top: Array, rules: ClosureRules) -> Plan:
    n = len(measured_top)
    return Plan(n, (Output((n, Verdict.width), np.int32), Output((n,), np.int32), Output((n, View.width))))


@kernel(_plan)
def screen_sky(
    item: int,
    scratch: Array,
    sky: Sky,
    measured_top: Array,
    rules: ClosureRules,
    codes: Array,
    progress: Array,
    view: Array,
) -> None:
    """Each sample's codes, whether to model it, and a `View` with a cloud above all the air."""
    top_of, layers = measured_top[item], sky.cloud_layers[item]
    angle = ZERO if math.isnan(sky.zenith_angle[item]) else sky.zenith_angle[item]
    echoes = 0
    for level in range(sky.radar_reflectivity.shape[1]):
        echoes += 0 if math.isnan(sky.radar_reflectivity[item, level]) else 1
    recent, different = _unsteadiness(sky, item, rules)
    status = Status.OK + 0
    if math.isnan(sky.window[item, 0] + top_of[Profile.temperature]):
        status = Status.MISSING_INPUT
    elif layers > ZERO or echoes > 0 or not math.isnan(sky.cloud_base_height[item]):
        status = Status.CLOUDY
    elif math.isnan(layers) and not rules.no_base_is_clear:
        status = Status.SKY_UNKNOWN
    elif abs(angle) > f32(LARGEST_ZENITH_ANGLE):
        status = Status.VIEW_TOO_LOW
    elif different > 0:
        status = Status.UNSTEADY
    quality = rules.cautions | (0 if recent > 0 else Quality.STEADINESS_UNKNOWN)
    quality |= 0 if is_sounded(top_of, sky.sounding_top_height[item], ZERO) else Quality.STANDARD_ATMOSPHERE
    quality |= 0 if top_of[Profile.o3] >= f32(LOWEST_OZONE_TOP) else Quality.STANDARD_OZONE
    codes[item, Verdict.status], codes[item, Verdict.quality] = status, quality
    progress[item] = Progress.RUNNING if status == Status.OK else Progress.IDLE
    view[item, View.base], view[item, View.thickness] = _ABOVE_ALL_AIR, ZERO
    view[item, View.cosine], view[item, View.surface_temperature] = (
        cos_degrees(angle),
        ZERO,
    )

"""From measured profiles to complete ones, and the air at a height."""

import math

from ...arrays import Array, Real
from ...constants import SCALE_HEIGHT_PER_KELVIN
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, clamp, exp, f32, lerp
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import sqrt
from .records import BLEND_HEIGHT, LOWEST_SOUNDING_TOP, STANDARD_PRESSURE, Climatology, Profile, Sounding

_SCALE, _BLEND = f32(SCALE_HEIGHT_PER_KELVIN), f32(BLEND_HEIGHT)
_LEAST_FRACTION = f32(1e-12)


@formula
def _bridge_gaps(height: Array, measured: Array, own: Array, is_pressure: bool) -> tuple[int, int]:
    """Copy a profile and interpolate across its gaps. Returns its first and last level, or -1 twice."""
    first, last = -1, -1
    for level in range(len(measured)):
        value = measured[level]
        if not value >= ZERO:
            continue
        own[level] = value
        if last < 0:
            first = level
        else:
            for gap in range(last + 1, level):
                along = (height[gap] - height[last]) / (height[level] - height[last])
                if is_pressure:
                    own[gap] = own[last] * exp(along * f32(math.log(value / own[last])))
                else:
                    own[gap] = lerp(own[last], value, along)
        last = level
    for level in range(first):
        own[level] = own[first]
    return first, last


@formula
def _position(climate: Climatology, pressure: Real) -> Real:
    position = (f32(math.log(pressure)) - climate.log_pressure_start) / climate.log_pressure_step
    return clamp(position, ZERO, f32(climate.profiles.shape[2] - 1))


@formula
def _standard_value(climate: Climatology, sample: int, row: int, position: Real) -> Real:
    node = min(int(position), climate.profiles.shape[2] - 2)
    along, table = position - f32(node), climate.profiles
    winter = lerp(table[0, row, node], table[0, row, node + 1], along)
    summer = lerp(table[1, row, node], table[1, row, node + 1], along)
    value = lerp(winter, summer, climate.summer_share[sample])
    return value * climate.co2[sample] if row == Profile.co2 else value


def _plan_profiles(height: Array, sounding: Sounding, climate: Climatology) -> Plan:
    samples = len(sounding.temperature)
    return Plan(
        samples,
        (Output((samples, Profile.width, len(height))), Output((samples, Profile.width))),
        Output((3, max(Profile.width, len(height)))),
    )


@kernel(_plan_profiles)
def complete_profiles(
    item: int,
    scratch: Array,
    height: Array,
    sounding: Sounding,
    climate: Climatology,
    profiles: Array,
    measured_top: Array,
) -> None:
    """height (level,) in m, which may reach above the sounding's levels -> profiles (sample, Profile, level).

    Gaps are bridged and the lowest value is held downward. Above its top a profile fades into the
    climatology at the same pressure, but Profile.co2 is well mixed, and pressure hydrostatic.
    measured_top (sample, Profile) is the height of each profile's last measurement, or NaN.
    """
    own, last_level, departure, positions = profiles[item], scratch[0], scratch[1], scratch[2]
    first_pressure = -1
    for row, measured in enumerate(sounding):
        first, last = _bridge_gaps(height, measured[item], own[row], row == Profile.pressure)
        first_pressure = first if row == Profile.pressure else first_pressure
        last_level[row], departure[row] = last, ZERO
        measured_top[item, row] = height[last] if last >= 0 else NAN
    if first_pressure < 0:
        own[Profile.pressure, 0] = STANDARD_PRESSURE
    for level in range(first_pressure):
        air = own[Profile.temperature, level] if f32(level) <= last_level[Profile.temperature] else f32(260)
        own[Profile.pressure, level] *= exp((height[first_pressure] - height[level]) / (_SCALE * air))
    for level in range(max(int(last_level[Profile.pressure]), 0) + 1):  # by themselves, these overlap
        positions[level] = _position(climate, own[Profile.pressure, level])
    for level in range(len(height)):
        if level > 0 and f32(level) > last_level[Profile.pressure]:
            air = own[Profile.temperature, level - 1]
            if f32(level) <= last_level[Profile.temperature]:
                air = HALF * (air + own[Profile.temperature, level])
            rise = height[level] - height[level - 1]
            own[Profile.pressure, level] = own[Profile.pressure, level - 1] * exp(-rise / (_SCALE * air))
            positions[level] = _position(climate, own[Profile.pressure, level])
        position = positions[level]
        for row in range(Profile.width):
            if row == Profile.pressure or f32(level) < last_level[row]:
                continue
            standard = _standard_value(climate, item, row, position)
            if f32(level) == last_level[row]:
                departure[row] = math.log(max(own[row, level], _LEAST_FRACTION) / standard)
            elif departure[row] == ZERO:
                own[row, level] = standard
            else:
                fade = ONE if row == Profile.co2 else exp((measured_top[item, row] - height[level]) / _BLEND)
                own[row, level] = standard * exp(departure[row] * fade)


@formula
def level_below(height: Array, at: Real) -> tuple[int, Real]:
    """The level below a height, and the way from it to the next, both held within the grid."""
    level, left = 0, len(height) - 1
    while left > 1:
        level += left >> 1 if height[level + (left >> 1)] <= at else 0
        left -= left >> 1
    return level, clamp((at - height[level]) / (height[level + 1] - height[level]), ZERO, ONE)


@formula
def temperature_at(height: Array, profile: Array, at: Real) -> Real:
    level, along = level_below(height, at)
    return lerp(profile[Profile.temperature, level], profile[Profile.temperature, level + 1], along)


@formula
def is_sounded(measured_top: Array, sounding_top: Real, cloud_base: Real) -> bool:
    """Whether measurements, and no climatology, reach as high as matters. Heights are in m."""
    needed = max(f32(LOWEST_SOUNDING_TOP), cloud_base)
    reaches = measured_top[Profile.temperature] >= needed and measured_top[Profile.h2o] >= needed
    return reaches and measured_top[Profile.pressure] >= ZERO and not sounding_top < needed


@formula
def exponential_mean(lower: Real, upper: Real) -> Real:
    """The mean of a quantity that is exponential in height, by Simpson's rule."""
    return f32(1 / 6) * (lower + upper + f32(4) * sqrt(abs(lower * upper)))

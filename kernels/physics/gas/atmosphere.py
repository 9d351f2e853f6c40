"""Completing measured profiles with a climatology, and reading a profile at a height."""

import math

from ...arrays import Array, OutArray, Real
from ...constants import SCALE_HEIGHT_PER_KELVIN
from ...fields import Fields
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, clamp, exp, f32, lerp
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import sqrt
from .records import (
    BLEND_HEIGHT,
    FALLBACK_TEMPERATURE,
    LEAST_MOLE_FRACTION,
    LOWEST_SOUNDING_TOP,
    STANDARD_PRESSURE,
    Climatology,
    Profile,
    Sounding,
)

_SCALE_HEIGHT_PER_KELVIN = f32(SCALE_HEIGHT_PER_KELVIN)  # m K-1
_BLEND_HEIGHT = f32(BLEND_HEIGHT)  # m
_FALLBACK_TEMPERATURE = f32(FALLBACK_TEMPERATURE)  # K
_LEAST_MOLE_FRACTION = f32(LEAST_MOLE_FRACTION)
_WINTER, _SUMMER = 0, 1  # the first axis of `Climatology.profiles`


class _ScratchRow(Fields):
    """The rows of the scratch array of `complete_profiles`."""

    last_level: int  # (Profile,): the index of each profile's last measured level, or -1, held as a float
    departure: int  # (Profile,): ln(measured / climatological) at that level
    position: int  # (level,): each level's pressure, as a fractional index into the climatology


@formula
def _bridge_gaps(height: Array, measured: Array, bridged: Array, is_pressure: bool) -> tuple[int, int]:
    """Copy a measured profile (level,) into `bridged`, interpolating across its gaps.

    Pressure is interpolated exponentially in height, and the rest linearly. The lowest value is held
    downward. Returns the first and the last measured level, or -1 twice if there is none.
    """
    first = -1
    last = -1
    for level in range(len(measured)):
        value = measured[level]
        if not value >= ZERO:  # negative or NaN
            continue
        bridged[level] = value
        if last < 0:
            first = level
        else:
            for gap in range(last + 1, level):
                fraction = (height[gap] - height[last]) / (height[level] - height[last])
                if is_pressure:
                    bridged[gap] = bridged[last] * exp(fraction * f32(math.log(value / bridged[last])))
                else:
                    bridged[gap] = lerp(bridged[last], value, fraction)
        last = level
    for level in range(first):
        bridged[level] = bridged[first]
    return first, last


@formula
def _hydrostatic_ratio(descent: Real, temperature: Real) -> Real:
    """Return the factor by which pressure grows over a descent in m, at a temperature in K.

    This is the hypsometric equation, p2 / p1 = exp(g (z1 - z2) / (R T)).
    """
    return exp(descent / (_SCALE_HEIGHT_PER_KELVIN * temperature))


@formula
def _climatology_position(climate: Climatology, pressure: Real) -> Real:
    """Return a pressure in Pa as a fractional index into the climatology's grid, held within it."""
    position = (f32(math.log(pressure)) - climate.log_pressure_start) / climate.log_pressure_step
    return clamp(position, ZERO, f32(climate.profiles.shape[2] - 1))


@formula
def _standard_value(climate: Climatology, sample: int, row: int, position: Real) -> Real:
    """Return the climatology's value of one Profile row at that index, in the sample's season and year."""
    table = climate.profiles
    node = min(int(position), table.shape[2] - 2)
    fraction = position - f32(node)
    winter = lerp(table[_WINTER, row, node], table[_WINTER, row, node + 1], fraction)
    summer = lerp(table[_SUMMER, row, node], table[_SUMMER, row, node + 1], fraction)
    value = lerp(winter, summer, climate.summer_share[sample])
    return value * climate.co2[sample] if row == Profile.co2 else value


@formula
def _extend_pressure_downward(height: Array, profile: Array, first_level: int, last_level: Array) -> None:
    """Make the pressure hydrostatic below its first measured level, whose value it holds so far.

    With no measured pressure at all, the lowest level gets the standard one.
    """
    if first_level < 0:
        profile[Profile.pressure, 0] = STANDARD_PRESSURE
    for level in range(first_level):
        has_temperature = f32(level) <= last_level[Profile.temperature]
        temperature = profile[Profile.temperature, level] if has_temperature else _FALLBACK_TEMPERATURE
        profile[Profile.pressure, level] *= _hydrostatic_ratio(
            height[first_level] - height[level], temperature
        )


@formula
def _pressure_from_level_below(height: Array, profile: Array, level: int, last_level: Array) -> Real:
    """Return the hydrostatic pressure in Pa at a level, given a complete profile below it."""
    temperature = profile[Profile.temperature, level - 1]
    if f32(level) <= last_level[Profile.temperature]:
        temperature = HALF * (temperature + profile[Profile.temperature, level])
    rise = height[level] - height[level - 1]
    return profile[Profile.pressure, level - 1] * _hydrostatic_ratio(-rise, temperature)


def _plan_complete_profiles(height: Array, sounding: Sounding) -> Plan:
    samples = len(sounding.temperature)
    return Plan(
        items=samples,
        outputs={
            "profiles": Output((samples, Profile.width, len(height))),
            "measured_top": Output((samples, Profile.width)),
        },
        scratch=Output((_ScratchRow.width, max(Profile.width, len(height)))),
    )


@kernel(_plan_complete_profiles)
def complete_profiles(
    item: int,
    scratch: Array,
    height: Array,
    sounding: Sounding,
    climate: Climatology,
    profiles: OutArray,
    measured_top: OutArray,
) -> None:
    """Give every profile a value at every level.

    Gaps are bridged, and the lowest value is held downward. Above its last measurement, at z0, a profile x
    fades into the climatology s at the same pressure:

        x(z) = s(z) exp(d exp(-(z - z0) / BLEND_HEIGHT)),  with the departure d = ln(x(z0) / s(z0)).

    CO2 is well mixed, so its departure does not fade. Pressure is hydrostatic beyond its measurements.
    A work item is one sample.

    Args:
        height: (level,) in m, ascending. It may reach above the sounding's levels.
        sounding: the measured profiles, on the first of those levels.
        climate: the standard atmospheres, and each sample's season and CO2.

    Outputs:
        profiles: (sample, Profile, level).
        measured_top: (sample, Profile), the height in m of each profile's last measurement, or NaN.

    Scratch:
        (_ScratchRow, Profile or level).
    """
    sample = item
    profile = profiles[sample]
    last_level = scratch[_ScratchRow.last_level]
    departure = scratch[_ScratchRow.departure]
    positions = scratch[_ScratchRow.position]

    first_pressure_level = -1
    for row, measured in enumerate(sounding):
        first, last = _bridge_gaps(
            height, measured=measured[sample], bridged=profile[row], is_pressure=row == Profile.pressure
        )
        if row == Profile.pressure:
            first_pressure_level = first
        last_level[row] = last
        departure[row] = ZERO
        measured_top[sample, row] = height[last] if last >= 0 else NAN
    _extend_pressure_downward(height, profile, first_pressure_level, last_level)

    # In a loop of their own the logarithms do not wait for each other, so the processor overlaps them.
    for level in range(max(int(last_level[Profile.pressure]), 0) + 1):
        positions[level] = _climatology_position(climate, profile[Profile.pressure, level])

    # Above the measurements, pressure and temperature each follow from the other, level by level.
    for level in range(len(height)):
        if level > 0 and f32(level) > last_level[Profile.pressure]:
            profile[Profile.pressure, level] = _pressure_from_level_below(height, profile, level, last_level)
            positions[level] = _climatology_position(climate, profile[Profile.pressure, level])
        position = positions[level]
        for row in range(Profile.width):
            if row == Profile.pressure or f32(level) < last_level[row]:
                continue
            standard = _standard_value(climate, sample, row, position)
            if f32(level) == last_level[row]:
                departure[row] = math.log(max(profile[row, level], _LEAST_MOLE_FRACTION) / standard)
            elif departure[row] == ZERO:  # as when nothing was measured
                profile[row, level] = standard
            else:
                fade = ONE
                if row != Profile.co2:
                    fade = exp((measured_top[sample, row] - height[level]) / _BLEND_HEIGHT)
                profile[row, level] = standard * exp(departure[row] * fade)


@formula
def level_below(height: Array, at: Real) -> tuple[int, Real]:
    """Return the level below a height in m, and the fraction of the way from it to the next level.

    Both are held within the grid `height` (level,). The bisection takes the same steps for every height.
    """
    level = 0
    remaining = len(height) - 1  # the cells, from `level` up, that may hold the height
    while remaining > 1:
        half = remaining >> 1
        level += half if height[level + half] <= at else 0
        remaining -= half
    fraction = (at - height[level]) / (height[level + 1] - height[level])
    return level, clamp(fraction, ZERO, ONE)


@formula
def temperature_at(height: Array, profile: Array, at: Real) -> Real:
    """Return the temperature in K of a profile (Profile, level) at a height in m, held beyond its ends."""
    level, fraction = level_below(height, at)
    return lerp(profile[Profile.temperature, level], profile[Profile.temperature, level + 1], fraction)


@formula
def is_sounded(measured_top: Array, sounding_top: Real, cloud_base: Real) -> bool:
    """Say whether measurements, and not the climatology, reach as high as matters.

    `measured_top` (Profile,) comes from `complete_profiles`. `sounding_top` is where the archive says that
    the sonde's own data end, or NaN. All heights are in m.
    """
    needed = max(f32(LOWEST_SOUNDING_TOP), cloud_base)
    reaches = measured_top[Profile.temperature] >= needed and measured_top[Profile.h2o] >= needed
    # Any measured pressure will do. "Not below" lets a `sounding_top` of NaN pass.
    return reaches and measured_top[Profile.pressure] >= ZERO and not sounding_top < needed


@formula
def exponential_mean(lower: Real, upper: Real) -> Real:
    """Return the mean over a layer of a quantity that is exponential in height, from its values at the ends.

    The exact mean, (upper - lower) / ln(upper / lower), is 0 / 0 in a uniform layer. Simpson's rule,
    (lower + 4 middle + upper) / 6, is not, and the middle value is the geometric mean of the ends.
    """
    return f32(1 / 6) * (lower + upper + f32(4) * sqrt(abs(lower * upper)))

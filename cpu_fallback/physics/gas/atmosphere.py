"""Completing measured profiles with a climatology."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ....kernels.physics.gas.records import (
    BLEND_HEIGHT,
    FALLBACK_TEMPERATURE,
    LEAST_MOLE_FRACTION,
    STANDARD_PRESSURE,
    Climatology,
    Profile,
    Sounding,
)
from ....numerics.rows import equal_rows


class _Extent(NamedTuple):
    """How far the measurements reach, once their gaps are bridged."""

    is_measured: Array  # (sample, Profile, level): from the ground up to the last measurement
    level_count: Array  # (sample, Profile): the number of those levels
    top: Array  # (sample, Profile): the height of the last in m, or NaN


class _GridPlace(NamedTuple):
    """Where pressures (sample, level) lie on the climatology's grid."""

    node: Array  # the node before each
    fraction: Array  # of the way to the next


def _bridge_gaps(height: Array, values: Array) -> Array:
    """Interpolate profiles (sample, level) across their gaps, and hold the lowest value downward.

    The result is on all the levels of `height`, and NaN above the highest value.
    """
    bridged = np.full((len(values), len(height)), np.nan)
    for samples, has_value in equal_rows(np.isfinite(values)):
        levels = np.flatnonzero(has_value)
        if has_value[: len(levels)].all():  # no gaps
            bridged[samples, : len(levels)] = values[samples, : len(levels)]
            continue
        reached = height[: levels[-1] + 1]
        position = np.interp(reached, height[levels], np.arange(len(levels)))
        below = position.astype(int)
        above = np.minimum(below + 1, len(levels) - 1)
        measured = values[samples]
        lower = measured[:, levels[below]]
        upper = measured[:, levels[above]]
        bridged[samples, : len(reached)] = lower + (position - below) * (upper - lower)
    return bridged


def _grid_place(climate: Climatology, pressure: Array) -> _GridPlace:
    """Find pressures in Pa on the climatology's grid, held within it."""
    last = climate.profiles.shape[-1] - 1
    position = np.clip((np.log(pressure) - climate.log_pressure_start) / climate.log_pressure_step, 0, last)
    node = np.fmin(position, last - 1).astype(int)
    return _GridPlace(node=node, fraction=position - node)


def _standard_profile(climate: Climatology, row: int, place: _GridPlace) -> Array:
    """Return one Profile row of the climatology (sample, level), in each sample's season."""
    winter, summer = (
        season[place.node] + place.fraction * np.diff(season)[place.node]
        for season in climate.profiles[:, row]
    )
    return winter + climate.summer_share[:, None] * (summer - winter)


def _extend_pressure_downward(height: Array, sounding: Sounding, profiles: Array, extent: _Extent) -> None:
    """Make the pressure hydrostatic below its first measurement; with none, start from the standard one."""
    pressure = profiles[:, Profile.pressure]
    # The padding gives `argmax` something to look at in a sounding of no levels.
    first_level = np.pad(sounding.pressure >= 0, ((0, 0), (0, 1))).argmax(axis=1)
    descent = np.maximum(height[first_level][:, None] - height, 0)
    temperature = np.nan_to_num(profiles[:, Profile.temperature], nan=FALLBACK_TEMPERATURE)
    pressure *= np.exp(descent / (SCALE_HEIGHT_PER_KELVIN * temperature))
    pressure[~extent.is_measured[:, Profile.pressure, 0], 0] = STANDARD_PRESSURE


def _extend_air_upward(height: Array, climate: Climatology, profiles: Array, extent: _Extent) -> None:
    """Fill in temperature and pressure above the measurements, level by level, each from the other."""
    temperature = profiles[:, Profile.temperature]
    pressure = profiles[:, Profile.pressure]
    departure = np.zeros(len(profiles))  # ln(measured / climatological temperature), at the last measurement
    complete_levels = extent.level_count[:, [Profile.temperature, Profile.pressure]].min(initial=len(height))
    for level in range(max(complete_levels - 1, 0), len(height)):
        here = temperature[:, level]
        if level:
            below = temperature[:, level - 1]
            layer_temperature = np.where(np.isnan(here), below, (below + here) / 2)
            scale_height = SCALE_HEIGHT_PER_KELVIN * layer_temperature
            hydrostatic = pressure[:, level - 1] * np.exp((height[level - 1] - height[level]) / scale_height)
            has_pressure = extent.is_measured[:, Profile.pressure, level]
            pressure[:, level] = np.where(has_pressure, pressure[:, level], hydrostatic)
        place = _grid_place(climate, pressure[:, level, None])
        standard = _standard_profile(climate, Profile.temperature, place)[:, 0]
        has_temperature = extent.is_measured[:, Profile.temperature, level]
        departure = np.where(
            has_temperature, np.log(np.maximum(here, LEAST_MOLE_FRACTION) / standard), departure
        )
        fade = np.nan_to_num(np.exp((extent.top[:, Profile.temperature] - height[level]) / BLEND_HEIGHT))
        temperature[:, level] = np.where(has_temperature, here, standard * np.exp(departure * fade))


def _extend_gases_upward(height: Array, climate: Climatology, profiles: Array, extent: _Extent) -> None:
    """Fill in the mole fractions above the measurements, given the pressure at every level."""
    place = _grid_place(climate, profiles[:, Profile.pressure])
    samples = np.arange(len(profiles))
    for row in (Profile.h2o, Profile.o3, Profile.co2):
        standard = _standard_profile(climate, row, place)
        if row == Profile.co2:
            standard = standard * climate.co2[:, None]
        level_count = extent.level_count[:, row]
        if level_count.any():
            last_measured = np.maximum(profiles[samples, row, level_count - 1], LEAST_MOLE_FRACTION)
            departure = np.log(last_measured / standard[samples, level_count - 1])[:, None]
            above = slice(level_count.min(), None)
            fade = 1 if row == Profile.co2 else np.exp((extent.top[:, [row]] - height[above]) / BLEND_HEIGHT)
            standard[:, above] *= np.exp(np.where(level_count[:, None] > 0, departure * fade, 0))
        np.copyto(profiles[:, row], standard, where=~extent.is_measured[:, row])


def complete_profiles(height: Array, sounding: Sounding, climate: Climatology) -> tuple[Array, Array]:
    """Return profiles (sample, Profile, level), and the height in m of each one's last measurement."""
    profiles = np.full((len(sounding.temperature), Profile.width, len(height)), np.nan)
    for row, measured in enumerate(sounding):
        values = np.where(measured >= 0, measured, np.nan)
        if row == Profile.pressure:
            profiles[:, row] = np.exp(_bridge_gaps(height, np.log(values)))
        else:
            profiles[:, row] = _bridge_gaps(height, values)
    is_measured = np.isfinite(profiles)
    level_count = is_measured.sum(axis=2)
    measured_top = np.where(level_count > 0, height[level_count - 1], np.nan)
    extent = _Extent(is_measured=is_measured, level_count=level_count, top=measured_top)

    _extend_pressure_downward(height, sounding, profiles, extent)
    _extend_air_upward(height, climate, profiles, extent)
    _extend_gases_upward(height, climate, profiles, extent)
    return profiles, measured_top

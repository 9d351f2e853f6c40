"""From measured profiles to complete ones, and from those to layers of gas."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.constants import BOLTZMANN, SCALE_HEIGHT_PER_KELVIN
from ...kernels.gas.records import (
    AMOUNT_UNIT,
    BLEND_HEIGHT,
    STANDARD_PRESSURE,
    Climatology,
    Profile,
    Sounding,
)
from ...numerics.rows import alike, interpolate_rows


def _bridge(height: Array, values: Array) -> Array:
    """Gaps interpolated, the lowest value held downward, NaN above the highest."""
    bridged = np.full((len(values), len(height)), np.nan)
    for rows, is_known in alike(np.isfinite(values)):
        if len(known := np.flatnonzero(is_known)):
            reached = height[: known[-1] + 1]
            position = np.interp(reached, height[known], np.arange(len(known)))
            below, measured = position.astype(int), values[rows]
            lower, upper = (
                measured[:, known[below]],
                measured[:, known[np.minimum(below + 1, len(known) - 1)]],
            )
            bridged[rows, : len(reached)] = lower + (position - below) * (upper - lower)
    return bridged


def complete_profiles(height: Array, sounding: Sounding, climate: Climatology) -> tuple[Array, Array]:
    """Profiles (sample, Profile, level), and the height of each one's last measurement (sample, Profile)."""
    samples = len(sounding.temperature)
    profiles = np.full((samples, Profile.width, len(height)), np.nan)
    for row, values in enumerate(sounding):
        values = np.where(values >= 0, values, np.nan)
        profiles[:, row] = (
            np.exp(_bridge(height, np.log(values))) if row == Profile.pressure else _bridge(height, values)
        )
    known = np.isfinite(profiles)
    top = np.where(known.any(axis=2), height[known.sum(axis=2) - 1], np.nan)

    temperature, pressure = profiles[:, Profile.temperature], profiles[:, Profile.pressure]
    lowest = height[np.pad(sounding.pressure >= 0, ((0, 0), (0, 1))).argmax(axis=1)]
    descent = np.maximum(lowest[:, None] - height, 0)
    pressure *= np.exp(descent / (SCALE_HEIGHT_PER_KELVIN * np.nan_to_num(temperature, nan=260)))
    pressure[~known[:, Profile.pressure, 0], 0] = STANDARD_PRESSURE

    winter, summer = climate.profiles
    nodes = np.arange(winter.shape[1])
    departure = np.zeros((samples, Profile.width))
    for level, here in enumerate(height):
        if level:
            air = np.nanmean(temperature[:, level - 1 : level + 1], axis=1)
            risen = pressure[:, level - 1] * np.exp(
                (height[level - 1] - here) / (SCALE_HEIGHT_PER_KELVIN * air)
            )
            pressure[:, level] = np.where(known[:, Profile.pressure, level], pressure[:, level], risen)
        position = (np.log(pressure[:, level]) - climate.log_pressure_start) / climate.log_pressure_step
        for row in (Profile.temperature, Profile.h2o, Profile.o3, Profile.co2, Profile.n2o):
            cold, warm = np.interp(position, nodes, winter[row]), np.interp(position, nodes, summer[row])
            standard = (cold + climate.summer_share * (warm - cold)) * (
                climate.co2 if row == Profile.co2 else 1
            )
            measured, own = known[:, row, level], profiles[:, row, level]
            departure[measured, row] = np.log(np.maximum(own, 1e-12) / standard)[measured]
            fade = 1 if row == Profile.co2 else np.nan_to_num(np.exp((top[:, row] - here) / BLEND_HEIGHT))
            own[~measured] = (standard * np.exp(departure[:, row] * fade))[~measured]
    return profiles, top


def _exponential_mean(values: Array) -> Array:
    lower, upper = values[:, :-1], values[:, 1:]
    return (lower + upper + 4 * np.sqrt(lower * upper)) / 6


def cut_layers(height: Array, profiles: Array, cuts: Array) -> tuple[Array, Array]:
    """Layers (sample, level + 1, field) cut at a base and thickness (sample, 2), and those that start
    there.
    """
    cuts = np.maximum.accumulate(np.clip(np.nan_to_num(cuts.cumsum(axis=1)), height[0], height[-1]), axis=1)
    levels = np.sort(np.hstack([np.broadcast_to(height, (len(cuts), len(height))), cuts]), axis=1)
    temperature, h2o, o3, co2, n2o = (
        interpolate_rows(height, profiles[:, row], levels)
        for row in (Profile.temperature, Profile.h2o, Profile.o3, Profile.co2, Profile.n2o)
    )
    pressure = np.exp(interpolate_rows(height, np.log(profiles[:, Profile.pressure]), levels))
    density = pressure / temperature
    path = np.diff(levels, axis=1) * 1e-4 / (BOLTZMANN * AMOUNT_UNIT)
    fields = [path * _exponential_mean(density * fraction) for fraction in (h2o, h2o**2, co2, o3, n2o)]
    fields += [
        (pressure[:, :-1] + pressure[:, 1:]) / 2,
        _exponential_mean(pressure) / _exponential_mean(density),
    ]
    fields += [temperature[:, :-1], temperature[:, 1:], levels[:, :-1], levels[:, 1:]]
    return np.stack(fields, axis=2), np.searchsorted(height, cuts, side="right") + np.arange(2)

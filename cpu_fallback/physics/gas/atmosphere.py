"""From measured profiles to complete ones."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ....kernels.physics.gas.records import BLEND_HEIGHT, STANDARD_PRESSURE, Climatology, Profile, Sounding
from ....numerics.rows import alike


def _bridge(height: Array, values: Array) -> Array:
    """Gaps interpolated, the lowest value held downward, NaN above the highest."""
    bridged = np.full((len(values), len(height)), np.nan)
    for rows, is_known in alike(np.isfinite(values)):
        known = np.flatnonzero(is_known)
        if is_known[: len(known)].all():  # no gaps
            bridged[rows, : len(known)] = values[rows, : len(known)]
        else:
            reached = height[: known[-1] + 1]
            position = np.interp(reached, height[known], np.arange(len(known)))
            below, measured = position.astype(int), values[rows]
            lower, upper = (
                measured[:, known[below]],
                measured[:, known[np.minimum(below + 1, len(known) - 1)]],
            )
            bridged[rows, : len(reached)] = lower + (position - below) * (upper - lower)
    return bridged


def _nodes(climate: Climatology, pressure: Array) -> tuple[Array, Array]:
    """The node of the standard profiles before each pressure, and the share of the way to the next."""
    last = climate.profiles.shape[-1] - 1
    position = np.clip((np.log(pressure) - climate.log_pressure_start) / climate.log_pressure_step, 0, last)
    before = np.fmin(position, last - 1).astype(int)
    return before, position - before


def _standard(climate: Climatology, row: int, nodes: tuple[Array, Array]) -> Array:
    """(sample, level): one of the standard profiles in each sample's season."""
    before, share = nodes
    cold, warm = (own[before] + share * np.diff(own)[before] for own in climate.profiles[:, row])
    return cold + climate.summer_share[:, None] * (warm - cold)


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

    # Above the measurements, temperature and pressure each follow from the other, level by level.
    counts, departure = known.sum(axis=2), np.zeros(samples)
    first = counts[:, [Profile.temperature, Profile.pressure]].min(initial=len(height))
    for level in range(max(first - 1, 0), len(height)):
        if level:
            below, here = temperature[:, level - 1], temperature[:, level]
            air = np.where(np.isnan(here), below, (below + here) / 2)
            risen = pressure[:, level - 1] * np.exp(
                (height[level - 1] - height[level]) / (SCALE_HEIGHT_PER_KELVIN * air)
            )
            pressure[:, level] = np.where(known[:, Profile.pressure, level], pressure[:, level], risen)
        standard = _standard(climate, Profile.temperature, _nodes(climate, pressure[:, level, None]))[:, 0]
        measured, own = known[:, Profile.temperature, level], temperature[:, level]
        departure = np.where(measured, np.log(np.maximum(own, 1e-12) / standard), departure)
        fade = np.nan_to_num(np.exp((top[:, Profile.temperature] - height[level]) / BLEND_HEIGHT))
        temperature[:, level] = np.where(measured, own, standard * np.exp(departure * fade))

    nodes, sample = _nodes(climate, pressure), np.arange(samples)
    for row in (Profile.h2o, Profile.o3, Profile.co2):
        standard = _standard(climate, row, nodes) * (climate.co2[:, None] if row == Profile.co2 else 1)
        if counts[:, row].any():
            last, above = (sample, counts[:, row] - 1), slice(counts[:, row].min(), None)
            departure = np.log(np.maximum(profiles[:, row][last], 1e-12) / standard[last])[:, None]
            fade = 1 if row == Profile.co2 else np.exp((top[:, [row]] - height[above]) / BLEND_HEIGHT)
            standard[:, above] *= np.exp(np.where(counts[:, [row]] > 0, departure * fade, 0))
        np.copyto(profiles[:, row], standard, where=~known[:, row])
    return profiles, top

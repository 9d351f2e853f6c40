"""Balloon soundings in tables: which rows make a flight, and what units a bare column has."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ..profiles.soundings import hydrostatic_heights, is_rising

_LONGEST_PAUSE = np.timedelta64(30, "m")  # within one flight
_NEAR_THE_GROUND, _ALOFT = 100.0, 1000.0  # m above the lowest row
_HYDROSTATIC_TOLERANCE = 0.25  # of a thickness: it tells metres from feet or km
_LEAST_THICKNESS = 300.0  # m


def launch_times(time: Array, height: Array) -> Array:
    """Each row's flight's start, NaT for a descent; or `time` itself if each time has a whole profile."""
    rows = np.flatnonzero(~np.isnat(time) & np.isfinite(height))
    rows = rows[np.argsort(time[rows], kind="stable")]
    starts = np.unique(time[rows], return_index=True)[1]
    if len(starts) < 2:
        return time
    spans = np.maximum.reduceat(height[rows], starts) - np.minimum.reduceat(height[rows], starts)
    if np.median(spans) >= 0.1 * np.ptp(height[rows]):  # each time has a profile
        return time
    lifted = height[rows] - height[rows].min()
    is_new = (np.diff(time[rows]) > _LONGEST_PAUSE) | (
        (lifted[:-1] > _ALOFT) & (lifted[1:] < _NEAR_THE_GROUND)
    )
    launches = np.full_like(time, np.datetime64("NaT"))
    for flight in np.split(rows, np.flatnonzero(is_new) + 1):
        is_dropped = height[flight[0]] - height[flight].min() > _ALOFT
        is_dropped &= height[flight].max() - height[flight[0]] < _NEAR_THE_GROUND
        # A dropsonde goes down from its start.
        launches[flight[is_rising(-height[flight] if is_dropped else height[flight])]] = time[flight[0]]
    return launches


def guessed_units(raw: Mapping[str, Array], stated: Mapping[str, str]) -> dict[str, str]:
    """For a sounding's temperatures and pressure, where they name no units and cannot be in K and Pa."""
    if not {"air_temperature", "air_pressure"} <= set(raw):
        return {}
    guesses = {}
    for name in (name for name in ("air_temperature", "dew_point") if name in raw and not stated[name]):
        if (abs(raw[name]) < 100).any() and not (abs(raw[name] - 260) < 100).any():
            guesses[name] = "C"
    highest = np.max(raw["air_pressure"], where=raw["air_pressure"] < 9999, initial=0)
    if not stated["air_pressure"] and 0 < highest < 1100 and not (raw["air_pressure"] > 1e4).any():
        guesses["air_pressure"] = "hPa" if highest > 110 else "kPa"
    return guesses


def check_hydrostatic(path: Path, height: Array, pressure: Array, temperature: Array) -> None:
    """Raise unless profiles (time, level), in m, Pa and K by guess, are those of a real atmosphere.

    Fahrenheit shows only in warm air. No sounding system writes it.
    """
    ratios = []
    for levels in np.stack([height, pressure, temperature], axis=2):
        levels = levels[np.isfinite(levels).all(axis=1)]
        own, *air = levels[np.argsort(levels[:, 0])].T
        if len(own) and own[-1] - own[0] >= _LEAST_THICKNESS:
            ratios.append(hydrostatic_heights(*air)[-1] / (own[-1] - own[0]))
    is_too_warm = np.nanmax(temperature, initial=0) > FREEZING_POINT + 60
    if not ratios or abs(np.median(ratios) - 1) > _HYDROSTATIC_TOLERANCE or is_too_warm:
        raise InputError(
            f"{path}: its columns name no units, and its heights, pressures and temperatures do not bear out "
            "m, hPa and C. State their units, such as 'temperature (C)'."
        )

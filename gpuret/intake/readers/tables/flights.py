"""Balloon soundings in tables: which rows make a flight, and what units a bare column has."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ..profiles.soundings import hydrostatic_heights, is_rising

_LONGEST_PAUSE = np.timedelta64(30, "m")  # within one flight
_NEAR_THE_START = 100.0  # m from where a flight starts
_FAR_FROM_THE_START = 1000.0  # m
_LEAST_PROFILE_SHARE = 0.1  # of the table's range of heights, that the rows of one time span in a profile

# A temperature is within this of zero in degrees Celsius, and within this of the typical one in K.
_TEMPERATURE_SPREAD = 100
_TYPICAL_TEMPERATURE = 260  # K
_MISSING_PRESSURE_CODE = 9999
_HIGHEST_KILOPASCALS = 110  # that a surface pressure can have
_HIGHEST_HECTOPASCALS = 1100
_SURELY_PASCALS = 1e4  # a larger number is neither in hPa nor that code

_HYDROSTATIC_TOLERANCE = 0.25  # of a thickness: it tells metres from feet or km
_LEAST_THICKNESS = 300.0  # m that a profile must span to be checked
_WARMEST_AIR = FREEZING_POINT + 60  # K


def launch_times(time: Array, height: Array) -> Array | None:
    """Return for each row (row,) the time at which its flight started, or NaT if it is of a descent.

    The result is None if the rows are no flights, because each of their times has a whole profile.
    """
    rows = np.flatnonzero(~np.isnat(time) & np.isfinite(height))
    rows = rows[np.argsort(time[rows], kind="stable")]
    if _has_profile_at_each_time(time[rows], height[rows]):
        return None

    # A flight starts after a pause, or where the height jumps from aloft back to the ground.
    above_lowest = height[rows] - height[rows].min()
    follows_pause = np.diff(time[rows]) > _LONGEST_PAUSE
    jumps_to_ground = (above_lowest[:-1] > _FAR_FROM_THE_START) & (above_lowest[1:] < _NEAR_THE_START)
    later_starts = np.flatnonzero(follows_pause | jumps_to_ground) + 1

    launches = np.full_like(time, np.datetime64("NaT"))
    for flight_rows in np.split(rows, later_starts):
        flight_height = height[flight_rows]
        is_outbound = is_rising(-flight_height if _is_dropsonde(flight_height) else flight_height)
        launches[flight_rows[is_outbound]] = time[flight_rows[0]]
    return launches


def _has_profile_at_each_time(time: Array, height: Array) -> bool:
    """Return whether the rows that share a time span a good part of all heights. The times must ascend."""
    _, first_row_of_time = np.unique(time, return_index=True)
    if len(first_row_of_time) < 2:
        return True
    highest = np.maximum.reduceat(height, first_row_of_time)
    lowest = np.minimum.reduceat(height, first_row_of_time)
    return bool(np.median(highest - lowest) >= _LEAST_PROFILE_SHARE * np.ptp(height))


def _is_dropsonde(height: Array) -> bool:
    """Return whether a flight (level,) goes far down from its start, and never much above it."""
    fall = height[0] - height.min()
    rise = height.max() - height[0]
    return fall > _FAR_FROM_THE_START and rise < _NEAR_THE_START


def guessed_units(numbers: Mapping[str, Array], stated_units: Mapping[str, str]) -> dict[str, str]:
    """Return units for a sounding's temperatures and pressure, where they name none and cannot be K and Pa.

    Both arguments hold the table's columns by gpuret's names. `check_hydrostatic` puts the guess to the test.
    """
    if "air_temperature" not in numbers or "air_pressure" not in numbers:
        return {}
    guesses = {}
    for name in ("air_temperature", "dew_point"):
        if name in numbers and not stated_units[name]:
            could_be_celsius = (abs(numbers[name]) < _TEMPERATURE_SPREAD).any()
            could_be_kelvin = (abs(numbers[name] - _TYPICAL_TEMPERATURE) < _TEMPERATURE_SPREAD).any()
            if could_be_celsius and not could_be_kelvin:
                guesses[name] = "C"

    pressure = numbers["air_pressure"]
    if not stated_units["air_pressure"] and not (pressure > _SURELY_PASCALS).any():
        highest = np.max(pressure, where=pressure < _MISSING_PRESSURE_CODE, initial=0)
        if 0 < highest < _HIGHEST_HECTOPASCALS:
            guesses["air_pressure"] = "hPa" if highest > _HIGHEST_KILOPASCALS else "kPa"
    return guesses


def _hydrostatic_ratio(height: Array, pressure: Array, temperature: Array) -> float | None:
    """Return one profile's hydrostatic thickness over that of its heights, or None if it is too shallow."""
    levels = np.flatnonzero(np.isfinite(height) & np.isfinite(pressure) & np.isfinite(temperature))
    if not len(levels):
        return None
    upward = levels[np.argsort(height[levels])]
    thickness = height[upward[-1]] - height[upward[0]]
    if thickness < _LEAST_THICKNESS:
        return None
    return hydrostatic_heights(pressure=pressure[upward], temperature=temperature[upward])[-1] / thickness


def check_hydrostatic(path: Path, height: Array, pressure: Array, temperature: Array) -> None:
    """Raise InputError unless profiles (time, level), in m, Pa and K by guess, are of a real atmosphere.

    Degrees Fahrenheit show only in warm air, but no sounding system writes them.
    """
    ratios = []
    for row in range(len(height)):
        ratio = _hydrostatic_ratio(height=height[row], pressure=pressure[row], temperature=temperature[row])
        if ratio is not None:
            ratios.append(ratio)
    is_too_warm = np.nanmax(temperature, initial=0) > _WARMEST_AIR
    if not ratios or abs(np.median(ratios) - 1) > _HYDROSTATIC_TOLERANCE or is_too_warm:
        raise InputError(
            f"{path}: its columns name no units, and its heights, pressures and temperatures do not bear out "
            "m, hPa and C. State their units, such as 'temperature (C)'."
        )

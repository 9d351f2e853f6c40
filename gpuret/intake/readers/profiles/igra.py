"""Soundings in the text format of NOAA's Integrated Global Radiosonde Archive, version 2.

A sounding is a header line that starts with "#", and then a line of fixed columns for each level.
"""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from ....archive.text import read_lines
from ....archive.text.faults import left_out_lines
from ....errors import InputError
from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ..reading import Reading
from .soundings import ascent, hydrostatic_heights, launched_profiles

# It starts with the station's identifier. An hour or a minute of 99 is unknown.
_HEADER = re.compile(
    r"#\w{11} (?P<year>\d{4}) (?P<month>\d\d) (?P<day>\d\d) (?P<nominal_hour>\d\d) "
    r"(?P<release_hour>\d\d)(?P<release_minute>\d\d) "
)
_START_OF_A_HEADER = re.compile(r"#[A-Z]{2}[A-Z\d]\d")
_LARGEST_BAD_SHARE = 0.25  # of the lines; with more, the file is not damaged but of another layout
_LINES_SEARCHED_FOR_HEADER = 1000
# Where each whole number stands in the line of a level.
_COLUMNS = {
    "pressure": slice(9, 15),  # Pa
    "altitude": slice(16, 21),  # m above sea level
    "temperature": slice(22, 27),  # tenths of a degree Celsius
    "relative_humidity": slice(28, 33),  # tenths of a per cent
    "dew_point_depression": slice(34, 39),  # tenths of a degree
}
_WHOLE_LINE_LENGTH = max(column.stop for column in _COLUMNS.values())
_HIGHEST_MISSING_CODE = -8888  # the other one is -9999
_MINUTES_PER_DAY = 1440


class _Sounding(NamedTuple):
    """One sounding as the file has it."""

    launch_time: np.datetime64 | None
    levels: list[list[int]]  # for each level, the numbers of _COLUMNS


def is_igra(lines: list[str]) -> bool:
    """Return whether the lines of a text file are in this format."""
    return any(map(_HEADER.match, lines[:_LINES_SEARCHED_FOR_HEADER]))


def read_igra(reading: Reading) -> xr.Dataset:
    """Return every sounding of the file that has a time, temperatures and a height."""
    launch_times = []
    flights = []
    for sounding in _read_soundings(reading):
        if sounding.launch_time is None or not sounding.levels:
            continue
        if flight := _flight(np.array(sounding.levels, float)):
            launch_times.append(sounding.launch_time)
            flights.append(flight)
    if not flights:
        raise InputError(
            f"{reading.path} holds no sounding with a time, temperatures and a height. Check the file."
        )
    return launched_profiles(launch_times, flights)


def _read_soundings(reading: Reading) -> list[_Sounding]:
    """Return the file's soundings, without the few lines that cannot be read."""
    lines = {number: line for number, line in enumerate(read_lines(reading.path), 1) if line.strip()}
    soundings = [_Sounding(launch_time=None, levels=[])]  # for any levels before the first header
    bad_lines = []
    for number, line in lines.items():
        try:
            if header := _HEADER.match(line):
                soundings.append(_Sounding(launch_time=_launch_time(header), levels=[]))
            elif _START_OF_A_HEADER.search(line):
                raise ValueError("a header is damaged, or joined to another line")
            elif not line.startswith("#"):
                soundings[-1].levels.append(_level(line))
        except ValueError:
            bad_lines.append(number)
            if _START_OF_A_HEADER.search(line):  # its levels must not join the sounding before
                soundings.append(_Sounding(launch_time=None, levels=[]))
    if len(bad_lines) > max(1, _LARGEST_BAD_SHARE * len(lines)):
        raise InputError(
            f"{reading.path}, line {bad_lines[0]}, is not in IGRA2's sounding format, and nor are "
            f"{len(bad_lines) - 1} others. Give the station's file of soundings, with its columns unchanged."
        )
    if bad_lines:
        reading.note(left_out_lines(bad_lines))
    return soundings


def _level(line: str) -> list[int]:
    """Return the numbers of _COLUMNS in a level's line. Raise ValueError if it is cut short or damaged."""
    if len(line) < _WHOLE_LINE_LENGTH:
        raise ValueError(line)
    return [int(line[column]) for column in _COLUMNS.values()]


def _launch_time(header: re.Match[str]) -> np.datetime64 | None:
    """Return the time of release, or else the nominal hour, or None if the header has neither."""
    midnight = np.datetime64(f"{header['year']}-{header['month']}-{header['day']}", "m")
    nominal_hour = int(header["nominal_hour"])
    release_hour = int(header["release_hour"])
    release_minute = int(header["release_minute"])
    has_nominal_hour = nominal_hour < 24
    if release_hour >= 24:
        return midnight + np.timedelta64(60 * nominal_hour, "m") if has_nominal_hour else None

    minutes = 60 * release_hour + (release_minute if release_minute < 60 else 0)
    if has_nominal_hour:
        # The date is the nominal hour's. A release at 23:03 for 00 UTC took place on the day before.
        days_off = round((60 * nominal_hour - minutes) / _MINUTES_PER_DAY)
        minutes += _MINUTES_PER_DAY * days_off
    return midnight + np.timedelta64(minutes, "m")


def _flight(levels: Array) -> dict[str, Array] | None:
    """Return the ascent in a sounding's numbers (level, column), or None if it has too little for one."""
    levels = np.where(levels <= _HIGHEST_MISSING_CODE, np.nan, levels)
    columns = dict(zip(_COLUMNS, levels.T, strict=True))
    # The levels that report only the wind are left out, and the others are ordered upward.
    rows = np.flatnonzero(np.isfinite(columns["pressure"]) & np.isfinite(columns["temperature"]))
    rows = rows[np.argsort(-columns["pressure"][rows], kind="stable")]
    columns = {name: values[rows] for name, values in columns.items()}
    has_altitude = np.isfinite(columns["altitude"])
    if len(rows) < 2 or not has_altitude.any():
        return None

    temperature = columns["temperature"] / 10 + FREEZING_POINT
    # Significant levels often lack a height. They hang hydrostatically between the levels that have one.
    hydrostatic = hydrostatic_heights(pressure=columns["pressure"], temperature=temperature)
    known_offset = (columns["altitude"] - hydrostatic)[has_altitude]
    altitude = hydrostatic + np.interp(hydrostatic, hydrostatic[has_altitude], known_offset)
    return ascent(
        {
            "altitude": altitude,
            "air_pressure": columns["pressure"],
            "air_temperature": temperature,
            "relative_humidity": columns["relative_humidity"] / 1000,
            "dew_point": temperature - columns["dew_point_depression"] / 10,
        }
    )

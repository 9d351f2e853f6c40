"""Soundings in the text format of NOAA's Integrated Global Radiosonde Archive, version 2."""

import re

import numpy as np
import xarray as xr

from ....archive.text import read_lines
from ....errors import InputError
from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ..reading import Reading
from .soundings import ascent, hydrostatic_heights, launched_profiles

_HEADER = re.compile(r"#\w{11} (\d{4}) (\d\d) (\d\d) (\d\d) (\d\d)(\d\d) ")
# Pa, m, tenths of a degree Celsius, tenths of a percent, and tenths of a degree of dew-point depression.
_COLUMNS = ((9, 15), (16, 21), (22, 27), (28, 33), (34, 39))


def is_igra(lines: list[str]) -> bool:
    return any(map(_HEADER.match, lines[:1000]))


def _launch_time(header: re.Match[str]) -> np.datetime64 | None:
    """The release time if given, on the day that puts it nearest the nominal hour."""
    hour, release_hour, release_minute = map(int, header.groups()[3:])
    day = np.datetime64("-".join(header.groups()[:3]), "m")
    if release_hour > 23:
        return day + np.timedelta64(60 * hour, "m") if hour < 24 else None
    minutes = 60 * release_hour + (release_minute if release_minute < 60 else 0)
    return day + np.timedelta64(
        minutes + (1440 * round((60 * hour - minutes) / 1440) if hour < 24 else 0), "m"
    )


def _flight(levels: Array) -> dict[str, Array] | None:
    levels = np.where(levels <= -8888, np.nan, levels)
    levels = levels[np.isfinite(levels[:, [0, 2]]).all(axis=1)]  # wind-only levels go
    pressure, altitude, tenths, humidity, depression = levels[np.argsort(-levels[:, 0], kind="stable")].T
    known = np.isfinite(altitude)
    if len(pressure) < 2 or not known.any():
        return None
    temperature = tenths / 10 + FREEZING_POINT
    # Significant levels often lack a height: hang them hydrostatically between those that have one.
    hydrostatic = hydrostatic_heights(pressure, temperature)
    altitude = hydrostatic + np.interp(hydrostatic, hydrostatic[known], (altitude - hydrostatic)[known])
    fields = {"altitude": altitude, "air_pressure": pressure, "air_temperature": temperature}
    return ascent(fields | {"relative_humidity": humidity / 1000, "dew_point": temperature - depression / 10})


def read_igra(reading: Reading) -> xr.Dataset:
    path = reading.path
    soundings: list[tuple[np.datetime64 | None, list[list[int]]]] = []
    lines = [(number, line) for number, line in enumerate(read_lines(path), 1) if line.strip()]
    for number, line in lines:
        try:
            if header := _HEADER.match(line):
                soundings.append((_launch_time(header), []))
            elif not line.startswith("#") and (len(line) >= _COLUMNS[-1][1] or number != lines[-1][0]):
                soundings[-1][1].append([int(line[start:stop]) for start, stop in _COLUMNS])
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number}, is not in IGRA2's sounding format. Fetch the file again."
            ) from None
    flights = [(time, _flight(np.array(levels, float))) for time, levels in soundings if levels]
    usable = [(time, flight) for time, flight in flights if time is not None and flight]
    if not usable:
        raise InputError(f"{path} holds no sounding with a time, temperatures and a height. Check the file.")
    return launched_profiles([time for time, _ in usable], [flight for _, flight in usable])

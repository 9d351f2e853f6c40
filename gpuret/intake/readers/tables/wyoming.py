"""The University of Wyoming's soundings as "Text: List", saved as text or as a web page.

A sounding is a title with its time, a header, and a line of fixed columns for each level.
"""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ....archive.text import TextTable
from ....archive.text.faults import skipping_bad_lines, without_lines
from ....errors import InputError
from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ..profiles.soundings import ascent, launched_profiles
from ..reading import Reading
from .times import time_in_name

_TITLE = re.compile(
    r"Observations (?:for Station \w+ )?at (?P<hour>\d\d) ?(?:Z|UTC) (?P<date>\d\d? [A-Z][a-z]{2} \d{4})"
)
_HEADER = re.compile(r"\s*PRES\s+HGHT\s+TEMP\s+DWPT\s")
_LEVEL = re.compile(r" *\d+\.\d( +-?[\d.]+)+\s*")
_HEADINGS = ("PRES", "HGHT", "TEMP", "DWPT")  # the first columns, in hPa, m above sea level, and Celsius
_COLUMN_WIDTH = 7  # characters
_LINES_SEARCHED_FOR_HEADER = 200


class _Sounding(NamedTuple):
    """One sounding as the file has it."""

    time: np.datetime64
    levels: TextTable  # with the columns of _HEADINGS


def is_wyoming(lines: list[str]) -> bool:
    """Return whether the lines have this format's fixed columns. A copy with delimiters is a plain table."""
    first_lines = lines[:_LINES_SEARCHED_FOR_HEADER]
    return any(_HEADER.match(line) and line.startswith("   PRES   HGHT") for line in first_lines)


def read_wyoming(reading: Reading, lines: list[str]) -> xr.Dataset:
    """Return every sounding in the lines of a file that has two levels or more."""
    path = reading.path
    launch_times = []
    flights = []
    for sounding in _split_soundings(path, lines):
        flight = skipping_bad_lines(partial(_flight, sounding.levels), reading.note)
        if len(flight["altitude"]) > 1:
            launch_times.append(sounding.time)
            flights.append(flight)
    if not flights:
        raise InputError(f"{path} holds no sounding with heights and temperatures. Check the file.")
    return launched_profiles(launch_times, flights)


def _split_soundings(path: Path, lines: list[str]) -> list[_Sounding]:
    """Return the soundings. The first may lack its title, if the file's name has its time."""
    soundings = []
    next_time = time_in_name(path.name)
    for number, line in enumerate(lines, 1):
        if title := _TITLE.search(line):
            next_time = pd.Timestamp(f"{title['date']} {title['hour']}:00").to_datetime64()
        elif _HEADER.match(line):
            if next_time is None:
                raise InputError(
                    f"{path}, line {number}: the sounding has no title with its time. "
                    "Keep the title, or put a time such as 20170611_1413 in the file's name."
                )
            levels = TextTable(
                path=str(path), header=list(_HEADINGS), rows=[], line_numbers=[], delimiter=" "
            )
            soundings.append(_Sounding(time=next_time, levels=levels))
            next_time = None
        elif soundings and _LEVEL.fullmatch(line):
            starts = range(0, len(_HEADINGS) * _COLUMN_WIDTH, _COLUMN_WIDTH)
            levels = soundings[-1].levels
            levels.rows.append([line[start : start + _COLUMN_WIDTH].strip() for start in starts])
            levels.line_numbers.append(number)
    return soundings


def _flight(all_levels: TextTable, skipped_lines: Collection[int]) -> dict[str, Array]:
    """Return the ascent of one sounding, as fields (level,) in gpuret's units."""
    levels = without_lines(all_levels, skipped_lines)
    columns = {heading: levels.numbers(column) for column, heading in enumerate(levels.header)}
    fields = {
        "altitude": columns["HGHT"],
        "air_pressure": 100 * columns["PRES"],
        "air_temperature": columns["TEMP"] + FREEZING_POINT,
        "dew_point": columns["DWPT"] + FREEZING_POINT,
    }
    # Standard levels below the ground have a height and no temperature.
    has_temperature = np.isfinite(columns["TEMP"])
    return ascent({name: values[has_temperature] for name, values in fields.items()})

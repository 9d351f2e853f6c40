"""The University of Wyoming's soundings as "Text: List", saved as text or as a web page."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ....archive.text import TextTable
from ....errors import InputError
from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ..profiles.soundings import ascent, launched_profiles
from .times import time_in_name

_HEADER = re.compile(r"\s*PRES\s+HGHT\s+TEMP\s+DWPT\s")
_TITLE = re.compile(r"Observations (?:for Station \w+ )?at (\d\d) ?(?:Z|UTC) (\d\d? [A-Z][a-z]{2} \d{4})")
_ROW = re.compile(r" *\d+\.\d( +-?[\d.]+)+\s*")
_WIDTH = 7  # of every column


def is_wyoming(lines: list[str]) -> bool:
    """Only with its fixed columns: a copy with other delimiters is a plain table."""
    return any(_HEADER.match(line) and line[:14] == "   PRES   HGHT" for line in lines[:200])


def _flight(table: TextTable) -> dict[str, Array]:
    pressure, altitude, celsius, dew_point = map(table.numbers, range(4))
    fields = {
        "altitude": altitude,
        "air_pressure": 100 * pressure,
        "air_temperature": celsius + FREEZING_POINT,
        "dew_point": dew_point + FREEZING_POINT,
    }
    # Standard levels below the ground have a height and no temperature.
    return ascent({name: own[np.isfinite(celsius)] for name, own in fields.items()})


def read_wyoming(path: Path, lines: list[str]) -> xr.Dataset:
    soundings: list[tuple[np.datetime64, TextTable]] = []
    time = time_in_name(path.name)
    for number, line in enumerate(lines, 1):
        if title := _TITLE.search(line):
            time = pd.Timestamp(f"{title[2]} {title[1]}:00").to_datetime64()
        elif _HEADER.match(line):
            if time is None:
                raise InputError(
                    f"{path}, line {number}: the sounding has no title with its time. "
                    "Keep the title, or put a time such as 20170611_1413 in the file's name."
                )
            soundings.append((time, TextTable(str(path), [], [], [], " ")))
            time = None
        elif soundings and _ROW.fullmatch(line):
            soundings[-1][1].rows.append([line[n * _WIDTH : (n + 1) * _WIDTH].strip() for n in range(4)])
            soundings[-1][1].line_numbers.append(number)
    flights = [(time, _flight(table)) for time, table in soundings]
    if not (flights := [(time, flight) for time, flight in flights if len(flight["altitude"]) > 1]):
        raise InputError(f"{path} holds no sounding with heights and temperatures. Check the file.")
    return launched_profiles([time for time, _ in flights], [flight for _, flight in flights])

"""WOUDC extended CSV: ozonesondes, and daily total ozone."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.netcdf import time_series
from ....archive.text import TextTable, guess_delimiter, read_lines, split_cells
from ....errors import InputError
from ....kernels.constants import FREEZING_POINT
from ..reading import Reading
from ..tables.times import column_times
from .soundings import ascent, launched_profiles


def _sections(path: Path) -> dict[str, TextTable]:
    """The first table of each name, with its header in lower case."""
    lines = [
        (n, line)
        for n, line in enumerate(read_lines(path), 1)
        if line.strip(' \t,;"') and line.lstrip('"')[0] != "*"
    ]
    delimiter = guess_delimiter([line for _, line in lines]) if lines else ","
    sections: dict[str, TextTable] = {}
    table = None
    for number, line in lines:
        cells = split_cells(line, "," if delimiter == " " else delimiter)
        if cells[0].startswith("#"):
            table = TextTable(str(path), [], [], [], delimiter)
            sections.setdefault(cells[0][1:].strip().upper(), table)
        elif table and not table.header:
            table.header.extend(cell.lower() for cell in cells)
        elif table:
            table.rows.append(cells)
            table.line_numbers.append(number)
    return sections


def _column(table: TextTable, name: str) -> int:
    if name.lower() not in table.header or not table.rows:
        raise InputError(f"{table.path} has no values of '{name}'. Fetch the file again.")
    return table.header.index(name.lower())


def read_woudc(reading: Reading) -> xr.Dataset:
    path, sections = reading.path, _sections(reading.path)
    if "DAILY" in sections:
        daily = sections["DAILY"]
        noon = column_times(daily, [_column(daily, "Date")]) + np.timedelta64(12, "h")
        return time_series(noon, total_ozone=daily.numbers(_column(daily, "ColumnO3")))
    if not {"PROFILE", "TIMESTAMP"} <= set(sections):
        raise InputError(
            f"{path} has no #PROFILE with a #TIMESTAMP, and no #DAILY table. Give WOUDC files to --ozone."
        )
    stamp, profile = sections["TIMESTAMP"], sections["PROFILE"]
    launch = column_times(stamp, [_column(stamp, "Date"), _column(stamp, "Time")])[0]
    if zone := re.fullmatch(r"([+-]?)(\d\d?):(\d\d).*", stamp.cells(_column(stamp, "UTCOffset"))[0]):
        launch -= np.timedelta64(60 * int(zone[2]) + int(zone[3]), "m") * (-1 if zone[1] == "-" else 1)
    fields = {
        "altitude": profile.numbers(_column(profile, "GPHeight")),
        "air_pressure": 100 * profile.numbers(_column(profile, "Pressure")),
        "air_temperature": FREEZING_POINT + profile.numbers(_column(profile, "Temperature")),
        "o3_partial_pressure": 1e-3 * profile.numbers(_column(profile, "O3PartialPressure")),
    }
    if "relativehumidity" in profile.header:
        fields["relative_humidity"] = profile.numbers(_column(profile, "RelativeHumidity")) / 100
    if len((flight := ascent(fields))["altitude"]) < 2:
        raise InputError(f"{path}: 'GPHeight' holds no ascent. Leave this flight out.")
    return launched_profiles([launch], [flight])

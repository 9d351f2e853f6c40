"""WOUDC extended CSV: ozonesondes, and daily total ozone.

A file is a series of small tables. Each has a line such as "#PROFILE" with its name, a header, and its rows.
A line that starts with "*" is a comment.
"""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.netcdf import time_series
from ....archive.text import TextTable, guess_delimiter, read_lines, split_cells
from ....archive.text.faults import check_row_widths, skipping_bad_lines, without_lines
from ....errors import InputError
from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ..reading import Reading
from ..tables.times import column_times
from .soundings import ascent, launched_profiles

_UTC_OFFSET = re.compile(r"(?P<sign>[+-]?)(?P<hours>\d\d?):(?P<minutes>\d\d).*")


def read_woudc(reading: Reading) -> xr.Dataset:
    """Return a file's daily columns of ozone in DU, or else the ascent of its ozonesonde."""
    tables = _tables_by_name(reading.path)

    def parse(skipped_lines: Collection[int]) -> xr.Dataset:
        return _read_tables(
            reading, {name: without_lines(table, skipped_lines) for name, table in tables.items()}
        )

    return skipping_bad_lines(parse, reading.note)


def _read_tables(reading: Reading, tables: dict[str, TextTable]) -> xr.Dataset:
    if "DAILY" in tables:
        daily = tables["DAILY"]
        check_row_widths(daily)
        noon = column_times(daily, [_column(daily, "Date")]) + np.timedelta64(12, "h")
        return time_series(noon, total_ozone=_numbers(daily, "ColumnO3"))

    if "PROFILE" not in tables or "TIMESTAMP" not in tables:
        raise InputError(
            f"{reading.path} has no #PROFILE with a #TIMESTAMP, and no #DAILY table. "
            "Give WOUDC files to --ozone."
        )
    launch_time = _launch_time(tables["TIMESTAMP"])
    flight = ascent(_profile_fields(tables["PROFILE"]))
    if len(flight["altitude"]) < 2:
        raise InputError(f"{reading.path}: 'GPHeight' holds no ascent. Leave this flight out.")
    return launched_profiles([launch_time], [flight])


def _profile_fields(profile: TextTable) -> dict[str, Array]:
    """Return the columns (level,) of a #PROFILE in gpuret's units."""
    check_row_widths(profile)
    fields = {
        "altitude": _numbers(profile, "GPHeight"),
        "air_pressure": 100 * _numbers(profile, "Pressure"),  # from hPa
        "air_temperature": FREEZING_POINT + _numbers(profile, "Temperature"),  # from degrees Celsius
        "o3_partial_pressure": 1e-3 * _numbers(profile, "O3PartialPressure"),  # from mPa
    }
    if "relativehumidity" in profile.header:
        humidity = profile.numbers_where_readable(_column(profile, "RelativeHumidity"))
        fields["relative_humidity"] = humidity / 100  # from per cent
    return fields


def _launch_time(timestamp: TextTable) -> np.datetime64:
    """Return the time of a #TIMESTAMP in UTC."""
    local_time = column_times(timestamp, [_column(timestamp, "Date"), _column(timestamp, "Time")])[0]
    offset_text = timestamp.cells(_column(timestamp, "UTCOffset"))[0]
    zone = _UTC_OFFSET.fullmatch(offset_text)
    if not zone:
        return local_time
    offset = np.timedelta64(60 * int(zone["hours"]) + int(zone["minutes"]), "m")
    return local_time + offset if zone["sign"] == "-" else local_time - offset


def _tables_by_name(path: Path) -> dict[str, TextTable]:
    """Return the first table of each name. The names are in upper case, and the headers in lower case."""
    lines = {
        number: line
        for number, line in enumerate(read_lines(path), 1)
        if line.strip(' \t,;"') and not line.lstrip('"').startswith("*")
    }
    # The format has commas, but a spreadsheet may have saved the file with another delimiter.
    delimiter = guess_delimiter(list(lines.values())) if lines else ","
    tables: dict[str, TextTable] = {}
    table = None
    for number, line in lines.items():
        cells = split_cells(line, "," if delimiter == " " else delimiter)
        if cells[0].startswith("#"):
            name = cells[0].removeprefix("#").strip().upper()
            table = TextTable(path=str(path), header=[], rows=[], line_numbers=[], delimiter=delimiter)
            tables.setdefault(name, table)
        elif table and not table.header:
            table.header.extend(cell.lower() for cell in cells)
        elif table:
            table.rows.append(cells)
            table.line_numbers.append(number)
    return tables


def _column(table: TextTable, heading: str) -> int:
    """Return the index of a column that the table must have."""
    if heading.lower() not in table.header or not table.rows:
        raise InputError(f"{table.path} has no values of '{heading}'. Leave it out.")
    return table.header.index(heading.lower())


def _numbers(table: TextTable, heading: str) -> Array:
    return table.numbers(_column(table, heading))

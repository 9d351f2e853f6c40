"""A Radiometrics profiler's level 1, which is text.

Its records are of several types, each with a heading of its own. Every line starts with the record's number,
its time and its type:

    Record,Date/Time,40,Tamb(K),Rh(%),Pres(mb),Tir(K),Rain
    Record,Date/Time,50,Az(deg),El(deg),TkBB(K), Ch  22.234, Ch  23.834
    1,02/03/21 00:00:00,41,260.0,80.0,990.0,240.0,0
    2,02/03/21 00:00:10,51,0.0,90.0,283.0,11.0,12.0
"""

import re
from collections import defaultdict
from collections.abc import Collection
from itertools import dropwhile
from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.layout import to_layout
from ....archive.netcdf import time_series
from ....archive.text import TextTable, guess_delimiter, read_lines, split_cells
from ....archive.text.faults import check_row_widths, skipping_bad_lines, without_lines
from ....errors import InputError
from ....kernels.arrays import Array
from ....numerics.neighbours import neighbours
from ...channels import BRIGHTNESS, by_channel
from ..reading import Reading
from ..tables.times import cell_times
from .screening import LARGEST_TILT, ZENITH_ELEVATION

_NUMBER_COLUMN = 0
_TIME_COLUMN = 1
_TYPE_COLUMN = 2
_TYPES_PER_HEADING = 10  # the heading of type 50 serves the records of types 50 to 59
_CHANNEL_HEADING = re.compile(r"ch\s*(?P<gigahertz>\d+[.,]\d+)")
# By gpuret's name, the heading in lower case, and the factor to gpuret's units.
_WEATHER_COLUMNS = {
    "surface_air_temperature": ("tamb(k)", 1),
    "surface_relative_humidity": ("rh(%)", 1),
    "surface_air_pressure": ("pres(mb)", 100),
}
_MONTH_FIRST = re.compile(
    r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?:20)?(?P<year>\d\d)\s+(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d)?)"
)
_LONGEST_WAIT = np.timedelta64(10, "m")  # between a view and the weather that goes with it


def read_radiometrics(reading: Reading) -> xr.Dataset:
    """Return the brightness temperatures of the dry views of the zenith, and the weather at their times."""
    tables = _tables_by_type(reading.path)

    def parse(skipped_lines: Collection[int]) -> xr.Dataset:
        return _read_records(reading, [without_lines(table, skipped_lines) for table in tables])

    return skipping_bad_lines(parse, reading.note)


def _read_records(reading: Reading, tables: list[TextTable]) -> xr.Dataset:
    views = next((table for table in tables if _channel_frequencies(table)), None)
    if not views:
        raise InputError(
            f"{reading.path} is neither netCDF nor a Radiometrics file with columns such as 'Ch 22.234'. "
            "Give the radiometer's level 1."
        )
    is_still_written = len(views.rows[-1]) < len(views.rows[0])  # its last line may end within a number
    whole_views = without_lines(views, views.line_numbers[-1:]) if is_still_written else views
    check_row_widths(whole_views, allow_short=False)
    time = _times(views)
    frequency_by_column = _channel_frequencies(views)
    temperature = np.column_stack([views.numbers(column) for column in frequency_by_column])
    temperature = to_layout(BRIGHTNESS, temperature)
    if is_still_written:
        temperature[-1] = np.nan

    tables = [views, *tables]  # a view's own record is searched first
    elevation = _nearest_values(tables, "el(deg)", time)
    is_tilted = abs(elevation - ZENITH_ELEVATION) > LARGEST_TILT
    is_tilted |= np.isnan(elevation) & is_tilted.any()  # a scanning instrument may have looked anywhere
    is_raining = _nearest_values(tables, "rain", time) > 0
    temperature[is_tilted | is_raining] = np.nan
    weather = {
        name: to_layout(name, factor * _nearest_values(tables, heading, time))
        for name, (heading, factor) in _WEATHER_COLUMNS.items()
    }
    frequency = np.array(list(frequency_by_column.values()))
    return time_series(time, **by_channel(frequency, temperature), **weather)


def _tables_by_type(path: Path) -> list[TextTable]:
    """Return a table for each heading that has records. The headings are in lower case."""
    lines = {number: line for number, line in enumerate(read_lines(path), 1) if line.strip(' \t,;"')}
    first_heading = next((line for line in lines.values() if "date/time" in line.lower()), None)
    if not first_heading:
        return []
    delimiter = guess_delimiter([first_heading])

    header_by_type = {}
    rows_by_type: defaultdict[int, dict[int, list[str]]] = defaultdict(dict)  # each row by its line's number
    for line_number, line in lines.items():
        # A spreadsheet may have put empty columns at the left.
        cells = list(dropwhile(lambda cell: not cell, split_cells(line, delimiter)))
        has_values = len(cells) > _TYPE_COLUMN + 1
        if not has_values or not cells[_TYPE_COLUMN].isdigit():
            continue
        if cells[_NUMBER_COLUMN].lower() == "record":
            header_by_type[int(cells[_TYPE_COLUMN])] = [cell.lower() for cell in cells]
        elif cells[_NUMBER_COLUMN].isdigit():
            heading_type = int(cells[_TYPE_COLUMN]) // _TYPES_PER_HEADING * _TYPES_PER_HEADING
            rows_by_type[heading_type][line_number] = cells
    return [
        TextTable(
            path=str(path),
            header=header_by_type[heading_type],
            rows=list(rows.values()),
            line_numbers=list(rows),
            delimiter=delimiter,
        )
        for heading_type, rows in rows_by_type.items()
        if heading_type in header_by_type
    ]


def _channel_frequencies(table: TextTable) -> dict[int, float]:
    """Return the frequency in GHz of each column that is a channel."""
    frequencies = {}
    for column, heading in enumerate(table.header):
        if channel := _CHANNEL_HEADING.fullmatch(heading):
            frequencies[column] = float(channel["gigahertz"].replace(",", "."))
    return frequencies


def _times(table: TextTable) -> Array:
    """Return the records' times. The month comes first, unless a spreadsheet has changed that."""
    cells = table.cells(_TIME_COLUMN)
    year_first = []
    for cell in cells:
        date = _MONTH_FIRST.fullmatch(cell)
        if not date or int(date["month"]) > 12:
            return cell_times(table, cells)
        year_first.append(
            f"20{date['year']}-{date['month']:0>2}-{date['day']:0>2} {date['hour']:0>2}:{date['rest']}"
        )
    return cell_times(table, year_first)


def _nearest_values(tables: list[TextTable], heading: str, time: Array) -> Array:
    """Return a column of the first table that has it, from the record nearest to each time (time,).

    The result is NaN where no record is near, and throughout if no table has the column.
    """
    table = next((table for table in tables if heading in table.header), None)
    if not table:
        return np.full(len(time), np.nan)
    record_time = _times(table)
    in_order = np.argsort(record_time)
    record_time = record_time[in_order]
    values = table.numbers_where_readable(table.header.index(heading))[in_order]
    before, after = neighbours(record_time, time)
    nearest = np.where(abs(record_time[before] - time) <= abs(record_time[after] - time), before, after)
    return np.where(abs(record_time[nearest] - time) <= _LONGEST_WAIT, values[nearest], np.nan)

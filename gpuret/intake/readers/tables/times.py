"""Dates and times in text tables. Without a zone they are UTC."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ....archive.text import TextTable
from ....archive.times import decode_times
from ....errors import InputError
from ....kernels.arrays import Array
from .headings import CLOCK_PARTS, Column

# Such as 2017-06-11T14:13:00.
_ISO = re.compile(r"(?:19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?")
# Such as 20170611 or 20170611_1413.
_COMPACT = re.compile(r"(?P<date>(?:19|20)\d{6})(?:[T_. ]?(?P<clock>\d{4}(?:\d\d)?))?")
# Such as 11.06.2017 or 6/11/17, in which either of the first two numbers may be the day.
_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<separator>[./-])(?P<second>\d\d?)(?P=separator)(\d{4}|\d\d)(?!\d)"
)
# Enough of a date in any form: a year beside another number, or three numbers.
_ANY_DATE = re.compile(r"\d{4}\D\d|\d\D+\d{4}|\d\d?[./-]\d\d?[./-]\d\d")
# A count of elapsed seconds, the time on a clock, or an empty cell.
_DATELESS = re.compile(r"-?\d{1,5}(?:[.,]\d*)?|\d{1,3}:\d\d(?::\d\d(?:[.,]\d*)?)?|")
# A line above the table, such as "Balloon release date: 25/07/19" or "Start time: 7/25/2019 11:00:00 AM".
_LAUNCH_LINE = re.compile(
    r"\W*(?:balloon )?(?:start|launch|release|sounding)[a-z ]*?(?P<part>date|time)"
    r"[a-z ()]*[\s:=,;\"]+(?P<text>\d.*?)[\s,;\"]*",
    re.IGNORECASE,
)
_LEAST_ROWS_PER_PROFILE = 3  # a column whose values repeat more often than this numbers the profiles


def row_times(table: TextTable, columns: Mapping[str, Column], path: Path, is_flight: bool) -> Array:
    """Return the time (row,) of each row, from its columns, the lines above the table, or the file's name.

    A flight may count seconds from its launch. All its rows then have the time of the launch.
    """
    time_columns = [columns[name] for name in ("date", "time") if name in columns]
    if not time_columns and all(part in columns for part in ("year", "month", "day")):
        return _times_from_parts(table, columns)
    if is_flight and time_columns and _counts_within_flight(table, time_columns[-1], "date" in columns):
        time_columns.pop()
    if time_columns:
        return column_times(table, [column.position for column in time_columns], time_columns[-1].units)

    launch_time = _launch_time(table, path)
    if launch_time is None:
        raise InputError(
            f"{path} has no column 'time' with dates. "
            "Add one, or put a time such as 20170611_1413 in the file's name."
        )
    return np.full(len(table.rows), launch_time)


def column_times(table: TextTable, columns: Sequence[int], units: str = "") -> Array:
    """Return the times (row,) in one column, in a date's and a time's column, or in numbers with CF units."""
    if "since" in units.lower():
        try:
            return decode_times(table.numbers(columns[0]), units)
        except ValueError as error:
            raise table.error(0, str(error)) from None
    cells_by_column = [table.cells(column) for column in columns]
    joined_cells = [" ".join(cells).strip() for cells in zip(*cells_by_column, strict=True)]
    return cell_times(table, joined_cells)


def cell_times(table: TextTable, cells: Sequence[str]) -> Array:
    """Return the times (cell,) that cells spell out, with NaT for an empty one.

    An error names the line of the table's row that has the same index as the faulty cell.
    """
    is_day_first = _is_day_first(table, cells)
    # Parsing is slow, and the rows of a profile or a spectrum repeat one time.
    time_by_cell: dict[str, np.datetime64] = {"": np.datetime64("NaT", "ns")}
    for row, cell in enumerate(cells):
        if cell not in time_by_cell:
            try:
                time_by_cell[cell] = _parse_time(cell, is_day_first)
            except (ValueError, OverflowError):
                # The cells may be headings, and outnumber the rows.
                nearest_row = min(row, len(table.rows) - 1)
                raise table.unreadable(nearest_row, f"'{cell}' is not a date and time") from None
    return np.array([time_by_cell[cell] for cell in cells], "datetime64[ns]")


def time_in_name(name: str) -> np.datetime64 | None:
    """Return a date and time such as 20170611_1413 or 2017-06-11T14:13 in a file's name, or None."""
    compact = _COMPACT.search(re.sub("[-:]", "", name))
    if not compact or not compact["clock"]:
        return None
    try:
        return _parse_time(compact[0], is_day_first=False)
    except ValueError:
        return None


def _is_day_first(table: TextTable, cells: Sequence[str]) -> bool:
    """Return whether the dates that end with the year start with the day. Raise InputError if none tells."""
    date_by_row = {}
    for row, cell in enumerate(cells):
        if date := _YEAR_LAST.match(cell):
            date_by_row[row] = date
    dates = date_by_row.values()
    # Dots are the continental style, which has the day first. AM and PM are the American, which has not.
    if any(int(date["first"]) > 12 or date["separator"] == "." for date in dates):
        return True
    if any(int(date["second"]) > 12 or date.string.endswith(("AM", "PM")) for date in dates):
        return False
    for row, date in date_by_row.items():
        if int(date["first"]) != int(date["second"]):
            raise table.error(row, f"'{date[0]}' could be day first or month first")
    return False


def _has_date(cell: str) -> bool:
    """Return whether a cell holds a date. Of bare numbers only one with two dots does, as 11.06.2017 has."""
    is_bare_number = re.fullmatch(r"[\d.,]+", cell) and cell.count(".") != 2
    return bool(_ANY_DATE.search(cell)) and not is_bare_number


def _parse_time(cell: str, is_day_first: bool) -> np.datetime64:
    """Return the time that a cell spells out, in UTC. Raise ValueError if it has none."""
    if _ISO.fullmatch(cell):  # NumPy reads these a hundred times as fast as pandas
        return np.datetime64(cell, "ns")
    if compact := _COMPACT.fullmatch(cell):
        cell = f"{compact['date']}T{compact['clock'] or '0000'}"
    elif not _has_date(cell):
        raise ValueError(cell)  # pandas would complete a bare number or a clock's time with today's date
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        timestamp = pd.to_datetime(cell, dayfirst=is_day_first and bool(_YEAR_LAST.match(cell)), utc=True)
    return timestamp.tz_convert(None).as_unit("ns").to_datetime64()


def _counts_within_flight(table: TextTable, column: Column, has_date_column: bool) -> bool:
    """Return whether a column only counts the time within one flight, and so cannot date its rows."""
    if "since" in column.units.lower():
        return False
    cells = table.cells(column.position)
    is_clock_of_a_date = has_date_column and any(":" in cell for cell in cells)
    numbers_the_profiles = 1 < len(set(cells)) < len(cells) / _LEAST_ROWS_PER_PROFILE
    return all(map(_DATELESS.fullmatch, cells)) and not is_clock_of_a_date and not numbers_the_profiles


def _launch_time(table: TextTable, path: Path) -> np.datetime64 | None:
    """Return the time in the lines above the table, as Vaisala writes it, or else that in the file's name."""
    text_by_part = {}
    for line in table.preamble:
        if launch := _LAUNCH_LINE.fullmatch(line):
            text_by_part[launch["part"].lower()] = launch["text"]
    date_and_time = " ".join(text_by_part[part] for part in ("date", "time") if part in text_by_part)
    if ":" in date_and_time:  # a date alone will not do
        with suppress(InputError):
            return cell_times(table, [date_and_time])[0]
    return time_in_name(path.name)


def _times_from_parts(table: TextTable, columns: Mapping[str, Column]) -> Array:
    """Return the times (row,) of a table with a column each for the year, the month, the day and so on."""
    parts = {part: table.numbers(columns[part].position) for part in CLOCK_PARTS if part in columns}
    time = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy("datetime64[ns]")
    faulty_rows = np.flatnonzero(np.isnat(time))
    if len(faulty_rows):
        raise table.unreadable(int(faulty_rows[0]), "its year, month and day are not a date")
    return time

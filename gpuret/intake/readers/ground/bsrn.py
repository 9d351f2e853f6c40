"""The downwelling longwave flux in the two text formats of the Baseline Surface Radiation Network (BSRN).

A station-to-archive file holds one month in "logical records". Each starts with a line such as "*C0100",
which has its number. Record 0001 gives the month, and record 0100 gives the basic measurements, with two
lines of numbers for each time. The upwelling fluxes are in record 0300, which is not read.

PANGAEA publishes the same data as a table with tabs, below a description between "/*" and "*/".
"""

import calendar
import re
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....archive.layout import conversion_for
from ....archive.text import TextTable, guess_delimiter, read_lines, split_cells
from ....errors import InputError
from ....kernels.arrays import Array
from ..reading import Reading
from ..tables.times import column_times

# The letter says whether the record has changed since the month before (C) or not (U).
_RECORD_START = re.compile(r"\s*\*[CU](?P<number>\d{4})\s*")
_MONTH_RECORD = "0001"
_BASIC_RECORD = "0100"
_STATION_AND_MONTH = re.compile(r"\s*\d+\s+(?P<month>0?[1-9]|1[0-2])\s+(?P<year>(19|20)\d\d)\s+\d+\s*")
# Each flux has four fields: its mean, standard deviation, minimum and maximum.
_FIELDS_OF_FIRST_LINE = 10  # the day, the minute of the day, and the global and the direct flux
_FIELDS_OF_SECOND_LINE = 11  # the diffuse and the downward longwave flux, temperature, humidity and pressure
_LONGWAVE_FIELD = 4  # of the second line, counted from 0
_MINUTES_PER_DAY = 1440

# PANGAEA's short and long name. Those of the flux's statistics, such as "LWD min", have more words.
_FLUX_NAME = re.compile(r"LWD|Long-wave downward radiation", re.IGNORECASE)
_FLUX_HEADING = re.compile(
    rf"(?:{_FLUX_NAME.pattern})\s*(?:[\[(](?P<units>[^\])]*)[\])])?\s*(?P<comment>\(.*\))?", re.IGNORECASE
)
_TIME_HEADING = re.compile(r"Date/Time(\s*[\[(]UTC[\])])?", re.IGNORECASE)
_FLAG_HEADING = re.compile(r"QF LWD", re.IGNORECASE)
_STATION_HEADING = re.compile(r"Event( label)?|Station", re.IGNORECASE)
_END_OF_COVERAGE = re.compile(r"Coverage:.*DATE/TIME END: (?P<time>\d{4}-\d\d-\d\dT\d\d:\d\d)")
# PANGAEA marks a value's quality with a symbol before it.
_INDETERMINATE_SYMBOLS = "?*"  # questionable, and unknown
_REJECTING_SYMBOLS = ("/", "#", "<", ">")  # not valid, defined by the author, and two mere bounds


class BsrnRows(NamedTuple):
    """The rows of a file, in its own order."""

    start_time: Array  # (row,) in UTC: the start of each average
    flux: Array  # (row,) in W m-2; a missing one is NaN, or a negative code such as -999


class _Line(NamedTuple):
    """A line of a file."""

    number: int  # counted from 1
    text: str


class _Record(NamedTuple):
    """A logical record of a station-to-archive file."""

    number: str  # of four digits
    lines: list[_Line]  # those below its first that are not empty


def read_bsrn(reading: Reading) -> BsrnRows:
    """Return the downwelling longwave flux of a file in either format."""
    lines = read_lines(reading.path)
    if not any(line.strip() for line in lines):
        raise InputError(f"{reading.path} is empty. Fetch it again.")
    if records := _logical_records(lines):
        return _read_station_to_archive(reading, records)
    return _read_pangaea(reading, lines)


def _cut_short(path: Path, evidence: str) -> InputError:
    return InputError(f"{path} is cut short: {evidence}. Fetch it again.")


def _logical_records(lines: list[str]) -> list[_Record]:
    """Return the records of a station-to-archive file. A file of another format has none."""
    records: list[_Record] = []
    for number, text in enumerate(lines, 1):
        if start := _RECORD_START.fullmatch(text):
            records.append(_Record(number=start["number"], lines=[]))
        elif records and text.strip():
            records[-1].lines.append(_Line(number=number, text=text))
    return records


def _read_station_to_archive(reading: Reading, records: list[_Record]) -> BsrnRows:
    """Return the rows of every record 0100. A file that was joined from several months has several."""
    last_record = records[-1]
    if last_record.number < _BASIC_RECORD:
        raise _cut_short(reading.path, "it ends before the measurements of record 0100")
    if last_record.number == _BASIC_RECORD:
        last_fields = last_record.lines[-1].text.split() if last_record.lines else []
        if len(last_fields) < _FIELDS_OF_SECOND_LINE:
            raise _cut_short(reading.path, "it ends within a measurement of record 0100")

    month_start = None
    flux_by_time: dict[datetime, float] = {}
    for record in records:
        if record.number == _MONTH_RECORD:
            month_start = _month_start(record)
        elif record.number == _BASIC_RECORD:
            if month_start is None:
                raise InputError(
                    f"{reading.path} gives no month and year in its record 0001. Restore that record."
                )
            flux_by_time |= _basic_measurements(reading, record, month_start)
    if not flux_by_time:
        raise InputError(
            f"{reading.path} has no measurements in a record 0100, which holds the downwelling longwave "
            "flux. Leave it out."
        )
    return BsrnRows(
        start_time=np.array(list(flux_by_time), "datetime64[ns]"), flux=np.array(list(flux_by_time.values()))
    )


def _month_start(record: _Record) -> datetime | None:
    """Return the start of the month that a record 0001 names, or None if it names none."""
    date = _STATION_AND_MONTH.fullmatch(record.lines[0].text) if record.lines else None
    return datetime(int(date["year"]), int(date["month"]), 1) if date else None


def _basic_measurements(reading: Reading, record: _Record, month_start: datetime) -> dict[datetime, float]:
    """Return the downward longwave flux of a record 0100 by its time. Faulty lines are left out."""
    day_count = calendar.monthrange(month_start.year, month_start.month)[1]
    flux_by_time = {}
    faulty_lines = []
    position = 0
    while position < len(record.lines):
        pair = record.lines[position : position + 2]
        try:
            since_month_start, flux = _parse_measurement(pair, day_count)
        except ValueError:
            # Move on by one line only, so that a lost line does not put all later pairs out of step.
            faulty_lines.append(pair[0].number)
            position += 1
        else:
            flux_by_time[month_start + since_month_start] = flux
            position += 2
    if faulty_lines:
        reading.note(f"Left out lines of record 0100 that are no measurement, first line {faulty_lines[0]}.")
    return flux_by_time


def _parse_measurement(pair: list[_Line], day_count: int) -> tuple[timedelta, float]:
    """Return the time within the month and the flux that two lines give. Raise ValueError if faulty."""
    first_fields, second_fields = (line.text.split() for line in pair)
    if len(first_fields) != _FIELDS_OF_FIRST_LINE or len(second_fields) != _FIELDS_OF_SECOND_LINE:
        raise ValueError(pair)
    day = int(first_fields[0])
    minute = int(first_fields[1])
    if not (1 <= day <= day_count and 0 <= minute < _MINUTES_PER_DAY):
        raise ValueError(pair)
    return timedelta(days=day - 1, minutes=minute), float(second_fields[_LONGWAVE_FIELD])


def _read_pangaea(reading: Reading, lines: list[str]) -> BsrnRows:
    """Return the rows of one of PANGAEA's tables, with or without its description."""
    path = reading.path
    body = _lines_outside_descriptions(lines)
    if lines[0].startswith("/* DATA DESCRIPTION") and len(body) < 2:
        raise _cut_short(path, "it ends before its first row of data")
    table = _table_with_flux(path, body)
    if not table.rows:
        raise _cut_short(path, "it ends before its first row of data")
    if _ends_within_a_row(table, lines):
        raise _cut_short(path, f"it ends within line {table.line_numbers[-1]}")

    time_column = _find_column(table, _TIME_HEADING)
    if time_column is None:
        raise InputError(f"{path} has no column 'Date/Time'. Give its times in UTC under that heading.")
    time = column_times(table, [time_column])
    _check_coverage(path, lines, time)
    _check_one_station(table, time)
    return BsrnRows(start_time=time, flux=_flux_in_table(reading, table))


def _lines_outside_descriptions(lines: list[str]) -> list[_Line]:
    """Return the lines that are not empty, no comment, and no part of a description."""
    body = []
    is_description = False
    for number, text in enumerate(lines, 1):
        content = text.strip(' \t,;|"')
        if is_description or content.startswith("/*"):
            is_description = not (content.startswith("*/") or content.endswith("*/"))
        elif content and not content.startswith("#"):
            body.append(_Line(number=number, text=text))
    return body


def _table_with_flux(path: Path, body: list[_Line]) -> TextTable:
    """Return the table below the first header that names the flux. Raise InputError if none does."""
    for index, line in enumerate(body):
        if not _FLUX_NAME.search(line.text):
            continue
        # The header alone shows the delimiter, even if the rows are few or cut.
        delimiter = guess_delimiter([line.text])
        header = split_cells(line.text, delimiter)
        # An empty cell leaves no trace between blanks, so such a table's columns could be mistaken.
        if delimiter != " " and any(map(_FLUX_HEADING.fullmatch, header)):
            data_lines = [below for below in body[index + 1 :] if below.text != line.text]
            return TextTable(
                path=str(path),
                header=header,
                rows=[split_cells(data_line.text, delimiter) for data_line in data_lines],
                line_numbers=[data_line.number for data_line in data_lines],
                delimiter=delimiter,
            )
    raise InputError(
        f"{path} has no downwelling longwave flux: it has no BSRN record 0100, and no column 'LWD [W/m**2]' "
        "between tabs, commas or semicolons. Give SIRS, SKYRAD, QCRAD or BSRN files to --radiation."
    )


def _ends_within_a_row(table: TextTable, lines: list[str]) -> bool:
    """Return whether the last row has no line end, and fewer cells than the header and any other row."""
    if table.line_numbers[-1] != len(lines):
        return False
    return len(table.rows[-1]) < min(map(len, [table.header, *table.rows[:-1]]))


def _find_column(table: TextTable, pattern: re.Pattern[str]) -> int | None:
    """Return the index of the first column whose heading fits the pattern, or None."""
    return next((column for column, heading in enumerate(table.header) if pattern.fullmatch(heading)), None)


def _flux_in_table(reading: Reading, table: TextTable) -> Array:
    """Return the flux (row,) in W m-2, with NaN where a symbol or a flag rejects it."""
    headings = [match for match in map(_FLUX_HEADING.fullmatch, table.header) if match]
    # A comment, as in "LWD [W/m**2] (corrected)", marks a variant. The plain column is preferred.
    heading = min(headings, key=lambda match: bool(match["comment"]))
    if heading["comment"] or len(headings) > 1:
        reading.note(f"Took the flux from the first column '{heading.string}'.")
    column = table.header.index(heading.string)

    rows = [
        [*row[:column], _without_symbol(cell), *row[column + 1 :]]
        for row, cell in zip(table.rows, table.cells(column), strict=True)
    ]
    change = conversion_for(heading.string, heading["units"], table.path, "W m-2")
    flux = replace(table, rows=rows).numbers(column) * change.scale

    flag_column = _find_column(table, _FLAG_HEADING)
    if flag_column is None:
        return flux
    # Each author defines these codes in prose, so only 0 is known to be good.
    return np.where(np.nan_to_num(table.numbers(flag_column)) == 0, flux, np.nan)


def _without_symbol(cell: str) -> str:
    """Return a cell without PANGAEA's symbol of quality, or an empty one if the symbol rejects it."""
    return "" if cell.startswith(_REJECTING_SYMBOLS) else cell.lstrip(_INDETERMINATE_SYMBOLS)


def _check_coverage(path: Path, lines: list[str], time: Array) -> None:
    """Raise InputError if the rows stop before the last time that the description promises."""
    coverage = next(filter(None, map(_END_OF_COVERAGE.match, lines)), None)
    if coverage and not (time >= np.datetime64(coverage["time"])).any():
        raise _cut_short(path, f"its rows stop before {coverage['time']}, where its description ends them")


def _check_one_station(table: TextTable, time: Array) -> None:
    """Raise InputError if several stations share times. The legs of a cruise are events too, but do not."""
    column = _find_column(table, _STATION_HEADING)
    if column is None:
        return
    stations_and_times = set(zip(table.cells(column), time.tolist(), strict=True))
    if len(stations_and_times) > len(set(time.tolist())):
        raise InputError(f"{table.path} holds several stations at the same times. Keep the rows of yours.")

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

_YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:[T_. ]?(\d{4}(?:\d\d)?))?")
_ISO = re.compile(r"(?:19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?")
_DATELESS = re.compile(r"-?\d{1,5}(?:[.,]\d*)?|\d{1,3}:\d\d(?::\d\d(?:[.,]\d*)?)?|")  # elapsed, or a clock's
_LAUNCH = re.compile(
    r"\W*(?:balloon )?(?:start|launch|release|sounding)[a-z ]*?(date|time)"
    r"[a-z ()]*[\s:=,;\"]+(\d.*?)[\s,;\"]*",
    re.IGNORECASE,
)


def _is_day_first(table: TextTable, cells: Sequence[str]) -> bool:
    dates = [(row, match) for row, cell in enumerate(cells) if (match := _YEAR_LAST.match(cell))]
    if any(int(date[1]) > 12 or date[2] == "." for _, date in dates):
        return True
    if not any(int(date[3]) > 12 or date.string.endswith(("AM", "PM")) for _, date in dates):
        for row, date in dates:
            if int(date[1]) != int(date[3]):
                raise table.error(row, f"'{date[0]}' could be day first or month first")
    return False


def _parse(cell: str, day_first: bool) -> np.datetime64:
    if _ISO.fullmatch(cell):  # a hundred times as fast as pandas
        return np.datetime64(cell, "ns")
    if compact := _COMPACT.fullmatch(cell):
        cell = f"{compact[1]}T{compact[2] or '0000'}"
    elif not re.search(r"\d{4}\D\d|\d\D+\d{4}|\d\d?[./-]\d\d?[./-]\d\d", cell) or (
        re.fullmatch(r"[\d.,]+", cell) and cell.count(".") != 2
    ):
        raise ValueError(cell)  # a bare number or clock time, which would be completed with today's date
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stamp = pd.to_datetime(cell, dayfirst=day_first and bool(_YEAR_LAST.match(cell)), utc=True)
    return stamp.tz_convert(None).as_unit("ns").to_datetime64()


def cell_times(table: TextTable, cells: Sequence[str]) -> Array:
    """Errors name the line of the row with the same index as the cell."""
    day_first = _is_day_first(table, cells)
    known: dict[str, np.datetime64] = {"": np.datetime64("NaT", "ns")}
    for row, cell in enumerate(cells):
        if cell not in known:
            try:
                known[cell] = _parse(cell, day_first)
            except (ValueError, OverflowError):
                raise table.error(min(row, len(table.rows) - 1), f"'{cell}' is not a date and time") from None
    return np.array([known[cell] for cell in cells], "datetime64[ns]")


def column_times(table: TextTable, columns: Sequence[int], units: str = "") -> Array:
    """From one column, from a date and a time column, or from numbers with CF units."""
    if "since" in units:
        try:
            return decode_times(table.numbers(columns[0]), units)
        except ValueError as error:
            raise table.error(0, str(error)) from None
    return cell_times(
        table, [" ".join(parts).strip() for parts in zip(*map(table.cells, columns), strict=True)]
    )


def time_in_name(name: str) -> np.datetime64 | None:
    """A date and time such as 20170611_1413 or 2017-06-11T14:13 in a file's name."""
    found = _COMPACT.search(re.sub("[-:]", "", name))
    try:
        return _parse(found[0], False) if found and found[2] else None
    except ValueError:
        return None


def _launch_time(table: TextTable, path: Path) -> np.datetime64 | None:
    """From the lines above the table, as Vaisala writes them, or else from the file's name."""
    said = {own[1].lower(): own[2] for own in map(_LAUNCH.fullmatch, table.preamble) if own}
    if ":" in (stamp := " ".join(said[key] for key in ("date", "time") if key in said)):
        with suppress(InputError):
            return cell_times(table, [stamp])[0]
    return time_in_name(path.name)


def _from_parts(table: TextTable, columns: Mapping[str, Column]) -> Array:
    parts = {name: table.numbers(columns[name].place) for name in CLOCK_PARTS if name in columns}
    time = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy("datetime64[ns]")
    if np.isnat(time).any():
        raise table.error(int(np.isnat(time).argmax()), "its year, month and day are not a date")
    return time


def row_times(table: TextTable, columns: Mapping[str, Column], path: Path, is_flight: bool) -> Array:
    """(row,). A flight may count seconds from its launch; all its rows then have the launch's time."""
    parts = [columns[name] for name in ("date", "time") if name in columns]
    if not parts and set(CLOCK_PARTS[:3]) <= set(columns):
        return _from_parts(table, columns)
    if is_flight and parts and "since" not in parts[-1].units:
        cells = table.cells(parts[-1].place)
        is_clock = "date" in columns and any(":" in cell for cell in cells)
        is_one_flight = not 1 < len(set(cells)) < len(cells) / 3  # or they number several profiles
        parts = (
            parts[:-1] if all(map(_DATELESS.fullmatch, cells)) and is_one_flight and not is_clock else parts
        )
    if parts:
        return column_times(table, [own.place for own in parts], parts[-1].units)
    if (start := _launch_time(table, path)) is None:
        raise InputError(
            f"{path} has no column 'time' with dates. "
            "Add one, or put a time such as 20170611_1413 in the file's name."
        )
    return np.full(len(table.rows), start)

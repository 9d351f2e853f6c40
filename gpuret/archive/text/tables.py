"""Find the header and the rows of data among the lines of a text file."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..units import are_units
from .cells import NUMBER, TextTable, guess_delimiter, split_cells
from .lines import read_lines

_FILLER = ' \t,;|"\xa0-='  # a line of these characters alone is an empty row or a rule
_STARTS_WITH_NUMBER = re.compile(r"[+-]?[.,]?\d")  # as numbers, dates and times all do
_ALIGNED_CELL = re.compile(r"\d{4}-\d\d-\d\d\s+\d\d?:\S+|\S+")  # a date with its time, or any word
# What else stands in a row of units: time zones, a logger's TS and RN, knots, and the formats of times.
_OTHER_UNITS = re.compile(
    r"UTC?|GMT|TS|RN|kn(ots?)?|kts?|[ymdhst]{2,}([-:/. T][ymdhs]{2,})+|\w+ since .*", re.IGNORECASE
)
_MOST_HEADER_ROWS = 3  # a logger writes a row of names, one of units, and one of how it averaged


class _Line(NamedTuple):
    """A line of the file that is neither empty nor a rule."""

    number: int  # counted from 1
    text: str
    cells: list[str]  # of a comment too, which may be the header


def read_table(path: str | Path) -> TextTable:
    """Read a table of any delimiter.

    Titles, comments, rules, empty rows, empty columns and repeats of the header are passed over.
    """
    lines, delimiter = _split_lines(path)
    first_data_line = _first_data_line(lines)
    preamble = lines[:first_data_line]
    rows_above = [line.cells for line in preamble]
    data_lines = [line for line in lines[first_data_line:] if _holds_data(line, rows_above)]
    if not data_lines:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the file you mean.")

    rows = _rows_aligned_by_blanks(data_lines) if delimiter == " " else [line.cells for line in data_lines]
    data_widths = {_width_to_last_value(row) for row in rows}
    header = _find_header(rows_above, data_widths, delimiter)
    header, *rows = _without_empty_columns([header, *rows])
    return TextTable(
        path=str(path),
        header=header if any(header) else [],
        rows=rows,
        line_numbers=[line.number for line in data_lines],
        delimiter=delimiter,
        preamble=[line.text for line in preamble],
    )


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "%"))


def _count_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _width_to_last_value(cells: list[str]) -> int:
    return max(column for column, cell in enumerate(cells) if cell) + 1


def _split_lines(path: str | Path) -> tuple[list[_Line], str]:
    """Return the lines that hold anything, and the delimiter by which they were cut into cells."""
    text_by_number = {number: text for number, text in enumerate(read_lines(path), 1) if text.strip(_FILLER)}
    uncommented = [text for text in text_by_number.values() if not _is_comment(text)]
    if not uncommented:
        raise InputError(f"{path} holds no rows. Check that it is the file you mean.")
    delimiter = guess_delimiter(uncommented)
    lines = []
    for number, text in text_by_number.items():
        content = text.lstrip("#% ") if _is_comment(text) else text
        lines.append(_Line(number=number, text=text, cells=split_cells(content, delimiter)))
    return lines, delimiter


def _looks_like_header_of(row_above: list[str], cells: list[str]) -> bool:
    """Return whether the row above has a name, and no number, over each of several cells."""
    has_name_for_each = len(row_above) == len(cells) > 1 and all(row_above)
    return has_name_for_each and not any(map(_STARTS_WITH_NUMBER.match, row_above))


def _are_units_that_start_with_a_digit(cell: str) -> bool:
    """Return whether a cell is such as "1/cm", which would otherwise pass for data."""
    return bool(_STARTS_WITH_NUMBER.match(cell)) and not NUMBER.fullmatch(cell) and are_units(cell)


def _first_data_line(lines: list[_Line]) -> int:
    """Return the index of the line at which the data begin, or the number of lines if they never do.

    That is the first row of several values. Rows of a single value that lead up to it, such as times without
    a cloud base, are data too if something like a header stands above them.
    """
    first_single_value = None
    for index, line in enumerate(lines):
        if _is_comment(line.text):
            continue
        is_numeric = [bool(_STARTS_WITH_NUMBER.match(cell)) for cell in line.cells if cell]
        if len(is_numeric) > 1 and not any(map(_are_units_that_start_with_a_digit, line.cells)):
            follows_header = index > 0 and _looks_like_header_of(lines[index - 1].cells, line.cells)
            # Directly under a header, the first cell may be a word.
            if is_numeric[0] or (follows_header and all(is_numeric[1:])):
                return index if first_single_value is None else first_single_value

        if is_numeric != [True]:
            first_single_value = None
        elif first_single_value is None and any(_count_filled(above.cells) > 1 for above in lines[:index]):
            first_single_value = index
    return len(lines) if first_single_value is None else first_single_value


def _holds_data(line: _Line, rows_above: list[list[str]]) -> bool:
    """Return whether a line among the data is no comment, no repeat of the header, and no single word.

    A row with a faulty number counts as data, so that `TextTable.numbers` can name its line.
    """
    if _is_comment(line.text) or line.cells in rows_above:
        return False
    return _count_filled(line.cells) > 1 or any(map(_STARTS_WITH_NUMBER.match, line.cells))


def _rows_aligned_by_blanks(lines: list[_Line]) -> list[list[str]]:
    """Return the rows of a table whose columns are parted by blanks, with each cell under its column.

    An empty cell leaves no trace between blanks, so a short row's cells are placed by where they stand in
    their line. The rows stay as they are if the full ones are not aligned.
    """
    rows = [line.cells for line in lines]
    width = max(map(len, rows))
    if min(map(len, rows)) == width:
        return rows

    # A span is the position of a cell's first character in its line, and that after its last.
    spans_by_row = [[cell.span() for cell in _ALIGNED_CELL.finditer(line.text)] for line in lines]
    full_spans = np.array([spans for spans in spans_by_row if len(spans) == width])  # (row, column, 2)
    if not len(full_spans):
        return rows
    column_starts = full_spans[..., 0].min(axis=0)
    column_stops = full_spans[..., 1].max(axis=0)
    if (column_starts[1:] <= column_stops[:-1]).any():
        return rows

    def place(cells: list[str], spans: list[tuple[int, int]]) -> list[str]:
        """Return a short row with empty cells in its gaps, if each of its cells stands under one column."""
        columns = []
        for start, stop in spans:
            overlapped = np.flatnonzero((start < column_stops) & (stop > column_starts))
            if len(overlapped) == 1:
                columns.append(int(overlapped[0]))
        cell_by_column = dict(zip(columns, cells, strict=False))
        if len(cell_by_column) != len(cells):
            return cells
        return [cell_by_column.get(column, "") for column in range(width)]

    return [
        place(cells, spans) if len(cells) < width else cells
        for cells, spans in zip(rows, spans_by_row, strict=True)
    ]


def _without_empty_columns(rows: list[list[str]]) -> list[list[str]]:
    """Return the rows padded to one width, less the columns that are empty in all of them."""
    width = max(map(len, rows))
    padded = [row + [""] * (width - len(row)) for row in rows]
    used_columns = [column for column in range(width) if any(row[column] for row in padded)]
    return [[row[column] for column in used_columns] for row in padded]


def _is_row_of_units(row: list[str]) -> bool:
    """Return whether at least two thirds of a row's filled cells are units, or stand in brackets."""
    cells = [cell for cell in row if cell]
    units = [cell for cell in cells if cell[0] in "([" or are_units(cell) or _OTHER_UNITS.fullmatch(cell)]
    return bool(cells) and 3 * len(units) >= 2 * len(cells)


def _names_with_units(names: list[str], units: list[str], delimiter: str) -> list[str]:
    """Return headings such as "height (m)" from a row of names and the row of units below it."""
    padding = [""] * (len(names) - len(units))
    # Between blanks an empty cell does not show. It is then the time, at the left, that has no units.
    units = padding + units if delimiter == " " else units + padding
    headings = []
    for name, unit in zip(names, units, strict=False):
        needs_unit = unit.strip("-") and not name.endswith((")", "]"))
        headings.append(f"{name} ({unit.strip('()[]')})" if needs_unit else name)
    return headings


def _find_header(rows_above: list[list[str]], data_widths: set[int], delimiter: str) -> list[str]:
    """Return the last row above the data that is as wide as they are, or no headings if none is.

    A row of units is joined with the row of names above it. `data_widths` holds each number of cells that
    a row of data has.
    """

    def fits_the_data(row: list[str]) -> bool:
        if _count_filled(row) < 2:
            return False
        # Prose has any number of words, so blanks must part a header into as many cells as the data have.
        may_be_wider = delimiter != " " or data_widths == {1}
        return len(row) in data_widths or (may_be_wider and len(row) > min(data_widths))

    neighbouring_rows = list(pairwise(rows_above[-_MOST_HEADER_ROWS:]))
    candidates = [(names, units) for names, units in reversed(neighbouring_rows) if fits_the_data(names)]
    for names, units in candidates:
        if _is_row_of_units(units):
            return _names_with_units(names, units, delimiter)
    # Units that are not recognised still show by the empty cell under the first name, which is the time's.
    for names, units in candidates:
        if names[0] and fits_the_data(units) and not units[0]:
            return _names_with_units(names, units, delimiter)
    return next(filter(fits_the_data, reversed(rows_above)), [])

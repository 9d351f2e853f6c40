"""The cells of a line of text, and the numbers in them.

The delimiter " " stands for any run of blanks.
"""

import csv
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from ...kernels.arrays import Array

# A number with a decimal point or a decimal comma. Its exponent may be Fortran's, as in 1.5D3.
NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?")
# A number whose thousands may be grouped, such as 1,250.5 or 1'250.
_GROUPED_NUMBER = re.compile(
    r"[+-]?[1-9]\d{0,2}"
    r"(?P<separator>[ ',.])\d{3}((?P=separator)\d{3})*"  # groups of three digits
    r"((?!(?P=separator))[.,]\d+)?"  # decimals, after a mark that is not the separator
)
# What a cell without a value may say, in lower case.
_WORDS_FOR_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "n.a.", "nodata", "no data"}
_MARKS_FOR_MISSING = re.compile(r"[-/*?#_.]+")  # such as "--" or "/////"

_DATE_BEFORE_ITS_TIME = re.compile(r"(?<![\d.])(\d{4}-\d\d-\d\d)\s+(?=\d\d?:\d\d)")
_CELL_BETWEEN_BLANKS = re.compile(
    r'"[^"]*"'  # anything in quotes
    r"|[^\s(\[]+(?:\s*\([^)]*\)|\s*\[[^\]]*\])?"  # a word, with any units in brackets after it
    r"|\S+"
)
_LINES_THAT_SHOW_THE_DELIMITER = 20  # the last ones, since titles and comments stand at the top
_ROWS_THAT_SHOW_THE_DECIMAL_MARK = 50  # the first ones


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without the blanks and quotes around them."""
    line = unicodedata.normalize("NFKC", line)
    line = line.replace("\N{MINUS SIGN}", "-").replace("\N{ZERO WIDTH SPACE}", "")
    if delimiter == " ":
        # Keep a date with its time, and a name with its unit.
        line = _DATE_BEFORE_ITS_TIME.sub(r"\1T", line)
        cells = _CELL_BETWEEN_BLANKS.findall(line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _count_lines_cut_alike(lines: list[str], delimiter: str) -> int:
    """Return the most lines that the delimiter cuts into the same number of cells, two or more."""
    lines_by_width = Counter(len(split_cells(line, delimiter)) for line in lines)
    return max((line_count for width, line_count in lines_by_width.items() if width > 1), default=0)


def guess_delimiter(lines: list[str]) -> str:
    """Return the delimiter that cuts most lines alike. Commas are tried last, since they can be decimal."""
    last_lines = lines[-_LINES_THAT_SHOW_THE_DELIMITER:]
    for delimiter in ("\t", ";", "|"):
        if _count_lines_cut_alike(last_lines, delimiter) > len(last_lines) / 2:
            return delimiter

    # Where blanks alone part the last line into numbers, any commas inside those numbers are decimal.
    words = split_cells(lines[-1], " ")
    if len(words) > 1 and all(NUMBER.fullmatch(word) and not word.endswith(",") for word in words[1:]):
        return "," if words[0].endswith(",") else " "
    return "," if _count_lines_cut_alike(last_lines, ",") else " "


def _certain_decimal_mark(cell: str) -> str | None:
    """Return a cell's decimal mark if it can be read in only one way: 1,5 can, and 1,500 cannot."""
    marks = re.findall("[.,]", cell)
    if not marks:
        return None
    last_mark = marks[-1]
    if grouped := _GROUPED_NUMBER.fullmatch(cell):
        return None if grouped["separator"] == last_mark else last_mark
    return last_mark if NUMBER.fullmatch(cell) else None


class LineError(InputError):
    """One line of a table cannot be read, though the others may be."""

    def __init__(self, message: str, line_number: int = 0, row_count: int = 0) -> None:
        super().__init__(message)
        self.line_number = line_number
        self.row_count = row_count  # of its table


@dataclass(frozen=True)
class TextTable:
    """The cells of a table, as text. Rows and columns are counted from 0."""

    path: str  # of the file, for messages
    header: list[str]  # a heading for each column; empty if the file has none
    rows: list[list[str]]  # the cells of each row of data
    line_numbers: list[int]  # where each row stands in the file, counted from 1
    delimiter: str
    preamble: list[str] = field(default_factory=list)  # the lines above the data

    def cells(self, column: int) -> list[str]:
        """Return a column's cells. A row that ends before the column gives an empty one."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> Array:
        """Return a column's numbers (row,), with NaN where a cell is empty or says that it is missing."""
        cells = self.cells(column)
        if not self._has_decimal_commas:
            # Most columns hold plain numbers only, and NumPy reads those fastest.
            with suppress(ValueError):
                return np.array(cells, dtype=float)
        decimal_mark = self._decimal_mark(column)
        return np.array([self._number(cell, row, decimal_mark) for row, cell in enumerate(cells)])

    def error(self, row: int, problem: str) -> InputError:
        """Return an error to raise, which names the file and the line of the row."""
        return InputError(
            f"{self.path}, line {self.line_numbers[row]}: {problem}. "
            "Write plain numbers such as 1234.5, and times such as 2017-06-11T14:13:00."
        )

    def unreadable(self, row: int, problem: str) -> LineError:
        """Return such an error for a fault that leaving the row out would cure."""
        return LineError(str(self.error(row, problem)), self.line_numbers[row], len(self.rows))

    def numbers_where_readable(self, column: int) -> Array:
        """Return what `numbers` does, with NaN for each cell that is no number. It serves spare columns."""
        with suppress(LineError):
            return self.numbers(column)
        decimal_mark = self._decimal_mark(column)
        numbers = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.cells(column)):
            with suppress(LineError):
                numbers[row] = self._number(cell, row, decimal_mark)
        return numbers

    @property
    def _cells_of_first_rows(self) -> list[str]:
        return [cell for row in self.rows[:_ROWS_THAT_SHOW_THE_DECIMAL_MARK] for cell in row]

    @property
    def _has_decimal_commas(self) -> bool:
        """Whether this is a continental table. In one, 1.039 means 1039 even in a column without a comma."""
        if self.delimiter != ";":
            return False
        return any("," in cell and NUMBER.fullmatch(cell) for cell in self._cells_of_first_rows)

    def _decimal_mark(self, column: int) -> str:
        """Return "." or ",", as the column's cells show it, or else those of the other columns."""
        cells = self.cells(column)
        rows_with_comma = [row for row, cell in enumerate(cells) if "," in cell]
        if not rows_with_comma and not self._has_decimal_commas:
            return "."
        for cell in cells + self._cells_of_first_rows:
            if mark := _certain_decimal_mark(cell):
                return mark
        if self.delimiter == ";":
            return ","
        row = rows_with_comma[0]
        raise self.error(row, f"'{cells[row]}' could hold a decimal comma or a thousands separator")

    def _number(self, cell: str, row: int, decimal_mark: str) -> float:
        """Return the number in one cell. `row` serves only to name the line in an error."""
        if cell.lower() in _WORDS_FOR_MISSING or _MARKS_FOR_MISSING.fullmatch(cell):
            return np.nan
        ungrouped = cell
        grouped = _GROUPED_NUMBER.fullmatch(cell)
        if grouped and grouped["separator"] != decimal_mark:
            ungrouped = cell.replace(grouped["separator"], "")
        if not NUMBER.fullmatch(ungrouped):
            raise self.unreadable(row, f"'{cell}' is not a number")
        return float(ungrouped.replace(",", ".").lower().replace("d", "e"))

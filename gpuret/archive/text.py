"""Text tables as people, Windows and spreadsheets save them. All text input is decoded here."""

import codecs
import csv
import gzip
import re
import tomllib
import unicodedata
import zipfile
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.arrays import Array
from .units import are_units

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "missing"}
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[ ',.])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?")
_STARTS_AS_DATA = re.compile(r"[+-]?[.,]?\d")
_OTHER_UNITS = re.compile(
    r"UTC?|GMT|TS|RN|kn(ots?)?|kts?|[ymdhst]{2,}([-:/. T][ymdhs]{2,})+|\w+ since .*", re.IGNORECASE
)


def read_lines(path: str | Path) -> list[str]:
    """The lines of a plain, gzipped or zipped text file in any common encoding."""
    try:
        raw = Path(path).read_bytes()
        if raw[:2] == b"\x1f\x8b":
            raw = gzip.decompress(raw)
        elif raw[:4] == b"PK\x03\x04":
            with zipfile.ZipFile(path) as bundle:
                if len(bundle.namelist()) != 1:
                    raise InputError(f"{path} is a workbook or holds several files. Save the table as CSV.")
                raw = bundle.read(bundle.namelist()[0])
        text = _decode(raw)
    except (OSError, EOFError, UnicodeError, zlib.error, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path, or fetch the file again.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that it is the file you mean.")
    # Only true line ends: `splitlines` also splits at form feeds and other code-page characters.
    return re.split(r"\r*\n|\r", text.rstrip("\x1a"))


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding).replace("\ufeff", "")
    head = raw[:400]
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros and zeros.count(0) > 0.8 * len(zeros):
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")  # numbers are the same in every code page


def split_cells(line: str, delimiter: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line).replace("\u2212", "-").replace("\u200b", "")
    if delimiter == " ":
        # Keep a date with its time, and a name with its unit.
        line = re.sub(r"(?<![\d.])(\d{4}-\d\d-\d\d)\s+(?=\d\d?:\d\d)", r"\1T", line)
        cells = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*\([^)]*\)|\s*\[[^\]]*\])?|\S+', line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("\"'").strip() for cell in cells]


def guess_delimiter(lines: list[str]) -> str:
    """The delimiter that cuts the most lines alike. Commas come last, since they can be decimal."""

    def agreement(delimiter: str) -> int:
        counts = Counter(len(split_cells(line, delimiter)) for line in lines[-20:])
        return max((many for width, many in counts.items() if width > 1), default=0)

    for delimiter in ("\t", ";", "|"):
        if 2 * agreement(delimiter) > len(lines[-20:]):
            return delimiter
    spaced = split_cells(lines[-1], " ")
    if len(spaced) > 1 and all(_NUMBER.fullmatch(cell) and cell[-1] != "," for cell in spaced[1:]):
        return "," if spaced[0].endswith(",") else " "
    return "," if agreement(",") else " "


@dataclass(frozen=True)
class TextTable:
    """Cells under a header, which is empty if the file has none."""

    path: str
    header: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    delimiter: str
    preamble: list[str] = field(default_factory=list)  # the lines above the data

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> Array:
        cells = self.cells(column)
        if not self._has_decimal_commas:
            with suppress(ValueError):
                return np.array(cells, dtype=float)
        decimal = self._decimal_mark(column)
        return np.array([self._number(cell, row, decimal) for row, cell in enumerate(cells)])

    @property
    def _has_decimal_commas(self) -> bool:
        """Then 1.039 is a thousand and 39, even in a column without a comma."""
        return self.delimiter == ";" and any(
            "," in cell and _NUMBER.fullmatch(cell) for row in self.rows[:50] for cell in row
        )

    def _decimal_mark(self, column: int) -> str:
        """Judged by a cell that can be read only one way: 1,5 is clear and 1,500 is not."""
        own = self.cells(column)
        if not any("," in cell for cell in own) and not self._has_decimal_commas:
            return "."
        for cell in (*own, *(cell for row in self.rows[:50] for cell in row)):
            grouped, marks = _GROUPED.fullmatch(cell), re.findall("[.,]", cell)
            if marks and (grouped["mark"] != marks[-1] if grouped else _NUMBER.fullmatch(cell)):
                return marks[-1]
        if self.delimiter == ";":
            return ","
        row = next(row for row, cell in enumerate(own) if "," in cell)
        raise self.error(row, f"'{own[row]}' could hold a decimal comma or a thousands separator")

    def _number(self, cell: str, row: int, decimal: str) -> float:
        if cell.lower() in _MISSING:
            return np.nan
        grouped = _GROUPED.fullmatch(cell)
        plain = cell.replace(grouped["mark"], "") if grouped and grouped["mark"] != decimal else cell
        if not _NUMBER.fullmatch(plain):
            raise self.error(row, f"'{cell}' is not a number")
        return float(plain.replace(",", ".").lower().replace("d", "e"))

    def error(self, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.path}, line {self.line_numbers[row]}: {problem}. "
            "Write plain numbers such as 1234.5, and times such as 2017-06-11T14:13:00."
        )


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def _first_data_row(rows: list[list[str]], is_comment: list[bool]) -> int:
    """The first row of several values, or the rows of a single one, such as a time, that lead up to it."""
    leading = None
    for index, cells in enumerate(rows):
        if is_comment[index]:
            continue
        numeric = [bool(_STARTS_AS_DATA.match(cell)) for cell in cells if cell]
        names = rows[index - 1] if index else []
        follows_header = (
            len(names) == len(cells) > 1 and all(names) and not any(map(_STARTS_AS_DATA.match, names))
        )
        is_units = any(
            _STARTS_AS_DATA.match(cell) and not _NUMBER.fullmatch(cell) and are_units(cell) for cell in cells
        )
        if len(numeric) > 1 and not is_units and (numeric[0] or (follows_header and all(numeric[1:]))):
            return index if leading is None else leading
        if numeric != [True]:
            leading = None
        elif leading is None and any(sum(map(bool, row)) > 1 for row in rows[:index]):
            leading = index
    return len(rows) if leading is None else leading


def _placed(rows: list[list[str]], lines: list[str]) -> list[list[str]]:
    """Where blanks part aligned columns, put each cell of a row with gaps under its column."""
    width = max(map(len, rows))
    if min(map(len, rows)) == width:
        return rows
    spans = [
        [word.span() for word in re.finditer(r"\d{4}-\d\d-\d\d\s+\d\d?:\S+|\S+", line)] for line in lines
    ]
    full = np.array([own for own in spans if len(own) == width]).reshape(-1, width, 2)
    starts, stops = full[..., 0].min(axis=0, initial=1 << 30), full[..., 1].max(axis=0, initial=0)
    if not len(full) or (starts[1:] <= stops[:-1]).any():
        return rows
    placed = []
    for cells, own in zip(rows, spans, strict=True):
        under = [
            np.flatnonzero((start < stops) & (stop > starts)) for start, stop in own if len(cells) < width
        ]
        columns = [int(column[0]) for column in under if len(column) == 1]
        by_column = dict(zip(columns, cells, strict=False))
        placed.append([by_column.get(n, "") for n in range(width)] if len(by_column) == len(cells) else cells)
    return placed


def read_table(path: str | Path) -> TextTable:
    """Titles, comments, rules, empty rows and columns, and repeats of the header are passed over."""
    numbered = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip(' \t,;|"\xa0-=')]
    is_comment = [_is_comment(line) for _, line in numbered]
    if all(is_comment):
        raise InputError(f"{path} holds no rows. Check that it is the file you mean.")
    delimiter = guess_delimiter([line for _, line in numbered if not _is_comment(line)])
    cells = [
        split_cells(line.lstrip("#% ") if _is_comment(line) else line, delimiter) for _, line in numbered
    ]
    first = _first_data_row(cells, is_comment)
    above = cells[:first]
    # A bad row stays, so that `numbers` names it.
    kept = [
        index
        for index, row in enumerate(cells[first:], first)
        if not is_comment[index]
        and row not in above
        and (sum(map(bool, row)) > 1 or any(map(_STARTS_AS_DATA.match, row)))
    ]
    if not kept:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the file you mean.")
    rows = [cells[index] for index in kept]
    if delimiter == " ":
        rows = _placed(rows, [numbered[index][1] for index in kept])
    header = _header(above, {max(n for n, cell in enumerate(row) if cell) + 1 for row in rows}, delimiter)
    width = max(len(header), *map(len, rows))
    padded = [[*row, *[""] * (width - len(row))] for row in (header, *rows)]
    used = [index for index in range(width) if any(row[index] for row in padded)]
    header, *rows = ([row[index] for index in used] for row in padded)
    line_numbers, preamble = [numbered[index][0] for index in kept], [line for _, line in numbered[:first]]
    return TextTable(str(path), header if any(header) else [], rows, line_numbers, delimiter, preamble)


def _is_row_of_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    known = sum(cell[0] in "([" or are_units(cell) or bool(_OTHER_UNITS.fullmatch(cell)) for cell in cells)
    return 3 * known >= 2 * len(cells) > 0


def _header(above: list[list[str]], widths: set[int], delimiter: str) -> list[str]:
    """The last row above the data that is as wide as they; a row of units joins the names above it."""

    def fits(row: list[str]) -> bool:
        # Prose has any number of words, so blanks must part as many as the data have.
        is_wide = len(row) in widths or (len(row) > min(widths) and (delimiter != " " or widths == {1}))
        return is_wide and sum(map(bool, row)) > 1

    pairs = [(names, units) for names, units in pairwise(above[-3:]) if fits(names)][::-1]
    for names, units in sorted(pairs, key=lambda pair: not _is_row_of_units(pair[1])):
        if _is_row_of_units(units) or (names[0] and fits(units) and not units[0]):
            missing = [""] * (len(names) - len(units))  # between blanks, it is the time that has none
            units = [*missing, *units] if delimiter == " " else [*units, *missing]
            return [
                f"{name} ({unit.strip('()[]')})"
                if unit.strip("-") and not name.endswith((")", "]"))
                else name
                for name, unit in zip(names, units, strict=False)
            ]
    return next(filter(fits, reversed(above)), [])


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path} is not valid TOML: {error}. Write name = 1.5, or name = "text".') from None

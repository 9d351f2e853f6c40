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
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.arrays import Array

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


def read_table(path: str | Path) -> TextTable:
    """Titles, comments, empty rows and columns, and repeats of the header are passed over."""
    numbered = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip(' \t,;|"\xa0')]
    body = [line for _, line in numbered if not line.lstrip().startswith(("#", "%"))]
    if not body:
        raise InputError(f"{path} holds no rows. Check that it is the file you mean.")
    delimiter = guess_delimiter(body)
    above: list[list[str]] = []
    rows: list[list[str]] = []
    line_numbers: list[int] = []
    for number, line in numbered:
        is_comment = line.lstrip().startswith(("#", "%"))
        cells = split_cells(line.lstrip("#% ") if is_comment else line, delimiter)
        filled = [cell for cell in cells if cell]
        numeric = [bool(_STARTS_AS_DATA.match(cell)) for cell in filled]
        names = above[-1] if above else []
        follows_header = (
            len(names) == len(cells) > 1 and all(names) and not any(map(_STARTS_AS_DATA.match, names))
        )
        has_begun = bool(rows) or (follows_header and len(filled) > 1 and all(numeric[1:]))
        if has_begun and not is_comment and cells not in above and (any(numeric) or len(filled) > 1):
            pass  # a data row, even if a bad one, which `numbers` will name
        elif is_comment or len(filled) < 2 or not numeric[0]:
            if not rows:
                above.append(cells)
            continue
        rows.append(cells)
        line_numbers.append(number)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the file you mean.")
    header = _header(above, max(index for index, cell in enumerate(rows[0]) if cell) + 1, delimiter)
    width = max(len(header), *map(len, rows))
    padded = [[*row, *[""] * (width - len(row))] for row in (header, *rows)]
    used = [index for index in range(width) if any(row[index] for row in padded)]
    header, *rows = ([row[index] for index in used] for row in padded)
    return TextTable(str(path), header if any(header) else [], rows, line_numbers, delimiter)


def _header(above: list[list[str]], width: int, delimiter: str) -> list[str]:
    """The last wide enough row above the data; a row of units joins the names above it."""
    wide = [row for row in above if len(row) >= width and sum(map(bool, row)) > 1]
    wide = [row for row in wide if len(row) == width or delimiter != " "]  # prose has any number of words
    if len(wide) > 1 and (not wide[-1][0] or all(cell[0] in "([" for cell in wide[-1] if cell)):
        units = (unit.strip("()[]") for unit in wide[-1])
        return [
            f"{name} ({unit})" if unit and not name.endswith((")", "]")) else name
            for name, unit in zip(wide[-2], units, strict=False)
        ]
    return wide[-1] if wide else []


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path} is not valid TOML: {error}. Write name = 1.5, or name = "text".') from None

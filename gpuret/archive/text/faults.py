"""Leave a few unreadable lines out of a file, so that they do not cost all the others."""

from collections.abc import Callable, Collection
from dataclasses import replace
from statistics import mode
from typing import TypeVar

from .cells import LineError, TextTable

Parsed = TypeVar("Parsed")
_GOOD_ROWS_PER_BAD = 3  # with fewer, the file's layout is more likely misunderstood than damaged
_MOST_BAD_LINES = 20


def without_lines(table: TextTable, line_numbers: Collection[int]) -> TextTable:
    """Return a table without the rows that stand on these lines of its file."""
    kept = [row for row, number in enumerate(table.line_numbers) if number not in line_numbers]
    return replace(
        table, rows=[table.rows[row] for row in kept], line_numbers=[table.line_numbers[row] for row in kept]
    )


def check_row_widths(table: TextTable, allow_short: bool = True) -> None:
    """Raise LineError for a row that runs on beyond the header and the other rows, as two joined lines do.

    Unless `allow_short`, a row that breaks off is refused too, since its last number may be cut.
    """
    if not table.rows:
        return
    widths = [max((column + 1 for column, cell in enumerate(row) if cell), default=0) for row in table.rows]
    named_columns = max((column + 1 for column, heading in enumerate(table.header) if heading), default=0)
    # A joined line is about twice as long. One further cell is more likely someone's remark.
    widest_allowed = max(named_columns, mode(widths)) + 1
    usual_cell_count = mode(map(len, table.rows))
    for row, width in enumerate(widths):
        if width > widest_allowed:
            raise table.unreadable(row, "it has more cells than the other lines")
        if not allow_short and len(table.rows[row]) < usual_cell_count:
            raise table.unreadable(row, "it breaks off")


def skipping_bad_lines(parse: Callable[[Collection[int]], Parsed], note: Callable[[str], None]) -> Parsed:
    """Return `parse(skipped)`, where `skipped` are the numbers of the lines that it could not read.

    Those lines are reported through `note`. If they are too many, the first one's error is raised.
    """
    errors: dict[int, LineError] = {}
    while True:
        try:
            parsed = parse(errors.keys())
        except LineError as error:
            is_new = error.line_number not in errors
            errors.setdefault(error.line_number, error)
            good_rows = error.row_count - 1
            if not is_new or len(errors) > min(_MOST_BAD_LINES, good_rows / _GOOD_ROWS_PER_BAD):
                raise next(iter(errors.values())) from None
        else:
            if errors:
                note(left_out_lines(errors.keys()))
            return parsed


def left_out_lines(line_numbers: Collection[int]) -> str:
    """Return the note that tells the user of lines that were left out."""
    first_numbers = ", ".join(map(str, sorted(line_numbers)[:_MOST_BAD_LINES]))
    if len(line_numbers) == 1:
        return f"line {first_numbers} cannot be read, and is left out."
    return f"{len(line_numbers)} lines cannot be read, and are left out: {first_numbers}."

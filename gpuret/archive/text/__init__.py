"""Text tables as people, Windows and spreadsheets save them. All text input is decoded here.

`lines` turns a file into lines, `cells` turns lines into cells and cells into numbers, and `tables` finds
the header and the data among a file's lines.
"""

from .cells import TextTable, guess_delimiter, split_cells
from .lines import read_lines, read_toml
from .tables import read_table

__all__ = ["TextTable", "guess_delimiter", "read_lines", "read_table", "read_toml", "split_cells"]

"""What every reader is given, and what it gives back.

A reader takes a `Reading`, and returns datasets along `time` in the layout's names and units. Profiles lie
along `level`, with a `level_height` above the instrument or a `level_altitude` above sea level.
A dataset's attributes may hold:

- `latitude`, `longitude`, `altitude`: the instrument's place;
- `rank`: of files of one instrument that share times, the lowest rank is used; 0 if absent;
- `above_sea`: the names of cloud heights that count from sea level;
- `datum_is_unstated`: the profiles' file does not say what their heights count from;
- `follows_track`: a reanalysis was cut to the instrument's whereabouts.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...archive.netcdf import NetcdfFile, open_netcdf
from ...kernels.arrays import Array


class NameMap(NamedTuple):
    """By gpuret's name. With no variables, the file is taken to use gpuret's names."""

    variables: dict[str, str]
    units: dict[str, str]


# times (time,) in ns -> for each, the latitudes and longitudes (place, 2) where its data may be needed.
Whereabouts = Callable[[Array], list[Array]]


@dataclass(frozen=True)
class Reading:
    path: Path
    name_map: NameMap = field(default_factory=lambda: NameMap({}, {}))
    mirror_zenith: float | None = None  # degree
    altitude: float | None = None  # of the site, m above sea level
    whereabouts: Whereabouts | None = None
    scratch: Path | None = None  # a folder for unpacked files
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Tell the user of a judgement. Files with the same text share a line of the report."""
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def netcdf(self, expected: str, unpacked: Path | None = None) -> Iterator[NetcdfFile]:
        with open_netcdf(unpacked or self.path, expected, self.path) as file:
            yield file
        for text in file.notes:
            self.note(text)

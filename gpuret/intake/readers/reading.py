"""What every reader is given, and what it gives back.

A reader is a function that takes a `Reading` of one file. It returns a dataset along `time`, or a list of
them, with the names and units of `archive/layout.py`. Missing values are NaN. The times may be in any order,
and may repeat or be NaT. Profiles lie along `level`, with a `level_height` above the instrument or a
`level_altitude` above sea level.

A dataset's attributes may hold:

- `latitude`, `longitude`, `altitude`: the instrument's place;
- `rank`: of files of one instrument that share times, the one with the lowest rank is used; 0 if absent;
- `above_sea`: the names of the cloud heights that count from sea level;
- `datum_is_unstated`: the profiles' file does not say what their heights count from;
- `follows_track`: a reanalysis was cut to the instrument's whereabouts.

A reader raises InputError for a file that it cannot use, with the file's path and what to do about it. Where
it has to judge, it tells the user through `Reading.note`.

To add an instrument, copy the nearest reader, and name yours in `INSTRUMENTS` of `intake/instruments.py`.
The simplest are `ground/met.py` for time series, `clouds/ceilometer.py` for cloud heights, and
`profiles/woudc.py` for profiles in text. `NetcdfFile` deals with fill values, quality flags, units and times.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...archive.netcdf import NetcdfFile, open_netcdf
from ...kernels.arrays import Array


class NameMap(NamedTuple):
    """What the user's --map says about a netCDF file. Without variables, the file has gpuret's own names."""

    variables: dict[str, str]  # by gpuret's name, the variable's name in the file
    units: dict[str, str]  # by gpuret's name, units that replace those of the file


# A function of times (time,) in ns since 1970. For each time it returns the latitudes and longitudes
# (place, 2) at which data of that time may be needed.
Whereabouts = Callable[[Array], list[Array]]


@dataclass(frozen=True)
class Reading:
    """One file to read, with what the user's options and the files read before it have told."""

    path: Path
    name_map: NameMap = field(default_factory=lambda: NameMap(variables={}, units={}))
    mirror_zenith: float | None = None  # degree: the angle at which a spectrometer's scene mirror looks up
    ignores_stuck_flags: bool = False  # whether to keep the spectra of a file whose flags reject them all
    altitude: float | None = None  # m: of the site above sea level
    whereabouts: Whereabouts | None = None  # None if the instrument's position is unknown
    scratch: Path | None = None  # a folder for unpacked files
    notes: list[str] = field(default_factory=list)  # for the report; add to them with `note`

    def note(self, text: str) -> None:
        """Tell the user of a judgement. Files with the same text share a line of the report."""
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def netcdf(self, expected: str, unpacked: Path | None = None) -> Iterator[NetcdfFile]:
        """Open the file as netCDF, or else the file `unpacked` that was taken out of it.

        `expected` says in messages what kind of file it should be, such as "a ceilometer file".
        """
        with open_netcdf(unpacked or self.path, expected, shown=self.path) as file:
            yield file
        for text in file.notes:
            self.note(text)

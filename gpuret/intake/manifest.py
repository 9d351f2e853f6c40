"""What an ingested archive remembers, so that adding files equals ingesting them all at once.

Every file leaves pieces: its ancillary data at their own times, and an index of its spectra.
The archive's variables are a pure function of the pieces, the spectra and the options.

The fields of the dataclasses here are stored under their names, and those with defaults may be absent from a
stored manifest. Times are whole nanoseconds since 1970, and durations are nanoseconds.
"""

import json
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..errors import OutputError
from ..storage.locations import Location
from ..storage.zarr_writing import LEDGER

MANIFEST = f"{LEDGER}/manifest.json"  # its path within the archive
SECOND = 10**9  # ns
# In a file's name: a date with or without a time of day, or any other long number.
_DATE = re.compile(r"\d{4}[-_.]?\d\d[-_.]?\d\d(?:[T_.-]?\d\d){0,3}|\d{4,}")


@dataclass(frozen=True)
class Options:
    """The options of ingest that shape the archive, and so hold for every later ingest."""

    interval: int = 0  # to which spectra are averaged; 0 keeps the spectra's own times
    views: str = "auto"  # "zenith", "scans", or "auto" to judge each file
    # How far in time an observation of each kind reaches.
    profile_gap: int = 12 * 3600 * SECOND
    ozone_gap: int = 7 * 86400 * SECOND
    cloud_gap: int = 120 * SECOND
    # None leaves each of the rest to the files.
    latitude: float | None = None  # degrees north
    longitude: float | None = None  # degrees east
    altitude: float | None = None  # m above sea level
    mirror_zenith: float | None = None  # degree: the scene mirror's angle for the zenith
    ignore_stuck_flags: bool = False  # whether to keep the spectra of a file whose flags reject them all


class Datastream(NamedTuple):
    """What the files of one series have in common: their paths, without the dates."""

    file_pattern: str
    folder_pattern: str


class Standing(NamedTuple):
    """The place of a datastream among those of its instrument. The one that sorts first is used first."""

    is_format_1: bool
    rank: int
    stream: Datastream


@dataclass(frozen=True)
class Piece:
    """The description of what one file, or a few days of a long file, gave. Its arrays are kept apart."""

    name: str  # a hash of its content
    instrument: str  # a key of `INSTRUMENTS`
    path: str  # of the file
    file_state: list[int]  # the file's size and modification time
    name_map: list[dict[str, str]]  # the fields of the `NameMap` with which it was read, if any
    first: int  # time
    last: int  # time
    variables: list[str]  # that it gives, by the archive's names
    # Any of latitude, longitude and altitude; `ground` where sondes start, and `lowest` where profiles do.
    site: dict[str, float]
    grid: str = ""  # the name of its wavenumbers' piece, if it has spectra
    views: list[float] = field(default_factory=list)  # nominal zenith angles of its spectra, in degrees
    dropped: int = 0  # how many of its spectra were left out
    reading: str = ""  # names the readers' version and the options that they used; empty in format 1
    rank: int = 0  # of an instrument's files that share times, the lowest rank is used
    notes: list[str] = field(default_factory=list)  # what the reader had to judge
    datum: str = ""  # what the heights of its profiles count from: "sea" or "ground"
    # Where the file names no datum: its `lowest` height, and the altitude that goes `by_pressure` there.
    datum_clues: dict[str, float] = field(default_factory=dict)
    above_sea: list[str] = field(default_factory=list)  # cloud heights that count from sea level
    extent: list[float] = field(default_factory=list)  # of its positions: south, north, west, east
    track: str = ""  # names the positions around which a reanalysis was cut

    @cached_property
    def stream(self) -> Datastream:
        """Files are of one datastream if their names and their folders differ only by dates."""
        path = Path(self.path)
        # An extension such as ".nc" is left out, but a suffix such as ".000000" is a part of the name.
        suffix = re.sub(r"^\.[a-z]\w*", "", path.suffix)
        return Datastream(
            file_pattern=_DATE.sub("*", path.stem + suffix),
            folder_pattern=re.sub(r"\d+", "", str(path.parent)),
        )

    @cached_property
    def standing(self) -> Standing:
        """The standing of its datastream. Format 1 knew only one datastream for each instrument."""
        if not self.reading:
            return Standing(is_format_1=True, rank=0, stream=Datastream(file_pattern="", folder_pattern=""))
        return Standing(is_format_1=False, rank=self.rank, stream=self.stream)

    @property
    def is_flight(self) -> bool:
        """Whether it holds sondes, and no profiles that were merged or modelled."""
        is_measured_profile = "air_temperature" in self.variables and not self.rank
        is_table_of_one_launch = self.instrument == "table" and self.first == self.last
        return is_measured_profile and (self.instrument == "sonde" or is_table_of_one_launch)

    @property
    def precedence(self) -> tuple[int, str]:
        """Within a datastream, the file that starts earlier wins a time that two share."""
        return self.first, self.name


@dataclass(frozen=True)
class Chunk:
    """A run of samples that is built as one, and what was found in it."""

    first: int  # time of its first sample
    last: int  # time of its last sample
    rows: int  # the number of its samples
    signature: str = ""  # a hash of everything that its spectra depend on
    coverage: dict[str, int] = field(default_factory=dict)  # samples with usable values, by instrument
    context: str = ""  # a hash of everything that its other variables depend on
    failed: dict[str, list[list[int]]] = field(default_factory=dict)  # by check: first, last and samples


@dataclass(frozen=True)
class Manifest:
    """The record of how an archive was made, which is stored inside it."""

    options: Options
    pieces: list[Piece]  # by precedence
    chunks: list[Chunk]  # in order of time
    packed: dict[str, tuple[str, int, int]]  # each piece's file, offset and size; format 1 has a file each
    resampled_grids: list[str] = field(default_factory=list)  # their names, as in `Grid`

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Read the manifest of the archive in `folder`."""
        try:
            stored = json.loads((folder / MANIFEST).read_text())
            return cls(
                options=Options(**stored["options"]),
                pieces=[Piece(**record) for record in stored["pieces"]],
                chunks=[Chunk(**record) for record in stored["chunks"]],
                packed={name: tuple(place) for name, place in stored.get("packed", {}).items()},
                resampled_grids=stored.get("resampled_grids", []),
            )
        except (ValueError, KeyError, TypeError):
            raise OutputError(
                f"{folder / MANIFEST} is damaged, so the archive cannot grow. "
                "Restore it, or make a new archive."
            ) from None

    def write(self, folder: Path) -> None:
        """Store the manifest in the archive in `folder`."""
        Location.of(folder).write(MANIFEST, json.dumps(self, default=as_record).encode())


def as_record(instance: Options | Piece | Chunk | Manifest) -> dict[str, object]:
    """Return the fields by name, for JSON. `asdict` copies deeply, which takes seconds for a long archive."""
    return {name: getattr(instance, name) for name in instance.__dataclass_fields__}

"""Where the pieces' arrays are kept, and which pieces matter at a time.

The arrays of a piece are the bytes of one compressed .npz file. An ingest joins those of its new pieces into
a few packs, which no later ingest changes.
"""

import io
import os
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import OutputError
from ..gas.profiles import PROFILE_VARIABLES
from ..kernels.arrays import Array
from ..storage.cache import digest
from ..storage.files import writing
from ..storage.zarr_writing import LEDGER
from .manifest import Manifest, Options, Piece

PIECES = f"{LEDGER}/pieces"  # the folder of the packs within the archive
OZONE_VARIABLES = ("o3_mole_fraction", "total_ozone")  # which reach as far as the option `ozone_gap`
_PACK_BYTES = 1 << 28  # the size at which a new pack is begun
Arrays = dict[str, Array]  # by name


class Place(NamedTuple):
    """Where the arrays of one piece are stored."""

    file: Path
    offset: int  # bytes
    size: int  # bytes

    def read(self) -> bytes:
        with open(self.file, "rb") as file:
            file.seek(self.offset)
            return file.read(self.size)


def link_or_copy(source: Path, target: Path) -> None:
    """Make `target` a hard link to `source`, or a copy where the file system has no links.

    A link costs no space, and keeps the date by which products know that their input is unchanged.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def encode(arrays: Mapping[str, Array]) -> bytes:
    """Return the bytes in which a piece's arrays are stored."""
    buffer = io.BytesIO()
    # The type checker fears that an array could be named as the option `allow_pickle` is.
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def names_in(pieces: Iterable[Piece]) -> list[str]:
    """Return the names under which some pieces and their wavenumbers are stored, each once and in order."""
    names = (name for piece in pieces for name in (piece.name, piece.grid) if name)
    return list(dict.fromkeys(names))


def places_in(archive: Path, manifest: Manifest) -> dict[str, Place]:
    """Return where each piece of an existing archive is stored, by its name."""
    places = {
        name: Place(file=archive / PIECES / pack_name, offset=offset, size=size)
        for name, (pack_name, offset, size) in manifest.packed.items()
    }
    for name in names_in(manifest.pieces):
        if name not in places:  # format 1 has a file for each piece
            file = archive / PIECES / f"{name}.npz"
            places[name] = Place(file=file, offset=0, size=file.stat().st_size)
    return places


def _batches(names: Sequence[str], places: Mapping[str, Place]) -> Iterator[list[str]]:
    """Split the names of some pieces into runs that fill a pack each."""
    pack_numbers = np.cumsum([places[name].size for name in names]) // _PACK_BYTES
    for number in np.unique(pack_numbers):
        yield [names[int(index)] for index in np.flatnonzero(pack_numbers == number)]


def pack(folder: Path, names: Sequence[str], places: Mapping[str, Place]) -> dict[str, tuple[str, int, int]]:
    """Give the archive being built in `folder` these pieces and no others, and return `Manifest.packed`."""
    shutil.rmtree(folder / PIECES, ignore_errors=True)
    (folder / PIECES).mkdir(parents=True)

    in_old_packs = {name: places[name] for name in names if places[name].file.suffix == ".pack"}
    for old_pack in {place.file for place in in_old_packs.values()}:
        link_or_copy(source=old_pack, target=folder / PIECES / old_pack.name)
    packed = {name: (place.file.name, place.offset, place.size) for name, place in in_old_packs.items()}

    unpacked = [name for name in names if name not in packed]
    for batch in _batches(unpacked, places):
        new_pack = folder / PIECES / f"{digest(batch)}.pack"
        with writing(new_pack) as unfinished, open(unfinished, "wb") as output:
            for name in batch:
                offset = output.tell()
                size = output.write(places[name].read())
                packed[name] = (new_pack.name, offset, size)
    return packed


class Loaded(NamedTuple):
    """A piece with its arrays, whose first axis is the piece's own `time`."""

    piece: Piece
    arrays: Arrays


class _Spans(NamedTuple):
    """The periods of a catalogue's pieces, as arrays (piece,) in ns that can be searched fast."""

    first: Array
    last: Array
    reach: Array  # how far before and after its period a piece can matter


@dataclass(frozen=True)
class Catalogue:
    """Some pieces, with the means to load them and to find those of a period."""

    pieces: list[Piece]  # by precedence
    places: Mapping[str, Place]  # by the name of a piece or a grid
    options: Options

    def load(self, name: str, keys: Sequence[str] = ()) -> Arrays:
        """Return all of a piece's arrays, or those among `keys` that it has."""
        try:
            with np.load(io.BytesIO(self.places[name].read())) as stored:
                return {key: stored[key] for key in keys or stored if key in stored}
        except (ValueError, EOFError, zipfile.BadZipFile):
            raise OutputError(
                f"{self.places[name].file} is damaged. Restore it, or make a new archive."
            ) from None

    def _reach(self, piece: Piece) -> int:
        """Return how far in time (ns) a piece can matter."""
        options = self.options
        variables = set(piece.variables)
        gap = options.cloud_gap + options.interval
        if piece.datum or variables & {*PROFILE_VARIABLES, "latitude", "longitude"}:
            gap = max(gap, options.profile_gap)
        if variables.intersection(OZONE_VARIABLES):
            gap = max(gap, options.ozone_gap)
        # One datastream can displace another over twice the cloud gap.
        return gap + 2 * options.cloud_gap

    @cached_property
    def _spans(self) -> _Spans:
        return _Spans(
            first=np.array([piece.first for piece in self.pieces], np.int64),
            last=np.array([piece.last for piece in self.pieces], np.int64),
            reach=np.array([self._reach(piece) for piece in self.pieces], np.int64),
        )

    def near(self, first: int, last: int, margin: int | None = None) -> list[Piece]:
        """Return the pieces within `margin` (ns) of a period, or by default all that can matter to it."""
        spans = self._spans
        reach = spans.reach if margin is None else margin
        is_near = (spans.last >= first - reach) & (spans.first <= last + reach)
        return [self.pieces[index] for index in np.flatnonzero(is_near)]

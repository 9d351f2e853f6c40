"""Where pieces are kept, and which of them matter at a time.

An ingest packs its new pieces into a few files, which no later one changes.
"""

import io
import os
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import OutputError
from ..gas.profiles import PROFILE_VARIABLES
from ..kernels.arrays import Array
from ..storage.cache import digest
from ..storage.files import writing
from ..storage.zarr_writing import LEDGER
from .manifest import Manifest, Options, Piece

PIECES = f"{LEDGER}/pieces"
_PACK_BYTES = 1 << 28
Arrays = dict[str, Array]


class Place(NamedTuple):
    file: Path
    offset: int
    size: int

    def read(self) -> bytes:
        with open(self.file, "rb") as file:
            file.seek(self.offset)
            return file.read(self.size)


def link_or_copy(source: Path, target: Path) -> None:
    """A link costs no space, and keeps the date by which products know that their input is unchanged."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def encode(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def names_in(pieces: Iterable[Piece]) -> list[str]:
    return list(dict.fromkeys(name for own in pieces for name in (own.name, own.grid) if name))


def places_in(archive: Path, manifest: Manifest) -> dict[str, Place]:
    places = {name: Place(archive / PIECES / file, *span) for name, (file, *span) in manifest.packed.items()}
    for name in (name for name in names_in(manifest.pieces) if name not in places):
        places[name] = Place(loose := archive / PIECES / f"{name}.npz", 0, loose.stat().st_size)
    return places


def _batches(names: Sequence[str], places: Mapping[str, Place]) -> Iterator[list[str]]:
    ends = np.cumsum([places[name].size for name in names]) // _PACK_BYTES
    for number in np.unique(ends):
        yield [names[int(index)] for index in np.flatnonzero(ends == number)]


def pack(folder: Path, names: Sequence[str], places: Mapping[str, Place]) -> dict[str, tuple[str, int, int]]:
    """Give the archive being built in `folder` these pieces and no others. Returns `Manifest.packed`."""
    shutil.rmtree(folder / PIECES, ignore_errors=True)
    (folder / PIECES).mkdir(parents=True)
    in_packs = {name: places[name] for name in names if places[name].file.suffix == ".pack"}
    for file in {place.file for place in in_packs.values()}:
        link_or_copy(file, folder / PIECES / file.name)
    packed = {name: (place.file.name, place.offset, place.size) for name, place in in_packs.items()}
    for batch in _batches([name for name in names if name not in packed], places):
        target = folder / PIECES / f"{digest(batch)}.pack"
        with writing(target) as unfinished, open(unfinished, "wb") as output:
            for name in batch:
                packed[name] = target.name, output.tell(), output.write(places[name].read())
    return packed


class Loaded(NamedTuple):
    piece: Piece
    arrays: Arrays


@dataclass(frozen=True)
class Catalogue:
    pieces: list[Piece]  # by precedence
    places: Mapping[str, Place]
    options: Options

    def load(self, name: str, *keys: str) -> Arrays:
        """A piece's arrays, or those named."""
        try:
            with np.load(io.BytesIO(self.places[name].read())) as stored:
                return {key: stored[key] for key in keys or stored if key in stored}
        except (ValueError, EOFError, zipfile.BadZipFile):
            raise OutputError(
                f"{self.places[name].file} is damaged. Restore it, or make a new archive."
            ) from None

    def _reach(self, piece: Piece) -> int:
        """How far in time a piece can matter. Datastreams see each other over twice the cloud gap."""
        options, names = self.options, set(piece.variables)
        is_slow = bool(names & {*PROFILE_VARIABLES, "latitude", "longitude"} or piece.datum)
        is_ozone = bool(names & {"o3_mole_fraction", "total_ozone"})
        gap = max(
            options.cloud_gap + options.interval, options.profile_gap * is_slow, options.ozone_gap * is_ozone
        )
        return gap + 2 * options.cloud_gap

    @cached_property
    def _spans(self) -> Array:
        return (
            np.array([(own.first, own.last, self._reach(own)) for own in self.pieces], np.int64)
            .reshape(-1, 3)
            .T
        )

    def near(self, first: int, last: int, margin: int | None = None) -> list[Piece]:
        """The pieces within `margin` of a period; by default, all that can matter to it."""
        starts, ends, reach = self._spans
        reach = reach if margin is None else margin
        return [
            self.pieces[index] for index in np.flatnonzero((ends >= first - reach) & (starts <= last + reach))
        ]

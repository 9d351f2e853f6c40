"""What an ingested archive remembers, so that adding files equals ingesting them all at once.

Every file leaves pieces: its ancillary data at their own times, and an index of its spectra.
The archive's variables are a pure function of the pieces, the spectra and the options.
"""

import io
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..kernels.arrays import Array
from ..storage.locations import Location
from ..storage.zarr_writing import LEDGER

MANIFEST = f"{LEDGER}/manifest.json"
PIECES = f"{LEDGER}/pieces"
SECOND = 10**9  # times are whole nanoseconds since 1970


@dataclass(frozen=True)
class Options:
    interval: int = 0  # 0 keeps the spectra's own times
    views: str = "auto"
    profile_gap: int = 12 * 3600 * SECOND
    ozone_gap: int = 7 * 86400 * SECOND
    cloud_gap: int = 120 * SECOND
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None


@dataclass(frozen=True)
class Piece:
    name: str  # from the file's content
    instrument: str
    path: str
    file_state: list[int]  # size and modification time
    name_map: list[dict[str, str]]
    first: int
    last: int
    variables: list[str]
    site: dict[str, float]
    grid: str = ""  # the name of its wavenumbers' piece, if it has spectra
    views: list[float] = field(default_factory=list)
    dropped: int = 0  # spectra

    @property
    def precedence(self) -> tuple[int, str]:
        """Of two files with the same time, the one that starts earlier wins."""
        return self.first, self.name


@dataclass(frozen=True)
class Chunk:
    first: int
    last: int
    rows: int
    signature: str = ""  # of everything that its data depends on
    coverage: dict[str, int] = field(default_factory=dict)  # samples by instrument


@dataclass(frozen=True)
class Manifest:
    options: Options
    pieces: list[Piece]
    chunks: list[Chunk]

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        stored = json.loads((folder / MANIFEST).read_text())
        return cls(
            Options(**stored["options"]),
            [Piece(**own) for own in stored["pieces"]],
            [Chunk(**own) for own in stored["chunks"]],
        )

    def write(self, folder: Path) -> None:
        Location.of(folder).write(MANIFEST, json.dumps(asdict(self)).encode())


def save_arrays(folder: Path, key: str, arrays: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    Location.of(folder).write(f"{key}.npz", buffer.getvalue())


def load_arrays(folder: Path, key: str) -> dict[str, Array]:
    with np.load(folder / f"{key}.npz") as stored:
        return dict(stored)


def load_piece(folder: Path, name: str) -> dict[str, Array]:
    return load_arrays(folder, f"{PIECES}/{name}")

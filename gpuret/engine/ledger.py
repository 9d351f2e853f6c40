"""Which chunks of a product are done. Zarr omits all-NaN chunks, so only a record proves it."""

import json
import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from ..storage.fingerprints import Fingerprints
from ..storage.locations import Location
from ..storage.zarr_writing import LEDGER, PLAN, Attributes

_RECORDS = f"{LEDGER}/chunks"
_FRAME = f"{LEDGER}/frame.json"


@dataclass(frozen=True)
class ChunkPlan:
    """How the samples are cut into chunks. A row is one step along their first dimension."""

    shape: tuple[int, ...]  # of the samples
    rows_per_chunk: int

    @property
    def chunks(self) -> range:
        return range(math.ceil(self.shape[0] / self.rows_per_chunk))

    def rows(self, chunk: int) -> slice:
        return slice(chunk * self.rows_per_chunk, min((chunk + 1) * self.rows_per_chunk, self.shape[0]))

    def row_count(self, chunk: int) -> int:
        rows = self.rows(chunk)
        return rows.stop - rows.start


@dataclass(frozen=True)
class Record:
    """The proof that a chunk is done, written after its data. One with an `error` says why it is missing."""

    rows: int = 0
    content: str = ""  # hash of the input that was read
    stamp: str = ""  # hash of the sizes and dates of the files that held it
    counts: dict[str, int] = field(default_factory=dict)  # samples by status
    error: str = ""
    device: str = ""
    libraries: str = ""
    gpuret_version: str = ""
    coords: str = ""  # hash of the samples' coordinates
    files: Fingerprints | None = None  # those that hold the chunk; the first release kept none


@dataclass(frozen=True)
class Frame:
    """All of a product but its chunks and records."""

    attrs: Attributes
    files: Fingerprints  # the coordinates, and the arrays' metadata
    places: str  # hash of the samples' coordinates; nothing while they are being written


@dataclass(frozen=True)
class Ledger:
    """The records inside a product's store. One that is absent or damaged reads as None, or is left out."""

    location: Location

    def plan(self) -> ChunkPlan | None:
        with suppress(ValueError, KeyError):
            plan = json.loads(self.location.read(PLAN) or "")
            return ChunkPlan(tuple(plan["shape"]), plan["rows_per_chunk"])
        return None

    def write_plan(self, plan: ChunkPlan) -> None:
        self.location.write(PLAN, json.dumps(asdict(plan)).encode())

    def frame(self) -> Frame | None:
        with suppress(ValueError, TypeError):
            return Frame(**json.loads(self.location.read(_FRAME) or ""))
        return None

    def write_frame(self, frame: Frame) -> None:
        self.location.write(_FRAME, json.dumps(asdict(frame), sort_keys=True).encode())

    def records(self) -> dict[int, Record]:
        chunks = [int(name) for name in self.location.names(_RECORDS) if name.isdigit()]
        contents = self.location.map_requests(lambda chunk: self.location.read(f"{_RECORDS}/{chunk}"), chunks)
        records = {}
        for chunk, content in zip(chunks, contents, strict=True):
            with suppress(ValueError, TypeError):  # a damaged record proves nothing
                records[chunk] = Record(**json.loads(content or ""))
        return records

    def write(self, chunk: int, record: Record) -> None:
        self.location.write(f"{_RECORDS}/{chunk}", json.dumps(asdict(record)).encode())

    def forget(self, chunk: int) -> None:
        self.location.remove(f"{_RECORDS}/{chunk}")

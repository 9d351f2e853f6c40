"""Which chunks of a product are done. Zarr omits all-NaN chunks, so only a record proves it."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from ..storage.locations import Location
from ..storage.zarr_writing import LEDGER

_RECORDS = f"{LEDGER}/chunks"
_PLAN = f"{LEDGER}/plan.json"


@dataclass(frozen=True)
class ChunkPlan:
    shape: tuple[int, ...]
    rows_per_chunk: int

    @property
    def chunks(self) -> range:
        return range(-(-self.shape[0] // self.rows_per_chunk))

    def rows(self, chunk: int) -> slice:
        return slice(chunk * self.rows_per_chunk, min((chunk + 1) * self.rows_per_chunk, self.shape[0]))


@dataclass(frozen=True)
class Record:
    """Written after a chunk's data. One with an `error` only says why the chunk is missing."""

    rows: int = 0
    content: str = ""  # hash of the input that was read
    stamp: str = ""  # hash of the sizes and dates of the files that held it
    counts: dict[str, int] = field(default_factory=dict)  # samples by status
    error: str = ""
    device: str = ""
    libraries: str = ""


@dataclass(frozen=True)
class Ledger:
    location: Location

    def plan(self) -> ChunkPlan | None:
        with suppress(ValueError, KeyError):
            plan = json.loads(self.location.read(_PLAN) or "")
            return ChunkPlan(tuple(plan["shape"]), plan["rows_per_chunk"])
        return None

    def write_plan(self, plan: ChunkPlan) -> None:
        self.location.write(_PLAN, json.dumps(asdict(plan)).encode())

    def records(self) -> dict[int, Record]:
        chunks = [int(name) for name in self.location.names(_RECORDS) if name.isdigit()]
        paths = [self.location.path(f"{_RECORDS}/{chunk}") for chunk in chunks]
        records = {}
        for path, content in (self.location.fs.cat(paths) if paths else {}).items():
            with suppress(ValueError, TypeError):  # a damaged record proves nothing
                records[int(path.rpartition("/")[2])] = Record(**json.loads(content))
        return records

    def write(self, chunk: int, record: Record) -> None:
        self.location.write(f"{_RECORDS}/{chunk}", json.dumps(asdict(record)).encode())

    def forget(self, chunk: int) -> None:
        self.location.remove(f"{_RECORDS}/{chunk}")

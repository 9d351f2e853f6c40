"""The work on one chunk, wherever it runs."""

import hashlib
import logging
import socket
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..archive.source import Source
from ..compute.backends import Backend, compile_ahead, get_backend
from ..errors import InputError
from ..kernels.arrays import Array
from ..methods.base import Retrieval
from ..storage.cache import digest
from ..storage.fingerprints import fingerprints
from ..storage.tables import numerical_code
from ..version import __version__
from .guard import DeviceFaultError, Guard, check_before_writing
from .ledger import ChunkPlan, Record
from .product import ProductStore, chunk_keys, unpack
from .provenance import Machine, machine_of

log = logging.getLogger(__name__)
CHANGED_MEANWHILE = "the input changed during the run"
_READING_ATTEMPTS = 3


@dataclass(frozen=True)
class Job:
    """All that a worker needs in order to compute any chunk of a run."""

    source: Source
    retrieval: Retrieval
    backend: str
    plan: ChunkPlan
    store: ProductStore
    modules: tuple[str, ...]  # those behind the results
    code: str  # the hash of those modules, where the run began
    places: Mapping[int, str] = field(default_factory=dict)  # each chunk's `place_hashes` when the run began
    guard: Guard = field(default_factory=Guard)


def compile_for(backend: Backend, source: Source, retrieval: Retrieval) -> None:
    """Compile the kernels that the retrieval will launch, side by side."""
    compile_ahead(backend, lambda rehearsal: retrieval.for_checking()(rehearsal, source.blank()))


def checked_machine(name: str, source: Source, retrieval: Retrieval) -> Machine:
    """Describe this process's machine. Raise if it is a GPU that gets some of the input's samples wrong.

    The CPU compiles its kernels now, so that this is not counted as the run's time.
    """
    backend = get_backend(name)
    if backend.name == "cuda":
        check_before_writing(backend, source, retrieval)
    compile_for(backend, source, retrieval)
    return machine_of(backend)


def _content_hash(source: Source, arrays: dict[str, Array]) -> str:
    """Hash a chunk's input by CRC-32, which notices accidents and keeps up with the reading."""
    axes = source.axes | source.labels
    numeric_axes = {f"axis {dim}": axis for dim, axis in axes.items() if axis.dtype.kind not in "OT"}
    checks = []
    for name, values in sorted((arrays | numeric_axes).items()):
        is_broadcast = values.strides[0] == 0  # then all its rows are the same
        distinct = values[:1] if is_broadcast else values
        checks.append((name, values.shape, zlib.crc32(np.ascontiguousarray(distinct).data)))
    return hashlib.sha256(repr(checks).encode()).hexdigest()[:16]


def _checksum(variable: xr.Variable) -> int:
    values = variable.values
    is_text = values.dtype.kind in "OT"
    return zlib.crc32(repr(values.tolist()).encode() if is_text else values.tobytes())


def place_hashes(source: Source, spans: Iterable[slice]) -> Iterator[str]:
    """For each span of rows, hash where and when its samples are, and what their numbers mean."""
    row_dim = source.sample_dims[0] if source.sample_dims else ""
    coords = source.coords
    stored = source.dataset.variables
    grids = {name: stored[name] for name in (*source.axes, *source.labels) if name in stored}

    units = [getattr(stored.get(name), "attrs", {}).get("units") for name in source.stored]
    shared_by_all_rows: list[object] = [units]
    for name, coordinate in coords.items():
        attributes = sorted((key, str(value)) for key, value in coordinate.attrs.items())
        shared_by_all_rows.append((name, coordinate.dims, attributes))
    shared_by_all_rows += [_checksum(axis) for axis in (coords | grids).values() if row_dim not in axis.dims]

    along_rows = [coordinate for coordinate in coords.values() if row_dim in coordinate.dims]
    for rows in spans:
        checksums = [_checksum(coordinate.isel({row_dim: rows})) for coordinate in along_rows]
        yield digest([shared_by_all_rows, checksums])


def _read(source: Source, rows: slice) -> tuple[dict[str, Array], Source]:
    """Read rows from one state of the input, which another process may be replacing. Return that too."""
    for _ in range(_READING_ATTEMPTS):
        current = source.current()
        try:
            arrays = current.location.retrying(current.read, rows) if current.location else current.read(rows)
        except Exception:
            if current.is_current():
                raise
        else:
            if current.is_current():
                return arrays, current
    raise InputError("it keeps changing")


def input_content(job: Job, chunk_and_rows: tuple[int, int]) -> str | None:
    """Return the hash of so many first rows of a chunk, or None if they cannot be read."""
    chunk, row_count = chunk_and_rows
    first_row = job.plan.rows(chunk).start
    try:
        arrays, _ = _read(job.source, slice(first_row, first_row + row_count))
        return _content_hash(job.source, arrays)
    except Exception:  # an input that was damaged later does not undo finished work
        return None


def _count_statuses(retrieval: Retrieval, status: Array) -> dict[str, int]:
    statuses = next(product.flags for product in retrieval.products if product.name == "status")
    assert statuses is not None
    codes, counts = np.unique(status, return_counts=True)
    return {statuses.word(code): int(count) for code, count in zip(codes, counts, strict=True)}


def process_chunk(job: Job, chunk: int) -> Record | DeviceFaultError:
    """Read, retrieve and write. A failure is reported, so that it spoils no other chunk."""
    rows = job.plan.rows(chunk)
    source = job.source
    output = job.store.location
    if numerical_code(*job.modules) != job.code:
        return Record(
            error=f"a worker on {socket.gethostname()} has other code. Give every worker this gpuret"
        )
    # These two follow the work, so that a failure's message says where it was and hides that place's secrets.
    failure = f"cannot read {source.origin}"
    place = source.location or output
    try:
        arrays, state = _read(source, rows)
        if next(place_hashes(state, [rows])) != job.places[chunk]:
            return Record(error=CHANGED_MEANWHILE)
        failure = "the retrieval failed"
        first_sample = source.stored_rows(rows)[0] * source.samples_per_row
        backend = get_backend(job.backend, threads=1)
        columns = job.guard.retrieve(backend, job.retrieval, arrays, first_sample)
        products = unpack(job.retrieval, columns.reshape(-1, *job.plan.shape[1:], columns.shape[1]))
        failure = f"cannot write {output}"
        place = output
        job.store.write(job.plan, chunk, products)
        files = fingerprints(output, chunk_keys(job.retrieval, source, chunk))
    except DeviceFaultError as fault:
        return fault
    except Exception as error:
        log.debug("Chunk %d failed", chunk, exc_info=True)
        return Record(error=f"{failure}: {place.explain(error)}")
    machine = machine_of(backend)
    return Record(
        rows=job.plan.row_count(chunk),
        content=_content_hash(source, arrays),
        counts=_count_statuses(job.retrieval, products["status"]),
        device=machine.device,
        libraries=machine.libraries,
        gpuret_version=__version__,
        coords=job.places[chunk],
        files=files,
    )

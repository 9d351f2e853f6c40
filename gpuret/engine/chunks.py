"""The work on one chunk, wherever it runs."""

import hashlib
import logging
import socket
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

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


@dataclass(frozen=True)
class Job:
    source: Source
    retrieval: Retrieval
    backend: str
    plan: ChunkPlan
    store: ProductStore
    code: tuple[tuple[str, ...], str]  # the modules behind the results, and their hash where the run began
    places: Mapping[int, str] = field(default_factory=dict)  # by chunk: `place_hashes` where it began
    guard: Guard = field(default_factory=Guard)


def compile_for(backend: Backend, source: Source, retrieval: Retrieval) -> None:
    compile_ahead(backend, lambda on: retrieval.for_checking()(on, source.blank()))


def checked_machine(name: str, source: Source, retrieval: Retrieval) -> Machine:
    """This process's. Raises if it is a GPU that gets some of the input's samples wrong.

    The CPU compiles its kernels now, so that this is not counted as the run's time.
    """
    if (backend := get_backend(name)).name == "cuda":
        check_before_writing(backend, source, retrieval)
    compile_for(backend, source, retrieval)
    return machine_of(backend)


def _content_hash(source: Source, arrays: dict[str, Array]) -> str:
    """CRC-32 per array: it need only notice accidents, and must keep up with reading."""
    parts = {
        **arrays,
        **{
            f"axis {dim}": axis
            for dim, axis in (source.axes | source.labels).items()
            if axis.dtype.kind not in "OT"
        },
    }
    checks = [
        (name, own.shape, zlib.crc32(np.ascontiguousarray(own[:1] if own.strides[0] == 0 else own).data))
        for name, own in sorted(parts.items())
    ]
    return hashlib.sha256(repr(checks).encode()).hexdigest()[:16]


def _checksum(variable: xr.Variable) -> int:
    values = variable.values
    return zlib.crc32(repr(values.tolist()).encode() if values.dtype.kind in "OT" else values.tobytes())


def place_hashes(source: Source, spans: Iterable[slice]) -> Iterator[str]:
    """Of where and when the samples of each span of rows are, and of what their numbers mean."""
    dim, coords = (*source.sample_dims, "")[0], source.coords
    grids = {
        name: source.dataset.variables[name]
        for name in (*source.axes, *source.labels)
        if name in source.dataset.variables
    }
    units = [getattr(source.dataset.variables.get(name), "attrs", {}).get("units") for name in source.stored]
    fixed: list[Any] = [
        units,
        *(
            (name, own.dims, sorted((key, str(it)) for key, it in own.attrs.items()))
            for name, own in coords.items()
        ),
    ]
    fixed += [_checksum(own) for own in (coords | grids).values() if dim not in own.dims]
    for rows in spans:
        yield digest(
            [fixed, [_checksum(own.isel({dim: rows})) for own in coords.values() if dim in own.dims]]
        )


def _read(source: Source, rows: slice) -> tuple[dict[str, Array], Source]:
    """From one state of the input, which another process may be replacing; and that state."""
    for _ in range(3):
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


def input_content(job: Job, item: tuple[int, int]) -> str | None:
    """The hash of a chunk's first rows, or None if they cannot be read."""
    first = job.plan.rows(item[0]).start
    try:
        return _content_hash(job.source, _read(job.source, slice(first, first + item[1]))[0])
    except Exception:  # an input that was damaged later does not undo finished work
        return None


def process_chunk(job: Job, chunk: int) -> Record | DeviceFaultError:
    """Read, retrieve and write. A failure is reported, so that it spoils no other chunk."""
    rows, source, output = job.plan.rows(chunk), job.source, job.store.location
    if numerical_code(*job.code[0]) != job.code[1]:
        return Record(
            error=f"a worker on {socket.gethostname()} has other code. Give every worker this gpuret"
        )
    step, place = f"cannot read {source.origin}", source.location or output
    try:
        arrays, state = _read(source, rows)
        if next(place_hashes(state, [rows])) != job.places[chunk]:
            return Record(error=CHANGED_MEANWHILE)
        step = "the retrieval failed"
        first_sample = source.stored_rows(rows)[0] * source.samples_per_row
        backend = get_backend(job.backend, threads=1)
        columns = job.guard.retrieve(backend, job.retrieval, arrays, first_sample)
        products = unpack(job.retrieval, columns.reshape(-1, *job.plan.shape[1:], columns.shape[1]))
        step, place = f"cannot write {output}", output
        job.store.write(job.plan, chunk, products)
        files = fingerprints(output, chunk_keys(job.retrieval, source, chunk))
    except DeviceFaultError as fault:
        return fault
    except Exception as error:
        log.debug("Chunk %d failed", chunk, exc_info=True)
        return Record(error=f"{step}: {place.explain(error)}")
    statuses = next(product.flags for product in job.retrieval.products if product.name == "status")
    assert statuses is not None
    codes, counts = np.unique(products["status"], return_counts=True)
    named = {statuses.word(code): int(count) for code, count in zip(codes, counts, strict=True)}
    _, device, libraries = machine_of(backend)
    content = _content_hash(source, arrays)
    made_by = {"device": device, "libraries": libraries, "gpuret_version": __version__}
    return Record(
        rows.stop - rows.start, content, counts=named, coords=job.places[chunk], files=files, **made_by
    )

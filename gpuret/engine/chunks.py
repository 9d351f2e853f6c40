"""The work on one chunk, wherever it runs."""

import hashlib
import logging
import zlib
from dataclasses import dataclass, field

import numpy as np

from ..archive.source import Source
from ..compute.backends import get_backend
from ..kernels.arrays import Array
from ..methods.base import Retrieval
from .guard import DeviceFaultError, Guard, check_before_writing
from .ledger import ChunkPlan, Record
from .product import ProductStore, unpack
from .provenance import Machine, machine_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    source: Source
    retrieval: Retrieval
    backend: str
    plan: ChunkPlan
    store: ProductStore
    guard: Guard = field(default_factory=Guard)


def checked_machine(name: str, source: Source, retrieval: Retrieval) -> Machine:
    """This process's. Raises if it is a GPU that gets some of the input's samples wrong."""
    if (backend := get_backend(name)).name == "cuda":
        check_before_writing(backend, source, retrieval)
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


def input_content(job: Job, item: tuple[int, int]) -> str | None:
    """The hash of a chunk's first rows, or None if they cannot be read."""
    first = job.plan.rows(item[0]).start
    try:
        return _content_hash(job.source, job.source.read(slice(first, first + item[1])))
    except Exception:  # an input that was damaged later does not undo finished work
        return None


def process_chunk(job: Job, chunk: int) -> Record | DeviceFaultError:
    """Read, retrieve and write. A failure is reported, so that it spoils no other chunk."""
    rows, source, output = job.plan.rows(chunk), job.source, job.store.location
    step, place = f"cannot read {source.origin}", source.location or output
    try:
        arrays = source.read(rows)
        step = "the retrieval failed"
        first_sample = source.stored_rows(rows)[0] * source.samples_per_row
        backend = get_backend(job.backend, threads=1)
        columns = job.guard.retrieve(backend, job.retrieval, arrays, first_sample)
        products = unpack(job.retrieval, columns.reshape(-1, *job.plan.shape[1:], columns.shape[1]))
        step, place = f"cannot write {output}", output
        job.store.write(rows, products)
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
    return Record(rows.stop - rows.start, content, counts=named, device=device, libraries=libraries)

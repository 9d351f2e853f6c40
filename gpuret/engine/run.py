"""Run a retrieval from an archive to a product store, going on from wherever an earlier run stopped."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ..archive.layout import MOST_BYTES_PER_CHUNK, MOST_SAMPLES_PER_CHUNK
from ..archive.source import Source
from ..compute.executors import open_executor
from ..compute.progress import progress
from ..errors import GpuretError, InputError, OutputError, SettingsError
from ..methods.base import Retrieval
from ..storage.locations import Location, is_storage_error
from ..storage.locks import store_lock
from ..storage.zarr_writing import LOCK, Attributes, check_replaceable
from .chunks import Job, checked_machine, process_chunk
from .ledger import ChunkPlan, Record
from .product import ProductStore, column_count, product_coords
from .provenance import CODE, Machine, modules_behind
from .status import Summary
from .writer import Writer

log = logging.getLogger(__name__)
_DEFAULT_BYTES_PER_CHUNK = 1 << 27
_GPU_CHUNK_FACTOR = 16  # fills a GPU, and gives it more to do for a chunk than Python has
_COPIES_WHILE_READING = 3  # of a chunk's input


class IncompleteError(GpuretError):
    """Some chunks failed. The others are stored, and `summary` names the gaps."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(
            f"{summary.output} is incomplete ({summary.gaps[0]}). Finished work is kept: "
            "remove the cause and repeat the command to fill the gaps."
        )
        self.summary = summary


@dataclass(frozen=True)
class RunOptions:
    """How a run is carried out. None of these changes its results."""

    backend: str = "auto"
    workers: int | None = None
    scheduler: object = None  # an address, a scheduler's file, or a dask client or cluster
    chunk_size: int | None = None  # samples
    overwrite: bool = False
    update: bool = False


def _bytes_per_sample(source: Source, retrieval: Retrieval) -> int:
    return source.bytes_per_sample + 4 * column_count(retrieval)


def rows_per_chunk(source: Source, retrieval: Retrieval, chunk_size: int | None, on_gpu: bool = False) -> int:
    """Return the rows of a chunk of `chunk_size` samples, or of the default size for a CPU or a GPU."""
    bytes_per_sample = _bytes_per_sample(source, retrieval)
    limit = min(MOST_SAMPLES_PER_CHUNK, MOST_BYTES_PER_CHUNK // bytes_per_sample)
    if chunk_size is not None and not 1 <= chunk_size <= limit:
        raise SettingsError(f"A chunk size of {chunk_size} is out of range. Give 1 to {limit} samples.")
    if source.samples_per_row > limit:
        raise InputError(
            f"{source.origin}: one step along '{source.sample_dims[0]}' holds {source.samples_per_row} "
            "samples, "
            f"above the limit of {limit} for a chunk. Split the input, or put its longest dimension first."
        )
    if chunk_size:
        return max(1, chunk_size // source.samples_per_row)

    if on_gpu:
        samples = min(_GPU_CHUNK_FACTOR * retrieval.samples_per_chunk, limit)
    else:
        samples = min(retrieval.samples_per_chunk, _DEFAULT_BYTES_PER_CHUNK // bytes_per_sample)
    rows = max(1, samples // source.samples_per_row)
    # Where there is room, take whole chunks of the input, so that none of those is decoded twice.
    stored_chunks = source.dataset[source.stored[0]].encoding.get("preferred_chunks", {})
    stored_rows = stored_chunks.get(source.sample_dims[0], 1) if source.sample_dims else 1
    return rows // stored_rows * stored_rows or rows


def _as_folder(location: Location) -> str:
    return f"{Path(location.url).resolve() if location.is_local else location}/"


def _check_apart(source: Location | None, output: Location) -> None:
    if source is None:
        return
    if _as_folder(source).startswith(_as_folder(output)) or _as_folder(output).startswith(_as_folder(source)):
        raise OutputError(f"The output {output} is, holds or lies in the input. Choose another output.")


def _bytes_per_gpu_task(source: Source, retrieval: Retrieval, options: RunOptions) -> int:
    """Return the host memory that one thread needs to read a GPU's chunk."""
    rows = min(rows_per_chunk(source, retrieval, options.chunk_size, on_gpu=True), source.shape[0])
    return _COPIES_WHILE_READING * rows * source.samples_per_row * _bytes_per_sample(source, retrieval)


def run_to_store(
    source: Source,
    retrieval: Retrieval,
    output: Location,
    describe: Callable[[Machine], Attributes],
    options: RunOptions,
) -> Summary:
    """Compute the chunks that the product lacks, and raise IncompleteError if any fails.

    `describe` gives the product's attributes, once the machine that computes is known.
    """
    task_bytes = _bytes_per_gpu_task(source, retrieval, options)
    _check_apart(source.location, output)
    product_coords(retrieval, source)  # this raises for a name that cannot stand
    try:
        check_replaceable(output)
        with open_executor(options.workers, options.scheduler, options.backend, task_bytes) as executor:
            machine = executor.submit_once(checked_machine, options.backend, source, retrieval)
            attrs = describe(machine)
            backend = machine.backend.split()[0]
            rows = rows_per_chunk(source, retrieval, options.chunk_size, on_gpu=backend == "cuda")
            samples = f"{math.prod(source.shape):,}"
            log.info("Running %s on %s: %s samples", attrs["method"], attrs["backend"], samples)
            job = Job(
                source=source,
                retrieval=retrieval,
                backend=backend,
                plan=ChunkPlan(source.shape, rows),
                store=ProductStore(output),
                modules=modules_behind(attrs["method"], retrieval, backend),
                code=attrs[CODE],
            )
            with store_lock(output, LOCK) as check_lock:
                started = time.perf_counter()
                writer = Writer(job, executor, attrs, check_lock)
                pending = writer.begin(overwrite=options.overwrite, update=options.update)
                computed = _compute(writer, pending)
                summary = replace(writer.finish(), computed=computed, seconds=time.perf_counter() - started)
    except Exception as error:
        if not is_storage_error(error):
            raise
        raise OutputError(
            f"Cannot write {output}: {output.explain(error)}. "
            "Check the place, its permissions and its free space."
        ) from None
    if summary.gaps:
        raise IncompleteError(summary)
    return summary


def _compute(writer: Writer, pending: list[int]) -> int:
    """Compute these chunks, and return the number of samples in those that succeeded."""
    job = writer.job
    samples = {chunk: job.plan.row_count(chunk) * job.source.samples_per_row for chunk in pending}
    with progress("Retrieving", sum(samples.values()), "samples") as advance:

        def finished(chunk: int, result: Record | Exception) -> None:
            writer.take(chunk, result)
            advance(samples[chunk])

        writer.executor.map(process_chunk, job, pending, finished)
    return sum(count for chunk, count in samples.items() if chunk not in writer.failures)

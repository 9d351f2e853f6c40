"""Run a retrieval from an archive to a product store, going on from wherever an earlier run stopped."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..archive.layout import MOST_BYTES_PER_CHUNK, MOST_SAMPLES_PER_CHUNK
from ..archive.source import Source
from ..compute.executors import Executor, open_executor
from ..compute.progress import progress
from ..errors import GpuretError, InputError, OutputError, SettingsError
from ..methods.base import Retrieval
from ..storage.locations import Location
from ..storage.locks import store_lock
from ..storage.zarr_writing import LOCK, check_replaceable, clear_store, read_root_attrs
from .chunks import Job, checked_machine, process_chunk
from .guard import DeviceFaultError
from .ledger import ChunkPlan, Ledger, Record
from .product import ProductStore, column_count
from .provenance import FAILED_CHECK, Machine, listed
from .resume import changed_chunks, check_same_recipe
from .stamps import input_stamps
from .status import Summary, product_status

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
    backend: str = "auto"
    workers: int | None = None
    scheduler: Any = None
    chunk_size: int | None = None  # samples
    overwrite: bool = False
    update: bool = False


def _bytes_per_sample(source: Source, retrieval: Retrieval) -> int:
    return source.bytes_per_sample + 4 * column_count(retrieval)


def rows_per_chunk(source: Source, retrieval: Retrieval, chunk_size: int | None, on_gpu: bool = False) -> int:
    per_sample = _bytes_per_sample(source, retrieval)
    limit = min(MOST_SAMPLES_PER_CHUNK, MOST_BYTES_PER_CHUNK // per_sample)
    if chunk_size is not None and not 1 <= chunk_size <= limit:
        raise SettingsError(f"A chunk size of {chunk_size} is out of range. Give 1 to {limit} samples.")
    if source.samples_per_row > limit:
        raise InputError(
            f"{source.origin}: one step along '{source.sample_dims[0]}' holds {source.samples_per_row} "
            "samples, "
            f"above the limit of {limit} for a chunk. Split the input, or put its longest dimension first."
        )
    for_cpu = min(retrieval.samples_per_chunk, _DEFAULT_BYTES_PER_CHUNK // per_sample)
    samples = chunk_size or (
        min(_GPU_CHUNK_FACTOR * retrieval.samples_per_chunk, limit) if on_gpu else for_cpu
    )
    rows = max(1, samples // source.samples_per_row)
    stored = source.dataset[source.stored[0]].encoding.get("preferred_chunks", {})
    step = stored.get(source.sample_dims[0], 1) if source.sample_dims and not chunk_size else 1
    return rows // step * step or rows  # whole stored chunks, so that none is decoded twice


def _check_apart(source: Location | None, output: Location) -> None:
    if source:
        first, second = (f"{Path(own.url).resolve() if own.is_local else own}/" for own in (source, output))
        if first.startswith(second) or second.startswith(first):
            raise OutputError(f"The output {output} is, holds or lies in the input. Choose another output.")


def run_to_store(
    source: Source,
    retrieval: Retrieval,
    output: Location,
    describe: Callable[[Machine], dict[str, Any]],
    options: RunOptions,
) -> Summary:
    """`describe(machine)` gives the product's attributes. Raises IncompleteError if any chunk failed."""
    rows = partial(rows_per_chunk, source, retrieval, options.chunk_size)
    gpu_chunk_bytes = (
        min(rows(True), source.shape[0]) * source.samples_per_row * _bytes_per_sample(source, retrieval)
    )
    _check_apart(source.location, output)
    try:
        check_replaceable(output)
        with open_executor(
            options.workers, options.scheduler, options.backend, _COPIES_WHILE_READING * gpu_chunk_bytes
        ) as executor:
            machine = executor.submit_once(checked_machine, options.backend, source, retrieval)
            attrs, backend = describe(machine), machine.backend.split()[0]
            plan = ChunkPlan(source.shape, rows(backend == "cuda"))
            log.info(
                "Running %s on %s: %s samples",
                attrs["method"],
                attrs["backend"],
                f"{math.prod(plan.shape):,}",
            )
            job = Job(source, retrieval, backend, plan, ProductStore(output))
            with store_lock(output, LOCK):
                summary = _run_locked(job, executor, attrs, options)
    except OSError as error:
        raise OutputError(
            f"Cannot write {output}: {output.explain(error)}. "
            "Check the place, its permissions and its free space."
        ) from None
    if summary.gaps:
        raise IncompleteError(summary)
    return summary


def _run_locked(job: Job, executor: Executor, attrs: Mapping[str, Any], options: RunOptions) -> Summary:
    output, started = job.store.location, time.perf_counter()
    ledger, old_attrs = Ledger(output), read_root_attrs(output)
    if old_attrs and not (options.overwrite and "gpuret_product_format" in old_attrs):
        check_same_recipe(output, old_attrs, attrs)
    old_plan = None if options.overwrite else ledger.plan()
    if old_plan is None:
        if old_attrs and not options.overwrite and output.names("status/c"):
            raise OutputError(
                f"{output} has lost its records of finished chunks. Add --overwrite to make it anew."
            )
        clear_store(output)
    elif old_plan.shape[1:] != job.plan.shape[1:]:
        raise OutputError(
            f"{output} was made from an input of another shape. Choose another output, or add --overwrite."
        )
    else:
        job = replace(job, plan=replace(job.plan, rows_per_chunk=old_plan.rows_per_chunk))
    plan, stamps = job.plan, input_stamps(job.source, job.plan)
    done = {chunk: record for chunk, record in ledger.records().items() if not record.error}
    changed = changed_chunks(job, executor, done, stamps)
    if changed and not options.update:
        raise OutputError(
            f"{job.source.origin} differs from what {output} was made from, in {len(changed)} of its "
            f"{len(done)} "
            f"finished chunks (first at row {plan.rows(changed[0]).start}). "
            "Add --update to recompute those, or choose another output."
        )
    for chunk in changed:
        assert old_plan is not None
        # Before anything new is written, so that a run cut short leaves gaps and no mixture.
        ledger.write(
            chunk, replace(done.pop(chunk), content="outdated", stamp="", rows=0, error="its input changed")
        )
        ProductStore(output).erase(old_plan.rows(chunk), job.retrieval)
    pending = [
        chunk
        for chunk in plan.chunks
        if done.get(chunk, Record()).rows != plan.rows(chunk).stop - plan.rows(chunk).start
    ]
    if pending or plan != old_plan:
        if output.is_local:
            for leftover in Path(output.url).rglob("*.partial"):
                leftover.unlink()
        job.store.lay_out(job.retrieval, job.source, plan.rows_per_chunk, attrs)
        ledger.write_plan(plan)
    try:
        computed, failures = _compute(job, executor, pending, stamps)
    except DeviceFaultError as fault:
        job.store.amend({FAILED_CHECK: str(fault)})
        raise DeviceFaultError(
            f"{fault} Add --overwrite, since nothing in {output} can be trusted."
        ) from None
    records = ledger.records().values()
    used = {key: listed(getattr(record, key) for record in records) for key in ("device", "libraries")}
    job.store.amend({key: text for key, text in used.items() if text})
    return replace(product_status(output, failures), computed=computed, seconds=time.perf_counter() - started)


def _compute(
    job: Job, executor: Executor, pending: list[int], stamps: Mapping[int, str]
) -> tuple[int, dict[int, Record]]:
    """Returns the number of samples computed, and the failed chunks."""
    ledger, failures = Ledger(job.store.location), {}
    sizes = {
        chunk: (job.plan.rows(chunk).stop - job.plan.rows(chunk).start) * job.source.samples_per_row
        for chunk in pending
    }
    with progress("Retrieving", sum(sizes.values()), "samples") as advance:

        def finished(chunk: int, result: Record | Exception) -> None:
            if isinstance(result, DeviceFaultError):
                raise result
            record = (
                result
                if isinstance(result, Record)
                else Record(error=f"its worker was lost: {ledger.location.explain(result)}")
            )
            try:
                ledger.write(chunk, replace(record, stamp=stamps.get(chunk, "")))
            except OSError as error:
                record = Record(
                    error=record.error or f"cannot write {ledger.location}: {ledger.location.explain(error)}"
                )
            if record.error:
                failures[chunk] = record
            advance(sizes[chunk])

        executor.map(process_chunk, job, pending, finished)
    return sum(size for chunk, size in sizes.items() if chunk not in failures), failures

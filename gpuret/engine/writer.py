"""Keep a product true to its input, in an order that leaves gaps and no mixture if the run is cut short."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace

from ..compute.executors import Executor
from ..errors import InputError, OutputError
from ..storage.cache import digest
from ..storage.zarr_writing import Attributes, clear_store, read_root_attrs, remove_unfinished_files
from .chunks import CHANGED_MEANWHILE, Job, place_hashes
from .guard import DeviceFaultError
from .ledger import Frame, Ledger, Record
from .product import chunk_keys
from .provenance import FAILED_CHECK, listed
from .resume import changed_chunks, check_same_recipe
from .stamps import input_stamps
from .status import Summary, find_harm, product_status

log = logging.getLogger(__name__)


def _chunks_with_a_status(file_keys: Iterable[str]) -> set[int]:
    """Return the numbers of the chunks that have a file `status/c/NUMBER...`."""
    chunks = set()
    for key in file_keys:
        parts = key.split("/")
        if parts[0] == "status" and len(parts) > 2 and parts[2].isdigit():
            chunks.add(int(parts[2]))
    return chunks


class Writer:
    """The bookkeeping of one run, for the process that holds the product's lock.

    Call `begin`, then `take` for each chunk that has been computed, and then `finish`.
    """

    def __init__(
        self, job: Job, executor: Executor, attrs: Attributes, check_lock: Callable[[], None]
    ) -> None:
        self.job = job
        self.executor = executor
        self.attrs = dict(attrs)
        self.check_lock = check_lock
        self.output = job.store.location
        self.ledger = Ledger(job.store.location)
        self.failures: dict[int, Record] = {}  # kept here too, since the ledger may have no room for them
        self.stamps: dict[int, str] = {}

    def begin(self, overwrite: bool, update: bool) -> list[int]:
        """Return the chunks to compute. Afterwards, `job` is the one to compute them with."""
        self._take_over(overwrite)
        source = self.job.source
        plan = self.job.plan
        hashes = place_hashes(source, map(plan.rows, plan.chunks))
        self.job = replace(self.job, places=dict(zip(plan.chunks, hashes, strict=True)))
        self.stamps = input_stamps(source, plan)
        return self._make_ready(update)

    def take(self, chunk: int, result: Record | Exception) -> None:
        """Record what has become of a chunk."""
        output = self.output
        if isinstance(result, DeviceFaultError):
            self.job.store.amend({FAILED_CHECK: str(result)})
            raise DeviceFaultError(f"{result} Add --overwrite, since nothing in {output} can be trusted.")
        if isinstance(result, Record):
            record = result
        else:
            record = Record(error=f"its worker was lost: {output.explain(result)}")
        try:
            self._record(chunk, replace(record, stamp=self.stamps.get(chunk, "")))
        except OSError as error:
            if not output.is_local:  # a remote store has already been tried for long enough
                raise
            record = Record(error=record.error or f"cannot write {output}: {output.explain(error)}")
        if record.error:
            self.failures[chunk] = record

    def finish(self) -> Summary:
        """Tidy the store, list the machines that worked on it, and return its state."""
        if not self.job.source.is_current():
            self._after_a_change()
        remove_unfinished_files(self.output)
        records = self.ledger.records().values()
        machines = {
            key: listed(getattr(record, key) for record in records)
            for key in ("device", "libraries", "gpuret_version")
        }
        self.job.store.amend({key: text for key, text in machines.items() if text})
        return product_status(self.output, unrecorded=self.failures)

    def _take_over(self, overwrite: bool) -> None:
        """Adopt an earlier run's chunks, or clear the store."""
        frame = self.ledger.frame()
        old_attrs = read_root_attrs(self.output) or (frame.attrs if frame else {})
        may_be_replaced = overwrite and "gpuret_product_format" in old_attrs
        if old_attrs and not may_be_replaced:
            check_same_recipe(self.output, old=old_attrs, new=self.attrs)

        plan = self.job.plan
        old_plan = self.ledger.plan() if old_attrs and not overwrite else None
        if old_plan is None:
            if not overwrite and self.output.names("status/c"):
                raise OutputError(f"{self.output} has lost its records. Add --overwrite to make it anew.")
            clear_store(self.output)
        elif old_plan.shape[1:] != plan.shape[1:]:
            raise OutputError(
                f"{self.output} is of an input of another shape. Choose another output, or add --overwrite."
            )
        else:
            self.job = replace(self.job, plan=replace(plan, rows_per_chunk=old_plan.rows_per_chunk))

    def _finished_chunks(self) -> dict[int, Record]:
        return {chunk: record for chunk, record in self.ledger.records().items() if not record.error}

    def _record(self, chunk: int, record: Record) -> None:
        self.check_lock()
        self.ledger.write(chunk, record)

    def _undo(self, chunks: Iterable[int], reason: str) -> None:
        """Remove chunks' results. The record goes first, so that no chunk counts as done without them."""
        for chunk in chunks:
            self._record(chunk, Record(error=reason))
            for key in chunk_keys(self.job.retrieval, self.job.source, chunk):
                self.output.remove(key)

    def _make_ready(self, update: bool) -> list[int]:
        """Undo what no longer holds, lay the store out if need be, and return the chunks to compute."""
        job = self.job
        plan = job.plan
        finished = self._finished_chunks()
        listing = self.output.files()

        changes = changed_chunks(job, self.executor, finished, self.stamps)
        differing = sorted(changes.outdated + changes.moved)
        if differing and not update:
            raise OutputError(
                f"{job.source.origin} differs from what {self.output} was made from, in {len(differing)} "
                f"of its {len(finished)} finished chunks (first at row {plan.rows(differing[0]).start}). "
                "Add --update to take that in, or choose another output."
            )
        harm = find_harm(self.output, finished, listing, verify=True)
        if harm.chunks or harm.frame:
            log.warning("Repairing %s: %s.", self.output, harm.frame or next(iter(harm.chunks.values())))

        self._undo(changes.outdated, "its input changed")
        self._undo(harm.chunks, "its files were damaged")
        undone = {*changes.outdated, *harm.chunks}
        kept = {chunk: record for chunk, record in finished.items() if chunk not in undone}
        # Results without a record may be of any earlier input, and must not show beside this one's times.
        self._undo(_chunks_with_a_status(listing) - set(kept) - undone, "not processed yet")

        frame = self.ledger.frame()
        places = digest(list(job.places.values()))
        if harm.frame or not frame or frame.places != places or plan != self.ledger.plan():
            self._lay_out(places, anew=bool(harm.frame or differing or not frame or not kept))
        for chunk in set(changes.renewed) & set(kept):
            self._record(chunk, changes.renewed[chunk])
        # A last chunk that has since grown is not done, although it has a record.
        return [chunk for chunk in plan.chunks if kept.get(chunk, Record()).rows != plan.row_count(chunk)]

    def _lay_out(self, places: str, anew: bool) -> None:
        """Write the coordinates and the arrays' metadata. Meanwhile the frame is marked as half written."""
        job = self.job
        self.check_lock()
        remove_unfinished_files(self.output)
        self.ledger.write_frame(Frame(attrs=self.attrs, files={}, places=""))
        if anew:
            job.store.strip(job.retrieval, self.attrs)
        files = job.store.lay_out(job.retrieval, job.source, job.plan.rows_per_chunk, self.attrs)
        self.ledger.write_plan(job.plan)
        if not job.source.is_current():  # then the coordinates may come from two states of the input
            raise InputError(f"{job.source.origin} changed as the run began. Repeat the command.")
        self.ledger.write_frame(Frame(attrs=self.attrs, files=files, places=places))

    def _after_a_change(self) -> None:
        """Chunks may come from both states of the input. Keep those that the present state gives too."""
        changes = changed_chunks(self.job, self.executor, self._finished_chunks(), stamps={})
        self._undo(changes.outdated + changes.moved, CHANGED_MEANWHILE)
        log.warning(
            "%s changed during the run. Repeat the command to take in what is new.", self.job.source.origin
        )

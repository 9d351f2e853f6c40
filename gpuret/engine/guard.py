"""Check a GPU against NumPy on a run's own samples, since its driver and compiler are not ours."""

import logging
import threading
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from ..archive.source import Source
from ..compute.backends import Backend, NumpyBackend
from ..compute.parity import Witness, unexplained_rows
from ..errors import BackendError
from ..kernels.arrays import Array
from ..kernels.codes import Outcome, Verdict
from ..methods.base import Retrieval

log = logging.getLogger(__name__)
SECONDS_BETWEEN_CHECKS = 300.0
_LARGEST_SHARE = 0.03  # of a worker's time
_RETRIEVED_SAMPLES = 3
_OTHER_SAMPLES = 16  # where the device retrieves none, which may be its fault
_PLACES, _SAMPLES_PER_PLACE = 12, 64  # where the first check looks for retrievable samples
_RELATIVE, _ABSOLUTE = 1e-3, 1e-4  # differences in a product that need no explanation


class DeviceFaultError(BackendError):
    """The device's results are not NumPy's."""


def _allowed(reference: Array) -> Array:
    return np.nan_to_num(_RELATIVE * abs(reference)) + _ABSOLUTE


def _spread_over(rows: Array, count: int) -> Array:
    """Choose at most `count` of the rows, at even distances."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))] if len(rows) else rows


def _choose(status: Array) -> Array:
    """Choose some samples that the device has retrieved, and one of each other status."""
    retrieved = _spread_over(np.flatnonzero(status == Outcome.OK), _RETRIEVED_SAMPLES)
    spread = retrieved if len(retrieved) else _spread_over(np.arange(len(status)), _OTHER_SAMPLES)
    _, first_of_each_status = np.unique(status, return_index=True)
    return np.union1d(spread, first_of_each_status[:_OTHER_SAMPLES])


def _fault(backend: Backend, what: str) -> DeviceFaultError:
    return DeviceFaultError(
        f"{backend.describe()} does not give numpy's results for this input: {what}. "
        "Use --backend cpu, and please report this with the output of 'gpuret doctor'."
    )


def check_samples(
    backend: Backend, retrieval: Retrieval, arrays: Mapping[str, Array], first_sample: int, columns: Array
) -> bool:
    """Raise if some of the device's `columns` (sample, column) are wrong. Returns whether any was retrieved.

    A sample on a threshold may differ without fault. So a difference counts only if rounding the inputs
    cannot make it, and either one kernel makes it alone, or most of the samples show it.
    """
    chosen = _choose(columns[:, Verdict.status])
    trial = retrieval.for_checking()
    inputs = tuple(values[chosen] for values in arrays.values())

    def solve(solver: Backend, given: tuple[Array, ...] = inputs) -> Array:
        with solver.turn():
            return trial.run_batch(solver, dict(zip(arrays, given, strict=True)), first_sample + chosen)

    again = solve(backend)
    is_retrieved = again[:, Verdict.status] == Outcome.OK
    is_off = unexplained_rows(again, lambda given: solve(NumpyBackend(), given), inputs, _allowed)
    if is_off.any():
        witness = Witness(backend)
        solve(cast(Backend, witness))
        worst = max(witness.findings, key=lambda finding: finding.difference)
        if worst.is_fault:
            raise _fault(backend, f"the first kernel that differs is '{worst.kernel}'")
        if is_off[is_retrieved].sum() > max(1, is_retrieved.sum() / 2):
            raise _fault(backend, f"small differences add up, and are largest in the kernel '{worst.kernel}'")
    comparable = retrieval.checked_columns()
    alone = again[:, comparable]
    together = columns[chosen][:, comparable]
    if not np.allclose(together, alone, rtol=_RELATIVE, atol=_ABSOLUTE, equal_nan=True):
        raise _fault(backend, "each kernel is right on a few samples, but not on many at once")
    return bool(is_retrieved.any())


def check_before_writing(backend: Backend, source: Source, retrieval: Retrieval) -> None:
    """Check the device on the first retrievable samples that a few places throughout the input offer."""
    step = max(1, _SAMPLES_PER_PLACE // source.samples_per_row)
    trial = retrieval.for_checking()
    for first in _spread_over(np.arange(0, source.shape[0], step), _PLACES).tolist():
        rows = slice(first, min(first + step, source.shape[0]))
        try:
            arrays = source.read(rows)
        except Exception:  # the run reports it, as a gap
            continue
        first_sample = source.stored_rows(rows)[0] * source.samples_per_row
        if check_samples(backend, trial, arrays, first_sample, trial(backend, arrays, first_sample)):
            return


@dataclass
class _Schedule:
    """When this process checks next, and what an earlier check found wrong."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    due: float = -np.inf
    fault: str = ""


_schedules: dict[str, _Schedule] = {}  # of this process, since a guard reaches a worker as many copies


@dataclass(frozen=True)
class Guard:
    """One run's checks: each process checks its first results, and others now and then."""

    run: str = field(default_factory=lambda: uuid.uuid4().hex)

    def retrieve(
        self, backend: Backend, retrieval: Retrieval, arrays: Mapping[str, Array], first_sample: int
    ) -> Array:
        """Return the retrieval's results. No thread gets any during a check, or after one has failed."""
        columns = retrieval(backend, arrays, first_sample)
        if backend.name != "cuda":
            return columns
        schedule = _schedules.setdefault(self.run, _Schedule())
        with schedule.lock:
            start = time.monotonic()
            if not schedule.fault and start >= schedule.due:
                try:
                    if check_samples(backend, retrieval, arrays, first_sample, columns):
                        seconds = time.monotonic() - start
                        schedule.due = start + max(SECONDS_BETWEEN_CHECKS, seconds / _LARGEST_SHARE)
                        log.debug("%s agrees with numpy (%.1f s)", backend.describe(), seconds)
                except DeviceFaultError as error:
                    schedule.fault = str(error)
            if schedule.fault:
                raise DeviceFaultError(schedule.fault)
        return columns

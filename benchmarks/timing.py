"""Time gpuret and a peer in turn, check that they agree, and write the outcome as a row of a table."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gpuret import BackendError
from gpuret.compute.backends import Backend, get_backend
from gpuret.kernels.arrays import Array

Returned = TypeVar("Returned")

HEADER = "| work | against | ours | theirs | ratio | difference | first call | cuda |\n" + "|---" * 8 + "|"
_LARGEST_RATIO_WITH_DECIMALS = 30
_SHORTEST_FIRST_CALL = 1e-3  # s. Noise can make the first call seem quicker than the later ones.


class Row(NamedTuple):
    """One line of the table. A time that was not measured is NaN."""

    work: str  # what one unit of work is
    peer: str  # what gpuret is compared with
    ours: float  # s for one unit of work
    theirs: float  # s that the peer takes for it
    agreement: str = ""  # the difference between the two results
    first_call: float = np.nan  # s beyond the later calls: compiling, or loading compiled code
    cuda: float = np.nan  # s for one unit of work on the cuda back end

    def __str__(self) -> str:
        cells = (
            self.work,
            self.peer,
            _format_duration(self.ours),
            _format_duration(self.theirs),
            _format_ratio(self.theirs / self.ours),
            self.agreement,
            _format_duration(self.first_call),
            _format_duration(self.cuda),
        )
        return f"| {' | '.join(cells)} |"


def _format_duration(seconds: float) -> str:
    if np.isnan(seconds):
        return "-"
    for scale, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "us")):
        if seconds >= scale:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def _format_ratio(ratio: float) -> str:
    if np.isnan(ratio):
        return "-"
    return f"{ratio:.0f}" if ratio > _LARGEST_RATIO_WITH_DECIMALS else f"{ratio:.2f}"


def timed(function: Callable[[], Returned]) -> tuple[float, Returned]:
    """Call a function. Return the seconds that it took by the clock, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def seconds_of(function: Callable[[], object]) -> float:
    """Call a function, and return only the seconds that it took."""
    seconds, _ = timed(function)
    return seconds


class Difference(NamedTuple):
    """How the results of a race are compared."""

    measure: Callable[[Array, Array], float]  # of our result and the peer's, in that order
    allowed: float  # a race whose results differ by more stops the benchmarks


def race(
    *,
    work: str,
    peer: str,
    ours: Callable[[Backend], Array],
    our_units: int,
    theirs: Callable[[], Array],
    their_units: int,
    difference: Difference,
    rounds: int = 5,
) -> Row:
    """Check that the two contenders agree, and return their medians over alternating rounds on one core.

    One call of `ours` does `our_units` of the work, and one of `theirs` does `their_units`, since a slow peer
    is given less to do. If there is a GPU, `ours` is timed on it too, with its transfers.
    """
    cpu = get_backend("cpu", threads=1)
    first_seconds, our_result = timed(lambda: ours(cpu))
    disagreement = difference.measure(our_result, theirs())
    if not disagreement <= difference.allowed:  # so that NaN fails too
        raise SystemExit(f"{work} differs from {peer} by {disagreement:.3g}, beyond {difference.allowed:g}")
    our_times = []
    their_times = []
    for _ in range(rounds):
        our_times.append(seconds_of(lambda: ours(cpu)))
        their_times.append(seconds_of(theirs))
    our_seconds = float(np.median(our_times))
    return Row(
        work=work,
        peer=peer,
        ours=our_seconds / our_units,
        theirs=float(np.median(their_times)) / their_units,
        agreement=f"{disagreement:.1g}",
        first_call=max(first_seconds - our_seconds, _SHORTEST_FIRST_CALL),
        cuda=_seconds_on_gpu(ours, rounds) / our_units,
    )


def _seconds_on_gpu(ours: Callable[[Backend], Array], rounds: int) -> float:
    """Return the median time on the cuda back end, or NaN if there is no GPU."""
    try:
        gpu = get_backend("cuda")
        ours(gpu)  # The first call compiles.
        return float(np.median([seconds_of(lambda: ours(gpu)) for _ in range(rounds)]))
    except BackendError:
        return np.nan


def largest_relative(ours: Array, theirs: Array) -> float:
    """Return the largest relative difference, over as many leading cases as the peer solved."""
    return float(abs(ours[: len(theirs)] / theirs - 1).max())


def median_relative(ours: Array, theirs: Array) -> float:
    """Return the median relative difference, over the leading cases that both solved."""
    return float(np.nanmedian(abs(ours[: len(theirs)] / theirs - 1)))


def largest_absolute(ours: Array, theirs: Array) -> float:
    """Return the largest absolute difference, over as many leading cases as the peer solved."""
    return float(abs(ours[: len(theirs)] - theirs).max())

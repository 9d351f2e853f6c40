"""Statistics of ensembles (sample, draw, column) whose columns start with a Verdict."""

import math

import numpy as np

from ..arrays import Array
from ..codes import Outcome, Verdict
from ..runtime.core import Output, Plan, formula, kernel
from .arithmetic import NAN, f32, lerp
from .records import Moment


@formula
def _is_ok(member: Array) -> bool:
    return member[Verdict.status] == f32(Outcome.OK)


def _plan_moments(ensemble: Array, columns: Array, so_far: Array) -> Plan:
    return Plan(len(ensemble) * len(columns), (Output(so_far.shape),))


@kernel(_plan_moments, np.float64)
def add_moments(
    item: int, scratch: Array, ensemble: Array, columns: Array, so_far: Array, moments: Array
) -> None:
    """so_far (sample, chosen column, Moment)."""
    sample, k = divmod(item, len(columns))
    count, shift, total, squares = 0.0, so_far[sample, k, Moment.mean], 0.0, 0.0
    for draw in range(ensemble.shape[1]):
        value = ensemble[sample, draw, columns[k]]
        if _is_ok(ensemble[sample, draw]) and math.isfinite(value):
            shift = (
                value if count + so_far[sample, k, Moment.count] == 0.0 else shift
            )  # near the mean, so that nothing cancels
            count = count + 1.0
            total = total + (value - shift)
            squares = squares + (value - shift) * (value - shift)
    count += so_far[sample, k, Moment.count]
    move = total / count if count else 0.0
    moments[sample, k, Moment.count], moments[sample, k, Moment.mean] = count, shift + move
    moments[sample, k, Moment.squares] = so_far[sample, k, Moment.squares] + squares - move * total


def _plan_counts(ensemble: Array, column: int, so_far: Array) -> Plan:
    return Plan(len(ensemble), (Output(so_far.shape, np.int32),))


@kernel(_plan_counts)
def add_counts(item: int, scratch: Array, ensemble: Array, column: int, so_far: Array, counts: Array) -> None:
    """so_far (sample, code): how often a flag has had each value."""
    for code in range(counts.shape[1]):
        counts[item, code] = so_far[item, code]
    for draw in range(ensemble.shape[1]):
        counts[item, int(ensemble[item, draw, column])] += 1


@formula
def _select(values: Array, low: int, high: int, rank: int) -> None:
    """Put the value of this rank in its place, with none larger before it: Hoare's selection."""
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high


def _plan_quantiles(ensemble: Array, columns: Array, levels: Array) -> Plan:
    shape = (len(ensemble), len(columns), len(levels))
    return Plan(shape[0] * shape[1], (Output(shape),), Output((ensemble.shape[1],)))


@kernel(_plan_quantiles)
def ensemble_quantiles(
    item: int, scratch: Array, ensemble: Array, columns: Array, levels: Array, quantiles: Array
) -> None:
    """At ascending levels from 0 to 1, linear between ranks: (sample, chosen column, level)."""
    sample, k = divmod(item, len(columns))
    count, settled = 0, 0
    for draw in range(ensemble.shape[1]):
        if _is_ok(ensemble[sample, draw]) and math.isfinite(ensemble[sample, draw, columns[k]]):
            scratch[count] = ensemble[sample, draw, columns[k]]
            count += 1
    for level in range(len(levels)):
        quantiles[sample, k, level] = NAN
        if count:
            position = levels[level] * f32(count - 1)
            rank = int(position)
            _select(scratch, settled, count - 1, rank)
            settled, above = rank, scratch[count - 1]
            for other in range(rank + 1, count):
                above = min(above, scratch[other])
            quantiles[sample, k, level] = lerp(scratch[rank], above, position - f32(rank))

"""Statistics of ensembles (sample, draw, column), whose columns start with a Verdict.

A draw counts towards a result's moments and quantiles only if its status is ok and the result is finite.
"""

import math

import numpy as np

from ..arrays import Array, OutArray
from ..codes import Outcome, Verdict
from ..runtime.core import Output, Plan, formula, kernel
from .arithmetic import NAN, f32, lerp
from .records import Moment


@formula
def _is_counted(member: Array, column: int) -> bool:
    """Say whether one draw's results (column,) count towards the statistics of a column."""
    return member[Verdict.status] == f32(Outcome.OK) and math.isfinite(member[column])


def _plan_add_moments(ensemble: Array, columns: Array, so_far: Array) -> Plan:
    return Plan(items=len(ensemble) * len(columns), outputs={"moments": Output(so_far.shape)})


@kernel(_plan_add_moments, np.float64)
def add_moments(
    item: int, scratch: Array, ensemble: Array, columns: Array, so_far: Array, moments: OutArray
) -> None:
    """Add further draws to running moments.

    The new values x are summed as departures from a shift K near their mean, so that nothing cancels.
    K is the mean so far, or else the first value. For n draws in all, the mean becomes K + sum(x - K) / n,
    and the squares grow by sum((x - K)^2) - sum(x - K)^2 / n. A work item is one chosen column of one sample.

    Args:
        ensemble: (sample, draw, column).
        columns: (chosen column,), the indices of the columns to describe.
        so_far: (sample, chosen column, Moment) of the earlier draws; zeros at the start.

    Outputs:
        moments: (sample, chosen column, Moment) of all the draws.
    """
    sample, chosen = divmod(item, len(columns))
    column = columns[chosen]
    earlier = so_far[sample, chosen]
    shift = earlier[Moment.mean]
    count = 0.0
    total = 0.0
    squares = 0.0
    for draw in range(ensemble.shape[1]):
        value = ensemble[sample, draw, column]
        if _is_counted(ensemble[sample, draw], column):
            if count + earlier[Moment.count] == 0.0:
                shift = value
            departure = value - shift
            count = count + 1.0
            total = total + departure
            squares = squares + departure * departure
    count += earlier[Moment.count]
    mean_departure = total / count if count else 0.0
    moments[sample, chosen, Moment.count] = count
    moments[sample, chosen, Moment.mean] = shift + mean_departure
    moments[sample, chosen, Moment.squares] = earlier[Moment.squares] + squares - mean_departure * total


def _plan_add_counts(ensemble: Array, so_far: Array) -> Plan:
    return Plan(items=len(ensemble), outputs={"counts": Output(so_far.shape, np.int32)})


@kernel(_plan_add_counts)
def add_counts(
    item: int, scratch: Array, ensemble: Array, column: int, so_far: Array, counts: OutArray
) -> None:
    """Count how often a flag has had each of its codes. A work item is one sample.

    Args:
        ensemble: (sample, draw, column).
        column: the index of the flag's column.
        so_far: (sample, code), the counts of the earlier draws.

    Outputs:
        counts: (sample, code) of all the draws.
    """
    for code in range(counts.shape[1]):
        counts[item, code] = so_far[item, code]
    for draw in range(ensemble.shape[1]):
        counts[item, int(ensemble[item, draw, column])] += 1


@formula
def _select_rank(values: Array, low: int, high: int, rank: int) -> None:
    """Put the value of this rank in its sorted place, with none larger before it and none smaller after it.

    This is Hoare's selection. It reorders only the values from `low` to `high`, both included.
    """
    while low < high:
        pivot = values[rank]
        left = low
        right = high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        # Go on in the part that holds the rank.
        if right < rank:
            low = left
        if rank < left:
            high = right


def _plan_ensemble_quantiles(ensemble: Array, columns: Array, levels: Array) -> Plan:
    samples, draws, _ = ensemble.shape
    return Plan(
        items=samples * len(columns),
        outputs={"quantiles": Output((samples, len(columns), len(levels)))},
        scratch=Output((draws,)),
    )


@kernel(_plan_ensemble_quantiles)
def ensemble_quantiles(
    item: int, scratch: Array, ensemble: Array, columns: Array, levels: Array, quantiles: OutArray
) -> None:
    """Compute quantiles over the draws, linear between ranks as NumPy's are by default.

    A work item is one chosen column of one sample.

    Args:
        ensemble: (sample, draw, column).
        columns: (chosen column,), the indices of the columns to describe.
        levels: (level,), ascending probabilities from 0 to 1.

    Outputs:
        quantiles: (sample, chosen column, level). They are NaN where no draw counts.

    Scratch:
        (draw,), the values that count, which are partly sorted in place.
    """
    sample, chosen = divmod(item, len(columns))
    column = columns[chosen]
    values = scratch
    count = 0
    for draw in range(ensemble.shape[1]):
        if _is_counted(ensemble[sample, draw], column):
            values[count] = ensemble[sample, draw, column]
            count += 1

    settled_rank = 0  # The levels ascend, so values before the last level's rank need no more sorting.
    for level in range(len(levels)):
        quantiles[sample, chosen, level] = NAN
        if count:
            position = levels[level] * f32(count - 1)
            rank = int(position)
            _select_rank(values, low=settled_rank, high=count - 1, rank=rank)
            settled_rank = rank
            # The value of the next rank is the least of those that follow.
            next_value = values[count - 1]
            for later in range(rank + 1, count):
                next_value = min(next_value, values[later])
            quantiles[sample, chosen, level] = lerp(values[rank], next_value, position - f32(rank))

"""Results by name, while they are still where the kernels run. Naming them costs no launch."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import BackendArray


class Columns(NamedTuple):
    """Neighbouring columns of an array, which together are one result."""

    array: BackendArray  # (sample, column)
    start: int  # the first column
    stop: int  # the one after the last


Results = dict[str, Columns]  # by the name of a product's variable


def spans_of(widths: Mapping[str, int]) -> dict[str, slice]:
    """Return the columns of each name, if they lie side by side in the order and at the widths given."""
    spans = {}
    start = 0
    for name, width in widths.items():
        spans[name] = slice(start, start + width)
        start += width
    return spans


def whole(array: BackendArray) -> Columns:
    """Return all the columns of an array (sample, column) as one result."""
    return Columns(array=array, start=0, stop=array.shape[1])


def by_name(array: BackendArray, widths: Mapping[str, int]) -> Results:
    """Name the columns of an array (sample, column). `widths` must name all of them, in order."""
    if sum(widths.values()) != array.shape[1]:
        raise ValueError(f"{array.shape[1]} columns cannot be {dict(widths)}")
    return {
        name: Columns(array=array, start=span.start, stop=span.stop)
        for name, span in spans_of(widths).items()
    }


def side_by_side(backend: Backend, results: Results, widths: Mapping[str, int]) -> BackendArray:
    """Join the results that `widths` names into one array (sample, column), in its order.

    It raises if one of them is absent or of another width.
    """
    # Results that are neighbours already are copied together, as one run of columns.
    runs: list[Columns] = []
    for name, width in widths.items():
        result = results[name]
        if result.stop - result.start != width:
            raise ValueError(f"'{name}' has {result.stop - result.start} columns, not {width}")
        if runs and runs[-1].array is result.array and runs[-1].stop == result.start:
            runs[-1] = runs[-1]._replace(stop=result.stop)
        else:
            runs.append(result)
    if len(runs) == 1:
        array, start, stop = runs[0]
        if start == 0 and stop == array.shape[1] and array.dtype == np.float32:
            return array  # It needs no copy at all.
    return backend.join(*[run.array[:, run.start : run.stop] for run in runs])

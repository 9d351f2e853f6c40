"""Results by name, while they are still where the kernels run. Naming them costs no launch."""

from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import BackendArray


class Columns(NamedTuple):
    """Those of an array (sample, column) from `start` up to `stop`."""

    array: BackendArray
    start: int
    stop: int


Results = dict[str, Columns]


def spans_of(widths: Mapping[str, int]) -> dict[str, slice]:
    """Of columns that lie side by side."""
    ends = accumulate(widths.values())
    return {name: slice(end - width, end) for (name, width), end in zip(widths.items(), ends, strict=True)}


def whole(array: BackendArray) -> Columns:
    return Columns(array, 0, array.shape[1])


def by_name(array: BackendArray, widths: Mapping[str, int]) -> Results:
    """`widths` names all of the columns, in order."""
    if sum(widths.values()) != array.shape[1]:
        raise ValueError(f"{array.shape[1]} columns cannot be {dict(widths)}")
    return {name: Columns(array, own.start, own.stop) for name, own in spans_of(widths).items()}


def side_by_side(backend: Backend, results: Results, widths: Mapping[str, int]) -> BackendArray:
    """The results that `widths` names, in its order. Raises if one is absent or of another width."""
    runs: list[Columns] = []
    for name, width in widths.items():
        array, start, stop = own = results[name]
        if stop - start != width:
            raise ValueError(f"'{name}' has {stop - start} columns, not {width}")
        if runs and runs[-1].array is array and runs[-1].stop == start:
            runs[-1] = Columns(array, runs[-1].start, stop)
        else:
            runs.append(own)
    if len(runs) == 1 and runs[0][1:] == whole(array)[1:] and array.dtype == np.float32:
        return array
    return backend.join(*(own.array[:, own.start : own.stop] for own in runs))

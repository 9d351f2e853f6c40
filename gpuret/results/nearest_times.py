"""For each time of one series, the nearest time of another, which need not fit in memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, SettingsError
from ..kernels.arrays import Array
from ..numerics.neighbours import neighbours
from .reading import row_slices

_INDEX_SPACING = 1024  # of times that ascend, only one in so many is kept in memory


class PairedRows(NamedTuple):
    """The rows of two series that belong together. Both arrays are (pair,)."""

    first: Array
    second: Array


def _blocks_of(time: xr.Variable) -> Iterator[Array]:
    for rows in row_slices(len(time), time.size):
        yield time[rows].values


def are_same_times(first: xr.Variable, second: xr.Variable) -> bool:
    """Return whether two variables hold the same times in the same places."""
    if first.shape != second.shape:
        return False
    return all(
        np.array_equal(first_block, second_block, equal_nan=True)
        for first_block, second_block in zip(_blocks_of(first), _blocks_of(second), strict=True)
    )


def _sparse_index(time: xr.Variable) -> Array | None:
    """Return every _INDEX_SPACING-th time if all the times ascend strictly, and else None."""
    entries = []
    rows_read = 0
    previous = np.empty(0, time.dtype)  # the last time of the block before
    for block in _blocks_of(time):
        steps = np.diff(np.append(previous, block))
        if np.isnat(block).any() or not (steps > np.timedelta64(0)).all():
            return None
        first_entry = -rows_read % _INDEX_SPACING
        entries.append(block[first_entry::_INDEX_SPACING].copy())  # a view would keep the block in memory
        rows_read += len(block)
        previous = block[-1:]
    return np.concatenate(entries) if entries else None


def _parse_tolerance(tolerance: str) -> np.timedelta64:
    try:
        return pd.Timedelta(tolerance).to_timedelta64()
    except ValueError:
        raise SettingsError(
            f"Cannot read the tolerance '{tolerance}'. Write it like 30s, 5min or 1h."
        ) from None


class NearestTimes:
    """Pairs each time of the first series with the second's nearest, if that is closer than a tolerance.

    If the second's times ascend, only the stretch that a block needs is read. Otherwise they are all read
    and sorted. `origin` is the second's name, for messages.
    """

    def __init__(self, *, first: xr.Variable, second: xr.Variable, tolerance: str, origin: str) -> None:
        self._tolerance = _parse_tolerance(tolerance)
        self._first = first
        self._second = second
        self._index = _sparse_index(second)
        if self._index is None:
            self._sort_second(origin)

    def _sort_second(self, origin: str) -> None:
        """Keep the second's distinct times in ascending order, each with the first row that has it."""
        second_times = self._second.values
        dated_rows = np.flatnonzero(~np.isnat(second_times))
        self._sorted_times, first_occurrences = np.unique(second_times[dated_rows], return_index=True)
        self._sorted_rows = dated_rows[first_occurrences]

        first_times = self._first.values
        first_times = first_times[~np.isnat(first_times)]
        second_repeats = len(self._sorted_times) < len(dated_rows)
        if second_repeats and len(np.unique(first_times)) < len(first_times):
            raise InputError(
                f"{origin} and the product both have several samples at one 'time', which does "
                "not tell which belong together. Give both the same samples."
            )

    def _candidates(self, dates: Array) -> tuple[Array, Array]:
        """Return ascending times of the second that hold the neighbours of these dates, and their rows."""
        if self._index is None:
            return self._sorted_times, self._sorted_rows
        entry_before = np.searchsorted(self._index, dates.min()) - 1
        entry_beyond = np.searchsorted(self._index, dates.max()) + 1
        start = _INDEX_SPACING * max(int(entry_before), 0)
        stop = _INDEX_SPACING * int(entry_beyond)
        times = self._second[start:stop].values
        return times, start + np.arange(len(times))

    def pair(self, rows: slice) -> PairedRows:
        """Return the pairs of a block of the first's rows. Of two times equally near, the later is taken."""
        no_pairs = PairedRows(first=np.empty(0, int), second=np.empty(0, int))
        time = self._first[rows].values
        dates = time[~np.isnat(time)]
        if not len(dates):
            return no_pairs
        candidates, candidate_rows = self._candidates(dates)
        if not len(candidates):
            return no_pairs

        before, after = neighbours(candidates, time)
        is_before_nearer = abs(candidates[before] - time) < abs(candidates[after] - time)
        nearest = np.where(is_before_nearer, before, after)
        # Equal times are a pair even if the tolerance is 0.
        is_paired = (abs(candidates[nearest] - time) < self._tolerance) | (candidates[nearest] == time)
        return PairedRows(
            first=rows.start + np.flatnonzero(is_paired), second=candidate_rows[nearest[is_paired]]
        )

"""Running statistics of values that come a block at a time."""

import numpy as np

from ..kernels.arrays import Array

QUARTILES = np.array([0.25, 0.5, 0.75])
# Rounding drops so many of the 23 bits of a float32's fraction. A value then moves by at most 2**-14 of
# itself, so the quartiles are good to one part in 16 000.
_DROPPED_BITS = 10


def _rounded(values: Array) -> Array:
    """Round float32 values to the nearest whose last _DROPPED_BITS bits are 0."""
    half_step = 1 << (_DROPPED_BITS - 1)
    kept_bits = (values.view(np.uint32) + half_step) >> _DROPPED_BITS
    return (kept_bits << _DROPPED_BITS).view(np.float32)


class Tally:
    """The count, mean, standard deviation and quartiles of values that are never all in memory.

    The moments are exact. The quartiles come from a histogram of the values after rounding.
    """

    def __init__(self) -> None:
        self.count = 0
        self._mean = 0.0
        self._squared_deviations = 0.0  # their sum, about the mean
        self._levels: Array = np.empty(0, np.float32)  # the distinct rounded values, ascending
        self._level_counts: Array = np.empty(0)  # how often each has come

    def add(self, values: Array) -> None:
        """Take in the finite ones of a block of values (value,)."""
        values = values[np.isfinite(values)].astype(np.float32)
        if len(values):
            self._add_to_moments(values)
            self._add_to_histogram(values)

    def _add_to_moments(self, values: Array) -> None:
        """Merge the block b with all earlier values a, in a form in which no large sums cancel.

        With the counts n, the means m and the sums of squared deviations S,

            m = m_a + (m_b - m_a) n_b / (n_a + n_b)
            S = S_a + S_b + (m_b - m_a)**2 n_a n_b / (n_a + n_b).
        """
        shift = values.mean(dtype=float) - self._mean
        block_share = len(values) / (self.count + len(values))
        within_block = len(values) * values.var(dtype=float)
        between_means = shift**2 * self.count * block_share
        self._squared_deviations += within_block + between_means
        self._mean += shift * block_share
        self.count += len(values)

    def _add_to_histogram(self, values: Array) -> None:
        levels = np.append(self._levels, _rounded(values))
        counts = np.append(self._level_counts, np.ones(len(values)))
        self._levels, place_of_level = np.unique(levels, return_inverse=True)
        self._level_counts = np.bincount(place_of_level, weights=counts)

    def mean(self) -> float:
        """Return the mean, or NaN if there are no values."""
        return self._mean if self.count else np.nan

    def standard_deviation(self) -> float:
        """Return sqrt(S / (n - 1)), or NaN if there are fewer than two values."""
        return np.sqrt(self._squared_deviations / (self.count - 1)) if self.count > 1 else np.nan

    def quartiles(self) -> Array:
        """Return the QUARTILES. As in NumPy, quantile q is interpolated linearly at the rank q (n - 1)."""
        if not self.count:
            return np.full(len(QUARTILES), np.nan)
        rank = QUARTILES * (self.count - 1)  # counted from 0
        cumulative_count = self._level_counts.cumsum()
        below = self._levels[np.searchsorted(cumulative_count, np.floor(rank), "right")]
        above = self._levels[np.searchsorted(cumulative_count, np.ceil(rank), "right")]
        return below + (rank % 1) * (above - below)

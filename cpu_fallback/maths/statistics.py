"""Statistics of ensembles (sample, draw, column), whose columns start with a Verdict."""

import warnings

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Outcome, Verdict
from ...kernels.maths.records import Moment


def _values_that_count(ensemble: Array, columns: Array) -> Array:
    """Return the chosen columns, with NaN unless the draw's status is ok and the value is finite."""
    values = ensemble[..., columns]
    is_ok = ensemble[..., [Verdict.status]] == Outcome.OK
    return np.where(is_ok & np.isfinite(values), values, np.nan)


def add_moments(ensemble: Array, columns: Array, so_far: Array) -> Array:
    """Add further draws to running moments (sample, chosen column, Moment)."""
    values = _values_that_count(ensemble, columns)
    earlier_count = so_far[..., Moment.count]
    earlier_mean = so_far[..., Moment.mean]
    count = earlier_count + np.isfinite(values).sum(axis=1)
    mean = (earlier_count * earlier_mean + np.nansum(values, axis=1)) / np.maximum(count, 1)
    # About the new mean, the earlier draws' squares grow by their count times the square of its move.
    earlier_squares = so_far[..., Moment.squares] + earlier_count * (earlier_mean - mean) ** 2
    squares = earlier_squares + np.nansum((values - mean[:, None]) ** 2, axis=1)
    return np.stack([count, mean, squares], axis=2)


def add_counts(ensemble: Array, column: int, so_far: Array) -> Array:
    """Add to `so_far` (sample, code) how often the flag in a column has each code."""
    codes = np.arange(so_far.shape[1])
    return so_far + (ensemble[:, :, column, None] == codes).sum(axis=1)


def ensemble_quantiles(ensemble: Array, columns: Array, levels: Array) -> Array:
    """Return quantiles over the draws (sample, chosen column, level), or NaN where no draw counts."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        quantiles = np.nanquantile(_values_that_count(ensemble, columns), levels, axis=1)
    return np.moveaxis(quantiles, 0, 2)

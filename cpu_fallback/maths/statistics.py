"""Statistics of ensembles (sample, draw, column) whose columns start with a Verdict."""

import warnings

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Outcome, Verdict


def _successes(ensemble: Array, columns: Array) -> Array:
    values = ensemble[..., columns]
    return np.where((ensemble[..., [Verdict.status]] == Outcome.OK) & np.isfinite(values), values, np.nan)


def add_moments(ensemble: Array, columns: Array, so_far: Array) -> Array:
    values, (earlier, old_mean, old_squares) = _successes(ensemble, columns), np.moveaxis(so_far, 2, 0)
    count = earlier + np.isfinite(values).sum(axis=1)
    mean = (earlier * old_mean + np.nansum(values, axis=1)) / np.maximum(count, 1)
    squares = (
        old_squares + earlier * (old_mean - mean) ** 2 + np.nansum((values - mean[:, None]) ** 2, axis=1)
    )
    return np.stack([count, mean, squares], axis=2)


def add_counts(ensemble: Array, column: int, so_far: Array) -> Array:
    return so_far + (ensemble[:, :, column, None] == np.arange(so_far.shape[1])).sum(axis=1)


def ensemble_quantiles(ensemble: Array, columns: Array, levels: Array) -> Array:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return np.moveaxis(np.nanquantile(_successes(ensemble, columns), levels, axis=1), 0, 2)

"""What a fit's residuals say of the stated errors: a spike, a noisy stretch, or a model that does not fit."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion import solver_records
from ...kernels.inversion.solver_records import Memory, Problem, Search
from ...kernels.maths.records import Progress
from .solver import error_precision, one_problem


def best_fits(search: Search, fits: int) -> Array:
    cost = search.memory[:, Memory.cost].reshape(-1, fits)
    return fits * np.arange(len(cost)) + cost.argmin(axis=1)


def _residuals(problem: Problem, row: int, model: Array) -> tuple[Array, Array]:
    """The bands that are measured, and their residuals in standard deviations, less the shared errors."""
    own = one_problem(problem, row)
    bands = np.flatnonzero(own.weight > 0)
    left = error_precision(own)[0][np.ix_(bands, bands)] @ (own.measurement - model)[bands]
    return bands, left / np.sqrt(own.weight[bands])


def _factors(residual: Array, wavenumber: Array) -> Array:
    near = abs(wavenumber[:, None] - wavenumber) <= solver_records.INFLATION_SPAN
    pairs = near[:, 1:] & near[:, :-1]
    is_dense = pairs.sum(axis=1) >= solver_records.DENSE_BANDS
    roughness = np.where(is_dense, pairs @ np.diff(residual) ** 2 / 2 / pairs.sum(axis=1), 0)
    beside = np.pad(residual, 1)
    is_alone = np.maximum(beside[2:] / residual, beside[:-2] / residual) < solver_records.SPIKE_SHARE
    is_alone &= abs(residual) > solver_records.INFLATION_ALONE
    windows = is_alone & ~is_dense & (abs(residual) > abs(residual).max(initial=0) / 2)
    is_spike = (is_alone & is_dense) | (
        windows
        & (windows.sum() <= min(solver_records.MOST_SPIKES, len(residual) // solver_records.BANDS_PER_SPIKE))
    )
    together = np.where(roughness > solver_records.INFLATION_TOGETHER**2, roughness, 1)
    return np.maximum(together, np.where(is_spike, residual**4 / solver_records.INFLATION_ALONE**2, 1))


def inflate_noise(
    problem: Problem, search: Search, best: Array, wavenumber: Array
) -> tuple[Search, Array, Array, Array]:
    """The `Search` to go on with, the new weights, the samples that changed, and the old chi-squares."""
    factor, fits = np.ones((len(best), len(wavenumber))), len(problem.weight) // len(best)
    for sample in np.flatnonzero(search.progress[best] != Progress.IDLE):
        bands, residual = _residuals(problem, best[sample], search.model[best[sample]])
        factor[sample, bands] = _factors(residual, wavenumber[bands])
    is_changed, memory = (factor > 1).any(axis=1), search.memory.copy()
    restarts = np.repeat(is_changed, fits) & (search.progress != Progress.IDLE)
    memory[np.ix_(restarts, [Memory.cost, Memory.damping, Memory.promise])] = np.inf, 0, 0
    return (
        search._replace(progress=np.where(restarts, Progress.RUNNING, search.progress), memory=memory),
        problem.weight / np.repeat(factor, fits, axis=0),
        is_changed.astype(int),
        search.normal[:, 0, 0] / np.maximum((problem.weight > 0).sum(axis=1), 1),
    )


def measure_misfit(problem: Problem, search: Search, best: Array, inflates: int) -> Array:
    """(sample, Misfit)."""
    rows = []
    for row, own in zip(best, search.model[best], strict=True):
        bands, residual = _residuals(problem, row, own)
        _, stretch, members = np.unique(
            np.searchsorted(problem.stretch_start, bands, "right"), return_inverse=True, return_counts=True
        )
        of_means = (np.bincount(stretch, residual) ** 2 / members).sum() / max(len(members), 1)
        inflation = max(residual @ residual / max(len(bands) - solver_records.SURE_FREEDOM, 1), of_means)
        rows.append(
            [residual @ residual / max(len(bands), 1), inflation if inflates and inflation > 1 else 1]
        )
    return np.array(rows, float)

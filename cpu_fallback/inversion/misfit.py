"""What a fit's residuals say of the stated errors: a spike, a noisy stretch, or a model that does not fit."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.solver_records import (
    BANDS_PER_SPIKE,
    DENSE_BANDS,
    INFLATION_ALONE,
    INFLATION_SPAN,
    INFLATION_TOGETHER,
    MOST_SPIKES,
    SPIKE_SHARE,
    SPIKE_SHARE_OF_LARGEST,
    SURE_FREEDOM,
    Memory,
    Misfit,
    Problem,
    Search,
)
from ...kernels.maths.records import Progress
from .error_covariance import error_precision, one_problem


def best_fits(search: Search, fits_per_sample: int) -> Array:
    """Return each sample's row of least cost (sample,)."""
    cost = search.memory[:, Memory.cost].reshape(-1, fits_per_sample)
    return fits_per_sample * np.arange(len(cost)) + cost.argmin(axis=1)


def _standardised_residuals(problem: Problem, search: Search, fit: int) -> tuple[Array, Array]:
    """Return a fit's measured bands, and their residuals in standard deviations, less the shared errors."""
    fit_problem = one_problem(problem, fit)
    bands = np.flatnonzero(fit_problem.weight > 0)
    precision = error_precision(fit_problem).matrix[np.ix_(bands, bands)]
    residual = (fit_problem.measurement - search.model[fit])[bands]
    return bands, precision @ residual / np.sqrt(fit_problem.weight[bands])


def _inflation_factors(residual: Array, wavenumber: Array) -> Array:
    """Return the factor on each measured band's variance, for residuals in standard deviations."""
    is_near = abs(wavenumber[:, None] - wavenumber) <= INFLATION_SPAN
    is_pair_near = is_near[:, 1:] & is_near[:, :-1]  # (band, pair of neighbours)
    pairs = is_pair_near.sum(axis=1)
    is_dense = pairs >= DENSE_BANDS
    roughness = np.where(is_dense, is_pair_near @ np.diff(residual) ** 2 / 2 / pairs, 0)

    padded = np.pad(residual, 1)
    neighbours_share = np.maximum(padded[2:] / residual, padded[:-2] / residual)
    stands_alone = (neighbours_share < SPIKE_SHARE) & (abs(residual) > INFLATION_ALONE)
    is_among_largest = abs(residual) > SPIKE_SHARE_OF_LARGEST * abs(residual).max(initial=0)
    is_spiked_window = stands_alone & ~is_dense & is_among_largest
    are_spikes_few = is_spiked_window.sum() <= min(MOST_SPIKES, len(residual) // BANDS_PER_SPIKE)
    is_spike = (stands_alone & is_dense) | (is_spiked_window & are_spikes_few)

    for_noise = np.where(roughness > INFLATION_TOGETHER**2, roughness, 1)
    for_spikes = np.where(is_spike, residual**4 / INFLATION_ALONE**2, 1)
    return np.maximum(for_noise, for_spikes)


def inflate_noise(
    problem: Problem, search: Search, best_fit: Array, wavenumber: Array
) -> tuple[Search, Array, Array, Array]:
    """Return the `Search` to go on with, the new weights, the samples changed, and the old chi-squares."""
    inflation = np.ones((len(best_fit), len(wavenumber)))
    for sample in np.flatnonzero(search.progress[best_fit] != Progress.IDLE):
        bands, residual = _standardised_residuals(problem, search, best_fit[sample])
        inflation[sample, bands] = _inflation_factors(residual, wavenumber[bands])
    is_reweighed = (inflation > 1).any(axis=1)

    fits_per_sample = len(problem.weight) // len(best_fit)
    restarts = np.repeat(is_reweighed, fits_per_sample) & (search.progress != Progress.IDLE)
    memory = search.memory.copy()
    memory[restarts, Memory.cost] = np.inf
    memory[restarts, Memory.damping] = 0
    memory[restarts, Memory.predicted_fall] = 0
    restarted = search._replace(progress=np.where(restarts, Progress.RUNNING, search.progress), memory=memory)

    weight = problem.weight / np.repeat(inflation, fits_per_sample, axis=0)
    stated_chi_square = search.normal[:, 0, 0] / np.maximum((problem.weight > 0).sum(axis=1), 1)
    return restarted, weight, is_reweighed.astype(int), stated_chi_square


def measure_misfit(problem: Problem, search: Search, best_fit: Array, inflates: int) -> Array:
    """Return (sample, Misfit), from the residuals of the bands and of the stretches' means."""
    misfit = np.empty((len(best_fit), Misfit.width))
    for sample, fit in enumerate(best_fit):
        bands, residual = _standardised_residuals(problem, search, fit)
        stretch_of_band = np.searchsorted(problem.stretch_start, bands, "right")
        _, measured_stretch, members = np.unique(stretch_of_band, return_inverse=True, return_counts=True)
        chi_square_of_bands = residual @ residual
        chi_square_of_means = (np.bincount(measured_stretch, residual) ** 2 / members).sum()
        inflation_by_bands = chi_square_of_bands / max(len(bands) - SURE_FREEDOM, 1)
        inflation_by_means = chi_square_of_means / max(len(members), 1)
        inflation = max(inflation_by_bands, inflation_by_means)
        misfit[sample, Misfit.chi_square] = chi_square_of_bands / max(len(bands), 1)
        misfit[sample, Misfit.inflation] = inflation if inflates and inflation > 1 else 1
    return misfit

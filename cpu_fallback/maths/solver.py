"""Levenberg-Marquardt optimal estimation with bounds, one sample at a time and with dense algebra."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.maths.records import (
    CONVERGED_STEP,
    COST_ROUNDING,
    FIRST_DAMPING,
    INFLATION_ALONE,
    INFLATION_SPAN,
    INFLATION_TOGETHER,
    Memory,
    Problem,
    Progress,
    Search,
)


def _one(problem: Problem, sample: int) -> Problem:
    """One sample's problem, without the sample axis."""
    return Problem._make(own if own.ndim == 1 else own[min(sample, len(own) - 1)] for own in problem)


def _normal(own: Problem, model: Array) -> Array:
    rows = np.vstack([np.where(own.weight > 0, own.measurement - model[0], 0), model[1:]])
    shared = own.weight * own.correlated_error
    with_shared = rows @ shared
    return rows * own.weight @ rows.T - np.outer(with_shared, with_shared) / (
        1 + shared @ own.correlated_error
    )


def _step(own: Problem, best: Array, normal: Array, damping: float) -> tuple[Array, float]:
    descent = normal[0, 1:] - own.prior_precision @ (best - own.prior_mean)
    matrix = normal[1:, 1:] * (1 + damping * np.eye(len(best))) + own.prior_precision

    def is_blocked(direction: Array) -> Array:
        return ((best <= own.lower) & (direction < 0)) | ((best >= own.upper) & (direction > 0))

    free = (own.lower < own.upper) & ~is_blocked(descent)
    while True:
        step = np.zeros(len(best))
        step[free] = np.linalg.solve(matrix[np.ix_(free, free)], descent[free])
        if not is_blocked(step).any():
            return step, step @ descent
        free &= ~is_blocked(step)


def _take(own: Problem, origin: Array, step: Array) -> Array:
    return np.clip(origin + step / max(1, *abs(step) / own.longest_step), own.lower, own.upper)


def empty_search(problem: Problem, given: Array) -> tuple[Array, ...]:
    samples, size = problem.lower.shape
    memory = np.tile([np.inf, 0, 0, 0], (samples, 1))
    return problem.prior_mean, given, problem.prior_mean, np.zeros((samples, size + 1, size + 1)), memory


def estimation_step(
    problem: Problem, search: Search, rows: Array, model: Array, is_probe: int
) -> tuple[Search, Array, Array]:
    """The next `Search`; and for each row its progress, and the `normal` at its trial."""
    trial, progress, best, normal, memory = (own.copy() for own in search)
    rows = rows if len(rows) else np.arange(len(trial))
    at_trials = np.zeros((len(rows), *normal.shape[1:]))
    for place in np.flatnonzero(progress[rows] == Progress.RUNNING):
        sample = rows[place]
        own, (least, damping, steps, was_detour) = _one(problem, int(sample)), memory[sample]
        products = at_trials[place] = _normal(own, model[place])
        departure = trial[sample] - own.prior_mean
        cost = products[0, 0] + departure @ own.prior_precision @ departure
        is_better = cost <= least + COST_ROUNDING * (cost + len(own.weight))
        if is_better:
            best[sample], normal[sample], least = trial[sample], products, cost
        is_detour = not (is_better or is_probe or was_detour) and np.isfinite(cost)
        if not (is_probe or is_detour):
            damping = damping / 5 if is_better else max(8 * damping, FIRST_DAMPING)
        memory[sample] = least, damping, steps + (not is_probe), is_detour
        if is_detour:
            trial[sample] = _take(own, trial[sample], _step(own, trial[sample], products, damping)[0])
        if is_detour or not np.isfinite(least):
            continue
        step, length = _step(own, best[sample], normal[sample], 0)
        is_done = length < CONVERGED_STEP and not is_probe
        if not is_done and damping > 0:
            step, length = _step(own, best[sample], normal[sample], damping)
            is_done = length < CONVERGED_STEP and not is_better and not is_probe
        progress[sample] = Progress.CONVERGED if is_done else Progress.RUNNING
        trial[sample] = _take(own, best[sample], step)
    return Search(trial, progress, best, normal, memory), progress[rows], at_trials


def estimation_posterior(problem: Problem, search: Search) -> tuple[Array, Array, Array]:
    """The covariance, the averaging kernel and `diagnostics`."""
    is_free = problem.lower < problem.upper
    both = is_free[:, :, None] & is_free[:, None]
    information = search.normal[:, 1:, 1:] * both
    covariance = (
        np.linalg.inv(np.where(both, information + problem.prior_precision, np.eye(both.shape[1]))) * both
    )
    averaging = covariance @ information
    inherited = (np.eye(both.shape[1]) - covariance @ search.normal[:, 1:, 1:]) * ~is_free[:, None]
    covariance = covariance + inherited * problem.held_variance @ inherited.swapaxes(1, 2)
    chi_square = search.normal[:, 0, 0] / np.maximum((problem.weight > 0).sum(axis=1), 1)
    freedom = np.trace(averaging, axis1=1, axis2=2)
    return (
        covariance,
        averaging,
        np.column_stack([search.memory[:, Memory.cost], chi_square, search.memory[:, Memory.steps], freedom]),
    )


def inflate_noise(
    problem: Problem, search: Search, model: Array, wavenumber: Array
) -> tuple[Search, Array, Array]:
    """The `Search` with which to go on, the new weights, and the new progress."""
    weight, shared = problem.weight, problem.correlated_error
    residual = np.where(weight > 0, problem.measurement - model[:, 0], 0)
    offset = (weight * residual * shared).sum(axis=1) / (1 + (weight * shared**2).sum(axis=1))
    alone = weight * (residual - offset[:, None] * shared) ** 2
    near = 1.0 * (abs(wavenumber[:, None] - wavenumber) <= INFLATION_SPAN)
    count = (weight > 0) @ near
    together = np.where(count >= 8, alone @ near / count, 0)
    factor = np.maximum(
        np.where(alone > INFLATION_ALONE**2, alone, 1),
        np.where(together > INFLATION_TOGETHER**2, together, 1),
    )
    factor[search.progress == Progress.IDLE] = 1
    is_changed, memory = (factor > 1).any(axis=1), search.memory.copy()
    memory[is_changed, Memory.cost], memory[is_changed, Memory.damping] = np.inf, 0
    memory[:, Memory.detour] = 0
    progress = np.where(is_changed, Progress.RUNNING, search.progress)
    return search._replace(progress=progress, memory=memory), weight / factor, progress

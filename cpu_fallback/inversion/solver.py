"""Levenberg-Marquardt optimal estimation with bounds, one sample at a time and with dense algebra."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.solver_records import (
    CLOSING_STEP,
    COST_ROUNDING,
    DAMPED_SHARE,
    FIRST_DAMPING,
    GOOD_GAIN,
    POOR_GAIN,
    Memory,
    Misfit,
    Problem,
    Search,
)
from ...kernels.maths.records import Progress


def one_problem(problem: Problem, sample: int) -> Problem:
    """One sample's problem, without the sample axis."""
    return Problem._make(
        own
        if isinstance(own, float) or own.ndim < 2 or own is problem.held_errors
        else own[min(sample, len(own) - 1)]
        for own in problem
    )


def error_precision(own: Problem) -> tuple[Array, float]:
    """The inverse of one sample's covariance of errors, and the logarithm of its determinant."""
    stretches = np.searchsorted(own.stretch_start, np.arange(len(own.weight)), "right")
    shared = np.vstack(
        [own.correlated_error, own.smooth_error * (stretches == np.unique(stretches)[:, None])]
    )
    inner, weighted = np.eye(len(shared)) + shared * own.weight @ shared.T, shared * own.weight
    log_determinant = np.log(own.weight[own.weight > 0]).sum() - np.linalg.slogdet(inner)[1]
    return np.diag(own.weight) - weighted.T @ np.linalg.solve(inner, weighted), log_determinant


def _normal(own: Problem, model: Array) -> Array:
    rows = np.vstack([np.where(own.weight > 0, own.measurement - model[0], 0), model[1:]])
    rows[1:][(own.lower >= own.upper) & ~own.held_errors.any(axis=0)] = 0
    return rows @ error_precision(own)[0] @ rows.T


def _step(own: Problem, best: Array, normal: Array, damping: float) -> tuple[Array, float]:
    descent = normal[0, 1:] - own.prior_precision @ (best - own.prior_mean)
    matrix = (
        normal[1:, 1:] * (1 + DAMPED_SHARE * damping * np.eye(len(best)))
        + (1 + damping) * own.prior_precision
    )

    def is_blocked(direction: Array) -> Array:
        return ((best <= own.lower) & (direction < 0)) | ((best >= own.upper) & (direction > 0))

    free = (own.lower < own.upper) & ~is_blocked(descent)
    while True:
        step = np.zeros(len(best))
        step[free] = np.linalg.solve(matrix[np.ix_(free, free)], descent[free])
        if not is_blocked(step).any():
            return step, step @ descent
        free &= ~is_blocked(step)


def _share_taken(own: Problem, origin: Array, step: Array) -> float:
    room = np.where(step > 0, own.upper - origin, origin - own.lower) * (1 + 1e-9)
    return (np.minimum(room, own.longest_step) / abs(step))[step != 0].min(initial=1)


def empty_search(problem: Problem, given: Array) -> tuple[Array, ...]:
    samples, size = problem.lower.shape
    memory = np.tile([np.inf, 0, 0, 0], (samples, 1))
    return (
        problem.prior_mean,
        given,
        problem.prior_mean,
        np.zeros((samples, size + 1, size + 1)),
        memory,
        np.zeros(problem.weight.shape),
    )


def estimation_step(
    problem: Problem, search: Search, rows: Array, model: Array, is_probe: int
) -> tuple[Search, Array, Array]:
    """The next `Search`; and for each row its progress, and the `normal` at its trial."""
    trial, progress, best, normal, memory, fitted = (own.copy() for own in search)
    rows = rows if len(rows) else np.arange(len(trial))
    at_trials = np.zeros((len(rows), *normal.shape[1:]))
    for place in np.flatnonzero(progress[rows] == Progress.RUNNING):
        sample = rows[place]
        own, (least, damping, steps, promise) = one_problem(problem, int(sample)), memory[sample]
        products = at_trials[place] = _normal(own, model[place])
        departure = trial[sample] - own.prior_mean
        cost = products[0, 0] + departure @ own.prior_precision @ departure
        fall = least - cost + COST_ROUNDING * (cost + len(own.weight))
        if fall >= 0:
            best[sample], normal[sample], fitted[sample], least = (
                trial[sample],
                products,
                model[place, 0],
                cost,
            )
        if not is_probe and not fall >= POOR_GAIN * promise:
            damping = max(damping * (2.5 if fall >= 0 else 5), FIRST_DAMPING)
        elif not is_probe and fall > GOOD_GAIN * promise:
            damping /= 3
        if np.isfinite(least):
            step, length = _step(own, best[sample], normal[sample], 0)
            short = own.converged_step + COST_ROUNDING * least
            closing = min(CLOSING_STEP, np.sqrt(short * promise)) * (damping == 0)
            is_done = length < max(short, closing) and not is_probe
            if not is_done and damping > 0:
                step, length = _step(own, best[sample], normal[sample], damping)
                is_done = length < short and not fall >= 0 and not is_probe
            progress[sample], share = (
                Progress.CONVERGED if is_done else Progress.RUNNING,
                _share_taken(own, best[sample], step),
            )
            trial[sample], promise = (
                np.clip(best[sample] + share * step, own.lower, own.upper),
                length * share * (2 - share),
            )
            least -= promise * is_done
            if is_done and fall >= 0:
                fitted[sample] += (trial[sample] - best[sample]) @ model[place, 1:]
        memory[sample] = least, damping, steps + (not is_probe), promise
    return Search(trial, progress, best, normal, memory, fitted), progress[rows], at_trials


def estimation_posterior(problem: Problem, search: Search, misfit: Array) -> tuple[Array, ...]:
    """The covariance, the averaging kernel and `diagnostics`."""
    is_free, inflation = (
        problem.lower < problem.upper,
        np.repeat(misfit[:, Misfit.inflation], len(search.best) // len(misfit)),
    )
    both, identity = is_free[:, :, None] & is_free[:, None], np.eye(is_free.shape[1])
    normal, weight = search.normal / inflation[:, None, None], problem.weight
    covariance = np.linalg.inv(np.where(both, normal[:, 1:, 1:] + problem.prior_precision, identity))
    narrowing = np.linalg.slogdet(covariance @ np.where(both, problem.prior_precision, identity))[1]
    covariance *= both
    averaging = covariance @ (normal[:, 1:, 1:] * both)
    inherited = (identity - covariance @ normal[:, 1:, 1:]) * ~is_free[:, None]
    inherited = inherited @ problem.held_errors.T
    covariance = covariance + inherited @ inherited.swapaxes(1, 2)
    density = np.array([error_precision(one_problem(problem, row))[1] for row in range(len(weight))])
    cost, squares = search.memory[:, Memory.cost], search.normal[:, 0, 0]
    diagnostics = (
        cost,
        squares / np.maximum((weight > 0).sum(axis=1), 1),
        search.memory[:, Memory.steps],
        np.trace(averaging, axis1=1, axis2=2),
        (density + narrowing - (cost - squares + squares / inflation)) / 2,
    )
    results = covariance, averaging, np.column_stack(diagnostics)
    for own in results:
        own[search.progress == Progress.IDLE] = 0
    return results

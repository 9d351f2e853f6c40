"""Levenberg-Marquardt optimal estimation with bounds (Di Natale et al. 2017, Eqs. 9 to 18)."""

import math

import numpy as np

from . import estimation_records as er
from .core import Output, Plan, formula, kernel
from .estimation_records import Problem, Search
from .records import Array

_COST, _DAMPING, _STEPS, _DETOUR = range(4)


@formula
def _fill_normal(problem: Problem, sample: int, model: Array, normal: Array, scratch: Array) -> None:
    """Products of the residual and the Jacobian's rows under Eq. 10, by the Sherman-Morrison formula."""
    weight, shared, rows = problem.weight[sample], problem.correlated_error, len(model)
    residual, weighted, with_shared = scratch[0], scratch[1], scratch[2]
    total = 1.0
    for band in range(len(weight)):
        residual[band] = problem.measurement[sample, band] - model[0, band] if weight[band] > 0.0 else 0.0
        total += weight[band] * shared[band] * shared[band]
    for i in range(rows):
        row, product = model[i] if i else residual, 0.0
        for band in range(len(weight)):
            weighted[band] = weight[band] * row[band]
            product += weighted[band] * shared[band]
        with_shared[i] = product
        for j in range(i + 1):
            other, product = model[j] if j else residual, 0.0
            for band in range(len(weight)):
                product += weighted[band] * other[band]
            normal[i, j] = normal[j, i] = product - with_shared[i] * with_shared[j] / total


@formula
def _precision(problem: Problem, sample: int, i: int, j: int) -> float:
    return problem.prior_precision[min(sample, len(problem.prior_precision) - 1), i, j]


@formula
def _pull(problem: Problem, sample: int, state: Array, i: int) -> float:
    """Row i of the prior's precision times the departure from the prior."""
    total = 0.0
    for j in range(len(state)):
        total += _precision(problem, sample, i, j) * (state[j] - problem.prior_mean[sample, j])
    return total


@formula
def _factorize(
    problem: Problem, sample: int, normal: Array, damping: float, is_free: Array, factor: Array
) -> None:
    """The Cholesky factor of Eq. 14's matrix. A parameter that is not free is cut loose from the others."""
    for i in range(len(normal) - 1):
        for j in range(i + 1):
            total = 1.0 if i == j else 0.0
            if is_free[i] and is_free[j]:
                total = normal[1 + i, 1 + j] * (1.0 + damping * total) + _precision(problem, sample, i, j)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(total, 1e-300)) if i == j else total / factor[j, j]


@formula
def _solve(factor: Array, size: int, vector: Array) -> None:
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@formula
def _propose(
    problem: Problem, sample: int, best: Array, normal: Array, damping: float, scratch: Array
) -> float:
    """Leaves Eq. 14's step in scratch[0], and returns its squared length in the posterior's metric.

    A parameter on a bound is held there if the slope, or the step, would take it outside.
    """
    size, step, descent, is_free = len(best), scratch[0], scratch[1], scratch[2]
    lower, upper = problem.lower[sample], problem.upper[sample]
    for i in range(size):
        step[i] = descent[i] = normal[0, 1 + i] - _pull(problem, sample, best, i)
        is_free[i] = 1.0 if lower[i] < upper[i] else 0.0
    for attempt in range(size + 1):
        is_changed = attempt == 0
        for i in range(size):
            if is_free[i] and (
                (best[i] <= lower[i] and step[i] < 0.0) or (best[i] >= upper[i] and step[i] > 0.0)
            ):
                is_free[i], is_changed = 0.0, True
        if not is_changed:
            break
        for i in range(size):
            step[i] = descent[i] * is_free[i]
        _factorize(problem, sample, normal, damping, is_free, scratch[3:])
        _solve(scratch[3:], size, step)
    length = 0.0
    for i in range(size):
        length += step[i] * descent[i]
    return length


def _scratch(problem: Problem) -> Output:
    size = problem.lower.shape[1]
    return Output((3 + size, max(size + 1, problem.weight.shape[1])))


def _plan_step(problem: Problem, search: Search, model: Array, is_probe: int) -> Plan:
    outputs = tuple(Output(own.shape, np.int32 if own.ndim == 1 else None) for own in search)
    return Plan(len(model), outputs, _scratch(problem))


@kernel(_plan_step, np.float64, reorder_sums=True)
def estimation_step(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    model: Array,
    is_probe: int,
    trial: Array,
    progress: Array,
    best: Array,
    normal: Array,
    memory: Array,
) -> None:
    """model (sample, 1 + parameter, band) at `search.trial`, with its Jacobian -> the next `Search`.

    A probe is a first guess: it is kept if it is the best so far, and its failure raises no damping.
    A search starts with an infinite cost and zeros in the rest of its memory.
    """
    size, tried, own = trial.shape[1], search.trial[item], memory[item]
    for field in range(4):
        own[field] = search.memory[item, field]
    progress[item], is_better, is_detour = search.progress[item], False, False
    if progress[item] == er.RUNNING:
        _fill_normal(problem, item, model[item], normal[item], scratch)
        cost = normal[item, 0, 0]
        for i in range(size):
            cost += (tried[i] - problem.prior_mean[item, i]) * _pull(problem, item, tried, i)
        is_better = cost <= own[_COST] + er.COST_ROUNDING * (cost + problem.weight.shape[1])
        # A step along a curved valley lands on its wall. One more from there often ends lower than both.
        is_detour = not is_better and not is_probe and own[_DETOUR] == 0.0 and math.isfinite(cost)
        if is_detour:
            _propose(problem, item, tried, normal[item], own[_DAMPING], scratch)
        elif not is_probe:
            own[_DAMPING] = own[_DAMPING] / 5.0 if is_better else max(8.0 * own[_DAMPING], er.FIRST_DAMPING)
        own[_STEPS], own[_DETOUR] = own[_STEPS] + (0.0 if is_probe else 1.0), 1.0 if is_detour else 0.0
        own[_COST] = cost if is_better else own[_COST]
    for i in range(size):
        trial[item, i], best[item, i] = tried[i], tried[i] if is_better else search.best[item, i]
    for i in range(0 if is_better else size + 1):
        for j in range(size + 1):
            normal[item, i, j] = search.normal[item, i, j]
    if progress[item] != er.RUNNING or not math.isfinite(own[_COST]):
        return
    if (
        not is_detour
        and _propose(problem, item, best[item], normal[item], 0.0, scratch) < er.CONVERGED_STEP
        and not is_probe
    ):
        progress[item] = er.CONVERGED
    elif not is_detour and own[_DAMPING] > 0.0:
        length = _propose(problem, item, best[item], normal[item], own[_DAMPING], scratch)
        if length < er.CONVERGED_STEP and not is_better and not is_probe:
            progress[item] = er.CONVERGED  # on a kink of the model: even a short step downhill has failed
    shrink = 1.0
    for i in range(size):
        shrink = max(shrink, abs(scratch[0, i]) / problem.longest_step[i])
    for i in range(size):
        trial[item, i] = min(
            max((tried[i] if is_detour else best[item, i]) + scratch[0, i] / shrink, problem.lower[item, i]),
            problem.upper[item, i],
        )


def _plan_posterior(problem: Problem, search: Search) -> Plan:
    samples, size = search.best.shape
    square = Output((samples, size, size))
    return Plan(samples, (square, square, Output((samples, 4))), _scratch(problem))


@kernel(_plan_posterior, np.float64)
def estimation_posterior(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    covariance: Array,
    averaging: Array,
    diagnostics: Array,
) -> None:
    """Eq. 18's covariance and the averaging kernel, and `diagnostics`."""
    size, normal, column, is_free = covariance.shape[1], search.normal[item], scratch[0], scratch[2]
    for i in range(size):
        is_free[i] = 1.0 if problem.lower[item, i] < problem.upper[item, i] else 0.0
    _factorize(problem, item, normal, 0.0, is_free, scratch[3:])
    freedom = 0.0
    for i in range(size):
        for j in range(size):
            column[j] = is_free[i] if i == j else 0.0
        _solve(scratch[3:], size, column)
        for j in range(size):
            covariance[item, i, j], total = column[j], 0.0
            for k in range(size):
                total += column[k] * normal[1 + k, 1 + j]
            averaging[item, i, j] = total * is_free[j]
        freedom += averaging[item, i, i]
    for held in range(size):
        if problem.held_variance[held] > 0.0 and not is_free[held]:
            # The solution's error for a unit error in the held parameter (Rodgers 2000, section 3.2).
            for j in range(size):
                column[j] = -normal[1 + j, 1 + held] * is_free[j]
            _solve(scratch[3:], size, column)
            column[held] = 1.0
            for i in range(size):
                for j in range(size):
                    covariance[item, i, j] += problem.held_variance[held] * column[i] * column[j]
    bands = 0
    for band in range(problem.weight.shape[1]):
        bands += 1 if problem.weight[item, band] > 0.0 else 0
    own = diagnostics[item]
    own[er.COST], own[er.CHI_SQUARE] = search.memory[item, _COST], normal[0, 0] / max(bands, 1)
    own[er.ITERATIONS], own[er.DEGREES_OF_FREEDOM] = search.memory[item, _STEPS], freedom


def _plan_inflate(problem: Problem, search: Search, model: Array, wavenumber: Array) -> Plan:
    outputs = (
        Output(problem.weight.shape),
        Output(search.progress.shape, np.int32),
        Output(search.memory.shape),
    )
    return Plan(len(model), outputs, Output((len(wavenumber),)))


@kernel(_plan_inflate, np.float64)
def inflate_noise(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    model: Array,
    wavenumber: Array,
    weight: Array,
    progress: Array,
    memory: Array,
) -> None:
    """Believe the residuals where they far exceed the stated noise, and restart the samples so changed."""
    stated, shared, bands = problem.weight[item], problem.correlated_error, len(wavenumber)
    offset, total, is_changed = 0.0, 1.0, False
    for band in range(bands):
        scratch[band] = problem.measurement[item, band] - model[item, 0, band] if stated[band] > 0.0 else 0.0
        offset += stated[band] * shared[band] * scratch[band]
        total += stated[band] * shared[band] * shared[band]
    for band in range(bands):
        scratch[band] = stated[band] * (scratch[band] - shared[band] * offset / total) ** 2
    low = 0
    for band in range(bands):
        while wavenumber[low] < wavenumber[band] - er.INFLATION_SPAN:
            low += 1
        excess, count, other = 0.0, 0, low
        while other < bands and wavenumber[other] <= wavenumber[band] + er.INFLATION_SPAN:
            excess, count, other = (
                excess + scratch[other],
                count + (1 if stated[other] > 0.0 else 0),
                other + 1,
            )
        factor = scratch[band] if scratch[band] > er.INFLATION_ALONE**2 else 1.0
        if count >= 8 and excess > er.INFLATION_TOGETHER**2 * count:
            factor = max(factor, excess / count)
        factor = factor if search.progress[item] != er.IDLE else 1.0
        weight[item, band], is_changed = stated[band] / factor, is_changed or factor > 1.0
    progress[item] = er.RUNNING if is_changed else search.progress[item]
    memory[item, _COST] = math.inf if is_changed else search.memory[item, _COST]
    memory[item, _DAMPING] = 0.0 if is_changed else search.memory[item, _DAMPING]
    memory[item, _STEPS], memory[item, _DETOUR] = search.memory[item, _STEPS], 0.0

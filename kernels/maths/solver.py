"""Levenberg-Marquardt optimal estimation with bounds (Di Natale et al. 2017, Eqs. 9 to 18)."""

import math

import numpy as np

from ..arrays import Array
from ..runtime.core import Output, Plan, chosen_row, formula, kernel
from .records import (
    CONVERGED_STEP,
    COST_ROUNDING,
    FIRST_DAMPING,
    INFLATION_ALONE,
    INFLATION_SPAN,
    INFLATION_TOGETHER,
    Diagnostic,
    Memory,
    Problem,
    Progress,
    Search,
)

# Rows of the scratch array: three vectors, and then a Cholesky factor.
_FACTOR = 3


@formula
def _dot(first: Array, second: Array, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += first[k] * second[k]
    return total


@formula
def _own_row(values: Array, sample: int) -> int:
    """Of an array (sample or 1, ...)."""
    return min(sample, len(values) - 1)


@formula
def _fill_normal(problem: Problem, sample: int, model: Array, normal: Array, scratch: Array) -> None:
    """Products of the residual and the Jacobian's rows under Eq. 10, by the Sherman-Morrison formula."""
    weight, rows = problem.weight[sample], len(model)
    shared = problem.correlated_error[_own_row(problem.correlated_error, sample)]
    residual, weighted, with_shared = scratch[0], scratch[1], scratch[2]
    total = 1.0
    for band in range(len(weight)):
        residual[band] = problem.measurement[sample, band] - model[0, band] if weight[band] > 0.0 else 0.0
        total += weight[band] * shared[band] * shared[band]
    for i in range(rows):
        product = 0.0
        for band in range(len(weight)):
            weighted[band] = weight[band] * (model[i, band] if i else residual[band])
            product += weighted[band] * shared[band]
        with_shared[i] = product
        for j in range(i + 1):
            product = _dot(weighted, model[j], len(weight)) if j else _dot(weighted, residual, len(weight))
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
        _factorize(problem, sample, normal, damping, is_free, scratch[_FACTOR:])
        _solve(scratch[_FACTOR:], size, step)
    length = 0.0
    for i in range(size):
        length += step[i] * descent[i]
    return length


def _scratch(problem: Problem) -> Output:
    size = problem.lower.shape[1]
    return Output((_FACTOR + size, max(size + 1, problem.weight.shape[1])))


def _plan_start(problem: Problem, progress: Array) -> Plan:
    samples, size = problem.lower.shape
    state, normal, memory = (
        Output((samples, *own), interleaved=True) for own in ((size,), (size + 1, size + 1), (Memory.width,))
    )
    return Plan(samples, (state, Output((samples,), np.int32), state, normal, memory))


@kernel(_plan_start, np.float64)
def empty_search(
    item: int,
    scratch: Array,
    problem: Problem,
    given: Array,
    trial: Array,
    progress: Array,
    best: Array,
    normal: Array,
    memory: Array,
) -> None:
    """A `Search` at the prior's mean that has seen no model yet, with the `given` progress (sample,)."""
    for i in range(trial.shape[1]):
        trial[item, i] = best[item, i] = problem.prior_mean[item, i]
    for i in range(normal.shape[1]):
        for j in range(normal.shape[1]):
            normal[item, i, j] = 0.0
    progress[item], own = given[item], memory[item]
    own[Memory.cost], own[Memory.damping], own[Memory.steps], own[Memory.detour] = math.inf, 0.0, 0.0, 0.0


@formula
def _weigh_trial(
    problem: Problem, sample: int, search: Search, products: Array, is_probe: int
) -> tuple[bool, bool]:
    """Keep the trial if it is the best so far. Returns whether it is, and whether to go on from it anyway."""
    tried, memory, cost = search.trial[sample], search.memory[sample], products[0, 0]
    for i in range(len(tried)):
        cost += (tried[i] - problem.prior_mean[sample, i]) * _pull(problem, sample, tried, i)
    is_better = cost <= memory[Memory.cost] + COST_ROUNDING * (cost + problem.weight.shape[1])
    # A step along a curved valley lands on its wall. One more from there often ends lower than both.
    is_detour = not is_better and not is_probe and memory[Memory.detour] == 0.0 and math.isfinite(cost)
    if not is_detour and not is_probe:
        damping = memory[Memory.damping]
        memory[Memory.damping] = damping / 5.0 if is_better else max(8.0 * damping, FIRST_DAMPING)
    memory[Memory.steps], memory[Memory.detour] = (
        memory[Memory.steps] + (0.0 if is_probe else 1.0),
        1.0 if is_detour else 0.0,
    )
    if is_better:
        memory[Memory.cost] = cost
        for i in range(len(tried)):
            search.best[sample, i] = tried[i]
        for i in range(len(products)):
            for j in range(len(products)):
                search.normal[sample, i, j] = products[i, j]
    return is_better, is_detour


@formula
def _take_step(problem: Problem, sample: int, origin: Array, step: Array, trial: Array) -> None:
    shrink = 1.0
    for i in range(len(trial)):
        shrink = max(shrink, abs(step[i]) / problem.longest_step[i])
    for i in range(len(trial)):
        trial[i] = min(max(origin[i] + step[i] / shrink, problem.lower[sample, i]), problem.upper[sample, i])


def _plan_step(problem: Problem, search: Search, rows: Array, model: Array, is_probe: int) -> Plan:
    count, size = model.shape[:2]
    return Plan(
        count, (Output((count,), np.int32), Output((count, size, size), interleaved=True)), _scratch(problem)
    )


@kernel(_plan_step, np.float64, reorder_sums=True, precisions={"model": np.float32}, updates=("search",))
def estimation_step(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    rows: Array,
    model: Array,
    is_probe: int,
    progress: Array,
    products: Array,
) -> None:
    """Advance the samples in `rows`, given the model (row, 1 + parameter, band) at their trials.

    Gives each row's progress, and its `normal` at the trial, which is 0 unless it was RUNNING.
    A probe is a first guess: it is kept if it is the best so far, and its failure raises no damping.
    """
    sample, own = chosen_row(rows, item), products[item]
    progress[item] = search.progress[sample]
    if progress[item] != Progress.RUNNING:
        for i in range(len(own)):
            for j in range(len(own)):
                own[i, j] = 0.0
        return
    _fill_normal(problem, sample, model[item], own, scratch)
    is_better, is_detour = _weigh_trial(problem, sample, search, own, is_probe)
    if not math.isfinite(search.memory[sample, Memory.cost]):
        return
    origin = search.trial[sample] if is_detour else search.best[sample]
    normal, damping = own if is_detour else search.normal[sample], search.memory[sample, Memory.damping]
    # The undamped step tells whether this is the minimum. A damped one is taken if it is not.
    for is_damped in range(1 if is_detour else 0, 2 if is_detour or damping > 0.0 else 1):
        is_short = _propose(problem, sample, origin, normal, damping * is_damped, scratch) < CONVERGED_STEP
        # When damped, only on a kink of the model, where even a short step downhill has failed.
        if is_short and not is_probe and not is_detour and not (is_damped and is_better):
            progress[item] = search.progress[sample] = Progress.CONVERGED
            break
    _take_step(problem, sample, origin, scratch[0], search.trial[sample])


def _plan_posterior(problem: Problem, search: Search) -> Plan:
    samples, size = search.best.shape
    square = Output((samples, size, size), interleaved=True)
    return Plan(samples, (square, square, Output((samples, Diagnostic.width))), _scratch(problem))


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
    _factorize(problem, item, normal, 0.0, is_free, scratch[_FACTOR:])
    freedom = 0.0
    for i in range(size):
        for j in range(size):
            column[j] = is_free[i] if i == j else 0.0
        _solve(scratch[_FACTOR:], size, column)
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
            _solve(scratch[_FACTOR:], size, column)
            column[held] = 1.0
            for i in range(size):
                for j in range(size):
                    covariance[item, i, j] += problem.held_variance[held] * column[i] * column[j]
    bands = 0
    for band in range(problem.weight.shape[1]):
        bands += 1 if problem.weight[item, band] > 0.0 else 0
    own = diagnostics[item]
    own[Diagnostic.cost] = search.memory[item, Memory.cost]
    own[Diagnostic.chi_square] = normal[0, 0] / max(bands, 1)
    own[Diagnostic.iterations], own[Diagnostic.degrees_of_freedom] = (
        search.memory[item, Memory.steps],
        freedom,
    )


def _plan_inflate(problem: Problem, search: Search, model: Array, wavenumber: Array) -> Plan:
    outputs = (
        Output(problem.weight.shape, interleaved=True),
        Output(search.progress.shape, np.int32),
    )
    return Plan(len(model), outputs, Output((len(wavenumber),)))


@kernel(_plan_inflate, np.float64, precisions={"model": np.float32}, updates=("search",))
def inflate_noise(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    model: Array,
    wavenumber: Array,
    weight: Array,
    restarted: Array,
) -> None:
    """Believe the residuals where they far exceed the stated noise, and restart the samples so changed.

    Gives the new weights, and a copy of the new progress.
    """
    stated, bands = problem.weight[item], len(wavenumber)
    shared = problem.correlated_error[_own_row(problem.correlated_error, item)]
    offset, total, is_changed = 0.0, 1.0, False
    for band in range(bands):
        scratch[band] = problem.measurement[item, band] - model[item, 0, band] if stated[band] > 0.0 else 0.0
        offset += stated[band] * shared[band] * scratch[band]
        total += stated[band] * shared[band] * shared[band]
    for band in range(bands):
        scratch[band] = stated[band] * (scratch[band] - shared[band] * offset / total) ** 2
    low = 0
    for band in range(bands):
        while wavenumber[low] < wavenumber[band] - INFLATION_SPAN:
            low += 1
        excess, count, other = 0.0, 0, low
        while other < bands and wavenumber[other] <= wavenumber[band] + INFLATION_SPAN:
            excess = excess + scratch[other]
            count = count + (1 if stated[other] > 0.0 else 0)
            other = other + 1
        factor = scratch[band] if scratch[band] > INFLATION_ALONE**2 else 1.0
        if count >= 8 and excess > INFLATION_TOGETHER**2 * count:
            factor = max(factor, excess / count)
        factor = factor if search.progress[item] != Progress.IDLE else 1.0
        weight[item, band], is_changed = stated[band] / factor, is_changed or factor > 1.0
    if is_changed:
        search.progress[item] = Progress.RUNNING
        search.memory[item, Memory.cost], search.memory[item, Memory.damping] = math.inf, 0.0
    restarted[item], search.memory[item, Memory.detour] = search.progress[item], 0.0

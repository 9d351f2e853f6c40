"""Levenberg-Marquardt optimal estimation with bounds (Di Natale et al. 2017, Eqs. 9 to 18)."""

import math

import numpy as np

from ..arrays import Array
from ..maths.linear_algebra import cholesky, cholesky_solve
from ..maths.records import Progress
from ..runtime.core import Output, Plan, at, chosen_row, formula, kernel
from .solver_records import (
    CLOSING_STEP,
    COST_ROUNDING,
    DAMPED_SHARE,
    FIRST_DAMPING,
    GOOD_GAIN,
    POOR_GAIN,
    Diagnostic,
    Memory,
    Misfit,
    Problem,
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
def own_row(values: Array, sample: int) -> int:
    """Of an array (sample or 1, ...)."""
    return min(sample, len(values) - 1)


@formula
def _counts(problem: Problem, sample: int, row: int) -> bool:
    """Whether a row of the model is the residual, or a slope in something that can err."""
    i = max(row - 1, 0)
    counts = row == 0 or problem.lower[sample, i] < problem.upper[sample, i]
    for error in range(0 if counts else len(problem.held_errors)):
        counts = counts or problem.held_errors[error, i] != 0.0
    return counts


@formula
def fill_gains(problem: Problem, sample: int, gain: Array) -> float:
    """For `weigh`: each stretch's 1 / (1 + its weighed error, squared). Returns their product."""
    weight, smooth, product = problem.weight[sample], problem.smooth_error[sample], 1.0
    for stretch in range(len(problem.stretch_start) - 1):
        total = 1.0
        for band in range(problem.stretch_start[stretch], problem.stretch_start[stretch + 1]):
            total += weight[at(band, 0)] * smooth[at(band, 0)] * smooth[at(band, 0)]
        gain[stretch], product = 1.0 / total, product / total
    return product


@formula
def weigh(problem: Problem, sample: int, gain: Array, values: Array, weighted: Array) -> float:
    """Apply the inverse of the covariance without its correlated error, by Sherman and Morrison's formula.

    Returns the result's product with that error.
    """
    weight, smooth = problem.weight[sample], problem.smooth_error[sample]
    for band in range(len(weight)):
        weighted[band] = weight[band] * values[band]
    for stretch in range(len(problem.stretch_start) - 1):
        first, stop, total = problem.stretch_start[stretch], problem.stretch_start[stretch + 1], 0.0
        if gain[stretch] < 1.0:
            for band in range(first, stop):
                total += weighted[at(band, 0)] * smooth[at(band, 0)]
            for band in range(first, stop):
                own = at(band, 0)
                weighted[own] = weighted[own] - weight[own] * smooth[own] * total * gain[stretch]
    return _dot(weighted, problem.correlated_error[own_row(problem.correlated_error, sample)], len(weight))


@formula
def fill_residual(problem: Problem, sample: int, model: Array, residual: Array) -> None:
    for band in range(len(model)):
        is_measured = problem.weight[sample, band] > 0.0
        residual[band] = problem.measurement[sample, band] - model[band] if is_measured else 0.0


@formula
def shared_strength(problem: Problem, sample: int, gain: Array, weighted: Array) -> float:
    """1 + the correlated error in the other errors' metric, squared."""
    shared = problem.correlated_error[own_row(problem.correlated_error, sample)]
    return 1.0 + weigh(problem, sample, gain, shared, weighted)


@formula
def _fill_normal(problem: Problem, sample: int, model: Array, normal: Array, scratch: Array) -> None:
    """Products of the residual and the Jacobian's rows under Eq. 10, which is never formed.

    They are 0 for a parameter that is neither free nor held.
    """
    residual, weighted, with_shared, counts, gain = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    fill_gains(problem, sample, gain)
    fill_residual(problem, sample, model[0], residual)
    total, bands = shared_strength(problem, sample, gain, weighted), model.shape[1]
    for i in range(len(model)):
        counts[i], product = 1.0 if _counts(problem, sample, i) else 0.0, 0.0
        if counts[i]:
            product = (
                weigh(problem, sample, gain, model[i], weighted)
                if i
                else weigh(problem, sample, gain, residual, weighted)
            )
        with_shared[i], by_shared = product, product / total
        for j in range(i + 1):
            product = 0.0
            if counts[i] and counts[j]:
                product = _dot(weighted, model[j], bands) if j else _dot(weighted, residual, bands)
            normal[i, j] = normal[j, i] = product - by_shared * with_shared[j]


@formula
def _pull(problem: Problem, sample: int, state: Array, i: int) -> float:
    """Row i of the prior's precision times the departure from the prior; 0 for a fixed parameter."""
    precision, total = problem.prior_precision[own_row(problem.prior_precision, sample), i], 0.0
    for j in range(len(state) if problem.lower[sample, i] < problem.upper[sample, i] else 0):
        total += precision[j] * (state[j] - problem.prior_mean[sample, j])
    return total


@formula
def _factorize(
    problem: Problem, sample: int, normal: Array, scale: float, damping: float, is_free: Array, factor: Array
) -> None:
    """The Cholesky factor of Eq. 14's matrix, with its diagonal inverted, and `normal` times `scale`.

    A parameter that is not free is cut loose from the others.
    """
    precision = problem.prior_precision[own_row(problem.prior_precision, sample)]
    for i in range(len(normal) - 1):
        for j in range(i + 1):
            if not (is_free[i] and is_free[j]):
                factor[i, j] = 1.0 if i == j else 0.0
                continue
            total = scale * normal[1 + i, 1 + j] * (1.0 + DAMPED_SHARE * damping if i == j else 1.0)
            factor[i, j] = total + (1.0 + damping) * precision[i, j]
    cholesky(factor, len(normal) - 1, 1e-300)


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
        _factorize(problem, sample, normal, 1.0, damping, is_free, scratch[_FACTOR:])
        cholesky_solve(scratch[_FACTOR:], size, step)
    length = 0.0
    for i in range(size):
        length += step[i] * descent[i]
    return length


def _scratch(problem: Problem) -> Output:
    size = problem.lower.shape[1]
    return Output((_FACTOR + max(size, 2), max(size + 1, problem.weight.shape[1])))


def _plan_start(problem: Problem, progress: Array) -> Plan:
    samples, size = problem.lower.shape
    shapes = (size,), (size + 1, size + 1), (Memory.width,), problem.weight.shape[1:]
    state, *others = (Output((samples, *own), interleaved=True) for own in shapes)
    return Plan(samples, (state, Output((samples,), np.int32), state, *others))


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
    model: Array,
) -> None:
    """A `Search` at the prior's mean that has seen no model yet, with the `given` progress (sample,)."""
    for i in range(trial.shape[1]):
        trial[item, i] = best[item, i] = problem.prior_mean[item, i]
    for i in range(normal.shape[1]):
        for j in range(normal.shape[1]):
            normal[item, i, j] = 0.0
    for band in range(model.shape[1]):
        model[item, band] = 0.0
    progress[item], own = given[item], memory[item]
    own[Memory.cost], own[Memory.damping], own[Memory.steps], own[Memory.promise] = math.inf, 0.0, 0.0, 0.0


@formula
def _weigh_trial(problem: Problem, sample: int, search: Search, products: Array, is_probe: int) -> bool:
    """Keep the trial if it is the best so far, and set the damping by how it did.

    Where the spectrum says little of a parameter, a residual times the model's curvature can outweigh the
    prior. Undamped steps then swing from side to side of the minimum, each a little better than the last.
    """
    tried, memory, cost = search.trial[sample], search.memory[sample], products[0, 0]
    for i in range(len(tried)):
        cost += (tried[i] - problem.prior_mean[sample, i]) * _pull(problem, sample, tried, i)
    fall, damping = (
        memory[Memory.cost] - cost + COST_ROUNDING * (cost + problem.weight.shape[1]),
        memory[Memory.damping],
    )
    if not is_probe:
        memory[Memory.steps] = memory[Memory.steps] + 1.0
        if not fall >= POOR_GAIN * memory[Memory.promise]:
            memory[Memory.damping] = max((2.5 if fall >= 0.0 else 5.0) * damping, FIRST_DAMPING)
        elif fall > GOOD_GAIN * memory[Memory.promise]:
            memory[Memory.damping] = damping / 3.0
    if fall >= 0.0:
        memory[Memory.cost] = cost
        for i in range(len(tried)):
            search.best[sample, i] = tried[i]
        for i in range(len(products)):
            for j in range(len(products)):
                search.normal[sample, i, j] = products[i, j]
    return fall >= 0.0


@formula
def _take_step(problem: Problem, sample: int, origin: Array, step: Array, trial: Array) -> float:
    """As far as the first bound: a step that slides along one need not go downhill. Returns the share."""
    share = 1.0
    for i in range(len(trial)):
        room = problem.upper[sample, i] - origin[i] if step[i] > 0.0 else origin[i] - problem.lower[sample, i]
        room = min(room * (1.0 + 1e-9), problem.longest_step[i])
        share = room / abs(step[i]) if share * abs(step[i]) > room else share
    for i in range(len(trial)):
        trial[i] = min(max(origin[i] + share * step[i], problem.lower[sample, i]), problem.upper[sample, i])
    return share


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
    is_better, memory = _weigh_trial(problem, sample, search, own, is_probe), search.memory[sample]
    for band in range(model.shape[2] if is_better else 0):
        search.model[sample, band] = model[item, 0, band]
    if not math.isfinite(memory[Memory.cost]):
        return
    best, normal, damping, length = search.best[sample], search.normal[sample], memory[Memory.damping], 0.0
    least = (
        problem.converged_step + COST_ROUNDING * memory[Memory.cost]
    )  # no smaller gain could be told from rounding
    # The undamped step tells whether this is the minimum. A damped one is taken if it is not.
    for is_damped in range(2 if damping > 0.0 else 1):
        length = _propose(problem, sample, best, normal, damping * is_damped, scratch)
        is_closing = (
            damping == 0.0 and length < CLOSING_STEP and length * length < least * memory[Memory.promise]
        )
        # When damped, only on a kink of the model, where even a short step downhill has failed.
        if (length < least or is_closing) and not is_probe and not (is_damped and is_better):
            progress[item] = search.progress[sample] = Progress.CONVERGED
            break
    share = _take_step(problem, sample, best, scratch[0], search.trial[sample])
    memory[Memory.promise] = length * share * (2.0 - share)
    if progress[item] == Progress.CONVERGED:  # the last step is taken unseen
        memory[Memory.cost] = memory[Memory.cost] - memory[Memory.promise]
        for i in range(len(best) if is_better else 0):
            move = search.trial[sample, i] - best[i]
            for band in range(model.shape[2] if move != 0.0 else 0):
                search.model[sample, band] = search.model[sample, band] + move * model[item, 1 + i, band]


@formula
def _log_volume(problem: Problem, sample: int, normal: Array, scale: float, scratch: Array) -> float:
    """ln of the root of a covariance's determinant. Leaves its inverse's factor in the scratch."""
    _factorize(problem, sample, normal, scale, 0.0, scratch[2], scratch[_FACTOR:])
    volume = 1.0
    for i in range(len(normal) - 1):
        volume *= scratch[_FACTOR + i, i]
    return math.log(max(volume, 1e-300))


@formula
def _log_density(problem: Problem, sample: int, scratch: Array) -> tuple[float, int]:
    """ln of the root of the determinant of Eq. 10's inverse, and the number of bands."""
    product = fill_gains(problem, sample, scratch[0])
    logarithm, product, bands = (
        math.log(product / shared_strength(problem, sample, scratch[0], scratch[1])),
        1.0,
        0,
    )
    for band in range(problem.weight.shape[1]):
        if problem.weight[sample, band] > 0.0:
            product, bands = product * problem.weight[sample, band], bands + 1
            if not 1e-100 < product < 1e100:
                logarithm, product = logarithm + math.log(product), 1.0
    return 0.5 * (logarithm + math.log(product)), bands


@formula
def _inherit(held: Array, normal: Array, scale: float, scratch: Array, covariance: Array) -> None:
    """Add an error of the fixed parameters, and the solution's from it (Rodgers 2000, section 3.2)."""
    size, column, is_free = len(held), scratch[0], scratch[2]
    for j in range(size):
        total = 0.0
        for i in range(size if is_free[j] else 0):
            total += 0.0 if is_free[i] else held[i] * normal[1 + i, 1 + j]
        column[j] = -scale * total
    cholesky_solve(scratch[_FACTOR:], size, column)
    for j in range(size):
        column[j] = column[j] if is_free[j] else held[j]
    for j in range(size):
        for k in range(size if column[j] != 0.0 else 0):
            covariance[j, k] = covariance[j, k] + column[j] * column[k]


def _plan_posterior(problem: Problem, search: Search, misfit: Array) -> Plan:
    samples, size = search.best.shape
    square = Output((samples, size, size), np.float32, interleaved=True)
    return Plan(samples, (square, square, Output((samples, Diagnostic.width), np.float32)), _scratch(problem))


@kernel(_plan_posterior, np.float64, reorder_sums=True)
def estimation_posterior(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    misfit: Array,
    covariance: Array,
    averaging: Array,
    diagnostics: Array,
) -> None:
    """Eq. 18's covariance and the averaging kernel, and `diagnostics`; all 0 where IDLE.

    The measurement's covariance is inflated as `misfit` says. Several fits in a row may share a Misfit.
    """
    size, normal, column, is_free = covariance.shape[1], search.normal[item], scratch[0], scratch[2]
    scale, own = 1.0 / misfit[item // (len(covariance) // len(misfit)), Misfit.inflation], diagnostics[item]
    for field in range(Diagnostic.width):
        own[field] = 0.0
    for i in range(size):
        is_free[i] = 1.0 if problem.lower[item, i] < problem.upper[item, i] else 0.0
        for j in range(size):
            covariance[item, i, j] = averaging[item, i, j] = 0.0
    if search.progress[item] == Progress.IDLE:
        return
    narrowing = -_log_volume(problem, item, normal, 0.0, scratch) + _log_volume(
        problem, item, normal, scale, scratch
    )
    freedom = 0.0
    for i in range(size):
        if not is_free[i]:
            continue
        for j in range(size):
            column[j] = 1.0 if i == j else 0.0
        cholesky_solve(scratch[_FACTOR:], size, column)
        for j in range(size):
            if is_free[j]:
                covariance[item, i, j] = column[j]
                share = scale * _dot(column, normal[1 + j, 1:], size)
                averaging[item, i, j], freedom = share, freedom + (share if i == j else 0.0)
    for error in range(len(problem.held_errors)):
        _inherit(problem.held_errors[error], normal, scale, scratch, covariance[item])
    cost, (density, bands) = search.memory[item, Memory.cost], _log_density(problem, item, scratch)
    own[Diagnostic.cost], own[Diagnostic.chi_square] = cost, normal[0, 0] / max(bands, 1)
    own[Diagnostic.iterations], own[Diagnostic.degrees_of_freedom] = (
        search.memory[item, Memory.steps],
        freedom,
    )
    own[Diagnostic.log_evidence] = density + narrowing - 0.5 * (cost - (1.0 - scale) * normal[0, 0])

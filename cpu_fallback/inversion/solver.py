"""Levenberg-Marquardt optimal estimation with bounds, one sample at a time and with dense algebra."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.solver_records import (
    CLOSING_STEP,
    COST_ROUNDING,
    DAMPING_FALL,
    DAMPING_RISE_IF_BETTER,
    DAMPING_RISE_IF_WORSE,
    FIRST_DAMPING,
    GOOD_GAIN,
    POOR_GAIN,
    Memory,
    Problem,
    Search,
)
from ...kernels.maths.records import Progress
from .error_covariance import normal_matrix, one_problem
from .step import allowed_share, propose_step


def empty_search(problem: Problem, initial_progress: Array) -> tuple[Array, ...]:
    """Return the fields of a `Search` at the prior's mean that has seen no model yet."""
    samples, parameters = problem.lower.shape
    memory = np.zeros((samples, Memory.width))
    memory[:, Memory.cost] = np.inf
    search = Search(
        trial=problem.prior_mean,
        progress=initial_progress,
        best=problem.prior_mean,
        normal=np.zeros((samples, 1 + parameters, 1 + parameters)),
        memory=memory,
        model=np.zeros(problem.weight.shape),
    )
    return tuple(search)


def _next_damping(damping: float, fall: float, predicted_fall: float) -> float:
    """Return gamma for the next step, from the last one's fall in cost and the prediction of it."""
    if not fall >= POOR_GAIN * predicted_fall:
        rise = DAMPING_RISE_IF_BETTER if fall >= 0 else DAMPING_RISE_IF_WORSE
        return max(damping * rise, FIRST_DAMPING)
    return damping / DAMPING_FALL if fall > GOOD_GAIN * predicted_fall else damping


def _advance(problem: Problem, search: Search, sample: int, model: Array, is_probe: int) -> Array:
    """Take one step of a sample, in place. Return the normal matrix at the trial that was judged.

    The problem and the model (1 + parameter, band) are that sample's alone.
    """
    trial = search.trial[sample]
    best = search.best[sample]
    memory = search.memory[sample]

    normal = normal_matrix(problem, model)
    departure = trial - problem.prior_mean
    cost = normal[0, 0] + departure @ problem.prior_precision @ departure  # Eq. 9
    fall = memory[Memory.cost] - cost + COST_ROUNDING * (cost + len(problem.weight))
    is_better = fall >= 0
    if is_better:
        best[:] = trial
        search.normal[sample] = normal
        search.model[sample] = model[0]
        memory[Memory.cost] = cost
    if not is_probe:
        memory[Memory.steps] += 1
        memory[Memory.damping] = _next_damping(memory[Memory.damping], fall, memory[Memory.predicted_fall])
    if not np.isfinite(memory[Memory.cost]):
        return normal

    # The undamped step tells whether this is the minimum. A damped one is taken if it is not.
    damping = memory[Memory.damping]
    step, squared_length = propose_step(problem, best, search.normal[sample], damping=0)
    negligible = problem.converged_step + COST_ROUNDING * memory[Memory.cost]
    # After a step shorter than this, the next would be negligible if they went on shrinking at that rate.
    closing = min(CLOSING_STEP, np.sqrt(negligible * memory[Memory.predicted_fall])) if damping == 0 else 0
    is_last = squared_length < max(negligible, closing) and not is_probe
    if not is_last and damping > 0:
        step, squared_length = propose_step(problem, best, search.normal[sample], damping=damping)
        is_last = squared_length < negligible and not is_better and not is_probe

    share = allowed_share(problem, best, step)
    trial[:] = np.clip(best + share * step, problem.lower, problem.upper)
    memory[Memory.predicted_fall] = squared_length * share * (2 - share)
    if is_last:  # the cost and the model follow the last step linearly
        search.progress[sample] = Progress.CONVERGED
        memory[Memory.cost] -= memory[Memory.predicted_fall]
        if is_better:
            search.model[sample] += (trial - best) @ model[1:]
    return normal


def estimation_step(
    problem: Problem, search: Search, rows: Array, model: Array, is_probe: int
) -> tuple[Search, Array, Array]:
    """Return the next `Search`; and for each row its progress, and the normal matrix at its trial."""
    search = Search._make(field.copy() for field in search)
    samples = rows if len(rows) else np.arange(len(search.trial))
    trial_normal = np.zeros((len(samples), *search.normal.shape[1:]))
    for row in np.flatnonzero(search.progress[samples] == Progress.RUNNING):
        sample = int(samples[row])
        trial_normal[row] = _advance(one_problem(problem, sample), search, sample, model[row], is_probe)
    return search, search.progress[samples], trial_normal

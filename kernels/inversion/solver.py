"""Optimal estimation by Levenberg and Marquardt's iteration, with bounds, each sample on its own.

It minimises the cost of Di Natale et al. 2017, Eq. 9, doi:10.5194/amt-10-825-2017. The host evaluates the
forward model at a trial state. `estimation_step` then judges that trial and proposes the next, until the
sample has converged. Eq. 10 is in `error_covariance`, Eqs. 14 and 15 in `step`, and Eq. 18 in `posterior`.
The forward models give their Jacobian (Eq. 16) analytically, so Broyden's update (Eq. 17) is not used.
"""

import math

import numpy as np

from ..arrays import Array, OutArray
from ..maths.records import Progress
from ..runtime.core import Output, Plan, chosen_row, formula, kernel
from .error_covariance import fill_normal_matrix
from .solver_records import (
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
from .step import StepRow, prior_pull, propose_step, solver_scratch, take_step


@formula
def forget_trials(memory: Array) -> None:
    """Set a sample's Memory so that its next trial counts as the best. The count of steps is left alone."""
    memory[Memory.cost] = math.inf
    memory[Memory.damping] = 0.0
    memory[Memory.predicted_fall] = 0.0


@formula
def _fill_with_zeros(square: Array) -> None:
    for row in range(len(square)):
        for column in range(len(square)):
            square[row, column] = 0.0


def _plan_empty_search(problem: Problem) -> Plan:
    samples, parameters = problem.lower.shape
    state = Output((samples, parameters), interleaved=True)
    outputs = {
        "trial": state,
        "progress": Output((samples,), np.int32),
        "best": state,
        "normal": Output((samples, 1 + parameters, 1 + parameters), interleaved=True),
        "memory": Output((samples, Memory.width), interleaved=True),
        "model": Output((samples, problem.weight.shape[1]), interleaved=True),
    }
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_empty_search, np.float64)
def empty_search(
    item: int,
    scratch: Array,
    problem: Problem,
    initial_progress: Array,
    trial: OutArray,
    progress: OutArray,
    best: OutArray,
    normal: OutArray,
    memory: OutArray,
    model: OutArray,
) -> None:
    """Start a search at the prior's mean. It has seen no model yet, so its cost is infinite.

    A work item is one sample.

    Args:
        problem: what is to be solved.
        initial_progress: (sample,), RUNNING for a sample that is to be fitted, and else IDLE.

    Outputs:
        trial, progress, best, normal, memory, model: the fields of a `Search`, in its order.
    """
    for parameter in range(trial.shape[1]):
        trial[item, parameter] = best[item, parameter] = problem.prior_mean[item, parameter]
    progress[item] = initial_progress[item]
    _fill_with_zeros(normal[item])
    forget_trials(memory[item])
    memory[item, Memory.steps] = 0.0
    for band in range(model.shape[1]):
        model[item, band] = 0.0


@formula
def cost_function(problem: Problem, sample: int, state: Array, normal: Array) -> float:
    """Return Eq. 9: (y - F(x))^T S_e^-1 (y - F(x)) + (x - x_a)^T S_a^-1 (x - x_a).

    The first term is the corner of the normal matrix at that state.
    """
    cost = normal[0, 0]
    for parameter in range(len(state)):
        departure = state[parameter] - problem.prior_mean[sample, parameter]
        cost += departure * prior_pull(problem, sample, state, parameter)
    return cost


@formula
def _next_damping(damping: float, fall: float, predicted_fall: float) -> float:
    """Return gamma for the next step, from how the last one's fall in cost compares with the prediction.

    Even a step that lowers the cost can raise the damping. Where the spectrum says little of a parameter, a
    residual times the model's curvature can outweigh the prior. Undamped steps then swing from side to side
    of the minimum, each a little better than the last.
    """
    if not fall >= POOR_GAIN * predicted_fall:  # a fall that is NaN is poor too
        rise = DAMPING_RISE_IF_BETTER if fall >= 0.0 else DAMPING_RISE_IF_WORSE
        return max(rise * damping, FIRST_DAMPING)
    if fall > GOOD_GAIN * predicted_fall:
        return damping / DAMPING_FALL
    return damping


@formula
def _keep_trial(search: Search, sample: int, cost: float, normal: Array, modelled: Array) -> None:
    """Make the trial the best state, together with its cost, its normal matrix and its model (band,)."""
    search.memory[sample, Memory.cost] = cost
    for parameter in range(search.trial.shape[1]):
        search.best[sample, parameter] = search.trial[sample, parameter]
    for row in range(len(normal)):
        for column in range(len(normal)):
            search.normal[sample, row, column] = normal[row, column]
    for band in range(len(modelled)):
        search.model[sample, band] = modelled[band]


@formula
def _choose_step(
    problem: Problem, search: Search, sample: int, is_probe: int, is_better: bool, scratch: Array
) -> tuple[float, bool]:
    """Leave the next step in the scratch. Return its squared length, and whether it is the last.

    The undamped step tells whether the best state is the minimum. A damped one is taken if it is not.
    """
    memory = search.memory[sample]
    damping = memory[Memory.damping]
    # The second term is there because no smaller fall in cost could be told from rounding.
    negligible = problem.converged_step + COST_ROUNDING * memory[Memory.cost]
    squared_length = 0.0
    # The two attempts are a loop, so that the compiled code holds only one copy of `propose_step`.
    for is_damped in range(2 if damping > 0.0 else 1):
        squared_length = propose_step(
            problem, sample, search.best[sample], search.normal[sample], damping * is_damped, scratch
        )
        # If the steps go on shrinking at this rate, the next one is squared_length^2 / predicted_fall.
        is_next_negligible = squared_length * squared_length < negligible * memory[Memory.predicted_fall]
        is_closing = damping == 0.0 and squared_length < CLOSING_STEP and is_next_negligible
        # A damped step is short by design. It ends the search only on a kink of the model, where even a
        # short step downhill has failed.
        may_end = not is_probe and not (is_damped and is_better)
        if may_end and (squared_length < negligible or is_closing):
            return squared_length, True
    return squared_length, False


@formula
def _extrapolate_model(search: Search, sample: int, jacobian: Array) -> None:
    """Carry the model from the best state to the trial, along the Jacobian (parameter, band) there."""
    for parameter in range(len(jacobian)):
        change = search.trial[sample, parameter] - search.best[sample, parameter]
        if change != 0.0:
            for band in range(jacobian.shape[1]):
                search.model[sample, band] += change * jacobian[parameter, band]


def _plan_estimation_step(problem: Problem, model: Array) -> Plan:
    rows, size = model.shape[:2]
    outputs = {
        "progress": Output((rows,), np.int32),
        "trial_normal": Output((rows, size, size), interleaved=True),
    }
    return Plan(items=rows, outputs=outputs, scratch=solver_scratch(problem))


@kernel(
    _plan_estimation_step,
    np.float64,
    reorder_sums=True,
    precisions={"model": np.float32},
    updates=("search",),
)
def estimation_step(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    rows: Array,
    model: Array,
    is_probe: int,
    progress: OutArray,
    trial_normal: OutArray,
) -> None:
    """Judge each trial by Eq. 9, keep it if it is the best so far, and set the next one by Eq. 14.

    A work item is one of the samples that `rows` lists. It does nothing unless that sample is RUNNING.

    Args:
        problem: what is to be solved.
        search: the solver's state. It is updated in place, and returned.
        rows: (row,), the numbers of the samples to advance, or EVERY_ROW.
        model: (row, 1 + parameter, band), the model F at each trial, and then its Jacobian K (Eq. 16).
        is_probe: 1 if the trials are first guesses. Such a trial is kept if it is the best so far, but it
            counts as no step, cannot end the search, and raises no damping if it fails.

    Outputs:
        progress: (row,), each sample's Progress after this step.
        trial_normal: (row, 1 + parameter, 1 + parameter), the normal matrix at the trial that was judged.
            It is 0 unless the sample was RUNNING.

    Scratch:
        The CovarianceRows, and afterwards the StepRows.
    """
    sample = chosen_row(rows, item)
    normal = trial_normal[item]
    memory = search.memory[sample]
    progress[item] = search.progress[sample]
    if progress[item] != Progress.RUNNING:
        _fill_with_zeros(normal)
        return

    fill_normal_matrix(problem, sample, model[item], normal, scratch)
    cost = cost_function(problem, sample, search.trial[sample], normal)
    # A rise in cost that the model's rounding can explain does not count against the trial.
    bands = problem.weight.shape[1]
    fall = memory[Memory.cost] - cost + COST_ROUNDING * (cost + bands)
    if not is_probe:
        memory[Memory.steps] += 1.0
        memory[Memory.damping] = _next_damping(memory[Memory.damping], fall, memory[Memory.predicted_fall])
    is_better = fall >= 0.0
    if is_better:
        _keep_trial(search, sample, cost, normal, model[item, 0])
    if not math.isfinite(memory[Memory.cost]):  # no trial has had a cost yet, so there is none to step from
        return

    squared_length, is_last = _choose_step(problem, search, sample, is_probe, is_better, scratch)
    share = take_step(problem, sample, search.best[sample], scratch[StepRow.step], search.trial[sample])
    # Along the step, the cost of a linear model is a parabola whose minimum lies at a share of 1.
    memory[Memory.predicted_fall] = squared_length * share * (2.0 - share)
    if is_last:
        # The last step is taken without another call of the model. The cost and the model follow linearly.
        progress[item] = search.progress[sample] = Progress.CONVERGED
        memory[Memory.cost] -= memory[Memory.predicted_fall]
        if is_better:  # or else the Jacobian at hand is not that of the best state
            _extrapolate_model(search, sample, model[item, 1:])

"""The step of Levenberg and Marquardt: Di Natale et al. 2017, Eqs. 14 and 15, doi:10.5194/amt-10-825-2017.

    (K^T S_e^-1 K + gamma D + S_a^-1) step = K^T S_e^-1 (y - F(x)) - S_a^-1 (x - x_a)

We call the left matrix the curvature and the right side the descent: they are half the Hessian of the cost,
and minus half its gradient. We depart from the paper in two ways. The state has bounds. And where the paper
damps with D = diag(K^T S_e^-1 K), we damp with S_a^-1 (Rodgers 2000, Eq. 5.36) plus DAMPED_SHARE of that D.
"""

from ..arrays import Array
from ..fields import Fields
from ..maths.linear_algebra import cholesky, cholesky_solve
from ..runtime.core import Output, formula
from .error_covariance import CovarianceRow, is_adjustable, of_sample
from .solver_records import BOUND_OVERSHOOT, DAMPED_SHARE, Problem

TINY = 1e-300  # what stands in for 0 under a float64 root or logarithm


class StepRow(Fields):
    """The rows of scratch in which a step is found, each (parameter,). They overwrite a CovarianceRow's."""

    step: int  # the change of the state
    descent: int  # the right side of Eq. 14
    is_free: int  # 1 for a parameter that may move, and else 0
    factor: int  # the first row of the curvature's Cholesky factor, which has one for each free parameter


def solver_scratch(problem: Problem) -> Output:
    """Return the scratch of one sample, which is large enough for the StepRows and the CovarianceRows."""
    parameters = problem.lower.shape[1]
    bands = problem.weight.shape[1]
    return Output((max(StepRow.factor + parameters, CovarianceRow.width), max(1 + parameters, bands)))


@formula
def prior_pull(problem: Problem, sample: int, state: Array, parameter: int) -> float:
    """Return one element of S_a^-1 (x - x_a). It is 0 for a fixed parameter."""
    if not is_adjustable(problem, sample, parameter):
        return 0.0
    precision = of_sample(problem.prior_precision, sample)[parameter]
    pull = 0.0
    for other in range(len(state)):
        pull += precision[other] * (state[other] - problem.prior_mean[sample, other])
    return pull


@formula
def factorize_curvature(
    problem: Problem, sample: int, normal: Array, measurement_weight: float, damping: float, scratch: Array
) -> int:
    """Leave in the scratch the Cholesky factor of Eq. 14's matrix, damped by our form of Eq. 15.

    That is M + DAMPED_SHARE gamma diag(M) + (1 + gamma) S_a^-1, where M is K^T S_e^-1 K times
    `measurement_weight`. It has rows and columns only for the parameters that the scratch marks as free,
    since most are often fixed. Return their number.
    """
    is_free = scratch[StepRow.is_free]
    curvature = scratch[StepRow.factor :]
    prior_precision = of_sample(problem.prior_precision, sample)
    free_row = 0
    for row in range(len(normal) - 1):
        if not is_free[row]:
            continue
        free_column = 0
        for column in range(row + 1):
            if is_free[column]:
                marquardt_factor = 1.0 + DAMPED_SHARE * damping if row == column else 1.0
                of_measurement = measurement_weight * normal[1 + row, 1 + column] * marquardt_factor
                of_prior = (1.0 + damping) * prior_precision[row, column]
                curvature[free_row, free_column] = of_measurement + of_prior
                free_column += 1
        free_row += 1
    cholesky(curvature, free_row, TINY)
    return free_row


@formula
def solve_curvature(scratch: Array, parameters: int, vector: Array) -> None:
    """Multiply a vector by the inverse of the factorized curvature. A parameter that is not free gets 0."""
    is_free = scratch[StepRow.is_free]
    # The free elements are moved to the front, solved for, and then moved back, the last one first.
    free_count = 0
    for parameter in range(parameters):
        if is_free[parameter]:
            vector[free_count] = vector[parameter]
            free_count += 1
    cholesky_solve(scratch[StepRow.factor :], free_count, vector)
    for parameter in range(parameters - 1, -1, -1):
        if is_free[parameter]:
            free_count -= 1
            vector[parameter] = vector[free_count]
        else:
            vector[parameter] = 0.0


@formula
def _hold_on_bounds(problem: Problem, sample: int, state: Array, direction: Array, is_free: Array) -> bool:
    """Hold each parameter that is on a bound and heads outside. Return whether any was newly held."""
    is_any_held = False
    for parameter in range(len(state)):
        leaves_below = state[parameter] <= problem.lower[sample, parameter] and direction[parameter] < 0.0
        leaves_above = state[parameter] >= problem.upper[sample, parameter] and direction[parameter] > 0.0
        if is_free[parameter] and (leaves_below or leaves_above):
            is_free[parameter] = 0.0
            is_any_held = True
    return is_any_held


@formula
def propose_step(
    problem: Problem, sample: int, state: Array, normal: Array, damping: float, scratch: Array
) -> float:
    """Leave Eq. 14's step from `state` in the scratch. Return its squared length in the posterior's metric.

    That length is step^T descent, which is also the fall in cost that an undamped step brings in a linear
    model. A parameter on a bound is held there if the descent, or the step, would take it outside.
    """
    step = scratch[StepRow.step]
    descent = scratch[StepRow.descent]
    is_free = scratch[StepRow.is_free]
    parameters = len(state)
    for parameter in range(parameters):
        descent[parameter] = normal[0, 1 + parameter] - prior_pull(problem, sample, state, parameter)
        is_free[parameter] = 1.0 if is_adjustable(problem, sample, parameter) else 0.0
    _hold_on_bounds(problem, sample, state, descent, is_free)

    # Holding a parameter changes the step of the others, which may then head outside in turn.
    must_solve = True
    while must_solve:
        for parameter in range(parameters):
            step[parameter] = descent[parameter]
        factorize_curvature(problem, sample, normal, 1.0, damping, scratch)
        solve_curvature(scratch, parameters, step)
        must_solve = _hold_on_bounds(problem, sample, state, step, is_free)

    squared_length = 0.0
    for parameter in range(parameters):
        squared_length += step[parameter] * descent[parameter]
    return squared_length


@formula
def take_step(problem: Problem, sample: int, origin: Array, step: Array, trial: Array) -> float:
    """Fill `trial` with the origin plus a share of the step, and return that share.

    The step ends at the first bound or longest step that it meets. It does not slide along a bound, since
    that need not go downhill.
    """
    lower = problem.lower[sample]
    upper = problem.upper[sample]
    share = 1.0
    for parameter in range(len(trial)):
        if step[parameter] > 0.0:
            to_bound = upper[parameter] - origin[parameter]
        else:
            to_bound = origin[parameter] - lower[parameter]
        room = min(to_bound * BOUND_OVERSHOOT, problem.longest_step[parameter])
        if share * abs(step[parameter]) > room:
            share = room / abs(step[parameter])
    for parameter in range(len(trial)):
        unbounded = origin[parameter] + share * step[parameter]
        trial[parameter] = min(max(unbounded, lower[parameter]), upper[parameter])
    return share

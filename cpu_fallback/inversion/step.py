"""The step of Levenberg and Marquardt (Di Natale et al. 2017, Eqs. 14 and 15), for one sample's problem."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.solver_records import BOUND_OVERSHOOT, DAMPED_SHARE, Problem


def propose_step(problem: Problem, state: Array, normal: Array, damping: float) -> tuple[Array, float]:
    """Return Eq. 14's step from a state, and its squared length in the posterior's metric.

    The damping multiplies the prior's precision (Rodgers 2000, Eq. 5.36) and a share of Eq. 15's diagonal.
    A parameter on a bound is held there if the descent, or the step, would take it outside.
    """
    descent = normal[0, 1:] - problem.prior_precision @ (state - problem.prior_mean)
    of_measurement = normal[1:, 1:] * (1 + DAMPED_SHARE * damping * np.eye(len(state)))
    curvature = of_measurement + (1 + damping) * problem.prior_precision

    def heads_outside(direction: Array) -> Array:
        return ((state <= problem.lower) & (direction < 0)) | ((state >= problem.upper) & (direction > 0))

    is_free = (problem.lower < problem.upper) & ~heads_outside(descent)
    while True:
        step = np.zeros(len(state))
        step[is_free] = np.linalg.solve(curvature[np.ix_(is_free, is_free)], descent[is_free])
        if not heads_outside(step).any():
            return step, step @ descent
        is_free &= ~heads_outside(step)


def allowed_share(problem: Problem, origin: Array, step: Array) -> float:
    """Return the share of a step, at most 1, that passes no bound and exceeds no longest step."""
    to_bound = np.where(step > 0, problem.upper - origin, origin - problem.lower)
    room = np.minimum(to_bound * BOUND_OVERSHOOT, problem.longest_step)
    return (room / abs(step))[step != 0].min(initial=1)

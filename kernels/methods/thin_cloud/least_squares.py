"""Linear least squares over the windows, for unknowns whose priors have a mean of 0 and a variance of 1.

With the weighted residual y and the Jacobian K, whose columns k_i are the unknowns' effects, the textbook
minimises

    cost(x) = |y - K x|^2 + |x|^2        by solving        (I + K^T K) x = K^T y

with Cholesky's factor of the normal matrix I + K^T K, as `maths.linear_algebra` would. Here the same factor,
in the form L D L^T, is built one unknown at a time from vectors over the windows, by Sherman and Morrison's
formula:

    L[i, j] = (w_j . k_i) / D[j]
    w_i = k_i - sum over j < i of L[i, j] w_j         which is (I + sum over j < i of k_j k_j^T)^-1 k_i
    D[i] = 1 + w_i . k_i

If y is treated as one more column after the unknowns, its row of L is the right-hand side of L^T x, and its
w is the residual y - K x. The shared solver is not used, for three reasons:

- Every step here is one operation on a CPU's vector of all the windows, where that solver takes scalars.
- The shared errors come first, so their part of the factor serves all the steps of a fit.
- Chi-square comes as a sum of squares, in which nothing cancels in float32.

The arrays are rows of the scratch array, which `WindowRow` names.
"""

import math

from ...arrays import Array, Real
from ...fields import Fields
from ...maths.arithmetic import ONE, ZERO, f32
from ...runtime.core import formula
from ...runtime.lanes import lane_sum, span_at, spans_in, sqrt
from .window_fits import WindowRow


class Score(Fields):
    """How well a fit does."""

    cost: int  # the least value of cost(x)
    chi_square: int  # the part of it that comes from the windows
    log_volume: int  # ln of the posterior's volume as a share of the prior's: -ln det(I + K^T K) / 2


@formula
def _dot(first: Array, second: Array, window_count: int) -> Real:
    total = ZERO
    for span in range(spans_in(window_count)):
        total += first[span_at(span)] * second[span_at(span)]
    return lane_sum(total)


@formula
def factorize(rows: Array, first_changed: int, unknowns: int, window_count: int) -> None:
    """Bring L, D and w up to date, from the Jacobian's row `first_changed` on.

    The row that follows the `unknowns` must hold the residual y.
    """
    jacobian = rows[WindowRow.jacobian :]
    reduced = rows[WindowRow.reduced :]
    factor = rows[WindowRow.factor :]
    for unknown in range(first_changed, unknowns + 1):
        for earlier in range(unknown):
            overlap = _dot(reduced[earlier], jacobian[unknown], window_count)
            factor[unknown, earlier] = overlap * factor[earlier, earlier]
        information = ZERO  # w . k
        for span in range(spans_in(window_count)):
            window = span_at(span)
            remainder = jacobian[unknown, window]
            for earlier in range(unknown):
                remainder -= factor[unknown, earlier] * reduced[earlier, window]
            reduced[unknown, window] = remainder
            information += remainder * jacobian[unknown, window]
        factor[unknown, unknown] = ONE / (ONE + max(lane_sum(information), ZERO))


@formula
def solve_last(rows: Array, first_wanted: int, unknowns: int, last_shift: Real) -> None:
    """Fill `WindowRow.solution` from the unknown `first_wanted` on, by substituting back in L^T x.

    The last unknown is moved off its best value by `last_shift` times its posterior standard deviation,
    which is sqrt(1 / D). The others are then the best for that value.
    """
    factor = rows[WindowRow.factor :]
    solution = rows[WindowRow.solution]
    for unknown in range(unknowns - 1, first_wanted - 1, -1):
        shift = last_shift * sqrt(factor[unknown, unknown]) if unknown == unknowns - 1 else ZERO
        remainder = factor[unknowns, unknown] + shift
        for later in range(unknown + 1, unknowns):
            remainder -= factor[later, unknown] * solution[later]
        solution[unknown] = remainder


@formula
def solve_and_score(rows: Array, unknowns: int, window_count: int, score: Array) -> None:
    """Solve for all the unknowns, and fill the fit's Score."""
    solve_last(rows, first_wanted=0, unknowns=unknowns, last_shift=ZERO)
    factor = rows[WindowRow.factor :]
    solution = rows[WindowRow.solution]
    volume = ONE
    prior_cost = ZERO
    for unknown in range(unknowns):
        volume *= sqrt(factor[unknown, unknown])
        prior_cost += solution[unknown] * solution[unknown]
    residual = rows[WindowRow.reduced + unknowns]
    chi_square = _dot(residual, residual, window_count)
    score[Score.cost] = chi_square + prior_cost
    score[Score.chi_square] = chi_square
    score[Score.log_volume] = f32(math.log(volume))

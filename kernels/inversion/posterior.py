"""The errors of a solution: Di Natale et al. 2017, Eq. 18, doi:10.5194/amt-10-825-2017, and Rodgers 2000.

Beyond the paper, it gives the averaging kernel, the errors that come from fixed parameters, and the evidence
by which fits of different hypotheses are weighed against each other.
"""

import math

import numpy as np

from ..arrays import Array, OutArray
from ..maths.records import Progress
from ..runtime.core import Output, Plan, formula, kernel
from .error_covariance import dot, is_adjustable, log_normalisation
from .solver_records import Diagnostic, Memory, Misfit, Problem, Search
from .step import TINY, StepRow, factorize_curvature, solve_curvature, solver_scratch


@formula
def _log_volume(
    problem: Problem, sample: int, normal: Array, measurement_weight: float, scratch: Array
) -> float:
    """Return ln(det(S_x)^1/2), and leave the Cholesky factor of the inverse of S_x in the scratch.

    With a `measurement_weight` of 0, S_x is the prior's covariance.
    """
    free_count = factorize_curvature(problem, sample, normal, measurement_weight, 0.0, scratch)
    volume = 1.0
    for parameter in range(free_count):
        volume *= scratch[StepRow.factor + parameter, parameter]  # this holds the diagonal's reciprocal
    return math.log(max(volume, TINY))


@formula
def fill_posterior_covariance(
    normal: Array, measurement_weight: float, scratch: Array, covariance: Array, averaging: Array
) -> float:
    """Fill in Eq. 18, S_x = (K^T S_e^-1 K + S_a^-1)^-1, and the averaging kernel A = S_x K^T S_e^-1 K.

    The scratch must hold the Cholesky factor of the inverse of S_x. Only the elements between free
    parameters are written. Return the trace of A, which is the degrees of freedom for signal.
    """
    is_free = scratch[StepRow.is_free]
    covariance_row = scratch[StepRow.step]
    parameters = len(covariance)
    degrees_of_freedom = 0.0
    for row in range(parameters):
        if not is_free[row]:
            continue
        for column in range(parameters):
            covariance_row[column] = 1.0 if row == column else 0.0
        solve_curvature(scratch, parameters, covariance_row)
        for column in range(parameters):
            if is_free[column]:
                covariance[row, column] = covariance_row[column]
                sensitivity = measurement_weight * dot(covariance_row, normal[1 + column, 1:], parameters)
                averaging[row, column] = sensitivity
                degrees_of_freedom += sensitivity if row == column else 0.0
    return degrees_of_freedom


@formula
def _add_inherited_error(
    held_error: Array, normal: Array, measurement_weight: float, scratch: Array, covariance: Array
) -> None:
    """Add an error of the fixed parameters, and the solution's from it (Rodgers 2000, section 3.2).

    If the fixed parameters, whose Jacobian is K_b, are off by b, the fitted ones are off by
    -S_x K^T S_e^-1 K_b b. The covariance gains the outer product of the whole state's error.
    """
    is_free = scratch[StepRow.is_free]
    state_error = scratch[StepRow.step]
    parameters = len(held_error)
    for parameter in range(parameters):
        coupling = 0.0
        if is_free[parameter]:
            for fixed in range(parameters):
                coupling += 0.0 if is_free[fixed] else held_error[fixed] * normal[1 + fixed, 1 + parameter]
        state_error[parameter] = -measurement_weight * coupling
    solve_curvature(scratch, parameters, state_error)
    for parameter in range(parameters):
        if not is_free[parameter]:
            state_error[parameter] = held_error[parameter]
    for row in range(parameters):
        if state_error[row] != 0.0:
            for column in range(parameters):
                covariance[row, column] += state_error[row] * state_error[column]


def _plan_estimation_posterior(problem: Problem, search: Search) -> Plan:
    samples, parameters = search.best.shape
    square = Output((samples, parameters, parameters), np.float32, interleaved=True)
    outputs = {
        "covariance": square,
        "averaging": square,
        "diagnostics": Output((samples, Diagnostic.width), np.float32),
    }
    return Plan(items=samples, outputs=outputs, scratch=solver_scratch(problem))


@kernel(_plan_estimation_posterior, np.float64, reorder_sums=True)
def estimation_posterior(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    misfit: Array,
    covariance: OutArray,
    averaging: OutArray,
    diagnostics: OutArray,
) -> None:
    """Compute Eq. 18's covariance, the averaging kernel, and the diagnostics of each fit.

    A work item is one fit. All its outputs are 0 if it is IDLE. The evidence is Laplace's approximation,

        ln p(y) = -cost / 2 - ln det(S_e) / 2 + ln(det(S_x) / det(S_a)) / 2 + a constant.

    Args:
        problem: what was solved.
        search: the solver's state at its end.
        misfit: (sample, Misfit), whose inflation multiplies S_e. The fits of one sample lie in a row, and
            share it. It is left out of det(S_e), where it would be the same for all of them.

    Outputs:
        covariance: (fit, parameter, parameter) in the parameters' units, with the inherited errors.
        averaging: (fit, parameter, parameter), the derivative of the solution in the true state.
        diagnostics: (fit, Diagnostic).

    Scratch:
        The StepRows, and afterwards the CovarianceRows.
    """
    diagnostic = diagnostics[item]
    is_free = scratch[StepRow.is_free]
    parameters = covariance.shape[1]
    for field in range(Diagnostic.width):
        diagnostic[field] = 0.0
    for row in range(parameters):
        is_free[row] = 1.0 if is_adjustable(problem, item, row) else 0.0
        for column in range(parameters):
            covariance[item, row, column] = averaging[item, row, column] = 0.0
    if search.progress[item] == Progress.IDLE:
        return

    normal = search.normal[item]
    fits_per_sample = len(covariance) // len(misfit)
    measurement_weight = 1.0 / misfit[item // fits_per_sample, Misfit.inflation]
    log_prior_volume = _log_volume(problem, item, normal, 0.0, scratch)
    # This call comes second, since what follows needs the factor that it leaves.
    log_posterior_volume = _log_volume(problem, item, normal, measurement_weight, scratch)
    degrees_of_freedom = fill_posterior_covariance(
        normal, measurement_weight, scratch, covariance[item], averaging[item]
    )
    for held_error in range(len(problem.held_errors)):
        _add_inherited_error(
            problem.held_errors[held_error], normal, measurement_weight, scratch, covariance[item]
        )

    cost = search.memory[item, Memory.cost]
    measurement_cost = normal[0, 0]
    cost_with_inflation = cost - (1.0 - measurement_weight) * measurement_cost
    log_volume_ratio = log_posterior_volume - log_prior_volume
    log_peak_density, measured_bands = log_normalisation(problem, item, scratch)
    diagnostic[Diagnostic.cost] = cost
    diagnostic[Diagnostic.chi_square] = measurement_cost / max(measured_bands, 1)
    diagnostic[Diagnostic.iterations] = search.memory[item, Memory.steps]
    diagnostic[Diagnostic.degrees_of_freedom] = degrees_of_freedom
    diagnostic[Diagnostic.log_evidence] = log_peak_density + log_volume_ratio - 0.5 * cost_with_inflation

"""The errors of a solution (Di Natale et al. 2017, Eq. 18), its averaging kernel, and its evidence."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.solver_records import Diagnostic, Memory, Misfit, Problem, Search
from ...kernels.maths.records import Progress
from .error_covariance import error_precision, one_problem


def estimation_posterior(problem: Problem, search: Search, misfit: Array) -> tuple[Array, Array, Array]:
    """Return the covariance and the averaging kernel (fit, parameter, parameter), and (fit, Diagnostic)."""
    fits, parameters = search.best.shape
    inflation = np.repeat(misfit[:, Misfit.inflation], fits // len(misfit))
    information = search.normal[:, 1:, 1:] / inflation[:, None, None]  # K^T S_e^-1 K

    # A fixed parameter gets the row and column of the identity, which cuts it loose from the others.
    is_free = problem.lower < problem.upper
    are_both_free = is_free[:, :, None] & is_free[:, None]
    identity = np.eye(parameters)
    prior_precision = np.where(are_both_free, problem.prior_precision, identity)
    covariance = np.linalg.inv(np.where(are_both_free, information + prior_precision, identity))  # Eq. 18
    log_determinant_ratio = np.linalg.slogdet(covariance @ prior_precision)[1]
    covariance *= are_both_free
    averaging = covariance @ (information * are_both_free)

    # The errors that come from the fixed parameters (Rodgers 2000, section 3.2).
    d_state_d_fixed = (identity - covariance @ information) * ~is_free[:, None]
    inherited_errors = d_state_d_fixed @ problem.held_errors.T
    covariance = covariance + inherited_errors @ inherited_errors.swapaxes(1, 2)

    log_precision = np.array(
        [error_precision(one_problem(problem, fit)).log_determinant for fit in range(fits)]
    )
    cost = search.memory[:, Memory.cost]
    measurement_cost = search.normal[:, 0, 0]
    cost_with_inflation = cost - measurement_cost + measurement_cost / inflation
    measured_bands = (problem.weight > 0).sum(axis=1)
    diagnostics = np.empty((fits, Diagnostic.width))
    diagnostics[:, Diagnostic.cost] = cost
    diagnostics[:, Diagnostic.chi_square] = measurement_cost / np.maximum(measured_bands, 1)
    diagnostics[:, Diagnostic.iterations] = search.memory[:, Memory.steps]
    diagnostics[:, Diagnostic.degrees_of_freedom] = np.trace(averaging, axis1=1, axis2=2)
    diagnostics[:, Diagnostic.log_evidence] = (
        log_precision + log_determinant_ratio - cost_with_inflation
    ) / 2

    for output in (covariance, averaging, diagnostics):
        output[search.progress == Progress.IDLE] = 0
    return covariance, averaging, diagnostics

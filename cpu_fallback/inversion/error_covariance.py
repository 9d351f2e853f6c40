"""The covariance of the measurement's errors (Di Natale et al. 2017, Eq. 10), as a dense matrix."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.solver_records import Problem


class ErrorPrecision(NamedTuple):
    """The inverse of one sample's covariance of errors."""

    matrix: Array  # (band, band); 0 in the row and column of a band that is left out
    log_determinant: float  # of the matrix over the measured bands


def one_problem(problem: Problem, sample: int) -> Problem:
    """Return one sample's problem, whose arrays have no axis of samples."""

    def of_sample(values: Array) -> Array:
        """An array with a single row serves all the samples."""
        return values[min(sample, len(values) - 1)]

    return problem._replace(
        measurement=problem.measurement[sample],
        weight=problem.weight[sample],
        correlated_error=of_sample(problem.correlated_error),
        smooth_error=problem.smooth_error[sample],
        prior_mean=problem.prior_mean[sample],
        prior_precision=of_sample(problem.prior_precision),
        lower=problem.lower[sample],
        upper=problem.upper[sample],
    )


def error_precision(problem: Problem) -> ErrorPrecision:
    """Invert S_e = W^-1 + U^T U for one sample's problem. The rows of U are the errors that bands share.

    By Woodbury's identity, S_e^-1 = W - W U^T C^-1 U W, with the capacitance matrix C = I + U W U^T.
    """
    weight = problem.weight
    stretch_of_band = np.searchsorted(problem.stretch_start, np.arange(len(weight)), "right")
    is_in_stretch = stretch_of_band == np.unique(stretch_of_band)[:, None]
    shared_errors = np.vstack([problem.correlated_error, problem.smooth_error * is_in_stretch])
    weighted_errors = shared_errors * weight
    capacitance = np.eye(len(shared_errors)) + weighted_errors @ shared_errors.T
    return ErrorPrecision(
        matrix=np.diag(weight) - weighted_errors.T @ np.linalg.solve(capacitance, weighted_errors),
        log_determinant=np.log(weight[weight > 0]).sum() - np.linalg.slogdet(capacitance)[1],
    )


def normal_matrix(problem: Problem, model: Array) -> Array:
    """Return a `Search`'s normal matrix, for one sample's problem and model (1 + parameter, band)."""
    residual = np.where(problem.weight > 0, problem.measurement - model[0], 0)
    can_err = (problem.lower < problem.upper) | problem.held_errors.any(axis=0)
    jacobian = np.where(can_err[:, None], model[1:], 0)
    vectors = np.vstack([residual, jacobian])
    return vectors @ error_precision(problem).matrix @ vectors.T

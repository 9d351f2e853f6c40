"""The covariance of the measurement's errors: Di Natale et al. 2017, Eq. 10, doi:10.5194/amt-10-825-2017.

    S_e = W^-1 + (sum over the stretches of s s^T) + e e^T

W is the diagonal matrix of a Problem's `weight`, e is its `correlated_error`, and s is its `smooth_error`
within one stretch of bands and 0 outside. The paper has W^-1 = NESR^2 + sigma_F^2 and e; s is our addition.

The matrix is never formed. Each outer product is inverted by Sherman and Morrison's formula,

    (A + u u^T)^-1 = A^-1 - A^-1 u u^T A^-1 / (1 + u^T A^-1 u),

first those of the stretches, which do not overlap, and then that of e. Below, L is S_e without e e^T: the
covariance of the local errors.
"""

import math

from ..arrays import Array
from ..fields import Fields
from ..runtime.core import at, formula
from .solver_records import Problem

# A running product is moved into its logarithm before it leaves this range, and so can never overflow.
_LEAST_PRODUCT = 1e-100
_GREATEST_PRODUCT = 1e100


class CovarianceRow(Fields):
    """The rows of scratch that this module uses. Each must hold all the bands, and 1 + parameter."""

    residual: int  # (band,): y - F(x)
    weighted: int  # (band,): L^-1 times some vector
    overlap: int  # (1 + parameter,): e^T L^-1 times the residual, and times each derivative
    is_needed: int  # (1 + parameter,): 1 for a row of the normal matrix that is computed, and else 0
    stretch_gain: int  # (stretch,): 1 / (1 + s^T W s)


@formula
def dot(first: Array, second: Array, size: int) -> float:
    """Return the scalar product of the first `size` elements of two vectors."""
    total = 0.0
    for element in range(size):
        total += first[element] * second[element]
    return total


@formula
def of_sample(values: Array, sample: int) -> Array:
    """Return a sample's part of an array (sample or 1, ...), in which one part may serve all samples."""
    return values[min(sample, len(values) - 1)]


@formula
def is_adjustable(problem: Problem, sample: int, parameter: int) -> bool:
    """Return whether a parameter is fitted. One whose bounds are equal is fixed."""
    return problem.lower[sample, parameter] < problem.upper[sample, parameter]


@formula
def fill_residual(problem: Problem, sample: int, modelled: Array, residual: Array) -> None:
    """Fill `residual` (band,) with y - F(x) of Eq. 8. It is 0 in a band that is left out."""
    for band in range(len(modelled)):
        is_measured = problem.weight[sample, band] > 0.0
        residual[band] = problem.measurement[sample, band] - modelled[band] if is_measured else 0.0


@formula
def fill_stretch_gains(problem: Problem, sample: int, stretch_gain: Array) -> float:
    """Fill in 1 / (1 + s^T W s) for each stretch, and return their product, which is det(L^-1) / det(W)."""
    weight = problem.weight[sample]
    smooth_error = problem.smooth_error[sample]
    product = 1.0
    for stretch in range(len(problem.stretch_start) - 1):
        denominator = 1.0
        for number in range(problem.stretch_start[stretch], problem.stretch_start[stretch + 1]):
            band = at(number, 0)  # an unsigned index lets the loop vectorise
            denominator += weight[band] * smooth_error[band] * smooth_error[band]
        stretch_gain[stretch] = 1.0 / denominator
        product /= denominator
    return product


@formula
def apply_local_precision(
    problem: Problem, sample: int, stretch_gain: Array, vector: Array, weighted: Array
) -> float:
    """Fill `weighted` with L^-1 v for a vector v (band,), and return e^T L^-1 v.

    Within each stretch, L^-1 v = W v - W s (s^T W v) / (1 + s^T W s).
    """
    weight = problem.weight[sample]
    smooth_error = problem.smooth_error[sample]
    for band in range(len(weight)):
        weighted[band] = weight[band] * vector[band]
    for stretch in range(len(problem.stretch_start) - 1):
        first = problem.stretch_start[stretch]
        stop = problem.stretch_start[stretch + 1]
        if stretch_gain[stretch] < 1.0:  # or else the stretch has no smooth error
            projection = 0.0
            for number in range(first, stop):
                projection += weighted[at(number, 0)] * smooth_error[at(number, 0)]
            for number in range(first, stop):
                within = at(number, 0)
                weighted[within] -= weight[within] * smooth_error[within] * projection * stretch_gain[stretch]
    return dot(weighted, of_sample(problem.correlated_error, sample), len(weight))


@formula
def correlated_denominator(problem: Problem, sample: int, stretch_gain: Array, weighted: Array) -> float:
    """Return 1 + e^T L^-1 e, the denominator of Sherman and Morrison. `weighted` receives L^-1 e."""
    correlated_error = of_sample(problem.correlated_error, sample)
    return 1.0 + apply_local_precision(problem, sample, stretch_gain, correlated_error, weighted)


@formula
def _can_err(problem: Problem, sample: int, parameter: int) -> bool:
    """Return whether a parameter is fitted, or is fixed with an error that the solution inherits."""
    if is_adjustable(problem, sample, parameter):
        return True
    has_error = False
    for error in range(len(problem.held_errors)):
        has_error = has_error or problem.held_errors[error, parameter] != 0.0
    return has_error


@formula
def fill_normal_matrix(problem: Problem, sample: int, model: Array, normal: Array, scratch: Array) -> None:
    """Fill the normal matrix of a `Search`, from the model and its Jacobian (1 + parameter, band).

    For any two vectors a and b among the residual and the derivatives, Eq. 10 gives

        a^T S_e^-1 b = a^T L^-1 b - (e^T L^-1 a) (e^T L^-1 b) / (1 + e^T L^-1 e).

    The row and column of a parameter that cannot err are 0.
    """
    residual = scratch[CovarianceRow.residual]
    weighted = scratch[CovarianceRow.weighted]
    overlap = scratch[CovarianceRow.overlap]
    is_needed = scratch[CovarianceRow.is_needed]
    stretch_gain = scratch[CovarianceRow.stretch_gain]
    bands = model.shape[1]

    fill_stretch_gains(problem, sample, stretch_gain)
    fill_residual(problem, sample, model[0], residual)
    denominator = correlated_denominator(problem, sample, stretch_gain, weighted)
    # The residual is float64 and the Jacobian float32, so one variable cannot stand for either.
    for row in range(len(model)):
        is_needed[row] = 1.0 if row == 0 or _can_err(problem, sample, row - 1) else 0.0
        if row == 0:
            overlap[row] = apply_local_precision(problem, sample, stretch_gain, residual, weighted)
        elif is_needed[row]:
            overlap[row] = apply_local_precision(problem, sample, stretch_gain, model[row], weighted)
        else:
            overlap[row] = 0.0
        scaled_overlap = overlap[row] / denominator
        for column in range(row + 1):
            if not (is_needed[row] and is_needed[column]):
                local_product = 0.0
            elif column == 0:
                local_product = dot(weighted, residual, bands)
            else:
                local_product = dot(weighted, model[column], bands)
            normal[row, column] = normal[column, row] = local_product - scaled_overlap * overlap[column]


@formula
def log_normalisation(problem: Problem, sample: int, scratch: Array) -> tuple[float, int]:
    """Return ln(det(S_e)^-1/2) over the measured bands, and their number.

    Each outer product multiplies the determinant by its denominator in Sherman and Morrison's formula.
    """
    stretch_gain = scratch[CovarianceRow.stretch_gain]
    product_of_gains = fill_stretch_gains(problem, sample, stretch_gain)
    denominator = correlated_denominator(problem, sample, stretch_gain, scratch[CovarianceRow.weighted])
    log_determinant = math.log(product_of_gains / denominator)
    # The weights are multiplied up, since a logarithm of each would cost far more.
    product_of_weights = 1.0
    measured_bands = 0
    for band in range(problem.weight.shape[1]):
        if problem.weight[sample, band] > 0.0:
            product_of_weights *= problem.weight[sample, band]
            measured_bands += 1
            if not _LEAST_PRODUCT < product_of_weights < _GREATEST_PRODUCT:
                log_determinant += math.log(product_of_weights)
                product_of_weights = 1.0
    return 0.5 * (log_determinant + math.log(product_of_weights)), measured_bands

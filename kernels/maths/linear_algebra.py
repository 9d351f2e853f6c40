"""Small dense matrices inside a kernel: inversion, Cholesky's factor, and substitution.

Everything works in place, on the leading `size` rows and columns of a scratch array.
Cholesky's factor and the substitutions keep that array's precision.
"""

import math

from ..arrays import Array, Real
from ..runtime.core import formula
from .arithmetic import ONE


@formula
def invert(matrix: Array, size: int) -> None:
    """Replace a float64 matrix by its inverse, by Gauss-Jordan elimination.

    No rows are exchanged, so the matrix must be positive definite or diagonally dominant.
    """
    for pivot in range(size):
        # The pivot's column is no longer needed after this step, so it stores a column of the inverse.
        inverse_pivot = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for column in range(size):
            matrix[pivot, column] *= inverse_pivot
        for row in range(size):
            if row != pivot:
                multiplier = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(size):
                    matrix[row, column] -= multiplier * matrix[pivot, column]


@formula
def cholesky(matrix: Array, size: int, least_variance: Real) -> None:
    """Replace the lower triangle of a positive definite matrix A by the factor L in A = L L^T.

    The diagonal receives 1 / L[i, i], so that the substitutions below need no division. Rounding can leave
    L[i, i]^2 at or below zero, so it is held above `least_variance`. The upper triangle is not touched.
    """
    for row in range(size):
        for column in range(row + 1):
            remainder = matrix[row, column]
            for earlier in range(column):
                remainder -= matrix[row, earlier] * matrix[column, earlier]
            if column == row:
                matrix[row, row] = math.sqrt(max(remainder, least_variance))
                matrix[row, row] = ONE / matrix[row, row]
            else:
                matrix[row, column] = remainder * matrix[column, column]


@formula
def substitute_forward(factor: Array, size: int, vector: Array) -> None:
    """Replace b by the solution of L x = b, where `factor` is L as `cholesky` leaves it.

    If A is the covariance of b, this whitens b: its elements become independent, with a variance of 1.
    """
    for row in range(size):
        remainder = vector[row]
        for earlier in range(row):
            remainder -= factor[row, earlier] * vector[earlier]
        vector[row] = remainder * factor[row, row]


@formula
def substitute_back(factor: Array, size: int, vector: Array) -> None:
    """Replace b by the solution of L^T x = b, where `factor` is L as `cholesky` leaves it."""
    for row in range(size - 1, -1, -1):
        remainder = vector[row]
        for later in range(row + 1, size):
            remainder -= factor[later, row] * vector[later]
        vector[row] = remainder * factor[row, row]


@formula
def cholesky_solve(factor: Array, size: int, vector: Array) -> None:
    """Replace b by the solution of A x = b, where `factor` is what `cholesky` made of A."""
    substitute_forward(factor, size, vector)
    substitute_back(factor, size, vector)

"""Linear least squares over the windows, for unknowns whose priors have a mean of 0 and a variance of 1."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array


class LinearFit(NamedTuple):
    """The x that minimises |y - K x|^2 + |x|^2."""

    jacobian: Array  # K (sample, window, unknown)
    residual: Array  # y (sample, window)
    solution: Array  # x (sample, unknown)
    covariance: Array  # (sample, unknown, unknown), of x
    chi_square: Array  # |y - K x|^2 (sample,)


def linear_fit(jacobian: Array, residual: Array) -> LinearFit:
    """Solve the normal equations (I + K^T K) x = K^T y. Samples that hold NaN get a NaN chi-square."""
    jacobian = np.nan_to_num(jacobian)
    covariance = np.linalg.inv(np.eye(jacobian.shape[2]) + jacobian.swapaxes(1, 2) @ jacobian)
    solution = np.einsum("sij,swj,sw->si", covariance, jacobian, np.nan_to_num(residual))
    remainder = residual - np.einsum("swi,si->sw", jacobian, solution)
    return LinearFit(
        jacobian=jacobian,
        residual=residual,
        solution=solution,
        covariance=covariance,
        chi_square=(remainder**2).sum(axis=1),
    )

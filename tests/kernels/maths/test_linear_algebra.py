"""The kernels' dense solvers, run as plain Python, against LAPACK."""

import numpy as np
import pytest
import scipy.linalg

from gpuret.kernels.maths.linear_algebra import cholesky, cholesky_solve, invert, substitute_forward

pytestmark = pytest.mark.parametrize("size", [1, 2, 7])


def covariance_and_vector(size):
    random = np.random.default_rng(size)
    root = random.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size), random.normal(size=size)


def test_inversion_leaves_the_rest_of_the_scratch_array_alone(size):
    covariance, _ = covariance_and_vector(size)
    scratch = np.pad(covariance, (0, 2), constant_values=9.0)
    invert(scratch, size)
    expected = np.pad(np.linalg.inv(covariance), (0, 2), constant_values=9.0)
    np.testing.assert_allclose(scratch, expected, rtol=1e-10)


def test_cholesky_solves_the_system(size):
    covariance, vector = covariance_and_vector(size)
    expected = np.linalg.solve(covariance, vector)
    cholesky(covariance, size, least_variance=1e-30)
    cholesky_solve(covariance, size, vector)
    np.testing.assert_allclose(vector, expected, rtol=1e-10)


def test_forward_substitution_whitens(size):
    covariance, vector = covariance_and_vector(size)
    expected = scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), vector, lower=True)
    cholesky(covariance, size, least_variance=1e-30)
    substitute_forward(covariance, size, vector)
    np.testing.assert_allclose(vector, expected, rtol=1e-10)


def test_a_singular_matrix_gives_a_finite_factor(size):
    singular = np.zeros((size, size))
    cholesky(singular, size, least_variance=0.25)
    np.testing.assert_array_equal(singular, 2 * np.eye(size))

"""A quadratic through a function's values at a few points, by solving for its coefficients."""

import numpy as np

from ...kernels.arrays import Array
from ...numerics.design import design_points


def _monomials(positions: Array) -> Array:
    """Return every x_i and every x_i x_j (row, monomial) of positions (row, axis)."""
    first_axis, second_axis = np.tril_indices(positions.shape[1])
    return np.hstack([positions, positions[:, first_axis] * positions[:, second_axis]])


def quadratic_weights(positions: Array) -> Array:
    """Return the weights (row, point) on each further point's difference from the value at the origin."""
    further_points = design_points(positions.shape[1])[1:]
    return _monomials(positions) @ np.linalg.inv(_monomials(further_points))


def blend_points(values: Array, weights: Array) -> Array:
    """Evaluate the quadratic (row, element) through values (sample, point, element)."""
    points = weights.shape[1]
    at_origin = values[:, :1]
    differences = values[:, 1 : 1 + points] - at_origin
    changes = weights.reshape(len(values), -1, points) @ differences
    return (at_origin + changes).reshape(len(weights), -1)

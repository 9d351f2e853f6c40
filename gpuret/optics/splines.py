"""Cubic B-splines through a table's values, in the form in which the kernels interpolate them."""

import numpy as np
import xarray as xr

from ..kernels.arrays import Array
from ..kernels.physics.optics.records import Response

_BASIS_AT_NODE = (1 / 6, 4 / 6, 1 / 6)  # the values of the three B-splines that reach a node
_FOURTH_DIFFERENCE = (1, -4, 6, -4, 1)  # of five coefficients: the jump of the third derivative at a knot


def _interpolation_matrix(nodes: int) -> Array:
    """Return the matrix (nodes + 2, nodes) that takes values at evenly spaced nodes to coefficients."""
    conditions = np.zeros((nodes + 2, nodes + 2))
    for node in range(nodes):
        conditions[node, node : node + 3] = _BASIS_AT_NODE
    # Not-a-knot ends: the third derivative is continuous at the second node, and at the last but one.
    conditions[-2, :5] = _FOURTH_DIFFERENCE
    conditions[-1, -5:] = _FOURTH_DIFFERENCE
    return np.linalg.inv(conditions)[:, :nodes]


def spline_coefficients(values: Array, axes: tuple[int, ...] = (1, 2)) -> Array:
    """Return the float32 coefficients of the spline through `values`. Each of the `axes` grows by two.

    With the default axes, values (slice, row, column, quantity) give the table that `table_search` takes.
    """
    for axis in axes:
        coefficients = np.tensordot(_interpolation_matrix(values.shape[axis]), values, (1, axis))
        values = np.moveaxis(coefficients, 0, axis)
    return np.ascontiguousarray(values, np.float32)


def as_spline(table: xr.Dataset) -> Array:
    """Return a cloud table as `table_search` takes it: (material, radius + 2, optical depth + 2, quantity).

    The quantities run through a `Response` for each wavenumber in turn.
    """
    responses = np.stack([table[name].values for name in Response.widths], axis=-1)
    materials, radii, depths = responses.shape[:3]
    return spline_coefficients(responses.reshape(materials, radii, depths, -1))

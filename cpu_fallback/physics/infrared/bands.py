"""From the gas model's nodes to an instrument's bands, and from two instruments to one measurement."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import SparseRows
from ....numerics.rows import as_matrix


def sum_nodes(values: Array, bands: SparseRows) -> Array:
    """Return each band's weighted sum (sample, row, band) of the `values` (sample, row, node)."""
    sample_count, row_count, node_count = values.shape
    sums = values.reshape(-1, node_count) @ as_matrix(bands, node_count).T
    return sums.reshape(sample_count, row_count, -1)


def join_bands(first: Array, second: Array) -> Array:
    """Put two instruments' arrays (sample, row, band) side by side."""
    return np.dstack([first, second])

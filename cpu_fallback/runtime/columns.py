"""Join columns."""

import numpy as np

from ...kernels.arrays import Array


def join_columns(pieces: tuple[Array, ...]) -> Array:
    return np.hstack(pieces)

"""The points through which `kernels/maths/surface.py` lays a quadratic."""

import numpy as np

from ..kernels.arrays import Array
from ..kernels.maths.records import DESIGN_STEP


def design_points(axes: int) -> Array:
    """Return the points (point, axis), in standard deviations.

    They are the origin, a step to either side along each axis, and a step along each pair of axes together.
    """
    unit = np.eye(axes)
    origin = np.zeros((1, axes))
    either_side = np.stack([unit, -unit], axis=1).reshape(2 * axes, axes)
    later_axis, earlier_axis = np.tril_indices(axes, -1)
    pairs = unit[later_axis] + unit[earlier_axis]
    return DESIGN_STEP * np.vstack([origin, either_side, pairs])

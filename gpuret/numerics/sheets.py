"""The straight line in optical depth that best fits the temperatures of a part of a cloud."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array
from ..kernels.physics.cloud.records import LEAST_DEPTH_VARIANCE


class SheetFit(NamedTuple):
    """Where the sheet lies that stands for a part of a cloud, and how warm it is."""

    height: Array  # the particles' mean height, in m
    base_temperature: Array  # at the line's lower end, in K
    top_temperature: Array  # at its upper end, in K


def fit_sheet(extinction: Array, height: Array, temperature: Array) -> SheetFit:
    """Fit the line by least squares, weighted by the extinction.

    The arguments are (..., point), for evenly spaced points that ascend. The extinction may have any unit,
    the height is in m, and the temperature in K. The results lack the last axis.
    """
    share = extinction / extinction.sum(axis=-1, keepdims=True)
    depth = np.cumsum(share, axis=-1) - share / 2 - 0.5  # from -1/2 at the base to 1/2 at the top
    mean_temperature = (share * temperature).sum(axis=-1)
    covariance = (share * depth * temperature).sum(axis=-1)
    variance = (share * depth**2).sum(axis=-1)
    slope = covariance / (variance + LEAST_DEPTH_VARIANCE)
    return SheetFit(
        height=(share * height).sum(axis=-1),
        base_temperature=mean_temperature - slope / 2,
        top_temperature=mean_temperature + slope / 2,
    )

"""Look-ups in the table of simulated liquid clouds. A solar zenith angle `sun` is in degrees."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ....kernels.arrays import Array, Real
from ....kernels.methods.solar_phase.records import (
    LOG_DEPTH_FIRST,
    LOG_DEPTH_STEP,
    SUN_STEP,
    SURFACE_STEP,
    Curve,
    LiquidClouds,
)


class EquivalentCloud(NamedTuple):
    """The liquid cloud that has a given nadir reflectance. The fields are numbers, or arrays (sample,)."""

    optical_depth: Real
    albedo: Real = np.nan
    d_albedo_d_reflectance: Real = np.nan  # along the curve of such clouds


def pca_offset_at(liquid: LiquidClouds, sun: Array) -> Array:
    """Return the offset of Eq. 3 for each sample's sun."""
    return np.interp(sun, SUN_STEP * np.arange(len(liquid.pca_offset)), liquid.pca_offset)


def curves_at(liquid: LiquidClouds, sun: Array, surface_albedo: Array) -> Array:
    """Return each sample's curve (sample, optical depth, Curve), which is NaN if its sun is."""
    sun_nodes = SUN_STEP * np.arange(liquid.curves.shape[0])
    surface_nodes = SURFACE_STEP * np.arange(liquid.curves.shape[1])
    table = RegularGridInterpolator((sun_nodes, surface_nodes), liquid.curves, bounds_error=False)
    return table((np.minimum(sun, sun_nodes[-1]), np.minimum(surface_albedo, surface_nodes[-1])))


def equivalent_cloud(curve: Array, reflectance: float) -> EquivalentCloud:
    """Return the thickest cloud of this reflectance on one curve (optical depth, Curve).

    The optical depth is NaN for a scene brighter than the thickest cloud, and 0 for one darker than all.
    """
    if not reflectance <= curve[-1, Curve.reflectance]:
        return EquivalentCloud(optical_depth=np.nan)
    darker_nodes = np.flatnonzero(curve[:, Curve.reflectance] < reflectance)
    if not len(darker_nodes):
        return EquivalentCloud(optical_depth=0.0)
    node = darker_nodes[-1]
    step = curve[node + 1] - curve[node]
    fraction = (reflectance - curve[node, Curve.reflectance]) / step[Curve.reflectance]
    return EquivalentCloud(
        optical_depth=np.exp(LOG_DEPTH_FIRST + LOG_DEPTH_STEP * (node + fraction)),
        albedo=curve[node, Curve.albedo] + fraction * step[Curve.albedo],
        d_albedo_d_reflectance=step[Curve.albedo] / step[Curve.reflectance],
    )

"""Look-ups in the table of simulated liquid clouds. A solar zenith angle `sun` is in degrees."""

from typing import NamedTuple

from ...arrays import Array, Real
from ...maths.arithmetic import NAN, ONE, ZERO, clamp, exp, f32, lerp
from ...runtime.core import formula
from .records import LOG_DEPTH_FIRST, LOG_DEPTH_STEP, SUN_STEP, SURFACE_STEP, Curve, LiquidClouds


class EquivalentCloud(NamedTuple):
    """The liquid cloud that has a given nadir reflectance."""

    optical_depth: Real
    albedo: Real
    d_albedo_d_reflectance: Real  # along the curve of such clouds


@formula
def _grid_cell(position: Real, nodes: int) -> tuple[int, Real]:
    """Return the node below a position in grid steps, and the fraction to the next, held within the grid."""
    node = min(int(max(position, ZERO)), nodes - 2)
    return node, clamp(position - f32(node), ZERO, ONE)


@formula
def pca_offset_at(liquid: LiquidClouds, sun: Real) -> Real:
    """Return the offset of Eq. 3 for this sun."""
    node, fraction = _grid_cell(sun / f32(SUN_STEP), len(liquid.pca_offset))
    return lerp(liquid.pca_offset[node], liquid.pca_offset[node + 1], fraction)


@formula
def curve_value(curves: Array, sun: Real, surface_albedo: Real, depth_node: int, quantity: int) -> Real:
    """Return a quantity of Curve at a node of optical depth, linear in the sun and the surface's albedo."""
    sun_node, sun_fraction = _grid_cell(sun / f32(SUN_STEP), curves.shape[0])
    surface_node, surface_fraction = _grid_cell(surface_albedo / f32(SURFACE_STEP), curves.shape[1])
    values = curves[:, :, depth_node, quantity]
    darker = lerp(values[sun_node, surface_node], values[sun_node + 1, surface_node], sun_fraction)
    brighter = lerp(values[sun_node, surface_node + 1], values[sun_node + 1, surface_node + 1], sun_fraction)
    return lerp(darker, brighter, surface_fraction)


@formula
def equivalent_cloud(curves: Array, sun: Real, surface_albedo: Real, reflectance: Real) -> EquivalentCloud:
    """Return the thickest liquid cloud that has this reflectance.

    Beyond the curve its albedo is NaN. Its optical depth is then 0 for a scene that is darker than every
    cloud, and NaN for one that is brighter than the thickest.
    """
    thickest_node = curves.shape[2] - 1
    thicker_reflectance = curve_value(curves, sun, surface_albedo, thickest_node, Curve.reflectance)
    if not reflectance <= thicker_reflectance:
        return EquivalentCloud(optical_depth=NAN, albedo=NAN, d_albedo_d_reflectance=NAN)
    for node in range(thickest_node - 1, -1, -1):
        thinner_reflectance = curve_value(curves, sun, surface_albedo, node, Curve.reflectance)
        if thinner_reflectance < reflectance:
            reflectance_step = thicker_reflectance - thinner_reflectance
            fraction = (reflectance - thinner_reflectance) / reflectance_step
            thinner_albedo = curve_value(curves, sun, surface_albedo, node, Curve.albedo)
            thicker_albedo = curve_value(curves, sun, surface_albedo, node + 1, Curve.albedo)
            return EquivalentCloud(
                optical_depth=exp(f32(LOG_DEPTH_FIRST) + f32(LOG_DEPTH_STEP) * (f32(node) + fraction)),
                albedo=lerp(thinner_albedo, thicker_albedo, fraction),
                d_albedo_d_reflectance=(thicker_albedo - thinner_albedo) / reflectance_step,
            )
        thicker_reflectance = thinner_reflectance
    return EquivalentCloud(optical_depth=ZERO, albedo=NAN, d_albedo_d_reflectance=NAN)

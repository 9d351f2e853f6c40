"""The emission and transmittance of the gas in each gap, with derivatives by central differences."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import Progress
from ....kernels.physics.gas.records import Column, Cut, GasNodes, Layer
from ....kernels.physics.infrared.records import AirRow, Gap, View
from ....numerics.planck import blackbody
from ..gas.paths import optical_depth, planck_at_ends, radiance_through
from .adjustments import (
    at_main_sheet,
    changed_layers,
    layer_parts,
    main_sheet,
)

_STEP = 1e-5  # of the central differences, in K or in ln(water vapour)
_SLANT_SECANT = 2  # of the path at 60 degrees, which stands for diffuse radiance


def _gaps(gas: GasNodes, column: Column, cosine: Array) -> Array:
    """Return the terms (sample, gap, Gap, node), for the cosine (sample,) of the view's zenith angle."""
    depth = optical_depth(gas, column)
    lower_planck, upper_planck = planck_at_ends(gas, column.layers)
    secant = 1 / cosine[:, None, None]
    parts = layer_parts(column)
    sheet_count = column.cloud_layers.shape[1] // Cut.width

    gaps = np.empty((len(cosine), sheet_count + 1, Gap.width, len(gas.wavenumber)))
    for gap in range(sheet_count + 1):
        gap_depth = depth * (parts == 2 * gap)  # the layers outside the gap become transparent
        slant_depth = _SLANT_SECANT * gap_depth
        view_emission, view_transmittance = radiance_through(gap_depth * secant, lower_planck, upper_planck)
        falling, slant_transmittance = radiance_through(slant_depth, lower_planck, upper_planck)
        # Seen from above, the layers come in the opposite order, and their two ends change places.
        rising, _ = radiance_through(slant_depth[:, ::-1], upper_planck[:, ::-1], lower_planck[:, ::-1])
        gaps[:, gap, Gap.view_emission] = view_emission
        gaps[:, gap, Gap.view_transmittance] = view_transmittance
        gaps[:, gap, Gap.falling_emission] = falling * (gap > 0)
        gaps[:, gap, Gap.rising_emission] = rising * (gap < sheet_count)
        gaps[:, gap, Gap.slant_transmittance] = slant_transmittance
        gaps[:, gap, Gap.inside_depth] = (depth * (parts == 2 * gap + 1)).sum(axis=1)
    return gaps


def _adjustment_derivatives(gas: GasNodes, column: Column, cosine: Array, reach: Array) -> Array:
    """Return the derivatives of `_gaps` in one adjustment, whose `reach` is (sample, layer, Reach)."""
    raised = column._replace(layers=changed_layers(column.layers, _STEP * reach))
    lowered = column._replace(layers=changed_layers(column.layers, -_STEP * reach))
    return (_gaps(gas, raised, cosine) - _gaps(gas, lowered, cosine)) / (2 * _STEP)


def _base_derivatives(wavenumber: Array, column: Column, cosine: Array, gaps: Array) -> Array:
    """Return the derivatives of the `gaps` in the cloud's height, from the transfer equation at that height.

    Raising a thin cloud moves gas like that inside it from the highest gap to the lowest.
    """
    thickness = np.diff(at_main_sheet(column, column.layers[..., Layer.upper_height]))
    temperatures = at_main_sheet(column, column.layers[..., Layer.upper_temperature])
    (base_planck, top_planck), _ = blackbody(wavenumber, temperatures.T)
    depth_per_metre = gaps[:, main_sheet(column), Gap.inside_depth] / np.maximum(thickness, 1)
    along_view = depth_per_metre / cosine[:, None]
    along_slant = _SLANT_SECANT * depth_per_metre

    derivatives = np.zeros(gaps.shape)
    lowest = gaps[:, 0]
    d_lowest = derivatives[:, 0]
    d_lowest[:, Gap.view_emission] = along_view * lowest[:, Gap.view_transmittance] * base_planck
    d_lowest[:, Gap.view_transmittance] = -along_view * lowest[:, Gap.view_transmittance]
    d_lowest[:, Gap.rising_emission] = along_slant * (base_planck - lowest[:, Gap.rising_emission])
    d_lowest[:, Gap.slant_transmittance] = -along_slant * lowest[:, Gap.slant_transmittance]
    highest = gaps[:, -1]
    d_highest = derivatives[:, -1]
    d_highest[:, Gap.view_emission] = along_view * (highest[:, Gap.view_emission] - top_planck)
    d_highest[:, Gap.falling_emission] = along_slant * (highest[:, Gap.falling_emission] - top_planck)
    return derivatives


def gas_path_slopes(gas: GasNodes, column: Column, reach: Array, view: Array, progress: Array) -> Array:
    """Return the paths (sample, AirRow, a Gap for each gap, node). They are zero unless RUNNING."""
    adjustment_count = reach.shape[2]
    row_count = AirRow.d_adjustments + adjustment_count
    gap_count = 1 + column.cloud_layers.shape[1] // Cut.width
    node_count = len(gas.wavenumber)
    paths = np.zeros((len(view), row_count, gap_count, Gap.width, node_count))

    is_running = progress == Progress.RUNNING
    column = Column(
        layers=column.layers[is_running],
        cloud_layers=column.cloud_layers[is_running],
        trace_gases=column.trace_gases[is_running],
    )
    cosine = view[is_running, View.cosine]
    gaps = _gaps(gas, column, cosine)
    paths[is_running, AirRow.value] = gaps
    paths[is_running, AirRow.d_base] = _base_derivatives(gas.wavenumber, column, cosine=cosine, gaps=gaps)
    for adjustment in range(adjustment_count):
        paths[is_running, AirRow.d_adjustments + adjustment] = _adjustment_derivatives(
            gas, column, cosine=cosine, reach=reach[is_running, :, adjustment]
        )
    return paths.reshape(len(view), row_count, gap_count * Gap.width, node_count)

"""The fast gas model: radiative transfer at monochromatic nodes, and the nodes' weighted sums in bands."""

import numpy as np
from scipy.special import exprel

from ....kernels.arrays import Array
from ....kernels.maths.records import SparseRows
from ....kernels.physics.gas.records import (
    PRESSURES,
    TEMPERATURES,
    Absorber,
    Column,
    GasNodes,
    GasPath,
    Layer,
    SkyTerm,
)
from ....numerics.planck import blackbody
from ....numerics.rows import as_matrix

_SLANT_SECANT = 2  # of 60 degrees


def _cell(grid: Array, at: Array) -> tuple[Array, Array]:
    """Return the grid's cell (sample,) for each value, and the fraction (sample, 1) of the way across it."""
    cell = np.clip(np.searchsorted(grid, at) - 1, 0, len(grid) - 2)
    return cell, ((at - grid[cell]) / np.diff(grid)[cell])[..., None]


def optical_depth(gas: GasNodes, column: Column) -> Array:
    """Return the vertical optical depth (sample, layer, node), bilinear in pressure and temperature."""
    samples, layer_count, _ = column.layers.shape
    nodes = len(gas.wavenumber)
    table = np.concatenate(gas.absorption, axis=-1)[..., :nodes]  # (pressure, temperature, Absorber, node)
    factor = np.ones((samples, Absorber.width, nodes))
    factor[:, Absorber.air] = column.trace_gases @ gas.trace_share
    depth = np.zeros((samples, layer_count, nodes))
    for index in range(layer_count):
        layer = column.layers[:, index]
        amounts = layer[:, : Absorber.width]
        low, high_share = _cell(PRESSURES, np.maximum(layer[:, Layer.pressure], PRESSURES[0]))
        cold, warm_share = _cell(
            TEMPERATURES, np.clip(layer[:, Layer.temperature], TEMPERATURES[0], TEMPERATURES[-1])
        )
        for pressure_index, pressure_weight in ((low, 1 - high_share), (low + 1, high_share)):
            for temperature_index, temperature_weight in ((cold, 1 - warm_share), (cold + 1, warm_share)):
                corner_depth = np.einsum(
                    "sa,san,san->sn", amounts, factor, table[pressure_index, temperature_index]
                )
                depth[:, index] += pressure_weight * temperature_weight * corner_depth
    return np.maximum(depth, 0)


def planck_at_ends(gas: GasNodes, layers: Array) -> Array:
    """Return the Planck function at each layer's lower and upper end (2, sample, layer, node)."""
    end_temperature = np.moveaxis(layers[..., [Layer.lower_temperature, Layer.upper_temperature]], -1, 0)
    radiance, _ = blackbody(gas.wavenumber, end_temperature + layers[..., Layer.excess_temperature])
    return radiance


def radiance_through(depth: Array, near: Array, far: Array) -> tuple[Array, Array]:
    """Return the emission and the transmittance (..., node) of layers that are in order from the observer.

    All three arguments are (..., layer, node): the optical depth along the path, and the Planck function at
    each layer's near and far side. It is linear in optical depth between them (Clough et al. 1992).
    """
    mean_transmittance = exprel(-depth)
    emitted = near * (1 - mean_transmittance) + far * (mean_transmittance - np.exp(-depth))
    depth_in_front = np.cumsum(depth, axis=-2) - depth
    return (emitted * np.exp(-depth_in_front)).sum(axis=-2), np.exp(-depth.sum(axis=-2))


def gas_paths(gas: GasNodes, column: Column, cosine: Array) -> Array:
    """Return what the gas around the cloud emits and transmits (row, GasPath, node), a row for each view."""
    views = len(cosine) // len(column.layers)
    column = Column(
        layers=np.repeat(column.layers, views, axis=0),
        cloud_layers=np.repeat(column.cloud_layers, views, axis=0),
        trace_gases=np.repeat(column.trace_gases, views, axis=0),
    )
    depth = optical_depth(gas, column)
    secant = 1 / cosine[:, None, None]
    lower, upper = planck_at_ends(gas, column.layers)
    index = np.arange(depth.shape[1])[:, None]
    is_below = index < column.cloud_layers[:, :1, None]
    is_above = index >= column.cloud_layers[:, 1:, None]
    depth_below = depth * is_below
    depth_above = depth * is_above

    below_emission, below_transmittance = radiance_through(depth_below * secant, near=lower, far=upper)
    # The cloud looks down, so it sees the layers in the opposite order, and their upper ends first.
    rising_emission, rising_transmittance = radiance_through(
        _SLANT_SECANT * depth_below[:, ::-1], near=upper[:, ::-1], far=lower[:, ::-1]
    )
    above_view, _ = radiance_through(depth_above * secant, near=lower, far=upper)
    above_slant, _ = radiance_through(_SLANT_SECANT * depth_above, near=lower, far=upper)

    paths = np.empty((len(cosine), GasPath.width, len(gas.wavenumber)))
    paths[:, GasPath.below_emission] = below_emission
    paths[:, GasPath.below_transmittance] = below_transmittance
    paths[:, GasPath.rising_emission] = rising_emission
    paths[:, GasPath.rising_transmittance] = rising_transmittance
    paths[:, GasPath.above_view] = above_view
    paths[:, GasPath.above_slant] = above_slant
    paths[:, GasPath.cloud_gas_depth] = (depth * ~(is_below | is_above)).sum(axis=1)
    return paths


def sky_terms(paths: Array, bands: SparseRows) -> Array:
    """Average paths (sample, GasPath, node) into bands (sample, band, SkyTerm), as seen from the ground."""
    seen = paths[:, : SkyTerm.width].copy()
    seen[:, GasPath.rising_emission :] *= paths[:, GasPath.below_transmittance, None]
    weights = as_matrix(bands, paths.shape[2]).T
    return np.stack([seen[:, term] @ weights for term in range(SkyTerm.width)], axis=2)

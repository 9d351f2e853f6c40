"""The fast gas model: radiative transfer at monochromatic nodes, and their weighted sums."""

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


def _cell(grid: Array, at: Array) -> tuple[Array, Array]:
    below = np.clip(np.searchsorted(grid, at) - 1, 0, len(grid) - 2)
    return below, ((at - grid[below]) / np.diff(grid)[below])[..., None]


def optical_depth(gas: GasNodes, column: Column) -> Array:
    """Vertical optical depth (sample, layer, node)."""
    layers, table = column.layers, np.concatenate(gas.absorption, axis=-1)[..., : len(gas.wavenumber)]
    factor = np.ones((len(layers), Absorber.width, len(gas.wavenumber)))
    factor[:, Absorber.air] = column.trace_gases @ gas.trace_share
    depth = np.empty((*layers.shape[:2], len(gas.wavenumber)))
    for index, layer in enumerate(layers.swapaxes(0, 1)):
        i, s = _cell(PRESSURES, np.maximum(layer[:, Layer.pressure], PRESSURES[0]))
        j, t = _cell(TEMPERATURES, np.clip(layer[:, Layer.temperature], *TEMPERATURES[[0, -1]]))
        corners = ((0, 0, (1 - s) * (1 - t)), (0, 1, (1 - s) * t), (1, 0, s * (1 - t)), (1, 1, s * t))
        depth[:, index] = sum(
            weight
            * np.einsum("sa,san,san->sn", layer[:, : Absorber.width], factor, table[i + up, j + warmer])
            for up, warmer, weight in corners
        )
    return np.maximum(depth, 0)


def sources(gas: GasNodes, layers: Array) -> Array:
    """The Planck function at each layer's lower and upper end (2, sample, layer, node)."""
    ends = np.moveaxis(layers[..., [Layer.lower_temperature, Layer.upper_temperature]], -1, 0)
    return blackbody(gas.wavenumber, ends + layers[..., Layer.excess])[0]


def radiance_through(depth: Array, near: Array, far: Array) -> tuple[Array, Array]:
    """Emission and transmittance of layers (..., layer, node) in order from the observer."""
    mean = exprel(-depth)
    emitted = near * (1 - mean) + far * (mean - np.exp(-depth))
    in_front = np.cumsum(depth, axis=-2) - depth
    return (emitted * np.exp(-in_front)).sum(axis=-2), np.exp(-depth.sum(axis=-2))


def gas_paths(gas: GasNodes, column: Column, cosine: Array) -> Array:
    """(row, GasPath, node)."""
    column = Column._make(np.repeat(own, len(cosine) // len(own), axis=0) for own in column)
    depth, secant = optical_depth(gas, column), 1 / cosine[:, None, None]
    lower, upper = sources(gas, column.layers)
    index = np.arange(depth.shape[1])[:, None]
    is_below, is_above = index < column.cloud_layers[:, :1, None], index >= column.cloud_layers[:, 1:, None]
    below, above = depth * is_below, depth * is_above
    terms = (
        *radiance_through(below * secant, lower, upper),
        *radiance_through(2 * below[:, ::-1], upper[:, ::-1], lower[:, ::-1]),
        radiance_through(above * secant, lower, upper)[0],
        radiance_through(2 * above, lower, upper)[0],
        (depth * ~(is_below | is_above)).sum(axis=1),
    )
    return np.stack(terms, axis=1)


def sky_terms(paths: Array, bands: SparseRows) -> Array:
    """paths (sample, GasPath, node) -> band means (sample, band, SkyTerm) as seen from the ground."""
    seen = paths[:, : SkyTerm.width].copy()
    seen[:, GasPath.rising_emission :] *= paths[:, GasPath.below_transmittance, None]
    weights = as_matrix(bands, paths.shape[2]).T
    return np.stack([seen[:, term] @ weights for term in range(SkyTerm.width)], axis=2)

"""Turning complete profiles into layers of gas, which are cut where a cloud lies.

The levels and the cuts are sorted together into edges. A slab lies between two neighbouring edges,
and a layer is a sum of slabs.
"""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import BOLTZMANN
from ....kernels.physics.gas.records import (
    AMOUNT_UNIT,
    FOREIGN_ABSORPTION,
    LEAST_MERGING_WEIGHT,
    PLANCK_CURVATURE,
    PRESSURES,
    WINDOW_ABSORPTION,
    Absorber,
    Cut,
    Layer,
    Profile,
)
from ....numerics.rows import interpolate_rows

_CM2_PER_M2 = 1e-4  # turns an amount per m2 into one per cm2


def _linear_mean(values: Array) -> Array:
    """Average values (sample, edge) between neighbouring edges."""
    return (values[:, :-1] + values[:, 1:]) / 2


def _exponential_mean(values: Array) -> Array:
    """Do the same by Simpson's rule, for a quantity that is exponential in height."""
    lower = values[:, :-1]
    upper = values[:, 1:]
    return (lower + upper + 4 * np.sqrt(lower * upper)) / 6


def _cut_heights(height: Array, cuts: Array) -> Array:
    """Turn pairs of a base and a thickness into heights (sample, cut) that ascend and lie within the grid."""
    bases_and_tops = cuts.reshape(len(cuts), -1, Cut.width).cumsum(axis=2).reshape(cuts.shape)
    return np.maximum.accumulate(np.clip(np.nan_to_num(bases_and_tops), height[0], height[-1]), axis=1)


def _pressure_place(pressure: Array) -> Array:
    """Return pressures in Pa as fractional indices into the gas table's PRESSURES."""
    cell = np.clip(np.searchsorted(PRESSURES, pressure) - 1, 0, len(PRESSURES) - 2)
    return cell + np.maximum(pressure - PRESSURES[cell], 0) / np.diff(PRESSURES)[cell]


def cut_layers(height: Array, profiles: Array, cuts: Array, kept_levels: Array) -> tuple[Array, Array]:
    """Return the layers (sample, layer, Layer), and the index of the one that starts at each cut."""
    samples = len(cuts)
    cut_height = _cut_heights(height, cuts)
    unsorted = np.hstack([np.broadcast_to(height, (samples, len(height))), cut_height])
    order = np.argsort(unsorted, axis=1, kind="stable")
    edge_height = np.take_along_axis(unsorted, order, 1)

    # The air at the edges, and in the slabs between them.
    temperature = interpolate_rows(height, profiles[:, Profile.temperature], edge_height)
    pressure = np.exp(interpolate_rows(height, np.log(profiles[:, Profile.pressure]), edge_height))
    h2o = interpolate_rows(height, profiles[:, Profile.h2o], edge_height)
    o3 = interpolate_rows(height, profiles[:, Profile.o3], edge_height)
    co2 = interpolate_rows(height, profiles[:, Profile.co2], edge_height)
    density = pressure / temperature  # times Boltzmann's constant
    path = np.diff(edge_height, axis=1) * _CM2_PER_M2 / (BOLTZMANN * AMOUNT_UNIT)
    mole_fractions = (h2o, h2o**2, co2, o3, 1)  # in the order of Absorber
    amounts = [path * _exponential_mean(density * fraction) for fraction in mole_fractions]
    slab_pressure = _linear_mean(pressure)
    window_depth = (
        np.tensordot(WINDOW_ABSORPTION, amounts, 1)
        + FOREIGN_ABSORPTION * slab_pressure * amounts[Absorber.h2o]
        + LEAST_MERGING_WEIGHT
    )

    # Layers end at the edges that are kept levels or cuts.
    if not len(kept_levels):
        kept_levels = np.arange(len(height))
    is_end = np.isin(order, kept_levels) | (order >= len(height))
    ends = np.nonzero(is_end)[1].reshape(samples, -1)
    first_slabs = (ends[:, :-1] + path.shape[1] * np.arange(samples)[:, None]).ravel()

    def layer_sum(slab_values: Array) -> Array:
        return np.add.reduceat(slab_values.ravel(), first_slabs).reshape(samples, -1)

    def layer_mean(slab_values: Array) -> Array:
        return layer_sum(window_depth * slab_values) / layer_sum(window_depth)

    end_temperature = np.take_along_axis(temperature, ends, 1)
    end_height = np.take_along_axis(edge_height, ends, 1)
    # The kernel's `_fill_state` explains the excess.
    excess = layer_mean(_linear_mean(temperature)) - _linear_mean(end_temperature)
    excess -= PLANCK_CURVATURE * (np.diff(end_temperature) ** 2 - layer_mean(np.diff(temperature) ** 2)) / 12
    is_merged = np.diff(ends) > 1

    layers = np.empty((*is_merged.shape, Layer.width))
    for absorber, amount in enumerate(amounts):
        layers[..., absorber] = layer_sum(amount)
    layers[..., Layer.pressure] = layer_mean(slab_pressure)
    layers[..., Layer.temperature] = layer_mean(_exponential_mean(pressure) / _exponential_mean(density))
    layers[..., Layer.lower_temperature] = end_temperature[:, :-1]
    layers[..., Layer.upper_temperature] = end_temperature[:, 1:]
    layers[..., Layer.lower_height] = end_height[:, :-1]
    layers[..., Layer.upper_height] = end_height[:, 1:]
    layers[..., Layer.pressure_place] = _pressure_place(layers[..., Layer.pressure])
    layers[..., Layer.excess_temperature] = excess * is_merged
    levels_below_cut = np.searchsorted(height[kept_levels], cut_height, side="right")
    return layers, levels_below_cut + np.arange(cuts.shape[1])

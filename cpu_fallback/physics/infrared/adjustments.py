"""A state's changes to the atmosphere: to its temperature and water vapour, and to the cloud's height."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.physics.cloud.records import Zone
from ....kernels.physics.gas.records import Absorber, Column, Cut, Layer
from ....kernels.physics.infrared.records import (
    FIRST_ADJUSTMENT,
    WARMING,
    WATER_PER_AMOUNT,
    Adjustment,
    AirRow,
    Reach,
    State,
    Summary,
    View,
)


def adjustment_shares(basis: Array, height: Array) -> Array:
    """Return how much of each adjustment acts at heights in m, from 0 to 1, as (..., adjustment)."""
    shares = np.empty((*height.shape, len(basis)))
    for index, (_, lower, peak, upper) in enumerate(basis):
        # An end that is the peak itself moves out by 1 m and has the full share, which `interp` then holds.
        is_open_below = lower == peak
        is_open_above = upper == peak
        heights = [lower - is_open_below, peak, upper + is_open_above]
        shares[..., index] = np.interp(height, heights, [is_open_below, 1, is_open_above])
    return shares


def changed_layers(layers: Array, change: Array) -> Array:
    """Return a copy of the `layers` (sample, layer, Layer) after a `change` (sample, layer, Reach)."""
    layers = layers.copy()
    layers[..., Layer.lower_temperature] += change[..., Reach.lower_warming]
    layers[..., Layer.upper_temperature] += change[..., Reach.upper_warming]
    layers[..., Layer.temperature] += change[..., Reach.mean_warming]
    layers[..., Absorber.h2o] *= np.exp(change[..., Reach.moistening])
    layers[..., Absorber.h2o_self] *= np.exp(2 * change[..., Reach.moistening])
    return layers


def main_sheet(column: Column) -> int:
    """Return the index of the main sheet. A uniform cloud has no other."""
    sheet_count = column.cloud_layers.shape[1] // Cut.width
    return min(Zone.main, sheet_count - 1)


def _at_cuts(column: Column, values: Array) -> Array:
    """From values (sample, layer, ...), pick those of the layers that end at each sheet's base and top."""
    samples = np.arange(len(values))[:, None]
    return values[samples, column.cloud_layers - 1]


def at_main_sheet(column: Column, values: Array) -> Array:
    """From values (sample, layer), pick the two of the layers that end at the main sheet's base and top."""
    first_cut = Cut.width * main_sheet(column)
    return _at_cuts(column, values)[:, first_cut : first_cut + Cut.width]


def layer_parts(column: Column) -> Array:
    """Return where each layer lies, as (sample, layer, 1): 2 i in gap i, and 2 i + 1 inside sheet i."""
    layer_index = np.arange(column.layers.shape[1])[:, None]
    is_above_cut = layer_index >= column.cloud_layers[:, None]
    return is_above_cut.sum(axis=2)[..., None]


def sheet_temperature_fields(sheet_count: int) -> Array:
    """Return the fields of a Summary that hold the temperature at each sheet's base and top, in turn."""
    return np.ravel([Summary.base_temperature, Summary.top_temperature] + np.arange(sheet_count)[:, None])


def _reach(layers: Array, basis: Array) -> Array:
    """Return the reach (sample, layer, adjustment, Reach) of each adjustment into each layer."""
    bottom = layers[..., Layer.lower_height]
    top = layers[..., Layer.upper_height]
    warms = basis[:, Adjustment.kind] == WARMING
    at_bottom = adjustment_shares(basis, bottom)
    at_top = adjustment_shares(basis, top)
    reach = np.empty((*at_bottom.shape, Reach.width))
    reach[..., Reach.lower_warming] = warms * at_bottom
    reach[..., Reach.upper_warming] = warms * at_top
    reach[..., Reach.mean_warming] = warms * (at_bottom + at_top) / 2
    reach[..., Reach.moistening] = ~warms * adjustment_shares(basis, (bottom + top) / 2)
    return reach


def _summary(column: Column, layers: Array, reach: Array) -> Array:
    """Return the summary (sample, AirRow, Summary) of the adjusted `layers`, but for its `liquid_slice`."""
    summary = np.zeros((len(layers), AirRow.d_adjustments + reach.shape[2], Summary.width))
    values = summary[:, AirRow.value]
    d_base = summary[:, AirRow.d_base]
    d_adjustments = summary[:, AirRow.d_adjustments :]

    water = WATER_PER_AMOUNT * layers[..., Absorber.h2o]
    values[:, Summary.precipitable_water] = water.sum(axis=1)
    d_adjustments[..., Summary.precipitable_water] = np.einsum(
        "sl,slk->sk", water, reach[..., Reach.moistening]
    )

    cut_count = column.cloud_layers.shape[1]
    temperature_fields = sheet_temperature_fields(cut_count // Cut.width)
    temperature = layers[..., Layer.upper_temperature]
    top = layers[..., Layer.upper_height]
    thickness = np.diff(at_main_sheet(column, top))
    values[:, temperature_fields] = _at_cuts(column, temperature)
    d_base[:, temperature_fields] = np.diff(at_main_sheet(column, temperature)) / np.maximum(thickness, 1)
    d_adjustments[..., temperature_fields] = _at_cuts(column, reach[..., Reach.upper_warming]).swapaxes(1, 2)

    has_air = top > layers[..., Layer.lower_height]
    is_changed = (reach[..., Reach.mean_warming] + reach[..., Reach.moistening] > 0) & has_air[..., None]
    d_adjustments[..., Summary.changed_parts] = np.bitwise_or.reduce(
        is_changed * 2 ** layer_parts(column), axis=1
    )
    lowest_and_highest_gap = 1 + 2**cut_count
    d_base[:, Summary.changed_parts] = (thickness[:, 0] > 0) * lowest_and_highest_gap
    return summary


def adjust_layers(
    column: Column, basis: Array, state: Array, slice_temperature: Array
) -> tuple[Array, Array, Array]:
    """Return the adjusted layers, each adjustment's reach into them, and their summary."""
    reach = _reach(column.layers, basis)
    sizes = state[:, FIRST_ADJUSTMENT : FIRST_ADJUSTMENT + len(basis)]
    layers = changed_layers(column.layers, np.einsum("sk,slkf->slf", sizes, reach))
    summary = _summary(column, layers=layers, reach=reach)

    unadjusted_temperature = at_main_sheet(column, column.layers[..., Layer.upper_temperature]).mean(axis=1)
    summary[:, AirRow.value, Summary.liquid_slice] = np.interp(
        np.nan_to_num(unadjusted_temperature), slice_temperature, range(len(slice_temperature))
    )
    return layers, reach, summary


def move_cuts(cuts: Array, view: Array, state: Array) -> Array:
    """Raise all of a cloud's sheets by as much as the state's base lies above the view's."""
    rise = state[:, State.base] - view[:, View.base]
    is_base = np.arange(cuts.shape[1]) % Cut.width == Cut.base
    return cuts + np.outer(rise, is_base)

"""The gases' terms for an adjusted profile, with derivatives by central differences."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.estimation import records as er
from ...kernels.estimation.records import Summary, View
from ...kernels.gas import records as gr
from ...kernels.gas.records import Column, GasNodes, Layer
from ...kernels.maths.records import Progress
from ...numerics.planck import blackbody
from ..gas.paths import gas_paths

_STEP = 1e-5
_TEMPERATURES = [Layer.lower_temperature, Layer.upper_temperature, Layer.temperature]


def adjustment_shares(basis: Array, height: Array) -> Array:
    """(..., adjustment)."""
    return np.stack(
        [
            np.interp(
                height, [low - (low == peak), peak, high + (high == peak)], [low == peak, 1, high == peak]
            )
            for _, low, peak, high in basis
        ],
        axis=-1,
    )


def _adjusted(layers: Array, effect: Array) -> Array:
    layers = layers.copy()
    layers[..., _TEMPERATURES] += effect[..., :3]
    layers[..., :2] *= np.exp(effect[..., 3:] * [1, 2])
    return layers


def _at_cuts(column: Column, values: Array) -> Array:
    """Of (sample, layer, ...), the two layers that end at the cloud's base and top."""
    return values[np.arange(len(values))[:, None], column.cloud_layers - 1]


def adjust_layers(
    column: Column, basis: Array, state: Array, slice_temperature: Array
) -> tuple[Array, Array, Array]:
    """The layers, each adjustment's reach (sample, layer, adjustment, Reach), and `summary`."""
    bottom = column.layers[..., Layer.lower_height]
    top = column.layers[..., Layer.upper_height]
    warms = basis[:, 0] == er.WARMING
    lower, upper, middle = (adjustment_shares(basis, own) for own in (bottom, top, (bottom + top) / 2))
    reach = np.stack([warms * lower, warms * upper, warms * (lower + upper) / 2, ~warms * middle], axis=3)
    layers = _adjusted(column.layers, np.einsum("sk,slkf->slf", state[:, er.FIRST_ADJUSTMENT :], reach))
    summary, water = (
        np.zeros((len(state), 2 + len(basis), Summary.width)),
        er.WATER_PER_AMOUNT * layers[..., 0],
    )
    kelvin = _at_cuts(column, layers[..., Layer.upper_temperature])
    summary[:, 0, :2], summary[:, 0, Summary.precipitable_water] = kelvin, water.sum(axis=1)
    summary[:, 1, :2] = np.diff(kelvin) / np.maximum(np.diff(_at_cuts(column, top)), 1)
    summary[:, 2:, :2] = _at_cuts(column, reach[..., 1]).swapaxes(1, 2)
    summary[:, 2:, Summary.precipitable_water] = np.einsum("sl,slk->sk", water, reach[..., 3])
    unadjusted = np.nan_to_num(_at_cuts(column, column.layers[..., Layer.upper_temperature]).mean(axis=1))
    summary[:, 0, Summary.liquid_slice] = np.interp(
        unadjusted, slice_temperature, range(len(slice_temperature))
    )
    return layers, reach, summary


def gas_path_slopes(gas: GasNodes, column: Column, reach: Array, view: Array, progress: Array) -> Array:
    """(sample, 2 + adjustment, GasPath, node); 0 unless RUNNING."""
    result = np.zeros((len(view), 2 + reach.shape[2], gr.GasPath.width, len(gas.wavenumber)))
    running = progress == Progress.RUNNING
    column, cosine = Column._make(own[running] for own in column), view[running, View.cosine]
    result[running, 0] = paths = gas_paths(gas, column, cosine)
    for k, effect in enumerate(np.moveaxis(reach[running], 2, 0)):
        up, down = (
            gas_paths(gas, column._replace(layers=_adjusted(column.layers, step * effect)), cosine)
            for step in (_STEP, -_STEP)
        )
        result[running, 2 + k] = (up - down) / (2 * _STEP)
    # The transfer equation at the cloud's height.
    _, seen, rising, from_ground, above_view, above, inside = paths.swapaxes(0, 1)
    rate = inside / np.maximum(np.diff(_at_cuts(column, column.layers[..., Layer.upper_height])), 1)
    black = blackbody(gas.wavenumber, _at_cuts(column, column.layers[..., Layer.upper_temperature])[:, 0])[0]
    along = rate / cosine[:, None]
    by_base = along * seen * black, -along * seen, 2 * rate * (black - rising), -2 * rate * from_ground
    result[running, 1, : gr.SkyTerm.width] = np.stack(
        [*by_base, along * (above_view - black), 2 * rate * (above - black)], axis=1
    )
    return result

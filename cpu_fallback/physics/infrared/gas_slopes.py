"""The gases' terms for an adjusted profile, with derivatives by central differences."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import Progress
from ....kernels.physics.cloud.records import Zone
from ....kernels.physics.gas.records import Column, GasNodes, Layer
from ....kernels.physics.infrared import records as ir
from ....kernels.physics.infrared.records import Gap, State, Summary, View
from ....numerics.planck import blackbody
from ..gas.paths import optical_depth, radiance_through, sources

_STEP = 1e-5
_TEMPERATURES = [Layer.lower_temperature, Layer.upper_temperature, Layer.temperature]


def adjustment_shares(basis: Array, height: Array) -> Array:
    """(..., adjustment)."""
    shares = np.empty((*height.shape, len(basis)))
    for k, (_, low, peak, high) in enumerate(basis):
        edges = [low - (low == peak), peak, high + (high == peak)]
        shares[..., k] = np.interp(height, edges, [low == peak, 1, high == peak])
    return shares


def _adjusted(layers: Array, effect: Array) -> Array:
    layers = layers.copy()
    layers[..., _TEMPERATURES] += effect[..., :3]
    layers[..., :2] *= np.exp(effect[..., 3:] * [1, 2])
    return layers


def _at_cuts(column: Column, values: Array) -> Array:
    """Of (sample, layer, ...), the layers that end at each sheet's base and top."""
    return values[np.arange(len(values))[:, None], column.cloud_layers - 1]


def _parts(column: Column) -> Array:
    """(sample, layer, 1): even within a gap, and odd within a sheet."""
    return (np.arange(column.layers.shape[1])[:, None] >= column.cloud_layers[:, None]).sum(axis=2)[..., None]


def _main_cuts(column: Column) -> slice:
    main = min(Zone.main, column.cloud_layers.shape[1] // 2 - 1)
    return slice(2 * main, 2 * main + 2)


def adjust_layers(
    column: Column, basis: Array, state: Array, slice_temperature: Array
) -> tuple[Array, Array, Array]:
    """The layers, each adjustment's reach (sample, layer, adjustment, Reach), and `summary`."""
    bottom = column.layers[..., Layer.lower_height]
    top = column.layers[..., Layer.upper_height]
    warms = basis[:, 0] == ir.WARMING
    lower, upper, middle = (adjustment_shares(basis, own) for own in (bottom, top, (bottom + top) / 2))
    reach = np.stack([warms * lower, warms * upper, warms * (lower + upper) / 2, ~warms * middle], axis=3)
    layers = _adjusted(
        column.layers, np.einsum("sk,slkf->slf", state[:, ir.FIRST_ADJUSTMENT :][:, : len(basis)], reach)
    )
    summary, water = (
        np.zeros((len(state), 2 + len(basis), Summary.width)),
        ir.WATER_PER_AMOUNT * layers[..., 0],
    )
    kelvin, main = _at_cuts(column, layers[..., Layer.upper_temperature]), _main_cuts(column)
    fields: Array = np.ravel(
        [Summary.base_temperature, Summary.top_temperature] + np.arange(kelvin.shape[1] // 2)[:, None]
    )
    summary[:, 0, fields], summary[:, 0, Summary.precipitable_water] = kelvin, water.sum(axis=1)
    summary[:, 1, fields] = np.diff(kelvin[:, main]) / np.maximum(np.diff(_at_cuts(column, top)[:, main]), 1)
    summary[:, 2:, fields] = _at_cuts(column, reach[..., 1]).swapaxes(1, 2)
    summary[:, 2:, Summary.precipitable_water] = np.einsum("sl,slk->sk", water, reach[..., 3])
    reaches = (reach[..., 2:].sum(axis=3) > 0) & (top > column.layers[..., Layer.lower_height])[..., None]
    summary[:, 2:, Summary.parts] = np.bitwise_or.reduce(reaches * 2 ** _parts(column), axis=1)
    summary[:, 1, Summary.parts] = (np.diff(_at_cuts(column, top)[:, main])[:, 0] > 0) * (
        1 + 2 ** kelvin.shape[1]
    )
    unadjusted = np.nan_to_num(
        _at_cuts(column, column.layers[..., Layer.upper_temperature])[:, main].mean(axis=1)
    )
    summary[:, 0, Summary.liquid_slice] = np.interp(
        unadjusted, slice_temperature, range(len(slice_temperature))
    )
    return layers, reach, summary


def _gaps(gas: GasNodes, column: Column, cosine: Array) -> Array:
    """(sample, gap, Gap, node)."""
    depth, secant, layers = optical_depth(gas, column), 1 / cosine[:, None, None], column.layers
    lower, upper = sources(gas, layers)
    part = _parts(column)
    gaps = []
    for gap in range(0, column.cloud_layers.shape[1] + 1, 2):
        own = depth * (part == gap)
        falling, through = radiance_through(2 * own, lower, upper)
        rising = radiance_through(2 * own[:, ::-1], upper[:, ::-1], lower[:, ::-1])[0]
        slant = falling * (gap > 0), rising * (gap < column.cloud_layers.shape[1]), through
        gaps.append(
            [*radiance_through(own * secant, lower, upper), *slant, (depth * (part == gap + 1)).sum(axis=1)]
        )
    return np.moveaxis(np.array(gaps), 2, 0)


def gas_path_slopes(gas: GasNodes, column: Column, reach: Array, view: Array, progress: Array) -> Array:
    """(sample, 2 + adjustment, a Gap for each, node); 0 unless RUNNING."""
    shape = (
        len(view),
        2 + reach.shape[2],
        1 + column.cloud_layers.shape[1] // 2,
        Gap.width,
        len(gas.wavenumber),
    )
    result, running = np.zeros(shape), progress == Progress.RUNNING
    column, cosine = Column._make(own[running] for own in column), view[running, View.cosine]
    result[running, 0] = gaps = _gaps(gas, column, cosine)
    for k, effect in enumerate(np.moveaxis(reach[running], 2, 0)):
        up, down = (
            _gaps(gas, column._replace(layers=_adjusted(column.layers, step * effect)), cosine)
            for step in (_STEP, -_STEP)
        )
        result[running, 2 + k] = (up - down) / (2 * _STEP)
    # The transfer equation at the cloud's height.
    main, (_, seen, _, rising, from_ground, _) = _main_cuts(column), gaps[:, 0].swapaxes(0, 1)
    heights, kelvins = (
        _at_cuts(column, column.layers[..., own])[:, main]
        for own in (Layer.upper_height, Layer.upper_temperature)
    )
    rate = gaps[:, main.start // 2, Gap.inside_depth] / np.maximum(np.diff(heights), 1)
    (black, at_top), along = blackbody(gas.wavenumber, kelvins.T)[0], rate / cosine[:, None]
    below = (
        along * seen * black,
        -along * seen,
        0 * rate,
        2 * rate * (black - rising),
        -2 * rate * from_ground,
    )
    result[running, 1, 0, : Gap.inside_depth] = np.stack(below, axis=1)
    result[running, 1, -1, Gap.view_emission] = along * (gaps[:, -1, Gap.view_emission] - at_top)
    result[running, 1, -1, Gap.falling_emission] = 2 * rate * (gaps[:, -1, Gap.falling_emission] - at_top)
    return result.reshape(*shape[:2], -1, shape[-1])


def move_cuts(cuts: Array, view: Array, state: Array) -> Array:
    return cuts + np.outer(state[:, State.base] - view[:, View.base], np.arange(cuts.shape[1]) % 2 == 0)

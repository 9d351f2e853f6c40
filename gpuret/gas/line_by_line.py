"""Monochromatic absorption and clear-sky radiance."""

from typing import NamedTuple

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import Array, BackendArray
from ..kernels.physics.gas.lines import line_shapes, monochromatic_sky, sum_lines
from ..kernels.physics.gas.records import LARGEST_SHIFT, GasStates, LineGrid, Lines
from .spectroscopy import Spectroscopy, heavy_cross_section, partition_ratio

CUTOFF = 25.0  # cm-1; MT_CKD holds what lies beyond, and each line's value there
_CAP_STEPS = 10  # a cap spans enough steps for cubic interpolation to be good to 1e-4
_NARROWEST_CAP = 0.03  # cm-1: beyond it, a thermal infrared line is Lorentzian to first order


class Grid(NamedTuple):
    start: float  # cm-1
    step: float
    points: int

    @classmethod
    def between(cls, low: float, high: float, step: float) -> "Grid":
        """The middles of equal cells."""
        return cls(low + step / 2, step, round((high - low) / step))

    @property
    def wavenumber(self) -> Array:
        return self.start + self.step * np.arange(self.points)


class Layers(NamedTuple):
    """Homogeneous layers, each (layer,)."""

    pressure: Array  # Pa
    temperature: Array  # K
    air: Array  # molecules cm-2
    amounts: dict[str, Array]  # molecules cm-2, by gas


def _coarser(grid: Grid) -> Grid:
    return Grid(grid.start - 4 * grid.step, 4 * grid.step, (grid.points - 1) // 4 + 4)


def _nested(grid: Grid, gas: str) -> tuple[Grid, list[LineGrid]]:
    """The grid under the coarsest, and the nested ones from the coarsest to `grid`."""
    nested, inner = [], 0.0
    while True:
        outer = max(_CAP_STEPS * 4 * grid.step, _NARROWEST_CAP)
        if outer > CUTOFF / 3:
            nested.append(LineGrid(*grid, inner, CUTOFF, 2 if gas == "co2" else 1))
            return _coarser(grid), nested[::-1]
        nested.append(LineGrid(*grid, inner, outer, 0))
        grid, inner = _coarser(grid), outer


def cross_section(
    backend: Backend,
    data: Spectroscopy,
    gas: str,
    grid: Grid,
    pressure: Array,
    temperature: Array,
    fraction: Array,
) -> Array:
    """cm2 per molecule of `gas` (state, point), for states (state,) in Pa, K and mol mol-1."""
    if gas in data.heavy:
        states = zip(pressure, temperature, strict=True)
        return np.array([heavy_cross_section(data.heavy[gas], grid.wavenumber, *own) for own in states])
    base, nested = _nested(grid, gas)
    total = np.zeros((len(pressure), base.points))
    if gas == "h2o" and data.continuum:
        total = data.continuum.cross_section(base.wavenumber, pressure, temperature, fraction)
    lines = data.lines.get(gas, Lines._make(np.empty((8, 0))))
    reach = CUTOFF + LARGEST_SHIFT + 2 * base.step
    near = slice(
        *np.searchsorted(lines.centre, [grid.start - reach, grid.start + grid.step * grid.points + reach])
    )
    if near.start == near.stop and not total.any():
        return np.zeros((len(pressure), grid.points))
    lines = Lines._make(column[near] for column in lines)
    ratio = partition_ratio(gas, temperature)
    shapes = backend.run(line_shapes, lines, GasStates(pressure, temperature, fraction, ratio))
    summed: BackendArray = total
    for level in nested:
        summed = backend.run(sum_lines, lines.centre, shapes, level, summed)
    total = backend.fetch(summed)
    if gas == "co2" and data.co2_wing_factor is not None:
        total *= np.interp(grid.wavenumber, data.co2_wing_factor[0], data.co2_wing_factor[1], left=1, right=1)
    return total


def optical_depth(backend: Backend, data: Spectroscopy, grid: Grid, layers: Layers) -> Array:
    """Vertical optical depth (layer, point)."""
    depth = np.zeros((len(layers.pressure), grid.points))
    for gas, amount in layers.amounts.items():
        if amount.any():
            states = layers.pressure, layers.temperature, amount / layers.air
            depth += amount[:, None] * cross_section(backend, data, gas, grid, *states)
    return depth


def clear_sky(
    backend: Backend,
    data: Spectroscopy,
    grid: Grid,
    layers: Layers,
    level_temperature: Array,
    cosine: float = 1.0,
) -> tuple[Array, Array]:
    """Downwelling radiance and transmittance (point,); level_temperature (layer + 1,) from the ground up."""
    pieces = []
    for first in range(0, grid.points, 100_000):
        piece = Grid(grid.start + first * grid.step, grid.step, min(100_000, grid.points - first))
        depth = optical_depth(backend, data, piece, layers)
        pieces.append(
            backend.fetch(backend.run(monochromatic_sky, piece.wavenumber, depth, level_temperature, cosine))
        )
    radiance, transmittance = np.concatenate(pieces, axis=1)
    return radiance, transmittance

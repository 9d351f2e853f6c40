"""Monochromatic absorption and clear-sky radiance, from lines, the continuum and cross sections."""

from typing import NamedTuple

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import Array, BackendArray
from ..kernels.physics.gas.lines import line_shapes, monochromatic_sky, sum_lines
from ..kernels.physics.gas.records import (
    FLAT_PEDESTAL,
    LARGEST_SHIFT,
    NO_PEDESTAL,
    PARABOLIC_PEDESTAL,
    GasStates,
    LineGrid,
    Lines,
)
from .cross_sections import heavy_cross_section
from .line_files import partition_ratio
from .spectroscopy import Spectroscopy

CUTOFF = 25.0  # cm-1 from a line's centre. MT_CKD holds what lies beyond, and each line's value there
_CAP_STEPS = 10  # a cap spans enough of its grid's steps for cubic interpolation to be good to 1e-4
_NARROWEST_CAP = 0.03  # cm-1: beyond it, a thermal infrared line is Lorentzian to first order
_POINTS_PER_PASS = 100_000  # which bounds the memory
_NO_LINES = Lines._make(np.empty((len(Lines._fields), 0)))


class Grid(NamedTuple):
    """A regular grid of wavenumbers."""

    start: float  # cm-1
    step: float  # cm-1
    points: int

    @classmethod
    def between(cls, low: float, high: float, step: float) -> "Grid":
        """Return the middles of the equal cells that fill a range in cm-1."""
        return cls(start=low + step / 2, step=step, points=round((high - low) / step))

    @property
    def wavenumber(self) -> Array:
        """The grid's points (point,) in cm-1."""
        return self.start + self.step * np.arange(self.points)


class Layers(NamedTuple):
    """Homogeneous layers from the ground up. Each array is (layer,)."""

    pressure: Array  # Pa
    temperature: Array  # K
    air: Array  # molecules cm-2
    amounts: dict[str, Array]  # molecules cm-2, by gas


def _coarser(grid: Grid) -> Grid:
    """Return the grid of four times the step, with the points beyond each end that a cubic needs."""
    return Grid(start=grid.start - 4 * grid.step, step=4 * grid.step, points=(grid.points - 1) // 4 + 4)


def _nested_grids(finest: Grid, gas: str) -> tuple[Grid, list[LineGrid]]:
    """Return the grid of the continuum, and the ever finer grids of the lines, which end with `finest`."""
    nested = []
    grid = finest
    inner = 0.0
    is_coarsest = False
    while not is_coarsest:
        outer = max(_CAP_STEPS * 4 * grid.step, _NARROWEST_CAP)  # the cap of the next coarser grid
        pedestal = NO_PEDESTAL
        is_coarsest = outer > CUTOFF / 3
        if is_coarsest:
            outer = CUTOFF
            pedestal = PARABOLIC_PEDESTAL if gas == "co2" else FLAT_PEDESTAL
        nested.append(
            LineGrid(
                start=grid.start,
                step=grid.step,
                points=grid.points,
                inner=inner,
                outer=outer,
                pedestal=pedestal,
            )
        )
        grid = _coarser(grid)
        inner = outer
    return grid, nested[::-1]


def _lines_near(lines: Lines, grid: Grid, reach: float) -> Lines:
    """Return the lines whose centres lie on a grid, or within `reach` cm-1 of it."""
    limits = [grid.start - reach, grid.start + grid.step * grid.points + reach]
    first, stop = np.searchsorted(lines.centre, limits)
    return Lines._make(field[first:stop] for field in lines)


def cross_section(
    backend: Backend,
    spectroscopy: Spectroscopy,
    gas: str,
    grid: Grid,
    pressure: Array,
    temperature: Array,
    mole_fraction: Array,
) -> Array:
    """Return a gas's absorption (state, point) in cm2 molecule-1, for states in Pa, K and mol mol-1."""
    if gas in spectroscopy.heavy:
        spectra = spectroscopy.heavy[gas]
        return np.array(
            [
                heavy_cross_section(
                    spectra, grid.wavenumber, pressure=pressure[state], temperature=temperature[state]
                )
                for state in range(len(pressure))
            ]
        )

    continuum_grid, line_grids = _nested_grids(grid, gas)
    continuum = np.zeros((len(pressure), continuum_grid.points))
    if gas == "h2o" and spectroscopy.continuum:
        continuum = spectroscopy.continuum.cross_section(
            continuum_grid.wavenumber, pressure, temperature, mole_fraction
        )
    reach = CUTOFF + LARGEST_SHIFT + 2 * continuum_grid.step
    lines = _lines_near(spectroscopy.lines.get(gas, _NO_LINES), grid, reach)
    if not len(lines.centre) and not continuum.any():
        return np.zeros((len(pressure), grid.points))

    states = GasStates(
        pressure=pressure,
        temperature=temperature,
        mole_fraction=mole_fraction,
        partition_ratio=partition_ratio(gas, temperature),
    )
    shapes = backend.run(line_shapes, lines=lines, states=states)
    running_sum: BackendArray = continuum
    for line_grid in line_grids:
        running_sum = backend.run(
            sum_lines, centres=lines.centre, shapes=shapes, grid=line_grid, coarser=running_sum
        )
    total = backend.fetch(running_sum)
    if gas == "co2" and spectroscopy.co2_wing_factor is not None:
        factor_wavenumber, factor = spectroscopy.co2_wing_factor
        total *= np.interp(grid.wavenumber, factor_wavenumber, factor, left=1, right=1)
    return total


def optical_depth(backend: Backend, spectroscopy: Spectroscopy, grid: Grid, layers: Layers) -> Array:
    """Return the vertical optical depth (layer, point): the sum over gases of amount times cross section."""
    depth = np.zeros((len(layers.pressure), grid.points))
    for gas, amount in layers.amounts.items():
        if amount.any():
            depth += amount[:, None] * cross_section(
                backend,
                spectroscopy,
                gas,
                grid,
                pressure=layers.pressure,
                temperature=layers.temperature,
                mole_fraction=amount / layers.air,
            )
    return depth


def clear_sky(
    backend: Backend,
    spectroscopy: Spectroscopy,
    grid: Grid,
    layers: Layers,
    level_temperature: Array,
    cosine: float = 1.0,
) -> tuple[Array, Array]:
    """Return the downwelling radiance in mW m-2 sr-1 cm, and the transmittance, each (point,).

    `level_temperature` is (layer + 1,) in K from the ground up, and `cosine` is that of the zenith angle.
    """
    radiances = []
    transmittances = []
    for first in range(0, grid.points, _POINTS_PER_PASS):
        points = min(_POINTS_PER_PASS, grid.points - first)
        part = Grid(start=grid.start + first * grid.step, step=grid.step, points=points)
        sky = backend.run(
            monochromatic_sky,
            wavenumber=part.wavenumber,
            optical_depth=optical_depth(backend, spectroscopy, part, layers),
            temperature=level_temperature,
            cosine=cosine,
        )
        radiances.append(backend.fetch(sky.radiance))
        transmittances.append(backend.fetch(sky.transmittance))
    return np.concatenate(radiances), np.concatenate(transmittances)

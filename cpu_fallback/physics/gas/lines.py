"""Line-by-line absorption on nested grids, with SciPy's Faddeeva function."""

import numpy as np
from scipy.interpolate import lagrange
from scipy.special import wofz

from ....kernels.arrays import Array
from ....kernels.constants import SECOND_RADIATION_CONSTANT as C2
from ....kernels.physics.gas import records
from ....kernels.physics.gas.records import GasStates, LineGrid, Lines
from ....numerics.planck import blackbody
from .paths import radiance_through


def line_shapes(lines: Lines, states: GasStates) -> Array:
    """(state, line, 4): centre, strength, Lorentz and Doppler width."""
    pressure, temperature, fraction, partition = (values[:, None] for values in states)
    atmospheres, reference = pressure / records.STANDARD_PRESSURE, records.REFERENCE_TEMPERATURE

    def net_population(kelvin: Array | float) -> Array:
        return np.exp(-C2 * lines.lower_energy / kelvin) * (1 - np.exp(-C2 * lines.centre / kelvin))

    width = lines.air_width + fraction * (lines.self_width - lines.air_width)
    fields = (
        lines.centre + lines.shift * atmospheres,
        lines.strength * partition * net_population(temperature) / net_population(reference),
        width * atmospheres * (reference / temperature) ** lines.width_exponent,
        records.DOPPLER_FACTOR * lines.centre * np.sqrt(temperature / lines.mass),
    )
    return np.stack(fields, axis=2)


def _wing(offset2: Array | float, lorentz: float, doppler: float, derivative: int = 0) -> Array:
    """The far Voigt profile, or a Taylor coefficient of it in the squared offset."""
    terms = {1: 1.0, 2: 1.5 * doppler**2, 3: -2 * doppler**2 * lorentz**2}
    factors = {n: (1, -n, n * (n + 1) / 2)[derivative] for n in terms}
    inverse = 1 / np.asarray(offset2 + lorentz**2)
    return (
        lorentz / np.pi * np.sum([terms[n] * factors[n] * inverse ** (n + derivative) for n in terms], axis=0)
    )


def _capped(offset: Array, radius: float, lorentz: float, doppler: float) -> Array:
    cap = sum(_wing(radius**2, lorentz, doppler, n) * (offset**2 - radius**2) ** n for n in range(3))
    return np.where(abs(offset) < radius, cap, _wing(offset**2, lorentz, doppler))


def _piece(offset: Array, lorentz: float, doppler: float, grid: LineGrid) -> Array:
    def resolves(step: float) -> bool:
        return lorentz >= max(records.RESOLVING_STEPS * step, records.LORENTZ_REGIME * doppler)

    if not grid.pedestal and resolves(4 * grid.step):
        return np.zeros_like(offset)
    own = _capped(offset, 0 if resolves(grid.step) else grid.inner, lorentz, doppler)
    if grid.inner == 0:
        core = np.hypot(offset, lorentz) < records.LORENTZ_REGIME * doppler
        own[core] = wofz((offset[core] + 1j * lorentz) / doppler).real / (doppler * np.sqrt(np.pi))
    if not grid.pedestal:
        return own - _capped(offset, grid.outer, lorentz, doppler)
    parabola = 2 - (offset / grid.outer) ** 2 if grid.pedestal == 2 else 1
    return own - parabola * _wing(grid.outer**2, lorentz, doppler)


def sum_lines(centres: Array, shapes: Array, grid: LineGrid, coarser: Array) -> Array:
    """The coarser grid's sum (state, point), interpolated, plus this grid's piece of every line."""
    below, quarter = np.divmod(np.arange(grid.points), 4)
    cubics = [lagrange([-1, 0, 1, 2], unit) for unit in np.eye(4)]
    total = np.sum([cubic(quarter / 4) * coarser[:, below + k] for k, cubic in enumerate(cubics)], axis=0)
    wavenumber = grid.start + grid.step * np.arange(grid.points)
    for own, state_shapes in zip(total, shapes, strict=True):
        for centre, strength, lorentz, doppler in state_shapes:
            near = slice(*np.searchsorted(wavenumber, [centre - grid.outer, centre + grid.outer]))
            if near.stop > near.start:
                own[near] += strength * _piece(wavenumber[near] - centre, lorentz, doppler, grid)
    return total


def monochromatic_sky(
    wavenumber: Array, depth: Array, temperature: Array, cosine: float
) -> tuple[Array, Array]:
    """Radiance and transmittance (point,) of layers (layer, point), from the ground."""
    source = blackbody(wavenumber, temperature)[0]
    return radiance_through(np.maximum(depth, 0) / cosine, source[:-1], source[1:])

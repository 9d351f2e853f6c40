"""Line-by-line absorption on nested grids, with SciPy's Faddeeva function.

Offsets from a line's centre, radii and widths are in cm-1, and profiles have unit area.
"""

import numpy as np
from scipy.interpolate import lagrange
from scipy.special import wofz

from ....kernels.arrays import Array
from ....kernels.constants import SECOND_RADIATION_CONSTANT as C2
from ....kernels.physics.gas.records import (
    DOPPLER_FACTOR,
    LORENTZ_REGIME,
    NO_PEDESTAL,
    PARABOLIC_PEDESTAL,
    REFERENCE_TEMPERATURE,
    RESOLVING_STEPS,
    STANDARD_PRESSURE,
    GasStates,
    LineGrid,
    Lines,
    LineShape,
)
from ....numerics.planck import blackbody
from .paths import radiance_through


def _net_population(lines: Lines, temperature: Array | float) -> Array:
    """Return the Boltzmann factor of each line's lower state, less that of its upper state."""
    return np.exp(-C2 * lines.lower_energy / temperature) * (1 - np.exp(-C2 * lines.centre / temperature))


def line_shapes(lines: Lines, states: GasStates) -> Array:
    """Return the lines in each state (state, line, LineShape), after Rothman et al. 1998, appendix A."""
    temperature = states.temperature[:, None]
    atmospheres = states.pressure[:, None] / STANDARD_PRESSURE
    width = lines.air_width + states.mole_fraction[:, None] * (lines.self_width - lines.air_width)
    shapes = np.empty((len(temperature), len(lines.centre), LineShape.width))
    shapes[..., LineShape.centre] = lines.centre + lines.shift * atmospheres
    shapes[..., LineShape.strength] = (
        lines.strength
        * states.partition_ratio[:, None]
        * _net_population(lines, temperature)
        / _net_population(lines, REFERENCE_TEMPERATURE)
    )
    shapes[..., LineShape.lorentz_width] = (
        width * atmospheres * (REFERENCE_TEMPERATURE / temperature) ** lines.width_exponent
    )
    shapes[..., LineShape.doppler_width] = DOPPLER_FACTOR * lines.centre * np.sqrt(temperature / lines.mass)
    return shapes


def _wing(offset_squared: Array | float, lorentz: float, doppler: float, order: int = 0) -> Array:
    """Return the far Voigt profile, or its Taylor coefficient of order 1 or 2 in the squared offset.

    To first order in doppler^2, it is a polynomial in s = 1 / (offset^2 + lorentz^2).
    """
    coefficients = {1: 1.0, 2: 1.5 * doppler**2, 3: -2 * doppler**2 * lorentz**2}  # by the power of s
    s = 1 / np.asarray(offset_squared + lorentz**2)
    terms = []
    for power, coefficient in coefficients.items():
        binomial = (1, -power, power * (power + 1) / 2)[order]
        terms.append(coefficient * binomial * s ** (power + order))
    return lorentz / np.pi * np.sum(terms, axis=0)


def _capped(offset: Array, radius: float, lorentz: float, doppler: float) -> Array:
    """Return the wing, but within a radius its Taylor series of second order about that radius."""
    cap = sum(
        _wing(radius**2, lorentz, doppler, order) * (offset**2 - radius**2) ** order for order in range(3)
    )
    return np.where(abs(offset) < radius, cap, _wing(offset**2, lorentz, doppler))


def _piece(offset: Array, lorentz: float, doppler: float, grid: LineGrid) -> Array:
    """Return the part of a line's profile that one grid holds."""

    def resolves(step: float) -> bool:
        return lorentz >= max(RESOLVING_STEPS * step, LORENTZ_REGIME * doppler)

    if grid.pedestal == NO_PEDESTAL and resolves(4 * grid.step):
        return np.zeros_like(offset)  # A coarser grid holds the whole line.
    profile = _capped(offset, 0 if resolves(grid.step) else grid.inner, lorentz, doppler)
    if grid.inner == 0:
        is_core = np.hypot(offset, lorentz) < LORENTZ_REGIME * doppler
        profile[is_core] = wofz((offset[is_core] + 1j * lorentz) / doppler).real / (doppler * np.sqrt(np.pi))
    if grid.pedestal == NO_PEDESTAL:
        return profile - _capped(offset, grid.outer, lorentz, doppler)
    pedestal_shape = 2 - (offset / grid.outer) ** 2 if grid.pedestal == PARABOLIC_PEDESTAL else 1
    return profile - pedestal_shape * _wing(grid.outer**2, lorentz, doppler)


def sum_lines(centres: Array, shapes: Array, grid: LineGrid, coarser: Array) -> Array:
    """Add this grid's piece of every line to the coarser grid's sum. The result is (state, point) in cm2."""
    first_coarse, quarter = np.divmod(np.arange(grid.points), 4)
    cubics = [lagrange([-1, 0, 1, 2], unit) for unit in np.eye(4)]
    cross_section = np.sum(
        [cubic(quarter / 4) * coarser[:, first_coarse + place] for place, cubic in enumerate(cubics)], axis=0
    )
    wavenumber = grid.start + grid.step * np.arange(grid.points)
    for spectrum, state_shapes in zip(cross_section, shapes, strict=True):
        for centre, strength, lorentz, doppler in state_shapes:
            first, stop = np.searchsorted(wavenumber, [centre - grid.outer, centre + grid.outer])
            if stop > first:
                spectrum[first:stop] += strength * _piece(
                    wavenumber[first:stop] - centre, lorentz, doppler, grid
                )
    return cross_section


def monochromatic_sky(
    wavenumber: Array, optical_depth: Array, temperature: Array, cosine: float
) -> tuple[Array, Array]:
    """Return the radiance and the transmittance (point,) that the ground sees of layers (layer, point)."""
    planck, _ = blackbody(wavenumber, temperature)
    return radiance_through(np.maximum(optical_depth, 0) / cosine, near=planck[:-1], far=planck[1:])

"""Microwave absorption by water vapour, oxygen and nitrogen, after Rosenkranz 1998 and 1993.

The coefficients are in that model's units: GHz, hPa and km-1.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.physics.gas.records import Profile
from ....kernels.physics.microwave.records import OxygenLine, VapourLine

_CUTOFF = 750  # GHz from the centre of a vapour line


class _Levels(NamedTuple):
    """The state of the air. Each field is (sample, 1, level), so that it broadcasts against the bands."""

    theta: Array  # 300 K over the temperature
    pressure: Array  # hPa
    dry_pressure: Array  # hPa
    vapour_pressure: Array  # hPa


def layer_means(values: Array) -> Array:
    """Return the means between neighbours along the last axis, by Simpson's rule with a geometric middle."""
    lower = values[..., :-1]
    upper = values[..., 1:]
    return (lower + upper + 4 * np.sqrt(abs(lower * upper))) / 6


def _vapour_absorption(frequency: Array, levels: _Levels, lines: Array) -> Array:
    """Return the continuum and the lines of water vapour, (sample, band, level) in km-1."""
    theta = levels.theta
    foreign_continuum = 5.43e-10 * levels.dry_pressure * theta**3
    self_continuum = 1.8e-8 * levels.vapour_pressure * theta**7.5
    absorption = (foreign_continuum + self_continuum) * levels.vapour_pressure * frequency**2
    molecules = 3.335e16 * 217 * levels.vapour_pressure * theta / 300  # cm-3
    for line in lines:
        centre = line[VapourLine.centre]
        by_dry_air = line[VapourLine.air_width] * levels.dry_pressure * theta ** line[VapourLine.air_exponent]
        self_factor = theta ** line[VapourLine.self_exponent]
        by_vapour = line[VapourLine.self_width] * levels.vapour_pressure * self_factor
        width = by_dry_air + by_vapour
        pedestal = width / (_CUTOFF**2 + width**2)
        shape = sum(
            (abs(detuning) < _CUTOFF) * (width / (detuning**2 + width**2) - pedestal)
            for detuning in (frequency - centre, frequency + centre)
        )
        boltzmann_factor = np.exp(line[VapourLine.energy] * (1 - theta))
        # The first factor holds the line shape's 1 / pi and the change of units.
        strength = 3.1831e-5 * molecules * line[VapourLine.strength] * theta**2.5 * boltzmann_factor
        absorption += strength * shape * (frequency / centre) ** 2
    return absorption


def _oxygen_absorption(frequency: Array, levels: _Levels, lines: Array) -> Array:
    """Return the non-resonant spectrum and the lines of oxygen, (sample, band, level) in km-1."""
    theta = levels.theta
    # In bar. The widths go with the first power of theta here, which differs from Rosenkranz's exponent.
    broadening = 1e-3 * (levels.dry_pressure + 1.1 * levels.vapour_pressure) * theta
    debye_denominator = theta * (frequency**2 + (0.56 * broadening) ** 2)
    spectrum = 1.6e-17 * frequency**2 * 0.56 * broadening / debye_denominator
    for line in lines:
        centre = line[OxygenLine.centre]
        width = line[OxygenLine.width_per_bar] * broadening
        mixing_per_bar = line[OxygenLine.mixing] + line[OxygenLine.d_mixing_d_theta] * (theta - 1)
        # With line mixing y, a resonance is the real part of (1 + i y) / (width + i detuning).
        numerator = 1 + 1e-3j * levels.pressure * theta**0.8 * mixing_per_bar
        shape = sum(
            (numerator / (width + 1j * detuning)).real
            for detuning in (frequency - centre, -frequency - centre)
        )
        strength = line[OxygenLine.strength] * np.exp(line[OxygenLine.energy] * (1 - theta))
        spectrum += strength * shape * (frequency / centre) ** 2
    return 5.034e11 / np.pi * spectrum * levels.dry_pressure * theta**3


def _nitrogen_absorption(frequency: Array, levels: _Levels) -> Array:
    """Return the absorption that collisions induce in nitrogen, (sample, band, level) in km-1."""
    return 6.4e-14 * levels.dry_pressure**2 * frequency**2 * levels.theta**3.55


def microwave_absorption(frequency: Array, air: Array, vapour_lines: Array, oxygen_lines: Array) -> Array:
    """Return the absorption coefficient (sample, band, Gas, level) in m-1."""
    pressure = air[:, None, Profile.pressure] / 100
    vapour_pressure = pressure * air[:, None, Profile.h2o]
    levels = _Levels(
        theta=300 / air[:, None, Profile.temperature],
        pressure=pressure,
        dry_pressure=pressure - vapour_pressure,
        vapour_pressure=vapour_pressure,
    )
    frequency = frequency[:, None]
    vapour = _vapour_absorption(frequency, levels, vapour_lines)
    dry = _oxygen_absorption(frequency, levels, oxygen_lines) + _nitrogen_absorption(frequency, levels)
    return 1e-3 * np.stack([vapour, dry], axis=2)

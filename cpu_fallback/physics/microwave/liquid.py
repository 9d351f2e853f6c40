"""Microwave absorption by small droplets, in complex arithmetic.

Temperatures are in K and frequencies in GHz. The bare numbers in each model are its paper's coefficients.
"""

import numpy as np

from ....kernels.arrays import Real
from ....kernels.constants import FREEZING_POINT
from ....kernels.physics.microwave.records import (
    GIGAHERTZ_CENTIMETRE,
    LEAST_ABSORPTION_UNCERTAINTY,
    Permittivity,
)

_RAYLEIGH_FACTOR = 6.286e-5  # 6 pi / (c rho_water), in m2 g-1 GHz-1
# For each relaxation: its strength at 0 C, the rate in K-1 at which that falls, and the scale in s and the
# activation temperature in K of its time.
_TURNER_RELAXATIONS = ((81.11, 4.434e-3, 1.302e-13, 662.7), (2.025, 1.073e-2, 1.012e-14, 608.9))


def _liebe_1991(temperature: Real, frequency: Real) -> Real:
    """Return the permittivity of Liebe et al. 1991, which has two Debye relaxations."""
    theta = 300 / temperature
    static = 77.66 + 103.3 * (theta - 1)
    optical = 3.52
    slow_frequency = np.polyval([316, 146.4, 20.2], 1 - theta)
    fast_frequency = 39.8 * slow_frequency
    slow = (1 - 0.0671) * static / (1 - 1j * frequency / slow_frequency)
    fast = (0.0671 * static - optical) / (1 - 1j * frequency / fast_frequency)
    return optical + slow + fast


def _turner_2016(temperature: Real, frequency: Real) -> Real:
    """Return the permittivity of Turner et al. 2016, with two Debye relaxations. It is held below -60 C."""
    celsius = np.maximum(temperature - FREEZING_POINT, -60)
    permittivity = np.polyval([-1.32802e-6, 9.58726e-4, -0.404399, 87.9144], celsius)
    for strength_at_freezing, rate, time_scale, activation in _TURNER_RELAXATIONS:
        strength = strength_at_freezing * np.exp(-rate * celsius)
        i_omega_tau = 2e9j * np.pi * frequency * time_scale * np.exp(activation / (celsius + 134.2))
        permittivity = permittivity + strength * (1 / (1 - i_omega_tau) - 1)
    return permittivity


def _ray_1972(temperature: Real, frequency: Real) -> Real:
    """Return the permittivity of Ray 1972, in Cole and Cole's form. It is held below -40 C."""
    celsius = np.maximum(temperature - FREEZING_POINT, -40)
    wavelength = GIGAHERTZ_CENTIMETRE / frequency  # cm
    static = 78.54 * np.polyval([-2.8e-8, 1.19e-5, -4.579e-3, 1], celsius - 25)
    optical = np.polyval([-0.00131198, 0.0216474, 5.27137], celsius)
    relaxation_wavelength = 3.3836e-4 * np.exp(2513.98 / (celsius + 273))
    spread = 0.0609265 - 16.8129 / (celsius + 273)
    relaxation = (static - optical) / (1 + (-1j * relaxation_wavelength / wavelength) ** (1 - spread))
    conduction = 12.5664e8j * wavelength / 18.8496e10
    return optical + relaxation + conduction


_MODELS = {
    Permittivity.TURNER_2016: _turner_2016,
    Permittivity.LIEBE_1991: _liebe_1991,
    Permittivity.RAY_1972: _ray_1972,
}


def liquid_absorption(temperature: Real, frequency: Real, model: int) -> Real:
    """Return the mass absorption coefficient in m2 g-1, in Rayleigh's limit."""
    permittivity = _MODELS[model](temperature, frequency)
    return _RAYLEIGH_FACTOR * frequency * ((permittivity - 1) / (permittivity + 2)).imag


def absorption_uncertainty(temperature: float, frequency: float, model: int) -> float:
    """Return one standard deviation of `liquid_absorption` relative to its value, from the models' gaps."""
    newest = liquid_absorption(temperature, frequency, Permittivity.TURNER_2016)
    older = liquid_absorption(temperature, frequency, Permittivity.LIEBE_1991)
    chosen = liquid_absorption(temperature, frequency, model)
    parts = [LEAST_ABSORPTION_UNCERTAINTY, (older / newest - 1) / 2, chosen / newest - 1]
    return float(np.linalg.norm(parts))

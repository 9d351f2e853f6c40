"""Microwave absorption by small droplets, in complex arithmetic."""

import numpy as np

from ....kernels.arrays import Real
from ....kernels.constants import FREEZING_POINT
from ....kernels.physics.microwave import records as mw


def _liebe(kelvin: Real, frequency: Real) -> Real:
    static, primary = 77.66 + 103.3 * (300 / kelvin - 1), np.polyval([316, 146.4, 20.2], 1 - 300 / kelvin)
    return (
        3.52
        + (1 - 0.0671) * static / (1 - 1j * frequency / primary)
        + (0.0671 * static - 3.52) / (1 - 1j * frequency / (39.8 * primary))
    )


def _turner(kelvin: Real, frequency: Real) -> Real:
    t = np.maximum(kelvin - FREEZING_POINT, -60)
    permittivity = np.polyval([-1.32802e-6, 9.58726e-4, -0.404399, 87.9144], t)
    for a, b, c, d in ((81.11, 4.434e-3, 1.302e-13, 662.7), (2.025, 1.073e-2, 1.012e-14, 608.9)):
        permittivity = permittivity + a * np.exp(-b * t) * (
            1 / (1 - 2e9j * np.pi * frequency * c * np.exp(d / (t + 134.2))) - 1
        )
    return permittivity


def _ray(kelvin: Real, frequency: Real) -> Real:
    t, centimetres = np.maximum(kelvin - FREEZING_POINT, -40), mw.GIGAHERTZ_CENTIMETRE / frequency
    static = 78.54 * np.polyval([-2.8e-8, 1.19e-5, -4.579e-3, 1], t - 25)
    optical = np.polyval([-0.00131198, 0.0216474, 5.27137], t)
    relaxation, spread = 3.3836e-4 * np.exp(2513.98 / (t + 273)), 0.0609265 - 16.8129 / (t + 273)
    conduction = 12.5664e8j * centimetres / 18.8496e10
    return optical + (static - optical) / (1 + (-1j * relaxation / centimetres) ** (1 - spread)) + conduction


def liquid_absorption(kelvin: Real, frequency: Real, model: int) -> Real:
    """m2 g-1."""
    permittivity = {mw.TURNER_2016: _turner, mw.LIEBE_1991: _liebe, mw.RAY_1972: _ray}[model](
        kelvin, frequency
    )
    return 6.286e-5 * frequency * ((permittivity - 1) / (permittivity + 2)).imag


def absorption_doubt(kelvin: float, frequency: float, model: int) -> float:
    newest, older, own = (
        liquid_absorption(kelvin, frequency, k) for k in (mw.TURNER_2016, mw.LIEBE_1991, model)
    )
    return float(np.linalg.norm([mw.LEAST_ABSORPTION_DOUBT, (older / newest - 1) / 2, own / newest - 1]))

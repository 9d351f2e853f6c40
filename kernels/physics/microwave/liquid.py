"""Microwave absorption by small droplets, from three published models of the permittivity of water.

Temperatures are in K and frequencies f in GHz. A permittivity is returned as its real and its imaginary part.
The bare numbers in each model's function are that paper's fitted coefficients.
"""

import math
from typing import NamedTuple

from ...arrays import Real
from ...constants import FREEZING_POINT
from ...maths.arithmetic import HALF, ONE, TWO, cos_turns, exp, f32, log_ratio
from ...runtime.core import formula
from .records import GIGAHERTZ_CENTIMETRE, LEAST_ABSORPTION_UNCERTAINTY, Permittivity

# Below these temperatures, in degrees Celsius, a model is held at its last value.
_COLDEST_FOR_TURNER = f32(-60)
_COLDEST_FOR_RAY = f32(-40)
_RAYLEIGH_FACTOR = f32(3 * 6.286e-5)  # 3 times 6 pi / (c rho_water), in m2 g-1 GHz-1
_QUARTER = f32(0.25)


class _DoubleDebye(NamedTuple):
    """The dimensionless parameters of a permittivity with a slow and a fast relaxation."""

    static: Real  # the permittivity at zero frequency
    slow_strength: Real  # the amount by which the slow relaxation lowers it
    fast_strength: Real  # the same for the fast relaxation
    slow_ratio: Real  # the frequency over that of the slow relaxation, 2 pi f tau
    fast_ratio: Real  # the same for the fast relaxation


@formula
def _liebe_1991(temperature: Real, frequency: Real) -> _DoubleDebye:
    """Return the two relaxations of Liebe et al. 1991."""
    one_less_theta = ONE - f32(300) / temperature
    static = f32(77.66) - f32(103.3) * one_less_theta
    slow_frequency = (f32(316) * one_less_theta + f32(146.4)) * one_less_theta + f32(20.2)
    slow_ratio = frequency / slow_frequency
    # The permittivity falls to 0.0671 of the static one between the relaxations, and to 3.52 above both.
    return _DoubleDebye(
        static=static,
        slow_strength=f32(1 - 0.0671) * static,
        fast_strength=f32(0.0671) * static - f32(3.52),
        slow_ratio=slow_ratio,
        fast_ratio=slow_ratio / f32(39.8),
    )


@formula
def _turner_2016(temperature: Real, frequency: Real) -> _DoubleDebye:
    """Return the two relaxations of Turner et al. 2016, which were fitted to supercooled clouds.

    At t degrees Celsius, each has a strength a exp(-b t) and a time tau = c exp(d / (t + 134.2)) in seconds.
    """
    celsius = max(temperature - f32(FREEZING_POINT), _COLDEST_FOR_TURNER)
    higher_terms = f32(9.58726e-4) + celsius * f32(-1.32802e-6)
    return _DoubleDebye(
        static=f32(87.9144) + celsius * (f32(-0.404399) + celsius * higher_terms),
        slow_strength=f32(81.11) * exp(f32(-4.434e-3) * celsius),
        fast_strength=f32(2.025) * exp(f32(-1.073e-2) * celsius),
        slow_ratio=f32(2e9 * math.pi * 1.302e-13) * frequency * exp(f32(662.7) / (celsius + f32(134.2))),
        fast_ratio=f32(2e9 * math.pi * 1.012e-14) * frequency * exp(f32(608.9) / (celsius + f32(134.2))),
    )


@formula
def _debye_permittivity(temperature: Real, frequency: Real, model: int) -> tuple[Real, Real]:
    """Return the permittivity by either model that has two of Debye's relaxations.

    For their ratios x, it is static - sum of strength x^2 / (1 + x^2) + i sum of strength x / (1 + x^2).
    """
    if model == Permittivity.LIEBE_1991:
        debye = _liebe_1991(temperature, frequency)
    else:
        debye = _turner_2016(temperature, frequency)
    slow_loss = debye.slow_strength * debye.slow_ratio / (ONE + debye.slow_ratio * debye.slow_ratio)
    fast_loss = debye.fast_strength * debye.fast_ratio / (ONE + debye.fast_ratio * debye.fast_ratio)
    real = debye.static - slow_loss * debye.slow_ratio - fast_loss * debye.fast_ratio
    return real, slow_loss + fast_loss


@formula
def _ray_1972(temperature: Real, frequency: Real) -> tuple[Real, Real]:
    """Return the permittivity of Ray 1972, Eqs. 4 to 7, which has Cole and Cole's form:

    optical + (static - optical) / (1 + (-i relaxation wavelength / wavelength)^(1 - spread)) + i conduction.
    """
    celsius = max(temperature - f32(FREEZING_POINT), _COLDEST_FOR_RAY)
    above_25 = celsius - f32(25)
    wavelength = f32(GIGAHERTZ_CENTIMETRE) / frequency  # cm
    higher_terms = f32(1.19e-5) - f32(2.8e-8) * above_25
    static = f32(78.54) * (ONE + above_25 * (f32(-4.579e-3) + above_25 * higher_terms))
    optical = f32(5.27137) + celsius * (f32(0.0216474) - f32(0.00131198) * celsius)
    spread = f32(0.0609265) - f32(16.8129) / (celsius + f32(273))
    exponent = ONE - spread
    # The relaxation wavelength is 3.3836e-4 cm times exp(2513.98 / (t + 273)).
    log_wavelength_ratio = f32(2513.98) / (celsius + f32(273)) + log_ratio(f32(3.3836e-4), wavelength)
    modulus = exp(exponent * log_wavelength_ratio)
    sine_term = modulus * cos_turns(_QUARTER * exponent)  # times sin(spread pi / 2)
    cosine_term = modulus * cos_turns(_QUARTER * spread)  # times cos(spread pi / 2)
    strength = (static - optical) / (ONE + TWO * sine_term + modulus * modulus)
    real = optical + strength * (ONE + sine_term)
    # The second term is the loss by conduction.
    imaginary = strength * cosine_term + f32(12.5664e8 / 18.8496e10) * wavelength
    return real, imaginary


@formula
def liquid_absorption(temperature: Real, frequency: Real, model: int) -> Real:
    """Return the mass absorption coefficient in m2 g-1, which is Omega in Haggerty et al. 2002, Eq. 1.

    Droplets are far smaller than the wavelength, so Rayleigh's limit holds for the permittivity eps:

        6 pi f / (c rho_water) * Im((eps - 1) / (eps + 2)),  where the last factor is 3 Im(eps) / |eps + 2|^2.
    """
    if model == Permittivity.RAY_1972:
        permittivity = _ray_1972(temperature, frequency)
    else:
        permittivity = _debye_permittivity(temperature, frequency, model)
    real, imaginary = permittivity
    numerator = _RAYLEIGH_FACTOR * frequency * imaginary
    return numerator / ((real + TWO) * (real + TWO) + imaginary * imaginary)


@formula
def absorption_uncertainty(temperature: Real, frequency: Real, model: int) -> Real:
    """Return one standard deviation of `liquid_absorption`, relative to its value.

    Three parts add in quadrature: a floor, half the gap between the two newer models, and the gap between the
    chosen model and the newest.
    """
    newest = liquid_absorption(temperature, frequency, Permittivity.TURNER_2016)
    half_gap = HALF * (liquid_absorption(temperature, frequency, Permittivity.LIEBE_1991) / newest - ONE)
    chosen_gap = liquid_absorption(temperature, frequency, model) / newest - ONE
    variance = f32(LEAST_ABSORPTION_UNCERTAINTY**2) + half_gap * half_gap + chosen_gap * chosen_gap
    return f32(math.sqrt(variance))

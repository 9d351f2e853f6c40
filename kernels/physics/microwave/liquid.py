"""Microwave absorption by small droplets, from three published permittivities of water."""

import math

from ...arrays import Real
from ...constants import FREEZING_POINT
from ...maths.arithmetic import HALF, ONE, TWO, cos_turns, exp, f32, log_ratio
from ...runtime.core import formula
from . import records as mw


@formula
def _two_relaxations(kelvin: Real, frequency: Real, model: int) -> tuple[Real, Real]:
    """The permittivity's two parts, after Turner et al. 2016 or Liebe et al. 1991."""
    if model == mw.LIEBE_1991:
        cold = ONE - f32(300) / kelvin
        static = f32(77.66) - f32(103.3) * cold
        slow = frequency / ((f32(316) * cold + f32(146.4)) * cold + f32(20.2))
        first, second, fast = f32(1 - 0.0671) * static, f32(0.0671) * static - f32(3.52), slow / f32(39.8)
    else:
        t = max(kelvin - f32(FREEZING_POINT), f32(-60))
        static = f32(87.9144) + t * (f32(-0.404399) + t * (f32(9.58726e-4) + t * f32(-1.32802e-6)))
        first, second = f32(81.11) * exp(f32(-4.434e-3) * t), f32(2.025) * exp(f32(-1.073e-2) * t)
        slow = f32(2e9 * math.pi * 1.302e-13) * frequency * exp(f32(662.7) / (t + f32(134.2)))
        fast = f32(2e9 * math.pi * 1.012e-14) * frequency * exp(f32(608.9) / (t + f32(134.2)))
    first, second = first * slow / (ONE + slow * slow), second * fast / (ONE + fast * fast)
    return static - first * slow - second * fast, first + second


@formula
def _spread_relaxation(kelvin: Real, frequency: Real) -> tuple[Real, Real]:
    """The same after Ray 1972, Eqs. 4 to 7: Cole and Cole's form. It is held below -40 C."""
    t = max(kelvin - f32(FREEZING_POINT), f32(-40))
    warmth, centimetres = t - f32(25), f32(mw.GIGAHERTZ_CENTIMETRE) / frequency
    static = f32(78.54) * (ONE + warmth * (f32(-4.579e-3) + warmth * (f32(1.19e-5) - f32(2.8e-8) * warmth)))
    optical = f32(5.27137) + t * (f32(0.0216474) - f32(0.00131198) * t)
    spread = f32(0.0609265) - f32(16.8129) / (t + f32(273))
    power = exp((ONE - spread) * (f32(2513.98) / (t + f32(273)) + log_ratio(f32(3.3836e-4), centimetres)))
    along, across = power * cos_turns(f32(0.25) * (ONE - spread)), power * cos_turns(f32(0.25) * spread)
    strength = (static - optical) / (ONE + TWO * along + power * power)
    return optical + strength * (ONE + along), strength * across + f32(12.5664e8 / 18.8496e10) * centimetres


@formula
def liquid_absorption(kelvin: Real, frequency: Real, model: int) -> Real:
    """m2 g-1, at a frequency in GHz."""
    real, imaginary = (
        _spread_relaxation(kelvin, frequency)
        if model == mw.RAY_1972
        else _two_relaxations(kelvin, frequency, model)
    )
    return f32(3 * 6.286e-5) * frequency * imaginary / ((real + TWO) * (real + TWO) + imaginary * imaginary)


@formula
def absorption_doubt(kelvin: Real, frequency: Real, model: int) -> Real:
    """One sigma, as a share: half the gap between the two newer models, and this one's from the newest."""
    newest = liquid_absorption(kelvin, frequency, mw.TURNER_2016 + 0)
    apart = HALF * (liquid_absorption(kelvin, frequency, mw.LIEBE_1991 + 0) / newest - ONE)
    own = liquid_absorption(kelvin, frequency, model) / newest - ONE
    return f32(math.sqrt(f32(mw.LEAST_ABSORPTION_DOUBT**2) + apart * apart + own * own))

"""Elementary functions in float32, written so that the CPU's compiler can vectorise them.

numba widens float32 to float64 at every plain literal, and float64 is slow on most GPUs. So float32 kernels
write their constants as `f32(0.3)`, or use the named ones below.
"""

import math

import numpy as np

from ..arrays import Real
from ..runtime.core import formula
from ..runtime.lanes import as_exponent, select, sqrt

f32 = np.float32
ZERO = f32(0)
HALF = f32(0.5)
ONE = f32(1)
TWO = f32(2)
NAN = f32(np.nan)
HUGE = f32(1e30)

_LOG2_E = f32(1.4426950408889634)
# ln 2 in two parts. The first has so few digits that its product with a whole number is exact.
_LN2_HIGH = f32(0.693359375)
_LN2_LOW = f32(-2.12194440e-4)
# The range of exp's argument. Products of three results then stay clear of the slow subnormal numbers.
_EXP_LOWEST = f32(-28)
_EXP_HIGHEST = f32(80)
# What float32 adds to an exponent before it stores it.
_EXPONENT_BIAS = f32(127)
# The coefficients 1 / n! of exp's Taylor series.
_C2, _C3, _C4, _C5, _C6, _C7 = (f32(1 / math.factorial(n)) for n in range(2, 8))


@formula
def clamp(value: Real, low: Real, high: Real) -> Real:
    """Return the value, held between two bounds."""
    return min(max(value, low), high)


@formula
def lerp(start: Real, stop: Real, fraction: Real) -> Real:
    """Interpolate linearly, from `start` at a fraction of 0 to `stop` at 1."""
    return start + fraction * (stop - start)


@formula
def _exp_pieces(x: Real) -> tuple[Real, Real, bool]:
    """Return exp(x), a series, and whether x is so small that this series equals (exp(x) - 1) / x.

    With n the whole number nearest to x / ln 2, and r = x - n ln 2, exp(x) = 2^n (1 + r (1 + r / 2! + ...)).
    """
    # Comparisons with NaN are false, so `held` keeps a NaN and passes it on to the result. `finite` drops it,
    # since a NaN cannot be made a whole number. `min` and `max` would treat NaN differently on a GPU.
    capped = select(x > _EXP_HIGHEST, _EXP_HIGHEST, x)
    held = select(capped < _EXP_LOWEST, _EXP_LOWEST, capped)
    finite = max(_EXP_LOWEST, capped)

    biased_power, two_to_the_power = as_exponent(finite * _LOG2_E + (_EXPONENT_BIAS + HALF))
    power = biased_power - _EXPONENT_BIAS
    rest = held - power * _LN2_HIGH - power * _LN2_LOW
    # The terms are summed in pairs (Estrin's scheme), so that fewer operations wait for each other.
    square = rest * rest
    series = (ONE + rest * _C2) + square * ((_C3 + rest * _C4) + square * (_C5 + rest * _C6 + square * _C7))
    return (ONE + rest * series) * two_to_the_power, series, power == ZERO


@formula
def exp(x: Real) -> Real:
    """Return exp(x) to float32 rounding, with x held within -28 to 80. NaN gives NaN.

    numba leaves the library's `exp` as a call, which stops a loop from vectorising.
    """
    exponential, _, _ = _exp_pieces(x)
    return exponential


@formula
def exp_parts(x: Real) -> tuple[Real, Real]:
    """Return exp(x) and (exp(x) - 1) / x. The second loses no digits near x = 0, where it is 1."""
    exponential, series, is_small = _exp_pieces(x)
    return exponential, select(is_small, series, (exponential - ONE) / x)


@formula
def expm1(x: Real) -> Real:
    """Return exp(x) - 1, without losing digits near x = 0."""
    exponential, series, is_small = _exp_pieces(x)
    return x * select(is_small, series, ZERO) + select(is_small, ZERO, exponential - ONE)


@formula
def exp_slopes(x: Real) -> tuple[Real, Real, Real]:
    """Return exp(x), the ratio g(x) = (exp(x) - 1) / x, and that ratio's derivative g'(x).

    Away from zero, g' = (exp(x) - g) / x. Near zero that cancels, so g' comes from its Taylor series,
    1 / 2! + 2 x / 3! + 3 x^2 / 4! + ..., and the same relation then gives g = exp(x) - x g'.
    """
    exponential = exp(x)
    inverse = ONE / x
    square = x * x
    tail = f32(5) * _C6 + x * (f32(6) * _C7) + square * f32(7 / 40320)
    series = (_C2 + x * (TWO * _C3)) + square * ((f32(3) * _C4 + x * (f32(4) * _C5)) + square * tail)
    is_small = abs(x) < HALF
    ratio = select(is_small, exponential - x * series, (exponential - ONE) * inverse)
    d_ratio_d_x = select(is_small, series, (exponential - ratio) * inverse)
    return exponential, ratio, d_ratio_d_x


@formula
def doubled(parts: tuple[Real, Real, Real]) -> tuple[Real, Real, Real]:
    """Return `exp_slopes(2 x)`, given `exp_slopes(x)`. It follows from g(2 x) = g(x) (1 + exp(x)) / 2."""
    exponential, ratio, d_ratio_d_x = parts
    doubled_ratio = HALF * ratio * (ONE + exponential)
    doubled_slope = f32(0.25) * (exponential * ratio + d_ratio_d_x * (ONE + exponential))
    return exponential * exponential, doubled_ratio, doubled_slope


@formula
def log_ratio(a: Real, b: Real) -> Real:
    """Return ln(a / b), for ratios from 1/50 to 50.

    With q the fourth root of the ratio and z = (q - 1) / (q + 1), it is 8 artanh(z) = 8 (z + z^3 / 3 + ...).
    """
    root = sqrt(sqrt(a / b))
    z = (root - ONE) / (root + ONE)
    square = z * z
    tail = f32(1 / 7) + square * (f32(1 / 9) + square * (f32(1 / 11) + square * f32(1 / 13)))
    return f32(8) * z * (ONE + square * (f32(1 / 3) + square * (f32(1 / 5) + square * tail)))


@formula
def cos_turns(turns: Real) -> Real:
    """Return cos(2 pi turns), for -1 to 1 turns.

    By symmetry it is the sine of an angle within a quarter turn of zero, which the Taylor series gives. The
    library's cosine carries float64 code for huge arguments.
    """
    angle = f32(2 * math.pi) * (abs(abs(turns) - HALF) - f32(0.25))
    square = angle * angle
    last_terms = f32(-1 / 39916800) + square * f32(1 / 6227020800)
    tail = f32(-1 / 5040) + square * (f32(1 / 362880) + square * last_terms)
    return angle * (ONE + square * (f32(-1 / 6) + square * (f32(1 / 120) + square * tail)))


@formula
def cos_degrees(angle: Real) -> Real:
    """Return the cosine of an angle from -360 to 360 degrees. It is exactly 1 at the zenith."""
    return ONE if angle == ZERO else cos_turns(angle * f32(1 / 360))

"""Divided differences of the exponential function, in dual numbers.

The first and second divided differences are

    exp[x, y]    = (exp(x) - exp(y)) / (x - y)
    exp[x, y, z] = (exp[x, y] - exp[y, z]) / (x - z)

They are also integrals: exp[x, y] is that of the exponential along a line on whose ends the exponent is x and
y, and exp[x, y, z] is that over a triangle with x, y and z at its corners. So they are smooth where two
arguments meet, although the quotients above are then 0 / 0, and lose all their digits in float32 nearby.
The forms here stay accurate there. The simplest case, exp[x, 0], is `dual_exprel`.
"""

from ...arrays import Real
from ...maths.arithmetic import HALF, ONE, ZERO, f32
from ...maths.dual import Dual, chain_rule, chain_rule_of_two, dual_exprel, dual_select
from ...runtime.core import formula
from ...runtime.lanes import select

_SERIES_TERMS = 10  # after the constant one
_SERIES_REACH = f32(0.25)  # the series of exp[x, y, 0] serves where |x| is smaller than this
_LOWEST_SERIES_ARGUMENT = f32(-8)  # y is held above this in the series


@formula
def difference_of_decays(first: Dual, first_decay: Dual, second: Dual, second_decay: Dual) -> Dual:
    """Return exp[-first, -second], given the two decays exp(-first) and exp(-second).

    It is the larger decay times exp[-|first - second|, 0]. Neither factor can overflow.
    """
    difference = first - second
    is_first_larger = difference.value > ZERO
    negative_distance = select(is_first_larger, -ONE, ONE) * difference
    mean_decay = dual_exprel(negative_distance)
    return dual_select(is_first_larger, second_decay, first_decay) * mean_decay


@formula
def _second_difference_series(x: Real, y: Real) -> tuple[Real, Real, Real]:
    """Return exp[x, y, 0] and its derivatives in x and y, from a power series.

    The series is the sum over n of h_n / (n + 2)!, where h_0 = 1 and h_n = x h_(n-1) + y^n.
    """
    term = ONE  # h_n
    d_term_d_x = ZERO
    d_term_d_y = ZERO
    power_of_y = ONE
    inverse_factorial = HALF
    total = HALF
    d_total_d_x = ZERO
    d_total_d_y = ZERO
    for n in range(1, _SERIES_TERMS + 1):
        d_term_d_x = term + x * d_term_d_x
        d_term_d_y = x * d_term_d_y + f32(n) * power_of_y
        power_of_y = power_of_y * y
        inverse_factorial = inverse_factorial * (ONE / f32(n + 2))
        term = x * term + power_of_y
        total = total + inverse_factorial * term
        d_total_d_x = d_total_d_x + inverse_factorial * d_term_d_x
        d_total_d_y = d_total_d_y + inverse_factorial * d_term_d_y
    return total, d_total_d_x, d_total_d_y


@formula
def second_difference(x: Dual, y: Dual, difference_x_y: Dual, difference_y_zero: Dual) -> Dual:
    """Return exp[x, y, 0] = (exp[x, y] - exp[y, 0]) / x, given those two first differences.

    Near x = 0 a power series takes the quotient's place, so y must be of the order of one there. A packed
    kernel computes both forms everywhere, so each gets harmless arguments where it is not chosen.
    """
    is_near_zero = abs(x.value) < _SERIES_REACH
    value, d_value_d_x, d_value_d_y = _second_difference_series(
        x.value, max(y.value, _LOWEST_SERIES_ARGUMENT)
    )
    series = chain_rule_of_two(value, d_value_d_x, x, d_value_d_y, y)
    divisor = chain_rule(select(is_near_zero, ONE, x.value), ONE, x)
    quotient = (difference_x_y - difference_y_zero) / divisor
    return dual_select(is_near_zero, series, quotient)

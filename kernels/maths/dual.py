"""Dual numbers, for forward-mode differentiation: a value together with its derivatives in four variables.

Dual numbers take `+`, `-`, `*` and `/`, with each other and with plain numbers, and the derivatives follow by
the rules of calculus. So a formula written once in dual numbers also gives its exact Jacobian:

    depth = Dual(0.5, ONE, ZERO, ZERO, ZERO)  # the first variable
    transmittance = dual_exp(-secant * depth)  # .d_first is d transmittance / d depth
"""

import operator
from typing import NamedTuple

from ..arrays import Real
from ..runtime.core import formula
from ..runtime.lanes import select, sqrt
from ..runtime.operators import implements
from .arithmetic import HALF, ONE, exp_slopes


class Dual(NamedTuple):
    """A value, and its derivatives with respect to four variables that the user of this class chooses."""

    value: Real
    d_first: Real
    d_second: Real
    d_third: Real
    d_fourth: Real

    # The methods below serve plain Python and the type checker. Compiled code calls the functions directly.

    def __neg__(self) -> "Dual":
        return _negate(self)

    def __add__(self, other: "Dual | Real") -> "Dual":
        return _add(self, other) if isinstance(other, Dual) else _add_number(self, other)

    def __radd__(self, number: Real) -> "Dual":
        return _add_to_number(number, self)

    def __sub__(self, other: "Dual | Real") -> "Dual":
        return _subtract(self, other) if isinstance(other, Dual) else _subtract_number(self, other)

    def __rsub__(self, number: Real) -> "Dual":
        return _subtract_from_number(number, self)

    def __mul__(self, other: "Dual | Real") -> "Dual":
        return _multiply(self, other) if isinstance(other, Dual) else _multiply_by_number(self, other)

    def __rmul__(self, number: Real) -> "Dual":
        return _multiply_number(number, self)

    def __truediv__(self, other: "Dual | Real") -> "Dual":
        return _divide(self, other) if isinstance(other, Dual) else _divide_by_number(self, other)

    def __rtruediv__(self, number: Real) -> "Dual":
        return _divide_number(number, self)


# This keeps NumPy from taking `np.float32(2) * dual` as a product with an array of five numbers.
Dual.__array_ufunc__ = None  # type: ignore[attr-defined]
DUAL_WIDTH = len(Dual._fields)  # the rows that one takes in a scratch array


@implements(operator.neg, Dual)
def _negate(x: Dual) -> Dual:
    return Dual(-x.value, -x.d_first, -x.d_second, -x.d_third, -x.d_fourth)


@implements(operator.add, Dual, Dual)
def _add(x: Dual, y: Dual) -> Dual:
    return Dual(
        x.value + y.value,
        x.d_first + y.d_first,
        x.d_second + y.d_second,
        x.d_third + y.d_third,
        x.d_fourth + y.d_fourth,
    )


@implements(operator.add, Dual, float)
def _add_number(x: Dual, number: Real) -> Dual:
    return Dual(x.value + number, x.d_first, x.d_second, x.d_third, x.d_fourth)


@implements(operator.add, float, Dual)
def _add_to_number(number: Real, x: Dual) -> Dual:
    return Dual(number + x.value, x.d_first, x.d_second, x.d_third, x.d_fourth)


@implements(operator.sub, Dual, Dual)
def _subtract(x: Dual, y: Dual) -> Dual:
    return Dual(
        x.value - y.value,
        x.d_first - y.d_first,
        x.d_second - y.d_second,
        x.d_third - y.d_third,
        x.d_fourth - y.d_fourth,
    )


@implements(operator.sub, Dual, float)
def _subtract_number(x: Dual, number: Real) -> Dual:
    return Dual(x.value - number, x.d_first, x.d_second, x.d_third, x.d_fourth)


@implements(operator.sub, float, Dual)
def _subtract_from_number(number: Real, x: Dual) -> Dual:
    return Dual(number - x.value, -x.d_first, -x.d_second, -x.d_third, -x.d_fourth)


@implements(operator.mul, Dual, Dual)
def _multiply(x: Dual, y: Dual) -> Dual:
    """Apply the product rule: (x y)' = y x' + x y'."""
    return Dual(
        x.value * y.value,
        y.value * x.d_first + x.value * y.d_first,
        y.value * x.d_second + x.value * y.d_second,
        y.value * x.d_third + x.value * y.d_third,
        y.value * x.d_fourth + x.value * y.d_fourth,
    )


@implements(operator.mul, float, Dual)
def _multiply_number(number: Real, x: Dual) -> Dual:
    return Dual(
        number * x.value, number * x.d_first, number * x.d_second, number * x.d_third, number * x.d_fourth
    )


@implements(operator.mul, Dual, float)
def _multiply_by_number(x: Dual, number: Real) -> Dual:
    return number * x


@implements(operator.truediv, Dual, Dual)
def _divide(x: Dual, y: Dual) -> Dual:
    """Apply the quotient rule, with a single division: (x / y)' = x' / y - x y' / y^2."""
    inverse = ONE / y.value
    d_quotient_d_y = -x.value * inverse * inverse
    return Dual(
        x.value * inverse,
        inverse * x.d_first + d_quotient_d_y * y.d_first,
        inverse * x.d_second + d_quotient_d_y * y.d_second,
        inverse * x.d_third + d_quotient_d_y * y.d_third,
        inverse * x.d_fourth + d_quotient_d_y * y.d_fourth,
    )


@implements(operator.truediv, Dual, float)
def _divide_by_number(x: Dual, number: Real) -> Dual:
    return (ONE / number) * x


@implements(operator.truediv, float, Dual)
def _divide_number(number: Real, y: Dual) -> Dual:
    """Apply (c / y)' = -c y' / y^2."""
    inverse = ONE / y.value
    quotient = number * inverse
    slope = -quotient * inverse
    return Dual(quotient, slope * y.d_first, slope * y.d_second, slope * y.d_third, slope * y.d_fourth)


@formula
def chain_rule(value: Real, slope: Real, x: Dual) -> Dual:
    """Return f(x) as a dual number, given the plain numbers `value` = f(x) and `slope` = df/dx."""
    return Dual(value, slope * x.d_first, slope * x.d_second, slope * x.d_third, slope * x.d_fourth)


@formula
def chain_rule_of_two(value: Real, d_value_d_x: Real, x: Dual, d_value_d_y: Real, y: Dual) -> Dual:
    """Return f(x, y) as a dual number, given its value and its two partial derivatives."""
    return Dual(
        value,
        d_value_d_x * x.d_first + d_value_d_y * y.d_first,
        d_value_d_x * x.d_second + d_value_d_y * y.d_second,
        d_value_d_x * x.d_third + d_value_d_y * y.d_third,
        d_value_d_x * x.d_fourth + d_value_d_y * y.d_fourth,
    )


@formula
def dual_sqrt(x: Dual) -> Dual:
    """Return the square root of a positive dual number."""
    root = sqrt(x.value)
    return chain_rule(root, HALF / root, x)


@formula
def dual_exp(x: Dual) -> Dual:
    """Return exp(x)."""
    exponential, _, _ = exp_slopes(x.value)
    return chain_rule(exponential, exponential, x)


@formula
def dual_exprel(x: Dual) -> Dual:
    """Return (exp(x) - 1) / x, which is the mean of exp(x t) for t from 0 to 1. It has no pole at x = 0."""
    _, mean, slope = exp_slopes(x.value)
    return chain_rule(mean, slope, x)


@formula
def dual_select(condition: bool, chosen: Dual, other: Dual) -> Dual:
    """Return `chosen` where the condition holds and `other` elsewhere, as `select` does for plain numbers."""
    return Dual(
        select(condition, chosen.value, other.value),
        select(condition, chosen.d_first, other.d_first),
        select(condition, chosen.d_second, other.d_second),
        select(condition, chosen.d_third, other.d_third),
        select(condition, chosen.d_fourth, other.d_fourth),
    )

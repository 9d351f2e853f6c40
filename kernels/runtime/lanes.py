"""Operations for `packed` kernels, which are written for one element; see `Plan`.

The functions here are what a GPU and the back end `checked` run. The CPU's fast compiler replaces each by its
counterpart for packs of LANES elements, from `cpu/packs.py`.
"""

import math

import numpy as np

from ..arrays import Array, Real, Span
from .core import LANES, formula

_MANTISSA_BITS = 23  # of a float32


@formula
def spanned(item: int, across: int) -> tuple[int, Span]:
    """Split a work item into the planned item and the index of the elements that are worked on."""
    return divmod(item, across)


@formula
def spans_in(count: int) -> int:
    """Return the number of steps of a loop over `count` elements, whose axis is padded to whole packs."""
    return count


@formula
def span_at(place: int) -> Span:
    """Return the index of the elements that one step of such a loop works on."""
    return place


@formula
def blocked(node: Span) -> tuple[int, Span]:
    """For an axis that is stored in blocks of LANES, return the block and the index within it."""
    return divmod(node, LANES)


@formula
def prefetch(row: Array, node: Span, ahead: int) -> None:
    """Have the CPU start to fetch what lies `ahead` packs beyond `row[node]`. A GPU need not."""


@formula
def select(condition: bool, chosen: Real, other: Real) -> Real:
    """Return `chosen` where the condition holds, and `other` elsewhere. Both are always computed."""
    return chosen if condition else other


@formula
def lane_sum(value: Real) -> Real:
    """Return the sum over the elements of a pack."""
    return value


@formula
def sqrt(value: Real) -> Real:
    """Return the square root, in float32."""
    return np.float32(math.sqrt(value))


@formula
def as_exponent(biased: Real) -> tuple[Real, Real]:
    """Return the whole part n of a number from 1 to 254, and 2^(n - 127).

    The second is made by writing n into the exponent's bits of a float32.
    """
    whole = np.int32(biased)
    return np.float32(whole), np.int32(whole << _MANTISSA_BITS).view(np.float32)

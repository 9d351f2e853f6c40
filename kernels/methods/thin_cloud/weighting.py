"""The three terms of Eq. 9 (see `cost.py`) weighed by their errors, in place of the paper's fixed weights."""

import math

from ...arrays import Array, Real
from ...maths.arithmetic import ZERO, f32
from ...maths.records import SearchQuery
from ...runtime.core import formula
from .records import FittedTerm, MeasuredTerm, Observed

_LEAST_VARIANCE = f32(1e-10)


@formula
def _combine(
    row: int,
    other: int,
    keep: Real,
    add: Real,
    query: SearchQuery,
    covariance: Array,
    observed: Array,
) -> None:
    """Make the term `row` `keep` times itself plus `add` times the term `other`."""
    weights = query.weights
    target = query.target
    for quantity in range(weights.shape[1]):
        weights[row, quantity] = keep * weights[row, quantity] + add * weights[other, quantity]
    target[row] = keep * target[row] + add * target[other]
    warming = observed[Observed.term_warming :]
    warming[row] = keep * warming[row] + add * warming[other]
    for term in range(MeasuredTerm.width):
        covariance[row, term] = keep * covariance[row, term] + add * covariance[other, term]
    for term in range(MeasuredTerm.width):
        covariance[term, row] = keep * covariance[term, row] + add * covariance[term, other]


@formula
def whiten(query: SearchQuery, covariance: Array, observed: Array) -> None:
    """Make one sample's fitted terms independent, each with the error of the difference term (Gram-Schmidt).

    Their least squares is then the generalised one, and a misfit keeps about the size that it has in Eq. 9.
    """
    variance = max(covariance[FittedTerm.difference, FittedTerm.difference], _LEAST_VARIANCE)
    for row in range(FittedTerm.width):
        for other in range(row):
            share = covariance[row, other] / variance
            _combine(row, other, f32(1), -share, query, covariance, observed)
            observed[Observed.ozone_from_terms + other] = share
        scale = f32(math.sqrt(variance / max(covariance[row, row], _LEAST_VARIANCE)))
        _combine(row, row, scale, ZERO, query, covariance, observed)
        observed[Observed.ozone_from_terms + row] = f32(1) / scale  # the last row's stay

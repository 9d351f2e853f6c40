"""The three terms of Eq. 9 (see `cost.py`) weighed by their errors, in place of the paper's fixed weights."""

from ...arrays import Array
from ...maths.arithmetic import ONE, f32
from ...maths.linear_algebra import cholesky, substitute_forward
from ...maths.records import SearchQuery
from ...runtime.core import formula
from .records import TABLE_QUANTITIES, FittedTerm, MeasuredTerm, Observed

_LEAST_VARIANCE = f32(1e-10)  # of a term, so that one without any error does not get an infinite weight


@formula
def whiten(query: SearchQuery, covariance: Array, observed: Array, factor: Array) -> None:
    """Make one sample's fitted terms independent, each with the error of the difference term.

    With that term's variance v, and the terms' covariance C = v L L^T, the residuals r become L^-1 r. The
    search then minimises v r^T C^-1 r, which is generalised least squares, and a misfit keeps about the size
    that it has in Eq. 9. All that is linear in the terms changes with them, in place.

    `covariance` is (MeasuredTerm, MeasuredTerm), `observed` an Observed, and `factor` is scratch for L.
    """
    size = FittedTerm.width
    variance = max(covariance[FittedTerm.difference, FittedTerm.difference], _LEAST_VARIANCE)
    inverse_variance = ONE / variance
    for term in range(size):
        for other in range(term + 1):
            factor[term, other] = covariance[term, other] * inverse_variance
    cholesky(factor, size, _LEAST_VARIANCE * inverse_variance)

    for quantity in range(TABLE_QUANTITIES):
        substitute_forward(factor, size, query.weights[:, quantity])
    substitute_forward(factor, size, query.target)
    substitute_forward(factor, size, observed[Observed.term_warming :])
    # C becomes L^-1 C L^-T: first its columns, and then its rows.
    for term in range(MeasuredTerm.width):
        substitute_forward(factor, size, covariance[:, term])
    for term in range(MeasuredTerm.width):
        substitute_forward(factor, size, covariance[term])

    # The last row of L gives the ozone term back. `cholesky` leaves the inverse of L's diagonal.
    ozone_from_terms = observed[Observed.ozone_from_terms :]
    for term in range(FittedTerm.ozone):
        ozone_from_terms[term] = factor[FittedTerm.ozone, term]
    ozone_from_terms[FittedTerm.ozone] = ONE / factor[FittedTerm.ozone, FittedTerm.ozone]

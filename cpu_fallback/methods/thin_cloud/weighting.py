"""The three terms of Eq. 9 weighed by their errors, in place of the paper's fixed weights."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import SearchQuery
from ....kernels.methods.thin_cloud.records import FittedTerm, MeasuredTerm, Observed

_FITTED = slice(FittedTerm.width)
_MEASURED = slice(MeasuredTerm.width)
_JITTER = 1e-12  # on the diagonal, so that terms without any error still have a Cholesky factor


def whiten(query: SearchQuery, covariance: Array, observed: Array, samples: Array) -> None:
    """Make the fitted terms of these `samples` independent, each with the error of the difference term.

    With their covariance C = variance * L L^T, the terms r become L^-1 r. The arrays change in place.
    """
    fitted_covariance = covariance[samples, _FITTED, _FITTED]
    variance = fitted_covariance[:, FittedTerm.difference, FittedTerm.difference, None, None]
    factor = np.tile(np.eye(MeasuredTerm.width), (len(samples), 1, 1))
    factor[:, _FITTED, _FITTED] = np.linalg.cholesky(
        fitted_covariance / variance + _JITTER * np.eye(FittedTerm.width)
    )
    whitening = np.linalg.inv(factor)

    query.weights[samples, _MEASURED] = whitening @ query.weights[samples, _MEASURED]
    query.target[samples, _MEASURED] = np.einsum("sij,sj->si", whitening, query.target[samples, _MEASURED])
    covariance[samples] = whitening @ covariance[samples] @ whitening.swapaxes(1, 2)
    term_warming = observed[:, Observed.term_warming : Observed.ozone_from_terms]
    term_warming[samples] = np.einsum("sij,sj->si", whitening[:, _FITTED, _FITTED], term_warming[samples])
    observed[samples, Observed.ozone_from_terms :] = factor[:, FittedTerm.ozone, _FITTED]

"""The uncertainty of any weighted sum of a binned series, when its correlation in time is itself unknown.

The means y of n bins are modelled as

    y = X b + e,    cov(e) = s**2 V,    V = f R(T) + (1 - f) W.

The p columns of the design matrix X hold what is not noise: the seasons and the trend. W is white noise, and
R(T) is an exponentially correlated process with the memory T, which has the share f of a usual bin's
variance. Neither f nor T is known, so there are many candidates for V. Each is weighed by its restricted
likelihood (Patterson and Thompson 1971), and the interval is that of their mixture. It thus allows for how
little a short record says of f and T.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import ndtr, ndtri, stdtrit

from ..kernels.arrays import Array

CONFIDENCE = 0.95  # of every interval
_UPPER_PROBABILITY = (1 + CONFIDENCE) / 2  # that the truth lies below an interval's upper end
SIGMAS = float(ndtri(_UPPER_PROBABILITY))  # the standard deviations in half an interval: 1.96

_CORRELATED_SHARES = (0.15, 0.4, 0.7, 0.9, 1.0)  # the candidates for f
_SHORTEST_MEMORY = 0.02  # bin widths; neighbouring bins are then almost independent
_MEMORY_STEPS = 9  # a record of more octaves than this is spanned by so many steps of the memory
_WHITE_PRIOR = 1 / 3  # the prior probability of white noise alone
_CORRELATED_PRIOR = 2 / 3  # that of all other candidates together, which share it equally
_BISECTIONS = 20
# These keep logarithms and quotients finite for a series that has no scatter at all.
_LEAST_NORM = 1e-150
_LEAST_SPREAD = 1e-300


class _Candidate(NamedTuple):
    """One possible model of the noise."""

    prior: float  # its probability before the series is seen
    covariance: Array  # V (bin, bin)


class _Fit(NamedTuple):
    """What a series says of one candidate."""

    log_posterior: float  # of the candidate, but for a constant that all candidates share
    variances: Array  # (estimate,), if this candidate is the right one


def _binned_exponential_correlation(lag: Array, memory: float) -> Array:
    """Return R, the correlation between the means of two bins. The lag and the memory are in bin widths.

    The process has the autocorrelation exp(-|t| / T). Its average over two bins that are k apart is

        c(0) = 2 T (1 - g),    c(k) = g**2 exp(-(k - 1) / T),    with g = T (1 - exp(-1 / T)),

    and R(k) = c(k) / c(0). The factor g is the mean of exp(-t / T) across one bin.
    """
    mean_decay = -memory * np.expm1(-1 / memory)
    gap = np.maximum(lag - 1, 0)
    covariance = mean_decay**2 * np.exp(-gap / memory)
    variance = 2 * memory * (1 - mean_decay)
    return np.where(lag > 0, covariance / variance, 1)


def _candidate_memories(positions: Array) -> list[float]:
    """Return the candidates for T, in bin widths.

    Besides the shortest, they run from a quarter of the bins' usual spacing to half the record's length.
    Each is at least twice the one before.
    """
    usual_spacing = float(np.median(np.diff(positions)))
    spacings_in_record = float(np.ptp(positions)) / usual_spacing
    octaves_per_step = max(1, np.log2(spacings_in_record) / _MEMORY_STEPS)
    octaves = np.arange(-2, np.log2(spacings_in_record / 2), octaves_per_step)
    return [_SHORTEST_MEMORY, *(usual_spacing * 2.0**octaves)]


def _candidates(positions: Array, count: Array) -> Iterator[_Candidate]:
    """Yield every model of the noise, for bins at these positions with these numbers of samples."""
    # White noise averages out, so a bin of few samples has more of it: W = diag(median(N) / N).
    white = np.diag(np.median(count) / count)
    yield _Candidate(prior=_WHITE_PRIOR, covariance=white)

    lag = abs(positions[:, None] - positions).astype(float)
    memories = _candidate_memories(positions)
    prior = _CORRELATED_PRIOR / len(memories) / len(_CORRELATED_SHARES)
    for memory in memories:
        correlated = _binned_exponential_correlation(lag, memory)
        for share in _CORRELATED_SHARES:
            yield _Candidate(prior=prior, covariance=share * correlated + (1 - share) * white)


def _fit_candidate(candidate: _Candidate, *, values: Array, design: Array, estimators: Array) -> _Fit:
    """Weigh a candidate by its restricted likelihood (Patterson and Thompson 1971).

    Let S be the sum of squared residuals of generalised least squares, (y - X b)' V^-1 (y - X b). With s**2
    at its best value S / (n - p), the logarithm of the restricted likelihood is, but for a constant,

        -1/2 log det V  -  1/2 log det(X' V^-1 X)  -  (n - p)/2 log S.

    Two factorisations give all three terms. If V = L L', then sqrt(det V) is the product of L's diagonal.
    In the QR factorisation of L^-1 [X y], the first p elements of the triangle's diagonal multiply to
    sqrt(det(X' V^-1 X)), and the last is sqrt(S).

    An estimate a' y then has the variance s**2 a' V a = s**2 |a' L|**2.
    """
    degrees_of_freedom = len(values) - design.shape[1]
    factor = cholesky(candidate.covariance, lower=True, check_finite=False)
    whitened = solve_triangular(factor, np.column_stack([design, values]), lower=True, check_finite=False)
    triangle = np.linalg.qr(whitened, "r")
    diagonal = np.maximum(abs(np.diag(triangle)), _LEAST_NORM)
    residual_norm = diagonal[-1]

    half_log_determinants = np.log(np.concatenate([np.diag(factor), diagonal[:-1]])).sum()
    log_posterior = (
        np.log(candidate.prior) - half_log_determinants - degrees_of_freedom * np.log(residual_norm)
    )
    noise_variance = residual_norm**2 / degrees_of_freedom
    variances = noise_variance * ((estimators @ factor) ** 2).sum(axis=1)
    return _Fit(log_posterior=log_posterior, variances=variances)


def _spread_of_mixture(weights: Array, spreads: Array) -> Array:
    """Return the standard deviation u of the Gaussian that has the same interval as a mixture of Gaussians.

    With the weights w (candidate,), the standard deviations d (candidate, estimate) and the normal
    distribution function Phi, each estimate's u solves

        sum_k w_k Phi(1.96 u / d_k) = 0.975 sum_k w_k.

    It lies between the least and the greatest d, and is found by bisecting its logarithm.
    """
    low = spreads.min(axis=0)
    high = spreads.max(axis=0)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        weight_below_end = weights @ ndtr(SIGMAS * middle / spreads)
        is_too_wide = weight_below_end > weights.sum() * _UPPER_PROBABILITY
        low = np.where(is_too_wide, low, middle)
        high = np.where(is_too_wide, middle, high)
    return high


def uncertainty_of_estimates(
    *, positions: Array, count: Array, values: Array, design: Array, estimators: Array
) -> Array:
    """Return the uncertainty (estimate,) of each of `estimators @ values`: half its interval over 1.96.

    Args:
        positions: (bin,) ascending, in bin widths.
        count: (bin,) the number of samples N in each bin.
        values: (bin,) the series y.
        design: (bin, column) the matrix X, with independent columns.
        estimators: (estimate, bin) the weights a of each estimate.
    """
    fits = [
        _fit_candidate(candidate, values=values, design=design, estimators=estimators)
        for candidate in _candidates(positions, count)
    ]
    log_posterior = np.array([fit.log_posterior for fit in fits])
    weights = np.exp(log_posterior - log_posterior.max())
    spreads = np.maximum(np.sqrt([fit.variances for fit in fits]), _LEAST_SPREAD)
    gaussian_uncertainty = _spread_of_mixture(weights, spreads)

    # The size s of the noise is estimated too, so Student's t takes the place of the Gaussian's 1.96.
    degrees_of_freedom = len(values) - design.shape[1]
    return gaussian_uncertainty * stdtrit(degrees_of_freedom, _UPPER_PROBABILITY) / SIGMAS

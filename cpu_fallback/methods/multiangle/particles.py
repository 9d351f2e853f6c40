"""Which particles a cloud has, from the likelihood of the windows' differences in ln(optical depth)."""

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_normal

from ....kernels.arrays import Array
from ....kernels.methods.multiangle.records import (
    LEAST_SHARE,
    SIGNATURE_FLOOR,
    SIGNATURE_UNCERTAINTY,
    MultiangleResult,
    PerWindow,
    Sighting,
)
from ....numerics.planck import blackbody
from .model import per_window


def _log_likelihoods(wavenumber: Array, signatures: Array, scan: Array, results: Array) -> Array:
    """Return each kind's ln(likelihood) (particles,), for one scan (Sighting, window, view) and its fit."""
    optical_depth = per_window(results)[PerWindow.effective_optical_depth]
    fitted = np.flatnonzero(np.isfinite(optical_depth))
    if len(fitted) < 2:
        return np.zeros(len(signatures))

    # By Eq. 3, a radiance's derivative in ln(optical depth) is (B - L) delta / mu.
    cloud_radiance, _ = blackbody(wavenumber, results[MultiangleResult.cloud_temperature])
    deficit = cloud_radiance[:, None] - scan[Sighting.radiance]
    weighted_squares = scan[Sighting.weight] * (deficit * scan[Sighting.secant]) ** 2
    information = optical_depth**2 * weighted_squares.sum(axis=1)
    log_depth_variance = 1 / information[fitted] + SIGNATURE_FLOOR**2

    # Differences between neighbouring windows are free of the cloud's overall thickness.
    differencing = np.diff(np.eye(len(fitted)), axis=0)
    measured = differencing @ np.log(optical_depth[fitted])
    noise_covariance = differencing * log_depth_variance @ differencing.T
    log_likelihoods = []
    for expected in signatures[:, fitted] @ differencing.T:
        covariance = noise_covariance + SIGNATURE_UNCERTAINTY**2 * np.outer(expected, expected)
        log_likelihoods.append(multivariate_normal.logpdf(measured, expected, covariance))
    return np.array(log_likelihoods)


def weigh_particles(wavenumber: Array, signatures: Array, scan: Array, fit: Array) -> Array:
    """Return each kind's share (sample, particles)."""
    log_likelihoods = np.zeros((len(fit), len(signatures)))
    for sample in range(len(fit)):
        log_likelihoods[sample] = _log_likelihoods(wavenumber, signatures, scan[sample], fit[sample])
    shares = np.maximum(softmax(log_likelihoods, axis=1) - LEAST_SHARE, 0)
    return shares / shares.sum(axis=1, keepdims=True)

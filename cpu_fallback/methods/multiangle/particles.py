"""Which particles a cloud has, from the likelihood of the windows' differences in ln(depth)."""

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_normal

from ....kernels.arrays import Array
from ....kernels.methods.multiangle import records as ma
from ....kernels.methods.multiangle.records import MultiangleResult, Sighting
from ....numerics.planck import blackbody


def weigh_particles(wavenumber: Array, signatures: Array, scan: Array, fit: Array) -> Array:
    """Each kind's share (sample, particles)."""
    evidence = np.zeros((len(fit), len(signatures)))
    for own, views, results in zip(evidence, scan, fit, strict=True):
        depth = results[MultiangleResult.width :].reshape(ma.PerWindow.width, -1)[
            ma.PerWindow.effective_optical_depth
        ]
        known = np.flatnonzero(np.isfinite(depth))
        if len(known) < 2:
            continue
        deficit = (
            blackbody(wavenumber, results[MultiangleResult.cloud_temperature])[0][:, None]
            - views[Sighting.radiance]
        )
        information = depth**2 * (views[Sighting.weight] * (deficit * views[Sighting.secant]) ** 2).sum(
            axis=1
        )
        steps = np.diff(np.eye(len(known)), axis=0)
        noise = steps * (1 / information[known] + ma.SIGNATURE_FLOOR**2) @ steps.T
        for kind, expected in enumerate(signatures[:, known] @ steps.T):
            covariance = noise + ma.SIGNATURE_DOUBT**2 * np.outer(expected, expected)
            own[kind] = multivariate_normal.logpdf(steps @ np.log(depth[known]), expected, covariance)
    shares = np.maximum(softmax(evidence, axis=1) - ma.LEAST_SHARE, 0)
    return shares / shares.sum(axis=1, keepdims=True)

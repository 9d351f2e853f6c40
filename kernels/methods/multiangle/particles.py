"""Which particles a cloud has, from how its optical depth falls across the windows.

Small ones absorb less toward 1000 cm-1, and large ones are grey. Their scattering differs enough to move the
temperature of a thin cloud by 2 K.
"""

import math

import numpy as np

from ...arrays import Array
from ...runtime.core import Output, Plan, formula, kernel
from . import records as ma
from .model import black_body
from .records import MultiangleResult, PerWindow, Sighting


@formula
def _evidence(signature: Array, depths: Array, precisions: Array) -> float:
    """ln(likelihood) of ln(depth) = any constant + about one signature. All are (window,)."""
    total, s, r, ss, sr, rr = 1e-300, 0.0, 0.0, 0.0, 0.0, 0.0
    for window in range(len(signature)):
        weight, own = precisions[window], signature[window]
        residual = depths[window] - own
        total, s, r = total + weight, s + weight * own, r + weight * residual
        ss, sr, rr = ss + weight * own * own, sr + weight * own * residual, rr + weight * residual * residual
    ss, sr, rr = ss - s * s / total, sr - s * r / total, rr - r * r / total
    widening = 1.0 + ma.SIGNATURE_DOUBT**2 * ss
    return -0.5 * (rr - (ma.SIGNATURE_DOUBT * sr) ** 2 / widening + math.log(widening))


@formula
def _precision(sightings: Array, black: float, depth: float) -> float:
    """Of ln(depth), by Eq. 3 and the noise alone: a wrong temperature moves all windows alike."""
    information = 1e-300
    for view in range(sightings.shape[1]):
        own = sightings[:, view]
        growth = (black - own[Sighting.radiance]) * depth * own[Sighting.secant]
        information += own[Sighting.weight] * growth * growth
    return 1.0 / (1.0 / information + ma.SIGNATURE_FLOOR**2)


def _plan(wavenumber: Array, signatures: Array, scan: Array, fit: Array) -> Plan:
    return Plan(len(fit), (Output((len(fit), len(signatures))),), Output((2, len(wavenumber))))


@kernel(_plan, np.float64)
def weigh_particles(
    item: int, scratch: Array, wavenumber: Array, signatures: Array, scan: Array, fit: Array, shares: Array
) -> None:
    """signatures (particles, window), with `fit_scan`'s input and results -> shares (sample, particles).

    With fewer than two windows' depths, they are equal.
    """
    (kinds, windows), own = signatures.shape, shares[item]
    for window in range(windows):
        depth = fit[item, MultiangleResult.width + PerWindow.effective_optical_depth * windows + window]
        black = black_body(wavenumber[window], fit[item, MultiangleResult.cloud_temperature])[0]
        scratch[0, window] = math.log(depth) if depth > 0.0 else 0.0
        scratch[1, window] = _precision(scan[item, :, window], black, depth) if depth > 0.0 else 0.0
    best, total, kept = -math.inf, 0.0, 0.0
    for kind in range(kinds):
        own[kind] = _evidence(signatures[kind], scratch[0], scratch[1])
        best = max(best, own[kind])
    for kind in range(kinds):
        own[kind] = math.exp(own[kind] - best)
        total += own[kind]
    for kind in range(kinds):
        own[kind] = max(own[kind] / total - ma.LEAST_SHARE, 0.0)
        kept += own[kind]
    for kind in range(kinds):
        own[kind] /= kept

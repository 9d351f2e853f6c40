"""Which particles a cloud has, from how its optical depth falls across the windows. This is not in the paper.

Small particles absorb less toward 1000 cm-1, and large ones are grey. Their scattering differs enough to move
the temperature of a thin cloud by 2 K.
"""

import math

import numpy as np

from ...arrays import Array, OutArray
from ...fields import Fields
from ...runtime.core import Output, Plan, formula, kernel
from .least_squares import TINY
from .model import precise_planck
from .records import (
    LEAST_SHARE,
    SIGNATURE_FLOOR,
    SIGNATURE_UNCERTAINTY,
    MultiangleResult,
    PerWindow,
    Sighting,
)
from .results import per_window


class _Row(Fields):
    """The rows of the scratch array (row, window). Both are 0 for a window without an optical depth."""

    log_depth: int  # ln(optical depth)
    weight: int  # 1 / variance of that


@formula
def _log_depth_weight(sightings: Array, planck: float, optical_depth: float) -> float:
    """Return 1 / variance of ln(optical depth) in a window (Sighting, view), given the cloud's B(T).

    It holds the noise and SIGNATURE_FLOOR. A wrong temperature is left out, since it moves all windows alike.
    """
    information = TINY
    for view in range(sightings.shape[1]):
        deficit = planck - sightings[Sighting.radiance, view]
        d_radiance_d_log_depth = deficit * optical_depth * sightings[Sighting.secant, view]  # by Eq. 3
        information += sightings[Sighting.weight, view] * d_radiance_d_log_depth * d_radiance_d_log_depth
    return 1.0 / (1.0 / information + SIGNATURE_FLOOR**2)


@formula
def _log_likelihood(signature: Array, log_depths: Array, weights: Array) -> float:
    """Return the ln(likelihood) of one kind of particles, apart from a constant. Each array is (window,).

    The model is ln(optical depth) = offset + strength * signature + noise. The offset is free, and the
    strength is Gaussian about 1 with the standard deviation s = SIGNATURE_UNCERTAINTY. Integrating over both
    leaves -(R.R - (s S.R)^2 / (1 + s^2 S.S) + ln(1 + s^2 S.S)) / 2. There S is the signature and R the
    residual from it, each less its weighted mean, and the products are weighted sums.
    """
    total_weight = TINY
    signature_sum = 0.0
    residual_sum = 0.0
    signature_signature = 0.0
    signature_residual = 0.0
    residual_residual = 0.0
    for window in range(len(signature)):
        weight = weights[window]
        expected = signature[window]
        residual = log_depths[window] - expected
        total_weight += weight
        signature_sum += weight * expected
        residual_sum += weight * residual
        signature_signature += weight * expected * expected
        signature_residual += weight * expected * residual
        residual_residual += weight * residual * residual
    signature_signature -= signature_sum * signature_sum / total_weight
    signature_residual -= signature_sum * residual_sum / total_weight
    residual_residual -= residual_sum * residual_sum / total_weight

    widening = 1.0 + SIGNATURE_UNCERTAINTY**2 * signature_signature
    explained = (SIGNATURE_UNCERTAINTY * signature_residual) ** 2 / widening
    return -0.5 * (residual_residual - explained + math.log(widening))


@formula
def _turn_into_shares(values: Array) -> None:
    """Replace each kind's ln(likelihood) by its probability, less LEAST_SHARE and scaled to a sum of 1."""
    largest = -math.inf
    for kind in range(len(values)):
        largest = max(largest, values[kind])
    total = 0.0
    for kind in range(len(values)):
        values[kind] = math.exp(values[kind] - largest)
        total += values[kind]
    kept = 0.0
    for kind in range(len(values)):
        values[kind] = max(values[kind] / total - LEAST_SHARE, 0.0)
        kept += values[kind]
    for kind in range(len(values)):
        values[kind] /= kept


def _plan_weigh_particles(signatures: Array, fit: Array) -> Plan:
    kinds, windows = signatures.shape
    outputs = {"shares": Output((len(fit), kinds))}
    return Plan(items=len(fit), outputs=outputs, scratch=Output((_Row.width, windows)))


@kernel(_plan_weigh_particles, np.float64)
def weigh_particles(
    item: int, scratch: Array, wavenumber: Array, signatures: Array, scan: Array, fit: Array, shares: OutArray
) -> None:
    """Find how likely each kind of particles is by Bayes' theorem, from equal chances beforehand.

    A work item is one scan.

    Args:
        wavenumber: (window,) in cm-1.
        signatures: (particles, window), ln(optical depth) of a typical cloud of each kind.
        scan: (sample, Sighting, window, view), as it was fitted.
        fit: (sample, column), the results of `fit_scan`.

    Outputs:
        shares: (sample, particles), which add up to 1. They are equal unless at least two windows have an
            optical depth.

    Scratch:
        (_Row, window).
    """
    kinds, windows = signatures.shape
    temperature = fit[item, MultiangleResult.cloud_temperature]
    optical_depths = per_window(fit[item], PerWindow.effective_optical_depth, windows)
    log_depths = scratch[_Row.log_depth]
    weights = scratch[_Row.weight]
    for window in range(windows):
        log_depths[window] = 0.0
        weights[window] = 0.0
        optical_depth = optical_depths[window]
        if optical_depth > 0.0:
            planck = precise_planck(wavenumber[window], temperature)
            log_depths[window] = math.log(optical_depth)
            weights[window] = _log_depth_weight(scan[item, :, window], planck, optical_depth)

    for kind in range(kinds):
        shares[item, kind] = _log_likelihood(signatures[kind], log_depths=log_depths, weights=weights)
    _turn_into_shares(shares[item])

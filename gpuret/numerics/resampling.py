"""Move a Fourier spectrometer's spectra to other wavenumbers, and keep its line shape.

Such a spectrum is the transform of an interferogram that ends at the path difference 1 / (2 spacing). By the
sampling theorem (Shannon 1949, Proc. IRE 37, 10, Eq. 7), its channels nu_k then fix it everywhere between:

    radiance(nu) = sum over k of radiance(nu_k) sinc((nu - nu_k) / spacing).

Linear interpolation would instead smooth the lines, and by a different amount in each channel.
"""

import numpy as np
import scipy

from ..kernels.arrays import Array

# The sum lacks what lies beyond a spectrum's ends and in its gaps, so this many channels there are given up.
EDGE_CHANNELS = 10
_LARGEST_UNEVENNESS = 0.01  # of the spacing; it allows for wavenumbers that were stored as float32
_TARGETS_AT_ONCE = 512  # which bounds the size of the matrix of weights


def even_spacing(wavenumber: Array) -> float | None:
    """Return the step of ascending wavenumbers (channel,), or None if they are uneven or too few to move."""
    if len(wavenumber) < 3 * EDGE_CHANNELS:
        return None
    even_grid, spacing = np.linspace(wavenumber[0], wavenumber[-1], len(wavenumber), retstep=True)
    return float(spacing) if abs(wavenumber - even_grid).max() < _LARGEST_UNEVENNESS * spacing else None


def is_within_reach(wavenumber: Array, target: Array) -> Array:
    """Return which of the wavenumbers `target` (target,) lie far enough from the ends of a spectrum."""
    return np.asarray((target >= wavenumber[EDGE_CHANNELS]) & (target <= wavenumber[-1 - EDGE_CHANNELS]))


def _bridged(radiance: Array, is_missing: Array) -> Array:
    """Return spectra (spectrum, channel) as float64, with a straight line across each gap."""
    bridged = np.where(is_missing, 0, radiance).astype(float)
    channel = np.arange(radiance.shape[1])
    for row in np.flatnonzero(is_missing.any(axis=1) & ~is_missing.all(axis=1)):
        is_known = ~is_missing[row]
        bridged[row] = np.interp(channel, channel[is_known], bridged[row, is_known])
    return bridged


def resample(radiance: Array, wavenumber: Array, target: Array) -> Array:
    """Return spectra at other wavenumbers, as an array (spectrum, target) with NaN near their gaps.

    Args:
        radiance: (spectrum, channel), in any units, with NaN where it is missing.
        wavenumber: (channel,) in cm-1, ascending in even steps.
        target: (target,) in cm-1, each of which `is_within_reach`.
    """
    channel = np.arange(len(wavenumber))
    last_channel = channel[-1]
    # Where each target lies, counted in channels.
    position = last_channel * (target - wavenumber[0]) / (wavenumber[-1] - wavenumber[0])
    is_missing = ~np.isfinite(radiance)
    bridged = _bridged(radiance, is_missing)

    # A spectrum that breaks off would ring. So subtract the line through its two ends, and add it back after.
    start = bridged[:, :1]
    slope = (bridged[:, -1:] - start) / last_channel
    departure = bridged - (start + slope * channel)
    moved = start + slope * position
    for first in range(0, len(target), _TARGETS_AT_ONCE):
        block = slice(first, first + _TARGETS_AT_ONCE)
        weights = np.sinc(position[block] - channel[:, np.newaxis])  # (channel, target)
        moved[:, block] += departure @ weights

    is_near_gap = scipy.ndimage.maximum_filter1d(is_missing, size=2 * EDGE_CHANNELS + 1, axis=1)
    nearest_channel = np.rint(position).astype(int)
    return np.where(is_near_gap[:, nearest_channel], np.nan, moved)

"""Which spectra of a file are views of the sky, and which sample and view each belongs to."""

import numpy as np

from ..kernels.arrays import Array
from .manifest import SECOND

ZENITH_TOLERANCE = 3.0  # degree
_VIEW_STEP = 5.0  # degree: angles are known by the nearest multiple
LOWEST_VIEW = 87.0  # degree; beyond lie the ground and the blackbodies
_LONGEST_PAUSE = 300 * SECOND  # within one scan
_SCANNING_SHARE = 0.4  # of a file's sky views off the zenith, from which it counts as scanning


def bin_centres(time: Array, interval: int) -> Array:
    return time // interval * interval + interval // 2 if interval else time


def assign_views(time: Array, angle: Array, mode: str) -> tuple[Array, Array]:
    """For spectra in order of time: each one's sample time, and its nominal angle, or NaN to drop it."""
    is_sky, is_zenith = abs(angle) < LOWEST_VIEW, abs(angle) <= ZENITH_TOLERANCE
    nominal = np.where(is_sky, np.where(is_zenith, 0, _VIEW_STEP * np.round(angle / _VIEW_STEP)), np.nan)
    is_scanning = len(np.unique(nominal[is_sky])) > 1 and np.mean(~is_zenith[is_sky]) >= _SCANNING_SHARE
    if mode == "zenith" or (mode == "auto" and not is_scanning):
        return time, np.where(is_zenith, 0.0, np.nan)
    # A scan ends when an angle comes again, or after a pause.
    scans: list[list[int]] = []
    for row in np.flatnonzero(is_sky):
        if (
            not scans
            or nominal[row] in nominal[scans[-1]]
            or time[row] - time[scans[-1][-1]] > _LONGEST_PAUSE
        ):
            scans.append([])
        scans[-1].append(int(row))
    sample_time = time.copy()
    for rows in scans:
        sample_time[rows] = time[rows[0]] + (time[rows[-1]] - time[rows[0]]) // 2
    return sample_time, nominal

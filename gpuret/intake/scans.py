"""Which spectra of a file are views of the sky, and which sample and view each belongs to."""

import numpy as np

from ..kernels.arrays import Array
from .manifest import SECOND

ZENITH_TOLERANCE = 3.0  # degree: a view this close to the zenith counts as the zenith
_VIEW_STEP = 5.0  # degree: angles are known by the nearest multiple
LOWEST_VIEW = 87.0  # degree from the zenith; beyond lie the ground and the blackbodies
_LONGEST_PAUSE = 300 * SECOND  # within one scan
_SCANNING_SHARE = 0.4  # of a file's sky views off the zenith, from which it counts as scanning


def bin_centres(time: Array, interval: int) -> Array:
    """Return the middle of the interval that holds each time (ns). An interval of 0 keeps the times."""
    if not interval:
        return time
    return time // interval * interval + interval // 2


def _scans(time: Array, nominal_angle: Array, sky_rows: Array) -> list[list[int]]:
    """Group the rows of the sky views into scans. A scan ends when an angle comes again, or after a pause."""
    scans: list[list[int]] = []
    for row in sky_rows:
        if scans:
            scan = scans[-1]
            repeats_angle = nominal_angle[row] in nominal_angle[scan]
            follows_pause = time[row] - time[scan[-1]] > _LONGEST_PAUSE
            if not (repeats_angle or follows_pause):
                scan.append(int(row))
                continue
        scans.append([int(row)])
    return scans


def assign_views(time: Array, angle: Array, mode: str) -> tuple[Array, Array]:
    """Return the time of each spectrum's sample, and its nominal angle, which is NaN if it is to be dropped.

    `time` (spectrum,) is in ns and ascends, and `angle` (spectrum,) is in degrees from the zenith. `mode` is
    the option `views`. The spectra of one scan make one sample, at the middle of the scan.
    """
    is_sky = abs(angle) < LOWEST_VIEW
    is_zenith = abs(angle) <= ZENITH_TOLERANCE
    rounded_angle = np.where(is_zenith, 0, _VIEW_STEP * np.round(angle / _VIEW_STEP))
    nominal_angle = np.where(is_sky, rounded_angle, np.nan)

    has_several_views = len(np.unique(nominal_angle[is_sky])) > 1
    is_scanning = has_several_views and np.mean(~is_zenith[is_sky]) >= _SCANNING_SHARE
    if mode == "zenith" or (mode == "auto" and not is_scanning):
        return time, np.where(is_zenith, 0.0, np.nan)

    sample_time = time.copy()
    for rows in _scans(time, nominal_angle, sky_rows=np.flatnonzero(is_sky)):
        start = time[rows[0]]
        end = time[rows[-1]]
        sample_time[rows] = start + (end - start) // 2
    return sample_time, nominal_angle

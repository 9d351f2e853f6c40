"""From a spectrometer's scene mirror to zenith angles. All angles are in degrees.

Makers differ in which angle of the mirror looks up, and files seldom say. The spectra tell, because in the
atmospheric window the sky is colder than the ground and the calibration blackbodies.
"""

import math

import numpy as np

from ...kernels.arrays import Array
from ...numerics.planck import brightness_temperature
from ..scans import LOWEST_VIEW, ZENITH_TOLERANCE
from .reading import Reading

_MISSING_ANGLE_CODES = np.array([-99.0, -99.9], np.float32)  # anything beyond a full turn is missing too
_WINDOW_START = 780.0  # cm-1: from here to the window's end, the sky differs most from a blackbody
_WINDOW_END = 1000.0  # cm-1
_MOST_PROBED_CHANNELS = 32  # enough to tell the two apart
_LEAST_RADIANCE = 1e-3  # mW m-2 sr-1 cm: noise can go below zero, which has no brightness temperature
_CLEARLY_WARMER = 5.0  # K
_HOT_BLACKBODY = 315.0  # K; they run near 333 K, and no sky is this warm
_BLACKBODY_ANGLE = 60.0  # degree from the zenith, on either side, in the AERI and the ASSIST
# At that angle the air mass is twice the zenith's, which at most doubles a sky's radiance. The rest of the
# ratio, and the margin, leave room for scattering and noise.
_LARGEST_SLANT_RATIO = 3
_SLANT_MARGIN = 10  # mW m-2 sr-1 cm


class _Window:
    """What a file's spectra show in the atmospheric window. `views` (time,) is a mask that picks some."""

    def __init__(self, wavenumber: Array, radiance: Array) -> None:
        channels = np.flatnonzero((wavenumber >= _WINDOW_START) & (wavenumber <= _WINDOW_END))
        if not len(channels):  # the band lies outside the window, so all of it must serve
            channels = np.arange(len(wavenumber))
        stride = math.ceil(len(channels) / _MOST_PROBED_CHANNELS)
        probed_channels = channels[::stride]
        self._mean_wavenumber = wavenumber[probed_channels].mean()
        self._radiance = radiance[:, probed_channels]

    def radiance(self, views: Array) -> float:
        """Return the views' median radiance in mW m-2 sr-1 cm, or NaN if they have none."""
        values = self._radiance[views]
        return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan

    def temperature(self, views: Array) -> float:
        """Return the brightness temperature of that radiance in K, or NaN if they have none."""
        radiance = np.maximum(self.radiance(views), _LEAST_RADIANCE)
        return float(brightness_temperature(self._mean_wavenumber, radiance))


def _angle_from(reference: float, mirror_angle: Array) -> Array:
    """Return how far the mirror is turned from a reference, between -180 and 180."""
    return (mirror_angle - reference + 180) % 360 - 180


def _guess_mirror_zenith(mirror_angle: Array, window: _Window) -> float:
    """Return the angle at which the mirror looks up, which is 0 or 180."""
    distance_from_0 = abs(_angle_from(0, mirror_angle))
    distance_from_180 = abs(_angle_from(180, mirror_angle))
    is_at_0 = distance_from_0 <= ZENITH_TOLERANCE
    is_at_180 = distance_from_180 <= ZENITH_TOLERANCE

    # Where the mirror visits both, one of them sees the ground or a blackbody, which is warmer than the sky.
    warmer_at_0 = window.temperature(is_at_0) - window.temperature(is_at_180)
    if abs(warmer_at_0) > _CLEARLY_WARMER:
        return 180 if warmer_at_0 > 0 else 0
    # Where it visits only one, that is the zenith.
    if is_at_0.any() != is_at_180.any():
        return 180 if is_at_180.any() else 0
    # Otherwise choose the one that puts more of the views above the horizon.
    sky_views_about_0 = np.sum(distance_from_0 < LOWEST_VIEW)
    sky_views_about_180 = np.sum(distance_from_180 < LOWEST_VIEW)
    return 180 if sky_views_about_180 > sky_views_about_0 else 0


def _is_blackbody_view(zenith_angle: Array, window: _Window) -> Array:
    """Return where (time,) the mirror looks at a blackbody.

    The views at 60 degrees on both sides are of blackbodies if either is brighter than a sky could be.
    """
    at_zenith = abs(zenith_angle) <= ZENITH_TOLERANCE
    at_left = abs(zenith_angle + _BLACKBODY_ANGLE) <= ZENITH_TOLERANCE
    at_right = abs(zenith_angle - _BLACKBODY_ANGLE) <= ZENITH_TOLERANCE
    has_both_sides = at_left.any() and at_right.any()
    for at_side in (at_left, at_right):
        temperature = window.temperature(at_side)
        # This is false where the zenith is not seen, since its temperature is then NaN.
        is_like_zenith = temperature < window.temperature(at_zenith) + _CLEARLY_WARMER
        if temperature > _HOT_BLACKBODY and not is_like_zenith:
            return at_left | at_right
        brightest_sky = _LARGEST_SLANT_RATIO * window.radiance(at_zenith) + _SLANT_MARGIN
        if has_both_sides and window.radiance(at_side) > brightest_sky:
            return at_left | at_right
    return np.zeros(len(zenith_angle), bool)


def zenith_angles(reading: Reading, mirror_angle: Array, wavenumber: Array, radiance: Array) -> Array:
    """Return the zenith angle (time,) of each spectrum, with NaN where it is unknown or a blackbody's.

    `mirror_angle` is (time,), `wavenumber` is (channel,) in cm-1, and `radiance` is (time, channel).
    """
    is_code = np.isin(mirror_angle.astype(np.float32), _MISSING_ANGLE_CODES)
    is_known = (abs(mirror_angle) <= 360) & ~is_code
    mirror_angle = np.where(is_known, mirror_angle, np.nan)
    window = _Window(wavenumber, radiance)

    mirror_zenith = reading.mirror_zenith
    if mirror_zenith is None:
        mirror_zenith = _guess_mirror_zenith(mirror_angle, window)
        if mirror_zenith == 180:
            reading.note("a mirror angle of 180 is taken as the zenith. --mirror-zenith says otherwise.")
    zenith_angle = _angle_from(mirror_zenith, mirror_angle)

    only_looks_up = (abs(zenith_angle[is_known]) <= ZENITH_TOLERANCE).all()
    if only_looks_up and not is_known.all():
        reading.note("spectra without a mirror angle are taken as views of the zenith.")
        return np.nan_to_num(zenith_angle)
    is_blackbody = _is_blackbody_view(zenith_angle, window)
    if is_blackbody.any():
        reading.note("the views at 60 degrees from the zenith are of blackbodies, and are left out.")
    return np.where(is_blackbody, np.nan, zenith_angle)

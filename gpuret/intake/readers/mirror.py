"""From a spectrometer's scene mirror to zenith angles. Makers differ in which angle looks up."""

import numpy as np

from ...kernels.arrays import Array
from ...numerics.planck import brightness_temperature
from ..scans import LOWEST_VIEW, ZENITH_TOLERANCE
from .reading import Reading

_CODES = (-99.0, -99.9)  # for a missing angle, as is anything beyond a full turn
_WINDOW = (780.0, 1000.0)  # cm-1, where the sky differs most from a blackbody
_PROBES = 32  # channels that are enough to tell them apart
_CLEARLY_WARMER = 5.0  # K
_HOT_BLACKBODY = 315.0  # K; they run near 333 K, and no sky is this warm
_BLACKBODY_ANGLE = 60.0  # degree from the zenith, on either side, in the AERI and the ASSIST


def _turned(angle: Array, zenith: float) -> Array:
    return (angle - zenith + 180) % 360 - 180


class _Warmth:
    """What the views at some angle see in the window."""

    def __init__(self, wavenumber: Array, radiance: Array) -> None:
        inside = np.flatnonzero((wavenumber >= _WINDOW[0]) & (wavenumber <= _WINDOW[1]))
        probes = inside if len(inside) else np.arange(len(wavenumber))
        probes = probes[:: -(-len(probes) // _PROBES)]
        self._wavenumber, self._radiance = wavenumber[probes].mean(), radiance[:, probes]

    def radiance(self, rows: Array) -> float:
        values = self._radiance[rows]
        return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan

    def kelvin(self, rows: Array) -> float:
        return float(brightness_temperature(self._wavenumber, np.maximum(self.radiance(rows), 1e-3)))


def _zenith_position(angle: Array, warmth: _Warmth) -> float:
    """0 or 180. Where the mirror visits both, the other sees the ground or a blackbody, which is warmer."""
    at_0, at_180 = (abs(_turned(angle, own)) <= ZENITH_TOLERANCE for own in (0, 180))
    if abs(excess := warmth.kelvin(at_0) - warmth.kelvin(at_180)) > _CLEARLY_WARMER:
        return 180 if excess > 0 else 0
    if at_0.any() != at_180.any():
        return 180 if at_180.any() else 0
    upper_0, upper_180 = (np.sum(abs(_turned(angle, own)) < LOWEST_VIEW) for own in (0, 180))
    return 180 if upper_180 > upper_0 else 0


def _blackbody_views(angle: Array, warmth: _Warmth) -> Array:
    """A pair at 60 degrees is the blackbodies if either is brighter than a sky could be."""
    zenith = abs(angle) <= ZENITH_TOLERANCE
    sides = [abs(angle - own) <= ZENITH_TOLERANCE for own in (-_BLACKBODY_ANGLE, _BLACKBODY_ANGLE)]
    for side in sides:
        is_hot = warmth.kelvin(side) > _HOT_BLACKBODY
        is_hot &= not warmth.kelvin(side) < warmth.kelvin(zenith) + _CLEARLY_WARMER
        # Twice the air mass at most doubles a sky's radiance; the rest is room for scattering and noise.
        if is_hot or (all(map(np.any, sides)) and warmth.radiance(side) > 3 * warmth.radiance(zenith) + 10):
            return sides[0] | sides[1]
    return np.zeros(len(angle), bool)


def zenith_angles(reading: Reading, mirror: Array, wavenumber: Array, radiance: Array) -> Array:
    """mirror (time,) in degrees, radiance (time, wavenumber) -> (time,), NaN if not the sky's."""
    is_known = (abs(mirror) <= 360) & ~np.isin(mirror.astype(np.float32), np.array(_CODES, np.float32))
    mirror, warmth = np.where(is_known, mirror, np.nan), _Warmth(wavenumber, radiance)
    zenith = reading.mirror_zenith
    if zenith is None:
        zenith = _zenith_position(mirror, warmth)
    if zenith and reading.mirror_zenith is None:
        reading.note("a mirror angle of 180 is taken as the zenith. --mirror-zenith says otherwise.")
    angle = _turned(mirror, zenith)
    if not is_known.all() and (abs(angle[is_known]) <= ZENITH_TOLERANCE).all():
        reading.note("spectra without a mirror angle are taken as views of the zenith.")
        return np.nan_to_num(angle)
    if (is_blackbody := _blackbody_views(angle, warmth)).any():
        reading.note("the views at 60 degrees from the zenith are of blackbodies, and are left out.")
    return np.where(is_blackbody, np.nan, angle)

"""The instruments checked against each other, which catches files that were misread or mislabelled."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..archive.layout import ARCHIVE_HEIGHTS
from ..kernels.arrays import Array
from ..numerics.planck import brightness_temperature
from ..storage.shards import ShardedFloats
from .collocation.profiles import Climatological
from .grid import USED_RANGE
from .manifest import SECOND
from .pieces import Arrays
from .site import WEATHER, Site, pressure_altitude

_AIR_BAND = (675.0, 680.0)  # cm-1: carbon dioxide is opaque within metres here
_WINDOWS = ((898.0, 904.0), (780.0, 1000.0))  # the cleanest, or else the middle of what there is
_MOST_CHANNELS = 32
_AIR_MISMATCH = 10.0  # K: room for a day's swing since the last sonde, and for warm air in the instrument
_LOWEST_AIR, _LOW_CLOUDS = 100.0, 3000.0  # m
_FLAT = 0.4  # K between the two bands. A closed hatch gives 0.1, and a stratus 200 m up about 1.
_FOG = 150.0  # m: a cloud this low looks like a closed hatch
_OPAQUE = 15.0  # K by which the window may be colder than the air; a clear sky's is colder by 20 to 80
_LEAST_RUN = 5  # samples in a row: at a cloud's edge the ceilometer may rightly see none
_GAP_BELOW = 300.0  # m
_SAME_PERIOD = 6 * 3600 * SECOND

# What fails, and its cure.
CHECKS = {
    "air_temperature": f"the spectrum at 675 cm-1 is over {_AIR_MISMATCH:.0f} K from the temperature of "
    "the lowest air. Check the profiles' heights and times, and the radiance's units.",
    "surface_pressure": "the surface pressure does not fit the site's altitude. Check --altitude, and "
    "whether the profiles' heights count from sea level.",
    "profile_start": f"the measured profile starts over {_GAP_BELOW:.0f} m above the instrument, and the air "
    "below is made up. Check --altitude, and whether its heights count from sea level.",
    "cloud_top": "the cloud top lies below the cloud base. Check the units and the datum of both.",
    "closed_hatch": "the spectrum looks like a closed hatch or a blackbody, not like a sky. Check the hatch "
    "flag and the mirror angle; dense fog looks the same.",
    "missed_cloud": "the cloud instruments see a clear sky under an opaque spectrum. Check their clocks, and "
    "for snow on a window.",
    "no_radiance": "there is no radiance from 400 to 1400 cm-1. Add the first channel's files.",
    "far_reanalysis": "the reanalysis has no point within half a degree of the instrument. Give files that "
    "cover its track, and give again any that have moved.",
    "no_geopotential": "the reanalysis has no geopotential 'z', so its heights assume 1013 hPa at sea "
    "level, and may be 200 m off. Request geopotential, and add that file to --era5.",
}


class Glimpse(NamedTuple):
    """Of the spectra (sample,); NaN where their channels are absent."""

    air: Array = np.array(np.nan)  # K at the zenith
    window: Array = np.array(np.nan)
    is_usable: Array = np.array(True)


def glimpse(radiance: ShardedFloats, rows: slice, grid: Array, views: Array) -> Glimpse:
    """Only a few channels are read."""

    def channels(band: tuple[float, float]) -> Array:
        return np.flatnonzero((grid >= band[0]) & (grid <= band[1]))

    def read(own: Array) -> Array:
        return radiance.read(rows.start, rows.stop, own).reshape(rows.stop - rows.start, len(views), -1)

    is_usable, kelvin = np.zeros(rows.stop - rows.start, bool), []
    for own in (channels(_AIR_BAND), next(filter(len, map(channels, _WINDOWS)), np.zeros(0, int))):
        kelvin.append(np.full(len(is_usable), np.nan))
        if len(own := own[max(0, len(own) - _MOST_CHANNELS) // 2 :][:_MOST_CHANNELS]):
            is_usable |= np.isfinite(values := read(own)).any(axis=(1, 2))
            if 0 in views:
                kelvin[-1] = brightness_temperature(
                    grid[own].mean(), values[:, np.argmin(abs(views))].mean(axis=1)
                )
    if not is_usable.all():
        own = channels(USED_RANGE)
        is_usable |= np.isfinite(read(own if len(own) else np.arange(len(grid)))).any(axis=(1, 2))
    return Glimpse(kelvin[0], kelvin[1], is_usable)


def _persistent(fails: Array, is_tested: Array) -> Array:
    """Failures in runs, or all of them if they are most of what was tested."""
    run = np.cumsum(is_tested & ~fails)
    return fails & ((np.bincount(run, fails)[run] >= _LEAST_RUN) | (2 * fails.sum() >= is_tested.sum()))


def _failures(values: Arrays, sky: Glimpse, site: Site, samples: int) -> Arrays:
    unknown = np.full(samples, np.nan)
    base, top, layers = (
        values.get(f"cloud_{name}", unknown) for name in ("base_height", "top_height", "layers")
    )
    no_profile = np.broadcast_to(unknown[:, None], (samples, len(ARCHIVE_HEIGHTS)))
    air, pressure = (values.get(name, no_profile) for name in ("air_temperature", "air_pressure"))
    made_up = values.get("climatology", np.zeros(no_profile.shape, int))
    lowest, warmest = (
        air[:, ARCHIVE_HEIGHTS <= _LOWEST_AIR],
        air[:, ARCHIVE_HEIGHTS <= _LOW_CLOUDS].max(axis=1),
    )
    is_made_up = made_up & Climatological.AIR_TEMPERATURE > 0
    is_measured = made_up[:, 0] & Climatological.AIR_PRESSURE == 0
    misplaced = abs(
        pressure_altitude(pressure[:, 0], warmest) - (np.nan if site.altitude is None else site.altitude)
    )
    near_air = np.where(np.isnan(sky.air), air[:, 0], sky.air)
    is_flat = (abs(sky.window - sky.air) < _FLAT) & ~(base < _FOG)
    is_tested = np.isfinite(layers + sky.window + near_air)
    return {
        "air_temperature": (sky.air < lowest.min(axis=1) - _AIR_MISMATCH)
        | (sky.air > lowest.max(axis=1) + _AIR_MISMATCH),
        "surface_pressure": is_measured & (misplaced > WEATHER),
        "profile_start": is_made_up[:, ARCHIVE_HEIGHTS <= _GAP_BELOW].all(axis=1) & ~is_made_up.all(axis=1),
        "cloud_top": top < base,
        "closed_hatch": is_flat | (sky.window > warmest + _AIR_MISMATCH),
        "missed_cloud": _persistent(is_tested & (layers == 0) & (sky.window > near_air - _OPAQUE), is_tested),
        "no_radiance": np.broadcast_to(~sky.is_usable, samples),
    }


def joined_periods(periods: Iterable[Sequence[int]]) -> list[list[int]]:
    """Periods (first, last, samples) in order of time, with those that lie close made one."""
    joined: list[list[int]] = []
    for first, last, count in periods:
        if joined and first - joined[-1][1] <= _SAME_PERIOD:
            joined[-1][1:] = last, joined[-1][2] + count
        else:
            joined.append([first, last, count])
    return joined


def failed_checks(
    times: Array, values: Arrays, sky: Glimpse, site: Site, doubts: Arrays
) -> dict[str, list[list[int]]]:
    """By check, the periods in which samples fail it."""
    failures = _failures(values, sky, site, len(times)) | doubts
    return {
        name: joined_periods((own, own, 1) for own in times[fails].tolist())
        for name, fails in failures.items()
        if fails.any()
    }

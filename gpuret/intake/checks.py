"""The instruments checked against each other, which catches files that were misread or mislabelled."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..archive.layout import ARCHIVE_HEIGHTS
from ..kernels.arrays import Array
from ..numerics.planck import brightness_temperature
from ..storage.shards import ShardedFloats
from .collocation.profiles import Climatological, is_climatological
from .grid import USED_RANGE
from .manifest import SECOND
from .pieces import Arrays
from .site import WEATHER, Site, pressure_altitude

_AIR_BAND = (675.0, 680.0)  # cm-1: carbon dioxide is opaque within metres here
_CLEANEST_WINDOW = (898.0, 904.0)  # cm-1
_WHOLE_WINDOW = (780.0, 1000.0)  # cm-1: for spectra that lack the cleanest part
_MOST_CHANNELS = 32  # that are read from the middle of a band
_AIR_MISMATCH = 10.0  # K: room for a day's swing since the last sonde, and for warm air in the instrument
_LOWEST_AIR = 100.0  # m: the depth of the air with which the air band is compared
_LOW_CLOUDS = 3000.0  # m: no cloud is much warmer than the warmest air below this height
_FLAT_SPECTRUM = 0.4  # K between the two bands. A closed hatch gives 0.1, and a stratus 200 m up about 1.
_FOG_BASE = 150.0  # m: a cloud this low looks like a closed hatch
# K by which an opaque cloud's window may be colder than the air. A clear sky's is colder by 20 to 80.
_OPAQUE_CONTRAST = 15.0
_SHORTEST_RUN = 5  # samples in a row: at a cloud's edge the ceilometer may rightly see none
_HIGHEST_PROFILE_START = 300.0  # m above the instrument
_SAME_PERIOD = 6 * 3600 * SECOND  # failures that lie this close are reported as one period

# By the name of each check: what is wrong with a sample that fails it, and the cure.
CHECKS = {
    "air_temperature": f"the spectrum at 675 cm-1 is over {_AIR_MISMATCH:.0f} K from the temperature of "
    "the lowest air. Check the profiles' heights and times, and the radiance's units.",
    "surface_pressure": "the surface pressure does not fit the site's altitude. Check --altitude, and "
    "whether the profiles' heights count from sea level.",
    "profile_start": f"the measured profile starts over {_HIGHEST_PROFILE_START:.0f} m above the "
    "instrument, and the air below is made up. Check --altitude, and whether its heights count from sea "
    "level.",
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
    """What a few channels tell of each sample's spectrum. All are (sample,), or scalars without spectra."""

    # Brightness temperatures (K) at the zenith, which are NaN where their channels are absent.
    air_temperature: Array = np.array(np.nan)  # in the air band
    window_temperature: Array = np.array(np.nan)
    is_usable: Array = np.array(True)  # some view has a radiance where the methods work


def _channels_in(band: tuple[float, float], wavenumber: Array) -> Array:
    """Return the indices of the channels within a band (cm-1)."""
    low, high = band
    return np.flatnonzero((wavenumber >= low) & (wavenumber <= high))


def _middle_of(channels: Array) -> Array:
    """Return the middle ones of some channels, if they are more than are worth reading."""
    first = max(0, len(channels) - _MOST_CHANNELS) // 2
    return channels[first : first + _MOST_CHANNELS]


def glimpse(radiance: ShardedFloats, rows: slice, wavenumber: Array, views: Array) -> Glimpse:
    """Read a few channels of the stored spectra in `rows`, and return what the checks need of them.

    `wavenumber` (channel,) in cm-1 and `views` (view,) in degrees from the zenith are the archive's axes.
    """
    samples = rows.stop - rows.start

    def read(channels: Array) -> Array:
        """Return radiances (sample, view, channel)."""
        return radiance.read(rows.start, rows.stop, channels).reshape(samples, len(views), -1)

    def look_at(band_channels: Array) -> tuple[Array, Array]:
        """Return a band's brightness temperature (K) at the zenith, and whether any view has a value."""
        channels = _middle_of(band_channels)
        temperature = np.full(samples, np.nan)
        if not len(channels):
            return temperature, np.zeros(samples, bool)
        spectra = read(channels)
        if 0 in views:
            zenith_radiance = spectra[:, np.argmin(abs(views))].mean(axis=1)
            temperature = brightness_temperature(wavenumber[channels].mean(), zenith_radiance)
        return temperature, np.asarray(np.isfinite(spectra).any(axis=(1, 2)))

    window_channels = _channels_in(_CLEANEST_WINDOW, wavenumber)
    if not len(window_channels):
        window_channels = _channels_in(_WHOLE_WINDOW, wavenumber)
    air_temperature, has_air_band = look_at(_channels_in(_AIR_BAND, wavenumber))
    window_temperature, has_window = look_at(window_channels)

    is_usable = has_air_band | has_window
    if not is_usable.all():  # only then is it worth reading the rest
        used_channels = _channels_in(USED_RANGE, wavenumber)
        if not len(used_channels):
            used_channels = np.arange(len(wavenumber))
        is_usable |= np.isfinite(read(used_channels)).any(axis=(1, 2))
    return Glimpse(
        air_temperature=air_temperature, window_temperature=window_temperature, is_usable=is_usable
    )


def _persistent(fails: Array, is_tested: Array) -> Array:
    """Keep the failures (sample,) that come in runs, or all of them if they are most of what was tested."""
    # A sample that passes starts a new run. One that was not tested does not.
    run = np.cumsum(is_tested & ~fails)
    failures_in_run = np.bincount(run, weights=fails)[run]
    are_the_rule = 2 * fails.sum() >= is_tested.sum()
    return fails & ((failures_in_run >= _SHORTEST_RUN) | are_the_rule)


def _differs_from_lowest_air(sky: Glimpse, temperature: Array) -> Array:
    """Find the samples whose air band does not fit the profile of temperature (sample, height) in K."""
    lowest_air = temperature[:, ARCHIVE_HEIGHTS <= _LOWEST_AIR]
    is_too_cold = sky.air_temperature < lowest_air.min(axis=1) - _AIR_MISMATCH
    is_too_warm = sky.air_temperature > lowest_air.max(axis=1) + _AIR_MISMATCH
    return is_too_cold | is_too_warm


def _pressure_misfits_altitude(pressure: Array, temperature: Array, site: Site) -> Array:
    """Find the samples whose surface pressure (Pa), at a temperature (K), belongs to another altitude."""
    altitude = np.nan if site.altitude is None else site.altitude
    return abs(pressure_altitude(pressure, temperature) - altitude) > WEATHER


def _profile_starts_high(climatology: Array) -> Array:
    """Find the samples with a measured temperature, but none near the ground, by flags (sample, height)."""
    is_made_up = is_climatological(climatology, Climatological.AIR_TEMPERATURE)
    lacks_start = is_made_up[:, ARCHIVE_HEIGHTS <= _HIGHEST_PROFILE_START].all(axis=1)
    return np.asarray(lacks_start & ~is_made_up.all(axis=1))


def _looks_like_hatch(sky: Glimpse, cloud_base: Array, warmest_air: Array) -> Array:
    """Find the spectra that are a blackbody's with no fog to explain it, or warmer than any cloud."""
    is_flat = abs(sky.window_temperature - sky.air_temperature) < _FLAT_SPECTRUM
    is_fog = cloud_base < _FOG_BASE
    is_too_warm = sky.window_temperature > warmest_air + _AIR_MISMATCH
    return (is_flat & ~is_fog) | is_too_warm


def _misses_cloud(sky: Glimpse, cloud_layers: Array, surface_temperature: Array) -> Array:
    """Find the samples in which the cloud instruments keep seeing a clear sky under an opaque spectrum."""
    near_air = np.where(np.isnan(sky.air_temperature), surface_temperature, sky.air_temperature)
    is_tested = np.isfinite(cloud_layers + sky.window_temperature + near_air)
    is_opaque = sky.window_temperature > near_air - _OPAQUE_CONTRAST
    return _persistent(fails=is_tested & (cloud_layers == 0) & is_opaque, is_tested=is_tested)


def _failures(values: Arrays, sky: Glimpse, site: Site, samples: int) -> Arrays:
    """Return which samples fail, by the name of the check.

    What was not measured is NaN. Each comparison with it is false, so such a sample passes.
    """
    no_series = np.full(samples, np.nan)
    no_profile = np.broadcast_to(no_series[:, None], (samples, len(ARCHIVE_HEIGHTS)))
    cloud_base = values.get("cloud_base_height", no_series)
    cloud_top = values.get("cloud_top_height", no_series)
    cloud_layers = values.get("cloud_layers", no_series)
    temperature = values.get("air_temperature", no_profile)
    surface_pressure = values.get("air_pressure", no_profile)[:, 0]
    climatology = values.get("climatology", np.zeros(no_profile.shape, int))

    warmest_air = temperature[:, ARCHIVE_HEIGHTS <= _LOW_CLOUDS].max(axis=1)
    is_pressure_measured = ~is_climatological(climatology[:, 0], Climatological.AIR_PRESSURE)
    pressure_misfits = _pressure_misfits_altitude(surface_pressure, temperature=warmest_air, site=site)
    return {
        "air_temperature": _differs_from_lowest_air(sky, temperature),
        "surface_pressure": is_pressure_measured & pressure_misfits,
        "profile_start": _profile_starts_high(climatology),
        "cloud_top": cloud_top < cloud_base,
        "closed_hatch": _looks_like_hatch(sky, cloud_base=cloud_base, warmest_air=warmest_air),
        "missed_cloud": _misses_cloud(sky, cloud_layers=cloud_layers, surface_temperature=temperature[:, 0]),
        "no_radiance": np.broadcast_to(~sky.is_usable, samples),
    }


def joined_periods(periods: Iterable[Sequence[int]]) -> list[list[int]]:
    """Join the periods that lie close. Each is (first time, last time, samples), and they are in order."""
    joined: list[list[int]] = []
    for first, last, samples in periods:
        if joined:
            earlier_first, earlier_last, earlier_samples = joined[-1]
            if first - earlier_last <= _SAME_PERIOD:
                joined[-1] = [earlier_first, last, earlier_samples + samples]
                continue
        joined.append([first, last, samples])
    return joined


def failed_checks(
    times: Array, values: Arrays, sky: Glimpse, site: Site, collocation_failures: Arrays
) -> dict[str, list[list[int]]]:
    """Return the periods (first time, last time, samples) in which samples fail, by the name of the check.

    `values` are the archive's variables at `times` (sample,). `collocation_failures` holds the failing
    samples of the checks that collocation has made already.
    """
    failures = _failures(values, sky, site, len(times)) | collocation_failures
    return {
        check: joined_periods((time, time, 1) for time in times[fails].tolist())
        for check, fails in failures.items()
        if fails.any()
    }

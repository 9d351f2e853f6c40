"""Soundings, brought to the samples' times and the archive's heights, and completed by climatology.

Times are in ns, and heights are in m above the instrument.
"""

from collections.abc import Sequence
from enum import IntFlag

import numpy as np

from ...archive.layout import ARCHIVE_HEIGHTS
from ...archive.times import decimal_year
from ...compute.backends import NumpyBackend
from ...gas.profiles import PROFILE_VARIABLES, completed_profiles, profile_inputs
from ...kernels.arrays import Array
from ...kernels.constants import BOLTZMANN
from ...kernels.physics.gas.records import Profile
from ...numerics.neighbours import neighbours
from ...numerics.rows import equal_rows
from ..manifest import Options
from ..pieces import OZONE_VARIABLES, Arrays, Loaded
from ..site import Site, heights_above_instrument
from .streams import join

_DOBSON_UNIT = 2.6867e20  # molecules m-2
_NEAR_THE_GROUND = 20.0  # m: a profile that starts this low is whole
_SONDE_ROWS = [Profile.temperature, Profile.pressure, Profile.h2o]  # what every radiosonde measures


class Climatological(IntFlag):
    """The bits of the archive's `climatology`, in the order of `Profile`. A set bit marks a stand-in."""

    AIR_TEMPERATURE = 1
    AIR_PRESSURE = 2
    H2O_MOLE_FRACTION = 4
    O3_MOLE_FRACTION = 8
    CO2_MOLE_FRACTION = 16


def is_climatological(climatology: Array, variable: Climatological) -> Array:
    """Find where the flags `climatology` say that a variable was not measured."""
    return (climatology & variable) != 0


def gap_for(name: str, options: Options) -> int:
    """Return how far in time (ns) a sounding's variable reaches."""
    return options.ozone_gap if name in OZONE_VARIABLES else options.profile_gap


def _interpolate_in_height(height: Array, values: Array, in_logarithm: bool) -> Array:
    """Bring values at `height`, both (time, level), to the archive's heights. Levels may be in any order."""
    interpolated = np.full((len(height), len(ARCHIVE_HEIGHTS)), np.nan)
    for row, (level_height, level_values) in enumerate(zip(height, values, strict=True)):
        levels = np.flatnonzero(np.isfinite(level_height + level_values))
        if not len(levels):
            continue
        levels = levels[np.argsort(level_height[levels])]
        ordinate = np.log(level_values[levels].astype(float)) if in_logarithm else level_values[levels]
        interpolated[row] = np.interp(
            ARCHIVE_HEIGHTS, level_height[levels], ordinate, left=np.nan, right=np.nan
        )
    return np.exp(interpolated) if in_logarithm else interpolated


def on_archive_heights(profiles: Arrays, height: Array) -> Arrays:
    """Bring profiles (time, level) at `height` (time, level) to the archive's heights.

    They are NaN beyond their levels. Pressure is interpolated in its logarithm.
    """
    return {
        name: _interpolate_in_height(height, profiles[name], in_logarithm=name == "air_pressure")
        for name in PROFILE_VARIABLES
        if name in profiles
    }


def interpolate_in_time(observed: Array, values: Array, times: Array, gap: int) -> Array:
    """Bring values (time, level) from the ascending times `observed` to `times`, as an array (sample, level).

    Each level takes the nearest times before and after at which it has a value. The result lies between the
    two if both are within `gap`, is the one's value if only that is, and is NaN otherwise.
    """
    interpolated = np.full((values.shape[1], len(times)), np.nan)
    # Levels that have values at the same times share their neighbours and weights.
    for levels, has_value in equal_rows(np.isfinite(values).T):
        valid_times = observed[has_value]
        if not len(valid_times):
            continue
        valid_values = values.T[levels][:, has_value]
        before, after = neighbours(valid_times, times)
        since = abs(times - valid_times[before])
        until = abs(valid_times[after] - times)
        is_within_gap = np.minimum(since, until) <= gap
        late_share = np.where(is_within_gap, since / np.maximum(since + until, 1), np.nan)
        early = valid_values[:, np.where(since > gap, after, before)]
        late = valid_values[:, np.where(until > gap, before, after)]
        interpolated[levels] = early + late_share * (late - early)
    return interpolated.T


def _regridded(loaded: Loaded, times: Array, site: Site, options: Options) -> Loaded:
    """Put a piece's profiles near `times` on the archive's heights. Total ozone gets a single level."""
    piece, arrays = loaded
    if "level_height" in arrays or "level_altitude" in arrays:
        gap = max(gap_for(name, options) for name in arrays)
        is_near = (arrays["time"] >= times[0] - gap) & (arrays["time"] <= times[-1] + gap)
        near = {name: values[is_near] for name, values in arrays.items()}
        profiles = on_archive_heights(near, height=heights_above_instrument(piece, near, site))
        return Loaded(piece, {"time": near["time"]} | profiles)
    if "total_ozone" in arrays:
        return Loaded(piece, {"time": arrays["time"], "total_ozone": arrays["total_ozone"][:, None]})
    return loaded


def collocate_soundings(pieces: Sequence[Loaded], times: Array, site: Site, options: Options) -> Arrays:
    """Return one instrument's profiles (sample, height) at `times`, and its `total_ozone` (sample, 1)."""
    regridded = [_regridded(loaded, times, site, options) for loaded in pieces]
    collocated = {}
    for name in (*PROFILE_VARIABLES, "total_ozone"):
        series = join(regridded, [name], options.cloud_gap)
        if series:
            collocated[name] = interpolate_in_time(
                observed=series["time"], values=series[name], times=times, gap=gap_for(name, options)
            )
    return collocated


def _first_measured(by_instrument: Sequence[Arrays], samples: int) -> Arrays:
    """Merge the instruments' profiles and total ozone. Each value is that of the first that has one."""
    measured = {name: np.full((samples, len(ARCHIVE_HEIGHTS)), np.nan) for name in PROFILE_VARIABLES}
    measured["total_ozone"] = np.full((samples, 1), np.nan)
    for profiles in by_instrument:
        for name, values in profiles.items():
            np.copyto(measured[name], values, where=np.isnan(measured[name]))
    return measured


def _ozone_scale(profiles: Array, total_ozone: Array) -> Array:
    """Return the factor (sample,) that gives the ozone in `profiles` the column `total_ozone`, in DU."""
    partial_pressure = profiles[:, Profile.o3] * profiles[:, Profile.pressure]
    number_density = partial_pressure / (BOLTZMANN * profiles[:, Profile.temperature])
    return total_ozone * _DOBSON_UNIT / np.trapezoid(number_density, ARCHIVE_HEIGHTS)


def _climatology_flags(measured: Arrays, measured_top: Array, is_kept: Array) -> Array:
    """Return the bits (sample, height) of the kept profiles that lie below or above their measurements.

    `measured` holds the `PROFILE_VARIABLES` (sample, height). The other two are (sample, Profile).
    """
    flags = np.zeros((len(is_kept), len(ARCHIVE_HEIGHTS)), np.int8)
    for row, (name, bit) in enumerate(zip(PROFILE_VARIABLES, Climatological, strict=True)):
        lowest_measured = ARCHIVE_HEIGHTS[np.isfinite(measured[name]).argmax(axis=1)]
        start = np.where(lowest_measured > _NEAR_THE_GROUND, lowest_measured, 0)
        is_below = start[:, None] > ARCHIVE_HEIGHTS
        # Negated, so that all of a profile whose top is NaN counts as above it.
        is_above = ~(measured_top[:, [row]] >= ARCHIVE_HEIGHTS)
        stands_in = is_kept[:, [row]] & (is_below | is_above)
        flags |= stands_in * np.int8(bit)
    return flags


def complete(by_instrument: Sequence[Arrays], times: Array, latitude: Array) -> Arrays:
    """Return the archive's profile variables, from what each instrument measured, the most trusted first.

    Climatology, for the season of `times` and the `latitude` (both (sample,)), continues a measured profile,
    but never passes for a whole one. Only two things bring in a whole profile, which is then flagged: a
    measured temperature brings pressure and humidity, and a measured column scales the standard ozone.
    """
    measured = _first_measured(by_instrument, len(times))
    total_ozone = measured.pop("total_ozone")[:, 0]
    year = decimal_year(times.astype("datetime64[ns]"))
    inputs = profile_inputs(measured | {"year": year, "latitude": latitude}, len(times))
    backend = NumpyBackend()
    # These are (sample, Profile, height) and (sample, Profile).
    profiles, measured_top = backend.fetch(completed_profiles(backend, ARCHIVE_HEIGHTS, inputs))
    is_measured = np.isfinite(measured_top)

    ozone_scale = _ozone_scale(profiles, total_ozone)
    profiles[:, Profile.o3] *= np.where(is_measured[:, Profile.o3], 1, ozone_scale)[:, None]

    is_kept = is_measured.copy()
    is_kept[:, Profile.o3] |= np.isfinite(ozone_scale)
    is_kept[:, _SONDE_ROWS] |= is_measured[:, [Profile.temperature]]
    variables = {
        name: np.where(is_kept[:, [row]], profiles[:, row], np.nan)
        for row, name in enumerate(PROFILE_VARIABLES)
    }
    variables["climatology"] = _climatology_flags(measured, measured_top=measured_top, is_kept=is_kept)
    sounding_top = np.nan_to_num(measured_top[:, _SONDE_ROWS]).min(axis=1)
    variables["sounding_top_height"] = np.where(is_kept[:, Profile.temperature], sounding_top, np.nan)
    variables["total_ozone"] = total_ozone
    return variables

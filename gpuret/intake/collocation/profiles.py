"""Soundings, brought to the samples' times and the archive's heights, and completed."""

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
from ...numerics.rows import alike
from ..manifest import Options
from ..pieces import Arrays, Loaded
from ..site import Site, heights_above_instrument
from .streams import join

_DOBSON_UNIT = 2.6867e20  # molecules m-2
_NEAR_THE_GROUND = 20.0  # m: a profile that starts this low is whole


class Climatological(IntFlag):
    AIR_TEMPERATURE = 1
    AIR_PRESSURE = 2
    H2O_MOLE_FRACTION = 4
    O3_MOLE_FRACTION = 8
    CO2_MOLE_FRACTION = 16


def gap_for(name: str, options: Options) -> int:
    return options.ozone_gap if name in ("o3_mole_fraction", "total_ozone") else options.profile_gap


def on_archive_heights(profiles: Arrays, height: Array) -> Arrays:
    """Profiles (time, level) at `height` (time, level) above the instrument; NaN beyond their levels."""
    regridded = {}
    for name in (name for name in PROFILE_VARIABLES if name in profiles):
        regridded[name] = np.full((len(height), len(ARCHIVE_HEIGHTS)), np.nan)
        for own, levels, values in zip(regridded[name], height, profiles[name], strict=True):
            known = np.flatnonzero(np.isfinite(levels + values))
            if len(known := known[np.argsort(levels[known])]):
                scaled = np.log(values[known].astype(float)) if name == "air_pressure" else values[known]
                own[:] = np.interp(ARCHIVE_HEIGHTS, levels[known], scaled, left=np.nan, right=np.nan)
        regridded[name] = np.exp(regridded[name]) if name == "air_pressure" else regridded[name]
    return regridded


def interpolate_in_time(observed: Array, values: Array, times: Array, gap: int) -> Array:
    """values (time, level), level by level: between two neighbours within `gap`, or from the one."""
    result = np.full((values.shape[1], len(times)), np.nan)
    for levels, is_known in alike(np.isfinite(values).T):
        known, own = observed[is_known], values.T[levels][:, is_known]
        if len(known):
            before, after = neighbours(known, times)
            since, until = abs(times - known[before]), abs(known[after] - times)
            share = np.where(np.minimum(since, until) <= gap, since / np.maximum(since + until, 1), np.nan)
            before, after = np.where(since > gap, after, before), np.where(until > gap, before, after)
            result[levels] = own[:, before] + share * (own[:, after] - own[:, before])
    return result.T


def collocate_soundings(pieces: Sequence[Loaded], times: Array, site: Site, options: Options) -> Arrays:
    """One instrument's profiles (sample, height), and its `total_ozone` (sample, 1)."""
    regridded = []
    for piece, arrays in pieces:
        if {"level_height", "level_altitude"} & set(arrays):
            gap = max(gap_for(name, options) for name in arrays)
            near = (arrays["time"] >= times[0] - gap) & (arrays["time"] <= times[-1] + gap)
            arrays = {name: own[near] for name, own in arrays.items()}
            arrays = {"time": arrays["time"]} | on_archive_heights(
                arrays, heights_above_instrument(piece, arrays, site)
            )
        elif "total_ozone" in arrays:
            arrays = {"time": arrays["time"], "total_ozone": arrays["total_ozone"][:, None]}
        regridded.append(Loaded(piece, arrays))
    return {
        name: interpolate_in_time(series["time"], series[name], times, gap_for(name, options))
        for name in (*PROFILE_VARIABLES, "total_ozone")
        if (series := join(regridded, [name], options.cloud_gap))
    }


def complete(by_instrument: Sequence[Arrays], times: Array, latitude: Array) -> Arrays:
    """The archive's profile variables, from what each instrument measured; the most trusted comes first."""
    measured = {name: np.full((len(times), len(ARCHIVE_HEIGHTS)), np.nan) for name in PROFILE_VARIABLES}
    measured["total_ozone"] = np.full((len(times), 1), np.nan)
    for profiles_of_one in by_instrument:
        for name, values in profiles_of_one.items():
            np.copyto(measured[name], values, where=np.isnan(measured[name]))
    total_ozone = measured.pop("total_ozone")[:, 0]
    when = {"year": decimal_year(times.astype("datetime64[ns]")), "latitude": latitude}
    backend = NumpyBackend()
    profiles, top = backend.fetch(
        completed_profiles(backend, ARCHIVE_HEIGHTS, profile_inputs(measured | when, len(times)))
    )
    density = (
        profiles[:, Profile.o3]
        * profiles[:, Profile.pressure]
        / (BOLTZMANN * profiles[:, Profile.temperature])
    )
    scale = total_ozone * _DOBSON_UNIT / np.trapezoid(density, ARCHIVE_HEIGHTS)
    profiles[:, Profile.o3] *= np.where(np.isnan(top[:, Profile.o3]), scale, 1)[:, None]
    # Climatology continues a measured profile, but never passes for a whole one.
    is_kept = np.isfinite(top[:, :5])
    is_kept[:, Profile.o3] |= np.isfinite(scale)
    is_kept[:, : Profile.o3] |= np.isfinite(top[:, [Profile.temperature]])
    lowest = ARCHIVE_HEIGHTS[np.stack([np.isfinite(own).argmax(axis=1) for own in measured.values()], axis=1)]
    is_below = np.where(lowest > _NEAR_THE_GROUND, lowest, 0)[..., None] > ARCHIVE_HEIGHTS
    stands_in = is_kept[..., None] & (is_below | ~(top[:, :5, None] >= ARCHIVE_HEIGHTS))
    result = {
        name: np.where(is_kept[:, [row]], profiles[:, row], np.nan)
        for row, name in enumerate(PROFILE_VARIABLES)
    }
    result["climatology"] = np.einsum(
        "v,svh->sh", np.array(list(Climatological), np.int8), stands_in.view(np.int8)
    )
    result["sounding_top_height"] = np.where(
        is_kept[:, Profile.temperature], np.nan_to_num(top[:, : Profile.o3]).min(axis=1), np.nan
    )
    return result | {"total_ozone": total_ozone}

"""Soundings and reanalyses, brought to the samples' times and the archive's heights."""

from collections.abc import Sequence
from enum import IntFlag

import numpy as np

from ..archive.layout import ARCHIVE_HEIGHTS
from ..archive.times import decimal_year
from ..compute.backends import NumpyBackend
from ..gas.profiles import PROFILE_VARIABLES, completed, profile_inputs
from ..kernels.arrays import Array
from ..kernels.constants import BOLTZMANN
from ..kernels.gas.records import Profile
from .collocate_series import Arrays, join
from .manifest import Options
from .spectra import nearest

# Files often misstate an instrument's altitude, so a launch counts as the site's ground unless it lies
# this far below the site.
_SAME_GROUND = 300.0  # m
_FARTHEST_POINT = 2.0  # degrees of arc from the site to a reanalysis point
_DOBSON_UNIT = 2.6867e20  # molecules m-2


class Climatological(IntFlag):
    AIR_TEMPERATURE = 1
    AIR_PRESSURE = 2
    H2O_MOLE_FRACTION = 4
    O3_MOLE_FRACTION = 8
    CO2_MOLE_FRACTION = 16


def _nearest_points(piece: Arrays, latitude: Array, longitude: Array) -> Arrays:
    """Of profiles (time, point, level), each time's nearest; the middle one if the site is unknown."""
    north, east = np.radians([piece["point_latitude"], piece["point_longitude"]])
    here, turn = np.radians(latitude)[:, None], np.radians(longitude)[:, None] - east
    closeness = np.sin(here) * np.sin(north) + np.cos(here) * np.cos(north) * np.cos(turn)
    point = np.where(np.isnan(closeness[:, 0]), len(north) // 2, np.nan_to_num(closeness).argmax(axis=1))
    rows = np.flatnonzero(~(closeness.max(axis=1) < np.cos(np.radians(_FARTHEST_POINT))))
    return {"time": piece["time"][rows]} | {
        name: own[rows, point[rows]] for name, own in piece.items() if own.ndim == 3
    }


def on_archive_heights(
    piece: Arrays, times: Array, series: Arrays, altitude: float, options: Options
) -> Arrays:
    """A piece's profiles near `times`, NaN beyond the levels that they reach."""
    gap = max(options.profile_gap, options.ozone_gap if "o3_mole_fraction" in piece else 0)
    near = (piece["time"] >= times[0] - gap) & (piece["time"] <= times[-1] + gap)
    piece = {name: own if name.startswith("point_") else own[near] for name, own in piece.items()}
    if "point_latitude" in piece:
        at = nearest(times, piece["time"])
        piece = _nearest_points(
            piece, *(series.get(name, np.full(len(times), np.nan))[at] for name in ("latitude", "longitude"))
        )
    height = piece.get("level_height")
    if height is None:
        ground = piece.get("ground_altitude", np.full(len(piece["time"]), np.nan))
        is_here = (altitude - ground < _SAME_GROUND) & (options.altitude is None)
        height = piece["level_altitude"] - np.where(is_here, ground, altitude)[:, None]
    regridded = {"time": piece["time"]}
    for name in (name for name in PROFILE_VARIABLES if name in piece):
        regridded[name] = np.full((len(height), len(ARCHIVE_HEIGHTS)), np.nan)
        for own, levels, values in zip(regridded[name], height, piece[name], strict=True):
            known = np.flatnonzero(np.isfinite(levels + values))
            if len(known := known[np.argsort(levels[known])]):
                scaled = np.log(values[known].astype(float)) if name == "air_pressure" else values[known]
                own[:] = np.interp(ARCHIVE_HEIGHTS, levels[known], scaled, left=np.nan, right=np.nan)
        regridded[name] = np.exp(regridded[name]) if name == "air_pressure" else regridded[name]
    return regridded


def interpolate_in_time(observed: Array, values: Array, times: Array, gap: int) -> Array:
    """values (time, level), level by level: between two neighbours within `gap`, or from the one."""
    result = np.full((len(times), values.shape[1]), np.nan)
    for level, own in enumerate(values.T):
        known, own = observed[np.isfinite(own)], own[np.isfinite(own)]
        if len(known):
            after = np.searchsorted(known, times).clip(0, len(known) - 1)
            before = np.where(known[after] <= times, after, np.maximum(after - 1, 0))
            since, until = abs(times - known[before]), abs(known[after] - times)
            share = np.where(since > gap, 1, np.where(until > gap, 0, since / np.maximum(since + until, 1)))
            blend = np.where(share == 1, own[after], own[before] + share * (own[after] - own[before]))
            result[:, level] = np.where(np.minimum(since, until) <= gap, blend, np.nan)
    return result


def collocate_profiles(
    by_instrument: Sequence[Sequence[Arrays]], times: Array, latitude: Array, options: Options
) -> tuple[Arrays, list[Array]]:
    """Pieces are on the archive's heights. Also returns which samples each instrument served."""
    measured = {name: np.full((len(times), len(ARCHIVE_HEIGHTS)), np.nan) for name in PROFILE_VARIABLES}
    measured["total_ozone"] = np.full((len(times), 1), np.nan)
    served = [np.zeros(len(times), bool) for _ in by_instrument]
    for pieces, own_served in zip(by_instrument, served, strict=True):
        for name, known in measured.items():
            if series := join(pieces, [name]):
                gap = (
                    options.ozone_gap if name in ("o3_mole_fraction", "total_ozone") else options.profile_gap
                )
                values = interpolate_in_time(
                    series["time"], series[name].reshape(-1, known.shape[1]), times, gap
                )
                own_served |= np.isfinite(values).any(axis=1)
                np.copyto(known, values, where=np.isnan(known))
    total_ozone = measured.pop("total_ozone")[:, 0]
    when = {"year": decimal_year(times.astype("datetime64[ns]")), "latitude": latitude}
    backend = NumpyBackend()
    profiles, top = backend.fetch(
        completed(backend, ARCHIVE_HEIGHTS, profile_inputs(measured | when, len(times)))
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
    stands_in = is_kept[..., None] & ~(top[:, :5, None] >= ARCHIVE_HEIGHTS)
    result = {
        name: np.where(is_kept[:, [row]], profiles[:, row], np.nan)
        for row, name in enumerate(PROFILE_VARIABLES)
    }
    result["climatology"] = np.tensordot(list(Climatological), stands_in, (0, 1))
    result["sounding_top_height"] = np.where(
        is_kept[:, Profile.temperature], np.nan_to_num(top[:, : Profile.o3]).min(axis=1), np.nan
    )
    return result | {"total_ozone": total_ozone}, served

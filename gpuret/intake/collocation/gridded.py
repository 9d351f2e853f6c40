"""A reanalysis at the samples' times and places. Its variables may come in files of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Array
from ...kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ...kernels.physics.gas.records import STANDARD_PRESSURE
from ...numerics.air import saturation_pressure
from ...numerics.neighbours import neighbours
from ..manifest import Options
from ..pieces import Arrays, Loaded
from ..readers.profiles.soundings import hydrostatic_heights, profile_dataset
from ..sphere import arc, wrapped
from .profiles import gap_for, on_archive_heights

_FARTHEST_POINT = 2.0  # degrees of arc from the instrument
_FAR_POINT = 0.5  # two steps of ERA5's grid: the instrument has left the box
_VIRTUAL = 0.608  # of the temperature, for each unit of specific humidity


class Gridded(NamedTuple):
    profiles: Arrays  # (sample, height)
    is_far: Array  # (sample,): from the nearest point
    lacks_heights: Array  # (sample,): no geopotential was given


def _records(pieces: Sequence[Loaded], first: int, last: int) -> tuple[Array, Array, Arrays]:
    """Times (record,) in order, places (record, 2), and fields (record, level) from the ground up."""
    keys, parts = [], []
    for _, arrays in sorted(pieces, key=lambda own: own.piece.standing):
        rows, shape = (arrays["time"] >= first) & (arrays["time"] <= last), arrays["air_pressure"].shape
        north, east = (
            np.broadcast_to(arrays[f"point_{name}"], shape[:2])[rows] for name in ("latitude", "longitude")
        )
        place = np.round(1e4 * np.stack([north, wrapped(east.astype(float))], axis=2)).astype(np.int64)
        keys.append(np.column_stack([np.repeat(arrays["time"][rows], shape[1]), place.reshape(-1, 2)]))
        fields = {name: own[rows].reshape(-1, shape[2]) for name, own in arrays.items() if own.ndim == 3}
        parts.append((-arrays["air_pressure"][0, 0], fields))
    distinct, record = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
    levels = np.unique(np.concatenate([own for own, _ in parts]))
    joined = {"air_pressure": np.broadcast_to(-levels, (len(distinct), len(levels)))}
    for records, (own, fields) in zip(
        np.split(record.ravel(), np.cumsum(list(map(len, keys)))[:-1]), parts, strict=True
    ):
        where = np.ix_(records, np.searchsorted(levels, own))
        for name in set(fields) - {"air_pressure"}:
            held = joined.setdefault(name, np.full(joined["air_pressure"].shape, np.nan, np.float32))
            held[where] = np.where(np.isnan(held[where]), fields[name], held[where])
    return distinct[:, 0], distinct[:, 1:] / 1e4, joined


def _relative_to_liquid(temperature: Array) -> Array:
    """ERA5 counts humidity over ice below -23 C, over liquid above 0 C, and blends the two between."""
    liquid_share = np.clip((temperature - 250.16) / 23, 0, 1) ** 2
    ice_ratio = saturation_pressure(temperature, over_ice=True) / saturation_pressure(temperature)
    return liquid_share + (1 - liquid_share) * ice_ratio


def _hung_from_sea_level(fields: Arrays) -> Array:
    """Altitudes (record, level) where no geopotential was given: a standard pressure stands at sea level."""
    virtual = fields["air_temperature"] * (1 + _VIRTUAL * np.nan_to_num(fields.get("specific_humidity", 0)))
    altitude = np.full(virtual.shape, np.nan)
    for own, pressure, kelvin in zip(altitude, fields["air_pressure"], virtual, strict=True):
        if len(known := np.flatnonzero(np.isfinite(kelvin))):
            start = (
                SCALE_HEIGHT_PER_KELVIN * kelvin[known[0]] * np.log(STANDARD_PRESSURE / pressure[known[0]])
            )
            own[known] = start + hydrostatic_heights(pressure[known], kelvin[known])
    return altitude


def _profiles(fields: Arrays, ground: float) -> tuple[Arrays, Array]:
    """Records on the archive's heights, and which of them had no geopotential."""
    absent = np.full(fields["air_pressure"].shape, np.nan)
    fields = {"air_temperature": absent, "level_altitude": absent} | fields
    altitude, temperature = fields.pop("level_altitude").copy(), fields["air_temperature"]
    lacks_heights = np.isnan(altitude).all(axis=1) & (np.isfinite(temperature).sum(axis=1) > 0)
    altitude[lacks_heights] = _hung_from_sea_level({name: own[lacks_heights] for name, own in fields.items()})
    if "mixed_phase_humidity" in fields:
        fields["relative_humidity"] = fields.pop("mixed_phase_humidity") * _relative_to_liquid(temperature)
    # The pressure of a level is no measurement while its temperature is still to come.
    fields["air_pressure"] = np.where(np.isfinite(temperature), fields["air_pressure"], np.nan)
    profiles = profile_dataset(np.zeros(len(altitude)), fields | {"altitude": altitude})
    arrays = {str(name): own.values for name, own in profiles.items()}
    return on_archive_heights(arrays, arrays["level_altitude"] - ground), lacks_heights


def _nearest_records(observed: Array, places: Array, moments: Array, position: Arrays) -> tuple[Array, Array]:
    """For samples that each want one of the `observed` times: the nearest record then, and its distance."""
    record, distance = np.zeros(len(moments), int), np.zeros(len(moments))
    for moment in np.unique(moments):
        rows, own = moments == moment, np.flatnonzero(observed == moment)
        apart = arc(position["latitude"][rows, None], position["longitude"][rows, None], *places[own].T)
        # The middle of the box, where the instrument's place is unknown.
        record[rows] = own[
            np.where(np.isnan(apart[:, 0]), len(own) // 2, np.nan_to_num(apart).argmin(axis=1))
        ]
        distance[rows] = np.nan_to_num(apart.min(axis=1))
    return record, distance


def collocate_gridded(
    pieces: Sequence[Loaded], times: Array, position: Arrays, ground: float, options: Options
) -> Gridded:
    """Each sample takes the point nearest to its own place, at the times before and after it."""
    reach = max(gap_for(name, options) for own in pieces for name in own.arrays)
    observed, places, fields = _records(pieces, times[0] - reach, times[-1] + reach)
    if not len(moments := np.unique(observed)):
        return Gridded({}, *np.zeros((2, len(times)), bool))
    sides = moments[np.array(neighbours(moments, times))]
    found = [_nearest_records(observed, places, own, position) for own in sides]
    record, distance = (np.array(own) for own in zip(*found, strict=True))  # each (2, sample)
    used, record = np.unique(record, return_inverse=True)
    regridded, lacks_heights = _profiles({name: own[used] for name, own in fields.items()}, ground)
    apart, record = abs(sides - times), record.reshape(2, -1)
    share = (apart[0] / np.maximum(apart.sum(axis=0), 1))[:, None]
    profiles = {}
    for name, values in regridded.items():
        serves = (apart <= gap_for(name, options)) & (distance <= _FARTHEST_POINT)
        early, late = np.where(serves[..., None], values[record], np.nan)
        profiles[name] = np.where(
            np.isnan(early), late, np.where(np.isnan(late), early, early + share * (late - early))
        )
    is_near = apart <= options.profile_gap
    is_far = is_near.any(axis=0) & ~(is_near & (distance <= _FAR_POINT)).any(axis=0)
    return Gridded(profiles, is_far, (is_near & lacks_heights[record]).any(axis=0))

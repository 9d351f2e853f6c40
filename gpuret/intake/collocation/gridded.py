"""A reanalysis at the samples' times and places. Its variables may come in files of their own.

A record is the column above one grid point at one time. Times are in ns, and places are in degrees north and
east.
"""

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

_FARTHEST_POINT = 2.0  # degrees of arc from the instrument, beyond which a grid point is not used
_FAR_POINT = 0.5  # degrees of arc, two steps of ERA5's grid: the instrument has left the box
_STEPS_PER_DEGREE = 1e4  # to which places are rounded, so that the points of two files can be equal
_VIRTUAL_COEFFICIENT = 0.608  # the virtual temperature is T (1 + 0.608 q), for a specific humidity q
_ALL_ICE_TEMPERATURE = 250.16  # K, below which ERA5 counts humidity over ice
_MIXED_PHASE_RANGE = 23  # K from there to the triple point, above which it counts it over liquid


class Gridded(NamedTuple):
    """What a reanalysis says of some samples."""

    profiles: Arrays  # (sample, height), by variable
    is_far: Array  # (sample,): from the nearest point
    lacks_heights: Array  # (sample,): no geopotential was given


class _FileRecords(NamedTuple):
    """The records of one piece."""

    keys: Array  # (record, 3): the time, and the latitude and longitude in whole steps
    pressure: Array  # (level,) in Pa
    fields: Arrays  # (record, level), by variable


class _Records(NamedTuple):
    """The records of all pieces, each once and in order of time."""

    time: Array  # (record,)
    place: Array  # (record, 2)
    fields: Arrays  # (record, level) from the ground up, by variable


def _records_of(arrays: Arrays, first: int, last: int) -> _FileRecords:
    """Return the records within a period of one piece, whose fields are (time, point, level)."""
    is_in_period = (arrays["time"] >= first) & (arrays["time"] <= last)
    time_count, point_count, level_count = arrays["air_pressure"].shape
    latitude = np.broadcast_to(arrays["point_latitude"], (time_count, point_count))[is_in_period]
    longitude = np.broadcast_to(arrays["point_longitude"], (time_count, point_count))[is_in_period]
    place = np.stack([latitude, wrapped(longitude.astype(float))], axis=2)
    place_in_steps = np.round(_STEPS_PER_DEGREE * place).astype(np.int64).reshape(-1, 2)
    time = np.repeat(arrays["time"][is_in_period], point_count)
    fields = {
        name: values[is_in_period].reshape(-1, level_count)
        for name, values in arrays.items()
        if values.ndim == 3 and name != "air_pressure"
    }
    return _FileRecords(
        keys=np.column_stack([time, place_in_steps]), pressure=arrays["air_pressure"][0, 0], fields=fields
    )


def _joined_records(pieces: Sequence[Loaded], first: int, last: int) -> _Records:
    """Join the pieces' records within a period, on all their levels. The better datastream wins a value."""
    best_first = sorted(pieces, key=lambda loaded: loaded.piece.standing)
    files = [_records_of(loaded.arrays, first, last) for loaded in best_first]
    keys, record_numbers = np.unique(
        np.concatenate([file.keys for file in files]), axis=0, return_inverse=True
    )
    file_ends = np.cumsum([len(file.keys) for file in files])
    records_by_file = np.split(record_numbers.ravel(), file_ends[:-1])
    # The negative of the pressure ascends from the ground up, as sorting and searching need.
    negative_pressure = np.unique(np.concatenate([-file.pressure for file in files]))
    shape = (len(keys), len(negative_pressure))

    fields = {"air_pressure": np.broadcast_to(-negative_pressure, shape)}
    for file, records in zip(files, records_by_file, strict=True):
        target = np.ix_(records, np.searchsorted(negative_pressure, -file.pressure))
        for name, values in file.fields.items():
            joined = fields.setdefault(name, np.full(shape, np.nan, np.float32))
            joined[target] = np.where(np.isnan(joined[target]), values, joined[target])
    return _Records(time=keys[:, 0], place=keys[:, 1:] / _STEPS_PER_DEGREE, fields=fields)


def _relative_to_liquid(temperature: Array) -> Array:
    """Return the factor that turns ERA5's relative humidity, at a temperature (K), into one over liquid.

    ERA5 counts humidity over ice below -23 C, over liquid above 0 C, and blends the two between.
    """
    liquid_share = np.clip((temperature - _ALL_ICE_TEMPERATURE) / _MIXED_PHASE_RANGE, 0, 1) ** 2
    ice_ratio = saturation_pressure(temperature, over_ice=True) / saturation_pressure(temperature)
    return liquid_share + (1 - liquid_share) * ice_ratio


def _altitudes_from_pressure(fields: Arrays) -> Array:
    """Return altitudes (record, level) in m for records that have no geopotential.

    They follow from the hypsometric equation, with the standard pressure at sea level.
    """
    specific_humidity = np.nan_to_num(fields.get("specific_humidity", 0))
    virtual_temperatures = fields["air_temperature"] * (1 + _VIRTUAL_COEFFICIENT * specific_humidity)
    altitude = np.full(virtual_temperatures.shape, np.nan)
    for record, virtual_temperature in enumerate(virtual_temperatures):
        levels = np.flatnonzero(np.isfinite(virtual_temperature))
        if not len(levels):
            continue
        pressure = fields["air_pressure"][record, levels]
        temperature = virtual_temperature[levels]
        lowest_altitude = SCALE_HEIGHT_PER_KELVIN * temperature[0] * np.log(STANDARD_PRESSURE / pressure[0])
        altitude[record, levels] = lowest_altitude + hydrostatic_heights(pressure, temperature)
    return altitude


def _profiles(record_fields: Arrays, ground: float) -> tuple[Arrays, Array]:
    """Return records as profiles (record, height) above `ground` (m), and which had no geopotential."""
    absent = np.full(record_fields["air_pressure"].shape, np.nan)
    fields = {"air_temperature": absent, "level_altitude": absent} | record_fields
    temperature = fields["air_temperature"]
    altitude = fields.pop("level_altitude").copy()
    has_temperature = np.asarray(np.isfinite(temperature).any(axis=1))
    lacks_heights = np.isnan(altitude).all(axis=1) & has_temperature
    altitude[lacks_heights] = _altitudes_from_pressure(
        {name: values[lacks_heights] for name, values in fields.items()}
    )
    if "mixed_phase_humidity" in fields:
        fields["relative_humidity"] = fields.pop("mixed_phase_humidity") * _relative_to_liquid(temperature)
    # The pressure of a level is no measurement while its temperature is still to come.
    fields["air_pressure"] = np.where(np.isfinite(temperature), fields["air_pressure"], np.nan)
    fields["altitude"] = altitude

    unused_times = np.zeros(len(altitude))
    dataset = profile_dataset(unused_times, fields)
    arrays = {str(name): variable.values for name, variable in dataset.items()}
    return on_archive_heights(arrays, height=arrays["level_altitude"] - ground), lacks_heights


def _nearest_records(records: _Records, wanted_times: Array, position: Arrays) -> tuple[Array, Array]:
    """Return the nearest record at the time that each sample wants, and its distance in degrees of arc.

    `wanted_times` (sample,) are among the records' times. A sample whose `position` is unknown takes the
    middle of the box, at a distance of 0.
    """
    nearest_record = np.zeros(len(wanted_times), int)
    distance = np.zeros(len(wanted_times))
    for time in np.unique(wanted_times):
        is_wanting = wanted_times == time
        candidates = np.flatnonzero(records.time == time)
        distances = arc(  # (sample, candidate)
            latitude=position["latitude"][is_wanting, None],
            longitude=position["longitude"][is_wanting, None],
            other_latitude=records.place[candidates, 0],
            other_longitude=records.place[candidates, 1],
        )
        has_no_position = np.isnan(distances[:, 0])
        choice = np.where(has_no_position, len(candidates) // 2, np.nan_to_num(distances).argmin(axis=1))
        nearest_record[is_wanting] = candidates[choice]
        distance[is_wanting] = np.nan_to_num(distances.min(axis=1))
    return nearest_record, distance


def _blend(early: Array, late: Array, late_share: Array) -> Array:
    """Interpolate linearly between two values, or take the one if the other is NaN."""
    interpolated = early + late_share * (late - early)
    early_or_both = np.where(np.isnan(late), early, interpolated)
    return np.where(np.isnan(early), late, early_or_both)


def collocate_gridded(
    pieces: Sequence[Loaded], times: Array, position: Arrays, ground: float, options: Options
) -> Gridded:
    """Give each sample the grid point nearest to its place, interpolated between the times before and after.

    `times` (sample,) ascend, `position` holds the samples' latitude and longitude, and `ground` is the site's
    altitude in m.
    """
    reach = max(gap_for(name, options) for loaded in pieces for name in loaded.arrays)
    records = _joined_records(pieces, first=times[0] - reach, last=times[-1] + reach)
    analysis_times = np.unique(records.time)
    if not len(analysis_times):
        no_sample = np.zeros(len(times), bool)
        return Gridded(profiles={}, is_far=no_sample, lacks_heights=no_sample)

    before, after = neighbours(analysis_times, times)
    early_record, early_distance = _nearest_records(records, analysis_times[before], position)
    late_record, late_distance = _nearest_records(records, analysis_times[after], position)
    # These are (side, sample), where side 0 is the time before the sample, and side 1 the time after it.
    record = np.stack([early_record, late_record])
    distance = np.stack([early_distance, late_distance])
    time_apart = abs(analysis_times[np.stack([before, after])] - times)
    late_share = time_apart[0] / np.maximum(time_apart.sum(axis=0), 1)

    # Only the records that some sample uses are brought to the archive's heights.
    used_records, row = np.unique(record, return_inverse=True)
    row = row.reshape(record.shape)
    used_fields = {name: values[used_records] for name, values in records.fields.items()}
    used_profiles, lacks_heights = _profiles(used_fields, ground)

    profiles = {}
    for name, values in used_profiles.items():
        serves = (time_apart <= gap_for(name, options)) & (distance <= _FARTHEST_POINT)
        early, late = np.where(serves[..., None], values[row], np.nan)
        profiles[name] = _blend(early=early, late=late, late_share=late_share[:, None])
    is_timely = time_apart <= options.profile_gap
    has_close_point = (is_timely & (distance <= _FAR_POINT)).any(axis=0)
    return Gridded(
        profiles=profiles,
        is_far=is_timely.any(axis=0) & ~has_close_point,
        lacks_heights=(is_timely & lacks_heights[row]).any(axis=0),
    )

"""ERA5 on pressure levels, in the old and the new netCDF of the Climate Data Store, or in its zip files.

A file may hold any of the variables, so they are kept as they are, and joined when they are collocated.
"""

import tempfile
import zipfile
import zlib
from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.netcdf import NetcdfFile
from ....errors import InputError
from ....kernels.arrays import Array
from ...sphere import nearest_grid_points
from ..reading import Reading

_EXPECTED = "an ERA5 file on pressure levels"
_GRAVITY, _EARTH_RADIUS = 9.80665, 6.371e6
_OZONE_PER_MASS = 28.9644 / 47.9982
_MOST_POINTS = 81  # a larger box is cut to the points that the instrument passes
_TIMES_AT_ONCE = 24
_FIELDS = {
    "t": "air_temperature",
    "z": "level_altitude",
    "q": "specific_humidity",
    "r": "mixed_phase_humidity",
    "o3": "o3_mole_fraction",
}


def _in_our_terms(name: str, values: Array, units: str) -> Array:
    if name == "z":
        height = values if units in ("m", "gpm") else values / _GRAVITY
        return height * _EARTH_RADIUS / (_EARTH_RADIUS - height)
    return np.maximum(values, 0) * {"o3": _OZONE_PER_MASS, "r": 0.01}.get(name, 1)


def _wanted_points(reading: Reading, time: Array, latitude: Array, longitude: Array) -> Array:
    """Indices (time, point, 2) into the two axes."""
    if len(latitude) * len(longitude) <= _MOST_POINTS:
        box = np.argwhere(np.ones((len(latitude), len(longitude))))
        return np.broadcast_to(box, (len(time), *box.shape))
    if reading.whereabouts is None:
        raise InputError(
            f"{reading.path} covers a wide area, and the site is unknown. Add --latitude and --longitude."
        )
    points = [
        np.unique(nearest_grid_points(latitude, longitude, places), axis=0)
        for places in reading.whereabouts(time.astype(np.int64))
    ]
    most = max(map(len, points))
    return np.array([np.pad(own, ((0, most - len(own)), (0, 0)), "edge") for own in points])


def _field(file: NetcdfFile, name: str, axes: list[str], rows: slice, points: Array) -> Array:
    """(time, point, level), read from the smallest box around `points`. `axes` name time, level and place."""
    low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1)) + 1
    order = [next(iter(file.dims(own)), own) for own in axes]
    cuts = dict(zip(order, (rows, slice(None), slice(low[0], high[0]), slice(low[1], high[1])), strict=True))
    dims = file.dims(name)
    values = xr.Variable(dims, file.numbers(name, tuple(cuts.get(dim, slice(None)) for dim in dims)))
    for dim in set(dims) - set(order):  # final and preliminary data lie apart; an ensemble has members
        values = values.reduce(_mean_of_known, dim)
    box = values.set_dims(order).values
    return box[np.arange(len(points))[:, None], :, points[..., 0] - low[0], points[..., 1] - low[1]]


def _mean_of_known(values: Array, axis: int) -> Array:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


def _read(reading: Reading, file: NetcdfFile) -> xr.Dataset:
    level = file.find("level", "pressure_level", "plev", "isobaricInhPa")
    if not level or "model" in str(file.attribute(level, "long_name")).lower():
        raise InputError(
            f"{file.path} has no 'pressure_level'. Request 'ERA5 hourly data on pressure levels', "
            "with temperature, geopotential and specific humidity."
        )
    file.need(*_FIELDS)
    axes = [
        file.need("valid_time", "time"),
        level,
        file.need("latitude", "lat"),
        file.need("longitude", "lon"),
    ]
    time, pressure = file.times(axes[0]), np.atleast_1d(file.in_units(level, "Pa", usual="hPa"))
    if np.isnat(time).any():
        raise InputError(f"{file.path}: '{axes[0]}' has missing values. Fetch the file again.")
    latitude, longitude = (np.atleast_1d(file.numbers(own)) for own in axes[2:])
    points = _wanted_points(reading, time, latitude, longitude)
    batches = [slice(first, first + _TIMES_AT_ONCE) for first in range(0, len(time), _TIMES_AT_ONCE)]
    fields = {"air_pressure": np.broadcast_to(pressure, (*points.shape[:2], len(pressure)))}
    for name in filter(file.find, _FIELDS):
        values = np.concatenate([_field(file, name, axes, rows, points[rows]) for rows in batches])
        fields[_FIELDS[name]] = _in_our_terms(name, values, file.attribute(name, "units"))
    return xr.Dataset(
        {name: (("time", "point", "level"), own.astype(np.float32)) for name, own in fields.items()},
        {
            "time": time,
            "point_latitude": (("time", "point"), latitude[points[..., 0]]),
            "point_longitude": (("time", "point"), longitude[points[..., 1]]),
        },
        {"follows_track": len(latitude) * len(longitude) > _MOST_POINTS},
    )


def _read_zip(reading: Reading) -> list[xr.Dataset]:
    parts, refusals = [], []
    with zipfile.ZipFile(reading.path) as bundle:
        for member in (own for own in bundle.infolist() if not own.is_dir()):
            with tempfile.TemporaryDirectory(dir=reading.scratch) as folder:
                try:
                    with reading.netcdf(_EXPECTED, Path(bundle.extract(member, folder))) as file:
                        parts.append(_read(reading, file))
                except InputError as error:
                    refusals.append((member.filename, error))
    if not parts:
        raise (
            refusals[0][1]
            if refusals
            else InputError(f"{reading.path} is an empty zip file. Fetch it again.")
        )
    for name, _ in refusals:
        reading.note(f"'{name}' in the zip file is not {_EXPECTED}, and is left out.")
    return parts


def read_era5(reading: Reading) -> list[xr.Dataset]:
    """Fields (time, point, level). Which point a sample takes is decided when it is collocated."""
    with open(reading.path, "rb") as start:
        is_zip = start.read(2) == b"PK"
    if not is_zip:
        with reading.netcdf(_EXPECTED) as file:
            return [_read(reading, file)]
    try:
        return _read_zip(reading)
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise InputError(
            f"{reading.path} is a zip file that is damaged or cut short. Fetch it again."
        ) from None

"""ERA5 on pressure levels, in the old and the new netCDF of the Climate Data Store, or in its zip files.

A file may hold any of the variables, so they are kept as they are, and joined when they are collocated.
"""

import tempfile
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ....archive.netcdf import NetcdfFile, first_bytes
from ....errors import InputError
from ....kernels.arrays import Array
from ...sphere import nearest_grid_points
from ..reading import Reading

_EXPECTED = "an ERA5 file on pressure levels"
_STANDARD_GRAVITY = 9.80665  # m s-2
_EARTH_RADIUS = 6.371e6  # m
_AIR_TO_OZONE_MOLAR_MASS = 28.9644 / 47.9982
_MOST_POINTS = 81  # a larger box of grid points is cut to those that the instrument passes
_TIMES_AT_ONCE = 24  # so that a month of a wide box is never in memory as a whole
# By ERA5's name, gpuret's.
_FIELD_NAMES = {
    "t": "air_temperature",
    "z": "level_altitude",
    "q": "specific_humidity",
    "r": "mixed_phase_humidity",  # ERA5's relative humidity, which is over ice in cold air
    "o3": "o3_mole_fraction",
}
# The factors to gpuret's units: from a mass fraction of ozone, and from a humidity in per cent.
_UNIT_FACTORS = {"o3": _AIR_TO_OZONE_MOLAR_MASS, "r": 0.01}


class _AxisNames(NamedTuple):
    """What a file calls its four coordinates."""

    time: str
    level: str
    latitude: str
    longitude: str


def read_era5(reading: Reading) -> list[xr.Dataset]:
    """Return fields (time, point, level). A sample's grid point is chosen later, when it is collocated."""
    if first_bytes(reading.path, count=2) != b"PK":
        with reading.netcdf(_EXPECTED) as file:
            return [_read_netcdf(reading, file)]
    try:
        return _read_zip(reading)
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise InputError(
            f"{reading.path} is a zip file that is damaged or cut short. Fetch it again."
        ) from None


def _read_zip(reading: Reading) -> list[xr.Dataset]:
    """Return a dataset for each ERA5 file in a zip file. Other members are left out, with a note."""
    datasets = []
    refused_names = []
    errors = []
    with zipfile.ZipFile(reading.path) as bundle:
        for member in bundle.infolist():
            if member.is_dir():
                continue
            with tempfile.TemporaryDirectory(dir=reading.scratch) as folder:
                unpacked = Path(bundle.extract(member, folder))
                try:
                    with reading.netcdf(_EXPECTED, unpacked) as file:
                        datasets.append(_read_netcdf(reading, file))
                except InputError as error:
                    refused_names.append(member.filename)
                    errors.append(error)
    if not datasets and errors:
        raise errors[0]
    if not datasets:
        raise InputError(f"{reading.path} is an empty zip file. Fetch it again.")
    for name in refused_names:
        reading.note(f"'{name}' in the zip file is not {_EXPECTED}, and is left out.")
    return datasets


def _find_axes(file: NetcdfFile) -> _AxisNames:
    """Return the names of the file's coordinates. Raise InputError if it is not ERA5 on pressure levels."""
    level_name = file.find("level", "pressure_level", "plev", "isobaricInhPa")
    if not level_name or "model" in file.text_attribute(level_name, "long_name").lower():
        raise InputError(
            f"{file.path} has no 'pressure_level'. Request 'ERA5 hourly data on pressure levels', "
            "with temperature, geopotential and specific humidity."
        )
    file.need(*_FIELD_NAMES)
    return _AxisNames(
        time=file.need("valid_time", "time"),
        level=level_name,
        latitude=file.need("latitude", "lat"),
        longitude=file.need("longitude", "lon"),
    )


def _read_netcdf(reading: Reading, file: NetcdfFile) -> xr.Dataset:
    """Return the fields of one netCDF file, at the grid points that may be needed."""
    axes = _find_axes(file)
    time = file.times(axes.time)
    pressure = np.atleast_1d(file.in_units(axes.level, "Pa", usual="hPa"))
    if np.isnat(time).any():
        raise InputError(f"{file.path}: '{axes.time}' has missing values. Mend it, or leave the file out.")
    latitude = np.atleast_1d(file.numbers(axes.latitude))
    longitude = np.atleast_1d(file.numbers(axes.longitude))

    # `points` (time, point, 2) holds indices into the latitudes and the longitudes.
    follows_track = len(latitude) * len(longitude) > _MOST_POINTS
    if follows_track:
        points = _points_along_track(reading, time=time, latitude=latitude, longitude=longitude)
    else:
        whole_box = np.argwhere(np.ones((len(latitude), len(longitude))))
        points = np.broadcast_to(whole_box, (len(time), len(whole_box), 2))

    point_count = points.shape[1]
    fields = {"air_pressure": np.broadcast_to(pressure, (len(time), point_count, len(pressure)))}
    batches = [slice(first, first + _TIMES_AT_ONCE) for first in range(0, len(time), _TIMES_AT_ONCE)]
    for name in filter(file.find, _FIELD_NAMES):
        values = np.concatenate([_read_at_points(file, name, axes, rows, points[rows]) for rows in batches])
        fields[_FIELD_NAMES[name]] = _in_gpuret_units(name, values, file.text_attribute(name, "units"))
    return xr.Dataset(
        {name: (("time", "point", "level"), values.astype(np.float32)) for name, values in fields.items()},
        coords={
            "time": time,
            "point_latitude": (("time", "point"), latitude[points[..., 0]]),
            "point_longitude": (("time", "point"), longitude[points[..., 1]]),
        },
        attrs={"follows_track": follows_track},
    )


def _points_along_track(reading: Reading, time: Array, latitude: Array, longitude: Array) -> Array:
    """Return the indices (time, point, 2) of the grid points nearest to the instrument about each time."""
    if reading.whereabouts is None:
        raise InputError(
            f"{reading.path} covers a wide area, and the site is unknown. Add --latitude and --longitude."
        )
    points_by_time = [
        np.unique(nearest_grid_points(latitude, longitude, places), axis=0)
        for places in reading.whereabouts(time.astype(np.int64))
    ]
    # A time that needs fewer points than another repeats its last one.
    point_count = max(map(len, points_by_time))
    return np.array(
        [np.pad(points, ((0, point_count - len(points)), (0, 0)), mode="edge") for points in points_by_time]
    )


def _read_at_points(file: NetcdfFile, name: str, axes: _AxisNames, rows: slice, points: Array) -> Array:
    """Return a variable (row, point, level) at some times, read from the smallest box around the points."""

    def dimension_of(coordinate: str) -> str:
        dims = file.dims(coordinate)
        return dims[0] if dims else coordinate  # a coordinate of a single value may have none

    latitude_index = points[..., 0]
    longitude_index = points[..., 1]
    latitudes = slice(latitude_index.min(), latitude_index.max() + 1)
    longitudes = slice(longitude_index.min(), longitude_index.max() + 1)
    box_dims = [dimension_of(coordinate) for coordinate in axes]
    slice_by_dim = dict(zip(box_dims, (rows, slice(None), latitudes, longitudes), strict=True))

    dims = file.dims(name)
    index = tuple(slice_by_dim.get(dim, slice(None)) for dim in dims)
    variable = xr.Variable(dims, file.numbers(name, index))
    # A further dimension holds final and preliminary data apart, or the members of an ensemble.
    for dim in set(dims) - set(box_dims):
        variable = variable.reduce(_mean_of_finite, dim)
    box = variable.set_dims(box_dims).values  # (row, level, latitude, longitude)

    # The three arrays of indices broadcast to (row, point), and NumPy puts the sliced level after those.
    row_index = np.arange(len(points))[:, None]
    return box[row_index, :, latitude_index - latitudes.start, longitude_index - longitudes.start]


def _mean_of_finite(values: Array, axis: int) -> Array:
    """Return what `np.nanmean` does, without its warning where all the values are NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


def _geometric_altitude(geopotential_height: Array) -> Array:
    """Return the altitude z = H R / (R - H) in m of a geopotential height H, on an Earth of radius R."""
    return geopotential_height * _EARTH_RADIUS / (_EARTH_RADIUS - geopotential_height)


def _in_gpuret_units(name: str, values: Array, units: str) -> Array:
    """Return the values of ERA5's variable `name` as what `_FIELD_NAMES` calls them."""
    if name == "z":
        is_height_already = units in ("m", "gpm")  # otherwise it is a geopotential, in m2 s-2
        return _geometric_altitude(values if is_height_already else values / _STANDARD_GRAVITY)
    # Packing into integers can leave a humidity slightly below zero.
    return np.maximum(values, 0) * _UNIT_FACTORS.get(name, 1)

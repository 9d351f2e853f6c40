"""ERA5 on pressure levels, in the old and the new netCDF of the Climate Data Store."""

from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.netcdf import open_netcdf
from ....errors import InputError
from ....gas.standard import saturation_pressure
from ....kernels.arrays import Array
from .soundings import profile_dataset

_GRAVITY, _EARTH_RADIUS = 9.80665, 6.371e6
_OZONE_PER_MASS = 28.9644 / 47.9982
_MOST_POINTS_A_SIDE = 9  # a larger box is cut to this around the site


def _relative_to_liquid(temperature: Array) -> Array:
    """ERA5 counts humidity over ice below -23 C, over liquid above 0 C, and blends the two between."""
    liquid_share = np.clip((temperature - 250.16) / 23, 0, 1) ** 2
    ice_ratio = saturation_pressure(temperature, over_ice=True) / saturation_pressure(temperature)
    return liquid_share + (1 - liquid_share) * ice_ratio


def _around(axis: Array, centre: float | None, path: Path) -> slice:
    if len(axis) <= _MOST_POINTS_A_SIDE:
        return slice(None)
    if centre is None:
        raise InputError(
            f"{path} covers a wide area, and the site is unknown. Add --latitude and --longitude."
        )
    nearest = int(abs((axis - centre + 180) % 360 - 180).argmin())
    return slice(max(0, nearest - _MOST_POINTS_A_SIDE // 2), nearest + _MOST_POINTS_A_SIDE // 2 + 1)


def read_era5(path: Path, latitude: float | None = None, longitude: float | None = None) -> xr.Dataset:
    """Profiles (time, point, level). Which point a sample takes is decided when it is collocated."""
    with open_netcdf(path, "an ERA5 file on pressure levels") as file:
        level, clock = file.need("level", "pressure_level", "plev"), file.need("time", "valid_time")
        time, pressure = file.times(clock), file.in_units(level, "Pa", usual="hPa")
        axes = {
            name: np.atleast_1d(file.numbers(file.need(name, name[:3]))) for name in ("latitude", "longitude")
        }
        cuts = {
            name[:3]: _around(axes[name], own, path)
            for name, own in (("latitude", latitude), ("longitude", longitude))
        }

        def field(name: str) -> Array:
            dims = file.dims(file.need(name))
            values = xr.DataArray(
                file.numbers(name, tuple(cuts.get(dim[:3], slice(None)) for dim in dims)), dims=dims
            )
            values = (
                values.mean("expver") if "expver" in dims else values
            )  # final and preliminary data, apart
            values = values if clock in dims else values.expand_dims(clock)
            return values.transpose(clock, ..., level).values.reshape(-1, len(pressure))

        temperature, geopotential_height = field("t"), field("z") / _GRAVITY
        fields = {
            "air_temperature": temperature,
            "air_pressure": np.broadcast_to(pressure, temperature.shape),
            "altitude": geopotential_height * _EARTH_RADIUS / (_EARTH_RADIUS - geopotential_height),
        }
        if file.find("q"):
            fields["specific_humidity"] = np.maximum(field("q"), 0)
        elif file.find("r"):
            fields["relative_humidity"] = np.maximum(field("r"), 0) / 100 * _relative_to_liquid(temperature)
        if file.find("o3"):
            fields["o3_mole_fraction"] = field("o3") * _OZONE_PER_MASS
    north, east = np.meshgrid(axes["latitude"][cuts["lat"]], axes["longitude"][cuts["lon"]], indexing="ij")
    flat = profile_dataset(np.repeat(time, north.size), fields)
    variables = {
        name: (("time", "point", "level"), own.values.reshape(len(time), north.size, -1))
        for name, own in flat.items()
    }
    return xr.Dataset(
        variables,
        {
            "time": time,
            "point_latitude": ("point", north.ravel()),
            "point_longitude": ("point", east.ravel()),
        },
    )

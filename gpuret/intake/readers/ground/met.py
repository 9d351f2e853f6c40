"""The weather at the surface: ARM's `met` files, tables, and the sensors that radiometers carry."""

import numpy as np
import xarray as xr

from ....archive.layout import to_layout
from ....archive.netcdf import NetcdfFile, is_netcdf, time_series
from ....errors import InputError
from ....kernels.arrays import Array
from ..reading import Reading
from ..tables.table import read_text_table

# By gpuret's name, what files call the variable. An ARM radiometer's `surface_temperature` is the air's.
_STORED_NAMES = {
    "surface_air_temperature": (
        "temp_mean",
        "air_temperature",
        "surface_temperature",
        "sfc_temp",
        "ta",
        "env_temperature",
    ),
    "surface_air_pressure": (
        "atmos_pressure",
        "air_pressure",
        "surface_pressure",
        "sfc_pres",
        "pa",
        "env_pressure",
    ),
    "surface_relative_humidity": ("rh_mean", "relative_humidity", "sfc_rh", "hur", "env_relative_humidity"),
}
_TEXT_SUFFIXES = (".csv", ".txt", ".tsv", ".tab", ".dat")
RPG_WEATHER_NAMES = ("env_temperature", "env_pressure", "env_relative_humidity")
_LARGEST_HUMIDITY_FRACTION = 1.5  # a humidity that never exceeds this is a fraction, whatever its units say


def read_met(reading: Reading) -> xr.Dataset | list[xr.Dataset]:
    """Return whichever the file has of temperature in K, pressure in Pa and relative humidity in %."""
    if not is_netcdf(reading.path) and reading.path.suffix.lower() in _TEXT_SUFFIXES:
        return read_text_table(reading, is_surface_weather=True)
    with reading.netcdf("a file of surface weather") as file:
        time = file.times()
        weather = surface_weather(file)
        if not weather:
            raise InputError(
                f"{file.path} has no 'temp_mean', 'atmos_pressure' or 'rh_mean' with units. "
                "Give it to --netcdf, with a --map of its names."
            )
        return time_series(time, **weather).assign_attrs(file.site())


def surface_weather(file: NetcdfFile) -> dict[str, Array]:
    """Return the series (time,) of the weather that a file has, by gpuret's names and in its units."""
    weather = {}
    for name, other_names in _STORED_NAMES.items():
        stored_name = _find_series(file, (name, *other_names))
        # Only a variable under gpuret's own name can be trusted to have gpuret's units without saying so.
        if stored_name and (stored_name == name or file.attribute(stored_name, "units")):
            weather[name] = file.variable(name, stored_name)

    humidity = weather.get("surface_relative_humidity")
    if humidity is not None and not (humidity > _LARGEST_HUMIDITY_FRACTION).any():
        if np.isfinite(humidity).any():
            file.notes.append("the relative humidity never exceeds 1.5, and is taken as a fraction.")
        weather["surface_relative_humidity"] = to_layout("surface_relative_humidity", 100 * humidity)
    return weather


def _find_series(file: NetcdfFile, names: tuple[str, ...]) -> str | None:
    """Return the first of the names whose variable lies along time alone. A profile may share such a name."""
    time_dims = file.time_dims()
    return next((name for name in names if file.find(name) and file.dims(name) == time_dims), None)

"""A microwave radiometer's files: its brightness temperatures, its weather, and its own liquid water path."""

import numpy as np
import xarray as xr

from ....archive.layout import to_layout
from ....archive.netcdf import NetcdfFile, is_netcdf, time_series
from ....errors import InputError
from ....kernels.arrays import Array
from ..reading import Reading
from .brightness import brightness_temperatures, why_no_view
from .met import RPG_WEATHER_NAMES, surface_weather
from .radiometrics import read_radiometrics
from .rpg import is_rpg_binary, read_rpg
from .screening import FILE_FLAG_NAMES, rejected_by_file_flag, spoiled_views

# The names of a liquid water path, that of the best retrieval first. A file's rank is its place here.
_WATER_PATH_NAMES = ("be_lwp", "phys_lwp", "lwp", "LWP", "LWP_data", "clwvi", "stat2_lwp", "liq")
# The quality flags of the measurements from which the water path was retrieved.
_RECEIVER_FLAG_NAMES = ("qc_tbsky23", "qc_tbsky30", "qc_tbsky31")
_LARGEST_TILT_FOR_WATER_PATH = 5.0  # degree from the zenith


def read_mwr(reading: Reading) -> xr.Dataset:
    """Return the brightness temperatures with the weather beside them, or a liquid water path, or all."""
    is_named_as_netcdf = reading.path.suffix.lower() in (".nc", ".cdf")
    if not is_named_as_netcdf and not is_netcdf(reading.path):
        return read_rpg(reading) if is_rpg_binary(reading.path) else read_radiometrics(reading)

    with reading.netcdf("a radiometer's file") as file:
        series = brightness_temperatures(file)
        water_path_name = file.find(*_WATER_PATH_NAMES)
        if not series and not water_path_name:
            if reason := why_no_view(file):
                raise InputError(
                    f"{file.path} has no sound, dry view of the zenith: {reason}. Leave the file out."
                )
            if not file.find(*RPG_WEATHER_NAMES):  # RPG keeps the weather in a file of its own
                file.need(*_WATER_PATH_NAMES, "tb", "tbsky23")  # this raises
        time = file.times()
        if series or not water_path_name:
            series |= surface_weather(file)
        rank = 0
        if water_path_name:
            series["reference_liquid_water_path"] = _liquid_water_path(reading, file, water_path_name)
            rank = _WATER_PATH_NAMES.index(water_path_name)
        return time_series(time, **series).assign_attrs(file.site(), rank=rank)


def _liquid_water_path(reading: Reading, file: NetcdfFile, name: str) -> Array:
    """Return the file's own liquid water path (time,) in g m-2, with NaN where it is spoiled."""
    if not file.attribute(name, "units"):
        reading.note(f"'{name}' names no units, and is taken as g m-2.")
    # The way leads through kg m-2, because a depth of water in mm or cm converts only to that.
    water_path = 1000 * file.in_units(name, "kg m-2", usual="g m-2")
    return to_layout("reference_liquid_water_path", np.where(is_spoiled(file, name), np.nan, water_path))


def is_spoiled(file: NetcdfFile, name: str) -> Array:
    """Return where the liquid water path `name` is spoiled by a wet radome, a tilt or a faulty receiver."""
    dims = file.dims(name)
    spoiled = np.zeros(file.variable_named(name).shape, bool)
    for is_spoiled_view in spoiled_views(file, dims, _LARGEST_TILT_FOR_WATER_PATH).values():
        spoiled |= is_spoiled_view
    for flag in filter(file.find, _RECEIVER_FLAG_NAMES + FILE_FLAG_NAMES):
        if file.dims(flag) == dims:
            spoiled |= rejected_by_file_flag(file, flag, name)
        elif dims and len(file.dims(flag)) == 2 and dims[0] in file.dims(flag):
            # It has a value for each channel, and the path was retrieved from several of those.
            channel_axis = 1 - file.dims(flag).index(dims[0])
            spoiled |= file.rejected(flag, name=flag).any(axis=channel_axis)
    return spoiled

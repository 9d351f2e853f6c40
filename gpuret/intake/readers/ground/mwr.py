"""A microwave radiometer's files: its brightness temperatures, its weather, and its own liquid water path."""

import numpy as np
import xarray as xr

from ....archive.layout import to_layout
from ....archive.netcdf import NetcdfFile, is_netcdf, time_series
from ....errors import InputError
from ....kernels.arrays import Array
from ..reading import Reading
from .brightness import ELEVATION_NAMES, WET_FLAG_NAMES, ZENITH_ELEVATION, brightness_temperatures
from .met import surface_weather
from .radiometrics import read_radiometrics
from .rpg import is_rpg_binary, read_rpg

# The names of a liquid water path, that of the best retrieval first. A file's rank is its place here.
_WATER_PATH_NAMES = ("be_lwp", "phys_lwp", "lwp", "LWP", "LWP_data", "clwvi", "stat2_lwp", "liq")
# The quality flags of the measurements from which the water path was retrieved.
_RECEIVER_FLAG_NAMES = ("qc_tbsky23", "qc_tbsky31", "flag")
_LARGEST_TILT_FOR_WATER_PATH = 5.0  # degree from the zenith
_RAIN_BIT = 1  # of Cloudnet's older `quality_flag`, whose other bits only grade the data


def read_mwr(reading: Reading) -> xr.Dataset:
    """Return the brightness temperatures with the weather beside them, or a liquid water path, or all."""
    is_named_as_netcdf = reading.path.suffix.lower() in (".nc", ".cdf")
    if not is_named_as_netcdf and not is_netcdf(reading.path):
        return read_rpg(reading) if is_rpg_binary(reading.path) else read_radiometrics(reading)

    with reading.netcdf("a radiometer's file") as file:
        series = brightness_temperatures(file)
        if not series:
            # This raises for a file that has no radiometer's variable at all.
            first_name = file.need(*_WATER_PATH_NAMES, "tb", "tbsky23")
        time = file.times()
        water_path_name = file.find(*_WATER_PATH_NAMES)
        if series:
            series |= surface_weather(file)
        elif not water_path_name:
            raise InputError(
                f"{file.path}: '{first_name}' has no dry view of the zenith. Leave the file out."
            )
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

    def along_same_dims(candidates: tuple[str, ...]) -> list[str]:
        return [other for other in candidates if file.find(other) and file.dims(other) == file.dims(name)]

    spoiled = np.zeros(file.variable_named(name).shape, bool)
    for flag in along_same_dims(WET_FLAG_NAMES):
        spoiled |= file.numbers(flag) > 0
    for flag in along_same_dims(_RECEIVER_FLAG_NAMES):
        spoiled |= file.rejected(flag, name)
    for flag in along_same_dims(("quality_flag",)):
        if "bit 0: rain" in file.text_attribute(flag, "definition").lower():
            bits = np.nan_to_num(file.numbers(flag)).astype(int)
            spoiled |= (bits & _RAIN_BIT) > 0
        else:
            spoiled |= file.rejected(flag, name)
    for elevation in along_same_dims(ELEVATION_NAMES):
        # An "elevation" in other units is the site's altitude.
        if file.text_attribute(elevation, "units", default="degree").lower().startswith("deg"):
            spoiled |= abs(file.numbers(elevation) - ZENITH_ELEVATION) > _LARGEST_TILT_FOR_WATER_PATH
    return spoiled

"""Liquid water path from a microwave radiometer: a HATPRO's files, or ARM's MWRRET and MWRLOS."""

import numpy as np
import xarray as xr

from ....archive.layout import to_layout
from ....archive.netcdf import NetcdfFile, time_series
from ....kernels.arrays import Array
from ..reading import Reading

_PATHS = ("be_lwp", "phys_lwp", "lwp", "LWP", "LWP_data", "clwvi", "stat2_lwp", "liq")  # the best first
_WET = ("wet_window", "rain_flag", "Rain_Flag", "RainFlag", "RF", "rain_detected")
_OWN_FLAGS = ("qc_tbsky23", "qc_tbsky31", "flag")  # of what the path was retrieved from
_ELEVATIONS = ("elevation_angle", "ElAng", "ele", "elevation")
_FROM_ZENITH = 5.0  # degree
_RAIN_BIT = 1  # of Cloudnet's older `quality_flag`, whose other bits grade the rest


def is_spoiled(file: NetcdfFile, name: str) -> Array:
    """Where the liquid water path `name` is of a wet radome, a slant view or a faulty receiver."""

    def beside(*names: str) -> list[str]:
        return [own for own in names if file.find(own) and file.dims(own) == file.dims(name)]

    spoiled = np.zeros(file.dataset[name].shape, bool)
    for flag in beside(*_WET):
        spoiled |= file.numbers(flag) > 0
    for flag in beside(*_OWN_FLAGS):
        spoiled |= file.rejected(flag, name)
    for flag in beside("quality_flag"):
        says_rain = "bit 0: rain" in str(file.attribute(flag, "definition")).lower()
        spoiled |= (
            np.nan_to_num(file.numbers(flag)).astype(int) & _RAIN_BIT > 0
            if says_rain
            else file.rejected(flag, name)
        )
    for angle in beside(*_ELEVATIONS):
        if str(file.attribute(angle, "units", "degree")).lower().startswith("deg"):
            spoiled |= abs(file.numbers(angle) - 90) > _FROM_ZENITH
    return spoiled


def read_mwr(reading: Reading) -> xr.Dataset:
    with reading.netcdf("a file of liquid water path") as file:
        name, time = file.need(*_PATHS), file.times()
        if not file.attribute(name, "units"):
            reading.note(f"'{name}' names no units, and is taken as g m-2.")
        grams = 1000 * file.in_units(name, "kg m-2", usual="g m-2")  # through kg m-2, which takes depths too
        path = to_layout("reference_liquid_water_path", np.where(is_spoiled(file, name), np.nan, grams))
        return time_series(time, reference_liquid_water_path=path).assign_attrs(
            file.site(), rank=_PATHS.index(name)
        )

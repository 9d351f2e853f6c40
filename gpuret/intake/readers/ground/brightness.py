"""A radiometer's brightness temperatures in netCDF: ARM's, Cloudnet's, E-PROFILE's and RPG's."""

import re
from typing import NamedTuple

import numpy as np

from ....archive.layout import check_size
from ....archive.netcdf import NetcdfFile
from ....errors import InputError
from ....kernels.arrays import Array
from ...channels import BRIGHTNESS, by_channel

# The names of flags that are above zero while the radome is wet, and those of the view's elevation angle.
WET_FLAG_NAMES = ("wet_window", "rain_flag", "Rain_Flag", "RainFlag", "RF", "rain_detected")
ELEVATION_NAMES = ("elevation_angle", "ElAng", "ele", "elevation")
ZENITH_ELEVATION = 90  # degree
LARGEST_TILT = 1.5  # degree from the zenith, which lengthens the path by 0.03 %

_RAIN_RATE_NAMES = ("rain_intensity", "rainfall_rate", "rain_rate")
# The names of one variable that holds all the channels, and those of its frequencies.
_BRIGHTNESS_NAMES = (BRIGHTNESS, "tb", "TBs", "brightness_temperature")
_FREQUENCY_NAMES = ("frequency", "Freq", "freq_sb", "freq")
# ARM has a variable for each channel. These are their frequencies in GHz, where a description does not say.
_ARM_FREQUENCIES = {"tbsky23": 23.8, "tbsky30": 30.0, "tbsky31": 31.4, "tbsky89": 89.0, "tbsky90": 90.0}


class _Channels(NamedTuple):
    """All the views of a file, whether usable or not."""

    frequency: Array  # (channel,) in GHz
    temperature: Array  # (time, channel): the brightness temperature in K
    time_dims: tuple[str, ...]  # the file's name for the dimension of time


def brightness_temperatures(
    file: NetcdfFile, brightness_name: str | None = None, frequency_name: str | None = None
) -> dict[str, Array]:
    """Return a series (time,) in K for each channel, with NaN where it is no dry view of the zenith.

    The result is empty if the file has no such view. The two names are needed only if they are unusual.
    """
    brightness_name = brightness_name or file.find(*_BRIGHTNESS_NAMES)
    arm_names = [name for name in _ARM_FREQUENCIES if file.find(name)]
    if brightness_name:
        channels = _channels_of_one_variable(file, brightness_name, frequency_name)
    elif arm_names:
        channels = _channels_of_arm(file, arm_names)
    else:
        return {}
    is_unusable = _is_wet_or_tilted(file, channels.time_dims)
    return by_channel(channels.frequency, np.where(is_unusable[:, None], np.nan, channels.temperature))


def _channels_of_one_variable(file: NetcdfFile, name: str, frequency_name: str | None) -> _Channels:
    """Read a variable that lies along time and frequency, in either order."""
    frequency_name = file.need(frequency_name) if frequency_name else file.need(*_FREQUENCY_NAMES)
    dims = file.dims(name)
    frequency_dims = file.dims(frequency_name)
    if len(dims) != 2 or len(frequency_dims) != 1 or frequency_dims[0] not in dims:
        raise InputError(f"{file.path}: '{name}' must lie along time and '{frequency_name}'. Store it so.")
    frequency = file.variable("frequency", frequency_name, usual="GHz")
    temperature = file.variable(BRIGHTNESS, name)
    check_size("channel", len(frequency), str(file.path))
    if np.isnan(frequency).any():
        raise InputError(f"{file.path}: '{frequency_name}' does not look like GHz. State its units.")

    # The shift is to be added to the nominal frequency, as its makers say.
    if file.find("freq_shift") and file.dims("freq_shift") == frequency_dims:
        frequency = frequency + np.nan_to_num(file.in_units("freq_shift", "GHz", usual="MHz"))
    if file.find("quality_flag") and set(file.dims("quality_flag")) <= set(dims):
        temperature = np.where(file.rejected("quality_flag", name), np.nan, temperature)
    if dims[0] == frequency_dims[0]:
        return _Channels(frequency=frequency, temperature=temperature.T, time_dims=dims[1:])
    return _Channels(frequency=frequency, temperature=temperature, time_dims=dims[:1])


def _channels_of_arm(file: NetcdfFile, names: list[str]) -> _Channels:
    """Read a variable (time,) for each channel."""
    return _Channels(
        frequency=np.array([_arm_frequency(file, name) for name in names]),
        temperature=np.column_stack([file.variable(BRIGHTNESS, name) for name in names]),
        time_dims=file.dims(names[0]),
    )


def _arm_frequency(file: NetcdfFile, name: str) -> float:
    """Return a channel's frequency in GHz. One in its description may be rounded, unless it has decimals."""
    stated = re.search(r"(\d+(?:\.\d+)?) ?GHz", file.text_attribute(name, "long_name"))
    return float(stated[1]) if stated and "." in stated[1] else _ARM_FREQUENCIES[name]


def _is_wet_or_tilted(file: NetcdfFile, time_dims: tuple[str, ...]) -> Array:
    """Return where (time,) the radome is wet, rain falls, or the view is a slant one."""
    is_unusable = np.zeros(file.dataset.dimensions[time_dims[0]].size, bool)
    for name in filter(file.find, WET_FLAG_NAMES + _RAIN_RATE_NAMES):
        if file.dims(name) == time_dims:
            is_unusable |= file.numbers(name) > 0
    for name in filter(file.find, ELEVATION_NAMES):
        if file.dims(name) in (time_dims, ()):  # a series, or one angle for all times
            is_unusable |= abs(file.in_units(name, "degree") - ZENITH_ELEVATION) > LARGEST_TILT
    return is_unusable

"""A radiometer's brightness temperatures in netCDF: ARM's, Cloudnet's, E-PROFILE's and RPG's."""

import re
from typing import NamedTuple

import numpy as np

from ....archive.flags import faults_named
from ....archive.layout import check_size
from ....archive.netcdf import NetcdfFile
from ....errors import InputError
from ....kernels.arrays import Array
from ...channels import BRIGHTNESS, by_channel
from .screening import FILE_FLAG_NAMES, LARGEST_TILT, Reasons, rejected_by_file_flag, spoiled_views

# The names of one variable that holds all the channels, and those of its frequencies.
_BRIGHTNESS_NAMES = (BRIGHTNESS, "tb", "TBs", "brightness_temperature")
_FREQUENCY_NAMES = ("frequency", "frequencies", "freq_sb", "freq")
# ARM has a variable for each channel. These are their frequencies in GHz, where a description does not say.
_ARM_FREQUENCIES = {"tbsky23": 23.8, "tbsky30": 30.0, "tbsky31": 31.4, "tbsky89": 89.0, "tbsky90": 90.0}
# The channels of ARM's, RPG's and Radiometrics' radiometers in GHz, besides those around the vapour line.
_USUAL_FREQUENCIES = (
    *(22.24, 22.5, 23.04, 23.82, 25.0, 25.44, 26.24, 27.84, 28.0, 30.0, 31.4, 36.5),
    *(51.26, 51.76, 52.28, 52.8, 53.34, 53.86, 54.4, 54.94, 55.5, 56.02, 56.66, 57.3, 57.98, 58.8),
    *(89.0, 90.0, 150.0, 225.0, 243.0, 340.0),
)
_NOMINAL_ROUNDING = 0.05  # GHz
_VAPOUR_LINE = 183.31  # GHz
_WIDEST_SIDEBAND = 15.0  # GHz


class _Channels(NamedTuple):
    """All the views of a file, whether usable or not."""

    frequency: Array  # (channel,) in GHz
    temperature: Array  # (time, channel): the brightness temperature in K
    flagged: Reasons  # each broadcasts to (time, channel)
    time_dims: tuple[str, ...]  # the file's name for the dimension of time


def _read_channels(
    file: NetcdfFile, brightness_name: str | None, frequency_name: str | None
) -> _Channels | None:
    """Return all the file's views, or None if it has no brightness temperatures."""
    brightness_name = brightness_name or file.find(*_BRIGHTNESS_NAMES)
    if brightness_name:
        return _channels_of_one_variable(file, brightness_name, frequency_name)
    arm_names = [name for name in _ARM_FREQUENCIES if file.find(name)]
    return _channels_of_arm(file, arm_names) if arm_names else None


def _spoiled(file: NetcdfFile, channels: _Channels) -> Reasons:
    """Return, for each reason, the values (time, channel) that it spoils."""
    views = spoiled_views(file, channels.time_dims, LARGEST_TILT)
    reasons = {reason: np.reshape(is_spoiled, (-1, 1)) for reason, is_spoiled in views.items()}
    return reasons | channels.flagged


def brightness_temperatures(
    file: NetcdfFile, brightness_name: str | None = None, frequency_name: str | None = None
) -> dict[str, Array]:
    """Return a series (time,) in K for each channel, with NaN where it is no dry view of the zenith.

    The result is empty if the file has no such view. The two names are needed only if they are unusual.
    """
    channels = _read_channels(file, brightness_name, frequency_name)
    if channels is None:
        return {}
    temperature = channels.temperature
    for is_spoiled in _spoiled(file, channels).values():
        temperature = np.where(is_spoiled, np.nan, temperature)
    return by_channel(channels.frequency, temperature)


def why_no_view(file: NetcdfFile) -> str | None:
    """Say why `brightness_temperatures` found nothing, or return None if the file has no such variable."""
    channels = _read_channels(file, brightness_name=None, frequency_name=None)
    if channels is None:
        return None
    reasons = [reason for reason, is_spoiled in _spoiled(file, channels).items() if is_spoiled.any()]
    return ", and ".join(reasons + file.notes).rstrip(".") or "its brightness temperatures are all missing"


def _flagged(file: NetcdfFile, name: str) -> Reasons:
    """Return the values of a variable, in its own shape, that the flags of the whole file reject."""
    reasons = {}
    for flag in filter(file.find, FILE_FLAG_NAMES):
        if set(file.dims(flag)) <= set(file.dims(name)):
            faults = ", ".join(faults_named(file.numbers(flag), file.attributes(flag)))
            reason = f"'{flag}' says '{faults}'" if faults else f"'{flag}' is set"
            is_rejected = rejected_by_file_flag(file, flag, name)
            reasons[reason] = np.broadcast_to(is_rejected, file.variable_named(name).shape)
    return reasons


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
    _check_frequencies(file, frequency_name, frequency)

    # The shift is to be added to the nominal frequency, as its makers say.
    if file.find("freq_shift") and file.dims("freq_shift") == frequency_dims:
        frequency = frequency + np.nan_to_num(file.in_units("freq_shift", "GHz", usual="MHz"))
    flagged = _flagged(file, name)
    if dims[0] == frequency_dims[0]:
        flagged = {reason: is_spoiled.T for reason, is_spoiled in flagged.items()}
        return _Channels(frequency=frequency, temperature=temperature.T, flagged=flagged, time_dims=dims[1:])
    return _Channels(frequency=frequency, temperature=temperature, flagged=flagged, time_dims=dims[:1])


def _channels_of_arm(file: NetcdfFile, names: list[str]) -> _Channels:
    """Read a variable (time,) for each channel."""
    return _Channels(
        frequency=np.array([_arm_frequency(file, name) for name in names]),
        temperature=np.column_stack([file.variable(BRIGHTNESS, name) for name in names]),
        flagged={reason: is_spoiled[:, None] for reason, is_spoiled in _flagged(file, names[0]).items()},
        time_dims=file.dims(names[0]),
    )


def _arm_frequency(file: NetcdfFile, name: str) -> float:
    """Return a channel's frequency in GHz. One in its description may be rounded, unless it has decimals."""
    stated = re.search(r"(\d+(?:\.\d+)?) ?GHz", file.text_attribute(name, "long_name"))
    return float(stated[1]) if stated and "." in stated[1] else _ARM_FREQUENCIES[name]


def _check_frequencies(file: NetcdfFile, name: str, frequency: Array) -> None:
    """Refuse frequencies in GHz that cannot be right. Some of RPG's files hold temperatures there."""
    if np.isnan(frequency).any():
        raise InputError(f"{file.path}: '{name}' does not look like GHz. State its units.")
    # A radiometer may list its receivers in any order, but then its channels are the usual ones.
    distance_to_usual = abs(frequency[:, None] - np.array(_USUAL_FREQUENCIES)).min(axis=1)
    is_near_183 = abs(frequency - _VAPOUR_LINE) < _WIDEST_SIDEBAND
    is_usual = (distance_to_usual < _NOMINAL_ROUNDING) | is_near_183
    if (np.diff(frequency) < 0).any() and not is_usual.all():
        listed = ", ".join(f"{value:g}" for value in frequency[:5])
        raise InputError(
            f"{file.path}: '{name}' does not ascend ({listed}, ...), so it seems to hold something other "
            "than the channels' frequencies. Write those into it, in ascending order."
        )

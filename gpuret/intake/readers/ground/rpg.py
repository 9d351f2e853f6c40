"""The binary files of RPG's radiometers, such as the HATPRO, which MWRpy decodes.

The radiometer writes a file of each kind for one period, and their names differ only in the suffix:

- BRT holds the brightness temperatures of a fixed view, and BLS those of elevation scans.
- MET holds the readings of the weather station.
- HKD holds the housekeeping data, which tell when a receiver was faulty.

MWRpy gives a file's header and its records as two dictionaries of arrays.
"""

import importlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ....archive.layout import to_layout
from ....archive.netcdf import first_bytes, time_series
from ....errors import InputError
from ....kernels.arrays import Array
from ...channels import BRIGHTNESS, by_channel
from ..raw_extra import import_raw_library
from ..reading import Reading
from .screening import LARGEST_TILT, ZENITH_ELEVATION

# A file's first four bytes are a code for its kind and the version of its layout.
_KIND_BY_CODE = {
    666666: "BRT",
    666000: "BRT",
    567846000: "BLS",
    599658943: "MET",
    599658944: "MET",
    837854832: "HKD",
}
# RPG's suffixes: those of the kinds above, of the older scans, of the infrared sensor, and of retrievals.
_SUFFIXES = (".brt", ".bls", ".met", ".hkd", ".blb", ".irt", ".lwp", ".iwv", ".tpc", ".tpb", ".hpc")
_EPOCH = np.datetime64("2001-01-01", "ns")  # the records count seconds from it
_UTC = 1  # of a header's time reference; 0 is the local time of the radiometer's computer
_RAIN_BIT = 1  # of a record's rain flag, whose other bits only grade the data
# Above this frequency in GHz, RPG's channels may receive two sidebands. A file then names only the upper one,
# such as 190.81 for 183.31 +- 7.5, and a model of that frequency alone would be wrong.
_HIGHEST_SINGLE_BAND = 100.0
_OXYGEN_BAND = (50.0, 60.0)  # GHz: the channels of receiver 2; the others belong to receiver 1
_PROFILER_CHANNEL_COUNTS = (13, 14)  # of an LHATPRO and a HATPRO, whose channels' status bits are known


class _RpgFile(NamedTuple):
    """A decoded file."""

    header: dict[str, Array]  # by MWRpy's names
    records: dict[str, Array]  # by MWRpy's names, each (time,) or (time, channel)
    time: Array  # (time,) in UTC


def is_rpg_binary(path: Path) -> bool:
    """Return whether a file starts as one of RPG's binary files does, or is named as one."""
    return _kind(path) is not None or path.suffix.lower() in _SUFFIXES


def read_rpg(reading: Reading) -> xr.Dataset:
    """Return the brightness temperatures of the dry views of the zenith, or the weather of a MET file."""
    path = reading.path
    kind = _kind(path)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Fetch it again.")
    if kind is None:
        raise InputError(
            f"{path} does not start as one of RPG's BRT, BLS or MET files does. Leave it out, and give those."
        )
    if kind == "HKD":
        raise InputError(
            f"{path} holds RPG's housekeeping data, which are read with the BRT or BLS file of the same "
            "name. Keep it beside that file, and leave it out of --mwr."
        )
    file = _decode(path, kind)
    if kind == "MET":
        return _weather(file)
    return _zenith_views(reading, file, is_scan=kind == "BLS")


def _kind(path: Path) -> str | None:
    """Return the kind that a file's code stands for, such as "BRT", or None for any other code."""
    return _KIND_BY_CODE.get(int.from_bytes(first_bytes(path), "little"))


def _decode(path: Path, kind: str) -> _RpgFile:
    """Decode a file of a known kind. Raise InputError unless it is whole and its times are in UTC."""
    rpg_bin = import_raw_library("mwrpy.level1.rpg_bin", path, f"one of RPG's binary {kind} files")
    try:
        header, records = rpg_bin.type_reader[kind.lower()](str(path))
    # A damaged count in the header can be negative, or ask for any amount of memory.
    except (rpg_bin.InvalidFileError, ValueError, MemoryError):
        raise InputError(
            f"{path} is cut short or damaged: its length is not what its header says. Fetch it again."
        ) from None
    if not len(records["time"]):
        raise InputError(f"{path} holds no records. Leave it out.")
    if header["_time_ref"] != _UTC:
        raise InputError(
            f"{path} is in local time, and does not say how far that is from UTC. "
            "Convert it to netCDF with MWRpy, which takes the offset."
        )
    return _RpgFile(header=header, records=records, time=_EPOCH + records["time"].astype("timedelta64[s]"))


def _weather(file: _RpgFile) -> xr.Dataset:
    """Return a MET file's weather in K, Pa and %. MWRpy gives it in K, hPa and as a fraction."""
    weather = {
        "surface_air_temperature": file.records["air_temperature"],
        "surface_air_pressure": 100 * file.records["air_pressure"],
        "surface_relative_humidity": 100 * file.records["relative_humidity"],
    }
    return time_series(file.time, **{name: to_layout(name, values) for name, values in weather.items()})


def _zenith_views(reading: Reading, file: _RpgFile, is_scan: bool) -> xr.Dataset:
    """Return a series in K for each single-band channel, with NaN where it is no dry view of the zenith."""
    frequency = to_layout("frequency", np.atleast_1d(file.header["_f"]))
    if np.isnan(frequency).any():
        raise InputError(f"{reading.path} is damaged: its frequencies cannot be right. Fetch it again.")
    is_single_band = frequency <= _HIGHEST_SINGLE_BAND
    if not is_single_band.any():
        raise InputError(
            f"{reading.path} has only channels above {_HIGHEST_SINGLE_BAND:g} GHz, which may have two "
            "sidebands. gpuret cannot describe those. Leave the file out."
        )
    if not is_single_band.all():
        left_out = ", ".join(f"{gigahertz:g}" for gigahertz in frequency[~is_single_band])
        reading.note(
            f"The channels at {left_out} GHz are left out: they may have two sidebands, "
            "which gpuret cannot describe."
        )

    temperature = to_layout(BRIGHTNESS, file.records["tb"].reshape(len(file.time), -1))
    is_zenith = abs(file.records["elevation_angle"] - ZENITH_ELEVATION) <= LARGEST_TILT
    if is_scan:
        is_zenith &= _is_coldest_of_scan(temperature, view_count=int(file.header["_n_ang"]))
    is_dry = (file.records["rain"] & _RAIN_BIT) == 0
    is_usable = (is_zenith & is_dry)[:, None] & ~_is_faulty(reading, file.time, frequency)
    temperature = np.where(is_usable, temperature, np.nan)

    channels = by_channel(frequency[is_single_band], temperature[:, is_single_band])
    if not channels:
        raise InputError(
            f"{reading.path} has no dry view of the zenith from a sound receiver. Leave the file out."
        )
    series = time_series(file.time, **channels)
    # A scan's slant views would each make an empty sample in the archive.
    return series.isel(time=is_zenith) if is_scan else series


def _is_coldest_of_scan(temperature: Array, view_count: int) -> Array:
    """Return which views (time,) are the coldest of their scans, in the most transparent channel.

    The records of a BLS file state their angles in reverse order, which MWRpy undoes in every file. The
    zenith has the shortest path, so this confirms the order. `temperature` is (time, channel) in K.
    """
    temperature = np.nan_to_num(temperature, nan=np.inf)
    most_transparent = temperature.min(axis=0).argmin()
    by_scan = temperature[:, most_transparent].reshape(-1, view_count)
    return (by_scan == by_scan.min(axis=1, keepdims=True)).ravel()


def _is_faulty(reading: Reading, time: Array, frequency: Array) -> Array:
    """Return where (time, channel) the HKD file beside the one being read reports an alarm or a fault.

    The faults are those by which MWRpy flags Cloudnet's level 1: a failed channel or noise diode, a receiver
    whose temperature is unstable, or a calibration target whose thermometers disagree.
    """
    is_faulty = np.zeros((len(time), len(frequency)), bool)
    housekeeping = _housekeeping_beside(reading.path)
    if housekeeping is None:
        reading.note("No sound HKD file of the same name lies beside it, so a faulty receiver would pass.")
        return is_faulty

    records = housekeeping.records
    is_faulty |= np.isin(time, housekeeping.time[records["alarm"] != 0])[:, None]
    if len(frequency) not in _PROFILER_CHANNEL_COUNTS or not {"status", "temp"} <= set(records):
        reading.note("Of its HKD file only the alarms can be read, so a faulty channel would pass.")
        return is_faulty

    is_oxygen_channel = (frequency > _OXYGEN_BAND[0]) & (frequency < _OXYGEN_BAND[1])
    receivers = {"receiver": np.where(is_oxygen_channel, 2, 1)}
    target_temperatures = np.ma.array(records["temp"][:, :2], copy=True)
    level_1 = importlib.import_module("mwrpy.level1.write_lev1_nc")
    has_failed = level_1.hkd_sanity_check(records["status"], receivers, target_temperatures) != 0
    for channel in range(len(frequency)):
        is_faulty[:, channel] |= np.isin(time, housekeeping.time[has_failed[:, channel]])
    return is_faulty


def _housekeeping_beside(path: Path) -> _RpgFile | None:
    """Return the HKD file that has the same name but for its suffix, or None if there is no sound one."""
    for candidate in (path.with_suffix(".HKD"), path.with_suffix(".hkd")):
        if candidate.is_file() and _kind(candidate) == "HKD":
            try:
                return _decode(candidate, "HKD")
            except InputError:
                return None
    return None

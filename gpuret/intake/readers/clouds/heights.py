"""Cloud boundaries and range gates, each with what its height counts from. Heights are in m."""

from typing import NamedTuple

import numpy as np

from ....archive.layout import CLOUD_HEIGHTS, to_layout
from ....archive.netcdf import NetcdfFile
from ....archive.units import Datum
from ....errors import InputError
from ....kernels.arrays import Array
from ..reading import Reading

CLEAR = -1  # the height by which ARSCL and the CHM15k mark a clear sky; other negative ones mean no data
_HIGHEST_CLOUD_IN_KM = 20
_LOWEST_GATE = 4.5  # m; no ceilometer resolves less


class CloudHeights(NamedTuple):
    """One variable of cloud bases or cloud tops."""

    layers: Array  # (time, layer): NaN where there is no cloud or no data
    is_clear: Array  # (time,): where the file has the code for a clear sky
    is_above_sea: bool  # they count from sea level, and the file gives no altitude to take off

    @property
    def names_above_sea(self) -> list[str]:
        """The attribute `above_sea`, for a dataset whose cloud heights all count as these do."""
        return list(CLOUD_HEIGHTS) if self.is_above_sea else []


def lowest_layer(layers: Array) -> Array:
    """Return the lowest (time,) of the heights (time, layer), or NaN where there is none."""
    return np.fmin.reduce(layers, axis=1)


def second_layer(layers: Array) -> Array:
    """Return the second lowest (time,) of the heights (time, layer), or NaN where there is none."""
    is_above_lowest = layers > lowest_layer(layers)[:, None]
    return lowest_layer(np.where(is_above_lowest, layers, np.nan))


def count_layers(layers: Array, is_clear: Array) -> Array:
    """Return the number (time,) of heights (time, layer).

    Where there is none, that is 0 only if the sky is known to be clear. Otherwise it is NaN.
    """
    count = np.isfinite(layers).sum(axis=1)
    return np.where((count > 0) | is_clear, count, np.nan)


def check_cloud_heights(heights: Array, name: str, origin: str, has_units: bool) -> None:
    """Refuse cloud heights in m that are all so low that they must be in km.

    Fog gives bases of a few metres, so the test is milder for a file that says that it has metres.
    """
    positive = heights[heights > 0]
    if not len(positive) or positive.max() >= _HIGHEST_CLOUD_IN_KM:
        return
    if not has_units or (np.median(positive) < _LOWEST_GATE and (positive % 1).any()):
        raise InputError(
            f"{origin}: '{name}' never exceeds {positive.max():g}, so it seems to be in km and not in m. "
            "State its units in the file, or under [units] of a --map."
        )


def cloud_heights(file: NetcdfFile, name: str, time_count: int) -> CloudHeights:
    """Read a variable of cloud heights, which lies along time and perhaps along layers."""

    def as_time_by_layer(values: Array) -> Array:
        is_time_second = values.ndim == 2 and (len(values) != time_count or file.dims(name)[1] == "time")
        if is_time_second:
            values = values.T
        return values.reshape(time_count, -1)

    if file.variable_named(name).size % max(time_count, 1):
        raise InputError(f"{file.path}: '{name}' has no value for each time. Store it along time.")
    # Bases and tops have the same units and range. The codes lie outside that range, so they are read apart.
    layers = as_time_by_layer(file.variable("cloud_base_height", name))
    check_cloud_heights(layers, name, str(file.path), has_units=bool(file.attribute(name, "units")))
    is_clear = as_time_by_layer(file.codes(name))[:, 0] == CLEAR
    offset = cloud_offset(file, file.datum(name))
    if offset is not None:
        layers = to_layout("cloud_base_height", layers - offset)
    return CloudHeights(layers=layers, is_clear=is_clear, is_above_sea=offset is None)


def cloud_offset(file: NetcdfFile, datum: Datum | None) -> Array | float | None:
    """Return what to subtract from a file's cloud heights, for heights above the instrument.

    It broadcasts to (time, layer). It is None if they count from sea level and the file does not give its
    altitude.
    """
    # A CHM15k adds its "cloud height offset" to its clouds. That is mostly its altitude.
    if file.find("cho"):
        offset = np.nan_to_num(file.numbers("cho")).ravel()[0]
        if offset:
            return float(offset)
    if datum == "sea":
        return file.site().get("altitude")
    return file.height_offset()[:, np.newaxis]  # a CL61 adds its own height above the ground


def instrument_altitude(reading: Reading, gates_name: str, file_altitude: float | None) -> float:
    """Return the altitude to take off gates that count from sea level: the file's own, or else the site's."""
    altitude = reading.altitude if file_altitude is None else file_altitude
    if altitude is None:
        raise InputError(
            f"{reading.path}: '{gates_name}' counts from sea level, and no file gives the site's altitude. "
            "Add --altitude."
        )
    return altitude


def gate_heights(reading: Reading, file: NetcdfFile, name: str, usual_datum: Datum) -> Array:
    """Return range gates as heights above the instrument. `usual_datum` serves if the file states none."""
    height = file.in_units(name, "m")
    datum = file.datum(name) or usual_datum
    if datum == "ground":
        return height
    return height - instrument_altitude(reading, name, file.site().get("altitude"))

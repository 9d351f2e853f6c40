"""Ceilometers: ARM's files, the Lufft CHM15k's and the Vaisala CL61's own, and logs of Vaisala's messages."""

import numpy as np
import xarray as xr

from ....archive.netcdf import NetcdfFile, is_netcdf, time_series
from ....kernels.arrays import Array
from ..reading import Reading
from .heights import CloudHeights, cloud_heights, count_layers, lowest_layer, second_layer
from .vaisala import read_vaisala

_ARM_BASE = "first_cbh"
_BASE_NAMES = (_ARM_BASE, "cbh", "cloud_base_heights", "cloud_base_height")
# Each of these is above zero when the view is obscured. `sci` is a code for rain, fog or snow.
_OBSCURATION_NAMES = ("vertical_visibility", "vor", "sci", "fog_detection", "precipitation_detection")
_BACKSCATTER_NAMES = ("beta_att", "attenuated_backscatter_0")
# In `detection_status`, 0 is clear, 1 to 3 count cloud bases, and 4 and 5 are obscured with no base found.
_MOST_BASES = 3
_ALARM = 2  # of ARM's `status_flag`; 1 is a warning
_GATES_INSPECTED = 20  # the lowest of a backscatter profile, which show whether the instrument was on
_LONGEST_AVERAGE = np.timedelta64(60, "s")


def read_ceilometer(reading: Reading) -> xr.Dataset:
    """Return the two lowest cloud bases in m, and the number of cloud layers."""
    is_named_as_netcdf = any(suffix.lower() in (".nc", ".cdf") for suffix in reading.path.suffixes)
    if not is_named_as_netcdf and not is_netcdf(reading.path):
        series = read_vaisala(reading)
        return series.assign_coords(time=_middle_of_averages(series["time"].values))

    with reading.netcdf("a ceilometer file") as file:
        base_name = file.need(*_BASE_NAMES)
        is_arm_file = base_name == _ARM_BASE
        time = file.times()
        bases = cloud_heights(file, base_name, len(time))
        if is_arm_file and file.find("second_cbh"):
            upper_base = lowest_layer(cloud_heights(file, "second_cbh", len(time)).layers)
        else:
            upper_base = second_layer(bases.layers)
        layer_count = _layer_count(file, bases)
        if is_arm_file and file.find("status_flag"):
            layer_count = np.where(file.numbers("status_flag") == _ALARM, np.nan, layer_count)
        site = file.site()

    series = time_series(
        _middle_of_averages(time) if is_arm_file else time,
        cloud_base_height=np.where(layer_count > 0, lowest_layer(bases.layers), np.nan),
        upper_cloud_base_height=np.where(layer_count > 1, upper_base, np.nan),
        cloud_layers=layer_count,
    )
    return series.assign_attrs(site, above_sea=bases.names_above_sea)


def _layer_count(file: NetcdfFile, bases: CloudHeights) -> Array:
    """Return the number of cloud layers (time,). It is 0 only where the instrument saw a clear sky."""
    if file.find("detection_status"):
        status = file.screened("detection_status")
        return np.where((status >= 0) & (status <= _MOST_BASES), status, np.nan)
    time_count = len(bases.layers)
    layer_count = count_layers(bases.layers, is_clear=bases.is_clear | _has_backscatter(file, time_count))
    is_in_doubt = _is_obscured(file, time_count)
    if file.find("cloud_amount") and file.dims("cloud_amount") == file.time_dims():
        is_in_doubt |= file.numbers("cloud_amount") != 0  # in eighths of the sky
    layer_count[(layer_count == 0) & is_in_doubt] = np.nan
    return layer_count


def _has_backscatter(file: NetcdfFile, time_count: int) -> Array:
    """Return where (time,) a profile was measured.

    A CL61's and E-PROFILE's files have one fill value for a clear sky and for no data, so the profile must
    tell them apart.
    """
    name = file.find(*_BACKSCATTER_NAMES)
    if not name or len(file.dims(name)) != 2:
        return np.zeros(time_count, bool)
    gate_axis = 0 if file.dims(name)[1:] == file.time_dims() else 1
    index = tuple(slice(_GATES_INSPECTED if axis == gate_axis else None) for axis in range(2))
    return np.asarray(np.isfinite(file.numbers(name, index)).any(axis=gate_axis))


def _is_obscured(file: NetcdfFile, time_count: int) -> Array:
    """Return where (time,) finding no cloud base does not mean a clear sky."""
    is_obscured = np.zeros(time_count, bool)
    for name in filter(file.find, _OBSCURATION_NAMES):
        is_obscured |= file.numbers(name).reshape(time_count, -1)[:, 0] > 0
    return is_obscured


def _middle_of_averages(end_time: Array) -> Array:
    """Return the middles (time,) of the periods of averaging, of which the given times mark the ends."""
    steps = np.diff(np.unique(end_time[~np.isnat(end_time)]))
    if not len(steps):
        return end_time
    period = min(np.median(steps), _LONGEST_AVERAGE)
    return end_time - period / 2

"""Radiosondes: ARM's flights and its merged or interpolated profiles, and soundings as text."""

import numpy as np
import xarray as xr

from ....archive.netcdf import NetcdfFile, first_bytes
from ....archive.text import read_lines
from ....errors import InputError
from ....kernels.arrays import Array
from ...site import SAME_PLACE, WEATHER, pressure_altitude
from ..reading import Reading
from ..tables.table import read_text_table
from ..thinning import first_in_each_interval
from .igra import is_igra, read_igra
from .soundings import ascent, launched_profiles, profile_dataset

# The first three bytes of classic netCDF, of netCDF-4, and of an empty file, which `open_netcdf` reports.
_NETCDF_STARTS = (b"CDF", b"\x89HD", b"")
_FLIGHT_ALTITUDE_NAMES = ("alt", "calc_alt", "altitude", "height", "gph", "geopotential_height")
# Merged profiles come every minute, and change far more slowly. A file with more than a day's worth at the
# finest step is thinned to that step.
_FINEST_STEP = np.timedelta64(5, "m")
_MOST_PROFILES = 288


def read_sonde(reading: Reading) -> xr.Dataset | list[xr.Dataset]:
    """Return the profiles of a file in any of the formats of radiosondes."""
    if first_bytes(reading.path, count=3) not in _NETCDF_STARTS:
        return read_igra(reading) if is_igra(read_lines(reading.path)) else _read_text_soundings(reading)
    with reading.netcdf("an ARM radiosonde file") as file:
        fields = _read_air(file)
        time = file.times()
        if fields["air_temperature"].ndim == 2:
            return _merged_profiles(file, time, fields)
        return _single_flight(file, time, fields)


def _read_text_soundings(reading: Reading) -> list[xr.Dataset]:
    """Return what a table holds, which must include a profile."""
    datasets = read_text_table(reading)
    if not any("level" in dataset.dims for dataset in datasets):
        raise InputError(
            f"{reading.path} has no column of temperature, pressure or humidity that gpuret knows, so it "
            "gives no profile. Name them as 'temperature (K)' and 'pressure (hPa)', or give it to --table."
        )
    return datasets


def _read_air(file: NetcdfFile) -> dict[str, Array]:
    """Return the temperature and the pressure, and the humidity in each form that the file has."""
    fields = {}
    temperature_name = file.need("tdry", "temp", "air_temperature")
    fields["air_temperature"] = file.in_units(temperature_name, "K", usual="C")
    pressure_name = file.need("pres", "press", "bar_pres", "air_pressure")
    fields["air_pressure"] = file.in_units(pressure_name, "Pa", usual="hPa")
    if humidity_name := file.find("rh", "relative_humidity"):
        fields["relative_humidity"] = file.in_units(humidity_name, "1", usual="%")
    if dew_point_name := file.find("dp", "dpt"):
        fields["dew_point"] = file.in_units(dew_point_name, "K", usual="C")
    return fields


def _merged_profiles(file: NetcdfFile, time: Array, fields: dict[str, Array]) -> xr.Dataset:
    """Return fields (time, level), whose heights count from sea level unless the file says otherwise."""
    height_name = file.need("height", "altitude")
    datum = file.datum(height_name)
    vertical = "height" if datum == "ground" else "altitude"
    levels = np.broadcast_to(file.in_units(height_name, "m"), fields["air_temperature"].shape)
    fields = fields | {vertical: levels}

    rows = np.flatnonzero(~np.isnat(time))
    if len(rows) > _MOST_PROFILES:
        rows = rows[first_in_each_interval(time[rows], _FINEST_STEP)]
    profiles = profile_dataset(time[rows], {name: values[rows] for name, values in fields.items()})
    return profiles.assign_attrs(file.site(), rank=1, datum_is_unstated=not datum)  # a flight is preferred


def _single_flight(file: NetcdfFile, time: Array, fields: dict[str, Array]) -> xr.Dataset:
    """Return the ascent in a flight's fields (time,), as one profile at the time of its launch."""
    # An older file's `alt` is the site's, or is empty, so each name is tried in turn.
    for altitude_name in filter(file.find, _FLIGHT_ALTITUDE_NAMES):
        if file.variable_named(altitude_name).shape != time.shape:
            continue
        flight = ascent(fields | {"altitude": file.in_units(altitude_name, "m")})
        if np.isfinite(flight["air_temperature"]).sum() < 2 or np.isnat(time).all():
            continue

        launch_time = time[~np.isnat(time)][0]
        datum = file.datum(altitude_name)
        if datum == "ground" or (not datum and _starts_at_zero_on_a_mountain(flight)):
            flight["height"] = flight.pop("altitude")
            one_profile = {name: values[np.newaxis] for name, values in flight.items()}
            profiles = profile_dataset(np.array([launch_time]), one_profile)
            return profiles.assign_attrs(datum_is_unstated=not datum)
        return launched_profiles([launch_time], [flight])
    raise InputError(f"{file.path}: 'alt' and 'tdry' hold no ascent. Leave this flight out.")


def _starts_at_zero_on_a_mountain(flight: dict[str, Array]) -> bool:
    """Return whether the altitude starts near zero, though the first pressure belongs far higher up."""
    with np.errstate(all="ignore"):
        excess = pressure_altitude(flight["air_pressure"], flight["air_temperature"]) - flight["altitude"]
    excess = excess[np.isfinite(excess)]
    starts_at_zero = flight["altitude"][0] < SAME_PLACE
    return bool(starts_at_zero and len(excess) and excess[0] > WEATHER)

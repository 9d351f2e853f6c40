"""Radiosondes: ARM's flights and its merged or interpolated profiles, and soundings as text."""

import numpy as np
import xarray as xr

from ....archive.netcdf import NetcdfFile
from ....archive.text import read_lines
from ....errors import InputError
from ....kernels.arrays import Array
from ...site import SAME_PLACE, WEATHER, pressure_altitude
from ..reading import Reading
from ..tables.table import read_text_table
from .igra import is_igra, read_igra
from .soundings import ascent, launched_profiles, profile_dataset

_HEIGHTS = ("alt", "calc_alt", "altitude", "height", "gph", "geopotential_height")
_FINEST_STEP = np.timedelta64(5, "m")  # merged profiles come every minute, and change far more slowly
_MOST_PROFILES = 288


def _air(file: NetcdfFile) -> dict[str, Array]:
    fields = {
        "air_temperature": file.in_units(file.need("tdry", "temp", "air_temperature"), "K", usual="C"),
        "air_pressure": file.in_units(
            file.need("pres", "press", "bar_pres", "air_pressure"), "Pa", usual="hPa"
        ),
    }
    if humidity := file.find("rh", "relative_humidity"):
        fields["relative_humidity"] = file.in_units(humidity, "1", usual="%")
    if dew_point := file.find("dp", "dpt"):
        fields["dew_point"] = file.in_units(dew_point, "K", usual="C")
    return fields


def _merged(file: NetcdfFile, time: Array, fields: dict[str, Array]) -> xr.Dataset:
    """Profiles (time, height), whose heights count from sea level unless the file says otherwise."""
    name = file.need("height", "altitude")
    vertical = "height" if file.datum(name) == "ground" else "altitude"
    levels = np.broadcast_to(file.in_units(name, "m"), fields["air_temperature"].shape)
    rows = np.flatnonzero(~np.isnat(time))
    if len(rows) > _MOST_PROFILES:
        rows = rows[np.unique((time[rows] - np.datetime64(0, "s")) // _FINEST_STEP, return_index=True)[1]]
    profiles = profile_dataset(
        time[rows], {key: own[rows] for key, own in (fields | {vertical: levels}).items()}
    )
    return profiles.assign_attrs(file.site(), rank=1, datum_is_unstated=not file.datum(name))


def _starts_at_zero_on_a_mountain(flight: dict[str, Array]) -> bool:
    with np.errstate(all="ignore"):
        excess = pressure_altitude(flight["air_pressure"], flight["air_temperature"]) - flight["altitude"]
    return bool(flight["altitude"][0] < SAME_PLACE and (excess[np.isfinite(excess)][:1] > WEATHER).any())


def _flight(file: NetcdfFile, time: Array, fields: dict[str, Array]) -> xr.Dataset:
    for name in (own for own in _HEIGHTS if file.find(own) and file.dataset[own].shape == time.shape):
        flight = ascent(fields | {"altitude": file.in_units(name, "m")})
        if np.isfinite(flight["air_temperature"]).sum() < 2 or np.isnat(time).all():
            continue
        launch = time[~np.isnat(time)][:1]
        if file.datum(name) == "ground" or (not file.datum(name) and _starts_at_zero_on_a_mountain(flight)):
            flight["height"] = flight.pop("altitude")
            profile = profile_dataset(launch, {key: values[None] for key, values in flight.items()})
            return profile.assign_attrs(datum_is_unstated=not file.datum(name))
        return launched_profiles(list(launch), [flight])
    raise InputError(f"{file.path}: 'alt' and 'tdry' hold no ascent. Leave this flight out.")


def read_sonde(reading: Reading) -> xr.Dataset | list[xr.Dataset]:
    with open(reading.path, "rb") as start:
        if start.read(3) not in (b"CDF", b"\x89HD", b""):
            return read_igra(reading) if is_igra(read_lines(reading.path)) else read_text_table(reading)
    with reading.netcdf("an ARM radiosonde file") as file:
        fields, time = _air(file), file.times()
        return (_merged if fields["air_temperature"].ndim == 2 else _flight)(file, time, fields)

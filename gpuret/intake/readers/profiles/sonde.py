"""Radiosondes: ARM's netCDF files, or IGRA2's text."""

from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.netcdf import open_netcdf
from ....errors import InputError
from .igra import read_igra
from .soundings import ascent, launched_profiles


def read_sonde(path: Path) -> xr.Dataset:
    with open(path, "rb") as start:
        if start.read(3) not in (b"CDF", b"\x89HD", b""):
            return read_igra(path)
    with open_netcdf(path, "an ARM radiosonde file") as file:
        fields = {
            "air_temperature": file.in_units(file.need("tdry"), "K", usual="C"),
            "air_pressure": file.in_units(file.need("pres"), "Pa", usual="hPa"),
            "altitude": file.in_units(file.need("alt"), "m"),
        }
        if file.find("rh"):
            fields["relative_humidity"] = file.in_units("rh", "1", usual="%")
        if dew_point := file.find("dp", "dpt"):
            fields["dew_point"] = file.in_units(dew_point, "K", usual="C")
        time = file.times()
    flight = ascent(fields) if fields["altitude"].shape == time.shape else {}
    if np.isfinite(flight.get("air_temperature", [])).sum() < 2 or np.isnat(time).all():
        raise InputError(f"{path}: 'alt' and 'tdry' hold no ascent. Leave this flight out.")
    return launched_profiles([time[~np.isnat(time)][0]], [flight])

"""Liquid water path from a microwave radiometer: Cloudnet's HATPRO files, and ARM's MWRRET and MWRLOS."""

from pathlib import Path

import xarray as xr

from ....archive.layout import to_layout
from ....archive.netcdf import open_netcdf, time_series


def read_mwr(path: Path) -> xr.Dataset:
    with open_netcdf(path, "a file of liquid water path") as file:
        name = file.need("lwp", "be_lwp", "phys_lwp", "stat2_lwp", "liq", "clwvi")
        grams = 1000 * file.in_units(name, "kg m-2", usual="g m-2")  # through kg m-2, which takes depths too
        return time_series(
            file.times(), reference_liquid_water_path=to_layout("reference_liquid_water_path", grams)
        )

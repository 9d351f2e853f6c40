"""ARM's Vaisala ceilometer files."""

from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.netcdf import open_netcdf, time_series


def read_ceilometer(path: Path) -> xr.Dataset:
    with open_netcdf(path, "an ARM ceilometer file") as file:
        base, time = file.variable("cloud_base_height", file.need("first_cbh")), file.times()
        # 0 is clear, 1 to 3 count cloud bases, and 4 and 5 are obscured with no base found.
        status = (
            file.numbers("detection_status") if file.find("detection_status") else 1.0 * np.isfinite(base)
        )
        is_cloudy = (status >= 1) & (status <= 3)
        # A time marks the end of its average.
        steps = np.diff(np.unique(time[~np.isnat(time)]))
        half = min(np.median(steps), np.timedelta64(60, "s")) / 2 if len(steps) else np.timedelta64(0, "s")
        layers = np.where(status <= 3, status, np.nan)
        return time_series(
            time - half, cloud_base_height=np.where(is_cloudy, base, np.nan), cloud_layers=layers
        )

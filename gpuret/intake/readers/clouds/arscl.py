"""ARM's ARSCL cloud boundaries. Written from the variables' names: no real file has been tried."""

from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.netcdf import open_netcdf, time_series
from .echoes import top_above

_NAMES = (
    ("cloud_base_best_estimate", "CloudBaseBestEstimate"),
    ("cloud_layer_base_height", "CloudLayerBottomHeightMplZwang", "CloudLayerBaseHeightMplZwang"),
    ("cloud_layer_top_height", "CloudLayerTopHeightMplZwang"),
)


def read_arscl(path: Path) -> xr.Dataset:
    """Negative heights are codes, such as for a clear sky, and so lie outside the layout's range."""
    with open_netcdf(path, "an ARSCL file") as file:
        base, bases, tops = (file.variable("cloud_base_height", file.need(*names)) for names in _NAMES)
        time, is_known = file.times(), np.isfinite(file.numbers(file.need(*_NAMES[0])))
    tops = np.where(tops > 0, tops, np.nan).reshape(len(time), -1)  # older files pad with zeros
    top, layers = top_above(base, bases.reshape(tops.shape), tops)
    return time_series(
        time, cloud_base_height=base, cloud_top_height=top, cloud_layers=np.where(is_known, layers, np.nan)
    )

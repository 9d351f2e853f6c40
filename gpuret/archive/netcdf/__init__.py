"""What the netCDF readers share: times, missing values, units and quality flags as real files have them."""

from .file import NetcdfFile, open_netcdf, time_series
from .signatures import first_bytes, is_netcdf

__all__ = ["NetcdfFile", "first_bytes", "is_netcdf", "open_netcdf", "time_series"]

"""The archive layout, and reading it, text tables and netCDF files."""

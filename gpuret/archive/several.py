"""netCDF files in the archive layout that follow one another in time, as one dataset."""

import glob
import os
from collections.abc import Hashable, Mapping
from itertools import pairwise

import numpy as np
import xarray as xr

from ..errors import InputError
from ..storage.locations import Location
from .lazy import joined

FILE_ROWS = "gpuret_file_rows"  # the key, in a dataset's encoding, of each file's (path, first row, last row)
_NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf")
_CURE = "Give only files that fit together, or make one archive of them with 'gpuret ingest --netcdf'."

Files = Mapping[str, xr.Dataset]  # by path


def files_named(location: Location) -> list[str]:
    """Return the paths of the netCDF files in a local folder, or of the files that match a pattern.

    The list is empty for a single file, and for anything remote.
    """
    if not location.is_local or os.path.isfile(location.url):
        return []
    if not os.path.isdir(location.url):
        return sorted(path for path in glob.glob(location.url, recursive=True) if os.path.isfile(path))
    return sorted(
        os.path.join(location.url, name)
        for name in os.listdir(location.url)
        if name.lower().endswith(_NETCDF_SUFFIXES) and not name.startswith(".")
    )


def _check_dates(path: str, dataset: xr.Dataset) -> None:
    """Raise unless a file has dates along one dimension. It may have no rows at all."""
    time = dataset.variables.get("time")
    if (
        time is None
        or time.dtype.kind != "M"
        or time.ndim != 1
        or (time.size and np.isnat(time.values).all())
    ):
        raise InputError(f"{path} has no dates in 'time' along one dimension to order it by. {_CURE}")


def _in_order_of_time(files: Files) -> Files:
    """Sort the files by time, and check that they follow one another at one site.

    Files with no rows are left out. If all are such, the first stays.
    """
    spans = {}  # each file's first and last date
    for path, dataset in files.items():
        _check_dates(path, dataset)
        times = dataset["time"].values
        if times.size:
            spans[path] = (np.nanmin(times), np.nanmax(times))
    paths = sorted(spans, key=lambda path: spans[path]) or list(files)[:1]

    first_file = files[paths[0]]
    for previous, path in pairwise(paths):
        _, previous_end = spans[previous]
        start, _ = spans[path]
        if start <= previous_end:
            raise InputError(f"{path}: its 'time' overlaps that of {previous}. {_CURE}")
        has_same_dim = files[path]["time"].dims == first_file["time"].dims
        has_same_altitude = files[path].attrs.get("site_altitude") == first_file.attrs.get("site_altitude")
        if not (has_same_dim and has_same_altitude):
            raise InputError(
                f"{path}: the dimension of 'time', or 'site_altitude', is not that of {previous}. {_CURE}"
            )
    return {path: files[path] for path in paths}


def _sizes_of_a_row(variable: xr.Variable, time_dim: str) -> dict[Hashable, int]:
    return {dim: size for dim, size in variable.sizes.items() if dim != time_dim}


def _one_variable(name: str, files: Files, time_dim: str) -> xr.Variable:
    """Join one variable of all the files in time, unless it is an axis or the same constant in them all."""
    parts = {path: dataset.variables[name] for path, dataset in files.items() if name in dataset.variables}
    first_path, first = next(iter(parts.items()))
    is_constant = len(parts) == len(files)
    is_axis = False  # a coordinate such as the wavenumbers, which must be the same wherever it is given
    for path, part in parts.items():
        is_timeless = time_dim not in part.dims
        is_constant = is_constant and is_timeless and part.equals(first)
        is_axis = is_timeless and name in files[path].coords and part.ndim > 0
        if (
            _sizes_of_a_row(part, time_dim) != _sizes_of_a_row(first, time_dim)
            or part.attrs.get("units") != first.attrs.get("units")
            or (is_axis and not part.equals(first))
        ):
            raise InputError(
                f"{path}: '{name}' has another grid or other units than in {first_path}. {_CURE}"
            )
    if is_constant or is_axis:
        return first
    row_counts = [dataset.sizes[time_dim] for dataset in files.values()]
    return joined([parts.get(path) for path in files], row_counts, time_dim)


def _rows_of_files(files: Files, time_dim: str) -> list[tuple[str, int, int]]:
    """Return each file's path, with its first and its last row in the joined dataset."""
    file_rows = []
    first_row = 0
    for path, dataset in files.items():
        row_count = dataset.sizes[time_dim]
        file_rows.append((path, first_row, first_row + row_count - 1))
        first_row += row_count
    return file_rows


def as_one(files: Files) -> xr.Dataset:
    """Join files whose dates are decoded, without reading their data. The attributes are the earliest's.

    A variable that is constant within each file, but not across them, gains the dimension of time.
    One that a file lacks is NaN there.
    """
    files = _in_order_of_time(files)
    first_file = next(iter(files.values()))
    time_dim = str(first_file["time"].dims[0])

    data_variables = {}
    coords = {}
    for name in dict.fromkeys(str(name) for dataset in files.values() for name in dataset.variables):
        variable = _one_variable(name, files, time_dim)
        if any(name in dataset.coords for dataset in files.values()):
            coords[name] = variable
        else:
            data_variables[name] = variable
    whole = xr.Dataset(data_variables, xr.Coordinates(coords, indexes={}), first_file.attrs)
    whole.encoding[FILE_ROWS] = _rows_of_files(files, time_dim)
    return whole

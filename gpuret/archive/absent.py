"""Make the lost chunks of a zarr store read as NaN.

zarr reads a chunk whose file is absent as the array's fill value. Where that is a number such as 0, packed
or not, it must never pass for a measurement.
"""

import json
import math
import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from ..kernels.arrays import Array
from ..storage.locations import Location
from .layout import describe
from .lazy import Index, computed

# The name of a chunk's file: "c/3/0" or "c.3.0" in zarr 3, and "3.0" or "3/0" in zarr 2.
_CHUNK_KEY = re.compile(r"c?[\d./]+")


def _fills_with_a_number(location: Location, name: str, variable: xr.Variable) -> bool:
    """Tell whether a lost chunk of this array would read as a number that xarray does not mask."""
    metadata = location.read(f"{name}/zarr.json") or location.read(f"{name}/.zarray") or "{}"
    fill_value = json.loads(metadata).get("fill_value") or 0
    is_number = not isinstance(fill_value, str)  # JSON has NaN and the infinities as text
    return is_number and fill_value != variable.encoding.get("_FillValue")


def _files_present(keys: Iterable[str], file_counts: list[int]) -> Array:
    """Return which chunks or shards of an array have a file, as a mask with so many along each axis."""
    is_present = np.zeros(file_counts, bool)
    for key in keys:
        if not _CHUNK_KEY.fullmatch(key):
            continue
        position = [int(number) for number in re.findall(r"\d+", key)]
        if len(position) == is_present.ndim:
            # Slices, so that a stray file beyond the array's end marks nothing.
            is_present[tuple(slice(number, number + 1) for number in position)] = True
    return is_present


def _masked(location: Location, name: str, variable: xr.Variable) -> xr.Variable:
    """Return a variable that reads as NaN wherever its file is absent."""
    file_shape = variable.encoding.get("shards") or variable.encoding["chunks"]
    file_counts = [math.ceil(size / step) for size, step in zip(variable.shape, file_shape, strict=True)]
    keys = location.files(name)
    if not keys:  # not even the metadata shows, so this store cannot be listed
        return variable
    is_present = _files_present(keys, file_counts)
    if is_present.all():
        return variable

    def read(index: Index) -> Array:
        # For each axis, the number of the file that holds each element that is asked for.
        file_numbers = [
            np.atleast_1d(np.arange(size)[chosen] // step)
            for chosen, size, step in zip(index, variable.shape, file_shape, strict=True)
        ]
        values = variable[index].values
        has_file = is_present[np.ix_(*file_numbers)].reshape(values.shape)
        return np.where(has_file, values, np.nan)

    return computed(variable, read, np.result_type(variable.dtype, np.float32))


def without_lost_chunks(dataset: xr.Dataset, location: Location) -> xr.Dataset:
    """Return the dataset of a zarr store, with NaN in the lost chunks of its spectra and profiles.

    Other variables stay as they are. They may well be 0 throughout a chunk, which zarr then leaves out too.
    """
    masked = {}
    for name in map(str, dataset.data_vars):
        variable = dataset.variables[name]
        is_spectrum_or_profile = describe(name).dims and variable.ndim and variable.dtype.kind in "fiu"
        if is_spectrum_or_profile and _fills_with_a_number(location, name, variable):
            masked[name] = _masked(location, name, variable)
    return dataset.assign(masked)

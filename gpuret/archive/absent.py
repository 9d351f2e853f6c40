"""Make what was never measured read as NaN, where a store or a file would give a number for it.

zarr reads a chunk that is absent as the array's fill value. Where that is a number such as 0, packed or not,
it must never pass for a measurement. Nor must what netCDF's conventions call invalid, which xarray keeps.
"""

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
import zarr

from ..kernels.arrays import Array
from ..storage.locations import Location
from ..storage.zarr_writing import ZarrArray
from .layout import VARIABLES, describe
from .lazy import Index, computed
from .netcdf.conventions import unpacked_default_fill, valid_limits, within

if TYPE_CHECKING:
    from zarr.abc.store import Store

# The name of a chunk's file: "c/3/0" or "c.3.0" in zarr 3, and "3.0" or "3/0" in zarr 2.
_CHUNK_KEY = re.compile(r"c?[\d./]+")


def _fills_with_a_number(array: ZarrArray, variable: xr.Variable) -> bool:
    """Tell whether a lost chunk of this array would read as a number that xarray does not mask."""
    fill_value = array.fill_value or 0
    return bool(np.isfinite(fill_value)) and fill_value != variable.encoding.get("_FillValue")


def _files_present(keys: Iterable[str], file_counts: list[int]) -> Array:
    """Return which chunks of an array have a file, as a mask with so many along each axis."""
    is_present = np.zeros(file_counts, bool)
    for key in keys:
        if not _CHUNK_KEY.fullmatch(key):
            continue
        position = [int(number) for number in re.findall(r"\d+", key)]
        if len(position) == is_present.ndim:
            # Slices, so that a stray file beyond the array's end marks nothing.
            is_present[tuple(slice(number, number + 1) for number in position)] = True
    return is_present


def _masked_by_listing(location: Location, name: str, variable: xr.Variable) -> xr.Variable:
    """Return a variable that reads as NaN wherever its file is absent."""
    file_shape = variable.encoding["chunks"]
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


def _masked_by_rereading(array: ZarrArray, variable: xr.Variable) -> xr.Variable:
    """Return a variable that reads as NaN wherever its chunk is absent, even from a shard that is there.

    The array is read again with another fill value. Only the elements that no chunk holds then change.
    """
    fill_value = array.fill_value or 0
    other_fill_value = 0 if fill_value else 1
    metadata = array.metadata.to_dict() | {"fill_value": other_fill_value}
    refilled = zarr.Array.from_dict(array.store_path, metadata)

    def read(index: Index) -> Array:
        values = variable[index].values
        may_be_absent = np.asarray(refilled.oindex[index]) == other_fill_value
        if not np.any(may_be_absent):
            return values
        is_absent = may_be_absent & (np.asarray(array.oindex[index]) == fill_value)
        return np.where(is_absent, np.nan, values)

    return computed(variable, read, np.result_type(variable.dtype, np.float32))


def without_lost_chunks(
    dataset: xr.Dataset, store: "Store", group: str = "", location: Location | None = None
) -> xr.Dataset:
    """Return the dataset of a zarr store, with NaN in the lost chunks of its spectra and profiles.

    Other variables stay as they are. They may well be 0 throughout a chunk, which zarr then leaves out too.
    If the store's files can be listed at a `location`, that saves reading them twice.
    """
    masked = {}
    for name in map(str, dataset.data_vars):
        variable = dataset.variables[name]
        if not (describe(name).dims and variable.ndim and variable.dtype.kind in "fiu"):
            continue
        array = zarr.open_array(store, path=f"{group}/{name}", mode="r")
        if not _fills_with_a_number(array, variable):
            continue
        if location and not array.shards:
            masked[name] = _masked_by_listing(location, name, variable)
        else:
            masked[name] = _masked_by_rereading(array, variable)
    return dataset.assign(masked)


def _masked_by_conventions(variable: xr.Variable) -> xr.Variable:
    """Return a netCDF variable that reads as NaN where it is unwritten or outside its valid range."""
    attrs = {str(key): value for key, value in (variable.encoding | variable.attrs).items()}
    stored_type = np.dtype(variable.encoding.get("dtype", variable.dtype))
    limits = valid_limits(attrs, stored_type)
    unwritten = unpacked_default_fill(attrs, stored_type)
    if not unwritten and np.isinf(limits).all():
        return variable
    half_step = abs(float(attrs.get("scale_factor", 1))) / 2

    def read(index: Index) -> Array:
        values = within(variable[index].values, limits)
        for fill_value in unwritten:
            values = np.where(abs(values - fill_value) < half_step, np.nan, values)
        return values

    return computed(variable, read, np.result_type(variable.dtype, np.float32))


def without_invalid_values(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset of a netCDF file, with NaN where the conventions call a measurement invalid."""
    masked = {}
    for name in set(map(str, dataset.data_vars)) & set(VARIABLES):
        variable = dataset.variables[name]
        if variable.ndim and variable.dtype.kind in "fiu":
            masked[name] = _masked_by_conventions(variable)
    return dataset.assign(masked)

"""A product as netCDF by the CF conventions, written a block of one variable at a time."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import EllipsisType
from typing import NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from ..kernels.arrays import Array
from ..storage.files import writing
from ..storage.zarr_writing import Attributes
from ..version import __version__
from .reading import row_slices, rows_at_once

_DATE_ATTRIBUTES = {"calendar": "standard", "units_metadata": "leap_seconds: none"}
_COORDINATE_ATTRIBUTES = {
    "time": {"standard_name": "time", "long_name": "time"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "height": {"standard_name": "height", "positive": "up"},
}
# CF asks whether a value in kelvin is a temperature or a difference of two. These endings mark differences.
_DIFFERENCE_SUFFIXES = ("_uncertainty", "_std", "_budget", "_bias", "_inhomogeneity", "_difference")
# CF's word for each of NumPy's units of time, from the coarsest to the finest.
_TIME_UNITS = {"s": "seconds", "us": "microseconds", "ns": "nanoseconds"}
_NO_DATE = np.iinfo(np.int64).min  # NaT, as an integer

# NumPy's letters for the kinds of data.
_DATE = "M"
_DURATION = "m"
_BOOLEAN = "b"
_FLOAT = "f"
_INTEGERS = "iu"


def _blocks_of(variable: xr.Variable) -> Iterator[tuple[slice | EllipsisType, Array]]:
    """Yield the index and the values of each block of a variable. A scalar is one block."""
    if not variable.ndim:
        yield ..., variable.values
        return
    for rows in row_slices(len(variable), variable.size):
        yield rows, variable[rows].values


def exact_time_unit(dates: xr.Variable) -> str:
    """Return the coarsest of "s", "us" and "ns" that holds all these dates exactly."""
    units = list(_TIME_UNITS)
    for _, values in _blocks_of(dates):
        while not np.array_equal(values.astype(f"datetime64[{units[0]}]"), values, equal_nan=True):
            units.pop(0)
    return units[0]


def _is_strictly_monotonic(coordinate: xr.Variable) -> bool:
    """Return whether every step of a coordinate rises, or every step falls."""
    always_rises = True
    always_falls = True
    previous = np.empty(0, coordinate.dtype)  # the last value of the block before
    for _, block in _blocks_of(coordinate):
        values = np.append(previous, block)
        always_rises &= bool((values[1:] > values[:-1]).all())
        always_falls &= bool((values[1:] < values[:-1]).all())
        previous = block[-1:]
    return always_rises or always_falls


def _has_missing_values(variable: xr.Variable) -> bool:
    """Return whether a variable of floats or dates holds NaN or NaT."""
    return any(np.isnan(values).any() for _, values in _blocks_of(variable))


def _cf_attributes(product: xr.Dataset, name: str) -> Attributes:
    """Return a variable's attributes, with those added that CF asks for."""
    variable = product.variables[name]
    attrs = {"long_name": name.replace("_", " ")} | variable.attrs | _COORDINATE_ATTRIBUTES.get(name, {})
    for key in ("flag_values", "flag_masks"):
        if key in attrs:  # CF wants these in the variable's own type
            attrs[key] = np.array(attrs[key], variable.dtype)
    if attrs.get("units") == "K":
        meaning = "difference" if name.endswith(_DIFFERENCE_SUFFIXES) else "on_scale"
        attrs["units_metadata"] = f"temperature: {meaning}"
    if f"{name}_uncertainty" in product:
        attrs["ancillary_variables"] = f"{name}_uncertainty status quality"
    return attrs


class _Encoding(NamedTuple):
    """How a variable's values are stored in the file."""

    dtype: np.dtype[np.generic] | None  # None for text
    attrs: Attributes  # those that a reader needs to decode the values
    time_unit: str = ""  # for dates, NumPy's unit in which they are counted

    @classmethod
    def of(cls, variable: xr.Variable) -> "_Encoding":
        """Choose an encoding that loses nothing."""
        kind = variable.dtype.kind
        if kind == _DATE:
            unit = exact_time_unit(variable)
            # Floats hold whole seconds exactly, and no finer times.
            dtype = np.dtype(np.float64 if unit == "s" else np.int64)
            attrs = _DATE_ATTRIBUTES | {"units": f"{_TIME_UNITS[unit]} since 1970-01-01"}
            return cls(dtype=dtype, attrs=attrs, time_unit=unit)
        if kind == _DURATION:
            return cls(dtype=np.dtype(np.int64), attrs={"units": "nanoseconds"})
        if kind == _BOOLEAN:
            return cls(dtype=np.dtype(np.int8), attrs={})
        if kind in _FLOAT + _INTEGERS:
            return cls(dtype=variable.dtype, attrs={})
        return cls(dtype=None, attrs={})

    def encode(self, values: Array) -> Array:
        """Return a block of values as they are stored."""
        if self.dtype is None:
            return np.array(values.tolist(), str).astype(object)
        if values.dtype.kind == _DATE:
            ticks = values.astype(f"datetime64[{self.time_unit}]").astype(np.int64)
            values = np.where(np.isnat(values), np.nan, ticks) if self.dtype.kind == _FLOAT else ticks
        elif values.dtype.kind == _DURATION:
            values = values.astype("timedelta64[ns]")
        return values.astype(self.dtype.name)


def _write_variable(
    file: netCDF4.Dataset,
    variable: xr.Variable,
    *,
    name: str,
    dims: list[str],
    attrs: Attributes,
    is_data: bool,
) -> None:
    """Write a variable under the file's `name` and `dims`. `is_data` is false for a coordinate."""
    encoding = _Encoding.of(variable)
    # CF allows a coordinate no missing values, so one gets a fill value only if it cannot do without.
    fill_value = None
    if variable.dtype.kind in _DATE + _FLOAT and (is_data or _has_missing_values(variable)):
        fill_value = _NO_DATE if encoding.dtype == np.int64 else np.nan
    chunk_shape = None
    if dims:
        chunk_rows = min(len(variable), rows_at_once(len(variable), variable.size))
        chunk_shape = [chunk_rows, *variable.shape[1:]]

    stored = file.createVariable(
        name,
        str if encoding.dtype is None else encoding.dtype.name,
        dims,
        fill_value=fill_value,
        zlib=is_data and encoding.dtype is not None,
        complevel=1,
        chunksizes=chunk_shape,
    )
    stored.setncatts({**attrs, **encoding.attrs})
    stored.set_auto_maskandscale(False)
    stored.set_var_chunk_cache(1)  # the default keeps tens of MB for each variable
    for rows, values in _blocks_of(variable):
        stored[rows] = encoding.encode(values)


class _FileNames:
    """The names of a product's variables and dimensions in the file.

    CF wants a coordinate that has its dimension's name to be numeric and strictly monotonic. Any other must
    become a label, which CF calls an auxiliary coordinate. So a coordinate X of text is renamed X_name, and
    the dimension of a coordinate X that is not monotonic is renamed X_index.
    """

    def __init__(self, product: xr.Dataset) -> None:
        self._renamed_variables: dict[str, str] = {}
        self._renamed_dims: dict[str, str] = {}
        self._dims_of_label: dict[str, set[str]] = {}
        for name in map(str, product.coords):
            coordinate = product.variables[name]
            if name in product.dims:
                if coordinate.dtype.kind not in _FLOAT + _INTEGERS + _DATE:
                    self._renamed_variables[name] = f"{name}_name"
                elif not _is_strictly_monotonic(coordinate):
                    self._renamed_dims[name] = f"{name}_index"
                else:
                    continue
            self._dims_of_label[self.of_variable(name)] = set(map(str, coordinate.dims))

    def of_variable(self, name: str) -> str:
        return self._renamed_variables.get(name, name)

    def of_dim(self, dim: str) -> str:
        return self._renamed_dims.get(dim, dim)

    def labels_of(self, variable: xr.Variable) -> list[str]:
        """Return the labels that apply to a variable: those that have no dimension that it lacks."""
        return [label for label, dims in self._dims_of_label.items() if dims <= set(variable.dims)]


def _write_contents(file: netCDF4.Dataset, product: xr.Dataset, names: _FileNames) -> None:
    file.setncatts(product.attrs | {"history": f"Exported by gpuret {__version__}"})
    for dim, size in product.sizes.items():
        file.createDimension(names.of_dim(str(dim)), size)
    for name in map(str, product.variables):
        variable = product.variables[name]
        is_data = name not in product.coords
        attrs = dict(_cf_attributes(product, name))
        labels = names.labels_of(variable)
        if is_data and labels:
            attrs["coordinates"] = " ".join(labels)
        _write_variable(
            file,
            variable,
            name=names.of_variable(name),
            dims=[names.of_dim(str(dim)) for dim in variable.dims],
            attrs=attrs,
            is_data=is_data,
        )


def write_cf(product: xr.Dataset, path: Path) -> None:
    """Write a product as CF netCDF. The file appears only once it is whole."""
    names = _FileNames(product)
    with writing(path) as unfinished:
        try:
            with netCDF4.Dataset(unfinished, "w") as file:
                _write_contents(file, product, names)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise OSError(str(error)) from None


def rows_held(path: Path, product: xr.Dataset) -> int:
    """Return how many of the product's first rows a file from `write_cf` holds; 0 if it holds any other."""
    with suppress(OSError, ValueError, KeyError), xr.open_dataset(path, engine="netcdf4") as file:
        row_count = len(file["status"])
        first_rows = product.isel({product["status"].dims[0]: slice(row_count)})
        has_same_settings = file.attrs.get("settings") == product.attrs.get("settings")
        if has_same_settings and all(
            np.array_equal(file[name].values, first_rows[name].values, equal_nan=True)
            for name in ("time", *first_rows.data_vars)
        ):
            return row_count
    return 0

"""Open a zarr store or netCDF files in the archive layout, without reading the data."""

import warnings
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..kernels.arrays import Array
from ..storage.locations import Location, identity
from .absent import without_invalid_values, without_lost_chunks
from .layout import check_format
from .lazy import Index, computed, placeholder
from .netcdf.classic import mapped_variables
from .several import as_one, files_named
from .times import decode_times, from_cftime, is_dated

if TYPE_CHECKING:
    from zarr.abc.store import Store

ARCHIVE_FORMAT = 2  # the version of the archives that this release writes, and the newest that it reads
_ZARR_MARKERS = ("zarr.json", ".zgroup")  # the file at the root of a store, in zarr 3 and in zarr 2
# The files of a store of which one changes when it is replaced, or gains or loses rows.
_STATE_FILES = (*_ZARR_MARKERS, ".zmetadata", "time/zarr.json", "time/.zarray", "time/.zattrs")
_DATES_DECODED_AT_ONCE = 1 << 18

# The paths of some of an input's files, each with what changes when that file is rewritten.
StoredState = list[tuple[str, list[str] | None]]

# xarray is to read nothing as it opens, and to keep nothing that it reads. `with_dates` decodes the dates.
_open_undecoded = partial(
    xr.open_dataset, decode_times=False, decode_timedelta=False, cache=False, create_default_indexes=False
)


def is_zarr(location: Location) -> bool:
    return any(location.read(marker) is not None for marker in _ZARR_MARKERS)


def state_of(location: Location) -> StoredState:
    """Return something that differs once the input has been replaced, or has gained or lost rows."""
    if is_zarr(location):
        paths = [location.path(key) for key in _STATE_FILES]
    else:
        paths = files_named(location) or [location.path()]
    state = []
    for path in paths:
        with suppress(FileNotFoundError):
            info = location.retrying(location.fs.info, path)
            state.append((path, identity(info)))
    return state


def _open_zarr(store: "Store", group: str | None = None) -> xr.Dataset:
    """Open a store by each array's metadata if they can be listed, since a consolidated copy goes stale."""
    open_store = partial(_open_undecoded, store, engine="zarr", group=group, chunks=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # zarr warns of folders that are no arrays
        with suppress(OSError, NotImplementedError):
            dataset = open_store(consolidated=False)
            if dataset.variables:
                return dataset
        return open_store()


def _open_zip(path: str) -> xr.Dataset:
    """Open the outermost zarr store in a zip file. It may lie in a folder there."""
    from zarr.storage import ZipStore

    zarr_folders = []
    with zipfile.ZipFile(path) as bundle:
        for member in bundle.namelist():
            folder, _, file_name = member.rpartition("/")
            if file_name in _ZARR_MARKERS:
                zarr_folders.append(folder)
    if not zarr_folders:
        raise InputError(f"{path} holds no zarr store. Unpack it, and give its netCDF files.")
    outermost = min(zarr_folders, key=len)
    store = ZipStore(path, mode="r")
    return without_lost_chunks(_open_zarr(store, group=outermost or None), store, group=outermost)


def _open_netcdf(path: str) -> xr.Dataset:
    mapped_variables(Path(path))  # only to refuse a file that is cut short
    return without_invalid_values(_open_undecoded(path, engine="netcdf4"))


def _open_remote_netcdf(location: Location) -> xr.Dataset:
    """Fetch a whole file, and open it in memory."""
    file = netCDF4.Dataset("remote.nc", memory=location.read("") or b"")
    return without_invalid_values(_open_undecoded(xr.backends.NetCDF4DataStore(file)))


def _open_any(location: Location) -> xr.Dataset:
    """Open whatever is there: a zarr store, a folder or pattern of netCDF files, a zip, or one such file."""
    if is_zarr(location):
        store = location.zarr_store(read_only=True)
        return without_lost_chunks(_open_zarr(store), store, location=location)
    if paths := files_named(location):
        files = {path: open_archive(Location.of(path), indexed=False) for path in paths}
        return as_one(files) if len(paths) > 1 else files[paths[0]]
    if not location.fs.exists(location.path()):
        raise InputError(f"{location} does not exist. Check the path.")
    if not location.fs.isfile(location.path()):
        raise InputError(
            f"{location} is a folder but no zarr store. Make an archive of its files with 'gpuret ingest'."
        )
    if not location.is_local:
        return _open_remote_netcdf(location)
    if location.url.lower().endswith(".zip"):
        return _open_zip(location.url)
    return _open_netcdf(location.url)


def _holds_cftime(variable: xr.Variable) -> bool:
    """Tell whether a variable holds the dates of the cftime library, judging by its first element."""
    if variable.dtype != object or not variable.size:
        return False
    first_element = variable[(0,) * variable.ndim].values.item()
    return hasattr(first_element, "calendar")


def _as_dates(name: str, variable: xr.Variable, origin: str) -> xr.Variable | None:
    """Return a variable of dates as datetime64 in UTC. Counts since an epoch are decoded as they are read.

    Return None if it holds no dates, or holds them as datetime64 already.
    """
    attrs = {key: value for key, value in variable.attrs.items() if key not in ("units", "calendar")}
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        in_utc = pd.DatetimeIndex(variable.data).tz_convert(None)
        return xr.Variable(variable.dims, in_utc.to_numpy(), attrs)
    holds_counts = variable.dtype.kind in "fiu" and is_dated(variable.attrs)
    if not (holds_counts or _holds_cftime(variable)):
        return None

    def decode(index: Index) -> Array:
        values = np.asarray(variable[index].values)
        try:
            if values.dtype.kind == "O":
                return from_cftime(values)
            return decode_times(values, variable.attrs["units"], variable.attrs.get("calendar"))
        except ValueError as error:
            raise InputError(
                f"{origin}: {error}. Give '{name}' units such as 'seconds since 1970-01-01', "
                "in the standard calendar."
            ) from None

    if name != "time":
        # No method reads other dates, so those that cannot be decoded stay as they are.
        try:
            decode((slice(0, 1),) * variable.ndim)
        except InputError:
            return None
    return computed(placeholder(variable.dims, variable.shape, attrs), decode, "datetime64[ns]")


def _load_in_pieces(dates: xr.Variable) -> xr.Variable:
    """Read dates into memory a piece at a time, since decoding takes several times the room of its result."""
    if dates.size <= _DATES_DECODED_AT_ONCE:
        return dates.compute()
    values = np.empty(dates.shape, dates.dtype)
    row_count = len(values)
    rows_at_once = max(1, _DATES_DECODED_AT_ONCE * row_count // values.size)
    for first in range(0, row_count, rows_at_once):
        rows = slice(first, first + rows_at_once)
        values[rows] = dates[rows].values
    return xr.Variable(dates.dims, values, dates.attrs)


def with_dates(dataset: xr.Dataset, origin: str, indexed: bool = True) -> xr.Dataset:
    """Return the dataset with all its dates as datetime64 in UTC, and with `time` as a coordinate.

    If it is to be `indexed`, the coordinates among them are read, which takes memory for every row.
    """
    date_coords = {}
    date_variables = {}
    for key, variable in dataset.variables.items():
        name = str(key)
        dates = _as_dates(name, variable, origin)
        if dates is None:
            continue
        if name == "time" or name in dataset.coords:
            date_coords[name] = dates
        else:
            date_variables[name] = dates
    if not date_coords and not date_variables:
        return dataset

    decoded = dataset.drop_vars(date_coords).assign(date_variables)
    if indexed:
        decoded = decoded.assign_coords({name: _load_in_pieces(dates) for name, dates in date_coords.items()})
    else:
        decoded = decoded.assign_coords(xr.Coordinates(date_coords, indexes={}))
    decoded.encoding = dataset.encoding
    return decoded


def _with_indexes(dataset: xr.Dataset) -> xr.Dataset:
    """Read the coordinate of each dimension that has no index yet, so that it gets one."""
    names = [name for name in dataset.dims if name in dataset.coords and name not in dataset.xindexes]
    indexed = dataset.assign_coords({name: dataset.variables[name].compute() for name in names})
    indexed.encoding = dataset.encoding
    return indexed


def open_archive(location: Location, indexed: bool = True) -> xr.Dataset:
    """Open an archive or a product, with its dates decoded and its data left unread.

    Unless it is `indexed`, even its coordinates are left unread, and it cannot be selected from by label.
    """
    try:
        dataset = _open_any(location)
        check_format(dataset.attrs, "gpuret_archive_format", ARCHIVE_FORMAT, str(location))
        dataset = with_dates(dataset, str(location), indexed)
        return _with_indexes(dataset) if indexed else dataset
    except InputError:
        raise
    except Exception as error:  # every storage library has its own errors for a file it cannot use
        raise InputError(
            f"Cannot open {location}: {location.explain(error)}. Give a whole zarr store or netCDF file."
        ) from None

"""Open a zarr store or netCDF file in the archive layout, without reading its data."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
from scipy.io import netcdf_file

from ..errors import InputError
from ..storage.locations import Location
from .times import decode_times

ARCHIVE_FORMAT = 2
_ZARR_MARKERS = ("zarr.json", ".zgroup")


def check_format(attrs: Mapping[str, Any], attribute: str, newest: int, origin: str) -> None:
    """Raise if gpuret wrote the file, in a format after the `newest` that this release knows."""
    if not (stated := str(attrs.get(attribute, newest)).removesuffix(".0")).isdigit():
        raise InputError(f"{origin}: '{attribute}' is '{stated}', not a version. Make the file anew.")
    if int(stated) > newest:
        raise InputError(f"{origin} was written by a later gpuret, in a newer format. Upgrade gpuret.")


def is_zarr(location: Location) -> bool:
    return any(location.read(marker) is not None for marker in _ZARR_MARKERS)


def _open_raw(location: Location) -> xr.Dataset:
    options = {"decode_times": False, "decode_timedelta": False, "cache": False}
    if is_zarr(location):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # stores without consolidated metadata are fine
            return xr.open_dataset(location.zarr_store(read_only=True), engine="zarr", chunks=None, **options)  # type: ignore[arg-type]
    if not location.fs.exists(location.path()):
        raise InputError(f"{location} does not exist. Check the path.")
    if not location.fs.isfile(location.path()):
        raise InputError(
            f"{location} is a folder but no zarr store. Make an archive of its files with 'gpuret ingest'."
        )
    if location.is_local:
        with mapped_classic(Path(location.url)):
            return xr.open_dataset(location.url, engine="netcdf4", **options)  # type: ignore[arg-type]
    return xr.open_dataset(memoryview(location.fs.cat_file(location.path())), engine="netcdf4", **options)  # type: ignore[arg-type]


@contextmanager
def mapped_classic(path: Path) -> Iterator[dict[str, Any]]:
    """A classic netCDF file's variables, mapped into memory; none for any other file.

    Raises if it is cut short: the netCDF library would read the missing end as zeros, without an error.
    """
    with open(path, "rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            yield {}
            return
        file.seek(0)
        try:
            classic = netcdf_file(file, mmap=True)  # maps every variable, and reads none
        except (ValueError, IndexError, TypeError):
            raise InputError(f"{path} is cut short. Fetch it again.") from None
        variables = classic.variables
        try:
            yield variables
        finally:
            variables.clear()
            classic.close()


def open_archive(location: Location) -> xr.Dataset:
    """Lazily indexed, with times decoded."""
    try:
        dataset = _open_raw(location)
    except InputError:
        raise
    except Exception as error:  # every storage library has its own errors for a file it cannot use
        raise InputError(
            f"Cannot open {location}: {location.explain(error)}. Give a whole zarr store or netCDF file."
        ) from None
    check_format(dataset.attrs, "gpuret_archive_format", ARCHIVE_FORMAT, str(location))
    time = dataset.variables.get("time")
    if time is None or " since " not in str(time.attrs.get("units")):
        return dataset
    try:
        decoded = decode_times(time.values, time.attrs["units"])
    except ValueError as error:
        raise InputError(
            f"{location}: {error}. Give 'time' units such as 'seconds since 1970-01-01'."
        ) from None
    attrs = {key: value for key, value in time.attrs.items() if key not in ("units", "calendar")}
    return dataset.assign_coords(time=(time.dims, decoded, attrs))

"""Write zarr stores that plain xarray opens."""

import json
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc
from numpy.typing import DTypeLike
from zarr.codecs import BloscCodec

from ..errors import OutputError
from ..kernels.arrays import Array
from .locations import Location

# A store's or a variable's attributes. They come from JSON, so their types are known only when they are read.
Attributes: TypeAlias = Mapping[str, Any]
ZarrArray: TypeAlias = "zarr.Array[Any]"

LEDGER = ".gpuret"  # a folder of gpuret's own records inside a store
LOCK = f"{LEDGER}/lock"
PLAN = f"{LEDGER}/plan.json"  # a product's
_COMPRESSION_LEVEL = 5
COMPRESSOR = Blosc("lz4", _COMPRESSION_LEVEL, Blosc.SHUFFLE)  # as every array's metadata says
_TIME_ATTRS = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


def read_root_attrs(location: Location) -> dict[str, Any]:
    """Return a store's attributes, or none if it is absent or damaged."""
    try:
        return dict(json.loads(location.read("zarr.json") or "{}").get("attributes", {}))
    except (ValueError, AttributeError):
        return {}


def holds_foreign_data(location: Location) -> bool:
    """Return whether anything is there but what a start that was cut short leaves."""
    if location.fs.isfile(location.path()):
        return True
    return any(
        name != LEDGER and not (name.startswith("zarr.") and name.endswith(".partial"))
        for name in location.names()
    )


def check_replaceable(location: Location) -> None:
    """Even when asked to overwrite, remove nothing but a store that gpuret wrote."""
    if holds_foreign_data(location) and not (
        "gpuret_version" in read_root_attrs(location) or location.read(PLAN)
    ):
        raise OutputError(
            f"{location} exists and was not written by gpuret. Choose another output, or remove it yourself."
        )


def clear_store(location: Location) -> None:
    """Empty a store. The records go first and the root last, so one cut short is still known as ours."""
    for name in location.names(LEDGER):
        if f"{LEDGER}/{name}" != LOCK:
            location.remove(f"{LEDGER}/{name}")
    for name in sorted(set(location.names()) - {LEDGER}, key=lambda name: name == "zarr.json"):
        location.remove(name)


def remove_unfinished_files(location: Location) -> None:
    """Remove what a killed writer left half written, but not the lock's file, which may be in the making."""
    root = Path(location.url)
    for leftover in root.rglob("*.partial") if location.is_local else ():
        if not leftover.relative_to(root).as_posix().startswith(LOCK):
            leftover.unlink(missing_ok=True)


def storable(values: Array) -> Array:
    """Turn dates into the whole numbers that are stored for them."""
    return values.astype("datetime64[ns]").astype(np.int64) if values.dtype.kind == "M" else values


def plain(value: object) -> object:
    """Turn NumPy's values into Python's, which JSON can hold."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def create_group(location: Location, attrs: Attributes) -> zarr.Group:
    group = zarr.open_group(
        location.zarr_store(), mode="a", zarr_format=3, use_consolidated=False, attributes=dict(attrs)
    )
    return group if dict(group.attrs) == attrs else group.update_attributes(dict(attrs))


def ensure_array(
    group: zarr.Group,
    name: str,
    sizes: Mapping[str, int],
    chunks: Mapping[str, int],
    dtype: DTypeLike,
    attrs: Attributes,
    shard_rows: int | None = None,
) -> ZarrArray:
    """Create an array, or resize the one that is there. Unwritten floats are NaN and integers 0.

    With `shard_rows`, all chunks of so many rows share one file, and the files need no folders.
    """
    shape = tuple(sizes.values())
    if name in group:
        array = group[name]
        assert isinstance(array, zarr.Array)
        if array.shape != shape:
            array.resize(shape)
        return array
    kind = np.dtype(dtype).kind
    chunk_shape = tuple(max(1, chunks.get(dim, size)) for dim, size in sizes.items())
    padded_shape = [math.ceil(size / step) * step for size, step in zip(shape, chunk_shape, strict=True)]
    stored_type = np.dtype(np.int64 if kind == "M" else dtype)
    stored_attrs: Attributes = {key: plain(value) for key, value in attrs.items()}
    return group.create_array(
        name,
        shape=shape,
        chunks=chunk_shape,
        shards=(shard_rows, *padded_shape[1:]) if shard_rows else None,
        chunk_key_encoding={"name": "default", "separator": "." if shard_rows else "/"},
        dtype=str if kind in "OUST" else stored_type,
        fill_value=np.nan if kind == "f" else None,
        compressors=BloscCodec(cname="lz4", clevel=_COMPRESSION_LEVEL, shuffle="shuffle"),
        dimension_names=list(sizes),
        attributes=dict(stored_attrs) | (_TIME_ATTRS if kind == "M" else {}),
    )


def write_variable(group: zarr.Group, name: str, variable: xr.Variable, chunks: Mapping[str, int]) -> None:
    """Write a whole variable, a few chunks at a time."""
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    array = ensure_array(group, name, sizes, chunks, variable.dtype, variable.attrs)
    if not variable.ndim:
        array[()] = storable(variable.values)
        return
    step = 16 * array.chunks[0]
    for first in range(0, variable.shape[0], step):
        values = storable(variable[first : first + step].values)
        array[first : first + step] = values.astype(str) if values.dtype.kind in "OS" else values


def write_chunk(location: Location, key: str, values: Array, rows: int) -> None:
    """Write one chunk of numbers, in an array that `ensure_array` cut into so many `rows` and no further.

    The file is what zarr would write, but zarr takes several times as long and holds up the other threads.
    """
    is_float = values.dtype.kind == "f"
    fill = np.nan if is_float else 0
    is_fill = np.isnan(values) if is_float else values == 0
    if is_fill.all():
        return location.remove(key)
    chunk = np.full((rows, *values.shape[1:]), fill, values.dtype.newbyteorder("<"))
    chunk[: len(values)] = values
    location.write(key, COMPRESSOR.encode(chunk))


def consolidate(location: Location) -> None:
    """Gather all metadata in the root, so that readers need neither listings nor to meet our records."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        zarr.consolidate_metadata(location.zarr_store())

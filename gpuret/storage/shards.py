"""The shards of a local zarr array, written and read directly, as its `sharding_indexed` codec lays them out.

zarr copies each chunk of a shard several times, on one thread, and takes twice as long either way.
"""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import google_crc32c
import numpy as np

from ..kernels.arrays import Array
from ..numerics.rows import slice_if_consecutive
from .files import writing
from .zarr_writing import COMPRESSOR

_ABSENT = 2**64 - 1  # the offset and the size of a chunk that holds only the fill value
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_PLAIN_ATTRS = {"long_name", "units", "coordinates"}  # any other might change what the numbers mean


def shard_path(array: Path, index: int, dimensions: int) -> Path:
    return array / (f"c.{index}" + ".0" * (dimensions - 1))


def _checksum(index: bytes) -> bytes:
    return google_crc32c.value(index).to_bytes(4, "little")


def write_shard(array: Path, index: int, values: Array, chunks: tuple[int, ...], shard_rows: int) -> None:
    """Write a shard of an array that `ensure_array` made. `values` are its rows; the last shard has fewer.

    A shard holds its compressed chunks, then an index of their offsets and sizes, then the index's checksum.
    """
    shard_shape = (shard_rows, *values.shape[1:])
    chunk_counts = [math.ceil(size / step) for size, step in zip(shard_shape, chunks, strict=True)]
    places = np.full((*chunk_counts, 2), _ABSENT, "<u8")
    fill = np.nan if values.dtype.kind == "f" else 0
    chunk = np.empty(chunks, values.dtype.newbyteorder("<"))
    with writing(shard_path(array, index, values.ndim)) as unfinished, open(unfinished, "wb") as file:
        for position in np.ndindex(*chunk_counts):
            region = tuple(slice(n * step, (n + 1) * step) for n, step in zip(position, chunks, strict=True))
            part = values[region]
            if not part.size:
                continue
            if part.shape != chunks:
                chunk.fill(fill)
            chunk[tuple(map(slice, part.shape))] = part
            offset = file.tell()
            size = file.write(COMPRESSOR.encode(chunk))
            places[position] = offset, size
        file.write(places.tobytes() + _checksum(places.tobytes()))


@dataclass(frozen=True)
class ShardedFloats:
    """A float32 array with a shard for so many rows, whose chunks cut at most its first and last axes."""

    folder: Path
    shape: tuple[int, ...]
    shard: tuple[int, ...]
    chunks: tuple[int, ...]

    @classmethod
    def open(cls, folder: Path) -> "ShardedFloats | None":
        """Open such an array. Return None for any other, which zarr must read."""
        try:
            array = json.loads((folder / "zarr.json").read_bytes())
            (codec,) = array["codecs"]
            shard = array["chunk_grid"]["configuration"]["chunk_shape"]
            inner = codec["configuration"]
            shape = array["shape"]
            is_ours = (
                (codec["name"], array["data_type"], array["fill_value"])
                == ("sharding_indexed", "float32", "NaN")
                and array["chunk_key_encoding"] == {"name": "default", "configuration": {"separator": "."}}
                and inner["codecs"][:-1] == [_BYTES]
                and inner["codecs"][-1]["name"] == "blosc"
                and (inner["index_codecs"], inner["index_location"]) == ([_BYTES, {"name": "crc32c"}], "end")
                and inner["chunk_shape"][1:-1] == shard[1:-1] == shape[1:-1]
                and (len(shape) == 1 or shard[-1] >= shape[-1])
                and set(array["attributes"]) <= _PLAIN_ATTRS
            )
        except (OSError, ValueError, KeyError):
            return None
        return cls(folder, tuple(shape), tuple(shard), tuple(inner["chunk_shape"])) if is_ours else None

    def _places(self, file: BinaryIO) -> Array:
        """Read a shard's index (chunk of rows, chunk of columns, 2), of each chunk's offset and size."""
        size = 16 * math.prod(self.shard) // math.prod(self.chunks)
        file.seek(max(0, file.seek(0, os.SEEK_END) - size - 4))
        index = file.read(size)
        if file.read() != _checksum(index):
            raise OSError(f"{file.name} is damaged")
        return np.frombuffer(index, "<u8").reshape(self.shard[0] // self.chunks[0], -1, 2)

    def read(self, first: int, stop: int, columns: Array | None = None) -> Array:
        """Return the rows from `first` up to `stop`. `columns` chooses among the last axis."""
        # An array with a single axis is read as if it had one column.
        has_columns = len(self.shape) > 1
        chunk_shape = self.chunks if has_columns else (*self.chunks, 1)
        chunk_rows = chunk_shape[0]
        chunk_columns = chunk_shape[-1]
        if columns is None:
            columns = np.arange(self.shape[-1] if has_columns else 1)
        # For each chunk along the last axis, the places in the result that it fills.
        targets = {
            int(number): np.flatnonzero(columns // chunk_columns == number)
            for number in np.unique(columns // chunk_columns)
        }

        result = np.full((stop - first, *chunk_shape[1:-1], len(columns)), np.nan, np.float32)
        chunk = np.empty(chunk_shape, "<f4")
        for start in range(first // chunk_rows * chunk_rows, stop, chunk_rows):
            path = shard_path(self.folder, start // self.shard[0], len(self.shape))
            if not path.exists():
                continue
            low = max(first, start)
            high = min(stop, start + chunk_rows)
            with open(path, "rb") as file:
                places = self._places(file)[start % self.shard[0] // chunk_rows]
                for number, target in targets.items():
                    offset, size = places[number].tolist()
                    if offset != _ABSENT:
                        COMPRESSOR.decode(os.pread(file.fileno(), size, offset), chunk)
                        taken = chunk[
                            low - start : high - start,
                            ...,
                            slice_if_consecutive(columns[target] % chunk_columns),
                        ]
                        result[low - first : high - first, ..., slice_if_consecutive(target)] = taken
        return result if has_columns else result[:, 0]

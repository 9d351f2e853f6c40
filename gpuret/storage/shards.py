"""Write a whole shard of a zarr array at once, as the format's `sharding_indexed` codec lays it out.

zarr's own writer copies each chunk three times, on one thread, and takes twice as long.
"""

from pathlib import Path

import google_crc32c
import numpy as np
from numcodecs import Blosc

from ..kernels.arrays import Array
from .files import writing
from .zarr_writing import COMPRESSION_LEVEL

_ABSENT = 2**64 - 1  # the offset and the size of a chunk that holds only the fill value


def shard_path(array: Path, index: int, dimensions: int) -> Path:
    return array / (f"c.{index}" + ".0" * (dimensions - 1))


def write_shard(array: Path, index: int, values: Array, chunks: tuple[int, ...], shard_rows: int) -> None:
    """A shard of an array that `ensure_array` made. `values` are its rows; the last shard has fewer."""
    counts = [-(-size // step) for size, step in zip((shard_rows, *values.shape[1:]), chunks, strict=True)]
    places = np.full((*counts, 2), _ABSENT, "<u8")
    fill, chunk = np.nan if values.dtype.kind == "f" else 0, np.empty(chunks, values.dtype.newbyteorder("<"))
    compressor = Blosc("lz4", COMPRESSION_LEVEL, Blosc.SHUFFLE)
    with writing(shard_path(array, index, values.ndim)) as unfinished, open(unfinished, "wb") as file:
        for place in np.ndindex(*counts):
            part = values[
                tuple(slice(n * step, (n + 1) * step) for n, step in zip(place, chunks, strict=True))
            ]
            if not part.size:
                continue
            if part.shape != chunks:
                chunk.fill(fill)
            chunk[tuple(map(slice, part.shape))] = part
            places[place] = file.tell(), file.write(compressor.encode(chunk))
        file.write(places.tobytes() + google_crc32c.value(places.tobytes()).to_bytes(4, "little"))

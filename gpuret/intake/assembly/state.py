"""One state of an archive: its folder, and how its samples fall into chunks and blocks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr

from ...errors import OutputError
from ...kernels.arrays import Array
from ...storage.shards import shard_path
from ..manifest import Chunk
from ..pieces import Arrays
from .arrays import CHUNKS_PER_BLOCK, ROWS_PER_CHUNK
from .members import Timeline


def _read(folder: Path, name: str, rows: slice) -> Array:
    """Return rows of a stored variable, which must lie in one shard."""
    array = zarr.open_array(folder / name, mode="r")
    try:
        return np.asarray(array[rows])
    except (ValueError, RuntimeError, OSError):  # a checksum, the decompression or a seek has failed
        shard_index = (rows.start or 0) // (array.shards or array.chunks)[0]
        shard = shard_path(folder / name, shard_index, array.ndim)
        raise OutputError(f"{shard} is damaged. Restore it, or make a new archive.") from None


@dataclass(frozen=True)
class State:
    """An archive as it is, or as it will be."""

    folder: Path
    timeline: Timeline
    chunks: list[Chunk]  # all but the last are full

    @property
    def samples(self) -> int:
        return sum(chunk.rows for chunk in self.chunks)

    @property
    def blocks(self) -> range:
        """The numbers of the blocks."""
        return range(math.ceil(len(self.chunks) / CHUNKS_PER_BLOCK))

    def chunks_of(self, block: int) -> range:
        """Return the indices of a block's chunks. A block beyond the end has none."""
        first = block * CHUNKS_PER_BLOCK
        return range(first, min(first + CHUNKS_PER_BLOCK, len(self.chunks)))

    def rows(self, index: int) -> slice:
        """Return the rows of the chunk with this index."""
        first = index * ROWS_PER_CHUNK
        return slice(first, first + self.chunks[index].rows)

    def has(self, name: str) -> bool:
        """Tell whether a variable is stored."""
        return name in zarr.open_group(self.folder, mode="r")

    def read_wavenumber(self) -> Array:
        """Return the stored wavenumbers (cm-1)."""
        return _read(self.folder, "wavenumber", slice(None))

    def read_chunk(self, names: Iterable[str], index: int) -> Arrays:
        """Return some variables' stored values in the chunk with this index."""
        return {name: _read(self.folder, name, self.rows(index)) for name in names}

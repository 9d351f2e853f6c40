"""One state of an archive: its folder, and how its samples fall into chunks and blocks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr

from ...kernels.arrays import Array
from ..manifest import Chunk
from ..pieces import Arrays
from .arrays import CHUNKS_PER_BLOCK, ROWS_PER_CHUNK
from .members import Timeline


def _read(group: zarr.Group, name: str, rows: slice) -> Array:
    array = group[name]
    assert isinstance(array, zarr.Array)
    return np.asarray(array[rows])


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

    def _group(self) -> zarr.Group:
        return zarr.open_group(self.folder, mode="r")

    def has(self, name: str) -> bool:
        """Tell whether a variable is stored."""
        return name in self._group()

    def read_wavenumber(self) -> Array:
        """Return the stored wavenumbers (cm-1)."""
        return _read(self._group(), "wavenumber", slice(None))

    def read_chunk(self, names: Iterable[str], index: int) -> Arrays:
        """Return some variables' stored values in the chunk with this index."""
        group = self._group()
        return {name: _read(group, name, self.rows(index)) for name in names}

"""Variables that are read or worked out only for the elements that are asked for, and with no dask graph."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

from ..kernels.arrays import Array
from ..numerics.rows import slice_if_consecutive
from ..storage.zarr_writing import Attributes

# What is asked of a variable: an entry for each axis. Each chooses along its axis, whatever the others are.
Index = tuple[int | slice | Array, ...]
Reader = Callable[[Index], Array]

# Where the storage has no chunks, a gap of more than so many unwanted elements is worth a second read.
_LONGEST_GAP_READ = 256


class _ComputedArray(BackendArray):
    """An array that xarray takes for one in a file. A function gives its values."""

    def __init__(self, read: Reader, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.read = read
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)


def computed(like: xr.Variable, read: Reader, dtype: DTypeLike) -> xr.Variable:
    """Return a variable whose values `read` gives when they are needed.

    It has the dimensions, shape, attributes and encoding of `like`.
    """
    values = indexing.LazilyIndexedArray(_ComputedArray(read, like.shape, dtype))
    return xr.Variable(like.dims, values, like.attrs, like.encoding)


def placeholder(
    dims: Sequence[Hashable], shape: Sequence[int], attrs: Attributes | None = None
) -> xr.Variable:
    """Return a variable of zeros that takes no memory, for where only its form matters."""
    return xr.Variable(dims, np.broadcast_to(0, tuple(shape)), attrs)


def joined(parts: Sequence[xr.Variable | None], sizes: Sequence[int], dim: str) -> xr.Variable:
    """Join variables along `dim`, which comes first in the result. `sizes` are their numbers of rows.

    A part that lacks `dim` is repeated in each of its rows. A part that is None gives NaN.
    """
    present = [part for part in parts if part is not None]
    row_sizes = {name: size for name, size in present[0].sizes.items() if name != dim}
    one_row = placeholder(list(row_sizes), list(row_sizes.values()))
    first_rows = np.cumsum([0, *sizes])  # of each part, and then the end of the last
    row_count = int(first_rows[-1])
    dtypes = [part.dtype for part in present]
    if len(present) < len(parts):
        dtypes.append(np.dtype(np.float32))  # to hold NaN
    dtype = np.result_type(*dtypes)

    def read(index: Index) -> Array:
        row_index = index[0]
        if isinstance(row_index, slice):
            rows = np.arange(*row_index.indices(row_count))
        else:
            rows = np.ravel(row_index)
        cuts_within_row = dict(zip(row_sizes, index[1:], strict=True))
        cut_sizes = one_row.isel(cuts_within_row).sizes
        values = np.empty((len(rows), *cut_sizes.values()), dtype)

        part_of_row = np.searchsorted(first_rows, rows, "right") - 1
        for number in np.unique(part_of_row):
            part = parts[number]
            is_from_part = part_of_row == number
            if part is None:
                values[is_from_part] = np.nan
                continue
            rows_in_part = slice_if_consecutive(rows[is_from_part] - first_rows[number])
            piece = part.isel({dim: rows_in_part, **cuts_within_row}, missing_dims="ignore").compute()
            values[is_from_part] = piece.set_dims([dim, *cut_sizes]).values
        # A single number as an index takes its dimension away.
        return values if isinstance(row_index, slice | np.ndarray) else values[0]

    like = placeholder([dim, *row_sizes], [row_count, *row_sizes.values()], present[0].attrs)
    return computed(like, read, dtype)


def read_elements(variable: xr.Variable, dim: str, indices: Array) -> xr.Variable:
    """Read some elements along one dimension of a stored variable, such as a method's channels.

    The result is that of `variable.isel({dim: indices})`. But storage is slow to pick single elements, so
    this reads a few whole ranges, and picks from those in memory.
    """
    axis = variable.get_axis_num(dim)
    chunk_length = variable.encoding.get("preferred_chunks", {}).get(dim)
    ranges = _covering_ranges(indices, chunk_length)
    pieces = [variable.isel({dim: span}).values for span in ranges]
    values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis)

    indices_read = np.concatenate([np.arange(span.start, span.stop) for span in ranges])
    if not np.array_equal(indices_read, indices):
        values = values.take(np.searchsorted(indices_read, indices), axis)
    return xr.Variable(variable.dims, values)


def _covering_ranges(indices: Array, chunk_length: int | None) -> list[slice]:
    """Return ascending slices that cover `indices`, so that no stored chunk is decoded twice or in vain."""
    ascending = np.sort(indices)
    if chunk_length:
        is_gap = np.diff(ascending // chunk_length) > 1
    else:
        is_gap = np.diff(ascending) > _LONGEST_GAP_READ
    groups = np.split(ascending, np.flatnonzero(is_gap) + 1)
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups]

"""Run a retrieval on a dataset: at once, or as a dask graph if the dataset is lazy."""

import copy
import math
from dataclasses import dataclass
from typing import cast

import numpy as np
import xarray as xr

from ..archive.source import Source
from ..compute.backends import get_backend
from ..compute.executors import ThreadExecutor
from ..kernels.arrays import Array
from ..kernels.runtime.cuda.memory import BATCHES_AT_ONCE
from ..methods.base import Retrieval
from .chunks import compile_for
from .guard import Guard
from .product import column_count
from .run import rows_per_chunk


@dataclass(frozen=True)
class _BlockRetrieval:
    """The task that dask runs on each block of samples."""

    source: Source
    retrieval: Retrieval
    backend: str
    names: tuple[str, ...]  # of the variables whose blocks it gets
    guard: Guard

    def __call__(self, numbers: Array, *blocks: Array) -> Array:
        """`numbers` counts the samples, and has every sample dimension. The blocks broadcast against it."""
        arrays = self.source.flatten(dict(zip(self.names, blocks, strict=True)), numbers.shape)
        backend = get_backend(self.backend, threads=1)
        columns = self.guard.retrieve(backend, self.retrieval, arrays, first_sample=int(numbers.flat[0]))
        return columns.reshape(*numbers.shape, -1)


def _users_chunks(variables: dict[str, xr.Variable], sample_dims: tuple[str, ...]) -> tuple[int, ...] | None:
    """Return the sizes of the chunks along the rows that the dataset came with, if it has any."""
    for variable in variables.values():
        if sample_dims and sample_dims[0] in variable.chunksizes:
            return variable.chunksizes[sample_dims[0]]
    return None


def _lazy_columns(source: Source, retrieval: Retrieval, backend: str) -> Array:
    """Return the results as a dask array, which stands in for NumPy's."""
    import dask.array

    dims = source.sample_dims
    variables = {name: source.selected(variable) for name, variable in source.variables().items()}
    rows = _users_chunks(variables, dims) or rows_per_chunk(source, retrieval, None, on_gpu=backend == "cuda")
    row_numbers = dask.array.arange(source.shape[0], chunks=(rows,)).reshape(-1, *[1] * len(dims[1:]))
    numbers_in_row = np.arange(source.samples_per_row).reshape(source.shape[1:])
    sample_numbers = row_numbers * source.samples_per_row + numbers_in_row

    # `blockwise` takes each array followed by the names of its dimensions.
    operands: list[object] = [sample_numbers if dims else sample_numbers[0], dims]
    for name, variable in variables.items():
        order = (*dims, *source.own_dims(name))
        chunks = {dim: rows if (dim,) == dims[:1] else -1 for dim in variable.dims}
        operands += [variable.chunk(chunks).set_dims(order).data, order]
    source_without_data = copy.copy(source)
    source_without_data.forget_data()
    task = _BlockRetrieval(
        source=source_without_data,
        retrieval=retrieval,
        backend=backend,
        names=tuple(variables),
        guard=Guard(),
    )
    columns = dask.array.blockwise(
        task,
        (*dims, "column"),
        *operands,
        new_axes={"column": column_count(retrieval)},
        concatenate=True,
        meta=np.empty((0,) * (len(dims) + 1), np.float32),
    )
    return cast(Array, columns)


def retrieve_columns(source: Source, retrieval: Retrieval, backend: str) -> Array:
    """Return the results (*sample dimensions, column). They are lazy if any of the input is."""
    if any(variable.chunks is not None for variable in source.variables().values()):
        return _lazy_columns(source, retrieval, backend)
    compile_for(get_backend(backend), source, retrieval)
    row_count = source.shape[0]
    on_gpu = backend == "cuda"
    guard = Guard()
    # Nothing is left to decode, so a GPU needs no more threads than it takes batches.
    executor = ThreadExecutor(BATCHES_AT_ONCE if on_gpu else None)
    step = min(rows_per_chunk(source, retrieval, None, on_gpu), math.ceil(row_count / executor.threads))
    columns = np.empty((row_count, source.samples_per_row, column_count(retrieval)), np.float32)

    def retrieve_rows(job: None, first_row: int) -> None:
        rows = slice(first_row, min(first_row + step, row_count))
        result = guard.retrieve(
            get_backend(backend, threads=1),
            retrieval,
            arrays=source.read(rows),
            first_sample=first_row * source.samples_per_row,
        )
        columns[rows] = result.reshape(columns[rows].shape)

    executor.map(retrieve_rows, None, range(0, row_count, step), finished=lambda first_row, nothing: None)
    return columns.reshape(*source.shape[: len(source.sample_dims)], -1)

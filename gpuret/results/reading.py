"""Products and archives, opened lazily and read a block of rows at a time.

A product's dimensions of samples are those of its `status`, and a row is one step along the first of them.
A variable may have further dimensions, such as `window`. Each place along those is one of its elements.
"""

import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..archive.layout import check_format
from ..archive.opening import open_archive, with_dates
from ..engine.ledger import Ledger
from ..engine.product import PRODUCT_FORMAT
from ..engine.provenance import warning_for
from ..engine.status import product_status
from ..errors import InputError, suggest
from ..kernels.arrays import Array
from ..methods import get_method
from ..storage.locations import Location

log = logging.getLogger(__name__)
Store = str | os.PathLike[str] | xr.Dataset  # a path or URL, or a dataset that is already open
_SAMPLES_AT_ONCE = 1 << 18  # the values of one variable in a block; this bounds the memory
_NOT_PROCESSED = 0  # the status, in every method, of a sample that no run has reached


def origin_of(store: Store) -> str:
    """Return the name by which messages call a store."""
    return "The dataset" if isinstance(store, xr.Dataset) else str(Location.of(store))


def _why_incomplete(store: Store, product: xr.Dataset) -> str:
    """Say how many of a product's samples are missing. The answer is empty if none are known to be."""
    status = product["status"]
    # The status of a lazy retrieval is not counted, since every sample would then be retrieved twice.
    is_lazy_retrieval = status.chunks is not None and not status.encoding
    cause = ""
    if not isinstance(store, xr.Dataset) and Ledger(Location.of(store)).plan():
        summary = product_status(Location.of(store))
        missing = summary.counts.get("not_processed", 0)
        if summary.gaps:
            cause = f" ({summary.gaps[0]})"
    elif is_lazy_retrieval:
        missing = 0
    else:
        missing = sum((block["status"] == _NOT_PROCESSED).sum() for block in blocks(product, ["status"]))
    return f"{missing:,} of its {status.size:,} samples are missing{cause}" if missing else ""


def _with_whole_flags(product: xr.Dataset) -> xr.Dataset:
    """Turn flags back into integers. xarray's `where` leaves NaN in those of the samples that it drops."""
    repaired = {}
    for name, variable in product.items():
        if "flag_meanings" in variable.attrs and variable.dtype.kind == "f":
            repaired[name] = variable.copy(data=variable.fillna(0).data.astype(np.int32))
    return product.assign(repaired)


def open_store(store: Store, indexed: bool = True) -> xr.Dataset:
    """Open an archive, a product or a climatology. An incomplete product gains the attribute `incomplete`.

    Unless the store is `indexed`, even its times are read only when they are needed.
    """
    origin = origin_of(store)
    if isinstance(store, xr.Dataset):
        dataset = with_dates(store, origin)
    else:
        dataset = open_archive(Location.of(store), indexed)
    check_format(dataset.attrs, "gpuret_product_format", PRODUCT_FORMAT, origin)
    if warning := warning_for(origin, dataset.attrs):
        log.warning(warning)
    if not is_product(dataset):
        return dataset

    if not dataset["status"].size:
        raise InputError(f"{origin} holds no samples of 'status'. Choose a period that has some.")
    if "flag_values" not in dataset["status"].attrs:
        raise InputError(
            f"{origin}: 'status' has lost its attributes. Keep them, as with xarray's keep_attrs."
        )
    if reason := _why_incomplete(store, dataset):
        log.warning("Warning: %s is incomplete: %s. Repeat its run to finish it.", origin, reason)
        dataset = dataset.assign_attrs(incomplete=reason)
    return _with_whole_flags(dataset)


def is_product(dataset: xr.Dataset) -> bool:
    """Return whether a dataset holds a method's results."""
    return "status" in dataset and "method" in dataset.attrs


def no_product_error(store: Store) -> InputError:
    """Return the error for a store that was given in place of a product."""
    return InputError(f"{origin_of(store)} has no 'status', so it is no product. Make one with 'gpuret run'.")


def open_product(store: Store, indexed: bool = True) -> xr.Dataset:
    """Open a store as `open_store` does, and refuse it unless it is a product."""
    dataset = open_store(store, indexed)
    if not is_product(dataset):
        raise no_product_error(store)
    return dataset


def with_sample_dimension(product: xr.Dataset) -> xr.Dataset:
    """Give a product of one single sample a dimension of length 1, so that it has rows like any other."""
    return product if product["status"].ndim else product.expand_dims("sample")


def main_variables(product: xr.Dataset, wanted: Iterable[str] | None = None) -> list[str]:
    """Check and return the names of the wanted variables. By default they are the method's main ones."""
    names = [wanted] if isinstance(wanted, str) else list(wanted or ())
    for name in names:
        if name not in product.data_vars:
            raise InputError(f"There is no variable '{name}'. {suggest(name, map(str, product.data_vars))}")
    return names or [name for name in get_method(product.attrs["method"]).shown if name in product]


def element_dims(product: xr.Dataset, name: str) -> list[str]:
    """Return those dimensions of a variable that are not the samples', such as `window`."""
    return [str(dim) for dim in product[name].dims if dim not in product["status"].dims]


def at_first_elements(product: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Keep only the first element of these variables. This serves pictures, whose labels then name it."""
    return product.isel({dim: 0 for name in names for dim in element_dims(product, name)})


def element_labels(variable: xr.DataArray, dims: Sequence[str]) -> list[str]:
    """Return a label such as "[820.0]" for each element along `dims`, the last of which varies fastest.

    Without any `dims` there is one label, and it is empty.
    """
    coordinates = [variable[dim].values for dim in dims]
    return ["".join(f"[{value}]" for value in element) for element in itertools.product(*coordinates)]


def has_dates(dataset: xr.Dataset) -> bool:
    """Return whether a dataset has a `time` that holds dates, along at least one dimension."""
    return "time" in dataset.variables and dataset["time"].dtype.kind == "M" and dataset["time"].ndim > 0


def holds_numbers(values: Array | xr.DataArray) -> bool:
    """Return whether an array holds floats or integers, rather than text or dates."""
    return values.dtype.kind in "fiu"


def flag_codes(variable: xr.DataArray) -> dict[str, int]:
    """Return the code of each word of a variable such as `status` or `phase`."""
    words = variable.attrs["flag_meanings"].split()
    return dict(zip(words, map(int, variable.attrs["flag_values"]), strict=True))


def flag_masks(variable: xr.DataArray) -> dict[str, int]:
    """Return the bit mask of each word of a bit field such as `quality`."""
    words = variable.attrs["flag_meanings"].split()
    return dict(zip(words, map(int, variable.attrs["flag_masks"]), strict=True))


def rows_at_once(rows: int, elements: int) -> int:
    """Return how many rows make a block, of an array with this many rows and this many values in all."""
    return max(1, _SAMPLES_AT_ONCE * rows // max(elements, 1))


def row_slices(rows: int, elements: int) -> Iterator[slice]:
    """Yield the rows of each block, of an array with this many rows and this many values in all."""
    step = rows_at_once(rows, elements)
    for first in range(0, rows, step):
        yield slice(first, min(first + step, rows))


def blocks(product: xr.Dataset, names: Iterable[str]) -> Iterator[dict[str, Array]]:
    """Yield the named variables a block at a time, each as an array (sample, *its elements' dimensions).

    The dimensions of the samples are flattened into one. A variable that lacks one is repeated along it.
    """
    status = product["status"].variable
    element_sizes = {name: {dim: product.sizes[dim] for dim in element_dims(product, name)} for name in names}
    most_elements = max(math.prod(sizes.values()) for sizes in element_sizes.values())
    row_count = status.shape[0] if status.ndim else 1
    for rows in row_slices(row_count, status.size * most_elements):
        selection = {status.dims[0]: rows} if status.ndim else {}
        sample_sizes = dict(status.isel(selection).sizes)
        block = {}
        for name, sizes in element_sizes.items():
            part = product.variables[name].isel(selection, missing_dims="ignore")
            values = part.set_dims({**sample_sizes, **sizes}).values
            block[name] = values.reshape(-1, *sizes.values())
        yield block


class GroupMeans(NamedTuple):
    """The means of groups of rows. Both arrays are (group, element)."""

    means: Array  # NaN where a group has no value
    counts: Array  # of the finite values


def group_means(
    product: xr.Dataset, name: str, *, dim: str, group_of_row: Array, group_count: int
) -> GroupMeans:
    """Average a spectrum or a profile over groups of rows, and keep its elements along `dim` apart."""
    variable = product[name].variable.transpose(..., dim)
    if variable.ndim == 1:
        variable = variable.set_dims(["sample", dim])
    element_count = variable.shape[-1]
    sums = np.zeros((group_count, element_count))
    counts = np.zeros((group_count, element_count))
    # Only one variable is read, so its blocks may be four times the usual size.
    step = max(1, _SAMPLES_AT_ONCE * 4 * len(group_of_row) // variable.size)
    for first in range(0, len(group_of_row), step):
        rows = slice(first, first + step)
        groups = group_of_row[rows]
        values = variable[rows].values.reshape(len(groups), -1, element_count)  # (row, sample, element)
        np.add.at(sums, groups, np.nansum(values, axis=1))
        np.add.at(counts, groups, np.isfinite(values).sum(axis=1))
    with np.errstate(invalid="ignore"):
        return GroupMeans(means=sums / counts, counts=counts)

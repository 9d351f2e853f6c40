"""Which elements of two variables belong together: the nearest in time, and else by coordinate.

The first dataset is the product, and the second is what it is compared with. `origin` names a dataset in
messages.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from ..errors import InputError, SettingsError
from ..kernels.arrays import Array
from .nearest_times import NearestTimes, PairedRows, are_same_times
from .reading import has_dates, holds_numbers, row_slices

_PAIR_DIM = "pair"  # takes the place of each dataset's dimension of rows
_NO_PARTNER = -1
_SAME_WITHIN = {"window": 1.5}  # in the coordinate's unit, here cm-1
_ROUNDING = 1e-5  # the relative difference within which the numbers of any other coordinate are the same
_MOST_LISTED = 6  # values in a message
_MOST_READ_PER_ROW = 16  # a run of rows is read whole if it holds fewer than so many for each one wanted


def _listed(values: Array) -> str:
    """Return a coordinate's first values, for a message."""
    listing = ", ".join(map(str, values[:_MOST_LISTED]))
    return f"{listing}, ..." if len(values) > _MOST_LISTED else listing


def _partners_along(dim: str, *, wanted: Array, offered: Array) -> Array:
    """Return the index in `offered` of each of a coordinate's `wanted` values, or else _NO_PARTNER."""
    if holds_numbers(wanted) and holds_numbers(offered):
        distance = abs(wanted.astype(float)[:, None] - offered)
        tolerance = _SAME_WITHIN.get(dim, _ROUNDING * abs(wanted))
        return np.where(distance.min(axis=1) <= tolerance, distance.argmin(axis=1), _NO_PARTNER)
    wanted_words = np.array([str(value) for value in wanted])
    offered_words = np.array([str(value) for value in offered])
    is_same = wanted_words[:, None] == offered_words
    return np.where(is_same.any(axis=1), is_same.argmax(axis=1), _NO_PARTNER)


def choose(dataset: xr.Dataset, at: Mapping[str, object], origin: str) -> xr.Dataset:
    """Select the elements that the user has named, along those of the dimensions that the dataset has."""
    for dim, value in at.items():
        if dim not in dataset.dims:
            continue
        offered = dataset[dim].values
        index = _partners_along(dim, wanted=np.array([value]), offered=offered)[0]
        if index == _NO_PARTNER:
            raise SettingsError(f"{origin} has no {dim}={value}. Choose from: {_listed(offered)}.")
        dataset = dataset.isel({dim: index})
    return dataset


def _aligned(first: xr.Dataset, second: xr.Dataset, dim: str, origin: str) -> tuple[xr.Dataset, xr.Dataset]:
    """Return both datasets with only the elements that they share along `dim`, in the first's order."""
    first_values = first[dim].values
    second_values = second[dim].values
    have_coordinates = dim in first.coords and dim in second.coords
    have_same_size = len(first_values) == len(second_values)
    if have_same_size and (not have_coordinates or (first_values == second_values).all()):
        return first, second
    if have_coordinates:
        partners = _partners_along(dim, wanted=first_values, offered=second_values)
        shared = np.flatnonzero(partners != _NO_PARTNER)
        if len(shared):
            return first.isel({dim: shared}), second.isel({dim: partners[shared]})
    raise InputError(
        f"{origin} has '{dim}' at {_listed(second_values)}, and the product at {_listed(first_values)}. "
        "Give both the same ones, with a coordinate that names them."
    )


def _with_time_along_one_dimension(dataset: xr.Dataset) -> xr.Dataset:
    """Flatten the dimensions of `time` into one, if it has several, as in a swath."""
    dims = dataset["time"].dims
    return dataset if len(dims) == 1 else dataset.stack(moment=dims, create_index=False)


def _dims_paired_by_position(first: xr.Dataset, second: xr.Dataset, origin: str) -> dict[Hashable, Hashable]:
    """Return the second's name for the first's dimensions of samples, when there are no dates to go by."""
    first_dims = first["status"].dims
    if set(first_dims) <= set(second.dims):  # only the rows go by position then, and the rest by coordinate
        first_dims = first_dims[:1]
        second_dims = first_dims
    else:
        second_dims = second["status"].dims[: len(first_dims)]
    if [first.sizes[dim] for dim in first_dims] != [second.sizes[dim] for dim in second_dims]:
        raise InputError(f"{origin} has other samples, and one of the two has no dates in 'time'. Add them.")
    return dict(zip(first_dims, second_dims, strict=True))


def _read_rows(variable: xr.Variable, row_dim: Hashable, rows: Array) -> xr.Variable:
    """Read some rows of a variable, and name their dimension _PAIR_DIM."""
    if row_dim not in variable.dims:
        return variable
    # Stores read a run of rows much faster than a list of them.
    if np.ptp(rows) < _MOST_READ_PER_ROW * len(rows):
        variable = variable.isel({row_dim: slice(rows.min(), rows.max() + 1)}).compute()
        rows = rows - rows.min()
    dims = [_PAIR_DIM if dim == row_dim else dim for dim in variable.dims]
    return xr.Variable(dims, variable.isel({row_dim: rows}).values)


def _broadcast(variables: Sequence[xr.Variable], element_dims: Sequence[str]) -> list[Array]:
    """Repeat each variable along the dimensions that only others have, and return arrays (pair, element)."""
    pair_sizes = {
        dim: size for variable in variables for dim, size in variable.sizes.items() if dim not in element_dims
    }
    element_sizes = {dim: variables[0].sizes[dim] for dim in element_dims}
    element_count = math.prod(element_sizes.values())
    sizes = pair_sizes | element_sizes
    return [variable.set_dims(sizes).values.reshape(-1, element_count) for variable in variables]


class Pairing:
    """Pairs the samples of two datasets, each of which has a `status` over its samples.

    Rows are paired by the nearest time. If the times are the same, or one dataset has none, they are paired
    by position.
    """

    def __init__(self, *, first: xr.Dataset, second: xr.Dataset, tolerance: str, origin: str) -> None:
        self.origin = origin  # of the second
        self._tolerance = tolerance
        self._nearest_times: NearestTimes | None = None
        if has_dates(first) and has_dates(second):
            if not are_same_times(first.variables["time"], second.variables["time"]):
                first = _with_time_along_one_dimension(first)
                second = _with_time_along_one_dimension(second)
                self._nearest_times = NearestTimes(
                    first=first.variables["time"],
                    second=second.variables["time"],
                    tolerance=tolerance,
                    origin=origin,
                )
            second_dim_of = dict(zip(first["time"].dims, second["time"].dims, strict=True))
        else:
            second_dim_of = _dims_paired_by_position(first, second, origin)

        # The second takes over the first's names for the paired dimensions, unless it uses them otherwise.
        new_names = {
            second_dim: first_dim
            for first_dim, second_dim in second_dim_of.items()
            if first_dim not in second.dims
        }
        self._first = first
        self._second = second.rename_dims(new_names)
        self._first_row_dim = next(iter(second_dim_of))
        if self._first_row_dim in self._second["status"].dims:
            self._second_row_dim = self._first_row_dim
        else:
            self._second_row_dim = second_dim_of[self._first_row_dim]

    def narrowed(
        self, name: str, partner: str, sample_dims: Sequence[Hashable]
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """Return both datasets at the elements that the first's `name` and the second's `partner` share.

        A dimension that only one of the two variables has must have length 1 or be among `sample_dims`.
        The other variable is then repeated along it.
        """
        first_dims = set(self._first[name].dims) - {self._first_row_dim}
        second_dims = set(self._second[partner].dims) - {self._second_row_dim}
        for dim in first_dims.symmetric_difference(second_dims) - set(sample_dims):
            variable = self._first[name] if dim in first_dims else self._second[partner]
            if variable.sizes[dim] > 1:
                raise SettingsError(
                    f"'{variable.name}' is given over '{dim}', and its partner is not. Choose one with "
                    f"--at {dim}=VALUE, from: {_listed(variable[dim].values)}."
                )
        first = self._first
        second = self._second
        for shared_dim in sorted(map(str, first_dims & second_dims)):
            first, second = _aligned(first, second, shared_dim, self.origin)
        return first, second

    def _pair(self, rows: slice) -> PairedRows:
        if self._nearest_times:
            return self._nearest_times.pair(rows)
        positions = np.arange(rows.start, rows.stop)
        return PairedRows(first=positions, second=positions)

    def blocks(
        self,
        first_variables: Sequence[xr.Variable],
        second_variable: xr.Variable,
        element_dims: Sequence[str] = (),
    ) -> Iterator[list[Array]]:
        """Yield the paired values of variables of the `narrowed` datasets, a block at a time.

        A block holds an array (pair, element) for each of the first's variables, and then the second's.
        """
        has_pairs = False
        row_count = self._first.sizes[self._first_row_dim]
        for rows in row_slices(row_count, max(variable.size for variable in first_variables)):
            paired = self._pair(rows)
            if not len(paired.first):
                continue
            has_pairs = True
            parts = [_read_rows(variable, self._first_row_dim, paired.first) for variable in first_variables]
            parts.append(_read_rows(second_variable, self._second_row_dim, paired.second))
            yield _broadcast(parts, element_dims)
        if not has_pairs:
            raise InputError(
                f"{self.origin} has no 'time' within {self._tolerance} of the product's. "
                "Check the periods, or widen --tolerance."
            )

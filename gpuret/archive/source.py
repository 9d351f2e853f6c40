"""A dataset in the archive layout, read as plain arrays, some rows at a time.

A variable has two kinds of dimension. Take `radiance(time, view, wavenumber)`:

- Its *own dimensions* are those that one sample has. The layout names them: here `wavenumber`.
- The others are *sample dimensions*: here `time` and `view`. Each combination of them is one sample.
- A *row* is one step along the first sample dimension, which is `time` if there is one. It holds every view.

A chunk is a range of rows. `Source.read` turns it into arrays in these steps:

1. Cut each variable to those rows, and to the channels or levels that the method has selected.
2. Put its dimensions in order: the sample dimensions, then its own. One that it lacks gets the length one.
3. Convert it to the layout's units, with NaN for whatever lies beyond its physical range.
4. Put the user's assumption, if there is one, wherever it is NaN or absent.
5. Broadcast it to every sample, and merge the sample dimensions into one.
6. Let each supplement add or replace arrays.

Steps 3 to 6 are `Source.flatten`, which also serves blocks that dask has read.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError
from ..kernels.arrays import Array
from ..storage.locations import Location
from ..storage.shards import ShardedFloats
from . import validation
from .earlier import earlier_names, with_earlier
from .layout import PER_VIEW, describe, to_layout
from .lazy import read_elements
from .opening import StoredState, open_archive, state_of, with_dates
from .supplements import Supplement
from .times import decimal_year, rows_in_period
from .units import Conversion


class Source:
    """An input that has been checked against the layout, and the part of it that a method reads.

    A source opened from a `Location` can be sent to other processes, which open it again.

    Args:
        place: Where the input is stored, or the dataset itself.
        names: The variables to read, as far as the input has them. It must have the first, the main
            variable, or that one's stand-in. The main variable sets the sample dimensions.
        assume: Constants in the layout's units, by name, for variables wherever they are absent or NaN.
        period: "START/END", to read only the rows of that time.
        joins_views: Whether all the views at one time make one sample. Then `view` is an own dimension.
        looks_back: So many earlier samples of the main variable are read too; see `earlier.py`.
        supplements: What adds arrays to each chunk from elsewhere.

    Attributes:
        location: Where the input is stored. It is None for a dataset that was given as such.
        origin: The input's name, for messages.
        sample_dims: The sample dimensions. Rows run along the first.
        stored: The names of the variables that are read from the input.
        axes: For each own dimension, the coordinates that are read. Heights and spectral axes ascend, and are
            in the layout's units. Views and channels keep their order.
        indices: For each own dimension, where the elements of its axis lie in the input.
        labels: The `frequency` (GHz) and perhaps the `polarization` of each microwave channel.
        conversions: For each stored variable, the conversion to the layout's units.
    """

    def __init__(
        self,
        place: Location | xr.Dataset,
        names: Sequence[str],
        assume: Mapping[str, float] | None = None,
        period: str | None = None,
        joins_views: bool = False,
        looks_back: int = 0,
        supplements: Sequence[Supplement] = (),
    ) -> None:
        self.location = place if isinstance(place, Location) else None
        self.origin = str(self.location or "The dataset")
        self.supplements = list(supplements)
        self._first_name = names[0]
        self._looks_back = looks_back
        self._joins_views = joins_views
        self._period_rows: slice | Array | None = None  # the input's rows in the period; None stands for all
        self._opened_state: StoredState = []  # of the stored input, when it was opened
        self._successor: Source | None = None  # reads the stored input, once that has been replaced
        self._dataset: xr.Dataset | None = None  # a stored input is opened when it is first needed
        if isinstance(place, xr.Dataset):
            self._dataset = self._extended(with_dates(place, self.origin))
        self.assume = validation.checked_assumptions(assume or {}, names)

        main = validation.find_main_variable(self.dataset, names, self.origin)
        self.sample_dims = validation.find_sample_dims(self.dataset, main, self.own_dims(main), self.origin)
        wanted = dict.fromkeys((main, *names, *earlier_names(main, looks_back)))
        self.stored = [name for name in wanted if name in self.dataset.variables]

        self.axes: dict[str, Array] = {}
        self.indices: dict[str, Array] = {}
        self.labels: dict[str, Array] = {}
        self._find_axes()
        self.conversions = {name: self._checked_conversion(name) for name in self.stored}

        if period:
            self._keep_period(period)
        if 0 in self.shape:
            raise InputError(f"{self.origin} holds no samples of '{names[0]}'. Check how it was made.")

    # What the input holds.

    @property
    def dataset(self) -> xr.Dataset:
        """The input, cut to the period. Its data is not read until it is asked for."""
        if self._dataset is None:
            assert self.location is not None
            state = state_of(self.location)  # before opening, so that a change meanwhile shows as one
            dataset = self._extended(open_archive(self.location))
            if self._period_rows is not None:
                dataset = dataset.isel({self.sample_dims[0]: self._period_rows})
            self._dataset = dataset
            self._opened_state = state
        return self._dataset

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the sample dimensions. An input that has none is one row of one sample."""
        return tuple(self.dataset.sizes[dim] for dim in self.sample_dims) or (1,)

    @property
    def samples_per_row(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def bytes_per_sample(self) -> int:
        """The size of one sample, as `read` returns it."""
        numbers = sum(math.prod(self._own_shape(name)) for name in {*self.stored, *self.assume})
        return numbers * np.dtype(np.float32).itemsize

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """The coordinates that belong to the samples. Latitude and longitude always count as coordinates."""
        positions = {"latitude", "longitude"} & set(self.dataset.data_vars)
        coords = {}
        for name in sorted([*self.dataset.coords, *positions]):
            coordinate = self.dataset.variables[name]
            if set(coordinate.dims) <= set(self.sample_dims):
                coords[str(name)] = coordinate
        return coords

    @property
    def altitude(self) -> float | None:
        """The instrument's altitude in m above sea level, if the input states it."""
        return validation.site_altitude(self.dataset)

    def own_dims(self, name: str) -> tuple[str, ...]:
        """Return the dimensions that one sample of a variable has."""
        dims = describe(name).dims
        return ("view", *dims) if self._joins_views and name in PER_VIEW else dims

    def variables(self) -> dict[str, xr.Variable]:
        """Return what `read` reads, before any selection along the own dimensions."""
        variables = {name: self.dataset.variables[name] for name in self.stored}
        time = self.coords.get("time")
        if time is not None and time.dtype.kind == "M":
            variables["time"] = time
        return variables

    def stored_rows(self, rows: slice) -> tuple[int, int]:
        """Return the first and last row of the whole input that these rows of the period touch."""
        if isinstance(self._period_rows, np.ndarray):
            return int(self._period_rows[rows.start]), int(self._period_rows[rows.stop - 1])
        offset = self._period_rows.start if self._period_rows else 0
        return offset + rows.start, offset + rows.stop - 1

    def _own_shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.axes[dim]) for dim in self.own_dims(name))

    # Reading a chunk. The steps are those at the top of this file.

    def select(self, selection: Mapping[str, Array]) -> None:
        """From here on, read only some elements of these axes. They are given as indices into `axes`."""
        for dim, chosen in selection.items():
            self.indices[dim] = self.indices[dim][chosen]
            self.axes[dim] = self.axes[dim][chosen]

    def selected(self, variable: xr.Variable) -> xr.Variable:
        """Cut a variable to the selected elements of its own dimensions, without reading it."""
        return variable.isel({dim: self.indices[str(dim)] for dim in variable.dims if dim in self.indices})

    def read(self, rows: slice) -> dict[str, Array]:
        """Return a chunk as float32 arrays (sample, *own dimensions) in the layout's units, by name.

        The dates in `time` come as decimal years, under the name `year`.
        """
        arrays = {}
        for name, variable in self.variables().items():
            piece = self._read_piece(name, variable, rows)  # step 1
            arrays[name] = piece.set_dims([*self.sample_dims, *self.own_dims(name)]).values  # step 2
        chunk_shape = (rows.stop - rows.start, *self.shape[1:])
        return self.flatten(arrays, chunk_shape)

    def _read_piece(self, name: str, variable: xr.Variable, rows: slice) -> xr.Variable:
        """Cut a variable to these rows, and to the selected elements of its last own dimension."""
        own_dims = self.own_dims(name)
        if shards := self._sharded.get(name):
            first, last = self.stored_rows(rows)
            columns = self.indices[own_dims[-1]] if own_dims else None
            return xr.Variable(variable.dims, shards.read(first, last + 1, columns))

        if self.sample_dims:
            # A variable that is the same in every row need not have their dimension.
            variable = variable.isel({self.sample_dims[0]: rows}, missing_dims="ignore")
        if own_dims and own_dims[-1] in variable.dims:
            return read_elements(variable, own_dims[-1], self.indices[own_dims[-1]])
        return variable

    @cached_property
    def _sharded(self) -> dict[str, ShardedFloats | None]:
        """The variables whose files can be read directly, which is twice as fast as through zarr.

        That takes a local store as gpuret writes it, and rows that follow one another.
        """
        if not (self.location and self.location.is_local) or isinstance(self._period_rows, np.ndarray):
            return {}
        sharded = {}
        for name, variable in self.variables().items():
            if not variable.encoding.get("shards"):
                continue
            own_dims = self.own_dims(name)
            rows_come_first = variable.dims[0] == self.sample_dims[0]
            selection_comes_last = not own_dims or own_dims[-1] == variable.dims[-1]
            if rows_come_first and selection_comes_last:
                sharded[name] = ShardedFloats.open(Path(self.location.path(name)))
        return sharded

    def flatten(self, arrays: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
        """Turn the input's own values into what `read` returns.

        Each array has the sample dimensions first, and these broadcast to `shape`.
        """
        flat = {}
        for name in dict.fromkeys((*self.assume, *arrays)):
            if name == "time":
                flat["year"] = np.broadcast_to(decimal_year(arrays[name]), shape).ravel()
                continue
            values = np.array(np.nan)
            if name in arrays:  # step 3
                values = to_layout(name, arrays[name], self.conversions[name])
            if name in self.assume:  # step 4
                values = np.where(np.isnan(values), self.assume[name], values).astype(np.float32)
            own_shape = self._own_shape(name)
            for_every_sample = np.broadcast_to(values, shape + own_shape)  # step 5
            flat[name] = for_every_sample.reshape(math.prod(shape), *own_shape)
        for supplement in self.supplements:  # step 6
            flat |= supplement(flat, self.axes)
        return flat

    def blank(self) -> dict[str, Array]:
        """Return one sample as `read` would give it, made of zeros. A method is rehearsed on that."""
        one_sample = (1,) * len(self.shape)
        arrays = {}
        for name, variable in self.variables().items():
            arrays[name] = np.zeros(one_sample + self._own_shape(name), variable.dtype)
        return self.flatten(arrays, one_sample)

    # Copies, and an input that another process replaces during a run.

    def __getstate__(self) -> dict[str, object]:
        """Leave out all that is open. `copy.copy` comes here too, so a copy opens a stored input anew."""
        state = dict(self.__dict__)
        state.pop("_sharded", None)
        state["_successor"] = None
        if self.location:
            state["_dataset"] = None
        return state

    def is_current(self) -> bool:
        """Tell whether the stored input is still the one that was opened."""
        if not self.location or self._dataset is None:
            return True
        return state_of(self.location) == self._opened_state

    def current(self) -> "Source":
        """Return this source; or, if the stored input has been replaced, the same selection from that."""
        latest = self._successor or self
        if latest.is_current():
            return latest
        successor = copy.copy(self)
        self._successor = successor
        return successor

    def whole(self) -> "Source":
        """Return the same selection from every row of the input, whatever the period."""
        if self._period_rows is None:
            return self
        whole = copy.copy(self)
        whole._period_rows = None
        whole._dataset = None
        return whole

    def forget_data(self) -> None:
        """Keep only what `flatten` needs, so that this source is small to send."""
        self._dataset = None

    # The parts of opening.

    def _extended(self, dataset: xr.Dataset) -> xr.Dataset:
        """Add the variables that the supplements fill, and those that hold earlier samples."""
        for supplement in self.supplements:
            dataset = supplement.make_room(dataset)
        return with_earlier(dataset, self._first_name, self._looks_back)

    def _find_axes(self) -> None:
        """Fill `axes`, `indices` and `labels`, for the own dimensions of the stored variables."""
        dims = {dim for name in self.stored for dim in self.own_dims(name) if dim in self.dataset.dims}
        for dim in sorted(dims):
            self.indices[dim], self.axes[dim] = validation.sorted_axis(self.dataset, dim, self.origin)
        if "channel" in dims:
            is_polarized = "sky_brightness_temperature" not in self.stored  # the zenith has no polarisation
            self.labels = validation.channel_labels(self.dataset, is_polarized, self.origin)
        for name in self.assume:
            if missing := set(self.own_dims(name)) - dims:
                raise InputError(
                    f"Cannot assume '{name}': {self.origin} has no '{missing.pop()}' to lay it along."
                )

    def _checked_conversion(self, name: str) -> Conversion:
        """Check a stored variable against the layout, and return its conversion to the layout's units."""
        validation.check_variable(
            self.dataset, name, sample_dims=self.sample_dims, own_dims=self.own_dims(name), origin=self.origin
        )
        return validation.stored_conversion(self.dataset, name, self.origin)

    def _keep_period(self, period: str) -> None:
        """Cut the dataset to the rows within "START/END"."""
        time = self.dataset.variables.get("time")
        if time is None or time.dtype.kind != "M" or time.dims != self.sample_dims[:1]:
            raise InputError(
                f"{self.origin} has no dates in 'time' along its first dimension. Leave out --time."
            )
        rows = rows_in_period(time.values, period, self.origin)
        is_consecutive = rows[-1] - rows[0] < len(rows)  # as it is unless the times are out of order
        self._period_rows = slice(int(rows[0]), int(rows[-1]) + 1) if is_consecutive else rows
        self._dataset = self.dataset.isel({self.sample_dims[0]: self._period_rows})

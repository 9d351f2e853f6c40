"""What a method gives the engine, and what it gets."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..archive.source import Source
from ..compute.backends import Backend
from ..errors import InputError
from ..kernels.arrays import Array
from ..storage.locations import Location
from .error_sources import ErrorSources
from .scenario import Scenario
from .settings import Settings


class Product(NamedTuple):
    """One variable of a product. It is float32, or a small integer if it has `flags`."""

    name: str
    long_name: str
    units: str = "1"
    dims: tuple[str, ...] = ()
    standard_name: str = ""
    flags: type[IntEnum] | type[IntFlag] | None = None

    @property
    def dtype(self) -> type:
        if self.flags is None:
            return np.float32
        return np.int32 if issubclass(self.flags, IntFlag) else np.int8

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.standard_name:
            attrs["standard_name"] = self.standard_name
        if self.flags is None:
            return attrs | {"units": self.units}
        members = list(self.flags)
        key = "flag_masks" if issubclass(self.flags, IntFlag) else "flag_values"
        meanings = " ".join(str(member.name).lower() for member in members)
        return attrs | {key: [member.value for member in members], "flag_meanings": meanings}

    def with_uncertainty(self) -> tuple["Product", "Product"]:
        standard_name = f"{self.standard_name} standard_error" if self.standard_name else ""
        long_name = f"uncertainty of {self.long_name}, one standard deviation"
        return self, Product(f"{self.name}_uncertainty", long_name, self.units, self.dims, standard_name)


@dataclass(frozen=True)
class Offer:
    """What an input holds, as far as a method needs to know before it reads any."""

    origin: str  # for messages
    variables: frozenset[str]
    axes: Mapping[str, Array]  # the method's own dimensions, ascending and in the layout's units

    @classmethod
    def of(cls, source: Source) -> "Offer":
        return cls(source.origin, frozenset({*source.stored, *source.assume}), source.axes | source.labels)

    def require(self, *alternatives: tuple[str, ...], cure: str) -> None:
        """Raise unless all the variables of one alternative are there."""
        if not any(self.variables.issuperset(names) for names in alternatives):
            wanted = ", or ".join(" and ".join(f"'{name}'" for name in names) for names in alternatives)
            raise InputError(f"{self.origin} lacks {wanted}. {cure}")


Inputs = dict[str, Any]  # arrays (sample, *own dimensions)


class Retrieval(ABC):
    """A method with its settings and tables, ready for one input's grids. It travels to workers.

    The outputs of `solve` are one float32 array (sample, column): `products` in order, each taking as
    many columns as its own dimensions have elements. Flags are stored as whole numbers.
    """

    products: tuple[Product, ...]
    provenance: dict[str, str]
    # Indices into the offer's axes that the method reads; all of an axis that is not named.
    selection: Mapping[str, Array]
    coords: Mapping[str, xr.Variable] = {}  # of the products' own dimensions
    bytes_per_sample: int = 4096  # of working memory, roughly
    samples_per_chunk: int = 16384  # on a CPU
    # For Monte Carlo studies. The sparse matrix that `condense` applies to a variable, if it applies one;
    # and the input of `solve` that takes a variable's error, if that is not the variable itself.
    condensers: Mapping[str, Any] = {}
    error_targets: Mapping[str, str] = {}

    @abstractmethod
    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """From the archive's variables to the inputs of `solve`: the only step that sees whole spectra."""

    @abstractmethod
    def solve(self, backend: Backend, inputs: Inputs) -> Any:
        """Run kernels and nothing else, so that the data stays on the device."""

    def column_spans(self) -> dict[str, slice]:
        widths = [math.prod(self.coords[dim].size for dim in product.dims) for product in self.products]
        return {
            own.name: slice(end - width, end)
            for own, width, end in zip(self.products, widths, accumulate(widths), strict=True)
        }

    def for_checking(self) -> "Retrieval":
        """One that runs the same kernels, and is quick enough for the `numpy` back end."""
        return self

    def checked_columns(self) -> slice:
        """Those in which `for_checking` gives the same results."""
        return slice(None)

    def batch_size(self, backend: Backend) -> int:
        return max(1, backend.batch_bytes // self.bytes_per_sample)

    def run_batch(self, backend: Backend, arrays: Mapping[str, Array], samples: Array) -> Array:
        """`samples` are their numbers within the whole input."""
        return backend.fetch(self.solve(backend, self.condense(backend, arrays, len(samples))))

    def __call__(self, backend: Backend, arrays: Mapping[str, Array], first_sample: int = 0) -> Array:
        """In batches that fit the memory; one that does not is halved."""
        numbers = first_sample + np.arange(len(next(iter(arrays.values()))))
        batch = self.batch_size(backend)
        results = []
        done = 0
        while done < len(numbers):
            part = slice(done, done + batch)
            try:
                with backend.turn():
                    own = {name: values[part] for name, values in arrays.items()}
                    results.append(self.run_batch(backend, own, numbers[part]))
                done += batch
            except MemoryError:  # which CuPy's OutOfMemoryError is
                if (batch := len(numbers[part]) // 2) == 0:
                    raise
        return np.concatenate(results, dtype=np.float32)


def optional(arrays: Mapping[str, Array], name: str, *shape: int) -> Array:
    """A variable, or NaN in its place."""
    return arrays[name] if name in arrays else np.full(shape, np.nan, np.float32)


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    reference: str
    settings: type[Settings]
    inputs: tuple[str, ...]  # layout variables; the first sets the sample dimensions
    products: tuple[Product, ...]  # with the default settings
    prepare: Callable[[Any, Offer], Retrieval]
    simulate: Callable[[Backend, Any, Scenario], xr.Dataset]  # an archive, with `true_` variables
    truths: Mapping[str, tuple[Any, ...]]  # what a scenario may fix: a range, or words
    errors: Callable[[Any], ErrorSources]  # the default sources, given the settings
    shown: tuple[str, ...]  # the main products, for pictures and tables
    joins_views: bool = False  # or else each view is a sample

    def open(
        self,
        place: Location | xr.Dataset,
        assume: Mapping[str, float] | None = None,
        period: str | None = None,
        also: Sequence[str] = (),
    ) -> Source:
        return Source(place, (*self.inputs, *also), assume, period, self.joins_views)

    def prepare_for(self, settings: Settings, source: Source) -> Retrieval:
        """The method's tables for this input, which from then on reads only what they need."""
        retrieval = self.prepare(settings, Offer.of(source))
        source.select(retrieval.selection)
        return retrieval

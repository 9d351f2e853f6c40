"""What a method gives the engine (a `Method` and its `Retrieval`), and what it gets (an `Offer`)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy
import xarray as xr

from ..archive.source import Source
from ..archive.supplements import Supplement
from ..compute.backends import Backend
from ..errors import InputError
from ..kernels.arrays import Array, BackendArray
from ..storage.locations import Location
from .display import SKIES_OF_A_CLOUD_RETRIEVAL, Curves, FittedSample, SkyKinds, curves_from_residuals
from .error_sources import ErrorSources
from .products import Product
from .results import Results, side_by_side, spans_of
from .scenario import Scenario
from .settings import Settings

MethodSettings = TypeVar("MethodSettings", bound=Settings)
Inputs = dict[str, BackendArray]  # by name; the first axis of each array is the sample
# What a simulation's scenario may fix, by name: the range of a number, or a choice of words.
Truths = Mapping[str, Sequence[float | str]]


@dataclass(frozen=True)
class Offer:
    """What an input holds, as far as a method needs to know before it reads any of it."""

    origin: str  # the input's name, for messages
    variables: frozenset[str]  # those that it stores, and those that the user assumes
    axes: Mapping[str, Array]  # the dimensions other than the samples', ascending and in the layout's units
    has_dates: bool = False
    altitude: float | None = None  # m above sea level

    @classmethod
    def of(cls, source: Source) -> "Offer":
        """Describe an input that is open."""
        return cls(
            origin=source.origin,
            variables=frozenset({*source.stored, *source.assume}),
            axes=source.axes | source.labels,
            has_dates="time" in source.variables(),
            altitude=source.altitude,
        )

    def require(self, *alternatives: tuple[str, ...], cure: str) -> None:
        """Raise an error that ends in `cure`, unless all the variables of one alternative are there."""
        if not any(self.variables.issuperset(names) for names in alternatives):
            wanted = ", or ".join(" and ".join(f"'{name}'" for name in names) for names in alternatives)
            raise InputError(f"{self.origin} lacks {wanted}. {cure}")


class SmoothInputs(NamedTuple):
    """How the inputs of `Retrieval.solve` bear on `Retrieval.smooth_terms`, by their names."""

    without_effect: frozenset[str]  # those that do not move the smooth terms
    replaced: frozenset[str]  # those that serve only the smooth terms, so that `solve_with_terms` needs none


class Retrieval(ABC):
    """A method with its settings and tables, ready for one input's grids. It is pickled to reach workers.

    A batch of samples goes through `condense` and then `solve`. Its results become one float32 array
    (sample, column), which holds the `products` in order. A product takes one column for each element of its
    dimensions. Flags come first, and are stored as whole numbers.

    A Monte Carlo study calls `solve` for every draw. If much of that work varies smoothly with the inputs,
    a method can split `solve` in two, and declare that in `smooth`:

        solve(inputs) == solve_with_terms(inputs, smooth_terms(inputs))

    The study then computes the first half for a few points only, and interpolates it for the draws.
    """

    products: tuple[Product, ...]
    provenance: dict[str, str]  # attributes for the product, such as the names of the tables
    # For each of the offer's axes, the indices that the method reads. It reads all of an axis not named here.
    selection: Mapping[str, Array]
    coords: Mapping[str, xr.Variable] = {}  # of the products' dimensions other than the samples'
    bytes_per_sample: int = 4096  # of working memory, roughly
    samples_per_chunk: int = 16384  # on a CPU

    # The rest serve Monte Carlo studies.
    # For each variable to which `condense` applies a sparse matrix, that matrix.
    condensers: Mapping[str, "scipy.sparse.sparray"] = {}
    # For a variable whose error goes into another input of `solve`, that input's name.
    error_targets: Mapping[str, str] = {}
    assumptions: Mapping[str, int] = {}  # the inputs of `solve` that no archive holds, with their widths
    smooth: SmoothInputs | None = None  # None if the method has no `smooth_terms`

    @abstractmethod
    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Reduce the archive's variables to the inputs of `solve`. No other step sees whole spectra."""

    @abstractmethod
    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Return each product by name. Run kernels and nothing else, so that the data stays on the device."""

    def smooth_terms(self, backend: Backend, inputs: Inputs) -> Inputs:
        """Do the first half of `solve`: return the costly arrays that vary smoothly with the inputs."""
        return {}

    def solve_with_terms(self, backend: Backend, inputs: Inputs, terms: Inputs) -> Results:
        """Do the second half of `solve`, given the `smooth_terms` or an interpolation of them."""
        return self.solve(backend, inputs)

    def curves(self, sample: FittedSample) -> Curves:
        """Return one sample's measurement and model, for a picture.

        This serves every method that has the setting `residuals`. The others replace it.
        """
        return curves_from_residuals(sample)

    def survey(self, source: Source) -> Sequence[Supplement]:
        """Return what the samples need to know of the input as a whole."""
        return ()

    def column_widths(self) -> dict[str, int]:
        """Return how many columns of the results each product takes, in their order."""
        return {
            product.name: math.prod(self.coords[dimension].size for dimension in product.dims)
            for product in self.products
        }

    def column_spans(self) -> dict[str, slice]:
        """Return which columns of the results each product takes."""
        return spans_of(self.column_widths())

    def in_order(self, backend: Backend, results: Results) -> BackendArray:
        """Turn what `solve` returns into one array (sample, column)."""
        return side_by_side(backend, results, self.column_widths())

    def for_checking(self) -> "Retrieval":
        """Return a retrieval that runs the same kernels, and is quick enough for the `numpy` back end."""
        return self

    def checked_columns(self) -> slice:
        """Return the columns in which `for_checking` gives the same results as this retrieval."""
        return slice(None)

    def batch_size(self, backend: Backend) -> int:
        """Return how many samples fit the back end's working memory."""
        return max(1, backend.batch_bytes // self.bytes_per_sample)

    def run_batch(self, backend: Backend, arrays: Mapping[str, Array], samples: Array) -> Array:
        """Return the results (sample, column) of one batch. `samples` are its numbers in the whole input."""
        inputs = self.condense(backend, arrays, len(samples))
        results = self.solve(backend, inputs)
        return backend.fetch(self.in_order(backend, results))

    def __call__(self, backend: Backend, arrays: Mapping[str, Array], first_sample: int = 0) -> Array:
        """Return the results (sample, column) of a chunk that begins at `first_sample` of the whole input.

        The chunk is cut into batches that should fit the memory. If one does not, their size is halved.
        """
        sample_count = len(next(iter(arrays.values())))
        sample_numbers = first_sample + np.arange(sample_count)
        batch_size = self.batch_size(backend)
        results = []
        done = 0
        while done < sample_count:
            batch = slice(done, done + batch_size)
            try:
                with backend.turn():
                    batch_arrays = {name: values[batch] for name, values in arrays.items()}
                    results.append(self.run_batch(backend, batch_arrays, sample_numbers[batch]))
                done += batch_size
            except MemoryError:  # CuPy's OutOfMemoryError is one too
                batch_size = len(sample_numbers[batch]) // 2
                if batch_size == 0:
                    raise
        return np.concatenate(results, dtype=np.float32)


def optional(arrays: Mapping[str, Array], name: str, *shape: int) -> Array:
    """Return a variable if it is there, and else NaN of this shape."""
    return arrays[name] if name in arrays else np.full(shape, np.nan, np.float32)


@dataclass(frozen=True)
class Method(Generic[MethodSettings]):
    """All that the commands know of one method. Each method's package holds one, as `METHOD`."""

    name: str  # as the commands spell it
    summary: str  # one line, for their help
    reference: str  # the paper
    settings: type[MethodSettings]
    inputs: tuple[str, ...]  # the layout's variables that it may read; the first sets the sample dimensions
    products: tuple[Product, ...]  # with the default settings
    prepare: Callable[[MethodSettings, Offer], Retrieval]
    # It returns a simulated archive, with variables whose names begin with `true_`.
    simulate: Callable[[Backend, MethodSettings, Scenario], xr.Dataset]
    truths: Truths
    errors: Callable[[MethodSettings], ErrorSources]  # the default sources of a Monte Carlo study
    shown: tuple[str, ...]  # the main products, for pictures and tables
    joins_views: bool = False  # whether all the views at one time make one sample, or else each is a sample
    looks_back: int = 0  # so many earlier samples of its first input are read too
    # The next three serve pictures.
    shown_profiles: tuple[str, ...] = ()  # the products along height that are drawn by default
    shown_by_band: str | None = None  # a product along `band` that pictures and climatologies show whole
    # If its samples lie on arches of emissivity, this returns the lookup table that draws those.
    arches: Callable[[MethodSettings], xr.Dataset] | None = None
    # The rest serve statistics over many samples.
    skies: SkyKinds = field(default_factory=lambda: SKIES_OF_A_CLOUD_RETRIEVAL)
    spoiling: tuple[str, ...] = ()  # the cautions whose samples are left out
    for_any_status: tuple[str, ...] = ()  # the products that hold whatever the status is
    noise_only: tuple[str, ...] = ()  # the products whose uncertainty is noise alone, and so averages out

    def open(
        self,
        place: Location | xr.Dataset,
        assume: Mapping[str, float] | None = None,
        period: str | None = None,
        also: Sequence[str] = (),
        supplements: Sequence[Supplement] = (),
    ) -> Source:
        """Open an input, to read the method's variables and those that `also` names."""
        names = (*self.inputs, *also)
        return Source(place, names, assume, period, self.joins_views, self.looks_back, supplements)

    def prepare_for(self, settings: MethodSettings, source: Source) -> Retrieval:
        """Return the retrieval for this input, which from then on reads only what the retrieval needs."""
        retrieval = self.prepare(settings, Offer.of(source))
        source.select(retrieval.selection)
        source.supplements += retrieval.survey(source)
        return retrieval

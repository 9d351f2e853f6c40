"""A retrieval that runs another on perturbed inputs, and keeps only the statistics."""

import copy
import json
import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import norm

from ..archive.source import Source
from ..compute.backends import Backend
from ..errors import SettingsError
from ..kernels.arrays import Array
from ..kernels.maths.random import perturb
from ..kernels.maths.records import Draws
from ..kernels.maths.statistics import add_counts, add_moments, ensemble_quantiles
from ..methods.base import Inputs, Product, Retrieval
from ..methods.error_sources import ErrorSources
from ..methods.settings import Settings
from .sources import CompiledSource, compile_source

QUANTILES = np.array([0.025, 0.16, 0.5, 0.84, 0.975])
QUANTILE_DRAWS = 20_000  # the first so many draws give the quantiles, which bounds the memory
_STRATA = 11  # values that a perturbed setting takes, since each needs tables of its own


class _Experiment(NamedTuple):
    """Draw d is solved by `variants[d % len(variants)]`."""

    sources: list[CompiledSource]
    variants: list[Retrieval]


def _stratified_normals(name: str, seed: int) -> Array:
    """Equally likely values with mean 0 and variance 1, in an order of this source's own."""
    values = norm.ppf((np.arange(_STRATA) + 0.5) / _STRATA)
    return np.random.default_rng([seed, zlib.crc32(name.encode())]).permutation(values / values.std())


class Ensemble(Retrieval):
    def __init__(
        self,
        retrieval: Retrieval,
        prepare: Callable[[Settings], Retrieval],
        settings: Settings,
        sources: ErrorSources,
        source: Source,
        draws: int,
        seed: int,
        budget: bool,
    ) -> None:
        """`prepare` makes the retrieval for other settings; `source` has `retrieval`'s selection."""
        if not 2 <= draws < 2**31 or not 0 <= seed < 2**64:
            raise SettingsError("Give from 2 to 2**31 draws, and a seed from 0 to 2**64.")
        self.retrieval, self.draws, self.seed = retrieval, draws, seed

        def experiment(chosen: ErrorSources) -> _Experiment:
            of_settings = {
                name: own
                for name, own in chosen.items()
                if own.variable not in {*source.stored, *source.assume, *retrieval.error_targets}
            }
            variants = (
                [prepare(self._varied(settings, of_settings, stratum)) for stratum in range(_STRATA)]
                if of_settings
                else [retrieval]
            )
            return _Experiment(
                [
                    compile_source(name, own, source, retrieval)
                    for name, own in chosen.items()
                    if name not in of_settings
                ],
                variants,
            )

        self.together = experiment(sources)
        self.alone = [experiment({name: own}) for name, own in sources.items()] if budget else []
        self._declare(list(sources), source)
        self.samples_per_chunk = max(
            1,
            min(
                retrieval.samples_per_chunk,
                16 * retrieval.samples_per_chunk // (draws * (1 + len(self.alone))),
            ),
        )
        described = {name: own.model_dump(exclude_none=True) for name, own in sources.items()}
        self.provenance = retrieval.provenance | {
            "draws": str(draws),
            "seed": str(seed),
            "error_sources": json.dumps(described),
            "budget": str(budget).lower(),
        }

    def _varied(self, settings: Settings, sources: ErrorSources, stratum: int) -> Settings:
        values = dict(settings)
        for name, own in sources.items():
            if not isinstance(own.sigma, float):
                raise SettingsError(
                    f"The error source '{name}' is a setting. Give it one number as its sigma."
                )
            step = own.sigma * float(_stratified_normals(name, self.seed)[stratum])
            values[own.variable] = round(
                values[own.variable] * (1 + step) if own.relative else values[own.variable] + step, 9
            )
        return type(settings).parse(values)

    def _declare(self, names: list[str], source: Source) -> None:
        inner = self.retrieval
        spans = inner.column_spans()
        self.varied = [
            own for own in inner.products if not own.flags and not own.name.endswith("_uncertainty")
        ]
        self.columns = np.concatenate(
            [np.arange(spans[own.name].start, spans[own.name].stop) for own in self.varied]
        ).astype(np.int32)
        self.classes = {
            own.name: (spans[own.name].start, list(own.flags))
            for own in inner.products
            if own.flags and issubclass(own.flags, IntEnum)
        }
        self.true = [own for own in self.varied if f"true_{own.name}" in source.stored and not own.dims]
        self.coords = dict(inner.coords) | {
            "quantile": xr.Variable(
                "quantile", QUANTILES, {"long_name": "cumulative probability", "units": "1"}
            )
        }
        products = [*inner.products, Product("success_fraction", "share of the draws whose status is ok")]
        for name, (_, members) in self.classes.items():
            among = "draws" if name == "status" else "successful draws"
            products.append(
                Product(
                    f"{name}_probability", f"share of the {among} with each {name}", dims=(f"{name}_class",)
                )
            )
            self.coords[f"{name}_class"] = xr.Variable(
                f"{name}_class", [str(own.name).lower() for own in members[1:]], {"long_name": name}
            )
        kinds = {
            "mean": ("mean", ()),
            "std": ("standard deviation", ()),
            "quantile": ("quantiles", ("quantile",)),
        }
        if self.alone:
            kinds["budget"] = "standard deviation from each source alone", ("source",)
            self.coords["source"] = xr.Variable("source", names, {"long_name": "error source"})
        for suffix, (meaning, dims) in kinds.items():
            products += [
                Product(
                    f"{own.name}_{suffix}",
                    f"{meaning} over the draws, of {own.long_name}",
                    own.units,
                    own.dims + dims,
                )
                for own in self.varied
            ]
        products += [
            Product(f"{own.name}_bias", f"mean over the draws less the truth, of {own.long_name}", own.units)
            for own in self.true
        ]
        self.products, self.selection = tuple(products), {}

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        return self.retrieval.condense(backend, arrays, samples)

    def solve(self, backend: Backend, inputs: Inputs) -> Any:
        return self.retrieval.solve(backend, inputs)

    def _members(
        self, backend: Backend, experiment: _Experiment, inputs: Inputs, samples: Array
    ) -> Iterator[tuple[bool, Any]]:
        """Blocks of results (sample, draw, column), each with whether it counts for the quantiles."""
        block = max(1, backend.batch_bytes // (self.retrieval.bytes_per_sample * len(samples)))
        low, high = np.array([self.seed], np.uint64).view(np.int32)
        stages = ((True, range(min(self.draws, QUANTILE_DRAWS))), (False, range(QUANTILE_DRAWS, self.draws)))
        for (is_kept, stage), (offset, variant) in (
            (stage, variant) for stage in stages for variant in enumerate(experiment.variants)
        ):
            own = stage[offset :: len(experiment.variants)]
            for first in range(0, len(own), block):
                draws = Draws(samples, np.array(own[first : first + block], np.int32), low, high)
                perturbed = dict(inputs)
                for target, scale, perturbation in experiment.sources:
                    if target not in inputs or (scale and scale not in inputs):
                        raise SettingsError(
                            f"The method has no use for an error of '{scale or target}'. "
                            "Leave that source out."
                        )
                    values, shape = perturbed[target], inputs[target].shape[1:]
                    sizes = (
                        inputs[scale].reshape(len(samples), -1)
                        if scale
                        else backend.full((1, math.prod(shape)), 1)
                    )
                    perturbed[target] = backend.run(
                        perturb, values.reshape(len(values), -1), sizes, backend.resident(perturbation), draws
                    ).reshape(-1, *shape)
                members = {
                    name: own if own is not inputs[name] else backend.repeat(own, len(draws.draw))
                    for name, own in perturbed.items()
                }
                yield is_kept, variant.solve(backend, members).reshape(len(samples), len(draws.draw), -1)

    def _statistics(
        self, backend: Backend, experiment: _Experiment, inputs: Inputs, samples: Array, in_full: bool
    ) -> tuple[Array, Array, list[Array], Any]:
        """The mean and standard deviation; and, if `in_full`, the flags' counts and the quantiles."""
        moments = backend.full((len(samples), len(self.columns), 3), 0)
        kept = []
        columns = backend.resident(self.columns)
        counts = [
            backend.full((len(samples), len(members)), 0, np.int32)
            for _, members in self.classes.values()
            if in_full
        ]
        for is_kept, results in self._members(backend, experiment, inputs, samples):
            moments = backend.run(add_moments, results, columns, moments)
            counts = [
                backend.run(add_counts, results, column, own)
                for (column, _), own in zip(self.classes.values(), counts, strict=False)
            ]
            kept += [results.reshape(len(samples), -1)] if is_kept and in_full else []
        quantiles = (
            backend.fetch(
                backend.run(
                    ensemble_quantiles,
                    backend.join(*kept).reshape(len(samples), -1, results.shape[2]),
                    columns,
                    QUANTILES,
                )
            )
            if in_full
            else None
        )
        count, mean, squares = np.moveaxis(backend.fetch(moments), 2, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                np.where(count > 0, mean, np.nan),
                np.where(count > 1, np.sqrt(abs(squares) / (count - 1)), np.nan),
                list(backend.fetch(tuple(counts))),
                quantiles,
            )

    def for_checking(self) -> Retrieval:
        small = copy.copy(self)
        small.draws, small.alone = 2, []
        return small

    def checked_columns(self) -> slice:
        return slice(max(own.stop for own in self.retrieval.column_spans().values()))

    def batch_size(self, backend: Backend) -> int:
        held = (
            8
            * min(self.draws, QUANTILE_DRAWS)
            * sum(own.stop - own.start for own in self.retrieval.column_spans().values())
        )
        return max(1, min(backend.batch_bytes // held, self.retrieval.batch_size(backend)))

    def run_batch(self, backend: Backend, arrays: Mapping[str, Array], samples: Array) -> Array:
        inputs = self.condense(backend, arrays, len(samples))
        inputs = dict(zip(inputs, backend.upload(tuple(inputs.values())), strict=True))
        numbers = samples.astype(np.int32)
        nominal = backend.fetch(self.solve(backend, inputs))
        mean, spread, counts, quantiles = self._statistics(backend, self.together, inputs, numbers, True)
        budget = (
            [np.dstack([self._statistics(backend, own, inputs, numbers, False)[1] for own in self.alone])]
            if self.alone
            else []
        )
        successes = counts[0][:, 1:2]
        with np.errstate(invalid="ignore"):
            shares = [
                successes / self.draws,
                counts[0][:, 1:] / self.draws,
                *(own[:, 1:] / successes for own in counts[1:]),
            ]
        spans, position = self.retrieval.column_spans(), list(self.columns)
        bias = [
            mean[:, position.index(spans[own.name].start)] - arrays[f"true_{own.name}"] for own in self.true
        ]
        statistics = np.hstack(
            [own.reshape(len(samples), -1) for own in (mean, spread, quantiles, *budget, *bias)]
        )
        return np.hstack([nominal, *shares, np.where(nominal[:, :1] == 1, statistics, np.nan)])

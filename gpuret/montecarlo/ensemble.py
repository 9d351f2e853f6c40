"""A retrieval that runs another on perturbed inputs, and keeps only the statistics."""

import copy
import json
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..archive.source import Source
from ..compute.backends import Backend
from ..errors import SettingsError
from ..kernels.arrays import Array
from ..kernels.codes import Outcome
from ..kernels.maths.random import draw_normals
from ..kernels.maths.records import Draws
from ..methods.base import Inputs, Retrieval
from ..methods.error_sources import ErrorSources
from ..methods.results import Results, spans_of
from ..methods.settings import Settings
from .experiments import Experiment, ExperimentMaker
from .products import StudyProducts
from .sources import CompiledSource, check_targets, perturbed_inputs
from .statistics import Block, Statistics, merge_groups, summarise
from .surface import MOST_POINTS, Surface, lay_surface

QUANTILE_DRAWS = 20_000  # only the first so many draws give the quantiles, which bounds the memory
_BYTES_PER_KEPT_VALUE = 8  # for the quantiles: a float32 in its block, and again once the blocks are joined
_CHUNK_WORK = 16  # a study's chunk holds about so many times the retrievals of an ordinary chunk
_CHECKED_DRAWS = 2


def _solve_draws(
    backend: Backend,
    retrieval: Retrieval,
    sources: list[CompiledSource],
    inputs: Inputs,
    draws: Draws,
    surface: Surface | None,
) -> Results:
    """Perturb the inputs and solve them. The results have a row for each draw of each sample in turn.

    With a `surface`, the smooth terms are interpolated, and the inputs that they replace are not perturbed.
    """
    draw_count = len(draws.draw)
    normals = [
        backend.run(draw_normals, source=backend.resident(source.perturbation), draws=draws)
        for source in sources
    ]
    drawn = list(zip(sources, normals, strict=True))
    if surface is None or retrieval.smooth is None:
        return retrieval.solve(backend, perturbed_inputs(backend, drawn, inputs, draw_count))
    needed_inputs = {name: values for name, values in inputs.items() if name not in retrieval.smooth.replaced}
    needed_draws = [(source, its_normals) for source, its_normals in drawn if source.target in needed_inputs]
    perturbed = perturbed_inputs(backend, needed_draws, needed_inputs, draw_count)
    terms = surface.interpolate(backend, dict(enumerate(normals)), draw_count)
    return retrieval.solve_with_terms(backend, perturbed, terms)


class Ensemble(Retrieval):
    """A Monte Carlo study. Its products are those of the retrieval, and then their statistics.

    A draw's random numbers depend only on the seed, the source's name, the draw's number, and the sample's
    number in the whole input. So they are the same for any chunks, batches or back end.
    """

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
        """Set up a study of `retrieval`, which was made with `settings` for the input `source`.

        `prepare` makes the retrieval for other settings. With `budget`, each of the error `sources` is also
        drawn alone.
        """
        if not 2 <= draws < 2**31 or not 0 <= seed < 2**64:
            raise SettingsError("Give from 2 to 2**31 draws, and a seed from 0 to 2**64.")
        self.retrieval = retrieval
        self.draws = draws
        self.seed = seed
        maker = ExperimentMaker(
            retrieval=retrieval, prepare=prepare, settings=settings, source=source, seed=seed
        )
        budget_sources = list(sources) if budget else []
        self.together = maker.make(sources)
        self.alone = [maker.make({name: sources[name]}) for name in budget_sources]

        self.study = StudyProducts(retrieval, budget_sources, source.stored)
        self.products = (*retrieval.products, *self.study.products)
        self.coords = {**retrieval.coords, **self.study.coords}
        self.selection = {}  # since the input has the retrieval's already
        retrievals_per_sample = draws * (1 + len(self.alone))
        affordable_samples = _CHUNK_WORK * retrieval.samples_per_chunk // retrievals_per_sample
        self.samples_per_chunk = max(1, min(retrieval.samples_per_chunk, affordable_samples))
        described = {name: error.model_dump(exclude_none=True) for name, error in sources.items()}
        self.provenance = retrieval.provenance | {
            "draws": str(draws),
            "seed": str(seed),
            "error_sources": json.dumps(described),
            "budget": str(budget).lower(),
        }

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        return self.retrieval.condense(backend, arrays, samples)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        return self.retrieval.solve(backend, inputs)

    def for_checking(self) -> Retrieval:
        """Return the same study with very few draws, and no budget."""
        small = copy.copy(self)
        small.draws = _CHECKED_DRAWS
        small.alone = []
        small.products = tuple(product for product in self.products if "source" not in product.dims)
        return small

    def checked_columns(self) -> slice:
        """Return the columns of the unperturbed retrieval, which do not depend on the number of draws."""
        return slice(self._result_width())

    def batch_size(self, backend: Backend) -> int:
        """Return how many samples leave room both for the quantiles' draws and for a surface's points."""
        kept_bytes = _BYTES_PER_KEPT_VALUE * min(self.draws, QUANTILE_DRAWS) * self._result_width()
        points = MOST_POINTS if self.retrieval.smooth else 1
        return max(1, min(backend.batch_bytes // kept_bytes, self.retrieval.batch_size(backend) // points))

    def run_batch(self, backend: Backend, arrays: Mapping[str, Array], samples: Array) -> Array:
        """Solve the unperturbed inputs and then every experiment. Return the results (sample, column)."""
        condensed = self.condense(backend, arrays, len(samples))
        inputs = dict(zip(condensed, backend.upload(tuple(condensed.values())), strict=True))
        sample_numbers = samples.astype(np.int32)
        unperturbed = backend.fetch(self.retrieval.in_order(backend, self.solve(backend, inputs)))
        results = {name: unperturbed[:, span] for name, span in self.retrieval.column_spans().items()}

        statistics = self._run_experiment(backend, self.together, inputs, sample_numbers, in_full=True)
        by_suffix = dict(statistics.by_suffix)
        if self.alone:
            by_source = [
                self._run_experiment(backend, experiment, inputs, sample_numbers, in_full=False)
                for experiment in self.alone
            ]
            by_suffix["budget"] = np.dstack([of_source.by_suffix["std"] for of_source in by_source])
        results |= self._named_statistics(by_suffix, is_ok=results["status"] == Outcome.OK)
        results |= self._probabilities(statistics.counts)
        for product in self.study.with_truth:
            truth = arrays[f"true_{product.name}"][:, None]
            results[f"{product.name}_bias"] = results[f"{product.name}_mean"] - truth
        return np.hstack([results[product.name] for product in self.products])

    def _result_width(self) -> int:
        """Return the number of columns in the results of one draw."""
        return sum(self.retrieval.column_widths().values())

    def _run_experiment(
        self, backend: Backend, experiment: Experiment, inputs: Inputs, sample_numbers: Array, in_full: bool
    ) -> Statistics:
        """Return the statistics of one experiment. `in_full` is as for `summarise`.

        The samples for which the surface holds are one group, and those that are solved in full another.
        """
        check_targets(experiment.sources, inputs)
        surface, holds = lay_surface(backend, self.retrieval, experiment.sources, inputs)
        groups = []
        parts = []
        for is_interpolated in np.unique(holds):
            rows = np.flatnonzero(holds == is_interpolated)
            group_inputs = {name: backend.take(values, rows) for name, values in inputs.items()}
            group_surface = surface.of_samples(backend, rows) if surface and is_interpolated else None
            blocks = self._solved_blocks(
                backend, experiment, group_inputs, sample_numbers[rows], group_surface
            )
            groups.append(rows)
            parts.append(summarise(backend, blocks, len(rows), self.study, in_full))
        return merge_groups(parts, groups)

    def _draw_blocks(self, variants: list[Retrieval], block_size: int) -> Iterator[tuple[Retrieval, range]]:
        """Yield the numbers of up to `block_size` draws at a time, with the variant that solves them.

        No block holds both draws that count for the quantiles and draws that do not.
        """
        for stage in (range(min(self.draws, QUANTILE_DRAWS)), range(QUANTILE_DRAWS, self.draws)):
            for turn, variant in enumerate(variants):
                draw_numbers = stage[turn :: len(variants)]
                for first in range(0, len(draw_numbers), block_size):
                    yield variant, draw_numbers[first : first + block_size]

    def _solved_blocks(
        self,
        backend: Backend,
        experiment: Experiment,
        inputs: Inputs,
        sample_numbers: Array,
        surface: Surface | None,
    ) -> Iterator[Block]:
        """Solve all the draws of these samples, in blocks that fit the back end's working memory."""
        samples = len(sample_numbers)
        block_size = max(1, backend.batch_bytes // (self.retrieval.bytes_per_sample * samples))
        seed_low, seed_high = np.array([self.seed], np.uint64).view(np.int32)
        for variant, draw_numbers in self._draw_blocks(experiment.variants, block_size):
            draws = Draws(
                sample=sample_numbers,
                draw=np.array(draw_numbers, np.int32),
                seed_low=seed_low,
                seed_high=seed_high,
            )
            results = _solve_draws(backend, variant, experiment.sources, inputs, draws, surface)
            yield Block(
                results=variant.in_order(backend, results).reshape(samples, len(draw_numbers), -1),
                counts_for_quantiles=draw_numbers[0] < QUANTILE_DRAWS,
            )

    def _named_statistics(self, by_suffix: Mapping[str, Array], is_ok: Array) -> dict[str, Array]:
        """Cut the statistics into their products. They are NaN unless the unperturbed sample `is_ok`."""
        widths = self.retrieval.column_widths()
        spans = spans_of({product.name: widths[product.name] for product in self.study.varied})
        named = {}
        for name, span in spans.items():
            for suffix, values in by_suffix.items():
                named[f"{name}_{suffix}"] = np.where(is_ok, values[:, span].reshape(len(values), -1), np.nan)
        return named

    def _probabilities(self, counts: Mapping[str, Array]) -> dict[str, Array]:
        """Turn the flags' counts into shares: of all draws for the status, and else of those that are ok."""
        successes = counts["status"][:, [Outcome.OK]]
        shares = {"success_fraction": successes / self.draws}
        with np.errstate(invalid="ignore"):
            for name, count in counts.items():
                total = self.draws if name == "status" else successes
                shares[f"{name}_probability"] = count[:, 1:] / total
        return shares

"""Drive the batched solver: every sample takes its own steps and stops by itself."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ...compute.backends import Backend
from ...kernels.arrays import EVERY_ROW, Array, BackendArray, Launched
from ...kernels.inversion.misfit import best_fits, inflate_noise, measure_misfit
from ...kernels.inversion.solver import empty_search, estimation_posterior, estimation_step
from ...kernels.inversion.solver_records import Diagnostic, Problem, Search
from ...kernels.maths.records import Progress

# Each sample's state and progress, and the numbers of some samples, or EVERY_ROW
# -> the model and its Jacobian for those (row, 1 + parameter, band).
Model = Callable[[BackendArray, BackendArray, BackendArray], BackendArray]


class Probe(NamedTuple):
    """A first guess for every sample, and the model there for some."""

    guess: BackendArray
    model: BackendArray
    rows: BackendArray = EVERY_ROW


def search_of(launched: Launched) -> Search[BackendArray]:
    """Which a kernel that updates it hands back first."""
    return cast(Search[BackendArray], launched[0])


def start_search(
    backend: Backend,
    problem: Problem[BackendArray],
    progress: BackendArray,
    probes: Iterable[Probe],
) -> Search[BackendArray]:
    """From the best of the first guesses, which are used up. The last must be of EVERY_ROW."""
    search = Search(*backend.run(empty_search, problem, progress))
    for guess, model, rows in probes:
        search = search_of(
            backend.run(estimation_step, problem, search._replace(trial=guess), rows, model, True)
        )
    return search


def _step(
    backend: Backend,
    problem: Problem[BackendArray],
    search: Search[BackendArray],
    model: Model,
    rows: BackendArray,
) -> Launched:
    return backend.run(
        estimation_step, problem, search, rows, model(search.trial, search.progress, rows), False
    )


def iterate(
    backend: Backend,
    problem: Problem[BackendArray],
    search: Search[BackendArray],
    model: Model,
    most_iterations: int,
    few: int = 0,
) -> Search[BackendArray]:
    """Only the samples that are still running get threads. `search` is used up.

    So `few` samples cannot keep a GPU busy while Python looks at each step. They get ever more steps at
    once, and the kernels pass over any that converge in between.
    """
    running, steps = np.flatnonzero(backend.fetch(search.progress) == Progress.RUNNING), 0
    while len(running) and steps < most_iterations:
        at_once = max(1, min(steps, most_iterations - steps)) if len(running) <= few else 1
        step = partial(_step, backend, problem, search, model, backend.upload(running))
        launched, taken = backend.loop(step, at_once)
        search, (_, progress, _) = search_of(launched), launched
        running, steps = running[backend.fetch(progress) == Progress.RUNNING], steps + taken
    return search


class Solution(NamedTuple):
    search: Search[BackendArray]
    posterior: tuple[BackendArray, ...]  # of `estimation_posterior`
    stated: BackendArray  # each fit's chi-square against the stated errors
    misfit: BackendArray
    is_reweighed: BackendArray


def solve(
    backend: Backend,
    problem: Problem[BackendArray],
    search: Search[BackendArray],
    model: Model,
    fits: int,
    positions: Array | None,
    most_iterations: int,
    few: int,
) -> Solution:
    """Iterate so many `fits` of each sample, and judge them by the best one's residuals.

    Given the bands' `positions` in cm-1, spikes lose their weight, and a misfit widens the errors.
    """

    search = iterate(backend, problem, search, model, most_iterations, few)
    stated, is_reweighed = None, backend.full((len(search.best) // fits,), 0, np.int32)
    if positions is not None:
        inflated = backend.run(
            inflate_noise, problem, search, backend.run(best_fits, search, fits), positions
        )
        search, (_, weight, is_reweighed, stated) = search_of(inflated), inflated
        if backend.fetch(is_reweighed).any():
            problem = problem._replace(weight=weight)
            search = iterate(backend, problem, search, model, most_iterations, few)
    misfit = backend.run(
        measure_misfit, problem, search, backend.run(best_fits, search, fits), positions is not None
    )
    posterior = tuple(backend.run(estimation_posterior, problem, search, misfit))
    stated = posterior[2][:, Diagnostic.chi_square] if stated is None else stated
    return Solution(search, posterior, stated, misfit, is_reweighed)

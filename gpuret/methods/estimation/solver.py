"""Drive the batched solver: every sample takes its own steps and stops by itself."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import cast

import numpy as np

from ...compute.backends import Backend
from ...kernels.arrays import EVERY_ROW, BackendArray, Launched
from ...kernels.maths.records import Problem, Progress, Search
from ...kernels.maths.solver import empty_search, estimation_step

# Each sample's state and progress, and the numbers of some samples, or EVERY_ROW
# -> the model and its Jacobian for those (row, 1 + parameter, band).
Model = Callable[[BackendArray, BackendArray, BackendArray], BackendArray]


def search_of(launched: Launched) -> Search[BackendArray]:
    """Which a kernel that updates it hands back first."""
    return cast(Search[BackendArray], launched[0])


def start_search(
    backend: Backend,
    problem: Problem[BackendArray],
    progress: BackendArray,
    probes: Iterable[tuple[BackendArray, BackendArray]],
) -> Search[BackendArray]:
    """From the best of the first guesses, each given with the model there. The guesses are used up."""
    search = Search(*backend.run(empty_search, problem, progress))
    for guess, model in probes:
        search = search_of(
            backend.run(estimation_step, problem, search._replace(trial=guess), EVERY_ROW, model, True)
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

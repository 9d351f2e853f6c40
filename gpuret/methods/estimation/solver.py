"""Drive the batched solver: every sample takes its own steps and stops by itself."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...backends import Backend
from ...kernels import estimation_records as er
from ...kernels.estimation_records import Problem, Search
from ...kernels.solver import estimation_step

# (state, progress) -> the model and its Jacobian (sample, 1 + parameter, band)
Model = Callable[[Any, Any], Any]


def start_search(
    backend: Backend, problem: Problem, progress: Any, probes: Iterable[tuple[Any, Any]]
) -> Search:
    """From the best of the first guesses, each given with the model there."""
    samples, size = problem.lower.shape
    memory = backend.join(backend.full((samples, 1), np.inf), backend.full((samples, 3), 0))
    search = Search(
        problem.prior_mean,
        progress,
        problem.prior_mean,
        backend.full((samples, size + 1, size + 1), 0),
        memory,
    )
    for guess, model in probes:
        search = Search(*backend.run(estimation_step, problem, search._replace(trial=guess), model, True))
    return search


def iterate(backend: Backend, problem: Problem, search: Search, model: Model, most_iterations: int) -> Search:
    for _ in range(most_iterations):
        if not (backend.fetch(search.progress) == er.RUNNING).any():
            break
        search = Search(
            *backend.run(estimation_step, problem, search, model(search.trial, search.progress), False)
        )
    return search

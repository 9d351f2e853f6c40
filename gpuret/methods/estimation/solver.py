"""Drive the batched solver, in which every fit takes its own steps and stops by itself.

The kernels take the Levenberg-Marquardt step of Di Natale et al. 2017, Eq. 14, and compute the posterior
covariance of Eq. 18. This module evaluates the model between the steps.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ...compute.backends import Backend
from ...kernels.arrays import EVERY_ROW, Array, BackendArray, Launched
from ...kernels.inversion.misfit import best_fits, inflate_noise, measure_misfit
from ...kernels.inversion.posterior import estimation_posterior
from ...kernels.inversion.solver import empty_search, estimation_step
from ...kernels.inversion.solver_records import Diagnostic, Problem, Search
from ...kernels.maths.records import Progress

# A model takes the states (fit, parameter), their progress (fit,), and the numbers of some fits or EVERY_ROW.
# For those fits it returns F(x) and then its derivative in each parameter, as (row, 1 + parameter, band).
Model = Callable[[BackendArray, BackendArray, BackendArray], BackendArray]


class SolverOptions(NamedTuple):
    """A run's choices of how to iterate."""

    most_iterations: int  # after which a fit has not converged
    few_fits: int  # as `iterate` takes it
    inflates_noise: bool  # whether spikes lose their weight, and a misfit widens the errors


class Probe(NamedTuple):
    """A first guess for every fit, and the model there for some."""

    guess: BackendArray  # (fit, parameter)
    model: BackendArray  # (row, 1 + parameter, band)
    rows: BackendArray = EVERY_ROW  # the numbers of the fits that the model is for


class Posterior(NamedTuple):
    """What is known of each fit's errors at its solution."""

    covariance: BackendArray  # (fit, parameter, parameter)
    averaging_kernel: BackendArray  # (fit, parameter, parameter)
    diagnostics: BackendArray  # (fit, Diagnostic)


class Solution(NamedTuple):
    """A batch's fits when the solver has ended."""

    search: Search[BackendArray]  # whose `trial` holds the solutions
    posterior: Posterior
    stated_chi_square: BackendArray  # (fit,): per band, against the errors before any were inflated
    misfit: BackendArray  # (sample, Misfit)
    is_reweighed: BackendArray  # (sample,): 1 if any of its bands lost weight, and else 0


def new_search(
    backend: Backend, problem: Problem[BackendArray], progress: BackendArray
) -> Search[BackendArray]:
    """Return a search that stands at the prior's mean, and has seen no model yet."""
    return Search._make(backend.run(empty_search, problem=problem, initial_progress=progress))


def _as_search(updated: BackendArray) -> Search[BackendArray]:
    """A launch's results are typed as arrays, but a kernel that updates a search gives that record back."""
    return cast(Search[BackendArray], updated)


def start_search(
    backend: Backend, problem: Problem[BackendArray], progress: BackendArray, probes: Iterable[Probe]
) -> Search[BackendArray]:
    """Take the first step from the best of the first guesses.

    The guesses are used up, and the last must have its model for EVERY_ROW.
    """
    search = new_search(backend, problem, progress)
    is_probe = True
    for probe in probes:
        at_guess = search._replace(trial=probe.guess)
        step = backend.run(
            estimation_step,
            problem=problem,
            search=at_guess,
            rows=probe.rows,
            model=probe.model,
            is_probe=is_probe,
        )
        search = _as_search(step.search)
    return search


def _step(
    backend: Backend,
    problem: Problem[BackendArray],
    search: Search[BackendArray],
    model: Model,
    rows: BackendArray,
) -> Launched:
    """Evaluate the model at these fits' trials, and take one step for each."""
    is_probe = False
    at_trial = model(search.trial, search.progress, rows)
    return backend.run(
        estimation_step, problem=problem, search=search, rows=rows, model=at_trial, is_probe=is_probe
    )


def iterate(
    backend: Backend,
    problem: Problem[BackendArray],
    search: Search[BackendArray],
    model: Model,
    most_iterations: int,
    few_fits: int = 0,
) -> Search[BackendArray]:
    """Step until every fit has ended, or has taken the most iterations. The given `search` is used up.

    Only the fits that are still running get threads. Once they are no more than `few_fits`, they cannot keep
    a GPU busy while Python looks at each step. They then get ever more steps at once, and the kernels pass
    over any that converge in between.
    """
    running = np.flatnonzero(backend.fetch(search.progress) == Progress.RUNNING)
    steps = 0
    while len(running) and steps < most_iterations:
        steps_at_once = 1
        if len(running) <= few_fits:
            steps_at_once = max(1, min(steps, most_iterations - steps))
        step = partial(_step, backend, problem, search, model, backend.upload(running))
        stepped, steps_taken = backend.loop(step, steps_at_once)
        updated, progress, _ = stepped
        search = _as_search(updated)
        running = running[backend.fetch(progress) == Progress.RUNNING]
        steps += steps_taken
    return search


def solve(
    backend: Backend,
    problem: Problem[BackendArray],
    search: Search[BackendArray],
    model: Model,
    *,
    fits_per_sample: int,
    positions: Array,
    options: SolverOptions,
) -> Solution:
    """Iterate all the fits, judge each sample by its best fit's residuals, and compute the posterior.

    If the options inflate the noise, spikes lose their weight and their samples are fitted again. The bands'
    `positions` (band,) in cm-1 say which of them are neighbours.
    """
    search = iterate(backend, problem, search, model, options.most_iterations, options.few_fits)

    stated_chi_square = None
    if options.inflates_noise:
        best_fit = backend.run(best_fits, search=search, fits_per_sample=fits_per_sample)
        inflated = backend.run(
            inflate_noise, problem=problem, search=search, best_fit=best_fit, wavenumber=positions
        )
        search = _as_search(inflated.search)
        is_reweighed = inflated.is_reweighed
        stated_chi_square = inflated.stated_chi_square
        if backend.fetch(is_reweighed).any():
            problem = problem._replace(weight=inflated.weight)
            search = iterate(backend, problem, search, model, options.most_iterations, options.few_fits)
    else:
        samples = len(search.best) // fits_per_sample
        is_reweighed = backend.full((samples,), 0, np.int32)

    best_fit = backend.run(best_fits, search=search, fits_per_sample=fits_per_sample)
    misfit = backend.run(
        measure_misfit, problem=problem, search=search, best_fit=best_fit, inflates=options.inflates_noise
    )
    posterior = Posterior._make(
        backend.run(estimation_posterior, problem=problem, search=search, misfit=misfit)
    )
    if stated_chi_square is None:  # no weight has changed, so the final chi-square is the stated one
        stated_chi_square = posterior.diagnostics[:, Diagnostic.chi_square]
    return Solution(
        search=search,
        posterior=posterior,
        stated_chi_square=stated_chi_square,
        misfit=misfit,
        is_reweighed=is_reweighed,
    )

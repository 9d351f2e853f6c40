"""One fit of a cloud: first guesses, the solver's steps, and what follows from the solution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...compute.backends import Backend
from ...kernels.arrays import EVERY_ROW, Array, BackendArray
from ...kernels.codes import Verdict
from ...kernels.estimation.problem import first_guess
from ...kernels.estimation.records import Atmosphere, Quality, Quantity, State
from ...kernels.estimation.results import derive_quantities, judge_fit, subtract_model
from ...kernels.maths.records import Diagnostic, Search
from ...kernels.maths.solver import estimation_posterior, inflate_noise
from ...optics.particle_optics import absorption_at
from ..results import Columns, Results, by_name, whole
from .problem import Posed, Scene, Setup
from .solver import iterate, search_of, start_search

_PROBE_RADII = ((5.0, 9.0), (9.0, 22.0), (16.0, 55.0))  # um, of liquid and ice
_PROBE_BASES = (80.0, 400.0, 1000.0, 2000.0, 3500.0, 5500.0)  # m
_QUANTITY_WIDTHS = {own: 1 for name in Quantity.widths for own in (name, f"{name}_uncertainty")}


class Estimate(NamedTuple):
    state: BackendArray
    air: Atmosphere[BackendArray]
    model: BackendArray  # at the state
    covariance: BackendArray
    averaging: BackendArray
    cost: BackendArray  # (sample, 1), against the stated errors
    results: Results  # the verdict, every Quantity, the diagnostics, and what the settings ask for


def _probe(setup: Setup, radii: tuple[float, float]) -> Array:
    """For `first_guess`."""
    node = int(abs(setup.model.gas.nodes.wavenumber - 900).argmin())
    pairs = zip(setup.model.optics, radii, strict=True)
    return np.ravel([(absorption_at(optics, node, radius), np.log(radius)) for optics, radius in pairs])


def probes(
    backend: Backend, setup: Setup, scene: Scene, posed: Posed, base: float | None
) -> Iterator[tuple[BackendArray, BackendArray]]:
    """First guesses of several sizes, each with the model there; at `base` where that is retrieved."""
    model, (problem, _, progress, air) = setup.model, posed

    def guess(start: BackendArray, sky: BackendArray, radii: tuple[float, float]) -> BackendArray:
        known = scene.spectrum, sky, air.summary, scene.view
        return backend.run(first_guess, *known, start, problem.lower, problem.upper, _probe(setup, radii))

    if base is not None:
        moved = backend.join(
            air.state[:, : State.base], backend.full((len(progress), 1), base), air.state[:, State.base + 1 :]
        )
        moved = guess(moved, model.sky(backend, air), _PROBE_RADII[0])
        air = model.atmosphere(backend, scene.profiles, scene.trace_gases, scene.view, moved, progress)
    sky = model.sky(backend, air)
    for radii in _PROBE_RADII:
        state = backend.upload(guess(air.state, sky, radii), np.float64)  # as the solver keeps it
        yield state, model.radiance(backend, air, scene.view, state, progress)


class _Solution(NamedTuple):
    search: Search[BackendArray]
    restarted: BackendArray  # the progress that `inflate_noise` gave
    stated: BackendArray  # (sample, Diagnostic) before that, against the stated errors
    posterior: tuple[BackendArray, ...]  # of `estimation_posterior`, at the end


def _solve(backend: Backend, setup: Setup, scene: Scene, posed: Posed) -> _Solution:
    forward, problem = setup.model, backend.upload(posed.problem, np.float64)

    def model(state: BackendArray, progress: BackendArray, rows: BackendArray) -> BackendArray:
        if not setup.relinearises:
            return forward.radiance(backend, posed.air, scene.view, state, progress, rows)
        chosen = scene.profiles, scene.trace_gases, scene.view, state, progress
        profiles, trace_gases, *cloud = (backend.take(own, rows) for own in chosen) if len(rows) else chosen
        return forward.radiance(backend, forward.atmosphere(backend, profiles, trace_gases, *cloud), *cloud)

    is_base_open = (
        setup.rules.retrieves_base
        and (backend.fetch(posed.codes)[:, Verdict.quality] & Quality.RETRIEVED_CLOUD_BASE).any()
    )
    bases = _PROBE_BASES if is_base_open else (None,)
    guesses = (probe for base in bases for probe in probes(backend, setup, scene, posed, base))
    limits = setup.settings.most_iterations, setup.few_samples
    search = iterate(
        backend, problem, start_search(backend, problem, posed.progress, guesses), model, *limits
    )
    (*_, stated), restarted = backend.run(estimation_posterior, problem, search), search.progress
    if setup.settings.inflate_noise:
        at_solution = model(search.trial, posed.progress, EVERY_ROW)
        _, weight, restarted = inflated = backend.run(
            inflate_noise, problem, search, at_solution, setup.wavenumber
        )
        problem = problem._replace(weight=weight)
        search = iterate(backend, problem, search_of(inflated), model, *limits)
    return _Solution(search, restarted, stated, tuple(backend.run(estimation_posterior, problem, search)))


def fit_cloud(backend: Backend, setup: Setup, scene: Scene, liquid: bool, ice: bool) -> Estimate:
    problem, codes, running, air = posed = setup.pose(backend, scene, (liquid, ice))
    settings, (search, restarted, stated, posterior) = setup.settings, _solve(backend, setup, scene, posed)
    state, stated, (covariance, averaging, final) = backend.upload((search.trial, stated, posterior))
    if setup.relinearises:
        air = setup.model.atmosphere(backend, scene.profiles, scene.trace_gases, scene.view, state, running)
    model = setup.model.radiance(backend, air, scene.view, search.trial, running)
    course = search.progress, restarted, averaging, final[:, Diagnostic.chi_square]
    verdict = backend.run(judge_fit, state, problem.lower, problem.upper, *course, codes, setup.rules)
    floor = np.array([settings.optical_depth_uncertainty, settings.radius_uncertainty])
    quantities = backend.run(derive_quantities, state, covariance, air.summary, air.state, floor)
    results = by_name(verdict, Verdict.widths) | by_name(quantities, _QUANTITY_WIDTHS)
    results |= by_name(final, Diagnostic.widths)
    results["chi_square"] = Columns(stated, Diagnostic.chi_square, Diagnostic.chi_square + 1)
    if settings.residuals:
        results["residual"] = whole(backend.run(subtract_model, problem.measurement, model))
    if settings.matrices:
        matrices = {"state": state, "posterior_covariance": covariance, "averaging_kernel": averaging}
        results |= {name: whole(own.reshape(len(own), -1)) for name, own in matrices.items()}
    cost = stated[:, Diagnostic.cost : Diagnostic.cost + 1]
    return Estimate(state, air, model, covariance, averaging, cost, results)

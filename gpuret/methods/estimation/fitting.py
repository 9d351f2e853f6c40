"""A cloud fitted as liquid, as ice and as both: first guesses, the solver's steps, and the weighed answer."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...compute.backends import Backend
from ...kernels.arrays import EVERY_ROW, BackendArray
from ...kernels.codes import Verdict
from ...kernels.inversion.hypotheses import combine_fits, judge_fits
from ...kernels.inversion.problem import first_guess
from ...kernels.inversion.records import Choice, Fits, Judgement, Quality, Quantity
from ...kernels.inversion.results import derive_quantities, subtract_model
from ...kernels.inversion.solver import empty_search
from ...kernels.inversion.solver_records import Diagnostic, Search
from ...kernels.physics.infrared.gas_slopes import move_cuts
from ...kernels.physics.infrared.radiance import join_bands
from ...kernels.physics.infrared.records import Atmosphere, Sky
from ..results import Results, by_name, whole
from .forward import Place
from .problem import Scene, Setup
from .solver import Probe, Solution, solve, start_search

_PROBE_BASES = (80.0, 400.0, 1000.0, 2000.0, 3500.0, 5500.0)  # m
_QUANTITY_WIDTHS = {own: 1 for name in Quantity.widths for own in (name, f"{name}_uncertainty")}


class Estimate(NamedTuple):
    fits: Fits[BackendArray]
    lead: BackendArray  # as in a Choice
    widest: BackendArray
    fitted: BackendArray  # (row, band): the model at each fit's solution
    results: Results  # the Judgement, every Quantity, the diagnostics, and what the settings ask for


class Fitting:
    """Of one batch. Arrays have a row for each sample, or for each of its hypotheses in turn."""

    def __init__(self, backend: Backend, setup: Setup, scene: Scene) -> None:
        self.backend, self.setup, self.scene, self.posed = backend, setup, scene, setup.pose(backend, scene)

    @cached_property
    def _places(self) -> Place:
        return Place._make(self.setup.for_each_fit(self.backend, own) for own in self.scene.place)

    def _moved(self, place: Place, state: BackendArray) -> Place:
        if not self.setup.rules.retrieves_base:
            return place
        return place._replace(cuts=self.backend.run(move_cuts, place.cuts, place.view, state))

    def air_at(
        self, state: BackendArray, progress: BackendArray, rows: BackendArray
    ) -> tuple[Atmosphere[BackendArray], BackendArray]:
        """Computed anew for these rows, and their views."""
        chosen = state, progress, *self._places
        state, progress, *where = (self.backend.take(own, rows) for own in chosen) if len(rows) else chosen
        place = self._moved(Place(*where), single := self.backend.upload(state))
        return self.setup.model.atmosphere(self.backend, place, single, progress), place.view

    def model(self, state: BackendArray, progress: BackendArray, rows: BackendArray) -> BackendArray:
        backend, forward, sheets = self.backend, self.setup.model, self.scene.sheets
        if not self.setup.relinearises:
            air = self.posed.air
            model = forward.radiance(backend, air, self.scene.place.view, sheets, state, progress, rows)
            if self.setup.radiometer and (microwave := self.posed.microwave_air):
                brightness = self.setup.radiometer.brightness(
                    backend, microwave, sheets, state, progress, rows
                )
                model = backend.run(join_bands, model, brightness[0])
            return model
        chosen = sheets, state, progress
        own = (backend.take(each, rows) for each in chosen) if len(rows) else chosen
        return forward.radiance(backend, *self.air_at(state, progress, rows), *own)

    def probes(self) -> Iterator[Probe]:
        """First guesses, each with the model there: at several heights, if a base is to be retrieved."""
        backend, forward, (problem, progress, codes, _, air, sky, _) = (
            self.backend,
            self.setup.model,
            self.posed,
        )

        def guess(sky: Sky[BackendArray], base: float) -> BackendArray:
            known = self.scene.spectrum, sky, self.scene.place.view, problem.prior_mean
            return backend.run(
                first_guess, *known, problem.lower, problem.upper, forward.probe(self.setup.prior.mean, base)
            )

        is_open = (
            self.setup.rules.retrieves_base
            and (backend.fetch(codes)[:, Verdict.quality] & Quality.RETRIEVED_CLOUD_BASE).any()
        )
        view = self._places.view if is_open else self.scene.place.view
        for base in _PROBE_BASES if is_open else (0.0,):
            if is_open:
                moved = guess(sky, base)
                air = forward.atmosphere(backend, self._moved(self._places, moved), moved, progress)
            # As the solver keeps it.
            state = backend.upload(guess(forward.sky(backend, air) if is_open else sky, base), np.float64)
            if self.setup.relinearises:
                yield Probe(state, forward.radiance(backend, air, view, self.scene.sheets, state, progress))
            else:
                yield Probe(state, self.model(state, progress, EVERY_ROW))

    def _solve(self) -> Solution:
        backend, setup, running = self.backend, self.setup, self.posed.progress
        problem, limits = (
            backend.upload(self.posed.problem, np.float64),
            (setup.settings.most_iterations, setup.few_samples),
        )

        search = start_search(backend, problem, running, self.probes())
        if len(setup.hypotheses) > 1:  # one step has found about how much ice there is, and so how it errs
            problem = problem._replace(
                smooth_error=setup.smooth_error(backend, self.scene, self.posed.signal, search.trial)
            )
            search = Search(*backend.run(empty_search, problem, running))._replace(trial=search.trial)
        positions = setup.positions if setup.settings.inflate_noise else None
        return solve(backend, problem, search, self.model, len(setup.hypotheses), positions, *limits)

    def estimate(self) -> Estimate:
        backend, setup, scene, (problem, running, codes, _, air, *_) = (
            self.backend,
            self.setup,
            self.scene,
            self.posed,
        )
        search, posterior, stated, misfit, is_reweighed = self._solve()
        covariance, averaging, diagnostics = posterior
        state = backend.upload(search.trial)
        fits = Fits(state, covariance, averaging, diagnostics, search.progress, problem.lower, problem.upper)
        expected = backend.resident(setup.hypotheses), scene.chances
        judgement, probability, choice = backend.run(
            judge_fits, fits, *expected, misfit, is_reweighed, codes, setup.rules
        )
        lead, widest = (backend.upload(choice[:, own]) for own in (Choice.lead, Choice.widest))
        linear = air.summary, air.state
        if setup.relinearises:
            linear = setup.model.gases.adjusted(backend, self._moved(self._places, state), state)[2], state
        each = backend.run(derive_quantities, fits, scene.sheets, *linear, setup.floor)
        quantities = backend.run(combine_fits, each, probability, lead, setup.rules.names_phase)
        results = by_name(judgement, Judgement.widths) | by_name(quantities, _QUANTITY_WIDTHS)
        results |= by_name(backend.take(diagnostics, lead), Diagnostic.widths)
        results["chi_square"] = whole(backend.take(stated, lead).reshape(-1, 1))
        if setup.settings.residuals:
            model = self.model(state, running, lead)
            results["residual"] = whole(backend.run(subtract_model, scene.spectrum.radiance, model))
        if setup.settings.matrices:
            matrices = {"state": state, "posterior_covariance": covariance, "averaging_kernel": averaging}
            results |= {
                name: whole(backend.take(own, lead).reshape(len(lead), -1)) for name, own in matrices.items()
            }
        return Estimate(fits, lead, widest, search.model, results)

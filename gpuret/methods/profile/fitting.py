"""One batch's fit: the model of both instruments, the first guesses of the cloud, and the solver."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...compute.backends import Backend
from ...gas.profiles import completed
from ...kernels.arrays import EVERY_ROW, Array, BackendArray
from ...kernels.codes import Verdict
from ...kernels.inversion.problem import describe_view, first_guess
from ...kernels.inversion.records import EstimationRules, Given, Prior, Spectrum
from ...kernels.inversion.solver_records import Problem
from ...kernels.maths.records import Progress
from ...kernels.methods.profile.air import expand_modes
from ...kernels.methods.profile.problem import pose_profile, weigh_instruments
from ...kernels.methods.profile.records import Air, Errors, FirstGuess, Modes, Parameter, Quality, Seen
from ...kernels.methods.profile.slopes import level_slopes, mode_slopes
from ...kernels.physics.cloud.records import Extent, Hypothesis, Layering, PhasePrior
from ...kernels.physics.cloud.sheets import arrange_cloud
from ...kernels.physics.infrared.gas_slopes import move_cuts
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, Sky, State, Summary, Surrounding
from ...kernels.physics.microwave.records import Zenith
from ...kernels.runtime.core import map_leaves
from ..base import Inputs
from ..clouds import ASSUMPTIONS, CloudExtents
from ..estimation.forward import NO_ADJUSTMENTS, ForwardModel, Place, adjustment_basis
from ..estimation.radiometer import Radiometer
from ..estimation.solver import Probe, Solution, solve, start_search
from ..infrared import calibration_error
from .settings import ProfileSettings

_ARRANGED = np.array([Hypothesis.MIXED, Hypothesis.ICE], np.int32)
_MOISTENING = adjustment_basis([0], [0])[1:]
_OTHER_BASES, _NOTABLE_DEPTH = (300.0, 4000.0), 0.5  # m, tried where a cloud so thick has no base
_CONVERGED_STEP = 0.5  # over all the parameters together, and that step is still taken
_SURFACE = ("surface_air_temperature", "surface_relative_humidity")


@dataclass(frozen=True)
class Setup:
    """What all the samples of a run share."""

    settings: ProfileSettings
    height: Array  # (level,) m
    modes: Modes
    infrared: ForwardModel | None
    wavenumber: Array  # (band,) cm-1
    radiometer: Radiometer | None
    cautions: int  # as `describe_view` takes them
    extents: CloudExtents
    layering: Layering
    phase_prior: PhasePrior
    prior: Prior
    spread: Array  # (parameter,) of the prior
    longest_step: Array
    errors: Errors
    rules: EstimationRules
    positions: Array  # of all the bands, as `solve` takes them
    stretch_start: Array
    few_samples: int


class _Rows(NamedTuple):
    """What the model needs of each sample."""

    place: Place
    guess: FirstGuess[BackendArray]
    sheets: BackendArray
    has_spectrum: BackendArray


class Fitting:
    def __init__(self, backend: Backend, setup: Setup, inputs: Inputs) -> None:
        self.backend, self.setup, self.samples = backend, setup, len(inputs["kind"])
        self.height, self.shapes = backend.resident((setup.height, setup.modes.shape))
        profiles, measured_top = completed(backend, self.height, inputs)
        self.guess = FirstGuess(profiles, *backend.upload((inputs["kind"], inputs["doubt"])))
        extents, radar = setup.extents(backend, inputs)
        known = inputs | {"cloud_top_height": extents[:, Extent.top]}
        given = Given._make(known[name] for name in Given._fields)
        view, viewed = backend.run(
            describe_view, profiles, measured_top, given, setup.cautions, setup.layering.ice_thickness
        )
        expected = backend.resident((_ARRANGED, setup.phase_prior))
        cuts, arranged, chances = backend.run(
            arrange_cloud, self.height, profiles, extents, radar, *expected, setup.layering
        )
        place = Place(profiles, backend.upload(inputs["trace_gases"]), view, cuts.reshape(self.samples, -1))
        none = backend.full((self.samples, 0), 0)
        self.spectrum = Spectrum(
            backend.resident(setup.wavenumber),
            *backend.upload((inputs.get("radiance", none), inputs.get("radiance_noise", none))),
            backend.full(setup.wavenumber.shape, 0),
        )
        zenith = setup.radiometer.zenith(backend, inputs) if setup.radiometer else Zenith(none, none, none)
        surface = backend.join(*(backend.upload(inputs[name]).reshape(-1, 1) for name in _SURFACE))
        self.sky, by_vapour = self._clear_sky(place, arranged[:, 0])
        measurement, weight, smooth_error, has_spectrum, cautions = backend.run(
            weigh_instruments, self.spectrum, self.sky, by_vapour, zenith, surface, setup.errors, setup.rules
        )
        assumed = backend.join(*(backend.upload(inputs[name]) for name in (*ASSUMPTIONS, "first_guess")))
        mean, lower, upper, self.codes, self.progress, sheets = backend.run(
            pose_profile,
            self.guess,
            view,
            viewed,
            chances,
            arranged,
            backend.resident(setup.prior),
            assumed,
            cautions,
        )
        shared = backend.upload(calibration_error(inputs, setup.settings)) if setup.infrared else none
        self.rows = _Rows(place, self.guess, sheets, has_spectrum)
        self.problem = Problem(
            measurement=measurement,
            weight=weight,
            correlated_error=backend.join(
                shared, backend.full((len(shared), weight.shape[1] - shared.shape[1]), 0)
            ),
            smooth_error=smooth_error,
            stretch_start=setup.stretch_start,
            prior_mean=mean,
            prior_precision=np.diag(setup.spread**-2)[None],
            lower=lower,
            upper=upper,
            longest_step=setup.longest_step,
            converged_step=_CONVERGED_STEP,
            held_errors=np.zeros((0, len(setup.spread))),
        )

    def _clear_sky(self, place: Place, sheets: BackendArray) -> tuple[Sky[BackendArray], BackendArray]:
        """Of the first guess, and its radiances' slopes in ln(vapour)."""
        backend, samples = self.backend, self.samples
        if not self.setup.infrared:
            around, summary = (
                backend.full((samples, 0, Surrounding.width), 0),
                backend.full((samples, 1, Summary.width), 0),
            )
            return Sky(around, summary, 0), backend.full((samples, 0), 0)
        model, state = (
            replace(self.setup.infrared, basis=_MOISTENING),
            backend.full((samples, Parameter.width), 0),
        )
        running = backend.full((samples,), Progress.RUNNING, np.int32)
        air = model.atmosphere(backend, place, state, running)
        by_vapour = model.radiance(backend, air, place.view, sheets, state, running)[:, 1 + FIRST_ADJUSTMENT]
        return model.sky(backend, air), by_vapour

    def _moved(self, place: Place, state: BackendArray) -> Place:
        return place._replace(cuts=self.backend.run(move_cuts, place.cuts, place.view, state))

    def air(self, state: BackendArray) -> Air[BackendArray]:
        *air, _ = self.backend.run(
            expand_modes, self.height, self.guess, self.shapes, state, self.progress, self.rows.has_spectrum
        )
        return Air(*air)

    def model(self, state: BackendArray, progress: BackendArray, rows: BackendArray) -> BackendArray:
        backend, infrared, radiometer = self.backend, self.setup.infrared, self.setup.radiometer
        chosen = (state, progress), self.rows
        (state, progress), own = map_leaves(backend.take, chosen, rows) if len(rows) else chosen
        profiles, humidity, cloud, of_spectrum = backend.run(
            expand_modes, self.height, own.guess, self.shapes, state, progress, own.has_spectrum
        )
        place = self._moved(own.place._replace(profiles=profiles), cloud)
        spectrum = microwaves = Seen(
            backend.full((len(state), Parameter.width, 0), 0),
            backend.full((len(state), 2 * len(self.height) + 1, 0), 0),
        )
        if infrared:
            air, column = infrared.gases(backend, place, cloud, of_spectrum)
            by_cloud, by_air = infrared.traced(backend, air, place.view, own.sheets, cloud, of_spectrum)
            nodes = backend.resident(infrared.gas.nodes)
            by_level = backend.run(
                level_slopes, nodes, self.height, column, place.view, by_air, of_spectrum, True
            )
            spectrum = Seen(by_cloud, infrared.in_bands(backend, by_level))
        if radiometer:
            air, column = radiometer.gases(backend, NO_ADJUSTMENTS, self.setup.height, place, cloud, progress)
            by_cloud, by_air = radiometer.brightness(
                backend, air, own.sheets, cloud, progress, EVERY_ROW, True
            )
            nodes, view = backend.resident(radiometer.nodes), radiometer.upward(backend, place.view)
            microwaves = Seen(
                by_cloud, backend.run(level_slopes, nodes, self.height, column, view, by_air, progress, False)
            )
        return backend.run(
            mode_slopes, spectrum, microwaves, Air(profiles, humidity, cloud), own.guess, self.shapes
        )

    def probes(self) -> Iterator[Probe]:
        """First guesses: at several heights, if a spectrum's cloud has no base."""
        backend, infrared, problem, place = self.backend, self.setup.infrared, self.problem, self.rows.place
        known, mean = (place.view, problem.prior_mean, problem.lower, problem.upper), self.setup.prior.mean

        def guess(model: ForwardModel, sky: Sky[BackendArray], base: float) -> BackendArray:
            return backend.run(first_guess, self.spectrum, sky, *known, model.probe(mean, base))

        def probe(state: BackendArray, rows: BackendArray = EVERY_ROW) -> Probe:
            return Probe(
                state := backend.upload(state, np.float64), self.model(state, self.progress, rows), rows
            )

        if not infrared:
            yield probe(backend.join(problem.prior_mean))
            return
        usual = guess(infrared, self.sky, mean[State.base])
        codes, cloud = backend.fetch((self.codes, usual))
        is_cloudy = cloud[:, State.liquid_depth] + cloud[:, State.ice_depth] > _NOTABLE_DEPTH
        is_open = is_cloudy & (codes[:, Verdict.quality] & Quality.NO_CLOUD_BASE > 0)
        for base in _OTHER_BASES if is_open.any() else ():
            moved, progress = (
                guess(infrared, self.sky, base),
                np.where(is_open, Progress.RUNNING, Progress.IDLE),
            )
            air = infrared.atmosphere(backend, self._moved(place, moved), moved, progress)
            yield probe(
                guess(infrared, infrared.sky(backend, air), base), backend.upload(np.flatnonzero(is_open))
            )
        yield probe(usual)

    def solve(self) -> Solution:
        backend, setup = self.backend, self.setup
        problem = backend.upload(self.problem, np.float64)
        search = start_search(backend, problem, self.progress, self.probes())
        positions, limits = (
            setup.positions if setup.settings.inflate_noise else None,
            (setup.settings.most_iterations, setup.few_samples),
        )
        return solve(backend, problem, search, self.model, 1, positions, *limits)

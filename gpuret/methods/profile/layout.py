"""The layout of the profile method's state: a cloud, the pressure, and the leading modes of the profiles.

The instruments know nothing of modes. Each state is therefore expanded into profiles, and the instruments'
derivatives in each level are carried back to the modes by the chain rule.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...compute.backends import Backend
from ...kernels.arrays import EVERY_ROW, Array, BackendArray
from ...kernels.codes import Verdict
from ...kernels.inversion.records import FORM_BOUND
from ...kernels.maths.records import Progress
from ...kernels.methods.profile.air import expand_modes
from ...kernels.methods.profile.instrument_records import Coverage
from ...kernels.methods.profile.mode_jacobian import mode_slopes
from ...kernels.methods.profile.problem import pose_profile
from ...kernels.methods.profile.records import (
    HIGHEST_BASE,
    MODE_BOUND,
    Air,
    FirstGuess,
    Modes,
    Parameter,
    Quality,
    Seen,
)
from ...kernels.methods.profile.slopes import level_slopes
from ...kernels.physics.cloud.records import RADII, RADIUS_SPREADS, Hypothesis
from ...kernels.physics.infrared.records import OPAQUE_DEPTH, State
from ...kernels.physics.microwave.records import DEEPEST_LIQUID
from ...kernels.runtime.arguments import map_leaves
from ...optics.particle_optics import CloudOptics, radius_range
from ..base import Inputs
from ..estimation.fitting.infrared import SPECTROMETER, CloudGuesser
from ..estimation.fitting.instrument import Measurement
from ..estimation.fitting.layout import Candidate, Constraints, Range, prior_of
from ..estimation.fitting.microwave import RADIOMETER, MicrowaveMeasurement
from ..estimation.fitting.scene import Scene
from ..estimation.fitting.trial import Linearisation, Response, Trial, moved_to_base
from ..estimation.forward import Place
from ..estimation.radiometer import DEEP_CLOUD_STEPS, DEEP_SPREAD
from .instruments import ProfileSpectra
from .settings import ProfileSettings

# The scene arranges each cloud for these two hypotheses, and `pose_profile` blends them into one.
ARRANGED_HYPOTHESES = np.array([Hypothesis.MIXED, Hypothesis.ICE], np.int32)
# The prior's optical depth of the liquid; and that of the ice, with its standard deviation.
_LIQUID_DEPTH = 0.7
_ICE_DEPTH = Range(mean=0.3, lower=0.0, upper=OPAQUE_DEPTH)
_ICE_DEPTH_SPREAD = 5.0
# m: the prior of a base that was not measured, and its standard deviation.
_BASE = Range(mean=1500.0, lower=0.0, upper=HIGHEST_BASE)
_BASE_SPREAD = 1500.0
# m: these bases are tried too, where a cloud has none and its guess exceeds a notable optical depth.
_OTHER_BASES = (300.0, 4000.0)
_NOTABLE_DEPTH = 0.5
# In standard deviations, for each parameter after the State.
_LONGEST_STEP = 4.0
# As in the Constraints. It is long, since it counts over all the parameters, and that step is still taken.
_CONVERGED_STEP = 0.5


def _cloud_ranges(settings: ProfileSettings, optics: CloudOptics | None) -> list[Range]:
    """Return the ranges of a State and a Form. Without a spectrometer's optics, radii and habit are held."""
    liquid_radius, ice_radius = RADII
    if optics:
        liquid_limits = radius_range(optics.liquid)
        ice_limits = radius_range(optics.ice)
    else:
        liquid_limits = np.log(liquid_radius), np.log(liquid_radius)
        ice_limits = np.log(ice_radius), np.log(ice_radius)
    least_liquid = -DEEP_SPREAD * settings.negative_liquid
    state = [
        Range(mean=_LIQUID_DEPTH, lower=least_liquid, upper=DEEPEST_LIQUID),
        Range.of_radius(liquid_radius, liquid_limits),
        _ICE_DEPTH,
        Range.of_radius(ice_radius, ice_limits),
        _BASE,
    ]
    has_habits = optics is not None and optics.ice.table.shape[1] > 1
    habit = Range.about_zero(FORM_BOUND * has_habits)
    lift = Range.about_zero(FORM_BOUND * settings.structure)
    return [*state, habit, habit, lift, lift]


class ProfileLayout:
    """The StateLayout of the profile method. Its parameters are a Parameter, and then the modes."""

    fits_per_sample = 1

    def __init__(
        self, settings: ProfileSettings, height: Array, modes: Modes, optics: CloudOptics | None
    ) -> None:
        """The profiles' `height` (level,) is in m, and the `optics` are those of any spectrometer."""
        self.height = height
        self.modes = modes
        pressure_and_modes = [Range.about_zero(MODE_BOUND)] * (1 + modes.shape.shape[-1])
        self.prior = prior_of(_cloud_ranges(settings, optics) + pressure_and_modes)

        # The prior's standard deviations (parameter,). After the State, they are the parameters' units.
        self.spread = np.ones(len(self.prior.mean))
        self.spread[State.liquid_depth] = DEEP_SPREAD
        self.spread[State.ice_depth] = _ICE_DEPTH_SPREAD
        self.spread[[State.liquid_radius, State.ice_radius]] = RADIUS_SPREADS
        self.spread[State.base] = _BASE_SPREAD
        self._longest_step = np.full(len(self.spread), _LONGEST_STEP)
        self._longest_step[: State.width] = DEEP_CLOUD_STEPS

    def pose(
        self, backend: Backend, scene: Scene, measurements: Mapping[str, Measurement], inputs: Inputs
    ) -> "ProfileUnknowns":
        """Give each sample its prior, by the instruments that it has."""
        spectra = measurements.get(SPECTROMETER)
        microwaves = measurements.get(RADIOMETER)
        assert spectra is None or isinstance(spectra, ProfileSpectra)
        assert microwaves is None or isinstance(microwaves, MicrowaveMeasurement)
        absent = backend.full((scene.samples,), 0, np.int32)
        coverage = Coverage(
            has_spectrum=spectra.has_spectrum if spectra else absent,
            has_warm_air=spectra.has_warm_air if spectra else absent,
            has_radiometer=microwaves.has_radiometer if microwaves else absent,
        )
        guess = FirstGuess(
            profiles=scene.place.profiles,
            kind=backend.upload(inputs["kind"]),
            error=backend.upload(inputs["guess_error"]),
        )
        posed = backend.run(
            pose_profile,
            guess=guess,
            cloud=scene.cloud,
            arranged_sheets=scene.sheets,
            coverage=coverage,
            prior=backend.resident(self.prior),
            assumed=backend.join(inputs["ice_habit"], inputs["cloud_structure"], inputs["first_guess"]),
        )
        constraints = Constraints(
            prior_mean=posed.mean,
            prior_precision=np.diag(self.spread**-2)[None],
            lower=posed.lower,
            upper=posed.upper,
            longest_step=self._longest_step,
            converged_step=_CONVERGED_STEP,
            held_errors=np.zeros((0, len(self.spread))),
        )
        samples = _Samples(
            guess=guess,
            trace_gases=scene.place.trace_gases,
            view=scene.place.view,
            cuts=scene.place.cuts,
            sheets=posed.sheets,
            has_spectrum=coverage.has_spectrum,
        )
        return ProfileUnknowns(
            backend=backend,
            layout=self,
            scene=scene,
            spectra=spectra,
            samples=samples,
            constraints=constraints,
            codes=posed.codes,
            progress=posed.progress,
        )


class _Samples(NamedTuple):
    """All that a trial needs of each sample. Every array has the sample as its first axis."""

    guess: FirstGuess[BackendArray]
    trace_gases: BackendArray  # these three are as in a Place
    view: BackendArray
    cuts: BackendArray
    sheets: BackendArray  # (sample, sheet, Sheet)
    has_spectrum: BackendArray  # as in a Coverage


@dataclass(frozen=True, kw_only=True)
class _ProfileTrial(Trial):
    """A trial whose instruments see the expanded profiles, and whose Jacobian is wanted in the modes."""

    layout: ProfileLayout
    air: Air[BackendArray]
    guess: FirstGuess[BackendArray]

    def join(self, backend: Backend, responses: Mapping[str, Response]) -> BackendArray:
        """Apply the chain rule from the levels to the modes, and append the surface sensors' two bands."""
        infrared = self._in_levels(backend, responses.get(SPECTROMETER))
        microwave = self._in_levels(backend, responses.get(RADIOMETER))
        mode_shapes = backend.resident(self.layout.modes.shape)
        return backend.run(
            mode_slopes,
            infrared=infrared,
            microwave=microwave,
            air=self.air,
            guess=self.guess,
            shapes=mode_shapes,
        )

    def _in_levels(self, backend: Backend, response: Response | None) -> Seen[BackendArray]:
        """Add the derivatives in each level to an instrument's model. One that is absent has no bands."""
        if response is None:
            rows = len(self.state)
            elements = (
                2 * len(self.layout.height) + 1
            )  # each level's temperature and vapour, and the pressure
            return Seen(
                d_signal_d_cloud=backend.full((rows, Parameter.width, 0), 0),
                d_signal_d_level=backend.full((rows, elements, 0), 0),
            )
        trace = response.trace
        d_nodes_d_level = backend.run(
            level_slopes,
            gas=backend.resident(trace.nodes),
            height=backend.resident(self.layout.height),
            column=trace.gases.column,
            view=trace.gases.view,
            d_signal_d_air=trace.d_model_d_paths,
            progress=trace.progress,
            scatters=trace.scatters,
        )
        return Seen(d_signal_d_cloud=response.model, d_signal_d_level=trace.in_bands(d_nodes_d_level))


@dataclass(kw_only=True)
class ProfileUnknowns:
    """The Unknowns of a ProfileLayout, for one batch."""

    backend: Backend
    layout: ProfileLayout
    scene: Scene
    spectra: ProfileSpectra | None
    samples: _Samples
    constraints: Constraints
    codes: BackendArray
    progress: BackendArray

    def air(self, state: BackendArray) -> Air[BackendArray]:
        """Return the profiles and the cloud that the states (sample, parameter) stand for."""
        air, _ = self._expand(self.samples, state, self.progress)
        return air

    def trial(self, state: BackendArray, progress: BackendArray, rows: BackendArray) -> Trial:
        backend = self.backend
        samples = self.samples
        if len(rows):  # EVERY_ROW is empty
            samples = map_leaves(backend.take, samples, rows)
            state = backend.take(state, rows)
            progress = backend.take(progress, rows)
        air, spectrum_progress = self._expand(samples, state, progress)
        place = Place(
            profiles=air.profiles, trace_gases=samples.trace_gases, view=samples.view, cuts=samples.cuts
        )
        linearisation = Linearisation(
            place=moved_to_base(backend, place, air.cloud),
            state=air.cloud,
            progress=progress,
            spectrum_progress=spectrum_progress,
        )
        return _ProfileTrial(
            linearisation=linearisation,
            state=air.cloud,
            sheets=samples.sheets,
            progress=progress,
            spectrum_progress=spectrum_progress,
            traces=True,
            layout=self.layout,
            air=air,
            guess=samples.guess,
        )

    def first_guesses(self) -> Iterator[Candidate]:
        """Yield the cloud that each spectrum suggests: at several heights, if a notable cloud has no base."""
        if not self.spectra:
            # The solver uses a guess up, so it gets a copy of the prior's mean.
            yield self._candidate(self.backend.join(self.constraints.prior_mean), EVERY_ROW)
            return
        guesser = CloudGuesser(
            backend=self.backend,
            spectra=self.spectra,
            view=self.scene.place.view,
            prior=self.layout.prior,
            constraints=self.constraints,
        )
        usual_guess = guesser.guess(_BASE.mean)
        needs_base = self._is_cloudy_without_base(usual_guess)
        if needs_base.any():
            progress = np.where(needs_base, Progress.RUNNING, Progress.IDLE)
            rows = self.backend.upload(np.flatnonzero(needs_base))
            for base in _OTHER_BASES:
                guess, _ = guesser.guess_moved(base, self.scene.place, progress)
                yield self._candidate(guess, rows)
        yield self._candidate(usual_guess, EVERY_ROW)

    def _is_cloudy_without_base(self, guess: BackendArray) -> Array:
        """Say for each sample whether its guess holds a notable cloud, though no base was measured."""
        codes, state = self.backend.fetch((self.codes, guess))
        is_cloudy = state[:, State.liquid_depth] + state[:, State.ice_depth] > _NOTABLE_DEPTH
        return is_cloudy & (codes[:, Verdict.quality] & Quality.NO_CLOUD_BASE > 0)

    def _candidate(self, guess: BackendArray, rows: BackendArray) -> Candidate:
        state = self.backend.upload(guess, np.float64)
        return Candidate(state=state, trial=self.trial(state, self.progress, rows), rows=rows)

    def _expand(
        self, samples: _Samples, state: BackendArray, progress: BackendArray
    ) -> tuple[Air[BackendArray], BackendArray]:
        """Return the air of these samples' states, and a progress that is IDLE without a spectrum."""
        height = self.backend.resident(self.layout.height)
        mode_shapes = self.backend.resident(self.layout.modes.shape)
        expanded = self.backend.run(
            expand_modes,
            height=height,
            guess=samples.guess,
            shapes=mode_shapes,
            state=state,
            progress=progress,
            has_spectrum=samples.has_spectrum,
        )
        air = Air(profiles=expanded.profiles, humidity=expanded.humidity, cloud=expanded.cloud)
        return air, expanded.spectrum_progress

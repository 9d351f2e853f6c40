"""The layout of a cloud's state: a fit for each hypothesis of its phase, under an adjustable profile."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....compute.backends import Backend
from ....kernels.arrays import EVERY_ROW, BackendArray
from ....kernels.codes import Verdict
from ....kernels.inversion.problem import pose_problem, prior_precision
from ....kernels.inversion.radiometer import admit_radiometer
from ....kernels.inversion.records import Assumed, Quality
from ...base import Inputs
from ..forward import Place
from .cloud_prior import CloudParameters
from .infrared import SPECTROMETER, CloudGuesser, CloudSpectra
from .instrument import Measurement
from .layout import Candidate, Constraints
from .microwave import RADIOMETER, MicrowaveMeasurement
from .scene import Scene, for_each_fit
from .trial import Linearisation, Trial, moved_to_base

# As in the Constraints. It is short, since the fits' costs are weighed against each other.
_CONVERGED_STEP = 0.002
# m: the first guesses of a base that is to be retrieved.
_TRIED_BASES = (80.0, 400.0, 1000.0, 2000.0, 3500.0, 5500.0)


@dataclass(frozen=True, kw_only=True)
class CloudLayout:
    """The StateLayout of the methods cirrus, spectral and mixed-phase. It needs a CloudSpectrometer."""

    parameters: CloudParameters
    # Whether the gases are computed anew at each step, or follow small adjustments linearly from the prior.
    relinearises: bool

    @property
    def fits_per_sample(self) -> int:
        return len(self.parameters.hypotheses)

    def pose(
        self, backend: Backend, scene: Scene, measurements: Mapping[str, Measurement], inputs: Inputs
    ) -> "CloudUnknowns":
        """Screen a batch by its spectra, and give each fit its prior. A radiometer then frees more."""
        parameters = self.parameters
        spectra = measurements[SPECTROMETER]
        assert isinstance(spectra, CloudSpectra)
        prior = backend.resident(parameters.prior)
        season = backend.upload(inputs["season"])
        posed = backend.run(
            pose_problem,
            cloud=scene.cloud,
            appearance=spectra.appearance,
            prior=prior,
            assumed=Assumed(season=season, habit=inputs["ice_habit"], lift=inputs["cloud_structure"]),
            rules=parameters.rules,
        )
        precision = backend.run(
            prior_precision,
            seasonal_precision=parameters.seasonal_precision,
            season=season,
            mean=posed.mean,
            split_precision=posed.split_precision,
        )

        admitted = posed  # for its codes, bounds and progress
        microwaves = measurements.get(RADIOMETER)
        if isinstance(microwaves, MicrowaveMeasurement):
            admitted = backend.run(
                admit_radiometer,
                has_radiometer=microwaves.has_radiometer,
                hypotheses=prior.hypotheses,
                vapour_reach=parameters.vapour_reach,
                view_codes=scene.cloud.codes,
                spectrum_weight=spectra.weight,
                codes=posed.codes,
                lower=posed.lower,
                upper=posed.upper,
                progress=posed.progress,
            )
            spectra.weight = admitted.spectrum_weight

        constraints = Constraints(
            prior_mean=posed.mean,
            prior_precision=precision,
            lower=admitted.lower,
            upper=admitted.upper,
            longest_step=parameters.longest_step,
            converged_step=_CONVERGED_STEP,
            held_errors=parameters.held_errors,
        )
        return CloudUnknowns(
            backend=backend,
            layout=self,
            scene=scene,
            spectra=spectra,
            constraints=constraints,
            codes=admitted.codes,
            progress=admitted.progress,
        )


@dataclass(kw_only=True)
class CloudUnknowns:
    """The Unknowns of a CloudLayout, for one batch."""

    backend: Backend
    layout: CloudLayout
    scene: Scene
    spectra: CloudSpectra
    constraints: Constraints
    codes: BackendArray
    progress: BackendArray

    @cached_property
    def sheets(self) -> BackendArray:
        """The sheets (fit, sheet, Sheet) of each fit's cloud."""
        _, _, sheets, fields = self.scene.sheets.shape
        return self.scene.sheets.reshape(-1, sheets, fields)

    @cached_property
    def _place_of_fits(self) -> Place:
        """The scene's place, with a row for each fit."""
        fits_per_sample = self.layout.fits_per_sample
        return Place._make(for_each_fit(self.backend, values, fits_per_sample) for values in self.scene.place)

    def linearise(self, state: BackendArray, progress: BackendArray, rows: BackendArray) -> Linearisation:
        """Return a linearisation at these rows of the states (fit, parameter), which has only those rows."""
        state = self._take(state, rows)
        progress = self._take(progress, rows)
        place = Place._make(self._take(values, rows) for values in self._place_of_fits)
        if self.layout.parameters.rules.retrieves_base:
            place = moved_to_base(self.backend, place, state)
        return Linearisation(place=place, state=state, progress=progress, spectrum_progress=progress)

    def trial(self, state: BackendArray, progress: BackendArray, rows: BackendArray) -> Trial:
        if not self.layout.relinearises:
            return self._trial_about(self.scene.at_prior, state, progress, rows)
        linearisation = self.linearise(state, progress, rows)
        return Trial(
            linearisation=linearisation,
            state=linearisation.state,
            sheets=self._take(self.sheets, rows),
            progress=linearisation.progress,
            spectrum_progress=linearisation.progress,
        )

    def first_guesses(self) -> Iterator[Candidate]:
        """Yield one guess; or several at different heights, if any sample's base is to be retrieved."""
        guesser = CloudGuesser(
            backend=self.backend,
            spectra=self.spectra,
            view=self.scene.place.view,
            prior=self.layout.parameters.prior.parameters,
            constraints=self.constraints,
        )
        if not self._retrieves_any_base():
            # The bounds put each cloud at its measured base, whichever is asked for.
            yield self._candidate(guesser.guess(base=0.0), self.scene.at_prior)
            return
        for base in _TRIED_BASES:
            guess, linearisation = guesser.guess_moved(base, self._place_of_fits, self.progress)
            yield self._candidate(guess, linearisation)

    def _retrieves_any_base(self) -> bool:
        if not self.layout.parameters.rules.retrieves_base:
            return False
        quality = self.backend.fetch(self.codes)[:, Verdict.quality]
        return bool((quality & Quality.RETRIEVED_CLOUD_BASE).any())

    def _candidate(self, guess: BackendArray, linearisation: Linearisation) -> Candidate:
        """A guess is tried with the gases that it was made with, which need not be computed again."""
        state = self.backend.upload(guess, np.float64)
        return Candidate(state=state, trial=self._trial_about(linearisation, state, self.progress, EVERY_ROW))

    def _trial_about(
        self, linearisation: Linearisation, state: BackendArray, progress: BackendArray, rows: BackendArray
    ) -> Trial:
        """Return a trial in which the gases follow the states linearly, from a linearisation of the batch."""
        return Trial(
            linearisation=linearisation,
            state=state,
            sheets=self.sheets,
            progress=progress,
            spectrum_progress=progress,
            rows=rows,
        )

    def _take(self, values: BackendArray, rows: BackendArray) -> BackendArray:
        """Return these rows of an array. EVERY_ROW, which is empty, asks for all of them."""
        return self.backend.take(values, rows) if len(rows) else values

"""Put a state's layout and a list of instruments together into one problem, and solve it.

This package's `__init__.py` explains layouts and instruments. A stretch is a range of neighbouring bands that
share an error of the model. A hypothesis is a phase that the cloud is fitted as: liquid, ice, or both.

Di Natale et al. 2017 invert y = F(x) + e (Eq. 8) by minimising the cost

    (y - F(x))^T S_e^-1 (y - F(x)) + (x - x_a)^T S_a^-1 (x - x_a)    (Eq. 9).

Here y, S_e and F are those of all the instruments side by side, and x_a and S_a are the layout's.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from ....compute.backends import Backend
from ....kernels.arrays import Array, BackendArray
from ....kernels.inversion.records import Fits
from ....kernels.inversion.solver_records import Problem
from ...base import Inputs
from ..solver import Probe, Solution, SolverOptions, new_search, solve, start_search
from .instrument import Instrument, Measurement
from .layout import StateLayout, UnknownsType
from .scene import SceneBuilder, for_each_fit
from .trial import Trial


@dataclass(frozen=True, kw_only=True)
class Setup(Generic[UnknownsType]):
    """What all the samples of a run share."""

    scene_builder: SceneBuilder
    layout: StateLayout[UnknownsType]
    instruments: Sequence[Instrument]  # their bands lie side by side in this order
    options: SolverOptions

    @cached_property
    def positions(self) -> Array:
        """The positions (band,) of all the instruments' bands."""
        return np.concatenate([instrument.positions for instrument in self.instruments])

    @cached_property
    def stretch_start(self) -> Array:
        """The first band of each stretch of each instrument, and then the number of all bands."""
        starts: list[int] = []
        first_band = 0
        for instrument in self.instruments:
            starts.extend(first_band + instrument.stretch_starts)
            first_band += len(instrument.positions)
        return np.array([*starts, first_band], np.int32)

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Take from the archive's arrays what the scene and the instruments need."""
        inputs = self.scene_builder.condense(arrays, samples)
        for instrument in self.instruments:
            inputs |= instrument.condense(backend, arrays, samples)
        return inputs


class Fitting(Generic[UnknownsType]):
    """The fit of one batch. Making it poses the `problem`, and `solve` solves that."""

    def __init__(self, backend: Backend, setup: Setup[UnknownsType], inputs: Inputs) -> None:
        self.backend = backend
        self.setup = setup
        self.scene = setup.scene_builder.build(backend, inputs)
        self.measurements: dict[str, Measurement] = {
            instrument.name: instrument.measure(backend, self.scene, inputs)
            for instrument in setup.instruments
        }
        self.unknowns = setup.layout.pose(backend, self.scene, self.measurements, inputs)
        self.problem = self._pose_problem()

    def model(self, state: BackendArray, progress: BackendArray, rows: BackendArray) -> BackendArray:
        """Return F(x) and its Jacobian (row, 1 + parameter, band), for these rows of the states."""
        return self._evaluate(self.unknowns.trial(state, progress, rows))

    def probes(self) -> Iterator[Probe]:
        """Yield the layout's first guesses, each with the model there."""
        for candidate in self.unknowns.first_guesses():
            yield Probe(guess=candidate.state, model=self._evaluate(candidate.trial), rows=candidate.rows)

    def solve(self) -> Solution:
        """Start each fit from its best first guess, and iterate until it converges."""
        backend = self.backend
        problem = backend.upload(self.problem, np.float64)
        search = start_search(backend, problem, self.unknowns.progress, self.probes())
        if self.setup.layout.fits_per_sample > 1:
            # The hypotheses will be weighed by their errors, which depend on how much ice there is. The first
            # step has found that roughly, so the search starts again from there, with those errors.
            smooth_error = backend.upload(self._smooth_error(search.trial), np.float64)
            problem = problem._replace(smooth_error=smooth_error)
            search = new_search(backend, problem, self.unknowns.progress)._replace(trial=search.trial)
        return solve(
            backend,
            problem,
            search,
            self.model,
            fits_per_sample=self.setup.layout.fits_per_sample,
            positions=self.setup.positions,
            options=self.setup.options,
        )

    def fits(self, solution: Solution) -> Fits[BackendArray]:
        """Gather a solution as the kernels that derive results take it."""
        return Fits(
            state=self.backend.upload(solution.search.trial),  # the last trial is the solution
            covariance=solution.posterior.covariance,
            averaging=solution.posterior.averaging_kernel,
            diagnostics=solution.posterior.diagnostics,
            progress=solution.search.progress,
            lower=self.problem.lower,
            upper=self.problem.upper,
        )

    def _evaluate(self, trial: Trial) -> BackendArray:
        """Run each instrument's model, and have the trial join them."""
        responses = {}
        for instrument in self.setup.instruments:
            response = instrument.model(self.backend, trial)
            if response is not None:
                responses[instrument.name] = response
        return trial.join(self.backend, responses)

    def _pose_problem(self) -> Problem[BackendArray]:
        measurements = self.measurements.values()
        values = self._side_by_side([measurement.values for measurement in measurements])
        weight = self._side_by_side([measurement.weight for measurement in measurements])
        constraints = self.unknowns.constraints
        return Problem(
            measurement=self._for_each_fit(values),
            weight=self._for_each_fit(weight),
            correlated_error=self._correlated_error(),
            smooth_error=self._smooth_error(constraints.prior_mean),
            stretch_start=self.setup.stretch_start,
            prior_mean=constraints.prior_mean,
            prior_precision=constraints.prior_precision,
            lower=constraints.lower,
            upper=constraints.upper,
            longest_step=constraints.longest_step,
            converged_step=constraints.converged_step,
            held_errors=constraints.held_errors,
        )

    def _correlated_error(self) -> BackendArray:
        """Return the epsilon of Eq. 10 as (fit or 1, band). It is 0 for an instrument that has none."""
        errors = [measurement.correlated_error for measurement in self.measurements.values()]
        rows = max((len(error) for error in errors if error is not None), default=1)
        parts = [
            self.backend.full((rows, len(instrument.positions)), 0) if error is None else error
            for instrument, error in zip(self.setup.instruments, errors, strict=True)
        ]
        joined = self._side_by_side(parts)
        return self._for_each_fit(joined) if rows > 1 else joined

    def _smooth_error(self, state: BackendArray) -> BackendArray:
        """Return the error (fit, band) that the bands of each stretch share, at these states."""
        measurements = self.measurements.values()
        return self._side_by_side([measurement.smooth_error(state) for measurement in measurements])

    def _side_by_side(self, parts: Sequence[BackendArray]) -> BackendArray:
        """Join the instruments' arrays (row, band). A single one needs no launch."""
        return self.backend.join(*parts) if len(parts) > 1 else parts[0]

    def _for_each_fit(self, values: BackendArray) -> BackendArray:
        return for_each_fit(self.backend, values, self.setup.layout.fits_per_sample)

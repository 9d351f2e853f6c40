"""From a batch's inputs to the problem that the solver takes: the scene, the weights and the prior."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...compute.backends import Backend
from ...gas.profiles import completed
from ...kernels.arrays import Array, BackendArray
from ...kernels.estimation import records as er
from ...kernels.estimation.problem import describe_view, pose_problem
from ...kernels.estimation.records import Adjustment, Atmosphere, Given, Prior, Rules, Spectrum, State, View
from ...kernels.maths.records import Problem, Progress
from ...optics.particle_optics import radius_range
from ..base import Inputs
from ..infrared import calibration_error
from .forward import ForwardModel
from .settings import EstimationSettings

_BASE_MEAN, _BASE_SPREAD, _BASE_BOUNDS = 1500.0, 5000.0, (0.0, 12000.0)  # m, of the prior
_LONGEST_CLOUD_STEPS = (3, 0.7, 3, 0.7, 1000)  # of a State


class Scene(NamedTuple):
    profiles: BackendArray
    trace_gases: BackendArray
    view: BackendArray
    codes: BackendArray
    spectrum: Spectrum[BackendArray]
    precision: BackendArray  # of the prior (sample or 1, parameter, parameter)
    spread: BackendArray  # of the prior's adjustments (sample, adjustment)
    calibration_error: BackendArray  # (sample or 1, band)


class Posed(NamedTuple):
    problem: Problem[BackendArray]
    codes: BackendArray
    progress: BackendArray
    air: Atmosphere[BackendArray]  # at the prior


@dataclass(frozen=True)
class Setup:
    """What all the samples of a run share."""

    settings: EstimationSettings
    model: ForwardModel
    wavenumber: Array  # (band,) cm-1
    rules: Rules
    cautions: int  # that hold for every sample
    adjustment_covariance: Array  # (season, adjustment, adjustment)
    held_variance: Array  # (parameter,), as in a Problem
    relinearises: bool  # or lets the gases follow small adjustments linearly
    few_samples: int  # as `iterate` takes it

    @cached_property
    def _seasonal_priors(self) -> tuple[Array, Array]:
        """For each season: the precision, and the adjustments' spread."""
        settings, size = self.settings, er.FIRST_ADJUSTMENT + len(self.model.basis)
        precision = np.zeros((len(self.adjustment_covariance), size, size))
        cloud = np.array([settings.optical_depth_spread, settings.radius_spread] * 2 + [_BASE_SPREAD])
        precision[:, : er.FIRST_ADJUSTMENT, : er.FIRST_ADJUSTMENT] = np.diag(cloud**-2)
        precision[:, er.FIRST_ADJUSTMENT :, er.FIRST_ADJUSTMENT :] = np.linalg.inv(self.adjustment_covariance)
        spread = np.sqrt(np.diagonal(self.adjustment_covariance, axis1=1, axis2=2))
        return precision, spread * (self.held_variance[er.FIRST_ADJUSTMENT :] == 0)

    def scene(self, backend: Backend, inputs: Inputs) -> Scene:
        profiles, measured_top = completed(backend, backend.resident(self.model.height), inputs)
        given = Given._make(inputs[name] for name in Given._fields)
        view, codes = backend.run(
            describe_view, profiles, measured_top, given, self.cautions, self.settings.cloud_thickness
        )
        spectrum = Spectrum(backend.resident(self.wavenumber), inputs["radiance"], inputs["radiance_noise"])
        (precisions, spreads), season = self._seasonal_priors, backend.upload(inputs["season"])
        precision = backend.take(precisions, season) if len(precisions) > 1 else precisions
        return Scene(
            profiles,
            backend.upload(inputs["trace_gases"]),
            view,
            codes,
            spectrum,
            precision,
            backend.take(backend.resident(spreads), season),
            calibration_error(inputs, self.settings),
        )

    def _prior(self, phases: tuple[bool, bool]) -> Prior:
        rows: list[tuple[float, ...]] = []
        radii = self.settings.liquid_radius, self.settings.ice_radius
        for is_present, optics, radius in zip(phases, self.model.optics, radii, strict=True):
            median = np.clip(np.log(radius), *radius_range(optics))
            free = [(1, 0, er.OPAQUE_DEPTH), (median, *radius_range(optics))]
            rows += free if is_present else [(0, 0, 0), (median,) * 3]
        rows += [(_BASE_MEAN, *_BASE_BOUNDS)] + [(0, 0, 0)] * len(self.model.basis)
        return Prior._make(np.array(rows, float).T)

    def pose(self, backend: Backend, scene: Scene, phases: tuple[bool, bool]) -> Posed:
        """`phases` says whether there may be liquid, and whether ice."""
        samples, view, basis = len(scene.view), scene.view, self.model.basis
        start = backend.join(
            backend.full((samples, State.base), 0),
            view[:, View.base : View.base + 1],
            backend.full((samples, len(basis)), 0),
        )
        running = backend.full((samples,), Progress.RUNNING, np.int32)
        air = self.model.atmosphere(backend, scene.profiles, scene.trace_gases, view, start, running)
        known = scene.spectrum, self.model.sky(backend, air), air.summary, view, scene.codes
        weight, mean, lower, upper, codes, progress = backend.run(
            pose_problem, *known, self._prior(phases), scene.spread, self.rules
        )
        longest_adjustments = np.where(basis[:, Adjustment.kind] == er.WARMING, 10, 0.7)
        problem = Problem(
            measurement=scene.spectrum.radiance,
            weight=weight,
            correlated_error=scene.calibration_error,
            prior_mean=mean,
            prior_precision=scene.precision,
            lower=lower,
            upper=upper,
            longest_step=np.array([*_LONGEST_CLOUD_STEPS, *longest_adjustments]),
            held_variance=self.held_variance,
        )
        return Posed(problem, codes, progress, air)

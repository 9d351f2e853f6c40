"""From a batch's inputs to the problem that the solver takes: the scene, the weights and the prior."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from ...compute.backends import Backend
from ...gas.profiles import completed
from ...kernels.arrays import Array, BackendArray
from ...kernels.inversion import records as er
from ...kernels.inversion.problem import describe_view, optics_error, pose_problem, prior_precision
from ...kernels.inversion.radiometer import admit_radiometer
from ...kernels.inversion.records import EstimationRules, Given, Prior, Spectrum
from ...kernels.inversion.solver_records import Problem
from ...kernels.maths.records import Progress
from ...kernels.physics.cloud.records import RADIUS_SPREADS, Extent, Layering, PhasePrior
from ...kernels.physics.cloud.sheets import arrange_cloud
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.records import Adjustment, Atmosphere, Form, Sky, State, View
from ...kernels.physics.microwave.records import Zenith
from ...optics.particle_optics import radius_range
from ..base import Inputs
from ..clouds import ASSUMPTIONS, CloudExtents, model_floors, optics_errors, stretch_starts
from ..infrared import calibration_error
from .forward import ForwardModel, Place
from .radiometer import DEEP_CLOUD_STEPS, DEEP_SPREAD, Radiometer
from .settings import EstimationSettings

_BASE_MEAN, _BASE_SPREAD, _BASE_BOUNDS = 1500.0, 5000.0, (0.0, 12000.0)  # m, of the prior
_LONGEST_CLOUD_STEPS = (3, 0.7, 3, 0.7, 1000)  # of a State
_LONGEST_FORM_STEP = 2.0
_CONVERGED_STEP = 0.002  # short, since the fits' costs are weighed against each other
# They span the paper's 200 to 300 K and 1 to 3000 ppm, from any first guess within those.
_WIDE_BOUNDS = (100.0, np.log(3000))
_MANY_BANDS = 12  # in one stretch


class Scene(NamedTuple):
    place: Place
    sheets: BackendArray  # (row, sheet, Sheet), with a row for each of a sample's hypotheses
    chances: BackendArray
    codes: BackendArray
    spectrum: Spectrum[BackendArray]
    season: BackendArray
    form: BackendArray  # (sample, Form) of the prior
    calibration_error: BackendArray  # (sample or 1, band)
    zenith: Zenith[BackendArray] | None  # the radiometer's


class Posed(NamedTuple):
    problem: Problem[BackendArray]  # of each row
    progress: BackendArray
    codes: BackendArray  # of each sample
    signal: BackendArray  # the radiances' gain per ln(optical depth)
    air: Atmosphere[BackendArray]  # at the prior
    sky: Sky[BackendArray]
    microwave_air: Atmosphere[BackendArray] | None


@dataclass(frozen=True)
class Setup:
    """What all the samples of a run share."""

    settings: EstimationSettings
    model: ForwardModel
    wavenumber: Array  # (band,) cm-1
    rules: EstimationRules
    cautions: int  # that hold for every sample
    extents: CloudExtents
    layering: Layering
    phase_prior: PhasePrior
    hypotheses: Array
    adjustment_covariance: Array  # (season, adjustment, adjustment)
    relinearises: bool  # or lets the gases follow small adjustments linearly
    few_samples: int  # as `iterate` takes it
    has_wide_ground: bool  # whose lowest level may be the air of a shelter (Di Natale et al. 2017, section 4)
    radiometer: Radiometer | None

    @cached_property
    def _held_errors(self) -> Array:
        """As in a Problem. The liquid's lift is as small as a temperature's error, and told no better."""
        air = np.linalg.cholesky(self.adjustment_covariance[0]).T
        air = air[np.where(self._is_warming, self.rules.held_temperature, self.rules.held_vapour) > 0]
        lift = np.eye(Form.width)[[Form.lift]] * self.layering.has_structure
        return np.pad(scipy.linalg.block_diag(air, lift), ((0, 0), (ir.FIRST_ADJUSTMENT, 0)))

    @property
    def _is_warming(self) -> Array:
        return self.model.basis[:, Adjustment.kind] == ir.WARMING

    @cached_property
    def positions(self) -> Array:
        """Of all the bands, for `inflate_noise`."""
        return np.append(self.wavenumber, self.radiometer.positions if self.radiometer else [])

    @cached_property
    def _radius_spreads(self) -> list[float]:
        return [self.settings.radius_spread or own for own in RADIUS_SPREADS]

    @cached_property
    def _seasonal_priors(self) -> tuple[Array, Array]:
        """For each season: the precision, and the adjustments' spread. A radiometer counts as a season."""
        (liquid, ice), precision = self._radius_spreads, []
        depth_spreads = [self.settings.optical_depth_spread] + [DEEP_SPREAD] * bool(self.radiometer)
        for depth_spread, covariance in product(depth_spreads, self.adjustment_covariance):
            cloud = np.diag(np.array([np.inf, liquid, np.inf, ice, _BASE_SPREAD]) ** -2)
            cloud[np.ix_(*[[State.liquid_depth, State.ice_depth]] * 2)] = depth_spread**-2
            precision.append(scipy.linalg.block_diag(cloud, np.linalg.inv(covariance), np.eye(Form.width)))
        spread = self._spreads.copy()
        if self.has_wide_ground:
            spread[:, [0, self._is_warming.sum()]] = np.divide(_WIDE_BOUNDS, self.rules.prior_bound)
        return np.array(precision), np.tile(spread, (len(depth_spreads), 1))

    @cached_property
    def _spreads(self) -> Array:
        return np.sqrt(np.diagonal(self.adjustment_covariance, axis1=1, axis2=2))

    @cached_property
    def prior(self) -> Prior:
        rows: list[tuple[float, ...]] = []
        radii = self.settings.liquid_radius, self.settings.ice_radius
        for optics, radius in zip(self.model.optics, radii, strict=True):
            median = np.clip(np.log(radius), *radius_range(optics))
            rows += [(1, 0, ir.OPAQUE_DEPTH), (median, *radius_range(optics))]
        rows += [(_BASE_MEAN, *_BASE_BOUNDS)] + [(0, 0, 0)] * len(self.model.basis)
        has_modes = self.model.optics.ice.table.shape[1] > 1
        is_free = has_modes, has_modes, False, self.layering.has_structure
        rows += [(0, -er.FORM_BOUND * own, er.FORM_BOUND * own) for own in is_free]
        return Prior._make([*np.array(rows, float).T.copy(), self.hypotheses])

    @cached_property
    def floor(self) -> Array:
        """For `derive_quantities`."""
        own = self.settings.optical_depth_uncertainty, self.settings.radius_uncertainty
        floor = np.hypot(own * 2, model_floors(self.settings))
        return np.array([floor, np.insert(self._radius_spreads, [0, 1], floor[::2])])

    @cached_property
    def _longest_step(self) -> Array:
        cloud = DEEP_CLOUD_STEPS if self.radiometer else _LONGEST_CLOUD_STEPS
        return np.array([*cloud, *np.where(self._is_warming, 10, 0.7), *[_LONGEST_FORM_STEP] * Form.width])

    @cached_property
    def _optics_errors(self) -> Array:
        return optics_errors(self.settings, self.wavenumber)

    @cached_property
    def _optics_noise(self) -> Array:
        """Many bands would resolve how the ice's error varies in a stretch, which must not average out."""
        counts = np.diff(stretch_starts(self.wavenumber))
        unresolved = np.repeat(np.sqrt(np.maximum(counts - _MANY_BANDS, 0)) / 2, counts)
        return (unresolved * self._optics_errors[1]).astype(np.float32)

    def smooth_error(
        self, backend: Backend, scene: Scene, signal: BackendArray, state: BackendArray
    ) -> BackendArray:
        error = backend.run(optics_error, signal, self._optics_errors, state)
        return (
            backend.join(error, self.for_each_fit(backend, scene.zenith.shared_error))
            if scene.zenith
            else error
        )

    def scene(self, backend: Backend, inputs: Inputs) -> Scene:
        height, *expected = backend.resident((self.model.height, self.hypotheses, self.phase_prior))
        profiles, measured_top = completed(backend, height, inputs)
        extents, radar = self.extents(backend, inputs)
        known = inputs | {"cloud_top_height": extents[:, Extent.top]}
        given = Given._make(known[name] for name in Given._fields)
        view, codes = backend.run(
            describe_view, profiles, measured_top, given, self.cautions, self.layering.ice_thickness
        )
        cuts, sheets, chances = backend.run(
            arrange_cloud, height, profiles, extents, radar, *expected, self.layering
        )
        wavenumber, optics_noise = backend.resident((self.wavenumber, self._optics_noise))
        return Scene(
            Place(profiles, backend.upload(inputs["trace_gases"]), view, cuts.reshape(len(cuts), -1)),
            sheets.reshape(-1, *sheets.shape[2:]),
            chances,
            codes,
            Spectrum(wavenumber, inputs["radiance"], inputs["radiance_noise"], optics_noise),
            backend.upload(inputs["season"]),
            backend.join(*(inputs[name] for name in ASSUMPTIONS)),
            calibration_error(inputs, self.settings),
            self.radiometer.zenith(backend, inputs) if self.radiometer else None,
        )

    def for_each_fit(self, backend: Backend, values: BackendArray) -> BackendArray:
        return backend.repeat(values, len(self.hypotheses)) if len(self.hypotheses) > 1 else values

    def pose(self, backend: Backend, scene: Scene) -> Posed:
        samples, view = len(scene.codes), scene.place.view
        start = backend.join(
            backend.full((samples, State.base), 0),
            view[:, View.base : View.base + 1],
            backend.full((samples, len(self.model.basis) + Form.width), 0),
        )
        running = backend.full((samples,), Progress.RUNNING, np.int32)
        air = self.model.atmosphere(backend, scene.place, start, running)
        sky, (precisions, spreads) = self.model.sky(backend, air), self._seasonal_priors
        expected = (
            scene.chances,
            backend.resident(self.prior),
            backend.take(backend.resident(spreads), scene.season),
        )
        weight, signal, mean, lower, upper, split, codes, progress = backend.run(
            pose_problem, scene.spectrum, sky, view, scene.codes, *expected, scene.form, self.rules
        )
        measurement, shared = scene.spectrum.radiance, scene.calibration_error
        stretches, microwave_air = stretch_starts(self.wavenumber), None
        if self.radiometer and scene.zenith:
            known = (
                backend.resident(self.hypotheses),
                self.rules.prior_bound * self._spreads[0, ~self._is_warming],
                scene.codes,
            )
            codes, lower, upper, progress, weight = backend.run(
                admit_radiometer, scene.zenith, *known, weight, codes, lower, upper, progress
            )
            measurement = backend.join(backend.upload(measurement), scene.zenith.brightness_temperature)
            shared = backend.join(
                backend.upload(shared), backend.full((len(shared), len(self.radiometer.frequency)), 0)
            )
            stretches = np.append(stretches, len(self.positions))
            microwave_air = self.radiometer.gases(
                backend, self.model.basis, self.model.height, scene.place, start, running
            )[0]
        problem = Problem(
            measurement=self.for_each_fit(backend, measurement),
            weight=self.for_each_fit(backend, weight),
            correlated_error=self.for_each_fit(backend, shared) if len(shared) > 1 else shared,
            smooth_error=self.smooth_error(backend, scene, signal, mean),
            stretch_start=stretches,
            prior_mean=mean,
            prior_precision=backend.run(prior_precision, precisions, scene.season, mean, split),
            lower=lower,
            upper=upper,
            longest_step=self._longest_step,
            converged_step=_CONVERGED_STEP,
            held_errors=self._held_errors,
        )
        return Posed(problem, progress, codes, signal, air, sky, microwave_air)

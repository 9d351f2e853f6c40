"""What the optimal-estimation methods share: bands, prior, fit and results."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...archive.layout import RADIANCE_UNITS
from ...compute.backends import Backend
from ...errors import InputError
from ...gas.profiles import PROFILE_VARIABLES, completed, profile_inputs
from ...gas.response import COARSEST_SPACING, Band, instrument_bands
from ...gas.standard import extend_heights
from ...gas.table import open_gas_table
from ...kernels.arrays import EVERY_ROW, Array
from ...kernels.codes import Verdict
from ...kernels.estimation import problem as kernels
from ...kernels.estimation import records as er
from ...kernels.estimation import results as estimation_results
from ...kernels.estimation.records import Atmosphere, Given, Prior, Quality, Spectrum, State
from ...kernels.maths.records import Diagnostic, Problem, Progress
from ...kernels.maths.solver import estimation_posterior, inflate_noise
from ...optics.particle_optics import absorption_at, cloud_optics, radius_range
from ..base import Inputs, Offer, Product, Retrieval, optional
from ..infrared import band_condenser, band_radiances
from .forward import ForwardModel
from .settings import EstimationSettings
from .solver import iterate, start_search

INPUTS = ("radiance", "radiance_noise", *Given._fields, *PROFILE_VARIABLES, "latitude")
FLAGS = (
    Product("status", "outcome of the retrieval", flags=er.Status),
    Product("quality", "cautions", flags=er.Quality),
)
DIAGNOSTICS = (
    Product("chi_square", "chi-square per band, against the stated errors"),
    Product("iterations", "number of steps"),
    Product("degrees_of_freedom", "degrees of freedom for signal"),
)
_WATER = "atmosphere_mass_content_of_"
QUANTITIES = {
    own.name: own.with_uncertainty()
    for own in (
        Product(
            "optical_depth",
            "cloud optical depth in the geometric limit",
            standard_name="atmosphere_optical_thickness_due_to_cloud",
        ),
        Product("liquid_optical_depth", "optical depth of the liquid"),
        Product("liquid_effective_radius", "effective radius of the droplets", "um"),
        Product(
            "liquid_water_path", "liquid water path", "g m-2", standard_name=f"{_WATER}cloud_liquid_water"
        ),
        Product("ice_optical_depth", "optical depth of the ice"),
        Product("ice_effective_radius", "effective radius of the ice", "um"),
        Product("ice_water_path", "ice water path", "g m-2", standard_name=f"{_WATER}cloud_ice"),
        Product("effective_diameter", "generalised effective diameter of the ice", "um"),
        Product("ice_fraction", "ice's share of the optical depth"),
        Product("cloud_base_height", "cloud base above the instrument", "m"),
        Product("cloud_temperature", "mean of the temperatures at cloud base and top", "K"),
        Product("precipitable_water", "precipitable water", "kg m-2", standard_name=f"{_WATER}water_vapor"),
    )
}
_PROBE_RADII = ((5.0, 9.0), (9.0, 22.0), (16.0, 55.0))  # um, of liquid and ice
_PROBE_BASES = (80.0, 400.0, 1000.0, 2000.0, 3500.0, 5500.0)  # m
_BASE_PRIOR = (1500.0, 5000.0, 0.0, 12000.0)  # m: mean, standard deviation, bounds
_GAS_TOLERANCE = 0.03  # mW m-2 sr-1 cm, rms


class Scene(NamedTuple):
    profiles: Any
    view: Any
    codes: Any
    spectrum: Spectrum
    precision: Any  # of the prior (sample or 1, parameter, parameter)
    spread: Any  # of the prior's adjustments (sample, adjustment)


class Estimate(NamedTuple):
    measurement: Any
    state: Any
    air: Atmosphere
    model: Any  # at the state
    covariance: Any
    averaging: Any
    cost: Any  # (sample, 1), against the stated errors
    verdict: Any  # (sample, 2): the columns of FLAGS
    diagnostics: Any  # (sample, 3): those of DIAGNOSTICS
    quantities: Any

    def columns(self, *names: str) -> Iterator[Any]:
        """The named QUANTITIES, each with its uncertainty."""
        for start in (2 * er.QUANTITIES.index(name) for name in names):
            yield self.quantities[:, start : start + 2]


class Estimation(Retrieval):
    """A subclass chooses bands and adjustments, calls `fit`, and lays out the results."""

    relinearises = True  # or lets the gases follow small adjustments linearly
    retrieves_base = False
    phase_by_temperature = False

    def __init__(
        self,
        settings: EstimationSettings,
        offer: Offer,
        bands: Sequence[Band],
        basis: Array,
        height: Array,
        least_bands: int,
    ) -> None:
        self.settings, table = settings, open_gas_table(settings.gas_table)
        wavenumber, bands = offer.axes["wavenumber"], sorted(band for band in bands if table.covers(band))
        spacing = instrument_bands(wavenumber, bands, [0.9] * len(bands)).spacing if bands else np.empty(0)
        self.bands = [band for band, own in zip(bands, spacing, strict=True) if np.isfinite(own)]
        if len(self.bands) < least_bands:
            raise InputError(
                f"{offer.origin}: 'radiance' covers {len(self.bands)} of the method's bands, and "
                f"{least_bands} are "
                "needed. Give wider spectra, or set the method's windows or range to what the instrument has."
            )
        matched = instrument_bands(wavenumber, self.bands, [0.9] * len(self.bands))
        self.selection, self.band_weights = {"wavenumber": matched.channels}, matched.weights
        self.wavenumber = np.mean(self.bands, axis=1)
        is_slant = "zenith_angle" in offer.variables
        gas = (
            table.exact_model(self.bands)
            if len(self.bands) > 100
            else table.compact_model(self.bands, _GAS_TOLERANCE, is_slant)
        )
        optics, sources = cloud_optics(
            gas.nodes.wavenumber, settings.particles, settings.ice_optics, settings.matched_optics
        )
        self.model = ForwardModel(gas, optics, basis, extend_heights(height))
        self.provenance = sources | table.provenance
        self.bytes_per_sample = 4 * len(gas.nodes.wavenumber) * (60 + 16 * len(basis)) + 200 * len(
            self.model.height
        )
        self.cautions = Quality.COARSE_SPECTRUM if (matched.spacing > COARSEST_SPACING).any() else 0
        self.condensers = {"radiance": band_condenser(matched)}
        own = {
            "retrieves_base": self.retrieves_base,
            "phase_by_temperature": self.phase_by_temperature,
            "least_bands": least_bands,
        }
        values = {"phase_evidence": 0.0} | dict(settings) | own
        self.rules = er.Rules._make(values[name] for name in er.Rules._fields)
        self.adjustment_covariance = np.diag(
            [settings.temperature_uncertainty**2, settings.vapour_uncertainty**2]
        )[None]
        self.held_variance = np.zeros(er.FIRST_ADJUSTMENT + len(basis))

    @property
    def parameter_names(self) -> list[str]:
        adjustments = [
            f"{'ln_h2o' if kind else 'temperature'}_at_{peak:g}_m" for kind, _, peak, _ in self.model.basis
        ]
        return [
            "liquid_optical_depth",
            "ln_liquid_radius",
            "ice_optical_depth",
            "ln_ice_radius",
            "cloud_base_height",
            *adjustments,
        ]

    def declare(self, products: Sequence[Product], coords: Mapping[str, xr.Variable] | None = None) -> None:
        """Set the products: these, and then what `requested` adds."""
        self.products, self.coords = tuple(products), dict(coords or {})
        if self.settings.residuals:
            self.products += (
                Product("residual", "measured less modelled radiance", RADIANCE_UNITS, ("band",)),
            )
            self.coords["band"] = xr.Variable(
                "band", self.wavenumber, {"long_name": "middle of the band", "units": "cm-1"}
            )
        if self.settings.matrices:
            square = ("parameter", "other_parameter")
            self.products += (
                Product("state", "retrieved state, in each parameter's own units", dims=square[:1]),
                Product("posterior_covariance", "posterior covariance of the state", dims=square),
                Product(
                    "averaging_kernel",
                    "change of each parameter per change of the other's truth",
                    dims=square,
                ),
            )
            attrs = {"long_name": "element of the state", "meanings": " ".join(self.parameter_names)}
            self.coords |= {
                dim: xr.Variable(dim, np.arange(len(self.parameter_names), dtype=np.int32), attrs)
                for dim in square
            }

    def requested(self, backend: Backend, fit: Estimate) -> Iterator[Any]:
        if self.settings.residuals:
            yield backend.run(estimation_results.subtract_model, fit.measurement, fit.model)
        if self.settings.matrices:
            yield from (own.reshape(len(own), -1) for own in (fit.state, fit.covariance, fit.averaging))

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs = profile_inputs(arrays, samples) | {
            name: optional(arrays, name, samples) for name in Given._fields
        }
        inputs["zenith_angle"] = arrays.get("zenith_angle", np.zeros(samples, np.float32))
        inputs["season"] = np.zeros(samples, np.int32)  # an index into `adjustment_covariance`
        return inputs | band_radiances(backend, arrays, self.band_weights, self.settings.radiance_noise)

    @cached_property
    def _seasonal_priors(self) -> tuple[Array, Array]:
        """For each element of `adjustment_covariance`: the precision, and the adjustments' spread."""
        settings, size = self.settings, er.FIRST_ADJUSTMENT + len(self.model.basis)
        precision = np.zeros((len(self.adjustment_covariance), size, size))
        cloud = np.array([settings.optical_depth_spread, settings.radius_spread] * 2 + [_BASE_PRIOR[1]])
        precision[:, : er.FIRST_ADJUSTMENT, : er.FIRST_ADJUSTMENT] = np.diag(cloud**-2)
        precision[:, er.FIRST_ADJUSTMENT :, er.FIRST_ADJUSTMENT :] = np.linalg.inv(self.adjustment_covariance)
        spread = np.sqrt(np.diagonal(self.adjustment_covariance, axis1=1, axis2=2))
        return precision, spread * (self.held_variance[er.FIRST_ADJUSTMENT :] == 0)

    def scene(self, backend: Backend, inputs: Inputs) -> Scene:
        profiles, measured_top = completed(backend, backend.resident(self.model.height), inputs)
        given = Given._make(inputs[name] for name in Given._fields)
        view, codes = backend.run(
            kernels.describe_view, profiles, measured_top, given, self.cautions, self.settings.cloud_thickness
        )
        spectrum = Spectrum(backend.resident(self.wavenumber), inputs["radiance"], inputs["radiance_noise"])
        (precision, spread), season = self._seasonal_priors, backend.upload(inputs["season"])
        if len(precision) > 1:
            precision = backend.take(precision, season)
        return Scene(
            profiles, view, codes, spectrum, precision, backend.take(backend.resident(spread), season)
        )

    def _prior(self, phases: tuple[bool, bool]) -> Prior:
        rows: list[Any] = []
        radii = self.settings.liquid_radius, self.settings.ice_radius
        for is_present, optics, radius in zip(phases, self.model.optics, radii, strict=True):
            median = np.clip(np.log(radius), *radius_range(optics))
            rows += (
                [(1, 0, er.OPAQUE_DEPTH), (median, *radius_range(optics))]
                if is_present
                else [(0, 0, 0), (median,) * 3]
            )
        rows += [(_BASE_PRIOR[0], *_BASE_PRIOR[2:])] + [(0, 0, 0)] * len(self.model.basis)
        return Prior._make(np.array(rows, float).T)

    def _probe(self, radii: tuple[float, float]) -> Array:
        """For `first_guess`."""
        node = int(abs(self.model.gas.nodes.wavenumber - 900).argmin())
        pairs = zip(self.model.optics, radii, strict=True)
        return np.ravel([(absorption_at(optics, node, radius), np.log(radius)) for optics, radius in pairs])

    def pose(
        self, backend: Backend, scene: Scene, phases: tuple[bool, bool]
    ) -> tuple[Problem, Any, Any, Atmosphere]:
        """The problem, its codes and progress, and the atmosphere at the prior."""
        samples, view, adjustments = len(scene.view), scene.view, len(self.model.basis)
        start = backend.join(
            backend.full((samples, State.base), 0), view[:, :1], backend.full((samples, adjustments), 0)
        )
        air = self.model.atmosphere(
            backend, scene.profiles, view, start, backend.full((samples,), Progress.RUNNING, np.int32)
        )
        known = scene.spectrum, self.model.sky(backend, air), air.summary, view, scene.codes
        weight, mean, lower, upper, codes, progress = backend.run(
            kernels.pose_problem, *known, self._prior(phases), scene.spread, self.rules
        )
        shared = np.full(len(self.bands), self.settings.calibration_uncertainty)
        longest_step = np.array(
            [3, 0.7, 3, 0.7, 1000, *np.where(self.model.basis[:, 0] == er.WARMING, 10, 0.7)]
        )
        return (
            Problem(
                scene.spectrum.radiance,
                weight,
                shared,
                mean,
                scene.precision,
                lower,
                upper,
                longest_step,
                self.held_variance,
            ),
            codes,
            progress,
            air,
        )

    def probes(
        self,
        backend: Backend,
        scene: Scene,
        problem: Problem,
        progress: Any,
        air: Atmosphere,
        base: float | None,
    ) -> Iterator[tuple[Any, Any]]:
        """First guesses of several sizes, each with the model there; at `base` where that is retrieved."""

        def guess(start: Any, sky: Any, radii: tuple[float, float]) -> Any:
            return backend.run(
                kernels.first_guess,
                scene.spectrum,
                sky,
                air.summary,
                scene.view,
                start,
                problem.lower,
                problem.upper,
                self._probe(radii),
            )

        if base is not None:
            moved = backend.join(
                air.state[:, : State.base],
                backend.full((len(progress), 1), base),
                air.state[:, State.base + 1 :],
            )
            air = self.model.atmosphere(
                backend,
                scene.profiles,
                scene.view,
                guess(moved, self.model.sky(backend, air), _PROBE_RADII[0]),
                progress,
            )
        sky = self.model.sky(backend, air)
        for radii in _PROBE_RADII:
            state = backend.upload(guess(air.state, sky, radii), np.float64)  # as the solver keeps it
            yield state, self.model.radiance(backend, air, scene.view, state, progress)

    def fit(self, backend: Backend, scene: Scene, liquid: bool, ice: bool) -> Estimate:
        posed, codes, running, air = self.pose(backend, scene, (liquid, ice))
        settings, view, problem = self.settings, scene.view, backend.upload(posed, np.float64)

        def model(state: Any, progress: Any, rows: Any) -> Any:
            if not self.relinearises:
                return self.model.radiance(backend, air, view, state, progress, rows)
            chosen = scene.profiles, view, state, progress
            profiles, *cloud = (backend.take(own, rows) for own in chosen) if len(rows) else chosen
            return self.model.radiance(backend, self.model.atmosphere(backend, profiles, *cloud), *cloud)

        is_base_open = (
            self.retrieves_base
            and (backend.fetch(codes)[:, Verdict.quality] & Quality.RETRIEVED_CLOUD_BASE).any()
        )
        bases = _PROBE_BASES if is_base_open else (None,)
        probes = (probe for base in bases for probe in self.probes(backend, scene, posed, running, air, base))
        limits = settings.most_iterations, self.samples_per_chunk
        search = iterate(backend, problem, start_search(backend, problem, running, probes), model, *limits)
        stated, restarted = backend.run(estimation_posterior, problem, search)[2], search.progress
        if settings.inflate_noise:
            search, weight, restarted = backend.run(
                inflate_noise, problem, search, model(search.trial, running, EVERY_ROW), self.wavenumber
            )
            problem = problem._replace(weight=weight)
            search = iterate(backend, problem, search, model, *limits)
        state, stated, (covariance, averaging, final) = backend.upload(
            (search.trial, stated, backend.run(estimation_posterior, problem, search))
        )
        if self.relinearises:
            air = self.model.atmosphere(backend, scene.profiles, view, state, running)
        judged = (
            state,
            posed.lower,
            posed.upper,
            search.progress,
            restarted,
            averaging,
            final[:, Diagnostic.chi_square],
            codes,
        )
        floor = np.array([settings.optical_depth_uncertainty, settings.radius_uncertainty])
        return Estimate(
            posed.measurement,
            state,
            air,
            self.model.radiance(backend, air, view, search.trial, running),
            covariance,
            averaging,
            stated[:, Diagnostic.cost : Diagnostic.cost + 1],
            backend.run(estimation_results.judge_fit, *judged, self.rules),
            backend.join(
                stated[:, Diagnostic.chi_square : Diagnostic.chi_square + 1],
                final[:, Diagnostic.iterations :],
            ),
            backend.run(
                estimation_results.derive_quantities, state, covariance, air.summary, air.state, floor
            ),
        )

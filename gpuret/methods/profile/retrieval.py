"""The steps of the profile method."""

from collections.abc import Mapping

import numpy as np
import scipy
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...errors import SettingsError
from ...gas.profiles import PROFILE_VARIABLES, gas_inputs
from ...gas.response import Band
from ...gas.table import BandModel
from ...kernels.arrays import EVERY_ROW, Array
from ...kernels.codes import Verdict
from ...kernels.constants import BOLTZMANN
from ...kernels.inversion import records as er
from ...kernels.inversion.records import EstimationRules, Fits, Given, Prior
from ...kernels.inversion.results import subtract_model
from ...kernels.inversion.solver_records import Diagnostic
from ...kernels.maths.verdicts import blank_failures
from ...kernels.methods.profile import records as pr
from ...kernels.methods.profile.records import Errors, Level, ProfileResult, Resolution, Surface
from ...kernels.methods.profile.results import describe_column, describe_levels, vertical_resolution
from ...kernels.physics.cloud import records as cr
from ...kernels.physics.cloud.records import Layering
from ...kernels.physics.gas.records import AMOUNT_UNIT, PRESSURES, TEMPERATURES, Absorber
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.microwave.records import DEEPEST_LIQUID
from ...numerics.planck import blackbody, brightness_temperature
from ...numerics.rows import as_matrix, interpolation_matrix
from ...optics.particle_optics import CloudOptics, radius_range
from ...storage.cache import file_digest
from ..base import Inputs, Offer, Retrieval, optional
from ..clouds import ARCTIC_PHASE_PRIOR, ASSUMPTIONS, CloudExtents, phase_prior, stretch_starts
from ..estimation import retrieval as estimation
from ..estimation.forward import NO_ADJUSTMENTS
from ..estimation.prior import read_prior
from ..estimation.products import RESIDUAL
from ..estimation.radiometer import BRIGHTNESS, DEEP_CLOUD_STEPS, DEEP_SPREAD, Radiometer
from ..estimation.spectrometer import Spectrometer
from ..results import Results, by_name, whole
from .first_guess import FirstGuesses
from .fitting import Fitting, Setup
from .modes import leading_modes
from .products import BRIGHTNESS_RESIDUAL, PRODUCTS
from .settings import ProfileSettings

_AT_SURFACE = ("surface_air_temperature", "surface_relative_humidity", "surface_air_pressure")
INPUTS = (*estimation.INPUTS, BRIGHTNESS, *_AT_SURFACE, "time_to_sounding")
_GAS_TOLERANCE = 0.02  # mW m-2 sr-1 cm, rms; at 0.05 it outgrows the error bars at the ground and aloft
_LEAST_BANDS = 3
_MODES = (20, 32)  # without spectra, and with
_ICE_SPREAD, _BASE_MEAN, _BASE_SPREAD = 5.0, 1500.0, 1500.0  # of the prior: optical depth, and m
_LONGEST_STEP = 4.0  # standard deviations
_OPAQUE_BAND, _OPAQUE_CHANNELS = (674.0, 684.0), (57.0, 63.0)  # cm-1 and GHz, which see the lowest air
_Q_BRANCH = (666.5, 668.5)  # cm-1: of CO2, which is opaque within a metre
_INSTRUMENT_WARMTH, _SHELTER = 20.0, 3.0  # K, and m of such air where that shows any


def _bands(settings: ProfileSettings) -> list[Band]:
    """Their edges lie between the gas table's channels."""
    width = settings.band_width
    lows = (
        low for first, last in settings.ranges for low in np.arange(first + 0.5, last + 0.6 - width, width)
    )
    return [*((float(low), float(low + width)) for low in lows), *settings.windows, _Q_BRANCH]


def _instrument_air(gas: BandModel, wavenumber: Array, metres: float) -> Array:
    """The radiance (band,) that so much warm air adds, by its carbon dioxide."""
    pressure, kelvin = np.searchsorted(PRESSURES, 9e4), np.searchsorted(TEMPERATURES, 280)
    amount = 4e-4 * metres * 1e-4 * PRESSURES[pressure] / (BOLTZMANN * TEMPERATURES[kelvin] * AMOUNT_UNIT)
    emissivity = -np.expm1(-amount * gas.nodes.absorption[:, pressure, kelvin, Absorber.co2].ravel())
    return (
        as_matrix(gas.weights, len(emissivity))
        @ emissivity
        * _INSTRUMENT_WARMTH
        * blackbody(wavenumber, TEMPERATURES[kelvin])[1]
    )


def _q_branch(wavenumber: Array) -> tuple[int, int]:
    """As in `Errors`."""
    own, beside = (
        np.flatnonzero((wavenumber > low) & (wavenumber < high)) for low, high in (_Q_BRANCH, _OPAQUE_BAND)
    )
    return (int(own[0]), int(beside[0] if len(beside) else own[0])) if len(own) else (-1, -1)


def _prior(optics: CloudOptics | None, settings: ProfileSettings, modes: int) -> tuple[Prior, Array, Array]:
    """With each parameter's standard deviation and longest step."""
    radii = [radius_range(own) for own in optics] if optics else [np.log([own, own]) for own in cr.RADII]
    rows: list[tuple[float, ...]] = []
    for share, deepest, spread, radius, limits, radius_spread in zip(
        (0.7, 0.3),
        (DEEPEST_LIQUID, ir.OPAQUE_DEPTH),
        (DEEP_SPREAD, _ICE_SPREAD),
        cr.RADII,
        radii,
        cr.RADIUS_SPREADS,
        strict=True,
    ):
        rows += [(share, 0, deepest, spread), (np.clip(np.log(radius), *limits), *limits, radius_spread)]
    rows.append((_BASE_MEAN, 0, pr.HIGHEST_BASE, _BASE_SPREAD))
    has_habits = bool(optics and optics.ice.table.shape[1] > 1)
    bounds = [*er.FORM_BOUND * np.repeat([has_habits, settings.structure], 2), *[pr.MODE_BOUND] * (1 + modes)]
    mean, lower, upper, spreads = np.array(rows + [(0, -own, own, 1) for own in bounds], float).T.copy()
    lower[ir.State.liquid_depth] = -DEEP_SPREAD * settings.negative_liquid
    return (
        Prior(mean, lower, upper, np.zeros(1, np.int32)),
        spreads,
        np.array([*DEEP_CLOUD_STEPS, *[_LONGEST_STEP] * len(bounds)]),
    )


class ProfileRetrieval(Retrieval):
    def __init__(self, settings: ProfileSettings, offer: Offer) -> None:
        has_spectra, radiometer = (
            settings.spectra and "radiance" in offer.variables,
            Radiometer.of(settings, offer),
        )
        if not (has_spectra or radiometer):
            raise SettingsError(
                f"The settings leave {offer.origin} neither 'radiance' nor '{BRIGHTNESS}'. "
                "Leave out spectra=false or radiometer=false."
            )
        self.guesses = FirstGuesses(
            offer, read_prior(settings.prior) if settings.prior else None, settings.sounding_age
        )
        height, count = self.guesses.height, settings.modes or _MODES[has_spectra]
        self.spectrometer = (
            Spectrometer(settings, offer, _bands(settings), _LEAST_BANDS, _GAS_TOLERANCE, True)
            if has_spectra
            else None
        )
        self.provenance, self.selection, self.condensers = {}, {}, {}
        wavenumber, infrared, of_air = np.empty(0), None, np.empty((2, 0))
        if own := self.spectrometer:
            self.provenance, self.selection, self.condensers = (
                own.provenance,
                own.averages.selection,
                {"radiance": own.averages.matrix},
            )
            wavenumber, infrared = np.mean(own.bands, axis=1), own.model(NO_ADJUSTMENTS, height)
            paths = settings.instrument_air, max(settings.instrument_air, _SHELTER)
            of_air = np.array([_instrument_air(own.gas, wavenumber, metres) for metres in paths])
        elif "wavenumber" in offer.axes:
            self.selection = {"wavenumber": np.zeros(1, int)}
        if "air_temperature" in offer.variables:
            onto_levels = scipy.sparse.csr_array(interpolation_matrix(offer.axes["height"], height))
            self.condensers = {**self.condensers, **dict.fromkeys(PROFILE_VARIABLES, onto_levels)}
        if settings.prior:
            self.provenance["prior"] = f"{settings.prior.name} (sha256 {file_digest(settings.prior)})"
        channels = radiometer.positions if radiometer else np.empty(0)
        positions = np.concatenate([wavenumber, channels, 1e5 + 100 * np.arange(Surface.width)])
        rules = {name: kind(0) for name, kind in EstimationRules.__annotations__.items()} | {
            "measurement_noise": 1
        }
        rules |= {"least_bands": _LEAST_BANDS, "radiance_uncertainty": settings.radiance_uncertainty}
        self.samples_per_chunk, self.assumptions = (
            512 if has_spectra else 4096,
            ASSUMPTIONS | {"first_guess": 1 + count},
        )
        self.setup = Setup(
            settings,
            height,
            leading_modes(self.guesses.covariances, height, count),
            infrared,
            wavenumber,
            radiometer,
            own.cautions if own else 0,
            CloudExtents(offer, settings.structure),
            Layering(
                settings.structure,
                cr.LIQUID_THICKNESS,
                cr.ICE_THICKNESS if settings.structure else cr.THIN_LAYER,
            ),
            phase_prior(ARCTIC_PHASE_PRIOR, has_limits=True),
            *_prior(infrared.optics if infrared else None, settings, count),
            Errors(
                settings.optics_uncertainty,
                settings.vapour_absorption_uncertainty,
                of_air,
                *_q_branch(wavenumber),
                settings.surface_temperature_uncertainty,
                settings.surface_humidity_uncertainty,
            ),
            EstimationRules(**rules),
            positions,
            np.unique([*stretch_starts(wavenumber), len(wavenumber) + len(channels), len(positions)]),
            self.samples_per_chunk,
        )
        nodes = sum(
            len(own.wavenumber)
            for own in (infrared and infrared.gas.nodes, radiometer and radiometer.nodes)
            if own
        )
        size = len(self.setup.spread)
        self.bytes_per_sample = (
            4 * nodes * (2 * len(height) + 110) + 4 * len(positions) * (size + 2 * len(height)) + 24 * size**2
        )
        self._declare(settings.residuals)

    def _declare(self, residuals: bool) -> None:
        self.products, radiometer = PRODUCTS, self.setup.radiometer
        coords = {"height": xr.Variable("height", self.guesses.levels, VARIABLES["height"].attrs)}
        if residuals and self.spectrometer:
            self.products += (RESIDUAL,)
            coords["band"] = xr.Variable(
                "band", self.setup.wavenumber, {"long_name": "middle of the band", "units": "cm-1"}
            )
        if residuals and radiometer:
            self.products, coords = (*self.products, BRIGHTNESS_RESIDUAL), coords | radiometer.coords
        self.coords = coords

    def _lowest_air(self, backend: Backend, inputs: Inputs) -> Array:
        """K (sample,): the thermometer's, or else what the most opaque bands or channels see."""
        setup, kelvin = self.setup, np.array(inputs["surface_air_temperature"])
        seen = []
        if (bands := (setup.wavenumber > _OPAQUE_BAND[0]) & (setup.wavenumber < _OPAQUE_BAND[1])).any():
            seen.append(
                brightness_temperature(setup.wavenumber[bands], backend.fetch(inputs["radiance"])[:, bands])
            )
        if setup.radiometer:
            frequency = setup.radiometer.frequency
            seen.append(
                np.asarray(inputs[BRIGHTNESS])[
                    :, (frequency > _OPAQUE_CHANNELS[0]) & (frequency < _OPAQUE_CHANNELS[1])
                ]
            )
        for own in seen:
            rows = np.isnan(kelvin) & np.isfinite(own).any(axis=1)
            kelvin[rows] = np.nanmedian(own[rows], axis=1) if rows.any() else np.nan
        return np.clip(kelvin, 180, 330)

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs = gas_inputs(arrays, samples) | {
            name: optional(arrays, name, samples) for name in (*Given._fields, *_AT_SURFACE)
        }
        inputs |= self.setup.extents.condense(arrays, samples)
        inputs |= self.setup.radiometer.condense(arrays) if self.setup.radiometer else {}
        inputs |= self.spectrometer.averages(backend, arrays) if self.spectrometer else {}
        is_slant = self.spectrometer and "zenith_angle" in arrays
        inputs["zenith_angle"] = arrays["zenith_angle"] if is_slant else np.zeros(samples, np.float32)
        inputs["first_guess"] = np.zeros((samples, self.assumptions["first_guess"]), np.float32)
        return inputs | self.guesses(backend, arrays, samples, self._lowest_air(backend, inputs))

    def fitting(self, backend: Backend, inputs: Inputs) -> Fitting:
        return Fitting(backend, self.setup, inputs)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        fitting, settings, levels = (
            self.fitting(backend, inputs),
            self.setup.settings,
            len(self.guesses.levels),
        )
        search, (covariance, averaging, diagnostics), stated, misfit, is_reweighed = fitting.solve()
        state, problem = backend.upload(search.trial), fitting.problem
        fits = Fits(state, covariance, averaging, diagnostics, search.progress, problem.lower, problem.upper)
        estimate = fitting.air(state), fitting.guess, backend.resident(self.setup.modes), fits
        by_level, signal = backend.run(describe_levels, fitting.height, levels, *estimate)
        verdict = fitting.codes, misfit, is_reweighed, settings.largest_chi_square
        results = by_name(
            backend.run(describe_column, fitting.height, *estimate, by_level, signal, *verdict),
            ProfileResult.widths,
        )
        resolution = backend.run(vertical_resolution, fitting.height, signal)
        results |= by_name(resolution.reshape(len(state), -1), dict.fromkeys(Resolution.widths, levels))
        results |= by_name(by_level.reshape(len(state), -1), dict.fromkeys(Level.widths, levels))
        results |= by_name(diagnostics, Diagnostic.widths) | {
            "chi_square": whole(backend.take(stated, np.arange(len(state))).reshape(-1, 1))
        }
        if settings.residuals:
            residual = backend.run(
                subtract_model, problem.measurement, fitting.model(state, fitting.progress, EVERY_ROW)
            )
            bands = len(self.setup.wavenumber)
            widths = {
                RESIDUAL.name: bands,
                BRIGHTNESS_RESIDUAL.name: residual.shape[1] - bands - Surface.width,
            }
            results |= by_name(residual, widths | Surface.widths)
        return by_name(
            backend.run(blank_failures, self.in_order(backend, results), Verdict.width), self.column_widths()
        )

"""The steps of the thin-cloud method, from band averages to cloud properties."""

from collections.abc import Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...errors import InputError
from ...gas.profiles import PROFILE_VARIABLES, completed, cut_column, gas_inputs, window_levels
from ...gas.response import COARSEST_SPACING, Band, instrument_bands
from ...gas.standard import extend_heights
from ...gas.table import BandModel, GasTable, open_gas_table
from ...kernels.arrays import Array, BackendArray, Launched
from ...kernels.codes import Phase, Verdict
from ...kernels.maths.records import SearchQuery
from ...kernels.maths.search import table_search
from ...kernels.maths.verdicts import blank_failures
from ...kernels.methods.thin_cloud import records as tc
from ...kernels.methods.thin_cloud.evidence import weigh_phases
from ...kernels.methods.thin_cloud.expectation import expect_cloud
from ...kernels.methods.thin_cloud.placement import place_cloud
from ...kernels.methods.thin_cloud.precipitation import precipitation_below
from ...kernels.methods.thin_cloud.records import OzoneUse, Quality
from ...kernels.methods.thin_cloud.solution import cloud_properties
from ...kernels.methods.thin_cloud.terms import cloud_terms
from ...kernels.physics.cloud.records import (
    ICE_THICKNESS,
    LIQUID_THICKNESS,
    Extent,
    Hypothesis,
    Layering,
    Radar,
)
from ...kernels.physics.cloud.sheets import arrange_cloud
from ...kernels.physics.gas.paths import gas_paths, sky_terms
from ...kernels.physics.gas.records import Profile, SkyTerm
from ...kernels.physics.optics.records import Response
from ...optics.cloud_table import DEPTHS, ICE_SLICE, RADII, as_spline, cloud_table
from ...optics.particles import SLICE_TEMPERATURES
from ..base import Inputs, Offer, Retrieval, Smooth, optional
from ..clouds import ASSUMPTIONS, CloudExtents, model_floors, optics_errors, phase_prior
from ..infrared import MICROWINDOWS, BandAverages, calibration_error
from ..results import Results, by_name
from .precipitation import fall_laws
from .products import PRODUCTS
from .settings import ThinCloudSettings

# Garrett and Zhao 2013, sections 2.1 and 2.4, in cm-1.
WINDOWS = (862.5, 935.8, 988.4)
OZONE_BANDS = ((960.0, 975.0), (1020.0, 1040.0), (1048.0, 1065.0), (1070.0, 1085.0))
TABLE_WAVENUMBERS = np.array([*WINDOWS, *np.mean(OZONE_BANDS, axis=1), tc.OZONE_WINDOW])
_FURTHER_WINDOWS = [own for own in MICROWINDOWS if abs(np.subtract(WINDOWS, np.mean(own))).min() > 3]
RADAR_VARIABLES = ("radar_reflectivity", "doppler_velocity")
AXES = tc.TableAxes(
    SLICE_TEMPERATURES,
    *(np.log(RADII[0]), np.log(RADII[1] / RADII[0]), len(RADII)),
    *(np.log(DEPTHS[0]), np.log(DEPTHS[1] / DEPTHS[0]), len(DEPTHS)),
)
_HYPOTHESES = np.array(list(Hypothesis.numbers.values()), np.int32)
_USED = "precipitation_emissivity", "cloud_base_height", "cloud_top_height"
_NEIGHBOURHOOD = 45.0  # cm-1
_GAS_TOLERANCE = 0.015  # mW m-2 sr-1 cm, rms


def table_for(settings: ThinCloudSettings) -> xr.Dataset:
    return cloud_table(TABLE_WAVENUMBERS, settings.particles, settings.streams)


def search_table(spline: Array) -> Array:
    """With two slices of ice, at the ends of the first mode of habit."""
    usual, change = spline[ICE_SLICE], spline[ICE_SLICE + 1] - spline[ICE_SLICE]
    return np.stack([*spline[:ICE_SLICE], usual - tc.HABIT_REACH * change, usual + tc.HABIT_REACH * change])


def _padded(values: Array) -> Array:
    """The last axis, to fill the CPU's vectors."""
    padded = np.zeros((*values.shape[:-1], tc.MOST_WINDOWS), np.float32)
    padded[..., : values.shape[-1]] = values
    return padded


def _neighbours(wavenumber: Array) -> Array:
    """As in `Windows`. The paper's own are never left out."""
    distance, places = abs(wavenumber[:, None] - wavenumber), np.arange(len(wavenumber))[:, None]
    nearest = np.argsort(np.nan_to_num(distance, nan=np.inf), axis=1)[:, 1:3]
    is_near = (np.take_along_axis(distance, nearest, 1) < _NEIGHBOURHOOD) & (places >= len(WINDOWS))
    return np.where(is_near, nearest, np.where(is_near[:, :1], nearest[:, :1], places)).astype(np.int32)


def _rules(settings: ThinCloudSettings, cautions: int) -> tc.ThinCloudRules:
    sizes = settings.particles.sizes
    growth = (
        np.log(sizes._replace(width=sizes.width + 1e-4).concentration_factor / sizes.concentration_factor)
        / 1e-4
    )
    derived = {
        "phase": {"auto": Phase.NONE, "liquid": Phase.LIQUID, "ice": Phase.ICE}[settings.phase],
        "ozone": {"off": OzoneUse.OFF, "auto": OzoneUse.IF_MEASURED, "always": OzoneUse.ALWAYS}[
            settings.ozone
        ],
        "weigh_by_errors": settings.weighting == "errors",
        "standard_gas": settings.standard_atmosphere,
        "window_gas": settings.gas_correction,
        "cautions": cautions,
        "floors": tuple(model_floors(settings)),
        "concentration_factor": sizes.concentration_factor,
        "concentration_uncertainty": growth * settings.size_width_uncertainty,
    }
    values = dict(settings) | derived
    return tc.ThinCloudRules._make(values[name] for name in tc.ThinCloudRules._fields)


class _Placed(NamedTuple):
    """A cloud in its air."""

    profiles: BackendArray
    measured_top: BackendArray
    extents: BackendArray
    radar: Radar[BackendArray]
    given: tc.Ancillary[BackendArray]
    cloud: BackendArray
    cuts: BackendArray
    codes: BackendArray


class ThinCloud(Retrieval):
    products = PRODUCTS
    bytes_per_sample = 14_000
    assumptions = ASSUMPTIONS
    smooth = Smooth(
        apart=frozenset({"radiance", "cloud_warming", "surface_temperature", *ASSUMPTIONS}),
        behind=frozenset({*PROFILE_VARIABLES, "trace_gases"}),
    )

    def __init__(self, settings: ThinCloudSettings, offer: Offer) -> None:
        offer.require(
            ("cloud_base_temperature",),
            ("cloud_base_height", "air_temperature"),
            cure="Ingest a ceilometer and soundings, or add --assume cloud_base_temperature=KELVIN.",
        )
        self.settings = settings
        self.height = extend_heights(offer.axes.get("height", np.empty(0)))
        has_gas = "air_temperature" in offer.variables or settings.standard_atmosphere
        gas_table = open_gas_table(settings.gas_table) if has_gas else None
        bands, is_measured = self._match_instrument(settings, offer, gas_table)
        has_ozone = is_measured[tc.MeasuredBand.p_branch]
        self.levels = window_levels(self.height, has_ozone)
        self.extents = CloudExtents(offer, settings.structure)
        self.phase_prior = phase_prior(settings.phase_prior, settings.phase_by_temperature)

        table = table_for(settings)
        self.provenance = {
            "cloud_table": table.attrs["table_id"],
            **settings.particles.sources(),
            **self.averages.provenance,
        }
        spline = as_spline(table)
        of_windows = spline[..., : Response.width * len(WINDOWS)]
        self.table = search_table(
            spline if has_ozone or "ozone_transmittance" in offer.variables else _padded(of_windows)
        )
        if further := bands[tc.MeasuredBand.width :]:
            every = np.mean(_FURTHER_WINDOWS, axis=1)  # so that one table serves every instrument
            table = cloud_table(every[settings.particles.covers(every)], settings.particles, settings.streams)
            table = table.sel(wavenumber=np.mean(further, axis=1))
            of_windows = np.concatenate([of_windows, as_spline(table)], axis=3)
            self.provenance["phase_table"] = table.attrs["table_id"]
        windows = np.r_[: len(WINDOWS), tc.MeasuredBand.width : len(bands)].astype(np.int32)
        errors = optics_errors(settings, self.wavenumber[windows])
        by_window = of_windows.reshape(*of_windows.shape[:3], -1, Response.width).swapaxes(3, 4)
        self.windows = tc.Windows(
            windows, _neighbours(self.wavenumber[windows]), _padded(errors), _padded(by_window)
        )

        self.gas: BandModel | None = None
        if gas_table and (settings.gas_correction or has_ozone):
            nodes, weights = gas_table.compact_model(
                list(compress(bands, is_measured)), _GAS_TOLERANCE, among=[*bands, *_FURTHER_WINDOWS]
            )
            self.gas = BandModel(
                nodes, weights._replace(start=weights.start[np.append(0, is_measured.cumsum())])
            )
            self.provenance |= gas_table.provenance
        has_radar = settings.precipitation and offer.variables.issuperset(RADAR_VARIABLES)
        centres = np.array([*TABLE_WAVENUMBERS[: tc.MeasuredBand.width], *map(np.mean, further)])
        self.fall_laws = fall_laws(centres, settings.particles) if has_radar else None

    def _match_instrument(
        self, settings: ThinCloudSettings, offer: Offer, gas: GasTable | None
    ) -> tuple[list[Band], Array]:
        """Choose the channels to read. Returns the bands, and which of them the gas model must serve."""
        wavenumber, half = offer.axes["wavenumber"], settings.window_width / 2
        own = [*((centre - half, centre + half) for centre in WINDOWS), *OZONE_BANDS]
        least = np.array([0] * len(WINDOWS) + [0.9] * (len(OZONE_BANDS) + len(_FURTHER_WINDOWS)))
        spacing = instrument_bands(wavenumber, own + _FURTHER_WINDOWS, least).spacing
        if not gas or np.isnan(spacing[len(WINDOWS) : len(own)]).any():
            least[len(WINDOWS) : len(own)] = np.inf
        is_usable = np.isfinite(spacing[len(own) :]) & settings.particles.covers(
            np.mean(_FURTHER_WINDOWS, axis=1)
        )
        wants_more = gas and settings.all_windows and settings.gas_correction
        bands = own + [
            band for band in compress(_FURTHER_WINDOWS, is_usable) if wants_more and gas and gas.covers(band)
        ]
        matched = instrument_bands(wavenumber, bands, least[: len(bands)])
        for centre, step in zip(WINDOWS[: 3 if settings.phase == "auto" else 2], spacing, strict=False):
            if np.isnan(step):
                raise InputError(
                    f"{offer.origin}: 'radiance' has no channel within {half + 0.5:g} cm-1 of {centre} cm-1. "
                    "Give spectra that hold the microwindows at 862.5, 935.8 and 988.4 cm-1"
                    + (", or give the phase with --set phase=liquid." if centre == WINDOWS[2] else ".")
                )
        self.averages = BandAverages(settings, offer, matched)
        self.selection, self.condensers = self.averages.selection, {"radiance": self.averages.matrix}
        self.error_targets = {"cloud_base_temperature": "cloud_warming"}
        self.wavenumber = matched.centroid
        self.rules = _rules(
            settings, Quality.COARSE_SPECTRUM if (matched.spacing > COARSEST_SPACING).any() else 0
        )
        return bands, np.isfinite(least[: len(bands)])

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs = gas_inputs(arrays, samples) | {
            name: optional(arrays, name, samples) for name in tc.Ancillary._fields
        }
        inputs["cloud_warming"] = np.zeros(samples, np.float32)
        if self.fall_laws:
            inputs |= {name: arrays[name] for name in RADAR_VARIABLES}
        return inputs | self.extents.condense(arrays, samples) | self.averages(backend, arrays)

    def _placed(self, backend: Backend, inputs: Inputs) -> _Placed:
        (extents, radar), height = self.extents(backend, inputs), backend.resident(self.height)
        column = (
            (inputs["profiles"], inputs["measured_top"])
            if "sky" in inputs
            else completed(backend, height, inputs)
        )
        known = inputs | {"cloud_top_height": extents[:, Extent.top]}
        given = backend.upload(tc.Ancillary._make(known[name] for name in tc.Ancillary._fields))
        cloud = backend.run(place_cloud, height, *column, given, inputs["cloud_warming"], self.rules)
        return _Placed._make([*column, extents, radar, given, *cloud])

    def _sky(self, backend: Backend, inputs: Inputs, placed: _Placed) -> BackendArray:
        if "sky" in inputs:
            return inputs["sky"]
        if not self.gas:
            return backend.full((*inputs["radiance"].shape, SkyTerm.width), np.nan)
        (nodes, weights), height = backend.resident(self.gas), backend.resident(self.height)
        column = cut_column(backend, height, placed.profiles, placed.cuts, inputs["trace_gases"], self.levels)
        paths = backend.run(gas_paths, nodes, column, backend.full((len(placed.cuts),), 1))
        return backend.run(sky_terms, paths, weights)

    def smooth_terms(self, backend: Backend, inputs: Inputs) -> Inputs:
        """Beside the gases, only the temperature is needed of the profiles; and for rain, the pressure."""
        placed, rows = (
            self._placed(backend, inputs),
            Profile.pressure if self.fall_laws else Profile.temperature,
        )
        flat = backend.join(placed.profiles.reshape(len(placed.cuts), -1)[:, : (rows + 1) * len(self.height)])
        return {
            "profiles": flat.reshape(len(flat), rows + 1, -1),
            "measured_top": placed.measured_top,
            "sky": self._sky(backend, inputs, placed),
        }

    def _scene(
        self, backend: Backend, inputs: Inputs, bands: tc.Bands[BackendArray]
    ) -> tuple[tc.Scene[BackendArray], Launched, BackendArray]:
        """And the outputs of `expect_cloud`, and each sample's Extent."""
        profiles, measured_top, extents, radar, given, cloud, _, codes = placed = self._placed(
            backend, inputs
        )
        height, hypotheses, prior = backend.resident((self.height, _HYPOTHESES, self.phase_prior))
        layering = Layering(self.settings.structure, LIQUID_THICKNESS, ICE_THICKNESS)
        zones, sheets, _ = backend.run(
            arrange_cloud, height, profiles, extents, radar, hypotheses, prior, layering
        )
        layers = profiles, measured_top, extents, zones, sheets
        expected = backend.run(
            expect_cloud, height, *layers, cloud, inputs["cloud_structure"], prior, self.rules
        )
        precipitation: BackendArray
        if self.fall_laws:
            moments = *(inputs[name] for name in RADAR_VARIABLES), given.cloud_base_height
            laws = backend.resident(self.fall_laws)
            precipitation = backend.run(precipitation_below, height, profiles, *moments, laws, bands)
        else:
            precipitation = backend.full((*bands.radiance.shape, tc.Falling.width), np.nan)
        sky = self._sky(backend, inputs, placed)
        scene = tc.Scene(cloud, codes, sky, precipitation, given.ozone_transmittance, given.ozone_source)
        return scene, expected, extents

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        bands = tc.Bands(
            backend.resident(self.wavenumber),
            inputs["radiance"],
            inputs["radiance_noise"],
            calibration_error(inputs, self.settings),
        )
        (scene, expected, extents), setup = (
            self._scene(backend, inputs, bands),
            (backend.resident(AXES), self.rules),
        )
        codes, evidence = backend.run(
            weigh_phases, bands, backend.resident(self.windows), scene, *expected, *setup
        )
        weights, target, covariance, observed, codes, *where = backend.run(
            cloud_terms, bands, scene._replace(codes=codes), evidence, inputs["ice_habit"], *setup
        )
        fit = tc.Fit(
            *backend.run(table_search, backend.resident(self.table), SearchQuery(weights, target), *where)
        )
        results = backend.run(
            cloud_properties, fit, evidence, covariance, observed, scene.cloud, codes, *setup
        )
        falling = scene.precipitation[:, tc.Window.window_b]
        used = backend.join(
            results[:, : Verdict.width],
            falling[:, tc.Falling.emissivity :][:, :1],
            extents[:, Extent.base : Extent.top + 1],
        )
        used = backend.run(blank_failures, used, Verdict.width)
        return by_name(used, Verdict.widths | dict.fromkeys(_USED, 1)) | by_name(
            results, tc.ThinCloudResult.widths
        )

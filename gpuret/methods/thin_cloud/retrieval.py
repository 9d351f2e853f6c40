"""The steps of the thin-cloud method, from band averages to cloud properties."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...errors import InputError
from ...gas.profiles import completed, cut_column, gas_inputs
from ...gas.response import COARSEST_SPACING, Band, instrument_bands
from ...gas.standard import extend_heights
from ...gas.table import BandModel, open_gas_table
from ...kernels.arrays import Array, BackendArray
from ...kernels.codes import Phase
from ...kernels.gas.paths import gas_paths, sky_terms
from ...kernels.gas.records import SkyTerm
from ...kernels.maths.records import SearchQuery
from ...kernels.maths.search import table_search
from ...kernels.optics.records import Response
from ...kernels.thin_cloud import records as tc
from ...kernels.thin_cloud.placement import place_cloud
from ...kernels.thin_cloud.precipitation import precipitation_below
from ...kernels.thin_cloud.records import OzoneUse, Quality
from ...kernels.thin_cloud.solution import choose_phase, cloud_properties
from ...kernels.thin_cloud.terms import cloud_terms
from ...optics.cloud_table import DEPTHS, RADII, SLICE_TEMPERATURES, as_spline, cloud_table
from ..base import Inputs, Offer, Retrieval, optional
from ..infrared import BandAverages, calibration_error
from ..results import Results, by_name
from .precipitation import fall_laws
from .products import PRODUCTS
from .settings import ThinCloudSettings

# Garrett and Zhao 2013, sections 2.1 and 2.4, in cm-1.
WINDOWS = (862.5, 935.8, 988.4)
OZONE_BANDS = ((960.0, 975.0), (1020.0, 1040.0), (1048.0, 1065.0), (1070.0, 1085.0))
OZONE_WINDOW = 1040.0
TABLE_WAVENUMBERS = np.array([*WINDOWS, *np.mean(OZONE_BANDS, axis=1), OZONE_WINDOW])
RADAR_VARIABLES = ("radar_reflectivity", "doppler_velocity")
AXES = tc.TableAxes(
    SLICE_TEMPERATURES,
    *(np.log(RADII[0]), np.log(RADII[1] / RADII[0]), len(RADII)),
    *(np.log(DEPTHS[0]), np.log(DEPTHS[1] / DEPTHS[0]), len(DEPTHS)),
)
_GAS_TOLERANCE = 0.015  # mW m-2 sr-1 cm, rms


def table_for(settings: ThinCloudSettings) -> xr.Dataset:
    return cloud_table(TABLE_WAVENUMBERS, settings.particles, settings.streams)


def _rules(settings: ThinCloudSettings, cautions: int) -> tc.Rules:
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
        "concentration_factor": sizes.concentration_factor,
        "concentration_uncertainty": growth * settings.size_width_uncertainty,
    }
    values = dict(settings) | derived
    return tc.Rules._make(values[name] for name in tc.Rules._fields)


class ThinCloud(Retrieval):
    products = PRODUCTS
    bytes_per_sample = 10_000

    def __init__(self, settings: ThinCloudSettings, offer: Offer) -> None:
        offer.require(
            ("cloud_base_temperature",),
            ("cloud_base_height", "air_temperature"),
            cure="Ingest a ceilometer and soundings, or add --assume cloud_base_temperature=KELVIN.",
        )
        self.settings = settings
        self.height = extend_heights(offer.axes.get("height", np.empty(0)))
        has_gas = "air_temperature" in offer.variables or settings.standard_atmosphere
        bands = self._match_instrument(settings, offer, has_gas)
        has_ozone = len(bands) > len(WINDOWS)

        table = table_for(settings)
        self.provenance = {
            "cloud_table": table.attrs["table_id"],
            **settings.particles.sources(),
            **self.averages.provenance,
        }
        spline = as_spline(table)
        self.window_table = np.ascontiguousarray(spline[..., : Response.width * len(WINDOWS)])
        self.final_table = (
            spline if has_ozone or "ozone_transmittance" in offer.variables else self.window_table
        )

        self.gas: BandModel | None = None
        if has_gas and (settings.gas_correction or has_ozone):
            gas_table = open_gas_table(settings.gas_table)
            nodes, weights = gas_table.compact_model(bands, _GAS_TOLERANCE)
            self.gas = BandModel(
                nodes,
                weights._replace(
                    start=np.pad(weights.start, (0, tc.MeasuredBand.width - len(bands)), "edge")
                ),
            )
            self.provenance |= gas_table.provenance
        has_radar = settings.precipitation and offer.variables.issuperset(RADAR_VARIABLES)
        self.fall_laws = (
            fall_laws(TABLE_WAVENUMBERS[: tc.MeasuredBand.width], settings.particles) if has_radar else None
        )

    def _match_instrument(self, settings: ThinCloudSettings, offer: Offer, has_gas: bool) -> list[Band]:
        """Choose the channels to read. Returns the bands that the gas model must serve."""
        wavenumber, half = offer.axes["wavenumber"], settings.window_width / 2
        bands = [*((centre - half, centre + half) for centre in WINDOWS), *OZONE_BANDS]
        matched = instrument_bands(wavenumber, bands, [0] * len(WINDOWS) + [0.9] * len(OZONE_BANDS))
        if not has_gas or np.isnan(matched.spacing[len(WINDOWS) :]).any():
            matched = instrument_bands(wavenumber, bands, [0] * len(WINDOWS) + [np.inf] * len(OZONE_BANDS))
            bands = bands[: len(WINDOWS)]
        for centre, spacing in zip(
            WINDOWS[: 3 if settings.phase == "auto" else 2], matched.spacing, strict=False
        ):
            if np.isnan(spacing):
                raise InputError(
                    f"{offer.origin}: 'radiance' has no channel within {half + 0.5:g} cm-1 of {centre} cm-1. "
                    "Give spectra that hold the microwindows at 862.5, 935.8 and 988.4 cm-1"
                    + (", or give the phase with --set phase=liquid." if centre == WINDOWS[2] else ".")
                )
        self.averages = BandAverages(settings, offer, matched)
        self.selection, self.condensers = self.averages.selection, {"radiance": self.averages.matrix}
        self.error_targets = {"cloud_base_temperature": "cloud_warming"}
        self.wavenumber = np.append(matched.centroid, OZONE_WINDOW)
        self.rules = _rules(
            settings, Quality.COARSE_SPECTRUM if (matched.spacing > COARSEST_SPACING).any() else 0
        )
        return bands

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs = gas_inputs(arrays, samples) | {
            name: optional(arrays, name, samples) for name in tc.Ancillary._fields
        }
        inputs["cloud_warming"] = np.zeros(samples, np.float32)
        if self.fall_laws:
            inputs |= {name: arrays[name] for name in RADAR_VARIABLES}
        return inputs | self.averages(backend, arrays)

    def _scene(
        self, backend: Backend, inputs: Inputs, bands: tc.Bands[BackendArray]
    ) -> tc.Scene[BackendArray]:
        given = backend.upload(tc.Ancillary._make(inputs[name] for name in tc.Ancillary._fields))
        height, samples = backend.resident(self.height), len(bands.radiance)
        profiles, measured_top = completed(backend, height, inputs)
        cloud, cuts, codes = backend.run(
            place_cloud, height, profiles, measured_top, given, inputs["cloud_warming"], self.rules
        )
        sky: BackendArray
        precipitation: BackendArray
        if self.gas:
            nodes, weights = backend.resident(self.gas)
            column = cut_column(backend, height, profiles, cuts, inputs["trace_gases"])
            sky = backend.run(
                sky_terms, backend.run(gas_paths, nodes, column, backend.full((samples,), 1)), weights
            )
        else:
            sky = backend.full((samples, tc.MeasuredBand.width, SkyTerm.width), np.nan)
        if self.fall_laws:
            radar = *(inputs[name] for name in RADAR_VARIABLES), given.cloud_base_height
            laws = backend.resident(self.fall_laws)
            precipitation = backend.run(precipitation_below, height, profiles, *radar, laws, bands)
        else:
            precipitation = backend.full((samples, tc.MeasuredBand.width, tc.Falling.width), np.nan)
        return tc.Scene(cloud, codes, sky, precipitation, given.ozone_transmittance, given.ozone_source)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        bands = tc.Bands(
            backend.resident(self.wavenumber),
            inputs["radiance"],
            inputs["radiance_noise"],
            calibration_error(inputs, self.settings),
        )
        scene, setup = self._scene(backend, inputs, bands), (backend.resident(AXES), self.rules)
        weights, target, covariance, observed, codes, *where = backend.run(cloud_terms, bands, scene, *setup)
        query = SearchQuery(weights, target)
        trials = tc.Fit(*backend.run(table_search, backend.resident(self.window_table), query, *where))
        codes, *where = backend.run(choose_phase, trials, covariance, observed, codes, *setup)
        fit = tc.Fit(*backend.run(table_search, backend.resident(self.final_table), query, *where))
        results = backend.run(cloud_properties, fit, trials, covariance, observed, scene.cloud, codes, *setup)
        return by_name(results, tc.Result.widths)

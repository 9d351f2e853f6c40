"""The steps of the thin-cloud method, from band averages to cloud properties."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...compute.backends import Backend
from ...gas.profiles import PROFILE_VARIABLES, completed_profiles, cut_column, gas_inputs, window_levels
from ...gas.response import COARSEST_SPACING
from ...gas.standard import extend_heights
from ...gas.table import BandModel, open_gas_table
from ...kernels.arrays import Array, BackendArray, Launched
from ...kernels.codes import Verdict
from ...kernels.maths.records import SearchQuery
from ...kernels.maths.search import table_search
from ...kernels.maths.verdicts import blank_failures
from ...kernels.methods.thin_cloud.evidence import weigh_phases
from ...kernels.methods.thin_cloud.expectation import expect_cloud
from ...kernels.methods.thin_cloud.placement import place_cloud
from ...kernels.methods.thin_cloud.precipitation import precipitation_below
from ...kernels.methods.thin_cloud.records import (
    Ancillary,
    Bands,
    FallLaws,
    Fit,
    MeasuredBand,
    Precipitation,
    Quality,
    Scene,
    ThinCloudResult,
    Window,
    Windows,
)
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
from ...optics.splines import as_spline
from ..base import Inputs, Offer, Retrieval, SmoothInputs, optional
from ..clouds import ASSUMPTIONS, CloudExtents, optics_errors, phase_prior
from ..infrared import BandAverages, calibration_error
from ..results import Results, by_name
from .bands import (
    TABLE_WAVENUMBERS,
    ChosenBands,
    choose_bands,
)
from .precipitation import fall_laws
from .products import PRODUCTS
from .rules import kernel_rules
from .settings import ThinCloudSettings
from .tables import AXES, further_table, gas_model, padded, search_table, table_for, windows_side_by_side

RADAR_VARIABLES = ("radar_reflectivity", "doppler_velocity")
_HYPOTHESES = np.array(list(Hypothesis.numbers.values()), np.int32)
_NEIGHBOURHOOD = 45.0  # cm-1: windows this near to each other can show that one of them is a spike


def _neighbours(wavenumber: Array) -> Array:
    """Return `Windows.neighbours`, for windows at these wavenumbers.

    A window with one near neighbour has it twice. One that has none has itself, and so is never a spike.
    Nor are the paper's windows ever left out.
    """
    itself = np.arange(len(wavenumber))[:, None]
    distance = abs(wavenumber[:, None] - wavenumber)
    nearest_two = np.argsort(np.nan_to_num(distance, nan=np.inf), axis=1)[:, 1:3]
    is_near = (np.take_along_axis(distance, nearest_two, 1) < _NEIGHBOURHOOD) & (itself >= Window.width)
    stand_in = np.where(is_near[:, :1], nearest_two[:, :1], itself)
    return np.where(is_near, nearest_two, stand_in).astype(np.int32)


class _PlacedCloud(NamedTuple):
    """Each sample's cloud, in its air."""

    profiles: BackendArray  # (sample, Profile, level)
    measured_top: BackendArray  # (sample, Profile) in m
    extents: BackendArray  # (sample, Extent) in m
    radar: Radar[BackendArray]
    ancillary: Ancillary[BackendArray]
    cloud: BackendArray  # (sample, Cloud)
    cuts: BackendArray  # (sample, Cut)
    codes: BackendArray  # (sample, PhasedVerdict)


class ThinCloud(Retrieval):
    """The method of Garrett and Zhao 2013, with its tables for one instrument."""

    products = PRODUCTS
    bytes_per_sample = 14_000
    assumptions = ASSUMPTIONS
    smooth = SmoothInputs(
        without_effect=frozenset({"radiance", "cloud_warming", "surface_temperature", *ASSUMPTIONS}),
        replaced=frozenset({*PROFILE_VARIABLES, "trace_gases"}),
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

        chosen = choose_bands(settings, offer, gas_table)
        self.averages = BandAverages(settings, offer, chosen.matched)
        self.selection = self.averages.selection
        self.condensers = {"radiance": self.averages.matrix}
        self.error_targets = {"cloud_base_temperature": "cloud_warming"}
        self.wavenumber = chosen.matched.centroid
        is_coarse = (chosen.matched.spacing > COARSEST_SPACING).any()
        self.rules = kernel_rules(settings, cautions=Quality.COARSE_SPECTRUM if is_coarse else 0)
        self.levels = window_levels(self.height, chosen.has_ozone)
        self.extents = CloudExtents(offer, settings.structure)
        self.phase_prior = phase_prior(settings.phase_prior, settings.phase_by_temperature)
        self._load_cloud_tables(chosen, has_transmittance="ozone_transmittance" in offer.variables)

        self.gas: BandModel | None = None
        if gas_table and (settings.gas_correction or chosen.has_ozone):
            self.gas = gas_model(gas_table, chosen)
            self.provenance |= gas_table.provenance
        self.fall_laws: FallLaws | None = None
        if settings.precipitation and offer.variables.issuperset(RADAR_VARIABLES):
            centres = [*TABLE_WAVENUMBERS[: MeasuredBand.width], *map(np.mean, chosen.further_windows)]
            self.fall_laws = fall_laws(np.array(centres), settings.particles)

    def _load_cloud_tables(self, chosen: ChosenBands, has_transmittance: bool) -> None:
        """Set `table`, which is searched, and `windows`, which tell the phase; and begin the provenance."""
        table = table_for(self.settings)
        self.provenance = {
            "cloud_table": table.attrs["table_id"],
            **self.settings.particles.sources(),
            **self.averages.provenance,
        }
        spline = as_spline(table)
        window_spline = spline[..., : Response.width * Window.width]
        # Without an ozone term, the search is spared the ozone band's half of the table.
        self.table = search_table(spline if chosen.has_ozone or has_transmittance else padded(window_spline))

        if chosen.further_windows:
            further = further_table(self.settings, chosen.further_windows)
            window_spline = np.concatenate([window_spline, as_spline(further)], axis=3)
            self.provenance["phase_table"] = further.attrs["table_id"]
        window_bands = np.r_[: Window.width, MeasuredBand.width : len(chosen.bands)].astype(np.int32)
        wavenumber = self.wavenumber[window_bands]
        self.windows = Windows(
            band=window_bands,
            neighbours=_neighbours(wavenumber),
            optics_error=padded(optics_errors(self.settings, wavenumber)),
            table=windows_side_by_side(window_spline),
        )

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs = gas_inputs(arrays, samples)
        inputs |= {name: optional(arrays, name, samples) for name in Ancillary._fields}
        inputs["cloud_warming"] = np.zeros(samples, np.float32)  # K, which only Monte Carlo draws change
        if self.fall_laws:
            inputs |= {name: arrays[name] for name in RADAR_VARIABLES}
        return inputs | self.extents.condense(arrays, samples) | self.averages(backend, arrays)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        placed, sky = self._cloud_and_gases(backend, inputs)
        return self._retrieve(backend, inputs, placed, sky)

    def smooth_terms(self, backend: Backend, inputs: Inputs) -> Inputs:
        """Return the gases' sky terms, and what else the retrieval needs of the profiles.

        That is the first row, the temperature; and for precipitation also the second, the pressure.
        """
        placed, sky = self._cloud_and_gases(backend, inputs)
        samples = len(sky)
        rows = 1 + (Profile.pressure if self.fall_laws else Profile.temperature)
        # A back end copies only columns, so the rows are laid end to end for that.
        first_rows = backend.join(placed.profiles.reshape(samples, -1)[:, : rows * len(self.height)])
        return {
            "profiles": first_rows.reshape(samples, rows, -1),
            "measured_top": placed.measured_top,
            "sky": sky,
        }

    def solve_with_terms(self, backend: Backend, inputs: Inputs, terms: Inputs) -> Results:
        placed = self._place(backend, inputs, profiles=terms["profiles"], measured_top=terms["measured_top"])
        return self._retrieve(backend, inputs, placed, terms["sky"])

    def _cloud_and_gases(self, backend: Backend, inputs: Inputs) -> tuple[_PlacedCloud, BackendArray]:
        """Complete the profiles and place the cloud. Return it, and the gases (sample, band, SkyTerm)."""
        height = backend.resident(self.height)
        profiles, measured_top = completed_profiles(backend, height, inputs)
        placed = self._place(backend, inputs, profiles=profiles, measured_top=measured_top)
        samples, band_count = inputs["radiance"].shape
        if not self.gas:
            return placed, backend.full((samples, band_count, SkyTerm.width), np.nan)
        nodes, weights = backend.resident(self.gas)
        column = cut_column(backend, height, profiles, placed.cuts, inputs["trace_gases"], self.levels)
        zenith_view = backend.full((samples,), 1)
        paths = backend.run(gas_paths, gas=nodes, column=column, cosine=zenith_view)
        return placed, backend.run(sky_terms, paths=paths, bands=weights)

    def _place(
        self, backend: Backend, inputs: Inputs, profiles: BackendArray, measured_top: BackendArray
    ) -> _PlacedCloud:
        """Find each cloud's heights and temperatures, in these completed profiles."""
        extents, radar = self.extents(backend, inputs)
        variables = {name: inputs[name] for name in Ancillary._fields}
        variables["cloud_top_height"] = extents[:, Extent.top]  # which a radar may have supplied
        ancillary = backend.upload(Ancillary(**variables))
        placement = backend.run(
            place_cloud,
            height=backend.resident(self.height),
            profiles=profiles,
            measured_top=measured_top,
            ancillary=ancillary,
            cloud_warming=inputs["cloud_warming"],
            rules=self.rules,
        )
        return _PlacedCloud(
            profiles=profiles,
            measured_top=measured_top,
            extents=extents,
            radar=radar,
            ancillary=ancillary,
            cloud=placement.cloud,
            cuts=placement.cuts,
            codes=placement.codes,
        )

    def _expect(self, backend: Backend, inputs: Inputs, placed: _PlacedCloud) -> Launched:
        """Return the `emitters` and `chances` of each hypothesis of the phase."""
        height = backend.resident(self.height)
        hypotheses = backend.resident(_HYPOTHESES)
        prior = backend.resident(self.phase_prior)
        layering = Layering(self.settings.structure, LIQUID_THICKNESS, ICE_THICKNESS)
        arranged = backend.run(
            arrange_cloud,
            height=height,
            profiles=placed.profiles,
            extents=placed.extents,
            radar=placed.radar,
            hypotheses=hypotheses,
            prior=prior,
            layering=layering,
        )
        return backend.run(
            expect_cloud,
            height=height,
            profiles=placed.profiles,
            measured_top=placed.measured_top,
            extents=placed.extents,
            cuts=arranged.cuts,
            sheets=arranged.sheets,
            cloud=placed.cloud,
            lifts=inputs["cloud_structure"],
            prior=prior,
            rules=self.rules,
        )

    def _precipitation(
        self, backend: Backend, inputs: Inputs, placed: _PlacedCloud, bands: Bands[BackendArray]
    ) -> BackendArray:
        """Return the precipitation (sample, band, Precipitation) by Eq. 3. It is NaN without a radar."""
        if not self.fall_laws:
            return backend.full((*bands.radiance.shape, Precipitation.width), np.nan)
        return backend.run(
            precipitation_below,
            height=backend.resident(self.height),
            profiles=placed.profiles,
            reflectivity=inputs["radar_reflectivity"],
            velocity=inputs["doppler_velocity"],
            cloud_base=placed.ancillary.cloud_base_height,
            laws=backend.resident(self.fall_laws),
            bands=bands,
        )

    def _retrieve(self, backend: Backend, inputs: Inputs, placed: _PlacedCloud, sky: BackendArray) -> Results:
        """Choose the phase, set up Eq. 9, minimise it, and turn the minimum into the products."""
        axes = backend.resident(AXES)
        bands = Bands(
            wavenumber=backend.resident(self.wavenumber),
            radiance=inputs["radiance"],
            noise=inputs["radiance_noise"],
            calibration=calibration_error(inputs, self.settings),
        )
        expected = self._expect(backend, inputs, placed)
        scene = Scene(
            cloud=placed.cloud,
            codes=placed.codes,
            sky=sky,
            precipitation=self._precipitation(backend, inputs, placed, bands),
            ozone_transmittance=placed.ancillary.ozone_transmittance,
            ozone_source=placed.ancillary.ozone_source,
        )
        weighed = backend.run(
            weigh_phases,
            bands=bands,
            windows=backend.resident(self.windows),
            scene=scene,
            emitters=expected.emitters,
            chances=expected.chances,
            axes=axes,
            rules=self.rules,
        )
        terms = backend.run(
            cloud_terms,
            bands=bands,
            scene=scene._replace(codes=weighed.codes),
            evidence=weighed.evidence,
            habit=inputs["ice_habit"],
            axes=axes,
            rules=self.rules,
        )
        query = SearchQuery(weights=terms.weights, target=terms.target)
        solution, linearization = backend.run(
            table_search,
            table=backend.resident(self.table),
            query=query,
            slices=terms.slices,
            fitted_terms=terms.fitted_terms,
        )
        results = backend.run(
            cloud_properties,
            fit=Fit(solution=solution, linearization=linearization),
            evidence=weighed.evidence,
            covariance=terms.covariance,
            observed=terms.observed,
            cloud=placed.cloud,
            codes=terms.codes,
            axes=axes,
            rules=self.rules,
        )
        used_inputs = _used_inputs(
            backend, results, precipitation=scene.precipitation, extents=placed.extents
        )
        return used_inputs | by_name(results, ThinCloudResult.widths)


def _used_inputs(
    backend: Backend, results: BackendArray, precipitation: BackendArray, extents: BackendArray
) -> Results:
    """Return the products that record what the retrieval was given. They are NaN unless the status is ok."""
    precipitation_in_window_b = precipitation[:, Window.window_b]
    columns = backend.join(
        results[:, : Verdict.width],
        precipitation_in_window_b[:, Precipitation.emissivity : Precipitation.emissivity + 1],
        extents[:, Extent.base : Extent.top + 1],
    )
    widths = Verdict.widths | {"precipitation_emissivity": 1, "cloud_base_height": 1, "cloud_top_height": 1}
    return by_name(backend.run(blank_failures, results=columns, flag_count=Verdict.width), widths)

"""Bands and steps of the multiangle method."""

from collections.abc import Mapping
from itertools import compress, pairwise

import numpy as np
import scipy
import xarray as xr

from ...compute.backends import Backend
from ...errors import InputError
from ...gas.profiles import completed, cut_column, gas_inputs, window_levels
from ...gas.response import instrument_bands
from ...gas.standard import extend_heights
from ...gas.table import open_gas_table
from ...kernels.arrays import Array, BackendArray, Launched
from ...kernels.inversion import records as er
from ...kernels.inversion.problem import describe_view
from ...kernels.methods.multiangle import records as ma
from ...kernels.methods.multiangle.errors import add_shared_errors
from ...kernels.methods.multiangle.fit import fit_scan
from ...kernels.methods.multiangle.flux import convert_to_flux, flux_state, view_cosines
from ...kernels.methods.multiangle.flux_model import droplet_radiance
from ...kernels.methods.multiangle.model import clean_scan
from ...kernels.methods.multiangle.particles import weigh_particles
from ...kernels.physics.cloud.records import THIN_LAYER
from ...kernels.physics.gas.paths import gas_paths, sky_terms
from ...kernels.physics.gas.records import Profile, SkyTerm
from ...kernels.physics.infrared.records import View
from ...optics.particle_optics import absorption_at, cloud_optics
from ...optics.particles import SLICE_TEMPERATURES
from ..base import Inputs, Offer, Retrieval, optional
from ..estimation.forward import ForwardModel, Place, adjustment_basis
from ..infrared import BandAverages, calibration_error
from ..results import Results, by_name
from .products import FIT_PRODUCTS, FLUX_PRODUCTS
from .scattering import scattering_table
from .settings import MultiangleSettings

_FLUX_BANDS = list(pairwise([499.5, *np.arange(524.5, 1225, 25).tolist(), 1247.5]))  # cm-1
_PAPER_CLOUD = (10.8, 20.0)  # um and g m-2, section 4.4
_OPAQUE_AIR = (640.0, 700.0)  # cm-1
_FLUX_COSINES, _FLUX_WEIGHTS = scipy.special.roots_sh_jacobi(3, 2, 2)  # for integrals weighted by the cosine


class Multiangle(Retrieval):
    def __init__(self, settings: MultiangleSettings, offer: Offer) -> None:
        offer.require(
            ("zenith_angle",), cure="Add each view's angle; 'gpuret ingest' does for scanning instruments."
        )
        self.settings, self.views, wavenumber = settings, len(offer.axes["view"]), offer.axes["wavenumber"]
        centres, half = np.array(settings.windows), settings.window_width / 2
        asked = [(float(own - half), float(own + half)) for own in centres]
        is_measured = np.isfinite(instrument_bands(wavenumber, asked, 0 * centres).spacing)
        centres, windows = centres[is_measured], list(compress(asked, is_measured))
        if not len(centres):
            raise InputError(
                f"{offer.origin}: 'radiance' has no channel in any window. "
                "Name others with --set windows=A,B."
            )
        spacing = instrument_bands(wavenumber, _FLUX_BANDS, [0.97] * len(_FLUX_BANDS)).spacing
        wide = list(compress(_FLUX_BANDS, spacing > 0)) if settings.flux_cloud != "none" else []
        matched = instrument_bands(wavenumber, windows + wide, np.zeros(len(windows + wide)))
        self.averages = BandAverages(settings, offer, matched)
        self.selection = self.averages.selection
        self.wavenumber = matched.centroid[: len(windows)]
        self.condensers = {
            "radiance": scipy.sparse.kron(scipy.sparse.eye_array(self.views), self.averages.matrix)
        }
        own = {
            "fit": ("two-step", "three-parameter", "joint").index(settings.fit),
            "reference_window": abs(centres - settings.reference_window).argmin(),
        }
        self.rules = ma.MultiangleRules._make(
            (dict(settings) | own)[name] for name in ma.MultiangleRules._fields
        )
        self.coords = {
            "window": xr.Variable("window", centres, {"long_name": "middle of the window", "units": "cm-1"})
        }
        self.products, self.provenance = FIT_PRODUCTS, {}
        self.mean_scattering = np.zeros((1, len(centres), 2, ma.Scattering.width))
        if settings.scattering or settings.shared_errors:
            scattering = scattering_table(centres, settings.particles)
            self.scattering, self.signatures = scattering["terms"].values, scattering["signature"].values
            self.mean_scattering = self.scattering.mean(axis=0, keepdims=True)
            self.provenance = {
                "scattering_table": scattering.attrs["table_id"],
                **settings.particles.sources(),
            }
        self.height = extend_heights(offer.axes.get("height", np.empty(0)))
        table = open_gas_table(settings.gas_table)
        uses_profile = (
            settings.use_profile
            and "air_temperature" in offer.variables
            and settings.fit != "three-parameter"
        )
        self.gas = table.compact_model(windows, 0.02, True, asked) if uses_profile else None
        self.flux_model = None
        if wide:
            gas = table.compact_model(wide, 0.15, True, _FLUX_BANDS)
            optics, sources = cloud_optics(gas.nodes.wavenumber, settings.particles, slant=True)
            self.provenance |= sources
            self.flux_model = ForwardModel(
                gas, optics, adjustment_basis([0], [0])[:1], self.height, window_levels(self.height)
            )
            self.middles, self.widths = np.mean(wide, axis=1), np.diff(wide)[:, 0]
            radius, path, window = *_PAPER_CLOUD, int(abs(centres - 901).argmin())
            absorption = absorption_at(
                cloud_optics(centres[[window]], settings.particles)[0].liquid,
                0,
                radius,
                len(SLICE_TEMPERATURES) // 2,
            )
            self.flux_cloud = ma.FluxCloud(
                np.log(radius),
                absorption,
                window,
                centres[window],
                1.5 * path / radius if settings.flux_cloud == "paper" else np.nan,
                ((self.middles > _OPAQUE_AIR[0]) & (self.middles < _OPAQUE_AIR[1])).any(),
            )
            self.products += FLUX_PRODUCTS
            self.coords["view"] = xr.Variable(
                "view", offer.axes["view"], {"long_name": "view, as in the input"}
            )
            self.provenance["flux_range"] = (
                f"{wide[0][0]:g} to {wide[-1][1]:g} cm-1, of which {self.widths.sum():g} cm-1 are measured "
                "and counted"
            )
        self.provenance |= table.provenance if wide or self.gas else {}
        self.provenance |= self.averages.provenance
        self.bytes_per_sample = 60_000 if wide else 16_000

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        spectra = {
            name: arrays[name].reshape(samples * self.views, -1)
            for name in ("radiance", "radiance_noise")
            if name in arrays
        }
        dates = {"year": np.repeat(arrays["year"], self.views)} if "year" in arrays else {}
        bands = self.averages(backend, spectra | dates)
        inputs = gas_inputs(arrays, samples) | {
            name: optional(arrays, name, samples) for name in er.Given._fields
        }
        error = np.asarray(calibration_error(bands, self.settings))[:: self.views, 0]
        by_view = {
            name: bands[name].reshape(samples, self.views, -1) for name in ("radiance", "radiance_noise")
        }
        return inputs | by_view | {"calibration_error": np.resize(error, samples)}

    def _model(
        self,
        backend: Backend,
        air: tuple[BackendArray, BackendArray],
        view: BackendArray,
        cloud: Launched,
        cosines: BackendArray,
    ) -> BackendArray:
        """Radiances at the views, and then at the quadrature's angles (sample, angle, band).

        `air` is the profiles and the trace gases, and `cloud` the outputs of `flux_state`.
        """
        assert self.flux_model is not None
        (state, progress), model, samples = cloud, self.flux_model, len(view)
        column, _, summary = model.gases.adjusted(backend, Place(*air, view, view[:, : View.cosine]), state)
        angles = backend.join(cosines, *(backend.full((samples, 1), own) for own in _FLUX_COSINES))
        nodes, liquid = backend.resident((model.gas.nodes, model.optics.liquid))
        paths = backend.run(gas_paths, nodes, column, angles.reshape(-1))
        known = paths, angles, summary, view, state, progress
        return model.in_bands(backend, backend.run(droplet_radiance, nodes.wavenumber, liquid, *known))

    def _fit(
        self,
        backend: Backend,
        scans: ma.Scans[BackendArray],
        gas: tuple[BackendArray, BackendArray],
        calibration: BackendArray,
    ) -> tuple[BackendArray, BackendArray]:
        """With the mean of all particles, and again with those that the first fit's windows show.

        `gas` is the sky's terms and the profiles' tops. Returns the cleaned scans and their fits.
        """

        def fitted(table: Array, shares: BackendArray) -> tuple[BackendArray, BackendArray]:
            scan = backend.run(clean_scan, scans, *gas, backend.resident(table), shares, self.rules)
            return scan, backend.run(fit_scan, self.wavenumber, scan, gas[1], self.rules)

        scan, fit = fitted(self.mean_scattering, backend.full((len(scans.radiance), 1), 1))
        if self.settings.scattering or self.settings.shared_errors:
            shares = backend.run(weigh_particles, self.wavenumber, self.signatures, scan, fit)
        if self.settings.scattering:
            scan, fit = fitted(self.scattering, shares)
        if self.settings.shared_errors:
            particles = backend.resident(self.scattering), shares
            fit = backend.run(
                add_shared_errors, self.wavenumber, scan, *particles, calibration, fit, self.rules
            )
        return scan, fit

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        samples = len(inputs["radiance"])
        windows = len(self.wavenumber)
        angle = backend.upload(inputs["zenith_angle"])
        scans = ma.Scans(
            backend.resident(self.wavenumber),
            inputs["radiance"][..., :windows],
            inputs["radiance_noise"][..., :windows],
            angle,
            *[inputs["surface_temperature"]] * 2,
        )
        sky, known = backend.full((samples, 1, 1, SkyTerm.width), np.nan), backend.full((samples, 1), np.nan)
        if self.gas or self.flux_model:
            height, cosines = backend.resident(self.height), backend.run(view_cosines, angle)
            profiles, measured_top = completed(backend, height, inputs)
            trace_gases = backend.upload(inputs["trace_gases"])
            upward = inputs | {"zenith_angle": backend.full((samples,), 0)}
            given = er.Given._make(upward[name] for name in er.Given._fields)
            view = backend.run(describe_view, profiles, measured_top, given, 0, THIN_LAYER)[0]
        if self.gas:
            nodes, weights = backend.resident(self.gas)
            column = cut_column(backend, height, profiles, view[:, : View.cosine], trace_gases)
            paths = backend.run(gas_paths, nodes, column, cosines.reshape(-1))
            sky = backend.run(sky_terms, paths, weights).reshape(samples, self.views, windows, SkyTerm.width)
            known = measured_top
            scans = scans._replace(surface_air_temperature=profiles[:, Profile.temperature, 0])
        calibration = inputs["calibration_error"]
        scan, fit = self._fit(backend, scans, (sky, known), calibration)
        results = by_name(fit, ma.MultiangleResult.widths | dict.fromkeys(ma.PerWindow.widths, windows))
        if not self.flux_model:
            return results
        measured = (inputs[name][..., windows:] for name in ("radiance", "radiance_noise"))
        wide = ma.Wide(*backend.resident((self.middles, self.widths)), *measured)
        cloud = backend.run(
            flux_state, height, profiles, measured_top, view, fit, scan, wide, self.flux_cloud
        )
        modelled = self._model(backend, (profiles, trace_gases), view, cloud, cosines)
        flux = backend.run(convert_to_flux, wide, angle, modelled, 2 * _FLUX_WEIGHTS, calibration)
        return results | by_name(flux, {own.name: self.views if own.dims else 1 for own in FLUX_PRODUCTS})

"""The windows and the steps of the multiangle method."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
import scipy
import xarray as xr

from ...compute.backends import Backend
from ...errors import InputError
from ...gas.profiles import cut_column, gas_inputs
from ...gas.response import instrument_bands
from ...gas.standard import extend_heights
from ...gas.table import open_gas_table
from ...kernels.arrays import Array, BackendArray
from ...kernels.inversion.records import Ancillary
from ...kernels.methods.multiangle.cleaning import clean_scan
from ...kernels.methods.multiangle.errors import add_shared_errors
from ...kernels.methods.multiangle.fit import fit_scan
from ...kernels.methods.multiangle.particles import weigh_particles
from ...kernels.methods.multiangle.records import (
    FitKind,
    FluxResult,
    MultiangleResult,
    MultiangleRules,
    PerWindow,
    Scans,
    Scattering,
)
from ...kernels.physics.gas.paths import gas_paths, sky_terms
from ...kernels.physics.gas.records import Profile, SkyTerm
from ...numerics.planck import blackbody
from ..base import Inputs, Offer, Retrieval, optional
from ..display import RADIANCE_LABEL, Curves, FittedSample
from ..infrared import BandAverages, calibration_error
from ..results import Results, by_name
from .atmosphere import ScanAtmosphere, scan_atmosphere
from .flux import FluxConversion, fluxes, measured_flux_bands
from .products import FIT_PRODUCTS, FLUX_PRODUCTS
from .scattering import scattering_table
from .settings import MultiangleSettings

_GAS_TOLERANCE = 0.02  # mW m-2 sr-1 cm, the rms error that the gas model may have in a window
_FIT_KINDS = {
    "two-step": FitKind.TWO_STEP,
    "three-parameter": FitKind.THREE_PARAMETER,
    "joint": FitKind.JOINT,
}
_SPECTRA = ("radiance", "radiance_noise")


def _rules(settings: MultiangleSettings, window_centres: Array) -> MultiangleRules:
    """Put the settings into the kernels' form, for the measured windows with these middles in cm-1."""
    return MultiangleRules(
        fit=_FIT_KINDS[settings.fit],
        reference_window=int(abs(window_centres - settings.reference_window).argmin()),
        background_temperature=settings.background_temperature,
        cloud_warming=settings.cloud_warming,
        radiance_uncertainty=settings.radiance_uncertainty,
        straight_line_limit=settings.straight_line_limit,
        coldest=settings.coldest,
        warmest=settings.warmest,
        largest_temperature_uncertainty=settings.largest_temperature_uncertainty,
        scattering=settings.scattering,
        background_uncertainty=settings.background_uncertainty,
        gas_uncertainty=settings.gas_uncertainty,
        cloud_warming_uncertainty=settings.cloud_warming_uncertainty,
    )


class Multiangle(Retrieval):
    """The geometric method for one instrument. Its bands are the clean windows, and then the flux's."""

    def __init__(self, settings: MultiangleSettings, offer: Offer) -> None:
        offer.require(
            ("zenith_angle",), cure="Add each view's angle; 'gpuret ingest' does for scanning instruments."
        )
        self.settings = settings
        self.views = len(offer.axes["view"])
        channels = offer.axes["wavenumber"]

        # The windows and the bands of the flux, as far as the instrument measures them.
        half_width = settings.window_width / 2
        asked_windows = [
            (float(centre - half_width), float(centre + half_width)) for centre in settings.windows
        ]
        is_measured = np.isfinite(
            instrument_bands(channels, asked_windows, np.zeros(len(asked_windows))).spacing
        )
        if not is_measured.any():
            raise InputError(
                f"{offer.origin}: 'radiance' has no channel in any window. "
                "Name others with --set windows=A,B."
            )
        centres = np.array(settings.windows)[is_measured]
        windows = list(compress(asked_windows, is_measured))
        flux_bands = measured_flux_bands(channels) if settings.flux_cloud != "none" else []
        all_bands = instrument_bands(channels, windows + flux_bands, np.zeros(len(windows + flux_bands)))
        self.averages = BandAverages(settings, offer, all_bands)
        self.selection = self.averages.selection
        self.wavenumber = all_bands.centroid[: len(windows)]
        self.condensers = {
            "radiance": scipy.sparse.kron(scipy.sparse.eye_array(self.views), self.averages.matrix)
        }

        self.rules = _rules(settings, centres)
        self.products = FIT_PRODUCTS
        self.coords = {
            "window": xr.Variable("window", centres, {"long_name": "middle of the window", "units": "cm-1"})
        }
        self.provenance = {}
        self._prepare_scattering(centres)

        # The gases: in the windows if there are profiles, and in the bands of the flux in any case.
        self.height = extend_heights(offer.axes.get("height", np.empty(0)))
        gas_table = open_gas_table(settings.gas_table)
        self.gas = None
        if (
            settings.use_profile
            and "air_temperature" in offer.variables
            and settings.fit != "three-parameter"
        ):
            is_slant = True
            self.gas = gas_table.compact_model(windows, _GAS_TOLERANCE, is_slant, asked_windows)
        self.flux = None
        if flux_bands:
            self.flux = FluxConversion(settings, flux_bands, centres, gas_table, self.height)
            self.products += FLUX_PRODUCTS
            self.provenance |= self.flux.provenance
            self.coords["view"] = xr.Variable(
                "view", offer.axes["view"], {"long_name": "view, as in the input"}
            )
        if self.gas or self.flux:
            self.provenance |= gas_table.provenance
        self.provenance |= self.averages.provenance
        self.bytes_per_sample = 60_000 if self.flux else 16_000

    @property
    def _weighs_particles(self) -> bool:
        """Whether the kinds of particles matter, either to the fit or to its uncertainty."""
        return self.settings.scattering or self.settings.shared_errors

    def _prepare_scattering(self, window_centres: Array) -> None:
        """Load the scattering table, and average its kinds of particles for the first fit."""
        if not self._weighs_particles:  # The kernel still takes a table, of one kind and two cosines.
            self.mean_scattering = np.zeros((1, len(window_centres), 2, Scattering.width))
            return
        table = scattering_table(window_centres, self.settings.particles)
        self.scattering = table["terms"].values
        self.signatures = table["signature"].values
        self.mean_scattering = self.scattering.mean(axis=0, keepdims=True)
        self.provenance |= {"scattering_table": table.attrs["table_id"], **self.settings.particles.sources()}

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Average each view's spectrum over the bands, and gather what describes the atmosphere."""
        # For the averaging, each view counts as a sample of its own.
        spectra: dict[str, Array] = {
            name: arrays[name].reshape(samples * self.views, -1) for name in _SPECTRA if name in arrays
        }
        if "year" in arrays:
            spectra["year"] = np.repeat(arrays["year"], self.views)
        averaged = self.averages(backend, spectra)
        by_view = {name: averaged[name].reshape(samples, self.views, -1) for name in _SPECTRA}
        # The first view's error in the first band stands for the scan. One value may serve all samples.
        scan_error = np.asarray(calibration_error(averaged, self.settings))[:: self.views, 0]

        geometry = {name: optional(arrays, name, samples) for name in Ancillary._fields}
        calibration = {"calibration_error": np.resize(scan_error, samples)}
        return gas_inputs(arrays, samples) | geometry | by_view | calibration

    def _sky_terms(self, backend: Backend, atmosphere: ScanAtmosphere) -> BackendArray:
        """Return what the gases around the cloud emit and transmit: (sample, view, window, SkyTerm)."""
        assert self.gas is not None
        nodes, weights = backend.resident(self.gas)
        column = cut_column(
            backend, atmosphere.height, atmosphere.profiles, atmosphere.cloud_cut, atmosphere.trace_gases
        )
        paths = backend.run(gas_paths, gas=nodes, column=column, cosine=atmosphere.cosines.reshape(-1))
        by_row = backend.run(sky_terms, paths=paths, bands=weights)
        return by_row.reshape(len(atmosphere.profiles), self.views, len(self.wavenumber), SkyTerm.width)

    def _fit(
        self,
        backend: Backend,
        scans: Scans[BackendArray],
        atmosphere: ScanAtmosphere | None,
        calibration_error: BackendArray,
    ) -> tuple[BackendArray, BackendArray]:
        """Fit with the mean of all kinds of particles, and again with those that the first fit shows.

        Return the output of `clean_scan`, and the results of its fit.
        """
        samples = len(scans.radiance)
        if self.gas and atmosphere:
            sky = self._sky_terms(backend, atmosphere)
            measured_top = atmosphere.measured_top
            scans = scans._replace(surface_air_temperature=atmosphere.profiles[:, Profile.temperature, 0])
        else:  # These tell the kernels that no sample has a profile.
            sky = backend.full((samples, 1, 1, SkyTerm.width), np.nan)
            measured_top = backend.full((samples, 1), np.nan)

        def clean_and_fit(table: Array, shares: BackendArray) -> tuple[BackendArray, BackendArray]:
            scan = backend.run(
                clean_scan,
                scans=scans,
                sky=sky,
                measured_top=measured_top,
                scattering_table=backend.resident(table),
                shares=shares,
                rules=self.rules,
            )
            fit = backend.run(
                fit_scan, wavenumber=self.wavenumber, scan=scan, measured_top=measured_top, rules=self.rules
            )
            return scan, fit

        scan, fit = clean_and_fit(self.mean_scattering, shares=backend.full((samples, 1), 1))
        if not self._weighs_particles:
            return scan, fit
        shares = backend.run(
            weigh_particles, wavenumber=self.wavenumber, signatures=self.signatures, scan=scan, fit=fit
        )
        if self.settings.scattering:
            scan, fit = clean_and_fit(self.scattering, shares)
        if self.settings.shared_errors:
            fit = backend.run(
                add_shared_errors,
                wavenumber=self.wavenumber,
                scan=scan,
                scattering_table=backend.resident(self.scattering),
                shares=shares,
                calibration_error=calibration_error,
                fit=fit,
                rules=self.rules,
            )
        return scan, fit

    def curves(self, sample: FittedSample) -> Curves:
        """Return the reference window's radiances along the scan, and those of an isothermal grey cloud."""
        window = self.rules.reference_window
        secant = 1 / np.cos(np.radians(sample.measured("zenith_angle")))
        temperatures = [sample.product["cloud_temperature"].item(), self.settings.background_temperature]
        radiances, _ = blackbody(self.wavenumber[[window]], np.array(temperatures))
        cloud, background = radiances.ravel()
        transmittance = np.exp(-sample.product["effective_optical_depth"].values[window] * secant)
        return Curves(
            abscissa=secant,
            measured=sample.measured("radiance")[:, window],
            model=cloud + (background - cloud) * transmittance,
            abscissa_label="secant of the zenith angle (1); the model leaves out the gases",
            ordinate_label=RADIANCE_LABEL,
        )

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Fit the windows, and then convert the other bands to fluxes."""
        windows = len(self.wavenumber)
        zenith_angle = backend.upload(inputs["zenith_angle"])
        scans = Scans(
            wavenumber=backend.resident(self.wavenumber),
            radiance=inputs["radiance"][..., :windows],
            noise=inputs["radiance_noise"][..., :windows],
            zenith_angle=zenith_angle,
            surface_temperature=inputs["surface_temperature"],
            surface_air_temperature=inputs["surface_temperature"],  # It is read only once a profile gives it.
        )
        atmosphere = None
        if self.gas or self.flux:
            atmosphere = scan_atmosphere(backend, inputs, self.height, zenith_angle)
        scan, fit = self._fit(backend, scans, atmosphere, inputs["calibration_error"])
        results = by_name(fit, MultiangleResult.widths | dict.fromkeys(PerWindow.widths, windows))

        if self.flux and atmosphere:
            bands = self.flux.measurements(
                backend,
                radiance=inputs["radiance"][..., windows:],
                noise=inputs["radiance_noise"][..., windows:],
            )
            modelled = self.flux.modelled_radiances(backend, atmosphere, bands, scan=scan, fit=fit)
            flux = fluxes(
                backend,
                bands,
                zenith_angle=zenith_angle,
                modelled=modelled,
                calibration_error=inputs["calibration_error"],
            )
            results |= by_name(flux, FluxResult.widths | {"downwelling_flux_per_view": self.views})
        return results

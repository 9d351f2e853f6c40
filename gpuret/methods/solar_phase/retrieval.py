"""The steps of the solar-phase method."""

from collections.abc import Mapping

import numpy as np

from ...compute.backends import Backend
from ...errors import InputError
from ...kernels.arrays import Array, BackendArray
from ...kernels.methods.solar_phase.indices import spectral_ratio
from ...kernels.methods.solar_phase.phase import ice_indices
from ...kernels.methods.solar_phase.records import (
    VISIBLE_WAVELENGTH,
    Ancillary,
    Channels,
    LiquidClouds,
    SolarResult,
    SolarRules,
)
from ...storage.cache import file_digest
from ..base import Inputs, Offer, Retrieval, optional
from ..display import Curves, FittedSample
from ..results import Results, by_name
from .clouds import solar_table
from .products import PRODUCTS
from .settings import SolarSettings
from .surface import darkness
from .weights import SLOPE_LIMITS, channel_weights

_SPECTRA = ("reflectance", "albedo", "upwelling_radiance", "upwelling_irradiance", "downwelling_irradiance")
INPUTS = (*_SPECTRA, *Ancillary._fields)
# An estimate of a sample's working memory.
_BYTES_FOR_RESULTS = 256
_SHORTEST_SHOWN = 1000.0  # nm, in the picture of a fit
_BYTES_PER_CHANNEL = 32


def _rules_for(settings: SolarSettings, visible_darkness: float) -> SolarRules:
    """Return the settings as the kernel takes them, with the surface's darkness at 645 nm."""
    return SolarRules(
        uses_polynomial=settings.liquid_curve == "polynomial",
        has_spectrum=settings.surface_spectrum is not None,
        visible_darkness=visible_darkness,
        surface_albedo=settings.surface_albedo,
        brightest_surface=settings.brightest_surface,
        lowest_sun=settings.lowest_sun,
        highest_sun=settings.highest_sun,
        least_optical_depth=settings.least_optical_depth,
        least_reflectance=settings.least_reflectance,
        slope_mixed=settings.slope_mixed,
        slope_ice=settings.slope_ice,
        pca_mixed=settings.pca_mixed,
        anisotropy_ice=settings.anisotropy_ice,
        channel_noise=settings.channel_noise,
        reflectance_uncertainty=settings.reflectance_uncertainty,
        albedo_uncertainty=settings.albedo_uncertainty,
    )


class SolarPhase(Retrieval):
    """The ice indices and the phase, prepared for one instrument's wavelengths."""

    products = PRODUCTS

    def __init__(self, settings: SolarSettings, offer: Offer) -> None:
        offer.require(("reflectance",), ("upwelling_radiance", "downwelling_irradiance"), cure="Add either.")
        wavelength = offer.axes["wavelength"]
        table = solar_table(settings)
        weights, pca_offset = channel_weights(wavelength, table)
        used = np.flatnonzero(weights.any(axis=0))
        if not len(used):
            raise InputError(
                f"{offer.origin}: 'wavelength' has no channel near 645 nm or from 1500 to 1800 nm. "
                "Check its units."
            )
        surface_darkness = darkness(
            settings.surface_spectrum, np.append(VISIBLE_WAVELENGTH, wavelength[used])
        )
        self.selection = {"wavelength": used}
        self.channels = Channels(
            wavelength=wavelength[used], weights=weights[:, used], darkness=surface_darkness[1:]
        )
        self.liquid = LiquidClouds(curves=table["curves"].values, pca_offset=pca_offset)
        self.rules = _rules_for(settings, visible_darkness=surface_darkness[0])
        self.provenance = {
            "solar_table": table.attrs["table_id"],
            "solar_table_recipe": table.attrs["recipe"],
        }
        spectrum_file = settings.surface_spectrum
        if spectrum_file:
            self.provenance["surface_spectrum"] = (
                f"{spectrum_file.name} (sha256 {file_digest(spectrum_file)})"
            )
        self.bytes_per_sample = _BYTES_FOR_RESULTS + _BYTES_PER_CHANNEL * len(used)

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Gather the spectra that the input has, and its sun and surface."""
        spectra = {name: arrays[name] for name in _SPECTRA if name in arrays}
        return spectra | {name: optional(arrays, name, samples) for name in Ancillary._fields}

    def _ratio(self, backend: Backend, inputs: Inputs, name: str, upward: str, factor: float) -> BackendArray:
        """Return the input `name`, or else `factor` times `upward` over the incident irradiance, or NaN."""
        if name in inputs:
            return inputs[name]
        if upward in inputs and "downwelling_irradiance" in inputs:
            return backend.run(
                spectral_ratio,
                upward=inputs[upward],
                downward=inputs["downwelling_irradiance"],
                factor=factor,
            )
        samples = len(inputs["surface_albedo"])
        return backend.full((samples, len(self.channels.wavelength)), np.nan)

    def reflectance(self, backend: Backend, inputs: Inputs) -> BackendArray:
        """Return the nadir reflectance (sample, channel), from either form of the input."""
        return self._ratio(backend, inputs, name="reflectance", upward="upwelling_radiance", factor=np.pi)

    def curves(self, sample: FittedSample) -> Curves:
        """Return the near-infrared reflectance, and the straight line whose slope gives the first index."""
        wavelength = sample.axes["wavelength"]
        reflectance = sample.backend.fetch(self.reflectance(sample.backend, dict(sample.inputs)))[0]
        shortest, longest = SLOPE_LIMITS
        is_fitted = (wavelength >= shortest) & (wavelength <= longest) & np.isfinite(reflectance)
        line = np.full(len(wavelength), np.nan)
        if is_fitted.sum() > 1:
            coefficients = np.polyfit(wavelength[is_fitted], reflectance[is_fitted], deg=1)
            line[is_fitted] = np.polyval(coefficients, wavelength[is_fitted])
        is_shown = wavelength > _SHORTEST_SHOWN
        return Curves(
            abscissa=wavelength[is_shown],
            measured=reflectance[is_shown],
            model=line[is_shown],
            abscissa_label="wavelength (nm)",
            ordinate_label="reflectance (1)",
        )

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Compute each sample's indices and phase."""
        results = backend.run(
            ice_indices,
            reflectance=self.reflectance(backend, inputs),
            albedo=self._ratio(backend, inputs, name="albedo", upward="upwelling_irradiance", factor=1.0),
            ancillary=Ancillary(
                solar_zenith_angle=inputs["solar_zenith_angle"],
                surface_albedo=inputs["surface_albedo"],
                snow_grain_radius=inputs["snow_grain_radius"],
            ),
            channels=backend.resident(self.channels),
            liquid=backend.resident(self.liquid),
            rules=self.rules,
        )
        return by_name(results, SolarResult.widths)

"""Channels and steps of the solar-phase method."""

from collections.abc import Mapping

import numpy as np
import scipy

from ...compute.backends import Backend
from ...errors import InputError
from ...kernels.arrays import Array, BackendArray
from ...kernels.methods.solar_phase import records as ii
from ...kernels.methods.solar_phase.indices import ice_indices, spectral_ratio
from ...kernels.methods.solar_phase.records import Weight
from ...storage.cache import file_digest
from ..base import Inputs, Offer, Retrieval, optional
from ..results import Results, by_name
from .clouds import INFRARED, SUNS, solar_table
from .products import PRODUCTS
from .settings import SolarSettings
from .surface import darkness

_SPECTRA = ("reflectance", "albedo", "upwelling_radiance", "upwelling_irradiance", "downwelling_irradiance")
INPUTS = (*_SPECTRA, *ii.Given._fields)
_CO2_BANDS = ((1560, 1580), (1595, 1610))  # nm


def _point_weights(wavelength: Array, at: float) -> Array:
    """The mean within 5 nm; else linear between neighbours within 40 nm; else the nearest within 25 nm."""
    distance, weights = abs(wavelength - at), np.zeros(len(wavelength))
    pair = np.searchsorted(wavelength, at) + np.array([-1, 0])
    if (distance <= 5).sum() > 2:
        weights[distance <= 5] = 1
    elif pair[0] >= 0 and pair[1] < len(wavelength) and distance[pair].max() <= 40:
        weights[pair] = distance[pair[::-1]]
    elif distance.min() <= 25:
        weights[distance.argmin()] = 1
    return weights / (weights.sum() or 1)


def _span(wavelength: Array, low: float, high: float, least: int) -> Array:
    """The channels of a range, clear of CO2; none unless enough of them span most of it."""
    inside = (wavelength >= low) & (wavelength <= high)
    for first, last in _CO2_BANDS:
        inside &= (wavelength < first) | (wavelength > last)
    return inside & (inside.sum() >= least and np.ptp(wavelength[inside]) >= 0.6 * (high - low))


def _components(liquid: Array, ice: Array) -> Array:
    """The weights of Eq. 2 (2, channel), from spectra (cloud, channel).

    The ice's own first component is nearly the liquid's, since both mostly measure brightness. So the
    ice's is taken from what the liquid clouds' two leading shapes leave unexplained.
    """
    shapes = np.linalg.svd(liquid, full_matrices=False)[2][:2]
    variations = liquid - liquid.mean(axis=0), ice - ice @ shapes.T @ shapes
    components = np.array([np.linalg.svd(own, full_matrices=False)[2][0] for own in variations])
    return components * np.sign(components @ ice.mean(axis=0))[:, None]


class SolarPhase(Retrieval):
    products = PRODUCTS

    def __init__(self, settings: SolarSettings, offer: Offer) -> None:
        offer.require(("reflectance",), ("upwelling_radiance", "downwelling_irradiance"), cure="Add either.")
        wavelength, table = offer.axes["wavelength"], solar_table(settings)
        weights, offset = np.zeros((ii.Weight.width, len(wavelength))), np.zeros(len(SUNS))
        weights[: ii.Weight.liquid_component] = (
            _point_weights(wavelength, 645),
            _point_weights(wavelength, 1640),
            _span(wavelength, 1550, 1700, 2),
        )
        if (spanned := _span(wavelength, INFRARED[0], INFRARED[-1], 5)).any():
            spectra = scipy.interpolate.CubicSpline(INFRARED, table["spectra"].values, axis=2)(
                wavelength[spanned]
            )
            suns = table["spectral_sun"].values
            components = _components(*spectra[..., list(suns).index(ii.PAPER_SUN)])
            weights[Weight.liquid_component :, spanned] = components
            liquid, ice = np.einsum("pw,cws->pcs", components, spectra[0])
            offset = np.interp(
                SUNS, suns, (ice / liquid).min(axis=0)
            )  # so that the liquid clouds start from 0
        used = np.flatnonzero(weights.any(axis=0))
        if not len(used):
            raise InputError(
                f"{offer.origin}: 'wavelength' has no channel near 645 nm or from 1500 to 1800 nm. "
                "Check its units."
            )
        dark = darkness(settings.surface_spectrum, np.append(ii.VISIBLE, wavelength[used]))
        self.selection = {"wavelength": used}
        self.channels = ii.Channels(wavelength[used], weights[:, used], dark[1:])
        self.liquid = ii.LiquidClouds(table["curves"].values, offset)
        own = dict(settings) | {
            "uses_polynomial": settings.liquid_curve == "polynomial",
            "has_spectrum": settings.surface_spectrum is not None,
            "visible_darkness": dark[0],
        }
        self.rules = ii.SolarRules._make(own[name] for name in ii.SolarRules._fields)
        self.provenance = {
            "solar_table": table.attrs["table_id"],
            "solar_table_recipe": table.attrs["recipe"],
        }
        if spectrum := settings.surface_spectrum:
            self.provenance["surface_spectrum"] = f"{spectrum.name} (sha256 {file_digest(spectrum)})"
        self.bytes_per_sample = 256 + 32 * len(used)

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        spectra = {name: arrays[name] for name in _SPECTRA if name in arrays}
        return spectra | {name: optional(arrays, name, samples) for name in ii.Given._fields}

    def _ratio(self, backend: Backend, inputs: Inputs, name: str, upward: str, factor: float) -> BackendArray:
        if name in inputs:
            return inputs[name]
        if upward in inputs and "downwelling_irradiance" in inputs:
            return backend.run(spectral_ratio, inputs[upward], inputs["downwelling_irradiance"], factor)
        return backend.full((len(inputs["surface_albedo"]), len(self.channels.wavelength)), np.nan)

    def reflectance(self, backend: Backend, inputs: Inputs) -> BackendArray:
        return self._ratio(backend, inputs, "reflectance", "upwelling_radiance", np.pi)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        reflectance = self.reflectance(backend, inputs)
        albedo = self._ratio(backend, inputs, "albedo", "upwelling_irradiance", 1.0)
        tables = backend.resident(self.channels), backend.resident(self.liquid)
        given = ii.Given._make(inputs[name] for name in ii.Given._fields)
        results = backend.run(ice_indices, reflectance, albedo, given, *tables, self.rules)
        return by_name(results, ii.SolarResult.widths)

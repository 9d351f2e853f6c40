"""The steps of the closure method: screen the sky, model it, and fit what the instrument adds."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...archive.earlier import earlier
from ...compute.backends import Backend
from ...errors import InputError
from ...gas.profiles import completed, cut_column, gas_inputs
from ...gas.response import COARSEST_SPACING, instrument_bands, sparse_rows
from ...gas.standard import extend_heights
from ...gas.table import open_gas_table
from ...kernels.arrays import Array, BackendArray
from ...kernels.codes import Verdict
from ...kernels.maths.bands import band_average
from ...kernels.maths.verdicts import blank_failures
from ...kernels.methods.closure import records as cl
from ...kernels.methods.closure.fit import band_residuals, fit_clear_sky
from ...kernels.methods.closure.screen import screen_sky
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.gas_slopes import adjust_layers, gas_path_slopes
from ...kernels.physics.infrared.radiance import sum_nodes
from ...kernels.physics.infrared.records import Adjustment, Gap, View
from ...optics.particles import SLICE_TEMPERATURES
from ..base import Inputs, Offer, Retrieval, optional
from ..estimation.forward import adjustment_basis, sounding_covariance
from ..infrared import BandAverages
from ..results import Results, by_name
from .products import PRODUCTS
from .settings import ClosureSettings

SKY_VARIABLES = cl.Sky._fields[:4]
EARLIER_SAMPLES = 2
_BASIS = adjustment_basis((0, 200, 2000), (0, 2000))
_CORRELATION_HEIGHT = 2000.0  # m, of a sounding's errors
# cm-1, not fitted: the air inside the instrument, and ozone, whose profile is not adjusted.
_UNFITTED = ((660, 675), (975, 1140))
_WINDOW, _WINDOW_CHANNELS = 900.0, 30  # cm-1; where steadiness is judged, or as near as there are channels
_LEAST_COVERAGE, _MARGIN = 0.97, 1.5  # of a channel's response, and cm-1 from the spectrum's ends
# Priors so wide that the spectrum decides: of ln(the whole vapour), mW m-2 sr-1 cm, and ppm.
_FREE_VAPOUR, _FREE_OFFSET, _FREE_STRETCH = 0.5, 10.0, 300.0
_STEPS = 2  # the radiance is nearly linear in all but the vapour


def _prior_precision(sounding: Array) -> Array:
    is_vapour = _BASIS[:, Adjustment.kind] == ir.MOISTENING
    covariance = np.diag([*np.zeros(len(_BASIS)), _FREE_OFFSET**2, _FREE_STRETCH**2])
    covariance[: len(_BASIS), : len(_BASIS)] = sounding + _FREE_VAPOUR**2 * np.outer(is_vapour, is_vapour)
    return np.linalg.inv(covariance)


class Closure(Retrieval):
    products = PRODUCTS
    samples_per_chunk = 512

    def __init__(self, settings: ClosureSettings, offer: Offer) -> None:
        offer.require(("air_temperature",), cure="Ingest soundings or a reanalysis.")
        offer.require(
            ("cloud_layers",),
            ("cloud_base_height",),
            ("radar_reflectivity",),
            cure="Ingest a ceilometer or a radar; or, if all samples are clear, add --assume cloud_layers=0.",
        )
        table, wavenumber = open_gas_table(settings.gas_table), offer.axes["wavenumber"]
        low, high = (
            max(settings.range[0], wavenumber[0] + _MARGIN),
            min(settings.range[1], wavenumber[-1] - _MARGIN),
        )
        centres = table.channels[(table.channels >= low) & (table.channels <= high)]
        channels = [(own - 0.5, own + 0.5) for own in centres]
        if channels:
            centres = centres[
                np.isfinite(instrument_bands(wavenumber, channels, [_LEAST_COVERAGE] * len(channels)).spacing)
            ]
        is_fitted = ~np.any(
            [(centres >= low) & (centres <= high) for low, high in (*_UNFITTED, *table.spoiled_ranges)],
            axis=0,
        )
        if is_fitted.sum() < cl.LEAST_CHANNELS:
            raise InputError(
                f"{offer.origin}: 'radiance' covers {is_fitted.sum()} cm-1 that closure can fit, and "
                f"{cl.LEAST_CHANNELS} are needed. Give whole spectra, not microwindows, or widen the range."
            )
        channels = [(own - 0.5, own + 0.5) for own in centres]
        matched = instrument_bands(wavenumber, channels, [_LEAST_COVERAGE] * len(channels))
        self.averages = BandAverages(settings, offer, matched)
        self.selection, self.condensers = self.averages.selection, {"radiance": self.averages.matrix}
        self.gas, self.height = table.exact_model(channels), extend_heights(offer.axes["height"])
        self.provenance = table.provenance | self.averages.provenance
        self.bytes_per_sample = 4 * len(self.gas.nodes.wavenumber) * (2 + len(_BASIS)) * (2 * Gap.width + 2)

        nearest = np.argsort(abs(wavenumber[matched.channels] - _WINDOW), kind="stable")[
            : 2 * _WINDOW_CHANNELS
        ]
        self.window = sparse_rows([(np.sort(nearest), np.full(len(nearest), 1 / len(nearest)))])
        groups = np.split(
            np.arange(len(centres)), np.flatnonzero(np.diff(centres // settings.band_width)) + 1
        )
        self.bands = sparse_rows([(own, np.full(len(own), 1 / len(own))) for own in groups])
        attrs = {"long_name": "middle of the band", "units": "cm-1"}
        self.coords = {"band": xr.Variable("band", [centres[own].mean() for own in groups], attrs)}
        self.sounding_covariance = sounding_covariance(
            _BASIS, settings.temperature_uncertainty, settings.vapour_uncertainty, _CORRELATION_HEIGHT
        )
        self.design = cl.Design(1.0 * is_fitted, _prior_precision(self.sounding_covariance))
        own = {
            "no_base_is_clear": "cloud_layers" not in offer.variables,
            "cautions": cl.Quality.COARSE_SPECTRUM if (matched.spacing > COARSEST_SPACING).any() else 0,
        }
        self.rules = cl.ClosureRules._make((dict(settings) | own)[name] for name in cl.ClosureRules._fields)

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs = gas_inputs(arrays, samples) | {
            name: optional(arrays, name, samples) for name in SKY_VARIABLES
        }
        inputs["radar_reflectivity"] = optional(arrays, "radar_reflectivity", samples, 0)
        backs = [back for back in range(1, EARLIER_SAMPLES + 1) if earlier("radiance", back) in arrays]
        noise, window = self.averages.channel_noise(arrays), backend.resident(self.window)
        windows = [
            backend.run(band_average, arrays[name], noise, window)
            for name in ("radiance", *(earlier("radiance", back) for back in backs))
        ]
        inputs["window"], inputs["window_noise"] = backend.join(*(own[0] for own in windows)), windows[0][1]
        inputs["seconds"] = np.reshape(
            [arrays[earlier("seconds", back)] for back in backs], (len(backs), samples)
        ).T
        inputs |= self.averages(backend, arrays)
        inputs["stretched"] = self.averages(backend, arrays, cl.PROBE_STRETCH)["radiance"]
        inputs["unstretched"] = inputs["radiance"]
        return inputs

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        samples = len(inputs["radiance"])
        height, basis, slices, bands = backend.resident((self.height, _BASIS, SLICE_TEMPERATURES, self.bands))
        nodes, weights = backend.resident(self.gas)
        profiles, measured_top = completed(backend, height, inputs)
        sky = cl.Sky._make(inputs[name] for name in cl.Sky._fields)
        codes, progress, view = backend.run(screen_sky, sky, measured_top, self.rules)
        column = cut_column(
            backend, height, profiles, view[:, : View.cosine], backend.upload(inputs["trace_gases"])
        )
        spectrum = cl.Spectrum(
            *(inputs[name] for name in ("radiance", "radiance_noise", "unstretched", "stretched"))
        )
        unknowns = backend.full((samples, len(_BASIS) + cl.Instrument.width), 0, np.float64)
        state = backend.full((samples, ir.FIRST_ADJUSTMENT + len(_BASIS)), 0)
        models: list[BackendArray] = []
        for step in range(_STEPS):
            layers, reach, summary = backend.run(adjust_layers, column, basis, state, slices)
            paths = backend.run(gas_path_slopes, nodes, column._replace(layers=layers), reach, view, progress)
            models.append(backend.run(sum_nodes, paths[:, :, Gap.view_emission], weights))
            unknowns, state, fit = backend.run(
                fit_clear_sky,
                spectrum,
                models[-1],
                summary,
                unknowns,
                codes,
                self.design,
                self.rules,
                step == 0,
            )
        measured = backend.run(band_average, spectrum.radiance, spectrum.noise, bands)
        modelled = backend.run(sum_nodes, models[0], bands)
        residuals = backend.run(
            band_residuals, *measured, modelled, backend.resident(self.sounding_covariance)
        )
        return by_name(
            backend.run(blank_failures, backend.join(fit, *residuals), Verdict.width), self.column_widths()
        )

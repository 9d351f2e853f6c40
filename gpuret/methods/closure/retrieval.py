"""The steps of the closure method: screen the sky, model it, and fit what the instrument adds.

A "channel" here is one of the gas table's, 1 cm-1 wide, onto which the instrument's spectrum is averaged.
A "band" is a run of such channels, for which a residual is stored.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...archive.earlier import earlier
from ...compute.backends import Backend
from ...errors import InputError
from ...gas.profiles import completed_profiles, cut_column, gas_inputs
from ...gas.response import COARSEST_SPACING, Band, instrument_bands, sparse_rows
from ...gas.standard import extend_heights
from ...gas.table import GasTable, open_gas_table
from ...kernels.arrays import Array, BackendArray, Launched
from ...kernels.codes import Verdict
from ...kernels.maths.bands import band_average
from ...kernels.maths.records import SparseRows
from ...kernels.maths.verdicts import blank_failures
from ...kernels.methods.closure.fit import band_residuals, fit_clear_sky
from ...kernels.methods.closure.records import (
    FIRST_SLOPE,
    LEAST_CHANNELS,
    PROBE_STRETCH,
    ClosureRules,
    Design,
    Instrument,
    Quality,
    Sky,
    Spectrum,
)
from ...kernels.methods.closure.screen import screen_sky
from ...kernels.physics.infrared.adjustments import adjust_layers
from ...kernels.physics.infrared.bands import sum_nodes
from ...kernels.physics.infrared.gas_slopes import gas_path_slopes
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, MOISTENING, Adjustment, Gap, View
from ...optics.particles import SLICE_TEMPERATURES
from ..base import Inputs, Offer, Retrieval, optional
from ..display import RADIANCE_LABEL, WAVENUMBER_LABEL, Curves, FittedSample
from ..estimation.forward import adjustment_basis, sounding_covariance
from ..infrared import BandAverages
from ..results import Results, by_name
from .products import PRODUCTS
from .settings import ClosureSettings

SKY_VARIABLES = ("cloud_base_height", "cloud_layers", "zenith_angle", "sounding_top_height")
EARLIER_SAMPLES = 2  # with which a sample is compared, to see whether its sky is steady
# The heights in m at which the temperature is adjusted, and those for the vapour.
_BASIS = adjustment_basis((0, 200, 2000), (0, 2000))
_CORRELATION_HEIGHT = 2000.0  # m, of a sounding's errors
# cm-1, not fitted: the air inside the instrument, and ozone, whose profile is not adjusted.
_UNFITTED_RANGES = ((660, 675), (975, 1140))
_WINDOW = 900.0  # cm-1: steadiness is judged there, or as near as the instrument reaches
_WINDOW_POINTS = 60  # of the instrument's spectrum, which are averaged for that
_LEAST_COVERAGE = 0.97  # the share of a channel's response that the instrument must cover
_MARGIN = 1.5  # cm-1 that are left out at either end of the spectrum
# One sigma of priors that are so wide that the spectrum decides.
_FREE_VAPOUR = 0.5  # of ln(vapour) at all heights together
_FREE_OFFSET = 10.0  # mW m-2 sr-1 cm
_FREE_STRETCH = 300.0  # ppm
_STEPS = 2  # of Gauss and Newton; the radiance is nearly linear in all but the vapour
_FLOAT_BYTES = 4


def _prior_precision(of_sounding: Array) -> Array:
    """Return the inverse covariance of all the unknowns, given the covariance of the sounding's errors."""
    adjustments = len(_BASIS)
    is_vapour = _BASIS[:, Adjustment.kind] == MOISTENING
    covariance = np.diag(np.append(np.zeros(adjustments), [_FREE_OFFSET**2, _FREE_STRETCH**2]))
    covariance[:adjustments, :adjustments] = of_sounding + _FREE_VAPOUR**2 * np.outer(is_vapour, is_vapour)
    return np.linalg.inv(covariance)


def channel_edges(centres: Array) -> list[Band]:
    """Return the edges in cm-1 of the gas table's channels with these centres."""
    return [(centre - 0.5, centre + 0.5) for centre in centres]


def _covered_channels(table: GasTable, wavenumber: Array, settings: ClosureSettings) -> Array:
    """Return the centres in cm-1 of the channels that are in the range, and that the instrument covers."""
    lowest = max(settings.range[0], wavenumber[0] + _MARGIN)
    highest = min(settings.range[1], wavenumber[-1] - _MARGIN)
    centres = table.channels[(table.channels >= lowest) & (table.channels <= highest)]
    if not len(centres):
        return centres
    matched = instrument_bands(wavenumber, channel_edges(centres), [_LEAST_COVERAGE] * len(centres))
    return centres[np.isfinite(matched.spacing)]


def _is_fitted(table: GasTable, centres: Array) -> Array:
    """Return whether each channel is fitted. The others have only a residual."""
    is_left_out = np.zeros(len(centres), bool)
    for low, high in (*_UNFITTED_RANGES, *table.spoiled_ranges):
        is_left_out |= (centres >= low) & (centres <= high)
    return ~is_left_out


def _plain_means(groups: list[Array]) -> SparseRows:
    """Return the weights that average each group of indices."""
    return sparse_rows([(group, np.full(len(group), 1 / len(group))) for group in groups])


class Closure(Retrieval):
    """The closure method, prepared for one archive and its settings."""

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
        table = open_gas_table(settings.gas_table)
        wavenumber = offer.axes["wavenumber"]
        centres = _covered_channels(table, wavenumber, settings)
        is_fitted = _is_fitted(table, centres)
        if is_fitted.sum() < LEAST_CHANNELS:
            raise InputError(
                f"{offer.origin}: 'radiance' covers {is_fitted.sum()} cm-1 that closure can fit, and "
                f"{LEAST_CHANNELS} are needed. Give whole spectra, not microwindows, or widen the range."
            )
        channels = channel_edges(centres)
        matched = instrument_bands(wavenumber, channels, [_LEAST_COVERAGE] * len(channels))
        self.averages = BandAverages(settings, offer, matched)
        self.selection = self.averages.selection
        self.condensers = {"radiance": self.averages.matrix}
        self.gas = table.exact_model(channels)
        self.height = extend_heights(offer.axes["height"])
        self.provenance = table.provenance | self.averages.provenance
        # Each row of the model has two Gaps at every node, and two more floats are allowed for its sums.
        floats_per_node = (FIRST_SLOPE + len(_BASIS)) * (2 * Gap.width + 2)
        self.bytes_per_sample = _FLOAT_BYTES * len(self.gas.nodes.wavenumber) * floats_per_node

        nearest_first = np.argsort(abs(wavenumber[matched.channels] - _WINDOW), kind="stable")
        self.window = _plain_means([np.sort(nearest_first[:_WINDOW_POINTS])])
        band_starts = np.flatnonzero(np.diff(centres // settings.band_width)) + 1
        channels_by_band = np.split(np.arange(len(centres)), band_starts)
        self.bands = _plain_means(channels_by_band)
        band_centres = [centres[members].mean() for members in channels_by_band]
        attrs = {"long_name": "middle of the band", "units": "cm-1"}
        self.coords = {"band": xr.Variable("band", band_centres, attrs)}

        self.sounding_covariance = sounding_covariance(
            _BASIS, settings.temperature_uncertainty, settings.vapour_uncertainty, _CORRELATION_HEIGHT
        )
        self.design = Design(
            is_fitted=is_fitted.astype(float), prior_precision=_prior_precision(self.sounding_covariance)
        )
        self.rules = ClosureRules(
            no_base_is_clear="cloud_layers" not in offer.variables,
            cautions=Quality.COARSE_SPECTRUM if (matched.spacing > COARSEST_SPACING).any() else 0,
            steadiness=settings.steadiness,
            largest_offset=settings.largest_offset,
            largest_chi_square=settings.largest_chi_square,
            model_uncertainty=settings.model_uncertainty,
            continuum_uncertainty=settings.continuum_uncertainty,
        )

    def _windows(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Return the last three fields of a `Sky`, by which its steadiness is judged."""
        lags = [lag for lag in range(1, EARLIER_SAMPLES + 1) if earlier("radiance", lag) in arrays]
        noise = self.averages.channel_noise(arrays)
        weights = backend.resident(self.window)
        window, window_noise = backend.run(
            band_average, spectra=arrays["radiance"], noise=noise, bands=weights
        )
        windows = [window]
        for lag in lags:
            earlier_window, _ = backend.run(
                band_average, spectra=arrays[earlier("radiance", lag)], noise=noise, bands=weights
            )
            windows.append(earlier_window)
        seconds = [arrays[earlier("seconds", lag)] for lag in lags]
        return {
            "window": backend.join(*windows),
            "window_noise": window_noise,
            "seconds": np.reshape(seconds, (len(lags), samples)).T,
        }

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Reduce a chunk's arrays to the profiles, and the fields of a `Sky` and a `Spectrum`."""
        inputs = gas_inputs(arrays, samples)
        inputs |= {name: optional(arrays, name, samples) for name in SKY_VARIABLES}
        inputs["radar_reflectivity"] = optional(arrays, "radar_reflectivity", samples, 0)
        inputs |= self._windows(backend, arrays, samples)
        inputs |= self.averages(backend, arrays)
        inputs["stretched"] = self.averages(backend, arrays, PROBE_STRETCH)["radiance"]
        inputs["unstretched"] = inputs["radiance"]
        return inputs

    def _residuals(self, backend: Backend, spectrum: Spectrum[BackendArray], model: BackendArray) -> Launched:
        """Average the spectrum and the model over the bands, and return what `band_residuals` gives."""
        bands = backend.resident(self.bands)
        measured, noise = backend.run(
            band_average, spectra=spectrum.radiance, noise=spectrum.noise, bands=bands
        )
        return backend.run(
            band_residuals,
            measured=measured,
            noise=noise,
            model=backend.run(sum_nodes, values=model, bands=bands),
            sounding_covariance=backend.resident(self.sounding_covariance),
        )

    def curves(self, sample: FittedSample) -> Curves:
        """Return the band averages of the spectrum, and of the clear sky that was fitted to it."""
        averages = sample.backend.run(
            band_average,
            spectra=sample.inputs["radiance"],
            noise=sample.inputs["radiance_noise"],
            bands=self.bands,
        )
        measured = sample.backend.fetch(averages.mean)[0]
        return Curves(
            abscissa=sample.product["band"].values,
            measured=measured,
            model=measured - sample.product["residual"].values,
            abscissa_label=WAVENUMBER_LABEL,
            ordinate_label=RADIANCE_LABEL,
        )

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Screen the skies, fit the clear ones, and compare each with the model of its sounding."""
        samples = len(inputs["radiance"])
        height = backend.resident(self.height)
        basis = backend.resident(_BASIS)
        slice_temperatures = backend.resident(SLICE_TEMPERATURES)
        gas = backend.resident(self.gas)
        profiles, measured_top = completed_profiles(backend, height, inputs)
        sky = Sky(
            cloud_base_height=inputs["cloud_base_height"],
            cloud_layers=inputs["cloud_layers"],
            zenith_angle=inputs["zenith_angle"],
            sounding_top_height=inputs["sounding_top_height"],
            radar_reflectivity=inputs["radar_reflectivity"],
            window=inputs["window"],
            window_noise=inputs["window_noise"],
            seconds=inputs["seconds"],
        )
        spectrum = Spectrum(
            radiance=inputs["radiance"],
            noise=inputs["radiance_noise"],
            unstretched=inputs["unstretched"],
            stretched=inputs["stretched"],
        )
        screened = backend.run(screen_sky, sky=sky, measured_top=measured_top, rules=self.rules)
        cuts = screened.view[:, : View.cosine]  # a View begins with the base and thickness of its cloud
        column = cut_column(backend, height, profiles, cuts, backend.upload(inputs["trace_gases"]))

        unknowns = backend.full((samples, len(_BASIS) + Instrument.width), 0, np.float64)
        state = backend.full((samples, FIRST_ADJUSTMENT + len(_BASIS)), 0)
        for step in range(_STEPS):
            air = backend.run(
                adjust_layers, column=column, basis=basis, state=state, slice_temperature=slice_temperatures
            )
            adjusted = column._replace(layers=air.layers)
            paths = backend.run(
                gas_path_slopes,
                gas=gas.nodes,
                column=adjusted,
                reach=air.reach,
                view=screened.view,
                progress=screened.progress,
            )
            # All the air is below the cloud, so the first gap's emission is the whole sky's.
            model = backend.run(sum_nodes, values=paths[:, :, Gap.view_emission], bands=gas.weights)
            if step == 0:
                model_of_sounding = model
            fit = backend.run(
                fit_clear_sky,
                spectrum=spectrum,
                model=model,
                summary=air.summary,
                previous=unknowns,
                codes=screened.codes,
                design=self.design,
                rules=self.rules,
                is_first=step == 0,
            )
            unknowns = fit.unknowns
            state = fit.state

        in_bands = self._residuals(backend, spectrum, model_of_sounding)
        columns = backend.join(fit.results, in_bands.residual, in_bands.uncertainty)
        return by_name(
            backend.run(blank_failures, results=columns, flag_count=Verdict.width), self.column_widths()
        )

"""The steps of the spectral method of Rathke et al. 2002, section 3.2."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...gas.response import Band
from ...kernels.arrays import Array, BackendArray
from ...kernels.inversion.results import effective_depth
from ...kernels.physics.cloud.records import Hypothesis
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, Form
from ..base import Inputs, Offer
from ..clouds import phase_prior
from ..estimation.fitting.cloud_estimate import Estimate, estimate_cloud
from ..estimation.fitting.cloud_layout import CloudLayout, CloudUnknowns
from ..estimation.fitting.fit import Fitting
from ..estimation.retrieval import EVERY_HYPOTHESIS, Estimation
from ..estimation.spectrometer import CO2_BAND
from ..results import Results, whole
from .products import PRODUCTS
from .settings import SpectralSettings

# The adjustments up to which the gases follow linearly: of the temperature in K, and of ln(water vapour).
_LINEAR_REACH = 1.5, 0.2
# cm-1: above this the gases are thin enough for the cloud to be seen well.
_FIRST_WINDOW = 765
# With measured bases few views need gases for each fit, so a sample takes this many times less memory.
_LINEAR_SAVING = 3


class _Fitted(NamedTuple):
    """What one pass of the fit gives for each view."""

    columns: BackendArray  # (sample, column): the products side by side
    state: BackendArray  # (sample, parameter), of the likeliest fit


def _hypotheses(settings: SpectralSettings) -> Sequence[int]:
    """Return the phases to fit. The paper fits liquid and ice; a cloud with structure may be mixed too."""
    if settings.phase == "liquid":
        return (Hypothesis.LIQUID,)
    if settings.phase == "ice":
        return (Hypothesis.ICE,)
    return EVERY_HYPOTHESIS if settings.structure else (Hypothesis.LIQUID, Hypothesis.ICE)


def _with_rows_replaced(
    backend: Backend, array: BackendArray, rows: Array, new: BackendArray
) -> BackendArray:
    """Return an array (sample, column) whose `rows` are taken from `new`, without leaving the back end."""
    # A back end joins only columns, so the two are flattened to put one below the other.
    stacked = backend.join(array.reshape(1, -1), new.reshape(1, -1)).reshape(-1, array.shape[1])
    source = np.arange(len(array))
    source[rows] = len(array) + np.arange(len(rows))
    return backend.take(stacked, source)


class Spectral(Estimation):
    """A fit for each phase to each view, of which the likeliest names the phase and gives the values."""

    retrieves_base = True
    names_phase = True
    holds_vapour = True
    samples_per_chunk = 2048

    def __init__(self, settings: SpectralSettings, offer: Offer) -> None:
        offer.require(("air_temperature",), cure="Ingest soundings or ERA5.")
        self.phase_evidence = settings.phase_evidence
        super().__init__(
            settings,
            offer,
            bands=settings.windows,
            height=offer.axes["height"],
            hypotheses=_hypotheses(settings),
            phase_prior=phase_prior(settings.phase_prior, has_limits=settings.phase_prior != "off"),
        )
        if "cloud_base_height" in offer.variables:
            self.bytes_per_sample //= _LINEAR_SAVING

        # A quicker setup for views with a measured base, in which the gases are computed only at the prior.
        with_base = replace(self.parameters, rules=self.parameters.rules._replace(retrieves_base=False))
        self._linear_setup = replace(self.setup, layout=CloudLayout(parameters=with_base, relinearises=False))
        temperature_reach, vapour_reach = _LINEAR_REACH
        self._linear_reach = np.where(self.parameters.is_temperature, temperature_reach, vapour_reach)

        wavenumber = self.infrared.wavenumber
        self._first_window = int(np.searchsorted(wavenumber, _FIRST_WINDOW))
        attrs = {"long_name": "middle of the window", "units": "cm-1"}
        self.declare(PRODUCTS, {"window": xr.Variable("window", wavenumber[self._first_window :], attrs)})

    def holds_temperature(self, bands: Sequence[Band]) -> bool:
        """Only the band of carbon dioxide tells the air's temperature."""
        first, last = CO2_BAND
        return not any(first < low < last for low, _ in bands)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Fit with linear gases, and again with exact ones if an adjustment is large or the base unknown."""
        has_base = ~np.isnan(backend.fetch(inputs["cloud_base_height"]))
        if not has_base.any():
            return self.blanked(backend, self._fit(self.fitting(backend, inputs)).columns)

        linear = self._fit(Fitting(backend, self._linear_setup, inputs))
        adjustments = backend.fetch(linear.state[:, FIRST_ADJUSTMENT : -Form.width])
        is_beyond_reach = (abs(adjustments) > self._linear_reach).any(axis=1)
        refitted = np.flatnonzero(~has_base | is_beyond_reach)
        if not len(refitted):
            return self.blanked(backend, linear.columns)

        chosen_inputs = {name: backend.take(values, refitted) for name, values in inputs.items()}
        exact = self._fit(self.fitting(backend, chosen_inputs))
        return self.blanked(backend, _with_rows_replaced(backend, linear.columns, refitted, exact.columns))

    def _fit(self, fitting: Fitting[CloudUnknowns]) -> _Fitted:
        backend = fitting.backend
        estimate = estimate_cloud(fitting)
        in_windows = self._effective_optical_depth(fitting.unknowns, estimate)[:, self._first_window :]
        results = estimate.results | {"effective_optical_depth": whole(in_windows)}
        return _Fitted(
            columns=self.in_order(backend, results),
            state=backend.take(estimate.fits.state, estimate.likeliest),
        )

    def _effective_optical_depth(self, unknowns: CloudUnknowns, estimate: Estimate) -> BackendArray:
        """Return the optical depth (sample, band) that explains the fit without scattering, by Eq. 3."""
        backend = unknowns.backend
        sky = unknowns.spectra.sky
        if unknowns.layout.relinearises:
            at_solution = unknowns.linearise(estimate.fits.state, unknowns.progress, estimate.likeliest)
            sky = self.infrared.sky(backend, at_solution)
        temperature = estimate.results["cloud_temperature"]
        return backend.run(
            effective_depth,
            wavenumber=unknowns.spectra.spectrum.wavenumber,
            radiance=backend.take(estimate.fitted, estimate.likeliest),
            surroundings=sky.surroundings,
            cloud_temperature=temperature.array[:, temperature.start],
            view=unknowns.scene.place.view,
        )

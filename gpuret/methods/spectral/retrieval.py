"""The steps of the spectral method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...gas.response import Band
from ...kernels.arrays import BackendArray
from ...kernels.inversion.results import effective_depth
from ...kernels.physics.cloud.records import Hypothesis
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, WARMING, Adjustment, Form
from ..base import Inputs, Offer
from ..clouds import phase_prior
from ..estimation.fitting import Fitting
from ..estimation.retrieval import EVERY_HYPOTHESIS, Estimation
from ..estimation.spectrometer import CO2_BAND
from ..results import Results, whole
from .products import PRODUCTS
from .settings import SpectralSettings

_LINEAR_REACH = 1.5, 0.2  # K, and ln(water vapour)


class Spectral(Estimation):
    retrieves_base = True
    names_phase = holds_vapour = True
    samples_per_chunk = 2048

    def __init__(self, settings: SpectralSettings, offer: Offer) -> None:
        offer.require(("air_temperature",), cure="Ingest soundings or ERA5.")
        hypotheses = {
            "auto": EVERY_HYPOTHESIS if settings.structure else (Hypothesis.LIQUID, Hypothesis.ICE),
            "liquid": (Hypothesis.LIQUID,),
            "ice": (Hypothesis.ICE,),
        }[settings.phase]
        prior = phase_prior(settings.phase_prior, settings.phase_prior != "off")
        super().__init__(settings, offer, settings.windows, offer.axes["height"], hypotheses, prior)
        rules = self.setup.rules._replace(retrieves_base=False)
        self.linear = replace(self.setup, rules=rules, relinearises=False)
        self.linear_reach = np.where(self.setup.model.basis[:, Adjustment.kind] == WARMING, *_LINEAR_REACH)
        self.bytes_per_sample //= 3 if "cloud_base_height" in offer.variables else 1
        self.first_window = int(
            np.searchsorted(self.setup.wavenumber, 765)
        )  # from which the cloud is seen well
        attrs = {"long_name": "middle of the window", "units": "cm-1"}
        self.declare(
            PRODUCTS, {"window": xr.Variable("window", self.setup.wavenumber[self.first_window :], attrs)}
        )

    def holds_temperature(self, bands: Sequence[Band]) -> bool:
        return not any(CO2_BAND[0] < low < CO2_BAND[1] for low, _ in bands)

    def _fit(self, backend: Backend, fitting: Fitting) -> tuple[BackendArray, BackendArray]:
        """The products side by side, and the likeliest state."""
        (fits, lead, _, fitted, results), scene, sky = fitting.estimate(), fitting.scene, fitting.posed.sky
        if fitting.setup.relinearises:
            sky = self.setup.model.sky(backend, fitting.air_at(fits.state, fitting.posed.progress, lead)[0])
        quantities, column, _ = results["cloud_temperature"]
        surroundings = sky.around, quantities[:, column], scene.place.view
        effective = backend.run(
            effective_depth, scene.spectrum.wavenumber, backend.take(fitted, lead), *surroundings
        )
        results["effective_optical_depth"] = whole(effective[:, self.first_window :])
        return self.in_order(backend, results), backend.take(fits.state, lead)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """The gases follow small adjustments linearly. Larger ones, or an unknown base, take a second fit."""
        has_base = ~np.isnan(backend.fetch(inputs["cloud_base_height"]))
        if not has_base.any():
            return self.blanked(backend, self._fit(backend, self.fitting(backend, inputs))[0])
        columns, state = self._fit(backend, Fitting(backend, self.linear, self.linear.scene(backend, inputs)))
        adjustments = backend.fetch(state[:, FIRST_ADJUSTMENT : -Form.width])
        if len(rows := np.flatnonzero(~has_base | (abs(adjustments) > self.linear_reach).any(axis=1))):
            chosen = {name: backend.take(own, rows) for name, own in inputs.items()}
            again = self._fit(backend, self.fitting(backend, chosen))[0]
            both = backend.join(*(own.reshape(1, -1) for own in (columns, again))).reshape(-1, again.shape[1])
            order = np.arange(len(columns))
            order[rows] = len(columns) + np.arange(len(rows))
            columns = backend.take(both, order)
        return self.blanked(backend, columns)

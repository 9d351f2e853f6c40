"""The steps of the mixed-phase method."""

from collections.abc import Sequence

import numpy as np

from ...archive.source import Source
from ...archive.supplements import Supplement
from ...compute.backends import Backend
from ...gas.response import Band
from ...kernels.inversion.radiometer import keep_microwave_results
from ...kernels.inversion.records import Correlation
from ...kernels.inversion.results import split_correlations
from ..base import Inputs, Offer
from ..clouds import phase_prior
from ..estimation.radiometer import Radiometer
from ..estimation.retrieval import EVERY_HYPOTHESIS, Estimation
from ..results import Columns, Results, by_name, whole
from .offsets import find_offsets
from .products import OFFSET, PRODUCTS, RESOLVED, SEEN_BY_MICROWAVES
from .settings import MixedPhaseSettings


class MixedPhase(Estimation):
    relinearises = False
    least_prior = 0.01  # so near 0 C the fit with both phases stands in for that with ice alone
    holds_vapour = True

    def __init__(self, settings: MixedPhaseSettings, offer: Offer) -> None:
        offer.require(("radiance",), cure="Ingest spectra, or run 'profile' on the radiometer alone.")
        offer.require(("air_temperature", "cloud_base_height"), cure="Ingest soundings and a ceilometer.")
        prior, radiometer = phase_prior(settings.phase_prior, has_limits=True), Radiometer.of(settings, offer)
        super().__init__(
            settings, offer, settings.windows, offer.axes["height"], EVERY_HYPOTHESIS, prior, None, radiometer
        )
        self._seeks_offsets = settings.brightness_offset == "auto" and offer.has_dates
        self.declare(
            (*PRODUCTS, OFFSET) if radiometer else PRODUCTS, radiometer.coords if radiometer else None
        )

    def survey(self, source: Source) -> Sequence[Supplement]:
        return [find_offsets(self, source)] if self.setup.radiometer and self._seeks_offsets else []

    def holds_temperature(self, bands: Sequence[Band]) -> bool:
        """Windows tell it, as they do the vapour, only through slopes as small as the model's errors."""
        return True

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        fits, _, widest, _, results = self.fitting(backend, inputs).estimate()
        covariance, averaging = (backend.take(own, widest) for own in (fits.covariance, fits.averaging))
        results |= by_name(backend.run(split_correlations, covariance), Correlation.widths)
        for name, place in RESOLVED.items():
            results[f"{name}_averaging_kernel"] = Columns(averaging[:, place], place, place + 1)
        if not self.setup.radiometer:
            return self.blanked(backend, self.in_order(backend, results))
        results[OFFSET.name] = whole(backend.upload(inputs["radiometer_offset"]))
        widths = self.column_widths()
        is_seen = np.repeat([name.startswith(SEEN_BY_MICROWAVES) for name in widths], list(widths.values()))
        path = self.column_spans()["liquid_water_path"].start
        return self.blanked(
            backend, backend.run(keep_microwave_results, self.in_order(backend, results), is_seen, path)
        )

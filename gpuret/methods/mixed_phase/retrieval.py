"""The steps of the mixed-phase method."""

from collections.abc import Sequence

import numpy as np

from ...archive.source import Source
from ...archive.supplements import Supplement
from ...compute.backends import Backend
from ...gas.response import Band
from ...kernels.arrays import BackendArray
from ...kernels.inversion.radiometer import keep_microwave_results
from ...kernels.inversion.records import Correlation
from ...kernels.inversion.results import split_correlations
from ..base import Inputs, Offer
from ..clouds import phase_prior
from ..estimation.fitting.cloud_estimate import Estimate, estimate_cloud
from ..estimation.radiometer import Radiometer
from ..estimation.retrieval import EVERY_HYPOTHESIS, Estimation
from ..results import Columns, Results, by_name, whole
from .offsets import find_offsets
from .products import OFFSET, PRODUCTS, RESOLVED, SEEN_BY_MICROWAVES
from .settings import MixedPhaseSettings


def _describe_split(backend: Backend, estimate: Estimate) -> Results:
    """Return the correlations and the averaging kernel's diagonal, of the fit with both phases."""
    covariance = backend.take(estimate.fits.covariance, estimate.widest)
    averaging_kernel = backend.take(estimate.fits.averaging, estimate.widest)
    results = by_name(backend.run(split_correlations, covariance=covariance), Correlation.widths)
    for name, parameter in RESOLVED.items():
        row = averaging_kernel[:, parameter]
        results[f"{name}_averaging_kernel"] = Columns(array=row, start=parameter, stop=parameter + 1)
    return results


class MixedPhase(Estimation):
    """Three fits for each sample, as liquid, as ice and as both, whose weighted mean is the result."""

    relinearises = False
    least_prior = 0.01  # so near 0 C the fit with both phases stands in for that with ice alone
    holds_vapour = True

    def __init__(self, settings: MixedPhaseSettings, offer: Offer) -> None:
        offer.require(("radiance",), cure="Ingest spectra, or run 'profile' on the radiometer alone.")
        offer.require(("air_temperature", "cloud_base_height"), cure="Ingest soundings and a ceilometer.")
        radiometer = Radiometer.of(settings, offer)
        super().__init__(
            settings,
            offer,
            bands=settings.windows,
            height=offer.axes["height"],
            hypotheses=EVERY_HYPOTHESIS,
            phase_prior=phase_prior(settings.phase_prior, has_limits=True),
            radiometer=radiometer,
        )
        self._seeks_offsets = settings.brightness_offset == "auto" and offer.has_dates
        if radiometer:
            self.declare((*PRODUCTS, OFFSET), radiometer.coords)
        else:
            self.declare(PRODUCTS)

    def survey(self, source: Source) -> Sequence[Supplement]:
        """Find the radiometer's offsets under the input's clear skies, if the settings ask for that."""
        if self.microwave and self._seeks_offsets:
            return [find_offsets(self, self.microwave, source)]
        return []

    def holds_temperature(self, bands: Sequence[Band]) -> bool:
        """Windows tell it, as they do the vapour, only through derivatives as small as the model's errors."""
        return True

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Fit the cloud, and say how well its phases are told apart."""
        estimate = estimate_cloud(self.fitting(backend, inputs))
        results = estimate.results | _describe_split(backend, estimate)
        if not self.microwave:
            return self.blanked(backend, self.in_order(backend, results))
        results[OFFSET.name] = whole(backend.upload(inputs["radiometer_offset"]))
        return self.blanked(backend, self._keep_microwave_results(backend, self.in_order(backend, results)))

    def _keep_microwave_results(self, backend: Backend, columns: BackendArray) -> BackendArray:
        """Blank what the microwaves cannot tell, wherever they alone see into the cloud."""
        widths = self.column_widths()
        is_seen = [name.startswith(SEEN_BY_MICROWAVES) for name in widths]
        return backend.run(
            keep_microwave_results,
            results=columns,
            is_seen=np.repeat(is_seen, list(widths.values())),
            path_column=self.column_spans()["liquid_water_path"].start,
        )

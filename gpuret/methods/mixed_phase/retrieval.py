"""The steps of the mixed-phase method."""

from ...compute.backends import Backend
from ...kernels.estimation.records import Correlation
from ...kernels.estimation.results import split_correlations
from ..base import Inputs, Offer
from ..estimation.fitting import fit_cloud
from ..estimation.forward import adjustment_basis
from ..estimation.retrieval import Estimation
from ..results import Columns, Results, by_name
from .products import PRODUCTS, RESOLVED
from .settings import MixedPhaseSettings


class MixedPhase(Estimation):
    relinearises = False
    phase_by_temperature = True
    # Window channels tell the temperature only through spectral slopes as small as the model's errors.
    holds_temperature = True

    def __init__(self, settings: MixedPhaseSettings, offer: Offer) -> None:
        offer.require(("air_temperature", "cloud_base_height"), cure="Ingest soundings and a ceilometer.")
        super().__init__(settings, offer, settings.windows, adjustment_basis([0], [0]), offer.axes["height"])
        self.declare(PRODUCTS)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        fit = fit_cloud(backend, self.setup, self.setup.scene(backend, inputs), liquid=True, ice=True)
        results = fit.results | by_name(backend.run(split_correlations, fit.covariance), Correlation.widths)
        for name, place in RESOLVED.items():
            results[f"{name}_averaging_kernel"] = Columns(fit.averaging[:, place], place, place + 1)
        return self.blanked(backend, self.in_order(backend, results))

"""The steps of the spectral method."""

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...kernels.arrays import BackendArray
from ...kernels.estimation.results import effective_depth, keep_better_phase
from ..base import Inputs, Offer
from ..estimation.fitting import fit_cloud
from ..estimation.forward import adjustment_basis
from ..estimation.problem import Scene
from ..estimation.retrieval import Estimation
from ..results import Results, side_by_side, whole
from .products import PRODUCTS
from .settings import SpectralSettings

_OF_THE_PHASE = ("effective_radius", "effective_radius_uncertainty", "water_path", "water_path_uncertainty")


class Spectral(Estimation):
    retrieves_base = True
    samples_per_chunk = 2048

    def __init__(self, settings: SpectralSettings, offer: Offer) -> None:
        offer.require(("air_temperature",), cure="Ingest soundings or ERA5.")
        super().__init__(settings, offer, settings.windows, adjustment_basis([0], [0]), offer.axes["height"])
        self.phases = ("liquid", "ice") if settings.phase == "auto" else (settings.phase,)
        self.first_window = int(
            np.searchsorted(self.setup.wavenumber, 765)
        )  # from which the cloud is seen well
        attrs = {"long_name": "middle of the window", "units": "cm-1"}
        self.declare(
            PRODUCTS, {"window": xr.Variable("window", self.setup.wavenumber[self.first_window :], attrs)}
        )

    def _one_phase(self, backend: Backend, scene: Scene, phase: str) -> tuple[BackendArray, BackendArray]:
        """All the products but the phase, and the cost."""
        fit = fit_cloud(backend, self.setup, scene, liquid=phase == "liquid", ice=phase == "ice")
        surroundings = self.setup.model.sky(backend, fit.air), fit.air.summary, scene.view
        effective = backend.run(effective_depth, scene.spectrum.wavenumber, fit.model[:, 0], *surroundings)
        results = fit.results | {name: fit.results[f"{phase}_{name}"] for name in _OF_THE_PHASE}
        results["effective_optical_depth"] = whole(effective[:, self.first_window :])
        widths = {name: width for name, width in self.column_widths().items() if name != "phase"}
        return side_by_side(backend, results, widths), fit.cost

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        scene = self.setup.scene(backend, inputs)
        fits = {phase: self._one_phase(backend, scene, phase) for phase in self.phases}
        ruled_out = fits[self.phases[0]][0], backend.full((len(scene.view), 1), np.inf)
        (liquid, liquid_cost), (ice, ice_cost) = (fits.get(phase, ruled_out) for phase in ("liquid", "ice"))
        costs = backend.join(liquid_cost, ice_cost)
        return self.blanked(backend, backend.run(keep_better_phase, liquid, ice, costs, self.setup.rules))

"""The spectral method of Rathke et al. 2002, section 3.2: an all-liquid and an all-ice fit to each view."""

from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from ..compute.backends import Backend
from ..kernels.codes import Phase
from ..kernels.estimation.results import blank_failures, effective_depth, keep_better_phase
from .base import Inputs, Method, Offer, Product
from .estimation.forward import adjustment_basis
from .estimation.retrieval import DIAGNOSTICS, FLAGS, INPUTS, QUANTITIES, Estimation, Scene
from .estimation.settings import EstimationSettings, estimation_errors
from .estimation.simulation import SCAN_TRUTHS, simulate_scans
from .infrared import MICROWINDOWS, Windows

# 590 to 630 and 700 to 740 cm-1, clear of the Q branches at 618, 720 and 741, where lines mix.
_CO2_CHANNELS = tuple(
    (low, low + 3.0) for low in (596.5, 601.5, 606.5, 611.5, 624.5, 702.5, 707.5, 712.5, 724.5, 730.5, 735.5)
)


class SpectralSettings(EstimationSettings):
    PAPER: ClassVar[dict[str, Any]] = {
        "size_distribution": "gamma",
        "size_width": 0.3087,  # an effective variance of 0.1
        "measurement_noise": False,
        "radiance_uncertainty": 0.0,
        "inflate_noise": False,
        "calibration_uncertainty": 0.0,
        "temperature_uncertainty": 0.001,
        "vapour_uncertainty": 0.0001,
    }

    windows: Windows = Field(
        MICROWINDOWS + _CO2_CHANNELS, description="cm-1: pairs of edges, used as far as present"
    )
    phase: Literal["auto", "liquid", "ice"] = Field("auto", description="'auto' takes the lower cost")
    phase_evidence: float = Field(
        4.0, ge=0, description="a smaller difference in cost leaves the phase uncertain"
    )
    kelvin_uncertainty: float = Field(
        0.3, gt=0, description="K, one sigma, of the model's brightness temperature"
    )
    radiance_uncertainty: float = Field(
        0.1, ge=0, description="mW m-2 sr-1 cm, one sigma, of the model in each band"
    )


PRODUCTS = (
    *FLAGS,
    Product("phase", "phase of the better fit", flags=Phase),
    *QUANTITIES["optical_depth"],
    *Product("effective_radius", "particle effective radius", "um").with_uncertainty(),
    *Product(
        "water_path",
        "cloud water path",
        "g m-2",
        standard_name="atmosphere_mass_content_of_cloud_condensed_water",
    ).with_uncertainty(),
    *QUANTITIES["cloud_base_height"],
    *QUANTITIES["cloud_temperature"],
    Product(
        "effective_optical_depth",
        "optical depth of a non-scattering cloud of equal radiance",
        dims=("window",),
    ),
    *DIAGNOSTICS,
)


class Spectral(Estimation):
    retrieves_base = True
    samples_per_chunk = 2048

    def __init__(self, settings: SpectralSettings, offer: Offer) -> None:
        offer.require(("air_temperature",), cure="Ingest soundings or ERA5.")
        super().__init__(
            settings, offer, settings.windows, adjustment_basis([0], [0]), offer.axes["height"], least_bands=3
        )
        self.phases = ("liquid", "ice") if settings.phase == "auto" else (settings.phase,)
        self.reported = slice(
            *np.searchsorted(self.wavenumber, [765, np.inf])
        )  # where the cloud is seen well
        window = xr.Variable(
            "window", self.wavenumber[self.reported], {"long_name": "middle of the window", "units": "cm-1"}
        )
        self.declare(PRODUCTS, {"window": window})

    def _one_phase(self, backend: Backend, scene: Scene, phase: str) -> tuple[Any, Any]:
        fit = self.fit(backend, scene, liquid=phase == "liquid", ice=phase == "ice")
        surroundings = self.model.sky(backend, fit.air), fit.air.summary, scene.view
        effective = backend.run(effective_depth, scene.spectrum.wavenumber, fit.model[:, 0], *surroundings)[
            :, self.reported
        ]
        cloud = fit.columns(
            "optical_depth",
            f"{phase}_effective_radius",
            f"{phase}_water_path",
            "cloud_base_height",
            "cloud_temperature",
        )
        return backend.join(
            fit.verdict, *cloud, effective, fit.diagnostics, *self.requested(backend, fit)
        ), fit.cost

    def solve(self, backend: Backend, inputs: Inputs) -> Any:
        scene = self.scene(backend, inputs)
        fits = {phase: self._one_phase(backend, scene, phase) for phase in self.phases}
        ruled_out = fits[self.phases[0]][0], backend.full((len(scene.view), 1), np.inf)
        (liquid, liquid_cost), (ice, ice_cost) = (fits.get(phase, ruled_out) for phase in ("liquid", "ice"))
        results = backend.run(keep_better_phase, liquid, ice, backend.join(liquid_cost, ice_cost), self.rules)
        return backend.run(blank_failures, results, len(FLAGS) + 1)


METHOD = Method(
    name="spectral",
    summary="Phase, particle size, water path and height of a cloud from each infrared spectrum",
    reference="Rathke et al. 2002, J. Geophys. Res. 107, doi:10.1029/2001JD001545, section 3.2",
    settings=SpectralSettings,
    inputs=INPUTS,
    products=PRODUCTS,
    prepare=Spectral,
    simulate=simulate_scans,
    truths=SCAN_TRUTHS,
    errors=estimation_errors,
    shown=("optical_depth", "effective_radius", "water_path", "cloud_temperature"),
)

"""Liquid and ice together from microwindows, as MIXCRA and TCWret retrieve them."""

from typing import Any

from pydantic import Field

from ..compute.backends import Backend
from ..kernels.estimation import records as er
from ..kernels.estimation.records import State
from ..kernels.estimation.results import blank_failures, split_correlations
from .base import Inputs, Method, Offer, Product
from .estimation.forward import adjustment_basis
from .estimation.retrieval import DIAGNOSTICS, FLAGS, INPUTS, QUANTITIES, Estimation
from .estimation.settings import EstimationSettings, estimation_errors
from .estimation.simulation import MIXED_TRUTHS, simulate_mixed_phase
from .infrared import MICROWINDOWS, Windows


class MixedPhaseSettings(EstimationSettings):
    windows: Windows = Field(
        MICROWINDOWS, description="cm-1: pairs of edges; those that the instrument has are used"
    )
    radius_spread: float = Field(0.5, gt=0, description="the prior's standard deviation of ln(radius)")
    optical_depth_spread: float = Field(
        2.0, gt=0, description="the prior's standard deviation about 1, per phase"
    )


_NAMES = (*er.QUANTITIES[:7], "ice_fraction", "cloud_temperature")
PRODUCTS = (
    *FLAGS,
    *(own for name in _NAMES for own in QUANTITIES[name]),
    Product("liquid_ice_correlation", "correlation of the errors of the two optical depths"),
    Product(
        "liquid_depth_radius_correlation",
        "correlation of the errors of the liquid's optical depth and radius",
    ),
    Product(
        "ice_depth_radius_correlation", "correlation of the errors of the ice's optical depth and radius"
    ),
    *(
        Product(f"{name}_averaging_kernel", f"share of {name} that is measured, not assumed")
        for name in _NAMES[1:3] + _NAMES[4:6]
    ),
    *DIAGNOSTICS,
)


class MixedPhase(Estimation):
    relinearises = False
    phase_by_temperature = True

    def __init__(self, settings: MixedPhaseSettings, offer: Offer) -> None:
        offer.require(("air_temperature", "cloud_base_height"), cure="Ingest soundings and a ceilometer.")
        super().__init__(
            settings, offer, settings.windows, adjustment_basis([0], [0]), offer.axes["height"], least_bands=3
        )
        # Window channels tell the temperature only through spectral slopes as small as the model's errors.
        self.held_variance[er.FIRST_ADJUSTMENT] = settings.temperature_uncertainty**2
        self.declare(PRODUCTS)

    def solve(self, backend: Backend, inputs: Inputs) -> Any:
        fit = self.fit(backend, self.scene(backend, inputs), liquid=True, ice=True)
        resolution = (fit.averaging[:, k, k : k + 1] for k in range(State.base))
        columns = (
            *fit.columns(*_NAMES),
            backend.run(split_correlations, fit.covariance),
            *resolution,
            fit.diagnostics,
        )
        return backend.run(
            blank_failures, backend.join(fit.verdict, *columns, *self.requested(backend, fit)), len(FLAGS)
        )


METHOD = Method(
    name="mixed-phase",
    summary="Liquid and ice optical depths and radii together, from infrared microwindows",
    reference="After Turner 2005, J. Appl. Meteor. 44, with the model of Di Natale et al. 2017",
    settings=MixedPhaseSettings,
    inputs=INPUTS,
    products=PRODUCTS,
    prepare=MixedPhase,
    simulate=simulate_mixed_phase,
    truths=MIXED_TRUTHS,
    errors=estimation_errors,
    shown=("optical_depth", "liquid_water_path", "ice_water_path", "liquid_effective_radius"),
)

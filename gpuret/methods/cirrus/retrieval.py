"""Settings, products and steps of the cirrus method."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import AfterValidator, Field

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...gas.profiles import PROFILE_VARIABLES
from ...kernels.arrays import Array
from ...kernels.estimation import records as er
from ...kernels.estimation.records import View
from ...kernels.estimation.results import adjusted_profiles, blank_failures
from ...storage.cache import file_digest
from ..base import Inputs, Offer, Product
from ..estimation.forward import adjustment_basis
from ..estimation.retrieval import DIAGNOSTICS, FLAGS, QUANTITIES, Estimation
from ..estimation.settings import EstimationSettings
from ..infrared import SPOILED_RANGES
from ..settings import Numbers, ascending
from .prior import read_prior, season_of

_NAMES = ("effective_diameter", "ice_water_path", "optical_depth", "cloud_temperature", "precipitable_water")
PRODUCTS = (
    *FLAGS,
    *(own for name in _NAMES for own in QUANTITIES[name]),
    *Product("air_temperature", "air temperature", "K", ("height",), "air_temperature").with_uncertainty(),
    *Product(
        "h2o_mole_fraction",
        "water vapour in moist air",
        "mol mol-1",
        ("height",),
        "mole_fraction_of_water_vapor_in_air",
    ).with_uncertainty(),
    Product("cloud_thickness", "cloud top less base, as used", "m"),
    *DIAGNOSTICS,
)


Levels = Annotated[Numbers, Field(max_length=er.MOST_ADJUSTMENTS // 2)]


class CirrusSettings(EstimationSettings):
    PAPER: ClassVar[dict[str, Any]] = {
        "prior_bound": 3.0,
        "inflate_noise": False,
        "matched_optics": False,
        "optical_depth_uncertainty": 0.01,
        "radius_uncertainty": 0.03,
    }

    range: Annotated[tuple[float, float], AfterValidator(ascending)] = Field(
        (230, 980), description="cm-1, used as far as the instrument has it"
    )
    skip_spoiled: bool = Field(
        True, description="leave out channels of halocarbons and methane, which the default table lacks"
    )
    temperature_levels: Levels = Field((0, 10, 300), description="m, at which the temperature is retrieved")
    vapour_levels: Levels = Field((0, 200), description="m, at which the water vapour is retrieved")
    prior: Path | None = Field(
        None, description="from 'gpuret prior', or TROPoe's; else each sample's own profile"
    )
    temperature_uncertainty: float = Field(2.0, gt=0, description="K, one sigma, of a sample's own profile")
    vapour_uncertainty: float = Field(
        0.25, gt=0, description="one sigma, of ln(water vapour) in a sample's own profile"
    )
    correlation_height: float = Field(200.0, gt=0, description="m, over which those errors are correlated")
    radiance_uncertainty: float = Field(
        0.5, ge=0, description="mW m-2 sr-1 cm, one sigma, of the model in each band"
    )
    cloud_thickness: float = Field(500.0, gt=0, description="m, where the cloud top is unknown")


class Cirrus(Estimation):
    samples_per_chunk = 256

    def __init__(self, settings: CirrusSettings, offer: Offer) -> None:
        offer.require(
            ("cloud_base_height",),
            cure="Ingest a lidar or ceilometer, or add --assume cloud_base_height=METRES.",
        )
        self.prior = read_prior(settings.prior) if settings.prior else None
        if not self.prior:
            offer.require(("air_temperature",), cure="Ingest soundings, or add --set prior=FILE.")
        self.height = self.prior.height if self.prior else offer.axes["height"]
        centres = np.arange(np.ceil(settings.range[0]), settings.range[1] + 0.5)
        for low, high in SPOILED_RANGES if settings.skip_spoiled else ():
            centres = centres[(centres < low) | (centres > high)]
        basis = adjustment_basis(settings.temperature_levels, settings.vapour_levels)
        super().__init__(
            settings, offer, [(own - 0.5, own + 0.5) for own in centres], basis, self.height, least_bands=20
        )
        if self.prior and settings.prior:
            self.adjustment_covariance = self.prior.covariance_at(basis)
            self.provenance["prior"] = f"{settings.prior.name} (sha256 {file_digest(settings.prior)})"
        else:
            kind, level = basis[:, 0], basis[:, 2].astype(float)
            spread = np.where(
                kind == er.WARMING, settings.temperature_uncertainty, settings.vapour_uncertainty
            )
            correlation = (kind[:, None] == kind) * np.exp(
                -abs(level[:, None] - level) / settings.correlation_height
            )
            self.adjustment_covariance = (np.outer(spread, spread) * correlation)[None]
        self.declare(PRODUCTS, {"height": xr.Variable("height", self.height, VARIABLES["height"].attrs)})

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        if not self.prior:
            return super().condense(backend, arrays, samples)
        season = (
            season_of(arrays["year"], len(self.prior.profiles))
            if "year" in arrays
            else np.zeros(samples, int)
        )
        others = {
            name: own
            for name, own in arrays.items()
            if name not in (*PROFILE_VARIABLES, "sounding_top_height")
        }
        profiles = dict(zip(PROFILE_VARIABLES, self.prior.profiles[season].swapaxes(0, 1), strict=False))
        return super().condense(backend, others | profiles, samples) | {"season": season}

    def solve(self, backend: Backend, inputs: Inputs) -> Any:
        scene = self.scene(backend, inputs)
        fit = self.fit(backend, scene, liquid=False, ice=True)
        height, basis = backend.resident((self.height, self.model.basis))
        profiles = backend.run(adjusted_profiles, height, scene.profiles, basis, fit.state, fit.covariance)
        columns = (
            *fit.columns(*_NAMES),
            profiles.reshape(len(profiles), -1),
            scene.view[:, View.thickness : View.thickness + 1],
            fit.diagnostics,
        )
        return backend.run(
            blank_failures, backend.join(fit.verdict, *columns, *self.requested(backend, fit)), len(FLAGS)
        )

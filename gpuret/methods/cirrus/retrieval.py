"""The steps of the cirrus method."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...gas.profiles import PROFILE_VARIABLES
from ...gas.table import open_gas_table
from ...kernels.arrays import Array
from ...kernels.inversion.records import AdjustedProfile
from ...kernels.inversion.results import adjusted_profiles
from ...kernels.physics.cloud.records import Hypothesis
from ...kernels.physics.infrared.records import View
from ...numerics.planck import blackbody
from ...storage.cache import file_digest
from ..base import Inputs, Offer
from ..clouds import phase_prior
from ..estimation.forward import adjustment_basis, sounding_covariance
from ..estimation.prior import read_prior, season_of
from ..estimation.retrieval import Estimation
from ..results import Results, by_name
from .products import PRODUCTS
from .settings import CirrusSettings

_SHELTER_SPREAD = 5.0  # K, by which the lowest level may differ from all above


def _own_profile_covariance(settings: CirrusSettings, basis: Array) -> Array:
    """(1, adjustment, adjustment), where each sample's own profile is its prior."""
    errors = settings.temperature_uncertainty, settings.vapour_uncertainty, settings.correlation_height
    return sounding_covariance(basis, *errors)[None]


def blackbody_error(wavenumber: Array, radiance: Array, kelvin: tuple[float, float]) -> Array:
    """Eq. 10's epsilon (sample, band): of a two-point calibration whose blackbodies are both 1 K off."""
    (cold, hot), (cold_slope, hot_slope) = blackbody(wavenumber, np.array(kelvin))
    return cold_slope + (radiance - cold) / (hot - cold) * (hot_slope - cold_slope)


class Cirrus(Estimation):
    least_bands = 20
    uniform_thickness = 500.0
    samples_per_chunk = 256
    has_wide_ground = True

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
        for low, high in open_gas_table(settings.gas_table).spoiled_ranges if settings.skip_spoiled else ():
            centres = centres[(centres < low) | (centres > high)]
        basis = adjustment_basis(settings.temperature_levels, settings.vapour_levels)
        covariance = (
            self.prior.covariance_at(basis) if self.prior else _own_profile_covariance(settings, basis)
        )
        covariance[:, 0, 0] += _SHELTER_SPREAD**2 * (len(settings.temperature_levels) > 1)
        self.settings = settings
        bands, expected = [(own - 0.5, own + 0.5) for own in centres], phase_prior("off", has_limits=False)
        super().__init__(settings, offer, bands, self.height, (Hypothesis.ICE,), expected, covariance)
        if settings.prior:
            self.provenance["prior"] = f"{settings.prior.name} (sha256 {file_digest(settings.prior)})"
        self.declare(PRODUCTS, {"height": xr.Variable("height", self.height, VARIABLES["height"].attrs)})

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs = self._with_prior(backend, arrays, samples)
        if self.settings.calibration or not self.settings.blackbody_uncertainty:
            return inputs
        radiance = np.nan_to_num(backend.fetch(inputs["radiance"]))
        per_kelvin = blackbody_error(self.setup.wavenumber, radiance, self.settings.blackbody_temperatures)
        error = np.hypot(
            self.settings.blackbody_uncertainty * per_kelvin, self.settings.calibration_uncertainty
        )
        return inputs | {"calibration_error": error}

    def _with_prior(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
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

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        fitting = self.fitting(backend, inputs)
        fit, place = fitting.estimate(), fitting.scene.place
        height, basis = backend.resident((self.height, self.setup.model.basis))
        profiles = backend.run(
            adjusted_profiles, height, place.profiles, basis, fit.fits.state, fit.fits.covariance
        )
        results = by_name(
            profiles.reshape(len(profiles), -1), dict.fromkeys(AdjustedProfile.widths, len(height))
        )
        results["cloud_thickness"] = by_name(place.view, View.widths)["thickness"]
        return self.blanked(backend, self.in_order(backend, fit.results | results))

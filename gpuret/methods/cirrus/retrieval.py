"""The steps of the cirrus method of Di Natale et al. 2017: ice and the profiles, from whole spectra."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...gas.profiles import PROFILE_VARIABLES
from ...gas.response import Band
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
from ..estimation.fitting.cloud_estimate import estimate_cloud
from ..estimation.forward import adjustment_basis
from ..estimation.prior import SeasonalPrior, read_prior, season_of
from ..estimation.retrieval import Estimation, profile_covariance
from ..results import Results, by_name
from .products import PRODUCTS
from .settings import CirrusSettings

# K, one sigma, by which the lowest level may differ from all above it, since it holds the shelter's air.
_SHELTER_SPREAD = 5.0
# cm-1: half the width of a channel of the gas table, whose channels are centred on whole wavenumbers.
_HALF_CHANNEL = 0.5


def _bands(settings: CirrusSettings) -> list[Band]:
    """Return a band for each channel of the gas table in the settings' range, unless it is skipped."""
    first, last = settings.range
    centres = np.arange(np.ceil(first), last + _HALF_CHANNEL)
    if settings.skip_spoiled:
        for low, high in open_gas_table(settings.gas_table).spoiled_ranges:
            centres = centres[(centres < low) | (centres > high)]
    return [(centre - _HALF_CHANNEL, centre + _HALF_CHANNEL) for centre in centres]


def _adjustment_covariance(settings: CirrusSettings, prior: SeasonalPrior | None) -> Array:
    """Return S_atm of Eq. 11 as (season, adjustment, adjustment): the prior's, or else the settings'."""
    if prior:
        covariance = prior.covariance_at(
            adjustment_basis(settings.temperature_levels, settings.vapour_levels)
        )
    else:
        covariance = profile_covariance(settings)
    if len(settings.temperature_levels) > 1:  # or else the lowest adjustment moves the whole profile
        covariance[:, 0, 0] += _SHELTER_SPREAD**2
    return covariance


def blackbody_error(wavenumber: Array, radiance: Array, temperatures: tuple[float, float]) -> Array:
    """Return the calibration error of Eq. 10, epsilon, if both blackbodies of the calibration are 1 K off.

    A two-point calibration is linear, so the error is linear in the radiance, and is dB/dT at each blackbody.

    Args:
        wavenumber: (band,) in cm-1.
        radiance: (sample, band) in mW m-2 sr-1 cm.
        temperatures: Of the cold and the hot blackbody, in K.

    Returns:
        (sample, band) in mW m-2 sr-1 cm K-1.
    """
    emitted, d_emitted_d_temperature = blackbody(wavenumber, np.array(temperatures))
    cold, hot = emitted
    cold_error, hot_error = d_emitted_d_temperature
    return cold_error + (radiance - cold) / (hot - cold) * (hot_error - cold_error)


class Cirrus(Estimation):
    """One fit of ice for each sample, together with the profiles of temperature and water vapour."""

    least_bands = 20
    uniform_thickness = 500.0
    samples_per_chunk = 256
    has_wide_ground = True

    def __init__(self, settings: CirrusSettings, offer: Offer) -> None:
        offer.require(
            ("cloud_base_height",),
            cure="Ingest a lidar or ceilometer, or add --assume cloud_base_height=METRES.",
        )
        self.settings = settings
        self.prior = read_prior(settings.prior) if settings.prior else None
        if not self.prior:
            offer.require(("air_temperature",), cure="Ingest soundings, or add --set prior=FILE.")
        self.height = self.prior.height if self.prior else offer.axes["height"]
        super().__init__(
            settings,
            offer,
            bands=_bands(settings),
            height=self.height,
            hypotheses=(Hypothesis.ICE,),
            phase_prior=phase_prior("off", has_limits=False),
            adjustment_covariance=_adjustment_covariance(settings, self.prior),
        )
        if settings.prior:
            self.provenance["prior"] = f"{settings.prior.name} (sha256 {file_digest(settings.prior)})"
        self.declare(PRODUCTS, {"height": xr.Variable("height", self.height, VARIABLES["height"].attrs)})

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Add the blackbodies' error to the inputs, unless a calibration gives an error of its own."""
        if self.prior:
            inputs = self._condense_with_prior(backend, arrays, samples, self.prior)
        else:
            inputs = super().condense(backend, arrays, samples)
        if self.settings.blackbody_uncertainty and not self.settings.calibration:
            inputs["calibration_error"] = self._calibration_error(backend.fetch(inputs["radiance"]))
        return inputs

    def _condense_with_prior(
        self, backend: Backend, arrays: Mapping[str, Array], samples: int, prior: SeasonalPrior
    ) -> Inputs:
        """Put the mean profiles of each sample's season in place of any that the archive holds."""
        has_dates = "year" in arrays
        season = season_of(arrays["year"], len(prior.profiles)) if has_dates else np.zeros(samples, int)
        of_soundings = (*PROFILE_VARIABLES, "sounding_top_height")
        others = {name: values for name, values in arrays.items() if name not in of_soundings}
        # A prior holds only the first few of the profile's variables.
        profiles = dict(zip(PROFILE_VARIABLES, prior.profiles[season].swapaxes(0, 1), strict=False))
        return super().condense(backend, others | profiles, samples) | {"season": season}

    def _calibration_error(self, radiance: Array) -> Array:
        """Return the epsilon of Eq. 10 for radiances (sample, band), both in mW m-2 sr-1 cm."""
        settings = self.settings
        error_per_kelvin = blackbody_error(
            self.infrared.wavenumber, np.nan_to_num(radiance), settings.blackbody_temperatures
        )
        return np.hypot(settings.blackbody_uncertainty * error_per_kelvin, settings.calibration_uncertainty)

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        """Fit the ice, and add the adjusted profiles and the cloud's thickness to its results."""
        fitting = self.fitting(backend, inputs)
        estimate = estimate_cloud(fitting)
        place = fitting.scene.place
        height = backend.resident(self.height)
        basis = backend.resident(self.infrared.forward.basis)
        profiles = backend.run(
            adjusted_profiles,
            height=height,
            profiles=place.profiles,
            basis=basis,
            state=estimate.fits.state,
            covariance=estimate.fits.covariance,
        )
        profile_widths = dict.fromkeys(AdjustedProfile.widths, len(height))
        results = estimate.results | by_name(profiles.reshape(len(profiles), -1), profile_widths)
        results["cloud_thickness"] = by_name(place.view, View.widths)["thickness"]
        return self.blanked(backend, self.in_order(backend, results))

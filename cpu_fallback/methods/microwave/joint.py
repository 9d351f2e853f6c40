"""The path and the emissivities together, with NumPy's linear algebra and SciPy's root finder.

The residuals r have the covariance S, and K is d radiance / d path. Paths are in g m-2, and radiances in K.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ....kernels.arrays import Array
from ....kernels.methods.microwave.records import (
    LARGEST_SEARCHED_PATH,
    LEAST_NOISE,
    PATH_STEP,
    UNKNOWN_EMISSIVITY_SPREAD,
    VAPOUR_STEP,
    JointFit,
    MicrowaveRules,
    SurfacePrior,
)
from ....kernels.physics.microwave.records import Scene, Sky, SkyTerms
from ....numerics.planck import radiance_in_kelvin
from ...physics.microwave.transfer import sky_terms, surface_radiance
from .one_channel import ChannelView, path_by_inversion

_BRACKET_STEP = 100.0  # g m-2
_PATH_TOLERANCE = 1e-4  # g m-2
_LEAST_CHI_SQUARE = 1e-6  # as in the kernel, which takes its logarithm


class _Modelled(NamedTuple):
    """The forward model's results, each over the channels that are present."""

    radiance: Array  # K
    transmittance: Array  # from the surface to the sensor
    d_radiance_d_emissivity: Array  # K


class _Misfit(NamedTuple):
    """How well one path fits."""

    chi_square: float  # r^T S^-1 r
    score: float  # K^T S^-1 r, in m2 g-1
    information: float  # K^T S^-1 K, in m4 g-2
    emissivity_change: Array  # (channel,), the likeliest departure from the prior, in missing channels too


class _Problem:
    """The fit of one sample. Channels without a measurement or an emissivity have no part in it."""

    def __init__(
        self, sky: Sky, sample: int, measured: Array, emissivity: Array, root: Array, rules: MicrowaveRules
    ) -> None:
        """Take brightness temperatures (channel,) in K, and the prior's mean and Cholesky factor `root`."""
        self.sky = sky
        self.sample = sample
        self.rules = rules
        self.emissivity = emissivity
        self.measured = radiance_in_kelvin(measured, sky.frequency[sky.band_of_channel])
        self.is_present = np.isfinite(measured + emissivity)
        self.bands = sky.band_of_channel[self.is_present]
        self.emissivity_covariance = root @ root[self.is_present].T  # (channel, channel that is present)
        self.black_surface = surface_radiance(sky, sample, self.bands)
        self.clear = self.model(0)
        moister = self.model(0, vapour_factor=1 + VAPOUR_STEP)
        d_radiance_d_log_vapour = (moister.radiance - self.clear.radiance) / VAPOUR_STEP
        self.clear_vapour_error = d_radiance_d_log_vapour * rules.vapour_uncertainty

    def model(self, path: float, vapour_factor: float = 1) -> _Modelled:
        """Run the forward model with the prior's emissivities."""
        all_bands = range(len(self.sky.frequency))
        by_band = np.array(
            [sky_terms(self.sky, self.sample, band, path, vapour_factor) for band in all_bands]
        )
        terms = SkyTerms._make(by_band[self.bands].T)
        over_mirror = terms.emission + terms.transmittance * terms.downwelling_at_surface
        d_radiance_d_emissivity = terms.transmittance * (self.black_surface - terms.downwelling_at_surface)
        return _Modelled(
            radiance=over_mirror + d_radiance_d_emissivity * self.emissivity[self.is_present],
            transmittance=terms.transmittance,
            d_radiance_d_emissivity=d_radiance_d_emissivity,
        )

    def _residual_covariance(self, modelled: _Modelled, band_variance: float) -> Array:
        """Return S in K2, from the emissivities, three errors that all channels share, and noise."""
        rules = self.rules
        transmittance = modelled.transmittance
        cloud_transmittance = np.where(
            self.clear.transmittance > 0, transmittance / self.clear.transmittance, 1
        )
        shared_errors = np.array(
            [
                transmittance * self.emissivity[self.is_present] * rules.surface_temperature_uncertainty,
                (1 - cloud_transmittance) * rules.cloud_temperature_uncertainty,
                cloud_transmittance**2 * self.clear_vapour_error,
            ]
        )
        is_same_band = np.equal.outer(self.bands, self.bands)
        of_emissivity = self.emissivity_covariance[self.is_present] + band_variance * is_same_band
        to_radiance = np.outer(modelled.d_radiance_d_emissivity, modelled.d_radiance_d_emissivity)
        noise = max(rules.brightness_noise, LEAST_NOISE) ** 2 * np.eye(len(self.bands))
        return to_radiance * of_emissivity + shared_errors.T @ shared_errors + noise

    def misfit(self, path: float, band_variance: float = 0) -> _Misfit:
        """Weigh the residuals. `band_variance` is that of a further emissivity, shared within a band."""
        modelled = self.model(path)
        residual = self.measured[self.is_present] - modelled.radiance
        jacobian = (self.model(path + PATH_STEP).radiance - modelled.radiance) / PATH_STEP
        inverse_covariance = np.linalg.inv(self._residual_covariance(modelled, band_variance))
        weighted_residual = inverse_covariance @ residual
        return _Misfit(
            chi_square=residual @ weighted_residual,
            score=jacobian @ weighted_residual,
            information=jacobian @ inverse_covariance @ jacobian,
            emissivity_change=self.emissivity_covariance
            @ (modelled.d_radiance_d_emissivity * weighted_residual),
        )

    def likeliest_path(self, prior_rate: float) -> float:
        """Return the path nearest to 0 that is likeliest under the prior exp(-prior_rate * path), or NaN.

        A rate of 0 is no prior, and allows negative paths.
        """

        def gradient(path: float) -> float:
            return self.misfit(path).score - prior_rate

        direction = np.sign(gradient(0))
        if direction == 0 or (prior_rate and direction < 0):
            return 0.0
        for path in direction * np.arange(_BRACKET_STEP, LARGEST_SEARCHED_PATH, _BRACKET_STEP):
            if direction * gradient(path) < 0:
                return brentq(gradient, path - _BRACKET_STEP * direction, path, xtol=_PATH_TOLERANCE)
        return np.nan

    def path_from_one_channel(self) -> float:
        """Return the path that the path's channel gives alone, or NaN."""
        channel = self.rules.path_channel
        if not self.is_present[channel]:
            return np.nan
        view = ChannelView(
            sky=self.sky,
            sample=self.sample,
            band=self.sky.band_of_channel[channel],
            measured=self.measured[channel],
            emissivity=self.emissivity[channel],
        )
        return path_by_inversion(view)


def _normal_deviate(chi_square: float, degrees_of_freedom: int) -> float:
    """Return the standard normal deviate that is as rare as this chi-square (Wilson and Hilferty 1931)."""
    cube_root = np.cbrt((chi_square + _LEAST_CHI_SQUARE) / degrees_of_freedom)
    return (cube_root - 1 + 2 / (9 * degrees_of_freedom)) * np.sqrt(9 / 2 * degrees_of_freedom)


def _fill_fit(problem: _Problem, is_learnt: bool, fit: Array) -> None:
    """Write one sample's JointFit and emissivities into a row of NaN."""
    usual_path = problem.rules.usual_path
    unconstrained_path = problem.likeliest_path(prior_rate=0)
    path = np.maximum(unconstrained_path, 0)
    if np.isfinite(path):
        fit[JointFit.unconstrained_path] = unconstrained_path
        fit[JointFit.unconstrained_variance] = 1 / problem.misfit(path).information
    if is_learnt and usual_path > 0:
        path = problem.likeliest_path(prior_rate=1 / usual_path)
    if np.isnan(path):
        return

    misfit = problem.misfit(path)
    fit[JointFit.path] = path if usual_path > 0 else unconstrained_path
    fit[JointFit.variance] = 1 / misfit.information
    fit[JointFit.misfit_deviate] = _normal_deviate(misfit.chi_square, max(len(problem.bands) - 1, 1))
    fit[JointFit.width :] = problem.emissivity + misfit.emissivity_change

    reported_path = path if is_learnt else problem.path_from_one_channel()
    cloudy = problem.misfit(np.fmax(reported_path, 0), band_variance=UNKNOWN_EMISSIVITY_SPREAD**2)
    bare = problem.misfit(0, band_variance=UNKNOWN_EMISSIVITY_SPREAD**2)
    fit[JointFit.clear_evidence] = cloudy.chi_square - bare.chi_square


def fit_path_and_surface(
    sky: Sky, measured: Array, surface: SurfacePrior, rules: MicrowaveRules
) -> tuple[Array, Array]:
    """Return the assumed emissivities (sample, channel), and the fits (sample, JointFit and then channel)."""
    samples, channels = measured.shape
    drawn_change = np.einsum("sij,sj->si", surface.covariance_root, surface.departure)
    assumed_emissivity = surface.emissivity + drawn_change
    joint_fits = np.full((samples, JointFit.width + channels), np.nan)
    has_atmosphere = sky.scene[:, Scene.cosine] > 0
    has_channel = np.isfinite(measured + assumed_emissivity).any(axis=1)
    for sample in np.flatnonzero(has_atmosphere & has_channel).tolist():
        problem = _Problem(
            sky=sky,
            sample=sample,
            measured=measured[sample],
            emissivity=assumed_emissivity[sample],
            root=surface.covariance_root[sample],
            rules=rules,
        )
        _fill_fit(problem, surface.is_learnt[sample] > 0, joint_fits[sample])
    return assumed_emissivity, joint_fits

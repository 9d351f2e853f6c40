"""The liquid water path from one channel, with SciPy's root finder. Paths are in g m-2, radiances in K."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ....kernels.methods.microwave.records import (
    CLOUD_TEMPERATURE_STEP,
    LARGEST_SEARCHED_PATH,
    LEAST_SENSITIVITY,
    PATH_STEP,
    VAPOUR_STEP,
    MicrowaveRules,
    Status,
)
from ....kernels.physics.microwave.records import Scene, Sky
from ....numerics.planck import radiance_in_kelvin
from ...physics.microwave.liquid import liquid_absorption
from ...physics.microwave.transfer import sky_terms, surface_radiance, upwelling_radiance

_BRACKET_STEP = 25  # g m-2


@dataclass(frozen=True)
class ChannelView:
    """One channel of one sample."""

    sky: Sky
    sample: int
    band: int  # the channel's index into the sky's frequencies
    measured: float  # the radiance in K
    emissivity: float  # of the surface

    @property
    def black_surface(self) -> float:
        """The radiance of a black body at the surface's temperature."""
        return surface_radiance(self.sky, self.sample, self.band)

    def radiance(self, path: float, vapour_factor: float = 1, cloud_warming: float = 0) -> float:
        """Return the modelled radiance, for the arguments of `sky_terms`."""
        terms = sky_terms(self.sky, self.sample, self.band, path, vapour_factor, cloud_warming)
        return upwelling_radiance(terms, self.black_surface, self.emissivity)

    def d_radiance_d_path(self, path: float) -> float:
        """Return the channel's sensitivity in K per g m-2, by a central difference."""
        return (self.radiance(path + PATH_STEP) - self.radiance(path - PATH_STEP)) / (2 * PATH_STEP)


def path_by_inversion(view: ChannelView) -> float:
    """Return the path nearest to 0 that gives the measured radiance, or NaN.

    The search walks away from a clear sky for as long as the misfit shrinks, until that changes its sign.
    """

    def misfit(path: float) -> float:
        return view.radiance(path) - view.measured

    clear_misfit = misfit(0)
    step = -_BRACKET_STEP * np.sign(clear_misfit * view.d_radiance_d_path(0))
    path = 0.0
    while abs(path) < LARGEST_SEARCHED_PATH and misfit(path + step) * clear_misfit > 0:
        if abs(misfit(path + step)) >= abs(misfit(path)):
            return np.nan
        path += step
    return brentq(misfit, path, path + step) if abs(path) < LARGEST_SEARCHED_PATH else np.nan


def _path_by_quadratic(view: ChannelView, cloud_temperature: float) -> float:
    """Solve the quadratic for the cloud's transmittance t, and apply Haggerty et al. 2002, Eq. 1.

    The quadratic is (measured - clear) / G = reflected (t^2 - 1) + emitted (t - 1), for a gas of
    transmittance G above the cloud.
    """
    sky = view.sky
    frequency = sky.frequency[view.band]
    clear = sky_terms(sky, view.sample, view.band, 0)
    black_cloud = radiance_in_kelvin(cloud_temperature, frequency)
    reflected = (1 - view.emissivity) * (clear.downwelling_at_surface - black_cloud)
    emitted = view.emissivity * (view.black_surface - black_cloud)
    excess = (view.measured - view.radiance(0)) / clear.transmittance
    roots = np.roots([reflected, emitted, -reflected - emitted - excess])
    transmittance = roots[abs(roots - 1).argmin()] if np.isrealobj(roots) else np.nan
    mass_absorption = liquid_absorption(cloud_temperature, frequency, sky.permittivity)
    return -sky.scene[view.sample, Scene.cosine] * np.log(transmittance) / mass_absorption


def _radiance_variance(
    view: ChannelView, path: float, emissivity_uncertainty: float, rules: MicrowaveRules
) -> float:
    """Return the variance in K2 of the measured less the modelled radiance, from five independent errors."""
    terms = sky_terms(view.sky, view.sample, view.band, path)
    radiance = view.radiance(path)
    moister = view.radiance(path, vapour_factor=1 + VAPOUR_STEP)
    warmer = view.radiance(path, cloud_warming=CLOUD_TEMPERATURE_STEP)
    errors = [
        rules.brightness_noise,
        terms.transmittance * (view.black_surface - terms.downwelling_at_surface) * emissivity_uncertainty,
        terms.transmittance * view.emissivity * rules.surface_temperature_uncertainty,
        (moister - radiance) / VAPOUR_STEP * rules.vapour_uncertainty,
        (warmer - radiance) / CLOUD_TEMPERATURE_STEP * rules.cloud_temperature_uncertainty,
    ]
    return np.sum(np.square(errors))


def retrieve_from_channel(
    view: ChannelView, emissivity_uncertainty: float, cloud_temperature: float, rules: MicrowaveRules
) -> tuple[int, float, float]:
    """Return the Status, the path, and the path's variance without the permittivity's part."""
    if not abs(view.d_radiance_d_path(0)) >= LEAST_SENSITIVITY:
        return Status.NO_CONTRAST, np.nan, np.nan
    path = _path_by_quadratic(view, cloud_temperature) if rules.uses_quadratic else path_by_inversion(view)
    possible_path = np.maximum(path, 0)  # Errors are judged at the nearest path that can be true.
    sensitivity = view.d_radiance_d_path(possible_path)
    if not abs(sensitivity) >= LEAST_SENSITIVITY:
        return Status.SATURATED, np.nan, np.nan
    radiance_variance = _radiance_variance(view, possible_path, emissivity_uncertainty, rules)
    return Status.OK, path, radiance_variance / sensitivity**2

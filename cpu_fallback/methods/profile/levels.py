"""From the estimate of the modes to the profiles' whole covariance, and to their vertical resolution."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.inversion.records import Fits
from ....kernels.methods.profile.records import (
    COARSEST_RESOLUTION,
    LEAST_HUMIDITY_SPREAD,
    LEAST_SIGNAL,
    VAPOUR_UNCERTAINTY,
    Air,
    FirstGuess,
    GuessError,
    Humidity,
    Level,
    Modes,
    Parameter,
    Resolution,
)
from ....kernels.physics.gas.records import BLEND_HEIGHT, Profile
from .air import below_saturation, d_log_saturation_d_temperature

_BETWEEN_MODES = np.s_[:, Parameter.width :, Parameter.width :]  # of (sample, parameter, parameter)


def element_covariance(guess: FirstGuess, modes: Modes, fits: Fits) -> Array:
    """Return the covariance (sample, element, element): of the fitted modes, and of what they leave out."""
    shapes = modes.shape[guess.kind]
    unscaled = shapes @ fits.covariance[_BETWEEN_MODES] @ shapes.swapaxes(1, 2) + modes.remainder[guess.kind]
    return guess.error[:, GuessError.scale, None, None] ** 2 * unscaled


def level_thickness(height: Array) -> Array:
    """Return the thickness in m for which each level stands: halfway to each of its neighbours."""
    return np.convolve(np.diff(height), [0.5, 0.5])


def describe_levels(
    height: Array, levels: int, air: Air, guess: FirstGuess, modes: Modes, fits: Fits
) -> tuple[Array, Array]:
    """Return (sample, Level, level), and the averaging kernels' diagonals (sample, Resolution, level)."""
    samples = len(air.profiles)
    # Above a sounding's top, the first guess fades into a climatology, and takes on its variance.
    above_sounding = np.fmax(np.tile(height, 2) - guess.error[:, [GuessError.sounding_top]], 0)
    unsounded_share = -np.expm1(-2 * above_sounding / BLEND_HEIGHT)
    covariance = element_covariance(guess, modes, fits)
    covariance += (unsounded_share * modes.unsounded)[..., None] * np.eye(2 * len(height))
    # (sample, level, 2, 2): the covariance of temperature and ln(vapour) within each level.
    by_profile = covariance.reshape(samples, 2, len(height), 2, len(height))
    within_level = np.einsum("salbl->slab", by_profile)[:, :levels]

    def uncertainty_of(by_temperature: Array, by_vapour: Array, other_error: float) -> Array:
        """Return one sigma of a quantity with these derivatives in a level's two elements."""
        gradient = np.dstack([by_temperature, by_vapour])
        variance = np.einsum("sla,slab,slb->sl", gradient, within_level, gradient)
        return np.sqrt(np.maximum(variance, 0) + other_error**2)

    temperature = air.profiles[:, Profile.temperature, :levels]
    vapour = air.profiles[:, Profile.h2o, :levels]
    ones = np.ones_like(temperature)
    # The slope of the bound at saturation is taken as its chord over one standard deviation on either side.
    saturation_slope = d_log_saturation_d_temperature(temperature)
    spread = uncertainty_of(-saturation_slope, ones, LEAST_HUMIDITY_SPREAD)
    centre = np.minimum(air.humidity[:, Humidity.unbounded, :levels], 0)
    moister, _ = below_saturation(centre + spread)
    drier, _ = below_saturation(centre - spread)
    chord = (moister - drier) / (2 * spread)
    relative_uncertainty = uncertainty_of((1 - chord) * saturation_slope, chord, VAPOUR_UNCERTAINTY)

    by_level = np.empty((samples, Level.width, levels))
    by_level[:, Level.air_temperature] = temperature
    by_level[:, Level.air_temperature_uncertainty] = uncertainty_of(ones, np.zeros_like(ones), 0)
    by_level[:, Level.h2o_mole_fraction] = vapour
    by_level[:, Level.h2o_mole_fraction_uncertainty] = vapour * relative_uncertainty
    by_level[:, Level.air_pressure] = air.profiles[:, Profile.pressure, :levels]

    d_element_d_true_mode = modes.shape[guess.kind] @ fits.averaging[_BETWEEN_MODES]
    diagonal = (d_element_d_true_mode * modes.projection[guess.kind]).sum(axis=2)
    return by_level, diagonal.reshape(samples, Resolution.width, -1)[..., :levels]


def vertical_resolution(height: Array, signal: Array) -> Array:
    """Return the thickness in m around each level that holds one degree of freedom, shaped as `signal`."""
    edges = height[0] + np.append(0, level_thickness(height)[: signal.shape[2]].cumsum())

    def of_profile(diagonal: Array) -> Array:
        below_edge = np.append(0, np.fmax(diagonal, LEAST_SIGNAL).cumsum())
        below_middle = (below_edge[1:] + below_edge[:-1]) / 2
        below_bottom = np.maximum(below_middle - 0.5, 0)
        top = np.interp(below_bottom + 1, below_edge, edges, right=np.inf)
        return top - np.interp(below_bottom, below_edge, edges)

    return np.minimum(np.apply_along_axis(of_profile, 2, signal), COARSEST_RESOLUTION)

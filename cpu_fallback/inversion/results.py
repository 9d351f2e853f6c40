"""Further products of an optimal estimate: profiles, effective optical depths, residuals, correlations."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.records import AdjustedProfile, Correlation
from ...kernels.physics.gas.records import Profile
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, MOISTENING, WARMING, Adjustment, State, View
from ..physics.infrared.adjustments import adjustment_shares
from ..physics.infrared.surroundings import clear_and_black


def adjusted_profiles(height: Array, profiles: Array, basis: Array, state: Array, covariance: Array) -> Array:
    """Return (sample, AdjustedProfile, level): the profiles after the fit, with their uncertainties."""
    of_air = slice(FIRST_ADJUSTMENT, FIRST_ADJUSTMENT + len(basis))

    def change_of(kind: int) -> tuple[Array, Array]:
        """Return the sum (sample, level) of the adjustments of one kind, and its standard deviation."""
        shares = adjustment_shares(basis, height) * (basis[:, Adjustment.kind] == kind)
        variance = np.einsum("li,sij,lj->sl", shares, covariance[:, of_air, of_air], shares)
        return np.einsum("lj,sj->sl", shares, state[:, of_air]), np.sqrt(np.maximum(variance, 0))

    warming, warming_uncertainty = change_of(WARMING)
    moistening, relative_uncertainty = change_of(MOISTENING)
    vapour = profiles[:, Profile.h2o, : len(height)] * np.exp(moistening)
    adjusted = np.empty((len(state), AdjustedProfile.width, len(height)))
    adjusted[:, AdjustedProfile.air_temperature] = profiles[:, Profile.temperature, : len(height)] + warming
    adjusted[:, AdjustedProfile.air_temperature_uncertainty] = warming_uncertainty
    adjusted[:, AdjustedProfile.h2o_mole_fraction] = vapour
    adjusted[:, AdjustedProfile.h2o_mole_fraction_uncertainty] = vapour * relative_uncertainty
    return adjusted


def effective_depth(
    wavenumber: Array, radiance: Array, surroundings: Array, cloud_temperature: Array, view: Array
) -> Array:
    """Return the vertical optical depth (sample, band) that gives each radiance without scattering."""
    clear, black = clear_and_black(wavenumber, surroundings, cloud_temperature)
    transmittance = (black - radiance) / (black - clear)
    is_defined = (transmittance > 0) & (black != clear)
    return -view[:, [View.cosine]] * np.log(np.where(is_defined, transmittance, np.nan))


def subtract_model(measurement: Array, model: Array) -> Array:
    """Return the residual (sample, band). The model is the first row of (sample, 1 + parameter, band)."""
    return measurement - model[:, 0]


def split_correlations(covariance: Array) -> Array:
    """Return (sample, Correlation): of the two optical depths' errors, and of each with its radius."""
    pairs = {
        Correlation.liquid_ice_correlation: (State.liquid_depth, State.ice_depth),
        Correlation.liquid_depth_radius_correlation: (State.liquid_depth, State.liquid_radius),
        Correlation.ice_depth_radius_correlation: (State.ice_depth, State.ice_radius),
    }
    correlations = np.empty((len(covariance), Correlation.width))
    for column, (first, second) in pairs.items():
        variances = covariance[:, first, first] * covariance[:, second, second]
        correlations[:, column] = covariance[:, first, second] / np.sqrt(variances)
    return correlations

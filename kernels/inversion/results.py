"""Further products of an optimal estimate: profiles, effective optical depths, residuals, correlations."""

import math

from ..arrays import Array, OutArray, Real
from ..maths.arithmetic import NAN, ZERO, exp, f32
from ..physics.gas.records import Profile
from ..physics.infrared.adjustments import adjustment_share
from ..physics.infrared.records import FIRST_ADJUSTMENT, MOISTENING, WARMING, Adjustment, State, View
from ..physics.infrared.surroundings import clear_and_black
from ..runtime.core import Output, Plan, formula, kernel
from .records import AdjustedProfile, Correlation


@formula
def _share_of_kind(adjustment: Array, kind: int, height: Real) -> Real:
    """Return the share of an adjustment that acts at a height in m, or 0 if it is of another kind."""
    return adjustment_share(adjustment, height) if adjustment[Adjustment.kind] == f32(kind) else ZERO


@formula
def _change_at(basis: Array, kind: int, height: Real, state: Array, covariance: Array) -> tuple[Real, Real]:
    """Return the sum of the adjustments of one kind at a height, and its standard deviation."""
    change = ZERO
    variance = ZERO
    for row in range(len(basis)):
        share = _share_of_kind(basis[row], kind, height)
        change += share * state[FIRST_ADJUSTMENT + row]
        for column in range(len(basis)):
            other_share = _share_of_kind(basis[column], kind, height)
            variance += share * other_share * covariance[FIRST_ADJUSTMENT + row, FIRST_ADJUSTMENT + column]
    return change, f32(math.sqrt(max(variance, ZERO)))


def _plan_adjusted_profiles(height: Array, state: Array) -> Plan:
    adjusted = Output((len(state), AdjustedProfile.width, len(height)))
    return Plan(items=len(state) * len(height), outputs={"adjusted": adjusted})


@kernel(_plan_adjusted_profiles)
def adjusted_profiles(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    basis: Array,
    state: Array,
    covariance: Array,
    adjusted: OutArray,
) -> None:
    """Apply the fitted adjustments to the temperature and the vapour. A work item is a level of a sample.

    Args:
        height: (level,) in m, the lowest levels of `profiles`.
        profiles: (sample, Profile, at least so many levels), before the fit.
        basis: (adjustment, Adjustment).
        state: (sample, parameter), the solution.
        covariance: (sample, parameter, parameter), of its errors.

    Outputs:
        adjusted: (sample, AdjustedProfile, level), in K and mol mol-1.
    """
    sample, level = divmod(item, len(height))
    warming, warming_uncertainty = _change_at(
        basis, WARMING, height[level], state[sample], covariance[sample]
    )
    temperature = profiles[sample, Profile.temperature, level] + warming
    adjusted[sample, AdjustedProfile.air_temperature, level] = temperature
    adjusted[sample, AdjustedProfile.air_temperature_uncertainty, level] = warming_uncertainty

    moistening, relative_uncertainty = _change_at(
        basis, MOISTENING, height[level], state[sample], covariance[sample]
    )
    vapour = profiles[sample, Profile.h2o, level] * exp(moistening)
    adjusted[sample, AdjustedProfile.h2o_mole_fraction, level] = vapour
    adjusted[sample, AdjustedProfile.h2o_mole_fraction_uncertainty, level] = relative_uncertainty * vapour


def _plan_effective_depth(radiance: Array, view: Array) -> Plan:
    return Plan(items=len(view), outputs={"optical_depth": Output(radiance.shape)})


@kernel(_plan_effective_depth)
def effective_depth(
    item: int,
    scratch: Array,
    wavenumber: Array,
    radiance: Array,
    surroundings: Array,
    cloud_temperature: Array,
    view: Array,
    optical_depth: OutArray,
) -> None:
    """Compute the optical depth that gives each radiance without scattering (Rathke et al. 2002, Eq. 3).

    It is -cos(zenith angle) ln((black - radiance) / (black - clear)), where "black" and "clear" are the
    radiances under a black cloud and under none. A work item is one sample.

    Args:
        wavenumber: (band,) in cm-1.
        radiance: (sample, band) in mW m-2 sr-1 cm.
        surroundings: (sample, band, Surrounding), what the gases add and let through.
        cloud_temperature: (sample,) in K.
        view: (sample, View).

    Outputs:
        optical_depth: (sample, band), along the vertical. It is NaN unless the transmittance is positive.
    """
    cosine = view[item, View.cosine]
    for band in range(len(wavenumber)):
        clear, black = clear_and_black(surroundings[item, band], wavenumber[band], cloud_temperature[item])
        transmittance = (black - radiance[item, band]) / (black - clear) if black != clear else ZERO
        optical_depth[item, band] = -cosine * f32(math.log(transmittance)) if transmittance > ZERO else NAN


def _plan_subtract_model(measurement: Array) -> Plan:
    return Plan(items=measurement.size, outputs={"residual": Output(measurement.shape)})


@kernel(_plan_subtract_model)
def subtract_model(item: int, scratch: Array, measurement: Array, model: Array, residual: OutArray) -> None:
    """Compute the residual y - F(x). A work item is one band of one sample.

    Args:
        measurement: (sample, band).
        model: (sample, 1 + parameter, at least so many bands), the model and then its Jacobian.

    Outputs:
        residual: (sample, band), in the measurement's unit.
    """
    sample, band = divmod(item, measurement.shape[1])
    residual[sample, band] = measurement[sample, band] - model[sample, 0, band]


@formula
def _correlation(covariance: Array, first: int, second: int) -> Real:
    """Return the correlation of two parameters' errors, or NaN if either has none."""
    variances = covariance[first, first] * covariance[second, second]
    return covariance[first, second] / f32(math.sqrt(variances)) if variances > ZERO else NAN


def _plan_split_correlations(covariance: Array) -> Plan:
    samples = len(covariance)
    return Plan(items=samples, outputs={"correlations": Output((samples, Correlation.width))})


@kernel(_plan_split_correlations)
def split_correlations(item: int, scratch: Array, covariance: Array, correlations: OutArray) -> None:
    """Correlate the errors of the two optical depths, and those of each with its own radius.

    A work item is one sample.

    Args:
        covariance: (sample, parameter, parameter), of the solution's errors.

    Outputs:
        correlations: (sample, Correlation), from -1 to 1. One that involves a fixed parameter is NaN.
    """
    between_phases = _correlation(covariance[item], State.liquid_depth, State.ice_depth)
    within_liquid = _correlation(covariance[item], State.liquid_depth, State.liquid_radius)
    within_ice = _correlation(covariance[item], State.ice_depth, State.ice_radius)
    correlations[item, Correlation.liquid_ice_correlation] = between_phases
    correlations[item, Correlation.liquid_depth_radius_correlation] = within_liquid
    correlations[item, Correlation.ice_depth_radius_correlation] = within_ice

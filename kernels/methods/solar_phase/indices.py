"""The three ice indices of Ehrlich et al. 2008, Atmos. Chem. Phys. Discuss. 8, 15901-15939, Eqs. 1 to 4.

A spectrum is one sample's reflectance or albedo (channel,), with NaN for a missing channel.
"""

import math
from typing import NamedTuple

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import NAN, ONE, TWO, ZERO, f32
from ...maths.records import LEAST_BAND_COVERAGE
from ...runtime.core import Output, Plan, formula, kernel
from .records import PAPER_CURVE, SLOPE_RANGE, Channels, SolarRules, Weight

PERCENT = f32(100)  # the factor in Eqs. 1 and 3
_LEAST_COVERAGE = f32(LEAST_BAND_COVERAGE)  # the share of its channels that an index needs
_SLOPE_CENTRE = f32(1625)  # nm, the middle of the regression's range
_CONSTANT, _LINEAR, _QUADRATIC, _CUBIC = (f32(coefficient) for coefficient in PAPER_CURVE)


class Estimate(NamedTuple):
    """A quantity that is computed from a spectrum, and how noise affects it."""

    value: Real
    noise_gain: Real  # what multiplies a channel's relative noise to give its uncertainty


def _plan_ratio(upward: Array) -> Plan:
    return Plan(items=upward.size, outputs={"ratio": Output(upward.shape)})


@kernel(_plan_ratio)
def spectral_ratio(
    item: int, scratch: Array, upward: Array, downward: Array, factor: float, ratio: OutArray
) -> None:
    """Compute a reflectance, pi I_up / F_down, or an albedo, F_up / F_down.

    A work item is one channel of one sample.

    Args:
        upward: (sample, channel), the nadir radiance or the upward irradiance.
        downward: (sample, channel), the downward irradiance in the matching unit.
        factor: pi for a radiance, and 1 for an irradiance.

    Outputs:
        ratio: (sample, channel), dimensionless. It is NaN in the dark.
    """
    sample, channel = divmod(item, upward.shape[1])
    incident = downward[sample, channel]
    ratio[sample, channel] = factor * upward[sample, channel] / incident if incident > ZERO else NAN


@formula
def weighted_mean(spectrum: Array, weights: Array) -> Estimate:
    """Return the mean of the channels that are present. Here the noise gain gives a relative uncertainty."""
    total_weight = ZERO
    weighted_sum = ZERO
    squared_weights = ZERO
    for channel in range(len(spectrum)):
        weight = weights[channel]
        if weight > ZERO and not math.isnan(spectrum[channel]):
            total_weight += weight
            weighted_sum += weight * spectrum[channel]
            squared_weights += weight * weight
    if not total_weight > ZERO:
        return Estimate(value=NAN, noise_gain=NAN)
    return Estimate(
        value=weighted_sum / total_weight, noise_gain=f32(math.sqrt(squared_weights)) / total_weight
    )


@formula
def slope_index(spectrum: Array, channels: Channels, at_1640: Estimate) -> Estimate:
    """Return I_S = 100 / R_1640 * 150 nm * dR / d wavelength, which is Eq. 1 with the length that it omits.

    The slope is that of a linear regression from 1550 to 1700 nm. Its variables are taken about the middle of
    that range and about R_1640, so that the sums lose no precision.
    """
    wanted = ZERO
    present = ZERO
    sum_position = ZERO
    sum_excess = ZERO
    sum_squares = ZERO
    sum_products = ZERO
    for channel in range(len(spectrum)):
        weight = channels.weights[Weight.in_slope, channel]
        wanted += weight
        if weight > ZERO and not math.isnan(spectrum[channel]):
            position = (channels.wavelength[channel] - _SLOPE_CENTRE) / f32(SLOPE_RANGE)
            excess = spectrum[channel] - at_1640.value
            present += ONE
            sum_position += position
            sum_excess += excess
            sum_squares += position * position
            sum_products += position * excess
    if wanted == ZERO or present < _LEAST_COVERAGE * wanted or not at_1640.value > ZERO:
        return Estimate(value=NAN, noise_gain=NAN)
    centred_squares = sum_squares - sum_position * sum_position / present
    centred_products = sum_products - sum_position * sum_excess / present
    slope = centred_products / (centred_squares * at_1640.value)
    # The noise acts through the regression, and through R_1640.
    variance = ONE / centred_squares + slope * slope * at_1640.noise_gain * at_1640.noise_gain
    return Estimate(value=PERCENT * slope, noise_gain=PERCENT * f32(math.sqrt(variance)))


@formula
def component_ratio(spectrum: Array, weights: Array) -> Estimate:
    """Return PC_I / PC_W, where PC_j is the sum of gamma_j R / R_860 over the channels (Eq. 2).

    R_860 cancels in the ratio, so it need not be measured. A missing channel takes the value of the one
    before it, or else of the first that is present. `weights` is (Weight, channel).
    """
    wanted = ZERO
    present = ZERO
    reflectance = NAN
    # This runs backward, so that `reflectance` ends as the first channel that is present.
    for channel in range(len(spectrum) - 1, -1, -1):
        if weights[Weight.liquid_component, channel] != ZERO:
            wanted += ONE
            if not math.isnan(spectrum[channel]):
                present += ONE
                reflectance = spectrum[channel]
    if wanted == ZERO or present < _LEAST_COVERAGE * wanted:
        return Estimate(value=NAN, noise_gain=NAN)

    liquid_component = ZERO
    ice_component = ZERO
    liquid_variance = ZERO
    ice_variance = ZERO
    covariance = ZERO
    for channel in range(len(spectrum)):
        if weights[Weight.liquid_component, channel] != ZERO:
            if not math.isnan(spectrum[channel]):
                reflectance = spectrum[channel]
            liquid_term = weights[Weight.liquid_component, channel] * reflectance
            ice_term = weights[Weight.ice_component, channel] * reflectance
            liquid_component += liquid_term
            ice_component += ice_term
            liquid_variance += liquid_term * liquid_term
            ice_variance += ice_term * ice_term
            covariance += liquid_term * ice_term
    if not liquid_component > ZERO:
        return Estimate(value=NAN, noise_gain=NAN)
    ratio = ice_component / liquid_component
    variance = ice_variance - TWO * ratio * covariance + ratio * ratio * liquid_variance
    return Estimate(value=ratio, noise_gain=f32(math.sqrt(abs(variance))) / liquid_component)


@formula
def pca_index(ratio: Real, offset: Real) -> Real:
    """Return I_P = 100 (PC_I / PC_W - offset), by Eq. 3. The paper's 0.57 suits only its own weights."""
    return PERCENT * (ratio - offset)


@formula
def polynomial_albedo(reflectance: Real) -> tuple[Real, Real]:
    """Return a liquid cloud's albedo at 645 nm, and its derivative in the reflectance R, by Fig. 10.

    That figure's polynomial is beta(R) = R / albedo.
    """
    beta = _CONSTANT + reflectance * (_LINEAR + reflectance * (_QUADRATIC + reflectance * _CUBIC))
    d_beta_d_reflectance = _LINEAR + reflectance * (TWO * _QUADRATIC + f32(3) * reflectance * _CUBIC)
    albedo = reflectance / beta
    return albedo, (ONE - albedo * d_beta_d_reflectance) / beta


@formula
def anisotropy_index(measured_albedo: Real, liquid_albedo: Real) -> Real:
    """Return I_A = beta_measured / beta_water(R), by Eq. 4, where beta is R / albedo at 645 nm.

    The liquid cloud has the measured reflectance R, which therefore cancels.
    """
    return liquid_albedo / measured_albedo


@formula
def anisotropy_relative_uncertainty(
    reflectance: Real, liquid_albedo: Real, d_albedo_d_reflectance: Real, rules: SolarRules
) -> Real:
    """Return the relative uncertainty of I_A, from the calibration of the reflectance and of the albedo."""
    by_reflectance = rules.reflectance_uncertainty * d_albedo_d_reflectance * reflectance / liquid_albedo
    by_albedo = rules.albedo_uncertainty
    return f32(math.sqrt(by_reflectance * by_reflectance + by_albedo * by_albedo))

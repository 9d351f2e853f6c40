"""From the estimate of the modes to the profiles' uncertainties and vertical resolution.

With the modes' shapes U, their posterior covariance S_x and the covariance R that they leave out, the
elements have the covariance scale^2 (U S_x U^T + R). With the modes' averaging kernel A and their
projection P, the elements have the averaging kernel U A P^T.
"""

import math

from ...arrays import Array, OutArray, Real
from ...inversion.records import Fits
from ...maths.arithmetic import HALF, NAN, ONE, TWO, ZERO, exp, f32
from ...physics.gas.records import BLEND_HEIGHT, Profile
from ...runtime.core import Output, Plan, formula, kernel
from .air import below_saturation, d_log_saturation_d_temperature
from .records import (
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


@formula
def bilinear_form(left: Array, matrix: Array, right: Array) -> Real:
    """Return left^T M right for two vectors (mode,), with the modes' block M of (parameter, parameter)."""
    total = ZERO
    for row in range(len(left)):
        matrix_row = matrix[Parameter.width + row, Parameter.width :]
        row_total = ZERO
        for column in range(len(left)):
            row_total += matrix_row[column] * right[column]
        total += left[row] * row_total
    return total


@formula
def level_thickness(height: Array, level: int) -> Real:
    """Return the thickness in m for which a level stands: halfway to each of its neighbours."""
    return HALF * (height[min(level + 1, len(height) - 1)] - height[max(level - 1, 0)])


@formula
def total_uncertainty(variance: Real, other_error: Real) -> Real:
    """Return one sigma of the sum of two independent errors, given as a variance and as one sigma."""
    return f32(math.sqrt(max(variance, ZERO) + other_error * other_error))


@formula
def _bounded_vapour_variance(
    unbounded: Real, temperature: Real, temperature_variance: Real, covariance: Real, vapour_variance: Real
) -> Real:
    """Return the variance of ln(vapour) below saturation, from the two elements' covariance at a level.

    The bound's slope is its chord over one standard deviation on either side. For air whose `unbounded`
    ln(relative humidity) is above saturation, the chord is centred on saturation.
    """
    saturation_slope = d_log_saturation_d_temperature(temperature)
    # ln(relative humidity) = ln(vapour) - ln(saturation pressure) + a constant.
    humidity_variance = vapour_variance - saturation_slope * (
        TWO * covariance - saturation_slope * temperature_variance
    )
    spread = total_uncertainty(humidity_variance, f32(LEAST_HUMIDITY_SPREAD))
    centre = min(unbounded, ZERO)
    moister, _ = below_saturation(centre + spread)
    drier, _ = below_saturation(centre - spread)
    chord = (moister - drier) / (TWO * spread)
    d_log_vapour_d_temperature = (ONE - chord) * saturation_slope
    return chord * chord * vapour_variance + d_log_vapour_d_temperature * (
        TWO * chord * covariance + d_log_vapour_d_temperature * temperature_variance
    )


@formula
def _element_covariance(shapes: Array, remainder: Array, covariance: Array, first: int, second: int) -> Real:
    """Return U S_x U^T + R between two elements."""
    return bilinear_form(shapes[first], covariance, shapes[second]) + remainder[first, second]


def _plan_describe_levels(levels: int, air: Air) -> Plan:
    samples = len(air.profiles)
    outputs = {
        "by_level": Output((samples, Level.width, levels)),
        "signal": Output((samples, Resolution.width, levels)),
    }
    return Plan(items=samples * levels, outputs=outputs)


@kernel(_plan_describe_levels, reorder_sums=True)
def describe_levels(
    item: int,
    scratch: Array,
    height: Array,
    levels: int,
    air: Air,
    guess: FirstGuess,
    modes: Modes,
    fits: Fits,
    by_level: OutArray,
    signal: OutArray,
) -> None:
    """Give the profiles their uncertainties, by the formulas at the top of this module.

    A work item is one level of one sample.

    Args:
        height: (level,) in m, of the whole model.
        levels: how many of the lowest levels the product has.
        air: that of the solution.
        guess: the first guess.
        modes: those of its error.
        fits: the solver's results.

    Outputs:
        by_level: (sample, Level, levels).
        signal: (sample, Resolution, levels), the diagonal of each profile's averaging kernel. It is each
            level's share of the degrees of freedom for signal.
    """
    sample, level = divmod(item, by_level.shape[2])
    results = by_level[sample]
    kind = guess.kind[sample]
    guess_error = guess.error[sample]
    profiles = air.profiles[sample]
    # Above a sounding's top, the first guess fades into a climatology, and takes on its variance.
    above_sounding = height[level] - guess_error[GuessError.sounding_top]
    unsounded_share = ONE - exp(-above_sounding * f32(2 / BLEND_HEIGHT)) if above_sounding > ZERO else ZERO

    shapes = modes.shape[kind]
    of_vapour = len(height) + level  # the element; that of the temperature is `level` itself
    posterior = fits.covariance[sample]
    squared_scale = guess_error[GuessError.scale] * guess_error[GuessError.scale]
    remainder = modes.remainder[kind]
    temperature_variance = squared_scale * _element_covariance(shapes, remainder, posterior, level, level)
    covariance = squared_scale * _element_covariance(shapes, remainder, posterior, level, of_vapour)
    vapour_variance = squared_scale * _element_covariance(shapes, remainder, posterior, of_vapour, of_vapour)
    temperature_variance += unsounded_share * modes.unsounded[level]
    vapour_variance += unsounded_share * modes.unsounded[of_vapour]

    temperature = profiles[Profile.temperature, level]
    vapour = profiles[Profile.h2o, level]
    unbounded = air.humidity[sample, Humidity.unbounded, level]
    vapour_variance = _bounded_vapour_variance(
        unbounded, temperature, temperature_variance, covariance, vapour_variance
    )
    results[Level.air_temperature, level] = temperature
    results[Level.h2o_mole_fraction, level] = vapour
    results[Level.air_temperature_uncertainty, level] = total_uncertainty(temperature_variance, ZERO)
    relative_uncertainty = total_uncertainty(vapour_variance, f32(VAPOUR_UNCERTAINTY))
    results[Level.h2o_mole_fraction_uncertainty, level] = vapour * relative_uncertainty
    for profile in range(Resolution.width):
        element = profile * len(height) + level
        projection = modes.projection[kind, element]
        signal[sample, profile, level] = bilinear_form(shapes[element], fits.averaging[sample], projection)
    results[Level.air_pressure, level] = profiles[Profile.pressure, level]


@formula
def _height_holding(height: Array, signal: Array, degrees_of_freedom: Real) -> Real:
    """Return the height in m below which so many degrees of freedom lie, or NaN if there are fewer."""
    bottom = height[0]
    remaining = degrees_of_freedom
    for level in range(len(signal)):
        in_level = max(signal[level], f32(LEAST_SIGNAL))
        thickness = level_thickness(height, level)
        if in_level >= remaining:
            return bottom + thickness * remaining / in_level
        bottom += thickness
        remaining -= in_level
    return NAN


def _plan_vertical_resolution(signal: Array) -> Plan:
    return Plan(items=signal.size, outputs={"resolution": Output(signal.shape)})


@kernel(_plan_vertical_resolution)
def vertical_resolution(
    item: int, scratch: Array, height: Array, signal: Array, resolution: OutArray
) -> None:
    """Find the thickness around each level that holds one degree of freedom.

    Half of it lies below the level and half above, or more above where the ground is too near. A work item
    is one level of one profile of one sample.

    Args:
        height: (at least so many levels,) in m.
        signal: (sample, Resolution, level), from `describe_levels`.

    Outputs:
        resolution: (sample, Resolution, level) in m, and at most COARSEST_RESOLUTION.
    """
    sample_and_profile, level = divmod(item, signal.shape[2])
    sample, profile = divmod(sample_and_profile, signal.shape[1])
    diagonal = signal[sample, profile]
    freedom_below = ZERO  # up to the middle of this level
    for lower in range(level + 1):
        freedom_below += max(diagonal[lower], f32(LEAST_SIGNAL)) * (HALF if lower == level else ONE)
    top = _height_holding(height, diagonal, max(freedom_below, HALF) + HALF)
    bottom = _height_holding(height, diagonal, max(freedom_below - HALF, ZERO))
    thickness = top - bottom
    coarsest = f32(COARSEST_RESOLUTION)
    resolution[sample, profile, level] = thickness if thickness < coarsest else coarsest  # also for NaN

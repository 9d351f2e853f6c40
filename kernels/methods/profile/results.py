"""What follows from the retrieved profiles for the whole column: its water, its inversion and its cloud."""

from ...arrays import Array, OutArray, Real
from ...codes import Verdict
from ...constants import BOLTZMANN, WATER_DENSITY
from ...fields import Fields
from ...inversion.records import Fits
from ...inversion.solver_records import NOTABLE_INFLATION, Misfit
from ...maths.arithmetic import HALF, NAN, ONE, TWO, ZERO, f32
from ...maths.records import Progress
from ...physics.cloud.bulk import water_path
from ...physics.gas.atmosphere import exponential_mean
from ...physics.gas.records import AMOUNT_UNIT, Profile
from ...physics.infrared.records import WATER_PER_AMOUNT, State
from ...physics.microwave.records import LARGEST_PATH, PATH_UNCERTAINTY
from ...runtime.core import Output, Plan, formula, kernel
from .air import depth_factor
from .levels import (
    bilinear_form,
    level_thickness,
    total_uncertainty,
)
from .records import (
    DEPTH_UNCERTAINTY,
    INVERSION_TOP,
    OPAQUE_DEPTH,
    USUAL_RADIUS,
    VAPOUR_UNCERTAINTY,
    Air,
    FirstGuess,
    GuessError,
    Humidity,
    Level,
    Modes,
    ProfileResult,
    Quality,
    Resolution,
    Status,
)

# The vapour's density in kg m-3 is this times its pressure over its temperature. 1e-4 is m2 per cm2.
_INVERSE_GAS_CONSTANT = f32(WATER_PER_AMOUNT * 1e-4 / (BOLTZMANN * AMOUNT_UNIT))


class _Row(Fields):
    """The rows of the scratch array, which hold the derivatives of the quantity at hand."""

    by_element: int  # (element,)
    by_mode: int  # (mode,)


@formula
def _propagated_variance(modes: Modes, kind: int, covariance: Array, scratch: Array) -> Real:
    """Return g^T (U S_x U^T + R) g for the scratch's gradient g in the elements, as in `levels`.

    That is the variance of a quantity if the first guess's scale is one.
    """
    gradient = scratch[_Row.by_element]
    by_mode = scratch[_Row.by_mode]
    mode_count = modes.shape.shape[2]
    of_remainder = ZERO
    for mode in range(mode_count):
        by_mode[mode] = ZERO
    for element in range(modes.shape.shape[1]):
        if gradient[element] != ZERO:
            shape = modes.shape[kind, element]
            remainder = modes.remainder[kind, element]
            for mode in range(mode_count):
                by_mode[mode] += gradient[element] * shape[mode]
            row_total = ZERO
            for other in range(len(remainder)):
                row_total += remainder[other] * gradient[other]
            of_remainder += gradient[element] * row_total
    return of_remainder + bilinear_form(by_mode[:mode_count], covariance, by_mode)


@formula
def precipitable_water(height: Array, profiles: Array, humidity: Array, gradient: Array) -> Real:
    """Return the integral of the vapour's density over height in kg m-2, and fill in its gradient (element,).

    The density is exponential between the levels. For the gradient, the trapezoid rule is close enough.
    """
    levels = len(height)
    water = ZERO
    density_below = ZERO
    for level in range(levels):
        temperature = profiles[Profile.temperature, level]
        vapour = profiles[Profile.h2o, level]
        density = _INVERSE_GAS_CONSTANT * vapour * profiles[Profile.pressure, level] / temperature
        if level > 0:
            water += (height[level] - height[level - 1]) * exponential_mean(density_below, density)
        density_below = density
        in_level = density * level_thickness(height, level)
        d_log_density_d_temperature = humidity[Humidity.d_log_vapour_d_temperature, level] - ONE / temperature
        gradient[level] = in_level * d_log_density_d_temperature
        gradient[levels + level] = in_level * humidity[Humidity.d_log_vapour_d_element, level]
    return water


@formula
def strongest_inversion(height: Array, temperature: Array) -> tuple[int, int]:
    """Return the levels of the base and the top of the greatest warming with height below INVERSION_TOP.

    Both are 0 if the air nowhere warms upward.
    """
    coldest = 0  # of the levels so far
    base = 0
    top = 0
    for level in range(1, len(temperature)):
        if temperature[level] < temperature[coldest]:
            coldest = level
        is_stronger = temperature[level] - temperature[coldest] > temperature[top] - temperature[base]
        if is_stronger and height[level] <= f32(INVERSION_TOP):
            base = coldest
            top = level
    return base, top


@formula
def _inversion_top_uncertainty(height: Array, by_level: Array, base: int, top: int) -> Real:
    """Return half the range of heights, from the base up, that are as warm as the top within one sigma."""
    temperature = by_level[Level.air_temperature]
    uncertainty = by_level[Level.air_temperature_uncertainty]
    lowest = height[top]
    highest = height[top]
    for level in range(base, len(temperature)):
        may_be_top = temperature[level] + uncertainty[level] >= temperature[top]
        if may_be_top and height[level] <= f32(INVERSION_TOP):
            lowest = min(lowest, height[level])
            highest = max(highest, height[level])
    return HALF * (highest - lowest + level_thickness(height, top))


@formula
def _fill_inversion_gradient(base: int, top: int, gradient: Array) -> None:
    """Fill in the gradient (element,) of T[top] - T[base]. With no inversion, it is of the lowest layer."""
    for element in range(len(gradient)):
        gradient[element] = ZERO
    gradient[base] = -ONE
    gradient[max(top, 1)] = ONE


@formula
def _fill_cloud(state: Array, covariance: Array, quality: int, result: Array) -> bool:
    """Fill in the liquid water path and the optical depth. Return whether the cloud may be opaque."""
    liquid = State.liquid_depth
    radius = State.liquid_radius
    ice = State.ice_depth
    # The state's liquid has droplets of USUAL_RADIUS, so its path is linear (Garrett and Zhao 2013, Eq. 10).
    path_per_depth = water_path(ONE, f32(USUAL_RADIUS), f32(WATER_DENSITY))
    to_true_depth = depth_factor(state[radius])
    path = path_per_depth * state[liquid]
    liquid_depth = to_true_depth * state[liquid]
    depth = liquid_depth + state[ice]

    # The optical depth's derivatives in the first three parameters: the liquid, its ln(radius), and the ice.
    gradient = (to_true_depth, -liquid_depth, ONE)
    depth_variance = ZERO
    for row in range(len(gradient)):
        covariance_with_depth = (
            to_true_depth * covariance[row, liquid]
            - liquid_depth * covariance[row, radius]
            + covariance[row, ice]
        )
        depth_variance += gradient[row] * covariance_with_depth
    path_variance = path_per_depth * path_per_depth * covariance[liquid, liquid]
    path_uncertainty = total_uncertainty(path_variance, f32(PATH_UNCERTAINTY) * path)
    depth_uncertainty = total_uncertainty(depth_variance, f32(DEPTH_UNCERTAINTY) * depth)

    has_spectrum = not quality & Quality.NO_SPECTRUM
    has_radiometer = not quality & Quality.NO_RADIOMETER
    is_opaque = has_spectrum and depth + TWO * depth_uncertainty > f32(OPAQUE_DEPTH)
    has_path = has_radiometer or not is_opaque
    has_depth = has_spectrum and not is_opaque
    result[ProfileResult.liquid_water_path] = path if has_path else NAN
    result[ProfileResult.liquid_water_path_uncertainty] = path_uncertainty if has_path else NAN
    result[ProfileResult.optical_depth] = depth if has_depth else NAN
    result[ProfileResult.optical_depth_uncertainty] = depth_uncertainty if has_depth else NAN
    return is_opaque


def _plan_describe_column(modes: Modes, codes: Array) -> Plan:
    _, elements, mode_count = modes.shape.shape
    return Plan(
        items=len(codes),
        outputs={"results": Output((len(codes), ProfileResult.width))},
        scratch=Output((_Row.width, max(elements, mode_count))),
    )


@kernel(_plan_describe_column, reorder_sums=True)
def describe_column(
    item: int,
    scratch: Array,
    height: Array,
    air: Air,
    guess: FirstGuess,
    modes: Modes,
    fits: Fits,
    by_level: Array,
    signal: Array,
    codes: Array,
    misfit: Array,
    is_reweighed: Array,
    largest_chi_square: float,
    results: OutArray,
) -> None:
    """Compute the results for the whole column, and give the sample its status. A work item is one sample.

    Args:
        height: (level,) in m, of the whole model.
        air: that of the solution.
        guess: the first guess.
        modes: those of its error.
        fits: the solver's results.
        by_level: (sample, Level, the product's levels), from `describe_levels`.
        signal: (sample, Resolution, the product's levels), from there too.
        codes: (sample, Verdict), from before the fit.
        misfit: (sample, Misfit).
        is_reweighed: (sample,), 1 where `inflate_noise` changed a weight.
        largest_chi_square: per band, beyond which the fit is poor.

    Outputs:
        results: (sample, ProfileResult).

    Scratch:
        The rows that _Row lists.
    """
    result = results[item]
    gradient = scratch[_Row.by_element]
    kind = guess.kind[item]
    covariance = fits.covariance[item]
    scale = guess.error[item, GuessError.scale]

    water = precipitable_water(height, air.profiles[item], air.humidity[item], gradient)
    result[ProfileResult.precipitable_water] = water
    water_variance = scale * scale * _propagated_variance(modes, kind, covariance, scratch)
    water_uncertainty = total_uncertainty(water_variance, f32(VAPOUR_UNCERTAINTY) * water)
    result[ProfileResult.precipitable_water_uncertainty] = water_uncertainty

    temperature = by_level[item, Level.air_temperature]
    base, top = strongest_inversion(height, temperature)
    _fill_inversion_gradient(base, top, gradient)
    result[ProfileResult.inversion_strength] = temperature[top] - temperature[base]
    unscaled_variance = _propagated_variance(modes, kind, covariance, scratch)
    result[ProfileResult.inversion_strength_uncertainty] = scale * total_uncertainty(unscaled_variance, ZERO)
    result[ProfileResult.inversion_height] = height[top]
    result[ProfileResult.inversion_base_height] = height[base]
    top_uncertainty = _inversion_top_uncertainty(height, by_level[item], base, top)
    result[ProfileResult.inversion_height_uncertainty] = top_uncertainty

    for profile in range(Resolution.width):
        trace = ZERO
        for level in range(signal.shape[2]):
            trace += signal[item, profile, level]
        result[ProfileResult.air_temperature_degrees_of_freedom + profile] = trace

    status = codes[item, Verdict.status]
    quality = codes[item, Verdict.quality]
    is_opaque = _fill_cloud(fits.state[item], covariance, quality, result)
    if status == Status.OK:
        if result[ProfileResult.liquid_water_path] > f32(LARGEST_PATH):
            status = Status.RAIN
        elif not misfit[item, Misfit.chi_square] <= largest_chi_square:  # NaN is a poor fit too
            status = Status.POOR_FIT
        elif fits.progress[item] != Progress.CONVERGED:
            status = Status.NOT_CONVERGED
    if status == Status.OK:
        if is_opaque:
            quality |= Quality.OPAQUE_TO_INFRARED
        if is_reweighed[item] != 0 or misfit[item, Misfit.inflation] > f32(NOTABLE_INFLATION):
            quality |= Quality.NOISE_INFLATED
    result[ProfileResult.status] = status
    result[ProfileResult.quality] = quality

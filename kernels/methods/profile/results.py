"""From the estimate of the modes to profiles, and to what follows from them."""

import math

from ...arrays import Array, Real
from ...codes import Verdict
from ...constants import BOLTZMANN
from ...inversion.records import Fits
from ...inversion.solver_records import NOTABLE_INFLATION, Misfit
from ...maths.arithmetic import HALF, NAN, ONE, TWO, ZERO, exp, f32
from ...maths.records import Progress
from ...physics.gas.atmosphere import exponential_mean
from ...physics.gas.records import AMOUNT_UNIT, BLEND_HEIGHT, Profile
from ...physics.infrared import records as ir
from ...physics.infrared.records import State
from ...physics.microwave import records as mw
from ...runtime.core import Output, Plan, formula, kernel
from . import records as pr
from .air import below_saturation, depth_factor, saturation_slope
from .records import Air, Doubt, FirstGuess, Humidity, Level, Modes, Parameter, ProfileResult, Quality, Status

_WATER_PER_METRE = f32(ir.WATER_PER_AMOUNT * 1e-4 / (BOLTZMANN * AMOUNT_UNIT))  # times Pa / K


@formula
def _form(left: Array, matrix: Array, right: Array) -> Real:
    """Of two vectors over the modes, with a matrix over all the parameters."""
    total = ZERO
    for i in range(len(left)):
        row, own = matrix[Parameter.width + i, Parameter.width :], ZERO
        for j in range(len(left)):
            own += row[j] * right[j]
        total += left[i] * own
    return total


@formula
def _thickness(height: Array, level: int) -> Real:
    return HALF * (height[min(level + 1, len(height) - 1)] - height[max(level - 1, 0)])


@formula
def _root(first: Real, second: Real) -> Real:
    """Of a variance and a standard deviation."""
    return f32(math.sqrt(max(first, ZERO) + second * second))


@formula
def _bounded_variance(unbounded: Real, kelvin: Real, warmth: Real, both: Real, vapour: Real) -> Real:
    """Of ln(vapour) below saturation, from its covariance with temperature had it no such bound.

    The bound's slope is its chord over one standard deviation, or over that much below saturation.
    """
    slope = saturation_slope(kelvin)
    spread = _root(vapour - slope * (TWO * both - slope * warmth), f32(1e-3))
    centre = min(unbounded, ZERO)
    own = (below_saturation(centre + spread)[0] - below_saturation(centre - spread)[0]) / (TWO * spread)
    follows = (ONE - own) * slope
    return own * own * vapour + follows * (TWO * own * both + follows * warmth)


def _plan_levels(height: Array, levels: int, air: Air, guess: FirstGuess, modes: Modes, fits: Fits) -> Plan:
    samples = len(air.profiles)
    return Plan(samples * levels, (Output((samples, Level.width, levels)), Output((samples, 2, levels))))


@kernel(_plan_levels, reorder_sums=True)
def describe_levels(
    item: int,
    scratch: Array,
    height: Array,
    levels: int,
    air: Air,
    guess: FirstGuess,
    modes: Modes,
    fits: Fits,
    results: Array,
    signal: Array,
) -> None:
    """(sample, Level, level) for the lowest `levels`, and the two profiles' averaging kernels' diagonals."""
    sample, level = divmod(item, results.shape[2])
    own, kind, doubt, profiles = (
        results[sample],
        guess.kind[sample],
        guess.doubt[sample],
        air.profiles[sample],
    )
    above = height[level] - doubt[Doubt.sounding_top]
    unsounded = ONE - exp(-above * f32(2 / BLEND_HEIGHT)) if above > ZERO else ZERO
    shapes, of_vapour, covariance = modes.shape[kind], len(height) + level, fits.covariance[sample]
    square, remainder = doubt[Doubt.scale] * doubt[Doubt.scale], modes.remainder[kind]
    warmth = square * (_form(shapes[level], covariance, shapes[level]) + remainder[level, level])
    both = square * (_form(shapes[level], covariance, shapes[of_vapour]) + remainder[level, of_vapour])
    vapour = square * (
        _form(shapes[of_vapour], covariance, shapes[of_vapour]) + remainder[of_vapour, of_vapour]
    )
    warmth, vapour = (
        warmth + unsounded * modes.unsounded[level],
        vapour + unsounded * modes.unsounded[of_vapour],
    )
    kelvin, fraction = profiles[Profile.temperature, level], profiles[Profile.h2o, level]
    vapour = _bounded_variance(air.humidity[sample, Humidity.unbounded, level], kelvin, warmth, both, vapour)
    own[Level.air_temperature, level], own[Level.h2o_mole_fraction, level] = kelvin, fraction
    own[Level.air_temperature_uncertainty, level] = _root(warmth, ZERO)
    own[Level.h2o_mole_fraction_uncertainty, level] = fraction * _root(vapour, f32(pr.VAPOUR_UNCERTAINTY))
    for part in range(2):
        element = of_vapour if part else level + 0
        signal[sample, part, level] = _form(
            shapes[element], fits.averaging[sample], modes.projection[kind, element]
        )
    own[Level.air_pressure, level] = profiles[Profile.pressure, level]


@formula
def _height_at(height: Array, signal: Array, freedom: Real) -> Real:
    """Below which so many degrees of freedom lie; NaN if there are fewer."""
    floor = height[0]
    for level in range(len(signal)):
        own, thickness = max(signal[level], f32(1e-6)), _thickness(height, level)
        if own >= freedom:
            return floor + thickness * freedom / own
        floor, freedom = floor + thickness, freedom - own
    return NAN


@kernel(lambda height, signal: Plan(signal.size, (Output(signal.shape),)))
def vertical_resolution(item: int, scratch: Array, height: Array, signal: Array, resolution: Array) -> None:
    """(sample, Resolution, level): the thickness around each level that holds one degree of freedom."""
    profile, level = divmod(item, signal.shape[2])
    sample, part = divmod(profile, signal.shape[1])
    own, below = signal[sample, part], ZERO
    for lower in range(level + 1):
        below += max(own[lower], f32(1e-6)) * (HALF if lower == level else ONE)
    thickness = _height_at(height, own, max(below, HALF) + HALF) - _height_at(
        height, own, max(below - HALF, ZERO)
    )
    coarsest = f32(pr.COARSEST_RESOLUTION)
    resolution[sample, part, level] = thickness if thickness < coarsest else coarsest


@formula
def _variance(gradient: Array, modes: Modes, kind: int, covariance: Array, by_mode: Array) -> Real:
    """Of a sum over the elements, at a scale of one."""
    total, count = ZERO, modes.shape.shape[2]
    for mode in range(count):
        by_mode[mode] = ZERO
    for i in range(modes.shape.shape[1]):
        if gradient[i] != ZERO:
            shape, remainder, own = modes.shape[kind, i], modes.remainder[kind, i], ZERO
            for mode in range(count):
                by_mode[mode] += gradient[i] * shape[mode]
            for j in range(len(remainder)):
                own += remainder[j] * gradient[j]
            total += gradient[i] * own
    return total + _form(by_mode[:count], covariance, by_mode)


@formula
def _precipitable_water(height: Array, profiles: Array, humidity: Array, gradient: Array) -> Real:
    total, below, levels = ZERO, ZERO, len(height)
    for level in range(levels):
        kelvin = profiles[Profile.temperature, level]
        density = _WATER_PER_METRE * profiles[Profile.h2o, level] * profiles[Profile.pressure, level] / kelvin
        total += (height[level] - height[level - 1]) * exponential_mean(below, density) if level else ZERO
        below, own = density, density * _thickness(height, level)
        gradient[level] = own * (humidity[Humidity.by_kelvin, level] - ONE / kelvin)
        gradient[levels + level] = own * humidity[Humidity.by_vapour, level]
    return total


@formula
def _strongest_inversion(height: Array, kelvin: Array) -> tuple[int, int]:
    """The levels of its base and top; both 0 if the air nowhere warms upward."""
    coldest, base, top = 0, 0, 0
    for level in range(1, len(kelvin)):
        coldest = level if kelvin[level] < kelvin[coldest] else coldest
        if (
            height[level] <= f32(pr.INVERSION_TOP)
            and kelvin[level] - kelvin[coldest] > kelvin[top] - kelvin[base]
        ):
            base, top = coldest, level
    return base, top


@formula
def _top_spread(height: Array, own: Array, base: int, top: int) -> Real:
    """Half the range of the heights from the base up, that are as warm as the top but for their errors."""
    low, high, kelvin = height[top], height[top], own[Level.air_temperature]
    for level in range(base, len(kelvin)):
        is_near = kelvin[level] + own[Level.air_temperature_uncertainty, level] >= kelvin[top]
        if is_near and height[level] <= f32(pr.INVERSION_TOP):
            low, high = min(low, height[level]), max(high, height[level])
    return HALF * (high - low + _thickness(height, top))


@formula
def _fill_cloud(x: Array, covariance: Array, quality: int, own: Array) -> bool:
    """Returns whether it may be opaque to the infrared."""
    liquid, radius, ice = State.liquid_depth, State.liquid_radius, State.ice_depth
    per_depth, factor = f32(ir.PATH_PER_DEPTH * pr.USUAL_RADIUS), depth_factor(x[radius])
    path, wet = per_depth * x[liquid], factor * x[liquid]
    depth, of_depth = wet + x[ice], ZERO
    for i in range(ice + 1):
        own_slope = factor if i == liquid else -wet if i == radius else ONE
        of_depth += own_slope * (
            factor * covariance[i, liquid] - wet * covariance[i, radius] + covariance[i, ice]
        )
    path_error = _root(per_depth * per_depth * covariance[liquid, liquid], f32(mw.PATH_UNCERTAINTY) * path)
    depth_error, has_spectrum = (
        _root(of_depth, f32(pr.DEPTH_UNCERTAINTY) * depth),
        not quality & Quality.NO_SPECTRUM,
    )
    is_opaque = has_spectrum and depth + TWO * depth_error > f32(pr.OPAQUE_DEPTH)
    has_path, has_depth = not (is_opaque and quality & Quality.NO_RADIOMETER), has_spectrum and not is_opaque
    own[ProfileResult.liquid_water_path] = path if has_path else NAN
    own[ProfileResult.liquid_water_path_uncertainty] = path_error if has_path else NAN
    own[ProfileResult.optical_depth] = depth if has_depth else NAN
    own[ProfileResult.optical_depth_uncertainty] = depth_error if has_depth else NAN
    return is_opaque


def _plan_column(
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
) -> Plan:
    return Plan(
        len(codes), (Output((len(codes), ProfileResult.width)),), Output((2, max(modes.shape.shape[1:])))
    )


@kernel(_plan_column, reorder_sums=True)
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
    results: Array,
) -> None:
    """(sample, ProfileResult), given what `describe_levels` gave."""
    own, gradient, kind, covariance = results[item], scratch[0], guess.kind[item], fits.covariance[item]
    scale, kelvin = guess.doubt[item, Doubt.scale], by_level[item, Level.air_temperature]
    own[ProfileResult.precipitable_water] = water = _precipitable_water(
        height, air.profiles[item], air.humidity[item], gradient
    )
    variance = scale * scale * _variance(gradient, modes, kind, covariance, scratch[1])
    own[ProfileResult.precipitable_water_uncertainty] = _root(variance, f32(pr.VAPOUR_UNCERTAINTY) * water)
    base, top = _strongest_inversion(height, kelvin)
    for element in range(2 * len(height)):
        gradient[element] = ONE if element == max(top, 1) else -ONE if element == base else ZERO
    own[ProfileResult.inversion_strength] = kelvin[top] - kelvin[base]
    own[ProfileResult.inversion_strength_uncertainty] = scale * _root(
        _variance(gradient, modes, kind, covariance, scratch[1]), ZERO
    )
    own[ProfileResult.inversion_height], own[ProfileResult.inversion_base_height] = height[top], height[base]
    own[ProfileResult.inversion_height_uncertainty] = _top_spread(height, by_level[item], base, top)
    for part in range(2):
        total = ZERO
        for level in range(signal.shape[2]):
            total += signal[item, part, level]
        own[ProfileResult.air_temperature_degrees_of_freedom + part] = total
    status, quality = codes[item, Verdict.status] + 0, codes[item, Verdict.quality] | 0
    is_opaque = _fill_cloud(fits.state[item], covariance, quality, own)
    if status == Status.OK:
        if own[ProfileResult.liquid_water_path] > f32(mw.LARGEST_PATH):
            status = Status.RAIN
        elif not misfit[item, Misfit.chi_square] <= largest_chi_square:
            status = Status.POOR_FIT
        elif fits.progress[item] != Progress.CONVERGED:
            status = Status.NOT_CONVERGED
    if status == Status.OK:
        is_inflated = is_reweighed[item] != 0 or misfit[item, Misfit.inflation] > f32(NOTABLE_INFLATION)
        quality |= (Quality.OPAQUE_TO_INFRARED if is_opaque else 0) | (
            Quality.NOISE_INFLATED if is_inflated else 0
        )
    own[Verdict.status], own[Verdict.quality] = status, quality

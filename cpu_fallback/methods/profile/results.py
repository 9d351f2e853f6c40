"""What follows from the retrieved profiles for the whole column: its water, its inversion and its cloud."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.constants import BOLTZMANN, WATER_DENSITY
from ....kernels.inversion.records import Fits
from ....kernels.inversion.solver_records import NOTABLE_INFLATION, Misfit
from ....kernels.maths.records import Progress
from ....kernels.methods.profile.records import (
    DEPTH_UNCERTAINTY,
    INVERSION_TOP,
    OPAQUE_DEPTH,
    USUAL_RADIUS,
    VAPOUR_UNCERTAINTY,
    Air,
    FirstGuess,
    Humidity,
    Level,
    Modes,
    ProfileResult,
    Quality,
    Status,
)
from ....kernels.physics.gas.records import AMOUNT_UNIT, Profile
from ....kernels.physics.infrared.records import WATER_PER_AMOUNT, State
from ....kernels.physics.microwave.records import LARGEST_PATH, PATH_UNCERTAINTY
from ....numerics.bulk import water_path
from ...physics.microwave.gas import layer_means
from .air import depth_factor
from .levels import element_covariance, level_thickness

# The vapour's density in kg m-3 is this times its pressure over its temperature. 1e-4 is m2 per cm2.
_INVERSE_GAS_CONSTANT = WATER_PER_AMOUNT * 1e-4 / (BOLTZMANN * AMOUNT_UNIT)


def _uncertainty(gradient: Array, covariance: Array, model_error: Array) -> Array:
    """Return one sigma of each sample's quantity by linear propagation, with an error of the model."""
    variance = np.einsum("si,sij,sj->s", gradient, covariance, gradient)
    return np.sqrt(np.maximum(variance, 0) + model_error**2)


def _precipitable_water(height: Array, air: Air, covariance: Array) -> tuple[Array, Array]:
    """Return the precipitable water in kg m-2 and its uncertainty, given the elements' covariance."""
    temperature = air.profiles[:, Profile.temperature]
    vapour = air.profiles[:, Profile.h2o]
    density = _INVERSE_GAS_CONSTANT * vapour * air.profiles[:, Profile.pressure] / temperature
    water = layer_means(density) @ np.diff(height)
    in_level = density * level_thickness(height)
    by_temperature = (air.humidity[:, Humidity.d_log_vapour_d_temperature] - 1 / temperature) * in_level
    by_vapour = air.humidity[:, Humidity.d_log_vapour_d_element] * in_level
    return water, _uncertainty(np.hstack([by_temperature, by_vapour]), covariance, VAPOUR_UNCERTAINTY * water)


def _liquid_water_path(fits: Fits) -> tuple[Array, Array]:
    """Return the path in g m-2 and its uncertainty. The state's liquid has droplets of USUAL_RADIUS."""
    path = water_path(fits.state[:, State.liquid_depth], USUAL_RADIUS, WATER_DENSITY)
    gradient = np.full((len(path), 1), water_path(1, USUAL_RADIUS, WATER_DENSITY))
    of_liquid = [State.liquid_depth]
    return path, _uncertainty(
        gradient, fits.covariance[:, of_liquid][:, :, of_liquid], PATH_UNCERTAINTY * path
    )


def _optical_depth(fits: Fits) -> tuple[Array, Array]:
    """Return the true optical depth of liquid and ice together, and its uncertainty."""
    to_true_depth = depth_factor(fits.state[:, State.liquid_radius])
    liquid_depth = to_true_depth * fits.state[:, State.liquid_depth]
    depth = liquid_depth + fits.state[:, State.ice_depth]
    parameters = [State.liquid_depth, State.liquid_radius, State.ice_depth]
    gradient = np.column_stack([to_true_depth, -liquid_depth, np.ones_like(depth)])
    covariance = fits.covariance[:, parameters][:, :, parameters]
    return depth, _uncertainty(gradient, covariance, DEPTH_UNCERTAINTY * depth)


def _fill_inversion(height: Array, by_level: Array, covariance: Array, result: Array) -> None:
    """Fill in one sample's strongest inversion, from its (Level, level) and its elements' covariance."""
    temperature = by_level[Level.air_temperature]
    level_height = height[: len(temperature)]
    is_low = level_height <= INVERSION_TOP
    warming = temperature - np.minimum.accumulate(temperature)
    top = int(np.nan_to_num(warming)[is_low].argmax())
    base = int(np.nan_to_num(temperature[: top + 1]).argmin())
    upper = max(top, 1)  # without an inversion, the uncertainty is that of the lowest layer
    variance = covariance[upper, upper] + covariance[base, base] - 2 * covariance[base, upper]
    is_as_warm = temperature + by_level[Level.air_temperature_uncertainty] >= temperature[top]
    may_be_top = is_low & is_as_warm & (np.arange(len(temperature)) >= base)
    range_of_tops = np.ptp(np.append(level_height[may_be_top], height[top]))
    result[ProfileResult.inversion_strength] = temperature[top] - temperature[base]
    result[ProfileResult.inversion_strength_uncertainty] = np.sqrt(max(variance, 0))
    result[ProfileResult.inversion_height] = height[top]
    result[ProfileResult.inversion_height_uncertainty] = (range_of_tops + level_thickness(height)[top]) / 2
    result[ProfileResult.inversion_base_height] = height[base]


def describe_column(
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
) -> Array:
    """Return (sample, ProfileResult)."""
    results = np.empty((len(codes), ProfileResult.width))
    covariance = element_covariance(guess, modes, fits)
    water, water_uncertainty = _precipitable_water(height, air, covariance)
    results[:, ProfileResult.precipitable_water] = water
    results[:, ProfileResult.precipitable_water_uncertainty] = water_uncertainty
    for sample in range(len(codes)):
        _fill_inversion(height, by_level[sample], covariance[sample], results[sample])
    temperature_freedom, vapour_freedom = signal.sum(axis=2).T
    results[:, ProfileResult.air_temperature_degrees_of_freedom] = temperature_freedom
    results[:, ProfileResult.h2o_mole_fraction_degrees_of_freedom] = vapour_freedom

    quality = codes[:, Verdict.quality]
    path, path_uncertainty = _liquid_water_path(fits)
    depth, depth_uncertainty = _optical_depth(fits)
    has_spectrum = quality & Quality.NO_SPECTRUM == 0
    is_opaque = has_spectrum & (depth + 2 * depth_uncertainty > OPAQUE_DEPTH)
    has_path = ~is_opaque | (quality & Quality.NO_RADIOMETER == 0)
    has_depth = has_spectrum & ~is_opaque
    results[:, ProfileResult.liquid_water_path] = np.where(has_path, path, np.nan)
    results[:, ProfileResult.liquid_water_path_uncertainty] = np.where(has_path, path_uncertainty, np.nan)
    results[:, ProfileResult.optical_depth] = np.where(has_depth, depth, np.nan)
    results[:, ProfileResult.optical_depth_uncertainty] = np.where(has_depth, depth_uncertainty, np.nan)

    failures = {  # the first that holds gives the status
        Status.RAIN: has_path & (path > LARGEST_PATH),
        Status.POOR_FIT: ~(misfit[:, Misfit.chi_square] <= largest_chi_square),
        Status.NOT_CONVERGED: fits.progress != Progress.CONVERGED,
    }
    status_of_fit = np.select(list(failures.values()), list(failures), Status.OK)
    status = np.where(codes[:, Verdict.status] == Status.OK, status_of_fit, codes[:, Verdict.status])
    is_inflated = (is_reweighed != 0) | (misfit[:, Misfit.inflation] > NOTABLE_INFLATION)
    cautions = Quality.OPAQUE_TO_INFRARED * is_opaque + Quality.NOISE_INFLATED * is_inflated
    results[:, ProfileResult.status] = status
    results[:, ProfileResult.quality] = quality + cautions * (status == Status.OK)
    return results

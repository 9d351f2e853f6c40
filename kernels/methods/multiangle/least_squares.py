"""The least-squares fits of section 3.1.7, with each view weighted by its noise. The paper weighs them alike.

For a given optical depth, Eq. 3 is linear in the Planck functions, which then follow in closed form. So each
fit is a search in one variable. Throughout, `sightings` (Sighting, view) are one window of a cleaned scan,
`model` (ViewModel, view) is the scratch array, and `log_ratio` is from `log_planck_ratio`.
"""

import math
from typing import NamedTuple

from ...arrays import Array
from ...runtime.core import formula
from .model import (
    Emission,
    ViewModel,
    fill_model,
    log_planck_ratio,
    modelled_radiance,
    precise_planck_and_slope,
    radiance_slope,
)
from .records import DEPTH_STEPS, THICKEST, THINNEST, MultiangleRules, Sighting

TINY = 1e-300  # It keeps a divisor from being 0 where the views hold no information.
COLDEST_CLOUD = 100.0  # K. A fit that is no warmer than this has found no cloud.

_LOG_DEPTH_STEP = math.log(THICKEST / THINNEST) / DEPTH_STEPS
DEPTH_GRID = tuple(math.exp(math.log(THINNEST) + _LOG_DEPTH_STEP * node) for node in range(DEPTH_STEPS + 1))

_DEPTH_ITERATIONS = 40  # at most, in either search for an optical depth
_ROOT_TOLERANCE = 1e-7  # relative, of the optical depth in the first step
_LOG_DEPTH_TOLERANCE = 1e-6  # in the second step
_LARGEST_LOG_DEPTH_STEP = 0.5
# The transmittances between which a view is held for the second step's first guess.
_LEAST_TRANSMITTANCE = 0.01
_MOST_TRANSMITTANCE = 0.99

_JOINT_ITERATIONS = 30  # at most
_TEMPERATURE_TOLERANCE = 1e-4  # K
_LARGEST_TEMPERATURE_STEP = 5.0  # K


class NormalSums(NamedTuple):
    """The elements of the normal equations: weighted sums, over the views, of products of two factors.

    A name lists its factors. `residual` is the measured less the modelled radiance. `depth` is the radiance's
    derivative in ln(optical depth), and `cloud` is its derivative in B(T_cld), which is the emissivity.
    """

    residual_residual: float  # the cost
    residual_depth: float
    residual_cloud: float
    depth_depth: float
    depth_cloud: float
    cloud_cloud: float


class Trial(NamedTuple):
    """The best fit that one optical depth allows."""

    cost: float
    descent: float  # -1/2 times the cost's derivative in ln(optical depth)
    emission: Emission


@formula
def normal_sums(sightings: Array, emission: Emission, model: Array) -> NormalSums:
    """Sum the normal equations at the optical depth for which `model` was last filled."""
    residual_residual = 0.0
    residual_depth = 0.0
    residual_cloud = 0.0
    depth_depth = 0.0
    depth_cloud = 0.0
    cloud_cloud = 0.0
    for view in range(sightings.shape[1]):
        weight = sightings[Sighting.weight, view]
        emissivity = model[ViewModel.emissivity, view]
        residual = sightings[Sighting.radiance, view] - modelled_radiance(model[:, view], emission)
        d_radiance_d_log_depth = radiance_slope(model[:, view], emission)
        residual_residual += weight * residual * residual
        residual_depth += weight * residual * d_radiance_d_log_depth
        residual_cloud += weight * residual * emissivity
        depth_depth += weight * d_radiance_d_log_depth * d_radiance_d_log_depth
        depth_cloud += weight * d_radiance_d_log_depth * emissivity
        cloud_cloud += weight * emissivity * emissivity
    return NormalSums(
        residual_residual=residual_residual,
        residual_depth=residual_depth,
        residual_cloud=residual_cloud,
        depth_depth=depth_depth,
        depth_cloud=depth_cloud,
        cloud_cloud=cloud_cloud,
    )


@formula
def _best_emission(sightings: Array, fits_background: bool, model: Array) -> Emission:
    """Solve the linear least-squares problem for the `Emission`, at the optical depth of `model`.

    The sums are named as in `NormalSums`. The factor `background` is the transmittance, and `signal` is what
    the surroundings leave unexplained of the measured radiance.
    """
    cloud_cloud = 0.0
    cloud_background = 0.0
    background_background = 0.0
    cloud_signal = 0.0
    background_signal = 0.0
    for view in range(sightings.shape[1]):
        weight = sightings[Sighting.weight, view]
        emissivity = model[ViewModel.emissivity, view]
        transmittance = model[ViewModel.transmittance, view]
        signal = sightings[Sighting.radiance, view] - model[ViewModel.surroundings, view]
        cloud_cloud += weight * emissivity * emissivity
        cloud_background += weight * emissivity * transmittance
        background_background += weight * transmittance * transmittance
        cloud_signal += weight * emissivity * signal
        background_signal += weight * transmittance * signal

    background_excess = 0.0
    if fits_background:  # Eliminate the cloud's radiance from the two equations.
        reduced_signal = background_signal - cloud_background * cloud_signal / cloud_cloud
        reduced_information = background_background - cloud_background * cloud_background / cloud_cloud
        background_excess = reduced_signal / (reduced_information + TINY)
    cloud = (cloud_signal - cloud_background * background_excess) / cloud_cloud
    return Emission(cloud=cloud, background_excess=background_excess)


@formula
def try_depth(
    sightings: Array, optical_depth: float, log_ratio: float, fits_background: bool, model: Array
) -> Trial:
    """Fill in `model` at an optical depth, and fit the Planck functions there."""
    fill_model(sightings, optical_depth, log_ratio, model)
    emission = _best_emission(sightings, fits_background, model)
    sums = normal_sums(sightings, emission, model)
    return Trial(cost=sums.residual_residual, descent=sums.residual_depth, emission=emission)


@formula
def fit_depth_and_emission(sightings: Array, log_ratio: float, fits_background: bool, model: Array) -> float:
    """Return the optical depth of the cost's global minimum, with the Planck functions free: the first step.

    We take the best node of DEPTH_GRID, and then find where the descent is 0 between that node and its
    downhill neighbour, by regula falsi in the Illinois form. A minimum beyond the grid gives the grid's end.
    """
    least_cost = math.inf
    best_node = 0
    best_descent = 0.0
    for node in range(DEPTH_STEPS + 1):
        trial = try_depth(sightings, DEPTH_GRID[node], log_ratio, fits_background, model)
        if trial.cost < least_cost:
            least_cost = trial.cost
            best_node = node
            best_descent = trial.descent
    downhill_node = best_node + 1 if best_descent > 0.0 else best_node - 1
    if not 0 <= downhill_node <= DEPTH_STEPS:
        return DEPTH_GRID[best_node]

    # The root lies between the latest optical depth and the far end of the bracket.
    depth = DEPTH_GRID[best_node]
    descent = best_descent
    far_depth = DEPTH_GRID[downhill_node]
    far_descent = try_depth(sightings, far_depth, log_ratio, fits_background, model).descent
    if not far_descent * descent < 0.0:
        return depth
    for _ in range(_DEPTH_ITERATIONS):
        next_depth = depth - descent * (depth - far_depth) / (descent - far_descent)
        next_descent = try_depth(sightings, next_depth, log_ratio, fits_background, model).descent
        if next_descent * descent < 0.0:
            far_depth = depth
            far_descent = descent
        else:  # The Illinois rule, which keeps the far end from sticking.
            far_descent = 0.5 * far_descent
        has_converged = abs(next_depth - depth) < _ROOT_TOLERANCE * next_depth or next_descent == 0.0
        depth = next_depth
        descent = next_descent
        if has_converged:
            break
    return depth


@formula
def straight_line_depth(sightings: Array, emission: Emission) -> float:
    """Return the views' weighted mean of the optical depth by Eq. 5, or NaN if there is no view.

    Eq. 5 is ln(1 - L / B(T_cld)) = -delta / mu. We keep the background, which it neglects.
    """
    weighted_sum = 0.0
    total_weight = 0.0
    for view in range(sightings.shape[1]):
        weight = sightings[Sighting.weight, view]
        deficit = emission.cloud - sightings[Sighting.radiance, view]
        contrast = emission.cloud - sightings[Sighting.background, view] - emission.background_excess
        transmittance = min(max(deficit / contrast, _LEAST_TRANSMITTANCE), _MOST_TRANSMITTANCE)
        weighted_sum -= weight * math.log(transmittance) / sightings[Sighting.secant, view]
        total_weight += weight
    return weighted_sum / total_weight if total_weight > 0.0 else math.nan


@formula
def fit_depth(sightings: Array, emission: Emission, log_ratio: float, model: Array) -> float:
    """Take the second step: fit the optical depth for a known `Emission`, by Gauss-Newton in its logarithm.

    `model` is left at the result. That is NaN if the window has no view, or if the cloud is black.
    """
    optical_depth = straight_line_depth(sightings, emission)
    if math.isnan(optical_depth):
        return math.nan
    for _ in range(_DEPTH_ITERATIONS):
        fill_model(sightings, optical_depth, log_ratio, model)
        sums = normal_sums(sightings, emission, model)
        step = sums.residual_depth / sums.depth_depth
        step = min(max(step, -_LARGEST_LOG_DEPTH_STEP), _LARGEST_LOG_DEPTH_STEP)
        if abs(step) < _LOG_DEPTH_TOLERANCE:
            return optical_depth
        optical_depth *= 1.0 + step
        if optical_depth > THICKEST:
            break
    return math.nan


@formula
def cloud_information(sightings: Array, emission: Emission, fits_background: bool, model: Array) -> float:
    """Return 1 / variance of B(T_cld), when the optical depth and perhaps the background are free too.

    That is what is left of `cloud_cloud` in the normal equations once those have been eliminated.
    """
    sums = normal_sums(sightings, emission, model)
    background_background = TINY
    background_depth = 0.0
    background_cloud = 0.0
    if fits_background:
        for view in range(sightings.shape[1]):
            weight = sightings[Sighting.weight, view]
            transmittance = model[ViewModel.transmittance, view]
            background_background += weight * transmittance * transmittance
            background_depth += weight * transmittance * radiance_slope(model[:, view], emission)
            background_cloud += weight * transmittance * model[ViewModel.emissivity, view]

    cloud_cloud = sums.cloud_cloud - background_cloud * background_cloud / background_background
    depth_cloud = sums.depth_cloud - background_depth * background_cloud / background_background
    depth_depth = sums.depth_depth - background_depth * background_depth / background_background
    return cloud_cloud - depth_cloud**2 / (depth_depth + TINY)


@formula
def fit_jointly(
    wavenumber: Array, scan: Array, first_guess: float, rules: MultiangleRules, model: Array
) -> tuple[float, float]:
    """Fit one temperature to all windows of a scan (Sighting, window, view). This is not in the paper.

    It takes Gauss-Newton steps from `first_guess`, with each window's optical depth at its best. Return the
    temperature in K, and its variance in K2.
    """
    temperature = first_guess
    information = 0.0
    for _ in range(_JOINT_ITERATIONS):
        descent = 0.0
        information = TINY
        for window in range(len(wavenumber)):
            planck, d_planck_d_temperature = precise_planck_and_slope(wavenumber[window], temperature)
            emission = Emission(cloud=planck, background_excess=0.0)
            log_ratio = log_planck_ratio(wavenumber[window], temperature, rules)
            optical_depth = fit_depth(scan[:, window], emission, log_ratio, model)
            if not math.isnan(optical_depth):
                sums = normal_sums(scan[:, window], emission, model)
                planck_information = sums.cloud_cloud - sums.depth_cloud * sums.depth_cloud / sums.depth_depth
                descent += d_planck_d_temperature * sums.residual_cloud
                information += d_planck_d_temperature * d_planck_d_temperature * planck_information
        step = min(max(descent / information, -_LARGEST_TEMPERATURE_STEP), _LARGEST_TEMPERATURE_STEP)
        temperature = max(temperature + step, COLDEST_CLOUD)
        if abs(step) < _TEMPERATURE_TOLERANCE:
            break
    return temperature, 1.0 / information

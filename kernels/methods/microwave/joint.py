"""The liquid water path from all channels, with the surface's emissivities as correlated unknowns.

This fit is not in Haggerty et al. 2002. It rests on the effect in their section 5.2: a cloud shrinks the
difference between the polarisations, while a change of the ice moves both alike.

A radiance is linear in its emissivity. So the emissivities' covariance becomes a part of the covariance S of
the residuals r, and the path is the one unknown that is left. With K = d radiance / d path,

    chi-square = r^T S^-1 r,    score = K^T S^-1 r,    information = K^T S^-1 K.

Paths are in g m-2, and radiances in K.
"""

import math
from typing import NamedTuple

from ...arrays import Array, OutArray, Real
from ...fields import Fields
from ...maths.arithmetic import HALF, HUGE, NAN, ONE, ZERO, clamp, exp, f32, log_ratio
from ...maths.linear_algebra import cholesky, substitute_back, substitute_forward
from ...physics.microwave.records import Scene, Sky
from ...physics.microwave.transfer import (
    as_radiance,
    d_radiance_d_emissivity,
    perturbed_sky_terms,
    sky_terms,
    surface_radiance,
    upwelling_radiance,
)
from ...runtime.core import Output, Plan, formula, kernel
from .one_channel import path_by_inversion, view_of_channel
from .records import (
    LARGEST_SEARCHED_PATH,
    LEAST_NOISE,
    PATH_STEP,
    UNKNOWN_EMISSIVITY_SPREAD,
    VAPOUR_STEP,
    JointFit,
    MicrowaveRules,
    SurfacePrior,
)

_NO_CLOUD = ZERO  # as a liquid water path
_MOST_STEPS = 80
_OVERSHOOT = f32(1.3)  # It lengthens the Gauss-Newton steps, so that they soon bracket the solution.
_LONGEST_STEP = f32(100)  # g m-2
_CONVERGED_STEP = f32(0.05)  # g m-2
_LEAST_CHI_SQUARE = f32(1e-6)  # It keeps the logarithm of a perfect fit's finite.


class _Row(Fields):
    """The first rows of the scratch array, each over the channels. The matrix S or its factor follows.

    The rows from `residual` on are 0 for a missing channel, which then has no part in the fit.
    """

    clear_transmittance: int  # from the surface to the sensor, without a cloud
    clear_vapour_error: int  # K: what one standard deviation of the vapour does to a clear sky's radiance
    residual: int  # K, measured less modelled
    d_radiance_d_path: int  # K per g m-2
    d_radiance_d_emissivity: int  # K
    # The last three are what one standard deviation of each quantity does to the radiance, in K.
    surface_temperature_error: int
    cloud_temperature_error: int
    vapour_error: int


class _Problem(NamedTuple):
    """The fit of one sample."""

    sky: Sky
    sample: int
    measured: Array  # (channel,), brightness temperatures in K
    emissivity: Array  # (channel,), the prior's mean
    covariance_root: Array  # (channel, channel), the lower Cholesky factor of the prior's covariance
    rules: MicrowaveRules


class _Misfit(NamedTuple):
    """How well one path fits. The module's docstring defines the three sums."""

    chi_square: Real
    score: Real  # m2 g-1. It is positive if a larger path would fit better.
    information: Real  # m4 g-2, the inverse of the path's variance


@formula
def _fill_clear_sky(problem: _Problem, scratch: Array) -> None:
    """Fill the two rows of the scratch array that do not depend on the path."""
    sky = problem.sky
    vapour_factor = f32(1 + VAPOUR_STEP)
    for band in range(len(sky.frequency)):
        clear = sky_terms(sky, problem.sample, band, _NO_CLOUD)
        moister = perturbed_sky_terms(sky, problem.sample, band, _NO_CLOUD, vapour_factor, cloud_warming=ZERO)
        black_surface = surface_radiance(sky, problem.sample, band)
        for channel in range(len(problem.emissivity)):
            if sky.band_of_channel[channel] == band:
                moister_radiance = upwelling_radiance(moister, black_surface, problem.emissivity[channel])
                clear_radiance = upwelling_radiance(clear, black_surface, problem.emissivity[channel])
                d_radiance_d_log_vapour = (moister_radiance - clear_radiance) / (vapour_factor - ONE)
                vapour_error = d_radiance_d_log_vapour * problem.rules.vapour_uncertainty
                scratch[_Row.clear_transmittance, channel] = clear.transmittance
                scratch[_Row.clear_vapour_error, channel] = vapour_error


@formula
def _linearise(problem: _Problem, path: Real, scratch: Array) -> int:
    """Fill the other rows of the scratch array for this path, and return the number of channels present."""
    sky = problem.sky
    rules = problem.rules
    channels_present = 0
    for band in range(len(sky.frequency)):
        terms = sky_terms(sky, problem.sample, band, path)
        thicker = sky_terms(sky, problem.sample, band, path + f32(PATH_STEP))
        black_surface = surface_radiance(sky, problem.sample, band)
        for channel in range(len(problem.emissivity)):
            if sky.band_of_channel[channel] != band:
                continue
            emissivity = problem.emissivity[channel]
            modelled = upwelling_radiance(terms, black_surface, emissivity)
            residual = as_radiance(problem.measured[channel], sky.frequency[band]) - modelled
            thicker_radiance = upwelling_radiance(thicker, black_surface, emissivity)
            scratch[_Row.residual, channel] = residual
            scratch[_Row.d_radiance_d_path, channel] = (thicker_radiance - modelled) / f32(PATH_STEP)
            scratch[_Row.d_radiance_d_emissivity, channel] = d_radiance_d_emissivity(terms, black_surface)

            # These approximations save two more runs of the model. The cloud's temperature counts as much as
            # the cloud emits, and the vapour's signal is dimmed as if it crossed the cloud twice.
            clear_transmittance = scratch[_Row.clear_transmittance, channel]
            cloud_transmittance = (
                terms.transmittance / clear_transmittance if clear_transmittance > ZERO else ONE
            )
            surface_error = terms.transmittance * emissivity * rules.surface_temperature_uncertainty
            cloud_error = (ONE - cloud_transmittance) * rules.cloud_temperature_uncertainty
            vapour_error = (
                cloud_transmittance * cloud_transmittance * scratch[_Row.clear_vapour_error, channel]
            )
            scratch[_Row.surface_temperature_error, channel] = surface_error
            scratch[_Row.cloud_temperature_error, channel] = cloud_error
            scratch[_Row.vapour_error, channel] = vapour_error

            if math.isnan(residual):
                for row in range(_Row.residual, _Row.width):
                    scratch[row, channel] = ZERO
            else:
                channels_present += 1
    return channels_present


@formula
def _emissivity_covariance(covariance_root: Array, channel: int, other: int) -> Real:
    """Return the prior's covariance of two channels, an element of L L^T."""
    covariance = ZERO
    for column in range(min(channel, other) + 1):
        covariance += covariance_root[channel, column] * covariance_root[other, column]
    return covariance


@formula
def _fill_covariance(problem: _Problem, band_variance: Real, noise_variance: Real, scratch: Array) -> None:
    """Write the lower triangle of S, in K2, below the rows of the scratch array that `_linearise` filled."""
    covariance = scratch[_Row.width :]
    per_emissivity = scratch[_Row.d_radiance_d_emissivity]
    band_of_channel = problem.sky.band_of_channel
    for channel in range(len(covariance)):
        for other in range(channel + 1):
            shared_in_band = band_variance if band_of_channel[channel] == band_of_channel[other] else ZERO
            of_emissivity = _emissivity_covariance(problem.covariance_root, channel, other) + shared_in_band
            of_noise = noise_variance if channel == other else ZERO
            element = per_emissivity[channel] * per_emissivity[other] * of_emissivity + of_noise
            # Each of these errors is one number for all channels, so it adds an outer product.
            for row in range(_Row.surface_temperature_error, _Row.width):
                element += scratch[row, channel] * scratch[row, other]
            covariance[channel, other] = element


@formula
def _weigh_residuals(problem: _Problem, band_variance: Real, scratch: Array) -> _Misfit:
    """Return the misfit of the path that was last linearised.

    S is replaced by its Cholesky factor L, the residual by L^-1 r, and the derivative by L^-1 K.
    `band_variance` is that of a further change of emissivity, which the channels of one band share.
    """
    channels = len(problem.emissivity)
    factor = scratch[_Row.width :]
    residual = scratch[_Row.residual]
    jacobian = scratch[_Row.d_radiance_d_path]
    noise = clamp(problem.rules.brightness_noise, f32(LEAST_NOISE), HUGE)
    noise_variance = noise * noise
    _fill_covariance(problem, band_variance, noise_variance, scratch)
    cholesky(factor, channels, noise_variance)
    substitute_forward(factor, channels, residual)
    substitute_forward(factor, channels, jacobian)
    chi_square = ZERO
    score = ZERO
    information = ZERO
    for channel in range(channels):
        chi_square += residual[channel] * residual[channel]
        score += residual[channel] * jacobian[channel]
        information += jacobian[channel] * jacobian[channel]
    return _Misfit(chi_square=chi_square, score=score, information=information)


@formula
def _misfit_at(problem: _Problem, path: Real, band_variance: Real, scratch: Array) -> _Misfit:
    """Linearise the model at this path, and weigh its residuals."""
    _linearise(problem, path, scratch)
    return _weigh_residuals(problem, band_variance, scratch)


@formula
def _likeliest_path(problem: _Problem, prior_rate: Real, scratch: Array) -> Real:
    """Return the path nearest to 0 at which the score equals `prior_rate`, or NaN.

    That is the likeliest path under the prior exp(-prior_rate * path), which allows no negative one. A rate
    of 0 is no prior and no bound. The score takes S as fixed. The minimum of chi-square would not, and would
    be biased.

    Gauss-Newton steps are taken until the gradient changes sign. Regula falsi then closes the bracket, in
    its Illinois form, which halves the gradient at an end that stays.
    """
    path = ZERO
    previous_path = ZERO
    previous_gradient = ZERO
    bracket_path = NAN  # the far end of the bracket, once there is one
    bracket_gradient = NAN
    for iteration in range(_MOST_STEPS):
        misfit = _misfit_at(problem, path, band_variance=ZERO, scratch=scratch)
        gradient = misfit.score - prior_rate  # of the logarithm of the posterior
        if iteration == 0 and prior_rate > ZERO and gradient <= ZERO:
            return ZERO
        if gradient * previous_gradient < ZERO:
            bracket_path = previous_path
            bracket_gradient = previous_gradient
        else:
            bracket_gradient = HALF * bracket_gradient
        if math.isnan(bracket_path):
            step = clamp(_OVERSHOOT * gradient / misfit.information, -_LONGEST_STEP, _LONGEST_STEP)
        else:
            step = (bracket_path - path) * gradient / (gradient - bracket_gradient)
        if abs(step) < _CONVERGED_STEP:
            return path + step
        previous_path = path
        previous_gradient = gradient
        path += step
        if not abs(path) < f32(LARGEST_SEARCHED_PATH):
            break
    return NAN


@formula
def _fill_fitted_emissivity(problem: _Problem, scratch: Array, fitted: Array) -> None:
    """Write the likeliest emissivities (channel,), after `_weigh_residuals`.

    They are the prior's mean plus C E S^-1 r, where C is the prior's covariance and E is the diagonal matrix
    of d radiance / d emissivity.
    """
    channels = len(problem.emissivity)
    factor = scratch[_Row.width :]
    weighted_residual = scratch[_Row.residual]
    substitute_back(factor, channels, weighted_residual)  # from L^-1 r to S^-1 r
    for channel in range(channels):
        fitted[channel] = problem.emissivity[channel]
        for other in range(channels):
            covariance = _emissivity_covariance(problem.covariance_root, channel, other)
            fitted[channel] += (
                covariance * scratch[_Row.d_radiance_d_emissivity, other] * weighted_residual[other]
            )


@formula
def _normal_deviate(chi_square: Real, degrees_of_freedom: Real) -> Real:
    """Return the standard normal deviate that is as rare as this chi-square (Wilson and Hilferty 1931).

    For n degrees of freedom, (chi-square / n)^(1/3) is nearly normal, of variance 2 / (9 n) and of a mean
    that is 1 less that variance.
    """
    variance = f32(2 / 9) / degrees_of_freedom
    cube_root = exp(log_ratio(chi_square + _LEAST_CHI_SQUARE, degrees_of_freedom) * f32(1 / 3))
    return (cube_root - ONE + variance) / f32(math.sqrt(variance))


@formula
def _clear_evidence(problem: _Problem, path: Real, scratch: Array) -> Real:
    """Return the chi-square with this path less that with no cloud, if each band's emissivity is free.

    Only the polarisation then counts. A lead is as bright as a cloud, but stays polarised.
    """
    evidence = ZERO
    if path > ZERO:
        # A loop, so that the model is compiled into this function once and not twice.
        for trial_path, sign in ((path, ONE), (_NO_CLOUD, -ONE)):
            misfit = _misfit_at(problem, trial_path, f32(UNKNOWN_EMISSIVITY_SPREAD**2), scratch)
            evidence += sign * misfit.chi_square
    return evidence


def _plan_joint(measured: Array) -> Plan:
    samples, channels = measured.shape
    return Plan(
        items=samples,
        outputs={
            "assumed_emissivity": Output((samples, channels)),
            "joint_fits": Output((samples, JointFit.width + channels)),
        },
        scratch=Output((_Row.width + channels, channels)),
    )


@kernel(_plan_joint)
def fit_path_and_surface(
    item: int,
    scratch: Array,
    sky: Sky,
    measured: Array,
    surface: SurfacePrior,
    rules: MicrowaveRules,
    assumed_emissivity: OutArray,
    joint_fits: OutArray,
) -> None:
    """Fit the liquid water path and the emissivities to all channels, as the module's docstring describes.

    Every sample is fitted, since the misfit also screens the paths that come from one channel. A work item is
    one sample.

    Args:
        sky: the atmospheres and the views.
        measured: (sample, channel), brightness temperatures in K.
        surface: what is known of the emissivity beforehand.
        rules: the settings.

    Outputs:
        assumed_emissivity: (sample, channel), the prior's mean plus any Monte Carlo draw's departure.
        joint_fits: (sample, column), a JointFit and then each channel's emissivity; NaN without a solution.

    Scratch:
        (_Row and then channel, channel).
    """
    fit = joint_fits[item]
    emissivity = assumed_emissivity[item]
    covariance_root = surface.covariance_root[item]
    is_learnt = surface.is_learnt[item] > ZERO
    has_prior = rules.usual_path > ZERO
    for channel in range(len(emissivity)):
        emissivity[channel] = surface.emissivity[item, channel]
        for other in range(channel + 1):
            emissivity[channel] += covariance_root[channel, other] * surface.departure[item, other]
    for column in range(len(fit)):
        fit[column] = NAN
    if not sky.scene[item, Scene.cosine] > ZERO:
        return
    problem = _Problem(
        sky=sky,
        sample=item,
        measured=measured[item],
        emissivity=emissivity,
        covariance_root=covariance_root,
        rules=rules,
    )
    _fill_clear_sky(problem, scratch)

    unconstrained_path = _likeliest_path(problem, prior_rate=ZERO, scratch=scratch)
    path = NAN
    if not math.isnan(unconstrained_path):
        # Errors are judged at the nearest path that can be true.
        path = max(unconstrained_path, ZERO)
        fit[JointFit.unconstrained_path] = unconstrained_path
        misfit = _misfit_at(problem, path, band_variance=ZERO, scratch=scratch)
        fit[JointFit.unconstrained_variance] = ONE / misfit.information
    if is_learnt and has_prior:
        path = _likeliest_path(problem, prior_rate=ONE / rules.usual_path, scratch=scratch)
    if math.isnan(path):
        return

    channels_present = _linearise(problem, path, scratch)
    misfit = _weigh_residuals(problem, band_variance=ZERO, scratch=scratch)
    _fill_fitted_emissivity(problem, scratch, fit[JointFit.width :])
    fit[JointFit.path] = path if has_prior else unconstrained_path
    fit[JointFit.variance] = ONE / misfit.information
    degrees_of_freedom = f32(max(channels_present - 1, 1))
    fit[JointFit.misfit_deviate] = _normal_deviate(misfit.chi_square, degrees_of_freedom)

    if not is_learnt:
        # The product's path will come from one channel, so that is the cloud to weigh against a lead.
        channel = rules.path_channel
        view = view_of_channel(sky, item, channel, measured[item, channel], emissivity[channel])
        path = path_by_inversion(view)
    fit[JointFit.clear_evidence] = _clear_evidence(problem, path, scratch)

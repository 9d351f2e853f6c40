"""The liquid water path from all channels, with the surface's emissivities as correlated unknowns.

A radiance is linear in its emissivity, so those become part of the errors' covariance, and one unknown is
left. Ice changes both polarisations alike, while a cloud shrinks their difference.
"""

import math

from ...arrays import Array, Real
from ...fields import Fields
from ...maths.arithmetic import HALF, HUGE, NAN, ONE, ZERO, clamp, exp, f32, log_ratio
from ...physics.microwave import records as mw
from ...physics.microwave.records import Scene
from ...physics.microwave.transfer import LARGEST_PATH, PATH_STEP, WETTER, as_radiance, leaving, sky_terms
from ...runtime.core import Output, Plan, formula, kernel
from . import records as lwp
from .path import path_of_channel
from .records import Joint


class _Row(Fields):
    """Of the scratch array, each over the channels. A Cholesky factor follows."""

    clear_through: int
    wetting: int  # what one sigma of vapour does to a clear sky's radiance
    residual: int
    slope: int
    contrast: int  # d radiance / d emissivity; 0 for a missing channel
    by_surface: int  # what one sigma of each of these does to the radiance
    by_cloud: int
    by_vapour: int


@formula
def _prepare(sky: mw.Sky, sample: int, emissivity: Array, rules: lwp.MicrowaveRules, work: Array) -> None:
    for band in range(len(sky.frequency)):
        terms, wet = (
            sky_terms(sky, sample, band, ZERO, ONE, ZERO),
            sky_terms(sky, sample, band, ZERO, WETTER, ZERO),
        )
        surface = as_radiance(sky.scene[sample, Scene.surface_temperature], sky.frequency[band])
        for k in range(len(emissivity)):
            if sky.of_channel[k] == band:
                change = leaving(wet, surface, emissivity[k]) - leaving(terms, surface, emissivity[k])
                work[_Row.clear_through, k] = terms[1]
                work[_Row.wetting, k] = change / (WETTER - ONE) * rules.vapour_uncertainty


@formula
def _linearise(
    sky: mw.Sky,
    sample: int,
    path: Real,
    measured: Array,
    emissivity: Array,
    rules: lwp.MicrowaveRules,
    work: Array,
) -> int:
    """Returns the number of channels that count."""
    count = 0
    for band in range(len(sky.frequency)):
        terms = sky_terms(sky, sample, band, path, ONE, ZERO)
        more, frequency = sky_terms(sky, sample, band, path + PATH_STEP, ONE, ZERO), sky.frequency[band]
        surface = as_radiance(sky.scene[sample, Scene.surface_temperature], frequency)
        for k in range(len(emissivity)):
            if sky.of_channel[k] == band:
                modelled = leaving(terms, surface, emissivity[k])
                work[_Row.residual, k] = as_radiance(measured[k], frequency) - modelled
                work[_Row.slope, k] = (leaving(more, surface, emissivity[k]) - modelled) / PATH_STEP
                work[_Row.contrast, k] = terms[1] * (surface - terms[2])
                work[_Row.by_surface, k] = terms[1] * emissivity[k] * rules.surface_temperature_uncertainty
                cloud = terms[1] / work[_Row.clear_through, k] if work[_Row.clear_through, k] > ZERO else ONE
                work[_Row.by_cloud, k] = (ONE - cloud) * rules.cloud_temperature_uncertainty
                work[_Row.by_vapour, k] = cloud * cloud * work[_Row.wetting, k]
                is_there = work[_Row.residual, k] == work[_Row.residual, k]
                count += 1 if is_there else 0
                for row in range(_Row.residual, _Row.residual if is_there else _Row.width):
                    work[row, k] = ZERO
    return count


@formula
def _product(root: Array, i: int, j: int) -> Real:
    total = ZERO
    for k in range(min(i, j) + 1):
        total += root[i, k] * root[j, k]
    return total


@formula
def _weigh(
    sky: mw.Sky, root: Array, level: Real, rules: lwp.MicrowaveRules, work: Array
) -> tuple[Real, Real, Real]:
    """Whiten the residual and the slope -> chi-square, its descent, and the information on the path.

    `level` is the variance of a further change of emissivity that one frequency's channels share.
    """
    factor, misfit, descent, information = work[_Row.width :], ZERO, ZERO, ZERO
    noise = clamp(rules.brightness_noise, f32(lwp.LEAST_NOISE), HUGE)
    for i in range(len(root)):
        residual, slope = work[_Row.residual, i], work[_Row.slope, i]
        for j in range(i + 1):
            shared = _product(root, i, j) + (level if sky.of_channel[i] == sky.of_channel[j] else ZERO)
            total = work[_Row.contrast, i] * work[_Row.contrast, j] * shared + (
                noise * noise if i == j else ZERO
            )
            for row in range(_Row.by_surface, _Row.width):
                total += work[row, i] * work[row, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j] if j < i else f32(math.sqrt(max(total, noise * noise)))
            if j < i:
                residual -= factor[i, j] * work[_Row.residual, j]
                slope -= factor[i, j] * work[_Row.slope, j]
        residual, slope = residual / factor[i, i], slope / factor[i, i]
        work[_Row.residual, i], work[_Row.slope, i] = residual, slope
        misfit, descent, information = (
            misfit + residual * residual,
            descent + residual * slope,
            information + slope * slope,
        )
    return misfit, descent, information


@formula
def _solve(
    sky: mw.Sky,
    sample: int,
    measured: Array,
    emissivity: Array,
    root: Array,
    pull: Real,
    rules: lwp.MicrowaveRules,
    work: Array,
) -> Real:
    """The path nearest to 0 at which the descent equals `pull`, or NaN. With a pull it is not negative.

    The descent takes the covariance as fixed. The minimum of chi-square would not, and would be biased.
    """
    path, last, at_last, other, at_other = ZERO, ZERO, ZERO, NAN, NAN
    for turn in range(80):
        _linearise(sky, sample, path, measured, emissivity, rules, work)
        _, descent, information = _weigh(sky, root, ZERO, rules, work)
        descent -= pull
        if turn == 0 and pull > ZERO and descent <= ZERO:
            return ZERO
        # Lengthened steps of Gauss and Newton until the sign turns, and then regula falsi (Illinois).
        other, at_other = (last, at_last) if descent * at_last < ZERO else (other, HALF * at_other)
        step = clamp(f32(1.3) * descent / information, f32(-100), f32(100))
        if other == other:
            step = (other - path) * descent / (descent - at_other)
        if abs(step) < f32(0.05):
            return path + step
        last, at_last, path = path, descent, path + step
        if not abs(path) < LARGEST_PATH:
            break
    return NAN


@formula
def _fill_emissivity(emissivity: Array, root: Array, work: Array, found: Array) -> None:
    """The likeliest, after `_weigh`."""
    factor, weighed = work[_Row.width :], work[_Row.residual]
    for i in range(len(root) - 1, -1, -1):
        for j in range(i + 1, len(root)):
            weighed[i] -= factor[j, i] * weighed[j]
        weighed[i] /= factor[i, i]
    for i in range(len(root)):
        found[i] = emissivity[i]
        for j in range(len(root)):
            found[i] += _product(root, i, j) * work[_Row.contrast, j] * weighed[j]


def _plan_joint(sky: mw.Sky, measured: Array, *others: object) -> Plan:
    samples, channels = measured.shape
    outputs = Output(measured.shape), Output((samples, Joint.width + channels))
    return Plan(samples, outputs, Output((_Row.width + channels, channels)))


@kernel(_plan_joint)
def fit_path_and_surface(
    item: int,
    scratch: Array,
    sky: mw.Sky,
    measured: Array,
    surface: lwp.Ground,
    rules: lwp.MicrowaveRules,
    assumed: Array,
    joint: Array,
) -> None:
    """From K (sample, channel): the emissivities assumed, and a Joint followed by those found."""
    own, emissivity, root, seen = joint[item], assumed[item], surface.root[item], measured[item]
    for i in range(len(emissivity)):
        emissivity[i] = surface.emissivity[item, i]
        for j in range(i + 1):
            emissivity[i] += root[i, j] * surface.departure[item, j]
    for column in range(len(own)):
        own[column] = NAN
    if not sky.scene[item, Scene.cosine] > ZERO:
        return
    _prepare(sky, item, emissivity, rules, scratch)
    free = _solve(sky, item, seen, emissivity, root, ZERO, rules, scratch)
    path = max(free, ZERO) if free == free else NAN
    if free == free:
        _linearise(sky, item, path, seen, emissivity, rules, scratch)
        own[Joint.free_path] = free
        own[Joint.free_variance] = ONE / _weigh(sky, root, ZERO, rules, scratch)[2]
    if surface.is_learnt[item] > ZERO and rules.usual_path > ZERO:
        path = _solve(sky, item, seen, emissivity, root, ONE / rules.usual_path, rules, scratch)
    if path != path:
        return
    channels = _linearise(sky, item, path, seen, emissivity, rules, scratch)
    misfit, _, information = _weigh(sky, root, ZERO, rules, scratch)
    _fill_emissivity(emissivity, root, scratch, own[Joint.width :])
    own[Joint.path], own[Joint.variance] = path if rules.usual_path > ZERO else free, ONE / information
    # As a normal deviate (Wilson and Hilferty 1931).
    freedom = f32(max(channels - 1, 1))
    width = f32(2 / 9) / freedom
    cube_root = exp(log_ratio(misfit + f32(1e-6), freedom) * f32(1 / 3))
    own[Joint.surprise] = (cube_root - ONE + width) / f32(math.sqrt(width))
    if not surface.is_learnt[item] > ZERO:
        path = path_of_channel(sky, item, seen[rules.channel], emissivity[rules.channel], rules.channel)
    own[Joint.clear_evidence] = ZERO
    for k in range(2 if path > ZERO else 0):
        _linearise(sky, item, ZERO if k else path, seen, emissivity, rules, scratch)
        misfit = _weigh(sky, root, f32(lwp.ANY_SURFACE**2), rules, scratch)[0]
        own[Joint.clear_evidence] += -misfit if k else misfit

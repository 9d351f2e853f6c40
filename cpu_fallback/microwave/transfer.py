"""Microwave radiative transfer, and its inversion with SciPy's root finder."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from ...kernels.arrays import Array, Real
from ...kernels.constants import FREEZING_POINT
from ...kernels.microwave import records as mw
from ...kernels.microwave.records import Quality, Result, Scene, Status
from ...numerics.planck import brightness_of, radiance_in_kelvin
from .gas import layer_means


def liquid_absorption(kelvin: Real, frequency: Real, model: int) -> Real:
    """m2 g-1."""
    if model == mw.LIEBE_1991:
        static, primary = 77.66 + 103.3 * (300 / kelvin - 1), np.polyval([316, 146.4, 20.2], 1 - 300 / kelvin)
        permittivity = (
            3.52
            + (1 - 0.0671) * static / (1 - 1j * frequency / primary)
            + (0.0671 * static - 3.52) / (1 - 1j * frequency / (39.8 * primary))
        )
    else:
        t = np.maximum(kelvin - FREEZING_POINT, -60)
        permittivity = np.polyval([-1.32802e-6, 9.58726e-4, -0.404399, 87.9144], t)
        for a, b, c, d in ((81.11, 4.434e-3, 1.302e-13, 662.7), (2.025, 1.073e-2, 1.012e-14, 608.9)):
            permittivity = permittivity + a * np.exp(-b * t) * (
                1 / (1 - 2e9j * np.pi * frequency * c * np.exp(d / (t + 134.2))) - 1
            )
    return 6.286e-5 * frequency * ((permittivity - 1) / (permittivity + 2)).imag


def _terms(sky: mw.Sky, sample: int, band: int, path: float, wetter: float = 1, warmer: float = 0) -> Array:
    cosine, _, sensor, base, top, _ = sky.scene[sample]
    frequency = sky.frequency[band]
    edges = np.unique(np.clip([*sky.height, sensor, base, top], *sky.height[[0, -1]]))
    gas = (np.array([wetter, 1]) @ layer_means(sky.absorption[sample, band]))[
        np.searchsorted(sky.height, edges[:-1], "right") - 1
    ]
    cloudy = (edges[:-1] >= base) & (edges[1:] <= top)
    kelvin = np.interp(edges, sky.height, sky.temperature[sample])
    lower, upper = kelvin[:-1] + warmer * cloudy, kelvin[1:] + warmer * cloudy
    depth = (
        np.diff(edges)
        / cosine
        * (
            gas
            + cloudy
            * path
            / (top - base)
            * liquid_absorption((lower + upper) / 2, frequency, sky.permittivity)
        )
    )
    lower, upper = radiance_in_kelvin(lower, frequency), radiance_in_kelvin(upper, frequency)
    near, far = 1 - exprel(-depth), exprel(-depth) - np.exp(-depth)
    reach, seen = np.append(0, np.cumsum(depth)), int((edges[1:] <= sensor).sum())
    downward = np.append(near * lower + far * upper, radiance_in_kelvin(mw.COSMIC_TEMPERATURE, frequency))
    up = (near * upper + far * lower)[:seen] @ np.exp(reach[1 : seen + 1] - reach[seen])
    return np.array(
        [
            up,
            np.exp(-reach[seen]),
            downward @ np.exp(-reach),
            downward[seen:] @ np.exp(reach[seen] - reach[seen:]),
        ]
    )


def _radiance(sky: mw.Sky, sample: int, band: int, emissivity: Real, path: float, **changes: float) -> Real:
    up, through, down, _ = _terms(sky, sample, band, path, **changes)
    return up + through * (
        emissivity * radiance_in_kelvin(sky.scene[sample, Scene.surface_temperature], sky.frequency[band])
        + (1 - emissivity) * down
    )


def microwave_brightness(sky: mw.Sky, emissivity: Array, path: Array) -> Array:
    seen = np.empty((*emissivity.shape, mw.Seen.width))
    for sample, channel in itertools.product(*map(range, emissivity.shape)):
        band, own = sky.of_channel[channel], emissivity[sample, channel]
        radiance = _radiance(sky, sample, band, own, path[sample])
        terms = _terms(sky, sample, band, path[sample])
        seen[sample, channel] = brightness_of(radiance, sky.frequency[band]), radiance, terms[3], terms[1]
    return seen


def _nearest_root(misfit: Callable[[float], float], slope: float) -> float:
    """Walks away from zero while the misfit shrinks."""
    step, path = -25 * np.sign(misfit(0) * slope), 0.0
    while abs(path) < 3000 and misfit(path + step) * misfit(0) > 0:
        if abs(misfit(path + step)) >= abs(misfit(path)):
            return np.nan
        path += step
    return brentq(misfit, path, path + step) if abs(path) < 3000 else np.nan


def _retrieve(
    sky: mw.Sky, sample: int, measured: Array, emissivity: Array, its_uncertainty: Array, rules: mw.Rules
) -> list[float]:
    frequency, scene, k = sky.frequency[sky.of_channel], sky.scene[sample], rules.channel
    mirror, black = np.transpose(
        [_radiance(sky, sample, band, np.array([0, 1]), 0) for band in sky.of_channel]
    )
    radiance, band = radiance_in_kelvin(measured, frequency), sky.of_channel[k]
    apparent = (radiance - mirror) / (black - mirror)
    model = partial(_radiance, sky, sample, band, emissivity[k])
    h, v = (np.append(measured, np.nan)[own] for own in (rules.screen_horizontal, rules.screen_vertical))
    is_water = (
        np.append(apparent, np.nan)[rules.screen_horizontal] < rules.least_emissivity
        or (v - h) / (v + h) > rules.largest_polarization_ratio
    )

    def slope(path: float) -> float:
        return (model(path + 10) - model(path - 10)) / 20

    faults = (
        np.isnan(measured[k]),
        np.isnan(scene[Scene.cosine]),
        np.isnan(emissivity[k]),
        is_water,
        not abs(slope(0)) >= mw.LEAST_SENSITIVITY,
    )
    nothing = [
        scene[Scene.cautions],
        0,
        *np.full(Result.width - Result.liquid_water_path + mw.PerChannel.width * len(measured), np.nan),
    ]
    if any(faults):
        return [Status.NO_MEASUREMENT + faults.index(True), *nothing]
    kelvin = np.interp(scene[[Scene.base, Scene.top]].mean(), sky.height, sky.temperature[sample])
    surface, cloud = radiance_in_kelvin(np.array([scene[Scene.surface_temperature], kelvin]), frequency[k])
    if rules.uses_quadratic:
        _, through, down, _ = _terms(sky, sample, band, 0)
        a, b = (1 - emissivity[k]) * (down - cloud), emissivity[k] * (surface - cloud)
        roots = np.roots([a, b, -a - b - (radiance[k] - model(0)) / through])
        t = roots[abs(roots - 1).argmin()] if np.isrealobj(roots) else np.nan
        path = -scene[Scene.cosine] * np.log(t) / liquid_absorption(kelvin, frequency[k], sky.permittivity)
    else:
        path = _nearest_root(lambda own: model(own) - radiance[k], slope(0))
    held = np.maximum(path, 0)
    if not abs(slope(held)) >= mw.LEAST_SENSITIVITY:
        return [Status.SATURATED, *nothing]
    _, through, down, _ = _terms(sky, sample, band, held)
    errors = [
        rules.brightness_noise,
        through * (surface - down) * its_uncertainty[k],
        through * emissivity[k] * rules.surface_temperature_uncertainty,
        (model(held, wetter=1.05) - model(held)) / 0.05 * rules.vapour_uncertainty,
        (model(held, warmer=2) - model(held)) / 2 * rules.cloud_temperature_uncertainty,
    ]
    spread, pair = float(np.linalg.norm(errors) / abs(slope(held))), [rules.horizontal, rules.vertical]
    contrast = np.diff(np.append(emissivity, np.nan)[pair])[0]
    difference = np.diff(measured[pair])[0] / contrast if contrast > 0 else np.nan
    kind = np.select(
        [difference > mw.CLASS_LIMITS[0], difference >= mw.CLASS_LIMITS[1], np.isfinite(difference)],
        [1, 2, 3],
    )
    quality = (
        scene[Scene.cautions]
        + Quality.BELOW_DETECTION_LIMIT * (path < rules.detection_limit)
        + Quality.UNCERTAINTY_EXCEEDS_PATH * (spread > path)
    )
    return [
        Status.OK,
        quality,
        float(kind),
        path,
        spread,
        difference,
        kelvin,
        *brightness_of(mirror + emissivity * (black - mirror), frequency),
        *apparent,
    ]


def liquid_water_path(
    sky: mw.Sky, measured: Array, emissivity: Array, its_uncertainty: Array, rules: mw.Rules
) -> Array:
    return np.array(
        [
            _retrieve(sky, k, measured[k], emissivity[k], its_uncertainty[k], rules)
            for k in range(len(measured))
        ]
    )

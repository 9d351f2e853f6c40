"""The liquid water path over sea ice, with SciPy's root finder."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq

from ....kernels.arrays import Array
from ....kernels.methods.microwave import records as lwp
from ....kernels.methods.microwave.records import Joint, MicrowaveResult, Quality, Status
from ....kernels.physics.microwave import records as mw
from ....kernels.physics.microwave.records import Scene
from ....numerics.planck import brightness_of, radiance_in_kelvin
from ...physics.microwave.liquid import absorption_doubt, liquid_absorption
from ...physics.microwave.transfer import seen_radiance, sky_terms


def _nearest_root(misfit: Callable[[float], float], slope: float) -> float:
    """Walks away from zero while the misfit shrinks."""
    step, path = -25 * np.sign(misfit(0) * slope), 0.0
    while abs(path) < 3000 and misfit(path + step) * misfit(0) > 0:
        if abs(misfit(path + step)) >= abs(misfit(path)):
            return np.nan
        path += step
    return brentq(misfit, path, path + step) if abs(path) < 3000 else np.nan


def path_of_channel(sky: mw.Sky, sample: int, radiance: float, emissivity: float, channel: int) -> float:
    model = partial(seen_radiance, sky, sample, sky.of_channel[channel], emissivity)
    return _nearest_root(lambda own: model(own) - radiance, model(10) - model(-10))


def _from_one_channel(
    sky: mw.Sky,
    sample: int,
    radiance: float,
    e: float,
    its_uncertainty: float,
    kelvin: float,
    rules: lwp.MicrowaveRules,
) -> tuple[int, float, float]:
    scene, band = sky.scene[sample], sky.of_channel[rules.channel]
    model, frequency = partial(seen_radiance, sky, sample, band, e), sky.frequency[band]

    def slope(path: float) -> float:
        return (model(path + 10) - model(path - 10)) / 20

    if not abs(slope(0)) >= lwp.LEAST_SENSITIVITY:
        return Status.NO_CONTRAST, np.nan, np.nan
    surface, cloud = radiance_in_kelvin(np.array([scene[Scene.surface_temperature], kelvin]), frequency)
    if rules.uses_quadratic:
        _, through, down, _ = sky_terms(sky, sample, band, 0)
        a, b = (1 - e) * (down - cloud), e * (surface - cloud)
        roots = np.roots([a, b, -a - b - (radiance - model(0)) / through])
        t = roots[abs(roots - 1).argmin()] if np.isrealobj(roots) else np.nan
        path = -scene[Scene.cosine] * np.log(t) / liquid_absorption(kelvin, frequency, sky.permittivity)
    else:
        path = path_of_channel(sky, sample, radiance, e, rules.channel)
    held = np.maximum(path, 0)
    if not abs(slope(held)) >= lwp.LEAST_SENSITIVITY:
        return Status.SATURATED, np.nan, np.nan
    _, through, down, _ = sky_terms(sky, sample, band, held)
    errors = [
        rules.brightness_noise,
        through * (surface - down) * its_uncertainty,
        through * e * rules.surface_temperature_uncertainty,
        (model(held, wetter=1.05) - model(held)) / 0.05 * rules.vapour_uncertainty,
        (model(held, warmer=2) - model(held)) / 2 * rules.cloud_temperature_uncertainty,
    ]
    return Status.OK, path, np.sum(np.square(errors)) / slope(held) ** 2


def _retrieve(
    sky: mw.Sky,
    sample: int,
    measured: Array,
    emissivity: Array,
    surface: lwp.Ground,
    joint: Array,
    absorption_error: float,
    rules: lwp.MicrowaveRules,
) -> list[float]:
    frequency, scene, k = sky.frequency[sky.of_channel], sky.scene[sample], rules.channel
    mirror, black = np.transpose(
        [seen_radiance(sky, sample, band, np.array([0, 1]), 0) for band in sky.of_channel]
    )
    radiance, is_joint = radiance_in_kelvin(measured, frequency), surface.is_learnt[sample] > 0
    apparent = (radiance - mirror) / (black - mirror)
    h, v = (np.append(measured, np.nan)[own] for own in (rules.screen_horizontal, rules.screen_vertical))
    is_water = (
        np.append(apparent, np.nan)[rules.screen_horizontal] < rules.least_emissivity
        or (v - h) / (v + h) > rules.largest_polarization_ratio
    )
    faults = np.isnan(measured[k]), np.isnan(scene[Scene.cosine]), np.isnan(emissivity[k]), is_water
    nothing = [
        scene[Scene.cautions],
        0,
        *np.full(
            MicrowaveResult.width - MicrowaveResult.liquid_water_path + lwp.PerChannel.width * len(measured),
            np.nan,
        ),
    ]
    if any(faults):
        return [Status.NO_MEASUREMENT + faults.index(True), *nothing]
    kelvin = np.interp(scene[[Scene.base, Scene.top]].mean(), sky.height, sky.temperature[sample])
    if is_joint:
        paths, variances = joint[[Joint.path, Joint.free_path]], joint[[Joint.variance, Joint.free_variance]]
        failure = Status.NO_CONTRAST if paths[0] <= 0 else Status.SATURATED
        status = Status.OK if variances[0] <= lwp.LEAST_SENSITIVITY**-2 else failure
    else:
        known = radiance[k], emissivity[k], surface.uncertainty[sample, k], kelvin
        status, *one = _from_one_channel(sky, sample, *known, rules)
        paths, variances = np.outer(one, [1, 1])
    is_lead = joint[Joint.clear_evidence] > lwp.LEAD_EVIDENCE and abs(paths[0]) > 3 * np.sqrt(variances[0])
    if (
        status == Status.OK
        and rules.screen_surface
        and (is_lead or not joint[Joint.surprise] <= lwp.LARGEST_SURPRISE)
    ):
        status = Status.UNEXPLAINED_SURFACE
    if status != Status.OK:
        return [status, *nothing]
    doubt = rules.permittivity_uncertainty * absorption_doubt(kelvin, frequency[k], sky.permittivity)
    spreads, paths = np.sqrt(variances + (doubt * paths) ** 2), paths * (1 + doubt * absorption_error)
    pair = [rules.horizontal, rules.vertical]
    contrast = np.diff(np.append(emissivity, np.nan)[pair])[0]
    difference = np.diff(measured[pair])[0] / contrast if contrast > 0 else np.nan
    kind = np.select(
        [difference > lwp.CLASS_LIMITS[0], difference >= lwp.CLASS_LIMITS[1], np.isfinite(difference)],
        [1, 2, 3],
    )
    quality = (
        scene[Scene.cautions]
        + Quality.BELOW_DETECTION_LIMIT * (paths[0] < rules.detection_limit)
        + Quality.UNCERTAINTY_EXCEEDS_PATH * (spreads[0] > paths[0])
        + Quality.SURFACE_FITTED * is_joint
    )
    return [
        Status.OK,
        quality,
        float(kind),
        *np.column_stack([paths, spreads]).ravel(),
        difference,
        kelvin,
        *brightness_of(mirror + emissivity * (black - mirror), frequency),
        *apparent,
        *(joint[Joint.width :] if is_joint else emissivity),
    ]


def liquid_water_path(
    sky: mw.Sky,
    measured: Array,
    emissivity: Array,
    surface: lwp.Ground,
    joint: Array,
    absorption_error: Array,
    rules: lwp.MicrowaveRules,
) -> Array:
    return np.array(
        [
            _retrieve(sky, k, measured[k], emissivity[k], surface, joint[k], absorption_error[k, 0], rules)
            for k in range(len(measured))
        ]
    )

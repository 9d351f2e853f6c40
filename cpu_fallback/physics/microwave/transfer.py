"""Microwave radiative transfer."""

import itertools

import numpy as np
from scipy.special import exprel

from ....kernels.arrays import Array, Real
from ....kernels.physics.microwave import records as mw
from ....kernels.physics.microwave.records import Scene
from ....numerics.planck import brightness_of, radiance_in_kelvin
from .gas import layer_means
from .liquid import liquid_absorption


def sky_terms(
    sky: mw.Sky, sample: int, band: int, path: float, wetter: float = 1, warmer: float = 0
) -> Array:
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


def seen_radiance(
    sky: mw.Sky, sample: int, band: int, emissivity: Real, path: float, **changes: float
) -> Real:
    up, through, down, _ = sky_terms(sky, sample, band, path, **changes)
    return up + through * (
        emissivity * radiance_in_kelvin(sky.scene[sample, Scene.surface_temperature], sky.frequency[band])
        + (1 - emissivity) * down
    )


def microwave_brightness(sky: mw.Sky, emissivity: Array, path: Array) -> Array:
    seen = np.empty((*emissivity.shape, mw.Seen.width))
    for sample, channel in itertools.product(*map(range, emissivity.shape)):
        band, own = sky.of_channel[channel], emissivity[sample, channel]
        radiance = seen_radiance(sky, sample, band, own, path[sample])
        terms = sky_terms(sky, sample, band, path[sample])
        seen[sample, channel] = brightness_of(radiance, sky.frequency[band]), radiance, terms[3], terms[1]
    return seen

"""Simulated polar weather and an AERI-like instrument, for every infrared method's `simulate`.

A sample depends only on the seed and its own number, so an archive can be made in any pieces.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from ..archive.layout import VARIABLES
from ..archive.times import decimal_year
from ..backends import Backend
from ..gas.profiles import PROFILE_VARIABLES, completed, profile_inputs
from ..gas.response import band_response
from ..gas.standard import UPPER_HEIGHTS, saturation_pressure
from ..kernels.gas_records import H2O, O3, PRESSURE, TEMPERATURE
from ..kernels.records import Array

START, STEP = np.datetime64("2015-03-01T00:00", "ns"), np.timedelta64(5, "m")
SAMPLES_PER_HOUR = 12  # which share a sounding and a cloud layer
HEIGHTS = np.unique([0, 50, *range(100, 1000, 100), *range(1000, 4000, 250), *UPPER_HEIGHTS]).astype(float)
LATITUDE, LONGITUDE = 71.3, -156.6
AERI_SPACING = 15799 / 32768  # cm-1
_KNOT_BLOCK = 256


def draws(seed: int, stream: int, numbers: Array, width: int) -> Array:
    """Standard normal numbers (len(numbers), width) that depend on nothing but the arguments."""
    blocks, position = np.unique(numbers // _KNOT_BLOCK, return_inverse=True)
    generators = (np.random.default_rng([seed, stream, block]) for block in blocks)
    pool = np.stack([generator.standard_normal((_KNOT_BLOCK, width), np.float32) for generator in generators])
    return pool[position, numbers % _KNOT_BLOCK]


def smooth_draws(seed: int, stream: int, numbers: Array, span: int, width: int) -> Array:
    """The same, but changing gradually over `span` numbers."""
    knot, angle = numbers // span, np.pi / 2 * (numbers % span / span)[:, None]
    return np.cos(angle) * draws(seed, stream, knot, width) + np.sin(angle) * draws(
        seed, stream, knot + 1, width
    )


class Weather(NamedTuple):
    """Hourly."""

    hour: Array  # (sample,): each sample's index into the hours
    profiles: Array  # (hour, 6, level) on HEIGHTS
    free: Array  # (hour, 4): standard normal numbers that vary over half a day, for a method's clouds


def simulate_weather(backend: Backend, numbers: Array, seed: int, warmth: float = -5.0) -> Weather:
    """A standard polar atmosphere for the date, `warmth` K warmer, with weather on top."""
    hours, hour = np.unique(numbers // SAMPLES_PER_HOUR, return_inverse=True)
    year = decimal_year(START + STEP * SAMPLES_PER_HOUR * hours)
    profiles = backend.fetch(completed(backend, HEIGHTS, profile_inputs({"year": year}, len(hours))))[0]
    air, inversion, damp, ozone = smooth_draws(seed, 0, hours, 36, 4).T[..., None]
    troposphere = np.clip((9000 - HEIGHTS) / 3000, 0, 1)
    profiles[:, TEMPERATURE] += (warmth + 4 * air) * troposphere - 2 * inversion * np.exp(-HEIGHTS / 300)
    saturated = saturation_pressure(profiles[:, TEMPERATURE]) / profiles[:, PRESSURE]
    humid = np.clip(0.65 + 0.15 * damp, 0.2, 1) * saturated
    profiles[:, H2O] = np.where(troposphere > 0, humid * (0.4 + 0.6 * troposphere), profiles[:, H2O])
    profiles[:, O3] *= np.exp(0.1 * ozone)
    return Weather(hour, profiles, smooth_draws(seed, 1, hours, 12, 4))


@cache
def instrument_sampling(first: int, last: int) -> tuple[Array, Array]:
    """AERI-grid wavenumbers, and the matrix (channel, wavenumber) from the model's channels to them.

    The result is the smooth spectrum that the model's response turns back into the same channels.
    """
    channels = np.arange(first, last + 1.0)
    wavenumber = AERI_SPACING * np.arange(round((first - 2) / AERI_SPACING), round((last + 2) / AERI_SPACING))
    response = np.array([band_response(wavenumber, (centre - 0.5, centre + 0.5)) for centre in channels])
    curves = CubicSpline(channels, np.eye(len(channels)), bc_type="clamped")(np.clip(wavenumber, first, last))
    matrix = curves @ np.linalg.inv(response / response.sum(axis=1, keepdims=True) @ curves)
    matrix[abs(matrix) < 1e-12] = 0
    return wavenumber, np.ascontiguousarray(matrix.T, np.float32)


def sky_archive(
    numbers: Array,
    weather: Weather,
    wavenumber: Array,
    radiance: Array,
    noise: float,
    seed: tuple[int, int],
    **inputs: Array,
) -> xr.Dataset:
    """Noise-free radiance (sample, channel) and further inputs (sample,) as a noisy archive.

    `seed` is the seed and the view's number.
    """
    radiance = radiance + np.float32(noise) * draws(seed[0], 100 + seed[1], numbers, len(wavenumber))
    profiles = {name: weather.profiles[weather.hour, row] for row, name in enumerate(PROFILE_VARIABLES[:4])}
    variables = {
        name: (("time", *VARIABLES[name].dims), values.astype(np.float32), VARIABLES[name].attrs)
        for name, values in {"radiance": radiance, **profiles, **inputs}.items()
    }
    constants = {"wavenumber": wavenumber, "height": HEIGHTS, "latitude": LATITUDE, "longitude": LONGITUDE}
    coords = {
        name: (VARIABLES[name].dims, values, VARIABLES[name].attrs) for name, values in constants.items()
    }
    archive = xr.Dataset(variables, {"time": START + STEP * numbers, **coords})
    archive["radiance_noise"] = (
        "wavenumber",
        np.full(len(wavenumber), noise, np.float32),
        VARIABLES["radiance_noise"].attrs,
    )
    return archive

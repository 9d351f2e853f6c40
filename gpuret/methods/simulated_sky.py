"""Simulated polar weather and an AERI-like instrument, for every infrared method's `simulate`."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from ..archive.layout import VARIABLES
from ..archive.times import decimal_year
from ..compute.backends import Backend
from ..gas.profiles import PROFILE_VARIABLES, completed, gas_inputs
from ..gas.response import band_response
from ..gas.standard import UPPER_HEIGHTS
from ..kernels.arrays import Array
from ..kernels.physics.gas.records import Profile
from ..numerics.air import saturation_pressure
from .scenario import Scenario

SAMPLES_PER_HOUR = 12  # which share a sounding and a cloud layer
HEIGHTS = np.unique([0, 50, *range(100, 1000, 100), *range(1000, 4000, 250), *UPPER_HEIGHTS]).astype(float)
AERI_SPACING = 15799 / 32768  # cm-1


class Weather(NamedTuple):
    """Hourly."""

    hour: Array  # (sample,): each sample's index into the hours
    profiles: Array  # (hour, Profile, level) on HEIGHTS
    trace_gases: Array  # (hour, TraceGas)
    free: Array  # (4, hour): standard normal numbers that vary over half a day, for a method's clouds


def simulate_weather(backend: Backend, scenario: Scenario, warmth: float = -5.0) -> Weather:
    """A standard polar atmosphere for the date, `warmth` K warmer, with weather on top."""
    hours, hour = np.unique(scenario.moments // SAMPLES_PER_HOUR, return_inverse=True)
    year = decimal_year(scenario.START + scenario.STEP * SAMPLES_PER_HOUR * hours)
    inputs = gas_inputs({"year": year}, len(hours))
    profiles = backend.fetch(completed(backend, HEIGHTS, inputs))[0]
    air, inversion, damp, ozone = scenario.wander(0, 36, 4, hours)[..., None]
    troposphere = np.clip((9000 - HEIGHTS) / 3000, 0, 1)
    profiles[:, Profile.temperature] += (warmth + 4 * air) * troposphere - 2 * inversion * np.exp(
        -HEIGHTS / 300
    )
    saturated = saturation_pressure(profiles[:, Profile.temperature]) / profiles[:, Profile.pressure]
    humid = np.clip(0.65 + 0.15 * damp, 0.2, 1) * saturated
    profiles[:, Profile.h2o] = np.where(
        troposphere > 0, humid * (0.4 + 0.6 * troposphere), profiles[:, Profile.h2o]
    )
    profiles[:, Profile.o3] *= np.exp(0.1 * ozone)
    return Weather(hour, profiles, np.asarray(inputs["trace_gases"]), scenario.wander(1, 12, 4, hours))


@cache
def instrument_sampling(first: int, last: int) -> tuple[Array, Array]:
    """AERI-grid wavenumbers, and the matrix (channel, wavenumber) from the model's channels to them.

    The result is the smooth spectrum that the model's response turns back into the same channels.
    """
    channels = np.arange(first, last + 1.0)
    wavenumber = AERI_SPACING * np.arange(round((first - 2) / AERI_SPACING), round((last + 2) / AERI_SPACING))
    response = np.array([band_response(wavenumber, (centre - 0.5, centre + 0.5)) for centre in channels])
    curves = scipy.interpolate.CubicSpline(channels, np.eye(len(channels)), bc_type="clamped")(
        np.clip(wavenumber, first, last)
    )
    matrix = curves @ np.linalg.inv(response / response.sum(axis=1, keepdims=True) @ curves)
    matrix[abs(matrix) < 1e-12] = 0
    return wavenumber, np.ascontiguousarray(matrix.T, np.float32)


def sky_archive(
    scenario: Scenario, weather: Weather, wavenumber: Array, radiance: Array, noise: float, **inputs: Array
) -> xr.Dataset:
    """Noise-free radiance (sample, [view,] channel) and further inputs (sample,) as a noisy archive."""
    radiance = radiance + np.float32(noise) * scenario.noise(0, radiance[0].size).reshape(radiance.shape)
    profiles = {name: weather.profiles[weather.hour, row] for row, name in enumerate(PROFILE_VARIABLES[:4])}
    archive = scenario.archive({"wavenumber": wavenumber, "height": HEIGHTS}, **profiles, **inputs)
    dims = ("time", *["view"] * (radiance.ndim - 2), "wavenumber")
    return archive.assign(
        radiance=(dims, radiance.astype(np.float32), VARIABLES["radiance"].attrs),
        radiance_noise=(
            "wavenumber",
            np.full(len(wavenumber), noise, np.float32),
            VARIABLES["radiance_noise"].attrs,
        ),
    )

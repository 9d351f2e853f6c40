"""Simulated polar weather and an AERI-like instrument, for every infrared method's `simulate`."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from ..archive.layout import VARIABLES
from ..archive.times import decimal_year
from ..compute.backends import Backend
from ..gas.profiles import PROFILE_VARIABLES, completed_profiles, gas_inputs
from ..gas.response import CHANNEL_REACH, band_response, channel_band
from ..gas.standard import UPPER_HEIGHTS
from ..kernels.arrays import Array
from ..kernels.physics.gas.records import Profile
from ..numerics.air import saturation_pressure
from .scenario import Scenario

SAMPLES_PER_HOUR = 12  # which share a sounding and a cloud layer
# The levels of simulated profiles, in m.
HEIGHTS = np.unique([0, 50, *range(100, 1000, 100), *range(1000, 4000, 250), *UPPER_HEIGHTS]).astype(float)
AERI_SPACING = 15799 / 32768  # cm-1 between an AERI's channels: its laser's wavenumber over 2^15

_AIR_SPAN = 36  # hours over which the air changes
_CLOUD_SPAN = 12  # hours over which the clouds change
# The weather's standard deviations.
_TEMPERATURE_SPREAD = 4  # K, throughout the troposphere
_INVERSION_SPREAD = 2  # K at the ground
_HUMIDITY_SPREAD = 0.15  # of the relative humidity
_OZONE_SPREAD = 0.1  # of ln(ozone)
_INVERSION_DEPTH = 300  # m over which an inversion fades by a factor of e
_MEAN_HUMIDITY = 0.65  # relative to liquid water


class Weather(NamedTuple):
    """Simulated atmospheres, one for each hour."""

    hour: Array  # (sample,): each sample's index into the hours
    profiles: Array  # (hour, Profile, level) on HEIGHTS
    trace_gases: Array  # (hour, TraceGas): factors on the gas table's amounts
    cloud_anomalies: (
        Array  # (4, hour): standard normal numbers that vary over half a day, for a method's clouds
    )


def simulate_weather(backend: Backend, scenario: Scenario, warmth: float = -5.0) -> Weather:
    """Simulate a standard polar atmosphere for each date, `warmth` K warmer, with random weather on top."""
    hours, hour_of_sample = np.unique(scenario.moments // SAMPLES_PER_HOUR, return_inverse=True)
    year = decimal_year(scenario.START + scenario.STEP * SAMPLES_PER_HOUR * hours)
    inputs = gas_inputs({"year": year}, len(hours))
    profiles = backend.fetch(completed_profiles(backend, HEIGHTS, inputs).profiles)

    # Each anomaly is (hour, 1), in standard deviations.
    anomalies = scenario.smooth_normals(stream=0, span=_AIR_SPAN, width=4, moments=hours)[..., None]
    temperature_anomaly, inversion_anomaly, humidity_anomaly, ozone_anomaly = anomalies
    weather_share = np.clip((9000 - HEIGHTS) / 3000, 0, 1)  # It fades out between 6 and 9 km.

    warming = (warmth + _TEMPERATURE_SPREAD * temperature_anomaly) * weather_share
    inversion = _INVERSION_SPREAD * inversion_anomaly * np.exp(-HEIGHTS / _INVERSION_DEPTH)
    profiles[:, Profile.temperature] += warming - inversion

    saturated = saturation_pressure(profiles[:, Profile.temperature]) / profiles[:, Profile.pressure]
    relative_humidity = np.clip(_MEAN_HUMIDITY + _HUMIDITY_SPREAD * humidity_anomaly, 0.2, 1)
    drying_aloft = 0.4 + 0.6 * weather_share
    vapour = relative_humidity * saturated * drying_aloft
    profiles[:, Profile.h2o] = np.where(weather_share > 0, vapour, profiles[:, Profile.h2o])

    profiles[:, Profile.o3] *= np.exp(_OZONE_SPREAD * ozone_anomaly)
    return Weather(
        hour=hour_of_sample,
        profiles=profiles,
        trace_gases=np.asarray(inputs["trace_gases"]),
        cloud_anomalies=scenario.smooth_normals(stream=1, span=_CLOUD_SPAN, width=4, moments=hours),
    )


@cache
def instrument_sampling(first: int, last: int) -> tuple[Array, Array]:
    """Return an AERI's wavenumbers around the model's channels from `first` to `last` cm-1, and a matrix.

    The matrix (channel, wavenumber) takes the model's channels to those wavenumbers. Its result is the smooth
    spectrum that the model's response turns back into the same channels.
    """
    channels = np.arange(first, last + 1.0)
    first_number = round((first - CHANNEL_REACH) / AERI_SPACING)
    stop_number = round((last + CHANNEL_REACH) / AERI_SPACING)
    wavenumber = AERI_SPACING * np.arange(first_number, stop_number)
    response = np.array([band_response(wavenumber, channel_band(centre)) for centre in channels])
    averaging = response / response.sum(axis=1, keepdims=True)  # (channel, wavenumber)
    spline = scipy.interpolate.CubicSpline(channels, np.eye(len(channels)), bc_type="clamped")
    smooth_spectra = spline(np.clip(wavenumber, first, last))  # (wavenumber, channel)
    matrix = smooth_spectra @ np.linalg.inv(averaging @ smooth_spectra)
    matrix[abs(matrix) < 1e-12] = 0  # In float32 the far tails would be subnormal, and slow.
    return wavenumber, np.ascontiguousarray(matrix.T, np.float32)


def sky_archive(
    scenario: Scenario, weather: Weather, wavenumber: Array, radiance: Array, noise: float, **inputs: Array
) -> xr.Dataset:
    """Add noise to simulated spectra, and lay them out as an archive with the weather's profiles.

    Args:
        scenario: the samples.
        weather: their atmospheres.
        wavenumber: (channel,) in cm-1.
        radiance: (sample, channel) or (sample, view, channel), without noise, in mW m-2 sr-1 cm.
        noise: one standard deviation in each channel.
        inputs: further variables, as `Scenario.archive` takes them.
    """
    normals = scenario.noise(stream=0, width=radiance[0].size).reshape(radiance.shape)
    noisy_radiance = (radiance + np.float32(noise) * normals).astype(np.float32)
    # CO2 is left out, since a retrieval finds the same from the date.
    profiles = {
        name: weather.profiles[weather.hour, row] for row, name in enumerate(PROFILE_VARIABLES[: Profile.co2])
    }
    archive = scenario.archive({"wavenumber": wavenumber, "height": HEIGHTS}, **profiles, **inputs)
    dims = ("time", "view", "wavenumber") if radiance.ndim == 3 else ("time", "wavenumber")
    channel_noise = np.full(len(wavenumber), noise, np.float32)
    return archive.assign(
        radiance=(dims, noisy_radiance, VARIABLES["radiance"].attrs),
        radiance_noise=("wavenumber", channel_noise, VARIABLES["radiance_noise"].attrs),
    )

"""Simulated spectra and brightness temperatures of air that has drifted from its last sounding."""

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...kernels.arrays import Array
from ...kernels.constants import FREEZING_POINT, WATER_DENSITY
from ...kernels.methods.profile.air import expand_modes
from ...kernels.methods.profile.records import FirstGuess, GuessError, Parameter
from ...kernels.physics.gas.records import Profile
from ...numerics.air import precipitable_water, saturation_pressure
from ...numerics.bulk import water_path
from ..estimation.radiometer import Radiometer
from ..estimation.simulation import air_temperature_at, cloudy_archive, stratus
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, SAMPLES_PER_HOUR, Weather, simulate_weather
from .modes import principal_components, sounding_covariance, sounding_scale
from .settings import ProfileSettings

# What a user may prescribe, and within which limits: in g m-2, and in um.
TRUTHS = {"liquid_water_path": (0.0, 1000.0), "liquid_effective_radius": (2.0, 50.0)}
# GHz: a HATPRO's.
FREQUENCIES = np.array(
    [22.24, 23.04, 23.84, 25.44, 26.24, 27.84, 31.4, 51.26, 52.28, 53.86, 54.94, 56.66, 57.3, 58.0]
)
_CHANNELS = (522, 1210)  # cm-1, the spectrometer's first and last
_HOURS_BETWEEN_SONDES = 12
_SECONDS_PER_HOUR = 3600
_WARMTH = -3  # K, beside the usual simulated weather
_WARMEST_ICE = FREEZING_POINT - 10  # K at the base, below which a cloud may hold ice
_ICE_DEPTH = 0.5  # the optical depth of that ice
# These tell one set of the scenario's random numbers from another.
_SURFACE_STREAM = 3
_DRIFT_STREAM = 5
_COVER_STREAM = 6


def drifted(backend: Backend, height: Array, profiles: Array, covariance: Array, normals: Array) -> Array:
    """Return profiles (sample, Profile, level) with errors of a covariance (element, element) added.

    `normals` (sample, mode) are the standard normal amplitudes of its leading modes. The air is kept in
    hydrostatic balance and below saturation.
    """
    samples, mode_count = normals.shape
    variances, components = principal_components(covariance, mode_count)
    shapes = components * np.sqrt(abs(variances))
    guess_error = np.zeros((samples, GuessError.width))
    guess_error[:, GuessError.scale] = 1
    zeros = np.zeros(samples, np.int32)
    air = backend.run(
        expand_modes,
        height=height,
        guess=FirstGuess(profiles=profiles, kind=zeros, error=guess_error),
        shapes=shapes[None],
        state=np.pad(normals, ((0, 0), (Parameter.width, 0))),
        progress=zeros,
        has_spectrum=zeros,
    )
    return backend.fetch(air.profiles)


def _hours_to_sonde(scenario: Scenario) -> Array:
    """Return each sample's time to the nearest launch, before or after it."""
    half_interval = _HOURS_BETWEEN_SONDES / 2
    return abs((scenario.moments / SAMPLES_PER_HOUR + half_interval) % _HOURS_BETWEEN_SONDES - half_interval)


def _observe_clouds(
    backend: Backend, settings: ProfileSettings, scenario: Scenario, weather: Weather
) -> xr.Dataset:
    """Return what spectrometer, radiometer and ceilometer see. The weather has a row for each sample."""
    (base, _), _, natural_radius, ice_radius = stratus(weather, scenario)
    (cover,) = scenario.smooth_normals(_COVER_STREAM, 2 * SAMPLES_PER_HOUR, 1)
    # About three skies in ten are clear. The others have a log-normal path, in g m-2.
    natural_path = np.where(cover > -0.5, np.minimum(25 * np.exp(1.5 * cover), 500), 0)
    path = scenario.truth_or("liquid_water_path", natural_path)
    liquid_radius = scenario.truth_or("liquid_effective_radius", natural_radius)
    liquid_depth = path / water_path(1, liquid_radius, WATER_DENSITY)
    _, _, iciness, _ = weather.cloud_anomalies
    has_ice = (air_temperature_at(weather, base) < _WARMEST_ICE) & (iciness > 0.5) & (path > 0)
    cloud = np.column_stack([liquid_depth, liquid_radius, _ICE_DEPTH * has_ice, ice_radius])
    thickness = 40 + 35 * np.sqrt(path)  # m: as deep as an adiabatic cloud
    archive = cloudy_archive(
        backend,
        settings,
        scenario,
        weather,
        (base, thickness),
        cloud,
        _CHANNELS,
        kind=np.where(has_ice, "liquid_over_ice", "liquid"),
        radiometer=Radiometer(settings.model_copy(update={"brightness_offset": "off"}), FREQUENCIES),
    )
    is_cloudy = xr.DataArray(path > 0, dims="time")
    return archive.drop_vars("radar_reflectivity").assign(
        cloud_base_height=archive["cloud_base_height"].where(is_cloudy),
        cloud_top_height=archive["cloud_top_height"].where(is_cloudy),
        cloud_layers=archive["cloud_layers"].where(is_cloudy, 0),
    )


def simulate(backend: Backend, settings: ProfileSettings, scenario: Scenario) -> xr.Dataset:
    """Clear skies take turns with liquid clouds, some far too thick for the infrared, and some with ice."""
    hourly = simulate_weather(backend, scenario, warmth=_WARMTH)
    sounding = hourly.profiles[hourly.hour]
    hours = _hours_to_sonde(scenario)
    covariance = sounding_covariance(HEIGHTS)
    drift = scenario.smooth_normals(_DRIFT_STREAM, 3 * SAMPLES_PER_HOUR, len(covariance)).T
    air = drifted(backend, HEIGHTS, sounding, covariance, normals=drift * sounding_scale(hours)[:, None])
    weather = Weather(
        hour=np.arange(len(scenario.numbers)),
        profiles=air,
        trace_gases=hourly.trace_gases[hourly.hour],
        cloud_anomalies=hourly.cloud_anomalies[:, hourly.hour],
    )
    archive = _observe_clouds(backend, settings, scenario, weather)

    temperature = air[:, Profile.temperature]
    pressure = air[:, Profile.pressure]
    vapour = air[:, Profile.h2o]
    relative_humidity = vapour * pressure / saturation_pressure(temperature)
    spreads = [settings.surface_temperature_uncertainty, settings.surface_humidity_uncertainty]
    thermometer_error, hygrometer_error = (scenario.noise(_SURFACE_STREAM, 2) * spreads).T
    of_air = scenario.archive(
        {},
        air_temperature=sounding[:, Profile.temperature],
        air_pressure=sounding[:, Profile.pressure],
        h2o_mole_fraction=sounding[:, Profile.h2o],
        time_to_sounding=_SECONDS_PER_HOUR * hours,
        surface_air_temperature=temperature[:, 0] + thermometer_error,
        surface_air_pressure=pressure[:, 0],
        surface_relative_humidity=100 * relative_humidity[:, 0] + hygrometer_error,
        true_precipitable_water=precipitable_water(HEIGHTS, temperature, pressure, vapour),
    )
    archive = archive.assign(of_air.data_vars)
    for name, values in (("air_temperature", temperature), ("h2o_mole_fraction", vapour)):
        archive[f"true_{name}"] = ("time", "height"), values.astype(np.float32), VARIABLES[name].attrs
    return archive

"""Simulated spectra and brightness temperatures of air that has drifted from its last sounding."""

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...kernels.arrays import Array
from ...kernels.constants import FREEZING_POINT
from ...kernels.methods.profile.air import expand_modes
from ...kernels.methods.profile.records import FirstGuess, Parameter
from ...kernels.physics.gas.records import Profile
from ...kernels.physics.infrared.records import PATH_PER_DEPTH
from ...numerics.air import precipitable_water, saturation_pressure
from ..estimation.radiometer import Radiometer
from ..estimation.simulation import cloudy_archive, kelvin_at, stratus
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, SAMPLES_PER_HOUR, Weather, simulate_weather
from .modes import sounding_covariance, sounding_scale
from .settings import ProfileSettings

TRUTHS = {"liquid_water_path": (0.0, 1000.0), "liquid_effective_radius": (2.0, 50.0)}
# GHz: a HATPRO's.
FREQUENCIES = np.array(
    [22.24, 23.04, 23.84, 25.44, 26.24, 27.84, 31.4, 51.26, 52.28, 53.86, 54.94, 56.66, 57.3, 58.0]
)
_HOURS_BETWEEN_SONDES = 12


def drifted(backend: Backend, height: Array, profiles: Array, covariance: Array, normals: Array) -> Array:
    """profiles (sample, Profile, level) with errors of a covariance, for standard normals (sample, mode)."""
    values, vectors = np.linalg.eigh(covariance)
    vectors *= np.sign(vectors[abs(vectors).argmax(axis=0), np.arange(len(values))])
    shapes = (vectors * np.sqrt(abs(values)))[None, :, : -normals.shape[1] - 1 : -1]
    none = np.zeros(len(normals), np.int32)
    guess = FirstGuess(profiles, none, np.tile([1.0, 0, 0], (len(normals), 1)))
    state = np.pad(normals, ((0, 0), (Parameter.width, 0)))
    return backend.fetch(backend.run(expand_modes, height, guess, shapes, state, none, none))[0]


def simulate(backend: Backend, settings: ProfileSettings, scenario: Scenario) -> xr.Dataset:
    """Clear skies take turns with liquid clouds, some far too thick for the infrared, and some with ice."""
    sounded, samples = simulate_weather(backend, scenario, warmth=-3), len(scenario.numbers)
    hours = abs(
        (scenario.moments / SAMPLES_PER_HOUR + _HOURS_BETWEEN_SONDES / 2) % _HOURS_BETWEEN_SONDES
        - _HOURS_BETWEEN_SONDES / 2
    )
    covariance, given = sounding_covariance(HEIGHTS), sounded.profiles[sounded.hour]
    normals = scenario.wander(5, 3 * SAMPLES_PER_HOUR, len(covariance)).T * sounding_scale(hours)[:, None]
    air = drifted(backend, HEIGHTS, given, covariance, normals)
    weather = Weather(
        np.arange(samples), air, sounded.trace_gases[sounded.hour], sounded.free[:, sounded.hour]
    )
    (base, _), _, droplets, crystals = stratus(weather, scenario)
    (cover,) = scenario.wander(6, 2 * SAMPLES_PER_HOUR, 1)
    path = scenario.choose(
        "liquid_water_path", np.where(cover > -0.5, np.minimum(25 * np.exp(1.5 * cover), 500), 0)
    )
    droplets = scenario.choose("liquid_effective_radius", droplets)
    has_ice = (kelvin_at(weather, base) < FREEZING_POINT - 10) & (weather.free[2] > 0.5) & (path > 0)
    cloud = np.column_stack([path / (PATH_PER_DEPTH * droplets), droplets, 0.5 * has_ice, crystals])
    layer = base, 40 + 35 * np.sqrt(path)  # as deep as an adiabatic one
    radiometer = Radiometer(settings.model_copy(update={"brightness_offset": "off"}), FREQUENCIES)
    kind = np.where(has_ice, "liquid_over_ice", "liquid")
    archive = cloudy_archive(
        backend, settings, scenario, weather, layer, cloud, (522, 1210), kind=kind, radiometer=radiometer
    )
    kelvin, pressure, vapour = air[:, : Profile.o3].swapaxes(0, 1)
    at_surface = scenario.noise(3, 2) * [
        settings.surface_temperature_uncertainty,
        settings.surface_humidity_uncertainty,
    ]
    inputs = {
        "air_temperature": given[:, Profile.temperature],
        "air_pressure": given[:, Profile.pressure],
        "h2o_mole_fraction": given[:, Profile.h2o],
        "time_to_sounding": 3600 * hours,
        "surface_air_temperature": kelvin[:, 0] + at_surface[:, 0],
        "surface_air_pressure": pressure[:, 0],
        "surface_relative_humidity": 100 * (vapour * pressure / saturation_pressure(kelvin))[:, 0]
        + at_surface[:, 1],
        "true_precipitable_water": precipitable_water(HEIGHTS, kelvin, pressure, vapour),
    }
    archive = archive.assign(scenario.archive({}, **inputs).data_vars)
    for name, values in (("air_temperature", kelvin), ("h2o_mole_fraction", vapour)):
        archive[f"true_{name}"] = ("time", "height"), values.astype(np.float32), VARIABLES[name].attrs
    is_cloudy = xr.DataArray(path > 0, dims="time")
    cloud_heights = {
        name: archive[name].where(is_cloudy) for name in ("cloud_base_height", "cloud_top_height")
    }
    return archive.drop_vars("radar_reflectivity").assign(
        cloud_heights | {"cloud_layers": archive["cloud_layers"].where(is_cloudy, 0)}
    )

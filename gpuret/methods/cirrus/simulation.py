"""Simulated far-infrared spectra of cirrus."""

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...kernels.physics.infrared.records import RADIUS_PER_DIAMETER
from ..estimation.simulation import DEPTH_RANGE, cloudy_archive
from ..infrared import InfraredSettings
from ..scenario import Scenario
from ..simulated_sky import SAMPLES_PER_HOUR, simulate_weather

# What a user may prescribe, and within which limits. The diameter is in um.
TRUTHS = {"optical_depth": DEPTH_RANGE, "effective_diameter": (4.0, 150.0)}
_PLATEAU_WARMTH = -28  # K, beside the usual simulated weather
_CHANNELS = (222, 1000)  # cm-1, the first and the last
_UNUSED_DROPLET_RADIUS = 8.0  # um; the model wants one even where there is no liquid
_CLOUD_STREAM = 3  # tells the cloud's random numbers from the scenario's others


def simulate(backend: Backend, settings: InfraredSettings, scenario: Scenario) -> xr.Dataset:
    """Simulate the clouds of Di Natale et al. 2017, section 5, in air about as cold and dry.

    Each property is log-normal: a median times exp(a spread times a standard normal number), within limits.
    """
    weather = simulate_weather(backend, scenario, warmth=_PLATEAU_WARMTH)
    altitude, extent, _, cover = weather.cloud_anomalies
    base = np.clip(1300 * np.exp(0.4 * altitude), 300, 3000)  # m, for each hour
    thickness = np.clip(900 * np.exp(0.4 * extent), 300, 2000)  # m
    thickening, growth = scenario.smooth_normals(_CLOUD_STREAM, SAMPLES_PER_HOUR, 2)
    natural_depth = np.clip(0.45 * np.exp(0.5 * cover[weather.hour] + 0.4 * thickening), 0.05, 1.5)
    natural_diameter = np.clip(32 * np.exp(0.45 * growth), 10, 100)  # um
    ice_depth = scenario.truth_or("optical_depth", natural_depth)
    ice_radius = RADIUS_PER_DIAMETER * scenario.truth_or("effective_diameter", natural_diameter)
    liquid_depth = np.zeros_like(ice_depth)
    liquid_radius = np.full_like(ice_depth, _UNUSED_DROPLET_RADIUS)
    cloud = np.column_stack([liquid_depth, liquid_radius, ice_depth, ice_radius])
    archive = cloudy_archive(backend, settings, scenario, weather, (base, thickness), cloud, _CHANNELS)
    archive["true_effective_diameter"] = archive["true_ice_effective_radius"] / RADIUS_PER_DIAMETER
    return archive.drop_vars([name for name in archive if str(name).startswith("true_liquid")])

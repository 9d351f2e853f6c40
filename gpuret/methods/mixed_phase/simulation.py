"""Simulated spectra of mixed-phase stratus."""

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...kernels.constants import FREEZING_POINT
from ..estimation.cloudy_sky import CLOUD_VARIABLES
from ..estimation.simulation import DEPTH_RANGE, RADIUS_RANGE, cloudy_archive, kelvin_at, stratus
from ..infrared import InfraredSettings
from ..scenario import Scenario
from ..simulated_sky import simulate_weather

TRUTHS = dict(zip(CLOUD_VARIABLES, (DEPTH_RANGE, RADIUS_RANGE) * 2, strict=True))


def simulate(backend: Backend, settings: InfraredSettings, scenario: Scenario) -> xr.Dataset:
    weather = simulate_weather(backend, scenario, warmth=-10)
    layer, depth, droplets, crystals = stratus(weather, scenario)
    kelvin = kelvin_at(weather, layer[0])
    ice = np.clip(0.4 + 0.3 * weather.free[2, weather.hour] + (255 - kelvin) / 40, 0, 1) * (
        kelvin < FREEZING_POINT
    )
    cloud = np.column_stack(
        list(map(scenario.choose, CLOUD_VARIABLES, ((1 - ice) * depth, droplets, ice * depth, crystals)))
    )
    return cloudy_archive(backend, settings, scenario, weather, layer, cloud, (522, 1248))

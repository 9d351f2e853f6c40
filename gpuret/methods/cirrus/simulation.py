"""Simulated far-infrared spectra of cirrus."""

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...kernels.physics.infrared.records import RADIUS_PER_DIAMETER
from ..estimation.simulation import DEPTH_RANGE, cloudy_archive
from ..infrared import InfraredSettings
from ..scenario import Scenario
from ..simulated_sky import SAMPLES_PER_HOUR, simulate_weather

TRUTHS = {"optical_depth": DEPTH_RANGE, "effective_diameter": (4.0, 150.0)}


def simulate(backend: Backend, settings: InfraredSettings, scenario: Scenario) -> xr.Dataset:
    """The clouds of Di Natale et al. 2017, section 5, in air about as cold and dry."""
    weather = simulate_weather(backend, scenario, warmth=-28)
    altitude, extent, _, cover = weather.free
    layer = np.clip(1300 * np.exp(0.4 * altitude), 300, 3000), np.clip(900 * np.exp(0.4 * extent), 300, 2000)
    thickening, growth = scenario.wander(3, SAMPLES_PER_HOUR, 2)
    depth = scenario.choose(
        "optical_depth", np.clip(0.45 * np.exp(0.5 * cover[weather.hour] + 0.4 * thickening), 0.05, 1.5)
    )
    diameter = scenario.choose("effective_diameter", np.clip(32 * np.exp(0.45 * growth), 10, 100))
    cloud = np.column_stack([0 * depth, 0 * depth + 8, depth, RADIUS_PER_DIAMETER * diameter])
    archive = cloudy_archive(backend, settings, scenario, weather, layer, cloud, (222, 1000))
    archive["true_effective_diameter"] = archive["true_ice_effective_radius"] / RADIUS_PER_DIAMETER
    return archive.drop_vars([name for name in archive if str(name).startswith("true_liquid")])

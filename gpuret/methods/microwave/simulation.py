"""Simulated views of low liquid clouds over sea ice, by a conically scanning radiometer."""

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...kernels.constants import FREEZING_POINT
from ..base import Offer
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, simulate_weather
from .forward import AIR_VARIABLES, MicrowaveModel
from .settings import MicrowaveSettings

# What a user may prescribe, with the least and the largest value of each.
TRUTHS = {
    "liquid_water_path": (0.0, 2000.0),  # g m-2
    "ice_water_path": (0.0, 2000.0),  # g m-2
    "surface_emissivity": (0.3, 0.95),  # at 90 GHz, H
    "incidence_angle": (0.0, 80.0),  # degree
}
_FREQUENCY = np.array([37.0, 37, 90, 90])  # GHz
_POLARIZATION = np.array(["H", "V", "H", "V"])
_EMISSIVITY_ABOVE_90H = np.array([0.14, 0.22, 0, 0.05])  # in each channel, for spring sea ice
_USUAL_INCIDENCE_ANGLE = 53  # degree


def simulate(backend: Backend, settings: MicrowaveSettings, scenario: Scenario) -> xr.Dataset:
    """Return a simulated archive with its true water paths. What is not prescribed follows the weather."""
    weather = simulate_weather(backend, scenario)
    # All five are standard normal numbers (sample,). The last changes within the hour.
    base_anomaly, thickness_anomaly, emissivity_anomaly, path_anomaly = weather.cloud_anomalies[
        :, weather.hour
    ]
    path_fluctuation = scenario.smooth_normals(3, 9, 1)[0]

    usual_path = np.clip(90 + 60 * path_anomaly + 30 * path_fluctuation, 0, 400)
    liquid_path = scenario.truth_or("liquid_water_path", usual_path)
    ice_path = scenario.truth_or("ice_water_path", np.zeros_like(path_anomaly))
    emissivity_at_90h = scenario.truth_or("surface_emissivity", 0.7 + 0.02 * emissivity_anomaly)
    emissivity = np.minimum(emissivity_at_90h[:, None] + _EMISSIVITY_ABOVE_90H, 1)
    usual_angle = np.full_like(path_anomaly, _USUAL_INCIDENCE_ANGLE)
    cloud_base = np.clip(300 * np.exp(0.5 * base_anomaly), 50, 1500)  # m
    cloud_thickness = np.clip(400 * np.exp(0.3 * thickness_anomaly), 100, 1000)  # m

    air = {name: weather.profiles[weather.hour, row] for row, name in enumerate(AIR_VARIABLES)}
    arrays = air | {
        "incidence_angle": scenario.truth_or("incidence_angle", usual_angle),
        "surface_temperature": np.minimum(air["air_temperature"][:, 0], FREEZING_POINT),
        "cloud_base_height": cloud_base,
        "cloud_top_height": cloud_base + cloud_thickness,
    }
    axes = {"height": HEIGHTS, "frequency": _FREQUENCY}
    model = MicrowaveModel(settings, Offer("The simulation", frozenset(arrays), axes))
    brightness = model.brightness(
        backend,
        model.inputs(arrays, len(cloud_base)),
        emissivity=emissivity,
        liquid_path=liquid_path,
        ice_path=ice_path,
    )
    noise = settings.brightness_noise * scenario.noise(0, len(_FREQUENCY))
    archive = scenario.archive(
        axes,
        brightness_temperature=brightness + noise,
        surface_emissivity=emissivity,
        true_liquid_water_path=liquid_path,
        true_ice_water_path=ice_path,
        **arrays,
    )
    return archive.assign_coords(polarization=("channel", _POLARIZATION))

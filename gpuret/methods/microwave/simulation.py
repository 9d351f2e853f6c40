"""Simulated views of low liquid clouds over sea ice, by a conically scanning radiometer."""

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...gas.profiles import PROFILE_VARIABLES
from ...kernels.physics.gas.records import Profile
from ..base import Offer
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, simulate_weather
from .forward import MicrowaveModel
from .settings import MicrowaveSettings

TRUTHS = {
    "liquid_water_path": (0.0, 2000.0),
    "ice_water_path": (0.0, 2000.0),
    "surface_emissivity": (0.3, 0.95),
    "incidence_angle": (0.0, 80.0),
}
_FREQUENCY, _POLARIZATION = np.array([37.0, 37, 90, 90]), np.array(["H", "V", "H", "V"])
_ABOVE_90H = np.array([0.14, 0.22, 0, 0.05])  # of the emissivity: spring sea ice


def simulate(backend: Backend, settings: MicrowaveSettings, scenario: Scenario) -> xr.Dataset:
    weather = simulate_weather(backend, scenario)
    altitude, extent, roughness, cover = weather.free[:, weather.hour]
    by_chance = (
        np.clip(90 + 60 * cover + 30 * scenario.wander(3, 9, 1)[0], 0, 400),
        0 * cover,
        0.7 + 0.02 * roughness,
        0 * cover + 53,
    )
    liquid, ice, at_90, angle = map(scenario.choose, TRUTHS, by_chance)
    emissivity = np.minimum(at_90[:, None] + _ABOVE_90H, 1)
    base = np.clip(300 * np.exp(0.5 * altitude), 50, 1500)
    arrays = {name: weather.profiles[weather.hour, row] for row, name in enumerate(PROFILE_VARIABLES[:3])} | {
        "incidence_angle": angle,
        "surface_temperature": np.minimum(weather.profiles[weather.hour, Profile.temperature, 0], 273.15),
        "cloud_base_height": base,
        "cloud_top_height": base + np.clip(400 * np.exp(0.3 * extent), 100, 1000),
    }
    model = MicrowaveModel(
        settings, Offer("The simulation", frozenset(arrays), {"frequency": _FREQUENCY, "height": HEIGHTS})
    )
    brightness = model.brightness(backend, model.inputs(arrays, len(base)), emissivity, liquid, ice)
    brightness = brightness + settings.brightness_noise * scenario.noise(0, len(_FREQUENCY))
    archive = scenario.archive(
        {"height": HEIGHTS, "frequency": _FREQUENCY},
        brightness_temperature=brightness,
        surface_emissivity=emissivity,
        true_liquid_water_path=liquid,
        true_ice_water_path=ice,
        **arrays,
    )
    return archive.assign_coords(polarization=("channel", _POLARIZATION))

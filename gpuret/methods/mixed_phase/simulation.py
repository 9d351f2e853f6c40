"""Simulated spectra of liquid, ice and mixed-phase clouds."""

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...kernels.arrays import Array
from ...kernels.constants import FREEZING_POINT
from ...kernels.physics.infrared.records import State
from ..base import Truths
from ..estimation.cloudy_sky import CLOUD_VARIABLES
from ..estimation.kinds import KINDS
from ..estimation.simulation import (
    DEPTH_RANGE,
    RADIUS_RANGE,
    air_temperature_at,
    cloudy_archive,
    ice_share,
    stratus,
)
from ..infrared import InfraredSettings
from ..scenario import Scenario
from ..simulated_sky import SAMPLES_PER_HOUR, simulate_weather

# What a scenario may fix, with the range or the words that each may take.
TRUTHS: Truths = {
    "liquid_optical_depth": DEPTH_RANGE,
    "liquid_effective_radius": RADIUS_RANGE,
    "ice_optical_depth": DEPTH_RANGE,
    "ice_effective_radius": RADIUS_RANGE,
    "kind": KINDS,
}
_LAYERED_KINDS = KINDS[1:]  # all but the uniform one
_HOURS_PER_KIND = 3
_WARMTH = -10  # K, added to a standard polar atmosphere, so that most clouds are supercooled
_SPECTRAL_RANGE = (522, 1248)  # cm-1, of the simulated spectrometer


def _kinds_in_turn(scenario: Scenario, base_temperature: Array) -> Array:
    """Return each sample's kind of cloud. The layered kinds take turns, but one above freezing is liquid."""
    turn = scenario.moments // (SAMPLES_PER_HOUR * _HOURS_PER_KIND)
    in_turn = np.take(_LAYERED_KINDS, turn + 1, mode="wrap")
    return np.where(base_temperature < FREEZING_POINT, in_turn, "liquid")


def _mixed_ice_fraction(base_temperature: Array, random_normal: Array) -> Array:
    """Return a plausible share of ice in a mixed cloud: 0.4 at 255 K give or take 0.2, more in the cold."""
    return np.clip(0.4 + 0.2 * random_normal + (255 - base_temperature) / 80, 0.1, 0.8)


def simulate(backend: Backend, settings: InfraredSettings, scenario: Scenario) -> xr.Dataset:
    """Simulate an archive in which the four layered kinds of cloud take turns.

    On a grid, the clouds are uniform unless it names their kind.
    """
    weather = simulate_weather(backend, scenario, warmth=_WARMTH)
    layer, optical_depth, liquid_radius, ice_radius = stratus(weather, scenario)
    base_temperature = air_temperature_at(weather, layer[0])
    kind = scenario.truth.get("kind") if scenario.truth else _kinds_in_turn(scenario, base_temperature)
    ice_fraction = _mixed_ice_fraction(base_temperature, weather.cloud_anomalies[2, weather.hour])
    if kind is not None:
        ice_fraction = ice_share(kind, ice_fraction)

    usual_cloud = {
        "liquid_optical_depth": (1 - ice_fraction) * optical_depth,
        "liquid_effective_radius": liquid_radius,
        "ice_optical_depth": ice_fraction * optical_depth,
        "ice_effective_radius": ice_radius,
    }
    cloud = np.column_stack([scenario.truth_or(name, usual_cloud[name]) for name in CLOUD_VARIABLES])
    if kind is not None:  # which may have only one phase, whatever the grid says
        cloud[:, State.liquid_depth] *= kind != "ice"
        cloud[:, State.ice_depth] *= kind != "liquid"
    return cloudy_archive(backend, settings, scenario, weather, layer, cloud, _SPECTRAL_RANGE, kind=kind)

"""Simulated spectra from the delta-Eddington model."""

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...gas.table import open_gas_table
from ...kernels.arrays import Array
from ...kernels.codes import Phase
from ...kernels.constants import ICE_DENSITY, WATER_DENSITY
from ...kernels.gas.records import Profile
from ...numerics.rows import interpolate_rows
from ...optics.particle_optics import radius_range
from ..infrared import InfraredSettings
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, Weather, instrument_sampling, simulate_weather, sky_archive
from .cloudy_sky import CLOUD_VARIABLES, channel_radiances, channel_tables

SCAN_ANGLES = np.array([0.0, 15, 30, 45])  # degree, as in Rathke et al. 2002
DEPTH_RANGE, RADIUS_RANGE = (0.0, 16.0), (2.0, 100.0)
SCAN_TRUTHS = {"phase": ("liquid", "ice"), "optical_depth": DEPTH_RANGE, "effective_radius": RADIUS_RANGE}


def kelvin_at(weather: Weather, height: Array) -> Array:
    return interpolate_rows(HEIGHTS, weather.profiles[:, Profile.temperature], height[:, None])[
        weather.hour, 0
    ]


def cloudy_archive(
    backend: Backend,
    settings: InfraredSettings,
    scenario: Scenario,
    weather: Weather,
    layer: tuple[Array, Array],
    cloud: Array,
    channels: tuple[int, int],
    angles: Array | None = None,
) -> xr.Dataset:
    """`layer` holds each hour's base and thickness, and `cloud` (sample, 4) is as CLOUD_VARIABLES."""
    table, (base, thickness), hour = open_gas_table(settings.gas_table), layer, weather.hour
    gas, optics, _ = channel_tables(
        table, *channels, settings.particles, getattr(settings, "ice_optics", None)
    )
    cloud[:, 3] = np.clip(cloud[:, 3], *np.exp(radius_range(optics.ice)))
    wavenumber, to_instrument = instrument_sampling(*channels)
    ground = weather.profiles[:, Profile.temperature, 0]
    views = []
    for angle in [0] if angles is None else angles:
        view = np.column_stack([base, thickness, np.full_like(base, np.cos(np.radians(angle))), ground])
        views.append(
            channel_radiances(
                backend, gas, optics, HEIGHTS, weather.profiles, weather.trace_gases, view, cloud, hour
            )
            @ to_instrument
        )
    liquid, droplets, ice, crystals = cloud.T
    truth = dict(zip(CLOUD_VARIABLES, cloud.T, strict=True)) | {
        "optical_depth": liquid + ice,
        "liquid_water_path": 2 / 3 * WATER_DENSITY * liquid * droplets,
        "ice_water_path": 2 / 3 * ICE_DENSITY * ice * crystals,
        "cloud_temperature": (kelvin_at(weather, base) + kelvin_at(weather, base + thickness)) / 2,
    }
    inputs = {"cloud_base_height": base[hour], "cloud_top_height": (base + thickness)[hour]} | {
        f"true_{name}": own for name, own in truth.items()
    }
    archive = sky_archive(
        scenario,
        weather,
        wavenumber,
        views[0] if angles is None else np.stack(views, axis=1),
        settings.radiance_noise,
        **inputs,
    )
    return (
        archive
        if angles is None
        else archive.assign(zenith_angle=("view", angles, VARIABLES["zenith_angle"].attrs))
    )


def stratus(weather: Weather, scenario: Scenario) -> tuple[tuple[Array, Array], Array, Array, Array]:
    """A low layer, its optical depth, and radii of droplets and crystals."""
    altitude, extent, _, cover = weather.free
    layer = np.clip(600 * np.exp(0.6 * altitude), 80, 3000), np.clip(200 * np.exp(0.4 * extent), 60, 700)
    thickening, droplets, crystals = scenario.wander(3, 9, 3)
    depth = np.clip(2.2 * np.exp(0.3 * cover[weather.hour] + 0.25 * thickening), 0.3, 6)
    return (
        layer,
        depth,
        np.clip(8 * np.exp(0.25 * droplets), 4, 18),
        np.clip(22 * np.exp(0.3 * crystals), 9, 55),
    )


def simulate_scans(backend: Backend, settings: InfraredSettings, scenario: Scenario) -> xr.Dataset:
    """Uniform clouds of one phase, seen at four angles."""
    weather = simulate_weather(backend, scenario, warmth=-10)
    layer, depth, droplets, crystals = stratus(weather, scenario)
    is_cold = kelvin_at(weather, layer[0]) < np.clip(248 + 8 * weather.free[2, weather.hour], 240, 268)
    is_ice = scenario.choose("phase", np.where(is_cold, "ice", "liquid")) == "ice"
    depth = scenario.choose("optical_depth", depth)
    radius = scenario.choose("effective_radius", np.where(is_ice, crystals, droplets))
    cloud = np.column_stack([~is_ice * depth, radius, is_ice * depth, radius])
    archive = cloudy_archive(backend, settings, scenario, weather, layer, cloud, (498, 1250), SCAN_ANGLES)
    return archive.assign(
        true_phase=("time", np.where(is_ice, Phase.ICE, Phase.LIQUID).astype(np.int8)),
        true_effective_radius=archive["true_ice_effective_radius"].where(
            is_ice, archive["true_liquid_effective_radius"]
        ),
        true_water_path=archive["true_liquid_water_path"] + archive["true_ice_water_path"],
    ).drop_vars([name for name in archive if str(name).startswith(("true_liquid", "true_ice"))])

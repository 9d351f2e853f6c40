"""Simulated spectra from the delta-Eddington model."""

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...backends import Backend
from ...cpu_fallback.atmosphere import interpolate_rows
from ...gas.table import open_gas_table
from ...kernels.estimation_records import RADIUS_PER_DIAMETER
from ...kernels.gas_records import TEMPERATURE
from ...kernels.records import FREEZING_POINT, ICE_DENSITY, WATER_DENSITY, Array
from ...kernels.thin_cloud_records import Phase
from ...optics.particle_optics import radius_range
from ..infrared import InfraredSettings
from ..simulated_sky import (
    HEIGHTS,
    SAMPLES_PER_HOUR,
    Weather,
    instrument_sampling,
    simulate_weather,
    sky_archive,
    smooth_draws,
)
from .cloudy_sky import CLOUD_VARIABLES, channel_radiances, channel_tables

SCAN_ANGLES = np.array([0.0, 15, 30, 45])  # degree, as in Rathke et al. 2002


def _kelvin_at(weather: Weather, height: Array) -> Array:
    return interpolate_rows(HEIGHTS, weather.profiles[:, TEMPERATURE], height[:, None])[weather.hour, 0]


def _archive(
    backend: Backend,
    settings: InfraredSettings,
    numbers: Array,
    seed: int,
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
    views = []
    for number, angle in enumerate([0] if angles is None else angles):
        view = np.column_stack(
            [
                base,
                thickness,
                np.full_like(base, np.cos(np.radians(angle))),
                weather.profiles[:, TEMPERATURE, 0],
            ]
        )
        radiance = (
            channel_radiances(backend, gas, optics, HEIGHTS, weather.profiles, view, cloud, hour)
            @ to_instrument
        )
        heights = {"cloud_base_height": base[hour], "cloud_top_height": (base + thickness)[hour]}
        views.append(
            sky_archive(
                numbers, weather, wavenumber, radiance, settings.radiance_noise, (seed, number), **heights
            )
        )
    archive = views[0]
    if angles is not None:
        archive["radiance"] = xr.concat([own["radiance"] for own in views], "view").transpose("time", ...)
        archive["zenith_angle"] = "view", angles, VARIABLES["zenith_angle"].attrs
    liquid, droplets, ice, crystals = cloud.T
    paths = 2 / 3 * WATER_DENSITY * liquid * droplets, 2 / 3 * ICE_DENSITY * ice * crystals
    truth = dict(zip(CLOUD_VARIABLES, cloud.T, strict=True)) | {
        "optical_depth": liquid + ice,
        "liquid_water_path": paths[0],
        "ice_water_path": paths[1],
        "cloud_temperature": (_kelvin_at(weather, base) + _kelvin_at(weather, base + thickness)) / 2,
    }
    return archive.assign(
        {f"true_{name}": ("time", values.astype(np.float32)) for name, values in truth.items()}
    )


def _stratus(weather: Weather, numbers: Array, seed: int) -> tuple[tuple[Array, Array], Array, Array, Array]:
    """A low layer, its optical depth, and radii of droplets and crystals."""
    altitude, extent, _, cover = weather.free.T
    layer = np.clip(600 * np.exp(0.6 * altitude), 80, 3000), np.clip(200 * np.exp(0.4 * extent), 60, 700)
    thickening, droplets, crystals = smooth_draws(seed, 3, numbers, 9, 3).T
    depth = np.clip(1.8 * np.exp(0.35 * cover[weather.hour] + 0.3 * thickening), 0.3, 6)
    return (
        layer,
        depth,
        np.clip(8 * np.exp(0.25 * droplets), 4, 18),
        np.clip(22 * np.exp(0.3 * crystals), 9, 55),
    )


def simulate_mixed_phase(
    backend: Backend, settings: InfraredSettings, samples: range, seed: int
) -> xr.Dataset:
    numbers = np.array(samples)
    weather = simulate_weather(backend, numbers, seed, warmth=-10)
    layer, depth, droplets, crystals = _stratus(weather, numbers, seed)
    kelvin = _kelvin_at(weather, layer[0])
    ice = np.clip(0.4 + 0.3 * weather.free[weather.hour, 2] + (255 - kelvin) / 40, 0, 1) * (
        kelvin < FREEZING_POINT
    )
    cloud = np.column_stack([(1 - ice) * depth, droplets, ice * depth, crystals])
    return _archive(backend, settings, numbers, seed, weather, layer, cloud, (522, 1248))


def simulate_scans(backend: Backend, settings: InfraredSettings, samples: range, seed: int) -> xr.Dataset:
    """Uniform clouds of one phase, seen at four angles."""
    numbers = np.array(samples)
    weather = simulate_weather(backend, numbers, seed, warmth=-10)
    layer, depth, droplets, crystals = _stratus(weather, numbers, seed)
    is_ice = _kelvin_at(weather, layer[0]) < np.clip(248 + 8 * weather.free[weather.hour, 2], 240, 268)
    cloud = np.column_stack([~is_ice * depth * 1.5, droplets, is_ice * depth * 1.5, crystals])
    archive = _archive(backend, settings, numbers, seed, weather, layer, cloud, (502, 1248), SCAN_ANGLES)
    return archive.assign(
        true_phase=("time", np.where(is_ice, Phase.ICE, Phase.LIQUID).astype(np.int8)),
        true_effective_radius=archive["true_ice_effective_radius"].where(
            is_ice, archive["true_liquid_effective_radius"]
        ),
        true_water_path=archive["true_liquid_water_path"] + archive["true_ice_water_path"],
    )


def simulate_cirrus(backend: Backend, settings: InfraredSettings, samples: range, seed: int) -> xr.Dataset:
    """The clouds of Di Natale et al. 2017, section 5, in air about as cold and dry."""
    numbers = np.array(samples)
    weather = simulate_weather(backend, numbers, seed, warmth=-28)
    altitude, extent, _, cover = weather.free.T
    layer = np.clip(1300 * np.exp(0.4 * altitude), 300, 3000), np.clip(900 * np.exp(0.4 * extent), 300, 2000)
    thickening, growth = smooth_draws(seed, 3, numbers, SAMPLES_PER_HOUR, 2).T
    depth, diameter = (
        np.clip(0.45 * np.exp(0.5 * cover[weather.hour] + 0.4 * thickening), 0.05, 1.5),
        np.clip(32 * np.exp(0.45 * growth), 10, 100),
    )
    cloud = np.column_stack([0 * depth, 0 * depth + 8, depth, RADIUS_PER_DIAMETER * diameter])
    archive = _archive(backend, settings, numbers, seed, weather, layer, cloud, (222, 1000))
    return archive.assign(true_effective_diameter=archive["true_ice_effective_radius"] / RADIUS_PER_DIAMETER)

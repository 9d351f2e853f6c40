"""Simulated spectra from the delta-Eddington model."""

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...gas.table import open_gas_table
from ...kernels.arrays import Array
from ...kernels.codes import Phase
from ...kernels.constants import ICE_DENSITY, WATER_DENSITY
from ...kernels.physics.cloud.records import Sheet
from ...kernels.physics.gas.records import Profile
from ...numerics.rows import interpolate_rows
from ...optics.particle_optics import radius_range
from ..infrared import InfraredSettings
from ..scenario import Scenario
from ..simulated_sky import (
    HEIGHTS,
    SAMPLES_PER_HOUR,
    Weather,
    instrument_sampling,
    simulate_weather,
    sky_archive,
)
from .cloudy_sky import CLOUD_VARIABLES, channel_radiances, channel_tables
from .forward import Place
from .kinds import KINDS, cloud_shapes, reflectivity
from .radiometer import BRIGHTNESS, Radiometer

SCAN_ANGLES = np.array([0.0, 15, 30, 45])  # degree, as in Rathke et al. 2002
DEPTH_RANGE, RADIUS_RANGE = (0.0, 16.0), (2.0, 100.0)
SCAN_TRUTHS = {
    "phase": ("liquid", "ice"),
    "optical_depth": DEPTH_RANGE,
    "effective_radius": RADIUS_RANGE,
    "kind": KINDS,
}
_MINOR_ICE = 0.3  # of the optical depth, in a kind that has both phases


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
    kind: Array | None = None,
    radiometer: Radiometer | None = None,
) -> xr.Dataset:
    """`layer` holds each hour's base and thickness, and `cloud` (sample, 4) is as CLOUD_VARIABLES.

    Clouds of a `kind` (sample,) have a radar's echo and a habit of their own. The others are uniform.
    """
    table = open_gas_table(settings.gas_table)
    gas, optics, _ = channel_tables(table, *channels, settings.particles, angles is not None)
    cloud[:, 3] = np.clip(cloud[:, 3], *np.exp(radius_range(optics.ice)))
    wavenumber, to_instrument = instrument_sampling(*channels)
    kinds = np.full(len(cloud), KINDS[0]) if kind is None else kind
    cases = len(KINDS) * weather.hour + (kinds[:, None] == KINDS).argmax(axis=1)
    _, first, case = np.unique(cases, return_index=True, return_inverse=True)
    hour, chance = weather.hour[first], scenario.wander(4, 2, 5, scenario.moments[first] // SAMPLES_PER_HOUR)
    kelvin = weather.profiles[hour, Profile.temperature]
    shapes = cloud_shapes(kinds[first], layer[0][hour], layer[1][hour], kelvin, chance[:3])
    habit, views = np.clip(chance[3:].T, -2.5, 2.5)[case] * (kinds != KINDS[0])[:, None], []
    for angle in [0] if angles is None else angles:
        view = np.column_stack(
            [0 * hour, 0 * hour, np.full(len(hour), np.cos(np.radians(angle))), kelvin[:, 0]]
        )
        place = Place(weather.profiles[hour], weather.trace_gases[hour], view, shapes.cuts)
        views.append(
            channel_radiances(backend, gas, optics, HEIGHTS, place, shapes.sheets, cloud, case, habit)
            @ to_instrument
        )
    liquid, droplets, ice, crystals = cloud.T
    sheet_kelvin = interpolate_rows(HEIGHTS, kelvin, shapes.cuts[:, ::2]) + shapes.sheets[
        ..., Sheet.base_offset :
    ].mean(axis=2)
    by_phase = np.einsum("czp,cz->cp", shapes.sheets[..., : Sheet.tilt], sheet_kelvin)[case]
    truth = dict(zip(CLOUD_VARIABLES, cloud.T, strict=True)) | {
        "optical_depth": liquid + ice,
        "liquid_water_path": 2 / 3 * WATER_DENSITY * liquid * droplets,
        "ice_water_path": 2 / 3 * ICE_DENSITY * ice * crystals,
        "cloud_temperature": np.average(by_phase, axis=1, weights=cloud[:, ::2] + 1e-9),
    }
    inputs = {name: own[case] for name, own in shapes.boundaries.items()}
    inputs |= {f"true_{name}": own for name, own in truth.items()}
    if kind is not None:
        inputs["radar_reflectivity"] = reflectivity(
            shapes.echoes[case], cloud, scenario.noise(1, len(HEIGHTS))
        )
    archive = sky_archive(
        scenario,
        weather,
        wavenumber,
        views[0] if angles is None else np.stack(views, axis=1),
        settings.radiance_noise,
        **inputs,
    )
    if radiometer:
        brightness = radiometer.simulate(
            backend, HEIGHTS, Place._make(own[case] for own in place), shapes.sheets[case], cloud
        )
        brightness += radiometer.noise * scenario.noise(2, len(radiometer.frequency))
        archive = archive.assign(
            scenario.archive({"frequency": radiometer.frequency}, **{BRIGHTNESS: brightness}).data_vars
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


def ice_share(kind: Array, otherwise: Array) -> Array:
    """Of the optical depth, where the kind settles it."""
    return np.select([kind == "liquid", kind == "ice"], [0, 1], otherwise)


def simulate_one_phase(
    backend: Backend,
    settings: InfraredSettings,
    scenario: Scenario,
    channels: tuple[int, int],
    angles: Array | None,
) -> xr.Dataset:
    """Clouds that have a `true_phase`: uniform ones, unless the scenario names their kind."""
    weather = simulate_weather(backend, scenario, warmth=-10)
    layer, depth, droplets, crystals = stratus(weather, scenario)
    is_cold = kelvin_at(weather, layer[0]) < np.clip(248 + 8 * weather.free[2, weather.hour], 240, 268)
    ice = 1.0 * (scenario.choose("phase", np.where(is_cold, "ice", "liquid")) == "ice")
    if (kind := scenario.truth.get("kind")) is not None:
        ice = ice_share(kind, np.where(kind == KINDS[0], ice, _MINOR_ICE))
    depth, is_ice = scenario.choose("optical_depth", depth), ice > 0.5
    radius = scenario.choose("effective_radius", np.where(is_ice, crystals, droplets))
    cloud = np.column_stack([(1 - ice) * depth, radius, ice * depth, np.where(is_ice, radius, crystals)])
    archive = cloudy_archive(backend, settings, scenario, weather, layer, cloud, channels, angles, kind)
    return archive.assign(
        true_phase=("time", np.where(is_ice, Phase.ICE, Phase.LIQUID).astype(np.int8)),
        true_effective_radius=("time", ((1 - ice) * radius + ice * cloud[:, 3]).astype(np.float32)),
        true_water_path=archive["true_liquid_water_path"] + archive["true_ice_water_path"],
    ).drop_vars([name for name in archive if str(name).startswith(("true_liquid", "true_ice"))])


def simulate_scans(backend: Backend, settings: InfraredSettings, scenario: Scenario) -> xr.Dataset:
    """Seen at four angles."""
    return simulate_one_phase(backend, settings, scenario, (498, 1250), SCAN_ANGLES)

"""Simulated AERI spectra of thin clouds, with gases."""

from functools import lru_cache

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...gas.profiles import cut_column
from ...gas.table import BandModel, open_gas_table
from ...kernels.arrays import Array
from ...kernels.codes import Phase
from ...kernels.constants import ICE_DENSITY, WATER_DENSITY
from ...kernels.maths.search import table_values
from ...kernels.physics.gas.paths import gas_paths, sky_terms
from ...kernels.physics.gas.records import Profile
from ...kernels.physics.optics.planck import blackbody
from ...kernels.physics.optics.records import Response
from ...numerics.rows import interpolate_rows, spline_matrix
from ...optics.cloud_table import DEPTHS, ICE_SLICE, RADII, as_spline, cloud_table
from ...optics.particles import SLICE_TEMPERATURES
from ..estimation.kinds import KINDS
from ..estimation.simulation import simulate_one_phase
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, instrument_sampling, simulate_weather, sky_archive
from .retrieval import TABLE_WAVENUMBERS
from .settings import ThinCloudSettings

TRUTHS = {
    "phase": ("liquid", "ice"),
    "optical_depth": (1 / 32, 16.0),
    "effective_radius": (2.0, 50.0),
    "kind": KINDS,
}
_CHANNELS = np.arange(522.0, 1249.0)
# Clouds are solved at these wavenumbers, and interpolated between them.
_CLOUD_WAVENUMBERS = np.sort(
    [*TABLE_WAVENUMBERS, *range(520, 850, 35), 885, 910, 1008, 1115, 1160, 1205, 1250]
)


@lru_cache(maxsize=1)
def _tables(settings: ThinCloudSettings) -> tuple[BandModel, Array, Array]:
    gas = open_gas_table(settings.gas_table).exact_model(
        [(centre - 0.5, centre + 0.5) for centre in _CHANNELS]
    )
    cloud = as_spline(cloud_table(_CLOUD_WAVENUMBERS, settings.particles, settings.streams))
    to_channels = spline_matrix(_CLOUD_WAVENUMBERS, _CHANNELS)
    return gas, cloud, np.ascontiguousarray(to_channels.T, np.float32)


def simulate(backend: Backend, settings: ThinCloudSettings, scenario: Scenario) -> xr.Dataset:
    if "kind" in scenario.truth:  # which the table cannot make
        return simulate_one_phase(backend, settings, scenario, (int(_CHANNELS[0]), int(_CHANNELS[-1])), None)
    weather = simulate_weather(backend, scenario)
    hour, (altitude, extent, glaciation, cover) = weather.hour, weather.free
    base = np.clip(700 * np.exp(0.7 * altitude), 60, 3500)
    top = base + np.clip(250 * np.exp(0.4 * extent), 60, 900)
    kelvin = interpolate_rows(
        HEIGHTS, weather.profiles[:, Profile.temperature], np.column_stack([base, top, 0 * base])
    )
    by_chance = np.where(kelvin[:, 0] < np.clip(250 + 8 * glaciation, 240, 268), "ice", "liquid")[hour]
    is_ice = (
        scenario.choose(
            "phase", by_chance if settings.phase == "auto" else np.full(len(hour), settings.phase)
        )
        == "ice"
    )
    is_clear, (thickening, growth) = (cover < -1.3)[hour], scenario.wander(3, 9, 2)
    depth = np.clip(
        np.where(is_ice, 0.9, 1.8) * np.exp(0.6 * cover[hour] + 0.45 * thickening), 0.15, DEPTHS[-1]
    )
    radius = np.clip(np.where(is_ice, 16, 8) * np.exp(0.3 * growth), 3.5, 40)
    depth, radius = scenario.choose("optical_depth", depth), scenario.choose("effective_radius", radius)

    gas, cloud, to_channels = _tables(settings)
    middle = np.column_stack([(base + top) / 2, 0 * base])
    column = cut_column(backend, HEIGHTS, weather.profiles, middle, weather.trace_gases)
    paths = backend.run(gas_paths, backend.resident(gas.nodes), column, np.ones(len(base)))
    sky = backend.fetch(backend.run(sky_terms, paths, backend.resident(gas.weights)))
    below, seen, rising_air, rising_through, above, slant = np.moveaxis(sky, 2, 0)
    at_base, at_top, at_ground = (
        backend.fetch(backend.run(blackbody, _CHANNELS, own))[0] for own in kelvin.T
    )
    per_quantity = (
        seen * at_base - above,
        rising_air + rising_through * at_ground - above,
        slant - above,
        seen * (at_top - at_base),
    )
    liquid_slice = np.interp(kelvin[:, :2].mean(axis=1), SLICE_TEMPERATURES, range(ICE_SLICE))[hour]
    row, column_at = (
        np.interp(np.log(own), np.log(axis), range(len(axis)))
        for own, axis in ((radius, RADII), (depth, DEPTHS))
    )
    position = np.column_stack([np.where(is_ice, ICE_SLICE, liquid_slice), row, column_at])
    response = backend.fetch(backend.run(table_values, backend.resident(cloud), position))[:, 0]
    response = response.reshape(len(hour), -1, Response.width) * ~is_clear[:, None, None]
    channels = (below + above)[hour] + sum(
        own[hour] * (response[..., k] @ to_channels) for k, own in enumerate(per_quantity)
    )

    def where_cloudy(values: Array) -> Array:
        return np.where(is_clear, np.nan, values)

    wavenumber, to_instrument = instrument_sampling(int(_CHANNELS[0]), int(_CHANNELS[-1]))
    heights = {"cloud_base_height": where_cloudy(base[hour]), "cloud_top_height": where_cloudy(top[hour])}
    truth = {
        "phase": np.where(is_clear, Phase.NONE, np.where(is_ice, Phase.ICE, Phase.LIQUID)),
        "optical_depth": np.where(is_clear, 0, depth),
        "effective_radius": where_cloudy(radius),
        "water_path": np.where(
            is_clear, 0, 2 / 3 * np.where(is_ice, ICE_DENSITY, WATER_DENSITY) * radius * depth
        ),
    }
    truth = {f"true_{name}": values for name, values in truth.items()}
    return sky_archive(
        scenario, weather, wavenumber, channels @ to_instrument, settings.radiance_noise, **heights, **truth
    )

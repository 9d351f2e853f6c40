"""Simulated AERI spectra of thin clouds, with gases."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...gas.profiles import cut_column
from ...gas.table import BandModel, open_gas_table
from ...kernels.arrays import Array
from ...kernels.codes import Phase
from ...kernels.constants import ICE_DENSITY, WATER_DENSITY
from ...kernels.maths.records import Linear
from ...kernels.maths.splines import table_values
from ...kernels.physics.gas.paths import gas_paths, sky_terms
from ...kernels.physics.gas.records import Profile, SkyTerm
from ...kernels.physics.optics.planck import blackbody
from ...kernels.physics.optics.records import Response
from ...numerics.bulk import water_path
from ...numerics.rows import interpolate_rows, spline_matrix
from ...optics.cloud_table import DEPTHS, ICE_SLICE, RADII, cloud_table
from ...optics.particles import SLICE_TEMPERATURES
from ...optics.splines import as_spline
from ..base import Truths
from ..estimation.kinds import KINDS
from ..estimation.simulation import simulate_one_phase
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, Weather, instrument_sampling, simulate_weather, sky_archive
from .bands import TABLE_WAVENUMBERS
from .settings import ThinCloudSettings

TRUTHS: Truths = {
    "phase": ("liquid", "ice"),
    "optical_depth": (1 / 32, 16.0),
    "effective_radius": (2.0, 50.0),  # um
    "kind": KINDS,
}
# The spectrum is computed in channels of 1 cm-1, from the first of these wavenumbers to the last.
_FIRST_CHANNEL = 522
_LAST_CHANNEL = 1248
_CHANNELS = np.arange(_FIRST_CHANNEL, _LAST_CHANNEL + 1, dtype=float)
# Clouds are solved at these wavenumbers in cm-1, and interpolated between them.
_CLOUD_WAVENUMBERS = np.sort(
    [*TABLE_WAVENUMBERS, *range(520, 850, 35), 885, 910, 1008, 1115, 1160, 1205, 1250]
)
_CLEAR_BELOW = -1.3  # standard deviations of the cloud cover, which leaves a tenth of the hours clear


class _Tables(NamedTuple):
    """What the simulation needs for one choice of settings."""

    gas: BandModel  # for every channel
    cloud: Array  # the lookup table's spline, at _CLOUD_WAVENUMBERS
    to_channels: Array  # (cloud wavenumber, channel): the matrix that interpolates


class _Layers(NamedTuple):
    """Where the cloud lies in each hour. Each is (hour,)."""

    base_height: Array  # m
    top_height: Array  # m
    base_temperature: Array  # K
    top_temperature: Array  # K
    surface_temperature: Array  # K


class _Clouds(NamedTuple):
    """What the cloud is made of in each sample. Each is (sample,)."""

    is_clear: Array  # whether there is none after all
    is_ice: Array
    optical_depth: Array
    effective_radius: Array  # um


@lru_cache(maxsize=1)
def _tables(settings: ThinCloudSettings) -> _Tables:
    channel_ends = [(centre - 0.5, centre + 0.5) for centre in _CHANNELS]
    return _Tables(
        gas=open_gas_table(settings.gas_table).exact_model(channel_ends),
        cloud=as_spline(cloud_table(_CLOUD_WAVENUMBERS, settings.particles, settings.streams)),
        to_channels=np.ascontiguousarray(spline_matrix(_CLOUD_WAVENUMBERS, _CHANNELS).T, np.float32),
    )


def _log_normal(median: Array | float, log_departure: Array, least: float, greatest: float) -> Array:
    """Return values that scatter about a median, and are held within limits."""
    return np.clip(median * np.exp(log_departure), least, greatest)


def _draw_layers(weather: Weather) -> _Layers:
    """Return low, shallow layers that follow the weather."""
    altitude, extent, _, _ = weather.cloud_anomalies
    base_height = _log_normal(median=700, log_departure=0.7 * altitude, least=60, greatest=3500)
    top_height = base_height + _log_normal(median=250, log_departure=0.4 * extent, least=60, greatest=900)
    heights = np.column_stack([base_height, top_height, np.zeros_like(base_height)])
    at_base, at_top, at_ground = interpolate_rows(
        HEIGHTS, weather.profiles[:, Profile.temperature], heights
    ).T
    return _Layers(
        base_height=base_height,
        top_height=top_height,
        base_temperature=at_base,
        top_temperature=at_top,
        surface_temperature=at_ground,
    )


def _draw_clouds(
    settings: ThinCloudSettings, scenario: Scenario, weather: Weather, layers: _Layers
) -> _Clouds:
    """Return clouds that follow the weather, unless the scenario or the settings fix them."""
    hour = weather.hour
    _, _, glaciation, cover = weather.cloud_anomalies
    if settings.phase == "auto":
        glaciation_temperature = np.clip(250 + 8 * glaciation, 240, 268)  # K
        phase = np.where(layers.base_temperature < glaciation_temperature, "ice", "liquid")[hour]
    else:
        phase = np.full(len(hour), settings.phase)
    is_ice = scenario.truth_or("phase", phase) == "ice"

    thickening, growth = scenario.smooth_normals(3, 9, 2)  # stream 3: two series that change over 9 samples
    optical_depth = _log_normal(
        median=np.where(is_ice, 0.9, 1.8),
        log_departure=0.6 * cover[hour] + 0.45 * thickening,
        least=0.15,
        greatest=DEPTHS[-1],
    )
    radius = _log_normal(median=np.where(is_ice, 16, 8), log_departure=0.3 * growth, least=3.5, greatest=40)
    return _Clouds(
        is_clear=cover[hour] < _CLEAR_BELOW,
        is_ice=is_ice,
        optical_depth=scenario.truth_or("optical_depth", optical_depth),
        effective_radius=scenario.truth_or("effective_radius", radius),
    )


def _gases(backend: Backend, gas: BandModel, weather: Weather, layers: _Layers) -> Array:
    """Return the gases (hour, channel, SkyTerm) around a sheet of no thickness at each layer's middle."""
    hours = len(layers.base_height)
    cuts = np.column_stack([(layers.base_height + layers.top_height) / 2, np.zeros(hours)])
    column = cut_column(backend, HEIGHTS, weather.profiles, cuts, weather.trace_gases)
    zenith_view = np.ones(hours)
    paths = backend.run(gas_paths, gas=backend.resident(gas.nodes), column=column, cosine=zenith_view)
    return backend.fetch(backend.run(sky_terms, paths=paths, bands=backend.resident(gas.weights)))


def _coefficients(backend: Backend, sky: Array, layers: _Layers) -> dict[int, Array]:
    """Return the radiance (hour, channel) per unit of each Response, as the retrieval's model has it."""

    def planck(temperature: Array) -> Array:
        return backend.fetch(backend.run(blackbody, wavenumber=_CHANNELS, temperature=temperature).radiance)

    base_planck = planck(layers.base_temperature)
    top_planck = planck(layers.top_temperature)
    surface_planck = planck(layers.surface_temperature)
    transmittance_below = sky[..., SkyTerm.below_transmittance]
    sky_above = sky[..., SkyTerm.above_view]
    upwelling = sky[..., SkyTerm.rising_emission] + sky[..., SkyTerm.rising_transmittance] * surface_planck
    return {
        Response.emissivity: transmittance_below * base_planck - sky_above,
        Response.reflectance: upwelling - sky_above,
        Response.slant_transmittance: sky[..., SkyTerm.above_slant] - sky_above,
        Response.ramp_emissivity: transmittance_below * (top_planck - base_planck),
    }


def _responses(backend: Backend, table: Array, clouds: _Clouds, temperature: Array) -> Array:
    """Look up clouds as warm as `temperature` (sample,). Return (sample, cloud wavenumber, Response)."""
    liquid_slice = np.interp(temperature, SLICE_TEMPERATURES, range(ICE_SLICE))
    row = np.interp(np.log(clouds.effective_radius), np.log(RADII), range(len(RADII)))
    column = np.interp(np.log(clouds.optical_depth), np.log(DEPTHS), range(len(DEPTHS)))
    position = np.column_stack([np.where(clouds.is_ice, ICE_SLICE, liquid_slice), row, column])
    values = backend.fetch(backend.run(table_values, table=backend.resident(table), position=position))[
        :, Linear.value
    ]
    return values.reshape(len(position), -1, Response.width) * ~clouds.is_clear[:, None, None]


def _true_variables(clouds: _Clouds) -> dict[str, Array]:
    """Return the archive's `true_` variables, each (sample,)."""
    path = water_path(
        optical_depth=clouds.optical_depth,
        effective_radius=clouds.effective_radius,
        density=np.where(clouds.is_ice, ICE_DENSITY, WATER_DENSITY),
    )
    return {
        "true_phase": np.select([clouds.is_clear, clouds.is_ice], [Phase.NONE, Phase.ICE], Phase.LIQUID),
        "true_optical_depth": np.where(clouds.is_clear, 0, clouds.optical_depth),
        "true_effective_radius": np.where(clouds.is_clear, np.nan, clouds.effective_radius),
        "true_water_path": np.where(clouds.is_clear, 0, path),
    }


def simulate(backend: Backend, settings: ThinCloudSettings, scenario: Scenario) -> xr.Dataset:
    """Return an archive of simulated spectra, with the clouds' heights and their true properties."""
    if "kind" in scenario.truth:  # a cloud with structure, which the lookup table cannot make
        return simulate_one_phase(backend, settings, scenario, (_FIRST_CHANNEL, _LAST_CHANNEL), None)
    weather = simulate_weather(backend, scenario)
    hour = weather.hour
    layers = _draw_layers(weather)
    clouds = _draw_clouds(settings, scenario, weather, layers)

    tables = _tables(settings)
    sky = _gases(backend, tables.gas, weather, layers)
    coefficients = _coefficients(backend, sky, layers)
    middle_temperature = (layers.base_temperature + layers.top_temperature) / 2
    responses = _responses(backend, tables.cloud, clouds, middle_temperature[hour])
    clear = sky[..., SkyTerm.below_emission] + sky[..., SkyTerm.above_view]
    from_cloud = sum(
        coefficient[hour] * (responses[..., quantity] @ tables.to_channels)
        for quantity, coefficient in coefficients.items()
    )
    wavenumber, to_instrument = instrument_sampling(_FIRST_CHANNEL, _LAST_CHANNEL)
    return sky_archive(
        scenario,
        weather,
        wavenumber,
        (clear[hour] + from_cloud) @ to_instrument,
        settings.radiance_noise,
        cloud_base_height=np.where(clouds.is_clear, np.nan, layers.base_height[hour]),
        cloud_top_height=np.where(clouds.is_clear, np.nan, layers.top_height[hour]),
        **_true_variables(clouds),
    )

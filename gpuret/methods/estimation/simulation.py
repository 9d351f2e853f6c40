"""Simulated archives of cloudy infrared spectra, from the delta-Eddington model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...gas.table import open_gas_table
from ...kernels.arrays import Array
from ...kernels.codes import Phase
from ...kernels.constants import ICE_DENSITY, WATER_DENSITY
from ...kernels.physics.cloud.records import PHASE_COUNT, Sheet
from ...kernels.physics.gas.records import Cut, Profile
from ...kernels.physics.infrared.records import HABIT_MODES, State, View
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
from .cloudy_sky import CLOUD_VARIABLES, Clouds, channel_radiances, channel_tables
from .forward import Place
from .kinds import KINDS, MINOR_ICE_SHARE, Shapes, cloud_shapes, reflectivity
from .radiometer import BRIGHTNESS, Radiometer

SCAN_ANGLES = np.array([0.0, 15, 30, 45])  # degree from the zenith, as in Rathke et al. 2002
_SCAN_CHANNELS = (498, 1250)  # cm-1: the first and the last channel of a simulated scan
DEPTH_RANGE = (0.0, 16.0)  # the optical depths that a scenario may ask for
RADIUS_RANGE = (2.0, 100.0)  # um: the effective radii that it may ask for
# What a scenario may prescribe of a cloud with one phase, each with its choices or its range.
SCAN_TRUTHS: dict[str, Sequence[float | str]] = {
    "phase": ("liquid", "ice"),
    "optical_depth": DEPTH_RANGE,
    "effective_radius": RADIUS_RANGE,
    "kind": KINDS,
}
_SHAPE_NORMALS = 3  # the random numbers that `cloud_shapes` takes
_LARGEST_HABIT = 2.5  # standard deviations along each mode
_TRACE_OF_DEPTH = 1e-9  # added to each phase's weight, so that a clear sky has a cloud temperature too
# The scenario's streams of random numbers. Each use has its own, so that they are independent.
_RADAR_NOISE_STREAM = 1
_RADIOMETER_NOISE_STREAM = 2
_STRATUS_STREAM = 3
_SHAPE_STREAM = 4


class Stratus(NamedTuple):
    """A simulated low layer of cloud."""

    layer: tuple[Array, Array]  # its base and its thickness in m, each (hour,)
    optical_depth: Array  # (sample,)
    droplet_radius: Array  # (sample,) the effective radius in um that its droplets would have
    crystal_radius: Array  # (sample,) the same of its crystals


class _Cases(NamedTuple):
    """The distinct shapes among the samples' clouds. Those of one kind in one hour share a case."""

    of_sample: Array  # (sample,) the index of each sample's case
    hour: Array  # (case,) the index of its hour in the Weather
    shapes: Shapes
    habit: Array  # (sample, mode) of the ice, as in a Form


def air_temperature_at(weather: Weather, height: Array) -> Array:
    """Return each sample's air temperature in K, at heights (hour,) in m."""
    hourly = interpolate_rows(HEIGHTS, weather.profiles[:, Profile.temperature], height[:, None])
    return hourly[weather.hour, 0]


def _cases(scenario: Scenario, weather: Weather, layer: tuple[Array, Array], kind: Array) -> _Cases:
    """Give the clouds of each hour and `kind` (sample,) a shape and a habit, which change over hours."""
    kind_index = (kind[:, None] == KINDS).argmax(axis=1)
    hour_and_kind = len(KINDS) * weather.hour + kind_index
    _, first_sample, of_sample = np.unique(hour_and_kind, return_index=True, return_inverse=True)
    hour = weather.hour[first_sample]
    whole_hours = scenario.moments[first_sample] // SAMPLES_PER_HOUR
    span = 2  # hours
    normals = scenario.smooth_normals(_SHAPE_STREAM, span, _SHAPE_NORMALS + HABIT_MODES, whole_hours)

    base, thickness = layer
    shapes = cloud_shapes(
        kind=kind[first_sample],
        base=base[hour],
        thickness=thickness[hour],
        air_temperature=weather.profiles[hour, Profile.temperature],
        normals=normals[:_SHAPE_NORMALS],
    )
    habit = np.clip(normals[_SHAPE_NORMALS:].T, -_LARGEST_HABIT, _LARGEST_HABIT)[of_sample]
    return _Cases(of_sample=of_sample, hour=hour, shapes=shapes, habit=habit * (kind != "uniform")[:, None])


def _place(weather: Weather, hour: Array, cuts: Array, zenith_angle: float) -> Place:
    """Place clouds in these hours, for an angle in degrees. The ground is as warm as the air."""
    view = np.zeros((len(hour), View.width))
    view[:, View.cosine] = np.cos(np.radians(zenith_angle))
    view[:, View.surface_temperature] = weather.profiles[hour, Profile.temperature, 0]
    return Place(profiles=weather.profiles[hour], trace_gases=weather.trace_gases[hour], view=view, cuts=cuts)


def _cloud_temperature(weather: Weather, cases: _Cases, cloud: Array) -> Array:
    """Return each sample's cloud temperature in K: the mean over its sheets, weighted by optical depth."""
    sheets = cases.shapes.sheets
    sheet_height = cases.shapes.cuts[:, Cut.base :: Cut.width]
    air = interpolate_rows(HEIGHTS, weather.profiles[cases.hour, Profile.temperature], sheet_height)
    sheet_temperature = air + (sheets[..., Sheet.base_offset] + sheets[..., Sheet.top_offset]) / 2
    shares = sheets[..., Sheet.share : Sheet.share + PHASE_COUNT]
    phase_temperature = np.einsum("czp,cz->cp", shares, sheet_temperature)[cases.of_sample]
    optical_depth = cloud[:, [State.liquid_depth, State.ice_depth]]
    return np.average(phase_temperature, axis=1, weights=optical_depth + _TRACE_OF_DEPTH)


def _truths(weather: Weather, cases: _Cases, cloud: Array) -> dict[str, Array]:
    """Return the archive's `true_` variables, each (sample,)."""
    liquid_depth, liquid_radius, ice_depth, ice_radius = cloud.T
    truths = dict(zip(CLOUD_VARIABLES, cloud.T, strict=True)) | {
        "optical_depth": liquid_depth + ice_depth,
        "liquid_water_path": 2 / 3 * WATER_DENSITY * liquid_depth * liquid_radius,
        "ice_water_path": 2 / 3 * ICE_DENSITY * ice_depth * ice_radius,
        "cloud_temperature": _cloud_temperature(weather, cases, cloud),
    }
    return {f"true_{name}": values for name, values in truths.items()}


def _radiometer_archive(
    backend: Backend,
    radiometer: Radiometer,
    scenario: Scenario,
    weather: Weather,
    cases: _Cases,
    cloud: Array,
) -> xr.Dataset:
    """Return what a microwave radiometer measures at the zenith under these clouds, with its noise."""
    place = _place(weather, weather.hour, cases.shapes.cuts[cases.of_sample], zenith_angle=0)
    brightness = radiometer.simulate(backend, HEIGHTS, place, cases.shapes.sheets[cases.of_sample], cloud)
    brightness += radiometer.noise * scenario.noise(_RADIOMETER_NOISE_STREAM, len(radiometer.frequency))
    return scenario.archive({"frequency": radiometer.frequency}, **{BRIGHTNESS: brightness})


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
    """Simulate an archive of spectra under clouds, with the truth in its `true_` variables.

    Args:
        backend: where the kernels run.
        settings: the method's, which name the tables and give the noise.
        scenario: the samples' times and random numbers.
        weather: each hour's profiles.
        layer: the base and the thickness of the low layer in m, each (hour,).
        cloud: (sample, CLOUD_VARIABLES). The ice's radius is clipped, in place, to its table's range.
        channels: the first and the last channel, in cm-1.
        angles: (view,) the zenith angles of a scan, in degrees. Without them, only the zenith is seen.
        kind: (sample,) one of KINDS. Such clouds have a radar's echo and a habit of their own. Without it,
            all are uniform.
        radiometer: a microwave radiometer that is to see the same clouds.
    """
    first_channel, last_channel = channels
    table = open_gas_table(settings.gas_table)
    tables = channel_tables(table, first_channel, last_channel, settings.particles, angles is not None)
    smallest, largest = np.exp(radius_range(tables.optics.ice))
    cloud[:, State.ice_radius] = np.clip(cloud[:, State.ice_radius], smallest, largest)
    cases = _cases(scenario, weather, layer, np.full(len(cloud), "uniform") if kind is None else kind)
    shapes = cases.shapes

    wavenumber, to_instrument = instrument_sampling(first_channel, last_channel)
    clouds = Clouds(properties=cloud, scene=cases.of_sample, habit=cases.habit)
    spectra = []
    for angle in [0] if angles is None else angles:
        place = _place(weather, cases.hour, shapes.cuts, angle)
        spectra.append(
            channel_radiances(backend, tables, HEIGHTS, place, shapes.sheets, clouds) @ to_instrument
        )
    radiance = spectra[0] if angles is None else np.stack(spectra, axis=1)

    variables = {name: values[cases.of_sample] for name, values in shapes.boundaries.items()}
    variables |= _truths(weather, cases, cloud)
    if kind is not None:
        radar_noise = scenario.noise(_RADAR_NOISE_STREAM, len(HEIGHTS))  # 1 dB
        variables["radar_reflectivity"] = reflectivity(shapes.echoes[cases.of_sample], cloud, radar_noise)
    archive = sky_archive(scenario, weather, wavenumber, radiance, settings.radiance_noise, **variables)
    if radiometer:
        microwave = _radiometer_archive(backend, radiometer, scenario, weather, cases, cloud)
        archive = archive.assign(microwave.data_vars)
    if angles is not None:
        archive = archive.assign(zenith_angle=("view", angles, VARIABLES["zenith_angle"].attrs))
    return archive


def stratus(weather: Weather, scenario: Scenario) -> Stratus:
    """Simulate a low layer. Each of its properties is log-normal about a typical value, within limits."""
    base_normal, thickness_normal, _, hourly_depth_normal = weather.cloud_anomalies
    span = 9  # samples
    depth_normal, droplet_normal, crystal_normal = scenario.smooth_normals(_STRATUS_STREAM, span, 3)
    base = np.clip(600 * np.exp(0.6 * base_normal), 80, 3000)
    thickness = np.clip(200 * np.exp(0.4 * thickness_normal), 60, 700)
    log_depth_factor = 0.3 * hourly_depth_normal[weather.hour] + 0.25 * depth_normal
    return Stratus(
        layer=(base, thickness),
        optical_depth=np.clip(2.2 * np.exp(log_depth_factor), 0.3, 6),
        droplet_radius=np.clip(8 * np.exp(0.25 * droplet_normal), 4, 18),
        crystal_radius=np.clip(22 * np.exp(0.3 * crystal_normal), 9, 55),
    )


def ice_share(kind: Array, otherwise: Array) -> Array:
    """Return the ice's share of the optical depth: 0 or 1 where the kind settles it, and else `otherwise`."""
    return np.select([kind == "liquid", kind == "ice"], [0, 1], otherwise)


def _choose_ice_fraction(scenario: Scenario, weather: Weather, base: Array) -> Array:
    """Return the ice's share of each sample's optical depth, for clouds with these bases (hour,) in m.

    Unless the scenario says otherwise, a cloud is ice if its base is colder than a threshold near 248 K.
    """
    glaciation_temperature = np.clip(248 + 8 * weather.cloud_anomalies[2, weather.hour], 240, 268)
    is_cold = air_temperature_at(weather, base) < glaciation_temperature
    phase = scenario.truth_or("phase", np.where(is_cold, "ice", "liquid"))
    ice_fraction = np.where(phase == "ice", 1.0, 0.0)
    kind = scenario.truth.get("kind")
    if kind is None:
        return ice_fraction
    return ice_share(kind, np.where(kind == "uniform", ice_fraction, MINOR_ICE_SHARE))


def simulate_one_phase(
    backend: Backend,
    settings: InfraredSettings,
    scenario: Scenario,
    channels: tuple[int, int],
    angles: Array | None,
) -> xr.Dataset:
    """Simulate clouds that have a `true_phase`: uniform ones, unless the scenario names their kind.

    Where a kind has both phases, the true phase is that with most of the optical depth. `channels` and
    `angles` are those of `cloudy_archive`.
    """
    weather = simulate_weather(backend, scenario, warmth=-10)
    typical = stratus(weather, scenario)
    base, _ = typical.layer
    ice_fraction = _choose_ice_fraction(scenario, weather, base)
    is_ice = ice_fraction > 0.5
    depth = scenario.truth_or("optical_depth", typical.optical_depth)
    radius = scenario.truth_or(
        "effective_radius", np.where(is_ice, typical.crystal_radius, typical.droplet_radius)
    )
    ice_radius = np.where(is_ice, radius, typical.crystal_radius)
    cloud = np.column_stack([(1 - ice_fraction) * depth, radius, ice_fraction * depth, ice_radius])
    kind = scenario.truth.get("kind")
    archive = cloudy_archive(
        backend, settings, scenario, weather, typical.layer, cloud, channels, angles=angles, kind=kind
    )

    # `cloudy_archive` has clipped the ice's radius in `cloud`.
    mean_radius = (1 - ice_fraction) * radius + ice_fraction * cloud[:, State.ice_radius]
    truths_by_phase = [name for name in archive if str(name).startswith(("true_liquid", "true_ice"))]
    return archive.assign(
        true_phase=("time", np.where(is_ice, Phase.ICE, Phase.LIQUID).astype(np.int8)),
        true_effective_radius=("time", mean_radius.astype(np.float32)),
        true_water_path=archive["true_liquid_water_path"] + archive["true_ice_water_path"],
    ).drop_vars(truths_by_phase)


def simulate_scans(backend: Backend, settings: InfraredSettings, scenario: Scenario) -> xr.Dataset:
    """Simulate clouds of one phase that are seen at the four SCAN_ANGLES."""
    return simulate_one_phase(backend, settings, scenario, _SCAN_CHANNELS, SCAN_ANGLES)

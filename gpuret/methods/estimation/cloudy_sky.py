"""The infrared forward model as a public function, for every channel of the gas table."""

import os
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...archive.source import Source
from ...compute.backends import Backend, get_backend
from ...errors import InputError
from ...gas.clear_sky import model_channels
from ...gas.profiles import GAS_INPUTS, completed_profiles, gas_inputs
from ...gas.standard import extend_heights
from ...gas.table import BandModel, GasTable, open_gas_table
from ...kernels.arrays import Array
from ...kernels.maths.records import Progress
from ...kernels.physics.gas.records import Cut, Profile
from ...kernels.physics.infrared.records import HABIT_MODES, Atmosphere, Form, State, View
from ...optics.particle_optics import CloudOptics, cloud_optics, radius_range
from ...optics.particles import Particles
from ..base import optional
from ..infrared import InfraredSettings
from .forward import UNIFORM_LAYER, ForwardModel, Place, adjustment_basis

# The columns of an array `cloud`. They are in the order of a State, but the radii are in um, not logarithms.
CLOUD_VARIABLES = (
    "liquid_optical_depth",
    "liquid_effective_radius",
    "ice_optical_depth",
    "ice_effective_radius",
)
_GEOMETRY = ("cloud_base_height", "cloud_top_height", "zenith_angle", "surface_temperature")
_SAMPLES_PER_PASS = 32  # which bounds the memory that the nodes of all channels take
_LEAST_COSINE = 0.05  # of the zenith angle; a view that is closer to the horizon gives NaN
# A radius may lie beyond its table's ends by these factors, so that rounding does not rule out the ends.
_BELOW_SMALLEST_RADIUS = 0.999
_ABOVE_LARGEST_RADIUS = 1.001


class ChannelTables(NamedTuple):
    """What the forward model needs for a range of the gas table's channels."""

    gas: BandModel
    optics: CloudOptics
    sources: dict[str, str]  # where the tables came from, for a dataset's attributes


class Clouds(NamedTuple):
    """Clouds whose radiance is wanted. Many may share one scene: a row of a Place, with its sheets."""

    properties: Array  # (sample, CLOUD_VARIABLES)
    scene: Array  # (sample,) the index of each one's scene
    habit: Array | None = None  # (sample, mode) as in a Form; without it, the ice has its likeliest habit


@lru_cache(maxsize=2)
def channel_tables(
    table: GasTable, first: float, last: float, particles: Particles, slant: bool
) -> ChannelTables:
    """Load the tables for every channel from `first` to `last` cm-1: for the zenith, or `slant` views too."""
    gas = table.exact_model([(centre - 0.5, centre + 0.5) for centre in np.arange(first, last + 1)])
    optics, sources = cloud_optics(gas.nodes.wavenumber, particles, slant=slant)
    return ChannelTables(gas=gas, optics=optics, sources=sources | table.provenance)


def _states(clouds: Clouds, base: Array, adjustment_count: int) -> Array:
    """Return the states (sample, parameter) of clouds with these bases in m, under an unadjusted profile."""
    radii = [State.liquid_radius, State.ice_radius]
    state = np.zeros((len(base), State.width + adjustment_count + Form.width))
    state[:, : State.base] = clouds.properties
    state[:, radii] = np.log(clouds.properties[:, radii])
    state[:, State.base] = base
    if clouds.habit is not None:
        form = state[:, -Form.width :]
        form[:, Form.habit : Form.habit + HABIT_MODES] = clouds.habit
    return state


def channel_radiances(
    backend: Backend, tables: ChannelTables, height: Array, place: Place, sheets: Array, clouds: Clouds
) -> Array:
    """Return the clouds' radiances (sample, channel) in mW m-2 sr-1 cm.

    Args:
        backend: where the kernels run.
        tables: those of the channels.
        height: (level,) of the profiles, in m.
        place: the scenes, in arrays on the host.
        sheets: (scene, sheet, Sheet), or (1, sheet, Sheet) if all scenes have the same.
        clouds: the clouds, each with the index of its scene.
    """
    # The states have a single adjustment, which stays zero.
    basis = adjustment_basis(temperature_levels=[0], vapour_levels=[])
    model = ForwardModel(gas=tables.gas, optics=tables.optics, basis=basis, height=height)
    all_states = _states(clouds, np.asarray(place.view)[clouds.scene, View.base], len(basis))
    radiances = []
    for first in range(0, len(all_states), _SAMPLES_PER_PASS):
        state = all_states[first : first + _SAMPLES_PER_PASS]
        scene = clouds.scene[first : first + _SAMPLES_PER_PASS]
        running = np.full(len(state), Progress.RUNNING)

        # The gases cost the most, so they are computed once for each distinct scene, and then copied.
        distinct, first_sample, of_sample = np.unique(scene, return_index=True, return_inverse=True)
        distinct_places = Place(
            profiles=place.profiles[distinct],
            trace_gases=place.trace_gases[distinct],
            view=place.view[distinct],
            cuts=place.cuts[distinct],
        )
        distinct_air = model.atmosphere(backend, distinct_places, state[first_sample], running[first_sample])
        paths, summary = backend.fetch((distinct_air.paths, distinct_air.summary))
        air = Atmosphere(paths=paths[of_sample], summary=summary[of_sample], state=state)

        with_jacobian = model.radiance(
            backend,
            air,
            view=place.view[scene],
            sheets=sheets[scene % len(sheets)],
            state=state,
            progress=running,
        )
        radiances.append(backend.fetch(with_jacobian)[:, 0])
    return np.concatenate(radiances)


def _views(arrays: Mapping[str, Array], profiles: Array) -> Array:
    """Return the views (sample, View). Without a top a layer is thin, and the ground defaults to the air."""
    sample_count = len(profiles)
    base = optional(arrays, "cloud_base_height", sample_count)
    top = optional(arrays, "cloud_top_height", sample_count)
    thickness = np.fmax(top - base, 0)
    cosine = np.cos(np.radians(arrays.get("zenith_angle", np.zeros_like(base))))
    measured = optional(arrays, "surface_temperature", sample_count)
    surface_temperature = np.where(np.isnan(measured), profiles[:, Profile.temperature, 0], measured)
    return np.column_stack([base, thickness, cosine, surface_temperature])


def _cloud_properties(arrays: Mapping[str, Array], optics: CloudOptics) -> Array:
    """Return the clouds (sample, CLOUD_VARIABLES). A radius is NaN if it is needed and beyond its table."""
    absent = np.zeros_like(arrays["cloud_base_height"])
    cloud = np.column_stack([arrays.get(name, absent) for name in CLOUD_VARIABLES])
    for depth_column, radius_column, phase_optics in (
        (State.liquid_depth, State.liquid_radius, optics.liquid),
        (State.ice_depth, State.ice_radius, optics.ice),
    ):
        smallest, largest = np.exp(radius_range(phase_optics))
        radius = np.where(cloud[:, depth_column] == 0, smallest, cloud[:, radius_column])
        is_in_table = (radius > _BELOW_SMALLEST_RADIUS * smallest) & (
            radius < _ABOVE_LARGEST_RADIUS * largest
        )
        cloud[:, radius_column] = np.where(is_in_table, radius, np.nan)
    return cloud


def _open_scenes(scenes: xr.Dataset) -> Source:
    """Check that the dataset describes clouds, and open it as a Source with a sample for each of them."""
    if "cloud_base_height" not in scenes or not {"liquid_optical_depth", "ice_optical_depth"} & set(scenes):
        raise InputError(
            "The dataset needs 'cloud_base_height', and 'liquid_optical_depth' or 'ice_optical_depth'."
        )
    if "air_temperature" in scenes:  # so that clouds may vary along dimensions that the profiles lack
        scalars = [scenes[name] for name in (*CLOUD_VARIABLES, *_GEOMETRY) if name in scenes]
        scenes = scenes.assign(air_temperature=xr.broadcast(scenes["air_temperature"], *scalars)[0])
    return Source(scenes, (*GAS_INPUTS, *CLOUD_VARIABLES, *_GEOMETRY))


def cloudy_sky(
    scenes: xr.Dataset,
    wavenumber_range: tuple[float, float] = (200, 1250),
    backend: str = "auto",
    ice_optics: str | os.PathLike[str] | None = None,
    gas_table: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Compute the downwelling `radiance` below one cloud layer, on the channels of `clear_sky`.

    `scenes` holds profiles in the archive layout, `cloud_base_height`, and for each phase that is present
    `liquid_` or `ice_` + `optical_depth` and `effective_radius` (um); optionally `cloud_top_height`,
    `zenith_angle` and `surface_temperature`. A missing value, or a radius beyond the optics', gives NaN.
    `ice_optics` is as the setting of that name.
    """
    table = open_gas_table(gas_table)
    runner = get_backend(backend)
    channels = model_channels(table, wavenumber_range)
    source = _open_scenes(scenes)
    particles = InfraredSettings.parse({"ice_optics": ice_optics or None}).particles
    tables = channel_tables(table, channels[0], channels[-1], particles, "zenith_angle" in scenes)

    arrays = source.read(slice(0, source.shape[0]))
    sample_count = int(np.prod(source.shape))
    height = extend_heights(source.axes["height"])
    inputs = gas_inputs(arrays, sample_count)
    profiles = runner.fetch(completed_profiles(runner, height, inputs))[0]
    view = _views(arrays, profiles)
    cloud = _cloud_properties(arrays, tables.optics)

    is_complete = np.isfinite(cloud.sum(axis=1) + view.sum(axis=1))
    valid = np.flatnonzero(is_complete & (view[:, View.cosine] > _LEAST_COSINE))
    radiance = np.full((sample_count, len(channels)), np.nan, np.float32)
    if len(valid):
        trace_gases = np.asarray(inputs["trace_gases"])
        place = Place(profiles=profiles, trace_gases=trace_gases, view=view, cuts=view[:, : Cut.width])
        clouds = Clouds(properties=cloud[valid], scene=valid)
        radiance[valid] = channel_radiances(runner, tables, height, place, UNIFORM_LAYER, clouds)

    sample_shape = source.shape[: len(source.sample_dims)]
    dimensions = (*source.sample_dims, "wavenumber")
    wavenumber = xr.Variable("wavenumber", channels, VARIABLES["wavenumber"].attrs)
    return xr.Dataset(
        data_vars={
            "radiance": (dimensions, radiance.reshape((*sample_shape, -1)), VARIABLES["radiance"].attrs)
        },
        coords=source.coords | {"wavenumber": wavenumber},
        attrs={"title": "Simulated cloudy sky", **tables.sources},
    )

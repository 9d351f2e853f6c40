"""The forward model as a public function."""

import os
from functools import lru_cache

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES
from ...archive.source import Source
from ...compute.backends import Backend, get_backend
from ...errors import InputError
from ...gas.clear_sky import model_channels
from ...gas.profiles import GAS_INPUTS, completed, gas_inputs
from ...gas.standard import extend_heights
from ...gas.table import BandModel, GasTable, open_gas_table
from ...kernels.arrays import Array
from ...kernels.maths.records import Progress
from ...kernels.physics.gas.records import Profile
from ...kernels.physics.infrared.records import Form, State, View
from ...optics.particle_optics import CloudOptics, cloud_optics, radius_range
from ...optics.particles import Particles
from ..base import optional
from ..infrared import InfraredSettings
from .forward import UNIFORM_LAYER, ForwardModel, Place, adjustment_basis

CLOUD_VARIABLES = (
    "liquid_optical_depth",
    "liquid_effective_radius",
    "ice_optical_depth",
    "ice_effective_radius",
)
_GEOMETRY = ("cloud_base_height", "cloud_top_height", "zenith_angle", "surface_temperature")
_SAMPLES_PER_PASS = 32


@lru_cache(maxsize=2)
def channel_tables(
    table: GasTable, first: float, last: float, particles: Particles, slant: bool
) -> tuple[BandModel, CloudOptics, dict[str, str]]:
    """For every channel from `first` to `last`, with the sources."""
    gas = table.exact_model([(centre - 0.5, centre + 0.5) for centre in np.arange(first, last + 1)])
    optics, sources = cloud_optics(gas.nodes.wavenumber, particles, slant=slant)
    return gas, optics, sources | table.provenance


def channel_radiances(
    backend: Backend,
    gas: BandModel,
    optics: CloudOptics,
    height: Array,
    place: Place,
    sheets: Array,
    cloud: Array,
    shared: Array,
    habit: Array | None = None,
) -> Array:
    """(sample, channel) of clouds (sample, 4) as in CLOUD_VARIABLES, with their `habit` (sample, mode).

    Sample i lies in row `shared[i]` of the `place` and of `sheets`, unless that has only one.
    """
    model, results = ForwardModel(gas, optics, adjustment_basis([0], [0])[:1], height), []
    state = np.zeros((len(cloud), State.width + 1 + Form.width))
    state[:, : State.width] = np.column_stack([cloud, np.asarray(place.view)[shared, View.base]])
    state[:, [State.liquid_radius, State.ice_radius]] = np.log(
        cloud[:, [State.liquid_radius, State.ice_radius]]
    )
    state[:, -Form.width : Form.lift - Form.width] = 0 if habit is None else habit
    for first in range(0, len(cloud), _SAMPLES_PER_PASS):
        part = slice(first, first + _SAMPLES_PER_PASS)
        own, rows = state[part], shared[part]
        used, example, which = np.unique(rows, return_index=True, return_inverse=True)
        running = np.full(len(own), Progress.RUNNING)
        air = model.atmosphere(
            backend, Place._make(values[used] for values in place), own[example], running[example]
        )
        paths, summary = backend.fetch(air[:2])
        air = air._replace(paths=paths[which], summary=summary[which], state=own)
        cloudy = model.radiance(backend, air, place.view[rows], sheets[rows % len(sheets)], own, running)
        results.append(backend.fetch(cloudy)[:, 0])
    return np.concatenate(results)


def cloudy_sky(
    scenes: xr.Dataset,
    wavenumber_range: tuple[float, float] = (200, 1250),
    backend: str = "auto",
    ice_optics: str | os.PathLike[str] | None = None,
    gas_table: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Downwelling `radiance` below one cloud layer, on the channels of `clear_sky`.

    `scenes` holds profiles in the archive layout, `cloud_base_height`, and for each phase that is present
    `liquid_` or `ice_` + `optical_depth` and `effective_radius` (um); optionally `cloud_top_height`,
    `zenith_angle` and `surface_temperature`. A missing value, or a radius beyond the optics', gives NaN.
    `ice_optics` is as the setting of that name.
    """
    table, runner = open_gas_table(gas_table), get_backend(backend)
    channels = model_channels(table, wavenumber_range)
    names = (*GAS_INPUTS, *CLOUD_VARIABLES, *_GEOMETRY)
    if "cloud_base_height" not in scenes or not {"liquid_optical_depth", "ice_optical_depth"} & set(scenes):
        raise InputError(
            "The dataset needs 'cloud_base_height', and 'liquid_optical_depth' or 'ice_optical_depth'."
        )
    if "air_temperature" in scenes:  # so that clouds may vary along dimensions that the profiles lack
        scalars = [scenes[name] for name in (*CLOUD_VARIABLES, *_GEOMETRY) if name in scenes]
        scenes = scenes.assign(air_temperature=xr.broadcast(scenes["air_temperature"], *scalars)[0])
    source = Source(scenes, names)
    particles = InfraredSettings.parse({"ice_optics": ice_optics or None}).particles
    gas, optics, sources = channel_tables(
        table, channels[0], channels[-1], particles, "zenith_angle" in scenes
    )
    arrays, samples = source.read(slice(0, source.shape[0])), int(np.prod(source.shape))
    height = extend_heights(source.axes["height"])
    inputs = gas_inputs(arrays, samples)
    profiles, trace_gases = (
        runner.fetch(completed(runner, height, inputs))[0],
        np.asarray(inputs["trace_gases"]),
    )
    base, top, _, surface = (optional(arrays, name, samples) for name in _GEOMETRY)
    cosine = np.cos(np.radians(arrays.get("zenith_angle", 0 * base)))
    view = np.column_stack(
        [
            base,
            np.fmax(top - base, 0),
            cosine,
            np.where(np.isnan(surface), profiles[:, Profile.temperature, 0], surface),
        ]
    )
    cloud = np.column_stack([arrays.get(name, 0 * base) for name in CLOUD_VARIABLES])
    for depth, own in zip((State.liquid_depth, State.ice_depth), optics, strict=True):
        low, high = np.exp(radius_range(own))
        radius = np.where(cloud[:, depth] == 0, low, cloud[:, depth + 1])
        cloud[:, depth + 1] = np.where((radius > 0.999 * low) & (radius < 1.001 * high), radius, np.nan)
    valid = np.flatnonzero(np.isfinite(cloud.sum(axis=1) + view.sum(axis=1)) & (cosine > 0.05))
    radiance = np.full((samples, len(channels)), np.nan, np.float32)
    if len(valid):
        place = Place(profiles, trace_gases, view, view[:, : View.cosine])
        radiance[valid] = channel_radiances(
            runner, gas, optics, height, place, UNIFORM_LAYER, cloud[valid], valid
        )
    radiance = radiance.reshape(*source.shape[: len(source.sample_dims)], -1)
    return xr.Dataset(
        {"radiance": ((*source.sample_dims, "wavenumber"), radiance, VARIABLES["radiance"].attrs)},
        source.coords | {"wavenumber": xr.Variable("wavenumber", channels, VARIABLES["wavenumber"].attrs)},
        {"title": "Simulated cloudy sky", **sources},
    )

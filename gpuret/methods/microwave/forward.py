"""The microwave forward model: gas and liquid in kernels, and a scattering layer of ice on top."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import c as LIGHT_SPEED

from ...archive.layout import ARCHIVE_HEIGHTS, VARIABLES
from ...archive.source import Source
from ...compute.backends import Backend, get_backend
from ...gas.profiles import PROFILE_VARIABLES, completed, profile_inputs
from ...gas.standard import extend_heights
from ...kernels.arrays import Array, BackendArray
from ...kernels.constants import ICE_DENSITY
from ...kernels.methods.microwave import records as lwp
from ...kernels.methods.microwave.scene import microwave_scene
from ...kernels.physics.gas.records import Profile
from ...kernels.physics.microwave import records as mw
from ...kernels.physics.microwave.gas import microwave_absorption
from ...kernels.physics.microwave.lines import OXYGEN_LINES, VAPOUR_LINES
from ...kernels.physics.microwave.records import Scene
from ...kernels.physics.microwave.transfer import microwave_brightness
from ...numerics.planck import brightness_of, radiance_in_kelvin
from ...optics.refractive_index import ice_index
from ...optics.scattering import SizeDistribution, bulk_optics, double_gauss, solve_layers
from ..base import Inputs, Offer, optional
from .settings import MicrowaveSettings

SCENE_INPUTS = (*PROFILE_VARIABLES[:3], *lwp.Given._fields, "latitude")
_STREAMS = 16
_PERMITTIVITIES = {"turner2016": mw.TURNER_2016, "liebe1991": mw.LIEBE_1991, "ray1972": mw.RAY_1972}


class MicrowaveModel:
    def __init__(self, settings: MicrowaveSettings, offer: Offer) -> None:
        offer.require(("incidence_angle",), cure="Add it, or give --assume incidence_angle=DEGREES.")
        offer.require(
            ("air_temperature",),
            ("surface_air_temperature",),
            cure="Add one, or give the second with --assume.",
        )
        offer.require(
            ("h2o_mole_fraction",), ("precipitable_water",), cure="Add one, or give the second with --assume."
        )
        self.settings = settings
        self.frequency, self.of_channel = np.unique(offer.axes["frequency"], return_inverse=True)
        self.height = extend_heights(offer.axes.get("height", ARCHIVE_HEIGHTS[:36:2]))

    @staticmethod
    def inputs(arrays: Mapping[str, Array], samples: int) -> Inputs:
        return profile_inputs(arrays, samples) | {
            name: optional(arrays, name, samples) for name in lwp.Given._fields
        }

    def sky(self, backend: Backend, inputs: Inputs) -> mw.Sky[BackendArray]:
        height = backend.resident(self.height)
        frequency = backend.resident(self.frequency)
        settings = self.settings
        given = lwp.Given._make(inputs[name] for name in lwp.Given._fields)
        air, scene = backend.run(
            microwave_scene,
            height,
            *completed(backend, height, inputs),
            given,
            settings.cloud_base,
            settings.cloud_thickness,
        )
        absorption = backend.run(
            microwave_absorption,
            frequency,
            air,
            backend.resident(VAPOUR_LINES),
            backend.resident(OXYGEN_LINES),
        )
        return mw.Sky(
            height,
            frequency,
            backend.resident(self.of_channel),
            air[:, Profile.temperature],
            absorption,
            scene,
            _PERMITTIVITIES[settings.permittivity],
        )

    def ice_optics(self, backend: Backend) -> tuple[Array, Array, Array]:
        """Soft spheres after Maxwell Garnett: extinction in m2 g-1, albedo and moments, each by frequency."""
        microns, settings = 1e-3 * LIGHT_SPEED / self.frequency, self.settings
        solid = (ice_index(microns) @ [1, 1j]) ** 2
        filled = settings.ice_density / ICE_DENSITY * (solid - 1) / (solid + 2)
        index = np.sqrt((1 + 2 * filled) / (1 - filled))
        bulk = bulk_optics(
            backend,
            microns,
            np.column_stack([index.real, index.imag]),
            np.array([settings.ice_radius]),
            SizeDistribution(),
            _STREAMS + 1,
        )
        return (
            0.75 * bulk.extinction[:, 0] / (settings.ice_density * settings.ice_radius),
            bulk.albedo[:, 0],
            bulk.moments[:, 0],
        )

    def _ice_effect(
        self,
        backend: Backend,
        sky: mw.Sky[BackendArray],
        emissivity: Array,
        liquid: Array,
        ice: Array,
        through: Array,
    ) -> Array:
        """The change of radiance (sample, channel) by a thin slab. Its second bounce off the surface is
        left out.
        """
        (scene, kelvin), height = backend.fetch((sky.scene, sky.temperature)), self.settings.ice_height
        source = radiance_in_kelvin(
            np.array([np.interp(height, self.height, own) for own in kelvin])[:, None],
            self.frequency[self.of_channel],
        )
        extinction, albedo, moments = (own[self.of_channel] for own in self.ice_optics(backend))

        def at_slab(cosine: Any) -> Array:
            moved = scene.copy()
            moved[:, Scene.cosine], moved[:, Scene.sensor] = cosine, height
            return backend.fetch(
                backend.run(microwave_brightness, sky._replace(scene=moved), emissivity, liquid)
            )

        fields = np.stack(
            [*map(at_slab, double_gauss(_STREAMS, np.empty(0)).cosine), at_slab(scene[:, Scene.cosine])],
            axis=-1,
        )
        change = np.zeros_like(emissivity, float)
        for cosine in np.unique(scene[ice > 0, Scene.cosine]):
            own = (ice > 0) & (scene[:, Scene.cosine] == cosine)
            layers = solve_layers(
                backend,
                np.outer(ice[own], extinction).ravel(),
                np.tile(albedo, own.sum()),
                np.tile(moments, (own.sum(), 1)),
                double_gauss(_STREAMS, cosine[None]),
            )
            back, onward = (part.reshape(own.sum(), len(albedo), -1) for part in layers[:2])
            up, down = (
                fields[own, :, k] - source[own, :, None] for k in (mw.Seen.from_below, mw.Seen.from_above)
            )
            rises, falls = (
                (onward * a + back * b).sum(axis=-1) - a[..., -1] for a, b in ((up, down), (down, up))
            )
            below, is_above = (
                fields[own, :, mw.Seen.surface_share, -1],
                scene[own, Scene.sensor, None] > height,
            )
            change[own] = through[own] * (
                is_above * rises / np.maximum(below, 1e-30) + (1 - emissivity[own]) * below * falls
            )
        return change

    def brightness(
        self, backend: Backend, inputs: Inputs, emissivity: Array, liquid: Array, ice: Array
    ) -> Array:
        """K (sample, channel), for liquid and ice water paths (sample,) in g m-2."""
        sky = self.sky(backend, inputs)
        seen = backend.fetch(backend.run(microwave_brightness, sky, emissivity, liquid))
        if not (ice > 0).any():
            return seen[..., mw.Seen.brightness_temperature]
        radiance = seen[..., mw.Seen.from_below] + self._ice_effect(
            backend, sky, emissivity, liquid, ice, seen[..., mw.Seen.surface_share]
        )
        return brightness_of(radiance, self.frequency[self.of_channel])


def microwave_sky(dataset: xr.Dataset, backend: str = "auto", **settings: Any) -> xr.DataArray:
    """Upwelling brightness temperatures for a dataset in the archive layout, with microwave-lwp's settings.

    It needs `surface_emissivity` on every sample, and may hold `liquid_water_path` and `ice_water_path`.
    """
    source = Source(dataset, ("surface_emissivity", *SCENE_INPUTS, "liquid_water_path", "ice_water_path"))
    model = MicrowaveModel(MicrowaveSettings.parse(settings), Offer.of(source))
    arrays = source.read(slice(0, source.shape[0]))
    samples = len(arrays["surface_emissivity"])
    paths = (arrays.get(name, np.zeros(samples)) for name in ("liquid_water_path", "ice_water_path"))
    values = model.brightness(
        get_backend(backend), model.inputs(arrays, samples), arrays["surface_emissivity"], *paths
    )
    coords = source.coords | {name: ("channel", own) for name, own in source.labels.items()}
    shape = (*source.shape[: len(source.sample_dims)], -1)
    return xr.DataArray(
        values.reshape(shape),
        coords,
        (*source.sample_dims, "channel"),
        "brightness_temperature",
        VARIABLES["brightness_temperature"].attrs,
    )

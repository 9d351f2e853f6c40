"""Channels and steps of the microwave-lwp method."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...compute.backends import Backend
from ...errors import InputError
from ...kernels.arrays import Array
from ...kernels.methods.microwave import records as lwp
from ...kernels.methods.microwave.joint import fit_path_and_surface
from ...kernels.methods.microwave.path import liquid_water_path
from ...storage.cache import file_digest
from ..base import Inputs, Offer, Retrieval
from ..results import Results, by_name
from .emissivity import KnownSurface
from .forward import SCENE_INPUTS, MicrowaveModel
from .products import PRODUCTS
from .settings import MicrowaveSettings

INPUTS = ("brightness_temperature", "surface_emissivity", "surface_emissivity_uncertainty", *SCENE_INPUTS)
_GROUND = (
    "surface_emissivity",
    "surface_emissivity_noise",
    "emissivity_root",
    "is_learnt",
    "emissivity_departure",
)


class MicrowavePath(Retrieval):
    products = PRODUCTS

    def __init__(self, settings: MicrowaveSettings, offer: Offer) -> None:
        if not settings.emissivity:
            offer.require(
                ("surface_emissivity",),
                cure="Add it, or retrieve it with 'gpuret emissivity' and give --set emissivity=FILE.",
            )
        frequency, polarization = offer.axes["frequency"], offer.axes["polarization"]
        self.model = MicrowaveModel(settings, offer)
        self.selection = {}
        self.error_targets = {"surface_emissivity": "surface_emissivity"}

        def find(at: float, which: str) -> int:
            found = np.flatnonzero((frequency == at) & (polarization == which))
            return int(found[0]) if len(found) else -1

        nearest = int(abs(frequency - settings.frequency).argmin())
        chosen = find(frequency[nearest], settings.polarization)
        channel = nearest if chosen < 0 else chosen
        lowest = frequency[polarization == "H"].min(initial=np.inf)
        own = dict(settings) | {
            "channel": channel,
            "horizontal": find(frequency[channel], "H"),
            "vertical": find(frequency[channel], "V"),
        }
        own |= {
            "screen_horizontal": find(lowest, "H"),
            "screen_vertical": find(lowest, "V"),
            "uses_quadratic": settings.inversion == "quadratic",
        }
        self.rules = lwp.MicrowaveRules._make(own[name] for name in lwp.MicrowaveRules._fields)
        names = [f"{at:g}{which}" for at, which in zip(frequency, polarization, strict=True)]
        self.coords = {
            "channel": xr.Variable("channel", names, {"long_name": "frequency in GHz and polarisation"})
        }
        self.provenance = {"path_channel": names[channel], "gas_absorption": "Rosenkranz 1998"}
        self.surface = KnownSurface(settings, frequency, polarization)
        self.assumptions = {"emissivity_departure": len(names), "permittivity_error": 1}
        if settings.emissivity:
            self.provenance["emissivity_source"] = (
                f"{settings.emissivity.name} (sha256 {file_digest(settings.emissivity)})"
            )
            if np.isnan(self.surface.monthly[0, :, channel]).all():
                raise InputError(
                    f"{settings.emissivity}: 'surface_emissivity' lacks {names[channel]}. "
                    "Make the file from this instrument's data."
                )
        self.bytes_per_sample = (
            4 * len(self.model.height) * (12 + 2 * len(self.model.frequency)) + 8 * len(names) ** 2
        )

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        own = {
            "brightness_temperature": arrays["brightness_temperature"],
            "permittivity_error": np.zeros((samples, 1), np.float32),
        }
        return self.model.inputs(arrays, samples) | self.surface(arrays) | own

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        sky, measured = self.model.sky(backend, inputs), backend.upload(inputs["brightness_temperature"])
        surface = backend.upload(lwp.Ground._make(inputs[name] for name in _GROUND))
        assumed, joint = backend.run(fit_path_and_surface, sky, measured, surface, self.rules)
        results = backend.run(
            liquid_water_path,
            sky,
            measured,
            assumed,
            surface,
            joint,
            inputs["permittivity_error"],
            self.rules,
        )
        return by_name(
            results,
            lwp.MicrowaveResult.widths | dict.fromkeys(lwp.PerChannel.widths, len(self.model.of_channel)),
        )

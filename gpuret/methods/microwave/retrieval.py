"""Channels and steps of the microwave-lwp method."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...archive.netcdf import open_netcdf
from ...compute.backends import Backend
from ...errors import InputError
from ...kernels.arrays import Array
from ...kernels.microwave import records as mw
from ...kernels.microwave.transfer import liquid_water_path
from ...storage.cache import file_digest
from ..base import Inputs, Offer, Retrieval, optional
from ..results import Results, by_name
from .forward import SCENE_INPUTS, MicrowaveModel
from .products import PRODUCTS
from .settings import MicrowaveSettings

INPUTS = ("brightness_temperature", "surface_emissivity", "surface_emissivity_uncertainty", *SCENE_INPUTS)
_MONTH_STARTS = np.cumsum([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30]) / 365.25  # from February
EMISSIVITY_FORMAT = 1
ALL_YEAR = 0  # the emissivity file's `month` for samples without a date


def month_of(year: Array) -> Array:
    return np.where(np.isfinite(year), 1 + np.searchsorted(_MONTH_STARTS, year % 1, "right"), ALL_YEAR)


def _read_emissivity(settings: MicrowaveSettings, frequency: Array, polarization: Array) -> Array:
    """Mean and spread (2, month, channel); NaN for channels that the file lacks."""
    assert settings.emissivity is not None
    with open_netcdf(settings.emissivity, "a file from 'gpuret emissivity'") as file:
        file.check_format("gpuret_emissivity_format", EMISSIVITY_FORMAT)
        values = np.array(
            [
                file.numbers(file.need(name))
                for name in ("surface_emissivity", "surface_emissivity_uncertainty")
            ]
        )
        theirs, is_vertical = (file.numbers(file.need(name)) for name in ("frequency", "is_vertical"))
    if values.shape != (2, 13, len(theirs)):
        raise InputError(
            f"{settings.emissivity}: 'surface_emissivity' is not by month and channel. "
            "Make it with 'gpuret emissivity'."
        )
    match = np.isclose(frequency[:, None], theirs, rtol=0.03) & (
        (polarization == "V")[:, None] == is_vertical
    )
    return np.where(match.any(axis=1), values[..., match.argmax(axis=1)], np.nan)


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
        self.rules = mw.Rules._make(own[name] for name in mw.Rules._fields)
        names = [f"{at:g}{which}" for at, which in zip(frequency, polarization, strict=True)]
        self.coords = {
            "channel": xr.Variable("channel", names, {"long_name": "frequency in GHz and polarisation"})
        }
        self.provenance = {"path_channel": names[channel], "gas_absorption": "Rosenkranz 1998"}
        self.monthly = np.full((2, 13, len(names)), np.nan)
        if settings.emissivity:
            self.monthly = _read_emissivity(settings, frequency, polarization)
            self.provenance["emissivity_source"] = (
                f"{settings.emissivity.name} (sha256 {file_digest(settings.emissivity)})"
            )
            if np.isnan(self.monthly[0, :, channel]).all():
                raise InputError(
                    f"{settings.emissivity}: 'surface_emissivity' lacks {names[channel]}. "
                    "Make the file from this instrument's data."
                )
        self.bytes_per_sample = 4 * len(self.model.height) * (12 + 2 * len(self.model.frequency))

    def condense(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> Inputs:
        measured = arrays["brightness_temperature"]
        mean, spread = self.monthly[:, month_of(optional(arrays, "year", samples))]
        emissivity, stated = (optional(arrays, name, *measured.shape) for name in INPUTS[1:3])
        spread = np.where(np.isfinite(stated) | np.isfinite(emissivity), stated, spread)
        return self.model.inputs(arrays, samples) | {
            "brightness_temperature": measured,
            "surface_emissivity": np.where(np.isnan(emissivity), mean, emissivity),
            "surface_emissivity_noise": np.nan_to_num(spread, nan=self.model.settings.emissivity_uncertainty),
        }

    def solve(self, backend: Backend, inputs: Inputs) -> Results:
        channels = (
            inputs[name]
            for name in ("brightness_temperature", "surface_emissivity", "surface_emissivity_noise")
        )
        results = backend.run(liquid_water_path, self.model.sky(backend, inputs), *channels, self.rules)
        return by_name(
            results, mw.Result.widths | dict.fromkeys(mw.PerChannel.widths, len(self.model.of_channel))
        )

"""A microwave radiometer that looks at the zenith: its settings, errors and offsets, and its simulation."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from ...archive.layout import VARIABLES
from ...compute.backends import Backend
from ...errors import InputError, SettingsError
from ...gas.microwave import microwave_nodes
from ...kernels.arrays import EVERY_ROW, Array, BackendArray
from ...kernels.maths.records import Progress
from ...kernels.physics.infrared.records import Form, State, View
from ...kernels.physics.microwave.records import LEAST_CHANNELS, Zenith
from ...kernels.physics.microwave.zenith import zenith_brightness
from ..base import Inputs, Offer, optional
from ..error_sources import ErrorSource, ErrorSources
from ..settings import Settings
from .forward import NO_ADJUSTMENTS, GasModel, Place

BRIGHTNESS = "sky_brightness_temperature"
# The prior's standard deviation of the optical depth, where a radiometer tells the liquid.
DEEP_SPREAD = 60.0
# The longest step of the solver there, for each field of a State and in its unit.
DEEP_CLOUD_STEPS = (40, 0.7, 3, 0.7, 1000)
# Pairs of GHz and K: one sigma of the calibration, the passband and the absorption model together. Oxygen's
# flank is the least certain, and where the air is opaque the radiometer is close to its own warm load.
_CHANNEL_ERRORS = ((40.0, 0.5), (50.0, 4.0), (53.9, 4.0), (54.9, 0.4), (65.0, 0.4), (67.0, 4.0), (85.0, 1.5))


class RadiometerSettings(Settings):
    """The settings of every method that can use a radiometer."""

    radiometer: bool = Field(True, description="use sky_brightness_temperature, where there is any")
    brightness_noise: float = Field(0.3, gt=0, description="K, one sigma, of each channel")
    brightness_uncertainty: float | None = Field(
        None, ge=0, description="K, one sigma, of a channel's calibration and model; by default 0.4 to 4"
    )
    brightness_offset: Literal["auto", "off"] | tuple[float, ...] = Field(
        "auto", description="K for each channel, to be taken off; 'auto' finds them under clear skies"
    )


def radiometer_errors(settings: RadiometerSettings) -> ErrorSources:
    """Return the radiometer's sources of error in a Monte Carlo study."""
    return {"radiometer": ErrorSource(variable=BRIGHTNESS, sigma="noise")} if settings.radiometer else {}


def _channel_uncertainty(settings: RadiometerSettings, frequency: Array) -> Array:
    """Return one sigma (channel,) in K of the calibration and the model, while no offset has been found."""
    if settings.brightness_uncertainty is not None:
        return settings.brightness_uncertainty * np.ones_like(frequency)
    listed_frequency, listed_error = np.transpose(_CHANNEL_ERRORS)
    return np.interp(frequency, listed_frequency, listed_error)


def _stated_offset(settings: RadiometerSettings, frequency: Array) -> Array:
    """Return the offsets (channel,) in K that the settings give, or NaN if they give none."""
    offset = settings.brightness_offset
    if isinstance(offset, str):
        return np.full(len(frequency), np.nan)
    if len(offset) != len(frequency):
        channels = ", ".join(f"{gigahertz:g}" for gigahertz in frequency)
        raise SettingsError(
            f"The setting brightness_offset has {len(offset)} values. "
            f"Give one for each of the channels at {channels} GHz."
        )
    return np.array(offset)


def seen_upward(backend: Backend, place: Place) -> Place:
    """Return the place as a radiometer sees it: toward the zenith, wherever the spectrometer looks."""
    view = backend.upload(place.view)
    cosine = backend.full((len(view), 1), 1)
    upward = backend.join(view[:, : View.cosine], cosine, view[:, View.cosine + 1 :])
    # The microwave tables are for the whole air, whose oxygen is no trace gas, so nothing scales them.
    return place._replace(view=upward, trace_gases=backend.full(place.trace_gases.shape, 1))


class Radiometer:
    """A radiometer's channels, with the gases' absorption in them and their errors."""

    def __init__(self, settings: RadiometerSettings, frequency: Array) -> None:
        """The channels' `frequency` (channel,) is in GHz."""
        self.frequency = frequency
        self.nodes = microwave_nodes(frequency)
        self.noise = settings.brightness_noise  # K, one sigma
        self.uncertainty = _channel_uncertainty(settings, frequency)
        self._stated_offset = _stated_offset(settings, frequency)

    @classmethod
    def of(cls, settings: RadiometerSettings, offer: Offer) -> "Radiometer | None":
        """Return the input's radiometer, or None if it has none or the settings leave it out."""
        if not settings.radiometer or BRIGHTNESS not in offer.variables:
            return None
        if len(offer.axes["frequency"]) < LEAST_CHANNELS:
            raise InputError(
                f"{offer.origin}: '{BRIGHTNESS}' has one channel, which cannot tell liquid from vapour. "
                "Give two or more, or add --set radiometer=false."
            )
        return cls(settings, offer.axes["frequency"])

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """The coordinate of a product's variables that have a value for each channel."""
        return {"channel": xr.Variable("channel", self.frequency, VARIABLES["frequency"].attrs)}

    @staticmethod
    def is_measured(arrays: Mapping[str, Array]) -> Array:
        """Say for each sample whether it has enough channels to tell liquid from vapour."""
        return np.isfinite(arrays[BRIGHTNESS]).sum(axis=1) >= LEAST_CHANNELS

    def condense(self, arrays: Mapping[str, Array]) -> Inputs:
        """Take the offsets off the brightness temperatures, and give their errors: (sample, channel) in K.

        The arrays may hold offsets that were found under clear skies, with their errors. Where those are NaN,
        the settings' offset and uncertainty apply.
        """
        samples, channels = arrays[BRIGHTNESS].shape
        found_offset = optional(arrays, "radiometer_offset", samples, channels)
        found_error = optional(arrays, "radiometer_error", samples, channels)
        shared_error = optional(arrays, "radiometer_shared_error", samples, channels)
        offset = np.where(np.isnan(found_offset), self._stated_offset, found_offset)
        calibration_error = np.where(np.isnan(found_error), self.uncertainty, found_error)
        return {
            BRIGHTNESS: arrays[BRIGHTNESS] - np.nan_to_num(offset),
            f"{BRIGHTNESS}_noise": np.hypot(self.noise, calibration_error),
            "radiometer_shared_error": np.nan_to_num(shared_error),
            "radiometer_offset": offset,
        }

    @staticmethod
    def zenith(backend: Backend, inputs: Inputs) -> Zenith[BackendArray]:
        """Return what `condense` gave as a record, where the kernels run."""
        return Zenith(
            brightness_temperature=backend.upload(inputs[BRIGHTNESS]),
            error=backend.upload(inputs[f"{BRIGHTNESS}_noise"]),
            shared_error=backend.upload(inputs["radiometer_shared_error"]),
        )

    def simulate(self, backend: Backend, height: Array, place: Place, sheets: Array, cloud: Array) -> Array:
        """Return the brightness temperatures (sample, channel) in K, without noise.

        The `cloud` (sample, 2 or more) begins with the liquid's optical depth and its radius in um.
        """
        state = np.zeros((len(cloud), State.width + Form.width))
        state[:, State.liquid_depth] = cloud[:, 0]
        state[:, State.liquid_radius] = np.log(cloud[:, 1])
        running = np.full(len(cloud), Progress.RUNNING)
        gas_model = GasModel(self.nodes, NO_ADJUSTMENTS, height)
        air, _ = gas_model(backend, seen_upward(backend, place), state, running)
        frequency = backend.resident(self.frequency)
        model = backend.run(
            zenith_brightness,
            frequency=frequency,
            air=air,
            sheets=sheets,
            state=state,
            progress=running,
            rows=EVERY_ROW,
            traces=False,
        )
        return backend.fetch(model.brightness)[:, 0]

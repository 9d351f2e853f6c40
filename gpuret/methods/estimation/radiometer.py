"""A microwave radiometer that looks at the zenith: its settings, its errors and its model."""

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
from ...kernels.physics.gas.records import Column
from ...kernels.physics.infrared.records import Atmosphere, Form, State, View
from ...kernels.physics.microwave.records import LEAST_CHANNELS, Zenith
from ...kernels.physics.microwave.zenith import zenith_brightness
from ..base import Inputs, Offer, optional
from ..error_sources import ErrorSource, ErrorSources
from ..settings import Settings
from .forward import NO_ADJUSTMENTS, GasModel, Place

BRIGHTNESS = "sky_brightness_temperature"
# Where a radiometer tells the liquid: the prior's sigma of its optical depth, and a State's steps.
DEEP_SPREAD, DEEP_CLOUD_STEPS = 60.0, (40, 0.7, 3, 0.7, 1000)
# GHz and K: one sigma of the calibration, the passband and the absorption model together. Oxygen's flank is
# the least certain, and where the air is opaque the radiometer is close to its own warm load.
_CHANNEL_ERRORS = ((40.0, 0.5), (50.0, 4.0), (53.9, 4.0), (54.9, 0.4), (65.0, 0.4), (67.0, 4.0), (85.0, 1.5))


class RadiometerSettings(Settings):
    radiometer: bool = Field(True, description="use sky_brightness_temperature, where there is any")
    brightness_noise: float = Field(0.3, gt=0, description="K, one sigma, of each channel")
    brightness_uncertainty: float | None = Field(
        None, ge=0, description="K, one sigma, of a channel's calibration and model; by default 0.4 to 4"
    )
    brightness_offset: Literal["auto", "off"] | tuple[float, ...] = Field(
        "auto", description="K for each channel, to be taken off; 'auto' finds them under clear skies"
    )


def radiometer_errors(settings: RadiometerSettings) -> ErrorSources:
    return {"radiometer": ErrorSource(variable=BRIGHTNESS, sigma="noise")} if settings.radiometer else {}


class Radiometer:
    def __init__(self, settings: RadiometerSettings, frequency: Array) -> None:
        """frequency (channel,) in GHz."""
        self.frequency, self.nodes, self.noise = (
            frequency,
            microwave_nodes(frequency),
            settings.brightness_noise,
        )
        given, offset = settings.brightness_uncertainty, settings.brightness_offset
        self.uncertainty = (
            np.interp(frequency, *np.transpose(_CHANNEL_ERRORS)) if given is None else given + 0 * frequency
        )
        self._offset = np.full(len(frequency), np.nan) if isinstance(offset, str) else np.array(offset)
        if len(self._offset) != len(frequency):
            raise SettingsError(
                f"The setting brightness_offset has {len(offset)} values. "
                f"Give one for each of the channels at {', '.join(f'{own:g}' for own in frequency)} GHz."
            )

    @classmethod
    def of(cls, settings: RadiometerSettings, offer: Offer) -> "Radiometer | None":
        if not settings.radiometer or BRIGHTNESS not in offer.variables:
            return None
        if len(offer.axes["frequency"]) < LEAST_CHANNELS:
            raise InputError(
                f"{offer.origin}: '{BRIGHTNESS}' has one channel, which cannot tell liquid from vapour. "
                "Give two or more, or add --set radiometer=false."
            )
        return cls(settings, offer.axes["frequency"])

    @property
    def positions(self) -> Array:
        """In place of wavenumbers, and so far apart that no channel's residual speaks of another's noise."""
        return 1e4 + 100.0 * np.arange(len(self.frequency))

    @property
    def coords(self) -> dict[str, xr.Variable]:
        return {"channel": xr.Variable("channel", self.frequency, VARIABLES["frequency"].attrs)}

    @staticmethod
    def is_measured(arrays: Mapping[str, Array]) -> Array:
        return np.isfinite(arrays[BRIGHTNESS]).sum(axis=1) >= LEAST_CHANNELS

    def condense(self, arrays: Mapping[str, Array]) -> Inputs:
        """The arrays may hold an offset with its errors, which are NaN where none was found."""
        found, error, shared = (
            optional(arrays, f"radiometer_{name}", *arrays[BRIGHTNESS].shape)
            for name in ("offset", "error", "shared_error")
        )
        offset = np.where(np.isnan(found), self._offset, found)
        return {
            BRIGHTNESS: arrays[BRIGHTNESS] - np.nan_to_num(offset),
            f"{BRIGHTNESS}_noise": np.hypot(self.noise, np.where(np.isnan(error), self.uncertainty, error)),
            "radiometer_shared_error": np.nan_to_num(shared),
            "radiometer_offset": offset,
        }

    @staticmethod
    def zenith(backend: Backend, inputs: Inputs) -> Zenith[BackendArray]:
        return backend.upload(
            Zenith(inputs[BRIGHTNESS], inputs[f"{BRIGHTNESS}_noise"], inputs["radiometer_shared_error"])
        )

    @staticmethod
    def upward(backend: Backend, view: BackendArray) -> BackendArray:
        """A View of the zenith, wherever the spectrometer looks."""
        view = backend.upload(view)
        return backend.join(
            view[:, : View.cosine], backend.full((len(view), 1), 1), view[:, View.cosine + 1 :]
        )

    def gases(
        self,
        backend: Backend,
        basis: Array,
        height: Array,
        place: Place,
        state: BackendArray,
        progress: BackendArray,
    ) -> tuple[Atmosphere[BackendArray], Column[BackendArray]]:
        whole = backend.full(place.trace_gases.shape, 1)  # of the air, whose oxygen is no trace gas
        place = place._replace(view=self.upward(backend, place.view), trace_gases=whole)
        return GasModel(self.nodes, basis, height)(backend, place, state, progress)

    def brightness(
        self,
        backend: Backend,
        air: Atmosphere[BackendArray],
        sheets: BackendArray,
        state: BackendArray,
        progress: BackendArray,
        rows: BackendArray = EVERY_ROW,
        traces: bool = False,
    ) -> tuple[BackendArray, BackendArray]:
        """What `zenith_brightness` gives."""
        frequency, rows = backend.resident((self.frequency, rows))
        brightness, by_air = backend.run(
            zenith_brightness, frequency, air, sheets, state, progress, rows, traces
        )
        return brightness, by_air

    def simulate(self, backend: Backend, height: Array, place: Place, sheets: Array, cloud: Array) -> Array:
        """K (sample, channel), under clouds (sample, 2) of the liquid's optical depth and radius in um."""
        state, running = (
            np.zeros((len(cloud), State.width + Form.width)),
            np.full(len(cloud), Progress.RUNNING),
        )
        state[:, State.liquid_depth], state[:, State.liquid_radius] = cloud[:, 0], np.log(cloud[:, 1])
        air = self.gases(backend, NO_ADJUSTMENTS, height, place, state, running)[0]
        return backend.fetch(self.brightness(backend, air, sheets, state, running)[0])[:, 0]

"""What a radiometer on the ground sees of a layered cloud, and how it joins a spectrum's problem."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT
from ....kernels.physics.infrared import records as ir
from ....kernels.physics.infrared.records import Atmosphere, Gap, State
from ....kernels.physics.microwave import records as mw
from ....kernels.physics.microwave.records import Zenith
from ..infrared.radiance import air_shifts, differentiate, sheet_contents
from .liquid import liquid_absorption


def _absorption(kelvin: Array, frequency: Array) -> Array:
    """It carries a complex step on, which the permittivity's own imaginary part would swallow."""
    cold, own, warm = (
        liquid_absorption(kelvin.real + step, frequency, mw.TURNER_2016)
        for step in mw.PERMITTIVITY_STEP * np.arange(-1, 2)
    )
    return own + 1j * kelvin.imag * (warm - cold) / (2 * mw.PERMITTIVITY_STEP)


def zenith_brightness(
    frequency: Array, air: Atmosphere, sheets: Array, state: Array, progress: Array, rows: Array, traces: int
) -> tuple[Array, Array]:
    """K and its Jacobian (row, 1 + parameter, channel), and its slopes in the air."""
    channels, wavenumber = len(frequency), frequency / mw.GIGAHERTZ_CENTIMETRE
    scale, quantum = FIRST_RADIATION_CONSTANT * wavenumber**3, SECOND_RADIATION_CONSTANT * wavenumber

    def model(air: Atmosphere, samples: Array, sheets: Array, state: Array) -> Array:
        shift = air_shifts(state, air.state)
        paths = np.einsum("sp,sptn->tsn", shift, air.paths[..., :channels])
        depths, kelvins = sheet_contents(sheets, state, np.einsum("sp,spk->sk", shift, air.summary))
        liquid = ir.PATH_PER_DEPTH * depths[..., 0] * np.exp(state[:, [State.liquid_radius]])
        radiance = scale / np.expm1(quantum / mw.COSMIC_TEMPERATURE)
        for gap in reversed(range(sheets.shape[1] + 1)):
            own = paths[Gap.width * gap :]
            if gap < sheets.shape[1]:
                kelvin, is_there = (
                    kelvins[:, gap].mean(axis=1, keepdims=True),
                    sheets[:, gap, :2].sum(axis=1) > 0,
                )
                depth = liquid[:, [gap]] * _absorption(kelvin, frequency) + own[Gap.inside_depth]
                through = np.exp(-depth * is_there[:, None])
                radiance = through * radiance + (1 - through) * scale / np.expm1(quantum / kelvin)
            radiance = own[Gap.view_emission] + own[Gap.view_transmittance] * radiance
        brightness = quantum / np.log(1 + scale / radiance)
        return np.pad(brightness, ((0, 0), (0, air.paths.shape[3] - channels)))

    brightness, by_air = differentiate(model, air, sheets, state, progress, rows, traces)
    return brightness[..., :channels], by_air


def zenith_weights(zenith: Zenith) -> Array:
    return np.where(zenith.brightness_temperature > 0, zenith.error**-2, 0)

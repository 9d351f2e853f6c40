"""What a radiometer on the ground sees of a layered cloud. The derivatives come from complex steps."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT, WATER_DENSITY
from ....kernels.physics.cloud.records import Sheet
from ....kernels.physics.infrared.records import Atmosphere, Gap, State
from ....kernels.physics.microwave.records import (
    COSMIC_TEMPERATURE,
    GIGAHERTZ_CENTIMETRE,
    PERMITTIVITY_STEP,
    Permittivity,
    Zenith,
)
from ....numerics.bulk import water_path
from ..infrared.complex_steps import differentiate
from ..infrared.radiance import air_shifts, sheet_contents
from .liquid import liquid_absorption


def _mass_absorption(temperature: Array, frequency: Array) -> Array:
    """Return the liquid's absorption in m2 g-1, at a temperature in K that may carry a complex step.

    The permittivity's own imaginary part would swallow that step, so a central difference carries it on.
    """
    absorption = liquid_absorption(temperature.real, frequency, Permittivity.TURNER_2016)
    colder = liquid_absorption(temperature.real - PERMITTIVITY_STEP, frequency, Permittivity.TURNER_2016)
    warmer = liquid_absorption(temperature.real + PERMITTIVITY_STEP, frequency, Permittivity.TURNER_2016)
    return absorption + 1j * temperature.imag * (warmer - colder) / (2 * PERMITTIVITY_STEP)


def _brightness_temperature(frequency: Array, air: Atmosphere, sheets: Array, state: Array) -> Array:
    """Return (state, channel) in K. Here every state has its own `air` and `sheets`."""
    wavenumber = frequency / GIGAHERTZ_CENTIMETRE
    # Planck's law is planck_scale / expm1(quantum / T).
    planck_scale = FIRST_RADIATION_CONSTANT * wavenumber**3
    quantum = SECOND_RADIATION_CONSTANT * wavenumber

    shifts = air_shifts(state, air.state)
    gas_terms = np.einsum("sp,sptn->tsn", shifts, air.paths[..., : len(frequency)])  # (term, state, channel)
    summary = np.einsum("sp,spk->sk", shifts, air.summary)
    optical_depths, face_temperatures = sheet_contents(sheets, state, summary)
    liquid_depth = optical_depths[..., 0]
    radius = np.exp(state[:, [State.liquid_radius]])
    sheet_path = water_path(optical_depth=liquid_depth, effective_radius=radius, density=WATER_DENSITY)

    sheet_count = sheets.shape[1]
    radiance = planck_scale / np.expm1(quantum / COSMIC_TEMPERATURE)
    for gap in reversed(range(sheet_count + 1)):
        gas = gas_terms[Gap.width * gap :]
        if gap < sheet_count:
            temperature = face_temperatures[:, gap].mean(axis=1, keepdims=True)
            has_cloud = sheets[:, gap, Sheet.share : Sheet.tilt].sum(axis=1) > 0
            depth = sheet_path[:, [gap]] * _mass_absorption(temperature, frequency) + gas[Gap.inside_depth]
            transmittance = np.exp(-depth * has_cloud[:, None])
            emission = (1 - transmittance) * planck_scale / np.expm1(quantum / temperature)
            radiance = transmittance * radiance + emission
        radiance = gas[Gap.view_emission] + gas[Gap.view_transmittance] * radiance
    return quantum / np.log(1 + planck_scale / radiance)


def zenith_brightness(
    frequency: Array, air: Atmosphere, sheets: Array, state: Array, progress: Array, rows: Array, traces: int
) -> tuple[Array, Array]:
    """Return K with its Jacobian (chosen, 1 + parameter, channel), and its derivatives in the air's terms."""
    channels = len(frequency)
    padding = air.paths.shape[3] - channels

    def at_all_nodes(air: Atmosphere, samples: Array, sheets: Array, state: Array) -> Array:
        return np.pad(_brightness_temperature(frequency, air, sheets, state), ((0, 0), (0, padding)))

    brightness, d_brightness_d_air = differentiate(at_all_nodes, air, sheets, state, progress, rows, traces)
    return brightness[..., :channels], d_brightness_d_air


def zenith_weights(zenith: Zenith) -> Array:
    """Return the inverse variances (sample, channel) in K-2. A channel without a measurement gets 0."""
    return np.where(zenith.brightness_temperature > 0, zenith.error**-2, 0)

"""The Planck function per wavenumber: cm-1, K and mW m-2 sr-1 cm."""

import math

from ...arrays import Array, Real
from ...constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT
from ...maths.arithmetic import NAN, ONE, ZERO, expm1, f32
from ...runtime.core import Output, Plan, formula, kernel

C1, C2 = f32(FIRST_RADIATION_CONSTANT), f32(SECOND_RADIATION_CONSTANT)


@formula
def planck_and_slope(wavenumber: Real, temperature: Real) -> tuple[Real, Real]:
    """B and dB/dT. A loop over wavenumbers is left with one division."""
    energy = wavenumber * (C2 / temperature)
    occupation = ONE / expm1(energy)
    radiance = C1 * wavenumber * wavenumber * wavenumber * occupation
    return radiance, radiance * (ONE + occupation) * energy * (ONE / temperature)


@formula
def planck(wavenumber: Real, temperature: Real) -> Real:
    return planck_and_slope(wavenumber, temperature)[0]


@formula
def planck_slope(wavenumber: Real, temperature: Real, radiance: Real) -> Real:
    """dB/dT, given B."""
    occupation = radiance / (C1 * wavenumber * wavenumber * wavenumber)
    return radiance * (ONE + occupation) * C2 * wavenumber / (temperature * temperature)


@formula
def inverse_planck(wavenumber: Real, radiance: Real) -> Real:
    if not radiance > ZERO:
        return NAN
    return C2 * wavenumber / f32(math.log1p(C1 * wavenumber * wavenumber * wavenumber / radiance))


def _plan_blackbody(wavenumber: Array, temperature: Array) -> Plan:
    spectra = Output((len(temperature), len(wavenumber)))
    return Plan(math.prod(spectra.shape), (spectra, spectra))


@kernel(_plan_blackbody)
def blackbody(
    item: int, scratch: Array, wavenumber: Array, temperature: Array, radiance: Array, slope: Array
) -> None:
    """wavenumber (channel,), temperature (sample,) -> B and dB/dT, each (sample, channel)."""
    sample, channel = divmod(item, len(wavenumber))
    value = planck(wavenumber[channel], temperature[sample])
    radiance[sample, channel] = value
    slope[sample, channel] = planck_slope(wavenumber[channel], temperature[sample], value)


@kernel(lambda wavenumber, radiance: Plan(radiance.size, (Output(radiance.shape),)))
def brightness_temperature(
    item: int, scratch: Array, wavenumber: Array, radiance: Array, temperature: Array
) -> None:
    """wavenumber (channel,), radiance (sample, channel) -> K; NaN unless the radiance is positive."""
    sample, channel = divmod(item, len(wavenumber))
    temperature[sample, channel] = inverse_planck(wavenumber[channel], radiance[sample, channel])

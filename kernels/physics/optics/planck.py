"""Planck's law per unit wavenumber, in float32.

Wavenumbers nu are in cm-1, temperatures T in K, and radiances B in mW m-2 sr-1 cm. The formulas write the law
as B = c1 nu^3 n, where n = 1 / (exp(u) - 1) is the photons' occupation number, and u = c2 nu / T is a
photon's energy in units of k T.
"""

import math

from ...arrays import Array, OutArray, Real
from ...constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT
from ...maths.arithmetic import NAN, ONE, ZERO, expm1, f32
from ...runtime.core import Output, Plan, formula, kernel

C1 = f32(FIRST_RADIATION_CONSTANT)  # 2 h c^2, in mW m-2 sr-1 cm4
C2 = f32(SECOND_RADIATION_CONSTANT)  # h c / k, in cm K


@formula
def planck_and_slope(wavenumber: Real, temperature: Real) -> tuple[Real, Real]:
    """Return the radiance B = c1 nu^3 n, and its derivative dB/dT = B (1 + n) u / T.

    The divisions by the temperature are in brackets, so that the compiler can take them out of a loop over
    wavenumbers. Such a loop is then left with one division.
    """
    energy = wavenumber * (C2 / temperature)
    occupation = ONE / expm1(energy)
    radiance = C1 * wavenumber * wavenumber * wavenumber * occupation
    d_radiance_d_temperature = radiance * (ONE + occupation) * energy * (ONE / temperature)
    return radiance, d_radiance_d_temperature


@formula
def planck(wavenumber: Real, temperature: Real) -> Real:
    """Return the radiance of a black body, B = c1 nu^3 / (exp(c2 nu / T) - 1)."""
    radiance, _ = planck_and_slope(wavenumber, temperature)
    return radiance


@formula
def planck_slope(wavenumber: Real, temperature: Real, radiance: Real) -> Real:
    """Return dB/dT = B (1 + n) c2 nu / T^2. The caller gives B as `radiance`, which saves an exponential."""
    occupation = radiance / (C1 * wavenumber * wavenumber * wavenumber)
    return radiance * (ONE + occupation) * C2 * wavenumber / (temperature * temperature)


@formula
def inverse_planck(wavenumber: Real, radiance: Real) -> Real:
    """Return the brightness temperature, T = c2 nu / ln(1 + c1 nu^3 / B), or NaN unless B is positive."""
    if not radiance > ZERO:
        return NAN
    return C2 * wavenumber / f32(math.log1p(C1 * wavenumber * wavenumber * wavenumber / radiance))


def _plan_blackbody(wavenumber: Array, temperature: Array) -> Plan:
    shape = len(temperature), len(wavenumber)
    return Plan(items=math.prod(shape), outputs={"radiance": Output(shape), "slope": Output(shape)})


@kernel(_plan_blackbody)
def blackbody(
    item: int, scratch: Array, wavenumber: Array, temperature: Array, radiance: OutArray, slope: OutArray
) -> None:
    """Compute Planck's law, B = c1 nu^3 / (exp(c2 nu / T) - 1), and its derivative in temperature.

    A work item is one channel of one sample.

    Args:
        wavenumber: (channel,) in cm-1.
        temperature: (sample,) in K.

    Outputs:
        radiance: (sample, channel), B in mW m-2 sr-1 cm.
        slope: (sample, channel), dB/dT in mW m-2 sr-1 cm K-1.
    """
    sample, channel = divmod(item, len(wavenumber))
    emitted = planck(wavenumber[channel], temperature[sample])
    radiance[sample, channel] = emitted
    slope[sample, channel] = planck_slope(wavenumber[channel], temperature[sample], emitted)


def _plan_brightness_temperature(radiance: Array) -> Plan:
    return Plan(items=radiance.size, outputs={"temperature": Output(radiance.shape)})


@kernel(_plan_brightness_temperature)
def brightness_temperature(
    item: int, scratch: Array, wavenumber: Array, radiance: Array, temperature: OutArray
) -> None:
    """Invert Planck's law: T = c2 nu / ln(1 + c1 nu^3 / B).

    A work item is one channel of one sample.

    Args:
        wavenumber: (channel,) in cm-1.
        radiance: (sample, channel) in mW m-2 sr-1 cm.

    Outputs:
        temperature: (sample, channel) in K. It is NaN unless the radiance is positive.
    """
    sample, channel = divmod(item, len(wavenumber))
    temperature[sample, channel] = inverse_planck(wavenumber[channel], radiance[sample, channel])

"""Mie scattering from SciPy's Bessel functions, and averages over SciPy's size distributions.

The equations and symbols are those of Bohren and Huffman 1983, chapter 4.
"""

import numpy as np
from scipy import special, stats

from ....kernels.arrays import Array
from ....kernels.physics.optics.records import LOG_NORMAL, Efficiency


def _log_derivative(argument: complex, orders: int) -> Array:
    """Return D_n for at least so many orders from 0, by the downward recurrence of Eq. 4.89."""
    # It starts from 0, far enough beyond the orders that are needed to have forgotten that.
    derivative = np.zeros(int(1.2 * max(abs(argument), orders)) + 40, complex)
    for order in range(len(derivative) - 1, 0, -1):
        derivative[order - 1] = order / argument - 1 / (derivative[order] + order / argument)
    return derivative


def coefficients(index: complex, size_parameter: float) -> tuple[Array, Array]:
    """Return a_n and b_n by Eq. 4.88, from the order 1 to the last that Wiscombe 1980 asks for."""
    terms = int(size_parameter + 4.05 * np.cbrt(size_parameter) + 2)
    order = np.arange(terms + 1)
    psi = size_parameter * special.spherical_jn(order, size_parameter)
    xi = psi + 1j * size_parameter * special.spherical_yn(order, size_parameter)
    log_derivative = _log_derivative(index * size_parameter, len(order))[order[1:]]
    factor = np.array([[1 / index], [index]]) * log_derivative + order[1:] / size_parameter
    a, b = (factor * psi[1:] - psi[:-1]) / (factor * xi[1:] - xi[:-1])
    return a, b


def intensity(a: Array, b: Array, cosine: Array) -> Array:
    """Return |S1|^2 + |S2|^2 at the cosines (angle,) of scattering angles, by Eqs. 4.47 and 4.74."""
    s1 = np.zeros(len(cosine), complex)
    s2 = np.zeros(len(cosine), complex)
    previous_pi = np.zeros_like(cosine)
    pi = np.ones_like(cosine)
    for order in range(1, len(a) + 1):
        tau = order * cosine * pi - (order + 1) * previous_pi
        weight = (2 * order + 1) / (order * (order + 1))
        s1 += weight * (a[order - 1] * pi + b[order - 1] * tau)
        s2 += weight * (a[order - 1] * tau + b[order - 1] * pi)
        next_pi = ((2 * order + 1) * cosine * pi - (order + 1) * previous_pi) / order
        previous_pi = pi
        pi = next_pi
    return abs(s1) ** 2 + abs(s2) ** 2


def mie_phase(
    refractive_index: Array, size_parameter: Array, largest_size_parameter: float, cosine: Array
) -> Array:
    """Return the phase function (wavelength, radius, angle), with a mean of 1 over all directions."""
    phase_function = np.empty((*size_parameter.shape, len(cosine)))
    for (wavelength, radius), size in np.ndenumerate(size_parameter):
        real, imaginary = refractive_index[wavelength]
        a, b = coefficients(complex(real, imaginary), size)
        order = np.arange(1, len(a) + 1)
        mean_intensity = (2 * order + 1) @ (abs(a) ** 2 + abs(b) ** 2)
        phase_function[wavelength, radius] = intensity(a, b, cosine) / mean_intensity
    return phase_function


def size_average(
    efficiency: Array, moments: Array, radius: Array, effective_radius: Array, family: int, width: float
) -> tuple[Array, Array]:
    """Return bulk efficiencies (wavelength, cloud, Efficiency) and moments (wavelength, cloud, moment)."""
    if family == LOG_NORMAL:
        median_radius = effective_radius[:, None] * np.exp(-2.5 * width**2)
        number = stats.lognorm.pdf(radius, width, scale=median_radius)
    else:
        number = stats.gamma.pdf(radius, 1 / width - 2, scale=effective_radius[:, None] * width)
    # Two powers of the radius give the area. The third is the width of a step that is even in ln(radius).
    area_share = number * radius**3
    area_share /= area_share.sum(axis=1, keepdims=True)

    bulk_efficiency = area_share @ efficiency
    scattering = efficiency[..., Efficiency.scattering, None]
    bulk_moments = area_share @ (scattering * moments) / bulk_efficiency[..., Efficiency.scattering, None]
    return bulk_efficiency, bulk_moments

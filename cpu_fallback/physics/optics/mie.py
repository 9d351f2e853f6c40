"""Mie scattering from SciPy's Bessel functions and quadrature over the scattering angle."""

import numpy as np
from scipy import special, stats

from ....kernels.arrays import Array
from ....kernels.physics.optics.records import LOG_NORMAL


def coefficients(index: complex, size: float) -> tuple[Array, Array]:
    """a_n and b_n: Bohren and Huffman 1983, Eq. 4.88."""
    order = np.arange(int(size + 4.05 * np.cbrt(size) + 2) + 1)
    psi = size * special.spherical_jn(order, size)
    xi = psi + 1j * size * special.spherical_yn(order, size)
    argument = index * size
    derivative = np.zeros(int(1.2 * max(abs(argument), len(order))) + 40, complex)
    for n in range(len(derivative) - 1, 0, -1):
        derivative[n - 1] = n / argument - 1 / (derivative[n] + n / argument)
    factor = np.array([[1 / index], [index]]) * derivative[order[1:]] + order[1:] / size
    a, b = (factor * psi[1:] - psi[:-1]) / (factor * xi[1:] - xi[:-1])
    return a, b


def intensity(a: Array, b: Array, cosine: Array) -> Array:
    """|S1|^2 + |S2|^2: Eqs. 4.47 and 4.74."""
    first, second = np.zeros((2, len(cosine)), complex)
    pi_below, pi = np.zeros_like(cosine), np.ones_like(cosine)
    for n in range(1, len(a) + 1):
        tau = n * cosine * pi - (n + 1) * pi_below
        first += (2 * n + 1) / (n * (n + 1)) * (a[n - 1] * pi + b[n - 1] * tau)
        second += (2 * n + 1) / (n * (n + 1)) * (a[n - 1] * tau + b[n - 1] * pi)
        pi_below, pi = pi, ((2 * n + 1) * cosine * pi - (n + 1) * pi_below) / n
    return abs(first) ** 2 + abs(second) ** 2


def mie_phase(index: Array, size: Array, largest_size: float, cosine: Array) -> Array:
    """The phase function (wavelength, radius, angle)."""
    phase = np.empty((*size.shape, len(cosine)))
    for place, x in np.ndenumerate(size):
        a, b = coefficients(complex(*index[place[0]]), x)
        phase[place] = intensity(a, b, cosine) / (
            (2 * np.arange(1, len(a) + 1) + 1) @ (abs(a) ** 2 + abs(b) ** 2)
        )
    return phase


def size_average(
    efficiency: Array, moments: Array, radius: Array, effective_radius: Array, family: int, width: float
) -> tuple[Array, Array]:
    """Bulk efficiencies (wavelength, cloud, 2) and moments (wavelength, cloud, moment)."""
    effective = effective_radius[:, None]
    if family == LOG_NORMAL:
        number = stats.lognorm.pdf(radius, width, scale=effective * np.exp(-2.5 * width**2))
    else:
        number = stats.gamma.pdf(radius, 1 / width - 2, scale=effective * width)
    area = number * radius**3  # the third power is the log-spaced grid's
    area /= area.sum(axis=1, keepdims=True)
    bulk = area @ efficiency
    return bulk, area @ (efficiency[..., 1:] * moments) / bulk[..., 1:]

"""Mie efficiencies and moments."""

import numpy as np
from scipy import special

from ....kernels.arrays import Array
from .mie import coefficients, intensity


def mie_spheres(index: Array, size: Array, largest_size: float, moment_count: int) -> tuple[Array, Array]:
    """index (wavelength, 2), size (wavelength, radius) -> efficiencies (..., 2), moments (..., moment)."""
    efficiency, moments = np.empty((*size.shape, 2)), np.empty((*size.shape, moment_count))
    for place, x in np.ndenumerate(size):
        a, b = coefficients(complex(*index[place[0]]), x)
        weight = 2 * (2 * np.arange(1, len(a) + 1) + 1) / x**2
        efficiency[place] = weight @ (a + b).real, weight @ (abs(a) ** 2 + abs(b) ** 2)
        cosine, quadrature = special.roots_legendre(len(a) + moment_count)
        legendre = np.polynomial.legendre.legvander(cosine, moment_count - 1)
        integrals = (quadrature * intensity(a, b, cosine)) @ legendre
        moments[place] = integrals / integrals[0]
    return efficiency, moments


def mie_efficiencies(index: Array, size: Array, largest_size: float) -> tuple[Array, Array]:
    return mie_spheres(index, size, largest_size, 2)

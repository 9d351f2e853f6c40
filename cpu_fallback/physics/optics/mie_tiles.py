"""Mie efficiencies one sphere at a time, and moments by quadrature over the scattering angle."""

import numpy as np
from scipy import special

from ....kernels.arrays import Array
from ....kernels.physics.optics.records import Efficiency
from .mie import coefficients, intensity


def _legendre_moments(a: Array, b: Array, moment_count: int) -> Array:
    """Return one sphere's moments. The intensity is a polynomial, so this Gaussian quadrature is exact."""
    cosine, weight = special.roots_legendre(len(a) + moment_count)
    legendre = np.polynomial.legendre.legvander(cosine, moment_count - 1)
    integrals = (weight * intensity(a, b, cosine)) @ legendre
    return integrals / integrals[0]


def mie_spheres(
    refractive_index: Array, size_parameter: Array, largest_size_parameter: float, moment_count: int
) -> tuple[Array, Array]:
    """Return the efficiencies (wavelength, radius, Efficiency) and moments (wavelength, radius, moment)."""
    efficiency = np.empty((*size_parameter.shape, Efficiency.width))
    moments = np.empty((*size_parameter.shape, moment_count))
    for (wavelength, radius), size in np.ndenumerate(size_parameter):
        real, imaginary = refractive_index[wavelength]
        a, b = coefficients(complex(real, imaginary), size)
        # Bohren and Huffman 1983, Eqs. 4.61 and 4.62.
        order = np.arange(1, len(a) + 1)
        weight = 2 * (2 * order + 1) / size**2
        efficiency[wavelength, radius, Efficiency.scattering] = weight @ (abs(a) ** 2 + abs(b) ** 2)
        efficiency[wavelength, radius, Efficiency.extinction] = weight @ (a + b).real
        moments[wavelength, radius] = _legendre_moments(a, b, moment_count)
    return efficiency, moments


def mie_efficiencies(
    refractive_index: Array, size_parameter: Array, largest_size_parameter: float
) -> tuple[Array, Array]:
    """Return the same with two moments, which are 1 and the asymmetry parameter."""
    return mie_spheres(refractive_index, size_parameter, largest_size_parameter, moment_count=2)

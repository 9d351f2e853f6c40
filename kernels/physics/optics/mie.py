"""Mie scattering by spheres (Bohren and Huffman 1983, chapter 4), and averages over sizes."""

import math

import numpy as np

from ...arrays import Array
from ...runtime.core import Output, Plan, formula, kernel
from .records import LOG_NORMAL, Efficiency

_SUM, _DIFFERENCE, _DERIVATIVE = range(3)  # rows of the scratch array


@formula
def series_length(size: float) -> int:
    """Wiscombe 1980's number of terms."""
    return int(size + 4.05 * size ** (1 / 3) + 2.0)


@formula
def _divide(numerator: complex, denominator: complex) -> complex:
    """Nothing here nears overflow, so this skips the guards of the built-in division."""
    scale = 1.0 / (denominator.real * denominator.real + denominator.imag * denominator.imag)
    product = numerator * denominator.conjugate()
    return complex(product.real * scale, product.imag * scale)


@formula
def _fill_log_derivative(argument: complex, terms: int, derivative: Array) -> None:
    """D_n by downward recurrence (Eq. 4.89), from far enough out to forget its start."""
    modulus = abs(argument)
    inverse, value = _divide(1 + 0j, argument), 0j
    for order in range(int(max(terms, modulus) + 6.0 * modulus ** (1 / 3)) + 8, 0, -1):
        if order <= terms:
            derivative[order] = value
        ratio = complex(order * inverse.real, order * inverse.imag)
        value = ratio - _divide(1 + 0j, value + ratio)


@formula
def small_psi_ratio(order: int, size: float) -> float:
    """psi_n / psi_(n-1) as a continued fraction: the upward recurrence cancels for small spheres."""
    ratio = 0.0
    for higher in range(order + 6, order - 1, -1):
        ratio = size / (2 * higher + 1 - size * ratio)
    return ratio


@formula
def riccati_coefficient(
    factor: complex, psi: float, psi_below: float, chi: float, chi_below: float
) -> complex:
    """a_n or b_n, Eq. 4.88."""
    regular = complex(factor.real * psi - psi_below, factor.imag * psi)
    return _divide(regular, regular + complex(factor.imag * chi, chi_below - factor.real * chi))


@formula
def _fill_coefficients(index: complex, size: float, terms: int, scratch: Array) -> None:
    """Leaves a_n + b_n and a_n - b_n in the scratch rows."""
    _fill_log_derivative(index * size, terms, scratch[_DERIVATIVE])
    inverse_index, inverse_size = _divide(1 + 0j, index), 1.0 / size
    psi_below, psi = math.cos(size), math.sin(size)
    chi_below, chi = -psi, psi_below
    for order in range(1, terms + 1):
        growth = (2 * order - 1) * inverse_size
        psi_next = psi * small_psi_ratio(order, size) if size < 0.5 else growth * psi - psi_below
        psi_below, psi, chi_below, chi = psi, psi_next, chi, growth * chi - chi_below
        derivative, shift = scratch[_DERIVATIVE, order], order * inverse_size
        a = riccati_coefficient(derivative * inverse_index + shift, psi, psi_below, chi, chi_below)
        b = riccati_coefficient(derivative * index + shift, psi, psi_below, chi, chi_below)
        scratch[_SUM, order], scratch[_DIFFERENCE, order] = a + b, a - b


def _plan_phase(index: Array, size: Array, largest_size: float, cosine: Array) -> Plan:
    scratch = Output((_DERIVATIVE + 1, series_length(float(largest_size)) + 1), np.complex128)
    return Plan(size.size, (Output((*size.shape, len(cosine))),), scratch)


@kernel(_plan_phase, np.float64)
def mie_phase(
    item: int, scratch: Array, index: Array, size: Array, largest_size: float, cosine: Array, phase: Array
) -> None:
    """As `mie_spheres`, at scattering angles' cosines -> the phase function (wavelength, radius, angle), of
    mean 1.
    """
    wavelength, radius = divmod(item, size.shape[1])
    terms = series_length(size[wavelength, radius])
    _fill_coefficients(
        complex(index[wavelength, 0], index[wavelength, 1]), size[wavelength, radius], terms, scratch
    )
    total = 0.0
    for n in range(1, terms + 1):
        total += (2 * n + 1) * (abs(scratch[_SUM, n]) ** 2 + abs(scratch[_DIFFERENCE, n]) ** 2)
    for angle in range(len(cosine)):
        plus, minus, pi_below, pi = 0j, 0j, 0.0, 1.0
        for n in range(1, terms + 1):  # Eqs. 4.47 and 4.74
            tau, weight = n * cosine[angle] * pi - (n + 1) * pi_below, (2 * n + 1) / (n * (n + 1))
            plus += weight * (pi + tau) * scratch[_SUM, n]
            minus += weight * (pi - tau) * scratch[_DIFFERENCE, n]
            pi_below, pi = pi, ((2 * n + 1) * cosine[angle] * pi - (n + 1) * pi_below) / n
        phase[wavelength, radius, angle] = (abs(plus) ** 2 + abs(minus) ** 2) / total


@formula
def _area_density(family: int, relative_radius: float, width: float) -> float:
    """Projected area per ln(radius), not normalised, at radius / effective radius."""
    logarithm = math.log(relative_radius)
    if family == LOG_NORMAL:
        return math.exp(-0.5 * (logarithm / width + 0.5 * width) ** 2)
    return math.exp((logarithm + 1.0 - relative_radius) / width)  # Hansen and Travis 1974, Eq. 2.56


def _plan_bulk(
    efficiency: Array, moments: Array, radius: Array, effective_radius: Array, family: int, width: float
) -> Plan:
    shape = (len(efficiency), len(effective_radius))
    return Plan(math.prod(shape), (Output((*shape, Efficiency.width)), Output((*shape, moments.shape[2]))))


@kernel(_plan_bulk, np.float64)
def size_average(
    item: int,
    scratch: Array,
    efficiency: Array,
    moments: Array,
    radius: Array,
    effective_radius: Array,
    family: int,
    width: float,
    bulk_efficiency: Array,
    bulk_moments: Array,
) -> None:
    """Average the outputs of `mie_spheres` at log-spaced `radius` for each `effective_radius`.

    `width` is the standard deviation of ln(radius) for LOG_NORMAL, the effective variance for GAMMA.
    """
    wavelength, cloud = divmod(item, len(effective_radius))
    own = bulk_moments[wavelength, cloud]
    for degree in range(len(own)):
        own[degree] = 0.0
    area, extinction, scattering = 0.0, 0.0, 0.0
    for sphere in range(len(radius)):
        weight = _area_density(family, radius[sphere] / effective_radius[cloud], width)
        scattered = weight * efficiency[wavelength, sphere, Efficiency.scattering]
        area += weight
        extinction += weight * efficiency[wavelength, sphere, Efficiency.extinction]
        scattering += scattered
        for degree in range(len(own)):
            own[degree] += scattered * moments[wavelength, sphere, degree]
    for degree in range(len(own)):
        own[degree] /= scattering
    bulk_efficiency[wavelength, cloud, Efficiency.extinction] = extinction / area
    bulk_efficiency[wavelength, cloud, Efficiency.scattering] = scattering / area

"""Mie scattering by one sphere at a time, and averages over a distribution of sizes.

The equations and symbols are those of Bohren and Huffman 1983, Absorption and Scattering of Light by Small
Particles, chapter 4. A sphere has the complex refractive index m and the size parameter x = 2 pi r / lambda.
Its scattered field is a series with the coefficients a_n and b_n, for the orders n = 1, 2, ... These follow
from the Riccati-Bessel functions psi_n(x) and chi_n(x), and the logarithmic derivative D_n(m x) of psi_n.
"""

import math

import numpy as np

from ...arrays import Array, OutArray
from ...fields import Fields
from ...runtime.core import Output, Plan, formula, kernel
from .records import LOG_NORMAL, Efficiency

SMALL_SIZE_PARAMETER = 0.5  # below this, the upward recurrence of psi_n loses its digits
_FRACTION_LEVELS = 6  # how many orders above its own the continued fraction for psi_n starts


class _Row(Fields):
    """The rows of the complex scratch array of `mie_phase`. Each is indexed by the order n."""

    coefficient_sum: int  # a_n + b_n
    coefficient_difference: int  # a_n - b_n
    log_derivative: int  # D_n(m x)


@formula
def series_length(size_parameter: float) -> int:
    """Return how many terms the series needs: x + 4.05 x^(1/3) + 2 (Wiscombe 1980)."""
    return int(size_parameter + 4.05 * size_parameter ** (1 / 3) + 2.0)


@formula
def starting_order(terms: int, modulus: float) -> int:
    """Return the order from which the downward recurrence of D_n forgets its start before it is needed.

    `terms` is the length of the series, and `modulus` is |m x|.
    """
    return int(max(terms, modulus) + 6.0 * modulus ** (1 / 3)) + 8


@formula
def _divide(numerator: complex, denominator: complex) -> complex:
    """Divide two complex numbers. Nothing here nears overflow, so this skips the built-in's guards."""
    scale = 1.0 / (denominator.real * denominator.real + denominator.imag * denominator.imag)
    product = numerator * denominator.conjugate()
    return complex(product.real * scale, product.imag * scale)


@formula
def _fill_log_derivative(argument: complex, terms: int, log_derivative: Array) -> None:
    """Fill in D_n(z) for n from 1 to `terms`, by Eq. 4.89: D_(n-1) = n / z - 1 / (D_n + n / z)."""
    inverse_argument = _divide(1 + 0j, argument)
    derivative = 0j
    for order in range(starting_order(terms, abs(argument)), 0, -1):
        if order <= terms:
            log_derivative[order] = derivative
        order_over_argument = complex(order * inverse_argument.real, order * inverse_argument.imag)
        derivative = order_over_argument - _divide(1 + 0j, derivative + order_over_argument)


@formula
def small_psi_ratio(order: int, size_parameter: float) -> float:
    """Return psi_n / psi_(n-1) as a continued fraction, since the upward recurrence cancels for small x."""
    ratio = 0.0
    for higher_order in range(order + _FRACTION_LEVELS, order - 1, -1):
        ratio = size_parameter / (2 * higher_order + 1 - size_parameter * ratio)
    return ratio


@formula
def mie_coefficient(
    factor: complex, psi: float, previous_psi: float, chi: float, previous_chi: float
) -> complex:
    """Return a_n or b_n by Eq. 4.88: (factor psi_n - psi_(n-1)) / (factor xi_n - xi_(n-1)).

    Here xi = psi - i chi. The `factor` is D_n / m + n / x for a_n, and m D_n + n / x for b_n.
    """
    psi_part = complex(factor.real * psi - previous_psi, factor.imag * psi)
    chi_part = complex(factor.imag * chi, previous_chi - factor.real * chi)
    return _divide(psi_part, psi_part + chi_part)


@formula
def _fill_coefficients(index: complex, size_parameter: float, terms: int, scratch: Array) -> None:
    """Fill in the scratch array (_Row, order) for a sphere of this refractive index."""
    _fill_log_derivative(index * size_parameter, terms, scratch[_Row.log_derivative])
    inverse_index = _divide(1 + 0j, index)
    inverse_size = 1.0 / size_parameter

    # The orders -1 and 0, from which both functions follow by f_n = (2 n - 1) / x f_(n-1) - f_(n-2).
    previous_psi = math.cos(size_parameter)
    psi = math.sin(size_parameter)
    previous_chi = -psi
    chi = previous_psi
    for order in range(1, terms + 1):
        recurrence_factor = (2 * order - 1) * inverse_size
        if size_parameter < SMALL_SIZE_PARAMETER:
            next_psi = psi * small_psi_ratio(order, size_parameter)
        else:
            next_psi = recurrence_factor * psi - previous_psi
        next_chi = recurrence_factor * chi - previous_chi
        previous_psi = psi
        psi = next_psi
        previous_chi = chi
        chi = next_chi

        log_derivative = scratch[_Row.log_derivative, order]
        order_over_size = order * inverse_size
        a_factor = log_derivative * inverse_index + order_over_size
        b_factor = log_derivative * index + order_over_size
        a = mie_coefficient(a_factor, psi=psi, previous_psi=previous_psi, chi=chi, previous_chi=previous_chi)
        b = mie_coefficient(b_factor, psi=psi, previous_psi=previous_psi, chi=chi, previous_chi=previous_chi)
        scratch[_Row.coefficient_sum, order] = a + b
        scratch[_Row.coefficient_difference, order] = a - b


@formula
def _scattered_intensity(cosine: float, terms: int, scratch: Array) -> float:
    """Return |S1 + S2|^2 + |S1 - S2|^2 at the cosine of a scattering angle.

    By Eq. 4.74, S1 +- S2 is the sum of (2 n + 1) / (n (n + 1)) (a_n +- b_n) (pi_n +- tau_n). The angular
    functions pi_n and tau_n follow from the recurrences of Eq. 4.47.
    """
    amplitude_sum = 0j
    amplitude_difference = 0j
    previous_pi = 0.0
    pi = 1.0
    for order in range(1, terms + 1):
        tau = order * cosine * pi - (order + 1) * previous_pi
        weight = (2 * order + 1) / (order * (order + 1))
        amplitude_sum += weight * (pi + tau) * scratch[_Row.coefficient_sum, order]
        amplitude_difference += weight * (pi - tau) * scratch[_Row.coefficient_difference, order]
        next_pi = ((2 * order + 1) * cosine * pi - (order + 1) * previous_pi) / order
        previous_pi = pi
        pi = next_pi
    return abs(amplitude_sum) ** 2 + abs(amplitude_difference) ** 2


def _plan_mie_phase(size_parameter: Array, largest_size_parameter: float, cosine: Array) -> Plan:
    orders = series_length(float(largest_size_parameter)) + 1
    return Plan(
        items=size_parameter.size,
        outputs={"phase_function": Output((*size_parameter.shape, len(cosine)))},
        scratch=Output((_Row.width, orders), np.complex128),
    )


@kernel(_plan_mie_phase, np.float64)
def mie_phase(
    item: int,
    scratch: Array,
    refractive_index: Array,
    size_parameter: Array,
    largest_size_parameter: float,
    cosine: Array,
    phase_function: OutArray,
) -> None:
    """Compute the phase function of spheres for unpolarised light, by Eqs. 4.47 and 4.74.

    A work item is one sphere at one wavelength. No argument has a unit.

    Args:
        refractive_index: (wavelength, 2), the real part n and the imaginary part k >= 0.
        size_parameter: (wavelength, radius).
        largest_size_parameter: no less than any of those. It sizes the scratch array.
        cosine: (angle,), of the scattering angles.

    Outputs:
        phase_function: (wavelength, radius, angle), with a mean of 1 over all directions.

    Scratch:
        (_Row, order), complex.
    """
    wavelength, radius = divmod(item, size_parameter.shape[1])
    index = complex(refractive_index[wavelength, 0], refractive_index[wavelength, 1])
    terms = series_length(size_parameter[wavelength, radius])
    _fill_coefficients(index, size_parameter[wavelength, radius], terms, scratch)

    mean_intensity = 0.0  # over all directions
    for order in range(1, terms + 1):
        squared_sum = abs(scratch[_Row.coefficient_sum, order]) ** 2
        squared_difference = abs(scratch[_Row.coefficient_difference, order]) ** 2
        mean_intensity += (2 * order + 1) * (squared_sum + squared_difference)
    for angle in range(len(cosine)):
        intensity = _scattered_intensity(cosine[angle], terms, scratch)
        phase_function[wavelength, radius, angle] = intensity / mean_intensity


@formula
def _area_density(family: int, relative_radius: float, width: float) -> float:
    """Return the particles' projected area per unit of ln(radius), r^3 n(r), up to a constant factor.

    `relative_radius` is r / r_e, where r_e is the effective radius.
    """
    log_radius = math.log(relative_radius)
    if family == LOG_NORMAL:
        # The area is log-normal too, about a median of r_e exp(-width^2 / 2).
        return math.exp(-0.5 * (log_radius / width + 0.5 * width) ** 2)
    # Hansen and Travis 1974, Eq. 2.56: n(r) = r^((1 - 3 v) / v) exp(-r / (r_e v)), with v = width.
    return math.exp((log_radius + 1.0 - relative_radius) / width)


def _plan_size_average(moments: Array, effective_radius: Array) -> Plan:
    wavelengths, _, moment_count = moments.shape
    clouds = len(effective_radius)
    outputs = {
        "bulk_efficiency": Output((wavelengths, clouds, Efficiency.width)),
        "bulk_moments": Output((wavelengths, clouds, moment_count)),
    }
    return Plan(items=wavelengths * clouds, outputs=outputs)


@kernel(_plan_size_average, np.float64)
def size_average(
    item: int,
    scratch: Array,
    efficiency: Array,
    moments: Array,
    radius: Array,
    effective_radius: Array,
    family: int,
    width: float,
    bulk_efficiency: OutArray,
    bulk_moments: OutArray,
) -> None:
    """Average the optics of single spheres over size distributions.

    Efficiencies are weighted by the projected area, and moments by the scattering cross section.
    A work item is one cloud at one wavelength.

    Args:
        efficiency: (wavelength, radius, Efficiency), from `mie_spheres`.
        moments: (wavelength, radius, moment), the phase function's Legendre moments, or its values.
        radius: (radius,) in um, evenly spaced in ln(radius).
        effective_radius: (cloud,) in um.
        family: LOG_NORMAL or GAMMA.
        width: the standard deviation of ln(radius) for LOG_NORMAL, and the effective variance for GAMMA.

    Outputs:
        bulk_efficiency: (wavelength, cloud, Efficiency), without a unit.
        bulk_moments: (wavelength, cloud, moment), without a unit.
    """
    wavelength, cloud = divmod(item, len(effective_radius))
    mean_moments = bulk_moments[wavelength, cloud]
    for degree in range(len(mean_moments)):
        mean_moments[degree] = 0.0
    total_area = 0.0
    total_extinction = 0.0
    total_scattering = 0.0
    for sphere in range(len(radius)):
        area = _area_density(family, radius[sphere] / effective_radius[cloud], width)
        scattering = area * efficiency[wavelength, sphere, Efficiency.scattering]
        total_area += area
        total_extinction += area * efficiency[wavelength, sphere, Efficiency.extinction]
        total_scattering += scattering
        for degree in range(len(mean_moments)):
            mean_moments[degree] += scattering * moments[wavelength, sphere, degree]

    for degree in range(len(mean_moments)):
        mean_moments[degree] /= total_scattering
    bulk_efficiency[wavelength, cloud, Efficiency.extinction] = total_extinction / total_area
    bulk_efficiency[wavelength, cloud, Efficiency.scattering] = total_scattering / total_area

"""The Mie series of a tile of spheres, which share a refractive index and are summed side by side.

The symbols and equations are those of `mie`. Each sphere has a lane, which is a column of the scratch array
(row, lane). Every loop over the lanes is innermost and simple, so that the CPU's compiler vectorises it.
"""

import math
from typing import Annotated

from ...arrays import Array
from ...fields import Fields
from ...runtime.core import formula
from .mie import SMALL_SIZE_PARAMETER, mie_coefficient, series_length, small_psi_ratio, starting_order
from .records import Efficiency

REAL, IMAGINARY = range(2)  # the two rows that a complex number takes


class Row(Fields):
    """The first rows of the scratch array. After them come two rows of D_n for each order, from 0."""

    inverse_size: int  # 1 / x
    terms: int  # the length of the sphere's own series
    psi: int  # at the last order that was added
    previous_psi: int  # at the order before that
    next_psi: int  # at the order that is added next
    chi: int
    previous_chi: int
    # The rows from here on start at 0.
    extinction_sum: int  # x^2 Q_ext / 2
    scattering_sum: int  # x^2 Q_sca / 2
    asymmetry_sum: int  # x^2 Q_sca g / 4, where g is the asymmetry parameter
    a: Annotated[int, 2]  # a_n of the last order that was added
    b: Annotated[int, 2]  # b_n
    running: Annotated[int, 2]  # what one loop over the lanes hands to the next


@formula
def _fill_log_derivatives(index: complex, largest_size: float, terms: int, scratch: Array) -> None:
    """Fill in D_n(z) at z = m x for n from 1 to `terms`, by Eq. 4.89: D_(n-1) = n / z - 1 / (D_n + n / z)."""
    modulus = abs(index) * largest_size
    inverse_index = 1 / index
    for order in range(starting_order(terms, modulus), 0, -1):
        if order <= terms:
            for lane in range(scratch.shape[1]):
                scratch[Row.width + 2 * order + REAL, lane] = scratch[Row.running + REAL, lane]
                scratch[Row.width + 2 * order + IMAGINARY, lane] = scratch[Row.running + IMAGINARY, lane]
        for lane in range(scratch.shape[1]):
            ratio_real = order * inverse_index.real * scratch[Row.inverse_size, lane]  # of n / z
            ratio_imaginary = order * inverse_index.imag * scratch[Row.inverse_size, lane]
            sum_real = scratch[Row.running + REAL, lane] + ratio_real  # of D_n + n / z
            sum_imaginary = scratch[Row.running + IMAGINARY, lane] + ratio_imaginary
            inverse_square = 1.0 / (sum_real * sum_real + sum_imaginary * sum_imaginary)
            scratch[Row.running + REAL, lane] = ratio_real - sum_real * inverse_square
            scratch[Row.running + IMAGINARY, lane] = ratio_imaginary + sum_imaginary * inverse_square


@formula
def start_series(index: complex, size_parameter: Array, scratch: Array) -> tuple[int, float]:
    """Set up the order 0 for a tile's size parameters (sphere,). Spare lanes repeat the last sphere.

    Return the number of terms of the longest series, and the smallest size parameter.
    """
    smallest_size = math.inf
    largest_size = 0.0
    for lane in range(scratch.shape[1]):
        size = size_parameter[min(lane, len(size_parameter) - 1)]
        smallest_size = min(smallest_size, size)
        largest_size = max(largest_size, size)
        for row in range(Row.extinction_sum, Row.width):
            scratch[row, lane] = 0.0
        scratch[Row.inverse_size, lane] = 1.0 / size
        scratch[Row.terms, lane] = series_length(size)
        scratch[Row.previous_psi, lane] = math.cos(size)
        scratch[Row.psi, lane] = math.sin(size)
        scratch[Row.previous_chi, lane] = -scratch[Row.psi, lane]
        scratch[Row.chi, lane] = scratch[Row.previous_psi, lane]
    terms = series_length(largest_size)
    _fill_log_derivatives(index, largest_size, terms, scratch)
    return terms, smallest_size


@formula
def _fill_next_psi(order: int, smallest_size: float, scratch: Array) -> None:
    """Find psi_n = (2 n - 1) / x psi_(n-1) - psi_(n-2), or for small spheres by a continued fraction."""
    for lane in range(scratch.shape[1]):
        factor = (2 * order - 1) * scratch[Row.inverse_size, lane]
        scratch[Row.next_psi, lane] = factor * scratch[Row.psi, lane] - scratch[Row.previous_psi, lane]
    if smallest_size < SMALL_SIZE_PARAMETER:
        for lane in range(scratch.shape[1]):
            inverse_size = scratch[Row.inverse_size, lane]
            if inverse_size > 1.0 / SMALL_SIZE_PARAMETER:
                ratio = small_psi_ratio(order, 1.0 / inverse_size)
                scratch[Row.next_psi, lane] = scratch[Row.psi, lane] * ratio


@formula
def add_order(
    order: int, index: complex, inverse_index: complex, smallest_size: float, scratch: Array
) -> None:
    """Find a_n and b_n for the next order n, and add their terms to the three series:

        x^2 Q_sca / 2 = sum (2 n + 1) (|a_n|^2 + |b_n|^2)                                 (Eq. 4.61)
        x^2 Q_ext / 2 = sum (2 n + 1) Re(a_n + b_n)                                       (Eq. 4.62)
        x^2 Q_sca g / 4 = sum (n^2 - 1) / n Re(a_n a*_(n-1) + b_n b*_(n-1))
                              + (2 n + 1) / (n (n + 1)) Re(a_n b*_n)

    Lanes whose own series has ended add nothing.
    """
    _fill_next_psi(order, smallest_size, scratch)
    weight = 2.0 * order + 1
    neighbour_weight = (order * order - 1.0) / order
    cross_weight = (2.0 * order + 1) / (order * (order + 1))
    # D_n moves to fixed rows first, so that the compiler can see that the long loop's rows do not overlap.
    for lane in range(scratch.shape[1]):
        scratch[Row.running + REAL, lane] = scratch[Row.width + 2 * order + REAL, lane]
        scratch[Row.running + IMAGINARY, lane] = scratch[Row.width + 2 * order + IMAGINARY, lane]

    for lane in range(scratch.shape[1]):
        inverse_size = scratch[Row.inverse_size, lane]
        psi = scratch[Row.next_psi, lane]
        previous_psi = scratch[Row.psi, lane]
        previous_chi = scratch[Row.chi, lane]
        chi = (weight - 2.0) * inverse_size * previous_chi - scratch[Row.previous_chi, lane]

        log_derivative = complex(scratch[Row.running + REAL, lane], scratch[Row.running + IMAGINARY, lane])
        order_over_size = order * inverse_size
        a_factor = log_derivative * inverse_index + order_over_size
        a = mie_coefficient(a_factor, psi=psi, previous_psi=previous_psi, chi=chi, previous_chi=previous_chi)
        b_factor = log_derivative * index + order_over_size
        b = mie_coefficient(b_factor, psi=psi, previous_psi=previous_psi, chi=chi, previous_chi=previous_chi)

        is_in_series = order <= scratch[Row.terms, lane]
        a_real = a.real if is_in_series else 0.0
        a_imaginary = a.imag if is_in_series else 0.0
        b_real = b.real if is_in_series else 0.0
        b_imaginary = b.imag if is_in_series else 0.0
        scratch[Row.extinction_sum, lane] += weight * (a_real + b_real)
        squares = a_real * a_real + a_imaginary * a_imaginary + b_real * b_real + b_imaginary * b_imaginary
        scratch[Row.scattering_sum, lane] += weight * squares
        neighbour_product = (
            a_real * scratch[Row.a + REAL, lane]
            + a_imaginary * scratch[Row.a + IMAGINARY, lane]
            + b_real * scratch[Row.b + REAL, lane]
            + b_imaginary * scratch[Row.b + IMAGINARY, lane]
        )
        cross_product = a_real * b_real + a_imaginary * b_imaginary
        scratch[Row.asymmetry_sum, lane] += (
            neighbour_weight * neighbour_product + cross_weight * cross_product
        )

        scratch[Row.a + REAL, lane] = a_real
        scratch[Row.a + IMAGINARY, lane] = a_imaginary
        scratch[Row.b + REAL, lane] = b_real
        scratch[Row.b + IMAGINARY, lane] = b_imaginary
        scratch[Row.psi, lane] = psi
        scratch[Row.previous_psi, lane] = previous_psi
        scratch[Row.chi, lane] = chi
        scratch[Row.previous_chi, lane] = previous_chi


@formula
def store_efficiencies(scratch: Array, efficiency: Array) -> None:
    """Write the efficiencies (sphere, Efficiency) of a tile whose series are complete."""
    for lane in range(len(efficiency)):
        scale = 2.0 * scratch[Row.inverse_size, lane] * scratch[Row.inverse_size, lane]
        efficiency[lane, Efficiency.extinction] = scale * scratch[Row.extinction_sum, lane]
        efficiency[lane, Efficiency.scattering] = scale * scratch[Row.scattering_sum, lane]

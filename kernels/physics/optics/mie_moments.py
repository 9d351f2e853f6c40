"""The Legendre moments of a tile of spheres' phase functions, from a_n and b_n and with no grid of angles.

The phase function is proportional to |S1 + S2|^2 + |S1 - S2|^2. In orthonormal Wigner functions, the
amplitude S1 +- S2 is the vector v with the elements sqrt(2 n + 1) (a_n +- b_n), and a product with the cosine
of the scattering angle is a product with a tridiagonal matrix C. So Chebyshev's recurrence gives the vectors
v_m = T_m(C) v. Their scalar products are the integrals of |S1 +- S2|^2 with

    T_m T_m = (1 + T_(2m)) / 2    and    T_m T_(m-1) = (T_1 + T_(2m-1)) / 2.

Each step of the recurrence thus yields two Chebyshev moments, which are at last converted to Legendre's.
"""

import math

from ...arrays import Array
from ...fields import Fields
from ...runtime.core import formula
from .mie_series import IMAGINARY, REAL, Row

# The two rows in which a step of the recurrence leaves its scalar products.
_WITH_ITSELF = Row.running
_WITH_PREVIOUS = Row.running + 1


class Block(Fields):
    """The equal parts of the scratch array after its `Row`s. Each has two rows for every order, from 0."""

    spare_vector: int  # It holds the logarithmic derivatives until the series is complete.
    amplitude_sum: int  # v of S1 + S2
    amplitude_difference: int  # v of S1 - S2
    cosine_matrix: int  # in the first lane alone: C[n, n] for S1 + S2, and then C[n, n + 1]
    chebyshev: int  # a row for each moment, and then one for each weight of their conversion


@formula
def _block(scratch: Array, block: int) -> Array:
    """Return the scratch array (row, lane) from the first row of a `Block` on."""
    rows = (len(scratch) - Row.width) // Block.width
    return scratch[Row.width + block * rows :]


@formula
def keep_amplitudes(order: int, is_in_series: bool, scratch: Array) -> None:
    """Store the order's elements of both vectors v, which are 0 outside the series, and of the matrix C."""
    scale = math.sqrt(2.0 * order + 1) if is_in_series else 0.0
    amplitude_sum = _block(scratch, Block.amplitude_sum)[2 * order :]
    amplitude_difference = _block(scratch, Block.amplitude_difference)[2 * order :]
    for part in range(2):  # real and imaginary
        for lane in range(scratch.shape[1]):
            a = scratch[Row.a + part, lane]
            b = scratch[Row.b + part, lane]
            amplitude_sum[part, lane] = scale * (a + b)
            amplitude_difference[part, lane] = scale * (a - b)

    cosine_matrix = _block(scratch, Block.cosine_matrix)
    cosine_matrix[2 * order, 0] = 1.0 / max(order * (order + 1), 1)
    normalisation = math.sqrt((2 * order + 1) * (2 * order + 3))
    cosine_matrix[2 * order + 1, 0] = order * (order + 2) / ((order + 1) * normalisation)


@formula
def _step_recurrence(
    newer: Array, older: Array, orders: int, scale: float, diagonal_sign: float, scratch: Array
) -> None:
    """Overwrite the vector `older` with scale C newer - older, for the orders from 1 to `orders`.

    The result's scalar products with itself and with `newer` go to the rows _WITH_ITSELF and _WITH_PREVIOUS.
    """
    cosine_matrix = _block(scratch, Block.cosine_matrix)
    for lane in range(scratch.shape[1]):
        scratch[_WITH_ITSELF, lane] = 0.0
        scratch[_WITH_PREVIOUS, lane] = 0.0
    for order in range(1, orders + 1):
        subdiagonal = scale * cosine_matrix[2 * order - 1, 0]
        diagonal = scale * diagonal_sign * cosine_matrix[2 * order, 0]
        superdiagonal = scale * cosine_matrix[2 * order + 1, 0]
        # Rows 0, 2 and 4 of `neighbours` begin the orders n - 1, n and n + 1.
        neighbours = newer[2 * order - 2 :]
        result = older[2 * order :]
        for lane in range(scratch.shape[1]):
            newer_real = neighbours[2 + REAL, lane]
            newer_imaginary = neighbours[2 + IMAGINARY, lane]
            real = (
                subdiagonal * neighbours[REAL, lane]
                - result[REAL, lane]
                + diagonal * newer_real
                + superdiagonal * neighbours[4 + REAL, lane]
            )
            imaginary = (
                subdiagonal * neighbours[IMAGINARY, lane]
                - result[IMAGINARY, lane]
                + diagonal * newer_imaginary
                + superdiagonal * neighbours[4 + IMAGINARY, lane]
            )
            with_itself = scratch[_WITH_ITSELF, lane] + real * real + imaginary * imaginary
            with_previous = scratch[_WITH_PREVIOUS, lane] + real * newer_real + imaginary * newer_imaginary
            result[REAL, lane] = real
            result[IMAGINARY, lane] = imaginary
            scratch[_WITH_ITSELF, lane] = with_itself
            scratch[_WITH_PREVIOUS, lane] = with_previous


@formula
def _add_scalar_products(amplitude: int, terms: int, steps: int, scratch: Array) -> None:
    """Run the recurrence from the vector in the Block `amplitude`, which this uses up.

    Step m adds v_m v_m to row 2 m of the Chebyshev block, and v_m v_(m-1) to row 2 m - 1.
    """
    newer = _block(scratch, amplitude)
    older = _block(scratch, Block.spare_vector)
    products = _block(scratch, Block.chebyshev)
    diagonal_sign = 1.0 if amplitude == Block.amplitude_sum else -1.0
    for row in range(2 * (terms + steps + 2)):
        for lane in range(scratch.shape[1]):
            older[row, lane] = 0.0

    for step in range(1, steps + 1):
        # T_1 = C T_0, and then T_m = 2 C T_(m-1) - T_(m-2). Each step reaches one order further.
        scale = 1.0 if step == 1 else 2.0
        _step_recurrence(
            newer, older, orders=terms + step, scale=scale, diagonal_sign=diagonal_sign, scratch=scratch
        )
        newer, older = older, newer
        for lane in range(scratch.shape[1]):
            products[2 * step, lane] += scratch[_WITH_ITSELF, lane]
            products[2 * step - 1, lane] += scratch[_WITH_PREVIOUS, lane]


@formula
def _convert_to_legendre(scratch: Array, moments: Array) -> None:
    """Turn the scalar products into Chebyshev moments, and write the Legendre moments (sphere, moment).

    P_l is the sum over k from 0 to l of w_k w_(l-k) T_|l-2k|, with the weights w_k = (2 k)! / (2^k k!)^2.
    """
    moment_count = moments.shape[1]
    chebyshev = _block(scratch, Block.chebyshev)
    weights = chebyshev[moment_count + 1 :]  # in the first lane alone
    for degree in range(moment_count):
        if degree == 0:
            weights[degree, 0] = 1.0
        else:
            weights[degree, 0] = weights[degree - 1, 0] * (1.0 - 0.5 / degree)

        for lane in range(scratch.shape[1]):
            mean_product = chebyshev[degree, lane] / (2.0 * scratch[Row.scattering_sum, lane])
            if degree > 1:
                chebyshev[degree, lane] = 2.0 * mean_product - chebyshev[degree % 2, lane]
            else:
                chebyshev[degree, lane] = mean_product if degree == 1 else 1.0

        for lane in range(scratch.shape[1]):
            scratch[Row.running, lane] = 0.0
        for k in range(degree + 1):
            weight = weights[k, 0] * weights[degree - k, 0]
            chebyshev_moment = chebyshev[abs(degree - 2 * k)]
            for lane in range(scratch.shape[1]):
                scratch[Row.running, lane] += weight * chebyshev_moment[lane]
        for lane in range(len(moments)):
            moments[lane, degree] = scratch[Row.running, lane]


@formula
def recurrence_steps(moment_count: int) -> int:
    """Return how many steps of Chebyshev's recurrence give so many moments."""
    return moment_count // 2


@formula
def store_moments(terms: int, scratch: Array, moments: Array) -> None:
    """Write the Legendre moments (sphere, moment) of a tile whose longest series has so many terms.

    `keep_amplitudes` must have seen every order below terms + recurrence_steps + 2.
    """
    moment_count = moments.shape[1]
    products = _block(scratch, Block.chebyshev)
    for row in range(moment_count + 1):
        for lane in range(scratch.shape[1]):
            products[row, lane] = 0.0
    for amplitude in range(Block.amplitude_sum, Block.amplitude_difference + 1):
        _add_scalar_products(amplitude, terms, recurrence_steps(moment_count), scratch)
    _convert_to_legendre(scratch, moments)

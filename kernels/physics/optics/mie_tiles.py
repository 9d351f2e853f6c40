"""Mie efficiencies and moments, for neighbouring sizes side by side. Equations as in `mie`."""

import math

import numpy as np

from ...arrays import Array
from ...fields import Fields
from ...runtime.core import Output, Plan, formula, kernel, tile
from .mie import riccati_coefficient, series_length, small_psi_ratio
from .records import Efficiency

# Rows of the scratch array; a complex number takes two. The logarithmic derivatives follow, by order.
_INVERSE, _TERMS, _PSI, _PSI_BELOW, _PSI_NEXT, _CHI, _CHI_BELOW = range(7)
_EXTINCTION, _SCATTERING, _FORWARD, _A, _B, _RUNNING, _DERIVATIVES = 7, 8, 9, 10, 12, 14, 16
_USUAL_TERMS, _USUAL_ORDERS = 1000, 400  # one compiled shape serves every shorter series


class _Block(Fields):
    """For moments: blocks of two rows for each order, which follow the first sixteen rows."""

    older: int  # at first the logarithmic derivatives
    plus: int  # a + b
    minus: int
    cosine: int  # in one lane: the diagonal of the matrix that stands for cos(angle), and what is beside it
    chebyshev: int  # a row for each moment, and then one for each weight of their conversion


@formula
def _fill_derivatives(index: complex, largest: float, terms: int, work: Array) -> None:
    modulus, inverse = abs(index) * largest, 1 / index
    for order in range(int(max(terms, modulus) + 6.0 * modulus ** (1 / 3)) + 8, 0, -1):
        if order <= terms:
            for lane in range(work.shape[1]):
                work[_DERIVATIVES + 2 * order, lane] = work[_RUNNING, lane]
                work[_DERIVATIVES + 2 * order + 1, lane] = work[_RUNNING + 1, lane]
        for lane in range(work.shape[1]):
            real = order * inverse.real * work[_INVERSE, lane]
            imaginary = order * inverse.imag * work[_INVERSE, lane]
            x, y = work[_RUNNING, lane] + real, work[_RUNNING + 1, lane] + imaginary
            scale = 1.0 / (x * x + y * y)
            work[_RUNNING, lane], work[_RUNNING + 1, lane] = real - x * scale, imaginary + y * scale


@formula
def _add_order(order: int, index: complex, inverse: complex, work: Array) -> None:
    """Eqs. 4.61, 4.62 and the asymmetry's series. Lanes whose own series has ended add nothing."""
    weight = 2.0 * order + 1
    neighbours = (order * order - 1.0) / order
    cross = (2.0 * order + 1) / (order * (order + 1))
    for lane in range(work.shape[1]):
        work[_RUNNING, lane] = work[_DERIVATIVES + 2 * order, lane]
        work[_RUNNING + 1, lane] = work[_DERIVATIVES + 2 * order + 1, lane]
    for lane in range(work.shape[1]):
        psi, psi_below, chi_below = work[_PSI_NEXT, lane], work[_PSI, lane], work[_CHI, lane]
        chi = (weight - 2.0) * work[_INVERSE, lane] * chi_below - work[_CHI_BELOW, lane]
        derivative = complex(work[_RUNNING, lane], work[_RUNNING + 1, lane])
        shift = order * work[_INVERSE, lane]
        a = riccati_coefficient(derivative * inverse + shift, psi, psi_below, chi, chi_below)
        b = riccati_coefficient(derivative * index + shift, psi, psi_below, chi, chi_below)
        runs = order <= work[_TERMS, lane]
        ar = a.real if runs else 0.0
        ai = a.imag if runs else 0.0
        br = b.real if runs else 0.0
        bi = b.imag if runs else 0.0
        work[_EXTINCTION, lane] += weight * (ar + br)
        work[_SCATTERING, lane] += weight * (ar * ar + ai * ai + br * br + bi * bi)
        with_last = (
            ar * work[_A, lane] + ai * work[_A + 1, lane] + br * work[_B, lane] + bi * work[_B + 1, lane]
        )
        work[_FORWARD, lane] += neighbours * with_last + cross * (ar * br + ai * bi)
        work[_A, lane], work[_A + 1, lane], work[_B, lane], work[_B + 1, lane] = ar, ai, br, bi
        work[_PSI, lane] = psi
        work[_PSI_BELOW, lane] = psi_below
        work[_CHI, lane] = chi
        work[_CHI_BELOW, lane] = chi_below


@formula
def _start(index: complex, size: Array, work: Array) -> tuple[int, float]:
    """Returns the longest series' number of terms, and the smallest size. Spare lanes repeat the last."""
    smallest, largest = math.inf, 0.0
    for lane in range(work.shape[1]):
        x = size[min(lane, len(size) - 1)]
        smallest, largest = min(smallest, x), max(largest, x)
        for row in range(_EXTINCTION, _DERIVATIVES):
            work[row, lane] = 0.0
        work[_INVERSE, lane], work[_TERMS, lane] = 1.0 / x, series_length(x)
        work[_PSI_BELOW, lane], work[_PSI, lane] = math.cos(x), math.sin(x)
        work[_CHI_BELOW, lane], work[_CHI, lane] = -work[_PSI, lane], work[_PSI_BELOW, lane]
    _fill_derivatives(index, largest, series_length(largest), work)
    return series_length(largest), smallest


@formula
def _next_psi(order: int, smallest: float, work: Array) -> None:
    for lane in range(work.shape[1]):
        growth = (2 * order - 1) * work[_INVERSE, lane]
        work[_PSI_NEXT, lane] = growth * work[_PSI, lane] - work[_PSI_BELOW, lane]
    for lane in range(work.shape[1] if smallest < 0.5 else 0):
        if work[_INVERSE, lane] > 2.0:
            work[_PSI_NEXT, lane] = work[_PSI, lane] * small_psi_ratio(order, 1.0 / work[_INVERSE, lane])


@formula
def _store_efficiencies(work: Array, efficiency: Array) -> None:
    for lane in range(len(efficiency)):
        scale = 2.0 * work[_INVERSE, lane] * work[_INVERSE, lane]
        efficiency[lane, Efficiency.extinction] = scale * work[_EXTINCTION, lane]
        efficiency[lane, Efficiency.scattering] = scale * work[_SCATTERING, lane]


def _plan(index: Array, size: Array, largest_size: float) -> Plan:
    rows = _DERIVATIVES + 2 + 2 * max(series_length(float(largest_size)), _USUAL_TERMS)
    return Plan(
        len(size),
        (Output((*size.shape, Efficiency.width)), Output((*size.shape, 2))),
        Output((rows,)),
        across=size.shape[1],
        lanes=32,
    )


@kernel(_plan, np.float64)
def mie_efficiencies(
    item: int,
    scratch: Array,
    index: Array,
    size: Array,
    largest_size: float,
    efficiency: Array,
    moments: Array,
) -> None:
    """As `mie_spheres` with two moments. Fastest where each wavelength's sizes are in order."""
    wavelength, first, width = tile(item, size.shape[1], scratch)
    own = complex(index[wavelength, 0], index[wavelength, 1])
    (terms, smallest), inverse = _start(own, size[wavelength, first : first + width], scratch), 1 / own
    for order in range(1, terms + 1):
        _next_psi(order, smallest, scratch)
        _add_order(order, own, inverse, scratch)
    _store_efficiencies(scratch, efficiency[wavelength, first : first + width])
    for lane in range(width):
        moments[wavelength, first + lane, 0] = 1.0
        moments[wavelength, first + lane, 1] = 2.0 * scratch[_FORWARD, lane] / scratch[_SCATTERING, lane]


@formula
def _block(work: Array, block: int) -> Array:
    rows = (len(work) - _DERIVATIVES) // _Block.width
    return work[_DERIVATIVES + block * rows :]


@formula
def _keep_amplitudes(order: int, is_there: bool, work: Array) -> None:
    """The order's terms of S1 + S2 and S1 - S2 in orthonormal Wigner functions, and the cosine's matrix."""
    scale, cosine = math.sqrt(2.0 * order + 1) if is_there else 0.0, _block(work, _Block.cosine)
    plus, minus = _block(work, _Block.plus)[2 * order :], _block(work, _Block.minus)[2 * order :]
    for part in range(2):
        for lane in range(work.shape[1]):
            a, b = work[_A + part, lane], work[_B + part, lane]
            plus[part, lane], minus[part, lane] = scale * (a + b), scale * (a - b)
    cosine[2 * order, 0] = 1.0 / max(order * (order + 1), 1)
    cosine[2 * order + 1, 0] = (
        order * (order + 2) / ((order + 1) * math.sqrt((2 * order + 1) * (2 * order + 3)))
    )


@formula
def _next_polynomial(
    newer: Array, older: Array, cosine: Array, orders: int, scale: float, sign: float, work: Array
) -> None:
    """Chebyshev's recurrence, over `older`. _RUNNING gets the result's products with itself and `newer`."""
    for lane in range(work.shape[1]):
        work[_RUNNING, lane] = work[_RUNNING + 1, lane] = 0.0
    for order in range(1, orders + 1):
        below, own = scale * cosine[2 * order - 1, 0], scale * sign * cosine[2 * order, 0]
        above, near, result = scale * cosine[2 * order + 1, 0], newer[2 * order - 2 :], older[2 * order :]
        for lane in range(work.shape[1]):
            x = below * near[0, lane] - result[0, lane] + own * near[2, lane] + above * near[4, lane]
            y = below * near[1, lane] - result[1, lane] + own * near[3, lane] + above * near[5, lane]
            squared = work[_RUNNING, lane] + x * x + y * y
            crossed = work[_RUNNING + 1, lane] + x * near[2, lane] + y * near[3, lane]
            result[0, lane], result[1, lane], work[_RUNNING, lane], work[_RUNNING + 1, lane] = (
                x,
                y,
                squared,
                crossed,
            )


@formula
def _add_chebyshev(block: int, terms: int, steps: int, work: Array) -> None:
    """The integrals of |S1 + S2|^2 or |S1 - S2|^2 with T(m) T(m) and T(m) T(m - 1), with no angular grid.

    They give two moments for each step, being half those with 1 + T(2 m) and T(1) + T(2 m - 1).
    """
    newer, older, sums = _block(work, block), _block(work, _Block.older), _block(work, _Block.chebyshev)
    cosine, sign = _block(work, _Block.cosine), 1.0 if block == _Block.plus else -1.0
    for row in range(2 * (terms + steps + 2)):
        for lane in range(work.shape[1]):
            older[row, lane] = 0.0
    for step in range(1, steps + 1):
        _next_polynomial(newer, older, cosine, terms + step, 1.0 if step == 1 else 2.0, sign, work)
        newer, older = older, newer
        for lane in range(work.shape[1]):
            sums[2 * step, lane] += work[_RUNNING, lane]
            sums[2 * step - 1, lane] += work[_RUNNING + 1, lane]


@formula
def _store_legendre(work: Array, moments: Array) -> None:
    """P(n) is the sum over k of g(k) g(n - k) T(|n - 2 k|), with g(k) = (2 k)! / (2^k k!)^2."""
    count, sums = moments.shape[1], _block(work, _Block.chebyshev)
    weights = sums[count + 1 :]
    for degree in range(count):
        weights[degree, 0] = weights[max(degree - 1, 0), 0] * (1.0 - 0.5 / degree) if degree else 1.0
        for lane in range(work.shape[1]):
            mean = sums[degree, lane] / (2.0 * work[_SCATTERING, lane])
            sums[degree, lane] = (
                2.0 * mean - sums[degree % 2, lane] if degree > 1 else mean if degree else 1.0
            )
        for lane in range(work.shape[1]):
            work[_RUNNING, lane] = 0.0
        for k in range(degree + 1):
            weight, own = weights[k, 0] * weights[degree - k, 0], sums[abs(degree - 2 * k)]
            for lane in range(work.shape[1]):
                work[_RUNNING, lane] += weight * own[lane]
        for lane in range(len(moments)):
            moments[lane, degree] = work[_RUNNING, lane]


def _plan_spheres(index: Array, size: Array, largest_size: float, moment_count: int) -> Plan:
    orders = max(series_length(float(largest_size)) + int(moment_count) + 2, _USUAL_ORDERS)
    outputs = Output((*size.shape, Efficiency.width)), Output((*size.shape, int(moment_count)))
    return Plan(
        len(size),
        outputs,
        Output((_DERIVATIVES + 2 * _Block.width * orders,)),
        across=size.shape[1],
        lanes=32,
    )


@kernel(_plan_spheres, np.float64)
def mie_spheres(
    item: int,
    scratch: Array,
    index: Array,
    size: Array,
    largest_size: float,
    moment_count: int,
    efficiency: Array,
    moments: Array,
) -> None:
    """index (wavelength, 2): n and k >= 0; size parameter (wavelength, radius), up to `largest_size`.

    Gives extinction and scattering efficiency (wavelength, radius, 2), and the phase function's
    Legendre moments (wavelength, radius, moment): the first is 1 and the second the asymmetry.
    """
    wavelength, first, width = tile(item, size.shape[1], scratch)
    own, steps = complex(index[wavelength, 0], index[wavelength, 1]), moment_count // 2
    (terms, smallest), inverse = _start(own, size[wavelength, first : first + width], scratch), 1 / own
    for order in range(terms + steps + 2):
        if 0 < order <= terms:
            _next_psi(order, smallest, scratch)
            _add_order(order, own, inverse, scratch)
        _keep_amplitudes(order, 0 < order <= terms, scratch)
    for row in range(moment_count + 1):
        for lane in range(scratch.shape[1]):
            _block(scratch, _Block.chebyshev)[row, lane] = 0.0
    for block in range(_Block.plus, _Block.minus + 1):
        _add_chebyshev(block, terms, steps, scratch)
    _store_efficiencies(scratch, efficiency[wavelength, first : first + width])
    _store_legendre(scratch, moments[wavelength, first : first + width])

"""Mie efficiencies and asymmetry alone, for neighbouring sizes side by side. Equations as in `mie`."""

import math

import numpy as np

from ..arrays import Array
from ..runtime.core import Output, Plan, formula, kernel, tile
from .mie import riccati_coefficient, series_length, small_psi_ratio
from .records import Efficiency

# Rows of the scratch array; a complex number takes two. The logarithmic derivatives follow, by order.
_INVERSE, _TERMS, _PSI, _PSI_BELOW, _PSI_NEXT, _CHI, _CHI_BELOW, _EXTINCTION, _SCATTERING, _FORWARD = range(
    10
)
_A, _B, _RUNNING, _DERIVATIVES = 10, 12, 14, 16
_USUAL_TERMS = 1000  # one compiled shape serves every shorter series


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
    own, smallest, largest = complex(index[wavelength, 0], index[wavelength, 1]), math.inf, 0.0
    for lane in range(scratch.shape[1]):
        x = size[wavelength, first + min(lane, width - 1)]
        smallest, largest = min(smallest, x), max(largest, x)
        for row in range(_EXTINCTION, _DERIVATIVES):
            scratch[row, lane] = 0.0
        scratch[_INVERSE, lane], scratch[_TERMS, lane] = 1.0 / x, series_length(x)
        scratch[_PSI_BELOW, lane], scratch[_PSI, lane] = math.cos(x), math.sin(x)
        scratch[_CHI_BELOW, lane], scratch[_CHI, lane] = -scratch[_PSI, lane], scratch[_PSI_BELOW, lane]
    terms, inverse = series_length(largest), 1 / own
    _fill_derivatives(own, largest, terms, scratch)
    for order in range(1, terms + 1):
        for lane in range(scratch.shape[1]):
            scratch[_PSI_NEXT, lane] = (2 * order - 1) * scratch[_INVERSE, lane] * scratch[
                _PSI, lane
            ] - scratch[_PSI_BELOW, lane]
        for lane in range(scratch.shape[1] if smallest < 0.5 else 0):
            if scratch[_INVERSE, lane] > 2.0:
                scratch[_PSI_NEXT, lane] = scratch[_PSI, lane] * small_psi_ratio(
                    order, 1.0 / scratch[_INVERSE, lane]
                )
        _add_order(order, own, inverse, scratch)
    for lane in range(width):
        scale = 2.0 * scratch[_INVERSE, lane] * scratch[_INVERSE, lane]
        efficiency[wavelength, first + lane, Efficiency.extinction] = scale * scratch[_EXTINCTION, lane]
        efficiency[wavelength, first + lane, Efficiency.scattering] = scale * scratch[_SCATTERING, lane]
        moments[wavelength, first + lane, 0] = 1.0
        moments[wavelength, first + lane, 1] = 2.0 * scratch[_FORWARD, lane] / scratch[_SCATTERING, lane]

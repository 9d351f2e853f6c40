"""Layers in sunlight by doubling and adding (Hansen and Travis 1974, section 3.3), azimuth-averaged.

Matrices hold the diffuse reflection and transmission functions with no quadrature weight folded in,
so a stream of zero weight serves as a view direction or as a beam. Their last axis is a tile of layers.
"""

import math

from ...arrays import Array
from ...runtime.core import formula
from ..optics.records import Streams

# Matrices in the scratch array. _VECTORS holds the direct transmittance and a spare row.
REFLECT, TRANSMIT, _SINGLE, _SYSTEM, _DOWN, _UP, _VECTORS, MATRICES = range(8)


def seed_halvings(deepest: float) -> int:
    """Halvings after which single scattering is exact to about one part in a million."""
    return max(1, math.ceil(math.log2(deepest)) + 22)


@formula
def _add_product(target: Array, left: Array, right: Array, streams: Streams, width: int) -> None:
    """target += left W right, where W integrates a radiance to a flux over pi."""
    cosine, weight = streams.cosine, streams.weight
    for k in range(0, len(cosine) - streams.views, 2):
        first, second = 2.0 * cosine[k] * weight[k], 2.0 * cosine[k + 1] * weight[k + 1]
        for i in range(len(cosine)):
            for j in range(len(cosine)):
                for lane in range(width):
                    target[i, j, lane] += (
                        first * left[i, k, lane] * right[k, j, lane]
                        + second * left[i, k + 1, lane] * right[k + 1, j, lane]
                    )


@formula
def _subtract_row(matrix: Array, row: int, source: int, start: int, factor: Array, width: int) -> None:
    for j in range(start, matrix.shape[1]):
        for lane in range(width):
            matrix[row, j, lane] -= factor[lane] * matrix[source, j, lane]


@formula
def _solve(system: Array, right: Array, quadrature: int, factor: Array, width: int) -> None:
    """Gauss-Jordan in place, without pivoting: the system is diagonally dominant.

    Its columns beyond the quadrature's are the identity's already.
    """
    for k in range(quadrature):
        for i in range(len(system)):
            if i != k:
                for lane in range(width):
                    factor[lane] = system[i, k, lane] / system[k, k, lane]
                _subtract_row(system, i, k, k + 1, factor, width)
                _subtract_row(right, i, k, 0, factor, width)
    for k in range(quadrature):
        for j in range(len(system)):
            for lane in range(width):
                right[k, j, lane] /= system[k, k, lane]


@formula
def delta_m(depth: float, albedo: float, peak: float) -> tuple[float, float]:
    """Optical depth and albedo with the forward peak counted as unscattered (Wiscombe 1977)."""
    return (1.0 - albedo * peak) * depth, (1.0 - peak) * albedo / (1.0 - albedo * peak)


@formula
def seed(depth: float, albedo: float, moments: Array, streams: Streams, work: Array, lane: int) -> None:
    """A layer thin enough to scatter once."""
    cosine, size = streams.cosine, len(streams.cosine)
    degrees = 2 * (size - streams.views)
    peak = moments[degrees]
    depth, albedo = delta_m(depth, albedo, peak)
    legendre, previous = work[_SYSTEM, 0], work[_SYSTEM, 1]
    for i in range(size):
        work[_VECTORS, 0, i, lane] = math.exp(-depth / cosine[i])
        legendre[i, lane], previous[i, lane] = 1.0, 0.0
        for j in range(size):
            work[REFLECT, i, j, lane], work[TRANSMIT, i, j, lane] = 0.0, 0.0
    for degree in range(degrees):
        strength = (2 * degree + 1) * (moments[degree] - peak) / (1.0 - peak)
        mirror = -1.0 if degree % 2 else 1.0
        for i in range(size):
            for j in range(size):
                term = strength * legendre[i, lane] * legendre[j, lane]
                work[TRANSMIT, i, j, lane] += term
                work[REFLECT, i, j, lane] += mirror * term
        for i in range(size):
            higher = (2 * degree + 1) * cosine[i] * legendre[i, lane] - degree * previous[i, lane]
            previous[i, lane], legendre[i, lane] = legendre[i, lane], higher / (degree + 1)
    for i in range(size):
        # Scatter exactly what the direct beam loses, or a thick conservative layer would gain energy.
        scattered = -0.25 * albedo * math.expm1(-depth / cosine[i])
        for j in range(size):
            work[REFLECT, i, j, lane] *= scattered / cosine[j]
            work[TRANSMIT, i, j, lane] *= scattered / cosine[j]


@formula
def put_on(below: Array, streams: Streams, work: Array, width: int) -> None:
    """Put each layer on a reflector, whose matrix becomes that of both. Leaves the radiance between them."""
    size = len(streams.cosine)
    reflect, transmit, direct = work[REFLECT], work[TRANSMIT], work[_VECTORS, 0]
    system, down, up = work[_SYSTEM], work[_DOWN], work[_UP]
    for i in range(size):
        for j in range(size):
            for lane in range(width):
                system[i, j, lane] = 0.0
    _add_product(system, reflect, below, streams, width)
    for i in range(size):
        for j in range(size):
            identity, weight = 1.0 if i == j else 0.0, 2.0 * streams.cosine[j] * streams.weight[j]
            for lane in range(width):
                down[i, j, lane] = transmit[i, j, lane] + system[i, j, lane] * direct[j, lane]
                up[i, j, lane] = below[i, j, lane] * direct[j, lane]
                system[i, j, lane] = identity - weight * system[i, j, lane]
    _solve(system, down, size - streams.views, work[_VECTORS, 1, 0], width)
    _add_product(up, below, down, streams, width)
    for i in range(size):
        for j in range(size):
            for lane in range(width):
                system[i, j, lane] = reflect[i, j, lane] + direct[i, lane] * up[i, j, lane]
            for lane in range(width):
                below[i, j, lane] = system[i, j, lane]
    _add_product(below, transmit, up, streams, width)


@formula
def double(streams: Streams, work: Array, width: int) -> None:
    """Put each layer on a copy of itself."""
    size = len(streams.cosine)
    transmit, direct, single, down = work[TRANSMIT], work[_VECTORS, 0], work[_SINGLE], work[_DOWN]
    put_on(work[REFLECT], streams, work, width)
    for i in range(size):
        for j in range(size):
            for lane in range(width):
                single[i, j, lane] = transmit[i, j, lane]
            for lane in range(width):
                transmit[i, j, lane] = (
                    direct[i, lane] * down[i, j, lane] + single[i, j, lane] * direct[j, lane]
                )
    _add_product(transmit, single, down, streams, width)
    for i in range(size):
        for lane in range(width):
            direct[i, lane] *= direct[i, lane]

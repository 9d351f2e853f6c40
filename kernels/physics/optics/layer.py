"""A homogeneous scattering layer by discrete ordinates, azimuth-averaged, with delta-M scaling.

The sum S and the difference D of the downward and upward radiances obey S' = -odd D and D' = -even S in
optical depth. A layer that is lit alike from both sides has D = X S at its top, and one that is lit
oppositely has S = Y D. Both are hyperbolic tangents of the layer's depth, in the matrix odd even. So a Pade
approximant starts them in a layer that is far from thin, and tanh(2 x) = 2 tanh(x) / (1 + tanh(x)^2) doubles
it. A stream of zero weight serves as a view direction.
"""

import math

import numpy as np

from ...arrays import Array, Real, Span
from ...fields import Fields
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import spanned
from .records import Streams


class _Matrix(Fields):
    """Of the scratch array."""

    alike: int  # X
    opposite: int  # Y
    first: int  # spare
    second: int
    third: int
    ramp: int  # its first row: Y times the radiance's lag behind a source that is linear, over half the depth


def halvings_for(deepest: float, streams: Streams) -> int:
    """After so many the approximant is within about one part in ten million, along every stream."""
    return max(1, math.ceil(math.log2(deepest / (2 * streams.cosine.min()))))


@formula
def _multiply(left: Array, right: Array, product: Array) -> None:
    for i in range(len(left)):
        for j in range(len(left)):
            total = 0.0
            for k in range(len(left)):
                total += left[i, k] * right[k, j]
            product[i, j] = total


@formula
def _fill(target: Array, diagonal: float, scale: float, matrix: Array) -> None:
    for i in range(len(target)):
        for j in range(len(target)):
            target[i, j] = scale * matrix[i, j] + (diagonal if i == j else 0.0)


@formula
def _invert(matrix: Array) -> None:
    """Gauss-Jordan in place, without pivoting: the diagonal dominates."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = 1.0 / matrix[k, k], 1.0
        for j in range(len(matrix)):
            matrix[k, j] *= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]


@formula
def _start(half: Real, albedo: Real, moments: Array, layer: Span, streams: Streams, work: Array) -> None:
    """X and Y to first order, for a layer whose optical depth is twice `half` before scaling."""
    cosine, degrees = streams.cosine, 2 * (len(streams.cosine) - streams.views)
    peak, (legendre, previous) = moments[degrees, layer], (work[_Matrix.first, 0], work[_Matrix.first, 1])
    for i in range(len(cosine)):
        legendre[i], previous[i], work[_Matrix.ramp, 0, i] = 1.0, 0.0, 1.0
        for j in range(len(cosine)):
            work[_Matrix.alike, i, j] = work[_Matrix.opposite, i, j] = 0.0
        work[_Matrix.alike, i, i] = work[_Matrix.opposite, i, i] = (
            half * (1.0 - albedo * peak) * (1.0 / cosine[i])
        )
    for degree in range(degrees):
        strength, own = (
            half * albedo * (2.0 * degree + 1.0) * (moments[degree, layer] - peak),
            work[degree % 2],
        )
        for i in range(len(cosine)):
            scattered = strength * legendre[i] * (1.0 / cosine[i])
            for j in range(len(cosine)):
                own[i, j] -= scattered * streams.weight[j] * legendre[j]
        for i in range(len(cosine)):
            higher = (2.0 * degree + 1.0) * cosine[i] * legendre[i] - float(degree) * previous[i]
            previous[i], legendre[i] = legendre[i], higher * (1.0 / (degree + 1))


@formula
def _grow(work: Array, is_first: bool) -> None:
    """By tanh(x) / x from first order; and later, to twice the depth."""
    first, second, third = work[_Matrix.first], work[_Matrix.second], work[_Matrix.third]
    _multiply(work[_Matrix.opposite], work[_Matrix.alike], first)
    if is_first:  # (945 + 105 z + z^2) / (945 + 420 z + 15 z^2) = (1 + (882 + 77 z) / (63 + 28 z + z^2)) / 15
        _fill(second, 28.0, 1.0, first)
        _multiply(first, second, third)
        _fill(third, 63.0, 1.0, third)
        _invert(third)
        _fill(second, 882.0, 77.0, first)
        _multiply(third, second, first)
        _fill(first, 1 / 15, 1 / 15, first)
    else:
        _fill(first, 0.5, 0.5, first)
        _invert(first)
    _multiply(work[_Matrix.alike], first, second)
    _multiply(first, work[_Matrix.opposite], third)
    _fill(work[_Matrix.alike], 0.0, 1.0, second)
    _fill(work[_Matrix.opposite], 0.0, 1.0, third)
    ramp, grown = work[_Matrix.ramp, 0], work[_Matrix.ramp, 1]
    for i in range(len(ramp)):
        grown[i] = 0.0
        for k in range(len(ramp)):
            grown[i] += first[i, k] * ramp[k]
    for i in range(len(ramp)):
        ramp[i] = grown[i] * (1.0 if is_first else 0.5)


def _plan(
    depth: Array, albedo: Array, moments: Array, streams: Streams, halvings: int, doublings: int
) -> Plan:
    size, shape = len(streams.cosine), (int(doublings) + 1, int(streams.views))
    rows, scratch = Output((*shape, size, len(depth))), Output((_Matrix.width, size, size))
    return Plan(1, (rows, rows, Output((*shape, len(depth)))), scratch, across=len(depth), packed=True)


@kernel(_plan, np.float64)
def layer_response(
    item: int,
    scratch: Array,
    depth: Array,
    albedo: Array,
    moments: Array,
    streams: Streams,
    halvings: int,
    doublings: int,
    reflection: Array,
    transmission: Array,
    ramp_emission: Array,
) -> None:
    """Layers of optical `depth` > 0 (layer,), and of 2, 4, ... 2**doublings times that.

    albedo (layer,); moments (moment, layer), one more than the streams of both hemispheres; `halvings` from
    `halvings_for`. reflection, transmission (depth, view, stream, layer): the share of each incident stream's
    radiance that leaves along the view, direct beam included; the emissivity is what both leave of one.
    ramp_emission (depth, view, layer): from a source that is 0 at the viewed face and 1 at the other.
    """
    layer, size = spanned(item, len(depth))[1], scratch.shape[1]
    _start(depth[layer] * (0.5 / (1 << halvings)), albedo[layer], moments, layer, streams, scratch)
    for step in range(-halvings, doublings + 1):
        _grow(scratch, step == -halvings)
        for side in range(2 if step >= 0 else 0):
            _fill(scratch[_Matrix.first + side], 1.0, 1.0, scratch[_Matrix.alike + side])
            _invert(scratch[_Matrix.first + side])
        for view in range(streams.views if step >= 0 else 0):
            i, ramp = size - streams.views + view, 0.0
            for j in range(size):
                alike, opposite = scratch[_Matrix.first, i, j], scratch[_Matrix.second, i, j]
                through = alike + opposite - (1.0 if i == j else 0.0)
                reflection[step, view, j, layer], transmission[step, view, j, layer] = (
                    alike - opposite,
                    through,
                )
                ramp += opposite * scratch[_Matrix.ramp, 0, j] - through
            ramp_emission[step, view, layer] = ramp

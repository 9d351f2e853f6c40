"""Layers in sunlight by doubling and adding (Hansen and Travis 1974, section 3.3), averaged over azimuth.

Matrices hold the diffuse reflection and transmission functions, as (outgoing stream, incoming stream, lane).
No quadrature weight is folded in, so a stream of zero weight serves as a view direction or as a beam. Each
lane is one layer of a tile. The innermost loops run over the lanes, so that the CPU can vectorise them.

In the formulas, W is the diagonal matrix of 2 cosine weight, which integrates a radiance to a flux over pi.
E is the diagonal matrix of a layer's direct transmittances.
"""

import math

from ...arrays import Array
from ...fields import Fields
from ...runtime.core import formula
from ..optics.records import Streams

_HALVINGS_BELOW_UNIT_DEPTH = 22
_DIRECT, _MULTIPLIERS = range(2)  # the rows of `Matrix.vectors`


class Matrix(Fields):
    """The matrices of the scratch array."""

    reflection: int  # R, of the layer
    transmission: int  # T, of the layer, without the direct beam
    half_transmission: int  # T before a doubling
    temporary: int  # the linear system of `add_layer`, and other intermediate values
    down: int  # D, the diffuse radiance that goes down between the layer and what lies below it
    up: int  # U, the radiance that goes up there
    vectors: int  # Its first row holds E. The second is spare, for the multipliers of the elimination.


def seed_halvings(largest_optical_depth: float) -> int:
    """Return the number of halvings after which single scattering is exact to about one part in a million."""
    return max(1, math.ceil(math.log2(largest_optical_depth)) + _HALVINGS_BELOW_UNIT_DEPTH)


@formula
def flux_weight(streams: Streams, stream: int) -> float:
    """Return a stream's element of W."""
    return 2.0 * streams.cosine[stream] * streams.weight[stream]


@formula
def next_legendre(degree: int, cosine: float, legendre: float, previous: float) -> float:
    """Return P_(l+1) from P_l and P_(l-1), by (l + 1) P_(l+1) = (2 l + 1) cosine P_l - l P_(l-1)."""
    return ((2 * degree + 1) * cosine * legendre - degree * previous) / (degree + 1)


@formula
def delta_m(optical_depth: float, albedo: float, peak: float) -> tuple[float, float]:
    """Return the optical depth and the albedo with the forward peak counted as unscattered (Wiscombe 1977).

    `peak` is that peak's share of the scattered light: the first Legendre moment beyond those that are kept.
    """
    scaled_depth = (1.0 - albedo * peak) * optical_depth
    scaled_albedo = (1.0 - peak) * albedo / (1.0 - albedo * peak)
    return scaled_depth, scaled_albedo


@formula
def _add_product(target: Array, left: Array, right: Array, streams: Streams, lanes: int) -> None:
    """Add the product left W right to `target`.

    The sum takes two streams at a time, to halve the stores. So the quadrature needs an even number of them.
    """
    size = len(streams.cosine)
    for inner in range(0, size - streams.views, 2):
        weight = flux_weight(streams, inner)
        next_weight = flux_weight(streams, inner + 1)
        for row in range(size):
            for column in range(size):
                for lane in range(lanes):
                    term = weight * left[row, inner, lane] * right[inner, column, lane]
                    next_term = next_weight * left[row, inner + 1, lane] * right[inner + 1, column, lane]
                    target[row, column, lane] += term + next_term


@formula
def _subtract_row(
    matrix: Array, row: int, pivot: int, first_column: int, multiplier: Array, lanes: int
) -> None:
    """Subtract `multiplier` (lane,) times the pivot's row from another row, from `first_column` on."""
    for column in range(first_column, matrix.shape[1]):
        for lane in range(lanes):
            matrix[row, column, lane] -= multiplier[lane] * matrix[pivot, column, lane]


@formula
def _solve(system: Array, right_side: Array, quadrature: int, multiplier: Array, lanes: int) -> None:
    """Replace `right_side` by the solution X of system X = right_side, by Gauss-Jordan elimination.

    No rows are exchanged, since the system is diagonally dominant. Its columns beyond the first `quadrature`
    are the identity's already. The system is destroyed, and `multiplier` (lane,) is scratch.

    `linear_algebra.invert` would be slower here. It takes one matrix at a time, while this eliminates in all
    lanes at once on the vector units. It would also go through the identity's columns, and leave a matrix
    product to be done.
    """
    for pivot in range(quadrature):
        for row in range(len(system)):
            if row != pivot:
                for lane in range(lanes):
                    multiplier[lane] = system[row, pivot, lane] / system[pivot, pivot, lane]
                _subtract_row(system, row, pivot, first_column=pivot + 1, multiplier=multiplier, lanes=lanes)
                _subtract_row(right_side, row, pivot, first_column=0, multiplier=multiplier, lanes=lanes)
    for pivot in range(quadrature):
        for column in range(len(system)):
            for lane in range(lanes):
                right_side[pivot, column, lane] /= system[pivot, pivot, lane]


@formula
def _fill_phase_matrices(moments: Array, degrees: int, cosine: Array, scratch: Array, lane: int) -> None:
    """Write the truncated phase function between each pair of streams, in the places of R and T.

    Forward it is the sum over l of (2 l + 1) chi_l P_l(mu) P_l(mu'), with the delta-M moments chi_l.
    Backward, the terms of odd degree change their sign.
    """
    size = len(cosine)
    peak = moments[degrees]
    backward = scratch[Matrix.reflection]
    forward = scratch[Matrix.transmission]
    legendre = scratch[Matrix.temporary, 0]
    previous = scratch[Matrix.temporary, 1]
    for row in range(size):
        legendre[row, lane] = 1.0
        previous[row, lane] = 0.0
        for column in range(size):
            backward[row, column, lane] = 0.0
            forward[row, column, lane] = 0.0
    for degree in range(degrees):
        coefficient = (2 * degree + 1) * (moments[degree] - peak) / (1.0 - peak)
        parity = -1.0 if degree % 2 else 1.0
        for row in range(size):
            for column in range(size):
                term = coefficient * legendre[row, lane] * legendre[column, lane]
                forward[row, column, lane] += term
                backward[row, column, lane] += parity * term
        for row in range(size):
            following = next_legendre(degree, cosine[row], legendre[row, lane], previous[row, lane])
            previous[row, lane] = legendre[row, lane]
            legendre[row, lane] = following


@formula
def seed_layer(
    optical_depth: float, albedo: float, moments: Array, streams: Streams, scratch: Array, lane: int
) -> None:
    """Write R, T and E of a layer that is thin enough to scatter only once, into one lane.

    R and T are albedo P (1 - exp(-optical depth / mu)) / (4 mu'), for the phase function P from mu' into mu.
    """
    cosine = streams.cosine
    degrees = 2 * (len(cosine) - streams.views)
    scaled_depth, scaled_albedo = delta_m(optical_depth, albedo, peak=moments[degrees])
    _fill_phase_matrices(moments, degrees, cosine, scratch, lane)
    for row in range(len(cosine)):
        scratch[Matrix.vectors, _DIRECT, row, lane] = math.exp(-scaled_depth / cosine[row])
        # Scatter exactly what the direct beam loses, or a thick conservative layer would gain energy.
        scattered = -0.25 * scaled_albedo * math.expm1(-scaled_depth / cosine[row])
        for column in range(len(cosine)):
            scratch[Matrix.reflection, row, column, lane] *= scattered / cosine[column]
            scratch[Matrix.transmission, row, column, lane] *= scattered / cosine[column]


@formula
def add_layer(below: Array, streams: Streams, scratch: Array, lanes: int) -> None:
    """Put each layer on top of a reflector, whose reflection matrix `below` becomes that of both.

    With Q = R W below for one bounce between the two, the adding equations are

        D = (1 - Q W)^-1 (T + Q E),
        U = below E + below W D,
        R_both = R + E U + T W U.

    D and U stay in the scratch array. `below` may be the layer's own R.
    """
    size = len(streams.cosine)
    reflection = scratch[Matrix.reflection]
    transmission = scratch[Matrix.transmission]
    direct = scratch[Matrix.vectors, _DIRECT]
    down = scratch[Matrix.down]
    up = scratch[Matrix.up]
    system = scratch[Matrix.temporary]

    for row in range(size):
        for column in range(size):
            for lane in range(lanes):
                system[row, column, lane] = 0.0
    _add_product(target=system, left=reflection, right=below, streams=streams, lanes=lanes)
    for row in range(size):
        for column in range(size):
            identity = 1.0 if row == column else 0.0
            weight = flux_weight(streams, column)
            for lane in range(lanes):
                bounce = system[row, column, lane]  # Q
                down[row, column, lane] = transmission[row, column, lane] + bounce * direct[column, lane]
                up[row, column, lane] = below[row, column, lane] * direct[column, lane]
                system[row, column, lane] = identity - weight * bounce
    _solve(system, down, size - streams.views, scratch[Matrix.vectors, _MULTIPLIERS, 0], lanes)
    _add_product(target=up, left=below, right=down, streams=streams, lanes=lanes)

    # R + E U goes through the spare matrix: a loop that read R and wrote `below`, which may be one and the
    # same, would not vectorise.
    spare = scratch[Matrix.temporary]
    for row in range(size):
        for column in range(size):
            for lane in range(lanes):
                spare[row, column, lane] = (
                    reflection[row, column, lane] + direct[row, lane] * up[row, column, lane]
                )
            for lane in range(lanes):
                below[row, column, lane] = spare[row, column, lane]
    _add_product(target=below, left=transmission, right=up, streams=streams, lanes=lanes)


@formula
def double_layer(streams: Streams, scratch: Array, lanes: int) -> None:
    """Put each layer on a copy of itself.

    R follows from `add_layer`. Then T becomes E D + T E + T W D, and E becomes E^2.
    """
    size = len(streams.cosine)
    transmission = scratch[Matrix.transmission]
    half_transmission = scratch[Matrix.half_transmission]
    direct = scratch[Matrix.vectors, _DIRECT]
    down = scratch[Matrix.down]
    add_layer(scratch[Matrix.reflection], streams, scratch, lanes)
    for row in range(size):
        for column in range(size):
            for lane in range(lanes):
                half_transmission[row, column, lane] = transmission[row, column, lane]
            for lane in range(lanes):
                direct_in_lower = direct[row, lane] * down[row, column, lane]
                direct_in_upper = half_transmission[row, column, lane] * direct[column, lane]
                transmission[row, column, lane] = direct_in_lower + direct_in_upper
    _add_product(target=transmission, left=half_transmission, right=down, streams=streams, lanes=lanes)
    for row in range(size):
        for lane in range(lanes):
            direct[row, lane] *= direct[row, lane]

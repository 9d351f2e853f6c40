"""A homogeneous scattering layer by discrete ordinates, averaged over azimuth, with delta-M scaling.

Let S be the sum and D the difference of the downward and the upward radiance, each a vector over the streams.
In optical depth they obey

    S' = -odd D,    D' = -even S,

where the matrices `even` and `odd` hold the extinction, less the scattering by the phase function's even or
odd Legendre moments. A layer that is lit alike from both sides has D = X S at its top, and one that is lit
oppositely has S = Y D. With h for half the layer's optical depth and z = h^2 odd even,

    X = h even F,    Y = F h odd,    F = tanh(sqrt(z)) / sqrt(z).

A Pade approximant of F holds in a layer that is far from thin, so we start there. The identity
tanh(2 x) = 2 tanh(x) / (1 + tanh(x)^2) then doubles the layer as often as needed. At the end, its reflection
and transmission matrices are

    R = (1 + X)^-1 - (1 + Y)^-1,    T = (1 + X)^-1 + (1 + Y)^-1 - 1.

A stream of zero weight takes no part in the quadrature, and so serves as a direction of view.
"""

import math

import numpy as np

from ...arrays import Array, OutArray, Real, Span
from ...fields import Fields
from ...maths.linear_algebra import invert
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import spanned
from .records import Streams


class _Matrix(Fields):
    """The matrices (stream, stream) of the scratch array, in which one layer is doubled."""

    symmetric: int  # X, of the layer that is lit alike from both sides
    antisymmetric: int  # Y, of the layer that is lit oppositely. It must follow X.
    factor: int  # by which the next step multiplies X and Y
    first_spare: int
    second_spare: int
    # Its first row is Y times the radiance's lag behind a source that is linear in optical depth, divided
    # by half the layer's optical depth. Its second row is spare.
    ramp: int


def halvings_for(deepest: float, streams: Streams) -> int:
    """Return how often a layer of optical depth `deepest` must be halved for the Pade approximant.

    After so many halvings it is within about one part in ten million, along every stream.
    """
    return max(1, math.ceil(math.log2(deepest / (2 * streams.cosine.min()))))


@formula
def _multiply(left: Array, right: Array, product: Array) -> None:
    """Write the matrix product of `left` and `right` into `product`, which must be neither of them."""
    size = len(left)
    for row in range(size):
        for column in range(size):
            total = 0.0
            for inner in range(size):
                total += left[row, inner] * right[inner, column]
            product[row, column] = total


@formula
def _scale_and_shift(matrix: Array, scale: float, shift: float, result: Array) -> None:
    """Write scale * matrix + shift * identity into `result`, which may be the matrix itself."""
    for row in range(len(result)):
        for column in range(len(result)):
            result[row, column] = scale * matrix[row, column] + (shift if row == column else 0.0)


@formula
def _start_to_first_order(
    half_depth: Real, albedo: Real, moments: Array, layer: Span, streams: Streams, scratch: Array
) -> None:
    """Set X = h even and Y = h odd, for a layer whose optical depth is twice `half_depth` before scaling.

    Delta-M scaling takes the first moment that the streams cannot hold as a forward peak f. Then

        mu[i] even[i, j] = (1 - albedo f) delta[i, j] - albedo sum_l (2 l + 1) (g_l - f) P_l[i] P_l[j] w[j]

    with the sum over the even degrees l of the moments g_l, and `odd` likewise. P_l is Legendre's polynomial
    at the streams' cosines mu, and w their weights.
    """
    cosine = streams.cosine
    size = len(cosine)
    degrees = 2 * (size - streams.views)
    forward_peak = moments[degrees, layer]
    legendre = scratch[_Matrix.first_spare, 0]
    previous_legendre = scratch[_Matrix.first_spare, 1]

    for row in range(size):
        legendre[row] = 1.0
        previous_legendre[row] = 0.0
        scratch[_Matrix.ramp, 0, row] = 1.0
        for column in range(size):
            scratch[_Matrix.symmetric, row, column] = 0.0
            scratch[_Matrix.antisymmetric, row, column] = 0.0
        extinction = half_depth * (1.0 - albedo * forward_peak) * (1.0 / cosine[row])
        scratch[_Matrix.symmetric, row, row] = extinction
        scratch[_Matrix.antisymmetric, row, row] = extinction

    for degree in range(degrees):
        strength = half_depth * albedo * (2.0 * degree + 1.0) * (moments[degree, layer] - forward_peak)
        matrix = scratch[_Matrix.symmetric + degree % 2]  # X for an even degree, and Y for an odd one
        for row in range(size):
            scattered = strength * legendre[row] * (1.0 / cosine[row])
            for column in range(size):
                matrix[row, column] -= scattered * streams.weight[column] * legendre[column]
        # Bonnet's recurrence: (l + 1) P_(l+1) = (2 l + 1) mu P_l - l P_(l-1).
        for row in range(size):
            current = legendre[row]
            higher = (2.0 * degree + 1.0) * cosine[row] * current - float(degree) * previous_legendre[row]
            previous_legendre[row] = current
            legendre[row] = higher * (1.0 / (degree + 1))


@formula
def _make_starting_factor(scratch: Array) -> None:
    """Replace z in the matrix `factor` by the Pade approximant of F = tanh(sqrt(z)) / sqrt(z).

    That is (945 + 105 z + z^2) / (945 + 420 z + 15 z^2). It takes fewer products of matrices in the form
    (1 + (882 + 77 z) / (63 + 28 z + z^2)) / 15.
    """
    factor = scratch[_Matrix.factor]
    linear = scratch[_Matrix.first_spare]
    denominator = scratch[_Matrix.second_spare]
    _scale_and_shift(factor, scale=1.0, shift=28.0, result=linear)
    _multiply(factor, linear, product=denominator)
    _scale_and_shift(denominator, scale=1.0, shift=63.0, result=denominator)
    invert(denominator, len(denominator))
    _scale_and_shift(factor, scale=77.0, shift=882.0, result=linear)
    _multiply(denominator, linear, product=factor)
    _scale_and_shift(factor, scale=1 / 15, shift=1 / 15, result=factor)


@formula
def _make_doubling_factor(scratch: Array) -> None:
    """Replace Y X in the matrix `factor` by 2 (1 + Y X)^-1, which stands for tanh(2 x) / tanh(x)."""
    factor = scratch[_Matrix.factor]
    _scale_and_shift(factor, scale=0.5, shift=0.5, result=factor)
    invert(factor, len(factor))


@formula
def _grow(scratch: Array, is_first_step: bool) -> None:
    """Take X and Y from first order to their full values in the first step, and later to twice the depth."""
    symmetric = scratch[_Matrix.symmetric]
    antisymmetric = scratch[_Matrix.antisymmetric]
    factor = scratch[_Matrix.factor]
    _multiply(antisymmetric, symmetric, product=factor)
    if is_first_step:
        _make_starting_factor(scratch)
    else:
        _make_doubling_factor(scratch)

    grown_symmetric = scratch[_Matrix.first_spare]
    grown_antisymmetric = scratch[_Matrix.second_spare]
    _multiply(symmetric, factor, product=grown_symmetric)
    _multiply(factor, antisymmetric, product=grown_antisymmetric)
    _scale_and_shift(grown_symmetric, scale=1.0, shift=0.0, result=symmetric)
    _scale_and_shift(grown_antisymmetric, scale=1.0, shift=0.0, result=antisymmetric)

    # The ramp grows as Y does. It is per unit of optical depth, so each doubling also halves it.
    ramp = scratch[_Matrix.ramp, 0]
    grown_ramp = scratch[_Matrix.ramp, 1]
    for row in range(len(ramp)):
        grown_ramp[row] = 0.0
        for column in range(len(ramp)):
            grown_ramp[row] += factor[row, column] * ramp[column]
    for row in range(len(ramp)):
        ramp[row] = grown_ramp[row] * (1.0 if is_first_step else 0.5)


@formula
def _store_response(
    scratch: Array, views: int, layer: Span, reflection: Array, transmission: Array, ramp_emission: Array
) -> None:
    """Write the views' rows of R and T (view, stream, layer), and the ramp's emission (view, layer)."""
    size = scratch.shape[1]
    # The two spare matrices receive (1 + X)^-1 and (1 + Y)^-1. A loop has the inversion compiled only once.
    for side in range(2):
        inverse = scratch[_Matrix.first_spare + side]
        _scale_and_shift(scratch[_Matrix.symmetric + side], scale=1.0, shift=1.0, result=inverse)
        invert(inverse, size)

    for view in range(views):
        row = size - views + view
        emitted = 0.0
        for stream in range(size):
            symmetric_part = scratch[_Matrix.first_spare, row, stream]
            antisymmetric_part = scratch[_Matrix.second_spare, row, stream]
            transmitted = symmetric_part + antisymmetric_part - (1.0 if row == stream else 0.0)
            reflection[view, stream, layer] = symmetric_part - antisymmetric_part
            transmission[view, stream, layer] = transmitted
            emitted += antisymmetric_part * scratch[_Matrix.ramp, 0, stream] - transmitted
        ramp_emission[view, layer] = emitted


def _plan_layer_response(optical_depth: Array, streams: Streams, doublings: int) -> Plan:
    layers = len(optical_depth)
    size = len(streams.cosine)
    depths = int(doublings) + 1
    views = int(streams.views)
    outputs = {
        "reflection": Output((depths, views, size, layers)),
        "transmission": Output((depths, views, size, layers)),
        "ramp_emission": Output((depths, views, layers)),
    }
    scratch = Output((_Matrix.width, size, size))
    return Plan(items=1, outputs=outputs, scratch=scratch, across=layers, packed=True)


@kernel(_plan_layer_response, np.float64)
def layer_response(
    item: int,
    scratch: Array,
    optical_depth: Array,
    albedo: Array,
    moments: Array,
    streams: Streams,
    halvings: int,
    doublings: int,
    reflection: OutArray,
    transmission: OutArray,
    ramp_emission: OutArray,
) -> None:
    """Compute how homogeneous layers reflect, transmit and emit, by the equations at the top of this module.

    Each layer is solved at its own optical depth, and at 2, 4, ... 2**doublings times that. The outputs have
    these along their axis `depth`. A layer's emissivity is what reflection and transmission leave of 1.
    A work item is one layer. No argument has a unit.

    Args:
        optical_depth: (layer,), above 0.
        albedo: (layer,), the single-scattering albedo.
        moments: (moment, layer), the phase function's Legendre moments, from the zeroth. There is one more
            of them than the quadrature has streams in both hemispheres.
        streams: the directions in one hemisphere.
        halvings: how often the layers are halved before they are doubled again, from `halvings_for`.
        doublings: how often they are doubled beyond their own optical depth.

    Outputs:
        reflection: (depth, view, stream, layer), the share of each incident stream's radiance that is
            reflected along the view.
        transmission: (depth, view, stream, layer), the share that is transmitted, with the direct beam.
        ramp_emission: (depth, view, layer), the radiance from a source that is 0 at the viewed face, 1 at
            the other, and linear in optical depth.

    Scratch:
        (_Matrix, stream, stream).
    """
    _, layer = spanned(item, len(optical_depth))
    half_depth = optical_depth[layer] * (0.5 / (1 << halvings))
    _start_to_first_order(half_depth, albedo[layer], moments, layer, streams, scratch)
    # After each step the layer has 2**step times its own optical depth.
    for step in range(-halvings, doublings + 1):
        _grow(scratch, is_first_step=step == -halvings)
        if step >= 0:
            _store_response(
                scratch,
                streams.views,
                layer,
                reflection=reflection[step],
                transmission=transmission[step],
                ramp_emission=ramp_emission[step],
            )

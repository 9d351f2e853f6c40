"""A homogeneous scattering layer: the matrix exponential of a thin slab, then repeated adding."""

import numpy as np
from scipy.linalg import expm

from ....kernels.arrays import Array
from ....kernels.physics.optics.records import Streams

_FURTHER_HALVINGS = 12  # so that the slab's emission is linear in its depth


def _apply(matrix: Array, vector: Array) -> Array:
    return np.einsum("lij,lj->li", matrix, vector)


def thin_slab(depth: Array, albedo: Array, moments: Array, streams: Streams) -> tuple[Array, Array]:
    """Reflection and transmission matrices (layer, stream, stream)."""
    size, degree = len(streams.cosine), np.arange(moments.shape[1])
    legendre = np.polynomial.legendre.legvander(streams.cosine, degree[-1])
    strength = 0.5 * albedo[:, None] * (2 * degree + 1) * moments
    forward, backward = (
        np.einsum("ld,id,jd,j->lij", strength * sign**degree, legendre, legendre, streams.weight)
        for sign in (1, -1)
    )
    loss, gain = (np.eye(size) - forward) / streams.cosine[:, None], backward / streams.cosine[:, None]
    propagator = expm(np.block([[-loss, gain], [-gain, loss]]) * depth[:, None, None])
    transmit = np.linalg.inv(propagator[:, size:, size:])
    return propagator[:, :size, size:] @ transmit, transmit


def layer_response(
    depth: Array, albedo: Array, moments: Array, streams: Streams, halvings: int, doublings: int
) -> tuple[Array, Array, Array]:
    """Reflection and transmission (depth, view, stream, layer), and ramp emission (depth, view, layer)."""
    moments, halvings = moments.T, halvings + _FURTHER_HALVINGS
    quadrature = len(streams.cosine) - streams.views
    peak = moments[:, 2 * quadrature]
    reflect, transmit = thin_slab(
        (1 - albedo * peak) * depth / 2**halvings,
        (1 - peak) * albedo / (1 - albedo * peak),
        (moments[:, : 2 * quadrature] - peak[:, None]) / (1 - peak[:, None]),
        streams,
    )
    ramp = (1 - (reflect + transmit).sum(axis=2)) / 2
    results = []
    for _ in range(halvings + doublings):
        emissivity = 1 - (reflect + transmit).sum(axis=2)
        through = transmit @ np.linalg.inv(np.eye(len(streams.cosine)) - reflect @ reflect)
        # The near half's source runs from 0 to 1/2, the far half's from 1/2 to 1.
        from_far, from_near = (emissivity + ramp) / 2, (emissivity - ramp) / 2
        ramp = ramp / 2 + _apply(through, from_far + _apply(reflect, from_near))
        reflect, transmit = reflect + through @ reflect @ transmit, through @ transmit
        results.append((reflect[:, quadrature:], transmit[:, quadrature:], ramp[:, quadrature:]))
    reflection, transmission, ramp_emission = (
        np.moveaxis(np.array(part), 1, -1) for part in zip(*results[halvings - 1 :], strict=True)
    )
    return reflection, transmission, ramp_emission

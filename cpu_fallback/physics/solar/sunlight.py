"""Sunlight on a stack of layers, with the quadrature's weights folded into the matrices.

So that a sun can be a stream here too, each view gets a vanishing weight, which is divided out at the end.
"""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.physics.optics.records import Stack, Streams
from ..optics.layer import thin_slab

_BEAM_WEIGHT = 1e-9


def _doubled(reflection: Array, transmission: Array, doublings: int) -> tuple[Array, Array]:
    """Return the matrices (column, stream, stream) of a layer that is 2**doublings times as thick."""
    identity = np.eye(reflection.shape[-1])
    for _ in range(doublings):
        after_bounces = transmission @ np.linalg.inv(identity - reflection @ reflection)
        reflection = reflection + after_bounces @ reflection @ transmission
        transmission = after_bounces @ transmission
    return reflection, transmission


def reflect_sunlight(stack: Stack, streams: Streams, halvings: int) -> tuple[Array, Array]:
    """Return the nadir reflectance and the albedo, each (column, sun)."""
    quadrature = len(streams.cosine) - streams.views
    degrees = 2 * quadrature
    nadir = quadrature
    suns = slice(nadir + 1, None)
    sun_cosine = streams.cosine[suns]
    streams = streams._replace(weight=np.maximum(streams.weight, _BEAM_WEIGHT))
    flux_weight = 2 * streams.cosine * streams.weight
    flux_weight[:quadrature] /= flux_weight.sum()  # or the views' weights would add energy
    identity = np.eye(len(streams.cosine))

    below = stack.surface_albedo[:, None, None] * np.ones_like(identity) * flux_weight
    correction = 0.0
    for layer in reversed(range(stack.depth.shape[1])):
        albedo = stack.albedo[:, layer, None]
        moments = stack.moments[:, layer]
        # The delta-M scaling of Wiscombe 1977.
        peak = moments[:, degrees, None]
        kept_extinction = 1 - albedo * peak
        scaled_depth = kept_extinction * stack.depth[:, layer, None]
        scaled_albedo = albedo * ((1 - peak) / kept_extinction)
        truncated_moments = moments[:, :degrees] - peak

        seed_depth = scaled_depth[:, 0] / 2**halvings
        reflection, transmission = thin_slab(
            seed_depth, scaled_albedo[:, 0], truncated_moments / (1 - peak), streams
        )
        reflection, transmission = _doubled(reflection, transmission, halvings)
        rising = np.linalg.solve(identity - below @ reflection, below @ transmission)
        below = reflection + transmission @ rising

        # Single scattering gets the true phase function (Nakajima and Tanaka 1988, Eq. 15).
        coefficients = truncated_moments * (2 * np.arange(degrees) + 1)
        missed_phase = stack.phase[:, layer] - np.polynomial.legendre.legval(-sun_cosine, coefficients.T)
        down_and_up = np.exp(-scaled_depth * (1 + 1 / sun_cosine))
        of_layer = albedo / kept_extinction * missed_phase * (1 - down_and_up) / (4 * (1 + sun_cosine))
        correction = correction * down_and_up + of_layer

    reflection_function = below[..., suns] / flux_weight[suns]  # (column, outgoing stream, sun)
    reflectance = reflection_function[:, nadir] + correction
    return reflectance, flux_weight[:quadrature] @ reflection_function[:, :quadrature]

"""Sunlight on a stack of layers. Each sun is a stream of vanishing weight."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.physics.optics.records import Stack, Streams
from ..optics.layer import thin_slab

_BEAM_WEIGHT = 1e-9


def reflect_sunlight(stack: Stack, streams: Streams, halvings: int) -> tuple[Array, Array]:
    """Nadir reflectance and albedo (column, sun)."""
    nadir = len(streams.cosine) - streams.views
    streams = streams._replace(weight=np.maximum(streams.weight, _BEAM_WEIGHT))
    flux = 2 * streams.cosine * streams.weight
    sun = streams.cosine[nadir + 1 :]
    identity = np.eye(len(streams.cosine))
    flux[:nadir] /= flux.sum()
    below, correction = stack.surface_albedo[:, None, None] * np.ones_like(identity) * flux, 0.0
    for depth, albedo, moments, phase in zip(*(own.swapaxes(0, 1)[::-1] for own in stack[:4]), strict=True):
        peak = moments[:, 2 * nadir, None]
        kept, truncated = 1 - albedo[:, None] * peak, moments[:, : 2 * nadir] - peak
        reflect, transmit = thin_slab(
            kept[:, 0] * depth / 2**halvings,
            albedo * ((1 - peak) / kept)[:, 0],
            truncated / (1 - peak),
            streams,
        )
        for _ in range(halvings):
            through = transmit @ np.linalg.inv(identity - reflect @ reflect)
            reflect, transmit = reflect + through @ reflect @ transmit, through @ transmit
        below = reflect + transmit @ np.linalg.solve(identity - below @ reflect, below @ transmit)
        missed = phase - np.polynomial.legendre.legval(-sun, (truncated * (2 * np.arange(2 * nadir) + 1)).T)
        passing = np.exp(-kept * depth[:, None] * (1 + 1 / sun))
        correction = correction * passing + albedo[:, None] / kept * missed * (1 - passing) / (4 * (1 + sun))
    function = below[..., nadir + 1 :] / flux[nadir + 1 :]
    return function[:, nadir] + correction, flux[:nadir] @ function[:, :nadir]

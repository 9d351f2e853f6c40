"""A homogeneous scattering layer, from the matrix exponential of a thin slab and then repeated adding."""

import numpy as np
from scipy.linalg import expm

from ....kernels.arrays import Array
from ....kernels.physics.optics.records import Streams

_FURTHER_HALVINGS = 12  # beyond the kernel's, so that the slab's emission is linear in its optical depth


def _apply(matrix: Array, vector: Array) -> Array:
    """Multiply each layer's matrix (layer, stream, stream) by its vector (layer, stream)."""
    return np.einsum("lij,lj->li", matrix, vector)


def thin_slab(optical_depth: Array, albedo: Array, moments: Array, streams: Streams) -> tuple[Array, Array]:
    """Return the reflection and transmission matrices (layer, stream, stream) of thin layers.

    The optical depth and the single-scattering albedo are (layer,), and the Legendre moments (layer, moment).
    In optical depth, the radiances obey down' = -loss down + gain up, and up' = -gain down + loss up.
    """
    size = len(streams.cosine)
    degree = np.arange(moments.shape[1])
    legendre = np.polynomial.legendre.legvander(streams.cosine, degree[-1])
    strength = 0.5 * albedo[:, None] * (2 * degree + 1) * moments
    # The scattering from stream j into stream i, within one hemisphere and from the other.
    forward = np.einsum("ld,id,jd,j->lij", strength, legendre, legendre, streams.weight)
    backward = np.einsum("ld,id,jd,j->lij", strength * (-1) ** degree, legendre, legendre, streams.weight)
    loss = (np.eye(size) - forward) / streams.cosine[:, None]
    gain = backward / streams.cosine[:, None]

    propagator = expm(np.block([[-loss, gain], [-gain, loss]]) * optical_depth[:, None, None])
    transmission = np.linalg.inv(propagator[:, size:, size:])
    reflection = propagator[:, :size, size:] @ transmission
    return reflection, transmission


def _emissivity(reflection: Array, transmission: Array) -> Array:
    """Return the emissivity (layer, stream) by Kirchhoff's law."""
    return 1 - (reflection + transmission).sum(axis=2)


def _doubled(reflection: Array, transmission: Array, ramp_emission: Array) -> tuple[Array, Array, Array]:
    """Add each layer to a copy of itself, and return the same three quantities for the pair."""
    emissivity = _emissivity(reflection, transmission)
    identity = np.eye(reflection.shape[1])
    # What leaves the viewed face per unit of radiance between the halves, after any number of reflections.
    escape = transmission @ np.linalg.inv(identity - reflection @ reflection)
    # The near half's source runs from 0 to 1/2, and the far half's from 1/2 to 1. Both emit into the middle.
    from_far_half = (emissivity + ramp_emission) / 2
    from_near_half = (emissivity - ramp_emission) / 2
    pair_emission = ramp_emission / 2 + _apply(escape, from_far_half + _apply(reflection, from_near_half))
    pair_reflection = reflection + escape @ reflection @ transmission
    pair_transmission = escape @ transmission
    return pair_reflection, pair_transmission, pair_emission


def layer_response(
    optical_depth: Array, albedo: Array, moments: Array, streams: Streams, halvings: int, doublings: int
) -> tuple[Array, Array, Array]:
    """Return the reflection, the transmission and the ramp emission, shaped as the kernel has them."""
    halvings = halvings + _FURTHER_HALVINGS
    first_view = len(streams.cosine) - streams.views
    degrees = 2 * first_view

    # Delta-M scaling.
    layer_moments = moments.T
    forward_peak = layer_moments[:, degrees]
    slab_depth = (1 - albedo * forward_peak) * optical_depth / 2**halvings
    scaled_albedo = (1 - forward_peak) * albedo / (1 - albedo * forward_peak)
    scaled_moments = (layer_moments[:, :degrees] - forward_peak[:, None]) / (1 - forward_peak[:, None])

    reflection, transmission = thin_slab(slab_depth, scaled_albedo, scaled_moments, streams)
    ramp_emission = _emissivity(reflection, transmission) / 2
    reflections = []
    transmissions = []
    ramp_emissions = []
    for step in range(1 - halvings, doublings + 1):
        reflection, transmission, ramp_emission = _doubled(reflection, transmission, ramp_emission)
        if step >= 0:  # The layers now have 2**step times their own optical depth.
            reflections.append(reflection[:, first_view:])
            transmissions.append(transmission[:, first_view:])
            ramp_emissions.append(ramp_emission[:, first_view:])
    return (
        np.moveaxis(np.array(reflections), 1, -1),
        np.moveaxis(np.array(transmissions), 1, -1),
        np.moveaxis(np.array(ramp_emissions), 1, -1),
    )

"""Sunlight reflected by a stack of layers, by doubling and adding."""

import math

import numpy as np

from ...arrays import Array, OutArray
from ...runtime.core import Output, Plan, formula, kernel, tile
from ..optics.records import Stack, Streams
from .doubling import Matrix, add_layer, delta_m, double_layer, flux_weight, next_legendre, seed_layer

_COLUMNS_PER_TILE = 32  # on the CPU


@formula
def _truncated_phase(moments: Array, degrees: int, cosine: float) -> float:
    """Return the phase function that the streams carry, times 1 - peak, at a scattering angle's cosine."""
    peak = moments[degrees]
    phase = 0.0
    previous = 0.0
    legendre = 1.0
    for degree in range(degrees):
        phase += (2 * degree + 1) * (moments[degree] - peak) * legendre
        following = next_legendre(degree, cosine, legendre, previous)
        previous = legendre
        legendre = following
    return phase


@formula
def _single_scattering_correction(stack: Stack, column: int, sun: int, cosine: float, degrees: int) -> float:
    """Return what the nadir reflectance gains if single scattering has the true phase function.

    This is Nakajima and Tanaka 1988, Eq. 15. For a sun of this cosine mu, each layer adds

        albedo / (1 - albedo peak) * (P_true - P_truncated) * (t_top - t_base) / (4 (1 + mu)),

    where t is the delta-M transmittance from the sun down to a face of the layer, and back up to the zenith.
    """
    correction = 0.0
    to_top_and_back = 1.0
    for layer in range(stack.depth.shape[1]):
        moments = stack.moments[column, layer]
        albedo = stack.albedo[column, layer]
        peak = moments[degrees]
        scaled_depth, _ = delta_m(stack.depth[column, layer], albedo, peak)
        to_base_and_back = to_top_and_back * math.exp(-scaled_depth * (1.0 + 1.0 / cosine))
        missed_phase = stack.phase[column, layer, sun] - _truncated_phase(moments, degrees, -cosine)
        correction += albedo / (1.0 - albedo * peak) * missed_phase * (to_top_and_back - to_base_and_back)
        to_top_and_back = to_base_and_back
    return correction / (4.0 * (1.0 + cosine))


def _plan_sunlight(stack: Stack, streams: Streams) -> Plan:
    size = len(streams.cosine)
    columns = len(stack.depth)
    for_each_sun = Output((columns, int(streams.views) - 1))
    return Plan(
        items=1,
        outputs={"reflectance": for_each_sun, "albedo": for_each_sun},
        scratch=Output((Matrix.width + 1, size, size)),
        across=columns,
        lanes=_COLUMNS_PER_TILE,
    )


@kernel(_plan_sunlight, np.float64)
def reflect_sunlight(
    item: int,
    scratch: Array,
    stack: Stack,
    streams: Streams,
    halvings: int,
    reflectance: OutArray,
    albedo: OutArray,
) -> None:
    """Compute the nadir reflectance and the albedo of layers above a Lambertian surface.

    From the surface up, each layer is built by doubling and is then added to what lies below it. A nadir view
    needs only the mean over azimuth. A work item is a tile of columns.

    Args:
        stack: the columns' layers, from the top down, and their surfaces.
        streams: the quadrature, and then as views the nadir and each sun.
        halvings: how often a layer is halved to give its seed, from `seed_halvings`.

    Outputs:
        reflectance: (column, sun), pi times the upward radiance at the nadir over the incident irradiance.
        albedo: (column, sun), the upward irradiance over the incident one.

    Scratch:
        (Matrix and one more, stream, stream, lane). The last is the reflection of all that lies below.
    """
    _, first_column, lanes = tile(item, len(stack.depth), scratch)
    below = scratch[Matrix.width]
    size = len(streams.cosine)
    quadrature = size - streams.views
    for outgoing in range(size):
        for incoming in range(size):
            for lane in range(lanes):
                below[outgoing, incoming, lane] = stack.surface_albedo[first_column + lane]

    for layer in range(stack.depth.shape[1] - 1, -1, -1):
        for lane in range(lanes):
            column = first_column + lane
            seed_depth = stack.depth[column, layer] * 0.5**halvings
            seed_layer(
                seed_depth, stack.albedo[column, layer], stack.moments[column, layer], streams, scratch, lane
            )
        for _ in range(halvings):
            double_layer(streams, scratch, lanes)
        add_layer(below, streams, scratch, lanes)

    nadir = quadrature  # the first of the views
    for lane in range(lanes):
        column = first_column + lane
        for sun in range(streams.views - 1):
            beam = nadir + 1 + sun
            flux = 0.0
            for outgoing in range(quadrature):
                flux += flux_weight(streams, outgoing) * below[outgoing, beam, lane]
            albedo[column, sun] = flux
            correction = _single_scattering_correction(
                stack, column, sun, cosine=streams.cosine[beam], degrees=2 * quadrature
            )
            reflectance[column, sun] = below[nadir, beam, lane] + correction

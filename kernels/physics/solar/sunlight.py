"""Sunlight reflected by a stack of layers, by doubling and adding."""

import math

import numpy as np

from ...arrays import Array
from ...runtime.core import Output, Plan, formula, kernel, tile
from ..optics.records import Stack, Streams
from .doubling import MATRICES, delta_m, double, put_on, seed


@formula
def _truncated_phase(moments: Array, degrees: int, cosine: float) -> float:
    total, previous, legendre = 0.0, 0.0, 1.0
    for degree in range(degrees):
        total += (2 * degree + 1) * (moments[degree] - moments[degrees]) * legendre
        previous, legendre = (
            legendre,
            ((2 * degree + 1) * cosine * legendre - degree * previous) / (degree + 1),
        )
    return total


@formula
def _single_scattering_correction(stack: Stack, column: int, sun: int, cosine: float, degrees: int) -> float:
    """The true phase function in place of the truncated one (Nakajima and Tanaka 1988, Eq. 15)."""
    correction, reaching = 0.0, 1.0
    for layer in range(stack.depth.shape[1]):
        moments, albedo = stack.moments[column, layer], stack.albedo[column, layer]
        depth = delta_m(stack.depth[column, layer], albedo, moments[degrees])[0]
        passing = reaching * math.exp(-depth * (1.0 + 1.0 / cosine))
        missed = stack.phase[column, layer, sun] - _truncated_phase(moments, degrees, -cosine)
        correction += albedo / (1.0 - albedo * moments[degrees]) * missed * (reaching - passing)
        reaching = passing
    return correction / (4.0 * (1.0 + cosine))


def _plan(stack: Stack, streams: Streams, halvings: int) -> Plan:
    size, result = len(streams.cosine), Output((len(stack.depth), int(streams.views) - 1))
    return Plan(1, (result, result), Output((MATRICES + 1, size, size)), across=len(stack.depth), lanes=32)


@kernel(_plan, np.float64)
def reflect_sunlight(
    item: int,
    scratch: Array,
    stack: Stack,
    streams: Streams,
    halvings: int,
    reflectance: Array,
    albedo: Array,
) -> None:
    """The streams' views are the nadir and then the suns -> nadir reflectance and albedo (column, sun)."""
    _, first, width = tile(item, len(stack.depth), scratch)
    below, size = scratch[MATRICES], len(streams.cosine)
    nadir = size - streams.views
    for i in range(size):
        for j in range(size):
            for lane in range(width):
                below[i, j, lane] = stack.surface_albedo[first + lane]
    for layer in range(stack.depth.shape[1] - 1, -1, -1):
        for column in range(first, first + width):
            thin = stack.depth[column, layer] * 0.5**halvings
            seed(
                thin,
                stack.albedo[column, layer],
                stack.moments[column, layer],
                streams,
                scratch,
                column - first,
            )
        for _ in range(halvings):
            double(streams, scratch, width)
        put_on(below, streams, scratch, width)
    for column in range(first, first + width):
        for sun in range(streams.views - 1):
            beam, flux = nadir + 1 + sun, 0.0
            for i in range(nadir):
                flux += 2.0 * streams.cosine[i] * streams.weight[i] * below[i, beam, column - first]
            correction = _single_scattering_correction(stack, column, sun, streams.cosine[beam], 2 * nadir)
            reflectance[column, sun] = below[nadir, beam, column - first] + correction
            albedo[column, sun] = flux

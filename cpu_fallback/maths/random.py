"""Perturbations from the counter-based generator Philox-4x32-10 (Salmon et al. 2011)."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.maths.records import Draws, Perturbation
from ...numerics.rows import as_matrix

# Philox's published constants.
_ROUNDS = 10
_FIRST_MULTIPLIER = np.uint64(0xD2511F53)
_SECOND_MULTIPLIER = np.uint64(0xCD9E8D57)
_KEY_STEPS = np.array([0x9E3779B9, 0xBB67AE85], np.uint32)

_UNIFORM_BITS = 23  # the top bits of a word that make a uniform number


def philox(counter: Array, key: Array) -> Array:
    """Return random words (4, ...) for counters (4, ...) and a key (2,). All are 32-bit words."""
    words = counter.astype(np.uint32)
    key = key.astype(np.uint32)
    for _ in range(_ROUNDS):
        first_product = words[0] * _FIRST_MULTIPLIER
        second_product = words[2] * _SECOND_MULTIPLIER
        mixed = [
            (second_product >> 32) ^ words[1] ^ key[0],
            second_product,
            (first_product >> 32) ^ words[3] ^ key[1],
            first_product,
        ]
        words = np.array(mixed).astype(np.uint32)  # which keeps each one's low word
        key = key + _KEY_STEPS
    return words


def draw_normals(source: Perturbation, draws: Draws) -> Array:
    """Return standard normal numbers (sample * draw, normal), by Box and Muller's transform."""
    blocks = np.arange((source.rank + 3) // 4)  # of four numbers each
    counter = np.broadcast_arrays(draws.sample[:, None, None], draws.draw[:, None], source.stream, blocks)
    words = philox(np.array(counter), np.array([draws.seed_low, draws.seed_high]))
    bits = words >> (32 - _UNIFORM_BITS)
    # Each is (pair, sample, draw, block).
    radius = np.sqrt(-2 * np.log((bits[::2] + 0.5) / 2**_UNIFORM_BITS))
    angle = 2 * np.pi * bits[1::2] / 2**_UNIFORM_BITS
    cosine_part = radius * np.cos(angle)
    sine_part = radius * np.sin(angle)
    normals = np.stack([cosine_part[0], sine_part[0], cosine_part[1], sine_part[1]], axis=3)
    return normals.reshape(len(draws.sample) * len(draws.draw), -1)[:, : source.rank]


def perturb(values: Array, scale: Array, source: Perturbation, normals: Array) -> Array:
    """Return values + scale * (factor @ normals) as (row, element), held within the physical range."""
    values = np.repeat(values, len(normals) // len(values), axis=0)
    scale = np.repeat(scale, len(normals) // len(scale), axis=0)
    errors = scale * (normals @ as_matrix(source.factor, source.rank).T)
    if source.is_relative:
        errors = errors * values
    return np.clip(values + errors, source.low, source.high)

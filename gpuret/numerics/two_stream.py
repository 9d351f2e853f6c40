"""The Eddington solution for one layer in its textbook form: Di Natale et al. 2017, Eqs. 1 to 7."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array
from ..kernels.physics.infrared.records import FADING_RATES


def _mean_exp(x: Array) -> Array:
    """Of exp(x t) for t from 0 to 1."""
    return np.where(abs(x) < 1e-4, 1 + x / 2 + x * x / 6, np.expm1(x) / x)


class _Solution(NamedTuple):
    """The mean intensity is a exp(-kx) + b exp(-k(1 - x)) + c exp(growth x); its slope gives the net flux."""

    absorption: Array
    transport: Array
    k: Array
    growth: Array
    a: Array
    b: Array
    c: Array


def _solve(
    absorption: Array, scattering: Array, forward: Array, base: Array, top: Array, below: Array, above: Array
) -> _Solution:
    absorption = absorption + np.maximum(4e-6 + 1e-5 * scattering.real - absorption.real, 0)
    transport = absorption + scattering - forward
    k, growth = np.sqrt(3 * absorption * transport), np.log(top / base)
    c = base * k**2 / (k**2 - growth**2)
    q, tilt, decay = 2 * k / (3 * transport), 2 * growth / (3 * transport), np.exp(-k)
    at_base, at_top = below - c * (1 - tilt), above - c * (1 + tilt) * top / base
    determinant = (1 + q) ** 2 - (decay * (1 - q)) ** 2
    a = (at_base * (1 + q) - at_top * decay * (1 - q)) / determinant
    b = (at_top * (1 + q) - at_base * decay * (1 - q)) / determinant
    return _Solution(absorption, transport, k, growth, a, b, c)


def diffuse_leaving(*layer: Array) -> tuple[Array, Array]:
    """Down from the base and up from the top. The arguments are those of `leaving_base` without a view."""
    *_, k, growth, a, b, c = _solve(*layer)
    below, above = layer[-2:]
    return 2 * (a + b * np.exp(-k) + c) - below, 2 * (a * np.exp(-k) + b + c * np.exp(growth)) - above


def leaving_base(
    absorption: Array,
    scattering: Array,
    forward: Array,
    base: Array,
    top: Array,
    cosine: Array,
    below: Array,
    above: Array,
    above_view: Array,
) -> Array:
    """Optical depths, the Planck function at base and top, and the incident radiances."""
    absorption, transport, k, growth, a, b, c = _solve(
        absorption, scattering, forward, base, top, below, above
    )
    slant, mean, sideways = (absorption + scattering) / cosine, scattering / cosine, forward / transport
    less, more = np.where(k.real > slant.real, slant, k), np.where(k.real > slant.real, k, slant)
    crossing = np.exp(-less) * _mean_exp(less - more)
    return (
        above_view * np.exp(-slant)
        + (absorption / cosine * base + c * (mean + sideways * growth)) * _mean_exp(growth - slant)
        + a * (mean - sideways * k) * _mean_exp(-k - slant)
        + b * (mean + sideways * k) * crossing
    )


def missed_transmittance(depth: Array, sizes: Sequence[Array]) -> Array:
    """What is added to the diffuse transmittance along the view, at a delta-scaled optical depth."""
    return sum(
        (own * np.exp(-rate * depth) for own, rate in zip(sizes, FADING_RATES, strict=False)), 0 * depth
    )

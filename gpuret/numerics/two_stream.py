"""The Eddington solution for one layer in its textbook form: Di Natale et al. 2017, Eqs. 1 to 7."""

import numpy as np

from ..kernels.arrays import Array


def _mean_exp(x: Array) -> Array:
    """Of exp(x t) for t from 0 to 1."""
    return np.where(abs(x) < 1e-4, 1 + x / 2 + x * x / 6, np.expm1(x) / x)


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
    absorption = absorption + np.maximum(1e-7 + 1e-5 * scattering.real - absorption.real, 0)
    transport, slant = absorption + scattering - forward, (absorption + scattering) / cosine
    k, growth = np.sqrt(3 * absorption * transport), np.log(top / base)
    # The mean intensity is a exp(-kx) + b exp(-k(1 - x)) + c exp(growth x); its slope gives the net flux.
    c = base * k**2 / (k**2 - growth**2)
    q, tilt, decay = 2 * k / (3 * transport), 2 * growth / (3 * transport), np.exp(-k)
    at_base, at_top = below - c * (1 - tilt), above - c * (1 + tilt) * top / base
    determinant = (1 + q) ** 2 - (decay * (1 - q)) ** 2
    a = (at_base * (1 + q) - at_top * decay * (1 - q)) / determinant
    b = (at_top * (1 + q) - at_base * decay * (1 - q)) / determinant
    mean, sideways = scattering / cosine, forward / transport
    less, more = np.where(k.real > slant.real, slant, k), np.where(k.real > slant.real, k, slant)
    crossing = np.exp(-less) * _mean_exp(less - more)
    return (
        above_view * np.exp(-slant)
        + (absorption / cosine * base + c * (mean + sideways * growth)) * _mean_exp(growth - slant)
        + a * (mean - sideways * k) * _mean_exp(-k - slant)
        + b * (mean + sideways * k) * crossing
    )

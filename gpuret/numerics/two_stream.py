"""The Eddington solution for one layer in its textbook form: Di Natale et al. 2017, Eqs. 1 and 2.

`kernels.physics.infrared.eddington` derives the equations, and its symbols are used here. The form here has
poles, which float64 can bear. Every function also takes complex numbers, for derivatives by complex steps.

Let x run from 0 at the layer's base to 1 at its top. The radiance is I0 + u I1, for the cosine u of its angle
from straight up, and the Planck function is B0 exp(b x). The solution is

    I0 = rising exp(-k x) + falling exp(-k (1 - x)) + thermal exp(b x)
    I1 = -(dI0/dx) / (a + s - m)
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array
from ..kernels.physics.infrared.records import (
    FADING_RATES,
    LEAST_ABSORPTION,
    LEAST_ABSORPTION_PER_SCATTERING,
)

_SERIES_REACH = 1e-4  # below this, three terms of its series give (exp(x) - 1) / x


class Layer(NamedTuple):
    """A homogeneous layer. The optical depths are vertical and delta-scaled."""

    absorption: Array  # a, of particles and gas together
    scattering: Array  # s
    forward: Array  # m, the scattering times its asymmetry factor
    base_planck: Array  # B0, the Planck function at the base
    top_planck: Array  # that at the top


class _Solution(NamedTuple):
    """The constants of the solution in the module's docstring."""

    absorption: Array  # a, after it has been given its floor
    transport: Array  # a + s - m
    eigenvalue: Array  # k, the paper's lambda tau
    growth: Array  # b, the paper's beta tau
    rising: Array  # the amplitude of the term that decays upward
    falling: Array  # that of the term that decays downward
    thermal: Array  # that of the term that follows the Planck function


def _mean_exp(exponent: Array) -> Array:
    """Return the mean of exp(exponent * x) for x from 0 to 1."""
    series = 1 + exponent / 2 + exponent * exponent / 6
    return np.where(abs(exponent) < _SERIES_REACH, series, np.expm1(exponent) / exponent)


def _solve(layer: Layer, below: Array, above: Array) -> _Solution:
    """Solve for the diffuse radiances that enter from `below` and from `above`.

    The boundary conditions are I0 + 2 I1 / 3 = below at the base, and I0 - 2 I1 / 3 = above at the top.
    """
    # The floor is added as a real number, so that a complex step in the absorption passes through it.
    least_absorption = LEAST_ABSORPTION + LEAST_ABSORPTION_PER_SCATTERING * layer.scattering.real
    absorption = layer.absorption + np.maximum(least_absorption - layer.absorption.real, 0)
    transport = absorption + layer.scattering - layer.forward
    eigenvalue = np.sqrt(3 * absorption * transport)
    growth = np.log(layer.top_planck / layer.base_planck)  # Eq. 2
    thermal = layer.base_planck * eigenvalue**2 / (eigenvalue**2 - growth**2)

    # The size of 2 I1 / 3 over that of I0, in the two decaying terms and in the thermal term.
    flux_ratio = 2 * eigenvalue / (3 * transport)
    thermal_flux_ratio = 2 * growth / (3 * transport)
    # What the thermal term leaves for the other two to supply at each face.
    at_base = below - thermal * (1 - thermal_flux_ratio)
    at_top = above - thermal * (1 + thermal_flux_ratio) * layer.top_planck / layer.base_planck
    decay = np.exp(-eigenvalue)
    determinant = (1 + flux_ratio) ** 2 - (decay * (1 - flux_ratio)) ** 2
    return _Solution(
        absorption=absorption,
        transport=transport,
        eigenvalue=eigenvalue,
        growth=growth,
        rising=(at_base * (1 + flux_ratio) - at_top * decay * (1 - flux_ratio)) / determinant,
        falling=(at_top * (1 + flux_ratio) - at_base * decay * (1 - flux_ratio)) / determinant,
        thermal=thermal,
    )


def diffuse_leaving(layer: Layer, below: Array, above: Array) -> tuple[Array, Array]:
    """Return the diffuse radiances that leave the base and the top, given those that enter there.

    At either face, what enters and what leaves add up to 2 I0.
    """
    solution = _solve(layer, below=below, above=above)
    decay = np.exp(-solution.eigenvalue)
    mean_at_base = solution.rising + solution.falling * decay + solution.thermal
    mean_at_top = solution.rising * decay + solution.falling + solution.thermal * np.exp(solution.growth)
    return 2 * mean_at_base - below, 2 * mean_at_top - above


def view_leaving(layer: Layer, cosine: Array, below: Array, above: Array, above_view: Array) -> Array:
    """Return the radiance that leaves the base along the view: Eq. 1, term by term, for any zenith angle.

    Args:
        layer: the layer.
        cosine: mu, the cosine of the view's zenith angle. The paper has 1.
        below: the diffuse radiance that enters from below.
        above: the diffuse radiance that enters from above.
        above_view: the radiance that enters from above along the view, the paper's I(tau).
    """
    solution = _solve(layer, below=below, above=above)
    eigenvalue = solution.eigenvalue
    slant_depth = (solution.absorption + layer.scattering) / cosine

    # The source function is a B / mu + (s / mu) I0 + (m / (a + s - m)) dI0/dx. Its three exponentials have
    # these amplitudes, which at the zenith are tau D_b, tau D_- and tau D_+ exp(k).
    per_mean = layer.scattering / cosine
    per_slope = layer.forward / solution.transport
    emission = solution.absorption / cosine * layer.base_planck
    thermal_source = emission + solution.thermal * (per_mean + per_slope * solution.growth)
    rising_source = solution.rising * (per_mean - per_slope * eigenvalue)
    falling_source = solution.falling * (per_mean + per_slope * eigenvalue)

    # The mean of exp(-k (1 - x)) exp(-slant_depth x), written so that neither factor can overflow.
    is_eigenvalue_larger = eigenvalue.real > slant_depth.real
    smaller_rate = np.where(is_eigenvalue_larger, slant_depth, eigenvalue)
    larger_rate = np.where(is_eigenvalue_larger, eigenvalue, slant_depth)
    falling_mean = np.exp(-smaller_rate) * _mean_exp(smaller_rate - larger_rate)
    return (
        above_view * np.exp(-slant_depth)
        + thermal_source * _mean_exp(solution.growth - slant_depth)
        + rising_source * _mean_exp(-eigenvalue - slant_depth)
        + falling_source * falling_mean
    )


def missed_transmittance(depth: Array, sizes: Sequence[Array]) -> Array:
    """Return the diffuse transmittance along the view that two streams miss. The paper has no such term.

    It is the sum of size * exp(-rate * depth) over the first of FADING_RATES, for the delta-scaled optical
    depth. Without any `sizes` it is zero.
    """
    missed = 0 * depth
    for size, rate in zip(sizes, FADING_RATES, strict=False):
        missed = missed + size * np.exp(-rate * depth)
    return missed

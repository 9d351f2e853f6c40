"""Bulk scattering by populations of spheres, and the thermal response of a layer of them."""

from typing import Literal, NamedTuple

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import Array
from ..kernels.physics.optics.layer import halvings_for, layer_response
from ..kernels.physics.optics.mie import mie_phase, size_average
from ..kernels.physics.optics.mie_tiles import mie_efficiencies, mie_spheres
from ..kernels.physics.optics.records import GAMMA, LOG_NORMAL, Efficiency, Streams

_LOG_RADIUS_STEP = 0.02
_RESONANCE_STEP = 0.002  # sunlight on droplets: little absorption damps the ripples
_SKY_DEPTH = 0.3


class SizeDistribution(NamedTuple):
    """`width` is the standard deviation of ln(radius); a gamma distribution has the same effective
    variance.
    """

    family: Literal["lognormal", "gamma"] = "lognormal"
    width: float = 0.32

    @property
    def effective_variance(self) -> float:
        return float(np.expm1(self.width**2))

    @property
    def concentration_factor(self) -> float:
        """Effective radius cubed over mean cubed radius: exp(3 sigma^2) in Garrett and Zhao 2013, Eq. 11."""
        variance = self.effective_variance
        return (
            (1 + variance) ** 3 if self.family == "lognormal" else 1 / ((1 - variance) * (1 - 2 * variance))
        )


class BulkOptics(NamedTuple):
    """Each (wavelength, effective radius); efficiencies are per projected area."""

    extinction: Array
    albedo: Array
    moments: Array  # and a last axis of Legendre moments, from the zeroth


def bulk_optics(
    backend: Backend,
    wavelength: Array,
    index: Array,
    effective_radius: Array,
    sizes: SizeDistribution,
    moment_count: int,
    cosines: Array | None = None,
) -> BulkOptics:
    """wavelength (wavelength,) and effective_radius (radius,) in um; index (wavelength, 2).

    With the `cosines` of scattering angles, the phase function there follows the moments.
    """
    is_gamma = sizes.family == "gamma"
    smallest = np.log(effective_radius.min()) - (8 if is_gamma else 5.5) * sizes.width
    largest = np.log(effective_radius.max()) + 5 * sizes.width
    step = _LOG_RADIUS_STEP if cosines is None else _RESONANCE_STEP
    radius = np.exp(np.arange(smallest, largest, min(step, sizes.width / 4)))
    size = 2 * np.pi * radius / wavelength[:, None]
    spheres = index, size, size.max()
    efficiency, moments = (
        backend.run(mie_efficiencies, *spheres)
        if moment_count == 2
        else backend.run(mie_spheres, *spheres, moment_count)
    )
    if cosines is not None:
        moments = np.dstack(backend.fetch((moments, backend.run(mie_phase, *spheres, cosines))))
    shape = (GAMMA, sizes.effective_variance) if is_gamma else (LOG_NORMAL, sizes.width)
    efficiency, moments = backend.fetch(
        backend.run(size_average, efficiency, moments, radius, effective_radius, *shape)
    )
    extinction, scattering = efficiency[..., Efficiency.extinction], efficiency[..., Efficiency.scattering]
    return BulkOptics(extinction, np.minimum(scattering / extinction, 1), moments)


def double_gauss(stream_count: int, view_cosines: Array) -> Streams:
    nodes, weights = np.polynomial.legendre.leggauss(stream_count // 2)
    views = len(view_cosines)
    return Streams(np.append((nodes + 1) / 2, view_cosines), np.append(weights / 2, np.zeros(views)), views)


def sky_brightening(cosine: Array) -> Array:
    """From 0 at the zenith to 1 at 60 degrees, as the emission of a gas of optical depth 0.3 grows."""
    zenith, slant = np.exp(-_SKY_DEPTH), np.exp(-2 * _SKY_DEPTH)
    return (zenith - np.exp(-_SKY_DEPTH / cosine)) / (zenith - slant)


class LayerResponse(NamedTuple):
    """As the outputs of `layer_response`, but with the layers first."""

    reflection: Array
    transmission: Array
    ramp_emission: Array

    @property
    def emissivity(self) -> Array:
        return 1 - self.reflection.sum(axis=-1) - self.transmission.sum(axis=-1)


def solve_layers(
    backend: Backend, depth: Array, albedo: Array, moments: Array, streams: Streams, doublings: int = 0
) -> LayerResponse:
    """depth and albedo (layer,), moments (layer, moment); also solves 2 to 2**doublings times each depth."""
    layers = depth, albedo, moments.T, streams, halvings_for(depth.max(), streams), doublings
    return LayerResponse._make(
        np.moveaxis(own, -1, 0) for own in backend.fetch(backend.run(layer_response, *layers))
    )

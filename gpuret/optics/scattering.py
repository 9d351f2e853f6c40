"""Bulk scattering by populations of spheres, and the thermal response of a layer of them."""

from typing import Literal, NamedTuple

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import Array
from ..kernels.physics.optics.layer import halvings_for, layer_response
from ..kernels.physics.optics.mie import mie_phase, size_average
from ..kernels.physics.optics.mie_tiles import mie_efficiencies, mie_spheres
from ..kernels.physics.optics.records import GAMMA, LOG_NORMAL, Efficiency, Streams

# The extinction efficiency of a particle that is far larger than the wavelength. An optical depth "in the
# geometric limit" is the one that a cloud would have with this efficiency, as it nearly has in the visible.
GEOMETRIC_EXTINCTION = 2

_LOG_RADIUS_STEP = 0.02  # between the spheres that stand for a distribution
_RESONANCE_STEP = 0.002  # the same for sunlight on droplets, where little absorption damps the ripples
_LEAST_STEPS_PER_WIDTH = 4  # for a narrow distribution
# How far the spheres reach below and above the effective radii, in widths of the distribution.
_WIDTHS_BELOW = {"lognormal": 5.5, "gamma": 8}
_WIDTHS_ABOVE = 5
_SKY_OPTICAL_DEPTH = 0.3  # of the gas whose emission gives `sky_brightening` its shape


class SizeDistribution(NamedTuple):
    """The shape of a distribution of radii, apart from its effective radius."""

    family: Literal["lognormal", "gamma"] = "lognormal"
    # The standard deviation sigma of ln(radius). A gamma distribution gets the same effective variance.
    width: float = 0.32

    @property
    def effective_variance(self) -> float:
        """The area-weighted variance of the radius over the effective radius squared: exp(sigma^2) - 1."""
        return float(np.expm1(self.width**2))

    @property
    def concentration_factor(self) -> float:
        """Effective radius cubed over mean cubed radius: exp(3 sigma^2) in Garrett and Zhao 2013, Eq. 11."""
        variance = self.effective_variance
        if self.family == "lognormal":
            return (1 + variance) ** 3
        return 1 / ((1 - variance) * (1 - 2 * variance))


class BulkOptics(NamedTuple):
    """The single-scattering properties of populations of particles. None has a unit."""

    extinction: Array  # (wavelength, effective radius), the cross section per projected area
    albedo: Array  # (wavelength, effective radius), the single-scattering albedo
    moments: Array  # (wavelength, effective radius, moment), the Legendre moments from the zeroth

    @property
    def asymmetry(self) -> Array:
        """The asymmetry parameter (wavelength, effective radius), which is the first moment."""
        return self.moments[..., 1]


def _sphere_radii(effective_radius: Array, sizes: SizeDistribution, largest_step: float) -> Array:
    """Return radii in um, evenly spaced in ln(radius), that cover the distributions of all the clouds."""
    log_smallest = np.log(effective_radius.min()) - _WIDTHS_BELOW[sizes.family] * sizes.width
    log_largest = np.log(effective_radius.max()) + _WIDTHS_ABOVE * sizes.width
    step = min(largest_step, sizes.width / _LEAST_STEPS_PER_WIDTH)
    return np.exp(np.arange(log_smallest, log_largest, step))


def bulk_optics(
    backend: Backend,
    wavelength: Array,
    refractive_index: Array,
    effective_radius: Array,
    sizes: SizeDistribution,
    moment_count: int,
    cosines: Array | None = None,
) -> BulkOptics:
    """Compute the optics of Mie spheres, averaged over a size distribution for each effective radius.

    Args:
        backend: where the kernels run.
        wavelength: (wavelength,) in um.
        refractive_index: (wavelength, 2), n and k.
        effective_radius: (effective radius,) in um.
        sizes: the shape of the distributions.
        moment_count: how many Legendre moments are wanted, counting the zeroth.
        cosines: (angle,), of scattering angles. If given, the phase function there follows the moments.
    """
    radius = _sphere_radii(effective_radius, sizes, _LOG_RADIUS_STEP if cosines is None else _RESONANCE_STEP)
    size_parameter = 2 * np.pi * radius / wavelength[:, None]
    spheres = {
        "refractive_index": refractive_index,
        "size_parameter": size_parameter,
        "largest_size_parameter": size_parameter.max(),
    }
    if moment_count == 2:
        single = backend.run(mie_efficiencies, **spheres)
    else:
        single = backend.run(mie_spheres, **spheres, moment_count=moment_count)
    moments = single.moments
    if cosines is not None:
        phase_function = backend.run(mie_phase, **spheres, cosine=cosines)
        moments = np.dstack(backend.fetch((moments, phase_function)))

    is_gamma = sizes.family == "gamma"
    averaged = backend.run(
        size_average,
        efficiency=single.efficiency,
        moments=moments,
        radius=radius,
        effective_radius=effective_radius,
        family=GAMMA if is_gamma else LOG_NORMAL,
        width=sizes.effective_variance if is_gamma else sizes.width,
    )
    bulk_efficiency, bulk_moments = backend.fetch((averaged.bulk_efficiency, averaged.bulk_moments))
    extinction = bulk_efficiency[..., Efficiency.extinction]
    scattering = bulk_efficiency[..., Efficiency.scattering]
    albedo = np.minimum(scattering / extinction, 1)  # Rounding can take it above 1.
    return BulkOptics(extinction=extinction, albedo=albedo, moments=bulk_moments)


def double_gauss(stream_count: int, view_cosines: Array) -> Streams:
    """Return Gauss's quadrature in one hemisphere, with `stream_count` / 2 streams, and then the views."""
    nodes, weights = np.polynomial.legendre.leggauss(stream_count // 2)
    views = len(view_cosines)
    return Streams(
        cosine=np.append((nodes + 1) / 2, view_cosines),
        weight=np.append(weights / 2, np.zeros(views)),
        views=views,
    )


def sky_brightening(cosine: Array) -> Array:
    """Return how a typical sky brightens with the zenith angle, from 0 at the zenith to 1 at 60 degrees.

    It grows as the emission of a gas of optical depth 0.3 does.
    """
    zenith_transmittance = np.exp(-_SKY_OPTICAL_DEPTH)
    slant_transmittance = np.exp(-2 * _SKY_OPTICAL_DEPTH)
    transmittance = np.exp(-_SKY_OPTICAL_DEPTH / cosine)
    return (zenith_transmittance - transmittance) / (zenith_transmittance - slant_transmittance)


class LayerResponse(NamedTuple):
    """The outputs of the kernel `layer_response`, with the layers first. `depth` counts the doublings."""

    reflection: Array  # (layer, depth, view, stream), the share of each incident stream's radiance
    transmission: Array  # (layer, depth, view, stream), with the direct beam
    ramp_emission: (
        Array  # (layer, depth, view), from a source that is 0 at the viewed face and 1 at the other
    )

    @property
    def reflectance(self) -> Array:
        """The reflected share (layer, depth, view) of isotropic radiance."""
        return self.reflection.sum(axis=-1)

    @property
    def transmittance(self) -> Array:
        """The transmitted share (layer, depth, view) of isotropic radiance."""
        return self.transmission.sum(axis=-1)

    @property
    def emissivity(self) -> Array:
        """The emissivity (layer, depth, view) of an isothermal layer, by Kirchhoff's law."""
        return 1 - self.reflectance - self.transmittance


def solve_layers(
    backend: Backend,
    optical_depth: Array,
    albedo: Array,
    moments: Array,
    streams: Streams,
    doublings: int = 0,
) -> LayerResponse:
    """Solve homogeneous layers at their own optical depths, and at 2, 4, ... 2**doublings times those.

    The optical depth and the single-scattering albedo are (layer,), and the Legendre moments (layer, moment).
    """
    solved = backend.run(
        layer_response,
        optical_depth=optical_depth,
        albedo=albedo,
        moments=moments.T,
        streams=streams,
        halvings=halvings_for(optical_depth.max(), streams),
        doublings=doublings,
    )
    reflection, transmission, ramp_emission = backend.fetch(
        (solved.reflection, solved.transmission, solved.ramp_emission)
    )
    return LayerResponse(
        reflection=np.moveaxis(reflection, -1, 0),
        transmission=np.moveaxis(transmission, -1, 0),
        ramp_emission=np.moveaxis(ramp_emission, -1, 0),
    )

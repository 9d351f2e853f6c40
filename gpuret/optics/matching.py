"""Adjust delta-Eddington optical properties so that the two-stream model follows a 16-stream one.

The paper's scaling alone is off by up to 0.7 mW m-2 sr-1 cm at the zenith, and by 2 at 45 degrees.
For each particle and view, three factors and a few terms that fade with depth are fitted to our own
multi-stream solver. Factors alone leave 1.2 at 60 degrees, since two streams have no grazing rays.
"""

import numpy as np

from ..compute.backends import get_backend
from ..kernels.arrays import Array
from ..kernels.physics.infrared.records import FADING_RATES, VIEW_COSINES, ZENITH_TERMS, Scaled
from ..numerics.two_stream import leaving_base, missed_transmittance
from .scattering import BulkOptics, double_gauss, sky_brightening, solve_layers

MOMENTS = 17
_THINNEST, _DOUBLINGS = 0.125, 6
_REFLECTANCE_WEIGHT = 0.3  # the ground differs less from a cloud than the sky does
_BRIGHTENING_WEIGHT = 0.03  # and the sky at one angle less again from that at another
# A change of one in a factor's logarithm, and in a term, costs as much as these errors in transmittance.
# Looser factors jump between minima from one particle to the next, and then cannot be interpolated.
_STIFFNESS = (0.02, 0.001)


def delta_scaled(bulk: BulkOptics) -> Array:
    """Absorption, scattering, and scattering times (1 - asymmetry): Di Natale et al. 2017, Eq. 6.

    They are (3, wavelength, radius), per unit optical depth in the geometric limit.
    """
    albedo, asymmetry = bulk.albedo, bulk.moments[..., 1]
    return bulk.extinction / 2 * np.array([1 - albedo, albedo * (1 - asymmetry**2), albedo * (1 - asymmetry)])


def matched(scaled: Array, factors: Array, axis: int = 0) -> Array:
    """From `delta_scaled`, with its three along `axis`. The further terms are shares of the scattering."""
    terms = factors.shape[axis] - Scaled.width
    return np.take(scaled, [*range(Scaled.width), *[Scaled.scattering] * terms], axis) * factors


def _fit_view(start: Array, cosine: float, exact: Array, terms: int) -> Array:
    """start (3, particle); exact (particle, depth, 3): transmittance, reflectance and brightening."""
    depths, one = _THINNEST * 2.0 ** np.arange(_DOUBLINGS + 1), np.ones(1)
    stiffness = np.repeat(_STIFFNESS, (Scaled.width, terms))
    weights = np.array([1, _REFLECTANCE_WEIGHT, _BRIGHTENING_WEIGHT])

    def factors(unknowns: Array) -> Array:
        return np.vstack([np.exp(unknowns.T[: Scaled.width]), unknowns.T[Scaled.width :]])

    def misfit(unknowns: Array) -> Array:
        absorption, scattering, transport, *sizes = matched(start, factors(unknowns))[..., None] * depths
        layer = absorption, scattering, scattering - transport, one, one, cosine * one
        emitted = leaving_base(*layer, 0 * one, 0 * one, 0 * one)
        reflected = leaving_base(*layer, one, 0 * one, 0 * one) - emitted
        through = 1 - emitted - reflected + missed_transmittance(absorption + scattering, sizes)
        direct = np.exp(-(absorption + scattering) / cosine)
        brightening = through - direct + sky_brightening(cosine * one) * direct
        errors = weights * (np.dstack([through, reflected, brightening]) - exact)
        return np.hstack([errors.reshape(len(errors), -1), stiffness * unknowns])

    unknowns = np.zeros((start.shape[1], len(stiffness)))
    for _ in range(6):
        residual = misfit(unknowns)
        jacobian = np.dstack(
            [(misfit(unknowns + step) - residual) / 1e-5 for step in 1e-5 * np.eye(len(stiffness))]
        )
        turned = jacobian.swapaxes(1, 2)
        step = np.linalg.solve(turned @ jacobian, turned @ residual[..., None])[..., 0]
        unknowns -= step / np.maximum(abs(step[:, : Scaled.width]).max(axis=1, keepdims=True) / 0.2, 1)
    return factors(unknowns)


def matching_factors(bulk: BulkOptics) -> tuple[Array, Array]:
    """For `matched`: (view, factor, wavelength, radius) at VIEW_COSINES, and those for the zenith alone."""
    streams = double_gauss(MOMENTS - 1, VIEW_COSINES)
    layers = _THINNEST * bulk.extinction.ravel() / 2, bulk.albedo.ravel(), bulk.moments.reshape(-1, MOMENTS)
    solved = solve_layers(get_backend("cpu"), *layers, streams, _DOUBLINGS)
    exact = np.stack(
        [
            solved.transmission.sum(axis=3),
            solved.reflection.sum(axis=3),
            solved.transmission @ sky_brightening(streams.cosine),
        ],
        axis=3,
    )
    start = delta_scaled(bulk).reshape(3, -1)
    cases = [*((view, len(FADING_RATES)) for view in range(len(VIEW_COSINES))), (0, ZENITH_TERMS)]
    *slant, zenith = (
        _fit_view(start, VIEW_COSINES[view], exact[:, :, view], terms).reshape(-1, *bulk.albedo.shape)
        for view, terms in cases
    )
    return np.array(slant), zenith

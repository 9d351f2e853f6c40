"""Adjust delta-Eddington optical properties so that the two-stream model follows a 16-stream one.

The paper's scaling alone is off by up to 0.3 mW m-2 sr-1 cm in the window, mostly for large crystals.
Three factors per particle, fitted to our own multi-stream solver, take out most of that.
"""

import numpy as np

from ..compute.backends import get_backend
from ..kernels.arrays import Array
from ..numerics.two_stream import leaving_base
from .scattering import BulkOptics, double_gauss, solve_layers

MOMENTS = 17
_THINNEST, _DOUBLINGS = 0.25, 4
_COSINES, _VIEW_WEIGHTS = (
    np.array([1, np.sqrt(0.5)]),
    np.array([1, 0.15]),
)  # most instruments look straight up
_REFLECTANCE_WEIGHT = 0.3  # the ground is seldom far from the cloud's temperature
_STIFFNESS = 0.003  # a change of one in a factor's logarithm costs as much as this error in transmittance


def delta_scaled(extinction: Array, albedo: Array, asymmetry: Array) -> Array:
    """Absorption, scattering, and scattering times (1 - asymmetry), stacked: Di Natale et al. 2017, Eq. 6."""
    return extinction * np.array([1 - albedo, albedo * (1 - asymmetry**2), albedo * (1 - asymmetry)])


def matching_factors(bulk: BulkOptics) -> Array:
    """The factors (3, wavelength, radius) on `delta_scaled`."""
    extinction = bulk.extinction.ravel() / 2
    albedo = bulk.albedo.ravel()
    moments = bulk.moments.reshape(-1, MOMENTS)
    exact = solve_layers(
        get_backend("cpu"),
        _THINNEST * extinction,
        albedo,
        moments,
        double_gauss(MOMENTS - 1, _COSINES),
        _DOUBLINGS,
    )
    depths = (_THINNEST * 2.0 ** np.arange(_DOUBLINGS + 1))[:, None]
    start, one = delta_scaled(extinction, albedo, moments[:, 1]), np.ones(1)

    def misfit(logarithms: Array) -> Array:
        absorption, scattering, transport = (start * np.exp(logarithms.T))[..., None, None] * depths
        layer = absorption, scattering, scattering - transport, one, one, _COSINES
        emitted = leaving_base(*layer, 0 * one, 0 * one, 0 * one)
        reflected = leaving_base(*layer, one, 0 * one, 0 * one) - emitted
        errors = (
            1 - emitted - reflected - exact.transmission.sum(axis=3),
            _REFLECTANCE_WEIGHT * (reflected - exact.reflection.sum(axis=3)),
        )
        return np.hstack(
            [*((own * _VIEW_WEIGHTS).reshape(len(own), -1) for own in errors), _STIFFNESS * logarithms]
        )

    logarithms = np.zeros((len(albedo), 3))
    for _ in range(6):
        residual = misfit(logarithms)
        jacobian = np.dstack([(misfit(logarithms + step) - residual) / 1e-5 for step in 1e-5 * np.eye(3)])
        logarithms -= np.clip((np.linalg.pinv(jacobian) @ residual[..., None])[..., 0], -0.3, 0.3)
    return np.exp(logarithms.T).reshape(3, *bulk.albedo.shape)

"""Adjust delta-Eddington optical properties so that the two-stream model follows a 16-stream one.

This departs from Di Natale et al. 2017. Their scaling alone is off by up to 0.7 mW m-2 sr-1 cm at the zenith,
and by 2 at 45 degrees. So for each kind of particle and each view, we fit three factors on the scaled
properties to our own multi-stream solver. Factors alone leave an error of 1.2 at 60 degrees, since two
streams have no grazing rays. So we also fit a few terms that add to the transmittance and fade with depth.
"""

import numpy as np

from ..compute.backends import get_backend
from ..kernels.arrays import Array
from ..kernels.physics.infrared.records import FADING_RATES, VIEW_COSINES, ZENITH_TERMS, Scaled
from ..numerics.two_stream import Layer, missed_transmittance, view_leaving
from .scattering import GEOMETRIC_EXTINCTION, BulkOptics, double_gauss, sky_brightening, solve_layers

_STREAMS = 16
MOMENTS = _STREAMS + 1  # of the phase function, which the multi-stream solver needs
# The optical depths of the fit, in the geometric limit.
_THINNEST = 0.125
_DOUBLINGS = 6
_DEPTHS = _THINNEST * 2.0 ** np.arange(_DOUBLINGS + 1)

# The weights of errors in transmittance, reflectance and brightening. The ground differs less from a cloud
# than the sky does, and the sky at one angle differs less again from the sky at another.
_ERROR_WEIGHTS = np.array([1, 0.3, 0.03])
# A change of 1 in a factor's logarithm, or in a fading term, costs as much as this error in transmittance.
# Looser factors jump between minima from one particle to the next, and then cannot be interpolated.
_FACTOR_STIFFNESS = 0.02
_TERM_STIFFNESS = 0.001

_ITERATIONS = 6  # of Gauss-Newton
_DIFFERENCE_STEP = 1e-5  # for the Jacobian
_LARGEST_STEP = 0.2  # of a factor's logarithm, in one iteration


def delta_scaled(bulk: BulkOptics) -> Array:
    """Return absorption, scaled scattering and transport (3, wavelength, radius).

    They are optical depths per unit optical depth in the geometric limit. By Di Natale et al. 2017, Eq. 6,
    they are tau (1 - omega), tau' omega' = tau omega (1 - g^2), and tau' omega' (1 - g') = tau omega (1 - g).
    """
    absorbed_share = 1 - bulk.albedo
    scattered_share = bulk.albedo * (1 - bulk.asymmetry**2)
    transport_share = bulk.albedo * (1 - bulk.asymmetry)
    extinction = bulk.extinction / GEOMETRIC_EXTINCTION
    return extinction * np.array([absorbed_share, scattered_share, transport_share])


def matched(scaled: Array, factors: Array, axis: int = 0) -> Array:
    """Apply matching factors to the three properties of `delta_scaled`, which lie along `axis`.

    Any further factors along that axis are the fading terms' sizes, as shares of the scattering.
    """
    terms = factors.shape[axis] - Scaled.width
    multiplied = list(range(Scaled.width)) + [Scaled.scattering] * terms
    return np.take(scaled, multiplied, axis) * factors


def _two_stream_response(properties: Array, cosine: float) -> Array:
    """Return the two-stream transmittance, reflectance and brightening (particle, depth, 3) along a view.

    `properties` (property, particle) come from `matched`. The brightening is what is transmitted of a sky
    whose radiance is `sky_brightening`. That is 1 for the diffuse stream, which runs at 60 degrees.
    """
    absorption, scattering, transport_scattering, *term_sizes = properties[..., None] * _DEPTHS
    forward = scattering - transport_scattering
    one = np.ones(1)
    zero = np.zeros(1)
    view = cosine * one

    def leaving(from_below: Array) -> Array:
        """Return the radiance of an isothermal layer whose Planck function is 1, under a dark sky."""
        layer = Layer(
            absorption=absorption, scattering=scattering, forward=forward, base_planck=one, top_planck=one
        )
        return view_leaving(layer, cosine=view, below=from_below, above=zero, above_view=zero)

    emissivity = leaving(from_below=zero)
    reflectance = leaving(from_below=one) - emissivity
    transmittance = 1 - emissivity - reflectance + missed_transmittance(absorption + scattering, term_sizes)
    direct = np.exp(-(absorption + scattering) / cosine)
    brightening = transmittance - direct + sky_brightening(view) * direct
    return np.dstack([transmittance, reflectance, brightening])


def _as_factors(unknowns: Array) -> Array:
    """Turn the unknowns (particle, factor), whose first three are logarithms, into (factor, particle)."""
    return np.vstack([np.exp(unknowns.T[: Scaled.width]), unknowns.T[Scaled.width :]])


def _fit_view(scaled: Array, cosine: float, exact: Array, terms: int) -> Array:
    """Fit the factors (factor, particle) for one view, with so many fading terms, by Gauss-Newton.

    `scaled` (3, particle) is from `delta_scaled`. `exact` (particle, depth, 3) is the multi-stream solver's
    transmittance, reflectance and brightening.
    """
    particles = scaled.shape[1]
    stiffness = np.array([_FACTOR_STIFFNESS] * Scaled.width + [_TERM_STIFFNESS] * terms)

    def residuals_at(unknowns: Array) -> Array:
        response = _two_stream_response(matched(scaled, _as_factors(unknowns)), cosine)
        errors = _ERROR_WEIGHTS * (response - exact)
        return np.hstack([errors.reshape(particles, -1), stiffness * unknowns])

    unknowns = np.zeros((particles, len(stiffness)))
    nudges = _DIFFERENCE_STEP * np.eye(len(stiffness))
    for _ in range(_ITERATIONS):
        residuals = residuals_at(unknowns)
        jacobian = np.dstack(
            [(residuals_at(unknowns + nudge) - residuals) / _DIFFERENCE_STEP for nudge in nudges]
        )
        transposed = jacobian.swapaxes(1, 2)
        step = np.linalg.solve(transposed @ jacobian, transposed @ residuals[..., None])[..., 0]
        largest_change = abs(step[:, : Scaled.width]).max(axis=1, keepdims=True)
        unknowns -= step / np.maximum(largest_change / _LARGEST_STEP, 1)
    return _as_factors(unknowns)


def matching_factors(bulk: BulkOptics) -> tuple[Array, Array]:
    """Fit the factors for `matched`, to particles whose phase functions have MOMENTS moments.

    Return those for each of VIEW_COSINES (view, factor, wavelength, radius), and those for the zenith alone
    (factor, wavelength, radius), which have fewer fading terms.
    """
    streams = double_gauss(_STREAMS, VIEW_COSINES)
    response = solve_layers(
        get_backend("cpu"),
        optical_depth=_THINNEST * bulk.extinction.ravel() / GEOMETRIC_EXTINCTION,
        albedo=bulk.albedo.ravel(),
        moments=bulk.moments.reshape(-1, MOMENTS),
        streams=streams,
        doublings=_DOUBLINGS,
    )
    brightening = response.transmission @ sky_brightening(streams.cosine)
    exact = np.stack([response.transmittance, response.reflectance, brightening], axis=3)
    scaled = delta_scaled(bulk).reshape(Scaled.width, -1)
    wavelengths, radii = bulk.albedo.shape

    def fit(view: int, terms: int) -> Array:
        factors = _fit_view(scaled, VIEW_COSINES[view], exact[:, :, view], terms)
        return factors.reshape(-1, wavelengths, radii)

    slant_factors = np.array([fit(view, terms=len(FADING_RATES)) for view in range(len(VIEW_COSINES))])
    zenith_factors = fit(view=0, terms=ZENITH_TERMS)
    return slant_factors, zenith_factors

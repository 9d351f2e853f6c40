"""What scattering does to a cloud's radiance along each view, from the 16-stream layer solver."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ...compute.backends import get_backend
from ...kernels.arrays import Array
from ...kernels.methods.multiangle import records as ma
from ...optics.particles import OPTICS_REVISION, Particles
from ...optics.scattering import BulkOptics, double_gauss, solve_layers
from ...storage.cache import cached_table

# The kinds of particles that a cloud may have, all equally likely before its spectrum is seen; radii in um.
_DROPLETS, _CRYSTALS = np.array([2.4, 3.6, 5.5, 8.5, 13, 20]), np.array([12.0, 22, 40, 75])
_TYPICAL_DEPTH = 2.0  # geometric; the windows' depths are in nearly the same proportions at any other
_KELVIN, _STREAMS, _SKY_DEPTH = 258.0, 16, 0.1
_THINNEST, _DOUBLINGS = np.array([0.03, 0.03 * 2**0.5]), 9  # in extinction: two chains of doublings
_COSINES = np.arange(1, np.cos(np.radians(ma.LARGEST_ZENITH_ANGLE)) - ma.COSINE_STEP, -ma.COSINE_STEP)


def _kinds(wavenumber: Array, particles: Particles) -> list[BulkOptics]:
    """A crystal that absorbs scatters by diffraction and outer reflection, as a sphere does. So it gets a
    sphere's phase function, with its own asymmetry: Henyey and Greenstein's lacks the peak.
    """
    backend, moments = get_backend("cpu"), _STREAMS + 1
    smooth = particles.ice_habits(backend, wavenumber, _CRYSTALS, moments)[0]
    spheres = replace(particles, ice="spheres").ice_habits(backend, wavenumber, _CRYSTALS, moments)[0].moments
    power = np.log(smooth.moments[..., 1:2]) / np.log(spheres[..., 1:2])
    peaked = smooth._replace(moments=np.sign(spheres) * abs(spheres) ** power)
    return [particles.droplets(backend, wavenumber, _DROPLETS, moments, _KELVIN), peaked]


def _signatures(depth: Array, extinction: Array) -> Array:
    """ln(depth) of a typical cloud (particles, window), from that of each solved layer (both, layer)."""
    solved = np.log(np.outer(_THINNEST, 2.0 ** np.arange(_DOUBLINGS + 1))).ravel()
    order, typical = solved.argsort(), np.log(_TYPICAL_DEPTH * extinction.ravel() / 2)
    found = [np.interp(at, solved[order], np.log(own[order])) for at, own in zip(typical, depth, strict=True)]
    return np.reshape(found, extinction.shape)


def _build(wavenumber: Array, particles: Particles) -> xr.Dataset:
    backend, kinds = get_backend("cpu"), zip(*_kinds(wavenumber, particles), strict=True)
    extinction, albedo, moments = (np.concatenate(own, axis=1).swapaxes(0, 1) for own in kinds)
    layers = (
        np.tile(_THINNEST, albedo.size),
        np.repeat(albedo, len(_THINNEST)),
        np.repeat(moments.reshape(albedo.size, -1), len(_THINNEST), axis=0),
    )
    terms, depth = [], None
    for cosine in _COSINES:
        streams = double_gauss(_STREAMS, cosine[None])
        response, sky = (
            solve_layers(backend, *layers, streams, _DOUBLINGS),
            -np.expm1(-_SKY_DEPTH / streams.cosine),
        )
        through, back, gain = (
            own.reshape(albedo.size, -1)
            for own in (
                response.transmission.sum(-1),
                response.reflection.sum(-1),
                response.transmission @ (sky / sky[-1] - 1),
            )
        )
        depth = -np.log(through) if depth is None else depth
        powers = (depth / (depth + ma.HALFWAY_DEPTH))[..., None] ** np.arange(ma.TERMS)
        # The lengthening matters as far as anything gets through.
        weights = np.array([0.002 - through * np.log(through), *np.ones((2, *through.shape))])
        values = weights * [-np.log(through) * cosine / depth - 1, back, gain]
        fitted = (np.linalg.pinv(weights[..., None] * powers) @ values[..., None])[..., 0]
        terms.append(fitted.swapaxes(0, 1).reshape(*albedo.shape, ma.Scattering.width))
    assert depth is not None
    return xr.Dataset(
        {
            "terms": (("particles", "window", "cosine", "term"), np.stack(terms, axis=2)),
            "signature": (("particles", "window"), _signatures(depth, extinction)),
        }
    )


def scattering_table(wavenumber: Array, particles: Particles) -> xr.Dataset:
    """At wavenumbers in cm-1: `terms` (particles, window, cosine, Scattering), and the `signature`
    (particles, window) by which each kind shows in the windows' ln(depth).
    """
    kinds = {"droplets": _DROPLETS.tolist(), "crystals": _CRYSTALS.tolist()}
    recipe = {"wavenumber": wavenumber.tolist(), "code": OPTICS_REVISION, **kinds, **particles.sources()}
    return cached_table("scan", recipe, lambda: _build(wavenumber, particles))

"""The table of what scattering does to a cloud's radiance along each view, from the 16-stream solver."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...compute.backends import Backend, get_backend
from ...kernels.arrays import Array
from ...kernels.methods.multiangle.records import (
    COSINE_STEP,
    HALFWAY_DEPTH,
    LARGEST_ZENITH_ANGLE,
    POLYNOMIAL_TERMS,
    Scattering,
)
from ...optics.particles import OPTICS_REVISION, Particles
from ...optics.scattering import GEOMETRIC_EXTINCTION, BulkOptics, double_gauss, solve_layers
from ...storage.tables import cached_table

# The kinds of particles that a cloud may have, by their effective radii in um. All are equally likely before
# the cloud's spectrum is seen.
_DROPLET_RADII = np.array([2.4, 3.6, 5.5, 8.5, 13, 20])
_CRYSTAL_RADII = np.array([12.0, 22, 40, 75])
_DROPLET_TEMPERATURE = 258.0  # K

_STREAMS = 16
_MOMENTS = _STREAMS + 1
_COSINES = np.arange(1, np.cos(np.radians(LARGEST_ZENITH_ANGLE)) - COSINE_STEP, -COSINE_STEP)
# The layers that are solved: two chains of doublings, which start at these extinction optical depths.
_CHAIN_STARTS = np.array([0.03, 0.03 * 2**0.5])
_DOUBLINGS = 9

_SKY_OPTICAL_DEPTH = 0.1  # of the gas whose emission brightens toward the horizon
# The optical depth in the geometric limit at which the signatures are taken. The windows' effective optical
# depths are in nearly the same proportions at any other.
_TYPICAL_DEPTH = 2.0
_LEAST_LENGTHENING_WEIGHT = 0.002  # It keeps that polynomial tame where nothing gets through.


class _ViewResponse(NamedTuple):
    """The solved layers along one view, each (cloud, layer). A cloud is a kind of particles in a window."""

    transmittance: Array  # of an evenly bright sky
    reflectance: Array  # of evenly bright ground
    brightening: Array  # what the transmittance gains from a sky that is brighter toward the horizon


def _crystal_optics(backend: Backend, wavenumber: Array, particles: Particles) -> BulkOptics:
    """Return the crystals' optics, with a phase function that has a diffraction peak.

    A crystal that absorbs scatters by diffraction and outer reflection, as a sphere does. Henyey and
    Greenstein's phase function lacks that peak. So a crystal gets a sphere's Legendre moments, raised to the
    power that gives it its own asymmetry.
    """
    crystals = particles.ice_habits(backend, wavenumber, _CRYSTAL_RADII, _MOMENTS)[0]
    spheres = replace(particles, ice="spheres").ice_habits(backend, wavenumber, _CRYSTAL_RADII, _MOMENTS)[0]
    power = np.log(crystals.asymmetry) / np.log(spheres.asymmetry)
    moments = np.sign(spheres.moments) * abs(spheres.moments) ** power[..., None]
    return crystals._replace(moments=moments)


def _optics_of_kinds(backend: Backend, wavenumber: Array, particles: Particles) -> BulkOptics:
    """Return the optics of the droplets and then the crystals, with the first axes (particles, window)."""
    droplets = particles.droplets(backend, wavenumber, _DROPLET_RADII, _MOMENTS, _DROPLET_TEMPERATURE)
    crystals = _crystal_optics(backend, wavenumber, particles)

    def joined(of_droplets: Array, of_crystals: Array) -> Array:
        return np.concatenate([of_droplets, of_crystals], axis=1).swapaxes(0, 1)

    return BulkOptics(
        extinction=joined(droplets.extinction, crystals.extinction),
        albedo=joined(droplets.albedo, crystals.albedo),
        moments=joined(droplets.moments, crystals.moments),
    )


def _solve_view(backend: Backend, optics: BulkOptics, cosine: float) -> _ViewResponse:
    """Solve both chains of layers for every kind of particles and every window, along one view."""
    clouds = optics.albedo.size
    streams = double_gauss(_STREAMS, np.array([cosine]))
    response = solve_layers(
        backend,
        optical_depth=np.tile(_CHAIN_STARTS, clouds),
        albedo=np.repeat(optics.albedo, len(_CHAIN_STARTS)),
        moments=np.repeat(optics.moments.reshape(clouds, -1), len(_CHAIN_STARTS), axis=0),
        streams=streams,
        doublings=_DOUBLINGS,
    )
    sky_emissivity = -np.expm1(-_SKY_OPTICAL_DEPTH / streams.cosine)
    sky_excess = (
        sky_emissivity / sky_emissivity[-1] - 1
    )  # over the sky along the view, which is the last stream
    return _ViewResponse(
        transmittance=response.transmittance.reshape(clouds, -1),
        reflectance=response.reflectance.reshape(clouds, -1),
        brightening=(response.transmission @ sky_excess).reshape(clouds, -1),
    )


def _fit_polynomials(response: _ViewResponse, cosine: float, effective_depth: Array) -> Array:
    """Fit a `Scattering` by least squares over the layers, and return it as (cloud, effect, term).

    `effective_depth` (cloud, layer) is -ln(transmittance) at the zenith.
    """
    log_transmittance = np.log(response.transmittance)
    lengthening = -log_transmittance * cosine / effective_depth - 1
    effects = np.array([lengthening, response.reflectance, response.brightening])
    # An error in the lengthening counts by what it does to the transmittance.
    weights = np.ones_like(effects)
    weights[0] = _LEAST_LENGTHENING_WEIGHT - response.transmittance * log_transmittance

    variable = effective_depth / (effective_depth + HALFWAY_DEPTH)
    powers = variable[..., None] ** np.arange(POLYNOMIAL_TERMS)
    coefficients = np.linalg.pinv(weights[..., None] * powers) @ (weights * effects)[..., None]
    return coefficients[..., 0].swapaxes(0, 1)


def _signatures(effective_depth: Array, extinction: Array) -> Array:
    """Return ln(effective optical depth) (particles, window) of a cloud of _TYPICAL_DEPTH.

    It is interpolated between the solved layers' `effective_depth` (cloud, layer). `extinction` is the
    efficiency (particles, window).
    """
    log_solved = np.log(np.outer(_CHAIN_STARTS, 2.0 ** np.arange(_DOUBLINGS + 1))).ravel()
    ascending = log_solved.argsort()
    log_typical = np.log(_TYPICAL_DEPTH * extinction.ravel() / GEOMETRIC_EXTINCTION)
    signatures = [
        np.interp(log_extinction_depth, log_solved[ascending], np.log(cloud_depths[ascending]))
        for log_extinction_depth, cloud_depths in zip(log_typical, effective_depth, strict=True)
    ]
    return np.reshape(signatures, extinction.shape)


def _build(wavenumber: Array, particles: Particles) -> xr.Dataset:
    backend = get_backend("cpu")
    optics = _optics_of_kinds(backend, wavenumber, particles)
    kinds, windows = optics.albedo.shape
    responses = [_solve_view(backend, optics, cosine) for cosine in _COSINES]
    effective_depth = -np.log(responses[0].transmittance)  # The first view is the zenith.
    terms = [
        _fit_polynomials(response, cosine, effective_depth).reshape(kinds, windows, Scattering.width)
        for response, cosine in zip(responses, _COSINES, strict=True)
    ]
    return xr.Dataset(
        {
            "terms": (("particles", "window", "cosine", "term"), np.stack(terms, axis=2)),
            "signature": (("particles", "window"), _signatures(effective_depth, optics.extinction)),
        }
    )


def scattering_table(wavenumber: Array, particles: Particles) -> xr.Dataset:
    """Return the table for windows at these wavenumbers in cm-1. It is built unless it is shipped or cached.

    It holds `terms` (particles, window, cosine, Scattering), and the `signature` (particles, window) by which
    each kind of particles shows in the windows' ln(optical depth).
    """
    recipe = {
        "wavenumber": wavenumber.tolist(),
        "code": OPTICS_REVISION,
        "droplets": _DROPLET_RADII.tolist(),
        "crystals": _CRYSTAL_RADII.tolist(),
        **particles.sources(),
    }
    return cached_table("scan", recipe, lambda: _build(wavenumber, particles))

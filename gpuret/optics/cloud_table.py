"""Lookup tables of a cloud's emissivity, reflectance and transmittance at the zenith."""

import numpy as np
import xarray as xr

from ..compute.backends import Backend, get_backend
from ..kernels.arrays import Array
from ..storage.tables import cached_table
from .particles import OPTICS_REVISION, SLICE_TEMPERATURES, Particles
from .scattering import GEOMETRIC_EXTINCTION, BulkOptics, double_gauss, sky_brightening, solve_layers

RADII = np.geomspace(2, 50, 27)  # the table's effective radii, in um
_DEPTHS_PER_DOUBLING = 3
_DOUBLINGS = 9
# The table's optical depths in the geometric limit, from 1/32 to 16.
DEPTHS = 2.0 ** (np.arange(_DEPTHS_PER_DOUBLING * _DOUBLINGS + 1) / _DEPTHS_PER_DOUBLING - 5)

# The table's materials are liquid water at each of SLICE_TEMPERATURES, and then these.
_ICE_MATERIALS = ("ice", "ice along the first mode of habit", "ice along the second mode of habit")
ICE_SLICE = len(SLICE_TEMPERATURES)  # the place of the first of them

# What the table holds at each wavenumber, in the order of a `Response`.
QUANTITIES = {
    "emissivity": "emissivity of an isothermal cloud",
    "reflectance": "reflectance for isotropic radiance from below",
    "slant_transmittance": "transmitted share of the sky's radiance at 60 degrees less that at the zenith",
    "ramp_emissivity": "emissivity for a Planck function that runs from 0 at the base to 1 at the top",
}
_DIMENSIONS = ("material", "effective_radius", "optical_depth", "wavenumber")


def cloud_table(wavenumber: Array, particles: Particles, stream_count: int = 16) -> xr.Dataset:
    """Return the table at wavenumbers (wavenumber,) in cm-1. It is built unless it is shipped or cached."""
    recipe = {
        "wavenumber": wavenumber.tolist(),
        "streams": stream_count,
        "code": OPTICS_REVISION,
        **particles.sources(),
    }

    def build() -> xr.Dataset:
        return build_cloud_table(get_backend("cpu"), wavenumber, particles, stream_count)

    return cached_table("cloud", recipe, build)


def _materials(
    backend: Backend, wavenumber: Array, particles: Particles, moment_count: int
) -> list[BulkOptics]:
    """Return the single-scattering properties (wavenumber, radius) of each of the table's materials."""
    liquids = [
        particles.droplets(backend, wavenumber, RADII, moment_count, temperature)
        for temperature in SLICE_TEMPERATURES
    ]
    habits = particles.ice_habits(backend, wavenumber, RADII, moment_count)
    # A known habit has no modes, so it fills their places too.
    absent_modes = len(_ICE_MATERIALS) - len(habits)
    return liquids + habits + [habits[0]] * absent_modes


def _in_table_order(by_layer: Array, materials: int, wavenumbers: int) -> Array:
    """Rearrange a quantity of the solved layers (layer, doubling, 1) to the table's _DIMENSIONS."""
    by_chain = by_layer.reshape(materials, wavenumbers, len(RADII), _DEPTHS_PER_DOUBLING, -1)
    # In the order (material, radius, doubling, chain, wavenumber), the optical depths ascend.
    by_depth = by_chain.transpose(0, 2, 4, 3, 1).reshape(materials, len(RADII), -1, wavenumbers)
    return by_depth[:, :, : len(DEPTHS)]


def build_cloud_table(
    backend: Backend, wavenumber: Array, particles: Particles, stream_count: int
) -> xr.Dataset:
    """Solve a homogeneous layer for every material, effective radius, optical depth and wavenumber."""
    moment_count = stream_count + 1
    materials = _materials(backend, wavenumber, particles, moment_count)
    extinction = np.array([material.extinction for material in materials])
    albedo = np.array([material.albedo for material in materials])
    moments = np.array([material.moments for material in materials])

    # Doubling a layer yields every third optical depth of the table, so three chains of doublings fill it.
    chain_starts = DEPTHS[:_DEPTHS_PER_DOUBLING]
    streams = double_gauss(stream_count, view_cosines=np.ones(1))
    response = solve_layers(
        backend,
        optical_depth=(extinction[..., None] / GEOMETRIC_EXTINCTION * chain_starts).ravel(),
        albedo=np.repeat(albedo, len(chain_starts)),
        moments=np.repeat(moments.reshape(-1, moment_count), len(chain_starts), axis=0),
        streams=streams,
        doublings=_DOUBLINGS,
    )
    by_layer = {
        "emissivity": response.emissivity,
        "reflectance": response.reflectance,
        "slant_transmittance": response.transmission @ sky_brightening(streams.cosine),
        "ramp_emissivity": response.ramp_emission,
    }

    variables = {}
    for name, meaning in QUANTITIES.items():
        values = _in_table_order(by_layer[name], materials=len(materials), wavenumbers=len(wavenumber))
        variables[name] = (_DIMENSIONS, values, {"long_name": meaning, "units": "1"})
    liquid_names = [f"liquid at {temperature:g} K" for temperature in SLICE_TEMPERATURES]
    table = xr.Dataset(
        variables,
        coords={
            "material": [*liquid_names, *_ICE_MATERIALS],
            "effective_radius": ("effective_radius", RADII, {"units": "um"}),
            "optical_depth": ("optical_depth", DEPTHS, {"units": "1", "long_name": "in the geometric limit"}),
            "wavenumber": ("wavenumber", wavenumber, {"units": "cm-1"}),
        },
        attrs={"title": f"Cloud response at the zenith, {stream_count} streams", **particles.sources()},
    )
    table["transmittance"] = (1 - table.emissivity - table.reflectance).assign_attrs(
        long_name="transmittance for isotropic radiance from above", units="1"
    )
    return table

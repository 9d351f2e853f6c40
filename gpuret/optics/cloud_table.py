"""Tables of a cloud's emissivity, reflectance and transmittance at the zenith."""

import numpy as np
import xarray as xr

from ..compute.backends import Backend, get_backend
from ..kernels.arrays import Array
from ..kernels.physics.optics.records import Response
from ..storage.cache import cached_table
from .particles import OPTICS_REVISION, SLICE_TEMPERATURES, Particles
from .scattering import double_gauss, sky_brightening, solve_layers

RADII = np.geomspace(2, 50, 27)  # um
_DEPTHS_PER_DOUBLING, _DOUBLINGS = 3, 9
DEPTHS = 2.0 ** (np.arange(_DEPTHS_PER_DOUBLING * _DOUBLINGS + 1) / _DEPTHS_PER_DOUBLING - 5)  # 1/32 to 16
ICE_SLICE = len(SLICE_TEMPERATURES)
_ICE_MATERIALS = ("ice", "ice along the first mode of habit", "ice along the second mode of habit")

# The quantities that a spline table holds for each wavenumber.
QUANTITIES = {
    "emissivity": "emissivity of an isothermal cloud",
    "reflectance": "reflectance for isotropic radiance from below",
    "slant_transmittance": "transmitted share of the sky's radiance at 60 degrees less that at the zenith",
    "ramp_emissivity": "emissivity for a Planck function that runs from 0 at the base to 1 at the top",
}


def cloud_table(wavenumber: Array, particles: Particles, stream_count: int = 16) -> xr.Dataset:
    """The table at `wavenumber` (cm-1), from the cache or built now."""
    recipe = {
        "wavenumber": wavenumber.tolist(),
        "streams": stream_count,
        "code": OPTICS_REVISION,
        **particles.sources(),
    }
    return cached_table(
        "cloud", recipe, lambda: build_cloud_table(get_backend("cpu"), wavenumber, particles, stream_count)
    )


def build_cloud_table(
    backend: Backend, wavenumber: Array, particles: Particles, stream_count: int
) -> xr.Dataset:
    wanted = backend, wavenumber, RADII, stream_count + 1
    habits = particles.ice_habits(*wanted)
    materials = [particles.droplets(*wanted, kelvin) for kelvin in SLICE_TEMPERATURES]
    materials += habits + habits[:1] * (len(_ICE_MATERIALS) - len(habits))  # a known habit has no modes
    extinction, albedo, moments = map(np.array, zip(*materials, strict=True))
    # Doubling yields every third optical depth, so three chains fill the axis.
    chains = DEPTHS[:_DEPTHS_PER_DOUBLING]
    streams = double_gauss(stream_count, np.ones(1))
    response = solve_layers(
        backend,
        (extinction[..., None] / 2 * chains).ravel(),
        np.repeat(albedo, len(chains)),
        np.repeat(moments.reshape(-1, stream_count + 1), len(chains), axis=0),
        streams,
        _DOUBLINGS,
    )
    values = (
        response.emissivity,
        response.reflection.sum(axis=-1),
        response.transmission @ sky_brightening(streams.cosine),
        response.ramp_emission,
    )

    def arrange(flat: Array) -> Array:
        by_chain = flat.reshape(len(materials), len(wavenumber), len(RADII), len(chains), -1)
        by_depth = by_chain.transpose(0, 2, 4, 3, 1).reshape(len(materials), len(RADII), -1, len(wavenumber))
        return by_depth[:, :, : len(DEPTHS)]

    dims = ("material", "effective_radius", "optical_depth", "wavenumber")
    table = xr.Dataset(
        {
            name: (dims, arrange(value), {"long_name": meaning, "units": "1"})
            for (name, meaning), value in zip(QUANTITIES.items(), values, strict=True)
        },
        coords={
            "material": [*(f"liquid at {kelvin:g} K" for kelvin in SLICE_TEMPERATURES), *_ICE_MATERIALS],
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


def spline_coefficients(values: Array, axes: tuple[int, ...] = (1, 2)) -> Array:
    """Nodes (slice, row, column, quantity) -> the table of `table_search`, with not-a-knot ends."""
    for axis in axes:
        nodes = values.shape[axis]
        system = np.zeros((nodes + 2, nodes + 2))
        for node in range(nodes):
            system[node, node : node + 3] = 1 / 6, 4 / 6, 1 / 6
        system[-2, :5] = system[-1, -5:] = 1, -4, 6, -4, 1
        values = np.moveaxis(np.tensordot(np.linalg.inv(system)[:, :nodes], values, (1, axis)), 0, axis)
    return np.ascontiguousarray(values, np.float32)


def as_spline(table: xr.Dataset) -> Array:
    """The table for `table_search`: its quantities run through Response for each wavenumber in turn."""
    stacked = np.stack([table[name].values for name in Response.widths], axis=-1)
    return spline_coefficients(stacked.reshape(*stacked.shape[:3], -1))

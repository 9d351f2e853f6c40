"""Tables of a cloud's emissivity, reflectance and transmittance at the zenith."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from ..compute.backends import Backend, get_backend
from ..kernels.arrays import Array
from ..kernels.optics.records import Response
from ..storage.cache import cached_table
from .refractive_index import LIQUID_TEMPERATURES, ice_index, index_source, liquid_index
from .scattering import SizeDistribution, bulk_optics, double_gauss, solve_layers

RADII = np.geomspace(2, 50, 27)  # um
_DEPTHS_PER_DOUBLING, _DOUBLINGS = 3, 9
DEPTHS = 2.0 ** (np.arange(_DEPTHS_PER_DOUBLING * _DOUBLINGS + 1) / _DEPTHS_PER_DOUBLING - 5)  # 1/32 to 16
# Tables are linear in temperature between slices, so each measured step of the index is halved.
SLICE_TEMPERATURES = np.interp(np.arange(9) / 2, np.arange(5), LIQUID_TEMPERATURES)
ICE_SLICE = len(SLICE_TEMPERATURES)

# The quantities that a spline table holds for each wavenumber.
QUANTITIES = {
    "emissivity": "emissivity of an isothermal cloud",
    "reflectance": "reflectance for isotropic radiance from below",
    "slant_transmittance": "transmitted share of the sky's radiance at 60 degrees less that at the zenith",
    "ramp_emissivity": "emissivity for a Planck function that runs from 0 at the base to 1 at the top",
}
# The sky is taken to brighten from the zenith to the horizon as a gas of this optical depth does.
_SKY_DEPTH = 0.3
# Part of the tables' names in products. Any change that moves their values must change it.
OPTICS_REVISION = "e1434611d546e5be"


@dataclass(frozen=True)
class Particles:
    """What a cloud is made of. The index files replace the published indices."""

    sizes: SizeDistribution = field(default_factory=SizeDistribution)
    liquid_index: Path | None = None
    ice_index: Path | None = None

    def indices(self, wavelength: Array) -> Array:
        """(slice, wavelength, 2): liquid at each of SLICE_TEMPERATURES, then ice."""
        liquid = [liquid_index(wavelength, kelvin, self.liquid_index) for kelvin in SLICE_TEMPERATURES]
        return np.stack([*liquid, ice_index(wavelength, self.ice_index)])

    def sources(self) -> dict[str, str]:
        return {
            "liquid_index": index_source("liquid", self.liquid_index),
            "ice_index": index_source("ice", self.ice_index),
            "size_distribution": f"Mie spheres, {self.sizes.family}, width {self.sizes.width}",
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
    indices = particles.indices(1e4 / wavenumber)
    wavelength = np.tile(1e4 / wavenumber, len(indices))
    bulk = bulk_optics(backend, wavelength, indices.reshape(-1, 2), RADII, particles.sizes, stream_count + 1)
    # Doubling yields every third optical depth, so three chains fill the axis.
    chains = DEPTHS[:_DEPTHS_PER_DOUBLING]
    streams = double_gauss(stream_count, np.ones(1))
    response = solve_layers(
        backend,
        (bulk.extinction[..., None] / 2 * chains).ravel(),
        np.repeat(bulk.albedo, len(chains)),
        np.repeat(bulk.moments.reshape(-1, stream_count + 1), len(chains), axis=0),
        streams,
        _DOUBLINGS,
    )
    zenith_sky, slant_sky = np.exp(-_SKY_DEPTH), np.exp(-2 * _SKY_DEPTH)
    brightening = (zenith_sky - np.exp(-_SKY_DEPTH / streams.cosine)) / (zenith_sky - slant_sky)
    values = (
        response.emissivity,
        response.reflection.sum(axis=-1),
        response.transmission @ brightening,
        response.ramp_emission,
    )

    def arrange(flat: Array) -> Array:
        by_chain = flat.reshape(len(indices), len(wavenumber), len(RADII), len(chains), -1)
        by_depth = by_chain.transpose(0, 2, 4, 3, 1).reshape(len(indices), len(RADII), -1, len(wavenumber))
        return by_depth[:, :, : len(DEPTHS)]

    dims = ("material", "effective_radius", "optical_depth", "wavenumber")
    table = xr.Dataset(
        {
            name: (dims, arrange(value), {"long_name": meaning, "units": "1"})
            for (name, meaning), value in zip(QUANTITIES.items(), values, strict=True)
        },
        coords={
            "material": [*(f"liquid at {kelvin:g} K" for kelvin in SLICE_TEMPERATURES), "ice"],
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

"""Delta-scaled optical properties of liquid and ice at the gas model's nodes."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from ..compute.backends import get_backend
from ..kernels.arrays import Array
from ..kernels.physics.infrared.records import VIEW_COSINES, ParticleOptics, Scaled
from ..numerics.rows import interpolate_last
from ..storage.cache import cached_table
from .cloud_table import spline_coefficients
from .ice_habits import read_habit
from .matching import MOMENTS, delta_scaled, matched, matching_factors
from .particles import OPTICS_REVISION, SLICE_TEMPERATURES, Particles
from .scattering import BulkOptics

_RADII = np.geomspace(2, 100, 33)  # um
_WAVENUMBER_STEP = 5.0  # cm-1, about that of the published indices


class CloudOptics(NamedTuple):
    liquid: ParticleOptics
    ice: ParticleOptics


def radius_range(optics: ParticleOptics) -> tuple[float, float]:
    """In ln(um)."""
    steps = optics.table.shape[2] - 3
    return optics.log_radius_start, optics.log_radius_start + optics.log_radius_step * steps


def absorption_at(optics: ParticleOptics, node: int, radius: float, of_slice: int = 0) -> float:
    """Roughly, per unit optical depth, for a radius in um."""
    values = optics.table[0, of_slice, 1:-1, Scaled.absorption, node]
    return float(np.interp(np.log(radius), np.linspace(*radius_range(optics), len(values)), values))


def _table(
    wavenumber: Array, radius: Array, slices: list[BulkOptics], typical: Callable[[Array], BulkOptics]
) -> xr.Dataset:
    """The matching factors change slowly, so a coarse grid and one `typical` slice serve."""
    coarse = wavenumber[np.unique(np.linspace(0, len(wavenumber) - 1, 54).astype(int))]
    slant, zenith = (
        scipy.interpolate.make_interp_spline(coarse, own, 1, axis=-2)(wavenumber)
        for own in matching_factors(typical(coarse))
    )
    dims = ("quantity", "wavenumber", "effective_radius")
    variables = {
        "delta_scaled": (("slice", *dims), np.array([delta_scaled(own) for own in slices])),
        "matching_factor": (("view_cosine", "factor", *dims[1:]), slant),
        "zenith_factor": (("zenith_term", *dims[1:]), zenith),
    }
    coords = {
        "view_cosine": VIEW_COSINES,
        "quantity": ["absorption", "scattering", "transport"],
        "wavenumber": wavenumber,
        "effective_radius": radius,
    }
    return xr.Dataset(variables, coords)


def _grid(wavenumber: Array, has_own_files: bool) -> Array:
    low, high = float(wavenumber.min()), float(wavenumber.max())
    if not has_own_files:  # a user's may cover no more than is needed
        low, high = min(195, low), max(1255, high)
    return np.linspace(low, max(high, low + 0.01), 2 + int(max(high - low - 1e-3, 0) // _WAVENUMBER_STEP))


def _liquid_table(nodes: Array, particles: Particles) -> xr.Dataset:
    grid, sources = _grid(nodes, particles.liquid_index is not None), particles.liquid_sources()

    def build() -> xr.Dataset:
        backend, middle = get_backend("cpu"), float(np.median(SLICE_TEMPERATURES))
        slices = [particles.droplets(backend, grid, _RADII, 2, kelvin) for kelvin in SLICE_TEMPERATURES]
        table = _table(
            grid, _RADII, slices, lambda at: particles.droplets(backend, at, _RADII, MOMENTS, middle)
        )
        return table.assign_attrs(sources)

    return cached_table("spheres", {"wavenumber": grid.tolist(), "code": OPTICS_REVISION, **sources}, build)


def _ice_table(nodes: Array, particles: Particles) -> xr.Dataset:
    radius, sources = _RADII, particles.sources()
    if isinstance(particles.ice, Path):
        smallest, largest = read_habit(particles.ice).radius_range
        radius = np.geomspace(smallest, min(largest, 150), len(_RADII))
    grid = _grid(nodes, particles.ice_index is not None or isinstance(particles.ice, Path))

    def build() -> xr.Dataset:
        backend = get_backend("cpu")
        slices = particles.ice_habits(backend, grid, radius, 2)
        table = _table(grid, radius, slices, lambda at: particles.ice_habits(backend, at, radius, MOMENTS)[0])
        table["delta_scaled"][1:] -= table["delta_scaled"].values[0]  # a mode is a change
        return table.assign_attrs(sources)

    return cached_table("ice", {"wavenumber": grid.tolist(), "code": OPTICS_REVISION, **sources}, build)


def _as_spline(
    table: xr.Dataset, nodes: Array, is_matched: bool, slant: bool, has_modes: bool
) -> ParticleOptics:
    radius, scaled = table["effective_radius"].values, table["delta_scaled"].values[None]
    if is_matched:
        factors = table["matching_factor"].values if slant else table["zenith_factor"].values[None]
        scaled = matched(scaled, factors[:, None], 2)
    if has_modes:
        scaled[:, 1:, Scaled.width :] = 0
    absorption, scattering, transport, *sizes = np.moveaxis(scaled, 2, 0).swapaxes(3, 4)
    quantities = np.stack([absorption, scattering, scattering - transport, *sizes], axis=3)
    on_grid = spline_coefficients(quantities, (2,))
    at_nodes = interpolate_last(table["wavenumber"].values, np.ascontiguousarray(on_grid, np.float32), nodes)
    return ParticleOptics(at_nodes, np.log(radius[0]), np.log(radius[1] / radius[0]))


def cloud_optics(
    wavenumber: Array, particles: Particles, is_matched: bool = True, slant: bool = False
) -> tuple[CloudOptics, dict[str, str]]:
    """At wavenumber (node,) in cm-1, for the zenith or also `slant` views; and their sources."""
    liquid, ice = _liquid_table(wavenumber, particles), _ice_table(wavenumber, particles)
    tables = {"sphere_table": liquid.attrs["table_id"], "ice_table": ice.attrs["table_id"]}
    optics = CloudOptics(
        *(_as_spline(own, wavenumber, is_matched, slant, own is ice) for own in (liquid, ice))
    )
    return optics, tables | particles.sources()

"""Tables of the delta-scaled optical properties of liquid and ice, with the factors of `matching`.

Both tables hold these variables:

    delta_scaled (slice, quantity, wavenumber, effective_radius)
    matching_factor (view_cosine, factor, wavenumber, effective_radius), for slant views
    zenith_factor (zenith_term, wavenumber, effective_radius)
"""

from pathlib import Path

import numpy as np
import scipy
import xarray as xr

from ..compute.backends import get_backend
from ..kernels.arrays import Array
from ..kernels.physics.infrared.records import VIEW_COSINES
from ..storage.tables import cached_table
from .ice_habits import read_habit
from .matching import MOMENTS, delta_scaled, matching_factors
from .particles import OPTICS_REVISION, SLICE_TEMPERATURES, Particles
from .scattering import BulkOptics

_RADII = np.geomspace(2, 100, 33)  # um, the tables' effective radii
_LARGEST_HABIT_RADIUS = 150  # um, up to which a user's table of a habit is followed
_USUAL_WAVENUMBERS = (195, 1255)  # cm-1, the range of one table that serves every method
_WAVENUMBER_STEP = 5.0  # cm-1, about that of the published refractive indices
_LEAST_SPAN = 0.01  # cm-1, so that a grid for one wavenumber still has two distinct ends
_SPAN_TOLERANCE = 1e-3  # cm-1, so that a span of a whole number of steps gets no further one
_MATCHED_WAVENUMBERS = 54  # The matching factors change slowly, so they are fitted at no more than so many.


def _wavenumber_grid(wavenumber: Array, has_user_files: bool) -> Array:
    """Return an even grid in cm-1 that covers these wavenumbers."""
    lowest = float(wavenumber.min())
    highest = float(wavenumber.max())
    if not has_user_files:  # A user's files may cover no more than is needed.
        lowest = min(_USUAL_WAVENUMBERS[0], lowest)
        highest = max(_USUAL_WAVENUMBERS[1], highest)
    steps = 1 + int(max(highest - lowest - _SPAN_TOLERANCE, 0) // _WAVENUMBER_STEP)
    return np.linspace(lowest, max(highest, lowest + _LEAST_SPAN), steps + 1)


def _coarsened(grid: Array) -> Array:
    """Return the wavenumbers of the grid at which the matching factors are fitted."""
    places = np.linspace(0, len(grid) - 1, _MATCHED_WAVENUMBERS).astype(int)
    return grid[np.unique(places)]


def _assemble(grid: Array, radius: Array, slices: list[BulkOptics], typical: BulkOptics) -> xr.Dataset:
    """Make a table from its slices on the grid of wavenumbers.

    One set of matching factors serves them all. It is fitted to a `typical` slice on the `_coarsened` grid.
    """

    def on_grid(factors: Array) -> Array:
        return scipy.interpolate.make_interp_spline(_coarsened(grid), factors, 1, axis=-2)(grid)

    slant_factors, zenith_factors = matching_factors(typical)
    scaled = np.array([delta_scaled(bulk) for bulk in slices])
    variables = {
        "delta_scaled": (("slice", "quantity", "wavenumber", "effective_radius"), scaled),
        "matching_factor": (
            ("view_cosine", "factor", "wavenumber", "effective_radius"),
            on_grid(slant_factors),
        ),
        "zenith_factor": (("zenith_term", "wavenumber", "effective_radius"), on_grid(zenith_factors)),
    }
    coords = {
        "view_cosine": VIEW_COSINES,
        "quantity": ["absorption", "scattering", "transport"],
        "wavenumber": grid,
        "effective_radius": radius,
    }
    return xr.Dataset(variables, coords)


def liquid_table(wavenumber: Array, particles: Particles) -> xr.Dataset:
    """Return a table of droplets that covers these wavenumbers in cm-1. Its slices are SLICE_TEMPERATURES."""
    grid = _wavenumber_grid(wavenumber, has_user_files=particles.liquid_index is not None)
    sources = particles.liquid_sources()

    def build() -> xr.Dataset:
        backend = get_backend("cpu")
        slices = [
            particles.droplets(backend, grid, _RADII, moment_count=2, temperature=temperature)
            for temperature in SLICE_TEMPERATURES
        ]
        middle_temperature = float(np.median(SLICE_TEMPERATURES))
        typical = particles.droplets(backend, _coarsened(grid), _RADII, MOMENTS, middle_temperature)
        return _assemble(grid, _RADII, slices, typical).assign_attrs(sources)

    return cached_table("spheres", {"wavenumber": grid.tolist(), "code": OPTICS_REVISION, **sources}, build)


def ice_table(wavenumber: Array, particles: Particles) -> xr.Dataset:
    """Return a table of ice that covers these wavenumbers in cm-1.

    Its first slice is the likeliest habit. Any others are the change from that along each mode of habit.
    """
    sources = particles.sources()
    radius = _RADII
    if isinstance(particles.ice, Path):
        smallest, largest = read_habit(particles.ice).radius_range
        radius = np.geomspace(smallest, min(largest, _LARGEST_HABIT_RADIUS), len(_RADII))
    has_user_files = particles.ice_index is not None or isinstance(particles.ice, Path)
    grid = _wavenumber_grid(wavenumber, has_user_files)

    def build() -> xr.Dataset:
        backend = get_backend("cpu")
        slices = particles.ice_habits(backend, grid, radius, moment_count=2)
        typical = particles.ice_habits(backend, _coarsened(grid), radius, MOMENTS)[0]
        table = _assemble(grid, radius, slices, typical)
        table["delta_scaled"][1:] -= table["delta_scaled"].values[0]
        return table.assign_attrs(sources)

    return cached_table("ice", {"wavenumber": grid.tolist(), "code": OPTICS_REVISION, **sources}, build)

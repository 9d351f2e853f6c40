"""Delta-scaled optical properties of liquid and ice at the gas model's nodes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from ..compute.backends import get_backend
from ..kernels.arrays import Array
from ..kernels.estimation.records import ParticleOptics
from ..storage.cache import cached_table
from .cloud_table import ICE_SLICE, OPTICS_REVISION, Particles, spline_coefficients
from .ice_habits import read_habit
from .matching import MOMENTS, delta_scaled, matching_factors
from .scattering import bulk_optics

_RADII = np.geomspace(2, 100, 33)  # um
_WAVENUMBER_STEP = 5.0  # cm-1, about that of the published indices


class CloudOptics(NamedTuple):
    liquid: ParticleOptics
    ice: ParticleOptics


def radius_range(optics: ParticleOptics) -> tuple[float, float]:
    """In ln(um)."""
    return optics.log_radius_start, optics.log_radius_start + optics.log_radius_step * (
        optics.table.shape[1] - 3
    )


def absorption_at(optics: ParticleOptics, node: int, radius: float) -> float:
    """Roughly, per unit optical depth, for a radius in um."""
    values = optics.table[len(optics.table) // 2, 1:-1, 0, node]
    return float(np.interp(np.log(radius), np.linspace(*radius_range(optics), len(values)), values))


def _sphere_table(wavenumber: Array, particles: Particles) -> xr.Dataset:
    def build() -> xr.Dataset:
        backend, indices = get_backend("cpu"), particles.indices(1e4 / wavenumber)
        bulk = [
            bulk_optics(backend, 1e4 / wavenumber, index, _RADII, particles.sizes, 2) for index in indices
        ]
        scaled = np.array([delta_scaled(own.extinction / 2, own.albedo, own.moments[..., 1]) for own in bulk])
        # The factors change slowly, so a coarse grid and one liquid temperature serve.
        coarse, factors = np.unique(np.linspace(0, len(wavenumber) - 1, 54).astype(int)), []
        for index in indices[[ICE_SLICE // 2, ICE_SLICE]]:
            own = bulk_optics(
                backend, 1e4 / wavenumber[coarse], index[coarse], _RADII, particles.sizes, MOMENTS
            )
            factors.append(
                make_interp_spline(wavenumber[coarse], matching_factors(own), 1, axis=1)(wavenumber)
            )
        dims = ("material", "quantity", "wavenumber", "effective_radius")
        variables = {
            "delta_scaled": (dims, scaled),
            "matching_factor": (dims, np.repeat(factors, [ICE_SLICE, 1], axis=0)),
        }
        coords = {
            "quantity": ["absorption", "scattering", "transport"],
            "wavenumber": wavenumber,
            "effective_radius": _RADII,
        }
        return xr.Dataset(variables, coords, particles.sources())

    recipe = {"wavenumber": wavenumber.tolist(), "code": OPTICS_REVISION, **particles.sources()}
    return cached_table("spheres", recipe, build)


def _as_spline(scaled: Array, radius: Array) -> ParticleOptics:
    """From `delta_scaled` values (slice, 3, radius, node)."""
    table = np.stack([scaled[:, 0], scaled[:, 1], scaled[:, 1] - scaled[:, 2]], axis=2)
    return ParticleOptics(
        spline_coefficients(table, axes=(1,)), np.log(radius[0]), np.log(radius[1] / radius[0])
    )


def cloud_optics(
    wavenumber: Array, particles: Particles, ice_optics: Path | None = None, matched: bool = True
) -> tuple[CloudOptics, dict[str, str]]:
    """At wavenumber (node,) in cm-1; also returns the sources. Only spheres can be `matched`."""
    low, high = float(wavenumber.min()), float(wavenumber.max())
    if not (particles.liquid_index or particles.ice_index):  # a user's may cover no more than is needed
        low, high = min(195, low), max(1255, high)
    table = _sphere_table(np.linspace(low, high, 2 + int((high - low - 1e-3) // _WAVENUMBER_STEP)), particles)
    scaled = table["delta_scaled"].values * (table["matching_factor"].values if matched else 1)
    spheres = make_interp_spline(table["wavenumber"].values, scaled.swapaxes(2, 3), 1, axis=3)(wavenumber)
    liquid = _as_spline(spheres[:ICE_SLICE], _RADII)
    sources = {"sphere_table": table.attrs["table_id"], **particles.sources()}
    if ice_optics is None:
        return CloudOptics(liquid, _as_spline(spheres[ICE_SLICE:], _RADII)), sources
    habit = read_habit(ice_optics)
    radius = np.geomspace(habit.radius_range[0], min(habit.radius_range[1], 150), len(_RADII))
    ice = _as_spline(delta_scaled(*habit.at(wavenumber, radius))[None], radius)
    return CloudOptics(liquid, ice), sources | {"ice_optics": habit.source}

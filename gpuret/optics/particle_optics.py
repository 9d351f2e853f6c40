"""Delta-scaled optical properties of liquid and ice at the gas model's nodes, as the kernels take them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..kernels.arrays import Array
from ..kernels.physics.infrared.records import ParticleOptics, Scaled
from ..numerics.rows import interpolate_last
from .matching import matched
from .particle_tables import ice_table, liquid_table
from .particles import Particles
from .splines import spline_coefficients


class CloudOptics(NamedTuple):
    """The optical properties of both phases, as splines over ln(effective radius)."""

    liquid: ParticleOptics
    ice: ParticleOptics


def radius_range(optics: ParticleOptics) -> tuple[float, float]:
    """Return the smallest and the largest effective radius of the table, as ln(radius / um)."""
    radii = optics.table.shape[2] - 2  # A spline has two more coefficients than nodes.
    return optics.log_radius_start, optics.log_radius_start + optics.log_radius_step * (radii - 1)


def absorption_at(optics: ParticleOptics, node: int, radius: float, of_slice: int = 0) -> float:
    """Return roughly the absorption at the zenith per unit optical depth, for an effective radius in um.

    It is rough because the spline's coefficients stand in for its values.
    """
    absorption = optics.table[0, of_slice, 1:-1, Scaled.absorption, node]
    log_smallest, log_largest = radius_range(optics)
    log_radii = np.linspace(log_smallest, log_largest, len(absorption))
    return float(np.interp(np.log(radius), log_radii, absorption))


def _as_spline(
    table: xr.Dataset, wavenumber: Array, is_matched: bool, slant: bool, has_modes: bool
) -> ParticleOptics:
    """Turn a table of `particle_tables` into splines over ln(radius), at wavenumbers (node,) in cm-1."""
    scaled = table["delta_scaled"].values[None]  # (view, slice, quantity, wavenumber, radius)
    if is_matched:
        factors = table["matching_factor"].values if slant else table["zenith_factor"].values[None]
        scaled = matched(scaled, factors[:, None], axis=2)
    if has_modes:  # The modes of habit leave the fading terms as they are.
        scaled[:, 1:, Scaled.width :] = 0

    # Each of these is (view, slice, radius, wavenumber).
    absorption, scattering, transport_scattering, *term_sizes = np.moveaxis(scaled, 2, 0).swapaxes(3, 4)
    forward = scattering - transport_scattering
    quantities = np.stack([absorption, scattering, forward, *term_sizes], axis=3)
    coefficients = spline_coefficients(quantities, axes=(2,))
    radius = table["effective_radius"].values
    return ParticleOptics(
        table=interpolate_last(table["wavenumber"].values, coefficients, wavenumber),
        log_radius_start=np.log(radius[0]),
        log_radius_step=np.log(radius[1] / radius[0]),
    )


def cloud_optics(
    wavenumber: Array, particles: Particles, is_matched: bool = True, slant: bool = False
) -> tuple[CloudOptics, dict[str, str]]:
    """Return the optics of both phases, and their sources for a product's attributes.

    Args:
        wavenumber: (node,) in cm-1.
        particles: what the cloud is made of.
        is_matched: whether the properties are adjusted as `matching` describes, or are only delta-scaled.
        slant: whether they must serve slant views too, or only the zenith.
    """
    liquid = liquid_table(wavenumber, particles)
    ice = ice_table(wavenumber, particles)
    optics = CloudOptics(
        liquid=_as_spline(liquid, wavenumber, is_matched=is_matched, slant=slant, has_modes=False),
        ice=_as_spline(ice, wavenumber, is_matched=is_matched, slant=slant, has_modes=True),
    )
    table_names = {"sphere_table": liquid.attrs["table_id"], "ice_table": ice.attrs["table_id"]}
    return optics, table_names | particles.sources()

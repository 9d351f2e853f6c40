"""Di Natale et al. 2017, Eqs. 1 to 7, in their textbook form. Derivatives are taken by complex steps."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT
from ...kernels.estimation.records import Atmosphere, ParticleOptics, State, Summary, View
from ...kernels.maths.records import Progress, SparseRows
from ...numerics.rows import as_matrix
from ...numerics.two_stream import leaving_base
from ..maths.search import spline_basis

_STEP = 1e-20j


def _particles(optics: ParticleOptics, position: Array, log_radius: Array) -> Array:
    """(sample, 3, node)."""
    row = (log_radius - optics.log_radius_start) / optics.log_radius_step
    rows, value, slope = spline_basis(np.clip(row.real, 0, optics.table.shape[1] - 3), optics.table.shape[1])
    lower = position.astype(int)
    below, above = (
        optics.table[own[:, None], rows] for own in (lower, np.minimum(lower + 1, len(optics.table) - 1))
    )
    table = below + (position - lower)[:, None, None, None] * (above - below)
    return np.einsum("sk,skqn->sqn", value + 1j * row.imag[:, None] * slope, table)


def _radiance(
    wavenumber: Array, liquid: ParticleOptics, ice: ParticleOptics, air: Atmosphere, view: Array, state: Array
) -> Array:
    def planck(kelvin: Array) -> Array:
        return (
            FIRST_RADIATION_CONSTANT
            * wavenumber**3
            / np.expm1(SECOND_RADIATION_CONSTANT * wavenumber / kelvin[:, None])
        )

    shift = np.column_stack([np.ones(len(state)), (state - air.state)[:, State.base :]])
    emission, seen, rising, from_ground, above_view, above, gas = np.einsum("sp,sptn->tsn", shift, air.paths)
    base, top = np.einsum("sp,spk->ks", shift, air.summary)[:2]
    position = air.summary[:, 0, Summary.liquid_slice]
    cloud = state[:, State.liquid_depth, None, None] * _particles(
        liquid, position, state[:, State.liquid_radius]
    )
    cloud += state[:, State.ice_depth, None, None] * _particles(ice, 0 * position, state[:, State.ice_radius])
    below = rising + from_ground * planck(view[:, View.surface_temperature])
    layer = gas + cloud[:, 0], cloud[:, 1], cloud[:, 2], planck(base), planck(top), view[:, View.cosine, None]
    return emission + seen * leaving_base(*layer, below, above, above_view)


def cloud_radiance(
    wavenumber: Array,
    liquid: ParticleOptics,
    ice: ParticleOptics,
    air: Atmosphere,
    view: Array,
    state: Array,
    progress: Array,
    rows: Array,
) -> Array:
    """The radiance and its Jacobian (row, 1 + parameter, node); 0 unless RUNNING."""
    if len(rows):
        air = Atmosphere._make(own[rows] for own in air)
        view = view[rows]
        state = state[rows]
        progress = progress[rows]
    result = np.zeros((len(state), 1 + state.shape[1], len(wavenumber)))
    running = progress == Progress.RUNNING
    air = Atmosphere._make(own[running] for own in air)
    for parameter, step in enumerate(_STEP * np.eye(state.shape[1])):
        stepped = _radiance(wavenumber, liquid, ice, air, view[running], state[running] + step)
        result[running, 0], result[running, 1 + parameter] = stepped.real, stepped.imag / _STEP.imag
    return result


def sum_nodes(values: Array, bands: SparseRows) -> Array:
    """(sample, row, node) -> (sample, row, band)."""
    return (values.reshape(-1, values.shape[2]) @ as_matrix(bands, values.shape[2]).T).reshape(
        *values.shape[:2], -1
    )

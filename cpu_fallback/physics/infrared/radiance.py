"""A layered cloud, with its diffuse streams as one linear system. Derivatives are taken by complex steps."""

from collections.abc import Callable

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT
from ....kernels.maths.records import Progress, SparseRows
from ....kernels.physics.cloud.records import Sheet
from ....kernels.physics.infrared.records import (
    VIEW_COSINES,
    Atmosphere,
    Form,
    Gap,
    ParticleOptics,
    State,
    Summary,
    View,
)
from ....numerics.rows import as_matrix
from ....numerics.two_stream import diffuse_leaving, leaving_base, missed_transmittance
from ...maths.search import spline_basis

_STEP = 1e-20j
_POINTS_AT_ONCE = 4096
_LIFTS, _HABITS = slice(Form.lift - Form.width, None), slice(-Form.width, Form.lift - Form.width)


def _hats(position: Array, nodes: int) -> Array:
    return np.maximum(1 - abs(np.clip(position, 0, nodes - 1)[:, None] - np.arange(nodes)), 0)


def _particles(optics: ParticleOptics, slices: Array, cosine: Array, log_radius: Array) -> Array:
    """(sample, Scaled, node), for weights (sample, slice)."""
    row, nodes = (log_radius - optics.log_radius_start) / optics.log_radius_step, optics.table.shape[2]
    rows, value, slope = spline_basis(np.clip(row.real, 0, nodes - 3), nodes)
    views = _hats((1 - cosine) / (1 - VIEW_COSINES[1]), len(optics.table))
    weights = views[:, :, None] * slices[:, None, : optics.table.shape[1]]
    total = np.zeros((len(row), *optics.table.shape[3:]), complex)
    for view, of_slice in zip(*np.nonzero(weights.any(axis=0)), strict=True):
        basis = weights[:, view, of_slice, None] * (value + 1j * row.imag[:, None] * slope)
        total += np.einsum("sk,skqn->sqn", basis, optics.table[view, of_slice, rows])
    return total


def air_shifts(state: Array, linearised: Array) -> Array:
    """What an Atmosphere's values and slopes are multiplied by."""
    return np.column_stack([np.ones(len(state)), (state - linearised)[:, State.base : -Form.width]])


def sheet_contents(sheets: Array, state: Array, summary: Array) -> tuple[Array, Array]:
    """Each sheet's optical depths (sample, sheet, phase), and its temperatures (sample, sheet, 2)."""
    lifts, count = state[:, None, _LIFTS], sheets.shape[1]
    shares = sheets[..., Sheet.share : Sheet.tilt] * np.exp(sheets[..., Sheet.tilt : Sheet.warming] * lifts)
    depths = (
        shares
        / (shares.sum(axis=1, keepdims=True) + 1e-300)
        * state[:, None, [State.liquid_depth, State.ice_depth]]
    )
    air = np.dstack(
        [summary[:, own : own + count] for own in (Summary.base_temperature, Summary.top_temperature)]
    )
    warming = (sheets[..., Sheet.warming : Sheet.base_offset] * lifts).sum(axis=2, keepdims=True)
    return depths, air + warming + sheets[..., Sheet.base_offset :]


def _incident(
    layers: list[tuple[Array, ...]], holds: Array, gaps: Array, ground: Array
) -> tuple[Array, Array]:
    """The diffuse radiance (sheet, sample, node) on each sheet's base, and that on its top."""
    count, zero = len(layers), 0 * ground
    falling, rising, through = gaps[Gap.falling_emission : Gap.inside_depth]
    system = np.zeros((*ground.shape, 2 * count, 2 * count), complex) + np.eye(2 * count)
    source = np.stack([*rising[:-1], *falling[1:]], axis=2)
    source[..., 0] += through[0] * ground
    for k, layer in enumerate(layers):
        own, lit = (
            np.array(diffuse_leaving(*layer, zero, zero)),
            np.array(diffuse_leaving(*layer, zero + 1, zero)),
        )
        own, (reflectance, transmittance) = own * holds[k], np.where(holds[k], lit - own, [zero, zero + 1])
        if k > 0:
            source[..., count + k - 1] += through[k] * own[0]
            system[..., count + k - 1, [k, count + k]] -= (
                np.dstack([reflectance, transmittance]) * through[k, ..., None]
            )
        if k < count - 1:
            source[..., k + 1] += through[k + 1] * own[1]
            system[..., k + 1, [k, count + k]] -= (
                np.dstack([transmittance, reflectance]) * through[k + 1, ..., None]
            )
    streams = np.moveaxis(np.linalg.solve(np.nan_to_num(system), source[..., None])[..., 0], 2, 0)
    return streams[:count], streams[count:]


def _radiance(
    wavenumber: Array,
    optics: tuple[ParticleOptics, ...],
    air: Atmosphere,
    view: Array,
    sheets: Array,
    state: Array,
) -> Array:
    def planck(kelvin: Array) -> Array:
        return (
            FIRST_RADIATION_CONSTANT
            * wavenumber**3
            / np.expm1(SECOND_RADIATION_CONSTANT * wavenumber / kelvin[:, None])
        )

    shift, cosine = air_shifts(state, air.state), view[:, View.cosine]
    paths = np.einsum("sp,sptn->tsn", shift, air.paths)
    gaps = paths.reshape(sheets.shape[1] + 1, Gap.width, *paths.shape[1:]).swapaxes(0, 1)
    depths, kelvins = sheet_contents(sheets, state, np.einsum("sp,spk->sk", shift, air.summary))
    temperatures = _hats(air.summary[:, 0, Summary.liquid_slice].real, optics[0].table.shape[1])
    liquid = _particles(optics[0], temperatures, cosine, state[:, State.liquid_radius])
    ice = _particles(
        optics[1], np.column_stack([shift[:, 0], state[:, _HABITS]]), cosine, state[:, State.ice_radius]
    )
    layers: list[tuple[Array, ...]] = []
    missed = []
    for sheet, (absorption, scattering, forward, *sizes) in enumerate(
        np.einsum("skp,psqn->kqsn", depths, [liquid, ice])
    ):
        ends = (planck(own) for own in kelvins[:, sheet].T)
        layers.append((absorption + gaps[Gap.inside_depth, sheet], scattering, forward, *ends))
        missed.append(missed_transmittance(layers[-1][0] + scattering, sizes))
    holds = sheets[..., Sheet.share : Sheet.tilt].sum(axis=2).T[..., None] > 0
    below, above = _incident(layers, holds, gaps, planck(view[:, View.surface_temperature]))
    radiance = gaps[Gap.view_emission, -1]
    for sheet, layer in reversed(list(enumerate(layers))):
        arguments = *layer, cosine[:, None], below[sheet], above[sheet], radiance
        leaving = leaving_base(*arguments) + missed[sheet] * (above[sheet] - layer[3])
        leaving = np.where(holds[sheet], leaving, radiance)
        radiance = gaps[Gap.view_emission, sheet] + gaps[Gap.view_transmittance, sheet] * leaving
    return radiance


def cloud_radiance(
    wavenumber: Array,
    liquid: ParticleOptics,
    ice: ParticleOptics,
    air: Atmosphere,
    view: Array,
    sheets: Array,
    state: Array,
    progress: Array,
    rows: Array,
    traces: int,
) -> tuple[Array, Array]:
    """The radiance and its Jacobian (row, 1 + parameter, node), and its slopes in the air."""

    def model(air: Atmosphere, samples: Array, sheets: Array, state: Array) -> Array:
        return _radiance(wavenumber, (liquid, ice), air, view[samples], sheets, state)

    return differentiate(model, air, sheets, state, progress, rows, traces)


def differentiate(
    model: Callable[[Atmosphere, Array, Array, Array], Array],
    air: Atmosphere,
    sheets: Array,
    state: Array,
    progress: Array,
    rows: Array,
    traces: int,
) -> tuple[Array, Array]:
    """Of `model(air, samples, sheets, state)` (row, node), by complex steps; 0 unless RUNNING."""
    rows, (terms, nodes) = rows if len(rows) else np.arange(len(state)), air.paths.shape[2:]
    fields = np.ravel(
        [Summary.base_temperature, Summary.top_temperature] + np.arange(sheets.shape[1])[:, None]
    )
    result, running = np.zeros((len(rows), 1 + state.shape[1], nodes)), progress[rows] == Progress.RUNNING
    by_air, rows = np.zeros((len(rows), (terms + len(fields)) * bool(traces), nodes)), rows[running]
    samples = rows // (len(state) // len(air.paths))
    steps = _STEP * np.eye(result.shape[1] - 1 + by_air.shape[1])
    slopes = np.zeros((len(rows), len(steps), nodes), complex)
    at_once = max(1, _POINTS_AT_ONCE // max(1, len(rows) * nodes))  # few nodes would leave NumPy all overhead
    for first in range(0, len(steps) if len(rows) else 0, at_once):
        of_state, of_air = np.split(
            np.tile(steps[first : first + at_once], (len(rows), 1)), [state.shape[1]], 1
        )
        each, sample = (np.repeat(own, len(of_state) // len(rows)) for own in (rows, samples))
        paths, summary = air.paths[sample], air.summary[sample]
        if traces:
            paths, summary = paths + 0j, summary + 0j
            paths[:, 0] += of_air[:, :terms, None]
            summary[:, 0, fields] += of_air[:, terms:]
        own = Atmosphere(paths, summary, air.state[sample]), sample, sheets[np.minimum(each, len(sheets) - 1)]
        slopes[:, first : first + at_once] = model(*own, state[each] + of_state).reshape(len(rows), -1, nodes)
    result[running, 0], (result[running, 1:], traced) = (
        slopes[:, 0].real,
        np.split(slopes.imag / _STEP.imag, [state.shape[1]], 1),
    )
    by_air[running] = traced
    return result, by_air


def join_bands(first: Array, second: Array) -> Array:
    return np.dstack([first, second])


def sum_nodes(values: Array, bands: SparseRows) -> Array:
    """(sample, row, node) -> (sample, row, band)."""
    return (values.reshape(-1, values.shape[2]) @ as_matrix(bands, values.shape[2]).T).reshape(
        *values.shape[:2], -1
    )

"""The downwelling radiance below a layered cloud, with its Jacobian.

The kernel adds the sheets one by one. Here the diffuse radiances between them are one linear system, and each
sheet is solved in the textbook form of `gpuret.numerics.two_stream`. The derivatives are taken by complex
steps, so a state and all that follows from it may be complex.
"""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT
from ....kernels.physics.cloud.records import PHASE_COUNT, Sheet
from ....kernels.physics.infrared.records import (
    HABIT_MODES,
    VIEW_COSINES,
    AirRow,
    Atmosphere,
    Form,
    Gap,
    ParticleOptics,
    Scaled,
    State,
    Summary,
    View,
)
from ....numerics.two_stream import Layer, diffuse_leaving, missed_transmittance, view_leaving
from ...maths.splines import spline_basis
from .complex_steps import differentiate

_EMPTY_SUM = 1e-300  # added to a sum of shares, so that an absent phase gets 0 and not NaN


def _per_phase(sheets: Array, field: int) -> Array:
    """From sheets (sample, sheet, Sheet), return a field that has a number for each phase."""
    return sheets[..., field : field + PHASE_COUNT]


def _form(state: Array, field: int, width: int) -> Array:
    """From states (sample, parameter), return one field of the Form at their end."""
    return state[:, -Form.width :][:, field : field + width]


def _linear_weights(position: Array, point_count: int) -> Array:
    """Return the weights (sample, point) that interpolate linearly to fractional positions on a grid."""
    distance = abs(np.clip(position, 0, point_count - 1)[:, None] - np.arange(point_count))
    return np.maximum(1 - distance, 0)


def _particles(optics: ParticleOptics, slice_weights: Array, cosine: Array, log_radius: Array) -> Array:
    """Interpolate one phase's table to (sample, quantity, node), with `slice_weights` (sample, slice)."""
    view_count, slice_count, coefficient_count, quantity_count, node_count = optics.table.shape
    position = (log_radius - optics.log_radius_start) / optics.log_radius_step
    held_position = np.clip(position.real, 0, coefficient_count - 3)
    coefficients, splines, spline_slopes = spline_basis(held_position, coefficient_count)
    splines = splines + 1j * position.imag[:, None] * spline_slopes  # which carries the complex step on

    view_weights = _linear_weights((1 - cosine) / (1 - VIEW_COSINES[1]), view_count)
    weights = view_weights[:, :, None] * slice_weights[:, None, :slice_count]
    properties = np.zeros((len(position), quantity_count, node_count), complex)
    for view, slice_index in np.argwhere(weights.any(axis=0)):
        weighted_splines = weights[:, view, slice_index, None] * splines
        properties += np.einsum(
            "sk,skqn->sqn", weighted_splines, optics.table[view, slice_index, coefficients]
        )
    return properties


def air_shifts(state: Array, linearised: Array) -> Array:
    """Return the factors (sample, AirRow) on an Atmosphere's rows that extrapolate it to these states."""
    shifts = (state - linearised)[:, State.base : -Form.width]
    return np.column_stack([np.ones(len(state)), shifts])


def sheet_contents(sheets: Array, state: Array, summary: Array) -> tuple[Array, Array]:
    """Return each sheet's optical depths (sample, sheet, phase), and its temperatures in K.

    The temperatures are (sample, sheet, 2), at the base and the top. `sheets` is (sample, sheet, Sheet), and
    `summary` (sample, Summary) is the air's at these states.
    """
    lifts = _form(state, Form.lift, PHASE_COUNT)[:, None]
    weights = _per_phase(sheets, Sheet.share) * np.exp(_per_phase(sheets, Sheet.tilt) * lifts)
    shares = weights / (weights.sum(axis=1, keepdims=True) + _EMPTY_SUM)
    depths = shares * state[:, None, [State.liquid_depth, State.ice_depth]]

    sheet_count = sheets.shape[1]
    air_at_base = summary[:, Summary.base_temperature : Summary.base_temperature + sheet_count]
    air_at_top = summary[:, Summary.top_temperature : Summary.top_temperature + sheet_count]
    warming = (_per_phase(sheets, Sheet.warming) * lifts).sum(axis=2, keepdims=True)
    offsets = sheets[..., Sheet.base_offset : Sheet.top_offset + 1]
    return depths, np.dstack([air_at_base, air_at_top]) + warming + offsets


def _planck(wavenumber: Array, temperature: Array) -> Array:
    """Return Planck's law (sample, node), for temperatures (sample,) in K that may be complex."""
    energy = SECOND_RADIATION_CONSTANT * wavenumber / temperature[:, None]
    return FIRST_RADIATION_CONSTANT * wavenumber**3 / np.expm1(energy)


def _incident_radiances(
    layers: list[Layer], holds_particles: Array, gaps: Array, ground_planck: Array
) -> tuple[Array, Array]:
    """Return the diffuse radiances (sheet, sample, node) that enter each sheet from below, and from above.

    Each of these unknowns is the emission of the gap from which it comes, plus that gap's transmittance times
    what leaves the sheet beyond it. `holds_particles` is (sheet, sample, 1), and `gaps` is
    (Gap, gap, sample, node).
    """
    sheet_count = len(layers)
    gap_transmittance = gaps[Gap.slant_transmittance]
    # Unknown i is the radiance on sheet i's base, and unknown `sheet_count + i` is that on its top.
    matrix = np.zeros((*ground_planck.shape, 2 * sheet_count, 2 * sheet_count), complex)
    matrix += np.eye(2 * sheet_count)
    source = np.stack([*gaps[Gap.rising_emission, :-1], *gaps[Gap.falling_emission, 1:]], axis=2)
    source[..., 0] += gap_transmittance[0] * ground_planck

    dark = 0 * ground_planck
    for sheet, layer in enumerate(layers):
        emitted_down, emitted_up = diffuse_leaving(layer, below=dark, above=dark)
        lit_down, lit_up = diffuse_leaving(layer, below=dark + 1, above=dark)
        reflectance = np.where(holds_particles[sheet], lit_down - emitted_down, dark)
        transmittance = np.where(holds_particles[sheet], lit_up - emitted_up, dark + 1)
        on_base = sheet
        on_top = sheet_count + sheet
        if sheet > 0:  # What leaves the base falls on the top of the sheet below.
            through_gap = gap_transmittance[sheet]
            source[..., on_top - 1] += through_gap * (emitted_down * holds_particles[sheet])
            matrix[..., on_top - 1, on_base] -= reflectance * through_gap
            matrix[..., on_top - 1, on_top] -= transmittance * through_gap
        if sheet < sheet_count - 1:  # What leaves the top rises to the base of the sheet above.
            through_gap = gap_transmittance[sheet + 1]
            source[..., on_base + 1] += through_gap * (emitted_up * holds_particles[sheet])
            matrix[..., on_base + 1, on_base] -= transmittance * through_gap
            matrix[..., on_base + 1, on_top] -= reflectance * through_gap

    solution = np.linalg.solve(np.nan_to_num(matrix), source[..., None])[..., 0]
    radiances = np.moveaxis(solution, 2, 0)
    return radiances[:sheet_count], radiances[sheet_count:]


def _radiance(
    wavenumber: Array,
    liquid: ParticleOptics,
    ice: ParticleOptics,
    air: Atmosphere,
    view: Array,
    sheets: Array,
    state: Array,
) -> Array:
    """Return the radiance (sample, node) at the ground. All but the tables have a row for each sample."""
    sheet_count = sheets.shape[1]
    cosine = view[:, View.cosine]
    shifts = air_shifts(state, air.state)
    paths = np.einsum("sp,sptn->tsn", shifts, air.paths)
    gaps = paths.reshape(sheet_count + 1, Gap.width, len(state), -1).swapaxes(0, 1)
    depths, temperatures = sheet_contents(sheets, state, np.einsum("sp,spk->sk", shifts, air.summary))

    liquid_slice = air.summary[:, AirRow.value, Summary.liquid_slice].real
    liquid_weights = _linear_weights(liquid_slice, liquid.table.shape[1])
    ice_weights = np.column_stack([np.ones(len(state)), _form(state, Form.habit, HABIT_MODES)])
    droplets = _particles(liquid, liquid_weights, cosine=cosine, log_radius=state[:, State.liquid_radius])
    crystals = _particles(ice, ice_weights, cosine=cosine, log_radius=state[:, State.ice_radius])
    particles = np.einsum("skp,psqn->kqsn", depths, [droplets, crystals])  # (sheet, quantity, sample, node)

    # Di Natale et al. 2017, Eq. 7: gas adds to the absorption. Unlike there, it leaves the asymmetry alone.
    layers = [
        Layer(
            absorption=particles[sheet, Scaled.absorption] + gaps[Gap.inside_depth, sheet],
            scattering=particles[sheet, Scaled.scattering],
            forward=particles[sheet, Scaled.forward],
            base_planck=_planck(wavenumber, temperatures[:, sheet, 0]),
            top_planck=_planck(wavenumber, temperatures[:, sheet, 1]),
        )
        for sheet in range(sheet_count)
    ]
    holds_particles = _per_phase(sheets, Sheet.share).sum(axis=2).T[..., None] > 0
    ground_planck = _planck(wavenumber, view[:, View.surface_temperature])
    below, above = _incident_radiances(layers, holds_particles, gaps=gaps, ground_planck=ground_planck)

    radiance = gaps[Gap.view_emission, -1]
    for sheet in reversed(range(sheet_count)):
        layer = layers[sheet]
        leaving = view_leaving(
            layer, cosine=cosine[:, None], below=below[sheet], above=above[sheet], above_view=radiance
        )
        fading_sizes = list(particles[sheet, Scaled.width :])
        missed = missed_transmittance(layer.absorption + layer.scattering, fading_sizes)
        leaving = leaving + missed * (above[sheet] - layer.base_planck)
        leaving = np.where(holds_particles[sheet], leaving, radiance)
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
    wants_air_slopes: int,
) -> tuple[Array, Array]:
    """Return the radiance with its Jacobian (row, 1 + parameter, node), and its derivatives in the air."""

    def model(case_air: Atmosphere, samples: Array, case_sheets: Array, case_states: Array) -> Array:
        return _radiance(
            wavenumber,
            liquid=liquid,
            ice=ice,
            air=case_air,
            view=view[samples],
            sheets=case_sheets,
            state=case_states,
        )

    return differentiate(
        model,
        air,
        sheets=sheets,
        state=state,
        progress=progress,
        rows=rows,
        wants_air_slopes=wants_air_slopes,
    )

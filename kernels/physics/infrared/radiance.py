"""The downwelling radiance below a layered cloud, with its Jacobian.

This is the forward model F(x) of Di Natale et al. 2017, Eq. 8, and the Jacobian K of their Eq. 16. The paper
has one uniform layer of ice and takes K by finite differences. Here a cloud has up to four sheets of liquid
and ice, and K is exact.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ...arrays import Array, OutArray, Real, Span
from ...fields import Fields
from ...maths.arithmetic import ZERO, f32
from ...maths.records import Progress
from ...runtime.core import Output, Plan, chosen_row, formula, kernel
from ...runtime.lanes import spanned
from ..cloud.records import ICE, LIQUID, PHASE_COUNT, Sheet, Zone
from ..optics.planck import planck
from .adding import (
    Carry,
    Level,
    clear_sheet,
    differentiate_sheet,
    leave_ground,
    leave_space,
    level_at,
    pass_down,
    pass_up,
    reach_ground,
)
from .linear_air import SampleAir, air_derivative, air_term_count, fill_gaps, store_air_slopes
from .particles import Particle, fill_particles
from .records import HABIT_MODES, AirRow, Atmosphere, Form, Gap, ParticleOptics, Scaled, State, Summary, View
from .sheet_optics import (
    add_missed_transmittance,
    fill_planck,
    holds_particles,
    mix_phases,
    sheet_share,
    sheet_temperatures,
    solve_sheet,
)


class _PhaseParameter(Fields):
    """The two parameters that a State has for the liquid, and then again for the ice."""

    depth: int  # the optical depth in the geometric limit
    log_radius: int  # ln(effective radius / um)


class _Row(Carry):
    """The rows of the scratch array in which one cloud's sheets are added. The Carry comes first."""

    ground_planck: int  # the Planck function at the surface's temperature
    particles: Annotated[int, PHASE_COUNT * Particle.width]  # a Particle for each phase
    d_radiance_d_cloud: Annotated[int, PHASE_COUNT * _PhaseParameter.width]  # in the State before its base
    d_radiance_d_form: Annotated[int, Form.width]  # in each parameter of the Form
    levels: Annotated[int, Zone.width * Level.width + Level.emitted]  # the last Level is a gap alone


class _Cloud(NamedTuple):
    """One work item's cloud."""

    state: Array  # (parameter,)
    form: Array  # (Form,) the end of that state
    sheets: Array  # (sheet, Sheet)
    quantity_count: int  # in the tables of optics: a Scaled, and any fading terms


@formula
def _phase_parameter(cloud: _Cloud, phase: int, parameter: int) -> Real:
    """Return one phase's _PhaseParameter from the state, in float32."""
    return f32(cloud.state[_PhaseParameter.width * phase + parameter])


@formula
def _lifted_share(cloud: _Cloud, sheet: int, phase: int) -> tuple[Real, Real]:
    """Return a sheet's share of a phase at the state's lift, and its derivative in that lift."""
    return sheet_share(cloud.sheets, sheet, phase, f32(cloud.form[Form.lift + phase]))


@formula
def _particle_rows(scratch: Array, phase: int) -> Array:
    """Return the rows (Particle,) of one phase."""
    return scratch[_Row.particles + Particle.width * phase :]


@formula
def _look_up_particles(
    cloud: _Cloud,
    liquid: ParticleOptics,
    ice: ParticleOptics,
    liquid_slice: Real,
    cosine: Real,
    node: Span,
    scratch: Array,
) -> None:
    """Fill in the Particle of each phase that some sheet holds. That of any other phase stays zero."""
    for phase in range(PHASE_COUNT):
        total_share = ZERO
        for sheet in range(len(cloud.sheets)):
            total_share += cloud.sheets[sheet, Sheet.share + phase]
        if total_share > ZERO:
            fill_particles(
                optics=ice if phase == ICE else liquid,
                is_ice=phase == ICE,
                liquid_slice=liquid_slice,
                form=cloud.form,
                cosine_and_log_radius=(cosine, _phase_parameter(cloud, phase, _PhaseParameter.log_radius)),
                node=node,
                particle=_particle_rows(scratch, phase),
            )


@formula
def _fill_sheets(cloud: _Cloud, air: SampleAir, wavenumber: Real, scratch: Array) -> None:
    """Fill in the particles and the Planck function of each sheet that holds any particles."""
    for sheet in range(len(cloud.sheets)):
        if not holds_particles(cloud.sheets, sheet):
            continue
        level = level_at(scratch[_Row.levels :], sheet)
        liquid_share, _ = _lifted_share(cloud, sheet, LIQUID)
        ice_share, _ = _lifted_share(cloud, sheet, ICE)
        mix_phases(
            level,
            liquid_depth=liquid_share * f32(cloud.state[State.liquid_depth]),
            liquid=_particle_rows(scratch, LIQUID),
            ice_depth=ice_share * f32(cloud.state[State.ice_depth]),
            ice=_particle_rows(scratch, ICE),
            quantity_count=cloud.quantity_count,
        )
        base_temperature, top_temperature = sheet_temperatures(
            cloud.sheets, sheet, state=cloud.state, summary=air.summary, linearised=air.state
        )
        fill_planck(level, wavenumber, base_temperature=base_temperature, top_temperature=top_temperature)


@formula
def _add_upward(cloud: _Cloud, cosine: Real, scratch: Array) -> None:
    """Solve each sheet, and make the adding method's pass upward."""
    levels = scratch[_Row.levels :]
    # This is a loop of its own, since one layer's solution needs nearly all of a GPU thread's registers.
    for sheet in range(len(cloud.sheets)):
        if holds_particles(cloud.sheets, sheet):
            solve_sheet(level_at(levels, sheet), cosine)

    leave_ground(scratch, scratch[_Row.ground_planck])
    for sheet in range(len(cloud.sheets)):
        level = level_at(levels, sheet)
        if holds_particles(cloud.sheets, sheet):
            add_missed_transmittance(level, cloud.quantity_count)
        else:
            clear_sheet(level)
        pass_up(level, scratch)


@formula
def _radiance_change(level: Array, change: Array) -> Real:
    """Return the change of the radiance for a small change (Scaled,) of a sheet's optical depths."""
    return (
        level[Level.d_radiance_d_particles + Scaled.absorption] * change[Scaled.absorption]
        + level[Level.d_radiance_d_particles + Scaled.scattering] * change[Scaled.scattering]
        + level[Level.d_radiance_d_particles + Scaled.forward] * change[Scaled.forward]
    )


@formula
def _add_phase_derivatives(cloud: _Cloud, sheet: int, phase: int, level: Array, scratch: Array) -> None:
    """Add one sheet's part of the derivatives in a phase's optical depth, radius, lift and habit.

    The sheet holds share * depth * (the Particle's values) of the phase, and the chain rule does the rest.
    """
    share, d_share_d_lift = _lifted_share(cloud, sheet, phase)
    d_temperature_d_lift = cloud.sheets[sheet, Sheet.warming + phase]
    if not (share > ZERO or d_temperature_d_lift != ZERO):
        return
    depth = _phase_parameter(cloud, phase, _PhaseParameter.depth)
    particle = _particle_rows(scratch, phase)
    d_radiance_d_phase = scratch[_Row.d_radiance_d_cloud + _PhaseParameter.width * phase :]

    # Through the three optical depths, and through the temperature.
    d_radiance_d_sheet_depth = _radiance_change(level, particle[Particle.value :])
    d_radiance_d_phase[_PhaseParameter.depth] += share * d_radiance_d_sheet_depth
    d_radiance_d_phase[_PhaseParameter.log_radius] += (
        share * depth * _radiance_change(level, particle[Particle.d_value_d_log_radius :])
    )
    d_radiance_d_temperature = (
        level[Level.d_radiance_d_base_temperature] + level[Level.d_radiance_d_top_temperature]
    )
    d_radiance_d_lift = (
        d_share_d_lift * depth * d_radiance_d_sheet_depth + d_temperature_d_lift * d_radiance_d_temperature
    )

    # Through the sizes of the fading terms.
    for quantity in range(Scaled.width, cloud.quantity_count):
        d_radiance_d_size = level[Level.d_radiance_d_missed] * level[Level.fading + quantity - Scaled.width]
        d_radiance_d_sheet_depth = d_radiance_d_size * particle[Particle.value + quantity]
        d_radiance_d_phase[_PhaseParameter.depth] += share * d_radiance_d_sheet_depth
        d_radiance_d_phase[_PhaseParameter.log_radius] += (
            share * depth * d_radiance_d_size * particle[Particle.d_value_d_log_radius + quantity]
        )
        d_radiance_d_lift += d_share_d_lift * depth * d_radiance_d_sheet_depth
    scratch[_Row.d_radiance_d_form + Form.lift + phase] += d_radiance_d_lift

    if phase == ICE:
        for mode in range(HABIT_MODES):
            d_value_d_mode = particle[Particle.d_value_d_habit + Scaled.width * mode :]
            scratch[_Row.d_radiance_d_form + Form.habit + mode] += (
                share * depth * _radiance_change(level, d_value_d_mode)
            )


@formula
def _add_downward(cloud: _Cloud, scratch: Array) -> Real:
    """Make the adding method's pass downward, and return the radiance. The derivatives stay in `scratch`."""
    levels = scratch[_Row.levels :]
    leave_space(level_at(levels, len(cloud.sheets)), scratch)
    for sheet in range(len(cloud.sheets) - 1, -1, -1):
        level = level_at(levels, sheet)
        above = level_at(levels, sheet + 1)
        if holds_particles(cloud.sheets, sheet):
            differentiate_sheet(level=level, above=above, carry=scratch)
            for phase in range(PHASE_COUNT):
                _add_phase_derivatives(cloud, sheet=sheet, phase=phase, level=level, scratch=scratch)
        else:
            level[Level.d_radiance_d_gap + Gap.inside_depth] = ZERO
        pass_down(level=level, above=above, carry=scratch)
    return reach_ground(levels, scratch, scratch[_Row.ground_planck])


@formula
def _store_jacobian(air: SampleAir, node: Span, scratch: Array, jacobian: Array) -> None:
    """Write the derivatives to `jacobian` (parameter, node), in the order of the state."""
    for parameter in range(State.base):
        jacobian[parameter, node] = scratch[_Row.d_radiance_d_cloud + parameter]
    air_parameters = len(air.paths) - AirRow.d_base  # the base and the adjustments
    for parameter in range(air_parameters):
        derivative = air_derivative(air, AirRow.d_base + parameter, node, scratch[_Row.levels :])
        jacobian[State.base + parameter, node] = derivative
    for parameter in range(Form.width):
        jacobian[State.base + air_parameters + parameter, node] = scratch[_Row.d_radiance_d_form + parameter]


@formula
def _fill_with_zeros(output: Array, node: Span) -> None:
    for row in range(len(output)):
        output[row, node] = ZERO


def _plan_cloud_radiance(
    wavenumber: Array, air: Atmosphere, state: Array, rows: Array, wants_air_slopes: int
) -> Plan:
    row_count = len(rows) or len(state)
    node_count = len(wavenumber)
    return Plan(
        items=row_count,
        outputs={
            "radiance": Output((row_count, 1 + state.shape[1], node_count)),
            "d_radiance_d_air": Output((row_count, air_term_count(air, wants_air_slopes), node_count)),
        },
        scratch=Output((_Row.width,)),
        across=node_count,
        packed=True,
    )


@kernel(_plan_cloud_radiance, precisions={"state": np.float64})
def cloud_radiance(
    item: int,
    scratch: Array,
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
    radiance: OutArray,
    d_radiance_d_air: OutArray,
) -> None:
    """Compute the radiance at the ground and its Jacobian, by Di Natale et al. 2017, Eqs. 1, 2 and 7.

    A work item is one node of one of the states that `rows` lists. A sample may have several states, which
    then follow each other and share its `air` and `view`.

    Args:
        wavenumber: (node,) in cm-1.
        liquid: the droplets' optics at those nodes.
        ice: the crystals' optics, with the same quantities.
        air: the gases of each sample. They follow the state linearly from where they were computed.
        view: (sample, View).
        sheets: (state, sheet, Sheet), or (1, sheet, Sheet) if all states have the same.
        state: (state, parameter) in float64: a State, the sizes of the adjustments, and a Form.
        progress: (state,) a Progress. The outputs of a state are zero unless it is RUNNING.
        rows: (row,) the indices of the states to work on, or EVERY_ROW.
        wants_air_slopes: whether to give `d_radiance_d_air` any terms.

    Outputs:
        radiance: (row, 1 + parameter, node): the radiance in mW m-2 sr-1 cm, and then its derivative in each
            of the state's parameters.
        d_radiance_d_air: (row, term, node), its derivatives in the terms that `air_term_count` lists.

    Scratch:
        (_Row,) for one node.
    """
    row, node = spanned(item, len(wavenumber))
    state_index = chosen_row(rows, row)
    if progress[state_index] != Progress.RUNNING:
        _fill_with_zeros(radiance[row], node)
        _fill_with_zeros(d_radiance_d_air[row], node)
        return

    states_per_sample = len(state) // len(view)
    sample = state_index // states_per_sample
    sample_air = SampleAir(paths=air.paths[sample], summary=air.summary[sample], state=air.state[sample])
    cosine = view[sample, View.cosine]
    cloud = _Cloud(
        state=state[state_index],
        form=state[state_index, state.shape[1] - Form.width :],
        sheets=sheets[min(state_index, len(sheets) - 1)],
        quantity_count=liquid.table.shape[3],
    )

    # The particles' properties and the derivatives are sums, so they start at zero.
    for scratch_row in range(_Row.particles, _Row.levels):
        scratch[scratch_row] = ZERO
    levels = scratch[_Row.levels :]
    node_wavenumber = wavenumber[node]
    scratch[_Row.ground_planck] = planck(node_wavenumber, view[sample, View.surface_temperature])
    fill_gaps(sample_air, cloud.state, node, levels)
    _look_up_particles(
        cloud,
        liquid=liquid,
        ice=ice,
        liquid_slice=sample_air.summary[AirRow.value, Summary.liquid_slice],
        cosine=cosine,
        node=node,
        scratch=scratch,
    )
    _fill_sheets(cloud, sample_air, node_wavenumber, scratch)

    _add_upward(cloud, cosine, scratch)
    radiance[row, 0, node] = _add_downward(cloud, scratch)
    _store_jacobian(sample_air, node, scratch=scratch, jacobian=radiance[row, 1:])
    store_air_slopes(levels, len(cloud.sheets), node, d_radiance_d_air[row])

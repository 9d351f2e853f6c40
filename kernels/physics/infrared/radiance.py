"""Downwelling radiance below a layered cloud, with its Jacobian."""

from typing import Annotated

import numpy as np

from ...arrays import Array, Real, Span
from ...maths.arithmetic import ONE, ZERO, exp, f32, log_ratio
from ...maths.dual import Dual
from ...maths.records import Progress, SparseRows
from ...runtime.core import Output, Plan, at, chosen_row, formula, kernel
from ...runtime.lanes import prefetch, spanned
from ..cloud.records import Sheet, Zone
from ..gas.records import Cut
from ..optics.planck import planck, planck_slope
from .adding import Carry, Level, clear_sheet, pass_down, pass_up, reach_ground, sheet_slopes
from .eddington import eddington_layer
from .particles import RATES, Particle, fill_particles
from .records import Atmosphere, Form, Gap, ParticleOptics, Scaled, State, Summary, View

_PHASES = 2  # liquid and then ice, in every pair


class _Row(Carry):
    """Of the scratch array."""

    ground: int
    particles: Annotated[int, _PHASES * Particle.width]
    by_cloud: Annotated[int, State.base]
    by_form: Annotated[int, Form.width]
    levels: Annotated[int, Zone.width * Level.width + Level.emitted]  # the last is a gap alone


@formula
def sheet_share(sheets: Array, sheet: int, phase: int, lift: Real) -> tuple[Real, Real]:
    """The sheet's share of a phase, and its slope in that phase's lift."""
    own, total, tilted = sheets[sheet, Sheet.share + phase], ZERO, ZERO
    if not own > ZERO:
        return ZERO, ZERO
    for other in range(len(sheets)):
        weight = sheets[other, Sheet.share + phase]
        tilt = sheets[other, Sheet.tilt + phase] - sheets[sheet, Sheet.tilt + phase]
        weight *= exp(tilt * lift) if weight * tilt * lift != ZERO else ONE
        total, tilted = total + weight, tilted + weight * tilt
    return own / total, -own * tilted / (total * total)


@formula
def sheet_kelvins(
    sheets: Array, sheet: int, x: Array, summary: Array, linearised: Array
) -> tuple[Real, Real]:
    """At the sheet's base and top."""
    own, lifts = sheets[sheet], x[len(x) - Form.width + Form.lift :]
    warming = own[Sheet.warming] * f32(lifts[0]) + own[Sheet.warming + 1] * f32(lifts[1])
    base, top = own[Sheet.base_offset] + warming, own[Sheet.top_offset] + warming
    for slope in range(len(summary)):
        shift = f32(x[State.base + slope - 1]) - linearised[State.base + slope - 1] if slope else ONE
        base += shift * summary[slope, Summary.base_temperature + sheet]
        top += shift * summary[slope, Summary.top_temperature + sheet]
    return base, top


@formula
def _store(level: Array, row: int, x: Dual) -> None:
    level[row], level[row + 1], level[row + 2] = x[0], x[1], x[2]
    level[row + 3], level[row + 4] = x[3], x[4]


@formula
def _mix_sheet(level: Array, depths: tuple[Real, Real], particles: Array, count: int) -> None:
    """Its optical depths, into the rows that will hold the slopes in them."""
    for quantity in range(count):
        level[Level.by_sheet + quantity] = (
            depths[0] * particles[quantity] + depths[1] * particles[Particle.width + quantity]
        )


@formula
def _fill_sources(nu: Real, level: Array, base: Real, top: Real) -> None:
    at_base, at_top = planck(nu, base), planck(nu, top)
    level[Level.base_planck], level[Level.by_top] = at_base, log_ratio(at_top, at_base)
    level[Level.base_rate] = planck_slope(nu, base, at_base) / at_base
    level[Level.top_rate] = planck_slope(nu, top, at_top) / at_top


@formula
def _solve_sheet(level: Array, cosine: Real) -> None:
    # Eq. 7, but gas scatters nothing and so leaves the asymmetry as it is.
    in_view, diffuse = eddington_layer(
        level[Gap.inside_depth] + level[Level.by_sheet + Scaled.absorption],
        level[Level.by_sheet + Scaled.scattering],
        level[Level.by_sheet + Scaled.forward],
        level[Level.by_top],
        cosine,
    )
    _store(level, Level.emitted, in_view[0])
    _store(level, Level.reflected, in_view[1])
    _store(level, Level.diffused, in_view[2])
    _store(level, Level.direct, in_view[3])
    _store(level, Level.reflectance, diffuse[0])
    _store(level, Level.transmittance, diffuse[1])
    _store(level, Level.emitted_down, diffuse[2])
    _store(level, Level.emitted_up, diffuse[3])


@formula
def _add_missed(level: Array, count: int) -> None:
    """Trade emission for diffuse transmittance. Leaves each term's fading in place of its size."""
    own = level[Level.by_sheet :]
    for quantity in range(Scaled.width, count):
        rate = RATES[quantity - Scaled.width]
        fading = exp(-rate * (level[Gap.inside_depth] + own[Scaled.absorption] + own[Scaled.scattering]))
        missed, own[quantity] = own[quantity] * fading, fading
        for part in range(1 + Scaled.forward):  # the value, and its slopes in the two optical depths
            change = -rate * missed if part else missed
            level[Level.diffused + part] += change
            level[Level.emitted + part] -= change


@formula
def _through_sheet(level: Array, particle: Array, row: int) -> Real:
    return (
        level[Level.by_sheet] * particle[row]
        + level[Level.by_sheet + Scaled.scattering] * particle[row + Scaled.scattering]
        + level[Level.by_sheet + Scaled.forward] * particle[row + Scaled.forward]
    )


@formula
def _add_phase_slopes(
    level: Array, phase: int, depth: Real, share: tuple[Real, Real], warming: Real, count: int, work: Array
) -> None:
    particle, by_cloud = work[_Row.particles + Particle.width * phase :], work[_Row.by_cloud + 2 * phase :]
    by_depth = _through_sheet(level, particle, Particle.value)
    by_cloud[0] += share[0] * by_depth
    by_cloud[1] += share[0] * depth * _through_sheet(level, particle, Particle.by_radius)
    by_lift = share[1] * depth * by_depth + warming * (level[Level.by_base] + level[Level.by_top])
    for quantity in range(Scaled.width, count):
        by_size = level[Level.by_missed] * level[Level.by_sheet + quantity]
        by_depth = by_size * particle[Particle.value + quantity]
        by_cloud[0] += share[0] * by_depth
        by_cloud[1] += share[0] * depth * by_size * particle[Particle.by_radius + quantity]
        by_lift += share[1] * depth * by_depth
    work[_Row.by_form + Form.lift + phase] += by_lift
    for mode in range(Form.lift * phase):
        by_habit = _through_sheet(level, particle, Particle.by_habit + Scaled.width * mode)
        work[_Row.by_form + Form.habit + mode] += share[0] * depth * by_habit


@formula
def _reaches(summary: Array, gap: int, is_inside: int) -> bool:
    """Whether a slope is in the gap's paths, or in the gas inside the sheet above it."""
    return int(summary[Summary.parts]) >> (Cut.width * gap + is_inside) & 1 != 0


@formula
def _fill_gaps(paths: Array, summary: Array, x: Array, linearised: Array, node: Span, levels: Array) -> None:
    for gap in range(paths.shape[1] // Gap.width):
        for term in range(Gap.width):
            levels[Level.width * gap + term] = paths[0, Gap.width * gap + term, node]
            prefetch(paths[0, Gap.width * gap + term], node, 1)
    for slope in range(1, len(paths)):
        shift = f32(x[State.base + slope - 1]) - linearised[State.base + slope - 1]
        for gap in range(paths.shape[1] // Gap.width if shift != ZERO else 0):
            level, own = levels[Level.width * gap :], paths[slope, Gap.width * gap :]
            if _reaches(summary[slope], gap, 0):
                for term in range(Gap.inside_depth):
                    level[term] += shift * own[term, node]
                    prefetch(own[term], node, 1)
            if _reaches(summary[slope], gap, 1):
                level[Gap.inside_depth] += shift * own[Gap.inside_depth, node]


@formula
def _air_slope(paths: Array, summary: Array, node: Span, levels: Array) -> Real:
    """In one of the Atmosphere's parameters."""
    sheets, total = len(paths) // Gap.width - 1, ZERO
    for gap in range(sheets + 1):
        by_gap, own, part = levels[Level.width * gap + Level.by_gap :], paths[Gap.width * gap :], ZERO
        if _reaches(summary, gap, 0):
            for term in range(Gap.inside_depth):
                part += by_gap[term] * own[term, node]
                prefetch(own[term], node, 1)
        if _reaches(summary, gap, 1):
            part += by_gap[Gap.inside_depth] * own[Gap.inside_depth, node]
        total += part
    for sheet in range(sheets):
        level = levels[Level.width * sheet :]
        base, top = summary[Summary.base_temperature + sheet], summary[Summary.top_temperature + sheet]
        if base != ZERO or top != ZERO:
            total += base * level[Level.by_base] + top * level[Level.by_top]
    return total


@formula
def _store_air_slopes(levels: Array, sheets: int, node: Span, by_air: Array) -> None:
    terms = Gap.width * (sheets + 1)
    for term in range(len(by_air)):
        gap, cut = divmod(term, Gap.width), divmod(max(term - terms, 0), Cut.width)
        row = Level.width * gap[0] + Level.by_gap + gap[1]
        row = row if term < terms else Level.width * cut[0] + Level.by_base + cut[1]
        by_air[term, node] = levels[row]


def traced_terms(air: Atmosphere, traces: int) -> int:
    """Those of the air's paths, and then the air's temperature at each sheet's base and top."""
    terms = air.paths.shape[2]
    return terms + Cut.width * (terms // Gap.width - 1) if traces else 0


def _plan_radiance(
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
) -> Plan:
    count, nodes = len(rows) or len(state), len(wavenumber)
    outputs = Output((count, 1 + state.shape[1], nodes)), Output((count, traced_terms(air, traces), nodes))
    return Plan(count, outputs, Output((_Row.width,)), across=nodes, packed=True)


@kernel(_plan_radiance, precisions={"state": np.float64})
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
    traces: int,
    radiance: Array,
    by_air: Array,
) -> None:
    """For the states in `rows`, the radiance at the ground and its Jacobian: (row, 1 + parameter, node).

    It is 0 unless RUNNING. sheets is (state or 1, sheet, Sheet). Several states in a row may share one `air`
    and `view`. The gases follow the state linearly from where `air` was computed. If it `traces`, it
    also gives its slopes in the `traced_terms` (row, term, node).
    """
    place, node = spanned(item, len(wavenumber))
    row = chosen_row(rows, place)
    own, x, cloud, sample = (
        radiance[place],
        state[row],
        sheets[min(row, len(sheets) - 1)],
        row // (len(state) // len(view)),
    )
    if progress[row] != Progress.RUNNING:
        for parameter in range(len(own)):
            own[parameter, node] = ZERO
        for term in range(by_air.shape[1]):
            by_air[place, term, node] = ZERO
        return
    paths, summary, linearised, nu = (
        air.paths[sample],
        air.summary[sample],
        air.state[sample],
        wavenumber[node],
    )
    cosine, form, levels = view[sample, View.cosine], x[len(x) - Form.width :], scratch[_Row.levels :]
    depths, lifts = (f32(x[State.liquid_depth]), f32(x[State.ice_depth])), form[Form.lift :]
    count = liquid.table.shape[3]
    for cleared in range(_Row.levels):
        scratch[cleared] = ZERO
    scratch[_Row.ground] = planck(nu, view[sample, View.surface_temperature])
    scratch[Carry.stream], scratch[Carry.along_view] = scratch[_Row.ground], ONE
    _fill_gaps(paths, summary, x, linearised, node, levels)
    for phase in range(_PHASES):
        present = ZERO
        for sheet in range(len(cloud)):
            present += cloud[sheet, Sheet.share + phase]
        if present > ZERO:
            where, into = (cosine, f32(x[2 * phase + 1])), scratch[_Row.particles + Particle.width * phase :]
            fill_particles(
                ice if phase else liquid, phase > 0, summary[0, Summary.liquid_slice], form, where, node, into
            )
    for sheet in range(len(cloud)):
        level = levels[Level.width * sheet :]
        if cloud[sheet, Sheet.share] + cloud[sheet, Sheet.share + 1] > ZERO:
            liquid_share, ice_share = (
                sheet_share(cloud, sheet, 0, f32(lifts[0])),
                sheet_share(cloud, sheet, 1, f32(lifts[1])),
            )
            _mix_sheet(
                level,
                (liquid_share[0] * depths[0], ice_share[0] * depths[1]),
                scratch[_Row.particles :],
                count,
            )
            base, top = sheet_kelvins(cloud, sheet, x, summary, linearised)
            _fill_sources(nu, level, base, top)
    # In a loop of its own, since the layer's formula needs nearly all of a GPU thread's registers.
    for sheet in range(len(cloud)):
        if cloud[sheet, Sheet.share] + cloud[sheet, Sheet.share + 1] > ZERO:
            _solve_sheet(levels[Level.width * sheet :], cosine)
    for sheet in range(len(cloud)):
        level = levels[Level.width * sheet :]
        if cloud[sheet, Sheet.share] + cloud[sheet, Sheet.share + 1] > ZERO:
            _add_missed(level, count)
        else:
            clear_sheet(level)
        pass_up(level, scratch)
    scratch[Carry.stream] = scratch[Carry.by_other] = scratch[Carry.along_view] = ZERO
    for sheet in range(len(cloud), -1, -1):
        level = levels[Level.width * sheet :]
        level[Level.by_gap + Gap.inside_depth] = ZERO
        if sheet == len(cloud):
            continue
        if cloud[sheet, Sheet.share] + cloud[sheet, Sheet.share + 1] > ZERO:
            sheet_slopes(level, scratch)
            for phase in range(_PHASES):
                share, warming = (
                    sheet_share(cloud, sheet, phase, f32(lifts[phase])),
                    cloud[sheet, Sheet.warming + phase],
                )
                if share[0] > ZERO or warming != ZERO:
                    _add_phase_slopes(
                        level, phase, depths[1] if phase else depths[0], share, warming, count, scratch
                    )
        pass_down(level, scratch)
    reach_ground(levels, scratch, scratch[_Row.ground])
    _store_air_slopes(levels, len(cloud), node, by_air[place])
    own[0, node] = scratch[Carry.along_view]
    for parameter in range(State.base + Form.width):
        slopes = own[1 + parameter if parameter < State.base else parameter + len(paths)]
        slopes[node] = scratch[_Row.by_cloud + parameter]
    for slope in range(1, len(paths)):
        own[State.base + slope, node] = _air_slope(paths[slope], summary[slope], node, levels)


def _plan_sum(values: Array, bands: SparseRows) -> Plan:
    shape = (*values.shape[:2], len(bands.start) - 1)
    return Plan(shape[0] * shape[2], (Output(shape, interleaved=True),))


@kernel(_plan_sum)
def sum_nodes(item: int, scratch: Array, values: Array, bands: SparseRows, sums: Array) -> None:
    """(sample, row, node) -> (sample, row, band)."""
    sample, band = divmod(item, sums.shape[2])
    last = values.shape[1] - 1
    for row in range(0, last + 1, 4):  # four at a time, since one sum alone waits for each addition
        second, third, fourth = min(row + 1, last), min(row + 2, last), min(row + 3, last)
        a, b, c, d = ZERO, ZERO, ZERO, ZERO
        for entry in range(bands.start[band], bands.start[band + 1]):
            weight, node = bands.weight[at(entry, 0)], at(bands.column[at(entry, 0)], 0)
            a, b = a + weight * values[sample, row, node], b + weight * values[sample, second, node]
            c, d = c + weight * values[sample, third, node], d + weight * values[sample, fourth, node]
        sums[sample, row, band], sums[sample, second, band] = a, b
        sums[sample, third, band], sums[sample, fourth, band] = c, d


def _plan_join(first: Array, second: Array) -> Plan:
    shape = (*first.shape[:2], first.shape[2] + second.shape[2])
    return Plan(shape[0] * shape[1], (Output(shape, interleaved=True),))


@kernel(_plan_join)
def join_bands(item: int, scratch: Array, first: Array, second: Array, joined: Array) -> None:
    """Two instruments' (sample, row, band), side by side."""
    row, sample = divmod(item, len(first))
    for band in range(first.shape[2]):
        joined[sample, row, band] = first[sample, row, band]
    for band in range(second.shape[2]):
        joined[sample, row, first.shape[2] + band] = second[sample, row, band]

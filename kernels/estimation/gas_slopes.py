"""The gases' terms for an adjusted profile, with their derivatives carried along layer by layer."""

from ..arrays import Array, Real
from ..fields import Fields
from ..gas.atmosphere import level_below
from ..gas.paths import (
    Amounts,
    fill_trace_factors,
    flush,
    layer_amounts,
    layer_emission,
    table_cell,
    with_trace,
)
from ..gas.records import TEMPERATURE_STEP, Absorber, Column, GasNodes, GasPath, Layer
from ..maths.arithmetic import HALF, ONE, TWO, ZERO, clamp, exp, exp_slopes, f32
from ..maths.records import Progress
from ..optics.planck import planck, planck_slope
from ..runtime.core import Output, Plan, at, formula, kernel, tile
from . import records as er
from .records import Adjustment, Reach, Summary, View

# Rows of the scratch array. The view and the slant path each have six: the sum, the transmittance, and
# the present layer's effect on the sum by its depth and two Planck functions, and by what lies in front.
_TRACE, _DEPTH, _BY_KELVIN, _BY_VAPOUR, _LOWER, _UPPER, _LOWER_SLOPE, _UPPER_SLOPE, _CARRIED, _VIEW = range(
    10
)
_SUM, _SEEN, _BY_DEPTH, _BY_LOWER, _BY_UPPER, _BY_FRONT, _PATH_ROWS = range(7)
_SLANT, _TANGENTS = _VIEW + _PATH_ROWS, _VIEW + 2 * _PATH_ROWS


class _Tangent(Fields):
    """The rows that follow for each adjustment: its derivatives of these."""

    along_view: int
    slant: int
    depth: int  # the optical depth so far


@formula
def adjustment_share(row: Array, height: Real) -> Real:
    lower, peak, upper = row[Adjustment.lower], row[Adjustment.peak], row[Adjustment.upper]
    edge = lower if height < peak else upper
    return ONE if edge == peak else clamp((height - edge) / (peak - edge), ZERO, ONE)


def _plan_adjust(column: Column, basis: Array, state: Array, slice_temperature: Array) -> Plan:
    samples, layers = column.layers.shape[:2]
    shapes = (
        column.layers.shape,
        (samples, layers, len(basis), Reach.width),
        (samples, 2 + len(basis), Summary.width),
    )
    return Plan(samples, tuple(Output(shape) for shape in shapes))


@kernel(_plan_adjust)
def adjust_layers(
    item: int,
    scratch: Array,
    column: Column,
    basis: Array,
    state: Array,
    slice_temperature: Array,
    layers: Array,
    reach: Array,
    summary: Array,
) -> None:
    """Apply the state's adjustments. The air between two levels keeps its mass.

    Gives the layers, each adjustment's reach into each (sample, layer, adjustment, Reach), and `summary`.
    """
    own, totals = layers[item], summary[item]
    for row in range(len(totals)):
        for field in range(Summary.width):
            totals[row, field] = ZERO
    for index in range(len(own)):
        layer, moistening = own[index], ZERO
        for field in range(len(layer)):
            layer[field] = column.layers[item, index, field]
        middle = HALF * (layer[Layer.lower_height] + layer[Layer.upper_height])
        for k in range(len(basis)):
            effect, size = reach[item, index, k], state[item, er.FIRST_ADJUSTMENT + k]
            warms = ONE if basis[k, Adjustment.kind] == f32(er.WARMING) else ZERO
            effect[Reach.at_lower] = warms * adjustment_share(basis[k], layer[Layer.lower_height])
            effect[Reach.at_upper] = warms * adjustment_share(basis[k], layer[Layer.upper_height])
            effect[Reach.at_middle] = HALF * (effect[Reach.at_lower] + effect[Reach.at_upper])
            effect[Reach.on_vapour] = (ONE - warms) * adjustment_share(basis[k], middle)
            layer[Layer.lower_temperature] += size * effect[Reach.at_lower]
            layer[Layer.upper_temperature] += size * effect[Reach.at_upper]
            layer[Layer.temperature] += size * effect[Reach.at_middle]
            moistening += size * effect[Reach.on_vapour]
        factor = exp(moistening)
        layer[Absorber.h2o], layer[Absorber.h2o_self] = (
            factor * layer[Absorber.h2o],
            factor * factor * layer[Absorber.h2o_self],
        )
        totals[0, Summary.precipitable_water] += f32(er.WATER_PER_AMOUNT) * layer[Absorber.h2o]
        for k in range(len(basis)):
            totals[2 + k, Summary.precipitable_water] += (
                f32(er.WATER_PER_AMOUNT) * layer[Absorber.h2o] * reach[item, index, k, Reach.on_vapour]
            )
    base, top = column.cloud_layers[item, 0] - 1, column.cloud_layers[item, 1] - 1
    totals[0, Summary.base_temperature] = own[base, Layer.upper_temperature]
    totals[0, Summary.top_temperature] = own[top, Layer.upper_temperature]
    lapse = (own[top, Layer.upper_temperature] - own[base, Layer.upper_temperature]) / max(
        own[top, Layer.upper_height] - own[base, Layer.upper_height], ONE
    )
    totals[1, Summary.base_temperature] = totals[1, Summary.top_temperature] = lapse
    for k in range(len(basis)):
        totals[2 + k, Summary.base_temperature] = reach[item, base, k, Reach.at_upper]
        totals[2 + k, Summary.top_temperature] = reach[item, top, k, Reach.at_upper]
    unadjusted = HALF * (
        column.layers[item, base, Layer.upper_temperature] + column.layers[item, top, Layer.upper_temperature]
    )
    below, along = level_below(slice_temperature, unadjusted if unadjusted > ZERO else ZERO)
    totals[0, Summary.liquid_slice] = f32(below) + along


@formula
def _corner(absorption: Array, node: int, amounts: Amounts) -> tuple[Real, Real]:
    """Optical depth, and its derivative in ln(water vapour)."""
    foreign, own = (
        amounts[Absorber.h2o] * absorption[Absorber.h2o, node],
        amounts[Absorber.h2o_self] * absorption[Absorber.h2o_self, node],
    )
    others = (
        amounts[Absorber.co2] * absorption[Absorber.co2, node]
        + amounts[Absorber.o3] * absorption[Absorber.o3, node]
        + amounts[Absorber.air] * absorption[Absorber.air, node]
    )
    return foreign + own + others, foreign + TWO * own


@formula
def _fill_depth(gas: GasNodes, layer: Array, first: int, width: int, work: Array) -> None:
    i, s, j, t = table_cell(layer)
    table, held = gas.absorption, layer_amounts(layer)
    for lane in range(width):
        amounts = with_trace(held, work[_TRACE, lane])
        a = _corner(table[i, j], at(first, lane), amounts)
        b = _corner(table[i + 1, j], at(first, lane), amounts)
        c = _corner(table[i, j + 1], at(first, lane), amounts)
        d = _corner(table[i + 1, j + 1], at(first, lane), amounts)
        cold, warm = (ONE - s) * a[0] + s * b[0], (ONE - s) * c[0] + s * d[0]
        depth = cold + t * (warm - cold)
        work[_DEPTH, lane] = depth if depth > ZERO else ZERO
        work[_BY_KELVIN, lane] = (warm - cold) * f32(1 / TEMPERATURE_STEP)
        work[_BY_VAPOUR, lane] = (ONE - t) * ((ONE - s) * a[1] + s * b[1]) + t * ((ONE - s) * c[1] + s * d[1])


@formula
def _look_up(work: Array, path: int, width: int, secant: Real) -> None:
    for lane in range(width):
        through, mean, bend = exp_slopes(-secant * work[_DEPTH, lane])
        lower, upper, seen = work[_LOWER, lane], work[_UPPER, lane], work[path + _SEEN, lane]
        emitted = seen * layer_emission(through, mean, lower, upper)
        work[path + _SUM, lane] += emitted
        work[path + _SEEN, lane] = flush(seen * through)
        work[path + _BY_DEPTH, lane] = seen * secant * ((lower - upper) * bend + upper * through)
        work[path + _BY_LOWER, lane] = seen * (ONE - mean) * work[_LOWER_SLOPE, lane]
        work[path + _BY_UPPER, lane] = seen * (mean - through) * work[_UPPER_SLOPE, lane]
        work[path + _BY_FRONT, lane], work[_CARRIED, lane] = -secant * emitted, ONE


@formula
def _rise(work: Array, width: int) -> None:
    for lane in range(width):
        through, mean, bend = exp_slopes(-TWO * work[_DEPTH, lane])
        lower, upper, total = work[_LOWER, lane], work[_UPPER, lane], work[_SLANT + _SUM, lane]
        work[_SLANT + _SUM, lane] = total * through + layer_emission(through, mean, upper, lower)
        work[_SLANT + _SEEN, lane] = flush(work[_SLANT + _SEEN, lane] * through)
        work[_SLANT + _BY_DEPTH, lane] = TWO * ((upper - lower) * bend + (lower - total) * through)
        work[_SLANT + _BY_LOWER, lane] = (mean - through) * work[_LOWER_SLOPE, lane]
        work[_SLANT + _BY_UPPER, lane] = (ONE - mean) * work[_UPPER_SLOPE, lane]
        work[_SLANT + _BY_FRONT, lane], work[_CARRIED, lane] = ZERO, flush(through)


@formula
def _carry_tangent(work: Array, tangent: Array, effect: Array, width: int) -> None:
    at_lower = effect[Reach.at_lower]
    at_upper = effect[Reach.at_upper]
    at_middle = effect[Reach.at_middle]
    on_vapour = effect[Reach.on_vapour]
    for lane in range(width):
        deeper = at_middle * work[_BY_KELVIN, lane] + on_vapour * work[_BY_VAPOUR, lane]
        front = tangent[_Tangent.depth, lane]
        view = work[_VIEW + _BY_DEPTH, lane] * deeper + work[_VIEW + _BY_FRONT, lane] * front
        slant = work[_SLANT + _BY_DEPTH, lane] * deeper + work[_SLANT + _BY_FRONT, lane] * front
        view += work[_VIEW + _BY_LOWER, lane] * at_lower + work[_VIEW + _BY_UPPER, lane] * at_upper
        slant += work[_SLANT + _BY_LOWER, lane] * at_lower + work[_SLANT + _BY_UPPER, lane] * at_upper
        slant += work[_CARRIED, lane] * tangent[_Tangent.slant, lane]
        tangent[_Tangent.along_view, lane] += view
        tangent[_Tangent.slant, lane], tangent[_Tangent.depth, lane] = (
            slant if abs(slant) > f32(1e-15) else ZERO,
            front + deeper,
        )


@formula
def _sweep(
    gas: GasNodes, layers: Array, reach: Array, first: int, width: int, secant: Real, rises: bool, work: Array
) -> None:
    wavenumber = gas.wavenumber[first : first + width]
    for row in range(_UPPER, _TANGENTS + _Tangent.width * reach.shape[1]):
        for lane in range(width):
            work[row, lane] = ONE if row == _VIEW + _SEEN or row == _SLANT + _SEEN else ZERO
    for index in range(-1, len(layers) if len(layers) else -1):
        kelvin = layers[index, Layer.upper_temperature] if index >= 0 else layers[0, Layer.lower_temperature]
        for lane in range(width):
            work[_LOWER, lane], work[_LOWER_SLOPE, lane] = work[_UPPER, lane], work[_UPPER_SLOPE, lane]
            work[_UPPER, lane] = planck(wavenumber[lane], kelvin)
            work[_UPPER_SLOPE, lane] = planck_slope(wavenumber[lane], kelvin, work[_UPPER, lane])
        if index >= 0:
            _fill_depth(gas, layers[index], first, width, work)
            _look_up(work, _VIEW, width, secant)
            if rises:
                _rise(work, width)
            else:
                _look_up(work, _SLANT, width, TWO)
            for k in range(reach.shape[1]):
                _carry_tangent(work, work[_TANGENTS + _Tangent.width * k :], reach[index, k], width)


@formula
def _fill_base_slopes(
    wavenumber: Array, first: int, width: int, secant: Real, kelvin: Real, thickness: Real, paths: Array
) -> None:
    """Raising a thin cloud moves gas like that inside it from above it to below it."""
    for lane in range(width):
        node = at(first, lane)
        black = planck(wavenumber[node], kelvin)
        rate = paths[0, GasPath.cloud_gas_depth, node] / thickness
        paths[1, GasPath.below_emission, node] = (
            rate * secant * paths[0, GasPath.below_transmittance, node] * black
        )
        paths[1, GasPath.below_transmittance, node] = (
            -rate * secant * paths[0, GasPath.below_transmittance, node]
        )
        paths[1, GasPath.rising_emission, node] = (
            TWO * rate * (black - paths[0, GasPath.rising_emission, node])
        )
        paths[1, GasPath.rising_transmittance, node] = (
            -TWO * rate * paths[0, GasPath.rising_transmittance, node]
        )
        paths[1, GasPath.above_view, node] = rate * secant * (paths[0, GasPath.above_view, node] - black)
        paths[1, GasPath.above_slant, node] = TWO * rate * (paths[0, GasPath.above_slant, node] - black)


def _plan_slopes(gas: GasNodes, column: Column, reach: Array, view: Array, progress: Array) -> Plan:
    nodes, rows = len(gas.wavenumber), _TANGENTS + _Tangent.width * er.MOST_ADJUSTMENTS
    return Plan(
        len(view),
        (Output((len(view), 2 + reach.shape[2], GasPath.width, nodes)),),
        Output((rows,)),
        across=nodes,
        lanes=128,
    )


@kernel(_plan_slopes)
def gas_path_slopes(
    item: int,
    scratch: Array,
    gas: GasNodes,
    column: Column,
    reach: Array,
    view: Array,
    progress: Array,
    paths: Array,
) -> None:
    """The `paths` of an Atmosphere; 0 unless RUNNING."""
    sample, first, width = tile(item, len(gas.wavenumber), scratch)
    layers, own, secant = column.layers[sample], paths[sample], ONE / view[sample, View.cosine]
    for row in range(len(own)):
        for term in range(GasPath.width):
            for lane in range(width):
                own[row, term, at(first, lane)] = ZERO
    if progress[sample] != Progress.RUNNING:
        return
    base, top = column.cloud_layers[sample, 0], column.cloud_layers[sample, 1]
    fill_trace_factors(gas, column.trace_gases[sample], first, width, scratch[_TRACE])
    for side in range(2):
        part = slice(top, len(layers)) if side else slice(0, base)
        _sweep(gas, layers[part], reach[sample, part], first, width, secant, side == 0, scratch)
        view_term, slant_term = (
            (GasPath.above_view, GasPath.above_slant)
            if side
            else (GasPath.below_emission, GasPath.rising_emission)
        )
        for k in range(-1, reach.shape[2]):
            row, tangent = (2 + k, _TANGENTS + _Tangent.width * k) if k >= 0 else (0, _VIEW + _SUM)
            for lane in range(width):
                own[row, view_term, at(first, lane)] = scratch[tangent, lane]
            for lane in range(width):
                own[row, slant_term, at(first, lane)] = scratch[
                    tangent + _Tangent.slant if k >= 0 else _SLANT + _SUM, lane
                ]
            for lane in range(0 if side else width):
                seen = scratch[_VIEW + _SEEN, lane]
                slant_seen = scratch[_SLANT + _SEEN, lane]
                deeper = scratch[tangent + _Tangent.depth, lane]
                own[row, GasPath.below_transmittance, at(first, lane)] = (
                    -secant * deeper * seen if k >= 0 else seen
                )
                own[row, GasPath.rising_transmittance, at(first, lane)] = (
                    -TWO * deeper * slant_seen if k >= 0 else slant_seen
                )
    for index in range(base, top):
        _fill_depth(gas, layers[index], first, width, scratch)
        for lane in range(width):
            own[0, GasPath.cloud_gas_depth, at(first, lane)] += scratch[_DEPTH, lane]
        for k in range(reach.shape[2]):
            at_middle, on_vapour = (
                reach[sample, index, k, Reach.at_middle],
                reach[sample, index, k, Reach.on_vapour],
            )
            for lane in range(width):
                own[2 + k, GasPath.cloud_gas_depth, at(first, lane)] += (
                    at_middle * scratch[_BY_KELVIN, lane] + on_vapour * scratch[_BY_VAPOUR, lane]
                )
    thickness = max(layers[top - 1, Layer.upper_height] - layers[base - 1, Layer.upper_height], ONE)
    _fill_base_slopes(
        gas.wavenumber,
        first,
        width,
        secant,
        layers[base - 1, Layer.upper_temperature],
        thickness,
        own,
    )

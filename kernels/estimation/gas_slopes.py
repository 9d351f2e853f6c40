"""The gases' terms for an adjusted profile, with their derivatives carried along layer by layer."""

from ..gas.atmosphere import level_below
from ..gas.paths import flush, layer_emission, table_cell
from ..gas.records import (
    ABOVE_SLANT,
    ABOVE_VIEW,
    BELOW_EMISSION,
    BELOW_TRANSMITTANCE,
    CLOUD_GAS_DEPTH,
    LAYER_TEMPERATURE,
    LOWER_HEIGHT,
    LOWER_TEMPERATURE,
    RISING_EMISSION,
    RISING_TRANSMITTANCE,
    TEMPERATURE_STEP,
    UPPER_HEIGHT,
    UPPER_TEMPERATURE,
    Column,
    GasNodes,
)
from ..maths.arithmetic import HALF, ONE, TWO, ZERO, clamp, exp, exp_slopes, f32
from ..optics.planck import planck, planck_slope
from ..records import Array, Real
from ..runtime.core import Output, Plan, at, formula, kernel, tile
from . import records as er

# Last axis of `reach`: an adjustment's effect on a layer's three temperatures and ln(water vapour).
_AT_LOWER, _AT_UPPER, _AT_MIDDLE, _ON_VAPOUR = range(4)
# Rows of the scratch array. The view and the slant path each have six: the sum, the transmittance, and
# the present layer's effect on the sum by its depth and two Planck functions, and by what lies in front.
_DEPTH, _BY_KELVIN, _BY_VAPOUR, _LOWER, _UPPER, _LOWER_SLOPE, _UPPER_SLOPE, _CARRIED, _VIEW = range(9)
_SUM, _SEEN, _BY_DEPTH, _BY_LOWER, _BY_UPPER, _BY_FRONT = range(6)
_SLANT, _TANGENTS = _VIEW + 6, _VIEW + 12  # then per adjustment: d(view), d(slant), d(optical depth so far)


@formula
def adjustment_share(row: Array, height: Real) -> Real:
    lower, peak, upper = row[1], row[2], row[3]
    edge = lower if height < peak else upper
    return ONE if edge == peak else clamp((height - edge) / (peak - edge), ZERO, ONE)


def _plan_adjust(column: Column, basis: Array, state: Array, slice_temperature: Array) -> Plan:
    samples, layers = column.layers.shape[:2]
    shapes = column.layers.shape, (samples, layers, len(basis), 4), (samples, 2 + len(basis), 4)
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

    Gives the layers, each adjustment's reach into each (sample, layer, adjustment, 4), and `summary`.
    """
    own, totals = layers[item], summary[item]
    for row in range(len(totals)):
        for field in range(4):
            totals[row, field] = ZERO
    for index in range(len(own)):
        layer, moistening = own[index], ZERO
        for field in range(len(layer)):
            layer[field] = column.layers[item, index, field]
        middle = HALF * (layer[LOWER_HEIGHT] + layer[UPPER_HEIGHT])
        for k in range(len(basis)):
            effect, size = reach[item, index, k], state[item, er.FIRST_ADJUSTMENT + k]
            warms = ONE if basis[k, 0] == f32(er.WARMING) else ZERO
            effect[_AT_LOWER] = warms * adjustment_share(basis[k], layer[LOWER_HEIGHT])
            effect[_AT_UPPER] = warms * adjustment_share(basis[k], layer[UPPER_HEIGHT])
            effect[_AT_MIDDLE] = HALF * (effect[_AT_LOWER] + effect[_AT_UPPER])
            effect[_ON_VAPOUR] = (ONE - warms) * adjustment_share(basis[k], middle)
            layer[LOWER_TEMPERATURE] += size * effect[_AT_LOWER]
            layer[UPPER_TEMPERATURE] += size * effect[_AT_UPPER]
            layer[LAYER_TEMPERATURE] += size * effect[_AT_MIDDLE]
            moistening += size * effect[_ON_VAPOUR]
        factor = exp(moistening)
        layer[0], layer[1] = factor * layer[0], factor * factor * layer[1]
        totals[0, er.PRECIPITABLE_WATER] += f32(er.WATER_PER_AMOUNT) * layer[0]
        for k in range(len(basis)):
            totals[2 + k, er.PRECIPITABLE_WATER] += (
                f32(er.WATER_PER_AMOUNT) * layer[0] * reach[item, index, k, _ON_VAPOUR]
            )
    base, top = column.cloud_layers[item, 0] - 1, column.cloud_layers[item, 1] - 1
    totals[0, er.BASE_TEMPERATURE], totals[0, er.TOP_TEMPERATURE] = (
        own[base, UPPER_TEMPERATURE],
        own[top, UPPER_TEMPERATURE],
    )
    lapse = (own[top, UPPER_TEMPERATURE] - own[base, UPPER_TEMPERATURE]) / max(
        own[top, UPPER_HEIGHT] - own[base, UPPER_HEIGHT], ONE
    )
    totals[1, er.BASE_TEMPERATURE] = totals[1, er.TOP_TEMPERATURE] = lapse
    for k in range(len(basis)):
        totals[2 + k, er.BASE_TEMPERATURE] = reach[item, base, k, _AT_UPPER]
        totals[2 + k, er.TOP_TEMPERATURE] = reach[item, top, k, _AT_UPPER]
    unadjusted = HALF * (
        column.layers[item, base, UPPER_TEMPERATURE] + column.layers[item, top, UPPER_TEMPERATURE]
    )
    below, along = level_below(slice_temperature, unadjusted if unadjusted > ZERO else ZERO)
    totals[0, er.LIQUID_SLICE] = f32(below) + along


@formula
def _corner(absorption: Array, node: int, amounts: tuple[Real, Real, Real, Real, Real]) -> tuple[Real, Real]:
    """Optical depth, and its derivative in ln(water vapour)."""
    foreign, own = amounts[0] * absorption[0, node], amounts[1] * absorption[1, node]
    others = (
        amounts[2] * absorption[2, node] + amounts[3] * absorption[3, node] + amounts[4] * absorption[4, node]
    )
    return foreign + own + others, foreign + TWO * own


@formula
def _fill_depth(gas: GasNodes, layer: Array, first: int, width: int, work: Array) -> None:
    i, s, j, t = table_cell(layer)
    amounts, table = (layer[0], layer[1], layer[2], layer[3], layer[4]), gas.absorption
    for lane in range(width):
        a, b = (
            _corner(table[i, j], at(first, lane), amounts),
            _corner(table[i + 1, j], at(first, lane), amounts),
        )
        c, d = (
            _corner(table[i, j + 1], at(first, lane), amounts),
            _corner(table[i + 1, j + 1], at(first, lane), amounts),
        )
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
    at_lower, at_upper, at_middle, on_vapour = (
        effect[_AT_LOWER],
        effect[_AT_UPPER],
        effect[_AT_MIDDLE],
        effect[_ON_VAPOUR],
    )
    for lane in range(width):
        deeper, front = (
            at_middle * work[_BY_KELVIN, lane] + on_vapour * work[_BY_VAPOUR, lane],
            tangent[2, lane],
        )
        view = work[_VIEW + _BY_DEPTH, lane] * deeper + work[_VIEW + _BY_FRONT, lane] * front
        slant = work[_SLANT + _BY_DEPTH, lane] * deeper + work[_SLANT + _BY_FRONT, lane] * front
        view += work[_VIEW + _BY_LOWER, lane] * at_lower + work[_VIEW + _BY_UPPER, lane] * at_upper
        slant += work[_SLANT + _BY_LOWER, lane] * at_lower + work[_SLANT + _BY_UPPER, lane] * at_upper
        slant += work[_CARRIED, lane] * tangent[1, lane]
        tangent[0, lane] += view
        tangent[1, lane], tangent[2, lane] = slant if abs(slant) > f32(1e-15) else ZERO, front + deeper


@formula
def _sweep(
    gas: GasNodes, layers: Array, reach: Array, first: int, width: int, secant: Real, rises: bool, work: Array
) -> None:
    wavenumber = gas.wavenumber[first : first + width]
    for row in range(_UPPER, _TANGENTS + 3 * reach.shape[1]):
        for lane in range(width):
            work[row, lane] = ONE if row == _VIEW + _SEEN or row == _SLANT + _SEEN else ZERO
    for index in range(-1, len(layers) if len(layers) else -1):
        kelvin = layers[index, UPPER_TEMPERATURE] if index >= 0 else layers[0, LOWER_TEMPERATURE]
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
                _carry_tangent(work, work[_TANGENTS + 3 * k :], reach[index, k], width)


@formula
def _fill_base_slopes(
    wavenumber: Array, first: int, width: int, secant: Real, kelvin: Real, thickness: Real, paths: Array
) -> None:
    """Raising a thin cloud moves gas like that inside it from above it to below it."""
    for lane in range(width):
        node = at(first, lane)
        black = planck(wavenumber[node], kelvin)
        rate = paths[0, CLOUD_GAS_DEPTH, node] / thickness
        paths[1, BELOW_EMISSION, node] = rate * secant * paths[0, BELOW_TRANSMITTANCE, node] * black
        paths[1, BELOW_TRANSMITTANCE, node] = -rate * secant * paths[0, BELOW_TRANSMITTANCE, node]
        paths[1, RISING_EMISSION, node] = TWO * rate * (black - paths[0, RISING_EMISSION, node])
        paths[1, RISING_TRANSMITTANCE, node] = -TWO * rate * paths[0, RISING_TRANSMITTANCE, node]
        paths[1, ABOVE_VIEW, node] = rate * secant * (paths[0, ABOVE_VIEW, node] - black)
        paths[1, ABOVE_SLANT, node] = TWO * rate * (paths[0, ABOVE_SLANT, node] - black)


def _plan_slopes(gas: GasNodes, column: Column, reach: Array, view: Array, progress: Array) -> Plan:
    nodes, rows = len(gas.wavenumber), _TANGENTS + 3 * er.MOST_ADJUSTMENTS
    return Plan(
        len(view),
        (Output((len(view), 2 + reach.shape[2], 7, nodes)),),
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
    """`gas_paths` and its slopes by the base and each adjustment (sample, row, 7, node); 0 unless RUNNING."""
    sample, first, width = tile(item, len(gas.wavenumber), scratch)
    layers, own, secant = column.layers[sample], paths[sample], ONE / view[sample, er.COSINE]
    for row in range(len(own)):
        for term in range(7):
            for lane in range(width):
                own[row, term, at(first, lane)] = ZERO
    if progress[sample] != er.RUNNING:
        return
    base, top = column.cloud_layers[sample, 0], column.cloud_layers[sample, 1]
    for side in range(2):
        part = slice(top, len(layers)) if side else slice(0, base)
        _sweep(gas, layers[part], reach[sample, part], first, width, secant, side == 0, scratch)
        view_term, slant_term = (ABOVE_VIEW, ABOVE_SLANT) if side else (BELOW_EMISSION, RISING_EMISSION)
        for k in range(-1, reach.shape[2]):
            row, tangent = (2 + k, _TANGENTS + 3 * k) if k >= 0 else (0, _VIEW + _SUM)
            for lane in range(width):
                own[row, view_term, at(first, lane)] = scratch[tangent, lane]
            for lane in range(width):
                own[row, slant_term, at(first, lane)] = scratch[
                    tangent + 1 if k >= 0 else _SLANT + _SUM, lane
                ]
            for lane in range(0 if side else width):
                seen, slant_seen, deeper = (
                    scratch[_VIEW + _SEEN, lane],
                    scratch[_SLANT + _SEEN, lane],
                    scratch[tangent + 2, lane],
                )
                own[row, BELOW_TRANSMITTANCE, at(first, lane)] = -secant * deeper * seen if k >= 0 else seen
                own[row, RISING_TRANSMITTANCE, at(first, lane)] = (
                    -TWO * deeper * slant_seen if k >= 0 else slant_seen
                )
    for index in range(base, top):
        _fill_depth(gas, layers[index], first, width, scratch)
        for lane in range(width):
            own[0, CLOUD_GAS_DEPTH, at(first, lane)] += scratch[_DEPTH, lane]
        for k in range(reach.shape[2]):
            at_middle, on_vapour = reach[sample, index, k, _AT_MIDDLE], reach[sample, index, k, _ON_VAPOUR]
            for lane in range(width):
                own[2 + k, CLOUD_GAS_DEPTH, at(first, lane)] += (
                    at_middle * scratch[_BY_KELVIN, lane] + on_vapour * scratch[_BY_VAPOUR, lane]
                )
    thickness = max(layers[top - 1, UPPER_HEIGHT] - layers[base - 1, UPPER_HEIGHT], ONE)
    _fill_base_slopes(
        gas.wavenumber,
        first,
        width,
        secant,
        layers[base - 1, UPPER_TEMPERATURE],
        thickness,
        own,
    )

"""The gases' terms for an adjusted profile, with their derivatives carried along layer by layer."""

from ...arrays import Array, Real, Span
from ...fields import Fields
from ...maths.arithmetic import HALF, ONE, TWO, ZERO, clamp, doubled, exp, exp_slopes, f32
from ...maths.records import Progress
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import prefetch, select, spanned
from ..cloud.records import Zone
from ..gas.atmosphere import level_below
from ..gas.paths import flush, layer_depth, layer_emission, prefetch_next_cell, trace_factor
from ..gas.records import Absorber, Column, Cut, GasNodes, Layer
from ..optics.planck import planck, planck_and_slope
from . import records as ir
from .records import Adjustment, Gap, Reach, State, Summary, View

Triple = tuple[Real, Real, Real]
_NOTHING = (ZERO, ZERO, ZERO)


class _Tangent(Fields):
    """A row of the scratch array: an adjustment's derivatives of these, within one gap."""

    along_view: int
    falling: int
    rising: int
    depth: int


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
    cuts, passed = column.cloud_layers[item], 0
    for index in range(len(own)):
        layer, moistening = own[index], ZERO
        passed += 1 if passed < len(cuts) and index >= cuts[passed] else 0
        for field in range(len(layer)):
            layer[field] = column.layers[item, index, field]
        middle = HALF * (layer[Layer.lower_height] + layer[Layer.upper_height])
        has_air = layer[Layer.upper_height] > layer[Layer.lower_height]
        for k in range(len(basis)):
            effect, size = reach[item, index, k], state[item, ir.FIRST_ADJUSTMENT + k]
            warms = ONE if basis[k, Adjustment.kind] == f32(ir.WARMING) else ZERO
            effect[Reach.at_lower] = warms * adjustment_share(basis[k], layer[Layer.lower_height])
            effect[Reach.at_upper] = warms * adjustment_share(basis[k], layer[Layer.upper_height])
            effect[Reach.at_middle] = HALF * (effect[Reach.at_lower] + effect[Reach.at_upper])
            effect[Reach.on_vapour] = (ONE - warms) * adjustment_share(basis[k], middle)
            layer[Layer.lower_temperature] += size * effect[Reach.at_lower]
            layer[Layer.upper_temperature] += size * effect[Reach.at_upper]
            layer[Layer.temperature] += size * effect[Reach.at_middle]
            moistening += size * effect[Reach.on_vapour]
            if effect[Reach.at_middle] + effect[Reach.on_vapour] > ZERO and has_air:
                totals[2 + k, Summary.parts] = int(totals[2 + k, Summary.parts]) | 1 << passed
        factor = exp(moistening)
        layer[Absorber.h2o], layer[Absorber.h2o_self] = (
            factor * layer[Absorber.h2o],
            factor * factor * layer[Absorber.h2o_self],
        )
        totals[0, Summary.precipitable_water] += f32(ir.WATER_PER_AMOUNT) * layer[Absorber.h2o]
        for k in range(len(basis)):
            totals[2 + k, Summary.precipitable_water] += (
                f32(ir.WATER_PER_AMOUNT) * layer[Absorber.h2o] * reach[item, index, k, Reach.on_vapour]
            )
    sheets = column.cloud_layers.shape[1] // Cut.width
    main = min(Zone.main, sheets - 1)
    low, high = (
        column.cloud_layers[item, Cut.width * main] - 1,
        column.cloud_layers[item, Cut.width * main + 1] - 1,
    )
    lapse = (own[high, Layer.upper_temperature] - own[low, Layer.upper_temperature]) / max(
        own[high, Layer.upper_height] - own[low, Layer.upper_height], ONE
    )
    if own[high, Layer.upper_height] > own[low, Layer.upper_height]:  # the lowest gap and the highest
        totals[1, Summary.parts] = 1 | 1 << Cut.width * sheets
    for cut in range(Cut.width * sheets):
        field = (Summary.top_temperature if cut % Cut.width else Summary.base_temperature) + cut // Cut.width
        ending = column.cloud_layers[item, cut] - 1
        totals[0, field], totals[1, field] = own[ending, Layer.upper_temperature], lapse
        for k in range(len(basis)):
            totals[2 + k, field] = reach[item, ending, k, Reach.at_upper]
    unadjusted = HALF * (
        column.layers[item, low, Layer.upper_temperature] + column.layers[item, high, Layer.upper_temperature]
    )
    below, along = level_below(slice_temperature, unadjusted if unadjusted > ZERO else ZERO)
    totals[0, Summary.liquid_slice] = f32(below) + along


@formula
def _look_up(
    parts: Triple, secant: Real, sources: Triple, beyond: Real, seen: Real
) -> tuple[Real, Real, Triple]:
    """A path with one more layer, and that layer's own slopes in its depth and two Planck functions.

    `sources` are those two and the gap's lowest, and `beyond` the radiance beyond what that one would give.
    """
    (through, mean, bend), (lower, upper, lowest) = parts, sources
    near, far = seen * (ONE - mean), seen * (mean - through)
    beyond += near * (lower - lowest) + far * (upper - lowest)
    by_depth = secant * seen * ((lower - upper) * bend + (upper - lowest) * through)
    return beyond, flush(seen * through), (by_depth, near, far)


@formula
def _effect(slopes: Triple, deeper: Real, warmer: tuple[Real, Real]) -> Real:
    return slopes[0] * deeper + slopes[1] * warmer[0] + slopes[2] * warmer[1]


@formula
def _sweep(
    gas: GasNodes,
    layers: Array,
    reach: Array,
    node: Span,
    trace: Real,
    secant: Real,
    slants: tuple[bool, bool],
    tangents: Array,
    paths: Array,
) -> None:
    """Into paths (2 + adjustment, Gap, node). `slants`: whether to do the falling path, and the rising.

    A layer dims what lies behind it, which is the whole gap's radiance less that so far. With the first part
    left to the end, an adjustment costs nothing in the layers that it does not reach. Both parts count
    from a black body at the gap's bottom, so that little cancels where the air is opaque.
    """
    wavenumber, count = gas.wavenumber[node], reach.shape[1]
    for row in range(len(paths)):
        for term in range(Gap.width):
            prefetch(paths[row, term], node, 1)
    for k in range(count):
        for field in range(_Tangent.width):
            tangents[k, field] = ZERO
    view, falling, rising, seen, seen_slant = ZERO, ZERO, ZERO, ONE, ONE
    upper = planck_and_slope(wavenumber, layers[0, Layer.lower_temperature] if len(layers) else f32(250))
    lowest, excess = upper[0], ZERO
    for index in range(len(layers)):
        layer = layers[index]
        if layer[Layer.upper_height] == layer[Layer.lower_height]:
            continue
        lower = upper
        if layer[Layer.excess] != excess:
            excess = layer[Layer.excess]
            lower = planck_and_slope(wavenumber, layer[Layer.lower_temperature] + excess)
        upper = planck_and_slope(wavenumber, layer[Layer.upper_temperature] + excess)
        depth, per_kelvin, per_vapour, _ = layer_depth(gas, layer, node, trace)
        prefetch_next_cell(gas, layer, node)
        vertical = exp_slopes(-depth)
        parts, slant = vertical if secant == ONE else exp_slopes(-secant * depth), doubled(vertical)
        sources = lower[0], upper[0], lowest
        view, seen, by_view = _look_up(parts, secant, sources, view, seen)
        falling, seen_slant, by_falling = _look_up(slant, TWO, sources, falling, seen_slant)
        so_far, by_rising = (secant * view, TWO * falling), _NOTHING
        if slants[1]:
            through, mean, bend = slant
            by_depth = TWO * ((upper[0] - lower[0]) * bend + (lower[0] - rising) * through)
            by_rising = by_depth, mean - through, ONE - mean
            rising = rising * through + layer_emission(through, mean, upper[0], lower[0])
            for k in range(count):
                carried = through * tangents[k, _Tangent.rising]
                tangents[k, _Tangent.rising] = select(abs(carried) > f32(1e-15), carried, ZERO)
        for k in range(count):
            own, tangent = reach[index, k], tangents[k]
            if own[Reach.at_middle] == ZERO and own[Reach.on_vapour] == ZERO:
                continue
            deeper = own[Reach.at_middle] * per_kelvin + own[Reach.on_vapour] * per_vapour
            warmer = own[Reach.at_lower] * lower[1], own[Reach.at_upper] * upper[1]
            # Nothing shows behind an opaque layer, whose huge slopes would only leave their rounding.
            dimming = select(seen_slant + seen > f32(1e-7), deeper, ZERO)
            tangent[_Tangent.depth] += dimming
            tangent[_Tangent.along_view] += _effect(by_view, deeper, warmer) + dimming * so_far[0]
            if slants[0]:
                tangent[_Tangent.falling] += _effect(by_falling, deeper, warmer) + dimming * so_far[1]
            if slants[1]:
                tangent[_Tangent.rising] += _effect(by_rising, deeper, warmer)
    whole = secant * (view - lowest * seen), TWO * (falling - lowest * seen_slant) if slants[0] else ZERO
    view, falling = view + lowest * (ONE - seen), falling + lowest * (ONE - seen_slant) if slants[0] else ZERO
    own = paths[0]
    own[Gap.view_emission, node], own[Gap.view_transmittance, node] = view, seen
    own[Gap.falling_emission, node], own[Gap.rising_emission, node] = falling, rising
    own[Gap.slant_transmittance, node] = seen_slant
    for k in range(count):
        own, tangent = paths[2 + k], tangents[k]
        deeper = tangent[_Tangent.depth]
        own[Gap.view_emission, node] = tangent[_Tangent.along_view] - deeper * whole[0]
        own[Gap.view_transmittance, node] = -secant * deeper * seen
        own[Gap.falling_emission, node] = tangent[_Tangent.falling] - deeper * whole[1]
        own[Gap.rising_emission, node] = tangent[_Tangent.rising]
        own[Gap.slant_transmittance, node] = -TWO * deeper * seen_slant


@formula
def _fill_inside(gas: GasNodes, layers: Array, reach: Array, node: Span, trace: Real, paths: Array) -> None:
    """Of a sheet's layers, into paths (2 + adjustment, node)."""
    for row in range(len(paths)):
        paths[row, node] = ZERO
    for index in range(len(layers)):
        if layers[index, Layer.upper_height] > layers[index, Layer.lower_height]:
            depth, per_kelvin, per_vapour, _ = layer_depth(gas, layers[index], node, trace)
            paths[0, node] += depth
            for k in range(reach.shape[1]):
                own = reach[index, k]
                paths[2 + k, node] += own[Reach.at_middle] * per_kelvin + own[Reach.on_vapour] * per_vapour


@formula
def _fill_base_slopes(
    wavenumber: Array,
    node: Span,
    secant: Real,
    kelvins: tuple[Real, Real],
    main: int,
    thickness: Real,
    paths: Array,
) -> None:
    """Raising a thin cloud moves gas like that inside it from the highest gap to the lowest.

    `kelvins` are at its base and top. With them the slopes of a cloud that holds nothing cancel.
    """
    last = paths.shape[1] - Gap.width
    low, high, by_low, by_high = paths[0], paths[0, last:], paths[1], paths[1, last:]
    black, at_top = planck(wavenumber[node], kelvins[0]), planck(wavenumber[node], kelvins[1])
    rate = low[Gap.width * main + Gap.inside_depth, node] / thickness
    by_low[Gap.view_emission, node] = rate * secant * low[Gap.view_transmittance, node] * black
    by_low[Gap.view_transmittance, node] = -rate * secant * low[Gap.view_transmittance, node]
    by_low[Gap.rising_emission, node] = TWO * rate * (black - low[Gap.rising_emission, node])
    by_low[Gap.slant_transmittance, node] = -TWO * rate * low[Gap.slant_transmittance, node]
    by_high[Gap.view_emission, node] = rate * secant * (high[Gap.view_emission, node] - at_top)
    by_high[Gap.falling_emission, node] = TWO * rate * (high[Gap.falling_emission, node] - at_top)


def _plan_slopes(gas: GasNodes, column: Column, reach: Array, view: Array, progress: Array) -> Plan:
    nodes, tangents = len(gas.wavenumber), Output((ir.MOST_ADJUSTMENTS, _Tangent.width))
    terms = Gap.width * (1 + column.cloud_layers.shape[1] // Cut.width)
    paths = Output((len(view), 2 + reach.shape[2], terms, nodes))
    return Plan(len(view), (paths,), tangents, across=nodes, packed=True)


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
    """The `paths` of an Atmosphere; 0 unless RUNNING. The lowest gap has no falling emission, nor the highest
    any rising.
    """
    sample, node = spanned(item, len(gas.wavenumber))
    layers, own, secant = column.layers[sample], paths[sample], ONE / view[sample, View.cosine]
    is_running = progress[sample] == Progress.RUNNING
    for row in range(1 if is_running else 0, 2 if is_running else len(own)):
        for term in range(own.shape[1]):
            own[row, term, node] = ZERO
    if not is_running:
        return
    cuts, trace = column.cloud_layers[sample], trace_factor(gas, column.trace_gases[sample], node)
    sheets = len(cuts) // Cut.width
    for gap in range(sheets + 1):
        start = cuts[Cut.width * gap - 1] + 0 if gap else 0
        stop = cuts[Cut.width * gap] + 0 if gap < sheets else len(layers)
        end = cuts[Cut.width * gap + 1] + 0 if gap < sheets else stop
        terms, slants = own[:, Gap.width * gap :], (gap > 0, gap < sheets)
        _sweep(
            gas, layers[start:stop], reach[sample, start:stop], node, trace, secant, slants, scratch, terms
        )
        _fill_inside(gas, layers[stop:end], reach[sample, stop:end], node, trace, terms[:, Gap.inside_depth])
    main = min(Zone.main, sheets - 1)
    below, inside = layers[cuts[Cut.width * main] - 1], layers[cuts[Cut.width * main + 1] - 1]
    thickness = max(inside[Layer.upper_height] - below[Layer.upper_height], ONE)
    kelvins = below[Layer.upper_temperature], inside[Layer.upper_temperature]
    _fill_base_slopes(gas.wavenumber, node, secant, kelvins, main, thickness, own)


@kernel(lambda cuts, view, state: Plan(len(state), (Output((len(state), cuts.shape[1])),)))
def move_cuts(item: int, scratch: Array, cuts: Array, view: Array, state: Array, moved: Array) -> None:
    """From the view's base to the state's. Each has a row for each state."""
    for cut in range(cuts.shape[1]):
        rise = ZERO if cut % Cut.width else state[item, State.base] - view[item, View.base]
        moved[item, cut] = cuts[item, cut] + rise

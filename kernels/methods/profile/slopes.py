"""The Jacobian in every level at the cost of one more sweep, by the adjoint; and from that, in the modes."""

from ...arrays import Array, Real, Span
from ...constants import SCALE_HEIGHT_PER_KELVIN
from ...fields import Fields
from ...maths.arithmetic import HALF, ONE, TWO, ZERO, doubled, exp_slopes, f32
from ...maths.records import Progress
from ...physics.gas.atmosphere import level_below
from ...physics.gas.layers import cell_pressures
from ...physics.gas.paths import flush, layer_depth, layer_emission, table_cell, trace_factor
from ...physics.gas.records import Column, Cut, GasNodes, Layer, Profile
from ...physics.infrared.records import Gap, View
from ...physics.optics.planck import planck_and_slope
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import spanned
from . import records as pr
from .air import depth_factor, saturation_slope
from .records import Air, Doubt, FirstGuess, Humidity, Parameter, Seen, Surface


class _Row(Fields):
    """Of the scratch array. A `by` is the slope of what the instrument sees, in the present layer's."""

    seen: int  # the transmittance from the gap's bottom, along the view
    seen_slant: int
    rising: int  # the gap's own emission, so far
    along_view: int  # and these two from above
    falling: int
    to_top: int  # the slant transmittance to the gap's top
    by_gap_depth: int  # through the gap's transmittances
    by_depth: int
    by_lower: int  # Planck function
    by_upper: int
    by_pressure: int  # ln(pressure) of all that is above


class _Kept(Fields):
    """The rows that follow for each layer, from the way up for the way down."""

    depth: int
    per_kelvin: int  # the depth's slopes
    per_vapour: int
    per_pressure: int
    lower: int  # the Planck function; the next layer's is this one's upper
    lower_slope: int
    through: int  # along the view
    mean: int
    bend: int
    seen: int  # as below the layer
    seen_slant: int
    rising: int


_UPPER, _UPPER_SLOPE = _Kept.width + _Kept.lower, _Kept.width + _Kept.lower_slope


@formula
def _keep_depth(gas: GasNodes, layer: Array, node: Span, trace: Real, kept: Array) -> None:
    """The layer keeps its heights, so its gases are proportional to pressure over temperature."""
    depth, per_kelvin, per_vapour, per_cell = layer_depth(gas, layer, node, trace)
    low, high = cell_pressures(table_cell(layer)[0])
    kept[_Kept.depth], kept[_Kept.per_vapour] = depth, per_vapour
    kept[_Kept.per_kelvin] = per_kelvin - depth * (ONE / layer[Layer.temperature])
    kept[_Kept.per_pressure] = depth + per_cell * (layer[Layer.pressure] / (high - low))


@formula
def _slant(secant: Real, kept: Array) -> tuple[Real, Real, Real]:
    """As `exp_slopes` gives them."""
    in_view = kept[_Kept.through], kept[_Kept.mean], kept[_Kept.bend]
    return doubled(in_view if secant == ONE else exp_slopes(-kept[_Kept.depth]))


@formula
def _go_up(secant: Real, scatters: int, work: Array, kept: Array) -> None:
    parts = exp_slopes(-secant * kept[_Kept.depth])
    kept[_Kept.through], kept[_Kept.mean], kept[_Kept.bend] = parts
    kept[_Kept.seen], work[_Row.seen] = (work[_Row.seen], flush(work[_Row.seen] * parts[0]))
    if scatters:
        through, mean, _ = _slant(secant, kept)
        kept[_Kept.seen_slant], kept[_Kept.rising] = (work[_Row.seen_slant], work[_Row.rising])
        work[_Row.seen_slant] = flush(work[_Row.seen_slant] * through)
        work[_Row.rising] = work[_Row.rising] * through + layer_emission(
            through, mean, kept[_UPPER], kept[_Kept.lower]
        )


@formula
def _go_down(by_gap: Array, node: Span, secant: Real, scatters: int, work: Array, kept: Array) -> None:
    """The weights of the near and far Planck functions are in a form that stays exact in the thinnest air."""
    depth, through, bend = (secant * kept[_Kept.depth], kept[_Kept.through], kept[_Kept.bend])
    near, far = depth * (kept[_Kept.mean] - bend), depth * bend
    lower, upper, above = kept[_Kept.lower], kept[_UPPER], work[_Row.along_view]
    weight = by_gap[Gap.view_emission, node] * kept[_Kept.seen]
    own = secant * ((lower - upper) * bend + (upper - above) * through)
    work[_Row.by_depth] = work[_Row.by_gap_depth] + weight * own
    work[_Row.by_lower], work[_Row.by_upper] = weight * near, weight * far
    work[_Row.along_view] = above * through + near * lower + far * upper
    if scatters:
        through, mean, bend = _slant(secant, kept)
        near, far = TWO * kept[_Kept.depth] * (mean - bend), TWO * kept[_Kept.depth] * bend
        lower, upper, above = kept[_Kept.lower], kept[_UPPER], work[_Row.falling]
        falls = by_gap[Gap.falling_emission, node] * kept[_Kept.seen_slant]
        rises = by_gap[Gap.rising_emission, node] * work[_Row.to_top]
        work[_Row.by_depth] += TWO * (
            falls * ((lower - upper) * bend + (upper - above) * through)
            + rises * ((upper - lower) * bend + (lower - kept[_Kept.rising]) * through)
        )
        work[_Row.by_lower] += falls * near + rises * far
        work[_Row.by_upper] += falls * far + rises * near
        work[_Row.falling] = above * through + near * lower + far * upper
        work[_Row.to_top] = flush(work[_Row.to_top] * through)


@formula
def _credit_levels(height: Array, layer: Array, node: Span, work: Array, kept: Array, slopes: Array) -> None:
    """The two levels around a layer. Warming it also lifts all the air above."""
    bottom, top, kelvin = layer[Layer.lower_height], layer[Layer.upper_height], layer[Layer.temperature]
    level = level_below(height, HALF * (bottom + top))[0]
    step, lifting = (
        height[level + 1] - height[level],
        (top - bottom) / (f32(SCALE_HEIGHT_PER_KELVIN) * kelvin * kelvin),
    )
    low, high = (bottom - height[level]) / step, (top - height[level]) / step
    middle, warmth, vapour = HALF * (low + high), slopes[level:], slopes[len(height) + level :]
    by_depth = work[_Row.by_depth]
    by_pressure, by_vapour = (by_depth * kept[_Kept.per_pressure], by_depth * kept[_Kept.per_vapour])
    by_kelvin = by_depth * kept[_Kept.per_kelvin]
    by_kelvin += lifting * (work[_Row.by_pressure] + HALF * by_pressure)
    by_lower = work[_Row.by_lower] * kept[_Kept.lower_slope]
    by_upper = work[_Row.by_upper] * kept[_UPPER_SLOPE]
    of_next = middle * by_kelvin + low * by_lower + high * by_upper
    work[_Row.by_pressure] += by_pressure
    warmth[0, node] = warmth[0, node] + (by_kelvin + by_lower + by_upper - of_next)
    warmth[1, node] = warmth[1, node] + of_next
    vapour[0, node] = vapour[0, node] + (ONE - middle) * by_vapour
    vapour[1, node] = vapour[1, node] + middle * by_vapour


@formula
def _credit_sheets(
    height: Array, layers: Array, cuts: Array, by_cut: Array, node: Span, slopes: Array
) -> None:
    for cut in range(len(cuts)):
        level, along = level_below(height, layers[cuts[cut] - 1, Layer.upper_height])
        slopes[level, node] = slopes[level, node] + (ONE - along) * by_cut[cut, node]
        slopes[level + 1, node] = slopes[level + 1, node] + along * by_cut[cut, node]


def _plan_levels(
    gas: GasNodes, height: Array, column: Column, view: Array, by_air: Array, progress: Array, scatters: int
) -> Plan:
    nodes, rows = len(gas.wavenumber), _Row.width + _Kept.width * (pr.MOST_LAYERS + 1)
    slopes = Output((len(view), 2 * len(height) + 1, nodes))
    return Plan(len(view), (slopes,), Output((rows,)), across=nodes, packed=True)


@kernel(_plan_levels)
def level_slopes(
    item: int,
    scratch: Array,
    gas: GasNodes,
    height: Array,
    column: Column,
    view: Array,
    by_air: Array,
    progress: Array,
    scatters: int,
    slopes: Array,
) -> None:
    """From the slopes in the `traced_terms`, to a `Seen`'s by level at each node; 0 unless RUNNING.

    Unless the cloud `scatters`, nothing depends on the slant paths.
    """
    sample, node = spanned(item, len(gas.wavenumber))
    layers, cuts, own, work = column.layers[sample], column.cloud_layers[sample], slopes[sample], scratch
    for row in range(len(own)):
        own[row, node] = ZERO
    if progress[sample] != Progress.RUNNING:
        return
    sheets, secant = len(cuts) // Cut.width, ONE / view[sample, View.cosine]
    trace = trace_factor(gas, column.trace_gases[sample], node)
    work[_Row.by_pressure] = ZERO
    for index in range(len(layers) + 1):
        kelvin = layers[index - 1, Layer.upper_temperature] if index else layers[0, Layer.lower_temperature]
        kept = work[_Row.width + _Kept.width * index :]
        kept[_Kept.lower], kept[_Kept.lower_slope] = planck_and_slope(gas.wavenumber[node], kelvin)
    for part in range(len(cuts), -1, -1):  # gaps, with the sheets between them
        start, stop = cuts[part - 1] + 0 if part else 0, cuts[part] + 0 if part < len(cuts) else len(layers)
        by_gap, is_gap = by_air[sample, Gap.width * (part // 2) :], part % 2 == 0
        if stop > start:
            work[_Row.seen] = work[_Row.seen_slant] = work[_Row.to_top] = ONE
            work[_Row.rising] = work[_Row.along_view] = work[_Row.falling] = ZERO
        for index in range(start, stop):
            if layers[index, Layer.upper_height] > layers[index, Layer.lower_height]:
                kept = work[_Row.width + _Kept.width * index :]
                _keep_depth(gas, layers[index], node, trace, kept)
                _go_up(secant, scatters, work, kept)
        work[_Row.by_gap_depth] = -(
            secant * work[_Row.seen] * by_gap[Gap.view_transmittance, node]
            + TWO * work[_Row.seen_slant] * by_gap[Gap.slant_transmittance, node]
        )
        work[_Row.by_depth] = by_gap[Gap.inside_depth, node]
        work[_Row.by_lower] = work[_Row.by_upper] = ZERO
        for index in range(stop - 1, start - 1, -1):
            if layers[index, Layer.upper_height] > layers[index, Layer.lower_height]:
                kept = work[_Row.width + _Kept.width * index :]
                if is_gap:
                    _go_down(by_gap, node, secant, scatters, work, kept)
                _credit_levels(height, layers[index], node, work, kept, own)
    _credit_sheets(height, layers, cuts, by_air[sample, Gap.width * (sheets + 1) :], node, own)
    own[len(own) - 1, node] = work[_Row.by_pressure]


@formula
def _add_element(shape: Array, slope: Real, totals: Array) -> None:
    for mode in range(len(shape) if slope != ZERO else 0):
        totals[mode] += slope * shape[mode]


@formula
def _fill_band(
    seen: Seen, sample: int, band: int, humidity: Array, shape: Array, totals: Array, model: Array
) -> Real:
    """Returns the slope in ln(pressure)."""
    levels, by_level = humidity.shape[1], seen.by_level[sample]
    for row in range(1 + Parameter.pressure):
        model[row] = seen.by_cloud[sample, row, band]
    for level in range(levels):
        by_vapour = by_level[levels + level, band]
        _add_element(
            shape[level], by_level[level, band] + by_vapour * humidity[Humidity.by_kelvin, level], totals
        )
        _add_element(shape[levels + level], by_vapour * humidity[Humidity.by_vapour, level], totals)
    return by_level[2 * levels, band]


def _plan_modes(infrared: Seen, microwave: Seen, air: Air, guess: FirstGuess, shapes: Array) -> Plan:
    bands = infrared.by_cloud.shape[2] + microwave.by_cloud.shape[2] + Surface.width
    model = Output((len(air.profiles), 1 + Parameter.width + shapes.shape[2], bands), interleaved=True)
    return Plan(len(air.profiles) * bands, (model,), Output((pr.MOST_MODES,)), has_fixed_scratch=True)


@kernel(_plan_modes)
def mode_slopes(
    item: int,
    scratch: Array,
    infrared: Seen,
    microwave: Seen,
    air: Air,
    guess: FirstGuess,
    shapes: Array,
    model: Array,
) -> None:
    """The model and its Jacobian (sample, 1 + parameter, band): of spectrum, radiometer and Surface."""
    sample, band = divmod(item, model.shape[2])
    own, shape, humidity = model[sample, :, band], shapes[guess.kind[sample]], air.humidity[sample]
    channel, at_surface = band - infrared.by_cloud.shape[2], band - (model.shape[2] - Surface.width)
    for mode in range(shape.shape[1]):
        scratch[mode] = ZERO
    if at_surface < 0:
        by_pressure = _fill_band(
            infrared if channel < 0 else microwave,
            sample,
            band if channel < 0 else channel,
            humidity,
            shape,
            scratch,
            own,
        )
    else:
        kelvin, is_humidity = air.profiles[sample, Profile.temperature, 0], at_surface == Surface.humidity
        for row in range(1 + Parameter.pressure):
            own[row] = ZERO
        own[0], by_pressure = (humidity[Humidity.unbounded, 0], ONE) if is_humidity else (kelvin, ZERO)
        _add_element(shape[0], -saturation_slope(kelvin) if is_humidity else ONE, scratch)
        _add_element(shape[humidity.shape[1]], by_pressure, scratch)
    cloud, by_depth = air.cloud[sample], own[1 + Parameter.liquid_depth]
    own[1 + Parameter.liquid_depth] = by_depth * depth_factor(cloud[Parameter.liquid_radius])
    own[1 + Parameter.liquid_radius] = (
        own[1 + Parameter.liquid_radius] - by_depth * cloud[Parameter.liquid_depth]
    )
    own[1 + Parameter.pressure] = by_pressure * guess.doubt[sample, Doubt.pressure]
    for mode in range(shape.shape[1]):
        own[1 + Parameter.width + mode] = guess.doubt[sample, Doubt.scale] * scratch[mode]

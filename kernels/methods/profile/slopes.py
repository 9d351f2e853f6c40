"""The Jacobian in every level, by the adjoint of the gases' radiative transfer.

The cloud's model gives the derivatives of the measurement in the terms of each `Gap`: the gas between two
sheets of cloud. This module carries them on to the layers that make up each gap, and from there to the
levels. One sweep up and one sweep down serve all the levels, where finite differences would need a sweep
for each. A name `d_signal_d_x` is the derivative of what the instrument sees, at one spectral node, in x.

A layer has the optical depth t along a path, and a Planck function that is linear in it. With its
transmittance T = exp(-t), its mean transmittance M = (1 - T) / t, and G = -dM/dt = (M - T) / t, it emits

    B_near (1 - M) + B_far (M - T)  =  B_near t (M - G) + B_far t G.

The second form stays exact in the thinnest air. If the radiance I enters from behind, the derivative in t
of all that leaves is (B_near - B_far) G + (B_far - I) T. A slant path has twice the vertical optical depth.
"""

from ...arrays import Array, OutArray, Real, Span
from ...constants import SCALE_HEIGHT_PER_KELVIN
from ...fields import Fields
from ...maths.arithmetic import HALF, ONE, TWO, ZERO, doubled, exp_slopes, f32
from ...maths.records import Progress
from ...physics.gas.atmosphere import level_below
from ...physics.gas.layers import cell_pressures
from ...physics.gas.paths import flush, layer_depth, layer_emission, table_cell, trace_factor
from ...physics.gas.records import Column, Cut, GasNodes, Layer
from ...physics.infrared.records import Gap, View
from ...physics.optics.planck import planck_and_slope
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import spanned
from .records import MOST_LAYERS


class _Sweep(Fields):
    """The first rows of the scratch array: what a sweep through one gap carries from layer to layer."""

    # On the way up, from the gap's bottom to the present layer:
    view_transmittance: int
    slant_transmittance: int
    rising: int  # the gap's own emission, upward on the slant path
    # On the way down, from the gap's top to the present layer:
    along_view: int  # the gap's own emission, downward along the view
    falling: int  # the same on the slant path
    slant_to_top: int  # the transmittance
    d_signal_d_gap_depth: int  # in any layer's optical depth, through the whole gap's transmittances alone
    # In the present layer's:
    d_signal_d_depth: int  # vertical optical depth
    d_signal_d_lower_planck: int  # Planck function at its bottom
    d_signal_d_upper_planck: int  # and at its top
    d_signal_d_log_pressure: int  # in ln(pressure) of all the layers above, in every gap


class _Kept(Fields):
    """The rows that follow for each layer in turn. The way up fills them for the way down."""

    depth: int  # the vertical optical depth
    d_depth_d_temperature: int  # K-1
    d_depth_d_log_vapour: int
    d_depth_d_log_pressure: int
    planck: int  # the Planck function at the layer's bottom
    d_planck_d_temperature: int
    transmittance: int  # T, along the view
    mean_transmittance: int  # M
    mean_slope: int  # G
    view_transmittance_below: int  # these three are the _Sweep's as it reached the layer
    slant_transmittance_below: int
    rising_below: int


# The Planck function at a layer's top is that at the bottom of the next, whose rows come next.
_UPPER_PLANCK = _Kept.width + _Kept.planck
_D_UPPER_PLANCK_D_TEMPERATURE = _Kept.width + _Kept.d_planck_d_temperature


@formula
def _kept_rows(scratch: Array, layer: int) -> Array:
    """Return the scratch from a layer's _Kept rows on."""
    return scratch[_Sweep.width + _Kept.width * layer :]


@formula
def _keep_depth(gas: GasNodes, layer: Array, node: Span, trace: Real, kept: Array) -> None:
    """Keep a layer's optical depth and its derivatives. `trace` is the factor for the trace gases.

    The layer keeps its heights, so the amounts of its gases are proportional to pressure over temperature.
    """
    depth, d_depth_d_temperature, d_depth_d_log_vapour, d_depth_d_cell = layer_depth(gas, layer, node, trace)
    low_pressure, high_pressure = cell_pressures(table_cell(layer)[0])
    kept[_Kept.depth] = depth
    kept[_Kept.d_depth_d_log_vapour] = d_depth_d_log_vapour
    kept[_Kept.d_depth_d_temperature] = d_depth_d_temperature - depth * (ONE / layer[Layer.temperature])
    d_cell_d_log_pressure = layer[Layer.pressure] / (high_pressure - low_pressure)
    kept[_Kept.d_depth_d_log_pressure] = depth + d_depth_d_cell * d_cell_d_log_pressure


@formula
def _slant_terms(secant: Real, kept: Array) -> tuple[Real, Real, Real]:
    """Return a layer's T, M and G on the slant path. A view of the zenith spares an exponential."""
    along_view = kept[_Kept.transmittance], kept[_Kept.mean_transmittance], kept[_Kept.mean_slope]
    vertical = along_view if secant == ONE else exp_slopes(-kept[_Kept.depth])
    return doubled(vertical)


@formula
def _go_up(secant: Real, scatters: int, sweep: Array, kept: Array) -> None:
    """Keep what lies below a layer, and then add the layer to it."""
    transmittance, mean_transmittance, mean_slope = exp_slopes(-secant * kept[_Kept.depth])
    kept[_Kept.transmittance] = transmittance
    kept[_Kept.mean_transmittance] = mean_transmittance
    kept[_Kept.mean_slope] = mean_slope
    kept[_Kept.view_transmittance_below] = sweep[_Sweep.view_transmittance]
    sweep[_Sweep.view_transmittance] = flush(sweep[_Sweep.view_transmittance] * transmittance)
    if scatters:
        slant, mean_slant, _ = _slant_terms(secant, kept)
        kept[_Kept.slant_transmittance_below] = sweep[_Sweep.slant_transmittance]
        kept[_Kept.rising_below] = sweep[_Sweep.rising]
        sweep[_Sweep.slant_transmittance] = flush(sweep[_Sweep.slant_transmittance] * slant)
        transmitted = sweep[_Sweep.rising] * slant
        emitted = layer_emission(slant, mean_slant, kept[_UPPER_PLANCK], kept[_Kept.planck])
        sweep[_Sweep.rising] = transmitted + emitted


@formula
def d_leaving_d_depth(near: Real, far: Real, entering: Real, transmittance: Real, mean_slope: Real) -> Real:
    """Return (B_near - B_far) G + (B_far - I) T: the derivative of what leaves a layer, in its t."""
    return (near - far) * mean_slope + (far - entering) * transmittance


@formula
def _go_down_view(d_signal_d_gap: Array, node: Span, secant: Real, sweep: Array, kept: Array) -> None:
    """Set the derivatives in a layer that come by the view, and add the layer to the emission from above."""
    depth = secant * kept[_Kept.depth]
    transmittance = kept[_Kept.transmittance]
    mean_slope = kept[_Kept.mean_slope]
    near_weight = depth * (kept[_Kept.mean_transmittance] - mean_slope)
    far_weight = depth * mean_slope
    lower_planck = kept[_Kept.planck]
    upper_planck = kept[_UPPER_PLANCK]
    from_above = sweep[_Sweep.along_view]

    d_signal_d_leaving = d_signal_d_gap[Gap.view_emission, node] * kept[_Kept.view_transmittance_below]
    by_depth = secant * d_leaving_d_depth(lower_planck, upper_planck, from_above, transmittance, mean_slope)
    sweep[_Sweep.d_signal_d_depth] = sweep[_Sweep.d_signal_d_gap_depth] + d_signal_d_leaving * by_depth
    sweep[_Sweep.d_signal_d_lower_planck] = d_signal_d_leaving * near_weight
    sweep[_Sweep.d_signal_d_upper_planck] = d_signal_d_leaving * far_weight
    sweep[_Sweep.along_view] = (
        from_above * transmittance + near_weight * lower_planck + far_weight * upper_planck
    )


@formula
def _go_down_slant(d_signal_d_gap: Array, node: Span, secant: Real, sweep: Array, kept: Array) -> None:
    """Add the derivatives that come by the two slant paths, on which the gas lights the cloud's sheets."""
    transmittance, mean_transmittance, mean_slope = _slant_terms(secant, kept)
    near_weight = TWO * kept[_Kept.depth] * (mean_transmittance - mean_slope)
    far_weight = TWO * kept[_Kept.depth] * mean_slope
    lower_planck = kept[_Kept.planck]
    upper_planck = kept[_UPPER_PLANCK]
    from_above = sweep[_Sweep.falling]

    # These are in the radiances that leave the layer downward, and upward.
    d_signal_d_falling = d_signal_d_gap[Gap.falling_emission, node] * kept[_Kept.slant_transmittance_below]
    d_signal_d_rising = d_signal_d_gap[Gap.rising_emission, node] * sweep[_Sweep.slant_to_top]
    by_falling = d_signal_d_falling * d_leaving_d_depth(
        lower_planck, upper_planck, from_above, transmittance, mean_slope
    )
    by_rising = d_signal_d_rising * d_leaving_d_depth(
        upper_planck, lower_planck, kept[_Kept.rising_below], transmittance, mean_slope
    )
    sweep[_Sweep.d_signal_d_depth] += TWO * (by_falling + by_rising)
    sweep[_Sweep.d_signal_d_lower_planck] += d_signal_d_falling * near_weight + d_signal_d_rising * far_weight
    sweep[_Sweep.d_signal_d_upper_planck] += d_signal_d_falling * far_weight + d_signal_d_rising * near_weight
    sweep[_Sweep.falling] = (
        from_above * transmittance + near_weight * lower_planck + far_weight * upper_planck
    )
    sweep[_Sweep.slant_to_top] = flush(sweep[_Sweep.slant_to_top] * transmittance)


@formula
def _credit_levels(
    height: Array, layer: Array, node: Span, sweep: Array, kept: Array, jacobian: Array
) -> None:
    """Share a layer's derivatives between the two levels around it, from which it is interpolated."""
    bottom = layer[Layer.lower_height]
    top = layer[Layer.upper_height]
    temperature = layer[Layer.temperature]
    level, _ = level_below(height, HALF * (bottom + top))
    spacing = height[level + 1] - height[level]
    # Warming the layer lifts air: ln(pressure) rises by this per K above it, and by half within it.
    lifting = (top - bottom) / (f32(SCALE_HEIGHT_PER_KELVIN) * temperature * temperature)
    # The upper level's share in the layer's bottom, top and middle. A cloud can cut a layer short.
    share_at_bottom = (bottom - height[level]) / spacing
    share_at_top = (top - height[level]) / spacing
    share_at_middle = HALF * (share_at_bottom + share_at_top)

    d_signal_d_depth = sweep[_Sweep.d_signal_d_depth]
    d_signal_d_log_pressure = d_signal_d_depth * kept[_Kept.d_depth_d_log_pressure]
    d_signal_d_log_vapour = d_signal_d_depth * kept[_Kept.d_depth_d_log_vapour]
    # The derivatives in the temperatures of the layer's middle, bottom and top.
    by_middle = d_signal_d_depth * kept[_Kept.d_depth_d_temperature]
    by_middle += lifting * (sweep[_Sweep.d_signal_d_log_pressure] + HALF * d_signal_d_log_pressure)
    by_bottom = sweep[_Sweep.d_signal_d_lower_planck] * kept[_Kept.d_planck_d_temperature]
    by_top = sweep[_Sweep.d_signal_d_upper_planck] * kept[_D_UPPER_PLANCK_D_TEMPERATURE]
    by_upper_level = share_at_middle * by_middle + share_at_bottom * by_bottom + share_at_top * by_top
    sweep[_Sweep.d_signal_d_log_pressure] += d_signal_d_log_pressure

    vapour_element = len(height) + level
    jacobian[level, node] += by_middle + by_bottom + by_top - by_upper_level
    jacobian[level + 1, node] += by_upper_level
    jacobian[vapour_element, node] += (ONE - share_at_middle) * d_signal_d_log_vapour
    jacobian[vapour_element + 1, node] += share_at_middle * d_signal_d_log_vapour


@formula
def _credit_sheets(
    height: Array, layers: Array, cuts: Array, d_signal_d_cut_temperature: Array, node: Span, jacobian: Array
) -> None:
    """Share the derivative in the temperature of each sheet's base and top between the levels around it."""
    for cut in range(len(cuts)):
        level, upper_share = level_below(height, layers[cuts[cut] - 1, Layer.upper_height])
        jacobian[level, node] += (ONE - upper_share) * d_signal_d_cut_temperature[cut, node]
        jacobian[level + 1, node] += upper_share * d_signal_d_cut_temperature[cut, node]


@formula
def _keep_planck(wavenumber: Real, layers: Array, scratch: Array) -> None:
    """Keep the Planck function and its derivative at the bottom of every layer, and at the last one's top."""
    for edge in range(len(layers) + 1):
        temperature = (
            layers[edge - 1, Layer.upper_temperature] if edge else layers[0, Layer.lower_temperature]
        )
        kept = _kept_rows(scratch, edge)
        kept[_Kept.planck], kept[_Kept.d_planck_d_temperature] = planck_and_slope(wavenumber, temperature)


@formula
def _start_sweep(sweep: Array) -> None:
    """Begin with no gas, which emits nothing and lets everything through."""
    sweep[_Sweep.view_transmittance] = sweep[_Sweep.slant_transmittance] = sweep[_Sweep.slant_to_top] = ONE
    sweep[_Sweep.rising] = sweep[_Sweep.along_view] = sweep[_Sweep.falling] = ZERO


@formula
def _turn_at_top(d_signal_d_gap: Array, node: Span, secant: Real, sweep: Array) -> None:
    """Set the derivatives that all layers of a gap share, and those that all layers of a sheet share."""
    sweep[_Sweep.d_signal_d_gap_depth] = -(
        secant * sweep[_Sweep.view_transmittance] * d_signal_d_gap[Gap.view_transmittance, node]
        + TWO * sweep[_Sweep.slant_transmittance] * d_signal_d_gap[Gap.slant_transmittance, node]
    )
    # Within a sheet, the gas only adds to the cloud's optical depth. In a gap, the way down overwrites these.
    sweep[_Sweep.d_signal_d_depth] = d_signal_d_gap[Gap.inside_depth, node]
    sweep[_Sweep.d_signal_d_lower_planck] = sweep[_Sweep.d_signal_d_upper_planck] = ZERO


def _plan_level_slopes(gas: GasNodes, height: Array, view: Array) -> Plan:
    nodes = len(gas.wavenumber)
    return Plan(
        items=len(view),
        outputs={"jacobian": Output((len(view), 2 * len(height) + 1, nodes))},
        scratch=Output((_Sweep.width + _Kept.width * (MOST_LAYERS + 1),)),
        across=nodes,
        packed=True,
    )


@kernel(_plan_level_slopes)
def level_slopes(
    item: int,
    scratch: Array,
    gas: GasNodes,
    height: Array,
    column: Column,
    view: Array,
    d_signal_d_air: Array,
    progress: Array,
    scatters: int,
    jacobian: OutArray,
) -> None:
    """Compute the derivatives of the signal in each level's temperature and ln(vapour), and in ln(pressure).

    A work item is one spectral node of one sample. The formulas are at the top of this module.

    Args:
        gas: the absorption at the nodes.
        height: (level,) in m.
        column: the layers, and where the cloud's sheets cut them.
        view: (sample, View).
        d_signal_d_air: (sample, term, node), the derivatives in the air's terms: a Gap for each sheet and
            one more, and then the temperature at each sheet's base and top.
        progress: (sample,), a Progress.
        scatters: 0 if the cloud does not scatter, so that nothing depends on the slant paths.

    Outputs:
        jacobian: (sample, element and then ln(pressure), node), in the signal's unit per K or per unit of a
            logarithm. It is 0 unless the sample is RUNNING.

    Scratch:
        The rows of a _Sweep, and then the _Kept rows of each layer.
    """
    sample, node = spanned(item, len(gas.wavenumber))
    layers = column.layers[sample]
    cuts = column.cloud_layers[sample]  # the number of layers below each sheet's base, and below its top
    by_element = jacobian[sample]
    sweep = scratch
    for element in range(len(by_element)):
        by_element[element, node] = ZERO
    if progress[sample] != Progress.RUNNING:
        return
    secant = ONE / view[sample, View.cosine]
    trace = trace_factor(gas, column.trace_gases[sample], node)
    sweep[_Sweep.d_signal_d_log_pressure] = ZERO
    _keep_planck(gas.wavenumber[node], layers, scratch)

    # The cuts divide the column into gaps and sheets by turns. We start at the top, since the temperature of
    # a layer changes the pressure of all that is above it.
    for part in range(len(cuts), -1, -1):
        start = cuts[part - 1] if part > 0 else 0
        stop = cuts[part] if part < len(cuts) else len(layers)
        is_gap = part % 2 == 0
        d_signal_d_gap = d_signal_d_air[sample, Gap.width * (part // 2) :]  # a sheet's is the gap's below it
        _start_sweep(sweep)
        for layer in range(start, stop):
            if layers[layer, Layer.upper_height] > layers[layer, Layer.lower_height]:
                kept = _kept_rows(scratch, layer)
                _keep_depth(gas, layers[layer], node, trace, kept)
                _go_up(secant, scatters, sweep, kept)
        _turn_at_top(d_signal_d_gap, node, secant, sweep)
        for layer in range(stop - 1, start - 1, -1):
            if layers[layer, Layer.upper_height] > layers[layer, Layer.lower_height]:
                kept = _kept_rows(scratch, layer)
                if is_gap:
                    _go_down_view(d_signal_d_gap, node, secant, sweep, kept)
                    if scatters:
                        _go_down_slant(d_signal_d_gap, node, secant, sweep, kept)
                _credit_levels(height, layers[layer], node, sweep, kept, by_element)

    gaps = len(cuts) // Cut.width + 1
    _credit_sheets(height, layers, cuts, d_signal_d_air[sample, Gap.width * gaps :], node, by_element)
    by_element[len(by_element) - 1, node] = sweep[_Sweep.d_signal_d_log_pressure]

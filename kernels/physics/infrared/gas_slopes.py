"""The emission and transmittance of the gas in each gap, with their derivatives in the state.

A gap is many layers of the atmosphere. Along a path that looks up through it, the textbook radiance is

    I = sum over layers of T (B_lower (1 - M) + B_upper (M - t))

Here t = exp(-depth along the path) is the layer's transmittance, M = (1 - t) / (that depth) is the mean
transmittance from within it, and T is the transmittance of all the layers before it. The Planck function B is
linear in optical depth within a layer.

A change to one layer alters its own term, and dims all that lies behind it. What lies behind is the whole
gap's radiance less the sum so far. We leave the first of these to the end, so that an adjustment costs
nothing in the layers that it does not reach. And we count every B from B_0, that at the gap's bottom:

    I = D + B_0 (1 - T of the whole gap),   where D is the sum above with B - B_0 in place of B.

We call D the *departure*. It is small where the air is opaque, so that little cancels in the derivatives.
"""

from typing import NamedTuple

from ...arrays import Array, OutArray, Real, Span
from ...fields import Fields
from ...maths.arithmetic import ONE, TWO, ZERO, doubled, exp_slopes, f32
from ...maths.records import Progress
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import prefetch, select, spanned
from ..cloud.records import Zone
from ..gas.paths import flush, layer_depth, layer_emission, prefetch_next_cell, trace_factor
from ..gas.records import Column, Cut, GasNodes, Layer
from ..optics.planck import planck, planck_and_slope
from .adjustments import (
    LEAST_THICKNESS,
    layers_ending_at,
)
from .records import MOST_ADJUSTMENTS, AirRow, Gap, Reach, View

# A layer's t and M along a path, and the derivative of M in minus the depth: what `exp_slopes` returns.
Attenuation = tuple[Real, Real, Real]
_SLANT_SECANT = TWO  # of the path at 60 degrees, which stands for diffuse radiance
_EMPTY_GAP_TEMPERATURE = f32(250)  # K; any would do, since a gap without layers emits nothing
_OPAQUE_TRANSMITTANCE = f32(1e-7)  # nothing shows through less than this
_NEGLIGIBLE_DERIVATIVE = f32(1e-15)  # smaller ones become zero, before they turn into slow subnormal numbers


class _Tangent(Fields):
    """The columns of the scratch array: one adjustment's derivatives, summed over a gap's layers so far."""

    along_view: int  # of the emission along the view, but for the dimming of the whole gap's radiance
    falling: int  # the same, down the slant path
    rising: int  # of the emission up the slant path
    depth: int  # of the vertical optical depth


class _Air(NamedTuple):
    """The layers of one gap or sheet, from the bottom up."""

    layers: Array  # (layer, Layer)
    reach: Array  # (layer, adjustment, Reach)
    trace_factor: Real  # the factor on the trace gases' absorption


class _Paths(NamedTuple):
    """The paths through a gap that are wanted."""

    secant: Real  # of the view's zenith angle
    has_falling: bool  # whether a sheet lies below, on which the emission down the slant path falls
    has_rising: bool  # whether a sheet lies above


class _Planck(NamedTuple):
    """The Planck function at a layer's two ends, and at the bottom of its gap."""

    lower: Real
    upper: Real
    gap_bottom: Real


class _LayerInputs(NamedTuple):
    """A number for each of the three things on which a layer's term depends: a derivative, or a change."""

    depth: Real  # the vertical optical depth
    lower_planck: Real
    upper_planck: Real


@formula
def _look_up_through(
    attenuation: Attenuation, secant: Real, source: _Planck, departure: Real, transmittance: Real
) -> tuple[Real, Real, _LayerInputs]:
    """Extend a path that looks up by one layer.

    Return the path's new departure and transmittance, and the derivatives of this layer's own term.
    """
    layer_transmittance, mean_transmittance, mean_slope = attenuation
    lower_weight = transmittance * (ONE - mean_transmittance)
    upper_weight = transmittance * (mean_transmittance - layer_transmittance)
    lower_departure = source.lower - source.gap_bottom
    upper_departure = source.upper - source.gap_bottom
    departure += lower_weight * lower_departure + upper_weight * upper_departure
    d_term_d_slant_depth = (source.lower - source.upper) * mean_slope + upper_departure * layer_transmittance
    derivatives = _LayerInputs(
        depth=secant * transmittance * d_term_d_slant_depth,
        lower_planck=lower_weight,
        upper_planck=upper_weight,
    )
    return departure, flush(transmittance * layer_transmittance), derivatives


@formula
def _rising_derivatives(slant: Attenuation, source: _Planck, entering: Real) -> _LayerInputs:
    """Return the derivatives of the radiance that rises from a layer, given that `entering` from below."""
    layer_transmittance, mean_transmittance, mean_slope = slant
    d_rising_d_slant_depth = (source.upper - source.lower) * mean_slope + (
        source.lower - entering
    ) * layer_transmittance
    return _LayerInputs(
        depth=_SLANT_SECANT * d_rising_d_slant_depth,
        lower_planck=mean_transmittance - layer_transmittance,
        upper_planck=ONE - mean_transmittance,
    )


@formula
def _rise_through(
    slant: Attenuation, source: _Planck, entering: Real, tangents: Array, adjustment_count: int
) -> Real:
    """Return the radiance that rises from a layer, and dim the `tangents` (adjustment, _Tangent) by it."""
    layer_transmittance, mean_transmittance, _ = slant
    leaving = entering * layer_transmittance + layer_emission(
        layer_transmittance, mean_transmittance, source.upper, source.lower
    )
    for adjustment in range(adjustment_count):
        dimmed = layer_transmittance * tangents[adjustment, _Tangent.rising]
        tangents[adjustment, _Tangent.rising] = select(abs(dimmed) > _NEGLIGIBLE_DERIVATIVE, dimmed, ZERO)
    return leaving


@formula
def _effect(derivatives: _LayerInputs, change: _LayerInputs) -> Real:
    """Return the change of a layer's term, by the chain rule."""
    return (
        derivatives.depth * change.depth
        + derivatives.lower_planck * change.lower_planck
        + derivatives.upper_planck * change.upper_planck
    )


@formula
def _depth_change(reach: Array, d_depth_d_temperature: Real, d_depth_d_log_vapour: Real) -> Real:
    """Return the change of a layer's optical depth per unit of an adjustment with this (Reach,)."""
    return reach[Reach.mean_warming] * d_depth_d_temperature + reach[Reach.moistening] * d_depth_d_log_vapour


@formula
def _store_derivatives(
    secant: Real, dimmed_view: Real, dimmed_slant: Real, tangents: Array, node: Span, terms: Array
) -> None:
    """Write the derivatives among a gap's `terms` (AirRow, Gap, node), whose values are already there.

    This adds the dimming that was left to the end: `dimmed_view` and `dimmed_slant` are what the two paths
    that look up lose per unit of vertical optical depth. A loop for each term would need more registers than
    a GPU's thread has.
    """
    view_transmittance = terms[AirRow.value, Gap.view_transmittance, node]
    slant_transmittance = terms[AirRow.value, Gap.slant_transmittance, node]
    for adjustment in range(len(terms) - AirRow.d_adjustments):
        tangent = tangents[adjustment]
        d_depth = tangent[_Tangent.depth]
        derivatives = terms[AirRow.d_adjustments + adjustment]
        derivatives[Gap.view_emission, node] = tangent[_Tangent.along_view] - d_depth * dimmed_view
        derivatives[Gap.view_transmittance, node] = -secant * d_depth * view_transmittance
        derivatives[Gap.falling_emission, node] = tangent[_Tangent.falling] - d_depth * dimmed_slant
        derivatives[Gap.rising_emission, node] = tangent[_Tangent.rising]
        derivatives[Gap.slant_transmittance, node] = -_SLANT_SECANT * d_depth * slant_transmittance


@formula
def _sweep_gap(gas: GasNodes, air: _Air, wanted: _Paths, node: Span, tangents: Array, terms: Array) -> None:
    """Go up through one gap, and write its `terms` (AirRow, Gap, node), but for those in the cloud's base.

    `tangents` is (adjustment, _Tangent), in the scratch array.
    """
    wavenumber = gas.wavenumber[node]
    adjustment_count = air.reach.shape[1]
    for air_row in range(len(terms)):
        for term in range(Gap.width):
            prefetch(terms[air_row, term], node, 1)
    for adjustment in range(adjustment_count):
        for column in range(_Tangent.width):
            tangents[adjustment, column] = ZERO

    view_departure = ZERO
    view_transmittance = ONE
    slant_departure = ZERO
    slant_transmittance = ONE
    rising = ZERO
    bottom_temperature = air.layers[0, Layer.lower_temperature] if len(air.layers) else _EMPTY_GAP_TEMPERATURE
    upper_planck, d_upper_planck_d_temperature = planck_and_slope(wavenumber, bottom_temperature)
    bottom_planck = upper_planck
    excess = ZERO
    for index in range(len(air.layers)):
        layer = air.layers[index]
        if layer[Layer.upper_height] == layer[Layer.lower_height]:
            continue

        # A layer starts with the Planck function at which the last one ended, unless their excesses differ.
        lower_planck = upper_planck
        d_lower_planck_d_temperature = d_upper_planck_d_temperature
        if layer[Layer.excess_temperature] != excess:
            excess = layer[Layer.excess_temperature]
            lower_temperature = layer[Layer.lower_temperature] + excess
            lower_planck, d_lower_planck_d_temperature = planck_and_slope(wavenumber, lower_temperature)
        upper_temperature = layer[Layer.upper_temperature] + excess
        upper_planck, d_upper_planck_d_temperature = planck_and_slope(wavenumber, upper_temperature)
        source = _Planck(lower=lower_planck, upper=upper_planck, gap_bottom=bottom_planck)

        depth, d_depth_d_temperature, d_depth_d_log_vapour, _ = layer_depth(
            gas, layer, node, air.trace_factor
        )
        prefetch_next_cell(gas, layer, node)
        vertical = exp_slopes(-depth)
        along_view = vertical if wanted.secant == ONE else exp_slopes(-wanted.secant * depth)
        slant = doubled(vertical)

        view_departure, view_transmittance, d_view = _look_up_through(
            along_view, wanted.secant, source, departure=view_departure, transmittance=view_transmittance
        )
        slant_departure, slant_transmittance, d_falling = _look_up_through(
            slant, _SLANT_SECANT, source, departure=slant_departure, transmittance=slant_transmittance
        )
        view_so_far = wanted.secant * view_departure
        falling_so_far = _SLANT_SECANT * slant_departure
        d_rising = _rising_derivatives(slant, source, entering=rising)
        if wanted.has_rising:
            rising = _rise_through(
                slant, source, entering=rising, tangents=tangents, adjustment_count=adjustment_count
            )

        for adjustment in range(adjustment_count):
            reach = air.reach[index, adjustment]
            if reach[Reach.mean_warming] == ZERO and reach[Reach.moistening] == ZERO:
                continue
            change = _LayerInputs(
                depth=_depth_change(reach, d_depth_d_temperature, d_depth_d_log_vapour),
                lower_planck=reach[Reach.lower_warming] * d_lower_planck_d_temperature,
                upper_planck=reach[Reach.upper_warming] * d_upper_planck_d_temperature,
            )
            # Nothing shows behind an opaque layer, whose huge derivatives would only leave their rounding.
            dimming = select(
                slant_transmittance + view_transmittance > _OPAQUE_TRANSMITTANCE, change.depth, ZERO
            )
            tangent = tangents[adjustment]
            tangent[_Tangent.depth] += dimming
            tangent[_Tangent.along_view] += _effect(d_view, change) + dimming * view_so_far
            if wanted.has_falling:
                tangent[_Tangent.falling] += _effect(d_falling, change) + dimming * falling_so_far
            if wanted.has_rising:
                tangent[_Tangent.rising] += _effect(d_rising, change)

    falling = ZERO
    dimmed_slant = ZERO
    if wanted.has_falling:
        falling = slant_departure + bottom_planck * (ONE - slant_transmittance)
        dimmed_slant = _SLANT_SECANT * (slant_departure - bottom_planck * slant_transmittance)
    dimmed_view = wanted.secant * (view_departure - bottom_planck * view_transmittance)
    values = terms[AirRow.value]
    values[Gap.view_emission, node] = view_departure + bottom_planck * (ONE - view_transmittance)
    values[Gap.view_transmittance, node] = view_transmittance
    values[Gap.falling_emission, node] = falling
    values[Gap.rising_emission, node] = rising
    values[Gap.slant_transmittance, node] = slant_transmittance
    _store_derivatives(
        wanted.secant,
        dimmed_view=dimmed_view,
        dimmed_slant=dimmed_slant,
        tangents=tangents,
        node=node,
        terms=terms,
    )


@formula
def _sum_inside_depth(gas: GasNodes, air: _Air, node: Span, inside_depth: Array) -> None:
    """Write the optical depth of the gas inside a sheet to `inside_depth` (AirRow, node)."""
    for air_row in range(len(inside_depth)):
        inside_depth[air_row, node] = ZERO
    for index in range(len(air.layers)):
        layer = air.layers[index]
        if not layer[Layer.upper_height] > layer[Layer.lower_height]:
            continue
        depth, d_depth_d_temperature, d_depth_d_log_vapour, _ = layer_depth(
            gas, layer, node, air.trace_factor
        )
        inside_depth[AirRow.value, node] += depth
        for adjustment in range(air.reach.shape[1]):
            inside_depth[AirRow.d_adjustments + adjustment, node] += _depth_change(
                air.reach[index, adjustment], d_depth_d_temperature, d_depth_d_log_vapour
            )


@formula
def _fill_base_derivatives(
    wavenumber: Real, layers: Array, cloud_layers: Array, secant: Real, node: Span, paths: Array
) -> None:
    """Fill in the derivatives of one sample's `paths` (AirRow, term, node) in the cloud's height.

    Raising a thin cloud moves gas like that inside it from the highest gap to the lowest, and the transfer
    equation tells what that does. The lowest gap gains gas at the temperature of the cloud's base, and the
    highest loses gas at that of its top. Then the derivatives of a cloud that holds nothing cancel.
    """
    sheet_count = len(cloud_layers) // Cut.width
    main_sheet = min(Zone.main, sheet_count - 1)
    at_base, at_top = layers_ending_at(cloud_layers, main_sheet)
    thickness = max(layers[at_top, Layer.upper_height] - layers[at_base, Layer.upper_height], LEAST_THICKNESS)
    base_planck = planck(wavenumber, layers[at_base, Layer.upper_temperature])
    top_planck = planck(wavenumber, layers[at_top, Layer.upper_temperature])
    depth_per_metre = paths[AirRow.value, Gap.width * main_sheet + Gap.inside_depth, node] / thickness
    along_view = depth_per_metre * secant
    along_slant = _SLANT_SECANT * depth_per_metre

    lowest = paths[AirRow.value]
    d_lowest = paths[AirRow.d_base]
    d_lowest[Gap.view_emission, node] = along_view * lowest[Gap.view_transmittance, node] * base_planck
    d_lowest[Gap.view_transmittance, node] = -along_view * lowest[Gap.view_transmittance, node]
    d_lowest[Gap.rising_emission, node] = along_slant * (base_planck - lowest[Gap.rising_emission, node])
    d_lowest[Gap.slant_transmittance, node] = -along_slant * lowest[Gap.slant_transmittance, node]

    highest = paths[AirRow.value, Gap.width * sheet_count :]
    d_highest = paths[AirRow.d_base, Gap.width * sheet_count :]
    d_highest[Gap.view_emission, node] = along_view * (highest[Gap.view_emission, node] - top_planck)
    d_highest[Gap.falling_emission, node] = along_slant * (highest[Gap.falling_emission, node] - top_planck)


def _plan_gas_path_slopes(gas: GasNodes, column: Column, reach: Array, view: Array) -> Plan:
    node_count = len(gas.wavenumber)
    gap_count = 1 + column.cloud_layers.shape[1] // Cut.width
    paths = Output((len(view), AirRow.d_adjustments + reach.shape[2], Gap.width * gap_count, node_count))
    return Plan(
        items=len(view),
        outputs={"paths": paths},
        scratch=Output((MOST_ADJUSTMENTS, _Tangent.width)),
        across=node_count,
        packed=True,
    )


@kernel(_plan_gas_path_slopes)
def gas_path_slopes(
    item: int,
    scratch: Array,
    gas: GasNodes,
    column: Column,
    reach: Array,
    view: Array,
    progress: Array,
    paths: OutArray,
) -> None:
    """Compute each gap's emission and transmittance, with their derivatives in the base and the adjustments.

    The module's docstring has the equations. A work item is one node of one sample.

    Args:
        gas: the gases' absorption at the nodes.
        column: the adjusted layers, cut at the base and top of each sheet.
        reach: (sample, layer, adjustment, Reach), from `adjust_layers`.
        view: (sample, View).
        progress: (sample,) a Progress. The paths of a sample are zero unless it is RUNNING.

    Outputs:
        paths: (sample, AirRow, a Gap for each gap, node), those of an Atmosphere.

    Scratch:
        (adjustment, _Tangent) for one node, and for one gap at a time.
    """
    sample, node = spanned(item, len(gas.wavenumber))
    is_running = progress[sample] == Progress.RUNNING
    # Of a running sample, only the derivatives in the base have terms that no later step writes.
    for air_row in range(paths.shape[1]):
        if air_row == AirRow.d_base or not is_running:
            for term in range(paths.shape[2]):
                paths[sample, air_row, term, node] = ZERO
    if not is_running:
        return

    layers = column.layers[sample]
    cloud_layers = column.cloud_layers[sample]
    sheet_count = len(cloud_layers) // Cut.width
    secant = ONE / view[sample, View.cosine]
    trace = trace_factor(gas, column.trace_gases[sample], node)
    for gap in range(sheet_count + 1):
        # The layers of the gap are followed by those of the sheet above it, if there is one.
        gap_start = cloud_layers[Cut.width * gap - 1] if gap > 0 else 0
        gap_stop = cloud_layers[Cut.width * gap] if gap < sheet_count else len(layers)
        sheet_stop = cloud_layers[Cut.width * gap + 1] if gap < sheet_count else gap_stop
        in_gap = _Air(
            layers=layers[gap_start:gap_stop], reach=reach[sample, gap_start:gap_stop], trace_factor=trace
        )
        wanted = _Paths(secant=secant, has_falling=gap > 0, has_rising=gap < sheet_count)
        terms = paths[sample, :, Gap.width * gap :]
        _sweep_gap(gas, in_gap, wanted, node, tangents=scratch, terms=terms)
        in_sheet = _Air(
            layers=layers[gap_stop:sheet_stop], reach=reach[sample, gap_stop:sheet_stop], trace_factor=trace
        )
        _sum_inside_depth(gas, in_sheet, node, terms[:, Gap.inside_depth])
    _fill_base_derivatives(
        gas.wavenumber[node],
        layers=layers,
        cloud_layers=cloud_layers,
        secant=secant,
        node=node,
        paths=paths[sample],
    )

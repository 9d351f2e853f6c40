"""The fast gas model: radiative transfer at monochromatic nodes, and the nodes' weighted sums in bands.

Radiances are in mW m-2 sr-1 cm. On the CPU a `node` is a pack of neighbouring nodes, and so is every number
that depends on it.
"""

import math
from typing import NamedTuple

from ...arrays import Array, OutArray, Real, Span
from ...fields import Fields
from ...maths.arithmetic import HALF, ONE, ZERO, exp_parts, f32
from ...maths.records import SparseRows
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import blocked, prefetch, select, spanned
from ..optics.planck import C2, planck_and_slope
from .records import (
    PRESSURE_NODES,
    TEMPERATURE_NODES,
    TEMPERATURE_START,
    TEMPERATURE_STEP,
    Absorber,
    Column,
    GasNodes,
    GasPath,
    Layer,
    SkyTerm,
    TraceGas,
)

_COLDEST = f32(TEMPERATURE_START)  # K: the gas table's first temperature
_CELLS_PER_KELVIN = f32(1 / TEMPERATURE_STEP)
_LEAST_TRANSMITTANCE = f32(1e-12)  # less counts as none
_UNUSED_TEMPERATURE = f32(250)  # K: stands in for the ground's where a path has no layers
_USUAL_VIEWS = 8  # each shape of scratch is compiled apart, so one shape serves this many views or fewer
_BELOW, _ABOVE = 0, 1  # the two sides of a cloud


class TableCell(NamedTuple):
    """The cell of the gas table that holds a layer, and the layer's place in it."""

    pressure_index: int  # of the cell's low end, in PRESSURES
    pressure_fraction: Real  # of the way to its high end; above 1 beyond the table
    temperature_index: int  # of the cell's cold end, in TEMPERATURES
    temperature_fraction: Real  # of the way to its warm end


class _CornerDepth(NamedTuple):
    """A layer's optical depth if it had the pressure and the temperature of one corner of its cell."""

    depth: Real
    d_depth_d_log_vapour: Real


class LayerDepth(NamedTuple):
    """A layer's vertical optical depth, and its derivatives at fixed amounts of the other gases."""

    depth: Real
    d_depth_d_temperature: Real  # K-1
    d_depth_d_log_vapour: Real  # per unit of ln(water vapour's mole fraction)
    d_depth_d_pressure_place: Real  # per cell of the table's pressures


class _ViewSum(Fields):
    """The columns of the scratch array of `gas_paths`, which has a row for each view."""

    emission: int  # the radiance from the layers passed so far
    transmittance: int  # of those layers


@formula
def table_cell(layer: Array) -> TableCell:
    """Find a layer (Layer,) in the gas table. Its temperature is held within the table's."""
    pressure_place = layer[Layer.pressure_place]
    temperature_place = (layer[Layer.temperature] - _COLDEST) * _CELLS_PER_KELVIN
    # With ZERO first, `max` turns NaN into 0, so that a bad sample indexes within the table.
    temperature_place = min(f32(TEMPERATURE_NODES - 1), max(ZERO, temperature_place))
    pressure_index = int(min(f32(PRESSURE_NODES - 2), max(ZERO, pressure_place)))
    temperature_index = min(int(temperature_place), TEMPERATURE_NODES - 2)
    return TableCell(
        pressure_index=pressure_index,
        pressure_fraction=pressure_place - f32(pressure_index),
        temperature_index=temperature_index,
        temperature_fraction=temperature_place - f32(temperature_index),
    )


@formula
def trace_factor(gas: GasNodes, factors: Array, node: Span) -> Real:
    """Turn a sample's factors on the trace gases (TraceGas,) into one on the air's absorption at a node."""
    total = ZERO
    for trace_gas in range(TraceGas.width):
        total += factors[trace_gas] * gas.trace_share[trace_gas, node]
    return total


@formula
def _corner_depth(absorption: Array, layer: Array, node: Span, air_amount: Real) -> _CornerDepth:
    """Sum amount times absorption over the absorbers, at one corner (Absorber, node) of the table's cell.

    `air_amount` is the layer's amount of air times its `trace_factor`.
    """
    self_broadened = layer[Absorber.h2o_self] * absorption[Absorber.h2o_self, node]
    water = self_broadened + layer[Absorber.h2o] * absorption[Absorber.h2o, node]
    depth = water + layer[Absorber.co2] * absorption[Absorber.co2, node]
    depth = depth + layer[Absorber.o3] * absorption[Absorber.o3, node]
    depth = depth + air_amount * absorption[Absorber.air, node]
    # The self-broadened part goes with the square of the vapour, so it counts twice in the derivative.
    return _CornerDepth(depth=depth, d_depth_d_log_vapour=water + self_broadened)


@formula
def _blend(start: Real, stop: Real, fraction: Real) -> Real:
    """Interpolate linearly. Unlike `lerp`, this form has two products that do not wait for each other."""
    return (ONE - fraction) * start + fraction * stop


@formula
def layer_depth(gas: GasNodes, layer: Array, node: Span, trace: Real) -> LayerDepth:
    """Interpolate the optical depth of a layer (Layer,) at a node, bilinearly in pressure and temperature.

    `trace` is the sample's `trace_factor`.
    """
    cell = table_cell(layer)
    low, high = cell.pressure_index, cell.pressure_index + 1
    cold, warm = cell.temperature_index, cell.temperature_index + 1
    block, node_in_block = blocked(node)
    table = gas.absorption[block]
    air_amount = trace * layer[Absorber.air]
    low_cold = _corner_depth(table[low, cold], layer, node_in_block, air_amount)
    high_cold = _corner_depth(table[high, cold], layer, node_in_block, air_amount)
    low_warm = _corner_depth(table[low, warm], layer, node_in_block, air_amount)
    high_warm = _corner_depth(table[high, warm], layer, node_in_block, air_amount)

    cold_depth = _blend(low_cold.depth, high_cold.depth, cell.pressure_fraction)
    warm_depth = _blend(low_warm.depth, high_warm.depth, cell.pressure_fraction)
    return LayerDepth(
        depth=max(ZERO, _blend(cold_depth, warm_depth, cell.temperature_fraction)),
        d_depth_d_temperature=(warm_depth - cold_depth) * _CELLS_PER_KELVIN,
        d_depth_d_log_vapour=_blend(
            _blend(low_cold.d_depth_d_log_vapour, high_cold.d_depth_d_log_vapour, cell.pressure_fraction),
            _blend(low_warm.d_depth_d_log_vapour, high_warm.d_depth_d_log_vapour, cell.pressure_fraction),
            cell.temperature_fraction,
        ),
        d_depth_d_pressure_place=_blend(
            high_cold.depth - low_cold.depth, high_warm.depth - low_warm.depth, cell.temperature_fraction
        ),
    )


@formula
def prefetch_next_cell(gas: GasNodes, layer: Array, node: Span) -> None:
    """Start to fetch what `layer_depth` will read for the next pack of nodes.

    This changes no result. It saves time because a wide band's table outgrows the CPU's caches.
    """
    cell = table_cell(layer)
    block, node_in_block = blocked(node)
    next_table = gas.absorption[min(block + 1, len(gas.absorption) - 1)]
    for corner in range(4):
        pressure_index = cell.pressure_index + corner // 2
        temperature_index = cell.temperature_index + corner % 2
        for absorber in range(Absorber.width):
            prefetch(next_table[pressure_index, temperature_index, absorber], node_in_block, 0)


@formula
def layer_emission(
    transmittance: Real, mean_transmittance: Real, near_planck: Real, far_planck: Real
) -> Real:
    """Return what a layer emits if its Planck function is linear in optical depth (Clough et al. 1992).

    For an optical depth tau along the path, with B_near at the side that faces the observer,

        I = integral from 0 to tau of (B_near + (B_far - B_near) x / tau) exp(-x) dx
          = B_near (1 - m) + B_far (m - t),

    where t = exp(-tau) is the transmittance, and m = (1 - t) / tau is its mean over the layer.
    `exp_parts(-tau)` gives both.
    """
    return near_planck * (ONE - mean_transmittance) + far_planck * (mean_transmittance - transmittance)


@formula
def flush(transmittance: Real) -> Real:
    """Round a tiny transmittance to zero. Subnormal numbers cost a CPU a hundred times more than others."""
    return select(transmittance > _LEAST_TRANSMITTANCE, transmittance, ZERO)


@formula
def _effective_excess(layer: Array, wavenumber: Real) -> Real:
    """Return the e' in K for which B + e' dB/dT is, to second order, B(T + e) for the layer's excess e.

    In Wien's limit B'' / B' = c2 nu / T^2 - 2 / T, so e' = e + e^2 B'' / (2 B') = e (1 - e / T)
    + c2 nu e^2 / (2 T^2).
    """
    excess = layer[Layer.excess_temperature]
    inverse_temperature = ONE / layer[Layer.temperature]
    constant_part = excess * (ONE - excess * inverse_temperature)
    per_wavenumber = HALF * C2 * excess * excess * inverse_temperature * inverse_temperature
    return constant_part + per_wavenumber * wavenumber


@formula
def _sweep_upward(
    gas: GasNodes, layers: Array, node: Span, trace: Real, cosines: Array, slant_rises: bool, view_sums: Array
) -> tuple[Real, Real]:
    """Integrate the radiative transfer equation through layers (layer, Layer), from the lowest up.

    For each of `cosines` (view,), it leaves in `view_sums` (view, _ViewSum) what is seen from below.
    It returns the emission and the transmittance along the slant path. That emission is what leaves
    the top if `slant_rises`, and otherwise what leaves the bottom.
    """
    wavenumber = gas.wavenumber[node]
    slant_emission = ZERO
    slant_transmittance = ONE
    for view in range(len(cosines)):
        view_sums[view, _ViewSum.emission] = ZERO
        view_sums[view, _ViewSum.transmittance] = ONE
    lowest_temperature = layers[0, Layer.lower_temperature] if len(layers) else _UNUSED_TEMPERATURE
    top_planck, top_slope = planck_and_slope(wavenumber, lowest_temperature)

    for index in range(len(layers)):
        layer = layers[index]
        # A layer's bottom is the top of the one before, so each level needs one Planck function.
        bottom_planck, bottom_slope = top_planck, top_slope
        top_planck, top_slope = planck_and_slope(wavenumber, layer[Layer.upper_temperature])
        excess = _effective_excess(layer, wavenumber)
        lower_source = bottom_planck + excess * bottom_slope
        upper_source = top_planck + excess * top_slope
        depth = layer_depth(gas, layer, node, trace).depth
        vertical, vertical_mean = exp_parts(-depth)

        for view in range(len(cosines)):
            if cosines[view] == ONE:
                transmittance, mean = vertical, vertical_mean
            else:
                transmittance, mean = exp_parts(depth * (-ONE / cosines[view]))
            emission = layer_emission(transmittance, mean, near_planck=lower_source, far_planck=upper_source)
            view_sums[view, _ViewSum.emission] += view_sums[view, _ViewSum.transmittance] * emission
            view_sums[view, _ViewSum.transmittance] = flush(
                view_sums[view, _ViewSum.transmittance] * transmittance
            )

        # The slant path has twice the optical depth, so it needs no further exponential:
        # exp(-2 tau) = t^2, and (1 - t^2) / (2 tau) = m (1 + t) / 2.
        slant = vertical * vertical
        slant_mean = HALF * vertical_mean * (ONE + vertical)
        if slant_rises:
            slant_emission = slant_emission * slant + layer_emission(
                slant, slant_mean, near_planck=upper_source, far_planck=lower_source
            )
        else:
            slant_emission += slant_transmittance * layer_emission(
                slant, slant_mean, near_planck=lower_source, far_planck=upper_source
            )
        slant_transmittance = flush(slant_transmittance * slant)
    return slant_emission, slant_transmittance


def _plan_gas_paths(gas: GasNodes, column: Column, cosine: Array) -> Plan:
    samples = len(column.layers)
    nodes = len(gas.wavenumber)
    views = len(cosine) // max(samples, 1)
    return Plan(
        items=samples,
        outputs={"paths": Output((len(cosine), GasPath.width, nodes))},
        scratch=Output((max(views, _USUAL_VIEWS), _ViewSum.width)),
        across=nodes,
        packed=True,
    )


@kernel(_plan_gas_paths)
def gas_paths(
    item: int, scratch: Array, gas: GasNodes, column: Column, cosine: Array, paths: OutArray
) -> None:
    """Compute what the gas below and above a cloud emits and transmits, at each monochromatic node.

    The radiance of a stack of layers is the sum of each one's `layer_emission`, times the transmittance
    of the layers between it and the observer. A work item is one node of one sample, in all its views.

    Args:
        gas: the absorption at each node.
        column: each sample's layers. The cloud is its first sheet.
        cosine: (row,) of the zenith angle, where the rows are each sample's views in turn.

    Outputs:
        paths: (row, GasPath, node).

    Scratch:
        (view, _ViewSum).
    """
    sample, node = spanned(item, len(gas.wavenumber))
    views = len(cosine) // len(column.layers)
    layers = column.layers[sample]
    sample_paths = paths[views * sample :]
    cosines = cosine[views * sample :][:views]
    first_in_cloud = column.cloud_layers[sample, 0]
    first_above_cloud = column.cloud_layers[sample, 1]
    trace = trace_factor(gas, column.trace_gases[sample], node)

    cloud_gas_depth = ZERO
    for index in range(first_in_cloud, first_above_cloud):
        if layers[index, Layer.upper_height] > layers[index, Layer.lower_height]:
            cloud_gas_depth += layer_depth(gas, layers[index], node, trace).depth

    # A loop, and not two calls, so that the sweep is compiled once.
    for side in range(2):
        side_layers = layers[first_above_cloud:] if side == _ABOVE else layers[:first_in_cloud]
        slant_emission, slant_transmittance = _sweep_upward(
            gas, side_layers, node, trace, cosines, slant_rises=side == _BELOW, view_sums=scratch
        )
        for view in range(views):
            if side == _ABOVE:
                sample_paths[view, GasPath.above_view, node] = scratch[view, _ViewSum.emission]
                sample_paths[view, GasPath.above_slant, node] = slant_emission
            else:
                sample_paths[view, GasPath.below_emission, node] = scratch[view, _ViewSum.emission]
                sample_paths[view, GasPath.below_transmittance, node] = scratch[view, _ViewSum.transmittance]
                sample_paths[view, GasPath.rising_emission, node] = slant_emission
                sample_paths[view, GasPath.rising_transmittance, node] = slant_transmittance
                sample_paths[view, GasPath.cloud_gas_depth, node] = cloud_gas_depth


def _plan_sky_terms(paths: Array, bands: SparseRows) -> Plan:
    shape = len(paths), len(bands.start) - 1
    return Plan(items=math.prod(shape), outputs={"terms": Output((*shape, SkyTerm.width))})


@kernel(_plan_sky_terms)
def sky_terms(item: int, scratch: Array, paths: Array, bands: SparseRows, terms: OutArray) -> None:
    """Average the gas's terms over the nodes of each band, as they are seen from the ground.

    The terms at the cloud, from `rising_emission` on, are multiplied by the transmittance below the cloud
    before they are averaged, because the same lines shape both. A work item is one band of one sample.

    Args:
        paths: (sample, GasPath, node), from `gas_paths`.
        bands: (band, node), the weights of the nodes.

    Outputs:
        terms: (sample, band, SkyTerm).
    """
    sample, band = divmod(item, terms.shape[1])
    first_entry = bands.start[band]
    stop_entry = bands.start[band + 1]
    for term in range(SkyTerm.width):
        # The sum is a local: libNVVM 12.9 and 13 compile `terms[..., term] += ...` into a running product.
        total = ZERO
        for entry in range(first_entry, stop_entry):
            node = bands.column[entry]
            weight = bands.weight[entry]
            if term >= GasPath.rising_emission:
                weight = weight * paths[sample, GasPath.below_transmittance, node]
            total += weight * paths[sample, term, node]
        terms[sample, band, term] = total

"""The fast gas model: radiative transfer at monochromatic nodes, and their weighted sums."""

import math

from ...arrays import Array, Real, Span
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

_COLDEST, _PER_KELVIN = f32(TEMPERATURE_START), f32(1 / TEMPERATURE_STEP)
_USUAL_VIEWS = 8  # one compiled shape serves so many, or fewer


@formula
def table_cell(layer: Array) -> tuple[int, Real, int, Real]:
    """The pressure and temperature cell of a layer, each with the way across it."""
    place, warmth = layer[Layer.pressure_place], (layer[Layer.temperature] - _COLDEST) * _PER_KELVIN
    warmth = min(f32(TEMPERATURE_NODES - 1), max(ZERO, warmth))
    i = int(min(f32(PRESSURE_NODES - 2), max(ZERO, place)))
    j = min(int(warmth), TEMPERATURE_NODES - 2)
    return i, place - f32(i), j, warmth - f32(j)


@formula
def trace_factor(gas: GasNodes, factors: Array, node: Span) -> Real:
    """From a sample's factors (TraceGas,) to the one on the air's absorption."""
    total = ZERO
    for kind in range(TraceGas.width):
        total += factors[kind] * gas.trace_share[kind, node]
    return total


@formula
def corner_depth(corner: Array, layer: Array, node: Span, air: Real) -> tuple[Real, Real]:
    """Optical depth at a corner of the table's cell, and its derivative in ln(water vapour)."""
    own = layer[Absorber.h2o_self] * corner[Absorber.h2o_self, node]
    water = own + layer[Absorber.h2o] * corner[Absorber.h2o, node]
    depth = water + layer[Absorber.co2] * corner[Absorber.co2, node]
    return depth + layer[Absorber.o3] * corner[Absorber.o3, node] + air * corner[
        Absorber.air, node
    ], water + own


@formula
def layer_depth(gas: GasNodes, layer: Array, node: Span, trace: Real) -> tuple[Real, Real, Real, Real]:
    """Along the vertical; and its derivatives per K, in ln(water vapour), and across the pressure's cell."""
    i, s, j, t = table_cell(layer)
    block, node = blocked(node)
    table, air = gas.absorption[block], trace * layer[Absorber.air]
    a, b = corner_depth(table[i, j], layer, node, air), corner_depth(table[i + 1, j], layer, node, air)
    c, d = (
        corner_depth(table[i, j + 1], layer, node, air),
        corner_depth(table[i + 1, j + 1], layer, node, air),
    )
    cold, warm = (ONE - s) * a[0] + s * b[0], (ONE - s) * c[0] + s * d[0]
    return (
        max(ZERO, (ONE - t) * cold + t * warm),
        (warm - cold) * _PER_KELVIN,
        (ONE - t) * ((ONE - s) * a[1] + s * b[1]) + t * ((ONE - s) * c[1] + s * d[1]),
        (ONE - t) * (b[0] - a[0]) + t * (d[0] - c[0]),
    )


@formula
def prefetch_next_cell(gas: GasNodes, layer: Array, node: Span) -> None:
    """What `layer_depth` will read for the next pack of nodes. A wide band's table outgrows the caches."""
    (i, _, j, _), (block, node) = table_cell(layer), blocked(node)
    table = gas.absorption[min(block + 1, len(gas.absorption) - 1)]
    for corner in range(4):
        for absorber in range(Absorber.width):
            prefetch(table[i + corner // 2, j + corner % 2, absorber], node, 0)


@formula
def layer_emission(transmittance: Real, mean_transmittance: Real, near: Real, far: Real) -> Real:
    """From a layer whose Planck function is linear in optical depth (Clough et al. 1992)."""
    return near * (ONE - mean_transmittance) + far * (mean_transmittance - transmittance)


@formula
def flush(transmittance: Real) -> Real:
    """Subnormal numbers cost a CPU a hundred times more than others."""
    return select(transmittance > f32(1e-12), transmittance, ZERO)


@formula
def _with_bend(layer: Array, wavenumber: Real) -> Real:
    """The layer's excess, so as to give the Planck function's change to second order from its slope."""
    excess, inverse = layer[Layer.excess], ONE / layer[Layer.temperature]
    return excess * (ONE - excess * inverse) + (HALF * C2 * excess * excess * inverse * inverse) * wavenumber


@formula
def _sweep(
    gas: GasNodes, layers: Array, node: Span, trace: Real, cosine: Array, slant_rises: bool, views: Array
) -> tuple[Real, Real]:
    """The emission and transmittance along the slant path, which looks up unless it rises.

    Leaves those along each view from below in `views` (view, 2).
    """
    wavenumber, total, seen = gas.wavenumber[node], ZERO, ONE
    for view in range(len(cosine)):
        views[view, 0], views[view, 1] = ZERO, ONE
    at_top = planck_and_slope(wavenumber, layers[0, Layer.lower_temperature] if len(layers) else f32(250))
    for index in range(len(layers)):
        at_bottom, at_top = at_top, planck_and_slope(wavenumber, layers[index, Layer.upper_temperature])
        excess = _with_bend(layers[index], wavenumber)
        lower, upper = at_bottom[0] + excess * at_bottom[1], at_top[0] + excess * at_top[1]
        depth = layer_depth(gas, layers[index], node, trace)[0]
        vertical = exp_parts(-depth)
        for view in range(len(cosine)):
            through, mean = vertical if cosine[view] == ONE else exp_parts(depth * (-ONE / cosine[view]))
            views[view, 0] += views[view, 1] * layer_emission(through, mean, lower, upper)
            views[view, 1] = flush(views[view, 1] * through)
        through, mean = vertical[0] * vertical[0], HALF * vertical[1] * (ONE + vertical[0])
        if slant_rises:
            total = total * through + layer_emission(through, mean, upper, lower)
        else:
            total += seen * layer_emission(through, mean, lower, upper)
        seen = flush(seen * through)
    return total, seen


def _plan_paths(gas: GasNodes, column: Column, cosine: Array) -> Plan:
    samples, nodes = len(column.layers), len(gas.wavenumber)
    views = Output((max(len(cosine) // max(samples, 1), _USUAL_VIEWS), 2))
    return Plan(samples, (Output((len(cosine), GasPath.width, nodes)),), views, across=nodes, packed=True)


@kernel(_plan_paths)
def gas_paths(item: int, scratch: Array, gas: GasNodes, column: Column, cosine: Array, paths: Array) -> None:
    """cosine (row,) of the zenith angle, for each sample's views in turn -> (row, GasPath, node)."""
    (sample, node), views = spanned(item, len(gas.wavenumber)), len(cosine) // len(column.layers)
    layers, own, cosines = column.layers[sample], paths[views * sample :], cosine[views * sample :][:views]
    base, top = column.cloud_layers[sample, 0], column.cloud_layers[sample, 1]
    trace, inside = trace_factor(gas, column.trace_gases[sample], node), ZERO
    for index in range(base, top):
        if layers[index, Layer.upper_height] > layers[index, Layer.lower_height]:
            inside += layer_depth(gas, layers[index], node, trace)[0]
    for side in range(2):
        slant = _sweep(gas, layers[top:] if side else layers[:base], node, trace, cosines, side == 0, scratch)
        for view in range(views):
            if side:
                own[view, GasPath.above_view, node] = scratch[view, 0]
                own[view, GasPath.above_slant, node] = slant[0]
            else:
                own[view, GasPath.below_emission, node] = scratch[view, 0]
                own[view, GasPath.below_transmittance, node] = scratch[view, 1]
                own[view, GasPath.rising_emission, node] = slant[0]
                own[view, GasPath.rising_transmittance, node] = slant[1]
                own[view, GasPath.cloud_gas_depth, node] = inside


def _plan_terms(paths: Array, bands: SparseRows) -> Plan:
    shape = (len(paths), len(bands.start) - 1)
    return Plan(math.prod(shape), (Output((*shape, SkyTerm.width)),))


@kernel(_plan_terms)
def sky_terms(item: int, scratch: Array, paths: Array, bands: SparseRows, terms: Array) -> None:
    """paths (sample, GasPath, node) -> band means (sample, band, SkyTerm), as seen from the ground.

    The last four are multiplied by the transmittance below the cloud before averaging, because
    the same lines shape both.
    """
    sample, band = divmod(item, terms.shape[1])
    first, stop = bands.start[band], bands.start[band + 1]
    for term in range(SkyTerm.width):
        # In a local: libNVVM 12.9 and 13 compile `terms[..., term] += ...` here into a running product.
        total = ZERO
        for entry in range(first, stop):
            node, weight = bands.column[entry], bands.weight[entry]
            seen = (
                weight * paths[sample, GasPath.below_transmittance, node]
                if term >= GasPath.rising_emission
                else weight
            )
            total += seen * paths[sample, term, node]
        terms[sample, band, term] = total

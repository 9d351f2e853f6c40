"""The fast gas model: radiative transfer at monochromatic nodes, and their weighted sums."""

import math

from ..arrays import Array, Real
from ..maths.arithmetic import HALF, ONE, ZERO, clamp, exp_parts, f32
from ..maths.records import SparseRows
from ..optics.planck import planck
from ..runtime.core import Output, Plan, at, formula, kernel, tile
from .records import (
    PRESSURE_NODES,
    ROOT_PRESSURE_START,
    ROOT_PRESSURE_STEP,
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

Amounts = tuple[Real, Real, Real, Real, Real]  # of each Absorber, in registers
_ROOT_START, _ROOT_STEP = f32(ROOT_PRESSURE_START), f32(ROOT_PRESSURE_STEP)
_COLDEST, _KELVIN_STEP = f32(TEMPERATURE_START), f32(TEMPERATURE_STEP)
# Rows of the scratch array.
_DEPTH, _LOWER, _UPPER, _SEEN, _SEEN_SLANT, _SUM, _SUM_SLANT, _THROUGH, _MEAN, _TRACE, _ROWS = range(11)


@formula
def table_cell(layer: Array) -> tuple[int, Real, int, Real]:
    """The pressure and temperature cell of a layer, each with the way across it."""
    root = f32(math.sqrt(f32(math.sqrt(layer[Layer.pressure]))))
    i = int(clamp((root - _ROOT_START) / _ROOT_STEP, ZERO, f32(PRESSURE_NODES - 2)))
    low = _ROOT_START + _ROOT_STEP * f32(i)
    high = low + _ROOT_STEP
    low, high = (low * low) * (low * low), (high * high) * (high * high)
    warmth = clamp((layer[Layer.temperature] - _COLDEST) / _KELVIN_STEP, ZERO, f32(TEMPERATURE_NODES - 1))
    j = min(int(warmth), TEMPERATURE_NODES - 2)
    # Linear in pressure itself, to which line wings and continua are proportional.
    return i, max((layer[Layer.pressure] - low) / (high - low), ZERO), j, warmth - f32(j)


@formula
def layer_amounts(layer: Array) -> Amounts:
    return (
        layer[Absorber.h2o],
        layer[Absorber.h2o_self],
        layer[Absorber.co2],
        layer[Absorber.o3],
        layer[Absorber.air],
    )


@formula
def with_trace(amounts: Amounts, factor: Real) -> Amounts:
    h2o, h2o_self, co2, o3, air = amounts
    return h2o, h2o_self, co2, o3, air * factor


@formula
def fill_trace_factors(gas: GasNodes, factors: Array, first: int, width: int, trace: Array) -> None:
    """From a sample's factors (TraceGas,) to the one on the air's absorption at each of a tile of nodes."""
    for lane in range(width):
        total = ZERO
        for kind in range(TraceGas.width):
            total += factors[kind] * gas.trace_share[kind, at(first, lane)]
        trace[lane] = total


@formula
def _mixed(corner: Array, node: int, amounts: Amounts) -> Real:
    return (
        amounts[Absorber.h2o] * corner[Absorber.h2o, node]
        + amounts[Absorber.h2o_self] * corner[Absorber.h2o_self, node]
        + amounts[Absorber.co2] * corner[Absorber.co2, node]
        + amounts[Absorber.o3] * corner[Absorber.o3, node]
        + amounts[Absorber.air] * corner[Absorber.air, node]
    )


@formula
def fill_depth(gas: GasNodes, layer: Array, first: int, width: int, trace: Array, depth: Array) -> None:
    """The layer's vertical optical depth at a tile of nodes."""
    i, s, j, t = table_cell(layer)
    table, held = gas.absorption, layer_amounts(layer)
    for lane in range(width):
        node, amounts = at(first, lane), with_trace(held, trace[lane])
        total = (ONE - s) * (
            (ONE - t) * _mixed(table[i, j], node, amounts) + t * _mixed(table[i, j + 1], node, amounts)
        ) + s * (
            (ONE - t) * _mixed(table[i + 1, j], node, amounts)
            + t * _mixed(table[i + 1, j + 1], node, amounts)
        )
        depth[lane] = total if total > ZERO else ZERO


@formula
def layer_emission(transmittance: Real, mean_transmittance: Real, near: Real, far: Real) -> Real:
    """From a layer whose Planck function is linear in optical depth (Clough et al. 1992)."""
    return near * (ONE - mean_transmittance) + far * (mean_transmittance - transmittance)


@formula
def _attenuate(scratch: Array, width: int, secant: Real) -> None:
    for lane in range(width):
        scratch[_THROUGH, lane], scratch[_MEAN, lane] = exp_parts(-scratch[_DEPTH, lane] * secant)


@formula
def _add_layer(scratch: Array, width: int, secant: Real, slant_rises: bool) -> None:
    """Add one layer to the view from below, and to the slant path, which looks up unless it rises."""
    _attenuate(scratch, width, secant)
    for lane in range(width):
        through, seen = scratch[_THROUGH, lane], scratch[_SEEN, lane]
        emitted = layer_emission(through, scratch[_MEAN, lane], scratch[_LOWER, lane], scratch[_UPPER, lane])
        scratch[_SUM, lane] += seen * emitted
        scratch[_SEEN, lane] = flush(seen * through)
    if secant != ONE:
        _attenuate(scratch, width, ONE)
    for lane in range(width):
        vertical, lower, upper = scratch[_THROUGH, lane], scratch[_LOWER, lane], scratch[_UPPER, lane]
        through, mean = vertical * vertical, HALF * scratch[_MEAN, lane] * (ONE + vertical)
        total, seen = scratch[_SUM_SLANT, lane], scratch[_SEEN_SLANT, lane]
        rising = total * through + layer_emission(through, mean, upper, lower)
        falling = total + seen * layer_emission(through, mean, lower, upper)
        scratch[_SUM_SLANT, lane] = rising if slant_rises else falling
        scratch[_SEEN_SLANT, lane] = flush(seen * through)


@formula
def flush(transmittance: Real) -> Real:
    """Subnormal numbers cost a CPU a hundred times more than others."""
    return transmittance if transmittance > f32(1e-12) else ZERO


@formula
def _sweep(
    gas: GasNodes, layers: Array, first: int, width: int, secant: Real, slant_rises: bool, scratch: Array
) -> None:
    wavenumber = gas.wavenumber[first : first + width]
    for lane in range(width):
        scratch[_SEEN, lane], scratch[_SEEN_SLANT, lane] = ONE, ONE
        scratch[_SUM, lane], scratch[_SUM_SLANT, lane] = ZERO, ZERO
    for index in range(-1, len(layers) if len(layers) else -1):
        temperature = (
            layers[index, Layer.upper_temperature] if index >= 0 else layers[0, Layer.lower_temperature]
        )
        for lane in range(width):
            scratch[_LOWER, lane] = scratch[_UPPER, lane]
            scratch[_UPPER, lane] = planck(wavenumber[lane], temperature)
        if index >= 0:
            fill_depth(gas, layers[index], first, width, scratch[_TRACE], scratch[_DEPTH])
            _add_layer(scratch, width, secant, slant_rises)


def _plan_paths(gas: GasNodes, column: Column, cosine: Array) -> Plan:
    nodes = len(gas.wavenumber)
    return Plan(
        len(cosine), (Output((len(cosine), GasPath.width, nodes)),), Output((_ROWS,)), across=nodes, lanes=128
    )


@kernel(_plan_paths)
def gas_paths(item: int, scratch: Array, gas: GasNodes, column: Column, cosine: Array, paths: Array) -> None:
    """cosine (sample,) of the view's zenith angle -> (sample, GasPath, node)."""
    sample, first, width = tile(item, len(gas.wavenumber), scratch)
    layers, own, secant = column.layers[sample], paths[sample], ONE / cosine[sample]
    base, top = column.cloud_layers[sample, 0], column.cloud_layers[sample, 1]
    fill_trace_factors(gas, column.trace_gases[sample], first, width, scratch[_TRACE])
    for side in range(2):
        _sweep(gas, layers[top:] if side else layers[:base], first, width, secant, side == 0, scratch)
        for lane in range(width):
            if side:
                own[GasPath.above_view, at(first, lane)] = scratch[_SUM, lane]
                own[GasPath.above_slant, at(first, lane)] = scratch[_SUM_SLANT, lane]
            else:
                own[GasPath.below_emission, at(first, lane)] = scratch[_SUM, lane]
                own[GasPath.below_transmittance, at(first, lane)] = scratch[_SEEN, lane]
                own[GasPath.rising_emission, at(first, lane)] = scratch[_SUM_SLANT, lane]
                own[GasPath.rising_transmittance, at(first, lane)] = scratch[_SEEN_SLANT, lane]
                own[GasPath.cloud_gas_depth, at(first, lane)] = ZERO
    for index in range(base, top):
        fill_depth(gas, layers[index], first, width, scratch[_TRACE], scratch[_DEPTH])
        for lane in range(width):
            own[GasPath.cloud_gas_depth, at(first, lane)] += scratch[_DEPTH, lane]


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

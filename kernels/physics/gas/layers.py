"""From complete profiles to layers of gas, cut where a cloud lies."""

import math

import numpy as np

from ...arrays import Array, Real
from ...constants import BOLTZMANN
from ...maths.arithmetic import HALF, ONE, ZERO, exp, f32, lerp
from ...runtime.core import Output, Plan, chosen_row, formula, kernel
from ...runtime.lanes import sqrt
from . import records as gr
from .atmosphere import exponential_mean
from .records import Absorber, Cut, Layer, Profile

_AMOUNT_PER_METRE = f32(1e-4 / (BOLTZMANN * gr.AMOUNT_UNIT))  # times pressure over temperature
_ROOT_START, _ROOT_STEP = f32(gr.ROOT_PRESSURE_START), f32(gr.ROOT_PRESSURE_STEP)
_OPACITY, _FOREIGN = tuple(map(f32, gr.WINDOW_ABSORPTION)), f32(gr.FOREIGN_ABSORPTION)
Five = tuple[Real, Real, Real, Real, Real]
_NOTHING = (ZERO,) * 5


@formula
def cell_pressures(cell: int) -> tuple[Real, Real]:
    """Pa at the two ends of one of the table's cells."""
    low = _ROOT_START + _ROOT_STEP * f32(cell)
    high = low + _ROOT_STEP
    return (low * low) * (low * low), (high * high) * (high * high)


@formula
def _pressure_place(pressure: Real) -> Real:
    """Linear in pressure itself, to which line wings and continua are proportional."""
    steps = (sqrt(sqrt(pressure)) - _ROOT_START) * (ONE / _ROOT_STEP)
    cell = int(min(f32(gr.PRESSURE_NODES - 2), max(ZERO, steps)))
    low, high = cell_pressures(cell)
    return f32(cell) + max((pressure - low) / (high - low), ZERO)


@formula
def _air_at(profile: Array, level: int) -> Five:
    """As a Profile."""
    return profile[0, level], profile[1, level], profile[2, level], profile[3, level], profile[4, level]


@formula
def _air_between(lower: Five, upper: Five, along: Real) -> Five:
    growth = f32(math.log(upper[Profile.pressure] / lower[Profile.pressure]))
    return (
        lerp(lower[Profile.temperature], upper[Profile.temperature], along),
        lower[Profile.pressure] * exp(along * growth),
        lerp(lower[Profile.h2o], upper[Profile.h2o], along),
        lerp(lower[Profile.o3], upper[Profile.o3], along),
        lerp(lower[Profile.co2], upper[Profile.co2], along),
    )


@formula
def _densities(air: Five) -> Five:
    """Of each Absorber, but for a constant."""
    density = air[Profile.pressure] / air[Profile.temperature]
    vapour = density * air[Profile.h2o]
    return vapour, vapour * air[Profile.h2o], density * air[Profile.co2], density * air[Profile.o3], density


@formula
def _exponential_means(a: Five, b: Five) -> Five:
    return (
        exponential_mean(a[0], b[0]),
        exponential_mean(a[1], b[1]),
        exponential_mean(a[2], b[2]),
        exponential_mean(a[3], b[3]),
        exponential_mean(a[4], b[4]),
    )


@formula
def _plus(a: Five, scale: Real, b: Five) -> Five:
    return (
        a[0] + scale * b[0],
        a[1] + scale * b[1],
        a[2] + scale * b[2],
        a[3] + scale * b[3],
        a[4] + scale * b[4],
    )


@formula
def _moments(lower: Five, upper: Five, means: Five, start: Real) -> Five:
    """1; a layer's pressure and temperature as LBLRTM takes them; its ends' mean above `start`, and their
    difference squared.
    """
    cooling = lower[Profile.temperature] - upper[Profile.temperature]
    return (
        ONE,
        HALF * (lower[Profile.pressure] + upper[Profile.pressure]),
        exponential_mean(lower[Profile.pressure], upper[Profile.pressure]) / means[Absorber.air],
        (lower[Profile.temperature] - start) - HALF * cooling,
        cooling * cooling,
    )


@formula
def _fill_layer(amounts: Five, sums: Five, kelvins: tuple[Real, Real], parts: int, layer: Array) -> None:
    """From its parts' weighted `_moments`. The Planck function's bend counts only across what was merged."""
    for absorber in range(Absorber.width):
        layer[absorber] = amounts[absorber]
    share, rise = ONE / sums[0], kelvins[1] - kelvins[0]
    layer[Layer.pressure], layer[Layer.temperature] = share * sums[1], share * sums[2]
    layer[Layer.pressure_place] = _pressure_place(share * sums[1])
    layer[Layer.lower_temperature], layer[Layer.upper_temperature] = kelvins
    bend = f32(gr.PLANCK_BEND / 12) * (rise * rise - share * sums[4])
    layer[Layer.excess] = share * sums[3] - HALF * rise - bend if parts > 1 else ZERO


def _plan(height: Array, profiles: Array, cuts: Array, kept: Array) -> Plan:
    samples, count = cuts.shape
    layers = Output((samples, (len(kept) or len(height)) - 1 + count, Layer.width))
    return Plan(samples, (layers, Output((samples, count), np.int32)))


@kernel(_plan)
def cut_layers(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    cuts: Array,
    kept: Array,
    layers: Array,
    cloud_layers: Array,
) -> None:
    """profiles (sample, Profile, level); cuts (sample, a Cut for each sheet) -> a `Column`'s first fields.

    Layers end at the cuts and at the `kept` levels, which hold the first and the last, or are EVERY_ROW.
    Those between are merged, each weighed by its optical depth in a window.
    """
    profile, last = profiles[item], len(height) - 1
    level, cut, reached, upper = 0, 0, height[0], _air_at(profile, 0)
    above = _densities(upper)
    for layer in range(layers.shape[1]):
        own, start = layers[item, layer], upper[Profile.temperature]
        own[Layer.lower_height], amounts, sums, parts, is_open = reached, _NOTHING, _NOTHING, 0, True
        sheet = min(cut - cut % Cut.width, cuts.shape[1] - Cut.width)
        wanted = cuts[item, sheet + Cut.base] + (
            cuts[item, sheet + Cut.thickness] if cut % Cut.width else ZERO
        )
        while is_open:
            lower, below, bottom = upper, above, reached
            if cut < cuts.shape[1] and (level == last or not wanted >= height[level + 1]):
                reached, base = min(wanted, height[last]) if wanted > bottom else bottom, min(level, last - 1)
                if reached > bottom:
                    along = (reached - height[base]) / (height[base + 1] - height[base])
                    upper = _air_between(_air_at(profile, base), _air_at(profile, base + 1), along)
                cloud_layers[item, cut] = layer + 1
                cut, is_open = cut + 1, False
            else:
                level += 1
                reached, upper = height[level], _air_at(profile, level)
                is_open = level < chosen_row(kept, layer + 1 - cut)
            above, path = _densities(upper), _AMOUNT_PER_METRE * (reached - bottom)
            means = _exponential_means(below, above)
            moments = _moments(lower, upper, means, start)
            weight = _FOREIGN * moments[1] * means[Absorber.h2o]
            for absorber in range(Absorber.width):
                weight += _OPACITY[absorber] * means[absorber]
            amounts, sums = _plus(amounts, path, means), _plus(sums, path * weight + f32(1e-20), moments)
            parts += 1
        own[Layer.upper_height] = reached
        _fill_layer(amounts, sums, (start, upper[Profile.temperature]), parts, own)

"""Turning complete profiles into layers of gas, which are cut where a cloud lies.

A layer is made of one or more slabs. A slab reaches from one level or cut to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, OutArray, Real
from ...constants import BOLTZMANN
from ...maths.arithmetic import HALF, ONE, ZERO, exp, f32, lerp
from ...runtime.core import Output, Plan, chosen_row, formula, kernel
from ...runtime.lanes import sqrt
from .atmosphere import exponential_mean
from .records import (
    AMOUNT_UNIT,
    FOREIGN_ABSORPTION,
    LEAST_MERGING_WEIGHT,
    PLANCK_CURVATURE,
    PRESSURE_NODES,
    ROOT_PRESSURE_START,
    ROOT_PRESSURE_STEP,
    WINDOW_ABSORPTION,
    Absorber,
    Cut,
    Layer,
    Profile,
)

# An ideal gas has p / (k T) molecules in a cubic metre, and 1e-4 turns m-2 into cm-2.
# So this, times a thickness in m and p / T in Pa K-1, is an amount in AMOUNT_UNIT.
_AMOUNT_PER_METRE = f32(1e-4 / (BOLTZMANN * AMOUNT_UNIT))
_ROOT_PRESSURE_START = f32(ROOT_PRESSURE_START)  # Pa ** 0.25
_ROOT_PRESSURE_STEP = f32(ROOT_PRESSURE_STEP)  # Pa ** 0.25
_WINDOW_ABSORPTION = tuple(map(f32, WINDOW_ABSORPTION))
_FOREIGN_ABSORPTION = f32(FOREIGN_ABSORPTION)

ByAbsorber = tuple[Real, Real, Real, Real, Real]  # one number for each Absorber, in that order
_NO_AMOUNTS = (ZERO, ZERO, ZERO, ZERO, ZERO)


class _Air(NamedTuple):
    """The air at one height."""

    temperature: Real  # K
    pressure: Real  # Pa
    h2o: Real  # mol mol-1
    o3: Real  # mol mol-1
    co2: Real  # mol mol-1


class _Moments(NamedTuple):
    """What is averaged over the slabs of a layer: one slab's values, or their weighted sums."""

    weight: Real  # 1 for a slab, so that its weighted sum is the sum of the weights
    pressure: Real  # Pa, as LBLRTM takes it: the mean of the ends
    temperature: Real  # K, as LBLRTM takes it: weighted by the air's density
    warming: Real  # K by which the mean of the slab's ends is warmer than the layer's bottom
    squared_step: Real  # K2: the square of the difference between the temperatures of the slab's ends


@formula
def cell_pressures(cell: int) -> tuple[Real, Real]:
    """Return the pressures in Pa at the low and the high end of one of the gas table's cells."""
    low_root = _ROOT_PRESSURE_START + _ROOT_PRESSURE_STEP * f32(cell)
    high_root = low_root + _ROOT_PRESSURE_STEP
    low = (low_root * low_root) * (low_root * low_root)
    high = (high_root * high_root) * (high_root * high_root)
    return low, high


@formula
def _pressure_place(pressure: Real) -> Real:
    """Return a pressure in Pa as a fractional index into the gas table's PRESSURES.

    Within a cell it is linear in the pressure itself, to which line wings and continua are proportional.
    """
    steps = (sqrt(sqrt(pressure)) - _ROOT_PRESSURE_START) * (ONE / _ROOT_PRESSURE_STEP)
    cell = int(min(f32(PRESSURE_NODES - 2), max(ZERO, steps)))
    low, high = cell_pressures(cell)
    return f32(cell) + max((pressure - low) / (high - low), ZERO)


@formula
def _air_at(profile: Array, level: int) -> _Air:
    """Read one level of a profile (Profile, level)."""
    return _Air(
        temperature=profile[Profile.temperature, level],
        pressure=profile[Profile.pressure, level],
        h2o=profile[Profile.h2o, level],
        o3=profile[Profile.o3, level],
        co2=profile[Profile.co2, level],
    )


@formula
def _air_above_level(height: Array, profile: Array, level: int, at: Real) -> _Air:
    """Interpolate to a height in m between a level and the next. Pressure is exponential, the rest linear."""
    fraction = (at - height[level]) / (height[level + 1] - height[level])
    lower = _air_at(profile, level)
    upper = _air_at(profile, level + 1)
    log_pressure_ratio = f32(math.log(upper.pressure / lower.pressure))
    return _Air(
        temperature=lerp(lower.temperature, upper.temperature, fraction),
        pressure=lower.pressure * exp(fraction * log_pressure_ratio),
        h2o=lerp(lower.h2o, upper.h2o, fraction),
        o3=lerp(lower.o3, upper.o3, fraction),
        co2=lerp(lower.co2, upper.co2, fraction),
    )


@formula
def _densities(air: _Air) -> ByAbsorber:
    """Return each absorber's number density times Boltzmann's constant, in Pa K-1."""
    density = air.pressure / air.temperature
    vapour = density * air.h2o
    return vapour, vapour * air.h2o, density * air.co2, density * air.o3, density


@formula
def _mean_densities(lower: ByAbsorber, upper: ByAbsorber) -> ByAbsorber:
    """Return a slab's mean densities, from those at its ends."""
    return (
        exponential_mean(lower[Absorber.h2o], upper[Absorber.h2o]),
        exponential_mean(lower[Absorber.h2o_self], upper[Absorber.h2o_self]),
        exponential_mean(lower[Absorber.co2], upper[Absorber.co2]),
        exponential_mean(lower[Absorber.o3], upper[Absorber.o3]),
        exponential_mean(lower[Absorber.air], upper[Absorber.air]),
    )


@formula
def _add_amounts(amounts: ByAbsorber, path: Real, densities: ByAbsorber) -> ByAbsorber:
    """Return amounts + path * densities."""
    return (
        amounts[Absorber.h2o] + path * densities[Absorber.h2o],
        amounts[Absorber.h2o_self] + path * densities[Absorber.h2o_self],
        amounts[Absorber.co2] + path * densities[Absorber.co2],
        amounts[Absorber.o3] + path * densities[Absorber.o3],
        amounts[Absorber.air] + path * densities[Absorber.air],
    )


@formula
def _slab_moments(lower: _Air, upper: _Air, densities: ByAbsorber, bottom_temperature: Real) -> _Moments:
    """Describe a slab, given its ends, its mean densities, and the temperature in K at its layer's bottom."""
    cooling = lower.temperature - upper.temperature
    return _Moments(
        weight=ONE,
        pressure=HALF * (lower.pressure + upper.pressure),
        # The mean of p over the mean of p / T is the temperature weighted by density.
        temperature=exponential_mean(lower.pressure, upper.pressure) / densities[Absorber.air],
        warming=(lower.temperature - bottom_temperature) - HALF * cooling,
        squared_step=cooling * cooling,
    )


@formula
def _add_moments(sums: _Moments, weight: Real, slab: _Moments) -> _Moments:
    """Return sums + weight * slab."""
    return _Moments(
        weight=sums.weight + weight * slab.weight,
        pressure=sums.pressure + weight * slab.pressure,
        temperature=sums.temperature + weight * slab.temperature,
        warming=sums.warming + weight * slab.warming,
        squared_step=sums.squared_step + weight * slab.squared_step,
    )


@formula
def _window_absorption(densities: ByAbsorber, pressure: Real) -> Real:
    """Return a slab's optical depth in a typical window per unit of path, at a pressure in Pa."""
    absorption = _FOREIGN_ABSORPTION * pressure * densities[Absorber.h2o]
    for absorber in range(Absorber.width):
        absorption += _WINDOW_ABSORPTION[absorber] * densities[absorber]
    return absorption


@formula
def _fill_state(
    layer: Array, sums: _Moments, bottom_temperature: Real, top_temperature: Real, slabs: int
) -> None:
    """Write the pressure and the temperatures of a layer (Layer,), from the weighted sums over its slabs.

    Radiative transfer takes the Planck function B as linear between a layer's ends. The excess is the warming
    of both ends that makes a merged layer emit what its slabs do. It has two parts. The slabs' mean
    temperature departs from the mean of the layer's ends. And over a step of dT, the chord of B lies above B
    by B'' dT^2 / 12 on average, which counts only as far as the layer's step exceeds those of its slabs.
    """
    inverse_weight = ONE / sums.weight
    step = top_temperature - bottom_temperature
    pressure = inverse_weight * sums.pressure
    layer[Layer.pressure] = pressure
    layer[Layer.temperature] = inverse_weight * sums.temperature
    layer[Layer.pressure_place] = _pressure_place(pressure)
    layer[Layer.lower_temperature] = bottom_temperature
    layer[Layer.upper_temperature] = top_temperature
    chord_bias = f32(PLANCK_CURVATURE / 12) * (step * step - inverse_weight * sums.squared_step)
    layer[Layer.excess_temperature] = (
        inverse_weight * sums.warming - HALF * step - chord_bias if slabs > 1 else ZERO
    )


@formula
def _cut_height(cuts: Array, cut: int) -> Real:
    """Return the height in m of one of a sample's cuts, counting each sheet's base and top in turn.

    Once all cuts are made, it reads the last sheet again, so as to stay within the array.
    """
    place_in_sheet = cut % Cut.width
    sheet_start = min(cut - place_in_sheet, len(cuts) - Cut.width)
    base = cuts[sheet_start + Cut.base]
    return base + (cuts[sheet_start + Cut.thickness] if place_in_sheet else ZERO)


def _plan_cut_layers(height: Array, cuts: Array, kept_levels: Array) -> Plan:
    samples, cut_count = cuts.shape
    level_count = len(kept_levels) or len(height)
    return Plan(
        items=samples,
        outputs={
            "layers": Output((samples, level_count - 1 + cut_count, Layer.width)),
            "cloud_layers": Output((samples, cut_count), np.int32),
        },
    )


@kernel(_plan_cut_layers)
def cut_layers(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    cuts: Array,
    kept_levels: Array,
    layers: OutArray,
    cloud_layers: OutArray,
) -> None:
    """Divide profiles into layers that end at the kept levels, and at each cloud base and top.

    The slabs between those are merged. Their amounts add up, and their pressures and temperatures are
    weighted by their optical depth in a window. A work item is one sample, which is climbed from the ground.

    Args:
        height: (level,) in m, ascending.
        profiles: (sample, Profile, level), complete.
        cuts: (sample, sheet * Cut) in m. A cut that is NaN, or below the one before, adds an empty layer.
        kept_levels: (kept,), ascending indices that hold the first and the last level; or EVERY_ROW.

    Outputs:
        layers: (sample, layer, Layer), from the ground up.
        cloud_layers: (sample, 2 sheet), the index of the layer that starts at each cut.
    """
    sample = item
    profile = profiles[sample]
    last_level = len(height) - 1
    cut_count = cuts.shape[1]

    # How far the climb has come: the last level passed, the next cut to make, and the top of the last slab.
    level = 0
    cut = 0
    slab_top = height[0]
    upper_air = _air_at(profile, 0)
    upper_densities = _densities(upper_air)

    for index in range(layers.shape[1]):
        layer = layers[sample, index]
        layer[Layer.lower_height] = slab_top
        bottom_temperature = upper_air.temperature
        cut_height = _cut_height(cuts[sample], cut)
        amounts = _NO_AMOUNTS
        sums = _Moments(weight=ZERO, pressure=ZERO, temperature=ZERO, warming=ZERO, squared_step=ZERO)
        slabs = 0
        is_open = True
        while is_open:
            slab_bottom = slab_top
            lower_air = upper_air
            lower_densities = upper_densities
            # "Not at or above the next level" also holds for a cut that is NaN.
            if cut < cut_count and (level == last_level or not cut_height >= height[level + 1]):
                # The slab ends at the cut, and so does the layer.
                slab_top = min(cut_height, height[last_level]) if cut_height > slab_bottom else slab_bottom
                if slab_top > slab_bottom:
                    upper_air = _air_above_level(height, profile, min(level, last_level - 1), slab_top)
                cloud_layers[sample, cut] = index + 1
                cut += 1
                is_open = False
            else:
                # The slab ends at the next level. The layer does too, if that is the next level to keep.
                level += 1
                slab_top = height[level]
                upper_air = _air_at(profile, level)
                is_open = level < chosen_row(kept_levels, index + 1 - cut)

            upper_densities = _densities(upper_air)
            path = _AMOUNT_PER_METRE * (slab_top - slab_bottom)
            densities = _mean_densities(lower_densities, upper_densities)
            slab = _slab_moments(lower_air, upper_air, densities, bottom_temperature)
            absorption = _window_absorption(densities, slab.pressure)
            amounts = _add_amounts(amounts, path, densities)
            sums = _add_moments(sums, path * absorption + f32(LEAST_MERGING_WEIGHT), slab)
            slabs += 1

        layer[Layer.upper_height] = slab_top
        for absorber in range(Absorber.width):
            layer[absorber] = amounts[absorber]
        _fill_state(
            layer,
            sums,
            bottom_temperature=bottom_temperature,
            top_temperature=upper_air.temperature,
            slabs=slabs,
        )

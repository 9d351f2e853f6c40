"""From complete profiles to layers of gas, cut where a cloud lies."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import BOLTZMANN
from ....kernels.physics.gas import records as gr
from ....kernels.physics.gas.records import AMOUNT_UNIT, PRESSURES, Profile
from ....numerics.rows import interpolate_rows


def _exponential_mean(values: Array) -> Array:
    lower, upper = values[:, :-1], values[:, 1:]
    return (lower + upper + 4 * np.sqrt(lower * upper)) / 6


def cut_layers(height: Array, profiles: Array, cuts: Array, kept: Array) -> tuple[Array, Array]:
    """Layers (sample, layer, field) cut at pairs of a base and a thickness, and those that start there."""
    cuts = np.nan_to_num(cuts.reshape(len(cuts), -1, 2).cumsum(axis=2)).reshape(cuts.shape)
    cuts = np.maximum.accumulate(np.clip(cuts, height[0], height[-1]), axis=1)
    levels = np.hstack([np.broadcast_to(height, (len(cuts), len(height))), cuts])
    levels = np.take_along_axis(levels, order := np.argsort(levels, axis=1, kind="stable"), 1)
    temperature, h2o, o3, co2 = (
        interpolate_rows(height, profiles[:, row], levels)
        for row in (Profile.temperature, Profile.h2o, Profile.o3, Profile.co2)
    )
    pressure = np.exp(interpolate_rows(height, np.log(profiles[:, Profile.pressure]), levels))
    density = pressure / temperature
    path = np.diff(levels, axis=1) * 1e-4 / (BOLTZMANN * AMOUNT_UNIT)
    amounts = [path * _exponential_mean(density * fraction) for fraction in (h2o, h2o**2, co2, o3, 1)]
    middle, mean_end = ((own[:, :-1] + own[:, 1:]) / 2 for own in (pressure, temperature))
    weight = (
        np.tensordot(gr.WINDOW_ABSORPTION, amounts, 1) + gr.FOREIGN_ABSORPTION * middle * amounts[0] + 1e-20
    )

    kept = kept if len(kept) else np.arange(len(height))
    ends = np.nonzero(np.isin(order, kept) | (order >= len(height)))[1].reshape(len(cuts), -1)
    starts = (ends[:, :-1] + path.shape[1] * np.arange(len(ends))[:, None]).ravel()

    def total(values: Array) -> Array:
        return np.add.reduceat(values.ravel(), starts).reshape(len(ends), -1)

    fine = (
        middle,
        _exponential_mean(pressure) / _exponential_mean(density),
        mean_end,
        np.diff(temperature) ** 2,
    )
    middle, kelvin, mean_end, steps = (total(weight * own) / total(weight) for own in fine)
    temperature, levels = (np.take_along_axis(own, ends, 1) for own in (temperature, levels))
    excess = mean_end - (temperature[:, :-1] + temperature[:, 1:]) / 2
    excess -= gr.PLANCK_BEND * (np.diff(temperature) ** 2 - steps) / 12
    cell = np.clip(np.searchsorted(PRESSURES, middle) - 1, 0, len(PRESSURES) - 2)
    place = cell + np.maximum(middle - PRESSURES[cell], 0) / np.diff(PRESSURES)[cell]
    fields = [*map(total, amounts), middle, kelvin, temperature[:, :-1], temperature[:, 1:]]
    fields += [levels[:, :-1], levels[:, 1:], place, excess * (np.diff(ends) > 1)]
    return np.stack(fields, axis=2), np.searchsorted(height[kept], cuts, side="right") + np.arange(
        cuts.shape[1]
    )

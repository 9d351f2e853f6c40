"""The kinds of cloud that `simulate` offers: where their liquid and ice lie, and what a radar sees."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Array
from ...kernels.physics.cloud.records import ADIABATIC_POWER, Zone
from ...numerics.rows import interpolate_rows
from ...numerics.sheets import fit_sheet
from ..simulated_sky import HEIGHTS

KINDS = ("uniform", "liquid", "liquid_over_ice", "ice", "two_layers")
_STEP = 5.0  # m
_FINE = np.arange(_STEP / 2, 8000, _STEP)
_CELLS = np.searchsorted((HEIGHTS[1:] + HEIGHTS[:-1]) / 2, _FINE)[:, None] == np.arange(len(HEIGHTS))
_CELL_MEANS = _CELLS / np.maximum(_CELLS.sum(axis=0), 1)
_FAINTEST_ECHO = -50.0  # dBZ


class Shapes(NamedTuple):
    """Each (case, ...)."""

    cuts: Array
    sheets: Array
    boundaries: dict[str, Array]  # as an archive has them
    echoes: Array  # (case, phase, level): per unit of optical depth times the fourth power of the radius


def _between(low: Array, high: Array) -> Array:
    """(case, point): the way from `low` to `high`, and NaN beyond."""
    way = (_FINE - low[:, None]) / (high - low)[:, None]
    return np.where((way > 0) & (way < 1), way, np.nan)


def cloud_shapes(kind: Array, base: Array, thickness: Array, kelvin: Array, chance: Array) -> Shapes:
    """From a low layer (case,) in m, the air (case, level) on HEIGHTS, and standard normals (3, case)."""
    is_uniform, _, falls, is_deep, has_upper = (kind == own for own in KINDS)
    depth = np.clip(1500 * np.exp(0.35 * chance[0]), 700, 2600)
    base = np.where(is_deep, base + 1200, base)
    top, lowest = base + np.where(is_deep, depth, thickness), np.maximum(base - depth / 5, 0)
    upper = np.clip(3600 + 400 * chance[1], top + 500, 5000)
    main, aloft = _between(base, top), _between(upper, upper + depth)
    liquid = main ** np.where(is_uniform, 0, ADIABATIC_POWER)[:, None] + 0 * main
    thinning = (0.6 + 0.6 * chance[2])[:, None]  # of the ice's extinction with height
    ice = np.select(
        [own[:, None] for own in (is_uniform, falls, has_upper)],
        [
            1 + 0 * main,
            np.fmax(1 - 0.7 * main, 0.5 + 0.5 * _between(lowest, base)),
            np.exp(-thinning * aloft),
        ],
        np.exp(-thinning * main),
    )
    extinction = np.nan_to_num(np.stack([liquid, ice], axis=1))
    extinction /= extinction.sum(axis=2, keepdims=True)
    steps = np.arange(1, Zone.width)[:, None]
    edges = np.select(
        [falls, has_upper],
        [base + (steps - 1) / 3 * (top - base), np.array([(base + top) / 2, top, upper + depth / 2])],
        base + steps / Zone.width * (top - base),
    )
    within = (edges.T[..., None] < _FINE).sum(axis=1)[:, None] == np.arange(Zone.width)[:, None]
    ice_share = np.select([is_deep, kind == "liquid"], [1, 0], 0.3)[:, None]
    weight = ((1 - ice_share) * extinction[:, 0] + ice_share * extinction[:, 1])[:, None] * within
    air = interpolate_rows(HEIGHTS, kelvin, np.broadcast_to(_FINE, main.shape))
    level, *ends = fit_sheet(weight + 1e-12 * within, _FINE, air[:, None])
    shares, offsets = (
        np.einsum("cpf,czf->pcz", extinction, within),
        ends - interpolate_rows(HEIGHTS, kelvin, level),
    )
    sheets = np.dstack([*shares, *np.zeros((4, *level.shape)), *offsets])
    # Droplets grow upward and crystals downward, and the echo goes as the fourth power of their size.
    sizes = np.stack([main ** (1 / 3), np.exp(0.2 - 0.4 * np.fmax(main, aloft))], axis=1)
    echoes = (
        extinction * np.nan_to_num(sizes, nan=1.2) ** 4 / _STEP * ~is_uniform[:, None, None]
    ) @ _CELL_MEANS
    boundaries = {"cloud_base_height": base, "cloud_top_height": top}
    return Shapes(
        np.dstack([level, 0 * level]).reshape(len(base), -1),
        sheets,
        boundaries | {"cloud_layers": 1 + has_upper},
        echoes,
    )


def reflectivity(echoes: Array, cloud: Array, noise: Array) -> Array:
    """dBZ (sample, level) of clouds (sample, 4), as for spheres; NaN where it is too faint."""
    power = np.einsum("spl,sp->sl", echoes, cloud[:, ::2] * (2e-3 * cloud[:, 1::2]) ** 4 * [1.3e6, 0.25e6])
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(power) + noise
    return np.where(decibels > _FAINTEST_ECHO, decibels, np.nan)

"""Choosing the few monochromatic nodes whose weighted radiance stands for a band's.

The idea is optimal spectral sampling (Moncet et al. 2008).
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..compute.backends import Backend
from ..kernels.arrays import EVERY_ROW, Array
from ..kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ..kernels.physics.gas.atmosphere import complete_profiles
from ..kernels.physics.gas.layers import cut_layers
from ..kernels.physics.gas.paths import gas_paths
from ..kernels.physics.gas.records import Column, GasNodes, GasPath, Layer, Profile, Sounding, TraceGas
from ..numerics.air import saturation_pressure
from ..numerics.planck import blackbody
from .standard import climatology

HEIGHTS = 1e3 * np.array(
    [
        0,
        0.02,
        0.08,
        0.2,
        0.4,
        0.7,
        1,
        1.5,
        2,
        2.5,
        3,
        4,
        5,
        6,
        7,
        8,
        10,
        12,
        14,
        17,
        20,
        23,
        26,
        30,
        35,
        42,
        55,
    ]
)
_FACTORS = {"n2o": (0.9, 1.15), "ch4": (0.8, 1.2), "hno3": (0.5, 1.6)}  # ranges of the trace gases
_MOST_NODES = 48
_REUSE_ADVANTAGE = 0.75  # a node that another band pays for already may explain this much less


def random_profiles(backend: Backend, count: int, seed: int) -> Array:
    """Simulated atmospheres (count, Profile, level) on HEIGHTS, from a plateau's winter to a humid summer."""
    random = np.random.default_rng(seed)

    def uniform(low: float, high: float) -> Array:
        return random.uniform(low, high, (count, 1))

    def wander(scale: float) -> Array:
        """Unit noise that is correlated over `scale` metres."""
        covariance = np.exp(-abs(HEIGHTS[:, None] - HEIGHTS) / scale)
        return random.standard_normal((count, len(HEIGHTS))) @ np.linalg.cholesky(covariance).T

    free_air = uniform(215, 303)
    plateau = (free_air < 240) | ((free_air < 270) & (uniform(0, 1) < 0.25))
    surface_pressure = np.where(plateau, uniform(60000, 85000), uniform(95000, 104500))
    inversion = uniform(-3, 30) * np.clip((290 - free_air) / 60, 0.1, 1) * np.exp(-HEIGHTS / uniform(50, 700))
    stratosphere = uniform(188, 228) + np.clip(HEIGHTS - 22000, 0, 25000) * uniform(1e-3, 2.2e-3)
    troposphere = free_air - uniform(4.5e-3, 7.5e-3) * HEIGHTS
    temperature = np.maximum(troposphere, stratosphere) - inversion + 2.5 * wander(2000)
    thickness = np.diff(HEIGHTS) / (SCALE_HEIGHT_PER_KELVIN * (temperature[:, 1:] + temperature[:, :-1]) / 2)
    pressure = surface_pressure * np.exp(-np.pad(thickness.cumsum(axis=1), ((0, 0), (1, 0))))
    humidity = np.clip(uniform(0.15, 0.9) * np.exp(0.4 * wander(1500)), 0.02, 1)
    h2o = np.clip(humidity * saturation_pressure(temperature) / pressure, 1e-6, 0.028)
    h2o = np.where((troposphere > stratosphere) & (HEIGHTS < 13000), h2o, uniform(3e-6, 6e-6))
    missing = np.full_like(h2o, np.nan)
    climate = climatology(random.uniform(1975, 2055, count), np.zeros(count))
    sounding = Sounding(temperature, pressure, h2o, missing, missing)
    profiles = backend.fetch(backend.run(complete_profiles, HEIGHTS, sounding, climate))[0]
    profiles[:, Profile.o3] *= uniform(0.4, 1.5) * np.exp(0.3 * wander(6000))
    return profiles


class Scenes(NamedTuple):
    column: Column
    cosine: Array


def training_scenes(backend: Backend, count: int = 400, slant_share: float = 0.5) -> Scenes:
    """Random atmospheres, each with a level for a cloud; some are viewed at up to 78 degrees."""
    random = np.random.default_rng(1)
    cloud = 8000 * random.uniform(0.05, 1, (count, 1)) ** 2 * [1, 0]
    cosine = np.where(random.uniform(size=count) < slant_share, random.uniform(0.2, 1, count), 1)
    column = backend.run(cut_layers, HEIGHTS, random_profiles(backend, count, seed=0), cloud, EVERY_ROW)
    layers, cloud_layers = backend.fetch(column)
    # Each gas varies by itself, so that each gets nodes of its own, and a tenth of the skies have none.
    low, high = np.array([_FACTORS.get(gas, (0.4, 1.3)) for gas in TraceGas.widths]).T
    trace_gases = random.uniform(low, high, (count, TraceGas.width))
    return Scenes(Column(layers, cloud_layers, trace_gases * (np.arange(count) % 10 > 0)[:, None]), cosine)


def training_radiances(backend: Backend, gas: GasNodes, scenes: Scenes) -> Array:
    """(node, case): what the ground sees through a clear, a black, a diffusing and a reflecting cloud."""
    paths = backend.fetch(backend.run(gas_paths, gas, scenes.column, scenes.cosine))
    layers, cloud_layers, _ = scenes.column
    kelvin = layers[np.arange(len(layers)), cloud_layers[:, 0], Layer.lower_temperature]
    black, ground = (
        blackbody(gas.wavenumber.astype(np.float32), temperature.astype(np.float32))[0]
        for temperature in (kelvin, layers[:, 0, Layer.lower_temperature])
    )
    rising = paths[:, GasPath.rising_emission] + paths[:, GasPath.rising_transmittance] * ground
    scattered = 0.75 * paths[:, GasPath.above_slant] + 0.25 * rising
    at_base = np.stack([paths[:, GasPath.above_view], black, scattered])
    seen = paths[:, GasPath.below_emission] + paths[:, GasPath.below_transmittance] * at_base
    return np.ascontiguousarray(seen.reshape(-1, seen.shape[2]).T)


def select_nodes(
    radiances: Array, truth: Array, tolerance: float, in_use: Array
) -> tuple[Array, Array, float]:
    """Nodes, their positive weights that add up to one, and the rms error that they leave.

    radiances (node, case); truth (case,); in_use (node,) marks nodes that come for free.
    Greedy orthogonal least squares, with the sum of the weights as one more, heavily weighted, case.
    """
    errors = radiances - truth.astype(radiances.dtype)
    sizes = np.einsum("nc,nc->n", errors, errors).astype(float)
    tie = 10 * np.sqrt(np.median(sizes) + len(truth) * tolerance**2)
    target = np.append(np.zeros(len(truth)), tie)
    chosen = np.array([np.where(in_use, sizes * _REUSE_ADVANTAGE, sizes).argmin()])
    for _ in range(3 * _MOST_NODES):
        design = np.vstack([errors[chosen].T, np.full(len(chosen), tie)])
        weights = scipy.optimize.nnls(design, target, maxiter=1000)[0]
        chosen, design, weights = chosen[weights > 0], design[:, weights > 0], weights[weights > 0]
        weights /= weights.sum()
        residual = design[:-1] @ weights
        rms = float(np.sqrt(np.mean(residual**2)))
        if rms <= tolerance or len(chosen) >= _MOST_NODES:
            return chosen, weights, rms
        # Moving weight to a node adds the direction from the present mixture to it.
        basis = np.linalg.qr(design[:-1, 1:] - design[:-1, :1])[0]
        products = (errors @ np.column_stack([residual, basis]).astype(errors.dtype)).astype(float)
        descent = residual @ residual - products[:, 0]
        novelty = sizes - 2 * products[:, 0] + residual @ residual - (products[:, 1:] ** 2).sum(axis=1)
        gain = np.maximum(descent, 0) ** 2 / (np.maximum(novelty, 0) + 1e-6 * sizes + 1e-12)
        gain[chosen] = 0
        if not gain.any():
            return chosen, weights, rms
        chosen = np.append(chosen, np.where(in_use, gain / _REUSE_ADVANTAGE, gain).argmax())
    return chosen[:-1], weights, rms

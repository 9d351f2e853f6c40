"""Choosing the few monochromatic nodes whose weighted radiance stands for a band's, in simulated skies.

The idea is optimal spectral sampling (Moncet et al. 2008). The skies come from seeded generators, so the
order of the random draws is part of every table's recipe.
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
from ..kernels.physics.gas.records import Column, Cut, GasNodes, GasPath, Layer, Profile, Sounding, TraceGas
from ..numerics.air import saturation_pressure
from ..numerics.planck import blackbody
from .standard import climatology

# The levels of the training atmospheres, in m.
# fmt: off
HEIGHTS = 1e3 * np.array([
    0, 0.02, 0.08, 0.2, 0.4, 0.7, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8,
    10, 12, 14, 17, 20, 23, 26, 30, 35, 42, 55,
])
# fmt: on
_HIGHEST_CLOUD = 8000  # m
_LEAST_COSINE = 0.2  # of a slant view's zenith angle: 78 degrees
# The ranges of the factors on the trace gases.
_TRACE_RANGES = {"n2o": (0.9, 1.15), "ch4": (0.8, 1.2), "hno3": (0.5, 1.6)}
_HALOCARBON_RANGE = (0.4, 1.3)
# The shares of the diffuse radiation that a scattering cloud passes on from above, and reflects from below.
_CLOUD_TRANSMITTANCE = 0.75
_CLOUD_REFLECTANCE = 0.25
_MOST_NODES = 48  # in one band
_REUSE_ADVANTAGE = 0.75  # a node that another band pays for already may explain this much less


class Scenes(NamedTuple):
    """The simulated skies that nodes are trained on."""

    column: Column  # cut at a cloud of no thickness
    cosine: Array  # (sample,) of the zenith angle of each one's view


class Selection(NamedTuple):
    """The nodes that stand for one band."""

    nodes: Array  # (node,): indices into the candidates
    weights: Array  # (node,): positive, and adding up to one
    error: float  # the rms error that they leave, in mW m-2 sr-1 cm


def random_profiles(backend: Backend, count: int, seed: int) -> Array:
    """Simulate atmospheres (count, Profile, level) on HEIGHTS, from a plateau's winter to a humid summer."""
    random = np.random.default_rng(seed)

    def uniform(low: float, high: float) -> Array:
        """Draw one number (count, 1) for each atmosphere."""
        return random.uniform(low, high, (count, 1))

    def correlated_noise(length: float) -> Array:
        """Draw unit noise (count, level) that is correlated over a length in m."""
        covariance = np.exp(-abs(HEIGHTS[:, None] - HEIGHTS) / length)
        return random.standard_normal((count, len(HEIGHTS))) @ np.linalg.cholesky(covariance).T

    # The temperature in K that the ground would have without an inversion. Cold places tend to be high.
    free_temperature = uniform(215, 303)
    is_plateau = (free_temperature < 240) | ((free_temperature < 270) & (uniform(0, 1) < 0.25))
    surface_pressure = np.where(is_plateau, uniform(60000, 85000), uniform(95000, 104500))  # Pa

    inversion_strength = uniform(-3, 30) * np.clip(
        (290 - free_temperature) / 60, 0.1, 1
    )  # K: most in cold air
    inversion_depth = uniform(50, 700)  # m
    inversion = inversion_strength * np.exp(-HEIGHTS / inversion_depth)
    tropopause_temperature = uniform(188, 228)  # K
    stratospheric_warming = uniform(1e-3, 2.2e-3)  # K m-1, from 22 to 47 km
    stratosphere = tropopause_temperature + np.clip(HEIGHTS - 22000, 0, 25000) * stratospheric_warming
    lapse_rate = uniform(4.5e-3, 7.5e-3)  # K m-1
    troposphere = free_temperature - lapse_rate * HEIGHTS
    temperature = np.maximum(troposphere, stratosphere) - inversion + 2.5 * correlated_noise(2000)

    scale_height = SCALE_HEIGHT_PER_KELVIN * (temperature[:, 1:] + temperature[:, :-1]) / 2
    scale_heights_climbed = np.pad((np.diff(HEIGHTS) / scale_height).cumsum(axis=1), ((0, 0), (1, 0)))
    pressure = surface_pressure * np.exp(-scale_heights_climbed)

    relative_humidity = np.clip(uniform(0.15, 0.9) * np.exp(0.4 * correlated_noise(1500)), 0.02, 1)
    tropospheric_h2o = np.clip(relative_humidity * saturation_pressure(temperature) / pressure, 1e-6, 0.028)
    stratospheric_h2o = uniform(3e-6, 6e-6)
    is_troposphere = (troposphere > stratosphere) & (HEIGHTS < 13000)
    h2o = np.where(is_troposphere, tropospheric_h2o, stratospheric_h2o)

    # Ozone and CO2 come from the climatology at a random date.
    missing = np.full_like(h2o, np.nan)
    sounding = Sounding(temperature=temperature, pressure=pressure, h2o=h2o, o3=missing, co2=missing)
    climate = climatology(year=random.uniform(1975, 2055, count), latitude=np.zeros(count))
    complete = backend.run(complete_profiles, height=HEIGHTS, sounding=sounding, climate=climate)
    profiles = backend.fetch(complete.profiles)
    profiles[:, Profile.o3] *= uniform(0.4, 1.5) * np.exp(0.3 * correlated_noise(6000))
    return profiles


def training_scenes(backend: Backend, count: int = 400, slant_share: float = 0.5) -> Scenes:
    """Simulate atmospheres, each with a level for a cloud. A share of them is viewed at up to 78 degrees."""
    random = np.random.default_rng(1)
    cuts = np.zeros((count, Cut.width))
    cuts[:, Cut.base] = _HIGHEST_CLOUD * random.uniform(0.05, 1, count) ** 2  # Most clouds are low.
    is_slant = random.uniform(size=count) < slant_share
    cosine = np.where(is_slant, random.uniform(_LEAST_COSINE, 1, count), 1)
    profiles = random_profiles(backend, count, seed=0)
    cut = backend.run(cut_layers, height=HEIGHTS, profiles=profiles, cuts=cuts, kept_levels=EVERY_ROW)

    # Each trace gas varies by itself, so that each gets nodes of its own. A tenth of the skies have none.
    least, most = np.array([_TRACE_RANGES.get(gas, _HALOCARBON_RANGE) for gas in TraceGas.widths]).T
    trace_gases = random.uniform(least, most, (count, TraceGas.width))
    trace_gases[::10] = 0
    column = Column(
        layers=backend.fetch(cut.layers),
        cloud_layers=backend.fetch(cut.cloud_layers),
        trace_gases=trace_gases,
    )
    return Scenes(column=column, cosine=cosine)


def training_radiances(backend: Backend, gas: GasNodes, scenes: Scenes) -> Array:
    """Return the radiances (node, case) in mW m-2 sr-1 cm that the ground sees.

    Each scene gives three cases: with no cloud, with a black cloud, and with one that diffuses and reflects.
    """
    paths = backend.fetch(backend.run(gas_paths, gas=gas, column=scenes.column, cosine=scenes.cosine))
    layers = scenes.column.layers
    first_in_cloud = scenes.column.cloud_layers[:, 0]
    cloud_temperature = layers[np.arange(len(layers)), first_in_cloud, Layer.lower_temperature]
    ground_temperature = layers[:, 0, Layer.lower_temperature]
    wavenumber = gas.wavenumber.astype(np.float32)
    black_cloud, _ = blackbody(wavenumber, cloud_temperature.astype(np.float32))
    ground, _ = blackbody(wavenumber, ground_temperature.astype(np.float32))

    upwelling = paths[:, GasPath.rising_emission] + paths[:, GasPath.rising_transmittance] * ground
    scattering_cloud = _CLOUD_TRANSMITTANCE * paths[:, GasPath.above_slant] + _CLOUD_REFLECTANCE * upwelling
    at_cloud_base = np.stack([paths[:, GasPath.above_view], black_cloud, scattering_cloud])
    at_ground = paths[:, GasPath.below_emission] + paths[:, GasPath.below_transmittance] * at_cloud_base
    return np.ascontiguousarray(at_ground.reshape(-1, at_ground.shape[2]).T)


def _gain_of_adding(errors: Array, squared_errors: Array, chosen_errors: Array, residual: Array) -> Array:
    """Return how far the squared residual would fall if each candidate (node,) joined the chosen nodes.

    Moving weight to a node with the errors e adds the direction e - r to the residual r. The fall is
    (r . (e - r))^2 over the squared length of the part of that direction which the chosen nodes do not span.
    It counts only if the node's weight would be positive.

    Args:
        errors: (node, case), each candidate's radiance less the truth.
        squared_errors: (node,), their sums of squares.
        chosen_errors: (case, chosen node), the same of the nodes chosen so far.
        residual: (case,), the errors of their weighted sum.
    """
    spanned, _ = np.linalg.qr(chosen_errors[:, 1:] - chosen_errors[:, :1])
    products = (errors @ np.column_stack([residual, spanned]).astype(errors.dtype)).astype(float)
    with_residual = products[:, 0]
    within_span = (products[:, 1:] ** 2).sum(axis=1)
    descent = residual @ residual - with_residual
    outside_span = squared_errors - 2 * with_residual + residual @ residual - within_span
    # The last two terms keep rounding errors from making a node look good that adds nothing new.
    return np.maximum(descent, 0) ** 2 / (np.maximum(outside_span, 0) + 1e-6 * squared_errors + 1e-12)


def select_nodes(radiances: Array, truth: Array, tolerance: float, in_use: Array) -> Selection:
    """Choose nodes whose weighted radiance matches a band's, by greedy orthogonal least squares.

    Each round fits weights that are not negative, drops the nodes that get none, and adds the best next one.

    Args:
        radiances: (node, case) of the candidates, in mW m-2 sr-1 cm.
        truth: (case,), the band's radiance.
        tolerance: the rms error at which to stop.
        in_use: (node,), true for candidates that come for free, since another band has them.
    """
    errors = radiances - truth.astype(radiances.dtype)
    squared_errors = np.einsum("nc,nc->n", errors, errors).astype(float)
    # That the weights add up to one is a further case of the fit, with this heavy weight.
    constraint_weight = 10 * np.sqrt(np.median(squared_errors) + len(truth) * tolerance**2)
    target = np.append(np.zeros(len(truth)), constraint_weight)
    chosen = np.array([np.where(in_use, squared_errors * _REUSE_ADVANTAGE, squared_errors).argmin()])
    for _ in range(3 * _MOST_NODES):
        design = np.vstack([errors[chosen].T, np.full(len(chosen), constraint_weight)])
        weights, _ = scipy.optimize.nnls(design, target, maxiter=1000)
        has_weight = weights > 0
        chosen = chosen[has_weight]
        weights = weights[has_weight] / weights[has_weight].sum()
        chosen_errors = design[:, has_weight][:-1]
        residual = chosen_errors @ weights
        selection = Selection(nodes=chosen, weights=weights, error=float(np.sqrt(np.mean(residual**2))))
        if selection.error <= tolerance or len(chosen) >= _MOST_NODES:
            break
        gain = _gain_of_adding(errors, squared_errors, chosen_errors=chosen_errors, residual=residual)
        gain[chosen] = 0
        if not gain.any():
            break
        chosen = np.append(chosen, np.where(in_use, gain / _REUSE_ADVANTAGE, gain).argmax())
    return selection

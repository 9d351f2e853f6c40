"""The levels of a profile, how its first guess errs, and the leading modes of that error.

A covariance is over the elements of `Modes`: the levels' temperatures, and then their ln(vapour).
"""

from collections.abc import Sequence

import numpy as np
import scipy

from ...kernels.arrays import Array
from ...kernels.methods.profile.records import Modes
from ...numerics.air import height_correlation
from ...numerics.rows import interpolation_matrix
from ..estimation.prior import SeasonalPrior

# fmt: off
_LEVELS = np.array([
    0, 10, 20, 35, 50, 75, 100, 150, 200, 250, 300, 400, 500, 600, 700, 800,
    1000, 1200, 1400, 1600, 1800, 2000, 2250, 2500, 2750, 3000, 3500, 4000, 4500, 5000, 5500, 6000,
    7000, 8000, 9000, 10000, 12000, 14000, 17000, 20000,
], float)
# fmt: on
UPPER_LEVELS = np.array([24000.0, 30000, 38000, 50000])  # m: in the model, but not in the product
_MOST_LEVELS = 100
# A sounding's error grows from the sonde's own, this share, to that of a day or two of weather.
_FRESH_SHARE, _FORGETTING = 0.15, 24.0  # hours
_CORRELATION_HEIGHT, _AIR_MASS_DEPTH = 300.0, 7000.0  # m
_SATURATION_SLOPE = 0.065  # ln(vapour) per K, by which an air mass keeps its relative humidity
# Beside a kelvin, so much ln(vapour) counts alike in choosing the modes; and they favour air this low, in m.
_VAPOUR_PER_KELVIN, _SEEN_HEIGHTS = 0.08, (600.0, 3000.0)


def profile_levels(given: Array) -> Array:
    """In m. The `given` heights up to 20 km, unless they are very many, and our own where they leave gaps."""
    given = given[given <= _LEVELS[-1] + 1]
    if not len(given):
        return _LEVELS
    is_apart = abs(_LEVELS[:, None] - given).min(axis=1) > 0.6 * np.gradient(_LEVELS)
    levels = np.union1d(given, _LEVELS[is_apart & (given[0] < _LEVELS)])
    return levels if len(levels) <= _MOST_LEVELS else profile_levels(given[:1])


def sounding_scale(hours: Array) -> Array:
    """On `sounding_covariance`'s standard deviations, so long before or after the launch."""
    return np.sqrt(1 - (1 - _FRESH_SHARE**2) * np.exp(-hours / _FORGETTING))


def _covariance(spread: Array, correlation: Array) -> Array:
    return np.outer(spread, spread) * correlation


def _air_mass_correlation(height: Array) -> Array:
    return np.exp(-(((height[:, None] - height) / _AIR_MASS_DEPTH) ** 2))


def sounding_covariance(height: Array) -> Array:
    """Of a sounding that is days old."""
    rise = height - height[0]
    correlation = (height_correlation(height, _CORRELATION_HEIGHT) + _air_mass_correlation(height)) / 2
    kelvin, humidity = (
        4 + 1.6 * np.exp(-rise / 300),
        np.interp(rise, [0, 3000, 10000, 14000], [0.45, 0.8, 0.8, 0.4]),
    )
    return scipy.linalg.block_diag(_covariance(kelvin, correlation), _covariance(humidity, correlation))


def standard_covariance(height: Array) -> Array:
    """Of a standard atmosphere: air masses, a surface inversion or a warm afternoon, and finer structure."""
    rise = height - height[0]
    fine, broad = height_correlation(height, _CORRELATION_HEIGHT), _air_mass_correlation(height)
    inversions = sum(_covariance(3.5 * np.exp(-rise / depth), np.ones_like(fine)) for depth in (80, 500))
    kelvin = 3.0**2 * fine + 6.0**2 * broad + inversions
    humidity = _covariance(np.interp(rise, [0, 3000], [0.3, 0.65]), fine) + 0.25**2 * broad
    troposphere = np.append(np.ones(len(rise)), np.interp(rise, [8000, 14000], [1, 0.5]))
    coupling = np.kron([[1, 0], [_SATURATION_SLOPE, 1]], np.eye(len(rise)))
    return _covariance(troposphere, coupling @ scipy.linalg.block_diag(kelvin, humidity) @ coupling.T)


def prior_covariances(prior: SeasonalPrior, height: Array) -> list[Array]:
    """Of each season. Few soundings on a coarse grid lack the fine structure that any sonde shows."""
    pick = np.kron(np.eye(2), interpolation_matrix(prior.height, height))
    is_beyond = np.tile(height > prior.height[-1] + 1, 2)
    rest = (_FRESH_SHARE if len(prior.profiles) > 1 else 0.02) ** 2 * sounding_covariance(height)
    rest += np.outer(is_beyond, is_beyond) * sounding_covariance(height)
    return [pick @ own @ pick.T + rest for own in prior.covariance]


def leading_modes(covariances: Sequence[Array], height: Array, count: int) -> Modes:
    """The principal components of the air that an instrument on the ground sees well.

    Each mode is the whole profile's regression on one, so the remainder is uncorrelated with them all.
    """
    rise = height - height[0]
    reach = np.sqrt(np.gradient(np.log(rise + 30)))
    weight = np.append(
        reach / (1 + rise / _SEEN_HEIGHTS[0]), reach / (1 + rise / _SEEN_HEIGHTS[1]) / _VAPOUR_PER_KELVIN / 4
    )
    shapes, projections = [], []
    for covariance in covariances:
        values, vectors = np.linalg.eigh(_covariance(weight, covariance))
        vectors = vectors * np.sign(vectors[abs(vectors).argmax(axis=0), np.arange(len(values))])
        projections.append(
            (weight[:, None] * vectors)[:, : -count - 1 : -1] / np.sqrt(values[: -count - 1 : -1])
        )
        shapes.append(covariance @ projections[-1])
    remainders = [own - shape @ shape.T for own, shape in zip(covariances, shapes, strict=True)]
    arrays = shapes, projections, remainders, np.diag(standard_covariance(height))
    return Modes._make(np.array(own, np.float32) for own in arrays)

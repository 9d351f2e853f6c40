"""The levels of a profile, how its first guess errs, and the leading modes of that error.

A covariance is over the elements of `Modes`: the levels' temperatures in K, and then their ln(vapour).
Heights are in m. The sizes of the errors are gpuret's own choices.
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
UPPER_LEVELS = np.array([24000.0, 30000, 38000, 50000])  # in the model, but not in the product
HEIGHT_ROUNDING = 1  # m by which a level may lie above a grid's top, and still count as within it
_MOST_LEVELS = 100
_LEAST_GAP = 0.6  # one of _LEVELS is added if no other level lies within this share of their spacing

# A sounding's error grows from the sonde's own to that of a day or two of weather.
_FRESH_SHARE = 0.15  # the first over the second
_FORGETTING = 24.0  # hours in which the variance that is still missing falls by e
_SINGLE_SEASON_SHARE = 0.02  # in place of _FRESH_SHARE, as the fine structure of TROPoe's prior
_CORRELATION_HEIGHT = 300.0  # of the fine structure, as `height_correlation` takes it
_AIR_MASS_DEPTH = 7000.0  # over which the errors of a whole air mass are correlated
_SATURATION_SLOPE = 0.065  # ln(vapour) per K, by which an air mass keeps its relative humidity

# In choosing the modes, each element is weighed by how well an instrument on the ground sees it.
_VAPOUR_PER_KELVIN = 0.32  # so much ln(vapour) counts like a kelvin
_TEMPERATURE_SEEN_HEIGHT = 600.0  # at which the temperature's weight has fallen to a half
_VAPOUR_SEEN_HEIGHT = 3000.0  # the same for the vapour
_GROUND_LAYER = 30  # a level's weight goes by its spacing in ln(height + this), whatever the grid


def profile_levels(heights: Array) -> Array:
    """Return the product's levels: an input's heights up to 20 km, and _LEVELS where they leave gaps.

    If that makes very many, only the input's lowest height is kept.
    """
    heights = heights[heights <= _LEVELS[-1] + HEIGHT_ROUNDING]
    if not len(heights):
        return _LEVELS
    to_nearest = abs(_LEVELS[:, None] - heights).min(axis=1)
    is_in_gap = (to_nearest > _LEAST_GAP * np.gradient(_LEVELS)) & (heights[0] < _LEVELS)
    levels = np.union1d(heights, _LEVELS[is_in_gap])
    return levels if len(levels) <= _MOST_LEVELS else profile_levels(heights[:1])


def sounding_scale(hours: Array) -> Array:
    """Return the factor on `sounding_covariance`'s standard deviations, so long before or after a launch."""
    return np.sqrt(1 - (1 - _FRESH_SHARE**2) * np.exp(-hours / _FORGETTING))


def _scaled(matrix: Array, factors: Array) -> Array:
    """Scale a matrix's rows and columns. With standard deviations, a correlation becomes a covariance."""
    return np.outer(factors, factors) * matrix


def _air_mass_correlation(height: Array) -> Array:
    """Return the Gaussian correlation (level, level) of the errors of a whole air mass."""
    return np.exp(-(((height[:, None] - height) / _AIR_MASS_DEPTH) ** 2))


def sounding_covariance(height: Array) -> Array:
    """Return the covariance of the errors of a sounding that is days old: half fine, and half broad."""
    above_ground = height - height[0]
    correlation = (height_correlation(height, _CORRELATION_HEIGHT) + _air_mass_correlation(height)) / 2
    temperature_spread = 4 + 1.6 * np.exp(-above_ground / 300)  # K; most in the lowest few hundred metres
    vapour_spread = np.interp(above_ground, [0, 3000, 10000, 14000], [0.45, 0.8, 0.8, 0.4])
    return scipy.linalg.block_diag(
        _scaled(correlation, temperature_spread), _scaled(correlation, vapour_spread)
    )


def standard_covariance(height: Array) -> Array:
    """Return the covariance of a standard atmosphere's errors.

    They are those of air masses, of a surface inversion or a warm afternoon, and of finer structure.
    """
    above_ground = height - height[0]
    fine = height_correlation(height, _CORRELATION_HEIGHT)
    broad = _air_mass_correlation(height)
    shallow_inversion = 3.5 * np.exp(-above_ground / 80)  # K, one sigma
    deep_inversion = 3.5 * np.exp(-above_ground / 500)
    of_inversions = np.outer(shallow_inversion, shallow_inversion) + np.outer(deep_inversion, deep_inversion)
    of_temperature = 3.0**2 * fine + 6.0**2 * broad + of_inversions  # K2
    fine_humidity_spread = np.interp(above_ground, [0, 3000], [0.3, 0.65])  # of ln(relative humidity)
    of_humidity = _scaled(fine, fine_humidity_spread) + 0.25**2 * broad

    # ln(vapour) = ln(relative humidity) + _SATURATION_SLOPE times the temperature.
    to_vapour = np.kron([[1, 0], [_SATURATION_SLOPE, 1]], np.eye(len(height)))
    covariance = to_vapour @ scipy.linalg.block_diag(of_temperature, of_humidity) @ to_vapour.T
    # The stratosphere's vapour varies half as much.
    vapour_factor = np.interp(above_ground, [8000, 14000], [1, 0.5])
    return _scaled(covariance, np.append(np.ones(len(height)), vapour_factor))


def prior_covariances(prior: SeasonalPrior, height: Array) -> list[Array]:
    """Return the covariance of each season of a prior, on these levels.

    Few soundings on a coarse grid lack the fine structure that any sonde shows, so that is added. Above the
    prior's top, so is the whole error of an old sounding.
    """
    to_levels = np.kron(np.eye(2), interpolation_matrix(prior.height, height))
    is_above_prior = np.tile(height > prior.height[-1] + HEIGHT_ROUNDING, 2)
    fine_share = _FRESH_SHARE if len(prior.profiles) > 1 else _SINGLE_SEASON_SHARE
    of_sounding = sounding_covariance(height)
    added = fine_share**2 * of_sounding + _scaled(of_sounding, is_above_prior)
    return [to_levels @ of_season @ to_levels.T + added for of_season in prior.covariance]


def principal_components(covariance: Array, count: int) -> tuple[Array, Array]:
    """Return the `count` largest eigenvalues, descending, and their eigenvectors (element, count).

    Each vector's largest element is made positive, since the sign would else depend on the library.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    largest_elements = eigenvectors[abs(eigenvectors).argmax(axis=0), np.arange(len(eigenvalues))]
    eigenvectors *= np.sign(largest_elements)
    return eigenvalues[::-1][:count], eigenvectors[:, ::-1][:, :count]


def _visibility(height: Array) -> Array:
    """Return each element's weight in the choice of the modes."""
    above_ground = height - height[0]
    by_spacing = np.sqrt(np.gradient(np.log(above_ground + _GROUND_LAYER)))
    of_temperature = by_spacing / (1 + above_ground / _TEMPERATURE_SEEN_HEIGHT)
    of_vapour = by_spacing / (1 + above_ground / _VAPOUR_SEEN_HEIGHT) / _VAPOUR_PER_KELVIN
    return np.append(of_temperature, of_vapour)


def leading_modes(covariances: Sequence[Array], height: Array, count: int) -> Modes:
    """Return, for each covariance, the principal components of the air that is seen well from the ground.

    Each mode is the whole profile's regression on one component, so the remainder is uncorrelated with all.
    """
    weight = _visibility(height)
    shapes = []
    projections = []
    remainders = []
    for covariance in covariances:
        variances, components = principal_components(_scaled(covariance, weight), count)
        projection = weight[:, None] * components / np.sqrt(variances)
        shape = covariance @ projection
        projections.append(projection)
        shapes.append(shape)
        remainders.append(covariance - shape @ shape.T)
    return Modes(
        shape=np.array(shapes, np.float32),
        projection=np.array(projections, np.float32),
        remainder=np.array(remainders, np.float32),
        unsounded=np.diag(standard_covariance(height)).astype(np.float32),
    )

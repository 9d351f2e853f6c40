"""Which phase to expect of a cloud, and which to name once the spectrum is seen."""

import numpy as np
from scipy.special import expit

from ....kernels.arrays import Array
from ....kernels.codes import Phase
from ....kernels.constants import FREEZING_POINT, HOMOGENEOUS_FREEZING
from ....kernels.physics.cloud import records as cr
from ....kernels.physics.cloud.records import Chance, Extent, PhasePrior


def below_normal(deviations: Array) -> Array:
    return expit(1.702 * deviations)


def ice_chance(prior: PhasePrior, kelvin: Array) -> Array:
    return expit(np.nan_to_num(np.interp(kelvin, prior.kelvin, prior.log_odds)))


def chances_of(prior: PhasePrior, kelvins: Array, extents: Array, has_structure: bool) -> Array:
    """(sample, Hypothesis, Chance)."""
    base, middle, top = kelvins
    is_frozen = (np.maximum(base, top) < HOMOGENEOUS_FREEZING) & bool(prior.has_limits)
    is_melted = (np.minimum(base, top) > FREEZING_POINT) & bool(prior.has_limits)
    ice, at_top = np.select([is_frozen, is_melted], [1, 0], ice_chance(prior, middle)), ice_chance(prior, top)
    falls = extents[:, Extent.lowest] < extents[:, Extent.base]
    is_dry = ~falls & (extents[:, Extent.lowest] > cr.LEAST_GAP) & np.isnan(extents[:, Extent.upper_base])
    odds = np.maximum(cr.MIXED_ODDS * np.minimum(at_top / cr.COLD_ENOUGH, 1), at_top / (1.001 - at_top))
    odds *= np.select(
        [is_melted, falls & (base < FREEZING_POINT), is_dry], [0, cr.ECHO_ODDS, 1 / cr.ECHO_ODDS], 1
    )
    is_deep = (extents[:, Extent.top] - extents[:, Extent.base] > cr.DEEPEST_LIQUID) & (
        middle < FREEZING_POINT
    )
    fraction, none = np.minimum(1.5 * np.sqrt(at_top), 0.4), 0 * ice
    rows = (
        ((1 - ice) / (1 + odds), none, none),
        (ice, none + 1, none),
        ((1 - ice) * odds / (1 + odds), fraction, fraction / 2),
    )
    chances = np.moveaxis(np.array(rows), 2, 0)
    chances[is_deep & has_structure, :, Chance.probability] *= 1, *cr.DEEP_ODDS[::-1]
    chances[..., Chance.probability] /= chances[..., Chance.probability].sum(axis=1, keepdims=True)
    return chances


def name_phase(ice_probability: Array, evidence: float) -> Array:
    is_sure = [ice_probability >= expit(evidence / 2), ice_probability <= expit(-evidence / 2)]
    return np.select(is_sure, [Phase.ICE, Phase.LIQUID], Phase.UNCERTAIN)

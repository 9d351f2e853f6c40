"""A cloud as a few sheets, each with its share of the liquid and the ice.

Below, `extents` is always (sample, Extent), and what belongs to the zones is (sample, Zone).
"""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.physics.cloud.records import (
    BOUNDED_HEIGHT_UNCERTAINTY,
    DEEP_LIQUID,
    ICE,
    ICE_HEIGHT_UNCERTAINTY,
    ICE_TILTS,
    LEAST_EMBEDDED_ICE,
    LEAST_GAP,
    LIQUID,
    LIQUID_HEIGHT_UNCERTAINTY,
    LIQUID_TILT,
    NEGLIGIBLE_WEIGHT,
    PHASE_COUNT,
    PROFILED_HEIGHT_UNCERTAINTY,
    THIN_LAYER,
    UPPER_LIQUID,
    Extent,
    Hypothesis,
    Layering,
    PhasePrior,
    Radar,
    Sheet,
    Zone,
)
from ....kernels.physics.gas.records import DEFAULT_BASE_HEIGHT
from .phase import chances_of, ice_chance
from .zones import IS_MAIN, Zones, air_at, fit_zones

_ZONES = np.arange(Zone.width)
_IS_FALLING = np.equal(_ZONES, Zone.falling)
_IS_ABOVE_MAIN = np.greater(_ZONES, Zone.main)
_IS_UPPER = np.equal(_ZONES, Zone.upper)
_SHARES = slice(Sheet.share, Sheet.share + PHASE_COUNT)


def _is_known(extents: Array, field: int) -> Array:
    """Tell whether one field of the extents has a value, as (sample, 1)."""
    return ~np.isnan(extents[:, field, None])


def _is_upper_layer(extents: Array) -> Array:
    """Tell which zones hold layers of their own, and not a part of the lowest layer."""
    return _IS_UPPER & _is_known(extents, Extent.upper_base)


def _is_assumed(extents: Array) -> Array:
    """Tell which zones are higher parts of a lowest layer whose top is unknown, and so may not exist."""
    return _IS_ABOVE_MAIN & ~_is_upper_layer(extents) & ~_is_known(extents, Extent.top)


def _liquid_weights(zones: Zones, extents: Array, hypothesis: int, prior: PhasePrior) -> Array:
    """Return each zone's amount of liquid under one Hypothesis, where the main zone's is 1."""
    if hypothesis == Hypothesis.ICE:
        return np.zeros(zones.thickness.shape)
    temperature = (zones.ice.base_temperature + zones.ice.top_temperature) / 2
    liquid_probability = 1 - ice_chance(prior, temperature)
    higher_weight = np.where(_is_upper_layer(extents), UPPER_LIQUID, DEEP_LIQUID) * liquid_probability
    may_hold_liquid = _IS_ABOVE_MAIN & ~_is_assumed(extents) & (zones.thickness > 0)
    return IS_MAIN + higher_weight * may_hold_liquid


def _ice_weights(zones: Zones, extents: Array, hypothesis: int) -> Array:
    """Return each zone's amount of ice under one Hypothesis, in arbitrary units."""
    has_echo = _is_known(extents, Extent.lowest)
    if hypothesis == Hypothesis.LIQUID:
        return np.zeros(zones.thickness.shape)
    if hypothesis == Hypothesis.ICE:
        return zones.ice_weight * (has_echo | ~_IS_FALLING)
    # Droplets echo too, so the ice among them is no denser than that beside them.
    density = zones.ice_weight / np.maximum(zones.thickness, 1)
    density_beside = density[:, [Zone.falling, Zone.deep]].max(axis=1, keepdims=True)
    share_of_echo = density_beside / np.maximum(density, NEGLIGIBLE_WEIGHT)
    is_capped = has_echo & IS_MAIN & (extents[:, Extent.base, None] > LEAST_GAP)
    factor = np.where(is_capped, np.minimum(share_of_echo + LEAST_EMBEDDED_ICE, 1), 1)
    return zones.ice_weight * factor * ~_is_assumed(extents)


def _as_shares(weights: Array) -> Array:
    """Scale the zones' weights to a sum of one, unless they are all zero."""
    return weights / (weights.sum(axis=1, keepdims=True) + NEGLIGIBLE_WEIGHT)


def _height_uncertainty(extents: Array, is_liquid: Array) -> Array:
    """Return one standard deviation in m of each zone's mean height, of liquid where `is_liquid` (Zone,)."""
    thickness = extents[:, Extent.top, None] - extents[:, Extent.base, None]
    has_echo = _is_known(extents, Extent.lowest)
    ice_share = np.where(has_echo, PROFILED_HEIGHT_UNCERTAINTY, BOUNDED_HEIGHT_UNCERTAINTY)
    of_liquid = np.nan_to_num(BOUNDED_HEIGHT_UNCERTAINTY * thickness, nan=LIQUID_HEIGHT_UNCERTAINTY)
    of_ice = np.nan_to_num(ice_share * thickness, nan=ICE_HEIGHT_UNCERTAINTY)
    in_lowest_layer = np.where(is_liquid, of_liquid, of_ice)
    return np.where(_is_upper_layer(extents), extents[:, Extent.upper_uncertainty, None], in_lowest_layer)


def _layered(
    height: Array, profiles: Array, extents: Array, zones: Zones, hypotheses: Array, prior: PhasePrior
) -> tuple[Array, Array]:
    """Return the cuts (sample, Zone, Cut) and sheets (sample, hypothesis, Zone, Sheet) with structure."""
    sheet_height = np.where(IS_MAIN, (zones.ice.height + zones.liquid.height) / 2, zones.ice.height)
    air_temperature = air_at(height, profiles, sheet_height)
    sheets = np.empty((len(extents), len(hypotheses), Zone.width, Sheet.width))
    for row, hypothesis in enumerate(hypotheses):
        sheet = sheets[:, row]
        sheet[..., Sheet.share + LIQUID] = _as_shares(_liquid_weights(zones, extents, hypothesis, prior))
        sheet[..., Sheet.share + ICE] = _as_shares(_ice_weights(zones, extents, hypothesis))
        sheet[..., Sheet.tilt + LIQUID] = LIQUID_TILT * _IS_ABOVE_MAIN
        sheet[..., Sheet.tilt + ICE] = np.where(~_IS_UPPER | _is_upper_layer(extents), ICE_TILTS, 0)

        # A sheet's temperature follows the lift of one phase only.
        is_liquid_layer = IS_MAIN & (hypothesis != Hypothesis.ICE)
        follows_liquid = is_liquid_layer | (hypothesis == Hypothesis.LIQUID)
        lift = _height_uncertainty(extents, follows_liquid)
        air_above = air_at(height, profiles, sheet_height + lift)
        air_below = air_at(height, profiles, sheet_height - lift)
        warming = (air_above - air_below) / 2
        sheet[..., Sheet.warming + LIQUID] = warming * follows_liquid
        sheet[..., Sheet.warming + ICE] = warming * ~follows_liquid

        base_temperature = np.where(
            is_liquid_layer, zones.liquid.base_temperature, zones.ice.base_temperature
        )
        top_temperature = np.where(is_liquid_layer, zones.liquid.top_temperature, zones.ice.top_temperature)
        sheet[..., Sheet.base_offset] = base_temperature - air_temperature
        sheet[..., Sheet.top_offset] = top_temperature - air_temperature

    # A higher sheet that is empty under every hypothesis lies on the one below.
    has_its_height = np.any(sheets[..., _SHARES] > 0, axis=(1, 3)) | ~_IS_ABOVE_MAIN
    zone_lain_on = np.maximum.accumulate(has_its_height * _ZONES, axis=1)
    cut_height = np.take_along_axis(sheet_height, zone_lain_on, axis=1)
    return np.dstack([cut_height, np.zeros(cut_height.shape)]), sheets


def _uniform(extents: Array, hypothesis_count: int, layering: Layering) -> tuple[Array, Array]:
    """Return the cuts and sheets of clouds whose main sheet is one uniform layer. Any others are empty."""
    has_base = np.isfinite(extents[:, Extent.base, None])
    base = np.where(has_base, extents[:, Extent.base, None], DEFAULT_BASE_HEIGHT)
    thickness = np.nan_to_num(extents[:, Extent.top, None] - base, nan=layering.ice_thickness)
    thickness = np.where(has_base, thickness, THIN_LAYER)
    sheets_above_main = _ZONES - Zone.main if layering.has_structure else np.zeros(1)
    is_main = sheets_above_main == 0
    cuts = np.dstack([base + thickness * (sheets_above_main > 0), thickness * is_main])
    sheets = np.zeros((len(extents), hypothesis_count, len(is_main), Sheet.width))
    sheets[:, :, is_main, _SHARES] = 1
    return cuts, sheets


def arrange_cloud(
    height: Array,
    profiles: Array,
    extents: Array,
    radar: Radar,
    hypotheses: Array,
    prior: PhasePrior,
    layering: Layering,
) -> tuple[Array, Array, Array]:
    """Return where the sheets lie, what they hold under each hypothesis, and the hypotheses' chances."""
    base = extents[:, Extent.base]
    top = extents[:, Extent.top]
    cuts, sheets = _uniform(extents, len(hypotheses), layering)
    if layering.has_structure:
        zones = fit_zones(height, profiles, extents, radar, layering)
        layered_cuts, layered_sheets = _layered(height, profiles, extents, zones, hypotheses, prior)
        has_base = np.isfinite(base)
        cuts[has_base] = layered_cuts[has_base]
        sheets[has_base] = layered_sheets[has_base]

    middle = np.fmax((base + top) / 2, base)
    highest = np.fmax(np.fmax(extents[:, Extent.upper_top], top), base)
    temperatures = air_at(height, profiles, np.column_stack([base, middle, highest]))
    return cuts, sheets, chances_of(prior, temperatures.T, extents, bool(layering.has_structure))

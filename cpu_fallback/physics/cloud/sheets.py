"""A cloud as a few sheets, each with its share of the liquid and the ice."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ....kernels.physics.cloud import records as cr
from ....kernels.physics.cloud.records import Hypothesis, Layering, PhasePrior, Radar, Sheet, Zone
from ....kernels.physics.gas.records import DEFAULT_BASE_HEIGHT, Profile
from ....numerics.rows import interpolate_rows
from ....numerics.sheets import fit_sheet
from .phase import chances_of, ice_chance

_ZONES = np.arange(Zone.width)


def air_at(height: Array, profiles: Array, at: Array) -> Array:
    """K at heights (sample, ...); NaN at those that are."""
    inside = np.clip(np.nan_to_num(at), height[0], height[-1]).reshape(len(at), -1)
    return interpolate_rows(height, profiles[:, Profile.temperature], inside).reshape(at.shape) + 0 * at


def lift_warming(height: Array, profiles: Array, at: Array, lift: Array) -> Array:
    return (air_at(height, profiles, at + lift) - air_at(height, profiles, at - lift)) / 2


def _zones(extents: Array, ground: float, layering: Layering) -> tuple[Array, Array]:
    """Bottoms and tops (sample, Zone)."""
    lowest, base, top, upper_base, upper_top, _ = extents.T
    middle = np.where(top - base <= cr.DEEPEST_LIQUID, top, base + cr.EMBEDDED_LIQUID)
    assumed = np.fmin(base + layering.ice_thickness, upper_base)
    middle = np.where(np.isnan(top), np.minimum(base + layering.liquid_thickness, assumed), middle)
    top = np.where(np.isnan(top), assumed, top)
    lowest = np.where(np.isnan(lowest), np.maximum(base - cr.FALL_DEPTH, np.minimum(ground, base)), lowest)
    half = (middle + top) / 2
    rest = np.where(np.isnan(upper_base), [half, half, top], [top, upper_base, upper_top])
    return np.column_stack([lowest, base, middle, rest[1]]), np.column_stack([base, middle, rest[0], rest[2]])


def _ice_content(radar: Radar, points: Array, kelvin: Array) -> Array:
    """(sample, Zone, point)."""
    cells = np.searchsorted((radar.height[1:] + radar.height[:-1]) / 2, np.nan_to_num(points), "right")
    echo = np.take_along_axis(radar.reflectivity, cells.reshape(len(cells), -1), 1).reshape(cells.shape)
    echo[:, Zone.main] = np.nan_to_num(echo[:, Zone.main], nan=cr.FAINTEST_ECHO)
    celsius = kelvin - FREEZING_POINT
    return np.nan_to_num(10 ** np.tensordot(cr.CONTENT_LAW, [echo * celsius, echo, celsius], 1))


def _layered(
    height: Array,
    profiles: Array,
    extents: Array,
    radar: Radar,
    hypotheses: Array,
    prior: PhasePrior,
    layering: Layering,
) -> tuple[Array, Array]:
    lowest, base, top, upper_base, _, upper_doubt = extents.T[..., None]
    bottom, ceiling = _zones(extents, height[0], layering)
    place, span = (np.arange(cr.POINTS) + 0.5) / cr.POINTS, ceiling - bottom
    points, has_radar = bottom[..., None] + span[..., None] * place, lowest > -np.inf
    is_main = np.equal(_ZONES, Zone.main)
    kelvin, content = air_at(height, profiles, points), np.ones(points.shape)
    if len(radar.height):
        content = np.where(has_radar[..., None], _ice_content(radar, points, kelvin), 1)
    content = content * np.where((kelvin > FREEZING_POINT) & ~is_main[:, None], 1e-3, 1)
    weight, start = content.mean(axis=2) * span, air_at(height, profiles, bottom)
    level, *ends = np.where(weight > 0, fit_sheet(content, points, kelvin), [bottom + span / 2, start, start])
    risen, *wet_ends = fit_sheet(place**cr.ADIABATIC_POWER, points, kelvin)
    level = np.where(is_main, (level + risen) / 2, level)

    is_apart, is_high = (Zone.upper == _ZONES) & (upper_base > -np.inf), Zone.main < _ZONES
    is_unseen = is_high & ~is_apart & np.isnan(top)
    density = weight / np.maximum(span, 1)
    beside = density[:, [Zone.falling, Zone.deep]].max(axis=1, keepdims=True) / np.maximum(density, 1e-12)
    capped = np.where(has_radar & is_main & (base > cr.LEAST_GAP), np.minimum(beside + 1e-3, 1), 1)
    warmth = 1 - ice_chance(prior, np.mean(ends, axis=0))
    higher = np.where(is_apart, cr.UPPER_LIQUID, cr.DEEP_LIQUID) * warmth
    liquid = is_main + higher * (is_high & ~is_unseen & (span > 0))
    weights = {
        Hypothesis.LIQUID: (liquid, 0 * weight),
        Hypothesis.ICE: (0 * liquid, weight * (has_radar | (Zone.falling != _ZONES))),
        Hypothesis.MIXED: (liquid, weight * capped * ~is_unseen),
    }
    tilts = cr.LIQUID_TILT * is_high, np.where((Zone.upper > _ZONES) | is_apart, cr.ICE_TILTS, 0)
    liquid_doubt = np.nan_to_num(cr.BOUNDED_DOUBT * (top - base), nan=cr.LIQUID_DOUBT)
    ice_doubt = np.where(has_radar, cr.PROFILED_DOUBT, cr.BOUNDED_DOUBT) * (top - base)
    sheets = []
    for hypothesis in hypotheses:
        is_wet = is_main & (hypothesis != Hypothesis.ICE)
        by_liquid = is_wet | (hypothesis == Hypothesis.LIQUID)
        doubt = np.where(by_liquid, liquid_doubt, np.nan_to_num(ice_doubt, nan=cr.ICE_DOUBT))
        warming = lift_warming(height, profiles, level, np.where(is_apart, upper_doubt, doubt))
        shares = (own / (own.sum(axis=1, keepdims=True) + 1e-12) for own in weights[hypothesis])
        offsets = np.where(is_wet, wet_ends, ends) - air_at(height, profiles, level)
        fields = *shares, *tilts, warming * by_liquid, warming * ~by_liquid, *offsets
        sheets.append(np.dstack(np.broadcast_arrays(*fields)))
    is_held = np.any(np.array(sheets)[..., : Sheet.tilt] > 0, axis=(0, 3)) | ~is_high
    level = np.take_along_axis(level, np.maximum.accumulate(is_held * _ZONES, axis=1), axis=1)
    return np.dstack([level, 0 * level]), np.stack(sheets, axis=1)


def arrange_cloud(
    height: Array,
    profiles: Array,
    extents: Array,
    radar: Radar,
    hypotheses: Array,
    prior: PhasePrior,
    layering: Layering,
) -> tuple[Array, Array, Array]:
    """The cuts, the sheets and the chances."""
    _, base, top, _, upper_top, _ = extents.T
    ends = air_at(
        height,
        profiles,
        np.column_stack([base, np.fmax((base + top) / 2, base), np.fmax(np.fmax(upper_top, top), base)]),
    )
    has_base = np.isfinite(base)
    thickness = np.where(has_base, np.nan_to_num(top - base, nan=layering.ice_thickness), cr.THIN_LAYER)[
        :, None
    ]
    above = _ZONES - Zone.main if layering.has_structure else np.zeros(1)
    start = np.where(has_base, base, DEFAULT_BASE_HEIGHT)[:, None]
    cuts = np.dstack([start + thickness * (above > 0), thickness * (above == 0)])
    sheets = np.zeros((len(base), len(hypotheses), len(above), Sheet.width))
    sheets[:, :, above == 0, : Sheet.tilt] = 1
    if layering.has_structure:
        layered = _layered(height, profiles, extents, radar, hypotheses, prior, layering)
        cuts[has_base], sheets[has_base] = (own[has_base] for own in layered)
    return cuts, sheets, chances_of(prior, ends.T, extents, bool(layering.has_structure))

"""The ice indices of Ehrlich et al. 2008."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ....kernels.arrays import Array
from ....kernels.maths.records import LEAST_BAND_COVERAGE
from ....kernels.methods.solar_phase import records as ii
from ....kernels.methods.solar_phase.records import Phase, Status, Weight


def spectral_ratio(upward: Array, downward: Array, factor: float) -> Array:
    return np.where(downward > 0, factor * upward / downward, np.nan)


def _point(spectra: Array, weights: Array) -> tuple[Array, Array]:
    weights = weights * np.isfinite(spectra)
    return np.nansum(weights * spectra, 1) / weights.sum(1), np.linalg.norm(weights, axis=1) / weights.sum(1)


def _is_covered(values: Array) -> bool:
    return len(values) > 0 and np.isfinite(values).mean() >= LEAST_BAND_COVERAGE


def _slope(x: Array, y: Array, reference: float, its_noise: float) -> tuple[float, float]:
    if not (_is_covered(y) and reference > 0):
        return np.nan, np.nan
    x, y = x[np.isfinite(y)] / ii.SLOPE_RANGE, y[np.isfinite(y)]
    slope = np.polyfit(x, y, 1)[0] / reference
    return 100 * slope, 100 * np.sqrt(1 / (len(x) * x.var()) + (slope * its_noise) ** 2)


def _ratio(components: Array, y: Array) -> tuple[float, float]:
    if not _is_covered(y):
        return np.nan, np.nan
    present = np.flatnonzero(np.isfinite(y))
    y = y[present[np.maximum(np.searchsorted(present, np.arange(len(y)), "right") - 1, 0)]]
    liquid, ice = components @ y
    gradient = (components[1] - ice / liquid * components[0]) / liquid
    return (ice / liquid, float(np.linalg.norm(gradient * y))) if liquid > 0 else (np.nan, np.nan)


def _liquid_twin(curve: Array, reflectance: float) -> tuple[float, float, float]:
    darker = np.flatnonzero(curve[:, 0] < reflectance)
    if not reflectance <= curve[-1, 0] or not len(darker):
        return (0.0 if reflectance <= curve[-1, 0] else np.nan), np.nan, np.nan
    node = darker[-1]
    rise = curve[node + 1] - curve[node]
    along = (reflectance - curve[node, 0]) / rise[0]
    return (
        np.exp(ii.LOG_DEPTH_FIRST + ii.LOG_DEPTH_STEP * (node + along)),
        curve[node, 1] + along * rise[1],
        rise[1] / rise[0],
    )


def _indices(spectra: Array, channels: ii.Channels, offset: Array) -> tuple[Array, ...]:
    """The reflectance at 1640 nm, and the slope and principal-component indices, each with its noise."""
    weights = channels.weights
    infrared, its_noise = _point(spectra, weights[Weight.at_1640])
    fitted, spanned = weights[Weight.in_slope] > 0, weights[Weight.liquid_component] != 0
    slope, slope_noise = np.transpose(
        [
            _slope(channels.wavelength[fitted], *own)
            for own in zip(spectra[:, fitted], infrared, its_noise, strict=True)
        ]
    )
    ratio, ratio_noise = np.transpose(
        [_ratio(weights[Weight.liquid_component :, spanned], own) for own in spectra[:, spanned]]
    )
    return infrared, slope, slope_noise, 100 * (ratio - offset), 100 * ratio_noise


def _phase(slope: Array, pca: Array, top: Array, rules: ii.SolarRules) -> Array:
    has_ice = (slope > rules.slope_mixed) | (pca > rules.pca_mixed)
    return np.select(
        [
            np.isnan(slope) & np.isnan(pca),
            ~has_ice & (top > rules.anisotropy_ice),
            ~has_ice,
            top <= rules.anisotropy_ice,
            np.isnan(slope),
            slope >= rules.slope_ice,
        ],
        [Phase.UNCERTAIN, Phase.UNCERTAIN, Phase.LIQUID, Phase.MIXED, Phase.UNCERTAIN, Phase.ICE],
        Phase.MIXED,
    )


def _both_ways(over_ground: Array, over_black: Array, ground: float, seen: float) -> float:
    """The share of the surface's albedo that comes back out of the cloud."""
    depth = _liquid_twin(over_ground, seen)[0]
    if np.isfinite(seen) and (np.isnan(depth) or not ground > 1e-3):
        return 0.0
    node = (
        int((np.log(depth) - ii.LOG_DEPTH_FIRST) / ii.LOG_DEPTH_STEP)
        if depth > 0 and seen > ii.BARE_MARGIN * ground
        else None
    )
    return 1.0 if node is None else (over_ground[node, 0] - over_black[node, 0]) / ground


def ice_indices(
    reflectance: Array,
    albedo: Array,
    given: ii.Given,
    channels: ii.Channels,
    liquid: ii.LiquidClouds,
    rules: ii.SolarRules,
) -> Array:
    """(sample, column)."""
    sun, weights = given.solar_zenith_angle, channels.weights
    usual_sun, grains = (
        np.nan_to_num(sun, nan=ii.PAPER_SUN),
        np.where(rules.has_spectrum, 1, given.snow_grain_radius),
    )
    surface = np.where(
        np.isnan(given.surface_albedo),
        np.exp(-rules.visible_darkness * np.sqrt(grains)),
        given.surface_albedo,
    )
    is_known = np.isfinite(surface) | (np.float32(rules.surface_albedo) != np.float32(ii.WATER_ALBEDO))
    surface = np.nan_to_num(surface, nan=rules.surface_albedo)
    suns, surfaces = (
        step * np.arange(size)
        for step, size in zip((ii.SUN_STEP, ii.SURFACE_STEP), liquid.curves.shape, strict=False)
    )
    offset = np.interp(usual_sun, suns, liquid.pca_offset)
    infrared, slope, slope_noise, pca, pca_noise = _indices(reflectance, channels, offset)
    visible, measured = (_point(own, weights[Weight.at_645])[0] for own in (reflectance, albedo))
    table = RegularGridInterpolator((suns, surfaces), liquid.curves, bounds_error=False)

    def curves(sun: Array, surface: Array) -> Array:
        return table((np.minimum(sun, suns[-1]), np.minimum(surface, surfaces[-1])))

    depth, expected, growth = np.transpose(list(map(_liquid_twin, curves(sun, surface), visible)))
    if rules.uses_polynomial:
        curve = np.polynomial.Polynomial(ii.PAPER_CURVE)
        expected = visible / curve(visible)
        growth = (curve(visible) - visible * curve.deriv()(visible)) / curve(visible) ** 2
    has_visible = (visible > 0) & (measured > 0)
    is_bright = surface > rules.brightest_surface
    is_high = sun < rules.highest_sun
    anisotropy = np.where(has_visible, (visible / measured) / (visible / expected), np.nan)
    top = np.where(is_bright | is_high, np.nan, anisotropy)
    phase, root = (
        _phase(slope, pca, top, rules),
        np.sqrt(np.nan_to_num(ii.GRAIN_MARGIN * grains, nan=ii.FINEST_GRAINS)),
    )
    cover = np.where(is_known, surface * np.exp(rules.visible_darkness * root), visible / ii.SNOW_REFLECTANCE)
    below = (cover if rules.has_spectrum else np.fmin(cover, 1))[:, None] * np.exp(
        -np.outer(root, channels.darkness)
    )
    ground = _point(below, weights[Weight.at_1640])[0]
    both_ways = np.array(
        list(map(_both_ways, curves(usual_sun, ground), curves(usual_sun, 0 * ground), ground, infrared))
    )
    _, bare_slope, _, bare_pca, _ = _indices(reflectance - both_ways[:, None] * below, channels, offset)
    may_mislead = (
        (slope > rules.slope_mixed)
        | (pca > rules.pca_mixed)
        | bool(rules.has_spectrum) & np.isfinite(infrared)
    )
    is_hidden = (both_ways * ground / infrared < ii.LARGEST_SURFACE_SHARE) & (
        _phase(bare_slope, bare_pca, top, rules) == phase
    )
    shows = may_mislead & ((surface > ii.DARK_SURFACE) | ~is_known) & ~is_hidden
    cautions = (
        np.isnan(slope),
        np.isnan(pca),
        ~has_visible,
        is_high,
        is_bright,
        np.isnan(sun),
        has_visible & np.isfinite(sun) & np.isnan(anisotropy),
        shows & ~is_known,
    )
    failures = [
        (sun > rules.lowest_sun, Status.NIGHT),
        ((depth < rules.least_optical_depth) & ~is_bright, Status.TOO_THIN),
        (shows & is_known, Status.SURFACE_NOT_HIDDEN),
        (shows & ((slope >= ii.SNOW_SLOPE) | ~(visible < ii.SNOW_REFLECTANCE)), Status.COULD_BE_SNOW),
        (infrared < rules.least_reflectance, Status.TOO_THIN),
        (np.isnan([slope, pca, anisotropy]).all(axis=0), Status.NO_MEASUREMENT),
    ]
    status = np.select([own[0] for own in failures], [own[1] for own in failures], Status.OK)
    relative = np.hypot(rules.reflectance_uncertainty * growth * visible / expected, rules.albedo_uncertainty)
    values = [
        slope,
        rules.channel_noise * slope_noise,
        pca,
        rules.channel_noise * pca_noise,
        anisotropy,
        anisotropy * relative,
        np.where(is_bright, np.nan, depth),
    ]
    quality = sum(bit * own for bit, own in zip(ii.Quality.numbers.values(), cautions, strict=True))
    return np.column_stack(
        [status, quality, phase * (status == Status.OK), *np.where(status == Status.OK, values, np.nan)]
    )

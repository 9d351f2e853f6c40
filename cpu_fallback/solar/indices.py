"""The ice indices of Ehrlich et al. 2008."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ...kernels.arrays import Array
from ...kernels.maths.records import LEAST_BAND_COVERAGE
from ...kernels.solar import records as ii
from ...kernels.solar.records import Phase, Status, Weight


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


def ice_indices(
    reflectance: Array,
    albedo: Array,
    solar_zenith_angle: Array,
    surface_albedo: Array,
    channels: ii.Channels,
    liquid: ii.LiquidClouds,
    rules: ii.Rules,
) -> Array:
    """(sample, column)."""
    sun = solar_zenith_angle
    surface = np.nan_to_num(surface_albedo, nan=rules.surface_albedo)
    weights = channels.weights
    infrared, its_noise = _point(reflectance, weights[Weight.at_1640])
    fitted, spanned = weights[Weight.in_slope] > 0, weights[Weight.liquid_component] != 0
    slope, slope_noise = np.transpose(
        [
            _slope(channels.wavelength[fitted], *own)
            for own in zip(reflectance[:, fitted], infrared, its_noise, strict=True)
        ]
    )
    ratio, ratio_noise = np.transpose(
        [_ratio(weights[Weight.liquid_component :, spanned], own) for own in reflectance[:, spanned]]
    )
    suns, surfaces = (
        step * np.arange(size)
        for step, size in zip((ii.SUN_STEP, ii.SURFACE_STEP), liquid.curves.shape, strict=False)
    )
    pca = 100 * (ratio - np.interp(np.nan_to_num(sun, nan=ii.PAPER_SUN), suns, liquid.pca_offset))
    visible, measured = (_point(own, weights[Weight.at_645])[0] for own in (reflectance, albedo))
    curves = RegularGridInterpolator((suns, surfaces), liquid.curves, bounds_error=False)(
        (np.minimum(sun, suns[-1]), np.minimum(surface, surfaces[-1]))
    )
    depth, expected, growth = np.transpose(list(map(_liquid_twin, curves, visible)))
    if rules.uses_polynomial:
        curve = np.polynomial.Polynomial(ii.PAPER_CURVE)
        expected = visible / curve(visible)
        growth = (curve(visible) - visible * curve.deriv()(visible)) / curve(visible) ** 2
    has_visible = (visible > 0) & (measured > 0)
    is_bright = surface > rules.brightest_surface
    is_high = sun < rules.highest_sun
    anisotropy = np.where(has_visible, (visible / measured) / (visible / expected), np.nan)
    cautions = (
        np.isnan(slope),
        np.isnan(pca),
        ~has_visible,
        is_high,
        is_bright,
        np.isnan(sun),
        has_visible & np.isfinite(sun) & np.isnan(anisotropy),
    )
    is_thin = (depth < rules.least_optical_depth) & ~is_bright | (infrared < rules.least_reflectance)
    status = np.select(
        [sun > rules.lowest_sun, is_thin, np.isnan([slope, pca, anisotropy]).all(axis=0)],
        [Status.NIGHT, Status.TOO_THIN, Status.NO_MEASUREMENT],
        Status.OK,
    )
    top = np.where(is_bright | is_high, np.nan, anisotropy)
    icy_top = top > rules.anisotropy_ice
    liquid_top = top <= rules.anisotropy_ice
    has_ice = (slope > rules.slope_mixed) | (pca > rules.pca_mixed)
    phase = np.select(
        [
            np.isnan(slope) & np.isnan(pca),
            ~has_ice & icy_top,
            ~has_ice,
            liquid_top,
            np.isnan(slope),
            slope >= rules.slope_ice,
        ],
        [Phase.UNCERTAIN, Phase.UNCERTAIN, Phase.LIQUID, Phase.MIXED, Phase.UNCERTAIN, Phase.ICE],
        Phase.MIXED,
    )
    relative = np.hypot(rules.reflectance_uncertainty * growth * visible / expected, rules.albedo_uncertainty)
    values = [
        slope,
        rules.channel_noise * slope_noise,
        pca,
        100 * rules.channel_noise * ratio_noise,
        anisotropy,
        anisotropy * relative,
        np.where(is_bright, np.nan, depth),
    ]
    quality = sum(bit * own for bit, own in zip(ii.Quality.numbers.values(), cautions, strict=True))
    return np.column_stack(
        [status, quality, phase * (status == Status.OK), *np.where(status == Status.OK, values, np.nan)]
    )

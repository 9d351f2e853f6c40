"""A cloud's phase from the three ice indices of Ehrlich et al. 2008, and whether to trust it."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.solar_phase.records import (
    DARK_SURFACE,
    LARGEST_SURFACE_SHARE,
    PAPER_CURVE,
    PAPER_SUN,
    SNOW_REFLECTANCE,
    SNOW_SLOPE,
    Ancillary,
    Channels,
    LiquidClouds,
    Phase,
    Quality,
    SolarResult,
    SolarRules,
    Status,
    Weight,
)
from .curves import EquivalentCloud, curves_at, equivalent_cloud, pca_offset_at
from .indices import SpectralIndices, spectral_indices, weighted_mean
from .surface import surface_of, surface_spectra, two_way_transmittance


def _first_that_holds(cases: list[tuple[Array, int]], otherwise: int) -> Array:
    """Return for each sample the code of the first case whose condition is true."""
    return np.select([condition for condition, _ in cases], [code for _, code in cases], otherwise)


def _shows_ice(indices: SpectralIndices, rules: SolarRules) -> Array:
    """Tell for each sample whether either index of the near-infrared spectrum finds ice."""
    return (indices.slope > rules.slope_mixed) | (indices.pca > rules.pca_mixed)


def _classify_phase(indices: SpectralIndices, anisotropy: Array, rules: SolarRules) -> Array:
    """Return each sample's Phase. The anisotropy index is NaN where it is to be ignored."""
    has_ice = _shows_ice(indices, rules)
    cases = [
        (np.isnan(indices.slope) & np.isnan(indices.pca), Phase.UNCERTAIN),
        (~has_ice & (anisotropy > rules.anisotropy_ice), Phase.UNCERTAIN),
        (~has_ice, Phase.LIQUID),
        (anisotropy <= rules.anisotropy_ice, Phase.MIXED),
        (np.isnan(indices.slope), Phase.UNCERTAIN),
        (indices.slope >= rules.slope_ice, Phase.ICE),
    ]
    return _first_that_holds(cases, otherwise=Phase.MIXED)


def _liquid_reference(curves: Array, reflectance: Array, rules: SolarRules) -> EquivalentCloud:
    """Return the liquid clouds that have these reflectances (sample,) at 645 nm, for Eq. 4."""
    by_sample = [equivalent_cloud(curve, value) for curve, value in zip(curves, reflectance, strict=True)]
    clouds = EquivalentCloud._make(np.transpose(by_sample))
    if not rules.uses_polynomial:
        return clouds
    polynomial = np.polynomial.Polynomial(PAPER_CURVE)
    beta = polynomial(reflectance)  # the reflectance over the albedo, by Fig. 10
    d_beta_d_reflectance = polynomial.deriv()(reflectance)
    return EquivalentCloud(
        optical_depth=clouds.optical_depth,
        albedo=reflectance / beta,
        d_albedo_d_reflectance=(beta - reflectance * d_beta_d_reflectance) / beta**2,
    )


def ice_indices(
    reflectance: Array,
    albedo: Array,
    ancillary: Ancillary,
    channels: Channels,
    liquid: LiquidClouds,
    rules: SolarRules,
) -> Array:
    """Return the indices of Eqs. 1 to 4 and the phase, as (sample, SolarResult)."""
    sun = ancillary.solar_zenith_angle
    sun_or_papers = np.nan_to_num(sun, nan=PAPER_SUN)
    surface = surface_of(ancillary, rules)
    pca_offset = pca_offset_at(liquid, sun_or_papers)
    indices = spectral_indices(reflectance, channels, pca_offset)

    # Eq. 4, in which beta is the reflectance over the albedo at 645 nm.
    at_645, _ = weighted_mean(reflectance, channels.weights[Weight.at_645])
    measured_albedo, _ = weighted_mean(albedo, channels.weights[Weight.at_645])
    has_visible = (at_645 > 0) & (measured_albedo > 0)
    reference = _liquid_reference(curves_at(liquid, sun, surface.albedo), at_645, rules)
    measured_beta = at_645 / measured_albedo
    liquid_beta = at_645 / reference.albedo
    anisotropy = np.where(has_visible, measured_beta / liquid_beta, np.nan)
    by_reflectance = (
        rules.reflectance_uncertainty * reference.d_albedo_d_reflectance * at_645 / reference.albedo
    )
    anisotropy_uncertainty = anisotropy * np.hypot(by_reflectance, rules.albedo_uncertainty)

    is_bright = surface.albedo > rules.brightest_surface
    is_sun_high = sun < rules.highest_sun
    trusted_anisotropy = np.where(is_bright | is_sun_high, np.nan, anisotropy)
    phase = _classify_phase(indices, trusted_anisotropy, rules)

    # The surface is hidden if the phase stands, and most of the signal, when its largest part is taken off.
    snow = surface_spectra(surface, at_645, channels, rules)
    snow_at_1640, _ = weighted_mean(snow, channels.weights[Weight.at_1640])
    transmittance = two_way_transmittance(
        liquid, sun=sun_or_papers, surface_albedo=snow_at_1640, reflectance=indices.at_1640
    )
    of_cloud_alone = spectral_indices(reflectance - transmittance[:, None] * snow, channels, pca_offset)
    keeps_phase = _classify_phase(of_cloud_alone, trusted_anisotropy, rules) == phase
    surface_share = transmittance * snow_at_1640 / indices.at_1640
    is_hidden = keeps_phase & (surface_share < LARGEST_SURFACE_SHARE)
    has_other_surface = bool(rules.has_spectrum) & np.isfinite(indices.at_1640)
    may_be_bright = (surface.albedo > DARK_SURFACE) | ~surface.is_known
    surface_shows = (_shows_ice(indices, rules) | has_other_surface) & may_be_bright & ~is_hidden

    looks_like_snow = (indices.slope >= SNOW_SLOPE) | ~(at_645 < SNOW_REFLECTANCE)
    failures: list[tuple[Array, int]] = [
        (sun > rules.lowest_sun, Status.NIGHT),
        ((reference.optical_depth < rules.least_optical_depth) & ~is_bright, Status.TOO_THIN),
        (surface_shows & surface.is_known, Status.SURFACE_NOT_HIDDEN),
        (surface_shows & looks_like_snow, Status.COULD_BE_SNOW),
        (indices.at_1640 < rules.least_reflectance, Status.TOO_THIN),
        (np.isnan(indices.slope) & np.isnan(indices.pca) & np.isnan(anisotropy), Status.NO_MEASUREMENT),
    ]
    status = _first_that_holds(failures, otherwise=Status.OK)

    results = np.empty((len(reflectance), SolarResult.width))
    results[:, SolarResult.status] = status
    results[:, SolarResult.quality] = (
        Quality.NO_SLOPE_CHANNELS * np.isnan(indices.slope)
        + Quality.NO_PCA_CHANNELS * np.isnan(indices.pca)
        + Quality.NO_ANISOTROPY_CHANNELS * ~has_visible
        + Quality.SUN_TOO_HIGH * is_sun_high
        + Quality.BRIGHT_SURFACE * is_bright
        + Quality.NO_SOLAR_ZENITH_ANGLE * np.isnan(sun)
        + Quality.BEYOND_LIQUID_CURVE * (has_visible & np.isfinite(sun) & np.isnan(anisotropy))
        + Quality.ICE_UNLESS_OVER_SNOW * (surface_shows & ~surface.is_known)
    )
    results[:, SolarResult.phase] = np.where(status == Status.OK, phase, Phase.NONE)
    results[:, SolarResult.ice_index_slope] = indices.slope
    results[:, SolarResult.ice_index_slope_uncertainty] = rules.channel_noise * indices.slope_noise_gain
    results[:, SolarResult.ice_index_pca] = indices.pca
    results[:, SolarResult.ice_index_pca_uncertainty] = rules.channel_noise * indices.pca_noise_gain
    results[:, SolarResult.ice_index_anisotropy] = anisotropy
    results[:, SolarResult.ice_index_anisotropy_uncertainty] = anisotropy_uncertainty
    results[:, SolarResult.apparent_optical_depth] = np.where(is_bright, np.nan, reference.optical_depth)
    results[status != Status.OK, SolarResult.ice_index_slope :] = np.nan
    return results

"""A cloud's phase from the three ice indices of Ehrlich et al. 2008, and whether to trust it."""

import math
from typing import NamedTuple

from ...arrays import Array, OutArray, Real
from ...codes import Verdict
from ...maths.arithmetic import NAN, ONE, ZERO, f32
from ...runtime.core import Output, Plan, formula, kernel
from .curves import EquivalentCloud, equivalent_cloud, pca_offset_at
from .indices import (
    PERCENT,
    Estimate,
    anisotropy_index,
    anisotropy_relative_uncertainty,
    component_ratio,
    pca_index,
    polynomial_albedo,
    slope_index,
    weighted_mean,
)
from .records import (
    DARK_SURFACE,
    LARGEST_SURFACE_SHARE,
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
from .surface import Surface, fill_surface_spectrum, subtract_surface, surface_of


class _Scene(NamedTuple):
    """One sample's measurement and circumstances."""

    spectrum: Array  # (channel,), the nadir reflectance
    at_645: Real  # the reflectance there
    at_1640: Estimate  # the reflectance there
    sun: Real  # the solar zenith angle in degrees, or the paper's if it is unknown
    surface: Surface


class _Evidence(NamedTuple):
    """The indices from which the phase follows. Any of them may be NaN."""

    slope: Real
    pca: Real
    anisotropy: Real  # It is also NaN where the sun or the surface makes it unreliable.


@formula
def _shows_ice(evidence: _Evidence, rules: SolarRules) -> bool:
    """Tell whether either index of the near-infrared spectrum finds ice."""
    return evidence.slope > rules.slope_mixed or evidence.pca > rules.pca_mixed


@formula
def classify_phase(evidence: _Evidence, rules: SolarRules) -> int:
    """Return the Phase. The spectrum tells of ice within the cloud, and the anisotropy of ice at its top."""
    has_slope = not math.isnan(evidence.slope)
    has_icy_top = evidence.anisotropy > rules.anisotropy_ice
    has_liquid_top = evidence.anisotropy <= rules.anisotropy_ice  # Without that index, neither holds.
    if not has_slope and math.isnan(evidence.pca):
        return Phase.UNCERTAIN
    if not _shows_ice(evidence, rules):
        return Phase.UNCERTAIN if has_icy_top else Phase.LIQUID
    if has_liquid_top:
        return Phase.MIXED
    if not has_slope:
        return Phase.UNCERTAIN
    return Phase.ICE if evidence.slope >= rules.slope_ice else Phase.MIXED


@formula
def _surface_may_mislead(scene: _Scene, evidence: _Evidence, rules: SolarRules) -> bool:
    """Tell whether the surface has to be tested. Snow can only feign ice, but another may hide it too."""
    has_other_surface = rules.has_spectrum != 0 and not math.isnan(scene.at_1640.value)
    may_be_bright = scene.surface.albedo > f32(DARK_SURFACE) or not scene.surface.is_known
    return may_be_bright and (_shows_ice(evidence, rules) or has_other_surface)


@formula
def _is_surface_hidden(
    scene: _Scene,
    evidence: _Evidence,
    channels: Channels,
    liquid: LiquidClouds,
    rules: SolarRules,
    scratch: Array,
) -> bool:
    """Tell whether the phase stands, and most of the signal, when the surface's largest part is taken off."""
    fill_surface_spectrum(scene.surface, scene.at_645, channels, rules, albedo=scratch)
    surface_share = subtract_surface(scene.spectrum, channels, liquid.curves, scene.sun, remainder=scratch)
    cloud_at_1640 = Estimate(
        value=(ONE - surface_share) * scene.at_1640.value, noise_gain=scene.at_1640.noise_gain
    )
    cloud_ratio = component_ratio(scratch, channels.weights)
    of_cloud_alone = _Evidence(
        slope=slope_index(scratch, channels, cloud_at_1640).value,
        pca=pca_index(cloud_ratio.value, pca_offset_at(liquid, scene.sun)),
        anisotropy=evidence.anisotropy,
    )
    keeps_phase = classify_phase(of_cloud_alone, rules) == classify_phase(evidence, rules)
    return keeps_phase and surface_share < f32(LARGEST_SURFACE_SHARE)


@formula
def _liquid_reference(
    scene: _Scene, has_sun: bool, liquid: LiquidClouds, rules: SolarRules
) -> EquivalentCloud:
    """Return the liquid cloud that is as bright at 645 nm, for the denominator of Eq. 4."""
    cloud = EquivalentCloud(optical_depth=NAN, albedo=NAN, d_albedo_d_reflectance=NAN)
    if has_sun:
        cloud = equivalent_cloud(liquid.curves, scene.sun, scene.surface.albedo, scene.at_645)
    if not rules.uses_polynomial:
        return cloud
    albedo, d_albedo_d_reflectance = polynomial_albedo(scene.at_645)
    return EquivalentCloud(
        optical_depth=cloud.optical_depth, albedo=albedo, d_albedo_d_reflectance=d_albedo_d_reflectance
    )


def _plan_indices(reflectance: Array) -> Plan:
    samples, channels = reflectance.shape
    return Plan(
        items=samples, outputs={"results": Output((samples, SolarResult.width))}, scratch=Output((channels,))
    )


@kernel(_plan_indices)
def ice_indices(
    item: int,
    scratch: Array,
    reflectance: Array,
    albedo: Array,
    ancillary: Ancillary,
    channels: Channels,
    liquid: LiquidClouds,
    rules: SolarRules,
    results: OutArray,
) -> None:
    """Compute the ice indices of Ehrlich et al. 2008, Eqs. 1 to 4, and classify each cloud by them.

    A work item is one sample.

    Args:
        reflectance: (sample, channel), at the nadir; NaN where missing.
        albedo: (sample, channel); NaN where missing.
        ancillary: the sun and the surface of each sample.
        channels: the wavelengths, and their weights in each index.
        liquid: the simulated liquid clouds.
        rules: the settings.

    Outputs:
        results: (sample, SolarResult). The indices are NaN unless the status is OK.

    Scratch:
        (channel,), the spectrum without the surface's part.
    """
    spectrum = reflectance[item]
    solar_zenith_angle = ancillary.solar_zenith_angle[item]
    has_sun = not math.isnan(solar_zenith_angle)
    scene = _Scene(
        spectrum=spectrum,
        at_645=weighted_mean(spectrum, channels.weights[Weight.at_645]).value,
        at_1640=weighted_mean(spectrum, channels.weights[Weight.at_1640]),
        sun=solar_zenith_angle if has_sun else f32(PAPER_SUN),
        surface=surface_of(ancillary, item, rules),
    )

    slope = slope_index(spectrum, channels, scene.at_1640)
    ratio = component_ratio(spectrum, channels.weights)
    pca = pca_index(ratio.value, pca_offset_at(liquid, scene.sun))
    measured_albedo = weighted_mean(albedo[item], channels.weights[Weight.at_645]).value
    has_visible = scene.at_645 > ZERO and measured_albedo > ZERO
    reference = _liquid_reference(scene, has_sun, liquid, rules)
    anisotropy = anisotropy_index(measured_albedo, liquid_albedo=reference.albedo) if has_visible else NAN

    is_bright = scene.surface.albedo > rules.brightest_surface
    is_sun_high = solar_zenith_angle < rules.highest_sun
    evidence = _Evidence(
        slope=slope.value, pca=pca, anisotropy=NAN if is_bright or is_sun_high else anisotropy
    )
    surface_shows = False
    if _surface_may_mislead(scene, evidence, rules):
        surface_shows = not _is_surface_hidden(scene, evidence, channels, liquid, rules, scratch)
    looks_like_snow = slope.value >= f32(SNOW_SLOPE) or not scene.at_645 < f32(SNOW_REFLECTANCE)

    status = Status.OK
    if solar_zenith_angle > rules.lowest_sun:
        status = Status.NIGHT
    elif reference.optical_depth < rules.least_optical_depth and not is_bright:
        status = Status.TOO_THIN
    elif surface_shows and scene.surface.is_known:
        status = Status.SURFACE_NOT_HIDDEN
    elif surface_shows and looks_like_snow:
        status = Status.COULD_BE_SNOW
    elif scene.at_1640.value < rules.least_reflectance:
        status = Status.TOO_THIN
    elif math.isnan(slope.value) and math.isnan(pca) and math.isnan(anisotropy):
        status = Status.NO_MEASUREMENT

    result = results[item]
    result[Verdict.status] = f32(status)
    result[Verdict.quality] = f32(
        Quality.NO_SLOPE_CHANNELS * math.isnan(slope.value)
        + Quality.NO_PCA_CHANNELS * math.isnan(pca)
        + Quality.NO_ANISOTROPY_CHANNELS * (not has_visible)
        + Quality.SUN_TOO_HIGH * is_sun_high
        + Quality.BRIGHT_SURFACE * is_bright
        + Quality.NO_SOLAR_ZENITH_ANGLE * (not has_sun)
        + Quality.BEYOND_LIQUID_CURVE * (has_visible and has_sun and math.isnan(anisotropy))
        + Quality.ICE_UNLESS_OVER_SNOW * (surface_shows and not scene.surface.is_known)
    )
    if status != Status.OK:
        result[SolarResult.phase] = f32(Phase.NONE)
        for column in range(SolarResult.ice_index_slope, SolarResult.width):
            result[column] = NAN
        return
    result[SolarResult.phase] = f32(classify_phase(evidence, rules))
    result[SolarResult.ice_index_slope] = slope.value
    result[SolarResult.ice_index_slope_uncertainty] = rules.channel_noise * slope.noise_gain
    result[SolarResult.ice_index_pca] = pca
    result[SolarResult.ice_index_pca_uncertainty] = PERCENT * rules.channel_noise * ratio.noise_gain
    result[SolarResult.ice_index_anisotropy] = anisotropy
    result[SolarResult.ice_index_anisotropy_uncertainty] = anisotropy * anisotropy_relative_uncertainty(
        scene.at_645, reference.albedo, reference.d_albedo_d_reflectance, rules
    )
    result[SolarResult.apparent_optical_depth] = NAN if is_bright else reference.optical_depth

"""The most that the surface can add to a cloud's spectrum. Snow has the spectrum of an ice cloud."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.solar_phase.records import (
    BARE_MARGIN,
    BLACK_SURFACE,
    FINEST_GRAINS,
    GRAIN_MARGIN,
    LOG_DEPTH_FIRST,
    LOG_DEPTH_STEP,
    SNOW_REFLECTANCE,
    WATER_ALBEDO,
    Ancillary,
    Channels,
    Curve,
    LiquidClouds,
    SolarRules,
)
from .curves import curves_at, equivalent_cloud


class Surface(NamedTuple):
    """What lies below the clouds. Each field is (sample,)."""

    albedo: Array  # at 645 nm
    root_radius: Array  # the square root of the least radius in um that its snow grains may have
    is_known: Array  # whether the input or the settings say anything of it


def surface_of(ancillary: Ancillary, rules: SolarRules) -> Surface:
    """Describe each surface by the input's albedo, or else by its grains, or else by the settings."""
    grain_radius = np.where(rules.has_spectrum, 1, ancillary.snow_grain_radius)
    snow_albedo = np.exp(-rules.visible_darkness * np.sqrt(grain_radius))
    albedo = np.where(np.isnan(ancillary.surface_albedo), snow_albedo, ancillary.surface_albedo)
    is_set_by_user = np.float32(rules.surface_albedo) != np.float32(WATER_ALBEDO)
    return Surface(
        albedo=np.nan_to_num(albedo, nan=rules.surface_albedo),
        root_radius=np.sqrt(np.nan_to_num(GRAIN_MARGIN * grain_radius, nan=FINEST_GRAINS)),
        is_known=np.isfinite(albedo) | is_set_by_user,
    )


def surface_spectra(
    surface: Surface, visible_reflectance: Array, channels: Channels, rules: SolarRules
) -> Array:
    """Return the albedo (sample, channel) of the snow that each surface may hold."""
    known_cover = surface.albedo * np.exp(rules.visible_darkness * surface.root_radius)
    cover = np.where(surface.is_known, known_cover, visible_reflectance / SNOW_REFLECTANCE)
    if not rules.has_spectrum:
        cover = np.fmin(cover, 1)
    return cover[:, None] * np.exp(-np.outer(surface.root_radius, channels.darkness))


def two_way_transmittance(
    liquid: LiquidClouds, sun: Array, surface_albedo: Array, reflectance: Array
) -> Array:
    """Return the largest share (sample,) of the surface's albedo that can come back out of each cloud."""
    over_surface = curves_at(liquid, sun, surface_albedo)
    over_black = curves_at(liquid, sun, 0 * surface_albedo)
    added_reflectance = (over_surface - over_black)[..., Curve.reflectance]
    transmittance = np.ones(len(sun))  # where there may be no cloud at all
    for sample, albedo in enumerate(surface_albedo):
        optical_depth = equivalent_cloud(over_surface[sample], reflectance[sample]).optical_depth
        if np.isfinite(reflectance[sample]) and (np.isnan(optical_depth) or not albedo > BLACK_SURFACE):
            transmittance[sample] = 0
        elif optical_depth > 0 and reflectance[sample] > BARE_MARGIN * albedo:
            thinner_node = int((np.log(optical_depth) - LOG_DEPTH_FIRST) / LOG_DEPTH_STEP)
            transmittance[sample] = added_reflectance[sample, thinner_node] / albedo
    return transmittance

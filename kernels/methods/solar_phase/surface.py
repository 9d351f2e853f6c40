"""The most that the surface can add to a cloud's spectrum. Snow has the spectrum of an ice cloud."""

import math
from typing import NamedTuple

from ...arrays import Array, Real
from ...maths.arithmetic import ONE, ZERO, exp, f32, log_ratio
from ...runtime.core import formula
from .curves import curve_value, equivalent_cloud
from .indices import weighted_mean
from .records import (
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
    SolarRules,
    Weight,
)


class Surface(NamedTuple):
    """What lies below one sample's cloud."""

    albedo: Real  # at 645 nm
    root_radius: Real  # the square root of the least radius in um that its snow grains may have
    is_known: bool  # whether the input or the settings say anything of it


@formula
def surface_of(ancillary: Ancillary, sample: int, rules: SolarRules) -> Surface:
    """Describe the surface by the input's albedo, or else by its grains, or else by the settings."""
    albedo = ancillary.surface_albedo[sample]
    grain_radius = ONE if rules.has_spectrum else ancillary.snow_grain_radius[sample]
    has_albedo = not math.isnan(albedo)
    has_grains = not math.isnan(grain_radius)
    is_set_by_user = rules.surface_albedo != f32(WATER_ALBEDO)
    if not has_albedo:
        albedo = (
            exp(-rules.visible_darkness * f32(math.sqrt(grain_radius)))
            if has_grains
            else rules.surface_albedo
        )
    least_radius = f32(GRAIN_MARGIN) * grain_radius if has_grains else f32(FINEST_GRAINS)
    return Surface(
        albedo=albedo,
        root_radius=f32(math.sqrt(least_radius)),
        is_known=has_albedo or has_grains or is_set_by_user,
    )


@formula
def fill_surface_spectrum(
    surface: Surface, visible_reflectance: Real, channels: Channels, rules: SolarRules, albedo: Array
) -> None:
    """Write the albedo (channel,) of the snow that the surface may hold.

    A known surface has as much snow as its albedo at 645 nm takes. An unknown one may have as much as the
    scene is bright. Snow covers at most all of it, but a user's spectrum is scaled freely.
    """
    if surface.is_known:
        cover = surface.albedo * exp(rules.visible_darkness * surface.root_radius)
    else:
        cover = visible_reflectance / f32(SNOW_REFLECTANCE)
    if not (cover < ONE or rules.has_spectrum):
        cover = ONE
    for channel in range(len(albedo)):
        albedo[channel] = cover * exp(-surface.root_radius * channels.darkness[channel])


@formula
def _two_way_transmittance(curves: Array, sun: Real, surface_albedo: Real, reflectance: Real) -> Real:
    """Return the largest share of the surface's albedo that can show in a cloud's reflectance at 1640 nm.

    No cloud of this reflectance lets more through than one that absorbs nothing, as those of the curves.
    """
    optical_depth = equivalent_cloud(curves, sun, surface_albedo, reflectance).optical_depth
    is_opaque = math.isnan(optical_depth)
    if not math.isnan(reflectance) and (is_opaque or not surface_albedo > f32(BLACK_SURFACE)):
        return ZERO
    if not (optical_depth > ZERO and reflectance > f32(BARE_MARGIN) * surface_albedo):
        return ONE  # There may be no cloud at all.
    thinner_node = int((log_ratio(optical_depth, ONE) - f32(LOG_DEPTH_FIRST)) / f32(LOG_DEPTH_STEP))
    over_surface = curve_value(curves, sun, surface_albedo, thinner_node, Curve.reflectance)
    over_black = curve_value(curves, sun, ZERO, thinner_node, Curve.reflectance)
    return (over_surface - over_black) / surface_albedo


@formula
def subtract_surface(spectrum: Array, channels: Channels, curves: Array, sun: Real, remainder: Array) -> Real:
    """Take the most that the surface can add off a spectrum, and return its share of that at 1640 nm.

    `remainder` (channel,) holds the surface's albedo at first, and afterwards what is left of the spectrum.
    """
    surface_albedo = weighted_mean(remainder, channels.weights[Weight.at_1640]).value
    reflectance = weighted_mean(spectrum, channels.weights[Weight.at_1640]).value
    transmittance = _two_way_transmittance(curves, sun, surface_albedo, reflectance)
    for channel in range(len(spectrum)):
        remainder[channel] = spectrum[channel] - transmittance * remainder[channel]
    return transmittance * surface_albedo / reflectance

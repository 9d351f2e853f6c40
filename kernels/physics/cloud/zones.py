"""A cloud's four zones: where each lies, how much ice it holds, and how warm its particles are.

Each zone is sampled at POINTS heights. Heights are in m, and temperatures in K.
"""

import math
from typing import NamedTuple

from ...arrays import Array, Real
from ...constants import FREEZING_POINT
from ...fields import Fields
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, clamp, exp, f32, lerp
from ...runtime.core import formula
from ..gas.atmosphere import level_below, temperature_at
from ..gas.records import Profile
from .records import (
    ADIABATIC_POWER,
    CONTENT_LAW,
    DEEPEST_LIQUID,
    EMBEDDED_LIQUID,
    FAINTEST_ECHO,
    FALL_DEPTH,
    LEAST_DEPTH_VARIANCE,
    MELTED_ICE_WEIGHT,
    NEGLIGIBLE_WEIGHT,
    POINTS,
    Extent,
    Layering,
    Zone,
)

# The coefficients of CONTENT_LAW, for the natural logarithm.
_PER_DBZ_AND_DEGREE, _PER_DBZ, _PER_DEGREE = (f32(coefficient * math.log(10)) for coefficient in CONTENT_LAW)
# The extinction of an adiabatic liquid layer at each point, in arbitrary units.
_ADIABATIC_WEIGHTS = tuple(f32((point + 0.5) ** ADIABATIC_POWER) for point in range(POINTS))
_FREEZING_POINT = f32(FREEZING_POINT)


class ZoneRow(Fields):
    """The rows of the scratch array (ZoneRow, Zone) that describes one cloud's zones."""

    bottom: int  # m
    top: int  # m
    sheet_height: int  # m: where the zone's sheet lies
    ice_weight: int  # the amount of ice, in arbitrary units
    base_temperature: int  # K, of the ice's ZoneFit
    top_temperature: int  # K, of the ice's ZoneFit


class Soundings(NamedTuple):
    """The profiles that one sample has: of the air, and of the radar's echo."""

    height: Array  # (level,) in m
    profile: Array  # (Profile, level)
    radar_height: Array  # (radar level,) in m
    reflectivity: Array  # (radar level,) in dBZ


class ZoneFit(NamedTuple):
    """One phase's particles in one zone, reduced to what a sheet can hold."""

    weight: Real  # their amount, in arbitrary units
    mean_height: Real  # m
    # The ends of the straight line in optical depth that best fits their temperatures, in K.
    base_temperature: Real
    top_temperature: Real


@formula
def has_echo(extent: Array) -> bool:
    """Tell from an (Extent,) whether a radar saw anything."""
    return not math.isnan(extent[Extent.lowest])


@formula
def has_upper_layer(extent: Array) -> bool:
    """Tell from an (Extent,) whether there are layers above the lowest."""
    return not math.isnan(extent[Extent.upper_base])


@formula
def _set_bounds(zones: Array, zone: int, bottom: Real, top: Real) -> None:
    zones[ZoneRow.bottom, zone] = bottom
    zones[ZoneRow.top, zone] = top


@formula
def fill_zone_bounds(extent: Array, ground: Real, layering: Layering, zones: Array) -> None:
    """Fill in the bottom and top of each of the `zones` (ZoneRow, Zone), for a cloud that has a base."""
    base = extent[Extent.base]
    top = extent[Extent.top]
    if math.isnan(top):
        top = base + layering.ice_thickness
        if has_upper_layer(extent):
            top = min(top, extent[Extent.upper_base])
        liquid_top = min(base + layering.liquid_thickness, top)
    elif top - base <= f32(DEEPEST_LIQUID):
        liquid_top = top
    else:
        liquid_top = base + f32(EMBEDDED_LIQUID)
    lowest_ice = extent[Extent.lowest] if has_echo(extent) else max(base - f32(FALL_DEPTH), ground)

    _set_bounds(zones, Zone.falling, bottom=lowest_ice, top=base)
    _set_bounds(zones, Zone.main, bottom=base, top=liquid_top)
    if has_upper_layer(extent):
        _set_bounds(zones, Zone.deep, bottom=liquid_top, top=top)
        _set_bounds(zones, Zone.upper, bottom=extent[Extent.upper_base], top=extent[Extent.upper_top])
    else:
        halfway = HALF * (liquid_top + top)
        _set_bounds(zones, Zone.deep, bottom=liquid_top, top=halfway)
        _set_bounds(zones, Zone.upper, bottom=halfway, top=top)


@formula
def ice_content(reflectivity: Real, temperature: Real) -> Real:
    """Return the ice water content in arbitrary units, by the law of Hogan et al. 2006: see CONTENT_LAW.

    The reflectivity is in dBZ. If it is NaN there is no echo, and no ice.
    """
    if math.isnan(reflectivity):
        return ZERO
    celsius = temperature - _FREEZING_POINT
    return exp((_PER_DBZ_AND_DEGREE * celsius + _PER_DBZ) * reflectivity + _PER_DEGREE * celsius)


@formula
def _reflectivity_at(soundings: Soundings, height: Real, without_echo: Real) -> Real:
    """Return the reflectivity in dBZ of the radar's nearest level, or `without_echo` if that has none."""
    level, fraction = level_below(soundings.radar_height, height)
    reflectivity = soundings.reflectivity[level + 1 if fraction >= HALF else level]
    return without_echo if math.isnan(reflectivity) else reflectivity


@formula
def fit_zone(soundings: Soundings, zones: Array, zone: int, is_liquid: bool, follows_echo: bool) -> ZoneFit:
    """Sum up one phase's particles in one of the `zones` (ZoneRow, Zone), whose bounds are filled in.

    Liquid grows upward adiabatically. Ice follows the radar's echo, or else is uniform.

    Let u be the share of the zone's optical depth that lies below a point. With means that are weighted by
    the extinction, the mean of u is 1/2, and the least-squares line through the temperatures T has

        slope = (mean(u T) - mean(T) / 2) / (mean(u^2) - 1/4)

    One pass finds it, since we sum the optical depth itself and divide by its total only at the end.
    Temperatures count from that at the zone's bottom, so that float32 keeps their small differences.
    """
    height = soundings.height
    air_temperature = soundings.profile[Profile.temperature]
    bottom = zones[ZoneRow.bottom, zone]
    step = (zones[ZoneRow.top, zone] - bottom) / f32(POINTS)
    bottom_temperature = temperature_at(height, soundings.profile, bottom)
    # The ceilometer has seen a cloud in the main zone, even if the radar has not.
    without_echo = f32(FAINTEST_ECHO) if zone == Zone.main else NAN

    total_weight = ZERO
    sum_of_steps = ZERO
    sum_of_warming = ZERO
    sum_of_depth_times_warming = ZERO
    sum_of_depth_squared = ZERO
    level, _ = level_below(height, bottom)
    for point in range(POINTS if step > ZERO else 0):
        steps = f32(point) + HALF
        point_height = bottom + steps * step
        while level < len(height) - 2 and height[level + 1] <= point_height:
            level += 1
        fraction = clamp((point_height - height[level]) / (height[level + 1] - height[level]), ZERO, ONE)
        temperature = lerp(air_temperature[level], air_temperature[level + 1], fraction)

        weight = ONE
        if is_liquid:
            weight = _ADIABATIC_WEIGHTS[point]
        elif follows_echo:
            weight = ice_content(_reflectivity_at(soundings, point_height, without_echo), temperature)
        if temperature > _FREEZING_POINT and zone != Zone.main:
            weight *= f32(MELTED_ICE_WEIGHT)

        depth = total_weight + HALF * weight  # the optical depth below the point, in the weights' units
        warming = temperature - bottom_temperature
        total_weight += weight
        sum_of_steps += weight * steps
        sum_of_warming += weight * warming
        sum_of_depth_times_warming += weight * depth * warming
        sum_of_depth_squared += weight * depth * depth

    if not total_weight > f32(NEGLIGIBLE_WEIGHT):
        return ZoneFit(
            weight=ZERO,
            mean_height=bottom + HALF * f32(POINTS) * step,
            base_temperature=bottom_temperature,
            top_temperature=bottom_temperature,
        )
    mean_warming = sum_of_warming / total_weight
    variance = sum_of_depth_squared / total_weight / total_weight / total_weight - f32(0.25)
    covariance = sum_of_depth_times_warming / total_weight / total_weight - HALF * mean_warming
    slope = covariance / (variance + f32(LEAST_DEPTH_VARIANCE))
    mean_temperature = bottom_temperature + mean_warming
    return ZoneFit(
        weight=total_weight * step,
        mean_height=bottom + step * sum_of_steps / total_weight,
        base_temperature=mean_temperature - HALF * slope,
        top_temperature=mean_temperature + HALF * slope,
    )

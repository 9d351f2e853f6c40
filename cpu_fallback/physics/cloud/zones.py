"""A cloud's four zones: where each lies, how much ice it holds, and how warm its particles are."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ....kernels.physics.cloud.records import (
    ADIABATIC_POWER,
    CONTENT_LAW,
    DEEPEST_LIQUID,
    EMBEDDED_LIQUID,
    FAINTEST_ECHO,
    FALL_DEPTH,
    MELTED_ICE_WEIGHT,
    POINTS,
    Extent,
    Layering,
    Radar,
    Zone,
)
from ....kernels.physics.gas.records import Profile
from ....numerics.rows import interpolate_rows
from ....numerics.sheets import SheetFit, fit_sheet

IS_MAIN = np.equal(np.arange(Zone.width), Zone.main)  # (Zone,)


class Zones(NamedTuple):
    """The zones of many clouds. Every array is (sample, Zone)."""

    thickness: Array  # m
    ice_weight: Array  # the amount of ice, in arbitrary units
    ice: SheetFit  # the ice's mean height and temperatures
    liquid: SheetFit  # those of an adiabatic liquid layer that fills the zone


def air_at(height: Array, profiles: Array, wanted_height: Array) -> Array:
    """Return the air's temperature in K at heights (sample, ...) in m. It is NaN where they are."""
    within_grid = np.clip(np.nan_to_num(wanted_height), height[0], height[-1]).reshape(len(wanted_height), -1)
    temperature = interpolate_rows(height, profiles[:, Profile.temperature], within_grid)
    return np.where(np.isfinite(wanted_height), temperature.reshape(wanted_height.shape), np.nan)


def _zone_bounds(extents: Array, ground: float, layering: Layering) -> tuple[Array, Array]:
    """Return the zones' bottoms and tops (sample, Zone), in m."""
    base = extents[:, Extent.base]
    measured_top = extents[:, Extent.top]
    upper_base = extents[:, Extent.upper_base]
    has_top = ~np.isnan(measured_top)
    has_upper_layer = ~np.isnan(upper_base)

    top = np.where(has_top, measured_top, np.fmin(base + layering.ice_thickness, upper_base))
    liquid_top = np.select(
        [~has_top, top - base <= DEEPEST_LIQUID],
        [np.minimum(base + layering.liquid_thickness, top), top],
        base + EMBEDDED_LIQUID,
    )
    assumed_lowest = np.maximum(base - FALL_DEPTH, np.minimum(ground, base))
    lowest = np.where(np.isnan(extents[:, Extent.lowest]), assumed_lowest, extents[:, Extent.lowest])
    halfway = (liquid_top + top) / 2
    deep_top = np.where(has_upper_layer, top, halfway)
    upper_bottom = np.where(has_upper_layer, upper_base, halfway)
    upper_top = np.where(has_upper_layer, extents[:, Extent.upper_top], top)
    bottoms = np.column_stack([lowest, base, liquid_top, upper_bottom])
    tops = np.column_stack([base, liquid_top, deep_top, upper_top])
    return bottoms, tops


def _ice_content(radar: Radar, point_height: Array, temperature: Array) -> Array:
    """Return the ice water content by the law of Hogan et al. 2006, in arbitrary units.

    The heights in m, the temperatures in K and the result are (sample, Zone, point).
    """
    cell_edges = (radar.height[1:] + radar.height[:-1]) / 2
    cells = np.searchsorted(cell_edges, np.nan_to_num(point_height), "right")
    reflectivity = np.take_along_axis(radar.reflectivity, cells.reshape(len(cells), -1), axis=1)
    reflectivity = reflectivity.reshape(cells.shape)
    reflectivity[:, Zone.main] = np.nan_to_num(reflectivity[:, Zone.main], nan=FAINTEST_ECHO)
    celsius = temperature - FREEZING_POINT
    log_content = np.tensordot(CONTENT_LAW, [reflectivity * celsius, reflectivity, celsius], 1)
    return np.nan_to_num(10**log_content)


def fit_zones(height: Array, profiles: Array, extents: Array, radar: Radar, layering: Layering) -> Zones:
    """Sample each zone at POINTS heights, and fit a sheet to its ice and one to its liquid."""
    bottom, top = _zone_bounds(extents, height[0], layering)
    thickness = top - bottom
    fraction = (np.arange(POINTS) + 0.5) / POINTS
    point_height = bottom[..., None] + thickness[..., None] * fraction
    temperature = air_at(height, profiles, point_height)

    content = np.ones(point_height.shape)
    if len(radar.height):
        has_echo = ~np.isnan(extents[:, Extent.lowest, None, None])
        content = np.where(has_echo, _ice_content(radar, point_height, temperature), 1)
    is_melted = (temperature > FREEZING_POINT) & ~IS_MAIN[:, None]
    content = content * np.where(is_melted, MELTED_ICE_WEIGHT, 1)
    ice_weight = content.mean(axis=2) * thickness

    fitted = fit_sheet(extinction=content, height=point_height, temperature=temperature)
    has_ice = ice_weight > 0
    bottom_temperature = air_at(height, profiles, bottom)
    ice = SheetFit(
        height=np.where(has_ice, fitted.height, bottom + thickness / 2),
        base_temperature=np.where(has_ice, fitted.base_temperature, bottom_temperature),
        top_temperature=np.where(has_ice, fitted.top_temperature, bottom_temperature),
    )
    liquid = fit_sheet(extinction=fraction**ADIABATIC_POWER, height=point_height, temperature=temperature)
    return Zones(thickness=thickness, ice_weight=ice_weight, ice=ice, liquid=liquid)

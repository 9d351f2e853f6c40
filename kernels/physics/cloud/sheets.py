"""A cloud as a few sheets, each with its share of the liquid and the ice.

A sheet has no thickness. It lies at its particles' mean height, which treats the gas around them correctly
to second order, and its temperature is the line in optical depth that best fits theirs.
"""

import math

from ...arrays import Array, Real
from ...constants import FREEZING_POINT
from ...fields import Fields
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, clamp, exp, f32, lerp
from ...runtime.core import Output, Plan, formula, kernel
from ..gas.atmosphere import level_below, temperature_at
from ..gas.records import DEFAULT_BASE_HEIGHT, Cut, Profile
from . import records as cr
from .phase import fill_chances, ice_chance
from .records import Chance, Extent, Hypothesis, Layering, PhasePrior, Radar, Sheet, Zone

_BY_BOTH, _BY_ECHO, _BY_KELVIN = (f32(own * math.log(10)) for own in cr.CONTENT_LAW)
_UNIFORM, _ECHOING, _ADIABATIC = range(3)
_FALLING_TILT, _UPPER_TILT = f32(cr.ICE_TILTS[Zone.falling]), f32(cr.ICE_TILTS[Zone.upper])
_ADIABATIC_WEIGHTS = tuple(f32((point + 0.5) ** cr.ADIABATIC_POWER) for point in range(cr.POINTS))
_TINY = f32(1e-12)


class _Row(Fields):
    """Of the scratch array, each over the zones."""

    bottom: int
    top: int
    height: int  # of the sheet
    ice: int  # the zone's weight
    base_kelvin: int
    top_kelvin: int


@formula
def _echo_content(height: Array, echo: Array, at: Real, kelvin: Real, floor: Real) -> Real:
    """Ice per unit height, in arbitrary units."""
    level, along = level_below(height, at)
    decibels, celsius = echo[level + 1] if along >= HALF else echo[level], kelvin - f32(FREEZING_POINT)
    decibels = floor if math.isnan(decibels) else decibels
    content = exp((_BY_BOTH * celsius + _BY_ECHO) * decibels + _BY_KELVIN * celsius)
    return ZERO if math.isnan(decibels) else content


@formula
def _zone_moments(
    height: Array, profile: Array, radar_height: Array, echo: Array, work: Array, zone: int, shape: int
) -> tuple[Real, Real, Real, Real]:
    """The zone's weight and mean height, and the temperatures at its ends."""
    bottom, step = work[_Row.bottom, zone], (work[_Row.top, zone] - work[_Row.bottom, zone]) / f32(cr.POINTS)
    start, floor = (
        temperature_at(height, profile, bottom),
        f32(cr.FAINTEST_ECHO) if zone == Zone.main else NAN,
    )
    total, rise, warmth, product, square = ZERO, ZERO, ZERO, ZERO, ZERO
    level, air = level_below(height, bottom)[0], profile[Profile.temperature]
    for point in range(cr.POINTS if step > ZERO else 0):
        place = f32(point) + HALF
        while level < len(height) - 2 and height[level + 1] <= bottom + place * step:
            level += 1
        along = clamp(
            (bottom + place * step - height[level]) / (height[level + 1] - height[level]), ZERO, ONE
        )
        kelvin, weight = lerp(air[level], air[level + 1], along), ONE
        if shape == _ADIABATIC:
            weight = _ADIABATIC_WEIGHTS[point]
        elif shape == _ECHOING:
            weight = _echo_content(radar_height, echo, bottom + place * step, kelvin, floor)
        if kelvin > f32(FREEZING_POINT) and zone != Zone.main:
            weight *= f32(1e-3)  # melted, unless there is nowhere else for ice to be
        depth = total + HALF * weight
        total, rise, warmth = total + weight, rise + weight * place, warmth + weight * (kelvin - start)
        product, square = product + weight * depth * (kelvin - start), square + weight * depth * depth
    if not total > _TINY:
        return ZERO, bottom + HALF * f32(cr.POINTS) * step, start, start
    mean, variance = warmth / total, square / total / total / total - f32(0.25)
    slope = (product / total / total - HALF * mean) / (variance + f32(1e-4))
    return (
        total * step,
        bottom + step * rise / total,
        start + mean - HALF * slope,
        start + mean + HALF * slope,
    )


@formula
def _fill_zones(extent: Array, ground: Real, layering: Layering, work: Array) -> None:
    base, top, has_upper = extent[Extent.base], extent[Extent.top], not math.isnan(extent[Extent.upper_base])
    middle = top if top - base <= f32(cr.DEEPEST_LIQUID) else base + f32(cr.EMBEDDED_LIQUID)
    if math.isnan(top):
        top = base + layering.ice_thickness
        top = min(top, extent[Extent.upper_base]) if has_upper else top
        middle = min(base + layering.liquid_thickness, top)
    lowest = extent[Extent.lowest]
    work[_Row.bottom, Zone.falling] = max(base - f32(cr.FALL_DEPTH), ground) if math.isnan(lowest) else lowest
    work[_Row.top, Zone.falling] = work[_Row.bottom, Zone.main] = base
    work[_Row.top, Zone.main] = work[_Row.bottom, Zone.deep] = middle
    work[_Row.top, Zone.deep] = top if has_upper else HALF * (middle + top)
    work[_Row.bottom, Zone.upper] = extent[Extent.upper_base] if has_upper else HALF * (middle + top)
    work[_Row.top, Zone.upper] = extent[Extent.upper_top] if has_upper else top


@formula
def _density(work: Array, zone: int) -> Real:
    return work[_Row.ice, zone] / max(work[_Row.top, zone] - work[_Row.bottom, zone], ONE)


@formula
def _ice_weight(work: Array, extent: Array, zone: int, hypothesis: int) -> Real:
    weight, has_radar = work[_Row.ice, zone], not math.isnan(extent[Extent.lowest])
    if hypothesis != Hypothesis.MIXED:
        return weight if hypothesis == Hypothesis.ICE and (has_radar or zone != Zone.falling) else ZERO
    if has_radar and zone == Zone.main and extent[Extent.base] > f32(cr.LEAST_GAP):
        # Droplets echo too, so the ice among them is no denser than that beside them.
        beside = max(_density(work, Zone.falling), _density(work, Zone.deep))
        return weight * min(beside / max(_density(work, zone), _TINY) + f32(1e-3), ONE)
    is_lowest_layer = zone == Zone.deep or (zone == Zone.upper and math.isnan(extent[Extent.upper_base]))
    return ZERO if is_lowest_layer and math.isnan(extent[Extent.top]) else weight


@formula
def _liquid_weight(work: Array, extent: Array, zone: int, prior: PhasePrior) -> Real:
    if zone <= Zone.main or not work[_Row.top, zone] > work[_Row.bottom, zone]:
        return ONE if zone == Zone.main else ZERO
    is_apart = zone == Zone.upper and not math.isnan(extent[Extent.upper_base])
    if not is_apart and math.isnan(extent[Extent.top]):
        return ZERO
    there = ONE - ice_chance(prior, HALF * (work[_Row.base_kelvin, zone] + work[_Row.top_kelvin, zone]))
    return f32(cr.UPPER_LIQUID if is_apart else cr.DEEP_LIQUID) * there


@formula
def lift_warming(height: Array, profile: Array, at: Real, lift: Real) -> Real:
    return HALF * (temperature_at(height, profile, at + lift) - temperature_at(height, profile, at - lift))


@formula
def _fill_sheets(
    air: tuple[Array, Array], work: Array, extent: Array, hypothesis: int, prior: PhasePrior, sheets: Array
) -> None:
    """All but the offsets."""
    height, profile = air
    thickness, has_radar = extent[Extent.top] - extent[Extent.base], not math.isnan(extent[Extent.lowest])
    liquid_doubt = f32(cr.BOUNDED_DOUBT) * thickness if thickness > ZERO else f32(cr.LIQUID_DOUBT)
    ice_doubt = f32(cr.PROFILED_DOUBT if has_radar else cr.BOUNDED_DOUBT) * thickness
    ice_doubt = ice_doubt if thickness > ZERO else f32(cr.ICE_DOUBT)
    has_liquid, liquid, ice = hypothesis != Hypothesis.ICE, _TINY, _TINY
    for zone in range(Zone.width):
        own, is_apart = sheets[zone], zone == Zone.upper and not math.isnan(extent[Extent.upper_base])
        own[Sheet.share] = _liquid_weight(work, extent, zone, prior) if has_liquid else ZERO
        own[Sheet.share + 1] = _ice_weight(work, extent, zone, hypothesis)
        liquid, ice = liquid + own[Sheet.share], ice + own[Sheet.share + 1]
        own[Sheet.tilt] = f32(cr.LIQUID_TILT) if zone > Zone.main else ZERO
        own[Sheet.tilt + 1] = _FALLING_TILT if zone == Zone.falling else _UPPER_TILT if is_apart else ZERO
        by_liquid = hypothesis == Hypothesis.LIQUID or (has_liquid and zone == Zone.main)
        doubt = extent[Extent.upper_doubt] if is_apart else liquid_doubt if by_liquid else ice_doubt
        warming = lift_warming(height, profile, work[_Row.height, zone], doubt)
        own[Sheet.warming], own[Sheet.warming + 1] = (warming, ZERO) if by_liquid else (ZERO, warming)
    for zone in range(Zone.width):
        sheets[zone, Sheet.share] /= liquid
        sheets[zone, Sheet.share + 1] /= ice


@formula
def _fill_uniform(base: Real, thickness: Real, cuts: Array, sheets: Array) -> None:
    """One layer, with the gas inside it."""
    main = min(Zone.main, len(cuts) - 1)
    for zone in range(len(cuts)):
        cuts[zone, Cut.base] = base + thickness if zone > main else base
        cuts[zone, Cut.thickness] = thickness if zone == main else ZERO
        for row in range(len(sheets)):
            for field in range(Sheet.width):
                sheets[row, zone, field] = ONE if zone == main and field < Sheet.tilt else ZERO


def _plan(
    height: Array,
    profiles: Array,
    extents: Array,
    radar: Radar,
    hypotheses: Array,
    prior: PhasePrior,
    layering: Layering,
) -> Plan:
    samples, zones = len(extents), Zone.width if layering.has_structure else 1
    shapes = (
        (zones, Cut.width),
        (len(hypotheses), zones, Sheet.width),
        (len(Hypothesis.numbers), Chance.width),
    )
    outputs = tuple(Output((samples, *own)) for own in shapes)
    return Plan(samples, outputs, Output((_Row.width, Zone.width)), has_fixed_scratch=True)


@kernel(_plan)
def arrange_cloud(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    extents: Array,
    radar: Radar,
    hypotheses: Array,
    prior: PhasePrior,
    layering: Layering,
    cuts: Array,
    sheets: Array,
    chances: Array,
) -> None:
    """cuts (sample, sheet, Cut); sheets (sample, hypothesis, sheet, Sheet); the chances of every Hypothesis.

    A cloud without a base is a thin layer, which the fit will move.
    """
    profile, extent, echo = profiles[item], extents[item], radar.reflectivity[item]
    base, top = extent[Extent.base], extent[Extent.top]
    if math.isnan(base):
        fill_chances(prior, (NAN, NAN, NAN), extent, layering.has_structure != 0, chances[item])
        _fill_uniform(f32(DEFAULT_BASE_HEIGHT), f32(cr.THIN_LAYER), cuts[item], sheets[item])
        return
    highest = extent[Extent.upper_top] if extent[Extent.upper_top] > base else top if top > base else base
    ends = temperature_at(height, profile, base), temperature_at(height, profile, highest)
    middle = temperature_at(height, profile, HALF * (base + top) if top > base else base)
    fill_chances(prior, (ends[0], middle, ends[1]), extent, layering.has_structure != 0, chances[item])
    if not layering.has_structure:
        _fill_uniform(base, top - base if top > base else layering.ice_thickness, cuts[item], sheets[item])
        return
    _fill_zones(extent, min(height[0], base), layering, scratch)
    shape = _UNIFORM if math.isnan(extent[Extent.lowest]) else _ECHOING
    for zone in range(Zone.width):
        found = _zone_moments(height, profile, radar.height, echo, scratch, zone, shape)
        scratch[_Row.ice, zone], scratch[_Row.height, zone] = found[0], found[1]
        scratch[_Row.base_kelvin, zone], scratch[_Row.top_kelvin, zone] = found[2], found[3]
    liquid = _zone_moments(height, profile, radar.height, echo, scratch, Zone.main + 0, _ADIABATIC + 0)
    scratch[_Row.height, Zone.main] = HALF * (scratch[_Row.height, Zone.main] + liquid[1])
    for row in range(len(hypotheses)):
        _fill_sheets((height, profile), scratch, extent, hypotheses[row], prior, sheets[item, row])
    for zone in range(Zone.width):
        cuts[item, zone, Cut.base], cuts[item, zone, Cut.thickness] = scratch[_Row.height, zone], ZERO
        air = temperature_at(height, profile, scratch[_Row.height, zone])
        for row in range(len(hypotheses)):
            own, is_liquid = sheets[item, row, zone], zone == Zone.main and hypotheses[row] != Hypothesis.ICE
            own[Sheet.base_offset] = (liquid[2] if is_liquid else scratch[_Row.base_kelvin, zone]) - air
            own[Sheet.top_offset] = (liquid[3] if is_liquid else scratch[_Row.top_kelvin, zone]) - air
    # An empty sheet lies on the one below, so that no gas is between them.
    for zone in range(Zone.main + 1, Zone.width):
        held = ZERO
        for row in range(len(hypotheses)):
            held += sheets[item, row, zone, Sheet.share] + sheets[item, row, zone, Sheet.share + 1]
        cuts[item, zone, Cut.base] = cuts[item, zone if held > ZERO else zone - 1, Cut.base]

"""A cloud as a few sheets, each with its share of the liquid and the ice.

Each of a cloud's zones becomes one sheet, which has no thickness. It lies at its particles' mean height,
which treats the gas around them correctly to second order. Its temperature is the straight line in optical
depth that best fits theirs. A cloud without structure is instead one uniform layer, with gas inside it.

Below, `zones` is always the scratch array (ZoneRow, Zone), and `extent` is one sample's (Extent,).
"""

import math

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, f32
from ...runtime.core import Output, Plan, formula, kernel
from ..gas.atmosphere import temperature_at
from ..gas.records import DEFAULT_BASE_HEIGHT, Cut
from .phase import fill_chances, ice_chance
from .records import (
    BOUNDED_HEIGHT_UNCERTAINTY,
    DEEP_LIQUID,
    ICE,
    ICE_HEIGHT_UNCERTAINTY,
    ICE_TILTS,
    LEAST_EMBEDDED_ICE,
    LEAST_GAP,
    LIQUID,
    LIQUID_HEIGHT_UNCERTAINTY,
    LIQUID_TILT,
    NEGLIGIBLE_WEIGHT,
    PROFILED_HEIGHT_UNCERTAINTY,
    THIN_LAYER,
    UPPER_LIQUID,
    Chance,
    Extent,
    Hypothesis,
    Layering,
    PhasePrior,
    Radar,
    Sheet,
    Zone,
)
from .zones import Soundings, ZoneFit, ZoneRow, fill_zone_bounds, fit_zone, has_echo, has_upper_layer

_ICE_TILTS = tuple(f32(tilt) for tilt in ICE_TILTS)
_NEGLIGIBLE_WEIGHT = f32(NEGLIGIBLE_WEIGHT)


@formula
def _air_temperature(soundings: Soundings, height: Real) -> Real:
    """Return the air's temperature in K at a height in m."""
    return temperature_at(soundings.height, soundings.profile, height)


@formula
def _is_upper_layer(extent: Array, zone: int) -> bool:
    """Tell whether a zone holds layers of their own, and not a part of the lowest layer."""
    return zone == Zone.upper and has_upper_layer(extent)


@formula
def _is_assumed(extent: Array, zone: int) -> bool:
    """Tell whether a zone is a higher part of a lowest layer whose top is unknown, and so may not exist."""
    return zone > Zone.main and not _is_upper_layer(extent, zone) and math.isnan(extent[Extent.top])


@formula
def _ice_density(zones: Array, zone: int) -> Real:
    """Return a zone's weight of ice per m of height. A zone counts as at least 1 m thick."""
    thickness = zones[ZoneRow.top, zone] - zones[ZoneRow.bottom, zone]
    return zones[ZoneRow.ice_weight, zone] / max(thickness, ONE)


@formula
def _ice_weight(zones: Array, extent: Array, zone: int, hypothesis: int) -> Real:
    """Return the amount of ice in a zone under one Hypothesis, in arbitrary units."""
    weight = zones[ZoneRow.ice_weight, zone]
    if hypothesis == Hypothesis.LIQUID:
        return ZERO
    if hypothesis == Hypothesis.ICE:
        # The base of an ice cloud is that of its ice, unless a radar shows more below.
        return weight if has_echo(extent) or zone != Zone.falling else ZERO
    if zone == Zone.main and has_echo(extent) and extent[Extent.base] > f32(LEAST_GAP):
        # Droplets echo too, so the ice among them is no denser than that beside them.
        density_beside = max(_ice_density(zones, Zone.falling), _ice_density(zones, Zone.deep))
        share_of_echo = density_beside / max(_ice_density(zones, zone), _NEGLIGIBLE_WEIGHT)
        return weight * min(share_of_echo + f32(LEAST_EMBEDDED_ICE), ONE)
    return ZERO if _is_assumed(extent, zone) else weight


@formula
def _liquid_weight(zones: Array, extent: Array, zone: int, prior: PhasePrior) -> Real:
    """Return the amount of liquid in a zone of a cloud that has some, where the main zone's is 1."""
    if zone == Zone.main:
        return ONE
    has_thickness = zones[ZoneRow.top, zone] > zones[ZoneRow.bottom, zone]
    if zone == Zone.falling or not has_thickness or _is_assumed(extent, zone):
        return ZERO
    temperature = HALF * (zones[ZoneRow.base_temperature, zone] + zones[ZoneRow.top_temperature, zone])
    liquid_probability = ONE - ice_chance(prior, temperature)
    return f32(UPPER_LIQUID if _is_upper_layer(extent, zone) else DEEP_LIQUID) * liquid_probability


@formula
def _fill_shares(zones: Array, extent: Array, hypothesis: int, prior: PhasePrior, sheets: Array) -> None:
    """Fill in each phase's shares of the `sheets` (Zone, Sheet). They sum to 1, or to 0 if it is absent."""
    total_liquid = _NEGLIGIBLE_WEIGHT
    total_ice = _NEGLIGIBLE_WEIGHT
    for zone in range(Zone.width):
        liquid = ZERO if hypothesis == Hypothesis.ICE else _liquid_weight(zones, extent, zone, prior)
        ice = _ice_weight(zones, extent, zone, hypothesis)
        sheets[zone, Sheet.share + LIQUID] = liquid
        sheets[zone, Sheet.share + ICE] = ice
        total_liquid += liquid
        total_ice += ice
    for zone in range(Zone.width):
        sheets[zone, Sheet.share + LIQUID] /= total_liquid
        sheets[zone, Sheet.share + ICE] /= total_ice


@formula
def _height_uncertainty(extent: Array, zone: int, is_liquid: bool) -> Real:
    """Return one standard deviation of the mean height of a zone's liquid or ice, in m."""
    if _is_upper_layer(extent, zone):
        return extent[Extent.upper_uncertainty]
    thickness = extent[Extent.top] - extent[Extent.base]
    if not thickness > ZERO:
        return f32(LIQUID_HEIGHT_UNCERTAINTY if is_liquid else ICE_HEIGHT_UNCERTAINTY)
    is_profiled = has_echo(extent) and not is_liquid  # a radar does not show where the liquid is
    return f32(PROFILED_HEIGHT_UNCERTAINTY if is_profiled else BOUNDED_HEIGHT_UNCERTAINTY) * thickness


@formula
def _lift_warming(soundings: Soundings, height: Real, lift: Real) -> Real:
    """Return how many K warmer the air is `lift` m above a height, as a central difference."""
    return HALF * (_air_temperature(soundings, height + lift) - _air_temperature(soundings, height - lift))


@formula
def _fill_lifts(soundings: Soundings, zones: Array, extent: Array, hypothesis: int, sheets: Array) -> None:
    """Fill in what each phase's lift does to the `sheets` (Zone, Sheet): their tilts and their warming."""
    for zone in range(Zone.width):
        sheet = sheets[zone]
        sheet[Sheet.tilt + LIQUID] = f32(LIQUID_TILT) if zone > Zone.main else ZERO
        has_ice_tilt = zone != Zone.upper or has_upper_layer(extent)
        sheet[Sheet.tilt + ICE] = _ICE_TILTS[zone] if has_ice_tilt else ZERO

        # A sheet's temperature follows the lift of one phase only.
        is_liquid = hypothesis == Hypothesis.LIQUID or (hypothesis == Hypothesis.MIXED and zone == Zone.main)
        lift = _height_uncertainty(extent, zone, is_liquid)
        warming = _lift_warming(soundings, height=zones[ZoneRow.sheet_height, zone], lift=lift)
        sheet[Sheet.warming + LIQUID] = warming if is_liquid else ZERO
        sheet[Sheet.warming + ICE] = ZERO if is_liquid else warming


@formula
def _fill_offsets(
    soundings: Soundings, zones: Array, liquid: ZoneFit, hypothesis: int, sheets: Array
) -> None:
    """Fill in the temperatures of the `sheets` (Zone, Sheet). A main sheet with liquid takes the liquid's."""
    for zone in range(Zone.width):
        base_temperature = zones[ZoneRow.base_temperature, zone]
        top_temperature = zones[ZoneRow.top_temperature, zone]
        if zone == Zone.main and hypothesis != Hypothesis.ICE:
            base_temperature = liquid.base_temperature
            top_temperature = liquid.top_temperature
        air_temperature = _air_temperature(soundings, zones[ZoneRow.sheet_height, zone])
        sheets[zone, Sheet.base_offset] = base_temperature - air_temperature
        sheets[zone, Sheet.top_offset] = top_temperature - air_temperature


@formula
def _fit_zones(soundings: Soundings, extent: Array, zones: Array) -> ZoneFit:
    """Fill in each zone's ice and the height of its sheet, and return the fit of the main zone's liquid."""
    for zone in range(Zone.width):
        ice = fit_zone(soundings, zones, zone, is_liquid=False, follows_echo=has_echo(extent))
        zones[ZoneRow.ice_weight, zone] = ice.weight
        zones[ZoneRow.sheet_height, zone] = ice.mean_height
        zones[ZoneRow.base_temperature, zone] = ice.base_temperature
        zones[ZoneRow.top_temperature, zone] = ice.top_temperature
    liquid = fit_zone(soundings, zones, Zone.main, is_liquid=True, follows_echo=False)
    # All hypotheses share one atmosphere, so the main sheet lies halfway between its ice and its liquid.
    ice_height = zones[ZoneRow.sheet_height, Zone.main]
    zones[ZoneRow.sheet_height, Zone.main] = HALF * (ice_height + liquid.mean_height)
    return liquid


@formula
def _fill_cuts(zones: Array, sheets: Array, cuts: Array) -> None:
    """Fill in the `cuts` (Zone, Cut), given the `sheets` (hypothesis, Zone, Sheet).

    A higher sheet that is empty under every hypothesis lies on the one below, so that no gas is between them.
    """
    for zone in range(Zone.width):
        total_share = ZERO
        for row in range(len(sheets)):
            total_share += sheets[row, zone, Sheet.share + LIQUID] + sheets[row, zone, Sheet.share + ICE]
        if zone <= Zone.main or total_share > ZERO:
            cuts[zone, Cut.base] = zones[ZoneRow.sheet_height, zone]
        else:
            cuts[zone, Cut.base] = cuts[zone - 1, Cut.base]
        cuts[zone, Cut.thickness] = ZERO


@formula
def _fill_uniform(base: Real, thickness: Real, cuts: Array, sheets: Array) -> None:
    """Make the main sheet one layer that holds both phases, with the gas inside it. Any others are empty.

    `cuts` is (sheet, Cut), and `sheets` is (hypothesis, sheet, Sheet).
    """
    main_sheet = min(Zone.main, len(cuts) - 1)
    for sheet in range(len(cuts)):
        cuts[sheet, Cut.base] = base + thickness if sheet > main_sheet else base
        cuts[sheet, Cut.thickness] = thickness if sheet == main_sheet else ZERO
        for row in range(len(sheets)):
            for field in range(Sheet.width):
                sheets[row, sheet, field] = ZERO
    for row in range(len(sheets)):
        sheets[row, main_sheet, Sheet.share + LIQUID] = ONE
        sheets[row, main_sheet, Sheet.share + ICE] = ONE


@formula
def _cloud_temperatures(soundings: Soundings, extent: Array) -> tuple[Real, Real, Real]:
    """Return the air's temperature at the base, the lowest layer's middle, and the highest known top."""
    base = extent[Extent.base]
    top = extent[Extent.top]
    if math.isnan(base):
        return NAN, NAN, NAN
    middle = base
    highest = base
    if top > base:
        middle = HALF * (base + top)
        highest = top
    if extent[Extent.upper_top] > base:
        highest = extent[Extent.upper_top]
    return (
        _air_temperature(soundings, base),
        _air_temperature(soundings, middle),
        _air_temperature(soundings, highest),
    )


def _plan_arrange_cloud(extents: Array, hypotheses: Array, layering: Layering) -> Plan:
    sample_count = len(extents)
    sheet_count = Zone.width if layering.has_structure else 1
    return Plan(
        items=sample_count,
        outputs={
            "cuts": Output((sample_count, sheet_count, Cut.width)),
            "sheets": Output((sample_count, len(hypotheses), sheet_count, Sheet.width)),
            "chances": Output((sample_count, len(Hypothesis.numbers), Chance.width)),
        },
        scratch=Output((ZoneRow.width, Zone.width)),
        has_fixed_scratch=True,
    )


@kernel(_plan_arrange_cloud)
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
    cuts: OutArray,
    sheets: OutArray,
    chances: OutArray,
) -> None:
    """Divide a cloud into sheets under each hypothesis, and say how likely the hypotheses are.

    A cloud without a base is a thin layer, which the fit will move. A work item is one sample.

    Args:
        height: (level,) in m.
        profiles: (sample, Profile, level). Only the temperature is read.
        extents: (sample, Extent) in m, from `find_extents`.
        radar: the echoes from which those were found.
        hypotheses: (hypothesis,) each Hypothesis for which sheets are wanted.
        prior: the odds of ice by temperature.
        layering: whether clouds have structure, and the thicknesses to assume.

    Outputs:
        cuts: (sample, sheet, Cut), where the sheets lie, in m. All hypotheses share them.
        sheets: (sample, hypothesis, sheet, Sheet).
        chances: (sample, Hypothesis, Chance), for every Hypothesis, wanted or not.

    Scratch:
        (ZoneRow, Zone).
    """
    extent = extents[item]
    soundings = Soundings(
        height=height,
        profile=profiles[item],
        radar_height=radar.height,
        reflectivity=radar.reflectivity[item],
    )
    has_structure = layering.has_structure != 0
    fill_chances(prior, _cloud_temperatures(soundings, extent), extent, has_structure, chances[item])

    base = extent[Extent.base]
    top = extent[Extent.top]
    if math.isnan(base):
        _fill_uniform(f32(DEFAULT_BASE_HEIGHT), f32(THIN_LAYER), cuts=cuts[item], sheets=sheets[item])
        return
    if not has_structure:
        thickness = top - base if top > base else layering.ice_thickness
        _fill_uniform(base, thickness, cuts=cuts[item], sheets=sheets[item])
        return

    zones = scratch
    ground = min(height[0], base)
    fill_zone_bounds(extent, ground, layering, zones)
    liquid = _fit_zones(soundings, extent, zones)
    for row in range(len(hypotheses)):
        _fill_shares(zones, extent, hypotheses[row], prior, sheets[item, row])
        _fill_lifts(soundings, zones, extent, hypotheses[row], sheets[item, row])
        _fill_offsets(soundings, zones, liquid, hypotheses[row], sheets[item, row])
    _fill_cuts(zones, sheets=sheets[item], cuts=cuts[item])

"""Thin-cloud, before the search: the cloud's surroundings and the terms of Garrett and Zhao 2013, Eq. 9."""

import math

import numpy as np

from ..gas.atmosphere import level_below, temperature_at
from ..gas.records import (
    ABOVE_SLANT,
    ABOVE_VIEW,
    BELOW_EMISSION,
    BELOW_TRANSMITTANCE,
    H2O,
    O3,
    PRESSURE,
    RISING_EMISSION,
    RISING_TRANSMITTANCE,
    TEMPERATURE,
)
from ..maths.arithmetic import HALF, NAN, ONE, ZERO, exp, f32, lerp
from ..optics.planck import inverse_planck, planck, planck_slope
from ..records import FREEZING_POINT, Array, Real
from ..runtime.core import Output, Plan, formula, kernel
from . import records as tc
from .records import Ancillary, Bands, FallLaws, Rules, Scene, TableAxes

_NEPERS_PER_DECIBEL = f32(math.log(10) / 10)
_SEA_LEVEL_DENSITY = f32(101325 / 288.15)  # as pressure over temperature
# Rows of the scratch array of `cloud_terms`, each over the bands: four rows of radiance per unit of each
# table quantity; radiances; each term's sensitivity to a radiance; and one-sigma shifts of the radiances.
_CLEAR, _BLACK, _MEASURED, _NOISE, _CALIBRATION, _WARMER, _MORE_GAS, _TERMS = range(4, 12)


@formula
def _height_of_temperature(height: Array, profile: Array, temperature: Real, highest: Real) -> Real:
    """The level that is nearest in temperature."""
    best = 0
    for level in range(len(height)):
        gap = abs(profile[TEMPERATURE, level] - temperature)
        if height[level] <= highest and gap < abs(profile[TEMPERATURE, best] - temperature):
            best = level
    return height[best]


def _plan_cloud(
    height: Array, profiles: Array, measured_top: Array, given: Ancillary, warming: Array, rules: Rules
) -> Plan:
    samples = len(profiles)
    return Plan(samples, (Output((samples, 5)), Output((samples, 2)), Output((samples, 3), np.int32)))


@kernel(_plan_cloud)
def place_cloud(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    given: Ancillary,
    warming: Array,
    rules: Rules,
    cloud: Array,
    cuts: Array,
    codes: Array,
) -> None:
    """The cloud's temperatures and heights, the cuts for `cut_layers`, and its first status and cautions.

    `warming` (sample,) is added to the cloud's temperature, wherever that comes from.
    The cuts put the cloud at its middle, which treats the gas inside it correctly to second order.
    """
    profile, top_of = profiles[item], measured_top[item]
    has_profile = not math.isnan(top_of[TEMPERATURE])
    base, kelvin = given.cloud_base_height[item], given.cloud_base_temperature[item]
    thickness = given.cloud_top_height[item] - base
    status, quality = tc.OK, rules.cautions | 0
    if base > rules.highest_base:
        status = tc.CLOUD_TOO_HIGH
    elif math.isnan(kelvin) and not (has_profile and base >= ZERO):
        status = tc.MISSING_INPUT  # unless the spectrum shows a clear sky
    if abs(given.zenith_angle[item]) > f32(tc.LARGEST_ZENITH_ANGLE):
        status = tc.OFF_ZENITH
    uses_gas = has_profile or rules.standard_gas != 0
    if math.isnan(base):
        base = f32(tc.DEFAULT_BASE_HEIGHT)
        if has_profile and not math.isnan(kelvin):
            base = _height_of_temperature(height, profile, kelvin, rules.highest_base)
        quality |= tc.ASSUMED_CLOUD_BASE_HEIGHT if uses_gas else 0
    air = temperature_at(height, profile, base)
    if math.isnan(kelvin) and has_profile:
        kelvin = air
    kelvin += warming[item]
    if not thickness > ZERO:
        thickness, quality = NAN, quality | tc.NO_CLOUD_TOP
    cooling = ZERO
    if thickness > ZERO and has_profile and rules.temperature_gradient:
        cooling = air - temperature_at(height, profile, base + thickness)
    surface = given.surface_temperature[item]
    if math.isnan(surface):
        surface = profile[TEMPERATURE, 0] if has_profile else kelvin
        quality |= 0 if has_profile else tc.ASSUMED_SURFACE_TEMPERATURE
    if uses_gas:
        needed = max(f32(tc.LOWEST_SOUNDING_TOP), base)
        sounded = top_of[TEMPERATURE] >= needed and top_of[H2O] >= needed and top_of[PRESSURE] >= ZERO
        quality |= 0 if sounded and not given.sounding_top_height[item] < needed else tc.STANDARD_ATMOSPHERE
        quality |= 0 if top_of[O3] >= f32(tc.LOWEST_OZONE_TOP) else tc.STANDARD_OZONE
    quality |= 0 if uses_gas and rules.window_gas else tc.NO_GAS_CORRECTION
    quality |= tc.SEVERAL_CLOUD_LAYERS if given.cloud_layers[item] > ONE else 0
    own = cloud[item]
    own[tc.BASE_TEMPERATURE], own[tc.TOP_TEMPERATURE] = kelvin, kelvin - cooling
    own[tc.SURFACE_TEMPERATURE], own[tc.THICKNESS] = surface, thickness
    own[tc.BASE_HEIGHT] = base if uses_gas else NAN
    cuts[item, 0], cuts[item, 1] = base + HALF * thickness if thickness > ZERO else base, ZERO
    codes[item, tc.STATUS], codes[item, tc.QUALITY], codes[item, tc.PHASE] = status, quality, tc.NO_PHASE


def _plan_precipitation(
    height: Array,
    profiles: Array,
    reflectivity: Array,
    velocity: Array,
    base: Array,
    laws: FallLaws,
    bands: Bands,
) -> Plan:
    return Plan(len(profiles), (Output((*bands.radiance.shape, 2)),))


@kernel(_plan_precipitation)
def precipitation_below(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    reflectivity: Array,
    velocity: Array,
    base: Array,
    laws: FallLaws,
    bands: Bands,
    precipitation: Array,
) -> None:
    """Eq. 3 with absorption: dBZ and m s-1 (sample, level), base (sample,) in m -> (sample, band, 2).

    A sample with no reflectivity at any level has no radar, and is NaN.
    """
    rain, snow, warmth, has_radar = ZERO, ZERO, ZERO, False
    for level in range(reflectivity.shape[1]):
        has_radar = has_radar or not math.isnan(reflectivity[item, level])
        if not (
            height[level] < base[item] and math.isfinite(reflectivity[item, level] + velocity[item, level])
        ):
            continue
        bottom = HALF * (height[max(level - 1, 0)] + height[level])
        above = height[level + 1] if level + 1 < len(height) else base[item]
        top = HALF * (height[level] + above) if above < base[item] else base[item]
        kelvin = profiles[item, TEMPERATURE, level]
        kind = 0 if kelvin > f32(FREEZING_POINT) else 1
        # Particles fall faster in thin air (Foote and du Toit 1969).
        thinness = exp(
            f32(0.4) * f32(math.log(profiles[item, PRESSURE, level] / kelvin / _SEA_LEVEL_DENSITY))
        )
        speed = max(abs(velocity[item, level]) * thinness, laws.slowest[kind])
        size_factor = laws.exponent[kind] * f32(math.log(laws.speed_scale[kind] / speed))
        area = (
            laws.scale[kind]
            * exp(_NEPERS_PER_DECIBEL * reflectivity[item, level] + size_factor)
            * (top - bottom)
        )
        rain, snow = (rain, snow + area) if kind else (rain + area, snow)
        warmth += area * kelvin
    for band in range(precipitation.shape[1]):
        depth = rain * laws.absorption_efficiency[0, band] + snow * laws.absorption_efficiency[1, band]
        emissivity = ONE - exp(-depth) if has_radar else NAN
        precipitation[item, band, 0] = emissivity
        black = planck(bands.wavenumber[band], warmth / (rain + snow)) if depth > ZERO else ZERO
        precipitation[item, band, 1] = emissivity * black


@formula
def _fill_band(sample: int, band: int, bands: Bands, scene: Scene, rules: Rules, work: Array) -> Real:
    """The band's radiance as a linear function of the table's quantities. Returns its emissivity (Eq. 5)."""
    cloud, sky, wavenumber = scene.cloud[sample], scene.sky[sample, band], bands.wavenumber[band]
    has_gas = not math.isnan(cloud[tc.BASE_HEIGHT]) and (band > tc.WINDOW_G or rules.window_gas != 0)
    below, seen = (sky[BELOW_EMISSION], sky[BELOW_TRANSMITTANCE]) if has_gas else (ZERO, ONE)
    above, slant = (sky[ABOVE_VIEW], sky[ABOVE_SLANT]) if has_gas else (ZERO, ZERO)
    rising = planck(wavenumber, cloud[tc.SURFACE_TEMPERATURE])
    if has_gas:
        rising = sky[RISING_EMISSION] + sky[RISING_TRANSMITTANCE] * rising
    black = planck(wavenumber, cloud[tc.BASE_TEMPERATURE])
    work[tc.EMISSIVITY, band], work[tc.REFLECTANCE, band] = seen * black - above, rising - above
    work[tc.SLANT, band] = slant - above
    work[tc.RAMP, band] = seen * (planck(wavenumber, cloud[tc.TOP_TEMPERATURE]) - black)
    work[_CLEAR, band], work[_BLACK, band] = below + above, below + seen * black
    measured, through = bands.radiance[sample, band], ONE
    if scene.precipitation[sample, band, 0] > ZERO:  # Eqs. 5 and 7
        through = ONE - min(scene.precipitation[sample, band, 0], f32(0.99))
        measured = (measured - scene.precipitation[sample, band, 1]) / through
    emissivity = (measured - work[_CLEAR, band]) / work[tc.EMISSIVITY, band]
    floor, noise = rules.model_uncertainty * black, bands.noise[sample, band] / through
    work[_MEASURED, band], work[_NOISE, band] = measured, math.sqrt(noise * noise + floor * floor)
    work[_CALIBRATION, band] = rules.calibration_uncertainty
    slope = planck_slope(wavenumber, cloud[tc.BASE_TEMPERATURE], black)
    work[_WARMER, band] = rules.temperature_uncertainty * emissivity * seen * slope
    from_gas = lerp(work[_CLEAR, band], work[_BLACK, band] - black, emissivity)
    work[_MORE_GAS, band] = rules.gas_uncertainty * from_gas if band <= tc.WINDOW_G else ZERO
    return emissivity


@formula
def _ozone_excess(wavenumber: Array, radiance: Array, branch: int) -> tuple[Real, Real, Real]:
    """Section 2.4, steps 2 and 3: a branch's radiance above the background, and its slope in each side."""
    low, high = wavenumber[tc.LOW_SIDE], wavenumber[tc.HIGH_SIDE]
    low_kelvin = inverse_planck(low, radiance[tc.LOW_SIDE])
    high_kelvin = inverse_planck(high, radiance[tc.HIGH_SIDE])
    along = (wavenumber[branch] - low) / (high - low)
    kelvin = lerp(low_kelvin, high_kelvin, along)
    background = planck(wavenumber[branch], kelvin)
    slope = planck_slope(wavenumber[branch], kelvin, background)
    return (
        radiance[branch] - background,
        -slope * (ONE - along) / planck_slope(low, low_kelvin, radiance[tc.LOW_SIDE]),
        -slope * along / planck_slope(high, high_kelvin, radiance[tc.HIGH_SIDE]),
    )


@formula
def _ozone_transmittance(wavenumber: Array, work: Array) -> Real:
    """Steps 4 to 6, scaled to be 1 for a clear sky and 0 for a black cloud, with ozone below it or not."""
    sensitivity, transmittance = work[_TERMS + tc.OZONE_TERM], ZERO
    span = wavenumber[tc.R_BRANCH] - wavenumber[tc.P_BRANCH]
    along = (wavenumber[tc.OZONE_WINDOW] - wavenumber[tc.P_BRANCH]) / span
    for branch in range(tc.P_BRANCH, tc.R_BRANCH + 1):
        share = along if branch == tc.R_BRANCH else ONE - along
        excess, per_low, per_high = _ozone_excess(wavenumber, work[_MEASURED], branch)
        black = _ozone_excess(wavenumber, work[_BLACK], branch)[0]
        signal = _ozone_excess(wavenumber, work[_CLEAR], branch)[0] - black
        gain = share / signal if signal > f32(tc.LEAST_OZONE_SIGNAL) else NAN
        transmittance += gain * (excess - black)
        sensitivity[branch] = gain
        sensitivity[tc.LOW_SIDE] += gain * per_low
        sensitivity[tc.HIGH_SIDE] += gain * per_high
    return transmittance


@formula
def _ask_transmittance(term: int, scale: Real, measured: Real, weights: Array, target: Array) -> None:
    """Make a term the table's transmittance at 1040 cm-1, less `measured`."""
    for quantity in range(32):
        weights[term, quantity] = ZERO
    weights[term, 4 * tc.OZONE_WINDOW + tc.EMISSIVITY] = -scale
    weights[term, 4 * tc.OZONE_WINDOW + tc.REFLECTANCE] = -scale
    target[term] = scale * (measured - ONE)


@formula
def _fill_query(work: Array, bands: int, weights: Array, target: Array) -> None:
    for term in range(4):
        target[term] = ZERO
        for quantity in range(32):
            weights[term, quantity] = ZERO
        for band in range(bands):
            target[term] += work[_TERMS + term, band] * (work[_MEASURED, band] - work[_CLEAR, band])
            for quantity in range(4):
                weights[term, 4 * band + quantity] = work[_TERMS + term, band] * work[quantity, band]
    _ask_transmittance(tc.TRANSMITTANCE, ONE, ZERO, weights, target)


@formula
def _fill_covariance(work: Array, bands: int, covariance: Array) -> None:
    for i in range(4):
        for j in range(4):
            covariance[i, j] = ZERO
            for band in range(bands):
                covariance[i, j] += (
                    work[_TERMS + i, band] * work[_TERMS + j, band] * work[_NOISE, band] * work[_NOISE, band]
                )
    for source in range(_CALIBRATION, _MORE_GAS + 1):
        for i in range(4):
            work[_TERMS + i, tc.OZONE_WINDOW] = ZERO  # the unmeasured band's column is free
            for band in range(bands):
                work[_TERMS + i, tc.OZONE_WINDOW] += work[_TERMS + i, band] * work[source, band]
        for i in range(4):
            for j in range(4):
                covariance[i, j] += work[_TERMS + i, tc.OZONE_WINDOW] * work[_TERMS + j, tc.OZONE_WINDOW]


@formula
def _screen(status: int, observed: Array, precipitation: Real, rules: Rules) -> int:
    emissivity = observed[tc.WINDOW_B]
    if status == tc.CLOUD_TOO_HIGH or status == tc.OFF_ZENITH:
        return status
    if not math.isfinite(
        emissivity + observed[tc.WINDOW_E] + (ZERO if rules.phase else observed[tc.WINDOW_G])
    ):
        return tc.MISSING_INPUT
    if precipitation > f32(tc.HEAVY_PRECIPITATION_EMISSIVITY):
        return tc.HEAVY_PRECIPITATION
    is_possible = f32(tc.IMPOSSIBLE_EMISSIVITY[0]) < emissivity < f32(tc.IMPOSSIBLE_EMISSIVITY[1])
    if is_possible and emissivity < rules.clear_emissivity:
        return tc.CLEAR
    if status != tc.OK:
        return status
    if not is_possible:
        return tc.NO_SOLUTION
    return tc.OPAQUE if emissivity > rules.opaque_emissivity else tc.OK


def _plan_terms(bands: Bands, scene: Scene, axes: TableAxes, rules: Rules) -> Plan:
    n = len(scene.cloud)
    query = Output((n, 5, 32), interleaved=True), Output((n, 5), interleaved=True)
    results = (
        Output((n, 4, 4)),
        Output((n, 9)),
        Output((n, 3), np.int32),
        Output((n, 2)),
        Output((n, 2), np.int32),
    )
    return Plan(n, (*query, *results), Output((_TERMS + 4, 8)))


@kernel(_plan_terms)
def cloud_terms(
    item: int,
    scratch: Array,
    bands: Bands,
    scene: Scene,
    axes: TableAxes,
    rules: Rules,
    weights: Array,
    target: Array,
    covariance: Array,
    observed: Array,
    codes: Array,
    slices: Array,
    fitted_terms: Array,
) -> None:
    """The search's query, the covariance of its first four terms, and where to try liquid and ice."""
    own, cloud, terms = observed[item], scene.cloud[item], scratch[_TERMS:]
    quality = scene.codes[item, tc.QUALITY] | 0
    has_ozone_band = math.isfinite(bands.radiance[item, tc.P_BRANCH] + cloud[tc.BASE_HEIGHT])
    for band in range(8):
        for term in range(4):
            terms[term, band] = ZERO
    for band in range(7 if has_ozone_band else 3):
        emissivity = _fill_band(item, band, bands, scene, rules, scratch)
        if band <= tc.WINDOW_G:
            own[band] = emissivity
    terms[tc.FIRST_WINDOW, tc.WINDOW_B] = ONE / scratch[tc.EMISSIVITY, tc.WINDOW_B]
    terms[tc.DIFFERENCE, tc.WINDOW_B] = rules.difference_weight / scratch[tc.EMISSIVITY, tc.WINDOW_B]
    terms[tc.DIFFERENCE, tc.WINDOW_E] = -rules.difference_weight / scratch[tc.EMISSIVITY, tc.WINDOW_E]
    terms[tc.THIRD_WINDOW, tc.WINDOW_G] = ONE / scratch[tc.EMISSIVITY, tc.WINDOW_G]
    used = 3 if math.isfinite(own[tc.WINDOW_G]) else 2
    transmittance = scene.ozone_transmittance[item]
    is_given = not math.isnan(transmittance)
    if has_ozone_band and used == 3 and not is_given:
        transmittance = _ozone_transmittance(bands.wavenumber, scratch)
        used = 3 if math.isnan(transmittance) else 7
        for band in range(7):
            terms[tc.OZONE_TERM, band] = (
                rules.ozone_weight * terms[tc.OZONE_TERM, band] if used == 7 else ZERO
            )
    has_term = not math.isnan(transmittance)
    is_trusted = is_given or rules.ozone == tc.OZONE_ALWAYS or not quality & tc.STANDARD_OZONE
    quality |= 0 if has_term and is_trusted and rules.ozone != tc.OZONE_OFF else tc.NO_OZONE_TERM
    own[tc.OBSERVED_TRANSMITTANCE] = transmittance

    falling = scene.precipitation[item, tc.WINDOW_B, 0]
    quality |= tc.NO_PRECIPITATION_CORRECTION if math.isnan(falling) else 0
    quality |= tc.PRECIPITATION if falling > f32(tc.NOTABLE_PRECIPITATION) else 0
    status, phase = _screen(scene.codes[item, tc.STATUS], own, falling, rules), rules.phase + 0
    coldest = min(cloud[tc.BASE_TEMPERATURE], cloud[tc.TOP_TEMPERATURE])
    warmest = max(cloud[tc.BASE_TEMPERATURE], cloud[tc.TOP_TEMPERATURE])
    if status == tc.OK and phase == tc.NO_PHASE and rules.phase_by_temperature:
        if warmest < f32(tc.HOMOGENEOUS_FREEZING):
            phase = tc.ICE
        elif coldest > f32(FREEZING_POINT) and cloud[tc.THICKNESS] > ZERO:
            phase = tc.LIQUID
        quality |= tc.PHASE_FROM_TEMPERATURE if phase else 0
    codes[item, tc.STATUS], codes[item, tc.QUALITY], codes[item, tc.PHASE] = status, quality, phase
    for column in range(tc.LIQUID_SLICE, len(own)):
        own[column] = NAN
    if status == tc.OK:
        below, along = level_below(axes.slice_temperature, HALF * (coldest + warmest))
        own[tc.LIQUID_SLICE] = f32(below) + along
        span = axes.slice_temperature[below + 1] - axes.slice_temperature[below]
        is_held = (
            not axes.slice_temperature[0]
            <= HALF * (coldest + warmest)
            < axes.slice_temperature[len(axes.slice_temperature) - 1]
        )
        own[tc.SLICE_WARMING] = ZERO if is_held else rules.temperature_uncertainty / span
        for term in range(3):
            own[tc.TERM_WARMING + term] = ZERO
            for band in range(used):
                own[tc.TERM_WARMING + term] += terms[term, band] * scratch[_WARMER, band]
    is_open = status == tc.OK and phase == tc.NO_PHASE
    slices[item, 0] = own[tc.LIQUID_SLICE] if is_open else NAN
    slices[item, 1] = f32(len(axes.slice_temperature)) if is_open else NAN
    fitted_terms[item, 0] = fitted_terms[item, 1] = 2

    is_direct = has_term and (is_given or rules.model_ozone_steps == 0)
    _fill_query(scratch, used if status == tc.OK else 0, weights[item], target[item])
    _fill_covariance(scratch, used if status == tc.OK else 0, covariance[item])
    if status == tc.OK and is_direct:
        _ask_transmittance(tc.OZONE_TERM, rules.ozone_weight, transmittance, weights[item], target[item])
    if status == tc.OK and has_term:
        climatological = f32(3) if quality & tc.STANDARD_OZONE and not is_given else ONE
        spread = rules.ozone_weight * rules.ozone_uncertainty * climatological * transmittance
        covariance[item, tc.OZONE_TERM, tc.OZONE_TERM] += spread * spread

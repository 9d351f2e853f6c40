"""The three ice indices of Ehrlich et al. 2008, and a phase from them."""

import math

from ...arrays import Array, Real
from ...codes import Verdict
from ...maths.arithmetic import NAN, ONE, ZERO, clamp, exp, f32, lerp, log_ratio
from ...maths.records import LEAST_BAND_COVERAGE
from ...runtime.core import Output, Plan, formula, kernel
from . import records as ii
from .records import Phase, Quality, SolarResult, Status, Weight

_COVERAGE, _PERCENT, _MIDDLE = f32(LEAST_BAND_COVERAGE), f32(100), f32(1625)
_C0, _C1, _C2, _C3 = map(f32, ii.PAPER_CURVE)


@kernel(lambda upward, downward, factor: Plan(upward.size, (Output(upward.shape),)))
def spectral_ratio(
    item: int, scratch: Array, upward: Array, downward: Array, factor: float, ratio: Array
) -> None:
    """factor * upward / downward, each (sample, channel); NaN in the dark."""
    sample, channel = divmod(item, upward.shape[1])
    incident = downward[sample, channel]
    ratio[sample, channel] = factor * upward[sample, channel] / incident if incident > ZERO else NAN


@formula
def _point(spectrum: Array, weights: Array) -> tuple[Real, Real]:
    """The weighted mean of the channels that are present, and its noise relative to a channel's."""
    total, value, squares = ZERO, ZERO, ZERO
    for k in range(len(spectrum)):
        if weights[k] > ZERO and spectrum[k] == spectrum[k]:
            total += weights[k]
            value += weights[k] * spectrum[k]
            squares += weights[k] * weights[k]
    return (value / total, f32(math.sqrt(squares)) / total) if total > ZERO else (NAN, NAN)


@formula
def _slope_index(
    spectrum: Array, channels: ii.Channels, reference: Real, its_noise: Real
) -> tuple[Real, Real]:
    """Eq. 1, and its uncertainty per unit of relative noise."""
    wanted, count, sum_x, sum_y, sum_xx, sum_xy = ZERO, ZERO, ZERO, ZERO, ZERO, ZERO
    for k in range(len(spectrum)):
        wanted += channels.weights[Weight.in_slope, k]
        if channels.weights[Weight.in_slope, k] > ZERO and spectrum[k] == spectrum[k]:
            x, y = (channels.wavelength[k] - _MIDDLE) / f32(ii.SLOPE_RANGE), spectrum[k] - reference
            count = count + ONE
            sum_x = sum_x + x
            sum_y = sum_y + y
            sum_xx = sum_xx + x * x
            sum_xy = sum_xy + x * y
    if wanted == ZERO or count < _COVERAGE * wanted or not reference > ZERO:
        return NAN, NAN
    spread = sum_xx - sum_x * sum_x / count
    slope = (sum_xy - sum_x * sum_y / count) / (spread * reference)
    return _PERCENT * slope, _PERCENT * f32(math.sqrt(ONE / spread + slope * slope * its_noise * its_noise))


@formula
def _component_ratio(spectrum: Array, weights: Array) -> tuple[Real, Real]:
    """PC_I / PC_W, and its uncertainty per unit of relative noise. A missing channel takes the one before."""
    wanted, count, held = ZERO, ZERO, NAN
    for k in range(len(spectrum) - 1, -1, -1):
        if weights[Weight.liquid_component, k] != ZERO:
            wanted += ONE
            if spectrum[k] == spectrum[k]:
                count, held = count + ONE, spectrum[k]
    if wanted == ZERO or count < _COVERAGE * wanted:
        return NAN, NAN
    liquid, ice, liquid_squares, ice_squares, cross = ZERO, ZERO, ZERO, ZERO, ZERO
    for k in range(len(spectrum)):
        if weights[Weight.liquid_component, k] != ZERO:
            held = spectrum[k] if spectrum[k] == spectrum[k] else held
            a, b = weights[Weight.liquid_component, k] * held, weights[Weight.ice_component, k] * held
            liquid, ice = liquid + a, ice + b
            liquid_squares = liquid_squares + a * a
            ice_squares = ice_squares + b * b
            cross = cross + a * b
    if not liquid > ZERO:
        return NAN, NAN
    ratio = ice / liquid
    variance = ice_squares - f32(2) * ratio * cross + ratio * ratio * liquid_squares
    return ratio, f32(math.sqrt(abs(variance))) / liquid


@formula
def _cell(position: Real, size: int) -> tuple[int, Real]:
    node = min(int(max(position, ZERO)), size - 2)
    return node, clamp(position - f32(node), ZERO, ONE)


@formula
def _curve_value(curves: Array, sun: Real, surface: Real, depth: int, quantity: int) -> Real:
    i, along = _cell(sun / f32(ii.SUN_STEP), curves.shape[0])
    j, across = _cell(surface / f32(ii.SURFACE_STEP), curves.shape[1])
    darker = lerp(curves[i, j, depth, quantity], curves[i + 1, j, depth, quantity], along)
    brighter = lerp(curves[i, j + 1, depth, quantity], curves[i + 1, j + 1, depth, quantity], along)
    return lerp(darker, brighter, across)


@formula
def _liquid_twin(curves: Array, sun: Real, surface: Real, reflectance: Real) -> tuple[Real, Real, Real]:
    """The thickest liquid cloud this bright: optical depth, albedo, and d albedo / d reflectance.

    Beyond the curve the albedo is NaN, and the optical depth is 0 or NaN.
    """
    upper = _curve_value(curves, sun, surface, curves.shape[2] - 1, 0)
    if not reflectance <= upper:
        return NAN, NAN, NAN
    for node in range(curves.shape[2] - 2, -1, -1):
        lower = _curve_value(curves, sun, surface, node, 0)
        if lower < reflectance:
            along = (reflectance - lower) / (upper - lower)
            thin = _curve_value(curves, sun, surface, node, 1)
            thick = _curve_value(curves, sun, surface, node + 1, 1)
            depth = exp(f32(ii.LOG_DEPTH_FIRST) + f32(ii.LOG_DEPTH_STEP) * (f32(node) + along))
            return depth, lerp(thin, thick, along), (thick - thin) / (upper - lower)
        upper = lower
    return ZERO, NAN, NAN


@formula
def _phase(slope: Real, pca: Real, anisotropy: Real, rules: ii.SolarRules) -> int:
    if slope != slope and pca != pca:
        return Phase.UNCERTAIN
    if not (slope > rules.slope_mixed or pca > rules.pca_mixed):
        return Phase.UNCERTAIN if anisotropy > rules.anisotropy_ice else Phase.LIQUID
    if slope != slope:
        return Phase.MIXED if anisotropy <= rules.anisotropy_ice else Phase.UNCERTAIN
    return Phase.ICE if slope >= rules.slope_ice and not anisotropy <= rules.anisotropy_ice else Phase.MIXED


@formula
def _surface(given: ii.Given, sample: int, rules: ii.SolarRules) -> tuple[Real, Real, bool]:
    """Its albedo at 645 nm, the root of the least radius that its grains may have, and if it is known."""
    albedo, grains = (
        given.surface_albedo[sample],
        ONE if rules.has_spectrum else given.snow_grain_radius[sample],
    )
    is_known = albedo == albedo or grains == grains or rules.surface_albedo != f32(ii.WATER_ALBEDO)
    if albedo != albedo:
        albedo = (
            exp(-rules.visible_darkness * f32(math.sqrt(grains)))
            if grains == grains
            else rules.surface_albedo
        )
    finest = f32(ii.GRAIN_MARGIN) * grains if grains == grains else f32(ii.FINEST_GRAINS)
    return albedo, f32(math.sqrt(finest)), is_known


@formula
def _without_surface(
    spectrum: Array, channels: ii.Channels, curves: Array, sun: Real, cover: Real, root: Real, rest: Array
) -> Real:
    """Fill `rest` with the spectrum less the most that the surface can add, and return that share at 1640 nm.

    No cloud as bright lets more through than one that absorbs nothing, as those of the curves.
    """
    for k in range(len(spectrum)):
        rest[k] = cover * exp(-root * channels.darkness[k])
    ground, seen = (
        _point(rest, channels.weights[Weight.at_1640])[0],
        _point(spectrum, channels.weights[Weight.at_1640])[0],
    )
    depth, both_ways = _liquid_twin(curves, sun, ground, seen)[0], ONE
    if depth > ZERO and seen > f32(ii.BARE_MARGIN) * ground:
        node = int((log_ratio(depth, ONE) - f32(ii.LOG_DEPTH_FIRST)) / f32(ii.LOG_DEPTH_STEP))
        both_ways = (
            _curve_value(curves, sun, ground, node, 0) - _curve_value(curves, sun, ZERO, node, 0)
        ) / ground
    both_ways = ZERO if seen == seen and (depth != depth or not ground > f32(1e-3)) else both_ways
    for k in range(len(spectrum)):
        rest[k] = spectrum[k] - both_ways * rest[k]
    return both_ways * ground / seen


def _plan(reflectance: Array, *others: object) -> Plan:
    return Plan(
        len(reflectance), (Output((len(reflectance), SolarResult.width)),), Output(reflectance.shape[1:])
    )


@kernel(_plan)
def ice_indices(
    item: int,
    scratch: Array,
    reflectance: Array,
    albedo: Array,
    given: ii.Given,
    channels: ii.Channels,
    liquid: ii.LiquidClouds,
    rules: ii.SolarRules,
    result: Array,
) -> None:
    """reflectance and albedo (sample, channel) -> a SolarResult."""
    own = result[item]
    spectrum = reflectance[item]
    sun = given.solar_zenith_angle[item]
    usual_sun = sun if sun == sun else f32(ii.PAPER_SUN)
    surface, root, is_known = _surface(given, item, rules)
    infrared, its_noise = _point(spectrum, channels.weights[Weight.at_1640])
    slope, slope_noise = _slope_index(spectrum, channels, infrared, its_noise)
    ratio, ratio_noise = _component_ratio(spectrum, channels.weights)
    node, along = _cell(usual_sun / f32(ii.SUN_STEP), len(liquid.pca_offset))
    offset = lerp(liquid.pca_offset[node], liquid.pca_offset[node + 1], along)
    pca = _PERCENT * (ratio - offset)
    visible = _point(spectrum, channels.weights[Weight.at_645])[0]
    measured = _point(albedo[item], channels.weights[Weight.at_645])[0]
    depth, expected, growth = NAN, NAN, NAN
    if sun == sun:
        depth, expected, growth = _liquid_twin(liquid.curves, sun, surface, visible)
    if rules.uses_polynomial:
        curve = _C0 + visible * (_C1 + visible * (_C2 + visible * _C3))
        expected = visible / curve
        growth = (ONE - expected * (_C1 + visible * (f32(2) * _C2 + f32(3) * visible * _C3))) / curve
    has_visible, is_bright = visible > ZERO and measured > ZERO, surface > rules.brightest_surface
    anisotropy = expected / measured if has_visible else NAN  # Eq. 4: the reflectance cancels
    top = NAN if is_bright or sun < rules.highest_sun else anisotropy
    phase, is_hidden = _phase(slope, pca, top, rules), True
    # Snow can only look icy. An unknown surface may hold as much of it as the scene is bright.
    may_mislead = (
        slope > rules.slope_mixed
        or pca > rules.pca_mixed
        or (rules.has_spectrum != 0 and infrared == infrared)
    )
    if may_mislead and (surface > f32(ii.DARK_SURFACE) or not is_known):
        cover = (
            surface * exp(rules.visible_darkness * root) if is_known else visible / f32(ii.SNOW_REFLECTANCE)
        )
        share = _without_surface(
            spectrum,
            channels,
            liquid.curves,
            usual_sun,
            cover if cover < ONE or rules.has_spectrum else ONE,
            root,
            scratch,
        )
        bare_slope = _slope_index(scratch, channels, (ONE - share) * infrared, its_noise)[0]
        bare_pca = _PERCENT * (_component_ratio(scratch, channels.weights)[0] - offset)
        is_hidden = (
            share < f32(ii.LARGEST_SURFACE_SHARE) and _phase(bare_slope, bare_pca, top, rules) == phase
        )
    quality = (
        Quality.NO_SLOPE_CHANNELS * (slope != slope)
        + Quality.NO_PCA_CHANNELS * (pca != pca)
        + Quality.NO_ANISOTROPY_CHANNELS * (not has_visible)
        + Quality.SUN_TOO_HIGH * (sun < rules.highest_sun)
        + Quality.BRIGHT_SURFACE * is_bright
        + Quality.NO_SOLAR_ZENITH_ANGLE * (sun != sun)
        + Quality.BEYOND_LIQUID_CURVE * (has_visible and sun == sun and anisotropy != anisotropy)
        + Quality.ICE_UNLESS_OVER_SNOW * (not is_hidden and not is_known)
    )
    status = Status.OK
    if sun > rules.lowest_sun:
        status = Status.NIGHT
    elif depth < rules.least_optical_depth and not is_bright:
        status = Status.TOO_THIN
    elif not is_hidden and is_known:
        status = Status.SURFACE_NOT_HIDDEN
    elif not is_hidden and (slope >= f32(ii.SNOW_SLOPE) or not visible < f32(ii.SNOW_REFLECTANCE)):
        status = Status.COULD_BE_SNOW
    elif infrared < rules.least_reflectance:
        status = Status.TOO_THIN
    elif slope != slope and pca != pca and anisotropy != anisotropy:
        status = Status.NO_MEASUREMENT
    own[Verdict.status], own[Verdict.quality], own[SolarResult.phase] = f32(status), f32(quality), ZERO
    for column in range(SolarResult.ice_index_slope, SolarResult.width):
        own[column] = NAN
    if status == Status.OK:
        own[SolarResult.phase] = f32(phase)
        own[SolarResult.ice_index_slope] = slope
        own[SolarResult.ice_index_slope_uncertainty] = rules.channel_noise * slope_noise
        own[SolarResult.ice_index_pca] = pca
        own[SolarResult.ice_index_pca_uncertainty] = _PERCENT * rules.channel_noise * ratio_noise
        from_reflectance = rules.reflectance_uncertainty * growth * visible / expected
        relative = f32(
            math.sqrt(
                from_reflectance * from_reflectance + rules.albedo_uncertainty * rules.albedo_uncertainty
            )
        )
        own[SolarResult.ice_index_anisotropy] = anisotropy
        own[SolarResult.ice_index_anisotropy_uncertainty] = anisotropy * relative
        own[SolarResult.apparent_optical_depth] = NAN if is_bright else depth

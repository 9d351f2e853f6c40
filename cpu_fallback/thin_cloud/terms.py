"""Thin-cloud, before the search: the cloud's surroundings and the terms of Garrett and Zhao 2013, Eq. 9."""

import numpy as np

from ...kernels.gas.records import H2O, O3, PRESSURE, TEMPERATURE
from ...kernels.records import FREEZING_POINT, Array
from ...kernels.thin_cloud import records as tc
from ...kernels.thin_cloud.records import Ancillary, Bands, FallLaws, Rules, Scene, TableAxes
from ...numerics.planck import blackbody, brightness_temperature
from ...numerics.rows import interpolate_rows

_SIDES, _BRANCHES = [tc.LOW_SIDE, tc.HIGH_SIDE], [tc.P_BRANCH, tc.R_BRANCH]


def place_cloud(
    height: Array, profiles: Array, measured_top: Array, given: Ancillary, warming: Array, rules: Rules
) -> tuple[Array, Array, Array]:
    """`cloud` (sample, 5), the cuts for `cut_layers` (sample, 2) and `codes` (sample, 3)."""
    air, has_profile = profiles[:, TEMPERATURE], np.isfinite(measured_top[:, TEMPERATURE])
    uses_gas = has_profile | bool(rules.standard_gas)
    has_base, has_kelvin = np.isfinite(given.cloud_base_height), np.isfinite(given.cloud_base_temperature)
    gaps = np.where(height <= rules.highest_base, abs(air - given.cloud_base_temperature[:, None]), np.inf)
    guess = np.where(has_profile & has_kelvin, height[gaps.argmin(axis=1)], tc.DEFAULT_BASE_HEIGHT)
    base = np.where(has_base, given.cloud_base_height, guess)
    thickness = given.cloud_top_height - given.cloud_base_height
    thickness = np.where(thickness > 0, thickness, np.nan)
    top = base + np.nan_to_num(thickness)
    at_base, at_top = np.where(
        has_profile, interpolate_rows(height, air, np.column_stack([base, top])).T, np.nan
    )
    kelvin = np.where(has_kelvin, given.cloud_base_temperature, at_base) + warming
    cooling = np.nan_to_num(at_base - at_top) * bool(rules.temperature_gradient)
    has_surface = np.isfinite(given.surface_temperature)
    surface = np.select([has_surface, has_profile], [given.surface_temperature, air[:, 0]], kelvin)

    reach = np.minimum(measured_top[:, TEMPERATURE], measured_top[:, H2O])
    needed = np.maximum(tc.LOWEST_SOUNDING_TOP, base)
    sounded = (reach >= needed) & (measured_top[:, PRESSURE] >= 0) & ~(given.sounding_top_height < needed)
    cautions = {
        tc.ASSUMED_CLOUD_BASE_HEIGHT: uses_gas & ~has_base,
        tc.NO_CLOUD_TOP: np.isnan(thickness),
        tc.ASSUMED_SURFACE_TEMPERATURE: ~has_surface & ~has_profile,
        tc.STANDARD_ATMOSPHERE: uses_gas & ~sounded,
        tc.STANDARD_OZONE: uses_gas & ~(measured_top[:, O3] >= tc.LOWEST_OZONE_TOP),
        tc.NO_GAS_CORRECTION: ~(uses_gas & bool(rules.window_gas)),
        tc.SEVERAL_CLOUD_LAYERS: given.cloud_layers > 1,
    }
    failures = {
        tc.OFF_ZENITH: abs(given.zenith_angle) > tc.LARGEST_ZENITH_ANGLE,
        tc.CLOUD_TOO_HIGH: given.cloud_base_height > rules.highest_base,
        tc.MISSING_INPUT: ~has_kelvin & ~(has_profile & has_base),
    }
    status = np.select(list(failures.values()), list(failures), tc.OK)
    quality = rules.cautions + sum(bit * holds for bit, holds in cautions.items())
    cloud = np.column_stack([kelvin, kelvin - cooling, surface, np.where(uses_gas, base, np.nan), thickness])
    return (
        cloud,
        np.column_stack([(base + top) / 2, 0 * base]),
        np.column_stack([status, quality, 0 * status]),
    )


def precipitation_below(
    height: Array,
    profiles: Array,
    reflectivity: Array,
    velocity: Array,
    base: Array,
    laws: FallLaws,
    bands: Bands,
) -> Array:
    """Emissivity and emitted radiance (sample, band, 2); NaN where there is no radar."""
    levels = reflectivity.shape[1]
    kelvin, pressure = profiles[:, TEMPERATURE, :levels], profiles[:, PRESSURE, :levels]
    height = np.append(height, np.inf)
    middles = np.append(height[0], (height[1:] + height[:-1]) / 2)[: levels + 1]
    edges = np.where(height[: levels + 1] < base[:, None], middles, base[:, None])
    kind = (kelvin <= FREEZING_POINT).astype(int)
    speed = np.maximum(abs(velocity) * (pressure / kelvin / (101325 / 288.15)) ** 0.4, laws.slowest[kind])
    per_metre = (
        laws.scale[kind] * 10 ** (reflectivity / 10) * (laws.speed_scale[kind] / speed) ** laws.exponent[kind]
    )
    area = np.nan_to_num(per_metre * np.diff(edges, axis=1))
    emissivity = -np.expm1(-np.einsum("sl,slb->sb", area, laws.absorption_efficiency[kind]))
    emissivity[np.isnan(reflectivity).all(axis=1)] = np.nan
    mean_kelvin = (area * kelvin).sum(axis=1) / area.sum(axis=1)
    black = np.nan_to_num(blackbody(bands.wavenumber[:7], mean_kelvin)[0])
    return np.stack([emissivity, emissivity * black], axis=2)


def _ozone_transmittance(wavenumber: Array, measured: Array, clear: Array, black: Array) -> Array:
    """Section 2.4, from band radiances (sample, 7)."""
    along = (wavenumber[_BRANCHES] - wavenumber[tc.LOW_SIDE]) / np.diff(wavenumber[_SIDES])

    def excess(radiance: Array) -> Array:
        low, high = brightness_temperature(wavenumber[_SIDES], radiance[:, _SIDES]).T
        kelvin = low[:, None] + along * (high - low)[:, None]
        return radiance[:, _BRANCHES] - np.einsum("sbb->sb", blackbody(wavenumber[_BRANCHES], kelvin)[0])

    signal = excess(clear) - excess(black)
    p, r = ((excess(measured) - excess(black)) / np.where(signal > tc.LEAST_OZONE_SIGNAL, signal, np.nan)).T
    return p + (r - p) * (wavenumber[tc.OZONE_WINDOW] - wavenumber[tc.P_BRANCH]) / np.diff(
        wavenumber[_BRANCHES]
    )


def _screen(status: Array, emissivity: Array, falling: Array, rules: Rules) -> Array:
    first = emissivity[:, tc.WINDOW_B]
    possible = (first > tc.IMPOSSIBLE_EMISSIVITY[0]) & (first < tc.IMPOSSIBLE_EMISSIVITY[1])
    in_order = (
        (np.isin(status, [tc.CLOUD_TOO_HIGH, tc.OFF_ZENITH]), status),
        (~np.isfinite(emissivity[:, : 2 if rules.phase else 3]).all(axis=1), tc.MISSING_INPUT),
        (falling > tc.HEAVY_PRECIPITATION_EMISSIVITY, tc.HEAVY_PRECIPITATION),
        (possible & (first < rules.clear_emissivity), tc.CLEAR),
        (status != tc.OK, status),
        (~possible, tc.NO_SOLUTION),
        (first > rules.opaque_emissivity, tc.OPAQUE),
    )
    return np.select([holds for holds, _ in in_order], [code for _, code in in_order], tc.OK)


def cloud_terms(bands: Bands, scene: Scene, axes: TableAxes, rules: Rules) -> tuple[Array, ...]:
    """The query's weights and target, its covariance, `observed`, `codes`, and the two trial searches."""
    cloud, wavenumber, samples = scene.cloud, bands.wavenumber[:7], len(scene.cloud)
    is_window = np.arange(7) <= tc.WINDOW_G
    has_gas = np.isfinite(cloud[:, [tc.BASE_HEIGHT]]) & (~is_window | bool(rules.window_gas))
    sky = np.where(has_gas[..., None], scene.sky, [0, 1, 0, 1, 0, 0])
    below, seen, rising_air, rising_through, above, slant = np.moveaxis(sky, 2, 0)
    base, slope = blackbody(wavenumber, cloud[:, tc.BASE_TEMPERATURE])
    top = blackbody(wavenumber, cloud[:, tc.TOP_TEMPERATURE])[0]
    rising = rising_air + rising_through * blackbody(wavenumber, cloud[:, tc.SURFACE_TEMPERATURE])[0]
    clear, black = below + above, below + seen * base
    per_quantity = np.stack([black - clear, rising - above, slant - above, seen * (top - base)], axis=2)
    through = 1 - np.minimum(np.nan_to_num(scene.precipitation[..., 0]), 0.99)
    measured = (bands.radiance - np.nan_to_num(scene.precipitation[..., 1])) / through  # Eqs. 5 and 7
    emissivity = (measured - clear) / (black - clear)

    is_given = np.isfinite(scene.ozone_transmittance)
    derived = _ozone_transmittance(bands.wavenumber, measured, clear, black)
    derived[is_given | ~has_gas[:, tc.P_BRANCH] | np.isnan(emissivity[:, tc.WINDOW_G])] = np.nan
    transmittance = np.where(is_given, scene.ozone_transmittance, derived)
    terms = np.zeros((samples, 4, 7))
    per_radiance = 1 / (black - clear)
    terms[:, tc.FIRST_WINDOW, tc.WINDOW_B] = per_radiance[:, tc.WINDOW_B]
    terms[:, tc.DIFFERENCE, :2] = rules.difference_weight * per_radiance[:, :2] * [1, -1]
    terms[:, tc.THIRD_WINDOW, tc.WINDOW_G] = per_radiance[:, tc.WINDOW_G] * np.isfinite(
        emissivity[:, tc.WINDOW_G]
    )
    for band in _SIDES + _BRANCHES:
        step = 1e-6 * np.eye(7)[band]
        up, down = (
            _ozone_transmittance(bands.wavenumber, measured + sign * step, clear, black) for sign in (1, -1)
        )
        terms[:, tc.OZONE_TERM, band] = np.where(
            np.isnan(derived), 0, rules.ozone_weight * (up - down) / 2e-6
        )

    def project(radiances: Array) -> Array:
        return np.where(terms == 0, 0, terms * radiances[:, None])

    weights, target = np.zeros((samples, 5, 8, 4)), np.zeros((samples, 5))
    weights[:, :4, :7] = np.stack([project(per_quantity[..., k]) for k in range(4)], axis=3)
    target[:, :4] = project(measured - clear).sum(axis=2)
    weights[:, tc.TRANSMITTANCE, tc.OZONE_WINDOW, [tc.EMISSIVITY, tc.REFLECTANCE]] = -1
    target[:, tc.TRANSMITTANCE] = -1
    direct = np.isfinite(transmittance) & (is_given | (not rules.model_ozone_steps))
    weights[direct, tc.OZONE_TERM] = rules.ozone_weight * weights[direct, tc.TRANSMITTANCE]
    target[direct, tc.OZONE_TERM] = rules.ozone_weight * (transmittance[direct] - 1)

    quality = scene.codes[:, tc.QUALITY]
    climatological = (quality & tc.STANDARD_OZONE > 0) & ~is_given
    correlated = (
        np.full_like(base, rules.calibration_uncertainty),
        rules.temperature_uncertainty * emissivity * seen * slope,
        np.where(is_window, rules.gas_uncertainty * (clear + emissivity * (black - base - clear)), 0),
    )
    independent = project(np.hypot(bands.noise / through, rules.model_uncertainty * base))
    shifts = np.dstack([independent, *(project(shift).sum(axis=2) for shift in correlated)])
    covariance = shifts @ shifts.swapaxes(1, 2)
    from_ozone = rules.ozone_weight * rules.ozone_uncertainty * np.where(climatological, 3, 1) * transmittance
    covariance[:, tc.OZONE_TERM, tc.OZONE_TERM] += np.nan_to_num(from_ozone) ** 2

    falling, kelvins = (
        scene.precipitation[:, tc.WINDOW_B, 0],
        cloud[:, [tc.BASE_TEMPERATURE, tc.TOP_TEMPERATURE]],
    )
    status = _screen(scene.codes[:, tc.STATUS], emissivity, falling, rules)
    for values in (weights, target, covariance):
        values[status != tc.OK, :4] = 0
    frozen = kelvins.max(axis=1) < tc.HOMOGENEOUS_FREEZING
    melted = (kelvins.min(axis=1) > FREEZING_POINT) & (cloud[:, tc.THICKNESS] > 0)
    by_temperature = (
        (frozen | melted) & (status == tc.OK) & bool(rules.phase_by_temperature and not rules.phase)
    )
    phase = np.where(by_temperature, np.where(frozen, tc.ICE, tc.LIQUID), rules.phase)
    distrusted = (rules.ozone == tc.OZONE_OFF) | (climatological & (rules.ozone != tc.OZONE_ALWAYS))
    quality = quality + tc.NO_OZONE_TERM * (np.isnan(transmittance) | distrusted)
    quality += tc.NO_PRECIPITATION_CORRECTION * np.isnan(falling) + tc.PHASE_FROM_TEMPERATURE * by_temperature
    quality += tc.PRECIPITATION * (falling > tc.NOTABLE_PRECIPITATION)
    nodes = len(axes.slice_temperature)
    liquid = np.where(
        status == tc.OK, np.interp(kelvins.mean(axis=1), axes.slice_temperature, range(nodes)), np.nan
    )
    slices = np.column_stack([liquid, np.full(samples, nodes)])
    slices[(status != tc.OK) | (phase != tc.NO_PHASE)] = np.nan
    spans = np.concatenate([[np.inf], np.diff(axes.slice_temperature), [np.inf]])
    span = spans[np.searchsorted(axes.slice_temperature, kelvins.mean(axis=1), "right")]
    warming = np.column_stack(
        [rules.temperature_uncertainty / span, project(correlated[1]).sum(axis=2)[:, :3]]
    )
    observed = np.column_stack([emissivity[:, :3], transmittance, liquid, warming + 0 * liquid[:, None]])
    codes = np.column_stack([status, quality, phase])
    return (
        weights.reshape(samples, 5, 32),
        target,
        covariance,
        observed,
        codes,
        slices,
        np.full((samples, 2), 2),
    )

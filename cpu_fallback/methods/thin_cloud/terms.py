"""The terms of Garrett and Zhao 2013, Eq. 9, and their errors: what the table search is asked."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import PhasedVerdict, Verdict
from ....kernels.methods.thin_cloud import records as tc
from ....kernels.methods.thin_cloud.records import (
    Bands,
    Cloud,
    Emitter,
    Evidence,
    Falling,
    FittedTerm,
    MeasuredBand,
    MeasuredTerm,
    OzoneUse,
    Quality,
    Scene,
    Status,
    TableAxes,
    TableBand,
    Term,
    ThinCloudRules,
    Window,
)
from ....kernels.physics.gas.records import OZONE_CLIMATOLOGY, OZONE_REANALYSIS, OZONE_SONDE
from ....kernels.physics.optics.records import Response
from ....numerics.planck import blackbody, brightness_temperature
from .bands import model_bands

_SIDES, _BRANCHES = [TableBand.low_side, TableBand.high_side], [TableBand.p_branch, TableBand.r_branch]


def _ozone_transmittance(wavenumber: Array, measured: Array, clear: Array, black: Array) -> Array:
    """Section 2.4, from band radiances (sample, band)."""
    along = (wavenumber[_BRANCHES] - wavenumber[TableBand.low_side]) / np.diff(wavenumber[_SIDES])

    def excess(radiance: Array) -> Array:
        low, high = brightness_temperature(wavenumber[_SIDES], radiance[:, _SIDES]).T
        kelvin = low[:, None] + along * (high - low)[:, None]
        return radiance[:, _BRANCHES] - np.einsum("sbb->sb", blackbody(wavenumber[_BRANCHES], kelvin)[0])

    signal = excess(clear) - excess(black)
    p, r = ((excess(measured) - excess(black)) / np.where(signal > tc.LEAST_OZONE_SIGNAL, signal, np.nan)).T
    return p + (r - p) * (tc.OZONE_WINDOW - wavenumber[TableBand.p_branch]) / np.diff(wavenumber[_BRANCHES])


def _screen(status: Array, emissivity: Array, falling: Array, rules: ThinCloudRules) -> Array:
    first = emissivity[:, Window.window_b]
    possible = (first > tc.IMPOSSIBLE_EMISSIVITY[0]) & (first < tc.IMPOSSIBLE_EMISSIVITY[1])
    in_order = (
        (np.isin(status, [Status.CLOUD_TOO_HIGH, Status.OFF_ZENITH]), status),
        (~np.isfinite(emissivity[:, : 2 if rules.phase else 3]).all(axis=1), Status.MISSING_INPUT),
        (falling > tc.HEAVY_PRECIPITATION_EMISSIVITY, Status.HEAVY_PRECIPITATION),
        (possible & (first < rules.clear_emissivity), Status.CLEAR),
        (status != Status.OK, status),
        (~possible, Status.NO_SOLUTION),
        (first > rules.opaque_emissivity, Status.OPAQUE),
    )
    return np.select([holds for holds, _ in in_order], [code for _, code in in_order], Status.OK)


def _error_factors(covariance: Array, is_weighed: Array) -> Array:
    """Lower triangles that give the terms from independent ones, which each err as the difference does."""
    factors, fitted = (
        np.tile(np.eye(MeasuredTerm.width), (len(covariance), 1, 1)),
        covariance[is_weighed, :3, :3],
    )
    factors[is_weighed, :3, :3] = np.linalg.cholesky(
        fitted / fitted[:, Term.difference, Term.difference, None, None] + 1e-12 * np.eye(3)
    )
    return factors


def cloud_terms(
    bands: Bands, scene: Scene, evidence: Array, habit: Array, axes: TableAxes, rules: ThinCloudRules
) -> tuple[Array, ...]:
    """The query's weights and target, its covariance, `observed`, `codes`, and where to search."""
    own, samples = model_bands(bands, scene, evidence, rules, np.arange(MeasuredBand.width)), len(evidence)
    (per_quantity, clear, black, measured, _, *correlated), emissivity = own, own.emissivity

    is_given = np.isfinite(scene.ozone_transmittance)
    derived = _ozone_transmittance(bands.wavenumber, measured, clear, black)
    derived[
        is_given | np.isnan(scene.cloud[:, Cloud.base_height]) | np.isnan(emissivity[:, Window.window_g])
    ] = np.nan
    transmittance = np.where(is_given, scene.ozone_transmittance, derived)
    terms = np.zeros((samples, MeasuredTerm.width, MeasuredBand.width))
    per_radiance = 1 / (black - clear)
    terms[:, Term.first_window, Window.window_b] = per_radiance[:, Window.window_b]
    terms[:, Term.difference, :2] = rules.difference_weight * per_radiance[:, :2] * [1, -1]
    terms[:, Term.third_window, Window.window_g] = per_radiance[:, Window.window_g] * np.isfinite(
        emissivity[:, Window.window_g]
    )
    for band in _SIDES + _BRANCHES:
        step = 1e-6 * np.eye(MeasuredBand.width)[band]
        up, down = (
            _ozone_transmittance(bands.wavenumber, measured + sign * step, clear, black) for sign in (1, -1)
        )
        terms[:, Term.ozone, band] = np.where(np.isnan(derived), 0, rules.ozone_weight * (up - down) / 2e-6)

    def project(radiances: Array) -> Array:
        return np.where(terms == 0, 0, terms * radiances[:, None])

    weights = np.zeros((samples, Term.width, TableBand.width, Response.width))
    target = np.zeros((samples, Term.width))
    weights[:, : MeasuredTerm.width, : MeasuredBand.width] = np.stack(
        [project(per_quantity[..., k]) for k in range(Response.width)], axis=3
    )
    target[:, : MeasuredTerm.width] = project(measured - clear).sum(axis=2)
    weights[:, Term.transmittance, TableBand.ozone_window, [Response.emissivity, Response.reflectance]] = -1
    target[:, Term.transmittance] = -1
    direct = np.isfinite(transmittance) & (is_given | (not rules.model_ozone_steps))
    weights[direct, Term.ozone] = rules.ozone_weight * weights[direct, Term.transmittance]
    target[direct, Term.ozone] = rules.ozone_weight * (transmittance[direct] - 1)

    quality = scene.codes[:, Verdict.quality]
    climatological = (quality & Quality.STANDARD_OZONE > 0) & ~is_given
    independent = project(own.noise * np.sqrt(evidence[:, [Evidence.inflation]]))
    shifts = np.dstack([independent, *(project(shift).sum(axis=2) for shift in correlated)])
    covariance = shifts @ shifts.swapaxes(1, 2)
    source = np.where(
        climatological, OZONE_CLIMATOLOGY, np.nan_to_num(scene.ozone_source, nan=OZONE_REANALYSIS)
    )
    from_ozone = (
        rules.ozone_uncertainty * np.where(is_given, OZONE_SONDE, source) * np.nan_to_num(transmittance)
    )
    covariance[:, Term.ozone, Term.ozone] += rules.ozone_weight**2 * (
        from_ozone**2 + is_given * rules.model_uncertainty**2
    )

    falling = scene.precipitation[:, Window.window_b, Falling.emissivity]
    status = _screen(scene.codes[:, Verdict.status], emissivity, falling, rules)
    for values in (weights, target, covariance):
        values[status != Status.OK, : MeasuredTerm.width] = 0
    distrusted = (rules.ozone == OzoneUse.OFF) | (climatological & (rules.ozone != OzoneUse.ALWAYS))
    quality = quality + Quality.NO_OZONE_TERM * (np.isnan(transmittance) | distrusted)
    quality += Quality.NO_PRECIPITATION_CORRECTION * np.isnan(falling)
    quality += Quality.PRECIPITATION * (falling > tc.NOTABLE_PRECIPITATION)
    nodes = len(axes.slice_temperature)
    kelvin, is_ice = evidence[:, : Emitter.doubt].mean(axis=1), evidence[:, Evidence.is_ice] > 0
    of_ice = nodes + np.clip((habit[:, 0] / tc.HABIT_REACH + 1) / 2, 0, 0.999)
    position = np.where(is_ice, of_ice, np.interp(kelvin, axes.slice_temperature, range(nodes)))
    position[status != Status.OK] = np.nan
    spans = np.concatenate([[np.inf], np.diff(axes.slice_temperature), [np.inf]])
    span = spans[np.searchsorted(axes.slice_temperature, kelvin, "right")]
    shift = np.where(is_ice, 0.5 / tc.HABIT_REACH, evidence[:, Emitter.doubt] / span)
    warming = np.column_stack([shift, project(correlated[1]).sum(axis=2)[:, : FittedTerm.width]])
    is_weighed = (status == Status.OK) & (quality & Quality.NO_OZONE_TERM == 0) & bool(rules.weigh_by_errors)
    mixing = _error_factors(covariance, is_weighed)
    whitening, size = np.linalg.inv(mixing), MeasuredTerm.width
    query = weights.reshape(samples, Term.width, -1)
    for values in (query[:, :size], target[:, :size, None], covariance, covariance.swapaxes(1, 2)):
        values[is_weighed] = whitening[is_weighed] @ values[is_weighed]
    warming[is_weighed, 1:] = (whitening[:, :3, :3] @ warming[:, 1:, None])[is_weighed, :, 0]
    derived = np.column_stack([warming, mixing[:, Term.ozone, :3]]) + 0 * position[:, None]
    observed = np.column_stack([emissivity[:, : Window.width], transmittance, position, derived])
    codes = np.column_stack([status, quality, scene.codes[:, PhasedVerdict.phase]])
    return (
        query,
        target,
        covariance,
        observed,
        codes,
        position[:, None],
        np.where(quality & Quality.NO_OZONE_TERM, tc.TERMS_WITHOUT_OZONE, FittedTerm.width)[:, None],
    )

"""The terms of Garrett and Zhao 2013, Eq. 9, and their errors: what the table search is asked."""

import math
from typing import Annotated

import numpy as np

from ...arrays import Array, Real
from ...codes import PhasedVerdict
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, clamp, f32, lerp
from ...physics.gas.atmosphere import level_below
from ...physics.gas.records import OZONE_CLIMATOLOGY, OZONE_REANALYSIS, OZONE_SONDE
from ...physics.optics.planck import inverse_planck, planck, planck_slope
from ...physics.optics.records import Response
from ...runtime.core import Output, Plan, formula, kernel
from . import records as tc
from .bands import BandRow, add_emitter, fill_band
from .records import (
    Bands,
    Cloud,
    Emitter,
    Evidence,
    Falling,
    FittedTerm,
    MeasuredBand,
    MeasuredTerm,
    Observed,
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
from .weighting import whiten


class _Row(BandRow):
    shift: int  # what one of those does to the terms, and so over the terms
    terms: Annotated[int, MeasuredTerm.width]  # each one's sensitivity to a radiance


@formula
def _contrast(work: Array, band: int) -> Real:
    return work[_Row.black, band] - work[_Row.clear, band]


@formula
def _ozone_excess(wavenumber: Array, radiance: Array, branch: int) -> tuple[Real, Real, Real]:
    """Section 2.4, steps 2 and 3: a branch's radiance above the background, and its slope in each side."""
    low, high = wavenumber[TableBand.low_side], wavenumber[TableBand.high_side]
    low_kelvin = inverse_planck(low, radiance[TableBand.low_side])
    high_kelvin = inverse_planck(high, radiance[TableBand.high_side])
    along = (wavenumber[branch] - low) / (high - low)
    kelvin = lerp(low_kelvin, high_kelvin, along)
    background = planck(wavenumber[branch], kelvin)
    slope = planck_slope(wavenumber[branch], kelvin, background)
    return (
        radiance[branch] - background,
        -slope * (ONE - along) / planck_slope(low, low_kelvin, radiance[TableBand.low_side]),
        -slope * along / planck_slope(high, high_kelvin, radiance[TableBand.high_side]),
    )


@formula
def _ozone_transmittance(wavenumber: Array, work: Array) -> Real:
    """Steps 4 to 6, scaled to be 1 for a clear sky and 0 for a black cloud, with ozone below it or not."""
    sensitivity, transmittance = work[_Row.terms + Term.ozone], ZERO
    span = wavenumber[TableBand.r_branch] - wavenumber[TableBand.p_branch]
    along = (f32(tc.OZONE_WINDOW) - wavenumber[TableBand.p_branch]) / span
    for branch in range(TableBand.p_branch, TableBand.r_branch + 1):
        share = along if branch == TableBand.r_branch else ONE - along
        excess, per_low, per_high = _ozone_excess(wavenumber, work[_Row.measured], branch)
        black = _ozone_excess(wavenumber, work[_Row.black], branch)[0]
        signal = _ozone_excess(wavenumber, work[_Row.clear], branch)[0] - black
        gain = share / signal if signal > f32(tc.LEAST_OZONE_SIGNAL) else NAN
        transmittance += gain * (excess - black)
        sensitivity[branch] = gain
        sensitivity[TableBand.low_side] += gain * per_low
        sensitivity[TableBand.high_side] += gain * per_high
    return transmittance


@formula
def _ask_transmittance(term: int, scale: Real, measured: Real, weights: Array, target: Array) -> None:
    """Make a term the table's transmittance at 1040 cm-1, less `measured`."""
    for quantity in range(tc.TABLE_QUANTITIES):
        weights[term, quantity] = ZERO
    weights[term, Response.width * TableBand.ozone_window + Response.emissivity] = -scale
    weights[term, Response.width * TableBand.ozone_window + Response.reflectance] = -scale
    target[term] = scale * (measured - ONE)


@formula
def _fill_query(work: Array, bands: int, weights: Array, target: Array) -> None:
    for term in range(MeasuredTerm.width):
        target[term] = ZERO
        for quantity in range(tc.TABLE_QUANTITIES):
            weights[term, quantity] = ZERO
        for band in range(bands):
            target[term] += work[_Row.terms + term, band] * (
                work[_Row.measured, band] - work[_Row.clear, band]
            )
            for quantity in range(Response.width):
                weights[term, Response.width * band + quantity] = (
                    work[_Row.terms + term, band] * work[quantity, band]
                )
    _ask_transmittance(Term.transmittance, ONE, ZERO, weights, target)


@formula
def _fill_covariance(work: Array, bands: int, covariance: Array) -> None:
    for i in range(MeasuredTerm.width):
        for j in range(MeasuredTerm.width):
            covariance[i, j] = ZERO
            for band in range(bands):
                covariance[i, j] += (
                    work[_Row.terms + i, band]
                    * work[_Row.terms + j, band]
                    * work[_Row.noise, band]
                    * work[_Row.noise, band]
                )
    for source in range(_Row.calibration, _Row.more_gas + 1):
        for i in range(MeasuredTerm.width):
            work[_Row.shift, i] = ZERO
            for band in range(bands):
                work[_Row.shift, i] += work[_Row.terms + i, band] * work[source, band]
        for i in range(MeasuredTerm.width):
            for j in range(MeasuredTerm.width):
                covariance[i, j] += work[_Row.shift, i] * work[_Row.shift, j]


@formula
def _screen(status: int, observed: Array, precipitation: Real, rules: ThinCloudRules) -> int:
    emissivity = observed[Window.window_b]
    if status == Status.CLOUD_TOO_HIGH or status == Status.OFF_ZENITH:
        return status
    if not math.isfinite(
        emissivity + observed[Window.window_e] + (ZERO if rules.phase else observed[Window.window_g])
    ):
        return Status.MISSING_INPUT
    if precipitation > f32(tc.HEAVY_PRECIPITATION_EMISSIVITY):
        return Status.HEAVY_PRECIPITATION
    is_possible = f32(tc.IMPOSSIBLE_EMISSIVITY[0]) < emissivity < f32(tc.IMPOSSIBLE_EMISSIVITY[1])
    if is_possible and emissivity < rules.clear_emissivity:
        return Status.CLEAR
    if status != Status.OK:
        return status
    if not is_possible:
        return Status.NO_SOLUTION
    return Status.OPAQUE if emissivity > rules.opaque_emissivity else Status.OK


@formula
def _place_in_table(evidence: Array, habit: Real, axes: TableAxes) -> tuple[Real, Real]:
    """The slice, and its Observed.slice_shift."""
    kelvins = axes.slice_temperature
    if evidence[Evidence.is_ice]:
        per_sigma = f32(0.5 / tc.HABIT_REACH)
        return f32(len(kelvins)) + clamp(HALF + per_sigma * habit, ZERO, f32(0.999)), per_sigma
    kelvin = HALF * (evidence[Emitter.base_temperature] + evidence[Emitter.top_temperature])
    below, along = level_below(kelvins, kelvin)
    is_held = not kelvins[0] <= kelvin < kelvins[len(kelvins) - 1]
    return f32(below) + along, ZERO if is_held else evidence[Emitter.doubt] / (
        kelvins[below + 1] - kelvins[below]
    )


def _plan_terms(
    bands: Bands, scene: Scene, evidence: Array, habit: Array, axes: TableAxes, rules: ThinCloudRules
) -> Plan:
    n = len(scene.cloud)
    query = (
        Output((n, Term.width, tc.TABLE_QUANTITIES), interleaved=True),
        Output((n, Term.width), interleaved=True),
    )
    results = (
        Output((n, MeasuredTerm.width, MeasuredTerm.width)),
        Output((n, Observed.width)),
        Output((n, PhasedVerdict.width), np.int32),
        Output((n, 1)),
        Output((n, 1), np.int32),
    )
    return Plan(n, (*query, *results), Output((_Row.width, MeasuredBand.width)))


@kernel(_plan_terms)
def cloud_terms(
    item: int,
    scratch: Array,
    bands: Bands,
    scene: Scene,
    evidence: Array,
    habit: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
    weights: Array,
    target: Array,
    covariance: Array,
    observed: Array,
    codes: Array,
    slices: Array,
    fitted_terms: Array,
) -> None:
    """The search's query, the covariance of its measured terms, and where to search.

    habit (sample, mode) is in standard deviations.
    """
    own, cloud, terms = observed[item], scene.cloud[item], scratch[_Row.terms :]
    quality = scene.codes[item, PhasedVerdict.quality] | 0
    has_ozone_band = math.isfinite(bands.radiance[item, TableBand.p_branch] + cloud[Cloud.base_height])
    for band in range(MeasuredBand.width):
        for term in range(MeasuredTerm.width):
            terms[term, band] = ZERO
    for band in range(MeasuredBand.width if has_ozone_band else Window.width):
        emissivity = fill_band(item, band, bands, scene, rules, scratch, band)
        add_emitter(evidence[item], scratch, band)
        scratch[_Row.noise, band] *= f32(math.sqrt(evidence[item, Evidence.inflation]))
        if band <= Window.window_g:
            own[band] = emissivity
    terms[Term.first_window, Window.window_b] = ONE / _contrast(scratch, Window.window_b)
    terms[Term.difference, Window.window_b] = rules.difference_weight / _contrast(scratch, Window.window_b)
    terms[Term.difference, Window.window_e] = -rules.difference_weight / _contrast(scratch, Window.window_e)
    terms[Term.third_window, Window.window_g] = ONE / _contrast(scratch, Window.window_g)
    used = Window.width if math.isfinite(own[Window.window_g]) else Window.window_g
    transmittance = scene.ozone_transmittance[item]
    is_given = not math.isnan(transmittance)
    if has_ozone_band and used == Window.width and not is_given:
        transmittance = _ozone_transmittance(bands.wavenumber, scratch)
        used = Window.width if math.isnan(transmittance) else MeasuredBand.width
        for band in range(MeasuredBand.width):
            terms[Term.ozone, band] = (
                rules.ozone_weight * terms[Term.ozone, band] if used > Window.width else ZERO
            )
    has_term = not math.isnan(transmittance)
    is_trusted = is_given or rules.ozone == OzoneUse.ALWAYS or not quality & Quality.STANDARD_OZONE
    quality |= 0 if has_term and is_trusted and rules.ozone != OzoneUse.OFF else Quality.NO_OZONE_TERM
    own[Observed.transmittance] = transmittance

    falling = scene.precipitation[item, Window.window_b, Falling.emissivity]
    quality |= Quality.NO_PRECIPITATION_CORRECTION if math.isnan(falling) else 0
    quality |= Quality.PRECIPITATION if falling > f32(tc.NOTABLE_PRECIPITATION) else 0
    status = _screen(scene.codes[item, PhasedVerdict.status], own, falling, rules)
    codes[item, PhasedVerdict.status] = status
    codes[item, PhasedVerdict.quality] = quality
    codes[item, PhasedVerdict.phase] = scene.codes[item, PhasedVerdict.phase]
    for column in range(Observed.table_slice, len(own)):
        own[column] = NAN
    if status == Status.OK:
        own[Observed.table_slice], own[Observed.slice_shift] = _place_in_table(
            evidence[item], habit[item, 0], axes
        )
        for term in range(FittedTerm.width):
            own[Observed.ozone_from_terms + term] = ONE if term == FittedTerm.ozone else ZERO
            own[Observed.term_warming + term] = ZERO
            for band in range(used):
                own[Observed.term_warming + term] += terms[term, band] * scratch[_Row.warmer, band]
    slices[item, 0] = own[Observed.table_slice]
    fitted_terms[item, 0] = tc.TERMS_WITHOUT_OZONE if quality & Quality.NO_OZONE_TERM else FittedTerm.width

    is_direct = has_term and (is_given or rules.model_ozone_steps == 0)
    _fill_query(scratch, used if status == Status.OK else 0, weights[item], target[item])
    _fill_covariance(scratch, used if status == Status.OK else 0, covariance[item])
    if status == Status.OK and is_direct:
        _ask_transmittance(Term.ozone, rules.ozone_weight, transmittance, weights[item], target[item])
    if status == Status.OK and has_term:
        source = scene.ozone_source[item]
        source = f32(OZONE_REANALYSIS) if math.isnan(source) else source
        source = f32(OZONE_CLIMATOLOGY) if quality & Quality.STANDARD_OZONE else source
        spread = rules.ozone_uncertainty * (f32(OZONE_SONDE) if is_given else source) * transmittance
        floor = rules.model_uncertainty if is_given else ZERO
        covariance[item, Term.ozone, Term.ozone] += (
            rules.ozone_weight * rules.ozone_weight * (spread * spread + floor * floor)
        )
    # Two terms fix two unknowns, however they are weighed.
    if status == Status.OK and rules.weigh_by_errors and not quality & Quality.NO_OZONE_TERM:
        whiten((weights[item], target[item]), covariance[item], own)

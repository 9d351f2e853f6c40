"""The kernel that screens each sample, and sets up its Eq. 9 for the table search. See `cost.py`."""

import math

import numpy as np

from ...arrays import Array, OutArray, Real
from ...codes import Phase, PhasedVerdict
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, clamp, f32
from ...maths.records import SearchQuery
from ...physics.gas.atmosphere import level_below
from ...physics.gas.records import OZONE_CLIMATOLOGY, OZONE_REANALYSIS, OZONE_SONDE
from ...runtime.core import Output, Plan, formula, kernel
from .bands import add_emitter, fill_band
from .constants import (
    GREATEST_POSSIBLE_EMISSIVITY,
    HABIT_REACH,
    HEAVY_PRECIPITATION_EMISSIVITY,
    LAST_ICE_POSITION,
    LEAST_POSSIBLE_EMISSIVITY,
    NOTABLE_PRECIPITATION_EMISSIVITY,
)
from .cost import (
    CostRow,
    compare_with_table_transmittance,
    fill_covariance,
    fill_query,
    fill_window_sensitivities,
)
from .ozone import ozone_transmittance
from .records import (
    TABLE_QUANTITIES,
    TERMS_WITHOUT_OZONE,
    Bands,
    Cloud,
    Emitter,
    Evidence,
    FittedTerm,
    MeasuredBand,
    MeasuredTerm,
    Observed,
    OzoneUse,
    Precipitation,
    Quality,
    Scene,
    Status,
    TableAxes,
    Term,
    ThinCloudRules,
    Window,
)
from .weighting import whiten


@formula
def _fill_ozone_term(wavenumber: Array, rules: ThinCloudRules, rows: Array) -> Real:
    """Return the measured transmittance (Eq. 8), and fill the sensitivities of its term in Eq. 9."""
    sensitivity = rows[CostRow.sensitivity + Term.ozone]
    transmittance = ozone_transmittance(wavenumber, rows, sensitivity)
    for band in range(MeasuredBand.width):
        sensitivity[band] = ZERO if math.isnan(transmittance) else rules.ozone_weight * sensitivity[band]
    return transmittance


@formula
def _ozone_variance(
    transmittance: Real, is_given: bool, ozone_source: Real, quality: int, rules: ThinCloudRules
) -> Real:
    """Return the variance of the transmittance that comes from the ozone profile.

    A transmittance that the archive gives has none of the bands' errors, so it gets the model's here.
    """
    # The code of a profile's source is also its error, in units of a sonde's.
    if is_given:
        error_factor = f32(OZONE_SONDE)
    elif quality & Quality.STANDARD_OZONE:
        error_factor = f32(OZONE_CLIMATOLOGY)
    elif math.isnan(ozone_source):
        error_factor = f32(OZONE_REANALYSIS)
    else:
        error_factor = ozone_source
    from_profile = rules.ozone_uncertainty * error_factor * transmittance
    from_model = rules.model_uncertainty if is_given else ZERO
    return from_profile * from_profile + from_model * from_model


@formula
def _screen(status: int, observed: Array, precipitation_emissivity: Real, rules: ThinCloudRules) -> int:
    """Return a sample's status, given the one from `place_cloud`. The first reason that applies is kept."""
    if status == Status.CLOUD_TOO_HIGH or status == Status.OFF_ZENITH:
        return status
    emissivity = observed[Window.window_b]
    # Window g serves only the phase, so it is not needed if that is imposed.
    emissivity_g = observed[Window.window_g] if rules.phase == Phase.NONE else ZERO
    if not math.isfinite(emissivity + observed[Window.window_e] + emissivity_g):
        return Status.MISSING_INPUT
    if precipitation_emissivity > f32(HEAVY_PRECIPITATION_EMISSIVITY):
        return Status.HEAVY_PRECIPITATION
    is_possible = f32(LEAST_POSSIBLE_EMISSIVITY) < emissivity < f32(GREATEST_POSSIBLE_EMISSIVITY)
    if is_possible and emissivity < rules.clear_emissivity:
        return Status.CLEAR
    if status != Status.OK:
        return status
    if not is_possible:
        return Status.NO_SOLUTION
    return Status.OPAQUE if emissivity > rules.opaque_emissivity else Status.OK


@formula
def _place_in_table(evidence: Array, habit: Real, axes: TableAxes, observed: Array) -> None:
    """Fill `Observed.table_slice` and `Observed.slice_shift`.

    Liquid lies among the slices by its temperature. Ice lies between its two slices by `habit`, which is in
    standard deviations of the first mode.
    """
    temperatures = axes.slice_temperature
    if evidence[Evidence.is_ice]:
        slices_per_sigma = f32(0.5 / HABIT_REACH)
        position = clamp(HALF + slices_per_sigma * habit, ZERO, f32(LAST_ICE_POSITION))
        observed[Observed.table_slice] = f32(len(temperatures)) + position
        observed[Observed.slice_shift] = slices_per_sigma
        return
    temperature = HALF * (evidence[Emitter.base_temperature] + evidence[Emitter.top_temperature])
    colder, fraction = level_below(temperatures, temperature)
    observed[Observed.table_slice] = f32(colder) + fraction
    observed[Observed.slice_shift] = ZERO  # beyond the slices, where the optics are held
    if temperatures[0] <= temperature < temperatures[len(temperatures) - 1]:
        spacing = temperatures[colder + 1] - temperatures[colder]
        observed[Observed.slice_shift] = evidence[Emitter.temperature_uncertainty] / spacing


@formula
def _describe_terms(rows: Array, band_count: int, observed: Array) -> None:
    """Fill `Observed.term_warming` and `Observed.ozone_from_terms`, as they are before any `whiten`."""
    sensitivity = rows[CostRow.sensitivity :]
    term_warming = observed[Observed.term_warming :]
    for term in range(FittedTerm.width):
        observed[Observed.ozone_from_terms + term] = ONE if term == FittedTerm.ozone else ZERO
        term_warming[term] = ZERO
        for band in range(band_count):
            term_warming[term] += sensitivity[term, band] * rows[CostRow.warming_shift, band]


def _plan_cloud_terms(scene: Scene) -> Plan:
    samples = len(scene.cloud)
    return Plan(
        items=samples,
        outputs={
            "weights": Output((samples, Term.width, TABLE_QUANTITIES), interleaved=True),
            "target": Output((samples, Term.width), interleaved=True),
            "covariance": Output((samples, MeasuredTerm.width, MeasuredTerm.width)),
            "observed": Output((samples, Observed.width)),
            "codes": Output((samples, PhasedVerdict.width), np.int32),
            "slices": Output((samples, 1)),
            "fitted_terms": Output((samples, 1), np.int32),
        },
        scratch=Output((CostRow.width, MeasuredBand.width)),
    )


@kernel(_plan_cloud_terms)
def cloud_terms(
    item: int,
    scratch: Array,
    bands: Bands,
    scene: Scene,
    evidence: Array,
    habit: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
    weights: OutArray,
    target: OutArray,
    covariance: OutArray,
    observed: OutArray,
    codes: OutArray,
    slices: OutArray,
    fitted_terms: OutArray,
) -> None:
    """Find the emissivities (Eq. 5) and the transmittance (Eq. 8), screen them, and set up Eq. 9.

    A work item is one sample. Eq. 9 is written out in `cost.py`.

    Args:
        bands: the measured radiances.
        scene: each cloud and its surroundings, with the codes from `weigh_phases`.
        evidence: (sample, Evidence), from `weigh_phases`.
        habit: (sample, mode), the ice's habit in standard deviations from the usual one.
        axes: the grid of the lookup table.
        rules: the settings.

    Outputs:
        weights: (sample, Term, TABLE_QUANTITIES), of the SearchQuery.
        target: (sample, Term), of the SearchQuery.
        covariance: (sample, MeasuredTerm, MeasuredTerm), of the residuals' errors.
        observed: (sample, Observed).
        codes: (sample, PhasedVerdict).
        slices: (sample, 1), where among the table's slices to search; NaN unless the status is ok.
        fitted_terms: (sample, 1), how many terms to minimise: 3, or 2 without the ozone term.

    Scratch:
        (CostRow, MeasuredBand).
    """
    sample = item
    quality = scene.codes[sample, PhasedVerdict.quality]

    # The emissivities. The ozone band needs both its radiances and the gases.
    base_height = scene.cloud[sample, Cloud.base_height]
    has_ozone_band = math.isfinite(bands.radiance[sample, MeasuredBand.p_branch] + base_height)
    for band in range(MeasuredBand.width if has_ozone_band else Window.width):
        emissivity = fill_band(sample, band, bands, scene, rules, rows=scratch, column=band)
        add_emitter(evidence[sample], rows=scratch, column=band)
        scratch[CostRow.noise, band] *= f32(math.sqrt(evidence[sample, Evidence.inflation]))
        if band < Window.width:
            observed[sample, band] = emissivity
    fill_window_sensitivities(scratch, rules)
    has_window_g = math.isfinite(observed[sample, Window.window_g])
    band_count = Window.width if has_window_g else Window.width - 1  # of those that enter the terms

    # The transmittance.
    transmittance = scene.ozone_transmittance[sample]
    is_given = not math.isnan(transmittance)
    if has_ozone_band and has_window_g and not is_given:
        transmittance = _fill_ozone_term(bands.wavenumber, rules, scratch)
        if not math.isnan(transmittance):
            band_count = MeasuredBand.width
    observed[sample, Observed.transmittance] = transmittance
    has_transmittance = not math.isnan(transmittance)
    is_trusted = is_given or rules.ozone == OzoneUse.ALWAYS or not quality & Quality.STANDARD_OZONE
    fits_ozone = has_transmittance and is_trusted and rules.ozone != OzoneUse.OFF
    fitted_terms[sample, 0] = FittedTerm.width if fits_ozone else TERMS_WITHOUT_OZONE

    # The status and the cautions.
    precipitation_emissivity = scene.precipitation[sample, Window.window_b, Precipitation.emissivity]
    if not fits_ozone:
        quality |= Quality.NO_OZONE_TERM
    if math.isnan(precipitation_emissivity):
        quality |= Quality.NO_PRECIPITATION_CORRECTION
    if precipitation_emissivity > f32(NOTABLE_PRECIPITATION_EMISSIVITY):
        quality |= Quality.PRECIPITATION
    status = _screen(
        scene.codes[sample, PhasedVerdict.status], observed[sample], precipitation_emissivity, rules
    )
    codes[sample, PhasedVerdict.status] = status
    codes[sample, PhasedVerdict.quality] = quality
    codes[sample, PhasedVerdict.phase] = scene.codes[sample, PhasedVerdict.phase]

    # Eq. 9. A sample that is not retrieved takes no bands, which fills its terms with zeros.
    if status != Status.OK:
        band_count = 0
    query = SearchQuery(weights=weights[sample], target=target[sample])
    fill_query(scratch, band_count, query)
    fill_covariance(scratch, band_count, covariance[sample])
    if status != Status.OK:
        for column in range(Observed.table_slice, Observed.width):
            observed[sample, column] = NAN
        slices[sample, 0] = NAN
        return
    _place_in_table(evidence[sample], habit[sample, 0], axes, observed[sample])
    slices[sample, 0] = observed[sample, Observed.table_slice]
    _describe_terms(scratch, band_count, observed[sample])
    if has_transmittance:
        if is_given or not rules.model_ozone_steps:
            compare_with_table_transmittance(
                query, Term.ozone, weight=rules.ozone_weight, observed=transmittance
            )
        variance = _ozone_variance(transmittance, is_given, scene.ozone_source[sample], quality, rules)
        covariance[sample, Term.ozone, Term.ozone] += rules.ozone_weight * rules.ozone_weight * variance
    # Two terms fix the two unknowns however they are weighed, so only three need it.
    if rules.weigh_by_errors and fits_ozone:
        whiten(query, covariance[sample], observed[sample], factor=scratch[CostRow.factor :])

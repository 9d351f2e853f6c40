"""The twin that screens each sample, and sets up its Eq. 9 for the table search."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Phase, PhasedVerdict
from ....kernels.methods.thin_cloud.constants import (
    GREATEST_POSSIBLE_EMISSIVITY,
    HABIT_REACH,
    HEAVY_PRECIPITATION_EMISSIVITY,
    LAST_ICE_POSITION,
    LEAST_POSSIBLE_EMISSIVITY,
    NOTABLE_PRECIPITATION_EMISSIVITY,
)
from ....kernels.methods.thin_cloud.records import (
    TERMS_WITHOUT_OZONE,
    Bands,
    Cloud,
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
from ....kernels.physics.gas.records import OZONE_CLIMATOLOGY, OZONE_REANALYSIS, OZONE_SONDE
from .bands import model_bands
from .cost import parts_by_band, search_query, term_covariance, window_sensitivities
from .ozone import ozone_sensitivities, ozone_transmittance
from .weighting import whiten


def _screen(
    status: Array, emissivity: Array, precipitation_emissivity: Array, rules: ThinCloudRules
) -> Array:
    """Return the statuses, given those from `place_cloud`. The first reason that applies is kept."""
    emissivity_b = emissivity[:, Window.window_b]
    is_possible = (emissivity_b > LEAST_POSSIBLE_EMISSIVITY) & (emissivity_b < GREATEST_POSSIBLE_EMISSIVITY)
    needed_windows = Window.width if rules.phase == Phase.NONE else Window.width - 1
    reasons = (
        (np.isin(status, [Status.CLOUD_TOO_HIGH, Status.OFF_ZENITH]), status),
        (~np.isfinite(emissivity[:, :needed_windows]).all(axis=1), Status.MISSING_INPUT),
        (precipitation_emissivity > HEAVY_PRECIPITATION_EMISSIVITY, Status.HEAVY_PRECIPITATION),
        (is_possible & (emissivity_b < rules.clear_emissivity), Status.CLEAR),
        (status != Status.OK, status),
        (~is_possible, Status.NO_SOLUTION),
        (emissivity_b > rules.opaque_emissivity, Status.OPAQUE),
    )
    return np.select([applies for applies, _ in reasons], [code for _, code in reasons], Status.OK)


def _ozone_variance(transmittance: Array, scene: Scene, rules: ThinCloudRules) -> Array:
    """Return the transmittance's variance from the ozone profile, and for a given one also from the model."""
    is_given = np.isfinite(scene.ozone_transmittance)
    is_standard = scene.codes[:, PhasedVerdict.quality] & Quality.STANDARD_OZONE > 0
    error_factor = np.select(
        [is_given, is_standard, np.isnan(scene.ozone_source)],
        [OZONE_SONDE, OZONE_CLIMATOLOGY, OZONE_REANALYSIS],
        scene.ozone_source,
    )
    from_profile = rules.ozone_uncertainty * error_factor * np.nan_to_num(transmittance)
    return from_profile**2 + is_given * rules.model_uncertainty**2


def _place_in_table(evidence: Array, habit: Array, axes: TableAxes) -> tuple[Array, Array]:
    """Return `Observed.table_slice` and `Observed.slice_shift`, each (sample,)."""
    liquid_slices = len(axes.slice_temperature)
    temperature = evidence[:, [Evidence.base_temperature, Evidence.top_temperature]].mean(axis=1)
    liquid_slice = np.interp(temperature, axes.slice_temperature, range(liquid_slices))
    # Beyond the slices the optics are held, as if the next slice were infinitely far.
    spacings = np.concatenate([[np.inf], np.diff(axes.slice_temperature), [np.inf]])
    spacing = spacings[np.searchsorted(axes.slice_temperature, temperature, "right")]
    liquid_shift = evidence[:, Evidence.temperature_uncertainty] / spacing
    ice_slice = liquid_slices + np.clip((habit[:, 0] / HABIT_REACH + 1) / 2, 0, LAST_ICE_POSITION)
    is_ice = evidence[:, Evidence.is_ice] > 0
    return np.where(is_ice, ice_slice, liquid_slice), np.where(is_ice, 0.5 / HABIT_REACH, liquid_shift)


def cloud_terms(
    bands: Bands, scene: Scene, evidence: Array, habit: Array, axes: TableAxes, rules: ThinCloudRules
) -> tuple[Array, ...]:
    """Return `weights`, `target`, `covariance`, `observed`, `codes`, `slices` and `fitted_terms`."""
    radiances = model_bands(bands, scene, evidence, rules, chosen=np.arange(MeasuredBand.width))
    emissivity = radiances.emissivity
    sensitivity = window_sensitivities(radiances, rules)

    # The transmittance.
    is_given = np.isfinite(scene.ozone_transmittance)
    has_inputs = np.isfinite(scene.cloud[:, Cloud.base_height]) & ~np.isnan(emissivity[:, Window.window_g])
    derived = np.where(has_inputs & ~is_given, ozone_transmittance(bands.wavenumber, radiances), np.nan)
    is_derived = ~np.isnan(derived)
    d_transmittance_d_radiance = ozone_sensitivities(bands.wavenumber, radiances)
    sensitivity[is_derived, Term.ozone] = rules.ozone_weight * d_transmittance_d_radiance[is_derived]
    transmittance = np.where(is_given, scene.ozone_transmittance, derived)

    # The status and the cautions.
    quality = scene.codes[:, PhasedVerdict.quality]
    is_trusted = is_given | (rules.ozone == OzoneUse.ALWAYS) | (quality & Quality.STANDARD_OZONE == 0)
    fits_ozone = ~np.isnan(transmittance) & is_trusted & (rules.ozone != OzoneUse.OFF)
    precipitation_emissivity = scene.precipitation[:, Window.window_b, Precipitation.emissivity]
    quality = quality + Quality.NO_OZONE_TERM * ~fits_ozone
    quality += Quality.NO_PRECIPITATION_CORRECTION * np.isnan(precipitation_emissivity)
    quality += Quality.PRECIPITATION * (precipitation_emissivity > NOTABLE_PRECIPITATION_EMISSIVITY)
    status = _screen(scene.codes[:, PhasedVerdict.status], emissivity, precipitation_emissivity, rules)
    is_ok = status == Status.OK
    codes = np.column_stack([status, quality, scene.codes[:, PhasedVerdict.phase]])

    # Eq. 9.
    query = search_query(sensitivity, radiances)
    is_direct = np.isfinite(transmittance) & (is_given | (not rules.model_ozone_steps))
    query.weights[is_direct, Term.ozone] = rules.ozone_weight * query.weights[is_direct, Term.transmittance]
    query.target[is_direct, Term.ozone] = rules.ozone_weight * (transmittance[is_direct] - 1)
    covariance = term_covariance(sensitivity, radiances, evidence[:, Evidence.inflation])
    covariance[:, Term.ozone, Term.ozone] += rules.ozone_weight**2 * _ozone_variance(
        transmittance, scene, rules
    )
    for values in (query.weights, query.target, covariance):
        values[~is_ok, : MeasuredTerm.width] = 0

    observed = np.empty((len(evidence), Observed.width))
    observed[:, : Window.width] = emissivity[:, : Window.width]
    observed[:, Observed.transmittance] = transmittance
    table_slice, slice_shift = _place_in_table(evidence, habit, axes)
    observed[:, Observed.table_slice] = table_slice
    observed[:, Observed.slice_shift] = slice_shift
    term_warming = parts_by_band(sensitivity, radiances.warming_shift).sum(axis=2)
    observed[:, Observed.term_warming : Observed.ozone_from_terms] = term_warming[:, : FittedTerm.width]
    observed[:, Observed.ozone_from_terms :] = np.eye(FittedTerm.width)[FittedTerm.ozone]
    observed[~is_ok, Observed.table_slice :] = np.nan
    if rules.weigh_by_errors:
        whiten(query, covariance, observed, samples=np.flatnonzero(is_ok & fits_ozone))

    slices = observed[:, [Observed.table_slice]]
    fitted_terms = np.where(fits_ozone, FittedTerm.width, TERMS_WITHOUT_OZONE)[:, None]
    return query.weights, query.target, covariance, observed, codes, slices, fitted_terms

"""Thin-cloud, after the search: cloud properties and their uncertainties."""

import math
from typing import Annotated

from ...arrays import Array, Real
from ...codes import Phase, PhasedVerdict
from ...constants import ICE_DENSITY, WATER_DENSITY
from ...fields import Fields
from ...maths.arithmetic import HALF, NAN, ONE, TWO, ZERO, exp, f32
from ...maths.records import Linear, Solution
from ...physics.cloud.phase import logistic
from ...physics.cloud.records import RADIUS_SPREADS
from ...runtime.core import Output, Plan, formula, kernel
from . import records as tc
from .records import (
    Cloud,
    Evidence,
    Fit,
    FittedTerm,
    Observed,
    Quality,
    Status,
    TableAxes,
    Term,
    ThinCloudResult,
    ThinCloudRules,
    Window,
)

_TINY, _THREE = f32(1e-20), f32(3)
# In the order of `_properties`.
_VALUES = (
    ThinCloudResult.optical_depth,
    ThinCloudResult.effective_radius,
    ThinCloudResult.water_path,
    ThinCloudResult.number_concentration,
)
_UNCERTAINTIES = (
    ThinCloudResult.optical_depth_uncertainty,
    ThinCloudResult.effective_radius_uncertainty,
    ThinCloudResult.water_path_uncertainty,
    ThinCloudResult.number_concentration_uncertainty,
)


class _Row(Fields):
    """Of the scratch array, each over the fitted terms."""

    column_gain: int
    row_gain: int
    covariance: Annotated[int, FittedTerm.width]


@formula
def _at_limit(position: Real, nodes: int) -> bool:
    return position <= ZERO or position >= f32(nodes - 1)


@formula
def _properties(row: Real, column: Real, is_ice: bool, axes: TableAxes) -> tuple[Real, Real, Real, Real]:
    """Optical depth, radius, water path (Eq. 10), and Eq. 11 without the thickness and the width."""
    depth = exp(axes.log_depth_start + axes.log_depth_step * column)
    radius = exp(axes.log_radius_start + axes.log_radius_step * row)
    density = f32(ICE_DENSITY) if is_ice else f32(WATER_DENSITY)
    return (
        depth,
        radius,
        TWO / _THREE * density * radius * depth,
        f32(5e5 / math.pi) * depth / (radius * radius),
    )


@formula
def _propagate(
    terms: Array, fitted: int, covariance: Array, axes: TableAxes, gain: Array
) -> tuple[Real, Real, Real, bool]:
    """Eq. 12 with correlations: var(ln depth), cov and var(ln radius), and whether the last is capped."""
    stiffness, coupling = _TINY, ZERO
    for term in range(fitted):
        stiffness += terms[term, Linear.per_column] * terms[term, Linear.per_column]
        coupling += terms[term, Linear.per_column] * terms[term, Linear.per_row]
    drift, strength = coupling / stiffness, _TINY
    for term in range(fitted):
        gain[_Row.column_gain, term] = terms[term, Linear.per_column] / stiffness
        gain[_Row.row_gain, term] = terms[term, Linear.per_row] - drift * terms[term, Linear.per_column]
        strength += gain[_Row.row_gain, term] * gain[_Row.row_gain, term]
    column, both, row = ZERO, ZERO, _TINY
    for i in range(fitted):
        for j in range(fitted):
            column += gain[_Row.column_gain, i] * covariance[i, j] * gain[_Row.column_gain, j]
            both += gain[_Row.column_gain, i] * covariance[i, j] * gain[_Row.row_gain, j]
            row += gain[_Row.row_gain, i] * covariance[i, j] * gain[_Row.row_gain, j]
    # Where the arches fold, linear errors grow without bound; cap them at a blind guess's.
    blind = f32(axes.rows - 1) / f32(math.sqrt(12)) / f32(math.sqrt(row))
    scale = min(ONE / strength, blind)
    both, row = scale * both, scale * (scale * row)
    return (
        (column - TWO * drift * both + drift * drift * row) * axes.log_depth_step * axes.log_depth_step,
        (both - drift * row) * axes.log_depth_step * axes.log_radius_step,
        row * axes.log_radius_step * axes.log_radius_step,
        scale == blind,
    )


def _plan_results(
    fit: Fit,
    evidence: Array,
    covariance: Array,
    observed: Array,
    cloud: Array,
    codes: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
) -> Plan:
    return Plan(
        len(codes), (Output((len(codes), ThinCloudResult.width)),), Output((_Row.width, FittedTerm.width))
    )


@kernel(_plan_results)
def cloud_properties(
    item: int,
    scratch: Array,
    fit: Fit,
    evidence: Array,
    covariance: Array,
    observed: Array,
    cloud: Array,
    codes: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
    results: Array,
) -> None:
    """(sample, ThinCloudResult)."""
    own = results[item]
    solution = fit.solution[item, 0]
    terms = fit.linearization[item, 0]
    errors = covariance[item]
    status = codes[item, PhasedVerdict.status] + 0
    quality = codes[item, PhasedVerdict.quality] | 0
    phase = codes[item, PhasedVerdict.phase]
    if status == Status.OK and (
        not solution[Solution.misfit] <= rules.largest_misfit
        or _at_limit(solution[Solution.column], axes.columns)
    ):
        status = Status.NO_SOLUTION
    for column in range(ThinCloudResult.width):
        own[column] = NAN
    own[PhasedVerdict.status], own[PhasedVerdict.quality], own[PhasedVerdict.phase] = (
        status,
        quality,
        Phase.NONE,
    )
    if status != Status.OK:
        return
    fitted = tc.TERMS_WITHOUT_OZONE if quality & Quality.NO_OZONE_TERM else FittedTerm.width
    is_ice = evidence[item, Evidence.is_ice] > ZERO
    # Warmer water also absorbs less, which offsets part of what the Planck function gains.
    planck_part, slice_shift = observed[item, Observed.term_warming :], observed[item, Observed.slice_shift]
    for i in range(FittedTerm.width):
        for j in range(FittedTerm.width):
            first, second = slice_shift * terms[i, Linear.per_slice], slice_shift * terms[j, Linear.per_slice]
            together = ZERO if is_ice else first * planck_part[j] + planck_part[i] * second
            scratch[_Row.covariance + i, j] = errors[i, j] + first * second + together
    depth, both, radius, is_blind = _propagate(terms, fitted, scratch[_Row.covariance :], axes, scratch)
    if _at_limit(solution[Solution.row], axes.rows):  # the truth may lie anywhere beyond
        spread = f32(RADIUS_SPREADS[1] if is_ice else RADIUS_SPREADS[0])
        quality, radius = quality | Quality.RADIUS_AT_LIMIT, max(radius, spread * spread)
    floors = (rules.floors[2], rules.floors[3]) if is_ice else (rules.floors[0], rules.floors[1])
    depth, radius = depth + floors[0] * floors[0], radius + floors[1] * floors[1]
    quality |= Quality.RADIUS_UNCONSTRAINED if is_blind else 0
    rivalry = (
        solution[Solution.rival_misfit] * solution[Solution.rival_misfit]
        - solution[Solution.misfit] * solution[Solution.misfit]
    )
    quality |= Quality.AMBIGUOUS_RADIUS if rivalry < errors[Term.difference, Term.difference] else 0
    own[PhasedVerdict.quality], own[PhasedVerdict.phase] = quality, phase

    thickness = cloud[item, Cloud.thickness]
    from_thickness = rules.thickness_uncertainty / thickness
    from_width = rules.concentration_uncertainty * (TWO if is_ice else ONE)
    per_particle = (
        depth + TWO * TWO * (radius - both) + from_thickness * from_thickness + from_width * from_width
    )
    variances = (depth, radius, depth + TWO * both + radius, per_particle)
    values = rival = _properties(solution[Solution.row], solution[Solution.column], is_ice, axes)
    rival_chance = ZERO
    if not math.isnan(rivalry):
        rival = _properties(solution[Solution.rival_row], solution[Solution.rival_column], is_ice, axes)
        rival_chance = logistic(-HALF * rivalry / max(errors[Term.difference, Term.difference], _TINY))
    for k in range(len(_VALUES)):
        scale = (
            rules.concentration_factor / thickness
            if _VALUES[k] == ThinCloudResult.number_concentration
            else ONE
        )
        apart = rival[k] / values[k] - ONE
        variance = abs(variances[k]) + evidence[item, Evidence.doubt_of + k] + rival_chance * apart * apart
        own[_VALUES[k]], own[_UNCERTAINTIES[k]] = (
            scale * values[k],
            scale * values[k] * f32(math.sqrt(variance)),
        )
    own[ThinCloudResult.ice_probability] = evidence[item, Evidence.ice_probability]

    b = observed[item, Window.window_b]
    e = observed[item, Window.window_e]
    g = observed[item, Window.window_g]
    own[ThinCloudResult.emissivity], own[ThinCloudResult.emissivity_difference] = b, b - e
    own[ThinCloudResult.phase_ratio] = b * g / (e * e)
    if not math.isnan(observed[item, Observed.transmittance]):
        # The measurement, less what the model says that the paper's steps add to this cloud's own.
        excess = ZERO
        for term in range(FittedTerm.width):
            excess += observed[item, Observed.ozone_from_terms + term] * terms[term, Linear.value]
        own[ThinCloudResult.ozone_transmittance] = (
            terms[Term.transmittance, Linear.value] - excess / rules.ozone_weight
        )
    own[ThinCloudResult.cloud_base_temperature] = cloud[item, Cloud.base_temperature]
    own[ThinCloudResult.misfit] = solution[Solution.misfit]

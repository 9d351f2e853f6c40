"""After the search: a thin cloud's properties (Eqs. 10 and 11), and their uncertainties (Eq. 12)."""

import math
from typing import Annotated, NamedTuple

from ...arrays import Array, OutArray, Real
from ...codes import Phase, PhasedVerdict
from ...constants import ICE_DENSITY, WATER_DENSITY
from ...fields import Fields
from ...maths.arithmetic import HALF, NAN, ONE, TWO, ZERO, exp, f32
from ...maths.records import Linear, Solution
from ...physics.cloud.bulk import number_concentration, water_path
from ...physics.cloud.phase import logistic
from ...physics.cloud.records import RADIUS_SPREADS, Hypothesis
from ...runtime.core import Output, Plan, formula, kernel
from .records import (
    PROPERTY_COUNT,
    TERMS_WITHOUT_OZONE,
    Cloud,
    Evidence,
    Fit,
    FittedTerm,
    Observed,
    Properties,
    Quality,
    Status,
    TableAxes,
    Term,
    ThinCloudResult,
    ThinCloudRules,
    Window,
)

_TINY = f32(1e-20)  # keeps a divisor above zero
_UNIFORM_WIDTH_PER_SIGMA = f32(math.sqrt(12))  # a uniform distribution's range, in its standard deviations
# The standard deviations of ln(radius) among clouds in general.
_LIQUID_RADIUS_SPREAD = f32(RADIUS_SPREADS[Hypothesis.LIQUID])
_ICE_RADIUS_SPREAD = f32(RADIUS_SPREADS[Hypothesis.ICE])
# The columns of the results that take each of the Properties, and their uncertainties.
_VALUE_COLUMNS = tuple(getattr(ThinCloudResult, name) for name in Properties._fields)
_UNCERTAINTY_COLUMNS = tuple(getattr(ThinCloudResult, f"{name}_uncertainty") for name in Properties._fields)


class _ErrorRow(Fields):
    """The rows of the scratch array in which errors are propagated. It has a column for each FittedTerm."""

    column_gain: int  # d column / d term, if the row were held
    row_direction: int  # the part of the terms' slope in the row that no change of column can mimic
    covariance: Annotated[int, FittedTerm.width]  # of the terms


class _LogCovariance(NamedTuple):
    """The covariance of ln(optical depth) and ln(radius)."""

    depth: Real  # the variance of the first
    cross: Real
    radius: Real  # the variance of the second
    is_capped: bool  # whether the measurement says no more of the radius than a blind guess


@formula
def _at_limit(position: Real, nodes: int) -> bool:
    """Say whether a row or a column lies on the edge of a table that has so many."""
    return position <= ZERO or position >= f32(nodes - 1)


@formula
def _properties(
    row: Real, column: Real, is_ice: bool, thickness: Real, axes: TableAxes, rules: ThinCloudRules
) -> Properties:
    """Return the properties at a place in the table, by Eqs. 10 and 11. `thickness` is in m."""
    optical_depth = exp(axes.log_depth_start + axes.log_depth_step * column)
    radius = exp(axes.log_radius_start + axes.log_radius_step * row)
    density = f32(ICE_DENSITY) if is_ice else f32(WATER_DENSITY)
    return Properties(
        optical_depth=optical_depth,
        effective_radius=radius,
        water_path=water_path(optical_depth=optical_depth, effective_radius=radius, density=density),
        number_concentration=number_concentration(
            optical_depth=optical_depth,
            effective_radius=radius,
            thickness=thickness,
            width_factor=rules.concentration_factor,
        ),
    )


@formula
def _add_slice_error(covariance: Array, terms: Array, observed: Array, is_ice: bool, total: Array) -> None:
    """Fill `total` with the terms' covariance, plus the error of the cloud's place among the table's slices.

    The slices of liquid are temperatures, so one error moves both the slice and the Planck function, whose
    part `covariance` holds already. The cross terms matter: warmer water absorbs less, which offsets part of
    what the Planck function gains. The slices of ice are habits, which err independently.
    """
    from_planck = observed[Observed.term_warming :]
    slice_shift = observed[Observed.slice_shift]
    for term in range(FittedTerm.width):
        for other in range(FittedTerm.width):
            term_shift = slice_shift * terms[term, Linear.d_value_d_slice]
            other_shift = slice_shift * terms[other, Linear.d_value_d_slice]
            cross = ZERO if is_ice else term_shift * from_planck[other] + from_planck[term] * other_shift
            total[term, other] = covariance[term, other] + term_shift * other_shift + cross


@formula
def propagate_errors(terms: Array, term_count: int, axes: TableAxes, rows: Array) -> _LogCovariance:
    """Carry the terms' errors to the optical depth and the radius: Eq. 12, but with correlations.

    Eq. 12 adds up sigma_y^2 (dx/dy)^2 over independent errors y. In matrices, with the terms' covariance C
    and their Jacobian J in the table's column and row, that is G C G^T, where G = (J^T J)^-1 J^T. Here G is
    found one unknown at a time, so that the row's part can be capped. With J's two columns j_c and j_r:

        drift = (j_c . j_r) / |j_c|^2         the columns that one row mimics
        u = j_r - drift j_c
        row's gain = u / |u|^2
        column's gain = j_c / |j_c|^2 - drift * row's gain

    `terms` is (Term, Linear), of which `term_count` were fitted. `rows` holds C as `_ErrorRow.covariance`.
    """
    d_term_d_column = terms[:, Linear.d_value_d_column]
    d_term_d_row = terms[:, Linear.d_value_d_row]
    column_gain = rows[_ErrorRow.column_gain]
    row_direction = rows[_ErrorRow.row_direction]
    covariance = rows[_ErrorRow.covariance :]

    column_norm = _TINY  # |j_c|^2
    overlap = ZERO
    for term in range(term_count):
        column_norm += d_term_d_column[term] * d_term_d_column[term]
        overlap += d_term_d_column[term] * d_term_d_row[term]
    drift = overlap / column_norm
    direction_norm = _TINY  # |u|^2
    for term in range(term_count):
        column_gain[term] = d_term_d_column[term] / column_norm
        row_direction[term] = d_term_d_row[term] - drift * d_term_d_column[term]
        direction_norm += row_direction[term] * row_direction[term]

    held_column_variance = ZERO  # if the row were known
    column_with_direction = ZERO
    direction_variance = _TINY
    for term in range(term_count):
        for other in range(term_count):
            held_column_variance += column_gain[term] * covariance[term, other] * column_gain[other]
            column_with_direction += column_gain[term] * covariance[term, other] * row_direction[other]
            direction_variance += row_direction[term] * covariance[term, other] * row_direction[other]

    # Where the arches of Fig. 4 fold, u vanishes and linear errors grow without bound. So the row's error is
    # capped at that of a blind guess, which is uniform over the table.
    blind_row_error = f32(axes.rows - 1) / _UNIFORM_WIDTH_PER_SIGMA
    largest_scale = blind_row_error / f32(math.sqrt(direction_variance))
    scale = min(ONE / direction_norm, largest_scale)
    held_column_with_row = scale * column_with_direction
    row_variance = scale * (scale * direction_variance)
    column_variance = held_column_variance - TWO * drift * held_column_with_row + drift * drift * row_variance
    column_with_row = held_column_with_row - drift * row_variance
    return _LogCovariance(
        depth=column_variance * axes.log_depth_step * axes.log_depth_step,
        cross=column_with_row * axes.log_depth_step * axes.log_radius_step,
        radius=row_variance * axes.log_radius_step * axes.log_radius_step,
        is_capped=scale == largest_scale,
    )


@formula
def relative_variances(
    errors: _LogCovariance, is_ice: bool, is_at_limit: bool, thickness: Real, rules: ThinCloudRules
) -> Properties:
    """Return each property's relative variance, with the terms of Eq. 12 for the method, thickness and width.

    By Eq. 10, ln(WP) = ln(tau) + ln(r_e) + constant. By Eq. 11, ln(N) = ln(tau) - 2 ln(r_e) - ln(dH)
    + 3 sigma^2 + constant. `is_at_limit` says that the radius lies on the table's edge.
    """
    radius_variance = errors.radius
    if is_at_limit:  # the truth may lie anywhere beyond
        spread = _ICE_RADIUS_SPREAD if is_ice else _LIQUID_RADIUS_SPREAD
        radius_variance = max(radius_variance, spread * spread)
    depth_floor = rules.ice_depth_floor if is_ice else rules.liquid_depth_floor
    radius_floor = rules.ice_radius_floor if is_ice else rules.liquid_radius_floor
    depth_variance = errors.depth + depth_floor * depth_floor
    radius_variance += radius_floor * radius_floor

    from_fit = depth_variance + f32(4) * (radius_variance - errors.cross)
    from_thickness = rules.thickness_uncertainty / thickness
    from_width = rules.concentration_uncertainty * (TWO if is_ice else ONE)  # as in section 2.5
    return Properties(
        optical_depth=depth_variance,
        effective_radius=radius_variance,
        water_path=depth_variance + TWO * errors.cross + radius_variance,
        number_concentration=from_fit + from_thickness * from_thickness + from_width * from_width,
    )


@formula
def phase_ratio(emissivity_b: Real, emissivity_e: Real, emissivity_g: Real) -> Real:
    """Return chi = (eps_b / eps_e) / (eps_e / eps_g) of section 2.2."""
    return emissivity_b * emissivity_g / (emissivity_e * emissivity_e)


@formula
def _reported_transmittance(terms: Array, observed: Array, rules: ThinCloudRules) -> Real:
    """Return the measured transmittance, less what the model says that the steps of section 2.4 add to it.

    That is the retrieved cloud's true transmittance, less the residual of the ozone term.
    """
    ozone_residual = ZERO
    for term in range(FittedTerm.width):
        ozone_residual += observed[Observed.ozone_from_terms + term] * terms[term, Linear.value]
    return terms[Term.transmittance, Linear.value] - ozone_residual / rules.ozone_weight


@formula
def _fill_observations(terms: Array, observed: Array, rules: ThinCloudRules, result: Array) -> None:
    """Fill the products that describe the measurement."""
    emissivity_b = observed[Window.window_b]
    emissivity_e = observed[Window.window_e]
    emissivity_g = observed[Window.window_g]
    result[ThinCloudResult.emissivity] = emissivity_b
    result[ThinCloudResult.emissivity_difference] = emissivity_b - emissivity_e
    result[ThinCloudResult.phase_ratio] = phase_ratio(emissivity_b, emissivity_e, emissivity_g)
    if not math.isnan(observed[Observed.transmittance]):
        result[ThinCloudResult.ozone_transmittance] = _reported_transmittance(terms, observed, rules)


def _plan_cloud_properties(codes: Array) -> Plan:
    samples = len(codes)
    return Plan(
        items=samples,
        outputs={"results": Output((samples, ThinCloudResult.width))},
        scratch=Output((_ErrorRow.width, FittedTerm.width)),
    )


@kernel(_plan_cloud_properties)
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
    results: OutArray,
) -> None:
    """Turn the minimum of Eq. 9 into the products (Eqs. 10 and 11) and their uncertainties (Eq. 12).

    An uncertainty adds three parts: the propagated errors, the other phases' answers, and the answer at a
    rival minimum of Eq. 9. A work item is one sample.

    Args:
        fit: the outputs of `table_search`.
        evidence: (sample, Evidence), from `weigh_phases`.
        covariance: (sample, MeasuredTerm, MeasuredTerm), from `cloud_terms`.
        observed: (sample, Observed), from `cloud_terms`.
        cloud: (sample, Cloud), from `place_cloud`.
        codes: (sample, PhasedVerdict), from `cloud_terms`.
        axes: the grid of the lookup table.
        rules: the settings.

    Outputs:
        results: (sample, ThinCloudResult). All but the codes are NaN unless the status is ok.

    Scratch:
        (_ErrorRow, FittedTerm).
    """
    sample = item
    result = results[sample]
    solution = fit.solution[sample, 0]
    terms = fit.linearization[sample, 0]
    misfit = solution[Solution.misfit]
    status = codes[sample, PhasedVerdict.status]
    quality = codes[sample, PhasedVerdict.quality]
    is_solved = misfit <= rules.largest_misfit and not _at_limit(solution[Solution.column], axes.columns)
    if status == Status.OK and not is_solved:
        status = Status.NO_SOLUTION
    for column in range(ThinCloudResult.width):
        result[column] = NAN
    result[PhasedVerdict.status] = status
    result[PhasedVerdict.quality] = quality
    result[PhasedVerdict.phase] = Phase.NONE
    if status != Status.OK:
        return

    # The propagated errors.
    is_ice = evidence[sample, Evidence.is_ice] > ZERO
    thickness = cloud[sample, Cloud.thickness]
    term_count = TERMS_WITHOUT_OZONE if quality & Quality.NO_OZONE_TERM else FittedTerm.width
    _add_slice_error(
        covariance[sample], terms, observed[sample], is_ice, total=scratch[_ErrorRow.covariance :]
    )
    errors = propagate_errors(terms, term_count, axes, scratch)
    is_at_limit = _at_limit(solution[Solution.row], axes.rows)
    variances = relative_variances(
        errors, is_ice=is_ice, is_at_limit=is_at_limit, thickness=thickness, rules=rules
    )

    # The best minimum, and its rival if the search found one. The squared misfit over the variance of the
    # difference term serves as a chi-square.
    values = _properties(solution[Solution.row], solution[Solution.column], is_ice, thickness, axes, rules)
    rival_misfit = solution[Solution.rival_misfit]
    rival_excess = rival_misfit * rival_misfit - misfit * misfit
    term_variance = covariance[sample, Term.difference, Term.difference]
    rival = values
    rival_probability = ZERO
    if not math.isnan(rival_excess):
        rival_row = solution[Solution.rival_row]
        rival_column = solution[Solution.rival_column]
        rival = _properties(rival_row, rival_column, is_ice, thickness, axes, rules)
        rival_probability = logistic(-HALF * rival_excess / max(term_variance, _TINY))

    for place in range(PROPERTY_COUNT):
        rival_departure = rival[place] / values[place] - ONE
        from_errors = abs(variances[place])  # which rounding can leave just below zero
        from_phase = evidence[sample, Evidence.phase_variance + place]
        from_rival = rival_probability * rival_departure * rival_departure
        relative_uncertainty = f32(math.sqrt(from_errors + from_phase + from_rival))
        result[_VALUE_COLUMNS[place]] = values[place]
        result[_UNCERTAINTY_COLUMNS[place]] = values[place] * relative_uncertainty

    if is_at_limit:
        quality |= Quality.RADIUS_AT_LIMIT
    if errors.is_capped:
        quality |= Quality.RADIUS_UNCONSTRAINED
    if rival_excess < term_variance:
        quality |= Quality.AMBIGUOUS_RADIUS
    result[PhasedVerdict.quality] = quality
    result[PhasedVerdict.phase] = codes[sample, PhasedVerdict.phase]
    result[ThinCloudResult.ice_probability] = evidence[sample, Evidence.ice_probability]
    result[ThinCloudResult.cloud_base_temperature] = cloud[sample, Cloud.base_temperature]
    result[ThinCloudResult.misfit] = misfit
    _fill_observations(terms, observed[sample], rules, result)

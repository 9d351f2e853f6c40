"""Thin-cloud, after the search: phase, cloud properties and their uncertainties."""

import math

import numpy as np

from ..maths.arithmetic import HALF, HUGE, NAN, ONE, TWO, ZERO, exp, f32
from ..records import (
    COLUMN,
    ICE_DENSITY,
    MISFIT,
    PER_COLUMN,
    PER_ROW,
    PER_SLICE,
    RIVAL_MISFIT,
    ROW,
    VALUE,
    WATER_DENSITY,
    Array,
    Real,
)
from ..runtime.core import Output, Plan, formula, kernel
from . import records as tc
from .records import Fit, Rules, TableAxes

RESULT_COLUMNS = 17
_TINY, _THREE = f32(1e-20), f32(3)


@formula
def _at_limit(position: Real, nodes: int) -> bool:
    return position <= ZERO or position >= f32(nodes - 1)


@formula
def _phase_chi_square(solution: Array, terms: Array, covariance: Array, axes: TableAxes) -> Real:
    """How badly one phase fits the three windows, with optical depth and radius free to follow the errors.

    This is the paper's ratio chi measured against that phase's own arch (section 2.2, Fig. 6).
    """
    if math.isnan(solution[MISFIT]):
        return HUGE
    b, d, g = tc.FIRST_WINDOW, tc.DIFFERENCE, tc.THIRD_WINDOW
    # Two combinations of the terms that a change of optical depth leaves alone.
    p = terms[d, PER_COLUMN] / terms[b, PER_COLUMN]
    q = terms[g, PER_COLUMN] / terms[b, PER_COLUMN]
    u, v = terms[d, VALUE] - p * terms[b, VALUE], terms[g, VALUE] - q * terms[b, VALUE]
    freedom = (
        ZERO if _at_limit(solution[ROW], axes.rows) else f32(tc.PHASE_RADIUS_FREEDOM) / axes.log_radius_step
    )
    u_radius = freedom * (terms[d, PER_ROW] - p * terms[b, PER_ROW])
    v_radius = freedom * (terms[g, PER_ROW] - q * terms[b, PER_ROW])
    uu = covariance[d, d] - TWO * p * covariance[b, d] + p * p * covariance[b, b] + u_radius * u_radius
    vv = covariance[g, g] - TWO * q * covariance[b, g] + q * q * covariance[b, b] + v_radius * v_radius
    uv = covariance[d, g] - p * covariance[b, g] - q * covariance[b, d] + p * q * covariance[b, b]
    uv += u_radius * v_radius
    return (u * u * vv - TWO * u * v * uv + v * v * uu) / max(uu * vv - uv * uv, _TINY)


def _plan_phase(
    trials: Fit, covariance: Array, observed: Array, codes: Array, axes: TableAxes, rules: Rules
) -> Plan:
    n = len(codes)
    return Plan(n, (Output((n, 3), np.int32), Output((n, 1)), Output((n, 1), np.int32)))


@kernel(_plan_phase)
def choose_phase(
    item: int,
    scratch: Array,
    trials: Fit,
    covariance: Array,
    observed: Array,
    codes: Array,
    axes: TableAxes,
    rules: Rules,
    decided: Array,
    slices: Array,
    fitted_terms: Array,
) -> None:
    """From a liquid and an ice fit: the codes with a phase, and where to make the final search."""
    status, quality, phase = codes[item, tc.STATUS], codes[item, tc.QUALITY], codes[item, tc.PHASE] + 0
    if status == tc.OK and phase == tc.NO_PHASE:
        liquid = _phase_chi_square(
            trials.solution[item, 0], trials.linearization[item, 0], covariance[item], axes
        )
        ice = _phase_chi_square(
            trials.solution[item, 1], trials.linearization[item, 1], covariance[item], axes
        )
        # Where neither fits, as for a mixed cloud, the errors are evidently larger than stated.
        evidence = rules.phase_evidence * max(ONE, min(liquid, ice))
        phase = tc.LIQUID if ice - liquid > evidence else tc.ICE if liquid - ice > evidence else tc.UNCERTAIN
    decided[item, tc.STATUS], decided[item, tc.QUALITY], decided[item, tc.PHASE] = status, quality, phase
    is_ice = status == tc.OK and phase == tc.ICE
    slices[item, 0] = f32(len(axes.slice_temperature)) if is_ice else observed[item, tc.LIQUID_SLICE]
    fitted_terms[item, 0] = 2 if quality & tc.NO_OZONE_TERM else 3


@formula
def _properties(solution: Array, is_ice: bool, axes: TableAxes) -> tuple[Real, Real, Real, Real]:
    """Optical depth, radius, water path (Eq. 10), and Eq. 11 without the thickness and the width."""
    depth = exp(axes.log_depth_start + axes.log_depth_step * solution[COLUMN])
    radius = exp(axes.log_radius_start + axes.log_radius_step * solution[ROW])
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
        stiffness += terms[term, PER_COLUMN] * terms[term, PER_COLUMN]
        coupling += terms[term, PER_COLUMN] * terms[term, PER_ROW]
    drift, strength = coupling / stiffness, _TINY
    for term in range(fitted):
        gain[0, term] = terms[term, PER_COLUMN] / stiffness
        gain[1, term] = terms[term, PER_ROW] - drift * terms[term, PER_COLUMN]
        strength += gain[1, term] * gain[1, term]
    column, both, row = ZERO, ZERO, _TINY
    for i in range(fitted):
        for j in range(fitted):
            column += gain[0, i] * covariance[i, j] * gain[0, j]
            both += gain[0, i] * covariance[i, j] * gain[1, j]
            row += gain[1, i] * covariance[i, j] * gain[1, j]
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
    trials: Fit,
    covariance: Array,
    observed: Array,
    cloud: Array,
    codes: Array,
    axes: TableAxes,
    rules: Rules,
) -> Plan:
    return Plan(len(codes), (Output((len(codes), RESULT_COLUMNS)),), Output((5, 3)))


@kernel(_plan_results)
def cloud_properties(
    item: int,
    scratch: Array,
    fit: Fit,
    trials: Fit,
    covariance: Array,
    observed: Array,
    cloud: Array,
    codes: Array,
    axes: TableAxes,
    rules: Rules,
    results: Array,
) -> None:
    """(sample, 17): status, quality, phase, four properties each with its uncertainty, six observations."""
    own, solution, terms, errors = (
        results[item],
        fit.solution[item, 0],
        fit.linearization[item, 0],
        covariance[item],
    )
    status, quality, phase = codes[item, tc.STATUS] + 0, codes[item, tc.QUALITY] | 0, codes[item, tc.PHASE]
    if status == tc.OK and (
        not solution[MISFIT] <= rules.largest_misfit or _at_limit(solution[COLUMN], axes.columns)
    ):
        status = tc.NO_SOLUTION
    for column in range(RESULT_COLUMNS):
        own[column] = NAN
    own[tc.STATUS], own[tc.QUALITY], own[tc.PHASE] = status, quality, tc.NO_PHASE
    if status != tc.OK:
        return
    fitted = 2 if quality & tc.NO_OZONE_TERM else 3
    # Warmer water also absorbs less, which offsets part of what the Planck function gains.
    planck_part, slice_shift = observed[item, tc.TERM_WARMING :], observed[item, tc.SLICE_WARMING]
    for i in range(3):
        for j in range(3):
            first, second = slice_shift * terms[i, PER_SLICE], slice_shift * terms[j, PER_SLICE]
            scratch[2 + i, j] = (
                errors[i, j] + first * second + first * planck_part[j] + planck_part[i] * second
            )
    depth, both, radius, is_blind = _propagate(terms, fitted, scratch[2:], axes, scratch)
    quality |= tc.RADIUS_AT_LIMIT if _at_limit(solution[ROW], axes.rows) else 0
    quality |= tc.RADIUS_UNCONSTRAINED if is_blind else 0
    rivalry = solution[RIVAL_MISFIT] * solution[RIVAL_MISFIT] - solution[MISFIT] * solution[MISFIT]
    quality |= tc.AMBIGUOUS_RADIUS if rivalry < errors[tc.DIFFERENCE, tc.DIFFERENCE] else 0
    own[tc.QUALITY], own[tc.PHASE] = quality, phase

    thickness = cloud[item, tc.THICKNESS]
    from_thickness = rules.thickness_uncertainty / thickness
    from_width = rules.concentration_uncertainty * (TWO if phase == tc.ICE else ONE)
    per_particle = (
        depth + TWO * TWO * (radius - both) + from_thickness * from_thickness + from_width * from_width
    )
    variances = (depth, radius, depth + TWO * both + radius, per_particle)
    values = as_ice = _properties(solution, phase == tc.ICE, axes)
    if phase == tc.UNCERTAIN and not math.isnan(trials.solution[item, 1, MISFIT]):
        as_ice = _properties(trials.solution[item, 1], True, axes)
    for k in range(4):
        scale = rules.concentration_factor / thickness if k == 3 else ONE
        doubt = HALF * (as_ice[k] - values[k])
        own[3 + 2 * k] = scale * values[k]
        own[4 + 2 * k] = scale * f32(math.sqrt(values[k] * values[k] * abs(variances[k]) + doubt * doubt))

    b, e, g = observed[item, tc.WINDOW_B], observed[item, tc.WINDOW_E], observed[item, tc.WINDOW_G]
    own[11], own[12], own[13] = b, b - e, b * g / (e * e)
    if not math.isnan(observed[item, tc.OBSERVED_TRANSMITTANCE]):
        # The measurement, less what the model says that the paper's steps add to this cloud's own.
        own[14] = terms[tc.TRANSMITTANCE, VALUE] - terms[tc.OZONE_TERM, VALUE] / rules.ozone_weight
    own[15], own[16] = cloud[item, tc.BASE_TEMPERATURE], solution[MISFIT]

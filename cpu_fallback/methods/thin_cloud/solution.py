"""Thin-cloud, after the search: cloud properties and their uncertainties."""

import numpy as np
from scipy.special import expit

from ....kernels.arrays import Array
from ....kernels.constants import ICE_DENSITY, WATER_DENSITY
from ....kernels.maths.records import Linear, Solution
from ....kernels.methods.thin_cloud.records import (
    Cloud,
    Evidence,
    Fit,
    Observed,
    Quality,
    Status,
    TableAxes,
    Term,
    ThinCloudRules,
)
from ....kernels.physics.cloud.records import RADIUS_SPREADS

# Powers of optical depth and radius in each property: Garrett and Zhao 2013, Eqs. 10 and 11.
_POWERS = np.array([[1, 0], [0, 1], [1, 1], [1, -2]])


def _at_limit(position: Array, nodes: int) -> Array:
    return (position <= 0) | (position >= nodes - 1)


def _properties(
    solution: Array, is_ice: Array, thickness: Array, axes: TableAxes, rules: ThinCloudRules
) -> Array:
    depth = np.exp(axes.log_depth_start + axes.log_depth_step * solution[:, Solution.column])
    radius = np.exp(axes.log_radius_start + axes.log_radius_step * solution[:, Solution.row])
    density = np.where(is_ice, ICE_DENSITY, WATER_DENSITY)
    path = 2 * density * radius * depth / 3
    concentration = (
        1e6 * 3 * rules.concentration_factor * path / (4 * np.pi * density * radius**3 * thickness)
    )
    return np.column_stack([depth, radius, path, concentration])


def _log_covariance(terms: Array, covariance: Array, axes: TableAxes) -> tuple[Array, Array]:
    """Of ln(optical depth) and ln(radius), and where the radius's variance is capped."""
    by_radius, by_depth = terms[..., 1] / axes.log_radius_step, terms[..., 2] / axes.log_depth_step
    depth_gain = by_depth / (by_depth**2).sum(axis=1, keepdims=True)
    drift = (depth_gain * by_radius).sum(axis=1, keepdims=True)
    across = by_radius - drift * by_depth
    radius_gain = across / (across**2).sum(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("si,sij,sj->s", radius_gain, covariance, radius_gain))
    blind = (axes.rows - 1) * axes.log_radius_step / np.sqrt(12)
    radius_gain *= np.minimum(1, blind / spread)[:, None]
    gain = np.stack([depth_gain - drift * radius_gain, radius_gain], axis=1)
    return gain @ covariance @ gain.swapaxes(1, 2), spread > blind


def cloud_properties(
    fit: Fit,
    evidence: Array,
    covariance: Array,
    observed: Array,
    cloud: Array,
    codes: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
) -> Array:
    """(sample, ThinCloudResult)."""
    (status, quality, phase), solution, terms = codes.T, fit.solution[:, 0], fit.linearization[:, 0]
    failed = ~(solution[:, Solution.misfit] <= rules.largest_misfit) | _at_limit(
        solution[:, Solution.column], axes.columns
    )
    status = np.where((status == Status.OK) & failed, Status.NO_SOLUTION, status)
    ok, thickness = status == Status.OK, cloud[:, Cloud.thickness]

    fitted = terms[:, :3].copy()
    fitted[quality & Quality.NO_OZONE_TERM > 0, Term.ozone] = 0
    by_planck = observed[:, Observed.term_warming : Observed.ozone_from_terms, None]
    is_ice = evidence[:, Evidence.is_ice] > 0
    by_planck = by_planck * ~is_ice[:, None, None]  # ice's slices are habits, which err apart from it
    in_all = by_planck + (observed[:, [Observed.slice_shift]] * terms[:, :3, Linear.per_slice])[..., None]
    errors = covariance[:, :3, :3] + in_all * in_all.swapaxes(1, 2) - by_planck * by_planck.swapaxes(1, 2)
    log_covariance, is_blind = _log_covariance(fitted, errors, axes)
    at_limit = np.take(RADIUS_SPREADS, 1 * is_ice) * _at_limit(solution[:, Solution.row], axes.rows)
    log_covariance[:, 1, 1] = np.maximum(log_covariance[:, 1, 1], at_limit**2)
    log_covariance += np.reshape(rules.floors, (2, 2, 1))[1 * is_ice] ** 2 * np.eye(2)
    variance = np.einsum("pi,sij,pj->sp", _POWERS, log_covariance, _POWERS)
    variance[:, 3] += (rules.thickness_uncertainty / thickness) ** 2
    variance[:, 3] += (rules.concentration_uncertainty * (1 + is_ice)) ** 2
    values = _properties(solution, is_ice, thickness, axes, rules)
    rival = _properties(solution[:, Solution.rival_row :], is_ice, thickness, axes, rules)
    rivalry = solution[:, Solution.rival_misfit] ** 2 - solution[:, Solution.misfit] ** 2
    rival_chance = expit(-rivalry / np.maximum(covariance[:, Term.difference, Term.difference], 1e-20) / 2)
    variance += evidence[:, Evidence.doubt_of :] + np.nan_to_num(
        rival_chance[:, None] * (rival / values - 1) ** 2
    )
    uncertainty = values * np.sqrt(variance)

    cautions = (
        Quality.RADIUS_AT_LIMIT * _at_limit(solution[:, Solution.row], axes.rows)
        + Quality.RADIUS_UNCONSTRAINED * is_blind
    )
    cautions += Quality.AMBIGUOUS_RADIUS * (rivalry < covariance[:, Term.difference, Term.difference])
    b, e, g, measured = observed[:, :4].T
    excess = (observed[:, Observed.ozone_from_terms :] * terms[:, :3, Linear.value]).sum(axis=1)
    transmittance = terms[:, Term.transmittance, 0] - excess / rules.ozone_weight
    transmittance[np.isnan(measured)] = np.nan
    observations = (
        b,
        b - e,
        (b / e) / (e / g),
        transmittance,
        cloud[:, Cloud.base_temperature],
        solution[:, Solution.misfit],
    )
    retrieved = np.column_stack(
        [
            evidence[:, Evidence.ice_probability],
            np.dstack([values, uncertainty]).reshape(len(values), -1),
            *observations,
        ]
    )
    return np.column_stack(
        [status, quality + cautions * ok, phase * ok, np.where(ok[:, None], retrieved, np.nan)]
    )

"""After the search: a thin cloud's properties (Eqs. 10 and 11), and their uncertainties (Eq. 12)."""

import numpy as np
from scipy.special import expit

from ....kernels.arrays import Array
from ....kernels.codes import Phase, PhasedVerdict
from ....kernels.constants import ICE_DENSITY, WATER_DENSITY
from ....kernels.maths.records import Linear, Solution
from ....kernels.methods.thin_cloud.records import (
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
from ....kernels.physics.cloud.records import RADIUS_SPREADS, Hypothesis
from ....numerics.bulk import number_concentration, water_path

_FITTED = slice(FittedTerm.width)
# The powers of the optical depth and the radius in each property, by Eqs. 10 and 11.
_POWERS = np.array(
    Properties(optical_depth=(1, 0), effective_radius=(0, 1), water_path=(1, 1), number_concentration=(1, -2))
)
# Places in the covariance of ln(optical depth) and ln(radius).
_DEPTH = 0
_RADIUS = 1
_CONCENTRATION = Properties._fields.index("number_concentration")
_TINY = 1e-20  # keeps a divisor above zero


def _at_limit(position: Array, nodes: int) -> Array:
    """Say whether rows or columns lie on the edge of a table that has so many."""
    return (position <= 0) | (position >= nodes - 1)


def _properties(
    row: Array, column: Array, is_ice: Array, thickness: Array, axes: TableAxes, rules: ThinCloudRules
) -> Array:
    """Return the properties (sample, Properties) at these places in the table."""
    optical_depth = np.exp(axes.log_depth_start + axes.log_depth_step * column)
    radius = np.exp(axes.log_radius_start + axes.log_radius_step * row)
    density = np.where(is_ice, ICE_DENSITY, WATER_DENSITY)
    path = water_path(optical_depth=optical_depth, effective_radius=radius, density=density)
    concentration = number_concentration(
        water_path=path,
        effective_radius=radius,
        density=density,
        thickness=thickness,
        width_factor=rules.concentration_factor,
    )
    return np.column_stack([optical_depth, radius, path, concentration])


def _with_slice_error(covariance: Array, terms: Array, observed: Array, is_ice: Array) -> Array:
    """Return the fitted terms' covariance, with the error of the cloud's place among the table's slices.

    For liquid, one warming moves both the slice and the Planck function, so the two shifts replace the second
    alone. The slices of ice are habits, which err independently.
    """
    term_warming = observed[:, Observed.term_warming : Observed.ozone_from_terms]
    from_planck = (term_warming * ~is_ice[:, None])[..., None]
    from_slice = (observed[:, [Observed.slice_shift]] * terms[:, _FITTED, Linear.d_value_d_slice])[..., None]
    from_both = from_planck + from_slice
    with_both = covariance[:, _FITTED, _FITTED] + from_both * from_both.swapaxes(1, 2)
    return with_both - from_planck * from_planck.swapaxes(1, 2)


def _propagate_errors(terms: Array, covariance: Array, axes: TableAxes) -> tuple[Array, Array]:
    """Return the covariance of ln(optical depth) and ln(radius), and where the radius's variance is capped.

    It is G C G^T, with the least-squares gain G. The radius's gain is scaled down where its error would
    exceed that of a blind guess, which is uniform over the table.
    """
    d_term_d_log_radius = terms[..., Linear.d_value_d_row] / axes.log_radius_step
    d_term_d_log_depth = terms[..., Linear.d_value_d_column] / axes.log_depth_step
    held_depth_gain = d_term_d_log_depth / (d_term_d_log_depth**2).sum(axis=1, keepdims=True)
    drift = (held_depth_gain * d_term_d_log_radius).sum(axis=1, keepdims=True)
    radius_direction = d_term_d_log_radius - drift * d_term_d_log_depth
    radius_gain = radius_direction / (radius_direction**2).sum(axis=1, keepdims=True)
    radius_error = np.sqrt(np.einsum("si,sij,sj->s", radius_gain, covariance, radius_gain))
    blind_error = (axes.rows - 1) * axes.log_radius_step / np.sqrt(12)
    radius_gain *= np.minimum(1, blind_error / radius_error)[:, None]
    gain = np.stack([held_depth_gain - drift * radius_gain, radius_gain], axis=1)
    return gain @ covariance @ gain.swapaxes(1, 2), radius_error > blind_error


def _relative_variances(
    log_covariance: Array, is_ice: Array, is_at_limit: Array, thickness: Array, rules: ThinCloudRules
) -> Array:
    """Return the variances (sample, Properties), with Eq. 12's terms for method, thickness and width."""
    log_covariance = log_covariance.copy()
    spread = np.where(is_ice, RADIUS_SPREADS[Hypothesis.ICE], RADIUS_SPREADS[Hypothesis.LIQUID])
    radius_variance = np.maximum(log_covariance[:, _RADIUS, _RADIUS], (spread * is_at_limit) ** 2)
    depth_floor = np.where(is_ice, rules.ice_depth_floor, rules.liquid_depth_floor)
    radius_floor = np.where(is_ice, rules.ice_radius_floor, rules.liquid_radius_floor)
    log_covariance[:, _DEPTH, _DEPTH] += depth_floor**2
    log_covariance[:, _RADIUS, _RADIUS] = radius_variance + radius_floor**2
    variance = np.einsum("pi,sij,pj->sp", _POWERS, log_covariance, _POWERS)
    variance[:, _CONCENTRATION] += (rules.thickness_uncertainty / thickness) ** 2
    variance[:, _CONCENTRATION] += (rules.concentration_uncertainty * np.where(is_ice, 2, 1)) ** 2
    return variance


def _observations(terms: Array, observed: Array, rules: ThinCloudRules) -> dict[str, Array]:
    """Return the products that describe the measurement, by name."""
    emissivity_b = observed[:, Window.window_b]
    emissivity_e = observed[:, Window.window_e]
    emissivity_g = observed[:, Window.window_g]
    residuals = terms[..., Linear.value]
    ozone_residual = (observed[:, Observed.ozone_from_terms :] * residuals[:, _FITTED]).sum(axis=1)
    transmittance = residuals[:, Term.transmittance] - ozone_residual / rules.ozone_weight
    return {
        "emissivity": emissivity_b,
        "emissivity_difference": emissivity_b - emissivity_e,
        "phase_ratio": (emissivity_b / emissivity_e) / (emissivity_e / emissivity_g),
        "ozone_transmittance": np.where(np.isnan(observed[:, Observed.transmittance]), np.nan, transmittance),
    }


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
    """Return `results` (sample, ThinCloudResult)."""
    solution = fit.solution[:, 0]
    terms = fit.linearization[:, 0]
    misfit = solution[:, Solution.misfit]
    status = codes[:, PhasedVerdict.status]
    quality = codes[:, PhasedVerdict.quality]
    is_solved = (misfit <= rules.largest_misfit) & ~_at_limit(solution[:, Solution.column], axes.columns)
    status = np.where((status == Status.OK) & ~is_solved, Status.NO_SOLUTION, status)
    is_ok = status == Status.OK
    is_ice = evidence[:, Evidence.is_ice] > 0
    thickness = cloud[:, Cloud.thickness]

    # The propagated errors.
    fitted_terms = terms[:, _FITTED].copy()
    fitted_terms[quality & Quality.NO_OZONE_TERM > 0, Term.ozone] = 0
    total_covariance = _with_slice_error(covariance, terms, observed, is_ice)
    log_covariance, is_capped = _propagate_errors(fitted_terms, total_covariance, axes)
    is_at_limit = _at_limit(solution[:, Solution.row], axes.rows)
    variance = _relative_variances(
        log_covariance, is_ice=is_ice, is_at_limit=is_at_limit, thickness=thickness, rules=rules
    )

    # The best minimum, and its rival if the search found one.
    values = _properties(
        solution[:, Solution.row], solution[:, Solution.column], is_ice, thickness, axes, rules
    )
    rival = _properties(
        solution[:, Solution.rival_row], solution[:, Solution.rival_column], is_ice, thickness, axes, rules
    )
    rival_excess = solution[:, Solution.rival_misfit] ** 2 - misfit**2
    term_variance = covariance[:, Term.difference, Term.difference]
    rival_probability = expit(-rival_excess / np.maximum(term_variance, _TINY) / 2)
    from_rival = np.nan_to_num(rival_probability[:, None] * (rival / values - 1) ** 2)
    variance += evidence[:, Evidence.phase_variance :] + from_rival
    uncertainty = values * np.sqrt(variance)

    products = _observations(terms, observed, rules)
    products["ice_probability"] = evidence[:, Evidence.ice_probability]
    products["cloud_base_temperature"] = cloud[:, Cloud.base_temperature]
    products["misfit"] = misfit
    for place, name in enumerate(Properties._fields):
        products[name] = values[:, place]
        products[f"{name}_uncertainty"] = uncertainty[:, place]
    products = {name: np.where(is_ok, product, np.nan) for name, product in products.items()}

    cautions = Quality.RADIUS_AT_LIMIT * is_at_limit
    cautions += Quality.RADIUS_UNCONSTRAINED * is_capped
    cautions += Quality.AMBIGUOUS_RADIUS * (rival_excess < term_variance)
    products["status"] = status
    products["quality"] = quality + cautions * is_ok
    products["phase"] = np.where(is_ok, codes[:, PhasedVerdict.phase], Phase.NONE)
    return np.column_stack([products[name] for name in ThinCloudResult.widths])

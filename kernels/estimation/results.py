"""From an optimal estimate to products: derived quantities, their uncertainties, and a status."""

import math

from ..gas.records import H2O, TEMPERATURE
from ..maths.arithmetic import HALF, NAN, ONE, ZERO, exp, f32
from ..records import ICE_DENSITY, WATER_DENSITY, Array, Real
from ..runtime.core import Output, Plan, formula, kernel
from ..thin_cloud.records import ICE, LIQUID
from . import records as er
from .gas_slopes import adjustment_share
from .problem import clear_and_black
from .records import Rules

_QUANTITY_COUNT = len(er.QUANTITIES)


@formula
def _fill_gradient(k: int, x: Array, summary: Array, linearised: Array, gradient: Array) -> Real:
    """Quantity k of QUANTITIES, and its derivatives."""
    for i in range(len(x)):
        gradient[i] = ZERO
    total = x[er.LIQUID_DEPTH] + x[er.ICE_DEPTH]
    if k == 0:
        gradient[er.LIQUID_DEPTH] = gradient[er.ICE_DEPTH] = ONE
        return total
    if k <= 7:
        depth, part = (er.LIQUID_DEPTH, k - 1) if k <= 3 else (er.ICE_DEPTH, k - 4)
        radius = exp(x[depth + 1]) / (f32(er.RADIUS_PER_DIAMETER) if k == 7 else ONE)
        per_depth = f32(2 / 3 * WATER_DENSITY if k == 3 else 2 / 3 * ICE_DENSITY) * radius
        gradient[depth] = ONE if part == 0 else per_depth if part == 2 else ZERO
        gradient[depth + 1] = ZERO if part == 0 else per_depth * x[depth] if part == 2 else radius
        return x[depth] if part == 0 else gradient[depth + 1] if part == 2 or x[depth] > ZERO else NAN
    if k == 8:
        if not total > ZERO:
            return NAN
        gradient[er.LIQUID_DEPTH], gradient[er.ICE_DEPTH] = (
            -x[er.ICE_DEPTH] / (total * total),
            x[er.LIQUID_DEPTH] / (total * total),
        )
        return x[er.ICE_DEPTH] / total
    if k == 9:
        gradient[er.BASE] = ONE
        return x[er.BASE]
    value = ZERO
    for row in range(len(summary)):
        own = (
            HALF * (summary[row, er.BASE_TEMPERATURE] + summary[row, er.TOP_TEMPERATURE])
            if k == 10
            else summary[row, er.PRECIPITABLE_WATER]
        )
        i = er.BASE + row - 1
        gradient[i] = own if row else ZERO
        value += own * (x[i] - linearised[i]) if row else own
    return value


def _plan_quantities(
    state: Array, covariance: Array, summary: Array, linearised: Array, floor: Array
) -> Plan:
    return Plan(len(state), (Output((len(state), 2 * _QUANTITY_COUNT)),), Output((state.shape[1],)))


@kernel(_plan_quantities)
def derive_quantities(
    item: int,
    scratch: Array,
    state: Array,
    covariance: Array,
    summary: Array,
    linearised: Array,
    floor: Array,
    results: Array,
) -> None:
    """Each of QUANTITIES with its uncertainty. An absent phase has no radius.

    floor (2,) is the forward model's own relative error in optical depths and in radii.
    """
    x = state[item]
    for k in range(_QUANTITY_COUNT):
        value, variance = _fill_gradient(k, x, summary[item], linearised[item], scratch), ZERO
        for i in range(len(x)):
            for j in range(len(x)):
                variance += scratch[i] * covariance[item, i, j] * scratch[j]
        by_depth = floor[0] * (
            scratch[er.LIQUID_DEPTH] * x[er.LIQUID_DEPTH] + scratch[er.ICE_DEPTH] * x[er.ICE_DEPTH]
        )
        by_radius = floor[1] * (scratch[er.LIQUID_RADIUS] + scratch[er.ICE_RADIUS])
        spread = f32(math.sqrt(max(variance, ZERO) + by_depth * by_depth + by_radius * by_radius))
        results[item, 2 * k], results[item, 2 * k + 1] = value, NAN if math.isnan(value) else spread


def _plan_judge(
    state: Array,
    lower: Array,
    upper: Array,
    progress: Array,
    restarted: Array,
    averaging: Array,
    chi_square: Array,
    codes: Array,
    rules: Rules,
) -> Plan:
    return Plan(len(state), (Output((len(state), 2)),))


@kernel(_plan_judge)
def judge_fit(
    item: int,
    scratch: Array,
    state: Array,
    lower: Array,
    upper: Array,
    progress: Array,
    restarted: Array,
    averaging: Array,
    chi_square: Array,
    codes: Array,
    rules: Rules,
    verdict: Array,
) -> None:
    """The final status and quality (sample, 2). `restarted` is the progress that `inflate_noise` gave."""
    status, quality, x = codes[item, er.STATUS] + 0, codes[item, er.QUALITY] | 0, state[item]
    if status == er.OK:
        if progress[item] != er.CONVERGED:
            status = er.NOT_CONVERGED
        elif x[er.LIQUID_DEPTH] + x[er.ICE_DEPTH] >= f32(er.OPAQUE_DEPTH):
            status = er.OPAQUE
        elif not chi_square[item] <= rules.largest_chi_square:
            status = er.POOR_FIT
        elif not x[er.LIQUID_DEPTH] + x[er.ICE_DEPTH] > ZERO:
            status = er.CLEAR
    if status == er.OK:
        quality |= er.NOISE_INFLATED if restarted[item] == er.RUNNING else 0
        for depth in range(er.LIQUID_DEPTH, er.ICE_DEPTH + 1, 2):
            is_pinned = x[depth + 1] <= lower[item, depth + 1] or x[depth + 1] >= upper[item, depth + 1]
            quality |= er.RADIUS_AT_LIMIT if x[depth] > ZERO and is_pinned else 0
        own, liquid, ice = averaging[item], er.LIQUID_DEPTH, er.ICE_DEPTH
        resolved = HALF * (own[liquid, liquid] + own[ice, ice] - own[liquid, ice] - own[ice, liquid])
        is_split = upper[item, liquid] > ZERO and upper[item, ice] > ZERO
        quality |= er.SPLIT_FROM_PRIOR if is_split and resolved < f32(er.SPLIT_THRESHOLD) else 0
    verdict[item, er.STATUS], verdict[item, er.QUALITY] = status, quality


def _plan_profiles(height: Array, profiles: Array, basis: Array, state: Array, covariance: Array) -> Plan:
    return Plan(len(state) * len(height), (Output((len(state), 4, len(height))),))


@kernel(_plan_profiles)
def adjusted_profiles(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    basis: Array,
    state: Array,
    covariance: Array,
    results: Array,
) -> None:
    """(sample, 4, level): temperature and water vapour, each with its uncertainty, on the lowest levels."""
    sample, level = divmod(item, len(height))
    for kind in range(2):
        change, variance = ZERO, ZERO
        for i in range(len(basis)):
            share = adjustment_share(basis[i], height[level]) if basis[i, 0] == f32(kind) else ZERO
            change += share * state[sample, er.FIRST_ADJUSTMENT + i]
            for j in range(len(basis)):
                other = adjustment_share(basis[j], height[level]) if basis[j, 0] == f32(kind) else ZERO
                variance += (
                    share * other * covariance[sample, er.FIRST_ADJUSTMENT + i, er.FIRST_ADJUSTMENT + j]
                )
        value = (
            profiles[sample, H2O, level] * exp(change)
            if kind
            else profiles[sample, TEMPERATURE, level] + change
        )
        results[sample, 2 * kind, level] = value
        results[sample, 2 * kind + 1, level] = f32(math.sqrt(max(variance, ZERO))) * (value if kind else ONE)


def _plan_effective(wavenumber: Array, radiance: Array, sky: Array, summary: Array, view: Array) -> Plan:
    return Plan(len(view), (Output(radiance.shape),))


@kernel(_plan_effective)
def effective_depth(
    item: int,
    scratch: Array,
    wavenumber: Array,
    radiance: Array,
    sky: Array,
    summary: Array,
    view: Array,
    depth: Array,
) -> None:
    """radiance (sample, band) -> the optical depth that gives it without scattering (Rathke, Eq. 3)."""
    for band in range(len(wavenumber)):
        clear, black = clear_and_black(sky[item, band], wavenumber[band], summary[item, 0])
        through = (black - radiance[item, band]) / (black - clear) if black != clear else ZERO
        depth[item, band] = -view[item, er.COSINE] * f32(math.log(through)) if through > ZERO else NAN


def _plan_choose(liquid: Array, ice: Array, costs: Array, rules: Rules) -> Plan:
    return Plan(len(liquid), (Output((len(liquid), liquid.shape[1] + 1)),))


@kernel(_plan_choose)
def keep_better_phase(
    item: int, scratch: Array, liquid: Array, ice: Array, costs: Array, rules: Rules, results: Array
) -> None:
    """Two results that start with status and quality, and their costs (sample, 2) -> one, with the phase
    third.
    """
    is_liquid_ok, is_ice_ok = liquid[item, er.STATUS] == f32(er.OK), ice[item, er.STATUS] == f32(er.OK)
    advantage = costs[item, 0] - costs[item, 1]
    is_ice = (
        advantage > ZERO if is_liquid_ok == is_ice_ok or abs(advantage) > rules.phase_evidence else is_ice_ok
    )
    chosen = ice[item] if is_ice else liquid[item]
    is_ok = chosen[er.STATUS] == f32(er.OK)
    results[item, er.STATUS] = chosen[er.STATUS]
    results[item, er.QUALITY] = chosen[er.QUALITY] + (
        f32(er.PHASE_UNCERTAIN) if is_ok and abs(advantage) < rules.phase_evidence else ZERO
    )
    results[item, 2] = (ICE if is_ice else LIQUID) if is_ok else 0
    for column in range(2, len(chosen)):
        results[item, column + 1] = chosen[column]


@kernel(lambda results, flags: Plan(results.size, (Output(results.shape),)))
def blank_failures(item: int, scratch: Array, results: Array, flags: int, blanked: Array) -> None:
    """NaN in all but the first `flags` columns, unless the first column, the status, is 1 for ok."""
    sample, column = divmod(item, results.shape[1])
    blanked[sample, column] = results[sample, column] if column < flags or results[sample, 0] == ONE else NAN


@kernel(lambda measurement, model: Plan(measurement.size, (Output(measurement.shape),)))
def subtract_model(item: int, scratch: Array, measurement: Array, model: Array, residual: Array) -> None:
    """(sample, band) less the first row of (sample, row, band)."""
    sample, band = divmod(item, measurement.shape[1])
    residual[sample, band] = measurement[sample, band] - model[sample, 0, band]


@kernel(lambda covariance: Plan(len(covariance), (Output((len(covariance), 3)),)))
def split_correlations(item: int, scratch: Array, covariance: Array, correlations: Array) -> None:
    """Of the errors of the two optical depths, and of each with its own radius; NaN for a fixed one."""
    for k in range(3):
        i, j = (er.LIQUID_DEPTH, er.ICE_DEPTH) if k == 0 else (2 * k - 2, 2 * k - 1)
        scale = covariance[item, i, i] * covariance[item, j, j]
        correlations[item, k] = covariance[item, i, j] / f32(math.sqrt(scale)) if scale > ZERO else NAN

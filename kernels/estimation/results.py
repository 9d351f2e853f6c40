"""From an optimal estimate to products: derived quantities, their uncertainties, and a status."""

import math

from ..arrays import Array, Real
from ..codes import Phase, PhasedVerdict, Verdict
from ..constants import ICE_DENSITY, WATER_DENSITY
from ..gas.records import Profile
from ..maths.arithmetic import HALF, NAN, ONE, ZERO, exp, f32
from ..maths.records import Progress
from ..runtime.core import Output, Plan, formula, kernel
from . import records as er
from .gas_slopes import adjustment_share
from .problem import clear_and_black
from .records import (
    AdjustedProfile,
    Adjustment,
    Correlation,
    Quality,
    Quantity,
    Rules,
    State,
    Status,
    Summary,
    View,
)

_CORRELATED = (
    (Correlation.liquid_ice_correlation, State.liquid_depth, State.ice_depth),
    (Correlation.liquid_depth_radius_correlation, State.liquid_depth, State.liquid_radius),
    (Correlation.ice_depth_radius_correlation, State.ice_depth, State.ice_radius),
)


@formula
def _fill_phase_gradient(quantity: int, x: Array, gradient: Array) -> Real:
    """For the quantities of one phase alone."""
    is_liquid = quantity <= Quantity.liquid_water_path
    depth = State.liquid_depth if is_liquid else State.ice_depth
    size = State.liquid_radius if is_liquid else State.ice_radius
    if quantity == Quantity.liquid_optical_depth or quantity == Quantity.ice_optical_depth:
        gradient[depth] = ONE
        return x[depth]
    radius = exp(x[size]) / (f32(er.RADIUS_PER_DIAMETER) if quantity == Quantity.effective_diameter else ONE)
    if quantity == Quantity.liquid_water_path or quantity == Quantity.ice_water_path:
        gradient[depth] = f32(2 / 3 * WATER_DENSITY if is_liquid else 2 / 3 * ICE_DENSITY) * radius
        gradient[size] = gradient[depth] * x[depth]
        return gradient[size]
    gradient[size] = radius
    return radius if x[depth] > ZERO else NAN


@formula
def _fill_gradient(quantity: int, x: Array, summary: Array, linearised: Array, gradient: Array) -> Real:
    """A Quantity, and its derivatives."""
    for i in range(len(x)):
        gradient[i] = ZERO
    total = x[State.liquid_depth] + x[State.ice_depth]
    if quantity == Quantity.optical_depth:
        gradient[State.liquid_depth] = gradient[State.ice_depth] = ONE
        return total
    if quantity <= Quantity.effective_diameter:
        return _fill_phase_gradient(quantity, x, gradient)
    if quantity == Quantity.ice_fraction:
        if not total > ZERO:
            return NAN
        gradient[State.liquid_depth] = -x[State.ice_depth] / (total * total)
        gradient[State.ice_depth] = x[State.liquid_depth] / (total * total)
        return x[State.ice_depth] / total
    if quantity == Quantity.cloud_base_height:
        gradient[State.base] = ONE
        return x[State.base]
    value = ZERO
    for row in range(len(summary)):
        own = (
            HALF * (summary[row, Summary.base_temperature] + summary[row, Summary.top_temperature])
            if quantity == Quantity.cloud_temperature
            else summary[row, Summary.precipitable_water]
        )
        i = State.base + row - 1
        gradient[i] = own if row else ZERO
        value += own * (x[i] - linearised[i]) if row else own
    return value


def _plan_quantities(
    state: Array, covariance: Array, summary: Array, linearised: Array, floor: Array
) -> Plan:
    return Plan(len(state), (Output((len(state), 2 * Quantity.width)),), Output((state.shape[1],)))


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
    """Each Quantity with its uncertainty. An absent phase has no radius.

    floor (2,) is the forward model's own relative error in optical depths and in radii.
    """
    x = state[item]
    for k in range(Quantity.width):
        value, variance = _fill_gradient(k, x, summary[item], linearised[item], scratch), ZERO
        for i in range(len(x)):
            for j in range(len(x)):
                variance += scratch[i] * covariance[item, i, j] * scratch[j]
        by_depth = floor[0] * (
            scratch[State.liquid_depth] * x[State.liquid_depth]
            + scratch[State.ice_depth] * x[State.ice_depth]
        )
        by_radius = floor[1] * (scratch[State.liquid_radius] + scratch[State.ice_radius])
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
    return Plan(len(state), (Output((len(state), Verdict.width)),))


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
    """The final Verdict. `restarted` is the progress that `inflate_noise` gave."""
    status, quality, x = codes[item, Verdict.status] + 0, codes[item, Verdict.quality] | 0, state[item]
    if status == Status.OK:
        if progress[item] != Progress.CONVERGED:
            status = Status.NOT_CONVERGED
        elif x[State.liquid_depth] + x[State.ice_depth] >= f32(er.OPAQUE_DEPTH):
            status = Status.OPAQUE
        elif not chi_square[item] <= rules.largest_chi_square:
            status = Status.POOR_FIT
        elif not x[State.liquid_depth] + x[State.ice_depth] > ZERO:
            status = Status.CLEAR
    if status == Status.OK:
        quality |= Quality.NOISE_INFLATED if restarted[item] == Progress.RUNNING else 0
        for depth in range(State.liquid_depth, State.ice_depth + 1, 2):
            is_pinned = x[depth + 1] <= lower[item, depth + 1] or x[depth + 1] >= upper[item, depth + 1]
            quality |= Quality.RADIUS_AT_LIMIT if x[depth] > ZERO and is_pinned else 0
        own, liquid, ice = averaging[item], State.liquid_depth, State.ice_depth
        resolved = HALF * (own[liquid, liquid] + own[ice, ice] - own[liquid, ice] - own[ice, liquid])
        is_split = upper[item, liquid] > ZERO and upper[item, ice] > ZERO
        quality |= Quality.SPLIT_FROM_PRIOR if is_split and resolved < f32(er.SPLIT_THRESHOLD) else 0
    verdict[item, Verdict.status], verdict[item, Verdict.quality] = status, quality


def _plan_profiles(height: Array, profiles: Array, basis: Array, state: Array, covariance: Array) -> Plan:
    return Plan(len(state) * len(height), (Output((len(state), AdjustedProfile.width, len(height))),))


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
    """(sample, AdjustedProfile, level), on the lowest levels."""
    sample, level = divmod(item, len(height))
    for kind in range(er.WARMING, er.MOISTENING + 1):
        change, variance = ZERO, ZERO
        for i in range(len(basis)):
            share = (
                adjustment_share(basis[i], height[level]) if basis[i, Adjustment.kind] == f32(kind) else ZERO
            )
            change += share * state[sample, er.FIRST_ADJUSTMENT + i]
            for j in range(len(basis)):
                other = (
                    adjustment_share(basis[j], height[level])
                    if basis[j, Adjustment.kind] == f32(kind)
                    else ZERO
                )
                variance += (
                    share * other * covariance[sample, er.FIRST_ADJUSTMENT + i, er.FIRST_ADJUSTMENT + j]
                )
        own, spread = results[sample], f32(math.sqrt(max(variance, ZERO)))
        if kind == er.WARMING:
            temperature = profiles[sample, Profile.temperature, level] + change
            own[AdjustedProfile.air_temperature, level] = temperature
            own[AdjustedProfile.air_temperature_uncertainty, level] = spread
        else:
            vapour = profiles[sample, Profile.h2o, level] * exp(change)
            own[AdjustedProfile.h2o_mole_fraction, level] = vapour
            own[AdjustedProfile.h2o_mole_fraction_uncertainty, level] = spread * vapour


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
        depth[item, band] = -view[item, View.cosine] * f32(math.log(through)) if through > ZERO else NAN


def _plan_choose(liquid: Array, ice: Array, costs: Array, rules: Rules) -> Plan:
    return Plan(len(liquid), (Output((len(liquid), liquid.shape[1] + 1)),))


@kernel(_plan_choose)
def keep_better_phase(
    item: int, scratch: Array, liquid: Array, ice: Array, costs: Array, rules: Rules, results: Array
) -> None:
    """Two results that start with a Verdict, and their costs (sample, 2) -> one with a PhasedVerdict."""
    is_liquid_ok = liquid[item, Verdict.status] == f32(Status.OK)
    is_ice_ok = ice[item, Verdict.status] == f32(Status.OK)
    advantage = costs[item, 0] - costs[item, 1]  # the liquid's less the ice's
    is_ice = (
        advantage > ZERO if is_liquid_ok == is_ice_ok or abs(advantage) > rules.phase_evidence else is_ice_ok
    )
    chosen = ice[item] if is_ice else liquid[item]
    is_ok = chosen[Verdict.status] == f32(Status.OK)
    results[item, Verdict.status] = chosen[Verdict.status]
    results[item, Verdict.quality] = chosen[Verdict.quality] + (
        f32(Quality.PHASE_UNCERTAIN) if is_ok and abs(advantage) < rules.phase_evidence else ZERO
    )
    results[item, PhasedVerdict.phase] = (Phase.ICE if is_ice else Phase.LIQUID) if is_ok else Phase.NONE
    for column in range(Verdict.width, len(chosen)):
        results[item, column + 1] = chosen[column]


@kernel(lambda results, flags: Plan(results.size, (Output(results.shape),)))
def blank_failures(item: int, scratch: Array, results: Array, flags: int, blanked: Array) -> None:
    """NaN in all but the first `flags` columns, unless the status is ok."""
    sample, column = divmod(item, results.shape[1])
    is_ok = results[sample, Verdict.status] == f32(Status.OK)
    blanked[sample, column] = results[sample, column] if column < flags or is_ok else NAN


@kernel(lambda measurement, model: Plan(measurement.size, (Output(measurement.shape),)))
def subtract_model(item: int, scratch: Array, measurement: Array, model: Array, residual: Array) -> None:
    """(sample, band) less the first row of (sample, row, band)."""
    sample, band = divmod(item, measurement.shape[1])
    residual[sample, band] = measurement[sample, band] - model[sample, 0, band]


@kernel(lambda covariance: Plan(len(covariance), (Output((len(covariance), Correlation.width)),)))
def split_correlations(item: int, scratch: Array, covariance: Array, correlations: Array) -> None:
    """Of the errors of the two optical depths, and of each with its own radius; NaN for a fixed one."""
    own = covariance[item]
    for column, i, j in _CORRELATED:
        scale = own[i, i] * own[j, j]
        correlations[item, column] = own[i, j] / f32(math.sqrt(scale)) if scale > ZERO else NAN

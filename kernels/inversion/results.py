"""From an optimal estimate to products: derived quantities and their uncertainties."""

import math

from ..arrays import Array, Real
from ..constants import ICE_DENSITY, WATER_DENSITY
from ..maths.arithmetic import HALF, NAN, ONE, ZERO, exp, f32
from ..maths.records import Progress
from ..physics.cloud.bulk import water_path
from ..physics.cloud.records import Sheet
from ..physics.gas.records import Profile
from ..physics.infrared import records as ir
from ..physics.infrared.gas_slopes import adjustment_share
from ..physics.infrared.radiance import sheet_kelvins, sheet_share
from ..physics.infrared.records import Adjustment, Form, State, Summary, View
from ..physics.infrared.surroundings import clear_and_black
from ..runtime.core import Output, Plan, formula, kernel
from .records import AdjustedProfile, Correlation, Fits, Quantity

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
    radius = exp(x[size]) / (f32(ir.RADIUS_PER_DIAMETER) if quantity == Quantity.effective_diameter else ONE)
    if quantity == Quantity.liquid_water_path or quantity == Quantity.ice_water_path:
        gradient[depth] = water_path(ONE, radius, f32(WATER_DENSITY if is_liquid else ICE_DENSITY))
        gradient[size] = gradient[depth] * x[depth]
        return gradient[size]
    gradient[size] = radius
    return radius if x[depth] > ZERO else NAN


@formula
def _fill_total_gradient(quantity: int, x: Array, gradient: Array) -> Real:
    """For sums over the phases, and means by optical depth."""
    total, value = x[State.liquid_depth] + x[State.ice_depth], ZERO
    is_mean = quantity == Quantity.effective_radius or quantity == Quantity.ice_fraction
    if is_mean and not total > ZERO:
        return NAN
    for depth in range(State.liquid_depth, State.ice_depth + 1, 2):
        own = ONE if quantity == Quantity.optical_depth or depth == State.ice_depth else ZERO
        if quantity == Quantity.water_path or quantity == Quantity.effective_radius:
            density = f32(WATER_DENSITY if depth == State.liquid_depth else ICE_DENSITY)
            own = exp(x[depth + 1]) if is_mean else water_path(ONE, exp(x[depth + 1]), density)
            gradient[depth + 1] = own * x[depth] / (total if is_mean else ONE)
        gradient[depth], value = own, value + own * x[depth]
    for depth in range(State.liquid_depth, State.ice_depth + 1 if is_mean else 0, 2):
        gradient[depth] = (gradient[depth] - value / total) / total
    return value / total if is_mean else value


@formula
def _fill_temperature_gradient(
    x: Array, sheets: Array, summary: Array, linearised: Array, gradient: Array
) -> Real:
    """Of the mean by optical depth."""
    total, lifts = x[State.liquid_depth] + x[State.ice_depth], len(x) - Form.width + Form.lift
    if not total > ZERO:
        return NAN
    start, excess, liquid, ice = sheet_kelvins(sheets, 0, x, summary, linearised)[0], ZERO, ZERO, ZERO
    for sheet in range(len(sheets)):
        base, top = sheet_kelvins(sheets, sheet, x, summary, linearised)
        kelvin, weight = HALF * (base + top) - start, ZERO
        for phase in range(2):
            share, by_lift = sheet_share(sheets, sheet, phase, x[lifts + phase])
            weight += share * x[2 * phase] / total
            gradient[lifts + phase] = gradient[lifts + phase] + by_lift * kelvin * x[2 * phase] / total
            liquid, ice = (liquid, ice + share * kelvin) if phase else (liquid + share * kelvin, ice)
        excess += weight * kelvin
        for phase in range(2):
            gradient[lifts + phase] = gradient[lifts + phase] + weight * sheets[sheet, Sheet.warming + phase]
        for slope in range(1, len(summary)):
            both = (
                summary[slope, Summary.base_temperature + sheet]
                + summary[slope, Summary.top_temperature + sheet]
            )
            gradient[State.base + slope - 1] = gradient[State.base + slope - 1] + HALF * weight * both
    # An absent phase has no shares, and no error either.
    gradient[State.liquid_depth], gradient[State.ice_depth] = (
        (liquid - excess) / total,
        (ice - excess) / total,
    )
    return start + excess


@formula
def _fill_gradient(
    quantity: int, x: Array, sheets: Array, summary: Array, linearised: Array, gradient: Array
) -> Real:
    """A Quantity, and its derivatives."""
    for i in range(len(x)):
        gradient[i] = ZERO
    if Quantity.optical_depth < quantity <= Quantity.effective_diameter:
        return _fill_phase_gradient(quantity, x, gradient)
    if quantity <= Quantity.ice_fraction:
        return _fill_total_gradient(quantity, x, gradient)
    if quantity == Quantity.cloud_base_height:
        gradient[State.base] = ONE
        return x[State.base]
    if quantity == Quantity.cloud_temperature:
        return _fill_temperature_gradient(x, sheets, summary, linearised, gradient)
    value = summary[0, Summary.precipitable_water]
    for i in range(State.base, State.base + len(summary) - 1):
        gradient[i] = summary[i - State.base + 1, Summary.precipitable_water]
        value += gradient[i] * (x[i] - linearised[i])
    return value


def _plan_quantities(fits: Fits, sheets: Array, summary: Array, linearised: Array, floor: Array) -> Plan:
    rows, size = fits.state.shape
    return Plan(rows, (Output((rows, 2 * Quantity.width)),), Output((size,)))


@kernel(_plan_quantities)
def derive_quantities(
    item: int,
    scratch: Array,
    fits: Fits,
    sheets: Array,
    summary: Array,
    linearised: Array,
    floor: Array,
    results: Array,
) -> None:
    """Each fit's Quantity with its uncertainty. An absent phase has no radius.

    floor (2, a State up to the base) is the forward model's own relative error; and the same for a
    parameter on one of its bounds, beyond which the truth may lie anywhere.
    """
    x, sample = fits.state[item], item // (len(results) // len(summary))
    for k in range(Quantity.width):
        value, variance = NAN, ZERO
        if fits.progress[item] != Progress.IDLE:
            value = _fill_gradient(k, x, sheets[item], summary[sample], linearised[sample], scratch)
        for i in range(0 if math.isnan(value) else len(x)):
            for j in range(len(x) if scratch[i] != ZERO else 0):
                variance += scratch[i] * fits.covariance[item, i, j] * scratch[j]
            if i < State.base:
                is_pinned = x[i] <= fits.lower[item, i] or x[i] >= fits.upper[item, i]
                measured = (
                    ONE if is_pinned else fits.averaging[item, i, i]
                )  # the prior's part has no such error
                own = scratch[i] * floor[1 if is_pinned else 0, i] * (measured if i % 2 else x[i])
                variance += own * own
        results[item, 2 * k] = value
        results[item, 2 * k + 1] = NAN if math.isnan(value) else f32(math.sqrt(max(variance, ZERO)))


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
    for kind in range(ir.WARMING, ir.MOISTENING + 1):
        change, variance = ZERO, ZERO
        for i in range(len(basis)):
            share = (
                adjustment_share(basis[i], height[level]) if basis[i, Adjustment.kind] == f32(kind) else ZERO
            )
            change += share * state[sample, ir.FIRST_ADJUSTMENT + i]
            for j in range(len(basis)):
                other = (
                    adjustment_share(basis[j], height[level])
                    if basis[j, Adjustment.kind] == f32(kind)
                    else ZERO
                )
                variance += (
                    share * other * covariance[sample, ir.FIRST_ADJUSTMENT + i, ir.FIRST_ADJUSTMENT + j]
                )
        own, spread = results[sample], f32(math.sqrt(max(variance, ZERO)))
        if kind == ir.WARMING:
            temperature = profiles[sample, Profile.temperature, level] + change
            own[AdjustedProfile.air_temperature, level] = temperature
            own[AdjustedProfile.air_temperature_uncertainty, level] = spread
        else:
            vapour = profiles[sample, Profile.h2o, level] * exp(change)
            own[AdjustedProfile.h2o_mole_fraction, level] = vapour
            own[AdjustedProfile.h2o_mole_fraction_uncertainty, level] = spread * vapour


def _plan_effective(wavenumber: Array, radiance: Array, around: Array, kelvin: Array, view: Array) -> Plan:
    return Plan(len(view), (Output(radiance.shape),))


@kernel(_plan_effective)
def effective_depth(
    item: int,
    scratch: Array,
    wavenumber: Array,
    radiance: Array,
    around: Array,
    kelvin: Array,
    view: Array,
    depth: Array,
) -> None:
    """radiance (sample, band) -> the optical depth that gives it without scattering (Rathke, Eq. 3)."""
    for band in range(len(wavenumber)):
        clear, black = clear_and_black(around[item, band], wavenumber[band], kelvin[item])
        through = (black - radiance[item, band]) / (black - clear) if black != clear else ZERO
        depth[item, band] = -view[item, View.cosine] * f32(math.log(through)) if through > ZERO else NAN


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

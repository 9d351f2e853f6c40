"""The quantities that follow from a fitted state, with their uncertainties by linear propagation.

Each formula here returns a quantity, and writes its derivatives into `gradient` (parameter,), which starts
as zeros. A state holds the logarithm of each radius, so a derivative "in the radius" is in ln(radius).
"""

import math

from ..arrays import Array, OutArray, Real
from ..constants import ICE_DENSITY, WATER_DENSITY
from ..maths.arithmetic import HALF, NAN, ONE, ZERO, exp, f32
from ..maths.records import Progress
from ..physics.cloud.bulk import water_path
from ..physics.cloud.records import Sheet
from ..physics.infrared.records import RADIUS_PER_DIAMETER, Form, State, Summary
from ..physics.infrared.sheet_optics import sheet_share, sheet_temperatures
from ..runtime.core import Output, Plan, formula, kernel
from .records import Fits, Quantity

# The phases, as they are numbered in a Sheet's and a Form's pairs.
_LIQUID = 0
_ICE = 1
_PHASES = 2
# The rows of the forward model's error.
_WITHIN_BOUNDS = 0
_ON_BOUND = 1


@formula
def _depth_of(phase: int) -> int:
    """Return the place of a phase's optical depth in the state."""
    return State.liquid_depth if phase == _LIQUID else State.ice_depth


@formula
def _radius_of(phase: int) -> int:
    """Return the place of a phase's ln(radius) in the state."""
    return State.liquid_radius if phase == _LIQUID else State.ice_radius


@formula
def _phase_depth(state: Array, phase: int, gradient: Array) -> Real:
    """Return one phase's optical depth."""
    gradient[_depth_of(phase)] = ONE
    return state[_depth_of(phase)]


@formula
def _phase_size(state: Array, phase: int, radius_per_size: Real, gradient: Array) -> Real:
    """Return one phase's effective radius over `radius_per_size`, in um. An absent phase has none."""
    size = exp(state[_radius_of(phase)]) / radius_per_size
    gradient[_radius_of(phase)] = size
    return size if state[_depth_of(phase)] > ZERO else NAN


@formula
def _phase_water_path(state: Array, phase: int, gradient: Array) -> Real:
    """Return one phase's water path in g m-2, by Garrett and Zhao 2013, Eq. 10."""
    density = f32(WATER_DENSITY if phase == _LIQUID else ICE_DENSITY)
    d_path_d_depth = water_path(ONE, exp(state[_radius_of(phase)]), density)
    path = d_path_d_depth * state[_depth_of(phase)]
    gradient[_depth_of(phase)] = d_path_d_depth
    gradient[_radius_of(phase)] = path
    return path


@formula
def _mean_by_depth(state: Array, of_liquid: Real, of_ice: Real, gradient: Array) -> Real:
    """Return the mean of two values, weighted by the phases' optical depths, and its derivatives in those."""
    total_depth = state[State.liquid_depth] + state[State.ice_depth]
    if not total_depth > ZERO:
        return NAN
    weighted_sum = ZERO
    weighted_sum += of_liquid * state[State.liquid_depth]
    weighted_sum += of_ice * state[State.ice_depth]
    mean = weighted_sum / total_depth
    gradient[State.liquid_depth] = (of_liquid - mean) / total_depth
    gradient[State.ice_depth] = (of_ice - mean) / total_depth
    return mean


@formula
def _mean_radius(state: Array, gradient: Array) -> Real:
    """Return the mean effective radius by optical depth, in um."""
    total_depth = state[State.liquid_depth] + state[State.ice_depth]
    liquid_radius = exp(state[State.liquid_radius])
    ice_radius = exp(state[State.ice_radius])
    if state[State.liquid_depth] != ZERO:
        gradient[State.liquid_radius] = liquid_radius * state[State.liquid_depth] / total_depth
    if state[State.ice_depth] != ZERO:
        gradient[State.ice_radius] = ice_radius * state[State.ice_depth] / total_depth
    return _mean_by_depth(state, liquid_radius, ice_radius, gradient)


@formula
def _cloud_temperature(
    state: Array, sheets: Array, summary: Array, linearised: Array, gradient: Array
) -> Real:
    """Return the mean temperature of the cloud's sheets by optical depth, in K.

    The sums are of the excess over the lowest sheet's base, which float32 holds far more precisely.
    """
    total_depth = state[State.liquid_depth] + state[State.ice_depth]
    if not total_depth > ZERO:
        return NAN
    first_lift = len(state) - Form.width + Form.lift
    reference, _ = sheet_temperatures(sheets, 0, state, summary, linearised)
    mean_excess = ZERO
    liquid_excess = ZERO  # the mean over the liquid alone
    ice_excess = ZERO
    for sheet in range(len(sheets)):
        base_temperature, top_temperature = sheet_temperatures(sheets, sheet, state, summary, linearised)
        excess = HALF * (base_temperature + top_temperature) - reference
        weight = ZERO  # the sheet's share of the total optical depth
        for phase in range(_PHASES):
            depth = state[_depth_of(phase)]
            share, d_share_d_lift = sheet_share(sheets, sheet, phase, state[first_lift + phase])
            weight += share * depth / total_depth
            gradient[first_lift + phase] += d_share_d_lift * excess * depth / total_depth
            if phase == _LIQUID:
                liquid_excess += share * excess
            else:
                ice_excess += share * excess
        mean_excess += weight * excess
        # A lift does not only move a phase between the sheets. It also warms each of them.
        for phase in range(_PHASES):
            gradient[first_lift + phase] += weight * sheets[sheet, Sheet.warming + phase]
        # The summary's rows after the first are derivatives in the cloud's base and in the adjustments.
        for row in range(1, len(summary)):
            at_base = summary[row, Summary.base_temperature + sheet]
            at_top = summary[row, Summary.top_temperature + sheet]
            gradient[State.base + row - 1] += HALF * weight * (at_base + at_top)
    # An absent phase has no shares, which makes its derivative wrong; but it has no error either.
    gradient[State.liquid_depth] = (liquid_excess - mean_excess) / total_depth
    gradient[State.ice_depth] = (ice_excess - mean_excess) / total_depth
    return reference + mean_excess


@formula
def _precipitable_water(state: Array, summary: Array, linearised: Array, gradient: Array) -> Real:
    """Return the precipitable water in kg m-2, carried on linearly from the state of the summary."""
    water = summary[0, Summary.precipitable_water]
    for row in range(1, len(summary)):
        parameter = State.base + row - 1
        gradient[parameter] = summary[row, Summary.precipitable_water]
        water += gradient[parameter] * (state[parameter] - linearised[parameter])
    return water


@formula
def _evaluate(
    quantity: int, state: Array, sheets: Array, summary: Array, linearised: Array, gradient: Array
) -> Real:
    """Return any Quantity, and fill in the whole of its gradient."""
    for parameter in range(len(state)):
        gradient[parameter] = ZERO
    if quantity == Quantity.optical_depth:
        return _phase_depth(state, _LIQUID, gradient) + _phase_depth(state, _ICE, gradient)
    if quantity == Quantity.liquid_optical_depth:
        return _phase_depth(state, _LIQUID, gradient)
    if quantity == Quantity.liquid_effective_radius:
        return _phase_size(state, _LIQUID, ONE, gradient)
    if quantity == Quantity.liquid_water_path:
        return _phase_water_path(state, _LIQUID, gradient)
    if quantity == Quantity.ice_optical_depth:
        return _phase_depth(state, _ICE, gradient)
    if quantity == Quantity.ice_effective_radius:
        return _phase_size(state, _ICE, ONE, gradient)
    if quantity == Quantity.ice_water_path:
        return _phase_water_path(state, _ICE, gradient)
    if quantity == Quantity.effective_diameter:
        return _phase_size(state, _ICE, f32(RADIUS_PER_DIAMETER), gradient)
    if quantity == Quantity.water_path:
        return _phase_water_path(state, _LIQUID, gradient) + _phase_water_path(state, _ICE, gradient)
    if quantity == Quantity.effective_radius:
        return _mean_radius(state, gradient)
    if quantity == Quantity.ice_fraction:
        return _mean_by_depth(state, ZERO, ONE, gradient)
    if quantity == Quantity.cloud_base_height:
        gradient[State.base] = ONE
        return state[State.base]
    if quantity == Quantity.cloud_temperature:
        return _cloud_temperature(state, sheets, summary, linearised, gradient)
    return _precipitable_water(state, summary, linearised, gradient)


@formula
def _propagated_variance(fits: Fits, fit: int, model_error: Array, gradient: Array) -> Real:
    """Return g^T S_x g for the gradient g, plus the forward model's own errors, taken as independent."""
    state = fits.state[fit]
    variance = ZERO
    for parameter in range(len(state)):
        if gradient[parameter] != ZERO:
            for other in range(len(state)):
                variance += gradient[parameter] * fits.covariance[fit, parameter, other] * gradient[other]
        if parameter < State.base:
            value = state[parameter]
            is_on_bound = value <= fits.lower[fit, parameter] or value >= fits.upper[fit, parameter]
            relative_error = model_error[_ON_BOUND if is_on_bound else _WITHIN_BOUNDS, parameter]
            if parameter == State.liquid_depth or parameter == State.ice_depth:
                scale = value
            else:
                # In ln(radius) a relative error is an absolute one. The prior's part has no such error.
                scale = ONE if is_on_bound else fits.averaging[fit, parameter, parameter]
            error = gradient[parameter] * relative_error * scale
            variance += error * error
    return variance


def _plan_derive_quantities(fits: Fits) -> Plan:
    rows, parameters = fits.state.shape
    outputs = {"quantities": Output((rows, 2 * Quantity.width))}
    return Plan(items=rows, outputs=outputs, scratch=Output((parameters,)))


@kernel(_plan_derive_quantities)
def derive_quantities(
    item: int,
    scratch: Array,
    fits: Fits,
    sheets: Array,
    summary: Array,
    linearised: Array,
    model_error: Array,
    quantities: OutArray,
) -> None:
    """Compute every Quantity of each fit, with its uncertainty. A work item is one fit.

    Args:
        fits: the solver's results.
        sheets: (fit, sheet, Sheet), how the cloud is layered.
        summary: (sample or fit, 1 + slope, Summary), the air's values and then their derivatives.
        linearised: (sample or fit, parameter), the state at which the summary holds.
        model_error: (2, a State up to the base), the forward model's own relative error. The second row is
            for a parameter on one of its bounds, beyond which the truth may lie anywhere.

    Outputs:
        quantities: (fit, 2 Quantity), each value and then its uncertainty, in the products' units. They are
            NaN for a fit that is IDLE, and for the radius of an absent phase.

    Scratch:
        (parameter,), the gradient of the quantity at hand.
    """
    gradient = scratch
    fits_per_summary = len(quantities) // len(summary)
    air = item // fits_per_summary
    for quantity in range(Quantity.width):
        value = NAN
        uncertainty = NAN
        if fits.progress[item] != Progress.IDLE:
            value = _evaluate(
                quantity, fits.state[item], sheets[item], summary[air], linearised[air], gradient
            )
        if not math.isnan(value):
            variance = _propagated_variance(fits, item, model_error, gradient)
            uncertainty = f32(math.sqrt(max(variance, ZERO)))
        quantities[item, 2 * quantity] = value
        quantities[item, 2 * quantity + 1] = uncertainty

"""What a radiometer on the ground sees of a layered cloud, in the form of the infrared model's results.

That form lets its channels join a spectrum in one fit. The gases are the infrared model's, at nodes of a few
cm-1. Droplets only absorb there, and ice does nothing. As in that model, a sheet is a layer of the cloud, and
a gap is the clear air below a sheet, or above the last. Radiances are in mW m-2 sr-1 cm.

The radiance is carried down from space to the ground. Its derivatives then come from one sweep back up.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ...arrays import Array, OutArray, Real
from ...constants import WATER_DENSITY
from ...fields import Fields
from ...maths.arithmetic import HALF, ONE, ZERO, exp, expm1, f32
from ...maths.records import Progress
from ...runtime.core import Output, Plan, chosen_row, formula, kernel
from ..cloud.bulk import water_path
from ..cloud.records import Sheet, Zone
from ..gas.records import Cut
from ..infrared.linear_air import air_term_count
from ..infrared.records import Atmosphere, Form, Gap, State, Summary
from ..infrared.sheet_optics import sheet_share, sheet_temperatures
from ..optics.planck import inverse_planck, planck, planck_slope
from .liquid import liquid_absorption
from .records import COSMIC_TEMPERATURE, GIGAHERTZ_CENTIMETRE, PERMITTIVITY_STEP, Permittivity

_WAVENUMBER_PER_GIGAHERTZ = f32(1 / GIGAHERTZ_CENTIMETRE)  # cm-1 GHz-1
_TEMPERATURE_STEP = f32(PERMITTIVITY_STEP)  # K
_LIQUID, _ICE = range(2)  # the order within each pair of a Sheet and of the Form


class _Row(Fields):
    """The rows of the scratch array. Each has a column for every gap, which the sheet above it shares."""

    # The terms of a Gap. The upward sweep replaces each by the brightness temperature's derivative in it.
    gas: Annotated[int, Gap.width]
    radiance_above_gap: int  # downwelling
    radiance_above_sheet: int  # downwelling
    optical_depth: int  # of the sheet's liquid and gas
    temperature: int  # K, the sheet's mean
    mass_absorption: int  # m2 g-1, of the sheet's liquid
    d_brightness_d_temperature: int  # in the sheet's mean temperature


class _Cloud(NamedTuple):
    """The liquid of one state."""

    sheets: Array  # (sheet, Sheet)
    path: Real  # g m-2, of all sheets together
    liquid_lift: Real  # in standard deviations; it moves liquid between the sheets


class _CloudDerivatives(NamedTuple):
    """The derivatives of the brightness temperature in the cloud's parameters."""

    d_brightness_d_path: Real  # K per g m-2
    d_brightness_d_liquid_lift: Real  # K
    d_brightness_d_ice_lift: Real  # K. The ice's lift acts only through the sheets' temperatures.


@formula
def _has_cloud_above(sheets: Array, gap: int) -> bool:
    """Tell whether the gap has a sheet above it that holds any liquid or ice."""
    return gap < len(sheets) and sheets[gap, Sheet.share + _LIQUID] + sheets[gap, Sheet.share + _ICE] > ZERO


@formula
def _absorption_change(temperature: Real, frequency: Real) -> Real:
    """Return the change of the liquid's absorption in m2 g-1, from one step colder to one step warmer."""
    warmer = liquid_absorption(temperature + _TEMPERATURE_STEP, frequency, Permittivity.TURNER_2016)
    colder = liquid_absorption(temperature - _TEMPERATURE_STEP, frequency, Permittivity.TURNER_2016)
    return warmer - colder


@formula
def _fill_gas_terms(paths: Array, state: Array, linearised_at: Array, node: int, scratch: Array) -> None:
    """Write each Gap into the scratch array, following the state linearly from where `paths` were computed.

    `paths` is (1 + slope, term, node): the values, and then their derivatives in the parameters from the
    cloud's base onward.
    """
    for term in range(paths.shape[1]):
        value = paths[0, term, node]
        for slope in range(1, len(paths)):
            parameter = State.base + slope - 1
            value += (f32(state[parameter]) - linearised_at[parameter]) * paths[slope, term, node]
        scratch[term % Gap.width, term // Gap.width] = value


@formula
def _sweep_down(frequency: Real, cloud: _Cloud, scratch: Array) -> Real:
    """Carry the cosmic background down through every sheet and gap, and return the radiance at the ground.

    A sheet of optical depth d and temperature T turns a radiance I into I + (1 - exp(-d)) (B(T) - I).
    """
    wavenumber = frequency * _WAVENUMBER_PER_GIGAHERTZ
    radiance = planck(wavenumber, f32(COSMIC_TEMPERATURE))
    for gap in range(len(cloud.sheets), -1, -1):
        if _has_cloud_above(cloud.sheets, gap):
            temperature = scratch[_Row.temperature, gap]
            mass_absorption = liquid_absorption(temperature, frequency, Permittivity.TURNER_2016)
            share, _ = sheet_share(cloud.sheets, gap, _LIQUID, cloud.liquid_lift)
            optical_depth = cloud.path * share * mass_absorption + scratch[Gap.inside_depth, gap]
            scratch[_Row.mass_absorption, gap] = mass_absorption
            scratch[_Row.optical_depth, gap] = optical_depth
            scratch[_Row.radiance_above_sheet, gap] = radiance
            source = planck(wavenumber, temperature)
            radiance = radiance - expm1(-optical_depth) * (source - radiance)
        scratch[_Row.radiance_above_gap, gap] = radiance
        radiance = scratch[Gap.view_emission, gap] + scratch[Gap.view_transmittance, gap] * radiance
    return radiance


@formula
def _sweep_up(frequency: Real, cloud: _Cloud, at_ground: Real, scratch: Array) -> _CloudDerivatives:
    """Differentiate `_sweep_down` by the chain rule, from the ground up.

    `at_ground` is the derivative of the brightness temperature in the radiance at the ground. The derivatives
    in each Gap's terms and in each sheet's temperature are left in the scratch array.
    """
    wavenumber = frequency * _WAVENUMBER_PER_GIGAHERTZ
    sheets = cloud.sheets
    d_brightness_d_radiance = (
        at_ground  # in the downwelling radiance at the height that the sweep has reached
    )
    d_brightness_d_path = ZERO
    d_brightness_d_liquid_lift = ZERO
    d_brightness_d_ice_lift = ZERO
    for gap in range(len(sheets) + 1):
        gap_transmittance = scratch[Gap.view_transmittance, gap]
        for term in range(Gap.width):
            scratch[term, gap] = ZERO
        scratch[Gap.view_emission, gap] = d_brightness_d_radiance
        scratch[Gap.view_transmittance, gap] = d_brightness_d_radiance * scratch[_Row.radiance_above_gap, gap]
        scratch[_Row.d_brightness_d_temperature, gap] = ZERO
        d_brightness_d_radiance *= gap_transmittance
        if _has_cloud_above(sheets, gap):
            temperature = scratch[_Row.temperature, gap]
            optical_depth = scratch[_Row.optical_depth, gap]
            mass_absorption = scratch[_Row.mass_absorption, gap]
            sheet_transmittance = exp(-optical_depth)
            share, d_share_d_lift = sheet_share(sheets, gap, _LIQUID, cloud.liquid_lift)
            source = planck(wavenumber, temperature)
            contrast = source - scratch[_Row.radiance_above_sheet, gap]
            d_brightness_d_depth = d_brightness_d_radiance * sheet_transmittance * contrast

            # The temperature acts through Planck's function, and through the liquid's absorption.
            absorption_change = _absorption_change(temperature, frequency)
            d_brightness_d_source = -d_brightness_d_radiance * expm1(-optical_depth)
            through_source = d_brightness_d_source * planck_slope(wavenumber, temperature, source)
            brightness_change = d_brightness_d_depth * cloud.path * share * absorption_change
            d_brightness_d_temperature = through_source + brightness_change * (HALF / _TEMPERATURE_STEP)

            scratch[Gap.inside_depth, gap] = d_brightness_d_depth
            scratch[_Row.d_brightness_d_temperature, gap] = d_brightness_d_temperature
            d_brightness_d_path += d_brightness_d_depth * share * mass_absorption
            d_brightness_d_liquid_lift += d_brightness_d_depth * d_share_d_lift * cloud.path * mass_absorption
            d_brightness_d_liquid_lift += d_brightness_d_temperature * sheets[gap, Sheet.warming + _LIQUID]
            d_brightness_d_ice_lift += d_brightness_d_temperature * sheets[gap, Sheet.warming + _ICE]
            d_brightness_d_radiance *= sheet_transmittance
    return _CloudDerivatives(
        d_brightness_d_path=d_brightness_d_path,
        d_brightness_d_liquid_lift=d_brightness_d_liquid_lift,
        d_brightness_d_ice_lift=d_brightness_d_ice_lift,
    )


@formula
def _d_brightness_d_air_parameter(
    d_paths_d_parameter: Array, d_summary_d_parameter: Array, node: int, scratch: Array
) -> Real:
    """Return the derivative in the cloud's base or in an adjustment of the profile, after `_sweep_up`.

    Such a parameter acts through the gases' terms (term, node), and through the air's temperature at the
    sheets, which a Summary holds.
    """
    gaps = len(d_paths_d_parameter) // Gap.width
    derivative = ZERO
    for gap in range(gaps):
        for term in range(Gap.width):
            derivative += scratch[term, gap] * d_paths_d_parameter[Gap.width * gap + term, node]
    for sheet in range(gaps - 1):
        base_warming = d_summary_d_parameter[Summary.base_temperature + sheet]
        top_warming = d_summary_d_parameter[Summary.top_temperature + sheet]
        derivative += HALF * scratch[_Row.d_brightness_d_temperature, sheet] * (base_warming + top_warming)
    return derivative


@formula
def _store_air_derivatives(scratch: Array, gas_terms: int, node: int, d_brightness_d_air: Array) -> None:
    """Copy the derivatives in the `air_term_count` into a node of (term, node), after `_sweep_up`."""
    for term in range(len(d_brightness_d_air)):
        if term < gas_terms:
            d_brightness_d_air[term, node] = scratch[term % Gap.width, term // Gap.width]
        else:
            # The temperatures at a sheet's base and top each make half of its mean.
            sheet = (term - gas_terms) // Cut.width
            d_brightness_d_air[term, node] = HALF * scratch[_Row.d_brightness_d_temperature, sheet]


def _plan_brightness(frequency: Array, air: Atmosphere, state: Array, rows: Array, traces: int) -> Plan:
    chosen = len(rows) or len(state)
    nodes = air.paths.shape[3]
    return Plan(
        items=chosen * nodes,
        outputs={
            "brightness": Output((chosen, 1 + state.shape[1], len(frequency))),
            "d_brightness_d_air": Output((chosen, air_term_count(air, traces), nodes)),
        },
        scratch=Output((_Row.width, Zone.width + 1)),
        has_fixed_scratch=True,
    )


@kernel(_plan_brightness, precisions={"state": np.float64})
def zenith_brightness(
    item: int,
    scratch: Array,
    frequency: Array,
    air: Atmosphere,
    sheets: Array,
    state: Array,
    progress: Array,
    rows: Array,
    traces: int,
    brightness: OutArray,
    d_brightness_d_air: OutArray,
) -> None:
    """Compute the brightness temperature at the zenith and its Jacobian, as `cloud_radiance` does a radiance.

    A work item is one node of one chosen state. Each channel is a node, and any further nodes are padding.
    The outputs are 0 for padding, and for a state whose fit is not running.

    Args:
        frequency: (channel,) in GHz.
        air: the gases' terms at the nodes. Several states in a row may share one sample of it.
        sheets: (state or 1, sheet, Sheet).
        state: (state, parameter): a State, the profile's adjustments, and a Form.
        progress: (state,), a Progress.
        rows: (chosen,), the states to work on. If it is empty, all are chosen.
        traces: whether to give `d_brightness_d_air`, which otherwise has no terms.

    Outputs:
        brightness: (chosen, 1 + parameter, channel), the value in K and then its derivatives.
        d_brightness_d_air: (chosen, term, node), its derivatives in the `air_term_count`.

    Scratch:
        (_Row, gap).
    """
    place, node = divmod(item, d_brightness_d_air.shape[2])
    row = chosen_row(rows, place)
    is_channel = node < len(frequency)
    for term in range(d_brightness_d_air.shape[1]):
        d_brightness_d_air[place, term, node] = ZERO
    if not is_channel:
        return
    for entry in range(brightness.shape[1]):
        brightness[place, entry, node] = ZERO
    if progress[row] != Progress.RUNNING:
        return

    parameters = state[row]
    cloud_sheets = sheets[min(row, len(sheets) - 1)]
    states_per_sample = len(state) // len(air.paths)
    sample = row // states_per_sample
    paths = air.paths[sample]
    summary = air.summary[sample]
    linearised_at = air.state[sample]
    _fill_gas_terms(paths, parameters, linearised_at, node, scratch)
    for sheet in range(len(cloud_sheets)):
        at_base, at_top = sheet_temperatures(cloud_sheets, sheet, parameters, summary, linearised_at)
        scratch[_Row.temperature, sheet] = HALF * (at_base + at_top)

    radius = exp(f32(parameters[State.liquid_radius]))
    d_path_d_depth = water_path(optical_depth=ONE, effective_radius=radius, density=f32(WATER_DENSITY))
    path = d_path_d_depth * f32(parameters[State.liquid_depth])
    first_lift = len(parameters) - Form.width + Form.lift
    cloud = _Cloud(sheets=cloud_sheets, path=path, liquid_lift=f32(parameters[first_lift + _LIQUID]))

    wavenumber = frequency[node] * _WAVENUMBER_PER_GIGAHERTZ
    radiance = _sweep_down(frequency[node], cloud, scratch)
    brightness_temperature = inverse_planck(wavenumber, radiance)
    brightness[place, 0, node] = brightness_temperature

    d_brightness_d_radiance = ONE / planck_slope(wavenumber, brightness_temperature, radiance)
    derivatives = _sweep_up(frequency[node], cloud, d_brightness_d_radiance, scratch)
    jacobian = brightness[place, 1:]
    jacobian[State.liquid_depth, node] = derivatives.d_brightness_d_path * d_path_d_depth
    # The state holds ln(radius), and the path is proportional to the radius.
    jacobian[State.liquid_radius, node] = derivatives.d_brightness_d_path * path
    jacobian[first_lift + _LIQUID, node] = derivatives.d_brightness_d_liquid_lift
    jacobian[first_lift + _ICE, node] = derivatives.d_brightness_d_ice_lift
    for slope in range(1, len(paths)):
        derivative = _d_brightness_d_air_parameter(paths[slope], summary[slope], node, scratch)
        jacobian[State.base + slope - 1, node] = derivative
    _store_air_derivatives(scratch, paths.shape[1], node, d_brightness_d_air[place])

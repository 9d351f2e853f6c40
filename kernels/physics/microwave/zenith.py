"""What a radiometer on the ground sees of a layered cloud, and how it joins a spectrum's problem.

Its gases are the infrared model's, at nodes of a few cm-1. Droplets only absorb there, and ice does nothing.
"""

from typing import Annotated

import numpy as np

from ...arrays import Array, Real
from ...fields import Fields
from ...maths.arithmetic import HALF, ONE, ZERO, exp, expm1, f32
from ...maths.records import Progress
from ...runtime.core import Output, Plan, chosen_row, formula, kernel
from ..cloud.records import Sheet, Zone
from ..gas.records import Cut
from ..infrared import records as ir
from ..infrared.radiance import sheet_kelvins, sheet_share, traced_terms
from ..infrared.records import Atmosphere, Form, Gap, State, Summary
from ..optics.planck import inverse_planck, planck, planck_slope
from . import records as mw
from .liquid import liquid_absorption

_PER_CENTIMETRE, _STEP = f32(1 / mw.GIGAHERTZ_CENTIMETRE), f32(mw.PERMITTIVITY_STEP)


class _Row(Fields):
    """Of the scratch array, each over the gaps. A sheet's values are with the gap below it."""

    gas: Annotated[int, Gap.width]  # and afterwards the slopes in them
    above_gap: int  # the radiance
    above_sheet: int
    depth: int  # the sheet's
    kelvin: int
    absorption: int  # m2 g-1
    by_kelvin: int


@formula
def _look_down(frequency: Real, sheets: Array, x: Array, path: Real, work: Array) -> Real:
    """From the cosmic background to the ground. Returns the radiance there."""
    wavenumber, lift = frequency * _PER_CENTIMETRE, f32(x[len(x) - Form.width + Form.lift])
    radiance = planck(wavenumber, f32(mw.COSMIC_TEMPERATURE))
    for gap in range(len(sheets), -1, -1):
        if gap < len(sheets) and sheets[gap, Sheet.share] + sheets[gap, Sheet.share + 1] > ZERO:
            absorption = liquid_absorption(work[_Row.kelvin, gap], frequency, mw.TURNER_2016 + 0)
            depth = path * sheet_share(sheets, gap, 0, lift)[0] * absorption + work[Gap.inside_depth, gap]
            work[_Row.absorption, gap], work[_Row.depth, gap] = absorption, depth
            work[_Row.above_sheet, gap], black = radiance, planck(wavenumber, work[_Row.kelvin, gap])
            radiance = radiance - expm1(-depth) * (black - radiance)
        work[_Row.above_gap, gap] = radiance
        radiance = work[Gap.view_emission, gap] + work[Gap.view_transmittance, gap] * radiance
    return radiance


@formula
def _look_up(
    frequency: Real, sheets: Array, x: Array, path: Real, seen: Real, work: Array
) -> tuple[Real, Real, Real]:
    """Leaves the slopes in the air, of a radiance times `seen`. Returns those in the path and the lifts."""
    wavenumber, lift = frequency * _PER_CENTIMETRE, f32(x[len(x) - Form.width + Form.lift])
    by_path, by_liquid_lift, by_ice_lift = ZERO, ZERO, ZERO
    for gap in range(len(sheets) + 1):
        through = work[Gap.view_transmittance, gap]
        for term in range(Gap.width):
            work[term, gap] = ZERO
        work[Gap.view_emission, gap], work[Gap.view_transmittance, gap] = (
            seen,
            seen * work[_Row.above_gap, gap],
        )
        seen, work[_Row.by_kelvin, gap] = seen * through, ZERO
        if gap < len(sheets) and sheets[gap, Sheet.share] + sheets[gap, Sheet.share + 1] > ZERO:
            kelvin, through, share = (
                work[_Row.kelvin, gap],
                exp(-work[_Row.depth, gap]),
                sheet_share(sheets, gap, 0, lift),
            )
            black = planck(wavenumber, kelvin)
            by_depth = seen * through * (black - work[_Row.above_sheet, gap])
            rate = liquid_absorption(kelvin + _STEP, frequency, mw.TURNER_2016 + 0)
            rate -= liquid_absorption(kelvin - _STEP, frequency, mw.TURNER_2016 + 0)
            by_kelvin = -seen * expm1(-work[_Row.depth, gap]) * planck_slope(wavenumber, kelvin, black)
            by_kelvin += by_depth * path * share[0] * rate * (HALF / _STEP)
            work[Gap.inside_depth, gap], work[_Row.by_kelvin, gap] = by_depth, by_kelvin
            by_path += by_depth * share[0] * work[_Row.absorption, gap]
            by_liquid_lift += by_depth * share[1] * path * work[_Row.absorption, gap]
            by_liquid_lift += by_kelvin * sheets[gap, Sheet.warming]
            by_ice_lift += by_kelvin * sheets[gap, Sheet.warming + 1]
            seen *= through
    return by_path, by_liquid_lift, by_ice_lift


@formula
def _air_slope(paths: Array, summary: Array, node: int, work: Array) -> Real:
    total, gaps = ZERO, len(paths) // Gap.width
    for gap in range(gaps):
        for term in range(Gap.width):
            total += work[term, gap] * paths[Gap.width * gap + term, node]
    for sheet in range(gaps - 1):
        both = summary[Summary.base_temperature + sheet] + summary[Summary.top_temperature + sheet]
        total += HALF * work[_Row.by_kelvin, sheet] * both
    return total


def _plan_brightness(
    frequency: Array, air: Atmosphere, sheets: Array, state: Array, progress: Array, rows: Array, traces: int
) -> Plan:
    count, nodes = len(rows) or len(state), air.paths.shape[3]
    outputs = (
        Output((count, 1 + state.shape[1], len(frequency))),
        Output((count, traced_terms(air, traces), nodes)),
    )
    return Plan(count * nodes, outputs, Output((_Row.width, Zone.width + 1)), has_fixed_scratch=True)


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
    brightness: Array,
    by_air: Array,
) -> None:
    """As `cloud_radiance`, in K at frequency (channel,) in GHz. Nodes beyond the channels are padding."""
    place, node = divmod(item, by_air.shape[2])
    row, terms = chosen_row(rows, place), air.paths.shape[2]
    for term in range(by_air.shape[1]):
        by_air[place, term, node] = ZERO
    for parameter in range(brightness.shape[1] if node < len(frequency) else 0):
        brightness[place, parameter, node] = ZERO
    if progress[row] != Progress.RUNNING or node >= len(frequency):
        return
    x, cloud, sample = state[row], sheets[min(row, len(sheets) - 1)], row // (len(state) // len(air.paths))
    paths, summary, linearised, own = (
        air.paths[sample],
        air.summary[sample],
        air.state[sample],
        brightness[place],
    )
    for term in range(terms):
        total = paths[0, term, node]
        for slope in range(1, len(paths)):
            total += (f32(x[State.base + slope - 1]) - linearised[State.base + slope - 1]) * paths[
                slope, term, node
            ]
        scratch[term % Gap.width, term // Gap.width] = total
    for sheet in range(len(cloud)):
        base, top = sheet_kelvins(cloud, sheet, x, summary, linearised)
        scratch[_Row.kelvin, sheet] = HALF * (base + top)
    per_depth = f32(ir.PATH_PER_DEPTH) * exp(f32(x[State.liquid_radius]))
    path, wavenumber = per_depth * f32(x[State.liquid_depth]), frequency[node] * _PER_CENTIMETRE
    radiance = _look_down(frequency[node], cloud, x, path, scratch)
    own[0, node] = kelvin = inverse_planck(wavenumber, radiance)
    by_path, by_liquid_lift, by_ice_lift = _look_up(
        frequency[node], cloud, x, path, ONE / planck_slope(wavenumber, kelvin, radiance), scratch
    )
    own[1 + State.liquid_depth, node], own[1 + State.liquid_radius, node] = (
        by_path * per_depth,
        by_path * path,
    )
    lifts = len(own) - Form.width + Form.lift
    own[lifts, node], own[lifts + 1, node] = by_liquid_lift, by_ice_lift
    for slope in range(1, len(paths)):
        own[State.base + slope, node] = _air_slope(paths[slope], summary[slope], node, scratch)
    for term in range(by_air.shape[1]):
        if term < terms:
            by_air[place, term, node] = scratch[term % Gap.width, term // Gap.width]
        else:
            by_air[place, term, node] = HALF * scratch[_Row.by_kelvin, (term - terms) // Cut.width]

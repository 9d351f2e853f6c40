"""Line-by-line absorption: Voigt lines summed on nested grids (after Clough and Kneizys 1979).

Each line is split into pieces that reach further and are smoother on each coarser grid, so it costs
a few hundred evaluations however fine the last grid is.
"""

import math

import numpy as np

from ...arrays import Array
from ...constants import SECOND_RADIATION_CONSTANT
from ...maths.arithmetic import ONE, ZERO, exp_parts
from ...runtime.core import Output, Plan, formula, kernel, tile
from ..optics.planck import planck
from .paths import flush, layer_emission
from .records import (
    DOPPLER_FACTOR,
    LARGEST_SHIFT,
    LORENTZ_REGIME,
    REFERENCE_TEMPERATURE,
    RESOLVING_STEPS,
    STANDARD_PRESSURE,
    GasStates,
    LineGrid,
    Lines,
    LineShape,
)

_TERMS = 24
_SCALE = math.sqrt(_TERMS / math.sqrt(2))


def _weideman_coefficients() -> tuple[float, ...]:
    """Of the rational series for the Faddeeva function (Weideman 1994), highest power first."""
    angle = np.arange(1 - 2 * _TERMS, 2 * _TERMS) * np.pi / (2 * _TERMS)
    t = _SCALE * np.tan(angle / 2)
    weighted = np.exp(-(t**2)) * (_SCALE**2 + t**2)
    return tuple(float(weighted @ np.cos(n * angle)) / (4 * _TERMS) for n in range(_TERMS, 0, -1))


_COEFFICIENTS = _weideman_coefficients()


@formula
def voigt_function(x: float, y: float) -> float:
    """The real part of the Faddeeva function w(x + iy)."""
    norm = 1.0 / ((_SCALE + y) ** 2 + x * x)
    inverse = complex((_SCALE + y) * norm, x * norm)
    z = complex(_SCALE - y, x) * inverse
    series = 0j
    for coefficient in _COEFFICIENTS:
        series = series * z + coefficient
    return ((2.0 * series * inverse + 1.0 / math.sqrt(math.pi)) * inverse).real


@formula
def _wing(offset2: float, lorentz2: float, doppler2: float) -> float:
    """The Voigt profile to first order in the squared Doppler width, over lorentz / pi."""
    s = 1.0 / (offset2 + lorentz2)
    return s * (1.0 + doppler2 * s * (1.5 - 2.0 * lorentz2 * s))


@formula
def _cap(radius: float, lorentz2: float, doppler2: float) -> tuple[float, float, float]:
    """The wing's Taylor coefficients in the squared offset at `radius`."""
    s = 1.0 / (radius * radius + lorentz2)
    a, b = 1.5 * doppler2 * s, -2.0 * doppler2 * lorentz2 * s * s
    return s * (1.0 + a + b), -s * s * (1.0 + 2.0 * a + 3.0 * b), s * s * s * (1.0 + 3.0 * a + 6.0 * b)


@formula
def _first_above(centres: Array, limit: float) -> int:
    low, high = 0, len(centres)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if centres[middle] < limit else (low, middle)
    return low


def _plan_shapes(lines: Lines, states: GasStates) -> Plan:
    shape = (len(states.pressure), len(lines.centre))
    return Plan(math.prod(shape), (Output((*shape, LineShape.width)),))


@kernel(_plan_shapes, np.float64)
def line_shapes(item: int, scratch: Array, lines: Lines, states: GasStates, shapes: Array) -> None:
    """(state, line, LineShape), after Rothman et al. 1998, appendix A."""
    state, line = divmod(item, len(lines.centre))
    temperature, fraction = states.temperature[state], states.mole_fraction[state]
    atmospheres, centre = states.pressure[state] / STANDARD_PRESSURE, lines.centre[line]
    now = SECOND_RADIATION_CONSTANT / temperature
    reference = SECOND_RADIATION_CONSTANT / REFERENCE_TEMPERATURE
    population = states.partition_ratio[state] * math.exp(lines.lower_energy[line] * (reference - now))
    stimulated = math.expm1(-now * centre) / math.expm1(-reference * centre)
    width = (1.0 - fraction) * lines.air_width[line] + fraction * lines.self_width[line]
    own = shapes[state, line]
    own[LineShape.centre] = centre + lines.shift[line] * atmospheres
    own[LineShape.strength] = lines.strength[line] * population * stimulated
    own[LineShape.lorentz_width] = (
        width * atmospheres * (REFERENCE_TEMPERATURE / temperature) ** lines.width_exponent[line]
    )
    own[LineShape.doppler_width] = DOPPLER_FACTOR * centre * math.sqrt(temperature / lines.mass[line])


@formula
def _add_line(shape: Array, grid: LineGrid, origin: float, total: Array) -> None:
    """Add this grid's piece of one line to the points of `total`, the first of which is at `origin`."""
    lorentz, doppler, outer = shape[LineShape.lorentz_width], shape[LineShape.doppler_width], grid.outer
    resolved_steps = lorentz / (RESOLVING_STEPS * grid.step) if lorentz >= LORENTZ_REGIME * doppler else 0.0
    if grid.pedestal == 0 and resolved_steps >= 4.0:
        return
    start = origin - shape[LineShape.centre]
    low = max(0, int((-outer - start) / grid.step + 1.0))
    high = min(len(total), int((outer - start) / grid.step + 1.0))
    if low >= high:
        return
    lorentz2, doppler2, area = (
        lorentz * lorentz,
        doppler * doppler,
        shape[LineShape.strength] * lorentz / math.pi,
    )
    inner = 0.0 if resolved_steps >= 1.0 else grid.inner
    near, far = _cap(inner, lorentz2, doppler2), _cap(outer, lorentz2, doppler2)
    if grid.pedestal:
        far = (far[0], -far[0] / (outer * outer) if grid.pedestal == 2 else 0.0, 0.0)
    points, start = total[low:high], start + low * grid.step
    core2 = (LORENTZ_REGIME * doppler) ** 2 - lorentz2 if grid.inner == 0.0 else 0.0
    for point in range(len(points)):
        offset2 = (start + point * grid.step) ** 2
        u, v = offset2 - inner * inner, offset2 - outer * outer
        value = near[0] + u * (near[1] + u * near[2]) if u < 0.0 else _wing(offset2, lorentz2, doppler2)
        points[point] += area * ((0.0 if offset2 < core2 else value) - far[0] - v * (far[1] + v * far[2]))
    if core2 > 0.0:
        height = shape[LineShape.strength] / (doppler * math.sqrt(math.pi))
        for point in range(len(points)):
            offset = start + point * grid.step
            if offset**2 < core2:
                points[point] += height * voigt_function(offset / doppler, lorentz / doppler)


def _plan_sum(centres: Array, shapes: Array, grid: LineGrid, coarser: Array) -> Plan:
    return Plan(len(shapes), (Output((len(shapes), int(grid.points))),), across=int(grid.points), lanes=2048)


@kernel(_plan_sum, np.float64)
def sum_lines(
    item: int, scratch: Array, centres: Array, shapes: Array, grid: LineGrid, coarser: Array, total: Array
) -> None:
    """The sum on the coarser grid (state, point), interpolated, plus this grid's pieces, in cm2.

    centres (line,) are the unshifted ones, ascending; shapes come from `line_shapes`.
    """
    state, first, width = tile(item, grid.points, scratch)
    own = total[state, first : first + width]
    for point in range(width):
        below, t = (first + point) >> 2, 0.25 * ((first + point) & 3)
        a, b = coarser[state, below], coarser[state, below + 1]
        c, d = coarser[state, below + 2], coarser[state, below + 3]
        bend = (2.0 - t) * (a - 2.0 * b + c) + (1.0 + t) * (b - 2.0 * c + d)
        own[point] = b + t * (c - b) - t * (1.0 - t) * bend / 6.0
    origin, reach = grid.start + first * grid.step, grid.outer + LARGEST_SHIFT
    last = _first_above(centres, origin + width * grid.step + reach)
    for line in range(_first_above(centres, origin - reach), last):
        _add_line(shapes[state, line], grid, origin, own)


def _plan_sky(wavenumber: Array, depth: Array, temperature: Array, cosine: float) -> Plan:
    return Plan(1, (Output(wavenumber.shape), Output(wavenumber.shape)), across=len(wavenumber), lanes=1024)


@kernel(_plan_sky)
def monochromatic_sky(
    item: int,
    scratch: Array,
    wavenumber: Array,
    depth: Array,
    temperature: Array,
    cosine: float,
    radiance: Array,
    transmittance: Array,
) -> None:
    """depth (layer, point) and temperature (layer + 1,) from the ground up -> what the ground sees."""
    _, first, width = tile(item, len(wavenumber), scratch)
    for point in range(first, first + width):
        total, seen, lower = ZERO, ONE, planck(wavenumber[point], temperature[0])
        for layer in range(len(depth)):
            upper = planck(wavenumber[point], temperature[layer + 1])
            through, mean = exp_parts(-max(depth[layer, point], ZERO) / cosine)
            total += seen * layer_emission(through, mean, lower, upper)
            seen, lower = flush(seen * through), upper
        radiance[point], transmittance[point] = total, seen

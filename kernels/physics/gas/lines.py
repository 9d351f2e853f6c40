"""Line-by-line absorption: Voigt lines summed on nested grids (after Clough and Kneizys 1979).

Each line is split into pieces that reach further and are smoother on each coarser grid, so it costs
a few hundred evaluations however fine the last grid is. With C(r) for the line whose part within r of
the centre is replaced by a smooth cap, a grid's piece is C(inner) - C(outer). One grid's outer radius is the
next coarser grid's inner one, so the pieces add up to the line.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, OutArray
from ...constants import SECOND_RADIATION_CONSTANT
from ...maths.arithmetic import ONE, ZERO, exp_parts
from ...runtime.core import Output, Plan, formula, kernel, tile
from ..optics.planck import planck
from .paths import flush, layer_emission
from .records import (
    DOPPLER_FACTOR,
    LARGEST_SHIFT,
    LORENTZ_REGIME,
    NO_PEDESTAL,
    PARABOLIC_PEDESTAL,
    REFERENCE_TEMPERATURE,
    RESOLVING_STEPS,
    STANDARD_PRESSURE,
    GasStates,
    LineGrid,
    Lines,
    LineShape,
)

_WEIDEMAN_TERMS = 24  # N in Weideman's series
_WEIDEMAN_SCALE = math.sqrt(_WEIDEMAN_TERMS / math.sqrt(2))  # L, the best for that N


def _weideman_coefficients() -> tuple[float, ...]:
    """Return the coefficients a_N to a_1 of the series in `voigt_function`.

    They are the Fourier coefficients in theta of (L^2 + t^2) exp(-t^2), where t = L tan(theta / 2).
    """
    terms = _WEIDEMAN_TERMS
    angle = np.arange(1 - 2 * terms, 2 * terms) * np.pi / (2 * terms)
    t = _WEIDEMAN_SCALE * np.tan(angle / 2)
    function = np.exp(-(t**2)) * (_WEIDEMAN_SCALE**2 + t**2)
    return tuple(float(function @ np.cos(order * angle)) / (4 * terms) for order in range(terms, 0, -1))


_WEIDEMAN_COEFFICIENTS = _weideman_coefficients()


class _Cap(NamedTuple):
    """A parabola in u = offset^2 - radius^2, which stands for a line's profile within a radius."""

    constant: float
    linear: float
    quadratic: float


@formula
def voigt_function(x: float, y: float) -> float:
    """Return the real part of the Faddeeva function w(z) at z = x + iy, by Weideman's (1994) series.

        w(z) = 1 / (sqrt(pi) (L - iz)) + 2 / (L - iz)^2 * sum of a_(n+1) Z^n,  with Z = (L + iz) / (L - iz).

    For a line, x is the offset from its centre and y its Lorentz width, both in Doppler widths.
    """
    inverse_norm = 1.0 / ((_WEIDEMAN_SCALE + y) ** 2 + x * x)
    inverse = complex((_WEIDEMAN_SCALE + y) * inverse_norm, x * inverse_norm)  # 1 / (L - iz)
    ratio = complex(_WEIDEMAN_SCALE - y, x) * inverse  # Z
    series = 0j
    for coefficient in _WEIDEMAN_COEFFICIENTS:
        series = series * ratio + coefficient
    return ((2.0 * series * inverse + 1.0 / math.sqrt(math.pi)) * inverse).real


@formula
def _wing(offset_squared: float, lorentz_squared: float, doppler_squared: float) -> float:
    """Return the Voigt profile far from its core, divided by gamma / pi. The arguments are in cm-2.

    With the Lorentz width gamma, the Doppler width alpha and s = 1 / (offset^2 + gamma^2), the profile is
    gamma / pi (s + 1.5 alpha^2 s^2 - 2 alpha^2 gamma^2 s^3), to first order in alpha^2.
    """
    s = 1.0 / (offset_squared + lorentz_squared)
    return s * (1.0 + doppler_squared * s * (1.5 - 2.0 * lorentz_squared * s))


@formula
def _cap(radius: float, lorentz_squared: float, doppler_squared: float) -> _Cap:
    """Return the Taylor series of `_wing` in the squared offset, about a radius in cm-1."""
    s = 1.0 / (radius * radius + lorentz_squared)
    # The wing's terms in s^2 and s^3, relative to its term in s.
    second = 1.5 * doppler_squared * s
    third = -2.0 * doppler_squared * lorentz_squared * s * s
    return _Cap(
        constant=s * (1.0 + second + third),
        linear=-s * s * (1.0 + 2.0 * second + 3.0 * third),
        quadratic=s * s * s * (1.0 + 3.0 * second + 6.0 * third),
    )


@formula
def _first_not_below(centres: Array, limit: float) -> int:
    """Return the index of the first of the ascending `centres` that is at least `limit`, by bisection."""
    low = 0
    high = len(centres)
    while low < high:
        middle = (low + high) // 2
        if centres[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


@formula
def _line_strength(lines: Lines, line: int, temperature: float, partition_ratio: float) -> float:
    """Return a line's strength in cm molecule-1 at a temperature in K (Rothman et al. 1998, appendix A).

    S(T) = S(T0) Q(T0) / Q(T) exp(c2 E (1 / T0 - 1 / T)) (1 - exp(-c2 nu / T)) / (1 - exp(-c2 nu / T0))
    """
    inverse_energy = SECOND_RADIATION_CONSTANT / temperature  # 1 / (k T), in cm
    reference_inverse_energy = SECOND_RADIATION_CONSTANT / REFERENCE_TEMPERATURE
    centre = lines.centre[line]
    boltzmann_ratio = math.exp(lines.lower_energy[line] * (reference_inverse_energy - inverse_energy))
    population_ratio = partition_ratio * boltzmann_ratio
    stimulated_ratio = math.expm1(-inverse_energy * centre) / math.expm1(-reference_inverse_energy * centre)
    return lines.strength[line] * population_ratio * stimulated_ratio


@formula
def _lorentz_width(
    lines: Lines, line: int, atmospheres: float, temperature: float, mole_fraction: float
) -> float:
    """Return a line's Lorentz half width in cm-1 (Rothman et al. 1998, appendix A).

    gamma = ((1 - x) gamma_air + x gamma_self) p (T0 / T)^n, for a mole fraction x and p in atm.
    """
    width = (1.0 - mole_fraction) * lines.air_width[line] + mole_fraction * lines.self_width[line]
    return width * atmospheres * (REFERENCE_TEMPERATURE / temperature) ** lines.width_exponent[line]


def _plan_line_shapes(lines: Lines, states: GasStates) -> Plan:
    shape = len(states.pressure), len(lines.centre)
    return Plan(items=math.prod(shape), outputs={"shapes": Output((*shape, LineShape.width))})


@kernel(_plan_line_shapes, np.float64)
def line_shapes(item: int, scratch: Array, lines: Lines, states: GasStates, shapes: OutArray) -> None:
    """Bring lines from HITRAN's reference state to others, after Rothman et al. 1998, appendix A.

    A work item is one line in one state.

    Args:
        lines: each field (line,).
        states: each field (state,).

    Outputs:
        shapes: (state, line, LineShape).
    """
    state, line = divmod(item, len(lines.centre))
    temperature = states.temperature[state]
    atmospheres = states.pressure[state] / STANDARD_PRESSURE
    centre = lines.centre[line]
    shape = shapes[state, line]
    shape[LineShape.centre] = centre + lines.shift[line] * atmospheres
    shape[LineShape.strength] = _line_strength(lines, line, temperature, states.partition_ratio[state])
    shape[LineShape.lorentz_width] = _lorentz_width(
        lines,
        line,
        atmospheres=atmospheres,
        temperature=temperature,
        mole_fraction=states.mole_fraction[state],
    )
    shape[LineShape.doppler_width] = DOPPLER_FACTOR * centre * math.sqrt(temperature / lines.mass[line])


@formula
def _add_line(shape: Array, grid: LineGrid, origin: float, total: Array) -> None:
    """Add this grid's piece of one line (LineShape,) to `total` (point,), which starts at `origin` cm-1."""
    lorentz = shape[LineShape.lorentz_width]
    doppler = shape[LineShape.doppler_width]
    outer = grid.outer
    # This grid resolves the line at 1 or more, and the next coarser grid does at 4 or more.
    resolution = lorentz / (RESOLVING_STEPS * grid.step) if lorentz >= LORENTZ_REGIME * doppler else 0.0
    if grid.pedestal == NO_PEDESTAL and resolution >= 4.0:
        return  # A coarser grid holds the whole line.

    origin_offset = origin - shape[LineShape.centre]
    first = max(0, int((-outer - origin_offset) / grid.step + 1.0))
    stop = min(len(total), int((outer - origin_offset) / grid.step + 1.0))
    if first >= stop:
        return
    points = total[first:stop]
    first_offset = origin_offset + first * grid.step

    lorentz_squared = lorentz * lorentz
    doppler_squared = doppler * doppler
    wing_scale = shape[LineShape.strength] * lorentz / math.pi
    inner = 0.0 if resolution >= 1.0 else grid.inner
    inner_cap = _cap(inner, lorentz_squared, doppler_squared)
    outer_cap = _cap(outer, lorentz_squared, doppler_squared)
    if grid.pedestal != NO_PEDESTAL:
        linear = -outer_cap.constant / (outer * outer) if grid.pedestal == PARABOLIC_PEDESTAL else 0.0
        outer_cap = _Cap(constant=outer_cap.constant, linear=linear, quadratic=0.0)
    # On the finest grid, the core within this squared offset needs the whole Voigt function.
    core_squared = (LORENTZ_REGIME * doppler) ** 2 - lorentz_squared if grid.inner == 0.0 else 0.0

    for point in range(len(points)):
        offset_squared = (first_offset + point * grid.step) ** 2
        past_inner = offset_squared - inner * inner
        past_outer = offset_squared - outer * outer
        if past_inner < 0.0:
            profile = inner_cap.constant + past_inner * (inner_cap.linear + past_inner * inner_cap.quadratic)
        else:
            profile = _wing(offset_squared, lorentz_squared, doppler_squared)
        if offset_squared < core_squared:
            profile = 0.0
        piece = (
            profile - outer_cap.constant - past_outer * (outer_cap.linear + past_outer * outer_cap.quadratic)
        )
        points[point] += wing_scale * piece

    # The core has a loop of its own, so that the one above vectorises.
    if core_squared > 0.0:
        core_scale = shape[LineShape.strength] / (doppler * math.sqrt(math.pi))
        for point in range(len(points)):
            offset = first_offset + point * grid.step
            if offset**2 < core_squared:
                points[point] += core_scale * voigt_function(offset / doppler, lorentz / doppler)


@formula
def _from_coarser_grid(coarser: Array, point: int) -> float:
    """Interpolate the coarser grid's values to a point of this grid, by the cubic through four of them.

    The coarser grid starts one of its steps earlier, so point 4 k lies on its point k + 1.
    """
    first = point >> 2
    fraction = 0.25 * (point & 3)
    before = coarser[first]
    left = coarser[first + 1]
    right = coarser[first + 2]
    after = coarser[first + 3]
    # Everett's form: a straight line, corrected by the second differences at the cell's two ends.
    curvature = (2.0 - fraction) * (before - 2.0 * left + right) + (1.0 + fraction) * (
        left - 2.0 * right + after
    )
    return left + fraction * (right - left) - fraction * (1.0 - fraction) * curvature / 6.0


def _plan_sum_lines(shapes: Array, grid: LineGrid) -> Plan:
    states = len(shapes)
    points = int(grid.points)
    return Plan(items=states, outputs={"cross_section": Output((states, points))}, across=points, lanes=2048)


@kernel(_plan_sum_lines, np.float64)
def sum_lines(
    item: int,
    scratch: Array,
    centres: Array,
    shapes: Array,
    grid: LineGrid,
    coarser: Array,
    cross_section: OutArray,
) -> None:
    """Interpolate the sum of the coarser grids to this grid, and add this grid's piece of every line.

    A work item is a tile of neighbouring points in one state.

    Args:
        centres: (line,) in cm-1, unshifted and ascending.
        shapes: (state, line, LineShape), from `line_shapes`.
        grid: the grid to sum on.
        coarser: (state, coarser point), the sum so far in cm2 molecule-1.

    Outputs:
        cross_section: (state, point) in cm2 molecule-1.
    """
    state, first, width = tile(item, grid.points, scratch)
    total = cross_section[state, first : first + width]
    for point in range(width):
        total[point] = _from_coarser_grid(coarser[state], first + point)
    origin = grid.start + first * grid.step
    reach = grid.outer + LARGEST_SHIFT
    stop_line = _first_not_below(centres, origin + width * grid.step + reach)
    for line in range(_first_not_below(centres, origin - reach), stop_line):
        _add_line(shapes[state, line], grid, origin, total)


def _plan_monochromatic_sky(wavenumber: Array) -> Plan:
    spectrum = Output(wavenumber.shape)
    outputs = {"radiance": spectrum, "transmittance": spectrum}
    return Plan(items=1, outputs=outputs, across=len(wavenumber), lanes=1024)


@kernel(_plan_monochromatic_sky)
def monochromatic_sky(
    item: int,
    scratch: Array,
    wavenumber: Array,
    optical_depth: Array,
    temperature: Array,
    cosine: float,
    radiance: OutArray,
    transmittance: OutArray,
) -> None:
    """Compute the clear sky that the ground sees: each layer's `layer_emission`, dimmed by those below it.

    A work item is a tile of neighbouring points.

    Args:
        wavenumber: (point,) in cm-1.
        optical_depth: (layer, point), vertical, from the ground up.
        temperature: (layer + 1,) in K, at the levels between the layers.
        cosine: of the zenith angle.

    Outputs:
        radiance: (point,), downwelling, in mW m-2 sr-1 cm.
        transmittance: (point,) of all the layers along the view.
    """
    _, first, width = tile(item, len(wavenumber), scratch)
    for point in range(first, first + width):
        emission = ZERO
        transmittance_below = ONE
        lower_planck = planck(wavenumber[point], temperature[0])
        for layer in range(len(optical_depth)):
            upper_planck = planck(wavenumber[point], temperature[layer + 1])
            layer_transmittance, mean = exp_parts(-max(optical_depth[layer, point], ZERO) / cosine)
            emission += transmittance_below * layer_emission(
                layer_transmittance, mean, near_planck=lower_planck, far_planck=upper_planck
            )
            transmittance_below = flush(transmittance_below * layer_transmittance)
            lower_planck = upper_planck
        radiance[point] = emission
        transmittance[point] = transmittance_below

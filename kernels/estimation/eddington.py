"""Downwelling radiance through a scattering cloud: Di Natale et al. 2017, Eqs. 1 to 7, with its Jacobian.

The Eddington equations split into two streams that decay as exp(-+kx) over the way x from base to top.
Written with divided differences of exp, their integrals along the view have none of Eq. 1's poles.
"""

import math
from typing import Annotated

import numpy as np

from ..arrays import Array, Real
from ..gas.records import GasPath
from ..maths.arithmetic import HALF, ONE, ZERO, clamp, f32, lerp, log_ratio
from ..maths.dual import Dual, add, affine, blend, chain, divide, either, exponentials, multiply, subtract
from ..maths.records import Progress, SparseRows
from ..maths.search import spline_basis, spline_cell, table_slices
from ..optics.planck import planck, planck_slope
from ..runtime.core import Output, Plan, at, chosen_row, formula, kernel, tile
from .records import Atmosphere, ParticleOptics, Scaled, State, Summary, View

_THREE = f32(3)
_LEAST_ABSORPTION, _LEAST_SHARE = f32(1e-7), f32(1e-5)  # alone, and of the scattering: keeps k positive


class _Row(GasPath):
    """Of the scratch array. A name with `by` is the radiance's slope in something."""

    by_term: Annotated[int, GasPath.width]
    liquid: Annotated[int, 2 * Scaled.width]  # and then the slopes of those in ln(radius)
    ice: Annotated[int, 2 * Scaled.width]
    radiance: int
    by_base: int
    by_top: int
    by_scattering: int
    by_forward: int


@formula
def _near_zero_difference(x: Dual, y: Dual) -> Dual:
    """The divided difference exp[x, y, 0] as a power series."""
    term, by_x, by_y, power, scale = ONE, ZERO, ZERO, ONE, HALF
    total, total_x, total_y = HALF, ZERO, ZERO
    for n in range(1, 11):
        by_x, by_y = term + x[0] * by_x, x[0] * by_y + f32(n) * power
        power, scale = power * y[0], scale * (ONE / f32(n + 2))
        term = x[0] * term + power
        total, total_x, total_y = total + scale * term, total_x + scale * by_x, total_y + scale * by_y
    return blend(total, total_x, x, total_y, y)


@formula
def eddington_layer(
    absorption: Real, scattering: Real, forward: Real, growth: Real, cosine: Real
) -> tuple[Dual, Dual, Dual, Dual]:
    """What leaves the base along the view, per unit of: the base's Planck function, the diffuse radiance
    from below, that from above, and the radiance from above along the view.

    The arguments, which are also the directions of the derivatives, are the absorption and the
    delta-scaled scattering optical depth, the latter times its asymmetry, and ln(B top / B base).
    """
    a = (max(absorption, _LEAST_ABSORPTION + _LEAST_SHARE * scattering), ONE, ZERO, ZERO, ZERO)
    s, m = (scattering, ZERO, ONE, ZERO, ZERO), (forward, ZERO, ZERO, ONE, ZERO)
    rise, secant = (growth, ZERO, ZERO, ZERO, ONE), ONE / cosine
    transport, p = subtract(add(a, s), m), affine(ZERO, secant, add(a, s))
    squared = divide(a, transport)
    root = f32(math.sqrt(_THREE * squared[0]))
    rho = chain(root, f32(1.5) / root, squared)
    k = multiply(rho, transport)
    entering = _THREE / (f32(1.5) + root)  # 2 / (1 + 2 rho / 3), from the boundary conditions
    gain = chain(entering, -entering * entering / _THREE, rho)
    mirror = affine(-ONE, ONE, gain)

    direct, decay = exponentials(affine(ZERO, -ONE, p))[0], exponentials(affine(ZERO, -ONE, k))[0]
    top = exponentials(rise)[0]
    view_rise, stream_rise = subtract(rise, p), subtract(rise, k)
    along_view, at_base = exponentials(view_rise)[1], exponentials(stream_rise)[1]
    at_top = multiply(top, exponentials(affine(ZERO, -ONE, add(k, rise)))[1])
    rising_seen = exponentials(affine(ZERO, -ONE, add(k, p)))[1]
    gap = subtract(k, p)
    spread = exponentials(affine(ZERO, -ONE if gap[0] > ZERO else ONE, gap))[1]
    falling_seen = multiply(either(gap[0] > ZERO, direct, decay), spread)
    rising_own = divide(subtract(along_view, multiply(direct, at_top)), add(k, p))
    is_near = abs(view_rise[0]) < f32(0.25)
    falling_own = either(
        is_near,
        _near_zero_difference(view_rise, chain(max(stream_rise[0], f32(-8)), ONE, stream_rise)),
        divide(
            subtract(multiply(top, falling_seen), at_base),
            chain(ONE if is_near else view_rise[0], ONE, view_rise),
        ),
    )

    isotropic, tilt = affine(ZERO, HALF * secant, s), affine(ZERO, HALF, multiply(m, rho))
    from_rising, from_falling = subtract(isotropic, tilt), add(isotropic, tilt)
    up, down = multiply(from_rising, rising_seen), multiply(from_falling, falling_seen)
    echo = multiply(mirror, decay)
    determinant = affine(ONE, -ONE, multiply(echo, echo))
    by_base = divide(subtract(up, multiply(echo, down)), determinant)
    by_top = divide(subtract(down, multiply(echo, up)), determinant)
    inside = add(multiply(from_rising, rising_own), multiply(from_falling, falling_own))
    escaping = multiply(mirror, add(multiply(by_base, at_base), multiply(by_top, at_top)))
    emitted = add(affine(ZERO, secant, multiply(a, along_view)), multiply(k, subtract(inside, escaping)))
    return emitted, multiply(gain, by_base), multiply(gain, by_top), direct


@formula
def _fill_particles(
    optics: ParticleOptics, position: Real, log_radius: Real, first: int, width: int, rows: Array
) -> None:
    lower, upper, share = table_slices(optics.table, position)
    nodes = lower.shape[0] - 2
    cell, t = spline_cell(
        clamp((log_radius - optics.log_radius_start) / optics.log_radius_step, ZERO, f32(nodes - 1)), nodes
    )
    for quantity in range(Scaled.width):
        for lane in range(width):
            value, slope = ZERO, ZERO
            for k in range(4):
                coefficient = lerp(
                    lower[cell + k, quantity, at(first, lane)],
                    upper[cell + k, quantity, at(first, lane)],
                    share,
                )
                value = value + spline_basis(t, k)[0] * coefficient
                slope = slope + spline_basis(t, k)[1] * coefficient
            rows[quantity, lane], rows[Scaled.width + quantity, lane] = (
                value,
                slope * (ONE / optics.log_radius_step),
            )


@formula
def _solve_nodes(
    wavenumber: Array, width: int, state: Array, base: Real, top: Real, view: Array, work: Array
) -> None:
    liquid = f32(state[State.liquid_depth])
    ice = f32(state[State.ice_depth])
    cosine = view[View.cosine]
    ground = view[View.surface_temperature]
    for lane in range(width):
        nu = wavenumber[lane]
        at_base, at_top, at_ground = planck(nu, base), planck(nu, top), planck(nu, ground)
        # Eq. 7, but gas scatters nothing and so leaves the asymmetry as it is.
        emitted, reflected, diffused, direct = eddington_layer(
            work[GasPath.cloud_gas_depth, lane]
            + liquid * work[_Row.liquid, lane]
            + ice * work[_Row.ice, lane],
            liquid * work[_Row.liquid + Scaled.scattering, lane]
            + ice * work[_Row.ice + Scaled.scattering, lane],
            liquid * work[_Row.liquid + Scaled.forward, lane] + ice * work[_Row.ice + Scaled.forward, lane],
            log_ratio(at_top, at_base),
            cosine,
        )
        rising = work[GasPath.rising_emission, lane] + work[GasPath.rising_transmittance, lane] * at_ground
        leaving = add(
            add(affine(ZERO, at_base, emitted), affine(ZERO, rising, reflected)),
            add(
                affine(ZERO, work[GasPath.above_slant, lane], diffused),
                affine(ZERO, work[GasPath.above_view, lane], direct),
            ),
        )
        seen = work[GasPath.below_transmittance, lane]
        work[_Row.radiance, lane] = work[GasPath.below_emission, lane] + seen * leaving[0]
        work[_Row.by_term + GasPath.below_emission, lane] = ONE
        work[_Row.by_term + GasPath.below_transmittance, lane] = leaving[0]
        work[_Row.by_term + GasPath.rising_emission, lane] = seen * reflected[0]
        work[_Row.by_term + GasPath.rising_transmittance, lane] = seen * reflected[0] * at_ground
        work[_Row.by_term + GasPath.above_view, lane] = seen * direct[0]
        work[_Row.by_term + GasPath.above_slant, lane] = seen * diffused[0]
        work[_Row.by_term + GasPath.cloud_gas_depth, lane] = seen * leaving[1]
        work[_Row.by_scattering, lane], work[_Row.by_forward, lane] = seen * leaving[2], seen * leaving[3]
        work[_Row.by_base, lane] = (
            seen * (emitted[0] - leaving[4] / at_base) * planck_slope(nu, base, at_base)
        )
        work[_Row.by_top, lane] = seen * leaving[4] / at_top * planck_slope(nu, top, at_top)


@formula
def _by_particles(work: Array, row: int, lane: int) -> Real:
    absorbed = work[_Row.by_term + GasPath.cloud_gas_depth, lane] * work[row, lane]
    return (
        absorbed
        + work[_Row.by_scattering, lane] * work[row + Scaled.scattering, lane]
        + work[_Row.by_forward, lane] * work[row + Scaled.forward, lane]
    )


def _plan_radiance(
    wavenumber: Array,
    liquid: ParticleOptics,
    ice: ParticleOptics,
    air: Atmosphere,
    view: Array,
    state: Array,
    progress: Array,
    rows: Array,
) -> Plan:
    shape = (len(rows) or len(state), 1 + state.shape[1], len(wavenumber))
    return Plan(shape[0], (Output(shape),), Output((_Row.width,)), across=len(wavenumber), lanes=128)


@kernel(_plan_radiance, precisions={"state": np.float64})
def cloud_radiance(
    item: int,
    scratch: Array,
    wavenumber: Array,
    liquid: ParticleOptics,
    ice: ParticleOptics,
    air: Atmosphere,
    view: Array,
    state: Array,
    progress: Array,
    rows: Array,
    radiance: Array,
) -> None:
    """For the samples in `rows`, the radiance at the ground and its Jacobian: (row, 1 + parameter, node).

    It is 0 unless RUNNING. The gases follow the state linearly from where `air` was computed.
    """
    place, first, width = tile(item, len(wavenumber), scratch)
    sample = chosen_row(rows, place)
    own, x, paths, summary = radiance[place], state[sample], air.paths[sample], air.summary[sample]
    if progress[sample] != Progress.RUNNING:
        for row in range(len(own)):
            for lane in range(width):
                own[row, at(first, lane)] = ZERO
        return
    base, top = summary[0, Summary.base_temperature], summary[0, Summary.top_temperature]
    for term in range(GasPath.width):
        for lane in range(width):
            scratch[term, lane] = paths[0, term, at(first, lane)]
    for slope in range(1, len(paths)):
        shift = f32(x[State.base + slope - 1]) - air.state[sample, State.base + slope - 1]
        base = base + shift * summary[slope, Summary.base_temperature]
        top = top + shift * summary[slope, Summary.top_temperature]
        for term in range(GasPath.width if shift != ZERO else 0):
            for lane in range(width):
                scratch[term, lane] += shift * paths[slope, term, at(first, lane)]
    _fill_particles(
        liquid,
        summary[0, Summary.liquid_slice],
        f32(x[State.liquid_radius]),
        first,
        width,
        scratch[_Row.liquid :],
    )
    _fill_particles(ice, ZERO, f32(x[State.ice_radius]), first, width, scratch[_Row.ice :])
    _solve_nodes(wavenumber[first:], width, x, base, top, view[sample], scratch)
    for lane in range(width):
        own[0, at(first, lane)] = scratch[_Row.radiance, lane]
    for parameter in range(State.base):
        scale = f32(x[parameter - 1]) if parameter % 2 else ONE
        for lane in range(width):
            own[1 + parameter, at(first, lane)] = scale * _by_particles(
                scratch, _Row.liquid + Scaled.width * parameter, lane
            )
    for slope in range(1, len(paths)):
        by_base, by_top = summary[slope, Summary.base_temperature], summary[slope, Summary.top_temperature]
        for lane in range(width):
            total = by_base * scratch[_Row.by_base, lane] + by_top * scratch[_Row.by_top, lane]
            for term in range(GasPath.width):
                total += scratch[_Row.by_term + term, lane] * paths[slope, term, at(first, lane)]
            own[State.base + slope, at(first, lane)] = total


def _plan_sum(values: Array, bands: SparseRows) -> Plan:
    shape = (*values.shape[:2], len(bands.start) - 1)
    return Plan(shape[0] * shape[2], (Output(shape, interleaved=True),))


@kernel(_plan_sum)
def sum_nodes(item: int, scratch: Array, values: Array, bands: SparseRows, sums: Array) -> None:
    """(sample, row, node) -> (sample, row, band)."""
    sample, band = divmod(item, sums.shape[2])
    for row in range(values.shape[1]):
        total = ZERO
        for entry in range(bands.start[band], bands.start[band + 1]):
            total += bands.weight[at(entry, 0)] * values[sample, row, at(bands.column[at(entry, 0)], 0)]
        sums[sample, row, band] = total

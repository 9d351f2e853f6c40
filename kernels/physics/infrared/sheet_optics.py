"""What one sheet holds at a given state: its particles, its gas and its Planck function.

The equations are those of Di Natale et al. 2017, doi:10.5194/amt-10-825-2017. The functions read and write
the sheet's Level of scratch, and `cloud_radiance` calls them in the order in which they stand here.
"""

from ...arrays import Array, Real
from ...maths.arithmetic import ONE, ZERO, exp, f32, log_ratio
from ...runtime.core import formula
from ..cloud.records import ICE, LIQUID, Sheet
from ..optics.planck import planck, planck_slope
from .adding import Level, store_response
from .eddington import eddington_layer
from .linear_air import air_shift
from .particles import FADING_RATES_F32, Particle
from .records import AirRow, Form, Gap, Scaled, Summary


@formula
def holds_particles(sheets: Array, sheet: int) -> bool:
    """Tell whether one of the `sheets` (sheet, Sheet) has a share of the liquid or of the ice."""
    return sheets[sheet, Sheet.share + LIQUID] + sheets[sheet, Sheet.share + ICE] > ZERO


@formula
def sheet_share(sheets: Array, sheet: int, phase: int, lift: Real) -> tuple[Real, Real]:
    """Return a sheet's share of one phase's optical depth, and the derivative of that in the phase's lift.

    A lift moves the phase towards the sheets with a larger tilt. With w for the shares without a lift,

        share_i = w_i exp(tilt_i lift) / (sum over j of w_j exp(tilt_j lift))

    Here the numerator's exponential is moved to the denominator, so that equal tilts need none.
    """
    unlifted_share = sheets[sheet, Sheet.share + phase]
    if not unlifted_share > ZERO:
        return ZERO, ZERO
    total = ZERO
    d_total_d_lift = ZERO
    for other in range(len(sheets)):
        weight = sheets[other, Sheet.share + phase]
        relative_tilt = sheets[other, Sheet.tilt + phase] - sheets[sheet, Sheet.tilt + phase]
        weight *= exp(relative_tilt * lift) if weight * relative_tilt * lift != ZERO else ONE
        total = total + weight
        d_total_d_lift = d_total_d_lift + weight * relative_tilt
    return unlifted_share / total, -unlifted_share * d_total_d_lift / (total * total)


@formula
def mix_phases(
    level: Array, liquid_depth: Real, liquid: Array, ice_depth: Real, ice: Array, quantity_count: int
) -> None:
    """Sum the optical depths of the sheet's droplets and crystals.

    Each phase has its optical depth in this sheet, in the geometric limit, and its rows (Particle,).
    """
    for quantity in range(quantity_count):
        level[Level.particles + quantity] = (
            liquid_depth * liquid[Particle.value + quantity] + ice_depth * ice[Particle.value + quantity]
        )


@formula
def sheet_temperatures(
    sheets: Array, sheet: int, state: Array, summary: Array, linearised: Array
) -> tuple[Real, Real]:
    """Return the temperatures in K at a sheet's base and top.

    Each is the air's temperature, plus the sheet's own offset, plus the warming by the two lifts. `summary`
    (AirRow, Summary) gives the air's at the state `linearised`, from which it is extrapolated.
    """
    lifts = state[len(state) - Form.width + Form.lift :]
    liquid_warming = sheets[sheet, Sheet.warming + LIQUID] * f32(lifts[LIQUID])
    ice_warming = sheets[sheet, Sheet.warming + ICE] * f32(lifts[ICE])
    warming = liquid_warming + ice_warming
    base_temperature = sheets[sheet, Sheet.base_offset] + warming
    top_temperature = sheets[sheet, Sheet.top_offset] + warming
    for air_row in range(len(summary)):
        factor = ONE if air_row == AirRow.value else air_shift(state, linearised, air_row)
        base_temperature += factor * summary[air_row, Summary.base_temperature + sheet]
        top_temperature += factor * summary[air_row, Summary.top_temperature + sheet]
    return base_temperature, top_temperature


@formula
def planck_growth(base_planck: Real, top_planck: Real) -> Real:
    """Return beta tau = ln(B_1 / B_0), by Eq. 2, so that B is exponential in optical depth.

    B_0 belongs to the face by which Eq. 1's radiance leaves. For an instrument on the ground that is the
    base, although the paper's text calls it the top.
    """
    return log_ratio(top_planck, base_planck)


@formula
def fill_planck(level: Array, wavenumber: Real, base_temperature: Real, top_temperature: Real) -> None:
    """Fill in the sheet's Planck function, for a wavenumber in cm-1 and temperatures in K."""
    base_planck = planck(wavenumber, base_temperature)
    top_planck = planck(wavenumber, top_temperature)
    level[Level.base_planck] = base_planck
    level[Level.planck_growth] = planck_growth(base_planck=base_planck, top_planck=top_planck)
    level[Level.base_planck_rate] = planck_slope(wavenumber, base_temperature, base_planck) / base_planck
    level[Level.top_planck_rate] = planck_slope(wavenumber, top_temperature, top_planck) / top_planck


@formula
def mix_gas_and_particles(gas_depth: Real, particles: Array) -> tuple[Real, Real, Real]:
    """Return the absorption, scattering and forward optical depths of particles (Scaled,) in gas, by Eq. 7.

    The paper prints tau_t = tau + tau_g, whose tau we read as the scaled tau', and omega'' = omega' tau' /
    tau_t. So the scattering omega'' tau_t stays omega' tau', and the gas adds to the absorption alone.

    We depart from the paper's third line, g'' = g' tau' / tau_t. Gas does not scatter, so it cannot change
    the directions into which the particles do, and we keep g'' = g'.
    """
    return (
        gas_depth + particles[Scaled.absorption],
        particles[Scaled.scattering],
        particles[Scaled.forward],
    )


@formula
def solve_sheet(level: Array, cosine: Real) -> None:
    """Fill in the sheet's response by Eq. 1, for the cosine of the view's zenith angle."""
    absorption, scattering, forward = mix_gas_and_particles(level[Gap.inside_depth], level[Level.particles :])
    response = eddington_layer(
        absorption=absorption,
        scattering=scattering,
        forward=forward,
        growth=level[Level.planck_growth],
        cosine=cosine,
    )
    store_response(level, response)


@formula
def _move_emission_to_transmittance(level: Array, component: int, amount: Real) -> None:
    """Change one component of the two dual numbers: 0 is the value, and the derivatives follow."""
    level[Level.diffused + component] += amount
    level[Level.emitted + component] -= amount


@formula
def add_missed_transmittance(level: Array, quantity_count: int) -> None:
    """Add the diffuse transmittance along the view that two streams miss. The paper has no such step.

    It is the sum of size * exp(-rate * optical depth) over the fading terms, whose sizes are fitted to 16
    streams in `gpuret.optics.matching`. The emission loses as much, so that a sheet within a black enclosure
    at its own temperature still looks black. A table that is not matched has no such terms.
    """
    particles = level[Level.particles :]
    for term in range(quantity_count - Scaled.width):
        rate = FADING_RATES_F32[term]
        absorption, scattering, _ = mix_gas_and_particles(level[Gap.inside_depth], particles)
        fading = exp(-rate * (absorption + scattering))
        missed = particles[Scaled.width + term] * fading
        level[Level.fading + term] = fading
        d_missed_d_depth = -rate * missed
        _move_emission_to_transmittance(level, 0, missed)
        _move_emission_to_transmittance(level, 1 + Scaled.absorption, d_missed_d_depth)
        _move_emission_to_transmittance(level, 1 + Scaled.scattering, d_missed_d_depth)

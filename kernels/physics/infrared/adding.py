"""The sheets and the gaps between them, combined by the adding method.

Diffuse radiance goes to and fro between the sheets. The pass upward sums up all that lies below each sheet as
one emission and one reflectance. The pass downward then knows what falls on each sheet from above, and so
finds the diffuse radiances at its faces, and the radiance that leaves it along the view.

The same two passes give the Jacobian. By reciprocity, the derivatives of the radiance at the ground in the
diffuse radiances obey the same equations as those radiances do. Their source is what each sheet scatters into
the view. In names that begin with `d_radiance_d_`, the radiance is always that at the ground, along the view.
"""

from typing import Annotated, NamedTuple

from ...arrays import Array, Real
from ...fields import Fields
from ...maths.arithmetic import ONE, ZERO
from ...maths.dual import DUAL_WIDTH, Dual
from ...runtime.core import formula
from .eddington import LayerResponse
from .records import FADING_RATES, MOST_SCALED, Gap, Scaled


class Level(Gap):
    """The rows of scratch for one gap and the sheet above it. The gap's terms come first.

    The highest gap has no sheet, so its level ends before `emitted`.
    """

    d_radiance_d_gap: Annotated[int, Gap.width]  # in each of the gap's terms

    # The sheet's `ViewResponse` and `DiffuseResponse`, as dual numbers.
    emitted: Annotated[int, DUAL_WIDTH]
    reflected: Annotated[int, DUAL_WIDTH]
    diffused: Annotated[int, DUAL_WIDTH]
    direct: Annotated[int, DUAL_WIDTH]
    reflectance: Annotated[int, DUAL_WIDTH]
    transmittance: Annotated[int, DUAL_WIDTH]
    emitted_down: Annotated[int, DUAL_WIDTH]
    emitted_up: Annotated[int, DUAL_WIDTH]

    # What the sheet holds.
    particles: Annotated[int, MOST_SCALED]  # their optical depths as a Scaled, and the sizes of fading terms
    fading: Annotated[int, len(FADING_RATES)]  # exp(-rate * optical depth), for each of those terms
    base_planck: int  # the Planck function at the base
    planck_growth: int  # ln(Planck function at the top / that at the base)
    base_planck_rate: int  # d ln(Planck function) / dT at the base, in K-1
    top_planck_rate: int  # the same at the top

    # What the pass upward leaves for the pass downward.
    to_ground: int  # the transmittance along the view, from the sheet's base to the ground
    rising: int  # the diffuse radiance that would rise to the base if none fell on the top
    d_radiance_d_leaving_base: int  # in the diffuse radiance that leaves the base, if no sheet lay above
    returned: int  # the share of the diffuse radiance on the top that comes back up to the base

    # The sheet's part of the Jacobian.
    d_radiance_d_particles: Annotated[int, Scaled.width]  # in each of their optical depths
    d_radiance_d_missed: int  # in the transmittance that `add_missed_transmittance` adds
    d_radiance_d_base_temperature: int  # per K
    d_radiance_d_top_temperature: int  # per K


class Carry(Fields):
    """The rows of scratch that a pass carries along. They hold at the face of the last sheet it has left."""

    stream: int  # the diffuse radiance that goes the way of the pass
    d_radiance_d_opposite: int  # in the diffuse radiance that goes the other way
    reflectance: int  # in the pass upward, that of all that lies below
    along_view: int  # upward, the transmittance along the view to the ground; downward, the radiance along it


class _Lighting(NamedTuple):
    """The radiances that enter a sheet, and the derivatives in the diffuse radiances that leave it."""

    along_view: Real  # on the top, along the view
    falling: Real  # on the top, diffuse
    rising: Real  # on the base, diffuse
    d_radiance_d_leaving_top: Real
    d_radiance_d_leaving_base: Real


@formula
def level_at(levels: Array, index: int) -> Array:
    """Return the rows of one Level, from those of all the levels in turn."""
    return levels[Level.width * index :]


@formula
def _load(level: Array, row: int) -> Dual:
    return Dual(level[row], level[row + 1], level[row + 2], level[row + 3], level[row + 4])


@formula
def _store(level: Array, row: int, number: Dual) -> None:
    level[row] = number.value
    level[row + 1] = number.d_first
    level[row + 2] = number.d_second
    level[row + 3] = number.d_third
    level[row + 4] = number.d_fourth


@formula
def store_response(level: Array, response: LayerResponse) -> None:
    """Keep a sheet's solution for the two passes."""
    _store(level, Level.emitted, response.along_view.emitted)
    _store(level, Level.reflected, response.along_view.reflected)
    _store(level, Level.diffused, response.along_view.diffused)
    _store(level, Level.direct, response.along_view.direct)
    _store(level, Level.reflectance, response.diffuse.reflectance)
    _store(level, Level.transmittance, response.diffuse.transmittance)
    _store(level, Level.emitted_down, response.diffuse.emitted_down)
    _store(level, Level.emitted_up, response.diffuse.emitted_up)


@formula
def clear_sheet(level: Array) -> None:
    """Make a sheet that holds nothing transparent. The derivatives of its response stay undefined."""
    level[Level.emitted] = ZERO
    level[Level.reflected] = ZERO
    level[Level.diffused] = ZERO
    level[Level.direct] = ONE
    level[Level.reflectance] = ZERO
    level[Level.transmittance] = ONE
    level[Level.emitted_down] = ZERO
    level[Level.emitted_up] = ZERO
    level[Level.base_planck] = ZERO
    level[Level.d_radiance_d_base_temperature] = ZERO
    level[Level.d_radiance_d_top_temperature] = ZERO


@formula
def leave_ground(carry: Array, ground_planck: Real) -> None:
    """Start the pass upward. The ground is black, as in Di Natale et al. 2017."""
    carry[Carry.stream] = ground_planck
    carry[Carry.d_radiance_d_opposite] = ZERO
    carry[Carry.reflectance] = ZERO
    carry[Carry.along_view] = ONE


@formula
def pass_up(level: Array, carry: Array) -> None:
    """Add a gap and its sheet to all that lies below, and so move `carry` to that sheet's top."""
    gap_transmittance = level[Gap.slant_transmittance]
    base_planck = level[Level.base_planck]

    # Through the gap, to the sheet's base.
    entering_gap = carry[Carry.stream] + carry[Carry.reflectance] * level[Gap.falling_emission]
    reflectance_below = gap_transmittance * gap_transmittance * carry[Carry.reflectance]
    to_ground = carry[Carry.along_view] * level[Gap.view_transmittance]

    # The reflections to and fro between the sheet and all below it are a geometric series.
    reflectance = level[Level.reflectance]
    transmittance = level[Level.transmittance]
    reflections = ONE / (ONE - reflectance_below * reflectance)
    rising = reflections * (
        level[Gap.rising_emission]
        + gap_transmittance * entering_gap
        + reflectance_below * base_planck * level[Level.emitted_down]
    )
    d_radiance_d_leaving_base = reflections * (
        gap_transmittance * carry[Carry.d_radiance_d_opposite]
        + reflectance_below * to_ground * level[Level.reflected]
    )
    returned = reflections * reflectance_below * transmittance
    level[Level.to_ground] = to_ground
    level[Level.returned] = returned
    level[Level.rising] = rising
    level[Level.d_radiance_d_leaving_base] = d_radiance_d_leaving_base

    # Through the sheet, to its top.
    carry[Carry.stream] = base_planck * level[Level.emitted_up] + transmittance * rising
    carry[Carry.d_radiance_d_opposite] = (
        to_ground * level[Level.diffused] + transmittance * d_radiance_d_leaving_base
    )
    carry[Carry.reflectance] = reflectance + transmittance * returned
    carry[Carry.along_view] = to_ground * level[Level.direct]


@formula
def leave_space(highest_level: Array, carry: Array) -> None:
    """Start the pass downward. Nothing comes from space, and the highest gap has no sheet with gas inside."""
    carry[Carry.stream] = ZERO
    carry[Carry.d_radiance_d_opposite] = ZERO
    carry[Carry.along_view] = ZERO
    highest_level[Level.d_radiance_d_gap + Gap.inside_depth] = ZERO


@formula
def _lighting(level: Array, above: Array, carry: Array) -> _Lighting:
    """Find what enters a sheet, when the pass downward has reached the top of the gap above it."""
    gap_transmittance = above[Gap.slant_transmittance]
    falling = above[Gap.falling_emission] + gap_transmittance * carry[Carry.stream]
    d_radiance_d_leaving_top = gap_transmittance * carry[Carry.d_radiance_d_opposite]
    returned = level[Level.returned]
    return _Lighting(
        along_view=above[Gap.view_emission] + above[Gap.view_transmittance] * carry[Carry.along_view],
        falling=falling,
        rising=level[Level.rising] + returned * falling,
        d_radiance_d_leaving_top=d_radiance_d_leaving_top,
        d_radiance_d_leaving_base=(
            level[Level.d_radiance_d_leaving_base] + returned * d_radiance_d_leaving_top
        ),
    )


@formula
def differentiate_sheet(level: Array, above: Array, carry: Array) -> None:
    """Fill in the derivatives in a sheet's optical depths and temperatures. Call it just before `pass_down`.

    Each of the sheet's eight responses is weighted by the radiance that it acts on, and by the derivative of
    the ground's radiance in what it gives. The derivatives of the sum are then those that we want.
    """
    light = _lighting(level, above, carry)
    to_ground = level[Level.to_ground]
    base_planck = level[Level.base_planck]
    downward = light.d_radiance_d_leaving_base
    upward = light.d_radiance_d_leaving_top

    emission = base_planck * to_ground * _load(level, Level.emitted) + (
        base_planck * downward * _load(level, Level.emitted_down)
        + base_planck * upward * _load(level, Level.emitted_up)
    )
    into_view = to_ground * light.along_view * _load(level, Level.direct) + (
        to_ground * light.rising * _load(level, Level.reflected)
        + to_ground * light.falling * _load(level, Level.diffused)
    )
    reflection = (downward * light.rising + upward * light.falling) * _load(level, Level.reflectance)
    transmission = (downward * light.falling + upward * light.rising) * _load(level, Level.transmittance)
    total = emission + (into_view + (reflection + transmission))
    _, d_radiance_d_absorption, d_radiance_d_scattering, d_radiance_d_forward, d_radiance_d_growth = total

    level[Level.d_radiance_d_particles + Scaled.absorption] = d_radiance_d_absorption
    level[Level.d_radiance_d_gap + Gap.inside_depth] = d_radiance_d_absorption
    level[Level.d_radiance_d_particles + Scaled.scattering] = d_radiance_d_scattering
    level[Level.d_radiance_d_particles + Scaled.forward] = d_radiance_d_forward
    level[Level.d_radiance_d_missed] = to_ground * (light.falling - base_planck)

    # The emission is proportional to B at the base, and the growth is ln(B at the top) - ln(B at the base).
    d_radiance_d_log_base_planck = emission.value - d_radiance_d_growth
    level[Level.d_radiance_d_base_temperature] = d_radiance_d_log_base_planck * level[Level.base_planck_rate]
    level[Level.d_radiance_d_top_temperature] = d_radiance_d_growth * level[Level.top_planck_rate]


@formula
def pass_down(level: Array, above: Array, carry: Array) -> None:
    """Move `carry` through the gap of the level `above`, and through this level's sheet to its base.

    On the way, fill in the derivatives in that gap's terms.
    """
    light = _lighting(level, above, carry)
    to_ground = level[Level.to_ground]
    base_planck = level[Level.base_planck]
    reflectance = level[Level.reflectance]
    transmittance = level[Level.transmittance]

    # The gap. Its slant transmittance acts on what enters it from above, and on what leaves this sheet's top.
    leaving_top = (
        base_planck * level[Level.emitted_up] + transmittance * light.rising + reflectance * light.falling
    )
    d_radiance_d_falling = (
        to_ground * level[Level.diffused]
        + transmittance * light.d_radiance_d_leaving_base
        + reflectance * light.d_radiance_d_leaving_top
    )
    d_radiance_d_rising = carry[Carry.d_radiance_d_opposite]
    d_radiance_d_view = to_ground * level[Level.direct]
    d_radiance_d_gap = above[Level.d_radiance_d_gap :]
    d_radiance_d_gap[Gap.view_emission] = d_radiance_d_view
    d_radiance_d_gap[Gap.view_transmittance] = d_radiance_d_view * carry[Carry.along_view]
    d_radiance_d_gap[Gap.falling_emission] = d_radiance_d_falling
    d_radiance_d_gap[Gap.rising_emission] = d_radiance_d_rising
    d_radiance_d_gap[Gap.slant_transmittance] = (
        d_radiance_d_falling * carry[Carry.stream] + d_radiance_d_rising * leaving_top
    )

    # The sheet.
    carry[Carry.stream] = (
        base_planck * level[Level.emitted_down] + transmittance * light.falling + reflectance * light.rising
    )
    carry[Carry.d_radiance_d_opposite] = (
        to_ground * level[Level.reflected]
        + transmittance * light.d_radiance_d_leaving_top
        + reflectance * light.d_radiance_d_leaving_base
    )
    # Di Natale et al. 2017, Eq. 1, with its terms gathered by their source.
    carry[Carry.along_view] = (
        base_planck * level[Level.emitted]
        + level[Level.reflected] * light.rising
        + level[Level.diffused] * light.falling
        + level[Level.direct] * light.along_view
    )


@formula
def reach_ground(lowest_level: Array, carry: Array, ground_planck: Real) -> Real:
    """End the pass downward: return the radiance at the ground, and fill in the lowest gap's derivatives."""
    leaving_cloud = carry[Carry.along_view]
    d_radiance_d_rising = carry[Carry.d_radiance_d_opposite]
    d_radiance_d_gap = lowest_level[Level.d_radiance_d_gap :]
    d_radiance_d_gap[Gap.view_emission] = ONE
    d_radiance_d_gap[Gap.view_transmittance] = leaving_cloud
    d_radiance_d_gap[Gap.falling_emission] = ZERO  # the black ground absorbs it
    d_radiance_d_gap[Gap.rising_emission] = d_radiance_d_rising
    d_radiance_d_gap[Gap.slant_transmittance] = d_radiance_d_rising * ground_planck
    return lowest_level[Gap.view_emission] + lowest_level[Gap.view_transmittance] * leaving_cloud

"""Sheets and the gas between them, combined by adding.

By reciprocity, the radiance's slopes in the diffuse streams obey the same equations as the streams do, with
what each sheet scatters into the view as their source. So one pass up and one down give both.
"""

from typing import Annotated

from ...arrays import Array, Real
from ...fields import Fields
from ...maths.arithmetic import ONE, ZERO
from ...maths.dual import DUAL_WIDTH, Dual, add, affine
from ...runtime.core import formula
from .records import MOST_SCALED, Gap, Scaled


class Level(Gap):
    """Rows of scratch for a gap and the sheet above it. A name with `by` is the radiance's slope."""

    by_gap: Annotated[int, Gap.width]
    emitted: Annotated[int, DUAL_WIDTH]  # these eight as `eddington_layer` gives them
    reflected: Annotated[int, DUAL_WIDTH]
    diffused: Annotated[int, DUAL_WIDTH]
    direct: Annotated[int, DUAL_WIDTH]
    reflectance: Annotated[int, DUAL_WIDTH]
    transmittance: Annotated[int, DUAL_WIDTH]
    emitted_down: Annotated[int, DUAL_WIDTH]
    emitted_up: Annotated[int, DUAL_WIDTH]
    base_planck: int
    base_rate: int  # d ln(Planck function) / dT
    top_rate: int
    seen: int  # the transmittance along the view, from the sheet's base to the ground
    rising: int  # at its base, were nothing to fall on its top
    by_falling: int  # in what leaves its base, likewise
    returned: int  # the share of what falls on its top that comes back to its base
    by_sheet: Annotated[int, MOST_SCALED]
    by_missed: int  # in what is added to the diffuse transmittance
    by_base: int  # per K
    by_top: int


class Carry(Fields):
    """Rows of scratch that go from one level to the next."""

    stream: int  # the diffuse radiance that goes the way of the pass
    by_other: int  # the slope in that which goes the other way
    reflectance: int  # of all that is below
    along_view: int  # upward, the transmittance along the view; downward, the radiance


@formula
def _dual(level: Array, row: int) -> Dual:
    return (level[row], level[row + 1], level[row + 2], level[row + 3], level[row + 4])


@formula
def clear_sheet(level: Array) -> None:
    """One that holds nothing. Its derivatives stay undefined."""
    level[Level.emitted] = level[Level.reflected] = level[Level.diffused] = ZERO
    level[Level.reflectance] = level[Level.emitted_down] = level[Level.emitted_up] = ZERO
    level[Level.direct] = level[Level.transmittance] = ONE
    level[Level.base_planck] = level[Level.by_base] = level[Level.by_top] = ZERO


@formula
def pass_up(level: Array, carry: Array) -> None:
    """From the top of the sheet below to this one's."""
    through, black = level[Gap.slant_transmittance], level[Level.base_planck]
    below = carry[Carry.stream] + carry[Carry.reflectance] * level[Gap.falling_emission]
    mirror = through * through * carry[Carry.reflectance]
    seen = carry[Carry.along_view] * level[Gap.view_transmittance]
    reflectance, transmittance = level[Level.reflectance], level[Level.transmittance]
    echoes = ONE / (ONE - mirror * reflectance)
    rising = echoes * (
        level[Gap.rising_emission] + through * below + mirror * black * level[Level.emitted_down]
    )
    by_falling = echoes * (through * carry[Carry.by_other] + mirror * seen * level[Level.reflected])
    returned = echoes * mirror * transmittance
    level[Level.seen], level[Level.returned] = seen, returned
    level[Level.rising], level[Level.by_falling] = rising, by_falling
    carry[Carry.stream] = black * level[Level.emitted_up] + transmittance * rising
    carry[Carry.by_other] = seen * level[Level.diffused] + transmittance * by_falling
    carry[Carry.reflectance] = reflectance + transmittance * returned
    carry[Carry.along_view] = seen * level[Level.direct]


@formula
def sheet_slopes(level: Array, carry: Array) -> None:
    """Just before `pass_down`, whose arguments these are."""
    gap = level[Level.width :]
    through, seen, black = (gap[Gap.slant_transmittance], level[Level.seen], level[Level.base_planck])
    falling = gap[Gap.falling_emission] + through * carry[Carry.stream]
    view = gap[Gap.view_emission] + gap[Gap.view_transmittance] * carry[Carry.along_view]
    by_up = through * carry[Carry.by_other]
    rising = level[Level.rising] + level[Level.returned] * falling
    by_down = level[Level.by_falling] + level[Level.returned] * by_up
    own = add(
        affine(ZERO, black * seen, _dual(level, Level.emitted)),
        add(
            affine(ZERO, black * by_down, _dual(level, Level.emitted_down)),
            affine(ZERO, black * by_up, _dual(level, Level.emitted_up)),
        ),
    )
    in_view = add(
        affine(ZERO, seen * view, _dual(level, Level.direct)),
        add(
            affine(ZERO, seen * rising, _dual(level, Level.reflected)),
            affine(ZERO, seen * falling, _dual(level, Level.diffused)),
        ),
    )
    diffuse = add(
        affine(ZERO, by_down * rising + by_up * falling, _dual(level, Level.reflectance)),
        affine(ZERO, by_down * falling + by_up * rising, _dual(level, Level.transmittance)),
    )
    total = add(own, add(in_view, diffuse))
    level[Level.by_sheet + Scaled.absorption] = level[Level.by_gap + Gap.inside_depth] = total[1]
    level[Level.by_sheet + Scaled.scattering] = total[2]
    level[Level.by_sheet + Scaled.forward] = total[3]
    level[Level.by_missed] = seen * (falling - black)
    level[Level.by_base] = (own[0] - total[4]) * level[Level.base_rate]
    level[Level.by_top] = total[4] * level[Level.top_rate]


@formula
def pass_down(level: Array, carry: Array) -> None:
    """From the base of the sheet above to this one's. `level` runs on into the next."""
    gap = level[Level.width :]
    through, seen, black = (gap[Gap.slant_transmittance], level[Level.seen], level[Level.base_planck])
    above, by_above, view = (carry[Carry.stream], carry[Carry.by_other], carry[Carry.along_view])
    reflectance, transmittance = level[Level.reflectance], level[Level.transmittance]
    falling, by_up = gap[Gap.falling_emission] + through * above, through * by_above
    rising = level[Level.rising] + level[Level.returned] * falling
    by_down = level[Level.by_falling] + level[Level.returned] * by_up
    leaving = black * level[Level.emitted_up] + transmittance * rising + reflectance * falling
    by_falling = seen * level[Level.diffused] + transmittance * by_down + reflectance * by_up
    gap[Level.by_gap + Gap.view_emission] = seen * level[Level.direct]
    gap[Level.by_gap + Gap.view_transmittance] = seen * level[Level.direct] * view
    gap[Level.by_gap + Gap.falling_emission] = by_falling
    gap[Level.by_gap + Gap.rising_emission] = by_above
    gap[Level.by_gap + Gap.slant_transmittance] = by_falling * above + by_above * leaving
    carry[Carry.stream] = black * level[Level.emitted_down] + transmittance * falling + reflectance * rising
    carry[Carry.by_other] = seen * level[Level.reflected] + transmittance * by_up + reflectance * by_down
    carry[Carry.along_view] = (
        black * level[Level.emitted]
        + level[Level.reflected] * rising
        + level[Level.diffused] * falling
        + level[Level.direct] * (gap[Gap.view_emission] + gap[Gap.view_transmittance] * view)
    )


@formula
def reach_ground(level: Array, carry: Array, ground: Real) -> None:
    """Through the lowest gap. Leaves the radiance in Carry.along_view."""
    view, by_rising = carry[Carry.along_view], carry[Carry.by_other]
    level[Level.by_gap + Gap.view_emission] = ONE
    level[Level.by_gap + Gap.view_transmittance] = view
    level[Level.by_gap + Gap.falling_emission] = ZERO
    level[Level.by_gap + Gap.rising_emission] = by_rising
    level[Level.by_gap + Gap.slant_transmittance] = by_rising * ground
    carry[Carry.along_view] = level[Gap.view_emission] + level[Gap.view_transmittance] * view

"""What all the clean windows say of a cloud's phase, and what naming one phase may cost.

Liquid and ice are each fitted to the windows, with their errors as further unknowns. A mixed cloud is the
liquid with a share of typical ice. Every unknown is in standard deviations of its prior.
"""

import math
from typing import Annotated

import numpy as np

from ...arrays import Array, Real
from ...codes import Phase, PhasedVerdict
from ...constants import ICE_DENSITY, WATER_DENSITY
from ...fields import Fields
from ...inversion.solver_records import NOTABLE_INFLATION
from ...maths.arithmetic import HALF, HUGE, ONE, TWO, ZERO, clamp, exp, f32
from ...maths.records import Linear
from ...physics.cloud import records as cr
from ...physics.cloud.phase import below_normal, name_phase
from ...physics.cloud.records import Chance, Hypothesis
from ...physics.gas.atmosphere import level_below
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import span_at, spans_in
from . import records as tc
from .records import (
    Bands,
    Emitter,
    Evidence,
    Quality,
    Scene,
    Status,
    TableAxes,
    ThinCloudRules,
    Unknown,
    Windows,
)
from .window_fits import (
    Row,
    factorize,
    fill_errors,
    fill_windows,
    judge,
    look_up,
    measured_signal,
    place_emitter,
    solve_last,
)

_LOG_RADII, _SPREADS = (tuple(map(f32, own)) for own in (np.log(cr.RADII), cr.RADIUS_SPREADS))
# After the errors come the ice's two modes of habit; then the radius, the optical depth, and in a mixed cloud
# its share of ice.
_RADIUS, _DEPTH, _SHARE = range(Unknown.width, Unknown.width + 3)
_MODES = 2
_MARGIN = f32(tc.EMISSIVITY_MARGIN)


class _Row(Row):
    """Of the scratch array."""

    fits: Annotated[int, len(Hypothesis.numbers)]  # each a _Fit


class _Fit(Fields):
    cost: int
    chi_square: int
    log_volume: int  # ln of the posterior's share of the prior's
    log_depth: int
    log_radius: int
    probability: int


@formula
def _fit_phase(
    windows: Windows, position: Real, phase: int, guess: Real, axes: TableAxes, work: Array
) -> Real:
    """By Gauss-Newton steps. Returns ln(optical depth) where it last linearised."""
    count, effects, signals = len(windows.band), work[_Row.effects :], work[_Row.signals :]
    radius, fit = _RADIUS + _MODES * phase, work[_Row.fits + phase]
    centre, spread = (_LOG_RADII[1], _SPREADS[1]) if phase else (_LOG_RADII[0], _SPREADS[0])
    log_radius, log_depth, longest = centre, guess, f32(tc.LONGEST_STEP)
    largest = axes.log_radius_start + axes.log_radius_step * f32(axes.rows - 1)
    fill_errors(windows, phase, work)
    for step in range(-phase, tc.EVIDENCE_STEPS):  # the second mode of habit is looked up first, and once
        look_up(windows, position + TWO if step < 0 else position, log_radius, log_depth, axes, work)
        for k in range(spans_in(count)):
            node = span_at(k)
            model, by_radius = signals[Linear.value, node], signals[Linear.per_row, node]
            by_depth = signals[Linear.per_column, node]
            if phase:
                effects[Unknown.width + 1, node] = signals[Linear.per_slice, node]
                if step <= 0:
                    effects[Unknown.width, node] = model if step else effects[Unknown.width, node] - model
            effects[radius, node], effects[radius + 1, node] = spread * by_radius, by_depth
            moved = by_radius * (log_radius - centre) + by_depth * (log_depth - guess)
            effects[radius + 2, node] = measured_signal(work, node) - model + moved
        if step < 0:
            continue
        factorize(work, radius - phase if step else 0, radius + 3, count)
        solve_last(work, radius, radius + 2, ZERO)
        fit[_Fit.log_radius] = clamp(
            centre + spread * work[_Row.solution, radius], axes.log_radius_start, largest
        )
        fit[_Fit.log_depth] = guess + work[_Row.solution, radius + 1]
        if step < tc.EVIDENCE_STEPS - 1:  # in part, since whole steps swing where the radius tells little
            share = ONE if step == 0 else f32(tc.LATER_STEP)
            log_radius += share * clamp(fit[_Fit.log_radius] - log_radius, -longest, longest)
            log_depth += share * clamp(fit[_Fit.log_depth] - log_depth, -longest, longest)
    fit[_Fit.cost], fit[_Fit.chi_square], fit[_Fit.log_volume] = judge(work, radius + 2, count)
    return log_depth


@formula
def _fit_mixed(
    windows: Windows, chance: Array, guess: Real, log_depth: Real, axes: TableAxes, work: Array
) -> tuple[tuple[Real, Real], tuple[Real, Real]]:
    """From the liquid's fit. Returns the ice's share and its sigma, and what that does to the logarithms."""
    count, effects, solution = len(windows.band), work[_Row.effects :], work[_Row.solution]
    mean, spread, fit = (
        chance[Chance.ice_fraction],
        chance[Chance.fraction_spread],
        work[_Row.fits + Hypothesis.MIXED],
    )
    for k in range(spans_in(count)):
        effects[_SHARE + 1, span_at(k)] = work[_Row.signals + Linear.value, span_at(k)]
    look_up(windows, f32(len(axes.slice_temperature)), _LOG_RADII[1], log_depth, axes, work)
    for k in range(spans_in(count)):
        node = span_at(k)
        by_ice = work[_Row.signals + Linear.value, node] - effects[_SHARE + 1, node]
        effects[_SHARE + 1, node], effects[_SHARE, node] = (
            effects[_SHARE, node] - mean * by_ice,
            spread * by_ice,
        )
    factorize(work, _SHARE + 0, _SHARE + 2, count)
    fit[_Fit.cost], fit[_Fit.chi_square], fit[_Fit.log_volume] = judge(work, _SHARE + 1, count)
    share = mean + spread * solution[_SHARE], spread * f32(math.sqrt(work[_Row.factor + _SHARE, _SHARE]))
    depth, radius = solution[_DEPTH], solution[_RADIUS]
    fit[_Fit.log_depth], fit[_Fit.log_radius] = guess + depth, _LOG_RADII[0] + _SPREADS[0] * radius
    solve_last(work, _RADIUS + 0, _SHARE + 1, ONE)
    return share, (solution[_DEPTH] - depth, _SPREADS[0] * (solution[_RADIUS] - radius))


@formula
def _amounts(log_depth: Real, log_radius: Real, ice: Real, is_ice: bool) -> tuple[Real, Real, Real, Real]:
    """As `Evidence.doubt_of` has them, of one phase with a share of typical ice."""
    depth, radius, density = exp(log_depth), exp(log_radius), f32(ICE_DENSITY if is_ice else WATER_DENSITY)
    own, other = (ONE - ice) * radius, ice * f32(cr.RADII[1])
    return (
        depth,
        own + other,
        depth * (density * own + f32(ICE_DENSITY) * other),
        depth * (ONE - ice) / (radius * radius),
    )


@formula
def _add_doubt(
    doubt: Array,
    probability: Real,
    amounts: tuple[Real, Real, Real, Real],
    named: tuple[Real, Real, Real, Real],
) -> None:
    for k in range(len(amounts)):
        doubt[k] = doubt[k] + probability * (amounts[k] / named[k] - ONE) * (amounts[k] / named[k] - ONE)


@formula
def _weigh_fits(fits: Array, chances: Array, used: int, share: tuple[Real, Real]) -> tuple[Real, Real]:
    """Returns the probability of ice, and the factor on the errors' variance that the best fit asks for."""
    inflation, largest, total = HUGE, -HUGE, ZERO
    for hypothesis in range(len(chances)):
        inflation = min(inflation, max(fits[hypothesis, _Fit.chi_square] / f32(used), ONE))
    for hypothesis in range(len(chances)):
        odds, fit = chances[hypothesis, Chance.probability], fits[hypothesis]
        if hypothesis == Hypothesis.MIXED:
            odds *= below_normal(share[0] / share[1]) * below_normal((ONE - share[0]) / share[1])
        cost = fit[_Fit.cost] - fit[_Fit.chi_square] + fit[_Fit.chi_square] / inflation
        fit[_Fit.probability] = (
            f32(math.log(odds)) + fit[_Fit.log_volume] - HALF * cost if odds > ZERO else -HUGE
        )
        largest = max(largest, fit[_Fit.probability])
    for hypothesis in range(len(chances)):
        odds = fits[hypothesis, _Fit.probability] - largest
        fits[hypothesis, _Fit.probability] = exp(odds) if odds > f32(-25) else ZERO
        total += fits[hypothesis, _Fit.probability]
    for hypothesis in range(len(chances)):
        fits[hypothesis, _Fit.probability] /= total
    mostly_ice = fits[Hypothesis.MIXED, _Fit.probability] * below_normal((share[0] - HALF) / share[1])
    return min(fits[Hypothesis.ICE, _Fit.probability] + mostly_ice, ONE), inflation


def _plan(
    bands: Bands,
    windows: Windows,
    scene: Scene,
    emitters: Array,
    chances: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
) -> Plan:
    n = len(chances)
    outputs = Output((n, PhasedVerdict.width), np.int32), Output((n, Evidence.width))
    return Plan(n, outputs, Output((_Row.width, tc.MOST_WINDOWS)))


@kernel(_plan)
def weigh_phases(
    item: int,
    scratch: Array,
    bands: Bands,
    windows: Windows,
    scene: Scene,
    emitters: Array,
    chances: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
    codes: Array,
    evidence: Array,
) -> None:
    """The codes with a phase, and (sample, Evidence). A sample that cannot be retrieved passes for liquid."""
    own, chance, fits = evidence[item], chances[item], scratch[_Row.fits :]
    status, count = scene.codes[item, PhasedVerdict.status], len(windows.band)
    for hypothesis in range(len(chance)):
        for field in range(_Fit.width):
            fits[hypothesis, field] = HUGE if field <= _Fit.chi_square else ZERO
    for field in range(Evidence.width):
        own[field] = emitters[item, Hypothesis.LIQUID, field] if field < Emitter.width else ZERO
    own[Evidence.inflation], quality = ONE, scene.codes[item, PhasedVerdict.quality] | 0
    codes[item, PhasedVerdict.status], codes[item, PhasedVerdict.quality] = status, quality
    codes[item, PhasedVerdict.phase] = Phase.NONE
    emissivity, used = fill_windows(item, bands, windows, scene, rules, scratch)
    is_thin = rules.clear_emissivity - _MARGIN <= emissivity <= rules.opaque_emissivity + _MARGIN
    has_liquid = chance[Hypothesis.LIQUID, Chance.probability] > ZERO
    if (
        status != Status.OK
        or not is_thin
        or not (has_liquid or chance[Hypothesis.ICE, Chance.probability] > ZERO)
    ):
        return
    guess = log_depth = f32(math.log(-TWO * f32(math.log(ONE - clamp(emissivity, f32(0.01), f32(0.99))))))
    for phase in range(1, -1, -1):  # the liquid last, since a mixed cloud starts from its fit
        if chance[phase, Chance.probability] > ZERO:
            emitter, kelvins = emitters[item, phase], axes.slice_temperature
            below, along = level_below(
                kelvins, HALF * (emitter[Emitter.base_temperature] + emitter[Emitter.top_temperature])
            )
            place_emitter(emitter, count, scratch)
            position = f32(len(kelvins)) if phase else f32(below) + along
            log_depth = _fit_phase(windows, position, phase, guess, axes, scratch)
    share, by_share = (ZERO, ONE), (ZERO, ZERO)
    if has_liquid and chance[Hypothesis.MIXED, Chance.probability] > ZERO:
        place_emitter(emitters[item, Hypothesis.MIXED], count, scratch)
        share, by_share = _fit_mixed(windows, chance[Hypothesis.MIXED], guess, log_depth, axes, scratch)
    ice, own[Evidence.inflation] = _weigh_fits(fits, chance, used, share)
    named, doubt = (
        1 if ice > HALF and chance[Hypothesis.ICE, Chance.probability] > ZERO else 0,
        own[Evidence.doubt_of :],
    )
    amounts = _amounts(fits[named, _Fit.log_depth], fits[named, _Fit.log_radius], ZERO, named > 0)
    other, mixed = fits[1 - named], fits[Hypothesis.MIXED]
    _add_doubt(
        doubt,
        other[_Fit.probability],
        _amounts(other[_Fit.log_depth], other[_Fit.log_radius], ZERO, named == 0),
        amounts,
    )
    for side in range(2):  # one sigma to either side in the ice's share
        sign = ONE if side else -ONE
        log_depth, log_radius = (
            mixed[_Fit.log_depth] + sign * by_share[0],
            mixed[_Fit.log_radius] + sign * by_share[1],
        )
        _add_doubt(
            doubt,
            HALF * mixed[_Fit.probability],
            _amounts(log_depth, log_radius, clamp(share[0] + sign * share[1], ZERO, ONE), False),
            amounts,
        )
    for field in range(Emitter.width):
        own[field] = emitters[item, named, field]
    own[Evidence.ice_probability], own[Evidence.is_ice] = ice, named
    is_limited = (
        chance[Hypothesis.ICE, Chance.probability] * chance[Hypothesis.LIQUID, Chance.probability] == ZERO
    )
    quality |= Quality.PHASE_FROM_TEMPERATURE if is_limited and not rules.phase else 0
    quality |= Quality.NOISE_INFLATED if own[Evidence.inflation] > f32(NOTABLE_INFLATION) else 0
    codes[item, PhasedVerdict.quality], codes[item, PhasedVerdict.phase] = (
        quality,
        name_phase(ice, rules.phase_evidence),
    )

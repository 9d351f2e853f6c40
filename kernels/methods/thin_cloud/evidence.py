"""What all the clean windows say of a cloud's phase, and what naming one phase may cost.

The paper reads the phase from the ratio chi of three emissivities (section 2.2). We instead fit a liquid, an
ice and a mixed cloud to the windows (`phase_fits.py`), and weigh the three fits by Bayes' rule.
"""

import math

import numpy as np

from ...arrays import Array, OutArray, Real
from ...codes import Phase, PhasedVerdict
from ...constants import ICE_DENSITY, WATER_DENSITY
from ...inversion.solver_records import NOTABLE_INFLATION
from ...maths.arithmetic import HALF, HUGE, ONE, TWO, ZERO, clamp, exp, f32
from ...physics.cloud.bulk import number_concentration, water_path
from ...physics.cloud.phase import below_normal, name_phase
from ...physics.cloud.records import RADII, Chance, Hypothesis
from ...runtime.core import Output, Plan, formula, kernel
from .constants import EMISSIVITY_MARGIN, GREATEST_GUESSED_EMISSIVITY, LEAST_GUESSED_EMISSIVITY, MOST_WINDOWS
from .phase_fits import IceShare, PhaseFit, PhaseRow, fit_mixed, fit_phase
from .records import (
    PROPERTY_COUNT,
    Bands,
    Emitter,
    Evidence,
    Properties,
    Quality,
    Scene,
    Status,
    TableAxes,
    ThinCloudRules,
    Windows,
)
from .window_fits import fill_windows, place_emitter

_HYPOTHESES = len(Hypothesis.numbers)
_TYPICAL_ICE_RADIUS = f32(RADII[Hypothesis.ICE])  # um
_NEGLIGIBLE_LOG_ODDS = f32(-25)  # against the likeliest hypothesis, below which one gets no probability


@formula
def _guess_log_depth(emissivity: Real) -> Real:
    """Return ln(tau) from eps = 1 - exp(-tau / 2), since absorption is about half the extinction."""
    held = clamp(emissivity, f32(LEAST_GUESSED_EMISSIVITY), f32(GREATEST_GUESSED_EMISSIVITY))
    optical_depth = -TWO * f32(math.log(ONE - held))
    return f32(math.log(optical_depth))


@formula
def _clear_fits(fits: Array) -> None:
    """Give every PhaseFit a huge cost, which those keep whose hypothesis is not fitted."""
    for hypothesis in range(_HYPOTHESES):
        for field in range(PhaseFit.width):
            fits[hypothesis, field] = ZERO
        fits[hypothesis, PhaseFit.cost] = HUGE
        fits[hypothesis, PhaseFit.chi_square] = HUGE


@formula
def _noise_inflation(fits: Array, used_windows: int) -> Real:
    """Return the factor, of at least 1, on the noise's variance that the best fit's chi-square asks for."""
    inflation = HUGE
    for hypothesis in range(_HYPOTHESES):
        reduced_chi_square = fits[hypothesis, PhaseFit.chi_square] / f32(used_windows)
        inflation = min(inflation, max(reduced_chi_square, ONE))
    return inflation


@formula
def _weigh_fits(fits: Array, chances: Array, ice_share: IceShare, inflation: Real) -> None:
    """Fill each `PhaseFit.probability` by Bayes' rule, in Laplace's approximation.

    It is proportional to prior * volume * exp(-cost / 2), with the cost's chi-square divided by `inflation`.
    """
    # The column holds logarithms at first, so that the largest can be taken off before the exponential.
    largest = -HUGE
    for hypothesis in range(_HYPOTHESES):
        fit = fits[hypothesis]
        prior = chances[hypothesis, Chance.probability]
        if hypothesis == Hypothesis.MIXED:  # only shares from 0 to 1 count
            above_none = below_normal(ice_share.mean / ice_share.spread)
            below_all = below_normal((ONE - ice_share.mean) / ice_share.spread)
            prior *= above_none * below_all
        cost = fit[PhaseFit.cost] - fit[PhaseFit.chi_square] + fit[PhaseFit.chi_square] / inflation
        log_probability = -HUGE
        if prior > ZERO:
            log_probability = f32(math.log(prior)) + fit[PhaseFit.log_volume] - HALF * cost
        fit[PhaseFit.probability] = log_probability
        largest = max(largest, log_probability)
    total = ZERO
    for hypothesis in range(_HYPOTHESES):
        log_odds = fits[hypothesis, PhaseFit.probability] - largest
        fits[hypothesis, PhaseFit.probability] = exp(log_odds) if log_odds > _NEGLIGIBLE_LOG_ODDS else ZERO
        total += fits[hypothesis, PhaseFit.probability]
    for hypothesis in range(_HYPOTHESES):
        fits[hypothesis, PhaseFit.probability] /= total


@formula
def _ice_probability(fits: Array, ice_share: IceShare) -> Real:
    """Return the probability that the cloud is ice, or mixed with over half its optical depth in ice."""
    over_half = below_normal((ice_share.mean - HALF) / ice_share.spread)
    mostly_ice = fits[Hypothesis.MIXED, PhaseFit.probability] * over_half
    return min(fits[Hypothesis.ICE, PhaseFit.probability] + mostly_ice, ONE)


@formula
def _answer(log_depth: Real, log_radius: Real, is_ice: bool, ice_share: Real) -> Properties:
    """Return the properties of a cloud of one phase, in which typical ice has a share of the optical depth.

    Only ratios of these answers are used, in which the thickness and the width of Eq. 11 cancel. The typical
    ice is too large to add to the number of particles.
    """
    optical_depth = exp(log_depth)
    radius = exp(log_radius)
    density = f32(ICE_DENSITY if is_ice else WATER_DENSITY)
    main_depth = (ONE - ice_share) * optical_depth
    ice_depth = ice_share * optical_depth
    main_path = water_path(optical_depth=main_depth, effective_radius=radius, density=density)
    ice_path = water_path(
        optical_depth=ice_depth, effective_radius=_TYPICAL_ICE_RADIUS, density=f32(ICE_DENSITY)
    )
    return Properties(
        optical_depth=optical_depth,
        effective_radius=(ONE - ice_share) * radius + ice_share * _TYPICAL_ICE_RADIUS,
        water_path=main_path + ice_path,
        number_concentration=number_concentration(
            optical_depth=main_depth, effective_radius=radius, thickness=ONE, width_factor=ONE
        ),
    )


@formula
def _pure_answer(fits: Array, phase: int) -> Properties:
    """Return the properties that the fit of Hypothesis.LIQUID or Hypothesis.ICE found."""
    return _answer(
        log_depth=fits[phase, PhaseFit.log_depth],
        log_radius=fits[phase, PhaseFit.log_radius],
        is_ice=phase == Hypothesis.ICE,
        ice_share=ZERO,
    )


@formula
def _add_departure(variance: Array, probability: Real, answer: Properties, chosen: Properties) -> None:
    """Add an answer's squared relative departure from the chosen one, times its probability."""
    for place in range(PROPERTY_COUNT):
        departure = answer[place] / chosen[place] - ONE
        variance[place] += probability * departure * departure


@formula
def _add_phase_variance(fits: Array, chosen_phase: int, ice_share: IceShare, variance: Array) -> None:
    """Add to `variance` (Properties,) the relative error to expect from retrieving the cloud as one phase."""
    other_phase = Hypothesis.LIQUID if chosen_phase == Hypothesis.ICE else Hypothesis.ICE
    chosen = _pure_answer(fits, chosen_phase)
    other = _pure_answer(fits, other_phase)
    _add_departure(variance, fits[other_phase, PhaseFit.probability], answer=other, chosen=chosen)
    # The mixed cloud counts as two answers, one standard deviation to either side in the ice's share.
    mixed_fit = fits[Hypothesis.MIXED]
    for side in range(2):
        sign = ONE if side else -ONE
        mixed = _answer(
            log_depth=mixed_fit[PhaseFit.log_depth] + sign * ice_share.log_depth_shift,
            log_radius=mixed_fit[PhaseFit.log_radius] + sign * ice_share.log_radius_shift,
            is_ice=False,
            ice_share=clamp(ice_share.mean + sign * ice_share.spread, ZERO, ONE),
        )
        _add_departure(variance, HALF * mixed_fit[PhaseFit.probability], answer=mixed, chosen=chosen)


@formula
def _copy_emitter(emitter: Array, evidence: Array) -> None:
    for field in range(Emitter.width):
        evidence[field] = emitter[field]


def _plan_weigh_phases(chances: Array) -> Plan:
    samples = len(chances)
    return Plan(
        items=samples,
        outputs={
            "codes": Output((samples, PhasedVerdict.width), np.int32),
            "evidence": Output((samples, Evidence.width)),
        },
        scratch=Output((PhaseRow.width, MOST_WINDOWS)),
    )


@kernel(_plan_weigh_phases)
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
    codes: OutArray,
    evidence: OutArray,
) -> None:
    """Fit each hypothesis of the phase to the clean windows, weigh the fits, and name the phase.

    A work item is one sample. One that cannot be retrieved gets no phase, and the liquid's Emitter.

    Args:
        bands: the measured radiances.
        windows: those of the bands that tell the phase, and their lookup table.
        scene: each cloud and its surroundings.
        emitters: (sample, Hypothesis, Emitter), from `expect_cloud`.
        chances: (sample, Hypothesis, Chance), from `expect_cloud`.
        axes: the grid of the lookup table.
        rules: the settings.

    Outputs:
        codes: (sample, PhasedVerdict): the scene's, with the phase and its cautions.
        evidence: (sample, Evidence).

    Scratch:
        (PhaseRow, MOST_WINDOWS).
    """
    sample = item
    status = scene.codes[sample, PhasedVerdict.status]
    quality = scene.codes[sample, PhasedVerdict.quality]
    codes[sample, PhasedVerdict.status] = status
    codes[sample, PhasedVerdict.quality] = quality
    codes[sample, PhasedVerdict.phase] = Phase.NONE
    for field in range(Emitter.width, Evidence.width):
        evidence[sample, field] = ZERO
    _copy_emitter(emitters[sample, Hypothesis.LIQUID], evidence[sample])
    evidence[sample, Evidence.inflation] = ONE

    emissivity, used_windows = fill_windows(sample, bands, windows, scene, rules, scratch)
    margin = f32(EMISSIVITY_MARGIN)
    is_thin = rules.clear_emissivity - margin <= emissivity <= rules.opaque_emissivity + margin
    prior = chances[sample, :, Chance.probability]
    may_be_liquid = prior[Hypothesis.LIQUID] > ZERO
    may_be_ice = prior[Hypothesis.ICE] > ZERO
    if status != Status.OK or not is_thin or not (may_be_liquid or may_be_ice):
        return

    fits = scratch[PhaseRow.fits :]
    _clear_fits(fits)
    log_depth_guess = _guess_log_depth(emissivity)
    last_log_depth = log_depth_guess
    # The ice is first and the liquid second, since the mixed cloud goes on from the liquid's fit.
    for phase in range(Hypothesis.ICE, Hypothesis.LIQUID - 1, -1):
        if prior[phase] > ZERO:
            last_log_depth = fit_phase(
                phase, emitters[sample, phase], log_depth_guess, windows, axes, scratch
            )
    ice_share = IceShare(mean=ZERO, spread=ONE, log_depth_shift=ZERO, log_radius_shift=ZERO)
    if may_be_liquid and prior[Hypothesis.MIXED] > ZERO:
        place_emitter(emitters[sample, Hypothesis.MIXED], len(windows.band), scratch)
        ice_share = fit_mixed(
            chances[sample, Hypothesis.MIXED],
            log_depth_guess=log_depth_guess,
            log_depth=last_log_depth,
            windows=windows,
            axes=axes,
            rows=scratch,
        )

    inflation = _noise_inflation(fits, used_windows)
    _weigh_fits(fits, chances[sample], ice_share, inflation)
    ice_probability = _ice_probability(fits, ice_share)
    is_ice = ice_probability > HALF and may_be_ice
    chosen_phase = Hypothesis.ICE if is_ice else Hypothesis.LIQUID
    _copy_emitter(emitters[sample, chosen_phase], evidence[sample])
    evidence[sample, Evidence.ice_probability] = ice_probability
    evidence[sample, Evidence.is_ice] = ONE if is_ice else ZERO
    evidence[sample, Evidence.inflation] = inflation
    _add_phase_variance(fits, chosen_phase, ice_share, evidence[sample, Evidence.phase_variance :])

    is_one_ruled_out = prior[Hypothesis.ICE] * prior[Hypothesis.LIQUID] == ZERO
    if is_one_ruled_out and rules.phase == Phase.NONE:
        quality |= Quality.PHASE_FROM_TEMPERATURE
    if inflation > f32(NOTABLE_INFLATION):
        quality |= Quality.NOISE_INFLATED
    codes[sample, PhasedVerdict.quality] = quality
    codes[sample, PhasedVerdict.phase] = name_phase(ice_probability, rules.phase_evidence)

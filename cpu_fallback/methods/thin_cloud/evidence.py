"""What all the clean windows say of a cloud's phase, and what naming one phase may cost."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Phase, PhasedVerdict
from ....kernels.constants import ICE_DENSITY, WATER_DENSITY
from ....kernels.inversion.solver_records import NOTABLE_INFLATION
from ....kernels.methods.thin_cloud.constants import (
    EMISSIVITY_MARGIN,
    GREATEST_GUESSED_EMISSIVITY,
    LEAST_GUESSED_EMISSIVITY,
)
from ....kernels.methods.thin_cloud.records import (
    Bands,
    Emitter,
    Evidence,
    Quality,
    Scene,
    Status,
    TableAxes,
    ThinCloudRules,
    Windows,
)
from ....kernels.physics.cloud.records import RADII, Chance, Hypothesis
from ....numerics.bulk import number_concentration, water_path
from ...physics.cloud.phase import below_normal, name_phase
from .phase_fits import MixedCloud, MixedFit, PureFit, fit_mixed, fit_phase
from .window_fits import WeightedWindows


def _weigh_fits(
    liquid: PureFit, ice: PureFit, mixed: MixedFit, prior: Array, used_windows: Array
) -> tuple[Array, Array]:
    """Return the probabilities (sample, Hypothesis) by Bayes' rule, and `Evidence.inflation`."""
    fits = liquid.last_step, ice.last_step, mixed.last_step
    chi_square = np.where(prior > 0, np.column_stack([fit.chi_square for fit in fits]), np.inf)
    inflation = np.maximum(chi_square.min(axis=1) / used_windows, 1)
    log_determinant = np.column_stack([np.linalg.slogdet(fit.covariance)[1] for fit in fits])
    prior_cost = np.column_stack([(fit.solution**2).sum(axis=1) for fit in fits])
    log_odds = np.log(prior) + (log_determinant - prior_cost - chi_square / inflation[:, None]) / 2
    # Only shares of ice from 0 to 1 count.
    above_none = below_normal(mixed.ice_share / mixed.share_spread)
    below_all = below_normal((1 - mixed.ice_share) / mixed.share_spread)
    log_odds[:, Hypothesis.MIXED] += np.log(above_none * below_all)
    log_odds = np.where(prior > 0, log_odds, -np.inf)
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True), inflation


def _answer(cloud: PureFit | MixedCloud, density: float, ice_share: Array | float) -> Array:
    """Return the properties (sample, Properties) of a cloud of one phase, with a share of typical ice.

    Only ratios of these answers are used, in which the thickness and the width of Eq. 11 cancel. The typical
    ice is too large to add to the number of particles.
    """
    radius = np.exp(cloud.log_radius)
    optical_depth = np.exp(cloud.log_depth)
    ice_radius = RADII[Hypothesis.ICE]
    main_path = water_path(
        optical_depth=(1 - ice_share) * optical_depth, effective_radius=radius, density=density
    )
    ice_path = water_path(
        optical_depth=ice_share * optical_depth, effective_radius=ice_radius, density=ICE_DENSITY
    )
    concentration = number_concentration(
        water_path=main_path, effective_radius=radius, density=density, thickness=1, width_factor=1
    )
    mean_radius = (1 - ice_share) * radius + ice_share * ice_radius
    return np.column_stack([optical_depth, mean_radius, main_path + ice_path, concentration])


def _phase_variance(
    liquid: PureFit, ice: PureFit, mixed: MixedFit, probability: Array, is_ice: Array
) -> Array:
    """Return the relative variance (sample, Properties) that comes from retrieving a cloud as one phase."""
    as_liquid = _answer(liquid, WATER_DENSITY, ice_share=0)
    as_ice = _answer(ice, ICE_DENSITY, ice_share=0)
    answers = [(probability[:, [Hypothesis.LIQUID]], as_liquid), (probability[:, [Hypothesis.ICE]], as_ice)]
    for side in mixed.sides:
        as_mixed = _answer(side, WATER_DENSITY, ice_share=np.clip(side.ice_share, 0, 1))
        answers.append((probability[:, [Hypothesis.MIXED]] / 2, as_mixed))
    chosen = np.where(is_ice[:, None], as_ice, as_liquid)
    variance = np.zeros_like(chosen)
    for weight, answer in answers:
        variance += np.where(weight > 0, weight * (answer / chosen - 1) ** 2, 0)
    return variance


def weigh_phases(
    bands: Bands,
    windows: Windows,
    scene: Scene,
    emitters: Array,
    chances: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
) -> tuple[Array, Array]:
    """Return `codes` (sample, PhasedVerdict) and `evidence` (sample, Evidence)."""
    samples = len(chances)
    status = scene.codes[:, PhasedVerdict.status]
    prior = chances[..., Chance.probability]

    def windows_under(hypothesis: int) -> WeightedWindows:
        return WeightedWindows(bands, windows, scene, emitters[:, hypothesis], axes, rules)

    liquid_windows = windows_under(Hypothesis.LIQUID)
    emissivity = liquid_windows.emissivity_b
    is_cloudy = emissivity >= rules.clear_emissivity - EMISSIVITY_MARGIN
    is_thin = emissivity <= rules.opaque_emissivity + EMISSIVITY_MARGIN
    is_fitted = (status == Status.OK) & is_cloudy & is_thin

    # The first guess comes from eps = 1 - exp(-tau / 2).
    held_emissivity = np.clip(emissivity, LEAST_GUESSED_EMISSIVITY, GREATEST_GUESSED_EMISSIVITY)
    log_depth_guess = np.log(-2 * np.log1p(-held_emissivity))
    liquid_slices = len(axes.slice_temperature)
    liquid_ends = emitters[:, Hypothesis.LIQUID, [Emitter.base_temperature, Emitter.top_temperature]]
    liquid_slice = np.interp(liquid_ends.mean(axis=1), axes.slice_temperature, range(liquid_slices))
    ice_slice = np.full(samples, liquid_slices)
    liquid = fit_phase(liquid_windows, liquid_slice, Hypothesis.LIQUID, log_depth_guess)
    ice = fit_phase(windows_under(Hypothesis.ICE), ice_slice, Hypothesis.ICE, log_depth_guess)
    mixed = fit_mixed(windows_under(Hypothesis.MIXED), liquid, chances[:, Hypothesis.MIXED], log_depth_guess)

    probability, inflation = _weigh_fits(
        liquid, ice, mixed, prior, used_windows=liquid_windows.is_used.sum(axis=1)
    )
    over_half = np.nan_to_num(below_normal((mixed.ice_share - 0.5) / mixed.share_spread))
    ice_probability = probability[:, Hypothesis.ICE] + probability[:, Hypothesis.MIXED] * over_half
    is_ice = is_fitted & (ice_probability > 0.5) & (prior[:, Hypothesis.ICE] > 0)
    phase_variance = _phase_variance(liquid, ice, mixed, probability=probability, is_ice=is_ice)

    evidence = np.empty((samples, Evidence.width))
    chosen_phase = np.where(is_ice, Hypothesis.ICE, Hypothesis.LIQUID)
    evidence[:, : Emitter.width] = emitters[np.arange(samples), chosen_phase]
    evidence[:, Evidence.ice_probability] = np.where(is_fitted, np.minimum(ice_probability, 1), 0)
    evidence[:, Evidence.is_ice] = is_ice
    evidence[:, Evidence.inflation] = np.where(is_fitted, inflation, 1)
    evidence[:, Evidence.phase_variance :] = np.where(is_fitted[:, None], phase_variance, 0)

    is_one_ruled_out = prior[:, Hypothesis.LIQUID] * prior[:, Hypothesis.ICE] == 0
    cautions = Quality.PHASE_FROM_TEMPERATURE * (is_one_ruled_out & (rules.phase == Phase.NONE))
    cautions += Quality.NOISE_INFLATED * (inflation > NOTABLE_INFLATION)
    quality = scene.codes[:, PhasedVerdict.quality] + cautions * is_fitted
    phase = np.where(is_fitted, name_phase(ice_probability, rules.phase_evidence), Phase.NONE)
    return np.column_stack([status, quality, phase]), evidence

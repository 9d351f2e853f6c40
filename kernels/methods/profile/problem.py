"""The prior of each sample's profiles and cloud: its mean and bounds, and whether to fit at all."""

import numpy as np

from ...arrays import Array, OutArray, Real
from ...codes import Verdict
from ...inversion.problem import centre_on, copy_prior, hold
from ...inversion.records import KnownCloud, Prior
from ...inversion.records import Quality as ViewQuality
from ...inversion.records import Status as ViewStatus
from ...maths.arithmetic import ZERO, f32, lerp
from ...maths.records import Progress
from ...physics.cloud.records import Chance, Hypothesis, Sheet
from ...physics.infrared.records import Form, State, View
from ...runtime.core import Output, Plan, formula, kernel
from .instrument_records import Coverage
from .records import MEASURED_PRESSURE, FirstGuess, Guess, GuessError, Parameter, Quality, Status


@formula
def _may_hold(chances: Array, phase: int) -> bool:
    """Say whether a cloud with these chances (Hypothesis, Chance) may hold a phase, alone or mixed."""
    return chances[phase, Chance.probability] > ZERO or chances[Hypothesis.MIXED, Chance.probability] > ZERO


@formula
def _bound_phases(fit: Prior, chances: Array, has_spectrum: bool) -> None:
    """Hold the parameters of a phase that is absent, or that the sample's instruments cannot see."""
    if not (has_spectrum and _may_hold(chances, Hypothesis.ICE)):
        fit.mean[State.ice_depth] = ZERO
        hold(fit, State.ice_depth)
        hold(fit, State.ice_radius)
        for mode in range(Form.habit, Form.lift):
            hold(fit, Parameter.form + mode)
    if not has_spectrum:
        # Microwaves see only the liquid's path. At a fixed radius, the optical depth stands for that.
        hold(fit, State.liquid_radius)
    elif _may_hold(chances, Hypothesis.LIQUID):
        fit.lower[State.liquid_depth] = ZERO  # since the infrared model takes no negative optical depth
    else:
        fit.mean[State.liquid_depth] = ZERO
        hold(fit, State.liquid_depth)
        hold(fit, State.liquid_radius)


@formula
def _cautions(sample: int, view_quality: int, guess: FirstGuess, coverage: Coverage) -> int:
    """Return the bits of Quality that a sample has before the fit."""
    quality = 0
    if not coverage.has_spectrum[sample]:
        quality |= Quality.NO_SPECTRUM
    if not coverage.has_radiometer[sample]:
        quality |= Quality.NO_RADIOMETER
    if coverage.has_warm_air[sample]:
        quality |= Quality.INSTRUMENT_AIR
    if view_quality & ViewQuality.RETRIEVED_CLOUD_BASE:
        quality |= Quality.NO_CLOUD_BASE
    if view_quality & ViewQuality.COARSE_SPECTRUM:
        quality |= Quality.COARSE_SPECTRUM
    if guess.kind[sample] != Guess.SOUNDING:
        quality |= Quality.NO_SOUNDING
    if guess.error[sample, GuessError.pressure] > f32(MEASURED_PRESSURE):
        quality |= Quality.ASSUMED_PRESSURE
    return quality


@formula
def _status(view_status: int, is_measured: bool) -> int:
    """Return a sample's status before the fit. It is measured if it has a spectrum or a radiometer."""
    if view_status == ViewStatus.VIEW_TOO_LOW:
        return Status.VIEW_TOO_LOW
    if view_status != ViewStatus.OK or not is_measured:
        return Status.MISSING_INPUT
    return Status.OK


@formula
def _blend_sheets(mixed: Array, ice_alone: Array, ice_probability: Real, blended: Array) -> None:
    """Move the sheets (sheet, Sheet) of a mixed cloud toward those of ice alone, as far as that is likely."""
    for sheet in range(len(blended)):
        for field in range(Sheet.width):
            # The liquid's share and tilt stay those of the mixed cloud.
            is_of_liquid = field == Sheet.share or field == Sheet.tilt
            fraction = ZERO if is_of_liquid else ice_probability
            blended[sheet, field] = lerp(mixed[sheet, field], ice_alone[sheet, field], fraction)


def _plan_pose_profile(arranged_sheets: Array, prior: Prior) -> Plan:
    samples, _, sheets, _ = arranged_sheets.shape
    per_parameter = Output((samples, len(prior.mean)), interleaved=True)
    outputs = {
        "mean": per_parameter,
        "lower": per_parameter,
        "upper": per_parameter,
        "codes": Output((samples, Verdict.width), np.int32),
        "progress": Output((samples,), np.int32),
        "sheets": Output((samples, sheets, Sheet.width)),
    }
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_pose_profile)
def pose_profile(
    item: int,
    scratch: Array,
    guess: FirstGuess,
    cloud: KnownCloud,
    arranged_sheets: Array,
    coverage: Coverage,
    prior: Prior,
    assumed: Array,
    mean: OutArray,
    lower: OutArray,
    upper: OutArray,
    codes: OutArray,
    progress: OutArray,
    sheets: OutArray,
) -> None:
    """Screen each sample, and give its one fit the prior's mean, the bounds and the cloud's sheets.

    A work item is one sample.

    Args:
        guess: The first guess of each sample's profiles.
        cloud: What is known of each cloud.
        arranged_sheets: (sample, 2, sheet, Sheet), for a cloud of both phases and for one of ice alone.
        coverage: Which instruments each sample has.
        prior: The mean and the bounds that all samples start from.
        assumed: (sample, parameter from Parameter.form on), the prior's mean in standard deviations.
            It is 0 except in a Monte Carlo draw.

    Outputs:
        mean: (sample, parameter), the prior's mean, in the units of a Parameter.
        lower: (sample, parameter), the lower bounds.
        upper: (sample, parameter), the upper bounds.
        codes: (sample, Verdict).
        progress: (sample,), RUNNING for the samples that are to be fitted, and IDLE for the others.
        sheets: (sample, sheet, Sheet), with the ice placed between the two arrangements.
    """
    chances = cloud.chances[item]
    has_spectrum = coverage.has_spectrum[item] != 0
    has_radiometer = coverage.has_radiometer[item] != 0
    status = _status(cloud.codes[item, Verdict.status], is_measured=has_spectrum or has_radiometer)
    quality = _cautions(item, cloud.codes[item, Verdict.quality], guess, coverage)
    codes[item, Verdict.status] = status
    codes[item, Verdict.quality] = quality
    progress[item] = Progress.RUNNING if status == Status.OK else Progress.IDLE

    fit = Prior(mean=mean[item], lower=lower[item], upper=upper[item])
    copy_prior(source=prior, fit=fit)
    for column in range(assumed.shape[1]):
        centre_on(fit, Parameter.form + column, assumed[item, column])
    _bound_phases(fit, chances, has_spectrum)
    if not quality & Quality.NO_CLOUD_BASE:
        fit.mean[State.base] = cloud.geometry[item, View.base]
        hold(fit, State.base)

    _blend_sheets(
        mixed=arranged_sheets[item, 0],
        ice_alone=arranged_sheets[item, 1],
        ice_probability=chances[Hypothesis.ICE, Chance.probability],
        blended=sheets[item],
    )

"""The problem that a sample's instruments pose."""

import math

import numpy as np

from ...arrays import Array
from ...codes import Verdict
from ...inversion import records as er
from ...inversion.problem import fill_errors
from ...inversion.radiometer import fill_weights
from ...inversion.records import EstimationRules, Prior, Spectrum
from ...maths.arithmetic import ONE, ZERO, f32, lerp
from ...maths.records import Progress
from ...physics.cloud.records import Chance, Hypothesis, Sheet
from ...physics.infrared.records import Form, Sky, State, View
from ...physics.microwave import records as mw
from ...physics.microwave.records import Zenith
from ...physics.optics.planck import inverse_planck
from ...runtime.core import Output, Plan, formula, kernel
from . import records as pr
from .records import Doubt, Errors, FirstGuess, Guess, Parameter, Quality, Status, Surface


def _plan_weights(
    spectrum: Spectrum,
    sky: Sky,
    by_vapour: Array,
    zenith: Zenith,
    surface: Array,
    errors: Errors,
    rules: EstimationRules,
) -> Plan:
    samples, bands = len(surface), len(spectrum.wavenumber) + zenith.error.shape[1] + Surface.width
    each, flags = Output((samples, bands), interleaved=True), Output((samples,), np.int32)
    return Plan(samples, (each, each, each, flags, flags))


@kernel(_plan_weights)
def weigh_instruments(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    sky: Sky,
    by_vapour: Array,
    zenith: Zenith,
    surface: Array,
    errors: Errors,
    rules: EstimationRules,
    measurement: Array,
    weight: Array,
    smooth_error: Array,
    has_spectrum: Array,
    cautions: Array,
) -> None:
    """A Problem's arrays over all bands. surface (sample, Surface) is in K and per cent.

    by_vapour (sample, band) is what a clear sky's radiance gains per ln(vapour).
    """
    bands, first_surface = len(spectrum.wavenumber), measurement.shape[1] - Surface.width
    values, weights, smooth = measurement[item], weight[item], smooth_error[item]
    has_spectrum[item] = 0
    if bands:
        has_spectrum[item] = (
            1 if fill_errors(spectrum, item, sky, rules, weights, smooth)[0] >= rules.least_bands else 0
        )
    has_radiometer, is_warm = fill_weights(zenith, item, weights[bands:]) >= mw.LEAST_CHANNELS, False
    if errors.q_branch >= 0 and has_spectrum[item]:
        radiance, wavenumber = spectrum.radiance[item], spectrum.wavenumber
        warmth = inverse_planck(wavenumber[errors.q_branch], radiance[errors.q_branch])
        is_warm = warmth > inverse_planck(wavenumber[errors.beside], radiance[errors.beside]) + f32(
            pr.WARM_Q_BRANCH
        )
        weights[errors.q_branch] = ZERO
    cautions[item] = (
        (0 if has_spectrum[item] else Quality.NO_SPECTRUM)
        | (0 if has_radiometer else Quality.NO_RADIOMETER)
        | (Quality.INSTRUMENT_AIR if is_warm else 0)
    )
    for band in range(bands):
        of_vapour = errors.of_vapour * by_vapour[item, band]
        of_air, own = errors.of_instrument_air[1 if is_warm else 0, band], weights[band]
        variance = f32(0.25) * (of_vapour * of_vapour + of_air * of_air)  # half of each is the band's own
        values[band], weights[band] = (
            spectrum.radiance[item, band],
            own / (ONE + own * variance) if has_spectrum[item] else ZERO,
        )
        smooth[band] = errors.of_optics * smooth[band] + of_vapour + of_air
    for band in range(bands, first_surface):
        values[band] = zenith.brightness_temperature[item, band - bands]
        weights[band] = weights[band] if has_radiometer else ZERO
        smooth[band] = zenith.shared_error[item, band - bands]
    for field in range(Surface.width):
        given, is_humidity, band = surface[item, field], field == Surface.humidity, first_surface + field
        # A hygrometer errs by so many points, however dry the air.
        error = errors.surface_humidity / max(given, ONE) if is_humidity else errors.surface_temperature
        values[band] = f32(math.log(f32(0.01) * max(given, ONE))) if is_humidity else given
        weights[band], smooth[band] = ONE / (error * error) if given >= ZERO else ZERO, ZERO


@formula
def _fill_bounds(
    prior: Prior, has_liquid: bool, has_ice: bool, has_spectrum: bool, mean: Array, low: Array, high: Array
) -> None:
    """Without a spectrum, the liquid's optical depth stands for its path."""
    for i in range(len(mean)):
        is_of_ice = State.ice_depth <= i < State.base or Parameter.form <= i < Parameter.form + Form.lift
        low[i], high[i] = prior.lower[i], prior.upper[i]
        if i >= Parameter.form:
            low[i], high[i] = low[i] + mean[i], high[i] + mean[i]
        if is_of_ice and not (has_ice and has_spectrum):
            low[i] = high[i] = mean[i] = ZERO if i == State.ice_depth else mean[i]
        elif i < State.ice_depth and has_spectrum and not has_liquid:
            low[i] = high[i] = mean[i] = ZERO if i == State.liquid_depth else mean[i]
    if has_spectrum:  # whose model takes no negative optical depth
        low[State.liquid_depth] = ZERO
    else:
        low[State.liquid_radius] = high[State.liquid_radius] = mean[State.liquid_radius]


def _plan_problem(
    guess: FirstGuess,
    view: Array,
    viewed: Array,
    chances: Array,
    arranged: Array,
    prior: Prior,
    assumed: Array,
    of_instruments: Array,
) -> Plan:
    samples = len(view)
    state = Output((samples, len(prior.mean)), interleaved=True)
    codes, progress = Output((samples, Verdict.width), np.int32), Output((samples,), np.int32)
    return Plan(samples, (state, state, state, codes, progress, Output((samples, *arranged.shape[2:]))))


@kernel(_plan_problem)
def pose_profile(
    item: int,
    scratch: Array,
    guess: FirstGuess,
    view: Array,
    viewed: Array,
    chances: Array,
    arranged: Array,
    prior: Prior,
    assumed: Array,
    of_instruments: Array,
    mean: Array,
    lower: Array,
    upper: Array,
    codes: Array,
    progress: Array,
    sheets: Array,
) -> None:
    """The prior's mean, the bounds, the codes, whether to fit, and the cloud's sheets.

    `viewed` are the codes of `describe_view`, and `assumed` is the mean from Parameter.form on.
    `arranged` (sample, 2, sheet, Sheet) is for both phases and for ice alone; the ice is placed between.
    """
    own, chance, cautions = mean[item], chances[item], viewed[item, Verdict.quality]
    quality, blind = of_instruments[item] | 0, Quality.NO_SPECTRUM | Quality.NO_RADIOMETER
    for i in range(len(own)):
        own[i] = prior.mean[i] if i < Parameter.form else assumed[item, i - Parameter.form]
    is_mixed, has_base = (
        chance[Hypothesis.MIXED, Chance.probability] > ZERO,
        not cautions & er.Quality.RETRIEVED_CLOUD_BASE,
    )
    _fill_bounds(
        prior,
        is_mixed or chance[Hypothesis.LIQUID, Chance.probability] > ZERO,
        is_mixed or chance[Hypothesis.ICE, Chance.probability] > ZERO,
        not quality & Quality.NO_SPECTRUM,
        own,
        lower[item],
        upper[item],
    )
    if has_base:
        own[State.base] = lower[item, State.base] = upper[item, State.base] = view[item, View.base]
    quality |= 0 if has_base else Quality.NO_CLOUD_BASE
    quality |= 0 if guess.kind[item] == Guess.SOUNDING else Quality.NO_SOUNDING
    quality |= (
        Quality.ASSUMED_PRESSURE if guess.doubt[item, Doubt.pressure] > f32(pr.MEASURED_PRESSURE) else 0
    )
    quality |= Quality.COARSE_SPECTRUM if cautions & er.Quality.COARSE_SPECTRUM else 0
    status = Status.OK
    if viewed[item, Verdict.status] == er.Status.VIEW_TOO_LOW:
        status = Status.VIEW_TOO_LOW
    elif viewed[item, Verdict.status] != er.Status.OK or quality & blind == blind:
        status = Status.MISSING_INPUT
    codes[item, Verdict.status], codes[item, Verdict.quality] = status, quality
    progress[item] = Progress.RUNNING if status == Status.OK else Progress.IDLE
    for sheet in range(sheets.shape[1]):
        for field in range(Sheet.width):
            of_ice = (
                ZERO
                if field == Sheet.share or field == Sheet.tilt
                else chance[Hypothesis.ICE, Chance.probability]
            )
            sheets[item, sheet, field] = lerp(
                arranged[item, 0, sheet, field], arranged[item, 1, sheet, field], of_ice
            )

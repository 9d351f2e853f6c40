"""Before the solver: what is known of a cloud, the problem that it poses, and a first guess."""

import math

import numpy as np

from ..arrays import Array, Real
from ..codes import Verdict
from ..maths.arithmetic import HALF, HUGE, NAN, ONE, TWO, ZERO, clamp, cos_degrees, f32
from ..maths.records import Progress
from ..physics.cloud.records import THIN_LAYER, Chance, Hypothesis
from ..physics.gas.atmosphere import is_sounded
from ..physics.gas.records import DEFAULT_BASE_HEIGHT, Profile
from ..physics.infrared import records as ir
from ..physics.infrared.records import Form, Sky, State, Summary, View
from ..physics.infrared.surroundings import clear_and_black
from ..physics.optics.planck import inverse_planck, planck_slope
from ..runtime.core import Output, Plan, formula, kernel
from . import records as er
from .records import EstimationRules, Given, Prior, Quality, Spectrum, Status

_WINDOW = (f32(800), f32(1000))  # cm-1: where the cloud's emissivity is judged


def _plan_view(
    profiles: Array, measured_top: Array, given: Given, cautions: int, default_thickness: float
) -> Plan:
    n = len(profiles)
    return Plan(n, (Output((n, View.width)), Output((n, Verdict.width), np.int32)))


@kernel(_plan_view)
def describe_view(
    item: int,
    scratch: Array,
    profiles: Array,
    measured_top: Array,
    given: Given,
    cautions: int,
    default_thickness: float,
    view: Array,
    codes: Array,
) -> None:
    """`view` (sample, View), with a stand-in for a missing base, and the first `codes`."""
    base, angle, top_of = given.cloud_base_height[item], given.zenith_angle[item], measured_top[item]
    thickness, status, quality = given.cloud_top_height[item] - base, Status.OK, cautions | 0
    if not thickness > ZERO:
        thickness, quality = default_thickness, quality | Quality.NO_CLOUD_TOP
    if math.isnan(base):
        base = f32(DEFAULT_BASE_HEIGHT)
        thickness = f32(THIN_LAYER)
        quality = quality | Quality.RETRIEVED_CLOUD_BASE
    quality |= 0 if is_sounded(top_of, given.sounding_top_height[item], base) else Quality.STANDARD_ATMOSPHERE
    quality |= Quality.SEVERAL_CLOUD_LAYERS if given.cloud_layers[item] > ONE else 0
    if math.isnan(top_of[Profile.temperature]) or math.isnan(angle):
        status = Status.MISSING_INPUT
    elif abs(angle) > f32(ir.LARGEST_ZENITH_ANGLE):
        status = Status.VIEW_TOO_LOW
    surface = given.surface_temperature[item]
    view[item, View.base], view[item, View.thickness] = base, thickness
    view[item, View.cosine] = cos_degrees(angle) if status == Status.OK else ONE
    view[item, View.surface_temperature] = (
        profiles[item, Profile.temperature, 0] if math.isnan(surface) else surface
    )
    codes[item, Verdict.status], codes[item, Verdict.quality] = status, quality


@formula
def _main_kelvin(sky: Sky, sample: int) -> Real:
    own = sky.summary[sample, 0, sky.main :]
    return HALF * (own[Summary.base_temperature] + own[Summary.top_temperature])


@formula
def _window_emissivity(spectrum: Spectrum, sample: int, sky: Sky, place: int) -> Real:
    """By least squares, over the window if the spectrum has it, and else over all bands."""
    signal, contrast, kelvin = ZERO, f32(1e-20), _main_kelvin(sky, place)
    for band in range(len(spectrum.wavenumber)):
        wavenumber, measured = spectrum.wavenumber[band], spectrum.radiance[sample, band]
        if not math.isnan(measured):
            clear, black = clear_and_black(sky.around[place, band], wavenumber, kelvin)
            weight = (black - clear) * (ONE if _WINDOW[0] < wavenumber < _WINDOW[1] else f32(1e-4))
            signal, contrast = signal + weight * (measured - clear), contrast + weight * (black - clear)
    return signal / contrast


@formula
def _absorption_depth(emissivity: Real) -> Real:
    return -f32(math.log(ONE - clamp(emissivity, f32(0.005), f32(0.98))))


@formula
def fill_errors(
    spectrum: Spectrum, sample: int, sky: Sky, rules: EstimationRules, weight: Array, signal: Array
) -> tuple[int, bool]:
    """Each (band,). Returns the number of measured bands, and whether any tells the vapour."""
    bands, sees_lines, kelvin = 0, False, _main_kelvin(sky, sample)
    for band in range(len(spectrum.wavenumber)):
        wavenumber, measured = spectrum.wavenumber[band], spectrum.radiance[sample, band]
        positive, noise = (
            max(measured, ONE),
            spectrum.noise[sample, band] if rules.measurement_noise else ZERO,
        )
        model = rules.kelvin_uncertainty
        if model > ZERO:
            model *= planck_slope(wavenumber, inverse_planck(wavenumber, positive), positive)
        variance = noise * noise + model * model + rules.radiance_uncertainty * rules.radiance_uncertainty
        clear, black = clear_and_black(sky.around[sample, band], wavenumber, kelvin)
        emissivity = clamp((measured - clear) / max(black - clear, f32(1e-3)), f32(0.005), f32(0.98))
        by_depth = (black - clear) * (ONE - emissivity) * _absorption_depth(emissivity)
        variance += spectrum.optics_noise[band] * by_depth * spectrum.optics_noise[band] * by_depth
        weight[band], signal[band] = (
            (ONE / variance, by_depth) if variance + measured > -HUGE else (ZERO, ZERO)
        )
        bands += 0 if math.isnan(measured) else 1
        is_open = wavenumber < f32(er.VAPOUR_LINES) and black - clear > f32(er.LEAST_CONTRAST) * black
        sees_lines = sees_lines or (is_open and not math.isnan(measured))
    return bands, sees_lines


@formula
def _screen(status: int, bands: int, emissivity: Real, has_base: bool, rules: EstimationRules) -> int:
    if status != Status.OK:
        return status
    if bands < rules.least_bands:
        return Status.MISSING_INPUT
    if emissivity < (rules.clear_emissivity if has_base else max(rules.clear_emissivity, f32(0.05))):
        return Status.CLEAR if emissivity > f32(-0.25) else Status.POOR_FIT
    if not has_base and not rules.retrieves_base:
        return Status.MISSING_INPUT
    return Status.OPAQUE if has_base and emissivity > rules.opaque_emissivity else Status.OK


@formula
def _fill_prior(
    prior: Prior,
    ice: Real,
    base: Real,
    spread: Array,
    form: Array,
    bound: Real,
    mean: Array,
    low: Array,
    high: Array,
) -> None:
    """For a cloud with this share of ice, and this base unless it is NaN."""
    first_form = len(mean) - Form.width
    for i in range(len(mean)):
        centre, low[i], high[i] = prior.mean[i], prior.lower[i], prior.upper[i]
        is_of_ice = State.ice_depth <= i < State.base or (i >= first_form and i != first_form + Form.lift)
        if i == State.liquid_depth or i == State.ice_depth:
            centre *= ice if is_of_ice else ONE - ice
        elif i == State.base and not math.isnan(base):
            centre = low[i] = high[i] = base
        elif i >= first_form:
            centre = form[i - first_form]
            low[i], high[i] = centre + low[i], centre + high[i]
        elif i > State.base:
            low[i], high[i] = (
                -bound * spread[i - ir.FIRST_ADJUSTMENT],
                bound * spread[i - ir.FIRST_ADJUSTMENT],
            )
        if ice == ZERO if is_of_ice else ice == ONE and i < State.ice_depth:
            low[i] = high[i] = centre
        mean[i] = centre


def _plan_problem(
    spectrum: Spectrum,
    sky: Sky,
    view: Array,
    codes: Array,
    chances: Array,
    prior: Prior,
    spread: Array,
    form: Array,
    rules: EstimationRules,
) -> Plan:
    n, rows = len(view), len(view) * len(prior.hypotheses)
    state = Output((rows, len(prior.mean)), interleaved=True)
    bands = Output(spectrum.radiance.shape, interleaved=True)
    others = Output((rows,)), Output((n, Verdict.width), np.int32), Output((rows,), np.int32)
    return Plan(n, (bands, bands, state, state, state, *others))


@kernel(_plan_problem)
def pose_problem(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    sky: Sky,
    view: Array,
    codes: Array,
    chances: Array,
    prior: Prior,
    spread: Array,
    form: Array,
    rules: EstimationRules,
    weight: Array,
    signal: Array,
    mean: Array,
    lower: Array,
    upper: Array,
    split: Array,
    screened: Array,
    progress: Array,
) -> None:
    """Each sample's weights, what its radiances gain per ln(optical depth), and its codes.

    For each of its hypotheses in turn: the prior's mean, the bounds, the precision of the ice's optical
    depth given the total, and whether to fit.

    spread (sample, adjustment) is the prior's standard deviation, and form (sample, Form) the prior's mean.
    """
    fits, quality = len(prior.hypotheses), codes[item, Verdict.quality] | 0
    bands, sees_lines = fill_errors(spectrum, item, sky, rules, weight[item], signal[item])
    has_base, emissivity = (
        not quality & Quality.RETRIEVED_CLOUD_BASE,
        _window_emissivity(spectrum, item, sky, item),
    )
    status = _screen(codes[item, Verdict.status] + 0, bands, emissivity, has_base, rules)
    depth = TWO * view[item, View.cosine] * _absorption_depth(emissivity)
    base, first_form = view[item, View.base] if has_base else NAN, len(prior.mean) - Form.width
    for k in range(fits):
        row, chance = item * fits + k, chances[item, prior.hypotheses[k]]
        _fill_prior(
            prior,
            chance[Chance.ice_fraction],
            base,
            spread[item],
            form[item],
            rules.prior_bound,
            mean[row],
            lower[row],
            upper[row],
        )
        for level in range(0 if emissivity > f32(er.THICK_EMISSIVITY) else rules.held_temperature):
            lower[row, ir.FIRST_ADJUSTMENT + level] = upper[row, ir.FIRST_ADJUSTMENT + level] = ZERO
        for vapour in range(first_form - (0 if sees_lines else rules.held_vapour), first_form):
            lower[row, vapour] = upper[row, vapour] = ZERO
        doubt = chance[Chance.fraction_spread] * depth
        split[row] = ONE / (doubt * doubt) if doubt > ZERO else ZERO
        least = rules.least_prior if prior.hypotheses[k] == Hypothesis.ICE else ZERO
        is_possible = fits == 1 or chance[Chance.probability] > least
        progress[row] = Progress.RUNNING if status == Status.OK and is_possible else Progress.IDLE
    if fits > 1 and chances[item, Hypothesis.MIXED, Chance.probability] == ZERO:
        quality |= Quality.PHASE_FROM_TEMPERATURE
    screened[item, Verdict.status], screened[item, Verdict.quality] = status, quality


def _plan_optics(signal: Array, shares: Array, state: Array) -> Plan:
    return Plan(len(state), (Output((len(state), signal.shape[1]), interleaved=True),))


@kernel(_plan_optics, np.float64, precisions={"signal": np.float32})
def optics_error(item: int, scratch: Array, signal: Array, shares: Array, state: Array, error: Array) -> None:
    """(row, band), for each state's mix of phases. shares (phase, band) are of the signal."""
    own, x = signal[item // (len(state) // len(signal))], state[item]
    ice = x[State.ice_depth] / max(x[State.liquid_depth] + x[State.ice_depth], 1e-9)
    for band in range(len(own)):
        error[item, band] = ((1.0 - ice) * shares[0, band] + ice * shares[1, band]) * own[band]


def _plan_precision(seasonal: Array, season: Array, mean: Array, split: Array) -> Plan:
    return Plan(len(mean), (Output((len(mean), *seasonal.shape[1:]), interleaved=True),))


@kernel(_plan_precision, np.float64)
def prior_precision(
    item: int, scratch: Array, seasonal: Array, season: Array, mean: Array, split: Array, precision: Array
) -> None:
    """The season's, which knows only the total optical depth, with what `split` says of the ice's share."""
    own, given = precision[item], seasonal[season[item // (len(mean) // len(season))]]
    for i in range(len(own)):
        for j in range(len(own)):
            own[i, j] = given[i, j]
    liquid, ice = State.liquid_depth, State.ice_depth
    share = mean[item, ice] / (mean[item, liquid] + mean[item, ice])
    own[liquid, liquid] = given[liquid, liquid] + split[item] * share * share
    own[ice, ice] = given[ice, ice] + split[item] * (1.0 - share) * (1.0 - share)
    own[liquid, ice] = own[ice, liquid] = given[liquid, ice] - split[item] * share * (1.0 - share)


def _plan_guess(
    spectrum: Spectrum, sky: Sky, view: Array, mean: Array, lower: Array, upper: Array, probe: Array
) -> Plan:
    return Plan(len(mean), (Output(mean.shape),))


@kernel(_plan_guess)
def first_guess(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    sky: Sky,
    view: Array,
    mean: Array,
    lower: Array,
    upper: Array,
    probe: Array,
    guess: Array,
) -> None:
    """The prior's mean, with the probe's radii and base, and the optical depth that explains the window.

    probe is a State, whose depths hold the absorption per unit optical depth. The sky has a row for each
    sample, or for each guess.
    """
    sample, own = item // (len(mean) // len(view)), mean[item]
    emissivity = _window_emissivity(spectrum, sample, sky, item // (len(mean) // len(sky.around)))
    absorption = (
        own[State.liquid_depth] * probe[State.liquid_depth] + own[State.ice_depth] * probe[State.ice_depth]
    )
    scale = view[sample, View.cosine] * _absorption_depth(emissivity) / max(absorption, f32(0.1))
    for i in range(len(own)):
        value = (
            own[i]
            if i > State.base
            else scale * own[i]
            if i == State.liquid_depth or i == State.ice_depth
            else probe[i]
        )
        guess[item, i] = clamp(value, lower[item, i], upper[item, i])

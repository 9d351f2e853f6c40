"""Before the solver: what is known of a cloud, the problem that it poses, and a first guess."""

import math

import numpy as np

from ..arrays import Array, Real
from ..codes import Verdict
from ..constants import FREEZING_POINT, HOMOGENEOUS_FREEZING
from ..gas.atmosphere import is_sounded
from ..gas.records import DEFAULT_BASE_HEIGHT, Profile, SkyTerm
from ..maths.arithmetic import HALF, ONE, ZERO, clamp, cos_degrees, f32
from ..maths.records import Progress
from ..optics.planck import inverse_planck, planck, planck_slope
from ..runtime.core import Output, Plan, formula, kernel
from . import records as er
from .records import Given, Prior, Quality, Rules, Spectrum, State, Status, Summary, View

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
        thickness = f32(er.THIN_LAYER)
        quality = quality | Quality.RETRIEVED_CLOUD_BASE
    quality |= 0 if is_sounded(top_of, given.sounding_top_height[item], base) else Quality.STANDARD_ATMOSPHERE
    quality |= Quality.SEVERAL_CLOUD_LAYERS if given.cloud_layers[item] > ONE else 0
    if math.isnan(top_of[Profile.temperature]) or math.isnan(angle):
        status = Status.MISSING_INPUT
    elif abs(angle) > f32(er.LARGEST_ZENITH_ANGLE):
        status = Status.VIEW_TOO_LOW
    surface = given.surface_temperature[item]
    view[item, View.base], view[item, View.thickness] = base, thickness
    view[item, View.cosine] = cos_degrees(angle) if status == Status.OK else ONE
    view[item, View.surface_temperature] = (
        profiles[item, Profile.temperature, 0] if math.isnan(surface) else surface
    )
    codes[item, Verdict.status], codes[item, Verdict.quality] = status, quality


@formula
def clear_and_black(sky: Array, wavenumber: Real, summary: Array) -> tuple[Real, Real]:
    black = planck(wavenumber, HALF * (summary[Summary.base_temperature] + summary[Summary.top_temperature]))
    return sky[SkyTerm.below_emission] + sky[SkyTerm.above_view], sky[SkyTerm.below_emission] + sky[
        SkyTerm.below_transmittance
    ] * black


@formula
def _window_emissivity(spectrum: Spectrum, sample: int, sky: Array, summary: Array) -> Real:
    """By least squares, over the window if the spectrum has it, and else over all bands."""
    signal, contrast = ZERO, f32(1e-20)
    for band in range(len(spectrum.wavenumber)):
        wavenumber, measured = spectrum.wavenumber[band], spectrum.radiance[sample, band]
        if not math.isnan(measured):
            clear, black = clear_and_black(sky[band], wavenumber, summary)
            weight = (black - clear) * (ONE if _WINDOW[0] < wavenumber < _WINDOW[1] else f32(1e-4))
            signal, contrast = signal + weight * (measured - clear), contrast + weight * (black - clear)
    return signal / contrast


def _plan_problem(
    spectrum: Spectrum,
    sky: Array,
    summary: Array,
    view: Array,
    codes: Array,
    prior: Prior,
    spread: Array,
    rules: Rules,
) -> Plan:
    n, state = len(view), Output((len(view), len(prior.mean)), interleaved=True)
    return Plan(
        n,
        (
            Output(spectrum.radiance.shape, interleaved=True),
            state,
            state,
            state,
            Output((n, Verdict.width), np.int32),
            Output((n,), np.int32),
        ),
    )


@kernel(_plan_problem)
def pose_problem(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    sky: Array,
    summary: Array,
    view: Array,
    codes: Array,
    prior: Prior,
    spread: Array,
    rules: Rules,
    weight: Array,
    mean: Array,
    lower: Array,
    upper: Array,
    screened: Array,
    progress: Array,
) -> None:
    """Each band's weight, the prior's mean and the bounds, and which samples are worth a fit.

    spread (sample, adjustment) is the prior's standard deviation of each adjustment.
    """
    status, quality, bands = codes[item, Verdict.status] + 0, codes[item, Verdict.quality] | 0, 0
    for band in range(len(spectrum.wavenumber)):
        wavenumber, measured = spectrum.wavenumber[band], spectrum.radiance[item, band]
        weight[item, band] = ZERO
        if not math.isnan(measured):
            positive = max(measured, ONE)
            noise = spectrum.noise[item, band] if rules.measurement_noise else ZERO
            model = rules.kelvin_uncertainty * planck_slope(
                wavenumber, inverse_planck(wavenumber, positive), positive
            )
            weight[item, band] = ONE / (
                noise * noise + model * model + rules.radiance_uncertainty * rules.radiance_uncertainty
            )
            bands += 1
    has_base = not quality & Quality.RETRIEVED_CLOUD_BASE
    emissivity = _window_emissivity(spectrum, item, sky[item], summary[item, 0])
    if status == Status.OK:
        if bands < rules.least_bands:
            status = Status.MISSING_INPUT
        elif emissivity < (rules.clear_emissivity if has_base else max(rules.clear_emissivity, f32(0.05))):
            status = Status.CLEAR if emissivity > f32(-0.25) else Status.POOR_FIT
        elif not has_base and not rules.retrieves_base:
            status = Status.MISSING_INPUT
        elif has_base and emissivity > rules.opaque_emissivity:
            status = Status.OPAQUE
    low, high = lower[item], upper[item]
    for i in range(len(low)):
        reach = rules.prior_bound * spread[item, max(i - er.FIRST_ADJUSTMENT, 0)]
        low[i], high[i] = (prior.lower[i], prior.upper[i]) if i < er.FIRST_ADJUSTMENT else (-reach, reach)
    if has_base:
        low[State.base] = high[State.base] = view[item, View.base]
        base, top = summary[item, 0, Summary.base_temperature], summary[item, 0, Summary.top_temperature]
        is_frozen = max(base, top) < f32(HOMOGENEOUS_FREEZING)
        is_melted = min(base, top) > f32(FREEZING_POINT)
        if rules.phase_by_temperature and (is_frozen or is_melted):
            depth = State.liquid_depth if is_frozen else State.ice_depth
            high[depth], quality = ZERO, quality | Quality.PHASE_FROM_TEMPERATURE
            low[depth + 1] = high[depth + 1] = prior.mean[depth + 1]
    for i in range(len(low)):
        mean[item, i] = clamp(prior.mean[i], low[i], high[i])
    screened[item, Verdict.status], screened[item, Verdict.quality] = status, quality
    progress[item] = Progress.RUNNING if status == Status.OK else Progress.IDLE


def _plan_guess(
    spectrum: Spectrum,
    sky: Array,
    summary: Array,
    view: Array,
    start: Array,
    lower: Array,
    upper: Array,
    probe: Array,
) -> Plan:
    return Plan(len(view), (Output(start.shape),))


@kernel(_plan_guess)
def first_guess(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    sky: Array,
    summary: Array,
    view: Array,
    start: Array,
    lower: Array,
    upper: Array,
    probe: Array,
    guess: Array,
) -> None:
    """`start`, with the probe's radii and the optical depth that explains the window's emissivity.

    probe is a State up to the base, whose depths hold the absorption per unit optical depth.
    """
    emissivity = clamp(_window_emissivity(spectrum, item, sky[item], summary[item, 0]), f32(0.005), f32(0.98))
    liquid = ONE if upper[item, State.liquid_depth] > ZERO else ZERO
    ice = ONE if upper[item, State.ice_depth] > ZERO else ZERO
    absorption = max(liquid * probe[State.liquid_depth] + ice * probe[State.ice_depth], f32(0.1))
    depth = -view[item, View.cosine] * f32(math.log(ONE - emissivity)) / absorption
    for i in range(guess.shape[1]):
        value = start[item, i] if i >= State.base else probe[i] if i % 2 else depth
        guess[item, i] = clamp(value, lower[item, i], upper[item, i])

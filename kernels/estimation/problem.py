"""Before the solver: what is known of a cloud, the problem that it poses, and a first guess."""

import math

import numpy as np

from ..gas.records import ABOVE_VIEW, BELOW_EMISSION, BELOW_TRANSMITTANCE, H2O, PRESSURE, TEMPERATURE
from ..maths.arithmetic import HALF, ONE, ZERO, clamp, cos_degrees, f32
from ..optics.planck import inverse_planck, planck, planck_slope
from ..records import FREEZING_POINT, Array, Real
from ..runtime.core import Output, Plan, formula, kernel
from ..thin_cloud.records import DEFAULT_BASE_HEIGHT, HOMOGENEOUS_FREEZING, LOWEST_SOUNDING_TOP
from . import records as er
from .records import Given, Prior, Rules, Spectrum

_WINDOW = (f32(800), f32(1000))  # cm-1: where the cloud's emissivity is judged


def _plan_view(
    profiles: Array, measured_top: Array, given: Given, cautions: int, default_thickness: float
) -> Plan:
    n = len(profiles)
    return Plan(n, (Output((n, 4)), Output((n, 2), np.int32)))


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
    """`view` (sample, 4), with a stand-in for a missing base, and the first `codes`."""
    base, angle, top_of = given.cloud_base_height[item], given.zenith_angle[item], measured_top[item]
    thickness, status, quality = given.cloud_top_height[item] - base, er.OK, cautions | 0
    if not thickness > ZERO:
        thickness, quality = default_thickness, quality | er.NO_CLOUD_TOP
    if math.isnan(base):
        base, thickness, quality = (
            f32(DEFAULT_BASE_HEIGHT),
            f32(er.THIN_LAYER),
            quality | er.RETRIEVED_CLOUD_BASE,
        )
    needed = max(f32(LOWEST_SOUNDING_TOP), base)
    sounded = top_of[TEMPERATURE] >= needed and top_of[H2O] >= needed and top_of[PRESSURE] >= ZERO
    quality |= 0 if sounded and not given.sounding_top_height[item] < needed else er.STANDARD_ATMOSPHERE
    quality |= er.SEVERAL_CLOUD_LAYERS if given.cloud_layers[item] > ONE else 0
    if math.isnan(top_of[TEMPERATURE]) or math.isnan(angle):
        status = er.MISSING_INPUT
    elif abs(angle) > f32(er.LARGEST_ZENITH_ANGLE):
        status = er.VIEW_TOO_LOW
    surface = given.surface_temperature[item]
    view[item, er.VIEW_BASE], view[item, er.THICKNESS] = base, thickness
    view[item, er.COSINE] = cos_degrees(angle) if status == er.OK else ONE
    view[item, er.SURFACE_TEMPERATURE] = profiles[item, TEMPERATURE, 0] if math.isnan(surface) else surface
    codes[item, er.STATUS], codes[item, er.QUALITY] = status, quality


@formula
def clear_and_black(sky: Array, wavenumber: Real, summary: Array) -> tuple[Real, Real]:
    black = planck(wavenumber, HALF * (summary[er.BASE_TEMPERATURE] + summary[er.TOP_TEMPERATURE]))
    return sky[BELOW_EMISSION] + sky[ABOVE_VIEW], sky[BELOW_EMISSION] + sky[BELOW_TRANSMITTANCE] * black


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
            Output((n, 2), np.int32),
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
    status, quality, bands = codes[item, er.STATUS] + 0, codes[item, er.QUALITY] | 0, 0
    for band in range(len(spectrum.wavenumber)):
        wavenumber, measured = spectrum.wavenumber[band], spectrum.radiance[item, band]
        weight[item, band] = ZERO
        if not math.isnan(measured):
            positive, noise = (
                max(measured, ONE),
                spectrum.noise[item, band] if rules.measurement_noise else ZERO,
            )
            model = rules.kelvin_uncertainty * planck_slope(
                wavenumber, inverse_planck(wavenumber, positive), positive
            )
            weight[item, band] = ONE / (
                noise * noise + model * model + rules.radiance_uncertainty * rules.radiance_uncertainty
            )
            bands += 1
    has_base, emissivity = (
        not quality & er.RETRIEVED_CLOUD_BASE,
        _window_emissivity(spectrum, item, sky[item], summary[item, 0]),
    )
    if status == er.OK:
        if bands < rules.least_bands:
            status = er.MISSING_INPUT
        elif emissivity < (rules.clear_emissivity if has_base else max(rules.clear_emissivity, f32(0.05))):
            status = er.CLEAR if emissivity > f32(-0.25) else er.POOR_FIT
        elif not has_base and not rules.retrieves_base:
            status = er.MISSING_INPUT
        elif has_base and emissivity > rules.opaque_emissivity:
            status = er.OPAQUE
    low, high = lower[item], upper[item]
    for i in range(len(low)):
        reach = rules.prior_bound * spread[item, max(i - er.FIRST_ADJUSTMENT, 0)]
        low[i], high[i] = (prior.lower[i], prior.upper[i]) if i < er.FIRST_ADJUSTMENT else (-reach, reach)
    if has_base:
        low[er.BASE] = high[er.BASE] = view[item, er.VIEW_BASE]
        base, top = summary[item, 0, er.BASE_TEMPERATURE], summary[item, 0, er.TOP_TEMPERATURE]
        is_frozen, is_melted = (
            max(base, top) < f32(HOMOGENEOUS_FREEZING),
            min(base, top) > f32(FREEZING_POINT),
        )
        if rules.phase_by_temperature and (is_frozen or is_melted):
            depth = er.LIQUID_DEPTH if is_frozen else er.ICE_DEPTH
            high[depth], quality = ZERO, quality | er.PHASE_FROM_TEMPERATURE
            low[depth + 1] = high[depth + 1] = prior.mean[depth + 1]
    for i in range(len(low)):
        mean[item, i] = clamp(prior.mean[i], low[i], high[i])
    screened[item, er.STATUS], screened[item, er.QUALITY] = status, quality
    progress[item] = er.RUNNING if status == er.OK else er.IDLE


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

    probe (4,): for liquid and then ice, the absorption per unit optical depth and ln(radius).
    """
    emissivity = clamp(_window_emissivity(spectrum, item, sky[item], summary[item, 0]), f32(0.005), f32(0.98))
    liquid = ONE if upper[item, er.LIQUID_DEPTH] > ZERO else ZERO
    ice = ONE if upper[item, er.ICE_DEPTH] > ZERO else ZERO
    absorption = max(liquid * probe[er.LIQUID_DEPTH] + ice * probe[er.ICE_DEPTH], f32(0.1))
    depth = -view[item, er.COSINE] * f32(math.log(ONE - emissivity)) / absorption
    for i in range(guess.shape[1]):
        value = start[item, i] if i >= er.BASE else probe[i] if i % 2 else depth
        guess[item, i] = clamp(value, lower[item, i], upper[item, i])

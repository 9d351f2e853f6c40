"""The liquid water path over sea ice: which retrieval gives it, whether to trust it, and its products."""

import math

from ...arrays import Array, OutArray, Real
from ...codes import Verdict
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, f32
from ...physics.microwave.liquid import absorption_uncertainty
from ...physics.microwave.records import Scene, Sky
from ...physics.microwave.transfer import (
    air_temperature_at,
    as_brightness,
    as_radiance,
    d_radiance_d_emissivity,
    sky_terms,
    surface_radiance,
    upwelling_radiance,
)
from ...runtime.core import Output, Plan, formula, kernel
from .one_channel import retrieve_from_channel, view_of_channel
from .records import (
    HIGH_PATH_BELOW,
    LARGEST_MISFIT_DEVIATE,
    LEAD_EVIDENCE,
    LEAST_SENSITIVITY,
    LOW_PATH_ABOVE,
    NO_CHANNEL,
    SIGNIFICANT_PATH,
    JointFit,
    MicrowaveResult,
    MicrowaveRules,
    PerChannel,
    PolarizationClass,
    Quality,
    Status,
    SurfacePrior,
)

# In g2 m-4. One channel with the least sensitivity and an error of 1 K would give this variance of the path.
_LARGEST_JOINT_VARIANCE = f32(LEAST_SENSITIVITY**-2)


@formula
def _over_channels(result: Array, field: int, channels: int) -> Array:
    """Return the part (channel,) of one sample's results that holds a field of PerChannel."""
    first = MicrowaveResult.width + field * channels
    return result[first : first + channels]


@formula
def _fill_clear_sky(sky: Sky, sample: int, measured: Array, emissivity: Array, result: Array) -> None:
    """Write each channel's clear-sky brightness temperature and apparent emissivity into the results."""
    channels = len(measured)
    clear_sky = _over_channels(result, PerChannel.clear_sky_brightness_temperature, channels)
    apparent_emissivity = _over_channels(result, PerChannel.apparent_emissivity, channels)
    for band in range(len(sky.frequency)):
        frequency = sky.frequency[band]
        clear = sky_terms(sky, sample, band, ZERO)
        black_surface = surface_radiance(sky, sample, band)
        for channel in range(channels):
            if sky.band_of_channel[channel] == band:
                clear_radiance = upwelling_radiance(clear, black_surface, emissivity[channel])
                clear_sky[channel] = as_brightness(clear_radiance, frequency)
                # The radiance is linear in the emissivity, which is 0 for a mirror.
                over_mirror = upwelling_radiance(clear, black_surface, ZERO)
                excess = as_radiance(measured[channel], frequency) - over_mirror
                apparent_emissivity[channel] = excess / d_radiance_d_emissivity(clear, black_surface)


@formula
def _is_open_water(measured: Array, apparent_emissivity: Array, rules: MicrowaveRules) -> bool:
    """Tell whether the surface is too dark or too polarised for ice, at the lowest frequency with H."""
    if rules.water_horizontal_channel == NO_CHANNEL:
        return False
    if apparent_emissivity[rules.water_horizontal_channel] < rules.least_emissivity:
        return True
    if rules.water_vertical_channel == NO_CHANNEL:
        return False
    horizontal = measured[rules.water_horizontal_channel]
    vertical = measured[rules.water_vertical_channel]
    return vertical - horizontal > rules.largest_polarization_ratio * (vertical + horizontal)


@formula
def _is_unexplained(joint_fit: Array, path: Real, variance: Real) -> bool:
    """Tell whether the channels together contradict the assumed surface.

    Either no cloud over that surface fits them all, or a bare surface fits their polarisation better. The
    latter is a lead, which Haggerty et al. 2002 exclude in section 4.1.
    """
    is_significant = path * path > f32(SIGNIFICANT_PATH**2) * variance
    is_lead = joint_fit[JointFit.clear_evidence] > f32(LEAD_EVIDENCE) and is_significant
    return is_lead or not joint_fit[JointFit.misfit_deviate] <= f32(LARGEST_MISFIT_DEVIATE)


@formula
def normalized_polarization_difference(measured: Array, emissivity: Array, rules: MicrowaveRules) -> Real:
    """Return NPD = (T_Bv - T_Bh) / (eps_sv - eps_sh) in K, of Haggerty et al. 2002, section 5.2.

    It is NaN without both channels, and unless the surface emits more vertically than horizontally.
    """
    horizontal = rules.horizontal_channel
    vertical = rules.vertical_channel
    if horizontal == NO_CHANNEL or vertical == NO_CHANNEL:
        return NAN
    if not emissivity[vertical] > emissivity[horizontal]:
        return NAN
    return (measured[vertical] - measured[horizontal]) / (emissivity[vertical] - emissivity[horizontal])


@formula
def _polarization_class(difference: Real) -> int:
    """Return the PolarizationClass of a normalised polarisation difference in K."""
    if math.isnan(difference):
        return PolarizationClass.NONE
    if difference > f32(LOW_PATH_ABOVE):
        return PolarizationClass.LOW_PATH
    if difference < f32(HIGH_PATH_BELOW):
        return PolarizationClass.HIGH_PATH
    return PolarizationClass.MODERATE_PATH


@formula
def _total_uncertainty(path: Real, variance: Real, relative_uncertainty: Real) -> Real:
    """Return the path's standard deviation in g m-2, with the relative one of the absorption added."""
    return f32(math.sqrt(variance + relative_uncertainty * relative_uncertainty * path * path))


def _plan_path(measured: Array) -> Plan:
    samples, channels = measured.shape
    columns = MicrowaveResult.width + PerChannel.width * channels
    return Plan(items=samples, outputs={"results": Output((samples, columns))})


@kernel(_plan_path)
def liquid_water_path(
    item: int,
    scratch: Array,
    sky: Sky,
    measured: Array,
    emissivity: Array,
    surface: SurfacePrior,
    joint_fits: Array,
    absorption_error: Array,
    rules: MicrowaveRules,
    results: OutArray,
) -> None:
    """Screen each view, and give its liquid water path with the other products of Haggerty et al. 2002.

    The path is the joint fit's where the emissivities' covariance was learnt from clear scenes. Elsewhere it
    comes from one channel, by `retrieve_from_channel`. A work item is one sample.

    Args:
        sky: the atmospheres and the views.
        measured: (sample, channel), brightness temperatures in K.
        emissivity: (sample, channel), as `fit_path_and_surface` assumed it.
        surface: what is known of the emissivity beforehand.
        joint_fits: (sample, JointFit and then channel), from `fit_path_and_surface`.
        absorption_error: (sample, 1), in standard deviations. It is 0 except in a Monte Carlo draw.
        rules: the settings.

    Outputs:
        results: (sample, column): a MicrowaveResult, and then each of PerChannel over all the channels.
            Its physical values are NaN unless the status is OK.
    """
    result = results[item]
    scene = sky.scene[item]
    joint_fit = joint_fits[item]
    brightness = measured[item]
    assumed_emissivity = emissivity[item]
    channels = len(brightness)
    path_channel = rules.path_channel
    is_joint = surface.is_learnt[item] > ZERO
    cloud_middle = HALF * (scene[Scene.cloud_base] + scene[Scene.cloud_top])
    cloud_temperature = air_temperature_at(sky, item, cloud_middle)
    _fill_clear_sky(sky, item, brightness, assumed_emissivity, result)
    apparent_emissivity = _over_channels(result, PerChannel.apparent_emissivity, channels)

    status = Status.OK
    path = NAN
    variance = NAN
    if math.isnan(brightness[path_channel]):
        status = Status.NO_MEASUREMENT
    elif not scene[Scene.cosine] > ZERO:
        status = Status.NO_ATMOSPHERE
    elif math.isnan(assumed_emissivity[path_channel]):
        status = Status.NO_EMISSIVITY
    elif _is_open_water(brightness, apparent_emissivity, rules):
        status = Status.OPEN_WATER
    elif is_joint:
        path = joint_fit[JointFit.path]
        variance = joint_fit[JointFit.variance]
        if not variance <= _LARGEST_JOINT_VARIANCE:
            status = Status.NO_CONTRAST if path <= ZERO else Status.SATURATED
    else:
        view = view_of_channel(
            sky,
            item,
            path_channel,
            brightness_temperature=brightness[path_channel],
            emissivity=assumed_emissivity[path_channel],
        )
        emissivity_uncertainty = surface.uncertainty[item, path_channel]
        status, path, variance = retrieve_from_channel(view, emissivity_uncertainty, cloud_temperature, rules)
    if status == Status.OK and rules.screen_surface and _is_unexplained(joint_fit, path, variance):
        status = Status.UNEXPLAINED_SURFACE

    result[Verdict.status] = f32(status)
    result[Verdict.quality] = scene[Scene.cautions]
    if status != Status.OK:
        result[MicrowaveResult.polarization_class] = f32(PolarizationClass.NONE)
        for column in range(MicrowaveResult.liquid_water_path, len(result)):
            result[column] = NAN
        return

    # One channel's path has neither a prior nor a bound, so it is its own unconstrained value.
    unconstrained_path = joint_fit[JointFit.unconstrained_path] if is_joint else path
    unconstrained_variance = joint_fit[JointFit.unconstrained_variance] if is_joint else variance
    # An error of the liquid's absorption changes the path in proportion.
    frequency = sky.frequency[sky.band_of_channel[path_channel]]
    between_models = absorption_uncertainty(cloud_temperature, frequency, sky.permittivity)
    relative_uncertainty = rules.permittivity_uncertainty * between_models
    drawn_factor = ONE + relative_uncertainty * absorption_error[item, 0]
    uncertainty = _total_uncertainty(path, variance, relative_uncertainty)
    path *= drawn_factor
    result[MicrowaveResult.liquid_water_path] = path
    result[MicrowaveResult.liquid_water_path_uncertainty] = uncertainty
    result[MicrowaveResult.unconstrained_liquid_water_path] = drawn_factor * unconstrained_path
    result[MicrowaveResult.unconstrained_liquid_water_path_uncertainty] = _total_uncertainty(
        unconstrained_path, unconstrained_variance, relative_uncertainty
    )
    result[MicrowaveResult.cloud_temperature] = cloud_temperature
    result[Verdict.quality] += f32(
        Quality.BELOW_DETECTION_LIMIT * (path < rules.detection_limit)
        + Quality.UNCERTAINTY_EXCEEDS_PATH * (uncertainty > path)
        + Quality.SURFACE_FITTED * is_joint
    )

    difference = normalized_polarization_difference(brightness, assumed_emissivity, rules)
    result[MicrowaveResult.normalized_polarization_difference] = difference
    result[MicrowaveResult.polarization_class] = f32(_polarization_class(difference))
    surface_emissivity = _over_channels(result, PerChannel.surface_emissivity, channels)
    for channel in range(channels):
        fitted_emissivity = joint_fit[JointFit.width + channel]
        surface_emissivity[channel] = fitted_emissivity if is_joint else assumed_emissivity[channel]

"""The liquid water path over sea ice: which retrieval gives it, whether to trust it, and its products."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.microwave.records import (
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
from ....kernels.physics.microwave.records import Scene, Sky
from ....numerics.planck import microwave_brightness_temperature, radiance_in_kelvin
from ...physics.microwave.liquid import absorption_uncertainty
from ...physics.microwave.transfer import sky_terms, surface_radiance, upwelling_radiance
from .one_channel import ChannelView, retrieve_from_channel


class _Sample(NamedTuple):
    """One sample's part of the kernel's inputs."""

    number: int  # its place in the sky's arrays
    measured: Array  # (channel,), brightness temperatures in K
    emissivity: Array  # (channel,)
    emissivity_uncertainty: Array  # (channel,)
    is_joint: bool  # whether its path is the joint fit's
    joint_fit: Array  # a JointFit, and then each channel's emissivity
    absorption_error: float  # in standard deviations


class _Estimate(NamedTuple):
    """A Status, with paths in g m-2 and their variances without the permittivity's part."""

    status: int
    path: float = np.nan
    variance: float = np.nan
    unconstrained_path: float = np.nan
    unconstrained_variance: float = np.nan


def _in_channel(values: Array, channel: int) -> float:
    """Return a channel's value, or NaN if the instrument lacks that channel."""
    return np.nan if channel == NO_CHANNEL else values[channel]


def _clear_radiance(sky: Sky, sample: int, emissivity: float) -> Array:
    """Return the radiance (channel,) in K without a cloud, over a surface of this emissivity."""
    radiances = [
        upwelling_radiance(sky_terms(sky, sample, band, 0), surface_radiance(sky, sample, band), emissivity)
        for band in range(len(sky.frequency))
    ]
    return np.array(radiances)[sky.band_of_channel]


def _screen(sky: Sky, sample: _Sample, apparent_emissivity: Array, rules: MicrowaveRules) -> int:
    """Return the first reason why no path can be retrieved, or else OK."""
    if np.isnan(sample.measured[rules.path_channel]):
        return Status.NO_MEASUREMENT
    if np.isnan(sky.scene[sample.number, Scene.cosine]):
        return Status.NO_ATMOSPHERE
    if np.isnan(sample.emissivity[rules.path_channel]):
        return Status.NO_EMISSIVITY
    horizontal = _in_channel(sample.measured, rules.water_horizontal_channel)
    vertical = _in_channel(sample.measured, rules.water_vertical_channel)
    is_dark = _in_channel(apparent_emissivity, rules.water_horizontal_channel) < rules.least_emissivity
    is_polarised = (vertical - horizontal) / (vertical + horizontal) > rules.largest_polarization_ratio
    return Status.OPEN_WATER if is_dark or is_polarised else Status.OK


def _joint_estimate(joint_fit: Array) -> _Estimate:
    """Take the path from the joint fit, unless that holds too little information."""
    if not joint_fit[JointFit.variance] <= LEAST_SENSITIVITY**-2:
        return _Estimate(Status.NO_CONTRAST if joint_fit[JointFit.path] <= 0 else Status.SATURATED)
    return _Estimate(
        status=Status.OK,
        path=joint_fit[JointFit.path],
        variance=joint_fit[JointFit.variance],
        unconstrained_path=joint_fit[JointFit.unconstrained_path],
        unconstrained_variance=joint_fit[JointFit.unconstrained_variance],
    )


def _channel_estimate(
    sky: Sky, sample: _Sample, cloud_temperature: float, rules: MicrowaveRules
) -> _Estimate:
    """Retrieve the path from one channel, which knows neither a prior nor a bound."""
    channel = rules.path_channel
    band = sky.band_of_channel[channel]
    view = ChannelView(
        sky=sky,
        sample=sample.number,
        band=band,
        measured=radiance_in_kelvin(sample.measured[channel], sky.frequency[band]),
        emissivity=sample.emissivity[channel],
    )
    status, path, variance = retrieve_from_channel(
        view,
        emissivity_uncertainty=sample.emissivity_uncertainty[channel],
        cloud_temperature=cloud_temperature,
        rules=rules,
    )
    return _Estimate(
        status=status, path=path, variance=variance, unconstrained_path=path, unconstrained_variance=variance
    )


def _is_unexplained(joint_fit: Array, estimate: _Estimate) -> bool:
    """Tell whether no cloud over the assumed surface fits all channels, or a lead fits them better."""
    is_significant = abs(estimate.path) > SIGNIFICANT_PATH * np.sqrt(estimate.variance)
    is_lead = joint_fit[JointFit.clear_evidence] > LEAD_EVIDENCE and is_significant
    return is_lead or not joint_fit[JointFit.misfit_deviate] <= LARGEST_MISFIT_DEVIATE


def _normalized_polarization_difference(sample: _Sample, rules: MicrowaveRules) -> float:
    """Return (T_Bv - T_Bh) / (eps_sv - eps_sh) in K, of Haggerty et al. 2002, section 5.2, or NaN."""

    def polarization(values: Array) -> float:
        return _in_channel(values, rules.vertical_channel) - _in_channel(values, rules.horizontal_channel)

    of_surface = polarization(sample.emissivity)
    return polarization(sample.measured) / of_surface if of_surface > 0 else np.nan


def _polarization_class(difference: float) -> int:
    """Return the PolarizationClass of a normalised polarisation difference in K."""
    if difference > LOW_PATH_ABOVE:
        return PolarizationClass.LOW_PATH
    if difference >= HIGH_PATH_BELOW:
        return PolarizationClass.MODERATE_PATH
    return PolarizationClass.HIGH_PATH if np.isfinite(difference) else PolarizationClass.NONE


def _fill_result(sky: Sky, sample: _Sample, rules: MicrowaveRules, result: Array) -> None:
    """Write one sample's results into a row of NaN."""
    scene = sky.scene[sample.number]
    frequency = sky.frequency[sky.band_of_channel]
    over_mirror = _clear_radiance(sky, sample.number, emissivity=0)
    d_radiance_d_emissivity = _clear_radiance(sky, sample.number, emissivity=1) - over_mirror
    excess = radiance_in_kelvin(sample.measured, frequency) - over_mirror
    apparent_emissivity = excess / d_radiance_d_emissivity
    result[MicrowaveResult.quality] = scene[Scene.cautions]
    result[MicrowaveResult.polarization_class] = PolarizationClass.NONE
    result[MicrowaveResult.status] = _screen(sky, sample, apparent_emissivity, rules)
    if result[MicrowaveResult.status] != Status.OK:
        return

    cloud_middle = scene[[Scene.cloud_base, Scene.cloud_top]].mean()
    cloud_temperature = np.interp(cloud_middle, sky.height, sky.temperature[sample.number])
    if sample.is_joint:
        estimate = _joint_estimate(sample.joint_fit)
    else:
        estimate = _channel_estimate(sky, sample, cloud_temperature, rules)
    status = estimate.status
    if status == Status.OK and rules.screen_surface and _is_unexplained(sample.joint_fit, estimate):
        status = Status.UNEXPLAINED_SURFACE
    result[MicrowaveResult.status] = status
    if status != Status.OK:
        return

    # An error of the liquid's absorption changes the path in proportion.
    between_models = absorption_uncertainty(
        cloud_temperature, frequency[rules.path_channel], sky.permittivity
    )
    relative_uncertainty = rules.permittivity_uncertainty * between_models
    drawn_factor = 1 + relative_uncertainty * sample.absorption_error
    path = estimate.path * drawn_factor
    uncertainty = np.sqrt(estimate.variance + (relative_uncertainty * estimate.path) ** 2)
    result[MicrowaveResult.liquid_water_path] = path
    result[MicrowaveResult.liquid_water_path_uncertainty] = uncertainty
    result[MicrowaveResult.unconstrained_liquid_water_path] = estimate.unconstrained_path * drawn_factor
    result[MicrowaveResult.unconstrained_liquid_water_path_uncertainty] = np.sqrt(
        estimate.unconstrained_variance + (relative_uncertainty * estimate.unconstrained_path) ** 2
    )
    result[MicrowaveResult.cloud_temperature] = cloud_temperature
    result[MicrowaveResult.quality] += (
        Quality.BELOW_DETECTION_LIMIT * (path < rules.detection_limit)
        + Quality.UNCERTAINTY_EXCEEDS_PATH * (uncertainty > path)
        + Quality.SURFACE_FITTED * sample.is_joint
    )
    difference = _normalized_polarization_difference(sample, rules)
    result[MicrowaveResult.normalized_polarization_difference] = difference
    result[MicrowaveResult.polarization_class] = _polarization_class(difference)

    clear_radiance = over_mirror + sample.emissivity * d_radiance_d_emissivity
    fitted_emissivity = sample.joint_fit[JointFit.width :]
    per_channel = result[MicrowaveResult.width :].reshape(PerChannel.width, -1)
    per_channel[PerChannel.clear_sky_brightness_temperature] = microwave_brightness_temperature(
        clear_radiance, frequency
    )
    per_channel[PerChannel.apparent_emissivity] = apparent_emissivity
    per_channel[PerChannel.surface_emissivity] = fitted_emissivity if sample.is_joint else sample.emissivity


def liquid_water_path(
    sky: Sky,
    measured: Array,
    emissivity: Array,
    surface: SurfacePrior,
    joint_fits: Array,
    absorption_error: Array,
    rules: MicrowaveRules,
) -> Array:
    """Return (sample, column): a MicrowaveResult, and then each of PerChannel over all the channels."""
    samples, channels = measured.shape
    results = np.full((samples, MicrowaveResult.width + PerChannel.width * channels), np.nan)
    for number in range(samples):
        sample = _Sample(
            number=number,
            measured=measured[number],
            emissivity=emissivity[number],
            emissivity_uncertainty=surface.uncertainty[number],
            is_joint=surface.is_learnt[number] > 0,
            joint_fit=joint_fits[number],
            absorption_error=absorption_error[number, 0],
        )
        _fill_result(sky, sample, rules, results[number])
    return results

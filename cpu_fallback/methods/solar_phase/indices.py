"""The ice indices of the near-infrared spectrum, by Ehrlich et al. 2008, Eqs. 1 to 3.

A noise gain is what multiplies a channel's relative noise to give an uncertainty.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import LEAST_BAND_COVERAGE
from ....kernels.methods.solar_phase.records import SLOPE_RANGE, Channels, Weight


class SpectralIndices(NamedTuple):
    """What the near-infrared spectra give. Each field is (sample,)."""

    at_1640: Array  # the reflectance there
    slope: Array  # I_S of Eq. 1
    slope_noise_gain: Array
    pca: Array  # I_P of Eq. 3
    pca_noise_gain: Array


def spectral_ratio(upward: Array, downward: Array, factor: float) -> Array:
    """Return a reflectance or an albedo (sample, channel), which is NaN in the dark."""
    return np.where(downward > 0, factor * upward / downward, np.nan)


def weighted_mean(spectra: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean (sample,) of the channels that are present, and its noise relative to a channel's."""
    weights = weights * np.isfinite(spectra)
    total_weight = weights.sum(axis=1)
    return np.nansum(weights * spectra, axis=1) / total_weight, np.linalg.norm(weights, axis=1) / total_weight


def _is_covered(spectrum: Array) -> bool:
    """Tell whether enough of an index's channels are present."""
    return len(spectrum) > 0 and np.isfinite(spectrum).mean() >= LEAST_BAND_COVERAGE


def _slope_index(
    wavelength: Array, spectrum: Array, at_1640: float, noise_at_1640: float
) -> tuple[float, float]:
    """Return I_S of Eq. 1 and its noise gain, from the channels of the regression."""
    if not (_is_covered(spectrum) and at_1640 > 0):
        return np.nan, np.nan
    is_present = np.isfinite(spectrum)
    position = wavelength[is_present] / SLOPE_RANGE
    slope = np.polyfit(position, spectrum[is_present], 1)[0] / at_1640
    variance = 1 / (len(position) * position.var()) + (slope * noise_at_1640) ** 2
    return 100 * slope, 100 * np.sqrt(variance)


def _component_ratio(component_weights: Array, spectrum: Array) -> tuple[float, float]:
    """Return PC_I / PC_W by Eq. 2 and its noise gain, for the liquid's and the ice's weights (2, channel)."""
    if not _is_covered(spectrum):
        return np.nan, np.nan
    # A missing channel takes the value of the one before it, or else of the first that is present.
    present = np.flatnonzero(np.isfinite(spectrum))
    latest_present = np.searchsorted(present, np.arange(len(spectrum)), "right") - 1
    spectrum = spectrum[present[np.maximum(latest_present, 0)]]
    liquid_component, ice_component = component_weights @ spectrum
    if not liquid_component > 0:
        return np.nan, np.nan
    ratio = ice_component / liquid_component
    liquid_weights, ice_weights = component_weights
    d_ratio_d_reflectance = (ice_weights - ratio * liquid_weights) / liquid_component
    return ratio, float(np.linalg.norm(d_ratio_d_reflectance * spectrum))


def spectral_indices(spectra: Array, channels: Channels, pca_offset: Array) -> SpectralIndices:
    """Return the indices of reflectances (sample, channel), with the offset (sample,) of Eq. 3."""
    weights = channels.weights
    at_1640, noise_at_1640 = weighted_mean(spectra, weights[Weight.at_1640])
    in_slope = weights[Weight.in_slope] > 0
    slopes = [
        _slope_index(channels.wavelength[in_slope], spectrum, at_1640[sample], noise_at_1640[sample])
        for sample, spectrum in enumerate(spectra[:, in_slope])
    ]
    slope, slope_noise_gain = np.transpose(slopes)

    in_components = weights[Weight.liquid_component] != 0
    component_weights = weights[Weight.liquid_component :, in_components]
    ratios = [_component_ratio(component_weights, spectrum) for spectrum in spectra[:, in_components]]
    ratio, ratio_noise_gain = np.transpose(ratios)
    return SpectralIndices(
        at_1640=at_1640,
        slope=slope,
        slope_noise_gain=slope_noise_gain,
        pca=100 * (ratio - pca_offset),
        pca_noise_gain=100 * ratio_noise_gain,
    )

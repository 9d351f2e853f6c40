"""The weights with which an instrument's channels enter the ice indices. Wavelengths are in nm."""

import numpy as np
import scipy
import xarray as xr

from ...kernels.arrays import Array
from ...kernels.methods.solar_phase.records import PAPER_SUN, VISIBLE_WAVELENGTH, Weight
from .clouds import INFRARED, SUNS

# These three are those of Ehrlich et al. 2008, section 4.1.
_SLOPE_REFERENCE = 1640
SLOPE_LIMITS = (1550, 1700)
_CO2_BANDS = ((1560, 1580), (1595, 1610))

# How far from a wavelength the channels may lie that give its value.
_AVERAGED_WITHIN = 5
_INTERPOLATED_WITHIN = 40
_NEAREST_WITHIN = 25
_LEAST_AVERAGED_CHANNELS = 3
_LEAST_SLOPE_CHANNELS = 2
_LEAST_COMPONENT_CHANNELS = 5
_LEAST_SPAN = 0.6  # the share of its range that an index's channels must span


def _point_weights(wavelength: Array, target: float) -> Array:
    """Return the weights (channel,) that give the value at one wavelength. They add up to 1, or are all 0.

    They take the mean of the close channels if there are enough, or else interpolate between the two
    neighbours, or else take the nearest channel.
    """
    distance = abs(wavelength - target)
    is_close = distance <= _AVERAGED_WITHIN
    above = np.searchsorted(wavelength, target)
    below = above - 1
    has_neighbours = below >= 0 and above < len(wavelength)
    weights = np.zeros(len(wavelength))
    if is_close.sum() >= _LEAST_AVERAGED_CHANNELS:
        weights[is_close] = 1
    elif has_neighbours and max(distance[below], distance[above]) <= _INTERPOLATED_WITHIN:
        weights[below] = distance[above]
        weights[above] = distance[below]
    elif distance.min() <= _NEAREST_WITHIN:
        weights[distance.argmin()] = 1
    return weights / (weights.sum() or 1)


def _channels_within(wavelength: Array, limits: tuple[float, float], least_channels: int) -> Array:
    """Mark the channels of a range that are clear of CO2. None is marked unless enough span most of it."""
    shortest, longest = limits
    is_inside = (wavelength >= shortest) & (wavelength <= longest)
    for band_start, band_end in _CO2_BANDS:
        is_inside &= (wavelength < band_start) | (wavelength > band_end)
    has_enough = is_inside.sum() >= least_channels
    return is_inside & (has_enough and np.ptp(wavelength[is_inside]) >= _LEAST_SPAN * (longest - shortest))


def _leading_shapes(spectra: Array) -> Array:
    """Return the right singular vectors (shape, channel) of spectra (cloud, channel), the strongest first."""
    _, _, shapes = np.linalg.svd(spectra, full_matrices=False)
    return shapes


def principal_components(liquid_spectra: Array, ice_spectra: Array) -> Array:
    """Return the weights gamma_W and gamma_I of Eq. 2 as (2, channel), from spectra (cloud, channel).

    Here we depart from the paper. The ice's own first component is nearly the liquid's, since both mostly
    measure brightness. So the ice's is taken from what the liquid's two leading shapes leave unexplained.
    """
    liquid_weights = _leading_shapes(liquid_spectra - liquid_spectra.mean(axis=0))[0]
    liquid_shapes = _leading_shapes(liquid_spectra)[:2]
    unexplained_ice = ice_spectra - ice_spectra @ liquid_shapes.T @ liquid_shapes
    ice_weights = _leading_shapes(unexplained_ice)[0]
    # A singular vector's sign is arbitrary. Both components are made positive for the mean ice cloud.
    components = np.array([liquid_weights, ice_weights])
    return components * np.sign(components @ ice_spectra.mean(axis=0))[:, None]


def channel_weights(wavelength: Array, table: xr.Dataset) -> tuple[Array, Array]:
    """Return the weights (Weight, channel), and the offset of Eq. 3 at each of SUNS, from a `solar_table`."""
    weights = np.zeros((Weight.width, len(wavelength)))
    weights[Weight.at_645] = _point_weights(wavelength, VISIBLE_WAVELENGTH)
    weights[Weight.at_1640] = _point_weights(wavelength, _SLOPE_REFERENCE)
    weights[Weight.in_slope] = _channels_within(wavelength, SLOPE_LIMITS, _LEAST_SLOPE_CHANNELS)
    in_components = _channels_within(wavelength, (INFRARED[0], INFRARED[-1]), _LEAST_COMPONENT_CHANNELS)
    if not in_components.any():
        return weights, np.zeros(len(SUNS))

    spline = scipy.interpolate.CubicSpline(INFRARED, table["spectra"].values, axis=2)
    liquid_spectra, ice_spectra = spline(wavelength[in_components])  # each (cloud, channel, sun)
    table_suns = table["spectral_sun"].values
    paper_sun = list(table_suns).index(PAPER_SUN)
    components = principal_components(liquid_spectra[..., paper_sun], ice_spectra[..., paper_sun])
    weights[Weight.liquid_component :, in_components] = components

    # The offset puts the lowest of the liquid clouds at an index of 0.
    liquid_component, ice_component = np.einsum("pw,cws->pcs", components, liquid_spectra)
    lowest_ratio = (ice_component / liquid_component).min(axis=0)
    return weights, np.interp(SUNS, table_suns, lowest_ratio)

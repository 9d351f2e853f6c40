"""Codes, array layouts and thresholds of the solar-phase method."""

from typing import Generic, NamedTuple

from ...arrays import Array, Held
from ...codes import Outcome, PhasedVerdict
from ...fields import Bits, Codes, Fields

VISIBLE_WAVELENGTH = 645.0  # nm, of the anisotropy index and of every albedo that is given as one number
SLOPE_RANGE = 150.0  # nm, from 1550 to 1700: the length that Eq. 1 of Ehrlich et al. 2008 omits
PAPER_SUN = 71.0  # degree: the paper's solar zenith angle, which also serves samples whose own is unknown
# The polynomial of the paper's Fig. 10, from its constant term up: a liquid cloud's reflectance over its
# albedo, as a function of its reflectance.
PAPER_CURVE = (0.15, 1.32, -0.67, 0.01)

# The grid of the liquid curves. The solar zenith angle and the surface's albedo both start from 0.
SUN_STEP = 2.0  # degree
SURFACE_STEP = 0.1
LOG_DEPTH_FIRST = -1.0  # in ln(optical depth)
LOG_DEPTH_STEP = 0.125

WATER_ALBEDO = 0.05  # of open water
DARK_SURFACE = 0.1  # Up to this albedo a surface holds no snow that matters.
# The finer the snow, the more it looks like an ice cloud. So the test of the surface assumes fine grains.
FINEST_GRAINS = 30.0  # um, the effective radius if none is given
GRAIN_MARGIN = 0.67  # the factor on a radius that is given
BARE_MARGIN = 1.3  # Up to this factor on its albedo at 1640 nm, a surface may have no cloud above it.
BLACK_SURFACE = 1e-3  # Up to this albedo at 1640 nm, a surface adds nothing.
LARGEST_SURFACE_SHARE = 0.5  # of the reflectance at 1640 nm
# A scene this bright at 645 nm, or with this slope index, is as likely snow as an ice cloud over water.
SNOW_REFLECTANCE = 0.7
SNOW_SLOPE = 55.0


class Status(Outcome):
    """Why a sample has no indices."""

    NO_MEASUREMENT: int  # None of the three indices can be computed.
    NIGHT: int  # The sun is too low.
    TOO_THIN: int  # The scene is too dark for a cloud that could be classified.
    SURFACE_NOT_HIDDEN: int  # The known surface may have decided the phase.
    COULD_BE_SNOW: int  # The surface is unknown, and the scene looks like snow.


class Quality(Bits):
    """Cautions about a sample."""

    NO_SLOPE_CHANNELS: int  # The slope index is missing.
    NO_PCA_CHANNELS: int  # The principal-component index is missing.
    NO_ANISOTROPY_CHANNELS: int  # The reflectance or the albedo at 645 nm is missing.
    SUN_TOO_HIGH: int  # The phase ignores the anisotropy, which says little under a high sun.
    BRIGHT_SURFACE: int  # The phase ignores the anisotropy, which the surface affects.
    NO_SOLAR_ZENITH_ANGLE: int  # The input does not give it.
    BEYOND_LIQUID_CURVE: int  # No tabulated liquid cloud has this reflectance.
    ICE_UNLESS_OVER_SNOW: int  # The surface is unknown, and snow could explain the sign of ice.


class Phase(Codes):
    """The classes of cloud. They are our own: the paper gives only indices."""

    NONE: int
    LIQUID: int
    MIXED: int
    ICE: int
    UNCERTAIN: int


class SolarResult(PhasedVerdict):
    """A sample's results, named as the products are. All are dimensionless."""

    ice_index_slope: int  # I_S of Eq. 1
    ice_index_slope_uncertainty: int  # from the channels' noise
    ice_index_pca: int  # I_P of Eq. 3
    ice_index_pca_uncertainty: int  # from the channels' noise
    ice_index_anisotropy: int  # I_A of Eq. 4
    ice_index_anisotropy_uncertainty: int  # from the calibration of the reflectance and of the albedo
    apparent_optical_depth: int  # of a liquid cloud that is as bright at 645 nm


class Weight(Fields):
    """The rows of the channels' weights. A row is all zeros if the instrument lacks the channels for it."""

    at_645: int  # for the value at 645 nm
    at_1640: int  # for the value at 1640 nm
    in_slope: int  # 1 for the channels of Eq. 1's regression
    liquid_component: int  # gamma_W of Eq. 2
    ice_component: int  # gamma_I of Eq. 2


class Curve(Fields):
    """What the liquid curves hold for each cloud, at 645 nm."""

    reflectance: int  # at the nadir
    albedo: int


class Ancillary(NamedTuple, Generic[Held]):
    """The archive's variables that describe a scene. Each is (sample,), and NaN where it is absent."""

    solar_zenith_angle: Held  # degree
    surface_albedo: Held  # at 645 nm
    snow_grain_radius: Held  # um, effective


class Channels(NamedTuple):
    """The instrument's channels that any index uses."""

    wavelength: Array  # (channel,) in nm
    weights: Array  # (Weight, channel)
    # (channel,): the snow's albedo is exp(-darkness * sqrt(grain radius in um)). A user's own surface
    # counts as snow of radius 1.
    darkness: Array


class LiquidClouds(NamedTuple):
    """The simulated liquid clouds with which a measurement is compared."""

    curves: Array  # (sun, surface albedo, optical depth, Curve)
    pca_offset: Array  # (sun,), their lowest PC_I / PC_W. It replaces the 0.57 of Eq. 3.


class SolarRules(NamedTuple):
    """The settings as the kernel takes them."""

    uses_polynomial: int  # whether Eq. 4 takes PAPER_CURVE instead of the computed curves
    has_spectrum: int  # whether the user has given the surface's spectrum
    visible_darkness: float  # as `Channels.darkness`, at 645 nm
    surface_albedo: float  # at 645 nm, where the input has none
    brightest_surface: float  # Above this albedo the phase ignores the anisotropy.
    lowest_sun: float  # degrees from the zenith, beyond which it is night
    highest_sun: float  # degrees from the zenith, within which the phase ignores the anisotropy
    least_optical_depth: float  # of a liquid cloud that is as bright at 645 nm
    least_reflectance: float  # at 1640 nm
    slope_mixed: float  # Above this slope index there is ice.
    slope_ice: float  # From this slope index on there is no liquid.
    pca_mixed: float  # Above this principal-component index there is ice.
    anisotropy_ice: float  # Above this anisotropy index the top is icy.
    channel_noise: float  # relative, one standard deviation, independent between channels
    reflectance_uncertainty: float  # relative, one standard deviation, the same in all channels
    albedo_uncertainty: float  # likewise

"""Codes and array layouts of the solar-phase method."""

from typing import Generic, NamedTuple

from ...arrays import Array, Held
from ...codes import Outcome, PhasedVerdict
from ...fields import Bits, Codes, Fields


class Status(Outcome):
    NO_MEASUREMENT: int
    NIGHT: int
    TOO_THIN: int
    SURFACE_NOT_HIDDEN: int
    COULD_BE_SNOW: int


class Quality(Bits):
    NO_SLOPE_CHANNELS: int
    NO_PCA_CHANNELS: int
    NO_ANISOTROPY_CHANNELS: int
    SUN_TOO_HIGH: int
    BRIGHT_SURFACE: int
    NO_SOLAR_ZENITH_ANGLE: int
    BEYOND_LIQUID_CURVE: int
    ICE_UNLESS_OVER_SNOW: int


class Phase(Codes):
    NONE: int
    LIQUID: int
    MIXED: int
    ICE: int
    UNCERTAIN: int


class SolarResult(PhasedVerdict):
    """Named as the products are."""

    ice_index_slope: int
    ice_index_slope_uncertainty: int
    ice_index_pca: int
    ice_index_pca_uncertainty: int
    ice_index_anisotropy: int
    ice_index_anisotropy_uncertainty: int
    apparent_optical_depth: int


class Weight(Fields):
    at_645: int
    at_1640: int
    in_slope: int
    liquid_component: int
    ice_component: int


SLOPE_RANGE = 150.0  # nm: the length that Ehrlich et al. 2008's Eq. 1 omits
PAPER_SUN = 71.0  # degree, also for samples whose own is unknown
PAPER_CURVE = (0.15, 1.32, -0.67, 0.01)  # Fig. 10
SUN_STEP, SURFACE_STEP, LOG_DEPTH_FIRST, LOG_DEPTH_STEP = 2.0, 0.1, -1.0, 0.125  # the liquid curves' grid
VISIBLE = 645.0  # nm
WATER_ALBEDO, DARK_SURFACE = 0.05, 0.1  # up to the second a surface holds no snow that matters
# The finer the snow, the more it looks like an ice cloud. In um if unknown; and as a share of the given.
FINEST_GRAINS, GRAIN_MARGIN = 30.0, 0.67
BARE_MARGIN = 1.3  # on its albedo at 1640 nm, up to which a surface may have no cloud above it
LARGEST_SURFACE_SHARE = 0.5  # of the reflectance at 1640 nm
# A scene this bright at 645 nm, or with this slope index, is as likely snow as an ice cloud over water.
SNOW_REFLECTANCE, SNOW_SLOPE = 0.7, 55.0


class Given(NamedTuple, Generic[Held]):
    """Each (sample,), as in the archive layout; NaN where absent."""

    solar_zenith_angle: Held
    surface_albedo: Held
    snow_grain_radius: Held


class Channels(NamedTuple):
    wavelength: Array  # (channel,) in nm
    weights: Array  # (Weight, channel); a row of zeros where the instrument lacks those channels
    darkness: (
        Array  # (channel,): -ln(albedo) of snow per root of its grains' radius, or of the user's surface
    )


class LiquidClouds(NamedTuple):
    curves: Array  # (sun, surface albedo, optical depth, 2): reflectance and albedo at 645 nm
    pca_offset: Array  # (sun,)


class SolarRules(NamedTuple):
    uses_polynomial: int
    has_spectrum: int  # of the user's surface
    visible_darkness: float
    surface_albedo: float
    brightest_surface: float
    lowest_sun: float
    highest_sun: float
    least_optical_depth: float
    least_reflectance: float
    slope_mixed: float
    slope_ice: float
    pca_mixed: float
    anisotropy_ice: float
    channel_noise: float
    reflectance_uncertainty: float
    albedo_uncertainty: float

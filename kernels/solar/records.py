"""Codes and array layouts of the solar-phase method."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

from ..records import Array


class Status(IntEnum):
    NOT_PROCESSED = 0
    OK = 1
    NO_MEASUREMENT = 2
    NIGHT = 3
    TOO_THIN = 4


class Quality(IntFlag):
    NO_SLOPE_CHANNELS = 1 << 0
    NO_PCA_CHANNELS = 1 << 1
    NO_ANISOTROPY_CHANNELS = 1 << 2
    SUN_TOO_HIGH = 1 << 3
    BRIGHT_SURFACE = 1 << 4
    NO_SOLAR_ZENITH_ANGLE = 1 << 5
    BEYOND_LIQUID_CURVE = 1 << 6


class Phase(IntEnum):
    NONE = 0
    LIQUID = 1
    MIXED = 2
    ICE = 3
    UNCERTAIN = 4


_, OK, NO_MEASUREMENT, NIGHT, TOO_THIN = map(int, Status)
(
    NO_SLOPE_CHANNELS,
    NO_PCA_CHANNELS,
    NO_ANISOTROPY_CHANNELS,
    SUN_TOO_HIGH,
    BRIGHT_SURFACE,
    NO_SOLAR_ZENITH_ANGLE,
    BEYOND_LIQUID_CURVE,
) = map(int, Quality)
_, LIQUID, MIXED, ICE, UNCERTAIN = map(int, Phase)

# The result's columns. Each index is followed by its uncertainty.
STATUS, QUALITY, PHASE, SLOPE, _, PCA, _, ANISOTROPY, _, OPTICAL_DEPTH, COLUMNS = range(11)
# Rows of `Channels.weights`.
AT_645, AT_1640, IN_SLOPE, LIQUID_COMPONENT, ICE_COMPONENT = range(5)
SLOPE_RANGE = 150.0  # nm: the length that Ehrlich et al. 2008's Eq. 1 omits
PAPER_SUN = 71.0  # degree, also for samples whose own is unknown
PAPER_CURVE = (0.15, 1.32, -0.67, 0.01)  # Fig. 10
SUN_STEP, SURFACE_STEP, LOG_DEPTH_FIRST, LOG_DEPTH_STEP = 2.0, 0.1, -1.0, 0.125  # the liquid curves' grid


class Channels(NamedTuple):
    wavelength: Array  # (channel,) in nm
    weights: Array  # (5, channel); a row of zeros where the instrument lacks those channels


class LiquidClouds(NamedTuple):
    curves: Array  # (sun, surface albedo, optical depth, 2): reflectance and albedo at 645 nm
    pca_offset: Array  # (sun,)


class Rules(NamedTuple):
    uses_polynomial: int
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

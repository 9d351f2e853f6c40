"""Codes and array layouts of the multiangle method."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

from ..records import Array


class Status(IntEnum):
    NOT_PROCESSED = 0
    OK = 1
    TOO_FEW_VIEWS = 2
    INHOMOGENEOUS = 3
    TOO_THIN = 4
    OPAQUE = 5
    IMPLAUSIBLE_TEMPERATURE = 6


class Quality(IntFlag):
    FIXED_BACKGROUND = 1 << 0
    MISSING_VIEWS = 1 << 1
    HOMOGENEITY_UNTESTED = 1 << 2


_, OK, TOO_FEW_VIEWS, INHOMOGENEOUS, TOO_THIN, OPAQUE, IMPLAUSIBLE_TEMPERATURE = map(int, Status)
FIXED_BACKGROUND, MISSING_VIEWS, HOMOGENEITY_UNTESTED = map(int, Quality)

TWO_STEP, THREE_PARAMETER, JOINT = range(3)
# Second axis of `scan` (sample, 4, window, view): the radiance at the cloud's base and that behind the
# cloud, the weight (0 for a missing view) and the secant of the zenith angle.
RADIANCE, BACKGROUND, WEIGHT, SECANT = range(4)
# The fit's first columns. Then, each over the windows: optical depth, its uncertainty, and Eq. 8's measure.
(
    STATUS,
    QUALITY,
    TEMPERATURE,
    TEMPERATURE_UNCERTAINTY,
    BACKGROUND_TEMPERATURE,
    STRAIGHT_LINE,
    TEMPERATURE_MEASURE,
    FIRST_DEPTH,
) = range(8)
THINNEST, THICKEST, DEPTH_STEPS = 0.02, 12.0, 12  # the scan for the optical depth's global minimum
LARGEST_ZENITH_ANGLE = 85.0  # degree
LEAST_SECANT_SPREAD = 0.01  # views closer than this are one


class Rules(NamedTuple):
    fit: int
    reference_window: int
    background_temperature: float
    cloud_warming: float  # K from the base to the top
    radiance_uncertainty: float
    straight_line_limit: float
    coldest: float
    warmest: float
    largest_temperature_uncertainty: float


class Scans(NamedTuple):
    wavenumber: Array  # (window,)
    radiance: Array  # (sample, view, window)
    noise: Array
    zenith_angle: Array  # (sample, view)


class FluxCloud(NamedTuple):
    """The cloud behind the conversion factors."""

    log_radius: float
    absorption: float  # per unit optical depth, in the window that gives the optical depth
    window: int
    optical_depth: float  # NaN for the retrieved one

"""Codes and array layouts of the multiangle method."""

from typing import Generic, NamedTuple

from ..arrays import Held
from ..codes import Outcome, Verdict
from ..fields import Bits, Codes, Fields


class Status(Outcome):
    TOO_FEW_VIEWS: int
    INHOMOGENEOUS: int
    TOO_THIN: int
    OPAQUE: int
    IMPLAUSIBLE_TEMPERATURE: int


class Quality(Bits):
    FIXED_BACKGROUND: int
    MISSING_VIEWS: int
    HOMOGENEITY_UNTESTED: int


class FitKind(Codes):
    TWO_STEP: int
    THREE_PARAMETER: int
    JOINT: int


class Sighting(Fields):
    """One window in one view."""

    radiance: int  # at the cloud's base
    background: int  # the radiance behind the cloud
    weight: int  # 0 for a missing view
    secant: int  # of the zenith angle


class Result(Verdict):
    """Named as the products are. Each of PerWindow follows, over all the windows."""

    cloud_temperature: int
    cloud_temperature_uncertainty: int
    background_temperature: int
    straight_line_misfit: int
    temperature_inhomogeneity: int  # Eq. 7


class PerWindow(Fields):
    effective_optical_depth: int
    effective_optical_depth_uncertainty: int
    optical_depth_inhomogeneity: int  # Eq. 8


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


class Scans(NamedTuple, Generic[Held]):
    wavenumber: Held  # (window,)
    radiance: Held  # (sample, view, window)
    noise: Held
    zenith_angle: Held  # (sample, view)


class FluxCloud(NamedTuple):
    """The cloud behind the conversion factors."""

    log_radius: float
    absorption: float  # per unit optical depth, in the window that gives the optical depth
    window: int
    optical_depth: float  # NaN for the retrieved one

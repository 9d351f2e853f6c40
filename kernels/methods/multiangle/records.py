"""Codes and array layouts of the multiangle method."""

from typing import Annotated, Generic, NamedTuple

from ...arrays import Held
from ...codes import Outcome, Verdict
from ...fields import Bits, Codes, Fields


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


# What scattering does is a polynomial of so many terms in depth / (depth + HALFWAY_DEPTH).
TERMS, HALFWAY_DEPTH = 6, 2.0
COSINE_STEP = 0.025  # of their table, from the zenith

# One sigma: of a window's ln(depth) beside its noise; and of a signature's strength, which is half the step
# from one kind of particles to the next.
SIGNATURE_FLOOR, SIGNATURE_DOUBT = 0.02, 0.2
TYPICAL_KIND = 3  # in the table; its reflectance tells what the ground's error does
LEAST_SHARE = 0.02  # taken from each kind's, so that unlikely ones cost no time


class Scattering(Fields):
    """A layer along one view. Its `depth` is -ln(transmittance) at the zenith, for an evenly bright sky."""

    lengthening: Annotated[int, TERMS]  # -ln(transmittance) / (depth secant), less 1
    reflectance: Annotated[int, TERMS]
    brightening: Annotated[
        int, TERMS
    ]  # the transmittance's gain from a sky that is brighter toward the horizon


class Sighting(Fields):
    """One window in one view."""

    radiance: int  # at the cloud's base
    background: int  # the radiance behind the cloud
    weight: int  # 0 for a missing view
    secant: int  # of the zenith angle
    gas_below: int  # its emissivity; -1 without a profile
    ground: int  # its radiance; -1 if unknown, and then the cloud's own stands in
    scattering: Annotated[int, Scattering.width]


class MultiangleResult(Verdict):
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
GROUND_DOUBTS = 2.0, 8.0  # K: of a surface temperature that is given, and of the cloud's in its place
LEAST_SECANT_SPREAD = 0.01  # views closer than this are one


class MultiangleRules(NamedTuple):
    fit: int
    reference_window: int
    background_temperature: float
    cloud_warming: float  # K from the base to the top
    radiance_uncertainty: float
    straight_line_limit: float
    coldest: float
    warmest: float
    largest_temperature_uncertainty: float
    scattering: int
    background_uncertainty: float
    gas_uncertainty: float
    cloud_warming_uncertainty: float


class Scans(NamedTuple, Generic[Held]):
    wavenumber: Held  # (window,)
    radiance: Held  # (sample, view, window)
    noise: Held
    zenith_angle: Held  # (sample, view)
    surface_temperature: Held  # (sample,)
    surface_air_temperature: Held  # which stands in for it, if the sample has a profile


class FluxCloud(NamedTuple):
    """The cloud behind the conversion factors."""

    log_radius: float
    absorption: float  # per unit optical depth, in the window that gives the optical depth
    window: int
    wavenumber: float  # its
    optical_depth: float  # NaN for the retrieved one
    sees_air: int  # whether a band of the flux is opaque


class Wide(NamedTuple, Generic[Held]):
    """The bands of the flux."""

    wavenumber: Held  # (band,)
    width: Held  # (band,) in cm-1
    radiance: Held  # (sample, view, band)
    noise: Held


# A conversion factor's error: as a share of its excess over pi, and of what the model misses of the radiance.
FACTOR_DOUBT, MISMATCH_DOUBT = 0.05, 0.5

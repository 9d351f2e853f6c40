"""Codes, array layouts and constants of the multiangle method. Radiances are in mW m-2 sr-1 cm."""

from typing import Annotated, Generic, NamedTuple

from ...arrays import Held
from ...codes import Outcome, Verdict
from ...fields import Bits, Codes, Fields


class Status(Outcome):
    """Why a scan has no temperature and optical depth."""

    TOO_FEW_VIEWS: int  # There are fewer distinct angles than unknowns.
    INHOMOGENEOUS: int  # The views fail the straight-line criterion.
    TOO_THIN: int  # The views do not tell the temperature.
    OPAQUE: int  # The views do not tell the optical depth.
    IMPLAUSIBLE_TEMPERATURE: int


class Quality(Bits):
    """Cautions about a scan."""

    FIXED_BACKGROUND: int  # No profile gave the radiance behind the cloud.
    MISSING_VIEWS: int
    HOMOGENEITY_UNTESTED: int  # There are no more views than unknowns, so any scan fits.


class FitKind(Codes):
    """What is fitted."""

    TWO_STEP: int  # the temperature in the reference window, and then each window's optical depth
    THREE_PARAMETER: int  # the same, with the background's temperature free in the first step
    JOINT: int  # one temperature and all optical depths together


LARGEST_ZENITH_ANGLE = 85.0  # degree; a view beyond it counts as missing
LEAST_SECANT_SPREAD = 0.01  # Views whose secants are closer than this count as one angle.

# The grid of optical depths on which the fit looks for the global minimum. It is even in ln(optical depth).
THINNEST = 0.02
THICKEST = 12.0
DEPTH_STEPS = 12

# Each effect of scattering is a polynomial in depth / (depth + HALFWAY_DEPTH), which runs from 0 to 1.
POLYNOMIAL_TERMS = 6
HALFWAY_DEPTH = 2.0
COSINE_STEP = 0.025  # between the views in the table of those polynomials, which starts at the zenith

# A kind of particles has a signature: the way in which ln(optical depth) varies across the windows.
SIGNATURE_FLOOR = 0.02  # the standard deviation of a window's ln(optical depth), beside its noise
SIGNATURE_UNCERTAINTY = 0.2  # the relative one of a signature's strength: half the step to the next kind
LEAST_SHARE = 0.02  # This is taken from each kind's probability, so that unlikely kinds cost no time.
TYPICAL_KIND = 3  # the kind in the table whose reflectance tells what the ground's error does

# The standard deviation of the ground's temperature in K: if it is given, and if the cloud's stands in.
GIVEN_GROUND_UNCERTAINTY = 2.0
UNKNOWN_GROUND_UNCERTAINTY = 8.0

# The standard deviation of a factor that converts radiance to flux has two parts.
FACTOR_UNCERTAINTY = 0.05  # as a share of the factor's excess over pi
MISMATCH_UNCERTAINTY = 0.5  # as a share of what the model behind the factor misses of the measured radiance


class Scattering(Fields):
    """What scattering does to a layer along one view, as the coefficients of three polynomials.

    The layer's optical depth is -ln(transmittance) at the zenith, under an evenly bright sky.
    """

    # -ln(transmittance) / (optical depth * secant) - 1: how much longer the path is than in Eq. 3.
    lengthening: Annotated[int, POLYNOMIAL_TERMS]
    # The reflectance for isotropic radiance from below.
    reflectance: Annotated[int, POLYNOMIAL_TERMS]
    # What the transmittance gains from a sky that is brighter toward the horizon.
    brightening: Annotated[int, POLYNOMIAL_TERMS]


UNKNOWN = -1.0  # in the two columns of a Sighting that may be so. No true value is as low.


class Sighting(Fields):
    """One window in one view, as the fit takes it."""

    radiance: int  # at the cloud's base
    background: int  # the radiance behind the cloud
    weight: int  # 1 / variance of the radiance; 0 for a missing view
    secant: int  # of the zenith angle, 1 / mu
    gas_below: int  # the emissivity of the gas below the cloud; UNKNOWN without a profile
    ground: int  # the ground's radiance; if it is UNKNOWN, the cloud's own Planck function stands in
    scattering: Annotated[int, Scattering.width]  # all 0 for a cloud that only absorbs


class MultiangleResult(Verdict):
    """The first columns of a scan's results, named as the products are. Those of `PerWindow` follow."""

    cloud_temperature: int  # K
    cloud_temperature_uncertainty: int  # K
    background_temperature: int  # K; NaN unless it is fitted
    straight_line_misfit: int  # the reference window's rms residual, in standard deviations
    temperature_inhomogeneity: int  # K, Eq. 7


class PerWindow(Fields):
    """The further results, none with a unit. Each takes as many columns as there are windows."""

    effective_optical_depth: int
    effective_optical_depth_uncertainty: int
    optical_depth_inhomogeneity: int  # Eq. 8


class FluxResult(Fields):
    """The first columns of a scan's fluxes, in W m-2. Each view's own flux, by Eq. 10, follows."""

    downwelling_flux: int  # Eq. 11
    downwelling_flux_uncertainty: int


class MultiangleRules(NamedTuple):
    """The settings, as the kernels take them. Each uncertainty is one standard deviation."""

    fit: int  # a FitKind
    reference_window: int  # the place of the window that gives the temperature
    background_temperature: float  # K, of the sky behind the cloud if there is no profile
    cloud_warming: float  # K from the base to the top
    radiance_uncertainty: float  # of each view, beside its noise
    straight_line_limit: float  # the largest `straight_line_misfit` of a homogeneous cloud
    coldest: float  # K, the lowest plausible cloud temperature
    warmest: float  # K, the highest
    largest_temperature_uncertainty: float  # K; beyond it the cloud is too thin
    scattering: int  # whether the model scatters
    background_uncertainty: float  # relative, of the radiance at `background_temperature`
    gas_uncertainty: float  # relative, of the emission that a profile gives
    cloud_warming_uncertainty: float  # K


class Scans(NamedTuple, Generic[Held]):
    """The measurements in the clean windows. NaN stands for what is missing."""

    wavenumber: Held  # (window,) in cm-1
    radiance: Held  # (sample, view, window)
    noise: Held  # (sample, view, window), the radiance's standard deviation
    zenith_angle: Held  # (sample, view) in degrees
    surface_temperature: Held  # (sample,) in K
    surface_air_temperature: Held  # (sample,) in K. It stands in for that, if the sample has a profile.


class FluxBands(NamedTuple, Generic[Held]):
    """The measurements in the wide bands over which the flux is summed."""

    wavenumber: Held  # (band,) in cm-1, the middles
    width: Held  # (band,) in cm-1
    radiance: Held  # (sample, view, band)
    noise: Held  # (sample, view, band), the radiance's standard deviation


class FluxCloud(NamedTuple):
    """The cloud of droplets for which the conversion factors of Eq. 9 are computed."""

    log_radius: float  # ln(effective radius / um)
    absorption: float  # in the window below, per unit optical depth in the geometric limit
    window: int  # the place of the window that gives the optical depth
    wavenumber: float  # cm-1, of that window
    optical_depth: float  # in the geometric limit; NaN to take each scan's own
    sees_air: int  # whether the air is opaque in a band of the flux, which then shows its temperature

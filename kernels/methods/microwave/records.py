"""Codes and array layouts of the microwave-lwp method."""

from typing import Generic, NamedTuple

from ...arrays import Held
from ...codes import Outcome, Verdict
from ...fields import Bits, Codes, Fields


class Status(Outcome):
    NO_MEASUREMENT: int
    NO_ATMOSPHERE: int
    NO_EMISSIVITY: int
    OPEN_WATER: int
    NO_CONTRAST: int
    SATURATED: int
    UNEXPLAINED_SURFACE: int


class Quality(Bits):
    BELOW_DETECTION_LIMIT: int
    ASSUMED_CLOUD_HEIGHTS: int
    SURFACE_AT_AIR_TEMPERATURE: int
    UNCERTAINTY_EXCEEDS_PATH: int
    SURFACE_FITTED: int


class PolarizationClass(Codes):
    NONE: int
    LOW_PATH: int
    MODERATE_PATH: int
    HIGH_PATH: int


class MicrowaveResult(Verdict):
    """Named as the products are. Each of PerChannel follows, over all the channels."""

    polarization_class: int
    liquid_water_path: int
    liquid_water_path_uncertainty: int
    unconstrained_liquid_water_path: int
    unconstrained_liquid_water_path_uncertainty: int
    normalized_polarization_difference: int
    cloud_temperature: int


class PerChannel(Fields):
    clear_sky_brightness_temperature: int
    apparent_emissivity: int
    surface_emissivity: int


class Joint(Fields):
    """Of the fit to all channels. Each channel's emissivity follows."""

    path: int
    variance: int
    free_path: int  # without the prior
    free_variance: int
    surprise: int  # its chi-square, as a normal deviate
    clear_evidence: int  # twice the ln(odds) of no cloud against that one, over any surface as polarised


LEAST_NOISE = 0.1  # K, which keeps the channels' covariance regular
ANY_SURFACE = 0.3  # one sigma of an emissivity that nothing is known of
LARGEST_SURPRISE = 3.09  # which one sound sample in a thousand exceeds
LEAD_EVIDENCE = 4.0  # which at most one true cloud in forty exceeds
CLASS_LIMITS = (200.0, 100.0)  # K, Haggerty et al. 2002, section 5.2
LEAST_SENSITIVITY = 0.002  # K per g m-2
WARMTH_HEIGHT = 4000.0  # m over which the surface air's departure from the climatology fades


class Given(NamedTuple, Generic[Held]):
    """Each (sample,), as in the archive layout; NaN where absent."""

    incidence_angle: Held
    sensor_height: Held
    surface_temperature: Held
    surface_air_temperature: Held
    precipitable_water: Held
    cloud_base_height: Held
    cloud_top_height: Held


class Ground(NamedTuple, Generic[Held]):
    """What is known of the surface beforehand."""

    emissivity: Held  # (sample, channel)
    uncertainty: Held
    root: Held  # (sample, channel, channel): the Cholesky factor of their covariance
    is_learnt: Held  # (sample,): 1 if that comes from clear scenes, and 0 if its correlations are assumed
    departure: Held  # (sample, channel): standard normal numbers, 0 but in a Monte Carlo draw


class MicrowaveRules(NamedTuple):
    """Channels are indices, or -1."""

    channel: int
    horizontal: int  # the pair for the polarisation difference
    vertical: int
    screen_horizontal: int  # the pair that tells open water
    screen_vertical: int
    uses_quadratic: int
    least_emissivity: float
    largest_polarization_ratio: float
    detection_limit: float
    brightness_noise: float
    surface_temperature_uncertainty: float
    vapour_uncertainty: float
    cloud_temperature_uncertainty: float
    permittivity_uncertainty: float
    usual_path: float
    screen_surface: int

"""Codes, array layouts and thresholds of the microwave-lwp method."""

from typing import Generic, NamedTuple

from ...arrays import Held
from ...codes import Outcome, Verdict
from ...fields import Bits, Codes, Fields

NO_CHANNEL = -1  # in place of the index of a channel that the instrument lacks

PATH_STEP = 10.0  # g m-2, of the finite differences in the liquid water path
VAPOUR_STEP = 0.05  # relative, of the finite difference in the absorption by water vapour
CLOUD_TEMPERATURE_STEP = 2.0  # K, for the finite difference in the cloud's temperature
LARGEST_SEARCHED_PATH = 3000.0  # g m-2 of either sign, beyond which a search gives up

LEAST_NOISE = 0.1  # K, which keeps the channels' covariance regular
LEAST_SENSITIVITY = 0.002  # K per g m-2. A radiance that changes less says nothing of the path.
UNKNOWN_EMISSIVITY_SPREAD = 0.3  # one standard deviation of an emissivity of which nothing is known
LARGEST_MISFIT_DEVIATE = 3.09  # One sound sample in a thousand exceeds this normal deviate.
LEAD_EVIDENCE = 4.0  # At most one true cloud in forty has more `clear_evidence` than this.
SIGNIFICANT_PATH = 3.0  # standard deviations from zero. Only a larger path can be a lead's artefact.
# The class limits of the normalised polarisation difference, in K (Haggerty et al. 2002, section 5.2).
LOW_PATH_ABOVE = 200.0
HIGH_PATH_BELOW = 100.0
WARMING_SCALE_HEIGHT = 4000.0  # m, over which the surface air's departure from the climatology fades by 1 / e


class Status(Outcome):
    """Why a sample has no liquid water path."""

    NO_MEASUREMENT: int  # The path's channel is missing.
    NO_ATMOSPHERE: int  # The temperature, the water vapour or the incidence angle is unknown.
    NO_EMISSIVITY: int  # The surface's emissivity is unknown in the path's channel.
    OPEN_WATER: int  # The surface is too dark or too polarised for ice.
    NO_CONTRAST: int  # A cloud would look as bright as this surface.
    SATURATED: int  # No path explains the measurement, or the radiance has stopped changing with it.
    UNEXPLAINED_SURFACE: int  # The channels together show that the surface is not the assumed one.


class Quality(Bits):
    """Cautions about a sample."""

    BELOW_DETECTION_LIMIT: int  # The path is less than the setting `detection_limit`.
    ASSUMED_CLOUD_HEIGHTS: int  # The cloud's base or top comes from the settings.
    SURFACE_AT_AIR_TEMPERATURE: int  # The lowest air stands in for a missing surface temperature.
    UNCERTAINTY_EXCEEDS_PATH: int  # The path is less than one standard deviation above zero.
    SURFACE_FITTED: int  # The path comes from the joint fit to all channels.


class PolarizationClass(Codes):
    """What the normalised polarisation difference says of the path (Haggerty et al. 2002, section 5.2)."""

    NONE: int
    LOW_PATH: int
    MODERATE_PATH: int
    HIGH_PATH: int


class MicrowaveResult(Verdict):
    """A sample's results, named as the products are. Each of PerChannel follows, over all the channels."""

    polarization_class: int  # a PolarizationClass
    liquid_water_path: int  # g m-2
    liquid_water_path_uncertainty: int  # g m-2
    unconstrained_liquid_water_path: int  # g m-2, without any prior or bound
    unconstrained_liquid_water_path_uncertainty: int  # g m-2
    normalized_polarization_difference: int  # K
    cloud_temperature: int  # K, of the air in the middle of the cloud


class PerChannel(Fields):
    """The results that have a value for each channel."""

    clear_sky_brightness_temperature: int  # K, as modelled without a cloud
    apparent_emissivity: int  # the emissivity that would explain the measurement without a cloud
    surface_emissivity: int  # as fitted, or else as assumed


class JointFit(Fields):
    """The results of the fit to all channels. Each channel's fitted emissivity follows."""

    path: int  # g m-2
    variance: int  # g2 m-4
    unconstrained_path: int  # g m-2, without the prior and the bound at zero
    unconstrained_variance: int  # g2 m-4
    misfit_deviate: int  # the fit's chi-square, as a standard normal deviate
    # Twice the ln(odds) of no cloud against the retrieved one, over any surface that is as polarised.
    clear_evidence: int


class Ancillary(NamedTuple, Generic[Held]):
    """The archive's variables that describe a view. Each is (sample,), and NaN where it is absent."""

    incidence_angle: Held  # degree
    sensor_height: Held  # m
    surface_temperature: Held  # K
    surface_air_temperature: Held  # K
    precipitable_water: Held  # kg m-2
    cloud_base_height: Held  # m
    cloud_top_height: Held  # m


class SurfacePrior(NamedTuple, Generic[Held]):
    """What is known of the surface's emissivity beforehand."""

    emissivity: Held  # (sample, channel), the mean
    uncertainty: Held  # (sample, channel), one standard deviation
    covariance_root: Held  # (sample, channel, channel), the lower Cholesky factor of the covariance
    is_learnt: Held  # (sample,): 1 if that comes from clear scenes, and 0 if its correlations are assumed
    departure: Held  # (sample, channel): standard normal numbers in a Monte Carlo draw, and otherwise 0


class MicrowaveRules(NamedTuple):
    """The settings as the kernels take them. A channel is an index, or NO_CHANNEL."""

    path_channel: int  # the channel from which alone the path comes, unless the surface is fitted
    horizontal_channel: int  # This and the next are the pair for the polarisation difference.
    vertical_channel: int
    water_horizontal_channel: int  # This and the next are the pair that tells open water.
    water_vertical_channel: int
    uses_quadratic: int  # whether to take the paper's quadratic instead of inverting the model
    least_emissivity: float  # A smaller apparent emissivity is open water.
    largest_polarization_ratio: float  # A larger (V - H) / (V + H) is open water.
    detection_limit: float  # g m-2
    brightness_noise: float  # K, one standard deviation like the next three
    surface_temperature_uncertainty: float  # K
    vapour_uncertainty: float  # relative
    cloud_temperature_uncertainty: float  # K
    permittivity_uncertainty: float  # a factor on the uncertainty of the liquid's absorption
    usual_path: float  # g m-2, the mean of the joint fit's exponential prior; 0 for no prior
    screen_surface: int  # whether to give the status UNEXPLAINED_SURFACE

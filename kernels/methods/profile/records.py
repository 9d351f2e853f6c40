"""Codes and array layouts of the profile method."""

from typing import Annotated, Generic, NamedTuple

from ...arrays import Array, Held
from ...codes import Outcome, Verdict
from ...fields import Bits, Codes, Fields
from ...physics.cloud.records import RADII
from ...physics.infrared.records import Form, State


class Status(Outcome):
    MISSING_INPUT: int
    NOT_CONVERGED: int
    VIEW_TOO_LOW: int
    POOR_FIT: int
    RAIN: int


class Quality(Bits):
    NO_SOUNDING: int  # the first guess is a climatology
    NO_SPECTRUM: int
    NO_RADIOMETER: int
    OPAQUE_TO_INFRARED: int
    NO_CLOUD_BASE: int
    ASSUMED_PRESSURE: int
    NOISE_INFLATED: int
    COARSE_SPECTRUM: int
    INSTRUMENT_AIR: int  # is warm, so that the lowest levels are less certain


class Parameter(State):
    """After the cloud's, each is in standard deviations of its prior. The modes follow.

    The liquid's optical depth is that of its path in droplets of USUAL_RADIUS. A radiometer fixes the path,
    and the solver would have to creep along a curve to find the radius if both set it.
    """

    form: Annotated[int, Form.width]
    pressure: int  # of all levels alike


class Guess(Codes):
    """Where a first guess comes from. The seasons of a prior count on from PRIOR."""

    SOUNDING: int
    STANDARD: int
    PRIOR: int


class Doubt(Fields):
    """Of a sample's first guess."""

    scale: int  # on its modes
    pressure: int  # relative, one sigma
    sounding_top: int  # m


class Humidity(Fields):
    """At a level. Near saturation, ln(vapour) no longer follows the state's own, but the temperature."""

    by_vapour: int
    by_kelvin: int
    unbounded: int  # ln(relative humidity) before it is held below saturation


class Surface(Fields):
    """The last two bands."""

    temperature: int  # K
    humidity: int  # ln(relative humidity)


class Level(Fields):
    """Named as the products are."""

    air_temperature: int
    air_temperature_uncertainty: int
    h2o_mole_fraction: int
    h2o_mole_fraction_uncertainty: int
    air_pressure: int


class Resolution(Fields):
    air_temperature_resolution: int
    h2o_mole_fraction_resolution: int


class ProfileResult(Verdict):
    precipitable_water: int
    precipitable_water_uncertainty: int
    liquid_water_path: int
    liquid_water_path_uncertainty: int
    optical_depth: int
    optical_depth_uncertainty: int
    inversion_strength: int
    inversion_strength_uncertainty: int
    inversion_height: int
    inversion_height_uncertainty: int
    inversion_base_height: int
    air_temperature_degrees_of_freedom: int
    h2o_mole_fraction_degrees_of_freedom: int


USUAL_RADIUS = RADII[0]  # um
MOST_LAYERS, MOST_MODES = 120, 64
SATURATION_ONSET = 0.03  # of ln(relative humidity) below saturation, where the bound begins to act
MODE_BOUND, HIGHEST_BASE = 8.0, 10000.0  # standard deviations, and m
INVERSION_TOP, COARSEST_RESOLUTION = 3000.0, 20000.0  # m
OPAQUE_DEPTH = 8.0  # which an optical depth must stay below by two standard deviations
DEPTH_UNCERTAINTY, VAPOUR_UNCERTAINTY = 0.03, 0.02  # relative: errors of the model that no residual shows
WARM_Q_BRANCH = 1.5  # K above the band beside it, which the lowest metres of open air seldom are
MEASURED_PRESSURE = 0.008  # a relative error below which the pressure is not an assumption


class Modes(NamedTuple):
    """For each Guess. An element is a level's temperature in K, and after those a level's ln(vapour)."""

    shape: Array  # (guess, element, mode), for one standard deviation
    projection: Array  # (guess, element, mode): from a profile's departure to its modes
    remainder: Array  # (guess, element, element): the covariance that the modes leave out
    unsounded: Array  # (element,): the variance of the climatology that continues a sounding


class FirstGuess(NamedTuple, Generic[Held]):
    profiles: Held  # (sample, Profile, level)
    kind: Held  # (sample,): a Guess
    doubt: Held  # (sample, Doubt)


class Air(NamedTuple, Generic[Held]):
    """Of a state."""

    profiles: Held  # (sample, Profile, level)
    humidity: Held  # (sample, Humidity, level)
    cloud: Held  # (sample, parameter before the pressure), with the true optical depth


class Seen(NamedTuple, Generic[Held]):
    """By one instrument."""

    by_cloud: Held  # (sample, 1 + the parameters before the pressure, band), with the model first
    by_level: Held  # (sample, element and then ln(pressure), at least so many bands)


class Errors(NamedTuple):
    """One sigma."""

    of_optics: float  # relative, of the cloud's emission
    of_vapour: float  # relative, of its absorption in a stretch of the spectrum
    of_instrument_air: Array  # (2, band) in radiance: as a rule, and where CO2's Q branch shows warm air
    q_branch: int  # that band, which is not fitted, and one beside it; -1 if it is absent
    beside: int
    surface_temperature: float  # K
    surface_humidity: float  # per cent

"""Codes and array layouts of the profile method, shared by the kernels and their NumPy twins.

The air is a vector of "elements": each level's temperature in K, and after those each level's ln(vapour).
It departs from its first guess by a sum of modes, whose amplitudes are the last parameters of the state.
"""

from typing import Annotated, Generic, NamedTuple

from ...arrays import Array, Held
from ...codes import Outcome, Verdict
from ...fields import Bits, Codes, Fields
from ...physics.cloud.records import RADII
from ...physics.infrared.records import Form, State


class Status(Outcome):
    """Why a sample has no result."""

    MISSING_INPUT: int
    NOT_CONVERGED: int
    VIEW_TOO_LOW: int
    POOR_FIT: int
    RAIN: int  # so much liquid that its drops would scatter microwaves


class Quality(Bits):
    """The cautions on a result."""

    NO_SOUNDING: int  # the first guess is a climatology
    NO_SPECTRUM: int
    NO_RADIOMETER: int
    OPAQUE_TO_INFRARED: int  # so there is no optical depth, and a water path only with a radiometer
    NO_CLOUD_BASE: int  # so it is fitted
    ASSUMED_PRESSURE: int  # neither a barometer nor a sounding gave it
    NOISE_INFLATED: int  # a spike lost its weight, or a misfit widened the errors
    COARSE_SPECTRUM: int
    INSTRUMENT_AIR: int  # the air inside the instrument is warm, so the lowest levels are less certain


class Parameter(State):
    """The state. After the cloud's parameters, each is in standard deviations of its prior. The modes follow.

    The liquid's optical depth is that of its path in droplets of USUAL_RADIUS. A radiometer fixes the path,
    and the solver would have to creep along a curve to find the radius if both set it.
    """

    form: Annotated[int, Form.width]  # the ice's habit, and where in the cloud each phase lies
    pressure: int  # ln(pressure), of all levels alike


class Guess(Codes):
    """Where a first guess comes from. The seasons of a prior count on from PRIOR."""

    SOUNDING: int
    STANDARD: int
    PRIOR: int


class GuessError(Fields):
    """How uncertain a sample's first guess is."""

    scale: int  # the factor on its modes, which is below 1 for a fresh sounding
    pressure: int  # relative, one sigma
    sounding_top: int  # m, above which a climatology continues it


class Humidity(Fields):
    """How a level's vapour follows the elements. Near saturation it follows the temperature instead."""

    d_log_vapour_d_element: int  # in the level's element of vapour: 1 in dry air, and 0 at saturation
    d_log_vapour_d_temperature: int  # K-1
    unbounded: int  # ln(relative humidity) before it is held below saturation


class Surface(Fields):
    """The thermometer and the hygrometer, which are the last two bands of the measurement."""

    temperature: int  # K
    humidity: int  # ln(relative humidity)


class Level(Fields):
    """The results at one level. The columns are named as the products are; uncertainties are one sigma."""

    air_temperature: int  # K
    air_temperature_uncertainty: int
    h2o_mole_fraction: int  # mol mol-1
    h2o_mole_fraction_uncertainty: int
    air_pressure: int  # Pa


class Resolution(Fields):
    """The thickness that holds one degree of freedom. The two profiles come in this order everywhere."""

    air_temperature_resolution: int  # m
    h2o_mole_fraction_resolution: int  # m


class ProfileResult(Verdict):
    """The results for the whole column. They are named as the products are; uncertainties are one sigma."""

    precipitable_water: int  # kg m-2
    precipitable_water_uncertainty: int
    liquid_water_path: int  # g m-2
    liquid_water_path_uncertainty: int
    optical_depth: int  # of liquid and ice together
    optical_depth_uncertainty: int
    inversion_strength: int  # K, the greatest warming with height below INVERSION_TOP
    inversion_strength_uncertainty: int
    inversion_height: int  # m, of that inversion's top
    inversion_height_uncertainty: int
    inversion_base_height: int  # m
    air_temperature_degrees_of_freedom: int  # the trace of that profile's averaging kernel
    h2o_mole_fraction_degrees_of_freedom: int


USUAL_RADIUS = RADII[0]  # um, of the droplets in the prior
# These two size the kernels' scratch.
MOST_LAYERS = 120
MOST_MODES = 64
# A level's temperature in K, and its vapour pressure in Pa, are held within these.
COLDEST_AIR = 150.0
WARMEST_AIR = 340.0
LEAST_VAPOUR_PRESSURE = 1e-9
SATURATION_ONSET = 0.03  # of ln(relative humidity) below saturation, where the bound begins to act
LEAST_HUMIDITY_SPREAD = 1e-3  # of ln(relative humidity), over which that bound's chord is taken
MODE_BOUND = 8.0  # standard deviations that a mode may reach
HIGHEST_BASE = 10000.0  # m, of a cloud whose base is fitted
INVERSION_TOP = 3000.0  # m, up to which an inversion is sought
COARSEST_RESOLUTION = 20000.0  # m, which is given where no thickness holds a degree of freedom
LEAST_SIGNAL = 1e-6  # degrees of freedom that every level counts for, so that their sum grows with height
OPAQUE_DEPTH = 8.0  # an optical depth must stay below this by two standard deviations
# Relative errors of the model that no residual shows, as one sigma.
DEPTH_UNCERTAINTY = 0.03
VAPOUR_UNCERTAINTY = 0.02
WARM_Q_BRANCH = 1.5  # K above the band beside it, which the lowest metres of open air seldom are
MEASURED_PRESSURE = 0.008  # a relative error below which the pressure is not an assumption


class Modes(NamedTuple):
    """The leading modes of the first guess's error, for each Guess."""

    shape: Array  # (guess, element, mode), for one standard deviation
    projection: Array  # (guess, element, mode): from a profile's departure to its modes
    remainder: Array  # (guess, element, element): the covariance that the modes leave out
    unsounded: Array  # (element,): the variance of the climatology that continues a sounding


class FirstGuess(NamedTuple, Generic[Held]):
    """The air from which each sample starts, which is also the mean of its prior."""

    profiles: Held  # (sample, Profile, level)
    kind: Held  # (sample,): a Guess
    error: Held  # (sample, GuessError)


class Air(NamedTuple, Generic[Held]):
    """The air and the cloud that a state stands for."""

    profiles: Held  # (sample, Profile, level)
    humidity: Held  # (sample, Humidity, level)
    cloud: Held  # (sample, parameter before the pressure), with the true optical depth


class Seen(NamedTuple, Generic[Held]):
    """What one instrument sees, with its derivatives in the cloud and in the air."""

    d_signal_d_cloud: Held  # (sample, 1 + the parameters before the pressure, band), with the model first
    d_signal_d_level: Held  # (sample, element and then ln(pressure), at least so many bands)

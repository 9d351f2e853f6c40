"""Codes and array layouts of the microwave-lwp method."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

from ..records import Array


class Status(IntEnum):
    NOT_PROCESSED = 0
    OK = 1
    NO_MEASUREMENT = 2
    NO_ATMOSPHERE = 3
    NO_EMISSIVITY = 4
    OPEN_WATER = 5
    NO_CONTRAST = 6
    SATURATED = 7


class Quality(IntFlag):
    BELOW_DETECTION_LIMIT = 1 << 0
    ASSUMED_CLOUD_HEIGHTS = 1 << 1
    SURFACE_AT_AIR_TEMPERATURE = 1 << 2
    UNCERTAINTY_EXCEEDS_PATH = 1 << 3


class PolarizationClass(IntEnum):
    NONE = 0
    LOW_PATH = 1
    MODERATE_PATH = 2
    HIGH_PATH = 3


_, OK, NO_MEASUREMENT, NO_ATMOSPHERE, NO_EMISSIVITY, OPEN_WATER, NO_CONTRAST, SATURATED = map(int, Status)
BELOW_DETECTION_LIMIT, ASSUMED_CLOUD_HEIGHTS, SURFACE_AT_AIR_TEMPERATURE, UNCERTAINTY_EXCEEDS_PATH = map(
    int, Quality
)
# The result's first columns. Then, each over the channels: the clear sky's brightness temperature, and the
# emissivity that would explain the measurement under a clear sky.
STATUS, QUALITY, CLASS, PATH, PATH_UNCERTAINTY, POLARIZATION_DIFFERENCE, CLOUD_TEMPERATURE, FIRST_CHANNEL = (
    range(8)
)
VAPOUR, DRY = range(2)  # third axis of the absorption
# Columns of `scene`. The heights are in m.
COSINE, SURFACE_TEMPERATURE, SENSOR, BASE, TOP, CAUTIONS, SCENE_FIELDS = range(7)
TURNER_2016, LIEBE_1991 = range(2)
KELVIN_PER_GIGAHERTZ, COSMIC_TEMPERATURE = 0.04799243, 2.728
CLASS_LIMITS = (200.0, 100.0)  # K, Haggerty et al. 2002, section 5.2
LEAST_SENSITIVITY = 0.002  # K per g m-2
WARMTH_HEIGHT = 4000.0  # m over which the surface air's departure from the climatology fades


class Given(NamedTuple):
    """Each (sample,), as in the archive layout; NaN where absent."""

    incidence_angle: Array
    sensor_height: Array
    surface_temperature: Array
    surface_air_temperature: Array
    precipitable_water: Array
    cloud_base_height: Array
    cloud_top_height: Array


class Sky(NamedTuple):
    height: Array  # (level,) in m
    frequency: Array  # (frequency,) in GHz
    of_channel: Array  # (channel,): its index into the frequencies
    temperature: Array  # (sample, level)
    absorption: Array  # (sample, frequency, 2, level) in m-1
    scene: Array  # (sample, SCENE_FIELDS)
    permittivity: int


class Rules(NamedTuple):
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

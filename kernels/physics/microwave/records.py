"""Codes and array layouts of the microwave-lwp method."""

from typing import Generic, NamedTuple

from ...arrays import Held
from ...fields import Fields


class Gas(Fields):
    vapour: int
    dry: int


class Scene(Fields):
    cosine: int
    surface_temperature: int
    sensor: int  # this and the next two are heights in m
    base: int
    top: int
    cautions: int


class Seen(Fields):
    """At the sensor, in one channel."""

    brightness_temperature: int
    from_below: int  # a radiance
    from_above: int
    surface_share: int


TURNER_2016, LIEBE_1991, RAY_1972 = range(3)
LEAST_ABSORPTION_DOUBT = 0.03  # by which the models part even for warm water
KELVIN_PER_GIGAHERTZ, COSMIC_TEMPERATURE = 0.04799243, 2.728
GIGAHERTZ_CENTIMETRE = 29.9792458  # the speed of light
PERMITTIVITY_STEP = 2.0  # K to either side, for the slope of the liquid's absorption
LEAST_CHANNELS = 2  # that tell liquid from vapour
# Of a ground radiometer's liquid water path: the permittivity, and where in a deep cloud the liquid lies.
PATH_UNCERTAINTY = 0.04
LARGEST_PATH = 1000.0  # g m-2, beyond which there is rain, which scatters and wets the radome
DEEPEST_LIQUID = 500.0  # in optical depth


class Zenith(NamedTuple, Generic[Held]):
    """A ground radiometer's measurement. Each (sample, channel) in K."""

    brightness_temperature: Held
    error: Held  # one sigma, independent
    shared_error: Held


class Sky(NamedTuple, Generic[Held]):
    height: Held  # (level,) in m
    frequency: Held  # (frequency,) in GHz
    of_channel: Held  # (channel,): its index into the frequencies
    temperature: Held  # (sample, level)
    absorption: Held  # (sample, frequency, Gas, level) in m-1
    scene: Held  # (sample, Scene)
    permittivity: int

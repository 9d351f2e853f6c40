"""Array layouts, records and constants of the microwave forward models."""

from typing import Generic, NamedTuple

from ...arrays import Held, Real
from ...fields import Codes, Fields

KELVIN_PER_GIGAHERTZ = 0.04799243  # Planck's constant over Boltzmann's, h / k
GIGAHERTZ_CENTIMETRE = 29.9792458  # the speed of light, which turns GHz into cm-1
COSMIC_TEMPERATURE = 2.728  # K, of the cosmic background

# The least relative uncertainty of the liquid's absorption. The models differ so much even for warm water.
LEAST_ABSORPTION_UNCERTAINTY = 0.03
PERMITTIVITY_STEP = 2.0  # K to either side, for the derivative of the liquid's absorption in temperature

# These four concern a radiometer on the ground.
LEAST_CHANNELS = 2  # It takes so many channels to tell liquid from vapour.
# The path's relative uncertainty from the permittivity, and from where in a deep cloud the liquid lies.
PATH_UNCERTAINTY = 0.04
LARGEST_PATH = 1000.0  # g m-2. Beyond it there is rain, which scatters and wets the radome.
DEEPEST_LIQUID = 500.0  # the upper bound on the liquid's optical depth in a fit


class Permittivity(Codes):
    """The published models of the permittivity of liquid water."""

    TURNER_2016: int
    LIEBE_1991: int
    RAY_1972: int


class VapourLine(Fields):
    """The columns of `VAPOUR_LINES`. Values hold at 300 K, and theta is 300 K over the temperature."""

    centre: int  # GHz
    strength: int  # Hz cm2
    energy: int  # of the lower state, in units of k times 300 K
    air_width: int  # GHz per hPa of dry air
    air_exponent: int  # the power of theta in that width
    self_width: int  # GHz per hPa of water vapour
    self_exponent: int  # the power of theta in that width


class OxygenLine(Fields):
    """The columns of `OXYGEN_LINES`. Values hold at 300 K, and theta is 300 K over the temperature."""

    centre: int  # GHz
    strength: int  # Hz cm2
    energy: int  # of the lower state, in units of k times 300 K
    width_per_bar: int  # GHz bar-1, which is MHz hPa-1
    mixing: int  # the line-mixing coefficient in bar-1
    d_mixing_d_theta: int  # bar-1


class Gas(Fields):
    """The two parts of the air's absorption coefficient, in m-1."""

    vapour: int  # water vapour's lines and continuum
    dry: int  # oxygen and nitrogen


class Scene(Fields):
    """The geometry of one view from above, and the temperature of its surface."""

    cosine: int  # of the incidence angle; NaN if the angle or the atmosphere is unknown
    surface_temperature: int  # K
    sensor_height: int  # m
    cloud_base: int  # m
    cloud_top: int  # m
    cautions: int  # the method's quality bits, for whatever had to be assumed


class AtSensor(Fields):
    """The radiation at the sensor's height, in one channel."""

    brightness_temperature: int  # K, of the upwelling radiance
    upwelling: int  # a radiance in K
    downwelling: int  # a radiance in K
    transmittance: int  # along the view, from the surface to the sensor


class SkyTerms(NamedTuple):
    """What the air and the cloud do along one view, at one frequency. Radiances are in K."""

    emission: Real  # of everything between the surface and the sensor, as it reaches the sensor
    transmittance: Real  # from the surface to the sensor
    downwelling_at_surface: Real  # from the direction that the surface mirrors into the view
    downwelling_at_sensor: Real  # from the same direction


class Zenith(NamedTuple, Generic[Held]):
    """The measurement of a radiometer on the ground. Each field is (sample, channel), in K."""

    brightness_temperature: Held
    error: Held  # one standard deviation, independent between channels
    shared_error: Held  # one standard deviation of an error that the channels have in common


class Sky(NamedTuple, Generic[Held]):
    """The atmospheres that views from above look through.

    A band is a distinct frequency. Channels that differ only in polarisation share one, since neither gas nor
    droplets polarise.
    """

    height: Held  # (level,) in m
    frequency: Held  # (band,) in GHz
    band_of_channel: Held  # (channel,), an index into `frequency`
    temperature: Held  # (sample, level) in K
    absorption: Held  # (sample, band, Gas, level) in m-1
    scene: Held  # (sample, Scene)
    permittivity: int  # a Permittivity

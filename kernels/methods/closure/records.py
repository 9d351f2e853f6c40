"""Codes and array layouts of the closure method, shared by the kernels and their NumPy twins."""

from typing import Generic, NamedTuple

from ...arrays import Array, Held
from ...codes import Outcome, Verdict
from ...fields import Bits, Fields


class Status(Outcome):
    MISSING_INPUT: int
    CLOUDY: int
    SKY_UNKNOWN: int
    UNSTEADY: int
    VIEW_TOO_LOW: int
    OFFSET_TOO_LARGE: int
    POOR_FIT: int


class Quality(Bits):
    STANDARD_ATMOSPHERE: int
    STANDARD_OZONE: int
    STEADINESS_UNKNOWN: int
    COARSE_SPECTRUM: int


class Instrument(Fields):
    """The unknowns that follow the profile's adjustments."""

    offset: int  # mW m-2 sr-1 cm
    stretch: int  # ppm


class ClosureResult(Verdict):
    """Named as the products are."""

    radiance_offset: int
    radiance_offset_uncertainty: int
    vapour_scale: int
    vapour_scale_uncertainty: int
    wavenumber_stretch: int
    wavenumber_stretch_uncertainty: int
    chi_square: int


class Sky(NamedTuple, Generic[Held]):
    """What says whether a sky is clear. Each (sample,) unless noted, and NaN where unknown."""

    cloud_base_height: Held
    cloud_layers: Held
    zenith_angle: Held
    sounding_top_height: Held
    radar_reflectivity: Held  # (sample, level), with no levels where absent
    window: Held  # (sample, 1 + earlier): the radiance now, and in the samples before
    window_noise: Held  # (sample, 1)
    seconds: Held  # (sample, earlier): since each of those


class Spectrum(NamedTuple, Generic[Held]):
    """Each (sample, channel)."""

    radiance: Held
    noise: Held
    # The radiance as it is, and were the wavenumbers larger by PROBE_STRETCH. A study's errors spare both.
    unstretched: Held
    stretched: Held


class Design(NamedTuple):
    is_fitted: Array  # (channel,): 1 or 0
    prior_precision: Array  # (unknown, unknown)


class ClosureRules(NamedTuple):
    no_base_is_clear: int  # where the input counts no cloud layers
    cautions: int  # that hold for every sample
    steadiness: float
    largest_offset: float
    largest_chi_square: float
    model_uncertainty: float
    continuum_uncertainty: float


PROBE_STRETCH = 100.0  # ppm
LONGEST_PAUSE = 1200.0  # s: an older sample says nothing of a sky's steadiness
STEADY_SHARE, STEADY_SIGMAS = 0.02, 5.0  # of the window's radiance and of its noise, allowed besides
LINE_UNCERTAINTY = 0.005  # of a channel's modelled radiance
OUTLIER_SIGMAS = 3.0
LARGEST_MOISTENING = 0.7  # in ln(precipitable water): beyond it, two steps are too few
LEAST_CHANNELS = 20
FIRST_SLOPE = 2  # of the model's rows: its value and the slope in a cloud's base come before

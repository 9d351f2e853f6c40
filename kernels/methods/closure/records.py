"""Codes and array layouts of the closure method, shared by the kernels and their NumPy twins.

Every radiance is in mW m-2 sr-1 cm.
"""

from typing import Generic, NamedTuple

from ...arrays import Array, Held
from ...codes import Outcome, Verdict
from ...fields import Bits, Fields


class Status(Outcome):
    """Why a sample has no result."""

    MISSING_INPUT: int  # it has no window, no temperature profile, or too few channels
    CLOUDY: int  # it has a cloud base, a cloud layer or a radar echo
    SKY_UNKNOWN: int  # its number of cloud layers is NaN
    UNSTEADY: int  # its window differs from that of a sample just before
    VIEW_TOO_LOW: int
    OFFSET_TOO_LARGE: int  # as under a cloud that no instrument saw
    POOR_FIT: int


class Quality(Bits):
    """The cautions on a result."""

    STANDARD_ATMOSPHERE: int  # a climatology stands in for a part of the sounding that matters
    STANDARD_OZONE: int  # the same, for ozone
    STEADINESS_UNKNOWN: int  # no earlier sample is recent enough to compare with
    COARSE_SPECTRUM: int  # the instrument's channels lie too far apart to match the gas table's


class Instrument(Fields):
    """The last unknowns of the fit. The adjustments of the profile come before them."""

    offset: int  # the radiance that the instrument adds to every channel
    stretch: int  # ppm by which the true wavenumbers exceed the stated ones


class ClosureResult(Verdict):
    """The result of one sample. The columns are named as the products are; uncertainties are one sigma."""

    radiance_offset: int  # as in Instrument
    radiance_offset_uncertainty: int
    vapour_scale: int  # the precipitable water over the sounding's
    vapour_scale_uncertainty: int
    wavenumber_stretch: int  # ppm, as in Instrument
    wavenumber_stretch_uncertainty: int
    chi_square: int  # per fitted channel


class Sky(NamedTuple, Generic[Held]):
    """What says whether a sky is clear. Each is (sample,) unless noted, and NaN where unknown."""

    cloud_base_height: Held  # m
    cloud_layers: Held  # their number
    zenith_angle: Held  # degree
    sounding_top_height: Held  # m
    radar_reflectivity: Held  # (sample, level) in dBZ, with no levels where there is no radar
    window: Held  # (sample, 1 + earlier): the window's radiance in this sample, and in those before
    window_noise: Held  # (sample, 1): one sigma of that radiance
    seconds: Held  # (sample, earlier): the time since each of the earlier samples


class Spectrum(NamedTuple, Generic[Held]):
    """The measurement. Each is a radiance (sample, channel).

    The last two give the derivative in the stretch. A Monte Carlo study adds its errors to neither.
    """

    radiance: Held
    noise: Held  # one sigma
    unstretched: Held  # the radiance as it was measured
    stretched: Held  # the same, were the wavenumbers larger by PROBE_STRETCH


class Design(NamedTuple):
    """What the fits of all samples share."""

    is_fitted: Array  # (channel,): 1 or 0
    prior_precision: Array  # (unknown, unknown): the inverse of the prior's covariance; its mean is 0


class ClosureRules(NamedTuple):
    """The thresholds and errors that the kernels need. All but the first two are settings."""

    no_base_is_clear: int  # 1 if the input counts no cloud layers, so that no base and no echo must do
    cautions: int  # the Quality bits that hold for every sample
    steadiness: float  # the radiance by which a clear window may change
    largest_offset: float  # a radiance
    largest_chi_square: float  # per channel
    model_uncertainty: float  # a radiance: one sigma, in each channel
    continuum_uncertainty: float  # relative: one sigma of the gases' emission in the cleanest window


PROBE_STRETCH = 100.0  # ppm, the step of the finite difference in the stretch
LONGEST_PAUSE = 1200.0  # s: an older sample says nothing of a sky's steadiness
# Besides the rules' `steadiness`, a clear window may change by these two.
STEADY_SHARE = 0.02  # of its radiance
STEADY_SIGMAS = 5.0  # times its noise
LINE_UNCERTAINTY = 0.005  # relative: one sigma of a channel's modelled radiance
OUTLIER_SIGMAS = 3.0  # no channel counts as further off than so many standard deviations
LARGEST_MOISTENING = 0.7  # in ln(precipitable water): beyond it, two steps are too few
LEAST_CHANNELS = 20  # that a fit needs
# The model's row for the derivative in the first adjustment. Its value, and the derivative in the height of
# a cloud's base, come before.
FIRST_SLOPE = 2
ABOVE_ALL_AIR = 1e6  # m: with a cloud's base there, the cloudy model gives a clear sky

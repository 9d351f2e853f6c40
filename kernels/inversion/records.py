"""Codes, constants and array layouts of the optimal estimation of a cloud.

A cloud is fitted once for each hypothesis of its phase. An array whose first axis is called `fit` has a
row for each hypothesis of the first sample, then for each of the second, and so on.
"""

from typing import Generic, NamedTuple

from ..arrays import Array, Held
from ..codes import InfraredCaution, InfraredOutcome, PhasedVerdict
from ..fields import Fields


class Status(InfraredOutcome):
    """What became of a sample."""

    NOT_CONVERGED: int  # the solver ran out of steps
    VIEW_TOO_LOW: int  # the zenith angle is too large for a plane-parallel model
    POOR_FIT: int  # no cloud of the model explains the spectrum


class Quality(
    InfraredCaution,
    NO_CLOUD_TOP=0,
    STANDARD_ATMOSPHERE=2,
    SEVERAL_CLOUD_LAYERS=3,
    COARSE_SPECTRUM=4,
    RADIUS_AT_LIMIT=6,
    PHASE_FROM_TEMPERATURE=7,
):
    """The cautions that a sample may carry, each a bit."""

    RETRIEVED_CLOUD_BASE: int  # no base was measured
    NOISE_INFLATED: int  # spikes lost their weight, or a misfit widened the errors
    SPLIT_FROM_PRIOR: int  # the split into liquid and ice is more assumed than measured
    PHASE_UNCERTAIN: int  # neither phase has enough evidence
    RADIOMETER_USED: int  # brightness temperatures took part in the fit
    MICROWAVE_ONLY: int  # so that only the liquid water path and the cloud's temperature are given
    OPAQUE_TO_INFRARED: int  # the spectrum does not see through the cloud


class Quantity(Fields):
    """What follows from a state, named as the products are."""

    optical_depth: int  # of liquid and ice together, in the geometric limit
    liquid_optical_depth: int  # the liquid's part of it
    liquid_effective_radius: int  # um
    liquid_water_path: int  # g m-2
    ice_optical_depth: int  # the ice's part of the optical depth
    ice_effective_radius: int  # um
    ice_water_path: int  # g m-2
    effective_diameter: int  # um, the generalised effective diameter of the ice
    water_path: int  # g m-2, of liquid and ice together
    effective_radius: int  # um, of liquid and ice together
    ice_fraction: int  # the ice's share of the optical depth
    cloud_base_height: int  # m above the instrument
    cloud_temperature: int  # K, a mean over optical depth
    precipitable_water: int  # kg m-2


class AdjustedProfile(Fields):
    """The profiles after the fit has adjusted them, named as the products are."""

    air_temperature: int  # K
    air_temperature_uncertainty: int  # K, one sigma
    h2o_mole_fraction: int  # mol mol-1
    h2o_mole_fraction_uncertainty: int  # mol mol-1, one sigma


class Correlation(Fields):
    """Correlations between the errors of two parameters, named as the products are."""

    liquid_ice_correlation: int  # of the two optical depths
    liquid_depth_radius_correlation: int  # of the liquid's optical depth and radius
    ice_depth_radius_correlation: int  # of the ice's optical depth and radius


class Judgement(PhasedVerdict):
    """The verdict on a sample, once its fits have been weighed against each other."""

    ice_probability: int  # that most of the optical depth is ice


class Choice(Fields):
    """Among a batch's fits, the rows that a sample's products come from."""

    lead: int  # the likeliest fit
    widest: int  # the fit with both phases if it was made, and else the likeliest


class Appearance(Fields):
    """What a spectrum shows before any fit."""

    window_emissivity: int  # of the cloud along the view
    measured_bands: int  # how many bands have a radiance
    sees_vapour_lines: int  # 1 if a far-infrared band sees as far as the cloud, and else 0


# The standard deviations by which a parameter of the Form may leave its prior's mean.
FORM_BOUND = 3.5
# A hypothesis counts for at least exp(-this) of the likeliest, so that its radius is always defined.
LEAST_EVIDENCE = 20.0
# cm-1: the bands below this lie among the rotational lines of water vapour, and so tell its amount.
VAPOUR_LINES = 600.0
# Such a band sees the cloud if a black cloud's radiance would exceed the clear sky's by this share of itself.
LEAST_CONTRAST = 0.1
# A sample has not converged if the fits that have not hold more than this share of the probability.
UNCONVERGED_SHARE = 0.1
# Above this emissivity a colder, opaque cloud may look the same, so the temperature is fitted.
THICK_EMISSIVITY = 0.92
# A cloud may be opaque unless its optical depth is below this by two standard deviations.
SATURATED_DEPTH = 9.0
# The split of the phases is the prior's if the averaging kernel for liquid less ice optical depth is smaller.
SPLIT_THRESHOLD = 0.5
# cm-1: the window in which a cloud's emissivity is judged before the fit.
WINDOW_START = 800.0
WINDOW_END = 1000.0
# The weight of the bands beyond that window. They count only if the spectrum has none within it.
WEIGHT_BEYOND_WINDOW = 1e-4
# An emissivity is held between these two before it is turned into an optical depth.
LEAST_EMISSIVITY = 0.005
LARGEST_EMISSIVITY = 0.98
# A cloud whose base was not measured needs at least this emissivity, or else the sky counts as clear.
LEAST_EMISSIVITY_WITHOUT_BASE = 0.05
# At this emissivity or below, a sky is so much darker than the model's clear one that the fit is poor.
IMPLAUSIBLE_EMISSIVITY = -0.25
# A first guess takes the prior's cloud to have at least this absorption optical depth.
LEAST_ABSORPTION = 0.1


class Ancillary(NamedTuple, Generic[Held]):
    """What the archive says of each sample beside its spectrum. Each is (sample,), and NaN where unknown."""

    cloud_base_height: Held  # m above the instrument
    cloud_top_height: Held  # m above the instrument
    surface_temperature: Held  # K
    zenith_angle: Held  # degree
    cloud_layers: Held  # their number
    sounding_top_height: Held  # m above the instrument


class EstimationRules(NamedTuple):
    """A method's choices of what to fit, and of how to judge the fits. Flags are 0 or 1."""

    retrieves_base: int  # whether a cloud without a measured base is fitted, with its base as a parameter
    names_phase: int  # whether to name the phase and give the likeliest fit's values, or the mean of all fits
    held_temperature: int  # so many of the first adjustments are held, unless the cloud is thick
    held_vapour: int  # so many of the last adjustments are held, unless a far-infrared band sees the cloud
    least_prior: float  # the prior probability up to which the hypothesis of ice alone is not fitted
    least_bands: int  # a spectrum with fewer measured bands counts as missing
    clear_emissivity: float  # below this the sky is clear
    opaque_emissivity: float  # above this the cloud is opaque
    prior_bound: float  # the standard deviations that an adjustment may reach
    largest_chi_square: float  # per band; beyond it the fit is poor
    phase_evidence: float  # twice the ln(odds) that a phase needs to be named


class Spectrum(NamedTuple, Generic[Held]):
    """Measured spectra, averaged over a method's bands."""

    wavenumber: Held  # (band,) in cm-1
    radiance: Held  # (sample, band) in mW m-2 sr-1 cm; NaN where it was not measured
    noise: Held  # (sample, band) in mW m-2 sr-1 cm, one sigma


class BandErrors(NamedTuple):
    """The errors that are independent from band to band, each as one sigma."""

    counts_noise: int  # 1 adds the instrument's noise; 0 weighs the bands by the model's uncertainty alone
    radiance_uncertainty: float  # of the model, in mW m-2 sr-1 cm
    brightness_uncertainty: float  # of the model, in K of brightness temperature
    optics_noise: Array  # (band,): of the cloud's emission, as a share of it


class KnownCloud(NamedTuple, Generic[Held]):
    """What is known of each sample's cloud before any spectrum is seen."""

    geometry: Held  # (sample, View); numba lets no field be called `view`
    codes: Held  # (sample, Verdict), as `describe_view` gives them
    chances: Held  # (sample, Hypothesis, Chance)


class Prior(NamedTuple):
    """The prior's mean and the bounds, each (parameter,). A parameter with equal bounds is held."""

    mean: Array
    lower: Array
    upper: Array


class CloudPrior(NamedTuple):
    """The prior that all the samples of a run start from."""

    parameters: Prior  # the optical depths' means are 1, and the Form's bounds are about a mean of 0
    hypotheses: Array  # (hypothesis,): each sample gets a fit for each of them
    adjustment_spread: Array  # (season, adjustment): one sigma, in K or in ln(water vapour)


class Assumed(NamedTuple, Generic[Held]):
    """Each sample's part in the prior. The last two are 0 except in a Monte Carlo draw."""

    season: Held  # (sample,): an index into the seasons of a CloudPrior
    habit: Held  # (sample, 2): the prior's mean of Form.habit, in standard deviations
    lift: Held  # (sample, 2): the prior's mean of Form.lift, in standard deviations


class Fits(NamedTuple, Generic[Held]):
    """A batch's fits after the solver."""

    state: Held  # (fit, parameter)
    covariance: Held  # (fit, parameter, parameter): the posterior's
    averaging: Held  # (fit, parameter, parameter): the averaging kernel
    diagnostics: Held  # (fit, Diagnostic)
    progress: Held  # (fit,): a Progress
    lower: Held  # (fit, parameter): the lower bounds
    upper: Held  # (fit, parameter): the upper bounds

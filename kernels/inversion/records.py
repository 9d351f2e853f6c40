"""Codes and array layouts of the optimal estimation of a cloud."""

from typing import Generic, NamedTuple

from ..arrays import Array, Held
from ..codes import InfraredCaution, InfraredOutcome, PhasedVerdict
from ..fields import Fields


class Status(InfraredOutcome):
    NOT_CONVERGED: int
    VIEW_TOO_LOW: int
    POOR_FIT: int


class Quality(
    InfraredCaution,
    NO_CLOUD_TOP=0,
    STANDARD_ATMOSPHERE=2,
    SEVERAL_CLOUD_LAYERS=3,
    COARSE_SPECTRUM=4,
    RADIUS_AT_LIMIT=6,
    PHASE_FROM_TEMPERATURE=7,
):
    RETRIEVED_CLOUD_BASE: int
    NOISE_INFLATED: int
    SPLIT_FROM_PRIOR: int
    PHASE_UNCERTAIN: int
    RADIOMETER_USED: int
    MICROWAVE_ONLY: int  # so that only the liquid water path and the cloud's temperature are given
    OPAQUE_TO_INFRARED: int


class Quantity(Fields):
    """What follows from a state. These and the next two are named as the products are."""

    optical_depth: int
    liquid_optical_depth: int
    liquid_effective_radius: int
    liquid_water_path: int
    ice_optical_depth: int
    ice_effective_radius: int
    ice_water_path: int
    effective_diameter: int
    water_path: int
    effective_radius: int
    ice_fraction: int
    cloud_base_height: int
    cloud_temperature: int
    precipitable_water: int


class AdjustedProfile(Fields):
    air_temperature: int
    air_temperature_uncertainty: int
    h2o_mole_fraction: int
    h2o_mole_fraction_uncertainty: int


class Correlation(Fields):
    liquid_ice_correlation: int
    liquid_depth_radius_correlation: int
    ice_depth_radius_correlation: int


class Judgement(PhasedVerdict):
    ice_probability: int


class Choice(Fields):
    """Among a batch's fits, the rows that a sample's products come from."""

    lead: int  # the likeliest
    widest: int  # that with both phases, if it was made


FORM_BOUND = 3.5  # standard deviations
# A hypothesis counts for at least exp(-this) of the likeliest, so that its radius is always defined.
LEAST_EVIDENCE = 20.0
VAPOUR_LINES, LEAST_CONTRAST = 600.0, 0.1  # cm-1 below which they are; and of a black cloud there
UNCONVERGED_SHARE = 0.1  # of the probability, beyond which a sample has not converged
# Above this emissivity a colder, opaque cloud may look the same, so the temperature is fitted. And a cloud
# may be opaque unless its optical depth is below the second by two standard deviations.
THICK_EMISSIVITY, SATURATED_DEPTH = 0.92, 9.0
SPLIT_THRESHOLD = 0.5  # of the averaging kernel for liquid less ice optical depth


class Given(NamedTuple, Generic[Held]):
    """Each (sample,), in the archive's units, NaN where unknown."""

    cloud_base_height: Held
    cloud_top_height: Held
    surface_temperature: Held
    zenith_angle: Held
    cloud_layers: Held
    sounding_top_height: Held


class EstimationRules(NamedTuple):
    retrieves_base: int
    names_phase: int  # and gives the likeliest fit's values, or else the mean over all the fits
    held_temperature: int  # so many of the first adjustments, unless the cloud is thick
    held_vapour: int  # so many of the last adjustments, unless a far-infrared band sees the cloud
    least_prior: float  # below which a hypothesis is not fitted
    least_bands: int
    clear_emissivity: float
    opaque_emissivity: float
    measurement_noise: int  # 0 weighs the bands by the model's uncertainty alone
    radiance_uncertainty: float  # of the model, in mW m-2 sr-1 cm
    kelvin_uncertainty: float  # of the model, in brightness temperature
    prior_bound: float  # standard deviations that an adjustment may reach
    largest_chi_square: float  # per band
    phase_evidence: float


class Spectrum(NamedTuple, Generic[Held]):
    wavenumber: Held  # (band,)
    radiance: Held  # (sample, band)
    noise: Held  # (sample, band)
    optics_noise: Held  # (band,): an independent error of the cloud's emission, as a share of it


class Prior(NamedTuple):
    """A parameter with equal bounds is fixed."""

    mean: Array  # (parameter,)
    lower: Array
    upper: Array
    hypotheses: Array  # each sample has a row for each of them


class Fits(NamedTuple, Generic[Held]):
    """Each (row, ...), after the solver."""

    state: Held
    covariance: Held
    averaging: Held
    diagnostics: Held
    progress: Held
    lower: Held
    upper: Held

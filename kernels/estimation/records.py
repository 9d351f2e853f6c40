"""Codes and array layouts of the delta-Eddington model and its optimal estimation."""

from typing import Generic, NamedTuple

from ..arrays import Array, Held
from ..codes import InfraredCaution, InfraredOutcome
from ..fields import Fields
from ..gas.records import Cut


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


class State(Fields):
    """The cloud's parameters. The profile's adjustments follow."""

    liquid_depth: int
    liquid_radius: int  # ln(radius / um)
    ice_depth: int
    ice_radius: int
    base: int  # m


class Adjustment(Fields):
    """A row of `basis`: in full at the peak, and fading to nothing at an end that is not the peak."""

    kind: int  # WARMING in K, or MOISTENING in ln(water vapour)
    lower: int  # m
    peak: int
    upper: int


class Reach(Fields):
    """An adjustment's effect on a layer's three temperatures and its ln(water vapour)."""

    at_lower: int
    at_upper: int
    at_middle: int
    on_vapour: int


class View(Cut):
    cosine: int  # of the zenith angle
    surface_temperature: int  # K


class Summary(Fields):
    """Of an adjusted atmosphere."""

    base_temperature: int
    top_temperature: int
    precipitable_water: int
    liquid_slice: int  # of the optics table; it has no slopes


class Scaled(Fields):
    """Particles' optical depths, per unit optical depth in the geometric limit."""

    absorption: int
    scattering: int  # delta-scaled
    forward: int  # that times its asymmetry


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


FIRST_ADJUSTMENT, MOST_ADJUSTMENTS = State.width, 24
WARMING, MOISTENING = 0, 1
WATER_PER_AMOUNT = 1e20 * 18.015e-3 / 6.02214076e23 * 1e4  # kg m-2 per unit amount of `layers`
RADIUS_PER_DIAMETER = 3 * 3**0.5 / 8  # of the generalised effective diameter (Fu 1996)
LARGEST_ZENITH_ANGLE = 80.0  # degree
THIN_LAYER = 10.0  # m: a cloud whose base is retrieved
OPAQUE_DEPTH = 16.0
SPLIT_THRESHOLD = 0.5  # of the averaging kernel for liquid less ice optical depth


class Given(NamedTuple, Generic[Held]):
    """Each (sample,), in the archive's units, NaN where unknown."""

    cloud_base_height: Held
    cloud_top_height: Held
    surface_temperature: Held
    zenith_angle: Held
    cloud_layers: Held
    sounding_top_height: Held


class Rules(NamedTuple):
    retrieves_base: int
    phase_by_temperature: int
    least_bands: int
    clear_emissivity: float
    opaque_emissivity: float
    measurement_noise: int  # 0 weighs the bands by the model's uncertainty alone
    radiance_uncertainty: float  # of the model, in mW m-2 sr-1 cm
    kelvin_uncertainty: float  # of the model, in brightness temperature
    prior_bound: float  # standard deviations that an adjustment may reach
    largest_chi_square: float  # per band
    phase_evidence: float


class ParticleOptics(NamedTuple):
    """B-spline coefficients over ln(radius)."""

    table: Array  # (slice, radius + 2, Scaled, node)
    log_radius_start: float
    log_radius_step: float


class Atmosphere(NamedTuple, Generic[Held]):
    """The gases' part, linearised at `state`."""

    paths: Held  # (sample, 1 + slope, GasPath, node), with slopes by the base and each adjustment
    summary: Held  # (sample, 1 + slope, Summary)
    state: Held  # (sample, parameter)


class Spectrum(NamedTuple, Generic[Held]):
    wavenumber: Held  # (band,)
    radiance: Held  # (sample, band)
    noise: Held  # (sample, band)


class Prior(NamedTuple):
    """A parameter with equal bounds is fixed."""

    mean: Array  # (parameter,)
    lower: Array
    upper: Array

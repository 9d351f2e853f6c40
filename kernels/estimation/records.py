"""Codes and array layouts of the delta-Eddington model and its optimal estimation."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

from ..records import Array


class Status(IntEnum):
    NOT_PROCESSED = 0
    OK = 1
    MISSING_INPUT = 2
    CLEAR = 3
    OPAQUE = 4
    NOT_CONVERGED = 5
    VIEW_TOO_LOW = 6
    POOR_FIT = 7


class Quality(IntFlag):
    NO_CLOUD_TOP = 1 << 0
    RETRIEVED_CLOUD_BASE = 1 << 1
    STANDARD_ATMOSPHERE = 1 << 2
    SEVERAL_CLOUD_LAYERS = 1 << 3
    COARSE_SPECTRUM = 1 << 4
    NOISE_INFLATED = 1 << 5
    RADIUS_AT_LIMIT = 1 << 6
    PHASE_FROM_TEMPERATURE = 1 << 7
    SPLIT_FROM_PRIOR = 1 << 8
    PHASE_UNCERTAIN = 1 << 9


_, OK, MISSING_INPUT, CLEAR, OPAQUE, NOT_CONVERGED, VIEW_TOO_LOW, POOR_FIT = map(int, Status)
(
    NO_CLOUD_TOP,
    RETRIEVED_CLOUD_BASE,
    STANDARD_ATMOSPHERE,
    SEVERAL_CLOUD_LAYERS,
    COARSE_SPECTRUM,
    NOISE_INFLATED,
    RADIUS_AT_LIMIT,
    PHASE_FROM_TEMPERATURE,
    SPLIT_FROM_PRIOR,
    PHASE_UNCERTAIN,
) = map(int, Quality)

# The state: optical depths, ln(radius / um), the base in m, and then the profile's adjustments.
LIQUID_DEPTH, LIQUID_RADIUS, ICE_DEPTH, ICE_RADIUS, BASE, FIRST_ADJUSTMENT = range(6)
MOST_ADJUSTMENTS = 24
# An adjustment is a row (kind, lower, peak, upper) of `basis`: K or ln(water vapour), in full at the peak
# height and fading to nothing at the other two, unless they equal the peak: then it holds on that side.
WARMING, MOISTENING = 0, 1
# Columns of `view`: m, the cosine of the zenith angle, and K.
VIEW_BASE, THICKNESS, COSINE, SURFACE_TEMPERATURE = range(4)
# Last axis of `summary` (sample, 1 + slope, 4), whose slopes are by the base and each adjustment.
# The last holds the liquid's slice of the optics table, and has no slopes.
BASE_TEMPERATURE, TOP_TEMPERATURE, PRECIPITABLE_WATER, LIQUID_SLICE = range(4)
WATER_PER_AMOUNT = 1e20 * 18.015e-3 / 6.02214076e23 * 1e4  # kg m-2 per unit amount of `layers`
# Values of `progress`.
RUNNING, CONVERGED, IDLE = range(3)
# Columns of `codes`.
STATUS, QUALITY = range(2)
# Columns of `diagnostics`.
COST, CHI_SQUARE, ITERATIONS, DEGREES_OF_FREEDOM = range(4)
# What `derive_quantities` gives, each followed by its uncertainty.
QUANTITIES = (
    "optical_depth",
    "liquid_optical_depth",
    "liquid_effective_radius",
    "liquid_water_path",
    "ice_optical_depth",
    "ice_effective_radius",
    "ice_water_path",
    "effective_diameter",
    "ice_fraction",
    "cloud_base_height",
    "cloud_temperature",
    "precipitable_water",
)
RADIUS_PER_DIAMETER = 3 * 3**0.5 / 8  # of the generalised effective diameter (Fu 1996)
LARGEST_ZENITH_ANGLE = 80.0  # degree
THIN_LAYER = 10.0  # m: a cloud whose base is retrieved
OPAQUE_DEPTH = 16.0
SPLIT_THRESHOLD = 0.5  # of the averaging kernel for liquid less ice optical depth
# Noise is inflated where residuals exceed it by these factors: together within a span, and alone.
INFLATION_SPAN, INFLATION_TOGETHER, INFLATION_ALONE = 12.0, 2.0, 4.0


class Given(NamedTuple):
    """Each (sample,), in the archive's units, NaN where unknown."""

    cloud_base_height: Array
    cloud_top_height: Array
    surface_temperature: Array
    zenith_angle: Array
    cloud_layers: Array
    sounding_top_height: Array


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
    """B-spline coefficients over ln(radius), per unit optical depth in the geometric limit.

    The three quantities are absorption, delta-scaled scattering, and that times its asymmetry.
    """

    table: Array  # (slice, radius + 2, 3, node)
    log_radius_start: float
    log_radius_step: float


class Atmosphere(NamedTuple):
    """The gases' part, linearised at `state`."""

    paths: Array  # (sample, 1 + slope, 7, node): `gas_paths`, and slopes by the base and each adjustment
    summary: Array  # (sample, 1 + slope, 4)
    state: Array  # (sample, parameter)


class Spectrum(NamedTuple):
    wavenumber: Array  # (band,)
    radiance: Array  # (sample, band)
    noise: Array  # (sample, band)


class Prior(NamedTuple):
    """A parameter with equal bounds is fixed."""

    mean: Array  # (parameter,)
    lower: Array
    upper: Array


class Problem(NamedTuple):
    """Di Natale et al. 2017, Eqs. 9 and 10."""

    measurement: Array  # (sample, band)
    weight: Array  # (sample, band): 1 / variance of the independent errors; 0 leaves a band out
    correlated_error: Array  # (band,)
    prior_mean: Array  # (sample, parameter)
    prior_precision: Array  # (sample or 1, parameter, parameter)
    lower: Array  # (sample, parameter)
    upper: Array
    longest_step: Array  # (parameter,)
    held_variance: Array  # (parameter,): of a fixed parameter, whose error the solution inherits


class Search(NamedTuple):
    """The solver between two evaluations of the model."""

    trial: Array  # (sample, parameter): where to evaluate next; the solution once converged
    progress: Array  # (sample,)
    best: Array  # (sample, parameter)
    normal: Array  # (sample, 1 + parameter, 1 + parameter): [residual, Jacobian] in the errors' metric
    memory: Array  # (sample, 4): the best cost, the damping, the number of steps, and 1 on a detour


# A sample has converged when the next step is this short in the posterior's metric, squared.
CONVERGED_STEP = 0.002
COST_ROUNDING = 2e-5  # relative: a float32 model cannot tell costs apart that are closer
FIRST_DAMPING = 1e-3

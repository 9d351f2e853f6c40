"""Codes and array layouts of the thin-cloud method, shared by the kernels and their NumPy twins."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

from ..records import Array


class Status(IntEnum):
    NOT_PROCESSED = 0
    OK = 1
    MISSING_INPUT = 2
    CLEAR = 3
    OPAQUE = 4
    CLOUD_TOO_HIGH = 5
    NO_SOLUTION = 6
    OFF_ZENITH = 7
    HEAVY_PRECIPITATION = 8


class Phase(IntEnum):
    NONE = 0
    LIQUID = 1
    ICE = 2
    UNCERTAIN = 3


class Quality(IntFlag):
    NO_GAS_CORRECTION = 1 << 0
    NO_OZONE_TERM = 1 << 1
    NO_PRECIPITATION_CORRECTION = 1 << 2
    NO_CLOUD_TOP = 1 << 3
    ASSUMED_SURFACE_TEMPERATURE = 1 << 4
    ASSUMED_CLOUD_BASE_HEIGHT = 1 << 5
    STANDARD_ATMOSPHERE = 1 << 6
    STANDARD_OZONE = 1 << 7
    PRECIPITATION = 1 << 8
    SEVERAL_CLOUD_LAYERS = 1 << 9
    RADIUS_AT_LIMIT = 1 << 10
    RADIUS_UNCONSTRAINED = 1 << 11
    AMBIGUOUS_RADIUS = 1 << 12
    PHASE_FROM_TEMPERATURE = 1 << 13
    COARSE_SPECTRUM = 1 << 14


# Plain integers for compiled code, which cannot mix enumerations with numbers.
_, OK, MISSING_INPUT, CLEAR, OPAQUE, CLOUD_TOO_HIGH, NO_SOLUTION, OFF_ZENITH, HEAVY_PRECIPITATION = map(
    int, Status
)
NO_PHASE, LIQUID, ICE, UNCERTAIN = map(int, Phase)
(
    NO_GAS_CORRECTION,
    NO_OZONE_TERM,
    NO_PRECIPITATION_CORRECTION,
    NO_CLOUD_TOP,
    ASSUMED_SURFACE_TEMPERATURE,
    ASSUMED_CLOUD_BASE_HEIGHT,
    STANDARD_ATMOSPHERE,
    STANDARD_OZONE,
    PRECIPITATION,
    SEVERAL_CLOUD_LAYERS,
    RADIUS_AT_LIMIT,
    RADIUS_UNCONSTRAINED,
    AMBIGUOUS_RADIUS,
    PHASE_FROM_TEMPERATURE,
    COARSE_SPECTRUM,
) = map(int, Quality)

# Bands: the paper's windows b, e and g; the ozone band's sides and branches; and 1040 cm-1, unmeasured.
WINDOW_B, WINDOW_E, WINDOW_G, LOW_SIDE, P_BRANCH, R_BRANCH, HIGH_SIDE, OZONE_WINDOW = range(8)
# The table's quantities for each band.
EMISSIVITY, REFLECTANCE, SLANT, RAMP = range(4)
# The search's terms: the three of Eq. 9, then the third window and the cloud's own transmittance.
FIRST_WINDOW, DIFFERENCE, OZONE_TERM, THIRD_WINDOW, TRANSMITTANCE = range(5)
# Columns of `cloud`, in K and m, and of `observed`.
BASE_TEMPERATURE, TOP_TEMPERATURE, SURFACE_TEMPERATURE, BASE_HEIGHT, THICKNESS = range(5)
# After the three windows' emissivities; the last two are what one sigma of warming does to the liquid's
# slice, and through the Planck function to each of the first three terms.
OBSERVED_TRANSMITTANCE, LIQUID_SLICE, SLICE_WARMING, TERM_WARMING = range(3, 7)
# Columns of `codes`.
STATUS, QUALITY, PHASE = range(3)
# Values of `Rules.ozone`.
OZONE_OFF, OZONE_IF_MEASURED, OZONE_ALWAYS = range(3)

LARGEST_ZENITH_ANGLE = 5.0  # degree
LOWEST_SOUNDING_TOP, LOWEST_OZONE_TOP = 6000.0, 20000.0  # m: below, climatology matters
DEFAULT_BASE_HEIGHT = 500.0  # m
HOMOGENEOUS_FREEZING = 233.15  # K
IMPOSSIBLE_EMISSIVITY = (-0.25, 1.5)  # beyond these, the spectrum or the temperature is wrong
PHASE_RADIUS_FREEDOM = 0.3  # in ln(radius): how far the arches count as straight
LEAST_OZONE_SIGNAL = 0.5  # mW m-2 sr-1 cm
NOTABLE_PRECIPITATION, HEAVY_PRECIPITATION_EMISSIVITY = 0.01, 0.5


class Ancillary(NamedTuple):
    """Each (sample,), in the archive's units, NaN where unknown."""

    cloud_base_height: Array
    cloud_top_height: Array
    cloud_base_temperature: Array
    surface_temperature: Array
    zenith_angle: Array
    cloud_layers: Array
    sounding_top_height: Array
    ozone_transmittance: Array


class Rules(NamedTuple):
    """The settings that kernels read. Uncertainties are one standard deviation."""

    phase: int  # NO_PHASE to let the spectrum decide
    standard_gas: int  # use a standard atmosphere where there is no profile
    window_gas: int
    temperature_gradient: int
    ozone: int
    model_ozone_steps: int
    phase_by_temperature: int
    cautions: int  # that hold for every sample
    highest_base: float
    clear_emissivity: float
    opaque_emissivity: float
    difference_weight: float
    ozone_weight: float
    largest_misfit: float
    phase_evidence: float
    calibration_uncertainty: float
    temperature_uncertainty: float
    gas_uncertainty: float
    ozone_uncertainty: float
    model_uncertainty: float
    thickness_uncertainty: float
    concentration_factor: float
    concentration_uncertainty: float  # relative, from the size distribution's width; twice that for ice


class TableAxes(NamedTuple):
    """Rows are regular in ln(radius / um) and columns in ln(optical depth)."""

    slice_temperature: Array  # K, of the liquid slices; the ice slice follows them
    log_radius_start: float
    log_radius_step: float
    rows: int
    log_depth_start: float
    log_depth_step: float
    columns: int


class Bands(NamedTuple):
    wavenumber: Array  # (8,) cm-1
    radiance: Array  # (sample, 7)
    noise: Array  # (sample, 7)


class Scene(NamedTuple):
    """What surrounds each cloud."""

    cloud: Array  # (sample, 5)
    codes: Array  # (sample, 3)
    sky: Array  # (sample, 7, 6) from `sky_terms`
    precipitation: Array  # (sample, 7, 2): emissivity and emitted radiance; NaN without radar
    ozone_transmittance: Array  # (sample,), if the archive gives it


class Fit(NamedTuple):
    """The outputs of `table_search`."""

    solution: Array
    linearization: Array


class FallLaws(NamedTuple):
    """For rain and snow, projected area per volume = scale * Z * (speed_scale / speed) ** exponent."""

    scale: Array  # (2,) m-1 per mm6 m-3
    speed_scale: Array  # (2,) m s-1
    exponent: Array  # (2,)
    slowest: Array  # (2,) m s-1
    absorption_efficiency: Array  # (2, band)

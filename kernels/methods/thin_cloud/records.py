"""Codes and array layouts of the thin-cloud method, shared by the kernels and their NumPy twins."""

from typing import Annotated, Generic, NamedTuple

from ...arrays import Array, Held
from ...codes import InfraredCaution, InfraredOutcome, PhasedVerdict
from ...fields import Codes, Fields
from ...physics.optics.records import Response


class Status(InfraredOutcome):
    CLOUD_TOO_HIGH: int
    NO_SOLUTION: int
    OFF_ZENITH: int
    HEAVY_PRECIPITATION: int


class Quality(
    InfraredCaution,
    NO_CLOUD_TOP=3,
    STANDARD_ATMOSPHERE=6,
    SEVERAL_CLOUD_LAYERS=9,
    RADIUS_AT_LIMIT=10,
    PHASE_FROM_TEMPERATURE=13,
    COARSE_SPECTRUM=14,
):
    NO_GAS_CORRECTION: int
    NO_OZONE_TERM: int
    NO_PRECIPITATION_CORRECTION: int
    ASSUMED_SURFACE_TEMPERATURE: int
    ASSUMED_CLOUD_BASE_HEIGHT: int
    STANDARD_OZONE: int
    PRECIPITATION: int
    RADIUS_UNCONSTRAINED: int
    AMBIGUOUS_RADIUS: int
    NOISE_INFLATED: int


class OzoneUse(Codes):
    OFF: int
    IF_MEASURED: int
    ALWAYS: int


class Window(Fields):
    """As the paper letters them."""

    window_b: int
    window_e: int
    window_g: int


class MeasuredBand(Window):
    """And the ozone band's parts. Further windows follow, for the phase alone."""

    low_side: int
    p_branch: int
    r_branch: int
    high_side: int


class TableBand(MeasuredBand):
    ozone_window: int  # 1040 cm-1


class FittedTerm(Fields):
    """Of Eq. 9."""

    first_window: int
    difference: int
    ozone: int


class MeasuredTerm(FittedTerm):
    third_window: int


class Term(MeasuredTerm):
    """All that the search evaluates."""

    transmittance: int  # the cloud's own


class Cloud(Fields):
    """In K and m."""

    base_temperature: int
    top_temperature: int
    surface_temperature: int
    base_height: int
    thickness: int


class Falling(Fields):
    """The precipitation below the cloud, in one band."""

    emissivity: int
    radiance: int  # that it emits


class Observed(Window):
    """After each window's emissivity."""

    transmittance: int  # of the ozone's emission
    table_slice: int
    slice_shift: int  # what one sigma of warming does to that, or for ice one sigma of habit
    term_warming: Annotated[int, FittedTerm.width]  # and what the warming does to each term
    ozone_from_terms: Annotated[
        int, FittedTerm.width
    ]  # the ozone term, as a sum of the terms that are fitted


class Emitter(Fields):
    """One phase's particles, as a layer of the table. In K."""

    base_temperature: int  # the ends of a line in optical depth
    top_temperature: int
    doubt: int  # one sigma of both, from the profile and from where the particles lie


class Unknown(Fields):
    """The errors in a fit to all the windows."""

    calibration: int
    warming: int
    gas: int
    far_infrared: int  # the gas's error there, and the optics'
    low_window: int  # the optics' errors in those groups
    high_window: int


class Evidence(Emitter):
    """After the Emitter of the likelier phase."""

    ice_probability: int
    is_ice: int
    inflation: int  # of the noise's variance, where no phase fits
    # Relative variances from the other answers: of optical depth, radius, water path and concentration.
    doubt_of: Annotated[int, 4]


class ThinCloudResult(PhasedVerdict):
    """Named as the products are."""

    ice_probability: int
    optical_depth: int
    optical_depth_uncertainty: int
    effective_radius: int
    effective_radius_uncertainty: int
    water_path: int
    water_path_uncertainty: int
    number_concentration: int
    number_concentration_uncertainty: int
    emissivity: int
    emissivity_difference: int
    phase_ratio: int
    ozone_transmittance: int
    cloud_base_temperature: int
    misfit: int


# Phases are weighed so far beyond a cloud's limits, that rounding leaves no retrieved sample without one.
EMISSIVITY_MARGIN = 1e-3
OZONE_WINDOW = 1040.0  # cm-1
TERMS_WITHOUT_OZONE = FittedTerm.ozone
TABLE_QUANTITIES = TableBand.width * Response.width
LARGEST_ZENITH_ANGLE = 5.0  # degree
IMPOSSIBLE_EMISSIVITY = (-0.25, 1.5)  # beyond these, the spectrum or the temperature is wrong
USUAL_COOLING = 0.0065  # K m-1
HABIT_REACH = 3.0  # standard deviations to either side, at which the search's two slices of ice lie
MOST_WINDOWS = 16
LEAST_CONTRAST = 0.2  # of a black cloud against the clear sky, in a clean window
SPIKE_EMISSIVITY, SPIKE_NOISE = 0.08, 4.0  # it exceeds its neighbours by the first, and so many sigma
WINDOW_GROUPS = (700.0, 850.0, 950.0)  # cm-1: the ends of the far infrared, and of the low and middle windows
EVIDENCE_STEPS, LONGEST_STEP, LATER_STEP = 4, 0.7, 0.7  # the second is in ln, and the last a share
LEAST_OZONE_SIGNAL = 0.5  # mW m-2 sr-1 cm
NOTABLE_PRECIPITATION, HEAVY_PRECIPITATION_EMISSIVITY = 0.01, 0.5


class Ancillary(NamedTuple, Generic[Held]):
    """Each (sample,), in the archive's units, NaN where unknown."""

    cloud_base_height: Held
    cloud_top_height: Held
    cloud_base_temperature: Held
    surface_temperature: Held
    zenith_angle: Held
    cloud_layers: Held
    sounding_top_height: Held
    ozone_transmittance: Held
    ozone_source: Held


class ThinCloudRules(NamedTuple):
    """The settings that kernels read. Uncertainties are one standard deviation."""

    phase: int  # Phase.NONE to let the spectrum decide
    standard_gas: int  # use a standard atmosphere where there is no profile
    window_gas: int
    temperature_gradient: int
    ozone: int  # an OzoneUse
    weigh_by_errors: int
    model_ozone_steps: int
    structure: int
    cautions: int  # that hold for every sample
    highest_base: float
    clear_emissivity: float
    opaque_emissivity: float
    difference_weight: float
    ozone_weight: float
    largest_misfit: float
    phase_evidence: float
    temperature_uncertainty: float
    gas_uncertainty: float
    ozone_uncertainty: float
    model_uncertainty: float
    thickness_uncertainty: float
    concentration_factor: float
    concentration_uncertainty: float  # relative, from the size distribution's width; twice that for ice
    floors: tuple[
        float, float, float, float
    ]  # relative: of the liquid's optical depth and radius, and the ice's


class TableAxes(NamedTuple):
    """Rows are regular in ln(radius / um) and columns in ln(optical depth)."""

    slice_temperature: Array  # K, of the liquid slices; the ice's follow them
    log_radius_start: float
    log_radius_step: float
    rows: int
    log_depth_start: float
    log_depth_step: float
    columns: int


class Bands(NamedTuple, Generic[Held]):
    wavenumber: Held  # (band,) cm-1
    radiance: Held  # (sample, band)
    noise: Held
    calibration: Held  # (sample or 1, band): one sigma of the error that they share


class Windows(NamedTuple):
    """Those that tell the phase. The first are the paper's."""

    band: Array  # (window,) indices
    neighbours: Array  # (window, 2): the nearest others, against which a spike stands out; or itself
    optics_error: Array  # (phase, MOST_WINDOWS): as a share of the cloud's emission
    # (slice, row + 2, column + 2, Response, MOST_WINDOWS): for the liquid's temperatures, the likeliest ice,
    # and that along each mode of habit.
    table: Array


class Scene(NamedTuple, Generic[Held]):
    """What surrounds each cloud."""

    cloud: Held  # (sample, Cloud)
    codes: Held  # (sample, PhasedVerdict)
    sky: Held  # (sample, band, SkyTerm) from `sky_terms`
    precipitation: Held  # (sample, band, Falling); NaN without radar
    ozone_transmittance: Held  # (sample,), if the archive gives it
    ozone_source: Held


class Fit(NamedTuple, Generic[Held]):
    """The outputs of `table_search`."""

    solution: Held
    linearization: Held


class FallLaws(NamedTuple):
    """For rain and snow, projected area per volume = scale * Z * (speed_scale / speed) ** exponent."""

    scale: Array  # (2,) m-1 per mm6 m-3
    speed_scale: Array  # (2,) m s-1
    exponent: Array  # (2,)
    slowest: Array  # (2,) m s-1
    absorption_efficiency: Array  # (2, band)

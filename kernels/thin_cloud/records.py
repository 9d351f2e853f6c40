"""Codes and array layouts of the thin-cloud method, shared by the kernels and their NumPy twins."""

from typing import Annotated, Generic, NamedTuple

from ..arrays import Array, Held
from ..codes import InfraredCaution, InfraredOutcome, PhasedVerdict
from ..fields import Codes, Fields
from ..optics.records import Response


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
    """And the ozone band's parts."""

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
    liquid_slice: int
    slice_warming: int  # what one sigma of warming does to that
    term_warming: Annotated[int, FittedTerm.width]  # and through the Planck function to each term
    ozone_from_terms: Annotated[
        int, FittedTerm.width
    ]  # the ozone term, as a sum of the terms that are fitted


class Trial(Fields):
    """The searches that decide the phase."""

    liquid: int
    ice: int


class Result(PhasedVerdict):
    """Named as the products are."""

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


TERMS_WITHOUT_OZONE = FittedTerm.ozone
TABLE_QUANTITIES = TableBand.width * Response.width
LARGEST_ZENITH_ANGLE = 5.0  # degree
LOWEST_OZONE_TOP = 20000.0  # m: below, climatology matters
IMPOSSIBLE_EMISSIVITY = (-0.25, 1.5)  # beyond these, the spectrum or the temperature is wrong
PHASE_RADIUS_FREEDOM = 0.3  # in ln(radius): how far the arches count as straight
# An `ozone_source` is also its error in units of a sonde's. An unknown one counts as a reanalysis.
OZONE_SONDE, OZONE_REANALYSIS, OZONE_CLIMATOLOGY = 1.0, 2.0, 3.0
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


class Rules(NamedTuple):
    """The settings that kernels read. Uncertainties are one standard deviation."""

    phase: int  # Phase.NONE to let the spectrum decide
    standard_gas: int  # use a standard atmosphere where there is no profile
    window_gas: int
    temperature_gradient: int
    ozone: int  # an OzoneUse
    weigh_by_errors: int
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


class Bands(NamedTuple, Generic[Held]):
    wavenumber: Held  # (TableBand,) cm-1
    radiance: Held  # (sample, MeasuredBand)
    noise: Held
    calibration: Held  # (sample or 1, MeasuredBand): one sigma of the error that they share


class Scene(NamedTuple, Generic[Held]):
    """What surrounds each cloud."""

    cloud: Held  # (sample, Cloud)
    codes: Held  # (sample, PhasedVerdict)
    sky: Held  # (sample, MeasuredBand, SkyTerm) from `sky_terms`
    precipitation: Held  # (sample, MeasuredBand, Falling); NaN without radar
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

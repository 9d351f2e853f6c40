"""Codes and array layouts of the thin-cloud method, shared by the kernels and their NumPy twins.

Radiances are in mW m-2 sr-1 cm. An uncertainty is one standard deviation, or "sigma".
"""

from typing import Annotated, Generic, NamedTuple

from ...arrays import Array, Held, Real
from ...codes import InfraredCaution, InfraredOutcome, PhasedVerdict
from ...fields import Codes, Fields
from ...physics.optics.records import Response


class Status(InfraredOutcome):
    """Whether a sample was retrieved, and if not, why."""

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
    """The cautions that a sample can carry. The keywords keep the shared ones at their released bits."""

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
    """When the ozone term of Eq. 9 is fitted."""

    OFF: int
    IF_MEASURED: int  # only where the ozone profile is measured, or the archive gives the transmittance
    ALWAYS: int


class Window(Fields):
    """The three microwindows, as the paper letters them."""

    window_b: int  # 862.5 cm-1
    window_e: int  # 935.8 cm-1
    window_g: int  # 988.4 cm-1


class MeasuredBand(Window):
    """The microwindows, and the parts of the ozone band. Further windows follow, for the phase alone."""

    low_side: int  # 960 to 975 cm-1, where the background is measured
    p_branch: int  # 1020 to 1040 cm-1
    r_branch: int  # 1048 to 1065 cm-1
    high_side: int  # 1070 to 1085 cm-1, where the background is measured too


class TableBand(MeasuredBand):
    """The wavenumbers of the lookup table that is searched."""

    ozone_window: int  # 1040 cm-1


class FittedTerm(Fields):
    """The three terms of Eq. 9, which is written out in `cost.py`."""

    first_window: int  # the emissivity in window b
    difference: int  # that, less the emissivity in window e
    ozone: int  # the transmittance of ozone emission


class MeasuredTerm(FittedTerm):
    """The terms that are measured, and so have errors."""

    third_window: int  # the emissivity in window g, which is not fitted


class Term(MeasuredTerm):
    """All the terms that the search evaluates at its solution."""

    transmittance: int  # the cloud's true one at 1040 cm-1, from the table


TERMS_WITHOUT_OZONE = FittedTerm.ozone  # how many are fitted if the ozone term, which is last, is left out
TABLE_QUANTITIES = TableBand.width * Response.width  # at each node of the table: a Response for each band


class Cloud(Fields):
    """Where a cloud is, and how warm."""

    base_temperature: int  # K
    top_temperature: int  # K; that of the base, if the cloud is taken as isothermal
    surface_temperature: int  # K
    base_height: int  # m; NaN if no gases are allowed for
    thickness: int  # m; NaN without a cloud top


class Precipitation(Fields):
    """What falls below the cloud, as one band sees it."""

    emissivity: int  # eps_P of Eq. 3
    radiance: int  # what it emits: eps_P B(T_P)


class Observed(Window):
    """What `cloud_terms` hands on to `cloud_properties`. It begins with each window's emissivity."""

    transmittance: int  # of the ozone's emission (Eq. 8); NaN if there is none
    table_slice: int  # where the cloud lies among the table's slices, as a fractional index
    slice_shift: int  # what one sigma of warming does to that, or for ice one sigma of habit
    # What one sigma of warming does to each fitted term, through the Planck function.
    term_warming: Annotated[int, FittedTerm.width]
    # The ozone term as it was before `whiten`, as a weighted sum of the terms that are fitted.
    ozone_from_terms: Annotated[int, FittedTerm.width]


class Emitter(Fields):
    """One phase's particles, as the table's single layer, whose temperature is linear in optical depth."""

    base_temperature: int  # K
    top_temperature: int  # K
    temperature_uncertainty: int  # K, of both ends: from the profile, and from where the particles lie


class SharedError(Fields):
    """The errors that several windows share. A fit to all the windows takes them as further unknowns."""

    calibration: int  # of the radiances
    warming: int  # of the cloud's temperature
    gas: int  # of the gases' emission, outside the far infrared
    far_infrared: int  # of the gases' emission and the cloud's optics there
    low_windows: int  # of the cloud's optics, from 700 to 850 cm-1
    high_windows: int  # of the cloud's optics, above 950 cm-1


class Properties(NamedTuple):
    """One number for each of the four retrieved properties: its value, or else its relative variance."""

    optical_depth: Real  # visible
    effective_radius: Real  # um
    water_path: Real  # g m-2
    number_concentration: Real  # cm-3


PROPERTY_COUNT = len(Properties._fields)


class Evidence(Emitter):
    """What the windows say of the phase. It begins with the Emitter of the likelier phase."""

    ice_probability: int  # that the cloud is mostly ice
    is_ice: int  # 1 if it is retrieved as ice, and else 0
    inflation: int  # the factor on the noise's variance; above 1 where no phase fits
    # The relative variance of each of the Properties that comes from the other phases' answers.
    phase_variance: Annotated[int, PROPERTY_COUNT]


class ThinCloudResult(PhasedVerdict):
    """The products, under their own names. Each uncertainty is in the unit of its value."""

    ice_probability: int
    optical_depth: int  # visible
    optical_depth_uncertainty: int
    effective_radius: int  # um
    effective_radius_uncertainty: int
    water_path: int  # g m-2
    water_path_uncertainty: int
    number_concentration: int  # cm-3
    number_concentration_uncertainty: int
    emissivity: int  # eps_b
    emissivity_difference: int  # eps_b - eps_e
    phase_ratio: int  # chi of section 2.2
    ozone_transmittance: int  # t at 1040 cm-1
    cloud_base_temperature: int  # K
    misfit: int  # the least value of Eq. 9


class Ancillary(NamedTuple, Generic[Held]):
    """The archive's variables of these names. Each is (sample,), and NaN where unknown."""

    cloud_base_height: Held  # m
    cloud_top_height: Held  # m
    cloud_base_temperature: Held  # K
    surface_temperature: Held  # K
    zenith_angle: Held  # degrees
    cloud_layers: Held  # their number
    sounding_top_height: Held  # m
    ozone_transmittance: Held  # t at 1040 cm-1, which then replaces Eq. 8
    ozone_source: Held  # the error of the ozone profile, in units of a sonde's


class ThinCloudRules(NamedTuple):
    """The settings that kernels read. A switch is an integer, which is 0 for off."""

    phase: int  # a Phase to impose, or Phase.NONE to let the spectrum decide
    standard_atmosphere: int  # whether to use one where there is no profile
    gas_correction: int  # whether to allow for gases in the windows, and not only in the ozone band
    temperature_gradient: int  # whether the cloud's temperature follows the profile
    ozone: int  # an OzoneUse
    weigh_by_errors: int  # whether the terms of Eq. 9 are weighed by their error covariance
    model_ozone_steps: int  # whether the model goes through the steps of section 2.4 too
    structure: int  # whether each phase lies at its own height
    cautions: int  # the bits of Quality that hold for every sample
    highest_base: float  # m
    clear_emissivity: float  # in window b, below which the sky is clear
    opaque_emissivity: float  # in window b, above which the cloud is opaque
    difference_weight: float  # in Eq. 9
    ozone_weight: float  # in Eq. 9
    largest_misfit: float  # the value of Eq. 9 beyond which there is no solution
    phase_evidence: float  # twice the ln(odds) that a phase needs to be named
    temperature_uncertainty: float  # K, of the cloud
    gas_uncertainty: float  # relative, of the gases' emission in the windows
    ozone_uncertainty: float  # relative, of a sonde's ozone
    model_uncertainty: float  # in emissivity, independent between bands
    thickness_uncertainty: float  # m
    concentration_factor: float  # exp(3 sigma^2) of Eq. 11
    concentration_uncertainty: float  # relative, from the size distribution's width; twice that for ice
    # The relative errors of the model that no residual shows.
    liquid_depth_floor: float
    liquid_radius_floor: float
    ice_depth_floor: float
    ice_radius_floor: float


class TableAxes(NamedTuple):
    """The grid of the lookup table. Rows are regular in ln(radius / um), and columns in ln(optical depth)."""

    slice_temperature: Array  # (liquid slice,) in K; the slices of ice follow these
    log_radius_start: float
    log_radius_step: float
    rows: int
    log_depth_start: float
    log_depth_step: float
    columns: int


class Bands(NamedTuple, Generic[Held]):
    """The measured spectrum, averaged over each MeasuredBand and then over each further window."""

    wavenumber: Held  # (band,) in cm-1
    radiance: Held  # (sample, band)
    noise: Held  # (sample, band): the uncertainty that is independent between bands
    calibration: Held  # (sample or 1, band): the uncertainty that they share


class Windows(NamedTuple):
    """The windows that tell the phase. The first three are the paper's."""

    band: Array  # (window,): each one's index among the Bands
    neighbours: Array  # (window, 2): the nearest others, against which a spike stands out; or itself
    optics_error: Array  # (phase, MOST_WINDOWS): an uncertainty, as a share of the cloud's emission
    # (slice, row + 2, column + 2, Response, MOST_WINDOWS): spline coefficients. The slices are the liquid at
    # each temperature, the likeliest ice, and that ice one sigma along each of the two modes of habit.
    table: Array


class Scene(NamedTuple, Generic[Held]):
    """Each cloud, and what surrounds it."""

    cloud: Held  # (sample, Cloud)
    codes: Held  # (sample, PhasedVerdict), as far as they are known
    sky: Held  # (sample, band, SkyTerm), from `sky_terms`
    precipitation: Held  # (sample, band, Precipitation); NaN without a radar
    ozone_transmittance: Held  # (sample,), as in Ancillary
    ozone_source: Held  # (sample,), as in Ancillary


class Fit(NamedTuple, Generic[Held]):
    """The outputs of `table_search`, with one search for each sample."""

    solution: Held  # (sample, 1, Solution)
    linearization: Held  # (sample, 1, Term, Linear): each term's residual at the solution, and its slopes


# The kinds of precipitation, along the first axis of each of the FallLaws.
RAIN = 0
SNOW = 1


class FallLaws(NamedTuple):
    """From radar moments to the particles' projected area per volume of air, in m-1.

    With the reflectivity Z and the fall speed v, that area is scale * Z * (speed_scale / v) ** exponent.
    """

    scale: Array  # (kind,) in m-1 per mm6 m-3
    speed_scale: Array  # (kind,) in m s-1
    exponent: Array  # (kind,)
    slowest: Array  # (kind,) in m s-1: the least fall speed that is believed
    absorption_efficiency: Array  # (kind, band)

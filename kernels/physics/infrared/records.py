"""The layouts of the infrared forward model's arrays, and its constants.

The package's docstring says what sheets, gaps and nodes are. Radiances are in mW m-2 sr-1 cm.
"""

from typing import Annotated, Generic, NamedTuple

import numpy as np

from ...arrays import Array, Held
from ...constants import WATER_DENSITY
from ...fields import Fields
from ..cloud.records import PHASE_COUNT, Zone
from ..gas.records import AMOUNT_UNIT, Cut

HABIT_MODES = 2  # the ways in which the ice's optics may depart from those of its likeliest habit


class State(Fields):
    """The first parameters of a state vector. The sizes of the Adjustments follow, and then the Form."""

    liquid_depth: int  # the liquid's optical depth in the geometric limit
    liquid_radius: int  # ln(its effective radius / um)
    ice_depth: int  # the ice's optical depth in the geometric limit
    ice_radius: int  # ln(its effective radius / um)
    base: int  # the height of the cloud's base, in m


class Form(Fields):
    """The last parameters of a state vector, each in standard deviations of its prior."""

    habit: Annotated[int, HABIT_MODES]  # how far the ice's optics lie along each mode
    lift: Annotated[int, PHASE_COUNT]  # how much higher the liquid and the ice lie than assumed; see Sheet


class Adjustment(Fields):
    """One way in which a state may change the profile. The rows of a `basis` are such adjustments.

    It acts in full at its peak, and fades linearly to nothing at each end. If an end is the peak itself, the
    adjustment goes on in full beyond that end.
    """

    kind: int  # WARMING or MOISTENING
    lower: int  # the height of the lower end, in m
    peak: int  # the height of the peak, in m
    upper: int  # the height of the upper end, in m


class Reach(Fields):
    """What one unit of an Adjustment does to one layer of the atmosphere."""

    lower_warming: int  # the change of the temperature at the layer's bottom, in K
    upper_warming: int  # that at its top, in K
    mean_warming: int  # that of its mean temperature, in K
    moistening: int  # the change of ln(water vapour)


class View(Cut):
    """How a sample is seen. It begins with the base and the thickness of its cloud, in m."""

    cosine: int  # the cosine of the zenith angle
    surface_temperature: int  # K


class AirRow(Fields):
    """The rows of an Atmosphere's `paths` and `summary`: the values, and then their derivatives.

    Row r > 0 holds the derivatives in the state's parameter `State.base + r - 1`.
    """

    value: int  # at the state where the atmosphere was computed
    d_base: int  # per m by which the cloud is raised
    d_adjustments: int  # per unit of the first Adjustment; the rows of the others follow


class Summary(Fields):
    """What the model needs of an adjusted atmosphere, besides the gases' emission and transmittance."""

    precipitable_water: int  # kg m-2
    liquid_slice: int  # the droplets' temperature, as a fractional slice of their table; it has no derivative
    # Only in the rows of derivatives, a bit field: bit 2 i stands for gap i, and bit 2 i + 1 for the gas
    # inside sheet i. Where a bit is not set, that row of the `paths` is zero and need not be read.
    changed_parts: int
    base_temperature: Annotated[int, Zone.width]  # the air's at each sheet's base, in K
    top_temperature: Annotated[int, Zone.width]  # the air's at each sheet's top, in K


class Gap(Fields):
    """The gas in one gap: below a sheet, or above the last one.

    Diffuse radiance is taken to cross the gap on a slant path, 60 degrees from the vertical.
    """

    view_emission: int  # the radiance that the gas sends down along the view
    view_transmittance: int  # its transmittance along the view
    falling_emission: int  # sent down the slant path; 0 for the lowest gap, since the ground reflects none
    rising_emission: int  # sent up the slant path; 0 for the highest gap, since nothing lies above
    slant_transmittance: int  # its transmittance along the slant path
    inside_depth: int  # the vertical optical depth of the gas inside the sheet above this gap


class Surrounding(Fields):
    """What the ground sees of the gases in one band, along the view."""

    clear: int  # the radiance of the sky without the cloud
    below_emission: int  # the radiance of the gas below the main sheet
    below_transmittance: int  # the transmittance of that gas


class Scaled(Fields):
    """Particles' optical depths after the delta scaling of Di Natale et al. 2017, Eq. 6.

    The tables give them per unit optical depth in the geometric limit. Unlike the paper's tau', omega' and
    g', these three add up when particles are mixed.
    """

    absorption: int  # (1 - omega') tau', which the scaling leaves at (1 - omega) tau
    scattering: int  # omega' tau' = (1 - g^2) omega tau
    forward: int  # omega' g' tau', the scattering times the asymmetry factor


# Two streams miss a part of the diffuse transmittance along the view. We add it as a sum of fading terms,
# size * exp(-rate * delta-scaled optical depth), with these rates. In a table, the sizes follow the Scaled.
FADING_RATES = (1.0, 2.0, 4.0, 0.5)
ZENITH_TERMS = 2  # a view of the zenith needs only so many of the terms
MOST_SCALED = Scaled.width + len(FADING_RATES)  # the most quantities that a table of optics has

# A layer's absorption optical depth is at least the first of these plus the second times its scattering.
# That keeps the eigenvalue positive, and the derivatives of an empty layer clear of rounding.
LEAST_ABSORPTION = 4e-6
LEAST_ABSORPTION_PER_SCATTERING = 1e-5

VIEW_COSINES = 1 - np.arange(6) / 6  # the cosines of the zenith angles at which the optics are tabulated
LARGEST_ZENITH_ANGLE = 80.0  # degree; the tables end just beyond it

FIRST_ADJUSTMENT = State.width  # the place in a state vector of the first Adjustment's size
MOST_ADJUSTMENTS = 24  # the scratch array of `gas_path_slopes` has room for so many
WARMING = 0  # the kind of Adjustment that adds to the temperature, in K
MOISTENING = 1  # the kind that adds to ln(water vapour)

_WATER_MOLAR_MASS = 18.015e-3  # kg mol-1
_AVOGADRO_NUMBER = 6.02214076e23  # mol-1
_CM2_PER_M2 = 1e4
# The precipitable water, in kg m-2, per unit of a layer's amount of water vapour.
WATER_PER_AMOUNT = AMOUNT_UNIT * _WATER_MOLAR_MASS / _AVOGADRO_NUMBER * _CM2_PER_M2
# The effective radius over the generalised effective diameter (Fu 1996; Di Natale et al. 2017, Eq. 4).
RADIUS_PER_DIAMETER = 3 * 3**0.5 / 8
OPAQUE_DEPTH = 16.0  # a fit whose optical depth reaches this is opaque
PATH_PER_DEPTH = 2 / 3 * WATER_DENSITY  # g m-2 of liquid, per unit optical depth and um of effective radius


class ParticleOptics(NamedTuple):
    """The optical properties of one phase, as coefficients of cubic B-splines over ln(effective radius)."""

    # (view, slice, radius + 2, quantity, node). The views are the first of VIEW_COSINES. The quantities are a
    # Scaled and the sizes of any fading terms. The liquid's slices are temperatures. The ice's slices are its
    # likeliest habit, and then the change along each mode.
    table: Array
    log_radius_start: float  # ln(smallest radius / um)
    log_radius_step: float  # from one radius to the next


class Atmosphere(NamedTuple, Generic[Held]):
    """The gases' part of the model, linearised at `state`. AirRow names the second axis of the first two."""

    paths: Held  # (sample, 2 + adjustment, term, node); the terms are a Gap for each gap in turn
    summary: Held  # (sample, 2 + adjustment, Summary)
    state: Held  # (sample, parameter)


class Sky(NamedTuple, Generic[Held]):
    """What it takes to tell the radiance of the clear sky, and that of a black cloud in the main sheet."""

    surroundings: Held  # (sample, band, Surrounding)
    summary: Held  # the Atmosphere's, which has that sheet's temperature
    main_sheet: int  # the index of that sheet

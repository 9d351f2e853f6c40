"""Codes and array layouts of the delta-Eddington model and its optimal estimation."""

from typing import Annotated, Generic, NamedTuple

import numpy as np

from ...arrays import Array, Held
from ...constants import WATER_DENSITY
from ...fields import Fields
from ..cloud.records import Zone
from ..gas.records import Cut


class State(Fields):
    """The cloud's parameters. The profile's adjustments follow, and then the Form."""

    liquid_depth: int
    liquid_radius: int  # ln(radius / um)
    ice_depth: int
    ice_radius: int
    base: int  # m


class Form(Fields):
    """The state's last parameters, each in standard deviations of its prior."""

    habit: Annotated[int, 2]  # along the modes of the ice's optics
    lift: Annotated[int, 2]  # of the liquid and of the ice, as a Sheet has them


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

    precipitable_water: int
    liquid_slice: int  # of the optics table; it has no slopes
    # In the rows of slopes: a bit for each gap and sheet in turn, without which its paths are 0.
    parts: int
    base_temperature: Annotated[int, Zone.width]  # of the air at each sheet
    top_temperature: Annotated[int, Zone.width]


class Gap(Fields):
    """The gas below a sheet, or above the last. "Slant" is 60 degrees from the vertical."""

    view_emission: int  # downward
    view_transmittance: int
    falling_emission: int  # slant; none reaches the ground's account
    rising_emission: int
    slant_transmittance: int
    inside_depth: int  # vertical optical depth of the gas within that sheet


class Surrounding(Fields):
    """A band's radiances as the ground sees them."""

    clear: int
    below_emission: int  # of the gas below the main sheet
    below_transmittance: int


class Scaled(Fields):
    """Particles' optical depths, per unit optical depth in the geometric limit."""

    absorption: int
    scattering: int  # delta-scaled
    forward: int  # that times its asymmetry


# What two streams miss of the diffuse transmittance along the view is a sum of terms, each of which fades at
# one of these rates in the scaled optical depth. Their sizes follow a Scaled. The zenith needs only two.
FADING_RATES, ZENITH_TERMS = (1.0, 2.0, 4.0, 0.5), 2
MOST_SCALED = Scaled.width + len(FADING_RATES)


VIEW_COSINES = 1 - np.arange(6) / 6  # of the optics' tables
FIRST_ADJUSTMENT, MOST_ADJUSTMENTS = State.width, 24
WARMING, MOISTENING = 0, 1
WATER_PER_AMOUNT = 1e20 * 18.015e-3 / 6.02214076e23 * 1e4  # kg m-2 per unit amount of `layers`
RADIUS_PER_DIAMETER = 3 * 3**0.5 / 8  # of the generalised effective diameter (Fu 1996)
LARGEST_ZENITH_ANGLE = 80.0  # degree
OPAQUE_DEPTH = 16.0
PATH_PER_DEPTH = 2 / 3 * WATER_DENSITY  # g m-2 of liquid, per unit optical depth and um of radius


class ParticleOptics(NamedTuple):
    """B-spline coefficients over ln(radius)."""

    # (view, slice, radius + 2, Scaled and any terms, node), for the first of VIEW_COSINES. The liquid's
    # slices are temperatures. The ice's are its likeliest habit, and then its change along each mode.
    table: Array
    log_radius_start: float
    log_radius_step: float


class Atmosphere(NamedTuple, Generic[Held]):
    """The gases' part, linearised at `state`."""

    # (sample, 1 + slope, a Gap for each sheet and one more, node). Slopes are by the base and adjustments.
    paths: Held
    summary: Held  # (sample, 1 + slope, Summary)
    state: Held  # (sample, parameter)


class Sky(NamedTuple, Generic[Held]):
    """What a black cloud in the main sheet would look like."""

    around: Held  # (sample, band, Surrounding)
    summary: Held
    main: int  # the sheet

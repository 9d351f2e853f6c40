"""Array layouts of a cloud's extents and layers, and what is assumed where they are not measured."""

from typing import Annotated, Generic, NamedTuple

from ...arrays import Array, Held
from ...fields import Codes, Fields


class Boundaries(NamedTuple, Generic[Held]):
    """Each (sample,), in the archive's units, NaN where unknown."""

    cloud_base_height: Held
    cloud_top_height: Held
    cloud_layers: Held
    upper_cloud_base_height: Held
    upper_cloud_top_height: Held


class Radar(NamedTuple, Generic[Held]):
    height: Held  # (level,) m; none without a radar
    reflectivity: Held  # (sample, level) dBZ, NaN for no echo


class Extent(Fields):
    """In m; NaN where unknown."""

    lowest: int  # of the echo that falls from the cloud, or the base if none does; NaN without any echo
    base: int
    top: int
    upper_base: int  # of all the layers above, which are assumed if only their number is known
    upper_top: int
    upper_doubt: int  # one sigma of their mean height


class Hypothesis(Codes):
    """What a cloud may be made of. Each gets a fit of its own."""

    LIQUID: int
    ICE: int
    MIXED: int


class Chance(Fields):
    """Of a hypothesis, before the spectrum is seen."""

    probability: int  # 0 rules it out
    ice_fraction: int  # of the optical depth
    fraction_spread: int


class Zone(Fields):
    """The sheets of a layered cloud, from the ground up."""

    falling: int
    main: int  # from the base, as far as a liquid layer reaches
    deep: int  # the rest of the lowest layer
    upper: int  # the layers above; or, if there are none, the upper half of that rest


class Sheet(Fields):
    """A part of a cloud. Pairs are for liquid and then ice; a lift is one sigma of where a phase lies."""

    share: Annotated[int, 2]  # of the phase's optical depth
    tilt: Annotated[int, 2]  # ln(share) per lift, before the shares are brought back to a sum of one
    warming: Annotated[int, 2]  # K per lift
    base_offset: int  # K from the air at the sheet, to the ends of a line in optical depth
    top_offset: int


class PhasePrior(NamedTuple):
    """ln(odds) that a cloud is ice, linear between temperatures and held beyond them."""

    kelvin: Array  # (node,), at least two
    log_odds: Array
    has_limits: int  # no liquid below -40 C, and no ice above 0 C


class Layering(NamedTuple):
    has_structure: int  # or else the cloud is one uniform layer
    liquid_thickness: float  # m, where the top is unknown
    ice_thickness: float


LEAST_GAP = 150.0  # m of clear air between two layers
THIN_LAYER = 10.0  # m: a cloud whose base is retrieved
# In m: what is taken where nothing is measured, and one sigma of the mean height that follows.
LIQUID_THICKNESS, LIQUID_DOUBT = 150.0, 100.0  # an adiabatic layer so thick has an optical depth of about 2
ICE_THICKNESS, ICE_DOUBT = 1500.0, 300.0
FALL_DEPTH = 400.0
UPPER_GAP, UPPER_THICKNESS, UPPER_DOUBT = 1500.0, 800.0, 1500.0
# A layer deeper than the first has its liquid mostly within the second above its base.
DEEPEST_LIQUID, EMBEDDED_LIQUID = 800.0, 400.0
# One sigma of the mean height as a share of a known thickness: with a radar's profile, and without.
PROFILED_DOUBT, BOUNDED_DOUBT = 0.06, 0.12
GROWTH_DOUBT = (0.01, 0.04)  # of optical depth and radius, where one radius stands for growing droplets
RADII, RADIUS_SPREADS = (8.0, 22.0), (0.4, 0.5)  # of liquid and ice: the priors' um, and sigma of their ln
ADIABATIC_POWER = 2 / 3  # extinction grows as this power of the height above the base
# Beside the lowest liquid layer's, the weight of any higher up, were it warm.
DEEP_LIQUID, UPPER_LIQUID = 0.15, 0.5
LIQUID_TILT = 1.5
ICE_TILTS = (-0.5, 0.0, 0.0, 1.0)  # by Zone; the last only for layers of their own
# log10(ice water content) per dBZ K, dBZ and K at 35 GHz (Hogan et al. 2006). Only its shape is used.
CONTENT_LAW = (0.000242, 0.0699, -0.0186)
FAINTEST_ECHO = -60.0  # dBZ: for a cloud that the ceilometer sees and the radar does not
POINTS = 16  # at which each zone is sampled
# Single layers at Ny-Alesund were mixed 3.2 times as often as liquid (Nomokonova et al. 2019).
MIXED_ODDS = 3.2
COLD_ENOUGH = 0.1  # the chance of ice at a cloud's top from which those odds hold in full
DEEP_ODDS = (10.0, 40.0)  # how much likelier a deep layer is mixed, and ice, than liquid
ECHO_ODDS = 20.0  # the factor on them for an echo that falls from the cloud, and its inverse for none

"""The layouts of a cloud's extents and sheets, and what is assumed where they are not measured.

A *sheet* is a part of a cloud that the forward models treat as one homogeneous layer. A cloud with structure
has four, one for each Zone, and a uniform cloud has one. Heights are in m above the instrument.
"""

from typing import Annotated, Generic, NamedTuple

from ...arrays import Array, Held
from ...fields import Codes, Fields

# Wherever a record has a number for each phase, the liquid's comes first and the ice's second.
LIQUID = 0
ICE = 1
PHASE_COUNT = 2


class Boundaries(NamedTuple, Generic[Held]):
    """What an archive says of a cloud's layers. Each is (sample,), and NaN where it is unknown."""

    cloud_base_height: Held  # of the lowest layer, in m
    cloud_top_height: Held  # of the lowest layer, in m
    cloud_layers: Held  # the number of layers
    upper_cloud_base_height: Held  # of the layers above the lowest, in m
    upper_cloud_top_height: Held  # of the layers above the lowest, in m


class Radar(NamedTuple, Generic[Held]):
    """A cloud radar's profiles. Without a radar there are no levels."""

    height: Held  # (level,) in m, ascending
    reflectivity: Held  # (sample, level) in dBZ, NaN where there is no echo


class Extent(Fields):
    """Where a cloud lies, from all that is measured. Each is in m, and NaN where it is unknown."""

    lowest: int  # the bottom of the echo that falls from the cloud; the base if none does; NaN without echoes
    base: int  # of the lowest layer
    top: int  # of the lowest layer
    upper_base: int  # of all the layers above, which are assumed if only their number is known
    upper_top: int  # of all those layers
    upper_uncertainty: int  # one standard deviation of their mean height


class Hypothesis(Codes):
    """What a cloud may be made of. Each hypothesis gets a fit of its own."""

    LIQUID: int
    ICE: int
    MIXED: int


class Chance(Fields):
    """What is expected of one Hypothesis, before the spectrum is seen."""

    probability: int  # that it is true; 0 rules it out
    ice_fraction: int  # the ice's share of the optical depth, if it is true
    fraction_spread: int  # one standard deviation of that share


class Zone(Fields):
    """The ranges of height into which a cloud is divided, from the ground up. Each becomes a sheet."""

    falling: int  # below the base, where ice falls from the cloud
    main: int  # from the base, as far up as a liquid layer reaches
    deep: int  # the rest of the lowest layer
    upper: int  # the layers above; or, if there are none, the upper half of that rest


class Sheet(Fields):
    """What one sheet holds, and how warm it is. The first three fields have a number for each phase.

    A *lift* is a parameter of the state that says how much higher a phase lies than is assumed, in standard
    deviations. It moves optical depth between the sheets, and changes their temperatures.
    """

    share: Annotated[int, PHASE_COUNT]  # the sheet's share of the phase's optical depth
    tilt: Annotated[int, PHASE_COUNT]  # ln(share) per lift, before the shares are scaled to a sum of one
    warming: Annotated[int, PHASE_COUNT]  # the change of the sheet's temperature, in K per lift
    # The sheet's temperature is a straight line in optical depth. These are its ends, less the air's there.
    base_offset: int  # K
    top_offset: int  # K


class PhasePrior(NamedTuple):
    """The odds that a cloud is ice. Their logarithm is linear between the nodes, and constant beyond them."""

    temperature: Array  # (node,) in K, ascending; there are at least two
    log_odds: Array  # (node,) ln(odds)
    has_limits: int  # whether there is no liquid below -40 C, and no ice above 0 C


class Layering(NamedTuple):
    """How a method divides clouds into sheets."""

    has_structure: int  # whether there is a sheet for each Zone, or else one uniform layer
    liquid_thickness: float  # of a liquid layer whose top is unknown, in m
    ice_thickness: float  # of an ice layer whose top is unknown, in m


LEAST_GAP = 150.0  # m of clear air, from which two echoes count as two layers
THIN_LAYER = 10.0  # m: the thickness of a cloud whose base is retrieved

# What is assumed where nothing is measured. Each uncertainty is one standard deviation of a mean height.
LIQUID_THICKNESS = 150.0  # m; an adiabatic layer so thick has an optical depth of about 2
LIQUID_HEIGHT_UNCERTAINTY = 100.0  # m, for a liquid layer without a top
ICE_THICKNESS = 1500.0  # m
ICE_HEIGHT_UNCERTAINTY = 300.0  # m, for an ice layer or an upper layer without a top
FALL_DEPTH = 400.0  # m: how far ice falls from the base, where no radar shows it
UPPER_GAP = 1500.0  # m of clear air below an upper layer without heights
UPPER_THICKNESS = 800.0  # m, of an upper layer without a top
UPPER_HEIGHT_UNCERTAINTY = 1500.0  # m, for an upper layer without heights

# Where a layer's thickness is known, the uncertainty of its mean height is a share of that thickness.
PROFILED_HEIGHT_UNCERTAINTY = 0.06  # with a radar's profile
BOUNDED_HEIGHT_UNCERTAINTY = 0.12  # with only the base and the top

DEEPEST_LIQUID = 800.0  # m: a deeper layer is not liquid throughout
EMBEDDED_LIQUID = 400.0  # m above its base, within which such a layer has most of its liquid
ADIABATIC_POWER = 2 / 3  # a liquid layer's extinction grows as this power of the height above its base
# The relative errors of optical depth and of radius, where one radius stands for droplets that grow upward.
GROWTH_UNCERTAINTY = (0.01, 0.04)
RADII = (8.0, 22.0)  # um: the priors' effective radii of liquid and of ice
RADIUS_SPREADS = (0.4, 0.5)  # one standard deviation of the logarithm of each

# The weight of liquid higher up, if it is warm there, where that of the main zone's liquid is 1.
DEEP_LIQUID = 0.15  # in a higher zone of the lowest layer
UPPER_LIQUID = 0.5  # in the layers above
LIQUID_TILT = 1.5  # the `Sheet.tilt` of liquid above the main zone
ICE_TILTS = (-0.5, 0.0, 0.0, 1.0)  # that of ice, by Zone; the last holds only for layers of their own

# The law of Hogan et al. 2006 at 35 GHz, for a reflectivity Z in dBZ and a temperature T in degrees Celsius:
# log10(ice water content) = a Z T + b Z + c T + a constant. These are a, b and c. Only its shape is used.
CONTENT_LAW = (0.000242, 0.0699, -0.0186)
FAINTEST_ECHO = -60.0  # dBZ, for a cloud that the ceilometer sees and the radar does not
POINTS = 16  # the number of heights at which each zone is sampled
MELTED_ICE_WEIGHT = 1e-3  # the factor on ice above 0 C: it has melted, unless there is nowhere else for it
LEAST_EMBEDDED_ICE = 1e-3  # the share of a liquid layer's echo that counts as ice, even with none beside it
NEGLIGIBLE_WEIGHT = 1e-12  # added to sums of weights, or their floor, so that an empty one can be a divisor
# Added to the variance of the optical depth in the fit of a sheet's temperatures, for a sheet of one point.
LEAST_DEPTH_VARIANCE = 1e-4

# The odds that a cloud with liquid is mixed. Single layers at Ny-Alesund were mixed 3.2 times as often as
# liquid (Nomokonova et al. 2019).
MIXED_ODDS = 3.2
COLD_ENOUGH = 0.1  # the probability of ice at a cloud's top from which those odds hold in full
ECHO_ODDS = 20.0  # the factor on them for an echo that falls from the cloud, and its inverse for none
DEEP_MIXED_ODDS = 10.0  # the factor by which depth favours a mixed layer over a liquid one
DEEP_ICE_ODDS = 40.0  # the factor by which it favours an ice layer over a liquid one
# A mixed cloud's ice fraction is expected at this factor times the root of the probability of ice at its top,
ICE_FRACTION_FACTOR = 1.5
LARGEST_ICE_FRACTION = 0.4  # but at no more than this.
PROBIT_SCALE = 1.702  # the logistic function of this times z is the normal distribution function, to 0.01

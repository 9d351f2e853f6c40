"""Array layouts of atmospheres and gas optics, shared by the kernels and their NumPy twins."""

from typing import Generic, NamedTuple

import numpy as np

from ...arrays import Array, Held
from ...fields import Fields

# Above its top, a measured profile's departure from the climatology fades by a factor of e over this height.
BLEND_HEIGHT = 4000.0  # m
STANDARD_PRESSURE = 101325.0  # Pa: one atmosphere
# The air's temperature in the hydrostatic equation, below the lowest measured pressure, if none is measured.
FALLBACK_TEMPERATURE = 260.0  # K
# A profile's last measurement is raised to this before its logarithm is taken, since it may be zero.
LEAST_MOLE_FRACTION = 1e-12
# If a sounding ends below these heights, the climatology that continues it matters to a retrieval.
LOWEST_SOUNDING_TOP = 6000.0  # m, for temperature and humidity
LOWEST_OZONE_TOP = 20000.0  # m, for ozone
DEFAULT_BASE_HEIGHT = 500.0  # m: a cloud's base, where nothing says how high it is

# The codes of the input `ozone_source`. Each is also the ozone's error, in units of a sonde's error.
# An unknown source counts as a reanalysis.
OZONE_SONDE = 1.0
OZONE_REANALYSIS = 2.0
OZONE_CLIMATOLOGY = 3.0

AMOUNT_UNIT = 1e20  # molecules cm-2: the unit of a layer's amounts, which keeps them near 1 in float32

# Layers that are merged are weighted by their optical depth in a typical window, which these two give.
WINDOW_ABSORPTION = (0.0, 4e-2, 0.0, 2.0, 1e-7)  # optical depth per AMOUNT_UNIT of each Absorber
FOREIGN_ABSORPTION = 2e-9  # optical depth per AMOUNT_UNIT of water vapour, and per Pa
LEAST_MERGING_WEIGHT = 1e-20  # added to that optical depth, so that a layer of no thickness has a mean
# The Planck function's second derivative in temperature over its first, in the window.
PLANCK_CURVATURE = 0.012  # K-1


class Profile(Fields):
    """The rows of a complete profile."""

    temperature: int  # K
    pressure: int  # Pa
    h2o: int  # mole fraction of water vapour, mol mol-1
    o3: int  # mole fraction of ozone, mol mol-1
    co2: int  # mole fraction of carbon dioxide, mol mol-1


class TraceGas(Fields):
    """The gases that have no profile. A sample has a factor on the gas table's amount of each."""

    n2o: int  # nitrous oxide
    ch4: int  # methane
    cfc11: int  # CCl3F
    cfc12: int  # CCl2F2
    cfc113: int  # C2Cl3F3
    hcfc22: int  # CHClF2
    ccl4: int  # carbon tetrachloride
    hno3: int  # nitric acid


class Sounding(NamedTuple, Generic[Held]):
    """Measured profiles, in the order of `Profile`.

    Each is (sample, level) on ascending heights, and NaN where there is no value.
    """

    temperature: Held  # K
    pressure: Held  # Pa
    h2o: Held  # mol mol-1
    o3: Held  # mol mol-1
    co2: Held  # mol mol-1


class Climatology(NamedTuple, Generic[Held]):
    """Winter and summer standard atmospheres, on a grid that is regular in ln(pressure)."""

    profiles: Held  # (2, Profile, node): winter, then summer. The CO2 row is a factor on the sample's `co2`
    log_pressure_start: float  # ln(pressure in Pa) at the first node
    log_pressure_step: float  # its increase from one node to the next
    summer_share: Held  # (sample,): 0 in midwinter and 1 in midsummer
    co2: Held  # (sample,) mol mol-1 at the sample's date


class Absorber(Fields):
    """A layer's column amounts, in AMOUNT_UNIT."""

    h2o: int  # water vapour
    h2o_self: int  # water vapour's amount times its mole fraction, which carries self-broadening
    co2: int  # carbon dioxide
    o3: int  # ozone
    air: int  # all molecules; this carries the trace gases


class Layer(Absorber):
    """One layer of gas: its amounts, and then its state. Layers run from the ground up."""

    pressure: int  # Pa, at which the layer absorbs
    temperature: int  # K, at which the layer absorbs
    lower_temperature: int  # K at its bottom
    upper_temperature: int  # K at its top
    lower_height: int  # m at its bottom
    upper_height: int  # m at its top
    pressure_place: int  # the pressure as a fractional index into PRESSURES, linear between them
    excess_temperature: (
        int  # K by which a merged layer emits warmer than the line between its ends' temperatures
    )


class Cut(Fields):
    """Where one cloud layer cuts the layers of gas."""

    base: int  # m
    thickness: int  # m


class Column(NamedTuple, Generic[Held]):
    """An atmosphere whose layers are cut at the base and the top of each of a cloud's sheets."""

    layers: Held  # (sample, layer, Layer)
    cloud_layers: Held  # (sample, 2 sheet): the index of the first layer in each, and of the first above it
    trace_gases: Held  # (sample, TraceGas): factors on the amounts that the gas table holds


class GasNodes(NamedTuple):
    """Absorption at monochromatic nodes, on a grid of PRESSURES and TEMPERATURES, linear between them."""

    wavenumber: Array  # (node,) cm-1
    # (block, pressure, temperature, Absorber, node in the block): optical depth per AMOUNT_UNIT.
    # The nodes are stored in blocks, so that the corners of a cell lie close together in memory.
    absorption: Array
    # (TraceGas, node): each gas's part in the air's absorption. Mostly one gas has it all. Otherwise a
    # sample's factors get the column right, though not quite how it is spread over height.
    trace_share: Array


# The grid of `GasNodes.absorption` is regular in the fourth root of the pressure, and in temperature.
ROOT_PRESSURE_START = 1.8  # Pa ** 0.25
ROOT_PRESSURE_STEP = 0.42  # Pa ** 0.25
PRESSURE_NODES = 40
TEMPERATURE_START = 160.0  # K
TEMPERATURE_STEP = 8.0  # K
TEMPERATURE_NODES = 21
PRESSURES = (ROOT_PRESSURE_START + ROOT_PRESSURE_STEP * np.arange(PRESSURE_NODES)) ** 4  # Pa
TEMPERATURES = TEMPERATURE_START + TEMPERATURE_STEP * np.arange(TEMPERATURE_NODES)  # K


class SkyTerm(Fields):
    """What the gases around a cloud emit, in mW m-2 sr-1 cm, and transmit.

    "Slant" is 60 degrees from the vertical, which stands for diffuse radiation.

    The comments describe a node. In a band, the last four terms are as the ground sees them: each has been
    multiplied by `below_transmittance` at every node, before the nodes were summed.
    """

    below_emission: int  # the radiance that reaches the ground along the view from the gas below the cloud
    below_transmittance: int  # the transmittance of that gas along the view
    rising_emission: int  # the radiance that reaches the cloud's base from that gas, slant
    rising_transmittance: int  # the transmittance of that gas, slant
    above_view: int  # the radiance that reaches the cloud's top from the sky, along the view
    above_slant: int  # the same, slant


class GasPath(SkyTerm):
    """The same at a monochromatic node, which has one term more than a band."""

    cloud_gas_depth: int  # vertical optical depth of the gas inside the cloud


class LineShape(Fields):
    """A spectral line at one pressure and temperature."""

    centre: int  # cm-1, shifted by the pressure
    strength: int  # cm molecule-1
    lorentz_width: int  # cm-1, half width at half maximum
    doppler_width: int  # cm-1, half width at 1/e of the maximum


class Lines(NamedTuple):
    """One gas's lines as HITRAN gives them at 296 K and 1 atm. Each field is (line,), by ascending centre."""

    centre: Array  # cm-1
    strength: Array  # cm molecule-1
    air_width: Array  # cm-1: the Lorentz half width in air
    self_width: Array  # cm-1: the Lorentz half width in the pure gas
    lower_energy: Array  # cm-1: the energy of the lower state
    width_exponent: Array  # n in the half width's factor (296 K / T)^n
    shift: Array  # cm-1: how far 1 atm of air moves the centre
    mass: Array  # of the molecule, in atomic mass units


class GasStates(NamedTuple):
    """The states of one gas at which its lines are wanted. Each field is (state,)."""

    pressure: Array  # Pa
    temperature: Array  # K
    mole_fraction: Array  # mol mol-1
    partition_ratio: Array  # Q(296 K) / Q(T), where Q is the total partition sum


class LineGrid(NamedTuple):
    """One of the nested grids that lines are summed on. Each is four times finer than the last."""

    start: float  # cm-1; one coarser step above the coarser grid's start
    step: float  # cm-1
    points: int
    # cm-1 from a line's centre. Within it the line is replaced by a smooth cap, and finer grids add what
    # the cap omits. It is 0 on the finest grid.
    inner: float
    # cm-1 from a line's centre. Beyond it coarser grids hold the line. It is the cutoff on the coarsest grid.
    outer: float
    pedestal: int  # one of the three codes below


# What the coarsest grid takes off a line, so that the line falls to zero at the cutoff.
NO_PEDESTAL = 0  # on every other grid
FLAT_PEDESTAL = 1  # the line's value at the cutoff
PARABOLIC_PEDESTAL = 2  # LBLRTM's for CO2: that value times 2 - (offset / cutoff)^2

REFERENCE_TEMPERATURE = 296.0  # K, at which HITRAN gives its lines
# The Doppler half width at 1/e is this times centre * sqrt(T / mass), for K and atomic mass units.
DOPPLER_FACTOR = 4.301415e-7
# A grid resolves a line whose Lorentz half width spans both this many of its steps,
RESOLVING_STEPS = 8.0
# and this many Doppler widths. So far from the centre, too, the Voigt profile is all but Lorentzian.
LORENTZ_REGIME = 15.0
LARGEST_SHIFT = 0.5  # cm-1 by which pressure may move a line's centre

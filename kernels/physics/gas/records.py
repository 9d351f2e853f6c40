"""Array layouts of atmospheres and gas optics, shared by the kernels and their NumPy twins."""

from typing import Generic, NamedTuple

import numpy as np

from ...arrays import Array, Held
from ...fields import Fields

# A measured profile's departure from the climatology fades over this height above its top.
BLEND_HEIGHT = 4000.0  # m
STANDARD_PRESSURE = 101325.0  # Pa
LOWEST_SOUNDING_TOP = 6000.0  # m: below, climatology matters
DEFAULT_BASE_HEIGHT = 500.0  # m
AMOUNT_UNIT = 1e20  # molecules cm-2
# A typical window's optical depth per unit of each Absorber, and of water vapour times its pressure in Pa.
# It weighs the layers that are merged.
WINDOW_ABSORPTION, FOREIGN_ABSORPTION = (0.0, 4e-2, 0.0, 2.0, 1e-7), 2e-9
PLANCK_BEND = 0.012  # K-1: its second derivative over its first, in the window


class Profile(Fields):
    """Rows of a complete profile."""

    temperature: int  # K
    pressure: int  # Pa
    h2o: int  # mole fractions from here on
    o3: int
    co2: int


class TraceGas(Fields):
    n2o: int
    ch4: int
    cfc11: int
    cfc12: int
    cfc113: int
    hcfc22: int
    ccl4: int
    hno3: int


class Sounding(NamedTuple, Generic[Held]):
    """Measured profiles, each (sample, level) on ascending heights, NaN where there is no value."""

    temperature: Held  # K
    pressure: Held  # Pa
    h2o: Held  # mol mol-1
    o3: Held
    co2: Held


class Climatology(NamedTuple, Generic[Held]):
    """Winter and summer standard atmospheres on a grid that is regular in ln(pressure)."""

    profiles: Held  # (2, Profile, node); the CO2 row is a factor on the sample's `co2`
    log_pressure_start: float
    log_pressure_step: float
    summer_share: Held  # (sample,)
    co2: Held  # (sample,) mol mol-1


class Absorber(Fields):
    """A layer's amounts, in AMOUNT_UNIT."""

    h2o: int
    h2o_self: int  # water vapour's amount times its mole fraction, which carries self-broadening
    co2: int
    o3: int
    air: int  # which carries the trace gases


class Layer(Absorber):
    """Layers run from the ground up."""

    pressure: int
    temperature: int
    lower_temperature: int
    upper_temperature: int
    lower_height: int
    upper_height: int
    pressure_place: int  # among the table's PRESSURES, which is linear between them
    excess: int  # K by which a merged layer emits warmer than the line between its ends


class Cut(Fields):
    """Where a cloud cuts the layers, in m."""

    base: int
    thickness: int


class Column(NamedTuple, Generic[Held]):
    """An atmosphere cut at the base and top of each of a cloud's sheets."""

    layers: Held  # (sample, layer, Layer)
    cloud_layers: Held  # (sample, 2 sheet): the first layer in each, and the first above it
    trace_gases: Held  # (sample, TraceGas): factors on the amounts that the gas table holds


class GasNodes(NamedTuple):
    """Monochromatic absorption per unit amount, linear between regular nodes."""

    wavenumber: Array  # (node,) cm-1
    absorption: Array  # (block, pressure, temperature, Absorber, node in the block), to keep cells compact
    # (TraceGas, node): each one's part in the air's absorption. Mostly one has it all, and else a sample's
    # factors get the column right, though not quite how it is spread over height.
    trace_share: Array


# The grid of `GasNodes.absorption`: regular in the fourth root of the pressure, and in temperature.
ROOT_PRESSURE_START, ROOT_PRESSURE_STEP, PRESSURE_NODES = 1.8, 0.42, 40  # Pa ** 0.25
TEMPERATURE_START, TEMPERATURE_STEP, TEMPERATURE_NODES = 160.0, 8.0, 21  # K
PRESSURES = (ROOT_PRESSURE_START + ROOT_PRESSURE_STEP * np.arange(PRESSURE_NODES)) ** 4
TEMPERATURES = TEMPERATURE_START + TEMPERATURE_STEP * np.arange(TEMPERATURE_NODES)


class SkyTerm(Fields):
    """The gases around a cloud. "Slant" is 60 degrees from the vertical."""

    below_emission: int  # reaches the ground along the view from the gas below the cloud
    below_transmittance: int  # of that gas, along the view
    rising_emission: int  # reaches the cloud's base from that gas, slant
    rising_transmittance: int  # of that gas, slant
    above_view: int  # reaches the cloud's top from the sky, along the view
    above_slant: int  # the same, slant


class GasPath(SkyTerm):
    """At a node, where a band has only the SkyTerm."""

    cloud_gas_depth: int  # vertical optical depth of the gas inside the cloud


class LineShape(Fields):
    centre: int
    strength: int
    lorentz_width: int
    doppler_width: int


class Lines(NamedTuple):
    """One gas's lines as HITRAN gives them at 296 K and 1 atm, each (line,), by ascending centre."""

    centre: Array  # cm-1
    strength: Array  # cm molecule-1
    air_width: Array  # cm-1
    self_width: Array  # cm-1
    lower_energy: Array  # cm-1
    width_exponent: Array
    shift: Array  # cm-1
    mass: Array  # atomic mass units


class GasStates(NamedTuple):
    """Each (state,)."""

    pressure: Array  # Pa
    temperature: Array  # K
    mole_fraction: Array
    partition_ratio: Array  # Q(296 K) / Q(T)


class LineGrid(NamedTuple):
    """One of the nested grids that lines are summed on. Each is four times finer than the last."""

    start: float  # cm-1; one coarser step above the coarser grid's start
    step: float
    points: int
    inner: float  # cm-1: finer grids add what a smooth cap omits within this; 0 on the finest
    outer: float  # cm-1: coarser grids hold the line beyond this; the cutoff on the coarsest
    pedestal: int  # on the coarsest: 1 for a flat one, 2 for LBLRTM's parabola for CO2; else 0


REFERENCE_TEMPERATURE = 296.0  # K
DOPPLER_FACTOR = 4.301415e-7  # 1/e half width = this * centre * sqrt(T / mass)
# A grid resolves a line whose Lorentz half width spans this many of its steps, and this many Doppler widths.
RESOLVING_STEPS, LORENTZ_REGIME = 8.0, 15.0
LARGEST_SHIFT = 0.5  # cm-1
LOWEST_OZONE_TOP = 20000.0  # m: below, climatology matters
# An `ozone_source` is also its error in units of a sonde's. An unknown one counts as a reanalysis.
OZONE_SONDE, OZONE_REANALYSIS, OZONE_CLIMATOLOGY = 1.0, 2.0, 3.0

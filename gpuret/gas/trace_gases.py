"""Gases without a profile of their own: how much there is at a date, and how it falls off with height.

A gas table holds them together, at the amounts of `REFERENCE`. Each sample has a factor on each of them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from ..kernels.arrays import Array
from ..kernels.physics.gas.records import TraceGas
from .response import Band

TRACE_GASES = tuple(TraceGas.widths)
# Global annual means in mid-year (IPCC AR6, as updated by the Indicators of Global Climate Change), in ppt.
# fmt: off
_ANNUAL_MEANS = np.array([
    # year   N2O     CH4      CFC-11 CFC-12 CFC-113 HCFC-22 CCl4
    (1980.5, 301062, 1584921, 166.8, 304.0, 20.2, 44.6, 93.8),
    (1985.5, 304899, 1657260, 210.6, 387.3, 39.3, 62.7, 100.4),
    (1990.5, 308710, 1714402, 258.1, 483.2, 70.6, 89.6, 106.2),
    (1993.5, 310264, 1737490, 266.7, 513.3, 82.3, 105.5, 104.9),
    (1996.5, 312273, 1750236, 264.7, 531.1, 83.8, 121.5, 102.2),
    (2000.5, 315879, 1773143, 259.2, 542.3, 82.1, 141.8, 98.1),
    (2005.5, 319349, 1774142, 249.4, 542.4, 78.7, 168.7, 93.1),
    (2010.5, 323436, 1797915, 239.4, 530.9, 75.2, 206.3, 87.3),
    (2015.5, 328303, 1834006, 231.0, 516.6, 72.0, 233.3, 81.6),
    (2020.5, 333300, 1878700, 223.9, 499.0, 69.2, 247.9, 77.0),
    (2024.5, 337633, 1929860, 213.9, 484.8, 67.0, 245.0, 73.1),
])
_YEARS = _ANNUAL_MEANS[:, 0]
_PPT = _ANNUAL_MEANS[:, 1:]  # (year, TraceGas), without HNO3
# Beyond those years the nearest trend is continued, as far as these.
_FIRST_YEAR = 1974.0
_LAST_YEAR = 2045.0
# Each gas's mole fraction at these pressures, relative to the ground's. It is the mean of the polar winter
# and summer of the MIPAS reference atmospheres (Remedios et al. 2007), smoothed. HNO3 is relative to its
# peak, and takes its troposphere from AFGL's.
_PRESSURES = 100 * np.array([1000, 500, 300, 200, 150, 100, 70, 50, 30, 20, 10, 5, 2, 0.5])  # Pa
_SHAPES = {
    "n2o": (1, 1, 0.99, 0.93, 0.84, 0.70, 0.56, 0.47, 0.36, 0.22, 0.086, 0.036, 0.011, 0.004),
    "ch4": (1, 0.99, 0.98, 0.96, 0.91, 0.82, 0.73, 0.65, 0.55, 0.44, 0.31, 0.23, 0.14, 0.08),
    "cfc11": (1, 1, 1, 0.99, 0.93, 0.73, 0.54, 0.37, 0.16, 0.054, 0.005, 0.001, 0.001, 0.001),
    "cfc12": (1, 1, 1, 0.99, 0.94, 0.82, 0.71, 0.59, 0.37, 0.21, 0.061, 0.013, 0.002, 0.001),
    "hcfc22": (1, 1, 0.99, 0.93, 0.83, 0.70, 0.60, 0.52, 0.43, 0.36, 0.25, 0.17, 0.10, 0.05),
    "ccl4": (1, 1, 0.99, 0.89, 0.76, 0.55, 0.36, 0.20, 0.06, 0.018, 0.002, 0.001, 0.001, 0.001),
    "hno3": (0.005, 0.011, 0.019, 0.049, 0.104, 0.31, 0.57, 0.83, 1, 0.92, 0.66, 0.38, 0.16, 0.023),
}
# fmt: on
_SHAPES["cfc113"] = _SHAPES["cfc12"]  # which lives about as long
_HNO3_PEAK = 9450.0  # ppt
_HNO3_SWING = 0.35  # the share by which there is more in midwinter, and less in midsummer
_REFERENCE_YEAR = 2015.5
# (TraceGas,): a gas table's mole fractions where the shapes are 1, in mol mol-1.
REFERENCE = 1e-12 * np.append(_PPT[_YEARS == _REFERENCE_YEAR], _HNO3_PEAK)
# The ranges in cm-1 where a gas adds over 0.15 mW m-2 sr-1 cm to a polar sky.
_RANGES_THAT_MATTER: dict[str, tuple[Band, ...]] = {
    "ch4": ((1205, 1250),),
    "cfc11": ((834, 858), (1079, 1090)),
    "cfc12": ((876, 894), (905, 936), (1090, 1116), (1146, 1162)),
    "hcfc22": ((1103, 1123),),
    "ccl4": ((790, 798),),
    "hno3": ((876, 898),),
}
_MISSABLE_EDGE = 3.0  # cm-1 at either end of such a range that the data may miss


def reference_fraction(gas: str, pressure: Array) -> Array:
    """Return the mole fraction that a gas table holds of a gas, at pressures in Pa."""
    # In -ln(pressure), which ascends as the interpolator needs.
    log_shape = scipy.interpolate.PchipInterpolator(-np.log(_PRESSURES), np.log(_SHAPES[gas]))
    within_shape = np.clip(pressure, _PRESSURES[-1], _PRESSURES[0])
    return REFERENCE[TRACE_GASES.index(gas)] * np.exp(log_shape(-np.log(within_shape)))


def trace_factors(year: Array, summer_share: Array) -> Array:
    """Return the amounts (sample, TraceGas) at dates (sample,) in years, over those of a gas table.

    HNO3 follows the season, and the others are linear between the annual means.
    """
    year = np.clip(year, _FIRST_YEAR, _LAST_YEAR)
    row = np.clip(np.searchsorted(_YEARS, year) - 1, 0, len(_YEARS) - 2)
    fraction = ((year - _YEARS[row]) / np.diff(_YEARS)[row]).astype(np.float32)[:, None]
    tabulated = (1e-12 * _PPT / REFERENCE[: TraceGas.hno3]).astype(np.float32)
    factors = np.empty((len(year), TraceGas.width), np.float32)
    factors[:, : TraceGas.hno3] = np.maximum(tabulated[row] + fraction * np.diff(tabulated, axis=0)[row], 0)
    factors[:, TraceGas.hno3] = 1 + _HNO3_SWING * (1 - 2 * summer_share)
    return factors


def measured_factor(gas: str, mole_fraction: Array, pressure: Array) -> Array:
    """Return a gas's measured column over a gas table's (sample,), as far as the measurements reach.

    The profiles are (sample, level), in mol mol-1 and Pa. The factor is NaN where they have no value.
    """
    is_measured = np.isfinite(mole_fraction + pressure)
    air_mass = is_measured  # of each level, but for a constant
    if pressure.shape[1] > 1:
        air_mass = np.nan_to_num(abs(np.gradient(pressure, axis=1))) * is_measured
    measured_column = (air_mass * np.nan_to_num(mole_fraction)).sum(axis=1)
    reference_column = (air_mass * reference_fraction(gas, np.nan_to_num(pressure))).sum(axis=1)
    with np.errstate(invalid="ignore"):
        return measured_column / reference_column


def spoiled_by_lack(coverage: Mapping[str, Sequence[Band]]) -> list[Band]:
    """Return the ranges in cm-1 in which a gas matters and has no data. `coverage` has each gas's ranges."""
    spoiled = []
    for gas, ranges in _RANGES_THAT_MATTER.items():
        for low, high in ranges:
            is_covered = any(
                first <= low + _MISSABLE_EDGE and last >= high - _MISSABLE_EDGE
                for first, last in coverage.get(gas, ())
            )
            if not is_covered:
                spoiled.append((low, high))
    return sorted(spoiled)

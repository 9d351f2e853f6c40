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
_MEANS = np.array([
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
_FIRST_YEAR, _LAST_YEAR = 1974.0, 2045.0  # as far as the nearest trend is continued
# Relative to the ground: the mean of the polar winter and summer of the MIPAS reference atmospheres
# (Remedios et al. 2007), smoothed. HNO3 is relative to its peak, and takes its troposphere from AFGL's.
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
_HNO3_PEAK, _HNO3_SWING = 9450.0, 0.35  # ppt; and how much more there is in midwinter, and less in summer
# Mole fractions where a shape is 1: those of 2015.
REFERENCE = 1e-12 * np.append(_MEANS[_MEANS[:, 0] == 2015.5][0, 1:], _HNO3_PEAK)
# cm-1: where a gas adds over 0.15 mW m-2 sr-1 cm to a polar sky.
_MATTERS: dict[str, tuple[Band, ...]] = {
    "ch4": ((1205, 1250),),
    "cfc11": ((834, 858), (1079, 1090)),
    "cfc12": ((876, 894), (905, 936), (1090, 1116), (1146, 1162)),
    "hcfc22": ((1103, 1123),),
    "ccl4": ((790, 798),),
    "hno3": ((876, 898),),
}
_EDGE = 3.0  # cm-1 of such a range that the data may miss


def reference_fraction(gas: str, pressure: Array) -> Array:
    """The mole fraction in a gas table, at pressures in Pa."""
    curve = scipy.interpolate.PchipInterpolator(-np.log(_PRESSURES), np.log(_SHAPES[gas]))
    return REFERENCE[TRACE_GASES.index(gas)] * np.exp(curve(-np.log(np.clip(pressure, *_PRESSURES[[-1, 0]]))))


def trace_factors(year: Array, summer_share: Array) -> Array:
    """(sample, TraceGas): the amounts at dates (sample,), over those of a gas table."""
    year, years = np.clip(year, _FIRST_YEAR, _LAST_YEAR), _MEANS[:, 0]
    row = np.clip(np.searchsorted(years, year) - 1, 0, len(years) - 2)
    relative = (1e-12 * _MEANS[:, 1:] / REFERENCE[:-1]).astype(np.float32)
    along = ((year - years[row]) / np.diff(years)[row]).astype(np.float32)[:, None]
    factors = np.empty((len(year), TraceGas.width), np.float32)
    factors[:, : TraceGas.hno3] = np.maximum(relative[row] + along * np.diff(relative, axis=0)[row], 0)
    factors[:, TraceGas.hno3] = 1 + _HNO3_SWING * (1 - 2 * summer_share)
    return factors


def measured_factor(gas: str, fraction: Array, pressure: Array) -> Array:
    """(sample,): the column of profiles (sample, level) over a gas table's, as far as they reach."""
    is_known = np.isfinite(fraction + pressure)
    mass = np.nan_to_num(abs(np.gradient(pressure, axis=1))) * is_known if pressure.shape[1] > 1 else is_known
    reference = reference_fraction(gas, np.nan_to_num(pressure))
    with np.errstate(invalid="ignore"):
        return (mass * np.nan_to_num(fraction)).sum(axis=1) / (mass * reference).sum(axis=1)


def spoiled_by_lack(coverage: Mapping[str, Sequence[Band]]) -> list[Band]:
    """The ranges in which a gas matters, and has no data: `coverage` holds the ranges of each one's."""
    return sorted(
        (low, high)
        for gas, ranges in _MATTERS.items()
        for low, high in ranges
        if not any(first <= low + _EDGE and last >= high - _EDGE for first, last in coverage.get(gas, ()))
    )

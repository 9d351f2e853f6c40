"""Standard atmospheres, which complete the profiles that measurements leave unfinished."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..kernels.arrays import Array
from ..kernels.physics.gas.records import Climatology, Profile

# The AFGL sub-arctic and tropical atmospheres (Anderson et al. 1986), from the ground up. Each level has
# its pressure in hPa, its temperature in K, and its ppm of H2O and, but for the tropics, of O3.
# fmt: off
_WINTER = (
    (1013, 257.2, 1405, 0.01802), (887.8, 259.1, 1615, 0.02072), (777.5, 255.9, 1427, 0.02336),
    (679.8, 252.7, 1166, 0.02767), (593.2, 247.7, 789.8, 0.03253), (515.8, 240.9, 430.9, 0.03801),
    (446.7, 234.1, 236.9, 0.04446), (385.3, 227.3, 147, 0.07252), (330.8, 220.6, 33.84, 0.104),
    (282.9, 217.2, 29.76, 0.21), (241.8, 217.2, 20, 0.3), (206.7, 217.2, 10, 0.35),
    (176.6, 217.2, 6, 0.4), (129.1, 217.2, 4.5, 0.9), (94.31, 216.6, 4.6, 1.5),
    (68.82, 215.4, 4.7, 2.45), (50.14, 214.2, 4.8, 3.7), (36.47, 213, 4.9, 4.2),
    (22.56, 211.2, 5, 4.7), (10.2, 216, 5, 5.4), (4.701, 222.3, 5, 6.2),
    (2.243, 234.7, 5, 5.9), (1.113, 247, 5, 4.1), (0.5719, 259.3, 4.95, 2.6),
    (0.155, 250.9, 4.5, 0.95), (0.04, 245.4, 3.3, 0.5),
)
_SUMMER = (
    (1010, 287.2, 11940, 0.02412), (896, 281.7, 8701, 0.0294), (792.9, 276.3, 6750, 0.03379),
    (700, 270.9, 4820, 0.03887), (616, 265.5, 3380, 0.04478), (541, 260.1, 2218, 0.05328),
    (474, 253.1, 1330, 0.06564), (413, 246.1, 797.1, 0.07738), (359, 239.2, 399.6, 0.09114),
    (310.8, 232.2, 130, 0.142), (267.7, 225.2, 42.4, 0.189), (230, 225.2, 13.3, 0.305),
    (197.7, 225.2, 6, 0.41), (146, 225.2, 4, 0.6), (108, 225.2, 4, 0.85),
    (79.8, 225.2, 4.3, 1.3), (59, 225.2, 4.6, 2.1), (43.6, 225.2, 4.8, 3.3),
    (27.8, 228.1, 4.9, 4.5), (13.4, 235.1, 5, 5.7), (6.61, 247.2, 5, 7.7),
    (3.4, 262.1, 5, 7), (1.82, 273.6, 5, 4.2), (0.987, 277.2, 4.95, 2.5),
    (0.288, 262.7, 4.5, 1.2), (0.071, 216.6, 3.3, 0.4),
)
_TROPICS = (
    (1013, 299.7, 25930), (904, 293.7, 19490), (805, 287.7, 15340), (715, 283.7, 8600), (633, 277.0, 4441),
    (559, 270.3, 3346), (492, 263.6, 2101), (432, 257.0, 1289), (378, 250.3, 763.7), (329, 243.6, 409.8),
    (286, 237.0, 191.2), (247, 230.1, 73.06), (213, 223.6, 29.05), (182, 217.0, 9.9), (132, 203.7, 4.0),
    (111, 197.0, 3.0), (93.7, 194.8, 2.9), (56.5, 206.7, 2.6), (35, 217.0, 2.9), (12.2, 232.3, 4.0),
    (3.05, 254.0, 5.2), (0.854, 270.2, 6.0), (0.239, 253.1, 6.0), (0.058, 218.9, 4.5),
)
# fmt: on
_TO_SI = np.array([100, 1, 1e-6, 1e-6])  # turns those four into Pa, K and mol mol-1

# Between these latitudes, in degrees, `standard_air` blends the tropical and sub-arctic atmospheres.
_TROPICAL_LATITUDE = 15.0
_POLAR_LATITUDE = 60.0
# The grid of the kernels' `Climatology`, in ln(Pa).
_LOG_PRESSURE = np.linspace(np.log(4.0), np.log(110000.0), 128)
LOG_PRESSURE_START = _LOG_PRESSURE[0]
LOG_PRESSURE_STEP = _LOG_PRESSURE[1] - _LOG_PRESSURE[0]
DEFAULT_YEAR = 2020.29  # mid-April, halfway between the seasons, for samples without a date
_NORTHERN_MIDWINTER = 0.04  # of the year: mid-January

# Heights in m that carry a profile to the top of the atmosphere's infrared emission.
UPPER_HEIGHTS = 1e3 * np.array([*range(16), 17, 19, 21, 23, 25, 27.5, 30, 33, 36, 40, 45, 50, 60])
_LEAST_ADDED_STEP = 300  # m from a profile's own top to the first of those heights that continues it


def _log_columns(levels: Sequence[Sequence[float]]) -> Array:
    """Return the logarithms (quantity, level) of an atmosphere above, in SI and by ascending pressure."""
    table = np.array(levels[::-1])
    return np.log(table * _TO_SI[: table.shape[1]]).T


@cache
def seasonal_profiles() -> Array:
    """Return the sub-arctic winter and summer (2, Profile, node), as `Climatology.profiles` holds them."""
    profiles = np.ones((2, Profile.width, len(_LOG_PRESSURE)), np.float32)  # CO2's factor stays at 1
    rows = (Profile.pressure, Profile.temperature, Profile.h2o, Profile.o3)
    for profile, levels in zip(profiles, (_WINTER, _SUMMER), strict=True):
        log_columns = _log_columns(levels)
        log_pressure = log_columns[0]
        for row, log_values in zip(rows, log_columns, strict=True):
            profile[row] = np.exp(np.interp(_LOG_PRESSURE, log_pressure, log_values))
    return profiles


def co2_mole_fraction(year: Array) -> Array:
    """Return CO2 in mol mol-1 at dates in years, which are held within 1950 to 2100.

    It is a parabola through the global annual means of 1980, 2000 and 2020: 339, 369 and 412.5 ppm.
    """
    years_since_2000 = np.clip(year, 1950, 2100) - 2000.5
    return 1e-6 * (369 + 1.8375 * years_since_2000 + 0.016875 * years_since_2000**2)


def with_default_year(year: Array) -> Array:
    """Return dates in years, with DEFAULT_YEAR for those that are unknown."""
    return np.where(np.isfinite(year), year, DEFAULT_YEAR)


def climatology(year: Array, latitude: Array) -> Climatology:
    """Return the standard atmospheres, with each sample's season and CO2.

    `year` is (sample,) with its fraction, and NaN is DEFAULT_YEAR. `latitude` is (sample,) in degrees,
    and NaN is in the north.
    """
    year = with_default_year(year)
    northern_summer = 0.5 - 0.5 * np.cos(2 * np.pi * (year % 1 - _NORTHERN_MIDWINTER))
    return Climatology(
        profiles=seasonal_profiles(),
        log_pressure_start=LOG_PRESSURE_START,
        log_pressure_step=LOG_PRESSURE_STEP,
        summer_share=np.where(latitude < 0, 1 - northern_summer, northern_summer),
        co2=co2_mole_fraction(year),
    )


def standard_air(pressure: Array, summer_share: Array, latitude: Array) -> tuple[Array, Array]:
    """Return the standard temperature in K and water vapour in mol mol-1, at pressures (sample, level) in Pa.

    The three atmospheres are blended in their logarithms, by each sample's season and latitude in degrees.
    A latitude of NaN is polar.
    """
    from_equator = np.nan_to_num(abs(latitude), nan=90)
    tropical_share = np.interp(from_equator, [_TROPICAL_LATITUDE, _POLAR_LATITUDE], [1, 0])
    atmospheres = (
        (_WINTER, (1 - tropical_share) * (1 - summer_share)),
        (_SUMMER, (1 - tropical_share) * summer_share),
        (_TROPICS, tropical_share),
    )
    log_pressure = np.log(pressure)
    log_temperature = np.zeros(pressure.shape)
    log_vapour = np.zeros(pressure.shape)
    for levels, share in atmospheres:
        table_log_pressure, table_log_temperature, table_log_vapour = _log_columns(levels)[:3]
        weight = np.asarray(share)[:, None]
        log_temperature += weight * np.interp(log_pressure, table_log_pressure, table_log_temperature)
        log_vapour += weight * np.interp(log_pressure, table_log_pressure, table_log_vapour)
    return np.exp(log_temperature), np.exp(log_vapour)


def extend_heights(height: Array) -> Array:
    """Continue ascending heights in m to the top of the atmosphere."""
    if not len(height):
        return UPPER_HEIGHTS
    return np.append(height, UPPER_HEIGHTS[height[-1] + _LEAST_ADDED_STEP < UPPER_HEIGHTS])

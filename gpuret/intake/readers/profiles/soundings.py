"""What the profile readers share: humidity in its many forms, and ascents of any quality.

`fields` holds a profile's variables by name. They are the archive's profiles in the archive's units, or any
of PROFILE_UNITS.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ....archive.layout import to_layout
from ....gas.profiles import PROFILE_VARIABLES
from ....kernels.arrays import Array
from ....kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ....numerics.air import saturation_pressure

_MOLAR_MASS_RATIO = 0.622  # of water to dry air
# The fields that a reader may give besides the archive's, with their units.
PROFILE_UNITS = {
    "altitude": "m",  # above sea level
    "relative_humidity": "1",  # over liquid water
    "dew_point": "K",
    "specific_humidity": "kg kg-1",  # per mass of moist air
    "mixing_ratio": "kg kg-1",  # of water vapour, per mass of dry air
    "o3_partial_pressure": "Pa",
}


def _mole_fraction_from_specific_humidity(specific_humidity: Array) -> Array:
    """Return water vapour's mole fraction in moist air, x = q / (epsilon + (1 - epsilon) q)."""
    return specific_humidity / (_MOLAR_MASS_RATIO + (1 - _MOLAR_MASS_RATIO) * specific_humidity)


def _mole_fraction_from_mixing_ratio(mixing_ratio: Array) -> Array:
    """Return water vapour's mole fraction in moist air, x = r / (epsilon + r)."""
    return mixing_ratio / (_MOLAR_MASS_RATIO + mixing_ratio)


def _mole_fractions(fields: Mapping[str, Array]) -> dict[str, Array]:
    """Return the mole fractions of water vapour and of ozone, from whichever of their forms are given."""
    any_field = next(iter(fields.values()))
    missing = np.full_like(any_field, np.nan, dtype=float)

    def field(name: str) -> Array:
        return fields.get(name, missing)

    pressure = field("air_pressure")
    with np.errstate(all="ignore"):
        # At each level the first of these that has a value is used.
        other_estimates = (
            _mole_fraction_from_specific_humidity(field("specific_humidity")),
            _mole_fraction_from_mixing_ratio(field("mixing_ratio")),
            field("relative_humidity") * saturation_pressure(field("air_temperature")) / pressure,
            saturation_pressure(field("dew_point")) / pressure,
        )
        ozone = fields.get("o3_mole_fraction", field("o3_partial_pressure") / pressure)
    vapour = field("h2o_mole_fraction")
    for estimate in other_estimates:
        vapour = np.where(np.isnan(vapour), estimate, vapour)
    return {"h2o_mole_fraction": vapour, "o3_mole_fraction": ozone}


def profile_dataset(time: Array, fields: Mapping[str, Array]) -> xr.Dataset:
    """Return fields (time, level) as a reader returns profiles. A variable without any value is left out.

    One of the fields is a `height` above the instrument, or else an `altitude` above sea level. It becomes
    `level_height` or `level_altitude`.
    """
    fields = dict(fields) | _mole_fractions(fields)
    dims = ("time", "level")
    variables = {}
    for name in PROFILE_VARIABLES:
        if name in fields:
            values = to_layout(name, fields[name])
            if np.isfinite(values).any():
                variables[name] = (dims, values)
    vertical = "height" if "height" in fields else "altitude"
    variables[f"level_{vertical}"] = (dims, np.asarray(fields[vertical], np.float32))
    return xr.Dataset(variables, coords={"time": time})


def hydrostatic_heights(pressure: Array, temperature: Array) -> Array:
    """Return the heights in m above the first of the levels (..., level), from pressure and temperature.

    By the hypsometric equation for dry air, a layer of mean temperature T in K is
    (R / g) T ln(p_lower / p_upper) thick.
    """
    mean_temperature = (temperature[..., 1:] + temperature[..., :-1]) / 2
    log_pressure_ratio = -np.diff(np.log(pressure))
    thickness = SCALE_HEIGHT_PER_KELVIN * mean_temperature * log_pressure_ratio
    first_level = np.zeros_like(temperature[..., :1])
    return np.concatenate([first_level, thickness.cumsum(axis=-1)], axis=-1)


def is_rising(height: Array) -> Array:
    """Return where, among one flight's heights (level,), the balloon was higher than ever before."""
    height = np.nan_to_num(height, nan=-np.inf)
    highest_before = np.append(-np.inf, np.maximum.accumulate(height)[:-1])
    return height > highest_before


def ascent(fields: Mapping[str, Array]) -> dict[str, Array]:
    """Return one flight's fields (level,) on its way up. One of them is its `altitude`."""
    rising = is_rising(fields["altitude"])
    return {name: values[rising] for name, values in fields.items()}


def launched_profiles(time: Sequence[np.datetime64], flights: Sequence[Mapping[str, Array]]) -> xr.Dataset:
    """Return ascents of any lengths as one dataset, padded with NaN. `time` holds their launches.

    The altitude at which each starts becomes its `ground_altitude`.
    """
    level_count = max(len(flight["altitude"]) for flight in flights)

    def padded(values: Array) -> Array:
        return np.pad(values, (0, level_count - len(values)), constant_values=np.nan)

    fields = {name: np.array([padded(flight[name]) for flight in flights]) for name in flights[0]}
    dataset = profile_dataset(np.array(time, "datetime64[ns]"), fields)
    ground_altitude = fields["altitude"][:, 0].astype(np.float32)
    return dataset.assign(ground_altitude=("time", ground_altitude))

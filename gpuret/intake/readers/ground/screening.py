"""Which of a radiometer's views are spoiled. One set of flags serves every variable of its file."""

import numpy as np

from ....archive.netcdf import NetcdfFile
from ....errors import InputError
from ....kernels.arrays import Array

ZENITH_ELEVATION = 90  # degree
LARGEST_TILT = 1.5  # degree from the zenith, which lengthens the path by 0.03 %

# The names of variables that are above zero while the radome is wet or rain falls.
_WET_NAMES = (
    *("wet_window", "rain_flag", "RainFlag", "RF", "rain_detected"),
    *("rain_intensity", "rainfall_rate", "rain_rate"),
)
_ELEVATION_NAMES = ("elevation_angle", "ElAng", "ele", "elevation")
# The names of quality flags that cover a whole file, and not one variable.
FILE_FLAG_NAMES = ("quality_flag", "flag")
_RAIN_BIT = 1  # of Cloudnet's older `quality_flag`, whose other bits only grade the data

# By a reason in words, such as "'rain_flag' marks rain", the views (time,) that it spoils.
Reasons = dict[str, Array]


def rejected_by_file_flag(file: NetcdfFile, flag: str, name: str) -> Array:
    """Return where one of FILE_FLAG_NAMES rejects the variable `name`, which has the flag's dimensions."""
    is_cloudnets_older_flag = "bit 0: rain" in file.text_attribute(flag, "definition").lower()
    if is_cloudnets_older_flag and file.dims(flag) == file.dims(name):
        return (np.nan_to_num(file.numbers(flag)).astype(int) & _RAIN_BIT) > 0
    return file.rejected(flag, name)


def _is_tilted(file: NetcdfFile, name: str, largest_tilt: float) -> Array | None:
    """Return where a view is not known to be of the zenith, or None if the variable is no angle."""
    try:
        elevation = file.in_units(name, "degree")
    except InputError:
        if name == "elevation":  # in other units, this is the site's altitude
            return None
        raise
    is_tilted = abs(elevation - ZENITH_ELEVATION) > largest_tilt
    # If the instrument ever looks elsewhere, a view without an angle may be a slant one too.
    return is_tilted | (np.isnan(elevation) & is_tilted.any())


def spoiled_views(file: NetcdfFile, time_dims: tuple[str, ...], largest_tilt: float) -> Reasons:
    """Return the views that rain, a wet radome or a slant angle spoils. A scalar holds for all of them."""

    def along_time(names: tuple[str, ...]) -> list[str]:
        return [name for name in names if file.find(name) and file.dims(name) in (time_dims, ())]

    reasons = {f"'{name}' marks rain": file.numbers(name) > 0 for name in along_time(_WET_NAMES)}
    for name in along_time(_ELEVATION_NAMES):
        is_tilted = _is_tilted(file, name, largest_tilt)
        if is_tilted is not None:
            reasons[f"'{name}' is not the zenith"] = is_tilted
    return reasons

"""The times of a netCDF file, in all the ways that instruments count them."""

import re
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...kernels.arrays import Array
from ..times import EPOCH_SECONDS, decode_times
from ..units import conversion
from .variables import NetcdfVariables

_LATEST_SECOND = 1e11  # s since 1970; a larger count is one of milliseconds
# Units such as "decimal hours since midnight" or "hours UTC", which leave the day to the file's attributes.
_TIME_OF_DAY = re.compile(
    r"(?:decimal |fractional )?(?P<step>hours|minutes|seconds)"
    r"(?: (?:since|from|after) (?:midnight|00:00(?::00)?)| of (?:the )?day)?(?:,? \(?utc\)?)?",
    re.IGNORECASE,
)
# Half of a shorter average is nothing against the two minutes over which samples are matched.
_LONGEST_INSTANT = np.timedelta64(61, "s")


def _decoded(file: NetcdfVariables, name: str, units: str) -> Array:
    """Return the times of a variable that counts in these CF units."""
    stored = file.stored(name)
    # 64-bit integers may count nanoseconds, which floats cannot hold exactly.
    counts = stored if stored.dtype == np.int64 else file.numbers(name)
    return np.atleast_1d(decode_times(counts, units, file.attribute(name, "calendar")))


def _after_base_time(file: NetcdfVariables, offset_name: str) -> Array:
    """Return the times (time,) of a variable that counts from the file's `base_time`."""
    base_count = file.numbers("base_time").ravel()[:1]
    base_units = file.text_attribute("base_time", "units")
    if "since" not in base_units.lower():
        base_units = EPOCH_SECONDS
    if abs(base_count[0]) > _LATEST_SECOND:  # an ASSIST counts milliseconds, whatever its units say
        base_units = re.sub(r"^\s*s\w*", "milliseconds", base_units, flags=re.IGNORECASE)
    base_time = decode_times(base_count, base_units)

    offsets = np.atleast_1d(file.numbers(offset_name))
    offsets = offsets.reshape(len(offsets), -1)[:, 0]
    offset_units = file.text_attribute(offset_name, "units").lower().partition("since")[0].strip() or "s"
    seconds = offsets.astype(float) * conversion(offset_units, "s").scale
    # Decoding them as times since 1970 rounds them, and turns the missing ones into NaT.
    elapsed = decode_times(seconds, EPOCH_SECONDS) - np.datetime64(0, "s")
    return base_time + elapsed


def _with_the_files_day(file: NetcdfVariables, units: str) -> str:
    """Turn units for a time of day into CF's, if the file's attributes give the day. Others stay."""
    time_of_day = _TIME_OF_DAY.fullmatch(units.strip())
    attributes = {name.lower(): str(value) for name, value in file.dataset.__dict__.items()}
    if not time_of_day or file.find("base_time") or not {"year", "month", "day"} <= set(attributes):
        return units
    date = "-".join(attributes[part].strip().removesuffix(".0") for part in ("year", "month", "day"))
    return f"{time_of_day['step']} since {date}"


def _middle_of_averages(file: NetcdfVariables, name: str, units: str, time: Array) -> Array:
    """Return the middles of the periods that the values are averaged over, if the file gives long ones."""
    bounds_name = file.find(file.text_attribute(name, "bounds"), f"{name}_bounds", f"{name}_bnds")

    def decoded(other_name: str) -> Array:
        other_units = file.text_attribute(other_name, "units")
        return _decoded(file, other_name, other_units if "since" in other_units.lower() else units)

    def along_time(other_name: str) -> bool:
        return bool(file.find(other_name)) and file.dims(other_name) == file.dims(name)

    if bounds_name and file.variable_named(bounds_name).shape == (len(time), 2):
        start, end = decoded(bounds_name).T
    else:
        start = decoded("start_time") if along_time("start_time") else time
        end = decoded("end_time") if along_time("end_time") else time
    # Bounds that do not hold their time mean something else.
    is_long_average = (end - start > _LONGEST_INSTANT) & (start <= time) & (time <= end)
    return np.where(is_long_average, start + (end - start) / 2, time)


def read_times(file: NetcdfVariables, name: str, units: str | None, advice: str) -> Array:
    """Do the work of `NetcdfFile.times`."""
    if file.find("time_reference") and (file.numbers("time_reference") == 0).all():  # RPG's variable
        raise InputError(f"{file.path}: 'time_reference' says that its times are local. Export it in UTC.")
    if not units:
        units = file.text_attribute(name, "units") if file.find(name) else ""
    units = _with_the_files_day(file, units)
    counts_from_a_date = "since" in units.lower()

    # A ValueError means that the units cannot be read, so the next way is tried.
    if counts_from_a_date and file.find(name):
        with suppress(ValueError):
            time = _decoded(file, name, units)
            with suppress(ValueError):
                return _middle_of_averages(file, name, units, time)
            return time
    offset_name = file.find("time_offset") if counts_from_a_date else file.find("time_offset", name)
    with suppress(ValueError):
        if offset_name and file.find("base_time"):
            return _after_base_time(file, offset_name)
        if file.find("time_offset") and name != "time_offset":
            return read_times(file, "time_offset", None, advice)
    raise InputError(
        f"{file.path} has no usable '{name}'. "
        f"It needs units such as 'seconds since 2019-05-01 00:00:00', or a 'base_time'. {advice}".strip()
    )

"""Times as files and people write them. Inside gpuret a time is a datetime64[ns] in UTC."""

import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ..errors import InputError, SettingsError
from ..kernels.arrays import Array

EPOCH_SECONDS = "seconds since 1970-01-01"

_SECONDS_PER_DAY = 86400
_DAYS_PER_YEAR = 365.2425  # the mean of the Gregorian calendar
# The seconds in a unit of time, by the first letters of its name. The longest match counts, so that "mil" is
# a millisecond and "mi" a minute.
_SECONDS_BY_PREFIX = {
    "d": 86400,
    "h": 3600,
    "mi": 60,
    "s": 1,
    "mil": 1e-3,
    "ms": 1e-3,
    "mic": 1e-6,
    "n": 1e-9,
}
# The units of the CF conventions, such as "seconds since 2014-09-01 13:25:59 0:00".
_CF_UNITS = re.compile(
    r"\s*(?P<step>[a-z]+)\s+since\s+(?P<year>\d{1,4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)"
    r"(?:[ T,]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:(?P<zone_sign>[+-]?)(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?\s*",
    re.IGNORECASE,
)
_DOTTED_DATE = re.compile(r"\b(\d\d?)\.(\d\d?)\.(\d{4})")  # day first, as in RPG's "seconds since 1.1.2001"
_MIXED_CALENDARS = ("standard", "gregorian")  # these are Julian before the first Gregorian day
_FIRST_GREGORIAN_DAY = "1582-10-15"
_DATETIME_REACH = 8e9  # s on either side of 1970 that 64 bits of nanoseconds can count
_CFTIME_REACH = 2e11  # s from a file's reference date, or about 6000 years; a larger count is absurd


class _CalendarDate(Protocol):
    """A date of the library cftime."""

    calendar: str

    def change_calendar(self, calendar: str) -> "_CalendarDate": ...

    def isoformat(self) -> str: ...


class _TimeUnits(NamedTuple):
    """The parts of units such as "hours since 2000-10-17 06:00 +2:00"."""

    step: float  # s in one unit
    reference_date: str  # such as "2000-10-17"
    reference_clock: float  # s from that date's midnight in UTC to the reference time


def _as_datetime64(date: _CalendarDate | None) -> np.datetime64:
    """Return one date in microseconds, which reach further from 1970 than nanoseconds do."""
    if date is None or date != date:  # only NaN differs from itself
        return np.datetime64("NaT", "us")
    calendar = getattr(date, "calendar", "")
    if calendar in _MIXED_CALENDARS or calendar == "julian":
        date = date.change_calendar("proleptic_gregorian")
    try:
        return np.datetime64(date.isoformat(), "us")
    except ValueError:
        raise ValueError(
            f"its calendar '{date.calendar}' has the date {date}, which the real one lacks"
        ) from None


def from_cftime(dates: Array) -> Array:
    """Return an array of cftime's dates as datetime64[ns], with NaT where they are missing or out of reach.

    A date in a model's calendar keeps its name. Raises ValueError for a date such as 30 February.
    """
    times = np.array([_as_datetime64(date) for date in np.ravel(dates)], "datetime64[us]")
    times = times.reshape(np.shape(dates))
    is_in_reach = abs(times.astype(np.int64)) < 1e6 * _DATETIME_REACH
    return np.where(is_in_reach, times, np.datetime64("NaT", "us")).astype("datetime64[ns]")


def _decode_in_calendar(seconds: Array, reference_date: str, calendar: str) -> Array:
    """Return the times that lie `seconds` after the start of a date, in any calendar that cftime knows."""
    import cftime

    is_valid = abs(seconds) < _CFTIME_REACH
    days, seconds_of_day = np.divmod(np.where(is_valid, seconds, 0), _SECONDS_PER_DAY)
    # cftime is slow, so only the distinct days go through it.
    distinct_days, day_index = np.unique(days[is_valid].astype(int), return_inverse=True)
    midnights = from_cftime(cftime.num2date(distinct_days, f"days since {reference_date}", calendar))
    time_of_day = np.round(seconds_of_day[is_valid] * 1e6).astype("timedelta64[us]")

    times = np.full(np.shape(seconds), np.datetime64("NaT", "ns"))
    times[is_valid] = midnights[day_index] + time_of_day
    return times


def _seconds_in(unit_name: str) -> float | None:
    """Return the length in s of a unit such as "hours", or None if it is no unit of time."""
    for length in (3, 2, 1):
        prefix = unit_name.lower()[:length]
        if prefix in _SECONDS_BY_PREFIX:
            return _SECONDS_BY_PREFIX[prefix]
    return None


def _parse_time_units(units: str) -> _TimeUnits:
    """Return the parts of CF units of time. Raise ValueError if they are none."""
    match = _CF_UNITS.fullmatch(_DOTTED_DATE.sub(r"\3-\2-\1", units))
    step = _seconds_in(match["step"]) if match else None
    if not match or not step:
        raise ValueError(f"'{units}' are no units of time")

    def number(part: str) -> float:
        return float(match[part] or 0)

    local_clock = 3600 * number("hour") + 60 * number("minute") + number("second")
    zone_offset = 3600 * number("zone_hour") + 60 * number("zone_minute")
    if match["zone_sign"] == "-":
        zone_offset = -zone_offset
    return _TimeUnits(
        step=step,
        reference_date=f"{match['year']:0>4}-{match['month']:0>2}-{match['day']:0>2}",
        reference_clock=local_clock - zone_offset,
    )


def _counts_days_as_numpy_does(calendar: str, reference_date: str) -> bool:
    """Return whether a calendar is Gregorian from the reference date on."""
    if calendar in _MIXED_CALENDARS:
        return reference_date >= _FIRST_GREGORIAN_DAY
    return calendar == "proleptic_gregorian"


def decode_times(values: Array, units: str, calendar: object = None) -> Array:
    """Return numbers with CF units of time as datetime64[ns], with NaT where they are missing or absurd.

    Raises ValueError if they are no dates. xarray's decoding will not do, because it reads ARM's
    "seconds since 2014-09-01 13:25:59 0:00" as counting from midnight, without a warning.
    """
    step, reference_date, reference_clock = _parse_time_units(units)
    seconds = np.asarray(values, float) * step + reference_clock  # since the reference date's midnight
    calendar_name = str(calendar or "standard").strip().lower()
    if not _counts_days_as_numpy_does(calendar_name, reference_date):
        return _decode_in_calendar(np.asarray(seconds), reference_date, calendar_name)

    midnight = np.datetime64(reference_date, "s").astype(np.int64)  # s since 1970
    is_valid = abs(seconds + midnight) < _DATETIME_REACH
    # An invalid value is replaced by one that cannot overflow, and becomes NaT at the end.
    if np.asarray(values).dtype.kind in "iu" and abs(midnight) < _DATETIME_REACH:
        # Integers stay exact to the nanosecond, which they would not as floats.
        steps = np.where(is_valid, values, 0).astype(np.int64)
        nanoseconds = steps * round(step * 1e9) + midnight * 10**9 + round(reference_clock * 1e9)
    else:
        microseconds = np.round(np.where(is_valid, seconds, -midnight) * 1e6).astype(np.int64)
        nanoseconds = (microseconds + midnight * 10**6) * 1000
    return np.where(is_valid, nanoseconds.astype("datetime64[ns]"), np.datetime64("NaT", "ns"))


def is_dated(attrs: Mapping[Hashable, object] | Mapping[str, object]) -> bool:
    """Return whether a variable with these attributes counts time since a date."""
    return " since " in str(attrs.get("units"))


def decimal_year(time: Array) -> Array:
    """Return times as years such as 2017.44, to within a day or so. That is enough for seasons and trends."""
    seconds_since_1970 = (time - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    return 1970 + seconds_since_1970 / (_DAYS_PER_YEAR * _SECONDS_PER_DAY)


def _bound_of_period(text: str, is_end: bool) -> np.datetime64 | None:
    """Return the first or the last instant of a year, month, day or time; None for an empty text."""
    if not text:
        return None
    if not re.match(r"\d{4}", text):  # pandas would also take words such as "today"
        raise ValueError(text)
    timestamp = pd.Timestamp(text)
    if timestamp.tzinfo:
        return timestamp.tz_convert(None).to_datetime64()
    if is_end:
        return pd.Period(text).end_time.to_datetime64()
    return timestamp.to_datetime64()


def parse_period(period: str) -> tuple[np.datetime64 | None, np.datetime64 | None]:
    """Return the first and the last instant of "START/END".

    Either may be left out, and is then None. A date means the whole of its day.
    """
    try:
        start_text, end_text = period.split("/") if "/" in period else (period, period)
        first = _bound_of_period(start_text.strip(), is_end=False)
        last = _bound_of_period(end_text.strip(), is_end=True)
    except ValueError:
        raise SettingsError(
            f"Cannot read the period '{period}'. Write START/END, such as 2017-06-01/2017-06-30T12:00."
        ) from None
    return first, last


def rows_in_period(times: Array, period: str, origin: str) -> Array:
    """Return the indices of the times within a period. If there are none, the error names `origin`."""
    first, last = parse_period(period)
    # An open end is replaced by the times themselves, which lets all of them pass but NaT.
    earliest = times if first is None else first
    latest = times if last is None else last
    rows = np.flatnonzero((times >= earliest) & (times <= latest))
    if not len(rows):
        raise InputError(
            f"{origin} has no sample in {period}: its 'time' runs from {format_time(np.nanmin(times))} "
            f"to {format_time(np.nanmax(times))}. Choose another period."
        )
    return rows


def format_time(time: np.datetime64) -> str:
    """Return a time to the second, such as "2017-06-11T14:13:00"."""
    return str(np.datetime_as_string(np.datetime64(time), unit="s"))

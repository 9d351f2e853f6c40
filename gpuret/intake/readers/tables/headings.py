"""What a column holds, by a heading such as "Cloud base (km)", "cbh_m_asl" or "mixing ratio_g/kg"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ....archive.units import Datum, conversion, stated_datum, without_datum
from ..named import UNITS

CLOCK_PARTS = ("year", "month", "day", "hour", "minute", "second")
# By gpuret's name, the other names that a column may have. They are in lower case, and parted by blanks.
# Those such as "ttt" are PANGAEA's.
_OTHER_NAMES = {
    "time": "datetime date_time date/time timestamp utc time_utc utc_time sounding_of launch_time",
    "wavenumber": "wnum wave_number wn nu",
    "radiance": "mean_rad rad",
    "height": "z hght hgt geopotential_height geopot_height gph gps_height",
    "altitude": "alt",
    "air_temperature": "temperature temp tdry t tair t_air ttt",
    "air_pressure": "pressure pres press p pppp",
    "relative_humidity": "rh humidity relh rel_hum rel_humidity",
    "dew_point": "dewpoint dew_point_temperature dewpoint_temperature dwpt dewp td dp tdtdtd",
    "mixing_ratio": "mixr",
    "h2o_mole_fraction": "h2o",
    "o3_mole_fraction": "o3 ozone",
    "co2_mole_fraction": "co2",
    "cloud_base_height": "cloud_base cbh first_cbh base cbh1 cbh_1",
    "cloud_top_height": "cloud_top cth top",
    "reference_liquid_water_path": "lwp liquid_water_path",
    "surface_air_temperature": "temp_mean",
    "surface_air_pressure": "atmos_pressure popopopo",
    "surface_relative_humidity": "rh_mean",
    "latitude": "lat",
    "longitude": "lon long",
}
_NAME_BY_SPELLING = {name: name for name in (*UNITS, "time", "date", *CLOCK_PARTS)} | {
    spelling: name for name, spellings in _OTHER_NAMES.items() for spelling in spellings.split()
}
_GEOPOTENTIAL_HEADINGS = ("HGHT", "GPH")  # these count from sea level without saying so

_WORDS_AND_BRACKETS = re.compile(r"(?P<words>.*?)\s*(?:\((?P<round>.*)\)|\[(?P<square>.*)\])?")
_GAP_BEFORE_UNITS = re.compile(r"[\s_./-]+")


class Column(NamedTuple):
    """A column whose heading is understood."""

    position: int  # among the table's columns, counted from 0
    units: str  # empty if the heading names none
    datum: Datum | None  # what it counts from, if it is a height and the heading says


def known_columns(header: Sequence[str]) -> dict[str, Column]:
    """Return the columns that gpuret understands, by its names for them.

    Of two columns with one meaning the first counts, except that a time in UTC replaces an earlier time.
    """
    columns: dict[str, Column] = {}
    for position, heading in enumerate(header):
        name, units = _name_and_units(heading)
        if not name:
            continue
        is_utc = name == "time" and "utc" in heading.lower()
        if name not in columns or is_utc:
            columns[name] = Column(position=position, units=units, datum=_datum(heading))
    # Without a year beside it, a column "day" holds whole dates.
    if "day" in columns and "year" not in columns:
        columns.setdefault("date", columns.pop("day"))
    return columns


def _datum(heading: str) -> Datum | None:
    """Return what the heights under a heading count from, or None if it does not tell."""
    if datum := stated_datum(heading):
        return datum
    return "sea" if heading.split()[0] in _GEOPOTENTIAL_HEADINGS else None


def _name_for(words: str) -> str | None:
    """Return gpuret's name for words such as "Cloud base", "cloud-base" or "CloudBase"."""
    as_written = words.strip(" _")
    parted_at_capitals = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", as_written)
    for variant in (as_written, parted_at_capitals):
        spelling = re.sub(r"[\s_.-]+", "_", variant).lower()
        if spelling in _NAME_BY_SPELLING:
            return _NAME_BY_SPELLING[spelling]
    return None


def _are_units_of(name: str, units: str) -> bool:
    """Return whether the units fit the variable. The names that UNITS lacks are those of times."""
    try:
        conversion(units, UNITS.get(name, "s"))
    except ValueError:
        return False
    return True


def _name_and_units(heading: str) -> tuple[str | None, str]:
    """Return gpuret's name for a column, or None if it has none, and the units that the heading states."""
    match = _WORDS_AND_BRACKETS.fullmatch(without_datum(heading))
    assert match is not None  # the pattern matches any line
    words = match["words"]
    bracketed_units = (match["round"] or match["square"] or "").strip()

    if name := _name_for(words):
        # A small "t" is as often a time, so it is a temperature only if its units agree.
        if words == "t" and not (bracketed_units and _are_units_of(name, bracketed_units)):
            return None, ""
        return name, bracketed_units

    # The units may follow the name without brackets, as in "pressure_hPa". The longest name is tried first.
    for gap in reversed(list(_GAP_BEFORE_UNITS.finditer(words))):
        name = _name_for(words[: gap.start()])
        units = words[gap.end() :].strip()
        if units.replace(" ", "").lower() == "hpa":
            units = "hPa"
        # A number after the name counts a layer or a sensor, and is no unit.
        if name and not units.isdigit() and _are_units_of(name, units) and bracketed_units in ("", units):
            return name, units
    return None, ""

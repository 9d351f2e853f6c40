"""What a column holds, from its heading: "Cloud base (km)", "cbh_m_asl", "HeightMSL", "mixing ratio_g/kg"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ....archive.units import Datum, conversion, stated_datum, without_datum
from ..named import UNITS

CLOCK_PARTS = ("year", "month", "day", "hour", "minute", "second")
_OTHER_NAMES = {
    "time": "datetime date_time timestamp utc time_utc utc_time sounding_of launch_time",
    "wavenumber": "wnum wave_number wn nu",
    "radiance": "mean_rad rad",
    "height": "z hght hgt geopotential_height geopot_height gph gps_height",
    "altitude": "alt",
    "air_temperature": "temperature temp tdry t tair t_air",
    "air_pressure": "pressure pres press p",
    "relative_humidity": "rh humidity relh rel_hum rel_humidity",
    "dew_point": "dewpoint dew_point_temperature dewpoint_temperature dwpt dewp td dp",
    "mixing_ratio": "mixr",
    "h2o_mole_fraction": "h2o",
    "o3_mole_fraction": "o3 ozone",
    "co2_mole_fraction": "co2",
    "cloud_base_height": "cloud_base cbh first_cbh base cbh1 cbh_1",
    "cloud_top_height": "cloud_top cth top",
    "reference_liquid_water_path": "lwp liquid_water_path",
    "latitude": "lat",
    "longitude": "lon long",
}
_NAMES = {name: name for name in (*UNITS, "time", "date", *CLOCK_PARTS)}
_NAMES |= {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_BRACKETED = re.compile(r"(?P<name>.*?)\s*(?:\((?P<round>.*)\)|\[(?P<square>.*)\])?")


class Column(NamedTuple):
    place: int
    units: str
    datum: Datum | None


def _name(words: str) -> str | None:
    plain, parted = words.strip(" _"), re.sub(r"(?<=[a-z])(?=[A-Z])", "_", words.strip(" _"))
    return next(
        (_NAMES[key] for own in (plain, parted) if (key := re.sub(r"[\s_.-]+", "_", own).lower()) in _NAMES),
        None,
    )


def _are_units_of(name: str, units: str) -> bool:
    try:
        conversion(units, UNITS.get(name, "s"))
    except ValueError:
        return False
    return True


def _name_and_units(heading: str) -> tuple[str | None, str]:
    match = _BRACKETED.fullmatch(without_datum(heading))
    assert match is not None
    words, units = match["name"], (match["round"] or match["square"] or "").strip()
    if name := _name(words):
        # A letter alone is a temperature only if its units agree.
        return (None, "") if words == "t" and not (units and _are_units_of(name, units)) else (name, units)
    for gap in reversed(list(re.finditer(r"[\s_./-]+", words))):
        name, rest = _name(words[: gap.start()]), words[gap.end() :].strip()
        rest = "hPa" if rest.replace(" ", "").lower() == "hpa" else rest
        if name and not rest.isdigit() and _are_units_of(name, rest) and (not units or units == rest):
            return name, rest
    return None, ""


def known_columns(header: Sequence[str]) -> dict[str, Column]:
    """By gpuret's name. Of two columns with one meaning the first counts, unless the later is a clock's."""
    columns: dict[str, Column] = {}
    for place, heading in enumerate(header):
        name, units = _name_and_units(heading)
        if name and (name not in columns or (name == "time" and "utc" in heading.lower())):
            datum = stated_datum(heading) or ("sea" if heading.split()[0] in ("HGHT", "GPH") else None)
            columns[name] = Column(place, units, datum)
    if "day" in columns and "year" not in columns:
        columns.setdefault("date", columns.pop("day"))
    return columns

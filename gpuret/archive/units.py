"""Units as instrument files spell them, converted to the archive's, and the datum that a height names."""

import math
import re
import unicodedata
from collections import Counter
from typing import Literal, NamedTuple

from ..kernels.constants import FREEZING_POINT

_DIMENSIONLESS = "dimensionless"
# For each dimension, the symbols of its units. Each has its size, in the first unit of that dimension.
_SIZES_BY_DIMENSION: dict[str, dict[str, float]] = {
    "length": {
        "m": 1,
        "meter": 1,
        "metre": 1,
        "gpm": 1,
        "km": 1e3,
        "cm": 1e-2,
        "mm": 1e-3,
        "um": 1e-6,
        "nm": 1e-9,
        "micron": 1e-6,
        "micrometer": 1e-6,
        "nanometer": 1e-9,
        "kilometer": 1e3,
        "kilometre": 1e3,
        "ft": 0.3048,
        "feet": 0.3048,
    },
    "mass": {"g": 1, "kg": 1e3, "mg": 1e-3},
    "time": {
        "s": 1,
        "sec": 1,
        "second": 1,
        "min": 60,
        "minute": 60,
        "h": 3600,
        "hr": 3600,
        "hour": 3600,
        "day": 86400,
        "millisecond": 1e-3,
    },
    "power": {"W": 1, "watt": 1, "Watt": 1, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9},
    "pressure": {
        "Pa": 1,
        "hPa": 100,
        "kPa": 1e3,
        "mPa": 1e-3,
        "mb": 100,
        "mbar": 100,
        "millibar": 100,
        "bar": 1e5,
        "pa": 1,
        "hpa": 100,
        "atm": 101325,
    },
    "solid angle": {"sr": 1, "ster": 1, "steradian": 1},
    "angle": {"degree": 1, "deg": 1, "rad": 180 / math.pi, "radian": 180 / math.pi},
    "frequency": {"Hz": 1, "MHz": 1e6, "GHz": 1e9},
    "reflectivity": {"dBZ": 1, "dBz": 1, "dbz": 1},
    "column": {"DU": 1},
    "temperature": {"K": 1, "k": 1, "kelvin": 1, "Kelvin": 1, "degK": 1},
    _DIMENSIONLESS: {
        "1": 1,
        "unitless": 1,
        "dimensionless": 1,
        "%": 1e-2,
        "percent": 1e-2,
        "mol": 1,
        "mole": 1,
        "mmol": 1e-3,
        "umol": 1e-6,
        "nmol": 1e-9,
        "ppv": 1,
        "ppm": 1e-6,
        "ppmv": 1e-6,
        "ppb": 1e-9,
        "ppbv": 1e-9,
        "vmr": 1,
    },
}
_DIMENSION_OF_SYMBOL = {
    symbol: dimension for dimension, sizes in _SIZES_BY_DIMENSION.items() for symbol in sizes
}
# Spellings that stand for a whole unit. RU is the "radiance unit" of infrared spectrometers.
_ALIASES = {"RU": "mW m-2 sr-1 cm", "wavenumber": "cm-1", "wavenumbers": "cm-1", "°": "degree", "-": "1"}
_SHORTEST_PLURAL = 4  # letters, so that "ms" is not taken for metres
_WATER_PATH_OF_DEPTH = {"mm": 1.0, "cm": 10.0}  # kg m-2 in a layer of liquid water that deep

_CELSIUS = re.compile(r"(°|deg(rees?)?)?[ _]?(c|celsius)", re.IGNORECASE)
_FAHRENHEIT = re.compile(r"(°|deg(rees?)?)?[ _]?(f|fahrenheit)", re.IGNORECASE)
_DEGREES_NORTH_OR_EAST = re.compile(r"deg(rees?)?[ _]?(N|E|north|east)", re.IGNORECASE)
_RANGE_AFTER_UNITS = re.compile(r"(?<=\w) *\([+-]?\d+ *(?:-|to|\.\.+) *[+-]?\d+\)$")  # "degrees (-90 - 180)"
# One piece of a unit: an opening bracket, a slash, or a symbol or closing bracket with its exponent.
_TOKEN = re.compile(
    r"\s*(?:(?P<open>\()|(?P<slash>/)|(?P<symbol>\)|[A-Za-z%]+|1(?=\s*/|$))(?P<exponent>[+-]?\d)?(?!\d))"
)
# The words for a datum. The group `sea` is set if they mean sea level; all others mean the ground.
_DATUM = re.compile(
    r"(?:(?<![a-z])|(?<=\bm)|(?<=\bkm))"  # they start a word, or follow the unit as in "masl"
    r"(?:above (?:the )?)?"
    r"(?:(?P<sea>a?\.?m\.?s\.?l\.?|a\.?s\.?l\.?|(?:mean )?sea[ -]?level|geoid)"
    r"|a\.?[gr]\.?l\.?"
    r"|(?:above|from) (?:the )?(?:ground|surface|instrument|station|site|radar|lidar)(?: level)?)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_GEOPOTENTIAL = re.compile(r"geopot|\bgpm\b", re.IGNORECASE)  # such heights count from sea level

# What a height counts from: sea level, or the ground on which the instrument stands.
Datum = Literal["sea", "ground"]


def _with_datum_as_word(text: str) -> str:
    """Return the text with a blank before a datum that is joined on, as in "HeightMSL" and "cbh_agl"."""
    return re.sub(r"(?<=[a-z])(?=A?MSL|A[GS]L|Msl|A[gs]l)", " ", text).replace("_", " ")


def stated_datum(*descriptions: object) -> Datum | None:
    """Return what a height counts from, by the first of its units, names or descriptions that says so."""
    for description in descriptions:
        if not description:
            continue
        text = _with_datum_as_word(str(description))
        if match := _DATUM.search(text):
            return "sea" if match["sea"] else "ground"
        if _GEOPOTENTIAL.search(text):
            return "sea"
    return None


def without_datum(text: str) -> str:
    """Return units or a heading without the words for a datum: "height (m, AGL)" becomes "height (m)"."""
    in_words = _with_datum_as_word(text)
    if not _DATUM.search(in_words):
        return text
    remainder = _DATUM.sub("", in_words)
    empty_brackets_or_last_comma = r"[(\[]\s*[)\]]|,\s*(?=[)\]]|$)"
    return re.sub(empty_brackets_or_last_comma, "", remainder).strip()


class Conversion(NamedTuple):
    """A change of units: the converted value is `value * scale + offset`."""

    scale: float = 1.0
    offset: float = 0.0


class _Factor(NamedTuple):
    """One factor of a unit, such as the "m-2" of "W m-2"."""

    symbol: str
    exponent: int


class _ParsedUnits(NamedTuple):
    """What a unit measures, and how large it is."""

    size: float  # in the first units of its dimensions
    exponents: dict[str, int]  # by dimension, without those that cancel
    has_mass: bool  # even one that cancels, as in "g/kg"


def _factors(units: str) -> list[_Factor]:
    """Return the factors of a unit, with its brackets and slashes resolved into their exponents."""
    text = re.sub(r"\^|\*\*|[{}]", "", units)
    text = re.sub(r"[*.·]", " ", text).strip()

    # These are stacks, with an entry for the whole unit and one for each bracket that is still open.
    groups: list[list[_Factor]] = [[]]
    signs = [1]  # -1 after a slash
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token:
            raise ValueError(units)
        position = token.end()
        if token["open"]:
            groups.append([])
            signs.append(1)
        elif token["slash"]:
            signs[-1] = -1  # it stays so, because "W/m2 sr" has both below the line
        else:
            if token["symbol"] == ")" and len(groups) > 1:
                factors = groups.pop()
                signs.pop()
            else:
                factors = [_Factor(token["symbol"], 1)]
            outer_exponent = signs[-1] * int(token["exponent"] or 1)
            groups[-1] += [_Factor(factor.symbol, factor.exponent * outer_exponent) for factor in factors]

    has_unclosed_bracket = len(groups) > 1
    if has_unclosed_bracket:
        raise ValueError(units)
    return groups[0]


def _confuses_milli_and_mega(written: str, listed: str) -> bool:
    """Return whether the case of the first letter sets two symbols apart, as it does in MPa and mPa."""
    has_that_prefix = listed[0] in "mM" and listed[1:] in _DIMENSION_OF_SYMBOL
    is_typed_in_one_case = written.isupper() or written.islower()
    return has_that_prefix and written[0] != listed[0] and not is_typed_in_one_case


def _listed_symbol(written: str) -> str:
    """Return the listed symbol for one that may be a plural, or in another case. Else raise ValueError."""
    candidates = [written]
    if len(written) >= _SHORTEST_PLURAL and written[-1] in "sS":
        candidates.append(written[:-1])
    for symbol in candidates:
        if symbol in _DIMENSION_OF_SYMBOL:
            return symbol
    for symbol in candidates:
        for listed in _DIMENSION_OF_SYMBOL:
            if listed.lower() == symbol.lower() and not _confuses_milli_and_mega(symbol, listed):
                return listed
    raise ValueError(written)


def _parse(units: str) -> _ParsedUnits:
    """Return the size and the dimensions of a unit. Raise ValueError if it cannot be read."""
    size = 1.0
    exponents = Counter[str]()
    for factor in _factors(units):
        symbol = _listed_symbol(factor.symbol)
        dimension = _DIMENSION_OF_SYMBOL[symbol]
        size *= _SIZES_BY_DIMENSION[dimension][symbol] ** factor.exponent
        exponents[dimension] += factor.exponent
    uncancelled = {
        dimension: exponent
        for dimension, exponent in exponents.items()
        if exponent and dimension != _DIMENSIONLESS
    }
    return _ParsedUnits(size=size, exponents=uncancelled, has_mass="mass" in exponents)


def _plain_spelling(units: str) -> str:
    """Return units without superscripts, Greek letters, aliases or a datum."""
    text = unicodedata.normalize("NFKC", units)
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-").strip()
    text = _RANGE_AFTER_UNITS.sub("", text)
    return without_datum(_ALIASES.get(text, text))


def are_units(text: str) -> bool:
    """Return whether the text can be read as the units of anything."""
    units = _plain_spelling(text)
    if any(pattern.fullmatch(units) for pattern in (_CELSIUS, _FAHRENHEIT, _DEGREES_NORTH_OR_EAST)):
        return True
    try:
        _parse(units)
    except ValueError:
        return False
    return True


def conversion(units: str, target: str) -> Conversion:
    """Return the change from `units` to `target`.

    Raises ValueError if the units are unknown or measure something else. A height's datum is no unit, so
    the caller must ask `stated_datum` for it.
    """
    source = _plain_spelling(units)
    if source in (target, ""):
        return Conversion()
    if _DEGREES_NORTH_OR_EAST.fullmatch(target):
        if _DEGREES_NORTH_OR_EAST.fullmatch(source):
            return Conversion()
        target = "degree"
    if target == "K" and _FAHRENHEIT.fullmatch(source):
        return Conversion(scale=5 / 9, offset=FREEZING_POINT - 32 * 5 / 9)
    if target == "K" and _CELSIUS.fullmatch(source):
        return Conversion(offset=FREEZING_POINT)
    if target == "kg m-2" and source in _WATER_PATH_OF_DEPTH:
        return Conversion(scale=_WATER_PATH_OF_DEPTH[source])
    if source in ("%", "percent") and target != "1":  # more likely a relative humidity than a mole fraction
        raise ValueError(units)

    parsed_source = _parse(source)
    parsed_target = _parse(target)
    if parsed_source.exponents != parsed_target.exponents:
        raise ValueError(units)
    # A mass ratio is no mole fraction, though neither has a dimension. A bare "1" may be either.
    if parsed_source.has_mass != parsed_target.has_mass and source != "1":
        raise ValueError(units)
    # Rounding to twelve digits takes off the error of the powers, so that equal units give exactly 1.
    return Conversion(scale=float(f"{parsed_source.size / parsed_target.size:.12g}"))

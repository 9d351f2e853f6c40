"""Units as instrument files spell them, converted to the archive's."""

import math
import re
import unicodedata
from collections import Counter
from typing import Literal, NamedTuple

from ..kernels.constants import FREEZING_POINT

_BASES: dict[str, dict[str, float]] = {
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
    }
    | {
        "micron": 1e-6,
        "micrometer": 1e-6,
        "nanometer": 1e-9,
        "kilometer": 1e3,
        "kilometre": 1e3,
        "ft": 0.3048,
        "feet": 0.3048,
    },
    "mass": {"g": 1, "kg": 1e3, "mg": 1e-3},
    "time": {"s": 1, "sec": 1, "second": 1, "min": 60, "h": 3600},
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
    }
    | {"pa": 1, "hpa": 100, "atm": 101325},
    "solid angle": {"sr": 1, "ster": 1, "steradian": 1},
    "angle": {"degree": 1, "deg": 1, "rad": 180 / math.pi, "radian": 180 / math.pi},
    "frequency": {"Hz": 1, "MHz": 1e6, "GHz": 1e9},
    "reflectivity": {"dBZ": 1, "dBz": 1, "dbz": 1},
    "column": {"DU": 1},
    "temperature": {"K": 1, "k": 1, "kelvin": 1, "Kelvin": 1, "degK": 1},
    "": {
        "1": 1,
        "unitless": 1,
        "dimensionless": 1,
        "%": 1e-2,
        "percent": 1e-2,
        "mol": 1,
        "mole": 1,
        "mmol": 1e-3,
    }
    | {"umol": 1e-6, "nmol": 1e-9, "ppv": 1, "ppm": 1e-6, "ppmv": 1e-6, "ppb": 1e-9, "ppbv": 1e-9, "vmr": 1},
}
_ATOMS = {name: (base, scale) for base, names in _BASES.items() for name, scale in names.items()}
_ALIASES = {"RU": "mW m-2 sr-1 cm", "wavenumber": "cm-1", "wavenumbers": "cm-1", "°": "degree", "-": "1"}
_CELSIUS = re.compile(r"(°|deg(rees?)?)?[ _]?(c|celsius)", re.IGNORECASE)
_FAHRENHEIT = re.compile(r"(°|deg(rees?)?)?[ _]?(f|fahrenheit)", re.IGNORECASE)
_DATUM = re.compile(
    r"(?:(?<![a-z])|(?<=\bm)|(?<=\bkm))(?:above (?:the )?)?"
    r"(?:(?P<sea>a?\.?m\.?s\.?l\.?|a\.?s\.?l\.?|(?:mean )?sea[ -]?level|geoid)"
    r"|a\.?[gr]\.?l\.?"
    r"|(?:above|from) (?:the )?(?:ground|surface|instrument|station|site|radar|lidar)(?: level)?)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_COMPASS = re.compile(r"deg(rees?)?[ _]?(N|E|north|east)")
_TOKEN = re.compile(
    r"\s*(?:(?P<open>\()|(?P<over>/)|(?P<atom>\)|[A-Za-z%]+|1(?=\s*/|$))(?P<power>[+-]?\d+)?)"
)


Datum = Literal["sea", "ground"]


def _spaced(text: str) -> str:
    """So that the datum of "HeightMSL" and of "cbh_agl" is a word."""
    return re.sub(r"(?<=[a-z])(?=A?MSL|A[GS]L|Msl|A[gs]l)", " ", text).replace("_", " ")


def stated_datum(*texts: object) -> Datum | None:
    """What a height counts from, by the first of its units, names or descriptions that says so."""
    for text in (_spaced(str(own)) for own in texts if own):
        if match := _DATUM.search(text):
            return "sea" if match["sea"] else "ground"
        if re.search(r"geopot|\bgpm\b", text, re.IGNORECASE):
            return "sea"
    return None


def without_datum(text: str) -> str:
    """Units or a heading, less the words that `stated_datum` reads."""
    if not _DATUM.search(_spaced(text)):
        return text
    return re.sub(r"[(\[]\s*[)\]]|,\s*(?=[)\]]|$)", "", _DATUM.sub("", _spaced(text))).strip()


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0


def _parse(units: str) -> tuple[float, dict[str, int], bool]:
    """A unit's scale, its powers of the bases, and whether a mass appears in it at all."""
    text = re.sub(r"\^|\*\*|[{}]", "", units).replace("*", " ").replace(".", " ").replace("·", " ").strip()
    groups: list[list[tuple[str, int]]] = [[]]
    signs, position = [1], 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token:
            raise ValueError(units)
        position = token.end()
        if token["open"]:
            groups.append([])
            signs.append(1)
        elif token["over"]:
            signs[-1] = -1  # "W/m2 sr" means both below the line
        else:
            factors = [(token["atom"], 1)]
            if token["atom"] == ")" and len(groups) > 1:
                factors, _ = groups.pop(), signs.pop()
            groups[-1] += [(atom, power * signs[-1] * int(token["power"] or 1)) for atom, power in factors]
    scale, powers = 1.0, Counter[str]()
    for atom, power in groups[0]:
        atom = atom if atom in _ATOMS or len(atom) < 4 else atom.removesuffix("s")
        if atom.isupper() and atom not in _ATOMS:  # as in a header typed in capitals
            atom = next((known for known in _ATOMS if known.upper() == atom), atom)
        if atom not in _ATOMS or len(groups) > 1:
            raise ValueError(units)
        scale *= _ATOMS[atom][1] ** power
        powers[_ATOMS[atom][0]] += power
    return scale, {base: power for base, power in powers.items() if base and power}, "mass" in powers


def _normal(units: str) -> str:
    text = unicodedata.normalize("NFKC", units).replace("μ", "u").replace("\u2212", "-").strip()
    return without_datum(_ALIASES.get(text, text))


def are_units(text: str) -> bool:
    if any(own.fullmatch(_normal(text)) for own in (_CELSIUS, _FAHRENHEIT, _COMPASS)):
        return True
    try:
        _parse(_normal(text))
    except ValueError:
        return False
    return True


def conversion(units: str, target: str) -> Conversion:
    """From `units` to `target`. Raises ValueError if they are unknown or measure something else.

    A height's datum is no unit: the caller must ask `stated_datum`.
    """
    text = _normal(units)
    if text in (target, "") or (_COMPASS.fullmatch(target) and _COMPASS.fullmatch(text)):
        return Conversion()
    if target == "K" and _FAHRENHEIT.fullmatch(text):
        return Conversion(5 / 9, FREEZING_POINT - 32 * 5 / 9)
    if target == "K" and _CELSIUS.fullmatch(text):
        return Conversion(1.0, FREEZING_POINT)
    if target == "kg m-2" and text in ("mm", "cm"):  # a depth of water
        return Conversion(1.0 if text == "mm" else 10.0)
    scale, powers, has_mass = _parse(text)
    wanted_scale, wanted_powers, wants_mass = _parse("degree" if _COMPASS.fullmatch(target) else target)
    if text in ("%", "percent") and target != "1":  # more likely a relative humidity than a mole fraction
        raise ValueError(units)
    # A mass ratio is no mole fraction, though neither has a dimension.
    if (
        powers != wanted_powers
        or (has_mass and not wants_mass)
        or (wants_mass and not has_mass and text != "1")
    ):
        raise ValueError(units)
    return Conversion(float(f"{scale / wanted_scale:.12g}"))

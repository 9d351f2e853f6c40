"""Where the instrument stands, and so what each file's heights count from."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array
from ..kernels.constants import SCALE_HEIGHT_PER_KELVIN
from .manifest import Options, Piece

SAME_PLACE = 100.0  # m between two altitudes
MOVING = 0.05  # degree between two positions
_SAME_GROUND = 300.0  # m that a launch may lie below the site, and still count as its ground
_ON_THE_GROUND = 30.0  # m above the site, for the lowest level of a profile that is not known as a launch
WEATHER = 600.0  # m: how far the weather moves the altitude that goes with a pressure
_SEA_LEVEL_PRESSURE = 100800.0  # Pa, between the polar regions' and the standard
_LAPSE_RATE = 0.0065  # K m-1


class Site(NamedTuple):
    latitude: float | None
    longitude: float | None
    altitude: float | None  # m above sea level
    altitude_from: str  # "option", "file", "launch", "profile", or "" if unknown
    has_launches: bool  # some sonde starts at this altitude, so it is not misstated
    is_fixed: bool  # no file puts the instrument anywhere else

    @property
    def stated_altitude(self) -> float | None:
        """None if it was itself judged from the profiles, and so can say nothing of them."""
        return None if self.altitude_from == "profile" else self.altitude

    @property
    def ground(self) -> float:
        """Sea level where unknown, which the report then warns of."""
        return self.altitude or 0.0


def pressure_altitude(pressure: Array, temperature: Array) -> Array:
    """m at which air of this pressure (Pa) and temperature (K) lies, to within the weather."""
    exponent = SCALE_HEIGHT_PER_KELVIN * _LAPSE_RATE
    return temperature / _LAPSE_RATE * ((_SEA_LEVEL_PRESSURE / pressure) ** exponent - 1)


def datum_of(piece: Piece, altitude: float | None) -> str:
    """What a piece's profiles count from: as stated; else as its pressure or its start show; else by name."""
    if not piece.datum_clues:
        return piece.datum
    lowest = piece.datum_clues["lowest"]
    if (by_pressure := piece.datum_clues.get("by_pressure")) is not None:
        if altitude is None and abs(by_pressure - lowest) > WEATHER:
            return "ground"
        if altitude is None and lowest > WEATHER / 2:
            return "sea"
        if altitude is not None and altitude > WEATHER:
            return "sea" if abs(by_pressure - lowest) < abs(by_pressure - lowest - altitude) else "ground"
    if altitude is not None and abs(lowest - altitude) < min(_ON_THE_GROUND, abs(lowest)):
        return "sea"
    return piece.datum


def _commonest(altitudes: Sequence[float]) -> float:
    """So that one flight that lost its start does not move the site."""
    step = Counter(round(own / _ON_THE_GROUND) for own in altitudes).most_common(1)[0][0]
    return next(own for own in altitudes if round(own / _ON_THE_GROUND) == step)


def site_of(pieces: Sequence[Piece], options: Options) -> Site:
    """The options' word; else the spectra's files'; else other files'; else where the profiles start."""
    ordered = sorted(pieces, key=lambda piece: (not piece.grid, piece.precedence))

    def given(key: str, among: Sequence[Piece] = ordered) -> list[float]:
        return [piece.site[key] for piece in among if key in piece.site]

    def position(key: str) -> float | None:
        return next(iter([own for own in (getattr(options, key), *given(key)) if own is not None]), None)

    candidates = {
        "option": [] if options.altitude is None else [options.altitude],
        "file": given("altitude")[:1],
        "launch": given("ground"),
        "profile": given("lowest", [piece for piece in ordered if datum_of(piece, None) == "sea"]),
    }
    origin = next((name for name, found in candidates.items() if found), "")
    altitude = _commonest(candidates[origin]) if origin else None
    has_launches = altitude is not None and any(abs(own - altitude) < SAME_PLACE for own in given("ground"))
    north, east = (
        [*given(key), *(end for own in pieces for end in own.extent[part])]
        for key, part in (("latitude", slice(2)), ("longitude", slice(2, 4)))
    )
    is_fixed = all(max(own, default=0) - min(own, default=0) <= MOVING for own in (north, east))
    return Site(position("latitude"), position("longitude"), altitude, origin, has_launches, is_fixed)


def heights_above_instrument(piece: Piece, arrays: dict[str, Array], site: Site) -> Array:
    """(time, level) of a piece's profiles."""
    levels = arrays["level_height" if "level_height" in arrays else "level_altitude"]
    datum = datum_of(piece, site.stated_altitude)
    if datum == "ground" or (not datum and "level_height" in arrays):
        return levels
    if "ground_altitude" in arrays:
        # Files often misstate an instrument's altitude. Once a launch has borne it out, a flight that starts
        # much higher has lost its first levels.
        start = arrays["ground_altitude"]
        is_ground = (start > site.ground - _SAME_GROUND) & ~(
            site.has_launches & (start > site.ground + SAME_PLACE)
        )
    else:
        start = np.fmin.reduce(levels, axis=1)
        is_ground = bool(datum) & (start > site.ground) & (start < site.ground + _ON_THE_GROUND)
    return levels - np.where(is_ground & (site.altitude_from != "option"), start, site.ground)[:, None]

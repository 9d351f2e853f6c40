"""Where the instrument stands, and so what each file's heights count from.

An altitude counts from sea level, and a height from the instrument. A datum says which of the two a file's
levels are: "sea" or "ground".
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array
from ..kernels.constants import SCALE_HEIGHT_PER_KELVIN
from .manifest import Options, Piece

SAME_PLACE = 100.0  # m: two altitudes that are closer are of one site
MOVING = 0.05  # degree: an instrument has moved if two of its positions lie farther apart
_SAME_GROUND = 300.0  # m that a launch may lie below the site, and still count as its ground
_ON_THE_GROUND = 30.0  # m above the site, for the lowest level of a profile that is not known as a launch
WEATHER = 600.0  # m: how far the weather moves the altitude that goes with a pressure
_SEA_LEVEL_PRESSURE = 100800.0  # Pa, between the polar regions' and the standard
_LAPSE_RATE = 0.0065  # K m-1, of the standard atmosphere


class Site(NamedTuple):
    """The instrument's place, with None for what is unknown. The chunks' hashes cover its fields in order."""

    latitude: float | None  # degrees north
    longitude: float | None  # degrees east
    altitude: float | None  # m above sea level
    altitude_from: str  # "option", "file", "launch", "profile", or "" if unknown
    has_launches: bool  # some sonde starts at this altitude, so it is not misstated
    is_fixed: bool  # no file puts the instrument anywhere else

    @property
    def has_position(self) -> bool:
        """Whether both the latitude and the longitude are known."""
        return self.latitude is not None and self.longitude is not None

    @property
    def stated_altitude(self) -> float | None:
        """The altitude, or None if it was itself judged from the profiles, and so says nothing of them."""
        return None if self.altitude_from == "profile" else self.altitude

    @property
    def ground(self) -> float:
        """The altitude, or sea level where it is unknown, which the report then warns of."""
        return self.altitude or 0.0


def pressure_altitude(pressure: Array, temperature: Array) -> Array:
    """Return the altitude (m) of air of this pressure (Pa) and temperature (K), to within the weather.

    This is the barometric formula for a constant lapse rate L, solved for the altitude:

        z = T / L ((p_sea / p)^(R L / g) - 1).
    """
    exponent = SCALE_HEIGHT_PER_KELVIN * _LAPSE_RATE
    return temperature / _LAPSE_RATE * ((_SEA_LEVEL_PRESSURE / pressure) ** exponent - 1)


def _datum_by_pressure(lowest_level: float, by_pressure: float, site_altitude: float | None) -> str:
    """Judge a datum from the altitude that goes with the lowest level's pressure, or return "" if unclear."""
    misfit_from_sea = abs(by_pressure - lowest_level)
    if site_altitude is None:
        if misfit_from_sea > WEATHER:
            return "ground"
        return "sea" if lowest_level > WEATHER / 2 else ""
    if site_altitude > WEATHER:  # at a lower site, the weather hides the difference
        misfit_from_ground = abs(by_pressure - lowest_level - site_altitude)
        return "sea" if misfit_from_sea < misfit_from_ground else "ground"
    return ""


def datum_of(piece: Piece, altitude: float | None) -> str:
    """Return what a piece's profiles count from, at a site of this altitude (m).

    That is what its file states; or else what its pressure or its lowest level shows; or else what the name
    of its vertical axis suggests.
    """
    if not piece.datum_clues:
        return piece.datum
    lowest_level = piece.datum_clues["lowest"]
    if "by_pressure" in piece.datum_clues:
        datum = _datum_by_pressure(
            lowest_level=lowest_level, by_pressure=piece.datum_clues["by_pressure"], site_altitude=altitude
        )
        if datum:
            return datum
    # A profile that starts at the site's altitude, and nearer to that than to zero, counts from the sea.
    if altitude is not None and abs(lowest_level - altitude) < min(_ON_THE_GROUND, abs(lowest_level)):
        return "sea"
    return piece.datum


def _commonest(altitudes: Sequence[float]) -> float:
    """Return the first altitude in the fullest bin, so that a flight that lost its start moves no site."""
    bins = [round(altitude / _ON_THE_GROUND) for altitude in altitudes]
    fullest_bin, _ = Counter(bins).most_common(1)[0]
    return altitudes[bins.index(fullest_bin)]


def _stated(key: str, pieces: Sequence[Piece]) -> list[float]:
    """Return one entry of `Piece.site`, from each piece that has it."""
    return [piece.site[key] for piece in pieces if key in piece.site]


def _option_or_first(option: float | None, stated: Sequence[float]) -> float | None:
    """Return the option if it was given, and else what the first file states."""
    if option is None and stated:
        return stated[0]
    return option


def _altitude_of(pieces: Sequence[Piece], options: Options) -> tuple[float | None, str]:
    """Return the site's altitude (m) and its `Site.altitude_from`. The most trusted piece comes first."""
    from_sea_level = [piece for piece in pieces if datum_of(piece, None) == "sea"]
    candidates = {
        "option": [] if options.altitude is None else [options.altitude],
        "file": _stated("altitude", pieces)[:1],
        "launch": _stated("ground", pieces),
        "profile": _stated("lowest", from_sea_level),
    }
    for origin, altitudes in candidates.items():
        if altitudes:
            return _commonest(altitudes), origin
    return None, ""


def _is_fixed(pieces: Sequence[Piece]) -> bool:
    """Tell whether all the positions in some pieces are one place."""
    latitudes = _stated("latitude", pieces)
    longitudes = _stated("longitude", pieces)
    for piece in pieces:
        if piece.extent:
            south, north, west, east = piece.extent
            latitudes += [south, north]
            longitudes += [west, east]
    return all(
        max(degrees, default=0) - min(degrees, default=0) <= MOVING for degrees in (latitudes, longitudes)
    )


def site_of(pieces: Sequence[Piece], options: Options) -> Site:
    """Find the site from the options, the spectra's files, other files or the profiles, in that order."""
    spectra_first = sorted(pieces, key=lambda piece: (not piece.grid, piece.precedence))
    altitude, origin = _altitude_of(spectra_first, options)
    has_launches = altitude is not None and any(
        abs(launch_altitude - altitude) < SAME_PLACE for launch_altitude in _stated("ground", pieces)
    )
    return Site(
        latitude=_option_or_first(options.latitude, _stated("latitude", spectra_first)),
        longitude=_option_or_first(options.longitude, _stated("longitude", spectra_first)),
        altitude=altitude,
        altitude_from=origin,
        has_launches=has_launches,
        is_fixed=_is_fixed(spectra_first),
    )


def heights_above_instrument(piece: Piece, arrays: dict[str, Array], site: Site) -> Array:
    """Return the heights (time, level) in m of the profiles in a piece's arrays.

    Altitudes count from a profile's own start if that is on the ground, and else from the site's altitude.
    An altitude that was given as an option always holds.
    """
    has_heights = "level_height" in arrays
    levels = arrays["level_height" if has_heights else "level_altitude"]
    datum = datum_of(piece, site.stated_altitude)
    if datum == "ground" or (not datum and has_heights):
        return levels
    if "ground_altitude" in arrays:
        # Files often misstate an instrument's altitude. Once a launch has borne it out, a flight that starts
        # much higher has lost its first levels.
        start = arrays["ground_altitude"]
        has_lost_start = site.has_launches & (start > site.ground + SAME_PLACE)
        starts_on_ground = (start > site.ground - _SAME_GROUND) & ~has_lost_start
    else:
        start = np.fmin.reduce(levels, axis=1)
        starts_on_ground = bool(datum) & (start > site.ground) & (start < site.ground + _ON_THE_GROUND)
    ground = np.where(starts_on_ground & (site.altitude_from != "option"), start, site.ground)
    return levels - ground[:, None]

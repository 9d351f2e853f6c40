"""Where the instrument is at each time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.arrays import Array
from ...numerics.neighbours import neighbours
from ...storage.cache import digest
from ..grid import nearest
from ..instruments import INSTRUMENTS
from ..manifest import SECOND, Piece
from ..pieces import Arrays, Catalogue, Loaded
from ..site import MOVING, Site
from ..sphere import wrapped
from .streams import join

POSITION = ("latitude", "longitude")
_TRACK_STEP = 120 * SECOND  # at which a track is followed across a reanalysis' grid


def _interpolated(name: str, observed: Array, values: Array, times: Array, gap: int) -> Array:
    """Between two fixes within `gap`, or from the one. Longitudes take the short way round."""
    before, after = neighbours(observed, times)
    since, until = abs(times - observed[before]), abs(observed[after] - times)
    step = values[after].astype(float) - values[before]
    between = values[before] + since / np.maximum(since + until, 1) * (
        wrapped(step) if name == "longitude" else step
    )
    between = np.where(
        (between < -180) | (between > (360 if values.max() > 180 else 180)), wrapped(between), between
    )
    blend = np.where(since > gap, values[after], np.where(until > gap, values[before], between))
    return np.where(np.minimum(since, until) <= gap, blend, np.nan)


def _is_moving(piece: Piece) -> bool:
    """Launches of sondes, which have a rank, are too sparse for a track."""
    return not piece.rank and bool((np.diff(piece.extent)[::2] > MOVING).any())


@dataclass(frozen=True)
class Track:
    catalogue: Catalogue
    site: Site

    def _pieces(self, first: int, last: int) -> list[Piece]:
        return [own for own in self.catalogue.near(first, last) if set(POSITION) & set(own.variables)]

    def _coordinate(self, name: str, pieces: Sequence[Loaded], times: Array) -> Array:
        """The first instrument that moves, or else the first: a ship's files often state a fixed place."""
        options, found = self.catalogue.options, []
        for instrument in INSTRUMENTS:
            own = [loaded for loaded in pieces if loaded.piece.instrument == instrument]
            if (fixes := join(own, [name], options.cloud_gap)) and fixes["usable"].any():
                observed, values = (fixes[key][fixes["usable"]] for key in ("time", name))
                moves = np.zeros(len(times), bool)
                for piece in (piece for piece, _ in own if _is_moving(piece)):
                    moves |= (times >= piece.first - options.cloud_gap) & (
                        times <= piece.last + options.cloud_gap
                    )
                found.append((_interpolated(name, observed, values, times, options.profile_gap), moves))
        result = np.full(len(times), np.nan)
        for values in (*(np.where(moves, own, np.nan) for own, moves in found), *(own for own, _ in found)):
            result = np.where(np.isnan(result), values, result)
        home = getattr(self.site, name)
        return np.where(np.isnan(result), home, result) if self.site.is_fixed and home is not None else result

    def at(self, times: Array) -> Arrays:
        """Latitude and longitude at ascending `times`; NaN where unknown."""
        near = self._pieces(times[0], times[-1])
        pieces = [Loaded(own, self.catalogue.load(own.name, "time", *POSITION)) for own in near]
        given = {name: getattr(self.catalogue.options, name) for name in POSITION}
        return {
            name: self._coordinate(name, pieces, times) if own is None else np.full(len(times), own)
            for name, own in given.items()
        }

    def whereabouts(self, times: Array) -> list[Array]:
        """For each time of a reanalysis, the places (place, 2) passed between the times before and after."""
        gap, order = self.catalogue.options.profile_gap, np.unique(times)
        bounds = np.concatenate([[order[0] - gap], order, [order[-1] + gap]])
        steps = np.arange(bounds[0], bounds[-1] + 1, _TRACK_STEP)
        steps = steps[abs(order[nearest(order, steps)] - steps) <= gap]
        fixes = [self.catalogue.load(own.name, "time")["time"] for own in self._pieces(bounds[0], bounds[-1])]
        steps = np.unique(np.concatenate([steps, *fixes]))
        places = np.stack(list(self.at(steps).values()), axis=1)
        is_known = np.isfinite(places).all(axis=1)
        steps, places, home = steps[is_known], places[is_known], np.array([self.site[:2]], float)
        index = np.searchsorted(order, times)
        starts, stops = (
            np.searchsorted(steps, bounds[index]),
            np.searchsorted(steps, bounds[index + 2], "right"),
        )
        return [np.unique(places[a:b], axis=0) if b > a else home for a, b in zip(starts, stops, strict=True)]

    def name(self, first: int, last: int) -> str:
        """Changes if `whereabouts` may have, for a period; and not as a fixed site's archive grows."""
        options = self.catalogue.options
        pieces = self._pieces(first - options.profile_gap, last + options.profile_gap)
        moves = not self.site.is_fixed and None in (options.latitude, options.longitude)
        return digest([self.site[:2], [own.name for own in pieces if moves]])

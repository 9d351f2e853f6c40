"""Where the instrument is at each time. Times are in ns, and places are in degrees north and east."""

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

POSITION = ("latitude", "longitude")  # the coordinates, by their names in the archive, `Site` and `Options`
_TRACK_STEP = 120 * SECOND  # at which a track is followed across a reanalysis' grid


def _interpolated(name: str, fix_times: Array, fixes: Array, times: Array, gap: int) -> Array:
    """Bring the fixes of one coordinate to `times`. Longitudes take the short way round.

    The result lies between the fixes before and after if both are within `gap`, is the one fix if only that
    is, and is NaN otherwise.
    """
    before, after = neighbours(fix_times, times)
    since = abs(times - fix_times[before])
    until = abs(fix_times[after] - times)
    step = fixes[after].astype(float) - fixes[before]
    if name == "longitude":
        step = wrapped(step)
    degrees = fixes[before] + since / np.maximum(since + until, 1) * step

    # The fixes' longitudes may run from -180 to 180, or from 0 to 360.
    upper_limit = 360 if fixes.max() > 180 else 180
    is_out_of_range = (degrees < -180) | (degrees > upper_limit)
    degrees = np.where(is_out_of_range, wrapped(degrees), degrees)

    degrees = np.where(until > gap, fixes[before], degrees)
    degrees = np.where(since > gap, fixes[after], degrees)
    return np.where(np.minimum(since, until) <= gap, degrees, np.nan)


def _is_moving(piece: Piece) -> bool:
    """Tell whether a piece follows a track. Launches of sondes, which have a rank, are too sparse for one."""
    if piece.rank or not piece.extent:
        return False
    south, north, west, east = piece.extent
    return north - south > MOVING or east - west > MOVING


def _is_under_way(pieces: Sequence[Loaded], times: Array, margin: int) -> Array:
    """Find the times that lie within `margin` of a piece that moves."""
    is_under_way = np.zeros(len(times), bool)
    for piece, _ in pieces:
        if _is_moving(piece):
            is_under_way |= (times >= piece.first - margin) & (times <= piece.last + margin)
    return is_under_way


@dataclass(frozen=True)
class Track:
    """The instrument's positions, as far as the options and a catalogue's pieces know them."""

    catalogue: Catalogue
    site: Site

    def _pieces(self, first: int, last: int) -> list[Piece]:
        """Return the pieces with positions that can matter to a period."""
        return [piece for piece in self.catalogue.near(first, last) if set(POSITION) & set(piece.variables)]

    def _coordinate(self, name: str, pieces: Sequence[Loaded], times: Array) -> Array:
        """Return the latitude or the longitude at `times`.

        It is that of the first instrument that moves, since a ship's files often state a fixed place. Failing
        that it is the first instrument's, and last the site's, if that is fixed.
        """
        options = self.catalogue.options
        while_moving = []  # by instrument
        at_any_time = []
        for instrument in INSTRUMENTS:
            of_instrument = [loaded for loaded in pieces if loaded.piece.instrument == instrument]
            series = join(of_instrument, [name], options.cloud_gap)
            if not series or not series["usable"].any():
                continue
            degrees = _interpolated(
                name,
                fix_times=series["time"][series["usable"]],
                fixes=series[name][series["usable"]],
                times=times,
                gap=options.profile_gap,
            )
            is_under_way = _is_under_way(of_instrument, times, margin=options.cloud_gap)
            while_moving.append(np.where(is_under_way, degrees, np.nan))
            at_any_time.append(degrees)

        candidates = while_moving + at_any_time
        of_site = getattr(self.site, name)
        if self.site.is_fixed and of_site is not None:
            candidates.append(of_site)
        coordinate = np.full(len(times), np.nan)
        for candidate in candidates:
            coordinate = np.where(np.isnan(coordinate), candidate, coordinate)
        return coordinate

    def at(self, times: Array) -> Arrays:
        """Return the latitude and the longitude at ascending `times`, or NaN where they are unknown."""
        pieces = [
            Loaded(piece, self.catalogue.load(piece.name, ["time", *POSITION]))
            for piece in self._pieces(times[0], times[-1])
        ]
        position = {}
        for name in POSITION:
            option = getattr(self.catalogue.options, name)
            position[name] = (
                self._coordinate(name, pieces, times) if option is None else np.full(len(times), option)
            )
        return position

    def whereabouts(self, times: Array) -> list[Array]:
        """Return, for each time of a reanalysis, the places (place, 2) at which its data may be needed.

        Those are the places passed between the reanalysis' times before and after, or else the site.
        """
        gap = self.catalogue.options.profile_gap
        analysis_times = np.unique(times)
        start = analysis_times[0] - gap
        end = analysis_times[-1] + gap

        # Follow the track at regular steps wherever the reanalysis reaches, and at every fix.
        steps = np.arange(start, end + 1, _TRACK_STEP)
        steps = steps[abs(analysis_times[nearest(analysis_times, steps)] - steps) <= gap]
        fix_times = [self.catalogue.load(piece.name, ["time"])["time"] for piece in self._pieces(start, end)]
        track_times = np.unique(np.concatenate([steps, *fix_times]))
        position = self.at(track_times)
        places = np.stack([position["latitude"], position["longitude"]], axis=1)
        is_known = np.isfinite(places).all(axis=1)
        track_times = track_times[is_known]
        places = places[is_known]

        index = np.searchsorted(analysis_times, times)
        time_before = np.append(start, analysis_times[:-1])[index]
        time_after = np.append(analysis_times[1:], end)[index]
        first_rows = np.searchsorted(track_times, time_before)
        stop_rows = np.searchsorted(track_times, time_after, side="right")
        site_place = np.array([[self.site.latitude, self.site.longitude]], float)
        return [
            np.unique(places[first:stop], axis=0) if stop > first else site_place
            for first, stop in zip(first_rows, stop_rows, strict=True)
        ]

    def name(self, first: int, last: int) -> str:
        """Return a hash that changes if the `whereabouts` in a period may have.

        It stays the same as the archive of a fixed site grows.
        """
        options = self.catalogue.options
        is_pinned_by_options = options.latitude is not None and options.longitude is not None
        piece_names = []
        if not self.site.is_fixed and not is_pinned_by_options:
            pieces = self._pieces(first - options.profile_gap, last + options.profile_gap)
            piece_names = [piece.name for piece in pieces]
        return digest([[self.site.latitude, self.site.longitude], piece_names])

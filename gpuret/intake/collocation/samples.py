"""Everything that the other instruments say of some samples. Times are in ns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...archive.layout import ARCHIVE_HEIGHTS
from ...kernels.arrays import Array
from ...kernels.physics.gas.records import LOWEST_OZONE_TOP, OZONE_CLIMATOLOGY, OZONE_REANALYSIS, OZONE_SONDE
from ..cutting import SPECTRAL
from ..grid import nearest
from ..instruments import INSTRUMENTS
from ..manifest import SECOND
from ..pieces import Arrays, Catalogue, Loaded
from ..site import Site
from .gridded import collocate_gridded
from .profiles import Climatological, collocate_soundings, complete, is_climatological
from .series import collocate_series
from .track import POSITION, Track


class Collocated(NamedTuple):
    """The ancillary data of some samples. The first axis of every array is the sample."""

    values: Arrays  # by variable
    served: Arrays  # by instrument, the samples that it gave a usable value
    failures: Arrays  # by check, the samples that fail it


def _time_to_nearest_launch(flights: Sequence[Loaded], times: Array) -> Array:
    """Return the time (ns) from each sample to the nearest of some flights, or infinity without any."""
    launches = np.sort([time for flight in flights for time in flight.arrays["time"]])
    if not len(launches):
        return np.full(len(times), np.inf)
    return abs(launches[nearest(launches, times)] - times)


def _ozone_source(ozone_pieces: Sequence[Loaded], times: Array, profiles: Arrays, gap: int) -> Array:
    """Return the code (sample,) that says how far the ozone in `profiles` is trusted, or NaN without any.

    A sonde beyond `gap`, or a climatology scaled to a measured column, errs as a reanalysis does.
    """
    flights = [loaded for loaded in ozone_pieces if "o3_mole_fraction" in loaded.arrays]
    has_fresh_sonde = _time_to_nearest_launch(flights, times) <= gap
    is_made_up = is_climatological(profiles["climatology"], Climatological.O3_MOLE_FRACTION)
    is_measured_aloft = ~is_made_up[:, np.searchsorted(ARCHIVE_HEIGHTS, LOWEST_OZONE_TOP)]
    # A column scales no flight, and a flight shows at the ground.
    is_scaled_to_column = np.isfinite(profiles["total_ozone"]) & is_made_up[:, 0]

    source = np.full(len(times), OZONE_CLIMATOLOGY)
    source[is_measured_aloft | is_scaled_to_column] = OZONE_REANALYSIS
    source[is_measured_aloft & has_fresh_sonde] = OZONE_SONDE
    return np.where(np.isfinite(profiles["o3_mole_fraction"][:, 0]), source, np.nan)


def _time_to_sounding(flights: Sequence[Loaded], times: Array, gap: int) -> Array:
    """Return the time (s) from each sample to the nearest flight, or NaN if that is beyond `gap`."""
    time_apart = _time_to_nearest_launch(flights, times)
    return np.where(time_apart <= gap, time_apart / SECOND, np.nan)


def _load_near(catalogue: Catalogue, times: Array) -> tuple[dict[str, list[Loaded]], set[str]]:
    """Load the ancillary pieces that matter at `times`.

    Return them by instrument, the most trusted first, and the instruments that have pieces of a track alone.
    """
    by_instrument: dict[str, list[Loaded]] = {instrument: [] for instrument in INSTRUMENTS}
    giving_track = set()
    for piece in catalogue.near(times[0], times[-1]):
        if set(piece.variables) - {*SPECTRAL, *POSITION}:
            by_instrument[piece.instrument].append(Loaded(piece, catalogue.load(piece.name)))
        elif not piece.grid and not piece.rank:
            giving_track.add(piece.instrument)
    return by_instrument, giving_track


def collocate(catalogue: Catalogue, site: Site, times: Array, has_profiles: bool) -> Collocated:
    """Bring all ancillary data to the ascending `times` (sample,).

    `has_profiles` says whether the archive has profiles at any time, and so needs their variables here.
    """
    options = catalogue.options
    position = Track(catalogue, site).at(times)
    by_instrument, giving_track = _load_near(catalogue, times)
    series, served = collocate_series(by_instrument, times, site.ground, options)
    for instrument in giving_track:
        served[instrument] |= np.isfinite(position["latitude"])

    measured_by_instrument = []
    failures = {}
    for instrument, pieces in by_instrument.items():
        if instrument == "era5" and pieces:
            gridded = collocate_gridded(pieces, times, position, site.ground, options)
            measured = gridded.profiles
            failures = {"far_reanalysis": gridded.is_far, "no_geopotential": gridded.lacks_heights}
        else:
            measured = collocate_soundings(pieces, times, site, options)
        for values in measured.values():
            served[instrument] |= np.isfinite(values).any(axis=1)
        measured_by_instrument.append(measured)

    profiles = {}
    if has_profiles:
        profiles = complete(measured_by_instrument, times=times, latitude=position["latitude"])
        profiles["ozone_source"] = _ozone_source(by_instrument["ozone"], times, profiles, options.profile_gap)
    flights = [loaded for pieces in by_instrument.values() for loaded in pieces if loaded.piece.is_flight]
    if flights:
        profiles["time_to_sounding"] = _time_to_sounding(flights, times, options.profile_gap)
    return Collocated(values=profiles | series | position, served=served, failures=failures)

"""Everything that the other instruments say of some samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...archive.layout import ARCHIVE_HEIGHTS
from ...kernels.arrays import Array
from ...kernels.physics.gas.records import LOWEST_OZONE_TOP, OZONE_CLIMATOLOGY, OZONE_REANALYSIS, OZONE_SONDE
from ..grid import nearest
from ..instruments import INSTRUMENTS
from ..manifest import SECOND
from ..pieces import Arrays, Catalogue, Loaded
from ..site import Site
from .gridded import collocate_gridded
from .profiles import Climatological, collocate_soundings, complete
from .series import collocate_series
from .track import POSITION, Track


class Collocated(NamedTuple):
    values: Arrays  # by variable
    served: Arrays  # by instrument, the samples that it gave a usable value
    doubts: Arrays  # by check, the samples that fail it


def _ozone_source(flights: Sequence[Loaded], times: Array, profiles: Arrays, gap: int) -> Array:
    """A sonde beyond `gap`, or a climatology scaled to a measured column, errs as a reanalysis does."""
    launches = np.sort([time for _, own in flights if "o3_mole_fraction" in own for time in own["time"]])
    is_fresh = abs(launches[nearest(launches, times)] - times) <= gap if len(launches) else False
    is_measured = (
        profiles["climatology"][:, np.searchsorted(ARCHIVE_HEIGHTS, LOWEST_OZONE_TOP)]
        & Climatological.O3_MOLE_FRACTION
        == 0
    )
    is_unscaled = (
        profiles["climatology"][:, 0] & Climatological.O3_MOLE_FRACTION == 0
    )  # a column scales no flight
    has_column = np.isfinite(profiles["total_ozone"]) & ~is_unscaled
    source = np.where(
        is_measured & is_fresh,
        OZONE_SONDE,
        np.where(is_measured | has_column, OZONE_REANALYSIS, OZONE_CLIMATOLOGY),
    )
    return np.where(np.isfinite(profiles["o3_mole_fraction"][:, 0]), source, np.nan)


def _time_to_sounding(flights: Sequence[Loaded], times: Array, gap: int) -> Array:
    """s, within the gap."""
    launches = np.sort([time for piece, own in flights if piece.is_flight for time in own["time"]])
    apart = abs(launches[nearest(launches, times)] - times) if len(launches) else np.full(len(times), np.inf)
    return np.where(apart <= gap, apart / SECOND, np.nan)


def collocate(catalogue: Catalogue, site: Site, times: Array, has_profiles: bool) -> Collocated:
    options, position = catalogue.options, Track(catalogue, site).at(times)
    pieces: dict[str, list[Loaded]] = {name: [] for name in INSTRUMENTS}
    tracked = set()
    for piece in catalogue.near(times[0], times[-1]):
        if set(piece.variables) - {"radiance", "radiance_noise", *POSITION}:
            pieces[piece.instrument].append(Loaded(piece, catalogue.load(piece.name)))
        elif not piece.grid and not piece.rank:
            tracked.add(piece.instrument)
    values, served = collocate_series(pieces, times, site.ground, options)
    for instrument in tracked:
        served[instrument] |= np.isfinite(position["latitude"])
    measured, doubts = [], {}
    for instrument, own in pieces.items():
        if instrument == "era5" and own:
            profiles, *failures = collocate_gridded(own, times, position, site.ground, options)
            doubts = dict(zip(("far_reanalysis", "no_geopotential"), failures, strict=True))
        else:
            profiles = collocate_soundings(own, times, site, options)
        for profile in profiles.values():
            served[instrument] |= np.isfinite(profile).any(axis=1)
        measured.append(profiles)
    profiles = complete(measured, times, position["latitude"]) if has_profiles else {}
    if has_profiles:
        profiles["ozone_source"] = _ozone_source(pieces["ozone"], times, profiles, options.profile_gap)
    if any(piece.is_flight for own in pieces.values() for piece, _ in own):
        flights = [own for each in pieces.values() for own in each]
        profiles["time_to_sounding"] = _time_to_sounding(flights, times, options.profile_gap)
    return Collocated(profiles | values | position, served, doubts)

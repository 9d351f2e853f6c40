"""Everything that the other instruments say of some samples."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Array
from ..instruments import INSTRUMENTS
from ..pieces import Arrays, Catalogue, Loaded
from ..site import Site
from .gridded import collocate_gridded
from .profiles import collocate_soundings, complete
from .series import collocate_series
from .track import POSITION, Track


class Collocated(NamedTuple):
    values: Arrays  # by variable
    served: Arrays  # by instrument, the samples that it gave a usable value
    doubts: Arrays  # by check, the samples that fail it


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
    return Collocated(profiles | values | position, served, doubts)

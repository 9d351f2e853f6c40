"""One wavenumber grid for all files, and the bands that they cover."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..archive.layout import check_size
from ..gas.response import channel_spacing
from ..kernels.arrays import Array
from .pieces import Catalogue

USED_RANGE = (400.0, 1400.0)  # cm-1, where the methods work
_SAME_CHANNEL, _OTHER_CHANNEL = 0.05, 0.6  # distances in units of the spacing


class Grid(NamedTuple):
    wavenumber: Array
    # By the name of a file's grid. Files of one band are alternatives, and different bands are merged,
    # the lowest number first.
    bands: dict[str, int]
    misfits: set[str]


def nearest(grid: Array, values: Array) -> Array:
    """Indices into an ascending, non-empty `grid`; a tie goes to the lower."""
    upper = np.searchsorted(grid, values).clip(0, len(grid) - 1)
    lower = np.maximum(upper - 1, 0)
    return np.where(abs(grid[upper] - values) < abs(values - grid[lower]), upper, lower)


def _distances(grid: Array, other: Array) -> Array:
    at = nearest(grid, other)
    return abs(grid[at] - other) / np.minimum(channel_spacing(grid)[at], channel_spacing(other))


def _overlap(grid: Array, other: Sequence[float] | Array) -> float:
    return float(min(grid[-1], other[-1]) - max(grid[0], other[0]))


def _bands(grids: Mapping[str, Array]) -> dict[str, int]:
    """Grids that share half of the shorter one's range are one band. The most useful comes first."""
    leaders: list[Array] = []
    bands = {}
    for name in sorted(grids, key=lambda name: (-_overlap(grids[name], USED_RANGE), name)):
        own = grids[name]
        alike = [2 * _overlap(own, other) >= min(np.ptp(own), np.ptp(other)) for other in leaders]
        bands[name] = [*alike, True].index(True)
        leaders += [own] * (not any(alike))
    return bands


def common_grid(catalogue: Catalogue, settled: set[str]) -> Grid:
    """The union of the grids that line up.

    The grids already in the archive (`settled`) come first, then the most useful band's, then the commonest.
    """
    counts = Counter(piece.grid for piece in catalogue.pieces if piece.grid)
    grids = {name: catalogue.load(name)["wavenumber"] for name in counts}
    bands = _bands(grids)
    accepted: dict[str, Array] = {}
    for name in sorted(counts, key=lambda name: (name not in settled, bands[name], -counts[name], name)):
        apart = np.concatenate(
            [np.zeros(0), *(_distances(other, grids[name]) for other in accepted.values())]
        )
        if name in settled or not ((apart > _SAME_CHANNEL) & (apart < _OTHER_CHANNEL)).any():
            accepted[name] = grids[name]
    union = np.zeros(0)
    for grid in sorted(
        accepted.values(), key=lambda grid: grid.tobytes()
    ):  # an order that history has no part in
        union = np.union1d(union, grid[_distances(union, grid) > _SAME_CHANNEL] if len(union) else grid)
    check_size("wavenumber", len(union), "The files together")
    return Grid(union, _bands(accepted), set(counts) - set(accepted))

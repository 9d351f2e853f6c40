"""One wavenumber grid for all files, and the bands that they cover.

A file's grid is known by its name, which is a hash of its wavenumbers. All wavenumbers are in cm-1.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..archive.layout import check_size
from ..errors import InputError
from ..gas.response import channel_spacing
from ..kernels.arrays import Array
from ..numerics.resampling import even_spacing
from .pieces import Catalogue

USED_RANGE = (400.0, 1400.0)  # cm-1, where the methods work
# Distances between the channels of two grids, in units of their spacing.
_ROUNDING = 0.002  # as of wavenumbers with three decimals; spectra that are shifted further are resampled
_SAME_CHANNEL = 0.05  # where they cannot be resampled, two channels that are closer count as one
# Within a grid no wavenumber is over half a step from a channel. So one that is this far from all of them
# lies beyond the grid's ends or in a gap, and is a further channel.
_OTHER_CHANNEL = 0.6
# A Fourier spectrometer's step sets its line shape, so the steps in one archive must agree within this share.
_SAME_STEP = 1e-3


class Grid(NamedTuple):
    """The archive's wavenumbers, and how the files' grids relate to them."""

    wavenumber: Array  # (channel,), ascending
    # The number of its band, by the name of a file's grid. Files of one band are alternatives, and different
    # bands are merged, the lowest number first.
    bands: dict[str, int]
    resampled: frozenset[str]  # the names of the grids whose spectra are moved to `wavenumber`
    misfits: set[str]  # those of the grids that neither line up with the others nor can be resampled


def nearest(grid: Array, values: Array) -> Array:
    """Return the index of each value's nearest element in an ascending, non-empty `grid`.

    A tie goes to the lower element.
    """
    upper = np.searchsorted(grid, values).clip(0, len(grid) - 1)
    lower = np.maximum(upper - 1, 0)
    return np.where(abs(grid[upper] - values) < abs(values - grid[lower]), upper, lower)


def _distances(grid: Array, other: Array) -> Array:
    """Return how far each channel of `other` lies from `grid`, in units of the finer spacing there."""
    closest = nearest(grid, other)
    spacing = np.minimum(channel_spacing(grid)[closest], channel_spacing(other))
    return abs(grid[closest] - other) / spacing


def _lines_up(grid: Array, other: Array, tolerance: float) -> bool:
    """Tell whether each channel of `other` is within `tolerance` steps of one of `grid`, or clear of all."""
    spacing = even_spacing(grid)
    other_spacing = even_spacing(other)
    if spacing and other_spacing and _overlap(grid, other) > 0 and not _is_same_step(spacing, other_spacing):
        return False  # even if one step is a multiple of the other
    distance = _distances(grid, other)
    return not ((distance > tolerance) & (distance < _OTHER_CHANNEL)).any()


def _is_same_step(spacing: float, other_spacing: float) -> bool:
    return abs(spacing / other_spacing - 1) < _SAME_STEP


def _overlap(grid: Array, other: Sequence[float] | Array) -> float:
    """Return the width (cm-1) of the range that two grids share. It is negative if they lie apart."""
    return float(min(grid[-1], other[-1]) - max(grid[0], other[0]))


def _are_one_band(grid: Array, other: Array) -> bool:
    """Tell whether two grids share half of the shorter one's range."""
    return bool(2 * _overlap(grid, other) >= min(np.ptp(grid), np.ptp(other)))


def _bands(grids: Mapping[str, Array]) -> dict[str, int]:
    """Return the number of each grid's band. The band that covers most of `USED_RANGE` comes first."""
    first_of_band: list[Array] = []
    bands = {}
    for name in sorted(grids, key=lambda name: (-_overlap(grids[name], USED_RANGE), name)):
        for band, first_grid in enumerate(first_of_band):
            if _are_one_band(grids[name], first_grid):
                bands[name] = band
                break
        else:
            bands[name] = len(first_of_band)
            first_of_band.append(grids[name])
    return bands


def _union(grids: Iterable[Array]) -> Array:
    """Return all the channels of some grids that line up, each once."""
    union = np.zeros(0)
    # The first grid that has a channel sets its exact wavenumber. So the order must not depend on history.
    for grid in sorted(grids, key=lambda grid: grid.tobytes()):
        new_channels = grid[_distances(union, grid) > _SAME_CHANNEL] if len(union) else grid
        union = np.union1d(union, new_channels)
    return union


def _can_be_resampled(grid: Array, targets: Iterable[Array]) -> bool:
    """Tell whether `grid` is a Fourier spectrometer's, with the band and the step of one of `targets`."""
    spacing = even_spacing(grid)
    if spacing is None:
        return False
    for target in targets:
        target_spacing = even_spacing(target) or float(np.median(channel_spacing(target)))
        if _are_one_band(grid, target) and _is_same_step(spacing, target_spacing):
            return True
    return False


def _can_be_copied(grid: Array, accepted: Collection[Array]) -> bool:
    """Tell whether spectra on `grid` can go into an archive of the `accepted` grids as they are."""
    tolerance = _ROUNDING if _can_be_resampled(grid, accepted) else _SAME_CHANNEL
    return all(_lines_up(earlier, grid, tolerance) for earlier in accepted)


def common_grid(catalogue: Catalogue, held: set[str], resampled_before: set[str]) -> Grid:
    """Return the union of the grids that line up, and which of the others can be resampled to it.

    The grids that the archive holds (`held`) come first, then the most useful band's, then the commonest. One
    that was `resampled_before` stays so, because the archive has its spectra only on the common grid.
    """
    counts = Counter(piece.grid for piece in catalogue.pieces if piece.grid)
    grids = {name: catalogue.load(name)["wavenumber"] for name in counts}
    bands = _bands(grids)
    candidates = set(counts) - resampled_before
    accepted: dict[str, Array] = {}
    for name in sorted(candidates, key=lambda name: (name not in held, bands[name], -counts[name], name)):
        if name in held or _can_be_copied(grids[name], accepted.values()):
            accepted[name] = grids[name]
    wavenumber = _union(accepted.values())
    check_size("wavenumber", len(wavenumber), "The files together")

    if resampled_before & set(counts) and not held & set(accepted):
        raise InputError(
            "Every file that set the archive's wavenumbers now has other ones, and the spectra that were "
            "resampled to them cannot follow. Make a new archive."
        )
    others = set(counts) - set(accepted)
    misfits = {
        name for name in others - resampled_before if not _can_be_resampled(grids[name], accepted.values())
    }
    return Grid(
        wavenumber=wavenumber,
        bands=_bands({name: grid for name, grid in grids.items() if name not in misfits}),
        resampled=frozenset(others - misfits),
        misfits=misfits,
    )

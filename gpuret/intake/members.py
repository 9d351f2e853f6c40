"""The archive's spectra: one grid for all files, and which spectra make up each sample."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..archive.layout import ARCHIVE_CHUNKS, check_size
from ..errors import InputError
from ..gas.response import channel_spacing
from ..kernels.arrays import Array
from .manifest import Chunk, Options, Piece, load_piece
from .readers.mapped import NameMap
from .staging import bin_centres, file_state, read_file

_SAME_CHANNEL, _OTHER_CHANNEL = 0.05, 0.6  # distances in units of the spacing


def nearest(grid: Array, values: Array) -> Array:
    """Indices into an ascending, non-empty `grid`; a tie goes to the lower."""
    upper = np.searchsorted(grid, values).clip(0, len(grid) - 1)
    lower = np.maximum(upper - 1, 0)
    return np.where(abs(grid[upper] - values) < abs(values - grid[lower]), upper, lower)


def _distances(grid: Array, other: Array) -> Array:
    at = nearest(grid, other)
    return abs(grid[at] - other) / np.minimum(channel_spacing(grid)[at], channel_spacing(other))


def common_grid(folder: Path, pieces: Sequence[Piece], settled: set[str]) -> tuple[Array, set[str]]:
    """The union of the wavenumber grids that line up, and the names of those that do not.

    The grids already in the archive (`settled`) come first, and then the commonest.
    """
    counts = Counter(piece.grid for piece in pieces if piece.grid)
    accepted: list[Array] = []
    for name in sorted(counts, key=lambda name: (name not in settled, -counts[name], name)):
        grid = load_piece(folder, name)["wavenumber"]
        apart = np.concatenate([np.zeros(0), *(_distances(other, grid) for other in accepted)])
        if not ((apart > _SAME_CHANNEL) & (apart < _OTHER_CHANNEL)).any():
            accepted.append(grid)
            del counts[name]
    union = np.zeros(0)
    for grid in sorted(accepted, key=lambda grid: grid.tobytes()):  # an order that history has no part in
        union = np.union1d(union, grid[_distances(union, grid) > _SAME_CHANNEL] if len(union) else grid)
    check_size("wavenumber", len(union), "The files together")
    return union, set(counts)


def _sample_times(folder: Path, piece: Piece, options: Options) -> Array:
    arrays = load_piece(folder, piece.name)
    return arrays["sample_time"] if piece.grid else bin_centres(arrays["time"], options.interval)


def timekeepers(pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces whose times become samples: the spectra, or, until there are any, all."""
    return sorted([piece for piece in pieces if piece.grid] or pieces, key=lambda piece: piece.precedence)


def plan_chunks(folder: Path, pieces: Sequence[Piece], options: Options) -> Iterator[Chunk]:
    """One sweep that holds only the times of a chunk and a file."""
    ordered, size, waiting = timekeepers(pieces), ARCHIVE_CHUNKS["time"], np.zeros(0, np.int64)
    for piece, following in zip(ordered, [*ordered[1:], None], strict=True):
        waiting = np.union1d(waiting, _sample_times(folder, piece, options))
        while len(waiting) and (
            not following or (len(waiting) >= size and waiting[size - 1] < following.first - options.interval)
        ):
            yield Chunk(int(waiting[0]), int(waiting[:size][-1]), len(waiting[:size]))
            waiting = waiting[size:]


def overlapping(pieces: Sequence[Piece], chunk: Chunk, margin: int) -> list[Piece]:
    return [
        piece for piece in pieces if piece.last >= chunk.first - margin and piece.first <= chunk.last + margin
    ]


def chunk_times(folder: Path, pieces: Sequence[Piece], chunk: Chunk, options: Options) -> Array:
    near = overlapping(timekeepers(pieces), chunk, options.interval)
    times = np.unique(np.concatenate([_sample_times(folder, piece, options) for piece in near]))
    return times[(times >= chunk.first) & (times <= chunk.last)]


class Members(NamedTuple):
    """One entry for each spectrum in a chunk, in order of time."""

    pieces: list[Piece]
    piece: Array
    row: Array  # in its file
    cell: Array  # sample * views + view
    angle: Array
    fingerprints: Array  # (sample, view): equal if, and all but only if, the members are


def find_members(folder: Path, pieces: Sequence[Piece], chunk: Chunk, times: Array, views: Array) -> Members:
    near = [piece for piece in overlapping(timekeepers(pieces), chunk, 0) if piece.grid]
    indices = [load_piece(folder, piece.name) for piece in near]
    joined = {
        key: np.concatenate([own[key] for own in indices])
        for key in ("spectrum_time", "sample_time", "view", "angle", "row")
    }
    piece = np.repeat(np.arange(len(near)), [len(own["row"]) for own in indices])
    once = np.unique(joined["spectrum_time"], return_index=True)[1]
    once = once[np.isin(joined["sample_time"][once], times)]
    cell = np.searchsorted(times, joined["sample_time"][once]) * len(views) + np.searchsorted(
        views, joined["view"][once]
    )
    mixed = np.array([int(own.name, 16) for own in near], np.uint64)[piece[once]] + joined["row"][
        once
    ].astype(np.uint64)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    fingerprints = np.zeros(len(times) * len(views), np.uint64)
    np.add.at(fingerprints, cell, mixed ^ (mixed >> np.uint64(29)))
    return Members(
        near,
        piece[once],
        joined["row"][once],
        cell,
        joined["angle"][once],
        fingerprints.reshape(len(times), -1),
    )


def _read_again(piece: Piece) -> xr.Dataset:
    path = Path(piece.path)
    if file_state(path) != piece.file_state:
        raise InputError(
            f"{path} has moved or changed since it was ingested, and its spectra share an interval with new "
            "ones. "
            "Give it to ingest again, from where it is now."
        )
    return next(
        part
        for part in read_file(piece.instrument, path, NameMap(*piece.name_map or ({}, {})), {})
        if "radiance" in part
    )


def average_members(members: Members, wanted: Array, grid: Array, spectra: dict[str, Array]) -> None:
    """Fill the `wanted` cells (cell,) of `spectra`, each (cell, channel), from the files."""
    sums = {name: np.zeros(values.shape) for name, values in spectra.items()}
    counts = {name: np.zeros(values.shape, np.int32) for name, values in spectra.items()}
    for number, piece in enumerate(members.pieces):
        own = np.flatnonzero((members.piece == number) & wanted[members.cell])
        if not len(own):
            continue
        file, own = _read_again(piece), own[np.argsort(members.cell[own], kind="stable")]
        cells, starts = np.unique(members.cell[own], return_index=True)
        where = np.ix_(cells, nearest(grid, file["wavenumber"].values))
        for name in set(spectra) & set(file):
            values = file[name].values[members.row[own]] ** (2 if name == "radiance_noise" else 1)
            sums[name][where] += np.add.reduceat(np.nan_to_num(values), starts, dtype=float)
            counts[name][where] += np.add.reduceat(np.isfinite(values), starts, dtype=np.int32)
    for name, values in spectra.items():
        with np.errstate(invalid="ignore"):
            total = np.sqrt(sums[name], out=sums[name]) if name == "radiance_noise" else sums[name]
            np.divide(total, counts[name], out=values, where=wanted[:, None], casting="same_kind")

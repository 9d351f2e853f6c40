"""The samples' times, in chunks, and which spectra make up each sample.

A cell is one view of one sample, and has one spectrum in the archive. Its members are the files' spectra that
are averaged or merged to make that one. Times are in ns.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ...archive.layout import ARCHIVE_CHUNKS
from ...kernels.arrays import Array
from ..channels import frequencies_in
from ..instruments import INSTRUMENTS
from ..manifest import Chunk, Piece
from ..pieces import Catalogue
from ..scans import bin_centres

# The arrays of a piece that say where its spectra go.
_INDEX_KEYS = ("spectrum_time", "sample_time", "view", "angle", "row")
_END_OF_TIME = 2**63  # beyond every time that 64 bits hold
_GOLDEN_RATIO_BITS = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which scatters bits well


class Members(NamedTuple):
    """The members of a chunk's cells, in order of band and time. All arrays but the last are (member,)."""

    pieces: list[Piece]  # that may contribute to the chunk
    piece_index: Array  # into `pieces`
    band: Array  # the number of its band
    row: Array  # in its file
    cell: Array  # sample * views + view
    angle: Array  # degrees from the zenith
    is_first: Array  # of the bands that share its time, so that a spectrum in two bands counts once
    # (cell,): equal for cells with the same members, and all but surely different otherwise; 0 without any.
    fingerprints: Array

    @property
    def cell_count(self) -> int:
        return len(self.fingerprints)


def _first_of_each_time(time: Array, among: Array) -> Array:
    """Return the index of the first element of each time, of those that the mask `among` selects."""
    _, first = np.unique(time[among], return_index=True)
    return np.flatnonzero(among)[first]


def _fingerprints(piece_hash: Array, row: Array, cell: Array, cell_count: int) -> Array:
    """Return a hash (cell,) of each cell's members, which are given by arrays (member,).

    A member is known by its piece and its row. That number's bits are scattered by shifts and a product, so
    that a sum, which does not depend on the members' order, is a good hash. Everything wraps round at 2^64.
    """
    bits = piece_hash + row.astype(np.uint64)
    bits = (bits ^ (bits >> np.uint64(31))) * _GOLDEN_RATIO_BITS
    bits = bits ^ (bits >> np.uint64(29))
    fingerprints = np.zeros(cell_count, np.uint64)
    np.add.at(fingerprints, cell, bits)
    return fingerprints


def _earliest_change(before: Sequence[Piece], after: Sequence[Piece]) -> int:
    """Return the first time of any piece that is in only one of two lists."""
    starts_before = {piece.name: piece.first for piece in before}
    starts_after = {piece.name: piece.first for piece in after}
    starts = starts_before | starts_after
    changed_names = starts_before.keys() ^ starts_after.keys()
    return min((starts[name] for name in changed_names), default=_END_OF_TIME)


@dataclass(frozen=True)
class Timeline:
    """The samples that a catalogue's pieces make."""

    catalogue: Catalogue
    bands: Mapping[str, int]  # as in `Grid`
    resampled: frozenset[str]  # likewise

    @cached_property
    def views(self) -> Array:
        """The ascending nominal zenith angles (view,) of all the spectra, in degrees."""
        return np.unique([view for piece in self.catalogue.pieces for view in piece.views])

    @cached_property
    def timekeepers(self) -> Catalogue:
        """The pieces whose times become samples: the spectra; until there are any, a radiometer's; or all."""
        pieces = self.catalogue.pieces
        with_spectra = [piece for piece in pieces if piece.grid]
        chosen = with_spectra or [piece for piece in pieces if frequencies_in(piece.variables)] or pieces
        return Catalogue(chosen, self.catalogue.places, self.catalogue.options)

    def sample_times(self, piece: Piece) -> Array:
        """Return the times of the samples that one piece makes. They may repeat."""
        if piece.grid:
            return self.catalogue.load(piece.name, ["sample_time"])["sample_time"]
        times = self.catalogue.load(piece.name, ["time"])["time"]
        return bin_centres(times, self.catalogue.options.interval)

    def chunks(
        self, previous_chunks: Sequence[Chunk], previous_timekeepers: Sequence[Piece]
    ) -> Iterator[Chunk]:
        """Cut the samples into chunks, in one sweep that holds only the times of a chunk and a file.

        The sweep begins after those of the previous state's chunks that no changed piece can reach.
        """
        full_rows = ARCHIVE_CHUNKS["time"]
        interval = self.catalogue.options.interval  # a sample lies within this of its observations
        change = _earliest_change(before=previous_timekeepers, after=self.timekeepers.pieces)
        done_until = -_END_OF_TIME
        for chunk in previous_chunks:
            if chunk.rows == full_rows and chunk.last < change - interval:
                yield Chunk(first=chunk.first, last=chunk.last, rows=full_rows)
                done_until = chunk.last

        def can_close_chunk(waiting: Array, next_piece: Piece | None) -> bool:
            """Tell whether the first waiting times make a chunk to which no later piece can add."""
            if next_piece is None:
                return len(waiting) > 0
            return len(waiting) >= full_rows and waiting[full_rows - 1] < next_piece.first - interval

        remaining = [piece for piece in self.timekeepers.pieces if piece.last + interval > done_until]
        waiting = np.zeros(0, np.int64)  # ascending times that are in no chunk yet
        for piece, next_piece in zip_longest(remaining, remaining[1:]):
            times = self.sample_times(piece)
            waiting = np.union1d(waiting, times[times > done_until])
            while can_close_chunk(waiting, next_piece):
                taken = waiting[:full_rows]
                yield Chunk(first=int(taken[0]), last=int(taken[-1]), rows=len(taken))
                waiting = waiting[full_rows:]

    def times(self, chunk: Chunk) -> Array:
        """Return the ascending times (sample,) of a chunk's samples."""
        near = self.timekeepers.near(chunk.first, chunk.last, margin=self.catalogue.options.interval)
        times = np.unique(np.concatenate([self.sample_times(piece) for piece in near]))
        return times[(times >= chunk.first) & (times <= chunk.last)]

    def standing(self, piece: Piece) -> tuple[object, ...]:
        """Return a key for sorting. Of the spectra of one band that share a time, the first by it is used."""
        standing = piece.standing
        instrument_order = 0 if standing.is_format_1 else list(INSTRUMENTS).index(piece.instrument)
        return standing.is_format_1, instrument_order, standing.rank, standing.stream, piece.precedence

    def contributors(self, chunk: Chunk) -> list[Piece]:
        """Return the pieces with spectra in a chunk's period, the preferred first."""
        near = self.timekeepers.near(chunk.first, chunk.last, margin=0)
        return sorted((piece for piece in near if piece.grid), key=self.standing)

    def members(self, chunk: Chunk, times: Array) -> Members:
        """Find the members of a chunk whose samples are at `times`: one spectrum for each band and time."""
        pieces = self.contributors(chunk)
        indices = [self.catalogue.load(piece.name, _INDEX_KEYS) for piece in pieces]
        # These arrays have an element for every spectrum of those pieces.
        spectra = {key: np.concatenate([index[key] for index in indices]) for key in _INDEX_KEYS}
        piece_index = np.repeat(np.arange(len(pieces)), [len(index["row"]) for index in indices])
        band = np.array([self.bands[piece.grid] for piece in pieces])[piece_index]
        spectrum_time = spectra["spectrum_time"]

        # Format 1 kept one spectrum of each time, whatever its band, and the others' files may be gone.
        is_format_1 = np.array([not piece.reading for piece in pieces])[piece_index]
        is_usable = ~is_format_1
        is_usable[_first_of_each_time(spectrum_time, among=is_format_1)] = True
        chosen = np.concatenate(
            [
                _first_of_each_time(spectrum_time, among=is_usable & (band == number))
                for number in np.unique(band)
            ]
        )
        chosen = chosen[np.isin(spectra["sample_time"][chosen], times)]

        sample = np.searchsorted(times, spectra["sample_time"][chosen])
        view = np.searchsorted(self.views, spectra["view"][chosen])
        cell = sample * len(self.views) + view
        row = spectra["row"][chosen]
        _, first_of_time = np.unique(spectrum_time[chosen], return_index=True)
        is_first = np.zeros(len(chosen), bool)
        is_first[first_of_time] = True
        piece_hashes = np.array([int(piece.name, 16) for piece in pieces], np.uint64)
        return Members(
            pieces=pieces,
            piece_index=piece_index[chosen],
            band=band[chosen],
            row=row,
            cell=cell,
            angle=spectra["angle"][chosen],
            is_first=is_first,
            fingerprints=_fingerprints(
                piece_hash=piece_hashes[piece_index[chosen]],
                row=row,
                cell=cell,
                cell_count=len(times) * len(self.views),
            ),
        )

"""The steps from instrument files to an archive.

The files are read into pieces, which join those that the archive holds. The archive's next state is then
built beside it, and swapped in when it is whole.
"""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..archive.layout import check_size
from ..compute.executors import Executor
from ..compute.progress import progress
from ..errors import InputError, OutputError
from ..storage.locations import Location
from ..storage.swap import swap_in
from .assembly.arrays import check_shards, variables_of
from .assembly.building import PLAN, Assembly
from .assembly.members import Timeline
from .assembly.state import State
from .collocation.track import Track
from .grid import Grid, common_grid
from .instruments import INSTRUMENTS
from .manifest import Chunk, Manifest, Options, Piece
from .pieces import Catalogue, names_in, pack, places_in
from .readers.reading import NameMap
from .report import IngestReport, files_by_instrument
from .site import site_of
from .staging import InputFile, Staged, Stager, file_state, reading_name

log = logging.getLogger(__name__)
# Folders within the work folder.
_NEXT = "next"  # the archive that is being built
PREVIOUS = "previous"  # the old archive, once the two are swapped


def _file_size(piece: Piece) -> int:
    return piece.file_state[0]


def _is_replaced(held: Piece, namesakes: Sequence[Piece]) -> bool:
    """Tell whether a piece of the archive gives way to the new pieces of files that have its file's name.

    A file that has changed replaces what it gave before, unless it has come to cover another time.
    """
    # A file that has moved mostly gives pieces of the same names again. But a piece of format 1, or one that
    # was cut along a track, may not, and so its file is known by its size.
    is_known_by_size = not held.reading or bool(held.track)
    of_same_file = [
        piece
        for piece in namesakes
        if piece.path == held.path or (is_known_by_size and _file_size(piece) == _file_size(held))
    ]
    if not of_same_file:
        return False
    first = min(piece.first for piece in of_same_file)
    last = max(piece.last for piece in of_same_file)
    return first <= held.last and last >= held.first


def _file_key(piece: Piece) -> tuple[str, str]:
    """Return what stays the same when a piece's file moves to another folder."""
    return piece.instrument, os.path.basename(piece.path)


def _merge(held: Sequence[Piece], new: Sequence[Piece]) -> list[Piece]:
    """Return the pieces of the archive's next state, in order of precedence."""
    new_by_file = defaultdict(list)
    for piece in new:
        new_by_file[_file_key(piece)].append(piece)
    kept = [piece for piece in held if not _is_replaced(piece, new_by_file.get(_file_key(piece), ()))]
    # Of pieces with the same content the last in this list stays: the new one whose path sorts first.
    candidates = kept + sorted(new, key=lambda piece: piece.path, reverse=True)
    by_name = {piece.name: piece for piece in candidates}
    return sorted(by_name.values(), key=lambda piece: piece.precedence)


class Update:
    """One ingest into an archive, which need not exist yet. The caller holds the archive's lock."""

    def __init__(
        self,
        *,
        archive: Path,
        work_folder: Path,
        previous: Manifest | None,
        options: Options,
        executor: Executor,
        strict: bool,
    ) -> None:
        self.archive = archive
        self.work_folder = work_folder
        self.next_folder = work_folder / _NEXT
        self.previous = previous
        self.options = options
        self.executor = executor
        self.strict = strict  # whether a file that cannot be used stops the ingest
        self.held_pieces = previous.pieces if previous else []
        self.new_pieces: list[Piece] = []
        self.places = places_in(archive, previous) if previous else {}  # of the held and the new pieces
        self.skipped: dict[str, str] = {}  # why, by file

    def run(self, files: list[InputFile], name_map: NameMap) -> IngestReport:
        """Read the files, replace the archive by its next state if anything has changed, and report."""
        self._stage(files, name_map)
        self._skip_misfitting_spectra()
        catalogue = self._catalogue()
        self._check_something_is_left(catalogue, files)
        grid = self._grid_of(catalogue)
        timeline = Timeline(catalogue, bands=grid.bands, resampled=grid.resampled)

        manifest = self.previous
        if manifest is None or self.new_pieces or self.options != manifest.options:
            manifest = self._assemble(timeline, grid)
            self._swap()
        return IngestReport.of(
            archive=str(self.archive),
            manifest=manifest,
            timeline=timeline,
            read=files_by_instrument(self.new_pieces),
            skipped=dict(sorted(self.skipped.items())),
        )

    def _skip(self, path: Path | str, reason: str) -> None:
        if self.strict:
            raise InputError(reason)
        self.skipped[str(path)] = reason

    def _catalogue(self) -> Catalogue:
        """Return the catalogue of the held pieces and of those that have been read so far."""
        return Catalogue(_merge(held=self.held_pieces, new=self.new_pieces), self.places, self.options)

    def _grid_of(self, catalogue: Catalogue) -> Grid:
        """Return the common grid of a catalogue, given how the archive has dealt with grids so far."""
        return common_grid(
            catalogue,
            held={piece.grid for piece in self.held_pieces},
            resampled_before=set(self.previous.resampled_grids if self.previous else []),
        )

    def _unread(self, files: list[InputFile], name_map: NameMap) -> list[InputFile]:
        """Leave out the files that the archive holds, if they are unchanged and would be read as before."""
        reading_names = {instrument: reading_name(instrument, self.options) for instrument in INSTRUMENTS}
        up_to_date = {
            (piece.instrument, piece.path, tuple(piece.file_state))
            for piece in self.held_pieces
            if piece.name_map in ([], list(name_map)) and piece.reading == reading_names[piece.instrument]
        }
        return [
            file
            for file in files
            if (file.instrument, str(file.path), tuple(file_state(file.path))) not in up_to_date
        ]

    def _reanalyses_to_cut_again(self, track: Track) -> set[InputFile]:
        """Return the reanalysis files that still exist, and were cut when less of the track was known."""
        return {
            InputFile(piece.instrument, Path(piece.path))
            for piece in self.held_pieces
            if piece.track
            and piece.track != track.name(piece.first, piece.last)
            and file_state(Path(piece.path)) == piece.file_state
        }

    def _accept(self, file: InputFile, result: Staged | str | Exception) -> None:
        """Take in a worker's result: a file's pieces, or why it is skipped, or the loss of the worker."""
        if isinstance(result, Exception):
            raise OutputError(
                f"Lost a worker on {file.path}. "
                "Repeat the command to go on, with fewer --workers if memory ran out."
            )
        if isinstance(result, str):
            self._skip(file.path, result)
            return
        self.new_pieces += result.pieces
        for name, place in result.places.items():
            self.places.setdefault(name, place)

    def _stage(self, files: list[InputFile], name_map: NameMap) -> None:
        """Read the files in their instruments' turns. A turn knows the site and track from those before."""
        unread = self._unread(files, name_map)
        with progress("Reading", len(unread), "files") as advance:

            def on_staged(file: InputFile, result: Staged | str | Exception) -> None:
                self._accept(file, result)
                advance(1)

            for turn in sorted({instrument.turn for instrument in INSTRUMENTS.values()}):
                catalogue = self._catalogue()
                track = Track(catalogue, site_of(catalogue.pieces, self.options))
                due = {file for file in unread if INSTRUMENTS[file.instrument].turn == turn}
                if turn == INSTRUMENTS["era5"].turn:
                    due |= self._reanalyses_to_cut_again(track)
                stager = Stager(self.work_folder, name_map, track)
                self.executor.map(Stager.stage, stager, sorted(due), on_staged)

    def _skip_misfitting_spectra(self) -> None:
        """Skip the new files whose wavenumbers neither line up with the others' nor can be resampled."""
        misfits = self._grid_of(self._catalogue()).misfits
        for path in sorted({piece.path for piece in self.new_pieces if piece.grid in misfits}):
            self._skip(
                path,
                f"{path}: its wavenumbers do not line up with the other files', and they are too few, too "
                "uneven, or of another band or resolution to be resampled. Give it an archive of its own.",
            )
        self.new_pieces = [piece for piece in self.new_pieces if piece.path not in self.skipped]

    def _check_something_is_left(self, catalogue: Catalogue, files: list[InputFile]) -> None:
        """Stop if skipping files has left no data, or no spectra although some were given."""
        wants_spectra = any(file.instrument == "aeri" for file in files)
        has_spectra = any(piece.grid for piece in catalogue.pieces)
        if self.skipped and (not catalogue.pieces or (wants_spectra and not has_spectra)):
            first_reason = self.skipped[min(self.skipped)]
            raise InputError(
                f"No usable spectra or other data; {len(self.skipped)} files were skipped. {first_reason}"
            )

    def _previous_state(self) -> State | None:
        """Return the archive as it is, if there is one, after a check that it has lost no file."""
        if not self.previous:
            return None
        catalogue = Catalogue(self.held_pieces, self.places, self.options)
        grid = self._grid_of(catalogue)
        timeline = Timeline(catalogue, bands=grid.bands, resampled=grid.resampled)
        if self.previous.packed:  # format 1 has neither packs nor shards
            options = self.previous.options
            dims = variables_of(self.held_pieces, timeline.views, site_of(self.held_pieces, options), options)
            check_shards(self.archive, dims, len(self.previous.chunks))
        return State(folder=self.archive, timeline=timeline, chunks=self.previous.chunks)

    def _assemble(self, timeline: Timeline, grid: Grid) -> Manifest:
        """Build the whole of the archive's next state in the work folder, and return its manifest."""
        previous = self._previous_state()
        if self.previous and not self.previous.packed:
            log.info(
                "Rewriting %s in the present format, once. It needs as much free space again.", self.archive
            )
        check_size("view", len(timeline.views), "The files together")
        planned_chunks = timeline.chunks(
            previous_chunks=previous.chunks if previous else [],
            previous_timekeepers=previous.timeline.timekeepers.pieces if previous else [],
        )
        pieces = timeline.catalogue.pieces
        assembly = Assembly(
            work_folder=self.work_folder,
            next=State(folder=self.next_folder, timeline=timeline, chunks=list(planned_chunks)),
            previous=previous,
            wavenumber=grid.wavenumber,
            site=site_of(pieces, self.options),
        )
        assembly.lay_out()
        if len(grid.wavenumber):
            self._write_spectra(assembly)
        chunks = self._write_ancillary(assembly)
        packed = pack(self.next_folder, names_in(pieces), self.places)
        manifest = Manifest(
            options=self.options,
            pieces=pieces,
            chunks=chunks,
            packed=packed,
            resampled_grids=sorted(grid.resampled),
        )
        manifest.write(self.next_folder)
        return manifest

    def _build_error(self, failure: Exception) -> OutputError:
        """Word a worker's failure for the user. Its text begins with the name of its class."""
        cause = re.sub(r"^[A-Za-z]+: ", "", str(failure))
        return OutputError(
            f"Cannot build {self.archive} ({cause}). It is unchanged; "
            "remove the cause and repeat the command."
        )

    def _write_spectra(self, assembly: Assembly) -> None:
        """Have the workers write the spectra, a chunk at a time."""
        chunks = assembly.next.chunks
        with progress("Writing", assembly.next.samples, "samples") as advance:

            def on_written(index: int, failure: Exception | None) -> None:
                if failure is not None:
                    raise self._build_error(failure)
                advance(chunks[index].rows)

            self.executor.map(Assembly.build_spectra, assembly, range(len(chunks)), on_written)

    def _write_ancillary(self, assembly: Assembly) -> list[Chunk]:
        """Have the workers write all else, a block at a time, and return the chunks for the manifest."""
        chunks_by_block = {}
        with progress("Collocating", assembly.next.samples, "samples") as advance:

            def on_written(block: int, result: list[Chunk] | Exception) -> None:
                if isinstance(result, Exception):
                    raise self._build_error(result)
                chunks_by_block[block] = result
                advance(sum(chunk.rows for chunk in result))

            self.executor.map(Assembly.build_block, assembly, assembly.next.blocks, on_written)
        return [chunk for block in assembly.next.blocks for chunk in chunks_by_block[block]]

    def _swap(self) -> None:
        """Put the next state in the archive's place."""
        for leftover in self.next_folder.rglob("*.partial*"):  # from an interrupted ingest
            leftover.unlink()
        # After the swap the work folder holds the old archive, which no repeat may take for its own work.
        Location.of(self.work_folder).remove(PLAN)
        swap_in(self.next_folder, self.archive, self.work_folder / PREVIOUS)

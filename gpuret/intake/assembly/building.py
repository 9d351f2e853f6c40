"""Build the next state of an archive from its pieces: the spectra by chunks, and then the rest by blocks.

What depends on nothing that has changed is linked or copied from the previous state. Each finished step
leaves a mark in the work folder, so that an interrupted ingest can go on from there.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...archive.layout import ARCHIVE_HEIGHTS
from ...kernels.arrays import Array
from ...storage.cache import digest
from ...storage.locations import Location
from ...storage.shards import ShardedFloats
from ...storage.zarr_writing import LEDGER
from ..channels import BRIGHTNESS, channel_name, frequencies_in
from ..checks import Glimpse, failed_checks, glimpse
from ..collocation.samples import collocate
from ..cutting import SPECTRAL
from ..manifest import Chunk, as_record
from ..pieces import Arrays, Catalogue
from ..site import Site
from .arrays import Dims, create_arrays, link_shards, stored_type, variables_of, write_shards
from .members import Members
from .spectra import copy_from_previous, fill_from_files
from .state import State

_COLLOCATION_VERSION = 3  # raise it when collocation or the checks change, so that archives follow
# Within the work folder.
PLAN = "plan"  # a file with a hash of all that the state being built depends on
_BUILT = "built"  # the folder of the marks of finished steps


def _counts_and_angles(members: Members) -> Arrays:
    """Return the number of spectra in each cell, and their mean zenith angle, which is NaN without any."""
    cell = members.cell[members.is_first]
    angle = members.angle[members.is_first]
    count = np.bincount(cell, minlength=members.cell_count)
    angle_sum = np.bincount(cell, weights=angle, minlength=members.cell_count)
    with np.errstate(invalid="ignore"):
        return {"spectra_count": count, "zenith_angle": angle_sum / count}


@dataclass(frozen=True)
class Assembly:
    """The job of building an archive's next state, which every worker is given.

    Call `lay_out` first, then `build_spectra` for each chunk, and last `build_block` for each block.
    """

    work_folder: Path
    next: State
    previous: State | None
    wavenumber: Array  # (channel,) in cm-1, of the next state; empty without spectra
    site: Site

    @property
    def _catalogue(self) -> Catalogue:
        return self.next.timeline.catalogue

    @cached_property
    def _dims(self) -> Dims:
        catalogue = self._catalogue
        return variables_of(catalogue.pieces, self.next.timeline.views, self.site, catalogue.options)

    @cached_property
    def _spectral_dims(self) -> Dims:
        return {name: dims for name, dims in self._dims.items() if name in SPECTRAL}

    @cached_property
    def _ancillary_dims(self) -> Dims:
        return {name: dims for name, dims in self._dims.items() if name not in SPECTRAL}

    @cached_property
    def _axes(self) -> Arrays:
        """The coordinates of every dimension but time."""
        frequencies = frequencies_in(name for piece in self._catalogue.pieces for name in piece.variables)
        return {
            "wavenumber": self.wavenumber,
            "height": ARCHIVE_HEIGHTS,
            "view": self.next.timeline.views,
            "channel": np.array(frequencies),
        }

    @cached_property
    def _signed_chunks(self) -> list[Chunk]:
        """The next state's chunks, with their `signature` and `context`."""
        timeline = self.next.timeline
        wavenumber_hash = hashlib.sha256(self.wavenumber.tobytes()).hexdigest()
        spectral_layout = [wavenumber_hash, timeline.views.tolist(), self._spectral_dims]
        circumstances = [
            as_record(self._catalogue.options),
            self._dims,
            self.site,
            self._axes["channel"].tolist(),
            _COLLOCATION_VERSION,
        ]
        signed = []
        for chunk in self.next.chunks:
            spectra = [(piece.name, timeline.bands[piece.grid]) for piece in timeline.contributors(chunk)]
            signature = digest([chunk.first, chunk.last, chunk.rows, spectral_layout, spectra])
            # Only the order of the datastreams counts, and not their names, which change when files move.
            near = sorted(self._catalogue.near(chunk.first, chunk.last), key=lambda piece: piece.standing)
            standings = list(dict.fromkeys(piece.standing for piece in near))
            sources = [(piece.name, standings.index(piece.standing)) for piece in near]
            context = digest([signature, circumstances, sources])
            signed.append(replace(chunk, signature=signature, context=context))
        return signed

    def _previous_chunk(self, index: int) -> Chunk | None:
        if self.previous and index < len(self.previous.chunks):
            return self.previous.chunks[index]
        return None

    def _has_same_spectra(self, index: int) -> bool:
        """Tell whether the previous state's chunk with this index already has the right spectra."""
        earlier = self._previous_chunk(index)
        return earlier is not None and earlier.signature == self._signed_chunks[index].signature

    def _is_unchanged(self, index: int) -> bool:
        """Tell whether the previous state's chunk with this index is in all ways what the next is to be."""
        earlier = self._previous_chunk(index)
        return earlier is not None and earlier.context == self._signed_chunks[index].context

    def lay_out(self) -> None:
        """Create the arrays. What an interrupted ingest of the same files wrote is kept."""
        plan = digest([chunk.context for chunk in self._signed_chunks]).encode()
        work_folder = Location.of(self.work_folder)
        location = Location.of(self.next.folder)
        if work_folder.read(PLAN) != plan:
            work_folder.remove(PLAN)
            work_folder.remove(_BUILT)
            for name in set(location.names()) - {LEDGER}:
                location.remove(name)
        create_arrays(
            location,
            dims=self._dims,
            samples=self.next.samples,
            axes=self._axes,
            site=self.site,
            options=self._catalogue.options,
        )
        work_folder.write(PLAN, plan)

    def build_spectra(self, index: int) -> None:
        """Write the spectra of the chunk with this index."""
        work_folder = Location.of(self.work_folder)
        mark = f"{_BUILT}/spectra-{index}"
        if work_folder.read(mark):
            return
        if self.previous and self._has_same_spectra(index):
            link_shards(
                source=self.previous.folder, target=self.next.folder, dims=self._spectral_dims, index=index
            )
            return

        chunk = self.next.chunks[index]
        timeline = self.next.timeline
        members = timeline.members(chunk, timeline.times(chunk))
        shape = (members.cell_count, len(self.wavenumber))
        spectra = {name: np.full(shape, np.nan, np.float32) for name in self._spectral_dims}
        is_copied = copy_from_previous(spectra, self.previous, chunk, members, self.wavenumber)
        fill_from_files(
            spectra,
            members,
            is_wanted=~is_copied,
            wavenumber=self.wavenumber,
            timeline=timeline,
        )
        stored = {name: self._as_stored(name, values, chunk.rows) for name, values in spectra.items()}
        write_shards(self.next.folder, self._spectral_dims, index, stored)
        work_folder.write(mark, b"done")

    def build_block(self, block: int) -> list[Chunk]:
        """Write everything but the spectra in one block, and return its chunks for the manifest."""
        work_folder = Location.of(self.work_folder)
        mark = f"{_BUILT}/block-{block}"
        finished = work_folder.read(mark)
        if finished:
            return [Chunk(**record) for record in json.loads(finished)]

        indices = self.next.chunks_of(block)
        previous = self.previous
        if previous and previous.chunks_of(block) == indices and all(map(self._is_unchanged, indices)):
            link_shards(
                source=previous.folder, target=self.next.folder, dims=self._ancillary_dims, index=block
            )
            return [previous.chunks[index] for index in indices]

        chunks = []
        parts = []
        for index in indices:
            if previous and self._is_unchanged(index):
                chunk = previous.chunks[index]
                values = previous.read_chunk(self._ancillary_dims, index)
            else:
                chunk, values = self._collocated_chunk(index)
            chunks.append(chunk)
            parts.append(values)
        joined = {name: np.concatenate([part[name] for part in parts]) for name in self._ancillary_dims}
        write_shards(self.next.folder, self._ancillary_dims, block, joined)
        work_folder.write(mark, json.dumps(chunks, default=as_record).encode())
        return chunks

    def _collocated_chunk(self, index: int) -> tuple[Chunk, Arrays]:
        """Compute and check a chunk's ancillary variables. Return its record, and the values to store."""
        chunk = self._signed_chunks[index]
        timeline = self.next.timeline
        times = timeline.times(chunk)
        collocated = collocate(self._catalogue, self.site, times, has_profiles="climatology" in self._dims)
        values = collocated.values
        served = collocated.served
        values["time"] = times
        unmeasured = np.full(len(times), np.nan)
        values[BRIGHTNESS] = np.transpose(
            [values.get(channel_name(frequency), unmeasured) for frequency in self._axes["channel"]]
        )

        sky = Glimpse()
        if self._spectral_dims:
            members = timeline.members(chunk, times)
            radiance = ShardedFloats.open(self.next.folder / "radiance")
            assert radiance is not None
            sky = glimpse(radiance, self.next.rows(index), wavenumber=self.wavenumber, views=timeline.views)
            values |= _counts_and_angles(members)
            for piece_index, piece in enumerate(members.pieces):
                samples = members.cell[members.piece_index == piece_index] // len(timeline.views)
                served[piece.instrument][samples] |= sky.is_usable[samples]

        failed = failed_checks(times, values, sky, self.site, collocation_failures=collocated.failures)
        coverage = {name: int(is_served.sum()) for name, is_served in served.items() if is_served.any()}
        stored = {name: self._as_stored(name, values.get(name), len(times)) for name in self._ancillary_dims}
        return replace(chunk, coverage=coverage, failed=failed), stored

    def _as_stored(self, name: str, values: Array | None, samples: int) -> Array:
        """Return a variable's values in the archive's shape and type, or NaN if this chunk has none."""
        shape = [samples] + [len(self._axes[dim]) for dim in self._dims[name]]
        if values is None:
            return np.full(shape, np.nan, np.float32)
        return values.astype(stored_type(name), copy=False).reshape(shape)

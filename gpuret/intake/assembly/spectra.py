"""A chunk's spectra, taken from the previous archive or read from their files.

`members.py` says what cells and their members are. A cell with one member in a band gets a copy of it, and a
cell with more gets their mean. The functions here fill `spectra` in place. It holds the radiance, and perhaps
its noise, as arrays (cell, channel) that are NaN at first.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from ...errors import InputError
from ...kernels.arrays import Array
from ...numerics.resampling import is_within_reach, resample
from ...numerics.rows import slice_if_consecutive
from ..cutting import SPECTRAL
from ..grid import nearest
from ..manifest import Chunk, Options, Piece
from ..pieces import Arrays
from ..readers.aeri import read_aeri_rows
from ..readers.reading import NameMap, Reading
from ..staging import file_state, read_file
from .members import Members, Timeline
from .state import State


class _FileSpectra(NamedTuple):
    """Some spectra of one file, and where they go."""

    cells: Array  # (spectrum,)
    channels: Array  # (file's channel,): indices into the archive's wavenumbers
    arrays: Arrays  # (spectrum, file's channel), by variable


class _Sums(NamedTuple):
    """The finite values of some spectra, added up by cell."""

    cells: Array  # (cell,), each once
    total: Array  # (cell, channel)
    members: Array  # how many were added: (cell, channel), or (cell, 1) if no value is missing


def _rectangle(rows: Array, columns: Array) -> tuple[slice | Array, ...]:
    """Return an index for every pair of a row and a column, as `np.ix_` does, but with slices if possible."""
    row_index = slice_if_consecutive(rows)
    column_index = slice_if_consecutive(columns)
    if isinstance(row_index, slice) or isinstance(column_index, slice):
        return row_index, column_index
    return np.ix_(rows, columns)


def _equal_cells(old_fingerprints: Array, new_fingerprints: Array) -> tuple[Array, Array]:
    """Pair the old and the new cells that have the same members, in the order of the new."""
    shared, old_cells, new_cells = np.intersect1d(old_fingerprints, new_fingerprints, return_indices=True)
    has_members = shared != 0
    old_cells = old_cells[has_members]
    new_cells = new_cells[has_members]
    order = np.argsort(new_cells)
    return old_cells[order], new_cells[order]


def _equal_channels(old_wavenumber: Array, new_wavenumber: Array) -> tuple[Array, Array]:
    """Pair the old and the new channels of which each is the other's nearest."""
    new_channels = nearest(new_wavenumber, old_wavenumber)
    back_again = nearest(old_wavenumber, new_wavenumber[new_channels])
    old_channels = np.flatnonzero(back_again == np.arange(len(old_wavenumber)))
    return old_channels, new_channels[old_channels]


def copy_from_previous(
    spectra: Arrays, previous: State | None, chunk: Chunk, members: Members, wavenumber: Array
) -> Array:
    """Fill the cells whose members are unchanged from the previous archive, since their files may be gone.

    Return which cells (cell,) were filled.
    """
    is_copied = np.zeros(members.cell_count, bool)
    if not previous or not previous.timeline.bands:
        return is_copied
    for index, old_chunk in enumerate(previous.chunks):
        if old_chunk.last < chunk.first or old_chunk.first > chunk.last:
            continue
        old_members = previous.timeline.members(old_chunk, previous.timeline.times(old_chunk))
        old_cells, new_cells = _equal_cells(old_members.fingerprints, members.fingerprints)
        if not len(new_cells):
            continue
        old_channels, new_channels = _equal_channels(previous.read_wavenumber(), wavenumber)
        for name, values in spectra.items():
            if previous.has(name):
                stored = previous.read_chunk([name], index)[name].reshape(old_members.cell_count, -1)
                values[_rectangle(new_cells, new_channels)] = stored[_rectangle(old_cells, old_channels)]
        is_copied[new_cells] = True
    return is_copied


def _read_again(piece: Piece, rows: Array, options: Options) -> tuple[Array, Arrays]:
    """Return the wavenumbers of a piece's file, and its spectra (row, channel) in `rows`, by variable."""
    path = Path(piece.path)
    if file_state(path) != piece.file_state:
        raise InputError(
            f"{path} has moved or changed since it was ingested, and its spectra share a sample with new "
            "ones. Give it to ingest again, from where it is now."
        )
    variables, units = piece.name_map or ({}, {})
    name_map = NameMap(variables=variables, units=units)
    reading = Reading(
        path=path,
        name_map=name_map,
        # Which rows to keep was settled when the file was first read, perhaps with other options.
        ignores_stuck_flags=True,
        altitude=options.altitude or 0.0,
    )
    if piece.instrument == "aeri":  # these files are large, and their reader can read a part
        arrays = read_aeri_rows(reading, slice(rows.min(), rows.max() + 1))
        rows = rows - rows.min()
    else:
        dataset = next(dataset for dataset in read_file(piece.instrument, reading) if "radiance" in dataset)
        arrays = {name: dataset[name].values for name in ("wavenumber", *SPECTRAL) if name in dataset}
    row_index = slice_if_consecutive(rows)
    return arrays["wavenumber"], {name: arrays[name][row_index] for name in SPECTRAL if name in arrays}


def _resampled(file_wavenumber: Array, arrays: Arrays, wavenumber: Array) -> tuple[Array, Arrays]:
    """Return those of the archive's wavenumbers that a file's spectra reach, and the spectra at them."""
    order = np.argsort(file_wavenumber)
    ascending = file_wavenumber[order].astype(float)
    target = wavenumber[is_within_reach(ascending, wavenumber)]
    moved = {"radiance": resample(arrays["radiance"][:, order], wavenumber=ascending, target=target)}
    if "radiance_noise" in arrays:
        # The squares of the sinc weights add up to one, so the noise keeps its size.
        moved["radiance_noise"] = arrays["radiance_noise"][:, order[nearest(ascending, target)]]
    return target, moved


def _by_file(
    members: Members, is_chosen: Array, wavenumber: Array, timeline: Timeline
) -> Iterator[_FileSpectra]:
    """Read the members that `is_chosen` (member,) selects, one file at a time."""
    options = timeline.catalogue.options
    for piece_index in np.unique(members.piece_index[is_chosen]):
        piece = members.pieces[piece_index]
        is_in_file = is_chosen & (members.piece_index == piece_index)
        file_wavenumber, arrays = _read_again(piece, members.row[is_in_file], options)
        if piece.grid in timeline.resampled:
            file_wavenumber, arrays = _resampled(file_wavenumber, arrays, wavenumber)
        yield _FileSpectra(
            cells=members.cell[is_in_file], channels=nearest(wavenumber, file_wavenumber), arrays=arrays
        )


def _sums_by_cell(values: Array, cells: Array) -> _Sums:
    """Add up the finite values (spectrum, channel) of the spectra that belong to the same cell."""
    distinct_cells, group = np.unique(cells, return_inverse=True)
    # A matrix (cell, spectrum) of ones adds the members up. That is ten times as fast as `np.add.reduceat`.
    ones = np.ones(len(group), np.float32)
    adder = scipy.sparse.csr_array((ones, (group, np.arange(len(group)))))
    total = adder @ values
    count = np.bincount(group).astype(np.float32)[:, None]
    if np.isnan(total).any():
        is_finite = np.isfinite(values)
        total = adder @ np.where(is_finite, values, 0)
        count = adder @ is_finite.astype(np.float32)
    return _Sums(cells=distinct_cells, total=total, members=count)


def _fill_with_means(spectra: Arrays, files: Iterable[_FileSpectra]) -> None:
    """Fill what is NaN with the mean of each cell's n members. The noise of that is sqrt(sum noise^2) / n."""
    totals = {name: np.zeros(values.shape, np.float32) for name, values in spectra.items()}
    counts = {name: np.zeros(values.shape, np.float32) for name, values in spectra.items()}
    for file in files:
        for name in spectra.keys() & file.arrays.keys():
            values = file.arrays[name].astype(np.float32, copy=False)
            if name == "radiance_noise":  # variances add, and only those of the radiances in the mean
                values = np.where(np.isfinite(file.arrays["radiance"]), values**2, np.nan)
            sums = _sums_by_cell(values, file.cells)
            target = _rectangle(sums.cells, file.channels)
            totals[name][target] += sums.total
            counts[name][target] += sums.members
    for name, values in spectra.items():
        if name == "radiance_noise":
            np.sqrt(totals[name], out=totals[name])
        np.divide(totals[name], counts[name], out=values, where=np.isnan(values) & (counts[name] > 0))


def _fill_with_copies(spectra: Arrays, files: Iterable[_FileSpectra], is_first_band: bool) -> None:
    """Fill what is NaN with each cell's only member. The first band need not look at what is there."""
    for file in files:
        target = _rectangle(file.cells, file.channels)
        for name in spectra.keys() & file.arrays.keys():
            values = file.arrays[name]
            if not is_first_band:
                earlier = spectra[name][target]
                values = np.where(np.isnan(earlier), values, earlier)
            spectra[name][target] = values


def fill_from_files(
    spectra: Arrays, members: Members, is_wanted: Array, wavenumber: Array, timeline: Timeline
) -> None:
    """Fill the cells that `is_wanted` (cell,) selects from their members' files.

    `wavenumber` (channel,) is the archive's. Where bands overlap, a later one fills only what the earlier
    left empty.
    """
    for order, band in enumerate(np.unique(members.band)):
        is_chosen = (members.band == band) & is_wanted[members.cell]
        files = _by_file(members, is_chosen=is_chosen, wavenumber=wavenumber, timeline=timeline)
        most_members = np.bincount(members.cell[is_chosen]).max(initial=0)
        if most_members > 1:
            _fill_with_means(spectra, files)
        else:
            _fill_with_copies(spectra, files, is_first_band=order == 0)

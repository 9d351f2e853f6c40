"""A cheap sign that a chunk's input is as it was: the sizes and dates of the files behind it.

A stamp that differs proves nothing. The input is then read, and its content is compared.
"""

import re
from collections import defaultdict

import xarray as xr

from ..archive.opening import is_zarr
from ..archive.several import FILE_ROWS, files_named
from ..archive.source import Source
from ..kernels.runtime.sources import code_digest
from ..storage.cache import digest
from ..storage.locations import Location, identity
from .ledger import ChunkPlan

RowRanges = dict[int, tuple[int, int]]  # for each chunk, its first and last row in the stored input
Evidence = dict[int, list[object]]  # for each chunk, what identifies the files that hold those rows


def _netcdf_evidence(location: Location, source: Source, row_ranges: RowRanges) -> Evidence | None:
    """Identify the netCDF files behind each chunk. Return None if the storage keeps no dates."""
    single_file = [((files_named(location) or [location.path()])[0], 0, float("inf"))]
    evidence: Evidence = {chunk: [] for chunk in row_ranges}
    for path, file_first, file_last in source.dataset.encoding.get(FILE_ROWS, single_file):
        file_identity = identity(location.fs.info(path))
        if not file_identity:
            return None
        for chunk, (first, last) in row_ranges.items():
            if file_first <= last and first <= file_last:
                evidence[chunk].append([file_identity, file_first])
    return evidence


def _rows_per_file(variable: xr.Variable, source: Source) -> tuple[int, int] | None:
    """Return the axis along which a variable's files divide the rows, and the rows in each; or None."""
    file_shape = variable.encoding.get("shards") or variable.encoding.get("chunks")
    if not (file_shape and source.sample_dims and source.sample_dims[0] in variable.dims):
        return None
    axis = variable.dims.index(source.sample_dims[0])
    return axis, file_shape[axis]


def _zarr_evidence(location: Location, source: Source, row_ranges: RowRanges) -> Evidence | None:
    """Identify each variable's files behind each chunk. Return None if the storage keeps no dates."""
    evidence: Evidence = {chunk: [] for chunk in row_ranges}
    for name in sorted({*source.variables(), *source.axes, *source.labels} & set(source.dataset.variables)):
        variable = source.dataset.variables[name]
        division = _rows_per_file(variable, source)
        # The times are rewritten whenever an archive grows, and the coordinates have a hash of their own.
        listing = {} if name == "time" else location.files(name)
        files = defaultdict(list)  # by their position along the rows
        for key, info in sorted(listing.items()):
            if not identity(info):
                return None
            position = re.findall(r"\d+", key)
            is_metadata = not position and variable.ndim  # which changes whenever an archive grows
            if not is_metadata:
                files[int(position[division[0]]) if division else 0].append([position, identity(info)])

        packing = [variable.encoding.get(key) for key in ("scale_factor", "add_offset", "_FillValue")]
        meaning = repr([variable.attrs, *packing])
        for chunk, (first, last) in row_ranges.items():
            positions = range(first // division[1], last // division[1] + 1) if division else range(1)
            evidence[chunk].append(digest([name, meaning, [files[position] for position in positions]]))
    return evidence


def input_stamps(source: Source, plan: ChunkPlan) -> dict[int, str]:
    """Return a stamp for each chunk, or none at all where the storage cannot tell."""
    location = source.location
    assert location is not None
    if source.supplements:  # they come from other files, or from other rows
        return {}
    row_ranges = {chunk: source.stored_rows(plan.rows(chunk)) for chunk in plan.chunks}
    find_evidence = _zarr_evidence if is_zarr(location) else _netcdf_evidence
    evidence = find_evidence(location, source, row_ranges)
    if evidence is None:
        return {}
    # Other code for reading may make other numbers of the same files.
    reader = code_digest((Source.__module__,), r"gpuret\.archive"), source.altitude
    return {chunk: digest([row_ranges[chunk], reader, *evidence[chunk]]) for chunk in plan.chunks}

"""The archive's zarr arrays: which there are, and how they are cut into files.

The spectra of a chunk are one shard. Every other variable has a shard for each block of several chunks.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ...archive.layout import ARCHIVE_CHUNKS, VARIABLES
from ...archive.opening import ARCHIVE_FORMAT
from ...errors import OutputError
from ...gas.profiles import PROFILE_VARIABLES
from ...kernels.arrays import Array
from ...storage.locations import Location
from ...storage.shards import shard_path, write_shard
from ...storage.zarr_writing import Attributes, consolidate, create_group, ensure_array, write_variable
from ...version import __version__
from ..channels import BRIGHTNESS, frequencies_in
from ..collocation.profiles import Climatological
from ..collocation.track import POSITION
from ..cutting import SPECTRAL
from ..manifest import SECOND, Options, Piece
from ..pieces import link_or_copy
from ..site import Site

ROWS_PER_CHUNK = ARCHIVE_CHUNKS["time"]
CHUNKS_PER_BLOCK = 8
Dims = Mapping[str, tuple[str, ...]]  # every variable along time, and its further dimensions
# The attributes of the variables that the layout does not describe.
_EXTRA_ATTRS: dict[str, Attributes] = {
    "time": {"standard_name": "time"},
    "view": {"long_name": "nominal zenith angle", "units": "degree"},
    "spectra_count": {"long_name": "number of spectra averaged", "units": "1"},
    "climatology": {
        "long_name": "profiles for which a standard atmosphere stands in",
        "flag_masks": [int(bit) for bit in Climatological],
        "flag_meanings": " ".join(str(bit.name).lower() for bit in Climatological),
    },
}
# What collocation makes of a variable besides itself. A rule may use the results of those above it.
_DERIVED_FROM = {
    "echo_top": ("cloud_top_height", "upper_cloud_base_height", "upper_cloud_top_height", "cloud_layers"),
    "total_ozone": ("o3_mole_fraction",),
    "air_temperature": ("air_pressure", "h2o_mole_fraction", "sounding_top_height"),
    "o3_mole_fraction": ("ozone_source",),
}
_ADDED_LATER = ("time_to_sounding",)  # which earlier releases did not make from the same files
_INTEGER_TYPES = {"time": np.int64, "climatology": np.int8, "spectra_count": np.int32}


def stored_type(name: str) -> type:
    """Return the type in which a variable is stored."""
    return _INTEGER_TYPES.get(name, np.float32)


def _shard_rows(name: str) -> int:
    """Return how many samples of a variable one file holds."""
    return ROWS_PER_CHUNK if name in SPECTRAL else ROWS_PER_CHUNK * CHUNKS_PER_BLOCK


def _attributes(name: str) -> Attributes:
    return _EXTRA_ATTRS.get(name) or VARIABLES[name].attrs


def _available_names(pieces: Sequence[Piece], site: Site) -> set[str]:
    """Return the names of all that the pieces give, and of all that collocation derives from that."""
    names = {name for piece in pieces for name in piece.variables}
    names.update(name for name in POSITION if getattr(site, name) is not None)
    for source, derived in _DERIVED_FROM.items():
        if source in names:
            names.update(derived)
    if any(piece.is_flight for piece in pieces):
        names.add("time_to_sounding")
    if frequencies_in(names):
        names.add(BRIGHTNESS)
    return names


def variables_of(pieces: Sequence[Piece], views: Array, site: Site, options: Options) -> Dims:
    """Return the variables of the archive that these pieces make.

    `views` (view,) holds the nominal zenith angles. An archive of the zenith alone has no such dimension.
    """
    names = _available_names(pieces, site)
    view_dim = ("view",) if views.any() else ()
    dims: dict[str, tuple[str, ...]] = {}
    for name in sorted(names & set(VARIABLES)):
        dims[name] = view_dim + VARIABLES[name].dims if name in SPECTRAL else VARIABLES[name].dims
    if names & set(PROFILE_VARIABLES):
        dims["climatology"] = ("height",)
    if len(views) and options.interval:
        dims["spectra_count"] = view_dim
    if view_dim:
        dims["zenith_angle"] = view_dim
    dims["time"] = ()
    return dims


def _coordinates_of(name: str, dims: Dims) -> list[str]:
    """Return the variables that say where a variable's values were taken, for its attribute `coordinates`."""
    if name in ("time", *POSITION):
        return []
    coordinates = [coordinate for coordinate in POSITION if coordinate in dims]
    if "channel" in dims[name]:
        coordinates.append("frequency")
    return coordinates


def create_arrays(
    location: Location, dims: Dims, samples: int, axes: Mapping[str, Array], site: Site, options: Options
) -> None:
    """Write an archive's attributes and its `axes` (by dimension), and create its arrays, still empty.

    This can be repeated, and then keeps the shards that are there.
    """
    group = create_group(
        location,
        {
            "title": "gpuret archive",
            "gpuret_archive_format": ARCHIVE_FORMAT,
            "gpuret_version": __version__,
            "site_altitude": site.ground,
            "interval_seconds": options.interval / SECOND,
        },
    )
    for dim in sorted({dim for further_dims in dims.values() for dim in further_dims}):
        name = "frequency" if dim == "channel" else dim
        write_variable(group, name, xr.Variable(dim, axes[dim], _attributes(name)), {})
    for name, further_dims in dims.items():
        sizes = {"time": samples} | {dim: len(axes[dim]) for dim in further_dims}
        dtype = "datetime64[ns]" if name == "time" else stored_type(name)
        attributes = dict(_attributes(name))
        coordinates = _coordinates_of(name, dims)
        if coordinates:
            attributes["coordinates"] = " ".join(coordinates)
        ensure_array(group, name, sizes, ARCHIVE_CHUNKS, dtype, attributes, shard_rows=_shard_rows(name))
    consolidate(location)


def write_shards(folder: Path, dims: Dims, index: int, values: Mapping[str, Array]) -> None:
    """Write shard number `index` of each variable in `dims`."""
    for name, further_dims in dims.items():
        sizes = zip(("time", *further_dims), values[name].shape, strict=True)
        chunk_shape = tuple(ARCHIVE_CHUNKS.get(dim, size) for dim, size in sizes)
        write_shard(folder / name, index, values[name], chunk_shape, _shard_rows(name))


def check_shards(archive: Path, dims: Dims, chunk_count: int) -> None:
    """Stop if an archive has lost a shard. zarr reads that as NaN, which would then stay for good."""
    for name, further_dims in dims.items():
        if name in _ADDED_LATER and not (archive / name).exists():
            continue
        shard_count = math.ceil(chunk_count * ROWS_PER_CHUNK / _shard_rows(name))
        for index in range(shard_count):
            shard = shard_path(archive / name, index, 1 + len(further_dims))
            if not shard.exists():
                raise OutputError(f"{shard} is gone. Restore it, or make a new archive.")


def link_shards(source: Path, target: Path, dims: Dims, index: int) -> None:
    """Give the archive `target` shard number `index` of each variable in `dims` from the archive `source`."""
    for name, further_dims in dims.items():
        shard = shard_path(Path(name), index, 1 + len(further_dims))
        link_or_copy(source=source / shard, target=target / shard)

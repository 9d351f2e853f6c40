"""Build the next state of an archive from its pieces, a chunk at a time."""

import hashlib
import json
import os
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ..archive.layout import ARCHIVE_CHUNKS, ARCHIVE_HEIGHTS, VARIABLES
from ..archive.opening import ARCHIVE_FORMAT
from ..gas.profiles import PROFILE_VARIABLES
from ..kernels.arrays import Array
from ..storage.cache import digest
from ..storage.locations import Location
from ..storage.zarr_writing import LEDGER, consolidate, create_group, ensure_array, write_variable
from ..version import __version__
from .collocate_profiles import Climatological, collocate_profiles, on_archive_heights
from .collocate_series import Arrays, collocate_series, is_observed, join
from .instruments import INSTRUMENTS
from .manifest import SECOND, Chunk, Options, Piece, load_arrays, load_piece, save_arrays
from .spectra import Members, average_members, chunk_times, find_members, nearest, overlapping
from .staging import SPECTRAL

_MEMBERS = f"{LEDGER}/members"
_EXTRA_ATTRS: dict[str, dict[str, Any]] = {
    "time": {"standard_name": "time"},
    "spectra_count": {"long_name": "number of spectra averaged", "units": "1"},
    "climatology": {
        "long_name": "profiles for which a standard atmosphere stands in",
        "flag_masks": [int(bit) for bit in Climatological],
        "flag_meanings": " ".join(str(bit.name).lower() for bit in Climatological),
    },
}


def link_or_copy(source: Path, target: Path) -> None:
    """A link costs no space, and keeps the date by which products know that their input is unchanged."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def site_of(pieces: Sequence[Piece], options: Options) -> dict[str, float]:
    """The options' word, or else the earliest file's."""
    site: dict[str, float] = {}
    for piece in sorted(pieces, key=lambda piece: piece.precedence, reverse=True):
        site |= piece.site
    site |= {
        key: value
        for key in ("latitude", "longitude", "altitude")
        if (value := getattr(options, key)) is not None
    }
    return {"altitude": site.pop("ground", 0.0)} | site


@dataclass(frozen=True)
class Assembly:
    work: Path
    folder: Path  # being built
    previous: Path
    previous_chunks: list[Chunk]
    options: Options
    pieces: list[Piece]  # by precedence
    chunks: list[Chunk]
    grid: Array

    @cached_property
    def views(self) -> Array:
        return np.unique([view for piece in self.pieces for view in piece.views])

    @cached_property
    def site(self) -> dict[str, float]:
        return site_of(self.pieces, self.options)

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Every variable along time, and its further dimensions."""
        names = {name for piece in self.pieces for name in piece.variables} | (
            {"latitude", "longitude"} & set(self.site)
        )
        names |= {"cloud_top_height", "cloud_layers"} if "echo_top" in names else set()
        names |= {"o3_mole_fraction"} if "total_ozone" in names else set()
        names |= {*PROFILE_VARIABLES[:3], "sounding_top_height"} if "air_temperature" in names else set()
        view = ("view",) if self.views.any() else ()
        dims = {
            name: (view if name in SPECTRAL else ()) + VARIABLES[name].dims
            for name in sorted(names & set(VARIABLES))
        }
        dims |= {"climatology": ("height",)} if names & set(PROFILE_VARIABLES) else {}
        dims |= {"spectra_count": view} if len(self.grid) and self.options.interval else {}
        return dims | ({"zenith_angle": view} if view else {}) | {"time": ()}

    def lay_out(self) -> None:
        """Create the arrays. What an interrupted ingest of the same files wrote is kept."""
        plan = digest(
            [
                asdict(self.options),
                [piece.name for piece in self.pieces],
                [own.signature for own in self.previous_chunks],
            ]
        )
        work, location = Location.of(self.work), Location.of(self.folder)
        if work.read("plan") != plan.encode():
            for key in ("plan", "built"):
                work.remove(key)
            for key in {*location.names(), _MEMBERS} - {LEDGER}:
                location.remove(key)
        attrs = {
            "title": "gpuret archive",
            "gpuret_archive_format": ARCHIVE_FORMAT,
            "gpuret_version": __version__,
        }
        attrs |= {"site_altitude": self.site["altitude"], "interval_seconds": self.options.interval / SECOND}
        group = create_group(location, attrs)
        axes = {"wavenumber": self.grid, "height": ARCHIVE_HEIGHTS, "view": self.views}
        for dim in sorted({dim for dims in self.dims.values() for dim in dims}):
            axis_attrs = (
                VARIABLES[dim].attrs
                if dim in VARIABLES
                else {"long_name": "nominal zenith angle", "units": "degree"}
            )
            write_variable(group, dim, xr.Variable(dim, axes[dim], axis_attrs), {})
        position = " ".join(name for name in ("latitude", "longitude") if name in self.dims)
        for name, dims in self.dims.items():
            sizes = {"time": sum(chunk.rows for chunk in self.chunks)} | {dim: len(axes[dim]) for dim in dims}
            dtype = {"time": "datetime64[ns]", "climatology": np.int8, "spectra_count": np.int32}.get(
                name, np.float32
            )
            own_attrs = _EXTRA_ATTRS.get(name) or VARIABLES[name].attrs
            is_data = position and name not in ("time", "latitude", "longitude")
            ensure_array(
                group,
                name,
                sizes,
                ARCHIVE_CHUNKS,
                dtype,
                own_attrs | ({"coordinates": position} if is_data else {}),
            )
        consolidate(location)
        work.write("plan", plan.encode())

    def build(self, index: int) -> Chunk:
        """Write one chunk, or link the previous archive's if nothing that it depends on has changed."""
        if built := Location.of(self.work).read(f"built/{index}"):
            return Chunk(**json.loads(built))
        chunk, options = self.chunks[index], self.options
        times = chunk_times(self.folder, self.pieces, chunk, options)
        members = find_members(self.folder, self.pieces, chunk, times, self.views) if len(self.grid) else None
        near = [piece for piece in self.pieces if overlapping([piece], chunk, self._reach(piece))]
        content = hashlib.sha256(
            b"".join(
                own.tobytes() for own in (times, self.grid, self.views, *(members[-1:] if members else ()))
            )
        )
        signature = digest(
            [asdict(options), self.dims, self.site, content.hexdigest(), [piece.name for piece in near]]
        )
        if index < len(self.previous_chunks) and self.previous_chunks[index].signature == signature:
            chunk = self.previous_chunks[index]
            for stored in (self.previous / name / "c" / str(index) for name in self.dims):
                for file in (own for own in (stored, *stored.rglob("*")) if own.is_file()):
                    link_or_copy(file, self.folder / file.relative_to(self.previous))
        else:
            values, coverage = self._ancillary(near, times)
            self._write(index, values | {"time": times} | (self._spectra(members, times) if members else {}))
            chunk = replace(chunk, signature=signature, coverage=coverage)
        if members:
            save_arrays(self.folder, f"{_MEMBERS}/{index}", {"fingerprints": members.fingerprints})
        Location.of(self.work).write(f"built/{index}", json.dumps(asdict(chunk)).encode())
        return chunk

    def _reach(self, piece: Piece) -> int:
        """How far in time a piece can matter."""
        options, names = self.options, set(piece.variables)
        gaps = [
            options.cloud_gap + options.interval,
            options.profile_gap * bool(names & set(PROFILE_VARIABLES)),
        ]
        return max(*gaps, options.ozone_gap * bool(names & {"o3_mole_fraction", "total_ozone"}))

    def _write(self, index: int, values: Arrays) -> None:
        group, first = zarr.open_group(self.folder, mode="r+"), index * ARCHIVE_CHUNKS["time"]
        for name in set(self.dims) & set(values):
            array: Any = group[name]
            array[first : first + len(values["time"])] = values[name].reshape(-1, *array.shape[1:])

    def _ancillary(self, near: list[Piece], times: Array) -> tuple[Arrays, dict[str, int]]:
        series: dict[str, list[Arrays]] = {name: [] for name in INSTRUMENTS}
        soundings: dict[str, list[Arrays]] = {name: [] for name in INSTRUMENTS}
        for piece in near:
            arrays = load_piece(self.folder, piece.name)
            (soundings if set(piece.variables) & set(PROFILE_VARIABLES) else series)[piece.instrument].append(
                arrays
            )
        values = collocate_series(list(series.values()), times, self.options)
        for name in {"latitude", "longitude"} & set(self.site):
            if name not in values or getattr(self.options, name) is not None:
                values[name] = np.full(len(times), self.site[name])
        served = {name: np.zeros(len(times), bool) for name in INSTRUMENTS}
        if "climatology" in self.dims:
            altitude, latitude = self.site["altitude"], values.get("latitude", np.zeros(len(times)))
            regridded = [
                [on_archive_heights(own, times, values, altitude, self.options) for own in soundings[name]]
                + series[name]
                for name in INSTRUMENTS
            ]
            profiles, by_profiles = collocate_profiles(regridded, times, latitude, self.options)
            values, served = profiles | values, dict(zip(INSTRUMENTS, by_profiles, strict=True))
        for name, pieces in series.items():
            served[name] |= (
                is_observed(join(pieces, ["time"])["time"], times, self.options) if pieces else False
            )
        return values, {name: int(own.sum()) for name, own in served.items() if own.any()}

    def _spectra(self, members: Members, times: Array) -> Arrays:
        cells = members.fingerprints.size
        spectra = {
            name: np.full((cells, len(self.grid)), np.nan, np.float32)
            for name in SPECTRAL
            if name in self.dims
        }
        count = np.bincount(members.cell, minlength=cells)
        average_members(
            members, (count > 0) & ~self._copy_previous(members, times, spectra), self.grid, spectra
        )
        with np.errstate(invalid="ignore"):
            return spectra | {
                "spectra_count": count,
                "zenith_angle": np.bincount(members.cell, members.angle, cells) / count,
            }

    def _copy_previous(self, members: Members, times: Array, spectra: Arrays) -> Array:
        """Take the cells whose members are unchanged from the previous archive, whose files may be gone."""
        copied, fingerprints = np.zeros(members.fingerprints.size, bool), members.fingerprints.ravel()
        for index, chunk in enumerate(self.previous_chunks):
            if (
                chunk.last < times[0]
                or chunk.first > times[-1]
                or not (self.previous / f"{_MEMBERS}/{index}.npz").exists()
            ):
                continue
            old = load_arrays(self.previous, f"{_MEMBERS}/{index}")["fingerprints"].ravel()
            shared, source, target = np.intersect1d(old, fingerprints, return_indices=True)
            source, target = source[shared != 0], target[shared != 0]
            group: Any = zarr.open_group(self.previous, mode="r")
            grid, first = group["wavenumber"][:], index * ARCHIVE_CHUNKS["time"]
            kept = np.flatnonzero(nearest(grid, self.grid[nearest(self.grid, grid)]) == np.arange(len(grid)))
            for name in (name for name in spectra if name in group and len(source)):
                stored = group[name][first : first + chunk.rows].reshape(len(old), -1)
                spectra[name][np.ix_(target, nearest(self.grid, grid[kept]))] = stored[np.ix_(source, kept)]
            copied[target] = True
        return copied

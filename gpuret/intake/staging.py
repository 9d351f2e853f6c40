"""Find instrument files, read each, and keep its pieces."""

import glob
import hashlib
import importlib
import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..kernels.arrays import Array
from ..storage.cache import digest, file_digest
from ..storage.locations import Location
from .instruments import INSTRUMENTS
from .manifest import PIECES, Options, Piece, save_arrays
from .readers.mapped import NameMap
from .scans import assign_views

SPECTRAL = ("radiance", "radiance_noise")
_STAGED = "staged"  # in the work folder: what each file gave, for an ingest that is repeated


def find_files(patterns: Iterable[str | os.PathLike[str]], option: str) -> list[Path]:
    """Files, folders (with all below them) and globs."""
    found: set[Path] = set()
    for pattern in (os.path.expanduser(own) for own in patterns):
        matches = [pattern] if os.path.lexists(pattern) else glob.glob(pattern, recursive=True)
        files = [
            own
            for match in map(Path, matches)
            for own in (match.rglob("[!.]*") if match.is_dir() else [match])
        ]
        if not (files := [own.absolute() for own in files if not own.is_dir()]):
            raise InputError(f"--{option} {pattern} matches no file. Check the path.")
        found.update(files)
    return sorted(found)


def file_state(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.exists() else []


def read_file(instrument: str, path: Path, name_map: NameMap, site: dict[str, float]) -> list[xr.Dataset]:
    module, _, function = INSTRUMENTS[instrument].reader.rpartition(".")
    extra: dict[str, tuple[Any, ...]] = {
        "netcdf": (name_map,),
        "era5": (site.get("latitude"), site.get("longitude")),
    }
    result = getattr(importlib.import_module(f".readers.{module}", __package__), function)(
        path, *extra.get(instrument, ())
    )
    return [
        part.sortby("wavenumber") if "wavenumber" in part.dims else part
        for part in (result if isinstance(result, list) else [result])
    ]


def bin_centres(time: Array, interval: int) -> Array:
    return time // interval * interval + interval // 2 if interval else time


@dataclass(frozen=True)
class Stager:
    work: Path
    folder: Path  # of the archive being built
    options: Options
    name_map: NameMap
    site: dict[str, float]

    def stage(self, item: tuple[str, Path]) -> list[Piece] | str:
        """A file's pieces, or why it cannot be used."""
        instrument, path = item
        request = digest([instrument, str(path), file_state(path), self.name_map, asdict(self.options)])
        key = f"{_STAGED}/{request}"
        if earlier := Location.of(self.work).read(key):
            pieces = [Piece(**own) for own in json.loads(earlier)]
            if all((self.folder / PIECES / f"{own.name}.npz").exists() for own in pieces):
                return pieces
        try:
            name = digest([instrument, file_digest(path), self.name_map if instrument == "netcdf" else None])
            parts = read_file(instrument, path, self.name_map, self.site)
            prepared = [
                self._prepare(part, instrument, path, name, number) for number, part in enumerate(parts)
            ]
        except InputError as error:
            return str(error)
        except Exception as error:  # one odd file must not stop a decade's ingest
            reason = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}".splitlines()[0]
            return f"{path} cannot be read as --{instrument} ({reason}). Check that it is of that kind."
        for _, stored in prepared:
            for own, arrays in stored.items():
                save_arrays(self.folder, f"{PIECES}/{own}", arrays)
        Location.of(self.work).write(key, json.dumps([asdict(piece) for piece, _ in prepared]).encode())
        return [piece for piece, _ in prepared]

    def _prepare(
        self, part: xr.Dataset, instrument: str, path: Path, name: str, number: int
    ) -> tuple[Piece, dict[str, dict[str, Array]]]:
        stamps = part["time"].values.astype("datetime64[ns]")
        usable = ~np.isnat(stamps)
        if "radiance" in part:
            usable &= (np.nan_to_num(part["radiance"].values) != 0).any(axis=1)
        time, first = np.unique(stamps[usable].astype(np.int64), return_index=True)
        rows, total = np.flatnonzero(usable)[first], len(stamps)
        if not len(rows):
            what = (
                "no spectrum with the hatch open and data in it"
                if "radiance" in part and total
                else "no valid times"
            )
            raise InputError(f"{path} holds {what}. Leave it out.")
        kept = part.drop_vars([*SPECTRAL, "time", "wavenumber", "zenith_angle"], errors="ignore").isel(
            time=rows, missing_dims="ignore"
        )
        arrays = {"time": time} | {str(key): variable.values for key, variable in kept.variables.items()}
        if "level_altitude" in arrays or "level_height" in arrays:
            variables = [key for key in part.data_vars if not str(key).startswith(("level_", "ground_"))]
        else:
            variables = [key for key in part.data_vars if key != "zenith_angle"]
        name, spectra, stored = digest([name, number, int(time[0])]), {}, {}
        span = time
        if "radiance" in part:
            angle = part["zenith_angle"].values[rows] if "zenith_angle" in part else np.zeros(len(rows))
            sample_time, view = assign_views(time, angle, self.options.views)
            if np.isnan(view).all():
                raise InputError(
                    f"{path} holds no view of the zenith. Add --views scans to keep slant views."
                )
            index = {
                "spectrum_time": time,
                "sample_time": bin_centres(sample_time, self.options.interval),
                "view": view,
                "angle": angle,
                "row": rows,
            }
            arrays |= {key: values[np.isfinite(view)] for key, values in index.items()}
            grid = part["wavenumber"].values.astype(float)
            if not (np.diff(grid) > 0).all() or not np.isfinite(grid).all():
                raise InputError(f"{path}: the wavenumbers are missing or repeat. Fetch the file again.")
            spectra = {
                "grid": hashlib.sha256(grid.tobytes()).hexdigest()[:16],
                "views": np.unique(arrays["view"]).tolist(),
                "dropped": total - len(arrays["row"]),
            }
            stored[spectra["grid"]] = {"wavenumber": grid}
            span = np.append(time, arrays["sample_time"])
        site = {key: float(value) for key, value in part.attrs.items() if "radiance" in part}
        site |= {"ground": float(arrays["ground_altitude"][0])} if "ground_altitude" in arrays else {}
        name_map = list(self.name_map) if instrument == "netcdf" else []
        piece = Piece(
            name,
            instrument,
            str(path),
            file_state(path),
            name_map,
            int(span.min()),
            int(span.max()),
            sorted(map(str, variables)),
            site,
            **spectra,
        )
        return piece, stored | {name: arrays}

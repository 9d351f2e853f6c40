"""Cut what a reader returns into pieces, each with its description and the arrays that are kept.

Spectra are too large to keep twice. A piece holds only an index of them, and they are read again from their
file when the archive is written.
"""

import hashlib
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import xarray as xr

from ..errors import InputError
from ..gas.profiles import PROFILE_VARIABLES
from ..kernels.arrays import Array
from ..storage.cache import digest
from .collocation.track import POSITION, Track
from .manifest import SECOND, Options, Piece
from .pieces import Arrays
from .readers.reading import Reading
from .scans import assign_views, bin_centres
from .site import pressure_altitude

SPECTRAL = ("radiance", "radiance_noise")  # the variables along wavenumber
_LONGEST_PIECE = 8 * 86400 * SECOND  # so that no chunk loads a station's whole record
_PROBED_CHANNELS = 4  # about so many tell for most spectra that they hold data
# What a variable of a reanalysis becomes, once it is joined with the others.
_JOINED_AS = {"specific_humidity": "h2o_mole_fraction", "mixed_phase_humidity": "h2o_mole_fraction"}


class _ContentFields(TypedDict, total=False):
    """The fields of a `Piece` that go into its name. The name also depends on which of them are present."""

    site: dict[str, float]
    datum: str
    datum_clues: dict[str, float]
    grid: str
    views: list[float]
    dropped: int
    rank: int
    above_sea: list[str]


class Cut(NamedTuple):
    """A new piece, and what is to be stored for it."""

    piece: Piece
    to_store: dict[str, Arrays]  # under the name of the piece, and of its grid if it has one


def _has_data(radiance: Array) -> Array:
    """Find the spectra (time, channel) that are not all missing or zero. A few channels mostly tell."""
    stride = max(1, radiance.shape[1] // _PROBED_CHANNELS)
    has_data = (np.nan_to_num(radiance[:, ::stride]) != 0).any(axis=1)
    has_data[~has_data] = (np.nan_to_num(radiance[~has_data]) != 0).any(axis=1)
    return has_data


def _rows_of_pieces(dataset: xr.Dataset, path: Path) -> list[Array]:
    """Return the usable rows in order of time, each time once, and cut into runs that make a piece each."""
    has_spectra = "radiance" in dataset
    stamps = dataset["time"].values.astype("datetime64[ns]")
    has_time = ~np.isnat(stamps)
    is_usable = has_time & _has_data(dataset["radiance"].values) if has_spectra else has_time
    time, first_of_time = np.unique(stamps[is_usable].astype(np.int64), return_index=True)
    if not len(time):
        if has_spectra and has_time.any():
            raise InputError(f"{path} holds no spectrum with the hatch open and data in it. Leave it out.")
        raise InputError(f"{path} holds no valid times. Leave it out.")
    rows = np.flatnonzero(is_usable)[first_of_time]
    if has_spectra:
        return [rows]
    piece_starts = np.flatnonzero(np.diff(time // _LONGEST_PIECE)) + 1
    return np.split(rows, piece_starts)


def _datum_clues(arrays: Arrays, levels: Array) -> dict[str, float]:
    """Return the `Piece.datum_clues` of profiles on `levels` (time, level), or nothing if all are empty."""
    has_value = np.any([np.isfinite(arrays[name]) for name in PROFILE_VARIABLES if name in arrays], axis=0)
    measured_levels = np.where(has_value & np.isfinite(levels), levels, np.inf)
    lowest = np.unravel_index(measured_levels.argmin(), measured_levels.shape)
    if np.isinf(measured_levels[lowest]):
        return {}
    clues = {"lowest": float(measured_levels[lowest])}
    if "air_pressure" in arrays and "air_temperature" in arrays:
        altitude = pressure_altitude(
            pressure=arrays["air_pressure"][lowest], temperature=arrays["air_temperature"][lowest]
        )
        if np.isfinite(altitude):
            clues["by_pressure"] = float(altitude)
    return clues


def _profile_fields(dataset: xr.Dataset, arrays: Arrays) -> _ContentFields:
    """Return the fields of a piece that say where its profiles start, and what they count from."""
    if "point_latitude" in arrays:  # a reanalysis
        return {"datum": "sea"}
    fields: _ContentFields = {}
    if "level_height" in arrays:
        levels = arrays["level_height"]
        fields["datum"] = "ground"
    elif "level_altitude" in arrays:
        levels = arrays["level_altitude"]
        fields["datum"] = "sea"
    else:
        return fields

    if "ground_altitude" in arrays:
        lower_median = np.sort(arrays["ground_altitude"])[(len(levels) - 1) // 2]
        fields["site"] = {"ground": float(lower_median)}
        return fields
    clues = _datum_clues(arrays, levels)
    if clues:
        fields["site"] = {"lowest": clues["lowest"]}
        fields["datum_clues"] = clues if dataset.attrs.get("datum_is_unstated") else {}
    return fields


def _extent(arrays: Arrays) -> list[float]:
    """Return the bounds south, north, west and east of a piece's positions, or nothing if it has none."""
    bounds = []
    for name in POSITION:
        degrees = arrays.get(name, np.zeros(0))
        degrees = degrees[np.isfinite(degrees)]
        if not len(degrees):
            return []
        bounds += [float(degrees.min()), float(degrees.max())]
    return bounds


def _stated_place(dataset: xr.Dataset) -> dict[str, float]:
    """Return the place in a dataset's attributes. Only the spectrometer's position there is the site's."""
    keys = (*POSITION, "altitude") if "radiance" in dataset else ("altitude",)
    return {key: float(dataset.attrs[key]) for key in keys if key in dataset.attrs}


def _spectra_index(path: Path, dataset: xr.Dataset, rows: Array, time: Array, options: Options) -> Arrays:
    """Return where the spectra in `rows`, which were taken at `time` (ns), go in the archive.

    Each array has an element for every spectrum that is a wanted view.
    """
    angle = dataset["zenith_angle"].values[rows] if "zenith_angle" in dataset else np.zeros(len(rows))
    scan_time, view = assign_views(time=time, angle=angle, mode=options.views)
    if np.isnan(view).all():
        cure = "" if options.views == "scans" else "add --views scans to keep slant views, or "
        raise InputError(
            f"{path} holds no view of the zenith. If it has views of the sky, {cure}"
            "give the mirror's angle for the zenith with --mirror-zenith."
        )
    index = {
        "spectrum_time": time,
        "sample_time": bin_centres(scan_time, options.interval),
        "view": view,  # the nominal zenith angle
        "angle": angle,  # the true one
        "row": rows,  # in the file
    }
    is_wanted = np.isfinite(view)
    return {key: values[is_wanted] for key, values in index.items()}


def _ascending_wavenumbers(path: Path, dataset: xr.Dataset) -> Array:
    """Return a file's wavenumbers (cm-1) in order, if they can serve as a grid."""
    wavenumber = np.sort(dataset["wavenumber"].values.astype(float))
    if not (np.diff(wavenumber) > 0).all() or not np.isfinite(wavenumber).all():
        raise InputError(f"{path}: the wavenumbers are missing or repeat. Mend it, or leave the file out.")
    return wavenumber


def _content_name(instrument: str, dataset: xr.Dataset, arrays: Arrays, fields: _ContentFields) -> str:
    """Return a piece's name, which is a hash of its arrays, its spectra and its fields."""
    content = hashlib.sha256()
    for values in arrays.values():
        content.update(values.tobytes())
    checksums = []
    if "radiance" in dataset:
        # Ten times as fast as a hash, and enough to tell apart files whose times are all equal.
        checksums = [
            zlib.crc32(np.ascontiguousarray(dataset[name].values).data)
            for name in SPECTRAL
            if name in dataset
        ]
    return digest([instrument, list(arrays), content.hexdigest(), [checksums, fields]])


def _kept_arrays(dataset: xr.Dataset, rows: Array) -> Arrays:
    """Return all but the spectra in some rows of a dataset, with `time` in ns."""
    ancillary = dataset.drop_vars([*SPECTRAL, "wavenumber", "zenith_angle"], errors="ignore").isel(time=rows)
    arrays = {str(name): variable.values for name, variable in ancillary.variables.items()}
    arrays["time"] = arrays["time"].astype("datetime64[ns]").astype(np.int64)
    return arrays


def _archive_variables(dataset: xr.Dataset) -> set[str]:
    """Return the names of the variables that a dataset gives, without those that only place its values."""
    names = (str(name) for name in dataset.data_vars)
    return {
        _JOINED_AS.get(name, name)
        for name in names
        if name != "zenith_angle" and not name.startswith(("level_", "ground_"))
    }


@dataclass(frozen=True)
class Cutter:
    """Makes the pieces of one file."""

    instrument: str
    reading: Reading  # with which the file was read
    reading_name: str  # for `Piece.reading`
    file_state: list[int]  # from before the file was read
    track: Track

    def cut(self, dataset: xr.Dataset) -> Iterator[Cut]:
        """Yield the pieces of one of the datasets that the file's reader returned."""
        for rows in _rows_of_pieces(dataset, self.reading.path):
            yield self._piece(dataset, rows)

    def _piece(self, dataset: xr.Dataset, rows: Array) -> Cut:
        """Make one piece of some rows of a dataset."""
        path = self.reading.path
        arrays = _kept_arrays(dataset, rows)
        variables = _archive_variables(dataset)
        fields = _profile_fields(dataset, arrays)
        times = arrays["time"]
        to_store = {}

        if "radiance" in dataset:
            # A place in the attributes becomes a series, so that a track can run through several files.
            for name in POSITION:
                if name in dataset.attrs and name not in arrays:
                    arrays[name] = np.full(len(rows), dataset.attrs[name])
                    variables.add(name)
            index = _spectra_index(path, dataset, rows=rows, time=times, options=self.track.catalogue.options)
            wavenumber = _ascending_wavenumbers(path, dataset)
            arrays |= index
            times = np.append(times, index["sample_time"])
            fields["grid"] = hashlib.sha256(wavenumber.tobytes()).hexdigest()[:16]
            fields["views"] = np.unique(index["view"]).tolist()
            fields["dropped"] = dataset.sizes["time"] - len(index["row"])
            to_store[fields["grid"]] = {"wavenumber": wavenumber}

        fields["site"] = fields.get("site", {}) | _stated_place(dataset)
        extent = _extent(arrays)
        if extent:
            south, _, west, _ = extent
            fields["site"] = {"latitude": south, "longitude": west} | fields["site"]
        fields["rank"] = int(dataset.attrs.get("rank", 0))
        fields["above_sea"] = list(dataset.attrs.get("above_sea", []))

        first = int(times.min())
        last = int(times.max())
        piece = Piece(
            name=_content_name(self.instrument, dataset, arrays, fields),
            instrument=self.instrument,
            path=str(path),
            file_state=self.file_state,
            name_map=list(self.reading.name_map) if self.instrument == "netcdf" else [],
            first=first,
            last=last,
            variables=sorted(variables),
            reading=self.reading_name,
            notes=self.reading.notes,
            extent=extent,
            track=self.track.name(first, last) if dataset.attrs.get("follows_track") else "",
            **fields,
        )
        to_store[piece.name] = arrays
        return Cut(piece=piece, to_store=to_store)

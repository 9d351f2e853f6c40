"""Find instrument files, read each, and keep its pieces in the work folder.

What one file gave is kept as one staged file, so that an ingest that is repeated need not read it again.
A staged file begins with a line of JSON, which holds the pieces and the size of each one's arrays. The arrays
follow in that order.
"""

import glob
import importlib
import json
import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from ..errors import InputError
from ..storage.cache import digest
from ..storage.locations import Location
from .collocation.track import Track
from .cutting import Cut, Cutter
from .instruments import INSTRUMENTS
from .manifest import Options, Piece, as_record
from .pieces import Place, encode
from .readers.reading import NameMap, Reading

log = logging.getLogger(__name__)
STAGED = "staged"  # the folder of the staged files, within the work folder
_READERS_VERSION = 3  # raise it when a reader is corrected, so that files given again are read again
_READER_REVISIONS = {"mwr": 1, "netcdf": 1}  # the same for single readers
_FAR_FUTURE = 2**62  # ns: later than any file, with room to add a gap in 64 bits


class InputFile(NamedTuple):
    """A file to ingest, and the option with which it was given."""

    instrument: str
    path: Path


class Staged(NamedTuple):
    """What one file gave."""

    pieces: list[Piece]
    places: dict[str, Place]  # of their arrays and wavenumbers, by name


def _files_matching(pattern: str) -> list[Path]:
    """Return the files that a path or a glob names. A folder stands for all below it but hidden files."""
    # A name that exists is no glob, even if it holds a character such as "[".
    matches = [pattern] if os.path.lexists(pattern) else glob.glob(pattern, recursive=True)
    paths: list[Path] = []
    for match in map(Path, matches):
        paths += match.rglob("[!.]*") if match.is_dir() else [match]
    return [path.absolute() for path in paths if not path.is_dir()]


def find_files(patterns: Iterable[str | os.PathLike[str]], option: str) -> list[Path]:
    """Return the sorted files that the paths, folders and globs of one option name."""
    found: set[Path] = set()
    for pattern in patterns:
        expanded = os.path.expanduser(pattern)
        files = _files_matching(expanded)
        if not files:
            raise InputError(f"--{option} {expanded} matches no file. Check the path.")
        found.update(files)
    return sorted(found)


def file_state(path: Path) -> list[int]:
    """Return a file's size and modification time (ns), which show a change, or nothing if it is gone."""
    if not path.exists():
        return []
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def read_file(instrument: str, reading: Reading) -> list[xr.Dataset]:
    """Import an instrument's reader, and return the datasets that it finds in a file."""
    module_name, _, function_name = INSTRUMENTS[instrument].reader.rpartition(".")
    module = importlib.import_module(f".readers.{module_name}", __package__)
    datasets = getattr(module, function_name)(reading)
    return datasets if isinstance(datasets, list) else [datasets]


def reading_name(instrument: str, options: Options) -> str:
    """Return a hash that changes whenever an instrument's files would be read differently."""
    variant = options.mirror_zenith if instrument == "aeri" else _READER_REVISIONS.get(instrument)
    keeps_flagged_spectra = options.ignore_stuck_flags and instrument in ("aeri", "netcdf")
    return digest([_READERS_VERSION, variant, keeps_flagged_spectra])


def _staged_content(cuts: Sequence[Cut]) -> bytes:
    """Return the content of the staged file that holds some new pieces."""
    encoded = {name: encode(arrays) for cut in cuts for name, arrays in cut.to_store.items()}
    records = [as_record(cut.piece) for cut in cuts]
    sizes = {name: len(content) for name, content in encoded.items()}
    header = json.dumps([records, sizes]).encode()
    return b"".join([header, b"\n", *encoded.values()])


def _read_staged(staged_file: Path) -> Staged:
    """Return the pieces in a staged file, and where in it their arrays are."""
    with open(staged_file, "rb") as file:
        header = file.readline()
    records, sizes = json.loads(header)
    places = {}
    offset = len(header)
    for name, size in sizes.items():
        places[name] = Place(file=staged_file, offset=offset, size=size)
        offset += size
    return Staged(pieces=[Piece(**record) for record in records], places=places)


@dataclass(frozen=True)
class Stager:
    """The job of reading files, which every worker is given."""

    work_folder: Path
    name_map: NameMap
    track: Track  # as far as the files read before know it

    @cached_property
    def _circumstances(self) -> str:
        """A hash of the options, the site and the track, on which a file's pieces depend."""
        track = self.track
        whole_track = track.name(-_FAR_FUTURE, _FAR_FUTURE)
        return digest([_READERS_VERSION, as_record(track.catalogue.options), track.site, whole_track])

    def stage(self, file: InputFile) -> Staged | str:
        """Return a file's pieces, or the reason why it cannot be used."""
        instrument, path = file
        name = digest([instrument, str(path), file_state(path), self.name_map, self._circumstances])
        staged_file = self.work_folder / STAGED / name
        if not staged_file.exists():
            try:
                cuts = self._read(file)
            except InputError as error:
                return str(error)
            except OSError as error:
                return f"Cannot read {path}: {error.strerror or 'it is damaged'}. Check its permissions."
            except Exception:  # one odd file must not stop a decade's ingest
                log.debug("Reading %s failed", path, exc_info=True)
                return (
                    f"{path} is not laid out as --{instrument} expects ({INSTRUMENTS[instrument].meaning}). "
                    "Check that it is of that kind; docs/ingest.md lists the variables and layouts."
                )
            Location.of(self.work_folder).write(f"{STAGED}/{name}", _staged_content(cuts))
        return _read_staged(staged_file)

    def _read(self, file: InputFile) -> list[Cut]:
        """Read a file, and cut it into pieces."""
        options = self.track.catalogue.options
        site = self.track.site
        reading = Reading(
            path=file.path,
            name_map=self.name_map,
            mirror_zenith=options.mirror_zenith,
            ignores_stuck_flags=options.ignore_stuck_flags,
            altitude=site.altitude,
            whereabouts=self.track.whereabouts if site.has_position else None,
            scratch=self.work_folder,
        )
        cutter = Cutter(
            instrument=file.instrument,
            reading=reading,
            reading_name=reading_name(file.instrument, options),
            # It is taken before reading, so that a file that is still growing is read again.
            file_state=file_state(file.path),
            track=self.track,
        )
        return [cut for dataset in read_file(file.instrument, reading) for cut in cutter.cut(dataset)]

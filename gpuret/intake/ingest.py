"""From instrument files to an archive. The next state is built beside it, and swapped in when whole."""

import os
import shutil
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..archive.layout import check_size
from ..archive.opening import ARCHIVE_FORMAT
from ..compute.executors import Executor, open_executor
from ..compute.progress import progress
from ..errors import InputError, OutputError, SettingsError, suggest
from ..storage.locations import Location
from ..storage.locks import file_lock
from ..storage.swap import swap_in, undo_half_swap
from ..storage.zarr_writing import holds_foreign_data, read_root_attrs
from .assembly import Assembly, link_or_copy, site_of
from .instruments import INSTRUMENTS
from .manifest import MANIFEST, PIECES, SECOND, Chunk, Manifest, Options, Piece
from .readers.mapped import NameMap, read_name_map
from .report import IngestReport
from .spectra import common_grid, plan_chunks
from .staging import Stager, file_state, find_files

Place = str | os.PathLike[str]


def _duration(name: str, text: str) -> int:
    try:
        duration = pd.Timedelta(
            text.replace("d", "D") if text.endswith("d") and text[-2:-1].isdigit() else text
        )
    except ValueError:
        duration = pd.Timedelta(0)
    if not duration >= pd.Timedelta(seconds=1):
        raise SettingsError(
            f"Cannot read the {name.replace('_', ' ')} '{text}'. Give a duration such as 90s, 5min or 12h."
        )
    return round(duration.total_seconds()) * SECOND


def _options(given: dict[str, Any], previous: Manifest | None, archive: Path) -> Options:
    """What is not given stays as the archive has it."""
    given = {name: value for name, value in given.items() if value is not None}
    given |= {name: _duration(name, str(given[name])) for name in given if name.endswith(("interval", "gap"))}
    if given.get("views", "auto") not in ("auto", "zenith", "scans"):
        raise SettingsError(f"Cannot use views '{given['views']}'. Give auto, zenith or scans.")
    if abs(given.get("latitude", 0)) > 90 or abs(given.get("longitude", 0)) > 360:
        raise SettingsError("The latitude or longitude is out of range. Give degrees north and east.")
    options = replace(previous.options if previous else Options(), **given)
    if previous and (options.interval, options.views) != (previous.options.interval, previous.options.views):
        raise OutputError(
            f"{archive} was made with another --interval or --views. "
            "Leave that option out, or make a new archive."
        )
    return options


def _previous_manifest(archive: Path) -> Manifest | None:
    if not holds_foreign_data(Location.of(archive)):
        return None
    if not (archive / MANIFEST).is_file():
        raise OutputError(f"{archive} exists and was not made by gpuret ingest. Choose another name.")
    if read_root_attrs(Location.of(archive)).get("gpuret_archive_format", 0) > ARCHIVE_FORMAT:
        raise OutputError(f"{archive} was written by a later gpuret, in a newer format. Upgrade gpuret.")
    return Manifest.read(archive)


def _merge(held: Sequence[Piece], new: Sequence[Piece]) -> list[Piece]:
    """A file that has changed replaces what it gave before, unless it now covers another time."""
    spans = {(own.instrument, own.path): own for own in new}
    kept = [
        own
        for own in held
        if not (
            (now := spans.get((own.instrument, own.path))) and now.first <= own.last and now.last >= own.first
        )
    ]
    by_name = {own.name: own for own in (*kept, *sorted(new, key=lambda own: own.path))}
    return sorted(by_name.values(), key=lambda own: own.precedence)


class _Ingest:
    def __init__(
        self, archive: Path, work: Path, given: dict[str, Any], executor: Executor, strict: bool
    ) -> None:
        self.archive, self.work, self.folder = archive, work, work / "next"
        self.executor, self.strict = executor, strict
        self.previous = _previous_manifest(archive)
        self.options = _options(given, self.previous, archive)
        self.held = self.previous.pieces if self.previous else []
        self.new: list[Piece] = []
        self.wants_spectra = False
        self.skipped: dict[str, str] = {}

    def _skip(self, path: Path | str, reason: str) -> None:
        if self.strict:
            raise InputError(reason)
        self.skipped[str(path)] = reason

    def stage(self, files: list[tuple[str, Path]], name_map: NameMap) -> None:
        seen = {
            (own.instrument, own.path, *own.file_state)
            for own in self.held
            if own.name_map in ([], list(name_map))
        }
        files = [
            (instrument, path)
            for instrument, path in files
            if (instrument, str(path), *file_state(path)) not in seen
        ]
        with progress("Reading", len(files), "files") as advance:

            def finished(item: tuple[str, Path], result: list[Piece] | str | Exception) -> None:
                if isinstance(result, Exception):
                    raise OutputError(f"Lost a worker on {item[1]} ({result}). Repeat the command to go on.")
                if isinstance(result, str):
                    self._skip(item[1], result)
                else:
                    self.new += result
                advance(1)

            for is_late in (False, True):  # a reanalysis is cut around the site that the others name
                site = site_of([*self.held, *self.new], self.options)
                stager = Stager(self.work, self.folder, self.options, name_map, site)
                self.executor.map(
                    Stager.stage, stager, [own for own in files if (own[0] == "era5") == is_late], finished
                )

    def assemble(self) -> Manifest:
        for name in {name for own in self.held for name in (own.name, own.grid) if name}:
            link_or_copy(self.archive / PIECES / f"{name}.npz", self.folder / PIECES / f"{name}.npz")
        grid, misfits = common_grid(self.folder, _merge(self.held, self.new), {own.grid for own in self.held})
        for path in sorted({own.path for own in self.new if own.grid in misfits}):
            self._skip(
                path,
                f"{path}: its wavenumbers do not line up with the other files'. "
                "Give it an archive of its own.",
            )
        self.new = [own for own in self.new if own.path not in self.skipped]
        pieces = _merge(self.held, self.new)
        if self.skipped and not any(own.grid for own in pieces) and (not pieces or self.wants_spectra):
            raise InputError(
                f"No usable spectra or other data; {len(self.skipped)} files were skipped. "
                f"{self.skipped[min(self.skipped)]}"
            )
        if misfits:
            grid = common_grid(self.folder, pieces, set())[0]
        used = {name for own in pieces for name in (own.name, own.grid)}
        for stray in (
            own for own in (self.folder / PIECES).iterdir() if own.name.removesuffix(".npz") not in used
        ):
            stray.unlink()
        chunks = list(plan_chunks(self.folder, pieces, self.options))
        previous_chunks = self.previous.chunks if self.previous else []
        assembly = Assembly(
            self.work, self.folder, self.archive, previous_chunks, self.options, pieces, chunks, grid
        )
        check_size("view", len(assembly.views), "The files together")
        assembly.lay_out()
        built: dict[int, Chunk] = {}
        with progress("Writing", sum(chunk.rows for chunk in chunks), "samples") as advance:

            def finished(index: int, result: Chunk | Exception) -> None:
                if isinstance(result, Exception):
                    raise OutputError(
                        f"Cannot build {self.archive} ({result}). It is unchanged; "
                        "remove the cause and repeat the command."
                    )
                built[index] = result
                advance(result.rows)

            self.executor.map(Assembly.build, assembly, range(len(chunks)), finished)
        manifest = Manifest(self.options, pieces, [built[index] for index in range(len(chunks))])
        manifest.write(self.folder)
        return manifest

    def run(self, files: list[tuple[str, Path]], name_map: NameMap) -> IngestReport:
        self.wants_spectra = any(instrument == "aeri" for instrument, _ in files)
        self.stage(files, name_map)
        manifest = self.previous
        if manifest is None or self.new or self.options != manifest.options:
            (self.folder / PIECES).mkdir(parents=True, exist_ok=True)
            manifest = self.assemble()
            for leftover in self.folder.rglob("*.partial"):
                leftover.unlink()
            Location.of(self.work).remove("plan")  # after the swap, the work folder holds the old archive
            swap_in(self.folder, self.archive, self.work / "previous")
        read = Counter(instrument for instrument, _ in {(own.instrument, own.path) for own in self.new})
        return IngestReport.of(str(self.archive), manifest, dict(read), dict(sorted(self.skipped.items())))


def ingest(
    archive: Place,
    *,
    interval: str | None = None,
    views: str | None = None,
    profile_gap: str | None = None,
    ozone_gap: str | None = None,
    cloud_gap: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    altitude: float | None = None,
    map: Place | None = None,
    strict: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    **files: Place | Iterable[Place],
) -> IngestReport:
    """Make or extend an archive, as `gpuret ingest` does, and return the report.

    Each further keyword is an instrument's files, folders or globs, such as `aeri="data/*.nc"`.
    """
    location = Location.of(archive)
    if not location.is_local:
        raise OutputError(
            f"ingest cannot write to the URL {location}. Ingest to a local folder, and copy that."
        )
    for name in files:
        if name not in INSTRUMENTS:
            raise SettingsError(f"There is no instrument '{name}'. {suggest(name, INSTRUMENTS)}")
    found = [
        (name, path)
        for name, own in files.items()
        for path in find_files([own] if isinstance(own, str | os.PathLike) else own, name)
    ]
    if not found:
        raise SettingsError("No files were given. Name some, such as with --aeri FILES.")
    given: dict[str, Any] = {
        "interval": interval,
        "views": views,
        "profile_gap": profile_gap,
        "ozone_gap": ozone_gap,
        "cloud_gap": cloud_gap,
    }
    given |= {"latitude": latitude, "longitude": longitude, "altitude": altitude}
    name_map = read_name_map(Path(map)) if map else NameMap({}, {})
    target = Path(location.url).resolve()
    work = target.with_name(f".{target.name}.ingest")
    try:
        with file_lock(work / "lock", location), open_executor(workers, scheduler, "cpu") as executor:
            undo_half_swap(target, work / "previous")
            shutil.rmtree(work / "previous", ignore_errors=True)
            try:
                report = _Ingest(target, work, given, executor, strict).run(found, name_map)
            except (InputError, SettingsError, OutputError):
                if not (work / "staged").exists():  # nothing that a repeat could use
                    shutil.rmtree(work)
                raise
            shutil.rmtree(work)
            return report
    except OSError as error:
        raise OutputError(
            f"Cannot write {location}: {location.explain(error)}. It is unchanged; "
            "check its permissions and free space."
        ) from None

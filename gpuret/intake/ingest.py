"""The function `ingest`: it checks its arguments, locks the archive, and leaves the rest to `Update`."""

import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd

from ..archive.opening import ARCHIVE_FORMAT
from ..compute.executors import open_executor
from ..errors import InputError, OutputError, SettingsError, suggest
from ..storage.locations import Location
from ..storage.locks import store_lock
from ..storage.swap import undo_half_swap
from ..storage.zarr_writing import holds_foreign_data, read_root_attrs
from .instruments import INSTRUMENTS
from .manifest import MANIFEST, SECOND, Manifest, Options
from .readers.mapped import read_name_map
from .readers.reading import NameMap
from .report import IngestReport
from .staging import STAGED, InputFile, find_files
from .updating import PREVIOUS, Update

PathName = str | os.PathLike[str]
_Value = TypeVar("_Value")
_LOWEST_ALTITUDE = -500  # m above sea level, of a site
_HIGHEST_ALTITUDE = 30000  # m


class _Request(NamedTuple):
    """The `Options` as the user wrote them, with None for those that were not given."""

    interval: str | None
    views: str | None
    profile_gap: str | None
    ozone_gap: str | None
    cloud_gap: str | None
    latitude: float | None
    longitude: float | None
    altitude: float | None
    mirror_zenith: float | None
    ignore_stuck_flags: bool | None


def _duration(option: str, requested: str | None, default: int) -> int:
    """Return a duration such as "5min" in ns, rounded to whole seconds, or `default` if none was given."""
    if requested is None:
        return default
    text = str(requested)
    is_in_days = text.endswith("d") and text[-2:-1].isdigit()
    try:
        duration = pd.Timedelta(text.replace("d", "D") if is_in_days else text)  # pandas wants a capital
    except ValueError:
        duration = pd.Timedelta(0)
    if not duration >= pd.Timedelta(seconds=1):  # negated, so that "not a time" is refused too
        raise SettingsError(f"Cannot read the {option} '{text}'. Give a duration such as 90s, 5min or 12h.")
    return round(duration.total_seconds()) * SECOND


def _or_default(requested: _Value | None, default: _Value) -> _Value:
    return default if requested is None else requested


def _check_ranges(request: _Request) -> None:
    """Refuse options that cannot be meant. The comparisons are negated so that NaN is refused too."""
    if request.views not in (None, "auto", "zenith", "scans"):
        raise SettingsError(f"Cannot use views '{request.views}'. Give auto, zenith or scans.")
    if not (abs(request.latitude or 0) <= 90 and abs(request.longitude or 0) <= 360):
        raise SettingsError("The latitude or longitude is out of range. Give degrees north and east.")
    if not _LOWEST_ALTITUDE <= (request.altitude or 0) <= _HIGHEST_ALTITUDE:
        raise SettingsError("The altitude is out of range. Give metres above sea level.")
    if not abs(request.mirror_zenith or 0) <= 360:
        raise SettingsError("The mirror's zenith angle is out of range. Give degrees, such as 0 or 180.")


def _options(request: _Request, previous: Manifest | None, archive: Path) -> Options:
    """Return the options of this ingest. What is not given stays as the archive has it."""
    defaults = previous.options if previous else Options()
    options = Options(
        interval=_duration("interval", request.interval, defaults.interval),
        views=_or_default(request.views, defaults.views),
        profile_gap=_duration("profile gap", request.profile_gap, defaults.profile_gap),
        ozone_gap=_duration("ozone gap", request.ozone_gap, defaults.ozone_gap),
        cloud_gap=_duration("cloud gap", request.cloud_gap, defaults.cloud_gap),
        latitude=_or_default(request.latitude, defaults.latitude),
        longitude=_or_default(request.longitude, defaults.longitude),
        altitude=_or_default(request.altitude, defaults.altitude),
        mirror_zenith=_or_default(request.mirror_zenith, defaults.mirror_zenith),
        ignore_stuck_flags=_or_default(request.ignore_stuck_flags, defaults.ignore_stuck_flags),
    )
    _check_ranges(request)
    # These two decide which sample a spectrum belongs to, and the pieces have that built in.
    if previous and (options.interval != defaults.interval or options.views != defaults.views):
        raise OutputError(
            f"{archive} was made with another --interval or --views. "
            "Leave that option out, or make a new archive."
        )
    return options


def _previous_manifest(archive: Path) -> Manifest | None:
    """Return the manifest of the archive that is to grow, or None if there is no archive yet."""
    location = Location.of(archive)
    if not holds_foreign_data(location):
        return None
    if not (archive / MANIFEST).is_file():
        raise OutputError(f"{archive} exists and was not made by gpuret ingest. Choose another name.")
    if read_root_attrs(location).get("gpuret_archive_format", 0) > ARCHIVE_FORMAT:
        raise OutputError(f"{archive} was written by a later gpuret, in a newer format. Upgrade gpuret.")
    return Manifest.read(archive)


def _input_files(patterns_by_instrument: Mapping[str, PathName | Iterable[PathName]]) -> list[InputFile]:
    """Return all the files that the instruments' options name."""
    for instrument in patterns_by_instrument:
        if instrument not in INSTRUMENTS:
            raise SettingsError(f"There is no instrument '{instrument}'. {suggest(instrument, INSTRUMENTS)}")
    files = []
    for instrument, patterns in patterns_by_instrument.items():
        paths = find_files([patterns] if isinstance(patterns, str | os.PathLike) else patterns, instrument)
        files += [InputFile(instrument, path) for path in paths]
    if not files:
        raise SettingsError("No files were given. Name some, such as with --aeri FILES.")
    return files


def ingest(
    archive: PathName,
    *,
    interval: str | None = None,
    views: str | None = None,
    profile_gap: str | None = None,
    ozone_gap: str | None = None,
    cloud_gap: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    altitude: float | None = None,
    mirror_zenith: float | None = None,
    ignore_stuck_flags: bool | None = None,
    map: PathName | None = None,
    strict: bool = False,
    workers: int | None = None,
    scheduler: object = None,
    **files: PathName | Iterable[PathName],
) -> IngestReport:
    """Make or extend an archive, as `gpuret ingest` does, and return the report.

    Each further keyword is an instrument's files, folders or globs, such as `aeri="data/*.nc"`.
    """
    location = Location.of(archive)
    if not location.is_local:
        raise OutputError(
            f"ingest cannot write to the URL {location}. Ingest to a local folder, and copy that."
        )
    input_files = _input_files(files)
    request = _Request(
        interval=interval,
        views=views,
        profile_gap=profile_gap,
        ozone_gap=ozone_gap,
        cloud_gap=cloud_gap,
        latitude=latitude,
        longitude=longitude,
        altitude=altitude,
        mirror_zenith=mirror_zenith,
        ignore_stuck_flags=ignore_stuck_flags,
    )
    name_map = read_name_map(Path(map)) if map else NameMap(variables={}, units={})
    archive_folder = Path(location.url).resolve()
    work_folder = archive_folder.with_name(f".{archive_folder.name}.ingest")
    try:
        with (
            store_lock(Location.of(work_folder), "lock", location),
            open_executor(workers, scheduler, "cpu") as executor,
        ):
            # An earlier ingest may have been killed while it swapped the archives.
            undo_half_swap(archive_folder, work_folder / PREVIOUS)
            shutil.rmtree(work_folder / PREVIOUS, ignore_errors=True)
            try:
                previous = _previous_manifest(archive_folder)
                update = Update(
                    archive=archive_folder,
                    work_folder=work_folder,
                    previous=previous,
                    options=_options(request, previous, archive_folder),
                    executor=executor,
                    strict=strict,
                )
                report = update.run(input_files, name_map)
            except (InputError, SettingsError, OutputError):
                if not (work_folder / STAGED).exists():  # it holds nothing that a repeat could use
                    shutil.rmtree(work_folder)
                raise
            shutil.rmtree(work_folder)
            return report
    except OSError as error:
        raise OutputError(
            f"Cannot write {location}: {location.explain(error)}. It is unchanged; "
            "check its permissions and free space."
        ) from None

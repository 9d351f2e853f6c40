"""Ingest of simulated full-size AERI days against a plain copy, as whole processes. It takes 6 GB of disk."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from benchmarks.processes import GPURET, Usage, run_python
from benchmarks.timing import Row
from gpuret.archive.layout import ARCHIVE_CHUNKS
from gpuret.numerics.planck import blackbody
from gpuret.storage.locations import Location
from gpuret.storage.zarr_writing import consolidate
from tests.support.instrument_files import SPACING, write_series, write_sonde

DAYS = 40
SPECTRA = 3600  # in a day
CHANNELS = 2655
ROUNDS = 3
_FIRST_CHANNEL = 1079  # Its wavenumber is so many times the channels' spacing.
_SECONDS_PER_DAY = 86400
_CEILOMETER_INTERVAL = 16  # s
_SONDE_HOURS = ("05", "17")
# No checks, no times and no xarray: each day's radiance goes into one chunk, with the archive's compressor.
_PLAIN_COPY = f"""
import sys, netCDF4, zarr
output, *files = sys.argv[1:]
codec = zarr.codecs.BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
shape = ({SPECTRA} * len(files), {CHANNELS})
array = zarr.create_array(output, shape=shape, chunks=({SPECTRA}, {CHANNELS}), dtype="f4", compressors=codec)
for day, path in enumerate(files):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        array[day * {SPECTRA} : (day + 1) * {SPECTRA}] = file["mean_rad"][:]
"""


class Day(NamedTuple):
    """The simulated files of one day."""

    aeri: Path
    sondes: list[Path]
    ceilometer: Path


def _write_spectra(path: Path, date: str, random: np.random.Generator) -> Path:
    """Write a day of noisy spectra of a grey cloud, in ARM's classic netCDF."""
    wavenumber = SPACING * np.arange(_FIRST_CHANNEL, _FIRST_CHANNEL + CHANNELS)
    cloud_planck, _ = blackbody(wavenumber, np.array(255.0))
    noise = 0.2 * random.standard_normal((SPECTRA, CHANNELS), np.float32)
    radiance = (0.5 * cloud_planck + noise).astype(np.float32)
    radiance_attributes = {"units": "mW/(m^2 sr cm^-1)", "missing_value": -9999.0}
    seconds = _SECONDS_PER_DAY / SPECTRA * np.arange(SPECTRA)
    spectra = xr.Dataset(
        {
            "mean_rad": (("time", "wnum"), radiance, radiance_attributes),
            "hatchOpen": ("time", np.ones(SPECTRA, np.int32)),
            "lat": 71.3,
            "lon": -156.6,
            "alt": 8.0,
        },
        coords={"time": ("time", seconds, {"units": f"seconds since {date}"}), "wnum": wavenumber},
    )
    spectra.to_netcdf(path, format="NETCDF3_CLASSIC", unlimited_dims=["time"])
    return path


def write_days(folder: Path, day_count: int) -> list[Day]:
    """Write the files of an AERI, of two sondes a day and of a ceilometer, for consecutive days."""
    random = np.random.default_rng(0)
    ceilometer_seconds = np.arange(0, _SECONDS_PER_DAY, _CEILOMETER_INTERVAL)
    days = []
    for date in map(str, np.datetime64("2015-01-01") + np.arange(day_count)):
        aeri = _write_spectra(folder / f"aeri.{date}.nc", date, random)
        launches = [f"{date}T{hour}" for hour in _SONDE_HOURS]
        sondes = [write_sonde(folder / f"sonde.{launch}.nc", launch, -15) for launch in launches]
        cloud_base = random.uniform(400, 600, len(ceilometer_seconds))  # m
        ceilometer = write_series(folder / f"ceil.{date}.nc", date, ceilometer_seconds, first_cbh=cloud_base)
        days.append(Day(aeri=aeri, sondes=sondes, ceilometer=ceilometer))
    return days


def _spectra_option(days: Sequence[Day]) -> list[object]:
    """Return the arguments that give `gpuret ingest` the spectra of these days."""
    return ["--aeri", *(day.aeri for day in days)]


def _other_instruments_options(days: Sequence[Day]) -> list[object]:
    """Return the arguments that give it their sondes and their ceilometer."""
    sondes = [sonde for day in days for sonde in day.sondes]
    ceilometers = [day.ceilometer for day in days]
    return ["--sonde", *sondes, "--ceilometer", *ceilometers]


def _run_afresh(output: Path, arguments: Sequence[object]) -> Usage:
    """Remove what an earlier run wrote to `output`, and then run Python with these arguments."""
    shutil.rmtree(output, ignore_errors=True)
    return run_python(arguments)


def _race_copy(archive: Path, days: Sequence[Day]) -> Iterator[Row]:
    """Race three kinds of ingest against the plain copy. The `archive` is left with all the instruments."""
    copy = archive.with_name("copy.zarr")
    copy_command = ["-c", _PLAIN_COPY, copy, *(day.aeri for day in days)]
    further_options = {
        "": [],
        ", `--interval 5min`": ["--interval", "5min"],
        ", with sondes and ceilometer": _other_instruments_options(days),
    }
    for label, options in further_options.items():
        ingest_command = [*GPURET, "ingest", archive, *_spectra_option(days), *options]
        ingests = []
        copies = []
        for _ in range(ROUNDS):
            ingests.append(_run_afresh(archive, ingest_command))
            copies.append(_run_afresh(copy, copy_command))
        megabytes = np.median([usage.megabytes for usage in ingests])
        inodes_per_day = len(list(archive.rglob("*"))) / len(days)
        footprint = f"{megabytes:.0f} MB and {inodes_per_day:.1f} files and folders a day"
        yield Row(
            work=f"ingest of {len(days)} days{label}, in {footprint}",
            peer="a plain copy to zarr",
            ours=float(np.median([usage.seconds for usage in ingests])),
            theirs=float(np.median([usage.seconds for usage in copies])),
        )
    # A quarter of the days shows whether the memory grows with their number.
    first_days = days[: len(days) // 4]
    quarter = _run_afresh(copy, [*GPURET, "ingest", copy, *_spectra_option(first_days)])
    yield Row(
        work=f"ingest of {len(first_days)} days, in {quarter.megabytes:.0f} MB",
        peer="-",
        ours=quarter.seconds,
        theirs=np.nan,
    )


def _race_layouts(archive: Path) -> Row:
    """Race a retrieval from the archive against one from a copy that has a file for each chunk."""
    unsharded = archive.with_name("plain.zarr")
    product = archive.with_name("product.zarr")
    dataset = xr.open_zarr(archive, decode_times=False)
    for variable in dataset.variables.values():
        variable.encoding.pop("shards", None)  # The chunks and the compressor stay.
    dataset.chunk(time=ARCHIVE_CHUNKS["time"]).to_zarr(unsharded, consolidated=False)
    consolidate(Location.of(unsharded))

    def retrieval_seconds(source: Path) -> float:
        return _run_afresh(
            product, [*GPURET, "run", "thin-cloud", source, product, "--backend", "cpu"]
        ).seconds

    retrieval_seconds(archive)  # The first run compiles.
    sharded_times = []
    unsharded_times = []
    for _ in range(2 * ROUNDS - 1):
        sharded_times.append(retrieval_seconds(archive))
        unsharded_times.append(retrieval_seconds(unsharded))
    return Row(
        work="`gpuret run thin-cloud` on that archive",
        peer="the same without shards",
        ours=float(np.median(sharded_times)),
        theirs=float(np.median(unsharded_times)),
    )


class _FileState(NamedTuple):
    """What tells whether a file has been written again."""

    modified: int  # ns since 1970
    size: int  # bytes


def _file_states(archive: Path) -> dict[Path, _FileState]:
    return {
        path: _FileState(modified=path.stat().st_mtime_ns, size=path.stat().st_size)
        for path in archive.rglob("*")
        if path.is_file()
    }


def _add_last_day(archive: Path, days: Sequence[Day]) -> Row:
    """Ingest all the days into an archive that lacks only the last, as a nightly job does."""
    before = _file_states(archive)
    usage = run_python(
        [*GPURET, "ingest", archive, *_spectra_option(days), *_other_instruments_options(days)]
    )
    after = _file_states(archive)
    written_bytes = sum(state.size for path, state in after.items() if state != before.get(path))
    earlier_bytes = sum(state.size for state in before.values())
    return Row(
        work=f"one more day, which writes {100 * written_bytes / earlier_bytes:.1f} % of the archive's bytes",
        peer="-",
        ours=usage.seconds,
        theirs=np.nan,
    )


def ingest() -> Iterator[Row]:
    """Ingest forty days, retrieve from the archive, and then add one more day to it."""
    with tempfile.TemporaryDirectory() as folder:
        days = write_days(Path(folder), DAYS + 1)
        archive = Path(folder, "archive.zarr")
        yield from _race_copy(archive, days[:DAYS])
        yield _race_layouts(archive)
        yield _add_last_day(archive, days)

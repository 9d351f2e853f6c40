"""Whole processes on a large simulated archive, on Linux. It takes 5 GB of disk, and loading it 7 GB of
memory.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.timing import Row, timed
from gpuret.compute.backends import get_backend

SPECTRA = 1_000_000  # nearly ten years at five minutes
_GPURET = ("-m", "gpuret")


def _process(cores: int, *arguments: object) -> tuple[float, float]:
    """Seconds, and the peak memory in MB."""
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))

    def run() -> float:
        command, peak = ["taskset", "-c", allowed, sys.executable, *map(str, arguments)], 0
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while child.poll() is None:  # getrusage would count this process's memory, from before the exec
            peak = max(
                [
                    peak,
                    *map(int, re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())),
                ]
            )
            time.sleep(0.01)
        if child.returncode:
            raise SystemExit(f"{arguments} failed")
        return peak / 1e3

    return timed(run)


def race_archive(source: Path, product: Path) -> Iterator[Row]:
    """Each is timed once, after a small run that compiles."""
    run, start = (
        (*_GPURET, "run", "thin-cloud", source, product, "--overwrite", "--backend"),
        np.datetime64("2015-03-01T00:00"),
    )
    _process(2, *run, "cpu", "--time", f"/{start}")
    tenth, its_memory = _process(2, *run, "cpu", "--time", f"/{start + 5 * (SPECTRA // 10)}")
    (both, memory), (single, _) = _process(2, *run, "cpu"), _process(1, *run, "cpu")
    loading = _process(2, "-c", f"import xarray; xarray.open_zarr({str(source)!r}).load()")[0]
    on_gpu = _process(os.cpu_count() or 1, *run, "cuda")[0] if get_backend().name == "cuda" else np.nan
    yield Row(
        f"`gpuret run thin-cloud`, {SPECTRA:,} spectra, two cores",
        "loading them with xarray",
        both,
        loading,
        "0.5",
        cuda=on_gpu,
    )
    yield Row("the same", "one core", both, single, "1.8")
    yield Row(
        f"the same, in {memory:.0f} MB",
        f"ten times a tenth, in {its_memory:.0f} MB",
        both,
        10 * tenth,
        "0.91",
    )
    yield Row(
        "`gpuret plot` of that product",
        "the run",
        _process(2, *_GPURET, "plot", product, product.with_suffix(".png"))[0],
        both,
        "-",
    )
    yield Row(
        "`gpuret --help`",
        "half a second",
        float(np.median([_process(1, *_GPURET, "--help")[0] for _ in range(5)])),
        0.5,
        "1",
    )


def archive() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        _process(
            2,
            *_GPURET,
            "simulate",
            "thin-cloud",
            source := Path(folder, "archive.zarr"),
            "--samples",
            SPECTRA,
        )
        yield from race_archive(source, Path(folder, "product.zarr"))


def ingest() -> Iterator[Row]:
    radiance, runs = np.random.default_rng(0).normal(50, 1, (1024, 1000)).astype(np.float32), []
    with tempfile.TemporaryDirectory() as folder:
        for count in (32, 160):
            for day in range(count):
                times = (
                    np.datetime64("2015-01-01", "ns")
                    + np.timedelta64(day, "D")
                    + np.timedelta64(80, "s") * np.arange(1024)
                )
                file = xr.Dataset(
                    {"mean_rad": (("time", "wnum"), radiance)},
                    {"time": times, "wnum": 700 + 0.5 * np.arange(1000)},
                )
                file.to_netcdf(Path(folder, f"{day}.nc"))
            seconds, memory = _process(
                2, *_GPURET, "ingest", Path(folder, f"{count}.zarr"), "--aeri", f"{folder}/*.nc"
            )
            runs.append((seconds / count, memory))
    yield Row(
        f"ingest of a 4 MB file among 160, in {runs[1][1]:.0f} MB",
        f"among 32, in {runs[0][1]:.0f} MB",
        runs[1][0],
        runs[0][0],
        "-",
    )

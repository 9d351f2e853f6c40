"""Whole processes on a large simulated archive. It takes 7 GB of disk, and loading it as much memory."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gpuret

from .timing import Row, timed

SPECTRA = int(os.environ.get("GPURET_BENCH_SPECTRA", 1_000_000))  # ten years at five minutes


def _process(cores: int, *arguments: object) -> tuple[float, float]:
    """Seconds, and the peak memory in MB."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]

    def run() -> float:
        child = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        _, code, usage = os.wait4(child.pid, 0)
        if code:
            raise SystemExit(f"{arguments} failed")
        return usage.ru_maxrss / 1e3

    return timed(run)


def archive() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        source, product = Path(folder, "archive.zarr"), Path(folder, "product.zarr")
        _process(2, "-m", "gpuret", "simulate", "thin-cloud", source, "--samples", SPECTRA)
        run = ("-m", "gpuret", "run", "thin-cloud", source, product, "--overwrite", "--backend")
        _, tenth = _process(
            2, *run, "cpu", "--time", f"/{np.datetime64('2015-03-01T00:00') + 5 * (SPECTRA // 10)}"
        )
        load = ("-c", f"import xarray; xarray.open_zarr({str(source)!r}).load()")
        (both, memory), (loading, _), (single, _) = np.median(
            [[_process(2, *run, "cpu"), _process(2, *load), _process(1, *run, "cpu")] for _ in range(3)],
            axis=0,
        )
        try:
            gpuret.backends.get_backend("cuda")
            on_gpu = _process(os.cpu_count() or 1, *run, "cuda")[0]
        except gpuret.BackendError:
            on_gpu = np.nan
        work = f"`gpuret run thin-cloud`, {SPECTRA:,} spectra, two cores"
        yield Row(work, "loading them with xarray", both, loading, "0.5", cuda=on_gpu)
        yield Row(
            f"the same: {memory:.0f} MB of memory, {tenth:.0f} MB for a tenth",
            "one core",
            both,
            single,
            "1.8",
        )
        yield Row(
            "`gpuret plot` of that product",
            "the run",
            _process(2, "-m", "gpuret", "plot", product, Path(folder, "p.png"))[0],
            both,
            "-",
        )
    yield Row(
        "`gpuret --help`",
        "half a second",
        float(np.median([_process(1, "-m", "gpuret", "--help")[0] for _ in range(5)])),
        0.5,
        "1",
    )

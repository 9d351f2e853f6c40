"""This code beside the first release's, each in processes of its own and with its bytecode compiled.

Both versions get the same scripts and commands, so these may use only the first release's public names.
"""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import gpuret
from benchmarks.processes import GPURET, run_python
from benchmarks.reference_data import POLARSTERN
from benchmarks.timing import Row

ROOT = Path(__file__).parents[1]
RELEASE = "0.1.0"
RELEASE_COMMIT = "479c30c"
_SUBPACKAGES = ("kernels", "cpu_fallback")  # They lie beside `gpuret`, and are installed inside it.
_PACKAGES = ("gpuret", *_SUBPACKAGES)
_SAMPLES = {"thin-cloud": 62_160, "mixed-phase": 8288, "spectral": 512, "cirrus": 96, "multiangle": 4096}
_METHODS_FOR_POLARSTERN = ("thin-cloud", "mixed-phase")  # The others get simulated samples.
# This script takes a method and an archive, and prints the seconds for one sample as the best of three.
_TIME_ONE_SAMPLE = """
import sys, time, gpuret, xarray

method = sys.argv[1]
archive = xarray.load_dataset(sys.argv[2])

def retrieve(dataset):
    start = time.perf_counter()
    product = gpuret.retrieve(dataset, method, "cpu")
    return time.perf_counter() - start, product.status.size

one_row = archive.isel(time=[0])
retrieve(one_row)  # The first call compiles.
loading_seconds, _ = retrieve(one_row)  # The time for one row is that of loading the tables.
seconds, sample_count = min(retrieve(archive) for _ in range(3))
print((seconds - loading_seconds) / sample_count)
"""


class _Version(NamedTuple):
    """One version of gpuret, with a cache of its own that is empty at first."""

    folder: Path  # Its processes run here. They import the package in it, or else the installed one.

    def environment(self) -> dict[str, str]:
        cache = str(self.folder / "cache")
        return os.environ | {
            "PYTHONPATH": str(self.folder),
            "GPURET_CACHE_DIR": cache,
            "NUMBA_CACHE_DIR": cache,
        }

    def seconds(self, arguments: Sequence[object]) -> float:
        """Return how long Python takes with these arguments, on two cores."""
        return run_python(arguments, folder=self.folder, environment=self.environment()).seconds

    def seconds_per_sample(self, method: str, archive: Path) -> float:
        """Return how long `gpuret.retrieve` takes for a sample on one core, less the loading of tables."""
        command = [sys.executable, "-c", _TIME_ONE_SAMPLE, method, str(archive)]
        environment = self.environment() | {"NUMBA_NUM_THREADS": "1"}
        return float(subprocess.check_output(command, cwd=self.folder, env=environment))


def _unpack_release(folder: Path) -> None:
    """Take the release from the repository's history, and lay it out as it is installed."""
    packed = subprocess.check_output(["git", "archive", RELEASE_COMMIT, *_PACKAGES], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as files:
        files.extractall(folder, filter="data")
    for name in _SUBPACKAGES:
        (folder / name).rename(folder / "gpuret" / name)


@contextmanager
def _versions() -> Iterator[tuple[_Version, _Version]]:
    """Yield the current version and the release, in temporary folders."""
    with tempfile.TemporaryDirectory() as folder:
        current = _Version(Path(folder, "current"))
        current.folder.mkdir()
        for name in _PACKAGES:
            compileall.compile_dir(ROOT / name, quiet=1)
        release = _Version(Path(folder, "release"))
        _unpack_release(release.folder)
        compileall.compile_dir(release.folder, quiet=1)
        yield current, release


def _repeated_polarstern(sample_count: int) -> xr.Dataset:
    measured = xr.load_dataset(POLARSTERN)
    return measured.isel(time=np.arange(sample_count) % measured.sizes["time"])


def methods_against_release() -> Iterator[Row]:
    """Race `gpuret.retrieve` on one core: the best of six, in two alternating rounds."""
    with _versions() as (current, release):
        for method, sample_count in _SAMPLES.items():
            if method in _METHODS_FOR_POLARSTERN and POLARSTERN.exists():
                origin = "Polarstern"
                archive = _repeated_polarstern(sample_count)
            else:
                origin = "simulated"
                archive = gpuret.simulate(method, samples=sample_count)
            path = current.folder / f"{method}.nc"
            archive.drop_encoding().to_netcdf(path)
            our_times = []
            their_times = []
            for _ in range(2):
                our_times.append(current.seconds_per_sample(method, path))
                their_times.append(release.seconds_per_sample(method, path))
            yield Row(
                work=f"`{method}`, {origin}", peer=RELEASE, ours=min(our_times), theirs=min(their_times)
            )


def _run_on_polarstern(method: str) -> list[object]:
    """Return Python's arguments for `gpuret run` on the measured spectra."""
    return [*GPURET, "run", method, POLARSTERN, "product.zarr", "--overwrite", "--backend", "cpu"]


def first_runs() -> Iterator[Row]:
    """Race whole processes on two cores. Those that have to compile are timed once."""
    if not POLARSTERN.exists():
        return
    with _versions() as (current, release):
        for method, cache_state in (("thin-cloud", "nothing cached"), ("mixed-phase", "after that")):
            yield Row(
                work=f"first `run {method}`, {cache_state}",
                peer=RELEASE,
                ours=current.seconds(_run_on_polarstern(method)),
                theirs=release.seconds(_run_on_polarstern(method)),
            )
        run_times = []
        import_times = []
        for _ in range(7):
            run_times.append(current.seconds(_run_on_polarstern("thin-cloud")))
            import_times.append(current.seconds(["-c", "import xarray, zarr"]))
        yield Row(
            work="`run thin-cloud` again",
            peer="importing xarray and zarr",
            ours=float(np.median(run_times)),
            theirs=float(np.median(import_times)),
        )


def first_demo() -> Iterator[Row]:
    """Race `gpuret demo` with nothing cached."""
    demo = [*GPURET, "demo"]
    with _versions() as (current, release):
        yield Row(
            work="first `gpuret demo`", peer=RELEASE, ours=current.seconds(demo), theirs=release.seconds(demo)
        )

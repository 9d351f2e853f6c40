"""Whole processes on a large archive, on Linux. It takes 2 GB of disk, and loading it 5 GB of memory."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import gpuret
from benchmarks.processes import GPURET, ONE_CORE, TWO_CORES, Usage, run_python
from benchmarks.reference_data import POLARSTERN
from benchmarks.timing import Row
from gpuret.compute.backends import get_backend

SPECTRA = 1_000_000  # nearly ten years at five minutes
_START = np.datetime64("2015-03-01T00:00", "ns")
_INTERVAL = np.timedelta64(5, "m")
_CHUNK_ROWS = 1 << 14
_NOISY_VARIABLES = ("radiance", "air_temperature", "air_pressure", "h2o_mole_fraction")
_RELATIVE_NOISE = 3e-4
_ROUNDS = 3
_HELP_SECONDS = 0.5  # the longest that `gpuret --help` should take
_DISTINCT_SAMPLES = 10_000  # A large product repeats so many simulated ones.


def write_like_polarstern(path: Path) -> None:
    """Write its spectra and profiles over and over, with noise so that they compress as measurements do."""
    measured = xr.load_dataset(POLARSTERN).drop_encoding()
    random = np.random.default_rng(0)
    for first_row in range(0, SPECTRA, _CHUNK_ROWS):
        rows = np.arange(first_row, min(first_row + _CHUNK_ROWS, SPECTRA))
        chunk = measured.isel(time=rows % measured.sizes["time"])
        chunk = chunk.assign_coords(time=_START + _INTERVAL * rows)
        for name in _NOISY_VARIABLES:
            factor = random.normal(1, _RELATIVE_NOISE, chunk[name].shape).astype(np.float32)
            chunk[name] = chunk[name].copy(data=chunk[name].values * factor)
        if first_row == 0:
            encoding = {
                name: {"chunks": (_CHUNK_ROWS, *variable.shape[1:])}
                for name, variable in chunk.variables.items()
                if "time" in variable.dims
            }
            chunk.to_zarr(path, consolidated=False, encoding=encoding)
        else:
            chunk.to_zarr(path, consolidated=False, append_dim="time")


def _run_thin_cloud(
    source: Path, product: Path, cores: Sequence[int], backend: str = "cpu", until: str | None = None
) -> Usage:
    """Run `gpuret run thin-cloud` on the whole archive, or on its rows up to the time `until`."""
    arguments = [*GPURET, "run", "thin-cloud", source, product, "--overwrite", "--backend", backend]
    if until is not None:
        arguments += ["--time", f"/{until}"]
    return run_python(arguments, cores)


def _seconds_of_two_runs_at_once(source: Path, product: Path) -> float:
    """Run twice at once, on a core each. This shows what the machine's two cores can give at best."""
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(_run_thin_cloud, source, Path(f"{product}{core}"), [core]) for core in TWO_CORES]
    return max(run.result().seconds for run in runs)


def _seconds_on_gpu(source: Path, product: Path) -> float:
    """Run on the cuda back end with every core, or return NaN if there is no GPU."""
    if get_backend().name != "cuda":
        return np.nan
    every_core = range(os.cpu_count() or 1)
    return _run_thin_cloud(source, product, every_core, backend="cuda").seconds


def race_archive(source: Path, product: Path) -> Iterator[Row]:
    """Time `thin-cloud` on an archive as the best of three, after a run of one day that compiles."""
    _run_thin_cloud(source, product, TWO_CORES, until="2015-03-01")
    end_of_tenth = (_START + _INTERVAL * (SPECTRA // 10)).astype("datetime64[m]")
    tenth = _run_thin_cloud(source, product, TWO_CORES, until=str(end_of_tenth))

    load_with_xarray = ["-c", f"import xarray; xarray.open_zarr({str(source)!r}).load()"]
    two_core_runs = []
    one_core_runs = []
    loadings = []
    for _ in range(_ROUNDS):
        two_core_runs.append(_run_thin_cloud(source, product, TWO_CORES))
        one_core_runs.append(_run_thin_cloud(source, product, ONE_CORE))
        loadings.append(run_python(load_with_xarray))
    two_core_seconds = min(run.seconds for run in two_core_runs)
    one_core_seconds = min(run.seconds for run in one_core_runs)
    megabytes = min(run.megabytes for run in two_core_runs)

    yield Row(
        work=f"`gpuret run thin-cloud`, {SPECTRA:,} spectra, two cores",
        peer="loading them with xarray",
        ours=two_core_seconds,
        theirs=min(loading.seconds for loading in loadings),
        cuda=_seconds_on_gpu(source, product),
    )
    yield Row(work="the same", peer="one core", ours=two_core_seconds, theirs=one_core_seconds)
    yield Row(
        work="two such runs at once, on a core each",
        peer="one core",
        ours=_seconds_of_two_runs_at_once(source, product) / 2,
        theirs=one_core_seconds,
    )
    yield Row(
        work=f"the same, in {megabytes:.0f} MB",
        peer=f"ten times a tenth, in {tenth.megabytes:.0f} MB",
        ours=two_core_seconds,
        theirs=10 * tenth.seconds,
    )
    plot = run_python([*GPURET, "plot", product, product.with_suffix(".png")])
    yield Row(
        work="`gpuret plot` of that product", peer="the run", ours=plot.seconds, theirs=two_core_seconds
    )
    help_times = [run_python([*GPURET, "--help"], ONE_CORE).seconds for _ in range(5)]
    yield Row(
        work="`gpuret --help`", peer="half a second", ours=float(np.median(help_times)), theirs=_HELP_SECONDS
    )


def archive() -> Iterator[Row]:
    """Reprocess a million spectra, from zarr to zarr."""
    if not POLARSTERN.exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "archive.zarr")
        write_like_polarstern(source)
        yield from race_archive(source=source, product=Path(folder, "product.zarr"))


def _write_repeated(product: xr.Dataset, sample_count: int, store: Path) -> None:
    """Write a product's samples over and over, a minute apart."""
    rows = np.arange(sample_count)
    dates = np.datetime64("2005-01-01", "ns") + rows * np.timedelta64(60, "s")
    repeated = product.drop_vars("time").isel(time=rows % product.sizes["time"]).assign_coords(time=dates)
    encoding = {name: {"chunks": _CHUNK_ROWS} for name in ("time", *product)}
    repeated.to_zarr(store, consolidated=False, encoding=encoding)


def _run_result_tools(product: xr.Dataset, sample_count: int, folder: str) -> dict[str, Usage]:
    """Return what each tool takes for this product, once it is repeated to so many samples."""
    store = Path(folder, f"{sample_count}.zarr")
    _write_repeated(product, sample_count, store)
    return {
        "climatology": run_python([*GPURET, "climatology", store]),
        "compare": run_python([*GPURET, "compare", store, store]),
        "export": run_python([*GPURET, "export", store, store.with_suffix(".nc")]),
    }


def result_tools() -> Iterator[Row]:
    """Measure the tools' time and memory, for a product of ten million samples and for one of a million."""
    product = gpuret.retrieve(gpuret.simulate("thin-cloud", samples=_DISTINCT_SAMPLES), "thin-cloud")
    with tempfile.TemporaryDirectory() as folder:
        small = _run_result_tools(product, SPECTRA, folder)
        large = _run_result_tools(product, 10 * SPECTRA, folder)
    for tool in large:
        yield Row(
            work=f"`{tool}`, ten million, in {large[tool].megabytes:.0f} MB",
            peer=f"one million, in {small[tool].megabytes:.0f} MB",
            ours=large[tool].seconds,
            theirs=small[tool].seconds,
        )

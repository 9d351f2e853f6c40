"""The cuda back end's arrays, its cache of kernels, and its workers."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.cuda_report import assemble, prepare
from gpuret.compute import backends, executors
from gpuret.compute.parity import difference
from gpuret.kernels.maths.statistics import ensemble_quantiles
from gpuret.kernels.physics.optics.planck import blackbody
from gpuret.kernels.runtime.core import all_kernels
from gpuret.kernels.runtime.cuda import launch
from gpuret.kernels.runtime.cuda.memory import BATCHES_AT_ONCE
from gpuret.selfcheck.calls import record_kernel_calls
from gpuret.selfcheck.examples import example_archive
from tests import standin
from tests.support.cuda_process import on_stand_in

pytestmark = pytest.mark.gpu
CUBE = np.arange(120, dtype=np.float32).reshape(4, 5, 6)
SPECTRUM = np.linspace(500, 1200, 9), np.array([220.0, 270])


@pytest.mark.parametrize(
    "index", np.s_[1, :, 1:3, (slice(None), 2), (..., slice(4, 99)), (-1, ..., 0), 2:2, ::2]
)
def test_slices_and_their_reshapes_are_numpys(gpu, index):
    part = gpu.upload(CUBE)[index]
    np.testing.assert_array_equal(gpu.fetch(part), CUBE[index], strict=True)
    np.testing.assert_array_equal(gpu.fetch(part.reshape(-1)), CUBE[index].ravel(), strict=True)


def test_arrays_are_joined_repeated_and_taken_wherever_they_are(backend):
    on_host = CUBE[:, 1]
    uploaded = backend.upload(CUBE)[:, 1]
    spans = [slice(piece % 6, piece % 6 + 2) for piece in range(30)]
    pieces = [uploaded[:, span] for span in spans]
    joined = backend.fetch(backend.join(*pieces, backend.full((4, 1), 7, np.int32), np.ones((4, 2))))
    expected = [on_host[:, span] for span in spans] + [np.full((4, 1), 7), np.ones((4, 2))]
    np.testing.assert_array_equal(joined, np.hstack(expected))
    rows = np.array([3, 0, 3])
    for table in (uploaded, on_host):
        np.testing.assert_array_equal(backend.fetch(backend.repeat(table, 3)), on_host.repeat(3, axis=0))
        np.testing.assert_array_equal(backend.fetch(backend.take(table, rows)), on_host[rows])
        np.testing.assert_array_equal(backend.fetch((table, 2))[0], on_host)


def test_a_kernel_with_large_scratch_is_launched_in_parts(gpu, monkeypatch):
    monkeypatch.setattr(launch, "_SCRATCH_BYTES", 7 * 50 * 4)
    ensemble = np.random.default_rng(0).normal(size=(20, 50, 3))
    ensemble[..., 0] = 1
    quantiles = gpu.fetch(
        gpu.run(ensemble_quantiles, ensemble=ensemble, columns=np.array([1, 2]), levels=np.array([0.5]))
    )
    np.testing.assert_allclose(quantiles[..., 0], np.median(ensemble[..., 1:], axis=1), atol=1e-6)


def test_a_batch_too_large_for_the_device_is_halved(stand_in, simulated, monkeypatch):
    import cupy

    retrieval, source = prepare("thin-cloud", simulated)
    arrays = source.read(slice(0, 400))
    whole = retrieval(stand_in, arrays)
    pool = cupy.cuda.MemoryPool()
    pool.set_limit(1_000_000)  # a new pool, since the usual one has gaps between other tests' tables
    monkeypatch.setattr(stand_in.memory, "_pool", pool)
    before = standin.counts()
    parts = retrieval(stand_in, arrays)
    assert standin.counts().since(before).downloads > 1
    np.testing.assert_array_equal(parts, whole)


def test_many_threads_share_the_device_a_few_at_a_time(gpu):
    wavenumber = np.full(20000, 900.0)
    temperatures = np.linspace(200, 300, 8)  # one for each thread
    all_started = threading.Barrier(8)
    on_device = []
    crowd_sizes = []

    def radiance_in_turn(temperature):
        all_started.wait()
        with gpu.turn():
            on_device.append(temperature)
            planck = gpu.run(blackbody, wavenumber=wavenumber, temperature=np.array([temperature]))
            radiance = gpu.fetch(planck.radiance)
            crowd_sizes.append(len(on_device))
            on_device.remove(temperature)
        return radiance

    with ThreadPoolExecutor(8) as pool:
        results = np.vstack(list(pool.map(radiance_in_turn, temperatures)))
    expected = backends.get_backend("numpy").run(blackbody, wavenumber=wavenumber, temperature=temperatures)
    np.testing.assert_allclose(results, expected.radiance, rtol=1e-5)
    assert max(crowd_sizes) <= BATCHES_AT_ONCE


@pytest.fixture
def compiled(gpu, monkeypatch, tmp_path):
    """The kernels that get compiled, with an empty cache."""
    from gpuret.kernels.runtime.cuda import compiler

    names = []
    compile_launcher = compiler.compile_launcher

    def noted(kernel, *arguments):
        names.append(kernel.name)
        return compile_launcher(kernel, *arguments)

    monkeypatch.setattr(compiler, "compile_launcher", noted)
    monkeypatch.setenv("GPURET_CACHE_DIR", str(tmp_path))
    return names


def test_racing_threads_compile_a_kernel_once_and_a_damaged_file_is_replaced(compiled, tmp_path):
    def race():
        backend = backends.open_cuda()
        with ThreadPoolExecutor(6) as pool:
            assert max(pool.map(lambda _: difference(backend, blackbody, SPECTRUM), range(6))) < 1e-5

    race()
    race()
    assert compiled == ["blackbody"]
    (path,) = tmp_path.glob("cuda/blackbody-*")
    path.write_bytes(path.read_bytes()[:-9])
    race()
    race()
    assert compiled == ["blackbody"] * 2


def test_a_second_process_compiles_nothing(stand_in, tmp_path):
    example_archive("microwave-lwp").to_netcdf(tmp_path / "in.nc")
    command = "run", "microwave-lwp", tmp_path / "in.nc", tmp_path / "out.zarr", "--overwrite"
    # Another capability than the other tests', so that this also checks the oldest that we serve.
    environment = {"GPURET_CACHE_DIR": str(tmp_path), "GPURET_DEBUG": "1", "STANDIN_CC": "75"}
    assert on_stand_in(*command, **environment).count("Compiling") == 5
    made = {path: path.stat().st_mtime_ns for path in tmp_path.glob("standin/**/*") if path.suffix != ".lock"}
    printed = on_stand_in(*command, **environment)
    assert "on cuda (stand-in 0)" in printed and "Compiling" not in printed
    assert made == {path: path.stat().st_mtime_ns for path in made if path.exists()} and len(made) > 4


@pytest.mark.parametrize("kernel", all_kernels(), ids=lambda kernel: kernel.name)
def test_no_kernel_spills_registers_or_strays_into_float64(stand_in, kernel):
    difference(stand_in, kernel, record_kernel_calls()[kernel][0])
    report = assemble(kernel.name)
    assert report.spill_bytes == 0 and report.occupancy >= 0.25
    if kernel.precision is np.float32:
        assert report.float64_instructions == 0
    elif kernel.name != "empty_search":  # which only copies
        assert report.float64_instructions > 0


def test_each_worker_takes_one_gpu_and_the_client_none(stand_in, simulated, tmp_path):
    simulated.to_netcdf(tmp_path / "in.nc")
    gpuret.retrieve(simulated.isel(time=[0]), "thin-cloud", "cuda")  # compiles
    command = "run", "thin-cloud", tmp_path / "in.nc", tmp_path / "out.zarr", "--chunk-size", 25
    node = {"STANDIN_DEVICES": "4", "CUDA_VISIBLE_DEVICES": "0,3"}
    printed = on_stand_in(*command, "--workers", 2, **node)
    product = xr.open_zarr(tmp_path / "out.zarr")
    assert "context_uses=0," in printed
    assert re.findall(r"stand-in (\d)", product.attrs["device"]) == ["0", "3"]
    expected = gpuret.retrieve(simulated, "thin-cloud", "cpu")
    np.testing.assert_allclose(product.optical_depth, expected.optical_depth, rtol=1e-3)
    assert "this node shows 2. Give --workers 2" in on_stand_in(*command, "--workers", 3, code=1, **node)


def test_a_gpu_gets_large_chunks_and_every_core_that_memory_allows(gpu, tmp_path, monkeypatch):
    example_archive("microwave-lwp").to_netcdf(tmp_path / "in.nc")
    for backend, samples in (("cuda", 262144), ("cpu", 16384)):
        gpuret.reprocess("microwave-lwp", tmp_path / "in.nc", tmp_path / f"{backend}.zarr", backend)
        assert xr.open_zarr(tmp_path / f"{backend}.zarr").status.encoding["chunks"] == (samples,)
    monkeypatch.setattr(executors, "usable_cores", lambda: 64)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 100 << 30)
    for task_bytes, threads in ((1 << 30, 64), (4 << 30, 25)):
        with executors.open_executor(None, None, "cuda", task_bytes) as executor:
            assert executor.threads == threads

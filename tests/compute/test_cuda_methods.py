"""Whole methods through the real CuPy and numba-cuda, compiled as users get them, against numpy."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.cuda_report import measure, prepare
from gpuret.kernels.runtime.core import all_kernels
from gpuret.methods import METHOD_MODULES
from gpuret.selfcheck.examples import EXAMPLE_SETTINGS, example_archive
from tests import standin

pytestmark = pytest.mark.gpu


def set_options(settings):
    """Return the options that give these settings to the command line."""
    return [f"--set={name}={json.dumps(value)}" for name, value in settings.items()]


def assert_agree(product, reference):
    assert (reference.status == 1).any() and set(product) == set(reference)
    for name, values in reference.items():
        np.testing.assert_allclose(product[name], values, rtol=1e-3, atol=1e-4, err_msg=name)


@pytest.mark.parametrize("method", METHOD_MODULES)
def test_a_whole_method_agrees_with_numpy(gpu, method, tmp_path, cli):
    archive = example_archive(method)
    settings = EXAMPLE_SETTINGS.get(method, {})
    archive.to_netcdf(tmp_path / "in.nc")
    options = set_options(settings)
    cli("run", method, tmp_path / "in.nc", tmp_path / "out.zarr", "--backend", "cuda", *options)
    product = xr.open_zarr(tmp_path / "out.zarr").load()
    assert_agree(product, gpuret.retrieve(archive, method, "numpy", **settings))
    assert product.backend == gpu.describe() and "compute capability" in product.attrs["device"]
    assert all(name in product.libraries for name in ("numpy 2", "numba-cuda", "cupy", "toolkit"))


@pytest.mark.parametrize("method", ["thin-cloud", "mixed-phase"])
def test_a_monte_carlo_study_agrees_with_numpy(gpu, method):
    archive = example_archive(method)
    settings = EXAMPLE_SETTINGS.get(method, {})
    errors = {"radiance": 0.3, "air_temperature": 0.5}
    product, reference = (
        gpuret.monte_carlo(method, archive, draws=5, errors=errors, budget=True, backend=backend, **settings)
        for backend in ("cuda", "numpy")
    )
    assert_agree(product, reference)


@pytest.mark.parametrize(("method", "step"), [("thin-cloud", 3), ("mixed-phase", 12)])
def test_measured_spectra_agree_with_numpy_and_all_with_the_cpu(gpu, polarstern, method, step):
    product = gpuret.retrieve(polarstern, method, "cuda")
    some = {polarstern.radiance.dims[0]: slice(0, None, step)}
    for ours, theirs in (
        (product.isel(some), gpuret.retrieve(polarstern.isel(some), method, "numpy")),
        (product, gpuret.retrieve(polarstern, method, "cpu")),
    ):
        # One sample in some hundreds lies on a threshold, or stops one step sooner.
        assert (theirs.status == 1).mean() > 0.8
        for name in {"status", "quality", "phase"} & set(theirs):
            assert (ours[name] == theirs[name]).mean() > 0.995, name
        uncertainties = [name for name in theirs if name.endswith("_uncertainty")]
        for uncertainty in uncertainties:
            name = uncertainty.removesuffix("_uncertainty")
            if theirs[name].isnull().all():  # a concentration needs a cloud top, which these lack
                assert ours[name].isnull().all(), name
                continue
            # The ice's share is weighed by exp(cost), so it takes the cost's absolute rounding as relative.
            tolerance = 1e-4 if "ice" in name else 1e-5
            assert np.nanmedian(abs(ours[name] / theirs[name] - 1)) < tolerance, name
            assert np.nanmax(abs(ours[name] - theirs[name]) / theirs[uncertainty]) < 0.1, name


def test_doctor_finds_every_kernel_right(gpu, cli):
    report = cli("doctor", "--backend", "cuda")
    passed = {line.split()[0] for line in report.splitlines() if line.endswith("  ok")}
    assert passed == {kernel.name for kernel in all_kernels()}


def test_a_chunk_crosses_the_bus_once_each_way(stand_in):
    retrieval, source = prepare("thin-cloud", example_archive("thin-cloud"))
    arrays = source.read(slice(0, 4))
    retrieval(stand_in, arrays)  # which leaves the tables on the device
    before = standin.counts()
    results = retrieval(stand_in, arrays)
    moved = standin.counts().since(before)
    assert (moved.downloads, moved.syncs, moved.downloaded_bytes) == (1, 1, results.nbytes)
    # The margin is for the NaN that stands in for absent numbers per sample; it would not hold one profile.
    assert 0 < moved.uploaded_bytes / 4 <= sum(values.size for values in arrays.values()) + 4 * 16
    assert moved.null_stream_work == 0


def test_the_slowest_measured_spectra_take_under_300_launches_and_hold_up_no_others(stand_in, polarstern):
    retrieval, source = prepare("mixed-phase", polarstern)
    batch = measure(stand_in, retrieval, source, rounds=1)
    steps = [launch for launch in batch.launches if launch.kernel == "estimation_step"]
    assert len(batch.launches) <= 300 and len(steps) <= 1 + 2 * 40
    assert steps[0].threads >= 3 * 1036 and min(step.threads for step in steps) < steps[0].threads / 3


def test_the_simulator_runs_kernels_as_plain_python(tmp_path):
    archive = example_archive("mixed-phase")
    settings = EXAMPLE_SETTINGS["mixed-phase"]
    archive.to_netcdf(tmp_path / "in.nc")
    command = [sys.executable, "-m", "gpuret", "run", "mixed-phase"]
    command += [tmp_path / "in.nc", tmp_path / "out.zarr", "--backend=cuda", *set_options(settings)]
    subprocess.run(command, env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}, check=True, capture_output=True)
    product = xr.open_zarr(tmp_path / "out.zarr").load()
    assert product.backend == "cuda (simulator)"
    assert_agree(product, gpuret.retrieve(archive, "mixed-phase", "numpy", **settings))

"""The real CUDA launchers in numba's simulator, which must be switched on before numba is imported."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.kernels.core import all_kernels
from gpuret.methods import METHOD_MODULES
from gpuret.selfcheck import EXAMPLE_SETTINGS, example_archive


def simulated_gpu(*arguments):
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    result = subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_doctor_finds_every_kernel_right():
    report = simulated_gpu("-m", "gpuret", "doctor", "--backend", "cuda")
    passed = {line.split()[0] for line in report.splitlines() if line.endswith("  ok")}
    assert "cuda (simulator)" in report and passed == {kernel.name for kernel in all_kernels()}


@pytest.mark.parametrize("method", METHOD_MODULES)
def test_a_whole_method_agrees_with_numpy(method, tmp_path):
    archive, settings = example_archive(method), EXAMPLE_SETTINGS.get(method, {})
    archive.to_netcdf(tmp_path / "in.nc")
    simulated_gpu(
        "-m",
        "gpuret",
        "run",
        method,
        tmp_path / "in.nc",
        tmp_path / "out.zarr",
        "--backend",
        "cuda",
        *(f"--set={key}={json.dumps(own)}" for key, own in settings.items()),
    )
    product, reference = (
        xr.open_zarr(tmp_path / "out.zarr").load(),
        gpuret.retrieve(archive, method, "numpy", **settings),
    )
    assert product.backend == "cuda (simulator)" and (reference.status == 1).any()
    for name, values in reference.items():
        np.testing.assert_allclose(product[name], values, rtol=1e-3, atol=1e-4, err_msg=name)

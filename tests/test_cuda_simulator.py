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


_COUNT_TRANSFERS = """
import json, sys
import gpuret
from gpuret.kernels.device_memory import SimulatorMemory
from gpuret.backends import get_backend
from gpuret.methods import get_method
from gpuret.selfcheck import example_archive

method, backend, moved = get_method("thin-cloud"), get_backend("cuda"), {"upload": [], "start_download": []}
source = method.open(example_archive("thin-cloud"))
retrieval, arrays = method.prepare_for(method.settings(), source), source.read(slice(0, 4))
retrieval(backend, arrays)  # which leaves the tables on the device
for name, sizes in moved.items():
    def counted(self, array, sizes=sizes, move=getattr(SimulatorMemory, name)):
        sizes.append(array.size)
        return move(self, array)
    setattr(SimulatorMemory, name, counted)
results = retrieval(backend, arrays)
print(json.dumps(moved | {"inputs": sum(own.size for own in arrays.values()), "results": results.size}))
"""


def test_a_chunk_crosses_the_bus_once_each_way():
    moved = json.loads(simulated_gpu("-c", _COUNT_TRANSFERS))
    assert moved["start_download"] == [moved["results"]]
    # The margin is for the NaN that stands in for absent numbers per sample; it would not hold one profile.
    assert 0 < sum(moved["upload"]) <= moved["inputs"] + 4 * 16

"""Every kernel, found by itself: parity with NumPy on the CPU and through NVIDIA's compiler."""

import importlib
import inspect
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuret
from gpuret.compute.backends import get_backend
from gpuret.compute.parity import TOLERANCE, difference, relative_difference
from gpuret.kernels.physics.optics.planck import blackbody
from gpuret.kernels.runtime.core import all_kernels
from gpuret.selfcheck.calls import record_kernel_calls

every_kernel = pytest.mark.parametrize("kernel", all_kernels(), ids=lambda kernel: kernel.name)


@pytest.fixture(scope="module")
def calls():
    return record_kernel_calls()


@every_kernel
def test_the_twin_takes_the_kernels_inputs(kernel):
    twin = getattr(importlib.import_module(f"gpuret.cpu_fallback.{kernel.module}"), kernel.name)
    inputs = list(inspect.signature(twin).parameters)
    assert inputs == kernel.input_names


@every_kernel
@pytest.mark.parametrize(
    "name",
    ["cpu", pytest.param("checked", marks=pytest.mark.slow), pytest.param("cuda", marks=pytest.mark.gpu)],
)
def test_parity_with_numpy(kernel, name, request):
    """On `checked` this also shows that no kernel goes out of bounds, or uses memory that it has not set."""
    backend = request.getfixturevalue("gpu") if name == "cuda" else get_backend(name)
    recorded = request.getfixturevalue("calls").get(kernel)
    assert recorded, "no workload in gpuret.selfcheck calls this kernel"
    assert max(difference(backend, kernel, inputs) for inputs in recorded) <= TOLERANCE[kernel.precision]


def test_a_launch_with_a_wrong_keyword_names_the_kernels_inputs(cpu):
    with pytest.raises(
        TypeError, match="blackbody takes wavenumber, temperature, but was given wavenumber, kel"
    ):
        cpu.run(blackbody, wavenumber=[900.0], kelvin=[250.0])


def test_the_parity_measure_sees_errors():
    reference = np.array([[1.0, 1000.0], [2.0, np.nan]])
    assert relative_difference(reference * [1.01, 1], reference) == pytest.approx(0.01)
    assert relative_difference(np.nan_to_num(reference), reference) == np.inf


def test_results_do_not_depend_on_threads_even_from_several_callers():
    inputs = {"wavenumber": np.linspace(200, 1500, 333), "temperature": np.linspace(180, 300, 101)}

    def radiance(threads):
        return get_backend("cpu", threads).run(blackbody, **inputs).radiance

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(radiance, [1, 2, 3, 7]))
    assert all(np.array_equal(results[0], other) for other in results)


def test_cuda_without_a_device_is_an_error_and_auto_is_the_cpu():
    program = (
        "from gpuret.compute.backends import get_backend as g; print(g('auto').name, flush=True); g('cuda')"
    )
    result = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {"CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
    )
    assert result.stdout == "cpu\n" and "BackendError: The cuda back end cannot run" in result.stderr
    with pytest.raises(gpuret.SettingsError, match="Did you mean 'cuda'"):
        get_backend("cude")


def test_kernels_are_listed_without_the_cuda_compiler():
    # A numpy run lists them for its provenance, also where the cuda extra is not installed.
    script = (
        "import sys; sys.modules['gpuret.kernels.runtime.cuda.compiler'] = None\n"
        "from gpuret.kernels.runtime.core import all_kernels; print(len(all_kernels()))"
    )
    listed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert int(listed.stdout) == len(all_kernels())

"""The back end `checked` finds a kernel's mistakes, and stands in where the fast compiler fails."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.compute import probe
from gpuret.compute.backends import get_backend
from gpuret.kernels.arrays import OutArray
from gpuret.kernels.runtime.checked.launch import KernelIndexError
from gpuret.kernels.runtime.core import Output, Plan, formula, kernel

AIR = np.arange(12, dtype=np.float32).reshape(3, 4)


def one_for_each_sample(air):
    return Plan(items=len(air), outputs={"result": Output((len(air),))})


@formula
def value_at(air, item, level):
    return air[item, level]


@kernel(one_for_each_sample)
def read_level(item, scratch, air, level, result: OutArray):
    result[item] = value_at(air, item, level)


@kernel(one_for_each_sample)
def write_sample(item, scratch, air, shift, result: OutArray):
    result[item + shift] = air[item, 0]


@kernel(one_for_each_sample)
def read_tail(item, scratch, air, first, result: OutArray):
    result[item] = air[item, first:][0]


@kernel(one_for_each_sample)
def keep_scratch(item, scratch, air, result: OutArray):
    if item == 0:
        scratch[0] = air[item, 1]
    if item < 2:
        result[item] = scratch[0]


@kernel(one_for_each_sample)
def talkative(item, scratch, air, result: OutArray):
    print("sample", item, "has", air[item, 1])
    result[item] = 0


@pytest.fixture(scope="module")
def checked():
    return get_backend("checked")


@pytest.mark.parametrize("level", [-1, 4])
def test_a_read_out_of_bounds_names_the_kernel_and_the_line(checked, level):
    np.testing.assert_array_equal(checked.run(read_level, air=AIR, level=3), AIR[:, 3])
    with pytest.raises(KernelIndexError) as caught:
        checked.run(read_level, air=AIR, level=level)
    line = value_at.__code__.co_firstlineno + 2
    assert str(caught.value) == (
        f"The kernel read_level went out of bounds at work item 0: air[item, level] in value_at "
        f"({__file__}, line {line}) has the index {level} along axis 1, whose size is 4."
    )


@pytest.mark.parametrize(("shift", "item"), [(-1, 0), (1, 2)])
def test_a_write_out_of_bounds_names_the_work_item(checked, shift, item):
    with pytest.raises(KernelIndexError, match=f"write_sample went out of bounds at work item {item}"):
        checked.run(write_sample, air=AIR, shift=shift)


@pytest.mark.parametrize("first", [-1, 4])
def test_a_slice_is_no_way_around_the_checks(checked, first):
    np.testing.assert_array_equal(checked.run(read_tail, air=AIR, first=2), AIR[:, 2])
    with pytest.raises(KernelIndexError, match="read_tail"):
        checked.run(read_tail, air=AIR, first=first)


def test_another_items_scratch_and_an_output_that_is_never_written_show_as_nan(checked):
    np.testing.assert_array_equal(checked.run(keep_scratch, air=AIR), [1, np.nan, np.nan])


def test_print_works_and_the_fast_compiler_says_where(checked, cpu, capsys):
    checked.run(talkative, air=AIR)
    assert capsys.readouterr().out == "sample 0 has 1.0\nsample 1 has 5.0\nsample 2 has 9.0\n"
    with pytest.raises(RuntimeError, match="talkative calls print, which needs --backend checked"):
        cpu.run(talkative, air=AIR)


@pytest.mark.slow
def test_thin_cloud_agrees_with_the_cpu_on_measured_spectra(shared, polarstern, cli, tmp_path):
    spectra = shared / "polarstern" / "microwindows.nc"
    cli("run", "thin-cloud", spectra, tmp_path / "checked.zarr", "--backend", "checked")
    product = xr.open_zarr(tmp_path / "checked.zarr").load()
    reference = gpuret.retrieve(polarstern, "thin-cloud", "cpu")
    assert product.backend == "checked"
    assert (reference.status == 1).mean() > 0.8
    for name in ("status", "phase"):
        np.testing.assert_array_equal(product[name], reference[name])
    for name in ("optical_depth", "effective_radius", "water_path"):
        in_sigmas = abs(product[name] - reference[name]) / reference[f"{name}_uncertainty"]
        assert in_sigmas.max() < 0.01


@pytest.fixture
def untested_numba(monkeypatch, tmp_path):
    monkeypatch.setitem(probe.TESTED_RELEASES, "numba", "0.1")
    monkeypatch.setenv("GPURET_CACHE_DIR", str(tmp_path))
    probe.fast_compiler_works.cache_clear()
    yield
    probe.fast_compiler_works.cache_clear()


@pytest.mark.slow
def test_an_untested_numba_that_passes_the_trial_is_used_and_not_tried_again(
    untested_numba, monkeypatch, caplog
):
    assert get_backend("cpu").name == "cpu"
    assert not caplog.text
    probe.fast_compiler_works.cache_clear()
    monkeypatch.delattr(probe.subprocess, "run")
    assert get_backend("cpu").name == "cpu"


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        "import numba.core.compiler; del numba.core.compiler.DefaultPassBuilder",
        "import os; os.abort()",
        "import gpuret.kernels.physics.optics.planck as planck; planck.C1 = planck.C1 * 2",
    ],
    ids=["a private name is gone", "it crashes", "its numbers are wrong"],
)
def test_an_untested_numba_that_fails_the_trial_gives_way_to_checked(
    untested_numba, damage, monkeypatch, tmp_path, caplog
):
    # Python runs this file when the child process starts.
    (tmp_path / "sitecustomize.py").write_text(damage)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [get_backend(name).name for name in ("cpu", "auto")] == ["checked", "checked"]
    (notice,) = caplog.messages
    assert "cpu does not work with numba 0." in notice
    assert "\n" not in notice


@pytest.mark.slow
def test_a_system_without_fcntl_can_store_a_product(simulated, tmp_path):
    simulated.isel(time=slice(5)).to_netcdf(tmp_path / "in.nc")
    program = (
        "import sys, xarray, dask.array, zarr; sys.modules['fcntl'] = None\n"
        "import gpuret; print(gpuret.reprocess('thin-cloud', 'in.nc', 'out.zarr', 'numpy').computed)"
    )
    printed = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert printed.stdout == "5\n", printed.stderr

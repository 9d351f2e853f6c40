"""A GPU that gets results wrong stops the run; one that only rounds differently does not."""

import json

import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.cuda_report import prepare
from gpuret.compute import backends
from gpuret.engine import guard
from gpuret.kernels.runtime.arguments import map_leaves
from gpuret.kernels.runtime.core import Launcher
from gpuret.selfcheck.examples import EXAMPLE_SETTINGS, example_archive
from tests.support.cuda_process import on_stand_in


@pytest.fixture
def break_kernel(stand_in, monkeypatch):
    """From now on, the named kernel's PTX makes its results 2 % too large."""

    def switch(name):
        monkeypatch.setenv("STANDIN_FAULT", name)
        broken = backends.open_cuda()
        monkeypatch.setattr(backends, "_cuda_or_reason", lambda: broken)

    return switch


@pytest.fixture
def archive(simulated, tmp_path):
    simulated.isel(time=slice(60)).to_netcdf(tmp_path / "in.nc")
    return tmp_path / "in.nc"


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("method", "kernel"),
    [
        ("thin-cloud", "sky_terms"),
        ("thin-cloud", "band_average"),
        ("thin-cloud", "table_search"),
        ("thin-cloud", "cloud_properties"),
        ("mixed-phase", "estimation_step"),
        ("mixed-phase", "join_columns"),
        ("multiangle", "convert_to_flux"),
    ],
)
@pytest.mark.slow
def test_retrieve_names_a_broken_kernel(break_kernel, method, kernel):
    break_kernel(kernel)
    with pytest.raises(
        gpuret.BackendError, match=f"first kernel that differs is '{kernel}'. Use --backend cpu"
    ):
        gpuret.retrieve(example_archive(method), method, "cuda", **EXAMPLE_SETTINGS.get(method, {}))


@pytest.mark.gpu
def test_lazy_results_and_studies_are_checked_too(break_kernel):
    break_kernel("perturb")
    with pytest.raises(gpuret.BackendError, match="'perturb'"):
        gpuret.monte_carlo("microwave-lwp", example_archive("microwave-lwp"), draws=50, backend="cuda")
    break_kernel("microwave_absorption")
    lazy = gpuret.retrieve(example_archive("microwave-lwp").chunk(time=2), "microwave-lwp", "cuda")
    with pytest.raises(gpuret.BackendError, match="'microwave_absorption'"):
        lazy.compute()


@pytest.mark.gpu
def test_a_run_stops_before_it_writes_or_replaces_anything(break_kernel, archive, tmp_path, cli):
    old = tmp_path / "old.zarr"
    cli("run", "thin-cloud", archive, old)
    before = xr.open_zarr(old).load()
    break_kernel("sky_terms")
    for output in (old, tmp_path / "new.zarr"):
        assert "'sky_terms'" in cli(
            "run", "thin-cloud", archive, output, "--backend=cuda", "--overwrite", code=1
        )
    assert not (tmp_path / "new.zarr").exists() and xr.open_zarr(old).load().identical(before)


@pytest.mark.gpu
@pytest.mark.slow
def test_a_workers_fault_reaches_the_user_as_one_message(stand_in, archive, tmp_path):
    command = "run", "thin-cloud", archive, tmp_path / "out.zarr", "--workers", 1
    assert "'gas_paths'" in on_stand_in(*command, code=1, STANDIN_FAULT="gas_paths")
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.gpu
def test_a_fault_that_comes_later_marks_the_product(break_kernel, archive, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(guard, "SECONDS_BETWEEN_CHECKS", 0)
    monkeypatch.setattr(guard, "_LARGEST_SHARE", 1)
    monkeypatch.setattr("gpuret.compute.executors.usable_cores", lambda: 1)
    checks = []
    check = guard.check_samples

    def then_break(*arguments):
        checks.append(check(*arguments))
        if len(checks) == 3:  # one before the run, and two chunks
            break_kernel("gas_paths")
        return checks[-1]

    monkeypatch.setattr(guard, "check_samples", then_break)
    output = tmp_path / "out.zarr"
    command = "run", "thin-cloud", archive, output, "--chunk-size", 10
    assert "'gas_paths'" in cli(*command, "--backend", "cuda", code=1)
    assert (xr.open_zarr(output).status > 0).sum() == 20
    assert "failed a later check" in cli("status", output) and "Add --overwrite" in cli(*command, code=1)
    cli(*command, "--overwrite")
    assert "Warning" not in cli("status", output)


def _check(backend, method, dataset, **settings):
    retrieval, source = prepare(method, dataset, **settings)
    arrays = source.read(slice(0, source.shape[0]))
    return guard.check_samples(backend, retrieval, arrays, 0, retrieval(backend, arrays))


@pytest.mark.parametrize("name", ["cpu", pytest.param("gpu", marks=pytest.mark.gpu)])
@pytest.mark.slow
def test_samples_on_a_threshold_raise_no_alarm(name, simulated, request):
    backend = request.getfixturevalue(name)
    numpy = backends.get_backend("numpy")
    splits = 0
    sure = gpuret.retrieve(simulated.isel(time=slice(40)), "thin-cloud", "numpy")
    for sample in np.flatnonzero((sure.status == 1) & (sure.emissivity > 0.55))[:6]:
        copies = simulated.isel(time=[sample] * 3)
        emissivity = sure.emissivity.values[sample]
        for threshold in float(emissivity) + np.array([-1e-7, 0, 1e-7]):
            retrieval, source = prepare("thin-cloud", copies, opaque_emissivity=threshold)
            status = retrieval(backend, source.read(slice(0, 3)))[0, 0]
            twin_status = retrieval(numpy, source.read(slice(0, 3)))[0, 0]
            if status != twin_status:
                splits += 1
                _check(backend, "thin-cloud", copies, opaque_emissivity=threshold)
    assert splits > 2


class Skewed(Launcher):
    """The CPU, with `change(results)` applied to one kernel's."""

    def __init__(self, cpu, kernel, change):
        self.cpu = cpu
        self.kernel = kernel
        self.change = change

    def __getattr__(self, name):
        return getattr(self.cpu, name)

    def launch(self, kernel, given):
        results = self.cpu.launch(kernel, given)
        return map_leaves(self.change, results) if kernel.name == self.kernel else results


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda result: result * np.nan, "first kernel that differs is 'band_average'"),
        (
            lambda result: result * 1.001,
            "small differences add up, and are largest in the kernel 'band_average'",
        ),
        (lambda result: result * (1.05 if len(result) > 50 else 1), "not on many at once"),
    ],
)
@pytest.mark.slow
def test_faults_that_hide_are_found(cpu, simulated, change, message):
    assert _check(cpu, "thin-cloud", simulated)
    with pytest.raises(gpuret.BackendError, match=message):
        _check(Skewed(cpu, "band_average", change), "thin-cloud", simulated)


@pytest.mark.slow
def test_the_first_check_looks_past_samples_that_cannot_be_retrieved(cpu, simulated):
    late = simulated.assign(radiance=simulated.radiance.where(simulated.time > simulated.time[400]))
    retrieval, source = prepare("thin-cloud", late)
    skewed = Skewed(cpu, "table_search", lambda result: 1.1 * result)
    with pytest.raises(gpuret.BackendError, match="'table_search'"):
        guard.check_before_writing(skewed, source, retrieval)


@pytest.mark.slow
def test_a_cuda_product_of_the_first_release_is_distrusted(archive, tmp_path, cli):
    output = tmp_path / "out.zarr"
    cli("run", "thin-cloud", archive, output, "--backend", "cpu")
    root = json.loads((output / "zarr.json").read_text())
    assert root["attributes"].pop("device") and "numba 0." in root["attributes"].pop("libraries")
    readers = [
        ("status", output),
        ("climatology", output, tmp_path / "c.nc", "--overwrite"),
        ("compare", output, archive),
        ("plot", output, tmp_path / "p.png"),
        ("export", output, tmp_path / "e.nc", "--overwrite"),
    ]
    for backend in ("cpu", "cuda (NVIDIA A100)"):
        root["attributes"]["backend"] = backend
        (output / "zarr.json").write_text(json.dumps(root))
        for command in readers:
            assert cli(*command).count("may be wrong. Remake it") == (backend != "cpu"), command
    assert "Add --overwrite to remake it" in cli("run", "thin-cloud", archive, output, code=1)

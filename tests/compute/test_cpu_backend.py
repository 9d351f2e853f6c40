"""How the CPU's kernels are compiled, kept and loaded."""

import logging
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from gpuret.compute.backends import compile_ahead, get_backend
from gpuret.kernels.physics.optics.planck import brightness_temperature
from gpuret.kernels.runtime.cpu import ahead, code
from gpuret.optics.scattering import double_gauss, solve_layers
from gpuret.selfcheck.examples import example_archive


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """The kernels that this process compiles, with an empty cache."""
    names, usual = [], code.compile_here

    def noted(call):
        names.append(call.kernel.name)
        return usual(call)

    for module in (code, ahead):
        monkeypatch.setattr(module, "compile_here", noted)
    monkeypatch.setattr(code, "_loaded", {})
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return names


def kelvin(backend=None):
    backend = backend or get_backend("cpu")
    return backend.run(brightness_temperature, wavenumber=[900.0], radiance=[[49.16]]).item()


def test_a_kernel_is_compiled_once_and_a_damaged_file_is_replaced(compiled, tmp_path):
    for damage, times in ((0, 1), (0, 1), (9, 1), (0, 2), (0, 2)):
        code._loaded.clear()
        assert kelvin() == pytest.approx(250, abs=0.01) and len(compiled) == times
        (path,) = tmp_path.glob("cpu/brightness_temperature-*")
        path.write_bytes(path.read_bytes()[: -damage or None])


def test_an_interpreter_with_another_object_layout_does_not_load_our_kernels(compiled, monkeypatch):
    """Free-threaded Python would read NumPy's objects at the wrong offsets."""
    kelvin()
    *same, header_bytes = code.interpreter_layout()
    assert header_bytes == object.__basicsize__
    monkeypatch.setattr(code, "interpreter_layout", lambda: (*same, 2 * header_bytes))
    monkeypatch.setattr(code, "toolchain", code.toolchain.__wrapped__)
    code._loaded.clear()
    kelvin()
    assert len(compiled) == 2


def test_kernels_compile_where_they_cannot_be_kept(compiled, tmp_path, caplog):
    (tmp_path / "cpu").touch()
    assert kelvin() == kelvin() == pytest.approx(250, abs=0.01)
    assert len(compiled) == caplog.text.count("Cannot keep compiled kernels") == 1


def test_a_rehearsal_that_fails_has_still_compiled_what_it_met(compiled, caplog):
    with caplog.at_level(logging.INFO, "gpuret"):
        compile_ahead(get_backend("cpu"), lambda backend: 1 / kelvin(backend))
    assert compiled == ["brightness_temperature"] and "1 of 1 kernels" in caplog.text
    assert kelvin() == pytest.approx(250, abs=0.01) and len(compiled) == 1


@pytest.mark.parametrize("count", [1, 15, 17, 35])
def test_a_last_pack_that_is_not_full_harms_no_neighbour(cpu, count):
    depth, moments = np.geomspace(0.1, 3, 48), np.tile(0.8 ** np.arange(9), (48, 1))
    depth[0], streams = 3, double_gauss(8, np.ones(1))
    whole, part = (
        solve_layers(cpu, depth[:n], 0.5 + 0 * depth[:n], moments[:n], streams, 2) for n in (48, count)
    )
    for ours, theirs in zip(part, whole, strict=True):
        np.testing.assert_array_equal(ours, theirs[:count])


@pytest.mark.slow
def test_a_run_compiles_ahead_on_every_core_and_the_next_needs_neither_numba_nor_much_of_scipy(tmp_path):
    example_archive("microwave-lwp").to_netcdf(tmp_path / "in.nc")
    program = (
        "import sys, gpuret.compute.backends as b; from gpuret.cli.main import main;"
        "b.usable_cores = lambda: 2;"
        "main(['run', 'microwave-lwp', 'in.nc', 'out.zarr', '--overwrite', '--backend', 'cpu']);"
        "print({'numba', 'scipy.stats', 'scipy.optimize', 'scipy.interpolate'} & set(sys.modules))"
    )
    keywords = {
        "cwd": tmp_path,
        "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        "stderr": subprocess.STDOUT,
    }
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], text=True, **keywords) for _ in range(2)
    )
    assert int(re.search(r"Compiling (\d+) kernels", first)[1]) == len(list(tmp_path.glob("cpu/*"))) >= 4
    assert first.index("kernels (100 %)") < first.index("Running microwave-lwp") and "Compiling" not in second
    assert first.endswith("set()\n") and second.endswith("set()\n")

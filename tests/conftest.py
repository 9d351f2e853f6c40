import os
from pathlib import Path

# Before NumPy loads: the tests run in several processes, and keep their tables apart from the user's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("GPURET_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "tables"))
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
import xarray as xr

import gpuret
from gpuret.backends import get_backend
from gpuret.cli.main import main

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "the reference data in ../shared/data is absent"
        )
    return SHARED


@pytest.fixture(scope="session")
def gpu():
    try:
        return get_backend("cuda")
    except gpuret.BackendError:
        pytest.skip("no CUDA device")


@pytest.fixture(params=["cpu", "numpy", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    return request.getfixturevalue("gpu") if request.param == "cuda" else get_backend(request.param)


@pytest.fixture(scope="session")
def cpu():
    return get_backend("cpu")


@pytest.fixture(scope="session")
def polarstern(shared):
    return xr.load_dataset(shared / "polarstern" / "microwindows.nc")


@pytest.fixture(scope="session")
def simulated():
    """Do not modify."""
    return gpuret.simulate("thin-cloud", samples=600, seed=1)


@pytest.fixture(scope="session")
def spectroscopy(shared):
    from gpuret.gas.spectroscopy import read_spectroscopy

    folder = shared / "spectroscopy"
    lines = sorted(folder.glob("*.par.gz"))
    return read_spectroscopy(lines, folder / "absco-ref_wv-mt-ckd.nc", folder / "co2_wing_factor.csv")


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, checks its exit code, and returns all that it printed."""

    def run(*arguments, code=0):
        returned = main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        assert returned == code, captured.err
        return captured.out + captured.err

    return run

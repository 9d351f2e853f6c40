import ctypes.util
import os
import re
import shlex
from pathlib import Path

# Before NumPy loads: the tests run in several processes, and keep their tables apart from the user's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("GPURET_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "tables"))
# Compiled kernels stay here even while a test points GPURET_CACHE_DIR elsewhere.
os.environ.setdefault("NUMBA_CACHE_DIR", os.environ["GPURET_CACHE_DIR"])
os.environ.setdefault("MPLBACKEND", "Agg")

from tests import standin

# Before anything loads CuPy, as zarr does. A machine with a real driver tests its own GPU.
HAS_REAL_DRIVER = ctypes.util.find_library("cuda") is not None
if not HAS_REAL_DRIVER and not standin.why_unavailable():
    standin.install()

import pytest
import xarray as xr

import gpuret
from gpuret.cli.main import main
from gpuret.compute import backends
from gpuret.compute.backends import get_backend
from tests.support import ROOT

if not HAS_REAL_DRIVER:
    backends._MAY_TAKE_A_GPU = ("cuda",)  # `auto` stays with the CPU, which is much quicker than the stand-in

SHARED = Path(__file__).parents[2] / "shared" / "data"


def missing(reason):
    """What a developer's machine may lack, CI must have."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        missing("the reference data in ../shared/data is absent")
    return SHARED


@pytest.fixture(scope="session")
def can_stand_in():
    if reason := standin.why_unavailable():
        missing(f"the stand-in CUDA driver cannot run: {reason}")


@pytest.fixture(scope="session")
def stand_in(can_stand_in):
    """The `cuda` back end on the stand-in driver."""
    if HAS_REAL_DRIVER:
        pytest.skip("this machine has a real CUDA driver")
    return get_backend("cuda")


@pytest.fixture(scope="session")
def gpu(request):
    """The `cuda` back end, on a real GPU if there is one."""
    if HAS_REAL_DRIVER and not backends.usable_gpus("auto"):
        missing("this machine has a CUDA driver but no device")
    return get_backend("cuda") if HAS_REAL_DRIVER else request.getfixturevalue("stand_in")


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
    """A simulated archive that all the tests share, so none may modify it."""
    return gpuret.simulate("thin-cloud", samples=600, seed=1)


@pytest.fixture(scope="session")
def stand_in_spectroscopy(shared):
    """The line files that the LBLRTM references were compared with."""
    from gpuret.gas.spectroscopy import read_spectroscopy

    folder = shared / "spectroscopy"
    lines = sorted(folder.glob("*.par.gz"))
    return read_spectroscopy(lines, folder / "absco-ref_wv-mt-ckd.nc", folder / "co2_wing_factor.csv")


@pytest.fixture(scope="session")
def spectroscopy(shared):
    """What the default gas table is made of, by the command in the docs."""
    from gpuret.cli.main import build_parser
    from gpuret.gas.spectroscopy import read_spectroscopy

    page = (ROOT / "docs/gas-optics.md").read_text()
    command = re.search(r"gpuret (tables gas [^`]*measured-lines[^`]*)", page)[1]
    words = []
    for word in shlex.split(command.replace("\\\n", "")):
        if word.startswith("$S/"):  # a pattern in the folder of spectroscopy, which a shell would expand
            words += sorted(map(str, (shared / "spectroscopy").glob(word.removeprefix("$S/"))))
        else:
            words.append(word)
    options = build_parser().parse_args(words)
    return read_spectroscopy(
        lines=options.lines,
        continuum=options.continuum,
        co2_wing_factor=options.co2_wing_factor,
        cross_sections=options.cross_sections,
        measured_lines=options.measured_lines,
        ozone_cross_sections=options.ozone_cross_sections,
    )


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, checks its exit code, and returns all that it printed."""

    def run(*arguments, code=0):
        returned = main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        assert returned == code, captured.err
        return captured.out + captured.err

    return run

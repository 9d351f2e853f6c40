"""Outages, colleagues, file systems without locks, scripts and Ctrl-C."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from botocore.exceptions import EndpointConnectionError
from fsspec.implementations.memory import MemoryFileSystem

import gpuret
from gpuret.engine import run
from gpuret.storage import cache
from gpuret.storage.locations import Location
from gpuret.storage.locks import store_lock
from gpuret.storage.zarr_writing import LOCK


@pytest.fixture
def outage(monkeypatch):
    """A function that makes `memory://` fail for so many seconds. Waits are a fifteenth of the real ones."""
    monkeypatch.setattr("gpuret.storage.locks._BEAT_SECONDS", 0.2)
    monkeypatch.setattr("gpuret.storage.locations._PAUSES", tuple(2**k / 30 for k in range(6)))
    ends = [0.0]
    for name in ("cat_file", "pipe_file", "ls", "find", "rm_file"):
        usual = getattr(MemoryFileSystem, name)

        def failing(*arguments, usual=usual, **keywords):
            if time.monotonic() < ends[-1]:
                raise EndpointConnectionError(endpoint_url="https://someone:secret@store")
            return usual(*arguments, **keywords)

        monkeypatch.setattr(MemoryFileSystem, name, failing)
    return lambda seconds: ends.append(time.monotonic() + seconds)


def at_chunk(monkeypatch, number, action):
    """Have a run call `action` just before it processes the chunk of this number."""
    usual = run.process_chunk

    def process_chunk(job, chunk):
        if chunk == number:
            action()
        return usual(job, chunk)

    monkeypatch.setattr(run, "process_chunk", process_chunk)


def test_a_lease_outlasts_an_outage(outage):
    location = Location.of("memory://outage/lease.zarr")
    with store_lock(location, LOCK) as check:
        outage(1.0)
        time.sleep(1.0)
        with pytest.raises(gpuret.OutputError, match="Another"), store_lock(location, LOCK):
            pass
        check()


def test_a_run_outlasts_a_short_outage_and_explains_a_long_one(small, reprocess, outage, monkeypatch, cli):
    small.to_zarr("a.zarr")
    with monkeypatch.context() as patch:
        at_chunk(patch, 2, lambda: outage(1.0))
        assert reprocess(output="memory://outage/short.zarr").computed == 120
    at_chunk(monkeypatch, 2, lambda: outage(60))
    said = cli("run", "thin-cloud", "a.zarr", "memory://outage/long.zarr", "--chunk-size=30", code=1)
    assert "Cannot write memory://outage/long.zarr: Could not connect" in said and "secret" not in said


def test_a_run_that_has_lost_its_lease_records_nothing_more(small, reprocess, outage, monkeypatch):
    small.to_zarr("a.zarr")
    location = Location.of("memory://outage/lost.zarr")
    lease = json.dumps({"host": "other", "process": 1, "token": "x"}).encode()
    # Renewals are so rare that none crosses the other's write.
    monkeypatch.setattr("gpuret.storage.locks._BEAT_SECONDS", 5)
    monkeypatch.setattr("gpuret.compute.executors.usable_cores", lambda: 1)
    at_chunk(monkeypatch, 2, lambda: location.write(LOCK, lease))
    with pytest.raises(gpuret.OutputError, match="lost its lock"):
        reprocess(output=str(location))
    assert "2" not in location.names(".gpuret/chunks") and location.read(LOCK) == lease


def test_without_flock_a_lease_stands_in(small, reprocess, monkeypatch, caplog):
    def no_locks(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_locks)
    monkeypatch.setattr("gpuret.storage.locks._BEAT_SECONDS", 0.2)
    cache.warn_once.cache_clear()
    small.to_netcdf("a.nc")
    gpuret.ingest("a.zarr", netcdf="a.nc")
    assert reprocess().computed == 120
    with cache.cache_lock("one"), cache.cache_lock("another"):
        pass
    assert caplog.text.count("Cannot lock files") == 1 and caplog.text.count("p.zarr has no locks") == 1
    with store_lock(Location.of("p.zarr"), LOCK), pytest.raises(gpuret.OutputError, match="Another"):
        reprocess()


@pytest.mark.parametrize("refused", [os.O_RDWR, None])
def test_a_colleagues_lock_file_stops_nothing(monkeypatch, tmp_path, caplog, refused):
    """Theirs may be readable, or not even that."""
    monkeypatch.setenv("GPURET_CACHE_DIR", str(tmp_path))
    (tmp_path / "table.lock").touch()
    usual = os.open

    def opening(path, flags, *others):
        if str(path).endswith(".lock") and (refused is None or flags & refused):
            raise PermissionError(errno.EACCES, "Permission denied")
        return usual(path, flags, *others)

    monkeypatch.setattr(os, "open", opening)
    for _ in range(2):
        with cache.cache_lock("table"):
            assert caplog.text.count("Cannot lock") == (refused is None)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(small, its_product, reprocess):
    small.to_zarr("a.zarr")
    Path("script.py").write_text(
        "import gpuret\n"
        "print(gpuret.reprocess('thin-cloud', 'a.zarr', 'p.zarr', workers=2).computed, __file__[-9:])\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("120 script.py\n", "")
    xr.testing.assert_equal(xr.open_zarr("p.zarr").load(), its_product)


@pytest.mark.slow
def test_ctrl_c_with_workers_is_one_line(simulated, reprocess):
    simulated.sel(wavenumber=slice(850, 1000)).to_netcdf("a.nc")
    command = [sys.executable, "-m", "gpuret", "run", "thin-cloud", "a.nc", "p.zarr"]
    command += ["--workers=2", "--chunk-size=1"]
    usual = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **usual) as process:
        while not list(Path("p.zarr").glob(".gpuret/chunks/*")) and process.poll() is None:
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        said = [line for line in process.stderr if not line.startswith(("Running", "Retrieving"))]
    assert process.returncode == 130 and len(said) == 1 and "interrupted" in said[0], said

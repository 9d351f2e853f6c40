"""Real processes, killed; real schedulers and servers, on loopback."""

import os
import random
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import xarray as xr

import gpuret
from tests.support.instrument_files import write_aeri

pytestmark = pytest.mark.slow


def contents(store):
    files = (path for path in store.rglob("*") if path.is_file() and path.name != "lock")
    return {str(path.relative_to(store)): path.read_bytes() for path in files}


def differing_files(store, reference):
    ours = contents(store)
    theirs = contents(reference)
    return sorted(name for name in ours.keys() | theirs.keys() if ours.get(name) != theirs.get(name))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def finished_chunks(store):
    return len(list(store.glob(".gpuret/chunks/*")))


def kill_when(arguments, condition, delay=0.0):
    with subprocess.Popen(
        [sys.executable, "-m", "gpuret", *map(str, arguments)], stderr=subprocess.DEVNULL
    ) as process:
        wait_until(lambda: condition() or process.poll() is not None)
        time.sleep(delay)
        process.kill()
    assert process.returncode == -signal.SIGKILL


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    archive = gpuret.simulate("thin-cloud", samples=600, seed=2)
    archive.sel(wavenumber=slice(850, 1090)).to_netcdf(folder / "in.nc")
    gpuret.reprocess("thin-cloud", folder / "in.nc", folder / "out.zarr", chunk_size=4)
    return folder / "in.nc", folder / "out.zarr"


def test_a_run_killed_at_random_points_ends_bit_for_bit_the_same(undisturbed, tmp_path):
    archive, reference = undisturbed
    output = tmp_path / "out.zarr"
    chance = random.Random(0)
    command = ["run", "thin-cloud", archive, output, "--chunk-size", 4]
    kill_when(command, (output / "phase").exists)
    for chunks in sorted(chance.sample(range(1, 45), 3)):
        kill_when(command, lambda chunks=chunks: finished_chunks(output) >= chunks, chance.uniform(0, 0.05))
        partial = xr.open_zarr(output).load()
        assert partial.optical_depth[partial.status == 1].notnull().all() and (partial.status == 0).any()
    assert 0 < gpuret.reprocess("thin-cloud", archive, output).computed < 600
    assert differing_files(output, reference) == []


def test_a_killed_worker_costs_nothing_but_time(undisturbed, tmp_path):
    from distributed import Client

    from gpuret.compute.executors import _local_cluster

    archive, reference = undisturbed
    output = tmp_path / "out.zarr"
    with _local_cluster(2, threads=2) as cluster, Client(cluster, set_as_default=False) as client:
        victim = next(iter(client.run(os.getpid).values()))
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        connections = [connection for process in family for connection in process.net_connections()]
        listening = {connection.laddr.ip for connection in connections if connection.status == "LISTEN"}

        def kill_in_mid_run():
            wait_until(lambda: finished_chunks(output) > 8)
            os.kill(victim, signal.SIGKILL)

        killer = threading.Thread(target=kill_in_mid_run)
        killer.start()
        gpuret.reprocess("thin-cloud", archive, output, scheduler=cluster.scheduler_address, chunk_size=4)
        killer.join()
        assert not psutil.pid_exists(victim)
    assert listening == {"127.0.0.1"} and differing_files(output, reference) == []


def test_an_unreachable_scheduler_is_one_message(undisturbed, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("gpuret.compute.executors._CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "Cannot reach" in cli(
            "run", "thin-cloud", undisturbed[0], tmp_path / "o.zarr", "--scheduler", address, code=1
        )


def test_a_killed_ingest_leaves_the_earlier_archive_and_completes_when_repeated(tmp_path):
    files = [
        write_aeri(tmp_path / f"{day}.nc", f"2019-01-{day:02d}T00:00:00", range(0, 86400, 10))
        for day in range(1, 13)
    ]
    archive = tmp_path / "a.zarr"
    work_folder = tmp_path / ".a.zarr.ingest"
    gpuret.ingest(archive, aeri=files[-1])
    earlier = xr.open_zarr(archive).load()
    for stage in ("staged", "built"):
        kill_when(
            ["ingest", archive, "--aeri", *files],
            lambda stage=stage: len(list(work_folder.glob(f"{stage}/*"))) > 1,
        )
        xr.testing.assert_identical(xr.open_zarr(archive).load(), earlier)
    gpuret.ingest(archive, aeri=files)
    gpuret.ingest(tmp_path / "once.zarr", aeri=files, workers=2)
    xr.testing.assert_identical(xr.open_zarr(archive).load(), xr.open_zarr(tmp_path / "once.zarr").load())
    assert not work_folder.exists()


def test_from_and_to_s3_without_leaking_credentials(undisturbed, tmp_path, monkeypatch, cli):
    import fsspec
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name, value in {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
    }.items():
        monkeypatch.setenv(name, value)
    try:
        access = {"key": "someone", "secret": "top/secret", "endpoint_url": endpoint}
        bucket = fsspec.filesystem("s3", **access)
        bucket.mkdir("polar")
        xr.load_dataset(undisturbed[0]).to_zarr(tmp_path / "in.zarr", zarr_format=2)
        bucket.put(str(tmp_path / "in.zarr"), "polar/in.zarr", recursive=True)
        source, output, absent = (
            f"s3://someone:top%2Fsecret@polar/{name}.zarr" for name in ("in", "out", "absent")
        )
        said = cli("run", "thin-cloud", source, output, "--chunk-size", 300)
        said += cli("run", "thin-cloud", source, output)
        said += cli("status", output)
        said += cli("run", "thin-cloud", absent, output, code=1)
        product = xr.open_zarr("s3://polar/out.zarr", storage_options=access).load()
        assert "Kept 600 samples" in said and product.input == "s3://polar/in.zarr"
        stored_files = bucket.cat("polar/out.zarr", recursive=True, on_error="omit")
        assert "secret" not in said and b"secret" not in b"".join(stored_files.values())
        np.testing.assert_array_equal(product.optical_depth, xr.open_zarr(undisturbed[1]).optical_depth)
    finally:
        server.stop()

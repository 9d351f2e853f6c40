"""A product is what a fresh run would give, or it says that it is not."""

import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import gpuret
from gpuret.engine import chunks, run
from gpuret.engine.product import ProductStore
from gpuret.kernels.runtime.sources import imported_by
from gpuret.storage.locations import Location
from tests.support import ROOT


def stored(path="p.zarr"):
    return xr.open_zarr(path).load()


def assert_is_fresh(**settings):
    archive = xr.open_zarr("a.zarr", consolidated=False).load()
    xr.testing.assert_equal(stored(), gpuret.retrieve(archive, "thin-cloud", **settings))


def ingest(small, part):
    name = f"{part}.nc"
    if not Path(name).exists():
        small.isel(time=slice(20 * part, 20 * part + 20)).to_netcdf(name)
    gpuret.ingest("a.zarr", netcdf=name)


def during_the_run(patch, action, after=0):
    """Have the next run call `action`, once it has read `after` chunks."""
    read = run.process_chunk
    calls = iter(range(1000))

    def interrupted(job, chunk):
        if next(calls) == after:
            action()
        return read(job, chunk)

    patch.setattr(run, "process_chunk", interrupted)
    patch.setattr("gpuret.compute.executors.usable_cores", lambda: 1)


@pytest.mark.parametrize("after", [0, 1])
def test_a_backfill_during_a_run_pairs_no_row_with_another_time(small, reprocess, monkeypatch, after):
    for part in (2, 3, 4):
        ingest(small, part)
    with (
        monkeypatch.context() as patch,
        pytest.raises(gpuret.GpuretError, match="input changed during the run"),
    ):
        during_the_run(patch, lambda: ingest(small, 0), after)
        reprocess()
    assert (stored().status == 0).all()
    reprocess()
    assert_is_fresh()


def test_a_run_outlasts_the_nightly_ingest(small, reprocess, monkeypatch, caplog):
    for part in (0, 1, 2):
        ingest(small, part)
    with monkeypatch.context() as patch:
        during_the_run(patch, lambda: ingest(small, 3), 1)
        assert reprocess().computed == 60 and "changed during the run" in caplog.text
    assert reprocess().computed == 20
    assert_is_fresh()


@pytest.mark.slow
def test_only_a_release_that_changes_the_method_stops_its_product(small, reprocess, tmp_path):
    small.isel(time=slice(60)).to_zarr("a.zarr")
    reprocess()
    release = tmp_path / "release" / "gpuret"
    for folder in ("gpuret", "kernels", "cpu_fallback"):
        shutil.copytree(ROOT / folder, release / folder.removeprefix("gpuret"))

    def run_after(*edits):
        for name, old, new in edits:
            text = (release / name).read_text()
            assert old in text
            (release / name).write_text(text.replace(old, new, 1))
        # Nothing is left to compute, so nothing is compiled.
        command = [sys.executable, "-m", "gpuret", "run", "thin-cloud"]
        command += [tmp_path / "a.zarr", tmp_path / "p.zarr"]
        return subprocess.run(command, cwd=release.parent, capture_output=True, text=True)

    harmless = run_after(
        ("version.py", '__version__ = "', '__version__ = "9'),
        ("methods/thin_cloud/retrieval.py", "The steps of", "All steps of"),
        ("methods/solar_phase/settings.py", "40.0", "41.0"),
        ("engine/run.py", "_GPU_CHUNK_FACTOR = 16", "_GPU_CHUNK_FACTOR = 8"),
    )
    assert "Kept 60 samples" in harmless.stdout, harmless.stderr
    changed = run_after(("methods/thin_cloud/retrieval.py", "_NEIGHBOURHOOD = 45.0", "_NEIGHBOURHOOD = 46.0"))
    assert changed.returncode == 1
    assert "other code for thin-cloud" in changed.stderr and "--overwrite" in changed.stderr


@pytest.mark.slow
def test_every_kernel_of_a_method_counts_in_its_code(monkeypatch):
    from gpuret.kernels.runtime.cpu.launch import CpuBackend
    from gpuret.methods import METHOD_MODULES
    from gpuret.selfcheck.examples import EXAMPLE_SETTINGS, example_archive

    usual_launch = CpuBackend.launch
    launched_modules = set()

    def noting_launch(backend, kernel, inputs):
        launched_modules.add(kernel.body.__module__)
        return usual_launch(backend, kernel, inputs)

    for method, package in METHOD_MODULES.items():
        archive = example_archive(method)
        launched_modules.clear()
        with monkeypatch.context() as patch:
            patch.setattr(CpuBackend, "launch", noting_launch)
            gpuret.retrieve(archive, method, **EXAMPLE_SETTINGS.get(method, {}))
        assert launched_modules and launched_modules <= set(imported_by((f"gpuret.methods.{package}",)))


def test_a_worker_with_other_code_computes_nothing(small, reprocess, monkeypatch):
    small.to_zarr("a.zarr")
    monkeypatch.setattr(chunks, "numerical_code", lambda *modules: "another")
    with pytest.raises(gpuret.GpuretError, match="has other code"):
        reprocess()
    assert (stored().status == 0).all()


def test_corrected_times_and_positions_reach_the_product(small, reprocess):
    small.to_zarr("a.zarr", consolidated=False)
    reprocess()
    group = zarr.open_group("a.zarr", mode="r+")
    group["longitude"][()] = 11.9
    with pytest.raises(gpuret.OutputError, match="--update"):
        reprocess()
    assert reprocess(update=True).computed == 0 and stored().longitude == 11.9
    group["time"].attrs["units"] = group["time"].attrs["units"].replace("2015-03", "2016-09")
    with pytest.raises(gpuret.OutputError, match="--update"):
        reprocess()
    assert reprocess(update=True).computed == 120 and reprocess().computed == 0
    assert_is_fresh()


def test_a_resumed_run_removes_the_half_written_files_of_a_killed_one(small, reprocess):
    small.to_zarr("a.zarr", consolidated=False)
    reprocess()
    os.remove("p.zarr/.gpuret/chunks/1")
    for key in ("water_path/c/1", ".gpuret/chunks/1"):
        Path(f"p.zarr/{key}.0123abcd.partial").write_bytes(b"half")
    assert reprocess().computed == 30 and not list(Path("p.zarr").rglob("*.partial"))


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[-3] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("key", "harm", "computed"),
    [
        ("optical_depth/c/0", os.remove, 30),
        ("status/c/1", os.remove, 30),
        ("water_path/c/3", lambda path: os.truncate(path, 20), 30),
        ("water_path/c/2", flip_a_byte, 30),
        ("phase", shutil.rmtree, 120),
        ("time/c/1", os.remove, 0),
        ("time/c/2", flip_a_byte, 0),
        ("quality/zarr.json", os.remove, 0),
        ("zarr.json", os.remove, 0),
    ],
)
def test_lost_and_changed_files_are_noticed_and_repaired(small, reprocess, cli, key, harm, computed):
    small.to_zarr("a.zarr")
    reprocess()
    assert "samples, complete" in cli("status", "p.zarr", "--verify")
    harm(Path("p.zarr", key))
    assert ("incomplete" in cli("status", "p.zarr")) == (harm is not flip_a_byte)
    assert f"the file {key}" in cli("status", "p.zarr", "--verify", code=1)
    assert reprocess().computed == computed and "samples, complete" in cli("status", "p.zarr", "--verify")
    assert_is_fresh()


def test_a_coordinate_named_like_a_result_is_renamed(small, reprocess, its_product):
    named = small.assign_coords(phase=("time", np.zeros(120, "i1")), quality=7)
    for rows in (60, 120):
        named.isel(time=slice(rows)).to_zarr("a.zarr", mode="w")
        reprocess()
    for product in (stored(), gpuret.retrieve(named, "thin-cloud")):
        assert (product.phase == its_product.phase).all()
        assert product.input_quality == 7 and not product.input_phase.any()
    with pytest.raises(gpuret.InputError, match="dimension 'phase'"):
        gpuret.retrieve(small.rename_dims(time="phase"), "thin-cloud")


@pytest.mark.parametrize("place", ["", "memory://brackets/"])
def test_brackets_in_the_output_are_no_pattern(small, reprocess, cli, place):
    small.to_zarr("a.zarr")
    small.assign(radiance=small.radiance * np.nan).to_zarr("b.zarr")
    reprocess("b.zarr", f"{place}run1.zarr")
    for overwrite in (False, True):
        counts = reprocess("a.zarr", f"{place}run[1].zarr", overwrite=overwrite).counts
    assert counts["ok"] > 50 and "missing_input" not in cli("status", f"{place}run[1].zarr")
    assert "missing_input" in cli("status", f"{place}run1.zarr", "--verify")


class Killed(BaseException):
    pass


def kill_at(patch, step):
    """Let `step` changes to the store through, of whatever kind, and raise Killed at the next."""
    steps = iter(range(step))
    for owner, name in (
        (Location, "write"),
        (Location, "remove"),
        (zarr.Array, "__setitem__"),
        (ProductStore, "amend"),
    ):
        usual = getattr(owner, name)

        def dying(*arguments, usual=usual):
            if next(steps, None) is None:
                raise Killed
            return usual(*arguments)

        patch.setattr(owner, name, dying)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_after_any_history_the_product_is_a_fresh_runs_or_the_command_says_why_not(
    small, reprocess, monkeypatch, cli, seed
):
    chance = random.Random(seed)
    settings = {}
    parts = chance.sample(range(6), 6)
    ingest(small, parts.pop())
    monkeypatch.setattr("gpuret.compute.executors.usable_cores", lambda: 1)

    def ingest_next_part():
        if parts:
            ingest(small, parts.pop())

    def empty_file(path):
        os.truncate(path, 0)

    def attempt(**options):
        try:
            reprocess(**settings, **options)
        except gpuret.OutputError as refusal:
            cure = {"update": True} if "--update" in str(refusal) else {"overwrite": True}
            assert f"--{next(iter(cure))}" in str(refusal) and not cure.keys() & options.keys()
            attempt(**options | cure)

    for _ in range(14):
        event = chance.choice(["ingest", "ingest meanwhile", "kill", "kill", "lose", "settings", "run"])
        if event == "ingest":
            ingest_next_part()
        elif event == "settings":
            settings = {"temperature_uncertainty": chance.choice([1.0, 2.0])}
        elif event == "lose":
            files = sorted(path for path in Path("p.zarr").rglob("*") if path.is_file())
            for path in chance.sample(files, min(3, len(files))):
                harm = chance.choice([os.remove, empty_file])
                harm(path)
        elif event in ("kill", "ingest meanwhile"):
            with monkeypatch.context() as patch:
                if event == "kill":
                    kill_at(patch, chance.randrange(1, 90))
                elif parts:
                    during_the_run(patch, ingest_next_part, after=chance.randrange(2))
                try:
                    attempt()
                except Killed:
                    continue
                except gpuret.GpuretError as error:
                    assert "changed during the run" in str(error)
                    continue
            product = stored()  # complete, so right for the times that it has
            chosen = json.loads(product.settings)["temperature_uncertainty"]
            fresh = gpuret.retrieve(stored("a.zarr"), "thin-cloud", temperature_uncertainty=chosen)
            xr.testing.assert_equal(product, fresh.sel(time=product.time))
        elif event == "run":
            attempt()
            assert_is_fresh(**settings)
    attempt()
    assert_is_fresh(**settings)
    cli("status", "p.zarr", "--verify")

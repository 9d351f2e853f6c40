import json
import pickle
import shutil
import subprocess
import sys

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
import zarr

import gpuret
from gpuret.engine.product import ProductStore
from gpuret.methods import get_method
from gpuret.methods.thin_cloud.retrieval import ThinCloud
from gpuret.storage.locations import Location
from gpuret.storage.locks import store_lock
from gpuret.storage.zarr_writing import LOCK


def save(archive, path, **options):
    archive.drop_encoding().chunk(time=100, wavenumber=64).to_zarr(path, consolidated=False, **options)
    return path


@pytest.fixture(scope="module")
def simulated(simulated):
    return simulated.sel(wavenumber=slice(800, 1120))


@pytest.fixture
def archive(simulated, tmp_path):
    return save(simulated, tmp_path / "in.zarr")


@pytest.fixture
def run(archive, tmp_path):
    def reprocess(chunk_size=100, **options):
        output = tmp_path / "out.zarr"
        return gpuret.reprocess("thin-cloud", archive, output, chunk_size=chunk_size, **options)

    return reprocess


@pytest.fixture(scope="module")
def expected(simulated):
    return gpuret.retrieve(simulated, "thin-cloud")


def product(tmp_path):
    return xr.open_zarr(tmp_path / "out.zarr").load()


@pytest.mark.parametrize("chunk_size", [37, None])
@pytest.mark.slow
def test_a_product_opens_in_plain_xarray_and_does_not_depend_on_chunks(run, tmp_path, expected, chunk_size):
    summary = run(chunk_size=chunk_size, size_width=0.32)
    stored = product(tmp_path)
    xr.testing.assert_equal(stored, expected)
    assert summary.counts["ok"] == (stored.status == 1).sum() and summary.computed == 600
    assert stored.status.flag_meanings.split()[:2] == ["not_processed", "ok"]
    assert stored.water_path.units == "g m-2"
    assert stored.gpuret_product_format == 1
    assert stored.backend == "cpu"
    assert json.loads(stored.settings)["size_width"] == 0.32
    assert "Warren" in stored.ice_index and "sha256" in stored.gas_table


def test_a_lazy_dataset_gives_a_lazy_result_in_one_compute(simulated, expected):
    computes = []

    def counting(graph, keys, **options):
        computes.append(1)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=counting):
        lazy = gpuret.retrieve(simulated.chunk(time=250, wavenumber=500), "thin-cloud")
        assert not computes and isinstance(lazy.optical_depth.data, dask.array.Array)
        method = get_method("thin-cloud")
        tables = len(pickle.dumps(method.prepare_for(method.settings.parse({}), method.open(simulated))))
        assert len(pickle.dumps(lazy.optical_depth.data)) < simulated.nbytes + tables + 1e5  # the graph
        xr.testing.assert_equal(lazy.compute(), expected)
    assert len(computes) == 1


@pytest.mark.parametrize("lazy", [False, True])
def test_samples_may_lie_along_any_dimensions(simulated, expected, lazy):
    swath = (
        simulated.drop_vars("time")
        .coarsen(time=20)
        .construct(time=("scan", "pixel"))
        .transpose("wavenumber", ...)
    )
    swath = swath.assign(time=("scan", simulated.time.values[::20])).set_coords("time")
    result = gpuret.retrieve(swath.chunk(scan=7) if lazy else swath, "thin-cloud")
    np.testing.assert_allclose(result.optical_depth, expected.optical_depth.values.reshape(30, 20), rtol=1e-3)
    single = simulated.isel(time=0)
    single_result = gpuret.retrieve(single.chunk() if lazy else single, "thin-cloud")
    assert single_result.optical_depth == expected.optical_depth[0]


def test_other_units_give_the_same_result(simulated, expected):
    other = simulated.assign(
        radiance=(simulated.radiance.astype(float) / 1e3).assign_attrs(units="W/(m2 sr cm-1)"),
        air_temperature=(simulated.air_temperature.astype(float) - 273.15).assign_attrs(units="degC"),
    ).assign_coords(height=(simulated.height / 1e3).assign_attrs(units="km"))
    xr.testing.assert_allclose(gpuret.retrieve(other, "thin-cloud").optical_depth, expected.optical_depth)


def test_only_the_needed_channels_are_read(run, archive):
    for chunk in (archive / "radiance/c").glob("*/10"):  # 1109 to 1120 cm-1
        chunk.write_bytes(b"unreadable")
    assert run().computed == 600


def test_a_period_and_an_assumption(run, tmp_path, expected):
    run(time="2015-03-02/2015-03-02", assume={"surface_temperature": 250})
    stored = product(tmp_path)
    assert stored.sizes["time"] == 288
    assert stored.time[0] == np.datetime64("2015-03-02")
    assert "250" in stored.assumptions
    assert 0 < abs(stored.optical_depth / expected.optical_depth - 1).max() < 0.1


@pytest.mark.slow
def test_a_grown_archive_costs_only_its_new_chunks(simulated, archive, run, tmp_path, expected):
    whole = xr.open_zarr(archive, consolidated=False).load()
    save(whole.isel(time=slice(250)), archive, mode="w")
    assert (run().computed, run().computed) == (250, 0)
    save(whole, archive, mode="w")
    assert run().computed == 400
    xr.testing.assert_equal(product(tmp_path), expected)


def test_an_all_nan_chunk_counts_as_done_only_through_its_record(run, archive, tmp_path):
    zarr.open_array(archive / "radiance")[:100] = np.nan
    run()
    assert not (tmp_path / "out.zarr/optical_depth/c/0").exists() and run().computed == 0
    (tmp_path / "out.zarr/.gpuret/chunks/2").write_text("{")
    assert run().computed == 100


@pytest.mark.slow
def test_changed_settings_or_input_are_never_mixed_in(run, archive, tmp_path):
    run()
    before = product(tmp_path)
    with pytest.raises(gpuret.OutputError, match="phase was auto, is ice"):
        run(phase="ice")
    with pytest.raises(gpuret.OutputError, match="backend was cpu, is numpy"):
        run(backend="numpy")
    zarr.open_array(archive / "air_temperature")[250] += 2
    with pytest.raises(gpuret.OutputError, match="1 of its 6 finished chunks"):
        run()
    xr.testing.assert_identical(product(tmp_path), before)
    assert run(update=True).computed == 100
    xr.testing.assert_equal(
        product(tmp_path), gpuret.retrieve(xr.open_zarr(archive, consolidated=False), "thin-cloud").compute()
    )
    assert run(time="2015-03-02/", update=True).samples == 312 == product(tmp_path).sizes["time"]
    assert run(phase="ice", overwrite=True).computed == 600


def test_what_is_not_a_product_is_never_overwritten(run, archive, tmp_path):
    (tmp_path / "out.zarr").mkdir()
    (tmp_path / "out.zarr/thesis.tex").write_text("years of work")
    with pytest.raises(gpuret.OutputError, match="not written by gpuret"):
        run(overwrite=True)
    assert [path.name for path in (tmp_path / "out.zarr").iterdir()] == ["thesis.tex"]
    with pytest.raises(gpuret.OutputError, match="input"):
        gpuret.reprocess("thin-cloud", archive, archive, overwrite=True)
    shutil.copytree(archive, tmp_path / "other.zarr")
    with pytest.raises(gpuret.OutputError, match="an archive, not a product"):
        gpuret.reprocess("thin-cloud", archive, tmp_path / "other.zarr", overwrite=True)


def test_a_second_run_is_refused_but_a_dead_one_blocks_nobody(run, tmp_path):
    holder = (
        "import sys; from gpuret.storage.locations import Location\n"
        "from gpuret.storage.locks import store_lock\n"
        f"with store_lock(Location.of(sys.argv[1]), '{LOCK}'): print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", holder, tmp_path / "out.zarr"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with pytest.raises(gpuret.OutputError, match="Another gpuret process"):
            run()
        other.kill()
    assert run().computed == 600


def test_an_object_stores_lease_lasts_only_while_it_is_renewed(monkeypatch):
    monkeypatch.setattr("gpuret.storage.locks._BEAT_SECONDS", 0.2)
    location = Location.of("memory://leased.zarr")
    location.write(LOCK, json.dumps({"host": "a node that died", "process": 1, "token": "x"}).encode())
    with (
        store_lock(location, LOCK),
        pytest.raises(gpuret.OutputError, match="Another"),
        store_lock(location, LOCK),
    ):
        pass
    assert location.read(LOCK) is None


def test_a_corrupt_chunk_spoils_no_other_and_is_filled_later(run, archive, tmp_path, cli, expected):
    victim = archive / "radiance/c/3/2"
    intact = victim.read_bytes()
    victim.write_bytes(intact[:50])
    said = cli("run", "thin-cloud", archive, tmp_path / "out.zarr", "--chunk-size", 100, code=1)
    assert "cannot read" in said and "Traceback" not in said
    assert "rows 300 to 399 (2015-03-02T01:00:00 to 2015-03-02T09:15:00)" in cli(
        "status", tmp_path / "out.zarr"
    )
    assert np.flatnonzero(product(tmp_path).status == 0).tolist() == list(range(300, 400))
    victim.write_bytes(intact)
    assert run().computed == 100
    xr.testing.assert_equal(product(tmp_path), expected)


def test_a_full_disk_loses_no_finished_work(run, tmp_path, monkeypatch, expected):
    write_chunk = ProductStore.write
    write_record = Location.write

    def half_a_chunk(store, plan, chunk, arrays):
        write_chunk(store, plan, chunk, arrays if chunk < 2 else {"optical_depth": arrays["optical_depth"]})
        if chunk >= 2:
            raise OSError(28, "No space left on device")

    def no_failure_records(location, key, data):
        if b"No space" in data:
            raise OSError(28, "No space left on device")
        write_record(location, key, data)

    with monkeypatch.context() as patch:
        patch.setattr(ProductStore, "write", half_a_chunk)
        patch.setattr(Location, "write", no_failure_records)
        with pytest.raises(gpuret.GpuretError, match=r"rows 200 to 599.*No space left"):
            run()
    assert (product(tmp_path).status[200:] == 0).all() and run().computed == 400
    xr.testing.assert_equal(product(tmp_path), expected)


def test_input_beyond_the_limits_is_refused_before_it_is_read(simulated, run):
    radiance = dask.array.zeros((10**7, 10**6), chunks=(10**5, 10**6))
    with pytest.raises(gpuret.InputError, match="'wavenumber' has 1000000 elements"):
        gpuret.retrieve(xr.Dataset({"radiance": (("time", "wavenumber"), radiance)}), "thin-cloud")
    with pytest.raises(gpuret.SettingsError, match="chunk size"):
        run(chunk_size=10**9)


def test_a_simulated_store_equals_the_one_in_memory(tmp_path, simulated):
    stored = gpuret.simulate("thin-cloud", tmp_path / "s.zarr", samples=600, seed=1)
    xr.testing.assert_allclose(stored.sel(wavenumber=simulated.wavenumber).load(), simulated)
    assert "Simulated" in stored.title
    assert np.diff(stored.wavenumber).mean() == pytest.approx(0.48215, abs=1e-5)
    with pytest.raises(gpuret.OutputError, match="--overwrite"):
        gpuret.simulate("thin-cloud", tmp_path / "s.zarr")


def test_running_out_of_memory_halves_the_batch(simulated, expected, monkeypatch):
    solve = ThinCloud.solve

    def cramped(self, backend, inputs):
        if len(inputs["radiance"]) > 100:
            raise MemoryError
        return solve(self, backend, inputs)

    monkeypatch.setattr(ThinCloud, "solve", cramped)
    np.testing.assert_array_equal(
        gpuret.retrieve(simulated, "thin-cloud").optical_depth, expected.optical_depth
    )

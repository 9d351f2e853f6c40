"""The shipped tables are those that today's code builds, and an edit to that code takes effect."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import xarray as xr

import gpuret
from gpuret.storage import tables
from tests.support import ROOT
from tests.support.shipped_tables import default_tables, still_serves

CURE = "run: python -m tests.support.shipped_tables"
SHIPPED_NAMES = sorted(path.stem for path in tables.SHIPPED.glob("*.nc"))


def test_every_shipped_table_is_recorded_as_built_by_todays_code():
    """Otherwise every user would have to build it."""
    builders = json.loads((tables.SHIPPED / tables.BUILDERS).read_text())
    assert sorted(builders) == SHIPPED_NAMES, CURE
    for builder in builders.values():
        assert builder["code"] == tables.numerical_code(builder["module"]), CURE


@pytest.mark.slow
def test_the_shipped_tables_are_those_that_the_code_builds(tmp_path):
    built = default_tables(tmp_path)
    assert sorted(built) == SHIPPED_NAMES, CURE
    assert [name for name, table in built.items() if not still_serves(name, table)] == [], CURE


@pytest.mark.parametrize("method", ["thin-cloud", "mixed-phase", "spectral"])
def test_an_instrument_with_some_of_the_windows_builds_nothing(polarstern, method, monkeypatch, tmp_path):
    monkeypatch.setenv("GPURET_CACHE_DIR", str(tmp_path))
    assert (gpuret.retrieve(polarstern.isel(time=slice(9)), method).status == 1).any()
    assert not list(tmp_path.glob("*.nc"))


@pytest.mark.slow
def test_an_edit_to_the_refractive_index_changes_the_next_run(simulated, tmp_path):
    package = tmp_path / "edited" / "gpuret"
    for folder in ("gpuret", "kernels", "cpu_fallback"):
        shutil.copytree(ROOT / folder, package / folder.removeprefix("gpuret"))
    with open(package / "optics" / "refractive_index.py", "a") as source:
        source.write(
            "\n_measured = liquid_index\n"
            "def liquid_index(*arguments, **keywords):\n"
            "    return _measured(*arguments, **keywords) * [1, 1.5]\n"
        )
    archive = simulated.isel(time=slice(200))
    archive.to_netcdf(tmp_path / "in.nc")
    subprocess.run(
        [sys.executable, "-m", "gpuret", "run", "thin-cloud", tmp_path / "in.nc", tmp_path / "edited.zarr"],
        cwd=package.parent,
        env=os.environ | {"GPURET_CACHE_DIR": str(tmp_path / "cache")},
        check=True,
        capture_output=True,
    )
    edited = xr.open_zarr(tmp_path / "edited.zarr").load()
    usual = gpuret.retrieve(archive, "thin-cloud")
    # Droplets that absorb more need less optical depth for the same emissivity.
    is_liquid = (usual.phase == 1) & (edited.phase == 1)
    assert (edited.optical_depth / usual.optical_depth).where(is_liquid).median() < 0.97
    assert edited.cloud_table == usual.cloud_table
    assert (
        json.loads(edited.table_values)[edited.cloud_table]
        != json.loads(usual.table_values)[usual.cloud_table]
    )


def test_a_product_is_not_continued_with_a_table_of_other_values(simulated, tmp_path, monkeypatch):
    simulated.isel(time=slice(20)).to_netcdf(tmp_path / "in.nc")
    run = "thin-cloud", tmp_path / "in.nc", tmp_path / "out.zarr"
    gpuret.reprocess(*run)
    monkeypatch.setattr(tables, "SHIPPED", shutil.copytree(tables.SHIPPED, tmp_path / "tables"))
    assert gpuret.reprocess(*run).computed == 0

    name = xr.open_zarr(tmp_path / "out.zarr").cloud_table
    table = xr.load_dataset(tables.SHIPPED / f"{name}.nc")
    table["transmittance"].values.flat[0] *= 0.999
    table.to_netcdf(tables.SHIPPED / f"{name}.nc")
    with pytest.raises(gpuret.OutputError, match=f"other values in the table {name}.*--overwrite"):
        gpuret.reprocess(*run)

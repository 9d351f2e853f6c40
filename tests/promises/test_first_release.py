"""What was written against 479c30c keeps working, and what it stored opens whole.

`479c30c.txt` and `479c30c.zip` are that release's own output, from `surface.py` and `make_stores.py`.
Never remake them.
"""

import argparse
import json
import tomllib
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.cli.options import read_settings
from gpuret.methods import get_method
from gpuret.results.reading import open_store
from tests.promises.surface import public_surface
from tests.support.instrument_files import write_aeri

RELEASE = Path(__file__).with_name("479c30c")
METHODS = ("thin-cloud", "multiangle", "spectral", "cirrus", "mixed-phase", "solar-phase", "microwave-lwp")


@pytest.fixture(autouse=True)
def among_the_stores(tmp_path, monkeypatch):
    with zipfile.ZipFile(RELEASE.with_suffix(".zip")) as bundle:
        bundle.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


def test_no_public_name_argument_flag_setting_variable_or_code_is_gone():
    released = set(RELEASE.with_suffix(".txt").read_text().splitlines())
    assert len(released) > 900 and not released - public_surface()


@pytest.mark.parametrize("name", [*METHODS, "study"])
def test_a_product_opens_whole_and_the_tools_read_it(name, cli):
    stored = xr.open_zarr(f"{name}.zarr").load()
    xr.testing.assert_identical(open_store(f"{name}.zarr").load(), stored)
    assert (stored.status == 1).any() and "samples, complete" in cli("status", f"{name}.zarr")
    cli("export", f"{name}.zarr", "out.nc")
    exported = xr.load_dataset("out.nc")
    for variable, values in stored.items():
        np.testing.assert_array_equal(exported[variable].transpose(*values.dims), values)
    assert gpuret.climatology(f"{name}.zarr").retrieved.max() == (stored.status == 1).sum()


def assert_has_all_of(product, stored):
    assert (product.status == 1).any() and set(stored.attrs) <= set(product.attrs)
    assert json.loads(stored.settings).items() <= json.loads(product.settings).items()
    for name, values in stored.variables.items():
        assert (product[name].dims, product[name].attrs.get("units")) == (
            values.dims,
            values.attrs.get("units"),
        )


@pytest.mark.parametrize("method", METHODS)
def test_stored_settings_run_again_and_give_every_variable(method, cli):
    cli("run", method, f"{method}-input.zarr", "new.zarr", "--config", f"{method}.zarr")
    assert_has_all_of(xr.open_zarr("new.zarr"), xr.open_zarr(f"{method}.zarr"))


def test_a_study_runs_again():
    stored = xr.open_zarr("study.zarr")
    errors, settings = json.loads(stored.error_sources), json.loads(stored.settings)
    study = gpuret.monte_carlo(
        stored.method, "microwave-lwp-input.zarr", "new.zarr", 20, errors=errors, budget=True, **settings
    )
    assert_has_all_of(study, stored)


@pytest.mark.parametrize("method", METHODS)
def test_a_settings_file_is_read_whole(method):
    written = tomllib.loads(Path(f"{method}.toml").read_text())
    arguments = argparse.Namespace(config=f"{method}.toml", method=method, set=[])
    parsed = get_method(method).settings.parse(read_settings(arguments)).model_dump(mode="json")
    assert len(written) > 10 and all(
        parsed[name] == written[name] for name in set(written) - {"method", "assume"}
    )


@pytest.mark.parametrize("name", ["archive.zarr", "archive-averaged.zarr"])
def test_an_archive_grows_though_its_files_are_gone(name):
    before = xr.open_zarr(name).load()
    files = [write_aeri(f"{day}.nc", f"2019-01-0{day}T00:00:00", 30 * np.arange(20)) for day in (1, 3, 5)]
    gpuret.ingest(name, aeri=files)
    after = xr.open_zarr(name).load()
    assert 2 * after.sizes["time"] == 5 * before.sizes["time"] and after.radiance.notnull().all()
    xr.testing.assert_equal(after[list(before)].sel(time=before.time), before)


def test_the_emissivity_the_prior_and_the_gas_table_are_used():
    views = xr.open_zarr("microwave-lwp-input.zarr").load()
    product = gpuret.retrieve(
        views.drop_vars("surface_emissivity"), "microwave-lwp", emissivity="emissivity.nc"
    )
    table = xr.load_dataset("emissivity.nc").surface_emissivity.sel(month=3).drop_vars(["month", "frequency"])
    expected = gpuret.retrieve(views.assign(surface_emissivity=table), "microwave-lwp")
    assert (product.status == 1).any()
    np.testing.assert_array_equal(product.liquid_water_path, expected.liquid_water_path)
    spectra = xr.open_zarr("cirrus-input.zarr").load()
    product = gpuret.retrieve(spectra, "cirrus", range=(400, 421), prior="prior.nc")
    assert (product.status == 1).any()
    np.testing.assert_array_equal(product.height, xr.load_dataset("prior.nc").height)
    sky = gpuret.clear_sky(spectra, gas_table="gas_table.nc")
    assert sky.wavenumber.values.tolist() == [899, 900, 901] and (sky.radiance > 0).all()


@pytest.mark.parametrize(("method", "kind"), [("microwave-lwp", "emissivity"), ("cirrus", "prior")])
def test_a_file_of_a_later_format_is_refused(method, kind, cli):
    with netCDF4.Dataset(f"{kind}.nc", "a") as file:
        file.setncattr(f"gpuret_{kind}_format", 99)
    printed = cli("run", method, f"{method}-input.zarr", "new.zarr", f"--set={kind}={kind}.nc", code=1)
    assert f"{kind}.nc was written by a later gpuret" in printed

"""What was written against a release keeps working, and what that release stored opens whole.

Each `COMMIT.txt` and `COMMIT.zip` here is that release's output, from `surface.py` and `make_stores.py`, on
simulated data. 479c30c is version 0.1.0, and e6fc64b is 0.2.0. Never remake them.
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

HERE = Path(__file__).parent
FIRST_METHODS = (
    "thin-cloud",
    "multiangle",
    "spectral",
    "cirrus",
    "mixed-phase",
    "solar-phase",
    "microwave-lwp",
)
METHODS_BY_RELEASE = {"479c30c": FIRST_METHODS, "e6fc64b": (*FIRST_METHODS, "closure", "profile")}
RELEASED_METHODS = [
    (release, method) for release, methods in METHODS_BY_RELEASE.items() for method in methods
]
RELEASED_STUDIES = [(release, "study") for release in METHODS_BY_RELEASE]
OK = 1  # the status of a retrieved sample

for_each_release = pytest.mark.parametrize("release", METHODS_BY_RELEASE)
for_each_released_method = pytest.mark.parametrize(("release", "method"), RELEASED_METHODS)


@pytest.fixture(autouse=True)
def among_the_stores(release, tmp_path, monkeypatch):
    """Unpack the release's stores into the test's working directory."""
    with zipfile.ZipFile(HERE / f"{release}.zip") as bundle:
        bundle.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


@for_each_release
def test_no_public_name_argument_flag_setting_variable_or_code_is_gone(release):
    released = set((HERE / f"{release}.txt").read_text().splitlines())
    assert len(released) > 900
    assert not released - public_surface()


@pytest.mark.parametrize("release", ["e6fc64b"])
def test_the_second_release_stored_the_second_formats():
    assert xr.open_zarr("archive.zarr").attrs["gpuret_archive_format"] == 2
    assert xr.load_dataset("gas_table.nc").attrs["gpuret_gas_table_version"] == 2


@pytest.mark.parametrize(("release", "name"), RELEASED_METHODS + RELEASED_STUDIES)
def test_a_product_opens_whole_and_the_tools_read_it(name, cli):
    store = f"{name}.zarr"
    stored = xr.open_zarr(store).load()
    xr.testing.assert_identical(open_store(store).load(), stored)
    assert (stored.status == OK).any()
    assert "samples, complete" in cli("status", store)

    cli("export", store, "out.nc")
    exported = xr.load_dataset("out.nc")
    for variable, values in stored.items():
        np.testing.assert_array_equal(exported[variable].transpose(*values.dims), values)
    assert gpuret.climatology(store).retrieved.max() == (stored.status == OK).sum()


def assert_has_all_of(product, stored):
    """Check that a new product has every attribute, setting and variable of a stored one."""
    assert (product.status == OK).any()
    assert set(stored.attrs) <= set(product.attrs)
    assert json.loads(stored.settings).items() <= json.loads(product.settings).items()
    for name, values in stored.variables.items():
        assert product[name].dims == values.dims
        assert product[name].attrs.get("units") == values.attrs.get("units")


@for_each_released_method
def test_stored_settings_run_again_and_give_every_variable(method, cli):
    cli("run", method, f"{method}-input.zarr", "new.zarr", "--config", f"{method}.zarr")
    assert_has_all_of(xr.open_zarr("new.zarr"), xr.open_zarr(f"{method}.zarr"))


@for_each_release
def test_a_study_runs_again():
    stored = xr.open_zarr("study.zarr")
    errors = json.loads(stored.error_sources)
    settings = json.loads(stored.settings)
    study = gpuret.monte_carlo(
        stored.method, "microwave-lwp-input.zarr", "new.zarr", 20, errors=errors, budget=True, **settings
    )
    assert_has_all_of(study, stored)


@for_each_released_method
def test_a_settings_file_is_read_whole(method):
    written = tomllib.loads(Path(f"{method}.toml").read_text())
    arguments = argparse.Namespace(config=f"{method}.toml", method=method, set=[])
    parsed = get_method(method).settings.parse(read_settings(arguments)).model_dump(mode="json")
    assert len(written) > 10
    for name in set(written) - {"method", "assume"}:
        assert parsed[name] == written[name], name


@for_each_release
@pytest.mark.parametrize("name", ["archive.zarr", "archive-averaged.zarr"])
def test_an_archive_grows_though_its_files_are_gone(name):
    """It holds 2 and 4 January, and gains the days before, between and after them."""
    before = xr.open_zarr(name).load()
    files = [write_aeri(f"{day}.nc", f"2019-01-0{day}T00:00:00", 30 * np.arange(20)) for day in (1, 3, 5)]
    gpuret.ingest(name, aeri=files)
    after = xr.open_zarr(name).load()
    assert 2 * after.sizes["time"] == 5 * before.sizes["time"]
    assert after.radiance.notnull().all()
    xr.testing.assert_equal(after[list(before)].sel(time=before.time), before)


@for_each_release
def test_the_emissivity_file_is_used():
    views = xr.open_zarr("microwave-lwp-input.zarr").load()
    without_emissivity = views.drop_vars("surface_emissivity")
    product = gpuret.retrieve(
        without_emissivity, "microwave-lwp", emissivity="emissivity.nc", fit_surface=False
    )
    in_march = xr.load_dataset("emissivity.nc").surface_emissivity.sel(month=3)
    with_emissivity = views.assign(surface_emissivity=in_march.drop_vars(["month", "frequency"]))
    expected = gpuret.retrieve(with_emissivity, "microwave-lwp")
    assert (product.status == OK).any()
    np.testing.assert_array_equal(product.liquid_water_path, expected.liquid_water_path)


@pytest.mark.parametrize(("release", "has_covariance"), [("479c30c", False), ("e6fc64b", True)])
def test_the_surface_is_fitted_if_the_emissivity_file_has_a_covariance(has_covariance):
    views = xr.open_zarr("microwave-lwp-input.zarr").load().drop_vars("surface_emissivity")
    product = gpuret.retrieve(views, "microwave-lwp", emissivity="emissivity.nc")
    masks = dict(zip(product.quality.flag_meanings.split(), product.quality.flag_masks, strict=True))
    quality = product.quality.values[product.status == OK]
    assert len(quality) > 0
    np.testing.assert_array_equal(quality & masks["surface_fitted"] > 0, has_covariance)


@for_each_release
def test_the_prior_is_used():
    spectra = xr.open_zarr("cirrus-input.zarr").load()
    product = gpuret.retrieve(spectra, "cirrus", range=(400, 421), prior="prior.nc")
    assert (product.status == OK).any()
    np.testing.assert_array_equal(product.height, xr.load_dataset("prior.nc").height)


@for_each_release
def test_the_gas_table_is_used():
    sky = gpuret.clear_sky(xr.open_zarr("cirrus-input.zarr").load(), gas_table="gas_table.nc")
    assert sky.wavenumber.values.tolist() == [899, 900, 901]
    assert (sky.radiance > 0).all()


@for_each_release
@pytest.mark.parametrize(("method", "kind"), [("microwave-lwp", "emissivity"), ("cirrus", "prior")])
def test_a_file_of_a_later_format_is_refused(method, kind, cli):
    with netCDF4.Dataset(f"{kind}.nc", "a") as file:
        file.setncattr(f"gpuret_{kind}_format", 99)
    printed = cli("run", method, f"{method}-input.zarr", "new.zarr", f"--set={kind}={kind}.nc", code=1)
    assert f"{kind}.nc was written by a later gpuret" in printed

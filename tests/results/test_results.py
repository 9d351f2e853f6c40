import io
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker

import gpuret
from gpuret.methods import METHOD_MODULES
from gpuret.results import reading
from gpuret.selfcheck.examples import EXAMPLE_SETTINGS, example_archive


@pytest.fixture(scope="module")
def product(simulated):
    """Two years, with a gap of two months."""
    days = np.append(np.arange(300), np.arange(360, 660)).astype("timedelta64[D]")
    return gpuret.retrieve(simulated.assign_coords(time=simulated.time.values[0] + days), "thin-cloud")


def cf_errors(path):
    CheckSuite.load_all_available_checkers()
    with redirect_stdout(io.StringIO()) as report:
        passed, crashed = ComplianceChecker.run_checker(str(path), ["cf:1.11"], 0, "lenient")
    return "" if passed and not crashed else report.getvalue()


@pytest.mark.parametrize("method", METHOD_MODULES)
@pytest.mark.slow
def test_every_method_exports_as_cf_and_csv_and_has_its_pictures(method, cli, tmp_path):
    archive = example_archive(method)
    archive.to_netcdf(source := tmp_path / "in.nc")
    gpuret.reprocess(method, source, store := tmp_path / "out.zarr", **EXAMPLE_SETTINGS.get(method, {}))
    cli("export", store, tmp_path / "out.nc")
    assert not cf_errors(tmp_path / "out.nc")
    stored, exported = xr.open_zarr(store), xr.load_dataset(tmp_path / "out.nc")
    for name in (*stored.data_vars, "time"):
        np.testing.assert_array_equal(exported[name], stored[name])
    cli("export", store, tmp_path / "out.csv")
    assert (pd.read_csv(tmp_path / "out.csv").status == "ok").tolist() == (
        stored.status == 1
    ).values.ravel().tolist()
    for figure in (gpuret.plot(source), gpuret.plot(store), gpuret.plot(store, kind="fit")):
        assert all(panel.has_data() for panel in figure.axes) and "(" in figure.axes[0].get_ylabel()


@pytest.mark.slow
def test_a_monte_carlo_study_on_a_grid_exports_and_plots(tmp_path):
    grid = {"liquid_water_path": [50, 100, 200], "surface_emissivity": [0.65, 0.75]}
    study = gpuret.monte_carlo(
        "microwave-lwp", gpuret.simulate("microwave-lwp", grid=grid), draws=20, budget=True
    )
    assert not cf_errors(*gpuret.export(study, tmp_path / "study.nc"))
    assert len(gpuret.plot(study, tmp_path / "budget.pdf").axes[0].patches) == study.source.size + 1
    assert any("bias" in panel.get_ylabel() for panel in gpuret.plot(study, kind="map").axes)


def test_the_checker_can_fail(product, tmp_path):
    wrong = product.assign(optical_depth=product.optical_depth.assign_attrs(standard_name="cloudiness"))
    assert "cloudiness" in cf_errors(*gpuret.export(wrong, tmp_path / "wrong.nc"))


def test_daily_files_hold_every_sample_and_replace_nothing(simulated, tmp_path):
    product = gpuret.retrieve(simulated, "thin-cloud")
    files = gpuret.export(product, tmp_path / "days", daily=True)
    assert [file.name for file in files] == [f"thin-cloud_2015030{day}.nc" for day in (1, 2, 3)]
    np.testing.assert_array_equal(
        xr.concat(map(xr.load_dataset, files), "time", data_vars="minimal").water_path, product.water_path
    )
    with pytest.raises(gpuret.OutputError, match="--overwrite"):
        gpuret.export(product, tmp_path / "days", daily=True)


@pytest.mark.parametrize("by", ["month", "season", "year"])
def test_a_climatology_in_blocks_matches_pandas(product, by, monkeypatch):
    monkeypatch.setattr(reading, "_SAMPLES_AT_ONCE", 77)
    ours, frame = (
        gpuret.climatology(product, by),
        product.to_dataframe().assign(period=product[f"time.{by}"].values),
    )
    liquid = frame[frame.phase == 1].groupby("period").water_path
    own = ours.sel({"phase": "liquid", by: list(liquid.groups)})
    np.testing.assert_array_equal(own.water_path_count, liquid.count())
    np.testing.assert_allclose(
        [own.water_path_mean, own.water_path_std], [liquid.mean(), liquid.std()], rtol=1e-5
    )
    np.testing.assert_allclose(
        own.water_path_quantile, liquid.quantile([0.25, 0.5, 0.75]).unstack(), rtol=1e-4
    )
    opaque = (frame.status == 4).groupby(frame.period).mean()
    np.testing.assert_allclose(ours.sky_fraction.sel({"sky": "opaque", by: opaque.index.values}), opaque)


def test_gaps_stay_gaps(product):
    x, y = gpuret.plot(product).axes[0].lines[0].get_data()
    first = x.min()
    assert np.isnan(y[(x > first + 302) & (x < first + 358)]).all() and np.isfinite(y[x < first + 300]).any()


def test_compare_matches_in_time_and_names_what_differs(simulated):
    first = gpuret.retrieve(simulated, "thin-cloud")
    second = gpuret.retrieve(simulated.isel(time=slice(100, 400)), "thin-cloud", gas_correction=False)
    comparison = gpuret.compare(
        first, second.assign_coords(time=second.time + np.timedelta64(20, "s")), tolerance="1min"
    )
    difference = first.water_path - second.water_path
    expected = [
        difference.count(),
        difference.mean(),
        np.sqrt((difference**2).mean()),
        xr.corr(first.water_path, second.water_path),
    ]
    np.testing.assert_allclose(comparison.table.loc["water_path"][:4].astype(float), expected, rtol=1e-4)
    assert comparison.differences["gas_correction"] == (True, False) and "gas_correction differs" in str(
        comparison
    )
    radiometer = xr.Dataset(
        {"lwp": (first.water_path / 1e3 + 0.01).drop_attrs().assign_attrs(units="kg m-2")}
    )
    assert gpuret.compare(
        first, radiometer, ["water_path"], reference="lwp", phase="liquid"
    ).table.bias.item() == pytest.approx(-10, abs=0.01)


@pytest.mark.slow
def test_the_commands_write_their_files_and_explain_mistakes(product, cli, tmp_path):
    product.to_netcdf(store := tmp_path / "product.nc")
    assert "DJF" in cli("climatology", store, tmp_path / "seasons.nc", "--by", "season")
    cli(
        "climatology", store, tmp_path / "months.csv", "--by", "year-month", "--plot", tmp_path / "months.png"
    )
    cli("plot", tmp_path / "seasons.nc", tmp_path / "seasons.png")
    cli("plot", store, "-o", tmp_path / "arches.png", "--kind", "arches", "--time", "2015")
    assert "correlation" in cli("compare", store, store, "--plot", tmp_path / "same.png")
    assert len(list(tmp_path.glob("*.png"))) == 4 and "water_path_median" in pd.read_csv(
        tmp_path / "months.csv"
    )
    assert "Did you mean 'water_path'" in cli("plot", store, "--variable", "waterpath", code=1)
    assert ".nc or .csv" in cli("export", store, tmp_path / "out.xls", code=1)
    assert "no product" in cli("climatology", tmp_path / "seasons.nc", code=1)
    assert "does not exist" in cli("compare", store, tmp_path / "absent.zarr", code=1)

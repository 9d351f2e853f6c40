"""Exports, pictures, climatologies and comparisons of simulated products, as a user would make them."""

import io
import tracemalloc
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

# Codes that every release must keep.
OK = 1
OPAQUE = 4
LIQUID = 1


@pytest.fixture(scope="module")
def product(simulated):
    """A product of 600 samples, one a day for two years, with a gap of two months."""
    days = np.append(np.arange(300), np.arange(360, 660)).astype("timedelta64[D]")
    return gpuret.retrieve(simulated.assign_coords(time=simulated.time.values[0] + days), "thin-cloud")


def cf_errors(path):
    """Return the report of the IOOS compliance checker if it finds errors in a file, and else nothing."""
    CheckSuite.load_all_available_checkers()
    with redirect_stdout(io.StringIO()) as report:
        passed, crashed = ComplianceChecker.run_checker(str(path), ["cf:1.11"], 0, "lenient")
    return "" if passed and not crashed else report.getvalue()


def exported(product, path):
    """Export a product to one file, and return that."""
    (file,) = gpuret.export(product, path)
    return file


@pytest.mark.parametrize("method", METHOD_MODULES)
@pytest.mark.slow
def test_every_method_exports_as_cf_and_csv_and_has_its_pictures(method, cli, tmp_path):
    archive = tmp_path / "in.nc"
    store = tmp_path / "out.zarr"
    example_archive(method).to_netcdf(archive)
    gpuret.reprocess(method, archive, store, **EXAMPLE_SETTINGS.get(method, {}))
    stored = xr.open_zarr(store)

    cli("export", store, tmp_path / "out.nc")
    assert not cf_errors(tmp_path / "out.nc")
    netcdf = xr.load_dataset(tmp_path / "out.nc")
    for name in (*stored.data_vars, "time"):
        np.testing.assert_array_equal(netcdf[name], stored[name])

    cli("export", store, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert (table.status == "ok").tolist() == (stored.status == OK).values.ravel().tolist()

    for figure in (gpuret.plot(archive), gpuret.plot(store), gpuret.plot(store, kind="fit")):
        assert all(panel.has_data() for panel in figure.axes)
        assert "(" in figure.axes[0].get_ylabel()  # which begins the unit


@pytest.mark.slow
def test_a_monte_carlo_study_on_a_grid_exports_and_plots(tmp_path):
    grid = {"liquid_water_path": [50, 100, 200], "surface_emissivity": [0.65, 0.75]}
    archive = gpuret.simulate("microwave-lwp", grid=grid)
    study = gpuret.monte_carlo("microwave-lwp", archive, draws=20, budget=True)
    assert not cf_errors(exported(study, tmp_path / "study.nc"))
    bars = gpuret.plot(study, tmp_path / "budget.pdf").axes[0].patches
    assert len(bars) == study.source.size + 1
    assert any("bias" in panel.get_ylabel() for panel in gpuret.plot(study, kind="map").axes)


def test_the_checker_can_fail(product, tmp_path):
    wrong = product.assign(optical_depth=product.optical_depth.assign_attrs(standard_name="cloudiness"))
    assert "cloudiness" in cf_errors(exported(wrong, tmp_path / "wrong.nc"))


def test_daily_files_hold_every_sample_and_replace_nothing(simulated, tmp_path):
    product = gpuret.retrieve(simulated, "thin-cloud")
    files = gpuret.export(product, tmp_path / "days", daily=True)
    assert [file.name for file in files] == [f"thin-cloud_2015030{day}.nc" for day in (1, 2, 3)]
    joined = xr.concat(map(xr.load_dataset, files), "time", data_vars="minimal")
    np.testing.assert_array_equal(joined.water_path, product.water_path)
    with pytest.raises(gpuret.OutputError, match="--overwrite"):
        gpuret.export(product, tmp_path / "days", daily=True)


@pytest.mark.parametrize("by", ["month", "season", "year"])
def test_a_climatology_in_blocks_matches_pandas(product, by, monkeypatch):
    monkeypatch.setattr(reading, "_SAMPLES_AT_ONCE", 77)
    statistics = gpuret.climatology(product, by)
    frame = product.to_dataframe().assign(period=product[f"time.{by}"].values)

    expected = frame[frame.phase == LIQUID].groupby("period").water_path
    liquid = statistics.sel({"phase": "liquid", by: list(expected.groups)})
    np.testing.assert_array_equal(liquid.water_path_count, expected.count())
    np.testing.assert_allclose(liquid.water_path_mean, expected.mean(), rtol=1e-5)
    np.testing.assert_allclose(liquid.water_path_std, expected.std(), rtol=1e-5)
    expected_quartiles = expected.quantile([0.25, 0.5, 0.75]).unstack()
    np.testing.assert_allclose(liquid.water_path_quantile, expected_quartiles, rtol=1e-4)

    expected_opaque = (frame.status == OPAQUE).groupby(frame.period).mean()
    opaque = statistics.sky_fraction.sel({"sky": "opaque", by: expected_opaque.index.values})
    np.testing.assert_allclose(opaque, expected_opaque)


def test_gaps_stay_gaps(product):
    dates, means = gpuret.plot(product).axes[0].lines[0].get_data()
    day = dates - dates.min()
    assert np.isnan(means[(day > 302) & (day < 358)]).all()
    assert np.isfinite(means[day < 300]).any()


def test_compare_matches_in_time_and_names_what_differs(simulated):
    first = gpuret.retrieve(simulated, "thin-cloud")
    second = gpuret.retrieve(simulated.isel(time=slice(100, 400)), "thin-cloud", gas_correction=False)
    delayed = second.assign_coords(time=second.time + np.timedelta64(20, "s"))
    comparison = gpuret.compare(first, delayed, tolerance="1min")

    difference = first.water_path - second.water_path
    expected = {
        "pairs": difference.count(),
        "bias": difference.mean(),
        "rms": np.sqrt((difference**2).mean()),
        "correlation": xr.corr(first.water_path, second.water_path),
    }
    scores = comparison.table.loc["water_path"][:4].astype(float)
    np.testing.assert_allclose(scores, list(expected.values()), rtol=1e-4)
    assert comparison.differences["gas_correction"] == (True, False)
    assert "gas_correction differs" in str(comparison)

    # This reference is 10 g m-2 higher, and in another unit.
    reference = (first.water_path / 1e3 + 0.01).drop_attrs().assign_attrs(units="kg m-2")
    radiometer = xr.Dataset({"lwp": reference})
    comparison = gpuret.compare(first, radiometer, ["water_path"], reference="lwp", phase="liquid")
    assert comparison.table.bias.item() == pytest.approx(-10, abs=0.01)


@pytest.mark.slow
def test_the_commands_write_their_files_and_explain_mistakes(product, cli, tmp_path):
    store = tmp_path / "product.nc"
    seasons = tmp_path / "seasons.nc"
    months = tmp_path / "months.csv"
    product.to_netcdf(store)
    assert "DJF" in cli("climatology", store, seasons, "--by", "season")
    cli("climatology", store, months, "--by", "year-month", "--plot", tmp_path / "months.png")
    cli("plot", seasons, tmp_path / "seasons.png")
    cli("plot", store, "-o", tmp_path / "arches.png", "--kind", "arches", "--time", "2015")
    assert "correlation" in cli("compare", store, store, "--plot", tmp_path / "same.png")
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert "water_path_median" in pd.read_csv(months)

    assert "Did you mean 'water_path'" in cli("plot", store, "--variable", "waterpath", code=1)
    assert ".nc or .csv" in cli("export", store, tmp_path / "out.xls", code=1)
    assert "no product" in cli("climatology", seasons, code=1)
    assert "does not exist" in cli("compare", store, tmp_path / "absent.zarr", code=1)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_every_date_is_exported_exactly_and_no_text_as_a_formula(product, tmp_path, unit):
    time = product.time.values + np.random.default_rng(0).integers(0, 1000, 600).astype(f"m8[{unit}]")
    launch = np.where(np.arange(600) == 3, np.datetime64("NaT"), time)
    notes = ["=1+1", "-2", "@a", "plain"] * 150
    annotated = product.assign_coords(time=time, launch=("time", launch), note=("time", notes))
    store = tmp_path / "odd.zarr"
    encoding = {name: {"units": "nanoseconds since 1970-01-01"} for name in ("time", "launch")}
    annotated.to_zarr(store, encoding=encoding)

    file = exported(store, tmp_path / "out.nc")
    assert unit == "ns" or not cf_errors(file)  # the checker cannot count in nanoseconds
    netcdf = xr.load_dataset(tmp_path / "out.nc")
    table = pd.read_csv(exported(store, tmp_path / "out.csv"))
    for name in ("time", "launch"):
        np.testing.assert_array_equal(netcdf[name], annotated[name])
        np.testing.assert_array_equal(pd.to_datetime(table[name]).dt.tz_convert(None), annotated[name])
    assert list(netcdf.note) == notes
    assert list(table.note[:4]) == ["'=1+1", "'-2", "'@a", "plain"]


def rows_in(file):
    return xr.load_dataset(file).time.size if file.suffix == ".nc" else len(pd.read_csv(file))


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_daily_files_resume_and_grow_but_never_mix(simulated, tmp_path, suffix):
    product = gpuret.retrieve(simulated, "thin-cloud")
    output = tmp_path / f"day{suffix}"
    whole_day, _ = gpuret.export(product.isel(time=slice(400)), output, daily=True)
    inode = whole_day.stat().st_ino  # a file that is written anew gets another

    files = gpuret.export(product, output, daily=True)
    assert [rows_in(file) for file in files] == [288, 288, 24]
    assert whole_day.stat().st_ino == inode

    files[2].unlink()
    with pytest.raises(gpuret.OutputError, match=r"day_20150301.*--overwrite"):
        gpuret.export(product.assign(water_path=2 * product.water_path), output, daily=True)
    assert not files[2].exists()


def test_every_tool_says_that_a_product_is_incomplete(simulated, cli, tmp_path, caplog):
    archive = tmp_path / "in.nc"
    store = tmp_path / "p.zarr"
    simulated.to_netcdf(archive)
    gpuret.reprocess("thin-cloud", archive, store, chunk_size=200)
    (store / "status/c/1").unlink()

    warning = "is incomplete: 200 of its 600 samples"
    assert warning in cli("climatology", store, tmp_path / "c.nc")
    assert warning in cli("export", store, tmp_path / "e.nc")
    assert warning in cli("compare", store, archive)
    assert all("200 of" in xr.open_dataset(tmp_path / name).incomplete for name in ("c.nc", "e.nc"))
    assert "200 of" in gpuret.climatology(xr.open_zarr(store)).incomplete


def test_a_product_after_where_and_an_empty_period(product, tmp_path):
    thin = product.where(product.optical_depth < 2)
    count = int(thin.optical_depth.count())
    assert gpuret.climatology(thin).retrieved.sel(phase="all").sum() == count
    assert gpuret.compare(thin, product).table.pairs["optical_depth"] == count
    assert gpuret.plot(thin).axes
    table = pd.read_csv(exported(thin, tmp_path / "thin.csv"))
    assert (table.status == "ok").sum() == count

    empty = product.sel(time=slice("2030", None))
    for use_tool in (
        lambda: gpuret.climatology(empty),
        lambda: gpuret.compare(empty, product),
        lambda: gpuret.export(empty, "none.nc"),
        lambda: gpuret.plot(empty),
    ):
        with pytest.raises(gpuret.InputError, match="holds no samples"):
            use_tool()


def peak_bytes(use_tool):
    tracemalloc.start()
    use_tool()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


@pytest.mark.slow
def test_the_tools_take_no_more_memory_for_a_longer_product(product, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_SAMPLES_AT_ONCE", 1 << 14)
    monkeypatch.setattr("gpuret.results.compare._KEPT_PAIRS", 1000)
    first = tmp_path / "a.zarr"
    second = tmp_path / "b.zarr"
    tools = (
        lambda: gpuret.climatology(first, "year"),
        lambda: gpuret.compare(first, second),
        lambda: gpuret.export(first, tmp_path / "a.nc", overwrite=True),
    )

    def peaks_for(rows):
        repeated = product[["status", "quality", "water_path"]].isel(time=np.arange(rows) % 600)
        encoding = {name: {"chunks": 1 << 14} for name in ("time", *repeated)}
        for store, seconds_late in ((first, 0), (second, 1)):
            time = product.time.values[0] + (10 * np.arange(rows) + seconds_late).astype("m8[s]")
            repeated.assign_coords(time=time).to_zarr(store, mode="w", encoding=encoding)
        return np.array([peak_bytes(use_tool) for use_tool in tools])

    short = peaks_for(100_000)
    long = peaks_for(1_000_000)
    assert (long - short < 2 * 900_000).all()  # for each further sample, its time alone would take 8 bytes

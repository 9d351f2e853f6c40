"""What a climatology leaves out and how sure it is; and which elements are compared."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import gpuret
from gpuret.kernels.methods.thin_cloud.records import Quality
from gpuret.results import compare as comparing
from gpuret.results import reading


@pytest.fixture(scope="module")
def product(simulated):
    return gpuret.retrieve(simulated, "thin-cloud")


def series(product, time, values, stated=0.0):
    """A product of one variable, whose samples are all ok."""
    flags = {
        name: ("time", np.full(len(time), code), product[name].attrs)
        for name, code in (("status", 1), ("quality", 0))
    }
    own = {"water_path": values, "water_path_uncertainty": np.full(len(time), stated)}
    return xr.Dataset(
        flags | {name: ("time", it, product[name].attrs) for name, it in own.items()},
        {"time": time},
        product.attrs,
    )


def planted(random, years, hours, memories, seasonal_spread):
    """Times with gaps; seasons and a trend of 2 a decade; and that with white and correlated noise."""
    days = np.arange(0, 365.25 * years, hours / 24)
    noise, kept = 0.5 * random.normal(size=len(days)), random.random(len(days)) > 0.3
    for memory, size in memories.items():
        fading = np.exp(-hours / 24 / memory)
        kicks = random.normal(size=len(days)) * np.where(days, np.sqrt(1 - fading**2), 1)
        noise += size * lfilter([1], [1, -fading], kicks)
    for start in random.integers(len(days), size=6):
        kept[start : start + len(days) // 20] = False
    wave = np.sin(2 * np.pi * days / 365.25)
    truth, time = (
        20 + 5 * wave + 2 * days / 3652.5,
        np.datetime64("2003-01-01", "ns") + (days * 86400).astype("timedelta64[s]"),
    )
    return time[kept], truth[kept], (truth + noise * (1 + seasonal_spread * wave))[kept]


@pytest.mark.parametrize(
    ("years", "hours", "memories", "seasonal_spread", "by"),
    [
        (8, 24, {}, 0, "season"),
        (11, 12, {5: 1}, 0.6, "month"),
        (14, 24, {45: 1}, 0, "year"),
        (9, 12, {1.5: 1, 90: 0.3}, 0.3, "month"),
    ],
)
@pytest.mark.slow
def test_intervals_of_means_and_trends_hold(product, years, hours, memories, seasonal_spread, by):
    random, means, trends, naive = np.random.default_rng(years), [], [], []
    for _ in range(400):
        time, truth, values = planted(random, years, hours, memories, seasonal_spread)
        found = gpuret.climatology(series(product, time, values), by, ["water_path"]).sel(phase="all")
        expected = (
            pd.Series(truth).groupby(getattr(xr.DataArray(time).dt, by).values).mean()[found[by].values]
        )
        error = abs(found.water_path_mean.values - expected.values)
        means += list(error < 1.96 * found.water_path_mean_uncertainty.values)
        naive += list(error < 1.96 * (found.water_path_std / np.sqrt(found.water_path_count)).values)
        trends.append(found.water_path_trend_lower < 2 < found.water_path_trend_upper)
    assert 0.92 <= np.mean(means) <= 0.98 and 0.9 <= np.mean(trends) <= 0.98
    assert not memories or np.mean(naive) < 0.7


def test_errors_that_persist_do_not_average_out(product):
    time, _, values = planted(np.random.default_rng(0), 4, 6, {}, 0)
    whole, half = (
        gpuret.climatology(series(product, time, values, 3.0), "year", persistent=own) for own in (1, 0.5)
    )
    for own, lasting in ((whole, 3), (half, 1.5)):
        np.testing.assert_allclose(
            own.water_path_mean_uncertainty, np.hypot(own.water_path_mean_sampling_uncertainty, lasting)
        )
    assert (whole.water_path_mean_sampling_uncertainty < 0.1).all() and half.persistent_share == 0.5


def test_a_missing_season_makes_no_trend_and_the_trend_is_drawn(product, cli, tmp_path):
    time, _, values = planted(np.random.default_rng(0), 10, 24, {}, 0)
    months = time.astype("datetime64[M]").astype(int)
    kept = (months < months.mean()) | (months % 12 > 5)  # the high season is lost halfway
    series(product, time[kept], values[kept]).to_netcdf(store := tmp_path / "product.nc")
    assert np.polyfit(months[kept] / 120, values[kept], 1)[0] < 0
    assert "+1.98 per decade (95 % interval +1.85 to +2.11)" in cli(
        "climatology", store, tmp_path / "months.nc"
    )
    for given in (store, tmp_path / "months.nc"):
        (panel,) = gpuret.plot(given, kind="trend").axes
        assert panel.get_title().startswith("+1.98 per decade") and panel.has_data()
    assert gpuret.climatology(product).water_path_trend.isnull().all()
    with pytest.raises(gpuret.InputError, match="3 years"):
        gpuret.plot(product, kind="trend")


def test_scenes_with_several_layers_are_left_out_and_that_is_recorded(product, cli, tmp_path):
    is_layered = xr.DataArray(np.arange(600) % 3 == 0, dims="time")
    product = product.assign(
        quality=product.quality.copy(data=product.quality | Quality.SEVERAL_CLOUD_LAYERS * is_layered)
    )
    usual, all_of_them = (gpuret.climatology(product, exclude=own).sel(phase="all") for own in (None, []))
    assert usual.water_path_mean == pytest.approx(product.water_path[~is_layered].mean().item())
    assert all_of_them.water_path_mean == pytest.approx(product.water_path.mean().item())
    assert usual.excluded == product.water_path[is_layered].count() == all_of_them.retrieved - usual.retrieved
    assert (usual.excluded_cautions, all_of_them.excluded_cautions) == ("several_cloud_layers", "none")
    xr.testing.assert_equal(usual.sky_fraction, all_of_them.sky_fraction)
    product.to_netcdf(store := tmp_path / "product.nc")
    assert "--exclude none" in cli("climatology", store) and "Left out" not in cli(
        "climatology", store, "--exclude=none"
    )
    assert "Did you mean 'several_cloud_layers'" in cli(
        "climatology", store, "--exclude=several_layers", code=1
    )


@pytest.mark.parametrize(
    ("method", "grid"),
    [
        ("microwave-lwp", {"liquid_water_path": [0, 0, 0, 200]}),
        ("solar-phase", {"liquid_optical_depth": [1, 1, 1, 9], "ice_optical_depth": 0}),
    ],
)
def test_a_cloud_too_thin_to_detect_is_neither_clear_nor_thin(method, grid):
    archive = gpuret.simulate(method, grid=grid).squeeze()
    product = gpuret.retrieve(
        archive.assign_coords(time=(f"{next(iter(grid))}_grid", np.full(4, archive.time))), method
    )
    assert gpuret.climatology(product).sky_fraction.squeeze().to_series()[
        ["clear", "thin", "undetected"]
    ].tolist() == [0, 0.25, 0.75]


def test_a_climatology_keeps_a_variables_own_dimension(simulated, cli, tmp_path):
    study = gpuret.monte_carlo("thin-cloud", simulated.isel(time=slice(20)), draws=50)
    found = gpuret.climatology(study, variables=["optical_depth_quantile"]).sel(phase="all").squeeze()
    np.testing.assert_allclose(
        found.optical_depth_quantile_mean, study.optical_depth_quantile.mean("time"), rtol=1e-5
    )
    assert list(found.draw_quantile) == list(study["quantile"])
    study.to_netcdf(store := tmp_path / "study.nc")
    cli(
        "climatology",
        store,
        tmp_path / "out.csv",
        "--variable=optical_depth_quantile",
        "--plot",
        tmp_path / "out.png",
    )
    assert pd.read_csv(tmp_path / "out.csv")["optical_depth_quantile_mean[0.975]"][0] == pytest.approx(
        found.optical_depth_quantile_mean[-1].item()
    )


@pytest.fixture(scope="module")
def by_window(product):
    """As spectral's over `view`, and multiangle's: the value is the window."""

    def with_windows(windows, **views):
        depth = xr.DataArray(windows, {"window": windows}) + 0 * product.optical_depth.drop_attrs()
        return product.assign(optical_depth=depth.T).expand_dims(views, axis=[1] * len(views))

    return with_windows([772.5, 820, 862.2, 901], view=2), with_windows([820, 831.5, 862.5])


def test_windows_are_compared_with_their_like(by_window, product, cli, tmp_path):
    table, count = gpuret.compare(*by_window, ["optical_depth"]).table, 2 * int(product.optical_depth.count())
    assert list(table.index) == ["optical_depth", "optical_depth[820.0]", "optical_depth[862.2]"]
    np.testing.assert_allclose(
        table[["pairs", "bias"]].astype(float), [[2 * count, -0.15], [count, 0], [count, -0.3]], atol=1e-4
    )
    by_window[0].to_netcdf(first := tmp_path / "first.nc")
    product.to_netcdf(second := tmp_path / "second.nc")
    assert "--at window=VALUE, from: 772.5, 820.0" in cli("compare", first, second, code=1)
    assert "correlation" in cli("compare", first, second, "--at", "window=901")
    assert "has no window=700" in cli("compare", first, second, "--at", "window=700", code=1)
    with pytest.raises(gpuret.InputError, match="'window' at 831"):
        gpuret.compare(by_window[0], by_window[1].isel(window=[1]))


def test_samples_with_a_second_dimension_are_paired_by_its_coordinate(product):
    doubled = product.assign(optical_depth=2 * product.optical_depth)
    sites = xr.concat([product, doubled], pd.Index(["a", "b"], name="site")).transpose("time", "site")
    for other in (sites.isel(time=slice(1, None)), sites.isel(site=[1, 0]), sites.transpose("site", "time")):
        row = gpuret.compare(sites, other, tolerance="1s").table.loc["optical_depth"]
        assert row.rms == 0 and row.pairs == other.optical_depth.count()
    with pytest.raises(gpuret.InputError, match="several samples at one 'time'"):
        flat = sites.stack(sample=("time", "site")).reset_index("sample")
        gpuret.compare(flat, flat.isel(sample=slice(2, None)))


def test_a_long_comparison_keeps_few_pairs_but_gives_them_all(product, monkeypatch):
    other = product.assign(water_path=product.water_path + product.optical_depth.values)
    whole = gpuret.compare(product, other)
    monkeypatch.setattr(comparing, "_KEPT_PAIRS", 100)
    monkeypatch.setattr(reading, "_SAMPLES_AT_ONCE", 77)
    long = gpuret.compare(product, other)
    pd.testing.assert_frame_equal(long.table, whole.table)
    np.testing.assert_array_equal(long.pairs["water_path"], whole.pairs["water_path"])
    assert 50 <= comparing.pairs_to_draw(long)["water_path"].shape[1] <= 100

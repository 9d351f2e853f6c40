"""What a climatology leaves out and how sure it is; and which elements are compared."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import gpuret
from gpuret.kernels.methods.thin_cloud.records import Quality
from gpuret.results import compare as comparing
from gpuret.results import reading

PLANTED_TREND = 2  # per decade


@pytest.fixture(scope="module")
def product(simulated):
    return gpuret.retrieve(simulated, "thin-cloud")


def as_product(template, time, water_path, stated_uncertainty=0.0):
    """Return a product of one variable, whose samples are all ok. Its attributes are the template's."""
    arrays = {
        "status": np.full(len(time), 1),
        "quality": np.full(len(time), 0),
        "water_path": water_path,
        "water_path_uncertainty": np.full(len(time), stated_uncertainty),
    }
    variables = {name: ("time", values, template[name].attrs) for name, values in arrays.items()}
    return xr.Dataset(variables, coords={"time": time}, attrs=template.attrs)


class Series(NamedTuple):
    """A simulated series with gaps."""

    time: np.ndarray
    truth: np.ndarray  # the seasons and the PLANTED_TREND
    values: np.ndarray  # the truth, with white and correlated noise


def simulate_series(random, *, years, hours, memories=None, seasonal_spread=0):
    """Simulate a sample every so many hours, and lose 30 % of them singly and more in six long gaps.

    `memories` gives the standard deviation of each correlated process, by its memory in days. The noise
    swells and shrinks with the seasons, by the share `seasonal_spread`.
    """
    days = np.arange(0, 365.25 * years, hours / 24)
    noise = 0.5 * random.normal(size=len(days))
    is_kept = random.random(len(days)) > 0.3
    for memory, standard_deviation in (memories or {}).items():
        # An autoregressive process of unit variance: x[i] = r x[i - 1] + sqrt(1 - r**2) * normal.
        correlation = np.exp(-hours / 24 / memory)
        innovations = random.normal(size=len(days))
        innovations[1:] *= np.sqrt(1 - correlation**2)
        noise += standard_deviation * lfilter([1], [1, -correlation], innovations)
    for gap_start in random.integers(len(days), size=6):
        is_kept[gap_start : gap_start + len(days) // 20] = False

    annual_wave = np.sin(2 * np.pi * days / 365.25)
    truth = 20 + 5 * annual_wave + PLANTED_TREND * days / 3652.5
    values = truth + noise * (1 + seasonal_spread * annual_wave)
    time = np.datetime64("2003-01-01", "ns") + (days * 86400).astype("timedelta64[s]")
    return Series(time=time[is_kept], truth=truth[is_kept], values=values[is_kept])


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
    random = np.random.default_rng(years)
    mean_is_covered = []
    mean_is_covered_naively = []  # by the standard error of independent samples
    trend_is_covered = []
    for _ in range(400):
        series = simulate_series(
            random, years=years, hours=hours, memories=memories, seasonal_spread=seasonal_spread
        )
        noisy = as_product(product, series.time, series.values)
        found = gpuret.climatology(noisy, by, ["water_path"]).sel(phase="all")
        periods = getattr(xr.DataArray(series.time).dt, by).values
        true_means = pd.Series(series.truth).groupby(periods).mean()[found[by].values]
        error = abs(found.water_path_mean.values - true_means.values)
        naive_uncertainty = found.water_path_std / np.sqrt(found.water_path_count)
        mean_is_covered.extend(error < 1.96 * found.water_path_mean_uncertainty.values)
        mean_is_covered_naively.extend(error < 1.96 * naive_uncertainty.values)
        trend_is_covered.append(found.water_path_trend_lower < PLANTED_TREND < found.water_path_trend_upper)
    assert 0.92 <= np.mean(mean_is_covered) <= 0.98
    assert 0.9 <= np.mean(trend_is_covered) <= 0.98
    assert not memories or np.mean(mean_is_covered_naively) < 0.7


def test_errors_that_persist_do_not_average_out(product):
    series = simulate_series(np.random.default_rng(0), years=4, hours=6)
    uncertain = as_product(product, series.time, series.values, stated_uncertainty=3.0)
    whole = gpuret.climatology(uncertain, "year", persistent=1)
    half = gpuret.climatology(uncertain, "year", persistent=0.5)
    for statistics, persistent_part in ((whole, 3), (half, 1.5)):
        expected = np.hypot(statistics.water_path_mean_sampling_uncertainty, persistent_part)
        np.testing.assert_allclose(statistics.water_path_mean_uncertainty, expected)
    assert (whole.water_path_mean_sampling_uncertainty < 0.1).all()
    assert half.persistent_share == 0.5


@pytest.mark.regression  # the digits of the trend and its interval; the planted trend is 2
def test_a_missing_season_makes_no_trend_and_the_trend_is_drawn(product, cli, tmp_path):
    series = simulate_series(np.random.default_rng(0), years=10, hours=24)
    months = series.time.astype("datetime64[M]").astype(int)
    is_kept = (months < months.mean()) | (months % 12 > 5)  # the high season is lost halfway
    store = tmp_path / "product.nc"
    as_product(product, series.time[is_kept], series.values[is_kept]).to_netcdf(store)
    naive_trend, _ = np.polyfit(months[is_kept] / 120, series.values[is_kept], 1)
    assert naive_trend < 0

    printed = cli("climatology", store, tmp_path / "months.nc")
    assert "+1.98 per decade (95 % interval +1.85 to +2.11)" in printed
    for product_or_climatology in (store, tmp_path / "months.nc"):
        (panel,) = gpuret.plot(product_or_climatology, kind="trend").axes
        assert panel.get_title().startswith("+1.98 per decade")
        assert panel.has_data()


def test_a_short_product_has_no_trend(product):
    assert gpuret.climatology(product).water_path_trend.isnull().all()
    with pytest.raises(gpuret.InputError, match="3 years"):
        gpuret.plot(product, kind="trend")


def test_scenes_with_several_layers_are_left_out_and_that_is_recorded(product, cli, tmp_path):
    is_layered = xr.DataArray(np.arange(600) % 3 == 0, dims="time")
    quality = product.quality | (Quality.SEVERAL_CLOUD_LAYERS * is_layered)
    product = product.assign(quality=product.quality.copy(data=quality))
    usual = gpuret.climatology(product, exclude=None).sel(phase="all")
    unfiltered = gpuret.climatology(product, exclude=[]).sel(phase="all")
    assert usual.water_path_mean == pytest.approx(product.water_path[~is_layered].mean().item())
    assert unfiltered.water_path_mean == pytest.approx(product.water_path.mean().item())
    assert usual.excluded == product.water_path[is_layered].count() == unfiltered.retrieved - usual.retrieved
    assert usual.excluded_cautions == "several_cloud_layers"
    assert unfiltered.excluded_cautions == "none"
    xr.testing.assert_equal(usual.sky_fraction, unfiltered.sky_fraction)

    store = tmp_path / "product.nc"
    product.to_netcdf(store)
    assert "--exclude none" in cli("climatology", store)
    assert "Left out" not in cli("climatology", store, "--exclude=none")
    complaint = cli("climatology", store, "--exclude=several_layers", code=1)
    assert "Did you mean 'several_cloud_layers'" in complaint


@pytest.mark.parametrize(
    ("method", "grid"),
    [
        ("microwave-lwp", {"liquid_water_path": [0, 0, 0, 200]}),
        ("solar-phase", {"liquid_optical_depth": [1, 1, 1, 9], "ice_optical_depth": 0}),
    ],
)
def test_a_cloud_too_thin_to_detect_is_neither_clear_nor_thin(method, grid):
    archive = gpuret.simulate(method, grid=grid).squeeze()
    sample_dim = f"{next(iter(grid))}_grid"
    dated = archive.assign_coords(time=(sample_dim, np.full(4, archive.time)))
    shares = gpuret.climatology(gpuret.retrieve(dated, method)).sky_fraction.squeeze().to_series()
    assert shares[["clear", "thin", "undetected"]].tolist() == [0, 0.25, 0.75]


def test_a_climatology_keeps_the_elements_of_a_variable(simulated, cli, tmp_path):
    study = gpuret.monte_carlo("thin-cloud", simulated.isel(time=slice(20)), draws=50)
    found = gpuret.climatology(study, variables=["optical_depth_quantile"]).sel(phase="all").squeeze()
    means = found.optical_depth_quantile_mean
    np.testing.assert_allclose(means, study.optical_depth_quantile.mean("time"), rtol=1e-5)
    assert list(found.draw_quantile) == list(study["quantile"])

    store = tmp_path / "study.nc"
    table = tmp_path / "out.csv"
    study.to_netcdf(store)
    cli("climatology", store, table, "--variable=optical_depth_quantile", "--plot", tmp_path / "out.png")
    assert pd.read_csv(table)["optical_depth_quantile_mean[0.975]"][0] == pytest.approx(means[-1].item())


def with_windows(product, windows):
    """Return a product whose optical depth lies along `window`, and equals the window's wavenumber."""
    zero_where_retrieved = 0 * product.optical_depth.drop_attrs()
    optical_depth = xr.DataArray(windows, {"window": windows}) + zero_where_retrieved
    return product.assign(optical_depth=optical_depth.T)


def test_windows_are_compared_with_their_like(product, cli, tmp_path):
    # The first has a sample for each view, as a product of `spectral`; the second is as one of `multiangle`.
    first = with_windows(product, [772.5, 820, 862.2, 901]).expand_dims({"view": 2}, axis=1)
    second = with_windows(product, [820, 831.5, 862.5])
    table = gpuret.compare(first, second, ["optical_depth"]).table
    count = 2 * int(product.optical_depth.count())
    assert list(table.index) == ["optical_depth", "optical_depth[820.0]", "optical_depth[862.2]"]
    np.testing.assert_allclose(
        table[["pairs", "bias"]].astype(float), [[2 * count, -0.15], [count, 0], [count, -0.3]], atol=1e-4
    )
    with pytest.raises(gpuret.InputError, match="'window' at 831"):
        gpuret.compare(first, second.isel(window=[1]))

    windowed = tmp_path / "first.nc"
    plain = tmp_path / "second.nc"
    first.to_netcdf(windowed)
    product.to_netcdf(plain)
    assert "--at window=VALUE, from: 772.5, 820.0" in cli("compare", windowed, plain, code=1)
    assert "correlation" in cli("compare", windowed, plain, "--at", "window=901")
    assert "has no window=700" in cli("compare", windowed, plain, "--at", "window=700", code=1)


def test_samples_with_a_second_dimension_are_paired_by_its_coordinate(product):
    doubled = product.assign(optical_depth=2 * product.optical_depth)
    sites = xr.concat([product, doubled], pd.Index(["a", "b"], name="site")).transpose("time", "site")
    for other in (sites.isel(time=slice(1, None)), sites.isel(site=[1, 0]), sites.transpose("site", "time")):
        scores = gpuret.compare(sites, other, tolerance="1s").table.loc["optical_depth"]
        assert scores.rms == 0
        assert scores.pairs == other.optical_depth.count()

    flat = sites.stack(sample=("time", "site")).reset_index("sample")
    with pytest.raises(gpuret.InputError, match="several samples at one 'time'"):
        gpuret.compare(flat, flat.isel(sample=slice(2, None)))


def test_a_long_comparison_keeps_few_pairs_but_gives_them_all(product, monkeypatch):
    other = product.assign(water_path=product.water_path + product.optical_depth.values)
    in_memory = gpuret.compare(product, other)
    monkeypatch.setattr(comparing, "_KEPT_PAIRS", 100)
    monkeypatch.setattr(reading, "_SAMPLES_AT_ONCE", 77)
    thinned = gpuret.compare(product, other)
    pd.testing.assert_frame_equal(thinned.table, in_memory.table)
    np.testing.assert_array_equal(thinned.pairs["water_path"], in_memory.pairs["water_path"])
    assert 50 <= comparing.pairs_to_draw(thinned)["water_path"].shape[1] <= 100

"""The random numbers, the statistics, and whole studies against closed forms and plain reruns."""

import re

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gpuret
from gpuret.cpu_fallback.maths import random as twin
from gpuret.kernels.maths.random import draw_normals, philox
from gpuret.kernels.maths.records import Draws, Perturbation, SparseRows
from gpuret.kernels.maths.statistics import add_moments, ensemble_quantiles
from gpuret.methods import get_method
from gpuret.montecarlo.budget import budget_table
from gpuret.montecarlo.sources import compile_source
from gpuret.numerics.rows import as_matrix
from tests.support import ROOT


@pytest.mark.parametrize(
    ("words", "expected"),
    [  # Random123's known-answer vectors: the counter and the key, and the result
        ("0 0 0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox_matches_its_published_vectors(words, expected):
    words = [int(word, 16) for word in words.split()]
    expected = [int(word, 16) for word in expected.split()]
    counter = words[:4]
    key = words[4:]
    assert list(philox(tuple(counter), key[0], key[1])) == expected
    assert list(twin.philox(np.array(counter), np.array(key))) == expected


def test_draws_are_normal_and_independent(backend):
    identity = SparseRows(start=np.arange(7), column=np.arange(6), weight=np.ones(6))
    source = Perturbation(factor=identity, rank=6, stream=-7, is_relative=0, low=-1e30, high=1e30)
    draws = Draws(sample=np.arange(100), draw=np.arange(200), seed_low=1, seed_high=-2)
    normals = backend.fetch(backend.run(draw_normals, source=source, draws=draws))
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    neighbours = np.hstack([normals, np.roll(normals, 1, 0), np.roll(normals, 200, 0)])
    np.testing.assert_allclose(np.corrcoef(neighbours.T), np.eye(18), atol=0.03)


def test_statistics_match_numpys_and_skip_failed_draws(backend):
    random = np.random.default_rng(0)
    status = random.integers(1, 3, (5, 101))  # ok or not, for 101 draws of 5 samples
    values = random.normal(250, 0.1, (5, 101)).round(2)
    ensemble = np.dstack([status, values])
    good = np.where(status == 1, values, np.nan)
    columns = np.array([1])
    moments = np.zeros((5, 1, 3))
    for part in np.array_split(ensemble, 3, axis=1):
        moments = backend.run(add_moments, ensemble=part, columns=columns, so_far=moments)
    count, mean, squares = backend.fetch(moments)[:, 0].T
    np.testing.assert_allclose([mean, squares / count], [np.nanmean(good, 1), np.nanvar(good, 1)], rtol=1e-6)
    levels = np.array([0.025, 0.5, 0.84])
    np.testing.assert_allclose(
        backend.fetch(backend.run(ensemble_quantiles, ensemble=ensemble, columns=columns, levels=levels))[
            :, 0
        ],
        np.nanquantile(good, levels, 1).T,
        rtol=1e-6,
    )


@pytest.mark.parametrize("kind", ["independent", "full", "covariance", "relative"])
def test_spread_matches_the_closed_form_of_a_linear_method(kind):
    """The slope index of a flat spectrum is linear in small errors of the channels."""
    regular = np.arange(1615.0, 1701, 5)
    wavelength = np.append([1550.0, 1585, 1590], regular[abs(regular - 1640) != 5])
    channels = len(wavelength)
    archive = xr.Dataset({"reflectance": ("wavelength", np.full(channels, 0.5))}, {"wavelength": wavelength})
    correlation = {
        "independent": np.eye(channels),
        "full": np.ones((channels, channels)),
        "covariance": np.exp(-abs(wavelength - wavelength[:, None]) / 40),
        "relative": np.eye(channels),
    }[kind]
    covariance = correlation * 0.005**2
    source = {
        "independent": {"sigma": 0.005, "correlation": "independent"},
        "full": {"sigma": 0.005, "correlation": "full"},
        "covariance": {"covariance": covariance.tolist()},
        "relative": {"sigma": 0.01, "relative": True},
    }[kind]
    product = gpuret.monte_carlo("solar-phase", archive, draws=30_000, errors={"reflectance": source})
    centred = wavelength - wavelength.mean()
    gradient = 100 * 150 / 0.5 * centred / (centred**2).sum()
    spread = np.sqrt(abs(gradient @ covariance @ gradient))
    assert product.ice_index_slope_std.item() == pytest.approx(spread, rel=0.015, abs=1e-4)
    np.testing.assert_allclose(
        product.ice_index_slope_quantile,
        spread * stats.norm.ppf(product["quantile"]),
        atol=0.06 * spread + 1e-4,
    )


@pytest.fixture(scope="module")
def clouds():
    return gpuret.simulate(
        "thin-cloud",
        grid={"optical_depth": [1, 2, 3], "effective_radius": [6, 8], "phase": "liquid"},
        noise=False,
    ).squeeze("phase_grid")


def test_spread_matches_plain_reruns(clouds):
    random = np.random.default_rng(0)
    cloud = clouds.isel(optical_depth_grid=1, effective_radius_grid=0).sel(wavenumber=slice(850, 1100))
    product = gpuret.monte_carlo(
        "thin-cloud",
        cloud,
        draws=4000,
        errors={"radiance": 0.6, "air_temperature": {"sigma": 0.5, "correlation": "full"}},
    )
    noise = xr.DataArray(random.normal(0, 0.6, (4000, cloud.wavenumber.size)), dims=("draw", "wavenumber"))
    warming = xr.DataArray(random.normal(0, 0.5, 4000), dims="draw")
    reruns = gpuret.retrieve(
        cloud.assign(radiance=cloud.radiance + noise, air_temperature=cloud.air_temperature + warming),
        "thin-cloud",
    )
    for name in ("optical_depth", "effective_radius", "water_path"):
        assert product[f"{name}_std"].item() == pytest.approx(reruns[name].std().item(), rel=0.035)


@pytest.mark.slow
def test_intervals_hold_the_truth_as_often_as_they_claim():
    grid = {
        "optical_depth": np.linspace(1, 3, 50),
        "effective_radius": np.linspace(5, 9, 40),
        "phase": "liquid",
    }
    archive = gpuret.simulate("thin-cloud", grid=grid)
    product = gpuret.monte_carlo("thin-cloud", archive, draws=150, errors={"radiance": "noise"})
    for name in ("optical_depth", "effective_radius"):
        above = (product[f"{name}_quantile"] > archive[f"true_{name}"]).values.reshape(-1, 5).mean(axis=0)
        np.testing.assert_allclose([above[3] - above[1], above[4] - above[0]], [0.68, 0.95], atol=0.03)


@pytest.mark.slow
def test_draws_depend_on_neither_chunks_nor_back_end(simulated, tmp_path):
    # Only thin clouds, since the statistics of a sample that is not retrieved are NaN for any draws.
    is_thin = (simulated.true_optical_depth > 0.5) & (simulated.true_optical_depth < 2.5)
    archive = simulated.isel(time=np.flatnonzero(is_thin)[:12])
    keywords = {"draws": 16, "seed": 5, "errors": {"radiance": 0.3, "cloud_base_temperature": 1}}
    archive.to_netcdf(tmp_path / "in.nc")
    whole = gpuret.monte_carlo("thin-cloud", archive, **keywords)
    assert whole.sizes["time"] == 12 and whole.optical_depth_quantile.notnull().all()
    stored = gpuret.monte_carlo(
        "thin-cloud", tmp_path / "in.nc", tmp_path / "out.zarr", chunk_size=5, **keywords
    )
    lazy = gpuret.monte_carlo("thin-cloud", archive.chunk(time=7), **keywords)
    for other in (stored, lazy):
        np.testing.assert_array_equal(other.optical_depth_quantile, whole.optical_depth_quantile)
    np.testing.assert_allclose(
        gpuret.monte_carlo("thin-cloud", archive, backend="numpy", **keywords).optical_depth_mean,
        whole.optical_depth_mean,
        rtol=2e-3,
    )
    assert not gpuret.monte_carlo("thin-cloud", archive, **keywords | {"seed": 6}).optical_depth_std.equals(
        whole.optical_depth_std
    )


def test_a_budget_adds_up_and_a_setting_can_be_a_source():
    product = gpuret.monte_carlo(
        "microwave-lwp", gpuret.simulate("microwave-lwp", samples=5), draws=3000, budget=True
    )
    np.testing.assert_allclose(
        np.sqrt((product.liquid_water_path_budget**2).sum("source")), product.liquid_water_path_std, rtol=0.1
    )
    assert budget_table(product, ["liquid_water_path"]).iloc[:-1, 0].idxmax() == "surface_emissivity"
    archive = gpuret.simulate("microwave-lwp", samples=5).drop_vars(["cloud_base_height", "cloud_top_height"])
    varied = gpuret.monte_carlo("microwave-lwp", archive, draws=110, errors={"cloud_base": 100})
    low = gpuret.retrieve(archive, "microwave-lwp", cloud_base=200).liquid_water_path
    high = gpuret.retrieve(archive, "microwave-lwp", cloud_base=400).liquid_water_path
    np.testing.assert_allclose(varied.liquid_water_path_std, abs(high - low) / 2, rtol=0.3, atol=0.02)


def manual_table(heading):
    """Return the first figure of each cell, in the manual's table whose heading starts so."""
    page = (ROOT / "docs/monte-carlo.md").read_text()
    table = page.split(f"| {heading} |")[1].split("\n\n")[0]
    rows = table.splitlines()[2:]
    return [[re.match(r" ([\d.]*)", cell)[1] or "nan" for cell in row.split("|")[2:-1]] for row in rows]


@pytest.mark.regression
@pytest.mark.slow
def test_the_manuals_figures(polarstern):
    def study(depths, radii, **keywords):
        grid = {"phase": "liquid", "optical_depth": depths, "effective_radius": radii}
        archive = gpuret.simulate("thin-cloud", noise=False, grid=grid)
        return gpuret.monte_carlo("thin-cloud", archive, draws=1100, phase="liquid", **keywords)

    def ratio(product):
        return (product.optical_depth_std / product.optical_depth_uncertainty).squeeze()

    names = ["effective_radius", "optical_depth", "water_path", "number_concentration"]
    budget = budget_table(study([1, 2, 3], [6, 8, 10], budget=True), names)
    np.testing.assert_allclose(budget, np.array(manual_table("source"), float), atol=0.2)
    linear = ratio(study([0.25, 0.5, 1, 2, 4, 6], [5, 8, 12, 18, 25]))
    np.testing.assert_allclose(
        linear, np.array(manual_table("optical depth | 5 um"), float)[:, :5], atol=0.03
    )
    assert ratio(gpuret.monte_carlo("thin-cloud", polarstern, draws=110)).median() == pytest.approx(
        0.96, abs=0.02
    )


def test_failed_draws_are_counted(clouds):
    product = gpuret.monte_carlo("thin-cloud", clouds, draws=200, errors={"cloud_base_temperature": 8})
    assert 0 < product.success_fraction.min() < 0.9
    np.testing.assert_allclose(product.status_probability.sum("status_class"), 1, rtol=1e-6)
    np.testing.assert_allclose(product.phase_probability.sum("phase_class"), 1, rtol=1e-6)


@pytest.mark.parametrize("method", ["multiangle", "spectral", "cirrus", "mixed-phase", "solar-phase"])
@pytest.mark.slow
def test_every_method_has_default_sources(method):
    settings = {"range": (400, 600)} if method == "cirrus" else {}
    product = gpuret.monte_carlo(method, gpuret.simulate(method, samples=1), draws=8, **settings)
    spread = product[next(name for name in product if name.endswith("_std"))]
    assert (spread > 0).all() and (product.success_fraction > 0.5).all()


def test_the_command_prints_a_budget_and_explains_a_bad_source(cli, tmp_path):
    archive = tmp_path / "in.zarr"
    cli("simulate", "microwave-lwp", archive, "--samples", 4)

    def study(*options, **keywords):
        return cli("montecarlo", "microwave-lwp", archive, tmp_path / "out.zarr", *options, **keywords)

    assert "Did you mean 'brightness_temperature'" in study("--error", "brightness_temp=1", code=1)
    assert "all together" in study("--draws", 20, "--budget")
    assert "draws" in study("--draws", 30, "--budget", code=1)


def test_a_profiles_error_decorrelates_with_height():
    method = get_method("mixed-phase")
    source = method.open(gpuret.simulate(method.name, samples=1))
    settings = method.settings.parse({})
    retrieval = method.prepare_for(settings, source)
    compiled = compile_source("temperature", method.errors(settings)["temperature"], source, retrieval)
    factor = as_matrix(compiled.perturbation.factor, 48).toarray()
    levels = np.searchsorted(source.axes["height"], [0, 3000, 9000])
    covariance = (factor @ factor.T)[np.ix_(levels, levels)]
    np.testing.assert_allclose(covariance, [[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]], atol=1e-5)

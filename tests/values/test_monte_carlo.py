"""The values of a Monte Carlo study's statistics, for a method whose response to errors is known.

The anisotropy index of `solar-phase` goes as one over the albedo, and its phase follows its slope index.
"""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import gpuret
from tests.values.checking import assert_close, checks

DRAWS = 1000
# Three standard errors of so many draws: of a mean in sigmas, of a standard deviation, and of a share.
MEAN_TOLERANCE = 3 / np.sqrt(DRAWS)
SPREAD_TOLERANCE = 3 / np.sqrt(2 * DRAWS)
SHARE_TOLERANCE = 1.5 / np.sqrt(DRAWS)
ALBEDO_ERROR = {"variable": "albedo", "sigma": 0.01, "relative": True, "correlation": "full"}


def scene_with(slope_index=10.0, solar_zenith_angle=70.0):
    """Return a scene with three infrared channels, on a straight line of this slope index."""
    wavelength = np.array([645.0, 1550, 1640, 1700])
    reflectance = 0.3 * (1 + slope_index / 100 * (wavelength - 1640) / 150)
    reflectance[0] = 0.5
    variables = {
        "reflectance": ("wavelength", reflectance),
        "albedo": ("wavelength", np.full(len(wavelength), 0.78)),
        "solar_zenith_angle": solar_zenith_angle,
        "surface_albedo": 0.05,
    }
    return xr.Dataset(variables, {"wavelength": wavelength})


def study_of(archive, backend_name, errors, draws=DRAWS, **keywords):
    return gpuret.monte_carlo(
        "solar-phase", archive, draws=draws, errors=errors, backend=backend_name, **keywords
    )


@checks("montecarlo", "X_mean", "X_std", "X_quantile", "X_budget", "X_bias")
def test_the_statistics_of_a_normal_distribution(backend_name):
    errors = {"first": ALBEDO_ERROR | {"sigma": 0.003}, "second": ALBEDO_ERROR | {"sigma": 0.004}}
    scene = scene_with().assign(true_ice_index_anisotropy=0.9)
    study = study_of(scene, backend_name, errors, budget=True)
    index = study.ice_index_anisotropy.item()
    sigma = 0.005 * index
    assert_close(study.ice_index_anisotropy_mean, index, atol=MEAN_TOLERANCE * sigma)
    assert_close(study.ice_index_anisotropy_bias, index - 0.9, atol=MEAN_TOLERANCE * sigma)
    assert_close(study.ice_index_anisotropy_std, sigma, rtol=SPREAD_TOLERANCE)
    budget = study.ice_index_anisotropy_budget.sel(source=["first", "second"])
    assert_close(budget, [0.003 * index, 0.004 * index], rtol=SPREAD_TOLERANCE)
    quantiles = norm.ppf(study["quantile"], index, sigma)
    assert_close(study.ice_index_anisotropy_quantile, quantiles, atol=3 * MEAN_TOLERANCE * sigma)


@checks("montecarlo", "X_mean", "X_std", "X_quantile")
def test_three_draws_give_the_statistics_of_three_numbers(backend_name):
    """The median is the middle draw, and the outermost quantiles lie 95 % of the way to the other two."""
    study = study_of(scene_with(), backend_name, {"albedo": ALBEDO_ERROR | {"sigma": 0.05}}, draws=3)
    quantiles = study.ice_index_anisotropy_quantile.astype(float)
    median = quantiles.sel(quantile=0.5).item()
    draws = median + (quantiles.sel(quantile=[0.025, 0.5, 0.975]).values - median) / 0.95
    assert np.ptp(draws) > 0.01
    assert_close(quantiles, np.quantile(draws, study["quantile"]), rtol=1e-5)
    assert_close(study.ice_index_anisotropy_mean, draws.mean(), rtol=1e-5)
    assert_close(study.ice_index_anisotropy_std, draws.std(ddof=1), rtol=1e-3)


@checks("montecarlo", "success_fraction", "X_probability")
def test_shares_of_statuses_and_phases(backend_name):
    """The sun is half a sigma short of night, and the slope index is on the threshold of a mixed cloud."""
    scene = scene_with(slope_index=20, solar_zenith_angle=84.8).drop_vars("albedo")
    errors = {"solar_zenith_angle": 0.4, "reflectance": 0.001}
    study = study_of(scene, backend_name, errors)
    by_day = norm.cdf(0.5)
    assert_close(study.success_fraction, by_day, atol=SHARE_TOLERANCE)
    statuses = study.status_probability.sel(status_class=["ok", "night"])
    assert_close(statuses, [by_day, 1 - by_day], atol=SHARE_TOLERANCE)
    phases = study.phase_probability.sel(phase_class=["liquid", "mixed"])
    assert_close(phases, 0.5, atol=SHARE_TOLERANCE / np.sqrt(by_day))
    assert_close(phases.sum(), 1, rtol=1e-6)


@pytest.mark.parametrize("way", ["stored in chunks", "lazy", "a later period"])
def test_a_sample_has_its_draws_wherever_its_chunk_starts(backend_name, way, tmp_path):
    """The samples are all alike, so only their draws tell them apart."""
    days = np.datetime64("2020-06-01", "ns") + np.arange(9) * np.timedelta64(1, "D")
    archive = scene_with().expand_dims(time=days)
    archive.to_netcdf(tmp_path / "in.nc")
    keywords = {"errors": {"albedo": ALBEDO_ERROR}, "draws": 8, "seed": 5, "backend": backend_name}

    def stored(name, **options):
        return gpuret.monte_carlo("solar-phase", tmp_path / "in.nc", tmp_path / name, **keywords, **options)

    expected = stored("whole.zarr", chunk_size=len(days)).ice_index_anisotropy_std.load()
    assert len(np.unique(expected)) == len(days)
    if way == "stored in chunks":
        studies = [stored("chunks.zarr", chunk_size=4)]
    elif way == "lazy":
        studies = [
            gpuret.monte_carlo("solar-phase", given, **keywords) for given in (archive.chunk(time=4), archive)
        ]
    else:
        studies = [stored("later.zarr", time="2020-06-04/2020-06-09")]
    for study in studies:
        assert_close(study.ice_index_anisotropy_std, expected.sel(time=study.time), rtol=1e-6)


def test_another_seed_gives_other_draws(backend_name):
    studies = [
        study_of(scene_with(), backend_name, {"albedo": ALBEDO_ERROR}, 8, seed=seed) for seed in (5, 6)
    ]
    first, second = (study.ice_index_anisotropy_std.item() for study in studies)
    assert abs(first - second) > 1e-5

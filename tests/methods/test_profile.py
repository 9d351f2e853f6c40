"""The profile method against LBLRTM, measured skies, and simulated skies whose truth is known."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.peers import optimal_estimation_peer
from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.methods.profile.records import Parameter, Quality, Status
from gpuret.methods import get_method
from gpuret.methods.estimation.prior import read_prior
from gpuret.methods.profile.modes import sounding_covariance, sounding_scale
from gpuret.numerics.air import precipitable_water, saturation_pressure
from tests.support.profiles import PROFILES, draw_air, observe
from tests.support.skies import reference_profile


@pytest.fixture(scope="module")
def day():
    return gpuret.simulate("profile", samples=288)


@pytest.fixture(scope="module")
def product(day):
    return gpuret.retrieve(day, "profile")


def rms(values, dim=None):
    return np.sqrt((values**2).mean(dim))


def prepared(archive, **settings):
    method = get_method("profile")
    source = method.open(archive)
    return method.prepare_for(method.settings.parse(settings), source), source.read(slice(0, 1))


@pytest.mark.parametrize(("name", "temperature_limit", "vapour_limit"), [("a", 0.2, 0.08), ("b", 0.4, 0.09)])
def test_lblrtms_clear_skies_from_a_first_guess_3_k_and_a_quarter_off(
    shared, name, temperature_limit, vapour_limit
):
    path = shared / f"lblrtm/full_clear_{name}.nc"
    truth = reference_profile(path)
    archive = truth.assign(
        air_temperature=truth.air_temperature + xr.DataArray([3, -3], dims="warm"),
        h2o_mole_fraction=truth.h2o_mole_fraction * xr.DataArray([1.25, 0.75], dims="moist"),
        radiance=xr.load_dataset(path).radiance.expand_dims(warm=2, moist=2),
    )
    low = gpuret.retrieve(archive, "profile").sel(height=slice(1000))
    assert (low.status == Status.OK).all() and (low.optical_depth < 0.01).all()
    assert rms(low.air_temperature - truth.air_temperature, "height").max() < temperature_limit
    assert rms(low.h2o_mole_fraction / truth.h2o_mole_fraction - 1, "height").max() < vapour_limit


@pytest.fixture(scope="module")
def skies(cpu, shared, tmp_path_factory):
    """Every other sky is cloudy: of liquid over the Arctic, and of ice over Dome C."""

    @cache
    def make(site, count=1000):
        """Return the archive, the true air, and the settings that go with them."""
        random = np.random.default_rng(7)
        is_cloudy = np.arange(count) % 2
        if site == "arctic":
            prior_path = shared / "soundings/prior.POLAR.nc"
            prior = read_prior(prior_path)
            mean = xr.Dataset(
                {name: ("height", values) for name, values in zip(PROFILES, prior.profiles[0], strict=True)},
                {"height": prior.height},
            )
            air = draw_air(cpu, mean, prior.covariance[0], count, random)
            liquid_path = is_cloudy * 3 * 100 ** random.random(count)
            return observe(cpu, air, liquid_path, random), air, {"prior": prior_path}
        store = tmp_path_factory.mktemp("dome") / "a.zarr"
        gpuret.ingest(store, table=shared / "soundings/RDS_DOMEC_20250707_20250707.txt")
        sonde = xr.open_zarr(store)[list(PROFILES)].isel(time=0).reset_coords(drop=True).load()
        covariance = sounding_scale(6) ** 2 * sounding_covariance(sonde.height.values)
        air = draw_air(cpu, sonde, covariance, count, random)
        ice_depth = is_cloudy * random.uniform(0.1, 2, count)
        return observe(cpu, air, np.zeros(count), random, ice=ice_depth).merge(sonde), air, {}

    return make


@pytest.mark.parametrize("site", ["arctic", "dome_c"])
@pytest.mark.slow
def test_intervals_hold_at_every_height(skies, site):
    archive, air, settings = skies(site)
    for without in ({}, {"spectra": False}):
        product = gpuret.retrieve(archive, "profile", **settings, **without)
        assert (product.status == Status.OK).mean() >= 0.995
        for name in PROFILES[::2]:
            held = (abs(product[name] - air[name]) < product[f"{name}_uncertainty"]).mean("time")
            assert held.size >= 49 and held.min() >= 0.6 and held.max() <= 0.81, (without, name)
        saturated = saturation_pressure(product.air_temperature) / product.air_pressure
        assert (product.h2o_mole_fraction / saturated).max() < 1


@pytest.fixture(scope="module")
def payerne(shared):
    return xr.load_dataset(shared / "microwave/payerne_20190803.nc")


def test_a_measured_summer_day_without_a_sonde(payerne):
    product = gpuret.retrieve(payerne, "profile")
    is_rain = product.status == Status.RAIN
    assert ((product.status == Status.OK) | is_rain).all() and is_rain.sum() < 30
    assert payerne.reference_liquid_water_path[is_rain].min() > 900
    assert rms(product.precipitable_water - payerne.reference_precipitable_water) == pytest.approx(
        0.87, abs=0.05
    )
    assert rms(product.liquid_water_path - payerne.reference_liquid_water_path) == pytest.approx(4.8, abs=0.5)
    assert (product.quality & Quality.NO_SOUNDING).all() and product.optical_depth.isnull().all()
    is_clear = payerne.reference_liquid_water_path.rolling(time=60, center=True).std() < 2.5
    clear = payerne.isel(time=np.flatnonzero(is_clear)[::10])
    assert product.liquid_water_path[is_clear].max() < 1
    assert gpuret.retrieve(clear, "profile", negative_liquid=True).liquid_water_path.mean() == pytest.approx(
        -39, abs=2
    )


def test_warm_and_mostly_opaque_spectra_with_nothing_else(shared, tmp_path):
    gpuret.ingest(tmp_path / "a.zarr", aeri=shared / "arm/sgpaerich1C1.b1.20190501.000342.nc")
    archive = xr.open_zarr(tmp_path / "a.zarr").load()
    product = gpuret.retrieve(archive, "profile")
    is_opaque = product.quality & Quality.OPAQUE_TO_INFRARED > 0
    assert (product.status == Status.OK).all() and is_opaque.mean() > 0.6 and product.chi_square.max() < 1
    assert (product.liquid_water_path.isnull() == is_opaque).all()
    nearest_air = (
        1.4388 * 677 / np.log1p(1.191e-5 * 677**3 / archive.radiance.sel(wavenumber=slice(675, 679)))
    )
    np.testing.assert_allclose(
        product.air_temperature.sel(height=20), nearest_air.mean("wavenumber"), atol=0.6
    )
    hidden = product.sel(height=4000)
    assert hidden.air_temperature_uncertainty.min() > 3 and hidden.air_temperature_resolution.min() > 1e4


def test_a_spike_and_warm_air_in_the_instrument(shared):
    spectrum = xr.load_dataset(shared / "polarstern/full_spectrum.nc")
    for archive in (spectrum, spectrum.drop_dims("height")):
        product = gpuret.retrieve(archive, "profile").isel(time=0).sel(height=slice(250))
        assert product.quality & Quality.INSTRUMENT_AIR and 1.5 < product.optical_depth < 1.73
        # Its opaque bands are 5 K warmer than the sounding's lowest air.
        assert (
            abs(
                product.air_temperature - spectrum.air_temperature.interp(height=product.height.values)[0]
            ).max()
            < 3.5
        )


def test_a_spectrum_that_nothing_explains_is_a_poor_fit(shared):
    assert (
        gpuret.retrieve(xr.load_dataset(shared / "skies/ny_alesund_19951107.nc"), "profile").status
        == Status.POOR_FIT
    )


@pytest.mark.parametrize("has_base", [True, False])
def test_the_jacobian_matches_finite_differences(cpu, day, has_base):
    sample = day.isel(time=[int(abs(day.true_liquid_water_path - 12).argmin("time"))]).assign(
        zenith_angle=30.0
    )
    retrieval, arrays = prepared(
        sample if has_base else sample.drop_vars(["cloud_base_height", "cloud_top_height"])
    )
    fitting = retrieval.fitting(cpu, retrieval.condense(cpu, arrays, 1))
    state = np.array(list(fitting.probes())[-1].guess) + np.random.default_rng(0).normal(
        0, 0.05, len(retrieval.layout.spread)
    )
    state[0, Parameter.ice_depth] = 0.3
    if not has_base:
        state[0, Parameter.base] = 1130

    def model_at(trial):
        return fitting.model(trial, fitting.unknowns.progress, EVERY_ROW)[0]

    jacobian = model_at(state)[1:]
    per_sigma = fitting.problem.weight[0] ** 0.5
    for parameter in np.flatnonzero(fitting.problem.lower[0] < fitting.problem.upper[0]):
        length = 10 if parameter == Parameter.base else 0.03
        step = np.eye(state.shape[1])[parameter] * length
        expected = per_sigma * (model_at(state + step)[0] - model_at(state - step)[0]) / 2
        error = per_sigma * jacobian[parameter] * length - expected
        assert np.linalg.norm(error) < 0.04 * np.linalg.norm(expected) + 0.006, parameter


@pytest.mark.slow
def test_the_solution_matches_pyoptimalestimation(cpu, day):
    sample = day.isel(time=[int(abs(day.true_liquid_water_path - 100).argmin("time"))])
    retrieval, arrays = prepared(sample, spectra=False)
    free, state, covariance = optimal_estimation_peer(cpu, retrieval, arrays, exact=True)
    ours = retrieval.fitting(cpu, retrieval.condense(cpu, arrays, 1)).solve()
    spread = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((ours.search.trial[0, free] - state) / spread, 0, atol=0.1)
    np.testing.assert_allclose(np.sqrt(np.diag(ours.posterior.covariance[0]))[free], spread, rtol=0.05)


def test_what_follows_from_the_profiles(day, product):
    assert (product.status == Status.OK).all()
    water = precipitable_water(product.height.values, *(product[name].values for name in PROFILES))
    np.testing.assert_allclose(product.precipitable_water, water, rtol=2e-3)
    for name in ("precipitable_water", "liquid_water_path"):
        assert (abs(product[name] - day[f"true_{name}"]) < 2 * product[f"{name}_uncertainty"]).mean() > 0.95
    base = product.air_temperature.sel(height=product.inversion_base_height)
    top = product.air_temperature.sel(height=product.inversion_height)
    np.testing.assert_allclose(product.inversion_strength, top.values - base.values, atol=1e-4)
    resolution = product.air_temperature_resolution.median("time")
    assert resolution.sel(height=10) < 100 < resolution.sel(height=300) < 1500 < resolution.sel(height=3000)
    parts = product.air_temperature_degrees_of_freedom + product.h2o_mole_fraction_degrees_of_freedom
    assert (parts < product.degrees_of_freedom).all() and 4 < parts.mean() < 8


def test_an_inversion_is_found_from_a_standard_atmosphere(cpu, day):
    air = day[list(PROFILES)].isel(time=[0]).drop_vars(["time", "latitude", "longitude"])
    air["air_temperature"] = air.air_temperature - 12 * np.maximum(1 - air.height / 200, 0)
    air["h2o_mole_fraction"] = np.minimum(
        air.h2o_mole_fraction, 0.8 * saturation_pressure(air.air_temperature) / air.air_pressure
    )
    found = gpuret.retrieve(observe(cpu, air, np.zeros(1), np.random.default_rng(0)), "profile").isel(time=0)
    strength = air.air_temperature.sel(height=slice(3000)).max() - air.air_temperature.sel(height=0).item()
    assert abs(found.inversion_strength - strength) < 2 * found.inversion_strength_uncertainty < 5
    assert abs(found.inversion_height - 200) < 2 * found.inversion_height_uncertainty
    assert found.inversion_base_height < 20


def test_the_first_guess_is_the_best_that_a_sample_has(day, shared):
    archive = day.isel(time=[0] * 6).copy(deep=True)
    archive.time_to_sounding[:] = 3600 * np.array([0, 6, 48, 0, 0, 0])
    archive.air_temperature[3] = np.nan
    archive.sky_brightness_temperature[4:] = np.nan
    archive.radiance[5] = np.nan
    standard = gpuret.retrieve(archive, "profile", prior=None)
    seasonal = gpuret.retrieve(archive, "profile", prior=shared / "soundings/prior.POLAR.nc")
    assert standard.status.values.tolist() == [Status.OK] * 5 + [Status.MISSING_INPUT]
    aloft = standard.air_temperature_uncertainty.sel(height=9000).values
    assert 0.5 < aloft[0] < 0.7 and 1.5 < aloft[1] < 2 and 2.7 < aloft[2] < aloft[3]
    assert (standard.quality & Quality.NO_SOUNDING > 0).values.tolist() == [False] * 3 + [True] + [False] * 2
    ignores_prior = (standard.air_temperature == seasonal.air_temperature).all("height")
    assert ignores_prior.values.tolist()[:5] == [True, True, True, False, True]
    xr.testing.assert_equal(
        standard.isel(time=1), gpuret.retrieve(archive.isel(time=[1]), "profile").isel(time=0)
    )


def test_gaps_and_bad_channels_are_passed_over(day, product):
    archive = day.isel(time=slice(30, 34)).copy(deep=True)
    archive.radiance.loc[{"wavenumber": slice(600, 640)}] = np.nan
    archive.radiance.loc[{"wavenumber": slice(700, 701), "time": archive.time[[0, 1, 3]]}] += 80
    archive.sky_brightness_temperature[2:, 3] += 30
    damaged = gpuret.retrieve(archive, "profile")
    assert damaged.status[3] == Status.POOR_FIT  # with both faults, the larger hides the other
    damaged = damaged.isel(time=slice(3))
    assert (damaged.quality & Quality.NOISE_INFLATED).all()
    assert (
        abs(damaged.air_temperature - day.true_air_temperature) < 3 * damaged.air_temperature_uncertainty
    ).all()


def test_monte_carlo_spreads_are_most_of_the_uncertainty(day):
    study = gpuret.monte_carlo("profile", day.isel(time=[72]), draws=150, budget=True, spectra=False).isel(
        time=0
    )
    assert {"radiometer", "thermometer", "first_guess"} <= set(study.source.values)
    np.testing.assert_allclose(
        (study.air_temperature_std / study.air_temperature_uncertainty).sel(height=slice(5000)),
        0.92,
        atol=0.2,
    )
    aloft = study.air_temperature_budget.sel(height=8000)
    assert aloft.idxmax() == "first_guess"


def test_its_product_serves_as_another_methods_profiles(day, tmp_path, cli):
    thin = day.isel(time=np.flatnonzero(abs(day.true_liquid_water_path - 10) < 8)).drop_dims("channel")
    archive = tmp_path / "in.nc"
    bare = tmp_path / "bare.nc"
    air = tmp_path / "air.zarr"
    thin.to_netcdf(archive)
    thin.drop_dims("height").to_netcdf(bare)
    cli("run", "profile", archive, air)
    errors = {}
    for name, source, options in (
        ("sonde", archive, ()),
        ("both", archive, ("--profiles", air)),
        ("bare", bare, ("--profiles", air)),
    ):
        cli("run", "mixed-phase", source, tmp_path / f"{name}.zarr", *options)
        errors[name] = rms(
            xr.open_zarr(tmp_path / f"{name}.zarr").cloud_temperature - thin.true_cloud_temperature
        ).values
    assert errors["both"] < 0.7 * errors["sonde"] and errors["bare"] == pytest.approx(errors["both"], abs=0.1)
    cli("plot", tmp_path / "bare.zarr", tmp_path / "fit.png", "--sample", 0)
    assert len(gpuret.plot(air).axes[0].collections) == 1
    cli("run", "profile", archive, air, "--overwrite", "--set", "sounding_age=1", "--set", "modes=12")
    assert "--update" in cli("run", "mixed-phase", archive, tmp_path / "both.zarr", "--profiles", air, code=1)
    assert "gpuret run profile" in cli(
        "run", "cirrus", archive, tmp_path / "x.zarr", "--profiles", tmp_path / "sonde.zarr", code=1
    )


def test_vague_profiles_widen_the_errors_and_distant_ones_are_not_used(day):
    archive = day.isel(time=np.flatnonzero(abs(day.true_liquid_water_path - 10) < 5)[[0, -1]])
    air = gpuret.retrieve(archive.isel(time=[0]).drop_dims("height"), "profile", spectra=False)
    retrieved = gpuret.retrieve(archive, "mixed-phase", radiometer=False, profiles=air)
    sounded = gpuret.retrieve(archive, "mixed-phase", radiometer=False)
    assert retrieved.cloud_temperature_uncertainty[0] > 1.5 * sounded.cloud_temperature_uncertainty[0]
    assert retrieved.cloud_temperature[1].item() == pytest.approx(
        sounded.cloud_temperature[1].item(), abs=0.05
    )

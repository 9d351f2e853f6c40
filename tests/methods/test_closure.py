"""Closure on line-by-line spectra with planted faults, and the calibration that follows."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.gas.line_by_line import Grid, clear_sky
from gpuret.kernels.methods.closure.records import Quality, Status
from gpuret.methods.calibration import smoothed
from gpuret.methods.simulated_sky import AERI_SPACING
from tests.support.skies import gas_layers, reference_profile

START = np.datetime64("2015-03-01", "ns")
DAY = np.timedelta64(1, "D")
WAVENUMBER = AERI_SPACING * np.arange(1440, 2075)  # 694 to 1000 cm-1
NARROW = {"range": (770, 830)}


def measured(grid, radiance, ppm):
    """Return a spectrum as an AERI's sinc sees it, whose channels truly lie `ppm` higher than it says."""
    fine_wavenumber = grid.wavenumber.reshape(-1, 10).mean(axis=1)
    fine_radiance = radiance.reshape(-1, 10).mean(axis=1)
    offset = fine_wavenumber - WAVENUMBER[:, None] * (1 + 1e-6 * ppm)
    response = np.sinc(offset / AERI_SPACING) * np.exp(-((offset / 15) ** 2))
    return response @ fine_radiance / response.sum(axis=1)


@pytest.fixture(scope="module")
def record(cpu, spectroscopy, shared):
    """Twenty days of a sounding that is too dry. After ten, the offset steps by 1 and the stretch by 50."""
    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc").drop_vars("n2o_mole_fraction")
    profile = profile.isel(height=[*range(0, 36, 2), 38, 40]).assign_coords(time=START + 10 * DAY)
    grid = Grid.between(660, 1036, 0.002)
    radiance = clear_sky(cpu, spectroscopy, grid, gas_layers(profile), profile.air_temperature.values)[0]
    spectra = np.repeat([measured(grid, radiance, 0) - 0.3, measured(grid, radiance, 50) + 0.7], 30, axis=0)
    spectra += np.random.default_rng(0).normal(0, 0.2, spectra.shape)
    archive = profile.drop_vars("time").assign(
        radiance=(("time", "wavenumber"), spectra),
        cloud_layers=0,
        h2o_mole_fraction=profile.h2o_mole_fraction.drop_vars("time") / 1.15,
    )
    return archive.assign_coords(time=START + np.timedelta64(8, "h") * np.arange(60), wavenumber=WAVENUMBER)


@pytest.fixture(scope="module")
def closure(record, tmp_path_factory):
    source = tmp_path_factory.mktemp("closure") / "in.nc"
    store = source.with_name("closure.zarr")
    record.to_netcdf(source)
    gpuret.reprocess("closure", source, store)
    return store


@pytest.mark.slow
def test_planted_faults_are_found(closure):
    product = xr.open_zarr(closure).load()
    halves = product.coarsen(time=30).mean()
    assert (product.status == Status.OK).all()
    np.testing.assert_allclose(halves.radiance_offset, [-0.3, 0.7], atol=0.02)
    np.testing.assert_allclose(halves.wavenumber_stretch, [0, 50], atol=1.5)
    np.testing.assert_allclose(halves.vapour_scale, 1.15, atol=0.005)
    for name, truth in (("radiance_offset", [-0.3, 0.7]), ("wavenumber_stretch", [0, 50])):
        assert (abs(product[name] - np.repeat(truth, 30)) < 2 * product[f"{name}_uncertainty"]).mean() > 0.9
    np.testing.assert_allclose(halves.residual.sel(band=862).diff("time"), 1, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "name", "settings"),
    [
        ("thin-cloud", "optical_depth", {}),
        ("mixed-phase", "optical_depth", {}),
        ("spectral", "optical_depth", {}),
        ("cirrus", "ice_water_path", {"range": (780, 830)}),
        ("multiangle", "effective_optical_depth", {"flux_cloud": "none"}),
    ],
)
def test_a_calibrated_retrieval_loses_the_step(closure, method, name, settings):
    pool = gpuret.simulate(method, samples=4)
    row = int(np.argmax(np.isfinite(pool.get("cloud_base_height", 0 * pool.time.astype(float)).values)))
    sky = pool.isel(time=[row, row]).assign_coords(time=START + DAY * np.array([9, 11]))
    faulty = sky.assign(radiance=sky.radiance + xr.DataArray([-0.3, 0.7], dims="time"))
    plain = gpuret.retrieve(faulty, method, **settings)
    calibrated = gpuret.retrieve(faulty, method, **settings, calibration=closure)
    step = abs(plain[name].diff("time")).mean().item()
    left = abs(calibrated[name].diff("time")).mean().item()
    assert left < 0.02 * step and "closure.zarr (60 clear samples" in calibrated.attrs["calibration"]


@pytest.mark.slow
def test_calibration_undoes_the_stretch_and_replaces_the_default_error(record, closure):
    left = gpuret.retrieve(record.isel(time=slice(30, 50)), "closure", calibration=closure).mean()
    assert abs(left.wavenumber_stretch) < 2 and abs(left.radiance_offset) < 0.02
    clouds = gpuret.simulate("thin-cloud", samples=12)
    errors = {
        "temperature_uncertainty": 0,
        "gas_uncertainty": 0,
        "calibration_uncertainty": 2.0,
        "ozone": "off",
    }

    def spread(days, **more):
        archive = clouds.assign_coords(time=clouds.time + days * DAY)
        return (
            gpuret.retrieve(archive, "thin-cloud", phase="liquid", **errors, **more)
            .optical_depth_uncertainty.median()
            .item()
        )

    assert spread(3, calibration=closure) < 0.5 * spread(3)
    assert spread(365, calibration=closure) == pytest.approx(spread(365), rel=0.1)  # far from any clear sky


def test_only_skies_known_to_be_clear_and_steady_count(backend):
    archive = gpuret.simulate("closure", samples=1).isel(time=[0] * 12)
    archive["time"] = START + np.timedelta64(5, "m") * np.arange(12)
    archive["cloud_layers"] = "time", [0, 1, np.nan, 0, 0, 0, 0, 0, 0, 0, 0, 0]
    archive["cloud_base_height"] = "time", np.where(np.arange(12) == 3, 900, np.nan)
    archive["radar_reflectivity"] = xr.full_like(archive.air_temperature, np.nan).drop_attrs()
    archive["radar_reflectivity"][4, 20] = -40
    archive["radiance"][6] += 2
    archive["radiance"][10] = np.nan
    product = gpuret.retrieve(archive, "closure", backend.name, **NARROW)
    words = "ok cloudy sky_unknown cloudy cloudy ok unsteady unsteady unsteady ok missing_input ok"
    assert [Status.word(code) for code in product.status.values] == words.split()
    assert np.flatnonzero(product.quality & Quality.STEADINESS_UNKNOWN).tolist() == [0, 10]
    assert (product.residual.notnull().all("band") == (product.status == Status.OK)).all()


def test_results_do_not_depend_on_chunks_or_the_period(tmp_path):
    archive = gpuret.simulate("closure", samples=14).assign(cloud_layers=0)
    archive["radiance"][5] += 2
    source = tmp_path / "in.zarr"
    archive.to_zarr(source, consolidated=False)
    whole = gpuret.retrieve(archive, "closure", **NARROW)
    gpuret.reprocess(
        "closure", source, tmp_path / "out.zarr", chunk_size=3, time="2015-03-01T00:30/", **NARROW
    )
    lazy = gpuret.retrieve(archive.chunk(time=3), "closure", **NARROW).compute()
    assert (whole.status == Status.UNSTEADY).sum() == 3
    for other in (lazy, xr.open_zarr(tmp_path / "out.zarr").load()):
        xr.testing.assert_allclose(other, whole.sel(time=other.time))


def test_the_explained_spread_is_that_of_perturbed_soundings():
    archive = gpuret.simulate("closure", samples=1).assign(cloud_layers=0)
    settings = {"temperature_uncertainty": 1e-3, "vapour_uncertainty": 0.05, **NARROW}
    quiet = archive.assign(radiance_noise=1e-3 + 0 * archive.radiance_noise)

    def closure_of(vapour_scale):
        scaled = quiet.assign(h2o_mole_fraction=vapour_scale * quiet.h2o_mole_fraction)
        return gpuret.retrieve(scaled, "closure", **settings, model_uncertainty=0.3)

    sounded = closure_of(1)
    wetter = closure_of(1.05)
    # The sounding's errors are not wholly shared between heights, so they do a little less than one factor.
    ratio = sounded.residual_uncertainty / abs(wetter.residual - sounded.residual)
    assert ((ratio > 0.75) & (ratio < 1)).all()


def test_a_spike_spoils_no_estimate():
    archive = gpuret.simulate("closure", samples=1).assign(cloud_layers=0)
    spiked = archive.assign(radiance=archive.radiance + 60 * (abs(archive.wavenumber - 811) < 0.3))
    clean = gpuret.retrieve(archive, "closure", range=(700, 900))
    hit = gpuret.retrieve(spiked, "closure", range=(700, 900))
    assert abs(hit.radiance_offset - clean.radiance_offset) < 0.03 and hit.residual.sel(band=812) > 4


@pytest.mark.parametrize("seed", range(5))
def test_smoothing_keeps_steps_and_drifts_and_drops_outliers(seed):
    random = np.random.default_rng(seed)
    year = np.sort(2010 + 3 * random.random(4000))
    truth = 0.15 * (year - 2010) + 1.0 * (year > 2011.2) - 0.5 * (year > 2012.4)
    by_day = random.normal(0, 0.08, 1200)[((year - 2010) * 365.25).astype(int)]
    values = truth + by_day + random.normal(0, 0.1, 4000) + 3 * (random.random(4000) < 0.02)
    curve = smoothed(year, values, np.full(4000, 0.05))
    error = abs(curve.at(year, 0.25)[0] - truth)
    assert curve.is_step.sum() == 3  # the two steps, and the end
    assert np.quantile(error, 0.995) < 0.12 and error.mean() < 0.03


def test_between_the_clear_skies_around_a_step_its_side_is_unknown():
    year = 2010 + np.r_[0:20, 30:50] / 365.25
    value, spread = smoothed(year, 1.0 * (year > 2010.07), np.full(40, 0.05)).at(
        2010 + np.array([19, 24.5, 30]) / 365.25, 0.25
    )
    np.testing.assert_allclose([value, spread], [[0, 0.5, 1], [0.05, 0.5, 0.05]], atol=0.01)


def test_climatology_and_plot():
    product = gpuret.retrieve(
        gpuret.simulate("closure", samples=24).assign(cloud_layers=0), "closure", **NARROW
    )
    product["time"] = START + 40 * DAY * np.arange(24)
    years = gpuret.climatology(product, by="year")
    np.testing.assert_allclose(
        years.residual_by_band, product.residual.groupby("time.year").mean(), atol=1e-5
    )
    assert years.sky_fraction.sel(sky="clear").min() > 0.8 and "radiance_offset_mean" in years
    assert gpuret.plot(product).axes[0].get_xlabel() == "wavenumber (cm-1)" and gpuret.plot(years).axes


def test_what_cannot_serve_is_named(tmp_path, simulated):
    with pytest.raises(gpuret.InputError, match="--assume cloud_layers=0"):
        gpuret.retrieve(simulated.drop_vars("cloud_base_height"), "closure")
    with pytest.raises(gpuret.InputError, match="Give whole spectra"):
        gpuret.retrieve(simulated.sel(wavenumber=slice(860, 870)), "closure")
    few = simulated.isel(time=slice(3))
    few.to_netcdf(tmp_path / "archive.nc")
    gpuret.retrieve(few.assign(cloud_layers=1), "closure", **NARROW).to_netcdf(tmp_path / "cloudy.nc")
    for name, message in (
        ("archive.nc", "gpuret run closure"),
        ("cloudy.nc", "no clear sample"),
        ("absent", "does not exist"),
    ):
        with pytest.raises(gpuret.InputError, match=message):
            gpuret.retrieve(few, "thin-cloud", calibration=tmp_path / name)


@pytest.mark.slow
def test_lblrtms_own_sky_closes_and_a_measured_one_with_a_wrong_profile_does_not(shared):
    path = shared / "lblrtm/full_clear_a.nc"
    file = xr.load_dataset(path)
    archive = reference_profile(path).assign(
        radiance=file.radiance.drop_attrs(), ch4_mole_fraction=("height", file.x_ch4.values)
    )
    product = gpuret.retrieve(
        archive.assign_coords(time=np.datetime64("1995-06-01", "ns")), "closure", assume={"cloud_layers": 0}
    )
    assert product.radiance_offset == pytest.approx(-0.15, abs=0.03) and abs(product.wavenumber_stretch) < 1
    assert product.radiance_offset_uncertainty == pytest.approx(0.15, abs=0.02)
    assert product.vapour_scale == pytest.approx(0.99, abs=0.01)
    (awkward,) = (shared / "skies").glob("*.nc")
    assert (
        gpuret.retrieve(xr.load_dataset(awkward), "closure", assume={"cloud_layers": 0}).status
        == Status.POOR_FIT
    )

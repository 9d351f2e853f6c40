"""The solver against pyOptimalEstimation and closed forms, and its three methods."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import lsq_linear
from scipy.stats import multivariate_normal

import gpuret
from benchmarks.peers import optimal_estimation_peer
from gpuret.archive.source import Source
from gpuret.kernels.inversion.posterior import estimation_posterior
from gpuret.kernels.inversion.records import Quality, Status
from gpuret.kernels.inversion.solver_records import Diagnostic, Misfit, Problem
from gpuret.kernels.maths.records import Progress
from gpuret.kernels.physics.infrared.records import RADIUS_PER_DIAMETER
from gpuret.methods import get_method
from gpuret.methods.estimation.solver import Probe, iterate, start_search
from tests.support.references import cloud_optics, refractive_index
from tests.support.skies import CloudySky, reference_profile


@pytest.fixture(scope="module")
def mixed():
    return gpuret.simulate("mixed-phase", samples=400, seed=4)


@pytest.mark.parametrize("seed", range(3))
def test_a_bounded_linear_problem_with_a_correlated_error(backend, seed):
    """Five samples, each of twelve bands in two stretches, and four parameters."""
    random = np.random.default_rng(seed)
    jacobian = random.normal(size=(4, 12))
    measured = random.normal(0, 3, (5, 12))
    correlated_error = random.uniform(0, 2, 12)
    root = random.normal(size=(4, 4))
    variance = random.uniform(0.2, 2, 12)
    smooth_error = random.uniform(0, 2, 12)
    precision = root @ root.T + np.eye(4)
    bound = np.full((5, 4), 0.5)
    bounded = Problem(
        measurement=measured,
        weight=np.tile(1 / variance, (5, 1)),
        correlated_error=correlated_error[None],
        smooth_error=np.tile(smooth_error, (5, 1)),
        stretch_start=np.array([0, 5, 12]),
        prior_mean=np.zeros((5, 4)),
        prior_precision=precision[None],
        lower=-bound,
        upper=bound,
        longest_step=np.full(4, 9.0),
        converged_step=0.002,
        held_errors=np.zeros((1, 4)),
    )

    def model(state, progress, rows):
        state, rows = backend.fetch((state, rows))
        modelled = state[rows] @ jacobian
        return np.concatenate([modelled[:, None], np.tile(jacobian, (len(rows), 1, 1))], axis=1)

    def solve(problem):
        first_guess = np.zeros((5, 4))
        probe = Probe(first_guess, model(first_guess, None, np.arange(5)))
        search = start_search(backend, problem, np.full(5, Progress.RUNNING), [probe])
        search = iterate(backend, problem, search, model, 20)
        no_inflation = np.ones((5, Misfit.width))
        return search, backend.run(estimation_posterior, problem=problem, search=search, misfit=no_inflation)

    is_in_first_stretch = np.arange(12) < 5
    share_a_stretch = is_in_first_stretch[:, None] == is_in_first_stretch
    error_covariance = (
        np.diag(variance)
        + np.outer(correlated_error, correlated_error)
        + np.outer(smooth_error, smooth_error) * share_a_stretch
    )
    whiten = np.linalg.inv(np.linalg.cholesky(error_covariance))
    design = np.vstack([whiten @ jacobian.T, np.linalg.cholesky(precision).T])
    expected = [
        lsq_linear(design, np.append(whiten @ spectrum, np.zeros(4)), (-0.5, 0.5), "bvls").x
        for spectrum in measured
    ]
    search, posterior = solve(bounded)
    assert (backend.fetch(search.progress) == Progress.CONVERGED).all()
    np.testing.assert_allclose(backend.fetch(search.trial), expected, atol=1e-5)
    covariance = backend.fetch(posterior.covariance)
    averaging = backend.fetch(posterior.averaging)
    np.testing.assert_allclose(covariance[0], np.linalg.inv(design.T @ design), atol=1e-6)
    np.testing.assert_allclose(averaging[0], np.eye(4) - covariance[0] @ precision, atol=1e-6)

    # Without bounds, Laplace's approximation is exact for a linear model.
    _, posterior = solve(bounded._replace(lower=-99 * bound, upper=99 * bound))
    log_evidence = backend.fetch(posterior.diagnostics)[:, Diagnostic.log_evidence]
    marginal = multivariate_normal(cov=error_covariance + jacobian.T @ np.linalg.inv(precision) @ jacobian)
    np.testing.assert_allclose(log_evidence, marginal.logpdf(measured) + 6 * np.log(2 * np.pi), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "settings"), [("spectral", {"phase": "ice"}), ("cirrus", {"range": (380, 480)})]
)
@pytest.mark.slow
def test_solution_and_covariance_match_pyoptimalestimation(cpu, name, settings):
    method = get_method(name)
    settings = settings | {"inflate_noise": False, "matrices": True}
    if name == "spectral":
        archive = gpuret.simulate(name, grid={"kind": ["ice"]}).isel(kind_grid=0, view=0).expand_dims("time")
    else:
        archive = gpuret.simulate(name, samples=1, seed=3)
    ours = gpuret.retrieve(archive, name, **settings).isel(time=0)
    source = Source(archive, method.inputs)
    free, state, covariance = optimal_estimation_peer(
        cpu, method.prepare_for(method.settings.parse(settings), source), source.read(slice(0, 1)), exact=True
    )
    spread = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((ours.state.values[free] - state) / spread, 0, atol=0.1)
    np.testing.assert_allclose(
        (ours.posterior_covariance.values[np.ix_(free, free)] - covariance) / np.outer(spread, spread),
        0,
        atol=0.05,
    )


def cdisort_cirrus(cpu, spectroscopy, shared, count, noise=1.0):
    """Simulate clouds over the paper's ranges above a cold plateau, and return an archive and the truth.

    The spectra have noise and a calibration error like REFIR's, and the sounding is inexact.
    """
    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc").isel(
        height=[0, 1, 3, 5, 7, 8, 9, 10, 12, 15, 20, 27, 34]
    )
    profile = profile.assign(
        air_pressure=0.64 * profile.air_pressure,
        air_temperature=profile.air_temperature - 22 * np.exp(-profile.height / 9000),
        h2o_mole_fraction=0.15 * profile.h2o_mole_fraction,
    )
    ranges = [
        (300, 312),
        (380, 392),
        (403, 415),
        (490, 502),
        (552, 564),
        (684, 696),
        (730, 738),
        (816, 828),
        (955, 967),
    ]
    sky = CloudySky(cpu, spectroscopy, profile, ranges, step=0.5)
    random = np.random.default_rng(0)
    depth, diameter = np.exp(random.uniform(np.log([0.05, 10]), np.log([1.5, 100]), (count, 2))).T

    def optics(wavenumber, phase, radius, temperature):
        nearest = 4.0 * round(wavenumber / 4)
        return cloud_optics(refractive_index("Warren-2008", nearest), nearest, radius)

    exact = np.array(
        [
            sky.radiance(slice(4, 6), "ice", cloud_depth, RADIUS_PER_DIAMETER * cloud_diameter, optics)
            for cloud_depth, cloud_diameter in zip(depth, diameter, strict=True)
        ]
    )
    repeats = 25
    exact = np.repeat(exact, repeats, axis=0)
    depth = np.repeat(depth, repeats)
    diameter = np.repeat(diameter, repeats)
    archive = profile.assign(
        radiance=(
            ("time", "wavenumber"),
            exact + noise * random.normal(0, 1, exact.shape) + random.normal(0, 0.25, (len(exact), 1)),
        ),
        radiance_noise=noise,
        air_temperature=profile.air_temperature + xr.DataArray(random.normal(0, 2, len(exact)), dims="time"),
        h2o_mole_fraction=profile.h2o_mole_fraction
        * xr.DataArray(random.lognormal(0, 0.25, len(exact)), dims="time"),
        cloud_base_height=1000.0,
        cloud_top_height=2000.0,
    )
    return archive.assign_coords(wavenumber=sky.centres), {
        "optical_depth": depth,
        "effective_diameter": diameter,
    }


@pytest.mark.slow
def test_cirrus_on_cdisort_clouds(cpu, spectroscopy, shared):
    archive, truth = cdisort_cirrus(cpu, spectroscopy, shared, count=16)
    product = gpuret.retrieve(archive, "cirrus", ice_optics="spheres", structure=False, radius_spread=1)
    assert (product.status == Status.OK).mean() >= 0.98
    for name, values in truth.items():
        error = abs(product[name] - values)
        assert (error < 0.2 * values).mean() == pytest.approx(
            0.97 if name == "optical_depth" else 0.945, abs=0.01
        )
        assert (error < product[f"{name}_uncertainty"]).mean() == pytest.approx(0.78, abs=0.04)


def test_mixed_phase_on_polarstern(polarstern):
    product = gpuret.retrieve(polarstern, "mixed-phase")
    good = (polarstern.reference_is_good == 1) & (polarstern.reference_optical_depth < 4)
    difference = np.nan_to_num(
        abs(product.optical_depth / polarstern.reference_optical_depth - 1)[good], nan=np.inf
    )
    assert np.median(difference) <= 0.035 and np.mean(difference <= 0.2) >= 0.98
    assert product.ice_fraction.median() == pytest.approx(0.02, abs=0.005)
    assert not (product.status == Status.NOT_CONVERGED).any()
    assert (product.quality & Quality.NO_CLOUD_TOP).all()


@pytest.mark.regression
@pytest.mark.parametrize(
    ("method", "depth", "residual"),
    [("mixed-phase", 1.59, 0.15), ("spectral", 1.53, 0.22), ("cirrus", 1.36, 0.35)],
)
def test_the_measured_full_spectrum_with_its_spikes(shared, method, depth, residual):
    product = gpuret.retrieve(xr.load_dataset(shared / "polarstern/full_spectrum.nc"), method, residuals=True)
    assert product.optical_depth.item() == pytest.approx(depth, abs=0.02)
    assert abs(product.residual - product.residual.median()).median() == pytest.approx(residual, abs=0.03)


def test_temperature_rules_out_a_phase_and_noise_leaves_the_split_to_the_prior(mixed):
    few = mixed.isel(time=slice(0, 400, 40))
    for warming, absent in ((-30, "liquid"), (45, "ice")):
        cloud = {
            f"{phase}_{name}": value
            for phase in ("liquid", "ice")
            for name, value in (("optical_depth", 1.0 * (phase != absent)), ("effective_radius", 12.0))
        }
        scenes = (
            few.drop_dims("wavenumber")
            .drop_vars(["radar_reflectivity", "cloud_layers"])
            .assign(cloud | {"air_temperature": few.air_temperature + warming})
        )
        product = gpuret.retrieve(
            scenes.merge(gpuret.cloudy_sky(scenes, (760, 1000))), "mixed-phase", structure=False
        )
        assert (product[f"{absent}_optical_depth"] == 0).all()
        assert product[f"{absent}_effective_radius"].isnull().all()
        assert (product.quality & Quality.PHASE_FROM_TEMPERATURE).all()
        np.testing.assert_allclose(product.optical_depth, 1, rtol=0.02)
    sharp, blurred = (
        gpuret.retrieve(few.assign(radiance_noise=noise), "mixed-phase") for noise in (0.2, 100.0)
    )
    assert not (sharp.quality & Quality.SPLIT_FROM_PRIOR).any()
    assert (blurred.quality & Quality.SPLIT_FROM_PRIOR).all()
    assert (sharp.liquid_ice_correlation < -0.5).all()
    assert (blurred.degrees_of_freedom < sharp.degrees_of_freedom).all()


def test_bad_samples_get_a_status_and_spoil_no_other(mixed):
    archive = mixed.isel(time=[0] * 8).assign(zenith_angle=("time", np.zeros(8))).copy(deep=True)
    archive.radiance[1] = np.nan
    archive.air_temperature[2] = np.nan
    archive.cloud_base_height[3] = np.nan
    archive.zenith_angle[4] = 85
    archive.radiance[5] = 200
    archive.radiance[6] = -50
    archive.radiance[7, 615:630] += 40  # a spike in one window
    product = gpuret.retrieve(archive, "mixed-phase")
    assert [Status.word(code) for code in product.status.values] == [
        "ok",
        *["missing_input"] * 3,
        "view_too_low",
        "opaque",
        "poor_fit",
        "ok",
    ]
    assert product.optical_depth[1:7].isnull().all() and product.quality[7] & Quality.NOISE_INFLATED
    assert (
        product.optical_depth[0]
        == gpuret.retrieve(mixed.assign(zenith_angle=0.0), "mixed-phase").optical_depth[0]
    )
    assert product.optical_depth[7].item() == pytest.approx(product.optical_depth[0].item(), rel=0.03)


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.slow
def test_spectral_finds_phase_size_and_height_in_each_view(preset):
    scans = gpuret.simulate("spectral", samples=1200, seed=2, preset=preset).isel(time=slice(None, None, 60))
    scans = scans.isel(time=np.flatnonzero(scans.true_optical_depth < 4))
    measured = gpuret.retrieve(scans, "spectral", preset=preset)
    free = gpuret.retrieve(
        scans.drop_vars(["cloud_base_height", "cloud_top_height"]), "spectral", preset=preset
    )
    assert measured.optical_depth.dims == ("time", "view")
    assert measured.effective_optical_depth.dims[-1] == "window"
    assert (measured.cloud_base_height == scans.cloud_base_height).mean() > 0.95
    assert (free.quality & Quality.RETRIEVED_CLOUD_BASE).all()
    for product in (measured, free):
        assert (product.phase == scans.true_phase).mean() > 0.95
        assert (abs(product.effective_radius / scans.true_effective_radius - 1) < 0.1).mean() > 0.9
        assert (abs(product.cloud_temperature - scans.true_cloud_temperature) < 1).mean() > 0.9
    middle = (scans.cloud_base_height + scans.cloud_top_height) / 2
    assert abs(free.cloud_base_height - middle).median() < 100


@pytest.mark.slow
def test_a_seasonal_prior_from_an_archive_and_tropoes(cli, tmp_path, shared):
    archive = gpuret.simulate("cirrus", samples=1500, seed=5)
    archive["time"] = archive.time + np.timedelta64(10, "D")
    archive.to_netcdf(tmp_path / "a.nc")
    assert "the whole year" in cli("prior", tmp_path / "a.nc", tmp_path / "prior.nc")
    prior = xr.load_dataset(tmp_path / "prior.nc").sel(season="MAM")
    assert prior.air_temperature[0].item() == pytest.approx(
        archive.air_temperature[:, 0].mean().item(), abs=1
    )
    assert prior.covariance[0, 0].item() == pytest.approx(archive.air_temperature[:, 0].var().item(), rel=0.3)
    few = archive.isel(time=slice(0, 1500, 300))
    product = gpuret.retrieve(few.drop_dims("height"), "cirrus", prior=tmp_path / "prior.nc")
    np.testing.assert_allclose(product.optical_depth, few.true_optical_depth, rtol=0.1)
    np.testing.assert_allclose(
        product.air_temperature.sel(height=100), few.air_temperature.sel(height=100), atol=0.7
    )
    spring = gpuret.retrieve(
        gpuret.simulate("mixed-phase", samples=1), "cirrus", prior=shared / "soundings/prior.POLAR.nc"
    )
    assert spring.sizes["height"] == 56 and spring.status == Status.OK


def test_information_content_falls_with_noise():
    sample = gpuret.simulate("cirrus", samples=1).isel(time=0)
    quiet, noisy = (gpuret.cirrus_information(sample.assign(radiance_noise=noise)) for noise in (0.5, 20.0))

    def measurable_modes(information, name):
        return int((information[f"{name}_singular_value"] > 1).sum())

    assert 3 <= measurable_modes(quiet, "temperature") <= 9
    assert 2 <= measurable_modes(quiet, "vapour") <= 6
    for name in ("temperature", "vapour"):
        assert measurable_modes(noisy, name) < measurable_modes(quiet, name)


def test_the_relations_of_eqs_22_to_24_are_recovered():
    celsius = np.linspace(-60, -30, 30)
    log_content = np.linspace(-9, -4, 30)
    columns = {
        "optical_depth": np.exp(0.0284 * celsius + 0.211),
        "cloud_temperature": celsius + 273.15,
        "effective_diameter": np.exp(4.851 + 0.33159 * log_content + 0.026189 * log_content**2),
        "ice_water_path": 800 * np.exp(log_content),
        "cloud_thickness": np.full(30, 800.0),
        "quality": np.zeros(30, int),
    }
    fits = gpuret.cirrus_relations(xr.Dataset({name: ("time", values) for name, values in columns.items()}))
    names = ["optical_depth_a", "optical_depth_b", "diameter_a", "diameter_b", "diameter_c"]
    np.testing.assert_allclose(fits[names].to_array(), [0.0284, 0.211, 4.851, 0.33159, 0.026189], rtol=1e-6)

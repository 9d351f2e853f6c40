import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.papers import rathke_figure_7
from benchmarks.peers import scipy_multiangle_fit
from gpuret.kernels.multiangle.records import Quality, Status
from tests.support.references import Disort, cloud_optics, isothermal_cloud, planck, water_index

WINDOWS, ANGLES = np.array([820.0, 862.5, 901]), np.array([0, 15, 30, 45.0])


def scans(radiance, angles=ANGLES, wavenumber=WINDOWS):
    angles = (("time", "view")[-np.ndim(angles) :], angles)
    return xr.Dataset(
        {"radiance": (("time", "view", "wavenumber"), radiance), "zenith_angle": angles},
        {"wavenumber": wavenumber},
    )


def grey(kelvin, depth, angles=ANGLES, behind=150.0):
    """Eq. 3, with optical depths that fall by a tenth from each window to the next."""
    through = np.exp(-np.reshape(depth, (-1, 1, 1)) * [1, 0.9, 0.8] / np.cos(np.radians(angles))[..., None])
    return through * planck(WINDOWS, behind) + (1 - through) * planck(WINDOWS, np.reshape(kelvin, (-1, 1, 1)))


def fit(dataset, backend="cpu", **settings):
    return gpuret.retrieve(dataset, "multiangle", backend, **{"flux_cloud": "none"} | settings)


@pytest.mark.parametrize("how", ["two-step", "joint"])
@pytest.mark.parametrize("views", [2, 4, 7])
@pytest.mark.slow
def test_noise_free_scans_are_recovered_at_any_angles(backend, how, views):
    random = np.random.default_rng(views)
    kelvin, depth = random.uniform(232, 268, 25), random.uniform(0.7, 3, 25)
    angles = np.linspace(-5, 62, views) + random.uniform(-4, 4, (25, views))
    product = fit(scans(grey(kelvin, depth, angles), angles), backend.name, fit=how)
    np.testing.assert_allclose(product.cloud_temperature, kelvin, atol=0.05)
    np.testing.assert_allclose(product.effective_optical_depth, np.outer(depth, [1, 0.9, 0.8]), rtol=0.005)


def test_the_three_parameter_fit_finds_the_background():
    angles = np.array([0, 30, 45, 60, 70.0])
    product = fit(
        scans(grey(255, 1.2, angles, 200), angles),
        fit="three-parameter",
        radiance_noise=0.01,
        radiance_uncertainty=0,
    )
    np.testing.assert_allclose(
        [product.cloud_temperature, product.background_temperature], [[255], [200]], atol=0.1
    )


def test_a_cloud_with_a_gradient_matches_a_quadrature():
    along = (np.arange(2000) + 0.5) / 2000
    source = planck(820, 255) * (planck(820, 249) / planck(820, 255)) ** along
    slant = 1.5 / np.cos(np.radians(ANGLES))[:, None]
    radiance = (source * slant * np.exp(-slant * along)).mean(axis=1) + planck(820, 150) * np.exp(
        -slant[:, 0]
    )
    product = fit(scans(radiance[None, :, None], wavenumber=[820.0]), cloud_warming=-6)
    assert product.cloud_temperature.item() == pytest.approx(255, abs=0.05)
    assert product.effective_optical_depth.item() == pytest.approx(1.5, rel=0.005)


@pytest.mark.slow
def test_noisy_scans_reach_scipys_minimum_and_their_stated_spread():
    random, secant = np.random.default_rng(0), 1 / np.cos(np.radians(ANGLES))
    kelvin, depth = random.uniform(238, 262, 2000), random.uniform(1, 3, 2000)
    radiance = (grey(kelvin, depth) + random.normal(0, 0.1, (2000, 4, 3))).astype(np.float32)
    product = fit(scans(radiance), radiance_noise=0.1, radiance_uncertainty=0, straight_line_limit=9)
    ours = (
        (grey(product.cloud_temperature.values, product.effective_optical_depth.values[:, 0]) - radiance)[
            ..., 0
        ]
        ** 2
    ).sum(axis=1)
    theirs = np.array(
        [2 * scipy_multiangle_fit(820.0, own[:, 0].astype(float), secant).cost for own in radiance]
    )
    assert np.mean(ours <= theirs + 1e-5) >= 0.999  # the margin is float32's rounding of the results
    assert (
        (product.cloud_temperature - kelvin) / product.cloud_temperature_uncertainty
    ).std() == pytest.approx(1, abs=0.06)
    assert (
        (product.effective_optical_depth[:, 2] - 0.8 * depth)
        / product.effective_optical_depth_uncertainty[:, 2]
    ).std() == pytest.approx(1, abs=0.06)


def test_the_inhomogeneity_measures_are_equations_7_and_8():
    radiance = grey(250, 1.5) + np.array([0.2, -0.3, 0.1, 0])[:, None]
    product, secant = fit(scans(radiance)).isel(time=0, window=0), 1 / np.cos(np.radians(ANGLES))
    kelvin, depth = product.cloud_temperature.item(), product.effective_optical_depth.item()
    misfit, through = np.linalg.norm((radiance - grey(kelvin, depth))[..., 0]), np.exp(-depth * secant)
    slope = planck(820, kelvin + 0.5) - planck(820, kelvin - 0.5)
    assert product.temperature_inhomogeneity == pytest.approx(
        misfit / np.linalg.norm(1 - through) / slope, rel=1e-3
    )
    assert product.optical_depth_inhomogeneity == pytest.approx(
        misfit / np.linalg.norm(through * secant) / planck(820, kelvin), rel=1e-3
    )


def test_each_failure_has_its_status(backend):
    radiance = grey([250, 250, 250, 250, 250, 285, 250], [1.5, 1.5, 1.5, 0.05, 30, 2, 1.5])
    radiance[1, 1:], radiance[6, 1] = np.nan, np.nan
    radiance[2, 1] += 8
    product = fit(scans(radiance), backend.name)
    assert list(product.status) == [*list(Status.numbers.values())[1:], Status.OK]
    assert product.quality[6] & Quality.MISSING_VIEWS and product.cloud_temperature[1:6].isnull().all()


def test_scattering_clouds_from_cdisort_show_the_documented_bias():
    cosines, cases = (
        np.cos(np.radians(ANGLES)),
        [(depth, radius) for depth in (1.5, 3, 5) for radius in (6, 12)],
    )
    radiance = np.array(
        [
            [isothermal_cloud(nu, water_index(nu, 255), *case, 255, 255, cosines) for nu in WINDOWS]
            for case in cases
        ]
    )
    product = fit(scans(radiance.transpose(0, 2, 1)))
    optics = [cloud_optics(water_index(820.0, 255), 820.0, radius) for _, radius in cases]
    absorption = np.array(
        [depth / 2 * own[0] * (1 - own[1]) for (depth, _), own in zip(cases, optics, strict=True)]
    )
    bias = product.cloud_temperature - 255
    assert ((bias[:2] > 4) & (bias[:2] < 6)).all() and (abs(bias[2:]) < 0.3).all()
    np.testing.assert_allclose(product.effective_optical_depth[:, 0], absorption, rtol=0.15)


@pytest.mark.slow
def test_flux_from_four_views_matches_cdisort(cpu, spectroscopy, shared):
    from tests.support.skies import CloudySky, reference_profile

    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc")
    sky = CloudySky(cpu, spectroscopy, profile, [(745, 930)], step=1.0, groups=4)
    kelvin, cosines = profile.air_temperature.values, np.cos(np.radians(ANGLES))
    solver, radiance, flux = (
        Disort(len(kelvin) - 1, cosines),
        np.zeros((4, len(sky.centres))),
        np.zeros(len(sky.centres)),
    )
    layer = int(np.searchsorted(profile.height, 500))
    for k, centre in enumerate(sky.centres):
        extinction, albedo, moments = sky.optics(centre, "liquid", 9.0, kelvin[layer])
        cloud = 2.5 * extinction / 2 * (np.arange(len(kelvin) - 1) == layer)
        for gas, weight in zip(sky.depths[k], sky.weights[k], strict=True):
            layers = (
                (cloud + gas)[::-1],
                (albedo * cloud / (cloud + gas))[::-1],
                np.tile(moments, (len(cloud), 1)),
            )
            radiance[:, k] += weight * solver.radiance(centre, *layers, kelvin[::-1], kelvin[0])
            flux[k] += weight * solver.flux / 1e3
    heights = {
        "cloud_base_height": profile.height.values[layer],
        "cloud_top_height": profile.height.values[layer + 1],
    }
    product = fit(
        scans(radiance[None], wavenumber=sky.centres).merge(profile).assign(heights),
        flux_cloud="retrieved",
        warmest=300,
    )
    assert product.flux_range.startswith("749.5 to 924.5 cm-1")
    expected = np.diff(np.interp([749.5, 924.5], sky.centres + 0.5, flux.cumsum()))[0]
    assert product.downwelling_flux.item() == pytest.approx(expected, rel=0.01)


def test_figure_7():
    ratios = rathke_figure_7()
    np.testing.assert_allclose(ratios, [[26, 3.0, 1.6], [5.4, 3.0, 5.6]], rtol=0.15)


def test_calibration_undoes_a_complex_gain_and_offset():
    random = np.random.default_rng(1)
    gain, offset = random.normal(size=(2, 3)) + 1j * random.normal(size=(2, 3))
    seen = [
        np.array([20, 35.0, 8]),
        0.98 * planck(WINDOWS, 330) + 0.02 * planck(WINDOWS, 270),
        planck(WINDOWS, 270),
    ]
    np.testing.assert_allclose(
        gpuret.calibrate(WINDOWS, *(gain * own + offset for own in seen), 330, 270, 0.98), seen[0], rtol=1e-6
    )


def test_simulated_scans_serve_both_of_the_papers_methods():
    archive = gpuret.simulate("multiangle", samples=24)
    product = gpuret.retrieve(archive, "multiangle")
    assert (product.status == Status.OK).mean() > 0.8 and abs(
        product.cloud_temperature - archive.true_cloud_temperature
    ).median() < 2
    spectral = gpuret.retrieve(archive.isel(time=[0, 1]), "spectral")
    assert spectral.optical_depth.dims == ("time", "view")
    np.testing.assert_allclose(spectral.optical_depth / archive.true_optical_depth[:2], 1, atol=0.1)

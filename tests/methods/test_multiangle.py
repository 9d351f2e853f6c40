"""The geometric method on simulated scans: those of Eq. 3 itself, and CDISORT's."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.papers import rathke_figure_7
from benchmarks.peers import scipy_multiangle_fit
from gpuret.kernels.methods.multiangle.records import Quality, Status
from tests.support.references import Disort, cloud_optics, planck, refractive_index, water_index
from tests.support.skies import CloudySky, reference_profile

WINDOWS = np.array([820.0, 862.5, 901])  # cm-1
ANGLES = np.array([0, 15, 30, 45.0])  # degrees
COSINES = np.cos(np.radians(ANGLES))
RELATIVE_DEPTHS = np.array([1, 0.9, 0.8])  # of the windows, in the scans of Eq. 3


def as_dataset(radiance, angles=ANGLES, wavenumber=WINDOWS):
    """Make an input of radiances (time, view, wavenumber). The angles are (view,) or (time, view)."""
    angle_dims = ("time", "view") if np.ndim(angles) == 2 else ("view",)
    return xr.Dataset(
        {"radiance": (("time", "view", "wavenumber"), radiance), "zenith_angle": (angle_dims, angles)},
        {"wavenumber": wavenumber},
    )


def equation_3(temperature, optical_depth, angles=ANGLES, background_temperature=150.0):
    """Return the radiances (time, view, window) of clouds with this optical depth in the first window."""
    window_depths = np.reshape(optical_depth, (-1, 1, 1)) * RELATIVE_DEPTHS
    transmittance = np.exp(-window_depths / np.cos(np.radians(angles))[..., None])
    cloud = planck(WINDOWS, np.reshape(temperature, (-1, 1, 1)))
    return transmittance * planck(WINDOWS, background_temperature) + (1 - transmittance) * cloud


def fit_with_scattering(dataset, backend="cpu", **settings):
    """Retrieve with the default settings, but for the fluxes."""
    return gpuret.retrieve(dataset, "multiangle", backend, **{"flux_cloud": "none"} | settings)


def fit_geometrically(dataset, backend="cpu", **settings):
    """Retrieve by Eq. 3 alone, and with the noise as the only error."""
    return fit_with_scattering(dataset, backend, **{"scattering": False, "shared_errors": False} | settings)


@pytest.mark.parametrize("fit", ["two-step", "joint"])
@pytest.mark.parametrize("views", [2, 4, 7])
@pytest.mark.slow
def test_noise_free_scans_are_recovered_at_any_angles(backend, fit, views):
    random = np.random.default_rng(views)
    temperature = random.uniform(232, 268, 25)
    optical_depth = random.uniform(0.7, 3, 25)
    angles = np.linspace(-5, 62, views) + random.uniform(-4, 4, (25, views))
    scans = as_dataset(equation_3(temperature, optical_depth, angles), angles)
    product = fit_geometrically(scans, backend.name, fit=fit)
    np.testing.assert_allclose(product.cloud_temperature, temperature, atol=1e-3)
    window_depths = np.outer(optical_depth, RELATIVE_DEPTHS)
    np.testing.assert_allclose(product.effective_optical_depth, window_depths, rtol=1e-4)


def test_the_three_parameter_fit_finds_the_background():
    angles = np.array([0, 30, 45, 60, 70.0])
    scans = as_dataset(equation_3(255, 1.2, angles, background_temperature=200), angles)
    product = fit_geometrically(scans, fit="three-parameter", radiance_noise=0.01, radiance_uncertainty=0)
    np.testing.assert_allclose(product.cloud_temperature, [255], atol=0.1)
    np.testing.assert_allclose(product.background_temperature, [200], atol=0.1)


def test_a_cloud_with_a_gradient_matches_a_quadrature():
    fraction = (np.arange(2000) + 0.5) / 2000  # of the way from the base to the top
    source = planck(820, 255) * (planck(820, 249) / planck(820, 255)) ** fraction
    path = 1.5 / COSINES[:, None]
    emitted = (source * path * np.exp(-path * fraction)).mean(axis=1)
    radiance = emitted + planck(820, 150) * np.exp(-path[:, 0])
    product = fit_geometrically(as_dataset(radiance[None, :, None], wavenumber=[820.0]), cloud_warming=-6)
    assert product.cloud_temperature.item() == pytest.approx(255, abs=0.05)
    assert product.effective_optical_depth.item() == pytest.approx(1.5, rel=0.005)


@pytest.mark.slow
def test_noisy_scans_reach_scipys_minimum_and_their_stated_spread():
    random = np.random.default_rng(0)
    temperature = random.uniform(238, 262, 2000)
    optical_depth = random.uniform(1, 3, 2000)
    noise = random.normal(0, 0.1, (2000, 4, 3))
    radiance = (equation_3(temperature, optical_depth) + noise).astype(np.float32)
    product = fit_geometrically(
        as_dataset(radiance), radiance_noise=0.1, radiance_uncertainty=0, straight_line_limit=9
    )

    fitted = equation_3(product.cloud_temperature.values, product.effective_optical_depth.values[:, 0])
    our_cost = ((fitted - radiance)[..., 0] ** 2).sum(axis=1)
    scipy_fits = [scipy_multiangle_fit(820.0, scan[:, 0].astype(float), 1 / COSINES) for scan in radiance]
    scipy_cost = np.array([2 * scipy_fit.cost for scipy_fit in scipy_fits])
    assert np.mean(our_cost <= scipy_cost + 1e-5) >= 0.999  # The margin is float32's rounding of the results.

    temperature_deviates = (product.cloud_temperature - temperature) / product.cloud_temperature_uncertainty
    depth_error = product.effective_optical_depth[:, 2] - RELATIVE_DEPTHS[2] * optical_depth
    depth_deviates = depth_error / product.effective_optical_depth_uncertainty[:, 2]
    assert temperature_deviates.std() == pytest.approx(1, abs=0.06)
    assert depth_deviates.std() == pytest.approx(1, abs=0.06)


def test_the_inhomogeneity_measures_are_equations_7_and_8():
    radiance = equation_3(250, 1.5) + np.array([0.2, -0.3, 0.1, 0])[:, None]
    product = fit_geometrically(as_dataset(radiance)).isel(time=0, window=0)
    temperature = product.cloud_temperature.item()
    optical_depth = product.effective_optical_depth.item()
    radiance_error = np.linalg.norm((radiance - equation_3(temperature, optical_depth))[..., 0])
    transmittance = np.exp(-optical_depth / COSINES)
    planck_slope = planck(820, temperature + 0.5) - planck(820, temperature - 0.5)
    equation_7 = radiance_error / np.linalg.norm(1 - transmittance) / planck_slope
    equation_8 = radiance_error / np.linalg.norm(transmittance / COSINES) / planck(820, temperature)
    assert product.temperature_inhomogeneity == pytest.approx(equation_7, rel=1e-3)
    assert product.optical_depth_inhomogeneity == pytest.approx(equation_8, rel=1e-3)


def test_each_failure_has_its_status(backend):
    radiance = equation_3([250, 250, 250, 250, 250, 285, 250], [1.5, 1.5, 1.5, 0.05, 30, 2, 1.5])
    radiance[1, 1:] = np.nan  # too few views
    radiance[2, 1] += 8  # inhomogeneous
    radiance[6, 1] = np.nan  # one view is missing, which is no failure
    product = fit_geometrically(as_dataset(radiance), backend.name)
    assert list(product.status) == [*list(Status.numbers.values())[1:], Status.OK]
    assert product.quality[6] & Quality.MISSING_VIEWS
    assert product.cloud_temperature[1:6].isnull().all()


def cdisort_scan(
    optical_depth,
    radius,
    is_ice=False,
    temperature=255,
    ground_temperature=255,
    warming=0,
    sky=0,
    is_smooth=False,
):
    """Return CDISORT's radiances (view, window) below a cloud of spheres in four layers.

    The top is `warming` warmer than the base. The sky is evenly bright, with the share `sky` of the radiance
    at 150 K. A smooth phase function is Henyey and Greenstein's.
    """
    level_temperature = temperature + warming * np.linspace(0.5, -0.5, 5)
    by_window = []
    for wavenumber in WINDOWS:
        index = refractive_index("Warren-2008", wavenumber) if is_ice else water_index(wavenumber, 255)
        extinction, albedo, moments = cloud_optics(index, wavenumber, radius)
        if is_smooth:
            moments = moments[1] ** np.arange(len(moments))
        layers = {
            "depth": [optical_depth * extinction / 8] * 4,
            "albedo": [albedo] * 4,
            "moments": [moments] * 4,
        }
        emitted = Disort(4, COSINES).radiance(
            wavenumber, **layers, level_temperature=level_temperature, surface_temperature=ground_temperature
        )
        transmittance = Disort(4, COSINES, thermal=False).transmittance(**layers)
        by_window.append(emitted + sky * planck(wavenumber, 150) * transmittance)
    return np.transpose(by_window)


@pytest.mark.parametrize(
    ("optical_depth", "paper_bias", "droplet_error", "ice_error"),
    [(1.5, 2.5, 0.4, 0.4), (3, 0, 0.11, 0.08), (5, -0.2, 0.02, 0.04)],
)
def test_the_temperature_of_cdisorts_clouds(optical_depth, paper_bias, droplet_error, ice_error):
    def errors(radii, is_ice, **settings):
        scans = as_dataset([cdisort_scan(optical_depth, radius, is_ice, sky=1) for radius in radii])
        return fit_with_scattering(scans, **settings).cloud_temperature.values - 255

    of_droplets = errors((4, 6, 9, 12, 16, 25), is_ice=False)
    of_ice = errors((10, 20, 30, 50, 80), is_ice=True)
    largest = [abs(of_droplets).max(), abs(of_ice).max()]
    assert max(largest) < 1
    assert largest == pytest.approx([droplet_error, ice_error], rel=0.15, abs=0.02)
    assert errors((6, 9, 12), is_ice=False, preset="paper").mean() == pytest.approx(paper_bias, abs=0.15)


def test_clouds_of_any_size_and_temperature_are_within_half_a_kelvin():
    random = np.random.default_rng(11)
    count = 60
    is_ice = np.arange(count) % 2 == 1
    temperature = random.uniform(240, 266, count)
    radius = np.exp(np.where(is_ice, random.uniform(2.3, 4.3, count), random.uniform(1.3, 3.2, count)))
    optical_depth = 1.5 * (5 / 1.5) ** random.random(count) ** 2
    radiance = [
        cdisort_scan(
            optical_depth[cloud],
            radius[cloud],
            is_ice[cloud],
            temperature=temperature[cloud],
            ground_temperature=temperature[cloud],
            sky=1,
        )
        for cloud in range(count)
    ]
    product = fit_with_scattering(as_dataset(radiance))
    assert (abs(product.cloud_temperature - temperature) < 0.5).all()


def test_crystals_without_a_diffraction_peak_would_be_warm_within_the_uncertainty():
    radiance = [cdisort_scan(1.5, radius, is_ice=True, sky=1, is_smooth=True) for radius in (20, 50, 80)]
    product = fit_with_scattering(as_dataset(radiance))
    error = product.cloud_temperature - 255
    assert error.max().item() == pytest.approx(1.2, abs=0.1)
    assert (abs(error) < product.cloud_temperature_uncertainty).all()


def test_a_background_that_is_not_there_warms_a_thin_cloud_within_its_uncertainty():
    scans = as_dataset([cdisort_scan(1.5, radius=9)])
    with_background = fit_with_scattering(scans)
    without_background = fit_with_scattering(scans, background_temperature=20)
    warming = with_background.cloud_temperature - without_background.cloud_temperature
    assert warming.item() == pytest.approx(1.7, abs=0.1)
    assert abs(with_background.cloud_temperature - 255) < with_background.cloud_temperature_uncertainty


@pytest.mark.parametrize("fit", ["two-step", "joint"])
def test_intervals_hold_on_cdisorts_clouds_with_every_error(fit):
    random = np.random.default_rng(3)
    count = 300
    is_ice = random.random(count) < 0.3
    temperature = random.uniform(242, 262, count)
    radius = np.where(is_ice, random.uniform(15, 50, count), random.uniform(5, 14, count))
    ground_temperature = temperature + random.normal(0, 8, count)
    warming = random.normal(0, 2, count)
    sky = random.lognormal(-0.2, 0.6, count)
    optical_depth = random.uniform(1.5, 5, count)
    radiance = np.array(
        [
            cdisort_scan(
                optical_depth[cloud],
                radius[cloud],
                is_ice[cloud],
                temperature=temperature[cloud],
                ground_temperature=ground_temperature[cloud],
                warming=warming[cloud],
                sky=sky[cloud],
            )
            for cloud in range(count)
        ]
    )
    noise = random.normal(0, 0.22, radiance.shape)
    calibration_error = random.normal(0, 0.25, (count, 1, 1))
    scans = as_dataset(radiance + (noise + calibration_error))

    def deviates(product):
        return abs(product.cloud_temperature - temperature) / product.cloud_temperature_uncertainty

    with_every_error = fit_with_scattering(scans, fit=fit, warmest=290)
    with_noise_alone = fit_geometrically(scans, fit=fit, warmest=290)
    assert (with_every_error.status == Status.OK).mean() > 0.99
    assert 0.62 < (deviates(with_every_error) < 1).mean() < 0.8
    assert 0.92 < (deviates(with_every_error) < 1.96).mean() < 0.99
    assert (deviates(with_noise_alone) < 1.96).mean() < 0.85


def test_the_calibration_counts_in_the_uncertainty():
    radiance = equation_3(255, 2.5)
    settings = {"background_uncertainty": 0, "cloud_warming_uncertainty": 0}
    certain = fit_with_scattering(as_dataset(radiance), calibration_uncertainty=0, **settings)
    uncertain = fit_with_scattering(as_dataset(radiance), calibration_uncertainty=0.5, **settings)
    shifted = fit_with_scattering(as_dataset(radiance + 0.5), **settings)
    for name in ("cloud_temperature", "effective_optical_depth"):
        added = np.sqrt(uncertain[f"{name}_uncertainty"] ** 2 - certain[f"{name}_uncertainty"] ** 2)
        np.testing.assert_allclose(added, abs(shifted[name] - certain[name]), rtol=0.05)


@pytest.fixture(scope="module")
def skies(cpu, spectroscopy, shared):
    """Make scans of uniform clouds in line-by-line gases, with CDISORT's `flux` from 749.5 to 924.5 cm-1."""
    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc")
    profile = profile.isel(height=[0, 2, 3, 4, 5, 7, 9, 12, 16, 22, 30])
    sky = CloudySky(cpu, spectroscopy, profile, [(745, 930)], step=1.0, groups=4)
    optical_depths = [0.1, 0.6, 1.5, 2.5, 5, 30]
    temperature = profile.air_temperature.values
    layers = len(temperature) - 1
    cloud_layer = 3
    solver = Disort(layers, COSINES)

    radiance = np.zeros((len(optical_depths), len(ANGLES), len(sky.centres)))
    spectral_flux = np.zeros((len(optical_depths), len(sky.centres)))
    for channel, centre in enumerate(sky.centres):
        extinction, albedo, moments = sky.optics(
            4.0 * round(centre / 4), "liquid", 9.0, temperature[cloud_layer]
        )
        for scan, optical_depth in enumerate(optical_depths):
            cloud_depth = optical_depth * extinction / 2 * (np.arange(layers) == cloud_layer)
            for gas_depth, weight in zip(sky.depths[channel], sky.weights[channel], strict=True):
                radiance[scan, :, channel] += weight * solver.radiance(
                    centre,
                    depth=(cloud_depth + gas_depth)[::-1],
                    albedo=(albedo * cloud_depth / (cloud_depth + gas_depth))[::-1],
                    moments=np.tile(moments, (layers, 1)),
                    level_temperature=temperature[::-1],
                    surface_temperature=temperature[0],
                )
                spectral_flux[scan, channel] += weight * solver.flux / 1e3

    width_in_range = np.clip(np.minimum(sky.centres - 749, 925 - sky.centres), 0, 1)
    scans = as_dataset(radiance, wavenumber=sky.centres).merge(profile)
    return scans.assign(
        cloud_base_height=profile.height.values[cloud_layer],
        cloud_top_height=profile.height.values[cloud_layer + 1],
        depth=("time", optical_depths),
        flux=("time", spectral_flux @ width_in_range),
    )


@pytest.mark.parametrize(
    ("has_profile", "largest_error", "largest_uncertainty"), [(True, 0.0047, 0.0375), (False, 0.078, 0.2)]
)
@pytest.mark.slow
def test_every_scan_has_cdisorts_flux(skies, has_profile, largest_error, largest_uncertainty):
    product = gpuret.retrieve(skies if has_profile else skies.drop_dims("height"), "multiangle")
    assert product.flux_range.startswith("749.5 to 924.5 cm-1")
    assert product.status[0] != Status.OK
    assert list(product.status[[3, -1]]) == [Status.OK, Status.OPAQUE]
    relative_error = abs(product.downwelling_flux / skies.flux - 1)
    assert relative_error.max() == pytest.approx(largest_error, abs=0.002)
    assert relative_error[1:].max() < 0.024
    assert (abs(product.downwelling_flux - skies.flux) < 2 * product.downwelling_flux_uncertainty).all()
    assert (product.downwelling_flux_uncertainty < largest_uncertainty * skies.flux).all()


@pytest.mark.slow
def test_the_flux_of_an_uneven_sky_has_an_interval_that_holds(skies):
    """Each view meets another column of one field, whose flux is the columns' mean."""
    random = np.random.default_rng(0)
    uniform = skies.swap_dims(time="depth")
    depth = xr.DataArray(np.exp(random.normal(0.6, 0.4, (400, 4))).clip(0.6, 5), dims=("time", "view"))
    uneven = uniform[["radiance", "flux"]].interp(depth=depth, view=xr.DataArray(range(4), dims="view"))
    radiance = uneven.radiance.drop_vars("depth").transpose("time", ...)
    archive = uniform.drop_dims("depth").assign(radiance=radiance)
    product = gpuret.retrieve(archive, "multiangle")

    deviates = abs(product.downwelling_flux - uneven.flux.mean()) / product.downwelling_flux_uncertainty
    assert (product.status == Status.INHOMOGENEOUS).mean() > 0.9
    assert product.downwelling_flux.notnull().all()
    assert (deviates < 1).mean() == pytest.approx(0.82, abs=0.03)
    assert (deviates < 1.96).mean() == pytest.approx(0.92, abs=0.03)

    hours = np.datetime64("2020-01-01", "ns") + np.arange(400) * np.timedelta64(1, "h")
    assert gpuret.climatology(product.assign_coords(time=hours)).downwelling_flux_count.item() == 400
    assert gpuret.retrieve(archive.isel(time=[0], view=[0]), "multiangle").downwelling_flux.isnull()


@pytest.mark.regression
def test_figure_7():
    np.testing.assert_allclose(rathke_figure_7(), [[23.6, 3.2, 1.8], [5.4, 3.3, 5.9]], atol=0.06)


def test_calibration_undoes_a_complex_gain_and_offset():
    random = np.random.default_rng(1)
    gain, offset = random.normal(size=(2, 3)) + 1j * random.normal(size=(2, 3))
    sky = np.array([20, 35.0, 8])
    ambient = planck(WINDOWS, 270)
    warm = 0.98 * planck(WINDOWS, 330) + 0.02 * ambient
    calibrated = gpuret.calibrate(
        WINDOWS,
        sky=gain * sky + offset,
        warm=gain * warm + offset,
        ambient=gain * ambient + offset,
        warm_temperature=330,
        ambient_temperature=270,
        warm_emissivity=0.98,
    )
    np.testing.assert_allclose(calibrated, sky, rtol=1e-6)


def test_simulated_scans_serve_both_of_the_papers_methods():
    archive = gpuret.simulate("multiangle", samples=24)
    product = gpuret.retrieve(archive, "multiangle")
    assert (product.status == Status.OK).mean() > 0.8
    assert abs(product.cloud_temperature - archive.true_cloud_temperature).median() < 0.5
    spectral = gpuret.retrieve(archive.isel(time=[0, 1]), "spectral")
    assert spectral.optical_depth.dims == ("time", "view")
    np.testing.assert_allclose(spectral.optical_depth / archive.true_optical_depth[:2], 1, atol=0.1)

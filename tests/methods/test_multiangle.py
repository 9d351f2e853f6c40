from itertools import product as product_of

import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.papers import rathke_figure_7
from benchmarks.peers import scipy_multiangle_fit
from gpuret.kernels.methods.multiangle.records import Quality, Status
from tests.support.references import Disort, cloud_optics, planck, refractive_index, water_index
from tests.support.skies import CloudySky, reference_profile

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
    """By the geometric method alone, as these clouds are."""
    return scattered(dataset, backend, **{"scattering": False, "shared_errors": False} | settings)


def scattered(dataset, backend="cpu", **settings):
    return gpuret.retrieve(dataset, "multiangle", backend, **{"flux_cloud": "none"} | settings)


@pytest.mark.parametrize("how", ["two-step", "joint"])
@pytest.mark.parametrize("views", [2, 4, 7])
@pytest.mark.slow
def test_noise_free_scans_are_recovered_at_any_angles(backend, how, views):
    random = np.random.default_rng(views)
    kelvin, depth = random.uniform(232, 268, 25), random.uniform(0.7, 3, 25)
    angles = np.linspace(-5, 62, views) + random.uniform(-4, 4, (25, views))
    product = fit(scans(grey(kelvin, depth, angles), angles), backend.name, fit=how)
    np.testing.assert_allclose(product.cloud_temperature, kelvin, atol=1e-3)
    np.testing.assert_allclose(product.effective_optical_depth, np.outer(depth, [1, 0.9, 0.8]), rtol=1e-4)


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


def cdisort_scan(depth, radius, is_ice=False, kelvin=255, ground=255, warming=0, sky=0, is_smooth=False):
    """(view, window), under an evenly bright sky of this share of 150 K's radiance.

    A smooth phase function is Henyey and Greenstein's.
    """
    cosines, scan = np.cos(np.radians(ANGLES)), []
    for nu in WINDOWS:
        index = refractive_index("Warren-2008", nu) if is_ice else water_index(nu, 255)
        extinction, albedo, moments = cloud_optics(index, nu, radius)
        moments = moments[1] ** np.arange(len(moments)) if is_smooth else moments
        layers = [depth * extinction / 8] * 4, [albedo] * 4, [moments] * 4
        emitted = Disort(4, cosines).radiance(
            nu, *layers, kelvin + warming * np.linspace(0.5, -0.5, 5), ground
        )
        scan.append(
            emitted + sky * planck(nu, 150) * Disort(4, cosines, thermal=False).transmittance(*layers)
        )
    return np.transpose(scan)


@pytest.mark.parametrize(
    ("depth", "geometric", "droplets", "ice"),
    [(1.5, 2.5, 0.4, 0.4), (3, 0, 0.11, 0.08), (5, -0.2, 0.02, 0.04)],
)
def test_the_temperature_of_cdisorts_clouds(depth, geometric, droplets, ice):
    def error(clouds, retrieve=scattered, **settings):
        product = retrieve(scans([cdisort_scan(depth, *own, sky=1) for own in clouds]), **settings)
        return product.cloud_temperature.values - 255

    liquid, frozen = [(4,), (6,), (9,), (12,), (16,), (25,)], [(own, True) for own in (10, 20, 30, 50, 80)]
    largest = [abs(error(own)).max() for own in (liquid, frozen)]
    assert max(largest) < 1 and largest == pytest.approx([droplets, ice], rel=0.15, abs=0.02)
    assert error(liquid[1:4], preset="paper").mean() == pytest.approx(geometric, abs=0.15)


def test_clouds_of_any_size_and_temperature_are_within_half_a_kelvin():
    random, count = np.random.default_rng(11), 60
    is_ice, kelvin = np.arange(count) % 2 == 1, random.uniform(240, 266, count)
    radius = np.exp(np.where(is_ice, random.uniform(2.3, 4.3, count), random.uniform(1.3, 3.2, count)))
    clouds = zip(1.5 * (5 / 1.5) ** random.random(count) ** 2, radius, is_ice, kelvin, kelvin, strict=True)
    product = scattered(scans([cdisort_scan(*own, sky=1) for own in clouds]))
    assert (abs(product.cloud_temperature - kelvin) < 0.5).all()


def test_crystals_without_a_diffraction_peak_would_be_warm_within_the_uncertainty():
    product = scattered(scans([cdisort_scan(1.5, own, True, sky=1, is_smooth=True) for own in (20, 50, 80)]))
    error = product.cloud_temperature - 255
    assert (
        error.max().item() == pytest.approx(1.2, abs=0.1)
        and (abs(error) < product.cloud_temperature_uncertainty).all()
    )


def test_a_background_that_is_not_there_warms_a_thin_cloud_within_its_uncertainty():
    scan = scans([cdisort_scan(1.5, 9)])
    assumed, known = scattered(scan), scattered(scan, background_temperature=20)
    assert (assumed.cloud_temperature - known.cloud_temperature).item() == pytest.approx(1.7, abs=0.1)
    assert abs(assumed.cloud_temperature - 255) < assumed.cloud_temperature_uncertainty


@pytest.mark.parametrize("how", ["two-step", "joint"])
def test_intervals_hold_on_cdisorts_clouds_with_every_error(how):
    random, count = np.random.default_rng(3), 300
    is_ice, kelvin = random.random(count) < 0.3, random.uniform(242, 262, count)
    radius = np.where(is_ice, random.uniform(15, 50, count), random.uniform(5, 14, count))
    others = (
        kelvin + random.normal(0, 8, count),
        random.normal(0, 2, count),
        random.lognormal(-0.2, 0.6, count),
    )
    clouds = zip(random.uniform(1.5, 5, count), radius, is_ice, kelvin, *others, strict=True)
    radiance = np.array([cdisort_scan(*own) for own in clouds])
    radiance += random.normal(0, 0.22, radiance.shape) + random.normal(0, 0.25, (count, 1, 1))
    product, alone = (own(scans(radiance), fit=how, warmest=290) for own in (scattered, fit))
    deviates, too_narrow = (
        abs(own.cloud_temperature - kelvin) / own.cloud_temperature_uncertainty for own in (product, alone)
    )
    assert (product.status == Status.OK).mean() > 0.99
    assert 0.62 < (deviates < 1).mean() < 0.8 and 0.92 < (deviates < 1.96).mean() < 0.99
    assert (too_narrow < 1.96).mean() < 0.85


def test_the_calibration_counts_in_the_uncertainty():
    scan, others = grey(255, 2.5), {"background_uncertainty": 0, "cloud_warming_uncertainty": 0}
    low, high = (scattered(scans(scan), calibration_uncertainty=own, **others) for own in (0, 0.5))
    shifted = scattered(scans(scan + 0.5), **others)
    for name in ("cloud_temperature", "effective_optical_depth"):
        added = np.sqrt(high[f"{name}_uncertainty"] ** 2 - low[f"{name}_uncertainty"] ** 2)
        np.testing.assert_allclose(added, abs(shifted[name] - low[name]), rtol=0.05)


@pytest.fixture(scope="module")
def skies(cpu, spectroscopy, shared):
    """Scans of uniform clouds in line-by-line gases, with CDISORT's `flux` from 749.5 to 924.5 cm-1."""
    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc").isel(
        height=[0, 2, 3, 4, 5, 7, 9, 12, 16, 22, 30]
    )
    sky, depths = (
        CloudySky(cpu, spectroscopy, profile, [(745, 930)], step=1.0, groups=4),
        [0.1, 0.6, 1.5, 2.5, 5, 30],
    )
    kelvin, layer = profile.air_temperature.values, 3
    solver = Disort(len(kelvin) - 1, np.cos(np.radians(ANGLES)))
    radiance, flux = np.zeros((len(depths), 4, len(sky.centres))), np.zeros((len(depths), len(sky.centres)))
    for k, centre in enumerate(sky.centres):
        extinction, albedo, moments = sky.optics(4.0 * round(centre / 4), "liquid", 9.0, kelvin[layer])
        for (row, depth), (gas, weight) in product_of(
            enumerate(depths), zip(sky.depths[k], sky.weights[k], strict=True)
        ):
            cloud = depth * extinction / 2 * (np.arange(len(kelvin) - 1) == layer)
            layers = (
                (cloud + gas)[::-1],
                (albedo * cloud / (cloud + gas))[::-1],
                np.tile(moments, (len(cloud), 1)),
            )
            radiance[row, :, k] += weight * solver.radiance(centre, *layers, kelvin[::-1], kelvin[0])
            flux[row, k] += weight * solver.flux / 1e3
    base, top = profile.height.values[layer : layer + 2]
    return (
        scans(radiance, wavenumber=sky.centres)
        .merge(profile)
        .assign(
            cloud_base_height=base,
            cloud_top_height=top,
            depth=("time", depths),
            flux=("time", flux @ np.clip(np.minimum(sky.centres - 749, 925 - sky.centres), 0, 1)),
        )
    )


@pytest.mark.parametrize(("has_profile", "largest", "vaguest"), [(True, 0.0047, 0.0375), (False, 0.078, 0.2)])
@pytest.mark.slow
def test_every_scan_has_cdisorts_flux(skies, has_profile, largest, vaguest):
    product = gpuret.retrieve(skies if has_profile else skies.drop_dims("height"), "multiangle")
    assert product.flux_range.startswith("749.5 to 924.5 cm-1")
    assert product.status[0] != Status.OK and list(product.status[[3, -1]]) == [Status.OK, Status.OPAQUE]
    assert abs(product.downwelling_flux / skies.flux - 1).max() == pytest.approx(largest, abs=0.002)
    assert abs(product.downwelling_flux / skies.flux - 1)[1:].max() < 0.024
    assert (abs(product.downwelling_flux - skies.flux) < 2 * product.downwelling_flux_uncertainty).all()
    assert (product.downwelling_flux_uncertainty < vaguest * skies.flux).all()


@pytest.mark.slow
def test_the_flux_of_an_uneven_sky_has_an_interval_that_holds(skies):
    """Each view meets another column of one field, whose flux is the columns' mean."""
    random, uniform = np.random.default_rng(0), skies.swap_dims(time="depth")
    depth = xr.DataArray(np.exp(random.normal(0.6, 0.4, (400, 4))).clip(0.6, 5), dims=("time", "view"))
    uneven = uniform[["radiance", "flux"]].interp(depth=depth, view=xr.DataArray(range(4), dims="view"))
    archive = uniform.drop_dims("depth").assign(
        radiance=uneven.radiance.drop_vars("depth").transpose("time", ...)
    )
    product = gpuret.retrieve(archive, "multiangle")
    deviates = abs(product.downwelling_flux - uneven.flux.mean()) / product.downwelling_flux_uncertainty
    assert (product.status == Status.INHOMOGENEOUS).mean() > 0.9 and product.downwelling_flux.notnull().all()
    assert (deviates < 1).mean() == pytest.approx(0.82, abs=0.03) and (
        deviates < 1.96
    ).mean() == pytest.approx(0.92, abs=0.03)
    dated = product.assign_coords(
        time=np.datetime64("2020-01-01", "ns") + np.arange(400) * np.timedelta64(1, "h")
    )
    assert gpuret.climatology(dated).downwelling_flux_count.item() == 400
    assert gpuret.retrieve(archive.isel(time=[0], view=[0]), "multiangle").downwelling_flux.isnull()


def test_figure_7():
    ratios = rathke_figure_7()
    np.testing.assert_allclose(ratios, [[23.6, 3.2, 1.8], [5.4, 3.3, 5.9]], atol=0.06)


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
    ).median() < 0.5
    spectral = gpuret.retrieve(archive.isel(time=[0, 1]), "spectral")
    assert spectral.optical_depth.dims == ("time", "view")
    np.testing.assert_allclose(spectral.optical_depth / archive.true_optical_depth[:2], 1, atol=0.1)

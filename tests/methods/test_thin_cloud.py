"""The method on spectra from miepython and CDISORT without gases, on real spectra, and on bad ones."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.kernels.codes import Phase
from gpuret.kernels.methods.thin_cloud.records import Quality, Status
from tests.support.references import (
    Disort,
    cloud_optics,
    isothermal_cloud,
    planck,
    refractive_index,
    water_index,
)

WINDOWS = [862.5, 935.8, 988.4]
PLAIN = {"ice_optics": "spheres", "structure": False, "optics_uncertainty": 0}  # as these clouds are


def clouds(phase, depth, radius, temperature, surface=None):
    """Return an archive with a CDISORT spectrum for each optical depth and radius. Temperatures are in K."""

    def radiance_at(wavenumber, optical_depth, effective_radius):
        if phase == "ice":
            index = refractive_index("Warren-2008", wavenumber)
        else:
            index = water_index(wavenumber, temperature)
        ground = surface or temperature
        return isothermal_cloud(wavenumber, index, optical_depth, effective_radius, temperature, ground)[0]

    radiance = [
        [radiance_at(wavenumber, optical_depth, effective_radius) for wavenumber in WINDOWS]
        for optical_depth, effective_radius in np.broadcast(depth, radius)
    ]
    inputs = {"radiance": (("time", "wavenumber"), radiance), "cloud_base_temperature": float(temperature)}
    if surface:
        inputs["surface_temperature"] = float(surface)
    return xr.Dataset(inputs, {"wavenumber": WINDOWS})


def has(product, caution):
    return product.quality.values & caution > 0


@pytest.mark.parametrize(
    ("phase", "radii", "temperature", "surface"),
    [
        ("liquid", (4, 18), 253, None),
        ("liquid", (4, 18), 266, 245),
        ("liquid", (4, 18), 280, 290),
        ("ice", (8, 25), 240, 262),
    ],
)
@pytest.mark.slow
def test_recovers_cdisort_clouds_to_a_fraction_of_a_percent(backend, phase, radii, temperature, surface):
    random = np.random.default_rng(0)
    depth = np.exp(random.uniform(np.log(0.3), np.log(4), 60))
    smallest, largest = radii
    radius = random.uniform(smallest, largest, 60)
    product = gpuret.retrieve(
        clouds(phase, depth, radius, temperature, surface), "thin-cloud", backend.name, phase=phase, **PLAIN
    )
    assert (product.status == Status.OK).all()
    assert np.quantile(abs(product.optical_depth / depth - 1), 0.9) < 0.002
    assert np.quantile(abs(product.effective_radius / radius - 1), 0.9) < 0.002
    assert has(product, Quality.NO_GAS_CORRECTION).all() and has(product, Quality.NO_OZONE_TERM).all()
    assert has(product, Quality.ASSUMED_SURFACE_TEMPERATURE).all() == (surface is None)


def test_phase_follows_the_arches_and_not_chi_above_one():
    liquid = gpuret.retrieve(clouds("liquid", 1.5, [4, 6, 8], 255), "thin-cloud", phase_prior="off", **PLAIN)
    ice = gpuret.retrieve(clouds("ice", 1.5, [5, 10, 35], 255), "thin-cloud", phase_prior="off", **PLAIN)
    assert (liquid.phase == Phase.LIQUID).all() and (liquid.phase_ratio > 1.03).all()
    assert (ice.phase == Phase.ICE).all() and ice.phase_ratio[2] > 1
    blurred = gpuret.retrieve(
        clouds("ice", 1.5, [10], 255), "thin-cloud", radiance_noise=5, phase_prior="off"
    )
    assert blurred.phase == Phase.UNCERTAIN


def test_a_cloud_below_homogeneous_freezing_is_ice_except_in_the_paper():
    cold = clouds("ice", 1, [35], 225)
    product = gpuret.retrieve(cold, "thin-cloud")
    assert product.phase == Phase.ICE and has(product, Quality.PHASE_FROM_TEMPERATURE)
    assert not has(gpuret.retrieve(cold, "thin-cloud", preset="paper"), Quality.PHASE_FROM_TEMPERATURE)


def test_water_path_and_concentration_follow_eqs_10_and_11():
    archive = clouds("liquid", 2, [8, 8], 253).assign(
        cloud_base_height=500.0, cloud_top_height=("time", [750, np.nan])
    )
    product = gpuret.retrieve(archive, "thin-cloud")
    density = 1e6  # g m-3
    radius = 8e-6  # m
    optical_depth = 2
    thickness = 250  # m
    path = 2 * density * radius * optical_depth / 3
    per_cubic_metre = 3 * np.exp(3 * 0.32**2) * path / (4 * np.pi * density * radius**3 * thickness)
    concentration = per_cubic_metre / 1e6
    np.testing.assert_allclose(product.water_path, path, rtol=2e-3)
    np.testing.assert_allclose(product.number_concentration, [concentration, np.nan], rtol=3e-3)
    assert has(product, Quality.NO_CLOUD_TOP).tolist() == [False, True]


def test_linear_uncertainty_matches_the_spread_of_perturbed_inputs():
    exact = clouds("liquid", [1.2], 7, temperature=253, surface=253)
    random = np.random.default_rng(0)
    errors = {
        "radiance_noise": 0.1,
        "calibration_uncertainty": 0.2,
        "temperature_uncertainty": 0.7,
        "model_uncertainty": 0,
    }
    stated = gpuret.retrieve(exact, "thin-cloud", phase="liquid", **errors, **PLAIN)
    noisy = exact.isel(time=[0] * 5000)
    noisy["radiance"] = noisy.radiance + random.normal(0, 0.1, (5000, 3)) + random.normal(0, 0.2, (5000, 1))
    noisy["cloud_base_temperature"] = "time", random.normal(253, 0.7, 5000)
    spread = gpuret.retrieve(noisy, "thin-cloud", phase="liquid").std()
    for name in ("optical_depth", "effective_radius", "water_path"):
        assert stated[f"{name}_uncertainty"].item() == pytest.approx(spread[name].item(), rel=0.1)


def test_a_given_ozone_transmittance_is_the_third_term():
    extinction, albedo, moments = cloud_optics(water_index(1040, 253), 1040, 8)
    true = Disort(1, thermal=False).transmittance([extinction], [albedo], [moments])[0]
    archive = clouds("liquid", 2, [8, 8], 253).assign(ozone_transmittance=("time", [true, true - 0.03]))
    product = gpuret.retrieve(archive, "thin-cloud", phase="liquid")
    assert not has(product, Quality.NO_OZONE_TERM).any() and product.misfit[0] < 1e-3 < product.misfit[1]
    assert product.optical_depth[0] == pytest.approx(2, rel=1e-3) and product.optical_depth[1] > 2.05


def test_each_bad_sample_gets_its_status_and_spoils_no_other(backend):
    good = clouds("liquid", [1.5], 8, 253)
    archive = good.isel(time=[0] * 11).assign(
        cloud_base_temperature=("time", np.full(11, 253.0)),
        cloud_base_height=("time", np.full(11, 900.0)),
        zenith_angle=("time", np.zeros(11)),
    )
    radiance = archive.radiance.values
    black = planck(WINDOWS, 253)
    radiance[1] = 0.01 * black
    radiance[2] = 0.99 * black
    radiance[3] = np.nan
    radiance[4] = -9999
    radiance[5] = black * [0.2, 0.8, 0.5]
    radiance[6] = 3 * black
    archive.cloud_base_height[7] = 4500
    archive.cloud_base_temperature[8] = np.nan
    archive.zenith_angle[9] = 30
    product = gpuret.retrieve(archive, "thin-cloud", backend.name)
    assert [Status.word(code) for code in product.status.values] == [
        "ok",
        "clear",
        "opaque",
        "missing_input",
        "missing_input",
        "no_solution",
        "no_solution",
        "cloud_too_high",
        "missing_input",
        "off_zenith",
        "ok",
    ]
    for name in product.data_vars:
        assert product[name].dtype.kind == "i" or product[name][1:10].isnull().all()
    assert product.optical_depth[10] == pytest.approx(
        gpuret.retrieve(good, "thin-cloud", backend.name).optical_depth.item()
    )


@pytest.mark.parametrize(("preset", "median", "most"), [("default", 0.037, 0.095), ("paper", 0.077, 0.3)])
def test_polarstern_against_tcwret(polarstern, preset, median, most):
    product = gpuret.retrieve(polarstern, "thin-cloud", preset=preset)
    good = (polarstern.reference_is_good == 1) & (polarstern.reference_optical_depth < 4)
    difference = abs(product.optical_depth / polarstern.reference_optical_depth - 1)[good].values
    assert np.nanmedian(difference) == pytest.approx(median, abs=0.003) and np.mean(difference <= most) >= 0.9
    assert preset == "paper" or (product.phase == Phase.UNCERTAIN).mean() == pytest.approx(0.05, abs=0.015)


@pytest.mark.slow
def test_cpu_and_numpy_agree_on_polarstern(polarstern):
    cpu = gpuret.retrieve(polarstern, "thin-cloud", "cpu")
    reference = gpuret.retrieve(polarstern, "thin-cloud", "numpy")
    for name in set(cpu) - {"misfit"}:
        absolute_tolerance = 1e-4 if name == "ice_probability" else 0
        agrees = np.isclose(cpu[name], reference[name], rtol=1e-3, atol=absolute_tolerance, equal_nan=True)
        assert agrees.mean() >= 0.99, name


def test_order_of_samples_channels_and_levels_does_not_matter(simulated):
    shuffled = simulated.isel(
        {dim: np.random.default_rng(0).permutation(size) for dim, size in simulated.sizes.items()}
    )
    xr.testing.assert_identical(
        gpuret.retrieve(shuffled, "thin-cloud").sortby("time"), gpuret.retrieve(simulated, "thin-cloud")
    )


def test_simulated_clouds_are_recovered_within_their_error_bars(simulated):
    only_noise = dict.fromkeys(
        (f"{source}_uncertainty" for source in ("calibration", "temperature", "gas", "ozone", "model")), 0
    )
    product = gpuret.retrieve(simulated, "thin-cloud", structure=False, optics_uncertainty=0, **only_noise)
    assert ((product.status == Status.CLEAR) == (simulated.true_optical_depth == 0)).mean() > 0.98
    decided = product.phase.isin([Phase.LIQUID, Phase.ICE])
    assert decided.mean() > 0.5 and (product.phase == simulated.true_phase)[decided].mean() > 0.99
    for name in ("optical_depth", "effective_radius"):
        score = abs(product[name] - simulated[f"true_{name}"]) / product[f"{name}_uncertainty"]
        assert 0.55 < (score[decided] < 1).mean() < 0.8
